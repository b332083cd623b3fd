"""Measures with intervals from observed durations: the fit, and the choice among the kinds of interval."""

import math
from collections.abc import Sequence
from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from regenpoint.compiler.values.arithmetic import Number, inexact
from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import RelError, fault, listed
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.evaluation import Outcome
from regenpoint.solver.slopes import slope
from regenpoint.studies.inference.bayes import Posterior
from regenpoint.studies.inference.bootstrap import is_mostly_ties, percentile_intervals, resampled_values
from regenpoint.studies.inference.fitting import Fit, fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.measures import Ends, Measures
from regenpoint.studies.inference.profile import profile_intervals
from regenpoint.studies.inference.scales import free_point
from regenpoint.studies.inference.unknowns import Unknowns

_FEW_DURATIONS = 10  # A rule of thumb: with fewer that have ended, results for large samples are only rough.
_LONGEST_FIRST_STEP = 0.04  # Of a derivative, in units. Where the standard error is less, that is the step.

_HEAVY_TAILED_LAWS = ("lomax", "loglogistic")  # Their mean is infinite for a shape up to 1.
_REACH_FOR_INFINITE_MEAN = 1.3  # It is sought somewhat beyond the interval, whose normal shape is only rough.

# The points of the posterior for each resample asked for. Constant rates are solved many at once, and can afford more.
_DRAWS_PER_RESAMPLE = 2
_DRAWS_PER_RESAMPLE_OF_RATES = 8


class Interval(StrEnum):
    """The kinds of interval, by the words that `--interval` takes."""

    TRANSFORMED = "transformed"
    """The delta method, on a scale that keeps the measure within its range."""
    WALD = "wald"
    """The delta method on the measure's own scale."""
    BOOTSTRAP = "bootstrap"
    PROFILE = "profile"
    BAYES = "bayes"


INTERVALS = tuple(kind.value for kind in Interval)


class Request(NamedTuple):
    """The intervals that the user asks for."""

    interval: Interval
    level: float
    resamples: int
    """Of the bootstrap. It also sets the number of points of a posterior."""
    seed: int

    @property
    def is_bayesian(self) -> bool:
        """Whether the priors take part."""
        return self.interval is Interval.BAYES

    @property
    def is_by_delta_method(self) -> bool:
        """Whether the intervals come from the measures' gradients."""
        return self.interval in (Interval.TRANSFORMED, Interval.WALD)


class Estimated(NamedTuple):
    """What the data say. For Bayes, the values and errors are posterior means and deviations."""

    values: list[float]
    """For each measure, as are the intervals."""
    intervals: list[Ends]
    estimates: dict[str, float]
    """For each unknown by its label, on its own scale, as are the standard errors."""
    standard_errors: dict[str, float]
    free: Array
    """The estimates on the free scale."""
    axes: Array | None
    """Those of the maximum of the likelihood, if the normal approximation holds there."""
    log_likelihood: float
    interval: Interval
    """The kind that was given, which may not be that which was asked for."""
    how: str
    """The method, in a sentence or two."""


def estimated(measures: Measures, columns: Sequence[Column], request: Request, notes: Notes) -> Estimated:
    """Estimate the unknowns and the measures from a column for each source."""
    likelihood = Likelihood(measures.unknowns, [column.merged() for column in columns])
    if request.is_bayesian:
        return _by_bayes(likelihood, measures, request, notes)
    for column in columns:
        if 0 < column.ended < _FEW_DURATIONS:
            notes.warn(f"`{column.name}` has only {column.ended} completed durations, so the intervals are rough")
    return _by_maximum_likelihood(likelihood, measures, request, notes)


def normal_quantile(level: float) -> float:
    """Return the z for which a standard normal value lies within ±z with this chance.

    >>> round(normal_quantile(0.95), 2)
    1.96
    """
    return float(ndtri((1 + level) / 2))


