"""A system followed through time: step by step while its rates have a trend, and by whole periods once they repeat."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from regenpoint.compiler.processes.timetable import Timetable
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.timed.marching import MOST_SMALL, Budget, Care, Marcher
from regenpoint.solver.timed.powers import after_periods
from regenpoint.solver.timed.system import Progress, System
from regenpoint.solver.timing.outlook import Outlook
from regenpoint.solver.timing.seasons import common_period

_MOST_MULTIPLES = 20_000
"""Periods whose common multiple holds more than so many of the shortest have none. That is 54 years of days."""
_MOST_POINTS_IN_A_STRIDE = 400
"""A stride has a row for each point, so that its work grows as their square at least."""
_ROWS_LIKE_A_MARCH = 30
"""About so many rows double the work of a step."""
_FEWEST_PERIODS = 3
"""Fewer are marched through."""
_EARLY_SHARES = 4.0 ** -np.arange(1, 8)
"""A march from zero has edges at these shares of its length, since the chances change fastest at first."""


class Rates:
    """The factors of a timetable as a system needs them, with a last column of ones, which may be the only one."""

    def __init__(self, timetable: Timetable | None) -> None:
        self._timetable = timetable
        self.outlook = Outlook(timetable)

    def at(self, times: Array) -> Array:
        """Return the factors at some times."""
        factors = self._timetable.factors_at(times) if self._timetable else np.zeros((len(times), 0))
        if not np.isfinite(factors).all():
            raise TooLarge(f"a rate is infinite at t = {times[~np.isfinite(factors).all(axis=1)].min():.4g}")
        return _with_constant(factors)

    def in_limit(self, phases: Array, is_earlier: bool = False) -> Array:
        """Return the factors that are left in the end. See `Outlook.limit`."""
        return _with_constant(self.outlook.limit(phases, is_earlier))


def _with_constant(factors: Array) -> Array:
    """Add a column of ones."""
    return np.column_stack([factors, np.ones(len(factors))])


class Follower:
    """One system with its rates."""

    def __init__(self, system: System, rates: Rates, care: Care, budget: Budget) -> None:
        self.system = system
        self.rates = rates
        self.care = care
        self.budget = budget
        self.marcher = Marcher(system, care, budget)
        self.periods = rates.outlook.periods | {calendar.period for calendar in system.calendars}
        """Those of the seasons and of the calendars."""

    @cached_property
    def period(self) -> Fraction | None:
        """The time after which the limit of the rates repeats, if there is one. For constant rates it is arbitrary."""
        if self.periods:
            return common_period(self.periods, _MOST_MULTIPLES)
        rates = self.system.moves.weights(self.rates.in_limit(np.ones(1))[0])
        fastest = np.abs(rates).max(initial=0)
        return Fraction(2) ** -math.frexp(fastest)[1]

    @cached_property
    def repeats_from(self) -> Fraction | None:
        """A multiple of the period from which the rates are as good as their limit, if there is one.

        For a large system it is not zero, so that the masses are typical by then.
        """
        settled = self.rates.outlook.settled
        if self.period is None or settled == math.inf:
            return None
        return self.period * max(math.ceil(Fraction(settled) / self.period), self.system.size > MOST_SMALL)

    @property
    def has_strides(self) -> bool:
        """Whether the system is small enough to be followed from each of its points."""
        return self.system.size <= _MOST_POINTS_IN_A_STRIDE

    def marched(self, progress: Progress, start: float, times: Array) -> list[Progress]:
        """Return the progress at rising times, given that at an earlier one, step by step."""
        end = float(times[-1])
        if end == start:
            return [progress] * len(times)
        edges = self.rates.outlook.edges(start, end)
        if start == 0 and not self.care.is_lenient:
            edges = np.union1d(edges, end * _EARLY_SHARES)
        return self.marcher.march(progress, self.rates.at, edges, times).progress

    def over_period(self, progress: Progress, is_earlier: bool = False) -> Progress:
        """Return the progress at the end of a period of the limit, given that at its start."""
        factors = partial(self.rates.in_limit, is_earlier=is_earlier)
        return self.marcher.march(progress, factors, self._edges, self._edges[-1:]).progress[0]

    def strides(self, typical: Progress, phases: Array, is_earlier: bool = False) -> list[Progress]:
        """Return the strides from the start of a period of the limit to rising phases, and last over all of it.

        For a large system they are accurate only for masses like the `typical` ones, which have been through a period.
        Single points would need many short steps at first, for changes that cancel in any smooth spread of ages.
        """
        factors = partial(self.rates.in_limit, is_earlier=is_earlier)
        wanted = np.append(phases, self._edges[-1])
        if self.system.size <= MOST_SMALL:
            return self.marcher.march(self.system.from_each_point(), factors, self._edges, wanted).progress
        unearned = typical._replace(totals=np.zeros_like(typical.totals))
        edges = self.marcher.march(unearned, factors, self._edges, wanted).edges
        return self.marcher.strides(factors, edges, wanted)

    @cached_property
    def _edges(self) -> Array:
        """The first edges for a period of the limit."""
        assert self.period
        return self.rates.outlook.edges_in_limit(float(self.period))

    def at(self, times: Array) -> list[Progress]:
        """Return the progress from the start at rising times."""
        start = self.repeats_from
        if start is None or not self._are_powers_quicker(float(times[-1] - start)):
            return self.marched(self.system.at_start(), 0.0, times)

        early_times = times[times < float(start)]
        *early, at_start = self.marched(self.system.at_start(), 0.0, np.append(early_times, float(start)))
        lengths = [max(as_written(time) - start, Fraction(0)) for time in times[len(early) :].tolist()]
        return early + self._by_powers(at_start, lengths)

    def _are_powers_quicker(self, length: float) -> bool:
        """Tell whether a stretch in which the rates repeat holds enough periods to pay for a stride."""
        if not self.periods or not self.period or not self.has_strides:
            return False
        return length > self.period * (_FEWEST_PERIODS + self.system.size / _ROWS_LIKE_A_MARCH)

    def _by_powers(self, progress: Progress, lengths: list[Fraction]) -> list[Progress]:
        """Return the progress after each of some lengths of time, from the start of a period."""
        period = self.period
        assert period
        counts = [int(length // period) for length in lengths]
        phases, position_of = np.unique([float(length % period) for length in lengths], return_inverse=True)
        *to_phases, whole = self.strides(progress, phases)
        after_wholes = after_periods(progress, whole, counts)
        return [after.then(to_phases[position]) for after, position in zip(after_wholes, position_of, strict=True)]

    def ever_later(self, first: float, growth: float, last: float) -> Iterator[tuple[float, Progress]]:
        """Yield the progress from the start, with its time, at times that grow by a factor up to a last one."""
        time = 0.0
        progress = self.system.at_start()
        yield time, progress
        while time < last:
            later = min(max(first, growth * time), last)
            [progress] = self.marched(progress, time, np.array([later]))
            time = later
            yield time, progress
