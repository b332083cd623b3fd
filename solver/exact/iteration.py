"""The stationary vector of a large chain by iteration, with a bound on its error.

Small steps prove nothing, so the bound comes from the residual. If each balance equation holds to a relative ε, each
component is within ε·u of the truth, where u is the expected number of jumps back to a reference state in the
time-reversed chain; u is bounded by a second, rough solution. Groups of states joined only by slow rates get a
reference each, and their weights come from the chain between the groups. There the bound holds to first order.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra
from scipy.sparse.linalg import LinearOperator, gmres, splu

from regenpoint.compiler.layout import adjacency, closed_classes
from regenpoint.compiler.progress import progress
from regenpoint.solver.accuracy import ITERATIVE_TOLERANCE, Notes
from regenpoint.stdlib.quadrature import Array

_SLOW = 1e-4
_FLOOR = 1e-280
_MEMORY = 6
_MOST_SWEEPS = 3000
_AIM = 1e-10


def iterate(rates: Any, solve_between_groups: Callable[[Any], Array], notes: Notes) -> Array:
    order, edges = _layers(rates)
    groups = _groups(rates)[order]
    chain = _Chain(rates, order, edges)
    rebalance = _rebalancer(chain, groups, solve_between_groups)
    is_thin = len(edges) > 100 and np.diff(edges).max() <= 5000
    smooth = chain.inverse_step() if is_thin else chain.sweep

    def step(shares: Array) -> Array:
        shares = rebalance(smooth(shares))
        return np.maximum(shares / shares.sum(), _FLOOR)

    shares, distance, bound = step(np.eye(1, len(order))[0]), None, np.inf
    for aim in (1e-12, 0.0):
        shares = _accelerated(step, shares, aim if distance is None else _AIM / distance, remember=not is_thin)
        pinned = shares <= 1e20 * _FLOOR
        by_flow = np.argsort(shares * chain.totals, kind="stable") if groups.any() else None
        references = np.full(groups.max() + 1, np.argmax(shares * chain.totals))
        if by_flow is not None:
            references[groups[by_flow]] = by_flow
        pinned[references] = True
        distance = distance or (2 + 2 * min(groups.max(), 10)) * chain.jumps_back(shares, pinned, is_thin)
        bound = (chain.residual(shares, pinned) + 1e-15) * distance
        if bound <= 10 * _AIM:
            break
    notes.used("iteration with a bounded error")
    notes.floor = max(notes.floor, 1e40 * _FLOOR)
    if not bound < 1:
        notes.warn("the iteration's error could not be bounded: the results may be wrong in every digit")
    elif bound > ITERATIVE_TOLERANCE:
        notes.warn(f"the iteration's relative error could be bounded only by {bound:.0e}")
    result = np.empty(len(order))
    result[order] = np.where(shares > _FLOOR, shares, 0)
    return result


class _Chain:
    """The rates into each state, with the states in layers by their distance from the first."""

    def __init__(self, rates: Any, order: Array, edges: Array) -> None:
        rank = np.empty(len(order), np.int32)
        rank[order] = np.arange(len(order))
        self.totals = np.maximum(rates.sum(axis=1)[order], 1e-300)
        self.into = csr_array((rates.data, rank[rates.indices], rates.indptr), rates.shape).T.tocsr()
        self.into.indices = rank[self.into.indices]
        if len(edges) > 2000:
            edges = edges[np.linspace(0, len(edges) - 1, 2000).astype(int)]
        self.layers = [(slice(start, end), self._rows(start, end)) for start, end in pairwise(edges)]

    def _rows(self, start: int, end: int) -> Any:
        """Some rows, sharing their memory with the whole."""
        pointers, rows = self.into.indptr[start : end + 1], csr_array((end - start, len(self.totals)))
        entries = slice(pointers[0], pointers[-1])
        rows.data, rows.indices, rows.indptr = (
            self.into.data[entries],
            self.into.indices[entries],
            pointers - pointers[0],
        )
        return rows

    def sweep(self, shares: Array) -> Array:
        """Gauss–Seidel, outwards and back. A little of the old vector stays, so that no cycle makes it oscillate."""
        new = shares.copy()
        for part, rows in self.layers[1:] + self.layers[-2::-1]:
            new[part] = rows @ new / self.totals[part]
        return np.asarray(new + 1e-3 * np.minimum(shares, 10 * new))

    def inverse_step(self) -> Callable[[Array], Array]:
        solve = _factorised(diags_array(self.totals * (1 + 1e-12)) - self.into)
        return lambda shares: np.abs(solve(shares * self.totals))

    def residual(self, shares: Array, pinned: Array) -> float:
        return float(np.abs(self.into @ shares / (shares * self.totals) - 1)[~pinned].max(initial=0))

    def jumps_back(self, shares: Array, pinned: Array, is_thin: bool) -> float:
        """An upper bound on u, the solution of u = 1 + (reversed chain) u with u = 0 on the pinned states."""
        free, flow = ~pinned, shares * self.totals

        def excess(jumps: Array) -> Array:
            return np.asarray(jumps - free * (self.into @ (jumps * shares) / flow))

        if is_thin:
            solve = _factorised(diags_array(self.totals) - diags_array(free * 1.0) @ self.into)
            jumps = solve(free * flow) / shares
        else:

            def precondition(demand: Array) -> Array:
                visits = np.zeros(len(shares))
                for part, rows in self.layers + self.layers[-2::-1]:
                    visits[part] = shares[part] * demand[part] + free[part] * (rows @ visits) / self.totals[part]
                return visits / shares

            operator, jumps = LinearOperator(self.into.shape, lambda x: excess(precondition(x)), dtype=float), 0 * flow
            for restart in (6, 6, *[30] * 40):
                progress("bounding the error")
                demand = free - excess(jumps)
                if demand.max() < 0.5:
                    break
                jumps = jumps + precondition(gmres(operator, demand, rtol=1e-6, restart=restart, maxiter=1)[0])
        least = excess(jumps * free)[free].min(initial=1)
        return float(max(1, jumps.max() / least)) if least > 0 else np.inf


def _factorised(matrix: Any) -> Any:
    """Without pivoting, which an M-matrix does not need and which would cost the small components their digits."""
    progress("factorising")
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def _layers(rates: Any) -> tuple[Array, Array]:
    """The states in breadth-first order, and where each layer begins."""
    order, parents = breadth_first_order(rates, 0)
    rank = np.zeros(rates.shape[0], np.int64)
    rank[order] = np.arange(len(order))
    parent_ranks, edges = rank[parents[order[1:]]], [0, 1]
    while edges[-1] < len(order):
        edges.append(int(np.searchsorted(parent_ranks, edges[-1])) + 1)
    if len(order) < len(rank):  # Rates that underflowed in elimination cut some states off.
        order, edges = np.append(order, np.flatnonzero(parents < 0)[1:]), [*edges, len(rank)]
    return order, np.array(edges)


def _groups(rates: Any) -> Array:
    """Each closed class of the chain without its slow rates, together with the states that fall into it."""
    size, fan_out = rates.shape[0], np.diff(rates.indptr)
    fast = rates.data >= np.repeat(_SLOW * rates.sum(axis=1), fan_out)
    if fast.all():
        return np.zeros(size, np.int32)
    graph = adjacency(np.repeat(np.arange(size, dtype=np.int32), fan_out)[fast], rates.indices[fast], size)
    classes = closed_classes(graph)
    if classes.min() >= 0 or classes.max() == 0:
        return np.asarray(np.maximum(classes, 0))
    cores = np.flatnonzero(classes >= 0)
    nearest = dijkstra(graph.T, indices=cores, unweighted=True, min_only=True, return_predecessors=True)[2]
    return np.asarray(classes[nearest])


def _rebalancer(chain: _Chain, groups: Array, solve: Callable[[Any], Array]) -> Callable[[Array], Array]:
    """Give each group the weight that the flows between the groups call for."""
    count = int(groups.max()) + 1
    if count == 1:
        return lambda shares: shares
    heads = np.repeat(groups, np.diff(chain.into.indptr))
    crossing = heads != groups[chain.into.indices]
    tails, heads, rates = chain.into.indices[crossing], heads[crossing], chain.into.data[crossing]

    def rebalance(shares: Array) -> Array:
        shares = np.maximum(shares, _FLOOR)
        within = shares / np.bincount(groups, shares)[groups]
        between = csr_array((within[tails] * rates, (groups[tails], heads)), shape=(count, count))
        return np.asarray(within * solve(between)[groups])

    return rebalance


def _accelerated(step: Callable[[Array], Array], shares: Array, aim: float, remember: bool) -> Array:
    """Anderson's acceleration on the logarithms, which keeps every component positive and weighs all alike."""
    changes, moves = np.zeros((2, _MEMORY * remember, len(shares)), np.float32)
    last: tuple[Array, Array] | None = None
    best, best_size, best_at, filled = shares, np.inf, 0, 0
    for sweep in range(_MOST_SWEEPS if remember else 100):
        stepped = step(shares)
        change = np.log(stepped / shares)
        size = float(np.abs(change).max())
        progress(f"solving: sweep {sweep + 1}, change {size:.0e}")
        if size < best_size:
            best_at = sweep if size < 0.9 * best_size else best_at
            best, best_size = stepped, size
        if size <= max(aim, 2e-15) or sweep - best_at > (5 if best_size < 1e-13 else 300):
            break
        shares = stepped
        if not remember or size > 1:
            last, filled = None, 0
            continue
        if last:
            changes[filled % _MEMORY], moves[filled % _MEMORY] = change - last[0], np.log(stepped / last[1])
            filled += 1
            known = changes[: min(filled, _MEMORY)]
            gram = (known @ known.T).astype(float)
            scale = np.sqrt(gram.diagonal()) + 1e-300
            mix = np.linalg.lstsq(gram / np.outer(scale, scale), known @ change.astype(np.float32) / scale, 1e-6)[0]
            correction = ((mix / scale).astype(np.float32) @ moves[: len(known)]).astype(float)
            shares = np.maximum(stepped * np.exp(-np.clip(correction, -1, 1)), _FLOOR)
        last = change, stepped
    return best
