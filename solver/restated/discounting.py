"""Discounted totals, as plain totals of a process that may stop at any moment.

exp(−δt) is the chance that an event of the constant rate δ has not come by t. So ∫ exp(−δt) dM(t) is the expected M up
to that event, which is a total up to the first "failure" of a process in which only that event counts as one. Nothing
is approximated, and a tiny δ is no harder than a rare failure. Over a finite life, it is that process's plain total
up to the end of the life.
"""

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN, RATE
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.question import Answers, Method, Question, QuestionKind
from regenpoint.solver.restated.building import COPIED_FEATURES, NEW, Arrows, copied, rebuilt, without_kernels


class Killing(Method):
    """Finds totals that are discounted at one rate, as totals until a stop that comes at that rate."""

    name = "discounting as a rate of stopping"
    kinds = (QuestionKind.DISCOUNTED,)
    knows = COPIED_FEATURES

    def answers(self, notes: Notes) -> Answers:
        question = without_kernels(self.question)
        discount_rate = question.quantities[0].argument
        stopping = _with_stop(question.process, discount_rate)

        stand_ins = {quantity: _total_until_stop(question, quantity) for quantity in question.quantities}
        distinct = list(dict.fromkeys(stand_ins.values()))
        totals = self.others(question.other(QuestionKind.MTSF, distinct, stopping), notes)
        return {quantity: totals[stand_in] for quantity, stand_in in stand_ins.items() if stand_in in totals}


class KillingOverTime(Method):
    """Finds totals up to some times that are discounted at one rate, as curves of the process with such a stop."""

    name = "discounting up to a time as a rate of stopping"
    kinds = (QuestionKind.DISCOUNTED_CURVES,)
    knows = COPIED_FEATURES

    def answers(self, notes: Notes) -> Answers:
        question = without_kernels(self.question)
        stopping = _with_stop(question.process, question.quantities[0].argument)

        stand_ins = {
            quantity: _total_until_stop(question, quantity)._replace(kind=QuantityKind.TOTAL, times=quantity.times)
            for quantity in question.quantities
        }
        distinct = list(dict.fromkeys(stand_ins.values()))
        totals = self.others(question.other(QuestionKind.CURVES, distinct, stopping), notes)
        return {quantity: totals[stand_in] for quantity, stand_in in stand_ins.items() if stand_in in totals}


def _with_stop(process: Process, rate: float) -> Process:
    """Return the process with one more state, which alone is down, and to which every other leads at this rate."""
    layout = process.layout
    stop = layout.size
    stopping = Arrows(np.flatnonzero(~layout.is_instant), stop, RATE, rate)
    states = np.append(np.arange(layout.size), NEW)
    status = np.where(states == NEW, DOWN, 0)
    return rebuilt(process, states, status, [copied(process), stopping]).pruned()


def _total_until_stop(question: Question, quantity: Quantity) -> Quantity:
    """Return what a discounted total is in the process with the stop."""
    reward = question.reward(quantity)
    if reward.of_transitions:
        return Quantity(QuantityKind.BEFORE, quantity.subject)
    return Quantity(QuantityKind.BEFORE, Subject("", np.append(reward.mask, False)))
