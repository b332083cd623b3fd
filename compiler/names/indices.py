"""Putting loop counters into expressions, so that `x[i - 1]` becomes the plain name `x[2]`."""

import math
from collections.abc import Container, Mapping
from fractions import Fraction

from regenpoint.dsl.syntax import REDUCTIONS, Expr, Op


def member_name(node: Expr) -> str | None:
    """Return the name of the member that a node such as `x[3 - 1]` means, if its index is made of numbers alone."""
    index = _folded(node.args[0])
    if index is None:
        return None
    return f"{node.name}[{index}]"


def _folded(node: Expr) -> Fraction | None:
    """Return the value of sums, differences and products of numbers, or None for anything else."""
    if node.op == Op.NUMBER:
        return node.value
    if node.op not in (Op.ADD, Op.NEGATE, Op.MULTIPLY):
        return None
    operands = []
    for argument in node.args:
        operand = _folded(argument)
        if operand is None:
            return None
        operands.append(operand)
    if node.op == Op.NEGATE:
        return -operands[0]
    return Fraction(sum(operands) if node.op == Op.ADD else math.prod(operands))


def with_counters(node: Expr, counters: Mapping[str, int], defined: Container[str] = ()) -> Expr:
    """Return an expression with numbers for the counters, and plain names for the members that are `defined`.

    The parts that do not change are the same objects as before.
    """
    if node.op == Op.NAME and node.name in counters:
        return Expr(Op.NUMBER, node.span, value=Fraction(counters[node.name]))

    if node.op in REDUCTIONS:
        # Within the body, the node's own counter hides an outer one of the same name.
        body, *ends = node.args
        visible = {name: value for name, value in counters.items() if name != node.name}
        args = (with_counters(body, visible, defined), *(with_counters(end, counters, defined) for end in ends))
    else:
        args = tuple(with_counters(argument, counters, defined) for argument in node.args)
    if args != node.args:
        node = Expr(node.op, node.span, args, node.name, node.value)

    member = member_name(node) if node.op == Op.INDEX else None
    if member and member in defined:
        return Expr(Op.NAME, node.span, name=member)
    return node
