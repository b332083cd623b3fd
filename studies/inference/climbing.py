"""A local maximum of a function, and its curvature there. Nothing here knows of models or data.

A trust-region Newton method climbs, with derivatives from central differences. Where the function ends abruptly, as a
likelihood does at the ends of a uniform law, the simplex method finishes, and the maximum is at an *edge*.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from regenpoint.numerics.arrays import Array

Height = Callable[[Array], Array]
"""A function of points shaped (point, coordinate). It is −inf where it is not valid."""

_STEP = 2e-4  # About the fourth root of the rounding error, which suits second differences.
_WORST_COST = 1e100  # The optimisers minimise, and see this in place of a height of −inf.

# Newton's method aims at a gradient near the noise of the differences, with a rough limit on its work.
_GRADIENT_TOLERANCE = 1e-7
_MOST_NEWTON_STEPS = 80
_LEVEL_SLOPE = 1e-3  # If it stops on a steeper slope than this, something was in its way.

_SIMPLEX_SIZES = (0.1, 1e-3)  # A simplex that has flattened against an edge gets a second, smaller start.
_SIMPLEX_TOLERANCE = 1e-11  # At an edge the height changes in step with the point, so many digits can be had.

_DISTANCES_TO_EDGE = np.geomspace(1e-14, 1e-2, 60)  # From the rounding of a coordinate to what a simplex may miss by.
_MOST_STEPS_TO_EDGE = 20


class Curvature(NamedTuple):
    """The shape of a function at a maximum."""

    information: Array
    """Minus the Hessian. A coordinate at an edge has the square of its slope, and is independent of the others."""
    edges: Array
    """For each coordinate 1 or −1 if the function ends just above or below it, else 0."""


class _Derivatives(NamedTuple):
    """A function's value and derivatives at one point."""

    value: float
    gradient: Array
    hessian: Array


def height_at(height: Height, point: Array) -> float:
    """Return the height of a single point."""
    return float(height(point[None])[0])


def climb(height: Height, start: Array) -> Array:
    """Return a local maximum above the start; or the start itself, if the height is not finite there."""
    cost = _Cost(height)
    if not np.isfinite(cost.derivatives(start).value):
        return start
    with np.errstate(all="ignore"):
        peak = minimize(
            cost.value,
            start,
            jac=cost.gradient,
            hess=cost.hessian,
            method="trust-exact",
            options={"gtol": _GRADIENT_TOLERANCE, "maxiter": _MOST_NEWTON_STEPS},
        ).x
        at_peak = cost.derivatives(peak)
        if np.isfinite(at_peak.hessian).all() and np.abs(at_peak.gradient).max() < _LEVEL_SLOPE:
            return peak

        for size in _SIMPLEX_SIZES:
            peak = _by_simplex(height, peak, size)
        # The simplex stops short of a corner, where edges meet.
        axes = np.eye(len(peak))
        for direction in np.vstack([axes, -axes]):
            peak = _up_to_edge(height, peak, direction)
    return peak


def curvature(height: Height, peak: Array) -> Curvature:
    """Return the curvature at a maximum, and its edges."""
    axes = np.eye(len(peak))
    above = height(peak + _STEP * axes)
    below = height(peak - _STEP * axes)
    edges = np.isinf(above).astype(float) - np.isinf(below)

    inward = np.where(edges > 0, below, above)
    with np.errstate(invalid="ignore"):
        slopes = (height_at(height, peak) - inward) / _STEP
    information = np.diag(slopes**2)

    inner = np.flatnonzero(edges == 0)
    if len(inner):
        along_inner = _derivatives(lambda moves: height(peak + moves @ axes[inner]), np.zeros(len(inner)))
        information[np.ix_(inner, inner)] = -along_inner.hessian
    return Curvature(information, edges)


def _derivatives(height: Height, point: Array) -> _Derivatives:
    """Return the derivatives from central differences, with one call of the function.

    With the steps hᵢ of half of _STEP along each axis, the Hessian's element (i, j) is
    [f(x + hᵢ + hⱼ) − f(x + hᵢ − hⱼ) − f(x − hᵢ + hⱼ) + f(x − hᵢ − hⱼ)] / _STEP².
    """
    size = len(point)
    steps = _STEP / 2 * np.eye(size)
    forward = point + steps[:, None]
    backward = point - steps[:, None]
    corners = np.array([forward + steps, forward - steps, backward - steps])
    heights = height(np.vstack([point, corners.reshape(-1, size)]))

    both_up, across, both_down = heights[1:].reshape(3, size, size)
    with np.errstate(invalid="ignore"):
        gradient = np.diagonal(both_up - both_down) / (2 * _STEP)
        hessian = (both_up + both_down - across - across.T) / _STEP**2
    return _Derivatives(heights[0], gradient, hessian)


class _Cost:
    """Minus a height, in the finite numbers that Newton's method needs. Each point is differenced only once."""

    def __init__(self, height: Height) -> None:
        self._height = height
        self._known: dict[bytes, _Derivatives] = {}

    def derivatives(self, point: Array) -> _Derivatives:
        """Return the derivatives of the height itself, which need not be finite."""
        key = point.tobytes()
        if key not in self._known:
            self._known[key] = _derivatives(self._height, point)
        return self._known[key]

    def value(self, point: Array) -> float:
        """Return the cost."""
        return -float(np.nan_to_num(self.derivatives(point).value, posinf=0, neginf=-_WORST_COST))

    def gradient(self, point: Array) -> Array:
        """Return the cost's gradient, with 0 where a difference reaches over an edge."""
        return -np.nan_to_num(self.derivatives(point).gradient, posinf=0, neginf=0)

    def hessian(self, point: Array) -> Array:
        """Return the cost's Hessian, with 0 where a difference reaches over an edge."""
        return -np.nan_to_num(self.derivatives(point).hessian, posinf=0, neginf=0)


def _by_simplex(height: Height, start: Array, size: float) -> Array:
    """Climb by the Nelder–Mead method, from a simplex of this size."""

    def cost(point: Array) -> float:
        """Return minus the height."""
        return min(-height_at(height, point), _WORST_COST)

    simplex = np.vstack([start, start + size * np.eye(len(start))])
    return minimize(
        cost,
        start,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": _SIMPLEX_TOLERANCE, "fatol": _SIMPLEX_TOLERANCE},
    ).x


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
