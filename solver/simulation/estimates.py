"""From sums over independent groups of runs to estimates with intervals, also where the runs saw too little."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.numerics.arrays import Array

GROUPS = 128
"""The independent groups of every experiment. With so many, the width of an interval is itself known to about 6%."""
TAIL = 0.025
"""The chance that a 95% interval leaves on each side."""
ENOUGH_HITS = 30
"""With fewer events than this, the normal approximation is not trusted."""
TINY = 1e-300
"""Keeps a divisor or the argument of a logarithm above zero."""

_STUDENT = float(stdtrit(GROUPS - 1, 1 - TAIL))
_MOST_IF_NONE_SEEN = 3.7
"""−log(TAIL): the largest mean of a Poisson count that still gives no event with that chance."""
_CHANCES = (QuantityKind.POINT, QuantityKind.RELIABILITY, QuantityKind.UNRELIABILITY, QuantityKind.INTERVAL)

# Where hits differ in size, the interval of their number is too narrow for their sum, and is raised to a power.
_POWER_FOR_TIMES = 1.5
_POWER_FOR_WEIGHTS = 3
_GROUPS_PER_HIT = 3
"""Where a few groups make up a weighted sum, so many of them are trusted as far as one hit. More widens intervals."""


class Estimate(NamedTuple):
    """A quantity at each of its times. It is *weak* where the normal approximation has too few hits to stand on."""

    replicas: Array
    """The estimate, and then a row without each group in turn."""
    low: Array
    """With `high`, it bounds the quantity where the estimate is weak. Elsewhere both equal the estimate."""
    high: Array
    fewest_hits: float = np.inf
    """The least number of hits at a weak time."""
    weak_times: tuple[float, ...] = ()

    @property
    def value(self) -> Array:
        """The estimate from all the groups."""
        return np.asarray(self.replicas[0])

    @property
    def is_weak(self) -> bool:
        """Whether it is weak at some time."""
        return self.fewest_hits < np.inf


class Ratio(NamedTuple):
    """The sums of which a quantity is the ratio, shaped (group, time), and the number of hits at each time."""

    amount: Array
    exposure: Array
    hits: Array


def certain(value: Array) -> Estimate:
    """Return the estimate of a value that has no sampling error."""
    return Estimate(np.tile(value, (GROUPS + 1, 1)), value, value)


def half_width(replicas: Array) -> Array:
    """Return half the 95% interval, by the jackknife over the groups.

    With θ₍ᵢ₎ the estimate without the group i of G, its variance is about (G − 1) times that of the θ₍ᵢ₎. This serves
    any smooth function of ratios of sums, and so any measure.
    """
    with np.errstate(invalid="ignore"):
        deviation = np.sqrt((GROUPS - 1) * replicas[1:].var(axis=0))
        is_certain = (replicas == replicas[0]).all(axis=0)
        return np.where(is_certain, 0, np.nan_to_num(_STUDENT * deviation, nan=np.inf))


def ceiling_of(quantity: Quantity) -> Array | float:
    """Return the largest value that a quantity can have: what it would be if all the time counted."""
    if _is_count(quantity):
        return np.inf
    if quantity.kind == QuantityKind.TOTAL:
        return np.array(quantity.times)
    if quantity.kind == QuantityKind.DISCOUNTED:
        return float(1 / quantity.argument)
    if quantity.kind == QuantityKind.DISCOUNTED_TOTAL:
        return np.asarray(-np.expm1(-quantity.argument * np.array(quantity.times)) / quantity.argument)
    return 1.0


def estimate_ratio(quantity: Quantity, ratio: Ratio, is_weighted: bool) -> Estimate:
    """Estimate a quantity from its sums. Those for an MTSF count the failures, so it is their reciprocal."""
    amount = ratio.amount.sum(axis=0)
    exposure = ratio.exposure.sum(axis=0)
    value = amount / exposure
    without_a_group = np.maximum(amount - ratio.amount, 0) / (exposure - ratio.exposure)
    replicas = np.vstack([value, without_a_group])

    hits = ratio.hits
    if is_weighted:
        hits = _weighted_hits(ratio, value, ceiling_of(quantity))
    elif quantity.kind in _CHANCES:
        hits = np.minimum(amount, exposure - amount)

    times = np.array(quantity.times or [1.0])
    is_weak = hits < ENOUGH_HITS
    if quantity.kind != QuantityKind.INTERVAL:
        is_weak &= times > 0  # At the time 0 nothing is left to chance.

    low, high = _bounds_from_hits(quantity, value, hits, exposure, is_weighted)
    low = np.where(is_weak, low, value)
    high = np.where(is_weak, high, value)
    if quantity.kind == QuantityKind.MTSF:
        with np.errstate(divide="ignore", invalid="ignore"):
            replicas = 1 / replicas
            low, high = 1 / high, 1 / low

    return Estimate(
        replicas=np.where(is_weak, replicas[0], replicas),
        low=low,
        high=high,
        fewest_hits=hits[is_weak].min(initial=np.inf),
        weak_times=tuple(times[is_weak]) if quantity.times else (),
    )


def _is_count(quantity: Quantity) -> bool:
    """Tell whether a quantity's sums count transitions, rather than time or runs."""
    if quantity.subject:
        return quantity.subject.of_transitions
    return quantity.kind in (QuantityKind.MTSF, QuantityKind.RATE)


def _weighted_hits(ratio: Ratio, value: Array, ceiling: Array | float) -> Array:
    """Return the hits, lowered where a few groups make up the sum: its variance is then not known well enough."""
    rare_amounts = np.abs(np.where(value > ceiling / 2, ceiling * ratio.exposure - ratio.amount, ratio.amount))
    rare_amounts /= np.maximum(rare_amounts.max(axis=0), TINY)
    effective_groups = np.nan_to_num((rare_amounts.sum(axis=0) / np.linalg.norm(rare_amounts, axis=0)) ** 2)
    lowered = np.minimum(ratio.hits, effective_groups / _GROUPS_PER_HIT)
    return np.where(effective_groups < GROUPS / 2, lowered, ratio.hits)


def _bounds_from_hits(
    quantity: Quantity, value: Array, hits: Array, exposure: Array, is_weighted: bool
) -> tuple[Array, Array]:
    """Bound a quantity by scaling it, or its complement if that is rarer, by the exact Poisson interval of its hits."""
    ceiling = ceiling_of(quantity)
    is_complement = value > ceiling / 2
    rare = np.where(is_complement, ceiling - value, value)

    power: float = _POWER_FOR_TIMES
    most_if_unseen: Array | float = np.inf
    if is_weighted:
        power = _POWER_FOR_WEIGHTS
    elif _is_count(quantity) or quantity.kind in _CHANCES:
        power = 1
        most_if_unseen = _MOST_IF_NONE_SEEN / exposure

    seen = np.maximum(hits, 1)
    least = rare * (gammaincinv(seen, TAIL) / seen) ** power
    most = rare * (gammaincinv(seen + 1, 1 - TAIL) / seen) ** power
    most = np.where((hits > 0) & (rare > 0), most, most_if_unseen)
    if quantity.kind == QuantityKind.DISCOUNTED:
        most = np.where(hits > 0, most, _MOST_IF_NONE_SEEN / exposure)
    most = np.minimum(most, ceiling)

    with np.errstate(invalid="ignore"):
        return np.where(is_complement, ceiling - most, least), np.where(is_complement, ceiling - least, most)
