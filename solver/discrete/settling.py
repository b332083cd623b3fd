"""A large chain whose distribution has stopped changing its shape, carried on to any later step.

Set the final nodes apart. If the chances of the others keep their proportions, they all shrink by one factor 1 − ℓ in
each step, where ℓ is the share that enters the final nodes. That is summed from small chances, and so keeps its digits.

Small changes alone would prove nothing. But no matrix without negative entries widens the spread of the ratios between
two distributions (Birkhoff, Trans. Amer. Math. Soc. 85 (1957) 219–227). So if k steps have changed the proportions by
ε, every further k steps change them by at most ε, which bounds the error at any horizon.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.sparse import Sparse

_NEGLIGIBLE = 1e-60  # Nodes with less chance than this are not compared. No value below 1e-25 is promised its digits.
_LEAST_CHANGE = 4 * np.finfo(float).eps  # A smaller one may be hidden by rounding.
_SERIES_BELOW = 1e-4  # Three terms of a series in ℓ·j then leave 1e-13, and above it the closed form loses no more.
_VANISHED = 700  # After so many mean lives nothing is left whose error could matter.


class Settled(NamedTuple):
    """A distribution after `taken` steps, and by how much its proportions are still changing."""

    taken: int
    is_final: Array
    chances: Array
    visits: Array
    """The sum of the chances over all earlier steps."""
    following: Array
    """What the next step makes of the chances of the nodes that are not final."""
    leak: float
    """The share of those that it takes into the final nodes."""
    change_in_a_step: float
    change_in_half: float
    """Over the second half of the steps taken."""

    @classmethod
    def of(cls, moves: Sparse, taken: int, halfway: Array, chances: Array, visits: Array) -> "Settled":
        """Compare a distribution with that after half as many steps, and with the next."""
        is_final = (np.diff(moves.indptr) == 1) & (moves.diagonal() > 0)
        following = (chances * ~is_final) @ moves
        live = chances[~is_final]
        in_a_step = _spread(live, following[~is_final])
        leak = float(min(following[is_final].sum() / live.sum(), 1 - _LEAST_CHANGE)) if live.any() else 0.0
        return cls(taken, is_final, chances, visits, following, leak, in_a_step, _spread(halfway[~is_final], live))

    def error_at(self, steps: float) -> float:
        """Return the relative error after so many steps in all. That of ℓ counts once more for each mean life."""
        of_proportions = 2 * steps / self.taken * self.change_in_half + self.taken * self.change_in_a_step
        return of_proportions * (1 + min(self.leak * steps, _VANISHED))

    def carried_on(self, rewards: Array, steps: float) -> tuple[Array, Array]:
        """Return the rewards' expected values after so many steps in all, and their sums over the earlier ones."""
        more = steps - self.taken
        leak = self.leak
        decay = more * math.log1p(-leak)
        staying = -math.expm1(decay) / leak if leak else more  # The sum of (1 − ℓ)ⁱ over the further steps.
        if leak * more < _SERIES_BELOW:
            arrived = more * (more - 1) / 2 * (1 - (more - 2) * leak / 3 * (1 - (more - 3) * leak / 4))
        else:
            arrived = (more - staying) / leak  # The sum of those sums.

        of_live = (self.chances * ~self.is_final) @ rewards
        of_final = (self.chances * self.is_final) @ rewards
        of_arrivals = (self.following * self.is_final) @ rewards
        points = math.exp(decay) * of_live + of_final + staying * of_arrivals
        totals = self.visits @ rewards + staying * of_live + more * of_final + arrived * of_arrivals
        return points, totals


def _spread(before: Array, after: Array) -> float:
    """Return by what share the greatest ratio between two distributions exceeds the least."""
    counts = np.maximum(before, after) > _NEGLIGIBLE
    if not counts.any():
        return 0.0
    if not (before[counts].all() and after[counts].all()):
        return math.inf
    with np.errstate(over="ignore"):
        ratios = after[counts] / before[counts]
        return float(max(ratios.max() / ratios.min() - 1, _LEAST_CHANGE)) if ratios.max() < math.inf else math.inf
