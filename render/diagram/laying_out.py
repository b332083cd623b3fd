"""Giving a Graphviz graph its positions: by `dot`, turned to fit a page, or on a grid around the pinned states.

Lengths are in points, with y upwards. The margins and gaps here are matters of taste.
"""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.content import Pins
from regenpoint.render.diagram.dot_source import ARROW_FONT_SIZE
from regenpoint.render.diagram.graphs import (
    PAGE,
    POINTS_PER_INCH,
    START,
    Parser,
    fitting_scale,
    size_of,
    state_id,
    transition_number,
)
from regenpoint.render.diagram.placing import placed
from regenpoint.render.diagram.routing import FROM_DOT, Arrow, Shapes, routed

if TYPE_CHECKING:
    from pygraphviz import AGraph

_SMALLEST_GOOD_SCALE = 0.9  # A drawing from left to right that need shrink no more than this is kept.
_WORTHWHILE_GAIN = 1.1  # Another drawing replaces it only if it can be printed this many times as large.
# With more states than this, or more arrows to a state, `dot` untangles them better than the grid does.
_GRID_STATES = 24
_GRID_ARROWS_PER_STATE = 3

_SMALLEST_LABEL = 10  # The half width and half height that the grid allows for at least.
_BESIDE_LABEL = 30  # What the gap between columns has beyond the widest label, within the two limits below.
_NARROWEST_GAP = 62
_WIDEST_GAP = 190
_ABOVE_LABEL = 36  # What the gap between rows has beyond the tallest label.
_SHORTEST_ARROW = 35  # Between states that are pinned less than a step apart.
_DOT_RADIUS = 4  # Of the dot before the initial state, with a little to spare.
_MARGIN = 6
_ABOVE_LEGEND = 10
_MIDDLE_OF_CURVE = np.array([1, 3, 3, 1]) / 8  # The weights of a cubic curve's control points, halfway along it.


class Sketch(NamedTuple):
    """A diagram that has no positions yet, and the means to make graphs of it."""

    source: str
    """In DOT."""
    layout: Layout
    labels: list[str]
    """Those of the transitions, as they stand in the source."""
    parse: Parser


def laid_out(sketch: Sketch, pins: Pins) -> "AGraph":
    """Return the graph with a position for every state, arrow and label.

    Without pins it runs from left to right, if that fits a page. Else it stands on a grid, or runs from top to bottom,
    if it can then be printed larger.
    """
    if pins:
        return _on_grid(sketch, pins)

    across = _by_dot(sketch.source, sketch.parse)
    scale = fitting_scale(across)
    if scale > _SMALLEST_GOOD_SCALE:
        return across

    layout = sketch.layout
    if layout.size <= _GRID_STATES and len(sketch.labels) <= _GRID_ARROWS_PER_STATE * layout.size:
        other = _on_grid(sketch, {layout.initial: (0, 0)})
    else:
        other = _by_dot(sketch.source.replace("rankdir=LR", "rankdir=TB", 1), sketch.parse)
    return other if fitting_scale(other) > _WORTHWHILE_GAIN * scale else across


def with_legend_below(states: "AGraph", legend_source: str, parse: Parser) -> "AGraph":
    """Return one graph with the legend centred below the states. It is laid out apart, so it cannot disturb them."""
    legend = _by_dot(legend_source, parse)
    legend_width, legend_height = size_of(legend)
    right = (size_of(states)[0] - legend_width) / 2
    down = legend_height + _ABOVE_LEGEND

    def moved(point: re.Match[str]) -> str:
        """Return a point of the legend where it stands in the whole picture."""
        return f"{float(point[1]) + right},{float(point[2]) - down}"

    points = re.compile(r"(-?[\d.]+),(-?[\d.]+)")
    for item in [*legend.nodes(), *legend.edges()]:
        item.attr["pos"] = points.sub(moved, item.attr["pos"])
    for cluster in legend.subgraphs():
        cluster.graph_attr["bb"] = points.sub(moved, cluster.graph_attr["bb"])

    # They are joined as text, since copying attributes one by one would turn HTML-like labels into plain ones.
    unclosed_states = _source_without_size(states).rpartition("}")[0]
    legend_body = _source_without_size(legend).partition("{")[2]
    return parse(unclosed_states + " subgraph {" + legend_body + " }")


def _source_without_size(graph: "AGraph") -> str:
    """Return a graph's DOT source without its bounding box, so that Graphviz works out a new one."""
    return re.sub(r'\bbb="[^"]*",?', "", graph.string(), count=1)


def _by_dot(source: str, parse: Parser) -> "AGraph":
    """Return the graph with this source, laid out by Graphviz's `dot`."""
    graph = parse(source)
    graph.layout("dot")
    return graph


