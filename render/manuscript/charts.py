"""A chart, which is what one figure of a study shows, and its picture."""

import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.names import pretty_name, split_name
from regenpoint.dsl.parser import parse_law
from regenpoint.numerics.arrays import Array
from regenpoint.render.document import Block, Figure, Inline, Paragraph, Setting, Words, prose
from regenpoint.render.labels import label_text, parse_label
from regenpoint.render.manuscript.naming import naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import argument_in_words, capitalised, cautions, joined, law_in_words, listed
from regenpoint.render.names import name_in_words
from regenpoint.stdlib.laws import LAWS
from regenpoint.studies.graphical.families import Crossing, Family
from regenpoint.studies.graphical.trends import Bounded

_PLOT_SCALE = 0.72
_LONGEST_AXIS_WORDS = 60  # A longer description of a parameter would not fit below a plot.
_UNCOMMON_LETTER = re.compile("[^\u0000-\u052f\u2000-\u22ff]")  # The plots' font has Latin, Greek, Cyrillic and signs.
_IN_MATHTEXT = re.compile(r"[A-Za-zα-ωΑ-Ω0-9,]+")


class Choice(NamedTuple):
    """What one curve has of its own: the value of a parameter, or the text of a law or of a model's title."""

    name: str
    value: float | str


class Curve(NamedTuple):
    """One curve of a chart."""

    choices: Sequence[Choice]
    points: Bounded
    crossings: Sequence[Crossing] = ()
    """Where it crosses zero."""


class Chart(NamedTuple):
    """One measure against a parameter or the time `t`; or against some laws, whose texts are then the `x`."""

    measure: str
    across: str
    x: Array
    curves: list[Curve]
    is_simulated: bool = False
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, family: Family) -> "Chart":
        """Return the chart of a study's family."""
        curves = []
        for level, points, crossings in family.lines:
            curves.append(Curve([] if level is None else [Choice(family.other, level)], points, crossings))
        return cls(family.measure, family.across, family.x, curves, family.is_simulated, family.warnings)

    @property
    def is_numeric(self) -> bool:
        """Whether the horizontal axis has numbers."""
        return self.x.dtype.kind == "f"

    @property
    def second(self) -> str:
        """The one parameter in which the curves differ, if it is so."""
        names = {choice.name for curve in self.curves for choice in curve.choices}
        are_numbers = all(isinstance(choice.value, float) for curve in self.curves for choice in curve.choices)
        return names.pop() if len(names) == 1 and are_numbers and len(self.curves) > 1 else ""


def text_in_words(text: str) -> str:
    """Return the text of a law as words, such as "gamma, shape 2, rate 0.5". Any other text stays as it is."""
    try:
        call = parse_law(text, "")
        values = dict(zip(LAWS[call.name].arguments if call.name in LAWS else (), law_arguments(call), strict=True))
    except RelError:
        return text
    shift = shift_of(call)
    if shift:
        values["shift"] = shift
    arguments = [f"{argument_in_words(name)} {_formula_text(value.span.text)}" for name, value in values.items()]
    return ", ".join([law_in_words(call.name), *arguments])


def _formula_text(written: str) -> str:
    """Return an expression as the author wrote it, with its names and its products as print has them."""
    return re.sub(r"[^\W\d]\w*", lambda name: name_in_words(pretty_name(name[0])), written).replace("*", "×")


def choices_in_prose(paper: Paper, choices: Sequence[Choice], is_quoted: bool = True) -> Paragraph:
    """Return what one curve has of its own, for running text."""
    parts: list[Inline] = []
    for name, value in choices:
        if isinstance(value, str):
            parts.append(prose("“{}”" if is_quoted else "{}", Words(text_in_words(value))))
        else:
            parts.append(Setting(paper.symbol(name), float(paper.number(value))))
    return listed(parts)


def figure_blocks(paper: Paper, chart: Chart, name: str) -> list[Block]:
    """Return a chart as a figure with its caption, and a warning if the fonts lack some of its letters."""
    measure = naming(paper, chart.measure)
    subject: Inline = Words(measure.title) if measure.words else prose("The {}", measure.noun)
    caption = [subject, prose("against {}", across_in_prose(paper, chart))]
    if chart.second:
        caption.append(prose("for different values of {}", paper.symbol(chart.second)))
    texts = _Texts(
        across=_axis_label(paper, chart),
        measure=plain_text(measure.title),
        legend=[", ".join(_legend_entry(paper, choice) for choice in curve.choices) for curve in chart.curves],
    )
    figure = Figure(name, prose("{}.", joined(caption)), partial(_picture, chart, texts), _PLOT_SCALE)

    all_texts = [texts.across, texts.measure, *texts.legend]
    if not _UNCOMMON_LETTER.search("".join(all_texts)):
        return [figure]
    from regenpoint.render.plots import fonts_for

    _, warnings = fonts_for(all_texts)
    return [figure, *cautions(warnings)]


def across_in_prose(paper: Paper, chart: Chart) -> Inline:
    """Return what varies along the horizontal axis."""
    if chart.is_numeric:
        return paper.symbol(chart.across)
    return "the model" if chart.across == "model" else f"the distribution of “{name_in_words(chart.across)}”"


class _Texts(NamedTuple):
    """The words in a picture, in matplotlib's notation, where dollar signs enclose mathematics."""

    across: str
    measure: str
    legend: list[str]


def plain_text(text: str) -> str:
    """Return a user's text so that matplotlib shows it as it is."""
    return label_text(parse_label(text)).replace("_", " ").replace("$", r"\$")


def _symbol_text(name: str) -> str:
    """Return a parameter's symbol. Mathematics is slow to set, so it is used only for a subscript that needs it."""
    stem, subscript = split_name(name)
    if subscript and not subscript.isdigit() and _IN_MATHTEXT.fullmatch(stem + subscript):
        return rf"$\mathregular{{{stem}_{{{subscript}}}}}$"
    return pretty_name(name).replace("_", " ")


def _axis_label(paper: Paper, chart: Chart) -> str:
    """Return the label of the horizontal axis."""
    if not chart.is_numeric:
        return ""
    meaning = "time" if chart.across == "t" else paper.meaning(chart.across)
    symbol = _symbol_text(chart.across)
    return f"{capitalised(plain_text(meaning))}, {symbol}" if 0 < len(meaning) <= _LONGEST_AXIS_WORDS else symbol


def _legend_entry(paper: Paper, choice: Choice) -> str:
    """Return what the legend says of one choice."""
    if isinstance(choice.value, str):
        return plain_text(text_in_words(choice.value))
    return f"{_symbol_text(choice.name)} = {choice.value:.{paper.digits}g}"


def _picture(chart: Chart, texts: _Texts, image_format: str) -> bytes:
    """Draw a chart. This may run in another process."""
    from regenpoint.render import plots

    x = chart.x if chart.is_numeric else np.array([plain_text(text_in_words(str(text))) for text in chart.x])
    curves = []
    for label, curve in zip(texts.legend, chart.curves, strict=True):
        band = (curve.points.low, curve.points.high) if chart.is_simulated else None
        zeros = [crossing.value for crossing in curve.crossings if crossing.value is not None]
        curves.append(plots.Curve(label, x, curve.points.values, band, zeros))
    return plots.labelled_plot(texts.across, texts.measure, curves, image_format, is_sweep=chart.across != "t")
