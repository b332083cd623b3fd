"""Many copies of a model, each taking one transition per step. Every clock is drawn from its own law.

A *move* is a transition, or the idle loop that keeps time passing in a final state. A *cause* is what sets off a move:
cause 0 is all the constant rates together, and the others are the clocks in turn. The moves are sorted by their state
and then by their cause. In discrete time, cause 0 is the steps, which come before any clock that is due with them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature, features_of
from regenpoint.compiler.processes.process import Kernel, Process
from regenpoint.compiler.quantities import Subject
from regenpoint.compiler.states.layout import DOWN, KERNEL, RATE
from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array, among
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.simulation.aged import AgedClock, Scalings, durations_of, needs_age
from regenpoint.solver.simulation.lanes import Clock, ClockMasks, Lanes
from regenpoint.solver.simulation.thinning import Thinning, with_empty_moves, with_typical_weights

KNOWS = SEMI_MARKOV_FEATURES | {
    Feature.STEPS,
    Feature.DISCRETE_LAWS,
    Feature.VIRTUAL_AGE,
    Feature.VIRTUAL_AGE_OF_GAINS,
    Feature.TIMED_WEIGHTS,
    Feature.CORRELATION,
    Feature.LAWS_OF_STATES,
}
"""The features that can be simulated. A process with any other is refused."""

_MOST_CHOICES = 1e8
"""Pairs of a state and a cause. Each takes some 24 bytes of tables."""
_MOST_STATES_EXAMINED = 1e5
"""In a larger process, the shortest stay at the constant rates stands in for the longest mean."""


class Marks(NamedTuple):
    """What a quantity collects from each move."""

    timed: Array
    """How much the wait before the move counts."""
    counted: Array
    """How much the move itself counts."""
    is_hit: Array
    """Whether the move is one of the events on whose number the estimate rests."""


class Walk:
    """The tables for stepping through a process. With `until_failure`, a failure starts the system again."""

    def __init__(self, process: Process, until_failure: bool) -> None:
        _refuse_unknown_features(process)
        self.process = _without_zero_rates(process).pruned(until_failure)
        self.features = features_of(self.process)
        is_timed = Feature.TIMED_WEIGHTS in self.features
        if is_timed:
            self.process = with_empty_moves(self.process)
        typical = with_typical_weights(self.process) if is_timed else self.process
        self.layout = layout = self.process.layout
        self.until_failure = until_failure
        self.causes = len(layout.running_clocks) + 1
        if layout.size * self.causes > _MOST_CHOICES:
            raise fault(f"{layout.size:,} states with {self.causes - 1:,} clocks are too many to simulate")
        self.recurrent_class = closed_classes(adjacency(layout.source, layout.target, layout.size))
        """For each state, the number of its closed class, or −1. A failure is final here."""

        final = np.flatnonzero(np.bincount(layout.source, minlength=layout.size) == 0)
        moves = _sorted_moves(typical, final)
        self.transition = moves.transition
        self.source = moves.source
        self.cause = moves.cause
        self.fails = (layout.status[moves.target] == DOWN) & until_failure
        self.target = np.where(self.fails, layout.initial, moves.target)
        self.regenerative = self.fails | (self.transition < 0)
        if self.features.isdisjoint({Feature.TIMED_WEIGHTS, Feature.CORRELATION}):  # These remember more than ages.
            self.regenerative |= self.of_transitions(layout.regenerative)
        self.choices = Choices(self.source * self.causes + self.cause, moves.weight, layout.size * self.causes)
        self._thinning = (
            Thinning(self.process, self.transition, self.choices.of_move, self.causes) if is_timed else None
        )

        self.clocks = [self._clock(number, row) for row, number in enumerate(layout.running_clocks, 1)]
        self._aged_clocks = [clock for clock in self.clocks if isinstance(clock, AgedClock)]
        kernel_moves = np.flatnonzero(self.of_transitions(layout.trigger == KERNEL)).tolist()
        self.kernels = {move: self.process.kernel(int(self.transition[move])) for move in kernel_moves}

        by_rate = layout.trigger == RATE
        self.total_rate = np.bincount(layout.source[by_rate], typical.weight[0, by_rate], layout.size)
        """For each state, the sum of its constant rates."""
        with np.errstate(divide="ignore"):
            # A geometric number of steps is an exponential wait at the rate −log(1 − chance), rounded up.
            rates = -np.log1p(-np.minimum(self.total_rate, 1)) if layout.in_steps else self.total_rate
            self._mean_stay = 1 / np.abs(rates)
        self._mean_stay[layout.is_instant] = 0
        self.longest_mean = self._longest_mean()
        # Any finite wait serves an idle loop, and the wait for a kernel is drawn anew once its move is chosen.
        self._mean_stay[final] = self.longest_mean
        self._mean_stay[layout.source[layout.trigger == KERNEL]] = self.longest_mean
        self._has_rates = bool(np.isfinite(self._mean_stay).any())

    @property
    def is_safe(self) -> Array:
        """For each state, whether it works and lies in a closed class. Until failure, it can then no longer fail."""
        return np.asarray((self.recurrent_class >= 0) & (self.layout.status != DOWN))

    def of_transitions(self, column: Array) -> Array:
        """Turn a column over the process's transitions into one over the moves. An idle loop gets zero."""
        return np.asarray(np.append(column, False)[self.transition])

    def marks(self, subject: Subject | None) -> Marks:
        """Return what each move adds to a quantity about this subject. Without a subject, failures are counted."""
        nothing = np.zeros(len(self.source), bool)
        if subject is None:
            return Marks(nothing, self.fails, self.fails)
        if subject.of_transitions:
            counted = self.of_transitions(self.process.of_transitions(subject.mask))
            return Marks(nothing, counted, counted > 0)
        share = self.process.of_states(subject.mask)
        return Marks(share[self.source], nothing, share[self.source] != share[self.target])

    def ending_where_it_settles(self) -> "Walk":
        """For a walk until failure, return one that also starts again once it can no longer fail."""
        if not self.is_safe.any():
            return self
        layout = replace(self.layout, status=np.where(self.is_safe, DOWN, self.layout.status))
        return Walk(replace(self.process, layout=layout), until_failure=True)  # It prunes the empty moves.

    def start(self, state: int, count: int, random: np.random.Generator) -> Lanes:
        """Return lanes that are all in one state, with new clocks."""
        lanes = Lanes(
            state=np.full(count, state, np.intp),
            left=np.full((self.causes, count), np.inf),
            drawn=np.zeros(len(self.clocks) + len(self.kernels), int),
        )
        if self._thinning:
            self._thinning.start(lanes)
        for aged in self._aged_clocks:
            aged.durations.start(lanes)
        for clock in self.clocks:
            clock.start(lanes, state, random)
        return lanes

    def step(self, lanes: Lanes, random: np.random.Generator) -> tuple[Array, Array]:
        """Move every lane on, and return how long each waited and which move it took."""
        wait = self._wait_for_rates(lanes, random)
        bounds = self._thinning.propose(lanes, wait, random) if self._thinning else wait
        cause = self._race(lanes, wait)
        choice = lanes.state * self.causes + cause
        move = self.choices.draw(choice, random)
        if self._thinning:
            self._thinning.decide(lanes, wait, choice, bounds, move, random)

        for counter, (kernel_move, kernel) in enumerate(self.kernels.items(), len(self.clocks)):
            chosen = np.flatnonzero(move == kernel_move)
            if len(chosen):
                wait[chosen] = _draw_kernel_times(kernel, len(chosen), random)
                lanes.drawn[counter] += len(chosen)

        if self.clocks:
            count = len(wait)
            lanes.left[1:] -= wait
            # The cause that fired is spent. One flat index is quicker than a pair.
            lanes.left.reshape(-1)[cause * count + np.arange(count)] = np.inf
        if self._thinning:
            self._thinning.advance(lanes, wait, self.fails.take(move))
        for aged in self._aged_clocks:
            aged.wait(lanes, wait, move)
            aged.durations.forget(lanes, np.flatnonzero(self.fails.take(move)))
        lanes.state = self.target.take(move)
        for clock in self.clocks:
            clock.follow(lanes, move, random)
        return wait, move

    def _wait_for_rates(self, lanes: Lanes, random: np.random.Generator) -> Array:
        """Draw for each lane the time until one of its constant rates fires, or until one of its steps is taken."""
        count = len(lanes.state)
        if not self._has_rates:
            return np.full(count, np.inf)
        wait: Array = random.standard_exponential(count) * self._mean_stay.take(lanes.state)
        if self.layout.in_steps:
            return np.where(self.layout.is_instant.take(lanes.state), 0, np.floor(wait) + 1)
        return wait

    def _race(self, lanes: Lanes, wait: Array) -> Array:
        """Cut each wait short where a clock is due first, and return the cause that fires."""
        count = len(wait)
        # The rows rise, so a maximum records the latest winner. On small integers that is quicker than a masked store.
        cause = np.zeros(count, np.int8 if self.causes <= np.iinfo(np.int8).max else np.int32)
        for clock in self.clocks:
            left = lanes.left[clock.row]
            due = left + clock.slack if clock.slack else left
            wins = due < wait
            np.maximum(cause, wins.view(np.int8) * cause.dtype.type(clock.row), out=cause)
            np.minimum(wait, left, out=wait)
        return cause.astype(np.intp)

    def _clock(self, number: int, row: int) -> Clock:
        """Tabulate what the states and moves do to the clock with this number in the process."""
        layout = self.layout
        in_states = layout.keys(np.arange(layout.size), number)
        in_transitions = layout.keys(np.arange(len(layout.source)), number)
        masks = ClockMasks(
            runs=among(in_states, layout.running),
            is_held=among(in_states, layout.held),
            fires=self.of_transitions(layout.trigger == number),
            is_kept=self.of_transitions(among(in_transitions, layout.kept)),
            source=self.source,
            target=self.target,
        )
        law = self.process.laws[number]
        if not needs_age(self.process, number):
            return Clock(law, row, masks)
        scalings = Scalings(
            is_scaled=self.of_transitions(among(in_transitions, layout.rejuvenated)),
            factor=self.of_transitions(self.process.age_factors.get(number, np.ones(len(layout.source)))),
            of_gain=self.of_transitions(among(in_transitions, layout.scaled_gains)),
        )
        return AgedClock(law, row, masks, durations_of(self.process, number), scalings)

    def _longest_mean(self) -> float:
        """Return the longest finite mean of a clock, a kernel, or a state's wait for its constant rates."""
        if self.layout.size < _MOST_STATES_EXAMINED:
            means = [*self._mean_stay, *(clock.law.expectation() for clock in self.clocks)]
            means += [law.expectation() for by_state in self.process.state_laws.values() for law in by_state.laws]
        else:
            means = [self._mean_stay.min()]
        means += [mean_time(kernel) for kernel in self.kernels.values()]
        return float(max((mean for mean in means if 0 < mean < np.inf), default=1.0))


