"""Documents for pdflatex. One with letters of other alphabets also compiles with LuaLaTeX and XeLaTeX."""

from collections.abc import Iterable, Sequence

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
)
from regenpoint.render.escaping import coded_characters, command_for, latex_text, without_codes
from regenpoint.render.tables import LONG_TABLE_ROWS, column_letters, in_parts, squeezed
from regenpoint.render.typesetting import Formula, Numbering, Piece, Series, Target, number_latex, pieces

_CLASS = r"\documentclass[a4paper,fleqn]{article}"
_LATIN_FONTS = r"""\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}"""
_FONTS_FOR_OTHER_ALPHABETS = r"""% pdflatex shows the letters that it lacks by their codes.
% To see them all, run lualatex or xelatex, and name a font that has them after \setmainfont.
\usepackage{iftex}
\ifPDFTeX
\newcommand{\bycode}[1]{\GenericWarning{}{pdflatex has no letter U+#1. Run lualatex or xelatex}[U+#1]}
\newcommand{\bycyrillic}[2]{{\fontencoding{T2A}\fontfamily{cmr}\selectfont#2}}
\newcommand{\bycodeonly}[2]{\bycode{#1}}
\IfFileExists{t2aenc.def}{\usepackage[T2A,T1]{fontenc}\let\cyrillic\bycyrillic}%
  {\usepackage[T1]{fontenc}\let\cyrillic\bycodeonly}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
DECLARATIONS
\else
\usepackage{fontspec}
\tracinglostchars=2
\IfFontExistsTF{FreeSerif}{\setmainfont{FreeSerif}}{\IfFontExistsTF{DejaVu Serif}{\setmainfont{DejaVu Serif}}{}}
\fi"""
_LAYOUT = r"""\usepackage[margin=22mm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,caption,graphicx,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\renewcommand{\arraystretch}{1.15}
\sloppy
\clubpenalty=10000
\widowpenalty=10000
\captionsetup{font=small,labelsep=period,skip=4pt}
% A picture at a given scale, or smaller where that would not fit the page.
\newsavebox{\picturebox}
\newcommand{\fitted}[2]{\sbox{\picturebox}{\includegraphics[scale=#1]{#2}}%
  \includegraphics[width=\ifdim\wd\picturebox>\linewidth\linewidth\else\wd\picturebox\fi,
    height=0.8\textheight,keepaspectratio]{#2}}
\begin{document}"""
_IN_T2A = range(0x400, 0x460)  # Today's Slavic letters, which pdflatex has if its Cyrillic fonts are installed.

_EQUATION_LETTERS = 76  # A line of 10 points, without its number.
_LINES_AT_ONCE = 40  # TeX holds a whole `align` in memory, so a long one is cut into several.
_TABLE_LETTERS = 92  # About what the width of the page holds. A wider table has its cells wrapped.
_LETTERS_BETWEEN_COLUMNS = 2.5


def as_latex(blocks: Iterable[Block], figure_prefix: str = "") -> str:
    """Return a whole LaTeX document. A figure is expected in the file `figure_prefix` + its name + `.pdf`."""
    body = _Writer(list(blocks), figure_prefix).body()
    return "\n".join([_CLASS, _fonts(coded_characters(body)), _LAYOUT, without_codes(body), r"\end{document}"])


def _fonts(foreign: list[str]) -> str:
    """Return the lines that choose the fonts, given the characters that the standard ones lack."""
    if not foreign:
        return _LATIN_FONTS
    declarations = []
    for char in foreign:
        code = f"{ord(char):04X}"
        shown = rf"\cyrillic{{{code}}}{{{command_for(char)}}}" if ord(char) in _IN_T2A else rf"\bycode{{{code}}}"
        declarations.append(rf"\DeclareUnicodeCharacter{{{code}}}{{{shown}}}")
    return _FONTS_FOR_OTHER_ALPHABETS.replace("DECLARATIONS", "\n".join(declarations))


