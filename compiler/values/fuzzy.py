"""Fuzzy parameters. `fuzzy(…)` stays in the definition, and every interpreter takes the middle of its core."""

import math
from contextlib import suppress
from typing import NamedTuple

from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.interpreter import SymbolicOnly
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import Report, fault
from regenpoint.dsl.syntax import Definition, Op


class FuzzyNumber(NamedTuple):
    """A membership function that rises from 0 at `low` to 1 throughout the core, and falls to 0 at `high`."""

    low: float
    core_low: float
    core_high: float
    high: float

    def cut(self, level: float) -> tuple[float, float]:
        """Return the ends of the α-cut: the values whose membership is at least the level.

        >>> FuzzyNumber(1.0, 2.0, 2.0, 4.0).cut(0.5)
        (1.5, 3.0)
        """
        return _between(self.low, self.core_low, level), _between(self.high, self.core_high, level)


def is_fuzzy(definition: Definition) -> bool:
    """Tell whether a definition's whole value is a call of `fuzzy`."""
    value = definition.value
    return value is not None and value.op == Op.CALL and value.name == "fuzzy"


def fuzzy_numbers(scope: Scope) -> dict[str, FuzzyNumber]:
    """Return the fuzzy parameters of a checked program, in the order of their declarations."""
    values = Parameters(scope)
    definitions = scope.program.definitions.items()
    return {name: _fuzzy_number(values, definition) for name, definition in definitions if is_fuzzy(definition)}


def check_fuzzy_numbers(values: Numeric, report: Report) -> None:
    """Report every fuzzy parameter whose corners are not valid."""
    for definition in values.scope.program.definitions.values():
        if is_fuzzy(definition) and definition.value not in values.scope.faulty:
            with report.collecting(), suppress(SymbolicOnly):
                _fuzzy_number(values, definition)


def _fuzzy_number(values: Numeric, definition: Definition) -> FuzzyNumber:
    """Evaluate and check the corners of a fuzzy parameter."""
    call = definition.value
    assert call, "a fuzzy parameter has a value"
    for name in sorted(values.scope.parameters([call])):
        if is_fuzzy(values.scope.program.definitions[name]):
            message = f"the corners of `{definition.name}` depend on `{name}`, which is fuzzy itself"
            raise fault(message, call.span, f"for a function of `{name}`, write `let`")

    corners = [float(inexact(values.value(corner))) for corner in call.args]
    if not all(map(math.isfinite, corners)) or corners != sorted(corners):
        message = f"the corners of `{definition.name}` are {', '.join(map(shown, corners))}"
        raise fault(message, call.span, "they must be finite, and stand in rising order")
    return FuzzyNumber(corners[0], corners[1], corners[-2], corners[-1])


def _between(start: float, end: float, share: float) -> float:
    """Return the point at a share of the way. It is exact at both ends, and where they are equal."""
    if share == 1:
        return end
    return start + share * (end - start)
