"""From an expression of the state to the nodes of logic.py."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.plants import logic
from regenpoint.compiler.plants.logic import Bounds, Fold, Local, Logic, Node
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import Number
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters, Interpreter, Result
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.numerics.arrays import Array


class Entangled(RelError):
    """An expression uses the state in a way that cannot be followed module by module."""


def entangled(node: Expr) -> Entangled:
    """Return the error for such a part of an expression."""
    return Entangled(Diagnostic(f"`{node.span.text}` cannot be worked out module by module", node.span))


def of_column(module: int, column: Array) -> Logic:
    """Return the function of a module that has these whole numbers in its states."""
    values, classes = np.unique(column, return_inverse=True)
    return logic.local(module, classes, values.tolist())


class Composer(Interpreter):
    """Evaluates expressions to nodes. A subclass says what the variables, or the parts, come to."""

    provides = Needs.STATE | Needs.MARKS

    def __init__(self, values: Numeric) -> None:
        super().__init__(values.scope, values)
        self._values = values

    def value(self, expr: Expr, counters: Counters = NO_COUNTERS) -> Logic:
        """Evaluate a whole expression. What is undefined in some states passes in silence, as in a listed model."""
        with np.errstate(all="ignore"):
            result: Logic = super().value(expr, counters)
        return result

    def constant(self, value: Result) -> Result:
        return self._values.constant(value)

    def whole(self, expr: Expr, counters: Counters) -> int:
        return self._values.whole(expr, counters)

    def operate(self, op: Op, node: Expr, operands: Iterator[Logic]) -> Logic:
        if op in (Op.AND, Op.OR):
            return _junction(op, operands)
        values = list(operands)
        if op == Op.NOT:
            return logic.negation(values[0])
        if op == Op.ADD:
            return logic.total(values)
        if op == Op.NEGATE:
            return logic.scaled(values[0], -1)
        if op == Op.MULTIPLY:
            return _product(values)
        if op == Op.INVERT:
            return logic.applied(arithmetic.divide, [1, *values])
        if op in COMPARISONS:
            return _comparison(op, *values)
        return logic.applied(self._on_numbers(op, node), values)

    def choose(self, node: Expr, counters: Counters) -> Logic:
        test, if_true, if_false = node.args
        condition = logic.truth(self.evaluate(test, counters))
        if not isinstance(condition, Node):
            branch: Logic = self.evaluate(if_true if condition else if_false, counters)
            return branch

        where_true = self.evaluate(if_true, counters)
        where_false = self.evaluate(if_false, counters)
        if _is_condition(where_true) and _is_condition(where_false):
            first = logic.all_of([condition, where_true])
            second = logic.all_of([logic.negation(condition), where_false])
            return logic.any_of([first, second])
        choice = logic.applied(lambda holds, one, other: one if holds else other, [condition, where_true, where_false])
        if isinstance(choice, Fold):
            lows, highs = zip(logic.bounds_of(where_true), logic.bounds_of(where_false), strict=True)
            choice.bounds = Bounds(min(lows), max(highs))
        return choice

    def call(self, node: Expr, counters: Counters) -> Logic:
        if node.name not in arithmetic.FUNCTIONS:
            if Needs.STATE in self.scope.needs_of(node):
                raise entangled(node)
            number: Number = self._values.evaluate(node, counters)
            return number
        arguments = [self.evaluate(argument, counters) for argument in node.args]
        if node.name in ("min", "max"):
            return _extreme(min if node.name == "min" else max, arguments)
        return logic.applied(self._on_numbers(node.name, node), arguments)

    def member(self, node: Expr, counters: Counters) -> Logic:
        """Return the member that an index picks. One that depends on the state may pick among constants."""
        index = self.evaluate(node.args[0], counters)
        if not isinstance(index, Node):
            picked: Logic = self.member_at(node, shown(index))
            return picked
        if any(self.scope.needs.get(name) for name in self.scope.program.members[node.name]):
            raise entangled(node)
        return logic.applied(partial(self._constant_member, node), [index])

    def _constant_member(self, node: Expr, index: Number) -> Number:
        """Return one member of a row of constants. If there is none, a condition may still keep it from mattering."""
        with suppress(RelError):
            value: Number = self._values.member_at(node, shown(index))
            return value
        return math.nan

    def _on_numbers(self, op: str, node: Expr) -> Callable[..., Number]:
        """Return an operator or a built-in function, as it works on single numbers."""

        def operation(*numbers: Number) -> Number:
            """Apply it."""
            result: Number = self._values.apply(op, node, NO_COUNTERS, list(numbers))
            return result

        return operation


class OverVariables(Composer):
    """Composes from the variables. `of_digit` gives the node for one, and `marked` the condition of a tag or status."""

    def __init__(
        self, rulebook: Rulebook, of_digit: Callable[[int], Logic], marked: Callable[[str, Expr], Expr]
    ) -> None:
        super().__init__(rulebook.values)
        self._rows = rulebook.space.rows
        self._of_digit = of_digit
        self._marked = marked
        self._digits: dict[int, Logic] = {}
        self._marks: dict[str, Logic] = {}

    def variable(self, node: Expr, counters: Counters) -> Logic:
        if any(isinstance(self.evaluate(index, counters), Node) for index in node.args):
            raise entangled(node)
        if node.name not in self._rows:
            name = self.reference(node, counters)
            if name not in self._marks:
                self._marks[name] = self.value(self._marked(name, node))
            return self._marks[name]

        digit, indices = self._rows[node.name]
        if indices is not None:
            index = self.whole(node.args[0], counters)
            if index not in indices:
                hint = f"`{node.name}` has the indices {indices.start}..{indices.stop - 1}"
                raise fault(f"the index is {index}", node.span, hint)
            digit += indices.index(index)
        if digit not in self._digits:
            self._digits[digit] = self._of_digit(digit)
        return self._digits[digit]


def _is_condition(value: Logic) -> bool:
    """Tell whether a node or a constant is 0 or 1."""
    return value.is_condition if isinstance(value, Node) else value in (0, 1)


def _junction(op: Op, operands: Iterator[Logic]) -> Logic:
    """Return `and` or `or`. It stops at a constant that decides it, which may guard an index in a later operand."""
    deciding = int(op == Op.OR)
    conditions = []
    for condition in map(logic.truth, operands):
        if not isinstance(condition, Node) and condition == deciding:
            return deciding
        conditions.append(condition)
    return logic.any_of(conditions) if op == Op.OR else logic.all_of(conditions)


def _product(factors: list[Logic]) -> Logic:
    """Return a product. That of conditions is their `and`."""
    nodes = [factor for factor in factors if isinstance(factor, Node)]
    constant: Number = arithmetic.multiply([1, *(factor for factor in factors if not isinstance(factor, Node))])
    if all(node.is_condition for node in nodes):
        return logic.scaled(logic.all_of(nodes), constant)
    if len(nodes) == 1:
        return logic.scaled(nodes[0], constant)
    is_positive = all(node.bounds.low >= 0 for node in nodes)
    return logic.scaled(logic.folded(logic.times, nodes, Bounds(0) if is_positive else Bounds()), constant)


def _extreme(pick: Callable[..., Number], operands: list[Logic]) -> Logic:
    """Return `min` or `max`. If one operand always wins, it is that operand."""
    all_bounds = [logic.bounds_of(operand) for operand in operands]
    for position, operand in enumerate(operands):
        others = all_bounds[:position] + all_bounds[position + 1 :]
        low, high = all_bounds[position]
        if all(high <= other.low if pick is min else low >= other.high for other in others):
            return operand
    if all(map(_is_condition, operands)):
        return logic.all_of(operands) if pick is min else logic.any_of(operands)
    lows, highs = zip(*all_bounds, strict=True)
    return logic.folded(pick, operands, Bounds(pick(lows), pick(highs)))


def _comparison(op: Op, left: Logic, right: Logic) -> Logic:
    """Return a comparison, as one of a difference with zero. On a count of conditions it is a gate, if it can be."""
    if isinstance(left, Node) and isinstance(right, Node):
        left = logic.total([left, logic.scaled(right, -1)])
        right = 0

    def compared(one: Number, other: Number) -> int:
        """Compare two numbers."""
        return int(arithmetic.compare(op, one, other))

    gate = None
    if isinstance(left, Fold) and not isinstance(right, Node):
        gate = _as_gate(left, op, partial(compared, other=right))
    elif isinstance(right, Fold) and not isinstance(left, Node):
        gate = _as_gate(right, op, partial(compared, left))
    if gate is not None:
        return gate
    return logic.applied(compared, [left, right], is_condition=True)


def _as_gate(total: Fold, op: Op, holds_at: Callable[[Number], int]) -> Logic | None:
    """Return a threshold on a sum as a gate, if it is one. Then it is known to be a series, or to be k out of n."""
    if not total.is_sum or not all(term.is_condition or isinstance(term, Local) for term in total.inputs):
        return None
    if op not in (Op.EQUAL, Op.UNEQUAL) and _needs_every_term(total, holds_at):
        all_at_their_highest = logic.all_of([_is_at_its_highest(term) for term in total.inputs])
        return all_at_their_highest if holds_at(total.bounds.high) else logic.negation(all_at_their_highest)
    return _as_count(total, holds_at)


def _values_of(term: Node) -> list[Number]:
    """Return the values of a local or a condition, in rising order."""
    return sorted(term.values) if isinstance(term, Local) else [0, 1]


def _needs_every_term(total: Fold, holds_at: Callable[[Number], int]) -> bool:
    """Tell whether a threshold on a sum is crossed as soon as any term falls from its highest value."""
    falls = [arithmetic.add([values[-2], arithmetic.negate(values[-1])]) for values in map(_values_of, total.inputs)]
    second_highest = arithmetic.add([total.bounds.high, max(falls)])
    return holds_at(total.bounds.high) != holds_at(second_highest)


def _as_count(total: Fold, holds_at: Callable[[Number], int]) -> Logic | None:
    """Return a threshold on a sum as a gate, if each term has two values and these are all equally far apart."""
    if any(len(_values_of(term)) > 2 for term in total.inputs):
        return None
    steps = {arithmetic.add([term.bounds.high, arithmetic.negate(term.bounds.low)]) for term in total.inputs}
    if len(steps) > 1:
        return None

    [step] = steps
    conditions = [_is_at_its_highest(term) for term in total.inputs]
    sums = [arithmetic.add([total.bounds.low, logic.times(step, count)]) for count in range(len(conditions) + 1)]
    outcomes = [holds_at(value) for value in sums]
    if outcomes == sorted(outcomes):
        return logic.at_least(outcomes.count(0), conditions)
    if outcomes == sorted(outcomes, reverse=True):
        return logic.negation(logic.at_least(outcomes.count(1), conditions))
    return None


def _is_at_its_highest(term: Node) -> Logic:
    """Return the condition that a node has its highest value."""
    if term.is_condition:
        return term
    return logic.applied(lambda value: int(value == term.bounds.high), [term])
