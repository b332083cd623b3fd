"""The mean and the quantiles of the time to failure, from a reliability R(t) that can be evaluated and integrated.

Mostly the mean's integral is taken up to a horizon at which the rest is negligible. But units that are tested on a
calendar may last for thousands of periods, each with its jumps. Once the start is forgotten, R then falls by one factor
exp(−δ) in every period, and the periods from the k-th on add up to the integral over that one, divided by 1 − exp(−δ).
That is checked against R itself at times up to the horizon, and what it misses there is the error.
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

_TIMES_IN_A_LOOK = 40
"""A solution gives many times for little more than the cost of one. Each look narrows a quantile's bracket so much."""
_WIDENING = 64.0
"""The factor by which the search for a quantile reaches out, while one end of its bracket is open."""
_MOST_LOOKS = 30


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


def quantile(reliability: Reliability, share: float, guess: float) -> Answer:
    """Return the first time by which a share has failed, as the middle of a bracket that surely holds it.

    The bracket stops shrinking where the errors of R leave the times within it undecided, as on a plateau.
    """
    low = 0.0
    high = math.inf
    times = np.append(0, np.geomspace(guess / _WIDENING, guess, _TIMES_IN_A_LOOK))
    for _ in range(_MOST_LOOKS):
        looks = reliability.at(tuple(times.tolist()))
        assert looks.rest is not None
        excess = looks.rest[0] - share if share < 0.5 else (1 - share) - looks.value[0]
        bracket_before = (low, high)
        low = float(times[excess < -looks.error[0]].max(initial=low))
        high = float(times[excess >= looks.error[0]].min(initial=high))

        if high == math.inf:
            times = np.geomspace(times[-1], times[-1] * _WIDENING, _TIMES_IN_A_LOOK)
        elif high - low <= LONG_RUN_TOLERANCE * high or (low > 0 and (low, high) == bracket_before):
            return Answer.single((low + high) / 2, (high - low) / 2)
        elif low == 0:
            times = np.geomspace(times[times > 0][0] / _WIDENING, high, _TIMES_IN_A_LOOK)
        else:
            times = np.linspace(low, high, _TIMES_IN_A_LOOK)
    raise TooLarge("the search for the quantile did not end: failure may be just that likely, or less")
