"""Reading observed durations from a table as people keep it.

A file is read in these steps:

1. delimited.py or workbooks.py cuts it into the cells of a `Sheet`, with code_pages.py or formulas.py.
2. header.py finds the row of headings; headings.py knows what one heading means, and periods.py what END-START does.
3. Merged cells are spread over their rows, and summaries.py clears the totals away.
4. layout.py finds the `Place` of each rate or clock, with contents.py where a heading is not enough. checks.py reports
   the rest of the table.
5. observations.py reads the rows at each place, and timelines.py the time between two columns. cells.py, dates.py,
   statuses.py and units.py know what one cell means.
6. The observations of a place make a `Column`, and account.py says where they came from.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from regenpoint.data import account
from regenpoint.data.cells import decimal_mark, is_duration, is_missing
from regenpoint.data.checks import check_rows, check_units, report_left_out
from regenpoint.data.code_pages import decoded
from regenpoint.data.delimited import all_rows, first_rows
from regenpoint.data.durations import Column
from regenpoint.data.header import SEARCHED_ROWS, find_header
from regenpoint.data.headings import Names
from regenpoint.data.layout import Layout, Place
from regenpoint.data.observations import PlaceReader, Times
from regenpoint.data.options import Options
from regenpoint.data.periods import is_in_period
from regenpoint.data.statuses import is_code
from regenpoint.data.summaries import clear_summaries, warn_of_possible_summaries
from regenpoint.data.tables import Header, Position
from regenpoint.data.timelines import Timeline, order_of_dates
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Report, fault, wrong_call
from regenpoint.dsl.source import file_start, read_bytes

# The first bytes of a zip archive, which an xlsx file is, and of the container of xls files and encrypted workbooks.
_ZIP_SIGNATURE = b"PK\x03\x04"
_COMPOUND_FILE_SIGNATURE = b"\xd0\xcf\x11\xe0"


class Records(NamedTuple):
    """What was read from a file."""

    columns: list[Column]
    account: list[str]
    """Sentences that say what was read from which column, and what was left out."""


def read_records(path: Path, names: Names, options: Options, report: Report) -> Records:
    """Return the durations in a file that belong to one of the names. Whatever is passed over is warned of."""
    header = _find_table(path, names, options.sheet)
    clear_summaries(header, report)
    _spread_merged_cells(header)
    layout = Layout(header, names, report)
    for column in layout.left_out():
        report_left_out(layout, column, report)
    check_units(layout, options.unit, report)
    check_rows(layout, report)
    if options.until is not None and not any(place.period for place in layout.places):
        raise wrong_call("`--until` is for durations between two columns", "name them with `--column NAME=END-START`")

    mark = options.decimal or decimal_mark(header, _numeric_columns(layout))
    options = options._replace(decimal=mark, dates=order_of_dates(layout, options))
    machines = _machines(layout)
    readings = [_read_place(layout, place, machines, options, report) for place in layout.places]
    report.raise_errors()
    for reading in readings:
        if not reading.column.copies.sum():
            message = f"`{reading.column.name}` has no durations"
            report.error(message, reading.column.span, "fill the column, or delete it")
    report.raise_errors()

    account.warn_of_unseen(layout, readings, report)
    return Records([reading.column for reading in readings], account.sentences(layout, readings, options))


def _find_table(path: Path, names: Names, title: str | None) -> Header:
    """Return the headings of a file's table. Its first bytes tell its format, whatever it is called."""
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith(_ZIP_SIGNATURE):
        from regenpoint.data.workbooks import worksheets  # openpyxl takes long to import.

        return find_header(worksheets(data, str(path)), names, title, str(path))
    if data.startswith(_COMPOUND_FILE_SIGNATURE):
        raise fault("this is an old Excel file, or a protected one", file_start(str(path)), "save it as xlsx or CSV")

    text = decoded(data, str(path), partial(_has_meaning, names))
    header = find_header(first_rows(text, str(path), SEARCHED_ROWS), names, title, str(path))
    return header._replace(sheet=all_rows(header.sheet))


def _has_meaning(names: Names, text: str) -> bool:
    """Tell whether a text could be a heading, or a cell of a column that is read."""
    heading = names.meaning(text)
    if heading.name or is_in_period(text, names) or names.is_explained(text):
        return True
    # One letter is too easily a status or its heading under some code page.
    is_about_status = len(text) > 1 and (heading.qualifier is not None or is_code(text))
    return is_about_status or is_duration(text) or is_missing(text)


def _spread_merged_cells(header: Header) -> None:
    """Give each row of the body the content of the merged cells that cover it."""
    sheet = header.sheet
    for merge in sheet.markup.merges:
        if merge.rows.start in header.body:
            content = sheet.cell(merge.rows.start, merge.column).content
            for row in merge.rows:
                sheet.replace(Position(row, merge.column), content)


def _numeric_columns(layout: Layout) -> list[int]:
    """Return the columns that may hold numbers: the durations, and their qualifiers other than codes."""
    columns: set[int] = set()
    for place in layout.places:
        columns.update(place.columns)
        columns.update(column for qualifier, column in place.qualifiers.items() if not qualifier.is_coded)
    return sorted(columns)


def _machines(layout: Layout) -> list[str]:
    """Return the name of the machine in each row of the body. An empty cell repeats the last."""
    if layout.machine_column is None:
        return [""] * len(layout.header.body)
    machines = []
    name = ""
    for content in layout.header.below(layout.machine_column):
        name = str(content) or name
        machines.append(name)
    return machines


def _read_place(layout: Layout, place: Place, machines: list[str], options: Options, report: Report) -> account.Reading:
    """Read every row at one place. Those with a count of 0 are left out."""
    header = layout.header
    reader = PlaceReader(layout, place, options, report)
    if place.period:
        timeline = Timeline(header, place, place.period, options, report)
        times = timeline.times(machines)
        last_times = timeline.last_times(machines)
        column = _with_last_times(reader.column(times), last_times)
        rows = np.append(times.rows, last_times.rows)
        has_dates = timeline.has_dates
    else:
        times = reader.times()
        column = reader.column(times)
        rows = times.rows
        has_dates = False
        warn_of_possible_summaries(header, place.column, rows.tolist(), times.low, report)

    rows = rows[column.copies > 0]
    column = column.with_copies(column.copies)
    if layout.machine_column is not None:
        column = column._replace(machines=np.array(machines)[rows - header.body.start])
    return account.Reading(place, column, rows.tolist(), reader.legends, reader.missing, has_dates)


def _with_last_times(column: Column, times: Times) -> Column:
    """Return a column with the durations that follow the last rows of a log, which no cell qualifies."""
    return column._replace(
        low=np.append(column.low, times.low),
        high=np.append(column.high, times.high),
        entry=np.append(column.entry, np.zeros(len(times.rows))),
        copies=np.append(column.copies, np.ones(len(times.rows))),
    )
