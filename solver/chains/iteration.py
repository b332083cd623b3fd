"""The stationary vector of a large chain by iteration, with a bound on its error.

Three methods are tried until one gives a good bound: Gauss–Seidel sweeps, which suit chains that mix fast or drift;
algebraic multigrid, for stiff or slowly mixing ones; and sparse LU, for long thin ones. Each has a module of its own,
and balance.py has the equations and the bound. The states are put in layers by their distance from the first.
"""

import math
from collections.abc import Callable

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.sparse import Layers, Sparse, layers
from regenpoint.solver.accuracy import ITERATIVE_TOLERANCE, Notes
from regenpoint.solver.chains.balance import FLOOR, Balance, Inverse
from regenpoint.solver.chains.elimination import StationarySolver
from regenpoint.solver.chains.factors import improve_by_factors
from regenpoint.solver.chains.multigrid import improve_by_multigrid
from regenpoint.solver.chains.sweeps import improve_by_sweeps

_Improver = Callable[[Balance], Inverse | None]

_THIN = 30  # States in a layer, below which elimination fills in little.

# LU factors have about (states)·(states in the widest layer) entries.
_LONG = 100  # Layers. A shorter chain mixes fast enough for the other methods.
_WIDEST_FOR_FACTORS = 5000
_SMALL_FACTORS = 1e8  # Up to so many entries, LU is the quickest method.

_ROUNDING_RESIDUAL = 1e-14  # No method can get the residual much lower, so none can improve the bound.
_LEAST_ACCURATE_SHARE = 1e40 * FLOOR  # Well clear of the shares that the floor bends.


def by_sweeps(rates: Sparse, solve_between_groups: StationarySolver, notes: Notes) -> Array | None:
    """Solve a chain by sweeps alone. Return None if they fall short, or if the chain is thin and suits elimination."""
    order, edges = layers(rates, most=rates.shape[0] / _THIN)
    if len(order) < _THIN * len(edges):
        return None
    balance = Balance(rates, order, solve_between_groups)
    inverse = improve_by_sweeps(balance, depth=len(edges))
    if inverse is None:
        return None
    bound = balance.error_bound(inverse)
    if not bound <= ITERATIVE_TOLERANCE:
        return None
    _note_bound(bound, notes)
    return _in_own_order(balance.shares, order)


def iterate(rates: Sparse, solve_between_groups: StationarySolver, notes: Notes, was_swept: bool) -> Array:
    """Solve a chain by the first method that gives a good bound. If none does, take the best, and warn."""
    chain_layers = layers(rates)
    balance = Balance(rates, chain_layers.order, solve_between_groups)
    best_bound = math.inf
    best_shares = balance.shares
    for improve in _methods(chain_layers, was_swept):
        bound = _bound_after(improve, balance)
        if bound <= best_bound:
            best_bound = bound
            best_shares = balance.shares
        if best_bound <= ITERATIVE_TOLERANCE:
            break
        if best_bound < 1 and balance.largest_residual() < _ROUNDING_RESIDUAL:
            break
    _note_bound(best_bound, notes)
    return _in_own_order(best_shares, chain_layers.order)


def _methods(chain_layers: Layers, was_swept: bool) -> list[_Improver]:
    """Return the methods that may suit a chain of this shape, in the order in which they are tried."""
    methods: list[_Improver] = [improve_by_multigrid]
    if not was_swept:
        methods.insert(0, improve_by_sweeps)

    width = np.diff(chain_layers.edges).max()
    if len(chain_layers.edges) <= _LONG or width > _WIDEST_FOR_FACTORS:
        return methods
    if width * len(chain_layers.order) <= _SMALL_FACTORS:
        return [improve_by_factors, *methods]
    return [*methods, improve_by_factors]


def _bound_after(improve: _Improver, balance: Balance) -> float:
    """Run one method, and return the bound on the error of its shares. That is infinite if the method gave up."""
    inverse = improve(balance)
    if inverse is None:
        return math.inf
    return balance.error_bound(inverse)


def _note_bound(bound: float, notes: Notes) -> None:
    """Record how accurate the iteration is, and warn if that is less than promised."""
    notes.used("iteration with a bounded error")
    notes.floor = max(notes.floor, _LEAST_ACCURATE_SHARE)
    notes.error = max(notes.error, min(bound, 1))
    if not bound < 1:
        notes.warn("the iteration's error could not be bounded: the results may be wrong in every digit")
    elif bound > ITERATIVE_TOLERANCE:
        notes.warn(f"the iteration's relative error could be bounded only by {bound:.1e}")


def _in_own_order(shares: Array, order: Array) -> Array:
    """Return shares in the chain's own numbering, with 0 for those that rest on the floor."""
    result = np.empty(len(order))
    result[order] = np.where(shares > FLOOR, shares, 0)
    return result
