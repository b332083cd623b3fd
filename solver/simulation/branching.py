"""Weighted copies of a model, in which an unlikely event is not waited for but forced.

A *particle* has a state, the clocks' ages and a weight. In one step, every cause draws a time, given its clock's age.
For a cause c, let τ be the earliest time of the others. The chance p that c comes first is then known from its hazard,
1 − exp(H(a) − H(a + τ)). If p is small, the particle gets a child in which c does come first, with p times the weight
and a time drawn below τ. Otherwise it gets that child, at its full weight, just if c's own draw was the earliest. As p
depends on the others' draws alone, every future has the expected weight that it should, however small p is.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array, matches
from regenpoint.solver.simulation.rough import AT_ONCE
from regenpoint.solver.simulation.walk import Walk
from regenpoint.stdlib.hazards import HazardTable

_UNLIKELY = 0.2
"""A cause with a smaller chance to come first is forced. A higher limit gives less variance, but more children."""
_TIE_BREAK = 1e-12
"""Each fixed clock is late by this share more than the one before, so that the one declared first wins a tie."""


class Particles(NamedTuple):
    """`ages` is shaped (clock, particle). A particle comes from a `lane` of the plain runs, and stops at its `end`."""

    state: Array
    ages: Array
    weight: Array
    now: Array
    end: Array
    lane: Array

    def take(self, chosen: Array) -> "Particles":
        """Return the particles at these positions."""
        return Particles(*(column.take(chosen, axis=-1) for column in self))

    @staticmethod
    def joined(parts: list["Particles"]) -> "Particles":
        """Return the particles of all the parts."""
        return Particles(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))


class Children(NamedTuple):
    """A forced child's time is still to be drawn, within the `window`; another's time is the window itself."""

    parent: Array
    cause: Array
    move: Array
    weight: Array
    window: Array
    is_forced: Array

    def take(self, chosen: Array) -> "Children":
        """Return the children at these positions."""
        return Children(*(column.take(chosen) for column in self))


class _Race(NamedTuple):
    """How the causes' draws came out for each particle. The particle's end races too, as a last cause."""

    winner: Array
    first_time: Array
    second_time: Array
    entrants: list[Array]
    """For each cause, the particles in which it can fire."""
    hazards: Array
    """Shaped (clock, particle): the cumulative hazard at the clock's present age."""


class _Firings(NamedTuple):
    """Causes that fire, before the choice among their moves. Each takes a `share` of its parent's weight."""

    parent: Array
    cause: Array
    share: Array
    window: Array
    is_forced: Array


