"""Uniformisation on a large chain: p(0) Pᵏ step by step, over the states that hold probability, until it has settled.

Only a *region* of the states is followed. What leaves it is lost, so each value is a lower bound, short by at most the
loss times the largest reward (Munsky and Khammash's finite state projection, J. Chem. Phys. 124 (2006) 044104). The
region grows whenever a block of steps loses more than its part of an allowance.

The steps end early once xP = ρx within δx + e, where x is the probability on the states that can be left. P is
positive, so n more steps give ρⁿx within about nδx + nΣe, whatever slow modes the chain has. The rest is then an
exponential decay into the absorbing states, and needs no long-run solution.

Half of the allowance is for what leaves the region, and half for nΣe. Rows of rewards have the lost probability as a
last entry.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, hyp1f1

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.curves.regions import Region
from regenpoint.solver.curves.uniformised import (
    AIM,
    CUT,
    SERIES_ERROR,
    STEP_OVERHEAD,
    Sums,
    Task,
    fewest_steps,
    mean_beyond,
    most_steps,
)
from regenpoint.solver.regenerative.uniformisation import poisson_weights

LEAST_ALLOWANCE = CUT / 100
"""With no more than this, every state is followed, and a value far below CUT is still found."""

_BLOCK = 32
"""The steps between two looks at the loss. A block that loses too much is taken again."""
_BLOCKS_BETWEEN_TESTS = 4
"""The test for an early end costs a few steps, so it is not made after every block."""

_STEP_ROUNDING = 1e-15
"""The relative error of one step."""
_MOST_TAIL_ERROR = 30 * AIM
"""The relative error that rounding may give a plain decay over very many steps: under a third of what is promised."""
_FASTEST_DECAY = 0.5
"""What loses more than this in a step is not extrapolated."""

LongRunShares = Callable[[], tuple[Array, float]]
"""It returns the long-run share of each state, and their relative error."""


def by_stepping(task: Task, most_work: float, long_run: LongRunShares, allowance: float) -> Sums | None:
    """Return the sums with at most the allowance of probability lost, or None if that takes more work."""
    walk = _Walk(task, allowance)
    first_wanted = fewest_steps(task.means.min())
    needed = most_steps(task.means.max())
    blocks: list[Array] = []
    tail = None
    work = 0.0

    while walk.steps < needed and tail is None:
        done = walk.steps
        progress("stepping through time", done / needed)
        work += walk.work_of_block
        if work > most_work:
            return None
        block = walk.next_block(allowance * _BLOCK / needed / 2, is_early=done + _BLOCK < first_wanted)
        if block is None:
            continue
        blocks.append(block)
        if len(blocks) % _BLOCKS_BETWEEN_TESTS == 0 and needed - done > _BLOCKS_BETWEEN_TESTS * _BLOCK:
            tail = walk.tail(needed - done, long_run)

    error = SERIES_ERROR + _STEP_ROUNDING * walk.steps
    earned = np.concatenate(blocks)
    if tail is None:
        points, integrals = _poisson_sums(earned, task.means)
    else:
        points, integrals = tail.poisson_sums(earned, task.means)
        error += tail.error
    return Sums(points[:, :-1], integrals[:, :-1], error, lost=points[:, -1])


class _Tail(NamedTuple):
    """The rewards from the step on at which the chain has settled into a plain decay."""

    absorbed: Array
    """The rewards of the probability that has been absorbed."""
    live: Array
    """Those of the rest."""
    flow: Array
    """Those of what the next step absorbs."""
    decay: float
    """The share of the rest that a step absorbs."""
    error: float

    def poisson_sums(self, earned: Array, means: Array) -> tuple[Array, Array]:
        """Return the points and the integrals at the means, given the rewards of the steps before the tail.

        The tail is written out step by step up to the time from which it alone counts. From then on it has a formula.
        """
        turn = mean_beyond(len(earned))
        kept = np.exp(np.arange(most_steps(turn) + 1 - len(earned)) * math.log1p(-self.decay))
        gone = np.cumsum(np.append(0, kept[:-1]))
        extended = np.vstack([earned, self.absorbed + kept[:, None] * self.live + gone[:, None] * self.flow])

        points, integrals = _poisson_sums(extended, np.minimum(means, turn))
        is_late = means > turn
        if is_late.any():
            steps, weights = _poisson_window(turn, len(extended))
            own_steps = slice(steps.start - len(earned), steps.stop - len(earned))
            at_turn = self._later(weights @ kept[own_steps], weights @ gone[own_steps])
            points[is_late], gains = at_turn._decayed(means[is_late, None] - turn)
            integrals[is_late] += gains
        return points, integrals

    def _later(self, kept: float, gone: float) -> "_Tail":
        """Return the tail when a share of its live probability is kept, and so many times its flow has gone."""
        return self._replace(absorbed=self.absorbed + gone * self.flow, live=kept * self.live, flow=kept * self.flow)

    def _decayed(self, spans: Array) -> tuple[Array, Array]:
        """Return the rewards after spans of time, and their integrals over those spans."""
        exponents = -self.decay * spans
        # The first and second integrals of the decay, in forms that keep their digits if it is slow.
        once = spans * exprel(exponents)
        twice = spans**2 / 2 * hyp1f1(1, 3, exponents)
        points = self.absorbed + np.exp(exponents) * self.live + once * self.flow
        return points, spans * self.absorbed + once * self.live + twice * self.flow


class _Walk:
    """The chances of the states after some steps, within a region that grows as they spread."""

    def __init__(self, task: Task, allowance: float) -> None:
        self._task = task
        self._allowance = allowance
        followed = np.flatnonzero(task.start) if allowance > LEAST_ALLOWANCE else np.arange(task.size)
        self._region = Region.around(task, followed)
        self._chances = task.start[self._region.states]
        self._lost = 0.0
        self.steps = 0

    @property
    def work_of_block(self) -> float:
        """The work that the next block of steps takes."""
        return _BLOCK * (self._region.matrix.nnz + STEP_OVERHEAD)

    def next_block(self, most_loss: float, is_early: bool) -> Array | None:
        """Take a block of steps, and return the rewards before each. If it loses too much, widen the region instead.

        Of early steps only the sum counts, so each gets their mean.
        """
        region = self._region
        chances = self._chances
        earned = np.zeros((_BLOCK, len(region.earning)))
        early_sum = np.zeros(len(chances))
        for step in range(_BLOCK):
            if is_early:
                early_sum += chances
            else:
                earned[step, :-1] = self._rewards_of(chances)
            chances = region.matrix @ chances
        if is_early:
            earned[:, :-1] = self._rewards_of(early_sum) / _BLOCK

        on_rim = chances[region.rim]
        if on_rim.sum() > most_loss:
            self._widen(region.states[region.rim][on_rim > most_loss / len(on_rim)])
            return None

        earned[0, -1] = self._lost
        self._lost += on_rim.sum()
        earned[1:, -1] = self._lost
        chances[region.rim] = 0
        self._chances = chances
        self.steps += _BLOCK
        return earned

    def tail(self, remaining: int, long_run: LongRunShares) -> _Tail | None:
        """Return the rewards for the remaining steps, if the chain has settled."""
        region = self._region
        live = self._chances * region.is_live
        following = region.matrix @ live
        flow = following * ~region.is_live
        decay = float(flow.sum() / live.sum()) if live.any() else 0.0

        # The margin is δ in the module's text, and the excess is Σe.
        margin = max(_STEP_ROUNDING, AIM / remaining)
        residual = np.abs(following - flow - (1 - decay) * live)
        excess = np.maximum(residual - margin * live, 0).sum()
        error = margin * remaining

        if error > _MOST_TAIL_ERROR:
            return self._steady_tail(long_run) if excess <= self._allowance else None
        if decay >= _FASTEST_DECAY or excess * remaining > self._allowance / 2:
            return None
        absorbed = region.earning @ (self._chances - live)
        absorbed[-1] += self._lost + excess * remaining
        return _Tail(absorbed, region.earning @ live, region.earning @ flow, decay, error)

    def _steady_tail(self, long_run: LongRunShares) -> _Tail | None:
        """Return the long-run rewards, if the chain has reached them. It serves where too many steps are left for nδ.

        P leaves the long-run shares as they are, so once every state is within AIM of its share, it stays so.
        """
        shares, error = long_run()
        distances = np.abs(self._chances_of_all() - shares)
        excess = np.maximum(distances - (AIM + error) * shares, 0).sum()
        if excess > self._allowance / 2:
            return None
        steady = np.append(shares @ self._task.rewards, self._lost + excess)
        nothing = np.zeros_like(steady)
        return _Tail(steady, live=nothing, flow=nothing, decay=0.0, error=AIM + 2 * error)

    def _widen(self, states: Array) -> None:
        """Follow these states too."""
        chances = self._chances_of_all()
        self._region = self._region.widened(states)
        self._chances = chances[self._region.states]

    def _chances_of_all(self) -> Array:
        """Return the chance of each of the chain's states."""
        return np.bincount(self._region.states, self._chances, self._task.size)

    def _rewards_of(self, chances: Array) -> Array:
        """Return the expected rewards, without the loss. The product avoids BLAS, whose threads would spin."""
        return np.asarray(np.einsum("ij,j->i", self._region.earning[:-1], chances))


def _poisson_sums(earned: Array, means: Array) -> tuple[Array, Array]:
    """Return the points and the integrals at the means, from rewards shaped (step, reward)."""
    earned_before = np.cumsum(np.vstack([np.zeros_like(earned[0]), earned]), axis=0)
    distinct_means, row_of_mean = np.unique(means, return_inverse=True)
    points = np.empty((len(distinct_means), earned.shape[1]))
    integrals = np.empty_like(points)
    for row, mean in enumerate(distinct_means):
        steps, weights = _poisson_window(mean, len(earned))
        points[row] = weights @ earned[steps]
        integrals[row] = weights @ earned_before[steps]
    return points[row_of_mean], integrals[row_of_mean]


def _poisson_window(mean: float, known_steps: int) -> tuple[slice, Array]:
    """Return the numbers of steps that count at a mean, and their chances."""
    first = fewest_steps(mean)
    end = min(most_steps(mean) + 1, known_steps)
    weights = poisson_weights(np.array(mean), first, end - 1)
    return slice(first, end), weights / weights.sum()
