"""How long runs must be to show the long run, as far as the model itself tells."""

from typing import NamedTuple

import numpy as np

from regenpoint.solver.unlisted.chains import Chain
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.runs import LOOKS_AT_LONG_RUN
from regenpoint.stdlib.law import Law

_FORGOTTEN = 1e-3
"""The warm-up leaves this share of the start. The average over the rest of the run has far less."""
_FEWEST_MEANS = 4
"""The warm-up has so many durations of any clock, in which the ages of units that started together drift apart."""
_MULTIPLES_OF_MEAN = 2.0 ** np.arange(0, 40, 1 / 8)


class Memory(NamedTuple):
    """The length that runs need, and what it is that needs it."""

    horizon: float = 0
    cause: str = ""


def memory_of(machine: Machine, chains: list[Chain]) -> Memory:
    """Return the longest memory of any clock or variable. The chains must be those of an endless span."""
    warm_ups = [(0.0, "")]
    for name, law in zip(machine.clock_names, machine.laws, strict=True):
        warm_ups.append((_warm_up_of(law), f"the durations of `{name}`"))
    for digit, chain in zip(machine.rulebook.space.digits, chains, strict=True):
        warm_ups.append((-np.log(_FORGOTTEN) * chain.relaxation(), f"the changes of `{digit.name}`"))
    warm_up, cause = max(warm_ups)
    return Memory(float(warm_up / LOOKS_AT_LONG_RUN[1]), cause)


def _warm_up_of(law: Law) -> float:
    """Return the age t that a clock in the long run passes with the chance `_FORGOTTEN`, which is ∫ₜ S / mean."""
    mean = float(law.expectation())
    if mean == np.inf:
        return mean
    times = mean * _MULTIPLES_OF_MEAN
    beyond = np.cumsum((np.nan_to_num(law.sf(times[:-1])) * np.diff(times))[::-1])[::-1]
    return float(max(times[np.count_nonzero(beyond > _FORGOTTEN * mean)], _FEWEST_MEANS * mean))
