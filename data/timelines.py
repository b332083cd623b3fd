"""Durations between two columns of dates, or of readings such as an hour meter's.

Timestamps are taken as they stand: only those that name their zone allow for the change to summer time.
"""

import datetime
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.data.cells import is_missing, number
from regenpoint.data.dates import Order, find_order, has_open_order, is_date, moment, refuse_half_converted
from regenpoint.data.headings import Qualifier
from regenpoint.data.layout import Layout, Place
from regenpoint.data.observations import Times
from regenpoint.data.options import Options
from regenpoint.data.periods import Period, Side
from regenpoint.data.tables import Cell, Content, Header, complaint, counted
from regenpoint.data.units import DAYS, HOURS, conversion, seconds_in
from regenpoint.dsl.diagnostics import Report, fault, wrong_call

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_SERIAL_DAYS = range(25_569, 73_051)  # What a spreadsheet makes of the dates from 1970 to 2099.


def order_of_dates(layout: Layout, options: Options) -> Order | None:
    """Return the order of day and month in all the columns of dates, or None if no cell depends on it."""
    columns: set[int] = set()
    for place in layout.places:
        if place.period:
            columns.update(place.period.columns, [place.qualifiers.get(Qualifier.ENTRY, place.column)])
    cells = [cell for column in columns for cell in layout.header.filled_cells(column)]
    cells.sort(key=lambda cell: (cell.row, cell.column))
    if layout.header.sheet.title:
        refuse_half_converted(layout.header.sheet, cells)
    return options.dates or find_order(layout.header.sheet, cells)


class _Ends(NamedTuple):
    """The cells between which one row's duration lies."""

    row: int
    start: Cell
    end: Cell


class _Timed(NamedTuple):
    """One element of `Times`."""

    row: int
    low: float
    high: float
    entry: float


def _as_times(durations: Iterable[_Timed]) -> Times:
    """Return some durations as arrays."""
    rows, low, high, entry = np.array(list(durations), float).reshape(-1, len(_Timed._fields)).T
    return Times(rows.astype(int), low, high, entry)


