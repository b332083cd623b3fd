"""The few kinds of quantity that solvers compute. measures.py writes each measure in terms of them."""

from collections.abc import Hashable
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.states.layout import Layout
from regenpoint.dsl.syntax import STATUSES, Status
from regenpoint.numerics.arrays import Array


class Subject:
    """The states or transitions that a quantity is about. Equal masks are one subject, whatever their names.

    A mask need not be true or false. For a state it may be any share from 0 to 1, with which the time there counts; for
    a transition, how many times it counts. In algebra these are sympy expressions.
    """

    def __init__(self, name: str, mask: Array, of_transitions: bool = False) -> None:
        if mask.dtype != bool and ((mask == 0) | (mask == 1)).all():
            mask = mask == 1
        self.name = name
        self.mask = mask
        self.of_transitions = of_transitions
        self._key = (of_transitions, mask.dtype.kind, _fingerprint(mask))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Subject) and self._key == other._key


def _fingerprint(mask: Array) -> Hashable:
    """Return a compact value that is equal for equal masks of one type."""
    if mask.dtype == object:
        return tuple(mask)
    if mask.dtype == bool:
        return np.packbits(mask).tobytes()
    return mask.tobytes()


def complement(mask: Array) -> Array:
    """Return the share of each state that a mask does not count."""
    if mask.dtype == bool:
        return ~mask
    return 1 - mask


class QuantityKind(StrEnum):
    """What a quantity measures. A kind that is also a built-in measure has that measure's name as its value."""

    AVERAGE = "average"
    """The long-run share of time in the states, or number of the transitions per unit time."""
    SHARES = "shares"
    """Every state's long-run share of time."""
    POINT = "point"
    """The probability of the states at each of `times`."""
    TOTAL = "total"
    """The expected time in the states, or number of the transitions, up to each of `times`."""
    BEFORE = "before"
    """That total up to the first failure."""
    DISCOUNTED = "discounted"
    """That total over all time, discounted at the rate `argument`."""
    DISCOUNTED_TOTAL = "discounted total"
    """That total up to each of `times`, discounted at the rate `argument`."""
    RATE = "rate"
    """For simulation alone: an average in a system that starts anew at each failure; with no subject, of failures."""
    MTSF = "mtsf"
    RELIABILITY = "reliability"
    UNRELIABILITY = "unreliability"
    VARIANCE = "variance"
    """The variance of the time to failure."""
    QUANTILE = "quantile"
    """The time by which the share `argument` of systems has failed."""
    INTERVAL = "interval"
    """The chance of being available at each of `times`, and of not failing within its length in `argument`."""
    DERIVATIVE = "derivative"
    """Of the measure in `argument` by the parameter there. That of a curve has `times`."""
    P = "p"
    """The chance that the process takes the states in `path`, one after another."""
    P_NEXT = "p_next"
    """The chance that the next regeneration after the first state of `path` is in its second."""
    SOJOURN = "sojourn"
    """The mean time from the state in `path` to the first transition."""
    PERIOD = "period"
    """The mean time from the state in `path` to the next regeneration."""


class Quantity(NamedTuple):
    """One thing that a measure needs from a solver. `QuantityKind` says which of the fields each kind uses."""

    kind: QuantityKind
    subject: Subject | None = None
    times: tuple[Any, ...] = ()
    """Floats or, in algebra, the symbol t."""
    path: tuple[int, ...] = ()
    argument: Any = None
    """Its type depends on the kind."""


UNTIL_FAILURE = (
    QuantityKind.MTSF,
    QuantityKind.BEFORE,
    QuantityKind.RELIABILITY,
    QuantityKind.UNRELIABILITY,
    QuantityKind.VARIANCE,
    QuantityKind.QUANTILE,
)
"""The kinds for which nothing counts after the first failure."""

PATH_KINDS = (QuantityKind.P, QuantityKind.P_NEXT, QuantityKind.SOJOURN, QuantityKind.PERIOD)
"""The kinds that start from a state of their own, with all clocks fresh."""


def available(layout: Layout, wanted: bool = True) -> Subject:
    """Return the states that count as available, or those that do not. No tag can have their names."""
    mask = layout.status < STATUSES.index(Status.PAUSED)
    if wanted:
        return Subject("", mask)
    return Subject("not up", ~mask)
