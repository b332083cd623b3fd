"""MathML as Office Math, the markup of Word's own equations (ECMA-376, part 1, 22.1).

It covers the elements that our LaTeX becomes. Text goes in through lxml, so a user's name stays text. Here a *node* is
part of the MathML, and an *element* is part of the Office Math.
"""

import copy
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache
from typing import TypeAlias

from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from lxml import etree

from regenpoint.render.mathematics.mathml import mathml

Element: TypeAlias = etree._Element
_Node: TypeAlias = etree._Element

# For each node with a fixed number of children: the element that it becomes, and then the role of each child.
_STRUCTURES = {
    "msub": ("sSub", "e", "sub"),
    "msup": ("sSup", "e", "sup"),
    "msubsup": ("sSubSup", "e", "sub", "sup"),
    "mfrac": ("f", "num", "den"),
    "munder": ("limLow", "e", "lim"),
}
_BRACKETS = {"(": ")", "[": "]"}
_PLACE_OF_LIMITS = {"∫": "subSup", "∑": "undOvr"}
_ENDS_AN_INTEGRAND = set("+−=,)]")
_OPERATORS = set("+−=×/⊛*∗∘")
_TRAILING_MARKS = set("*∗∘")  # At the end of a row these are marks, as in g*, and not operators.
_ALWAYS_WORDS = set("()[]*∗")  # Stars, and brackets whose partner is on another line.
_NO_WIDTH = "\u200b"
_EM_SPACE = "\u2003"
_MEDIUM_SPACE = "\u2005"
_THINNEST_SPACE = 0.2  # In ems: between TeX's thin space of 3/18 and its medium one of 4/18.


class _Style(Enum):
    """How a run of text is set."""

    MATHEMATICS = auto()
    UPRIGHT = auto()
    """Mathematics, but not in italics."""
    WORDS = auto()
    """Ordinary text, in which no sign is an operator."""


def omml(latex: str) -> Element:
    """Return the LaTeX of a formula as one `m:oMath` element."""
    math = etree.fromstring(mathml(latex.replace(r"\mathrm{", r"\text{")))
    return _element("oMath", *_row(math))


def _row(nodes: Iterable[_Node]) -> list[Element]:
    """Return the elements for nodes that stand side by side.

    Brackets that close within the row become delimiters, which grow with what they hold. An integral sign takes in its
    integrand, which in MathML only follows it.
    """
    row = _flattened(nodes)
    elements = []
    start = 0
    while start < len(row):
        node = row[start]
        closing = _closing_bracket(row, start)
        if closing is not None:
            end = closing + 1
            opening = _sign(node)
            elements.append(_delimited(opening, _BRACKETS[opening], row[start + 1 : closing]))
        elif len(node) == 3 and _sign(node[0]) in _PLACE_OF_LIMITS:
            end = _end_of_integrand(row, start + 1)
            elements.append(_integral(_sign(node[0]), low=node[1], high=node[2], integrand=row[start + 1 : end]))
        else:
            end = start + 1
            elements += _with_operands(node, is_first=start == 0, is_last=end == len(row))
        start = end
    return elements


def _flattened(nodes: Iterable[_Node]) -> list[_Node]:
    """Return the nodes with each mere group replaced by what it holds."""
    flat = []
    for node in nodes:
        if _tag(node) in ("mrow", "mstyle") and not _is_fenced(node):
            flat += _flattened(node)
        else:
            flat.append(node)
    return flat


def _is_fenced(group: _Node) -> bool:
    r"""Tell whether a group stands between a \left and a \right bracket, or is a list of cases after its brace."""
    return len(group) > 1 and group[0].get("fence") == "true" and _tag(group[-1]) in ("mo", "mtable")


def _closing_bracket(row: list[_Node], start: int) -> int | None:
    """Return the position of the bracket that closes the one at `start`, or None if there is no such pair."""
    if _sign(row[start]) not in _BRACKETS:
        return None
    depth = 0
    for position in range(start, len(row)):
        sign = _sign(row[position])
        if sign in _BRACKETS:
            depth += 1
        elif sign in _BRACKETS.values():
            depth -= 1
        if depth == 0:
            return position
    return None


def _end_of_integrand(row: list[_Node], start: int) -> int:
    """Return the position after the product that begins at `start`."""
    end = start
    while end < len(row) and _sign(row[end]) not in _ENDS_AN_INTEGRAND:
        closing = _closing_bracket(row, end)
        end = end + 1 if closing is None else closing + 1
    return end


def _with_operands(node: _Node, *, is_first: bool, is_last: bool) -> list[Element]:
    """Return the elements for one node of a row, such that no operator lacks an operand.

    A sign with nothing on one side of it is an error to LibreOffice. A word of no width on that side mends it, and so
    does setting the sign itself as a word.
    """
    sign = _sign(node)
    stands_alone = is_first and is_last and sign in _OPERATORS
    is_mark = is_last and sign in _TRAILING_MARKS
    is_word = stands_alone or is_mark or sign in _ALWAYS_WORDS
    elements = [_run(sign, _Style.WORDS)] if is_word else _converted(node)

    if sign in _OPERATORS and not stands_alone:
        if is_first and sign != "−":
            elements.insert(0, _nothing())
        if is_last and not is_mark:
            elements.append(_nothing())
    return elements


