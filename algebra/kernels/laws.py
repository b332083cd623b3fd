"""The laws' formulas in sympy. A law is written in the functions of its `m`, and here that is `Symbols`."""

import math
from collections.abc import Callable

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.exponentials import ExpPoly
from regenpoint.algebra.kernels.notation import integral_over_time, t
from regenpoint.algebra.sympy_types import as_expr
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.stdlib.composed import Density, Hazard
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.laws import LAWS

_SPECIAL: dict[str, Callable[..., Expr]] = {
    "gamma": sympy.gamma,
    "gammainc": lambda shape, x: sympy.lowergamma(shape, x) / sympy.gamma(shape),
    "gammaincc": lambda shape, x: sympy.uppergamma(shape, x) / sympy.gamma(shape),
    "ndtr": lambda x: sympy.erfc(-x / sympy.sqrt(2)) / 2,
    "erfcx": lambda x: sympy.exp(x**2) * sympy.erfc(x),
    "log_ndtr": lambda x: sympy.log(sympy.erfc(-x / sympy.sqrt(2)) / 2),
    "expit": lambda x: 1 / (1 + sympy.exp(-x).rewrite(sympy.Pow)),
    "exp1": lambda x: sympy.uppergamma(0, x),
}
"""The functions of scipy.special that the laws use, by their names there."""


class Symbols:
    """The functions that laws are written in, for sympy. The twin of `Numbers` in stdlib/law.py."""

    pi = sympy.pi
    half = sympy.S.Half
    exp = sympy.exp
    log = sympy.log
    sin = sympy.sin
    sqrt = staticmethod(sympy.sqrt)

    @staticmethod
    def expm1(x: Expr) -> Expr:
        """Return exp(x) − 1."""
        return as_expr(sympy.exp(x) - 1)

    @staticmethod
    def log1p(x: Expr) -> Expr:
        """Return log(1 + x)."""
        return as_expr(sympy.log(1 + x))

    @staticmethod
    def special(name: str, *args: Expr) -> Expr:
        """Return the function of that name in scipy.special.

        sympy writes out an incomplete gamma function of a whole shape, with a term for each phase. Hence the limit.
        """
        if name in ("gammainc", "gammaincc") and args[0].is_Integer and args[0] > limits.SYMBOLIC_PHASES:
            raise fault(f"a racing clock has more phases than the limit of {limits.SYMBOLIC_PHASES} for algebra")
        return _SPECIAL[name](*args)

    @staticmethod
    def power_exp(base: Expr, power: Expr, exponent: Expr, gamma_of: Expr | int = 1) -> Expr:
        """Return base^power · e^exponent / Γ(gamma_of)."""
        return as_expr(base**power * sympy.exp(exponent) / sympy.gamma(gamma_of))

    @staticmethod
    def decay_integral(rate: Expr, time: Expr) -> Expr:
        """Return (1 − e^(−rate·time)) / rate, which is the time itself at rate 0."""
        if rate == 0:
            return time
        return as_expr((1 - sympy.exp(-rate * time)) / rate)

    @staticmethod
    def between(time: Expr, low: Expr, high: Expr, before: Expr | int, inside: Expr, after: Expr | int) -> Expr:
        """Return one of three values, as the time is before `low`, from there up to `high`, or later."""
        branches: list[tuple[Expr | int, object]] = []
        if low != 0:
            branches.append((before, time < low))
        is_unbounded = high in (sympy.oo, math.inf)
        branches.append((inside, True if is_unbounded else time < high))
        return sympy.Piecewise(*branches, (after, True))

    @staticmethod
    def sum_over_steps(function: Callable[[Expr], Expr]) -> Expr:
        """Return the sum of a function over t = 0, 1, 2, …, left unevaluated."""
        return sympy.Sum(function(t), (t, 0, sympy.oo))

    @staticmethod
    def ordered(first: Expr, second: Expr) -> tuple[Expr, Expr]:
        """Return the two as they are: symbols have no order, and the formulas hold in either."""
        return first, second


class _SymbolicDensity(Density):
    """A density that the user writes. Its integrals are closed where it is an exponential polynomial."""

    def sf(self, time: Expr) -> Expr:
        age = sympy.Dummy("v")
        tail = sympy.Integral(self._formula(age), (age, time, self.high))
        return Symbols.between(time, self.low, self.high, 1, tail, 0)

    def expectation(self) -> Expr:
        density = ExpPoly.parse(self._formula(t))
        if density is None:
            return sympy.Integral(t * self._formula(t), (t, self.low, self.high))
        return self._over_support(density.scaled(1, power=1))

    def transform(self, s: Expr) -> Expr | None:
        density = ExpPoly.parse(self._formula(t))
        if density is None:
            return None
        return self._over_support(density * ExpPoly.decay(s))

    def _formula(self, time: Expr) -> Expr:
        """Return the user's formula at a time, whether or not that lies in the support."""
        return as_expr(self.values[0](time))

    def _over_support(self, integrand: ExpPoly) -> Expr:
        """Return the integral from `low` to `high`. At infinity, every term that has a rate is taken to vanish."""
        primitive = integrand.integral()
        if self.high == sympy.oo:
            at_end = sympy.Add(*(term.coefficient for term in primitive if term.rate == 0))
        else:
            at_end = primitive.expression(self.high)
        return as_expr(at_end - primitive.expression(self.low))


class _SymbolicHazard(Hazard):
    """A hazard that the user writes. Its survival is closed where it is an exponential polynomial, or a power of t."""

    def sf(self, time: Expr) -> Expr:
        polynomial = ExpPoly.parse(self.rate(t))
        if polynomial is not None:
            return as_expr(sympy.exp(-polynomial.integral().expression(time)))

        product = sympy.powsimp(sympy.expand_power_base(self.rate(t), force=True))
        factor, power = product.as_coeff_exponent(t)
        if not factor.has(t):
            return as_expr(sympy.exp(-factor * time ** (power + 1) / (power + 1)))

        age = sympy.Dummy("v")
        return as_expr(sympy.exp(-sympy.Integral(self.rate(age), (age, 0, time))))

    def pdf(self, time: Expr) -> Expr:
        return as_expr(self.rate(time) * self.sf(time))

    def expectation(self) -> Expr:
        return integral_over_time(self.sf(t))


def symbolic_law(name: str, values: list[Expr]) -> Law:
    """Return the law of this name with symbolic arguments. A formula among them is an expression in t."""
    law = LAWS[name]
    if not law.takes_formula():
        return law(*values, maths=Symbols)
    formula = sympy.Lambda(t, values[0])
    if law is Density:
        _, low, high = values
        return _SymbolicDensity(formula, low, high, maths=Symbols)
    return _SymbolicHazard(formula, maths=Symbols)
