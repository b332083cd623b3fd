"""Telling the user what was read from which column, and what was left out."""

from typing import NamedTuple

from regenpoint.data.dates import Order
from regenpoint.data.durations import Column
from regenpoint.data.headings import Qualifier
from regenpoint.data.layout import Layout, Place
from regenpoint.data.options import Options
from regenpoint.data.periods import Side
from regenpoint.data.statuses import Legend
from regenpoint.data.tables import Cell, Header, counted
from regenpoint.data.units import HOURS, conversion
from regenpoint.dsl.diagnostics import Report, listed

_ORDERS = {
    Order.DAY_FIRST: "day, month, year",
    Order.MONTH_FIRST: "month, day, year",
    Order.YEAR_FIRST: "year, month, day",
}


class Reading(NamedTuple):
    """The observations at one place, with how they were come by."""

    place: Place
    column: Column
    rows: list[int]
    """The row of each observation."""
    legends: dict[int, Legend]
    missing: list[Cell]
    """The durations that are marked as missing."""
    has_dates: bool


def warn_of_unseen(layout: Layout, readings: list[Reading], report: Report) -> None:
    """Warn of what is marked as missing, and of what is read though a user who looks at the sheet does not see it."""
    header = layout.header
    sheet = header.sheet
    missing = sorted((cell.row, cell.column) for reading in readings for cell in reading.missing)
    if missing:
        message = f"{len(missing)} cells marked as missing are left out, this one first"
        if len(missing) == 1:
            message = "this cell is marked as missing, and is left out"
        report.warn(message, sheet.span(*missing[0]))

    rows = {row for reading in readings for row in reading.rows}
    hidden_rows = sheet.markup.hidden_rows & rows
    if hidden_rows:
        message = f"read though hidden or filtered out: {counted(len(hidden_rows), 'hidden row')}, first here"
        report.warn(message, sheet.span(min(hidden_rows), 0), "to leave them out, copy the others to a new sheet")
    for column in sorted(sheet.markup.hidden_columns & layout.read_columns()):
        report.warn(f"the column `{header.text(column)}` is hidden, and is read all the same", header.span(column))

    duration_columns = {place.column for place in layout.places}
    for merge in sheet.markup.merges:
        if merge.column in duration_columns and rows.issuperset(merge.rows):
            message = f"this merged cell gives a duration in each of its {len(merge.rows)} rows"
            report.warn(message, sheet.span(merge.rows.start, merge.column), "if it is one duration, unmerge it")


def sentences(layout: Layout, readings: list[Reading], options: Options) -> list[str]:
    """Return a sentence for each rate or clock, and those that are needed for the file as a whole."""
    header = layout.header
    account = [_origin(header, reading, options) for reading in readings]
    if header.sheet.title:
        account.insert(0, f"The sheet is `{header.sheet.title}`.")
    if layout.machine_column is not None:
        account.append(f"`{header.text(layout.machine_column)}` tells the machines apart.")
    if options.dates and any(reading.has_dates for reading in readings):
        account.append(f"Dates are read as {_ORDERS[options.dates]}.")
    if options.until:
        account.append(f"The records end at `{options.until}`.")
    left_out = _left_out(layout, readings)
    if left_out:
        account.append(f"Left out: {'; '.join(left_out)}.")
    return account


def _origin(header: Header, reading: Reading, options: Options) -> str:
    """Say which columns gave the observations of one rate or clock."""
    place = reading.place
    if place.period:
        source = f"is the time from {_side(header, place.period.start)} to {_side(header, place.period.end)}"
    else:
        source = f"is from the column `{header.text(place.column)}`"
    clauses = [f"`{place.name}` {source}"]

    if reading.has_dates:
        clauses.append(f"in {options.unit}")
    elif reading.column.in_hours and not place.unit and conversion(HOURS, options.unit) != 1:
        clauses.append(f"with h:mm converted to {options.unit}")
    elif conversion(place.unit, options.unit) != 1:
        clauses.append(f"converted from {place.unit} to {options.unit}")
    elif place.period:
        clauses.append("as numbers in the model's unit")
    for qualifier, column in place.qualifiers.items():
        text = header.text(column)
        if qualifier is Qualifier.COUNT:
            clauses.append(f"with counts from `{text}`")
        elif qualifier is Qualifier.ENTRY:
            clauses.append(f"with its entry from `{text}`")
        else:
            running = listed(reading.legends[column].running_codes())
            clauses.append(f"with its status from `{text}` (still running: {running})")
    return ", ".join(clauses) + "."


def _side(header: Header, side: Side) -> str:
    """Name the start or the end of a period."""
    headings = " and ".join(f"`{header.text(column)}`" for column in side.columns)
    return f"the previous {headings}" if side.is_previous else headings


def _left_out(layout: Layout, readings: list[Reading]) -> list[str]:
    """Name the columns and the cells that were not read."""
    header = layout.header
    parts = []
    for column in layout.left_out():
        name = f"the column `{header.text(column)}`" if header.text(column) else "a column without a heading"
        parts.append(f"{name}, as row numbers" if layout.numbers_rows(column) else name)
    totals = [position for position in header.sheet.markup.totals if position.row in header.body]
    if totals:
        parts.append(f"{counted(len(totals), 'formula')} for a total or the like")
    missing = sum(len(reading.missing) for reading in readings)
    if missing:
        parts.append(f"{counted(missing, 'cell')} marked as missing")
    return parts
