"""Binary decision diagrams, by OxiDD, for gates and folds whose inputs share something.

The *sources* of a diagram are independent of one another: each is a module, or a node that is solved apart. A source
has some *atoms*, which are the conditions on it that are asked about, and each atom is a variable of the diagram. The
atoms of one source stand together in the order. So the diagram can be read as one over the sources' classes, and it
does not matter that the atoms of a module exclude or imply one another.

A few orders of the sources are tried, each with little memory at first, so that a poor one is given up early.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from regenpoint.compiler.plants.logic import Fold, Gate, Local, Node
from regenpoint.compiler.values.arithmetic import Number
from regenpoint.dsl import limits
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.plants.exported import Nodes
from regenpoint.solver.plants.orders import from_below, orders_of

_Built = TypeVar("_Built")
Cases = dict[Any, BDDFunction]
"""The values or the partial results that something can take, each with the condition under which it does."""

_ROUNDS = ((2**14, 2), (2**17, 5), (2**20, 4), (2**22, 2), (limits.DIAGRAM_NODES, 1))
"""For each round of attempts, the nodes that are allowed and how many orders are tried. OxiDD makes a few million nodes
in a second, so all the rounds together take some ten seconds."""
_NODES_PER_CACHE_ENTRY = 2
_MOST_CASES = 3_000_000
"""A limit on the work for folds, of some seconds: the values of their inputs times their partial results."""


def within_memory(orders: list[list[Local]], build: Callable[["Functions"], _Built]) -> _Built:
    """Call `build` for one order of the locals after another and with ever more room, until it does not run out.

    Each round goes on with the orders that came furthest in the last.
    """
    progress_of = [0] * len(orders)
    for capacity, attempts in _ROUNDS:
        promising = sorted(range(len(orders)), key=lambda number: -progress_of[number])
        for number in promising[:attempts]:
            progress(f"building a decision diagram of up to {capacity:,} nodes")
            functions = Functions(orders[number], BDDManager(capacity, capacity // _NODES_PER_CACHE_ENTRY, 1))
            try:
                return build(functions)
            except DDMemoryError:
                progress_of[number] = functions.built
    raise TooLarge(f"the decision diagram has more than the limit of {limits.DIAGRAM_NODES:,} nodes")


class Atoms:
    """The variables of a diagram: for each module, the conditions on its states that the locals need."""

    def __init__(self, order: list[Local], manager: BDDManager) -> None:
        self.masks: dict[int, list[Array]] = {}
        """By module, in the order of the diagram: for each atom, the states in which it holds."""
        positions: dict[tuple[int, bytes], int] = {}
        needed: dict[Local, list[tuple[int, bool]]] = {}
        for node in order:
            needed[node] = [self._atom(node.module, mask, positions) for mask in _conditions_of(node)]

        counts = [len(masks) for masks in self.masks.values()]
        first_of = dict(zip(self.masks, np.cumsum([0, *counts]).tolist(), strict=False))
        manager.add_vars(sum(counts))
        self.literals: dict[Local, list[BDDFunction]] = {}
        """For a condition, where it holds. For any other local, where it has each of its values but the last."""
        for node, atoms in needed.items():
            variables = [(manager.var(first_of[node.module] + position), is_same) for position, is_same in atoms]
            self.literals[node] = [variable if is_same else ~variable for variable, is_same in variables]

    def _atom(self, module: int, mask: Array, positions: dict[tuple[int, bytes], int]) -> tuple[int, bool]:
        """Return the atom of a module that is a mask or its opposite, and which of the two. None holds in state 0."""
        is_same = not mask[0]
        atom = mask if is_same else ~mask
        masks = self.masks.setdefault(module, [])
        position = positions.setdefault((module, atom.tobytes()), len(masks))
        if position == len(masks):
            masks.append(atom)
        return position, is_same


def _conditions_of(node: Local) -> list[Array]:
    """Return the sets of states that tell a local's values apart."""
    if node.is_condition:
        return [node.holds]
    return [node.classes == position for position in range(len(node.values) - 1)]


