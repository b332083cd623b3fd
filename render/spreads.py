"""Plots of how widely measures may vary: membership functions, and distribution functions."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from regenpoint.dsl.console import printable
from regenpoint.numerics.arrays import Array
from regenpoint.render.plots import WIDTH, PrintedScale, image_of, label_decades

# Matters of taste.
_PANEL_HEIGHT = 2.1  # In inches.
_LONE_PANEL_HEIGHT = 3.0
_LOGARITHMIC_RANGE = 100  # Positive values that differ by more than this factor get a logarithmic axis.
_DIGITS_ACROSS_PANEL = 30  # So many digits of tick labels fit side by side in the narrower panels.


class Spread(NamedTuple):
    """One panel: a line through values of a measure, each at a height from 0 to 1, and the points on it to mark."""

    values: Array
    heights: Array
    marked_values: Array
    marked_heights: Array


def plot_spreads(spreads: Mapping[str, Spread], height_label: str, image_format: str) -> tuple[bytes, list[str]]:
    """Return an image with a panel for each of the named spreads, and the warnings about it."""
    return image_of(partial(_figure, spreads, height_label), [*spreads, height_label], image_format)


def spreads_image(spreads: Mapping[str, Spread], height_label: str, image_format: str) -> bytes:
    """Return just the image, for a report."""
    image, _ = plot_spreads(spreads, height_label, image_format)
    return image


def _figure(spreads: Mapping[str, Spread], height_label: str) -> Figure:
    """Return a figure with two panels in each row."""
    columns = min(2, len(spreads))
    rows = math.ceil(len(spreads) / columns)
    height = _LONE_PANEL_HEIGHT if len(spreads) == 1 else _PANEL_HEIGHT * rows
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    for number, (name, spread) in enumerate(spreads.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        _draw(axes, spread)
        axes.set_xlabel("MTSF" if name == "mtsf" else printable(name))
        if number % columns == 0:
            axes.set_ylabel(height_label)
    return figure


def _draw(axes: Axes, spread: Spread) -> None:
    """Draw one panel."""
    axes.plot(spread.values, spread.heights, color="black", linewidth=1.1)
    axes.plot(spread.marked_values, spread.marked_heights, "o", color="black", markersize=4, markerfacecolor="white")
    axes.set_ylim(-0.03, 1.05)
    axes.grid(color="0.9", linewidth=0.5)

    finite = spread.values[np.isfinite(spread.values)]
    if not len(finite):
        axes.set_xticks([])
        axes.text(0.5, 0.5, "no finite value", transform=axes.transAxes, horizontalalignment="center")
    elif finite.min() > 0 and finite.max() > _LOGARITHMIC_RANGE * finite.min():
        axes.set_xscale("log")
        label_decades(axes.xaxis)
    else:
        axes.xaxis.set_major_formatter(PrintedScale())
        axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 6))
        axes.xaxis.set_major_locator(MaxNLocator(_tick_intervals(finite), steps=[1, 2, 2.5, 5, 10]))


def _tick_intervals(values: Array) -> int:
    """Return how many intervals between ticks leave room for the labels, which are long if values differ little."""
    width = np.ptp(values)
    shared_digits = math.log10(np.abs(values).max() / width) if width else 0
    usual_length = 6
    return max(2, int(_DIGITS_ACROSS_PANEL / (usual_length + max(0, shared_digits))))
