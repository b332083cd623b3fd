"""The method for rates and chances in `t`. Its work is in `solving.py`, which only such models load."""

from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.ages.method import is_worth_giving
from regenpoint.solver.curves.ticks import AgesAtTicks
from regenpoint.solver.question import BASIC_KINDS, Answers, Method, Question, QuestionKind
from regenpoint.solver.restated.building import without_kernels
from regenpoint.solver.restated.discounting import KillingOverTime

_MOST_STATES = 100_000
"""A rough limit on the work. A step keeps a matrix over its nodes for each state."""
_MOST_PHASED_STATES = 20_000
"""A law that would give more states is left to the mesh of its ages."""


class ForwardEquations(Method):
    """Integrates the chances of the states, and of the ages in them, through time."""

    name = "forward equations in time"
    kinds: ClassVar[Collection[QuestionKind]] = (*BASIC_KINDS, QuestionKind.MIXED_CURVES, QuestionKind.INTERVAL)
    knows = SEMI_MARKOV_FEATURES | {Feature.TIMED_WEIGHTS, Feature.VIRTUAL_AGE}
    takes_batches = False

    def is_suited(self) -> bool:
        """Tell whether a weight is timed, or imperfect repair meets a calendar, whose kinks spoil a transform."""
        if len(self.layout.timed):
            return True
        if not len(self.layout.rejuvenated) or self.question.kind in (QuestionKind.LONG_RUN, QuestionKind.MTSF):
            return False
        from regenpoint.solver.timed.building import calendars_of

        return bool(calendars_of(self.process))

    def objections(self) -> list[Diagnostic]:
        if self.layout.size > _MOST_STATES:
            return [Diagnostic(f"rates in `t` are not followed in more than {_MOST_STATES:,} states")]
        if any(not self.process.laws[clock].has_density for _, clock in self.process.scaled_ages()):
            return [Diagnostic("the age of a deterministic clock is multiplied by a factor")]
        return []

    def answers(self, notes: Notes) -> Answers:
        from regenpoint.solver.timed import building, solving

        question = without_kernels(self.question)
        question = question.about(question.process.in_phases(_MOST_PHASED_STATES))
        if question.kind is QuestionKind.LONG_RUN:
            answers = solving.solve_long_run(question, self.others, notes)
        elif question.kind is QuestionKind.MTSF:
            answers = solving.solve_lifetimes(question)
        elif question.kind is QuestionKind.INTERVAL:
            answers = solving.solve_intervals(question)
        else:
            answers = question.over_time(solving.solve_curves, notes)

        if not building.aged_clocks(question.process):
            return answers
        return {quantity: answer for quantity, answer in answers.items() if is_worth_giving(answer)}


class BetweenTicks(ForwardEquations):
    """The same equations for discounted curves beside a calendar, where the methods for plain curves fall short."""

    name = "forward equations between ticks"
    kinds = (QuestionKind.DISCOUNTED_CURVES,)
    knows = SEMI_MARKOV_FEATURES

    def is_suited(self) -> bool:
        """Tell whether a calendar runs beside random clocks whose ages cannot be counted in ticks."""
        if not len(self.process.obstacles()):
            return False
        from regenpoint.solver.timed.building import aged_clocks, calendars_of

        aged_laws = [self.process.laws[clock] for clock in aged_clocks(self.process)]
        if not calendars_of(self.process) or not aged_laws or not all(law.has_density for law in aged_laws):
            return False
        return not AgesAtTicks(replace(self.question, kind=QuestionKind.CURVES)).is_meant_for_question()

    def answers(self, notes: Notes) -> Answers:
        return KillingOverTime(self.question, _integrated).answers(notes)


def _integrated(question: Question, notes: Notes) -> Answers:
    """Answer a question by the forward equations, whether or not a weight is timed."""
    return ForwardEquations(question).answers(notes)
