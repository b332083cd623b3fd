"""The laws of durations that are whole numbers of steps: 1, 2, 3, ….

For such a law `pdf(t)` is the chance of lasting exactly t steps, and `sf(t)` that of lasting longer. Neither is a
density, so a clock with one of these laws puts its model into discrete time, where only the methods for steps apply.
"""

import math
from fractions import Fraction
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import POSITIVE, WHOLE, Arguments, Domain, Law, Numbers, Operand

CHANCE = Domain("greater than 0 and at most 1", lambda x: 0 < x <= 1)
SURVIVAL = Domain("greater than 0 and less than 1", lambda x: 0 < x < 1, keeps_digits=True)

# So many terms of a discrete Weibull law's mean are added one by one. From there on the survival is negligible or
# changes slowly, so that the sum of the rest is its integral, with Euler and Maclaurin's first two corrections.
_SUMMED_STEPS = 20_000


class DiscreteLaw(Law):
    """A law on the whole numbers."""

    has_density = False
    is_discrete = True

    def hazard(self, t: Array) -> Array:
        """Return the chance of ending in step t, for a duration that has outlasted the step before."""
        return np.asarray(-np.expm1(-self.hazard_in_step(t)))

    def hazard_in_step(self, t: Array) -> Array:
        """Return the rise of the cumulative hazard in step t: minus the logarithm of the chance of outlasting it."""
        raise NotImplementedError

    def generating_function(self, z: Operand) -> Operand | None:
        """Return E[z^X], or None where it is not elementary."""
        return None

    def support(self) -> tuple[Operand, Operand]:
        return 1, math.inf

    def breaks(self) -> list[float]:
        return []

    def has_infinite_variance(self) -> bool:
        return False


class NegativeBinomial(DiscreteLaw):
    """The number of steps until the r-th success, when each step succeeds with the chance p."""

    name = "negative_binomial"
    arguments: ClassVar[Arguments] = {"r": WHOLE, "p": CHANCE}

    def pdf(self, t: Operand) -> Operand:
        if self.maths is not Numbers:
            gamma = partial(self.maths.special, "gamma")
            ways = gamma(t) / (gamma(self.r) * gamma(t - self.r + 1))
            return ways * self.p**self.r * (1 - self.p) ** (t - self.r)
        is_possible = (t >= self.r) & (t == np.floor(t))
        return np.where(is_possible, np.exp(self._log_successes(self.r - 1, np.maximum(t, self.r) - 1)) * self.p, 0)

    def sf(self, t: Operand) -> Operand:
        return self.maths.special("betaincc", self.r, self._spare_steps(t), self.p) * (t >= self.r) + (t < self.r)

    def cdf(self, t: Operand) -> Operand:
        return self.maths.special("betainc", self.r, self._spare_steps(t), self.p) * (t >= self.r)

    def _spare_steps(self, t: Operand) -> Operand:
        """Return the second argument of the incomplete beta function that gives the chance of r successes by t."""
        return np.maximum(np.floor(t) - self.r + 1, 1)

    def _log_successes(self, count: Operand, steps: Operand) -> Operand:
        """Return the logarithm of the chance of just so many successes in at least as many steps."""
        special = self.maths.special
        log_of_ways = -special("betaln", count + 1, steps - count + 1) - np.log(steps + 1)
        return log_of_ways + special("xlogy", count, self.p) + special("xlog1py", steps - count, -self.p)

    def hazard_in_step(self, t: Array) -> Array:
        """The duration ends if r − 1 steps have succeeded, of which there are fewer than r so far, and this one does.

        The chances of fewer successes are summed relative to that of r − 1, so nothing underflows at a great age.
        """
        earlier_steps = np.maximum(t, self.r) - 1
        odds_of_failing = (1 - self.p) / self.p
        term = np.ones(np.shape(t))
        total = np.ones(np.shape(t))
        with np.errstate(over="ignore", divide="ignore"):
            for successes in range(int(self.r) - 1, 0, -1):
                term = term * odds_of_failing * successes / (earlier_steps - successes + 1)
                total = total + term
            return np.where(t >= self.r, -np.log1p(-self.p / total), 0)

    def expectation(self) -> Operand:
        return self.r / self.p

    def generating_function(self, z: Operand) -> Operand:
        return (self.p * z / (1 - (1 - self.p) * z)) ** self.r

    def transform(self, s: Operand) -> Operand:
        if self.maths is not Numbers:
            return self.generating_function(self.maths.exp(-s))
        return (self.p / (self.p + np.expm1(s))) ** self.r

    def sample(self, random: Generator, count: int) -> Array:
        return np.asarray(self.r + random.negative_binomial(self.r, self.p, count), float)

    def support(self) -> tuple[Operand, Operand]:
        return self.r, self.r if self.p == 1 else math.inf


