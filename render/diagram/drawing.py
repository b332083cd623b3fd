"""From a model's structure to the bytes of its diagram, in each format."""

import struct
import zlib

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.render.diagram.composing import picture_of
from regenpoint.render.diagram.content import content_of
from regenpoint.render.diagram.dot_source import (
    KEEP_POSITIONS,
    MAGNIFICATION,
    editable_source,
    print_source,
    source_without_text,
)
from regenpoint.render.diagram.graphs import POINTS_PER_INCH, using_graphviz
from regenpoint.render.diagram.kinds import Kind, kind_of
from regenpoint.render.diagram.logic.composing import logic_picture
from regenpoint.render.diagram.logic.reading import condition_for_working
from regenpoint.render.diagram.picture import Picture
from regenpoint.render.diagram.svg import with_text
from regenpoint.render.diagram.tikz import tikz_document, tikz_picture
from regenpoint.render.diagram.typesetting import SMALL_SIZE, SMALLEST_PRINTED

FORMATS = ("svg", "png", "pdf", "dot", "tikz", "tex")
PRINT_SCALE = 0.75
"""The scale at which the smallest labels are 9 points, and the states' names 10.5."""

_PRINTED_PAGE = np.array([16, 22]) / 2.54 * POINTS_PER_INCH  # The most that journals give a figure.
_DPI = 300  # What journals usually ask for.
_LARGEST_PNG = 20  # In inches. A larger picture is shrunk, to limit the memory that it takes.
_METRES_PER_INCH = 0.0254
_PNG_HEADER_BYTES = 33  # The signature and the IHDR chunk, which must come first.


def check_drawable(structure: Structure) -> None:
    """Refuse a structure that has too many states or transitions for a diagram."""
    states = structure.layout.size
    transitions = len(structure.layout.source)
    if states > limits.DRAWN_STATES or transitions > limits.DRAWN_TRANSITIONS:
        message = (
            f"{states:,} states and {transitions:,} transitions are too many to draw: "
            f"the limits are {limits.DRAWN_STATES} and {limits.DRAWN_TRANSITIONS:,}"
        )
        other = "`--kind blocks`" if structure.scope.program.inventory else "`rel export`"
        raise fault(message, None, f"draw a smaller case with `--set`, or use {other}")


def picture_for(compiled: Compiled, kind: str | None = None) -> Picture:
    """Return a model's diagram of some kind or, for None, of the kind that suits it."""
    chosen = kind_of(compiled, kind)
    if chosen is Kind.STATES:
        return _picture(compiled.for_algebra())
    return logic_picture(condition_for_working(compiled.scope), is_tree=chosen is Kind.TREE)


def diagram(structure: Structure, image_format: str) -> bytes:
    """Return the state diagram in one of the `FORMATS`."""
    return image_of(_picture(structure), image_format)


def image_of(picture: Picture, image_format: str) -> bytes:
    """Return a picture in one of the `FORMATS`.

    `tikz` is a picture to put into a manuscript, and `tex` a whole document around it.
    """
    match image_format:
        case "tikz":
            return tikz_picture(picture, _printed_scale(picture)).encode()
        case "tex":
            return tikz_document(tikz_picture(picture, _printed_scale(picture))).encode()
        case "dot":
            return editable_source(picture).encode()
        case "svg":
            svg = _drawn(source_without_text(picture), "svg", viewport=_viewport(picture, magnification=1))
            return with_text(svg.decode(), picture).encode()
        case "png":
            shrinking = min(1, _LARGEST_PNG * POINTS_PER_INCH / picture.extent.max())
            viewport = _viewport(picture, MAGNIFICATION, shrinking)
            return _with_resolution(_drawn(print_source(picture), "png", viewport=viewport, dpi=str(_DPI)))
        case _:
            # Graphviz would put half an inch around a PDF, which shrinks a wide diagram on the page.
            viewport = _viewport(picture, MAGNIFICATION)
            return _drawn(print_source(picture), image_format, viewport=viewport, margin="0")


def diagram_cautions(structure: Structure) -> list[str]:
    """Return the warnings about the state diagram."""
    return cautions_about(_picture(structure))


def cautions_about(picture: Picture) -> list[str]:
    """Return a warning if a picture leaves something out, and one if its type is too small on a journal's page."""
    cautions = [picture.omission] if picture.omission else []
    points = round(SMALL_SIZE * _printed_scale(picture), 1)
    if points < SMALLEST_PRINTED:
        cautions.append(
            f"shrunk to 16 by 22 cm, the diagram has labels of only {points:g} points, where journals ask for "
            f"{SMALLEST_PRINTED}; shorten them, draw a smaller case, or print it on a larger page"
        )
    return cautions


def _picture(structure: Structure) -> Picture:
    """Return the picture of a structure as it was written, or refuse one that is too large."""
    check_drawable(structure.written)
    return picture_of(content_of(structure.written))


def _printed_scale(picture: Picture) -> float:
    """Return the usual scale for print, or the smaller one at which the picture fits the page."""
    return min(PRINT_SCALE, float((_PRINTED_PAGE / picture.extent).min()))


def _viewport(picture: Picture, magnification: float, shrinking: float = 1) -> str:
    """Return the size, the zoom and the centre that show just the picture. Graphviz would leave room around arcs."""
    width, height = np.ceil(shrinking * picture.extent)
    x, y = magnification * picture.extent / 2
    return f"{width},{height},{shrinking / magnification},{x:.2f},{y:.2f}"


def _drawn(source: str, image_format: str, **attributes: str) -> bytes:
    """Return what Graphviz makes of a graph in which everything has its position."""
    with using_graphviz() as parse:
        graph = parse(source)
        graph.graph_attr.update(attributes)
        return bytes(graph.draw(format=image_format, prog=KEEP_POSITIONS))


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
