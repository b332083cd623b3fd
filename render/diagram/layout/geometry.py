"""Points, segments, boxes and cubic Bézier curves. The last axis of an array holds x and y; the rest broadcast."""

from functools import cache

import numpy as np

from regenpoint.numerics.arrays import Array

_TINY = 1e-9  # Keeps a division by a length of zero finite.
_LEFT = np.array([1, -1])


def length(vectors: Array) -> Array:
    """Return the lengths of vectors."""
    return np.asarray(np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2))


def unit(vectors: Array) -> Array:
    """Return vectors of length 1 in the same directions."""
    return np.asarray(vectors / (length(vectors)[..., None] + _TINY))


def turned_left(vectors: Array) -> Array:
    """Return vectors turned anticlockwise on the page by a right angle."""
    return np.asarray(vectors[..., ::-1] * _LEFT)


def side(tail: Array, head: Array, point: Array) -> Array:
    """Return a point's signed distance from the line through tail and head, times the distance of tail from head."""
    line = head - tail
    to_point_x = point[..., 0] - tail[..., 0]
    to_point_y = point[..., 1] - tail[..., 1]
    return np.asarray(line[..., 0] * to_point_y - line[..., 1] * to_point_x)


def crosses(tail: Array, head: Array, other_tail: Array, other_head: Array) -> Array:
    """Tell whether two segments cross. A point on a line counts as lying to one side, so no joint hides a crossing."""
    parts_the_other = (side(tail, head, other_tail) > 0) != (side(tail, head, other_head) > 0)
    is_parted = (side(other_tail, other_head, tail) > 0) != (side(other_tail, other_head, head) > 0)
    return np.asarray(parts_the_other & is_parted)


def distance_to_segment(point: Array, tail: Array, head: Array) -> Array:
    """Return how far a point is from a segment."""
    line_x = head[..., 0] - tail[..., 0]
    line_y = head[..., 1] - tail[..., 1]
    x = point[..., 0] - tail[..., 0]
    y = point[..., 1] - tail[..., 1]
    share = ((x * line_x + y * line_y) / (line_x**2 + line_y**2 + _TINY)).clip(0, 1)
    return np.asarray(np.sqrt((x - share * line_x) ** 2 + (y - share * line_y) ** 2))


def gap_to_box(point: Array, centre: Array, half: Array) -> Array:
    """Return how far a point is outside an upright box, on the axis where that is more. Inside, it is negative."""
    across = np.abs(point[..., 0] - centre[..., 0]) - half[..., 0]
    down = np.abs(point[..., 1] - centre[..., 1]) - half[..., 1]
    return np.asarray(np.maximum(across, down))


def curve_weights(shares: Array) -> Array:
    """Return the weights of a cubic curve's four control points at these values of its parameter, shaped (..., 4)."""
    rest = 1 - shares
    return np.stack([rest**3, 3 * shares * rest**2, 3 * shares**2 * rest, shares**3], axis=-1)


@cache
def _even_weights(segments: int) -> Array:
    """Return the weights that cut a cubic curve into so many segments."""
    return curve_weights(np.linspace(0, 1, segments + 1))


def polyline(controls: Array, segments: int) -> Array:
    """Return the corners of so many segments along cubic curves, whose control points are shaped (..., 4, 2)."""
    return np.asarray(_even_weights(segments) @ controls)


def part_of_curve(controls: Array, first: Array, last: Array) -> Array:
    """Return the control points of each curve's part between two values of its parameter.

    A part of a cubic curve is a cubic curve, and four of its points fix its control points.
    """
    shares = first[..., None] + np.linspace(0, 1, 4) * (last - first)[..., None]
    return np.asarray(np.linalg.inv(_even_weights(3)) @ curve_weights(shares) @ controls)


def evenly_spaced(corners: Array, spacing: float) -> Array:
    """Return points along a polyline, from end to end, at equal distances of at most `spacing`."""
    travelled = np.zeros(len(corners))
    travelled[1:] = length(corners[1:] - corners[:-1]).cumsum()
    steps = int(travelled[-1] / spacing) + 1
    wanted = np.arange(steps + 1) * (travelled[-1] / steps)
    return np.array([np.interp(wanted, travelled, coordinates) for coordinates in corners.T]).T
