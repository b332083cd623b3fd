"""What becomes of rates in `t` in the end: they repeat, settle, die away or grow, or nothing is known of them.

The seasons of each formula (seasons.py) are held at some phases, while its trend is followed on a geometric grid up to
the time 1e99, and at its own landmarks. The *limit* of the rates has the trend at its far end, and the seasons running.
"""

import math
from collections.abc import Callable
from enum import Enum
from functools import cached_property, partial

import numpy as np

from regenpoint.compiler.processes.timetable import TimedFormula, Timetable
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.at_time import Watching
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.landmarks import Parts, find_landmarks
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.timing.seasons import TwoTimes, seasons_of

_GRID = 2.0 ** np.arange(-60, 330, 1 / 4)
_LAST_LANDMARK = 1e18
_TREND_BREAKS = 256
"""A trend that steps for ever, as floor(t/8760) does, is looked at around so many of its steps."""
_GOLDEN = (math.sqrt(5) - 1) / 2
_PHASES = np.arange(1, 9) * _GOLDEN % 1
"""In shares of a period. Multiples of the golden ratio meet no symmetry of a season."""
_SEASON_BREAKS = 32
"""So many pieces of a season get a phase of their own, so that a narrow window has one."""
_PROBES = _GOLDEN * 3.0 ** np.arange(-10, 25)
"""Classes of states in which a formula's parts agree at these times have the same landmarks."""

_LARGEST = 1e40
"""A rate that grows is followed up to this value, beside which every other rate is nothing."""
_FAR_RATIO = 1e40
"""The far end of a trend is compared with a time that is earlier by this factor; by 2 if it overflows."""
_SETTLED = 1e-12
"""A trend has settled once it stays within this share of its limit, which is a thousandth of the promised error."""
_MOVED = 1.01
"""A value that changes by this factor between those two times grows for ever, or dies away."""
_MOST_BREAKS = 300_000
"""A rough limit on work, for one stretch of time. It allows a window in each day of some centuries."""


class Fate(Enum):
    """What becomes of a trend. Each value ends a sentence about the rate or probability."""

    SETTLES = "settles"
    CREEPS = "nears its limit only slowly"
    GROWS = "grows for ever"
    UNKNOWN = "is not found to repeat or to settle"


class Trend:
    """One formula in one class of its source states."""

    def __init__(self, formula: TimedFormula, position: int) -> None:
        self._formula = formula
        self._position = position
        self._values = formula.in_state(position)
        self.seasons = seasons_of(self._values, formula.expr, formula.counters)
        self.fate = Fate.SETTLES
        self.settled = 0.0
        """The time from which it is as good as its limit. That is infinite unless it settles."""
        self.far_times = (1.0, 1.0)
        """The far end of the trend, and the earlier time with which it is compared."""
        if self.seasons.has_trend:
            self._follow()

    def described(self) -> str:
        """Return a clause that names the transition and its fate."""
        formula = self._formula
        kind = "rate" if formula.group.is_rate else "probability"
        return f"the {kind} of {formula.structure.arrow(formula.transitions[self._position])} {self.fate.value}"

    def parts(self, times: Array) -> Parts:
        """Return the formula's parts at some times."""
        return Watching(self._values, times).parts(self._formula.expr, self._formula.counters)

    def parts_in_limit(self, phases: Array) -> Parts:
        """Return the parts of its limit."""
        return self._parts_at(self.far_times[0], phases)

    def is_like(self, other: "Trend") -> bool:
        """Tell whether the limit of another class of the same formula can be worked out along with this one's."""
        return (self.seasons.nodes, self.fate, self.far_times) == (other.seasons.nodes, other.fate, other.far_times)

    def limit(self, phases: Array, far: float, in_every_class: bool) -> Array:
        """Return its values with the trend at a far time, or zero where they die away, shaped (phase, class)."""
        formula = self._formula
        where = formula.sources if in_every_class else self._values
        shape = (len(phases), len(formula.transitions) if in_every_class else 1)

        def at(time: float) -> Array:
            """Return the values with the trend at one time."""
            interpreter = TwoTimes(where, np.full((len(phases), 1), time), phases[:, None], self.seasons)
            return np.broadcast_to(inexact(interpreter.value(formula.expr, formula.counters)), shape)

        if not self.seasons.has_trend:
            return at(far)
        last, earlier = map(at, self.far_times)
        return np.where(_MOVED * last < earlier, 0.0, at(far))

    def _two_times(self, times: Array | float, phases: Array | float) -> TwoTimes:
        """Return an interpreter with the trend at some times and the seasons at some phases."""
        own_times, own_phases = np.broadcast_arrays(times, phases)
        return TwoTimes(self._values, own_times, own_phases, self.seasons)

    def _at(self, times: Array | float, phases: Array | float) -> Array:
        """Return its values, unchecked."""
        interpreter = self._two_times(times, phases)
        values = inexact(interpreter.value(self._formula.expr, self._formula.counters))
        return np.broadcast_to(values, interpreter.t.shape)

    def _parts_at(self, times: Array | float, phases: Array | float) -> Parts:
        """Return its parts."""
        return self._two_times(times, phases).parts(self._formula.expr, self._formula.counters)

    def _phases(self) -> Array:
        """Return the phases at which the trend is followed."""
        if not self.seasons.periods:
            return np.ones(1)
        longest = max(self.seasons.periods)
        breaks = find_landmarks(partial(self._parts_at, longest), np.zeros(0), (0, longest), _SEASON_BREAKS).breaks
        ends = np.array([0, *breaks, longest])
        return np.append(longest * _PHASES, ends[:-1] + _GOLDEN * np.diff(ends))

    def _times(self, phase: float) -> Array:
        """Return the times at which the trend is looked at."""
        parts_at = partial(self._parts_at, phases=phase)
        breaks, edges, _ = find_landmarks(parts_at, np.zeros(0), (0, _LAST_LANDMARK), _TREND_BREAKS)
        ends = np.array(breaks)
        return np.unique(np.concatenate([_GRID, edges, ends, (ends[1:] + ends[:-1]) / 2]))

    def _follow(self) -> None:
        """Find the fate of the trend, from its values shaped (time, phase)."""
        phases = self._phases()
        times = self._times(phases[0])
        values = self._at(times[:, None], phases)
        is_valid = (values <= _LARGEST).all(axis=1)
        self.fate = Fate.UNKNOWN
        self.settled = math.inf
        if not is_valid.any():
            return

        count = np.flatnonzero(is_valid)[-1] + 1
        ratio = _FAR_RATIO if count == len(times) else 2
        times = times[:count]
        values = values[:count]
        earlier = int(np.searchsorted(times, times[-1] / ratio))
        self.far_times = (float(times[-1]), float(times[earlier]))

        changes = np.diff(values[earlier:], axis=0)
        noise = _SETTLED * values[earlier + 1 :]
        is_monotonic = (changes <= noise).all(axis=0) | (changes >= -noise).all(axis=0)
        if not is_monotonic.all() or (values < 0).any():
            return
        if (values[-1] > _MOVED * values[earlier]).any():
            self.fate = Fate.GROWS
            return

        limit = np.where(_MOVED * values[-1] < values[earlier], 0.0, values[-1])
        first_settled = _first_settled(times, values, limit)
        self.fate = Fate.SETTLES if first_settled <= earlier else Fate.CREEPS
        if self.fate is Fate.SETTLES:
            self.settled = float(times[first_settled])


