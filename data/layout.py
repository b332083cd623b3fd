"""Where the data stand in a file: the sheet, the row of headings, and the columns that belong together."""

import re
from typing import NamedTuple

from regenpoint.data.cells import COMMA, POINT, duration
from regenpoint.data.headings import Heading, Names, Qualifier
from regenpoint.data.tables import Cell, Content, Sheet
from regenpoint.dsl.diagnostics import Report, Span, fault, listed, suggestion, wrong_call
from regenpoint.dsl.source import file_start

# The headings are sought in so many filled rows and so many columns. These are rough limits on the work.
_SEARCHED_ROWS = 30
_SEARCHED_COLUMNS = 200

_LIKE_A_QUALIFIER = re.compile(
    "cens|status|event|running|observed|weight|freq|suspen|qty|quantit|truncat", re.IGNORECASE
)
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|median|count|min|max|sd|std\w*", re.IGNORECASE)


class Header(NamedTuple):
    """The row of headings in a sheet."""

    sheet: Sheet
    row: int

    @property
    def contents(self) -> list[Content]:
        """The headings as they are written."""
        return self.sheet.rows[self.row]

    def span(self, column: int) -> Span:
        """Return where one heading stands."""
        return self.sheet.span(self.row, column)


class Place(NamedTuple):
    """Where the durations of one rate or clock stand."""

    name: str
    unit: str
    column: int
    qualifiers: dict[Qualifier, int]
    """The column of each qualifier that they have, from left to right."""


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
        hint = f"head the columns with {listed(names.released)}, or say which is which with `--column NAME=HEADING`"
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
    filled_rows = [row for row, contents in enumerate(sheet.rows) if any(contents)]
    headers = [Header(sheet, row) for row in filled_rows[:_SEARCHED_ROWS]]
    best = max(headers, key=lambda header: _score(header, names), default=None)
    return best if best and _score(best, names).names else None


def _score(header: Header, names: Names) -> _Score:
    """Count the cells of a row that could head a column."""
    headings = [names.meaning(content) for content in header.contents[:_SEARCHED_COLUMNS]]
    return _Score(
        names=sum(heading.name is not None for heading in headings),
        qualifiers=sum(heading.qualifier is not None for heading in headings),
    )


def _refuse_numbers_above(header: Header) -> None:
    """Refuse a row of numbers above the headings, where it would be lost. A title may stand there."""
    sheet = header.sheet
    for row in range(header.row):
        filled = [content for content in sheet.rows[row] if content != ""]
        if any(filled) and all(duration(content, POINT) or duration(content, COMMA) for content in filled):
            raise fault("there are numbers above the headings", sheet.span(row, 0), "move them below, or delete them")


def find_places(header: Header, names: Names, report: Report) -> list[Place]:
    """Return the columns of durations from left to right, with their qualifiers. Any other column is reported."""
    headings = [names.meaning(content) for content in header.contents]
    present = {heading.name for heading in headings if heading.name}
    for written, name in names.renamed.items():
        if name not in present:
            filled = listed(str(content) for content in header.contents if content != "")
            raise wrong_call(f"no column is headed `{written}`", f"the headings are {filled}")

    places: list[Place] = []
    for column, heading in enumerate(headings):
        if any(place.name == heading.name for place in places):
            message = f"two columns are headed `{heading.name}`"
            report.error(message, header.span(column), "put the durations in one column")
        elif heading.name:
            places.append(Place(heading.name, heading.unit, column, qualifiers={}))
        elif not heading.qualifier and not names.heads_machines(header.contents[column]):
            _report_other_column(header, column, set(names.released) - present, report)

    for column, heading in enumerate(headings):
        if heading.qualifier and places:
            _attach(heading.qualifier, column, places, header, report)
    _check_units(places, headings, header, report)
    return places


def _report_other_column(header: Header, column: int, absent_names: set[str], report: Report) -> None:
    """Warn that a column is left out; or refuse it, if its heading suggests that it was meant to be read."""
    text = str(header.contents[column])
    correction = suggestion(text, absent_names)
    rows = range(header.row, len(header.sheet.rows))
    if correction:
        report.error(f"the model has no rate parameter or clock `{text}`", header.span(column), correction)
    elif _LIKE_A_QUALIFIER.search(text):
        hint = "head it `status`, `censored`, `count` or `entry`; or delete it"
        report.error(f"the column `{text}` seems to qualify the durations", header.span(column), hint)
    elif not all(header.sheet.cell(row, column).is_empty for row in rows):
        report.warn(f"the column `{text}` is left out: it is no rate parameter or clock", header.span(column))


def _attach(qualifier: Qualifier, column: int, places: list[Place], header: Header, report: Report) -> None:
    """Give a qualifier to the nearest durations on its left, or to the only ones."""
    text = header.contents[column]
    span = header.span(column)
    owners = places if len(places) == 1 else [place for place in places if place.column < column]
    if not owners:
        report.error(f"the column `{text}` has no durations to its left", span, "move it to the right of its own")
        return

    owner = owners[-1]
    if qualifier in owner.qualifiers:
        message = f"`{owner.name}` has two columns like `{text}`"
        report.error(message, span, "put each to the right of its own durations")
    elif len(owners) > 1 and not owners[-2].qualifiers and not owner.qualifiers:
        report.warn(f"the column `{text}` is read as qualifying `{owner.name}` only, not `{owners[-2].name}`", span)
    owner.qualifiers[qualifier] = column


def _check_units(places: list[Place], headings: list[Heading], header: Header, report: Report) -> None:
    """Refuse durations and ages at entry whose headings name different units."""
    units = set()
    for place in places:
        units.add(place.unit)
        if Qualifier.ENTRY in place.qualifiers:
            units.add(headings[place.qualifiers[Qualifier.ENTRY]].unit)
    units.discard("")
    if len(units) > 1:
        message = f"the columns have different units: {listed(sorted(units))}"
        report.error(message, header.span(0), "convert them to the model's unit")


def check_rows(header: Header, places: list[Place], cells: list[Cell], report: Report) -> None:
    """Refuse rows in which a duration could land in the wrong column, or a sum pass for one.

    `cells` are the filled ones below the headings.
    """
    sheet = header.sheet
    if sheet.separator == " ":
        _check_short_rows(header, report)

    duration_columns = {place.column for place in places}
    first_column = min(duration_columns, default=0)
    for cell in cells:
        if cell.column in duration_columns:
            continue
        # To the left of the durations, a column without a heading may label the rows.
        has_no_heading = sheet.cell(header.row, cell.column).is_empty and cell.column > first_column
        if _SUMMARY.fullmatch(cell.text.rstrip(":")):
            message = f"the row marked `{cell.text}` looks like a summary"
            report.error(message, sheet.span_of(cell), "keep only observations")
        elif has_no_heading:
            hint = "head its column, or delete it"
            if sheet.separator == COMMA:
                hint += "; with decimal commas, separate the columns by semicolons"
            report.error("this cell is under no heading", sheet.span_of(cell), hint)


def _check_short_rows(header: Header, report: Report) -> None:
    """Refuse rows with fewer cells than there are headings, since spaces cannot mark an empty cell."""
    sheet = header.sheet
    width = sum(map(bool, header.contents))
    for row in range(header.row, len(sheet.rows)):
        if 0 < sum(map(bool, sheet.rows[row])) < width:
            message = "with only spaces between the columns, this short row could belong to any of them"
            report.error(message, sheet.span(row, 0), "separate the columns by commas, semicolons or tabs")
