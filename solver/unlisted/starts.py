"""The states in which a model can start, once the instant choices at its start are made."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.walk import Walk

_RUNS = 32
"""Of so many starts, the commonest is taken for the usual one."""
_FEWEST_STARTS = 4
"""So many are taken however unlikely they are, since a rare start may live far longer than the others."""
_MOST_STARTS = 32
_MOST_STATES_OPENED = 5000


class Start(NamedTuple):
    """A state that takes time, and the chance of starting in it."""

    state: Array
    chance: float


def usual_start(machine: Machine, random: np.random.Generator) -> Array:
    """Return a likely first state that takes time."""
    walk = Walk(machine, machine.initial)
    lanes = walk.start(_RUNS)
    while True:
        race = walk.race(lanes, random)
        if race.is_lasting.all():
            states, counts = np.unique(lanes.state, axis=1, return_counts=True)
            return np.asarray(states[:, counts.argmax()])
        race = race.cut_off(race.is_lasting, 0, machine.no_rule)
        lanes = walk.moved(lanes, race, np.arange(_RUNS), race.wait, race.rule)


def likeliest_starts(machine: Machine, negligible: float) -> list[Start]:
    """Return the likeliest starts, until the others have a negligible chance or there are too many."""
    clocks = len(machine.laws)
    order = count()  # It keeps the heap from comparing states.
    pending = [(-1.0, next(order), machine.initial)]
    chances: dict[tuple[int, ...], float] = {}
    for _ in range(_MOST_STATES_OPENED):
        has_enough = len(chances) >= _FEWEST_STARTS and sum(chances.values()) > 1 - negligible
        if has_enough or len(chances) == _MOST_STARTS or not pending:
            break
        minus_chance, _, state = heapq.heappop(pending)
        sight = machine.look(state[:, None])
        turns = np.flatnonzero(sight.can_fire[clocks:, 0])
        if not len(turns):
            key = tuple(state.tolist())
            chances[key] = chances.get(key, 0) - minus_chance
            continue

        rules = np.flatnonzero(machine.cause == clocks + turns[0])
        weights = machine.weights(sight, rules, np.zeros_like(rules))
        rules = rules[weights > 0]
        after = machine.fire(np.repeat(state[:, None], len(rules), axis=1), rules)
        for weight, following in zip(weights[weights > 0].tolist(), after.T, strict=True):
            heapq.heappush(pending, (minus_chance * weight, next(order), following))
    return [Start(np.array(key, machine.initial.dtype), chance) for key, chance in chances.items()]
