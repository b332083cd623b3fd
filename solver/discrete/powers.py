"""Powers of a step's matrix P: the chances x·Pᵏ, and the totals x·(I + P + … + Pᵏ⁻¹)·r, for any number of steps k.

A few steps are taken one by one. Many are taken by the binary digits of their number, with P squared again and again,
so that the work grows only with the logarithm of k and a periodic chain needs no care. Nothing is subtracted. A chance
of staying such as 1 − 1e-9 has lost digits, but each squaring scales the rows to sum to one, which takes its value
from the small chances beside it. So the relative error grows with the number of squarings, and not with k.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import ROUNDING, TooLarge

# Work is counted in multiplications of a sparse product, which take about a nanosecond each.
_WORK_OF_A_CALL = 6000  # What Python and scipy add to each product.
_DENSE_SPEEDUP = 20  # How much faster a multiplication is within a product of full matrices.
_MOST_WORK = 3e10
_MOST_DENSE = 4000  # Nodes. A full matrix then takes 128 MB.
_MOST_SPARSE_SQUARING = 3e7  # Multiplications in one squaring, each of which may make an entry.

_NEARLY_SUBNORMAL = 1e-150  # Products of smaller chances would be subnormal numbers, which are very slow.
_ROUNDING_OF_A_STEP = 4 * np.finfo(float).eps


class Powers(NamedTuple):
    """What the rewards come to after each number of steps. Both arrays are shaped (number of steps, reward)."""

    points: Array
    """Their expected values at that time."""
    totals: Array
    """The sums of those over all earlier times."""
    error: float
    """The relative error of both."""


def forward(moves: Sparse, start: Array, rewards: Array, steps: Array) -> Powers:
    """Follow a distribution for each of some numbers of steps, which do not fall. `rewards` is (node, reward)."""
    if not _is_stepped(moves, steps[-1]):
        try:
            return _forward_by_squaring(moves, start, rewards, steps)
        except TooLarge:
            _refuse_too_many_steps(moves, steps[-1])
    return _forward_by_stepping(moves, start, rewards, steps)


def backward(moves: Sparse, rewards: Array, steps: Array) -> tuple[Array, float]:
    """Return what each column of rewards is expected to be after its own number of steps, from each node.

    The relative error comes with it.
    """
    most = steps.max()
    if not _is_stepped(moves, most):
        try:
            return _backward_by_squaring(moves, rewards, steps), ROUNDING
        except TooLarge:
            _refuse_too_many_steps(moves, most * len(steps))
    expected = rewards.copy()
    for step in range(int(most)):
        goes_on = steps > step
        expected[:, goes_on] = moves @ expected[:, goes_on]
    return expected, ROUNDING + most * _ROUNDING_OF_A_STEP


def _stepping_work(moves: Sparse, steps: float) -> float:
    """Predict the work of taking so many steps one by one."""
    return float(steps * (moves.nnz + moves.shape[0] + _WORK_OF_A_CALL))


def _dense_work(moves: Sparse, steps: float) -> float:
    """Predict the work of getting that far by squaring a full matrix."""
    return float(math.log2(steps + 2) * (moves.shape[0] ** 3 / _DENSE_SPEEDUP + 10 * _WORK_OF_A_CALL))


def _is_stepped(moves: Sparse, steps: float) -> bool:
    """Tell whether the steps are best taken one by one. If they are many, the squares may yet prove to be sparse."""
    return _stepping_work(moves, steps) <= min(_dense_work(moves, steps), _MOST_WORK / 100)


def _refuse_too_many_steps(moves: Sparse, steps: float) -> None:
    """Raise TooLarge if so many steps cannot be taken one by one."""
    if _stepping_work(moves, steps) > _MOST_WORK:
        raise TooLarge(f"{steps:.3g} steps are too many for {moves.shape[0]:,} combinations of states and ages")


def _forward_by_stepping(moves: Sparse, start: Array, rewards: Array, steps: Array) -> Powers:
    """Take the steps one by one."""
    inflow = moves.T.tocsr()
    chances = start
    visits = np.zeros(len(start))
    points = np.zeros((len(steps), rewards.shape[1]))
    totals = np.zeros_like(points)
    taken = 0
    for row, wanted in enumerate(steps.astype(np.int64).tolist()):
        for step in range(taken, wanted):
            if step % 1000 == 0:
                progress("taking the steps", step / steps[-1])
                chances = np.where(chances < _NEARLY_SUBNORMAL**2, 0, chances)
            visits += chances
            chances = inflow @ chances
        taken = wanted
        points[row] = chances @ rewards
        totals[row] = visits @ rewards
    return Powers(points, totals, ROUNDING + taken * _ROUNDING_OF_A_STEP)


def _forward_by_squaring(moves: Sparse, start: Array, rewards: Array, steps: Array) -> Powers:
    """Take the steps by the binary digits of their numbers."""
    chances = np.tile(start, (len(steps), 1))
    totals = np.zeros((len(steps), rewards.shape[1]))
    gains = rewards
    for stride, is_taken in _strides(moves, steps):
        totals[is_taken] += chances[is_taken] @ gains
        chances[is_taken] = chances[is_taken] @ stride
        gains = gains + stride @ gains
    return Powers(chances @ rewards, totals, ROUNDING)


def _backward_by_squaring(moves: Sparse, rewards: Array, steps: Array) -> Array:
    """Carry each column of rewards back by the binary digits of its number of steps."""
    expected = rewards.copy()
    for stride, is_taken in _strides(moves, steps):
        expected[:, is_taken] = stride @ expected[:, is_taken]
    return expected


def _strides(moves: Sparse, steps: Array) -> Iterator[tuple["Array | Sparse", Array]]:
    """Yield the matrices for 1, 2, 4, … steps, each with the numbers of steps that have that binary digit."""
    stride: Array | Sparse = moves
    left = steps.copy()
    while left.any():
        progress("doubling the number of steps", 1 - math.log(left.max()) / math.log(steps.max() + 2))
        yield stride, left % 2 == 1
        left //= 2
        if left.any():
            stride = _squared(_in_best_form(stride, left.max(), _stepping_work(moves, steps.max())))


def _in_best_form(stride: "Array | Sparse", steps_left: float, work_of_stepping: float) -> "Array | Sparse":
    """Return a matrix as a full one once that is squared faster. Raise TooLarge if squaring no longer pays."""
    if isinstance(stride, np.ndarray):
        return stride
    size = stride.shape[0]
    multiplications = np.diff(stride.indptr)[stride.indices].sum(dtype=float)
    sparse_work = 10 * (multiplications + 10 * _WORK_OF_A_CALL)  # Making an entry takes ten times a multiplication.
    if multiplications <= _MOST_SPARSE_SQUARING and sparse_work < min(size**3 / _DENSE_SPEEDUP, work_of_stepping):
        return stride
    if size > _MOST_DENSE or _dense_work(stride, steps_left) > min(_MOST_WORK, max(work_of_stepping, _MOST_WORK / 100)):
        raise TooLarge
    return np.asarray(stride.toarray())


def _squared(stride: "Array | Sparse") -> "Array | Sparse":
    """Return the square of a matrix of chances, with its rows scaled to sum to one."""
    square = stride @ stride
    row_sums = square @ np.ones(square.shape[0])
    if isinstance(square, np.ndarray):
        square[square < _NEARLY_SUBNORMAL] = 0
        return np.asarray(square / row_sums[:, None])
    scaled: Sparse = (diags_array(1 / row_sums) @ square).tocsr()
    return scaled
