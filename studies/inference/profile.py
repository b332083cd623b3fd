"""Profile-likelihood intervals: the least and the greatest value of a measure over the likely region of regions.py.

Unlike the delta method this needs no measure to be smooth or finite. Each end starts from the best of a few points on
the contour, and is improved by sequential quadratic programming (SLSQP), along axes that the likelihood conditions
well. That SLSQP stops does not show an end. So the neighbours on the contour are tried, in every direction: if one is
better the search goes on from there, and an end that never passes this test is warned of.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, minimize

from regenpoint.compiler.values.arithmetic import Number, inexact
from regenpoint.dsl.diagnostics import RelError
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.inference.fitting import Fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.measures import STEP_TO_LIMIT, Ends, Measures
from regenpoint.studies.inference.regions import LEAST_ROOM, Region

# Of the differences, in standard errors. A measure costs a solution, and gets one step; the room gets two longer ones.
_STEP = 1e-5
_STEP_OF_ROOM = 5e-4
_SLSQP_TOLERANCE = 1e-7  # As a share of the measure's spread over the contour.
_SLSQP_STEPS = 20  # Rough limits on the work. Each search has new axes.
_MOST_SEARCHES = 16
_MOST_SOLUTIONS_PER_UNKNOWN = 200
_SLSQP_REACH = 1.5  # In standard errors. Beyond, a curved ridge needs new axes, and a measure may outrun its penalty.
_OVERSHOOT = 1e-6  # A point may lie so far outside the contour, as a share of the fall.

# The neighbours are so many standard errors away, or less where the contour bends too sharply to find them there.
# If none gains this share of the spread, the end is within about 1e-5 of the spread.
_NEIGHBOUR_DISTANCES = (0.02, 2e-3, 2e-4)
_LEAST_GAIN = 2e-6
_STEPS_TO_CONTOUR = 4  # Each divides the distance from it by about a hundred.
_CLEARLY_INSIDE = 1e-3  # With this much room, a point has neighbours all around.

_RETREATS = 12  # Halvings towards the last point at which the model can be solved.
_SEARCHED_RIVALS = 2  # Of the places of a change point, those that a straight line puts furthest out are searched.

_UNDEFINED_COST = 1e305
_ORDINARY_COST = 600  # A measure at an end of its range is stretched to the logarithm of 1e±300, which is beyond this.


class _Solutions:
    """The measures at points on the free scale. The model is solved only once at each, for all of them."""

    def __init__(self, measures: Measures) -> None:
        self.measures = measures
        self._known: dict[bytes, list[Number]] = {}

    def at(self, point: Array) -> list[Number]:
        """Return all the measures at a point. They are undefined where the model cannot be solved."""
        key = point.tobytes()
        if key not in self._known:
            try:
                with np.errstate(all="ignore"):
                    outcomes = self.measures.outcomes(point, Notes())
            except RelError:
                self._known[key] = [np.nan] * len(self.measures.exprs)
            else:
                self._known[key] = [outcome.value for outcome in outcomes]
        return self._known[key]


class _Goal(NamedTuple):
    """One end of one measure's interval."""

    solutions: _Solutions
    measure: int
    side: int
    """−1 for the least value, and 1 for the greatest."""

    def cost(self, point: Array) -> float:
        """Return the stretched measure at a point, with the sign that makes the wanted end the least."""
        value = self.solutions.at(point)[self.measure]
        stretched = self.solutions.measures.scales[self.measure].stretched(value)
        return _UNDEFINED_COST if math.isnan(stretched) else -self.side * stretched


class _End(NamedTuple):
    """Where the search for an end has stopped."""

    region: Region
    point: Array
    doubt: str = ""
    """Why the true end may lie further out, if it may."""


def profile_intervals(likelihood: Likelihood, fit: Fit, measures: Measures, level: float, notes: Notes) -> list[Ends]:
    """Return the interval of each measure at this level of confidence, and warn of any end that is not certain."""
    profile = _Profile(likelihood, fit, measures, level)
    count = len(measures.exprs)
    intervals = []
    for measure in range(count):
        progress("following the likelihood's contour", measure / count)
        intervals.append((profile.limit(measure, -1, notes), profile.limit(measure, 1, notes)))
    return intervals


