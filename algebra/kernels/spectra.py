"""The eigenvalues and the resolvent of a small matrix of rates, in closed form."""

from typing import NamedTuple

import sympy
from sympy import Expr, Matrix

from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import factors_of

_LARGEST_CYCLE = 6
"""The most states that are tried. The characteristic polynomial grows fast with them, and it must be factored."""


class Spectrum(NamedTuple):
    """The resolvent of a matrix Q, as (z − Q)⁻¹ = Σₖ zᵏ·adjugate[k] / ∏(z + rate)."""

    rates: list[Expr]
    """The eigenvalues with their signs turned, each as often as it occurs."""
    adjugate: list[Matrix]

    @property
    def has_roots(self) -> bool:
        """Whether a rate has a square root in it, which may be imaginary."""
        powers = sympy.Tuple(*self.rates).atoms(sympy.Pow)
        return any(not power.exp.is_Integer for power in powers)


def spectrum_of(generator: Matrix) -> Spectrum | None:
    """Return the spectrum, or None unless the characteristic polynomial has only linear and quadratic factors.

    The recursion of Faddeev and LeVerrier gives that polynomial and the adjugate together, and divides by no symbol.
    """
    size = generator.rows
    if size > _LARGEST_CYCLE:
        return None
    z = sympy.Dummy("z")
    polynomial = z**size
    adjugate = [sympy.eye(size)]
    for step in range(1, size + 1):
        product = (generator * adjugate[0]).expand()
        coefficient = -product.trace() / step
        polynomial += coefficient * z ** (size - step)
        adjugate.insert(0, product + coefficient * sympy.eye(size))
    del adjugate[0]  # It is zero, by the theorem of Cayley and Hamilton.

    rates = []
    for factor in factors_of(sympy.factor(polynomial)):
        base, multiplicity = factor.as_base_exp()
        if not base.has(z):
            continue
        own_rates = _negated_roots(sympy.Poly(base, z).all_coeffs())
        if own_rates is None:
            return None
        rates += own_rates * int(multiplicity)
    return Spectrum(rates, adjugate)


def _negated_roots(coefficients: list[Expr]) -> list[Expr] | None:
    """Return the roots of a·z + b or of a·z² + b·z + c with their signs turned, or None for a higher degree."""
    if len(coefficients) == 2:
        a, b = coefficients
        return [b / a]
    if len(coefficients) == 3:
        a, b, c = coefficients
        root = sympy.sqrt(tidy(b**2 - 4 * a * c))
        return [(b - root) / (2 * a), (b + root) / (2 * a)]
    return None
