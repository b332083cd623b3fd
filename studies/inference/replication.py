"""The simulation study that papers print: draw data from the model, estimate from them, and do so many times."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings
from regenpoint.studies.inference.estimation import Interval, Request, estimated, normal_quantile, why_not_normal
from regenpoint.studies.inference.fitting import Fit, fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.measures import Measures
from regenpoint.studies.inference.scales import declared_point
from regenpoint.studies.inference.unknowns import Unknowns
from regenpoint.studies.points import without_progress

COLUMNS = ("true value", "mean estimate", "MSE", "interval width", "coverage")

_STEP = 1e-3  # Of a standard error: a central difference is then good to 1e-7 or so.
_ROUNDING = 1e-12  # An interval that misses the true value by this share covers it, as that of a constant must.
_SEEDS = 2**31

# The replicates in one call of a worker. Those that share a batch of solutions are quick; the others report often.
_QUICK_REPLICATES_PER_CALL = 250
_SLOW_REPLICATES_PER_CALL = 5


def study(
    measures: Measures, sizes: Sequence[int], replicates: int, request: Request, settings: Settings, notes: Notes
) -> Array:
    """Return the COLUMNS and their standard errors, shaped (size, measure, column, 2).

    The model's own values are the truth. Each replicate has `size` complete durations from each source.
    """
    truth = _true_point(measures.unknowns)
    true_values = np.array([float(outcome.value) for outcome in measures.outcomes(truth, notes)])
    results = _replicated(_Job(measures, truth, request), sizes, replicates, settings)

    table = []
    for size, of_size in zip(sizes, results, strict=True):
        has_failed = np.isnan(of_size).all(axis=(1, 2))
        failed = has_failed.sum()
        if replicates - failed < 2:
            hint = "choose larger sizes, or hold parameters with `--fix`"
            raise fault(f"samples of {size} could not be fitted", None, hint)
        if failed:
            notes.warn(f"{failed} of {replicates} samples of {size} could not be fitted, and are left out")
        table.append(_statistics(of_size[~has_failed], true_values))
    return np.array(table)


def _true_point(unknowns: Unknowns) -> Array:
    """Return the model's own values on the free scale, or raise if there are none that a fit could find."""
    unknowns.compiled.as_system()  # This raises if a parameter has no value.
    truth = declared_point(unknowns.all)
    for label, coordinate in zip(unknowns.labels, truth, strict=True):
        if not np.isfinite(coordinate):
            message = f"`{label}` is at an end of its range, so no study can be made of it"
            raise fault(message, None, "hold it with `--fix`")
    return truth


def _replicated(job: "_Job", sizes: Sequence[int], replicates: int, settings: Settings) -> Array:
    """Share the replicates among the workers, and return their results shaped (size, replicate, measure, 3)."""
    is_quick = job.request.is_by_delta_method and job.measures.unknowns.are_of_rates
    per_call = _QUICK_REPLICATES_PER_CALL if is_quick else _SLOW_REPLICATES_PER_CALL
    calls = []
    for size in sizes:
        for first in range(0, replicates, per_call):
            calls.append((size, range(first, min(first + per_call, replicates))))

    parts = []
    done = 0
    for part in settings.map(job.run, calls):
        parts.append(part)
        done += len(part)
        progress(f"{done:,} of {len(sizes) * replicates:,} replicates", len(parts) / len(calls))
    return np.concatenate(parts).reshape(len(sizes), replicates, -1, 3)


def _statistics(results: Array, true_values: Array) -> Array:
    """Return the COLUMNS of some replicates' results and their standard errors, shaped (measure, column, 2)."""
    estimate, low, high = np.moveaxis(results, -1, 0)
    truth = np.broadcast_to(true_values, estimate.shape)
    with np.errstate(invalid="ignore"):
        is_covered = (low - _ROUNDING * np.abs(low) <= truth) & (truth <= high + _ROUNDING * np.abs(high))
        by_replicate = np.array([truth, estimate, (estimate - truth) ** 2, high - low, is_covered])
        means = by_replicate.mean(axis=1)
        errors = by_replicate.std(axis=1, ddof=1) / np.sqrt(len(results))
    return np.stack([means.T, errors.T], axis=-1)


class _Job(NamedTuple):
    """All that a worker needs. Each replicate has a seed of its own, so the number of workers changes nothing."""

    measures: Measures
    truth: Array
    request: Request

    def run(self, size: int, replicates: range) -> Array:
        """Return the estimate and its interval's ends, shaped (replicate, measure, 3); undefined where a fit failed."""
        unknowns = self.measures.unknowns
        results = np.full((len(replicates), len(self.measures.exprs), 3), np.nan)
        regular_fits: dict[int, Fit] = {}
        with without_progress():
            laws = unknowns.laws(self.truth)
            for row, number in enumerate(replicates):
                random = np.random.default_rng([self.request.seed, size, number])
                columns = [
                    Column.of_complete(source.name, law.sample(random, size))
                    for source, law in zip(unknowns.sources, laws, strict=True)
                ]
                with suppress(RelError):
                    best = self._regular_fit(columns)
                    if best is None:
                        results[row] = self._estimated_alone(columns, random)
                    else:
                        regular_fits[row] = best
            if regular_fits:
                results[list(regular_fits)] = self._by_delta_method(list(regular_fits.values()))
        return results

    def _regular_fit(self, columns: list[Column]) -> Fit | None:
        """Return the fit to a replicate if the delta method gives its intervals, and else None."""
        if not self.request.is_by_delta_method:
            return None
        unknowns = self.measures.unknowns
        best = fit(Likelihood(unknowns, columns))
        return None if why_not_normal(unknowns, best, self.request.level) else best

    def _estimated_alone(self, columns: list[Column], random: np.random.Generator) -> Array:
        """Return the result of one replicate, as `rel estimate` would give it."""
        request = self.request._replace(seed=int(random.integers(_SEEDS)))
        result = estimated(self.measures, columns, request, Notes())
        return np.column_stack([result.values, result.intervals])

    def _by_delta_method(self, fits: list[Fit]) -> Array:
        """Return the results of many replicates from one batch of solutions.

        A measure's standard error is the length of its slopes along a fit's axes.
        """
        centres = np.array([best.free for best in fits])[:, None]
        steps = _STEP * np.array([best.axes for best in fits])
        points = np.concatenate([centres, centres + steps, centres - steps], axis=1)
        _, points_per_fit, unknown_count = points.shape
        values = self.measures.at_points(points.reshape(-1, unknown_count)).reshape(len(fits), points_per_fit, -1)

        estimates = values[:, 0]
        ahead, behind = np.split(values[:, 1:], 2, axis=1)
        with np.errstate(invalid="ignore"):
            slopes = (ahead - behind) / (2 * _STEP)
        margins = normal_quantile(self.request.level) * np.linalg.norm(slopes, axis=1)

        is_plain = self.request.interval == Interval.WALD
        results = np.empty((*estimates.shape, 3))
        for (row, measure), estimate in np.ndenumerate(estimates):
            low, high = self.measures.scales[measure].interval(estimate, margins[row, measure], is_plain=is_plain)
            results[row, measure] = estimate, low, high
        return results
