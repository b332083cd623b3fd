"""Many copies of a model, each taking one transition per step. Every clock is drawn from its own law."""

from dataclasses import replace
from typing import Any

import numpy as np

from regenpoint.compiler.layout import DOWN, KERNEL, RATE, Layout, adjacency, among, closed_classes
from regenpoint.compiler.process import Process
from regenpoint.dsl.diagnostics import fault
from regenpoint.stdlib.quadrature import Array


class Lanes:
    """The state of each copy, and the time left on each of its clocks."""

    def __init__(self, state: Array, left: list[Array]) -> None:
        self.state, self.left = state, left

    def keep(self, chosen: Array) -> None:
        self.state, self.left = self.state[chosen], [each[chosen] for each in self.left]


class Walk:
    """Tables for stepping. A *move* is a transition, or the idle loop that keeps time passing in a final state.

    With `until_failure`, a failure starts the system again from its initial state.
    """

    def __init__(self, process: Process, until_failure: bool) -> None:
        never = [clock for clock, law in process.laws.items() if law.name == "exponential" and not law.rate]
        weight = np.where(np.isin(process.layout.trigger, never), 0, process.weight)
        self.process = process = replace(process, weight=weight).pruned(until_failure)
        layout = self.layout = process.layout
        self.recurrent_class = closed_classes(adjacency(layout.source, layout.target, layout.size))
        clocks = np.unique(layout.pairs(layout.running)[1]).tolist()
        if layout.size * (len(clocks) + 1) > 1e8:
            raise fault(f"{layout.size:,} states with {len(clocks):,} clocks are too many to simulate")
        self._laws, self._causes = [process.laws[clock] for clock in clocks], len(clocks) + 1

        final = np.flatnonzero(np.bincount(layout.source, minlength=layout.size) == 0)
        source = np.append(layout.source, final).astype(np.intp)
        cause = np.append(np.searchsorted(clocks, layout.trigger, "right"), np.zeros(len(final), int))
        order = np.argsort(source * self._causes + cause, kind="stable")
        self.transition = np.where(order < len(layout.source), order, -1)
        """For each move, the transition of the process, or −1."""
        self.source, self.target = source[order], np.append(layout.target, final).astype(np.intp)[order]
        self.fails = (layout.status[self.target] == DOWN) & until_failure
        self.regenerative = self.of_transitions(layout.regenerative) | self.fails | (self.transition < 0)
        self._tabulate_choices(
            self.source * self._causes + cause[order], np.append(process.weight[0], final + 1.0)[order]
        )

        by_rate = layout.trigger == RATE
        with np.errstate(divide="ignore"):
            self._stay = 1 / np.bincount(layout.source[by_rate], process.weight[0, by_rate], layout.size)
        self._kernels = {
            int(move): process.kernel(int(self.transition[move]))
            for move in np.flatnonzero(self.of_transitions(layout.trigger == KERNEL))
        }
        spans = [*self._stay, *(law.expectation() for law in self._laws)] if layout.size < 1e5 else [self._stay.min()]
        spans += [kernel.first_moment() / kernel.integral() for kernel in self._kernels.values()]
        self.longest_mean = max((each for each in spans if each < np.inf), default=1.0)
        self._stay[final] = self._stay[layout.source[layout.trigger == KERNEL]] = self.longest_mean
        self._tabulate_clocks(layout, clocks)
        self.target[self.fails] = layout.initial

    def of_transitions(self, mask: Array) -> Array:
        """A mask over the process's transitions, for the moves."""
        return np.asarray(np.append(mask, False)[self.transition])

    def start(self, state: int, count: int, random: np.random.Generator) -> Lanes:
        return Lanes(np.full(count, state, np.intp), [law.sample(random, count) * 1.0 for law in self._laws])

    def step(self, lanes: Lanes, random: np.random.Generator) -> tuple[Array, Array]:
        """Move every lane on, and return how long each waited and which move it took."""
        state = lanes.state
        wait = random.standard_exponential(len(state))
        wait *= self._stay.take(state)
        cause: Any = 0
        for at, left in enumerate(lanes.left):
            due = left + self._idle[at].take(state)
            # The slack lets the clock declared first win a tie that rounding has blurred.
            wins = (due + self._slack[at] if self._slack[at] else due) < wait
            cause = np.maximum(cause, wins * np.int32(at + 1)) if at else wins
            np.minimum(wait, due, out=wait)
        choice = state * self._causes + cause
        move = self._first.take(choice)
        if self._strides:
            draw, last = random.random(len(state)), self._last.take(choice) if len(self._strides) > 1 else None
            for stride in self._strides:
                probe = np.minimum(move + (stride - 1), last) if stride > 1 and last is not None else move
                passed = draw >= self._upto.take(probe)
                move += passed * stride if stride > 1 else passed
        for each, kernel in self._kernels.items():
            if len(chosen := np.flatnonzero(move == each)):
                wait[chosen] = _kernel_times(kernel, len(chosen), random)
        for at, left in enumerate(lanes.left):
            left -= np.where(self._idle[at].take(state), 0, wait) if self._is_held[at] else wait
            renewed = np.flatnonzero(self._fresh[at].take(move))
            left[renewed] = self._laws[at].sample(random, len(renewed))
        lanes.state = self.target.take(move)
        return wait, move

    def _tabulate_choices(self, choice: Array, weight: Array) -> None:
        """For each state and cause, its run of moves and their cumulative chances, for a binary search."""
        counts = np.bincount(choice, minlength=self.layout.size * self._causes)
        self._last = np.cumsum(counts) - 1
        self._first = self._last - counts + 1
        chance = weight / np.bincount(choice, weight)[choice]
        running_sum = np.cumsum(chance)
        self._upto = running_sum - (running_sum - chance)[self._first[choice]]
        self._upto[self._last[counts > 0]] = np.inf
        self._strides = [1 << power for power in reversed(range(int(counts.max() - 1).bit_length()))]

    def _tabulate_clocks(self, layout: Layout, clocks: list[int]) -> None:
        states, transitions = np.arange(layout.size), np.arange(len(layout.source))
        self._idle = [np.where(among(layout.keys(states, clock), layout.running), 0, np.inf) for clock in clocks]
        self._is_held = np.isin(clocks, layout.pairs(layout.held)[1])
        self._fresh = [
            self.of_transitions(among(layout.keys(transitions, at), layout.fresh)) | self.fails for at in clocks
        ]
        self._slack = [0 if law.has_density else 1e-11 * law.expectation() for law in self._laws]


def _kernel_times(kernel: Any, count: int, random: np.random.Generator) -> Array:
    masses = np.array([kernel.table.mass, *(mass for _, mass in kernel.atoms)])
    part = np.searchsorted(np.cumsum(masses)[:-1], random.random(count) * masses.sum(), "right")
    times = np.array([0.0, *(time for time, _ in kernel.atoms)])[part]
    if (spread := part == 0).any():
        times[spread] = kernel.table.quantile(random.random(spread.sum()))
    return np.asarray(times)
