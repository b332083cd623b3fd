"""Particular cases: the laws as densities, and what the general results come to under them.

An argument that is a number or a formula gets a letter, such as β_G. sympy would otherwise work the numbers into the
result, and (β/(s + β))^k could no longer be recognised.
"""

from functools import cached_property
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.laws import symbolic_law
from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.kernels.transforms import Transforms
from regenpoint.algebra.paper.symbols import PaperNotation
from regenpoint.algebra.steps.sums import generating_function, mass_at
from regenpoint.algebra.sympy_types import (
    Definitions,
    Equation,
    as_expr,
    branches_of,
    equal,
    is_unevaluated,
    names_in,
    replaced,
)
from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.interpreter import ClockInstance
from regenpoint.dsl import syntax
from regenpoint.stdlib.composed import shifted
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.laws import LAWS

_SHIFT = "shift"
_LONGEST_RESULT = 45
"""In operations, about two lines. With a longer one, the values of the transforms are given instead of the results."""


class Argument(NamedTuple):
    """An argument of a law."""

    name: str
    symbol: Expr
    value: Expr
    """What the model gives it. If that is a single parameter, it is the symbol too."""


class ParticularLaw:
    """One clock's law, in letters."""

    def __init__(self, clock: ClockInstance, values: Symbolic, notation: PaperNotation) -> None:
        self.clock = clock
        self.name = clock.declaration.law.name
        self._values = values
        self._notation = notation

    @cached_property
    def arguments(self) -> list[Argument]:
        """The arguments, and last the shift if there is one. A law that the user writes as a formula has none."""
        call = self.clock.declaration.law
        if LAWS[self.name].takes_formula():
            return []
        nodes = dict(zip(LAWS[self.name].arguments, law_arguments(call), strict=True))
        shift = shift_of(call)
        if shift:
            nodes[_SHIFT] = shift
        return [self._argument(name, node) for name, node in nodes.items()]

    def law(self, with_whole_numbers: bool = False) -> Law:
        """Return the law in the arguments' symbols. A race has a closed form only `with_whole_numbers` of phases."""
        if not self.arguments:
            return self._values.law(self.clock)
        given = {}
        for name, symbol, value in self.arguments:
            counts_phases = name in ("phases", "shape") and value.is_Integer
            given[name] = value if with_whole_numbers and counts_phases else symbol
        shift = given.pop(_SHIFT, 0)
        return shifted(symbolic_law(self.name, list(given.values())), shift)

    def functions(self) -> list[Equation]:
        """Return the density, if there is one, and its Laplace transform, if that is closed."""
        law = self.law()
        s = self._notation.s
        if self._notation.in_steps:
            return self._in_steps(law)
        functions = []
        if law.has_density:
            functions.append(equal(self._notation.density(self.clock.number)(t), _on_its_support(as_expr(law.pdf(t)))))
        transform = law.transform(s)
        if transform is not None:
            functions.append(equal(self._notation.density(self.clock.number, "*")(s), transform))
        return functions

    def _in_steps(self, law: Law) -> list[Equation]:
        """Return the mass function of a random duration in discrete time, and a closed generating function."""
        number = self.clock.number
        z = self._notation.s
        functions = []
        if law.is_discrete:
            functions.append(equal(self._notation.density(number)(t), mass_at(law, t)))
        if law.is_whole() and not is_unevaluated(generating_function(law, z)):
            functions.append(equal(self._notation.density(number, "*")(z), generating_function(law, z)))
        return functions

    def _argument(self, name: str, node: syntax.Expr) -> Argument:
        """Return an argument with its symbol."""
        value = self._values.argument(node, self.clock)
        if value.is_Symbol:
            return Argument(name, value, value)
        return Argument(name, sympy.Symbol(self._notation.argument_name(self.clock.number, name)), value)


def _simplified(result: Expr) -> Expr:
    """Return a ratio of polynomials as one fraction. Anything else keeps the transforms in it recognisable."""
    return tidy(result) if result.is_rational_function() else result


def _on_its_support(density: Expr) -> Expr:
    """Return a density that is zero before one time and after another as two cases, the first with both bounds."""
    if not isinstance(density, sympy.Piecewise) or len(density.args) != 3:
        return density
    (before, is_early), (inside, is_in_time), (after, _) = branches_of(density)
    if before != 0 or after != 0:
        return density
    return sympy.Piecewise((inside, ~is_early & is_in_time), (0, True))


def particular_laws(structure: Structure, notation: PaperNotation) -> list[ParticularLaw]:
    """Return the law of each clock of a model."""
    values = Symbolic(structure, notation=notation)
    return [ParticularLaw(clock, values, notation) for clock in structure.clocks]


def under_laws(results: list[Equation], transforms: Transforms, laws: list[ParticularLaw]) -> list[Equation]:
    """Return those of some general results that change under particular laws, as they then are.

    If that makes one of them long, return instead what each transform and mean in them comes to. Integrals that have no
    closed form keep their names.
    """
    in_letters = transforms.under(lambda clock: laws[clock].law())
    for_races = transforms.under(lambda clock: laws[clock].law(with_whole_numbers=True))
    closed: Definitions = {}
    for result in results:
        for name in names_in(result.rhs):
            if name in transforms.meanings and name not in closed:
                closed[name] = (for_races if transforms.is_race(name) else in_letters).closed(name)
    closed = {name: value for name, value in closed.items() if not is_unevaluated(value)}

    changed = [equal(line.lhs, _simplified(replaced(line.rhs, closed))) for line in results if line.rhs.has(*closed)]
    if all(sympy.count_ops(line.rhs) <= _LONGEST_RESULT for line in changed):
        return changed
    return [equal(name, closed[name]) for name in sorted(closed, key=str)]
