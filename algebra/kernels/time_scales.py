"""What differs between continuous and discrete time, once the kernels are known.

Over continuous time a function f has the Laplace transform ∫ exp(−st)·f(t) dt, and the long run shows at s = 0. Over
whole steps it has the generating function Σ zᵗ·f(t), and the long run shows at z = 1. Both turn a convolution into a
product, so the renewal equations are solved alike. Throughout the algebra, a transform "at 0" means the plain total.
"""

import sympy
from sympy import Expr, Symbol

from regenpoint.algebra.sympy_types import ONE, ZERO, as_expr

t = Symbol("t")


class ContinuousTime:
    """Integrals and Laplace transforms."""

    transform_name = "Laplace transform"
    letters = "sz"
    """For the transform's variable, in order of preference."""
    origin = ZERO
    """The value of that variable at which a transform is the plain total."""
    neutral = ONE
    """The value at which `difference` is 1."""

    def difference(self, s: Expr) -> Expr:
        """Return what turns the transform of a count into that of its growth. It is 1 over the transform of 1."""
        return s

    def elapsed(self, s: Expr) -> Expr:
        """Return what turns the transform of a chance into that of the time for which it has held."""
        return as_expr(1 / s)

    def discounting(self, rate: Expr) -> Expr:
        """Return the value of the variable at which a transform discounts at a rate."""
        return rate

    def discounted_stay(self, rate: Expr) -> Expr:
        """Return what turns the transform of a chance, at that value, into the discounted time for which it holds."""
        return ONE

    def second_moment(self, weighted: Expr, mean: Expr) -> Expr:
        """Return E[T²] from the total of t·P(T > t) over all time, and from E[T]."""
        return as_expr(2 * weighted)

    def over_all_time(self, function: Expr) -> Expr:
        """Return the total of a function of t, left unevaluated."""
        return sympy.Integral(function, (t, 0, sympy.oo))

    def so_far(self, function: Expr, variable: Symbol) -> Expr:
        """Return the total up to t of the rate of some events, which is a function of the variable."""
        return sympy.Integral(function, (variable, 0, t))


class DiscreteTime(ContinuousTime):
    """Sums and generating functions."""

    transform_name = "generating function"
    letters = "zh"
    origin = ONE
    neutral = ZERO

    def difference(self, s: Expr) -> Expr:
        return as_expr(1 - s)

    def elapsed(self, s: Expr) -> Expr:
        """The time up to t counts the steps 0 to t − 1."""
        return as_expr(s / (1 - s))

    def discounting(self, rate: Expr) -> Expr:
        return as_expr(sympy.exp(-rate))

    def discounted_stay(self, rate: Expr) -> Expr:
        """A state holds throughout its step, so this is the integral of exp(−rate·t) from 0 to 1."""
        return as_expr((1 - sympy.exp(-rate)) / rate)

    def second_moment(self, weighted: Expr, mean: Expr) -> Expr:
        """T² is the sum of 2t + 1 over all t < T."""
        return as_expr(2 * weighted + mean)

    def over_all_time(self, function: Expr) -> Expr:
        return sympy.Sum(function, (t, 0, sympy.oo))

    def so_far(self, function: Expr, variable: Symbol) -> Expr:
        return sympy.Sum(function, (variable, 1, t))
