"""The weighted rewards that particles collect, summed for many times at once."""

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.branching import Particles
from regenpoint.solver.simulation.estimates import GROUPS, TINY
from regenpoint.solver.simulation.runs import just_after

_ROUNDING = 1e-12
"""A stay is taken to last longer by this share, so that one which stops at its particle's end covers the last time."""


class Tally:
    """One quantity's sums, by group and time.

    A sum at the time t is written as level + slope·t. A reward changes both at the first of the times that it reaches,
    so its cost does not grow with their number. Each lane's time is divided by its `stretch`.
    """

    def __init__(self, times: Array, stretch: Array) -> None:
        self._times = times
        self._stretch = stretch
        self._level_changes = np.zeros((GROUPS, len(times) + 1))
        self._slope_changes = np.zeros((GROUPS, len(times) + 1))
        self._sum = np.float64(0)
        self._sum_of_squares = np.float64(0)

    def add_events(self, particles: Particles) -> None:
        """Count each particle's weight from its present time on."""
        stretch = self._stretch[particles.lane]
        first = self._first_time_from(particles.now / stretch)
        np.add.at(self._level_changes, (particles.lane % GROUPS, first), particles.weight / stretch)
        self._note_sizes(particles.weight)

    def add_presence(self, particles: Particles, wait: Array) -> None:
        """Count each particle's weight at the times that its wait covers."""
        _, _, first, past = self._spans(particles, wait)
        covers = np.flatnonzero(past > first)
        weight = particles.weight[covers]
        _add_between(self._level_changes, particles.lane[covers] % GROUPS, first[covers], past[covers], weight)
        self._note_sizes(weight)

    def add_stays(self, particles: Particles, wait: Array) -> None:
        """Count each particle's weight times the part of its wait that lies before each time."""
        start, length, first, past = self._spans(particles, wait)
        group = particles.lane % GROUPS

        # At a time t within the wait, the part is t − start.
        covers = np.flatnonzero(past > first)
        weight = particles.weight[covers]
        _add_between(self._level_changes, group[covers], first[covers], past[covers], -weight * start[covers])
        _add_between(self._slope_changes, group[covers], first[covers], past[covers], weight)

        whole = particles.weight * length
        np.add.at(self._level_changes, (group, past), whole)
        self._note_sizes(whole)

    def totals(self) -> Array:
        """Return the sums, shaped (group, time)."""
        level = np.cumsum(self._level_changes, axis=-1)[:, :-1]
        slope = np.cumsum(self._slope_changes, axis=-1)[:, :-1]
        return np.asarray(np.maximum(level + slope * self._times, 0))

    def effective_hits(self) -> float:
        """Return the effective number of contributions, which is small if a few of them make up the sum."""
        return float(np.nan_to_num(self._sum**2 / np.maximum(self._sum_of_squares, TINY)))

    def _spans(self, particles: Particles, wait: Array) -> tuple[Array, Array, Array, Array]:
        """Return each wait's start and length, and the numbers of the first times from its start and from its end."""
        stretch = self._stretch[particles.lane]
        start = particles.now / stretch
        length = wait / stretch
        end = (start + length) * (1 + _ROUNDING)
        return start, length, self._first_time_from(start), self._first_time_from(end)

    def _first_time_from(self, moments: Array) -> Array:
        """Return the number of the first time by which each moment has come."""
        return np.searchsorted(just_after(self._times), moments)

    def _note_sizes(self, contributions: Array) -> None:
        """Keep what is needed for the effective number of contributions."""
        self._sum += contributions.sum()
        self._sum_of_squares += contributions @ contributions


def _add_between(changes: Array, group: Array, first: Array, past: Array, amounts: Array) -> None:
    """Let each amount count in its group from the time numbered `first` up to, but not at, that numbered `past`."""
    np.add.at(changes, (group, first), amounts)
    np.add.at(changes, (group, past), -amounts)
