"""The laws whose survival is elementary, and which have no phases."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import (
    NOT_NEGATIVE,
    POSITIVE,
    Arguments,
    Guess,
    Law,
    Numbers,
    Operand,
    is_symbolic,
)

_SERIES_FROM = 500  # Beyond this x, e^x overflows soon, and E₁(x) underflows.
_SERIES_TERMS = 8  # From there on, these leave a relative error of 1e-17.
_LARGEST_EXPONENT = 300  # Keeps a first guess far from overflow.


class Deterministic(Law):
    """A fixed duration. All its mass is at one time, and its `pdf` leaves that out."""

    name = "deterministic"
    arguments: ClassVar[Arguments] = {"value": POSITIVE}
    has_density = False

    def is_whole(self) -> bool:
        return is_symbolic(self.value) or bool(self.value % 1 == 0)

    def pdf(self, t: Operand) -> Operand:
        return 0 * t

    def sf(self, t: Operand) -> Operand:
        return self.maths.between(t, self.value, self.value, 1, 1, 0)

    def expectation(self) -> Operand:
        return self.value

    def transform(self, s: Operand) -> Operand:
        return self.maths.exp(-s * self.value)

    def sample(self, random: Generator, count: int) -> Array:
        return np.full(count, self.value)

    def support(self) -> tuple[Operand, Operand]:
        return self.value, self.value


class _ByHazard(Law):
    """A law whose cumulative hazard has a closed form."""

    def _hazard_until(self, t: Operand) -> Operand:
        """Return the cumulative hazard, for numbers or sympy."""
        raise NotImplementedError

    def sf(self, t: Operand) -> Operand:
        return self.maths.exp(-self._hazard_until(t))

    def cdf(self, t: Operand) -> Operand:
        return -self.maths.expm1(-self._hazard_until(t))

    def cumulative_hazard(self, t: Array) -> Array:
        return np.asarray(self._hazard_until(t))


class Weibull(_ByHazard):
    """The survival exp(−(t/scale)^shape)."""

    name = "weibull"
    arguments: ClassVar[Arguments] = {"shape": POSITIVE, "scale": POSITIVE}

    def _hazard_until(self, t: Operand) -> Operand:
        with np.errstate(over="ignore"):  # Infinity is right here: nothing survives that long.
            return (t / self.scale) ** self.shape

    def pdf(self, t: Operand) -> Operand:
        age = t / self.scale
        return self.shape / self.scale * self.maths.power_exp(age, self.shape - 1, -self._hazard_until(t))

    def log_pdf(self, t: Array) -> Operand:
        log_of_power = self.maths.special("xlogy", self.shape - 1, t / self.scale)
        return np.log(self.shape / self.scale) + log_of_power - self._hazard_until(t)

    def expectation(self) -> Operand:
        return self.scale * self.maths.special("gamma", 1 + 1 / self.shape)

    def sample(self, random: Generator, count: int) -> Array:
        return np.asarray(self.scale * random.standard_exponential(count) ** (1 / self.shape))

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        return 1 / variation, mean


class Rayleigh(Law):
    """The survival exp(−t²/2σ²)."""

    name = "rayleigh"
    arguments: ClassVar[Arguments] = {"sigma": POSITIVE}

    def pdf(self, t: Operand) -> Operand:
        return t / self.sigma**2 * self.sf(t)

    def sf(self, t: Operand) -> Operand:
        return self.maths.exp(-((t / self.sigma) ** 2) / 2)

    def cdf(self, t: Operand) -> Operand:
        return -self.maths.expm1(-((t / self.sigma) ** 2) / 2)

    def cumulative_hazard(self, t: Array) -> Array:
        return np.asarray((t / self.sigma) ** 2 / 2)

    def log_pdf(self, t: Array) -> Operand:
        return np.log(t / self.sigma**2) - self.cumulative_hazard(t)

    def expectation(self) -> Operand:
        return self.sigma * self.maths.sqrt(self.maths.pi / 2)

    def sample(self, random: Generator, count: int) -> Array:
        return random.rayleigh(self.sigma, count)

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        # The mean is σ·√(π/2).
        return (0.8 * mean,)


class Uniform(Law):
    """Every duration from `low` to `high` is equally likely."""

    name = "uniform"
    arguments: ClassVar[Arguments] = {"low": NOT_NEGATIVE, "high": POSITIVE}

    def objection(self) -> str:
        return "" if self.low < self.high else "`low` must be less than `high`"

    def pdf(self, t: Operand) -> Operand:
        inside = 1 / (self.high - self.low)
        return self.maths.between(t, self.low, self.high, 0, inside, 0)

    def sf(self, t: Operand) -> Operand:
        inside = (self.high - t) / (self.high - self.low)
        return self.maths.between(t, self.low, self.high, 1, inside, 0)

    def cdf(self, t: Operand) -> Operand:
        inside = (t - self.low) / (self.high - self.low)
        return self.maths.between(t, self.low, self.high, 0, inside, 1)

    def log_pdf(self, t: Array) -> Operand:
        is_inside = (t >= self.low) & (t <= self.high)
        return np.where(is_inside, -np.log(self.high - self.low), -np.inf)

    @classmethod
    def starts(cls, durations: Array, mean: float) -> list[tuple[float, ...]]:
        """Start from ends that just hold the durations, and from wide ones, which censored durations may need."""
        tight = (0.99 * durations[0], 1.01 * durations[-1])
        wide = (0.9 * durations[0], 2 * max(mean, durations[-1]))
        return [tight, wide]

    def expectation(self) -> Operand:
        return (self.low + self.high) / 2

    def transform(self, s: Operand) -> Operand:
        width = self.high - self.low
        return self.maths.exp(-s * self.low) * self.maths.decay_integral(s, width) / width

    def sample(self, random: Generator, count: int) -> Array:
        return np.asarray(self.low + (self.high - self.low) * random.random(count))

    def support(self) -> tuple[Operand, Operand]:
        return self.low, self.high


class Lomax(Law):
    """The survival (1 + t/scale)^−shape. Its mean is infinite unless the shape is above 1."""

    name = "lomax"
    arguments: ClassVar[Arguments] = {"shape": POSITIVE, "scale": POSITIVE}

    def pdf(self, t: Operand) -> Operand:
        return self.shape / (self.scale + t) * self.sf(t)

    def sf(self, t: Operand) -> Operand:
        return self.maths.exp(-self.shape * self.maths.log1p(t / self.scale))

    def cdf(self, t: Operand) -> Operand:
        return -self.maths.expm1(-self.shape * self.maths.log1p(t / self.scale))

    def cumulative_hazard(self, t: Array) -> Array:
        return np.asarray(self.shape * np.log1p(t / self.scale))

    def log_pdf(self, t: Array) -> Operand:
        return np.log(self.shape / (self.scale + t)) - self.cumulative_hazard(t)

    def expectation(self) -> Operand:
        if not is_symbolic(self.shape) and self.shape <= 1:
            return math.inf
        return self.scale / (self.shape - 1)

    def sample(self, random: Generator, count: int) -> Array:
        return np.asarray(self.scale * random.pareto(self.shape, count))

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        return 3, 2 * mean


class Loglogistic(Law):
    """The survival 1/(1 + (t/scale)^shape). Its mean is infinite unless the shape is above 1."""

    name = "loglogistic"
    arguments: ClassVar[Arguments] = {"shape": POSITIVE, "scale": POSITIVE}

    def _log_odds(self, t: Operand) -> Operand:
        """Return the logarithm of P(X ≤ t)/P(X > t)."""
        with np.errstate(divide="ignore"):
            return self.shape * self.maths.log(t / self.scale)

    def pdf(self, t: Operand) -> Operand:
        return self.shape / t * self.sf(t) * self.cdf(t)

    def sf(self, t: Operand) -> Operand:
        return self.maths.special("expit", -self._log_odds(t))

    def cdf(self, t: Operand) -> Operand:
        return self.maths.special("expit", self._log_odds(t))

    def cumulative_hazard(self, t: Array) -> Array:
        return np.asarray(np.logaddexp(0, self._log_odds(t)))

    def log_pdf(self, t: Array) -> Operand:
        return np.log(self.shape / t) + self._log_odds(t) - 2 * self.cumulative_hazard(t)

    def expectation(self) -> Operand:
        if not is_symbolic(self.shape) and self.shape <= 1:
            return math.inf
        return self.scale * self.maths.pi / self.shape / self.maths.sin(self.maths.pi / self.shape)

    def sample(self, random: Generator, count: int) -> Array:
        return np.asarray(self.scale * np.exp(random.logistic(0, 1 / self.shape, count)))

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        # The logarithm's standard deviation is π/√3 over the shape.
        return 1.8 / variation, mean


class Gompertz(_ByHazard):
    """The hazard rate·exp(shape·t)."""

    name = "gompertz"
    arguments: ClassVar[Arguments] = {"shape": POSITIVE, "rate": POSITIVE}

    def _hazard_until(self, t: Operand) -> Operand:
        with np.errstate(over="ignore"):  # Infinity is right here: nothing survives that long.
            return self.rate / self.shape * self.maths.expm1(self.shape * t)

    def pdf(self, t: Operand) -> Operand:
        return self.rate * self.maths.exp(self.shape * t - self._hazard_until(t))

    def log_pdf(self, t: Array) -> Operand:
        return np.log(self.rate) + self.shape * t - self._hazard_until(t)

    def expectation(self) -> Operand:
        """Return e^x·E₁(x)/shape, with x = rate/shape. For a large x, its asymptotic series in 1/x serves."""
        x = self.rate / self.shape
        if self.maths is Numbers and x > _SERIES_FROM:
            terms = [math.factorial(k) * (-1 / x) ** k for k in range(_SERIES_TERMS)]
            return sum(terms) / self.rate
        return self.maths.exp(x) * self.maths.special("exp1", x) / self.shape

    def sample(self, random: Generator, count: int) -> Array:
        hazards = random.standard_exponential(count)
        return np.asarray(np.log1p(self.shape / self.rate * hazards) / self.shape)

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        # The standard deviation is about π/√6 over the shape, and the cumulative hazard about 1 at the mean.
        shape = 1.3 / (mean * variation)
        return shape, shape / math.expm1(min(shape * mean, _LARGEST_EXPONENT))
