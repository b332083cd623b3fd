"""Reading the cells of a text file, such as CSV.

The separator is not guessed here. The text is cut at each one that it could have, and the headings decide later.
"""

import csv
import re
from collections.abc import Iterator

from regenpoint.data.tables import Content, Sheet
from regenpoint.dsl.diagnostics import Source, fault
from regenpoint.dsl.source import file_start

# Where two cuts fit equally well, the earlier is taken. The first is tried even if the text does not have it, since it
# leaves whole the decimal commas in a file of one column.
_SEPARATORS = ";\t,| "

_LONGEST_NOTE = 100  # The most lines that a quoted cell may span.
_PADDING = "\x1a\x00"  # What old programs write at the end of a file.
_INVISIBLE = "\ufeff\u200b"  # A byte order mark and a space without width, which pasting leaves in cells.
_HIDDEN_QUOTE = "\ue000"  # A character for private use, which stands in for a quote that the parser must not see.

_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # It comes along when a table is copied from Markdown.
_STARTS_AS_NUMBER = re.compile(r"\s*[\d.,:+]*\d")
_LETTER_OF_A_WORD = re.compile("[a-df-z]", re.IGNORECASE)  # An `e` may be that of an exponent.


def first_rows(text: str, name: str, count: int) -> list[Sheet]:
    """Return so many filled rows of the file called `name`, cut in turn at each separator that it could have."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_PADDING)
    if "```" in text:
        text = _CODE_FENCE.sub("", text)
    source = Source(name, text)

    sheets = []
    for separator in [_SEPARATORS[0], *(separator for separator in _SEPARATORS[1:] if separator in text)]:
        sheet = Sheet(source, rows=[], lines=[], separator=separator)
        filled = 0
        for line, cells in _rows(source, separator):
            sheet.lines.append(line)
            sheet.rows.append(cells)
            filled += any(cells)
            if filled == count:
                break
        sheets.append(sheet)
    return sheets


def all_rows(start: Sheet) -> Sheet:
    """Return the whole of a text, cut as its first rows were."""
    sheet = start._replace(rows=[], lines=[])
    for line, cells in _rows(start.source, start.separator):
        sheet.lines.append(line)
        sheet.rows.append(cells)
    return sheet


def _rows(source: Source, separator: str) -> Iterator[tuple[int, list[Content]]]:
    """Yield the line on which each row of a text starts, and the row's cells."""
    lines = source.text.split("\n")
    line = 0
    while line < len(lines):
        if '"' in lines[line]:
            try:
                cells, line_count = _first_row(lines[line : line + _LONGEST_NOTE], separator)
            except csv.Error as error:
                message = f"line {line + 1} cannot be read as CSV: {error}"
                raise fault(message, file_start(source.name), "shorten or delete it") from None
        else:
            cells = lines[line].split(separator)
            line_count = 1
            if separator == " ":
                cells = list(filter(None, cells))  # Several spaces in a row are one separator.
        yield line, [cell.strip().strip(_INVISIBLE) for cell in cells]
        line += line_count


def _first_row(lines: list[str], separator: str) -> tuple[list[str], int]:
    """Return the cells of the first row, and how many lines it takes.

    A quoted note may go on over several lines. But a quote that is never closed, or that would swallow rows of data, is
    just a character, as in `6" pipe`.
    """
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    cells = next(reader)
    if reader.line_num == 1 and not any("\n" in cell for cell in cells):
        return cells, 1

    further_lines = lines[1 : reader.line_num]
    ends_with_quote = bool(further_lines) and further_lines[-1].rstrip().endswith('"')
    is_closed = ends_with_quote or not cells[-1].endswith("\n")
    if is_closed and not any(_has_data(line, separator) for line in further_lines):
        return cells, reader.line_num
    return _cut_with_stray_quote(lines[0], separator), 1


def _has_data(line: str, separator: str) -> bool:
    """Tell whether a line has a cell that looks like a number, before any quote."""
    cells = line.partition('"')[0].split(separator)
    return any(_STARTS_AS_NUMBER.match(cell) and not _LETTER_OF_A_WORD.search(cell) for cell in cells)


def _cut_with_stray_quote(line: str, separator: str) -> list[str]:
    """Return the cells of a line whose last quote is an ordinary character."""
    before, _, after = line.rpartition('"')
    reader = csv.reader([before + _HIDDEN_QUOTE + after], delimiter=separator, skipinitialspace=True)
    return [cell.replace(_HIDDEN_QUOTE, '"') for cell in next(reader)]
