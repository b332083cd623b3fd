"""What curves show beyond doubt. One value counts as above another only if their error bounds do not overlap."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array

_ROUNDING = 1e-13  # Relative. Values that differ by less are equal, even if a method claims no error at all.


class Bounded(NamedTuple):
    """Values, with the bounds that their errors or their confidence intervals give."""

    values: Array
    errors: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, values: Array, errors: Array, low: Array, high: Array) -> "Bounded":
        """Return values whose bounds are the intervals where there are any, and where those are NaN, the errors."""
        with np.errstate(invalid="ignore"):
            margin = errors + _ROUNDING * np.abs(values)
            return cls(values, errors, np.fmin(low, values - margin), np.fmax(high, values + margin))

    @property
    def is_finite(self) -> bool:
        """Whether every point has a finite value and finite bounds."""
        return bool(np.isfinite([self.values, self.low, self.high]).all())

    def at(self, points: slice | Array) -> "Bounded":
        """Return some of the points."""
        return Bounded(self.values[points], self.errors[points], self.low[points], self.high[points])

    def less(self, other: "Bounded") -> "Bounded":
        """Return the difference from some other values."""
        with np.errstate(invalid="ignore"):
            difference = self.values - other.values
            return Bounded(difference, self.errors + other.errors, self.low - other.high, self.high - other.low)

    def signs(self) -> Array:
        """Return 1 where a value is surely positive, −1 where it is surely negative, and else 0."""
        return np.asarray((self.low > 0).astype(int) - (self.high < 0))


class Trend(Enum):
    """How a curve runs from left to right, or how the curves of a family lie from the first to the last."""

    RISES = auto()
    """At every step."""
    FALLS = auto()
    ENDS_HIGHER = auto()
    """No step surely falls, but some are lost in the errors."""
    ENDS_LOWER = auto()
    PEAKS = auto()
    """It rises, and then falls."""
    DIPS = auto()
    FLAT = auto()
    """One value lies within all the bounds."""
    MIXED = auto()
    """It surely goes both ways, in no simple pattern. For a family, two curves cross."""
    UNCLEAR = auto()


def trend_of(curve: Bounded) -> Trend:
    """Return how a curve runs over its points."""
    if len(curve.values) < 2 or not curve.is_finite:
        return Trend.UNCLEAR
    if curve.low.max() <= curve.high.min():
        return Trend.FLAT
    steps = curve.at(slice(1, None)).less(curve.at(slice(None, -1))).signs()
    if (steps == 1).all():
        return Trend.RISES
    if (steps == -1).all():
        return Trend.FALLS

    sure_steps = steps[steps != 0]
    turns = np.count_nonzero(np.diff(sure_steps))
    if turns == 1:
        return Trend.PEAKS if sure_steps[0] == 1 else Trend.DIPS
    if turns > 1:
        return Trend.MIXED
    if curve.low[-1] > curve.high[0] and -1 not in sure_steps:
        return Trend.ENDS_HIGHER
    if curve.high[-1] < curve.low[0] and 1 not in sure_steps:
        return Trend.ENDS_LOWER
    return Trend.UNCLEAR


def order_of(curves: Sequence[Bounded]) -> Trend:
    """Return how each curve lies to the one before it, at all points: RISES, FALLS, FLAT, MIXED or UNCLEAR."""
    if len(curves) < 2 or not all(curve.is_finite for curve in curves):
        return Trend.UNCLEAR
    signs = np.array([later.less(earlier).signs() for earlier, later in pairwise(curves)])
    if (signs == 1).all():
        return Trend.RISES
    if (signs == -1).all():
        return Trend.FALLS
    if not signs.any() and not curves[-1].less(curves[0]).signs().any():
        return Trend.FLAT
    if any(1 in pair and -1 in pair for pair in signs):
        return Trend.MIXED
    return Trend.UNCLEAR


def changes_of_sign(curve: Bounded) -> list[tuple[int, int]]:
    """Return each pair of points between which a curve surely changes its sign, with no sure point between them."""
    signs = curve.signs()
    sure = np.flatnonzero(signs).tolist()
    return [(left, right) for left, right in pairwise(sure) if signs[left] != signs[right]]
