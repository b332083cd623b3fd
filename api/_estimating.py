"""From a file of observed durations to an Estimate."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regenpoint._arguments import Measures, Names, as_list, parsed_measures
from regenpoint._results import Interval, Named, grid_with_intervals
from regenpoint._saving import Plottable
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Report, listed, suggestion, wrong_call
from regenpoint.dsl.names import find_name, pretty_name
from regenpoint.render.document import Block, Cell, Grid, Paragraph, rounded
from regenpoint.solver.accuracy import Notes

if TYPE_CHECKING:
    from regenpoint.data.durations import Column
    from regenpoint.render.plots import Curve
    from regenpoint.stdlib.law import Law
    from regenpoint.studies.inference.adequacy import Candidate
    from regenpoint.studies.inference.estimation import Request

_FEWEST_RESAMPLES = 20  # With fewer, none would lie outside a 95% interval.

_ESTIMATE_DIGITS = 6
_ERROR_DIGITS = 3
_CLOSE_TO_ONE = 1e-4  # Six digits would show fewer than three of such a distance from 1.

_PLOTTED_POINTS = 300
_PLOT_OVERHANG = 1.05  # The fitted curve runs a little past the longest duration.
_JUST_AFTER_ZERO = 1e-300  # At 0 itself, some laws' formulas have no value.


class DataFile(NamedTuple):
    """Where the durations are, and how to read them."""

    path: Path
    sheet: str | None
    decimal: str | None
    headings: Mapping[str, str]
    """For some clocks and rates, the heading of their column, where that is not their name."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Estimate(Plottable, Named[float]):
    """The result of `Model.estimate`: a mapping from each measure to its value at the fitted parameters.

    With Bayesian intervals, values are posterior means and standard errors are posterior deviations.
    `plot` draws, for each column of the data, the fitted survival over the Kaplan–Meier estimate.

    Attributes
    ----------
    intervals : dict
        For each measure, its interval (low, high).
    estimates, standard_errors : dict
        For each parameter that was fitted, its value and its standard error.
    log_likelihood, aic : float
        The logarithm of the likelihood at the estimates, and Akaike's information criterion.
    rankings : dict
        For each column in `rank`, the candidate laws, best first, each with its `law`, `log_likelihood` and `aic`.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    intervals: dict[str, Interval]
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    aic: float
    rankings: dict[str, list["Candidate"]]
    _items: dict[str, float]
    _how: str
    _fitted: Callable[[], list[tuple["Column", "Law"]]]
    """It gives each column with its fitted law."""

    def _plotted(self, image_format: str) -> tuple[bytes, list[str]]:
        from regenpoint.render.plots import plot

        fitted = self._fitted()
        label = "Kaplan–Meier"
        if any(_has_bounded_durations(column) for column, _ in fitted):
            label += ", with bounded durations at their midpoints"
        panels = {}
        for column, law in fitted:
            panels[f"survival of {pretty_name(column.name)}"] = _survival_curves(column, law, label)
        return plot("t", panels, image_format, apart=True)

    def _grid(self) -> Grid:
        return grid_with_intervals("measure", self, self.intervals)

    def _blocks(self) -> list[Block]:
        parameter_rows = []
        for name, value in self.estimates.items():
            error = self.standard_errors[name]
            parameter_rows.append((name, rounded(value, _ESTIMATE_DIGITS), rounded(error, _ERROR_DIGITS)))
        measure_rows = []
        for name, value in self.items():
            low, high = self.intervals[name]
            measure_rows.append((name, _shown(value), _shown(low), _shown(high)))

        blocks: list[Block] = [
            Grid(["fitted", "estimate", "standard error"], parameter_rows),
            Grid(self._grid().header, measure_rows),
            Paragraph(self._how),
        ]
        for column_name, candidates in self.rankings.items():
            blocks += _ranking_blocks(column_name, candidates)
        return blocks


def _shown(value: float) -> float:
    """Round an estimated measure. One that is close to 1 keeps the first digits of its distance from 1."""
    distance = abs(1 - value)
    if 0 < distance < _CLOSE_TO_ONE:
        return rounded(value, 2 - math.floor(math.log10(distance)))
    return rounded(value, _ESTIMATE_DIGITS)


def _ranking_blocks(column_name: str, candidates: list["Candidate"]) -> list[Block]:
    """Return the table of the laws that fit a column, and for each other law the reason why it does not."""
    best_aic = candidates[0].aic
    rows: list[list[Cell]] = []
    remarks = []
    for candidate in candidates:
        if candidate.remark:
            remarks.append(Paragraph(f"Not `{candidate.law}`: {candidate.remark}."))
            continue
        scores = (candidate.log_likelihood, candidate.aic, candidate.aic - best_aic)
        rows.append([candidate.law, *(round(score, 2) for score in scores)])
    header = [f"law for {column_name}", "log-likelihood", "AIC", "above the best"]
    return [Grid(header, rows), *remarks]


def _has_bounded_durations(column: "Column") -> bool:
    """Tell whether any duration is known only to lie between two finite bounds."""
    is_bounded = (column.low < column.high) & (column.high < math.inf)
    return bool(is_bounded.any())


def _survival_curves(column: "Column", law: "Law", label: str) -> list["Curve"]:
    """Return the observed and the fitted survival of a column, both from the first age at which it was observed."""
    from regenpoint.render.plots import Curve
    from regenpoint.studies.inference.adequacy import kaplan_meier

    corners, levels = kaplan_meier(column)
    times = np.linspace(max(corners[0], _JUST_AFTER_ZERO), _PLOT_OVERHANG * corners[-1], _PLOTTED_POINTS)
    hazards = law.cumulative_hazard(times)
    return [Curve(label, corners, levels), Curve("fitted", times, np.exp(hazards[0] - hazards))]


def requested(interval: str, level: float, resamples: int, seed: int) -> "Request":
    """Check the options that say which intervals are wanted."""
    from regenpoint.studies.inference.estimation import INTERVALS, Request

    has_valid_resamples = _FEWEST_RESAMPLES <= resamples <= limits.GRID_POINTS
    if interval not in INTERVALS or not 0 < level < 1 or not has_valid_resamples or seed < 0:
        hint = f"the interval is {', '.join(INTERVALS)}; the level lies between 0 and 1; resamples are 20 or more"
        raise wrong_call("an option for the interval is not valid", hint)
    return Request(interval, level, resamples, seed)


def estimate(
    compiled: Compiled, data: DataFile, measures: Measures | None, request: "Request", fix: Names, rank: Names
) -> Estimate:
    """Fit the model's laws and rates to the data, and find the measures with their intervals."""
    from regenpoint.studies.inference import estimation
    from regenpoint.studies.inference.measures import Measures as Functions
    from regenpoint.studies.inference.unknowns import Unknowns

    wanted = parsed_measures(compiled, measures)
    reading = Report()
    columns = _read_columns(compiled, data, reading)
    rankings = _rankings(columns, rank)

    notes = Notes()
    is_bayesian = request.interval == "bayes"
    held = [*as_list(fix), *compiled.program.fixed]
    unknowns = Unknowns(compiled, {column.name: column.span for column in columns}, held, notes, is_bayesian)
    fit = estimation.estimated(Functions(unknowns, list(wanted.values())), columns, request, notes)
    aic = 2 * len(unknowns.all) - 2 * fit.log_likelihood

    summaries = ", ".join(column.summary() for column in columns)
    sentences = [fit.how, f"Durations read: {summaries}.", *unknowns.remarks]
    if not is_bayesian:
        sentences.append(f"Log-likelihood {fit.log_likelihood:.2f}, AIC {aic:.2f}.")
    reading_warnings = [f"{warning.span!r}: {warning.message}" for warning in reading.warnings]

    def fitted_laws() -> list[tuple["Column", "Law"]]:
        """Return each column with its law at the estimates."""
        given = unknowns.given(fit.free)
        laws = [unknowns.law(index, unknowns.arguments(index, given)) for index in range(len(columns))]
        return list(zip(columns, laws, strict=True))

    return Estimate(
        intervals=dict(zip(wanted, fit.intervals, strict=True)),
        estimates=fit.estimates,
        standard_errors=fit.standard_errors,
        log_likelihood=fit.log_likelihood,
        aic=aic,
        rankings=rankings,
        warnings=(*reading_warnings, *notes.warnings),
        _items=dict(zip(wanted, fit.values, strict=True)),
        _how=" ".join(sentences),
        _fitted=fitted_laws,
    )


