"""Clocks that are simulated by their age: those under imperfect repair, and those whose durations depend on something.

A plain clock needs only the time that it has left. These keep their age and the age at which they are due, and draw
when they first run, which may be later than when they are first held.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.durations import ByState, Durations, Following, Leading, OfLaw
from regenpoint.solver.simulation.lanes import Clock, ClockMasks, Lanes
from regenpoint.stdlib.law import Law


class Scalings(NamedTuple):
    """What each move does to the age of one clock."""

    is_scaled: Array
    factor: Array
    of_gain: Array


class AgedClock(Clock):
    """One such clock in all lanes. The `law` is a typical one, from which the runs are sized."""

    def __init__(self, law: Law, row: int, masks: ClockMasks, durations: Durations, scalings: Scalings) -> None:
        super().__init__(law, row, masks._replace(is_kept=np.zeros_like(masks.is_kept)))
        self.is_kept = masks.is_kept
        self.durations = durations
        self._fires = masks.fires
        self._ran = masks.runs[masks.source]
        self._scalings = scalings
        self._is_drawn_again = masks.is_kept & (masks.fires | scalings.is_scaled)

    def start(self, lanes: Lanes, state: int, random: np.random.Generator) -> None:
        count = len(lanes.state)
        lanes.notes["age", self.row] = np.zeros(count)
        lanes.notes["base", self.row] = np.zeros(count)
        lanes.notes["due", self.row] = np.full(count, np.nan)
        self._run(lanes, random)

    def wait(self, lanes: Lanes, wait: Array, move: Array) -> None:
        """Let the clock age through each lane's wait. All clocks do so before any follows the move."""
        age = lanes.notes["age", self.row]
        age += np.where(self._ran.take(move), wait, 0)
        fired = np.flatnonzero(self._fires.take(move))
        age[fired] = lanes.notes["due", self.row][fired]
        self.durations.complete(lanes, fired)

    def follow(self, lanes: Lanes, move: Array, random: np.random.Generator) -> None:
        """Renew or scale the age, as the move of each lane demands. The lanes are in their new states already."""
        age = lanes.notes["age", self.row]
        base = lanes.notes["base", self.row]
        due = lanes.notes["due", self.row]
        renewed = np.flatnonzero(~self.is_kept.take(move))
        age[renewed] = 0
        base[renewed] = 0
        due[renewed] = np.nan

        scaled = np.flatnonzero(self._scalings.is_scaled.take(move))
        untouched = np.where(self._scalings.of_gain[move[scaled]], base[scaled], 0)
        age[scaled] = untouched + self._scalings.factor[move[scaled]] * (age[scaled] - untouched)
        base[scaled] = age[scaled]

        again = np.flatnonzero(self._is_drawn_again.take(move) & ~np.isnan(due))
        if len(again):
            due[again] = self.durations.beyond(lanes, again, age[again], random)
            lanes.drawn[self.row - 1] += len(again)
        self._run(lanes, random)

    def _run(self, lanes: Lanes, random: np.random.Generator) -> None:
        """Draw for the lanes in which the clock now first runs, and set the time that it has left in all."""
        due = lanes.notes["due", self.row]
        runs = self.runs.take(lanes.state)
        begun = np.flatnonzero(runs & np.isnan(due))
        due[begun] = self.durations.new(lanes, begun, random)
        lanes.drawn[self.row - 1] += len(begun)
        lanes.left[self.row] = np.where(runs, np.maximum(due - lanes.notes["age", self.row], 0), np.inf)


def needs_age(process: Process, clock: int) -> bool:
    """Tell whether a clock is more than a plain one can be."""
    layout = process.layout
    if clock in layout.dependent_clocks or clock in layout.key_clocks(layout.rejuvenated):
        return True
    return process.laws[clock].is_discrete and clock in layout.trigger[layout.minimal_repairs]


def durations_of(process: Process, clock: int) -> Durations:
    """Return what draws a clock's durations."""
    law = process.laws[clock]
    if clock in process.state_laws:
        laws, choice = process.state_laws[clock]
        if any(law.is_memoryless and not law.rate for law in laws):
            raise fault("an exponential clock whose rate is 0 in some state is not simulated", None, "use `rate`")
        return ByState(clock, laws, choice)

    running = process.layout.running_clocks
    for first, second in process.layout.correlated:
        if clock == first and second in running:
            return Leading(clock, law.rate, process.correlations[second])
        if clock == second and first in running:
            return Following(first, law.rate, process.correlations[second])
    return OfLaw(law)
