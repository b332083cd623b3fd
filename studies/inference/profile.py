"""Profile-likelihood intervals: the least and the greatest value of a measure over the likely parameters.

These are the points at which the log-likelihood is within χ²/2 of its maximum, with one degree of freedom. Unlike the
delta method this needs no measure to be smooth or finite. Twice the fall at an edge has two degrees of freedom, so
these are then used. A column without failures bounds its unknown on one side, where its likelihood is 1 − level; its
fall is scaled so that this lies on the same contour.

Each end starts from the best of a few points on the contour, and is improved by sequential quadratic programming
(SLSQP) within it.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import chdtri

from regenpoint.compiler.values.arithmetic import Number, inexact
from regenpoint.dsl.diagnostics import RelError
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.inference.fitting import Fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.measures import Ends, Measures
from regenpoint.studies.inference.scales import FAR

_Cost = Callable[[Array], float]

_BISECTIONS = 50  # These leave about the rounding error of the first bracket.
_TINY = 1e-300
_AT_BOUND = 0.99  # An unknown that has gone this share of the way to its bound is taken to be there.

_STEP = 1e-5  # Of the forward differences, in standard errors.
_SLSQP_TOLERANCE = 1e-8  # As a share of the measure's spread over the contour.
_SLSQP_STEPS = 60  # A rough limit on the work.
_SLSQP_LARGEST = 1e6  # Scaled costs and rooms are cut off here, so that an invalid point does not wreck its slopes.
_SLSQP_OVERSHOOT = 1e-6  # It may end so far outside the contour, as a share of the fall.

_UNDEFINED_COST = 1e300
_ORDINARY_COST = 600  # A measure at an end of its range is stretched to the logarithm of 1e±300, which is beyond this.


def profile_intervals(likelihood: Likelihood, fit: Fit, measures: Measures, level: float) -> list[Ends]:
    """Return the interval of each measure at this level of confidence."""
    region = _Region(likelihood, fit, level)
    profile = _Profile(region, measures)
    count = len(measures.exprs)
    intervals = []
    for measure in range(count):
        progress("following the likelihood's contour", measure / count)
        intervals.append((profile.end(measure, side=-1), profile.end(measure, side=1)))
    return intervals


class _Region:
    """The likely values of the unknowns. A point is in standard errors from the fit, along each unknown."""

    def __init__(self, likelihood: Likelihood, fit: Fit, level: float) -> None:
        self._likelihood = likelihood
        self._fit = fit
        self._errors = fit.standard_errors
        self.size = len(fit.free)

        # For each column: its log-likelihood at the fit, and the fall that alone would reach the contour.
        self._tops = [likelihood.of_source(number, fit.free[None])[0] for number in range(len(likelihood.columns))]
        freedom = 2 if fit.edges.any() else 1
        two_sided_fall = chdtri(freedom, 1 - level) / 2
        one_sided_fall = -np.log1p(-level)
        self._falls = [
            one_sided_fall if fit.unbounded[positions].any() else two_sided_fall
            for positions in likelihood.unknowns.of_source
        ]

        # No unknown moves past its edge. An unbounded one was put FAR out already, and only moves back.
        reach = np.where(fit.unbounded, 2 * FAR, FAR) / self._errors
        self._lows = np.where((fit.edges < 0) | (fit.unbounded < 0), 0, -reach)
        self._highs = np.where((fit.edges > 0) | (fit.unbounded > 0), 0, reach)

    def free(self, points: Array) -> Array:
        """Return one or several points on the unknowns' free scale."""
        return np.asarray(self._fit.free + points * self._errors)

    def landmarks(self) -> Array:
        """Return the fit, and the contour to either side along each unknown and each axis of their correlation."""
        correlation = self._fit.covariance / np.outer(self._errors, self._errors)
        directions = np.linalg.cholesky(correlation).T
        if self.size > 1:
            directions = np.vstack([directions, np.eye(self.size)])
        return np.vstack([np.zeros(self.size), self._on_contour(np.vstack([directions, -directions]))])

    def least(self, cost: _Cost, start: Array) -> Array:
        """Return the point of the region at which SLSQP ends, for a cost that varies by about 1 over it."""

        def capped_cost(point: Array) -> float:
            """Return the cost, cut off where the model is not valid."""
            return min(cost(point), _SLSQP_LARGEST)

        with np.errstate(all="ignore"):
            point = minimize(
                capped_cost,
                start,
                method="SLSQP",
                bounds=Bounds(self._lows, self._highs),
                constraints={"type": "ineq", "fun": self._room, "jac": self._room_gradient},
                options={"ftol": _SLSQP_TOLERANCE, "eps": _STEP, "maxiter": _SLSQP_STEPS},
            ).x
        if self._room(point) > -_SLSQP_OVERSHOOT:
            return point
        return np.asarray(self._on_contour(point[None])[0])

    def open_direction(self, point: Array) -> Array:
        """Return 1 or −1 for each unknown that has gone as far that way as it may without the data bounding it."""
        is_at_bound = np.abs(point * self._errors) > _AT_BOUND * FAR
        is_still_far_out = np.abs(point) < FAR / 2
        of_bounded = np.where(is_at_bound, np.sign(point), 0)
        of_unbounded = np.where(is_still_far_out, self._fit.unbounded, 0)
        return np.where(self._fit.unbounded, of_unbounded, of_bounded)

    def _rooms(self, points: Array) -> Array:
        """Return for each point how much of the allowed fall is left: 1 at the fit, and 0 on the contour."""
        free = self.free(points)
        used = np.zeros(len(points))
        for number, (top, fall) in enumerate(zip(self._tops, self._falls, strict=True)):
            used += (top - self._likelihood.of_source(number, free)) / fall
        return np.asarray(np.maximum(1 - used, -_SLSQP_LARGEST))

    def _room(self, point: Array) -> float:
        """Return the room at a single point."""
        return float(self._rooms(point[None])[0])

    def _room_gradient(self, point: Array) -> Array:
        """Return the gradient of the room, from differences that step away from an upper bound."""
        steps = np.where(self._highs > 0, _STEP, -_STEP)
        steps = np.where(point + steps > self._highs, -steps, steps)
        rooms = self._rooms(np.vstack([point, point + np.diag(steps)]))
        return np.asarray((rooms[1:] - rooms[0]) / steps)

    def _on_contour(self, directions: Array) -> Array:
        """Return where the ray along each direction meets the contour, or the bounds, by bisection."""
        widest = np.abs([self._lows, self._highs]).max()
        lengths = np.maximum(np.abs(directions).max(axis=1, keepdims=True), _TINY)
        inside = np.zeros((len(directions), 1))
        outside = 2 * widest / lengths
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            is_inside = self._rooms(self._within_bounds(middle * directions))[:, None] >= 0
            inside = np.where(is_inside, middle, inside)
            outside = np.where(is_inside, outside, middle)
        return self._within_bounds(inside * directions)

    def _within_bounds(self, points: Array) -> Array:
        """Return the points with each coordinate cut off at its bounds."""
        return np.asarray(np.clip(points, self._lows, self._highs))


