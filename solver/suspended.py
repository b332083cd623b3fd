"""Units in series that do not age while one of them is repaired.

Such a process is a star. In its centre every unit runs. Each failure leads to a state of its own, in which all the
other lives are held, and one repair leads back. Counted in the time spent in the centre, each unit's failures are
then a renewal process of their own. So with the mean life m and the mean repair r of each, whatever their laws, a unit
fails 1/m times for each unit of that time, and adds r/m to the time outside it:

    A = 1 / (1 + Σ r/m)

That is the series system of Barlow and Proschan. Only positive numbers are added.
"""

from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.features import Feature
from regenpoint.compiler.quantities import Quantity, complement
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array, among
from regenpoint.solver.accuracy import ROUNDING, Answer, Notes
from regenpoint.solver.question import Answers, Method, QuestionKind


class SuspendedAgeing(Method):
    """Takes the long run of a star from the means of its laws."""

    name = "series with suspended ageing"
    kinds = (QuestionKind.LONG_RUN,)
    knows = frozenset({Feature.CLOCKS, Feature.HELD_CLOCKS})
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        if not self._is_star() or not self._suspends_every_life():
            return False
        return bool(np.isfinite(self._means).all())

    def answers(self, notes: Notes) -> Answers:
        layout = self.layout
        is_repair = ~self._is_failure
        # For each state but the centre, the failures that lead to it in each unit of time spent in the centre.
        visits = np.zeros(layout.size)
        visits[self._outer_state[self._is_failure]] = 1 / self._means[self._is_failure]
        # The time spent in each state meanwhile.
        repairing = self._outer_state[is_repair]
        times = np.ones(layout.size)
        times[repairing] = visits[repairing] * self._means[is_repair]

        flows = visits[self._outer_state] / times.sum()
        shares = times / times.sum()
        return {quantity: self._answer(quantity, shares, flows) for quantity in self.question.quantities}

    def _answer(self, quantity: Quantity, shares: Array, flows: Array) -> Answer:
        """Return one quantity, from the share of time in each state and the frequency of each transition."""
        if quantity.subject is None:
            size = self.question.structure.layout.size
            of_states = np.bincount(self.process.of_states(np.arange(size)), shares, size)[None]
            return Answer(of_states, ROUNDING * of_states)
        mask = self.question.reward(quantity).mask
        if quantity.subject.of_transitions:
            frequency = float(flows @ mask)
            return Answer.single(frequency, ROUNDING * frequency)
        share = np.full((1, 1), shares @ mask)
        rest = np.full((1, 1), shares @ complement(mask))
        return Answer.of_both(share, ROUNDING * share, rest, ROUNDING * rest)

    @cached_property
    def _is_failure(self) -> Array:
        """For each transition, whether it leaves the centre."""
        return np.asarray(self.layout.source == self.layout.initial)

    @cached_property
    def _outer_state(self) -> Array:
        """For each transition, that one of its two states which is not the centre."""
        return np.where(self._is_failure, self.layout.target, self.layout.source)

    @cached_property
    def _means(self) -> Array:
        """For each transition, the mean of the life or the repair that it ends."""
        means = []
        for trigger, weight in zip(self.layout.trigger.tolist(), self.process.weight[0].tolist(), strict=True):
            means.append(1 / weight if trigger == RATE else float(self.process.laws[trigger].expectation()))
        return np.array(means)

    def _is_star(self) -> bool:
        """Tell whether each state but the centre has one way in from there, one way back, and no other transition."""
        layout = self.layout
        others = np.delete(np.arange(layout.size), layout.initial)
        has_one_way_in = np.array_equal(np.sort(layout.target[self._is_failure]), others)
        has_one_way_out = np.array_equal(np.sort(layout.source[~self._is_failure]), others)
        return has_one_way_in and has_one_way_out and bool((layout.target[~self._is_failure] == layout.initial).all())

    def _suspends_every_life(self) -> bool:
        """Tell whether each life has one transition, and keeps its age across the others but its own repair."""
        layout = self.layout
        lives = layout.trigger[self._is_failure]
        lives = lives[lives != RATE]
        repairs = layout.trigger[~self._is_failure]
        if len(set(lives.tolist())) < len(lives) or np.isin(repairs, lives).any():
            return False

        # A repair starts afresh, since it is not present in the centre.
        if set(layout.clocks_of(layout.present, layout.initial)) != set(lives.tolist()):
            return False

        # Every transition must keep every life, but for the one whose end leads to that transition's outer state.
        ended_life = np.full(layout.size, RATE)
        ended_life[self._outer_state[self._is_failure]] = layout.trigger[self._is_failure]
        must_keep = ended_life[self._outer_state][:, None] != lives
        transitions, positions = np.nonzero(must_keep)
        return bool(among(layout.keys(transitions, lives[positions]), layout.kept).all())
