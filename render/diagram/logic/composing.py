"""From a model of parts to the finished picture of its block diagram or its fault tree."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from regenpoint.render.diagram.layout.sketch import PAGE
from regenpoint.render.diagram.legend import Key, legend_below
from regenpoint.render.diagram.logic.blocks import block_diagram
from regenpoint.render.diagram.logic.cutouts import Cutout
from regenpoint.render.diagram.logic.elements import Element, Folded, Leaf, leaves_of
from regenpoint.render.diagram.logic.folding import views_of
from regenpoint.render.diagram.logic.tree import fault_tree
from regenpoint.render.diagram.picture import Picture
from regenpoint.render.labels import Text


def logic_picture(top: Element, is_tree: bool) -> Picture:
    """Return the view that shows most parts on a page. Where none fits, it is the smallest."""
    for view in views_of(top, repeats_gates=not is_tree):
        for cutout in _layouts(view, is_tree):
            if cutout.width <= PAGE[0] and cutout.height <= PAGE[1]:
                return _picture(cutout, top, view, is_tree)
    return _picture(cutout, top, view, is_tree)


def _layouts(view: Element, is_tree: bool) -> Iterator[Cutout]:
    """Yield the ways to lay out a view, the usual one first."""
    if is_tree:
        yield fault_tree(view, is_stacked=False)
        yield fault_tree(view, is_stacked=True)
    else:
        yield block_diagram(view)


def _picture(cutout: Cutout, top: Element, view: Element, is_tree: bool) -> Picture:
    """Return the picture of a view, with a legend if it needs one."""
    outlines = [outline._replace(name=f"e{number}") for number, outline in enumerate(cutout.outlines)]
    frame = np.array([[0, 0], [cutout.width, cutout.height]])
    picture = Picture(outlines, [], frame, None, cutout.wires)
    if len(view.parts) < len(top.parts):
        shown = f"{len(view.parts):,} of the {len(top.parts):,} parts"
        picture = picture._replace(omission=f"to fit a page, the diagram shows only {shown} one by one")

    keys = [Key(f"note{number}", (Text(note),)) for number, note in enumerate(_notes(view, is_tree))]
    if not keys:
        return picture
    legend = legend_below([keys], frame)
    return picture._replace(outlines=outlines + legend.outlines, legend_frame=legend.frame)


def _notes(view: Element, is_tree: bool) -> Iterator[str]:
    """Yield what a reader could not tell from the usual symbols."""
    leaves = leaves_of(view)
    if any(isinstance(leaf, Folded) for leaf in leaves):
        yield "triangle: not shown in detail here" if is_tree else "shaded: not shown in detail"
    uses = Counter(leaf for leaf in leaves if isinstance(leaf, Leaf))
    if any(count > 1 for count in uses.values()):
        yield "a name that recurs is the same part"
    if any(leaf.is_negated for leaf in uses):
        yield "overbar: the part has not failed" if is_tree else "overbar: the part has failed"
