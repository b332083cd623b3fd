"""The graph for other programs: GraphML and JSON."""

import json
from collections.abc import Mapping
from typing import TypeAlias

import networkx

from regenpoint.dsl.console import printable

_Graph: TypeAlias = "networkx.MultiDiGraph[str]"


def as_json(graph: _Graph) -> str:
    """Return a graph in networkx's node-link format.

    The edges stand twice: its reader looks for `links` before version 3.6, and for `edges` from then on.
    """
    nodes = [{"id": name, **attributes} for name, attributes in graph.nodes(data=True)]
    edges = [
        {"source": source, "target": target, "key": key, **attributes}
        for source, target, key, attributes in graph.edges(keys=True, data=True)
    ]
    content = {
        "directed": True,
        "multigraph": True,
        "graph": graph.graph,
        "nodes": nodes,
        "edges": edges,
        "links": edges,
    }
    return json.dumps(content, ensure_ascii=False) + "\n"


def as_graphml(graph: _Graph) -> str:
    """Return a graph in GraphML, with an id of its own for each edge."""
    plain: _Graph = networkx.MultiDiGraph()
    plain.graph.update(_for_graphml(graph.graph))
    for name, attributes in graph.nodes(data=True):
        plain.add_node(name, **_for_graphml(attributes))
    for number, (source, target, attributes) in enumerate(graph.edges(data=True)):
        plain.add_edge(source, target, f"e{number}", **_for_graphml(attributes))

    lines = ['<?xml version="1.0" encoding="UTF-8"?>', *networkx.generate_graphml(plain)]
    return "\n".join(lines) + "\n"


def _for_graphml(attributes: Mapping[str, object]) -> dict[str, object]:
    """Return attributes as GraphML can hold them: lists joined by spaces, no control characters, and no None."""
    plain: dict[str, object] = {}
    for name, value in attributes.items():
        if isinstance(value, list):
            plain[name] = printable(" ".join(value))
        elif isinstance(value, str):
            plain[name] = printable(value)
        elif value is not None:
            plain[name] = value
    return plain
