"""What vague parameters imply for the measures: fuzzy numbers, and distributions under the priors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from regenpoint._arguments import Measures, grid_axis, parsed_measures
from regenpoint._results import Named
from regenpoint._saving import Plottable, Tabular
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import listed, wrong_call
from regenpoint.numerics.arrays import Array
from regenpoint.render.document import Block, Cell, Grid, Paragraph, supported
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings

if TYPE_CHECKING:
    from regenpoint.render.spreads import Spread

USUAL_LEVELS = tuple(tenths / 10 for tenths in range(11))
USUAL_PERCENTILES = (5, 50, 95)
USUAL_PRECISION = 0.001

_CUT_DIGITS = 7  # An extreme inside a cut is searched for to about this many digits.
_SAMPLED_DIGITS = 6  # More would suggest that a prior is known so well.
# Each level is a search of its own, and each percentile a column. These are rough limits on what is of use.
_MOST_LEVELS = 1001
_MOST_PERCENTILES = 999


def _with_digits(value: float, error: float, most: int) -> float | str:
    """Return a value with the digits that its error supports, up to `most` after any leading nines.

    >>> _with_digits(0.99991234, 0, most=3), _with_digits(0.51234, 0, most=3)
    (0.9999123, 0.512)
    """
    nines = math.floor(-math.log10(1 - value)) if 0 < value < 1 else 0
    return supported(value, error, most + nines)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FuzzyMeasures(Tabular, Plottable):
    """The result of `Model.fuzzy`. `plot` draws the membership function of each measure.

    Attributes
    ----------
    levels : list of float
        The levels α, in the order in which they were given.
    low, high : dict
        For each measure, a list with its least value, or its greatest, over the parameters' cuts at each level.
    low_at, high_at : dict
        For each measure, a list with the fuzzy parameters' values, by name, at which it takes each of those.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    levels: list[float]
    low: dict[str, list[float]]
    high: dict[str, list[float]]
    low_at: dict[str, list[dict[str, float]]]
    high_at: dict[str, list[dict[str, float]]]
    _low_errors: dict[str, list[float]]
    _high_errors: dict[str, list[float]]
    _cuts: dict[str, list[tuple[float, float]]]
    """The ends of each fuzzy parameter's cut at each level."""

    def _grid(self) -> Grid:
        rows: list[list[Cell]] = []
        for measure in self.low:
            for level, low, high in zip(self.levels, self.low[measure], self.high[measure], strict=True):
                rows.append([measure, level, low, high])
        return Grid(["measure", "level", "low", "high"], rows)

    def _blocks(self) -> list[Block]:
        rows: list[list[Cell]] = []
        for measure in self.low:
            for number, level in enumerate(self.levels):
                low = _with_digits(self.low[measure][number], self._low_errors[measure][number], _CUT_DIGITS)
                high = _with_digits(self.high[measure][number], self._high_errors[measure][number], _CUT_DIGITS)
                rows.append([measure, level, low, high])
        remark = f"Each row has the least and the greatest value over the cuts of {listed(self._cuts)} at that level."
        return [Grid(self._grid().header, rows), Paragraph(remark)]

    def _plotted(self, image_format: str) -> tuple[bytes, list[str]]:
        from regenpoint.render.spreads import plot_spreads

        spreads = {measure: self._membership(self.low[measure], self.high[measure]) for measure in self.low}
        return plot_spreads(spreads, "membership α", image_format)

    def _membership(self, lows: list[float], highs: list[float]) -> "Spread":
        """Return the line that climbs through the lower ends of the cuts, and comes down through the upper ones."""
        from regenpoint.render.spreads import Spread

        upwards = np.argsort(self.levels)
        downwards = upwards[::-1]
        values = np.append(np.take(lows, upwards), np.take(highs, downwards))
        heights = np.take(self.levels, np.append(upwards, downwards))
        is_marked = np.full(len(values), len(self.levels) <= len(USUAL_LEVELS))
        return Spread(values, heights, values[is_marked], heights[is_marked])


