"""What is asked of a solver's accuracy, and what it has to say about its own answer."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.values.arithmetic import Computed, Floats, exact
from regenpoint.dsl.diagnostics import RelError
from regenpoint.numerics.arrays import Array

LONG_RUN_TOLERANCE = 1e-9
"""The relative accuracy that is promised for long-run measures and MTSF."""
ITERATIVE_TOLERANCE = 1e-8
"""The same, where a large chain is solved by iteration."""
TOLERANCE = 1e-6
"""The relative accuracy below which any result is warned of."""
SMALLEST = 1e-25
"""The smallest value over time for which that is sought."""
ROUNDING = 1e-13
"""The relative error of a direct method that only adds and multiplies positive numbers, a thousand times or so."""

# Floats start to lose digits at 1e-308. This leaves room for the products that lead to a value.
_NEAR_UNDERFLOW = 1e-280


class Outside(RelError):
    """No exact method applies. The diagnostics give every reason."""


class TooLarge(Exception):
    """A method has met one of its limits part-way.

    The text says which. There is none if the method merely turned out to be of no use.
    """


class Goal(NamedTuple):
    """The relative error at which a method that refines may stop. If `sharp`, that holds for complements too."""

    aim: float = TOLERANCE / 4
    sharp: bool = False
    floor: float = 0.0
    """For curves that are only added up: a value below this need be no more accurate than one of this size."""


FINE = Goal(1e-9, sharp=True)
"""For values of which differences are taken."""


class Answer(NamedTuple):
    """A quantity with the estimate of its absolute error, each shaped (set of values, time).

    A probability or a time also has its `rest`, which is `whole` − `value` but computed by itself, so that whichever
    of the two is tiny keeps its digits. The error is that of the smaller.
    """

    value: Array
    error: Array
    rest: Array | None = None
    whole: Floats = 1.0

    @classmethod
    def of_both(cls, value: Array, error: Array, rest: Array, rest_error: Array, whole: Floats = 1.0) -> "Answer":
        """Return the answer for a value and its complement, each of which has an error of its own."""
        return cls(value, np.where(rest < value, rest_error, error), rest, whole)

    @classmethod
    def single(cls, value: float, error: float = 0.0) -> "Answer":
        """Return the answer for one set of values, of a quantity that has no times."""
        return cls(np.full((1, 1), value), np.full((1, 1), error))

    def number(self, shift: float = 0) -> Computed:
        """Return the value for use in a measure, with the smaller side raised by `shift` times its error.

        A single value is a plain number. If its rest is the smaller side it is a fraction, from which a subtraction
        gets the rest back with all its digits.
        """
        value = self._shifted(self.value, shift)
        if self.rest is None:
            return value.flat[0] if value.size == 1 else value

        rest = self._shifted(self.rest, shift)
        is_rest_smaller = self.rest < self.value
        if value.size > 1:
            return np.where(is_rest_smaller, self.whole - rest, value)
        if is_rest_smaller.any() and np.isfinite(rest).all():
            return exact(np.ravel(self.whole)[0]) - Fraction(float(rest.flat[0]))
        return value.flat[0]

    def at(self, column: int) -> "Answer":
        """Return the answer at one of its times."""
        one_time = (..., column, None)
        rest = None if self.rest is None else self.rest[one_time]
        whole = np.asarray(self.whole)[one_time] if np.ndim(self.whole) else self.whole
        return Answer(self.value[one_time], self.error[one_time], rest, whole)

    def is_within(self, relative: float) -> bool:
        """Tell whether no error is more than this share of the smaller side."""
        return not (self.error > relative * self._smaller).any()

    @property
    def is_rough(self) -> bool:
        """Whether a finer goal could do better."""
        return not self.is_within(FINE.aim)

    @property
    def falls_short(self) -> Array:
        """For each entry, whether it misses the accuracy that is promised."""
        return np.asarray(self.error > TOLERANCE * self._smaller)

    @property
    def _smaller(self) -> Array:
        """The size of the value or of its rest, whichever the error belongs to."""
        smaller = self.value if self.rest is None else np.minimum(self.value, self.rest)
        return np.asarray(np.abs(smaller))

    def _shifted(self, side: Array, shift: float) -> Array:
        """Return a side plus a multiple of the error, which counts as large enough not to be lost in rounding."""
        if not shift:
            return side
        with np.errstate(invalid="ignore"):
            least_error = np.where(self.error > 0, np.spacing(np.abs(side)), 0)
        return np.asarray(side + shift * np.fmax(self.error, least_error))


@dataclass
class Notes:
    """What the steps of a solution have to tell the user, and one another."""

    techniques: list[str] = field(default_factory=list)
    """The names of the methods and of their variants that were used, in that order."""
    floor: float = _NEAR_UNDERFLOW
    """Long-run values below this are not accurate in the relative sense."""
    error: float = ROUNDING
    """The relative error of the long-run values, as far as the steps so far have added to it."""
    _warning_on: dict[Hashable, str] = field(default_factory=dict, init=False)

    @property
    def warnings(self) -> list[str]:
        """The warnings, in the order in which they were given."""
        return list(self._warning_on.values())

    def warn(self, message: str, topic: Hashable = None) -> None:
        """Add a warning, unless it was given before. Of those with one `topic`, only the first is kept.

        A topic is for a warning with figures in it, which would else be repeated for every point of a sweep.
        """
        if topic is None:
            topic = message
        self._warning_on.setdefault(topic, message)

    def used(self, technique: str) -> None:
        """Add a technique, unless it was used before."""
        if technique not in self.techniques:
            self.techniques.append(technique)

    def include(self, other: "Notes") -> None:
        """Take over the warnings and the techniques of another solution."""
        for topic, message in other._warning_on.items():
            self.warn(message, topic)
        for technique in other.techniques:
            self.used(technique)

    def integrated(self, error: float) -> None:
        """Allow for the relative error of an integral on which all results rest, and warn if it is large."""
        self.error = max(self.error, error)
        if not error <= LONG_RUN_TOLERANCE:
            self.warn(f"an integral over a clock's law is good only to about {error:.0e}, and so are the results")
