"""What the ways of following a Markov chain over time share: its uniform steps, their limits, and their results.

Work is counted in steps times transitions. Time is counted in steps: a time t is given as the *mean* Λt of the Poisson
number of steps that are taken by then.
"""

import math
from typing import NamedTuple

from scipy.sparse import diags_array

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.sparse import Sparse

CUT = 1e-40
"""A series is cut where its Poisson tail is below this, which is what a value of 1e-25 needs."""
AIM = 1e-8
"""The relative error that lost probability, or an early end of the steps, may make."""
SERIES_ERROR = 1e-11
"""The relative error that is allowed for the rounding in the Poisson weights and their sums."""

MOST_WORK = 5e10
"""Past this limit a curve is left to other methods."""
MOST_DENSE_STATES = 2500
"""A larger chain is never held as a dense matrix."""
STEP_OVERHEAD = 1e4
"""What Python adds to a step, in transitions."""
DENSE_SPEEDUP = 25
"""A step of one transition takes as long as about this many multiplications within a dense product."""

# By Chernoff's bound, a Poisson count is further from its mean than 13.5·√mean + 60 with a chance of about CUT at most.
_DEVIATIONS = 13.5
_EXTRA_STEPS = 60

_RATE_MARGIN = 1.02
"""Λ is a little above every total rate, so that each state may stay put and the steps have no period."""


class Uniformised(NamedTuple):
    """A chain as steps that come at one rate in every state."""

    step: Sparse
    """The matrix of probabilities P = 1 + Q/Λ."""
    rate: float
    """Λ."""

    @classmethod
    def of(cls, rates: Sparse) -> "Uniformised":
        """Return the steps of the chain with these rates between different states."""
        totals = rates.sum(axis=1)
        rate = _RATE_MARGIN * totals.max() or 1.0
        step = rates / rate + diags_array(1 - totals / rate)
        return cls(step.tocsr(), rate)


class Task(NamedTuple):
    """Rewards that are wanted of a chain at some times."""

    step: Sparse
    start: Array
    """The probability of each state at the time 0."""
    rewards: Array
    """Shaped (state, reward)."""
    means: Array
    """The mean number of steps by each time."""

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.start)


class Sums(NamedTuple):
    """The expected rewards at the times, and their integrals over the steps; each shaped (time, reward)."""

    points: Array
    integrals: Array
    error: float
    """Their relative error."""
    lost: Array | float = 0.0
    """For each time, the probability that is not accounted for."""


def fewest_steps(mean: float) -> int:
    """Return the number of steps below which the Poisson tail is negligible."""
    return max(0, math.ceil(mean - _spread(mean)))


def most_steps(mean: float) -> int:
    """Return the number of steps above which the Poisson tail is negligible."""
    return math.ceil(mean + _spread(mean))


def mean_beyond(steps: int) -> float:
    """Return about the least mean whose `fewest_steps` are past a number of steps."""
    half = _DEVIATIONS / 2
    return (half + math.sqrt(math.ceil(half**2 + _EXTRA_STEPS) + steps)) ** 2


def _spread(mean: float) -> float:
    """Return how far from its mean the number of steps may be."""
    return _DEVIATIONS * math.sqrt(mean) + _EXTRA_STEPS
