"""Rare states and events by importance splitting, for any laws and with no need of regeneration.

The states in which the system spends most of its time are its *base*. Plain runs supply the states and ages there, and
nothing else. From each of their steps in the base, a particle of branching.py is followed with all its descendants
until they are back in the base, and these collect the rewards. That replaces each stretch of a run by an unbiased copy.

The other states fall into *levels*, by a rough guess of their chance to reach the rare states. After each step the
children are resampled so that every level has about as many particles, of equal weight. That keeps each child's
expected weight, so a poor guess costs time but never biases. The error then hardly depends on how rare the event is.
For splitting by levels that are derived from the model, see Budde, Biagi, Monti, D'Argenio and Stoelinga, Rare event
simulation for non-Markovian repairable fault trees, TACAS 2020.
"""

import time

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.branching import Branching, Children, Particles
from regenpoint.solver.simulation.estimates import GROUPS, TINY
from regenpoint.solver.simulation.experiments import Sums
from regenpoint.solver.simulation.levels import find_levels
from regenpoint.solver.simulation.pilot import Pilot
from regenpoint.solver.simulation.runs import LongRuns, Runs, just_after
from regenpoint.solver.simulation.tally import Tally

# More particles at once spread the cost of each array operation, and take more memory.
_SEEDS = 30_000
"""The steps of the plain runs that are followed together."""
_MOST_SEEDS = 16 * _SEEDS
_SEEDINGS_IN_A_RUN = 4
"""The slowest particle sets the cost of following any number. So after a rare cause, seeds are followed less often."""
_PER_LEVEL = 10_000
"""The particles that each level gets from the seeds that are followed together."""
_ROUNDING_SPREAD = 1e-11
"""The groups of a complement are spread by this share, so that the interval shows what rounding takes from it."""


class SplitRuns(Runs):
    """Quantities over time that are about the same rare states."""

    technique = "importance splitting"
    is_weighted = True

    def __init__(self, pilot: Pilot, quantities: list[Quantity]) -> None:
        super().__init__(pilot.walk, quantities)
        time_span = self.times[-1] or pilot.horizon
        self._splitting = _Splitting(pilot, quantities, pilot.walk.layout.initial, time_span, _SEEDS)

    def _observe(self, random: np.random.Generator, stretch: Array, deadline: float) -> Sums | None:
        return self._splitting.observe(self.times, stretch, random, deadline)


class SplitLongRuns(LongRuns):
    """Long-run averages about the same rare states. MTSF too comes from one: the rate of failures that start anew."""

    technique = "importance splitting after a warm-up"
    is_weighted = True
    lanes = 2 * GROUPS

    def __init__(self, pilot: Pilot, quantities: list[Quantity]) -> None:
        super().__init__(pilot.walk, quantities, pilot.horizon)
        seeds = _SEEDS
        if pilot.has_rare_cause:
            seeds = int(np.clip(self.lanes * pilot.steps_in_a_run / _SEEDINGS_IN_A_RUN, _SEEDS, _MOST_SEEDS))
        self._splitting = _Splitting(pilot, quantities, pilot.home, pilot.horizon, seeds)

    def _observe(self, random: np.random.Generator, stretch: Array, deadline: float) -> Sums | None:
        return self._splitting.observe(self.times, stretch, random, deadline)


class _Batch:
    """What one batch has collected so far."""

    def __init__(self, tallies: list[Tally], states: int) -> None:
        self.tallies = tallies
        self.visited = np.zeros(states, bool)
        self.steps = 0


