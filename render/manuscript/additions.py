"""The figures and tables that the author adds, and the curves over time."""

from collections.abc import Sequence

from regenpoint.render.document import Block, Caption, Cell, Grid, Paragraph, Reference, Words, prose, with_interval
from regenpoint.render.manuscript.charts import Chart, Curve, across_in_prose, choices_in_prose, text_in_words
from regenpoint.render.manuscript.findings import Findings
from regenpoint.render.manuscript.naming import naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.results import COMPUTED
from regenpoint.render.manuscript.study import chart_blocks
from regenpoint.render.manuscript.words import capitalised, cautions, joined


def sweep_blocks(paper: Paper, figures: Sequence[Chart], tables: Sequence[Chart]) -> list[Block]:
    """Return the section with the figures and tables that the author has added."""
    blocks: list[Block] = [
        Paragraph("In what follows, the parameters that are not varied keep the values of the model.")
    ]
    for number, chart in enumerate(figures, 1):
        blocks += chart_blocks(paper, chart, f"sweep{number}")
    for number, chart in enumerate(tables, 1):
        blocks += _table_blocks(paper, chart, f"sweep-table{number}")
    return blocks + cautions([warning for chart in [*figures, *tables] for warning in chart.warnings])


def curve_blocks(paper: Paper, charts: Sequence[Chart]) -> list[Block]:
    """Return the section with the curves over time."""
    blocks: list[Block] = [Paragraph("The system is now followed over time, from its initial state.")]
    for number, chart in enumerate(charts, 1):
        blocks += chart_blocks(paper, chart, f"curves{number}")
    return blocks + cautions([warning for chart in charts for warning in chart.warnings])


def _table_blocks(paper: Paper, chart: Chart, key: str) -> list[Block]:
    """Return a chart's numbers as a two-way table, with a column for each of its curves."""
    measure = naming(paper, chart.measure)
    across = across_in_prose(paper, chart)
    header: list[Cell] = [prose("{}", capitalised(across) if isinstance(across, str) else across)]
    for curve in chart.curves:
        header.append(
            choices_in_prose(paper, curve.choices, is_quoted=False) if curve.choices else Words(measure.title)
        )
    rows = []
    for point, x in enumerate(chart.x.tolist()):
        first = paper.number(x) if chart.is_numeric else text_in_words(x)
        rows.append([first, *(_entry(paper, chart, curve, point) for curve in chart.curves)])

    how = "simulated, and stand with their 95% confidence intervals" if chart.is_simulated else COMPUTED
    lead = prose(f"{{}} gives the {{}} against {{}}. The values were {how}.", Reference(key), measure.noun, across)
    caption = Caption(prose("The {} against {}.", measure.noun, across), key)
    return [joined([lead, *Findings(paper, chart).symbols_explained()]), caption, Grid(header, rows)]


def _entry(paper: Paper, chart: Chart, curve: Curve, point: int) -> Cell:
    """Return one number of a table, with its confidence interval if it was simulated."""
    value, error, low, high = (float(column[point]) for column in curve.points)
    if chart.is_simulated:
        return prose("{} ({} to {})", *with_interval(value, low, high))
    return paper.number(value, error)
