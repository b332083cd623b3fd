"""Telling that two modules have the same states and transitions, so that these are explored only once.

A plant has hundreds of parts, but of few kinds. Only plain rules are compared: with no clock, and with nothing but
numbers and the module's own variables in whatever decides the graph. Their rates may differ freely.
"""

from collections.abc import Hashable

from regenpoint.compiler.states.layout import INSTANT, RATE
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.steps import Repetition
from regenpoint.compiler.states.support import Support
from regenpoint.dsl.syntax import REDUCTIONS, Expr, Op


class _NotPlain(Exception):
    """A rule is not one of those that are compared."""


def shape_of(rulebook: Rulebook) -> Hashable | None:
    """Return a value that is equal for rulebooks with the same graph, or None if the rules are not plain."""
    space = rulebook.space
    positions = {digit.name: position for position, digit in enumerate(space.digits)}
    ranges = tuple((digit.low, digit.high) for digit in space.digits)
    try:
        rules = tuple(_of_rule(repetition, positions) for repetition in rulebook.repetitions)
    except _NotPlain:
        return None
    return ranges, space.start, rules


def _of_rule(repetition: Repetition, positions: dict[str, int]) -> Hashable:
    """Return the shape of one rule. `positions` has the number of each variable."""
    rule = repetition.rule
    group = repetition.group
    if group.trigger not in (RATE, INSTANT) or group.restarts or group.scalings or group.is_timed or rule.loops:
        raise _NotPlain
    changes = tuple(_of_expr(side, positions) for assignment in rule.assignments for side in assignment)
    return repetition.turn, _of_expr(rule.guard, positions), changes, _of_support(repetition.support, positions)


def _of_support(support: Support, positions: dict[str, int]) -> Hashable:
    """Return the shape of the set of states in which a rate is not zero."""
    condition = _of_expr(support.expr, positions) if support.expr else None
    return support.kind, condition, tuple(_of_support(part, positions) for part in support.parts)


def _of_expr(node: Expr, positions: dict[str, int]) -> Hashable:
    """Return the shape of an expression."""
    if node.op == Op.NUMBER:
        return node.op, node.value.numerator, node.value.denominator
    if node.op == Op.NAME and node.name in positions:
        return positions[node.name]
    if node.op in (Op.NAME, Op.INDEX, *REDUCTIONS):
        raise _NotPlain
    return node.op, node.name, tuple(_of_expr(argument, positions) for argument in node.args)
