"""Documents for a terminal."""

import textwrap
from collections.abc import Iterable
from typing import Any

from regenpoint.dsl.diagnostics import printable
from regenpoint.render.document import Block, Grid, Heading, Maths, Paragraph, is_number, number_text

_COLUMNS = 110


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return printable(cell)
    if is_number(cell):
        return number_text(cell)
    from regenpoint.render.mathematics import plain

    return plain(cell)


def as_text(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(printable(text) + ("\n" + "=-"[level] * len(text) if level < 2 else ":"))
            case Paragraph(text):
                parts.append(textwrap.fill(printable(text), _COLUMNS, break_on_hyphens=False))
            case Grid():
                parts.append(_table(block))
            case Maths(lines):
                parts.append("\n".join(map(_equation, lines)))
    return "\n\n".join(part for part in parts if part)


def _table(grid: Grid) -> str:
    rows = [list(map(cell_text, row)) for row in [grid.header, *grid.rows]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _equation(line: Any) -> str:
    text = " = ".join(map(cell_text, line)) if isinstance(line, tuple) else cell_text(line)
    first, *terms = text.replace(" + ", "\n+ ").replace(" - ", "\n- ").replace(" / ", "\n/ ").split("\n")
    rows = ["  " + first]
    for term in terms:
        if len(rows[-1]) + len(term) >= _COLUMNS:
            rows.append("     ")
        rows[-1] += " " + term
    return "\n".join(rows)
