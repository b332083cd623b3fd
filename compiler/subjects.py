"""Which states or transitions a measure's argument means, and how much each counts."""

import numpy as np

from regenpoint.compiler.processes.binding import instant_chances
from regenpoint.compiler.quantities import Subject
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.arithmetic import Number, exact, inexact
from regenpoint.compiler.values.interpreter import REPETITIONS, Counters, Result
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.compiler.values.variables import InStates, Space
from regenpoint.dsl.diagnostics import Diagnostic, RelError, Severity, fault, listed, suggestion
from regenpoint.dsl.syntax import STATUSES, Expr, Op
from regenpoint.numerics.arrays import Array

WeightedSubjects = list[tuple[Number, Subject]]
"""A sum of factors times subjects."""


class Subjects:
    """Looks up the arguments of measures in a structure, at one set of values."""

    def __init__(self, structure: Structure, values: Numeric) -> None:
        self.structure = structure
        self.values = values
        self.warnings: list[Diagnostic] = []
        """About the arguments that have been looked up so far."""
        self.lasting = ~structure.written.layout.is_instant
        """For each state, whether it takes time. No other counts in any measure."""

    def state(self, node: Expr) -> int:
        """Return the number of the state that an argument of `p` or its kin names."""
        numbers = self.structure.numbers
        if node.op != Op.NAME or node.name not in numbers:
            raise self._unknown("state", node.name, node, list(numbers), "name a state that a `state` line declares")
        if not self.lasting[numbers[node.name]]:
            hint = "the p_ij pass through it: name the states before it and after it"
            raise fault(f"`{node.name}` is left at once, so no stay begins or ends there", node.span, hint)
        return numbers[node.name]

    def states(self, node: Expr, counters: Counters) -> Subject:
        """Return the states that the argument of `busy` means."""
        if not self.structure.scope.is_condition(node):
            return Subject(self.values.reference(node, counters), self.marked(node, counters))
        visited = self._in_visited_states()
        self.warnings += visited.misread_as_condition(node, counters)
        mask = np.zeros(len(self.lasting), bool)
        mask[visited.numbers] = visited.where(node, counters)
        return Subject(name_of(node, counters), mask)

    def marked(self, node: Expr, counters: Counters) -> Array:
        """Tell for each state whether it has the tag that a node names; else that name; else that status."""
        structure = self.structure
        name = self.values.reference(node, counters)
        mask = np.zeros(len(self.lasting), bool)
        if name in structure.tags:
            mask[structure.tags[name]] = True
        elif name in structure.numbers:
            mask[structure.numbers[name]] = True
        elif name in STATUSES:
            mask = structure.layout.status == STATUSES.index(name)
        else:
            known = [*structure.tags, *structure.numbers, *STATUSES]
            raise self._unknown("tag, state or status", name, node, known, f"the tags are {listed(structure.tags)}")
        return np.asarray(mask & self.lasting)

    def rewards(self, node: Expr, counters: Counters) -> WeightedSubjects:
        """Split an expression of the state into its gains and its losses, each scaled so that the largest is 1.

        The solvers then add positive numbers only, and what cancels between the two shows in the measure's error.
        """
        amounts = self._amounts(node, counters)
        self._warn_of_hidden_marks(node)
        name = name_of(node, counters)
        extremes = []
        if amounts.max() > 0:
            extremes.append(amounts.max())
        if amounts.min() < 0:
            extremes.append(amounts.min())
        if not extremes:
            return [(1, Subject(name, amounts))]
        return [(exact(extreme), Subject(name, np.maximum(amounts / extreme, 0))) for extreme in extremes]

    def counted(self, node: Expr, counters: Counters) -> Subject:
        """Return the transitions that the argument of `frequency` or `events` means."""
        name = self.values.reference(node, counters)
        counts = self.structure.counts
        if name not in counts:
            raise self._unknown("counted event", name, node, list(counts), f"end a transition with `count {name}`")
        return self.event(name)

    def event(self, name: str) -> Subject:
        """Return how often each transition counts as an event.

        What instant choices count is booked, at its expected number, on the transition that leads into them.
        """
        structure = self.structure
        written = structure.written.layout
        is_counted = np.zeros(len(written.source), bool)
        is_counted[structure.written.counts[name]] = True
        if not structure.instants:
            return Subject(name, is_counted, of_transitions=True)

        passage = structure.instants.passage
        is_choice = written.is_instant[written.source]
        if not is_counted[is_choice].any():
            return Subject(name, is_counted[passage.first], of_transitions=True)
        chances = self.instant_chances()
        counts = is_counted.astype(int).astype(chances.dtype)  # By way of int, since sympy cannot add truth values.
        return Subject(name, passage.expected(chances, counts) + counts[passage.first], of_transitions=True)

    def instant_chances(self) -> Array:
        """Return a weight for each written transition, of which those of the instant ones are their probabilities."""
        return instant_chances(self.structure, self.values)

    def _amounts(self, node: Expr, counters: Counters) -> Array:
        """Return the value of an expression in each state, and 0 in those where no time is spent."""
        visited = self._in_visited_states()
        amounts = np.zeros(len(self.lasting))
        amounts[visited.numbers] = inexact(visited.value(node, counters))
        is_finite = np.isfinite(amounts)
        if not is_finite.all():
            state = int(is_finite.argmin())
            message = f"this is {shown(amounts[state])} in the state `{self.structure.name(state)}`"
            raise fault(message, node.span, "give that state a value of its own, with `if … then … else …`")
        return amounts

    def _warn_of_hidden_marks(self, expr: Expr) -> None:
        """Warn of each name in an expression that is a tag or a state, but is taken for a parameter."""
        scope = self.structure.scope
        for node in scope.parts_of([expr]):
            if node.op == Op.NAME and node.name in scope.marks and not scope.needs_of(node):
                message = f"`{node.name}` stands here for the number of that name, not for the tag or state"
                self.warnings.append(Diagnostic(message, node.span, "rename one of them", Severity.WARNING))

    def _in_visited_states(self) -> "_WithMarks":
        """Return an interpreter for the states that can be reached and take time."""
        return _WithMarks(self, np.flatnonzero(self.lasting & self.structure.written.layout.reachable))

    def _unknown(self, kind: str, name: str, node: Expr, known: list[str], hint: str) -> RelError:
        """Return the error for an unknown name. It is empty if the name may stand on a line that has been reported."""
        if not self.structure.complete:
            return RelError()
        return fault(f"there is no {kind} `{name}`", node.span, suggestion(name, known, hint))


