"""The times at which a curve may jump. A Fourier series settles on the midpoint there, and looks converged.

A jump needs an unbroken run of deterministic clocks: the first runs from the start, each further one starts when the
one before it fires, and the last changes a reward. The states are not followed, which errs on the safe side.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.question import Curves, Reward

_NEAR = 1e-5
"""A time within this relative distance of a jump counts as on it. Further off, the series visibly fails to converge."""
_BEYOND_LAST = 1.001
"""Firings are followed a little beyond the last time, since one just after it may be near enough."""
_DIGITS = 12
"""Sums of durations are rounded to so many digits, so that those in another order come out the same."""
_MOST_FIRINGS = 20_000
"""A rough limit on work."""


class _Firing(NamedTuple):
    """A time at which a deterministic clock may be due."""

    time: float
    clock: int


def refuse_jumps(process: Process, curves: Curves, exempt: Collection[int] = ()) -> None:
    """Raise TooLarge if one of the curves may jump at one of the wanted times, unless an `exempt` clock does it."""
    layout = process.layout
    changing_clocks = set(layout.trigger[_changes_reward(layout, curves.rewards)].tolist()) - set(exempt)
    is_at_jump = np.zeros(len(curves.times), bool)
    for time, clock in _firings(process, until=_BEYOND_LAST * curves.times[-1]):
        if clock in changing_clocks:
            is_at_jump |= np.abs(curves.times - time) <= _NEAR * time

    if is_at_jump.any():
        cause = "a deterministic clock can be due exactly then, beside clocks of different ages"
        raise TooLarge(f"a curve may jump at t = {curves.times[is_at_jump][0]:.10g}: {cause}")


def _changes_reward(layout: Layout, rewards: list[Reward]) -> Array:
    """Tell for each transition whether it changes some reward at once. A time spent in states never jumps."""
    changes = np.zeros(len(layout.source), bool)
    for reward in rewards:
        if reward.of_transitions:
            changes |= reward.mask > 0
        elif not reward.cumulative:
            changes |= reward.mask[layout.source] != reward.mask[layout.target]
    return changes


def _firings(process: Process, until: float) -> Iterator[_Firing]:
    """Yield the end of each unbroken run of deterministic clocks, once."""
    layout = process.layout
    durations = {clock: float(law.expectation()) for clock, law in process.laws.items() if not law.has_density}
    starting, started = layout.pairs(layout.fresh)
    followers = {
        clock: set(started[layout.trigger[starting] == clock].tolist()) & set(durations) for clock in durations
    }

    first_states = layout.target[layout.leaving(layout.initial)].tolist() if layout.starts_at_once else [layout.initial]
    first_clocks = {clock for state in first_states for clock in layout.clocks_of(layout.running, state)}
    firings = [_Firing(durations[clock], clock) for clock in first_clocks if clock in durations]
    seen = set(firings)
    for firing in firings:
        yield firing
        for clock in followers[firing.clock]:
            time = float(f"{firing.time + durations[clock]:.{_DIGITS}g}")
            later = _Firing(time, clock)
            if time <= until and later not in seen:
                seen.add(later)
                firings.append(later)
        if len(firings) > _MOST_FIRINGS:
            raise TooLarge("the curves have too many jumps, beside clocks of different ages")
