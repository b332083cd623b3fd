"""Expressions in `t`: kernels, densities, hazards and integrands."""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.at_time import AtFiring, AtTime, Watching
from regenpoint.compiler.values.interpreter import ClockInstance, Counters, Interpreter
from regenpoint.compiler.values.near_zero import Formula
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.landmarks import Parts, find_landmarks
from regenpoint.stdlib.accumulated import OVER, Accumulated
from regenpoint.stdlib.meshing import law_mesh
from regenpoint.stdlib.tabulated import Tabulated

# `floor` and `mod` step for ever, so a table takes in more and more steps. Few are quicker, and mostly enough.
_STEP_COUNTS = (limits.STEPS // 256, limits.STEPS // 16, limits.STEPS)

_INTEGRAL_TOLERANCE = 1e-9  # What results promise.
_ROUNDING = 1e-15  # A share that makes no difference to a float.
_LAST_TRY_TOLERANCE = 1e-10  # The share of the mass that the longest table may miss: a tenth of what is promised.

# The mass past a table is estimated from a sample of times, evenly spaced in their logarithm.
_SAMPLED_DOUBLINGS = 60
_SAMPLES_PER_DOUBLING = 1000


class Atom(NamedTuple):
    """A mass at one instant."""

    time: float
    mass: float


class OfTime:
    """An expression in t as a measure on the time axis: a density, plus atoms from `pdf` of deterministic clocks.

    It is needed from `low` to `high` only.
    """

    def __init__(
        self, values: Interpreter, expr: Expr, counters: Counters, low: float = 0, high: float = math.inf
    ) -> None:
        self.expr = expr
        self._values = values
        self._counters = counters
        self._low = low
        self._high = high
        probe = AtTime(values, np.ones(1))
        probe.value(expr, counters)
        self._clocks = list(probe.mentioned.values())
        self.laws = [values.law(clock) for clock in self._clocks]
        """The laws of the clocks that it mentions."""

    def __call__(self, t: Array) -> Array:
        """Return the density at some times."""
        return self._formula(np.asarray(t))

    def scaled(self, factor: float) -> "OfTime":
        """Return the expression times a factor. One that is not finite comes from a fault, and is passed over."""
        if factor == 1 or not math.isfinite(factor):
            return self
        span = self.expr.span
        product = Expr(Op.MULTIPLY, span, (Expr(Op.NUMBER, span, value=Fraction(factor)), self.expr))
        return OfTime(self._values, product, self._counters, self._low, self._high)

    def integral(self) -> float:
        """Return the whole mass, or raise if it cannot be found accurately."""
        table = self.table
        if table.error > _INTEGRAL_TOLERANCE or table.is_undefined:
            reason = table.objection or "is too rough or too slow to fall"
            raise fault(f"this cannot be integrated to 1e-9: it {reason}", self.expr.span)
        return table.mass + sum(atom.mass for atom in self.atoms)

    def first_moment(self) -> float:
        """Return the integral of t times the expression."""
        return self.table.first_moment + sum(atom.time * atom.mass for atom in self.atoms)

    @cached_property
    def atoms(self) -> list[Atom]:
        """The masses at the instants when deterministic clocks are due."""
        atoms = []
        for clock, law in zip(self._clocks, self.laws, strict=True):
            mass = 0 if law.has_density else self._factor_of_pdf(clock)
            if mass != 0:
                atoms.append(Atom(float(law.expectation()), mass))
        return atoms

    @cached_property
    def table(self) -> Tabulated:
        """The integrals of the density. It takes in more and more steps, until the rest holds no mass."""
        breaks_of_laws = [time for time in self._breaks_of_laws() if self._low < time < self._high]
        seeds = np.zeros(0)
        has_branches = len(self._parts(np.ones(1)).branches) > 0
        if has_branches and self.laws:  # A comparison with a law's function may hold only within its narrow peak.
            seeds = law_mesh(self.laws, self._high, 0).starts

        for step_count in _STEP_COUNTS:
            breaks, edges, horizon = find_landmarks(self._parts, seeds, (self._low, self._high), step_count)
            if horizon <= self._low:
                continue
            table = Tabulated(self, sorted({*breaks, *breaks_of_laws}), edges, (self._low, horizon), self.laws)
            if horizon == self._high or self._has_died_away(table, horizon, is_last_try=step_count == limits.STEPS):
                return table
        hint = "look at what `floor`, `ceil` and `mod` divide by, or give the integral an end with `if t < …`"
        raise fault(f"this has more than the limit of {limits.STEPS:,} steps before it dies away", self.expr.span, hint)

    @cached_property
    def accumulated(self) -> Accumulated:
        """Its integral as a hazard. It takes in more and more steps, until the duration is over before the last."""
        for step_count in _STEP_COUNTS:
            breaks, edges, horizon = find_landmarks(self._parts, np.zeros(0), (self._low, self._high), step_count)
            if horizon <= 0:
                continue
            table = Accumulated(self, sorted({*breaks, *self._breaks_of_laws()}), edges, horizon)
            if horizon == math.inf or table.total >= OVER:
                return table
        hint = "look at what `floor`, `ceil` and `mod` divide by; for seasons, a state for each is quicker"
        raise fault(f"this has more than the limit of {limits.STEPS:,} steps within a duration", self.expr.span, hint)

    @cached_property
    def _formula(self) -> Formula:
        """The density as a function that keeps its digits near t = 0."""
        return Formula(self._values, self.expr, self._counters, self._low)

    def _factor_of_pdf(self, clock: ClockInstance) -> float:
        """Return what multiplies a deterministic clock's `pdf` when it is due. Three values show that it is linear."""
        values = []
        for impulse in (0, 1, 2):
            value = AtFiring(self._values, clock, impulse).value(self.expr, self._counters)
            values.append(np.sum(inexact(value)))
        without, once, twice = values
        factor = once - without
        if not math.isclose(twice - once, factor, rel_tol=_INTEGRAL_TOLERANCE, abs_tol=_ROUNDING * abs(without)):
            raise fault(f"`pdf({clock.name})` of a deterministic law can only be a factor of a term", self.expr.span)
        return float(factor)

    def _breaks_of_laws(self) -> list[float]:
        """Return the times at which a law that it mentions is not smooth."""
        breaks = []
        for law in self.laws:
            breaks += law.breaks()
        return breaks

    def _parts(self, t: Array) -> Parts:
        """Return its Parts at some times."""
        return Watching(self._values, t).parts(self.expr, self._counters)

    def _has_died_away(self, table: Tabulated, horizon: float, is_last_try: bool) -> bool:
        """Tell whether no mass is left past the horizon.

        That is judged by a dense sample beyond it. While a longer table can still be tried, the second half of this
        one must be empty too, and the laws that the expression mentions must be over.
        """
        times = horizon * 2.0 ** np.arange(0, _SAMPLED_DOUBLINGS, 1 / _SAMPLES_PER_DOUBLING)
        times = times[times < self._high]
        # ∫ f dt = ∫ f·t d(log t)
        sampled_mass = float(np.abs(table.density(times)) @ times) * math.log(2) / _SAMPLES_PER_DOUBLING
        if is_last_try:
            return sampled_mass <= _LAST_TRY_TOLERANCE * abs(table.mass)
        if table.mass == 0:
            return False
        late_mass = max(abs(float(table.beyond(horizon / 2))), sampled_mass)
        is_negligible = late_mass / abs(table.mass) <= _ROUNDING
        return is_negligible and all(law.sf(np.array(horizon)) <= _ROUNDING for law in self.laws)
