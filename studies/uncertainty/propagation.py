"""The means and the percentiles of measures whose parameters follow independent priors.

A percentile that is good to 0.1% takes some 100,000 points, and the model may be too slow for so many. So it is solved
on a small sample, and a polynomial g is fitted to each measure f there. With S for any of the statistics,

    S(f) ≈ S(g on a large sample) + [S(f on the small sample) − S(g on the small sample)].

The bracket corrects for whatever the polynomial misses, so nothing rests on f being smooth: a good fit only makes the
bracket, and its error, small. Each sample is doubled until its replicates agree, or a limit is reached.
"""

import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import Diagnostic, RelError, listed
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings
from regenpoint.studies.points import Points, evaluate_points
from regenpoint.studies.surfaces import refuse_if_simulated
from regenpoint.studies.uncertainty.priors import Marginal, priors_of
from regenpoint.studies.uncertainty.samples import BANDWIDTH, REPLICATES, Sample, by_replicate, error_of, statistics
from regenpoint.studies.uncertainty.stand_ins import Fitting, StandIn

CURVE_SHARES = np.linspace(0.005, 0.995, 199)
"""The shares at which the distribution functions are given for plotting."""

# The points in each replicate. The most are rough limits on the work.
_FIRST_SOLVED = 16
_MOST_SOLVED = 2**12
_FIRST_PREDICTED = 2**12
_MOST_PREDICTED = 2**16

_SHARE_OF_ERROR = 0.5  # Of the error that is allowed, each of the two samples gets so much.
_NEGLIGIBLE_CHANCE = 1e-5  # Of the priors' values for which the model is not valid, so few pass without a word.

# A mean is infinite if the measure times the normal density does not fall between these two scores.
_FAR_SCORES = np.array([6.0, 7.0])
_HARDLY_FALLS = 0.9


class Distribution(NamedTuple):
    """What the priors imply for one measure."""

    statistics: Array
    """The mean, and then each percentile."""
    errors: Array
    """Their absolute errors."""
    curve: Array
    """The percentiles at `CURVE_SHARES`."""


class Propagated(NamedTuple):
    """The distribution of each measure."""

    distributions: list[Distribution]
    priors: list[str]
    solutions: int
    """The number of points at which the model was solved."""


def propagate(compiled: Compiled, measures: list[Expr], shares: Array, settings: Settings, notes: Notes) -> Propagated:
    """Return each measure's mean and its percentiles at these shares, as precisely as the settings ask."""
    laws = priors_of(compiled, notes)
    random = np.random.default_rng(settings.seed)
    model = _Model(compiled, laws, measures, settings)
    solved = _Solved(model, Sample(len(laws), random), notes)
    infinite_means = model.infinite_means()

    deadline = time.monotonic() + settings.budget
    while True:
        started = time.monotonic()
        solved.grow()
        brackets = solved.brackets(shares)
        pairs = zip(brackets, infinite_means, strict=True)
        is_precise = all(bracket.is_precise(settings.precision, skips_mean=bool(mean)) for bracket, mean in pairs)
        # The next round has twice as many new points.
        next_end = time.monotonic() + 2 * (time.monotonic() - started)
        if is_precise or solved.count >= REPLICATES * _MOST_SOLVED or next_end > deadline:
            break
    solved.warn_of_gaps()

    distributions = []
    for done, (measure, bracket, mean) in enumerate(zip(measures, brackets, infinite_means, strict=True)):
        progress("the percentiles", done / len(measures))
        distribution = bracket.completed(Sample(len(laws), random), settings.precision, skips_mean=bool(mean))
        if mean:
            distribution.statistics[0] = mean
            distribution.errors[0] = 0
            notes.warn(f"the priors' tails give `{measure.span.text}` no finite mean: use its percentiles")
        distributions.append(distribution)
    _warn_if_rough(measures, distributions, settings.precision, notes)
    return Propagated(distributions, list(laws), solved.count)