def _first_settled(times: Array, values: Array, limit: Array) -> int:
    """Return the position of the time from which values shaped (time, phase) stay as good as their limit.

    What is left of a rate that dies away is about the rate times the time, which is compared with its largest.
    """
    amounts = values * times[:, None]
    has_died = amounts <= _SETTLED * np.minimum(amounts.max(axis=0), 1)
    is_settled = np.where(limit > 0, np.abs(values - limit) <= _SETTLED * limit, has_died).all(axis=1)
    return int(np.flatnonzero(~is_settled).max(initial=-1)) + 1


class Outlook:
    """The trends of all the formulas of a timetable."""

    def __init__(self, timetable: Timetable | None) -> None:
        self._timetable = timetable
        formulas = timetable.formulas if timetable else []
        self._by_formula = [
            [Trend(formula, position) for position in range(len(formula.transitions))] for formula in formulas
        ]
        self._trends = [trend for trends in self._by_formula for trend in trends]
        self.periods = frozenset(period for trend in self._trends for period in trend.seasons.periods)
        """Those of all the seasons."""
        self.settled = max((trend.settled for trend in self._trends), default=0.0)
        """The time from which the rates are as good as their limit, if there is one."""
        self.horizon = min((trend.far_times[0] for trend in self.with_fate(Fate.GROWS)), default=math.inf)
        """The time beyond which some rate is too large to be followed."""

    def with_fate(self, fate: Fate) -> list[Trend]:
        """Return the trends that have a fate."""
        return [trend for trend in self._trends if trend.fate is fate]

    def limit(self, phases: Array, is_earlier: bool = False) -> Array:
        """Return the timetable's factors in the limit. The trends that have not settled are all taken at one time.

        If that `is_earlier`, a comparison shows how much they still change.
        """
        if not self._timetable:
            return np.zeros((len(phases), 0))
        unsettled = [trend.far_times for trend in self._trends if trend.fate is not Fate.SETTLES]
        common_time = min(unsettled, default=(1.0, 1.0))[is_earlier]

        def values_of(trend: Trend, in_every_class: bool) -> Array:
            """Return the limit of one trend."""
            far = trend.far_times[0] if trend.fate is Fate.SETTLES else common_time
            return trend.limit(phases, far, in_every_class)

        values = []
        for trends in self._by_formula:
            if all(map(trends[0].is_like, trends)):
                values.append(values_of(trends[0], in_every_class=True))
            else:
                values.append(np.hstack([values_of(trend, in_every_class=False) for trend in trends]))
        return self._timetable.factors_from(values)

    def edges(self, start: float, end: float) -> Array:
        """Return times from one to another, between which the rates are smooth and hide no peak."""
        return _edges([trend.parts for trend in self._distinct], start, end)

    def edges_in_limit(self, period: float) -> Array:
        """Return such times for one period of the limit."""
        return _edges([trend.parts_in_limit for trend in self._distinct], 0.0, period)

    @cached_property
    def _distinct(self) -> list[Trend]:
        """One trend for each set of landmarks. Those that differ only by a factor have the same."""
        by_parts = {}
        for trends in self._by_formula:
            for trend in trends:
                parts = trend.parts(_PROBES)
                by_parts[(*(rows.tobytes() for rows in parts), trend.settled, trend.seasons.periods)] = trend
        return list(by_parts.values())


def _edges(parts_of: list[Callable[[Array], Parts]], start: float, end: float) -> Array:
    """Return the landmarks of several formulas, with both ends of the stretch."""
    edges = [np.array([start, end])]
    for parts_at in parts_of:
        breaks, more_edges, horizon = find_landmarks(parts_at, np.zeros(0), (start, end), _MOST_BREAKS)
        if horizon < end:
            raise TooLarge(f"the rates in `t` jump or turn too often to be followed up to t = {end:.3g}")
        edges += [np.array(breaks), more_edges]
    every_edge = np.unique(np.concatenate(edges))
    return np.asarray(every_edge[(every_edge >= start) & (every_edge <= end)])
