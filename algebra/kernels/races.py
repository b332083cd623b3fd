"""Races between clocks whose hazards are multiples of one function, such as Weibull laws of one shape.

With the hazards cᵢ·h(t), the first firing has the hazard C·h(t), where C = Σcᵢ, and it is that of the clock j with the
chance cⱼ/C whenever it comes. So ∫ tⁿ·fⱼ·∏Sᵢ dt is cⱼ/C times the n-th moment of a law of the same family.
"""

from enum import Enum, auto
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.sympy_types import ONE, as_expr
from regenpoint.stdlib.law import Law


class _Family(Enum):
    """The form of the function h, which has one parameter k."""

    POWER = auto()
    """k·tᵏ⁻¹: the Weibull, Rayleigh and exponential laws."""
    LOMAX = auto()
    """1/(k + t)."""
    GOMPERTZ = auto()
    """An exponential function of t, with the shape k."""


class _Hazard(NamedTuple):
    """A hazard c·h(t). Two are alike if they differ in the factor c alone."""

    family: _Family
    parameter: Expr
    factor: Expr


def race_of_like_hazards(laws: list[Law], firing: int, power: int) -> Expr | None:
    """Return ∫ t^power·f·∏S dt, where f is the density of `laws[firing]` and the S are the others' survival functions.

    The result is None unless the hazards are alike, and that moment of their family is closed.
    """
    hazards = [hazard for hazard in map(_hazard_of, laws) if hazard]
    functions = {(hazard.family, hazard.parameter) for hazard in hazards}
    if len(hazards) < len(laws) or len(functions) > 1:
        return None

    family, parameter, factor = hazards[firing]
    total = sympy.Add(*(hazard.factor for hazard in hazards))
    chance = factor / total
    if power == 0:
        return as_expr(chance)
    if family is _Family.POWER:
        return as_expr(chance * sympy.gamma(1 + power / parameter) * total ** (-power / parameter))
    if family is _Family.GOMPERTZ and power == 1:
        first_firing = type(laws[0])(parameter, total, maths=laws[0].maths)
        return as_expr(chance * first_firing.expectation())
    if family is _Family.LOMAX and power == 1 and total.is_number and total > 1:
        return as_expr(chance * parameter / (total - 1))
    return None


def higher_moment(law: Law, power: int) -> Expr | None:
    """Return E[X^power] for a law without a closed transform, or None if that is not closed either."""
    if law.name == "lognormal":
        return as_expr(sympy.exp(power * law.mu + (power * law.sigma) ** 2 / 2))
    if law.name == "weibull":
        return as_expr(law.scale**power * sympy.gamma(1 + power / law.shape))
    if law.name == "rayleigh":
        return race_of_like_hazards([law], 0, power)
    return None


def _hazard_of(law: Law) -> _Hazard | None:
    """Return the hazard of a law, or None if it is of none of the families."""
    if law.name == "weibull":
        factor = sympy.expand_power_base(law.scale**-law.shape, force=True)
        return _Hazard(_Family.POWER, law.shape, sympy.powdenest(factor, force=True))
    if law.name == "rayleigh":
        return _Hazard(_Family.POWER, sympy.Integer(2), 1 / (2 * law.sigma**2))
    if law.name == "exponential":
        return _Hazard(_Family.POWER, ONE, law.rate)
    if law.name == "lomax":
        return _Hazard(_Family.LOMAX, law.scale, law.shape)
    if law.name == "gompertz":
        return _Hazard(_Family.GOMPERTZ, law.shape, law.rate)
    return None
