"""The sections on vague parameters: the measures as fuzzy numbers, and their distributions under the priors."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import sympy

from regenpoint.compiler.values.fuzzy import FuzzyNumber, fuzzy_numbers
from regenpoint.render.document import Block, Caption, Cell, Figure, Grid, Paragraph, Reference, Words, prose
from regenpoint.render.manuscript.charts import plain_text
from regenpoint.render.manuscript.findings import parameter_in_prose
from regenpoint.render.manuscript.laws import law_with_arguments
from regenpoint.render.manuscript.naming import naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import cautions, joined, listed
from regenpoint.stdlib.priors import PRIORS

if TYPE_CHECKING:
    from regenpoint.render.spreads import Spread

_PLOT_SCALE = 0.85
_LEVEL_NAMES = ("alpha", "gamma", "eta", "kappa")


class Value(NamedTuple):
    """A number with its absolute error."""

    value: float
    error: float


class FuzzyCuts(NamedTuple):
    """The cuts of some measures, at levels that rise from 0 to 1."""

    levels: Sequence[float]
    lows: Mapping[str, Sequence[Value]]
    highs: Mapping[str, Sequence[Value]]
    plots: Mapping[str, "Spread"]
    warnings: Sequence[str]


class Distributions(NamedTuple):
    """The means of some measures under the priors, and their 5th, 50th and 95th percentiles."""

    means: Mapping[str, Value]
    percentiles: Mapping[str, Sequence[Value]]
    plots: Mapping[str, "Spread"]
    warnings: Sequence[str]


def fuzzy_blocks(paper: Paper, cuts: FuzzyCuts) -> list[Block]:
    """Return the section with the fuzzy parameters, the cuts of the measures and their membership functions."""
    numbers = fuzzy_numbers(paper.structure.scope)
    level = _symbol_of_level(paper)
    parameters = [
        prose("{} is {}", parameter_in_prose(paper, name), _in_words(paper, numbers[name])) for name in numbers
    ]
    method = prose(
        "By Zadeh’s extension principle, the cut of a measure at the level {} runs from its least to its greatest "
        "value over the cuts of the parameters at that level. These extremes were searched for over the whole cuts, "
        "since they need not lie at their ends. {} gives them.",
        *(level, Reference("cuts-of-measures")),
    )

    header: list[Cell] = [level, *(Words(naming(paper, key).title) for key in cuts.lows)]
    rows: list[list[Cell]] = []
    for position, height in enumerate(cuts.levels):
        rows.append([height, *(_interval(paper, cuts, key, position) for key in cuts.lows)])
    findings = [prose("{} shows the membership functions.", Reference("membership"))]
    findings += [_support_and_core(paper, cuts, key) for key in cuts.lows]
    return [
        joined([prose("Here {}.", listed(parameters)), method]),
        Caption(prose("The cuts of the measures at each level {}.", level), "cuts-of-measures"),
        Grid(header, rows),
        _figure(paper, "membership", "Membership functions of the measures.", cuts.plots, "Membership"),
        joined(findings),
        *cautions(cuts.warnings),
    ]


def _symbol_of_level(paper: Paper) -> sympy.Symbol:
    """Return α, or another letter if the model has a parameter of that name."""
    free = [name for name in _LEVEL_NAMES if paper.notation.free_name(name) == name]
    return sympy.Symbol(free[0] if free else paper.notation.free_name(_LEVEL_NAMES[0]))


def _in_words(paper: Paper, number: FuzzyNumber) -> Paragraph:
    """Return a fuzzy number with its shape and its corners."""
    if number.core_low == number.core_high:
        shape = "triangular"
        corners = [number.low, number.core_low, number.high]
    else:
        shape = "trapezoidal"
        corners = list(number)
    return prose("the {} fuzzy number ({})", shape, joined([paper.number(corner) for corner in corners], ", "))


def _interval(paper: Paper, cuts: FuzzyCuts, key: str, position: int) -> Paragraph:
    """Return the cut of a measure at one of the levels."""
    return prose("[{}, {}]", paper.number(*cuts.lows[key][position]), paper.number(*cuts.highs[key][position]))


def _support_and_core(paper: Paper, cuts: FuzzyCuts, key: str) -> Paragraph:
    """Return the sentence on the values that a measure can have, and on those that are most possible."""
    low = paper.number(*cuts.lows[key][-1])
    high = paper.number(*cuts.highs[key][-1])
    core = prose("at {}", low) if low == high else prose("within {}", _interval(paper, cuts, key, -1))
    support = _interval(paper, cuts, key, 0)
    return prose("The {} lies within {}, and most possibly {}.", naming(paper, key).noun, support, core)


def uncertainty_blocks(paper: Paper, distributions: Distributions) -> list[Block]:
    """Return the section with the priors, and the means, percentiles and distribution functions of the measures."""
    priors = [
        prose("{} follow {}", parameter_in_prose(paper, name), law_with_arguments(paper, prior.law, laws=PRIORS))
        for name, prior in paper.priors.items()
    ]
    independently = ", independently" if len(priors) > 1 else ""
    sentences = [prose("Let {}{}.", joined(priors, ", and let "), independently)]
    if any(prior.law.name == "normal" for prior in paper.priors.values()):
        sentences.append(Paragraph("A normal distribution is cut to the values that its parameter can have."))
    template = (
        "Each measure is then a random variable. {} gives its mean and its percentiles, which were found by "
        "quasi-random sampling and have the digits that their errors support."
    )
    sentences.append(prose(template, Reference("percentiles")))

    rows: list[list[Cell]] = []
    findings = [prose("{} shows the distribution functions.", Reference("distributions"))]
    for key, mean in distributions.means.items():
        name = naming(paper, key)
        low, median, high = (paper.number(*value) for value in distributions.percentiles[key])
        rows.append([Words(name.title), paper.number(*mean), low, median, high])
        if all(math.isfinite(value) for value, _ in distributions.percentiles[key]):
            findings.append(prose("With probability 0.9, the {} lies between {} and {}.", name.noun, low, high))
    caption = "Distribution functions of the measures. The circles mark the percentiles of the table."
    return [
        joined(sentences),
        Caption("The measures under uncertain parameters.", "percentiles"),
        Grid(["Measure", "Mean", "5th percentile", "Median", "95th percentile"], rows),
        _figure(paper, "distributions", caption, distributions.plots, "Cumulative probability"),
        joined(findings),
        *cautions(distributions.warnings),
    ]


def _figure(paper: Paper, name: str, caption: str, plots: Mapping[str, "Spread"], height_label: str) -> Figure:
    """Return a figure with a panel for each measure."""
    from regenpoint.render.spreads import spreads_image

    panels = {plain_text(naming(paper, key).title): plot for key, plot in plots.items()}
    return Figure(name, caption, partial(spreads_image, panels, height_label), _PLOT_SCALE)
