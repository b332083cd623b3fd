"""What one row says about one rate or clock: its duration, read together with the cells that qualify it."""

import math
from typing import NamedTuple

from regenpoint.data.cells import Bounds, code, duration, is_missing
from regenpoint.data.headings import Qualifier
from regenpoint.data.layout import Place
from regenpoint.data.tables import Cell, Sheet
from regenpoint.dsl.diagnostics import Report, listed

_HOURS = ("", "h", "hr", "hrs", "hour", "hours", "h:mm", "hh:mm", "h:mm:ss", "hh:mm:ss")
_MOST_COPIES = 1e15  # Floats count exactly up to a little more than this.
_QUOTED_LENGTH = 40  # A message shows so many characters of a cell.


class Codes(NamedTuple):
    """What a column may say of a duration that is complete, and of one that was still running."""

    complete: tuple[str, ...]
    running: tuple[str, ...]


CODES = {
    Qualifier.STATUS: Codes(complete=("1", "f", "failed"), running=("0", "c", "s", "censored", "suspended")),
    Qualifier.CENSORED: Codes(complete=("0", "no", "false", ""), running=("1", "yes", "true")),
}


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

    def __init__(self, sheet: Sheet, place: Place, mark: str, report: Report) -> None:
        self._sheet = sheet
        self._place = place
        self._mark = mark
        self._report = report
        self.has_read_hours = False
        """Whether some cell so far was written as h:mm."""

    def observation(self, row: int) -> Observation | None:
        """Return the observation in a row, or None if it has none."""
        cell = self._sheet.cell(row, self._place.column)
        if cell.is_empty:
            self._refuse_lone_qualifiers(row)
            return None
        if is_missing(cell.content):
            return None
        bounds = self._duration(cell)
        if bounds is None:
            example = f"12{self._mark}5"
            hint = f"write a number that is 0 or more, such as {example}; {example}+ if still running; 10..20; or 1:30"
            self._refuse(cell, "is not a duration", hint)
            return None

        high = math.inf if self._is_running(row, bounds) else bounds.high
        entry = self._entry(row, bounds)
        return Observation(max(bounds.low, entry), high, entry, self._copies(row))

    def _qualifying(self, row: int, qualifier: Qualifier) -> Cell | None:
        """Return a row's cell of this kind, or None if there is no such column."""
        column = self._place.qualifiers.get(qualifier)
        return None if column is None else self._sheet.cell(row, column)

    def _refuse_lone_qualifiers(self, row: int) -> None:
        """Report what qualifies a duration in a row that has none."""
        for column in self._place.qualifiers.values():
            cell = self._sheet.cell(row, column)
            if not cell.is_empty and not is_missing(cell.content):
                message = f"has no duration of `{self._place.name}` beside it"
                self._refuse(cell, message, "add the duration, or clear the cell")

    def _is_running(self, row: int, bounds: Bounds) -> bool:
        """Tell whether a duration was still running. Its own `+` and the columns of codes must not disagree."""
        said_running = bounds.high == math.inf
        said_complete = False
        is_between = bounds.low < bounds.high < math.inf
        for qualifier, column in self._place.qualifiers.items():
            if qualifier not in CODES:
                continue
            cell = self._sheet.cell(row, column)
            written = code(cell.content)
            if written in CODES[qualifier].running:
                is_contradiction = said_complete or is_between
                said_running = True
            elif written in CODES[qualifier].complete:
                is_contradiction = said_running and not cell.is_empty
                said_complete = True
            else:
                self._refuse_code(cell, CODES[qualifier])
                is_contradiction = False
                said_complete = True
            if is_contradiction:
                self._refuse(cell, "contradicts the duration beside it", "make the two agree")
        return said_running

    def _refuse_code(self, cell: Cell, codes: Codes) -> None:
        """Report a cell that has none of its column's codes."""
        complete = listed(written for written in codes.complete if written)
        hint = f"write {complete} if complete, and {listed(codes.running)} if still running"
        self._refuse(cell, "is not a code that this column can have", f"{hint}, as 12{self._mark}5+ says too")

    def _copies(self, row: int) -> float:
        """Return how often a row's duration was observed."""
        cell = self._qualifying(row, Qualifier.COUNT)
        if cell is None:
            return 1.0
        count = _single_value(duration(cell.content, self._mark))
        if count is None or count % 1 or count > _MOST_COPIES or ":" in cell.text:
            self._refuse(cell, "is not a count", "write a whole number")
            return 1.0
        return count

    def _entry(self, row: int, bounds: Bounds) -> float:
        """Return the age from which a row's duration was watched. It may lie between the duration's two bounds."""
        cell = self._qualifying(row, Qualifier.ENTRY)
        if cell is None or cell.is_empty:
            return 0.0
        age = _single_value(self._duration(cell))
        if age is None or (age > bounds.low and not age < bounds.high < math.inf):
            self._refuse(cell, "is not an age at entry", "it is at most the duration, which counts from new")
            return 0.0
        return age

    def _duration(self, cell: Cell) -> Bounds | None:
        """Return the duration in a cell. One written as h:mm is in hours, so the heading must name no other unit."""
        bounds = duration(cell.content, self._mark)
        if bounds and ":" in cell.text:
            self.has_read_hours = True
            if self._place.unit not in _HOURS:
                message = f"is read as hours, but the heading says `{self._place.unit}`"
                self._refuse(cell, message, "write it as a number")
        return bounds

    def _refuse(self, cell: Cell, complaint: str, hint: str) -> None:
        """Report an error whose message has the cell as its subject."""
        subject = "an empty cell" if cell.is_empty else f"`{cell.text[:_QUOTED_LENGTH]}`"
        self._report.error(f"{subject} {complaint}", self._sheet.span_of(cell), hint)


def _single_value(bounds: Bounds | None) -> float | None:
    """Return the number that a cell holds, or None if it holds a range or no number at all."""
    if bounds is None or bounds.low != bounds.high:
        return None
    return bounds.low
