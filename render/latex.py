"""Documents for pdflatex."""

from collections.abc import Iterable
from typing import Any

from regenpoint.render.document import (
    Block,
    Caption,
    Figure,
    Grid,
    Heading,
    Maths,
    Paragraph,
    is_number,
    number_latex,
    number_text,
)
from regenpoint.render.escaping import latex_text
from regenpoint.render.mathematics.latex import latex
from regenpoint.render.mathematics.lines import numbered_lines, width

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
# TeX holds a whole `align` in memory, so a long one is cut into several.
_ROWS_AT_ONCE = 40
_TABLE_LETTERS = 90


def aligned(lines: Iterable[Any]) -> list[str]:
    rows = [
        rf"&{row}" + r" \nonumber" * (at < len(each))
        for each in numbered_lines(lines)
        for at, row in enumerate(each, 1)
    ]
    parts = (rows[at : at + _ROWS_AT_ONCE] for at in range(0, len(rows), _ROWS_AT_ONCE))
    return ["\\begin{align}\n" + "\\\\\n".join(part) + "\n\\end{align}" for part in parts]


def as_latex(blocks: Iterable[Block], figure_prefix: str = "") -> str:
    """A whole document. A figure is expected in the file `figure_prefix` + its name + `.pdf`."""
    parts, caption = [_PREAMBLE], ""
    for block in blocks:
        match block:
            case Heading(text, 0):
                parts.append(rf"\begin{{center}}\Large {latex_text(text)}\end{{center}}")
            case Heading(text, level):
                parts.append(rf"\{'sub' * (level - 1)}section{{{latex_text(text)}}}")
            case Paragraph():
                runs = (rf"\texttt{{{_cell(part)}}}" if kind == "code" else _cell(part) for kind, part in block.runs())
                parts.append("\n" + "".join(runs).replace(r"\ensuremath{\copyright}", r"$\circledast$"))
            case Caption(text):
                caption = rf"\caption{{{latex_text(text)}}}"
            case Grid():
                parts.append(_table(block, caption))
                caption = ""
            case Maths(lines):
                parts += aligned(lines)
            case Figure(name, text, _, scale):
                picture = rf"\fitted{{{scale:g}}}{{{figure_prefix}{name}.pdf}}"
                parts.append(_in_place("figure", rf"{picture}\caption{{{latex_text(text)}}}"))
    return "\n".join([*parts, r"\end{document}"])


def _in_place(kind: str, content: str) -> str:
    """Not as a float, so that it stays after the sentence that leads into it."""
    opening = rf"\par\nopagebreak\medskip\begin{{minipage}}{{\linewidth}}\centering\captionsetup{{type={kind}}}"
    return "\n".join([opening, content, r"\end{minipage}\par\medskip"])


def _cell(cell: Any) -> str:
    return latex_text(cell) if isinstance(cell, str) else f"${number_latex(cell) if is_number(cell) else latex(cell)}$"


def letters_in(cell: Any) -> float:
    if isinstance(cell, str):
        return len(cell) + 10 * latex_text(cell).count("U+")
    if is_number(cell):
        return len(text := number_text(cell)) + 3 * ("e" in text)  # A power of ten is written out.
    return width(latex(cell))


def _table(grid: Grid, caption: str) -> str:
    letters = [max(map(letters_in, column)) + 2 for column in zip(grid.header, *grid.rows, strict=True)]
    share = [min(each, 45) for each in letters]
    wrapped = [
        rf">{{\raggedright\arraybackslash}}p{{\dimexpr {each / sum(share):.3f}\linewidth-2\tabcolsep}}"
        for each in share
    ]
    columns = "l" * len(letters) if sum(letters) <= _TABLE_LETTERS else "".join(wrapped)
    header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in [grid.header, *grid.rows])
    body = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    if len(rows) > 30:  # A longtable can break across pages, but its columns line up only on a second run.
        head = [caption + r" \\"] * bool(caption) + [*body[:3], r"\endfirsthead", *body[:3], r"\endhead"]
        return "\n".join([rf"\begin{{longtable}}{{{columns}}}", *head, *body[3:], r"\end{longtable}"])
    table = "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"])
    return _in_place("table", f"{caption}\n{table}")
