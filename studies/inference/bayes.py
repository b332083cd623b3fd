"""Posterior means and highest-density intervals, by importance sampling.

The posterior is the likelihood times the priors, on the free scale. Points are drawn from a Student t law with five
degrees of freedom, whose centre and spread are fitted to the weighted points in a few rounds, and are weighted by the
ratio of the two densities. They come from a scrambled Sobol sequence, so the means converge much faster than with
random points. The effective number of points, (Σw)²/Σw², and the agreement of the two halves show whether they have.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import RelError, fault, listed
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.stdlib.law import Law
from regenpoint.studies.inference.climbing import climb, loose_coordinates
from regenpoint.studies.inference.fitting import Fit, fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.measures import Ends, Measures
from regenpoint.studies.inference.scales import Scale, as_start, free_point

_FREEDOM = 5  # Few enough for tails that are heavier than a usual posterior's, which keeps the weights bounded.
_LEAST_TAIL = 1e-12  # The uniform numbers stay so far from 0 and 1, at which the quantiles are infinite.

# The rounds that fit the t law cost only likelihoods, and no solution of the model.
_ROUNDS = 4
_POINTS_PER_ROUND = 4096
_EFFECTIVE_POINTS_PER_UNKNOWN = 5  # A round with fewer cannot give a covariance, and is passed over.
_SPREAD_OF_CHANGE_POINT = 0.5  # In units, for the first round: wide enough to reach the other likely places.

_NEGLIGIBLE_WEIGHT = 1e-14  # The model is not solved at a point that counts for less.

# What is warned of. These trade false alarms against missed ones.
_MOST_INVALID_WEIGHT = 1e-3
_MOST_POINTS_PER_EFFECTIVE = 10
_MOST_GAP_OF_HALVES = 0.02  # As a share of the mean's size, as is the next.
_MOST_PART_OF_ONE_POINT = 0.05

_TRIED_INTERVALS = 51  # Their lower tails are evenly spaced, and the shortest is taken.

# Infinite values are replaced by these, so that they can be interpolated and summed.
_HUGE = 1e300
_AS_GOOD_AS_INFINITE = 1e290
_HUGE_TERM = 1e200
_TINY = 1e-300


class Summary(NamedTuple):
    """The posterior of one unknown or measure."""

    mean: float
    deviation: float
    interval: Ends


class Summaries(NamedTuple):
    """The posterior of each unknown and each measure."""

    unknowns: list[Summary]
    measures: list[Summary]


class _Proposal(NamedTuple):
    """The Student t law from which points are drawn."""

    centre: Array
    spread: Array
    """Its scale matrix."""


class _Sample(NamedTuple):
    """Points shaped (point, unknown), with weights that sum to 1."""

    points: Array
    weights: Array

    @property
    def effective_size(self) -> float:
        """The number of independent points of equal weight that would give as good a mean."""
        return float(1 / (self.weights @ self.weights))


class Posterior:
    """The likelihood times the model's priors."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._unknowns = likelihood.unknowns
        compiled = self._unknowns.compiled
        declared = Parameters(compiled.scope)
        self._priors: dict[str, Law] = {}
        for label in self._unknowns.labels:
            if label in compiled.program.priors:
                self._priors[label] = declared.prior(compiled.program.priors[label])
        self.without_prior = [label for label in self._unknowns.labels if label not in self._priors]

    def height(self, free: Array) -> Array:
        """Return the logarithm of the density on the free scale, up to a constant, at points shaped (point, unknown).

        Without a prior, an unknown is flat on its free scale; a probability, on its own.
        """
        total = self._likelihood(free)
        with np.errstate(all="ignore"):
            for unknown, coordinates in zip(self._unknowns.all, free.T, strict=True):
                prior = self._priors.get(unknown.label)
                if prior:
                    total = total + prior.log_pdf(np.asarray(unknown.scale.to_value(coordinates)))
                if prior or unknown.scale is Scale.LOGIT:
                    total = total + np.log(unknown.scale.slope(coordinates))
        return np.where(np.isnan(total), -np.inf, total)

    def summaries(self, measures: Measures, level: float, draws: int, seed: int, notes: Notes) -> Summaries:
        """Summarise the posterior from so many points, a power of two, and warn of what has not converged."""
        random = np.random.default_rng(seed)
        sample = self._drawn(self._adapted_proposal(random), draws, random)
        is_used = sample.weights > _NEGLIGIBLE_WEIGHT
        weights = np.where(is_used, sample.weights, 0)
        of_measures = np.zeros((draws, len(measures.exprs)))
        of_measures[is_used] = measures.at_points(sample.points[is_used])
        _check_sample(sample, of_measures, notes)

        columns = np.column_stack([*self._unknowns.given(sample.points).values(), of_measures]).T
        labels = self._unknowns.labels + [expr.span.text for expr in measures.exprs]
        unsteady = [label for label, values in zip(labels, columns, strict=True) if _is_unsteady(values, weights)]
        if unsteady:
            notes.warn(
                f"the posterior mean of {listed(unsteady)} has not converged, and may be infinite: trust the interval"
            )
        summaries = [_summary(values, weights, level) for values in columns]
        count = len(self._unknowns.all)
        return Summaries(unknowns=summaries[:count], measures=summaries[count:])

    def _adapted_proposal(self, random: np.random.Generator) -> _Proposal:
        """Return a t law that has been moved, round by round, to the mean and covariance of its weighted points."""
        proposal = self._laplace_proposal()
        for _ in range(_ROUNDS):
            sample = self._drawn(proposal, _POINTS_PER_ROUND, random)
            if sample.effective_size > _EFFECTIVE_POINTS_PER_UNKNOWN * len(proposal.centre):
                covariance = np.cov(sample.points.T, aweights=sample.weights, ddof=0)
                proposal = _Proposal(sample.weights @ sample.points, np.atleast_2d(covariance))
        return proposal

    def _laplace_proposal(self) -> _Proposal:
        """Return a t law at the posterior's highest point, whose spread is the inverse of the curvature there.

        A change point has no curvature. It stays where the data alone put it, and gets a wide spread.
        """
        best = self._fit_without_priors()
        starts = [self._prior_means()]
        is_held = np.zeros(len(starts[0]), bool)
        if best:
            is_held = best.is_change_point
            starts = [np.where(is_held, best.free, starts[0]), np.where(best.unbounded, starts[0], best.free)]

        def units_at(point: Array) -> Array:
            """Return the units for a climb that holds the change points."""
            return np.where(is_held, 0, self._unknowns.leverage.units(point))

        peak = max((climb(self.height, start, units_at(start)) for start in starts), key=lambda peak: peak.height)
        if not np.isfinite(peak.height):
            raise fault("the data are impossible under the priors", None, "widen the priors, or check the units")
        if not np.isfinite(peak.axes).all() or loose_coordinates(self.height, peak, units_at(peak.point)).any():
            hint = f"give {listed(self.without_prior)} a `prior`" if self.without_prior else "choose narrower priors"
            raise fault("the data and the priors leave the posterior without bounds", None, hint)
        axes = peak.axes + np.diag(is_held * _SPREAD_OF_CHANGE_POINT * self._unknowns.leverage.units(peak.point))
        return _Proposal(peak.point, axes.T @ axes)

    def _prior_means(self) -> Array:
        """Return the point at which each unknown has its prior's mean, or else its declared value."""
        means = []
        with np.errstate(all="ignore"):
            for unknown in self._unknowns.all:
                prior = self._priors.get(unknown.label)
                means.append(prior.expectation() if prior else unknown.declared)
        return as_start(free_point(self._unknowns.all, means))

    def _fit_without_priors(self) -> Fit | None:
        """Return the fit to the data alone. If there is none, a prior may still bound the posterior."""
        try:
            return fit(self._likelihood)
        except RelError:
            if not self._priors:
                raise
            return None

    def _drawn(self, proposal: _Proposal, count: int, random: np.random.Generator) -> _Sample:
        """Draw points from a t law, and weight each by the posterior's density over that law's.

        A t point is a normal one over the root of χ²/ν, and has a density in step with (1 + |x|²/ν)^(−(ν + size)/2).
        """
        from scipy.stats import qmc

        size = len(proposal.centre)
        uniform = np.clip(qmc.Sobol(size + 1, rng=random).random(count), _LEAST_TAIL, 1 - _LEAST_TAIL)
        normal = ndtri(uniform[:, :-1])
        chi_squared = chdtri(_FREEDOM, uniform[:, -1:])
        standard = normal / np.sqrt(chi_squared / _FREEDOM)
        points = proposal.centre + standard @ np.linalg.cholesky(proposal.spread).T

        log_density = -(_FREEDOM + size) / 2 * np.log1p((standard**2).sum(axis=1) / _FREEDOM)
        log_weights = self.height(points) - log_density
        weights = np.exp(log_weights - log_weights.max())
        return _Sample(points, weights / weights.sum())


