"""Totals up to the first failure, such as the MTSF, under rates that depend on the time.

The system is followed until nothing is left of it, or until its rates repeat. From there the rest is a sum over whole
periods, so an MTSF of a billion years costs no more than one year.
"""

import math

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import ROUNDING, TooLarge
from regenpoint.solver.timed.following import Follower
from regenpoint.solver.timed.powers import for_ever
from regenpoint.solver.timed.repeating import repeating_shape
from regenpoint.solver.timed.system import Progress
from regenpoint.solver.timing.outlook import Fate

_LEFT_OUT = 1e-8
"""The march ends once the chance of going on, times the time so far, is this share of each total.

That counts as error. Under a steady hazard it is twenty times what is left out.
"""
_NEVER = 1e-33
"""A chance that is taken for zero. It is a thousand times the least in which any accuracy is sought."""
_LATEST = 1e30
"""In units of the first stretch. A tail that falls as a power of the time is extrapolated from here."""
_LOOKS_AT_A_TAIL = 4
"""They give three stretches, and so two ratios to compare."""
_LEAST_FALL = 1e-7
"""If what a stretch earns falls by a smaller share than this from one to the next, the total is infinite."""

# Each stretch of the march is longer than the last by one of these factors. Seasons make any overshoot dear.
_GROWTH_IN_SEASONS = 1.25
_GROWTH = 8


def totals_until_end(follower: Follower, is_live: Array) -> Array:
    """Return the totals shaped (version, reward), of a system that earns only at the points that are marked live."""
    outlook = follower.rates.outlook
    repeats_from = follower.repeats_from
    first = first_stretch(follower)
    has_power_tail = not follower.periods and outlook.with_fate(Fate.CREEPS) and not outlook.with_fate(Fate.UNKNOWN)
    last = min(outlook.horizon, _LATEST * first) if repeats_from is None else float(repeats_from)

    growth = growth_for(follower)
    history = []
    for time, progress in follower.ever_later(first, growth, last):
        totals = progress.totals[:, 0]
        history.append(totals)
        surviving = float(np.abs(progress.masses[0, 0, is_live]).sum())
        rest = surviving * max(time, 1)
        if _is_over(surviving, rest, totals[0], is_cheap=not follower.periods):
            return np.array([totals[0], totals[1] + np.where(totals[0] > 0, rest, 0)])
        is_last_look = surviving < _NEVER or growth * time > last
        if has_power_tail and is_last_look and len(history) > _LOOKS_AT_A_TAIL:
            return _with_power_tail(history)
    if repeats_from is None:
        raise TooLarge(
            f"the system may still not have failed at t = {last:.3g}, beyond which its rates are not followed"
        )
    if follower.has_strides:
        return _with_strides(follower, progress, is_live)
    return _with_repeating_shape(follower, progress, is_live)


def first_stretch(follower: Follower) -> float:
    """Return how long a march goes on before it is first looked at: the shortest period, or about the shortest stay."""
    if follower.periods:
        return min(follower.periods)
    time = min(1.0, follower.rates.outlook.horizon)
    fastest = np.abs(follower.system.moves.weights(follower.rates.at(np.array([time]))[0])).max(initial=0)
    return float(np.clip(1 / (fastest or 1), _LATEST**-0.5, 1))


def growth_for(follower: Follower) -> float:
    """Return the factor by which the time grows from one look at a march to the next."""
    return _GROWTH_IN_SEASONS if follower.periods else _GROWTH


def _is_over(surviving: float, rest: float, totals: Array, is_cheap: bool) -> bool:
    """Tell whether the rest adds nothing to the totals. Where the march is cheap, it goes on to be sure."""
    if surviving < _NEVER:
        return bool(rest <= _LEFT_OUT * totals.max() or rest < _NEVER)
    return not is_cheap and bool(rest <= _LEFT_OUT * totals.min())


def _with_power_tail(history: list[Array]) -> Array:
    """Add the rest as a geometric series, which it is if the survival falls as a power of the time.

    The second version takes its ratio from one stretch earlier, so that the two show the error.
    """
    first, second, third = np.diff(history[-_LOOKS_AT_A_TAIL:], axis=0)[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.array([third / second, second / first])
        rests = np.where(ratios < 1 - _LEAST_FALL, third * ratios / (1 - ratios), math.inf)
    totals = history[-1]
    return np.asarray(totals + np.where(third <= ROUNDING * totals[0], 0, rests))


def _with_strides(follower: Follower, progress: Progress, is_live: Array) -> Array:
    """Add what all the later periods earn. That is infinite if the masses can settle where they go on earning."""
    [stride] = follower.strides(progress, phases=np.zeros(0))
    in_the_end = progress.then(for_ever(follower.system, stride))
    goes_on = (np.where(is_live, in_the_end.masses, 0) @ stride.totals) > 0
    return np.asarray(np.where(goes_on, math.inf, in_the_end.totals)[:, 0])


def _with_repeating_shape(follower: Follower, progress: Progress, is_live: Array) -> Array:
    """Add the periods until the live masses only shrink by a factor, and the rest as a geometric series."""
    shape = repeating_shape(follower, progress, is_live)
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = np.where(shape.gains > 0, shape.gains / shape.loss[:, None], 0)
    return np.asarray(shape.totals + shape.surviving[:, None] * rest)
