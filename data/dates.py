"""Dates and timestamps as text, and the order of day, month and year in a file.

The order is never chosen cell by cell, as lenient parsers do: one order must fit every date of the file.
"""

import datetime
import re
from enum import StrEnum
from typing import NamedTuple

from regenpoint.data.tables import Cell, Content, Sheet, complaint
from regenpoint.dsl.diagnostics import fault, wrong_call
from regenpoint.dsl.names import normal


class Order(StrEnum):
    """The order of day, month and year in a date that is all numbers."""

    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


_MONTHS = "january february march april may june july august september october november december"
_FIRST_SHORT_YEAR = 69  # A year of two digits lies from 1969 to 2068, as in POSIX.
_HALF_DAY = 12
_TOO_LONG = 60  # No date has so many characters.

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_TIME = (
    r"(?:(?:T|,?\s+)(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})"


def _form(date: str) -> re.Pattern[str]:
    """Return the pattern for a form of date, with the weekday and the time that it may have."""
    return re.compile(_WEEKDAY + date + _TIME, re.IGNORECASE | re.ASCII)


_PLAIN_FORMS = (
    _form(r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})"),
    _form(r"(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])"),
    _form(rf"{_DAY}[-/. ]*{_MONTH_NAME}[-/., ]*{_YEAR}"),
    _form(rf"{_MONTH_NAME}[-/. ]+{_DAY}[-/, ]+{_YEAR}"),
)
# Most ISO timestamps, and only valid ones. The standard library reads them several times as fast.
_USUAL_FORM = re.compile(r"(19|20)\d\d-(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])( ([01]\d|2[0-3])(:[0-5]\d){1,2})?", re.ASCII)
_OPEN_FORM = _form(r"(?P<first>\d{1,2})(?P<mark>[-/.]) ?(?P<middle>\d{1,2})(?P=mark) ?(?P<last>\d{4}|\d\d)")


class _Day(NamedTuple):
    """The parts of a date, as they are written."""

    year: str
    month: str
    day: str


def order_named(text: str | None) -> Order | None:
    """Return the order that the user gives, if any."""
    if text is None:
        return None
    if text not in list(Order):
        raise wrong_call(f"`{text}` is no order of day, month and year", "it is `dmy`, `mdy` or `ymd`")
    return Order(text)


def is_date(content: Content) -> bool:
    """Tell whether a cell holds a date under some order."""
    return any(moment(content, order) for order in Order)


def has_open_order(content: Content) -> bool:
    """Tell whether a date does not show its order by its form, as `03/04/2021` does not."""
    parts = _OPEN_FORM.fullmatch(_cleaned(content))
    return parts is not None and parts["mark"] != "."


def moment(content: Content, order: Order) -> datetime.datetime | None:
    """Return the moment that a cell holds, or None if it holds none. A date alone means its midnight.

    >>> print(moment("3/4/21 1:05 PM", Order.MONTH_FIRST), moment("2021-03-04", Order.DAY_FIRST))
    2021-03-04 13:05:00 2021-03-04 00:00:00
    """
    text = _cleaned(content)
    if _USUAL_FORM.fullmatch(text):
        return datetime.datetime.fromisoformat(text)
    for form in _PLAIN_FORMS:
        parts = form.fullmatch(text)
        if parts:
            return _moment(_Day(parts["year"], parts["month"], parts["day"]), parts)
    parts = _OPEN_FORM.fullmatch(text)
    if not parts:
        return None
    first, middle, last = parts.group("first", "middle", "last")
    if order is Order.DAY_FIRST:
        return _moment(_Day(last, middle, first), parts)
    if order is Order.MONTH_FIRST:
        return _moment(_Day(last, first, middle), parts)
    return _moment(_Day(first, middle, last), parts) if len(first) == len(last) else None


def _cleaned(content: Content) -> str:
    """Return a cell's text with plain spaces and digits, or nothing if it is too long for a date."""
    text = str(content)
    if len(text) >= _TOO_LONG:
        return ""
    return normal(text).lstrip("'")


