"""The type of a large sparse matrix of rates, and its layers and factors."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import SuperLU, splu

from regenpoint.numerics.arrays import Array

# In quotes, since these classes take type arguments only in scipy's stubs and its newest releases.
Sparse: TypeAlias = "csr_array[Any, tuple[int, int]]"
"""A sparse matrix that is stored row by row."""
SparseByColumn: TypeAlias = "csc_array[Any]"
"""A sparse matrix that is stored column by column, as the transpose of a `Sparse` is."""
Factors: TypeAlias = "SuperLU[Any]"
"""The LU factors of a sparse matrix."""

# A chain's factors have few columns of one pattern, so SuperLU is told not to pad any, and to take few at a time.
_COLUMNS_TO_RELAX = 1
_COLUMNS_IN_A_PANEL = 4


def factorised(matrix: "Sparse | SparseByColumn", is_ordered: bool = False) -> Factors:
    """Factorise an M-matrix without pivoting, which it does not need and which would cost small components digits.

    Finding a good order takes most of the time. The result's `perm_c` has each state's place in it, and a matrix that
    `is_ordered` so already is taken as it is.
    """
    order: Literal["NATURAL", "MMD_AT_PLUS_A"] = "NATURAL" if is_ordered else "MMD_AT_PLUS_A"
    return splu(
        matrix.tocsc(),
        order,
        diag_pivot_thresh=0,
        relax=_COLUMNS_TO_RELAX,
        panel_size=_COLUMNS_IN_A_PANEL,
        options={"SymmetricMode": True},
    )


class Layers(NamedTuple):
    """States by their distance from a start: layer k is order[edges[k]:edges[k + 1]]."""

    order: Array
    edges: Array


def layers(rates: Sparse, start: int = 0, most: float = np.inf) -> Layers:
    """Sort the states into at most `most` layers. Those that are further away, or cut off, form one more."""
    size = rates.shape[0]
    order, parents = breadth_first_order(rates, start)
    rank = np.full(size, -1, np.int64)
    rank[order] = np.arange(len(order))

    # The parents' ranks rise along the order, and a layer ends with the last child of the layer before it.
    parent_ranks = rank[parents[order[1:]]]
    edges = [0, 1]
    while edges[-1] < len(order) and len(edges) <= most:
        children = int(np.searchsorted(parent_ranks, edges[-1]))
        edges.append(1 + children)

    if edges[-1] < size:
        order = np.append(order, np.flatnonzero(rank < 0))
        edges.append(size)
    return Layers(order, np.array(edges))
