"""Laws that users put together: a density or a hazard of their own, a law left general, and any law with a shift."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.accumulated import Accumulated
from regenpoint.stdlib.hazards import HazardTable
from regenpoint.stdlib.law import FORMULA, NOT_NEGATIVE, Arguments, Domain, Law, Numbers, Operand, is_symbolic
from regenpoint.stdlib.phase_laws import Exponential
from regenpoint.stdlib.shaped_laws import Deterministic
from regenpoint.stdlib.tabulated import Tabulated

_MASS_TOLERANCE = 1e-9  # As for every sum of probabilities in a model.
_JUST_ABOVE_ZERO = 1e-300  # An age at which formulas that divide by it still have a value.


class Density(Law):
    """A density that the user writes. Its first argument is a function with a `table`, or an expression under sympy."""

    name = "density"
    arguments: ClassVar[Arguments] = {
        "pdf": FORMULA,
        "low": NOT_NEGATIVE,
        "high": Domain("greater than 0", lambda x: x > 0),
    }

    def __init__(self, formula: Operand, low: Operand, high: Operand, maths: Operand = Numbers) -> None:
        super().__init__(formula, low, high, maths=maths)
        del vars(self)["pdf"]  # The argument of that name would hide the method.
        self._formula = formula

    @property
    def table(self) -> Tabulated:
        """The integrals of the formula."""
        table: Tabulated = self._formula.table
        return table

    def objection(self) -> str:
        if not self.low < self.high:
            return "`low` must be less than `high`"
        if self.table.objection:
            return f"the density {self.table.objection}; it must be 0 or more, and finite except at t = 0"
        if not abs(self.table.mass - 1) <= _MASS_TOLERANCE:
            return f"the density integrates to {self.table.mass:.10g}, not 1"
        return ""

    def pdf(self, t: Operand) -> Operand:
        return self.maths.between(t, self.low, self.high, 0, self._formula(t), 0)

    def log_pdf(self, t: Array) -> Operand:
        is_inside = (t >= self.low) & (t <= self.high)
        return np.where(is_inside, np.log(self._formula(t)), -np.inf)

    def sf(self, t: Operand) -> Operand:
        return self.table.beyond(t)

    def cdf(self, t: Operand) -> Operand:
        return self.table.before(t)

    def expectation(self) -> Operand:
        return self.table.first_moment

    def sample(self, random: Generator, count: int) -> Array:
        return self.table.quantile(random.random(count))

    def support(self) -> tuple[Operand, Operand]:
        return self.low, self.high

    def breaks(self) -> list[float]:
        inner_breaks = [time for time in self.table.breaks if self.low < time < self.high]
        return super().breaks() + inner_breaks


class Scaled(Law):
    """A tabulated density of any mass, such as a kernel's, scaled to the mass one."""

    name = "kernel"
    arguments: ClassVar[Arguments] = {}

    def __init__(self, table: Tabulated) -> None:
        super().__init__()
        self._table = table

    def pdf(self, t: Operand) -> Operand:
        return self._table.density(np.asarray(t)) / self._table.mass

    def sf(self, t: Operand) -> Operand:
        return self._table.beyond(t) / self._table.mass

    def cdf(self, t: Operand) -> Operand:
        return self._table.before(t) / self._table.mass

    def expectation(self) -> Operand:
        return self._table.first_moment / self._table.mass

    def breaks(self) -> list[float]:
        return self._table.breaks


class Hazard(Law):
    """A hazard that the user writes. Its argument is a function that is `accumulated`, or an expression under sympy."""

    name = "hazard"
    arguments: ClassVar[Arguments] = {"rate": FORMULA}

    @property
    def table(self) -> Accumulated:
        """The integral of the formula."""
        table: Accumulated = self.rate.accumulated
        return table

    def objection(self) -> str:
        return self.table.objection

    def hazard(self, t: Array) -> Array:
        return self.table.rate(t)

    def cumulative_hazard(self, t: Array) -> Array:
        return self.table.until(t)

    def pdf(self, t: Operand) -> Operand:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self.hazard(t) * self.sf(t))

    def log_pdf(self, t: Array) -> Operand:
        return np.log(self.hazard(t)) - self.cumulative_hazard(t)

    def sf(self, t: Operand) -> Operand:
        return np.exp(-self.cumulative_hazard(t))

    def cdf(self, t: Operand) -> Operand:
        return -np.expm1(-self.cumulative_hazard(t))

    def expectation(self) -> Operand:
        return self.table.mean

    def sample(self, random: Generator, count: int) -> Array:
        return self._inverse.age(random.standard_exponential(count))

    @cached_property
    def _inverse(self) -> HazardTable:
        """The table that turns a cumulative hazard into an age."""
        return HazardTable(self)

    def breaks(self) -> list[float]:
        return self.table.breaks


