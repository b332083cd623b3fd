"""Documents for Word, with its own equations, tables, headings and numbering, so that an author can go on editing."""

import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from docx.enum.table import WD_ALIGN_VERTICAL, WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Emu, Length, Mm, Pt
from docx.table import _Cell as WordCell
from docx.table import _Row as WordRow
from docx.text.paragraph import Paragraph as WordParagraph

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
)
from regenpoint.render.mathematics.omml import omml
from regenpoint.render.tables import LONG_TABLE_ROWS, column_letters, in_parts, squeezed
from regenpoint.render.text import cell_text
from regenpoint.render.typesetting import Formula, Numbering, Series, Target, number_in_print, pieces
from regenpoint.render.word_template import (
    LIST_STYLE,
    TABLE_FONT_SIZE,
    TABLE_STYLE,
    TEXT_WIDTH,
    add_field,
    append,
    blank_document,
    xml,
)

_LONGEST_TITLE = 255  # In characters. A document's properties take no more.
_ABOVE_FIGURE = Pt(12)  # About one line of text.
_TALLEST_FIGURE = Mm(205)  # It leaves room on the page for a heading, a sentence and the caption.
_EQUATION_NUMBER_WIDTH = Mm(12)
_EQUATION_LETTERS = 66  # Fewer than in LaTeX, since Cambria Math is wider than TeX's font.

_LETTER_WIDTH = Mm(1.9)  # A digit of a table's type, with a little to spare.
_LETTERS_BETWEEN_COLUMNS = 3
_SMALLEST_FONT_SIZE = 6
_THICK_RULE = 8  # In eighths of a point.
_THIN_RULE = 4


def as_word(blocks: Iterable[Block]) -> bytes:
    """Return a document as the content of a `.docx` file."""
    blocks = list(blocks)
    writer = _Writer(Numbering(blocks, _EQUATION_LETTERS))
    for position, block in enumerate(blocks):
        writer.add(block, position)
    content = io.BytesIO()
    writer.document.save(content)
    return content.getvalue()


