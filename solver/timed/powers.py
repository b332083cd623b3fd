"""Rates that repeat, followed for any number of periods by squaring the stride over one.

With the chances P and the earnings E of one period, two periods have P² and E + P·E. No step subtracts, and the rows
are scaled to sum to one after each, so a chance of 1e-20 in a period keeps its digits over 1e20 periods.
"""

import numpy as np

from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.timed.system import Progress, System

_MOST_DOUBLINGS = 900
"""They reach 1e270 periods, which is nearly the range of floats."""
_SETTLED = 1e-10
"""A chance has settled if doubling the time changes it by less than this share. What is left is then its square."""
_UNDERFLOW = 1e-290
"""A smaller chance is dropped, since arithmetic is slow on floats that have lost digits."""


def doubled(stride: Progress) -> Progress:
    """Return the stride of twice the length."""
    masses, totals = stride.then(stride)
    masses[np.abs(masses) < _UNDERFLOW] = 0
    return Progress(masses / masses.sum(axis=-1, keepdims=True), totals)


def after_periods(progress: Progress, stride: Progress, counts: list[int]) -> list[Progress]:
    """Return the progress after each of these numbers of strides, by their binary digits."""
    results = [progress] * len(counts)
    for digit in range(max(counts).bit_length()):
        for position, count in enumerate(counts):
            if count >> digit & 1:
                results[position] = results[position].then(stride)
        stride = doubled(stride)
    return results


def for_ever(system: System, stride: Progress) -> Progress:
    """Return the stride over so many periods that the masses have settled.

    In each period it is taken only with the chance of a half, and else nothing happens. That changes neither where the
    masses end nor what they earn on the way, and keeps them from going round a circle of periods for ever.
    """
    stride = Progress((stride.masses + np.eye(system.size)) / 2, stride.totals / 2)
    for _ in range(_MOST_DOUBLINGS):
        longer = doubled(stride)
        if (system.sizes(longer.masses - stride.masses) <= _SETTLED * system.sizes(longer.masses)).all():
            return longer
        stride = longer
    raise TooLarge("the chances did not settle, however many periods of the rates were followed")
