"""Documents for a browser or a notebook. A page needs no script and no other file.

The printers of mathematics are imported only where they are used, since they need sympy.
"""

import base64
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

from regenpoint.dsl.console import printable
from regenpoint.render.document import Block, Caption, Cell, Code, Figure, Grid, Heading, Maths, Paragraph, number_text

_NOTEBOOK_ROWS = 400  # A longer table is cut short in a notebook, which stores all that it shows.
_EQUATION_LETTERS = 72  # About what a line of the page holds beside an equation's number.
_BARRED = re.compile(r"<mover>((?:(?!<mover>).)*?)<mo[^>]*>&#x000AF;</mo></mover>")

# These styles are given in place, because a notebook does not have the page's style sheet.
_BAR_STYLE = "border-top:1px solid;padding-top:.12em"
_EQUATIONS_STYLE = (
    "display:grid;grid-template-columns:1fr max-content;gap:.6em 1em;align-items:center;padding:.5em 0 .5em 1.5em"
)
_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
{heading}
<nav>{links}</nav>
{body}
</body>
</html>
"""


def as_html(blocks: Iterable[Block], most_rows: int | None = _NOTEBOOK_ROWS) -> str:
    """Return a document as a fragment of a page. Its tables show at most so many rows, or all for None."""
    equation_numbers = itertools.count(1)
    table_numbers = itertools.count(1)
    figure_numbers = itertools.count(1)
    parts = []
    for position, block in enumerate(blocks):
        match block:
            case Heading(text, level):
                parts.append(f'<h{level + 1} id="{_anchor(position)}">{_text(text)}</h{level + 1}>')
            case Paragraph():
                parts.append(_paragraph(block))
            case Caption(text):
                parts.append(f'<p class="caption">Table {next(table_numbers)}. {_text(text)}</p>')
            case Grid():
                parts.append(_table(block, most_rows))
            case Maths():
                parts.append(_equations(block, equation_numbers))
            case Figure():
                parts.append(_figure(block, next(figure_numbers)))
    return "\n".join(parts)


def as_page(blocks: Sequence[Block]) -> str:
    """Return a document as a whole page, with links to its sections. The first block must be its title."""
    headings = {position: block for position, block in enumerate(blocks) if isinstance(block, Heading)}
    links = [
        f'<a href="#{_anchor(position)}">{_text(heading.text)}</a>'
        for position, heading in headings.items()
        if heading.level == 1
    ]
    first_heading, _, body = as_html(blocks, most_rows=None).partition("\n")
    return _PAGE.format(
        title=_text(headings[0].text),
        style=Path(__file__).with_name("page.css").read_text(encoding="utf-8"),
        heading=first_heading,
        links=" ".join(links),
        body=body,
    )


def _anchor(position: int) -> str:
    """Return the id of the heading that has this position among the blocks."""
    return f"part{position}"


def _text(text: str) -> str:
    """Return markup that shows a user's text as it is."""
    return escape(printable(text))


def _paragraph(paragraph: Paragraph) -> str:
    """Return a paragraph, with the sign for a convolution that its equations use."""
    runs = [f"<code>{_text(run.text)}</code>" if isinstance(run, Code) else _cell(run) for run in paragraph.runs()]
    text = "".join(runs).replace("©", "⊛")
    return f"<p>{text}</p>"


def _table(grid: Grid, most_rows: int | None) -> str:
    """Return a table, and below it the number of any rows that are left out."""
    header = _row(grid.header, "th")
    body = "\n".join(_row(row, "td") for row in grid.rows[:most_rows])
    table = f'<div class="wide"><table>\n{header}\n{body}\n</table></div>'
    if most_rows and len(grid.rows) > most_rows:
        table += f"\n<p>{len(grid.rows) - most_rows:,} more rows</p>"
    return table


def _row(cells: Sequence[Cell], tag: str) -> str:
    """Return a row of a table, with each cell in an element of this tag."""
    return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in cells) + "</tr>"


def _cell(cell: Cell) -> str:
    """Return the markup of a text, a number or an expression."""
    if isinstance(cell, str):
        return _text(cell)
    if isinstance(cell, int | float):
        return _text(number_text(cell))
    from regenpoint.render.mathematics.latex import latex

    return _mathml(latex(cell))


def _mathml(latex: str) -> str:
    """Return LaTeX as MathML, with each overbar drawn as a border.

    A survival function's bar is all that tells it from the distribution function, and browsers draw MathML's faintly.
    """
    from regenpoint.render.mathematics.mathml import mathml

    return _BARRED.sub(rf'<mrow style="{_BAR_STYLE}">\1</mrow>', mathml(latex))


def _equations(maths: Maths, numbers: Iterator[int]) -> str:
    """Return displayed equations in two columns, of which the second has the next of the `numbers`."""
    from regenpoint.render.mathematics.lines import numbered_lines

    rows = []
    for lines in numbered_lines(maths.lines, _EQUATION_LETTERS):
        equation = "<br>".join(map(_mathml, lines))
        rows.append(f"<span>{equation}</span><span>({next(numbers)})</span>")
    return f'<div class="wide" style="{_EQUATIONS_STYLE}">\n' + "\n".join(rows) + "\n</div>"


def _figure(figure: Figure, number: int) -> str:
    """Return a figure that holds its own picture, as SVG."""
    source = "data:image/svg+xml;base64," + base64.b64encode(figure.image("svg")).decode()
    caption = _text(figure.caption)
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>Figure {number}. {caption}</figcaption></figure>'
