"""The laws that are a row of exponential phases, for some values of their arguments or for all."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import (
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    WHOLE,
    Arguments,
    Guess,
    Law,
    Operand,
    Phase,
    Phases,
    is_symbolic,
)

_MOST_PHASES = 2000  # A work limit: each phase copies the states in which its clock runs.
_NEAR_UNDERFLOW = 600  # The cumulative hazard from which the survival, 1e-260, is too small to take its logarithm.


class Exponential(Law):
    """The survival exp(−rate·t). At the rate 0 the duration never ends."""

    name = "exponential"
    arguments: ClassVar[Arguments] = {"rate": NOT_NEGATIVE}
    is_memoryless = True

    def pdf(self, t: Operand) -> Operand:
        return self.rate * self.sf(t)

    def sf(self, t: Operand) -> Operand:
        return self.maths.exp(-self.rate * t)

    def cdf(self, t: Operand) -> Operand:
        return -self.maths.expm1(-self.rate * t)

    def cumulative_hazard(self, t: Array) -> Array:
        return np.asarray(self.rate * t)

    def log_pdf(self, t: Array) -> Operand:
        return np.log(self.rate) - self.rate * t

    def expectation(self) -> Operand:
        return 1 / self.rate if self.rate != 0 else math.inf

    def transform(self, s: Operand) -> Operand:
        return self.rate / (self.rate + s)

    def sample(self, random: Generator, count: int) -> Array:
        return random.exponential(self.expectation(), count)

    def as_phases(self) -> Phases:
        return [Phase(ending=self.rate, onward=0)]

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        return (1 / mean,)


class Gamma(Law):
    """The density rate·(rate·t)^(shape − 1)·exp(−rate·t)/Γ(shape)."""

    name = "gamma"
    arguments: ClassVar[Arguments] = {"shape": POSITIVE, "rate": POSITIVE}

    def pdf(self, t: Operand) -> Operand:
        return self.rate * self.maths.power_exp(self.rate * t, self.shape - 1, -self.rate * t, self.shape)

    def sf(self, t: Operand) -> Operand:
        return self.maths.special("gammaincc", self.shape, self.rate * t)

    def cdf(self, t: Operand) -> Operand:
        return self.maths.special("gammainc", self.shape, self.rate * t)

    def cumulative_hazard(self, t: Array) -> Array:
        """Return −log P(X > t).

        Far out, the survival is taken as x^shape·e^−x·U(1, shape + 1, x)/Γ(shape), with x = rate·t and Tricomi's U.
        """
        hazards = np.array(super().cumulative_hazard(t))
        is_far = hazards > _NEAR_UNDERFLOW
        shape = np.broadcast_to(self.shape, hazards.shape)[is_far]
        x = np.broadcast_to(self.rate * t, hazards.shape)[is_far]
        tricomi = self.maths.special("hyperu", 1, shape + 1, x)
        log_gamma = self.maths.special("gammaln", shape)
        hazards[is_far] = x - shape * np.log(x) + log_gamma - np.log(tricomi)
        return hazards

    def log_pdf(self, t: Array) -> Operand:
        x = self.rate * t
        log_of_power = self.maths.special("xlogy", self.shape - 1, x)
        return np.log(self.rate) + log_of_power - x - self.maths.special("gammaln", self.shape)

    def expectation(self) -> Operand:
        return self.shape / self.rate

    def transform(self, s: Operand) -> Operand:
        return (self.rate / (self.rate + s)) ** self.shape

    def sample(self, random: Generator, count: int) -> Array:
        return random.gamma(self.shape, 1 / self.rate, count)

    def as_phases(self) -> Phases | None:
        if is_symbolic(self.shape) or self.shape % 1 != 0 or self.shape > _MOST_PHASES:
            return None
        earlier_phases = [Phase(ending=0, onward=self.rate)] * (int(self.shape) - 1)
        return [*earlier_phases, Phase(ending=self.rate, onward=0)]

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        shape = variation**-2
        return shape, shape / mean


class Erlang(Gamma):
    """The sum of some exponential phases of one rate: a gamma law whose shape is whole."""

    name = "erlang"
    arguments: ClassVar[Arguments] = {"phases": WHOLE, "rate": POSITIVE}

    @property
    def shape(self) -> Operand:
        """The number of phases, under the name that a gamma law gives it."""
        return self.phases


class Lindley(Law):
    """The density θ²/(1 + θ)·(1 + t)·exp(−θt): one phase of the rate θ, or two with the chance 1/(1 + θ)."""

    name = "lindley"
    arguments: ClassVar[Arguments] = {"theta": POSITIVE}

    def pdf(self, t: Operand) -> Operand:
        return self.theta**2 / (1 + self.theta) * (1 + t) * self.maths.exp(-self.theta * t)

    def sf(self, t: Operand) -> Operand:
        return (1 + self.theta * t / (1 + self.theta)) * self.maths.exp(-self.theta * t)

    def cdf(self, t: Operand) -> Operand:
        one_phase = -self.maths.expm1(-self.theta * t)
        two_phases = self.maths.special("gammainc", 2, self.theta * t)
        return (two_phases + self.theta * one_phase) / (1 + self.theta)

    def log_pdf(self, t: Array) -> Operand:
        return np.log(self.theta**2 / (1 + self.theta) * (1 + t)) - self.theta * t

    def cumulative_hazard(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            far = self.theta * t - np.log1p(self.theta * t / (1 + self.theta))
        return np.where(far > 1, far, super().cumulative_hazard(t))

    def expectation(self) -> Operand:
        return (self.theta + 2) / (self.theta * (self.theta + 1))

    def transform(self, s: Operand) -> Operand:
        return self.theta**2 * (1 + self.theta + s) / ((1 + self.theta) * (self.theta + s) ** 2)

    def sample(self, random: Generator, count: int) -> Array:
        has_two_phases = random.random(count) < 1 / (1 + self.theta)
        return np.asarray(random.gamma(np.where(has_two_phases, 2, 1), 1 / self.theta))

    def as_phases(self) -> Phases:
        first = Phase(ending=self.theta**2 / (1 + self.theta), onward=self.theta / (1 + self.theta))
        return [first, Phase(ending=self.theta, onward=0)]

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        # The mean lies between 1/θ and 2/θ.
        return (1.5 / mean,)


class Hyperexponential(Law):
    """An exponential duration of `rate1` with the chance `p`, and else one of `rate2`."""

    name = "hyperexponential"
    arguments: ClassVar[Arguments] = {"p": PROBABILITY, "rate1": POSITIVE, "rate2": POSITIVE}

    def _mixed(self, formula: Callable[..., Operand], *arguments: Operand) -> Operand:
        """Average a formula of the exponential law over the two rates."""
        first = formula(Exponential(self.rate1, maths=self.maths), *arguments)
        second = formula(Exponential(self.rate2, maths=self.maths), *arguments)
        return self.p * first + (1 - self.p) * second

    def pdf(self, t: Operand) -> Operand:
        return self._mixed(Exponential.pdf, t)

    def sf(self, t: Operand) -> Operand:
        return self._mixed(Exponential.sf, t)

    def cdf(self, t: Operand) -> Operand:
        return self._mixed(Exponential.cdf, t)

    def log_pdf(self, t: Array) -> Operand:
        first = np.log(self.p * self.rate1) - self.rate1 * t
        second = np.log((1 - self.p) * self.rate2) - self.rate2 * t
        return np.logaddexp(first, second)

    def cumulative_hazard(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            first = np.log(self.p) - self.rate1 * t
            second = np.log1p(-self.p) - self.rate2 * t
            far = -np.logaddexp(first, second)
        return np.where(far > 1, far, super().cumulative_hazard(t))

    @classmethod
    def starts(cls, durations: Array, mean: float) -> list[tuple[float, ...]]:
        """Take the shortest few, a tenth, a third and so on as one kind: each split may have a maximum of its own."""
        size = len(durations)
        wanted_counts = [1, 3, size / 10, size / 3, 2 * size / 3, size - 2]
        counts = np.unique(np.clip(wanted_counts, 1, max(1, size - 1)).astype(int))
        starts: list[tuple[float, ...]] = []
        for count in counts.tolist():
            short_mean = durations[:count].mean()
            long_mean = max(mean, durations[count - 1 :].mean())
            starts.append((count / (size + 1), 1 / short_mean, 1 / long_mean))
        return starts

    def expectation(self) -> Operand:
        return self._mixed(Exponential.expectation)

    def transform(self, s: Operand) -> Operand:
        return self._mixed(Exponential.transform, s)

    def sample(self, random: Generator, count: int) -> Array:
        rates = np.where(random.random(count) < self.p, self.rate1, self.rate2)
        return np.asarray(random.standard_exponential(count) / rates)

    def as_phases(self) -> Phases:
        slow, fast = self.maths.ordered(self.rate1, self.rate2)
        chance_of_slow = self.p if slow == self.rate1 else 1 - self.p
        mean_rate = self.p * self.rate1 + (1 - self.p) * self.rate2
        return [Phase(ending=mean_rate, onward=chance_of_slow * (fast - slow)), Phase(ending=slow, onward=0)]


class Hypoexponential(Law):
    """The sum of two exponential phases. Its formulas hold for equal rates too, and stay accurate near them."""

    name = "hypoexponential"
    arguments: ClassVar[Arguments] = {"rate1": POSITIVE, "rate2": POSITIVE}

    def pdf(self, t: Operand) -> Operand:
        slow, fast = self.maths.ordered(*self.values)
        return slow * fast * self.maths.exp(-slow * t) * self.maths.decay_integral(fast - slow, t)

    def sf(self, t: Operand) -> Operand:
        slow, fast = self.maths.ordered(*self.values)
        return self.maths.exp(-slow * t) * (1 + slow * self.maths.decay_integral(fast - slow, t))

    def cdf(self, t: Operand) -> Operand:
        slow, fast = self.maths.ordered(*self.values)
        slow_phase_is_over = -self.maths.expm1(-slow * t)
        in_fast_phase = slow * self.maths.exp(-slow * t) * self.maths.decay_integral(fast - slow, t)
        return slow_phase_is_over - in_fast_phase

    def log_pdf(self, t: Array) -> Operand:
        slow = np.minimum(self.rate1, self.rate2)
        gap = np.abs(self.rate1 - self.rate2)
        return np.log(self.rate1 * self.rate2 * t * self.maths.special("exprel", -gap * t)) - slow * t

    def cumulative_hazard(self, t: Array) -> Array:
        slow = np.minimum(self.rate1, self.rate2)
        gap = np.abs(self.rate1 - self.rate2)
        return np.asarray(slow * t - np.log1p(slow * t * self.maths.special("exprel", -gap * t)))

    def expectation(self) -> Operand:
        return 1 / self.rate1 + 1 / self.rate2

    def transform(self, s: Operand) -> Operand:
        return self.rate1 * self.rate2 / ((self.rate1 + s) * (self.rate2 + s))

    def sample(self, random: Generator, count: int) -> Array:
        return random.exponential(1 / self.rate1, count) + random.exponential(1 / self.rate2, count)

    def as_phases(self) -> Phases:
        return [Phase(ending=0, onward=self.rate1), Phase(ending=self.rate2, onward=0)]

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        # About a quarter and three quarters of the mean. Equal rates would be a saddle of the likelihood.
        return 4 / mean, 1.3 / mean
