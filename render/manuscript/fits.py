"""The section on a fit to observed data: the data, the estimates, the measures' intervals, and whether the laws fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from regenpoint.render.document import Block, Caption, Cell, Figure, Grid, Paragraph, Reference, Words, prose, rounded
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.results import measure_cells
from regenpoint.render.manuscript.words import argument_in_words, capitalised, cautions, joined, law_in_words
from regenpoint.render.names import name_in_words, time_in_words
from regenpoint.studies.inference.adequacy import Candidate, FittedLaw
from regenpoint.studies.inference.estimation import Interval, Request

_ERROR_DIGITS = 3
_LIMIT_DIGITS = 4  # More would claim an accuracy that no interval has.
_SCORE_DECIMALS = 2
_SHEETS_ON_A_PAGE = 2  # Of probability paper, at their own size.
_WRITTEN_LAW = "as specified"

_ORIGIN_OF_INTERVALS = {
    Interval.TRANSFORMED: "follow from the delta method, on a logarithmic or logit scale that keeps them within range",
    Interval.WALD: "follow from the delta method",
    Interval.BOOTSTRAP: "are percentiles of bootstrap samples",
    Interval.PROFILE: "follow from the profile likelihood",
    Interval.BAYES: "are those of highest posterior density",
}


class Fitted(NamedTuple):
    """All that a report says of one fit."""

    laws: Sequence[FittedLaw]
    request: Request
    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float]
    values: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    log_likelihood: float
    aic: float
    rankings: Mapping[str, Sequence[Candidate]]
    warnings: Sequence[str]
    image: Callable[[str], bytes] | None
    """It draws the plot on probability paper, if there is a failure to show."""
    is_used_throughout: bool
    """Whether the other sections have the estimates as the parameters' values."""


def fit_blocks(paper: Paper, fitted: Fitted) -> list[Block]:
    """Return the section."""
    blocks = [*_data_blocks(fitted), *_estimate_blocks(paper, fitted), *_measure_blocks(paper, fitted)]
    blocks += _figure_blocks(fitted)
    for number, law in enumerate(fitted.laws):
        if law.column.name in fitted.rankings:
            blocks += _ranking_blocks(law, fitted.rankings[law.column.name], f"ranking-{number}")
    return blocks + list(cautions(fitted.warnings))


def _subject(law: FittedLaw) -> str:
    """Return what a column holds the durations of."""
    if not law.unknowns.sources[law.number].is_rate:
        return time_in_words(law.column.name)
    return f"time to an event ({name_in_words(law.column.name)})"


def _data_blocks(fitted: Fitted) -> list[Block]:
    """Return the table of what was observed. Kinds of observation that no column has are left out."""
    columns = [law.column for law in fitted.laws]
    counts = {
        "Complete": [column.copies[column.is_complete].sum() for column in columns],
        "Right-censored": [column.copies[~column.has_ended].sum() for column in columns],
        "Interval-censored": [column.copies[column.is_between].sum() for column in columns],
        "Of all, left-truncated": [column.copies[column.is_late].sum() for column in columns],
    }
    counts = {kind: numbers for kind, numbers in counts.items() if any(numbers)}
    rows: list[list[Cell]] = []
    sentences = [prose("{} summarises the observations.", Reference("observations"))]
    for number, law in enumerate(fitted.laws):
        family = _WRITTEN_LAW if law.unknowns.sources[law.number].is_formula else law_in_words(law.law_name)
        rows.append([capitalised(_subject(law)), family, *(float(numbers[number]) for numbers in counts.values())])
        if law.is_history:
            template = (
                "Repair is minimal, so the failures of each machine form a non-homogeneous Poisson process whose "
                "intensity is the hazard of the {}; each failure is left-truncated at the one before it."
            )
            sentences.append(prose(template, _subject(law)))
    table = Grid(["Observed", "Distribution", *counts], rows)
    return [joined(sentences), Caption("Numbers of observations.", "observations"), table]