class Choices:
    """Picks a move once its cause has fired. A *choice* is the state times the number of causes, plus the cause."""

    def __init__(self, of_move: Array, weight: Array, size: int) -> None:
        self.of_move = of_move
        """The choice that each move belongs to, rising."""
        self.chance = weight / np.bincount(of_move, weight)[of_move]
        """The chance of each move within its choice."""

        counts = np.bincount(of_move, minlength=size)
        self._last = np.cumsum(counts) - 1
        self._first = self._last - counts + 1
        running_sum = np.cumsum(self.chance)
        self._cumulative = running_sum - (running_sum - self.chance)[self._first[of_move]]
        self._cumulative[self._last[counts > 0]] = np.inf  # So that rounding lets no draw pass the last move.
        halvings = int(counts.max() - 1).bit_length()
        self._strides = [2**power for power in reversed(range(halvings))]

    def draw(self, choice: Array, random: np.random.Generator) -> Array:
        """Return a move for each choice, by a binary search in the cumulative chances."""
        move = self._first.take(choice)
        if self._strides:
            draw = random.random(len(choice))
            for stride in self._strides[:-1]:
                probe = np.minimum(move + (stride - 1), self._last.take(choice))
                move += stride * (draw >= self._cumulative.take(probe))
            move += draw >= self._cumulative.take(move)
        return np.asarray(move)