def _check_sample(sample: _Sample, of_measures: Array, notes: Notes) -> None:
    """Warn if much of the weight is where the model has no value, or on few points."""
    invalid_weight = sample.weights[np.isnan(of_measures).all(axis=1)].sum()
    if invalid_weight > _MOST_INVALID_WEIGHT:
        notes.warn(f"the model is not valid at {invalid_weight:.1%} of the posterior, which is left out")
    draws = len(sample.points)
    if sample.effective_size < draws / _MOST_POINTS_PER_EFFECTIVE:
        counting = f"only {sample.effective_size:.0f} of {draws:,} points count"
        notes.warn(f"the posterior has not converged: {counting}; raise `--resamples`")


def _summary(values: Array, weights: Array, level: float) -> Summary:
    """Summarise weighted values, leaving out those that are undefined."""
    is_known = ~np.isnan(values) & (weights > 0)
    if not is_known.any():
        return Summary(np.nan, np.nan, (np.nan, np.nan))
    order = np.argsort(values[is_known])
    rising = values[is_known][order]
    shares = weights[is_known][order] / weights[is_known].sum()
    with np.errstate(invalid="ignore"):
        mean = float(shares @ rising)
        deviation = float(np.sqrt(shares @ (rising - mean) ** 2))
        return Summary(mean, deviation, _shortest_interval(rising, shares, level))


