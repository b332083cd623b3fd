"""Finding the sheet that holds the data, and its row of headings."""

from itertools import islice
from typing import NamedTuple

from regenpoint.data.cells import is_duration, is_word
from regenpoint.data.headings import Certainty, Names
from regenpoint.data.periods import possible_periods
from regenpoint.data.tables import Header, Sheet
from regenpoint.dsl.diagnostics import fault, listed, wrong_call
from regenpoint.dsl.source import file_start

# The headings are sought in so many filled rows and so many columns. These are rough limits on the work.
SEARCHED_ROWS = 30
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
            raise fault(f"no column is headed {listed(names.renamed)}", file_start(file), _headings_seen(sheets))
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


def _headings_seen(sheets: list[Sheet]) -> str:
    """Return a hint that lists the row with the most words, which is likely to be that of the headings."""
    words: list[str] = []
    for sheet in sheets:
        for contents in sheet.rows[:SEARCHED_ROWS]:
            own_words = [str(content) for content in contents if is_word(content)]
            # A title that is cut at its spaces has many words too.
            if len(own_words) > len(words) and (sheet.separator != " " or not words):
                words = own_words
    return f"the headings seem to be {listed(words)}"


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
    headers = [Header(sheet, row) for row in islice(filled_rows, SEARCHED_ROWS)]
    best = max(headers, key=lambda header: _score(header, names), default=None)
    return best if best and _score(best, names).names else None


def _score(header: Header, names: Names) -> _Score:
    """Count the cells of a row that could head a column."""
    contents = header.contents[:_SEARCHED_COLUMNS]
    headings = [names.meaning(content) for content in contents]
    periods = [text for text in names.renamed if possible_periods(text, header)]
    certain = [heading for heading in headings if heading.certainty > Certainty.IF_CELLS_AGREE]
    return _Score(
        names=sum(heading.name is not None for heading in headings) + len(periods),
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
