"""What a law of a random duration provides. laws.py lists the laws."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from regenpoint.numerics.arrays import Array

Operand: TypeAlias = Any
"""A float, an array or a sympy expression. One formula serves all three, which a type checker cannot follow."""

_DIFFERENCE_STEP = 1e-5  # Relative. It balances truncation against rounding at about 1e-10.
_NEAR_UNDERFLOW = 1e-280  # A smaller survival is not divided by.
_FAR_OUT = np.array([1e12, 1e13, 1e14])  # Multiples of the mean at which a power tail has reached its power.
_LARGEST_MEAN = 1e100  # Stands for an infinite mean there.
_HARDLY_FALLS = 0.99
_LEAST_VARIATION = 0.02  # A first guess is no narrower, even if all the durations are equal.


class Domain(NamedTuple):
    """The valid values of an argument, and how a message words them."""

    wording: str
    contains: Callable[[float], bool]
    keeps_digits: bool = False
    """Whether the law wants the argument as an exact fraction, because its distance from 1 is what counts."""


POSITIVE = Domain("finite and greater than 0", lambda x: 0 < x < math.inf)
NOT_NEGATIVE = Domain("finite and 0 or more", lambda x: 0 <= x < math.inf)
REAL = Domain("a finite number", math.isfinite)
PROBABILITY = Domain("between 0 and 1", lambda x: 0 <= x <= 1)
WHOLE = Domain("a whole number, 1 or more", lambda x: 1 <= x < math.inf and x == int(x))
FORMULA = Domain("an expression in t", lambda _: True)

Arguments = dict[str, Domain]
"""The names of a law's arguments, in order, with their valid values."""

Guess = tuple[float, ...] | None
"""A value for each argument, if the law can offer any."""


class Phase(NamedTuple):
    """One exponential stage of a duration, with the rates of its two ways out."""

    ending: Operand
    onward: Operand


Phases = list[Phase]
"""A law as a row of phases, which is its Coxian form."""


def is_symbolic(value: Operand) -> bool:
    """Tell whether a value holds symbols, so that it cannot be compared with a number."""
    return bool(getattr(value, "free_symbols", None))


class Numbers:
    """The functions that laws are written in, for floats and arrays. algebra/kernels/ has their twins for sympy."""

    pi: Operand = math.pi
    half: Operand = 0.5
    exp = np.exp
    expm1 = np.expm1
    log = np.log
    log1p = np.log1p
    sin = np.sin
    sqrt = np.sqrt

    @staticmethod
    def special(name: str, *arguments: Operand) -> Operand:
        """Call the function of that name in scipy.special, which is loaded only if some law needs it."""
        from scipy import special

        return getattr(special, name)(*arguments)

    @staticmethod
    def power_exp(base: Operand, power: Operand, exponent: Operand, gamma_of: Operand = 1) -> Operand:
        """Return base^power · e^exponent / Γ(gamma_of), without overflow on the way."""
        log_of_power = power * np.log(base) if power else 0
        return np.exp(log_of_power + exponent - math.lgamma(gamma_of))

    @staticmethod
    def decay_integral(rate: Operand, time: Operand) -> Operand:
        """Return (1 − e^(−rate·time)) / rate, which is the time itself at rate 0."""
        return -np.expm1(-rate * time) / rate if rate else time

    @staticmethod
    def between(
        time: Operand, low: Operand, high: Operand, before: Operand, inside: Operand, after: Operand
    ) -> Operand:
        """Choose among three values by whether the time is before, inside or after the interval [low, high)."""
        return np.where(time < low, before, np.where(time < high, inside, after))

    @staticmethod
    def ordered(first: Operand, second: Operand) -> tuple[Operand, Operand]:
        """Put the smaller of two values first. Formulas use it for accuracy only, and hold in either order."""
        return min(first, second), max(first, second)


