"""Observed durations from a table as people save it: a column for each rate or clock, and columns that qualify them.

A file is read in these steps:

1. delimited.py or workbooks.py cuts it into the cells of a `Sheet`.
2. layout.py finds the row of headings and the `Place` of each rate or clock; headings.py knows what one heading means.
3. cells.py finds the decimal mark, and knows what one cell means.
4. observations.py reads each row at each place. The observations of a place make a `Column`.
"""

import math
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from regenpoint.data.cells import COMMA, POINT, decimal_mark, is_missing
from regenpoint.data.delimited import delimited_sheets
from regenpoint.data.headings import Names
from regenpoint.data.layout import Header, Place, check_rows, find_header, find_places
from regenpoint.data.observations import CODES, Observation, RowReader
from regenpoint.data.tables import Cell, Sheet
from regenpoint.data.workbooks import worksheets
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Report, Span, fault, wrong_call
from regenpoint.dsl.source import file_start, read_bytes
from regenpoint.numerics.arrays import Array

_MARKS = {"point": POINT, "comma": COMMA}

# The first bytes of a zip archive, which an xlsx file is, and of the container of xls files and encrypted workbooks.
_ZIP_SIGNATURE = b"PK"
_COMPOUND_FILE_SIGNATURE = b"\xd0\xcf\x11\xe0"


class Column(NamedTuple):
    """The observations of one rate or clock, as arrays with an element for each.

    So many `copies` of a duration lie between `low` and `high`, and were watched from the age `entry` on.
    """

    name: str
    span: Span | None
    """Where its heading stands."""
    low: Array
    high: Array
    entry: Array
    copies: Array
    in_hours: bool = False
    """Whether some were written as h:mm."""
    machines: Array | None = None
    """For each observation, the name of its machine, if a column gives that. The order is that of the file's rows."""

    @classmethod
    def of_complete(cls, name: str, durations: Array) -> Self:
        """Return a column of durations that were each watched from start to end."""
        count = len(durations)
        return cls(name, None, low=durations, high=durations, entry=np.zeros(count), copies=np.ones(count))

    @property
    def is_complete(self) -> Array:
        """For each observation, whether its duration is known exactly."""
        return np.asarray(self.low == self.high)

    @property
    def has_ended(self) -> Array:
        """For each observation, whether it ended, at a known time or between two. The others are censored."""
        return self.high < math.inf

    @property
    def is_between(self) -> Array:
        """For each observation, whether it is only known to have ended between two times."""
        return (self.low < self.high) & self.has_ended

    @property
    def is_late(self) -> Array:
        """For each observation, whether its start was not watched."""
        return self.entry > 0

    @property
    def ended(self) -> int:
        """The number of durations that ended."""
        return int(self.copies[self.has_ended].sum())

    def rough_times(self) -> Array:
        """Return one time for each observation: the midpoint of its bounds, or how long it has run."""
        return np.where(self.has_ended, (self.low + self.high) / 2, self.low)

    def merged(self) -> Self:
        """Return the column with equal observations counted together, in rising order."""
        observations = np.stack([self.low, self.high, self.entry])
        (low, high, entry), positions = np.unique(observations, axis=1, return_inverse=True)
        copies = np.bincount(positions.ravel(), self.copies)
        return self._replace(low=low, high=high, entry=entry, copies=copies, machines=None)

    def with_copies(self, copies: Array) -> Self:
        """Return the same observations with other counts, leaving out those that have none."""
        kept = copies > 0
        return self._replace(low=self.low[kept], high=self.high[kept], entry=self.entry[kept], copies=copies[kept])

    def summary(self) -> str:
        """Say how many were read of each kind, as in `life 17 (3 censored)`."""
        kinds = {"censored": ~self.has_ended, "between two bounds": self.is_between, "with a late entry": self.is_late}
        details = [f"{self.copies[chosen].sum():.0f} {kind}" for kind, chosen in kinds.items() if chosen.any()]
        if self.in_hours:
            details.append("h:mm read as hours")
        total = f"{self.name} {self.copies.sum():.0f}"
        return f"{total} ({', '.join(details)})" if details else total


