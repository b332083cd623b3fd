"""Conditions on an optimum, such as `availability >= 0.99`, as measures that must not be negative."""

from collections.abc import Iterator
from typing import NamedTuple

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import DefinitionKind, Expr, Op


class Constraint(NamedTuple):
    """It holds where its `room`, the greater side less the smaller, is above 0; or is 0, unless it `is_strict`."""

    text: str
    room: Expr
    is_strict: bool


def constraints_in(compiled: Compiled, expr: Expr) -> Iterator[Constraint]:
    """Yield the comparisons that a condition joins with `and`, also through the name of a `let` or a measure."""
    definition = compiled.program.definitions.get(expr.name) if expr.op == Op.NAME else None
    if definition and definition.value and definition.kind != DefinitionKind.PARAM:
        yield from constraints_in(compiled, definition.value)
    elif expr.op == Op.AND:
        for part in expr.args:
            yield from constraints_in(compiled, part)
    else:
        yield _comparison(expr)


def _comparison(expr: Expr) -> Constraint:
    """Return the constraint that one inequality states, and refuse any other expression."""
    if expr.op in (Op.LESS, Op.AT_MOST):
        smaller, greater = expr.args
    elif expr.op in (Op.GREATER, Op.AT_LEAST):
        greater, smaller = expr.args
    else:
        hint = "write it as in `availability >= 0.99`"
        if expr.op == Op.EQUAL:
            hint = "`rel breakeven` finds where two are equal"
        raise fault("a constraint compares two measures with `<`, `<=`, `>` or `>=`", expr.span, hint)
    room = Expr(Op.ADD, expr.span, (greater, Expr(Op.NEGATE, smaller.span, (smaller,))))
    return Constraint(expr.span.text, room, is_strict=expr.op in (Op.LESS, Op.GREATER))