class Branching:
    """Steps particles through a walk. Cause 0 is the constant rates, and the others are the walk's clocks in turn."""

    def __init__(self, walk: Walk) -> None:
        self._walk = walk
        self._tables = {clock.row: HazardTable(clock.law) for clock in walk.clocks if clock.law.has_density}
        self._rate = np.where(walk.layout.is_instant, AT_ONCE, walk.total_rate)
        self._runs = np.array([clock.runs for clock in walk.clocks], bool).reshape(-1, walk.layout.size)
        keeps_age = [clock.is_kept & ~walk.fails for clock in walk.clocks]
        self._keeps_age = np.array(keeps_age, bool).reshape(-1, len(walk.source))

    def aged(self, particles: Particles, wait: Array, move: Array) -> Array:
        """Return the clocks' ages after each particle has waited and then moved."""
        return np.asarray((particles.ages + self._runs[:, particles.state] * wait) * self._keeps_age[:, move])

    def step(self, particles: Particles, random: np.random.Generator) -> tuple[Array, Children]:
        """Return how long each particle stays, and its children: one for every move of every cause that fires."""
        walk = self._walk
        race = self._race(particles, random)
        by_cause = [self._firings(cause, particles, race) for cause in range(walk.causes)]
        firings = _Firings(*map(np.concatenate, zip(*by_cause, strict=True)))

        choice = particles.state[firings.parent] * walk.causes + firings.cause
        firing, move = matches(choice, walk.choices.of_move)
        parent = firings.parent[firing]
        weight = particles.weight[parent] * firings.share[firing] * walk.choices.chance[move]
        children = Children(
            parent, firings.cause[firing], move, weight, firings.window[firing], firings.is_forced[firing]
        )
        return race.first_time, children

    def grown(self, parents: Particles, children: Children, random: np.random.Generator) -> Particles:
        """Return the particles that the children are just after their moves."""
        wait = self._waits(parents, children, random)
        before = parents.take(children.parent)
        return before._replace(
            state=self._walk.target[children.move],
            ages=self.aged(before, wait, children.move),
            weight=children.weight,
            now=before.now + wait,
        )

    def _race(self, particles: Particles, random: np.random.Generator) -> _Race:
        """Draw a time for every cause, given the clocks' ages, and find the two earliest."""
        walk = self._walk
        state = particles.state
        times = np.full((walk.causes + 1, len(state)), np.inf)
        times[0] = random.standard_exponential(len(state)) / self._rate[state]
        times[0, walk.layout.is_instant[state]] = 0
        times[-1] = particles.end - particles.now

        entrants = [np.flatnonzero(self._rate[state])]
        hazards = np.zeros(particles.ages.shape)
        for number, clock in enumerate(walk.clocks):
            running = np.flatnonzero(clock.runs.take(state))
            entrants.append(running)
            age = particles.ages[number, running]
            table = self._tables.get(clock.row)
            if table:
                hazard = table.at(age)
                hazards[number, running] = hazard
                due = table.age(hazard + random.standard_exponential(len(running)))
            else:
                due = clock.law.expectation() * (1 + _TIE_BREAK * number)
            times[clock.row, running] = np.maximum(due - age, 0)

        everyone = np.arange(len(state))
        winner = times.argmin(axis=0)
        first_time = times[winner, everyone]
        times[winner, everyone] = np.inf
        return _Race(winner, first_time, times.min(axis=0), entrants, hazards)

    def _firings(self, cause: int, particles: Particles, race: _Race) -> _Firings:
        """Return where one cause fires: by force where it is unlikely, and elsewhere if it won the race."""
        entrants = race.entrants[cause]
        wins = race.winner[entrants] == cause
        earliest_other = np.where(wins, race.second_time[entrants], race.first_time[entrants])
        if cause == 0:
            chance = -np.expm1(-self._rate[particles.state[entrants]] * earliest_other)
        elif cause in self._tables:
            hazard_then = self._tables[cause].at(particles.ages[cause - 1, entrants] + earliest_other)
            chance = -np.expm1(race.hazards[cause - 1, entrants] - hazard_then)
        else:
            chance = np.ones(len(entrants))  # A fixed time cannot be forced.

        is_unlikely = chance < _UNLIKELY
        fires = np.flatnonzero(np.where(is_unlikely, chance > 0, wins))
        parent = entrants[fires]
        is_forced = is_unlikely[fires]
        return _Firings(
            parent=parent,
            cause=np.full(len(parent), cause),
            share=np.where(is_forced, chance[fires], 1),
            window=np.where(is_forced, earliest_other[fires], race.first_time[parent]),
            is_forced=is_forced,
        )

    def _waits(self, parents: Particles, children: Children, random: np.random.Generator) -> Array:
        """Return the time from each child's parent to its move. A forced one is drawn, within its window."""
        waits = children.window.copy()
        for cause in (0, *self._tables):
            forced = np.flatnonzero(children.is_forced & (children.cause == cause))
            parent = children.parent[forced]
            window = waits[forced]
            if cause == 0:
                rate = self._rate[parents.state[parent]]
                waits[forced] = _exponential_below(rate * window, random) / rate
            else:
                table = self._tables[cause]
                age = parents.ages[cause - 1, parent]
                hazard = table.at(age)
                gained = _exponential_below(table.at(age + window) - hazard, random)
                waits[forced] = np.clip(table.age(hazard + gained) - age, 0, window)
        return waits


def _exponential_below(limits: Array, random: np.random.Generator) -> Array:
    """Draw standard exponential numbers, each given that it is below its limit, however small that is."""
    return np.asarray(-np.log1p(random.random(len(limits)) * np.expm1(-limits)))
