"""The forward equations, as masses that move between *points* at rates that may depend on the time.

With rates alone, a point is a state. A state in which clocks have an age has many points, and the rates between those
may be negative. In either case no mass is lost, so that what leaves a point need not be written down.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from regenpoint.numerics.arrays import Array

NEGLIGIBLE = 1e-36
"""No accuracy is sought in a smaller chance. It is 1e-11 of the smallest value for which any is promised."""

Factors = Callable[[Array], Array]
"""From some times to the factors of the timetable, shaped (time, column). The last column is the constant 1."""


class Moves(NamedTuple):
    """Rates or chances from point to point, each a weight times one column of the factors."""

    source: Array
    target: Array
    weight: Array
    column: Array

    def only(self, chosen: Array) -> "Moves":
        """Return the moves that a mask chooses."""
        return Moves(*(column[chosen] for column in self))

    def weights(self, factors: Array) -> Array:
        """Return the rates or chances, along a last axis that replaces that of the factors."""
        return np.asarray(self.weight * factors[..., self.column])


class Earnings(NamedTuple):
    """Terms of what the masses earn, each a point's mass times one column of the factors times an amount."""

    point: Array
    column: Array
    amounts: Array
    """Shaped (term, reward)."""

    def of(self, masses: Array, factors: Array) -> Array:
        """Return the earnings of masses shaped (…, point), at factors that broadcast against them."""
        return np.asarray((masses[..., self.point] * factors[..., self.column]) @ self.amounts)


class Progress(NamedTuple):
    """Where the masses are, and what they have earned so far.

    The first axis is the *version*: 0 for the solution, and 1 for the same by steps of twice the length. The next is
    the *row*, which stands for one way to start.
    """

    masses: Array
    """Shaped (version, row, point)."""
    totals: Array
    """Shaped (version, row, reward)."""

    def then(self, stride: "Progress") -> "Progress":
        """Return the progress after a stride, which is a progress with one row for each point."""
        return Progress(self.masses @ stride.masses, self.totals + self.masses @ stride.totals)


class Calendar(NamedTuple):
    """A deterministic clock that fires at every multiple of its period, whatever else happens."""

    period: float
    moves: Moves
    """The chances at each tick. Every point has some."""
    earnings: Earnings
    """What each tick counts."""

    def ticked(self, progress: Progress, factors: Array) -> Progress:
        """Return the progress after a tick. It has a first axis for several ticks, as the factors at them have."""
        by_tick = factors[:, None, None]
        totals = progress.totals + self.earnings.of(progress.masses, by_tick)
        moved = progress.masses[..., self.moves.source] * self.moves.weights(by_tick)
        count = len(self.moves.source)
        size = progress.masses.shape[-1]
        into_targets = csr_array((np.ones(count), (self.moves.target, np.arange(count))), shape=(size, count))
        masses = (into_targets @ moved.reshape(-1, count).T).T
        return Progress(masses.reshape(progress.masses.shape), totals)


@dataclass(frozen=True, eq=False)
class System:
    """The equations of one process, with the rewards that are wanted of it."""

    state_of: Array
    """For each point, its state. They rise."""
    start: Array
    """The masses at the time zero."""
    earned_at_start: Array
    moves: Moves
    """None of them leads back to its own point."""
    earnings: Earnings
    """In a unit of time."""
    calendars: list[Calendar]
    """In the order in which they fire if they are due together."""

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.state_of)

    @property
    def rewards(self) -> int:
        """The number of rewards."""
        return len(self.earned_at_start)

    @cached_property
    def _first_points(self) -> Array:
        """The first point of each state."""
        return np.flatnonzero(np.diff(self.state_of, prepend=-1))

    def by_state(self, masses: Array) -> Array:
        """Sum masses over the points of each state, along the last axis."""
        return np.asarray(np.add.reduceat(masses, self._first_points, axis=-1))

    def sizes(self, masses: Array) -> Array:
        """Sum the absolute values of masses in that way."""
        return self.by_state(np.abs(masses))

    def stopped_at(self, is_final: Array) -> "System":
        """Return the system in which the marked points are never left."""
        calendars = []
        for calendar in self.calendars:
            # The chances out of a point sum to one, so they may all lead back to it.
            moves = calendar.moves
            targets = np.where(is_final[moves.source], moves.source, moves.target)
            calendars.append(calendar._replace(moves=moves._replace(target=targets)))
        return replace(self, moves=self.moves.only(~is_final[self.moves.source]), calendars=calendars)

    def at_start(self) -> Progress:
        """Return the progress at the time zero."""
        return Progress(np.tile(self.start, (2, 1, 1)), np.tile(self.earned_at_start, (2, 1, 1)))

    def from_each_point(self) -> Progress:
        """Return the stride of no length."""
        return Progress(np.tile(np.eye(self.size), (2, 1, 1)), np.zeros((2, self.size, self.rewards)))
