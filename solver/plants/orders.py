"""Orders of the variables for a decision diagram. Its size depends on the order, and none is best for every tree."""

from collections import Counter
from collections.abc import Callable, Sequence

from regenpoint.compiler.plants.logic import Local, Node


def from_below(root: Node, inputs_of: Callable[[Node], Sequence[Node]]) -> list[Node]:
    """Return a node and all that it depends on, each once and after its inputs, in the order of a depth-first walk."""
    finished: list[Node] = []
    seen = {root}
    path = [(root, iter(inputs_of(root)))]
    while path:
        node, remaining = path[-1]
        following = next((other for other in remaining if other not in seen), None)
        if following is None:
            finished.append(node)
            path.pop()
        else:
            seen.add(following)
            path.append((following, iter(inputs_of(following))))
    return finished


def orders_of(root: Node) -> list[list[Local]]:
    """Return the locals below a node in some promising orders, all from depth-first walks, and no order twice."""
    nodes = from_below(root, lambda node: node.inputs)
    parents = Counter(other for node in nodes for other in node.inputs)
    # How many leaves a node would have if the tree were written out, as in Minato's weights.
    weight: dict[Node, int] = {}
    for node in nodes:
        weight[node] = sum(weight[other] for other in node.inputs) or 1

    preferences: list[Callable[[Node], int]] = [
        lambda node: 0,
        lambda node: -node.support.bit_count(),
        lambda node: -weight[node],
        lambda node: weight[node],
        lambda node: -parents[node],
    ]
    orders = [_depth_first(root, preference) for preference in preferences]
    return [list(order) for order in dict.fromkeys(orders)]


def _depth_first(root: Node, preference: Callable[[Node], int]) -> tuple[Local, ...]:
    """Return the locals as a walk meets them that takes the inputs with the lowest preference first."""
    walk = from_below(root, lambda node: sorted(node.inputs, key=preference))
    return tuple(node for node in walk if isinstance(node, Local))
