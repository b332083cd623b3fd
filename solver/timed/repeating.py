"""A system that is too large for strides, followed period by period until the shape of its masses repeats.

A small change proves little where a state may be filling slowly. But such a state doubles its chance when the time
doubles, so each state is judged against its own chance. What is left is estimated from how fast the changes fall.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.timed.following import Follower
from regenpoint.solver.timed.system import NEGLIGIBLE, Progress

_NOISE = 1e-13
"""A relative change that rounding alone may cause."""


class Shape(NamedTuple):
    """The live masses once they repeat. The first axis of each array is the version."""

    totals: Array
    """What was earned before then."""
    surviving: Array
    """The chance of being live then."""
    gains: Array
    """What a live mass of 1 earns in each further period."""
    loss: Array
    """The share of it that ends in each."""


def repeating_shape(follower: Follower, progress: Progress, is_live: Array) -> Shape:
    """Follow the limit of the rates from the start of a period. The limit on a march's work ends it if nothing does."""
    system = follower.system
    tolerance = follower.care.tolerance
    totals = progress.totals[:, 0]
    surviving = np.ones(2)
    masses = progress.masses
    change = math.inf
    while True:
        live = np.where(is_live, masses, 0)
        share = live.sum(axis=-1, keepdims=True)
        if (share <= NEGLIGIBLE).any():
            return Shape(totals, np.zeros(2), np.zeros_like(totals), np.ones(2))
        surviving = surviving * share.ravel()
        before = live / share
        masses, gains = follower.over_period(Progress(before, np.zeros_like(progress.totals)))

        after = np.where(is_live, masses, 0)[0]
        after /= after.sum()
        previous_change = change
        change = float((system.sizes(after - before[0]) / (system.sizes(after) + NEGLIGIBLE)).max())
        ratio = change / previous_change
        if change <= _NOISE or (0 < ratio < 1 and change / (1 - ratio) <= tolerance):
            # The second version is moved by the tolerance, so that the two show that error too.
            gains[1] += np.where(gains[1] < gains[0], -1, 1) * tolerance * gains[0]
            return Shape(totals, surviving, gains[:, 0], masses[:, 0, ~is_live].sum(axis=-1))
        totals = totals + surviving[:, None] * gains[:, 0]
