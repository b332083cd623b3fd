"""A condition or a reward as a function of independent modules.

Whatever depends on one module alone is worked out at once, for each of its states. What is left are gates and folds
over such *locals*. Every value is a single number of arithmetic.py, so comparisons are as exact as in a listed model.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import Number
from regenpoint.numerics.arrays import Array

_DEEPEST_CHAIN = 40
"""Gates keep the nesting that their author gave them, which shows what they share, unless `let`s chain up this far."""


class Bounds(NamedTuple):
    """Numbers between which a value surely lies."""

    low: Number = -math.inf
    high: Number = math.inf


class Node:
    """A value that depends on the states of some modules."""

    support: int
    """Those modules, as the bits of a whole number."""
    bounds: Bounds
    is_condition: bool
    """Whether it is 0 or 1."""
    inputs: tuple["Node", ...] = ()
    depth = 0
    """The most gates on a way down from it."""


Logic: TypeAlias = Node | Number
"""What an expression comes to: a node, or a constant."""


class Local(Node):
    """A value that depends on one module. The states in which it is the same form a *class*."""

    def __init__(self, module: int, classes: Array, values: Sequence[Number]) -> None:
        self.module = module
        self.classes = classes
        """For each state, the position of its value."""
        self.values = tuple(values)
        self.support = 1 << module
        self.bounds = Bounds(min(values), max(values))
        self.is_condition = set(values) == {0, 1}

    @cached_property
    def holds(self) -> Array:
        """For each state, whether the value is not zero."""
        return np.asarray(np.array([value != 0 for value in self.values])[self.classes])


class Gate(Node):
    """The condition that at `least` so many of some conditions hold: `and` with all of them, and `or` with one."""

    is_condition = True
    bounds = Bounds(0, 1)

    def __init__(self, least: int, inputs: Sequence[Node]) -> None:
        self.least = least
        self.inputs = tuple(inputs)
        self.support = _joint_support(inputs)
        self.depth = 1 + max(node.depth for node in inputs)
        self.opposite: Logic | None = None
        """Its negation, once that has been needed."""

    @property
    def is_and(self) -> bool:
        """Whether all the inputs must hold."""
        return self.least == len(self.inputs)

    @property
    def is_or(self) -> bool:
        """Whether one is enough."""
        return self.least == 1


def _as_it_is(value: Number) -> Number:
    """Return a value unchanged."""
    return value


def _plus(total: Number, term: Number) -> Number:
    """Return the sum of two numbers."""
    result: Number = arithmetic.add([total, term])
    return result


def times(first: Number, second: Number) -> Number:
    """Return the product of two numbers."""
    product: Number = arithmetic.multiply([first, second])
    return product


class Recipe(NamedTuple):
    """How a fold gets its value: it takes the inputs one by one into a partial result, and then finishes that."""

    start: Any = 0
    step: Callable[[Any, Number], Any] = _plus
    finish: Callable[[Any], Number] = _as_it_is

    @property
    def adds(self) -> bool:
        """Whether the partial results are sums."""
        return self.step is _plus


class Fold(Node):
    """Any other function of several nodes, such as a sum of capacities or a threshold on it."""

    def __init__(self, inputs: Sequence[Node], recipe: Recipe, bounds: Bounds, is_condition: bool = False) -> None:
        self.inputs = tuple(inputs)
        self.recipe = recipe
        self.support = _joint_support(inputs)
        self.bounds = Bounds(0, 1) if is_condition else bounds
        self.is_condition = is_condition

    @property
    def is_sum(self) -> bool:
        """Whether it is just its start plus its inputs."""
        return self.recipe.adds and self.recipe.finish is _as_it_is


def _joint_support(nodes: Iterable[Node]) -> int:
    """Return the modules on which any of the nodes depends."""
    return reduce(operator.or_, (node.support for node in nodes))


def modules_in(support: int) -> list[int]:
    """Return the numbers of the modules in a support.

    >>> modules_in(0b1010)
    [1, 3]
    """
    bits = reversed(f"{support:b}")
    return [module for module, bit in enumerate(bits) if bit == "1"]


def bounds_of(value: Logic) -> Bounds:
    """Return the bounds of a node or of a constant."""
    return value.bounds if isinstance(value, Node) else Bounds(value, value)


def local(module: int, classes: Array, values: Sequence[Number]) -> Logic:
    """Return a function of one module, with classes of equal value merged. With only one left, it is that constant."""
    positions: dict[Number, int] = {}
    merged = [positions.setdefault(value, len(positions)) for value in values]
    if len(positions) == 1:
        return values[0]
    if len(positions) < len(values):
        classes = np.array(merged)[classes]
    return Local(module, classes, list(positions))


def mapped(node: Node, function: Callable[[Number], Number], bounds: Bounds, is_condition: bool = False) -> Logic:
    """Return a function of one node. The caller says what it knows of the result."""
    if isinstance(node, Local):
        return local(node.module, node.classes, [function(value) for value in node.values])
    if isinstance(node, Fold):
        finish = node.recipe.finish
        recipe = node.recipe._replace(finish=lambda so_far: function(finish(so_far)))
        return Fold(node.inputs, recipe, bounds, is_condition)

    # A gate has two values.
    outcomes = (function(0), function(1))
    if outcomes[0] == outcomes[1]:
        return outcomes[0]
    if outcomes == (0, 1):
        return node
    if outcomes == (1, 0):
        return negation(node)
    return Fold([node], Recipe(finish=function), Bounds(min(outcomes), max(outcomes)))


def truth(value: Logic) -> Logic:
    """Return the condition that a value is not zero."""
    if not isinstance(value, Node):
        return int(value != 0)
    if value.is_condition:
        return value
    return mapped(value, lambda number: int(number != 0), Bounds(), is_condition=True)


def negation(value: Logic) -> Logic:
    """Return the condition that a value is zero. That of a gate is a gate over the negated inputs, by De Morgan."""
    if not isinstance(value, Node):
        return int(value == 0)
    if not isinstance(value, Gate):
        return mapped(value, lambda number: int(number == 0), Bounds(), is_condition=True)

    # The gates below come first, so that a long chain of them needs no deep recursion.
    pending = [value]
    while value.opposite is None:
        gate = pending[-1]
        unknown = [node for node in gate.inputs if isinstance(node, Gate) and node.opposite is None]
        if unknown:
            pending += unknown
            continue
        pending.pop()
        if gate.opposite is None:
            gate.opposite = at_least(len(gate.inputs) - gate.least + 1, [negation(node) for node in gate.inputs])
        if isinstance(gate.opposite, Gate):
            gate.opposite.opposite = gate
    return value.opposite


def any_of(conditions: Sequence[Logic]) -> Logic:
    """Return the condition that at least one of some conditions holds."""
    return at_least(1, conditions)


def all_of(conditions: Sequence[Logic]) -> Logic:
    """Return the condition that all of them do."""
    return at_least(len(conditions), conditions)


def at_least(least: int, conditions: Sequence[Logic]) -> Logic:
    """Return the condition that so many of some conditions hold, in its simplest form."""
    nodes = [condition for condition in conditions if isinstance(condition, Node)]
    least -= sum(1 for condition in conditions if not isinstance(condition, Node) and condition)
    if least <= 0 or least > len(nodes):
        return int(least <= 0)
    if len(nodes) == 1:
        return nodes[0]

    if least in (1, len(nodes)):
        is_or = least == 1
        merged = _merged_by_module(_with_chains_opened(nodes, is_or), max if is_or else min)
        if merged != nodes:
            return any_of(merged) if is_or else all_of(merged)
    elif _is_one_module(nodes):
        return applied(lambda *values: int(sum(values) >= least), nodes)
    return Gate(least, nodes)


def total(terms: Sequence[Logic]) -> Logic:
    """Return the sum of any number of terms, as one flat fold with a term for each module."""
    constants: list[Number] = []
    nodes: list[Node] = []
    for term in terms:
        if isinstance(term, Fold) and term.is_sum:
            constants.append(term.recipe.start)
            nodes += term.inputs
        elif isinstance(term, Node):
            nodes.append(term)
        else:
            constants.append(term)

    merged = _merged_by_module(nodes, _plus)
    nodes = [term for term in merged if isinstance(term, Node)]
    start: Number = arithmetic.add([*constants, *(term for term in merged if not isinstance(term, Node))])
    if not nodes:
        return start
    low = arithmetic.add([start, *(node.bounds.low for node in nodes)])
    high = arithmetic.add([start, *(node.bounds.high for node in nodes)])
    if len(nodes) == 1 and (start == 0 or isinstance(nodes[0], Local)):
        return mapped(nodes[0], lambda value: _plus(start, value), Bounds(low, high)) if start else nodes[0]
    return Fold(nodes, Recipe(start), Bounds(low, high))


def scaled(value: Logic, factor: Number) -> Logic:
    """Return a multiple of a value. That of a sum is the sum of the multiples."""
    times_factor = partial(times, factor)
    if not isinstance(value, Node):
        return times_factor(value)
    if factor in (0, 1):
        return value if factor else 0
    if isinstance(value, Fold) and value.is_sum:
        return total([times_factor(value.recipe.start), *(scaled(term, factor) for term in value.inputs)])
    return mapped(value, times_factor, Bounds(*sorted(map(times_factor, value.bounds))))


def folded(step: Callable[[Number, Number], Number], operands: Sequence[Logic], bounds: Bounds) -> Logic:
    """Return the result of an operation that can take its operands in any order, such as `min` or a product."""
    merged = _merged_by_module([operand for operand in operands if isinstance(operand, Node)], step)
    nodes = [operand for operand in merged if isinstance(operand, Node)]
    constants = [operand for operand in (*operands, *merged) if not isinstance(operand, Node)]
    start = reduce(step, constants) if constants else None

    def taking(so_far: Number | None, value: Number) -> Number:
        """Take one more operand. Before the first there is no partial result."""
        return value if so_far is None else step(so_far, value)

    if not nodes:
        assert start is not None
        return start
    if len(nodes) == 1:
        return mapped(nodes[0], lambda value: taking(start, value), bounds)
    return Fold(nodes, Recipe(start, taking), bounds)


def applied(function: Callable[..., Number], operands: Sequence[Logic], is_condition: bool = False) -> Logic:
    """Return any function of some operands."""
    nodes = [operand for operand in operands if isinstance(operand, Node)]

    def of_nodes(values: Sequence[Number]) -> Number:
        """Apply the function to the nodes' values, with the constants in their places."""
        remaining = iter(values)
        return function(*(next(remaining) if isinstance(operand, Node) else operand for operand in operands))

    if not nodes:
        return of_nodes(())
    if len(nodes) == 1:
        return mapped(nodes[0], lambda value: of_nodes([value]), Bounds(), is_condition)
    if _is_one_module(nodes):
        locals_ = [node for node in nodes if isinstance(node, Local)]
        classes, examples = refined([node.classes for node in locals_])
        values = [of_nodes([node.values[node.classes[state]] for node in locals_]) for state in examples.tolist()]
        return local(locals_[0].module, classes, values)
    return Fold(nodes, Recipe((), lambda values, value: (*values, value), of_nodes), Bounds(), is_condition)