def fuzzy_measures(compiled: Compiled, measures: Measures | None, levels: Iterable[float]) -> FuzzyMeasures:
    """Find the ends of each measure's cut at each level."""
    from regenpoint.studies.fuzzy import alpha_cuts

    axis = grid_axis("levels", levels)
    if axis.min() < 0 or axis.max() > 1 or len(axis) > _MOST_LEVELS:
        raise wrong_call(f"give up to {_MOST_LEVELS:,} levels from 0 to 1", "write 0,0.5,1, or 0:1:11 for eleven")
    parsed = parsed_measures(compiled, measures)
    notes = Notes()
    cuts = alpha_cuts(compiled, list(parsed.values()), axis, notes)

    def by_measure(numbers: Array) -> dict[str, list[float]]:
        """Return the rows of an array under the measures' names."""
        return dict(zip(parsed, numbers.tolist(), strict=True))

    def places(points: Array) -> dict[str, list[dict[str, float]]]:
        """Return points shaped (measure, level, parameter) under the names of the measures and the parameters."""
        named = {}
        for measure, own_points in zip(parsed, points.tolist(), strict=True):
            named[measure] = [dict(zip(cuts.parameters, point, strict=True)) for point in own_points]
        return named

    return FuzzyMeasures(
        levels=axis.tolist(),
        low=by_measure(cuts.low.values),
        high=by_measure(cuts.high.values),
        low_at=places(cuts.low.points),
        high_at=places(cuts.high.points),
        warnings=tuple(notes.warnings),
        _low_errors=by_measure(cuts.low.errors),
        _high_errors=by_measure(cuts.high.errors),
        _cuts={name: [number.cut(level) for level in axis.tolist()] for name, number in cuts.parameters.items()},
    )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Uncertainty(Tabular, Plottable, Named[float]):
    """The result of `Model.uncertainty`: a mapping from each measure to its mean under the priors.

    `plot` draws the distribution function of each measure.

    Attributes
    ----------
    percents : list of float
        The percentiles that were asked for, such as 5, 50 and 95.
    percentiles : dict
        For each measure, a list with its value at each of those.
    errors : dict
        For each measure, the absolute error of its mean: half the width of a 99% interval.
    percentile_errors : dict
        For each measure, a list with those of its percentiles.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    percents: list[float]
    percentiles: dict[str, list[float]]
    errors: dict[str, float]
    percentile_errors: dict[str, list[float]]
    _items: dict[str, float]
    _curves: dict[str, Array]
    """Each measure's percentiles at the `_curve_shares`."""
    _curve_shares: Array
    _precision: float
    _how: str
    """The sentences that say how the numbers were obtained."""

    def _grid(self) -> Grid:
        rows: list[list[Cell]] = [[measure, mean, *self.percentiles[measure]] for measure, mean in self.items()]
        return Grid(["measure", "mean", *(f"{percent:g}%" for percent in self.percents)], rows)

    def _blocks(self) -> list[Block]:
        return [self._shown_grid(), Paragraph(self._how)]

    def _shown_grid(self) -> Grid:
        """Return the table with the digits that the errors support. A rough number has its error."""
        rows: list[list[Cell]] = []
        for measure, mean in self.items():
            values = [mean, *self.percentiles[measure]]
            errors = [self.errors[measure], *self.percentile_errors[measure]]
            rows.append([measure, *map(self._shown, values, errors)])
        return Grid(self._grid().header, rows)

    def _shown(self, value: float, error: float) -> float | str:
        """Return one cell of that table. It has one uncertain digit, so that rounding adds little to its error."""
        shown = _with_digits(value, error / 10, _SAMPLED_DIGITS)
        if isinstance(shown, float) and error > self._precision * abs(value):
            return f"{shown:g} ± {error:.2g}"
        return shown

    def _plotted(self, image_format: str) -> tuple[bytes, list[str]]:
        from regenpoint.render.spreads import Spread, plot_spreads

        shares = np.array(self.percents) / 100
        spreads = {}
        for measure, curve in self._curves.items():
            spreads[measure] = Spread(curve, self._curve_shares, np.array(self.percentiles[measure]), shares)
        return plot_spreads(spreads, "chance of less", image_format)


def uncertainty(
    compiled: Compiled, measures: Measures | None, percentiles: Iterable[float], settings: Settings
) -> Uncertainty:
    """Find each measure's mean and percentiles under the priors."""
    from regenpoint.studies.uncertainty.propagation import CURVE_SHARES, propagate

    percents = grid_axis("percentiles", percentiles)
    if percents.min() <= 0 or percents.max() >= 100 or len(percents) > _MOST_PERCENTILES:
        raise wrong_call(f"give up to {_MOST_PERCENTILES} percentiles above 0 and below 100", "write 5,50,95")
    parsed = parsed_measures(compiled, measures)
    notes = Notes()
    if percents.max() < 1:
        notes.warn(f"percentiles are in percent, so {percents.max():g} is the value with {percents.max():g}% below it")
    propagated = propagate(compiled, list(parsed.values()), percents / 100, settings, notes)

    distributions = dict(zip(parsed, propagated.distributions, strict=True))
    priors = "the prior of" if len(propagated.priors) == 1 else "the independent priors of"
    how = (
        f"From {priors} {listed(propagated.priors)}, by {propagated.solutions:,} solutions of the model. "
        f"Each number is good to {100 * settings.precision:g}%, unless its error is given."
    )
    return Uncertainty(
        percents=percents.tolist(),
        percentiles={name: own.statistics[1:].tolist() for name, own in distributions.items()},
        errors={name: float(own.errors[0]) for name, own in distributions.items()},
        percentile_errors={name: own.errors[1:].tolist() for name, own in distributions.items()},
        warnings=tuple(notes.warnings),
        _items={name: float(own.statistics[0]) for name, own in distributions.items()},
        _curves={name: own.curve for name, own in distributions.items()},
        _curve_shares=CURVE_SHARES,
        _precision=settings.precision,
        _how=how,
    )
