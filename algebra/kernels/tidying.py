"""Writing expressions as an author would: factored, and with every difference turned the same way."""

from collections.abc import Iterable
from functools import lru_cache

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.sympy_types import ONE, ZERO, factors_of

_MOST_OPERATIONS = 300
"""From this size on an expression is left unfactored. A higher limit gives shorter formulas, and takes longer."""

_REMEMBERED = 4096
"""How many results of `tidy` are kept. The same few sums of rates recur throughout a derivation."""


@lru_cache(maxsize=_REMEMBERED)
def tidy(expr: Expr) -> Expr:
    """Return the expression factored, where that is quick."""
    if not expr.args or sympy.count_ops(expr) >= _MOST_OPERATIONS:
        return expr
    return sympy.Mul(*_oriented_factors(sympy.factor(expr)))


def gathered(terms: Iterable[Expr]) -> Expr:
    """Return the sum of the terms, with the factors that they all share taken out in front."""
    products = [_oriented_factors(term) for term in terms]
    if not products:
        return ZERO
    candidates = [factor for factor in products[0] if not factor.is_Number]
    shared = [factor for factor in candidates if all(factor in product for product in products)]

    remainders = []
    for product in products:
        own = [factor for factor in product if factor not in shared]
        remainders.append(sympy.Mul(*own))
    return sympy.Mul(*shared, sympy.Add(*remainders))


def _oriented_factors(product: Expr) -> list[Expr]:
    """Return the factors with every difference turned one way, and last the sign that makes up for it."""
    sign = ONE
    factors = []
    for factor in factors_of(product):
        base = factor
        power = ONE
        if isinstance(factor, sympy.Pow) and factor.exp.is_Integer:
            base, power = factor.args
        if _is_backwards(base):
            sign *= (-1) ** power
            factors.append((-base) ** power)
        else:
            factors.append(factor)
    return [*factors, sign]


def _is_backwards(expr: Expr) -> bool:
    """Tell whether this is a constant sum whose first term is negative: p − 1 for 1 − p, or β − α for α − β."""
    if not isinstance(expr, sympy.Add) or expr.has(t):
        return False
    first = min(expr.args, key=lambda term: sympy.default_sort_key(term.as_coeff_Mul()[1]))
    return first.could_extract_minus_sign()
