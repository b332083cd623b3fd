"""Curves solved window by window, the latest times first.

A grid or a Fourier series that reaches a late time is too coarse for a much earlier one. So the wanted times are sorted
into *windows*, within which the latest is at most some multiple of the earliest, and each window is solved by itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TOLERANCE
from regenpoint.solver.question import Curves

AS_GOOD_AS_ZERO = 1e-200
"""A time up to this is taken as the start. The reciprocal of a much shorter one would overflow within a solver."""


class Estimates(NamedTuple):
    """Values of curves and their absolute errors, each shaped (time, reward)."""

    values: Array
    errors: Array

    def keep_better(self, rows: Array, new: "Estimates") -> None:
        """Take each new value for the marked rows whose error is less than that of the value so far."""
        is_better = new.errors < self.errors[rows]
        self.values[rows] = np.where(is_better, new.values, self.values[rows])
        self.errors[rows] = np.minimum(new.errors, self.errors[rows])

    def fall_short(self, curves: Curves) -> Array:
        """Tell for each time whether some reward misses both the aim and the accuracy that is promised."""
        allowed = max(TOLERANCE, curves.aim) * curves.sizes(self.values)
        return np.asarray((self.errors > allowed).any(axis=1))


class Window(NamedTuple):
    """Rising times that one solution serves."""

    times: Array
    is_last: bool
    """Whether no other time is waiting, although some of these may yet get a second try."""


def solve_in_windows(
    curves: Curves,
    at_start: Array,
    solve: Callable[[Window], tuple[Array, Array]],
    *,
    window_ratio: float,
    retry_ratio: float,
    may_retry: Callable[[], bool] = lambda: True,
    one_window_up_to: float = 0.0,
) -> Estimates:
    """Return the curves at all their times, given each reward's value `at_start` and a way to `solve` one window.

    `solve` gives values and errors shaped (time, reward). It is not called if every time is as good as zero. A window
    holds the waiting times that are within `window_ratio` of the latest; or all of them, if that is no later than
    `one_window_up_to`.

    A solution is most accurate at the end of its window. So a time that falls short, and that is earlier than the end
    by more than `retry_ratio`, waits for another window, provided that `may_retry()` holds after the first try.
    """
    times = curves.times
    waiting = times > AS_GOOD_AS_ZERO
    values = np.tile(at_start, (len(times), 1))
    errors = np.zeros_like(values)
    errors[waiting] = np.inf
    best = Estimates(values, errors)

    while waiting.any():
        latest = times[waiting].max()
        earliest = 0.0 if latest <= one_window_up_to else latest / window_ratio
        inside = waiting & (times > earliest)
        window = Window(times[inside], is_last=np.array_equal(inside, waiting))
        best.keep_better(inside, Estimates(*solve(window)))

        waiting &= ~inside
        if may_retry():
            is_early = times < latest / retry_ratio
            waiting |= inside & is_early & best.fall_short(curves)
    return best
