"""What the values of the unreliability F at some times say about the time at which it reaches a share.

F never falls. So every time at which F is below the share by more than its error is too early, every one at which it is
above by more than that is late enough, and the quantile lies between. The times at which F cannot be told from the
share are *undecided*. A whole stretch of them is a plateau.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.values.arithmetic import Number
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Answer

# A curve's error is estimated from how its grids differ, which misses the rounding that they share. That has been seen
# to reach 1e-13 of the value, and on a plateau it decides the quantile. This leaves a wide margin.
_LEAST_ERROR = 1e-11
_TINY = 1e-300  # Stands for zero under a logarithm.
# The root is interpolated through this many times on each side, and through one fewer to see its error.
_SIDE_POINTS = 4


class Look(NamedTuple):
    """One solution of the unreliability."""

    times: Array
    answer: Answer


class Bracket(NamedTuple):
    """A stretch of time in which something is sought. It starts at 0, or ends at infinity, until an end is found."""

    early: float
    late: float

    @property
    def width(self) -> float:
        """The length of the stretch."""
        return self.late - self.early

    def is_within(self, ratio: float) -> bool:
        """Tell whether both ends are found, and the later is at most this multiple of the earlier."""
        return self.late <= ratio * self.early

    def farthest_from(self, time: float) -> float:
        """Return the distance from a time to the farther end."""
        return max(time - self.early, self.late - time)


class Root(NamedTuple):
    """An interpolated time at which F reaches the share."""

    time: float
    change: float
    """How far it moves with the degree of the polynomial."""
    blur: float
    """How far it moves with the errors of F, if F rises evenly across the bracket."""


class Samples:
    """The values of F so far, in the order of their times, each compared with the share."""

    def __init__(self, looks: list[Look], share: Number) -> None:
        # The smaller of F and 1 − F has the digits.
        is_low = share <= 0.5
        if is_low:
            wanted = float(share)
            sides = [look.answer.value for look in looks]
        else:
            wanted = float(1 - share)
            sides = [np.asarray(look.answer.rest) for look in looks]

        self.times, first = np.unique(_joined([look.times for look in looks]), return_index=True)
        values = np.maximum(_joined(sides)[first], _TINY)
        errors = np.maximum(_joined([look.answer.error for look in looks])[first], _LEAST_ERROR * values)

        excess = np.log(values / wanted)
        towards_share = np.where(excess > 0, np.maximum(values - errors, _TINY), values + errors)
        self._gap = excess if is_low else -excess
        """How far F is above the share, in the logarithm."""
        self._doubt = np.abs(np.log(towards_share / wanted) - excess)
        """The error of that."""

        self.bracket = self._bracket()
        self.undecided = self.times[(self.times > self.bracket.early) & (self.times < self.bracket.late)]

    @property
    def edges(self) -> list[Bracket]:
        """The parts of the bracket in which more values could move one of its ends."""
        if not len(self.undecided):
            return [self.bracket]
        early, late = self.bracket
        return [Bracket(early, float(self.undecided[0])), Bracket(float(self.undecided[-1]), late)]

    def root(self) -> Root:
        """Return the root within a bracket whose ends are both found, by inverse interpolation."""
        early, late = self.bracket
        low, high = np.searchsorted(self.times, [early, late]).tolist()
        rise = self._gap[high] - self._gap[low]
        blur = float(self._doubt[low : high + 1].max() * (late - early) / rise)

        finer = self._polynomial_root(low, high, _SIDE_POINTS)
        coarser = self._polynomial_root(low, high, _SIDE_POINTS - 1)
        if finer is None or coarser is None:
            return Root(self._crossing(low, high), late - early, blur)
        return Root(min(max(finer, early), late), abs(finer - coarser), blur)

    def _bracket(self) -> Bracket:
        """Return the closest times that are too early and late enough. Values that contradict each other lie inside."""
        too_early = self.times[self._gap + self._doubt < 0]
        late_enough = self.times[self._gap - self._doubt > 0]
        early = too_early[too_early < late_enough.min(initial=math.inf)].max(initial=0)
        late = late_enough[late_enough > too_early.max(initial=0)].min(initial=math.inf)
        return Bracket(float(early), float(late))

    def _polynomial_root(self, low: int, high: int, side_points: int) -> float | None:
        """Return the root of log t as a polynomial in the gap, or None if F does not rise through enough times.

        `low` and `high` are the positions of the bracket's ends, from which the points are taken outwards.
        """
        if low + 1 < side_points or high + side_points > len(self.times):
            return None
        near = np.r_[low + 1 - side_points : low + 1, high : high + side_points]
        gaps = self._gap[near]
        if not (np.diff(gaps) > 0).all():
            return None

        # Lagrange's weights at the gap 0 are wᵢ = Πⱼ gⱼ/(gⱼ − gᵢ), over all j but i.
        is_other = ~np.eye(len(near), dtype=bool)
        with np.errstate(all="ignore"):
            weights = np.prod(gaps / (gaps - gaps[:, None]), axis=1, where=is_other)
        late = float(self.times[high])
        logarithm = weights @ np.log(self.times[near] / late)
        return late * math.exp(min(1, logarithm))  # A wild polynomial must not overflow.

    def _crossing(self, low: int, high: int) -> float:
        """Return where the straight lines through the values, taken as they are, first reach the share."""
        after = low + int(np.argmax(self._gap[low : high + 1] >= 0))
        pair = [after - 1, after]
        return float(np.interp(0, self._gap[pair], self.times[pair]))


def _joined(arrays: list[Array]) -> Array:
    """Return the entries of any number of arrays in one row."""
    return np.concatenate([np.zeros(0), *map(np.ravel, arrays)])
