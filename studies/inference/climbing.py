"""A local maximum of a function, and the test that it is one. Nothing here knows of models or data.

Newton's method climbs, along the axes of curvature.py, so neither the units of the coordinates nor their correlation
matters. Where the function ends abruptly, as a likelihood does at the ends of a uniform law, the simplex method
finishes, and the maximum is at an *edge*.

Small steps do not show a maximum, since they are small on a plateau too. `loose_coordinates` tells the two apart.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from regenpoint.numerics.arrays import Array
from regenpoint.studies.inference.curvature import Height, Shape, height_at, shape_at

_MOST_NEWTON_STEPS = 150  # A rough limit on the work. A few are usual; a narrow ridge that curves takes dozens.
_LEVEL_SLOPE = 1e-4  # In standard errors from the top. One more step then leaves about its square.
_GENTLE_SLOPE = 0.03  # If the climb stops on a steeper slope than this, something was in its way.
_LEAST_GAIN = 1e-10  # A step that gains less ends the climb.
_CONCAVE = -0.5  # A bend is −1 if it was measured, and close to 0 if it was not.
_MOST_HALVINGS = 40
_MOST_DOUBLINGS = 20

_SIMPLEX_SIZES = (0.1, 1e-3)  # A simplex that has flattened against an edge gets a second, smaller start.
_SIMPLEX_TOLERANCE = 1e-11  # At an edge the height changes in step with the point, so many digits can be had.
_WORST_COST = 1e100  # The simplex minimises, and sees this in place of a height of −inf.

_DISTANCES_TO_EDGE = np.geomspace(1e-14, 1e-2, 60)  # From the rounding of a coordinate to what a simplex may miss by.
_MOST_STEPS_TO_EDGE = 20
_EDGE_STEP = 2e-4  # An edge is sought within so many units of a peak, and its slope is taken over them.

# A peak is plainly one if the fall so many standard errors away is a parabola's, within this factor.
_PARABOLA_STEP = 0.1
_PARABOLA_FACTOR = 1.5

# Otherwise each coordinate is moved by so many standard errors, and must cost this share of a parabola's fall.
_PROBE_STEP = 0.02
_LEAST_SHARE_OF_FALL = 0.1
_LONGEST_PROBE = 10  # In units. On a plateau the standard error is huge, and a longer step could overflow.


class Peak(NamedTuple):
    """Where a climb has ended."""

    point: Array
    height: float
    axes: Array
    """Directions of one standard error, one in each row, with the covariance B′B. They are undefined if unknown.

    A coordinate at an edge has its own row, which leads inward as far as it takes the height to fall by 1. One that
    was held has a row of zeros.
    """
    edges: Array
    """For each coordinate 1 or −1 if the function ends just above or below it, else 0."""
    is_level: bool
    """Whether the slope vanishes, and the function bends down, in every direction that is open."""


def climb(height: Height, start: Array, units: Array, axes: Array | None = None) -> Peak:
    """Return a local maximum above the start; or the start itself, if the height is not finite there.

    `units` has for each coordinate a step that changes much, or 0 to hold it. `axes` are those of a similar peak.
    """
    with np.errstate(all="ignore"):
        peak, slope = _by_newton(height, start, np.diag(units) if axes is None else axes)
        if slope < _GENTLE_SLOPE or not math.isfinite(peak.height):
            return peak

        directions = np.diag(units)[units > 0]
        point = peak.point
        for size in _SIMPLEX_SIZES:
            point = _by_simplex(height, point, directions, size)
        # The simplex stops short of a corner, where edges meet.
        for direction in np.vstack([directions, -directions]):
            point = _up_to_edge(height, point, direction)
        return _with_edges(height, point, units)


def loose_coordinates(height: Height, peak: Peak, units: Array) -> Array:
    """Tell for each coordinate whether it can move to some side without a fall, if the others may follow it."""
    is_open = (units > 0) & (peak.edges == 0)
    is_loose = np.zeros(len(units), bool)
    if peak.is_level and _is_parabola(height, peak, peak.axes[is_open]):
        return is_loose

    covariance = peak.axes.T @ peak.axes
    for position in np.flatnonzero(is_open):
        error = math.sqrt(covariance[position, position])
        step = min(_PROBE_STEP, _LONGEST_PROBE * units[position] / error)
        move = step * covariance[position] / error
        others = np.diag(np.where(is_open, units, 0))
        others[position] = 0
        with np.errstate(all="ignore"):
            heights = [_by_newton(height, peak.point + side * move, others)[0].height for side in (-1, 1)]
        is_loose[position] = peak.height - max(heights) < _LEAST_SHARE_OF_FALL * _PROBE_STEP**2 / 2
    return is_loose


def _is_parabola(height: Height, peak: Peak, axes: Array) -> bool:
    """Tell whether the height falls to both sides along these axes as the curvature at the peak says."""
    if not len(axes):
        return True
    falls = peak.height - height(peak.point + _PARABOLA_STEP * np.vstack([axes, -axes]))
    ratios = falls / (_PARABOLA_STEP**2 / 2)
    return bool(((ratios > 1 / _PARABOLA_FACTOR) & (ratios < _PARABOLA_FACTOR)).all())


def _by_newton(height: Height, start: Array, first_axes: Array) -> tuple[Peak, float]:
    """Climb along those of the axes that are not zero. Return the end, and the slope that is left there."""
    is_open = first_axes.any(axis=1)
    no_edges = np.zeros(len(start))
    if not is_open.any():
        return Peak(start, height_at(height, start), first_axes, no_edges, is_level=True), 0

    axes = first_axes.copy()
    point = start
    for _ in range(_MOST_NEWTON_STEPS):
        shape = shape_at(height, point, axes[is_open])
        if shape is None:
            axes[is_open] = np.nan
            return Peak(point, height_at(height, point), axes, no_edges, is_level=False), math.inf
        axes[is_open] = shape.axes
        if shape.is_cramped:
            return Peak(point, shape.height, axes, no_edges, is_level=False), math.inf
        slope = float(np.linalg.norm(shape.slopes))
        is_level = slope < _LEVEL_SLOPE and bool((shape.bends < _CONCAVE).all())
        better = point + shape.slopes @ shape.axes if is_level else _uphill(height, point, shape)
        if better is None:
            break
        point = better
        if is_level:
            break
    return Peak(point, height_at(height, point), axes, no_edges, is_level), slope


def _uphill(height: Height, point: Array, shape: Shape) -> Array | None:
    """Return a higher point on the line of Newton's step, or None if there is none.

    Along an axis that bends upward the step is at least one axis long, so that the climb leaves a saddle.
    """
    least_lengths = np.where(shape.bends > -_CONCAVE, 1, 0)
    move = np.copysign(np.maximum(np.abs(shape.slopes), least_lengths), shape.slopes) @ shape.axes
    reached = height_at(height, point + move)
    if reached > shape.height + _LEAST_GAIN:
        # Far from the top, a likelihood is exponential rather than a parabola, and Newton's step is much too short.
        is_far = reached > shape.height + 1
        for _ in range(_MOST_DOUBLINGS if is_far else 0):
            further = height_at(height, point + 2 * move)
            if not further > reached:
                break
            move = 2 * move
            reached = further
        return np.asarray(point + move)

    for _ in range(_MOST_HALVINGS):
        move = move / 2
        gain = height_at(height, point + move) - shape.height
        if gain > _LEAST_GAIN:
            return np.asarray(point + move)
        if abs(gain) < _LEAST_GAIN:
            break
    return None


def _by_simplex(height: Height, start: Array, directions: Array, size: float) -> Array:
    """Climb along some directions by the Nelder–Mead method, from a simplex of this size."""

    def cost(steps: Array) -> float:
        """Return minus the height."""
        return min(-height_at(height, start + steps @ directions), _WORST_COST)

    origin = np.zeros(len(directions))
    simplex = np.vstack([origin, size * np.eye(len(directions))])
    steps = minimize(
        cost,
        origin,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": _SIMPLEX_TOLERANCE, "fatol": _SIMPLEX_TOLERANCE},
    ).x
    return np.asarray(start + steps @ directions)


def _up_to_edge(height: Height, start: Array, direction: Array) -> Array:
    """Move along a direction for as long as that gains height and there is an edge close ahead."""
    best = start
    ahead = best + _DISTANCES_TO_EDGE[:, None] * direction
    for _ in range(_MOST_STEPS_TO_EDGE):
        heights = height(ahead)
        gains = heights.max() > height_at(height, best)
        if not gains or np.isfinite(heights).all():
            break
        highest = ahead[heights.argmax()]
        ahead = ahead + (highest - best)
        best = highest
    return best


def _with_edges(height: Height, point: Array, units: Array) -> Peak:
    """Return the peak at which the simplex has ended. Coordinates that are at no edge get a last climb."""
    steps = _EDGE_STEP * np.diag(units)
    above = height(point + steps)
    below = height(point - steps)
    edges = np.isinf(above).astype(float) - np.isinf(below)
    falls = height_at(height, point) - np.where(edges > 0, below, above)

    peak, _ = _by_newton(height, point, np.diag(np.where(edges, 0, units)))
    is_edge = edges != 0
    peak.axes[is_edge] = -edges[is_edge, None] * steps[is_edge] / np.abs(falls[is_edge, None])
    return peak._replace(edges=edges)
