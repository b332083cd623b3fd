"""Taking many copies of a model from one event to the next.

A state that is left at once is a step like any other, of no duration. The clocks are not looked at there, so they keep
their ages as if the transition led straight on.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array, in_ranges
from regenpoint.solver.simulation.lanes import SAME_INSTANT
from regenpoint.solver.unlisted.durations import Durations
from regenpoint.solver.unlisted.machine import Machine, Sight

_SUM_TOLERANCE = 1e-9
"""As where the states are listed: by so much may the probabilities of one cause miss one."""
_MOST_INSTANT_STEPS = 10_000
"""Choices that go on for longer, beyond one for each turn, are taken never to end."""

# What stands in the place of a clock's duration until that is drawn.
_ABSENT = np.inf
_TO_DRAW_AGAIN = -1.0
_LONGEST = np.finfo(float).max
"""A duration that never ends is cut to this, so that it is not taken for an absent one."""


class Lanes(NamedTuple):
    """Copies of a model. The last axis of each array runs over them."""

    state: Array
    """Shaped (variable, lane)."""
    age: Array
    """Shaped (clock, lane), as is `due`, the age at which the clock will fire."""
    due: Array
    now: Array
    instant_steps: Array
    """How many instant states it has passed in a row."""
    was_down: Array
    """Whether the last state that took time was down."""
    run: Array
    """The number of the run that it is, or is a copy of."""
    threshold: Array
    """For splitting: a copy ends once the density of copies is no higher than this."""
    factor: Array
    """For splitting: the number of copies that it stands for."""

    def take(self, chosen: Array) -> "Lanes":
        """Return the lanes at these positions."""
        return Lanes(*(column.take(chosen, axis=-1) for column in self))


class Race(NamedTuple):
    """What happens next in each lane."""

    sight: Sight
    is_lasting: Array
    """Whether the state takes time."""
    is_running: Array
    """Shaped (clock, lane)."""
    wait: Array
    cause: Array
    """It is −1 for a rate, and where nothing fires."""
    rule: Array

    def cut_off(self, where: Array, wait: Array | float, instead: int) -> "Race":
        """Return the race in which some lanes have another wait, and after it `no_rule` or the `renewal`."""
        return self._replace(
            wait=np.where(where, wait, self.wait),
            cause=np.where(where, -1, self.cause),
            rule=np.where(where, instead, self.rule),
        )


class Walk:
    """Steps lanes through a machine, from an `initial` state."""

    def __init__(self, machine: Machine, initial: Array) -> None:
        self.machine = machine
        self.initial = initial
        self.clocks = len(machine.laws)
        self.durations = Durations(machine.laws)
        self.has_density = np.array([law.has_density for law in machine.laws], bool)

    def start(self, runs: int) -> Lanes:
        """Return lanes in the initial state."""
        return Lanes(
            state=np.repeat(self.initial[:, None], runs, axis=1),
            age=np.zeros((self.clocks, runs)),
            due=np.full((self.clocks, runs), _ABSENT),
            now=np.zeros(runs),
            instant_steps=np.zeros(runs, np.int32),
            was_down=np.zeros(runs, bool),
            run=np.arange(runs),
            threshold=np.zeros(runs),
            factor=np.ones(runs),
        )

    def forget_durations(self, lanes: Lanes, clocks: Array, first_lane: int) -> None:
        """Let some clocks be drawn again given their ages, in the lanes from a position on."""
        due = lanes.due[clocks, first_lane:]
        lanes.due[clocks, first_lane:] = np.where(due < _ABSENT, _TO_DRAW_AGAIN, due)

    def race(self, lanes: Lanes, random: np.random.Generator) -> Race:
        """Draw the clocks that need it, in place, and find each lane's next event."""
        machine = self.machine
        sight = machine.look(lanes.state)
        turns = sight.can_fire[self.clocks :]
        is_lasting = np.asarray(~turns.any(axis=0))
        is_running = sight.can_fire[: self.clocks] & is_lasting

        cumulative_rates = _accumulated(sight.rates)
        total_rate = cumulative_rates[-1]
        wait = random.standard_exponential(len(total_rate)) / total_rate
        levels = random.random(len(total_rate)) * total_rate
        rule = _count_of(cumulative_rates <= levels) - 1
        rule[total_rate == 0] = machine.no_rule
        cause = np.full(len(wait), -1)

        if self.clocks:
            self._set_clocks(lanes, is_running | sight.is_held, is_lasting, random)
            clock, time_left = self._first_clock(lanes, is_running)
            cause = np.where(time_left < wait, clock, cause)
            wait = np.minimum(wait, time_left)
        if len(turns):
            instant = np.flatnonzero(~is_lasting)
            cause[instant] = self.clocks + turns[:, instant].argmax(axis=0)
            wait[instant] = 0
            self._refuse_endless_choices(lanes, cause)

        caused = np.flatnonzero(cause >= 0)
        if len(caused):
            rule[caused] = self._chosen_rules(lanes, sight, caused, cause[caused], random)
        return Race(sight, is_lasting, is_running, wait, cause, rule)

    def moved(self, lanes: Lanes, race: Race, parent: Array, wait: Array, rule: Array) -> Lanes:
        """Return what each of the lanes at the positions `parent` becomes, if it waits and then fires a rule."""
        machine = self.machine
        before = lanes.take(parent)
        is_lasting = race.is_lasting[parent]
        if self.clocks:
            np.add(before.age, race.is_running.take(parent, axis=1) * wait, out=before.age)
            kept = np.flatnonzero(machine.keeps[rule] & (rule >= machine.rate_rules))
            before.due[machine.cause[rule[kept]], kept] = _TO_DRAW_AGAIN
            np.putmask(before.due, machine.restarts.take(rule, axis=1), _ABSENT)
        after = before._replace(
            state=machine.fire(before.state, rule),
            now=before.now + wait,
            instant_steps=np.where(is_lasting, 0, before.instant_steps + 1),
            was_down=np.where(is_lasting, race.sight.is_down[parent], before.was_down),
        )
        renewed = np.flatnonzero(rule == machine.renewal)
        after.state[:, renewed] = self.initial[:, None]
        after.was_down[renewed] = False
        return after

    def _set_clocks(self, lanes: Lanes, is_present: Array, is_lasting: Array, random: np.random.Generator) -> None:
        """In states that take time, drop the clocks that neither run nor are held, and draw those that need it."""
        is_absent = lanes.due == _ABSENT
        np.putmask(lanes.due, ~is_present & ~is_absent & is_lasting, _ABSENT)
        count = len(is_lasting)
        due = lanes.due.reshape(-1)
        age = lanes.age.reshape(-1)

        fresh = np.flatnonzero(is_present & is_absent & is_lasting)
        age[fresh] = 0
        due[fresh] = np.minimum(self.durations.drawn(fresh // count, random), _LONGEST)
        aged = np.flatnonzero(due == _TO_DRAW_AGAIN)
        if len(aged):
            due[aged] = np.minimum(self.durations.due(aged // count, age[aged], random), _LONGEST)

    def _first_clock(self, lanes: Lanes, is_running: Array) -> tuple[Array, Array]:
        """Return the clock that is due first, and its time left. Of fixed times that tie, the first declared wins."""
        time_left = np.where(is_running, lanes.due - lanes.age, np.inf)
        least = time_left.min(axis=0)
        if self.has_density.all():
            is_due = time_left <= least
        else:
            slack = SAME_INSTANT * np.where(is_running & ~self.has_density[:, None], lanes.due, 0).max(axis=0)
            is_due = time_left <= least + slack
        ranks = np.arange(self.clocks, 0, -1, dtype=np.min_scalar_type(self.clocks))
        first = self.clocks - (is_due * ranks[:, None]).max(axis=0).astype(int)
        return first, np.maximum(least, 0)

    def _chosen_rules(
        self, lanes: Lanes, sight: Sight, lane: Array, cause: Array, random: np.random.Generator
    ) -> Array:
        """Choose among the rules of the cause that fires in each of some lanes."""
        machine = self.machine
        counts = machine.rules_of_cause[cause]
        owner, rule = in_ranges(machine.first_of_cause[cause], counts)
        chances = sight.odds[rule - machine.rate_rules, lane[owner]] * machine.scale[rule]
        totals = np.bincount(owner, chances)
        is_wrong = ~(np.abs(totals - 1) <= _SUM_TOLERANCE)
        if is_wrong.any():
            wrong = is_wrong.argmax()
            state = machine.listed(lanes.state[:, lane[wrong]]).name(0)
            span = machine.repetitions[rule[(owner == wrong) & (chances != 0)][0]].group.span
            message = f"in the state {state} the probabilities of this choice sum to {totals[wrong]:.10g}"
            raise fault(message, span, "they must sum to 1")

        possible = np.flatnonzero(chances)
        if len(possible) == len(lane):
            return np.asarray(rule[possible])
        # Of exponential times at rates in proportion to the chances, each comes first with its own chance.
        times = random.standard_exponential(len(possible)) / chances[possible]
        starts = np.flatnonzero(np.diff(owner[possible], prepend=-1))
        is_first = times == np.minimum.reduceat(times, starts)[owner[possible]]
        chosen = np.empty(len(lane), int)
        chosen[owner[possible[is_first]]] = rule[possible[is_first]]
        return chosen

    def _refuse_endless_choices(self, lanes: Lanes, cause: Array) -> None:
        """Raise if some lane seems never to come to a state that takes time."""
        machine = self.machine
        longest = lanes.instant_steps.argmax()
        if cause[longest] >= 0 and lanes.instant_steps[longest] > _MOST_INSTANT_STEPS + len(machine.first_of_cause):
            state = machine.listed(lanes.state[:, longest]).name(0)
            span = machine.repetitions[machine.first_of_cause[cause[longest]]].group.span
            raise fault(f"the instant choices around the state {state} do not end", span, "give them a way out")


def _accumulated(rows: Array) -> Array:
    """Return a row of zeros and then the running sums of some rows. This is several times quicker than `np.cumsum`."""
    sums = np.zeros((len(rows) + 1, rows.shape[1]))
    for number, row in enumerate(rows):
        np.add(sums[number], row, out=sums[number + 1])
    return sums


def _count_of(holds: Array) -> Array:
    """Return how many rows are true in each column."""
    return np.asarray(holds.view(np.uint8).sum(axis=0, dtype=np.min_scalar_type(len(holds))), int)