class Functions:
    """Builds the functions of nodes, from the leaves up. It lets go of each once the last gate above it is built."""

    def __init__(self, order: list[Local], manager: BDDManager) -> None:
        self.manager = manager
        self.built = 0
        """How many nodes have been built."""
        self._order = order
        self._conditions: dict[Node, BDDFunction] = {}
        self._cases: dict[Node, Cases] = {}
        self._work = 0

    @cached_property
    def atoms(self) -> Atoms:
        """The variables."""
        return Atoms(self._order, self.manager)

    def of_condition(self, root: Node) -> BDDFunction:
        """Return where a condition holds."""
        self._build_up_to(root)
        return self._conditions[root]

    def of_value(self, root: Node) -> Cases:
        """Return where any node has each of its values."""
        self._build_up_to(root)
        return self._cases_of(root)

    def _build_up_to(self, root: Node) -> None:
        """Build every node below one, and that one."""
        nodes = from_below(root, lambda node: node.inputs)
        still_needed_by = Counter(other for node in nodes for other in node.inputs)
        for node in nodes:
            self._build(node)
            self.built += 1
            still_needed_by.subtract(node.inputs)
            for other in node.inputs:
                if not still_needed_by[other]:
                    self._conditions.pop(other, None)
                    self._cases.pop(other, None)

    def _build(self, node: Node) -> None:
        """Build one node, whose inputs have been built."""
        if isinstance(node, Gate):
            self._conditions[node] = self._gate(node)
        elif isinstance(node, Fold):
            cases = self._fold(node)
            if node.is_condition:
                self._conditions[node] = cases.get(1, self.manager.false())
            else:
                self._cases[node] = cases
        elif isinstance(node, Local) and node.is_condition:
            [self._conditions[node]] = self.atoms.literals[node]
        elif isinstance(node, Local):
            self._cases[node] = self._local(node)

    def _cases_of(self, node: Node) -> Cases:
        """Return the cases of a node that has been built."""
        if node.is_condition:
            return {0: ~self._conditions[node], 1: self._conditions[node]}
        return self._cases[node]

    def _local(self, node: Local) -> Cases:
        """Return a local's cases. The diagram does not know that its atoms exclude one another, so they are made to."""
        cases: Cases = {}
        none_so_far = self.manager.true()
        for value, literal in zip(node.values, self.atoms.literals[node], strict=False):
            cases[value] = none_so_far & literal
            none_so_far &= ~literal
        cases[node.values[-1]] = none_so_far
        return cases

    def _gate(self, gate: Gate) -> BDDFunction:
        """Return a gate's function. The lowest inputs come first, so that each new one only adds nodes on top."""
        inputs = [self._conditions[node] for node in gate.inputs]
        inputs.sort(key=lambda function: -(function.node_level() or 0))
        if gate.is_and or gate.is_or:
            result = inputs[0]
            for function in inputs[1:]:
                result = result & function if gate.is_and else result | function
            return result

        # at_least[k] holds where k or more of the inputs so far do.
        at_least = [self.manager.true()] + [self.manager.false()] * gate.least
        for taken, function in enumerate(inputs, 1):
            fewest_that_matter = max(1, gate.least - (len(inputs) - taken))
            for count in range(min(taken, gate.least), fewest_that_matter - 1, -1):
                at_least[count] = function.ite(at_least[count - 1], at_least[count])
        return at_least[gate.least]

    def _fold(self, fold: Fold) -> Cases:
        """Return a fold's cases, by following its partial results."""
        partials: Cases = {fold.recipe.start: self.manager.true()}
        for node in fold.inputs:
            cases = self._cases_of(node)
            self._work += len(partials) * len(cases)
            if self._work > _MOST_CASES:
                raise TooLarge("a sum or another function of parts that depend on one another takes too many values")
            following: Cases = {}
            for partial, so_far in partials.items():
                for value, holds in cases.items():
                    _add_case(following, fold.recipe.step(partial, value), so_far & holds)
            partials = following

        results: Cases = {}
        with np.errstate(all="ignore"):
            for partial, holds in partials.items():
                _add_case(results, fold.recipe.finish(partial), holds)
        return results


def _add_case(cases: Cases, value: Hashable, holds: BDDFunction) -> None:
    """Note that a value is taken where a condition holds, if it ever does."""
    if holds.satisfiable():
        cases[value] = cases[value] | holds if value in cases else holds


class Decision(NamedTuple):
    """A node as a diagram over its modules."""

    atoms: dict[int, list[Array]]
    """The modules in the order of the levels, each with the sets of its states that are asked about."""
    nodes: Nodes
    terminal: Array
    values: list[Number]
    """The value of each terminal."""


def decided(root: Node) -> Decision:
    """Return the diagram of a node, or raise TooLarge."""

    def build(functions: Functions) -> Decision:
        """Build it with one order."""
        atoms = functions.atoms
        manager = functions.manager
        if root.is_condition:
            nodes = Nodes.of([functions.of_condition(root)])
            return Decision(atoms.masks, nodes, nodes.is_true.astype(np.int64), [0, 1])

        # A further variable for each value, below all the atoms, stands in for a terminal.
        cases = functions.of_value(root)
        markers = manager.add_vars(len(cases))
        marked = manager.false()
        for marker, holds in zip(markers, cases.values(), strict=True):
            marked |= holds & manager.var(marker)
        nodes = Nodes.of([marked])
        return Decision(atoms.masks, nodes, nodes.variable - markers[0], list(cases))

    return within_memory(orders_of(root), build)
