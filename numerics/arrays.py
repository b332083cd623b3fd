"""The array type, and operations on arrays that numpy lacks or does slowly."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
"""An array of any shape and type. Docstrings give the shapes."""


def distinct(values: Array, in_runs: bool = False) -> Array:
    """Return the distinct values, sorted. numpy's `unique` hashes integers, which is several times slower.

    Values `in_runs` are a few sorted sequences, which merge faster still.

    >>> distinct(np.array([3, 1, 3])).tolist()
    [1, 3]
    """
    ordered = np.sort(values, stable=in_runs)
    if not len(ordered):
        return ordered
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    return np.asarray(ordered[is_new])


def among(values: Array, known: Array) -> Array:
    """Tell for each value whether it stands in the sorted array `known`."""
    if not len(known):
        return np.zeros(len(values), bool)
    nearest = np.minimum(np.searchsorted(known, values), len(known) - 1)
    return np.asarray(known[nearest] == values, bool)


def matches(wanted: Array, keys: Array) -> tuple[Array, Array]:
    """Return every pair of positions (i, j) with wanted[i] == keys[j], as two arrays. The keys must be sorted.

    >>> [positions.tolist() for positions in matches(np.array([7, 5]), np.array([5, 7, 7]))]
    [[0, 0, 1], [1, 2, 0]]
    """
    first = np.searchsorted(keys, wanted)
    counts = np.searchsorted(keys, wanted, "right") - first
    return in_ranges(first, counts)


def in_ranges(first: Array, counts: Array) -> tuple[Array, Array]:
    """Return every pair (i, j) with first[i] <= j < first[i] + counts[i], in order, as two arrays."""
    owners = np.repeat(np.arange(len(first)), counts)
    pairs_before = np.cumsum(counts) - counts
    members = np.arange(len(owners)) + np.repeat(first - pairs_before, counts)
    return owners, members


def scatter(places: Array, values: Array, size: int) -> Array:
    """Sum each row of values into the given places, of which a row of the result has `size`.

    >>> scatter(np.array([2, 0, 2]), np.array([[1.0, 2.0, 4.0]]), 3).tolist()
    [[2.0, 0.0, 5.0]]
    """
    rows = len(values)
    if rows > 1:
        row_starts = size * np.arange(rows)
        places = (places + row_starts[:, None]).ravel()
    return np.bincount(places, values.ravel(), rows * size).reshape(-1, size)
