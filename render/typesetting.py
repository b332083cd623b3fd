"""What the writers of LaTeX, HTML and Word share: running text as a few kinds of piece, and the numbers of things.

The printers of mathematics are imported only where they are used, since they need sympy.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

from regenpoint.render.document import (
    Block,
    Caption,
    Cell,
    Code,
    Figure,
    Maths,
    Paragraph,
    Reference,
    Run,
    Setting,
    Words,
    number_text,
)
from regenpoint.render.labels import Text, label_latex, parse_label

if TYPE_CHECKING:
    import sympy

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Formula(NamedTuple):
    """Mathematics within a line of text."""

    latex: str


Piece = str | float | Code | Formula | Reference


def pieces(content: Cell) -> Iterator[Piece]:
    """Yield running text, or the content of a table's cell, in the pieces that a writer must know."""
    runs: Iterable[Run] = [content] if not isinstance(content, Paragraph) else _with_convolution_sign(content).runs()
    for run in runs:
        yield from _pieces_of(run)


def _with_convolution_sign(paragraph: Paragraph) -> Paragraph:
    """Return a paragraph with the sign that typeset equations use. Users' text is in its slots, and keeps any ©."""
    return paragraph._replace(text=paragraph.text.replace("©", "⊛"))


def _pieces_of(run: Run) -> Iterator[Piece]:
    """Yield the pieces of one run."""
    match run:
        case str() | int() | float() | Code() | Reference():
            yield run
        case Words(text):
            for part in parse_label(text):
                yield part.text if isinstance(part, Text) else Formula(label_latex((part,)))
        case Setting(symbol, value):
            yield Formula(f"{_latex(symbol)} = {_latex(value)}")
        case _:
            yield Formula(_latex(run))


def _latex(value: "float | sympy.Basic") -> str:
    """Return a number or an expression for maths mode."""
    if isinstance(value, int | float):
        return number_latex(value)
    from regenpoint.render.mathematics.latex import latex

    return latex(value)


def number_latex(value: float) -> str:
    """Return a number for maths mode, with any power of ten written out."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number_text(value))
    return text.replace("inf", r"\infty").replace("undefined", r"\text{undefined}")


def number_in_print(value: float) -> str:
    """Return a number as text with a true minus sign, and with any power of ten written out."""
    text = number_text(value).replace("inf", "∞").replace("undefined", "–")
    digits, _, power = text.partition("e")
    digits = digits.replace("-", "−")
    if not power:
        return digits
    return f"{digits} × 10{str(int(power)).translate(_RAISED)}"


class Series(StrEnum):
    """The things that are numbered, each kind on its own."""

    EQUATION = "Equation"
    TABLE = "Table"
    FIGURE = "Figure"


class Target(NamedTuple):
    """One numbered thing."""

    series: Series
    number: int
    name: str
    """What the document calls it, such as `eq:kernels-first`. It is empty if nothing can refer to it."""


_PREFIXES = {Series.EQUATION: "eq", Series.TABLE: "tab", Series.FIGURE: "fig"}


class Numbering:
    """The numbers of a document's equations, tables and figures, which are known before anything is written.

    Equations are broken into lines of `room` letters, and short ones share a line and its number.
    """

    def __init__(self, blocks: Sequence[Block], room: float) -> None:
        self.lines: dict[int, list[list[str]]] = {}
        """For the position of each block of equations, the lines that belong to each of its numbers."""
        self.targets: dict[int, list[Target]] = {}
        """For the position of each block that has numbers, one target for each."""
        self._named: dict[str, list[Target]] = {}
        self._counts: Counter[Series] = Counter()

        for position, block in enumerate(blocks):
            match block:
                case Caption(_, key):
                    self._add(position, Series.TABLE, key)
                case Figure():
                    self._add(position, Series.FIGURE, block.name)
                case Maths(equations, key):
                    from regenpoint.render.mathematics.lines import numbered_lines

                    self.lines[position] = numbered_lines(equations, room)
                    self._add(position, Series.EQUATION, key, len(self.lines[position]))

    def ends(self, reference: Reference) -> list[Target]:
        """Return what a reference names: one thing, or the first and the last of several equations."""
        ends = self._named[reference.key]
        return ends[-1:] if reference.only_last else ends

    def _add(self, position: int, series: Series, key: str, count: int = 1) -> None:
        """Give a block so many numbers. If it has a key, the first and the last of them get names."""
        name = f"{_PREFIXES[series]}:{key}"
        names = {count - 1: f"{name}-last", 0: name} if key else {}
        first = self._counts[series] + 1
        self._counts[series] += count
        self.targets[position] = [Target(series, first + step, names.get(step, "")) for step in range(count)]
        self._named[key] = [target for target in self.targets[position] if target.name]
