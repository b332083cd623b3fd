"""Documents for a browser or a notebook. A page needs no script and no other file."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from regenpoint.dsl.diagnostics import printable
from regenpoint.render.document import Block, Figure, Grid, Heading, Maths, Paragraph, is_number, number_text
from regenpoint.render.escaping import unescaped

_NOTEBOOK_ROWS = 400
_BARRED = re.compile(r"<mover>((?:(?!<mover>).)*?)<mo[^>]*>&#x000AF;</mo></mover>")


def as_html(blocks: Iterable[Block], most_rows: int | None = _NOTEBOOK_ROWS) -> str:
    parts = []
    for at, block in enumerate(blocks):
        match block:
            case Heading(text, level):
                parts.append(f'<h{level + 1} id="part{at}">{_text(text)}</h{level + 1}>')
            case Paragraph(text):
                parts.append(f"<p>{re.sub('`(.*?)`', _code, _text(text).replace('©', '⊛'))}</p>")
            case Grid(header, rows):
                body = "\n".join(_row(row, "td") for row in rows[:most_rows])
                parts.append(f'<div class="wide"><table>\n{_row(header, "th")}\n{body}\n</table></div>')
                parts += [f"<p>{len(rows) - most_rows:,} more rows</p>"] if most_rows and len(rows) > most_rows else []
            case Maths(lines):
                parts.append(_equations(lines))
            case Figure(_, caption, image):
                source = "data:image/svg+xml;base64," + base64.b64encode(image("svg")).decode()
                text = _text(caption)
                parts.append(f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>')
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


def _code(quoted: re.Match[str]) -> str:
    return f"<code>{quoted[1]}</code>"


def _row(cells: Sequence[Any], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in cells) + "</tr>"


def _cell(cell: Any) -> str:
    if isinstance(cell, str) or is_number(cell):
        return _text(cell if isinstance(cell, str) else number_text(cell))
    from regenpoint.render.mathematics import latex

    return _mathml(latex(cell))


def _mathml(text: str) -> str:
    from latex2mathml.converter import convert

    # The converter copies the inside of \text{…} as it is, so names go round it and are escaped here.
    words: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        words.append(_text(unescaped(found[1])))
        return rf"\text{{@{len(words) - 1}@}}"

    text = re.sub(r"\\text\{((?:\\.|[^{}\\]|\{(?:\\.|[^{}\\])*\})*)\}", set_aside, text)
    markup = convert(r"\displaystyle " + re.sub(r"\\big[lr]?(?=[(/)])", "", text))
    # A survival function's bar is all that tells it from the distribution function, and browsers draw MathML's faintly.
    markup = _BARRED.sub(r'<mrow style="border-top:1px solid;padding-top:.12em">\1</mrow>', markup)
    return re.sub(r"@(\d+)@", lambda found: words[int(found[1])], markup)


def _equations(lines: Sequence[Any]) -> str:
    from regenpoint.render.lines import equation_lines

    rows = (
        f'<span style="text-align:right">{_mathml(left) if left else ""}</span><span>{_mathml("{}" + right)}</span>'
        for line in lines
        for left, right in equation_lines(line)
    )
    style = (
        "display:grid;grid-template-columns:max-content max-content;gap:.5em .2em;align-items:baseline;padding:.5em 1em"
    )
    return f'<div class="wide" style="{style}">\n' + "\n".join(rows) + "\n</div>"
