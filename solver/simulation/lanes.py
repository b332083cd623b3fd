"""The copies of a model that are simulated side by side, and what a move does to each of their clocks."""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.hazards import HazardTable
from regenpoint.stdlib.law import Law

SAME_INSTANT = 1e-11
"""Two times that differ by less than this share are taken to be one, which rounding has blurred."""
_LONG_IN_STEPS = 1e6
"""The slack of a discrete law is that of no longer a duration, so that it stays far below one step."""


class Lanes:
    """Copies of a model. Each is a *lane*, with its own state and its own time left until each cause fires."""

    def __init__(self, state: Array, left: Array, drawn: Array) -> None:
        self.state = state
        self.left = left
        """Shaped (cause, lane): a row for the constant rates, then one for each clock. Infinite unless it runs."""
        self.drawn = drawn
        """The number of draws so far of each clock, then of each kernel."""
        self.saved: dict[int, Array] = {}
        """For the row of a clock that can be held: its time left while it is."""
        self.hazards: dict[int, Array] = {}
        """For the row of a clock under minimal repair: the cumulative hazard at the age at which it is next due."""
        self.notes: dict[tuple[str, int], Array] = {}
        """Whatever else each lane remembers, such as the time or a clock's age."""

    def keep(self, chosen: Array) -> None:
        """Drop all lanes but those at these positions."""
        self.state = self.state.take(chosen)
        self.left = self.left.take(chosen, axis=1)
        self.saved = {row: times.take(chosen) for row, times in self.saved.items()}
        self.hazards = {row: hazards.take(chosen) for row, hazards in self.hazards.items()}
        self.notes = {key: notes.take(chosen) for key, notes in self.notes.items()}


class ClockMasks(NamedTuple):
    """What the states do with one clock, what the moves do, and the two ends of each move."""

    runs: Array
    is_held: Array
    fires: Array
    is_kept: Array
    source: Array
    target: Array


class Clock:
    """One clock in all lanes."""

    def __init__(self, law: Law, row: int, masks: ClockMasks) -> None:
        runs, is_held, fires, is_kept, source, target = masks
        self.law = law
        self.row = row
        """Its row of `Lanes.left`, which is also its number as a cause."""
        self.runs = runs
        self.is_kept = is_kept
        self.slack = _slack(law)
        """By how much it must come first. So of two fixed times that tie, the one declared first wins."""
        self._is_held = is_held

        is_fresh = (runs | is_held)[target] & ~is_kept
        self._dropping = _unless_empty(runs[source] & ~is_kept & ~is_fresh & ~fires)
        self._resuming = _unless_empty(is_held[source] & runs[target] & is_kept)
        self._starting = _unless_empty(is_fresh)
        self._repairing = _unless_empty(is_kept & fires)
        self._pausing = _unless_empty(is_held[target] & (runs[source] | is_fresh))
        self._table = None if self._repairing is None else HazardTable(law)

    def start(self, lanes: Lanes, state: int, random: np.random.Generator) -> None:
        """Set the clock to new in lanes that are all in the given state."""
        count = len(lanes.state)
        if self._table:
            lanes.hazards[self.row] = np.zeros(count)
        can_be_held = self._resuming is not None or self._pausing is not None
        if can_be_held:
            lanes.saved[self.row] = np.zeros(count)

        if self.runs[state]:
            lanes.left[self.row] = self._draw_new(lanes, np.arange(count), random)
        elif self._is_held[state] and can_be_held:
            lanes.saved[self.row][:] = self._draw_new(lanes, np.arange(count), random)

    def follow(self, lanes: Lanes, move: Array, random: np.random.Generator) -> None:
        """Stop, resume, restart or hold the clock, as the move of each lane demands."""
        left = lanes.left[self.row]
        if self._dropping is not None:
            left[_lanes_taking(self._dropping, move)] = np.inf
        if self._resuming is not None:
            resumed = _lanes_taking(self._resuming, move)
            left[resumed] = lanes.saved[self.row][resumed]
        if self._starting is not None:
            started = _lanes_taking(self._starting, move)
            left[started] = self._draw_new(lanes, started, random)
        if self._repairing is not None:
            repaired = _lanes_taking(self._repairing, move)
            left[repaired] = self._draw_after_repair(lanes, repaired, random)
        if self._pausing is not None:
            paused = _lanes_taking(self._pausing, move)
            lanes.saved[self.row][paused] = left[paused]
            left[paused] = np.inf

    def _draw_new(self, lanes: Lanes, chosen: Array, random: np.random.Generator) -> Array:
        """Draw the time until a new clock fires, for the chosen lanes."""
        lanes.drawn[self.row - 1] += len(chosen)
        if self._table is None:
            return self.law.sample(random, len(chosen))
        hazards = random.standard_exponential(len(chosen))
        self._table.require(hazards)
        lanes.hazards[self.row][chosen] = hazards
        return self._table.age(hazards)

    def _draw_after_repair(self, lanes: Lanes, chosen: Array, random: np.random.Generator) -> Array:
        """Draw the time until a clock fires again, from the age at which it has just fired."""
        assert self._table, "a clock under minimal repair has a table"
        lanes.drawn[self.row - 1] += len(chosen)
        before = lanes.hazards[self.row][chosen]
        after = before + random.standard_exponential(len(chosen))
        self._table.require(after)
        lanes.hazards[self.row][chosen] = after
        return np.asarray(self._table.age(after) - self._table.age(before))


def _slack(law: Law) -> float:
    """Return how far rounding may have moved the instant at which a clock is due, if it can tie with another."""
    if law.has_density:
        return 0
    mean = float(law.expectation())
    return SAME_INSTANT * (min(mean, _LONG_IN_STEPS) if law.is_discrete else mean)


def _unless_empty(mask: Array) -> Array | None:
    """Return the mask, or None if it is all false, so that no step spends time on it."""
    return mask if mask.any() else None


def _lanes_taking(moves: Array, move: Array) -> Array:
    """Return the positions of the lanes whose move is among the masked ones."""
    return moves.take(move).nonzero()[0]
