"""What one cell says: a duration, with the file's decimal mark."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.data.tables import Cell, Content, Header
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.names import normal
from regenpoint.numerics.arrays import Array

POINT = "."
COMMA = ","

_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?", "."}
_TOO_LONG = 60  # No number that anyone means has so many characters.
_ENOUGH_VOTES = 200  # More would only cost time: a number with the other mark is refused wherever it stands.

_NUMBER = re.compile(r"\+?(?P<digits>[0-9.,' ]*[0-9][0-9.,' ]*?)(?P<exponent>[eE][+-]?[0-9]{1,3})?")
_WHOLE_PART = re.compile(r"[0-9]*|[1-9][0-9]{0,2}([.,' ][0-9]{3})+")  # Plain, or in groups of three.
_FRACTION = re.compile("[0-9]*")
_NOT_A_DIGIT = re.compile("[^0-9]")
_CLOCK_TIME = re.compile(r"(?P<hours>[0-9]{1,9}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?")
_SUPERSCRIPT = re.compile("[¹²³⁰-⁹]")  # Normalising the text would turn 10³ into 103.
_PLAIN_NUMBER = {POINT: re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?"), COMMA: re.compile("[0-9]{1,20}(,[0-9]{1,20})?")}
_STARTS_WITH_LETTER = re.compile(r"\W*[^\W\d]")


class Bounds(NamedTuple):
    """The least and the most that a duration can have been."""

    low: float
    high: float


def is_missing(content: Content) -> bool:
    """Tell whether a cell is marked as having no value, as by `NA`. An empty cell is not."""
    return str(content).casefold() in _MISSING


def is_word(content: Content) -> bool:
    """Tell whether a cell holds words. A mistyped number such as `3 h` does not, nor does a formula or its error."""
    if not isinstance(content, str) or content.startswith(("=", "#")):
        return False
    return bool(_STARTS_WITH_LETTER.match(content))


def is_duration(content: Content) -> bool:
    """Tell whether a cell holds a duration under either decimal mark."""
    return bool(duration(content, POINT) or duration(content, COMMA))


def number(content: Content, mark: str) -> float | None:
    """Return the one number that a cell holds, or None if it holds a range or no number at all."""
    bounds = duration(content, mark)
    if bounds is None or bounds.low != bounds.high:
        return None
    return bounds.low


def duration(content: Content, mark: str) -> Bounds | None:
    """Return the duration that a cell holds under this decimal mark, or None if it holds none.

    >>> duration("1.200,5", COMMA)
    Bounds(low=1200.5, high=1200.5)
    >>> duration("1:30+", POINT)
    Bounds(low=1.5, high=inf)
    >>> duration("10..20", POINT)
    Bounds(low=10.0, high=20.0)
    """
    if not isinstance(content, str):
        return Bounds(float(content), float(content)) if 0 <= content < math.inf else None
    if len(content) >= _TOO_LONG or _SUPERSCRIPT.search(content):
        return None
    # A spreadsheet's user types a leading apostrophe to keep a cell as text.
    text = normal(content).replace("’", "'").lstrip("'")

    ends = text.split("..")
    if len(ends) == 2 and not ends[1].startswith("."):
        low = _number(ends[0].strip(), mark)
        high = _number(ends[1].strip(), mark)
        if low is None or high is None or low > high:
            return None
        return Bounds(low, high)

    value = _number(text.removesuffix("+").strip(), mark)
    if value is None:
        return None
    return Bounds(value, math.inf if text.endswith("+") else value)


def _number(text: str, mark: str) -> float | None:
    """Return the finite number without a minus sign that a text spells, or None. The form h:mm gives hours."""
    clock_time = _CLOCK_TIME.fullmatch(text)
    if clock_time:
        seconds = float((clock_time["seconds"] or "0").replace(COMMA, POINT))
        return int(clock_time["hours"]) + int(clock_time["minutes"]) / 60 + seconds / 3600

    parts = _NUMBER.fullmatch(text)
    if not parts:
        return None
    whole, _, fraction = parts["digits"].strip().partition(mark)
    if not _WHOLE_PART.fullmatch(whole) or not _FRACTION.fullmatch(fraction):
        return None
    ungrouped = _NOT_A_DIGIT.sub("", whole)
    exponent = parts["exponent"] or ""
    value = float(f"0{ungrouped}.{fraction}{exponent}")
    return value if value < math.inf else None


def plain_numbers(contents: list[Content], mark: str) -> Array:
    """Return the number in each cell that has only digits and the decimal mark, and NaN for any other.

    Nearly every cell is such, and this is many times as fast as `duration`.
    """
    is_plain = _PLAIN_NUMBER[mark].fullmatch
    texts = [text.replace(COMMA, POINT) if is_plain(text) else "nan" for text in map(str, contents)]
    return np.array(list(map(float, texts)))


def decimal_mark(header: Header, columns: list[int]) -> str:
    """Return the mark under which some columns are numbers. Where both would do and they differ, the user must say.

    Each cell that is a number under one mark only votes for that. Without a majority, the mark is the point.
    """
    sheet = header.sheet
    votes = {POINT: 0, COMMA: 0}
    doubtful = []
    for cell in _texts_with(POINT + COMMA, header, columns):
        with_point = duration(cell.content, POINT)
        with_comma = duration(cell.content, COMMA)
        if with_point == with_comma:
            continue
        if with_comma is None:
            votes[POINT] += 1
        elif with_point is None:
            votes[COMMA] += 1
        elif COMMA in cell.text or sheet.separator == ";":
            # Nothing else suggests a country in which `1.250` is over a thousand.
            doubtful.append(cell)
        if votes[POINT] + votes[COMMA] >= _ENOUGH_VOTES:
            break

    if doubtful and not any(votes.values()):
        first = doubtful[0]
        # A file of one column has no separator, so the semicolon at which it was cut says nothing.
        has_one_column = len(header.contents) == len(sheet.rows[first.row]) == 1
        if not (has_one_column and POINT in first.text):
            message = f"`{first.text}` could have a decimal mark or a thousands separator"
            raise fault(message, sheet.span_of(first), "say which with `--decimal point` or `--decimal comma`")

    mark = COMMA if votes[COMMA] > votes[POINT] else POINT
    _refuse_mixed_marks(header, columns, mark)
    return mark


def _texts_with(marks: str, header: Header, columns: list[int]) -> Iterator[Cell]:
    """Yield the cells of some columns that are text with one of these marks, other than times of day."""
    has_mark = re.compile(f"[{marks}]").search
    for column in columns:
        for row, content in enumerate(header.below(column), header.body.start):
            if isinstance(content, str) and has_mark(content) and ":" not in content:
                yield Cell(row, column, content)


def _refuse_mixed_marks(header: Header, columns: list[int], mark: str) -> None:
    """Refuse numbers such as `1.250` among others such as `2,5`, unless one such as `1.250,5` shows them as grouped."""
    if mark == POINT and header.sheet.separator == COMMA:
        return  # There a comma within a cell was quoted on purpose.
    other = COMMA if mark == POINT else POINT
    cells = _texts_with(other, header, columns)
    grouped = [cell for cell in cells if _has_mark(cell, other) and duration(cell.content, mark)]
    if grouped and not any(_has_mark(cell, mark) for cell in grouped):
        message = f"`{grouped[0].text}` has another mark than the other numbers"
        hint = f"use one decimal mark; if `{other}` groups thousands, name the mark with `--decimal`"
        raise fault(message, header.sheet.span_of(grouped[0]), hint)


def _has_mark(cell: Cell, mark: str) -> bool:
    """Tell whether a cell has this mark, other than in the two points between bounds."""
    return mark in cell.text.replace("..", "")
