"""The values of the whole process, as products of the values of its independent parts.

The chance of a state is the product of the chances of its parts' states. The flow of a transition is its flow within
its own part, times the chances of the other parts' states. Only sums of products of positive numbers are formed, so the
relative error is at most the sum of the parts'.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import ROUNDING, Notes, TooLarge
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

    @classmethod
    def zeros(cls, *shape: int) -> "Values":
        """Return exact zeros."""
        return cls(np.zeros(shape), np.zeros(shape))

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


def of_each_state(part: Part, kind: QuantityKind, times: tuple[float, ...] = ()) -> list[Quantity]:
    """Return a quantity of this kind for each of a part's states."""
    states = np.arange(part.process.layout.size)
    return [Quantity(kind, Subject("", states == state), times) for state in states]


class Product:
    """The parts of a question's process: it solves them, and multiplies their values."""

    def __init__(self, question: Question, parts: list[Part], others: Others, notes: Notes) -> None:
        self.parts = parts
        self.layout = question.process.layout
        self.aim = question.goal.aim
        goal = question.goal._replace(aim=question.goal.aim / _MARGIN, sharp=True)
        self._question = replace(question, goal=goal)
        self._others = others
        self._notes = notes
        self._flows: dict[int, Values] = {}

    def solve(self, part: Part, *groups: list[Quantity]) -> list[Values]:
        """Return each group of a part's quantities, shaped (quantity, time), all from one solution."""
        quantities = list(dict.fromkeys(quantity for group in groups for quantity in group))
        is_over_time = quantities[0].kind in (QuantityKind.POINT, QuantityKind.TOTAL)
        kind = QuestionKind.CURVES if is_over_time else self._question.kind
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
        total = Values.zeros(time_count)
        for piece in np.array_split(states, 1 + len(states) * time_count // _MOST_ENTRIES):
            values, errors = self.chances(piece, of_parts, without)
            total = total.plus(Values(weights[piece] @ values, weights[piece] @ errors))
        return total

    def frequency(self, mask: Array, of_parts: list[Values]) -> Values:
        """Return the long-run frequency of transitions of the whole, given the shares of each part's states."""
        frequency = Values.zeros(1)
        for number, part in enumerate(self.parts):
            is_counted = (mask > 0) & (part.transitions >= 0)
            for transition in np.unique(part.transitions[is_counted]).tolist():
                by_source = np.bincount(self.layout.source, mask * (part.transitions == transition), self.layout.size)
                others = self.weighted_sum(by_source, of_parts, without=number)
                frequency = frequency.plus(self._flows_of(number).rows(transition).times(others))
        return frequency

    def counts(self, quantities: list[Quantity]) -> Values:
        """Return totals of transitions of the whole, all up to the same times or all discounted at one rate.

        What a rule counts depends on its own part alone, so each is the sum of the parts' own totals.
        """
        masks = [self._question.reward(quantity).mask for quantity in quantities]
        totals = Values.zeros(len(quantities), len(quantities[0].times) or 1)
        for part in self.parts:
            own_masks = [_within(part, mask) for mask in masks]
            rows = [row for row, mask in enumerate(own_masks) if mask.any()]
            if not rows:
                continue
            asked = [quantities[row]._replace(subject=Subject("", own_masks[row], of_transitions=True)) for row in rows]
            [own_totals] = self.solve(part, asked)
            totals.values[rows] += own_totals.values
            totals.errors[rows] += own_totals.errors
        return totals

    def _flows_of(self, number: int) -> Values:
        """Return the long-run frequency of each transition within the part with this number."""
        if number not in self._flows:
            part = self.parts[number]
            transitions = np.arange(len(part.process.layout.source))
            subjects = [Subject("", transitions == transition, of_transitions=True) for transition in transitions]
            [self._flows[number]] = self.solve(part, [Quantity(QuantityKind.AVERAGE, subject) for subject in subjects])
        return self._flows[number]


class MaskChances:
    """The chances of some masks over the states of the whole, as the factors that integration.py takes."""

    def __init__(self, product: Product, masks: list[Array]) -> None:
        self._product = product
        self._masks = masks
        self.processes = [part.process for part in product.parts]
        self.aim = product.aim
        self.count = len(masks)
        self.cost = product.layout.size

    def solve(self, factor: int, nodes: tuple[float, ...], edges: tuple[float, ...]) -> list[Values]:
        """Return the chances of one part's states at the nodes, and the times spent in them up to the edges."""
        part = self._product.parts[factor]
        chances = of_each_state(part, QuantityKind.POINT, nodes)
        return self._product.solve(part, chances, of_each_state(part, QuantityKind.TOTAL, edges))

    def integrands(self, chances: list[Values]) -> list[Values]:
        """Return the chance of each mask."""
        return [self._product.weighted_sum(mask, chances) for mask in self._masks]


def _within(part: Part, mask: Array) -> Array:
    """Return a mask over the transitions of the whole as one over those of a part."""
    is_own = part.transitions >= 0
    own_mask = np.zeros(len(part.process.layout.source), mask.dtype)
    own_mask[part.transitions[is_own]] = mask[is_own]
    if not np.allclose(own_mask[part.transitions[is_own]], mask[is_own], rtol=ROUNDING, atol=0):
        raise TooLarge("what one of the independent parts counts depends on another")
    return own_mask