class _Profile:
    """The measures over the likely region. With change points, that has a part for each of their likely places."""

    def __init__(self, likelihood: Likelihood, fit: Fit, measures: Measures, level: float) -> None:
        self._measures = measures
        self._solutions = _Solutions(measures)
        regions = [Region(likelihood, fit, level, rival) for rival in (fit, *fit.rivals)]
        self._regions = [region for region in regions if region.room(region.centre) > 0]
        self._landmarks: dict[Region, Array] = {}

    def limit(self, measure: int, side: int, notes: Notes) -> float:
        """Return a measure's least likely value for the side −1, and its greatest for 1."""
        goal = _Goal(self._solutions, measure, side)
        regions = self._regions
        if len(regions) > _SEARCHED_RIVALS:
            regions = sorted(regions, key=lambda region: _rough_least(goal, region))[:_SEARCHED_RIVALS]
        ends = [_Search(goal, region, self._landmarks_of(region)).end() for region in regions]
        end = min(ends, key=lambda end: goal.cost(end.point))

        direction = end.region.open_direction(end.point)
        goes_on = direction.any() and end.region.room(end.point + STEP_TO_LIMIT * direction) > -1
        doubt = end.doubt
        if direction.any() and not goes_on:
            doubt = "the data do not bound some parameter"
        if doubt:
            text = self._measures.exprs[measure].span.text
            notes.warn(f"the {'lower' if side < 0 else 'upper'} limit of `{text}` may lie further out: {doubt}")
        if goes_on:
            return self._measures.limits(end.point, direction)[measure]
        return float(inexact(self._solutions.at(end.point)[measure]))

    def _landmarks_of(self, region: Region) -> Array:
        """Return the landmarks of a region, which all the measures share."""
        if region not in self._landmarks:
            self._landmarks[region] = region.landmarks()
        return self._landmarks[region]


def _rough_least(goal: _Goal, region: Region) -> float:
    """Return the least cost over a region, if the likelihood were a parabola and the cost a straight line."""
    radius = math.sqrt(2 * region.fall * region.room(region.centre))
    at_centre = goal.cost(region.centre)
    changes = [goal.cost(region.within_bounds(region.centre + radius * axis)) - at_centre for axis in region.axes]
    return at_centre - math.hypot(*(change for change in changes if abs(change) < _UNDEFINED_COST / 2))


