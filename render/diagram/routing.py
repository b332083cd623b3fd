"""Arrows and their labels between states that have their places. Lengths are in points, with y upwards.

Each arrow is the cubic curve, of a few with more and more bend, that keeps farthest from the states and from the arrows
before it. Each label then takes the spot beside its arrow that covers least. A curve is given by its four control
points, shaped (4, 2). The candidates, the distances and the costs are matters of taste.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array

FROM_DOT = -1
"""The source of the arrow that marks the initial state, which begins at a dot."""

# The candidates, with the preferred ones first.
_BENDS = np.array([0, 0.16, -0.16, 0.3, -0.3, 0.45, -0.45, 0.62, -0.62, 0.85, -0.85])  # As shares of the length.
_LOOP_DIRECTIONS = np.radians([90, 270, 0, 180, 45, 135, 315, 225])
_DOT_DIRECTIONS = np.radians([180, 90, 135, 225, 270, 45, 315, 0])
_LABEL_SPOTS = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18])  # As shares of the way along the arrow.
_LABEL_SIDES = {1: 0, -1: 2, 1.8: 25, -1.8: 27}  # The cost of each offset, where 1 just clears the better side.

_DOT_DISTANCE = 26
_LOOP_REACH = 62  # From the state's outline to a loop's inner control points.
_LOOP_HALF_ANGLE = 0.55  # In radians.
_LOOPS_PER_RING = 4  # After so many at one state, the next ones reach farther.
_RING_DISTANCE = 25
_HEAD_LENGTH = 9.5  # Graphviz's arrowhead at the size 0.8, with its outline.
_CLEARANCE = 7
_LOOP_CLEARANCE = 16  # For the arrow from the dot too.
_NEARBY = 20  # More than any clearance, so that points farther from all candidates need no test.

# The costs of an arrow. Each of its sample points that is too near another arrow costs 1.
_POINT_IN_STATE = 50
_LATER_CANDIDATE = 0.7
# The costs of a label. Each step down the list of spots costs 1.
_BOX_COVERED = 5
_AREA_COVERED = 2
_POINT_COVERED = 20

_SAMPLES = np.linspace(0, 1, 33)
_FINE_SAMPLES = np.linspace(0, 1, 801)  # For finding where a curve meets an outline.
_THIRDS = np.linspace(0, 1, 4)
_SMALL_STEP = 0.01  # Along a curve, for finding its direction.
_UPWARDS = np.array([0.01, 1])  # It leans to the right, so that an upright arrow has a better side too.


class Shapes(NamedTuple):
    """The outlines of the states."""

    centres: Array
    """Shaped (state, 2)."""
    halves: Array
    """Each state's half width and half height."""
    kinds: list[str]
    """Each state's shape, as Graphviz names it."""

    def holds(self, state: int, points: Array) -> Array:
        """Tell for each point, of an array shaped (..., 2), whether it lies within a state's outline."""
        offsets = np.abs((points - self.centres[state]) / self.halves[state])
        x = offsets[..., 0]
        y = offsets[..., 1]
        match self.kinds[state]:
            case "box":
                distance = np.maximum(x, y)
            case "diamond":
                distance = x + y
            case "hexagon":
                distance = np.maximum(x + y / 2, y)
            case _:
                distance = np.hypot(x, y)
        return np.asarray(distance < 1)


class Arrow(NamedTuple):
    """Where an arrow and its label are drawn."""

    controls: Array
    """Of the curve up to the base of its head."""
    tip: Array
    label_centre: Array


class _Path(NamedTuple):
    """An arrow whose label has no place yet."""

    controls: Array
    tip: Array


class _Boxes(NamedTuple):
    """Upright rectangles, by their centres and their half sizes, both shaped (box, 2)."""

    centres: Array
    halves: Array


def routed(shapes: Shapes, source: Array, target: Array, label_halves: Array) -> list[Arrow]:
    """Return an arrow from each source to its target. Short arrows choose first, and so do their labels."""
    lengths = np.linalg.norm(shapes.centres[source] - shapes.centres[target], axis=1)
    paths, drawn = _paths(shapes, source, target, lengths)

    taken = _Boxes(shapes.centres, shapes.halves)
    arrows = {}
    for number in np.argsort(lengths, kind="stable").tolist():
        path = paths[number]
        half = label_halves[number]
        centre = _label_centre(path.controls, half, taken, drawn)
        arrows[number] = Arrow(path.controls, path.tip, centre)
        taken = _Boxes(np.vstack([taken.centres, centre]), np.vstack([taken.halves, half]))
    return [arrows[number] for number in range(len(source))]


