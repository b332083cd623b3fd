"""What results and reports are made of, whatever the format. All strings here are plain text."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Heading(NamedTuple):
    text: str
    level: int = 1


class Paragraph(NamedTuple):
    text: str


class Grid(NamedTuple):
    """A table. A cell is text, a number, or a sympy expression."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


class Maths(NamedTuple):
    """Sympy relations, or pairs of a left side and a right side that may be a Factored."""

    lines: Sequence[Any]


class Figure(NamedTuple):
    """`image` gives the picture in a format such as `svg` or `pdf`."""

    name: str
    caption: str
    image: Callable[[str], bytes]


Block = Heading | Paragraph | Grid | Maths | Figure


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def number_text(value: float) -> str:
    if math.isnan(value):
        return "undefined"
    text = f"{value + 0.0:.10g}"
    return repr(value) if text == "1" and value != 1 else text


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float)
