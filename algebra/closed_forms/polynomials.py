"""Rational functions over FLINT's integer polynomials. Whatever is not rational, such as g*(λ), is a variable."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy
from flint import fmpz_mpoly, fmpz_mpoly_ctx
from sympy import Expr

Polynomial = fmpz_mpoly
"""A polynomial with whole coefficients. Its `len` is the number of its terms."""

# These limits are multiples of the terms that a result may have. They trade the time lost before a formula is refused
# against refusing one whose terms would have cancelled.
_TERMS_ON_THE_WAY = 2
"""The terms of any one product."""
_WORK_OF_ONE_PRODUCT = 100
"""The pairs of terms that are multiplied in any one product."""
_WORK_IN_ALL = 500
"""The pairs of terms that are multiplied in all products together."""

_HIGHEST_POWER = 10_000
"""A power is multiplied out factor by factor, so its exponent needs a limit of its own."""


class TooLarge(Exception):
    """The polynomials have passed their limit."""


class Ratio(NamedTuple):
    """One polynomial over another."""

    numerator: Polynomial
    denominator: Polynomial


class Power(NamedTuple):
    """A factor of a rational function. Those of its denominator have negative exponents."""

    polynomial: Polynomial
    exponent: int


class Factored(NamedTuple):
    """constant · Π polynomial^exponent, kept out of sympy, which is slow with thousands of terms."""

    constant: Fraction
    factors: list[Power]
    variables: list[Expr]
    """What each variable of the polynomials stands for."""

    @property
    def terms(self) -> int:
        """The number of terms in all factors together."""
        return sum(len(factor.polynomial) for factor in self.factors)

    def used(self) -> list[Expr]:
        """Return the variables that occur in some factor."""
        degrees = [factor.polynomial.degrees() for factor in self.factors]
        return [variable for position, variable in enumerate(self.variables) if any(own[position] for own in degrees)]

    def expression(self) -> Expr:
        """Return the same product in sympy."""
        constant = sympy.Rational(self.constant.numerator, self.constant.denominator)
        powers = [as_sympy(polynomial, self.variables) ** exponent for polynomial, exponent in self.factors]
        return sympy.Mul(constant, *powers)


def as_sympy(polynomial: Polynomial, variables: Sequence[Expr]) -> Expr:
    """Return a polynomial in sympy, with these expressions for its variables."""
    terms = []
    for exponents, coefficient in polynomial.terms():
        # Where there is no variable at all, FLINT still has one.
        pairs = zip(variables, exponents, strict=False)
        powers = [variable ** int(exponent) for variable, exponent in pairs if exponent]
        terms.append(sympy.Mul(int(coefficient), *powers))
    return sympy.Add(*terms)


def reduced(numerator: Polynomial, denominator: Polynomial) -> Ratio:
    """Return a ratio in its lowest terms."""
    if denominator.is_zero():
        raise ZeroDivisionError
    shared = numerator.gcd(denominator)
    return Ratio(numerator / shared, denominator / shared)


class Field:
    """The rational functions in the variables of some expressions. Its arithmetic raises `TooLarge` at a limit."""

    def __init__(self, expressions: Iterable[Expr], most_terms: int) -> None:
        variables: set[Expr] = set()
        for expr in expressions:
            variables.update(_variables_in(expr))
        self.variables = sorted(variables, key=lambda variable: (not variable.is_Symbol, str(variable)))
        context = fmpz_mpoly_ctx.get(("x", max(1, len(variables))), "deglex")
        self.zero = context.constant(0)
        self.one = context.constant(1)
        generators = zip(self.variables, context.gens(), strict=False)
        self._ratios = {variable: Ratio(generator, self.one) for variable, generator in generators}
        self._most_terms = most_terms
        self._work = 0

    def define(self, placeholder: Expr, ratio: Ratio) -> None:
        """Let a variable stand for a ratio in what is converted from now on."""
        self._ratios[placeholder] = ratio

    def ratio(self, expr: Expr) -> Ratio:
        """Return an expression in the variables as a ratio in its lowest terms."""
        if expr not in self._ratios:
            self._ratios[expr] = self._converted(expr)
        return self._ratios[expr]

    def times(self, first: Polynomial, second: Polynomial) -> Polynomial:
        """Return a product, and count the work that it takes."""
        work = len(first) * len(second)
        self._work += work
        if work > _WORK_OF_ONE_PRODUCT * self._most_terms or self._work > _WORK_IN_ALL * self._most_terms:
            raise TooLarge
        product = first * second
        if len(product) > _TERMS_ON_THE_WAY * self._most_terms:
            raise TooLarge
        return product

    def over_one_denominator(self, ratios: list[Ratio]) -> tuple[list[Polynomial], Polynomial]:
        """Return the numerators over the least common denominator, and that denominator."""
        common = self.one
        for _, denominator in ratios:
            common = self.times(common, denominator / denominator.gcd(common))
        numerators = [self.times(numerator, common / denominator) for numerator, denominator in ratios]
        return numerators, common

    def factored(self, ratio: Ratio, typical: list[int] | None = None) -> Factored:
        """Return a ratio in irreducible factors, the shortest first.

        Each factor is turned to be positive at the `typical` values: by default, symbols at 1 and transforms at 0.
        """
        if ratio.numerator.is_zero():
            return Factored(Fraction(0), [], self.variables)
        if len(ratio.numerator) + len(ratio.denominator) > self._most_terms:
            raise TooLarge
        if typical is None:
            typical = [int(variable.is_Symbol) for variable in self.variables]

        constant = Fraction(1)
        factors = []
        for polynomial, side in ((ratio.numerator, 1), (ratio.denominator, -1)):
            content, powers = polynomial.factor()
            constant *= Fraction(int(content)) ** side
            for factor, exponent in powers:
                # A factor that is zero there is turned by its term of the lowest degree.
                value = value_at(factor, typical) or int(factor.coeffs()[-1])
                sign = 1 if value > 0 else -1
                constant *= sign ** int(exponent)
                factors.append(Power(sign * factor, side * int(exponent)))
        factors.sort(key=lambda factor: len(factor.polynomial))
        return Factored(constant, factors, self.variables)

    def _converted(self, expr: Expr) -> Ratio:
        """Return the ratio for an expression that is not a variable: a number, a sum, a product or a power."""
        if isinstance(expr, sympy.Rational):
            return Ratio(self.one * expr.p, self.one * expr.q)
        if isinstance(expr, sympy.Add):
            numerators, common = self.over_one_denominator([self.ratio(term) for term in expr.args])
            return reduced(sum(numerators, self.zero), common)
        if isinstance(expr, sympy.Mul):
            return self._product([self.ratio(factor) for factor in expr.args])

        base, exponent = _as_whole_power(expr)
        assert exponent != 1, "anything else is one of the variables"
        if abs(exponent) > _HIGHEST_POWER:
            raise TooLarge
        factor = self.ratio(base)
        if exponent < 0:
            factor = Ratio(factor.denominator, factor.numerator)
        return self._product([factor] * abs(exponent))

    def _product(self, factors: list[Ratio]) -> Ratio:
        """Return a product of ratios. Each is cancelled crosswise first, so that no polynomial grows without need."""
        numerator = self.one
        denominator = self.one
        for above, below in factors:
            numerator, below = reduced(numerator, below)
            above, denominator = reduced(above, denominator)
            numerator = self.times(numerator, above)
            denominator = self.times(denominator, below)
        return Ratio(numerator, denominator)


def value_at(polynomial: Polynomial, values: list[int]) -> int:
    """Return a polynomial's value. Without any variable, the one that FLINT still has is taken as 0."""
    arguments = values or [0]
    return int(polynomial(*arguments))


def _as_whole_power(expr: Expr) -> tuple[Expr, int]:
    """Return a base and a whole exponent: x³ gives x and 3, x^(3/2) gives √x and 3, and most else itself and 1."""
    if isinstance(expr, sympy.Pow) and isinstance(expr.exp, sympy.Rational) and expr.exp.p != 1:
        root = sympy.Pow(expr.base, sympy.Rational(1, expr.exp.q))
        return root, expr.exp.p
    return expr, 1


def _variables_in(expr: Expr) -> Iterator[Expr]:
    """Yield the largest parts of an expression that are not made by rational arithmetic."""
    if isinstance(expr, sympy.Add | sympy.Mul):
        for part in expr.args:
            yield from _variables_in(part)
        return
    base, exponent = _as_whole_power(expr)
    if exponent != 1:
        yield from _variables_in(base)
    elif not expr.is_Rational:
        yield expr
