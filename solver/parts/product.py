"""The values of the whole process, as products of the values of its independent parts.

The chance of a state is the product of the chances of its parts' states. The flow of a transition is its flow within
its own part, times the chances of the other parts' states. Only sums of products of positive numbers are formed, so the
relative error is at most the sum of the parts'.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.parts.finding import Part
from regenpoint.solver.question import Others, Question, QuestionKind

_MOST_ENTRIES = 2_000_000
"""The states of the whole are multiplied out in pieces of about this many numbers, which limits the memory."""

_MARGIN = 4
"""The parts' errors add up, so each part is asked to be this much more accurate than the whole."""


class Values(NamedTuple):
    """Numbers and their absolute errors, in two arrays of one shape. The last axis is that of the times."""

    values: Array
    errors: Array

    def times(self, other: "Values") -> "Values":
        """Return the product, entry by entry. Neither factor may be negative."""
        errors = self.errors * (other.values + other.errors) + self.values * other.errors
        return Values(self.values * other.values, errors)

    def plus(self, other: "Values") -> "Values":
        """Return the sum, entry by entry."""
        return Values(self.values + other.values, self.errors + other.errors)

    def rows(self, chosen: Array | int) -> "Values":
        """Return the chosen entries of the first axis."""
        return Values(self.values[chosen], self.errors[chosen])


class Wanted(NamedTuple):
    """A kind of quantity that is wanted for each of some states or transitions of a part."""

    kind: QuantityKind
    numbers: Sequence[int]
    of_transitions: bool = False
    times: tuple[float, ...] = ()


class Counted(NamedTuple):
    """A transition of one part that a reward counts."""

    part: int
    transition: int
    weights: Array
    """For each state of the whole, how much the transition counts when it is taken from there."""


class Product:
    """The parts of a question's process: it solves them, and multiplies their values."""

    def __init__(self, question: Question, parts: list[Part], others: Others, notes: Notes) -> None:
        self.parts = parts
        self.process = question.process
        self.aim = question.goal.aim
        goal = question.goal._replace(aim=question.goal.aim / _MARGIN, sharp=True)
        self._question = replace(question, goal=goal)
        self._others = others
        self._notes = notes

    def solve(self, part: Part, wanted: list[Wanted]) -> list[Values]:
        """Return all that is wanted of a part from one solution, each shaped (state or transition, time)."""
        groups = [_quantities(part, group) for group in wanted]
        quantities = [quantity for group in groups for quantity in group]
        kind = QuestionKind.CURVES if wanted[0].times else QuestionKind.LONG_RUN
        answers = self._others(self._question.other(kind, quantities, part.process), self._notes)
        if len(answers) < len(quantities):
            raise TooLarge("one of the independent parts could not be solved accurately")

        solved = []
        for group in groups:
            own_answers = [answers[quantity] for quantity in group]
            values = np.array([np.ravel(answer.number()).astype(float) for answer in own_answers])
            solved.append(Values(values, np.array([answer.error[0] for answer in own_answers])))
        return solved

    def chances(self, states: Array, of_parts: list[Values], without: int | None = None) -> Values:
        """Return the chances of states of the whole, shaped (state, time), leaving one part out if asked.

        `of_parts` has the chances of each part's states, shaped (state, time).
        """
        shape = (len(states), of_parts[0].values.shape[1])
        product = Values(np.ones(shape), np.zeros(shape))
        for number, part in enumerate(self.parts):
            if number != without:
                product = product.times(of_parts[number].rows(part.states[states]))
        return product

    def weighted_sum(self, weights: Array, of_parts: list[Values], without: int | None = None) -> Values:
        """Return the sum of the `chances` of all states of the whole, each with its weight, at each time."""
        time_count = of_parts[0].values.shape[1]
        states = np.flatnonzero(weights)
        total = Values(np.zeros(time_count), np.zeros(time_count))
        for piece in np.array_split(states, 1 + len(states) * time_count // _MOST_ENTRIES):
            values, errors = self.chances(piece, of_parts, without)
            total = total.plus(Values(weights[piece] @ values, weights[piece] @ errors))
        return total

    def counted(self, mask: Array) -> Iterator[Counted]:
        """Yield the transitions of the parts that a mask over the transitions of the whole counts."""
        layout = self.process.layout
        for number, part in enumerate(self.parts):
            is_counted = (mask > 0) & (part.transitions >= 0)
            for transition in np.unique(part.transitions[is_counted]).tolist():
                weights = np.bincount(layout.source, mask * (part.transitions == transition), layout.size)
                yield Counted(number, transition, weights)


def _quantities(part: Part, wanted: Wanted) -> list[Quantity]:
    """Return a quantity for each state or transition that is wanted."""
    layout = part.process.layout
    everything = np.arange(len(layout.source) if wanted.of_transitions else layout.size)
    subjects = [Subject("", everything == number, wanted.of_transitions) for number in wanted.numbers]
    return [Quantity(wanted.kind, subject, wanted.times) for subject in subjects]
