"""Powers of a step's matrix P: the chances x·Pᵏ, and the totals x·(I + P + … + Pᵏ⁻¹)·r, for any number of steps k.

A few steps are taken one by one. Many are taken by the binary digits of their number, with P squared again and again,
so that the work grows only with the logarithm of k and a periodic chain needs no care. Nothing is subtracted. A chance
of staying such as 1 − 1e-9 has lost digits, but each squaring scales the rows to sum to one, which takes its value
from the small chances beside it. So the relative error grows with the number of squarings, and not with k.

A chain that is too large to square is stepped until it has settled, as `settling.py` describes.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import ROUNDING, TOLERANCE, TooLarge
from regenpoint.solver.discrete.settling import Settled

# Work is counted in multiplications of a sparse product, which take about a nanosecond each.
_WORK_OF_A_CALL = 6000  # What Python and scipy add to each product.
_DENSE_SPEEDUP = 20  # How much faster a multiplication is within a product of full matrices.
_MOST_WORK = 2e10
_LITTLE_WORK = 3e8  # For so little, no other way is tried first.
# A squaring counts as sparse up to so many multiplications for each row, and in all. Each may make an entry.
_SPARSE_ROW = 300
_MOST_SPARSE_SQUARING = 3e7
_STEPS_BETWEEN_REPORTS = 1000

# A distribution is carried on once its proportions change by less than this, which is near what rounding leaves, and
# the bound on the error is well within the promise. The bound grows with the horizon; the error seldom does.
_SETTLED = 1e-10
_ALLOWED_BOUND = TOLERANCE / 4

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


class Walk:
    """One distribution under one matrix. If it is found to settle, that serves all later questions too."""

    def __init__(self, moves: Sparse, start: Array) -> None:
        self._moves = moves
        self._start = start
        self._settled: Settled | None = None

    def after(self, steps: Array, rewards: Array) -> Powers:
        """Follow the distribution for each of some rising numbers of steps. `rewards` is shaped (node, reward).

        The ways are tried from the cheapest on. Whether squares stay sparse, or the distribution settles, shows only
        on the way, so each attempt may take about as much work as the sure one that would follow it.
        """
        moves = self._moves
        dense_work = _dense_work(moves, steps[-1])
        stepping_work = _stepping_work(moves, steps[-1])
        if dense_work < min(stepping_work, _LITTLE_WORK):
            return _forward_by_squaring(moves, self._start, rewards, steps, may_fill=True)
        if stepping_work > _LITTLE_WORK and self._settled is None:
            with suppress(TooLarge):
                return _forward_by_squaring(moves, self._start, rewards, steps, may_fill=False)
        with suppress(TooLarge):
            return self._by_stepping(steps, rewards, min(dense_work, _MOST_WORK))
        if dense_work > _MOST_WORK:
            raise _too_many_steps(moves, steps[-1])
        return _forward_by_squaring(moves, self._start, rewards, steps, may_fill=True)

    def _by_stepping(self, steps: Array, rewards: Array, most_work: float) -> Powers:
        """Take the steps one by one until the distribution has settled. Raise TooLarge if that is too much work."""
        points = np.zeros((len(steps), rewards.shape[1]))
        totals = np.zeros_like(points)
        most_steps = most_work / _stepping_work(self._moves, 1)
        inflow = self._moves.T.tocsr()
        chances = self._start
        halfway = chances
        visits = np.zeros(len(chances))
        taken = 0
        error = 0.0
        for row, wanted in enumerate(steps.tolist()):
            while taken < wanted and not self._has_settled_by(wanted):
                if taken > most_steps:
                    raise TooLarge
                visits += chances
                chances = inflow @ chances
                taken += 1
                if taken.bit_count() == 1:
                    self._settled = Settled.of(self._moves, taken, halfway, chances, visits.copy())
                    halfway = chances
                if taken % _STEPS_BETWEEN_REPORTS == 0:
                    progress("taking the steps", taken / min(steps[-1], most_steps))
                    chances = np.where(chances < _NEARLY_SUBNORMAL**2, 0, chances)

            if self._settled is None or taken == wanted:
                points[row], totals[row] = chances @ rewards, visits @ rewards
            else:
                points[row], totals[row] = self._settled.carried_on(rewards, wanted)
                error = self._settled.error_at(wanted)
        return Powers(points, totals, ROUNDING + taken * _ROUNDING_OF_A_STEP + error)

    def _has_settled_by(self, steps: float) -> bool:
        """Tell whether the distribution can be carried on to so many steps."""
        settled = self._settled
        if settled is None or settled.taken > steps:
            return False
        return settled.change_in_half <= _SETTLED and settled.error_at(steps) <= _ALLOWED_BOUND


def backward(moves: Sparse, rewards: Array, steps: Array) -> tuple[Array, float]:
    """Return what each column of rewards is expected to be after its own number of steps, from each node.

    The relative error comes with it.
    """
    most = steps.max()
    dense_work = _dense_work(moves, most)
    stepping_work = _stepping_work(moves, most * len(steps))
    if stepping_work > min(dense_work, _LITTLE_WORK):
        with suppress(TooLarge):
            may_fill = dense_work < min(stepping_work, _MOST_WORK)
            return _backward_by_squaring(moves, rewards, steps, may_fill), ROUNDING
    if stepping_work > _MOST_WORK:
        raise _too_many_steps(moves, most)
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


def _too_many_steps(moves: Sparse, steps: float) -> TooLarge:
    """Return the exception for a horizon that no way reaches."""
    return TooLarge(f"{steps:.3g} steps are too many for {moves.shape[0]:,} combinations of states and ages")


def _forward_by_squaring(moves: Sparse, start: Array, rewards: Array, steps: Array, may_fill: bool) -> Powers:
    """Take the steps by the binary digits of their numbers."""
    chances = np.tile(start, (len(steps), 1))
    totals = np.zeros((len(steps), rewards.shape[1]))
    gains = rewards
    for stride, is_taken in _strides(moves, steps, may_fill):
        totals[is_taken] += chances[is_taken] @ gains
        chances[is_taken] = chances[is_taken] @ stride
        gains = gains + stride @ gains
    return Powers(chances @ rewards, totals, ROUNDING)


def _backward_by_squaring(moves: Sparse, rewards: Array, steps: Array, may_fill: bool) -> Array:
    """Carry each column of rewards back by the binary digits of its number of steps."""
    expected = rewards.copy()
    for stride, is_taken in _strides(moves, steps, may_fill):
        expected[:, is_taken] = stride @ expected[:, is_taken]
    return expected


def _strides(moves: Sparse, steps: Array, may_fill: bool) -> Iterator[tuple["Array | Sparse", Array]]:
    """Yield the matrices for 1, 2, 4, … steps, each with the numbers of steps that have that binary digit.

    They are full ones if they `may_fill`. Otherwise TooLarge is raised as soon as they do not stay sparse.
    """
    stride: Array | Sparse = moves.toarray() if may_fill else moves
    left = steps.copy()
    while left.any():
        progress("doubling the number of steps", 1 - math.log(left.max()) / math.log(steps.max() + 2))
        yield stride, left % 2 == 1
        left //= 2
        if left.any():
            stride = _squared(stride)


def _squared(stride: "Array | Sparse") -> "Array | Sparse":
    """Return the square of a matrix of chances, with its rows scaled to sum to one."""
    if not isinstance(stride, np.ndarray):
        multiplications = np.diff(stride.indptr)[stride.indices].sum(dtype=float)
        if multiplications > min(_SPARSE_ROW * stride.shape[0], _MOST_SPARSE_SQUARING):
            raise TooLarge
    square = stride @ stride
    row_sums = square @ np.ones(square.shape[0])
    if isinstance(square, np.ndarray):
        square[square < _NEARLY_SUBNORMAL] = 0
        return np.asarray(square / row_sums[:, None])
    scaled: Sparse = (diags_array(1 / row_sums) @ square).tocsr()
    return scaled
