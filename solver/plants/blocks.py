"""A condition or a reward as a tree of blocks, the inputs of each of which are independent.

A node that shares no module with the rest is solved apart, and counts above as one input with a few classes. Dutuit and
Rauzy (1996) find all such nodes of a fault tree from the dates at which a depth-first walk meets each.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from regenpoint.compiler.plants import logic
from regenpoint.compiler.plants.logic import Fold, Gate, Local, Node
from regenpoint.compiler.values.arithmetic import Number
from regenpoint.numerics.arrays import Array
from regenpoint.solver.plants import convolving
from regenpoint.solver.plants.deciding import decided
from regenpoint.solver.plants.diagrams import Diagram, Flows
from regenpoint.solver.plants.orders import from_below

_MOST_ENTRIES = 4_000_000
"""Curves pass through a diagram in pieces of about this many numbers, which limits the memory."""


class Leaf(NamedTuple):
    """A module, with its states sorted into the classes that matter."""

    module: int
    classes: Array
    values: list[Number]
    """The value of each class, if the leaf stands for a local. Otherwise just its number."""


class Block(NamedTuple):
    """A function of independent inputs. Each terminal of its diagram is one of its classes."""

    inputs: list["Tree"]
    diagram: Diagram
    values: list[Number]


Tree: TypeAlias = Leaf | Block


def tree_of(node: Node) -> Tree:
    """Return the blocks of a node, or raise TooLarge."""
    if isinstance(node, Local):
        return Leaf(node.module, node.classes, list(node.values))
    assert isinstance(node, Gate | Fold)
    inputs = _independent_inputs(node)
    if inputs is None:
        return _Entwined(node).block()

    trees = [tree_of(other) for other in inputs]
    outcomes = [tree.values for tree in trees]
    if isinstance(node, Fold):
        return Block(trees, *convolving.of_fold(node.recipe, outcomes))
    least = len(inputs) if node.is_and else node.least
    return Block(trees, *convolving.of_gate(least, outcomes))


def leaves_of(tree: Tree) -> Iterator[Leaf]:
    """Yield the leaves of a tree. No two have the same module."""
    if isinstance(tree, Leaf):
        yield tree
    else:
        for other in tree.inputs:
            yield from leaves_of(other)


def edges_in(tree: Tree) -> int:
    """Return the number of edges in all the diagrams of a tree."""
    if isinstance(tree, Leaf):
        return 1
    return tree.diagram.edges + sum(map(edges_in, tree.inputs))


def chances_of(tree: Tree, of_modules: Mapping[int, Array]) -> Array:
    """Return the chance of each class of a tree, shaped (class, time), from those of its leaves."""
    if isinstance(tree, Leaf):
        return of_modules[tree.module]
    of_inputs = [chances_of(other, of_modules) for other in tree.inputs]
    times = of_inputs[0].shape[1]
    at_once = max(1, _MOST_ENTRIES // tree.diagram.edges) if tree.diagram.edges else times
    pieces = []
    for first in range(0, times, at_once):
        pieces.append(tree.diagram.outcomes([chances[:, first : first + at_once] for chances in of_inputs]))
    return np.hstack(pieces)


class Motion(NamedTuple):
    """The long-run chance of each class of something, and how often it changes from one to another."""

    chances: Array
    flows: Flows


def motion_of(tree: Tree, of_modules: Mapping[int, Motion]) -> Motion:
    """Return the motion of a tree from those of its leaves."""
    if isinstance(tree, Leaf):
        return of_modules[tree.module]
    of_inputs = [motion_of(other, of_modules) for other in tree.inputs]
    chances = [motion.chances for motion in of_inputs]
    outcomes = tree.diagram.outcomes([of_classes[:, None] for of_classes in chances])
    return Motion(outcomes[:, 0], tree.diagram.flows(chances, [motion.flows for motion in of_inputs]))


def _independent_inputs(node: Gate | Fold) -> list[Node] | None:
    """Return inputs that share nothing and give the same value: the node's own, or groups of them. Else return None."""
    groups = logic.independent_groups(node.inputs)
    if len(groups) == len(node.inputs):
        return list(node.inputs)
    if len(groups) == 1:
        return None
    if isinstance(node, Fold):
        return [_sum_of(group) for group in groups] if node.recipe.adds else None
    if node.is_and or node.is_or:
        return [_like(node, group) for group in groups]
    return None


def _sum_of(terms: list[Node]) -> Node:
    """Return the sum of some terms."""
    return terms[0] if len(terms) == 1 else Fold(terms, logic.Recipe(), logic.Bounds())


def _like(gate: Gate, inputs: list[Node]) -> Node:
    """Return the `and` or the `or` of some inputs, whichever the gate is."""
    if len(inputs) == 1:
        return inputs[0]
    return Gate(len(inputs) if gate.is_and else 1, inputs)


