"""Documents for Word, with its own equations, tables, headings and numbering, so that an author can go on editing."""

import io
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import docx
from docx.enum.table import WD_ALIGN_VERTICAL, WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from regenpoint.dsl.diagnostics import printable
from regenpoint.render.document import Block, Caption, Figure, Grid, Heading, Maths, Paragraph, is_number, number_text
from regenpoint.render.latex import letters_in
from regenpoint.render.mathematics.latex import latex
from regenpoint.render.mathematics.lines import numbered_lines
from regenpoint.render.mathematics.omml import omml

_FONT = "Times New Roman"
_WIDTH, _NUMBER_WIDTH, _MOST_HEIGHT = Mm(166), Mm(12), Mm(205)  # Of A4 with margins of 22 mm.
_LETTER = Mm(1.9)  # A digit of a table's type, with a little to spare.
_ROOM = 66  # Letters. Cambria Math is wider than TeX's font.
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def as_word(blocks: Iterable[Block]) -> bytes:
    writer, out = _Writer(), io.BytesIO()
    for block in blocks:
        writer.add(block)
    writer.document.save(out)
    return out.getvalue()


def _xml(name: str, *children: Any, **attributes: object) -> Any:
    found = OxmlElement(name)
    found.extend(children)
    for key, value in attributes.items():
        found.set(qn(f"{name[0]}:{key}"), str(value))
    return found


