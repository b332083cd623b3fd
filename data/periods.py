"""Which columns a duration lies between, when the user writes END-START in place of a heading.

Either side is a heading, or `DATE+TIME` for a log that keeps the two apart. `previous(…)` takes it one row up.
Headings may have hyphens of their own, so the text is cut at whichever one leaves headings on both sides.
"""

import re
from typing import NamedTuple

from regenpoint.data.headings import Names, spells
from regenpoint.data.tables import Content, Header
from regenpoint.dsl.diagnostics import fault, listed, wrong_call

_MINUS = re.compile("[-−–]")
_PREVIOUS = re.compile(r"previous\s*\((?P<inner>.*)\)", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"\((?P<inner>.*)\)")


class Side(NamedTuple):
    """Where the starts or the ends of durations stand."""

    columns: tuple[int, ...]
    """One column; or that of the date, and that of the time of day."""
    is_previous: bool


class Period(NamedTuple):
    """The columns between which durations lie."""

    end: Side
    start: Side

    @property
    def columns(self) -> tuple[int, ...]:
        """Every column that it takes."""
        return self.end.columns + self.start.columns

    @property
    def looks_back(self) -> bool:
        """Whether it takes two rows."""
        return self.start.is_previous or self.end.is_previous


class _Spelling(NamedTuple):
    """One way to read a side of END-START."""

    headings: list[str]
    is_previous: bool


def is_in_period(content: Content, names: Names) -> bool:
    """Tell whether a cell could be a heading in some END-START that the user has written."""
    for text in names.renamed:
        for end, start in _cuts(text):
            for spelling in _spellings(end) + _spellings(start):
                if any(spells(content, heading) for heading in spelling.headings):
                    return True
    return False


def possible_periods(text: str, header: Header) -> set[Period]:
    """Return the ways in which a text names columns under these headings as END-START."""
    periods = set()
    for end_text, start_text in _cuts(text):
        end = _side(end_text, header)
        start = _side(start_text, header)
        if end and start:
            periods.add(Period(end, start))
    return periods


def find_period(text: str, header: Header) -> Period:
    """Return the columns that a text names as END-START. It must do so in exactly one way."""
    periods = possible_periods(text, header)
    if not periods:
        headings = listed(str(content) for content in header.contents if content != "")
        raise wrong_call(f"no column is headed `{text}`", f"the headings are {headings}")
    if len(periods) > 1:
        raise wrong_call(f"`{text}` can be cut into two headings in several ways", "put each heading in brackets")
    period = periods.pop()
    if period.start == period.end:
        raise wrong_call(f"`{text}` starts where it ends", "for the row above, write `previous(HEADING)`")
    for column in period.columns:
        if header.contents.count(header.contents[column]) > 1:
            raise fault(f"two columns are headed `{header.text(column)}`", header.span(column), "rename one")
    return period


def _cuts(text: str) -> list[tuple[str, str]]:
    """Return what stands before and after each minus sign."""
    cuts = [(text[: minus.start()].strip(), text[minus.end() :].strip()) for minus in _MINUS.finditer(text)]
    return [cut for cut in cuts if all(cut)]


def _spellings(text: str) -> list[_Spelling]:
    """Return the ways to read one side, the most literal first."""
    spellings = [_Spelling([text], is_previous=False)]
    previous = _PREVIOUS.fullmatch(text)
    wrapped = previous or _IN_BRACKETS.fullmatch(text)
    inner = wrapped["inner"] if wrapped else text
    spellings.append(_Spelling([inner], is_previous=bool(previous)))
    if inner.count("+") == 1:
        spellings.append(_Spelling(inner.split("+"), is_previous=bool(previous)))
    return [spelling for spelling in spellings if all(heading.strip() for heading in spelling.headings)]


def _side(text: str, header: Header) -> Side | None:
    """Return the columns that one side names, or None if the file does not have them."""
    for spelling in _spellings(text):
        columns = [_column(heading, header) for heading in spelling.headings]
        if None not in columns:
            return Side(tuple(column for column in columns if column is not None), spelling.is_previous)
    return None


def _column(heading: str, header: Header) -> int | None:
    """Return the column with a heading, or None if there is none. One that is spelt just so comes first."""
    if heading.strip() in header.contents:
        return header.contents.index(heading.strip())
    return next((column for column, content in enumerate(header.contents) if spells(content, heading)), None)
