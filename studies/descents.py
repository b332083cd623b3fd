"""From a starting point to the nearest minimum of a cost, within a cube and under constraints.

The method is sequential quadratic programming (Kraft's SLSQP): each step minimises a quadratic model of the cost under
linear models of the constraints. The slopes are differences, for which all the neighbours of a point are solved at
once. The method needs numbers near 1, so the cost and each constraint are measured in units of their slope at the
start. It is run again from where it ends, with new units, until that gains nothing. Where it ends at a kink, at which
slopes mislead, the simplex method of Nelder and Mead takes over.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize, nnls

from regenpoint.numerics.arrays import Array
from regenpoint.studies.cubes import Cube
from regenpoint.studies.scans import WORST, capped
from regenpoint.studies.surfaces import Surface

# Rough limits on the work.
_MOST_RUNS = 6
_MOST_STEPS = 200
_MOST_CENTRAL_AXES = 4  # With more free parameters, a difference takes one neighbour along each axis and not two.

_LARGEST_DIFFERENCE = 0.01  # Of the cube's side, however rough the values are.
# The first step has this length for each axis. With few axes it stays in its valley; with 10 or 24, it halves the
# number of steps that a shorter one takes on a plant's rates under a budget.
_FIRST_STEP = 0.15
_LEAST_TOLERANCE = 1e-13  # Of the scaled cost, and close to its rounding.
_LARGEST_SCALED = 1e6  # Scaled heights are cut off here, so that an invalid point does not wreck the method's model.
_SMALL_GAIN = 1e-2  # A run that gains less than this in its own units has kept units that suit its end too.

_MOST_SIMPLEX_AXES = 6
_EVALUATIONS_PER_AXIS = 400  # Of the simplex method.
_SIMPLEX_SIDE = 0.02  # Of the cube's side, at first.
_SIMPLEX_TOLERANCE = 1e-9
_LEVEL_SHARE = 1e-3  # A smooth minimum leaves far less than this share of the slope at the start.

_NEAR_EDGE = 1e-6  # In sides of the cube: a constraint whose edge is closer than this is met with nothing to spare.
_MARGINS = 10.0 ** np.arange(-14, -3)  # How far inside its constraints a point is put, until they hold in floats.


class Limit(NamedTuple):
    """A constraint, which holds where one of a surface's measures is above 0; or is 0, unless it `is_strict`."""

    column: int
    is_strict: bool


class Landscape:
    """What a search sees of a surface. Its *heights* at a point are the cost, and then the room that each limit leaves.

    The cost is one of the measures, times a `sign` of −1 if that is to be made large.
    """

    def __init__(self, surface: Surface, column: int, sign: int, limits: Sequence[Limit] = ()) -> None:
        self.surface = surface
        self.limits = limits
        self._columns = [column, *(limit.column for limit in limits)]
        self._signs = np.array([sign] + [1] * len(limits))
        self._is_strict = np.array([limit.is_strict for limit in limits], bool)

    def heights(self, points: Array) -> Array:
        """Return the heights, shaped (point, height). Where the model is not valid, they are the worst."""
        return _worst_if_undefined(self._turned(self.surface.values(points)))

    def heights_around(self, point: Array, neighbours: Array) -> Array:
        """Return the heights at a point and then at its close neighbours."""
        return _worst_if_undefined(self._turned(self.surface.around(point, neighbours)))

    def costs(self, points: Array) -> Array:
        """Return the cost at each point."""
        return self.heights(points)[:, 0]

    def cost(self, point: Array) -> float:
        """Return the cost at one point."""
        return float(self.heights(point[None])[0, 0])

    def error(self, point: Array) -> float:
        """Return the absolute error of the cost at one point."""
        return float(self.surface.errors(point[None])[0, self._columns[0]])

    def met(self, points: Array) -> Array:
        """Tell whether each limit is met at each point. The result is shaped (point, limit)."""
        rooms = self.heights(points)[:, 1:]
        return np.where(self._is_strict, rooms > 0, rooms >= 0)

    def holds(self, point: Array) -> bool:
        """Tell whether one point meets every limit."""
        return bool(self.met(point[None]).all())

    def slopes(self, cube: Cube, place: Array, noise: float) -> Array:
        """Return the heights' derivatives by the coordinates, shaped (height, axis). An undefined one counts as 0.

        With the relative `noise` ε in the values, the best step is about ε^(1/2) for a difference of the first order,
        and ε^(1/3) for one of the second.
        """
        order = 2 if cube.size <= _MOST_CENTRAL_AXES else 1
        step = min(noise ** (1 / (order + 1)), _LARGEST_DIFFERENCE)
        first_steps = np.where(place + 2 * step <= 1, step, -step)
        is_inside = (step <= place) & (place <= 1 - step)
        second_steps = np.where(is_inside, -first_steps, 2 * first_steps)

        moves = np.vstack([np.diag(first_steps), np.diag(second_steps)][:order])
        heights = self._turned(self.surface.around(cube.points(place), cube.points(place + moves)))
        with np.errstate(invalid="ignore", over="ignore"):
            quotients = (heights[1:] - heights[0]).T / moves.sum(axis=1)
            slopes = quotients
            if order == 2:
                # Each quotient is the slope plus a multiple of its step, which this combination removes.
                first, second = np.hsplit(quotients, 2)
                slopes = (first * second_steps - second * first_steps) / (second_steps - first_steps)
                slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(first), first, second))
        return np.where(np.isfinite(slopes), slopes, 0)

    def _turned(self, values: Array) -> Array:
        """Pick the heights from the surface's measures."""
        return np.asarray(values[:, self._columns] * self._signs)