def _on_grid(sketch: Sketch, pins: Pins) -> "AGraph":
    """Return the graph with its pinned states in their places, and the others on a grid around them."""
    layout = sketch.layout
    graph = sketch.parse(sketch.source)
    state_halves, label_halves = _half_sizes(sketch)
    step = _grid_step(state_halves, label_halves)
    columns = max(2, int(PAGE[0] / step[0]))
    cells = placed(layout.size, pins, layout.source, layout.target, columns)
    centres = cells * step * [1, -1] * _spread(cells, step, state_halves)
    kinds = [graph.get_node(state_id(state)).attr["shape"] for state in range(layout.size)]
    shapes = Shapes(centres, state_halves, kinds)

    # One more arrow, with no label, marks the initial state.
    label_halves = np.vstack([label_halves, [0, 0]])
    sources = np.append(layout.source, FROM_DOT)
    targets = np.append(layout.target, layout.initial)
    arrows = routed(shapes, sources, targets, label_halves)

    _set_positions(graph, shapes, arrows, _frame_around(shapes, arrows, label_halves))
    for state, (column, row) in enumerate(cells.tolist()):
        # This is for the workbench, which turns a drag into a `place` line.
        graph.get_node(state_id(state)).attr["class"] = f"at:{column:g}:{row:g}"
    return graph


def _half_sizes(sketch: Sketch) -> tuple[Array, Array]:
    """Return half the width and height of each state, shaped (state, 2), and of each label, shaped (transition, 2).

    Graphviz measures them, in a graph that has a node for each label and no edges.
    """
    statements = sketch.source.splitlines(keepends=True)[:-1]
    nodes = [line for line in statements if "->" not in line.partition("[")[0]]
    label_names = [f"l{transition}" for transition in range(len(sketch.labels))]
    for name, label in zip(label_names, sketch.labels, strict=True):
        nodes.append(f"{name} [shape=plain fontsize={ARROW_FONT_SIZE} label={label}]\n")
    boxes = _by_dot("".join(nodes) + "}", sketch.parse)

    def halves(names: list[str]) -> Array:
        """Return the half sizes of these nodes."""
        attributes = [boxes.get_node(name).attr for name in names]
        inches = np.array([[node["width"], node["height"]] for node in attributes], float)
        return np.asarray(POINTS_PER_INCH / 2 * inches.reshape(-1, 2))

    state_names = [state_id(state) for state in range(sketch.layout.size)]
    return halves(state_names), halves(label_names)


def _grid_step(state_halves: Array, label_halves: Array) -> Array:
    """Return the distances between columns and between rows, which leave room for a label between any two states."""
    label_width, label_height = 2 * label_halves.max(axis=0, initial=_SMALLEST_LABEL)
    column_gap = np.clip(label_width + _BESIDE_LABEL, _NARROWEST_GAP, _WIDEST_GAP)
    row_gap = label_height + _ABOVE_LABEL
    return np.asarray(2 * state_halves.max(axis=0) + [column_gap, row_gap])


def _spread(cells: Array, step: Array, state_halves: Array) -> float:
    """Return the factor by which the grid must grow, if some states are pinned less than a step apart.

    It grows until the closest two are a whole step apart, or until an arrow fits between them if that comes first.
    """
    distances = np.abs(cells[:, None] - cells).max(axis=2) + np.eye(len(cells))
    closest = distances.min()
    steps_needed = (2 * state_halves.max(axis=0) + _SHORTEST_ARROW).max() / step.min()
    return float(max(1, min(1, steps_needed) / closest))


class _Frame(NamedTuple):
    """The lower left and the upper right corner of the picture."""

    low: Array
    high: Array

    def text(self, *points: Array) -> str:
        """Return points as Graphviz writes them, measured from the lower left corner."""
        shifted = [point - self.low for point in points]
        return " ".join(f"{x:.2f},{y:.2f}" for x, y in shifted)


def _frame_around(shapes: Shapes, arrows: list[Arrow], label_halves: Array) -> _Frame:
    """Return a frame that holds the states, the labels, the bends of the arrows, and the last arrow's dot."""
    label_centres = np.array([arrow.label_centre for arrow in arrows])
    extremes = np.vstack(
        [
            shapes.centres - shapes.halves,
            shapes.centres + shapes.halves,
            label_centres - label_halves,
            label_centres + label_halves,
            [_MIDDLE_OF_CURVE @ arrow.controls for arrow in arrows],
            arrows[-1].controls[0] - _DOT_RADIUS,
        ]
    )
    return _Frame(extremes.min(axis=0) - _MARGIN, extremes.max(axis=0) + _MARGIN)


def _set_positions(graph: "AGraph", shapes: Shapes, arrows: list[Arrow], frame: _Frame) -> None:
    """Write the positions into the graph, as `dot` would have. The last arrow is the one to the initial state."""
    for state, centre in enumerate(shapes.centres):
        width, height = 2 * shapes.halves[state] / POINTS_PER_INCH
        node = graph.get_node(state_id(state))
        node.attr.update(pos=frame.text(centre), width=f"{width:.4f}", height=f"{height:.4f}")

    initial_arrow = arrows[-1]
    graph.get_node(START).attr["pos"] = frame.text(initial_arrow.controls[0])
    for edge in graph.edges():
        arrow = initial_arrow if edge[0] == START else arrows[transition_number(edge.attr["id"])]
        path = frame.text(arrow.tip, *arrow.controls)
        edge.attr.update(pos=f"e,{path}", lp=frame.text(arrow.label_centre), tailport="", headport="")
    graph.graph_attr["bb"] = f"0,0,{frame.text(frame.high)}"
