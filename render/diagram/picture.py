"""A finished diagram: outlines, arrows and texts with their positions, in points and with y downwards."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.sketch import Arrow, Shape
from regenpoint.render.diagram.typesetting import Block

MARGIN = 5
"""Around the whole picture."""


class Caption(NamedTuple):
    """A text, and where its centre is."""

    block: Block
    centre: Array
    fixed_side: int = 0
    """The edge that must stay where it is if the font is wider: −1 for the left, 1 for the right, 0 for neither."""


class Outline(NamedTuple):
    """A state, a block, a key of the legend, or a text by itself, which has no shape."""

    name: str
    """Of its node in DOT, and its id in SVG."""
    shape: Shape | None
    centre: Array
    half: Array
    block: Block | None = None
    tooltip: str = ""
    cell: Array | None = None
    """A state's column and row, from which the workbench makes a `place` line."""
    is_shaded: bool = False
    fixed_side: int = 0
    """That of its caption."""

    @property
    def caption(self) -> Caption | None:
        """Its text, if it has one."""
        if not self.block or not self.block.lines:
            return None
        return Caption(self.block, self.centre, self.fixed_side)


class Connection(NamedTuple):
    """An arrow between two nodes."""

    name: str
    """Its id in SVG. Only transitions have one."""
    tail: str
    head: str
    arrow: Arrow
    is_regenerative: bool = True
    caption: Caption | None = None


class Wire(NamedTuple):
    """A line without a head: straight from point to point, or with the control points of cubic curves."""

    points: Array
    is_curved: bool = False

    @property
    def controls(self) -> Array:
        """Its start, and then two control points and the end of each curve."""
        return self.points if self.is_curved else np.repeat(self.points, 3, axis=0)[1:-1]


class Picture(NamedTuple):
    """All that is drawn. In a state diagram, the first connection leads from a dot to the initial state."""

    outlines: list[Outline]
    connections: list[Connection]
    frame: Array
    """The upper left and the lower right corner of the states with their arrows and labels."""
    legend_frame: Array | None
    wires: Sequence[Wire] = ()
    omission: str = ""
    """A warning that something is left out."""

    @property
    def dot(self) -> Array | None:
        """Where the dot is, if there is one."""
        return np.asarray(self.connections[0].arrow.controls[0]) if self.connections else None

    @property
    def corners(self) -> Array:
        """The upper left and the lower right corner of it all, with the margin."""
        both = self.frame if self.legend_frame is None else np.vstack([self.frame, self.legend_frame])
        return np.array([both.min(axis=0) - MARGIN, both.max(axis=0) + MARGIN])

    @property
    def extent(self) -> Array:
        """The width and the height."""
        return np.asarray(self.corners[1] - self.corners[0])

    @property
    def captions(self) -> dict[str, Caption]:
        """Every text, by the name of what it belongs to."""
        parts: list[Outline | Connection] = [*self.outlines, *self.connections]
        return {part.name: part.caption for part in parts if part.caption}
