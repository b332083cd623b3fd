"""From a file of observed durations to an Estimate."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from regenpoint._arguments import Measures, Names, Values, as_list, parsed_measures
from regenpoint._results import Interval, Named, RelWarning, grid_with_intervals
from regenpoint._saving import Plottable
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, Report, fault, listed, suggestion, wrong_call
from regenpoint.dsl.names import find_name
from regenpoint.render.document import Block, Cell, Grid, Paragraph, rounded
from regenpoint.render.files import IMAGE_FORMATS, format_of, write_file
from regenpoint.solver.accuracy import Notes

if TYPE_CHECKING:
    from regenpoint.data.durations import Column
    from regenpoint.data.records import Records
    from regenpoint.studies.inference.adequacy import Candidate, FittedLaw
    from regenpoint.studies.inference.estimation import Request

_FEWEST_RESAMPLES = 20  # With fewer, none would lie outside a 95% interval.

_ESTIMATE_DIGITS = 6
_ERROR_DIGITS = 3
_CLOSE_TO_ONE = 1e-4  # Six digits would show fewer than three of such a distance from 1.


class DataFile(NamedTuple):
    """Where the durations are, and how to read them."""

    path: Path
    sheet: str | None
    decimal: str | None
    headings: Mapping[str, str]
    """For some clocks and rates, the heading of their column, where that is not their name; or END-START."""
    times: str | None = None
    """What the column of a kept clock holds: "gaps" or "ages"."""
    unit: str | None = None
    dates: str | None = None
    until: str | None = None


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Estimate(Plottable, Named[float]):
    """The result of `Model.estimate`: a mapping from each measure to its value at the fitted parameters.

    With Bayesian intervals, values are posterior means and standard errors are posterior deviations.
    `plot` draws, for each column of the data, the fitted survival over the Kaplan–Meier estimate, and
    `probability_plot` the same on probability paper.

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
    reading : tuple of str
        Sentences that say what was read from which column, and what was left out.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    intervals: dict[str, Interval]
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    aic: float
    rankings: dict[str, list["Candidate"]]
    reading: tuple[str, ...] = ()
    _items: dict[str, float]
    _how: str
    _request: "Request"
    """With the kind of interval that was given."""
    _fitted: list["FittedLaw"]
    _warnings_of_fit: tuple[str, ...]
    """Those that are not about reading the file."""
    _given: Values | None = None
    """The values that the call gave in place of the model's own."""

    def probability_plot(self, path: str | os.PathLike[str]) -> None:
        """Write the failures and the fitted laws on probability paper, on which a law that fits follows the points.

        The ending of `path` chooses the format: .svg, .png or .pdf.
        """
        for message in self._write_probability_plot(Path(path)):
            warnings.warn(message, RelWarning, stacklevel=2)

    @property
    def _has_failures(self) -> bool:
        """Whether probability paper would have anything to show."""
        return any(law.has_points for law in self._fitted)

    def _values_for(self, compiled: Compiled) -> Values:
        """Return the values that a report of this model should have: those that were given, and the estimates."""
        if self._fitted[0].unknowns.compiled.program.source.text != compiled.program.source.text:
            raise wrong_call("the estimate is of another model", "call `estimate` and `report` on the same one")
        return {**(self._given or {}), **self._as_parameters()}

    def _as_parameters(self) -> dict[str, float]:
        """Return the estimates as values for the model; or none, unless all are parameters within their ranges."""
        unknowns = self._fitted[0].unknowns
        are_inside = all(math.isfinite(own.scale.to_free(self.estimates[own.label])) for own in unknowns.all)
        return dict(self.estimates) if unknowns.are_parameters and are_inside else {}

    def _write_probability_plot(self, path: Path) -> list[str]:
        """Write the plot on probability paper, and return its warnings for the caller to show."""
        image, cautions = self._plotted_on_paper(format_of(path, IMAGE_FORMATS))
        write_file(path, image)
        return cautions

    def _plotted_on_paper(self, image_format: str) -> tuple[bytes, list[str]]:
        """Return the plot on probability paper as an image of this format, and the warnings about it."""
        from regenpoint._fit_plots import paper_plot

        return paper_plot(self._fitted, self._request.level, image_format)

    def _plotted(self, image_format: str) -> tuple[bytes, list[str]]:
        from regenpoint._fit_plots import survival_plot

        return survival_plot(self._fitted, image_format)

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
            Paragraph(" ".join(self.reading)),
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