class Law:
    """The distribution of a duration X > 0. Each of its `arguments` is an attribute, and `values` has them in order.

    The formulas that take an Operand use only arithmetic and the functions of `self.maths`, so they serve numbers and
    sympy alike. Those that take an Array serve numbers only.
    """

    name: ClassVar[str]
    arguments: ClassVar[Arguments]
    has_density: ClassVar[bool] = True
    is_memoryless: ClassVar[bool] = False
    """Whether a clock with this law is the same as a constant rate."""
    is_discrete: bool = False
    """Whether the duration is a random number of whole steps. Such a law has no density, and yet is not fixed."""

    def __init__(self, *values: Operand, maths: Operand = Numbers) -> None:
        self.values = values
        self.maths = maths
        vars(self).update(zip(self.arguments, values, strict=True))

    if TYPE_CHECKING:

        def __getattr__(self, argument: str) -> Operand: ...

    @classmethod
    def takes_formula(cls) -> bool:
        """Tell whether the first argument is a function of t, which the user writes."""
        return FORMULA in cls.arguments.values()

    def is_whole(self) -> bool:
        """Tell whether every duration is a whole number, so that the law can serve in discrete time."""
        return self.is_discrete

    def objection(self) -> str:
        """Say what is wrong with the arguments taken together, or nothing."""
        return ""

    def pdf(self, t: Operand) -> Operand:
        """Return the density."""
        raise NotImplementedError

    def sf(self, t: Operand) -> Operand:
        """Return the survival function, P(X > t)."""
        raise NotImplementedError

    def cdf(self, t: Operand) -> Operand:
        """Return P(X ≤ t). Laws override this to keep the digits of small values."""
        return 1 - self.sf(t)

    def log_pdf(self, t: Array) -> Operand:
        """Return the logarithm of the density. Laws override this so that one outlier cannot underflow in a fit.

        The law's arguments may be columns, which stand for many laws at once.
        """
        return np.log(self.pdf(t))

    def cumulative_hazard(self, t: Array) -> Array:
        """Return −log P(X > t). Laws override this to go on where the survival underflows."""
        with np.errstate(all="ignore"):
            survival = np.maximum(self.sf(t), 0)
            return np.asarray(np.where(survival > 0.5, -np.log1p(-self.cdf(t)), -np.log(survival)))

    def hazard(self, t: Array) -> Array:
        """Return the density over the survival; far out, where both underflow, the slope of the cumulative hazard."""
        with np.errstate(all="ignore"):
            survival = self.sf(t)
            step = _DIFFERENCE_STEP * t
            rise = self.cumulative_hazard(t + step) - self.cumulative_hazard(t - step)
            return np.asarray(np.where(survival > _NEAR_UNDERFLOW, self.pdf(t) / survival, rise / (2 * step)))

    def expectation(self) -> Operand:
        """Return the mean, which may be infinite."""
        raise NotImplementedError

    def transform(self, s: Operand) -> Operand | None:
        """Return E[exp(−sX)], or None where it is not elementary."""
        return None

    def sample(self, random: np.random.Generator, count: int) -> Array:
        """Draw independent durations."""
        raise NotImplementedError

    def support(self) -> tuple[Operand, Operand]:
        """Return the shortest and the longest possible duration."""
        return 0, math.inf

    def breaks(self) -> list[float]:
        """List the times after 0 at which the survival function is not smooth."""
        return [end for end in self.support() if 0 < end < math.inf]

    def has_infinite_variance(self) -> bool:
        """Tell whether t² · P(X > t) has yet to fall far out, and follows a power of t there.

        Under a wide lognormal law it has yet to fall too, but grows ever more slowly.
        """
        times = min(self.expectation(), _LARGEST_MEAN) * _FAR_OUT
        with np.errstate(all="ignore"):
            products = times**2 * self.sf(times)
            earlier_growth, growth = products[1:] / products[:-1]
        return bool(growth > _HARDLY_FALLS * max(earlier_growth, 1))

    def as_phases(self) -> Phases | None:
        """Return the law as a row of exponential phases, or None if it is no such row."""
        return None

    @classmethod
    def starts(cls, durations: Array, mean: float) -> list[tuple[float, ...]]:
        """List arguments from which to start a fit to these sorted durations. The `mean` allows for censoring."""
        seen_variation = max(float(durations.std() / durations.mean()), _LEAST_VARIATION)
        guesses = [cls.guess(mean, seen_variation), cls.guess(mean, 1.0)]
        return [guess for guess in guesses if guess]

    @classmethod
    def guess(cls, mean: float, variation: float) -> Guess:
        """Return arguments that give roughly this mean and coefficient of variation, if the law has any."""
        return None
