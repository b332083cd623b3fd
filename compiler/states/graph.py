"""The networkx view of a compiled model. docs/api.md lists the attributes of its nodes and edges."""

from typing import TYPE_CHECKING

from regenpoint.compiler.states.layout import INSTANT, KERNEL, RATE
from regenpoint.compiler.states.structure import Group, Structure
from regenpoint.dsl.syntax import STATUSES
from regenpoint.numerics.arrays import Array

if TYPE_CHECKING:
    from networkx import MultiDiGraph

_KINDS_WITHOUT_CLOCK = {RATE: "rate", KERNEL: "kernel", INSTANT: "instant"}


def graph_of(structure: Structure, weights: Array | None) -> "MultiDiGraph[str]":
    """Return a graph whose nodes are the states' names. `weights`, if known, has a number for each transition."""
    from networkx import MultiDiGraph

    graph: MultiDiGraph[str] = MultiDiGraph(title=structure.scope.program.title)
    names = [structure.name(state) for state in range(structure.layout.size)]
    _add_states(graph, structure, names)
    _add_transitions(graph, structure, names, weights)
    _add_dependent_clocks(graph, structure)
    return graph


def _add_dependent_clocks(graph: "MultiDiGraph[str]", structure: Structure) -> None:
    """Note the clocks whose durations depend on another duration or on the state, if there are any."""
    clocks = structure.clocks
    correlations = [
        f"{clocks[pairing.first].name}, {clocks[pairing.second].name} by {pairing.value.span.text}"
        for pairing in structure.correlations
    ]
    if correlations:
        graph.graph["correlations"] = "; ".join(correlations)
    laws = [f"{clocks[clock].name} ~ {clocks[clock].declaration.law.span.text}" for clock in structure.layout.by_state]
    if laws:
        graph.graph["laws_of_states"] = "; ".join(laws)


def _add_states(graph: "MultiDiGraph[str]", structure: Structure, names: list[str]) -> None:
    """Add a node for each state. An instant one has no status, and the ages that pass through it are not `holds`."""
    layout = structure.layout
    tags_of: dict[int, list[str]] = {}
    for tag, states in structure.tags.items():
        for state in states.tolist():
            tags_of.setdefault(state, []).append(tag)

    for state, name in enumerate(names):
        is_instant = layout.is_instant[state]
        status = "instant" if is_instant else STATUSES[layout.status[state]]
        held = () if is_instant else layout.clocks_of(layout.held, state)
        graph.add_node(
            name,
            label=structure.label(state),
            status=status,
            initial=state == layout.initial,
            regenerative=bool(layout.regeneration_states[state]),
            tags=tags_of.get(state, []),
            running=structure.clock_names(layout.clocks_of(layout.running, state)),
            holds=structure.clock_names(held),
        )


def _add_transitions(graph: "MultiDiGraph[str]", structure: Structure, names: list[str], weights: Array | None) -> None:
    """Add an edge for each transition."""
    layout = structure.layout
    for number, group in enumerate(structure.groups):
        kind = "step" if group.is_step else _KINDS_WITHOUT_CLOCK.get(group.trigger, "clock")
        clock = structure.clocks[group.trigger].name if group.trigger >= 0 else None
        # A probability that is not written is 1, and has the span of its whole statement.
        expression = "1" if group.weight.span == group.span else group.weight.span.text
        scalings = {"scales": _scalings_in_words(structure, group)} if group.scalings else {}
        for transition in structure.transitions_of(number):
            value = None if weights is None or group.is_timed else float(weights[transition])
            graph.add_edge(
                names[layout.source[transition]],
                names[layout.target[transition]],
                kind=kind,
                clock=clock,
                expression=expression,
                value=value,
                regenerative=bool(layout.regenerative[transition]),
                keeps=structure.clock_names(layout.clocks_of(layout.kept, transition)),
                restarts=structure.clock_names(group.restarts),
                counts=list(group.counts),
                **scalings,
            )


def _scalings_in_words(structure: Structure, group: Group) -> str:
    """Return each `keep … by` of a group as it is written, without the first word."""
    texts = []
    for clock, factor, of_gain in group.scalings:
        text = f"{structure.clocks[clock].name} by {factor.span.text}"
        texts.append(f"{text} since last" if of_gain else text)
    return "; ".join(texts)
