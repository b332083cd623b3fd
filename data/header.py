"""Finding the sheet that holds the data, and its row of headings."""

from itertools import islice
from typing import NamedTuple

from regenpoint.data.cells import is_duration
from regenpoint.data.headings import Certainty, Names
from regenpoint.data.periods import is_in_period
from regenpoint.data.tables import Header, Sheet
from regenpoint.dsl.diagnostics import fault, listed, wrong_call
from regenpoint.dsl.source import file_start

# The headings are sought in so many filled rows and so many columns. These are rough limits on the work.
_SEARCHED_ROWS = 30
_SEARCHED_COLUMNS = 200


class _Score(NamedTuple):
    """How much a row looks like the headings. The names count first, and the qualifiers break a tie."""

    names: int
    qualifiers: int


def find_header(sheets: list[Sheet], names: Names, title: str | None, file: str) -> Header:
    """Return the row that has the most of the model's names: in the sheet with this title, or else in any."""
    if title is not None:
        sheets = _sheets_called(title, sheets)
    candidates = [header for header in (_likeliest_header(sheet, names) for sheet in sheets) if header]
    if not candidates:
        if names.renamed:
            raise wrong_call(f"no column is headed {listed(names.renamed)}", "check how the file spells it")
        hint = (
            f"head the columns with {listed(names.released)}, or say which is which with `--column NAME=HEADING`;"
            " for the time between two columns of dates, say `--column NAME=END-START`"
        )
        raise fault("no column is headed by a rate parameter or a clock of the model", file_start(file), hint)
    is_workbook = bool(candidates[0].sheet.title)
    if is_workbook and len(candidates) > 1:
        titles = listed(header.sheet.title for header in candidates)
        raise fault(f"several sheets hold data: {titles}", file_start(file), "pick one with `--sheet`")

    best = max(candidates, key=lambda header: _score(header, names))
    _refuse_numbers_above(best)
    return best


def _sheets_called(title: str, sheets: list[Sheet]) -> list[Sheet]:
    """Return the sheets with this title, of which there must be one."""
    chosen = [sheet for sheet in sheets if sheet.title == title]
    if not chosen:
        titles = listed(sheet.title for sheet in sheets if sheet.title)
        raise wrong_call(f"there is no sheet `{title}`", f"the sheets are {titles}")
    return chosen


def _likeliest_header(sheet: Sheet, names: Names) -> Header | None:
    """Return the first row with the best score, or None if no row has any of the names."""
    filled_rows = (row for row, contents in enumerate(sheet.rows) if any(contents))
    headers = [Header(sheet, row) for row in islice(filled_rows, _SEARCHED_ROWS)]
    best = max(headers, key=lambda header: _score(header, names), default=None)
    return best if best and _score(best, names).names else None


def _score(header: Header, names: Names) -> _Score:
    """Count the cells of a row that could head a column."""
    contents = header.contents[:_SEARCHED_COLUMNS]
    headings = [names.meaning(content) for content in contents]
    ends_of_periods = sum(is_in_period(content, names) for content in contents)
    certain = [heading for heading in headings if heading.certainty > Certainty.IF_CELLS_AGREE]
    return _Score(
        names=sum(heading.name is not None for heading in headings) + ends_of_periods,
        qualifiers=sum(heading.qualifier is not None for heading in certain),
    )


def _refuse_numbers_above(header: Header) -> None:
    """Refuse a row of numbers above the headings, where it would be lost. A title or a total may stand there."""
    sheet = header.sheet
    summaries = sheet.markup.totals | sheet.markup.digests
    for row in range(header.row):
        typed = [content for column, content in enumerate(sheet.rows[row]) if (row, column) not in summaries]
        filled = [content for content in typed if content != ""]
        if any(filled) and all(map(is_duration, filled)):
            raise fault("there are numbers above the headings", sheet.span(row, 0), "move them below, or delete them")
