"""Totals and averages among the rows of a table, which must not pass for observations.

A workbook's formula shows what it is, and is left out. One that was typed or saved as a number is refused if it has a
label, and else can only be suspected.
"""

import math
import re

import numpy as np

from regenpoint.data.cells import is_duration, is_word
from regenpoint.data.tables import Header, Position, complaint, counted
from regenpoint.dsl.diagnostics import Report
from regenpoint.numerics.arrays import Array

_LABEL = re.compile(
    r"(grand |sub)?totals?|sum|mean|average|avg|median|count|min|max|sd|std\w*|mtbf|mttf|mttr"
    r"|summe|gesamt\w*|mittelwert|durchschnitt|somme|moyenne|totale|totaal|gemiddelde|suma|promedio|celkem|razem|итого",
    re.IGNORECASE,
)

# With fewer numbers above it, a last one is their sum or their mean too often by chance.
_FEWEST_SUMMED = 3
_FEWEST_AVERAGED = 5
_SAVED_DIGITS = 1e-8  # The relative rounding of a number that a spreadsheet saves as text, with a margin.
_LAST_ROWS = 2  # A total and an average may follow each other.


def clear_summaries(header: Header, report: Report) -> None:
    """Empty the cells of a worksheet's totals, of statistics that stand beside the table, and of their labels."""
    sheet = header.sheet
    beside_table = {position for position in sheet.markup.digests if not header.text(position.column)}
    summaries = sorted(position for position in sheet.markup.totals | beside_table if position.row in header.body)
    if not summaries:
        return
    message = f"left out as no observation: {counted(len(summaries), 'formula')} for a total or the like, first here"
    report.warn(message, sheet.span(*summaries[0]))

    for position in summaries:
        sheet.replace(position, "")
        for label in _labels(header, position):
            sheet.replace(label, "")


def _labels(header: Header, summary: Position) -> list[Position]:
    """Return the cells that say what a summary is: in its row or just above it, and not part of an observation."""
    sheet = header.sheet
    nearby = [sheet.cell(summary.row, column) for column in range(len(sheet.rows[summary.row]))]
    if summary.row - 1 in header.body:
        nearby.append(sheet.cell(summary.row - 1, summary.column))

    labels = []
    for cell in nearby:
        has_label_word = any(_LABEL.fullmatch(word) for word in re.findall(r"\w+", cell.text))
        is_label = has_label_word or not header.text(cell.column)
        if is_label and is_word(cell.content):
            labels.append(Position(cell.row, cell.column))
    return labels


def refuse_labelled_summaries(header: Header, columns: set[int], report: Report) -> None:
    """Refuse a row that is labelled as a summary, and has a number in one of these columns of durations."""
    sheet = header.sheet
    for column in set(range(max(map(len, sheet.rows)))) - columns:
        labels = {content for content in set(header.below(column)) if _LABEL.fullmatch(str(content).rstrip(": "))}
        if not labels:
            continue
        for cell in header.filled_cells(column):
            if cell.content in labels and any(is_duration(sheet.cell(cell.row, own).content) for own in columns):
                message = f"the row marked `{cell.text}` looks like a summary"
                report.error(message, sheet.span_of(cell), "keep only observations")


def warn_of_possible_summaries(header: Header, column: int, rows: list[int], times: Array, report: Report) -> None:
    """Warn of durations that may sum up others. `times` are those that were read, from these `rows` of a column."""
    sheet = header.sheet
    suspicions = {}
    for position in sorted(sheet.markup.digests):
        if position.column == column and position.row in header.body:
            suspicions[position.row] = "is worked out from several rows"
            break
    for last in range(max(len(rows) - _LAST_ROWS, 0), len(rows)):
        statistic = _statistic(times[last], times[:last])
        if statistic:
            suspicions[rows[last]] = f"is the {statistic} of the durations above it"

    for row, suspicion in suspicions.items():
        cell = sheet.cell(row, column)
        message = complaint(cell, f"{suspicion}, but is read as a duration")
        report.warn(message, sheet.span_of(cell), "if it is a total or an average, delete it")


def _statistic(value: float, others: Array) -> str | None:
    """Return `sum` or `average` if a value is that of some others.

    The mean of evenly spaced or rounded numbers is often among them, so a mean that is proves nothing.
    """
    if len(others) < _FEWEST_SUMMED or np.any(others == value):
        return None
    if math.isclose(value, others.sum(), rel_tol=_SAVED_DIGITS):
        return "sum"
    if len(others) >= _FEWEST_AVERAGED and math.isclose(value, others.mean(), rel_tol=_SAVED_DIGITS):
        return "average"
    return None
