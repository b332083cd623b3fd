"""The laws whose survival is written in the normal distribution function."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import (
    POSITIVE,
    REAL,
    Arguments,
    Guess,
    Law,
    Numbers,
    Operand,
)

_NEARLY_FLAT = 3e-3  # While the logarithm of a density changes by less, Simpson's rule is good to 1e-13.
_FARTHEST_CUT = 30  # In standard deviations. Farther out, the mean is a difference that loses more than four digits.


class Normal(Law):
    """The normal law, cut off below 0. `mean` and `sd` are those of the whole law.

    The survival is a ratio of two normal tails, taken in logarithms so that neither underflows.
    """

    name = "normal"
    arguments: ClassVar[Arguments] = {"mean": REAL, "sd": POSITIVE}

    def _log_tail(self, t: Operand) -> Operand:
        """Return the logarithm of the chance that the whole normal law lies above t."""
        return self.maths.special("log_ndtr", (self.mean - t) / self.sd)

    def pdf(self, t: Operand) -> Operand:
        score = (t - self.mean) / self.sd
        return self.maths.exp(-(score**2) / 2 - self._log_tail(0)) / self._width

    @property
    def _width(self) -> Operand:
        """The area under exp(−score²/2)."""
        return self.sd * self.maths.sqrt(2 * self.maths.pi)

    def sf(self, t: Operand) -> Operand:
        return self.maths.exp(self._log_tail(t) - self._log_tail(0))

    def cdf(self, t: Operand) -> Operand:
        if self.maths is Numbers:
            return -np.expm1(-self.cumulative_hazard(t))
        return 1 - self.sf(t)

    def cumulative_hazard(self, t: Array) -> Array:
        """Return −log P(X > t). Close to 0 the two logarithms cancel, so Simpson's rule integrates the density."""
        with np.errstate(all="ignore"):
            by_simpson = t * (self.pdf(0) + 4 * self.pdf(t / 2) + self.pdf(t)) / 6
            is_flat = t * (self.sd + np.abs(self.mean)) < _NEARLY_FLAT * self.sd**2
            by_tails = self._log_tail(0) - self._log_tail(t)
            return np.asarray(np.where(is_flat, -np.log1p(-by_simpson), by_tails))

    def log_pdf(self, t: Array) -> Operand:
        score = (t - self.mean) / self.sd
        return -(score**2) / 2 - self._log_tail(0) - np.log(self._width)

    def objection(self) -> str:
        if self.mean < -_FARTHEST_CUT * self.sd:
            return f"`mean` is more than {_FARTHEST_CUT} times `sd` below 0, where the law is cut off"
        return ""

    def expectation(self) -> Operand:
        return self.mean + self.sd**2 * self.pdf(0)

    def sample(self, random: Generator, count: int) -> Array:
        log_tails = self._log_tail(0) - random.standard_exponential(count)
        scores = -self.maths.special("ndtri_exp", log_tails)
        return np.asarray(np.maximum(self.mean + self.sd * scores, 0))

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        return mean, mean * variation


class Lognormal(Law):
    """A duration whose logarithm is normal, with the mean `mu` and the standard deviation `sigma`."""

    name = "lognormal"
    arguments: ClassVar[Arguments] = {"mu": REAL, "sigma": POSITIVE}

    def _score(self, t: Operand) -> Operand:
        """Return by how many standard deviations log t lies above its mean."""
        return (self.maths.log(t) - self.mu) / self.sigma

    def pdf(self, t: Operand) -> Operand:
        width = t * self.sigma * self.maths.sqrt(2 * self.maths.pi)
        return self.maths.exp(-(self._score(t) ** 2) / 2) / width

    def sf(self, t: Operand) -> Operand:
        return self.maths.special("ndtr", -self._score(t))

    def cdf(self, t: Operand) -> Operand:
        return self.maths.special("ndtr", self._score(t))

    def cumulative_hazard(self, t: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(-self.maths.special("log_ndtr", -self._score(t)))

    def log_pdf(self, t: Array) -> Operand:
        return -(self._score(t) ** 2) / 2 - np.log(t * self.sigma * math.sqrt(2 * math.pi))

    def expectation(self) -> Operand:
        return self.maths.exp(self.mu + self.sigma**2 / 2)

    def sample(self, random: Generator, count: int) -> Array:
        return np.asarray(np.exp(self.mu + self.sigma * random.standard_normal(count)))

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        log_variance = math.log1p(variation**2)
        return math.log(mean) - log_variance / 2, math.sqrt(log_variance)


class InverseGaussian(Law):
    """The time that a Brownian motion with drift takes to reach a level. Its variance is mean³/shape."""

    name = "inverse_gaussian"
    arguments: ClassVar[Arguments] = {"mean": POSITIVE, "shape": POSITIVE}

    def _terms(self, t: Operand) -> tuple[Operand, Operand]:
        """Return the normal score of t, and the term that the reflected paths add to the distribution function."""
        root = self.maths.sqrt(self.shape / t)
        score = root * (t / self.mean - 1)
        mirrored_score = root * (t / self.mean + 1)
        scaled_tail = self.maths.special("erfcx", mirrored_score / self.maths.sqrt(2))
        return score, self.maths.exp(-(score**2) / 2) * scaled_tail / 2

    def _exponent(self, t: Operand) -> Operand:
        """Return the exponent of the density, which is −score²/2."""
        return -self.shape * (t / self.mean - 1) ** 2 / (2 * t)

    def pdf(self, t: Operand) -> Operand:
        factor = self.maths.sqrt(self.shape / (2 * self.maths.pi))
        return factor * self.maths.power_exp(t, -3 * self.maths.half, self._exponent(t))

    def sf(self, t: Operand) -> Operand:
        score, reflected = self._terms(t)
        return self.maths.special("ndtr", -score) - reflected

    def cdf(self, t: Operand) -> Operand:
        score, reflected = self._terms(t)
        return self.maths.special("ndtr", score) + reflected

    def log_pdf(self, t: Array) -> Operand:
        return np.log(self.shape / (2 * math.pi * t**3)) / 2 + self._exponent(t)

    def cumulative_hazard(self, t: Array) -> Array:
        """Return −log P(X > t). Past the mean, the factor exp(−x²) of both terms of the survival is taken out."""
        with np.errstate(all="ignore"):
            root = np.sqrt(self.shape / t / 2)
            x = root * (t / self.mean - 1)
            mirrored_x = root * (t / self.mean + 1)
            scaled_survival = (self.maths.special("erfcx", x) - self.maths.special("erfcx", mirrored_x)) / 2
            return np.where(x > 1, x**2 - np.log(scaled_survival), super().cumulative_hazard(t))

    def expectation(self) -> Operand:
        return self.mean

    def transform(self, s: Operand) -> Operand:
        root = self.maths.sqrt(1 + 2 * self.mean**2 * s / self.shape)
        return self.maths.exp(self.shape / self.mean * (1 - root))

    def sample(self, random: Generator, count: int) -> Array:
        return random.wald(self.mean, self.shape, count)

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        return mean, mean / variation**2
