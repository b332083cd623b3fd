"""Rectangles of a picture that are pasted into larger ones. Lengths are in points, with y downwards."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from regenpoint.render.diagram.layout.sketch import Pair, Shape
from regenpoint.render.diagram.logic.elements import Folded, Leaf
from regenpoint.render.diagram.picture import Outline, Wire
from regenpoint.render.diagram.typesetting import FORMULA_SIZE, SMALL_SIZE, Block, Line, set_blocks
from regenpoint.render.labels import Barred, Label, Text, parse_label

_WIDER_FONT = 1.08  # TikZ sets the text in the manuscript's font, which is often wider than Times.
_BOX_PADDING = (7, 5)
_LEAST_BOX_HALF = (17, 12)


@dataclass(eq=False)
class Cutout:
    """Outlines and wires within a rectangle whose upper left corner is at 0, 0."""

    width: float
    height: float
    port: float
    """Where it is connected: the y of both ends of a block, or the x of the top of a tree."""
    outlines: list[Outline] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)

    def paste(self, other: "Cutout", left: float, top: float) -> None:
        """Add the content of another, with its corner at this point."""
        corner = np.array([left, top])
        self.outlines += [outline._replace(centre=outline.centre + corner) for outline in other.outlines]
        self.wires += [wire._replace(points=wire.points + corner) for wire in other.wires]

    def join(self, *points: Pair) -> None:
        """Add straight lines through some points."""
        if len(set(points)) > 1:
            self.wires.append(Wire(np.array(points, float)))

    def draw(self, shape: Shape, centre: Pair, half: Pair, text: Block | None = None, is_shaded: bool = False) -> None:
        """Add an outline, with any text in its middle."""
        self.outlines.append(Outline("", shape, np.array(centre), np.array(half), text, is_shaded=is_shaded))

    def write(self, text: Block, centre: Pair, fixed_side: int = 0) -> None:
        """Add a text without an outline."""
        self.outlines.append(Outline("", None, np.array(centre), np.array(text.half), text, fixed_side=fixed_side))


def text_of(name: str, remark: str = "") -> Block:
    """Return a name above a remark in smaller type. Either may be empty."""
    return _set(parse_label(name), remark)


def leaf_text(leaf: Leaf | Folded) -> Block:
    """Return the text of a leaf. A bar above its name negates it."""
    name = parse_label(leaf.name)
    is_negated = isinstance(leaf, Leaf) and leaf.is_negated
    return _set((Barred(name),) if is_negated else name, leaf.remark)


@lru_cache(maxsize=1024)  # Many views are tried, which share their texts.
def _set(name: Label, remark: str) -> Block:
    """Return the block of a label above a remark."""
    lines = [Line(name, FORMULA_SIZE), Line((Text(remark),) if remark else (), SMALL_SIZE)]
    [block] = set_blocks([[line for line in lines if line.label]])
    return block


def room_for(text: Block) -> Pair:
    """Return half the width and height that a text may take."""
    return _WIDER_FONT * text.half[0], text.half[1]


def box_half(text: Block) -> Pair:
    """Return half the size of a box around a text."""
    width, height = np.maximum(np.add(room_for(text), _BOX_PADDING), _LEAST_BOX_HALF)
    return float(np.ceil(width)), float(np.ceil(height))