class Geometric(NegativeBinomial):
    """The number of steps until the first success. Its age never matters."""

    name = "geometric"
    arguments: ClassVar[Arguments] = {"p": CHANCE}
    r = 1

    def sf(self, t: Operand) -> Operand:
        if self.maths is not Numbers:
            return (1 - self.p) ** t
        return np.exp(-self.cumulative_hazard(t))

    def cdf(self, t: Operand) -> Operand:
        if self.maths is not Numbers:
            return 1 - self.sf(t)
        return -np.expm1(-self.cumulative_hazard(t))

    def cumulative_hazard(self, t: Array) -> Array:
        return np.asarray(-self.maths.special("xlog1py", np.floor(t), -self.p))


class DiscreteWeibull(DiscreteLaw):
    """The survival q^(t^shape), after Nakagawa and Osaki, IEEE Trans. Reliab. 24 (1975) 300–301."""

    name = "discrete_weibull"
    arguments: ClassVar[Arguments] = {"q": SURVIVAL, "shape": POSITIVE}

    def __init__(self, q: Operand, shape: Operand, maths: Operand = Numbers) -> None:
        if maths is Numbers:
            # A q such as 1 − 1e-9 comes as a fraction, since a float would keep only seven digits of the chance 1 − q.
            self._first_hazard = -math.log1p(float(Fraction(q) - 1)) if q > 1 / 2 else -math.log(q)
            q = np.float64(q)
        super().__init__(q, shape, maths=maths)

    def pdf(self, t: Operand) -> Operand:
        if self.maths is not Numbers:
            return self.sf(t - 1) - self.sf(t)
        step = np.maximum(t, 1)
        return np.where((t >= 1) & (t == np.floor(t)), self.sf(step - 1) * self.hazard(step), 0)

    def sf(self, t: Operand) -> Operand:
        if self.maths is not Numbers:
            return self.q ** (t**self.shape)
        return np.exp(-self.cumulative_hazard(t))

    def cdf(self, t: Operand) -> Operand:
        if self.maths is not Numbers:
            return 1 - self.sf(t)
        return -np.expm1(-self.cumulative_hazard(t))

    def cumulative_hazard(self, t: Array) -> Array:
        with np.errstate(over="ignore"):  # Infinity is right here: nothing survives that long.
            return np.asarray(self._first_hazard * np.floor(t) ** self.shape)

    def hazard_in_step(self, t: Array) -> Array:
        """The difference t^shape − (t − 1)^shape is found as a share of its first term, so that it does not cancel."""
        with np.errstate(divide="ignore"):
            share = -np.expm1(self.shape * np.log1p(-1 / t))
        return np.asarray(self.cumulative_hazard(t) * share)

    def expectation(self) -> Operand:
        if self.maths is not Numbers:
            return self.maths.sum_over_steps(self.sf)
        return self._mean

    @cached_property
    def _mean(self) -> float:
        """The sum of the survival over all steps."""
        first_terms = self.sf(np.arange(_SUMMED_STEPS)).sum()
        next_term = float(self.sf(np.array(_SUMMED_STEPS)))
        if not next_term:
            return float(first_terms)
        hazard_so_far = float(self.cumulative_hazard(np.array(_SUMMED_STEPS)))
        slope = -next_term * hazard_so_far * self.shape / _SUMMED_STEPS
        inverse = 1 / self.shape
        with np.errstate(over="ignore"):
            whole_integral = np.exp(math.lgamma(1 + inverse) - inverse * math.log(self._first_hazard))
        integral = whole_integral * self.maths.special("gammaincc", inverse, hazard_so_far)
        return float(first_terms + integral + next_term / 2 - slope / 12)

    def sample(self, random: Generator, count: int) -> Array:
        continuous = (random.standard_exponential(count) / self._first_hazard) ** (1 / self.shape)
        return np.asarray(np.maximum(np.ceil(continuous), 1))
