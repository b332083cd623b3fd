"""The `vary` lines, which choose the report's graphical study: their parameters and their numbers."""

import math
from contextlib import suppress
from typing import NamedTuple

from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.interpreter import SymbolicOnly
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.dsl.diagnostics import RelError, Report, fault
from regenpoint.dsl.syntax import Expr, Variation


class Varied(NamedTuple):
    """A `vary` line in numbers. Without `for`, `other` and `levels` are empty."""

    name: str
    low: float
    high: float
    other: str
    levels: list[float]


def varied(variation: Variation, values: Numeric) -> Varied:
    """Return the parameters and the numbers of a `vary` line, or raise at its first fault."""
    name = _parameter(variation.name, variation, values)
    other = _parameter(variation.other, variation, values) if variation.other else ""
    if other == name:
        raise fault(f"`{name}` is varied twice in this line", variation.span, "name another parameter after `for`")
    low = _number(variation.low, values)
    high = _number(variation.high, values)
    if not low < high:
        raise fault("the range must go from a lower number to a higher one", variation.low.span.to(variation.high.span))
    levels = {_number(level, values) for level in variation.levels}
    return Varied(name, low, high, other, sorted(levels))


def check_variations(values: Numeric, report: Report) -> None:
    """Report the faults of a model's `vary` lines."""
    for variation in values.scope.program.variations.values():
        with report.collecting(), suppress(SymbolicOnly):
            varied(variation, values)


def _parameter(wanted: str, variation: Variation, values: Numeric) -> str:
    """Return the parameter that a line means by a name, or raise an error that points at the line."""
    try:
        return values.scope.program.parameter(wanted)
    except RelError as error:
        diagnostic = error.diagnostics[0]
        raise fault(diagnostic.message, variation.span, diagnostic.hint) from None


def _number(expr: Expr, values: Numeric) -> float:
    """Return the value of an expression, which must be finite."""
    number = float(inexact(values.value(expr)))
    if not math.isfinite(number):
        raise fault(f"`{expr.span.text}` is not a finite number", expr.span)
    return number