def _paths(shapes: Shapes, source: Array, target: Array, lengths: Array) -> tuple[dict[int, _Path], Array]:
    """Return the path of each arrow by its number, and sample points of all the paths, shaped (point, 2).

    The arrows between two states come first, then the loops, and the arrow from the dot last.
    """
    is_from_dot = source == FROM_DOT
    is_loop = source == target
    paths = {}
    drawn = np.zeros((0, 2))
    loops: Counter[int] = Counter()
    for number in np.lexsort((lengths, is_loop, is_from_dot)).tolist():
        tail = int(source[number])
        head = int(target[number])
        if is_from_dot[number]:
            curves = _curves_from_dot(shapes, head)
        elif is_loop[number]:
            curves = _loops(shapes, head, earlier_loops=loops[head])
            loops[head] += 1
        else:
            has_twin = bool(((source == head) & (target == tail)).any())
            curves = _curves_between(shapes.centres[tail], shapes.centres[head], must_bend=has_twin)
        path = _trimmed(shapes, tail, head, _cheapest(shapes, tail, head, curves, drawn))
        paths[number] = path
        drawn = np.vstack([drawn, _along(path.controls, _SAMPLES), path.tip])
    return paths, drawn


def _curves_between(start: Array, end: Array, *, must_bend: bool) -> Array:
    """Return the candidates for an arrow from one centre to another, shaped (candidate, 4, 2)."""
    bends = _BENDS[1:] if must_bend else _BENDS
    sideways = _turned_left(end - start) * bends[:, None]
    controls = [start, (3 * start + end) / 4 + sideways, (start + 3 * end) / 4 + sideways, end]
    return np.stack(np.broadcast_arrays(*controls), axis=1)


