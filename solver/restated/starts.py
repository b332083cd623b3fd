"""Curves from an initial distribution, as the mixture of the curves from each of its states."""

from dataclasses import replace
from typing import Any

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.solver.accuracy import Answer, Notes
from regenpoint.solver.question import Answers, Method, QuestionKind

_MOST_STARTS = 200


class InitialStates(Method):
    name = "each initial state apart"
    kinds = (QuestionKind.MIXED_CURVES,)
    knows = SEMI_MARKOV_FEATURES
    takes_batches = False

    def objections(self) -> list[Diagnostic]:
        if len(set(self.layout.target[self.layout.leaving(self.layout.initial)].tolist())) > _MOST_STARTS:
            return [Diagnostic(f"curves with clocks are not solved from more than {_MOST_STARTS} initial states")]
        return []

    def answers(self, notes: Notes) -> Answers:
        question, layout = self.question, self.layout
        first = np.array(layout.leaving(layout.initial))
        chances = np.bincount(layout.target[first], self.process.weight[0, first])
        parts = []
        for state in np.flatnonzero(chances).tolist():
            alone = replace(layout, initial=state, starts_at_once=False, connected=False)
            asked = replace(question, kind=QuestionKind.CURVES, process=replace(self.process, layout=alone).pruned())
            parts.append((chances[state], self.others(asked, notes)))
        found = {}
        for quantity in (each for each in question.quantities if all(each in answers for _, answers in parts)):
            mask, of_transitions, _ = question.reward(quantity)
            own: list[tuple[float, Any]] = [(chance, answers[quantity]) for chance, answers in parts]
            value, error = (np.asarray(sum(chance * each[at] for chance, each in own)) for at in (0, 1))
            if of_transitions:
                found[quantity] = Answer(value + self.process.weight[0, first] @ mask[first], error)
            else:
                rest = np.asarray(sum(chance * each.rest for chance, each in own))
                found[quantity] = Answer(value, error, rest, own[0][1].whole)
        return found
