"""A finished diagram: outlines, arrows and texts with their positions, in points and with y downwards."""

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
    """A state, a key of the legend, or one of its texts, which has no shape."""

    name: str
    """Of its node in DOT, and its id in SVG."""
    shape: Shape | None
    centre: Array
    half: Array
    block: Block | None = None
    tooltip: str = ""
    cell: Array | None = None
    """A state's column and row, from which the workbench makes a `place` line."""

    @property
    def caption(self) -> Caption | None:
        """Its text, if it has one."""
        if not self.block or not self.block.lines:
            return None
        return Caption(self.block, self.centre, fixed_side=0 if self.shape else -1)


class Connection(NamedTuple):
    """An arrow between two nodes."""

    name: str
    """Its id in SVG. Only transitions have one."""
    tail: str
    head: str
    arrow: Arrow
    is_regenerative: bool = True
    caption: Caption | None = None


class Picture(NamedTuple):
    """All that is drawn. The dot is the tail of the first connection, which points at the initial state."""

    outlines: list[Outline]
    connections: list[Connection]
    frame: Array
    """The upper left and the lower right corner of the states with their arrows and labels."""
    legend_frame: Array

    @property
    def dot(self) -> Array:
        """Where the dot is."""
        return np.asarray(self.connections[0].arrow.controls[0])

    @property
    def corners(self) -> Array:
        """The upper left and the lower right corner of it all, with the margin."""
        both = np.vstack([self.frame, self.legend_frame])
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
