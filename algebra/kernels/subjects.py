"""What measures are about, with the rewards and the chances of instant choices as symbols."""

import numpy as np

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import usual_counts
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import ZERO
from regenpoint.compiler.measures import Resolver
from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.quantities import Subject, available
from regenpoint.compiler.subjects import WeightedSubjects, name_of
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import STATUSES
from regenpoint.numerics.arrays import Array


class SymbolicResolver(Resolver):
    """Says which quantities a measure is made of, with sympy expressions in the masks of their subjects."""

    def __init__(self, values: Symbolic) -> None:
        super().__init__(values.structure, values.numeric)
        self._symbols = values

    def rewards(self, node: syntax.Expr, counters: Counters) -> WeightedSubjects:
        """Return an expression of the state as one subject. No digits are lost, so gains and losses stay in one."""
        amounts = np.full(len(self.lasting), ZERO)
        for state in np.flatnonzero(self.lasting & self.structure.layout.reachable).tolist():
            in_state = self._symbols.in_state(state, self._marks_of(state))
            amounts[state] = tidy(in_state.value(node, counters))
        return [(1, Subject(name_of(node, counters), amounts))]

    def derivative(self, node: syntax.Expr, counters: Counters) -> tuple[syntax.Expr, str]:
        """Return the measure and the parameter in a call of `derivative`.

        The measure is not tried out in numbers, since its rewards are symbols. Deriving it shows its faults.
        """
        measure, parameter = node.args
        self.values.value(parameter, counters)  # For any fault that it has.
        return with_counters(measure, counters), self.values.reference(parameter, counters)

    def instant_chances(self) -> Array:
        return np.asarray(self._symbols.as_written_process().weight[0])

    def _marks_of(self, state: int) -> dict[str, int]:
        """Return the names that are 1 in a state: its tags, and its name and status unless a tag is called so."""
        structure = self.structure
        tags = [tag for tag, states in structure.tags.items() if state in states]
        names = [structure.name(state), STATUSES[structure.layout.status[state]]]
        return dict.fromkeys(tags + [name for name in names if name not in structure.tags], 1)


def usual_subjects(values: Symbolic) -> dict[str, Subject]:
    """Return the subjects of the availability, of each tag's busy period and of each count, by the measure's name."""
    structure = values.structure
    resolver = SymbolicResolver(values)
    subjects = {"availability": available(structure.layout)}
    for tag, states in structure.tags.items():
        subjects[f"busy({tag})"] = Subject(tag, np.isin(np.arange(structure.layout.size), states))
    for count in usual_counts(structure):
        subjects[f"frequency({count})"] = resolver.event(count)
    return subjects
