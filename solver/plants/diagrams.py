"""Decision diagrams over independent inputs, and the chances that pass through them.

Each input is in one of a few classes. A node asks one input for its class, and passes on to a node of a later input or
to a terminal. The chance of reaching a node is the sum, over the edges into it, of the chance of their source times
that of their class. Only products of positive numbers are added, and no chance is taken as one minus another. So the
relative error is at most the sum of those of the inputs, however small the result is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge

_MOST_PAIRS = 30_000_000
"""A limit on the memory for following changes: the pairs of nodes at one input, times its classes."""


class Flows(NamedTuple):
    """How often something changes from one class to another, per unit time. Each array has an entry for each change."""

    before: Array
    after: Array
    amount: Array

    def merged(self) -> "Flows":
        """Return the flows with equal changes added up, and without those that change nothing."""
        is_change = (self.before != self.after) & (self.amount > 0)
        width = int(self.after.max(initial=0)) + 1
        keys = self.before[is_change].astype(np.int64) * width + self.after[is_change]
        distinct, position = np.unique(keys, return_inverse=True)
        amounts = np.bincount(position, self.amount[is_change], len(distinct))
        return Flows(distinct // width, distinct % width, amounts)

    def chosen(self, which: Array) -> "Flows":
        """Return some of the flows."""
        return Flows(*(column[which] for column in self))

    @classmethod
    def joined(cls, groups: Sequence["Flows"]) -> "Flows":
        """Return the flows of all the groups."""
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


NO_FLOWS = Flows(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class Diagram:
    """Nodes in levels, one for each input. They are numbered level by level, and the terminals come last."""

    def __init__(self, tables: list[Array], terminals: int, root: int = 0) -> None:
        self.tables = tables
        """For each level, the successor of each node for each class, shaped (node, class)."""
        self.root = root
        self._starts = np.cumsum([0, *map(len, tables)]).tolist()
        self.first_terminal: int = self._starts[-1]
        self.size = self.first_terminal + terminals
        self.edges = sum(table.size for table in tables)

    def reach(self, chances: Sequence[Array]) -> Array:
        """Return the chance of passing each node, shaped (node, time), from those of each input's classes."""
        columns = chances[0].shape[1]
        reach = np.zeros((self.size, columns))
        reach[self.root] = 1
        for level, (table, of_classes) in enumerate(zip(self.tables, chances, strict=True)):
            along_edges = reach[self._nodes(level), None, :] * of_classes
            # `add.at` is many times as fast on a flat array.
            positions = table[:, :, None] * columns + np.arange(columns)
            np.add.at(reach.reshape(-1), positions.ravel(), along_edges.ravel())
        return reach

    def outcomes(self, chances: Sequence[Array]) -> Array:
        """Return the chance of each terminal, shaped (terminal, time)."""
        return self.reach(chances)[self.first_terminal :]

    def expected(self, chances: Sequence[Array], worth: Array) -> Array:
        """Return for each node the expected worth of the terminal that it leads to. Each class has a single chance."""
        expected = np.zeros(self.size)
        expected[self.first_terminal :] = worth
        for level in reversed(range(len(self.tables))):
            expected[self._nodes(level)] = expected[self.tables[level]] @ chances[level]
        return expected

    def given_each_class(self, chances: Sequence[Array], worth: Array) -> list[Array]:
        """Return for each input the expected worth of the outcome, given that the input is in each of its classes."""
        reach = self.reach([of_classes[:, None] for of_classes in chances])[:, 0]
        expected = self.expected(chances, worth)
        level_of = np.searchsorted(self._starts, np.arange(self.size), "right") - 1
        # By the level at which they end, the worth of the paths that have been followed so far.
        ending = np.zeros(len(self.tables) + 1)
        ending[level_of[self.root]] = expected[self.root]

        given = []
        for level, table in enumerate(self.tables):
            along_edges = reach[self._nodes(level), None] * expected[table]
            passing_by = ending[level + 1 :].sum()
            given.append(along_edges.sum(axis=0) + passing_by)
            np.add.at(ending, level_of[table], along_edges * chances[level])
        return given

    def gain_of_each_class(self, chances: Sequence[Array], worth: Array) -> list[Array]:
        """Return the same less a constant for each input, so that a tiny difference of classes keeps its digits."""
        reach = self.reach([of_classes[:, None] for of_classes in chances])[:, 0]
        expected = self.expected(chances, worth - worth.min())
        shortfall = self.expected(chances, worth.max() - worth)
        gains = []
        for level, table in enumerate(self.tables):
            # Of the worth and of what it lacks, the smaller has the more digits.
            is_low = (expected <= shortfall)[self._nodes(level), None]
            by_class = np.where(is_low, expected[table], -shortfall[table])
            gains.append(reach[self._nodes(level)] @ (by_class - by_class.min(axis=1, keepdims=True)))
        return gains

    def flows(self, chances: Sequence[Array], of_inputs: Sequence[Flows]) -> Flows:
        """Return how often the outcome changes from one terminal to another, if only one input changes at a time.

        A change of an input splits the path at its level into the one before and the one after. The two are followed
        together through the later inputs, which they find in the same classes. If they meet again, nothing has changed.
        """
        reach = self.reach([of_classes[:, None] for of_classes in chances])[:, 0]
        pairs = NO_FLOWS
        for level, (table, changes) in enumerate(zip(self.tables, of_inputs, strict=True)):
            is_here = np.minimum(pairs.before, pairs.after) < self._starts[level + 1]
            if (np.count_nonzero(is_here) + len(table)) * max(len(changes.amount), table.shape[1]) > _MOST_PAIRS:
                raise TooLarge("the decision diagram is too large to follow each failure through it")
            continued = self._continued(pairs.chosen(is_here), level, chances[level])
            amounts = reach[self._nodes(level), None] * changes.amount
            split = Flows(table[:, changes.before].ravel(), table[:, changes.after].ravel(), amounts.ravel())
            pairs = Flows.joined([pairs.chosen(~is_here), continued, split]).merged()
        return Flows(pairs.before - self.first_terminal, pairs.after - self.first_terminal, pairs.amount)

    def _continued(self, pairs: Flows, level: int, of_classes: Array) -> Flows:
        """Return pairs of nodes after a level, for each of its classes. A node of a later level stays where it is."""
        table = self.tables[level]
        successors = []
        for nodes in (pairs.before, pairs.after):
            rows = nodes - self._starts[level]
            is_here = rows < len(table)
            following = np.repeat(nodes[:, None], table.shape[1], axis=1)
            following[is_here] = table[rows[is_here]]
            successors.append(following.ravel())
        before, after = successors
        return Flows(before, after, (pairs.amount[:, None] * of_classes).ravel())

    def _nodes(self, level: int) -> slice:
        """Return the numbers of the nodes of a level."""
        return slice(self._starts[level], self._starts[level + 1])
