"""A picture in DOT, Graphviz's language, with a position for everything.

Graphviz has y upwards, and takes the sizes of nodes in inches. There are three versions, which differ in their text.
"""

import html

import graphviz
import numpy as np

from regenpoint.dsl.console import printable
from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.composing import START
from regenpoint.render.diagram.graphs import POINTS_PER_INCH, quoted
from regenpoint.render.diagram.layout.geometry import evenly_spaced, length
from regenpoint.render.diagram.layout.sketch import DOT_RADIUS, Arrow
from regenpoint.render.diagram.picture import Caption, Connection, Outline, Picture
from regenpoint.render.diagram.typesetting import FONT, Block
from regenpoint.render.labels import Barred, Label, Letter, Scripted, Text

KEEP_POSITIONS = "nop2"
"""The layout program of Graphviz that leaves nodes and edges where they are."""

BAR_WIDTH = 0.6
MAGNIFICATION = 4
"""Of the version for print. Graphviz rounds the place of each letter to a screen's pixel, which then does not show.

It widens the arrowheads of lines thicker than 4 points, so this cannot be more.
"""

_LINE_WIDTH = 0.9
_FRAME_WIDTH = 0.5
_ARROW_SIZE = 0.66
_DASH_PERIOD = 7
_DASH_SHARE = 5 / 7  # As Graphviz writes into SVG.
_BASELINE = 0.37  # How far Graphviz sets the baseline of a node's text below its centre, as a share of the type size.


def editable_source(picture: Picture) -> str:
    """Return the version that is itself an output. Each text is the label of its node or edge, in Graphviz's markup."""
    return _Editable(picture).source()


def source_without_text(picture: Picture) -> str:
    """Return the version for SVG, which gets its text afterwards."""
    return _Writer(picture).source()


def print_source(picture: Picture) -> str:
    """Return the magnified version for PNG and PDF. Each run of text is a node of its own, and each overbar too."""
    return _ForPrint(picture).source()


class _Writer:
    """Writes the outlines and the arrows. Its subclasses add the text."""

    scale = 1

    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        self._origin = np.array([picture.corners[0, 0], picture.corners[1, 1]])
        line_width = f"{_LINE_WIDTH * self.scale:g}"
        self._graph = graphviz.Digraph(
            "model",
            graph_attr={"layout": KEEP_POSITIONS, "notranslate": "true", "pad": "0"},
            node_attr={"fixedsize": "shape", "label": "", "margin": "0", "penwidth": line_width, "fontname": FONT},
            edge_attr={"arrowsize": f"{_ARROW_SIZE * self.scale:g}", "penwidth": line_width, "fontname": FONT},
        )

    def source(self) -> str:
        """Return the whole graph."""
        picture = self._picture
        graph = self._graph
        for number, corner in enumerate(picture.corners):
            graph.node(f"corner{number}", shape="point", style="invis", **self._box(corner, np.zeros(2)))
        if picture.legend_frame is not None:
            graph.subgraph(self._legend_frame(picture.legend_frame))
        if picture.dot is not None:
            graph.node(START, shape="point", **self._box(picture.dot, np.full(2, DOT_RADIUS)))
        for wire in picture.wires:
            graph.edge("corner0", "corner1", dir="none", pos=self._points(wire.controls))
        for outline in picture.outlines:
            graph.node(outline.name, **self._node_attributes(outline))
        for connection in picture.connections:
            graph.edge(connection.tail, connection.head, **self._edge_attributes(connection))
        return str(graph.source)

    def _legend_frame(self, corners: Array) -> graphviz.Digraph:
        """Return the empty cluster that Graphviz draws as the frame of the legend."""
        (left, top), (right, bottom) = corners
        frame = np.array([[left, bottom], [right, top]])
        style = {"color": "gray50", "penwidth": f"{_FRAME_WIDTH * self.scale:g}"}
        return graphviz.Digraph("cluster_legend", graph_attr={"bb": self._points(frame).replace(" ", ","), **style})

    def _points(self, points: Array) -> str:
        """Return points as Graphviz writes them, from the lower left corner."""
        turned = (points.reshape(-1, 2) - self._origin) * [self.scale, -self.scale] + 0.0
        return " ".join(f"{x:.2f},{y:.2f}" for x, y in turned.tolist())

    def _box(self, centre: Array, half: Array) -> dict[str, str]:
        """Return the attributes that give a node its place and size."""
        width, height = 2 * self.scale * half / POINTS_PER_INCH
        return {"pos": self._points(centre), "width": f"{width:.4f}", "height": f"{height:.4f}"}

    def _node_attributes(self, outline: Outline) -> dict[str, str]:
        """Return the attributes of an outline's node."""
        attributes = {
            "id": outline.name,
            "shape": outline.shape or "plaintext",
            **self._box(outline.centre, outline.half),
        }
        if outline.is_shaded:
            attributes.update(style="filled", fillcolor="gray88")
        if outline.shape is None and outline.block is None:
            attributes["style"] = "invis"
        if outline.tooltip:
            attributes["tooltip"] = _escaped(outline.tooltip)
        if outline.cell is not None:
            column, row = outline.cell + 0.0
            attributes["class"] = f"at:{column:g}:{row:g}"
        return attributes

    def _edge_attributes(self, connection: Connection) -> dict[str, str]:
        """Return the attributes of a connection's edge."""
        arrow = connection.arrow
        attributes = {"pos": f"e,{self._points(arrow.tip)} {self._points(arrow.controls)}"}
        if connection.name:
            attributes["id"] = connection.name
        if not connection.is_regenerative:
            attributes.update(style="dashed", arrowhead="empty")
        return attributes


