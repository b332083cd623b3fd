"""Polynomials that stand in for the measures, since they cost next to nothing to evaluate.

Each is fitted by weighted least squares to a measure, its logarithm or its logit, as a function of the priors' scores.
The scale and the degree are those with the least error when each point is left out of its own fit. For least squares
that error is the residual over 1 − h, where h is the point's leverage, so one QR factorisation gives it for all.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.linalg import solve_triangular
from scipy.special import expit, logit

from regenpoint.numerics.arrays import Array
from regenpoint.studies.uncertainty.priors import Marginal

# Rough limits on the work, and on what the points can determine.
_MOST_DEGREE = 14
_MOST_TERMS = 350
_POINTS_PER_TERM = 3
_ENTRIES_AT_ONCE = 2_000_000

_LEAST_FREEDOM = 1e-9  # In place of 1 − h = 0, at a point that a fit follows whatever its value.
_OVERSHOOT = 0.25  # A polynomial is cut off where it leaves the range of the values by this share of that range.


class _Scale(NamedTuple):
    """A function that may make a measure more like a polynomial, and its inverse."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]


_SCALES = [
    _Scale(np.asarray, np.asarray),
    _Scale(np.log, np.exp),
    _Scale(logit, expit),
    _Scale(lambda values: np.log(-values), lambda logarithms: -np.exp(logarithms)),
]


class _Basis:
    """The products of orthonormal Hermite polynomials in the priors' coordinates, by rising total degree."""

    def __init__(self, priors: list[Marginal], degree: int) -> None:
        self._priors = priors
        self._degree = degree
        self.ends = [math.comb(len(priors) + lower, lower) for lower in range(degree + 1)]
        """The number of terms up to each degree."""

    def up_to(self, degree: int) -> "_Basis":
        """Return the first terms of this basis."""
        return _Basis(self._priors, degree)

    def at(self, scores: Array) -> Array:
        """Return the terms, shaped (point, term), at scores shaped (point, prior)."""
        norms = np.sqrt([math.factorial(power) for power in range(self._degree + 1)])
        coordinates = [prior.coordinates(column) for prior, column in zip(self._priors, scores.T, strict=True)]
        factors = np.moveaxis(hermevander(np.array(coordinates), self._degree) / norms, 2, 1).copy()
        terms = np.ones((self.ends[-1], len(scores)))
        for term, priors in zip(terms, self._products(), strict=True):
            for prior in set(priors):
                term *= factors[prior, priors.count(prior)]
        return terms.T

    def _products(self) -> Iterator[tuple[int, ...]]:
        """Yield for each term its priors, each as often as its power says."""
        for degree in range(self._degree + 1):
            yield from itertools.combinations_with_replacement(range(len(self._priors)), degree)


class StandIn(NamedTuple):
    """The polynomial for one measure."""

    basis: _Basis
    coefficients: Array
    scale: _Scale
    bounds: tuple[float, float]
    """The least and the greatest value that the polynomial is allowed."""
    left_out: Array
    """The measure at each point of the fit, as predicted from the other points."""
    direction: Array
    """The way in which the measure rises, on the whole, among the scores."""

    def at(self, scores: Array) -> Array:
        """Return the predicted measure at scores shaped (point, prior)."""
        parts = np.array_split(scores, 1 + len(scores) * len(self.coefficients) // _ENTRIES_AT_ONCE)
        polynomial = np.concatenate([self.basis.at(part) @ self.coefficients for part in parts])
        with np.errstate(over="ignore"):
            return self.scale.backward(np.clip(polynomial, *self.bounds))


class Fitting:
    """Fits at scores shaped (point, prior), which have these weights."""

    def __init__(self, priors: list[Marginal], scores: Array, weights: Array) -> None:
        count, size = scores.shape
        most_terms = min(_MOST_TERMS, count // _POINTS_PER_TERM)
        degrees = [degree for degree in range(_MOST_DEGREE + 1) if math.comb(size + degree, degree) <= most_terms]
        self._basis = _Basis(priors, max(degrees, default=0))
        self._scores = scores
        self._weights = weights
        # The squared residuals count by the root of the weights: between the bulk's needs and those of the tails.
        self._row_factors = weights**0.25
        self._q, self._r = np.linalg.qr(self._basis.at(scores) * self._row_factors[:, None])
        leverages = np.cumsum(self._q**2, axis=1)[:, np.array(self._basis.ends) - 1]
        self._freedoms = np.maximum(1 - leverages.T, _LEAST_FREEDOM)
        """1 − h, shaped (degree, point)."""

    def stand_in(self, values: Array) -> StandIn | None:
        """Return the best polynomial for a measure with these values, or None if some of them are not finite."""
        candidates: list[StandIn] = []
        with np.errstate(all="ignore"):
            for scale in _SCALES:
                targets = scale.forward(values)
                if np.isfinite(targets).all():
                    candidates += self._of_each_degree(targets, scale)

            def miss(candidate: StandIn) -> float:
                """Return the mean size of a candidate's errors."""
                return float(self._weights @ np.abs(candidate.left_out - values))

            return min(candidates, key=miss, default=None)

    def _of_each_degree(self, targets: Array, scale: _Scale) -> Iterator[StandIn]:
        """Yield the fits to a measure on one scale."""
        projections = self._q.T @ (targets * self._row_factors)
        overshoot = _OVERSHOOT * np.ptp(targets)
        bounds = (targets.min() - overshoot, targets.max() + overshoot)
        direction = (self._weights * (targets - np.average(targets, weights=self._weights))) @ self._scores
        for degree, end in enumerate(self._basis.ends):
            residuals = targets - self._q[:, :end] @ projections[:end] / self._row_factors
            left_out = scale.backward(np.clip(targets - residuals / self._freedoms[degree], *bounds))
            coefficients = solve_triangular(self._r[:end, :end], projections[:end], check_finite=False)
            yield StandIn(self._basis.up_to(degree), coefficients, scale, bounds, left_out, direction)
