"""The integrals ∫ tⁿ·exp(−x·t)·f(t)·∏S(t) dt in closed form, where the clocks' laws allow it.

Here f is the density of the clock that fires, if one does, and the S are the survival functions of the others.
"""

from collections.abc import Callable, Mapping
from functools import partial
from math import factorial
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.exponentials import ExpPoly
from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.pieces import Clocks
from regenpoint.algebra.kernels.races import higher_moment, race_of_like_hazards
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import INFINITY, ONE, as_expr
from regenpoint.compiler.states.layout import RATE
from regenpoint.stdlib.law import Law

MomentsOf = Callable[[int, Expr], Expr]
"""The integral of tⁿ·exp(−x·t) against some function, from n and x."""


class Moment(NamedTuple):
    """The integral of t^power · exp(−rate·t) against the laws of some clocks, from 0 to ∞."""

    clocks: Clocks
    firing: int
    """The clock whose density stands in the integrand, or RATE if they all survive."""
    power: int
    rate: Expr


def moment_without_clocks(power: int, rate: Expr) -> Expr:
    """Return ∫ t^power·exp(−rate·t) dt."""
    if rate == 0:
        return INFINITY
    return as_expr(factorial(power) / rate ** (power + 1))


def moment_of_survival(of_density: MomentsOf, power: int, rate: Expr) -> Expr:
    """Return ∫ t^power·exp(−rate·t)·S(t) dt from the like integrals of the density −S′, by parts."""
    if rate == 0:
        return as_expr(of_density(power + 1, rate) / (power + 1))
    lower = power * moment_of_survival(of_density, power - 1, rate) if power else ONE
    return as_expr((lower - of_density(power, rate)) / rate)


def closed_moment(moment: Moment, laws: Mapping[int, Law]) -> Expr | None:
    """Return a moment in the parameters of the laws, which are those of its clocks; or None if it is not closed."""
    clocks, firing, power, rate = moment
    if any(law.name == "general" for law in laws.values()):
        return None
    if len(clocks) == 1:
        return _of_one_clock(laws[firing], power, rate)
    if firing == RATE:
        return _of_joint_survival(moment, laws)
    if rate == 0:
        race = race_of_like_hazards(list(laws.values()), clocks.index(firing), power)
        if race is not None:
            return race
    if not laws[firing].has_density:
        return _of_fixed_time(moment, laws)
    return _of_race_with_phases(moment, laws)


def _of_one_clock(law: Law, power: int, rate: Expr) -> Expr | None:
    """Return E[X^power·exp(−rate·X)], or None if it is not closed."""
    is_plain = rate == 0
    if (is_plain and power <= 1) or _has_transform(law):
        return _from_transform(law, power, rate)
    return higher_moment(law, power) if is_plain else None


def _has_transform(law: Law) -> bool:
    """Tell whether a law's Laplace transform is closed."""
    return law.transform(sympy.Dummy("s")) is not None


def _from_transform(law: Law, power: int, rate: Expr) -> Expr:
    """Return E[X^power·exp(−rate·X)] as a derivative of the law's transform. The mass and the mean need none."""
    if rate == 0 and power == 0:
        return ONE
    if rate == 0 and power == 1:
        return as_expr(law.expectation())
    s = sympy.Dummy("s")
    slope: Expr = (-1) ** power * sympy.diff(law.transform(s), s, power)
    value = slope.subs(s, rate)
    if value.has(sympy.nan, sympy.zoo):  # As for a uniform law, whose transform is 0/0 at s = 0.
        value = sympy.limit(slope, s, rate)
    return value


def _of_joint_survival(moment: Moment, laws: Mapping[int, Law]) -> Expr | None:
    """Return ∫ tⁿ·∏S dt = Σⱼ ∫ tⁿ⁺¹·fⱼ·∏S dt / (n + 1). It is asked for only at the rate 0, where that holds."""
    firings = []
    for clock in moment.clocks:
        firing = closed_moment(moment._replace(firing=clock, power=moment.power + 1), laws)
        if firing is None:
            return None
        firings.append(firing)
    return tidy(sympy.Add(*firings) / (moment.power + 1))


def _of_fixed_time(moment: Moment, laws: Mapping[int, Law]) -> Expr:
    """Return the moment where the clock that fires is deterministic: the integrand at the time when it is due.

    Of two deterministic clocks that are due together, the one declared first fires.
    """
    due = as_expr(laws[moment.firing].expectation())
    survivals = []
    for clock, law in laws.items():
        if clock == moment.firing:
            continue
        if law.has_density or clock < moment.firing:
            survivals.append(law.sf(due))
        else:
            survivals.append(sympy.Piecewise((1, due <= law.value), (0, True)))
    return as_expr(due**moment.power * sympy.exp(-moment.rate * due) * sympy.Mul(*survivals))


def _of_race_with_phases(moment: Moment, laws: Mapping[int, Law]) -> Expr | None:
    """Return the moment where all laws but one are exponential polynomials, by the transform of that one."""
    factor = ExpPoly.decay(moment.rate).scaled(1, moment.power)
    others = []
    for clock, law in laws.items():
        function = law.pdf(t) if clock == moment.firing else law.sf(t)
        polynomial = ExpPoly.parse(as_expr(function))
        if polynomial is None:
            others.append(clock)
        else:
            factor *= polynomial

    if not others:
        return tidy(_integrated(factor, moment_without_clocks))
    if len(others) > 1 or not _has_transform(laws[others[0]]):
        return None
    of_density = partial(_from_transform, laws[others[0]])
    if others[0] == moment.firing:
        return _integrated(factor, of_density)
    return _integrated(factor, partial(moment_of_survival, of_density))


def _integrated(polynomial: ExpPoly, moments: MomentsOf) -> Expr:
    """Return the integral of an exponential polynomial against the function that has these moments."""
    return sympy.Add(*(term.coefficient * moments(term.power, term.rate) for term in polynomial))
