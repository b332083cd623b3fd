"""A spot for each label: beside its own arrow, near the middle, touching nothing and clear of the other arrows."""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import gap_to_box, turned_left, unit
from regenpoint.render.diagram.layout.sketch import Arrow, Sketch

_SHARES = 0.5 + 0.055 * np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6, -7, 7])  # Of the way along the arrow.
_OFFSET = 2.5  # From the arrow.
_PLAINLY_APART = 11.0  # A label this far from another arrow cannot be taken for that one's.
_DOUBTFUL = 5.0
_BREATHING_SPACE = 7.0  # From states and other labels.
_HEAD_HALF_WIDTH = 2.5
_PASSES = 3

_TOUCHING = 30.0
_NEAR_ARROW = 8.0
_NEAR_BOX = 2.5
_OFF_MIDDLE = 4.0  # For the whole length of the arrow.
_WORSE_SIDE = 0.5
_UPWARDS = np.array([0.05, -1])  # It leans to the right, so that an upright arrow has a better side too.


class LabelGaps(NamedTuple):
    """How far each of some labels is from the nearest thing of each kind. A gap below zero is an overlap."""

    own_arrow: Array
    other_arrow: Array
    state: Array

    @property
    def least(self) -> Array:
        """The gap to the nearest of them all."""
        return np.asarray(np.minimum(np.minimum(self.own_arrow, self.other_arrow), self.state))

    @property
    def is_doubtful(self) -> Array:
        """Whether a reader could take the label for another arrow's."""
        return np.asarray(self.other_arrow < _DOUBTFUL)


class Obstacles:
    """The states and the arrows, which labels must avoid. The arrows are known by points all along them."""

    def __init__(self, sketch: Sketch, centres: Array, arrows: list[Arrow]) -> None:
        self._sketch = sketch
        self._centres = centres
        bases = np.array([arrow.controls[-1] for arrow in arrows])
        tips = np.array([arrow.tip for arrow in arrows])
        sideways = _HEAD_HALF_WIDTH * turned_left(unit(tips - bases))
        numbers = np.arange(len(arrows))
        counts = [len(arrow.trace) for arrow in arrows]
        self._points = np.vstack([*(arrow.trace for arrow in arrows), bases + sideways, bases - sideways])
        self._owners = np.concatenate([np.repeat(numbers, counts), numbers, numbers])

    def gaps(self, spots: Array) -> LabelGaps:
        """Return the gaps that the labels would have at these spots, which are shaped (edge, spot, 2)."""
        halves = self._sketch.label_halves
        middles = (spots.min(axis=1) + spots.max(axis=1)) / 2
        reaches = np.ptp(spots, axis=1) / 2 + halves + _PLAINLY_APART
        shape = spots.shape[:2]

        edges, points = np.nonzero(gap_to_box(self._points, middles[:, None], reaches[:, None]) < 0)
        across, down = (
            np.maximum(np.abs(spots[edges, :, axis] - self._points[points, axis, None]) - halves[edges, axis, None], 0)
            for axis in (0, 1)
        )
        to_points = np.sqrt(across**2 + down**2)
        to_points[to_points == 0] = -1
        is_own = self._owners[points] == edges

        state_halves = self._sketch.halves
        near, states = np.nonzero(gap_to_box(self._centres, middles[:, None], reaches[:, None] + state_halves) < 0)
        # The point of a box that is nearest to the centre along each axis is also the deepest in the outline.
        offsets = np.maximum(np.abs(spots[near] - self._centres[states, None]) - halves[near, None], 0)
        to_states = (self._sketch.gauge(states, offsets) - 1) * state_halves[states].min(axis=1, keepdims=True)
        return LabelGaps(
            own_arrow=_least_by_edge(to_points[is_own], edges[is_own], shape),
            other_arrow=_least_by_edge(to_points[~is_own], edges[~is_own], shape),
            state=_least_by_edge(to_states, near, shape),
        )


