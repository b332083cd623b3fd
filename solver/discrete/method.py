"""The method for discrete time. Its work is in `solving.py`, which is loaded only for a model that needs it."""

from regenpoint.compiler.processes.features import CLOCK_FEATURES, Feature, features_of
from regenpoint.compiler.states.layout import RATE
from regenpoint.dsl.diagnostics import Diagnostic, listed
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.question import Answers, Method, QuestionKind

_OF_DISCRETE_TIME = frozenset({Feature.STEPS, Feature.DISCRETE_LAWS})


class DiscreteTime(Method):
    """Processes in which everything happens at whole times."""

    name = "chain of steps"
    kinds = tuple(QuestionKind)
    knows = CLOCK_FEATURES | _OF_DISCRETE_TIME | {Feature.INITIAL_DISTRIBUTION, Feature.COINCIDENT_TRANSITIONS}

    def is_suited(self) -> bool:
        return bool(features_of(self.process) & _OF_DISCRETE_TIME)

    def objections(self) -> list[Diagnostic]:
        layout = self.layout
        others = []
        if not layout.in_steps and ((layout.trigger == RATE) & ~layout.is_instant[layout.source]).any():
            others.append("constant rates")
        broken = [clock for clock in layout.running_clocks if not self.process.laws[clock].is_whole()]
        if broken:
            others.append(f"the durations of {listed(self.question.structure.clock_names(broken))}")
        if not others:
            return []
        message = f"laws of whole steps are mixed with {' and '.join(others)}, which are not whole"
        return [Diagnostic(message, None, "for exact values, write rates as `step`s, and give every clock whole steps")]

    def answers(self, notes: Notes) -> Answers:
        from regenpoint.solver.discrete.solving import solve

        return solve(self.question, self.others, notes)
