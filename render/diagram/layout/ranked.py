"""A drawing by Graphviz's `dot`, which sets the states in ranks and can wind its arrows through a dense graph."""

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.graphs import POINTS_PER_INCH, using_graphviz
from regenpoint.render.diagram.layout.sketch import DOT_RADIUS, Arrow, Drawing, Pair, Sketch

_CROWDED = 150  # A rough work limit: with more arrows, `dot` is told to try less and to draw them straight.
_AROUND_LABEL = 3


def ranked_drawing(sketch: Sketch, flow: int) -> Drawing:
    """Return the drawing that `dot` makes, with failure progressing along that axis."""
    with using_graphviz() as parse:
        graph = parse(_source(sketch, flow))
        graph.layout("dot")
        centres = np.vstack([_points(graph.get_node(str(state)).attr["pos"]) for state in range(sketch.size)])
        edges = sorted((edge.attr for edge in graph.edges()), key=lambda edge: int(edge["id"]))
        paths = [_points(edge["pos"].removeprefix("e,")) for edge in edges]
        labels = np.array([_points(edge["lp"]) for edge in edges[:-1]]).reshape(-1, 2)
    return Drawing(sketch, centres, [Arrow(path[1:], tip=path[0]) for path in paths], labels)


def _source(sketch: Sketch, flow: int) -> str:
    """Return the sketch in DOT, with empty boxes for the states and the labels."""
    lines = [f"digraph {{ rankdir={'TB' if flow else 'LR'} nodesep=0.25 ranksep=0.3"]
    if len(sketch.edges) > _CROWDED:
        lines.append("nslimit=1 nslimit1=1 mclimit=0.1 splines=line")
    lines.append('node [label="" fixedsize=true] edge [arrowsize=0.66]')
    lines.append(f"dot [shape=point width={2 * DOT_RADIUS / POINTS_PER_INCH}]")
    for state in sketch.parents:
        width, height = 2 * sketch.halves[state] / POINTS_PER_INCH
        lines.append(f"{state} [shape={sketch.nodes[state].shape} width={width:.3f} height={height:.3f}]")
    lines.append(f"dot -> {sketch.initial} [id={len(sketch.edges)}]")
    for number, edge in enumerate(sketch.edges):
        lines.append(f"{edge.source} -> {edge.target} [id={number} label={_empty_box(edge.label_half)}]")
    return "\n".join([*lines, "}"])


def _empty_box(half: Pair) -> str:
    """Return a label that has room for one of this half size."""
    width, height = (round(2 * (size + _AROUND_LABEL)) for size in half)
    size = f'FIXEDSIZE="TRUE" WIDTH="{width}" HEIGHT="{height}"'
    return f'<<TABLE BORDER="0" CELLSPACING="0" CELLPADDING="0" {size}><TR><TD></TD></TR></TABLE>>'


def _points(text: str) -> Array:
    """Return the points that Graphviz has written as `x,y x,y`, with y turned downwards."""
    return np.asarray(np.array([point.split(",") for point in text.split()], float) * [1, -1])