class Timeline:
    """Reads the durations at a place that lies between two columns.

    A moment is a number of `ticks`: seconds since 1970 if the columns hold dates, and else their own unit.
    """

    def __init__(self, header: Header, place: Place, period: Period, options: Options, report: Report) -> None:
        self._header = header
        self._sheet = header.sheet
        self._place = place
        self._period = period
        self._options = options
        self._report = report
        self._order = options.dates or Order.DAY_FIRST
        self._zones_named: set[bool] = set()

        self._first_cells = [*header.filled_cells(period.start.columns[0]), *header.filled_cells(place.column)]
        self.has_dates = any(is_date(cell.content) for cell in self._first_cells)
        self._ticks_per_unit = self._ticks_in_model_unit()
        self._until = self._end_of_records()

    def _ticks_in_model_unit(self) -> float:
        """Return the length of the model's unit of time, which the user must name for dates."""
        span = self._header.span(self._place.column)
        if not self.has_dates:
            self._doubt_numbers()
            return 1 / conversion(self._place.unit, self._options.unit)
        seconds = seconds_in(self._options.unit)
        if seconds is None:
            message = f"`{self._place.name}` lies between dates, and the model's unit of time is not known"
            raise fault(message, span, "say which it is, as with `--unit hours` or `--unit days`")
        return seconds

    def _doubt_numbers(self) -> None:
        """Report numbers that could be a spreadsheet's dates without their format, unless their unit is days anyway."""
        values = [number(cell.content, self._options.mark) for cell in self._first_cells]
        days = [int(value) for value in values if value is not None]
        could_be_dates = bool(days) and all(day in _SERIAL_DAYS for day in days)
        if not could_be_dates or self._place.unit or self._options.unit == DAYS:
            return
        heading = self._header.text(self._place.column)
        span = self._header.span(self._place.column)
        message = f"the numbers under `{heading}` could be a spreadsheet's dates, which count days, or readings"
        hint = f"format them as dates; or name their unit in the heading, as in `{heading} (days)` or `{heading} (h)`"
        if self._options.unit:
            raise fault(message, span, hint)
        self._report.warn(f"{message}; they are taken to be in the model's unit of time", span, hint)

    def _end_of_records(self) -> float | None:
        """Return the moment up to which the records were kept, if the user has given it."""
        text = self._options.until
        if text is None:
            return None
        until = self._ticks(text)
        if until is None or (self.has_dates and not self._options.dates and has_open_order(text)):
            hint = "write it as 2024-12-31 or 2024-12-31 18:00" if self.has_dates else "write it as a number"
            raise wrong_call(f"`{text}` is not clear as the end of the records, for `--until`", hint)
        return until

    def _ticks(self, content: Content) -> float | None:
        """Return the moment that a cell holds, or None if it holds none."""
        if not self.has_dates:
            value = number(content, self._options.mark)
            if value is not None and ":" in str(content):
                return value * conversion(HOURS, self._place.unit or self._options.unit)
            return value
        instant = moment(content, self._order)
        if instant is None:
            return None
        self._zones_named.add(instant.tzinfo is not None)
        return (instant.replace(tzinfo=instant.tzinfo or datetime.UTC) - _EPOCH).total_seconds()

    def times(self, machines: list[str]) -> Times:
        """Return the duration of each row that has one. `machines` names that of each row of the body."""
        durations = []
        incomplete = []
        for ends in self._pairs(machines):
            is_open = ends.end.is_empty and not self._period.looks_back
            if _is_absent(ends.start) or (_is_absent(ends.end) and not is_open):
                incomplete.append(ends.start if _is_absent(ends.start) else ends.end)
                continue
            timed = self._open_duration(ends.row, ends.start) if is_open else self._closed_duration(ends)
            if timed:
                durations.append(timed)

        if incomplete:
            rows = counted(len(incomplete), "row")
            message = f"left out of `{self._place.name}` for want of a start or an end: {rows}, first here"
            self._report.warn(message, self._sheet.span_of(incomplete[0]))
        if len(self._zones_named) > 1:
            message = f"some times of `{self._place.name}` name their zone and others do not"
            self._report.error(message, self._header.span(self._place.column), "write them all alike")
        return _as_times(durations)

    def last_times(self, machines: list[str]) -> Times:
        """Return what was still running after each machine's last row, if the end of the records is known."""
        if self._until is None or not self._period.start.is_previous or self._period.end.is_previous:
            return _as_times([])
        last_rows = {machines[row - self._header.body.start]: row for row in self._logged_rows()}
        starts = [self._cell(row, self._period.start) for row in last_rows.values()]
        durations = [self._open_duration(start.row, start) for start in starts if not _is_absent(start)]
        return _as_times(timed for timed in durations if timed and timed.low > 0)

    def _logged_rows(self) -> list[int]:
        """Return the rows that have a start or an end."""
        columns = self._period.columns
        return [row for row in self._header.body if any(self._sheet.cell(row, own).text for own in columns)]

    def _pairs(self, machines: list[str]) -> Iterator[_Ends]:
        """Yield the start and the end for each row. A machine's first row has none, if they need the one before it."""
        period = self._period
        latest_rows: dict[str, int] = {}
        for row in self._logged_rows():
            machine = machines[row - self._header.body.start]
            previous = latest_rows.get(machine, row)
            latest_rows[machine] = row
            if period.looks_back and previous == row:
                continue
            start_row = previous if period.start.is_previous else row
            end_row = previous if period.end.is_previous else row
            yield _Ends(row, self._cell(start_row, period.start), self._cell(end_row, period.end))

    def _cell(self, row: int, side: Side) -> Cell:
        """Return a row's start or end, with its time of day if that has a column of its own."""
        cell = self._sheet.cell(row, side.columns[0])
        if len(side.columns) == 1 or _is_absent(cell):
            return cell
        time = self._sheet.cell(row, side.columns[1])
        return cell._replace(content=f"{cell.text} {time.text or '?'}")

    def _closed_duration(self, ends: _Ends) -> _Timed | None:
        """Return the duration between two cells, or None after reporting a fault."""
        start = self._moment(ends.start)
        end = self._moment(ends.end)
        if start is None or end is None:
            return None
        if end < start:
            hint = "correct it, or check that the end is named before the minus sign"
            if self._period.looks_back:
                hint = "sort the rows from the oldest on; if they are of several machines, head that column `unit`"
            self._refuse(ends.end, f"is before its start, `{ends.start.text}`", hint)
            return None
        length = (end - start) / self._ticks_per_unit
        return _Timed(ends.row, length, length, self._entry(ends.row, start))

    def _open_duration(self, row: int, start_cell: Cell) -> _Timed | None:
        """Return a duration that was still running when the records end, or None after reporting a fault."""
        start = self._moment(start_cell)
        if start is None:
            return None
        if self._until is None:
            message = f"starts a duration of `{self._place.name}` that has no end"
            hint = "if it was still running, say when the records end with `--until DATE`; if not known, write NA"
            raise fault(complaint(start_cell, message), self._sheet.span_of(start_cell), hint)
        if self._until < start:
            self._refuse(start_cell, "is after the end of the records", "correct it, or `--until`")
            return None
        length = (self._until - start) / self._ticks_per_unit
        return _Timed(row, length, math.inf, self._entry(row, start))

    def _entry(self, row: int, start: float) -> float:
        """Return a row's age at entry if that is a date, and else NaN. What started later was watched from new."""
        column = self._place.qualifiers.get(Qualifier.ENTRY)
        if column is None or not self.has_dates:
            return math.nan
        entry = self._ticks(self._sheet.cell(row, column).content)
        return math.nan if entry is None else max(entry - start, 0) / self._ticks_per_unit

    def _moment(self, cell: Cell) -> float | None:
        """Return the moment in a cell, or None after reporting that it has none."""
        ticks = self._ticks(cell.content)
        if ticks is None and self.has_dates:
            hint = "write it as 2021-03-25 14:30 or 25.03.2021; for another order, say it as with `--dates mdy`"
            self._refuse(cell, "is not a date", hint)
        elif ticks is None:
            self._refuse(cell, "is neither a date nor a number", "write it as 2021-03-25 14:30 or 25.03.2021")
        return ticks

    def _refuse(self, cell: Cell, predicate: str, hint: str) -> None:
        """Report an error whose message has the cell as its subject."""
        self._report.error(complaint(cell, predicate), self._sheet.span_of(cell), hint)


def _is_absent(cell: Cell) -> bool:
    """Tell whether a cell is empty or marked as missing."""
    return cell.is_empty or is_missing(cell.content)