def refined(partitions: Sequence[Array]) -> tuple[Array, Array]:
    """Return the classes of states that no partition tells apart, and one state of each."""
    classes = np.zeros(len(partitions[0]), np.int64)
    examples = classes[:1]
    for partition in partitions:
        pairs = classes * (int(partition.max()) + 1) + partition
        _, examples, classes = np.unique(pairs, return_index=True, return_inverse=True)
    return classes, examples


def independent_groups(nodes: Sequence[Node]) -> list[list[Node]]:
    """Sort nodes into as many groups as can be, such that no two groups share a module."""
    groups: dict[int, list[Node]] = {}  # By their supports.
    seen = 0
    for node in nodes:
        support = node.support
        members = []
        if support & seen:
            for other in [other for other in groups if other & node.support]:
                members += groups.pop(other)
                support |= other
        groups[support] = [*members, node]
        seen |= support
    return list(groups.values())


def _with_chains_opened(nodes: list[Node], is_or: bool) -> list[Node]:
    """Return the inputs for an `or` or an `and`, with those of a very deep gate of the same kind in its place."""
    opened: list[Node] = []
    for node in nodes:
        is_alike = isinstance(node, Gate) and (node.is_or if is_or else node.is_and)
        opened += node.inputs if is_alike and node.depth >= _DEEPEST_CHAIN else [node]
    return opened


def _is_one_module(nodes: Sequence[Node]) -> bool:
    """Tell whether the nodes are all locals of the same module."""
    return all(isinstance(node, Local) and node.support == nodes[0].support for node in nodes)


def _merged_by_module(nodes: Sequence[Node], step: Callable[[Number, Number], Number]) -> list[Logic]:
    """Combine the locals of each module into one, by an operation that can take its operands in any order."""
    merged: list[Logic] = []
    position_of: dict[int, int] = {}
    for node in nodes:
        if isinstance(node, Local) and node.module in position_of:
            position = position_of[node.module]
            merged[position] = applied(step, [merged[position], node])
            continue
        if isinstance(node, Local):
            position_of[node.module] = len(merged)
        merged.append(node)
    return merged
