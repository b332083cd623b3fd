"""`derivative(M, NAME)` as a quantity: the measure M is solved at neighbouring values of the parameter."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from regenpoint.compiler.measures import Resolver, quantities_of
from regenpoint.compiler.quantities import Quantity
from regenpoint.dsl.diagnostics import Diagnostic, RelError
from regenpoint.solver.accuracy import FINE, Answer, Goal, Notes, Outside
from regenpoint.solver.findings import Findings
from regenpoint.solver.measuring import Measured, measured_apart
from regenpoint.solver.slopes import derivative

NEEDS_EXACT_VALUES = Diagnostic(
    "`derivative` needs exact values: differences of simulated ones would be mostly noise",
    None,
    "`rel sweep` shows how a simulated measure depends on a parameter",
)
_COSTLY_STATES = 50_000


class Differentiating(Findings):
    def find(self, quantities: Sequence[Quantity], goal: Goal) -> "Differentiating":
        super().find([each for each in quantities if each.kind != "derivative"], goal)
        for each in quantities:
            if each.kind == "derivative" and each not in self.answers:
                self._differentiate(each)
        return self

    def _differentiate(self, quantity: Quantity) -> None:
        (measure, name), instance = quantity.argument, self.instance
        at, t, notes = instance.values.definition(name), np.array(quantity.times) if quantity.times else None, Notes()
        assert instance.moved and instance.is_whole
        if instance.is_whole(name):
            hint = "`rel sweep` shows its effect"
            raise RelError(
                Diagnostic(f"`{name}` takes whole numbers only, so it has no derivative", measure.span, hint)
            )

        @cache
        def solved(value: Any) -> list[Measured]:
            there = instance if value == at else instance.moved(name, value)  # type: ignore[misc]
            resolver = Resolver(there.structure, there.values)
            needs = quantities_of(resolver, [measure], t)
            found = Differentiating(there, notes if value == at else Notes()).find(needs, FINE)
            if found.reasons:
                raise Outside(*found.reasons, NEEDS_EXACT_VALUES)
            return measured_apart(resolver, measure, found.answers, t)

        slope = derivative(solved, at, name, notes, instance.structure.layout.size > _COSTLY_STATES)
        value, error = slope[:2] if slope else np.array([np.nan, 0])[:, None] + np.zeros(len(solved(at)))
        self.answers[quantity], self.method_of[quantity] = Answer(value[None], error[None]), "differences"
        notes.used("differences")
        self.notes.include(notes)
