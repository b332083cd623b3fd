"""Graphs inside the Graphviz library: using it safely, and the way to talk to it."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pygraphviz import AGraph

POINTS_PER_INCH = 72

Parser = Callable[[str], "AGraph"]
"""Makes a graph from its DOT source."""

_IN_USE = threading.Lock()  # Graphviz keeps its state in global variables.
_ERROR_STREAM = 2  # Its file descriptor.


def quoted(text: str) -> str:
    """Return a string in DOT that Graphviz shows as this text, though it expands entities, and \\N and its kin."""
    escaped = text.replace("&", "&amp;").replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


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
