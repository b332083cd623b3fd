"""A diagram and its legend in DOT, Graphviz's language, before anything has a position.

Graphviz takes the sizes of nodes and the gaps between them in inches, and the sizes of type in points.
"""

from collections import Counter
from itertools import pairwise

import graphviz

from regenpoint.dsl.syntax import Status
from regenpoint.render.diagram.content import Content
from regenpoint.render.diagram.graphs import PAGE, START, state_id, transition_id
from regenpoint.render.diagram.labels import SMALL_FONT_SIZE, escaped, markup, state_label, table_of_lines

ARROW_FONT_SIZE = 13

_FONT = {"fontname": "Times New Roman,Liberation Serif,DejaVu Serif,serif"}
_SHAPES = {
    Status.UP: {"shape": "ellipse", "margin": "0.02"},
    Status.DEGRADED: {"shape": "hexagon", "margin": "0.02"},
    Status.PAUSED: {"shape": "diamond", "margin": "0.02,0.05"},
    Status.DOWN: {"shape": "box", "style": "filled", "fillcolor": "gray88"},
}
_BRANCH_POINT = {"shape": "circle", "width": "0.13", "height": "0.13", "fixedsize": "true"}
_NON_REGENERATIVE = {"style": "dashed", "arrowhead": "empty"}
_CROWDED = 150  # A rough work limit: with more arrows, `dot` is told to try less and to draw them straight.

# Rough widths in points, from which that of the legend is guessed before it is laid out.
_KEY_WIDTH = 75
_LETTER_WIDTH = 6
_LEGEND_OVERHANG = 1.15  # The legend may be this many times as wide as the states.
_MOST_CLOCK_LINES = 4


def blank_graph() -> graphviz.Digraph:
    """Return a graph that has the diagram's fonts and spacing, and nothing in it."""
    return graphviz.Digraph(
        "model",
        graph_attr={"rankdir": "LR", "pad": "0.15", "nodesep": "0.3", "ranksep": "0.3", **_FONT},
        node_attr={"fontsize": "14", "margin": "0.08,0.04", "width": "0.6", "height": "0.55", **_FONT},
        edge_attr={"fontsize": str(ARROW_FONT_SIZE), "arrowsize": "0.8", **_FONT},
    )


def state_graph(content: Content, labels: list[str]) -> graphviz.Digraph:
    """Return the graph of the states and the transitions, given the label of each transition."""
    graph = blank_graph()
    if len(content.transitions) > _CROWDED:
        graph.graph_attr.update(nslimit="1", mclimit="0.1", splines="line")
    graph.node(START, "", shape="point", width="0.08", height="0.08")
    graph.edge(START, state_id(content.layout.initial))

    for number, state in enumerate(content.states):
        name = state_id(number)
        if state.status is None:
            graph.node(name, "", id=name, tooltip=escaped(state.name), **_BRANCH_POINT)
        else:
            graph.node(name, state_label(state), id=name, **_SHAPES[state.status])

    loops: Counter[int] = Counter()
    for number, transition in enumerate(content.transitions):
        style = _arrow_style(is_regenerative=transition.is_regenerative)
        if transition.source == transition.target:
            loops[transition.source] += 1
            if loops[transition.source] % 2 == 0:
                # Graphviz would draw a state's second loop through the label of its first, so it goes below.
                style.update(tailport="s", headport="s")
        tail = state_id(transition.source)
        head = state_id(transition.target)
        graph.edge(tail, head, labels[number], id=transition_id(number), **style)
    return graph


def _arrow_style(*, is_regenerative: bool) -> dict[str, str]:
    """Return a new dictionary of the attributes that show how an arrow enters its state."""
    return {} if is_regenerative else dict(_NON_REGENERATIVE)


def legend_graph(content: Content, states_width: float) -> graphviz.Digraph:
    """Return the legend: in one row, or in two where one would be wider than both the states and the page.

    Invisible arrows from each node to the next hold the nodes in a row.
    """
    legend = graphviz.Digraph("cluster_legend", graph_attr={"color": "gray50", "margin": "6"})
    state_keys = _add_state_keys(legend, content)
    samples = [_add_sample_arrow(legend, is_regenerative=kind) for kind in content.kinds_of_entry]
    other_keys = [end for sample in samples for end in sample]

    clocks_width = 0
    if content.densities:
        lines = _clock_lines(content)
        legend.node("clocks", table_of_lines(small=lines, align="LEFT"), shape="plain")
        other_keys.append("clocks")
        clocks_width = _LETTER_WIDTH * len(lines[0])

    rows = [state_keys + other_keys]
    width = _KEY_WIDTH * len(rows[0]) + clocks_width
    if width > _LEGEND_OVERHANG * max(states_width, PAGE[0] / _LEGEND_OVERHANG):
        rows = [state_keys, other_keys]
    for row in rows:
        for neighbours in pairwise(row):
            if neighbours not in samples:
                legend.edge(*neighbours, style="invis")
    return legend


def _add_state_keys(legend: graphviz.Digraph, content: Content) -> list[str]:
    """Add a sample of each kind of state in the diagram, and return the names of the new nodes."""
    keys = []
    for status in content.statuses:
        name = status.value
        legend.node(name, name, width="0.5", height="0.3", fontsize=str(SMALL_FONT_SIZE), **_SHAPES[status])
        keys.append(name)
    if content.has_instant_states:
        legend.node("branch", "", **_BRANCH_POINT)
        legend.node("choice", table_of_lines(small=["instant", "choice"]), shape="plain")
        keys += ["branch", "choice"]
    return keys


def _add_sample_arrow(legend: graphviz.Digraph, *, is_regenerative: bool) -> tuple[str, str]:
    """Add an arrow that points at its own meaning, and return the names of its tail and its head."""
    tail = f"tail{int(is_regenerative)}"
    head = f"head{int(is_regenerative)}"
    meaning = "regenerative" if is_regenerative else "non-regenerative"
    legend.node(tail, "", shape="point", style="invis", width="0.01", height="0.01")
    legend.node(head, table_of_lines(small=[meaning, "entry"]), shape="plain")
    legend.edge(tail, head, minlen="2", **_arrow_style(is_regenerative=is_regenerative))
    return tail, head


def _clock_lines(content: Content) -> list[str]:
    """Return a few lines of markup that say which clock each density belongs to."""
    entries = [f"{markup(density)}: {escaped(name)}" for name, density in content.densities.items()]
    per_line = 1 + len(entries) // _MOST_CLOCK_LINES
    return [",  ".join(entries[first : first + per_line]) for first in range(0, len(entries), per_line)]