class _Splitting:
    """Observes runs as `Runs` does, but with particles in place of every stretch outside the base."""

    def __init__(self, pilot: Pilot, quantities: list[Quantity], home: int, time_span: float, seeds: int) -> None:
        walk = pilot.walk
        self._walk = walk
        self._quantities = quantities
        self._seeds_together = seeds
        self._branching = Branching(walk)
        self._sides = [pilot.rare_side(quantity) for quantity in quantities]
        self._levels = find_levels(pilot, [side.marks for side in self._sides], home, time_span)
        self._first_move = np.searchsorted(walk.source, np.arange(walk.layout.size))
        self._ends_particle = self._levels.in_base[walk.target] | walk.fails
        ends_at_failure = quantities[0].kind in (QuantityKind.RELIABILITY, QuantityKind.UNRELIABILITY)
        self._ends_run = walk.fails & ends_at_failure

    def observe(self, times: Array, stretch: Array, random: np.random.Generator, deadline: float) -> Sums | None:
        """Make a plain run for each stretch, and follow the particles that start from its steps in the base."""
        walk = self._walk
        count = len(stretch)
        batch = _Batch([Tally(times, stretch) for _ in self._quantities], walk.layout.size)
        lanes = walk.start(walk.layout.initial, count, random)
        runs = Particles(
            state=lanes.state,
            ages=np.zeros((len(walk.clocks), count)),
            weight=np.ones(count),
            now=np.zeros(count),
            end=just_after(times[-1]) * stretch,
            lane=np.arange(count),
        )

        seeds: list[Particles] = []
        with np.errstate(divide="ignore", invalid="ignore"):
            while len(runs.state):
                seeds.append(runs.take(np.flatnonzero(self._levels.in_base[runs.state])))
                wait, move = walk.step(lanes, random)
                batch.steps += len(wait)
                ages = self._branching.aged(runs, wait, move)
                runs = runs._replace(state=lanes.state, ages=ages, now=runs.now + wait)

                going = np.flatnonzero((runs.now <= runs.end) & ~self._ends_run[move])
                if len(going) < len(wait):
                    lanes.keep(going)
                    runs = runs.take(going)
                if len(seeds) * count >= self._seeds_together or not len(going):
                    if not self._follow(Particles.joined(seeds), batch, random, deadline):
                        return None
                    seeds.clear()
        return self._sums(batch, times, count / GROUPS, lanes.drawn)

    def _follow(self, particles: Particles, batch: _Batch, random: np.random.Generator, deadline: float) -> bool:
        """Follow particles until all their descendants have ended, and tell whether that was in time."""
        weight_entered = np.zeros(self._levels.number.max() + 1)
        while len(particles.state):
            if time.monotonic() > deadline:
                return False
            wait, children = self._branching.step(particles, random)
            batch.steps += len(wait)
            batch.visited[particles.state] = True
            self._collect(batch, particles, wait, children, random)

            outside = children.take(np.flatnonzero(~self._ends_particle[children.move]))
            survivors = self._resampled(outside, weight_entered, random)
            particles = self._branching.grown(particles, survivors, random)
        return True

    def _collect(
        self, batch: _Batch, particles: Particles, wait: Array, children: Children, random: np.random.Generator
    ) -> None:
        """Add the particles' waits, and their children's moves, to each quantity's tally."""
        for quantity, side, tally in zip(self._quantities, self._sides, batch.tallies, strict=True):
            share = side.marks.timed[self._first_move[particles.state]]
            inside = np.flatnonzero(share)
            staying = particles._replace(weight=particles.weight * share).take(inside)
            if quantity.kind == QuantityKind.POINT:
                tally.add_presence(staying, wait[inside])
            else:
                tally.add_stays(staying, wait[inside])

            events = children.take(np.flatnonzero(side.marks.counted[children.move]))
            if len(events.move):
                events = events._replace(weight=events.weight * side.marks.counted[events.move])
                tally.add_events(self._branching.grown(particles, events, random))

    def _resampled(self, children: Children, weight_entered: Array, random: np.random.Generator) -> Children:
        """Copy or drop children at random, so that those of a level weigh the same, and add them to `weight_entered`.

        A level's particles weigh a fixed share of all that has entered it so far, so stragglers die out.
        """
        level = self._levels.number[self._walk.target[children.move]]
        weight_entered += np.bincount(level, children.weight, len(weight_entered))
        weight = np.maximum(weight_entered[level] / _PER_LEVEL, TINY)
        copies = np.floor(children.weight / weight + random.random(len(weight))).astype(int)
        return children._replace(weight=weight).take(np.repeat(np.arange(len(copies)), copies))

    def _sums(self, batch: _Batch, times: Array, runs_of_group: float, drawn: Array) -> Sums:
        """Return the sums of a finished batch. Where the complement was tallied, it is turned into the quantity."""
        amount = np.stack([tally.totals() for tally in batch.tallies], axis=1)
        effective_hits = np.array([tally.effective_hits() for tally in batch.tallies])
        hits = np.where(amount.sum(axis=0) > 0, effective_hits[:, None], 0)

        spread = 1 + _ROUNDING_SPREAD * (-1) ** np.arange(GROUPS)
        for row, (quantity, side) in enumerate(zip(self._quantities, self._sides, strict=True)):
            if side.is_complement or quantity.kind == QuantityKind.RELIABILITY:
                is_chance = quantity.kind in (QuantityKind.POINT, QuantityKind.RELIABILITY)
                whole = runs_of_group if is_chance else runs_of_group * times
                amount[:, row] = (whole - amount[:, row]) * spread[:, None]
        return Sums(amount, np.full_like(amount, runs_of_group), hits, batch.steps, drawn, batch.visited)