class _Entwined:
    """Makes the block of a node whose inputs share modules.

    What is independent below it becomes a tree of its own, and a local of a new module stands in for that.
    """

    def __init__(self, root: Node) -> None:
        self._root = root
        self._visits = _Visits(root)
        self._apart: dict[int, Tree] = {}
        """By the number of the module that stands in for each."""
        self._new_modules = count(root.support.bit_length())

    def block(self) -> Block:
        """Return the block."""
        simplified: dict[Node, Node] = {}
        for node in from_below(self._root, self._inputs_that_stay):
            simplified[node] = self._simplified(node, simplified)
        decision = decided(simplified[self._root])

        inputs: list[Tree] = []
        truths = []
        for module, masks in decision.atoms.items():
            if module in self._apart:
                inputs.append(self._apart[module])
                truths.append(np.array(masks))
                continue
            classes, examples = logic.refined(masks)
            inputs.append(Leaf(module, classes, list(range(len(examples)))))
            truths.append(np.array(masks)[:, examples])
        diagram, _ = decision.nodes.over_classes(truths, decision.terminal, len(decision.values))
        return Block(inputs, diagram, decision.values)

    def _is_apart(self, node: Node) -> bool:
        """Tell whether a gate or a fold below the root is solved by itself."""
        return node is not self._root and bool(node.inputs) and node in self._visits.independent

    def _own_inputs(self, node: Node) -> list[Node]:
        """Return those inputs of an `and` or an `or` that nothing else has any part in, if there are several."""
        if not isinstance(node, Gate) or not (node.is_and or node.is_or):
            return []
        visits = self._visits
        own = [other for other in node.inputs if other in visits.independent and visits.parents[other] == 1]
        return own if 1 < len(own) < len(node.inputs) else []

    def _inputs_that_stay(self, node: Node) -> list[Node]:
        """Return the inputs of a node that remain in the block's own diagram."""
        if self._is_apart(node):
            return []
        own = set(self._own_inputs(node))
        return [other for other in node.inputs if other not in own]

    def _simplified(self, node: Node, simplified: dict[Node, Node]) -> Node:
        """Return a node with stand-ins for what is independent. Its inputs have been simplified."""
        if self._is_apart(node):
            return self._stand_in(node)
        inputs = [simplified[other] for other in self._inputs_that_stay(node)]
        if isinstance(node, Fold):
            return Fold(inputs, node.recipe, node.bounds, node.is_condition)
        if not isinstance(node, Gate):
            return node
        own = self._own_inputs(node)
        if not own:
            return Gate(node.least, inputs)
        return _like(node, [self._stand_in(_like(node, own)), *inputs])

    def _stand_in(self, node: Node) -> Local:
        """Solve a node apart, and return the local of a new module, whose states are the classes of that."""
        module = next(self._new_modules)
        tree = tree_of(node)
        self._apart[module] = tree
        stand_in = Local(module, np.arange(len(tree.values)), tree.values)
        stand_in.is_condition = node.is_condition
        return stand_in


class _Visits:
    """The nodes below a root that are independent: all that lies below one of them is met only while it is open."""

    def __init__(self, root: Node) -> None:
        self.parents: Counter[Node] = Counter()
        self._first: dict[Hashable, int] = {}
        self._last: dict[Hashable, int] = {}
        self._closed: dict[Node, int] = {}
        self._walk(root)

        self.independent: set[Node] = set()
        earliest: dict[Hashable, int] = dict(self._first)
        latest: dict[Hashable, int] = dict(self._last)
        for node, closed in self._closed.items():
            below = _below(node)
            first_below = min(earliest[other] for other in below)
            last_below = max(latest[other] for other in below)
            if self._first[node] < first_below and last_below < closed:
                self.independent.add(node)
            earliest[node] = min(earliest[node], first_below)
            latest[node] = max(latest[node], last_below)

    def _walk(self, root: Node) -> None:
        """Note the dates of the first and the last meeting with each node and module, and when each node is left."""
        dates = count()
        self._first[root] = self._last[root] = next(dates)
        path = [(root, iter(_below(root)))]
        while path:
            node, remaining = path[-1]
            other = next(remaining, None)
            date = next(dates)
            if other is None:
                self._closed[node] = date
                path.pop()
                continue
            self._last[other] = date
            is_new = self._first.setdefault(other, date) == date
            if isinstance(other, Node):
                self.parents[other] += 1
                if is_new:
                    path.append((other, iter(_below(other))))


def _below(node: Node) -> tuple[Node | int, ...]:
    """Return the inputs of a node or, for a local, the number of its module."""
    return (node.module,) if isinstance(node, Local) else node.inputs
