"""The method for discrete time. Its work is in `solving.py`, which is loaded only for a model that needs it."""

from regenpoint.compiler.processes.features import CLOCK_FEATURES, Feature, features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Diagnostic, listed
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.question import Answers, Method, QuestionKind

DISCRETE_FEATURES = frozenset({Feature.STEPS, Feature.DISCRETE_LAWS})


class DiscreteTime(Method):
    """Processes in which everything happens at whole times."""

    name = "chain of steps"
    kinds = tuple(QuestionKind)
    knows = (
        CLOCK_FEATURES
        | DISCRETE_FEATURES
        | {Feature.INITIAL_DISTRIBUTION, Feature.COINCIDENT_TRANSITIONS, Feature.TIMED_WEIGHTS}
    )

    def is_suited(self) -> bool:
        return bool(features_of(self.process) & DISCRETE_FEATURES)

    def objections(self) -> list[Diagnostic]:
        is_curve = self.question.kind in (QuestionKind.CURVES, QuestionKind.MIXED_CURVES)
        if len(self.layout.timed) and (len(self.layout.running) or not is_curve):
            return [Diagnostic("in discrete time, chances that depend on `t` are exact only for curves without clocks")]
        others = not_whole(self.process, self.question.structure)
        if not others:
            return []
        message = f"laws of whole steps are mixed with {others}, which are not whole"
        return [Diagnostic(message, None, "for exact values, write rates as `step`s, and give every clock whole steps")]

    def answers(self, notes: Notes) -> Answers:
        from regenpoint.solver.discrete.solving import solve

        return solve(self.question, self.others, notes)


def not_whole(process: Process, structure: Structure) -> str:
    """Name what can happen in a process at a time that is not whole, or nothing."""
    layout = process.layout
    others = []
    if not layout.in_steps and ((layout.trigger == RATE) & ~layout.is_instant[layout.source]).any():
        others.append("constant rates")
    clocks = [clock for clock in layout.running_clocks if not process.laws[clock].is_whole()]
    if clocks:
        others.append(f"the durations of {listed(structure.clock_names(clocks))}")
    return " and ".join(others)