def _read_columns(compiled: Compiled, data: DataFile, report: Report) -> list["Column"]:
    """Read the columns of durations that belong to the model's clocks and rates."""
    from regenpoint.data.durations import read_durations
    from regenpoint.studies.inference.rates import column_names

    names = column_names(compiled, {})
    name_of_heading = {}
    for name, heading in data.headings.items():
        if heading in name_of_heading:
            raise wrong_call("one heading is given to two names", "give each name a column of its own")
        name_of_heading[heading] = find_name(name, names.released + names.newer) or name
    names = names._replace(renamed=name_of_heading)
    return read_durations(data.path, names, report, sheet=data.sheet, decimal=data.decimal)


def _rankings(columns: list["Column"], names: Names) -> dict[str, list["Candidate"]]:
    """Fit every suitable law to each of the named columns, and rank the laws."""
    from regenpoint.studies.inference.adequacy import ranked

    by_name = {column.name: column for column in columns}
    rankings = {}
    for name in as_list(names):
        own_name = find_name(name, list(by_name))
        if not own_name:
            hint = suggestion(name, by_name, f"there are {listed(by_name)}")
            raise wrong_call(f"there is no column `{name}` to rank laws for", hint)
        rankings[own_name] = ranked(by_name[own_name])
    return rankings
