"""Curves for print: told apart by line style and marker, never by colour. Sizes and thresholds are matters of taste."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from regenpoint.dsl.console import printable
from regenpoint.dsl.diagnostics import listed
from regenpoint.dsl.names import pretty_name
from regenpoint.numerics.arrays import Array
from regenpoint.render.names import power_of_ten

_SETTINGS = {
    "font.size": 10,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse matplotlib's usual Type 3.
    "svg.hashsalt": "regenpoint",  # With this, and with no date, the same plot gives the same file.
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_DPI = 300  # What journals usually ask for.
_DRAWING = threading.Lock()

_FONT = "DejaVu Serif"
_REGULAR_WEIGHT = 400
_NOT_TEXT = ("Last Resort", "cm", "STIXNonUnicode", "STIXSize")  # matplotlib's boxes, and its fonts for formulas.

# In inches.
WIDTH = 6.2
_PANEL_HEIGHT = 2.5
_HEIGHT_BESIDE_PANELS = 1.3

_DASHES = ["-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (6, 2, 1, 2, 1, 2))]
MARKERS = "os^Dv<>pxh*"
_AREA_OF_A_ZERO = 18  # In square points.
_SMOOTH_CURVE = 20  # A lone curve of so many points needs no markers.
_MARKERS_ON_A_CURVE = 7  # About so many, where it has too many points to mark them all.

_LOGARITHMIC_RANGE = 1e3  # Values of a sweep that differ by more than this factor get a logarithmic axis.
_LOGARITHMIC_MEDIAN = 0.06  # So do arguments, if half of them would lie within this share of a linear axis.

_MOST_INTERVALS = 7  # Between the numbers of a horizontal axis. With more, such as 0.0125 and 0.0150 nearly touch.

_LEGEND_LETTERS = 62  # Across the figure.
_LETTERS_FOR_A_KEY = 3
_MOST_LEGEND_COLUMNS = 3


class Curve(NamedTuple):
    """One line of a plot. Its `x` are numbers, or else names such as those of laws."""

    label: str
    x: Array
    y: Array
    band: tuple[Array, Array] | None = None
    """The lower and the upper ends of the intervals around `y`."""
    zeros: Sequence[float] = ()
    """Where it crosses zero, if those points are to be marked."""


def plot(
    across: str, panels: dict[str, list[Curve]], image_format: str, apart: bool = False
) -> tuple[bytes, list[str]]:
    """Return an image with one panel for each measure, and the warnings about it.

    `across` names what varies along the horizontal axis. All panels have curves with the same labels, and share a
    legend. Panels that are `apart` have their own horizontal axes, and no markers.
    """
    draw = partial(_figure, pretty_name(across), panels, apart=apart, is_sweep=across != "t")
    return image_of(draw, _texts_in(across, panels), image_format)


def labelled_plot(x_label: str, y_label: str, curves: list[Curve], image_format: str, is_sweep: bool) -> bytes:
    """Return an image with one panel, whose labels are in matplotlib's notation: dollar signs enclose mathematics."""
    panels = {y_label: curves}
    draw = partial(_figure, x_label, panels, apart=False, is_sweep=is_sweep)
    image, _ = image_of(draw, [x_label, *_texts_in("", panels)], image_format, has_mathematics=True)
    return image


