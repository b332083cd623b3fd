"""The recurrence yₙ = gₙ + Σₘ Kₘ yₙ₋ₘ, solved cell after cell. Each Kₘ has a small block for some pairs of nodes.

Every block is applied by itself, so each node's values have rounding errors relative to what flows into that node at
that time. A risk of 1e-25 therefore keeps its digits beside values of order one.

Summing over the whole past takes time quadratic in the number of cells. Where that is too much, the lags from b up to
2b are applied to each finished run of b cells by one fast Fourier transform, for b = 64, 128, …. The rounding errors
are then relative to the largest value in the run. They differ from grid to grid, so the error estimate sees them.
For such uses of the transform, see Baker and Derakhshan, J. Comput. Appl. Math. 20 (1987) 5–24.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import Factors, Sparse, factorised

_SHORTEST_RUN = 64
"""Shorter lags are always applied directly. A smaller number would mean more transforms, each too short to pay."""
_DIRECT_WORK = 3e8
"""All lags are applied directly if that takes no more multiplications than this: a few tenths of a second."""
_DENSE_NODES = 100
"""Up to this many nodes, 1 − K₀ is inverted as a dense matrix."""

# A dense product is about four times faster for each entry, and saves the time of 30,000 in each call.
_DENSE_SPEEDUP = 4
_SPARSE_OVERHEAD = 30_000


class Link(NamedTuple):
    """The blocks by which the values of the node `head` feed those of the node `tail`."""

    tail: int
    head: int
    kernel: Array
    """Shaped (lag, degree, degree)."""

    def lags(self) -> Array:
        """Return the lags from 1 on whose blocks are not zero."""
        return np.flatnonzero(self.kernel[1:].any(axis=(1, 2))) + 1


class Recurrence:
    """The Kₘ. `leaks[i]` is 1 − ΣⱼK₀ᵢⱼ, found without subtraction; it stands in for K₀'s block from i to itself."""

    def __init__(self, links: list[Link], leaks: Array) -> None:
        self._links = links
        self._leaks = leaks
        self._nodes, self._degrees = leaks.shape[:2]
        self._size = self._nodes * self._degrees

    def solve(self, given: Array) -> Array:
        """Return the yₙ from the gₙ, both shaped (cell, node, degree, column). It overwrites its argument."""
        cells = len(given)
        columns = given.shape[-1]
        lags = [link.lags() for link in self._links]
        longest = max((int(own_lags.max(initial=1)) for own_lags in lags), default=1)
        direct_work = sum(map(len, lags)) * self._degrees**2 * cells * columns
        near = longest if direct_work <= _DIRECT_WORK else min(longest, _SHORTEST_RUN - 1)
        history = self._history_matrix(lags, near)
        bands = self._bands(near, longest)

        # The cells stand one below another, after `near` cells of zeros, so that a cell's recent past is one slice.
        size = self._size
        stacked = np.zeros(((near + cells) * size, columns))
        solution = stacked[near * size :].reshape(given.shape)
        flat_given = given.reshape(cells, size, columns)
        solve_cell = self._cell_solver()
        for cell in range(cells):
            if cell > 0 and cell % _SHORTEST_RUN == 0:
                for band in bands:
                    band.pass_on(solution[:cell], given[cell:])
                progress(f"stepping through {cells:,} cells of time", cell / cells)
            start = (near + cell) * size
            stacked[start : start + size] = solve_cell(flat_given[cell] + history @ stacked[cell * size : start])
        return solution

    def visits_from(self, node: int) -> Array:
        """Return the size of each block of (1 − K₀)⁻¹ in a node's row: about its visits to each within one cell."""
        unit = np.eye(self._size, self._degrees, -node * self._degrees)
        rows = self._solve_transposed(unit)
        return np.asarray(np.abs(rows).reshape(self._nodes, -1).max(axis=1))

    def _solve_transposed(self, columns: Array) -> Array:
        """Apply the transpose of (1 − K₀)⁻¹."""
        if self._nodes <= _DENSE_NODES:
            return np.asarray(self._inverse.T @ columns)
        return np.asarray(self._factors.solve(columns, "T"))  # type: ignore[call-overload]  # The stubs lack `trans`.

    def _cell_solver(self) -> Callable[[Array], Array]:
        """Return the function that applies (1 − K₀)⁻¹."""
        if self._nodes <= _DENSE_NODES:
            return self._inverse.dot
        return self._factors.solve

    @cached_property
    def _inverse(self) -> Array:
        """(1 − K₀)⁻¹, by the elimination of chains/elimination.py with blocks for numbers.

        The tableau is [K₀, the leaks, 1]. Each pivot is the sum of the node's leak and of its blocks to the nodes that
        are left, never a difference.
        """
        size = self._size
        degrees = self._degrees
        tableau = np.hstack([np.zeros((size, size)), self._leaks.reshape(size, degrees), np.eye(size)])
        for tail, head, kernel in self._links:
            tableau[self._rows_of(tail), self._rows_of(head)] = kernel[0]

        for node in range(self._nodes):
            own = self._rows_of(node)
            later = slice(own.stop, None)
            ways_out = tableau[own, own.stop : size + degrees]
            pivot = ways_out.reshape(degrees, -1, degrees).sum(axis=1)
            tableau[own, later] = np.linalg.solve(pivot, tableau[own, later])
            tableau[own, own] = 0
            fed_rows = np.flatnonzero(tableau[:, own].any(axis=1))
            tableau[fed_rows, later] += tableau[fed_rows, own] @ tableau[own, later]
        return np.ascontiguousarray(tableau[:, size + degrees :])

    @cached_property
    def _factors(self) -> Factors:
        """The sparse LU of 1 − K₀, for many nodes. It needs no pivoting, which would mix rows of very unlike sizes."""
        moves = [link for link in self._links if link.tail != link.head]
        diagonal = self._leaks.copy()
        for move in moves:
            diagonal[move.tail] += move.kernel[0]

        rows = np.array([*(move.tail for move in moves), *range(self._nodes)])
        columns = np.array([*(move.head for move in moves), *range(self._nodes)])
        blocks = np.array([*(-move.kernel[0] for move in moves), *diagonal])
        return factorised(self._of_blocks(rows, columns, blocks, self._size))

    def _history_matrix(self, lags: list[Array], near: int) -> "Array | Sparse":
        """Return [K_near … K₂ K₁], to be applied to the last cells in their order. `lags` has those of each link."""
        rows = [np.zeros(0, int)]
        columns = [np.zeros(0, int)]
        blocks = [np.zeros((0, self._degrees, self._degrees))]
        for link, own_lags in zip(self._links, lags, strict=True):
            near_lags = own_lags[own_lags <= near]
            rows.append(np.full(len(near_lags), link.tail))
            columns.append((near - near_lags) * self._nodes + link.head)
            blocks.append(link.kernel[near_lags])

        width = near * self._size
        matrix = self._of_blocks(np.concatenate(rows), np.concatenate(columns), np.concatenate(blocks), width)
        if self._size * width < _DENSE_SPEEDUP * matrix.nnz + _SPARSE_OVERHEAD:
            return matrix.toarray()
        return matrix

    def _bands(self, near: int, longest: int) -> list["_Band"]:
        """Return the bands that hold the lags after the near ones."""
        bands = []
        length = _SHORTEST_RUN
        while near < length <= longest:
            links = [link for link in self._links if link.kernel[length : 2 * length].any()]
            if links:
                bands.append(_Band(links, length))
            length *= 2
        return bands

    def _rows_of(self, node: int) -> slice:
        """Return the rows, or the columns, of a node's blocks."""
        return slice(node * self._degrees, (node + 1) * self._degrees)

    def _of_blocks(self, rows: Array, columns: Array, blocks: Array, width: int) -> Sparse:
        """Return the matrix of some width that has these blocks. Their rows and columns are counted in blocks."""
        within_block = np.arange(self._degrees)
        entry_rows, entry_columns = np.broadcast_arrays(
            rows[:, None, None] * self._degrees + within_block[:, None],
            columns[:, None, None] * self._degrees + within_block,
        )
        return coo_array((blocks.ravel(), (entry_rows.ravel(), entry_columns.ravel())), (self._size, width)).tocsr()


class _Band:
    """The lags from some length up to twice that, which are applied to runs of that many cells at once."""

    def __init__(self, links: list[Link], length: int) -> None:
        from scipy import fft

        links = sorted(links, key=lambda link: link.tail)
        spectra = [fft.rfft(link.kernel[length : 2 * length], 2 * length, axis=0) for link in links]
        self._length = length
        self._spectra = np.stack(spectra, axis=1)
        self._heads = [link.head for link in links]
        self._tails, self._first_links = np.unique([link.tail for link in links], return_index=True)

    def pass_on(self, solved: Array, ahead: Array) -> None:
        """If the solved cells have just completed a run, add what it gives to the gₙ of the cells ahead."""
        from scipy import fft

        if len(solved) % self._length:
            return
        reach = 2 * self._length
        run_spectra = fft.rfft(solved[-self._length :], reach, axis=0)
        by_link = self._spectra @ run_spectra[:, self._heads]
        by_tail = fft.irfft(np.add.reduceat(by_link, self._first_links, axis=1), reach, axis=0)
        ahead[:reach, self._tails] += by_tail[: len(ahead)]
