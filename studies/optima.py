"""The point within some ranges at which a measure is least or greatest, and what can be said of it.

This module decides how densely the ranges can be scanned, lets exploring.py search them, and then looks around the best
point: whether it lies at an end of a range, which constraints hold it back, and how well it is determined.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import FINE, LONG_RUN_TOLERANCE, TOLERANCE, Goal, Notes
from regenpoint.solver.settings import Settings
from regenpoint.studies import lines
from regenpoint.studies.batches import batch_size, single_valued
from regenpoint.studies.boxes import Box, Range, moved
from regenpoint.studies.chain_surfaces import ChainSurface
from regenpoint.studies.constraints import Constraint
from regenpoint.studies.descents import Descent, Landscape, Limit
from regenpoint.studies.exploring import End, Explorer, Plan
from regenpoint.studies.scans import ROUGH, Function, is_costly, margin_of, place_of
from regenpoint.studies.surfaces import Surface

# The scan. These keep it to about a second, for points that are solved in batches, singly, or by a costly method.
_POINTS_ALONG_ONE = 98
_BATCHED_POINTS = 400
_SINGLE_POINTS = 120
_COARSE_POINTS = 12
_FEWEST_POINTS = 8
_MANY_PARAMETERS = 6  # No scan can cover more, so a few points serve as starts, and the descents do the work.
_POINTS_FOR_MANY = 16
_POINTS_PER_REPORT = 2000

# So many choices of whole numbers are all scanned, without free parameters and with them; else a sample is.
_MOST_CHOICES_ALONE = 4096
_MOST_CHOICES = 256
_SAMPLED_CHOICES = 64

_NEARLY_CONSTANT = 1e-5  # A measure that varies by less than this share is searched as its difference from one value.
_PROBE = 1e-5  # The relative step to the neighbours that show which constraints bind.
_CURVATURE_STEP = 0.01  # The relative step to those that show how sharp the optimum is.

# An optimum is called flat if a parameter can move by more than both of these shares without a visible change.
_FLAT_SHARE_OF_VALUE = 0.02
_FLAT_SHARE_OF_RANGE = 1e-3


class Effort(NamedTuple):
    """How the best point was found."""

    starts: int
    agreeing: int
    """How many of the starts reached the best value."""
    runner_up: float | None
    """The best value among the other starts that ended within the constraints."""
    choices: int
    """How many choices of whole numbers there are."""
    is_exhaustive: bool
    """Whether they were all scanned."""
    free: int
    """The number of parameters that take any value."""


class Best(NamedTuple):
    """The best point that a search has found."""

    at: dict[str, float]
    value: float
    at_ends: dict[str, str]
    """The parameters that are at an end of their range, with "lower" or "upper"."""
    error: float
    """The absolute error of the value."""
    margins: dict[str, float]
    """How far each of the other free parameters can move before the measure changes by more than that error."""
    binding: list[str]
    """The constraints that hold the best point back."""
    effort: Effort


def optimum(
    compiled: Compiled,
    measure: Expr,
    ranges: dict[str, Range],
    maximise: bool,
    constraints: list[Constraint],
    notes: Notes,
) -> Best:
    """Return the point within the ranges at which the measure is best, among those that meet the constraints."""
    box = Box(ranges)
    search = _Search(compiled, box, measure, constraints, notes, sign=-1 if maximise else 1)
    ends = search.ends()
    agreeing = search.agreeing(ends)
    margins = search.margins(agreeing)
    best = search.moved_to_ends(ends[0].point, margins)

    point = dict(zip(box.names, best.tolist(), strict=True))
    at_ends = box.ends_reached(best)
    margins = {name: margin for name, margin in margins.items() if name not in at_ends}
    binding = search.binding(best)
    if not binding:
        _warn_if_flat(point, margins, ranges, notes)

    function = Function(compiled, measure, box.names, notes)
    others = [end for end in ends[len(agreeing) :] if end.holds]
    runner_up = search.measure_at(others[0]) if others else None
    effort = Effort(
        starts=len(ends),
        agreeing=len(agreeing),
        runner_up=runner_up,
        choices=box.choice_count,
        is_exhaustive=len(search.plan.choices) == box.choice_count,
        free=box.free_count,
    )
    return Best(point, function(*best), at_ends, function.error(*best), margins, binding, effort)


class _Search:
    """One search. Making it scans the box. Its cost is the measure, less any offset, times the `sign`."""

    def __init__(
        self, compiled: Compiled, box: Box, measure: Expr, constraints: list[Constraint], notes: Notes, sign: int
    ) -> None:
        self._compiled = compiled
        self._box = box
        self._constraints = constraints
        self._notes = notes
        self._sign = sign
        self._offset = 0.0
        self._measures = [measure, *(constraint.room for constraint in constraints)]
        self._limits = [Limit(number, constraint.is_strict) for number, constraint in enumerate(constraints, 1)]

        self.plan = self._planned(is_coarse=is_costly(compiled, self._measures, box.names, box.middle))
        self._rough = self._scanned()
        if self.plan.is_coarse and self._has_several_valleys():
            self.plan = self._planned(is_coarse=False)
            self._rough = self._scanned(self._rough.surface)
        self._check_scan()
        self._remove_offset()

        goal = Goal() if self.plan.is_coarse else FINE
        self._exact = self._landscape(Surface(compiled, box.names, self._measures, notes, goal))
        self._fine = self._exact
        """The landscape that guides the refinement."""

    def ends(self) -> list[End]:
        """Return where the starts lead, the best first, or raise if none meets the constraints."""
        ends = self._ends_on_chain() or Explorer(self._box, self.plan, self._rough, self._fine).ends()
        if not ends[0].holds:
            raise self._nothing_holds(ends[0].point)
        return ends

    def measure_at(self, end: End) -> float:
        """Return the measure itself where a start has led."""
        return self._sign * end.merit + self._offset

    def agreeing(self, ends: list[End]) -> list[End]:
        """Return the ends whose value is the best one, within the errors."""
        best = ends[0]
        slack = TOLERANCE * abs(best.merit) + 2 * self._fine.error(best.point)
        sizes = np.abs(self._scanned_values())
        if np.isfinite(sizes).any():
            # A best value of 0 gives no scale, so the usual size of the cost does.
            slack += LONG_RUN_TOLERANCE * np.median(sizes[np.isfinite(sizes)])
        return [end for end in ends if end is best or end.merit <= best.merit + slack]

    def margins(self, agreeing: list[End]) -> dict[str, float]:
        """Return how well the optimum determines each free parameter.

        With several, that is how far apart the starts ended that agree on the value.
        """
        box = self._box
        best = agreeing[0].point
        free = np.flatnonzero(~box.is_whole).tolist()
        if len(free) == 1:
            return {box.names[free[0]]: self._margin_along(best, free[0])}
        spreads = np.ptp([end.point for end in agreeing], axis=0)
        return {box.names[parameter]: float(spreads[parameter]) for parameter in free}

    def moved_to_ends(self, best: Array, margins: dict[str, float]) -> Array:
        """Move each free parameter to an end of its range that is as good, within the errors; the nearer end first.

        Where the measure flattens out towards an end, rounding makes valleys that are not there.
        """
        box = self._box
        for name, margin in margins.items():
            parameter = box.names.index(name)
            if box.free_count > _MANY_PARAMETERS and margin < _FLAT_SHARE_OF_VALUE * abs(best[parameter]):
                continue
            ends = [box.lows[parameter], box.highs[parameter]]
            if abs(ends[1] - best[parameter]) < abs(ends[0] - best[parameter]):
                ends.reverse()
            for end in ends:
                if self._is_as_good(moved(best, parameter, end), best):
                    best = moved(best, parameter, end)
                    break
        return best

    def binding(self, best: Array) -> list[str]:
        """Return the texts of the constraints that a better point close by breaks, or one a whole number away."""
        if not self._constraints:
            return []
        box = self._box
        sizes = np.where(best == 0, box.highs - box.lows, np.abs(best))
        steps = np.diag(np.where(box.is_whole, 1, _PROBE * sizes))
        neighbours = np.clip(np.vstack([best + steps, best - steps]), box.lows, box.highs)
        is_close = np.tile(~box.is_whole, 2)
        heights = self._fine.heights_around(best, neighbours[is_close])
        if box.is_whole.any():
            heights = np.vstack([heights, self._fine.heights(neighbours[~is_close])])
        is_better = heights[:, 0] < heights[0, 0]
        is_broken = (heights[is_better, 1:] <= 0).any(axis=0)
        return [self._constraints[number].text for number in np.flatnonzero(is_broken)]

    def _landscape(self, surface: Surface) -> Landscape:
        """Return the cost and the limits on a surface of this search's measures."""
        return Landscape(surface, 0, self._sign, self._limits)

    def _planned(self, *, is_coarse: bool) -> Plan:
        """Decide which choices are scanned, and at how many points each."""
        box = self._box
        most_choices = _MOST_CHOICES if box.free_count else _MOST_CHOICES_ALONE
        choices = box.choices(most_choices if box.choice_count <= most_choices else _SAMPLED_CHOICES)
        free_names = {name for name, is_whole in zip(box.names, box.is_whole, strict=True) if not is_whole}
        is_batched = batch_size(self._compiled, self._measures, Settings()) > 1
        is_batched = is_batched and free_names.isdisjoint(single_valued(self._compiled, self._measures))

        if box.free_count > _MANY_PARAMETERS:
            count = _POINTS_FOR_MANY
        elif is_coarse:
            count = _COARSE_POINTS * max(1, box.free_count)
        elif box.free_count == 1:
            count = _POINTS_ALONG_ONE
        else:
            count = _BATCHED_POINTS if is_batched else _SINGLE_POINTS
        return Plan(choices, max(_FEWEST_POINTS, round(count / math.sqrt(len(choices)))), is_coarse)

    def _scanned(self, surface: Surface | None = None) -> Landscape:
        """Solve the planned points, on a new surface unless one is given. What the solver says there is not told."""
        goal = ROUGH if self.plan.is_coarse else Goal()
        surface = surface or Surface(self._compiled, self._box.names, self._measures, Notes(), goal)
        points = self.plan.points(self._box)
        for first in range(0, len(points), _POINTS_PER_REPORT):
            progress("scanning the ranges", first / len(points))
            surface.values(points[first : first + _POINTS_PER_REPORT])
        return self._landscape(surface)

    def _scanned_values(self) -> Array:
        """Return the measure, less any offset, at the scanned points."""
        return self._rough.surface.values(self.plan.points(self._box))[:, 0]

    def _has_several_valleys(self) -> bool:
        """Tell whether a coarse scan along a single parameter shows more than one valley, and so may hide others."""
        if self._box.free_count != 1 or self._box.choice_count > 1:
            return False
        points = self.plan.points(self._box)
        return len(lines.along(points, self._rough.costs(points), most=2)) > 1

    def _check_scan(self) -> None:
        """Warn of the scanned points at which the model is not valid, and raise if that is all of them."""
        faults = self._rough.surface.faults
        count = len(self._rough.surface.points)
        if len(faults) == count:
            raise RelError(next(iter(faults.values())))
        if faults:
            point, diagnostic = next(iter(faults.items()))
            place = place_of(self._box.names, point)
            self._notes.warn(f"{len(faults)} of {count} points were left out, such as {place}: {diagnostic.message}")

    def _remove_offset(self) -> None:
        """Take a measure that hardly varies as its difference from one value, and warn of one that does not vary.

        As floats, availabilities of 0.999999… would all be alike. The difference is taken in fractions.
        """
        values = self._scanned_values()
        finite = values[np.isfinite(values)]
        if len(finite) and np.ptp(finite) < _NEARLY_CONSTANT * abs(finite[0]):
            self._offset = float(finite[0])
            measure = self._measures[0]
            offset = Expr(Op.NUMBER, measure.span, value=-Fraction(self._offset))
            self._measures = [Expr(Op.ADD, measure.span, (measure, offset)), *self._measures[1:]]
            self._rough = self._scanned()
        if len(values) > 1 and np.ptp(self._rough.costs(self.plan.points(self._box))) == 0:
            self._notes.warn("the measure is the same at every point tried, so any point is as good as this one")

    def _ends_on_chain(self) -> list[End]:
        """Search by the quick surface of a Markov chain. Return no ends unless the solver confirms the best."""
        box = self._box
        if box.free_count == 0 or self._offset:
            return []
        points = self.plan.points(box)
        start = points[self._rough.costs(points).argmin()]
        surface = ChainSurface(self._compiled, box.names, self._measures, box.is_whole)
        if not surface.is_suited(start) or not _agree(surface, self._rough.surface, start):
            return []

        quick = self._landscape(surface)
        best, *others = Explorer(box, self.plan, self._rough, quick).ends()
        if best.holds:
            # The two may differ in the last digits, which decide on which side of an edge a point lies.
            cube = box.cube_of(best.point)
            best = best._replace(point=Descent(quick, cube, surface.noise()).within_limits(best.point, self._exact))
        if best.holds != self._exact.holds(best.point) or not _agree(surface, self._exact.surface, best.point):
            return []
        self._fine = quick
        return [best, *others]

    def _is_as_good(self, point: Array, best: Array) -> bool:
        """Tell whether a point meets the limits, and costs no more than the best within the errors."""
        # A costly model is solved finely only where the scan leaves that open.
        landscapes = [self._rough, self._exact] if self.plan.is_coarse else [self._exact]
        for landscape in landscapes:
            allowed = self._exact.cost(best) + self._exact.error(best) + landscape.error(point)
            if landscape.cost(point) > allowed or not landscape.holds(point):
                return False
        return True

    def _margin_along(self, best: Array, parameter: int) -> float:
        """Return how far the only free parameter can move before the cost changes by twice its error."""
        value = float(best[parameter])
        low = self._box.lows[parameter]
        high = self._box.highs[parameter]
        if value in (low, high):
            return 0

        def cost(other: float) -> float:
            """Return the cost at another value."""
            return self._exact.cost(moved(best, parameter, other))

        error = self._exact.error(best)
        if self.plan.is_coarse:
            # One more solution gives the parabola, where trying step after step would take a dozen.
            step = _CURVATURE_STEP * abs(value)
            rise = abs(cost(value - step) - cost(value))
            if rise > 2 * error:
                resolution = math.sqrt(self._exact.surface.noise()) * abs(value)
                return max(step * math.sqrt(2 * error / rise), resolution)
        return margin_of(cost, value, error, high - low)

    def _nothing_holds(self, nearest: Array) -> RelError:
        """Return the error that names the point which comes nearest, and by how much it misses."""
        rooms = self._exact.surface.values(nearest[None])[0, 1:]
        misses = []
        for number in np.flatnonzero(~self._exact.met(nearest[None])[0]):
            amount = f" by {-rooms[number]:.3g}" if rooms[number] < 0 else ""
            misses.append(f"`{self._constraints[number].text}`{amount}")
        place = place_of(self._box.names, nearest)
        message = (
            f"no point within the ranges meets the constraints: the nearest, {place}, misses {' and '.join(misses)}"
        )
        return fault(message, None, "widen the ranges, or ask for less")


def _agree(quick: Surface, exact: Surface, point: Array) -> bool:
    """Tell whether two surfaces give the same measure at a point, to the accuracy that is promised."""
    value = exact.values(point[None])[0, 0]
    slack = LONG_RUN_TOLERANCE * abs(value) + exact.errors(point[None])[0, 0]
    return bool(abs(quick.values(point[None])[0, 0] - value) <= slack) if np.isfinite(value) else False


def _warn_if_flat(point: dict[str, float], margins: dict[str, float], ranges: dict[str, Range], notes: Notes) -> None:
    """Warn of each parameter whose best value is hardly determined."""
    for name, margin in margins.items():
        width = ranges[name].high - ranges[name].low
        if margin > _FLAT_SHARE_OF_VALUE * abs(point[name]) and margin > _FLAT_SHARE_OF_RANGE * width:
            notes.warn(f"the measure is flat around the best point: other values of `{name}` do as well")
