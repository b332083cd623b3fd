"""A picture as TikZ, so that its type is the manuscript's own and an author can change any line.

Coordinates are the picture's points, with y downwards, which the unit of the `tikzpicture` scales.
"""

import re

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.sketch import DOT_RADIUS, Shape
from regenpoint.render.diagram.picture import Caption, Connection, Outline, Picture
from regenpoint.render.diagram.typesetting import FORMULA_SIZE, NAME_SIZE, SMALL_SIZE, SMALLEST_PRINTED
from regenpoint.render.escaping import latex_text
from regenpoint.render.labels import Label, Text, label_latex

_TYPE_SCALE = 0.95  # Computer Modern, in which most manuscripts are set, is wider than Times at the same size.
_TYPE_STYLES = {NAME_SIZE: "state name", FORMULA_SIZE: "formula", SMALL_SIZE: "remark"}
_ANCHORS = {-1: ", anchor=base west", 0: "", 1: ", anchor=base east"}
_LINE_WIDTH = 0.8
_HEAD_LENGTH = 8
# The corners of the shapes that have some, in halves of the width and the height.
_CORNERS: dict[Shape, list[tuple[float, float]]] = {
    Shape.HEXAGON: [(1, 0), (0.5, 1), (-0.5, 1), (-1, 0), (-0.5, -1), (0.5, -1)],
    Shape.DIAMOND: [(1, 0), (0, 1), (-1, 0), (0, -1)],
}
_ARITHMETIC = re.compile(r"[\d.()/+−·× ]*")  # Text that maths mode sets as it is.
_SIGNS = str.maketrans({"−": "-", "·": r"{\cdot}", "×": r"{\times}"})

_OPENING = r"""%% Needs \usepackage{amsmath,tikz} and \usetikzlibrary{arrows.meta}
\begin{tikzpicture}[x=%(unit).3fpt, y=-%(unit).3fpt, line width=%(line).2fpt,
  every node/.style={inner sep=0pt, anchor=base},
%(styles)s
  regenerative/.style={-{Latex[length=%(head).1fpt]}},
  non-regenerative/.style={-{Latex[open, length=%(head).1fpt]}, dash pattern=on 3.5pt off 1.5pt}]"""
_DOCUMENT = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=22mm]{geometry}
\usepackage{amsmath,amssymb,tikz}
\usetikzlibrary{arrows.meta}
\pagestyle{empty}
\begin{document}
\centering
%s\end{document}
"""


def tikz_document(picture: str) -> str:
    """Return a whole LaTeX document that shows just this picture."""
    return _DOCUMENT % picture


def tikz_picture(picture: Picture, scale: float) -> str:
    """Return a `tikzpicture` at this scale."""
    styles = []
    for size, name in _TYPE_STYLES.items():
        points = max(_TYPE_SCALE * size * scale, min(SMALLEST_PRINTED, size * scale))
        styles.append(rf"  {name}/.style={{font=\fontsize{{{points:.1f}}}{{{points:.1f}}}\selectfont}},")
    settings = {"unit": scale, "line": _LINE_WIDTH * scale, "head": _HEAD_LENGTH * scale, "styles": "\n".join(styles)}
    lines = [_OPENING % settings]
    if picture.dot is not None:
        lines.append(rf"\fill {_point(picture.dot)} circle [radius={DOT_RADIUS}];")
    for wire in picture.wires:
        path = _curves(wire.points) if wire.is_curved else " -- ".join(map(_point, wire.points))
        lines.append(rf"\draw[line cap=rect] {path};")
    for outline in picture.outlines:
        lines += _outline(outline)
    for connection in picture.connections:
        lines += _connection(connection)
    if picture.legend_frame is not None:
        low, high = picture.legend_frame
        lines.append(rf"\draw[black!50, thin] {_point(low)} rectangle {_point(high)};")
    lines.append(r"\end{tikzpicture}")
    return "\n".join(lines) + "\n"


def _point(point: Array) -> str:
    """Return a coordinate."""
    return f"({point[0]:.1f},{point[1]:.1f})"


def _outline(outline: Outline) -> list[str]:
    """Return the commands that draw an outline and set its text. They are apart, so that no font changes its size."""
    centre = outline.centre
    half = outline.half
    match outline.shape:
        case None:
            return _text(outline.caption)
        case Shape.BOX:
            fill = "[fill=black!12]" if outline.is_shaded else ""
            shape = rf"\draw{fill} {_point(centre - half)} rectangle {_point(centre + half)};"
        case Shape.HEXAGON | Shape.DIAMOND:
            path = " -- ".join(_point(centre + half * corner) for corner in _CORNERS[outline.shape])
            shape = rf"\draw {path} -- cycle;"
        case _:
            shape = rf"\draw {_point(centre)} ellipse [x radius={half[0]:g}, y radius={half[1]:g}];"
    return [shape, *_text(outline.caption)]


def _connection(connection: Connection) -> list[str]:
    """Return the commands that draw an arrow and set its label."""
    arrow = connection.arrow
    style = "regenerative" if connection.is_regenerative else "non-regenerative"
    return [rf"\draw[{style}] {_curves(arrow.controls)} -- {_point(arrow.tip)};", *_text(connection.caption)]


def _curves(controls: Array) -> str:
    """Return the path of cubic curves with these control points."""
    start, *points = map(_point, controls)
    triples = zip(points[0::3], points[1::3], points[2::3], strict=True)
    return " ".join([start, *(f".. controls {first} and {second} .. {end}" for first, second, end in triples)])


def _text(caption: Caption | None) -> list[str]:
    """Return a command for each line of a text. The widest is anchored at the side that must not move."""
    if caption is None:
        return []
    commands = []
    for line in caption.block.lines:
        side = caption.fixed_side if line.width / 2 == caption.block.half[0] else 0
        anchor = _point(caption.centre + np.array([side * line.width / 2, line.baseline]))
        style = _TYPE_STYLES[line.line.size] + _ANCHORS[side]
        commands.append(rf"\node[{style}] at {anchor} {{{_latex(line.line.label)}}};")
    return commands


def _latex(label: Label) -> str:
    """Return a label for text mode, with its mathematics between dollar signs as an author would write it."""
    is_formula = any(not isinstance(piece, Text) for piece in label)
    parts = []
    for piece in label:
        if not isinstance(piece, Text):
            parts.append(f"${label_latex((piece,))}$")
        elif is_formula and _ARITHMETIC.fullmatch(piece.text) and not piece.text.isspace():
            parts.append(f"${piece.text.translate(_SIGNS)}$")
        else:
            parts.append(latex_text(piece.text))
    return re.sub(r"(?<!\\)\$\$", "", "".join(parts))