class _Profile:
    """The measures over a region. The model is solved only once at each point, for all of them."""

    def __init__(self, region: _Region, measures: Measures) -> None:
        self._region = region
        self._measures = measures
        self._landmarks = region.landmarks()
        self._known: dict[bytes, list[Number]] = {}

    def end(self, measure: int, side: int) -> float:
        """Return a measure's least value over the region for the side −1, and its greatest for 1."""
        best = self._extreme_point(measure, side)
        direction = self._region.open_direction(best)
        if direction.any():
            return self._measures.limits(self._region.free(best), direction)[measure]
        return float(inexact(self._values(best)[measure]))

    def _extreme_point(self, measure: int, side: int) -> Array:
        """Return the point at which a measure is furthest to one side."""
        scale = self._measures.scales[measure]

        def cost(point: Array) -> float:
            """Return the stretched measure, with the sign that makes the wanted end the least."""
            stretched = scale.stretched(self._values(point)[measure])
            return float(np.nan_to_num(-side * stretched, nan=_UNDEFINED_COST))

        best: Array = min(self._landmarks, key=cost)
        ordinary_costs = [value for value in map(cost, self._landmarks) if abs(value) < _ORDINARY_COST]
        spread = np.ptp(ordinary_costs) if ordinary_costs else 0
        # With one unknown, the landmarks are the whole contour.
        if self._region.size == 1 or spread == 0:
            return best
        improved = self._region.least(lambda point: cost(point) / spread, best)
        return min(best, improved, key=cost)

    def _values(self, point: Array) -> list[Number]:
        """Return all the measures at a point. They are undefined where the model is not valid."""
        key = point.tobytes()
        if key not in self._known:
            try:
                outcomes = self._measures.outcomes(self._region.free(point), Notes())
            except RelError:
                self._known[key] = [np.nan] * len(self._measures.exprs)
            else:
                self._known[key] = [outcome.value for outcome in outcomes]
        return self._known[key]