def why_not_normal(unknowns: Unknowns, best: Fit, level: float) -> str:
    """Return why only the profile likelihood gives intervals at this fit, or an empty text if others do too."""
    if best.unbounded.any():
        sources = zip(unknowns.sources, unknowns.of_source, strict=True)
        names = [source.name for source, positions in sources if best.unbounded[positions].any()]
        return f"{listed(names)} has no completed duration, which gives a one-sided bound"
    if best.is_change_point.any():
        changes = _listed_labels(unknowns, best.is_change_point)
        return f"the likelihood jumps as {changes} passes each failure, which leaves no standard error and rough limits"
    if best.edges.any():
        return f"the estimate of {_listed_labels(unknowns, best.edges)} is at an extreme of the data"
    if best.is_doubtful.any():
        return f"the likelihood has no smooth top in {_listed_labels(unknowns, best.is_doubtful)}, which may be inexact"

    # Each of these leads to the likely point at which one unknown is greatest.
    steps = _REACH_FOR_INFINITE_MEAN * normal_quantile(level) * best.covariance / best.standard_errors[:, None]
    likely_points = np.vstack([best.free, best.free + steps, best.free - steps])
    for number, source in enumerate(unknowns.sources):
        may_be_infinite = source.definition.name in _HEAVY_TAILED_LAWS or source.is_formula
        if may_be_infinite and _has_infinite_mean(unknowns, number, likely_points):
            return f"the data leave it open whether the mean of `{source.name}` is finite"
    return ""


def _listed_labels(unknowns: Unknowns, marks: Array) -> str:
    """Return the labels of the unknowns whose mark is not 0, for a message."""
    return listed(unknowns.labels[position] for position in np.flatnonzero(marks))


def _has_infinite_mean(unknowns: Unknowns, source: int, points: Array) -> bool:
    """Tell whether a source's law has an infinite mean at one of the points, up to the first that is not valid."""
    with np.errstate(all="ignore"), suppress(RelError):
        for free in points:
            law = unknowns.law(source, unknowns.arguments(source, unknowns.given(free)))
            if law.expectation() == math.inf:
                return True
    return False


def _by_maximum_likelihood(likelihood: Likelihood, measures: Measures, request: Request, notes: Notes) -> Estimated:
    """Return the measures at the fit, with the intervals asked for or with those that must replace them."""
    best = fit(likelihood)
    if best.unbounded.any():
        # The fit only stands in for a limit, so the solver's remarks about it would mislead. Its refusal still counts.
        outcomes = measures.outcomes(best.free, Notes())
        values = measures.limits(best.free, best.unbounded * best.standard_errors)
    else:
        outcomes = measures.outcomes(best.free, notes)
        values = [float(inexact(outcome.value)) for outcome in outcomes]

    reason = why_not_normal(measures.unknowns, best, request.level)
    kind = _usable_kind(likelihood, request.interval, reason, notes)
    if kind is Interval.PROFILE:
        intervals = profile_intervals(likelihood, best, measures, request.level, notes)
    elif kind is Interval.BOOTSTRAP:
        resampled = resampled_values(likelihood, best, measures, request.resamples, request.seed, notes)
        intervals = percentile_intervals(resampled, request.level)
    else:
        intervals = _delta_intervals(measures, best, outcomes, request.level, is_plain=kind is Interval.WALD)

    estimates, standard_errors = _on_own_scales(measures.unknowns, best)
    return Estimated(
        values=values,
        intervals=intervals,
        estimates=estimates,
        standard_errors=standard_errors,
        free=best.free,
        axes=None if reason else best.axes,
        log_likelihood=likelihood.at(best.free),
        interval=kind,
        how=f"Maximum likelihood, with {request.level * 100:g}% {kind} intervals.",
    )


def _usable_kind(likelihood: Likelihood, asked: Interval, reason: str, notes: Notes) -> Interval:
    """Return the kind of interval that was asked for; or, with a warning, another where that kind would mislead.

    The `reason` says why the normal approximation fails, if it does.
    """
    if reason:
        notes.warn(reason if asked is Interval.PROFILE else f"{reason}, so the intervals are by the profile likelihood")
        return Interval.PROFILE
    if asked is Interval.BOOTSTRAP:
        tied = [column.name for column in likelihood.columns if is_mostly_ties(column)]
        if tied:
            notes.warn(
                f"{listed(tied)} has too few different durations to resample, so the intervals are transformed ones"
            )
            return Interval.TRANSFORMED
    return asked


