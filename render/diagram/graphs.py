"""Graphs inside the Graphviz library: using it safely, and the names and units in which we talk to it."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from regenpoint.numerics.arrays import Array

if TYPE_CHECKING:
    from pygraphviz import AGraph

POINTS_PER_INCH = 72
PAGE = np.array([650, 640])
"""In points: what a text width of 166 mm and two thirds of a page hold, when the labels are printed at 10 points."""

START = "start"
"""The name of the dot from which an arrow points at the initial state."""

Parser = Callable[[str], "AGraph"]
"""Makes a graph from its DOT source."""

_IN_USE = threading.Lock()  # Graphviz keeps its state in global variables.
_ERROR_STREAM = 2  # Its file descriptor.


def state_id(state: int) -> str:
    """Return the name of a state's node, which is also its id in SVG."""
    return f"s{state}"


def transition_id(transition: int) -> str:
    """Return the id of a transition's edge."""
    return f"t{transition}"


def transition_number(edge_id: str) -> int:
    """Return the transition whose edge has this id."""
    return int(edge_id.removeprefix("t"))


def size_of(graph: "AGraph") -> Array:
    """Return the width and the height of a graph that has been laid out, in points."""
    _, _, width, height = graph.graph_attr["bb"].split(",")
    return np.array([width, height], float)


def fitting_scale(graph: "AGraph") -> float:
    """Return the factor by which a graph that has been laid out could grow, or must shrink, to just fit the page."""
    return float((PAGE / size_of(graph)).min())


@contextmanager
def using_graphviz() -> Iterator[Parser]:
    """Reserve Graphviz for this thread, and yield a parser whose graphs live until the block ends.

    They are freed here, because the garbage collector might do it in any thread, while another is drawing.
    """
    with _IN_USE, ExitStack() as graphs:
        from pygraphviz import AGraph

        def parse(source: str) -> AGraph:
            """Return the graph with this DOT source."""
            return graphs.enter_context(closing(AGraph(string=source)))

        _load_fonts()
        yield parse


@cache
def _load_fonts() -> None:
    """Make Graphviz load its fonts, by drawing a small graph while the error stream is shut.

    Its own copy of fontconfig complains once, straight to that stream, of newer systems' settings.
    """
    from pygraphviz import AGraph

    saved_stream = os.dup(_ERROR_STREAM)
    try:
        with open(os.devnull, "wb") as nowhere, closing(AGraph(string="graph { a }")) as graph:
            os.dup2(nowhere.fileno(), _ERROR_STREAM)
            graph.draw(format="png", prog="dot")
    finally:
        os.dup2(saved_stream, _ERROR_STREAM)
        os.close(saved_stream)
