"""The best point near a scanned one, where only one parameter is free. Nothing here needs the cost to be smooth."""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from regenpoint.numerics.arrays import Array
from regenpoint.studies.boxes import moved
from regenpoint.studies.descents import Landscape

_INWARD_SHARE = 1e-4  # So far from an end of the bracket, a probe shows whether the cost falls towards that end.
_SHARE_OF_BRACKET = 1e-10  # No finer step is tried than this.
_EDGE_TOLERANCE = 1e-13  # Relative, and close to the least that Brent's method accepts.
_TINY = 1e-300


class Line:
    """The points that differ from `start` in the parameter with this number."""

    def __init__(self, landscape: Landscape, start: Array, parameter: int) -> None:
        self._landscape = landscape
        self._start = start
        self._parameter = parameter
        self._origin = float(start[parameter])

    def bottom(self, scanned: Array, resolution: float) -> Array:
        """Return the best point that meets the limits, as the start does, up to the next scanned values on each side.

        A minimum is sought to the relative `resolution`, or as finely as floats allow.
        """
        low = self._edge(float(scanned[scanned < self._origin].max(initial=scanned.min())))
        high = self._edge(float(scanned[scanned > self._origin].min(initial=scanned.max())))
        candidates = [self._origin]
        if not self._is_best_at_an_end(low, high):
            tolerance = max(_SHARE_OF_BRACKET * (high - low), resolution * abs(self._origin))
            result = minimize_scalar(self._cost, bounds=(low, high), method="bounded", options={"xatol": tolerance})
            candidates.append(float(result.x))
        # A scanned end is known to be worse than the start, but the edge of the limits may be better.
        candidates += [end for end in (low, high) if end not in scanned]
        allowed = [value for value in candidates if self._landscape.holds(self._at(value))]
        return self._at(min(allowed, key=self._cost, default=self._origin))

    def _at(self, value: float) -> Array:
        """Return the point with this value."""
        return moved(self._start, self._parameter, value)

    def _cost(self, value: float) -> float:
        """Return the cost there."""
        return self._landscape.cost(self._at(value))

    def _is_best_at_an_end(self, low: float, high: float) -> bool:
        """Tell whether the start is an end of the bracket towards which the cost falls. Brent is slow there."""
        if self._origin not in (low, high):
            return False
        other_end = high if self._origin == low else low
        inward = self._origin + _INWARD_SHARE * (other_end - self._origin)
        return self._cost(inward) > self._cost(self._origin) + 2 * self._landscape.error(self._start)

    def _edge(self, target: float) -> float:
        """Return the target if it meets the limits, and else the last value that does on the way there."""
        landscape = self._landscape
        if not landscape.limits or landscape.holds(self._at(target)):
            return target
        allowed = [self._origin]

        def least_room(value: float) -> float:
            """Return the room that the tightest limit leaves. It is positive just where they all hold."""
            point = self._at(value)
            room = float(landscape.heights(point[None])[0, 1:].min())
            if not landscape.holds(point):
                return min(room, -_TINY)
            allowed.append(value)
            return max(room, _TINY)

        if least_room(self._origin) < 0:
            return self._origin
        brentq(least_room, self._origin, target, xtol=_TINY, rtol=_EDGE_TOLERANCE, disp=False)
        return min(allowed, key=lambda value: math.fabs(target - value))


def along(points: Array, costs: Array, most: int) -> list[Array]:
    """Return up to `most` of some points in a row that neither neighbour beats, the best first.

    >>> np.ravel(along(np.arange(4)[:, None], np.array([2.0, 3.0, 1.0, 4.0]), most=3)).tolist()
    [2, 0]
    """
    rises = np.diff(costs, prepend=np.inf, append=np.inf)
    lowest = np.flatnonzero((rises[:-1] < 0) & (rises[1:] >= 0))
    return list(points[lowest[np.argsort(costs[lowest], kind="stable")][:most]])
