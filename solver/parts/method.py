"""The method of independent parts.

finding.py finds the parts, and product.py multiplies their values. Totals over time are integrals of that product,
which integration.py forms. MTSF and reliability are no such products, and are left to other methods.
"""

from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.features import CLOCK_FEATURES
from regenpoint.compiler.quantities import UNTIL_FAILURE, Quantity, QuantityKind, complement
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Answer, Notes
from regenpoint.solver.parts.finding import Part, independent_parts
from regenpoint.solver.parts.integration import totals
from regenpoint.solver.parts.product import Product, Values, Wanted
from regenpoint.solver.question import Answers, Method, QuestionKind, Reward

_MOST_IN_A_PART = 400
"""A rough limit on the work, since each transition of a part may need a curve of its own."""

_DISCOUNT_HORIZON = 40
"""What comes after this many times 1/rate is 4e-18 of a steady discounted total."""


class IndependentParts(Method):
    """Solves each part by the other methods, and multiplies."""

    name = "independent parts"
    kinds = (QuestionKind.LONG_RUN, QuestionKind.CURVES, QuestionKind.DISCOUNTED)
    knows = CLOCK_FEATURES
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        if self.question.quantities[0].kind in UNTIL_FAILURE or self.question.is_of_a_part:
            return False
        return len(self.layout.running) > 0 and len(self._parts) > 1

    def objections(self) -> list[Diagnostic]:
        if max(len(part.process.layout.source) for part in self._parts) > _MOST_IN_A_PART:
            return [Diagnostic(f"one of the independent parts has more than {_MOST_IN_A_PART} transitions")]
        return []

    def answers(self, notes: Notes) -> Answers:
        product = Product(self.question, self._parts, self.others, notes)
        groups: dict[tuple[QuantityKind, tuple[float, ...]], list[Quantity]] = {}
        for quantity in self.question.quantities:
            kind = QuantityKind.AVERAGE if quantity.kind == QuantityKind.SHARES else quantity.kind
            groups.setdefault((kind, quantity.times), []).append(quantity)

        answers: Answers = {}
        for (kind, _), quantities in groups.items():
            if kind in (QuantityKind.TOTAL, QuantityKind.DISCOUNTED):
                answers |= self._totals(product, quantities)
            else:
                answers |= self._products(product, quantities, kind)
        return answers

    @cached_property
    def _parts(self) -> list[Part]:
        """The parts, or none if the process does not fall apart."""
        in_the_long_run = self.question.kind is QuestionKind.LONG_RUN
        return independent_parts(self.question.structure, self.process, in_the_long_run=in_the_long_run)

    def _products(self, product: Product, quantities: list[Quantity], kind: QuantityKind) -> Answers:
        """Answer quantities of the long run, or chances at the same times."""
        times = quantities[0].times
        chances = []
        for part in product.parts:
            chances += product.solve(part, [Wanted(kind, range(part.process.layout.size), times=times)])

        answers = {}
        flows: dict[int, Values] = {}
        for quantity in quantities:
            if quantity.subject is None:
                answers[quantity] = self._shares(product, chances)
                continue
            mask = self.question.reward(quantity).mask
            if quantity.subject.of_transitions:
                answers[quantity] = _answer(_frequency(product, mask, chances, flows))
            else:
                rest = product.weighted_sum(complement(mask), chances)
                answers[quantity] = _answer_with_rest(product.weighted_sum(mask, chances), rest, whole=1.0)
        return answers

    def _shares(self, product: Product, chances: list[Values]) -> Answer:
        """Return the long-run share of each of the model's states."""
        values, errors = product.chances(np.arange(self.layout.size), chances)
        size = self.question.structure.layout.size
        states = self.process.of_states(np.arange(size))
        return _answer(Values(np.bincount(states, values[:, 0], size), np.bincount(states, errors[:, 0], size)))

    def _totals(self, product: Product, quantities: list[Quantity]) -> Answers:
        """Answer totals up to the same times, or totals that are discounted at the same rate."""
        rewards = [self.question.reward(quantity) for quantity in quantities]
        if quantities[0].kind == QuantityKind.DISCOUNTED:
            rate = quantities[0].argument
            discounted = totals(product, rewards, np.array([_DISCOUNT_HORIZON / rate]), rate)
            return {quantity: _answer(discounted.rows(row)) for row, quantity in enumerate(quantities)}

        rests: list[Reward] = []
        row_of_rest = {}
        for row, reward in enumerate(rewards):
            if not reward.of_transitions:
                row_of_rest[row] = len(rewards) + len(rests)
                rests.append(reward._replace(mask=complement(reward.mask)))
        times = np.array(quantities[0].times, float)
        earned = totals(product, rewards + rests, times)

        answers = {}
        for row, quantity in enumerate(quantities):
            if row in row_of_rest:
                answers[quantity] = _answer_with_rest(earned.rows(row), earned.rows(row_of_rest[row]), whole=times)
            else:
                answers[quantity] = _answer(earned.rows(row))
        return answers


def _frequency(product: Product, mask: Array, chances: list[Values], flows: dict[int, Values]) -> Values:
    """Return the long-run frequency of some transitions. `flows` keeps each part's own, once they have been needed."""
    frequency = Values(np.zeros(1), np.zeros(1))
    for number, transition, weights in product.counted(mask):
        if number not in flows:
            part = product.parts[number]
            wanted = Wanted(QuantityKind.AVERAGE, range(len(part.process.layout.source)), of_transitions=True)
            flows[number] = product.solve(part, [wanted])[0]
        others = product.weighted_sum(weights, chances, without=number)
        frequency = frequency.plus(flows[number].rows(transition).times(others))
    return frequency


def _answer(value: Values) -> Answer:
    """Return values as the answer for one set of parameters."""
    return Answer(value.values[None], value.errors[None])


def _answer_with_rest(value: Values, rest: Values, whole: Array | float) -> Answer:
    """Return values as the answer for one set of parameters, together with what they lack of the whole."""
    return Answer.of_both(value.values[None], value.errors[None], rest.values[None], rest.errors[None], whole)
