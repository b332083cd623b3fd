"""Documents for a browser or a notebook. A page needs no script and no other file.

The printers of mathematics are imported only where they are used, since they need sympy.
"""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path

from regenpoint.dsl.console import printable
from regenpoint.render.document import (
    Block,
    Caption,
    Cell,
    Code,
    Figure,
    Grid,
    Heading,
    Items,
    Maths,
    Paragraph,
    Reference,
    Words,
    number_text,
)
from regenpoint.render.text import cell_text
from regenpoint.render.typesetting import Formula, Numbering, Piece, Series, Target, number_in_print, pieces

_NOTEBOOK_ROWS = 400  # A longer table is cut short in a notebook, which stores all that it shows.
_EQUATION_LETTERS = 72  # About what a line of the page holds beside an equation's number.
_BARRED = re.compile(r"<mover>((?:(?!<mover>).)*?)<mo[^>]*>&#x000AF;</mo></mover>")
_PRIME = re.compile(r"<m[io]>&#x02032;</m[io]>")

# These styles are given in place, because a notebook does not have the page's style sheet.
_BAR_STYLE = "border-top:1px solid;padding-top:.12em"
_PRIME_STYLE = "font-size:1.5em;position:relative;top:.25em"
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
    return _Writer(list(blocks), most_rows, number_text).body()


def as_page(blocks: Sequence[Block]) -> str:
    """Return a document as a whole page, with links to its sections. The first block must be its title."""
    headings = {position: block for position, block in enumerate(blocks) if isinstance(block, Heading)}
    links = [
        f'<a href="#{_anchor(position)}">{_escaped(heading.text)}</a>'
        for position, heading in headings.items()
        if heading.level == 1
    ]
    first_heading, _, body = _Writer(blocks, None, number_in_print).body().partition("\n")
    return _PAGE.format(
        title=_escaped(headings[0].text),
        style=Path(__file__).with_name("page.css").read_text(encoding="utf-8"),
        heading=first_heading,
        links=" ".join(links),
        body=body,
    )


class _Writer:
    """Writes the blocks of one document. `number_style` gives the text of a number."""

    def __init__(self, blocks: Sequence[Block], most_rows: int | None, number_style: Callable[[float], str]) -> None:
        self._blocks = blocks
        self._most_rows = most_rows
        self._number_style = number_style
        self._numbering = Numbering(blocks, _EQUATION_LETTERS)

    def body(self) -> str:
        """Return the markup of all the blocks."""
        parts = []
        for position, block in enumerate(self._blocks):
            match block:
                case Heading(text, level):
                    parts.append(f'<h{level + 1} id="{_anchor(position)}">{self._text(Words(text))}</h{level + 1}>')
                case Paragraph():
                    parts.append(f"<p>{self._text(block)}</p>")
                case Items(items):
                    parts += ["<ol>", *(f"<li>{self._text(item)}</li>" for item in items), "</ol>"]
                case Caption(text):
                    [target] = self._numbering.targets[position]
                    parts.append(f'<p class="caption"{_id(target)}>Table {target.number}. {self._text(text)}</p>')
                case Grid():
                    parts.append(self._table(block))
                case Maths():
                    parts.append(self._equations(position))
                case Figure():
                    parts.append(self._figure(block, position))
        return "\n".join(parts)

    def _text(self, content: Cell) -> str:
        """Return the markup of running text, or of the content of a table's cell."""
        return "".join(map(self._piece, pieces(content)))

    def _piece(self, piece: Piece) -> str:
        """Return the markup of a piece of running text."""
        match piece:
            case str():
                return _escaped(piece)
            case Code(text):
                return f"<code>{_escaped(text)}</code>"
            case Formula(latex):
                return _mathml(latex)
            case Reference():
                return "–".join(map(_link, self._numbering.ends(piece)))
        return _escaped(self._number_style(piece))

    def _table(self, grid: Grid) -> str:
        """Return a table, and below it the number of any rows that are left out."""
        header = self._row(grid.header, "th")
        body = "\n".join(self._row(row, "td") for row in grid.rows[: self._most_rows])
        table = f'<div class="wide"><table>\n{header}\n{body}\n</table></div>'
        if self._most_rows and len(grid.rows) > self._most_rows:
            table += f"\n<p>{len(grid.rows) - self._most_rows:,} more rows</p>"
        return table

    def _row(self, cells: Sequence[Cell], tag: str) -> str:
        """Return a row of a table, with each cell in an element of this tag."""
        return "<tr>" + "".join(f"<{tag}>{self._text(cell)}</{tag}>" for cell in cells) + "</tr>"

    def _equations(self, position: int) -> str:
        """Return displayed equations in two columns, of which the second has their numbers."""
        rows = []
        for lines, target in zip(self._numbering.lines[position], self._numbering.targets[position], strict=True):
            equation = "<br>".join(map(_mathml, lines))
            rows.append(f"<span{_id(target)}>{equation}</span><span>({target.number})</span>")
        return f'<div class="wide" style="{_EQUATIONS_STYLE}">\n' + "\n".join(rows) + "\n</div>"

    def _figure(self, figure: Figure, position: int) -> str:
        """Return a figure that holds its own picture, as SVG."""
        [target] = self._numbering.targets[position]
        source = "data:image/svg+xml;base64," + base64.b64encode(figure.image("svg")).decode()
        picture = f'<img src="{source}" alt="{_escaped(cell_text(figure.caption))}">'
        caption = f"<figcaption>Figure {target.number}. {self._text(figure.caption)}</figcaption>"
        return f"<figure{_id(target)}>{picture}{caption}</figure>"


def _anchor(position: int) -> str:
    """Return the id of the heading that has this position among the blocks."""
    return f"part{position}"


def _id(target: Target) -> str:
    """Return the attribute that lets links lead to a numbered thing, if it has a name."""
    return f' id="{target.name}"' if target.name else ""


def _link(target: Target) -> str:
    """Return the number of a thing, as a link to it."""
    text = f"({target.number})" if target.series is Series.EQUATION else f"{target.series}&nbsp;{target.number}"
    return f'<a href="#{target.name}">{text}</a>'


def _escaped(text: str) -> str:
    """Return markup that shows a user's text as it is."""
    return escape(printable(text))


def _mathml(latex: str) -> str:
    """Return LaTeX as MathML, with each overbar drawn as a border.

    A survival function's bar is all that tells it from the distribution function, and browsers draw MathML's faintly.
    A prime is enlarged for the same reason.
    """
    from regenpoint.render.mathematics.mathml import mathml

    markup = _BARRED.sub(rf'<mrow style="{_BAR_STYLE}">\1</mrow>', mathml(latex))
    return _PRIME.sub(f'<mi style="{_PRIME_STYLE}">′</mi>', markup)