class _Writer:
    """Adds blocks to the end of a Word document."""

    def __init__(self, numbering: Numbering) -> None:
        self.document = blank_document()
        self._numbering = numbering
        self._bookmarks = 0
        self._follows_a_table = False
        self._lead: WordParagraph | None = None
        """The last block, if that was running text."""

    def add(self, block: Block, position: int) -> None:
        """Add a block. A table or an equation stays on the page of the text that leads into it.

        A figure does not: the text before it is often about the previous figure, and belongs with that.
        """
        if self._lead is not None and isinstance(block, Caption | Maths | Items):
            self._lead.paragraph_format.keep_with_next = True
        self._lead = None

        match block:
            case Heading():
                self._add_heading(block)
            case Paragraph():
                self._lead = self.document.add_paragraph()
                self._fill(self._lead, block)
            case Items(items):
                for item in items:
                    self._fill(self.document.add_paragraph(style=LIST_STYLE), item)
            case Caption(text):
                caption = self._add_caption(text, position)
                caption.paragraph_format.keep_with_next = True
            case Grid():
                for part in in_parts(block):
                    self._add_grid(part)
                    self._follows_a_table = True
            case Maths():
                self._add_equations(position)
            case Figure():
                self._add_figure(block, position)
        self._follows_a_table = isinstance(block, Grid | Maths)

    def _add_heading(self, heading: Heading) -> None:
        """Add a heading. The title goes into the document's properties too."""
        self._fill(self.document.add_heading("", heading.level), Words(heading.text))
        if heading.level == 0:
            self.document.core_properties.title = printable(heading.text)[:_LONGEST_TITLE]

    def _fill(self, paragraph: WordParagraph, content: Cell, font_size: Length | None = None) -> None:
        """Add running text, or the content of a table's cell, to a paragraph. Code is set in italics."""
        for piece in pieces(content):
            match piece:
                case Formula(latex):
                    append(paragraph._p, omml(latex))
                case Reference():
                    self._add_reference(paragraph, piece)
                case Code(text):
                    paragraph.add_run(printable(text)).italic = True
                case _:
                    run = paragraph.add_run(printable(piece) if isinstance(piece, str) else number_in_print(piece))
                    if font_size is not None:
                        run.font.size = font_size

    def _add_number(self, paragraph: WordParagraph, target: Target) -> None:
        """Add the number of a thing, as a field that Word counts again when the author adds or removes one."""
        field = add_field(paragraph, rf"SEQ {target.series} \* ARABIC", target.number)
        if target.name:
            self._bookmarks += 1
            field.addprevious(xml("w:bookmarkStart", id=self._bookmarks, name=_bookmark(target)))
            field.addnext(xml("w:bookmarkEnd", id=self._bookmarks))

    def _add_reference(self, paragraph: WordParagraph, reference: Reference) -> None:
        """Add the numbers that a reference names, as fields that follow those numbers and link to them."""
        for step, target in enumerate(self._numbering.ends(reference)):
            is_equation = target.series is Series.EQUATION
            dash = "–" if step else ""
            paragraph.add_run(f"{dash}(" if is_equation else f"{target.series}\u00a0")
            add_field(paragraph, rf"REF {_bookmark(target)} \h", target.number)
            if is_equation:
                paragraph.add_run(")")

    def _add_caption(self, text: Cell, position: int) -> WordParagraph:
        """Add the caption of a table or a figure."""
        [target] = self._numbering.targets[position]
        caption = self.document.add_paragraph(f"{target.series} ", style="Caption")
        self._add_number(caption, target)
        caption.add_run(". ")
        self._fill(caption, text)
        return caption

    def _add_empty_table(self, row_count: int, widths: Sequence[Length]) -> list[WordRow]:
        """Add a centred table with columns of these widths, and return its rows. No row breaks across pages."""
        if self._follows_a_table:  # Word would join the two.
            self.document.add_paragraph(style=TABLE_STYLE)
        table = self.document.add_table(row_count, len(widths))
        table.alignment = WD_TABLE_ALIGNMENT.CENTER
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width

        style_id = self.document.styles[TABLE_STYLE].style_id
        rows = list(table.rows)
        for row in rows:
            append(row._tr.get_or_add_trPr(), xml("w:cantSplit"))
            for cell, width in zip(row.cells, widths, strict=True):
                cell.width = width
                cell.paragraphs[0]._p.style = style_id
        return rows

    def _add_equations(self, position: int) -> None:
        """Add equations in a table without lines, which keeps each in display size with its number at the margin."""
        equations = self._numbering.lines[position]
        widths = [Emu(TEXT_WIDTH - _EQUATION_NUMBER_WIDTH), _EQUATION_NUMBER_WIDTH]
        rows = self._add_empty_table(len(equations), widths)
        for row, lines, target in zip(rows, equations, self._numbering.targets[position], strict=True):
            body, margin = row.cells
            _display(body.paragraphs[0], lines[0])
            for line in lines[1:]:
                _display(body.add_paragraph(style=TABLE_STYLE), line)

            margin.vertical_alignment = WD_ALIGN_VERTICAL.CENTER
            number = margin.paragraphs[0]
            number.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            number.add_run("(")
            self._add_number(number, target)
            number.add_run(")")

    def _add_grid(self, grid: Grid) -> None:
        """Add a table with rules above, below, and under its header. A long one repeats its header on each page."""
        fit = _fit_to_page(grid)
        rows = self._add_empty_table(len(grid.rows) + 1, fit.widths)
        is_short = len(grid.rows) <= LONG_TABLE_ROWS
        for row, values in zip(rows, [grid.header, *grid.rows], strict=True):
            for cell, value in zip(row.cells, values, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph.paragraph_format.keep_with_next = is_short and row is not rows[-1]
                self._fill(paragraph, value, fit.font_size)

        append(rows[0]._tr.get_or_add_trPr(), xml("w:tblHeader"))
        _draw_rules(rows[0].cells, top=_THICK_RULE, bottom=_THIN_RULE)
        if grid.rows:
            _draw_rules(rows[-1].cells, bottom=_THICK_RULE)

    def _add_figure(self, figure: Figure, position: int) -> None:
        """Add a picture at its scale, or smaller where that would not fit the page, and its caption below."""
        paragraph = self.document.add_paragraph()
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_before = _ABOVE_FIGURE

        picture = paragraph.add_run().add_picture(io.BytesIO(figure.image("png")))
        scale = min(figure.scale, TEXT_WIDTH / picture.width, _TALLEST_FIGURE / picture.height)
        picture.width = Emu(int(scale * picture.width))
        picture.height = Emu(int(scale * picture.height))
        picture._inline.docPr.set("descr", cell_text(figure.caption))  # For screen readers.
        for side in ("distL", "distR"):  # Without them, LibreOffice pushes a wide picture into the right margin.
            picture._inline.set(side, "0")
        self._add_caption(figure.caption, position)


class _Fit(NamedTuple):
    """The sizes at which a table fits the width of the page."""

    widths: list[Length]
    font_size: Length | None
    """None where that of the style will do."""


def _fit_to_page(grid: Grid) -> _Fit:
    """Return the sizes for a table. Words wrap in a narrow column, but numbers must not, and so get smaller type."""
    natural = [widest + _LETTERS_BETWEEN_COLUMNS for widest in column_letters(grid)]
    letters = squeezed(natural, TEXT_WIDTH / _LETTER_WIDTH)
    letter_width = min(_LETTER_WIDTH, TEXT_WIDTH / sum(letters))
    widths: list[Length] = [Emu(int(count * letter_width)) for count in letters]
    if letter_width == _LETTER_WIDTH or letters != natural:
        return _Fit(widths, None)

    half_points = int(2 * TABLE_FONT_SIZE * letter_width / _LETTER_WIDTH)  # Word has no finer sizes.
    return _Fit(widths, Pt(max(_SMALLEST_FONT_SIZE, half_points / 2)))


def _display(paragraph: WordParagraph, line: str) -> None:
    """Put a line of LaTeX into a paragraph, as a displayed equation at the left."""
    properties = xml("m:oMathParaPr", xml("m:jc", val="left"))
    append(paragraph._p, xml("m:oMathPara", properties, omml(line)))


def _bookmark(target: Target) -> str:
    """Return the name of a thing's bookmark. Word hides those that start so, and takes only letters and digits."""
    return f"_Ref{target.series}{target.number}"


def _draw_rules(cells: Iterable[WordCell], **thickness_by_side: int) -> None:
    """Draw black lines along these sides of some cells."""
    for cell in cells:
        rules = [xml(f"w:{side}", val="single", sz=size, color="000000") for side, size in thickness_by_side.items()]
        append(cell._tc.get_or_add_tcPr(), xml("w:tcBorders", *rules))
