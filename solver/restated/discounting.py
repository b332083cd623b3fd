"""Discounted totals, as plain totals of a process that may stop at any moment.

exp(−δt) is the chance that an event of the constant rate δ has not come by t. So ∫ exp(−δt) dM(t) is the expected M up
to that event, which is a total up to the first "failure" of a process in which only that event counts as one. Nothing
is approximated, and a tiny δ is no harder than a rare failure.
"""

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN, RATE
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.question import Answers, Method, QuestionKind
from regenpoint.solver.restated.building import Arrows, copied, rebuilt, without_kernels


class Killing(Method):
    name = "discounting as a rate of stopping"
    kinds = (QuestionKind.DISCOUNTED,)
    knows = SEMI_MARKOV_FEATURES

    def answers(self, notes: Notes) -> Answers:
        question = without_kernels(self.question)
        process, size = question.process, question.process.layout.size
        stops = Arrows(np.flatnonzero(~process.layout.is_instant), size, RATE, question.quantities[0].argument)
        states = np.append(np.arange(size), -1)
        killed = rebuilt(process, states, np.where(states < 0, DOWN, 0), [copied(process), stops])
        asked = {}
        for each in question.quantities:
            mask, of_transitions, _ = question.reward(each)
            asked[each] = Quantity(
                QuantityKind.BEFORE, each.subject if of_transitions else Subject("", np.append(mask, False))
            )
        found = self.others(
            question.other(QuestionKind.MTSF, list(dict.fromkeys(asked.values())), killed.pruned()), notes
        )
        return {each: found[stand_in] for each, stand_in in asked.items() if stand_in in found}
