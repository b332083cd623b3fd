"""States and transitions as columns of arrays, and what the clocks do across each transition.

A set of (state, clock) or (transition, clock) pairs is a sorted array of *keys*, row · clocks + clock, where the row is
the number of the state or the transition. That stays small for a million states and for ten thousand clocks alike.

A clock *runs* in a state that has a transition on it. It is *held* in a state that stops it without forgetting its age,
and *present* in either case.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regenpoint.dsl.syntax import STATUSES, Status
from regenpoint.numerics.arrays import Array, among, distinct, matches
from regenpoint.numerics.graphs import reached

# The triggers other than clocks. They share a column of integers with the clocks' numbers, which count from 0.
RATE = -1
KERNEL = -2
INSTANT = -3

DOWN = STATUSES.index(Status.DOWN)
NO_KEYS = np.zeros(0, np.int64)


class Restriction(NamedTuple):
    """A part of a layout, with the numbers that its states and transitions had in the whole."""

    layout: "Layout"
    states: Array
    transitions: Array


@dataclass(frozen=True, eq=False)
class Layout:
    """The graph of a model, without its names and numbers."""

    status: Array
    """For each state, the position of its status in STATUSES."""
    initial: int
    source: Array
    """For each transition, the state that it leaves."""
    target: Array
    """For each transition, the state that it enters."""
    trigger: Array
    """For each transition RATE, KERNEL, INSTANT, or the number of the clock that fires."""
    clocks: int
    """How many clocks there are."""
    held: Array
    """Keys (state, clock): the clock stands still there, and remembers its age."""
    resets: Array
    """Keys (transition, clock): the clock starts afresh, whatever its age."""
    connected: bool = False
    """Whether every state is known to be reachable."""
    keeps: Array = field(default_factory=NO_KEYS.copy)
    """Keys (transition, clock): the clock fires and yet is not renewed, which is minimal repair."""
    starts_at_once: bool = False
    """Whether the initial state only stands for a distribution: it takes no time, and its "rates" are the chances."""
    in_steps: bool = False
    """Whether time is discrete. The weight of a RATE transition is then its chance in each step."""
    scaled: Array = field(default_factory=NO_KEYS.copy)
    """Keys (transition, clock): the clock's age is multiplied by a factor, which is imperfect repair."""
    scaled_gains: Array = field(default_factory=NO_KEYS.copy)
    """Those of them where the factor applies only to the age gained since the last scaling."""
    timed: Array = field(default_factory=NO_KEYS.copy)
    """The transitions whose rate or probability depends on the time, in rising order."""
    correlated: tuple[tuple[int, int], ...] = ()
    """Pairs of clocks. A duration of the second depends on the one that the first has last completed."""
    by_state: tuple[int, ...] = ()
    """The clocks whose law depends on the state in which they start."""
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    """Whatever later stages derive from the layout alone, kept here for the next set of values."""

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.status)

    def keys(self, rows: Array | int, clocks: Array | int) -> Array:
        """Return the keys of (row, clock) pairs. One row or one clock may serve for all."""
        return np.asarray(np.asarray(rows, np.int64) * self.clocks + clocks)

    def key_rows(self, keys: Array) -> Array:
        """Return the state or transition of each key."""
        return keys // max(1, self.clocks)

    def key_clocks(self, keys: Array) -> Array:
        """Return the clock of each key."""
        return keys % max(1, self.clocks)

    def pairs(self, keys: Array) -> tuple[Array, Array]:
        """Return the rows and the clocks of the keys."""
        return self.key_rows(keys), self.key_clocks(keys)

    def clocks_of(self, keys: Array, row: int) -> tuple[int, ...]:
        """Return the clocks that the keys pair with one state or transition."""
        first_key = row * self.clocks
        start, end = np.searchsorted(keys, [first_key, first_key + self.clocks])
        return tuple((keys[start:end] - first_key).tolist())

    def carried(self, keys: Array, origins: Array) -> Array:
        """Return the keys for new rows, each of which inherits the clocks of the old row that `origins` gives."""
        if not len(keys):
            return keys
        old_rows, clocks = self.pairs(keys)
        new_rows, positions = matches(origins, old_rows)
        return self.keys(new_rows, clocks[positions])

    def copied(self, states: Array, transitions: Array, **columns: Any) -> "Layout":
        """Return a layout whose states and transitions do to the clocks what those with the given numbers do.

        The number −1 stands for one that is new. `columns` has the `status`, `initial`, `source`, `target` and
        `trigger`, and whatever else is to differ.
        """
        inherited: dict[str, Any] = {
            "held": self.carried(self.held, states),
            "resets": self.carried(self.resets, transitions),
            "keeps": self.carried(self.keeps, transitions),
            "scaled": self.carried(self.scaled, transitions),
            "scaled_gains": self.carried(self.scaled_gains, transitions),
            "timed": np.flatnonzero(among(transitions, self.timed)),
            "connected": False,
        }
        return replace(self, **(inherited | columns))

    def leaving(self, state: int) -> list[int]:
        """Return the transitions out of a state, in their order."""
        order, starts = self._by_source
        transitions: list[int] = order[starts[state] : starts[state + 1]].tolist()
        return transitions

    @cached_property
    def _by_source(self) -> tuple[Array, Array]:
        """The transitions sorted by their source, and the position at which those of each state start."""
        order = np.argsort(self.source, kind="stable")
        starts = np.searchsorted(self.source[order], np.arange(self.size + 1))
        return order, starts

    @cached_property
    def running(self) -> Array:
        """Keys (state, clock): the state has a transition on the clock."""
        is_on_clock = self.trigger >= 0
        return distinct(self.keys(self.source[is_on_clock], self.trigger[is_on_clock]))

    @cached_property
    def running_clocks(self) -> list[int]:
        """The clocks that run in some state."""
        clocks: list[int] = distinct(self.key_clocks(self.running)).tolist()
        return clocks

    @cached_property
    def present(self) -> Array:
        """Keys (state, clock): the clock runs there, or is held."""
        return distinct(np.append(self.running, self.held))

    @cached_property
    def entering(self) -> Array:
        """Keys (transition, clock): the clock is present in the transition's target."""
        return self.carried(self.present, self.target)

    @cached_property
    def surviving(self) -> Array:
        """Keys (transition, clock): the clock is present on both sides, and has not been spent by firing."""
        transitions, clocks = self.pairs(self.entering)
        was_present = among(self.keys(self.source[transitions], clocks), self.present)
        is_spent = (self.trigger[transitions] == clocks) & ~among(self.entering, self.keeps)
        return np.asarray(self.entering[was_present & ~is_spent])

    @cached_property
    def kept(self) -> Array:
        """Keys (transition, clock): the clock keeps its age."""
        return np.asarray(self.surviving[~among(self.surviving, self.resets)])

    @cached_property
    def minimal_repairs(self) -> Array:
        """The transitions across which the clock that fires keeps its age."""
        if not len(self.keeps):
            return NO_KEYS
        return self.key_rows(self.keeps[among(self.keeps, self.kept)])

    @cached_property
    def rejuvenated(self) -> Array:
        """Keys (transition, clock): the clock keeps its age, and that is scaled."""
        if not len(self.scaled):
            return NO_KEYS
        return np.asarray(self.scaled[among(self.scaled, self.kept)])

    @cached_property
    def dependent_clocks(self) -> frozenset[int]:
        """The clocks of which one law does not tell all: the correlated ones, and those whose law is by the state."""
        return frozenset(self.by_state).union(*self.correlated)

    @cached_property
    def fresh(self) -> Array:
        """Keys (transition, clock): the clock starts at age zero."""
        return np.asarray(self.entering[~among(self.entering, self.kept)])

    @cached_property
    def regenerative(self) -> Array:
        """For each transition, whether no clock keeps its age."""
        is_regenerative = np.ones(len(self.source), bool)
        is_regenerative[self.key_rows(self.kept)] = False
        return is_regenerative

    @cached_property
    def regeneration_states(self) -> Array:
        """For each state, whether the process can start afresh in it."""
        can_start_afresh = np.zeros(self.size, bool)
        can_start_afresh[self.initial] = True
        can_start_afresh[self.target[self.regenerative]] = True
        return can_start_afresh

    @cached_property
    def reachable(self) -> Array:
        """For each state, whether transitions lead to it from the initial one."""
        if self.connected:
            return np.ones(self.size, bool)
        return reached(self.source, self.target, self.size, np.array([self.initial]))

    @cached_property
    def is_instant(self) -> Array:
        """For each state, whether it is left at once."""
        is_instant = np.zeros(self.size, bool)
        is_instant[self.source[self.trigger == INSTANT]] = True
        is_instant[self.initial] |= self.starts_at_once
        return is_instant

    def with_passing_holds(self) -> "Layout":
        """Let each instant state hold the clocks of the states that it leads to, so that ages pass through it."""
        choices = np.flatnonzero(self.trigger == INSTANT)
        if not len(choices):
            return self
        held = self.held
        frontier = self.present
        while len(frontier):  # Each round goes one step further back along the instant transitions.
            positions, clocks = self.pairs(self.carried(frontier, self.target[choices]))
            needed = distinct(self.keys(self.source[choices][positions], clocks))
            frontier = needed[~among(needed, held)]
            held = distinct(np.append(held, needed))
        return replace(self, held=held)

    def with_more_clocks(self, count: int) -> "Layout":
        """Make room in the keys for `count` more clocks, which are present nowhere yet."""

        def widened(keys: Array) -> Array:
            """Return the keys of the same pairs under the new number of clocks."""
            return np.asarray(keys + self.key_rows(keys) * count)

        return replace(
            self,
            clocks=self.clocks + count,
            held=widened(self.held),
            resets=widened(self.resets),
            keeps=widened(self.keeps),
            scaled=widened(self.scaled),
            scaled_gains=widened(self.scaled_gains),
        )

    def without_idle_holds(self) -> "Layout":
        """Forget that a state holds a clock where the clock cannot have run before: its age there is zero.

        Ages travel in a graph whose nodes are the keys in `present`. They arise where a clock runs, and an edge leads
        across each transition that keeps one.
        """
        if not len(self.held):
            return self
        transitions, clocks = self.pairs(self.kept)
        before = np.searchsorted(self.present, self.keys(self.source[transitions], clocks))
        after = np.searchsorted(self.present, self.keys(self.target[transitions], clocks))
        has_age = reached(before, after, len(self.present), np.searchsorted(self.present, self.running))
        holds_age = has_age[np.searchsorted(self.present, self.held)]
        return replace(self, held=self.held[holds_age])

    def restricted(self, allowed: Array) -> Restriction:
        """Return the part that can be reached along the transitions for which `allowed` is true."""
        transitions = np.flatnonzero(allowed)
        is_reached = reached(self.source[transitions], self.target[transitions], self.size, np.array([self.initial]))
        transitions = transitions[is_reached[self.source[transitions]]]
        states = np.flatnonzero(is_reached)
        new_number = (np.cumsum(is_reached) - 1).astype(np.int32)
        part = self.copied(
            states,
            transitions,
            status=self.status[states],
            initial=int(new_number[self.initial]),
            source=new_number[self.source[transitions]],
            target=new_number[self.target[transitions]],
            trigger=self.trigger[transitions],
            connected=True,
        )
        return Restriction(part, states, transitions)
