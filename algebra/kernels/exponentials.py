"""Sums of terms c · t^k · exp(−r·t): the probabilities along paths of constant rates."""

import operator
from collections.abc import Iterable, Iterator
from functools import reduce
from math import factorial
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.tidying import gathered, tidy
from regenpoint.algebra.sympy_types import ONE, ZERO, derivative

_HIGHEST_POWER = 50
"""A higher power of an expression in t is not multiplied out, since its terms would be too many to read."""


class Term(NamedTuple):
    """coefficient · t^power · exp(−rate·t)."""

    rate: Expr
    power: int
    coefficient: Expr


class ExpPoly:
    """An exponential polynomial. Like terms are merged, so rates must be given expanded."""

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        alike: dict[tuple[Expr, int], list[Expr]] = {}
        for rate, power, coefficient in terms:
            alike.setdefault((rate, power), []).append(coefficient)

        self._terms: list[Term] = []
        for (rate, power), coefficients in alike.items():
            total = sympy.Add(*coefficients)
            if len(coefficients) > 1:
                total = tidy(total)
            if total != 0:
                self._terms.append(Term(rate, power, total))

    @classmethod
    def decay(cls, rate: Expr) -> "ExpPoly":
        """Return exp(−rate·t)."""
        return cls([Term(sympy.expand(rate), 0, ONE)])

    @classmethod
    def parse(cls, expr: Expr) -> "ExpPoly | None":
        """Return the expression in this form, or None if it does not have it."""
        if not expr.has(t):
            return cls([Term(ZERO, 0, expr)])
        if expr == t:
            return cls([Term(ZERO, 1, ONE)])
        if isinstance(expr, sympy.Add):
            return cls._parse_parts(expr.args, is_sum=True)
        if isinstance(expr, sympy.Mul):
            return cls._parse_parts(expr.args, is_sum=False)
        if isinstance(expr, sympy.exp):
            rate = -derivative(expr.exp, t)
            if rate.has(t):
                return None
            return cls([Term(sympy.expand(rate), 0, sympy.exp(expr.exp.subs(t, 0)))])
        if isinstance(expr, sympy.Pow) and expr.exp.is_Integer and 0 < expr.exp <= _HIGHEST_POWER:
            return cls._parse_parts([expr.base] * int(expr.exp), is_sum=False)
        return None

    @classmethod
    def _parse_parts(cls, parts: Iterable[Expr], is_sum: bool) -> "ExpPoly | None":
        """Return the sum or the product of some expressions, or None unless all have this form."""
        polynomials = []
        for part in parts:
            polynomial = cls.parse(part)
            if polynomial is None:
                return None
            polynomials.append(polynomial)
        return reduce(operator.add if is_sum else operator.mul, polynomials)

    def __iter__(self) -> Iterator[Term]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __add__(self, other: "ExpPoly") -> "ExpPoly":
        return ExpPoly([*self, *other])

    def __mul__(self, other: "ExpPoly") -> "ExpPoly":
        products = []
        for left in self:
            for right in other:
                coefficient = left.coefficient * right.coefficient
                products.append(Term(left.rate + right.rate, left.power + right.power, coefficient))
        return ExpPoly(products)

    def scaled(self, factor: Expr | int, power: int = 0) -> "ExpPoly":
        """Return this times a constant and a power of t."""
        return ExpPoly(Term(term.rate, term.power + power, term.coefficient * factor) for term in self)

    def derivative(self) -> "ExpPoly":
        """Return the derivative by t."""
        of_powers = [Term(rate, power - 1, power * coefficient) for rate, power, coefficient in self if power]
        of_decays = [Term(rate, power, -rate * coefficient) for rate, power, coefficient in self]
        return ExpPoly(of_powers + of_decays)

    def integral(self) -> "ExpPoly":
        """Return the integral from 0 to t."""
        return self.convolved(ZERO, gaps=set())

    def convolved(self, rate: Expr, gaps: set[Expr]) -> "ExpPoly":
        """Return the convolution with exp(−rate·t), and add to `gaps` the differences of rates that it divides by.

        For a term tⁿ·exp(−a·t) and the gap d = a − rate, that is

            n!/dⁿ⁺¹ · exp(−rate·t) − Σₖ n!/(k!·dⁿ⁺¹⁻ᵏ) · tᵏ·exp(−a·t),   k = 0, …, n.

        Where the rates are equal it is tⁿ⁺¹/(n + 1) · exp(−a·t).
        """
        rate = sympy.expand(rate)
        terms = []
        for own_rate, power, coefficient in self:
            gap = tidy(own_rate - rate)
            if gap == 0:
                terms.append(Term(own_rate, power + 1, coefficient / (power + 1)))
                continue
            gaps.add(gap)
            lead = coefficient * factorial(power)
            terms.append(Term(rate, 0, lead / gap ** (power + 1)))
            for k in range(power + 1):
                terms.append(Term(own_rate, k, -lead / factorial(k) / gap ** (power + 1 - k)))
        return ExpPoly(terms)

    def expression(self, time: Expr = t) -> Expr:
        """Return the value at a time, as a plain expression."""
        terms = []
        for rate, power, coefficient in self:
            exponent = sympy.Mul(-1, tidy(rate), time)
            terms.append(coefficient * time**power * sympy.exp(exponent))
        return gathered(terms)
