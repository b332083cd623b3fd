"""The balance equations of a large chain, a solution that is being improved, and the bound on its error.

Small steps prove nothing, so the bound comes from the residual; `Balance.error_bound` derives it. Groups of states
joined only by slow rates get a reference state each, and their weights come from the chain between the groups.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from pyamg.relaxation.relaxation import gauss_seidel, gauss_seidel_indexed
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, gmres

from regenpoint.numerics.anderson import Anderson
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.chains.elimination import StationarySolver
from regenpoint.solver.chains.groups import Rebalancer, slow_groups

FLOOR = 1e-280
"""No share is let fall below this, so that a share times a rate is still a normal float."""
NEGLIGIBLE = 1e20 * FLOOR
"""Below this, a share is bent by the floor, and is not asked to converge."""

Inverse = Callable[[Array], Array]
"""An approximate inverse of `Balance.excess`."""

_LEAST_TOTAL_RATE = 1e-300
_SEEPAGE = 1e-10 * FLOOR
_ROUNDING = 5e-16  # The relative error with which a residual is computed: a few units in the last place.

_GMRES_TOLERANCE = 1e-6  # Each solution is only a correction, or a rough count of jumps.

# The count of jumps in the bound is sought by cheap accelerated steps, and then by rounds of GMRES, which is surer.
_CHEAP_STEPS = 40
_GMRES_ROUNDS = 6
_GMRES_STEPS = 30
_ENOUGH_EXCESS = 0.1  # It should be 1. Scaling up from here loosens the bound at most tenfold.


class Sweeping(NamedTuple):
    """How many Gauss–Seidel sweeps are made at a time, and which way they go."""

    times: int
    direction: Literal["forward", "symmetric"]


class Balance:
    """The balance equations, with the states in a given order, and their current solution.

    Attributes
    ----------
    net : Sparse
        Times the shares, it gives each state's inflow less its outflow.
    total_rates, groups : Array
        Each state's rate of leaving, and its group.
    shares : Array
        The current solution.
    is_free : Array
        False for the pinned states, whose shares are taken as right: the others are judged relative to them.
    """

    def __init__(self, rates: Sparse, order: Array, solve_between_groups: StationarySolver) -> None:
        size = len(order)
        total_rates = np.maximum(rates @ np.ones(size), _LEAST_TOTAL_RATE)
        self.total_rates = total_rates[order]
        self.groups = slow_groups(rates, total_rates)[order]
        self.net = _net_inflow_matrix(rates, total_rates, order)
        self._rebalancer = Rebalancer(self.net, self.groups, solve_between_groups)
        # This faint inflow keeps the sweeps clear of subnormal numbers, which are a hundred times slower.
        self._seepage = -_SEEPAGE * self.total_rates
        self.shares = self._first_guess()
        self.is_free = np.ones(size, bool)

    def _first_guess(self) -> Array:
        """Return the shares after one sweep outwards from the first state."""
        size = len(self.total_rates)
        shares = np.full(size, FLOOR)
        shares[0] = 1
        gauss_seidel_indexed(self.net, shares, self._seepage, np.arange(1, size, dtype=np.int32))
        return np.asarray(np.clip(np.nan_to_num(shares), FLOOR, 1 / FLOOR))

    @property
    def outflow(self) -> Array:
        """The flow out of each state under the current shares."""
        return np.asarray(self.shares * self.total_rates)

    def swept(self, shares: Array, sweeping: Sweeping) -> Array:
        """Return the shares after some Gauss–Seidel sweeps."""
        shares = shares.copy()
        gauss_seidel(self.net, shares, self._seepage, sweeping.times, sweeping.direction)
        return shares

    def accept(self, shares: Array) -> float:
        """Take new shares, weigh the groups anew, and return the largest relative change."""
        shares = _normalised(self._rebalancer.rebalanced(_normalised(shares)))
        relative_changes = np.abs(shares - self.shares) / (shares + NEGLIGIBLE)
        change = float(relative_changes.max())
        self.shares = shares
        progress(f"solving for {len(shares):,} states: the last change was {change:.0e}")
        return change

    def pin(self, negligible: float = NEGLIGIBLE) -> None:
        """Pin the busiest state of each group as its reference, and the states too unlikely to hold a number."""
        outflow = self.outflow
        inflow = self.net @ self.shares + outflow
        # A negligible share with ten times as much flowing in is still on its way up.
        is_rising = inflow > 10 * negligible * self.total_rates
        self.is_free = (self.shares > negligible) | is_rising

        largest_outflow = np.zeros(self.groups.max() + 1)
        np.maximum.at(largest_outflow, self.groups, outflow)
        busiest = np.flatnonzero(outflow == largest_outflow[self.groups])
        _, first_of_each_group = np.unique(self.groups[busiest], return_index=True)
        self.is_free[busiest[first_of_each_group]] = False

    def residual(self) -> Array:
        """Return each free state's inflow less its outflow, relative to its outflow. A pinned state has 0."""
        return np.asarray(self.is_free * (self.net @ self.shares) / self.outflow)

    def largest_residual(self) -> float:
        """Return the size of the largest relative residual."""
        return float(np.abs(self.residual()).max())

    def excess(self, values: Array) -> Array:
        """Return u − Ru on the free states and u on the pinned ones, for the values u and the reversed chain R."""
        return np.where(self.is_free, self.net @ (values * self.shares) / -self.outflow, values)

    def solved(self, inverse: Inverse, wanted_excess: Array, steps: int) -> Array:
        """Return values that have about the wanted excess, by so many steps of GMRES with the inverse to guide it."""

        def guided_excess(values: Array) -> Array:
            """Apply the inverse and then the equations, which together nearly change nothing."""
            return self.excess(inverse(values))

        operator = LinearOperator(shape=self.net.shape, matvec=guided_excess, dtype=np.float64)
        solution, _ = gmres(operator, wanted_excess, rtol=_GMRES_TOLERANCE, restart=steps, maxiter=1)
        return inverse(solution)

    def error_bound(self, inverse: Inverse) -> float:
        """Return a bound on the relative error of every normalised share.

        Let x be the shares, qᵢ the total rates, and the true shares xᵢ(1 + dᵢ), with d = 0 at the pinned states. The
        balance equations become d − Rd = r, where Rᵢⱼ = xⱼqⱼᵢ/(xᵢqᵢ) is the chain reversed in time and r the relative
        residual. R has no negative entry, so any u ≥ 0 with u − Ru ≥ 1 gives |d| ≤ δ = max|r| · max u. Such a u is
        about the number of jumps back to a pinned state, and a rough solution, scaled up, will do. For bounds in such
        hitting times, see Thiede, Van Koten and Weare, SIAM J. Matrix Anal. Appl. 36 (2015) 917–941.

        With g groups, the rates between them are each off by at most δ. A group's weight is a sum, over spanning trees,
        of products of g − 1 such rates, so to first order it is off by (g − 1)δ, and a share by gδ. Dividing by the
        sum of the shares can double that. With one group the bound is 2δ, and strict but for terms in δ².
        """
        most_jumps = self._most_jumps(inverse)
        group_count = int(self.groups.max()) + 1
        return (self.largest_residual() + _ROUNDING) * most_jumps * 2 * group_count

    def _most_jumps(self, inverse: Inverse) -> float:
        """Return max u for some u with u − Ru ≥ 1 on the free states, or infinity if none is found."""
        jumps = np.zeros(len(self.shares))
        lacking_excess = self.is_free.astype(float)
        anderson = Anderson(len(jumps))
        for turn in range(_CHEAP_STEPS + _GMRES_ROUNDS):
            progress("bounding the error")
            if turn < _CHEAP_STEPS:
                step = self.is_free * inverse(lacking_excess)
            else:
                step = self.is_free * self.solved(inverse, lacking_excess, _GMRES_STEPS)
            jumps = jumps + step
            if not np.abs(jumps).max() < 1 / _ROUNDING:
                # Rounding alone would put the bound above 1.
                return np.inf

            least_excess = self.excess(jumps)[self.is_free].min(initial=1)
            if not least_excess < _ENOUGH_EXCESS:
                break
            if turn + 1 < _CHEAP_STEPS:
                jumps += anderson.correction(step)
            lacking_excess = self.is_free - self.excess(jumps)

        if not least_excess > 0:
            return np.inf
        return float(max(1, jumps.max() / least_excess))


def _normalised(shares: Array) -> Array:
    """Scale shares to sum to 1, and keep each above the floor."""
    return np.asarray(np.maximum(shares / shares.sum(), FLOOR))


def _net_inflow_matrix(rates: Sparse, total_rates: Array, order: Array) -> Sparse:
    """Return the transposed generator, with the states renumbered in the given order.

    The chain may fill most of the memory, so this is done with one transposition rather than by indexing.
    """
    size = len(order)
    new_number = np.empty(size, np.int32)
    new_number[order] = np.arange(size)

    # Put the diagonal at the start of each row, and renumber the targets.
    row_starts = rates.indptr[:-1]
    entries = np.insert(rates.data, row_starts, -total_rates)
    targets = np.insert(new_number[rates.indices], row_starts, new_number)
    longer_rows = (rates.indptr + np.arange(size + 1)).astype(np.int32)
    net: Sparse = csr_array((entries, targets, longer_rows), rates.shape).T.tocsr()

    # The sources are now the columns.
    net.indices = new_number[net.indices]
    net.has_sorted_indices = False
    return net
