"""Reading a data file without fitting anything, for the tests of records."""

import math
from typing import NamedTuple

from regenpoint.data.headings import Names
from regenpoint.data.options import Options
from regenpoint.data.records import read_records
from regenpoint.dsl.diagnostics import Report


class Read(NamedTuple):
    """Each column's observations as texts such as `7+` and `5..9 from 2`, and the warnings as one text."""

    columns: dict
    warnings: str

    def __getitem__(self, name):
        return self.columns[name]


def read(path, columns=None, *, sheet=None, decimal=None, unit=None, dates=None, until=None):
    """Read a file for a model with the clocks `life` and `repair`."""
    names = Names(["life", "repair"], [], {heading: name for name, heading in (columns or {}).items()})
    options = Options.checked(sheet=sheet, decimal=decimal, unit=unit, dates=dates, until=until)
    report = Report()
    records = read_records(path, names, options, report)
    observations = {column.name: _written(column) for column in records.columns}
    return Read(observations, "\n".join(map(str, report.warnings)))


def _written(column):
    """Return a text for each copy of each observation."""
    texts = []
    for low, high, entry, copies in zip(column.low, column.high, column.entry, column.copies, strict=True):
        text = f"{low:g}"
        if high == math.inf:
            text += "+"
        elif high > low:
            text += f"..{high:g}"
        if entry:
            text += f" from {entry:g}"
        texts += [text] * int(copies)
    return texts