class _Editable(_Writer):
    """Adds each text as a label."""

    def _node_attributes(self, outline: Outline) -> dict[str, str]:
        attributes = super()._node_attributes(outline)
        if outline.caption:
            attributes["label"] = _table(outline.caption.block)
        return attributes

    def _edge_attributes(self, connection: Connection) -> dict[str, str]:
        attributes = super()._edge_attributes(connection)
        if connection.caption:
            attributes.update(label=_table(connection.caption.block), lp=self._points(connection.caption.centre))
        return attributes


def _table(block: Block) -> str:
    """Return a text as an HTML-like label."""
    cells = [f'<FONT POINT-SIZE="{line.line.size}">{_markup(line.line.label)}</FONT>' for line in block.lines]
    rows = "".join(f"<TR><TD>{cell}</TD></TR>" for cell in cells)
    return f'<<TABLE BORDER="0" CELLSPACING="0" CELLPADDING="0">{rows}</TABLE>>'


def _markup(label: Label) -> str:
    """Return a label with Graphviz's tags."""
    parts = []
    for piece in label:
        match piece:
            case Text(text):
                parts.append(_escaped(text))
            case Letter(text):
                parts.append(f"<I>{_escaped(text)}</I>")
            case Barred(body):
                parts.append(f"<O>{_markup(body)}</O>")
            case Scripted(base, subscript, superscript):
                parts.append(_markup(base))
                if subscript:
                    parts.append(f"<SUB>{_markup(subscript)}</SUB>")
                if superscript:
                    parts.append(f"<SUP>{_markup(superscript)}</SUP>")
    return "".join(parts)


def _escaped(text: str) -> str:
    """Return markup that shows a user's text as it is.

    Backslashes are doubled, because Graphviz expands \\N and its kin even in HTML-like labels.
    """
    return html.escape(printable(text)).replace("\\", "\\\\")


class _ForPrint(_Writer):
    """Adds each run and each overbar as a node, and draws the dashes itself, as Graphviz would not magnify them."""

    scale = MAGNIFICATION

    def source(self) -> str:
        statements = [
            f"n{number}_{part} [{attributes}]"
            for number, caption in enumerate(self._picture.captions.values())
            for part, attributes in enumerate(self._parts(caption))
        ]
        return "\n".join([super().source().rpartition("}")[0], *statements, "}"])

    def _parts(self, caption: Caption) -> list[str]:
        """Return the attributes of a node for each run and each overbar of a text."""
        parts = []
        for line in caption.block.lines:
            start = caption.centre + np.array([-line.width / 2, line.baseline])
            for run in line.runs:
                centre = start + np.array([run.x + run.width / 2, run.y - _BASELINE * run.size])
                font = f'fontname="{run.glyphs.font}" fontsize={run.size * self.scale:.2f}'
                parts.append(f'shape=plain label={quoted(run.glyphs.text)} {font} pos="{self._points(centre)}"')
            for bar in line.bars:
                centre = start + np.array([(bar.left + bar.right) / 2, bar.y])
                box = self._box(centre, np.array([bar.right - bar.left, BAR_WIDTH]) / 2)
                size = " ".join(f'{name}="{value}"' for name, value in box.items())
                parts.append(f"shape=box style=filled fillcolor=black penwidth=0 {size}")
        return parts

    def _edge_attributes(self, connection: Connection) -> dict[str, str]:
        attributes = super()._edge_attributes(connection)
        if not connection.is_regenerative:
            dashes = [self._points(dash) for dash in _dashes(connection.arrow)]
            dashes[-1] = f"e,{self._points(connection.arrow.tip)} {dashes[-1]}"
            # Graphviz reads no more than 16 kB of a string on one line.
            attributes.update(pos=";\\\n".join(dashes), style="solid")
        return attributes


def _dashes(arrow: Arrow) -> Array:
    """Return the control points of each dash of an arrow's shaft, shaped (dash, 4, 2). The last ends at the head."""
    shaft = evenly_spaced(arrow.corners[:-1], spacing=0.25)
    total = length(np.diff(shaft, axis=0)).sum()
    count = max(1, round(total / _DASH_PERIOD))
    shares = (np.arange(count)[:, None] + np.linspace(0, _DASH_SHARE, 4)) / (count - 1 + _DASH_SHARE)
    return np.asarray(shaft[np.rint(shares * (len(shaft) - 1)).astype(int)])
