"""Curves, solved window by window, and within each window on finer and finer meshes until they stand still.

Two errors must be brought down together: that of the mesh, and that of cutting the Fourier series short. The constants
here were found by trial. They trade work against the chance of stopping early; the error that is left is estimated
either way.
"""

import math

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TOLERANCE, Notes, TooLarge
from regenpoint.solver.ages.cells import TimeRange
from regenpoint.solver.ages.inversion import PERIOD, Series, at_time_zero
from regenpoint.solver.ages.jumps import refuse_jumps
from regenpoint.solver.ages.limits import COSTLY_AIM, MOST_WORK, SIMULATION_PRECISION
from regenpoint.solver.ages.long_run import first_oldest
from regenpoint.solver.ages.meshes import FEWEST_LEVELS, LEVELS, Level, Meshes, error_left
from regenpoint.solver.ages.oscillations import lasting_frequency
from regenpoint.solver.question import Curves
from regenpoint.solver.windows import Estimates, Window, solve_in_windows

_WINDOW_RATIO = 3
"""Between the last and the first time that one series serves. Its terms grow in proportion."""
_RETRY_RATIO = 1.5
"""A time that is earlier than the end of its window by more than this factor may get a second try."""

_FIRST_TERMS = 54
"""For a single time. A window starts with as many times more as its last time is later than its first."""
_USUAL_TERMS = 60
"""For a window, in the forecast of the work."""
_MOST_TERMS = 1500
"""Each term is a solution of the whole network."""
_TERM_GROWTH = 1.5
"""The factor by which a series is lengthened."""
_MANY_TERMS = 400
"""A series with more terms than this is lengthened only while that lowers its error."""
_LEAST_GAIN = 0.9
"""To count as lower, the error must fall to this share."""
_ROUGHEST_CUT = 1e-4
"""The relative error to which a series is lengthened on any mesh, however coarse."""
_CUT_BELOW_MESH = 30
"""Beyond that, it is lengthened until its error is so many times below the last change from mesh to mesh."""

_SWEEPS_A_TERM = 12
"""About how many GMRES takes."""
_TERMS_AT_ONCE = 10
"""About how many terms share Python's overhead for a sweep."""
_CHEAP_WORK = MOST_WORK / 100
"""Meshes that take less work than this are used to go beyond the promised accuracy."""
_WORK_WITH_BREAKS = MOST_WORK / 6
"""Where a law has a break, finer meshes gain little, and get less time."""
_PATIENT_LEVELS = 5
"""If so many meshes leave an error far beyond a simulation's, the time is close to a jump, and more get nowhere."""
_HOPELESS_ERROR = 5 * SIMULATION_PRECISION
"""That error, relative to the curve's largest value."""
_REACH_WITH_BASES = 1.25
"""In last times, how old a clock may get under Kijima's first model. No curve up to then depends on greater ages, and
their ever quicker repairs would take many sweeps."""
_RHYTHM_TERMS = 6
"""In a cell of the axes from which the clocks' characteristic functions are taken."""


def are_curves_affordable(process: Process, times: list[float]) -> bool:
    """Tell whether all windows can be refined as far as the first mesh that has an estimate of its error.

    That mesh may take a third of the work, which leaves some for the coarser ones and for a finer one.
    """
    later_times = np.array([time for time in times if time > 0] or [1])
    window_numbers = np.floor(np.log(later_times.max() / later_times) / math.log(_WINDOW_RATIO))
    level = Meshes(process, first_oldest(process)).level(FEWEST_LEVELS - 1)
    return _work_of_a_term(level) * _USUAL_TERMS * len(np.unique(window_numbers)) <= MOST_WORK / 3


def solve_curves(process: Process, curves: Curves, notes: Notes) -> Estimates:
    """Invert the Laplace transform at the wanted times, the latest first."""
    refuse_jumps(process, curves)
    budget = _Budget(process)

    def solve(window: Window) -> Estimates:
        """Solve one window with what is left of the budget."""
        return _Refinement(process, curves._replace(times=window.times), budget, window.is_last).solve()

    at_start = at_time_zero(process, curves.rewards)
    return solve_in_windows(
        curves, at_start, solve, window_ratio=_WINDOW_RATIO, retry_ratio=_RETRY_RATIO, may_retry=budget.is_ample
    )


class _Budget:
    """The work that is left for all the windows of a curve."""

    def __init__(self, process: Process) -> None:
        has_breaks = any(law.breaks() for law in process.running_laws())
        self._left = _WORK_WITH_BREAKS if has_breaks else MOST_WORK

    def allowance(self, is_last_window: bool) -> float:
        """Return the work that one mesh may take: half of what is left, or an eighth if other windows are waiting."""
        if is_last_window:
            return self._left / 2
        return self._left / 8

    def spend(self, work: float) -> None:
        """Note work that has been done."""
        self._left -= work

    def is_ample(self) -> bool:
        """Tell whether enough is left for second tries. That is never so where a law has a break."""
        return self._left > MOST_WORK / 2