class _Moves(NamedTuple):
    """Columns over the moves. `transition` is the number in the process, or −1 for an idle loop."""

    transition: Array
    source: Array
    target: Array
    cause: Array
    weight: Array


def _sorted_moves(process: Process, final: Array) -> _Moves:
    """Return the transitions, and an idle loop for each final state, sorted by state and cause."""
    layout = process.layout
    cause = np.searchsorted(layout.running_clocks, layout.trigger, "right")
    moves = _Moves(
        transition=np.append(np.arange(len(layout.source)), np.full(len(final), -1)),
        source=np.append(layout.source, final).astype(np.intp),
        target=np.append(layout.target, final).astype(np.intp),
        cause=np.append(cause, np.zeros(len(final), int)),
        weight=np.append(process.weight[0], np.ones(len(final))),
    )
    order = np.argsort(moves.source * (len(layout.running_clocks) + 1) + moves.cause, kind="stable")
    return _Moves(*(column[order] for column in moves))


def _refuse_unknown_features(process: Process) -> None:
    """Raise if the process has a feature that a walk would ignore."""
    unknown = sorted(features_of(process) - KNOWS)
    if unknown:
        raise fault(f"a model with {' and '.join(unknown)} cannot be simulated")


def _without_zero_rates(process: Process) -> Process:
    """Give the weight zero to the transitions of exponential clocks that never fire."""
    idle_clocks = [clock for clock, law in process.laws.items() if law.is_memoryless and not law.rate]
    idle_clocks = [clock for clock in idle_clocks if clock not in process.state_laws]
    never_fires = np.isin(process.layout.trigger, idle_clocks)
    return replace(process, weight=np.where(never_fires, 0, process.weight))


def mean_time(kernel: Kernel) -> float:
    """Return the mean wait for a kernel's transition, given that it is taken."""
    return float(kernel.first_moment() / kernel.integral())


def _draw_kernel_times(kernel: Kernel, count: int, random: np.random.Generator) -> Array:
    """Draw from a kernel: first which part of it, the density or one of the atoms, and then a time in the density."""
    masses = np.array([kernel.table.mass, *(atom.mass for atom in kernel.atoms)])
    part = np.searchsorted(np.cumsum(masses)[:-1], random.random(count) * masses.sum(), "right")
    times = np.array([0.0, *(atom.time for atom in kernel.atoms)])[part]
    in_density = part == 0
    if in_density.any():
        times[in_density] = kernel.table.quantile(random.random(in_density.sum()))
    return np.asarray(times)