class _Model(NamedTuple):
    """The measures as functions of the priors' scores."""

    compiled: Compiled
    laws: Mapping[str, Marginal]
    measures: list[Expr]
    settings: Settings

    def points(self, scores: Array) -> Array:
        """Return the parameters' values at scores shaped (point, prior)."""
        pairs = zip(self.laws.values(), scores.T, strict=True)
        return np.column_stack([law.quantiles(column) for law, column in pairs])

    def at(self, scores: Array) -> Points:
        """Solve the model at such scores."""
        return evaluate_points(self.compiled, list(self.laws), self.points(scores), self.measures, self.settings)

    def infinite_means(self) -> Array:
        """Return for each measure ±∞ if one prior's tail makes its mean so, as an exponential one does 1/λ; or 0."""
        axes = np.eye(len(self.laws))
        directions = np.vstack([axes, -axes])
        near, far = (self.at(score * directions).values for score in _FAR_SCORES)
        near_density, far_density = np.exp(-(_FAR_SCORES**2) / 2)
        keeps_up = (np.abs(far) * far_density > _HARDLY_FALLS * np.abs(near) * near_density) & (near != 0)
        signs = np.where(keeps_up & np.isfinite(far), np.sign(far), 0).sum(axis=0)
        return np.where(signs > 0, np.inf, np.where(signs < 0, -np.inf, 0))


class _Bracket:
    """One measure on the small sample, less its stand-in there. The arrays are shaped (replicate, point)."""

    def __init__(self, values: Array, errors: Array, weights: Array, shares: Array, fitted: "_Fitted | None") -> None:
        self._shares = shares
        self._all_shares = np.append(shares, CURVE_SHARES)
        self._stand_in = fitted.stand_in if fitted else None

        self._direct = statistics(values.ravel(), weights.ravel(), self._all_shares)
        self._correction = self._direct
        replicates = by_replicate(values, weights, shares)
        if fitted:
            self._correction = self._direct - statistics(fitted.predicted.ravel(), weights.ravel(), self._all_shares)
            replicates = replicates - by_replicate(fitted.predicted, weights, shares)
        self._errors = error_of(replicates)
        is_telling = np.isfinite(values) & (values != 0)
        relative_errors = errors[is_telling] / np.abs(values[is_telling])
        self._solver_error = np.median(relative_errors) if is_telling.any() else 0
        """The usual relative error of the solutions themselves."""

    def is_precise(self, precision: float, *, skips_mean: bool) -> bool:
        """Tell whether the small sample is large enough."""
        return _is_within(self._direct, self._errors, _SHARE_OF_ERROR * precision, skips_mean)

    def completed(self, sample: Sample, precision: float, *, skips_mean: bool) -> Distribution:
        """Add the statistics of the stand-in, from a sample that is still empty."""
        numbers = self._correction
        errors = self._errors
        if self._stand_in:
            predicted = np.empty((REPLICATES, 0))
            while predicted.shape[1] < _MOST_PREDICTED:
                predicted = np.hstack([predicted, _predicted(self._stand_in, sample.grow(_FIRST_PREDICTED))])
                replicates = by_replicate(predicted, sample.weights, self._shares, BANDWIDTH)
                own_errors = error_of(replicates)
                # An error well below the small sample's makes no difference.
                telling = np.where(own_errors > _SHARE_OF_ERROR * self._errors, own_errors, 0)
                if _is_within(self._direct, telling, _SHARE_OF_ERROR * precision, skips_mean):
                    break
            pooled = (predicted.ravel(), sample.weights.ravel())
            asked = statistics(*pooled, self._shares, BANDWIDTH)
            numbers = numbers + np.append(asked, statistics(*pooled, CURVE_SHARES)[1:])
            # What the smoothing moves grows 16 times with twice the bandwidth.
            moved = np.abs(statistics(*pooled, self._shares, 2 * BANDWIDTH) - asked) / 15
            errors = np.hypot(errors, own_errors) + moved
        asked, curve = np.split(numbers, [len(errors)])
        finite_sizes = np.abs(np.where(np.isfinite(asked), asked, 0))
        return Distribution(asked, errors + self._solver_error * finite_sizes, np.sort(curve))


def _is_within(numbers: Array, errors: Array, precision: float, skips_mean: bool) -> bool:
    """Tell whether no error is above this share of its statistic. `numbers` may go on beyond the errors."""
    is_too_large = errors > precision * np.abs(numbers[: len(errors)])
    return not is_too_large[int(skips_mean) :].any()


