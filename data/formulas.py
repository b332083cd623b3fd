"""Which formulas of a worksheet sum up other rows, and so are no observations.

`=SUM(A2:A9)` and `=A2+A3+A4` in column A are totals, and so is `=A10/8` if A10 is one. `=C5-B5`, `=A4+24` and
`=B5-SUM(A$2:A4)` each work out the value of one row.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.utils.cell import range_boundaries

from regenpoint.data.tables import Position, Sheet

# A file has the English names, whatever the language of the program that wrote it.
_STATISTIC = re.compile(
    r"\b(SUM|AVERAGE|SUBTOTAL|AGGREGATE|COUNT|MEDIAN|MODE|MIN|MAX|LARGE|SMALL|STDEV|VAR|AVEDEV|DEVSQ"
    r"|GEOMEAN|HARMEAN|TRIMMEAN|PERCENTILE|QUARTILE|SKEW|KURT|ROWS)[A-Z.]*\(",
    re.IGNORECASE,
)
_REMAINDER = re.compile(r"-\s*SUM\(", re.IGNORECASE)  # As the time from the last failure to the end of a test is.
_CELLS = re.compile(r"[A-Z]{1,3}[0-9]+(:[A-Z]{1,3}[0-9]+)?|[A-Z]{1,3}:[A-Z]{1,3}", re.IGNORECASE)
_COLUMN_OF_TABLE = re.compile(r"\[([^\[\]#]+)\]+$")
_THIS_ROW = re.compile(r"#This Row|\[@", re.IGNORECASE)
_ROWS_OF_A_SHEET = 2**20


class _Area(NamedTuple):
    """The cells of its own sheet that a formula refers to at one place."""

    rows: range
    columns: range


class Summaries:
    """Sorts out the formulas of one sheet that sum up other rows."""

    def __init__(self, sheet: Sheet, formulas: Mapping[Position, str]) -> None:
        self._sheet = sheet
        self.totals: set[Position] = set()
        """Those that sum up their own column, and those that are worked out from such alone."""
        self.digests: set[Position] = set()
        """Those that sum up other columns."""
        for position, formula in formulas.items():
            self._sort(position, formula)

    def _sort(self, position: Position, formula: str) -> None:
        """Note a formula as a total, as a digest, or as neither."""
        areas = [self._area(reference, position) for reference in _references(formula)]
        known = [area for area in areas if area]
        inputs = [area for area in known if not self._is_summary(area)]
        if known and len(known) == len(areas) and not inputs:
            self.totals.add(position)
            return
        uses_own_row = any(area.rows == range(position.row, position.row + 1) for area in inputs)
        if uses_own_row or not areas or _REMAINDER.search(formula):
            return

        rows_of_own_column = sum(len(area.rows) for area in inputs if position.column in area.columns)
        has_statistic = bool(_STATISTIC.search(formula))
        only_adds_own_column = rows_of_own_column == len(areas) and "+" in formula and "-" not in formula
        if rows_of_own_column > 1 and (has_statistic or only_adds_own_column):
            self.totals.add(position)
        elif has_statistic and any(len(area.rows) > 1 for area in inputs):
            self.digests.add(position)

    def _is_summary(self, area: _Area) -> bool:
        """Tell whether an area is one cell that has been found to sum up others."""
        first = Position(area.rows.start, area.columns.start)
        return len(area.rows) == len(area.columns) == 1 and (first in self.totals or first in self.digests)

    def _area(self, reference: str, position: Position) -> _Area | None:
        """Return the cells that a reference means, or None if they are on another sheet or have a name."""
        own_column = range(position.column, position.column + 1)
        if _THIS_ROW.search(reference):
            return _Area(range(position.row, position.row + 1), own_column)
        column_of_table = _COLUMN_OF_TABLE.search(reference)
        if column_of_table:
            is_own = column_of_table[1] in self._sheet.column(position.column, 0)
            return _Area(range(_ROWS_OF_A_SHEET), own_column if is_own else range(0))

        title, _, cells = reference.replace("$", "").rpartition("!")
        if title.strip("'") not in ("", self._sheet.title) or not _CELLS.fullmatch(cells):
            return None
        left, top, right, bottom = range_boundaries(cells)
        rows = range((top or 1) - 1, bottom or _ROWS_OF_A_SHEET)
        return _Area(rows, range((left or 1) - 1, right or 1))


def _references(formula: str) -> list[str]:
    """Return the cells, ranges and names in a formula."""
    try:
        tokens = Tokenizer(formula).items
    except (TokenizerError, IndexError):  # The latter for a bracket that was never opened.
        return []
    return [token.value for token in tokens if token.type == Token.OPERAND and token.subtype == Token.RANGE]
