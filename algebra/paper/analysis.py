"""One derivation of a model for a whole report, so that a symbol has one meaning in all its sections."""

from collections.abc import Iterable
from functools import cached_property

import sympy
from sympy import Expr

from regenpoint.algebra.closed_forms.conditions import distinct_rates
from regenpoint.algebra.closed_forms.outline import closed_classes
from regenpoint.algebra.kernels.chains import Share
from regenpoint.algebra.kernels.derivation import with_names
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import Role
from regenpoint.algebra.kernels.renewal import definitions_of, equations_of, first_derivation
from regenpoint.algebra.kernels.subjects import usual_subjects
from regenpoint.algebra.paper.solutions import Solved, Solver
from regenpoint.algebra.paper.symbols import Measure, PaperNotation
from regenpoint.algebra.sympy_types import Condition, Equation, equal, names_in


class Analysis:
    """The kernels, the mean times, and the system and the solution of each measure."""

    def __init__(self, values: Symbolic, notation: PaperNotation) -> None:
        self.values = values
        self.derivation = first_derivation(values)
        self.equations = equations_of(self.derivation)
        self._notation = notation
        self._solver = Solver(self.derivation)
        self._subjects = usual_subjects(values)
        self._numbers = {measure: number for number, measure in enumerate(notation.measures(), 1)}
        self._transforms: dict[Measure, Solved] = {}
        self._limits: dict[Measure, Solved] = {}

    @classmethod
    def of(cls, notation: PaperNotation) -> "Analysis":
        """Return the analysis of the model that a notation is for, or raise the reason why it has none."""
        return with_names(notation.structure, lambda values: cls(values, notation), notation)

    @cached_property
    def delays(self) -> list[Equation]:
        """m_ij = ∫ t·q_ij(t) dt for each kernel of the process as it goes on for ever."""
        chain = self.derivation.whole
        delays = []
        for node in self._timed_nodes:
            for kernel in chain.kernels[node]:
                name = self._notation.named(Role.DELAY, kernel.subscript, kernel.superscript)
                delays.append(equal(name, chain.moment(Share(kernel.pieces), 1)))
        return delays

    @cached_property
    def delay_sums(self) -> list[Equation]:
        """Σⱼ m_ij for each state. It is μ_i, or μ′_i where the next regeneration can come after the first move."""
        chain = self.derivation.whole
        sums = []
        for node in self._timed_nodes:
            names = [self._notation.named(Role.DELAY, way.subscript, way.superscript) for way in chain.kernels[node]]
            role = Role.SOJOURN if chain.share(node, None).is_first_stay else Role.PERIOD
            sums.append(equal(sympy.Add(*names), self._notation.named(role, chain.labels[node])))
        return sums

    @property
    def _timed_nodes(self) -> list[int]:
        """The regeneration states that take time and are left."""
        chain = self.derivation.whole
        return [node for node in chain.nodes if node != chain.start and chain.kernels[node]]

    @cached_property
    def is_irreducible(self) -> bool:
        """Whether the regeneration states all reach one another."""
        chain = self.derivation.whole
        return closed_classes(chain) == [sorted(chain.nodes)]

    @property
    def conditions(self) -> list[Condition]:
        """What the parameters must satisfy, since the kernels divide by differences of rates."""
        return distinct_rates(self.values.transforms.gaps)

    def transform(self, measure: Measure) -> Solved:
        """Return the Laplace transform of a measure's unknown for the initial state."""
        if measure not in self._transforms:
            self._transforms[measure] = self._solver.transform(self._subjects.get(measure.key), self._numbers[measure])
        return self._transforms[measure]

    def limit(self, measure: Measure) -> Solved:
        """Return a measure in the p_ij and the mean times."""
        if measure not in self._limits:
            self._limits[measure] = self._solver.limit(self._subjects.get(measure.key), self._numbers[measure])
        return self._limits[measure]

    def definitions_for(self, equations: Iterable[Equation]) -> list[Equation]:
        """Return the definitions of the races, integrals and means that some equations use, directly or through others.

        A name and its transform count as one, because a race's transform needs its density.
        """
        candidates = [line for line in definitions_of(self.derivation) if not line.lhs.is_Add]
        needed: list[Equation] = []
        new = list(equations)
        while new:
            names = _unstarred_names(line.rhs for line in new) - {"t", self._notation.s.name}
            new = [line for line in candidates if line not in needed and _unstarred_names([line.lhs]) & names]
            needed += new
        return [line for line in candidates if line in needed]


def _unstarred_names(expressions: Iterable[Expr]) -> set[str]:
    """Return the names of the symbols and functions in some expressions, without the star of a transform."""
    names: set[str] = set()
    for expression in expressions:
        names.update(symbol.name.partition("^*")[0] for symbol in names_in(expression))
    return names
