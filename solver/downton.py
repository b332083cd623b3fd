"""Correlated durations as constant rates, by counting the phases that they share.

In Downton's bivariate exponential law (J. R. Statist. Soc. B 32, 1970), X and Y are each the sum of N exponential
phases, at the rates λ/(1 − R) and μ/(1 − R), with one N for both: P(N = n) = (1 − R)·Rⁿ⁻¹. So X ends at its marginal
rate λ, and until then begins a further phase at the rate λR/(1 − R). With three counters, all that is constant rates:

    begun   the further phases that the running X has begun
    last    the N of the X that was last completed; 0 if there is none
    left    the phases that a running Y has yet to pass

Each state gets a copy for every value of the counters that matter in it. They stop at a cap M, which stands for "M or
more". A Y that starts from there takes M − 1 phases and a geometric number of further ones, which together are one
stage of the rate μ. Both marginal laws thus stay exact, and only the dependence in the share R^M of the longest
durations is lost.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.clock_values import is_entered_new
from regenpoint.compiler.processes.phases import NO_TRANSITION
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array, among, in_ranges
from regenpoint.numerics.graphs import reached


class _Role(NamedTuple):
    """What one clock does: masks over the states, and then over the transitions."""

    runs: Array
    is_present: Array
    fires: Array
    is_kept: Array


class _Moves(NamedTuple):
    """Transitions between copies. The `factor` multiplies the weight of the `origin`; without one, it is the rate."""

    source: Array
    target: Array
    origin: Array
    factor: Array


class Counting:
    """The copies of the states for one first clock and those that follow it.

    The counters of some copies are an array shaped (counter, copy): `begun`, `last`, and then `left` for each follower.
    A `left` of 0 stands for the marginal law, and one of M + 1 for a clock that is held while it is new.
    """

    def __init__(self, process: Process, first: int, seconds: list[int], cap: int) -> None:
        self._process = process
        self._layout = process.layout
        self._first = first
        self._seconds = seconds
        self._cap = cap
        self._correlation = process.correlations[seconds[0]]
        self._roles = {clock: self._role(clock) for clock in [first, *seconds]}

        self._sizes = self._sizes_of_counters()
        self._strides = np.cumprod(self._sizes, axis=0) // self._sizes
        self._copy_counts = self._sizes.prod(axis=0)
        self._first_copy = np.cumsum(self._copy_counts) - self._copy_counts

    @property
    def copies_of_states(self) -> Array:
        """How many copies each state gets, in floats. Nothing large is built to find that out."""
        return np.asarray(self._sizes.astype(float).prod(axis=0))

    @cached_property
    def _states(self) -> Array:
        """For each copy, its state."""
        return np.repeat(np.arange(self._layout.size), self._copy_counts)

    @cached_property
    def _counters(self) -> Array:
        """The counters of every copy."""
        states = self._states
        places = np.arange(len(states)) - self._first_copy[states]
        return np.asarray(places // self._strides[:, states] % self._sizes[:, states])

    def process(self) -> Process:
        """Return the process in which these clocks are constant rates."""
        layout = self._layout
        parts = [self._own_moves(), self._further_phases_of_first()]
        parts += [self._phases_of_second(row, second) for row, second in enumerate(self._seconds, 2)]
        source, target, origin, factor = (np.concatenate(columns) for columns in zip(*parts, strict=True))

        trigger = np.append(layout.trigger, RATE)[origin]
        held = layout.carried(layout.held, self._states)
        copy = layout.copied(
            self._states,
            origin,
            status=layout.status[self._states],
            initial=self._initial(),
            source=source.astype(np.int32),
            target=target.astype(np.int32),
            trigger=np.where(np.isin(trigger, list(self._roles)), RATE, trigger).astype(np.int32),
            held=held[~np.isin(layout.key_clocks(held), list(self._roles))],
        )
        weight = np.pad(self._process.weight, ((0, 0), (0, 1)), constant_values=1)[:, origin] * factor
        return self._process.derived(copy, weight, self._states, origin)

    def _role(self, clock: int) -> _Role:
        """Tabulate what the states and the transitions do with a clock."""
        layout = self._layout
        in_states = layout.keys(np.arange(layout.size), clock)
        in_transitions = layout.keys(np.arange(len(layout.source)), clock)
        return _Role(
            runs=among(in_states, layout.running),
            is_present=among(in_states, layout.present),
            fires=layout.trigger == clock,
            is_kept=among(in_transitions, layout.kept),
        )

    def _sizes_of_counters(self) -> Array:
        """Return how many values each counter has in each state, shaped (counter, state). One that is idle has one."""
        sizes = [np.where(self._roles[self._first].is_present, self._cap, 1)]
        sizes.append(np.where(self._needs_last(), self._cap + 1, 1))
        sizes += [np.where(self._roles[second].is_present, self._cap + 2, 1) for second in self._seconds]
        return np.array(sizes, np.int64)

    def _needs_last(self) -> Array:
        """Tell for each state whether a follower can start from there before the first clock fires again."""
        layout = self._layout
        starts_follower = np.zeros(len(layout.source), bool)
        for second in self._seconds:
            role = self._roles[second]
            waits_new = is_entered_new(layout, second) & ~role.runs
            starts_follower |= role.runs[layout.target] & (~role.is_kept | waits_new[layout.source])
        keeps_last = ~self._roles[self._first].fires
        needing = layout.source[starts_follower & keeps_last]
        return reached(layout.target[keeps_last], layout.source[keeps_last], layout.size, needing)

    def _copy(self, states: Array, counters: Array) -> Array:
        """Return the number of each state's copy with these counters. Those that are idle there are passed over."""
        places = np.where(self._sizes[:, states] > 1, counters * self._strides[:, states], 0)
        return np.asarray(self._first_copy[states] + places.sum(axis=0))

    def _initial(self) -> int:
        """Return the copy of the initial state in which nothing has happened yet."""
        initial = self._layout.initial
        left = [0 if self._roles[second].runs[initial] else self._cap + 1 for second in self._seconds]
        return int(self._copy(np.array([initial]), np.array([0, 0, *left])[:, None])[0])

    def _own_moves(self) -> _Moves:
        """Return the model's transitions, from every copy in which they can be taken."""
        layout = self._layout
        origin, source = in_ranges(self._first_copy[layout.source], self._copy_counts[layout.source])
        target = layout.target[origin]
        begun, last, *lefts = self._counters[:, source]

        first = self._roles[self._first]
        last = np.where(first.fires[origin], begun + 1, last)
        after = [np.where(first.is_kept[origin], begun, 0), last]
        factor = np.where(first.fires[origin], self._rate(self._first), 1.0)
        for second, left in zip(self._seconds, lefts, strict=True):
            role = self._roles[second]
            goes_on = role.is_kept[origin] & (left <= self._cap)
            when_new = np.where(role.runs[target], last, self._cap + 1)
            after.append(np.where(goes_on, left, when_new))
            firing_rate = np.select([left == 0, left == 1], [self._rate(second), self._phase_rate(second)])
            factor = np.where(role.fires[origin], firing_rate, factor)

        moves = _Moves(source, self._copy(target, np.array(after)), origin, factor)
        return _Moves(*(column[factor > 0] for column in moves))

    def _further_phases_of_first(self) -> _Moves:
        """Return the moves by which the running first clock begins a further phase."""
        is_below_cap = self._counters[0] < self._cap - 1
        source = np.flatnonzero(self._roles[self._first].runs[self._states] & is_below_cap)
        rate = self._correlation * self._phase_rate(self._first)
        return self._within_states(source, self._strides[0, self._states[source]], np.full(len(source), rate))

    def _phases_of_second(self, row: int, second: int) -> _Moves:
        """Return the moves by which a running follower passes a phase that is not its last."""
        left = self._counters[row]
        source = np.flatnonzero(self._roles[second].runs[self._states] & (left > 1) & (left <= self._cap))
        rates = np.where(left[source] == self._cap, self._rate(second), self._phase_rate(second))
        return self._within_states(source, -self._strides[row, self._states[source]], rates)

    def _within_states(self, source: Array, distance: Array, rates: Array) -> _Moves:
        """Return moves that change just a counter, and so stand for no transition of the model."""
        return _Moves(source, source + distance, np.full(len(source), NO_TRANSITION), rates)

    def _rate(self, clock: int) -> float:
        """Return a clock's marginal rate."""
        return float(self._process.laws[clock].values[0])

    def _phase_rate(self, clock: int) -> float:
        """Return the rate of one of a clock's phases."""
        return self._rate(clock) / (1 - self._correlation)
