"""Documents for pdflatex."""

import re
from collections.abc import Iterable

from regenpoint.render.document import Block, Caption, Cell, Code, Figure, Grid, Heading, Maths, Paragraph, number_text
from regenpoint.render.escaping import latex_text
from regenpoint.render.mathematics.latex import latex
from regenpoint.render.mathematics.lines import numbered_lines
from regenpoint.render.tables import LONG_TABLE_ROWS, WIDEST_COLUMN, column_letters

_PREAMBLE = r"""\documentclass[a4paper,fleqn]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=22mm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,caption,graphicx,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\sloppy
\captionsetup{font=small,labelsep=period,skip=4pt}
% A picture at a given scale, or smaller where that would not fit the page.
\newsavebox{\picturebox}
\newcommand{\fitted}[2]{\sbox{\picturebox}{\includegraphics[scale=#1]{#2}}%
  \includegraphics[width=\ifdim\wd\picturebox>\linewidth\linewidth\else\wd\picturebox\fi,
    height=0.8\textheight,keepaspectratio]{#2}}
\begin{document}"""
_LINES_AT_ONCE = 40  # TeX holds a whole `align` in memory, so a long one is cut into several.
_TABLE_LETTERS = 90  # About what the width of the page holds. A wider table has its cells wrapped.
_LETTERS_BETWEEN_COLUMNS = 2


def as_latex(blocks: Iterable[Block], figure_prefix: str = "") -> str:
    """Return a whole LaTeX document. A figure is expected in the file `figure_prefix` + its name + `.pdf`."""
    parts = [_PREAMBLE]
    table_caption = ""
    for block in blocks:
        match block:
            case Heading():
                parts.append(_heading(block))
            case Paragraph():
                parts.append(_paragraph(block))
            case Caption(text):
                table_caption = _caption(text)
            case Grid():
                parts.append(_table(block, table_caption))
                table_caption = ""
            case Maths():
                parts += _equations(block)
            case Figure():
                parts.append(_figure(block, figure_prefix))
    parts.append(r"\end{document}")
    return "\n".join(parts)


def _heading(heading: Heading) -> str:
    """Return the title, or the command that begins a section or a subsection."""
    text = latex_text(heading.text)
    if heading.level == 0:
        return rf"\begin{{center}}\Large {text}\end{{center}}"
    command = "sub" * (heading.level - 1) + "section"
    return rf"\{command}{{{text}}}"


def _paragraph(paragraph: Paragraph) -> str:
    """Return a paragraph after an empty line, with the sign for a convolution that its equations use."""
    runs = [rf"\texttt{{{_cell(run.text)}}}" if isinstance(run, Code) else _cell(run) for run in paragraph.runs()]
    return "\n" + "".join(runs).replace(latex_text("©"), r"$\circledast$")


def _caption(text: str) -> str:
    """Return the command for the caption of a table or a figure."""
    return rf"\caption{{{latex_text(text)}}}"


def _cell(cell: Cell) -> str:
    """Return a text, a number or an expression for use in running text."""
    if isinstance(cell, str):
        return latex_text(cell)
    if isinstance(cell, int | float):
        return f"${_number(cell)}$"
    return f"${latex(cell)}$"


def _number(value: float) -> str:
    """Return a number for maths mode, with any power of ten written out."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number_text(value))
    return text.replace("inf", r"\infty").replace("undefined", r"\text{undefined}")


def _equations(maths: Maths) -> list[str]:
    """Return the `align` environments for some equations. Each equation has its number on its last line."""
    lines = []
    for *earlier_lines, last_line in numbered_lines(maths.lines):
        lines += [rf"&{line} \nonumber" for line in earlier_lines]
        lines.append(f"&{last_line}")

    environments = []
    for first in range(0, len(lines), _LINES_AT_ONCE):
        body = "\\\\\n".join(lines[first : first + _LINES_AT_ONCE])
        environments.append("\n".join([r"\begin{align}", body, r"\end{align}"]))
    return environments


def _figure(figure: Figure, prefix: str) -> str:
    """Return a figure whose picture is in a file with this prefix."""
    picture = rf"\fitted{{{figure.scale:g}}}{{{prefix}{figure.name}.pdf}}"
    return _in_place("figure", picture + _caption(figure.caption))


def _in_place(caption_type: str, content: str) -> str:
    """Return a `figure` or a `table` that does not float, so that it stays after the sentence that leads into it."""
    opening = rf"\par\nopagebreak\medskip\begin{{minipage}}{{\linewidth}}\centering\captionsetup{{type={caption_type}}}"
    return "\n".join([opening, content, r"\end{minipage}\par\medskip"])


def _table(grid: Grid, caption: str) -> str:
    """Return a table below the command for its caption, which may be empty.

    Only a long one is a `longtable`: that can break across pages, but its columns line up only on a second run.
    """
    columns = _column_types(grid)
    head = [r"\toprule", _row(grid.header), r"\midrule"]
    body = [*map(_row, grid.rows), r"\bottomrule"]
    if len(grid.rows) <= LONG_TABLE_ROWS:
        lines = [caption, rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}"]
        return _in_place("table", "\n".join(lines))

    lines = [rf"\begin{{longtable}}{{{columns}}}"]
    if caption:
        lines.append(caption + r" \\")
    lines += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
    return "\n".join(lines)


def _row(cells: Iterable[Cell]) -> str:
    """Return one row of a table."""
    return " & ".join(map(_cell, cells)) + r" \\"


def _column_types(grid: Grid) -> str:
    """Return the specification of a table's columns: at their natural widths if they fit, or else sharing the page."""
    natural_widths = [letters + _LETTERS_BETWEEN_COLUMNS for letters in column_letters(grid)]
    if sum(natural_widths) <= _TABLE_LETTERS:
        return "l" * len(natural_widths)

    widths = [min(width, WIDEST_COLUMN) for width in natural_widths]
    shares = [width / sum(widths) for width in widths]
    return "".join(
        rf">{{\raggedright\arraybackslash}}p{{\dimexpr {share:.3f}\linewidth-2\tabcolsep}}" for share in shares
    )
