"""A laid-out diagram as TikZ, so that its type is the manuscript's own and an author can change any line.

Coordinates are Graphviz's points, which the picture's unit scales. The legend stands below y = 0.
"""

from typing import TYPE_CHECKING, NamedTuple

from regenpoint.dsl.syntax import Status
from regenpoint.render.diagram.content import Content, Transition
from regenpoint.render.diagram.dot_source import ARROW_FONT_SIZE
from regenpoint.render.diagram.graphs import POINTS_PER_INCH, START, state_id, transition_number
from regenpoint.render.diagram.labels import transition_formula
from regenpoint.render.escaping import latex_text
from regenpoint.render.mathematics.latex import latex, latex_name

if TYPE_CHECKING:
    from pygraphviz import AGraph, Edge

_SHAPES = {
    Status.UP: "draw, ellipse",
    Status.PAUSED: "draw, diamond",
    Status.DOWN: "draw, rectangle, fill=black!12",
    None: "draw, circle",
}
# TikZ has only a regular hexagon, so ours is drawn from its corners, in quarters of the width and the height.
_HEXAGON = [(2, 0), (1, 2), (-1, 2), (-2, 0), (-1, -2), (1, -2)]
_LINE_HEIGHT = 15

# The legend has a row of shapes, a row of arrows, and rows of clocks.
_SHAPES_Y = -24
_ARROWS_Y = -48
_CLOCKS_Y = -70
_SAMPLE_WIDTH = 26
_SAMPLE_HEIGHT = 18
_BRANCH_POINT_SIZE = 9
_MEANING_OFFSET = 32
_KEY_WIDTH = 55  # Without the letters of its meaning.
_LETTER_WIDTH = 7
_ARROW_KEY_WIDTH = 165
_CLOCKS_PER_ROW = 3
_CLOCK_ROW_HEIGHT = 18

_OPENING = r"""%% Needs \usepackage{amsmath,tikz} and \usetikzlibrary{arrows.meta,shapes.geometric}
\begin{tikzpicture}[x=%.3fpt, y=%.3fpt, font=\fontsize{%.1f}{%.1f}\selectfont,
  every node/.style={inner sep=0pt, align=center},
  regenerative/.style={-{Latex}}, non-regenerative/.style={-{Latex[open]}, dashed}]"""