def _estimate_blocks(paper: Paper, fitted: Fitted) -> list[Block]:
    """Return the table of the estimates, and the sentences that say how they were found and where they are used."""
    rows: list[list[Cell]] = []
    for label, value in fitted.estimates.items():
        error = fitted.standard_errors[label]
        shown_error = rounded(error, _ERROR_DIGITS) if math.isfinite(error) else "none"
        rows.append([_parameter(paper, label), paper.number(value), shown_error])

    if fitted.request.is_bayesian:
        header = ["Parameter", "Posterior mean", "Posterior standard deviation"]
        method = prose("{} gives the posterior distributions of the parameters.", Reference("estimates"))
    else:
        header = ["Parameter", "Estimate", "Standard error"]
        method = prose(
            "{} gives the maximum likelihood estimates, at which the log-likelihood is {} and Akaike's information "
            "criterion (AIC) is {}.",
            Reference("estimates"),
            round(fitted.log_likelihood, _SCORE_DECIMALS),
            round(fitted.aic, _SCORE_DECIMALS),
        )
    if fitted.is_used_throughout:
        use = Paragraph("These values are used in the other sections.")
    else:
        use = Paragraph("The other sections use the assumed values of the parameters, and not these estimates.")
    return [joined([method, use]), Caption("Estimates of the parameters.", "estimates"), Grid(header, rows)]


def _parameter(paper: Paper, label: str) -> Cell:
    """Return an unknown as its symbol, or if the model gives it no name, in words."""
    if label in paper.program.definitions:
        meaning = paper.meaning(label)
        return prose("{}, {}", paper.symbol(label), Words(meaning)) if meaning else paper.symbol(label)
    name, _, argument = label.rpartition(".")
    return capitalised(f"{argument_in_words(argument)} of the {time_in_words(name)} distribution")


def _measure_blocks(paper: Paper, fitted: Fitted) -> list[Block]:
    """Return the table of the measures with their intervals."""
    rows: list[list[Cell]] = []
    for key, value in fitted.values.items():
        low, high = fitted.intervals[key]
        rows.append([*measure_cells(paper, key), paper.number(value), _limit(low), _limit(high)])
    kind = "credible" if fitted.request.is_bayesian else "confidence"
    intervals = f"{fitted.request.level * 100:g}% {kind} intervals"
    origin = _ORIGIN_OF_INTERVALS[fitted.request.interval]
    return [
        prose("{} gives the measures with {}, which {}.", Reference("intervals"), intervals, origin),
        Caption(f"Estimated measures, with {intervals}.", "intervals"),
        Grid(["Measure", "Symbol", "Estimate", "Lower limit", "Upper limit"], rows),
    ]


def _limit(value: float) -> float:
    """Round a limit. One that is close to 1 keeps the first digits of its distance from that."""
    distance = abs(1 - value)
    leading_nines = -math.ceil(math.log10(distance)) if 0 < distance < 1 else 0
    return rounded(value, _LIMIT_DIGITS + leading_nines)


def _figure_blocks(fitted: Fitted) -> list[Block]:
    """Return the plot on probability paper, and the sentences that say how to read it."""
    if fitted.image is None:
        return []
    template = "{} shows the observations with the fitted distributions, which the points follow if the fit is good."
    sentences = [prose(template, Reference("fit"))]
    if not all(law.is_history for law in fitted.laws):
        sentences.append(Paragraph("Failures are plotted at their median ranks, adjusted for censoring."))
    if any(law.is_history for law in fitted.laws):
        sentences.append(Paragraph("Under minimal repair, the points are the Nelson–Aalen estimate."))
    sheets = {(law.law_name, law.positions) for law in fitted.laws}
    scale = min(1, _SHEETS_ON_A_PAGE / len(sheets))
    return [joined(sentences), Figure("fit", "The observations and the fitted distributions.", fitted.image, scale)]


def _ranking_blocks(law: FittedLaw, candidates: Sequence[Candidate], key: str) -> list[Block]:
    """Return the table of the laws that could be fitted to one column, if any could."""
    usable = [candidate for candidate in candidates if not candidate.remark]
    if not usable:
        return []
    rows: list[list[Cell]] = []
    for candidate in usable:
        scores = (candidate.log_likelihood, candidate.aic, candidate.aic - usable[0].aic)
        rows.append([capitalised(law_in_words(candidate.family)), *(round(score, _SCORE_DECIMALS) for score in scores)])
    template = "Of the distributions in {}, each fitted to the {} alone, the {} has the least AIC."
    return [
        prose(template, Reference(key), _subject(law), law_in_words(usable[0].family)),
        Caption(prose("Candidate distributions of the {}.", _subject(law)), key),
        Grid(["Distribution", "Log-likelihood", "AIC", "Above the least"], rows),
    ]
