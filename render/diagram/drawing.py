"""From a model's structure to the bytes of its diagram, in each format."""

import re
import struct
import zlib
from typing import TYPE_CHECKING

from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.render.diagram.content import content_of
from regenpoint.render.diagram.dot_source import blank_graph, legend_graph, state_graph
from regenpoint.render.diagram.graphs import fitting_scale, size_of, using_graphviz
from regenpoint.render.diagram.labels import transition_label
from regenpoint.render.diagram.laying_out import Sketch, laid_out, with_legend_below
from regenpoint.render.diagram.tikz import tikz_document, tikz_picture

if TYPE_CHECKING:
    from pygraphviz import AGraph

FORMATS = ("svg", "png", "pdf", "dot", "tikz", "tex")
PRINT_SCALE = 0.72
"""The scale at which the states' names are 10 points."""

_KEEP_POSITIONS = "nop2"  # The layout program of Graphviz that leaves nodes and edges where they are.
_DPI = 300  # What journals usually ask for.
_LARGEST_PNG = "20,20"  # In inches. A larger picture is shrunk, to limit the memory that it takes.
_METRES_PER_INCH = 0.0254
_PNG_HEADER_BYTES = 33  # The signature and the IHDR chunk, which must come first.
_SCRIPT_SCALE = 0.75  # The size of a subscript or superscript, as a share of that of its line.


def check_drawable(structure: Structure) -> None:
    """Refuse a structure that has too many states or transitions for a diagram."""
    states = structure.layout.size
    transitions = len(structure.layout.source)
    if states > limits.DRAWN_STATES or transitions > limits.DRAWN_TRANSITIONS:
        message = (
            f"{states:,} states and {transitions:,} transitions are too many to draw: "
            f"the limits are {limits.DRAWN_STATES} and {limits.DRAWN_TRANSITIONS:,}"
        )
        raise fault(message, None, "draw a smaller case with `--set`, or use `rel export`")


def diagram(structure: Structure, image_format: str) -> bytes:
    """Return the state diagram in one of the `FORMATS`.

    `tikz` is a picture to put into a manuscript, and `tex` a whole document around it. `dot` has positions only if
    the model pins some state.
    """
    check_drawable(structure.written)
    content = content_of(structure.written)
    labels = [transition_label(transition) for transition in content.transitions]
    graph = state_graph(content, labels)

    with using_graphviz() as parse:
        states = laid_out(Sketch(graph.source, content.layout, labels, parse), content.pins)
        if image_format in ("tikz", "tex"):
            text = tikz_picture(content, states, scale=PRINT_SCALE * min(1, fitting_scale(states)))
            if image_format == "tex":
                text = tikz_document(text)
            return text.encode()

        legend = legend_graph(content, states_width=size_of(states)[0])
        if image_format == "dot" and not content.pins:
            graph.subgraph(legend)
            return str(graph.source).encode()

        legend_alone = blank_graph()
        legend_alone.subgraph(legend)
        return _drawn(with_legend_below(states, legend_alone.source, parse), image_format)


def _drawn(graph: "AGraph", image_format: str) -> bytes:
    """Return what Graphviz makes of a graph in which everything has its position."""
    if image_format == "dot":
        graph.graph_attr["layout"] = _KEEP_POSITIONS
        return str(graph.string()).encode()

    if image_format == "png":
        graph.graph_attr.update(dpi=_DPI, size=_LARGEST_PNG)
    image = bytes(graph.draw(format=image_format, prog=_KEEP_POSITIONS))
    if image_format == "png":
        return _with_resolution(image)
    if image_format == "svg":
        return _with_plain_scripts(image.decode()).encode()
    return image


def _with_plain_scripts(svg: str) -> str:
    """Return the picture with its subscripts and superscripts made smaller, and moved by plain offsets.

    Graphviz leaves them at full size, and moves them by `baseline-shift`, which viewers ignore or overdo.
    """

    def smaller(size: re.Match[str]) -> str:
        """Return the attribute for the size of a script."""
        return f'font-size="{_SCRIPT_SCALE * float(size[1]):.2f}"'

    def mended(opening_tag: re.Match[str]) -> str:
        """Return the opening tag of a script, with its new size and offset."""
        tag = re.sub(r'font-size="([\d.]+)"', smaller, opening_tag[0])
        return tag.replace('baseline-shift="sub"', 'dy="3"').replace('baseline-shift="super"', 'dy="-5"')

    return re.sub(r'<text [^>]*baseline-shift="su[^>]*>', mended, svg)


def _with_resolution(png: bytes) -> bytes:
    """Return the picture with a pHYs chunk, which states its resolution.

    Graphviz writes none, so word processors would take the picture for 72 dots an inch. A chunk is the length of its
    data, its name, the data, and a checksum of name and data.
    """
    dots_per_metre = round(_DPI / _METRES_PER_INCH)
    unit_is_metre = 1
    data = struct.pack(">IIB", dots_per_metre, dots_per_metre, unit_is_metre)
    named_data = b"pHYs" + data
    chunk = struct.pack(">I", len(data)) + named_data + struct.pack(">I", zlib.crc32(named_data))
    return png[:_PNG_HEADER_BYTES] + chunk + png[_PNG_HEADER_BYTES:]
