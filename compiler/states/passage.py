"""Passing through the states that are left at once, so that no solver has to know of them.

A transition into such a state becomes one for each state in which the instant choices can end, with its weight times
the chance of that ending. The chances come from removing the instant states from the graph, as elimination.py does.

Ways that restart different clocks must stay apart, so a *node* of that graph is a state together with the set of clocks
restarted so far. With n such sets, it has the number state · n + set. Past these nodes come the *entries*: one for each
state, with a sure edge into it. What is left of an entry's edges in the end says where its state's choices lead.

Edge 0 is a constant one. The instant transitions follow, each once for each set, and then the entries' edges.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.states.elimination import Edges, Elimination, Trapped, run_starts
from regenpoint.compiler.states.layout import INSTANT, NO_KEYS, RATE, Layout
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array, among, distinct, matches
from regenpoint.numerics.graphs import reached


class Endless(Exception):
    """At these values the choices from this state never end."""

    def __init__(self, state: int) -> None:
        self.state = state


class _Restarts(NamedTuple):
    """The sets of clocks that a way through the instant choices can restart."""

    sets: list[frozenset[int]]
    """The first is empty."""
    after: Array
    """Shaped (instant transition, set): the number of the set once that transition has added its own clocks."""


class _Endings(NamedTuple):
    """Every way in which entering a state can end, sorted by that state. One that takes time "ends" in itself."""

    entered: Array
    nodes: Array
    """Where each ends."""
    edges: Array
    """The edge that has its chance."""


class Passage:
    """The way from a layout with instant states to one that passes through them."""

    def __init__(self, written: Layout) -> None:
        is_choice = written.trigger == INSTANT
        self._written = written
        self._choices = np.flatnonzero(is_choice)
        self._is_instant = np.bincount(written.source[is_choice], minlength=written.size) > 0
        self._restarts = _restarts(written, self._choices)
        self._set_count = len(self._restarts.sets)

        # The transitions with which a passage can begin. An instant initial state stays, as the start.
        beginnings = np.flatnonzero(~is_choice | (written.source == written.initial))
        targets = written.target[beginnings]
        self._elimination = self._eliminated(distinct(targets[self._is_instant[targets]]))
        self._endings = self._sorted_endings()
        beginning, ending = matches(targets, self._endings.entered)
        self._edges = self._endings.edges[ending]

        self.first: Array = beginnings[beginning]
        """For each new transition, the written one with which it begins."""
        self.layout = self._layout(self._endings.nodes[ending])
        """It has the same states, but the instant ones are cut off."""

    def chances(self, weight: Array) -> Array:
        """Return the chance of each new transition's ending, from the written weights.

        Both are shaped (set of values, transition).
        """
        chance = self._first_chances(weight)
        self._fill_in(chance)
        return np.asarray(chance[:, self._edges])

    def expected(self, weight: Array, amounts: Array) -> Array:
        """Return for each new transition the expected sum of the amounts of the written ones that follow its first.

        `weight` and `amounts` have one number for each written transition.
        """
        chance = self._first_chances(weight[None])
        earned = np.zeros(chance.shape, weight.dtype)
        choice_edges = self._choice_edges
        earned[:, choice_edges] = chance[:, choice_edges] * np.repeat(amounts[self._choices], self._set_count)
        self._fill_in(chance, earned)

        endings = self._endings
        starts = run_starts(endings.entered)
        by_state = np.zeros(self._written.size, weight.dtype)
        by_state[endings.entered[starts]] = np.add.reduceat(earned[0, endings.edges], starts)
        return np.asarray(by_state[self._written.target[self.first]])

    @property
    def _choice_edges(self) -> slice:
        """The numbers of the edges that stand for the instant transitions."""
        return slice(1, 1 + len(self._choices) * self._set_count)

    def _first_chances(self, weight: Array) -> Array:
        """Return the chances, shaped (set of values, edge), of the edges that exist before any node is removed."""
        chance = np.ones((len(weight), self._elimination.count), weight.dtype)
        chance[:, self._choice_edges] = np.repeat(weight[:, self._choices], self._set_count, axis=1)
        return chance

    def _fill_in(self, chance: Array, earned: Array | None = None) -> None:
        """Work out the values of the other edges, or raise Endless."""
        try:
            self._elimination.fill_in(chance, earned)
        except Trapped as trapped:
            raise Endless(trapped.node // self._set_count) from None

    def _eliminated(self, entered: Array) -> Elimination:
        """Plan the removal of the instant states' nodes. `entered` has those states that need an entry."""
        written = self._written
        set_count = self._set_count
        choice_tails = written.source[self._choices, None].astype(np.int64) * set_count + np.arange(set_count)
        choice_heads = written.target[self._choices, None].astype(np.int64) * set_count + self._restarts.after
        tails = np.append(choice_tails, written.size * set_count + entered)
        heads = np.append(choice_heads, entered.astype(np.int64) * set_count)
        is_removed = np.append(np.repeat(self._is_instant, set_count), np.zeros(written.size, bool))
        return Elimination(Edges(tails, heads, 1 + np.arange(len(tails))), 1 + len(tails), is_removed)

    def _sorted_endings(self) -> _Endings:
        """Gather the edges that are left, which lead from the entries, and the endings of the states that take time."""
        edges = self._elimination.edges
        first_entry = self._written.size * self._set_count
        lasting = np.flatnonzero(~self._is_instant)
        entered = np.append(edges.tails - first_entry, lasting)
        nodes = np.append(edges.heads, lasting * self._set_count)
        numbers = np.append(edges.numbers, np.zeros_like(lasting))
        order = np.argsort(entered, kind="stable")
        return _Endings(entered[order], nodes[order], numbers[order])

    def _layout(self, end_nodes: Array) -> Layout:
        """Return the new layout, given the node in which each of its transitions ends."""
        written = self._written
        target, restart_set = np.divmod(end_nodes, self._set_count)
        resets = [NO_KEYS, written.carried(written.resets, self.first)]
        for number, clocks in enumerate(self._restarts.sets):
            resets += [written.keys(np.flatnonzero(restart_set == number), clock) for clock in clocks]
        return written.copied(
            np.arange(written.size),
            self.first,
            status=np.where(self._is_instant, 0, written.status).astype(np.int8),
            source=written.source[self.first],
            target=target.astype(np.int32),
            trigger=np.where(written.trigger == INSTANT, RATE, written.trigger)[self.first],
            held=written.held[~self._is_instant[written.key_rows(written.held)]],
            resets=distinct(np.concatenate(resets)),
            timed=self._timed(),
            starts_at_once=written.starts_at_once or bool(self._is_instant[written.initial]),
        )

    def _timed(self) -> Array:
        """Return the new transitions whose own weight depends on the time, or that may pass a choice which does.

        The choice of the initial state is made at the time 0, and so is not among them.
        """
        written = self._written
        if not len(written.timed):
            return NO_KEYS
        choices = self._choices
        choosing_by_time = written.source[choices[among(choices, written.timed)]]
        leads_there = reached(written.target[choices], written.source[choices], written.size, choosing_by_time)
        is_timed = among(self.first, written.timed) | leads_there[written.target[self.first]]
        return np.flatnonzero(is_timed & ~self._is_instant[written.source[self.first]])


