"""The graphical study: choosing what to plot, and the figures with their paragraphs. Also the comparison of models."""

from collections.abc import Sequence
from typing import NamedTuple

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.values.variations import Varied, varied
from regenpoint.dsl.syntax import DefinitionKind, Expr
from regenpoint.render.document import Block, Paragraph, Reference, prose
from regenpoint.render.manuscript.charts import Chart, figure_blocks
from regenpoint.render.manuscript.findings import Findings, parameter_in_prose
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import cautions, joined, listed
from regenpoint.studies.graphical.choosing import Pace, leading_paces, with_parameter
from regenpoint.studies.graphical.families import Effort, Family, Study, usual_variation
from regenpoint.studies.graphical.trends import Trend, trend_of


class _Factor(NamedTuple):
    """A parameter that is made up for rates which are plain numbers."""

    name: str
    meaning: str
    meaning_for_parts: str


_ON_FAILURES = _Factor("phi", "factor on the rates that lead towards failure", "factor on the pace of all failures")
_ON_REPAIRS = _Factor("rho", "factor on the rates that lead away from failure", "factor on the speed of all repairs")


class Plotted(NamedTuple):
    """The charts of one pair of parameters."""

    variation: Varied
    charts: list[Chart]


def graphical_study(paper: Paper, effort: Effort) -> list[Plotted]:
    """Compute the study that the model's `vary` lines ask for or, without any, the usual one."""
    compiled = paper.compiled
    if not paper.program.variations:
        return _usual_study(paper, effort)
    studies = []
    for line in paper.program.variations.values():
        variation = varied(line, compiled.values())
        measures = {measure.span.text: measure for measure in line.measures} or usual_measures(paper, compiled)
        study = Study(compiled, variation, effort)
        families = [_with_break_even(paper, study, family, measures) for family in study.families(measures)]
        studies.append(Plotted(variation, list(map(Chart.of, families))))
    return studies


def usual_measures(paper: Paper, compiled: Compiled) -> dict[str, Expr]:
    """Return the MTSF, the availability and any profit, as expressions of a model that is like the report's own."""
    # With brackets they are the built-in measures, even if the model has given their names to something else.
    measures = {name: compiled.measure(f"{name}()") for name in ("mtsf", "availability")}
    if paper.profit and paper.profit.key in compiled.program.named(DefinitionKind.MEASURE):
        measures[paper.profit.key] = compiled.measure(paper.profit.key)
    return measures


def _usual_study(paper: Paper, effort: Effort) -> list[Plotted]:
    """Compute the usual measures against the failure parameter, for three values of the repair parameter."""
    leading = leading_paces(paper.compiled)
    compiled = paper.compiled
    names = []
    for paces, factor in ((leading.failure, _ON_FAILURES), (leading.repair, _ON_REPAIRS)):
        if paces:
            names.append(_name_of(paper, paces[0], factor))
            compiled = compiled if paces[0].parameter else with_parameter(compiled, paces[0], names[-1])
    if not names:
        return []
    variation = usual_variation(compiled, names[0], names[1] if len(names) > 1 else "")
    if not variation:
        return []

    measures = usual_measures(paper, compiled)
    if not paper.is_listed and paper.structure.clocks and variation.other:
        del measures["mtsf"]  # It needs every module's R(t), which takes twenty times as long as all else.
    study = Study(compiled, variation, effort)
    charts = []
    for family in filter(_is_worth_a_figure, study.families(measures)):
        if paper.profit and family.measure == paper.profit.key:
            family = study.widened(family, measures[family.measure])
        charts.append(Chart.of(_with_break_even(paper, study, family, measures)))
    return [Plotted(variation, charts)] if charts else []


def _name_of(paper: Paper, pace: Pace, factor: _Factor) -> str:
    """Return the name of the parameter that sets a pace. If that is a new factor, the paper learns its meaning."""
    if pace.parameter:
        return pace.parameter
    if pace.argument:
        return paper.notation.argument_name(pace.clock, pace.argument)
    name = paper.notation.free_name(factor.name)
    paper.new_parameters[name] = factor.meaning_for_parts if pace.activity else factor.meaning
    return name


def _is_worth_a_figure(family: Family) -> bool:
    """Tell whether a measure has values, and is not the same everywhere, as the availability without repair is."""
    curves = [line.points for line in family.lines if line.points.is_finite]
    return any(family.is_simulated or trend_of(points) is not Trend.FLAT for points in curves)


def _with_break_even(paper: Paper, study: Study, family: Family, measures: dict[str, Expr]) -> Family:
    """Return a family with its break-even points, if it is the profit's."""
    if paper.profit and family.measure == paper.profit.key:
        return study.with_break_even(family, measures[family.measure])
    return family


def study_blocks(paper: Paper, studies: Sequence[Plotted]) -> list[Block]:
    """Return the section with a figure for each chart, and below each what it shows."""
    blocks: list[Block] = []
    number = 0
    for variation, charts in studies:
        blocks.append(_lead(paper, variation, charts))
        for chart in charts:
            number += 1
            blocks += chart_blocks(paper, chart, f"study{number}")
        blocks += cautions([warning for chart in charts for warning in chart.warnings])
    return blocks


def _lead(paper: Paper, variation: Varied, charts: Sequence[Chart]) -> Paragraph:
    """Return the paragraph that says what is varied."""
    second = Paragraph("")
    if variation.other:
        levels = listed([paper.number(level) for level in variation.levels])
        second = prose(", with {} set to {} in turn", parameter_in_prose(paper, variation.other), levels)
    varies = prose(
        "The behaviour of the system is now studied as {} varies{}.", parameter_in_prose(paper, variation.name), second
    )
    others = prose("The other parameters keep their values{}.", prose(", as given in {}", Reference("parameters")))
    sentences = [varies, others]
    if len({(chart.x[0], chart.x[-1]) for chart in charts}) > 1:
        sentences.append(Paragraph("The profit is plotted over a wider range, to show where the system breaks even."))
    return joined(sentences)


def chart_blocks(paper: Paper, chart: Chart, name: str) -> list[Block]:
    """Return a chart's figure, and the paragraph on what it shows."""
    return [*figure_blocks(paper, chart, name), Findings(paper, chart).paragraph(name)]
