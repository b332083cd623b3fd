"""Percentile intervals by the bootstrap: each column is resampled, censoring marks and all, and fitted again."""

from contextlib import suppress

import numpy as np

from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.inference.fitting import Fit, fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.measures import Ends, Measures

# With fewer different observations, or a larger share of one, the resamples are too alike to give an interval.
_FEWEST_DIFFERENT = 3
_MOST_TIED_SHARE = 0.8


def is_mostly_ties(column: Column) -> bool:
    """Tell whether a column, in which equal observations are merged, has too few different ones to resample."""
    most_tied = column.copies[column.has_ended].max(initial=0)
    return bool(len(column.copies) < _FEWEST_DIFFERENT or most_tied > _MOST_TIED_SHARE * column.copies.sum())


def resampled_values(
    likelihood: Likelihood, best: Fit, measures: Measures, resamples: int, seed: int, notes: Notes
) -> Array:
    """Return the measures at the fit to each resample, shaped (resample, measure).

    Those that fail are left out with a warning, unless they are the majority.
    """
    random = np.random.default_rng(seed)
    points = []
    for number in range(resamples):
        progress("resampling", number / resamples)
        columns = [_resampled(column, random) for column in likelihood.columns]
        with suppress(RelError):
            points.append(fit(Likelihood(likelihood.unknowns, columns), near=best).free)

    values = measures.at_points(np.array(points))
    is_solved = ~np.isnan(values).all(axis=1)
    failed = resamples - is_solved.sum()
    if failed > resamples / 2:
        raise fault("most resamples could not be fitted or solved", None, "give more data, or use the default interval")
    if failed:
        notes.warn(f"{failed} of {resamples} resamples could not be fitted or solved and are left out")
    return np.asarray(values[is_solved])


def percentile_intervals(values: Array, level: float) -> list[Ends]:
    """Return for each column of values the two that leave equal shares outside."""
    lows, highs = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return list(zip(lows.tolist(), highs.tolist(), strict=True))


def _resampled(column: Column, random: np.random.Generator) -> Column:
    """Draw as many observations as a column has from among them, with replacement."""
    total = column.copies.sum()
    copies = random.multinomial(int(total), column.copies / total)
    return column.with_copies(copies.astype(float))
