"""Groups of states joined only by slow rates, across which no local iteration makes progress."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.chains.elimination import StationarySolver

_SLOW = 1e-4
"""A rate below this share of its state's total is slow: it would take thousands of sweeps to act."""


def slow_groups(rates: Sparse, total_rates: Array) -> Array:
    """Return each state's group: a closed class of the chain without its slow rates, with the states that fall in."""
    size = rates.shape[0]
    if rates.data.min() >= _SLOW * total_rates.max():
        return np.zeros(size, np.int32)

    ways_out = np.diff(rates.indptr)
    tails = np.repeat(np.arange(size, dtype=np.int32), ways_out)
    is_fast = rates.data >= np.repeat(_SLOW * total_rates, ways_out)
    fast_graph = adjacency(tails[is_fast], rates.indices[is_fast], size)
    class_of = closed_classes(fast_graph)
    if class_of.min() >= 0 or class_of.max() == 0:
        # No state is transient, or there is only one class to fall into.
        return np.asarray(np.maximum(class_of, 0))

    in_a_class = np.flatnonzero(class_of >= 0)
    _, _, nearest = dijkstra(fast_graph.T, indices=in_a_class, unweighted=True, min_only=True, return_predecessors=True)
    return np.asarray(class_of[nearest])


class Rebalancer:
    """Gives each group the weight that the flows between the groups call for, and keeps the proportions within it."""

    def __init__(self, inflow_rates: Sparse, groups: Array, solve_between_groups: StationarySolver) -> None:
        """Note the rates that cross between groups. The matrix has a row for each target."""
        self._groups = groups
        self._count = int(groups.max()) + 1
        self._solve = solve_between_groups
        if self._count == 1:
            return
        target_groups = np.repeat(groups, np.diff(inflow_rates.indptr))
        crosses = target_groups != groups[inflow_rates.indices]
        self._sources = inflow_rates.indices[crosses]
        self._target_groups = target_groups[crosses]
        self._rates = inflow_rates.data[crosses]

    def rebalanced(self, shares: Array) -> Array:
        """Return the shares with each group's sum replaced by its stationary weight in the chain between the groups."""
        if self._count == 1:
            return shares
        groups = self._groups
        within_group = shares / np.bincount(groups, shares)[groups]
        flows = within_group[self._sources] * self._rates
        ends = (groups[self._sources], self._target_groups)
        between_groups = csr_array((flows, ends), shape=(self._count, self._count))
        return np.asarray(within_group * self._solve(between_groups)[groups])
