"""Which expressions can be discounted: the weighted sums of totals up to `t`, and of `t` itself."""

from collections.abc import Callable, Sequence

from regenpoint.compiler.names.declared import REFERENCES, Names, is_name
from regenpoint.compiler.names.vocabulary import TOTALS
from regenpoint.dsl.syntax import Expr, Op


def part_that_is_no_total(expr: Expr, names: Names, depends_on_time: Callable[[Expr], bool]) -> Expr | None:
    """Return a part that keeps an expression from being a weighted sum of totals, or None if it is one."""
    pending = [expr]
    opened: set[str] = set()
    while pending:
        node = pending.pop()
        terms = _terms(node, depends_on_time)
        if terms is not None:
            pending += terms
        elif node.op in REFERENCES and node.name != "t" and depends_on_time(node):
            meant = names.members_meant(node) if node.op == Op.INDEX else [node.name]
            pending += names.program.values_of(name for name in meant if name not in opened)
            opened.update(meant)
        elif not _is_total(node):
            return node
    return None


def _terms(node: Expr, depends_on_time: Callable[[Expr], bool]) -> Sequence[Expr] | None:
    """Return the operands of which a node is a weighted sum, with weights that are constant in time, or None."""
    if node.op in (Op.ADD, Op.NEGATE):
        return node.args
    if node.op == Op.SUM:
        return node.args[:1]
    if node.op == Op.IF and not depends_on_time(node.args[0]):
        return node.args[1:]
    if node.op == Op.MULTIPLY:
        timed_factors = [factor for factor in node.args if depends_on_time(factor)]
        if len(timed_factors) == 1:
            return timed_factors
    return None


def _is_total(node: Expr) -> bool:
    """Tell whether a node is a total up to `t`, or `t` itself, or the number 0."""
    if node.op == Op.CALL and node.name in TOTALS:
        return is_name(node.args[-1], "t")
    return is_name(node, "t") or (node.op == Op.NUMBER and node.value == 0)
