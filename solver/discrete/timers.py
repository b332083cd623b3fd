"""A clock in discrete time, as a counter that in each step fires, goes up by one, or stays as it is.

A fixed duration counts its steps. A negative binomial one counts its successes, so a geometric one needs no count. Any
other duration counts its age, and fires by its hazard. Ages have no end, so from some *cut* on the counter stays, and
with it the hazard. That alone is an approximation, and `solving.py` measures its effect by moving the cut.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.composed import ShiftedSteps
from regenpoint.stdlib.discrete_laws import DiscreteWeibull, NegativeBinomial
from regenpoint.stdlib.law import Law

# A step's chances are floats, so what they leave of one is known only to about this much. Less counts as nothing.
ROUNDING_OF_ONE = 4 * np.finfo(float).eps

DEEPER = 1.5
"""The factor from the cumulative hazard at one cut to that at the next."""

_OLDEST = 2**53  # Beyond this, floats no longer tell one step from the next.


class Chances(NamedTuple):
    """What a clock does in one step, for each of some values of its counter. The three sum to one."""

    fires: Array
    advances: Array
    stays: Array


class Timer:
    """A clock's counter, which runs from 0 to `last`."""

    last: int
    is_cut = False
    """Whether `last` stands for all later ages too."""

    def chances(self, counters: Array) -> Chances:
        """Return what the next step does."""
        raise NotImplementedError

    def _with_end(self, counters: Array, fires: Array, advances: Array, stays: Array) -> Chances:
        """Return chances by which the counter never passes its last value."""
        is_last = counters == self.last
        return Chances(fires, np.where(is_last, 0, advances), np.where(is_last, stays + advances, stays))


class _Successes(Timer):
    """Waits for `delay` steps, and then for so many successes. Nothing beyond the `horizon` is counted."""

    def __init__(self, delay: int, successes: int, chance: float, miss: float, horizon: float) -> None:
        self._delay = delay
        self._firing = delay + successes - 1
        self._chance = chance
        self._miss = miss
        self.last = int(min(self._firing, horizon))

    def chances(self, counters: Array) -> Chances:
        is_waiting = counters < self._delay
        succeeds = np.where(is_waiting, 1, self._chance)
        is_firing = counters == self._firing
        return self._with_end(
            counters,
            fires=np.where(is_firing, succeeds, 0),
            advances=np.where(is_firing, 0, succeeds),
            stays=np.where(is_waiting, 0, self._miss),
        )


class _Ages(Timer):
    """Counts the steps that a duration has outlasted, up to a cut or to the horizon."""

    def __init__(self, law: Law, cut: int, horizon: float) -> None:
        self._law = law
        self.last = int(min(cut, horizon))
        self.is_cut = cut < horizon

    def chances(self, counters: Array) -> Chances:
        ages, position = np.unique(counters, return_inverse=True)
        rise = self._law.hazard_in_step(ages + 1.0)[position]
        return self._with_end(counters, -np.expm1(-rise), np.exp(-rise), np.zeros(len(counters)))


def what_is_left(chances: Array | float, nudge: float) -> Array:
    """Return one minus some chances. Where anything is left, `nudge` is added, to show what its rounding does."""
    rest = 1 - np.asarray(chances)
    return np.where(rest > ROUNDING_OF_ONE, rest + nudge, 0)


def timer_of(law: Law, is_kept: bool, depth: float, horizon: float, nudge: float) -> Timer:
    """Return the counter for a law of whole durations, which is right for the first `horizon` steps at least.

    A clock that `is_kept` fires and goes on from its age. Ages are cut where the cumulative hazard reaches `depth`.
    """
    if not law.is_discrete:
        return _Successes(int(law.expectation()) - 1, successes=1, chance=1, miss=0, horizon=horizon)

    delay = int(law.shift) if isinstance(law, ShiftedSteps) else 0
    plain = law.law if isinstance(law, ShiftedSteps) else law
    if isinstance(plain, NegativeBinomial) and (plain.r == 1 or not is_kept):
        return _Successes(delay, int(plain.r), plain.p, float(what_is_left(plain.p, nudge)), horizon)
    if isinstance(plain, DiscreteWeibull) and plain.shape == 1:
        return _Successes(delay, 1, float(plain.cdf(np.array(1.0))), plain.q, horizon)
    return _Ages(law, delay + _age_at(plain, depth), horizon)


def _age_at(law: Law, depth: float) -> int:
    """Return an age at which the cumulative hazard has reached a depth.

    The depth's logarithm to the base `DEEPER` is added, so that each deeper cut is a later one, however steep the law.
    """
    young = 0
    old = _OLDEST
    while old - young > 1:
        middle = (young + old) // 2
        if law.cumulative_hazard(np.array(float(middle))) >= depth:
            old = middle
        else:
            young = middle
    return old + math.ceil(math.log(depth, DEEPER))