class _Search:
    """The search for one end within one region."""

    def __init__(self, goal: _Goal, region: Region, landmarks: Array) -> None:
        self._cost = goal.cost
        self._region = region
        self._visited: list[Array] = []
        """The points at which SLSQP has asked for the cost."""
        self._landmarks = [self._solvable_towards(point) for point in landmarks]
        costs = [self._cost(point) for point in self._landmarks]
        is_stretched = math.isfinite(min(map(abs, goal.solutions.measures.scales[goal.measure])))
        self._largest_cost = _ORDINARY_COST if is_stretched else math.sqrt(_UNDEFINED_COST)
        ordinary_costs = [cost for cost in costs if abs(cost) < self._largest_cost]
        self._spread = float(np.ptp(ordinary_costs)) if ordinary_costs else 0.0

    def end(self) -> _End:
        """Return the point of the least cost."""
        region = self._region
        best = min(self._landmarks, key=self._cost)
        if not len(region.axes) or self._spread == 0:
            return _End(region, best)

        # With one unknown the landmarks are the whole contour, and only a measure that turns back needs a search.
        if len(region.axes) > 1:
            best = self._improved(best, region.axes)
        for _ in range(_MOST_SEARCHES):
            if self._cost(best) < -self._largest_cost:
                return _End(region, best)
            axes = region.axes_at(best)
            neighbours = self._neighbours(best, axes)
            challenger = min([best, *neighbours], key=self._cost)
            if self._cost(challenger) >= self._cost(best) - _LEAST_GAIN * self._spread:
                return _End(region, best, self._why_blocked(neighbours))
            best = challenger
            if len(self._visited) > _MOST_SOLUTIONS_PER_UNKNOWN * len(axes):
                break
            best = self._improved(best, axes)
        doubt = self._why_blocked(self._visited) or "the search along the likelihood's contour did not settle"
        return _End(region, best, doubt)

    def _why_blocked(self, points: list[Array]) -> str:
        """Return a doubt if the measure has no value at one of these points that is likely, and else an empty text."""
        is_blocked = any(self._cost(point) == _UNDEFINED_COST and self._region.room(point) > -1 for point in points)
        return "the model cannot be solved at some likely values" if is_blocked else ""

    def _solvable_towards(self, point: Array) -> Array:
        """Return a point, or if the measure has no value there, the last on the way from the centre that gives one."""
        inside = self._region.centre
        if self._cost(point) < _UNDEFINED_COST or self._cost(inside) == _UNDEFINED_COST:
            return point
        outside = point
        for _ in range(_RETREATS):
            middle = (inside + outside) / 2
            if self._cost(middle) < _UNDEFINED_COST:
                inside = middle
            else:
                outside = middle
        return inside

    def _improved(self, start: Array, axes: Array) -> Array:
        """Return the best likely point that SLSQP finds, in steps along these axes from a start."""
        region = self._region
        first_cost = self._cost(start)
        if first_cost < -self._largest_cost:
            return start
        visited = [start]

        def point_at(steps: Array) -> Array:
            """Return the point so many steps along each axis."""
            return region.within_bounds(start + steps @ axes)

        def scaled_cost(steps: Array) -> float:
            """Return the cost in a unit that makes its slope about 1, cut off where it has no ordinary value."""
            visited.append(point_at(steps))
            change = (self._cost(visited[-1]) - first_cost) / self._spread * 2 * math.sqrt(2 * region.fall)
            return float(np.clip(change, LEAST_ROOM, -LEAST_ROOM))

        def margins(steps: Array) -> Array:
            """Return the room, and the share of its range that is left to each unknown on either side."""
            shares = (start + steps @ axes - region.lows) / (region.highs - region.lows)
            return np.concatenate([[region.room(point_at(steps))], shares, 1 - shares])

        def margin_slopes(steps: Array) -> Array:
            """Return the slopes of the margins, shaped (margin, axis)."""
            of_shares = (axes / (region.highs - region.lows)).T
            return np.vstack([self._room_slopes(point_at(steps), axes), of_shares, -of_shares])

        with np.errstate(all="ignore"):
            steps = minimize(  # type: ignore[call-overload]  # The stubs allow a constraint only one value.
                scaled_cost,
                np.zeros(len(axes)),
                method="SLSQP",
                bounds=Bounds(-_SLSQP_REACH, _SLSQP_REACH),
                constraints={"type": "ineq", "fun": margins, "jac": margin_slopes},
                options={"ftol": _SLSQP_TOLERANCE, "eps": _STEP, "maxiter": _SLSQP_STEPS},
            ).x
        self._visited += visited
        last = point_at(steps)
        if region.room(last) > -_OVERSHOOT and self._cost(last) <= first_cost:
            return last

        # It has failed, perhaps where the measure becomes infinite. The way to what it has seen may still gain.
        outliers = np.array([last, min(visited, key=self._cost)])
        outliers = outliers[np.isfinite(outliers).all(axis=1) & (outliers != region.centre).any(axis=1)]
        likely = [point for point, room in zip(visited, region.rooms(np.array(visited)), strict=True) if room >= 0]
        return min([start, *likely, *region.on_contour(outliers - region.centre)], key=self._cost)

    def _room_slopes(self, point: Array, axes: Array) -> Array:
        """Return the slopes of the room along some axes. At an edge they point inward, and the differences too."""
        steps = _STEP_OF_ROOM * axes
        rooms = self._region.rooms(np.vstack([point, point + steps, point + 2 * steps]))
        near, far = np.split(rooms[1:] - rooms[0], 2)
        return np.asarray((4 * near - far) / (2 * _STEP_OF_ROOM))

    def _neighbours(self, point: Array, axes: Array) -> list[Array]:
        """Return likely points close to one: all around it, or if it is on the contour, along that and inward."""
        region = self._region
        slopes = self._room_slopes(point, axes)
        if region.room(point) > _CLEARLY_INSIDE or not slopes.any():
            around = region.within_bounds(point + _NEIGHBOUR_DISTANCES[0] * np.vstack([axes, -axes]))
            return list(around[region.rooms(around) >= 0])

        steepness = np.linalg.norm(slopes)
        inward = slopes @ axes / steepness
        neighbours = [region.within_bounds(point + _NEIGHBOUR_DISTANCES[0] * inward)]
        tangents = null_space(slopes[None]).T @ axes
        waiting = np.vstack([tangents, -tangents])
        for distance in _NEIGHBOUR_DISTANCES:
            if not len(waiting):
                break
            points = region.within_bounds(point + distance * waiting)
            for _ in range(_STEPS_TO_CONTOUR):
                points = region.within_bounds(points - region.rooms(points)[:, None] / steepness * inward)
            is_on_contour = np.abs(region.rooms(points)) < _OVERSHOOT
            neighbours += list(points[is_on_contour])
            waiting = waiting[~is_on_contour]
        return [point for point in neighbours if region.room(point) > -_OVERSHOOT]