class General(Law):
    """No particular law: it serves symbolic work only."""

    name = "general"
    arguments: ClassVar[Arguments] = {}

    def is_whole(self) -> bool:
        """Among steps, it stands for any law of whole durations."""
        return True


class Shifted(Law):
    """The duration of another law, plus a fixed time."""

    name = "shifted"

    def __init__(self, law: Law, shift: Operand) -> None:
        self.law = law
        self.shift = shift
        self.values = (*law.values, shift)
        self.maths = law.maths

    def _delayed(self, formula: Callable[[Operand], Operand], t: Operand, before: Operand) -> Operand:
        """Evaluate a formula of the other law at the time since the shift. Until then, the value is `before`."""
        if self.maths is not Numbers:
            return self.maths.between(t, self.shift, math.inf, before, formula(t - self.shift), before)
        age = np.maximum(t - self.shift, _JUST_ABOVE_ZERO)
        with np.errstate(all="ignore"):
            return np.where(t >= self.shift, formula(age), before)

    def pdf(self, t: Operand) -> Operand:
        return self._delayed(self.law.pdf, t, before=0)

    def sf(self, t: Operand) -> Operand:
        return self._delayed(self.law.sf, t, before=1)

    def cdf(self, t: Operand) -> Operand:
        return self._delayed(self.law.cdf, t, before=0)

    def log_pdf(self, t: Array) -> Operand:
        return self._delayed(self.law.log_pdf, t, before=-np.inf)

    def cumulative_hazard(self, t: Array) -> Array:
        return np.asarray(self._delayed(self.law.cumulative_hazard, t, before=0))

    def expectation(self) -> Operand:
        return self.law.expectation() + self.shift

    def has_infinite_variance(self) -> bool:
        return self.law.has_infinite_variance()

    def transform(self, s: Operand) -> Operand:
        unshifted = self.law.transform(s)
        if unshifted is None:
            return None
        return self.maths.exp(-s * self.shift) * unshifted

    def sample(self, random: Generator, count: int) -> Array:
        return np.asarray(self.law.sample(random, count) + self.shift)

    def support(self) -> tuple[Operand, Operand]:
        low, high = self.law.support()
        return low + self.shift, high + self.shift

    def breaks(self) -> list[float]:
        later_breaks = [time + self.shift for time in self.law.breaks()]
        return [self.shift, *later_breaks]


class ShiftedSteps(Shifted):
    """A random number of steps, plus a fixed one."""

    has_density = False
    is_discrete = True

    def is_whole(self) -> bool:
        return is_symbolic(self.shift) or bool(self.shift % 1 == 0)

    def hazard(self, t: Array) -> Array:
        """Return the chance of ending in step t, for a duration that has outlasted the step before."""
        return np.asarray(-np.expm1(-self.hazard_in_step(t)))

    def hazard_in_step(self, t: Array) -> Array:
        """Return by how much the cumulative hazard rises in step t."""
        return np.where(t > self.shift, self.law.hazard_in_step(np.maximum(t - self.shift, 1)), 0)

    def breaks(self) -> list[float]:
        return []


def shifted(law: Law, shift: Operand) -> Law:
    """Return the law of a duration plus a fixed time, in its simplest form. The shift may be a column of values."""
    never_ends = isinstance(law, Exponential) and np.ndim(law.rate) == 0 and law.rate == 0
    if np.ndim(shift) == 0 and (shift == 0 or never_ends):
        return law
    if isinstance(law, Deterministic):
        return Deterministic(law.value + shift, maths=law.maths)
    if law.is_discrete:
        return ShiftedSteps(law, shift)
    return Shifted(law, shift)
