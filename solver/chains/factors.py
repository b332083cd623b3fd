"""Inverse iteration with sparse LU factors for the balance equations. It suits long, thin chains.

With the generator Q and the total rates q, each step solves x'(εq − Q) = xq. That is a step of the jump chain over
about 1/ε jumps, so a few steps reach the stationary vector. The shift ε keeps the matrix regular, whichever state turns
out to be likely.
"""

import numpy as np
from scipy.sparse import diags_array

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import factorised
from regenpoint.solver.chains.balance import Balance, Inverse

_SHIFT = 1e-12  # Well above the rounding of the pivots.
_CONVERGED = 1e-13  # The relative change in one step.
_MOST_STEPS = 60  # Each gains up to twelve orders of magnitude, and the shares span at most 560.


def improve_by_factors(balance: Balance) -> Inverse | None:
    """Iterate until the shares stand still, and return an inverse for the error bound, or None if there is none."""
    progress("factorising")
    place_in_order = _iterate(balance)
    balance.pin()
    return _inverse(balance, place_in_order)


def _iterate(balance: Balance) -> Array:
    """Improve the shares, and return each state's place in the order of elimination.

    Only that outlives this function, so that two sets of factors are never in memory together.
    """
    shift = diags_array(_SHIFT * balance.total_rates, format="csr")
    factors = factorised(shift - balance.net)
    for _ in range(_MOST_STEPS):
        change = balance.accept(np.abs(factors.solve(balance.outflow)))
        if change < _CONVERGED:
            break
    return np.array(factors.perm_c)


def _inverse(balance: Balance, place_in_order: Array) -> Inverse | None:
    """Factorise the equations with their pinned states, in the order that is known to be good."""
    pinned_rows = diags_array(balance.total_rates * ~balance.is_free)
    free_rows = diags_array(balance.is_free.astype(float)) @ balance.net
    equations = (pinned_rows - free_rows).tocsr()
    order = np.argsort(place_in_order)
    try:
        factors = factorised(equations[order][:, order], is_ordered=True)
    except RuntimeError:
        # The matrix is singular to rounding.
        return None

    def inverse(wanted_excess: Array) -> Array:
        """Solve with the factors. Times the shares, the equations are those of `net`."""
        right_side = wanted_excess * balance.shares * balance.total_rates
        return np.asarray(factors.solve(right_side[order])[place_in_order] / balance.shares)

    return inverse