def _least_by_edge(gaps: Array, edges: Array, shape: tuple[int, ...]) -> Array:
    """Return the least gap at each spot of each edge, from rows of gaps whose edges are in order."""
    least = np.full(shape, _PLAINLY_APART)
    present, firsts = np.unique(edges, return_index=True)
    if len(present):
        least[present] = np.minimum.reduceat(gaps, firsts)
    return least


def label_centres(sketch: Sketch, obstacles: Obstacles, arrows: list[Arrow]) -> Array:
    """Return the centre of each edge's label.

    Each starts at its own best spot. Those that then meet move in turn to their best spots among the others.
    """
    halves = sketch.label_halves
    if not len(halves):
        return halves
    spots, costs = _spots_beside(arrows[:-1], halves)
    gaps = obstacles.gaps(spots)
    costs += _NEAR_ARROW * (1 - gaps.other_arrow / _PLAINLY_APART).clip(0, 1) ** 2
    costs += _crowding(gaps.state) + _TOUCHING * (gaps.least < 0.5)

    centres = spots[np.arange(len(spots)), costs.argmin(axis=1)]
    is_moving = np.zeros(len(spots), bool)
    for _ in range(_PASSES):
        is_moving |= gaps_between(centres, halves) < _BREATHING_SPACE
        for edge in np.flatnonzero(is_moving):
            to_labels = gap_to_box(spots[edge, :, None], centres, halves + halves[edge])
            to_labels[:, edge] = np.inf
            among_labels = _crowding(to_labels) + _TOUCHING * (to_labels < 0.5)
            centres[edge] = spots[edge, np.argmin(costs[edge] + among_labels.sum(axis=1))]
    return np.asarray(centres)


def middle_spots(sketch: Sketch, arrows: list[Arrow]) -> Array:
    """Return a centre for each edge's label beside the middle of its arrow, whatever else is there."""
    spots, _ = _spots_beside(arrows[:-1], sketch.label_halves)
    return spots[:, 0]


def gaps_between(centres: Array, halves: Array) -> Array:
    """Return how far each label is from the nearest other one."""
    gaps = gap_to_box(centres[:, None], centres, halves[:, None] + halves)
    np.fill_diagonal(gaps, np.inf)
    return np.asarray(gaps.min(axis=1, initial=np.inf))


def _crowding(gaps: Array) -> Array:
    """Return what it costs to be so near to a state or a label. It keeps growing with the depth of an overlap."""
    return np.asarray(_NEAR_BOX * np.maximum(1 - gaps / _BREATHING_SPACE, 0))


def _spots_beside(arrows: list[Arrow], halves: Array) -> tuple[Array, Array]:
    """Return spots on both sides of each arrow, shaped (arrow, spot, 2), and what each costs by its position.

    The better side is the outside of a bend, or else above.
    """
    traces = np.vstack([arrow.trace for arrow in arrows])
    counts = np.array([len(arrow.trace) for arrow in arrows])
    lasts = counts.cumsum() - 1
    firsts = lasts - counts + 1
    positions = firsts[:, None] + _SHARES * (counts[:, None] - 1)
    before = positions.astype(int)
    steps = traces[before + 1] - traces[before]
    points = traces[before] + (positions - before)[..., None] * steps
    normals = turned_left(unit(steps))

    bulges = ((points[:, 0] - (traces[firsts] + traces[lasts]) / 2) * normals[:, 0]).sum(axis=1)
    agreements = np.where(np.abs(bulges) > 2, bulges, normals[:, 0] @ _UPWARDS)
    normals[agreements < 0] *= -1
    offsets = normals * (np.abs(normals) @ halves[..., None] + _OFFSET)
    off_middle = _OFF_MIDDLE * np.abs(_SHARES - 0.5)
    costs = np.tile(np.append(off_middle, off_middle + _WORSE_SIDE), (len(arrows), 1))
    return np.concatenate([points + offsets, points - offsets], axis=1), costs
