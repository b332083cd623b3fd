"""The order in which a sweep solves the states, and which of them it solves together."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from regenpoint.compiler.states.layout import RATE, Layout
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency

_MOST_JOINED = 6
"""States that are solved together need a matrix over them for each entry of their tensors, so they must be few."""


class Seat(NamedTuple):
    """Where a state stands in a sweep."""

    group: int
    member: int


class SweepOrder:
    """The states in groups, breadth first from the initial state. Every state must be reachable.

    States form one group if constant rates join them in a small circle, with all ages kept. Any other state is a group
    by itself. The `rejuvenating` transitions make some clock younger.
    """

    def __init__(self, layout: Layout, rejuvenating: Collection[int]) -> None:
        self._layout = layout
        self._rejuvenating = rejuvenating
        self.present = [layout.clocks_of(layout.present, state) for state in range(layout.size)]
        """For each state, the clocks that run or are held. They are the axes of its tensor."""
        self.kept = [layout.clocks_of(layout.kept, transition) for transition in range(len(layout.source))]
        """For each transition, the clocks that keep their ages."""

        keeps_all = np.array([self._keeps_all_ages(transition) for transition in range(len(layout.source))], bool)
        may_join = keeps_all & (layout.trigger == RATE)
        self.groups = self._grouped(may_join)
        self.seats: dict[int, Seat] = {}
        for group, states in enumerate(self.groups):
            for member, state in enumerate(states):
                self.seats[state] = Seat(group, member)

        group_of = np.array([self.seats[state].group for state in range(layout.size)])
        stays_in_group = group_of[layout.source] == group_of[layout.target]
        self.is_loop: Array = keeps_all & (layout.source == layout.target)
        """For each transition, whether it changes neither the state nor any age."""
        self.is_inner: Array = self.is_loop | (may_join & stays_in_group)
        """For each transition, whether it is part of its group's own balance, and so no flow between groups."""

    def leads_back(self, source: int, target: int) -> bool:
        """Tell whether the target of a flow has been solved by the time that the flow is known."""
        return self.seats[target].group <= self.seats[source].group

    def _keeps_all_ages(self, transition: int) -> bool:
        """Tell whether no clock ends, starts or is made younger in a transition."""
        if transition in self._rejuvenating:
            return False
        before = self.present[int(self._layout.source[transition])]
        after = self.present[int(self._layout.target[transition])]
        return before == self.kept[transition] == after

    def _grouped(self, may_join: Array) -> list[list[int]]:
        """Return the groups in the order of a sweep, given the transitions that may join states."""
        layout = self._layout
        has_clocks = np.array([bool(clocks) for clocks in self.present])
        # A minimal repair gives its state modes of its own, which a group could not share.
        is_repairing = np.isin(np.arange(layout.size), layout.source[layout.minimal_repairs])
        joins = may_join & (has_clocks & ~is_repairing)[layout.source]
        joining_graph = adjacency(layout.source[joins], layout.target[joins], layout.size)
        circle_of = connected_components(joining_graph, connection="strong")[1]

        # Each state of a circle that is too large gets a label of its own.
        is_small = np.bincount(circle_of)[circle_of] <= _MOST_JOINED
        label_of = np.where(is_small, circle_of, -1 - np.arange(layout.size)).tolist()

        graph = adjacency(layout.source, layout.target, layout.size)
        groups: dict[int, list[int]] = {}
        for state in breadth_first_order(graph, layout.initial, return_predecessors=False).tolist():
            groups.setdefault(label_of[state], []).append(state)
        return list(groups.values())
