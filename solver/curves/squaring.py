"""Uniformisation on a small chain, by repeated squaring of the matrix for a mean of one step.

The work grows only with the logarithm of the time, so neither a stiff chain nor a far horizon costs much.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.curves.uniformised import DENSE_SPEEDUP, SERIES_ERROR, Sums, Task, most_steps
from regenpoint.solver.regenerative.propagator import poisson_terms, squared

ALWAYS_SQUARED = 200
"""Up to this many states, squaring is so quick that no other way is weighed against it."""

FULLY_REACHED = 130
"""The series has a term for each state, so that it reaches them all, but only up to this many."""
_EXTRA_TERMS = 40
"""It has so many more: 1/40! is 1e-48."""

_PRODUCTS_IN_SERIES = 100
"""About how many products with a full matrix the series takes, for predicting the work."""


class _Stride(NamedTuple):
    """What happens within a fixed time, from each state."""

    moves: Array
    """The chances of the states at its end."""
    gains: Array
    """The integrals of the rewards, shaped (state, reward)."""

    def doubled(self) -> "_Stride":
        """Return the stride of twice the length."""
        return _Stride(squared(self.moves), self.gains + self.moves @ self.gains)


def squaring_work(task: Task) -> float:
    """Predict the work of `by_squaring`."""
    squarings = math.log2(most_steps(task.means.max()))
    return squarings * task.size**3 / DENSE_SPEEDUP + _PRODUCTS_IN_SERIES * task.step.nnz * task.size


def by_squaring(task: Task) -> Sums:
    """Take the fraction of a step by its series, then the whole steps by the binary digits of their number."""
    step = task.step.toarray() if task.size <= ALWAYS_SQUARED else task.step
    term_count = min(task.size, FULLY_REACHED) + _EXTRA_TERMS
    after_steps = [task.start]
    for _ in range(term_count - 1):
        after_steps.append(after_steps[-1] @ step)
    powers = np.array(after_steps)

    whole_steps = np.floor(task.means)
    exactly, more_than = _poisson_chances(task.means - whole_steps, term_count)
    chances = exactly @ powers
    integrals = more_than @ (powers @ task.rewards)

    stride = _first_stride(step, task.rewards, term_count)
    while whole_steps.any():
        progress("doubling the time step", 1 - math.log(whole_steps.max()) / math.log(task.means.max() + 2))
        is_odd = whole_steps % 2 == 1
        integrals[is_odd] += chances[is_odd] @ stride.gains
        chances[is_odd] = chances[is_odd] @ stride.moves
        whole_steps //= 2
        stride = stride.doubled()
    return Sums(chances @ task.rewards, integrals, SERIES_ERROR)


def _first_stride(step: "Array | Sparse", rewards: Array, term_count: int) -> _Stride:
    """Return the stride with a mean of one step. Its matrix is summed by Horner's rule."""
    exactly, more_than = _poisson_chances(np.array(1.0), term_count)
    earned = [rewards]
    for _ in range(term_count - 1):
        earned.append(step @ earned[-1])

    size = len(rewards)
    moves: Array = np.zeros((size, size))
    for chance in exactly[::-1]:
        moves = step @ moves
        moves[np.diag_indices(size)] += chance
    return _Stride(moves, np.tensordot(more_than, np.array(earned), 1))


def _poisson_chances(means: Array, count: int) -> tuple[Array, Array]:
    """Return the chances of exactly k steps and of more than k, for k below the count, along a new last axis."""
    terms = poisson_terms(means, count + 1)
    from_the_last = np.cumsum(terms[..., :0:-1], axis=-1)
    return terms[..., :-1], from_the_last[..., ::-1]
