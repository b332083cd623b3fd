"""What results and reports are made of, whatever the format. All strings here are plain text.

A document is a sequence of blocks. This module does not import sympy, so that a table of numbers is quick to print.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    import sympy
    from sympy.core.relational import Relational

    from regenpoint.algebra.closed_forms.polynomials import Factored

SLOT = "\ufffc"
"""Marks the place of a symbol in a paragraph. It is Unicode's object replacement character."""

_USUAL_DIGITS = 10  # The significant digits that a result shows.
_FLOAT_DIGITS = 17  # Enough to tell any two floats apart.
_STEADY_DIGITS = 12  # Rounding to so many removes the noise of a multiplication, as in 0.30000000000000004.
_UNBOUNDED_DIGITS = 2  # Of a value whose interval has no end.

Cell: TypeAlias = "str | float | Words | Setting | Paragraph | sympy.Basic"
"""What a table can hold."""

Inline: TypeAlias = "Cell | Reference"
"""What can fill a slot of a paragraph. A string there is shown as it is."""

Run: TypeAlias = "str | float | Code | Words | Setting | Reference | sympy.Basic"
"""A part of running text."""

Equation: TypeAlias = "Relational | tuple[sympy.Expr, sympy.Expr | Factored] | tuple[sympy.Expr, ...]"
"""A relation of sympy's, or two or more sides that are equal."""


class Heading(NamedTuple):
    """The title at level 0, a section's heading at level 1, and a subsection's at level 2."""

    text: str
    level: int = 1


class Code(NamedTuple):
    """A part of a paragraph that quotes the model's own words."""

    text: str


class Words(NamedTuple):
    """A user's text, in which labels such as `N_{pm}` are typeset."""

    text: str


class Setting(NamedTuple):
    """A symbol with its value, as in λ = 0.01, which is set as one formula."""

    symbol: "sympy.Basic"
    value: "float | sympy.Basic"


class Reference(NamedTuple):
    """The number of the table, the figure or the equations with this key: "Table 2", "Figure 1" or "(3)–(5)"."""

    key: str
    only_last: bool = False
    """Whether it means just the last of those equations."""


class Paragraph(NamedTuple):
    """Running text. What stands between backticks is code, and each `SLOT` stands for the next of the `symbols`."""

    text: str
    symbols: Sequence[Inline] = ()

    def runs(self) -> Iterator[Run]:
        """Yield the parts in order. A paragraph in a slot gives its own."""
        first, *others = self.text.split(SLOT, len(self.symbols))
        yield from _text_and_code(first)
        for symbol, text in zip(self.symbols, others, strict=False):
            if isinstance(symbol, Paragraph):
                yield from symbol.runs()
            else:
                yield symbol
            yield from _text_and_code(text)


def prose(template: str, *parts: Inline) -> Paragraph:
    """Return running text with the parts in place of each `{}`. A user's text goes in as a part, and so stays text."""
    assert template.count("{}") == len(parts), template
    return Paragraph(template.replace("{}", SLOT), parts)


def _text_and_code(text: str) -> Iterator[str | Code]:
    """Yield the parts of a text outside and inside pairs of backticks, apart from those that are empty."""
    for position, part in enumerate(re.split("`(.*?)`", text)):
        is_inside = position % 2 == 1
        if part:
            yield Code(part) if is_inside else part


class Items(NamedTuple):
    """A numbered list."""

    items: Sequence[Paragraph]


class Caption(NamedTuple):
    """The caption of the table that follows."""

    text: str | Paragraph
    key: str = ""
    """What a `Reference` calls the table. Keys are ours, never a user's, and have only letters, digits and hyphens."""


class Grid(NamedTuple):
    """A table, with as many cells in each row as in the header."""

    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]

    def columns(self) -> list[tuple[Cell, ...]]:
        """Return the cells of each column, with its header first."""
        return list(zip(self.header, *self.rows, strict=True))


class Maths(NamedTuple):
    """Displayed equations."""

    lines: Sequence[Equation]
    key: str = ""
    """What a `Reference` calls them."""


class Figure(NamedTuple):
    """A picture, which is drawn only when its format is known."""

    name: str
    """What a `Reference` calls it, and part of its file's name where it needs a file."""
    caption: str | Paragraph
    image: Callable[[str], bytes]
    """Returns the picture in a format such as `svg` or `pdf`."""
    scale: float = 1.0
    """The ratio of its size on a page to its own, if there is room."""
    cautions: Callable[[], Sequence[str]] | None = None
    """Returns the warnings that only drawing it can tell."""


Block = Heading | Paragraph | Items | Caption | Grid | Maths | Figure


def rounded(value: float, digits: int) -> float:
    """Return a value rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")


def supported(value: float, error: float, most: int = _USUAL_DIGITS) -> float | str:
    """Return a value up to the last digit whose unit is at least its error, or text if that leaves no digit.

    It has at `most` so many digits, unless those would round it to 1: a small risk is never rounded away.

    >>> supported(0.0123456, 3e-6), supported(0.0123456, 0, most=3), supported(3e-14, 1e-12)
    (0.01235, 0.0123, '0 ± 1e-12')
    """
    if not math.isfinite(value):
        return value
    if not error < math.inf:
        return "unknown"
    if error > abs(value):
        return f"0 ± {abs(value) + error:.0e}"
    if error > abs(value) / 2:
        return f"{value:.0e} ± {error:.0e}"

    digits = _FLOAT_DIGITS
    if error:
        first_place = math.floor(math.log10(abs(value)))
        last_place = math.ceil(math.log10(error))
        digits = first_place - last_place + 1
    shown = rounded(value, max(1, min(digits, most)))
    if shown == 1:
        return rounded(value, max(1, min(digits, _FLOAT_DIGITS)))
    return shown


def with_interval(value: float, low: float, high: float) -> list[float]:
    """Return a value up to the first digit that its interval leaves open, and the ends with one digit more.

    The ends are rounded outwards.
    """
    margin = (high - low) / 2
    if margin == math.inf:
        return [rounded(number, _UNBOUNDED_DIGITS) for number in (value, low, high)]
    leaves_a_digit_open = margin > 10.0**-_USUAL_DIGITS * abs(value)
    if not leaves_a_digit_open:
        return [rounded(number, _USUAL_DIGITS) for number in (value, low, high)]

    # A value that is smaller than its margin still shows its first digit.
    open_size = min(margin, abs(value)) if value else margin
    place = math.floor(math.log10(open_size))
    step = 10.0 ** (place - 1)
    return [
        round(value, -place),
        rounded(math.floor(low / step) * step, _STEADY_DIGITS),
        rounded(math.ceil(high / step) * step, _STEADY_DIGITS),
    ]


def number_text(value: float) -> str:
    """Return a number with the usual digits, or with all of them if it would wrongly read as 1."""
    if math.isnan(value):
        return "undefined"
    text = f"{value + 0.0:.{_USUAL_DIGITS}g}"  # Adding 0 turns −0 into 0.
    if text == "1" and value != 1:
        return repr(value)
    return text
