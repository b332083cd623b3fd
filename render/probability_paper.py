"""Failures on probability paper, whose scales make the fitted law a straight line. Sizes are matters of taste.

All that is plotted is given as a cumulative hazard H, from which each paper's vertical scale follows without loss.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import AutoLocator, LogLocator
from scipy.special import ndtri_exp

from regenpoint.dsl.console import printable
from regenpoint.numerics.arrays import Array
from regenpoint.render.plots import MARKERS, WIDTH, image_of, label_decades

_SHEET_HEIGHT = 3.9  # In inches.
_BAND_COLOUR = "0.87"
_MARGIN = 0.12  # Above and below the points, as a share of their range.
_LEAST_MARGIN = 0.5
_CLOSEST_TICKS = 0.055  # As a share of the axis, so that their labels do not touch.
_NARROW_RANGE = 8  # A logarithmic axis that spans a smaller factor gets evenly spaced values.
_FEW_DECADES = 1000  # And one that spans less than this, the multiples of 2 and 5.

# In per cent, and in the order in which they are given room.
_PERCENTAGES = (50, 10, 90, 1, 99, 0.1, 99.9, *(10.0**-power for power in range(2, 9)), 99.99, 20, 5, 2, 70, 30, 95)
_FINER_PERCENTAGES = (0.5, 0.2, 0.05, 0.02, 0.005, 0.002)


class Paper(Enum):
    """A kind of paper, by its title."""

    WEIBULL = "Weibull paper"
    LOGNORMAL = "lognormal paper"
    NORMAL = "normal paper"
    LOGLOGISTIC = "log-logistic paper"
    GROWTH = "logarithmic paper"
    """For minimal repair, where H is the expected number of failures. A Weibull law is straight here too."""

    def heights(self, hazards: Array) -> Array:
        """Return where some cumulative hazards lie on the vertical axis."""
        with np.errstate(all="ignore"):
            if self in (Paper.LOGNORMAL, Paper.NORMAL):
                return np.asarray(-ndtri_exp(-hazards))
            if self is Paper.LOGLOGISTIC:
                return np.asarray(np.log(np.expm1(hazards)))
            return hazards if self is Paper.GROWTH else np.asarray(np.log(hazards))


class Hazards(NamedTuple):
    """Cumulative hazards at some times."""

    times: Array
    values: Array


class Series(NamedTuple):
    """One column of data, and its fitted law."""

    label: str
    observed: Hazards
    fitted: Hazards
    band: tuple[Array, Array] | None
    """The lower and the upper limits around the fitted hazards."""


class Sheet(NamedTuple):
    """Series that are drawn together, such as those of one test at several stresses."""

    paper: Paper
    series: list[Series]


def plot_on_paper(sheets: list[Sheet], level: float, image_format: str) -> tuple[bytes, list[str]]:
    """Return an image with the sheets one below another, and the warnings about it. The bands have this `level`."""

    def figure() -> Figure:
        """Draw all the sheets."""
        whole = Figure(figsize=(WIDTH, _SHEET_HEIGHT * len(sheets)), layout="constrained")
        for axes, sheet in zip(whole.subplots(len(sheets), squeeze=False)[:, 0], sheets, strict=True):
            _draw(axes, sheet, level)
        return whole

    labels = [series.label for sheet in sheets for series in sheet.series]
    return image_of(figure, labels, image_format)


def _draw(axes: Axes, sheet: Sheet, level: float) -> None:
    """Draw the points, the lines and the bands of one sheet, with its scales and its legend."""
    paper = sheet.paper
    keys: list[Line2D | Patch] = []
    for number, (_, observed, fitted, band) in enumerate(sheet.series):
        if band:
            low, high = band
            axes.fill_between(fitted.times, paper.heights(low), paper.heights(high), color=_BAND_COLOUR, linewidth=0)
        axes.plot(fitted.times, paper.heights(fitted.values), color="black", linewidth=1.1)
        keys += axes.plot(
            observed.times,
            paper.heights(observed.values),
            linestyle="",
            marker=MARKERS[number % len(MARKERS)],
            markersize=4,
            markerfacecolor="white",
            color="black",
            zorder=1.9,
        )

    labels = [*(printable(series.label) for series in sheet.series), "fitted"]
    keys.append(Line2D([], [], color="black", linewidth=1.1))
    if any(series.band for series in sheet.series):
        labels.append(f"{level * 100:g}% limits")
        keys.append(Patch(color=_BAND_COLOUR))
    axes.legend(keys, labels, loc="lower right", fontsize=9, edgecolor="white")
    axes.set_title(paper.value[0].upper() + paper.value[1:], loc="left", fontsize="medium")
    axes.grid(color="0.9", linewidth=0.5)
    axes.set_axisbelow(True)
    _scale_times(axes, sheet)
    _scale_hazards(axes, sheet)


def _scale_times(axes: Axes, sheet: Sheet) -> None:
    """Set the horizontal axis, which is logarithmic on all but normal paper."""
    earliest = min(series.fitted.times[0] for series in sheet.series)
    latest = max(series.fitted.times[-1] for series in sheet.series)
    axes.set_xlabel("age" if sheet.paper is Paper.GROWTH else "t")
    if sheet.paper is not Paper.NORMAL:
        axes.set_xscale("log")
        label_decades(axes.xaxis)
    if latest < _NARROW_RANGE * earliest:
        axes.xaxis.set_major_locator(AutoLocator())
    axes.set_xlim(earliest, latest)


def _scale_hazards(axes: Axes, sheet: Sheet) -> None:
    """Set the vertical axis to hold the points, and label it in per cent that have failed, or in failures."""
    paper = sheet.paper
    hazards = np.concatenate([series.observed.values for series in sheet.series])
    if paper is Paper.GROWTH:
        axes.set_ylabel("failures of one machine so far")
        axes.set_yscale("log")
        axes.set_ylim(hazards.min() / 2, hazards.max() * 2)
        label_decades(axes.yaxis)
        if hazards.max() < _FEW_DECADES * hazards.min():
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        return

    heights = paper.heights(hazards)
    margin = max(_LEAST_MARGIN, _MARGIN * np.ptp(heights))
    low = heights.min() - margin
    high = heights.max() + margin
    ticks: dict[float, str] = {}
    for percentage in (*_PERCENTAGES, *_FINER_PERCENTAGES):
        height = float(paper.heights(-np.log1p(-np.array(percentage) / 100)))
        has_room = all(abs(height - other) > _CLOSEST_TICKS * (high - low) for other in ticks)
        if has_room and low <= height <= high:
            ticks[height] = f"{percentage:g}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylim(low, high)
    axes.set_ylabel("failed, in per cent")