def _loops(shapes: Shapes, state: int, earlier_loops: int) -> Array:
    """Return the candidates for an arrow from a state's centre back to it, shaped (candidate, 4, 2)."""
    centre = shapes.centres[state]
    reach = _LOOP_REACH + _RING_DISTANCE * (earlier_loops // _LOOPS_PER_RING)
    outward = _around(shapes, state, _LOOP_DIRECTIONS + _LOOP_HALF_ANGLE, reach)
    homeward = _around(shapes, state, _LOOP_DIRECTIONS - _LOOP_HALF_ANGLE, reach)
    return np.stack(np.broadcast_arrays(centre, outward, homeward, centre), axis=1)


def _curves_from_dot(shapes: Shapes, state: int) -> Array:
    """Return the candidates for the straight arrow to the initial state's centre, shaped (candidate, 4, 2)."""
    dots = _around(shapes, state, _DOT_DIRECTIONS, _DOT_DISTANCE)
    return np.stack([dots + (shapes.centres[state] - dots) * share for share in _THIRDS], axis=1)


def _around(shapes: Shapes, state: int, angles: Array, distance: float) -> Array:
    """Return a point in each of these directions from a state, at about that distance from its outline."""
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return np.asarray(shapes.centres[state] + directions * (shapes.halves[state] + distance))


def _cheapest(shapes: Shapes, tail: int, head: int, curves: Array, drawn: Array) -> Array:
    """Return the curve that best avoids the other states, and the points of the arrows that are drawn already."""
    points = _along(curves, _SAMPLES)
    ends = [head] if tail in (FROM_DOT, head) else [head, tail]
    others = np.delete(np.arange(len(shapes.centres)), ends)
    is_in_state = _inside(points, shapes.centres[others], shapes.halves[others] + _CLEARANCE).any(axis=-1)

    low = points.min(axis=(0, 1)) - _NEARBY
    high = points.max(axis=(0, 1)) + _NEARBY
    nearby = drawn[((drawn > low) & (drawn < high)).all(axis=1)]
    clearance = _LOOP_CLEARANCE if len(ends) == 1 else _CLEARANCE
    is_crowded = _inside(points, nearby, clearance).any(axis=-1)
    for state in ends:
        is_crowded &= ~shapes.holds(state, points)  # That part of the curve will be cut off.

    costs = _POINT_IN_STATE * is_in_state.sum(axis=1) + is_crowded.sum(axis=1)
    return np.asarray(curves[np.argmin(costs + _LATER_CANDIDATE * np.arange(len(curves)))])


def _trimmed(shapes: Shapes, tail: int, head: int, controls: Array) -> _Path:
    """Return the part of a curve that lies between the two outlines, with room for the arrowhead at its end."""
    points = _along(controls, _FINE_SAMPLES)
    samples_in_tail = 0 if tail == FROM_DOT else int(np.argmin(shapes.holds(tail, points)))
    samples_in_head = int(np.argmin(shapes.holds(head, points)[::-1]))
    first = samples_in_tail
    tip = max(first + 2, len(points) - 1 - samples_in_head)

    # The head's base is the last sample that is far enough from the tip. The curve keeps at least one step.
    base = first + 1
    between = np.arange(base + 1, tip)
    far_enough = between[np.linalg.norm(points[between] - points[tip], axis=1) >= _HEAD_LENGTH]
    if len(far_enough):
        base = int(far_enough[-1])

    # A part of a cubic curve is a cubic curve, and four of its points fix its control points.
    shares = _FINE_SAMPLES[first] + _THIRDS * (_FINE_SAMPLES[base] - _FINE_SAMPLES[first])
    return _Path(np.linalg.solve(_along(np.eye(4), _THIRDS), _along(controls, shares)), points[tip])


def _label_centre(controls: Array, half: Array, taken: _Boxes, drawn: Array) -> Array:
    """Return the spot beside a curve where a label of this half size covers least of the boxes and the arrows."""
    points = _along(controls, _LABEL_SPOTS)
    normals = _normals_to_better_side(controls, points)
    offsets = normals * (np.abs(normals) @ half + 1)[:, None]
    spots = np.concatenate([points + offsets * side for side in _LABEL_SIDES])
    preference = np.concatenate([cost + np.arange(len(points)) for cost in _LABEL_SIDES.values()])

    overlaps = np.maximum(taken.halves + half - np.abs(spots[:, None] - taken.centres), 0)
    area = np.prod(overlaps, axis=2).sum(axis=1)
    covered_points = _inside(drawn, spots, half - 1).sum(axis=0)
    costs = np.where(area > 0, _BOX_COVERED + _AREA_COVERED * area, 0) + _POINT_COVERED * covered_points
    return np.asarray(spots[np.argmin(costs + preference)])


def _normals_to_better_side(controls: Array, points: Array) -> Array:
    """Return a unit normal at the point of each label spot: to the outside of a bend, or else upwards."""
    normals = _turned_left(_along(controls, _LABEL_SPOTS + _SMALL_STEP) - points)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    bulge = (controls[1] + controls[2] - controls[0] - controls[3]) @ normals[0]
    is_straight = abs(bulge) <= 1
    agreement = normals[0] @ _UPWARDS if is_straight else bulge
    return -normals if agreement < 0 else normals


def _turned_left(vectors: Array) -> Array:
    """Return vectors, shaped (..., 2), turned anticlockwise by a right angle."""
    return np.asarray(vectors[..., ::-1] * [-1, 1])


def _along(controls: Array, shares: Array) -> Array:
    """Return the points of cubic Bézier curves at these values of the parameter, shaped (..., share, 2)."""
    rest = 1 - shares
    weights = np.stack([rest**3, 3 * shares * rest**2, 3 * shares**2 * rest, shares**3], axis=1)
    return np.asarray(weights @ controls)


def _inside(points: Array, centres: Array, halves: Array | float) -> Array:
    """Tell which boxes each point lies in. For points shaped (..., 2), the answer is shaped (..., box)."""
    half_widths, half_heights = np.broadcast_to(halves, centres.shape).T
    is_within_width = np.abs(points[..., :1] - centres[:, 0]) < half_widths
    is_within_height = np.abs(points[..., 1:] - centres[:, 1]) < half_heights
    return np.asarray(is_within_width & is_within_height)
