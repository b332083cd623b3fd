"""Sums against the clocks' laws: written in g*(·), the generating function of the mass g, and then closed.

A term C(t, k)·a^(t − k), times zᵗ and a function h, sums to zᵏ·h*⁽ᵏ⁾(az)/k!. For the survival, the derivatives follow
from (1 − y)·G̅*(y) = 1 − g*(y). With a = 0 only the time t = k counts.
"""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.exponentials import Term
from regenpoint.algebra.kernels.moments import Moment
from regenpoint.algebra.kernels.notation import Notation, t
from regenpoint.algebra.kernels.pieces import Clocks, Piece, product_of_laws
from regenpoint.algebra.kernels.tidying import gathered, tidy
from regenpoint.algebra.kernels.transforms import PlainMoment, Transforms, star
from regenpoint.algebra.steps.sequences import Sequence, basic_term
from regenpoint.algebra.sympy_types import INFINITY, ONE, ZERO, as_expr, derivative
from regenpoint.compiler.states.layout import RATE
from regenpoint.dsl.diagnostics import fault
from regenpoint.stdlib.composed import ShiftedSteps
from regenpoint.stdlib.law import Law


class _Derivative(NamedTuple):
    """g*⁽ᵒʳᵈᵉʳ⁾(point) for a clock. At the point 0 it is divided by order!, and is then the mass g(order)."""

    clock: int
    order: int
    point: Expr


class Sums(Transforms):
    """Takes generating functions of pieces whose factors are sequences, and which have at most one clock.

    `shortest` writes a chance as briefly as the model's own names allow.
    """

    def __init__(self, notation: Notation, law: Callable[[int], Law], shortest: Callable[[Expr], Expr]) -> None:
        super().__init__(notation, law)
        self._shortest = shortest
        self._derivatives: dict[Expr, _Derivative] = {}

    def in_time(self, pieces: list[Piece]) -> Expr:
        terms = []
        for (clocks, firing), sequence in _merged(pieces).items():
            terms.append(sequence.expression() * product_of_laws(self.notation, clocks, firing))
        return gathered(terms)

    def laplace(self, pieces: list[Piece], s: Expr) -> Expr:
        """Return the generating function of the pieces' sum at the point s. As ever, s = 0 asks for the plain total."""
        z = ONE if s == 0 else s
        terms = []
        for (clocks, firing), sequence in _merged(pieces).items():
            if not clocks:
                total = sympy.Add(*(self._without_clock(term, z) for term in sequence))
                if len(sequence) > 1 and z == 1:
                    total = self._shortest(total)
                terms.append(total * z if sequence.is_late else total)
                continue
            in_step = sequence.convolved(ZERO, set()) if sequence.is_late else sequence
            of_law = self._of_survival_at if firing == RATE else self._of_mass
            for ratio, order, coefficient in in_step:
                terms.append(coefficient * z**order * of_law(_Derivative(clocks[0], order, tidy(ratio * z))))
        return gathered(term for term in terms if term != 0)

    def value_of(self, moment: Moment) -> Expr:
        """Return what the functions `mean` and `lst` of a clock come to."""
        if moment.power:
            return self._of_mass(_Derivative(moment.firing, 1, ONE))
        return self._of_mass(_Derivative(moment.firing, 0, sympy.exp(-moment.rate)))

    def is_starred(self, name: Expr) -> bool:
        return name in self._derivatives and not name.is_Symbol

    def plain_moment(self, name: Expr) -> PlainMoment | None:
        at = self._derivatives.get(name)
        return PlainMoment(at.clock, at.order) if at and at.point == 1 else None

    def closed(self, name: Expr) -> Expr:
        clock, order, point = self._derivatives[name]
        law = self.law(clock)
        if law.name == "general":
            return self.meanings[name]
        if point == 0:
            return mass_at(law, sympy.Integer(order))
        if point == 1 and order == 1:
            return as_expr(law.expectation())
        y = sympy.Dummy("y")
        value: Expr = derivative(generating_function(law, y), y, order).subs(y, point)
        return value

    def _without_clock(self, term: Term, z: Expr) -> Expr:
        """Return the generating function of one term. In a state that is never left, the plain total is infinite."""
        ratio, order, coefficient = term
        leaving = self._shortest(1 - ratio) if z == 1 else 1 - ratio * z
        if leaving == 0:
            return as_expr(coefficient * INFINITY)
        return as_expr(coefficient * z**order / leaving ** (order + 1))

    def _of_mass(self, at: _Derivative) -> Expr:
        """Return g*⁽ᵏ⁾(y)/k! in a name, which is defined here."""
        clock, order, point = at
        if order == 0 and point in (0, 1):  # No duration is 0, and every duration ends.
            return point
        mass = self.notation.density(clock)
        if point == 0:
            name = mass(order)
            self._derivatives[name] = at
            self.meanings[name] = name
            return name

        is_mean = point == 1 and order == 1
        name = self.notation.mean(clock) if is_mean else self.notation.density(clock, star(order))(point)
        self._derivatives[name] = at
        self.meanings[name] = sympy.Sum(factorial(order) * basic_term(point, order, t) * mass(t), (t, 1, sympy.oo))
        return as_expr(name / factorial(order))

    def _of_survival_at(self, at: _Derivative) -> Expr:
        """Return G̅*⁽ᵏ⁾(y)/k!, from the derivatives of g*."""
        if at.point == 1:
            return self._of_mass(at._replace(order=at.order + 1))
        lower = self._of_survival_at(at._replace(order=at.order - 1)) if at.order else ONE
        return as_expr((lower - self._of_mass(at)) / self._shortest(1 - at.point))


def _merged(pieces: list[Piece]) -> dict[tuple[Clocks, int], Sequence]:
    """Return the sum of the sequences that stand before each law. The pieces of one sum are all late, or none is."""
    totals: dict[tuple[Clocks, int], Sequence] = {}
    for factor, clocks, firing in pieces:
        if not isinstance(factor, Sequence):
            raise fault("`integral` is not worked out in symbols for a model in discrete time")
        totals[clocks, firing] = totals[clocks, firing] + factor if (clocks, firing) in totals else factor
    return totals


def mass_at(law: Law, steps: Expr) -> Expr:
    """Return the chance that a duration is just so many steps."""
    if isinstance(law, ShiftedSteps):
        return sympy.Piecewise((mass_at(law.law, steps - law.shift), steps > law.shift), (0, True))
    if not law.is_discrete:
        return sympy.Piecewise((1, sympy.Eq(steps, law.expectation())), (0, True))
    return as_expr(law.pdf(steps))


def generating_function(law: Law, z: Expr) -> Expr:
    """Return E[z^X], as an unevaluated sum where it has no closed form."""
    if isinstance(law, ShiftedSteps):
        return as_expr(z**law.shift * generating_function(law.law, z))
    if not law.is_discrete:
        return as_expr(z ** law.expectation())
    closed = law.generating_function(z)
    if closed is None:
        return sympy.Sum(law.pdf(t) * z**t, (t, 1, sympy.oo))
    return as_expr(closed)
