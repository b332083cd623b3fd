"""Documents for a terminal."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from regenpoint.dsl.console import printable
from regenpoint.render.document import (
    Block,
    Cell,
    Code,
    Equation,
    Grid,
    Heading,
    Maths,
    Paragraph,
    Reference,
    Run,
    Setting,
    Words,
    number_text,
)

if TYPE_CHECKING:
    from regenpoint.algebra.closed_forms.polynomials import Factored

_COLUMNS = 110
_UNDERLINES = {0: "=", 1: "-"}  # By the level of the heading.
_FIRST_INDENT = " " * 2
_LATER_INDENT = " " * 6
_BRACKET_OR_OPERATOR = re.compile(r"[()]| [-+/] ")


def as_text(blocks: Iterable[Block]) -> str:
    """Return a document as plain text. Captions, figures and lists, which only reports have, are left out."""
    parts = []
    for block in blocks:
        match block:
            case Heading():
                parts.append(_heading(block))
            case Paragraph():
                parts.append(_paragraph(block))
            case Grid():
                parts.append(_table(block))
            case Maths(equations):
                parts.append("\n".join(map(_equation, equations)))
    return "\n\n".join(part for part in parts if part)


def cell_text(cell: "Cell | Run | Factored") -> str:
    """Return a text, a number or an expression as one line that is safe to print. A reference has no text here."""
    match cell:
        case str(text) | Words(text):
            return printable(text)
        case int() | float():
            return number_text(cell)
        case Code(text):
            return f"`{printable(text)}`"
        case Paragraph():
            return "".join(map(cell_text, cell.runs()))
        case Setting(symbol, value):
            return f"{cell_text(symbol)} = {cell_text(value)}"
        case Reference():
            return ""
    from regenpoint.render.mathematics import plain

    return plain(cell)


def _heading(heading: Heading) -> str:
    """Return a heading with a line below it, or with a colon after it if it is a minor one."""
    text = printable(heading.text)
    if heading.level in _UNDERLINES:
        return text + "\n" + _UNDERLINES[heading.level] * len(heading.text)
    return text + ":"


def _paragraph(paragraph: Paragraph) -> str:
    """Return a paragraph broken into lines."""
    return textwrap.fill(cell_text(paragraph), _COLUMNS, break_on_hyphens=False)


def _table(grid: Grid) -> str:
    """Return a table with its columns aligned at the left, and a rule below the header."""
    columns = []
    for cells in grid.columns():
        header, *body = map(cell_text, cells)
        width = max(map(len, [header, *body]))
        columns.append([text.ljust(width) for text in [header, "-" * width, *body]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


class _Break(NamedTuple):
    """A space at which a line of an equation may end."""

    position: int
    depth: int
    """The number of brackets around it."""


def _equation(equation: Equation) -> str:
    """Return an equation, indented and broken into lines before its operators."""
    text = " = ".join(map(cell_text, equation)) if isinstance(equation, tuple) else cell_text(equation)
    lines = []
    start = 0
    candidates: list[_Break] = []
    for next_break in _breaks_in(text):
        while candidates and next_break.position - start > _COLUMNS - len(_LATER_INDENT):
            end = _best_break(candidates, start).position
            lines.append(text[start:end])
            start = end + 1
            candidates = [candidate for candidate in candidates if candidate.position > end]
        candidates.append(next_break)
    lines.append(text[start:])
    return _FIRST_INDENT + f"\n{_LATER_INDENT}".join(lines)


def _breaks_in(text: str) -> Iterator[_Break]:
    """Yield the places where a line may end: before each sign of a sum or a quotient, and at the end of the text."""
    depth = 0
    for mark in _BRACKET_OR_OPERATOR.finditer(text):
        if mark[0] == "(":
            depth += 1
        elif mark[0] == ")":
            depth -= 1
        else:
            yield _Break(mark.start(), depth)
    yield _Break(len(text), depth)


def _best_break(candidates: list[_Break], line_start: int) -> _Break:
    """Return the last of the breaks in the line's second half that are within the fewest brackets."""
    late = [candidate for candidate in candidates if candidate.position - line_start > _COLUMNS // 2]
    if not late:
        return candidates[-1]
    return min(reversed(late), key=lambda candidate: candidate.depth)