def image_of(
    draw: Callable[[], Figure], texts: Iterable[str], image_format: str, has_mathematics: bool = False
) -> tuple[bytes, list[str]]:
    """Draw a figure in the common style, with fonts for these texts, and return its image and the warnings about it."""
    fonts, cautions = fonts_for(texts)
    settings = {"font.family": fonts, "text.parse_math": has_mathematics}  # Else a user's dollar signs stay text.
    image = io.BytesIO()
    # matplotlib's settings belong to the whole process: start from its defaults, and let one thread change them.
    with _DRAWING, style.context(["default", _SETTINGS | settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw().savefig(image, format=image_format, dpi=_DPI, metadata=_NO_DATE.get(image_format))
    return image.getvalue(), cautions


def _texts_in(across: str, panels: dict[str, list[Curve]]) -> list[str]:
    """Return all of the user's text that a plot shows."""
    curves = [curve for panel in panels.values() for curve in panel]
    tick_names = [str(x) for x in curves[0].x if isinstance(x, str)]
    return [pretty_name(across), *panels, *tick_names, *(curve.label for curve in curves)]


def fonts_for(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the font families that show some texts, and a warning if no installed font has some character.

    The usual font comes first, and then others for the characters that it lacks.
    """
    missing = set(printable("".join(texts)))
    families = []
    for font in sorted(fontManager.ttflist, key=lambda font: (font.name != _FONT, font.fname)):
        if not missing:
            break
        supplied = _characters_in(font, missing)
        if supplied:
            missing -= supplied
            families.append(font.name)

    cautions = []
    if missing:
        cautions.append(f"no installed font has {listed(sorted(missing))}, so the plot shows boxes in their place")
    return families or [_FONT], cautions


def _characters_in(font: FontEntry, wanted: set[str]) -> set[str]:
    """Return those of the wanted characters that a font has, if it is a readable one for regular text."""
    if font.style != "normal" or font.weight != _REGULAR_WEIGHT or font.name.startswith(_NOT_TEXT):
        return set()
    try:
        codes = FT2Font(font.fname).get_charmap()
    except (OSError, RuntimeError):
        return set()
    return {char for char in wanted if ord(char) in codes}


def _figure(x_label: str, panels: dict[str, list[Curve]], *, apart: bool, is_sweep: bool) -> Figure:
    """Return a figure with the panels one below another."""
    height = _HEIGHT_BESIDE_PANELS + _PANEL_HEIGHT * len(panels)
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    all_axes: list[Axes] = list(figure.subplots(len(panels), sharex=not apart, squeeze=False)[:, 0])
    for axes, (measure, curves) in zip(all_axes, panels.items(), strict=True):
        for number, curve in enumerate(curves):
            needs_markers = len(curves) > 1 or len(curve.x) < _SMOOTH_CURVE
            _draw(axes, curve, number, has_markers=needs_markers and not apart)
        _scale_vertically(axes, curves, is_sweep=is_sweep)
        axes.set_ylabel("MTSF" if measure == "mtsf" else printable(measure))
        axes.grid(color="0.9", linewidth=0.5)

    lowest_axes = all_axes[-1]
    lowest_curves = list(panels.values())[-1]
    if not apart and _is_crowded_near_zero(lowest_curves[-1].x):
        lowest_axes.set_xscale("log")
        label_decades(lowest_axes.xaxis)
    elif isinstance(lowest_curves[-1].x[0], float):
        lowest_axes.locator_params(axis="x", nbins=_MOST_INTERVALS)
    lowest_axes.set_xlabel(x_label)
    if len(lowest_curves) > 1:
        _add_legend(figure, all_axes[0], [printable(curve.label) for curve in lowest_curves])
    return figure


def _draw(axes: Axes, curve: Curve, number: int, *, has_markers: bool) -> None:
    """Draw a curve and its band. Its number picks its dashes and its marker, and staggers the markers among curves."""
    spacing = max(1, len(curve.x) // _MARKERS_ON_A_CURVE)
    axes.plot(
        curve.x,
        curve.y,
        color="black",
        linewidth=1.1,
        linestyle=_DASHES[number % len(_DASHES)],
        marker=MARKERS[number % len(MARKERS)] if has_markers else "",
        markevery=(number % spacing, spacing),
        markersize=4,
        markerfacecolor="white",
    )
    if curve.zeros:
        axes.scatter(curve.zeros, np.zeros(len(curve.zeros)), s=_AREA_OF_A_ZERO, color="black", zorder=3)
    if curve.band:
        axes.fill_between(curve.x, *curve.band, color="0.85", linewidth=0)


def _scale_vertically(axes: Axes, curves: list[Curve], *, is_sweep: bool) -> None:
    """Mark zero where the values cross it, and use logarithms for a sweep whose values span many decades."""
    values = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves])
    lowest = values.min() if len(values) else 0
    highest = values.max() if len(values) else 0
    if lowest < 0 < highest:
        axes.axhline(0, color="0.5", linewidth=0.7)
    if is_sweep and lowest > 0 and highest > _LOGARITHMIC_RANGE * lowest:
        axes.set_yscale("log")
        label_decades(axes.yaxis)
    else:
        axes.yaxis.set_major_formatter(PrintedScale(useOffset=False))


def _is_crowded_near_zero(x: Array) -> bool:
    """Tell whether these are positive numbers that a linear axis would crowd into its left end."""
    return bool(isinstance(x[0], float) and x.min() > 0 and np.median(x) < _LOGARITHMIC_MEDIAN * x.max())


def label_decades(axis: Axis) -> None:
    """Label a logarithmic axis in plain text, since matplotlib's own labels are mathtext.

    An axis of less than two decades gets the multiples of 2 and 5 as well.
    """
    low, high = axis.get_data_interval()
    multiples = (1, 2, 5) if high < 100 * low else (1,)
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter(lambda value, _: _in_print(f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _in_print(number: str) -> str:
    """Return the text of a number with any power of ten written out, as 10⁶ for 1e+06."""
    if "e" not in number:
        return number
    digits, _, power = number.replace("−", "-").partition("e")
    return power_of_ten(digits, int(power))


class PrintedScale(ScalarFormatter):
    """Labels an axis as matplotlib does, but writes their common factor as ×10⁷ in the place of 1e7."""

    def get_offset(self) -> str:
        factor = super().get_offset()
        return f"×{_in_print(factor)}" if factor else ""


def _add_legend(figure: Figure, axes: Axes, labels: list[str]) -> None:
    """Add a legend below the panels for the curves of one of them, in as many columns as fit."""
    shown = [re.sub(r"\\mathregular|[${}_]", "", label) if "$" in label else label for label in labels]
    fitting_columns = _LEGEND_LETTERS // (max(map(len, shown)) + _LETTERS_FOR_A_KEY)
    figure.legend(
        axes.lines[: len(labels)],
        labels,
        loc="outside lower center",
        ncols=max(1, min(_MOST_LEGEND_COLUMNS, fitting_columns)),
        frameon=False,
        handlelength=3,
        fontsize=9,
    )
