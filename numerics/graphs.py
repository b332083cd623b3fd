"""Directed graphs given as arrays of sources and targets.

scipy.sparse is imported where it is used, since checking or drawing a model needs none of it.
"""

from typing import TYPE_CHECKING

import numpy as np

from regenpoint.numerics.arrays import Array

if TYPE_CHECKING:
    from regenpoint.numerics.sparse import Sparse


def adjacency(source: Array, target: Array, size: int) -> "Sparse":
    """Return the matrix that is true in row i and column j if an edge leads from node i to node j."""
    from scipy.sparse import csr_array

    marks = np.ones(len(source), bool)
    return csr_array((marks, (source, target)), shape=(size, size))


def reached(source: Array, target: Array, size: int, starts: Array) -> Array:
    """Tell for each node whether the edges lead to it from one of the starts, which count as reached."""
    from scipy.sparse.csgraph import breadth_first_order

    # scipy searches from one node only, so an extra node leads to all the starts.
    hub = size
    source = np.append(source, np.full(len(starts), hub, source.dtype))
    target = np.append(target, starts.astype(target.dtype))
    visited = breadth_first_order(adjacency(source, target, size + 1), hub, return_predecessors=False)

    is_reached = np.zeros(size + 1, bool)
    is_reached[visited] = True
    return is_reached[:size]


def closed_classes(graph: "Sparse") -> Array:
    """Return for each node the number of its closed class, counting from 0, or −1 if it is transient.

    A closed class is a set of nodes that all lead to one another, and to no other.
    """
    from scipy.sparse.csgraph import connected_components

    count, component_of = connected_components(graph, connection="strong")
    is_closed = np.ones(count, bool)
    if count > 1:
        tails = np.repeat(component_of, np.diff(graph.indptr))
        leaves_component = tails != component_of[graph.indices]
        is_closed[tails[leaves_component]] = False
    class_of_component = np.where(is_closed, np.cumsum(is_closed) - 1, -1)
    return np.asarray(class_of_component[component_of])
