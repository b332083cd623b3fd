"""A rough picture of a walk: the Markov chain in which every clock is exponential with its mean.

It shows what a short run cannot, namely what follows a rare cause. It only steers the runs and raises warnings, and no
number that is reported comes from it.

The chain is cut into cycles from a *home* state back to it. With P the chances of the moves that do not end a cycle,
(I − P)⁻¹·r is what each state collects of a reward r until its cycle ends, and the home's row of (I − P)⁻¹ holds the
visits to each state in one cycle.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import TINY
from regenpoint.solver.simulation.walk import Marks, Walk, mean_time

AT_ONCE = 1e250
"""The rate of leaving a state that takes no time. Beside it, no other cause ever comes first."""
UNLIKELY = 1e-3
"""A move with a smaller chance in its state is a rare cause."""
LEAST_COST = 1e-3
"""Added to the cost of every move on a path, since a sparse graph has no edges of length zero."""

_LONGEST_MEAN = 1e100
"""Stands in for an infinite mean."""
_MOST_STATES = 1000
"""Only so many states, the likeliest, are kept, so that factoring takes some hundredths of a second."""
_MOST_ESCAPING = 1e-3
"""If a larger share of the cycles leaves the states that are kept, the times to return are not trusted."""
_SURVIVAL = 1 - 1e-12
"""The chance that a cycle goes on at each step. So I − P stays regular if some states never lead home."""


class Paces(NamedTuple):
    """The chance of each move in its state, and the mean stay in each state."""

    chance: Array
    stay: Array


def rough_paces(walk: Walk) -> Paces:
    """Return the chances and stays of a walk, as if every clock and kernel were exponential with its mean."""
    state_rate = np.where(walk.layout.is_instant, AT_ONCE, walk.total_rate + TINY)
    state_rate[walk.source[walk.transition < 0]] = 1 / walk.longest_mean
    kernel_stay = np.zeros(walk.layout.size)
    for move, kernel in walk.kernels.items():
        kernel_stay[walk.source[move]] += walk.choices.chance[move] * min(mean_time(kernel), _LONGEST_MEAN)
    state_rate[kernel_stay > 0] = 1 / kernel_stay[kernel_stay > 0]

    means = np.array([1.0, *(clock.law.expectation() for clock in walk.clocks)])
    clock_rate = 1 / np.clip(means, 1 / _LONGEST_MEAN, _LONGEST_MEAN)
    cause_rate = np.where(walk.cause == 0, state_rate[walk.source], clock_rate[walk.cause])
    rate = walk.choices.chance * cause_rate
    total = np.bincount(walk.source, rate)
    return Paces(rate / total[walk.source], 1 / total)


def cheapest_edges(tails: Array, heads: Array, costs: Array, size: int) -> csr_array:
    """Return the graph that has, of the edges from one node to another, only the cheapest."""
    by_cost = np.argsort(costs)
    _, first = np.unique((tails * size + heads)[by_cost], return_index=True)
    cheapest = by_cost[first]
    return csr_array((costs[cheapest], (tails[cheapest], heads[cheapest])), (size, size))


class RoughChain:
    """The cycles of the rough chain from a home state.

    With a finite `time_span`, everything is discounted over that time, and so stands for what runs of about that
    length see. The moves in the mask `without` are never taken.
    """

    def __init__(
        self, walk: Walk, paces: Paces, home: int, time_span: float = np.inf, without: Array | None = None
    ) -> None:
        self._walk = walk
        self._home = home
        chance = paces.chance if without is None else np.where(without, 0, paces.chance)
        discount = 1 / (1 + paces.stay / time_span)
        self._stay = paces.stay * discount
        self._chance = chance * discount[walk.source]
        self._states = _likeliest_states(walk, paces.chance, home)

        size = len(self._states)
        position = np.full(walk.layout.size, -1)
        position[self._states] = np.arange(size)
        source = position[walk.source]
        target = position[walk.target]
        self._escapes = (source >= 0) & (target < 0)
        goes_on = (source >= 0) & (target >= 0) & (walk.target != home)
        onward = csc_array((_SURVIVAL * self._chance[goes_on], (source[goes_on], target[goes_on])), (size, size))
        self._factors = splu(csc_array(eye_array(size) - onward))

    def until_home(self, marks: Marks) -> Array:
        """Return what each state collects for a quantity until its cycle ends; zero for states that are not kept."""
        walk = self._walk
        gains = self._chance * marks.counted
        per_visit = np.bincount(walk.source, gains, walk.layout.size)
        timed = np.zeros(walk.layout.size)
        timed[walk.source] = marks.timed
        return self._collected(per_visit + timed * self._stay)

    def average(self, marks: Marks) -> float:
        """Return what a quantity collects per unit of time."""
        return float(self.until_home(marks)[self._home] / self._collected(self._stay)[self._home])

    def share_of_steps(self, moves: Array) -> float:
        """Return the share of all steps that take one of the masked moves."""
        steps = self._collected(np.ones(self._walk.layout.size))[self._home]
        return self._taken_in_a_cycle(moves) / float(steps)

    def longest_return(self) -> float:
        """Return the longest mean time from a state to the home, or infinity if the states kept do not show it."""
        if self._taken_in_a_cycle(self._escapes) > _MOST_ESCAPING:
            return np.inf
        return float(self._collected(self._stay).max())

    def _taken_in_a_cycle(self, moves: Array) -> float:
        """Return the mean number of the masked moves in a cycle."""
        per_visit = np.bincount(self._walk.source, self._chance * moves, self._walk.layout.size)
        return float(self._collected(per_visit)[self._home])

    def _collected(self, per_visit: Array) -> Array:
        """Return (I − P)⁻¹ times a reward for each visit to a state."""
        collected = np.zeros(len(per_visit))
        collected[self._states] = self._factors.solve(per_visit[self._states])
        return collected


def _likeliest_states(walk: Walk, chance: Array, home: int) -> Array:
    """Return the states with the likeliest paths from the home. Rare causes are favoured, to keep their sequels."""
    costs = -np.log(np.maximum(chance, UNLIKELY)) + LEAST_COST
    graph = cheapest_edges(walk.source, walk.target, costs, walk.layout.size)
    distance = dijkstra(graph, indices=[home], min_only=True)
    nearest = np.argsort(distance, kind="stable")[:_MOST_STATES]
    return np.asarray(nearest[np.isfinite(distance[nearest])])
