"""The base and the levels into which importance splitting sorts the states. rare.py says what they are for.

A state's *distance* is −log of the chance of its likeliest way to the rare states or events, in the rough chain.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import TINY
from regenpoint.solver.simulation.pilot import Pilot
from regenpoint.solver.simulation.rough import LEAST_COST, UNLIKELY, RoughChain, cheapest_edges, rough_paces
from regenpoint.solver.simulation.walk import Marks, Walk

_TIME_IN_BASE = 0.6
"""The base is the most distant states that hold this share of the time. A smaller one makes particles live longer."""
_COMMON = 0.01
"""A state with this share of the pilot's time is well sampled by plain runs, even if a rare cause leads to it."""
_SAME_DISTANCE = 1e-9
"""Distances that differ by less are equal but for rounding."""

# Finer levels give less variance, and each costs as many particles as any other.
_NARROWEST_BAND = 1.5
_MOST_BANDS = 30
_MOST_STEPS = 7
_WORTH_RATIO = 30
"""States whose futures are worth this many times more than others' get a level of their own."""


class Levels(NamedTuple):
    """For each state: whether it is in the base, and the number of its level."""

    in_base: Array
    number: Array


def find_levels(pilot: Pilot, rare_marks: list[Marks], home: int, time_span: float) -> Levels:
    """Sort the states for quantities with these marks, of which runs of about this length are to be made."""
    walk = pilot.walk
    paces = rough_paces(walk)
    is_rare_wait = np.any([marks.timed for marks in rare_marks], axis=0)
    is_rare_event = np.any([marks.counted for marks in rare_marks], axis=0)
    costs = np.where(is_rare_wait, 0, -np.log(paces.chance + TINY)) + LEAST_COST
    distance = _distances(walk, costs, is_rare_wait | is_rare_event)
    in_base = _distant_states(pilot, distance) & _usual_states(pilot, paces.chance)

    outside = np.where(in_base | np.isinf(distance), 0, distance)
    band = np.round(outside / max(_NARROWEST_BAND, outside.max() / _MOST_BANDS))
    # A shortcut, such as a common cause, puts many states at one distance; the steps from the base tell them apart.
    steps = _steps_from(walk, in_base, is_allowed=np.ones(len(walk.source), bool))
    level = _refined(band, np.minimum(steps, _MOST_STEPS))

    # A rare cause with a long repair has few of a level's particles, and yet may bring much of its reward.
    chain = RoughChain(walk, paces, home, time_span)
    grades = [_grades_of_worth(level, chain.until_home(marks)) for marks in rare_marks]
    return Levels(in_base, _refined(level, np.max(grades, axis=0)))


def _distances(walk: Walk, costs: Array, is_rare: Array) -> Array:
    """Return the cost of each state's cheapest way to one of the rare moves, which all lead to one added node."""
    goal = walk.layout.size
    heads = np.where(is_rare, goal, walk.target)
    backwards = cheapest_edges(heads, walk.source, costs, goal + 1)
    return np.asarray(dijkstra(backwards, indices=[goal], min_only=True)[:goal])


def _distant_states(pilot: Pilot, distance: Array) -> Array:
    """Return the mask of the most distant states that together hold enough of the time, and the initial state."""
    time_in_state = pilot.time_by_state
    farthest_first = np.argsort(-distance)
    enough = np.searchsorted(np.cumsum(time_in_state[farthest_first]), _TIME_IN_BASE * time_in_state.sum())
    border = min(distance[farthest_first[enough]], distance[pilot.walk.layout.initial])
    return np.asarray(distance >= border - _SAME_DISTANCE)


def _usual_states(pilot: Pilot, chance: Array) -> Array:
    """Return the mask of the states that plain runs reach without a rare cause. Only those can they supply."""
    walk = pilot.walk
    is_common = pilot.time_by_state >= _COMMON * pilot.time_by_state.sum()
    is_common[[walk.layout.initial, pilot.home]] = True
    return np.asarray(np.isfinite(_steps_from(walk, is_common, chance >= UNLIKELY)))


def _steps_from(walk: Walk, starts: Array, is_allowed: Array) -> Array:
    """Return the least number of allowed moves from the masked states to each state."""
    size = walk.layout.size
    edges = (walk.source[is_allowed], walk.target[is_allowed])
    graph = csr_array((np.ones(is_allowed.sum()), edges), (size, size))
    return np.asarray(dijkstra(graph, indices=np.flatnonzero(starts), unweighted=True, min_only=True))


def _grades_of_worth(level: Array, worth: Array) -> Array:
    """Return by how many whole factors of `_WORTH_RATIO` each state's worth passes the least in its level."""
    is_known = worth > 0
    least = np.full(level.max() + 1, np.inf)
    np.minimum.at(least, level[is_known], worth[is_known])
    ratio = np.where(is_known, worth / least[level], 1)
    return np.asarray(np.floor(np.log(ratio) / np.log(_WORTH_RATIO)))


def _refined(coarse: Array, fine: Array) -> Array:
    """Number the distinct pairs of two whole numbers from 0, in the order of the first and then of the second."""
    _, number = np.unique(coarse * (fine.max() + 1) + fine, return_inverse=True)
    return np.asarray(number)
