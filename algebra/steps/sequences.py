"""Sums of terms c · C(t, k) · a^(t − k): the probabilities along paths of chances in each step.

Such a term has the generating function c·zᵏ/(1 − az)ᵏ⁺¹. Written so, it needs no special case for a state that is left
for certain: with a = 0 it is c at t = k, and 0 at all other times.
"""

from collections.abc import Iterable
from math import factorial

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.exponentials import ExpPoly, Term
from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.tidying import gathered, tidy
from regenpoint.algebra.sympy_types import ONE, ZERO, as_expr


class Sequence(ExpPoly):
    """The exponential polynomial of discrete time. The `rate` of a term is its ratio a, and the `power` its k.

    One that `is_late` is taken at t − 1 instead of t, and is 0 at t = 0. A kernel is such: it ends with a step from
    where the process was at t − 1.
    """

    def __init__(self, terms: Iterable[Term] = (), is_late: bool = False) -> None:
        super().__init__(terms)
        self.is_late = is_late

    @classmethod
    def powers_of(cls, ratio: Expr) -> "Sequence":
        """Return ratio^t."""
        return cls([Term(ratio, 0, ONE)])

    def late(self) -> "Sequence":
        """Return the sequence one step later."""
        return Sequence(self, is_late=True)

    def __add__(self, other: ExpPoly) -> "Sequence":
        return Sequence([*self, *other], self.is_late)

    def scaled(self, factor: Expr | int, power: int = 0) -> "Sequence":
        """Return this times a constant and a power of t. With Bₖ the term of order k, t·Bₖ = k·Bₖ + (k + 1)·a·Bₖ₊₁."""
        terms = [term._replace(coefficient=term.coefficient * factor) for term in self]
        lag = int(self.is_late)
        for _ in range(power):
            same = [Term(ratio, order, (order + lag) * coefficient) for ratio, order, coefficient in terms]
            higher = [Term(ratio, order + 1, (order + 1) * ratio * coefficient) for ratio, order, coefficient in terms]
            terms = same + higher
        return Sequence(terms, self.is_late)

    def convolved(self, rate: Expr, gaps: set[Expr]) -> "Sequence":
        """Return the chance of being in a state that is entered one step after this, and kept with the chance `rate`.

        That multiplies the generating function by z/(1 − bz). If a = b, Bₖ becomes Bₖ₊₁. Otherwise it becomes Cₖ, with
        Cₖ = (Bₖ − Cₖ₋₁)/(a − b) and C₋₁ = bᵗ. The differences that are divided by are added to `gaps`.
        """
        terms = []
        for ratio, order, coefficient in self:
            gap = tidy(ratio - rate)
            if gap == 0:
                terms.append(Term(ratio, order + 1, coefficient))
                continue
            gaps.add(gap)
            for lower in range(order + 1):
                terms.append(Term(ratio, lower, -coefficient / (-gap) ** (order - lower + 1)))
            terms.append(Term(rate, 0, coefficient / (-gap) ** (order + 1)))
        return Sequence(terms)

    def expression(self, time: Expr = t) -> Expr:
        """Return the value at a whole time, as a plain expression. For a late sequence that is a time from 1 on."""
        steps = time - 1 if self.is_late else time
        total = gathered(coefficient * basic_term(ratio, order, steps) for ratio, order, coefficient in self)
        return as_expr(sympy.powsimp(total, combine="exp"))  # So q·q^(t − 1) is written q^t.


def basic_term(ratio: Expr, order: int, steps: Expr) -> Expr:
    """Return C(steps, order) · ratio^(steps − order), where `steps` is t or t − 1."""
    if ratio == 0:
        return sympy.Piecewise((ONE, sympy.Eq(t, order + t - steps)), (ZERO, True))
    ways = sympy.Mul(*(steps - earlier for earlier in range(order)), sympy.Rational(1, factorial(order)))
    base, exponent = (ratio.base, ratio.exp) if isinstance(ratio, sympy.Pow) else (ratio, ONE)
    return as_expr(ways * base ** (exponent * (steps - order)))
