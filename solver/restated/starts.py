"""Curves from an initial distribution, as the mixture of the curves from each of its states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.quantities import Quantity
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Answer, Notes
from regenpoint.solver.ages.scaling import VIRTUAL_AGE_FEATURES
from regenpoint.solver.question import Answers, Method, QuestionKind

_MOST_STARTS = 200  # Each costs a whole solution.


class _Start(NamedTuple):
    """The chance of one initial state, and the curves from there."""

    chance: float
    answers: Answers


class InitialStates(Method):
    """Solves the curves from each initial state, and weighs them with its chance."""

    name = "each initial state apart"
    kinds = (QuestionKind.MIXED_CURVES,)
    knows = SEMI_MARKOV_FEATURES | VIRTUAL_AGE_FEATURES
    takes_batches = False

    def objections(self) -> list[Diagnostic]:
        initial_states = np.unique(self.layout.target[self._first_transitions])
        if len(initial_states) > _MOST_STARTS:
            return [Diagnostic(f"curves with clocks are not solved from more than {_MOST_STARTS} initial states")]
        return []

    def answers(self, notes: Notes) -> Answers:
        first = self._first_transitions
        chances = np.bincount(self.layout.target[first], self.process.weight[0, first])
        starts = [_Start(chances[state], self._curves_from(state, notes)) for state in np.flatnonzero(chances).tolist()]

        answers = {}
        for quantity in self.question.quantities:
            if all(quantity in start.answers for start in starts):
                answers[quantity] = self._mixture(quantity, starts)
        return answers

    @property
    def _first_transitions(self) -> Array:
        """The transitions that choose the initial state. Their weights are the chances."""
        return np.array(self.layout.leaving(self.layout.initial), int)

    def _curves_from(self, state: int, notes: Notes) -> Answers:
        """Answer the question for a process that starts in this state."""
        layout = replace(self.layout, initial=state, starts_at_once=False, connected=False)
        process = replace(self.process, layout=layout).pruned()
        return self.others(replace(self.question, kind=QuestionKind.CURVES, process=process), notes)

    def _mixture(self, quantity: Quantity, starts: list[_Start]) -> Answer:
        """Return the weighted sum of one quantity's curves, and likewise of their errors and complements."""
        curves = [start.answers[quantity] for start in starts]

        def weighted(columns: list[Array]) -> Array:
            """Return the sum of one array from each start, times the chance of that start."""
            return np.asarray(sum(start.chance * column for start, column in zip(starts, columns, strict=True)))

        value = weighted([curve.value for curve in curves])
        error = weighted([curve.error for curve in curves])
        reward = self.question.reward(quantity)
        if reward.of_transitions:
            first = self._first_transitions
            counted_at_start = self.process.weight[0, first] @ reward.mask[first]
            return Answer(value + counted_at_start, error)

        rest = weighted([np.asarray(curve.rest) for curve in curves])
        return Answer(value, error, rest, curves[0].whole)
