"""The mean time to failure, as the integral of a reliability R(t) that can be evaluated and integrated.

Mostly the integral is taken up to a horizon at which the rest is negligible. But units that are tested on a calendar
may last for thousands of periods, each with its jumps. Once the start is forgotten, R then falls by one factor exp(−δ)
in every period P, and the periods from the k-th on add up to the integral over that one, divided by 1 − exp(−δ). That
is checked against R itself at times up to the horizon, and what it misses there is the error.
"""

import math
from typing import Protocol

import numpy as np

from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, TOLERANCE, Answer, TooLarge
from regenpoint.solver.parts.product import Values

_NEGLIGIBLE = LONG_RUN_TOLERANCE / 100
"""The share of the mean that may lie beyond the horizon."""
_DOUBLINGS_AT_ONCE = 6
"""From a good guess, an exponential R(t) becomes negligible within so many doublings of the time."""
_MOST_DOUBLINGS = 120

_PERIODS_TO_FORGET = (2, 16, 128)
"""After how many periods the start is tried as forgotten."""
_LATER_LOOKS = np.array([0.1, 0.3, 1, 3, 10])
"""When R is checked, in guesses of the mean. After the last, less than 1e-4 of an exponential's integral is left."""
_FEW_PERIODS = 10
"""A mean of no more periods than this is simply integrated."""


class Reliability(Protocol):
    """The curve R(t)."""

    def expect(self, times: tuple[float, ...]) -> None:
        """Note times that `at` will be asked for, so that they can be solved along with others."""

    def at(self, times: tuple[float, ...]) -> Answer:
        """Return R at some times, with the unreliability as its rest."""

    def up_to(self, times: tuple[float, ...]) -> Values:
        """Return its integrals up to some rising times."""


def mean_life(reliability: Reliability, guess: float, period: float | None) -> Answer:
    """Return the integral of R over all time, from a guess of it. A `period` is that of the model's calendars."""
    if period and guess > _FEW_PERIODS * period:
        for periods in _PERIODS_TO_FORGET:
            answer = _over_periods(reliability, guess, period, periods)
            if answer.is_within(TOLERANCE / 10):
                return answer

    usual_times = _doublings(guess, 0)
    reliability.expect(usual_times)
    area = reliability.up_to(usual_times[-1:])
    horizon, tail = _horizon(reliability, guess)
    if horizon > usual_times[-1]:
        area = reliability.up_to((horizon,))
    return Answer.single(area.values[0], area.errors[0] + tail)


def _doublings(guess: float, first: int) -> tuple[float, ...]:
    """Return the times at which one round looks for a horizon."""
    return tuple(guess * 2.0**doublings for doublings in range(first, first + _DOUBLINGS_AT_ONCE))


def _horizon(reliability: Reliability, guess: float) -> tuple[float, float]:
    """Return a time beyond which the integral is negligible, and an estimate of what is left there.

    R falls, so each doubling of the time adds at most t·R(t), and the mean is at least the greatest t·R(t). Once those
    products fall by half or more with each doubling, the rest is at most twice the last.
    """
    greatest = 0.0
    previous = math.inf
    for first in range(0, _MOST_DOUBLINGS, _DOUBLINGS_AT_ONCE):
        times = _doublings(guess, first)
        products = reliability.at(times).value[0] * times
        for time, product in zip(times, products.tolist(), strict=True):
            greatest = max(greatest, product)
            if product <= _NEGLIGIBLE * greatest and product <= previous / 2:
                return time, 2 * product
            previous = product
    raise TooLarge("the reliability falls too slowly for its integral to be found")


def _over_periods(reliability: Reliability, guess: float, period: float, first: int) -> Answer:
    """Return the mean on the assumption that R falls geometrically from the period numbered `first` on."""
    later = np.unique(np.ceil(_LATER_LOOKS * guess / period))
    looks = reliability.at(tuple((period * (first + np.append(0, later))).tolist()))
    values, errors = looks.value[0], looks.error[0]
    if not 0 < values[-1] < values[0]:
        return Answer.single(guess, math.inf)

    middle = len(later) // 2
    decay = math.log(values[0] / values[1 + middle]) / later[middle]
    predicted = values[0] * np.exp(-decay * later)
    misfit = float((np.abs(values[1:] - predicted) + errors[1:]).max() / values[0])

    areas = reliability.up_to(tuple(period * (first + step) for step in range(3)))
    one_period, next_period = np.diff(areas.values).tolist()
    change_of_shape = abs(next_period * math.exp(decay) / one_period - 1)
    tail = one_period / -math.expm1(-decay)
    relative_error = _LATER_LOOKS[-1] * misfit + change_of_shape + areas.errors[:2].sum() / one_period
    return Answer.single(areas.values[0] + tail, areas.errors[0] + relative_error * tail)
