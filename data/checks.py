"""What is wrong with a table as a whole, or is not read from it: other columns, stray cells, mixed units."""

import re

from regenpoint.data.cells import COMMA
from regenpoint.data.contents import Contents
from regenpoint.data.headings import Qualifier
from regenpoint.data.layout import Layout
from regenpoint.data.summaries import refuse_labelled_summaries
from regenpoint.data.tables import Header
from regenpoint.data.units import seconds_in
from regenpoint.dsl.diagnostics import Report, listed, suggestion

_LIKE_A_QUALIFIER = re.compile(
    "cens|status|event|running|observed|weight|freq|suspen|qty|quantit|truncat", re.IGNORECASE
)
_LIKE_A_NOTE = re.compile(r"descr|note|comment|remark|text|name|(\b|_)(id|no|nr|number)\b|#", re.IGNORECASE)


def report_left_out(layout: Layout, column: int, report: Report) -> None:
    """Warn that a column is left out; or refuse it, if it seems meant to be read."""
    text = layout.header.text(column)
    span = layout.header.span(column)
    heading = layout.headings[column]
    contents = Contents(layout.header, column)
    correction = _correction(layout, column, contents)

    if layout.numbers_rows(column):
        could_be_counts = heading.qualifier is not Qualifier.STATUS
        hint = f"if it has counts, say `--column 'count={text}'`" if could_be_counts else ""
        report.warn(f"the column `{text}` runs 1, 2, 3, …, and is left out as row numbers", span, hint)
    elif heading.name:
        report.warn(f"the column `{text}` is left out: it holds words, and no durations", span)
    elif any(layout.headings[other].overrules(heading) for other in layout.read_columns()):
        report.warn(f"the column `{text}` is left out: another says the same kind of thing", span)
    elif correction:
        report.error(f"the model has no rate parameter or clock `{text}`", span, correction)
    elif _seems_to_qualify(text, contents):
        hint = f"head it `status`, `censored`, `count` or `entry`, or say so as with `--column 'status={text}'`"
        report.error(f"the column `{text}` seems to qualify the durations", span, f"{hint}; or delete it")
    elif text and _could_be_the_status(layout, contents):
        hint = f"say `--column 'status={text}'` if 1 or yes is a failure, or `--column 'censored={text}'` if it is none"
        report.warn(f"the column `{text}` is left out, but looks like a status", span, hint)
    else:
        report.warn(f"the column `{text}` is left out: it is no rate parameter or clock", span)


def _correction(layout: Layout, column: int, contents: Contents) -> str:
    """Return a hint, if a column could hold the durations of a name that its heading misspells."""
    if not contents.are_numbers() or contents.are_dates() or contents.are_row_numbers():
        return ""
    absent_names = set(layout.names.released) - {place.name for place in layout.places}
    return suggestion(layout.header.text(column), absent_names)


def _seems_to_qualify(heading: str, contents: Contents) -> bool:
    """Tell whether a column is headed like a qualifier, and is not plainly something else."""
    if not _LIKE_A_QUALIFIER.search(heading):
        return False
    if contents.are_only_codes():
        return True
    return not (_LIKE_A_NOTE.search(heading) or contents.are_free_text() or contents.are_dates())


def _could_be_the_status(layout: Layout, contents: Contents) -> bool:
    """Tell whether some cells are codes of different kinds, in a table that has no status."""
    qualifiers = [qualifier for place in layout.places for qualifier in place.qualifiers]
    has_status = any(qualifier.is_coded for qualifier in qualifiers)
    return not has_status and contents.are_only_codes() and contents.vary()


def check_units(layout: Layout, model_unit: str | None, report: Report) -> None:
    """Report headings whose units differ, and cannot be converted to the model's."""
    columns = []
    for place in layout.places:
        if not place.period:
            columns += [place.column, place.qualifiers.get(Qualifier.ENTRY, place.column)]
    units = {layout.headings[column].unit for column in columns} - {""}
    unknown = sorted(unit for unit in units if not seconds_in(unit))
    span = layout.header.span(0)
    if len(units) > 1 and (unknown or not model_unit):
        hint = "convert them to the model's unit" if unknown else "give the model's unit, as with `--unit hours`"
        report.error(f"the columns have different units: {listed(sorted(units))}", span, hint)
    elif unknown and model_unit:
        report.warn(f"`{unknown[0]}` is no unit of time, so the durations are taken to be in {model_unit}", span)


def check_rows(layout: Layout, report: Report) -> None:
    """Refuse rows in which a duration could land in the wrong column, or a sum pass for one."""
    header = layout.header
    sheet = header.sheet
    if sheet.separator == " ":
        _check_short_rows(header, report)
    duration_columns = {column for place in layout.places for column in place.columns}
    refuse_labelled_summaries(header, duration_columns, report)

    hint = "head its column, or delete it"
    if sheet.separator == COMMA:
        hint += "; with decimal commas, separate the columns by semicolons"
    # To the left of the durations, a column without a heading may label the rows.
    for column in range(min(duration_columns, default=0), max(map(len, sheet.rows))):
        if not header.text(column):
            for cell in header.filled_cells(column):
                report.error("this cell is under no heading", sheet.span_of(cell), hint)


def _check_short_rows(header: Header, report: Report) -> None:
    """Refuse rows with fewer cells than there are headings, since spaces cannot mark an empty cell."""
    sheet = header.sheet
    width = sum(map(bool, header.contents))
    for row in header.body:
        if 0 < sum(map(bool, sheet.rows[row])) < width:
            message = "with only spaces between the columns, this short row could belong to any of them"
            report.error(message, sheet.span(row, 0), "separate the columns by commas, semicolons or tabs")
