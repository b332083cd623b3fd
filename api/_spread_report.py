"""The numbers for a report's sections on fuzzy and uncertain parameters."""

from collections.abc import Mapping

import numpy as np

from regenpoint import _spreads
from regenpoint.compiler.driver import Compiled
from regenpoint.render.manuscript.spreads import Distributions, FuzzyCuts, Value
from regenpoint.solver.settings import Settings

_FOR_THE_PRIORS = Settings("exact", precision=_spreads.USUAL_PRECISION, budget=10, judges=False)


def fuzzy_cuts(compiled: Compiled, measures: Mapping[str, str]) -> FuzzyCuts:
    """Return the cuts of some measures at the usual levels. `measures` has the text of each, by its key."""
    result = _spreads.fuzzy_measures(compiled, list(measures.values()), _spreads.USUAL_LEVELS)
    lows = {}
    highs = {}
    plots = {}
    for key, text in measures.items():
        lows[key] = list(map(Value, result.low[text], result._low_errors[text]))
        highs[key] = list(map(Value, result.high[text], result._high_errors[text]))
        plots[key] = result._membership(result.low[text], result.high[text])
    return FuzzyCuts(result.levels, lows, highs, plots, result.warnings)


def distributions(compiled: Compiled, measures: Mapping[str, str]) -> Distributions:
    """Return the distributions of some measures under the priors. `measures` has the text of each, by its key."""
    from regenpoint.render.spreads import Spread

    result = _spreads.uncertainty(compiled, list(measures.values()), _spreads.USUAL_PERCENTILES, _FOR_THE_PRIORS)
    shares = np.array(result.percents) / 100
    means = {}
    percentiles = {}
    plots = {}
    for key, text in measures.items():
        means[key] = Value(result[text], result.errors[text])
        percentiles[key] = list(map(Value, result.percentiles[text], result.percentile_errors[text]))
        plots[key] = Spread(result._curves[text], result._curve_shares, np.array(result.percentiles[text]), shares)
    return Distributions(means, percentiles, plots, result.warnings)
