"""Where a rule's rate or probability is not zero. In other states the rule gives no transition.

A parameter that only scales a rate counts as not zero, whatever its value. So it does not shape the graph, and a sweep
over it needs no new exploration: the rate `lambda * (n - k)` has the support `n - k ≠ 0`.
"""

from collections.abc import Iterator
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.values.interpreter import Counters, SymbolicOnly
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array

_LETS_OPENED = 4  # Each may be named several times in the one before, so the work grows as a power of this.


class SupportKind(Enum):
    """How a support is made from its expression and its parts."""

    EVERYWHERE = auto()
    NONZERO = auto()
    """Where the expression is not zero."""
    CHOICE = auto()
    """The first part where the expression holds, and the second elsewhere."""
    ALL = auto()
    """Where all the parts meet, as for a product."""
    ANY = auto()
    """Where any part is, as for a sum."""


class Support(NamedTuple):
    """A set of states, described so that it can be evaluated on any of them."""

    kind: SupportKind
    expr: Expr | None = None
    parts: tuple["Support", ...] = ()

    def holds_in(self, states: InStates, counters: Counters) -> Array | bool:
        """Tell for each state, or for all at once, whether it belongs to the set."""
        if self.kind is SupportKind.EVERYWHERE:
            return True
        parts = [part.holds_in(states, counters) for part in self.parts]
        if self.expr is None:
            join = np.logical_and if self.kind is SupportKind.ALL else np.logical_or
            return reduce(join, parts)
        try:
            is_nonzero = states.where(self.expr, counters)
        except SymbolicOnly:
            return True  # A parameter without a value may be anything.
        if self.kind is SupportKind.CHOICE:
            return np.where(is_nonzero, parts[0], parts[1])
        return is_nonzero

    def expressions(self) -> Iterator[Expr]:
        """Yield every expression on which the set depends."""
        if self.expr:
            yield self.expr
        for part in self.parts:
            yield from part.expressions()


EVERYWHERE = Support(SupportKind.EVERYWHERE)


def support_of(scope: Scope, node: Expr, counters: set[str], lets_opened: int = 0) -> Support:
    """Return where an expression is not zero. `counters` has the names of the loop counters in force."""

    def supports_of(parts: tuple[Expr, ...]) -> tuple[Support, ...]:
        """Return the support of each of some operands."""
        return tuple(support_of(scope, part, counters, lets_opened) for part in parts)

    if node.op == Op.NUMBER and not node.value:
        return Support(SupportKind.NONZERO, node)
    if _counts_as_nonzero(scope, node):
        return EVERYWHERE
    if node.op == Op.NAME and lets_opened < _LETS_OPENED:
        meaning = _meaning(scope, node, counters)
        if meaning:
            return support_of(scope, meaning, counters, lets_opened + 1)
    if node.op == Op.IF:
        if Needs.TIME in scope.needs_of(node.args[0]):
            return Support(SupportKind.ANY, parts=supports_of(node.args[1:]))
        return Support(SupportKind.CHOICE, node.args[0], supports_of(node.args[1:]))
    if node.op == Op.MULTIPLY:
        return Support(SupportKind.ALL, parts=supports_of(node.args))
    if node.op == Op.ADD and all(term.op != Op.NEGATE for term in node.args):
        return Support(SupportKind.ANY, parts=supports_of(node.args))
    if Needs.TIME in scope.needs_of(node):
        return EVERYWHERE  # What is zero at one time need not be so at another.
    return Support(SupportKind.NONZERO, node)


def _counts_as_nonzero(scope: Scope, node: Expr) -> bool:
    """Tell whether a node is a divisor, an exponential, an expression in parameters alone, or a power of one."""
    if node.op == Op.INVERT or (node.op == Op.CALL and node.name == "exp"):
        return True
    if Needs.STATE not in scope.needs_of(node):
        return True
    if node.op == Op.POWER:
        base = node.args[0]
        return base.op != Op.NUMBER and Needs.STATE not in scope.needs_of(base)
    return False


def _meaning(scope: Scope, name: Expr, counters: set[str]) -> Expr | None:
    """Return the expression that a name stands for, unless a loop counter would hide it or one of its own names."""
    definition = scope.program.definitions.get(name.name)
    if not definition or not definition.value:
        return None
    names = {name.name} | {node.name for node in definition.value.walk()}
    if names & counters:
        return None
    return definition.value
