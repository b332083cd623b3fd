"""Integrals against the clocks' laws: written as g*(·), a1*(·) and the means, then closed where the laws allow."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.exponentials import ExpPoly
from regenpoint.algebra.kernels.moments import Moment, closed_moment, moment_of_survival, moment_without_clocks
from regenpoint.algebra.kernels.notation import Notation, Role, integral_over_time, t
from regenpoint.algebra.kernels.pieces import Clocks, Piece, joined, merged, product_of_laws, split
from regenpoint.algebra.kernels.tidying import gathered, tidy
from regenpoint.algebra.sympy_types import (
    ONE,
    Definitions,
    Equation,
    as_expr,
    branches_of,
    equal,
    replaced,
    replaced_calls,
)
from regenpoint.compiler.states.layout import RATE
from regenpoint.stdlib.law import Law

_MOST_PRIMES = 2
"""A higher derivative is written with its order in brackets, as g*(3)."""


class PlainMoment(NamedTuple):
    """E[X^power] of one clock's time X."""

    clock: int
    power: int


class _SignedMoment(NamedTuple):
    """What a name stands for. The odd derivatives of a transform are moments with the sign −1."""

    moment: Moment
    sign: int = 1


class Transforms:
    """Takes Laplace transforms of pieces, and keeps the names that it gives to integrals on the way.

    `law` gives the law of a clock from its number. It is used only to close the named integrals.
    """

    def __init__(self, notation: Notation, law: Callable[[int], Law]) -> None:
        self.notation = notation
        self.law = law
        self.gaps: set[Expr] = set()
        """Every difference of rates that has been divided by."""
        self.meanings: Definitions = {}
        """Each named integral, as an integral of the general functions g and G̅."""
        self._has_distributions = False
        self._moments: dict[Expr, _SignedMoment] = {}
        self._race_numbers: dict[tuple[Clocks, int], str] = {}
        self._integral_numbers: dict[Expr, str] = {}

    def under(self, law: Callable[[int], Law]) -> "Transforms":
        """Return the same names, with other laws behind them."""
        other = copy.copy(self)
        other.law = law
        return other

    def in_time(self, pieces: list[Piece]) -> Expr:
        """Return the sum of the pieces as a function of t, written with G or with G̅, whichever is shorter."""
        function = joined(self.notation, pieces)
        if not self._has_distributions:
            return function
        by_survival = joined(self.notation, self._without_distributions(pieces))
        return min(function, by_survival, key=sympy.count_ops)

    def as_distribution(self, inflow: Expr) -> Expr | None:
        """Return the integral from 0 to t as c·G(t) if the inflow is c·g(t), and else None."""
        factor, function = inflow.as_independent(t, as_Add=False)
        for clock in range(len(self.notation.structure.clocks)):
            if function == self.notation.density(clock)(t):
                self._has_distributions = True
                return as_expr(factor * self.notation.distribution(clock)(t))
        return None

    def laplace(self, pieces: list[Piece], s: Expr) -> Expr:
        """Return the transform of the pieces' sum at s, which may be 0."""
        at_once = sympy.DiracDelta(t)
        terms = []
        for piece in merged(self._without_distributions(pieces)):
            if isinstance(piece.factor, ExpPoly):
                for rate, power, coefficient in piece.factor:
                    moment = Moment(piece.clocks, piece.firing, power, tidy(s + rate))
                    terms.append(coefficient * self.value_of(moment))
            elif piece.factor.has(at_once) and not piece.clocks:
                terms.append(replaced(piece.factor, {at_once: ONE}).subs(t, 0))
            else:
                terms.append(self._as_named_integral(self.in_time([piece]), s))
        return gathered(terms)

    def value_of(self, moment: Moment) -> Expr:
        """Return a moment in terms of the transforms of densities and of races, and the clocks' means."""
        clocks, firing, power, rate = moment
        if not clocks:
            return moment_without_clocks(power, rate)
        if firing == RATE:
            return self._of_survival(moment)
        if len(clocks) == 1 and rate == 0 and power == 0:
            return ONE

        sign = (-1) ** power
        if len(clocks) > 1:
            name = self.notation.function(Role.RACE, self.race_number(clocks, firing), star(power), rate)
        elif rate == 0 and power == 1:
            name = self.notation.mean(firing)
            sign = 1
        else:
            name = self.notation.density(firing, star(power))(rate)
        integrand = t**power * sympy.exp(-rate * t) * product_of_laws(self.notation, clocks, firing)
        self._moments[name] = _SignedMoment(moment, sign)
        self.meanings[name] = sign * integral_over_time(integrand)
        return as_expr(sign * name)

    def race_number(self, clocks: Clocks, firing: int) -> str:
        """Return the subscript of the density that this clock fires first. A new race gets the next number."""
        return self._race_numbers.setdefault((clocks, firing), str(len(self._race_numbers) + 1))

    def race_densities(self) -> list[Equation]:
        """Return the definition of each race's density, such as a_1(t) = f(t)·G̅(t)."""
        definitions = []
        for (clocks, firing), number in self._race_numbers.items():
            name = self.notation.function(Role.RACE, number, "", t)
            definitions.append(equal(name, product_of_laws(self.notation, clocks, firing)))
        return definitions

    def is_starred(self, name: Expr) -> bool:
        """Tell whether a name explains itself, as the transform of a density does."""
        return name in self._moments and not name.is_Symbol

    def is_race(self, name: Expr) -> bool:
        """Tell whether a name stands for a moment of several clocks."""
        return name in self._moments and len(self._moments[name].moment.clocks) > 1

    def plain_moment(self, name: Expr) -> PlainMoment | None:
        """Return the mean or higher moment of one clock that a name stands for, if it does."""
        if name not in self._moments:
            return None
        moment = self._moments[name].moment
        if len(moment.clocks) == 1 and moment.rate == 0:
            return PlainMoment(moment.clocks[0], moment.power)
        return None

    def closed(self, name: Expr) -> Expr:
        """Return a named integral in the parameters: closed if it can be, else as an integral of the laws' formulas."""
        if name in self._moments:
            moment, sign = self._moments[name]
            value = closed_moment(moment, {clock: self.law(clock) for clock in moment.clocks})
            if value is not None:
                return as_expr(sign * value)
        return replaced_calls(self._with_laws(self.meanings[name]), sympy.Integral, _trimmed_integral)

    def _of_survival(self, moment: Moment) -> Expr:
        """Return a moment in which no clock fires, by way of the density of the first firing."""
        clocks, _, power, rate = moment
        if len(clocks) > 1 and rate == 0 and self._has_distributions:
            name = self._as_named_integral(t**power * product_of_laws(self.notation, clocks, RATE), rate)
            self._moments[name] = _SignedMoment(moment)
            return name

        def of_first_firing(power: int, rate: Expr) -> Expr:
            return sympy.Add(*(self.value_of(Moment(clocks, clock, power, rate)) for clock in clocks))

        return moment_of_survival(of_first_firing, power, rate)

    def _as_named_integral(self, function: Expr, s: Expr) -> Expr:
        """Return the transform of any function of t as a constant times a name: I_1*(s), or I_1 at s = 0."""
        constant, integrand = function.as_independent(t, as_Add=False)
        number = self._integral_numbers.setdefault(integrand, str(len(self._integral_numbers) + 1))
        name: Expr
        if s == 0:
            name = self.notation.named(Role.INTEGRAL, number)
        else:
            name = self.notation.function(Role.INTEGRAL, number, "*", s)
        self.meanings[name] = integral_over_time(sympy.exp(-s * t) * integrand)
        return as_expr(constant * name)

    def _without_distributions(self, pieces: list[Piece]) -> list[Piece]:
        """Return the same sum with G = 1 − G̅, so that the terms of different states cancel."""
        if not self._has_distributions:
            return pieces
        result = []
        for piece in pieces:
            if isinstance(piece.factor, ExpPoly) or piece.factor.has(sympy.Integral, sympy.DiracDelta):
                result.append(piece)
            else:
                result += split(self.notation, joined(self.notation, [piece]))
        return result

    def _with_laws(self, expr: Expr) -> Expr:
        """Return the expression with g, G and G̅ replaced by the formulas of every law that is not `general`."""
        for clock in range(len(self.notation.structure.clocks)):
            density = self.notation.density(clock)
            survival = self.notation.survival(clock)
            expr = replaced_calls(expr, self.notation.distribution(clock), sympy.Lambda(t, 1 - survival(t)))
            if not expr.has(density, survival):
                continue
            law = self.law(clock)
            if law.name == "general":
                continue
            pdf = law.pdf if law.has_density else sympy.Lambda(t, sympy.DiracDelta(t - law.expectation()))
            expr = replaced_calls(expr, density, pdf)
            expr = replaced_calls(expr, survival, law.sf)
        return expr


def star(order: int) -> str:
    """Return the superscript for a derivative of a transform: *, *', *'', *(3) and so on."""
    if order <= _MOST_PRIMES:
        return "*" + "'" * order
    return f"*({order})"


def _trimmed_integral(integrand: Expr, *limits: sympy.Tuple) -> Expr:
    """Return an integral. One to infinity of something that is zero from some time on goes only up to that time."""
    variable, low, high = limits[0]
    is_improper = len(limits) == 1 and high == sympy.oo
    if is_improper and isinstance(integrand, sympy.Piecewise) and len(integrand.args) == 2:
        (inside, condition), (after, _) = branches_of(integrand)
        if after == 0 and isinstance(condition, sympy.Lt | sympy.Le | sympy.Gt | sympy.Ge):
            end = condition.gts
            if condition.lts == variable and not end.has(variable):
                return sympy.Integral(inside, (variable, low, end))
    return sympy.Integral(integrand, *limits)