class _Writer:
    """Writes the blocks of one document."""

    def __init__(self, blocks: Sequence[Block], figure_prefix: str) -> None:
        self._blocks = blocks
        self._figure_prefix = figure_prefix
        self._numbering = Numbering(blocks, _EQUATION_LETTERS)

    def body(self) -> str:
        """Return all that stands between the beginning and the end of the document."""
        parts = []
        table_caption = ""
        for position, block in enumerate(self._blocks):
            match block:
                case Heading():
                    parts.append(self._heading(block))
                case Paragraph():
                    parts.append("\n" + self._text(block))
                case Items(items):
                    lines = [rf"\item {self._text(item)}" for item in items]
                    parts += [r"\begin{enumerate}\setlength{\itemsep}{0pt}", *lines, r"\end{enumerate}"]
                case Caption(text):
                    table_caption = self._caption(text, position)
                case Grid():
                    for part in in_parts(block):
                        parts.append(self._table(part, table_caption))
                        table_caption = ""
                case Maths():
                    parts += self._equations(position)
                case Figure():
                    picture = rf"\fitted{{{block.scale:g}}}{{{self._figure_prefix}{block.name}.pdf}}"
                    parts.append(_in_place("figure", picture + "\n" + self._caption(block.caption, position)))
        return "\n".join(parts)

    def _heading(self, heading: Heading) -> str:
        """Return the title, or the command that begins a section or a subsection."""
        text = self._text(Words(heading.text))
        if heading.level == 0:
            return rf"\begin{{center}}\Large {text}\end{{center}}"
        command = "sub" * (heading.level - 1) + "section"
        return f"\n\\{command}{{{text}}}"

    def _text(self, content: Cell) -> str:
        """Return running text, or the content of a table's cell."""
        return "".join(map(self._piece, pieces(content)))

    def _piece(self, piece: Piece) -> str:
        """Return a piece of running text."""
        match piece:
            case str():
                return latex_text(piece)
            case Code(text):
                return rf"\texttt{{{latex_text(text)}}}"
            case Formula(latex):
                return f"${latex}$"
            case Reference():
                return "--".join(map(_reference, self._numbering.ends(piece)))
        return f"${number_latex(piece)}$"

    def _caption(self, text: Cell, position: int) -> str:
        """Return the commands for the caption of a table or a figure."""
        [target] = self._numbering.targets[position]
        return rf"\caption{{{self._text(text)}}}{_label(target)}"

    def _equations(self, position: int) -> list[str]:
        """Return the `align` environments for some equations. Each equation has its number on its last line."""
        lines = []
        for equation, target in zip(self._numbering.lines[position], self._numbering.targets[position], strict=True):
            lines += [rf"&{line} \nonumber" for line in equation[:-1]]
            lines.append(f"&{equation[-1]}{_label(target)}")

        environments = []
        for first in range(0, len(lines), _LINES_AT_ONCE):
            body = "\\\\\n".join(lines[first : first + _LINES_AT_ONCE])
            environments.append("\n".join([r"\begin{align}", body, r"\end{align}"]))
        return environments

    def _table(self, grid: Grid, caption: str) -> str:
        """Return a table below the command for its caption, which may be empty.

        Only a long one is a `longtable`: that can break across pages, but its columns line up only on a second run.
        """
        columns = _column_types(grid)
        head = [r"\toprule", self._row(grid.header), r"\midrule"]
        body = [*map(self._row, grid.rows), r"\bottomrule"]
        if len(grid.rows) <= LONG_TABLE_ROWS:
            lines = [caption, rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}"]
            return _in_place("table", "\n".join(lines))

        # Even without a caption, a `longtable` takes the next number.
        lines = [rf"\begin{{longtable}}{{{columns}}}"]
        if caption:
            lines.append(caption + r" \\")
        lines += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
        if not caption:
            lines.append(r"\addtocounter{table}{-1}")
        return "\n".join(lines)

    def _row(self, cells: Iterable[Cell]) -> str:
        """Return one row of a table."""
        return " & ".join(map(self._text, cells)) + r" \\"


def _label(target: Target) -> str:
    """Return the command that names a numbered thing, if it has a name."""
    return rf"\label{{{target.name}}}" if target.name else ""


def _reference(target: Target) -> str:
    """Return the command that gives the number of a thing."""
    if target.series is Series.EQUATION:
        return rf"\eqref{{{target.name}}}"
    return rf"{target.series}~\ref{{{target.name}}}"


def _in_place(caption_type: str, content: str) -> str:
    """Return a `figure` or a `table` that does not float, so that it stays where the text speaks of it."""
    keep = r"\nopagebreak" if caption_type == "table" else ""
    opening = rf"\par{keep}\medskip\begin{{minipage}}{{\linewidth}}\centering\captionsetup{{type={caption_type}}}"
    return "\n".join([opening, content, r"\end{minipage}\par\medskip"])


def _column_types(grid: Grid) -> str:
    """Return the specification of a table's columns: at their natural widths if they fit, or else sharing the page."""
    natural_widths = [letters + _LETTERS_BETWEEN_COLUMNS for letters in column_letters(grid)]
    if sum(natural_widths) <= _TABLE_LETTERS:
        return "l" * len(natural_widths)

    widths = squeezed(natural_widths, _TABLE_LETTERS)
    shares = [width / sum(widths) for width in widths]
    return "".join(
        rf">{{\raggedright\arraybackslash}}p{{\dimexpr {share:.3f}\linewidth-2\tabcolsep}}" for share in shares
    )
