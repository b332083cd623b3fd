"""An unknown, and the *free* scale on which it is searched: the whole real line, mapped onto its valid values."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from regenpoint.compiler.values.arithmetic import Floats
from regenpoint.numerics.arrays import Array

FAR = 30.0
"""On the free scale, as good as the end of a parameter's range: a factor of 1e13."""

_NEAR_END = 3  # Stands for a value at the very end of its range, as a start: 0.05 for 0, and a chance of 0.95 for 1.


class Scale(Enum):
    """How a free coordinate stands for a value."""

    PLAIN = auto()
    """It is the value, which may have either sign."""
    LOG = auto()
    """It is the logarithm of a positive value."""
    LOGIT = auto()
    """It is log(p / (1 − p)) of a probability p."""

    def to_value(self, free: Floats) -> Floats:
        """Return the value that a free coordinate stands for."""
        if self is Scale.PLAIN:
            return free
        value: Floats = np.exp(free) if self is Scale.LOG else expit(free)
        return value

    def to_free(self, value: float) -> float:
        """Return the free coordinate of a value. It is infinite at an end of the range, and undefined beyond."""
        if self is Scale.PLAIN:
            return value
        with np.errstate(all="ignore"):
            return float(np.log(value) if self is Scale.LOG else logit(value))

    def slope(self, free: Floats) -> Floats:
        """Return the derivative of the value by the free coordinate."""
        if self is Scale.PLAIN:
            return np.ones_like(free)
        value = self.to_value(free)
        return value if self is Scale.LOG else value * (1 - value)


class Unknown(NamedTuple):
    """A number that the data estimate."""

    label: str
    """The name of a parameter, or that of a law's argument, such as `life.shape`."""
    scale: Scale
    declared: float
    """Its value in the model, or a stand-in if it has none."""
    is_parameter: bool


def values_by_label(unknowns: Sequence[Unknown], free: Array) -> dict[str, Floats]:
    """Return the value of each unknown at a point; or at points shaped (point, unknown), a column of values."""
    coordinates = free.T[..., None] if free.ndim > 1 else free
    return {unknown.label: unknown.scale.to_value(x) for unknown, x in zip(unknowns, coordinates, strict=True)}


def free_point(unknowns: Sequence[Unknown], values: Sequence[float]) -> Array:
    """Return the point on the free scale at which the unknowns have these values."""
    return np.array([unknown.scale.to_free(value) for unknown, value in zip(unknowns, values, strict=True)], float)


def declared_point(unknowns: Sequence[Unknown]) -> Array:
    """Return the point on the free scale at which the unknowns have their values in the model."""
    return free_point(unknowns, [unknown.declared for unknown in unknowns])


def as_start(free: Array, near_end: float = _NEAR_END) -> Array:
    """Return a point from which a search can start: with ±`near_end` for an infinite coordinate, and 0 for none."""
    return np.nan_to_num(free, posinf=near_end, neginf=-near_end)
