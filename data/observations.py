"""What one row says about one rate or clock: its duration, read together with the cells that qualify it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from regenpoint.data.cells import Bounds, duration, is_missing, number
from regenpoint.data.dates import is_date
from regenpoint.data.headings import Certainty, Qualifier, spells
from regenpoint.data.layout import Layout, Place
from regenpoint.data.options import Options
from regenpoint.data.statuses import Legend, code
from regenpoint.data.tables import Cell, Content, complaint
from regenpoint.data.units import HOURS, conversion
from regenpoint.dsl.diagnostics import Report, listed

_MOST_COPIES = 1e15  # Floats count exactly up to a little more than this.
_TWO_WAY_HEADINGS = ("censor", "censoring", "cen", "csr")  # Under these, some packages write 1 for a failure.


class Timed(NamedTuple):
    """A row's duration in the model's unit of time, before its qualifiers are read."""

    row: int
    bounds: Bounds
    entry: float | None = None
    """The age at entry, if it has been worked out from a date."""


class Observation(NamedTuple):
    """So many `copies` of a duration lie between `low` and `high`, and were watched from the age `entry` on."""

    low: float
    high: float
    entry: float
    copies: float


class RowReader:
    """Reads the observations at one place of a sheet.

    A faulty cell is reported, and the reading goes on so that the user sees all the faults at once. What is returned
    for such a row means nothing.
    """

    def __init__(self, layout: Layout, place: Place, options: Options, report: Report) -> None:
        self._layout = layout
        self._header = layout.header
        self._sheet = layout.header.sheet
        self._place = place
        self._options = options
        self._report = report
        self._count_column = place.qualifiers.get(Qualifier.COUNT)
        self._entry_column = place.qualifiers.get(Qualifier.ENTRY)
        self.has_read_hours = False
        """Whether some cell so far was written as h:mm."""
        self.missing: list[Cell] = []
        """The durations so far that are marked as missing."""
        self.legends: dict[int, Legend] = {}
        """What the codes mean, for each column that has some."""
        for qualifier, column in sorted(place.qualifiers.items(), key=lambda item: item[1]):
            if qualifier.is_coded:
                self.legends[column] = Legend(qualifier, self._header.below(column))
                self._warn_of_doubtful_codes(column)

    def _warn_of_doubtful_codes(self, column: int) -> None:
        """Say how a column's codes are read, where others use the same ones the other way round."""
        if self._layout.headings[column].certainty is Certainty.EXPLAINED:
            return
        legend = self.legends[column]
        text = self._header.text(column)
        running = legend.running_codes()
        has_two_ways = any(spells(text, heading) for heading in _TWO_WAY_HEADINGS)
        has_numbers = any(code(content).isdigit() for content in legend.is_running)
        is_letter_doubtful = legend.has_doubtful_initials and any(spells(text, own) for own in ("status", "category"))
        if is_letter_doubtful or (has_two_ways and has_numbers):
            message = f"in the column `{text}`, {listed(running)} is read as still running"
            hint = f"say `--column 'status={text}'` if 1 or true is a failure, or else `--column 'censored={text}'`"
            self._report.warn(message, self._header.span(column), hint)

    def durations(self) -> Iterator[Timed]:
        """Yield the duration of each row that has one in the place's own column."""
        column = self._place.column
        unit = self._place.unit
        factor = conversion(unit, self._options.unit)
        mark = self._options.mark
        for row, content in enumerate(self._header.below(column), self._header.body.start):
            bounds = duration(content, mark) if content != "" else None
            if bounds and (factor != 1 or _is_hours(content)):
                yield Timed(row, self._converted(bounds, Cell(row, column, content), unit))
            elif bounds:
                yield Timed(row, bounds)
            elif content == "":
                self._refuse_lone_qualifiers(row)
            elif is_missing(content):
                self.missing.append(Cell(row, column, content))
            else:
                self._refuse_duration(Cell(row, column, content))

    def _refuse_duration(self, cell: Cell) -> None:
        """Report a cell that should hold a duration."""
        example = f"12{self._options.mark}5"
        hint = f"write a number that is 0 or more, such as {example}; {example}+ if still running; 10..20; or 1:30"
        if is_date(cell.content):
            hint = f"for the time between two columns of dates, say `--column {self._place.name}=END-START`"
        self._refuse(cell, "is not a duration", hint)

    def observation(self, timed: Timed) -> Observation:
        """Return a duration with what the rest of its row says about it. No interval starts before the entry."""
        low, high = timed.bounds
        if self.legends and self._is_running(timed.row, timed.bounds):
            high = math.inf
        entry = 0.0 if self._entry_column is None else self._entry(timed, self._entry_column)
        copies = 1.0 if self._count_column is None else self._copies(self._sheet.cell(timed.row, self._count_column))
        return Observation(max(low, entry), high, entry, copies)

    def _refuse_lone_qualifiers(self, row: int) -> None:
        """Report what qualifies a duration in a row that has none, unless that is the row of its total."""
        if (row, self._place.column) in self._sheet.markup.totals:
            return
        for column in self._place.qualifiers.values():
            cell = self._sheet.cell(row, column)
            if cell.is_empty or is_missing(cell.content):
                continue
            if not any(merge.column == column and row in merge.rows for merge in self._sheet.markup.merges):
                message = f"has no duration of `{self._place.name}` beside it"
                self._refuse(cell, message, "add the duration, or clear the cell")

    def _is_running(self, row: int, bounds: Bounds) -> bool:
        """Tell whether a duration was still running. Its own `+` and the columns of codes must not disagree."""
        said_running = bounds.high == math.inf
        said_complete = bounds.low < bounds.high < math.inf
        for column, legend in self.legends.items():
            cell = self._sheet.cell(row, column)
            is_running = legend.is_running[cell.content]
            if cell.is_empty and said_running and (is_running is False or self._place.period):
                continue
            is_contradiction = said_complete if is_running else said_running
            if is_running is None:
                hint = f"{legend.hint}, as 12{self._options.mark}5+ says too"
                self._refuse(cell, "is not a code that this column can have", hint)
            elif is_contradiction:
                self._refuse(cell, "contradicts the duration beside it", "make the two agree")
            said_running |= is_running is True
            said_complete |= is_running is False
        return said_running

    def _copies(self, cell: Cell) -> float:
        """Return how often a row's duration was observed."""
        count = number(cell.content, self._options.mark)
        if count is None or count % 1 or count > _MOST_COPIES or _is_hours(cell.content):
            self._refuse(cell, "is not a count", "write a whole number")
            return 1.0
        return count

    def _entry(self, timed: Timed, column: int) -> float:
        """Return the age from which a row's duration was watched. It may lie between the duration's two bounds."""
        cell = self._sheet.cell(timed.row, column)
        if cell.is_empty:
            return 0.0
        age = self._written_age(cell) if timed.entry is None else timed.entry
        low, high = timed.bounds
        if age is None or (age > low and not age < high < math.inf):
            self._refuse(cell, "is not an age at entry", "it is at most the duration, which counts from new")
            return 0.0
        return age

    def _written_age(self, cell: Cell) -> float | None:
        """Return the age in a cell, if it has one. It is in the unit of the durations, unless its heading has one."""
        age = number(cell.content, self._options.mark)
        if age is None:
            return None
        unit = self._layout.headings[cell.column].unit or self._place.unit
        return self._converted(Bounds(age, age), cell, unit).low

    def _converted(self, bounds: Bounds, cell: Cell, unit: str) -> Bounds:
        """Return a cell's duration in the model's unit. h:mm is in hours, so its heading must name no other unit."""
        if _is_hours(cell.content):
            self.has_read_hours = True
            if unit not in ("", HOURS):
                self._refuse(cell, f"is read as hours, but the heading says `{unit}`", "write it as a number")
            unit = HOURS
        factor = conversion(unit, self._options.unit)
        return Bounds(bounds.low * factor, bounds.high * factor)

    def _refuse(self, cell: Cell, predicate: str, hint: str) -> None:
        """Report an error whose message has the cell as its subject."""
        self._report.error(complaint(cell, predicate), self._sheet.span_of(cell), hint)


def _is_hours(content: Content) -> bool:
    """Tell whether a duration is written as h:mm."""
    return isinstance(content, str) and ":" in content
