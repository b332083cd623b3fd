"""The state diagram. Shapes and line styles carry all its meaning, so it survives black and white."""

import html
import re
import textwrap
import warnings
from typing import Any

import graphviz
import sympy

from regenpoint.compiler.layout import KERNEL
from regenpoint.compiler.structure import Structure
from regenpoint.compiler.symbolic.expressions import Symbolic
from regenpoint.compiler.symbolic.notation import t
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault, printable
from regenpoint.dsl.names import split_name
from regenpoint.dsl.syntax import STATUSES
from regenpoint.render.mathematics import label

FORMATS = ("svg", "png", "pdf", "dot")
_FONT = "Times New Roman,Liberation Serif,DejaVu Serif,serif"
_SHAPES = {
    "up": {"shape": "ellipse"},
    "degraded": {"shape": "hexagon"},
    "paused": {"shape": "box", "style": "rounded", "peripheries": "2"},
    "down": {"shape": "box", "style": "filled", "fillcolor": "gray88"},
}
_ENTRIES = {True: {}, False: {"style": "dashed", "arrowhead": "empty"}}
_CROWDED = 120


def dot_source(structure: Structure) -> str:
    layout, values = structure.layout, Symbolic(structure, as_written=True)
    if layout.size > limits.DRAWN_STATES or len(layout.source) > limits.DRAWN_TRANSITIONS:
        raise fault(
            f"{layout.size:,} states and {len(layout.source):,} transitions are too many to draw: "
            f"the limits are {limits.DRAWN_STATES} and {limits.DRAWN_TRANSITIONS:,}",
            None,
            "draw a smaller case with `--set`, or use `rel export`",
        )
    is_crowded = len(layout.source) > _CROWDED
    graph = graphviz.Digraph(
        "model",
        graph_attr={
            "rankdir": "LR",
            "pad": "0.15",
            "nodesep": "0.3",
            "ranksep": "0.35",
            "pack": "25",
            "packmode": "array_u1",
            "fontname": _FONT,
        }
        | ({"nslimit": "1", "mclimit": "0.1", "splines": "line"} if is_crowded else {}),
        node_attr={"fontname": _FONT, "fontsize": "14", "margin": "0.08,0.05", "width": "0.65", "height": "0.55"},
        edge_attr={"fontname": _FONT, "fontsize": "13", "arrowsize": "0.8"},
    )
    graph.node("start", "", shape="point", width="0.08", height="0.08")
    graph.edge("start", f"s{layout.initial}")
    for state in range(layout.size):
        graph.node(f"s{state}", f"<{_state_label(structure, state)}>", **_SHAPES[STATUSES[layout.status[state]]])
    for transition, (source, target) in enumerate(zip(layout.source, layout.target, strict=True)):
        text = _transition_label(structure, values, transition)
        graph.edge(f"s{source}", f"s{target}", f"< {text} >", **_ENTRIES[bool(layout.regenerative[transition])])
    _add_legend(graph, structure, values)
    return str(graph.source)


def diagram(structure: Structure, image_format: str) -> bytes:
    source = dot_source(structure)
    if image_format == "dot":
        return source.encode()
    import pygraphviz

    resolution = 200 if structure.layout.size < 40 else 72
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Graphviz warns of each font in the list that is not installed.
        drawn = pygraphviz.AGraph(string=source)
        if image_format == "png":
            drawn.graph_attr.update(dpi=resolution, size="60,60")
        return bytes(drawn.draw(format=image_format, prog="dot"))


def _text(text: str) -> str:
    """Backslashes are doubled because Graphviz expands \\N and its kin even in HTML-like labels."""
    return html.escape(re.sub("[\ufffe\uffff]", " ", printable(text))).replace("\\", "\\\\")


def _name(name: str) -> str:
    stem, subscript = split_name(name)
    return _text(stem) + (f"<SUB>{_text(subscript)}</SUB>" if subscript else "")


def _small(lines: list[str]) -> str:
    return "".join(f'<BR/><FONT POINT-SIZE="11">{_text(line)}</FONT>' for line in lines if line.strip())


def _state_label(structure: Structure, state: int) -> str:
    if structure.space:
        return f"S<SUB>{state}</SUB>" + _small(structure.name(state).split(", "))
    return _name(structure.name(state)) + _small(textwrap.wrap(structure.label(state)[:300], 18))


def _transition_label(structure: Structure, values: Symbolic, transition: int) -> str:
    group, weight = structure.group(transition), values.weight(transition)
    if group.trigger < 0:
        text = label(weight) if group.trigger == KERNEL else _decimal(weight)
    else:
        chance = "" if weight == 1 else f"({_decimal(weight)})·" if weight.is_Add else f"{_decimal(weight)}·"
        text = chance + label(values.notation.density(group.trigger)(t))
    return text + _small([f"restart {name}" for name in structure.clock_names(group.restarts)])


def _decimal(weight: Any) -> str:
    """With 0.1 as it was written, rather than as 1/10."""
    decimals = {x: sympy.Float(x, 12) for x in weight.atoms(sympy.Rational) if x.q > 1 and 10**12 % x.q == 0}
    return re.sub(r"(\.\d*?[1-9])0+(?!\d)|\.0+(?!\d)", r"\1", label(weight.xreplace(decimals)))


def _add_legend(graph: Any, structure: Structure, values: Symbolic) -> None:
    layout, small = structure.layout, {"fontsize": "11"}
    keys = [status for number, status in enumerate(STATUSES) if number in layout.status]
    with graph.subgraph(name="cluster_legend", graph_attr={"color": "gray50", "margin": "6"}) as legend:
        for status in keys:
            legend.node(status, status, width="0.5", height="0.3", **small, **_SHAPES[status])
        for regenerative in sorted(set(layout.regenerative.tolist()), reverse=True):
            ends = [f"{end}{int(regenerative)}" for end in ("from", "to")]
            legend.node(ends[0], "", shape="none", width="0", height="0", margin="0")
            legend.node(ends[1], ("" if regenerative else "non-") + "regenerative\\nentry", shape="plain", **small)
            legend.edge(*ends, **_ENTRIES[regenerative])
            keys += ends
        clocks = [
            f"{label(values.notation.density(each.number)(t))}: {_text(each.name)}" for each in structure.clocks[:12]
        ]
        if clocks:
            rows = "".join(",  ".join(clocks[at : at + 2]) + '<BR ALIGN="LEFT"/>' for at in range(0, len(clocks), 2))
            legend.node("clocks", f"<{rows}>", shape="plain", **small)
            keys.append("clocks")
        for first, second in zip(keys, keys[1:], strict=False):
            if not first.startswith("from"):
                legend.edge(first, second, style="invis")
