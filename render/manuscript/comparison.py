"""The section that compares the report's model with others, and says where each is better."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.values.variations import Varied, varied
from regenpoint.dsl.syntax import DefinitionKind
from regenpoint.render.document import Block, Caption, Paragraph, Words, prose
from regenpoint.render.manuscript.cases import side_by_side
from regenpoint.render.manuscript.charts import Chart, Choice, Curve, figure_blocks
from regenpoint.render.manuscript.findings import Findings, parameter_in_prose
from regenpoint.render.manuscript.naming import naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.results import Numbers
from regenpoint.render.manuscript.study import usual_measures
from regenpoint.render.manuscript.words import cautions, joined, listed
from regenpoint.studies.graphical.choosing import leading_paces
from regenpoint.studies.graphical.families import Comparison, Effort, Study, compared, usual_variation


class Rival(NamedTuple):
    """One of the models that are compared."""

    title: str
    compiled: Compiled
    solve: Callable[[], Numbers]


class Compared(NamedTuple):
    """The section, and those of its sentences that the conclusion repeats."""

    blocks: list[Block]
    verdicts: list[Paragraph]


def comparison_of(paper: Paper, rivals: Sequence[Rival], effort: Effort) -> Compared:
    """Compare some models, of which the first is the report's own, at their own values and along one parameter."""
    names = [f"Model {number}" for number in range(1, len(rivals) + 1)]
    others = [prose("{} is “{}”", name, Words(rival.title)) for name, rival in zip(names[1:], rivals[1:], strict=True)]
    blocks: list[Block] = [prose("Model 1 is the system of this paper, and {}.", listed(others))]
    solutions = {name: rival.solve() for name, rival in zip(names, rivals, strict=True)}
    blocks += side_by_side(paper, solutions, Caption("The measures of each model, at its own values.", "models"))

    variation = _shared_variation(paper, rivals)
    if not variation:
        return Compared(
            [*blocks, Paragraph("The models share no failure or repair parameter to compare them along.")], []
        )
    template = "The models are now compared as {} varies. Each keeps its own values of the other parameters."
    blocks.append(prose(template, parameter_in_prose(paper, variation.name)))

    measures = [usual_measures(paper, rival.compiled) for rival in rivals]
    shared = [key for key in measures[0] if all(key in own for own in measures)]
    studies = [Study(rival.compiled, variation, effort) for rival in rivals]
    verdicts = []
    warnings: list[str] = []
    for number, comparison in enumerate(compared(studies, [{key: own[key] for key in shared} for own in measures]), 1):
        chart = _chart_of(comparison, names)
        if all(curve.points.is_finite for curve in chart.curves):
            sentences = _where_each_is_better(paper, chart, comparison)
            figure = f"models{number}"
            blocks += [
                *figure_blocks(paper, chart, figure),
                joined([Findings(paper, chart).opening(figure), *sentences]),
            ]
            verdicts += sentences
        warnings += chart.warnings
    return Compared([*blocks, *cautions(warnings)], verdicts)


def _shared_variation(paper: Paper, rivals: Sequence[Rival]) -> Varied | None:
    """Return the range of a parameter that all the models have: from a `vary` line, or a failure or repair rate."""
    parameters = [set(rival.compiled.program.named(DefinitionKind.PARAM)) for rival in rivals]
    shared = set.intersection(*parameters)
    for line in paper.program.variations.values():
        variation = varied(line, paper.compiled.values())
        if variation.name in shared:
            return variation._replace(other="", levels=[])
    leading = leading_paces(paper.compiled)
    for pace in [*leading.failure, *leading.repair]:
        if pace.parameter in shared:
            return usual_variation(paper.compiled, pace.parameter, "")
    return None


def _chart_of(comparison: Comparison, names: list[str]) -> Chart:
    """Return the chart with a curve for each model."""
    families = comparison.families
    curves = [
        Curve([Choice("model", name)], family.lines[0].points) for name, family in zip(names, families, strict=True)
    ]
    warnings = [warning for family in families for warning in family.warnings]
    is_simulated = any(family.is_simulated for family in families)
    return Chart(families[0].measure, families[0].across, families[0].x, curves, is_simulated, warnings)


def _where_each_is_better(paper: Paper, chart: Chart, comparison: Comparison) -> list[Paragraph]:
    """Return a sentence for each other model, on where it or the report's own has more of the measure."""
    noun = naming(paper, chart.measure).noun
    first, *others = chart.curves
    sentences = []
    for number, (other, crossings) in enumerate(zip(others, comparison.crossings, strict=True), 2):
        clauses = []
        for sign, where in Findings(paper, chart).stretches(first.points.less(other.points), crossings):
            better, worse = (1, number) if sign == 1 else (number, 1)
            clauses.append(prose(f"Model {better} is better than Model {worse} {{}}", where))
        if clauses:
            sentences.append(prose("In terms of the {}, {}.", noun, joined(clauses, ", and ")))
        else:
            template = f"In the {{}}, Models 1 and {number} do not differ beyond the accuracy of the computation."
            sentences.append(prose(template, noun))
    return sentences
