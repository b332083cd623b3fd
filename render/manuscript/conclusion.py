"""The conclusion, which gathers the figures that the other sections have found."""

import math
from collections.abc import Iterator, Sequence

from regenpoint.render.document import Block, Paragraph, Reference, prose
from regenpoint.render.manuscript.findings import Findings, parameter_in_prose, shared_trend
from regenpoint.render.manuscript.naming import naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.results import Numbers, shown_value
from regenpoint.render.manuscript.study import Plotted
from regenpoint.render.manuscript.words import joined, listed, number_word
from regenpoint.studies.graphical.trends import Trend, order_of


def conclusion_blocks(
    paper: Paper, numbers: Numbers | None, studies: Sequence[Plotted], further: Sequence[Paragraph]
) -> list[Block]:
    """Return what was done, the main numbers, what the graphical study has shown, and any `further` findings."""
    sentences = [_what_was_done(paper)]
    if numbers:
        sentences.append(_main_numbers(paper, numbers))
    findings = [sentence for study in studies for sentence in _lessons(paper, study)]
    return [joined(paragraph) for paragraph in (sentences, findings, further) if paragraph]


def _what_was_done(paper: Paper) -> Paragraph:
    """Return the sentence on the model and the technique."""
    size = paper.size_in_words
    if paper.refusal:
        if paper.program.inventory and len(paper.program.inventory.parts) > 1:
            size = f"{number_word(len(paper.program.inventory.parts))} parts"
        return Paragraph(f"A stochastic model of the system, with {size}, has been formulated.")
    measures = ["the MTSF", "the availability"]
    if paper.structure.tags:
        measures.append("the busy periods" if len(paper.structure.tags) > 1 else "the busy period")
    counts = paper.compiled.usual_counts
    if counts:
        numbers = "numbers" if len(counts) > 1 else "number"
        measures.append(f"the expected {numbers} of events")
    if paper.profit:
        measures.append("the profit")
    template = f"A model with {size} has been analysed by the regenerative point technique, which gives {{}}."
    return prose(template, listed(measures))


def _main_numbers(paper: Paper, numbers: Numbers) -> Paragraph:
    """Return the sentence with the MTSF, the availability and the profit."""
    keys = ["mtsf", "availability"]
    if paper.profit:
        keys.append(paper.profit.key)
    clauses = []
    for key in keys:
        if key in numbers.values and not math.isnan(numbers.values[key]):
            about = "about " if key in numbers.intervals else ""
            clauses.append(prose("the {} is {}{}", naming(paper, key).noun, about, shown_value(paper, numbers, key)))
    return prose("For the chosen values{}, {}.", prose(" ({})", Reference("parameters")), listed(clauses))


def _lessons(paper: Paper, study: Plotted) -> Iterator[Paragraph]:
    """Yield how the measures move with each of a study's parameters, and the break-even points."""
    variation = study.variation
    along = {chart.measure: shared_trend(chart) for chart in study.charts}
    for effects in _effects(paper, along):
        yield prose("As {} increases over the range studied, {}.", parameter_in_prose(paper, variation.name), effects)
    between = {chart.measure: order_of([curve.points for curve in chart.curves]) for chart in study.charts}
    for effects in _effects(paper, between):
        yield prose("With a larger {}, {}.", parameter_in_prose(paper, variation.other), effects)
    for chart in study.charts:
        if paper.profit and chart.measure == paper.profit.key and any(curve.crossings for curve in chart.curves):
            yield from Findings(paper, chart).break_even()


def _effects(paper: Paper, trends: dict[str, Trend]) -> Iterator[Paragraph]:
    """Yield the clause on the measures that rise and those that fall, if there are any."""
    clauses = []
    for trend, verb in ((Trend.RISES, "increase"), (Trend.FALLS, "decrease")):
        nouns = [prose("the {}", naming(paper, key).noun) for key, own in trends.items() if own is trend]
        if nouns:
            clauses.append(prose("{} {}", listed(nouns), verb if len(nouns) > 1 else f"{verb}s"))
    if clauses:
        yield joined(clauses, ", while ")