def _moment(date: _Day, time: re.Match[str]) -> datetime.datetime | None:
    """Return the moment with these parts, or None if the calendar or the clock has none such."""
    year = int(date.year)
    if len(date.year) <= 2:
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    since_midnight = _time_of_day(time)
    if since_midnight is None:
        return None
    try:
        midnight = datetime.datetime(year, _month(date.month), int(date.day), tzinfo=_zone(time["zone"]))
        return midnight + since_midnight
    except (ValueError, OverflowError):
        return None


def _month(text: str) -> int:
    """Return the number of a month from its digits or the start of its English name, or 0 if there is none."""
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS.split(), start=1):
        if name.startswith(text.casefold()):
            return number
    return 0


def _time_of_day(time: re.Match[str]) -> datetime.timedelta | None:
    """Return the time since midnight, or None if no clock shows it. The end of a day may be written 24:00."""
    hour = int(time["hour"] or 0)
    if time["half"]:
        if hour > _HALF_DAY:
            return None
        hour %= _HALF_DAY
        if time["half"] in "pP":
            hour += _HALF_DAY
    seconds = float((time["second"] or "0").replace(",", "."))
    length = datetime.timedelta(hours=hour, minutes=int(time["minute"] or 0), seconds=seconds)
    return length if length <= datetime.timedelta(days=1) else None


def _zone(text: str | None) -> datetime.tzinfo | None:
    """Return the time zone that a timestamp names, if any."""
    if not text:
        return None
    if text.isalpha():
        return datetime.UTC
    digits = text[1:].replace(":", "")
    offset = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return datetime.timezone(-offset if text[0] == "-" else offset)


def find_order(sheet: Sheet, cells: list[Cell]) -> Order | None:
    """Return the order under which these cells are dates, or None if no cell depends on it.

    With points between its parts, a date starts with the day. Where two orders fit and differ, the user must say.
    """
    open_cells = [cell for cell in cells if _OPEN_FORM.fullmatch(_cleaned(cell.content)) and is_date(cell.content)]
    if not open_cells:
        return None
    if not any(has_open_order(cell.content) for cell in open_cells):
        return Order.DAY_FIRST

    orders = list(Order)
    for cell in open_cells:
        orders = [order for order in orders if moment(cell.content, order)]
        if not orders:
            message = complaint(cell, "has day and month in another order than the dates before it")
            raise fault(message, sheet.span_of(cell), "write all dates alike, best as 2021-03-25")
    for cell in open_cells:
        _refuse_ambiguous(sheet, cell, orders)
    return orders[0]


def _refuse_ambiguous(sheet: Sheet, cell: Cell, orders: list[Order]) -> None:
    """Ask for the order, if a cell is another date under each of those that fit."""
    readings = [moment(cell.content, order) for order in orders]
    if len(set(readings)) > 1:
        days = " or ".join(f"{reading.day} {reading:%B %Y}" for reading in readings if reading)
        message = complaint(cell, f"could be {days}: the order of day and month is ambiguous")
        choices = " or ".join(f"`--dates {order}`" for order in orders)
        raise fault(message, sheet.span_of(cell), f"say which with {choices}")


def refuse_half_converted(sheet: Sheet, cells: list[Cell]) -> None:
    """Refuse a worksheet's dates if they look as though they were imported with day and month swapped.

    A spreadsheet that expects the other order turns 03/04/2021 into the wrong date, and leaves 25/04/2021 as text.
    """
    texts = [cell for cell in cells if has_open_order(cell.content) and is_date(cell.content)]
    if not texts or any(_fits_both_orders(cell.content) for cell in texts):
        return
    others = [moment(cell.content, Order.DAY_FIRST) for cell in cells if not has_open_order(cell.content)]
    days = [instant.day for instant in others if instant]
    if days and max(days) <= len(_MONTHS.split()):
        message = complaint(texts[0], "is text among dates, whose day and month the spreadsheet may have swapped")
        raise fault(message, sheet.span_of(texts[0]), "use the file that they were imported from, or retype the text")


def _fits_both_orders(content: Content) -> bool:
    """Tell whether a cell is a date with the day first, and also with the month first."""
    return bool(moment(content, Order.DAY_FIRST) and moment(content, Order.MONTH_FIRST))
