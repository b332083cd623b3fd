"""What the rows say about one rate or clock: its durations, read together with the cells that qualify them."""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.data.cells import Bounds, duration, is_missing, number, plain_numbers
from regenpoint.data.dates import is_date
from regenpoint.data.durations import Column
from regenpoint.data.headings import Certainty, Qualifier, spells
from regenpoint.data.layout import Layout, Place
from regenpoint.data.options import Options
from regenpoint.data.statuses import Legend, code
from regenpoint.data.tables import Cell, Content, complaint
from regenpoint.data.units import HOURS, conversion
from regenpoint.dsl.diagnostics import Report, listed
from regenpoint.numerics.arrays import Array

_MOST_COPIES = 1e15  # Floats count exactly up to a little more than this.
_TWO_WAY_HEADINGS = ("censor", "censoring", "cen", "csr")  # Under these, some packages write 1 for a failure.


class Times(NamedTuple):
    """The durations at one place in the model's unit of time, before their qualifiers are read."""

    rows: Array
    low: Array
    high: Array
    entry: Array
    """The age at entry if it has been worked out from a date, and else NaN."""


class PlaceReader:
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
        self._has_read_hours = False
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

    def times(self) -> Times:
        """Return the durations in the place's own column."""
        column = self._place.column
        contents = self._header.below(column)
        rows = np.array(self._header.body, int)
        low = plain_numbers(contents, self._options.mark) * conversion(self._place.unit, self._options.unit)
        high = low.copy()
        for index in np.flatnonzero(np.isnan(low)).tolist():
            bounds = self._other_duration(Cell(self._header.body[index], column, contents[index]))
            if bounds:
                low[index], high[index] = bounds
        is_read = ~np.isnan(low)
        return Times(rows[is_read], low[is_read], high[is_read], entry=np.full(is_read.sum(), math.nan))

    def _other_duration(self, cell: Cell) -> Bounds | None:
        """Return the duration in a cell that is no plain number, or None if it has none."""
        if cell.is_empty:
            self._refuse_lone_qualifiers(cell.row)
            return None
        if is_missing(cell.content):
            self.missing.append(cell)
            return None
        bounds = duration(cell.content, self._options.mark)
        if bounds is None:
            self._refuse_duration(cell)
            return None
        return self._converted(bounds, cell, self._place.unit)

    def _refuse_duration(self, cell: Cell) -> None:
        """Report a cell that should hold a duration."""
        example = f"12{self._options.mark}5"
        hint = f"write a number that is 0 or more, such as {example}; {example}+ if still running; 10..20; or 1:30"
        if is_date(cell.content):
            hint = f"for the time between two columns of dates, say `--column {self._place.name}=END-START`"
        self._refuse(cell, "is not a duration", hint)

    def column(self, times: Times) -> Column:
        """Return the durations with what the rest of their rows says. No interval starts before its entry."""
        high = np.where(self._are_running(times), math.inf, times.high)
        entry = self._entries(times)
        copies = self._copies(times.rows)
        span = self._header.span(self._place.column)
        return Column(self._place.name, span, np.maximum(times.low, entry), high, entry, copies, self._has_read_hours)

    def _contents(self, column: int, rows: Array) -> list[Content]:
        """Return what a column holds in some rows."""
        contents = self._sheet.column(column, 0)
        return [contents[row] for row in rows.tolist()]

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

    def _are_running(self, times: Times) -> Array:
        """Tell which durations were still running. Their own `+` and the columns of codes must not disagree."""
        said_running = times.high == math.inf
        said_complete = (times.low < times.high) & ~said_running
        for column, legend in self.legends.items():
            contents = self._contents(column, times.rows)
            meanings = np.array([legend.is_running[content] for content in contents], float)  # None becomes NaN.
            is_running = meanings == 1
            is_complete = meanings == 0
            # An empty cell need not repeat what is plain: a `+` in a column that may be empty, or a missing end.
            is_empty = np.array([content == "" for content in contents], bool)
            is_excused = is_empty & said_running & (is_complete | (self._place.period is not None))

            is_no_code = np.isnan(meanings) & ~is_excused
            hint = f"{legend.hint}, as 12{self._options.mark}5+ says too"
            self._refuse_rows(times.rows[is_no_code], column, "is not a code that this column can have", hint)
            contradicts = (is_running & said_complete) | (is_complete & said_running & ~is_excused)
            self._refuse_rows(
                times.rows[contradicts], column, "contradicts the duration beside it", "make the two agree"
            )
            said_running |= is_running
            said_complete |= is_complete & ~is_excused
        return np.asarray(said_running)

    def _copies(self, rows: Array) -> Array:
        """Return how often the duration in each of these rows was observed."""
        column = self._place.qualifiers.get(Qualifier.COUNT)
        if column is None:
            return np.ones(len(rows))
        contents = self._contents(column, rows)
        counts = {content: self._count(content) for content in set(contents)}
        copies = np.array([counts[content] for content in contents], float)
        self._refuse_rows(rows[np.isnan(copies)], column, "is not a count", "write a whole number")
        return copies

    def _count(self, content: Content) -> float:
        """Return the whole number in a cell, or NaN if it has none."""
        count = number(content, self._options.mark)
        if count is None or count % 1 or count > _MOST_COPIES or _is_hours(content):
            return math.nan
        return count

    def _entries(self, times: Times) -> Array:
        """Return the age from which each duration was watched. It may lie between the duration's two bounds."""
        column = self._place.qualifiers.get(Qualifier.ENTRY)
        if column is None:
            return np.zeros(len(times.rows))
        unit = self._layout.headings[column].unit or self._place.unit
        contents = self._contents(column, times.rows)
        written = plain_numbers(contents, self._options.mark) * conversion(unit, self._options.unit)
        ages = np.where(np.isnan(times.entry), written, times.entry)
        for index in np.flatnonzero(np.isnan(ages)).tolist():
            ages[index] = self._other_age(Cell(int(times.rows[index]), column, contents[index]), unit)

        is_valid = (ages <= times.low) | ((ages < times.high) & (times.high < math.inf))
        hint = "it is at most the duration, which counts from new"
        self._refuse_rows(times.rows[~is_valid], column, "is not an age at entry", hint)
        return ages

    def _other_age(self, cell: Cell, unit: str) -> float:
        """Return the age in a cell that is no plain number: 0 if it is empty, and NaN if it holds something else."""
        if cell.is_empty:
            return 0.0
        age = number(cell.content, self._options.mark)
        return math.nan if age is None else self._converted(Bounds(age, age), cell, unit).low

    def _converted(self, bounds: Bounds, cell: Cell, unit: str) -> Bounds:
        """Return a cell's duration in the model's unit. h:mm is in hours, so its heading must name no other unit."""
        if _is_hours(cell.content):
            self._has_read_hours = True
            if unit not in ("", HOURS):
                self._refuse(cell, f"is read as hours, but the heading says `{unit}`", "write it as a number")
            unit = HOURS
        factor = conversion(unit, self._options.unit)
        return Bounds(bounds.low * factor, bounds.high * factor)

    def _refuse_rows(self, rows: Array, column: int, predicate: str, hint: str) -> None:
        """Report the same error for a column's cell in each of these rows."""
        for row in rows.tolist():
            self._refuse(self._sheet.cell(row, column), predicate, hint)

    def _refuse(self, cell: Cell, predicate: str, hint: str) -> None:
        """Report an error whose message has the cell as its subject."""
        self._report.error(complaint(cell, predicate), self._sheet.span_of(cell), hint)


def _is_hours(content: Content) -> bool:
    """Tell whether a duration is written as h:mm."""
    return isinstance(content, str) and ":" in content
