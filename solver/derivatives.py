"""`derivative(M, NAME)` as a quantity: the measure M is solved at neighbouring values of the parameter."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Self, TypeVar

import numpy as np

from regenpoint.compiler.driver import Instance, System
from regenpoint.compiler.measures import Resolver, quantities_of
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.values.arithmetic import Number
from regenpoint.dsl.diagnostics import Diagnostic, fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import FINE, Answer, Goal, Notes, Outside
from regenpoint.solver.findings import Findings
from regenpoint.solver.measuring import Measured, measured_apart
from regenpoint.solver.slopes import derivative

NEEDS_EXACT_VALUES = Diagnostic(
    "`derivative` needs exact values: differences of simulated ones would be mostly noise",
    None,
    "`rel sweep` shows how a simulated measure depends on a parameter",
)

METHOD_NAME = "differences"
# Above this size, three solutions are tried before the ten or so that give a surer estimate of the error.
_COSTLY_STATES = 50_000


_Model = TypeVar("_Model", Instance, System)
_Solve = Callable[[_Model, Expr, Array | None, Notes], list[Measured]]
"""Gives a measure of a model at each of some times, by exact methods alone."""


class Differentiating(Findings):
    """Findings that also answer derivatives."""

    def find(self, quantities: Sequence[Quantity], goal: Goal) -> Self:
        """Solve for these quantities. A derivative is always found as finely as it can be, and so only once."""
        super().find([quantity for quantity in quantities if quantity.kind != QuantityKind.DERIVATIVE], goal)
        is_costly = self.instance.structure.layout.size > _COSTLY_STATES
        for quantity in quantities:
            if quantity.kind == QuantityKind.DERIVATIVE and quantity not in self.answers:
                self.answers[quantity] = differentiate(self.instance, _solved, quantity, self.notes, is_costly)
                self.method_of[quantity] = METHOD_NAME
        return self


def differentiate(model: _Model, solve: _Solve[_Model], quantity: Quantity, notes: Notes, is_costly: bool) -> Answer:
    """Return a derivative at each of its times. It is undefined where the measure has none, and the notes say why."""
    measure, name = quantity.argument
    t = np.array(quantity.times) if quantity.times else None
    own_value = model.values.definition(name)
    moved = model.moved
    assert moved is not None and model.is_whole is not None, "an instance that is solved comes from a compiled model"
    if model.is_whole(name):
        message = f"`{name}` takes whole numbers only, so it has no derivative"
        raise fault(message, measure.span, "`rel sweep` shows its effect")

    @cache
    def measure_at(value: Number) -> list[Measured]:
        """Solve the measure for one value of the parameter. What a neighbour would warn of is left out."""
        if value == own_value:
            return solve(model, measure, t, notes)
        return solve(moved(name, value), measure, t, Notes())

    slope = derivative(measure_at, own_value, name, notes, is_costly)
    notes.used(METHOD_NAME)
    if slope is None:
        shape = (1, len(measure_at(own_value)))
        return Answer(np.full(shape, np.nan), np.zeros(shape))
    return Answer(slope.value[None], slope.error[None])


def _solved(instance: Instance, measure: Expr, t: Array | None, notes: Notes) -> list[Measured]:
    """Return the measure at each time, by the exact methods. It may itself hold a derivative."""
    resolver = Resolver(instance.structure, instance.values)
    findings = Differentiating(instance, notes).find(quantities_of(resolver, [measure], t), FINE)
    if findings.reasons:
        raise Outside(*findings.reasons, NEEDS_EXACT_VALUES)
    return measured_apart(resolver, measure, findings.answers, t)
