"""Stationary vectors by state elimination without subtraction (Grassmann, Taksar and Heyman, 1985).

Removing a state k leaves a chain with the same proportions among the others, if the rate from i to j gains
rᵢₖ·rₖⱼ/rₖ. The pivot rₖ is taken as the sum of k's rates to the states that are left, rather than from the diagonal,
so every step adds, multiplies or divides positive numbers. Going back, xₖ = Σᵢ xᵢ·rᵢₖ/rₖ.

Every function takes the rates between distinct states of an irreducible chain, ignores the diagonal, and returns a
vector that is accurate in each component, however small, and not normalised.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.sparse import Sparse

StationarySolver = Callable[[Sparse], Array]
"""From the rates of an irreducible chain, it gives the stationary vector."""

# These keep every quotient within the range of a float, which ends near 1e308.
_LEAST_PIVOT = 1e-290
_LEAST_TOTAL_RATE = 1e-300
_LEAST_SPARSE_PIVOT = 1e-200
_MOST_VISITS = 1e150  # Two such numbers can still be multiplied.
_DECISIVE_INFLOW = 1e20 * _LEAST_PIVOT  # With this much, a state outweighs the rest, whatever its true pivot is.

_BLOCK_WIDTHS = (64, 8, 1)  # The first makes good use of matrix products; the others are for blocks that overflow.

_FEW_NEIGHBOURS = 6
_CHEAP_FILL = _FEW_NEIGHBOURS**2  # Removing a state adds up to (ways in)·(ways out) rates.
# A round copies the whole matrix, so it pays only if one state in so many has few neighbours, and one in so many goes.
_STATES_PER_CANDIDATE = 20
_STATES_PER_REMOVAL = 25


def eliminate_batch(rates: Array) -> Array:
    """Solve many small chains at once, whose rates are shaped (chain, from, to). The argument is overwritten."""
    chains, size, _ = rates.shape
    total_rates = _to_jump_chain(rates)

    pivots = np.ones((chains, size))
    for last in range(size - 1, 0, -1):
        pivots[:, last] = np.maximum(rates[:, last, :last].sum(axis=1), _LEAST_PIVOT)
        onward = rates[:, last, :last] / pivots[:, last, None]
        rates[:, :last, :last] += rates[:, :last, last, None] * onward[:, None, :]

    visits = np.ones((chains, size))
    for last in range(1, size):
        inflow = (visits[:, :last] * rates[:, :last, last]).sum(axis=1)
        _check_coupled(inflow, pivots[:, last])
        visits[:, last] = inflow / pivots[:, last]
        # Scaled down as it grows, so that it cannot overflow.
        visits[:, : last + 1] /= np.maximum(1, visits[:, last, None])
    return _shares_of_time(visits, total_rates)


class _Block(NamedTuple):
    """The states from `start` up to `end`, which are removed together."""

    start: int
    end: int
    visits: Array
    """The expected visits to each of its states, from each, before the chain moves to an earlier state."""


def eliminate_dense(rates: Array) -> Array:
    """Solve one chain of up to a few thousand states, block by block. The argument is overwritten."""
    total_rates = _to_jump_chain(rates)

    blocks = []
    remaining = len(rates)
    while remaining > 1:
        block = _last_block(rates, remaining)
        _bypass(rates, block)
        blocks.append(block)
        remaining = block.start

    visits = np.ones(len(rates))
    for block in reversed(blocks):
        inflow = visits[: block.start] @ rates[: block.start, block.start : block.end]
        _check_coupled(inflow.sum(), 1 / block.visits.max())
        visits[block.start : block.end] = inflow @ block.visits
        visits[: block.end] /= visits[: block.end].max()
    return _shares_of_time(visits, total_rates)


def _last_block(jumps: Array, end: int) -> _Block:
    """Return the widest block before `end` that is not so hard to leave that the visits within it overflow."""
    for width in _BLOCK_WIDTHS:
        start = max(1, end - width)
        exits = jumps[start:end, :start].sum(axis=1)
        visits = _visits_within(jumps[start:end, start:end], exits)
        if visits.max() < _MOST_VISITS:
            break
    return _Block(start, end, visits)


def _visits_within(inside: Array, exits: Array) -> Array:
    """Return the expected visits to each state of a block, from each, before the block is left.

    That is the inverse of I − `inside`, by Gauss–Jordan elimination on the columns [inside | exits | I]. Each pivot is
    the sum of the chances to go on to a later state or to leave.
    """
    size = len(inside)
    work = np.hstack([inside, exits[:, None], np.eye(size)])
    with np.errstate(over="ignore", invalid="ignore"):
        for state in range(size):
            row = work[state, state + 1 :]
            pivot = row[: size - state].sum()
            row /= max(pivot, _LEAST_PIVOT)
            work[state, state] = 0
            work[:, state + 1 :] += work[:, state, None] * row
    return work[:, size + 1 :]


def _bypass(jumps: Array, block: _Block) -> None:
    """Add the ways through a block to the jumps between the states before it. Bands of zeros are skipped."""
    inside = slice(block.start, block.end)
    entering = np.flatnonzero(jumps[: block.start, inside].any(axis=1))
    entered = np.flatnonzero(jumps[inside, : block.start].any(axis=0))
    if not len(entering) or not len(entered):
        return
    rows = slice(entering[0], entering[-1] + 1)
    columns = slice(entered[0], entered[-1] + 1)
    jumps[rows, columns] += jumps[rows, inside] @ (block.visits @ jumps[inside, columns])


class _Removal(NamedTuple):
    """States that were removed together, with what it takes to find their shares from those of the others."""

    is_removed: Array
    inflow_rates: Sparse
    """From each state that stayed to each that was removed."""
    total_rates: Array

    def restored(self, shares: Array) -> Array:
        """Return the shares of all the states, from those of the states that stayed."""
        all_shares = np.empty(len(self.is_removed))
        all_shares[~self.is_removed] = shares
        all_shares[self.is_removed] = shares @ self.inflow_rates / self.total_rates
        return np.asarray(all_shares / all_shares.max())


def eliminate_sparse(rates: Sparse, enough: int, finish: StationarySolver) -> Array:
    """Remove states with few neighbours while that pays and more than `enough` are left; `finish` solves the rest."""
    random = np.random.default_rng(0)
    removals = []
    while rates.shape[0] > enough:
        is_removed = _cheap_states(rates, random)
        if is_removed is None:
            break
        total_rates = rates.sum(axis=1)[is_removed]
        from_staying = rates[~is_removed]
        inflow_rates = from_staying[:, is_removed]
        onward_chances = diags_array(1 / total_rates) @ rates[is_removed][:, ~is_removed]
        rates = _without_diagonal(from_staying[:, ~is_removed] + inflow_rates @ onward_chances)
        removals.append(_Removal(is_removed, inflow_rates, total_rates))

    shares = finish(rates)
    for removal in reversed(removals):
        shares = removal.restored(shares)
    return shares


def _cheap_states(rates: Sparse, random: np.random.Generator) -> Array | None:
    """Mark states that are cheap to remove and of which no two are neighbours, or return None if too few are."""
    size = rates.shape[0]
    ways_out = np.diff(rates.indptr)
    if np.count_nonzero(ways_out <= _FEW_NEIGHBOURS) < size // _STATES_PER_CANDIDATE:
        return None
    ways_in = np.bincount(rates.indices, minlength=size)
    is_cheap = (ways_out * ways_in <= _CHEAP_FILL) & (rates.sum(axis=1) > _LEAST_SPARSE_PIVOT)

    # Of two neighbours, the one with the higher random rank stays.
    rank = np.where(is_cheap, random.permutation(size), size)
    tails = np.repeat(np.arange(size), ways_out)
    heads = rates.indices
    is_cheap[np.where(rank[tails] > rank[heads], tails, heads)] = False
    if np.count_nonzero(is_cheap) < size // _STATES_PER_REMOVAL:
        return None
    return np.asarray(is_cheap)


def _without_diagonal(matrix: Sparse) -> Sparse:
    """Drop the diagonal of a matrix in place, and return the matrix."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    matrix.data[matrix.indices == rows] = 0
    matrix.eliminate_zeros()
    return matrix


def _to_jump_chain(rates: Array) -> Array:
    """Turn rates into the chances of the next jump, in place, and return each state's total rate."""
    diagonal = np.arange(rates.shape[-1])
    rates[..., diagonal, diagonal] = 0
    total_rates = np.maximum(rates.sum(axis=-1), _LEAST_TOTAL_RATE)
    rates /= total_rates[..., None]
    return np.asarray(total_rates)


def _shares_of_time(visits: Array, total_rates: Array) -> Array:
    """Turn the jump chain's stationary vector into that of the chain itself, with 1 as the largest share."""
    shares = visits / total_rates
    return np.asarray(shares / shares.max(axis=-1, keepdims=True))


def _check_coupled(inflow: Array | float, pivot: Array | float) -> None:
    """Refuse a chain in which both the way into a state and the way back have underflowed: their ratio is lost."""
    has_no_way_back = pivot <= 2 * _LEAST_PIVOT
    if np.any(has_no_way_back & (inflow < _DECISIVE_INFLOW)):
        message = "two parts of the model reach each other only with chances below 1e-290, too small to weigh them"
        raise fault(message, None, "solve each part as a model of its own")
