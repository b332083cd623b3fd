"""Numbering the states from the initial one outward, as `number states outward` asks."""

import numpy as np

from regenpoint.compiler.states.structure import Transitions
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency


def numbered_outward(transitions: Transitions, size: int, initial: int) -> tuple[Array, Transitions]:
    """Return the old number of each state in the new order, and the transitions between the new numbers.

    The order is that of a breadth-first search, in which the successors of one state keep their old order. Each group
    of transitions is again in the order of its sources.
    """
    from scipy.sparse.csgraph import breadth_first_order

    graph = adjacency(transitions.source, transitions.target, size)
    reached = breadth_first_order(graph, initial, return_predecessors=False)
    order = np.append(reached, np.setdiff1d(np.arange(size), reached))
    new_numbers = np.argsort(order).astype(transitions.source.dtype)

    source = new_numbers[transitions.source]
    target = new_numbers[transitions.target]
    groups = np.repeat(np.arange(len(transitions.groups)), np.diff(transitions.offsets))
    by_source = np.lexsort((source, groups))
    return order, transitions._replace(source=source[by_source], target=target[by_source])
