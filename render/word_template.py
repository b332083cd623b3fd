"""The empty Word document that a report is written into: its page, its styles, and the numbers of pages and headings.

Where python-docx has no method for something, its XML is written directly (ECMA-376, part 1, 17).
"""

from typing import NamedTuple

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from docx.styles.style import ParagraphStyle
from docx.text.paragraph import Paragraph

from regenpoint.render.mathematics.omml import Element

TEXT_WIDTH = Mm(166)
"""That of A4 paper between the margins."""
TABLE_STYLE = "Table Text"
LIST_STYLE = "List Number"
TABLE_FONT_SIZE = 10

_PAPER_WIDTH = Mm(210)
_PAPER_HEIGHT = Mm(297)
_MARGIN = Mm(22)
_FONT = "Times New Roman"
_HEADING_NUMBERS = ("%1", "%1.%2")  # The pattern for each level, as in 2 and 2.1.
_WORD_2013 = 15  # The last version with a layout of its own. Word opens files for earlier ones in compatibility mode.
_HEADING_LIST = 99  # An id that none of the lists in python-docx's own template has.


class _Look(NamedTuple):
    """How the paragraphs of one style are set. Sizes are in points."""

    font_size: float
    space_before: float
    space_after: float
    is_bold: bool = False
    is_centred: bool = False


_LOOKS = {
    "Normal": _Look(11, space_before=6, space_after=4),
    "Title": _Look(17, space_before=0, space_after=12, is_centred=True),
    "Heading 1": _Look(13, space_before=14, space_after=3, is_bold=True),
    "Heading 2": _Look(11, space_before=10, space_after=2, is_bold=True),
    LIST_STYLE: _Look(11, space_before=2, space_after=2),
    "Caption": _Look(9.5, space_before=8, space_after=4, is_centred=True),
    TABLE_STYLE: _Look(TABLE_FONT_SIZE, space_before=1.5, space_after=1.5),
}


def blank_document() -> Document:
    """Return an empty document that is set like a manuscript, and names no author."""
    document = docx.Document()
    properties = document.core_properties
    properties.author = ""
    properties.comments = ""
    properties.last_modified_by = ""

    _set_page(document)
    table_style = document.styles.add_style(TABLE_STYLE, WD_STYLE_TYPE.PARAGRAPH)
    table_style.base_style = document.styles["Normal"]
    for name, look in _LOOKS.items():
        _set_look(document.styles[name], look)
    _number_headings(document)
    _leave_compatibility_mode(document)
    return document


def xml(name: str, /, *children: Element, **attributes: object) -> Element:
    """Return an element with a name such as `w:lvl`. Its attributes get the same prefix."""
    prefix = name.partition(":")[0]
    element = OxmlElement(name)
    element.extend(children)
    for key, value in attributes.items():
        element.set(qn(f"{prefix}:{key}"), str(value))
    return element


def append(parent: Element, child: Element) -> None:
    """Add a last child to one of python-docx's elements, which by lxml's stubs would take only its own class."""
    parent.append(child)


def add_field(paragraph: Paragraph, instruction: str, value: int) -> Element:
    """Add a number that Word works out by an instruction, and return the field. It shows this value until then."""
    run = paragraph.add_run(str(value))
    field = xml("w:fldSimple", run._r, instr=instruction)
    append(paragraph._p, field)
    return field


def _leave_compatibility_mode(document: Document) -> None:
    """Say that the file is for today's Word. python-docx's template is for Word 2010."""
    [compatibility] = document.settings.element.xpath("w:compat")
    for setting in compatibility.findall(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), str(_WORD_2013))


def _set_page(document: Document) -> None:
    """Set the paper and its margins, and put the page's number at the foot."""
    page = document.sections[0]
    page.page_width = _PAPER_WIDTH
    page.page_height = _PAPER_HEIGHT
    page.left_margin = _MARGIN
    page.right_margin = _MARGIN
    page.top_margin = _MARGIN
    page.bottom_margin = _MARGIN

    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    add_field(footer, "PAGE", 1)


def _set_look(style: ParagraphStyle, look: _Look) -> None:
    """Give a style its look in black type, in place of the fonts, rules and letter spacing of the template's theme."""
    for themed in style.element.xpath(".//w:rFonts | .//w:pBdr | .//w:rPr/w:spacing"):
        themed.getparent().remove(themed)
    style.font.name = _FONT
    style.font.size = Pt(look.font_size)
    style.font.bold = look.is_bold
    style.font.color.rgb = RGBColor(0, 0, 0)

    layout = style.paragraph_format
    layout.space_before = Pt(look.space_before)
    layout.space_after = Pt(look.space_after)
    layout.line_spacing = 1
    if look.is_centred:
        layout.alignment = WD_ALIGN_PARAGRAPH.CENTER


def _number_headings(document: Document) -> None:
    """Make the headings the levels of one numbered list, so that Word keeps their numbers right."""
    levels = [_list_level(level, pattern) for level, pattern in enumerate(_HEADING_NUMBERS)]
    numbering = document.part.numbering_part.element
    numbering.insert(0, xml("w:abstractNum", *levels, abstractNumId=_HEADING_LIST))
    list_id = numbering.add_num(_HEADING_LIST).numId

    for level in range(len(levels)):
        style = document.styles[f"Heading {level + 1}"]
        membership = style.element.get_or_add_pPr().get_or_add_numPr()
        membership.get_or_add_ilvl().val = level
        membership.get_or_add_numId().val = list_id


def _list_level(level: int, pattern: str) -> Element:
    """Return the definition of the numbers for one level of headings, counted from 0."""
    return xml(
        "w:lvl",
        xml("w:start", val=1),
        xml("w:numFmt", val="decimal"),
        xml("w:pStyle", val=f"Heading{level + 1}"),
        xml("w:suff", val="space"),
        xml("w:lvlText", val=pattern),
        ilvl=level,
    )
