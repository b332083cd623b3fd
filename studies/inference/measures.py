"""The measures as functions of the unknowns, and the scale on which each is closest to normal."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.values.arithmetic import Number, add, exact, inexact
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.evaluation import Outcome
from regenpoint.solver.settings import Settings
from regenpoint.studies.inference.ranges import ANY, POSITIVE, SHARE, Range, Ranges
from regenpoint.studies.inference.scales import Scale
from regenpoint.studies.inference.unknowns import Unknowns
from regenpoint.studies.points import evaluate_points, exact_outcomes_of

Ends = tuple[float, float]
"""The lower and the upper end of an interval."""

_RANGE_OF_SCALE = {Scale.PLAIN: ANY, Scale.LOG: POSITIVE, Scale.LOGIT: SHARE}

# Distances to the end of a range are kept between these, so that their logarithms are finite.
_TINY = 1e-300
_HUGE = 1e300

# A measure has no limit but 0 or infinity if so long a step, in units, still changes it by this factor.
STEP_TO_LIMIT = 10
_UNSETTLED_FACTOR = 2


class MeasureScale(NamedTuple):
    """A measure's range, stretched over the whole real line so that no interval can leave it.

    The stretched value is the logit within the range, the logarithm if that has one end, and the value itself if none.
    """

    floor: float
    ceiling: float

    def stretched(self, value: Number) -> float:
        """Return a value on the stretched scale. It is finite even at an end of the range."""
        if self._has_no_end:
            return float(np.clip(float(inexact(value)), -_HUGE, _HUGE))
        log_above, log_below = np.log(np.clip(self._distances(value), _TINY, _HUGE))
        if self.ceiling == math.inf:
            return float(log_above)
        if self.floor == -math.inf:
            return float(-log_below)
        return float(log_above - log_below)

    def interval(self, centre: Number, margin: float, *, is_plain: bool) -> Ends:
        """Return an interval that is symmetric on the stretched scale, or if `is_plain` on the measure's own.

        The `margin` is on the measure's own scale. With the distances a above the floor and b below the ceiling, the
        stretched scale has the slope 1/a + 1/b.
        """
        value = float(inexact(centre))
        if not math.isfinite(value):
            return value, value
        above, below = self._distances(centre)
        is_inside = above > 0 and below > 0
        if is_plain or not is_inside or self._has_no_end:
            return value - margin, value + margin

        with np.errstate(all="ignore"):
            growth = np.exp(np.array([-margin, margin]) * (1 / above + 1 / below))
            if self.ceiling == math.inf:
                low, high = self.floor + above * growth
            elif self.floor == -math.inf:
                low, high = self.ceiling - below / growth
            else:
                low, high = self.floor + (self.ceiling - self.floor) * above / (above + below / growth)
        return float(low), float(high)

    @property
    def _has_no_end(self) -> bool:
        """Whether the range is the whole real line already."""
        return self.floor == -math.inf and self.ceiling == math.inf

    def _distances(self, value: Number) -> tuple[float, float]:
        """Return how far a value is above the floor and below the ceiling. A fraction keeps the digits of either."""
        with np.errstate(invalid="ignore"):
            above = add([value, -exact(self.floor)])
            below = add([exact(self.ceiling), -value])
        return float(inexact(above)), float(inexact(below))


class Measures:
    """Some measures of the model, as functions of points on the unknowns' free scale."""

    def __init__(self, unknowns: Unknowns, exprs: Sequence[Expr]) -> None:
        self.unknowns = unknowns
        self.exprs = list(exprs)
        estimated = {unknown.label: _RANGE_OF_SCALE[unknown.scale] for unknown in unknowns.all if unknown.is_parameter}
        interpreter = Ranges(unknowns.compiled.scope, estimated)
        with np.errstate(all="ignore"):
            ranges: list[Range] = [interpreter.value(expr) for expr in exprs]
        self.scales = [MeasureScale(low, high) for low, high in ranges]

    def outcomes(self, free: Array, notes: Notes) -> list[Outcome]:
        """Solve the model at one point, or raise why it cannot be solved exactly there."""
        return exact_outcomes_of(self.unknowns.model(free), self.exprs, notes)

    def at_points(self, points: Array) -> Array:
        """Return the values shaped (point, measure). They are undefined where the model is not valid."""
        unknowns = self.unknowns
        if unknowns.are_parameters and len(points) > 1:
            given = np.column_stack(list(unknowns.given(points).values()))
            settings = Settings("exact", judges=False)
            return evaluate_points(unknowns.compiled, unknowns.labels, given, self.exprs, settings).values

        values = np.full((len(points), len(self.exprs)), np.nan)
        for row, free in enumerate(points):
            progress("solving the model at many values", row / len(points))
            with suppress(RelError):
                values[row] = [inexact(outcome.value) for outcome in self.outcomes(free, Notes())]
        return values

    def limits(self, free: Array, direction: Array) -> list[float]:
        """Return the measures at a point far out along a direction, or their limit if they grow or shrink on.

        The direction is about one unit long.
        """
        near, far = self.at_points(np.array([free, free + STEP_TO_LIMIT * direction]))
        with np.errstate(all="ignore"):
            grows = np.abs(far) > _UNSETTLED_FACTOR * np.abs(near)
            shrinks = np.abs(far) < np.abs(near) / _UNSETTLED_FACTOR
            limits = np.select([grows, shrinks], [np.inf * far, 0], near)
        return [float(limit) for limit in limits]
