"""The plots that show whether fitted laws suit their data: survival curves, and probability paper."""

from typing import NamedTuple

import numpy as np

from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import listed, wrong_call
from regenpoint.dsl.names import pretty_name
from regenpoint.numerics.arrays import Array
from regenpoint.render.plots import Curve, plot
from regenpoint.render.probability_paper import Hazards, Paper, Series, Sheet, plot_on_paper
from regenpoint.studies.inference.adequacy import FittedLaw, kaplan_meier, median_ranks, nelson_aalen

_PLOTTED_POINTS = 300
_OVERHANG = 1.05  # A fitted curve runs a little past the longest duration.
_OVERHANG_ON_PAPER = 0.15  # And on paper past both ends, by this share of their range.
_OVERHANG_OF_ONE_POINT = 2
_JUST_AFTER_ZERO = 1e-300  # At 0 itself, some laws' formulas have no value.
_MOST_MARKERS = 400  # More could not be told apart.

_PAPER_OF_LAW = {"lognormal": Paper.LOGNORMAL, "normal": Paper.NORMAL, "loglogistic": Paper.LOGLOGISTIC}
"""Any other law goes on Weibull paper, where it is straight only if it is exponential or Rayleigh's."""


class _Company(NamedTuple):
    """What the columns on one sheet have in common."""

    paper: Paper
    unknowns: tuple[int, ...]


def survival_plot(fits: list[FittedLaw], image_format: str) -> tuple[bytes, list[str]]:
    """Return each fitted survival over the Kaplan–Meier estimate; under minimal repair, the failures so far."""
    names = ["Kaplan–Meier"] if not all(fit.is_history for fit in fits) else []
    if any(fit.is_history for fit in fits):
        names.append("Nelson–Aalen")
    label = " or ".join(names)
    if any(fit.column.is_between.any() for fit in fits):
        label += ", with bounded durations at their midpoints"

    panels = {}
    for fit in fits:
        subject = "failures so far" if fit.is_history else "survival"
        panels[f"{subject} of {pretty_name(fit.column.name)}"] = _curves(fit, label)
    return plot("t", panels, image_format, apart=True)


def _curves(fit: FittedLaw, label: str) -> list[Curve]:
    """Return the observed and the fitted curve of a column, both from the first age at which it was observed."""
    corners, levels = _failures_so_far(fit.column) if fit.is_history else kaplan_meier(fit.column)
    times = np.linspace(max(corners[0], _JUST_AFTER_ZERO), _OVERHANG * corners[-1], _PLOTTED_POINTS)
    hazards = fit.hazards(times)
    since_first = hazards - hazards[0]
    return [
        Curve(label, corners, levels),
        Curve("fitted", times, since_first if fit.is_history else np.exp(-since_first)),
    ]


def _failures_so_far(column: Column) -> tuple[Array, Array]:
    """Return the times and the levels of the corners of the Nelson–Aalen step curve."""
    times, hazards = nelson_aalen(column)
    corners = np.concatenate([[column.entry.min()], np.repeat(times, 2), [column.low.max()]])
    return corners, np.repeat(np.append(0, hazards), 2)


def paper_plot(fits: list[FittedLaw], level: float, image_format: str) -> tuple[bytes, list[str]]:
    """Return the failures and the fitted laws on probability paper. Columns with the same unknowns share a sheet."""
    companies: dict[_Company, list[FittedLaw]] = {}
    left_out = []
    for fit in fits:
        paper = Paper.GROWTH if fit.is_history else _PAPER_OF_LAW.get(fit.law_name, Paper.WEIBULL)
        if fit.has_points:
            companies.setdefault(_Company(paper, fit.positions), []).append(fit)
        else:
            left_out.append(fit.column.name)
    if not companies:
        raise wrong_call("there is no failure to plot on probability paper", "plot the survival instead")

    sheets = [_sheet(company.paper, members, level) for company, members in companies.items()]
    image, cautions = plot_on_paper(sheets, level, image_format)
    if left_out:
        cautions.append(f"{listed(left_out)} has no failure to plot on probability paper")
    return image, cautions


def _sheet(paper: Paper, fits: list[FittedLaw], level: float) -> Sheet:
    """Return the points of some columns with their fitted laws, which run a little past all of them."""
    points = [_observed(fit) for fit in fits]
    first = min(observed.times[0] for observed in points)
    last = max(observed.times[-1] for observed in points)
    overhang = (last / first) ** _OVERHANG_ON_PAPER if last > first else _OVERHANG_OF_ONE_POINT
    if paper is Paper.NORMAL:
        times = np.linspace(first / overhang, last + first - first / overhang, _PLOTTED_POINTS)
    else:
        times = np.geomspace(first / overhang, last * overhang, _PLOTTED_POINTS)

    series = []
    for fit, observed in zip(fits, points, strict=True):
        label = pretty_name(fit.column.name)
        if fit.column.is_between.any():
            label += ", intervals at their midpoints"
        series.append(Series(label, observed, Hazards(times, fit.hazards(times)), fit.band(times, level)))
    return Sheet(paper, series)


def _observed(fit: FittedLaw) -> Hazards:
    """Return the points of a column. What happened before its first entry is taken from the fitted law."""
    column = fit.column
    times, hazards = nelson_aalen(column) if fit.is_history else median_ranks(column)
    if column.is_late.all():
        hazards = hazards + fit.hazards(column.entry.min(keepdims=True))

    shown = np.flatnonzero(times > 0)
    if len(shown) > _MOST_MARKERS:
        # The scales spread the first and the last failures, so most of those are kept.
        from_an_end = np.geomspace(1, len(shown), _MOST_MARKERS // 2).astype(int)
        shown = shown[np.union1d(from_an_end - 1, len(shown) - from_an_end)]
    return Hazards(times[shown], hazards[shown])
