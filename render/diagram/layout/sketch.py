"""What goes into a layout, what comes out of it, and the page that it should fit."""

from collections import deque
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import evenly_spaced, length, polyline

PAGE = np.array([668.0, 820.0])
"""The room for states and arrows. With margins and a legend it is 16 by 22 cm, when 12 points are printed as 8."""

DOT_RADIUS = 2.5
"""Of the dot from which an arrow points at the initial state."""

_TRACE_SPACING = 3  # Less than the smallest label, so that none fits between two points of a trace.

Pair = tuple[float, float]


class Shape(StrEnum):
    """The outline of a state, as Graphviz names it."""

    ELLIPSE = "ellipse"
    HEXAGON = "hexagon"
    DIAMOND = "diamond"
    BOX = "box"
    CIRCLE = "circle"

    def gauge(self, offsets: Array) -> Array:
        """Return the factor by which the outline must grow to reach points, given in half sizes from its centre."""
        x = np.abs(offsets[..., 0])
        y = np.abs(offsets[..., 1])
        match self:
            case Shape.BOX:
                return np.asarray(np.maximum(x, y))
            case Shape.DIAMOND:
                return np.asarray(x + y)
            case Shape.HEXAGON:
                return np.asarray(np.maximum(x + y / 2, y))
            case _:
                return length(offsets)


class Node(NamedTuple):
    """A state: its outline, and half its width and height."""

    shape: Shape
    half: Pair
    pin: Pair | None = None
    """The cell that a `place` line gives it."""
    variables: tuple[int, ...] = ()
    """Their values, in a model that is written with rules."""


class Edge(NamedTuple):
    """A transition, with half the width and height that its label needs."""

    source: int
    target: int
    label_half: Pair


class Link(NamedTuple):
    """Two states, and the numbers of the edges between them. The `near` one is no farther from the initial state."""

    near: int
    far: int
    edges: list[int]


@dataclass(frozen=True)
class Sketch:
    """A diagram that has no positions yet. Equal sketches get equal drawings."""

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]
    initial: int

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.nodes)

    @cached_property
    def halves(self) -> Array:
        """Half the size of each state, shaped (state, 2)."""
        return np.array([node.half for node in self.nodes])

    @cached_property
    def label_halves(self) -> Array:
        """Half the size of each label, shaped (edge, 2)."""
        return np.array([edge.label_half for edge in self.edges]).reshape(-1, 2)

    @cached_property
    def pins(self) -> dict[int, Pair]:
        """The cell of each pinned state."""
        return {state: node.pin for state, node in enumerate(self.nodes) if node.pin is not None}

    @cached_property
    def parents(self) -> dict[int, int]:
        """The state from which each is first reached, in the order of a breadth-first search from the initial one.

        A state that cannot be reached counts as reached from the initial one, which is also its own parent.
        """
        successors: list[set[int]] = [set() for _ in self.nodes]
        for edge in self.edges:
            successors[edge.source].add(edge.target)

        parents: dict[int, int] = {}
        for root in (self.initial, *range(self.size)):
            waiting = deque([(root, self.initial)])
            while waiting:
                state, parent = waiting.popleft()
                if state not in parents:
                    parents[state] = parent
                    waiting.extend((successor, state) for successor in sorted(successors[state]))
        return parents

    @cached_property
    def depths(self) -> list[int]:
        """The fewest transitions from the initial state to each state, which is how far failure has progressed."""
        depths = [0] * self.size
        for state, parent in self.parents.items():
            if state != self.initial:
                depths[state] = depths[parent] + 1
        return depths

    @cached_property
    def links(self) -> list[Link]:
        """The links, each with its outward edges before those that lead back."""
        edges: dict[tuple[int, int], list[int]] = {}
        for number, edge in enumerate(self.edges):
            if edge.source != edge.target:
                near, far = sorted([edge.source, edge.target], key=lambda state: (self.depths[state], state))
                edges.setdefault((near, far), []).append(number)
        links = [Link(near, far, numbers) for (near, far), numbers in sorted(edges.items())]
        for link in links:
            outward = [number for number in link.edges if self.edges[number].source == link.near]
            link.edges[:] = outward + [number for number in link.edges if number not in outward]
        return links

    @cached_property
    def ends(self) -> Array:
        """The near and the far state of each link, shaped (link, 2)."""
        return np.array([link[:2] for link in self.links], int).reshape(-1, 2)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """The states to which each state has a link."""
        neighbours: list[list[int]] = [[] for _ in self.nodes]
        for near, far, _ in self.links:
            neighbours[near].append(far)
            neighbours[far].append(near)
        return neighbours

    @cached_property
    def _has_shape(self) -> dict[Shape, Array]:
        """Which states have each of the shapes in use."""
        shapes = [node.shape for node in self.nodes]
        return {shape: np.array(shapes) == shape for shape in dict.fromkeys(shapes)}

    def gauge(self, states: Array, offsets: Array) -> Array:
        """Return `Shape.gauge` for offsets from the centres of these states, shaped (state, point, 2)."""
        scaled = offsets / self.halves[states, None]
        gauges = np.empty(offsets.shape[:-1])
        for shape, has_it in self._has_shape.items():
            gauges[has_it[states]] = shape.gauge(scaled[has_it[states]])
        return gauges


@dataclass(frozen=True)
class Arrow:
    """A line of one or more cubic curves, and the tip of the arrowhead that stands on its end."""

    controls: Array
    """The start, and then two control points and the end of each curve."""
    tip: Array

    @cached_property
    def corners(self) -> Array:
        """A polyline that follows the arrow up to its tip."""
        curves = self.controls[np.arange(0, len(self.controls) - 1, 3)[:, None] + np.arange(4)]
        return np.concatenate([self.controls[:1], polyline(curves, 10)[:, 1:].reshape(-1, 2), self.tip[None]])

    @cached_property
    def trace(self) -> Array:
        """Points all along the arrow, at small and equal distances."""
        return evenly_spaced(self.corners, _TRACE_SPACING)


@dataclass(frozen=True)
class Drawing:
    """Where everything in a sketch stands."""

    sketch: Sketch
    centres: Array
    """Of the states, shaped (state, 2)."""
    arrows: list[Arrow]
    """One for each edge, and last the one from the dot to the initial state."""
    labels: Array
    """The centre of each edge's label."""
    cells: Array | None = None
    """Those of the states, if they stand on a grid."""

    @cached_property
    def frame(self) -> Array:
        """The upper left and the lower right corner of the smallest box around it all."""
        sketch = self.sketch
        dot = self.arrows[-1].controls[0]
        extremes = np.vstack(
            [
                self.centres - sketch.halves,
                self.centres + sketch.halves,
                self.labels - sketch.label_halves,
                self.labels + sketch.label_halves,
                dot - 2 * DOT_RADIUS,
                dot + 2 * DOT_RADIUS,
                *(arrow.corners for arrow in self.arrows),
            ]
        )
        return np.array([extremes.min(axis=0), extremes.max(axis=0)])

    @property
    def extent(self) -> Array:
        """The width and the height."""
        return np.asarray(self.frame[1] - self.frame[0])
