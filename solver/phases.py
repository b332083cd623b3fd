"""The method of phases: a law that is a row of exponential stages becomes part of the states."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.processes.process import Process
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.question import BASIC_KINDS, Answers, Method, QuestionKind
from regenpoint.solver.regenerative.methods import MarkovChain, RegenerativePoints

_MOST_STATES_OF_A_QUICK_CHAIN = 20_000
"""Up to about here, the curves of a Markov chain take less time than renewal equations for one clock that is left."""


class Phases(Method):
    """Expands as few clocks as make the rest share one age; if that is too large to solve, all that it can."""

    name = "laws expanded into phases"
    kinds = BASIC_KINDS
    knows = SEMI_MARKOV_FEATURES

    def is_suited(self) -> bool:
        return any(self.process.phases_of(clock) for clock in self.layout.running_clocks)

    def objections(self) -> list[Diagnostic]:
        if self._first_candidate is None:
            return [Diagnostic("expanding the laws into phases leaves a model that is not solved")]
        return []

    def answers(self, notes: Notes) -> Answers:
        assert self._first_candidate is not None
        last_limit = TooLarge()
        for method in chain([self._first_candidate], self._candidates):
            try:
                answers = method.answers(notes)
            except TooLarge as limit:
                last_limit = limit
                continue
            notes.used(method.name)
            return answers
        raise last_limit

    @cached_property
    def _first_candidate(self) -> Method | None:
        """The first of the candidates, which is thereby taken from them."""
        return next(self._candidates, None)

    @cached_property
    def _candidates(self) -> Iterator[Method]:
        """The methods, not yet taken, that apply to an expansion. Each expansion is built only when it is needed."""
        if self._is_quicker_as_chain():
            chain_method = MarkovChain(self.question.about(self.process.in_phases(_MOST_STATES_OF_A_QUICK_CHAIN)))
            if chain_method.applies():
                yield chain_method
        for expand in (Process.phased, Process.in_phases):
            expanded = expand(self.process)
            if expanded is None or expanded is self.process:
                continue
            for method_class in (MarkovChain, RegenerativePoints):
                method = method_class(self.question.about(expanded))
                if method.applies():
                    yield method

    def _is_quicker_as_chain(self) -> bool:
        """Tell whether curves are wanted, and every clock has phases."""
        has_phases = all(self.process.phases_of(clock) for clock in self.layout.running_clocks)
        return has_phases and self.question.kind is QuestionKind.CURVES