def requested(interval: str, level: float, resamples: int, seed: int) -> "Request":
    """Check the options that say which intervals are wanted."""
    from regenpoint.studies.inference.estimation import INTERVALS, Request
    from regenpoint.studies.inference.estimation import Interval as Kind

    has_valid_resamples = _FEWEST_RESAMPLES <= resamples <= limits.GRID_POINTS
    if interval not in INTERVALS or not 0 < level < 1 or not has_valid_resamples or seed < 0:
        hint = f"the interval is {', '.join(INTERVALS)}; the level lies between 0 and 1; resamples are 20 or more"
        raise wrong_call("an option for the interval is not valid", hint)
    return Request(Kind(interval), level, resamples, seed)


def estimate(
    compiled: Compiled, data: DataFile, measures: Measures | None, request: "Request", fix: Names, rank: Names
) -> Estimate:
    """Fit the model's laws and rates to the data, and find the measures with their intervals."""
    from regenpoint.studies.inference import estimation, histories
    from regenpoint.studies.inference.adequacy import FittedLaw
    from regenpoint.studies.inference.measures import Measures as Functions
    from regenpoint.studies.inference.unknowns import Unknowns

    wanted = parsed_measures(compiled, measures)
    times = histories.times_called(data.times)
    reading = Report()
    notes = Notes()
    columns, account = _read_columns(compiled, data, reading)
    columns = histories.as_lives(compiled, columns, times, notes)
    rankings = _rankings(columns, rank)

    held = [*as_list(fix), *compiled.program.fixed]
    unknowns = Unknowns(compiled, {column.name: column.span for column in columns}, held, notes, request.is_bayesian)
    fit = estimation.estimated(Functions(unknowns, list(wanted.values())), columns, request, notes)
    aic = 2 * len(unknowns.all) - 2 * fit.log_likelihood

    kept = histories.kept_clocks(compiled)
    fitted = []
    for number, column in enumerate(columns):
        is_history = column.name in kept and (times is not None or bool(column.is_late.any()))
        fitted.append(FittedLaw(column, unknowns, number, fit.free, fit.axes, is_history))
    summaries = ", ".join(histories.summary(column, times if column.name in kept else None) for column in columns)
    sentences = [fit.how, f"Durations read: {summaries}.", *unknowns.remarks]
    if not request.is_bayesian:
        sentences.append(f"Log-likelihood {fit.log_likelihood:.2f}, AIC {aic:.2f}.")
    reading_warnings = [_as_text(warning) for warning in reading.warnings]

    return Estimate(
        intervals=dict(zip(wanted, fit.intervals, strict=True)),
        estimates=fit.estimates,
        standard_errors=fit.standard_errors,
        log_likelihood=fit.log_likelihood,
        aic=aic,
        rankings=rankings,
        reading=tuple(account),
        warnings=(*reading_warnings, *notes.warnings),
        _items=dict(zip(wanted, fit.values, strict=True)),
        _how=" ".join(sentences),
        _request=request._replace(interval=fit.interval),
        _fitted=fitted,
        _warnings_of_fit=tuple(notes.warnings),
    )


def _as_text(warning: Diagnostic) -> str:
    """Return a warning about the data on one line, with its place and its hint."""
    place = f"{warning.span!r}: " if warning.span else ""
    hint = f"; {warning.hint}" if warning.hint else ""
    return f"{place}{warning.message}{hint}"


def _read_columns(compiled: Compiled, data: DataFile, report: Report) -> "Records":
    """Read the columns of durations that belong to the model's clocks and rates."""
    from regenpoint.data.options import Options
    from regenpoint.data.records import read_records
    from regenpoint.studies.inference.rates import column_names

    names = column_names(compiled, {})
    if not names.released and not names.newer and not data.headings:
        hint = "a model that is copied as a part is fitted by itself; give its estimates after `with`"
        raise fault("the model has no clock, law of a part or parameter that durations could estimate", None, hint)
    name_of_heading = {}
    for name, heading in data.headings.items():
        if heading in name_of_heading:
            raise wrong_call("one heading is given to two names", "give each name a column of its own")
        name_of_heading[heading] = find_name(name, names.released + names.newer) or name
    names = names._replace(renamed=name_of_heading, by_machine=data.times is not None)
    options = Options.checked(
        sheet=data.sheet, decimal=data.decimal, unit=data.unit, dates=data.dates, until=data.until
    )
    return read_records(data.path, names, options, report)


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
