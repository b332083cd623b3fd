"""A model's rules with their loops written out: all that is needed to go from one state to the next."""

from typing import NamedTuple

from regenpoint.compiler.states.steps import Mark, Repetition
from regenpoint.compiler.states.structure import group_of
from regenpoint.compiler.states.support import EVERYWHERE, support_of
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.variables import Space
from regenpoint.dsl.diagnostics import Report
from regenpoint.dsl.syntax import MarkingKind, TriggerKind


class Rulebook(NamedTuple):
    """The variables and rules of a model, or of one of its modules, at one set of values. No state is listed."""

    values: Numeric
    space: Space
    repetitions: list[Repetition]
    marks: list[Mark]
    """The status, `tag` and `hold` lines."""

    @classmethod
    def of(cls, values: Numeric, report: Report | None = None) -> "Rulebook":
        """Return the rulebook of a whole model, or raise with all the faults of its rules."""
        space = Space(values)
        marks = []
        for marking in values.scope.program.markings:
            marks += [Mark(marking, counters) for counters in values.repeated(marking.loops)]
        return cls(values, space, _repetitions(values, marks, report or Report()), marks)


def _repetitions(values: Numeric, marks: list[Mark], report: Report) -> list[Repetition]:
    """Write out the loops of every rule, and raise with all the faults that they have."""
    holds_of_clock: dict[int, list[Mark]] = {}
    for mark in marks:
        if mark.marking.kind == MarkingKind.HOLD:
            for reference in mark.marking.subjects:
                clock = values.clock(reference, mark.counters)
                holds_of_clock.setdefault(clock.number, []).append(mark)

    repetitions = []
    for rule in values.scope.program.rules:
        support = EVERYWHERE
        if rule.trigger.kind != TriggerKind.KERNEL:
            support = support_of(values.scope, rule.trigger.weight, {loop.counter for loop in rule.loops})
        for counters in values.repeated(rule.loops):
            with report.collecting():
                group = group_of(rule.span, rule.trigger, values, counters)
                repetitions.append(Repetition(rule, group, support, holds_of_clock.get(group.trigger, [])))
    report.raise_errors()
    return repetitions
