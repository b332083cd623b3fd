"""Documents for a browser or a notebook. A page needs no script and no other file."""

import base64
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from regenpoint.dsl.diagnostics import printable
from regenpoint.render.document import Block, Caption, Figure, Grid, Heading, Maths, Paragraph, is_number, number_text

_NOTEBOOK_ROWS = 400
_ROOM = 72
_BARRED = re.compile(r"<mover>((?:(?!<mover>).)*?)<mo[^>]*>&#x000AF;</mo></mover>")


def as_html(blocks: Iterable[Block], most_rows: int | None = _NOTEBOOK_ROWS) -> str:
    parts, (equations, tables, figures) = [], (itertools.count(1) for _ in range(3))
    for at, block in enumerate(blocks):
        match block:
            case Heading(text, level):
                parts.append(f'<h{level + 1} id="part{at}">{_text(text)}</h{level + 1}>')
            case Paragraph():
                runs = (f"<code>{_cell(part)}</code>" if kind == "code" else _cell(part) for kind, part in block.runs())
                parts.append(f"<p>{''.join(runs).replace('©', '⊛')}</p>")
            case Caption(text):
                parts.append(f'<p class="caption">Table {next(tables)}. {_text(text)}</p>')
            case Grid(header, rows):
                body = "\n".join(_row(row, "td") for row in rows[:most_rows])
                parts.append(f'<div class="wide"><table>\n{_row(header, "th")}\n{body}\n</table></div>')
                parts += [f"<p>{len(rows) - most_rows:,} more rows</p>"] if most_rows and len(rows) > most_rows else []
            case Maths(lines):
                parts.append(_equations(lines, equations))
            case Figure(_, caption, image, _):
                source = "data:image/svg+xml;base64," + base64.b64encode(image("svg")).decode()
                text = _text(caption)
                below = f"<figcaption>Figure {next(figures)}. {text}</figcaption>"
                parts.append(f'<figure><img src="{source}" alt="{text}">{below}</figure>')
    return "\n".join(parts)


def as_page(blocks: Sequence[Block]) -> str:
    """A whole page. The first block is its title."""
    headings = [(at, _text(each.text), each.level) for at, each in enumerate(blocks) if isinstance(each, Heading)]
    links = " ".join(f'<a href="#part{at}">{text}</a>' for at, text, level in headings if level == 1)
    title, _, body = as_html(blocks, None).partition("\n")
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{headings[0][1]}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{title}\n<nav>{links}</nav>\n{body}\n</body>\n</html>\n"
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _row(cells: Sequence[Any], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in cells) + "</tr>"


def _cell(cell: Any) -> str:
    if isinstance(cell, str) or is_number(cell):
        return _text(cell if isinstance(cell, str) else number_text(cell))
    from regenpoint.render.mathematics.latex import latex

    return _mathml(latex(cell))


def _mathml(text: str) -> str:
    from regenpoint.render.mathematics.mathml import mathml

    # A survival function's bar is all that tells it from the distribution function, and browsers draw MathML's faintly.
    return _BARRED.sub(r'<mrow style="border-top:1px solid;padding-top:.12em">\1</mrow>', mathml(text))


def _equations(lines: Sequence[Any], numbers: Iterator[int]) -> str:
    from regenpoint.render.mathematics.lines import numbered_lines

    rows = (
        f"<span>{'<br>'.join(map(_mathml, rows))}</span><span>({next(numbers)})</span>"
        for rows in numbered_lines(lines, _ROOM)
    )
    style = (
        "display:grid;grid-template-columns:1fr max-content;gap:.6em 1em;align-items:center;padding:.5em 0 .5em 1.5em"
    )
    return f'<div class="wide" style="{style}">\n' + "\n".join(rows) + "\n</div>"
