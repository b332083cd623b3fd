"""What a measure is about, in a model whose states are not listed: an expression in the place of a mask."""

from collections.abc import Hashable

import numpy as np

from regenpoint.compiler.quantities import Subject
from regenpoint.dsl.syntax import Expr


class Described(Subject):
    """States or transitions that are given by a description. It has no mask, and is equal only to its like.

    States have an `expr` without loop counters. It is 0 or more in every state, and may name tags and statuses. If it
    `is_condition`, it is 0 or 1. Transitions have the name of their `count`; without one, they are the entries into
    `down`.
    """

    def __init__(self, name: str, expr: Expr | None = None, *, is_condition: bool = True, count: str = "") -> None:
        super().__init__(name, np.zeros(0, bool), of_transitions=expr is None)
        self.expr = expr
        self.is_condition = is_condition
        self.count = count

    @property
    def _description(self) -> Hashable:
        """What tells it from other subjects."""
        return self.expr, self.count

    def __hash__(self) -> int:
        return hash(self._description)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Described) and self._description == other._description