class _Refinement:
    """The curves at the times of one window, on one mesh after another. Each mesh starts with the last one's terms."""

    def __init__(self, process: Process, curves: Curves, budget: _Budget, is_last_window: bool) -> None:
        self._process = process
        self._curves = curves
        self._budget = budget
        self._is_last_window = is_last_window
        self._times = TimeRange(float(curves.times[0]), float(curves.times[-1]))
        # A clock that nothing renews is followed for two periods of the series, after which the damping hides it.
        reach = _REACH_WITH_BASES if len(process.layout.scaled_gains) else 2 * PERIOD
        self._meshes = Meshes(process, oldest=reach * self._times.last, times=self._times)
        self._terms = max(math.ceil(_FIRST_TERMS * self._times.last / self._times.first), self._terms_for_rhythms())
        self._results: list[Array] = []

    def solve(self) -> Estimates:
        """Return the values on the finest mesh that is worth its work, with their errors."""
        best = self._solve_on(self._meshes.level(0))
        for number in range(1, LEVELS):
            level = self._meshes.level(number)
            if number >= FEWEST_LEVELS and not self._is_worth_solving(level, best):
                break
            best = self._solve_on(level)
        return best

    @property
    def _allowance(self) -> float:
        """The work that the next mesh may take."""
        return self._budget.allowance(self._is_last_window)

    def _terms_for_rhythms(self) -> int:
        """Return how many terms reach twice the highest frequency that lasts, since the weights are a half midway."""
        axes = self._meshes.coarsest_axes(_RHYTHM_TERMS)
        frequency = max(lasting_frequency(self._process, axes, time) for time in self._times)
        terms = math.ceil(2 * frequency * PERIOD * self._times.last / (2 * math.pi))
        if terms > _MOST_TERMS:
            raise TooLarge("the curves keep a rhythm for too many periods, beside clocks of different ages")
        return terms

    def _is_worth_solving(self, level: Level, so_far: Estimates) -> bool:
        """Tell whether a finer mesh is needed, can be afforded, and stands a chance."""
        work = _work_of_a_term(level) * self._terms
        aim = self._curves.aim if work < _CHEAP_WORK else max(self._curves.aim, COSTLY_AIM)
        is_accurate = (so_far.errors <= aim * self._curves.sizes(so_far.values)).all()
        if is_accurate or work > self._allowance:
            return False
        hopeless_errors = _HOPELESS_ERROR * np.abs(so_far.values).max(axis=0) + TOLERANCE
        return level.number < _PATIENT_LEVELS or not (so_far.errors > hopeless_errors).any()

    def _solve_on(self, level: Level) -> Estimates:
        """Solve on one more mesh, and return its values with the errors of both the mesh and the series."""
        sums = self._summed_far_enough(level)
        self._budget.spend(_work_of_a_term(level) * self._terms)
        self._results.append(sums.values)
        # Curves converge less steadily than the long run, so the estimate is doubled.
        return Estimates(sums.values, 2 * error_left(self._results) + sums.errors)

    def _summed_far_enough(self, level: Level) -> Estimates:
        """Sum the series on a mesh, and lengthen it for as long as that is of use and can be afforded."""
        times = self._curves.times
        series = Series(self._process, level, self._curves.rewards, self._times.last)
        sums = series.at(times, self._terms)
        useful_errors = self._useful_errors(sums.values)
        most_terms = min(_MOST_TERMS, self._allowance / _work_of_a_term(level))

        excess = self._excess(sums, useful_errors)
        while excess > 1 and _TERM_GROWTH * self._terms <= most_terms:
            self._terms = math.ceil(_TERM_GROWTH * self._terms)
            sums = series.at(times, self._terms)
            excess_before = excess
            excess = self._excess(sums, useful_errors)
            if self._terms > _MANY_TERMS and excess > _LEAST_GAIN * excess_before:
                break
        return sums

    def _useful_errors(self, values: Array) -> Array:
        """Return the relative errors down to which more terms are of use, given that the mesh has its own."""
        if not self._results:
            return np.full(values.shape, _ROUGHEST_CUT)
        changes = np.abs(values - self._results[-1]) / self._curves.sizes(values)
        return np.asarray(np.clip(changes / _CUT_BELOW_MESH, self._curves.aim, _ROUGHEST_CUT))

    def _excess(self, sums: Estimates, useful_errors: Array) -> float:
        """Return the largest ratio of a sum's relative error to the one that would be of use."""
        return float((sums.errors / self._curves.sizes(sums.values) / useful_errors).max())


def _work_of_a_term(level: Level) -> float:
    """Return about the work that one term of the series takes on a mesh."""
    return _SWEEPS_A_TERM * (level.entries + level.cost / _TERMS_AT_ONCE)
