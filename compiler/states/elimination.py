"""Removing nodes from a graph of chances, until every edge leads straight to where the ways through them end.

Removing node k gives the edge from i to j the further chance pᵢₖ·pₖⱼ/Lₖ, where Lₖ is the sum of k's chances to other
nodes. Lₖ equals 1 − pₖₖ, but nothing is subtracted, so a loop that is left once in 1e12 times costs no digits.

Each edge may also earn an amount. Let e be an edge's chance times the mean amount on it. The way from i through k to j
goes round k's loop any number of times, and summing that geometric series gives it

    eᵢₖ·pₖⱼ/Lₖ + pᵢₖ·(eₖⱼ + eₖₖ·pₖⱼ/Lₖ)/Lₖ.

The order of the steps depends on the graph alone. It is worked out once, and then serves any floats or sympy
expressions. An edge never changes: a step makes new ones, with the next free numbers.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array, matches

_EDGES_PASSED_PER_JOIN = 20  # Every step also passes over all the edges. Roughly so many cost as much as one join.


class Trapped(Exception):
    """At these chances the node is never left."""

    def __init__(self, node: int) -> None:
        self.node = node


class Edges(NamedTuple):
    """Edges of a graph: the node that each leaves, the node that it enters, and its number."""

    tails: Array
    heads: Array
    numbers: Array


class _Step(NamedTuple):
    """The removal of some nodes with no edge between them. Edges are named by their numbers."""

    nodes: Array
    leaving: Array
    """Their edges to other nodes, sorted by `owner`."""
    owner: Array
    """For each of those, the position of its tail in `nodes`."""
    loops: Array
    """Their edges to themselves."""
    loop_owner: Array
    entering: Array
    """For each pair of edges that is joined, the one into the removed node."""
    onward: Array
    """For each such pair, the position in `leaving` of the one out of it."""
    starts: Array
    """Each new edge sums the pairs from one of these positions up to the next."""
    made: slice
    """The numbers of the new edges."""


class Elimination:
    """The plan for removing the nodes for which `is_removed` is true. The given edges are numbered below `count`."""

    def __init__(self, edges: Edges, count: int, is_removed: Array) -> None:
        self.edges = edges
        """The edges that are left."""
        self.count = count
        """How many numbers have been given to edges."""
        self._node_count = len(is_removed)
        self._steps: list[_Step] = []
        self._work = 0

        random = np.random.default_rng(0)
        is_waiting = is_removed
        while is_waiting.any():
            is_chosen = _independent_nodes(self.edges, is_waiting, random)
            self._remove(is_chosen)
            is_waiting = is_waiting & ~is_chosen

    def fill_in(self, chance: Array, earned: Array | None = None) -> None:
        """Complete `chance`, shaped (set of values, edge), in which only the first edges have their values yet.

        `earned`, shaped (1, edge), has the chances times the mean amounts, and is completed likewise.
        """
        for step in self._steps:
            onward = chance[:, step.leaving]
            exit_chance = np.ones((len(chance), len(step.nodes)), chance.dtype)
            if len(step.loops):
                sums = np.add.reduceat(onward, run_starts(step.owner), axis=1)
                exit_chance[:, step.loop_owner] = sums[:, step.loop_owner]
                is_trapped = (exit_chance == 0).any(axis=0)
                if is_trapped.any():
                    raise Trapped(int(step.nodes[is_trapped.argmax()]))
                onward = onward / exit_chance[:, step.owner]
            if not len(step.starts):
                continue

            inward = chance[:, step.entering]
            chance[:, step.made] = np.add.reduceat(inward * onward[:, step.onward], step.starts, axis=1)
            if earned is not None:
                in_loops = np.zeros_like(exit_chance)
                np.add.at(in_loops[0], step.loop_owner, earned[0, step.loops])
                later = (earned[:, step.leaving] + in_loops[:, step.owner] * onward) / exit_chance[:, step.owner]
                by_pair = earned[:, step.entering] * onward[:, step.onward] + inward * later[:, step.onward]
                earned[:, step.made] = np.add.reduceat(by_pair, step.starts, axis=1)

    def _remove(self, is_chosen: Array) -> None:
        """Note the step that removes the chosen nodes, and replace their edges by the joined ones."""
        tails, heads, numbers = self.edges
        is_from_chosen = is_chosen[tails]
        is_to_chosen = is_chosen[heads]
        entering = np.flatnonzero(is_to_chosen & ~is_from_chosen)
        loops = np.flatnonzero(is_from_chosen & is_to_chosen)
        leaving = np.flatnonzero(is_from_chosen & ~is_to_chosen)
        leaving = leaving[np.argsort(tails[leaving], kind="stable")]
        self._count_work(entering, leaving)

        # Join each entering edge with each one that leaves its head. Pairs with the same two ends make one new edge.
        inward, onward = matches(heads[entering], tails[leaving])
        ends = tails[entering][inward] * self._node_count + heads[leaving][onward]
        order = np.argsort(ends, kind="stable")
        starts = run_starts(ends[order])
        new_tails, new_heads = np.divmod(ends[order[starts]], self._node_count)

        nodes = np.flatnonzero(is_chosen)
        step = _Step(
            nodes=nodes,
            leaving=numbers[leaving],
            owner=np.searchsorted(nodes, tails[leaving]),
            loops=numbers[loops],
            loop_owner=np.searchsorted(nodes, tails[loops]),
            entering=numbers[entering][inward[order]],
            onward=onward[order],
            starts=starts,
            made=slice(self.count, self.count + len(starts)),
        )
        self._steps.append(step)
        stays = ~(is_from_chosen | is_to_chosen)
        self.edges = Edges(
            tails=np.append(tails[stays], new_tails),
            heads=np.append(heads[stays], new_heads),
            numbers=np.append(numbers[stays], self.count + np.arange(len(starts))),
        )
        self.count += len(starts)

    def _count_work(self, entering: Array, leaving: Array) -> None:
        """Add the work of joining the edges at these positions, and raise at the limit before any is joined."""
        tails, heads, _ = self.edges
        ways_out = np.bincount(tails[leaving], minlength=self._node_count)
        self._work += int(ways_out[heads[entering]].sum()) + len(tails) // _EDGES_PASSED_PER_JOIN
        if self._work > limits.INSTANT_WAYS:
            message = f"there are more ways through the instant choices than the limit of {limits.INSTANT_WAYS:,}"
            raise fault(message, None, "make fewer choices in a row, or give some of them a rate")


def run_starts(values: Array) -> Array:
    """Return the position at which each run of equal values starts. None of them may be negative."""
    return np.flatnonzero(np.diff(values, prepend=-1))


def _independent_nodes(edges: Edges, is_waiting: Array, random: np.random.Generator) -> Array:
    """Choose waiting nodes with no edge between them, to be removed together.

    Best are those that no other waiting node leads to, then those whose removal adds the fewest edges. Ties are broken
    at random, so that a long chain loses a share of its nodes in every step, and not just one.
    """
    tails, heads, _ = edges
    size = len(is_waiting)
    is_no_loop = tails != heads
    is_between_waiting = is_waiting[tails] & is_waiting[heads] & is_no_loop
    fan_in = np.bincount(heads[is_no_loop], minlength=size)
    fan_out = np.bincount(tails[is_no_loop], minlength=size)
    added_edges = np.maximum(fan_in * fan_out - fan_in - fan_out, 0)
    cost = added_edges + random.random(size)
    has_no_waiting_predecessor = np.bincount(heads[is_between_waiting], minlength=size) == 0
    cost[has_no_waiting_predecessor] = -1

    # Take all that cost about as little as the cheapest, and then drop the dearer end of each edge between two.
    least_cost = max(cost[is_waiting].min(), 0)
    is_chosen = is_waiting & (cost <= 2 * least_cost + 1)
    dearer_end = np.where(cost[tails] > cost[heads], tails, heads)
    is_chosen[dearer_end[is_between_waiting]] = False
    return np.asarray(is_chosen)
