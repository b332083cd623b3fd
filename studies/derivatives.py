"""The sensitivity of a measure m to each parameter x: the derivative dm/dx, and the elasticity (x/m)·dm/dx.

solver/slopes.py takes the derivatives, and says how accurate they are.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.values.arithmetic import Number, inexact
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.dsl.syntax import DefinitionKind, Expr
from regenpoint.solver.accuracy import TOLERANCE, Notes
from regenpoint.solver.evaluation import Outcome
from regenpoint.solver.slopes import derivative
from regenpoint.studies.points import exact_outcomes


class Effect(NamedTuple):
    """The effect of one parameter on a measure."""

    at: float
    """The value of the parameter."""
    derivative: float
    elasticity: float
    """Undefined where the measure is 0."""
    error: float
    """The absolute error of the derivative."""


def sensitivities(compiled: Compiled, measure: Expr, notes: Notes) -> tuple[Outcome, dict[str, Effect]]:
    """Return the measure, and each parameter's effect on it.

    The largest elasticity comes first; where the measure is 0, the largest derivative.
    """
    [outcome] = exact_outcomes(compiled, [measure], {}, notes)
    centre = float(inexact(outcome.value))
    if not np.isfinite(centre):
        raise fault(f"`{measure.span.text}` is {centre} at the model's values, so it has no derivatives")

    effects = {}
    for name in compiled.program.named(DefinitionKind.PARAM):
        effect = _effect(compiled, measure, centre, name, notes)
        if effect is not None:
            effects[name] = effect

    def strength(name: str) -> float:
        """Return the size by which a parameter is ranked."""
        return abs(effects[name].elasticity if centre else effects[name].derivative)

    ranked = sorted(effects, key=strength, reverse=True)
    return outcome, {name: effects[name] for name in ranked}


def _effect(compiled: Compiled, measure: Expr, centre: float, name: str, notes: Notes) -> Effect | None:
    """Return the effect of one parameter on a measure whose value is `centre`, or None if there is no derivative."""
    if compiled.is_whole(name):
        notes.warn(f"`{name}` takes whole numbers only, so it has no derivative; `rel sweep` shows its effect")
        return None
    try:
        declared = compiled.values().definition(name)
    except RelError:
        return None  # The model is solved without a value for it, so nothing depends on it.

    @cache
    def measure_at(value: Number) -> list[Outcome]:
        """Solve the model with another value of the parameter."""
        return exact_outcomes(compiled, [measure], {name: value}, Notes())

    result = derivative(measure_at, declared, name, notes)
    if result is None or np.isnan(result.value[0]):
        return None
    slope = float(result.value[0])
    error = float(result.error[0])
    if error > TOLERANCE * abs(slope) and not result.has_kink:
        notes.warn(f"the derivative by `{name}` is good only to ±{error:.0e}")

    value = float(inexact(declared))
    elasticity = slope * value / centre if centre else np.nan
    return Effect(value, slope, elasticity, error)