def _shortest_interval(rising: Array, shares: Array, level: float) -> Ends:
    """Return the shortest interval that holds this level of the sorted values, whose shares sum to 1."""
    share_below = np.cumsum(shares) - shares / 2
    finite = np.clip(rising, -_HUGE, _HUGE)
    lower_tails = np.linspace(0, 1 - level, _TRIED_INTERVALS)
    lows = np.interp(lower_tails, share_below, finite)
    highs = np.interp(lower_tails + level, share_below, finite)
    shortest = (highs - lows).argmin()
    return _infinite_again(lows[shortest]), _infinite_again(highs[shortest])


def _infinite_again(end: float) -> float:
    """Return an interval's end, as infinite if it was interpolated towards an infinite value."""
    return math.copysign(math.inf, end) if abs(end) >= _AS_GOOD_AS_INFINITE else float(end)


def _is_unsteady(values: Array, weights: Array) -> bool:
    """Tell whether the halves of the sequence disagree about the mean, or one point makes too much of it."""
    finite = np.nan_to_num(values, nan=0, posinf=_HUGE_TERM, neginf=-_HUGE_TERM)
    terms = finite * weights
    weight_of_halves = np.maximum(weights.reshape(2, -1).sum(axis=1), _TINY)
    mean_of_halves = terms.reshape(2, -1).sum(axis=1) / weight_of_halves
    size = np.abs(terms).sum()
    halves_disagree = np.ptp(mean_of_halves) > _MOST_GAP_OF_HALVES * size
    return bool(halves_disagree or np.abs(terms).max() > _MOST_PART_OF_ONE_POINT * size)
