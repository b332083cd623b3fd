"""Reading the cells of an xlsx workbook.

It is opened twice: for the values that Excel last calculated, and for the formulas as they were written.
"""

import datetime
import io
import warnings
import zipfile
from typing import TYPE_CHECKING

from regenpoint.data.tables import Content, Sheet
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Source, fault
from regenpoint.dsl.source import file_start

if TYPE_CHECKING:
    from openpyxl.cell import Cell, MergedCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_MOST_UNPACKED_BYTES = 4 * limits.DATA_BYTES  # A rough limit, which allows for the markup around each number.
_TEXT_TYPES = ("s", "str")  # How the file marks a cell of text, and a formula that has given a text.

# Excel keeps a time as a number of days. From one day on openpyxl gives it as a date, unless its format is `[h]:mm`.
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_FIRST_TRUE_DATE = datetime.datetime(1900, 3, 1)


def worksheets(data: bytes, name: str) -> list[Sheet]:
    """Return the sheets of the workbook called `name`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which are not read.
            return _sheets(data, name)
    except Exception as error:  # openpyxl passes on whatever a damaged part makes its parsers raise.
        message = f"the file cannot be read as xlsx: {error}"
        raise fault(message, file_start(name), "save it again as xlsx or CSV") from None


def _sheets(data: bytes, name: str) -> list[Sheet]:
    """Unpack a workbook, and raise whatever goes wrong on the way."""
    import openpyxl

    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(part.file_size for part in parts) > _MOST_UNPACKED_BYTES:
        raise ValueError("it is too large when unpacked")
    calculated = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    written = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=False)
    pairs = zip(calculated.worksheets, written.worksheets, strict=True)
    return [_sheet(values, formulas, name) for values, formulas in pairs]


def _sheet(values: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet", name: str) -> Sheet:
    """Return one sheet from its two readings. Messages quote it as a text with a line for each row."""
    # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = []
    for cells, written in zip(values.rows, formulas.values, strict=True):
        rows.append(list(map(_content, cells, written)))

    lines = [" | ".join(map(str, row)).replace("\n", " ") for row in rows]
    source = Source(f"{name}[{values.title}]", "\n".join(lines))
    return Sheet(source, rows, lines=list(range(len(rows))), title=values.title)


def _content(cell: "Cell | MergedCell", formula: object) -> Content:
    """Return what a cell holds. A number stays one, and a length of time becomes the text h:mm:ss.

    A formula that was never calculated stays as its text, unlike one whose result is blank.
    """
    value = cell.value
    if value is None:
        is_uncalculated = bool(formula) and cell.data_type not in _TEXT_TYPES
        return str(formula).strip() if is_uncalculated else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value

    length = _length_of_time(cell)
    if length is None:
        return str(value).strip()
    seconds = round(length.total_seconds(), 3)
    if seconds < 0:
        return str(length)
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def _length_of_time(cell: "Cell | MergedCell") -> datetime.timedelta | None:
    """Return the length of time that a cell holds, or None if it holds a date or anything else."""
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return value
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.datetime) and value < _FIRST_TRUE_DATE:
        shows_days = "d" in cell.number_format.lower()
        return None if shows_days else value - _DAY_ZERO
    return None
