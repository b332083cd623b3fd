"""Algebraic multigrid for the balance equations. It suits chains that are stiff or mix slowly.

Each round solves d − Rd = r for the factors 1 + d by which the shares are off, so that small shares count as much as
large ones; `Balance.error_bound` explains that equation. The numbers that say when to stop trade time against giving up
too soon. They cannot make a result wrong, since its error is bounded afterwards.
"""

import warnings

import numpy as np
from pyamg import pairwise_solver
from scipy.sparse import diags_array

from regenpoint.numerics.arrays import Array
from regenpoint.solver.chains.balance import Balance, Inverse, Sweeping

_GMRES_STEPS = 20
_LEAST_FACTOR = 1e-6  # A smaller one is within the tolerance of GMRES, and may be nothing but its error.

# These are differences between the largest and the smallest factor of a round.
_ALL_ALIKE = 1e-11
_NEEDS_SMOOTHING = 1e-3

# These are about the largest relative residual.
_CONVERGED = 3e-15
_PATIENCE = 4  # Within so many rounds it must halve,
_FAR_OFF = 1e-6  # unless it has always been above this: the magnitudes are then still being found,
_MOST_ROUNDS_FAR_OFF = 40  # which may take so many rounds.

_COARSEST_STATES = 1000  # Sparse LU solves so many at once,
_MOST_COARSEST_STATES = 20_000  # and so many if it must.
_MOST_LEVELS = 12

# The work of a cycle is counted in matrix entries.
_WORK_OF_A_CALL = 10_000
_AFFORDABLE_PASSES = 10  # Over the finest level.
_TRIVIAL_WORK = 1e6


def improve_by_multigrid(balance: Balance) -> Inverse | None:
    """Correct the shares round by round, and return an inverse for the error bound; or give up, and return None."""
    # It starts level: shares that are far too large mend in a few rounds, but those far too small hardly do.
    balance.pin(negligible=0)
    size = len(balance.shares)
    balance.shares = np.full(size, 1 / size)

    residuals: list[float] = []
    while True:
        correction = _correction(balance)
        if correction is None:
            return None
        inverse, factors = correction
        shares = balance.shares * np.maximum(np.abs(factors), _LEAST_FACTOR)
        spread = np.ptp(factors)
        if spread < _ALL_ALIKE:
            # Weighing the groups again would only stir up the residual.
            balance.shares = shares
            return inverse

        if spread >= _NEEDS_SMOOTHING:
            shares = balance.swept(shares, Sweeping(1, "symmetric"))
        balance.accept(shares)
        balance.pin()
        residuals.append(balance.largest_residual())
        if residuals[-1] < _CONVERGED or not _is_promising(residuals):
            return inverse


def _is_promising(residuals: list[float]) -> bool:
    """Tell from the residuals of the rounds so far whether another round is worth its time."""
    if len(residuals) <= _PATIENCE:
        return True
    is_shrinking = min(residuals[-_PATIENCE:]) < min(residuals[:-_PATIENCE]) / 2
    is_finding_magnitudes = min(residuals) > _FAR_OFF and len(residuals) < _MOST_ROUNDS_FAR_OFF
    return is_shrinking or is_finding_magnitudes


def _correction(balance: Balance) -> tuple[Inverse, Array] | None:
    """Return a multigrid cycle for the current shares and the factors by which they are off, or None if that fails."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            inverse = _cycle(balance)
            if inverse is None:
                return None
            factors = 1 + balance.solved(inverse, balance.residual(), _GMRES_STEPS)
        except (RuntimeError, ValueError):
            # The coarsest matrix was singular to rounding.
            return None
    if not np.isfinite(factors).all():
        return None
    return inverse, factors


def _cycle(balance: Balance) -> Inverse | None:
    """Return the inverse that is one multigrid cycle over the free states, or None if the chain does not coarsen."""
    free = np.flatnonzero(balance.is_free)
    outflow = balance.outflow
    matrix = (balance.net[free][:, free] @ diags_array(-balance.shares[free])).tocsr()
    # pyamg takes only 32-bit indices.
    matrix.indices = matrix.indices.astype(np.int32)
    matrix.indptr = matrix.indptr.astype(np.int32)
    hierarchy = pairwise_solver(matrix, max_coarse=_COARSEST_STATES, max_levels=_MOST_LEVELS, coarse_solver="splu")
    if hierarchy.levels[-1].A.shape[0] > _MOST_COARSEST_STATES:
        return None

    # A W-cycle visits level k 2^k times, which pays only while the levels shrink faster than that.
    w_cycle_work = sum(2**k * (level.A.nnz + _WORK_OF_A_CALL) for k, level in enumerate(hierarchy.levels))
    is_affordable = w_cycle_work < _AFFORDABLE_PASSES * matrix.nnz + _TRIVIAL_WORK
    cycle = hierarchy.aspreconditioner("W" if is_affordable else "V")

    def inverse(wanted_excess: Array) -> Array:
        """Run the cycle. Its equations are those of `Balance.excess`, each times its state's outflow."""
        solution = wanted_excess.copy()
        solution[free] = cycle @ (wanted_excess * outflow)[free]
        return solution

    return inverse