def name_of(node: Expr, counters: Counters) -> str:
    """Return the text of an expression, followed by the values of the loop counters."""
    settings = [f"{counter} = {value}" for counter, value in counters.items() if counter != REPETITIONS]
    return ", ".join([node.span.text, *settings])


class _WithMarks(InStates):
    """Adds the tags, states and statuses, as 0 or 1 in the states with the given numbers."""

    def __init__(self, subjects: Subjects, numbers: Array) -> None:
        structure = subjects.structure
        codes = numbers if structure.codes is None else structure.codes[numbers]
        super().__init__(subjects.values, structure.space or Space(subjects.values), codes)
        self._subjects = subjects
        self.numbers = numbers

    def subset(self, rows: Array) -> InStates:
        return _WithMarks(self._subjects, self.numbers[rows])

    def name(self, row: int) -> str:
        return self._subjects.structure.name(int(self.numbers[row]))

    def variable(self, node: Expr, counters: Counters) -> Result:
        if node.name in self.scope.program.variables:
            return super().variable(node, counters)
        if any(self.scope.needs_of(index) for index in node.args):
            raise fault("the index of a tag cannot depend on the state", node.span, "use `sum(… for i in 1..n)`")
        return self._subjects.marked(node, counters)[self.numbers].astype(np.int8)
