"""Reading the cells of an xlsx workbook, with their formulas and with what is merged or hidden.

openpyxl's parser of sheets is used directly. Its worksheets would give a value or its formula but not both, and turn
the number in a time cell into a date from which it cannot be had back: 59.5 and 60.5 days become the same.
"""

import datetime
import io
import re
import warnings
import zipfile
from typing import IO, Any

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import STRIP_RE, is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from regenpoint.data.formulas import Summaries
from regenpoint.data.tables import Content, Markup, Merge, Position, Sheet
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Source, fault
from regenpoint.dsl.source import file_start

_Parsed = Any
"""What openpyxl's parser takes or gives, for which it states no types."""

_MOST_UNPACKED_BYTES = 4 * limits.DATA_BYTES  # A rough limit, which allows for the markup around each number.
_MOST_ROWS = 2**20  # Excel's own limits.
_MOST_COLUMNS = 2**14
_TEXT_TYPES = ("s", "str")  # How the file marks a cell of text, and a formula that has given a text.
_SET = ("1", "true")

# Excel keeps both a date and a length of time as a number of days. Only the format tells them apart.
_SHOWS_DATE = re.compile("[dy]|mmm", re.IGNORECASE)
_SHOWS_DAYS_AND_HOURS = re.compile(r"d{1,2}(\\.|\W)*h", re.IGNORECASE)
_LONGEST_TIME = 20_000  # In days. A larger number that is shown as h:mm is a moment after 1954, and not 55 years.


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
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(part.file_size for part in parts) > _MOST_UNPACKED_BYTES:
        raise ValueError("it is too large when unpacked")
    book = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
    book.read()

    titles = {worksheet.title for worksheet in book.wb.worksheets}  # A sheet that is only a chart is not among them.
    sheets = []
    for entry, part in book.parser.find_sheets():
        if entry.name in titles:
            with book.archive.open(part.target) as markup:
                sheets.append(_SheetParser(markup, book, entry.name).sheet(name))
    return sheets


class _SheetParser(WorkSheetParser):
    """Reads one sheet in one pass."""

    def __init__(self, markup: IO[bytes], book: ExcelReader, title: str) -> None:
        super().__init__(markup, book.shared_strings, data_only=True)
        self._book = book.wb
        self._title = title
        self._formulas: dict[Position, str] = {}
        self._time_formats: dict[int, str] = {}

    def sheet(self, name: str) -> Sheet:
        """Return the sheet. Messages quote it as a text with a line for each row."""
        rows = self._rows()
        lines = [" | ".join(map(str, row)).replace("\n", " ") for row in rows]
        source = Source(f"{name}[{self._title}]", "\n".join(lines))
        sheet = Sheet(source, rows, lines=list(range(len(rows))), title=self._title)

        summaries = Summaries(sheet, self._formulas)
        markup = Markup(
            merges=self._merges(len(rows)),
            hidden_rows=self._hidden_rows(),
            hidden_columns=self._hidden_columns(),
            totals=frozenset(summaries.totals),
            digests=frozenset(summaries.digests),
        )
        return sheet._replace(markup=markup)

    def parse_cell(self, element: _Parsed) -> _Parsed:
        """Return a cell with the value that was last calculated, and note its formula."""
        cell = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            formula = self.parse_formula(element)  # type: ignore[no-untyped-call]  # Its stub has no types.
            text = getattr(formula, "text", formula)  # That of an array formula is wrapped.
            self._formulas[_position(cell)] = text if isinstance(text, str) else "="
        return cell

    def _rows(self) -> list[list[Content]]:
        """Return the content of every cell. The file omits those that are empty."""
        rows: list[list[Content]] = []
        for _, cells in self.parse():
            for cell in cells:
                content = self._content(cell)
                if content == "":
                    continue
                row, column = _position(cell)
                if not (0 <= row < _MOST_ROWS and column < _MOST_COLUMNS):
                    raise ValueError("it has a cell outside the sheet")
                rows += [[] for _ in range(len(rows), row + 1)]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = content
        return rows

    def _content(self, cell: _Parsed) -> Content:
        """Return what a cell holds. A number stays one, a date becomes ISO text, and a length of time h:mm:ss.

        A formula that was never calculated stays as its text, unlike one whose result is blank.
        """
        value = cell["value"]
        if value is None:
            return "" if cell["data_type"] in _TEXT_TYPES else self._formulas.get(_position(cell), "")
        if isinstance(value, int | float) and not isinstance(value, bool):
            time_format = self._time_format(cell["style_id"])
            return self._time(value, time_format) if time_format else value
        if isinstance(value, datetime.timedelta):
            return _length_of_time(value / datetime.timedelta(days=1))
        return str(value).strip()

    def _time_format(self, style: int) -> str:
        """Return the format of a style without its literal text, if it shows a date or a time; or else nothing."""
        if style not in self._time_formats:
            probe = ReadOnlyCell(self._book[self._title], 1, 1, None, style_id=style)
            written = probe.number_format or ""
            self._time_formats[style] = STRIP_RE.sub("", written) if is_date_format(written) else ""
        return self._time_formats[style]

    def _time(self, days: float, time_format: str) -> str:
        """Return a number of days as the date or the length of time that its format shows."""
        shows_length = _SHOWS_DAYS_AND_HOURS.match(time_format) or not _SHOWS_DATE.search(time_format)
        if days < 1 or is_timedelta_format(time_format) or (shows_length and days < _LONGEST_TIME):
            return _length_of_time(days)
        try:
            moment = from_excel(days, self._book.epoch)
        except (OverflowError, ValueError):
            return "#VALUE!"
        return str(moment).removesuffix(" 00:00:00")

    def _merges(self, row_count: int) -> tuple[Merge, ...]:
        """Return the merged cells that span several of the sheet's rows."""
        areas: list[_Parsed] = list(self.merged_cells.mergeCell) if self.merged_cells else []
        merges = [Merge(range(area.min_row - 1, min(area.max_row, row_count)), area.min_col - 1) for area in areas]
        return tuple(merge for merge in merges if len(merge.rows) > 1)

    def _hidden_rows(self) -> frozenset[int]:
        """Return the rows that are hidden, by hand or by a filter."""
        return frozenset(int(row) - 1 for row, look in self.row_dimensions.items() if look.get("hidden") in _SET)

    def _hidden_columns(self) -> frozenset[int]:
        """Return the columns that are hidden."""
        columns: set[int] = set()
        for look in self.column_dimensions.values():
            if look.get("hidden") in _SET:
                columns.update(range(int(look["min"]) - 1, min(int(look["max"]), _MOST_COLUMNS)))
        return frozenset(columns)


def _position(cell: _Parsed) -> Position:
    """Return where a parsed cell stands."""
    return Position(cell["row"] - 1, cell["column"] - 1)


def _length_of_time(days: float) -> str:
    """Return a number of days as h:mm:ss, to the millisecond as Excel keeps it.

    >>> _length_of_time(60.0625)
    '1441:30:00.000'
    """
    seconds = round(abs(days) * 24 * 3600, 3)
    sign = "-" if days < 0 else ""
    return f"{sign}{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"
