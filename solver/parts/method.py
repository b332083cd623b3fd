"""The method of independent parts.

finding.py finds the parts, and product.py multiplies their values. The time in some states is an integral of that
product, which integration.py forms. MTSF and reliability are no such products, and are left to other methods.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.features import CLOCK_FEATURES
from regenpoint.compiler.quantities import UNTIL_FAILURE, Quantity, QuantityKind, complement
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Answer, Notes
from regenpoint.solver.parts.breaks import has_drifting_windows
from regenpoint.solver.parts.finding import Part, independent_parts
from regenpoint.solver.parts.integration import time_spent
from regenpoint.solver.parts.product import MaskChances, Product, Values, of_each_state
from regenpoint.solver.question import Answers, Method, QuestionKind

_MOST_IN_A_PART = 400
"""A rough limit on the work, since each transition of a part may need a curve of its own."""

DISCOUNT_HORIZON = 40
"""What comes after this many times 1/rate is 4e-18 of a steady discounted total."""

_FEW_AGES = 3
"""With no more clocks than this in a state, the densities of the ages can discount the whole process."""

_DISCOUNTED_QUESTIONS = (QuestionKind.DISCOUNTED, QuestionKind.DISCOUNTED_CURVES)
_DISCOUNTED_QUANTITIES = (QuantityKind.DISCOUNTED, QuantityKind.DISCOUNTED_TOTAL)

_Work = Callable[[Product, list[Quantity]], Answers]


class IndependentParts(Method):
    """Solves each part by the other methods, and multiplies."""

    name = "independent parts"
    kinds = (QuestionKind.LONG_RUN, QuestionKind.CURVES, *_DISCOUNTED_QUESTIONS)
    knows = CLOCK_FEATURES
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        if self.question.quantities[0].kind in UNTIL_FAILURE or self.question.is_of_a_part:
            return False
        if len(self.layout.running) == 0 or len(self._parts) < 2:
            return False
        return not self._is_better_discounted_whole()

    def objections(self) -> list[Diagnostic]:
        if max(len(part.process.layout.source) for part in self._parts) > _MOST_IN_A_PART:
            return [Diagnostic(f"one of the independent parts has more than {_MOST_IN_A_PART} transitions")]
        return []

    def answers(self, notes: Notes) -> Answers:
        product = Product(self.question, self._parts, self.others, notes)
        groups: dict[tuple[_Work, tuple[float, ...]], list[Quantity]] = {}
        for quantity in self.question.quantities:
            groups.setdefault((self._work_for(quantity), quantity.times), []).append(quantity)

        answers: Answers = {}
        for (work, _), quantities in groups.items():
            answers |= work(product, quantities)
        return answers

    @cached_property
    def _parts(self) -> list[Part]:
        """The parts, or none if the process does not fall apart."""
        in_the_long_run = self.question.kind is QuestionKind.LONG_RUN
        return independent_parts(self.question.structure, self.process, in_the_long_run=in_the_long_run)

    def _is_better_discounted_whole(self) -> bool:
        """Tell whether the whole is small, and has curves that would take long to follow as far as a discount needs."""
        if self.question.kind not in _DISCOUNTED_QUESTIONS:
            return False
        states, _ = self.layout.pairs(self.layout.present)
        if np.bincount(states).max() > _FEW_AGES:
            return False
        return any(has_drifting_windows(part.process) for part in self._parts)

    def _work_for(self, quantity: Quantity) -> _Work:
        """Return the step that answers a quantity, along with all others of its sort that have the same times."""
        if quantity.kind not in (QuantityKind.TOTAL, *_DISCOUNTED_QUANTITIES):
            return self._products
        if quantity.subject is not None and quantity.subject.of_transitions:
            return self._counts
        if quantity.kind in _DISCOUNTED_QUANTITIES:
            return self._discounted_times
        return self._times_spent

    def _products(self, product: Product, quantities: list[Quantity]) -> Answers:
        """Answer quantities of the long run, or chances at some times."""
        times = quantities[0].times
        kind = QuantityKind.POINT if times else QuantityKind.AVERAGE
        chances = []
        for part in product.parts:
            chances += product.solve(part, of_each_state(part, kind, times))

        answers = {}
        for quantity in quantities:
            if quantity.subject is None:
                answers[quantity] = self._shares(product, chances)
                continue
            mask = self.question.reward(quantity).mask
            if quantity.subject.of_transitions:
                answers[quantity] = _answer(product.frequency(mask, chances))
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

    def _counts(self, product: Product, quantities: list[Quantity]) -> Answers:
        """Answer totals of transitions."""
        counts = product.counts(quantities)
        return {quantity: _answer(counts.rows(row)) for row, quantity in enumerate(quantities)}

    def _discounted_times(self, product: Product, quantities: list[Quantity]) -> Answers:
        """Answer the discounted times in sets of states. A question has only one rate of discount."""
        masks = [self.question.reward(quantity).mask for quantity in quantities]
        rate = quantities[0].argument
        ends = np.minimum(quantities[0].times or [np.inf], DISCOUNT_HORIZON / rate)
        discounted = time_spent(MaskChances(product, masks), ends, rate)
        return {quantity: _answer(discounted.rows(row)) for row, quantity in enumerate(quantities)}

    def _times_spent(self, product: Product, quantities: list[Quantity]) -> Answers:
        """Answer the times in sets of states, each with the time outside."""
        masks = [self.question.reward(quantity).mask for quantity in quantities]
        times = np.array(quantities[0].times, float)
        spent = time_spent(MaskChances(product, [*masks, *map(complement, masks)]), times)
        return {
            quantity: _answer_with_rest(spent.rows(row), spent.rows(len(masks) + row), whole=times)
            for row, quantity in enumerate(quantities)
        }


def _answer(value: Values) -> Answer:
    """Return values as the answer for one set of parameters."""
    return Answer(value.values[None], value.errors[None])


def _answer_with_rest(value: Values, rest: Values, whole: Array | float) -> Answer:
    """Return values as the answer for one set of parameters, together with what they lack of the whole."""
    return Answer.of_both(value.values[None], value.errors[None], rest.values[None], rest.errors[None], whole)
