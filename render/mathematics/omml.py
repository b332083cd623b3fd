"""MathML as Office Math, the markup of Word's own equations (ECMA-376, part 1, 22.1).

It covers the elements that our LaTeX becomes. Text goes in through lxml, so a user's name stays text.
"""

from functools import lru_cache
from typing import Any

from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from lxml import etree

from regenpoint.render.mathematics.mathml import mathml

_SCRIPTS = {
    "msub": ("sSub", "e", "sub"),
    "msup": ("sSup", "e", "sup"),
    "msubsup": ("sSubSup", "e", "sub", "sup"),
    "mfrac": ("f", "num", "den"),
    "munder": ("limLow", "e", "lim"),
}
_PAIRS = {"(": ")", "[": "]"}
_ENDS_AN_INTEGRAND = set("+−=,")
_NOTHING = "\u200b"


def omml(latex: str) -> Any:
    """One `m:oMath` element."""
    return _element("oMath", *_row(list(etree.fromstring(mathml(latex.replace(r"\mathrm{", r"\text{"))))))


def _element(name: str, *children: Any, value: str | None = None) -> Any:
    found = OxmlElement(f"m:{name}")
    found.extend(children)
    if value is not None:
        found.set(qn("m:val"), value)
    return found


def _run(text: str, style: str = "") -> Any:
    return _first_run(text, style).__copy__()  # In lxml that is a deep copy, and ten times as quick as building one.


@lru_cache(maxsize=1024)
def _first_run(text: str, style: str) -> Any:
    """`style` is `nor` for words, `sty` for upright symbols, or none."""
    content, fonts, properties = _element("t"), OxmlElement("w:rFonts"), OxmlElement("w:rPr")
    content.text = text
    content.set(qn("xml:space"), "preserve")
    for script in ("w:ascii", "w:hAnsi"):
        fonts.set(qn(script), "Cambria Math")
    properties.append(fonts)
    own = [_element("rPr", _element(style, value="p" if style == "sty" else None))] if style else []
    return _element("r", *own, properties, content)


def _tag(node: Any) -> str:
    return str(node.tag).rpartition("}")[2]


def _sign(node: Any) -> str:
    return (node.text or "") if _tag(node) == "mo" else ""


def _flat(nodes: list[Any]) -> list[Any]:
    return [
        leaf
        for each in nodes
        for leaf in (_flat(list(each)) if _tag(each) in ("mrow", "mstyle") and not _is_fenced(each) else [each])
    ]


def _is_fenced(node: Any) -> bool:
    return len(node) > 1 and node[0].get("fence") == "true" and _tag(node[-1]) == "mo"


def _row(nodes: list[Any]) -> list[Any]:
    """Brackets that close within the row become delimiters, which grow with what they hold."""
    nodes, found, at = _flat(nodes), [], 0
    while at < len(nodes):
        node, sign, end = nodes[at], _sign(nodes[at]), at + 1
        if sign in _PAIRS and (close := _closing(nodes, at)):
            found.append(_delimited(sign, _PAIRS[sign], nodes[at + 1 : close]))
            end = close + 1
        elif len(node) == 3 and _sign(node[0]) == "∫":
            while end < len(nodes) and _sign(nodes[end]) not in _ENDS_AN_INTEGRAND | {")", "]"}:
                end = (_closing(nodes, end) or end) + 1
            limits = _element("naryPr", _element("chr", value="∫"), _element("limLoc", value="subSup"))
            found.append(
                _element(
                    "nary", limits, _part("sub", [node[1]]), _part("sup", [node[2]]), _part("e", nodes[at + 1 : end])
                )
            )
        else:
            # A sign with nothing on one side of it is an error to LibreOffice, which a word of no width mends.
            is_operator = sign in _ENDS_AN_INTEGRAND | set("×/⊛*∗∘") and sign != ","
            found += [_run(_NOTHING, "nor")] * (is_operator and not at and len(nodes) > 1 and sign != "−")
            is_alone = is_operator and (len(nodes) == 1 or (sign in "*∗∘" and at == len(nodes) - 1))
            found += [_run(sign, "nor")] if is_alone or sign in ("(", ")", "[", "]", "*", "∗") else _converted(node)
            found += [_run(_NOTHING, "nor")] * (is_operator and not is_alone and at == len(nodes) - 1)
        at = end
    return found


def _closing(nodes: list[Any], at: int) -> int | None:
    depth = 0
    for end in range(at, len(nodes)) if _sign(nodes[at]) in _PAIRS else ():
        depth += (_sign(nodes[end]) in _PAIRS) - (_sign(nodes[end]) in _PAIRS.values())
        if not depth:
            return end
    return None


def _part(name: str, nodes: list[Any]) -> Any:
    return _element(name, *(_row(nodes) or [_run(_NOTHING, "nor")]))


def _delimited(opening: str, closing: str, nodes: list[Any]) -> Any:
    ends = _element("dPr", _element("begChr", value=opening), _element("endChr", value=closing))
    return _element("d", ends, _part("e", nodes))


def _converted(node: Any) -> list[Any]:
    tag, text, parts = _tag(node), node.text or "", list(node)
    if tag == "msub" and _sign(parts[0]) == "lim":
        return [_element("limLow", _element("e", _run("lim", "nor")), _part("lim", parts[1:]))]
    if tag in _SCRIPTS:
        name, *roles = _SCRIPTS[tag]
        return [_element(name, *(_part(role, [each]) for role, each in zip(roles, parts, strict=True)))]
    if tag == "mrow":
        return [_delimited(_sign(parts[0]), _sign(parts[-1]), parts[1:-1])]
    if tag in ("msqrt", "mroot"):
        properties = _element("radPr", _element("degHide", value="1" if tag == "msqrt" else "0"))
        degree = _element("deg") if tag == "msqrt" else _part("deg", parts[1:])
        return [_element("rad", properties, degree, _part("e", parts if tag == "msqrt" else parts[:1]))]
    if tag == "mover":
        return [_element("bar", _element("barPr", _element("pos", value="top")), _part("e", parts[:1]))]
    if tag == "mtable":
        return [_element("m", *(_element("mr", *(_part("e", list(cell)) for cell in row)) for row in parts))]
    if tag == "mspace":
        return (
            [_run("\u2003" * size, "nor")] if (size := round(float(node.get("width", "0").removesuffix("em")))) else []
        )
    if parts:
        return _row(parts)
    is_word = tag == "mtext" or (tag == "mi" and len(text) > 1)
    return [_run(text, "nor" if is_word else "sty" if node.get("mathvariant") == "normal" else "")] if text else []