def read_durations(
    path: Path, names: Names, report: Report, sheet: str | None = None, decimal: str | None = None
) -> list[Column]:
    """Return the columns of a file that are headed by one of the names. Whatever is passed over is warned of.

    `sheet` is the title of a worksheet, and `decimal` is `point` or `comma`. Each is needed only where the file leaves
    it open.
    """
    if decimal is not None and decimal not in _MARKS:
        raise wrong_call("the decimal mark is `point` or `comma`")
    header = find_header(_read_sheets(path), names, sheet, str(path))
    places = find_places(header, names, report)
    cells = list(header.sheet.filled_cells(header.row + 1))
    mark = _MARKS[decimal] if decimal else decimal_mark(header.sheet, _numeric_cells(cells, places))
    check_rows(header, places, cells, report)

    machines = _machines(header, names, report)
    columns = [_read_column(header, place, mark, machines, report) for place in places]
    _warn_of_missing(header.sheet, places, cells, report)
    report.raise_errors()
    for column in columns:
        if not column.copies.sum():
            report.error(f"`{column.name}` has no durations", column.span, "fill the column, or delete it")
    report.raise_errors()
    return columns


def _read_sheets(path: Path) -> list[Sheet]:
    """Return the ways to see a file as rows. Its first bytes tell its format, whatever it is called."""
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith(_ZIP_SIGNATURE):
        return worksheets(data, str(path))
    if data.startswith(_COMPOUND_FILE_SIGNATURE):
        raise fault("this is an old Excel file, or a protected one", file_start(str(path)), "save it as xlsx or CSV")
    return delimited_sheets(data, str(path))


def _numeric_cells(cells: list[Cell], places: list[Place]) -> list[Cell]:
    """Return the cells that should hold numbers: the durations, and their qualifiers other than codes."""
    columns = set()
    for place in places:
        columns.add(place.column)
        columns.update(column for qualifier, column in place.qualifiers.items() if qualifier not in CODES)
    return [cell for cell in cells if cell.column in columns]


def _machines(header: Header, names: Names, report: Report) -> Array | None:
    """Return the name of the machine in each row of the sheet, if a column gives it. An empty cell repeats the last."""
    columns = [column for column, content in enumerate(header.contents) if names.heads_machines(content)]
    if not columns:
        return None
    if len(columns) > 1:
        report.error("two columns name the machines", header.span(columns[1]), "rename or delete one")
    machines = [""]
    for row in range(1, len(header.sheet.rows)):
        name = header.sheet.cell(row, columns[0]).text if row > header.row else ""
        machines.append(name or machines[-1])
    return np.array(machines)


def _read_column(header: Header, place: Place, mark: str, machines: Array | None, report: Report) -> Column:
    """Read every row at one place. Those with a count of 0 are left out."""
    reader = RowReader(header.sheet, place, mark, report)
    observations = []
    rows = []
    for row in range(header.row + 1, len(header.sheet.rows)):
        observation = reader.observation(row)
        if observation and observation.copies:
            observations.append(observation)
            rows.append(row)
    low, high, entry, copies = np.array(observations, float).reshape(-1, len(Observation._fields)).T
    own_machines = None if machines is None else machines[rows]
    return Column(place.name, header.span(place.column), low, high, entry, copies, reader.has_read_hours, own_machines)


def _warn_of_missing(sheet: Sheet, places: list[Place], cells: list[Cell], report: Report) -> None:
    """Warn, once for all, of the durations that are marked as missing."""
    columns = {place.column for place in places}
    missing = [cell for cell in cells if cell.column in columns and is_missing(cell.content)]
    if missing:
        report.warn(f"{len(missing)} cells marked as missing are left out, this one first", sheet.span_of(missing[0]))
