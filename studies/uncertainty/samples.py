"""Weighted samples of normal scores, and the mean and the percentiles of values on them.

The scores are scrambled Sobol points, whose error falls much faster than that of random ones. They are drawn from a
wider normal law and weighted back, because the mean of a measure such as the MTSF may be decided far out in a tail.
A sample has several replicates with independent scrambles, whose disagreement gives its error.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit
from scipy.stats import qmc

from regenpoint.numerics.arrays import Array

REPLICATES = 8
_STANDARD_ERRORS = float(stdtrit(REPLICATES - 1, 0.995))  # An error is the half-width of Student's 99% interval.
_FARTHEST_SCORE = 8.0  # Beyond it lies a chance of 6e-16.

BANDWIDTH = 0.05
"""For smoothing. It moves a lognormal law's percentiles by under 1e-4, up to a σ of 3."""
_KERNEL_REACH = 6  # In bandwidths. The kernel's weight beyond is 2e-8.


class Sample:
    """Scores shaped (replicate, point, prior), with weights shaped (replicate, point). It starts empty."""

    def __init__(self, priors: int, random: np.random.Generator) -> None:
        self._width = 1 + 1 / np.sqrt(priors)
        """The standard deviation of the scores. With this one, the weights waste under 3/4 of the points."""
        self.scores = np.empty((REPLICATES, 0, priors))
        self.weights = np.empty((REPLICATES, 0))
        self._sequences = [qmc.Sobol(priors, rng=child) for child in random.spawn(REPLICATES)]

    def grow(self, first_count: int) -> Array:
        """Double each replicate, or start it with `first_count` points, a power of two. Return the new scores."""
        count = self.scores.shape[1] or first_count
        uniform = np.array([sequence.random(count) for sequence in self._sequences])
        scores: Array = self._width * ndtri(uniform)
        log_weights = -(1 - 1 / self._width**2) * (scores**2 - 1).sum(axis=-1) / 2
        scores = np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)

        self.scores = np.concatenate([self.scores, scores], axis=1)
        self.weights = np.concatenate([self.weights, np.exp(log_weights)], axis=1)
        return scores


def statistics(values: Array, weights: Array, shares: Array, bandwidth: float = 0) -> Array:
    """Return the weighted mean of the values, and then the value below which each share of the weight lies.

    Undefined values are left out. If their law is smooth, a `bandwidth` gives better percentiles.
    """
    is_known = ~np.isnan(values) & (weights > 0)
    if not is_known.any():
        return np.full(1 + len(shares), np.nan)
    order = np.argsort(values[is_known])
    rising = values[is_known][order]
    parts = weights[is_known][order] / weights[is_known].sum()
    share_up_to = np.minimum(np.cumsum(parts), 1)
    with np.errstate(invalid="ignore"):
        mean = parts @ rising
    if bandwidth:
        return np.append(mean, _smoothed_percentiles(rising, share_up_to, shares, bandwidth))
    return np.append(mean, rising[np.searchsorted(share_up_to[:-1], shares)])


def _smoothed_percentiles(rising: Array, share_up_to: Array, shares: Array, bandwidth: float) -> list[float]:
    """Average the sorted values around each share, since Sobol points integrate a slope far better than a step.

    The weights are the kernel (3 − u²)·φ(u)/2 in the shares' normal scores. It has no second moment, so it moves a
    percentile Q only by h⁴/8 times its fourth derivative, for the bandwidth h. Its integral is Φ(u) + u·φ(u)/2.
    """
    scores = np.clip(ndtri(share_up_to[:-1]), -_FARTHEST_SCORE, _FARTHEST_SCORE)
    reach = _KERNEL_REACH * bandwidth
    percentiles = []
    for centre in ndtri(shares):
        first, last = np.searchsorted(scores, [centre - reach, centre + reach])
        u = (scores[first:last] - centre) / bandwidth
        integrals = ndtr(u) + u * np.exp(-(u**2) / 2) / np.sqrt(8 * np.pi)
        percentiles.append(rising[first] + np.diff(rising[first : last + 1]) @ (1 - integrals))
    return percentiles


def by_replicate(values: Array, weights: Array, shares: Array, bandwidth: float = 0) -> Array:
    """Return the statistics of each replicate, shaped (replicate, statistic)."""
    replicates = zip(values, weights, strict=True)
    return np.array([statistics(*replicate, shares, bandwidth) for replicate in replicates])


def error_of(replicates: Array) -> Array:
    """Return the error of statistics from their values in each replicate. If all agree, even on infinity, it is 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        errors = _STANDARD_ERRORS * replicates.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
    all_agree = (replicates == replicates[0]).all(axis=0)
    return np.where(all_agree, 0, np.where(np.isnan(errors), np.inf, errors))