def _delta_intervals(
    measures: Measures, best: Fit, outcomes: list[Outcome], level: float, *, is_plain: bool
) -> list[Ends]:
    """Return intervals around the outcomes at the fit, whose margin is z·√(g′Σg) for a measure with the gradient g.

    That root is the length of the measure's slopes along the fit's axes, in which no large terms cancel.
    """
    slopes = np.array([_slopes(measures, best, axis) for axis in best.axes])
    margins = normal_quantile(level) * np.linalg.norm(slopes, axis=0)
    return [
        scale.interval(outcome.value, margin, is_plain=is_plain)
        for scale, outcome, margin in zip(measures.scales, outcomes, margins.tolist(), strict=True)
    ]


def _slopes(measures: Measures, best: Fit, axis: Array) -> Array:
    """Return the derivative of each measure along one axis of the fit."""

    def outcomes_at(distance: Number) -> list[Outcome]:
        """Solve the model so far along the axis."""
        return measures.outcomes(best.free + float(distance) * axis, Notes())

    lengths = np.abs(axis) / measures.unknowns.leverage.units(best.free)
    result = slope(outcomes_at, 0.0, first_step=min(1, _LONGEST_FIRST_STEP / lengths.max()))
    if result is None:
        raise fault(f"the model is not valid near the estimate of `{measures.unknowns.labels[lengths.argmax()]}`")
    return np.broadcast_to(result.value, len(measures.exprs))


def _on_own_scales(unknowns: Unknowns, best: Fit) -> tuple[dict[str, float], dict[str, float]]:
    """Return each unknown's estimate and its standard error. A change point has none, nor has one at its limit."""
    estimates = {}
    errors = {}
    for unknown, free, error, side in zip(unknowns.all, best.free, best.standard_errors, best.unbounded, strict=True):
        if side:
            estimates[unknown.label] = float(unknown.scale.to_value(side * np.inf))
            errors[unknown.label] = np.nan
        else:
            estimates[unknown.label] = float(unknown.scale.to_value(free))
            errors[unknown.label] = float(unknown.scale.slope(free) * error) if error else np.nan
    return estimates, errors


def _by_bayes(likelihood: Likelihood, measures: Measures, request: Request, notes: Notes) -> Estimated:
    """Return the posterior means, with highest-density intervals."""
    unknowns = measures.unknowns
    posterior = Posterior(likelihood)
    draws = _posterior_draws(unknowns, request.resamples)
    summaries = posterior.summaries(measures, request.level, draws, request.seed, notes)
    by_label = dict(zip(unknowns.labels, summaries.unknowns, strict=True))
    free = free_point(unknowns.all, [summary.mean for summary in summaries.unknowns])
    measures.outcomes(free, notes)  # For what the solver has to say, and for its refusal where it must simulate.

    how = (
        f"Posterior means, with {request.level * 100:g}% highest-density intervals "
        f"from {draws:,} points, seed {request.seed}."
    )
    if posterior.without_prior:
        how += f" Without a `prior`, {listed(posterior.without_prior)} had a flat one; if positive, in the logarithm."
    return Estimated(
        values=[summary.mean for summary in summaries.measures],
        intervals=[summary.interval for summary in summaries.measures],
        estimates={label: summary.mean for label, summary in by_label.items()},
        standard_errors={label: summary.deviation for label, summary in by_label.items()},
        free=free,
        axes=None,
        log_likelihood=likelihood.at(free),
        interval=Interval.BAYES,
        how=how,
    )


def _posterior_draws(unknowns: Unknowns, resamples: int) -> int:
    """Return how many points to draw. A Sobol sequence is balanced only at a power of two, so it is rounded up."""
    is_cheap = unknowns.are_parameters and unknowns.are_of_rates
    wanted = resamples * (_DRAWS_PER_RESAMPLE_OF_RATES if is_cheap else _DRAWS_PER_RESAMPLE)
    return 1 << math.ceil(math.log2(wanted))