def _predicted(stand_in: StandIn, scores: Array) -> Array:
    """Return a stand-in's values on new points of a sample, after turning their first axis to where it rises.

    A reflection leaves the normal law and the weights as they are. After it, the surfaces on which the measure is
    constant lie across the first axis, along which Sobol points are as even as a grid.
    """
    points = scores.reshape(-1, scores.shape[-1])
    normal = stand_in.direction.copy()
    normal[0] += np.copysign(np.linalg.norm(normal), normal[0])
    length = np.linalg.norm(normal)
    if 0 < length < np.inf:
        points = points - 2 * np.outer(points @ (normal / length), normal / length)
    return stand_in.at(points).reshape(scores.shape[:-1])


class _Fitted(NamedTuple):
    """A stand-in, with what it predicts on the small sample. No point has a say in its own prediction."""

    stand_in: StandIn
    predicted: Array


class _Solved:
    """The small sample, with the measures on it."""

    def __init__(self, model: _Model, sample: Sample, notes: Notes) -> None:
        self._model = model
        self._sample = sample
        self._notes = notes
        self._numbers = np.empty((REPLICATES, 0, len(model.measures), 2))
        """The values and their errors."""
        self._is_valid = np.empty((REPLICATES, 0), bool)
        self._first_fault: Diagnostic | None = None

    @property
    def count(self) -> int:
        """The number of points."""
        return self._is_valid.size

    def grow(self) -> None:
        """Double the sample, and solve the model at the new points. Raise if it is valid at none of the first."""
        model = self._model
        scores = self._sample.grow(_FIRST_SOLVED).reshape(-1, len(model.laws))
        result = model.at(scores)
        self._notes.include(result.notes)
        if result.faults and not self._first_fault:
            likeliest = min(result.faults, key=lambda row: np.linalg.norm(scores[row]))
            self._first_fault = result.faults[likeliest]
            if len(result.faults) == len(scores):
                [point] = model.points(scores[[likeliest]])
                refuse_if_simulated(model.compiled, model.measures, list(model.laws), point)
                raise RelError(self._first_fault)

        is_valid = np.ones(len(scores), bool)
        is_valid[list(result.faults)] = False
        numbers = result.numbers[..., :2].reshape(REPLICATES, -1, len(model.measures), 2)
        self._numbers = np.concatenate([self._numbers, numbers], axis=1)
        self._is_valid = np.hstack([self._is_valid, is_valid.reshape(REPLICATES, -1)])

    def brackets(self, shares: Array) -> list[_Bracket]:
        """Fit a stand-in to each measure, and compare the two."""
        sample = self._sample
        is_valid = self._is_valid
        fitting = Fitting(list(self._model.laws.values()), sample.scores[is_valid], sample.weights[is_valid])
        brackets = []
        for values, errors in self._numbers.transpose(2, 3, 0, 1):
            fitted = None
            stand_in = fitting.stand_in(values[is_valid])
            if stand_in:
                predicted = np.empty(values.shape)
                predicted[is_valid] = stand_in.left_out
                predicted[~is_valid] = stand_in.at(sample.scores[~is_valid])
                fitted = _Fitted(stand_in, predicted)
            brackets.append(_Bracket(values, errors, sample.weights, shares, fitted))
        return brackets

    def warn_of_gaps(self) -> None:
        """Warn of the part of the priors in which the model is not valid, or a measure has no value."""
        chances = self._sample.weights / self._sample.weights.sum()
        invalid_chance = chances[~self._is_valid].sum()
        if self._first_fault and invalid_chance > _NEGLIGIBLE_CHANCE:
            part = f"{100 * invalid_chance:.2g}% of the priors"
            self._notes.warn(f"the model has no result for {part}, which is left out: {self._first_fault.message}")
        for column, measure in enumerate(self._model.measures):
            chance = chances[self._is_valid & np.isnan(self._numbers[:, :, column, 0])].sum()
            if chance > _NEGLIGIBLE_CHANCE:
                part = f"{100 * chance:.2g}% of the priors"
                self._notes.warn(f"`{measure.span.text}` has no value for {part}, which is left out")


def _warn_if_rough(measures: list[Expr], distributions: list[Distribution], precision: float, notes: Notes) -> None:
    """Name the measures for which the limits on the work ended the sampling."""
    rough = []
    for measure, distribution in zip(measures, distributions, strict=True):
        if not _is_within(distribution.statistics, distribution.errors, precision, skips_mean=False):
            rough.append(measure.span.text)
    if rough:
        notes.warn(f"the precision of {100 * precision:g}% was not reached for {listed(rough)}: see the errors")
