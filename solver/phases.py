"""The method of phases: a law that is a row of exponential stages becomes part of the states."""

from collections.abc import Iterator
from functools import cached_property

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.processes.process import Process
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.question import BASIC_KINDS, Answers, Method
from regenpoint.solver.regenerative.methods import MarkovChain, RegenerativePoints


class Phases(Method):
    """Expands as few clocks as make the rest share one age; if that is too large to solve, all that it can."""

    name = "laws expanded into phases"
    kinds = BASIC_KINDS
    knows = SEMI_MARKOV_FEATURES

    def is_suited(self) -> bool:
        return any(self.process.phases_of(clock) for clock in self.layout.running_clocks)

    def objections(self) -> list[Diagnostic]:
        return [] if self._first else [Diagnostic("expanding the laws into phases leaves a model that is not solved")]

    def answers(self, notes: Notes) -> Answers:
        method = self._first
        assert method
        while True:
            try:
                found = method.answers(notes)
            except TooLarge:
                if (method := next(self._candidates, None)) is None:
                    raise
            else:
                notes.used(method.name)
                return found

    @cached_property
    def _first(self) -> Method | None:
        return next(self._candidates, None)

    @cached_property
    def _candidates(self) -> Iterator[Method]:
        expansions = (expand(self.process) for expand in (Process.phased, Process.in_phases))
        questions = (self.question.about(each) for each in expansions if each and each is not self.process)
        methods = (method(question) for question in questions for method in (MarkovChain, RegenerativePoints))
        return (method for method in methods if method.applies())
