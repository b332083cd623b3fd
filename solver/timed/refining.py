"""Solving a process as a system: once if no clock is aged, and else on finer and finer meshes of the ages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import ROUNDING, SMALLEST, TooLarge
from regenpoint.solver.ages.cells import NO_TIMES, TimeRange
from regenpoint.solver.ages.limits import COSTLY_AIM
from regenpoint.solver.ages.meshes import FEWEST_LEVELS, LEVELS, Level, Meshes, error_left
from regenpoint.solver.question import Reward
from regenpoint.solver.timed.building import aged_clocks, point_counts, system_of
from regenpoint.solver.timed.following import Follower, Rates
from regenpoint.solver.timed.marching import MOST_SMALL, Budget, Care
from regenpoint.solver.timed.points import AgePoints
from regenpoint.solver.timed.system import NEGLIGIBLE
from regenpoint.solver.timing.memory import means_of_narrow_clocks
from regenpoint.solver.timing.offsets import rhythms_of
from regenpoint.solver.windows import Estimates

_TOLERANCE = 1e-9
"""Of a panel that is crossed in one step. The solution takes two, and is then right to 1e-11 or better."""
_SHARE_OF_AIM = 0.03
"""A finer aim lowers the tolerance to this share of itself."""
_TOLERANCE_WITH_AGES = 1e-6
"""The meshes of the ages seldom reach beyond 1e-8, so the steps need not either."""
_TOLERANCE_FOR_ALL_TIME = 1e-4
"""For a lenient march. What a panel misses of a quick change hardly shows in a total over all time."""
_MOST_AGED_POINTS = 2500
"""A step takes some hundredths of a second with so many."""
_CHEAP_POINTS = 150
"""Meshes with fewer points are used to go beyond the promised accuracy."""
_FINEST_AIM = 1e-8
_OLDEST_IN_HORIZONS = 1.5
"""A clock that nothing renews is followed beyond the last time, since a mesh blurs its age a little."""
_LEAST_DISTURBANCE = 0.01
"""A rhythm that is broken with this chance in each period ends long before the third mesh has blurred it."""
_SAMPLED_SHARES = np.arange(1, 30) * ((5**0.5 - 1) / 2) % 1
"""The shares of the horizon at which rates are looked at, for the scale of the meshes."""

Solution = Callable[[Follower], Array]
"""It gives some values with a first axis for the version."""


class Refinement:
    """A process with one set of values, and the `totals` that its systems sum up. `times` is None for all time."""

    def __init__(self, process: Process, totals: list[Reward], aim: float, times: Array | None = None) -> None:
        self._process = process
        self._totals = totals
        self._aim = aim
        self._times = times
        self._aged = aged_clocks(process)
        self._budget = Budget()
        self._cares = self._rising_cares()
        self.rates = Rates(process.timetable if len(process.layout.timed) else None)

    def solved(self, solution: Solution) -> Estimates:
        """Return the values with their errors."""
        if not self._aged:
            return self._estimates(solution, {})

        meshes = self._meshes()
        if self._points(meshes.level(FEWEST_LEVELS - 1)) > _MOST_AGED_POINTS:
            raise TooLarge("beside rates in `t`, the ages of so many clocks in so many states would take too long")
        results: list[Array] = []
        for number in range(LEVELS):
            level = meshes.level(number)
            try:
                ages = {clock: AgePoints(level.axes[clock]) for clock in self._aged}
                on_mesh = self._estimates(solution, ages)
            except TooLarge:
                if number < FEWEST_LEVELS:
                    raise
                break
            results.append(on_mesh.values)
            best = Estimates(on_mesh.values, on_mesh.errors + error_left(results))
            if number >= FEWEST_LEVELS - 1 and not self._is_worth_solving(meshes.level(number + 1), results):
                break
        return best

    def _estimates(self, solution: Solution, ages: dict[int, AgePoints]) -> Estimates:
        """Solve one system, with more and more care until that is enough. Later systems start with that much."""
        system = system_of(self._process, ages, self._totals)
        if system.size <= MOST_SMALL:
            return _with_errors(solution(Follower(system, self.rates, self._cares[-1], self._budget)))
        while True:
            estimates = _with_errors(solution(Follower(system, self.rates, self._cares[0], self._budget)))
            allowed = max(self._aim, _FINEST_AIM) * np.maximum(np.abs(estimates.values), SMALLEST)
            if len(self._cares) == 1 or (estimates.errors <= allowed).all():
                return estimates
            del self._cares[0]

    def _rising_cares(self) -> list[Care]:
        """Return the ways to march that are tried, the quickest first. A small system takes only the last."""
        if not self._aged:
            tolerance = min(_TOLERANCE, _SHARE_OF_AIM * self._aim)
            return [Care(tolerance, is_lenient=True), Care(tolerance)]
        tolerances = [_TOLERANCE_WITH_AGES, _FINEST_AIM]
        if self._times is None:
            tolerances.insert(0, _TOLERANCE_FOR_ALL_TIME)
        return [*(Care(tolerance, is_lenient=True) for tolerance in tolerances), Care(_TOLERANCE_WITH_AGES)]

    def _is_worth_solving(self, level: Level, results: list[Array]) -> bool:
        """Tell whether a finer mesh is needed, and can be afforded."""
        points = self._points(level)
        aim = max(self._aim, _FINEST_AIM if points < _CHEAP_POINTS else COSTLY_AIM)
        is_accurate = error_left(results) <= aim * np.maximum(np.abs(results[-1]), SMALLEST)
        return points <= _MOST_AGED_POINTS and self._budget.is_ample and not is_accurate.all()

    def _points(self, level: Level) -> float:
        """Return the number of points that a mesh gives the system."""
        return float(point_counts(self._process, {clock: level.length_of(clock) for clock in self._aged}).sum())

    def _meshes(self) -> Meshes:
        """Return the meshes for the process with each rate at about its highest."""
        process = self._process
        later = np.zeros(0) if self._times is None else self._times[self._times > 0]
        horizon = later.max() if len(later) else max(self.rates.outlook.periods, default=1.0)
        highest = replace(process, weight=process.weights_at(horizon * _SAMPLED_SHARES).max(axis=0)[None])
        _refuse_lasting_rhythm(highest, self._aged)
        times = TimeRange(float(later.min()), float(horizon)) if len(later) else NO_TIMES
        meshes = Meshes(highest, _OLDEST_IN_HORIZONS * horizon, times)
        if self._times is None and not all(meshes.clocks[clock].theta for clock in self._aged):
            raise TooLarge("beside rates in `t`, a clock that keeps its age when it fires is followed only over time")
        return meshes


def _refuse_lasting_rhythm(process: Process, aged: list[int]) -> None:
    """Raise TooLarge if aged clocks keep time for long. Every mesh would blur their offset from the seasons alike."""
    layout = process.layout
    durations = {clock: as_written(mean) for clock, mean in means_of_narrow_clocks(process).items() if clock in aged}
    if not durations:
        return
    longest = float(max(durations.values()))
    chances = process.weight[0] * np.where(layout.trigger == RATE, longest, 1)
    for clock in set(aged) - set(durations):
        chances[layout.trigger == clock] *= process.laws[clock].cdf(np.array(longest))
    if any(rhythms.period for rhythms in rhythms_of(layout, durations, chances >= _LEAST_DISTURBANCE)):
        raise TooLarge("a fixed clock that is no calendar from the start keeps its offset from the rates for too long")


def _with_errors(versions: Array) -> Estimates:
    """Return the first version of some values. Its error is the distance from the second, and what both leave out."""
    values, rougher = versions
    with np.errstate(invalid="ignore"):
        errors = np.where(values == rougher, 0, np.abs(values - rougher))
    is_inexact = np.isfinite(values) & (values != 0)
    return Estimates(values, errors + np.where(is_inexact, ROUNDING * np.abs(values) + _TOLERANCE * NEGLIGIBLE, 0))
