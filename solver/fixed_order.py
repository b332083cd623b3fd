"""The method for fixed times that decide the order of events, as in proof tests. See timing/convoys.py."""

from functools import cached_property

from regenpoint.compiler.processes.features import Feature
from regenpoint.compiler.processes.process import Process
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.question import BASIC_KINDS, Answers, Method, QuestionKind
from regenpoint.solver.timing.convoys import ORDERED_FEATURES, in_convoys, keeps_fixed_offsets
from regenpoint.solver.timing.feasibility import without_impossible

_MOST_STATES = 30_000
"""A rough limit on work: the states are listed one by one in Python, and so many take some seconds."""


class FixedOrder(Method):
    """Writes the times between deterministic clocks into the states, and hands the result to the other methods."""

    name = "fixed times in the states"
    kinds = BASIC_KINDS
    knows = ORDERED_FEATURES - {Feature.COINCIDENT_TRANSITIONS}
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        """Tell whether there is a fixed clock, unless the long run is wanted of clocks that fall out of step."""
        if all(self.process.laws[clock].has_density for clock in self.layout.running_clocks):
            return False
        if self.layout.size > _MOST_STATES or self.question.kind is not QuestionKind.LONG_RUN:
            return True
        if keeps_fixed_offsets(self._feasible, in_the_long_run=True):
            return True
        return not keeps_fixed_offsets(self._feasible, in_the_long_run=False)

    def objections(self) -> list[Diagnostic]:
        if self.layout.size > _MOST_STATES:
            return [Diagnostic(f"fixed clocks are not ordered in more than {_MOST_STATES:,} states")]
        return []

    def answers(self, notes: Notes) -> Answers:
        ordered = in_convoys(self._feasible, _MOST_STATES)
        if not ordered.matters and self._feasible is self.process:
            raise TooLarge
        return self.others(self.question.about(ordered.process), notes)

    @cached_property
    def _feasible(self) -> Process:
        """The process without the transitions that cannot fire, which would seem to put its clocks out of step."""
        return without_impossible(self.process)
