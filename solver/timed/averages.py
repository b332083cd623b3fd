"""The average over all time, under rates that depend on the time.

In the end the rates repeat, and the average is that over one period from the masses that repeat with them. If those
are the same from every start, the trend is forgotten, however long it lasts. Otherwise it is marched through.

Seasons without a common period never repeat. Their average over a time T, with the weight sin⁸(πt/T), nears the limit
as 1/T⁹; see Das and Yorke, Nonlinearity 31 (2018) 491–501. T is doubled until the average stands still.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from regenpoint.compiler.processes.timetable import CONSTANT
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.timed.following import Follower
from regenpoint.solver.timed.lifetimes import first_stretch, growth_for
from regenpoint.solver.timed.marching import Marcher
from regenpoint.solver.timed.powers import for_ever
from regenpoint.solver.timed.repeating import repeating_shape
from regenpoint.solver.timed.system import NEGLIGIBLE, Earnings, Progress, System
from regenpoint.solver.timing.timekeeping import beats

_FORGOTTEN = 1e-10
"""The start is forgotten if the averages from all points agree to this share."""
_LATEST = 1e30
"""No trend is marched through for longer."""

_WINDOW_POWER = 8
_WINDOW_MEAN = 35 / 128
"""The mean of sin⁸."""
_FIRST_WINDOW = 16
"""In units of the longest period, or of the slowest beat."""
_BEAT_HARMONICS = 4
_WINDOW_AIM = 2e-7
"""A fifth of the accuracy that is promised. Rates that jump make the average converge only as 1/T²."""


def averages(follower: Follower, is_earlier: bool = False) -> Array:
    """Return the long-run averages, shaped (version, reward). For `is_earlier`, see `Outlook.limit`."""
    system = follower.system
    if follower.period is None:
        return _without_common_period(follower, is_earlier)
    period = float(follower.period)
    if not follower.has_strides:
        if follower.repeats_from is None:
            raise TooLarge(f"the long run of {system.size:,} states is not found under rates that never settle")
        [progress] = follower.marched(system.at_start(), 0.0, np.array([float(follower.repeats_from)]))
        return repeating_shape(follower, progress, np.ones(system.size, bool)).gains / period

    typical = follower.over_period(system.at_start(), is_earlier)
    [stride] = follower.strides(typical, np.zeros(0), is_earlier)
    from_each_point = for_ever(system, stride).masses @ stride.totals / period
    return np.asarray((_after_trend(follower, from_each_point[0]).masses @ from_each_point)[:, 0])


def _after_trend(follower: Follower, from_each_point: Array) -> Progress:
    """Return the progress at a time from which only the limit of the rates matters, given the averages that it has."""
    system = follower.system
    if (np.ptp(from_each_point, axis=0) <= _FORGOTTEN * from_each_point.max(axis=0)).all():
        return system.at_start()

    can_be_left = np.isin(np.arange(system.size), system.moves.source)
    for calendar in system.calendars:
        can_be_left[calendar.moves.source[calendar.moves.source != calendar.moves.target]] = True
    repeats_from = follower.repeats_from
    last = min(follower.rates.outlook.horizon, _LATEST) if repeats_from is None else float(repeats_from)
    for _, progress in follower.ever_later(first_stretch(follower), growth_for(follower), last):
        if np.abs(progress.masses[0, 0, can_be_left]).sum() < NEGLIGIBLE:
            return progress
    if repeats_from is None:
        raise TooLarge("where the system ends depends on all the history of rates in `t` that never settle")
    return progress


def _without_common_period(follower: Follower, is_earlier: bool) -> Array:
    """Return the weighted averages over ever longer times. The second version is the farthest of those compared."""
    system = follower.system
    if not follower.has_strides:
        raise TooLarge(f"the long run of {system.size:,} states is not found under seasons without a common period")
    outlook = follower.rates.outlook
    slow_times = list(follower.periods)
    for pair in combinations(follower.periods, 2):
        slow_times += filter(np.isfinite, beats(as_written(pair[0]), as_written(pair[1]), _BEAT_HARMONICS))
    length = _FIRST_WINDOW * max(slow_times)

    def factors(times: Array) -> Array:
        """Return the factors that `_weighted` describes."""
        plain = follower.rates.in_limit(times, is_earlier)
        weights = np.sin(np.pi * times / length) ** _WINDOW_POWER / (_WINDOW_MEAN * length)
        return np.hstack([plain[:, :-1], plain * weights[:, None], plain[:, -1:]])

    columns = follower.rates.in_limit(np.ones(1)).shape[1] - 1
    marcher = Marcher(_weighted(system, columns), follower.care, follower.budget)
    # Without a trend, only the true start counts. With one, every start must give the same.
    start = system.at_start() if outlook.settled == 0 else _with_every_start(system)
    shorter = np.zeros(system.rewards)
    while True:
        [end] = marcher.march(start, factors, outlook.edges_in_limit(length), np.array([length])).progress
        values = end.totals[0, 0]
        errors = np.abs(np.vstack([*end.totals, shorter]) - values).max(axis=0)
        if (errors <= _WINDOW_AIM * values).all():
            return np.array([values, values + errors])
        shorter = values
        length *= 2


def _with_every_start(system: System) -> Progress:
    """Return a first row for the true start, and one more for each point."""
    return Progress(
        *(np.concatenate(rows, axis=1) for rows in zip(system.at_start(), system.from_each_point(), strict=True))
    )


def _weighted(system: System, columns: int) -> System:
    """Return the system for factors that have their columns, then those and 1 times a weight, and then 1."""

    def shifted(earnings: Earnings) -> Earnings:
        """Let earnings use the weighted columns."""
        return earnings._replace(column=columns + np.where(earnings.column == CONSTANT, columns, earnings.column))

    calendars = [calendar._replace(earnings=shifted(calendar.earnings)) for calendar in system.calendars]
    nothing = np.zeros(system.rewards)
    return replace(system, earnings=shifted(system.earnings), calendars=calendars, earned_at_start=nothing)