def _converted(node: _Node) -> list[Element]:
    """Return the elements for one node, whatever its neighbours are."""
    tag = _tag(node)
    children = list(node)
    match tag:
        case "msub" if _sign(children[0]) == "lim":
            word = _element("e", _run("lim", _Style.WORDS))
            return [_element("limLow", word, _part("lim", children[1:]))]
        case _ if tag in _STRUCTURES:
            name, *roles = _STRUCTURES[tag]
            parts = [_part(role, [child]) for role, child in zip(roles, children, strict=True)]
            return [_element(name, *parts)]
        case "mrow" if _tag(children[-1]) == "mtable":  # Cases have no closing brace.
            return [_delimited(_sign(children[0]), "", children[1:])]
        case "mrow":  # Only a fenced group is left after flattening.
            return [_delimited(_sign(children[0]), _sign(children[-1]), children[1:-1])]
        case "msqrt":
            properties = _element("radPr", _setting("degHide", "1"))
            return [_element("rad", properties, _element("deg"), _part("e", children))]
        case "mroot":
            properties = _element("radPr", _setting("degHide", "0"))
            return [_element("rad", properties, _part("deg", children[1:]), _part("e", children[:1]))]
        case "mover":  # The only accent in our LaTeX is a bar.
            properties = _element("barPr", _setting("pos", "top"))
            return [_element("bar", properties, _part("e", children[:1]))]
        case "mtable":
            return [_element("m", _left_aligned(max(map(len, children))), *map(_matrix_row, children))]
        case "mspace":
            return _space(node)
    return _row(children) if children else _leaf(node)


def _left_aligned(columns: int) -> Element:
    """Return the properties of a matrix whose columns line up at the left, as those of a list of cases do."""
    alignment = _element("mcPr", _setting("count", str(columns)), _setting("mcJc", "left"))
    return _element("mPr", _element("mcs", _element("mc", alignment)))


def _matrix_row(cells: _Node) -> Element:
    """Return one row of a matrix."""
    return _element("mr", *(_part("e", cell) for cell in cells))


def _space(node: _Node) -> list[Element]:
    """Return a space rounded to whole ems, or a medium one. The thin one between factors is left to Word."""
    ems = float(node.get("width", "0").removesuffix("em"))
    if ems < _THINNEST_SPACE:
        return []
    return [_run(_EM_SPACE * round(ems) or _MEDIUM_SPACE, _Style.WORDS)]


def _leaf(node: _Node) -> list[Element]:
    """Return the run for a name, a number, a sign or some words, unless it is empty."""
    if not node.text:
        return []
    tag = _tag(node)
    if tag == "mtext" or (tag == "mi" and len(node.text) > 1):
        return [_run(node.text, _Style.WORDS)]
    if node.get("mathvariant") == "normal":
        return [_run(node.text, _Style.UPRIGHT)]
    return [_run(node.text, _Style.MATHEMATICS)]


def _integral(sign: str, low: _Node, high: _Node, integrand: list[_Node]) -> Element:
    """Return an integral or a sum, with its limits."""
    properties = _element("naryPr", _setting("chr", sign), _setting("limLoc", _PLACE_OF_LIMITS[sign]))
    return _element("nary", properties, _part("sub", [low]), _part("sup", [high]), _part("e", integrand))


def _delimited(opening: str, closing: str, nodes: list[_Node]) -> Element:
    """Return some nodes between brackets that grow with them."""
    properties = _element("dPr", _setting("begChr", opening), _setting("endChr", closing))
    return _element("d", properties, _part("e", nodes))


def _part(role: str, nodes: Iterable[_Node]) -> Element:
    """Return some nodes as one part of a structure, such as the numerator of a fraction. It is never empty."""
    elements = _row(nodes) or [_nothing()]
    return _element(role, *elements)


def _nothing() -> Element:
    """Return a word of no width."""
    return _run(_NO_WIDTH, _Style.WORDS)


def _run(text: str, style: _Style) -> Element:
    """Return a new run of text."""
    return copy.copy(_shared_run(text, style))  # In lxml that is a deep copy, and ten times as quick as building one.


@lru_cache(maxsize=1024)
def _shared_run(text: str, style: _Style) -> Element:
    """Return a run of text that is only there to be copied."""
    run = _element("r")
    if style is _Style.WORDS:
        run.append(_element("rPr", _element("nor")))
    elif style is _Style.UPRIGHT:
        run.append(_element("rPr", _setting("sty", "p")))

    font = OxmlElement("w:rPr")
    font.append(OxmlElement("w:rFonts", {qn("w:ascii"): "Cambria Math", qn("w:hAnsi"): "Cambria Math"}))
    content = _element("t")
    content.text = text
    content.set(qn("xml:space"), "preserve")
    run.extend([font, content])
    return run


def _element(name: str, *children: Element) -> Element:
    """Return an element of Office Math with these children."""
    element = OxmlElement(f"m:{name}")
    element.extend(children)
    return element


def _setting(name: str, value: str) -> Element:
    """Return an element of Office Math that holds the value of one property."""
    return OxmlElement(f"m:{name}", {qn("m:val"): value})


def _tag(node: _Node) -> str:
    """Return a node's tag without its namespace."""
    return str(node.tag).rpartition("}")[2]


def _sign(node: _Node) -> str:
    """Return the text of an operator or a bracket, and nothing for any other node."""
    if _tag(node) == "mo" and node.text:
        return node.text
    return ""
