"""What one cell says: a duration, with the file's decimal mark."""

import math
import re
from typing import NamedTuple

from regenpoint.data.tables import Cell, Content, Sheet
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.names import normal

POINT = "."
COMMA = ","

_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?", "."}
_TOO_LONG = 60  # No number that anyone means has so many characters.
_ENOUGH_VOTES = 1000  # More would only cost time: a number with the other mark is refused wherever it stands.

_NUMBER = re.compile(r"\+?(?P<digits>[0-9.,' ]*[0-9][0-9.,' ]*?)(?P<exponent>[eE][+-]?[0-9]{1,3})?")
_WHOLE_PART = re.compile(r"[0-9]*|[1-9][0-9]{0,2}([.,' ][0-9]{3})+")  # Plain, or in groups of three.
_FRACTION = re.compile("[0-9]*")
_NOT_A_DIGIT = re.compile("[^0-9]")
_CLOCK_TIME = re.compile(r"(?P<hours>[0-9]{1,9}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?")
_SUPERSCRIPT = re.compile("[¹²³⁰-⁹]")  # Normalising the text would turn 10³ into 103.
_PLAIN_NUMBER = {POINT: re.compile(r"[0-9]+(\.[0-9]+)?"), COMMA: re.compile("[0-9]+(,[0-9]+)?")}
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
    if len(content) >= _TOO_LONG:
        return None
    if _PLAIN_NUMBER[mark].fullmatch(content):  # Nearly every cell is, and this way is several times as fast.
        plain = float(content.replace(COMMA, POINT))
        return Bounds(plain, plain)
    if _SUPERSCRIPT.search(content):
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


def decimal_mark(table: Sheet, cells: list[Cell]) -> str:
    """Return the mark under which these cells are numbers. Where both would do and they differ, the user must say.

    Each cell that is a number under one mark only votes for that. Without a majority, the mark is the point.
    """
    texts = [cell for cell in cells if isinstance(cell.content, str) and ":" not in cell.content]
    if table.separator == COMMA and not any(COMMA in cell.text for cell in texts):
        return POINT
    votes = {POINT: 0, COMMA: 0}
    doubtful = []
    for cell in texts:
        if votes[POINT] + votes[COMMA] >= _ENOUGH_VOTES:
            break
        if cell.text.isdigit():
            continue
        with_point = duration(cell.content, POINT)
        with_comma = duration(cell.content, COMMA)
        if with_point == with_comma:
            continue
        if with_comma is None:
            votes[POINT] += 1
        elif with_point is None:
            votes[COMMA] += 1
        elif COMMA in cell.text or table.separator == ";":
            # Nothing else suggests a country in which `1.250` is over a thousand.
            doubtful.append(cell)

    if doubtful and not any(votes.values()):
        first = doubtful[0]
        # A file of one column has no separator, so the semicolon at which it was cut says nothing.
        has_one_column = len(table.rows[texts[0].row]) == 1
        if not (has_one_column and POINT in first.text):
            message = f"`{first.text}` could have a decimal mark or a thousands separator"
            raise fault(message, table.span_of(first), "say which with `--decimal point` or `--decimal comma`")

    mark = COMMA if votes[COMMA] > votes[POINT] else POINT
    _refuse_mixed_marks(table, texts, mark)
    return mark


def _refuse_mixed_marks(table: Sheet, cells: list[Cell], mark: str) -> None:
    """Refuse numbers such as `1.250` among others such as `2,5`, unless one such as `1.250,5` shows them as grouped."""
    if mark == POINT and table.separator == COMMA:
        return  # There a comma within a cell was quoted on purpose.
    other = COMMA if mark == POINT else POINT
    grouped = [cell for cell in cells if _has_mark(cell, other) and duration(cell.content, mark)]
    if grouped and not any(_has_mark(cell, mark) for cell in grouped):
        message = f"`{grouped[0].text}` has another mark than the other numbers"
        hint = f"use one decimal mark; if `{other}` groups thousands, name the mark with `--decimal`"
        raise fault(message, table.span_of(grouped[0]), hint)


def _has_mark(cell: Cell, mark: str) -> bool:
    """Tell whether a cell has this mark, other than in the two points between bounds."""
    return mark in cell.text.replace("..", "")