def _restarts(written: Layout, choices: Array) -> _Restarts:
    """Find the sets of clocks that these instant transitions can restart, one after another."""
    restarted_by: dict[int, frozenset[int]] = {}
    positions, clocks = written.pairs(written.carried(written.resets, choices))
    for position, clock in zip(positions.tolist(), clocks.tolist(), strict=True):
        restarted_by[position] = restarted_by.get(position, frozenset()) | {clock}

    additions = set(restarted_by.values())
    sets = _unions(additions)
    after_addition = {addition: [sets.index(before | addition) for before in sets] for addition in additions}
    after = np.tile(np.arange(len(sets)), (len(choices), 1))
    for position, addition in restarted_by.items():
        after[position] = after_addition[addition]
    return _Restarts(sets, after)


def _unions(additions: set[frozenset[int]]) -> list[frozenset[int]]:
    """Return every union of some of these sets of clocks, starting with the empty one."""
    unions: list[frozenset[int]] = [frozenset()]
    for known in unions:  # The list grows as it is read.
        new = {known | addition for addition in additions} - set(unions)
        unions += sorted(new, key=sorted)
        if len(unions) > limits.RESTART_SETS:
            hint = "put `restart` on the transitions that lead into them"
            raise fault(f"the instant choices restart more than {limits.RESTART_SETS} sets of clocks", None, hint)
    return unions