def _worst_if_undefined(heights: Array) -> Array:
    """Return heights as finite numbers, with the highest cost and the least room for any that is undefined."""
    return np.hstack([capped(heights[:, :1]), -capped(-heights[:, 1:])])


class Shortfall(Landscape):
    """A landscape without limits, whose cost is by how much the tightest of another's limits is missed.

    Each room is measured in its own one of the `scales`.
    """

    def __init__(self, limited: Landscape, scales: Array) -> None:
        super().__init__(limited.surface, limited.limits[0].column, sign=-1)
        self._room_columns = [limit.column for limit in limited.limits]
        self._scales = scales

    def error(self, point: Array) -> float:
        return float((self.surface.errors(point[None])[0, self._room_columns] / self._scales).max())

    def _turned(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray((-values[:, self._room_columns] / self._scales).max(axis=1, keepdims=True))


class _Settled(Exception):
    """The method's steps have become too short to tell from the noise."""


class Descent:
    """Descents within one cube. `noise` is the relative error of the heights."""

    def __init__(self, landscape: Landscape, cube: Cube, noise: float) -> None:
        self._landscape = landscape
        self._cube = cube
        self._noise = noise
        self._known_slopes: dict[bytes, Array] = {}

    def settled(self, start: Array) -> Array:
        """Return the local minimum that a point leads to, even if the cost is not smooth there."""
        best = self.bottom(start)
        landscape = self._landscape
        is_usable = landscape.holds(best) and abs(landscape.cost(best)) < WORST
        if not is_usable or not 0 < self._cube.size <= _MOST_SIMPLEX_AXES:
            return best
        first_slope = np.linalg.norm(np.clip(self.slopes(self._cube.places(start))[0], -WORST, WORST))
        slope_error = landscape.error(best) / math.sqrt(self._noise)
        if self._unbalanced_slope(self._cube.places(best)) <= _LEVEL_SHARE * first_slope + slope_error:
            return best
        return min(best, self._by_simplex(best), key=self._allowed_cost)

    def bottom(self, start: Array) -> Array:
        """Return where the slopes lead from a point. It misses the limits only if no way to meet them is found."""
        landscape = self._landscape
        best = start
        if self._cube.size == 0 or abs(landscape.cost(start)) == WORST:
            return best
        for _ in range(_MOST_RUNS):
            place = self._cube.places(best)
            units = self._units(place)
            end = self.within_limits(self._cube.points(self._run(place, units)), landscape)
            if not landscape.holds(best):
                if not landscape.holds(end):
                    return end
                best = end
                continue
            gain = landscape.cost(best) - landscape.cost(end)
            if gain <= 0 or not landscape.holds(end):
                break
            best = end
            if gain < _SMALL_GAIN * units[0]:
                break
        return best

    def within_limits(self, point: Array, judge: Landscape) -> Array:
        """Return the point; or, since SLSQP may end a hair outside the limits, the nearest that the judge finds inside.

        That is a Newton step to where the tight limits have a small margin, along the axes that are not at a wall.
        """
        if judge.holds(point):
            return point
        place = self._cube.places(point)
        rooms = judge.heights(point[None])[0, 1:]
        slopes = np.clip(self.slopes(place)[1:], -WORST, WORST)
        steepness = np.linalg.norm(slopes, axis=1)
        is_tight = (rooms < _NEAR_EDGE * steepness) & (steepness > 0)
        directions = slopes[is_tight] / steepness[is_tight, None]
        distances = rooms[is_tight] / steepness[is_tight]
        is_movable = (place > _NEAR_EDGE) & (place < 1 - _NEAR_EDGE)

        for margin in _MARGINS:
            step, *_ = np.linalg.lstsq(directions * is_movable, margin - distances)
            inside = self._cube.points(np.clip(place + step, 0, 1))
            if judge.holds(inside):
                return inside
        return point

    def slopes(self, place: Array) -> Array:
        """Return the heights' derivatives at a place, shaped (height, axis)."""
        key = place.tobytes()
        if key not in self._known_slopes:
            self._known_slopes[key] = self._landscape.slopes(self._cube, np.clip(place, 0, 1), self._noise)
        return self._known_slopes[key]

    def _heights(self, place: Array) -> Array:
        """Return the heights at a place."""
        return np.asarray(self._landscape.heights(self._cube.points(place[None]))[0])

    def _units(self, place: Array) -> Array:
        """Return a unit for each height: its steepest slope, over the length that the first step is to have."""
        steepness = np.linalg.norm(np.clip(self.slopes(place), -WORST, WORST), axis=1)
        sizes = np.abs(self._heights(place))
        return np.where(steepness > 0, steepness / (_FIRST_STEP * len(place)), np.where(sizes > 0, sizes, 1))

    def _run(self, start: Array, units: Array) -> Array:
        """Run SLSQP once, and return the place at which it ends."""
        zeros = np.zeros(len(units))
        zeros[0] = self._heights(start)[0]
        visited = [start]

        def scaled(place: Array) -> Array:
            """Return the cost's rise from the start, and the rooms, in their units."""
            if self._landscape.surface.has_cheap_slopes:
                self.slopes(place)  # They will most likely be wanted, and bring the heights with them.
            with np.errstate(over="ignore"):
                heights: Array = (self._heights(place) - zeros) / units
            return np.clip(heights, -_LARGEST_SCALED, _LARGEST_SCALED)

        def scaled_slopes(place: Array) -> Array:
            """Return the slopes of those."""
            return np.asarray(self.slopes(place) / units[:, None])

        def after_step(place: Array) -> None:
            """Stop where the steps are lost in the error of the slopes, which SLSQP would go on searching along."""
            visited.append(place.copy())
            if np.abs(visited[-1] - visited[-2]).max() < self._noise ** (2 / 3):
                raise _Settled

        constraints = []
        if self._landscape.limits:
            constraints.append(
                {"type": "ineq", "fun": lambda place: scaled(place)[1:], "jac": lambda place: scaled_slopes(place)[1:]}
            )
        error = self._landscape.error(self._cube.points(start))
        tolerance = max(_LEAST_TOLERANCE, error / units[0])
        with suppress(_Settled):
            # The stubs do not know that a constraint's function may give a vector.
            result = minimize(  # type: ignore[call-overload]
                lambda place: scaled(place)[0],
                start,
                method="SLSQP",
                jac=lambda place: scaled_slopes(place)[0],
                bounds=Bounds(0, 1),
                constraints=constraints,
                callback=after_step,
                options={"ftol": tolerance, "maxiter": _MOST_STEPS},
            )
            visited.append(result.x)
        return np.clip(np.where(np.isfinite(visited[-1]), visited[-1], start), 0, 1)

    def _unbalanced_slope(self, place: Array) -> float:
        """Return the part of the cost's slope that no tight limit and no wall holds back. At a minimum that is 0."""
        slopes = np.clip(self.slopes(place), -WORST, WORST)
        steepness = np.linalg.norm(slopes[1:], axis=1)
        is_tight = self._heights(place)[1:] < _NEAR_EDGE * steepness
        axes = np.eye(len(place))
        normals = np.vstack([slopes[1:][is_tight], axes[place < _NEAR_EDGE], -axes[place > 1 - _NEAR_EDGE]])
        if not len(normals):
            return float(np.linalg.norm(slopes[0]))
        _, unbalanced = nnls(normals.T, slopes[0])
        return float(unbalanced)

    def _allowed_cost(self, point: Array) -> float:
        """Return the cost at a point, or the worst if it misses the limits."""
        return self._landscape.cost(point) if self._landscape.holds(point) else WORST

    def _by_simplex(self, start: Array) -> Array:
        """Run the Nelder–Mead method on angles θ, where each coordinate is (1 + sin θ)/2.

        Through the sine the cube has no walls for the simplex to flatten against.
        """

        def point(angles: Array) -> Array:
            """Return the point that the angles stand for."""
            return self._cube.points((1 + np.sin(angles)) / 2)

        first_angles = np.arcsin(2 * self._cube.places(start) - 1)
        # The stubs do not take a simplex among the options.
        result = minimize(  # type: ignore[call-overload]
            lambda angles: self._allowed_cost(point(angles)),
            first_angles,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack(
                    [first_angles, first_angles + np.pi * _SIMPLEX_SIDE * np.eye(self._cube.size)]
                ),
                "xatol": max(_SIMPLEX_TOLERANCE, self._noise),
                "fatol": np.inf,
                "maxfev": _EVALUATIONS_PER_AXIS * self._cube.size,
            },
        )
        return point(result.x)