_DOCUMENT = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=22mm]{geometry}
\usepackage{amsmath,amssymb,tikz}
\usetikzlibrary{arrows.meta,shapes.geometric}
\pagestyle{empty}
\begin{document}
\centering
%s\end{document}
"""


class _Box(NamedTuple):
    """Where a state stands, as `x,y`, and how large it is."""

    centre: str
    width: float
    height: float


def tikz_document(picture: str) -> str:
    """Return a whole LaTeX document that shows just this picture."""
    return _DOCUMENT % picture


def tikz_picture(content: Content, graph: "AGraph", scale: float) -> str:
    """Return a `tikzpicture` with the positions that the graph has, at this scale."""
    lines = [_OPENING % (scale, scale, ARROW_FONT_SIZE * scale, _LINE_HEIGHT * scale)]
    lines.append(rf"\fill ({graph.get_node(START).attr['pos']}) circle (2pt);")

    for number, state in enumerate(content.states):
        node = graph.get_node(state_id(number)).attr
        box = _Box(node["pos"], POINTS_PER_INCH * float(node["width"]), POINTS_PER_INCH * float(node["height"]))
        # The outline and the text are apart, so that the outline keeps the size at which the arrows end.
        lines.append(_outline(state.status, box, scale))
        if state.status is not None:
            lines.append(_label(box.centre, latex_name(state.name), state.remarks))

    for edge in graph.edges():
        if edge[0] == START:
            lines.append(_arrow(edge, is_regenerative=True))
        else:
            lines += _labelled_arrow(edge, content.transitions[transition_number(edge.attr["id"])])

    lines += _shape_keys(content, scale) + _arrow_keys(content) + _clock_keys(content)
    lines.append(r"\end{tikzpicture}")
    return "\n".join(lines) + "\n"


def _outline(status: Status | None, box: _Box, scale: float) -> str:
    """Return the command that draws the shape for a status, or a branch point for None."""
    if status is Status.DEGRADED:
        path = " -- ".join(f"+({x * box.width / 4:.1f},{y * box.height / 4:.1f})" for x, y in _HEXAGON)
        return rf"\draw ({box.centre}) {path} -- cycle;"
    size = f"minimum width={scale * box.width:.1f}pt, minimum height={scale * box.height:.1f}pt"
    return rf"\node[{_SHAPES[status]}, {size}] at ({box.centre}) {{}};"


def _label(centre: str, mathematics: str, remarks: list[str]) -> str:
    """Return the command that sets a line of LaTeX mathematics above smaller lines of plain text."""
    small_lines = [rf"\scalebox{{0.8}}{{{latex_text(remark)}}}" for remark in remarks]
    text = r"\\".join([f"${mathematics}$", *small_lines])
    return rf"\node at ({centre}) {{{text}}};"


def _labelled_arrow(edge: "Edge", transition: Transition) -> list[str]:
    """Return the commands that draw a transition and its label."""
    formula = transition_formula(transition, latex, times=r"\,")
    return [
        _arrow(edge, is_regenerative=transition.is_regenerative),
        _label(edge.attr["lp"], formula, transition.remarks),
    ]


def _arrow(edge: "Edge", *, is_regenerative: bool) -> str:
    """Return the command that draws an edge.

    Graphviz gives its path as the tip, the start, and then two control points and the end of each cubic piece.
    """
    tip, start, *points = edge.attr["pos"].removeprefix("e,").split()
    triples = zip(points[0::3], points[1::3], points[2::3], strict=True)
    pieces = " ".join(f".. controls ({first}) and ({second}) .. ({end})" for first, second, end in triples)
    return rf"\draw[{_style(is_regenerative=is_regenerative)}] ({start}) {pieces} -- ({tip});"


def _style(*, is_regenerative: bool) -> str:
    """Return the name of an arrow's style, which is also what the legend calls it."""
    return "regenerative" if is_regenerative else "non-regenerative"


def _shape_keys(content: Content, scale: float) -> list[str]:
    """Return the commands for the legend's row of shapes, each with its meaning beside it."""
    kinds: list[Status | None] = list(content.statuses)
    if content.has_instant_states:
        kinds.append(None)

    lines = []
    left = 0
    for status in kinds:
        centre = f"{left + _SAMPLE_WIDTH // 2},{_SHAPES_Y}"
        if status is None:
            box = _Box(centre, _BRANCH_POINT_SIZE, _BRANCH_POINT_SIZE)
            meaning = "instant choice"
        else:
            box = _Box(centre, _SAMPLE_WIDTH, _SAMPLE_HEIGHT)
            meaning = status.value
        lines.append(_outline(status, box, scale))
        lines.append(rf"\node[right] at ({left + _MEANING_OFFSET},{_SHAPES_Y}) {{{meaning}}};")
        left += _KEY_WIDTH + _LETTER_WIDTH * len(meaning)
    return lines


def _arrow_keys(content: Content) -> list[str]:
    """Return the commands for the legend's row of arrows."""
    lines = []
    for column, is_regenerative in enumerate(content.kinds_of_entry):
        style = _style(is_regenerative=is_regenerative)
        start = f"{_ARROW_KEY_WIDTH * column},{_ARROWS_Y}"
        lines.append(rf"\draw[{style}] ({start}) -- ++(30,0) node[right=3pt] {{{style} entry}};")
    return lines


def _clock_keys(content: Content) -> list[str]:
    """Return the commands for the legend's rows that say which clock each density belongs to."""
    entries = [f"${latex(density)}$: {latex_text(name)}" for name, density in content.densities.items()]
    lines = []
    for row, first in enumerate(range(0, len(entries), _CLOCKS_PER_ROW)):
        text = "; ".join(entries[first : first + _CLOCKS_PER_ROW])
        lines.append(rf"\node[right] at (0,{_CLOCKS_Y - _CLOCK_ROW_HEIGHT * row}) {{{text}}};")
    return lines