class _Writer:
    def __init__(self) -> None:
        self.document: Any = docx.Document()
        self._counters = {kind: itertools.count(1) for kind in ("Equation", "Table", "Figure")}
        self._follows_a_table = False
        self._lead: Any = None
        properties, page = self.document.core_properties, self.document.sections[0]
        properties.author = properties.comments = properties.last_modified_by = ""
        page.page_width, page.page_height = Mm(210), Mm(297)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(22)
        self._set_styles()
        self._number_headings()
        (footer := page.footer.paragraphs[0]).alignment = WD_ALIGN_PARAGRAPH.CENTER
        footer._p.append(_xml("w:fldSimple", footer.add_run("1")._r, instr="PAGE"))

    def add(self, block: Block) -> None:
        if self._lead is not None and isinstance(block, Caption | Figure | Maths):
            self._lead.paragraph_format.keep_with_next = True
        self._lead = None
        match block:
            case Heading(text, 0):
                self.document.core_properties.title = printable(text)[:255]
                self.document.add_heading(printable(text), 0)
            case Heading(text, level):
                self.document.add_heading(printable(text), level)
            case Paragraph():
                self._paragraph(block)
            case Caption(text):
                self._caption("Table", text).paragraph_format.keep_with_next = True
            case Grid():
                self._table(block)
            case Maths(lines):
                self._equations(lines)
            case Figure():
                self._figure(block)
        self._follows_a_table = isinstance(block, Grid | Maths)

    def _set_styles(self) -> None:
        styles = self.document.styles
        styles.add_style("Table Text", 1).base_style = styles["Normal"]
        for name, size, is_bold, before, after in [
            ("Normal", 11, False, 6, 4),
            ("Title", 17, False, 0, 12),
            ("Heading 1", 13, True, 14, 3),
            ("Heading 2", 11, True, 10, 2),
            ("Caption", 9.5, False, 8, 4),
            ("Table Text", 10, False, 1.5, 1.5),
        ]:
            style = styles[name]
            for themed in style.element.xpath(".//w:rFonts | .//w:pBdr | .//w:rPr/w:spacing"):
                themed.getparent().remove(themed)
            style.font.name, style.font.size, style.font.bold = _FONT, Pt(size), is_bold
            style.font.color.rgb, spacing = RGBColor(0, 0, 0), style.paragraph_format
            spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
        for name in ("Title", "Caption"):
            styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER

    def _number_headings(self) -> None:
        numbering, levels = self.document.part.numbering_part.element, []
        for level, pattern in enumerate(("%1", "%1.%2")):
            parts = {
                "start": 1,
                "numFmt": "decimal",
                "pStyle": f"Heading{level + 1}",
                "suff": "space",
                "lvlText": pattern,
            }
            levels.append(_xml("w:lvl", *(_xml(f"w:{name}", val=value) for name, value in parts.items()), ilvl=level))
        numbering.insert(0, _xml("w:abstractNum", *levels, abstractNumId=99))
        number = numbering.add_num(99).numId
        for level in range(len(levels)):
            own = self.document.styles[f"Heading {level + 1}"].element.get_or_add_pPr().get_or_add_numPr()
            own.get_or_add_ilvl().val, own.get_or_add_numId().val = level, number

    def _paragraph(self, block: Paragraph) -> None:
        paragraph = self._lead = self.document.add_paragraph()
        for kind, part in block.runs():
            if kind == "symbol":
                paragraph._p.append(omml(latex(part)))
            else:
                paragraph.add_run(printable(part).replace("©", "⊛")).italic = kind == "code"

    def _numbered(self, paragraph: Any, kind: str, before: str, after: str) -> Any:
        """With a field that Word counts again when the author adds or removes one."""
        paragraph.add_run(before)
        number = paragraph.add_run(str(next(self._counters[kind])))
        paragraph._p.append(_xml("w:fldSimple", number._r, instr=f"SEQ {kind} \\* ARABIC"))
        paragraph.add_run(after)
        return paragraph

    def _caption(self, kind: str, text: str) -> Any:
        return self._numbered(self.document.add_paragraph(style="Caption"), kind, f"{kind} ", f". {printable(text)}")

    def _new_table(self, count: int, widths: Sequence[int]) -> list[tuple[Any, list[Any]]]:
        """Each row with its cells."""
        if self._follows_a_table:  # Word would join the two.
            self.document.add_paragraph(style="Table Text")
        table, style = self.document.add_table(count, len(widths)), self.document.styles["Table Text"].style_id
        table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        rows = [(row, list(row.cells)) for row in table.rows]
        for row, cells in rows:
            row._tr.get_or_add_trPr().append(_xml("w:cantSplit"))
            for cell, width in zip(cells, widths, strict=True):
                cell.width, cell.paragraphs[0]._p.style = width, style
        return rows

    def _equations(self, equations: Sequence[Any]) -> None:
        """In a table without lines, which keeps each in display size with its number at the margin."""
        lines = numbered_lines(equations, _ROOM)
        table = self._new_table(len(lines), [_WIDTH - _NUMBER_WIDTH, _NUMBER_WIDTH])
        for (_, (cell, margin)), rows in zip(table, lines, strict=True):
            for at, row in enumerate(rows):
                paragraph = cell.add_paragraph(style="Table Text") if at else cell.paragraphs[0]
                paragraph._p.append(_xml("m:oMathPara", _xml("m:oMathParaPr", _xml("m:jc", val="left")), omml(row)))
            margin.vertical_alignment = WD_ALIGN_VERTICAL.CENTER
            self._numbered(margin.paragraphs[0], "Equation", "(", ")").alignment = WD_ALIGN_PARAGRAPH.RIGHT

    def _table(self, grid: Grid) -> None:
        letters = [min(45, max(map(letters_in, column))) + 3 for column in zip(grid.header, *grid.rows, strict=True)]
        letter = min(_LETTER, _WIDTH / sum(letters))
        # Words wrap in a narrow column, but a number must not: a wide table of them gets smaller type.
        size = self.document.styles["Table Text"].font.size.pt * letter / _LETTER
        smaller = Pt(max(6, int(2 * size) / 2)) if letter < _LETTER and max(letters) < 30 else None
        table = self._new_table(len(grid.rows) + 1, [int(each * letter) for each in letters])
        table[0][0]._tr.get_or_add_trPr().append(_xml("w:tblHeader"))
        for at, ((_, cells), values) in enumerate(zip(table, [grid.header, *grid.rows], strict=True)):
            rules = {"top": 8, "bottom": 4} if not at else {"bottom": 8} if at == len(grid.rows) else {}
            for cell, value in zip(cells, values, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph.paragraph_format.keep_with_next = at < len(grid.rows) <= 30
                if isinstance(value, str) or is_number(value):
                    run = paragraph.add_run(printable(value) if isinstance(value, str) else _number(value))
                    if smaller:
                        run.font.size = smaller
                else:
                    paragraph._p.append(omml(latex(value)))
                lines = (_xml(f"w:{side}", val="single", sz=size, color="000000") for side, size in rules.items())
                cell._tc.get_or_add_tcPr().extend([_xml("w:tcBorders", *lines)] * bool(rules))

    def _figure(self, figure: Figure) -> None:
        paragraph = self.document.add_paragraph()
        paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
        picture = paragraph.add_run().add_picture(io.BytesIO(figure.image("png")))
        scale = min(figure.scale, _WIDTH / picture.width, _MOST_HEIGHT / picture.height)
        picture.width, picture.height = int(scale * picture.width), int(scale * picture.height)
        picture._inline.docPr.set("descr", printable(figure.caption))
        self._caption("Figure", figure.caption)


def _number(value: float) -> str:
    digits, _, power = number_text(value).replace("inf", "∞").replace("undefined", "–").partition("e")
    return digits.replace("-", "−") + (f" × 10{str(int(power)).translate(_RAISED)}" if power else "")
