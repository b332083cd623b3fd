"""The totals of a regeneration period over a large block, as a sparse series with mixed-Poisson weights.

With P = 1 + Q/Λ, and w(u) the clocks' survival or a firing density, ∫ w(u) exp(Qu) du = Σₖ aₖ Pᵏ, where
aₖ = ∫ w(u) Poisson(k; Λu) du. The aₖ come from quadrature, all terms are positive, and the weight of those that are
left out is known.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.special import gammainc, gammaln

from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.quadrature import RULES, Mesh, integrate
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.regenerative.blocks import Shape
from regenpoint.solver.regenerative.periods import clock_weights, survival_at_firing
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.meshing import law_mesh

_UNDERFLOW = 1e-300
_MOST_DENSE_ENTRIES = 4_000_000  # Up to here a sum is kept as a full matrix, which needs no merging.

# Work is counted in entries of the terms, and each step costs some more for its calls.
_WORK_OF_A_STEP = 2000
_EASY_WORK = 3e7  # Within this, the series goes on until its weights underflow, and even the rarest event is right.
_NEGLIGIBLE = 1e-30  # After that, it stops with this share of the weights left.
_MOST_WORK = 3e9
_MOST_ENTRIES = 6e7  # About 1 GB.
_MOST_TERMS = 60_000
_ACCURATE_ABOVE_NEGLECTED = 1e10  # What is so much larger than the neglected weight has the promised nine digits.

_STEPS_PER_CHECK = 16  # Comparing two terms costs as much as a step.
_CHANGES_TO_COME = 1e9  # If the terms stand still, so many times their last change is allowed for all the later ones.

# The weights are integrated in runs that grow from the first length to the longest.
_FIRST_RUN = 256
_LONGEST_RUN = 1024

_LEAST_MERGE = 1e6  # Entries.


class Entries(NamedTuple):
    """The entries of a sparse matrix."""

    rows: Array
    columns: Array
    values: Array


def poisson_weights(means: Array, first: int, last: int) -> Array:
    """Return along a new last axis the Poisson probabilities of first, …, last − 1, and then of last or more."""
    counts = np.arange(first, last)
    means = np.maximum(means[..., None], _UNDERFLOW)
    terms = np.exp(counts * np.log(means) - means - gammaln(counts + 1))
    return np.concatenate([terms, gammainc(last, means)], axis=-1)


def sparse_totals(shape: Shape, moves: Array, exits: Array, laws: dict[int, Law], notes: Notes) -> Entries:
    """Return the totals of one block whose clocks all run throughout, as a matrix from its entries to its slots."""
    size = shape.size
    clocks = shape.running[0]
    step, uniform_rate = _uniformised(shape, moves, exits)
    entry_count = len(shape.entries)
    term: Sparse = csr_array((np.ones(entry_count), (np.arange(entry_count), shape.entries)), (entry_count, size))
    # One series for the time in the states, and one for the firings of each clock.
    new_sum = _DenseSum if entry_count * size <= _MOST_DENSE_ENTRIES else _Sum
    series = [new_sum(term.shape) for _ in range(len(clocks) + 1)]

    work = 0
    for steps, weights in enumerate(_series_weights(laws, clocks, uniform_rate, size, notes), 1):
        next_term = _without_underflow(term @ step)
        work += term.nnz + _WORK_OF_A_STEP
        # Giving all the remaining weight to this term neglects about this much.
        neglected = weights.share_after
        if steps % _STEPS_PER_CHECK == 0:
            change = np.abs((next_term - term).data).max(initial=0)
            neglected *= min(1, _CHANGES_TO_COME * change)
            progress(f"following a clock over {size:,} states: step {steps:,}")

        is_last = neglected < (_UNDERFLOW if work < _EASY_WORK else _NEGLIGIBLE)
        for total, weight in zip(series, weights.remaining if is_last else weights.own, strict=True):
            total.add(term, weight)
        if is_last:
            notes.floor = max(notes.floor, _ACCURATE_ABOVE_NEGLECTED * neglected)
            return _by_slot(series, size)
        if max(term.nnz, series[0].merged_size) > _MOST_ENTRIES or work > _MOST_WORK:
            raise TooLarge(f"one clock runs over {size:,} states, with too many ways through them")
        term = next_term
    raise TooLarge(f"one clock runs over {size:,} states, for more than {steps:,} of their transitions")


def _uniformised(shape: Shape, moves: Array, exits: Array) -> tuple[Sparse, float]:
    """Return P and Λ for a block."""
    rates = csr_array((moves, (shape.source, shape.target)), shape=(shape.size, shape.size))
    total_rates = rates.sum(axis=1) + exits
    uniform_rate = total_rates.max()
    step = rates / uniform_rate + diags_array(1 - total_rates / uniform_rate)
    return step.tocsr(), uniform_rate


def _without_underflow(matrix: Sparse) -> Sparse:
    """Drop in place the entries that are about to underflow, and return the matrix."""
    matrix.data[matrix.data < _UNDERFLOW] = 0
    matrix.eliminate_zeros()
    return matrix


def _by_slot(series: list["_Sum"], size: int) -> Entries:
    """Join the sums into one table. The block's slots are its states, and then each state's clocks in turn."""
    times, *firings = [total.merged() for total in series]
    slots = [times.columns]
    for position, firing in enumerate(firings):
        slots.append(size + firing.columns * len(firings) + position)
    parts = [times, *firings]
    rows = np.concatenate([part.rows for part in parts])
    return Entries(rows, np.concatenate(slots), np.concatenate([part.values for part in parts]))


class _Weights(NamedTuple):
    """The weights of one term, in the series for the time and in that for each clock's firings."""

    own: Array
    remaining: Array
    """Of this term and all later ones."""
    share_after: float
    """The largest share of a series' whole weight that the later terms have."""


def _series_weights(
    laws: dict[int, Law], clocks: tuple[int, ...], rate: float, size: int, notes: Notes
) -> Iterator[_Weights]:
    """Yield the weights term by term, as far as the most terms. `size` is the block's, for a message."""
    first = 0
    while first < _MOST_TERMS:
        last = first + min(_LONGEST_RUN, _FIRST_RUN + first)
        weights = _mixed_weights(laws, clocks, rate, first, last, notes)
        remaining = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        if first == 0:
            whole = np.maximum(remaining[:, 0], _UNDERFLOW)
        if not np.isfinite(whole).all():
            raise TooLarge(f"a clock with an infinite mean runs over {size:,} states")
        for term in range(last - first):
            share_after = (remaining[:, term + 1] / whole).max()
            yield _Weights(weights[:, term], remaining[:, term], share_after)
        first = last


def _mixed_weights(
    laws: dict[int, Law], clocks: tuple[int, ...], rate: float, first: int, last: int, notes: Notes
) -> Array:
    """Integrate `poisson_weights` against the survival of the clocks (the first row) and the firing of each."""

    def panel_sums(mesh: Mesh) -> Array:
        """Apply each quadrature rule on each panel."""
        weight = clock_weights(laws, mesh)
        poisson = poisson_weights(rate * mesh.times, first, last)
        sums = []
        for firing in (RATE, *clocks):
            weighted_rules = RULES * (weight(clocks, firing) * mesh.widths[:, None])[:, None, :]
            sums.append(weighted_rules @ poisson)
        return np.concatenate(sums, axis=-1)

    end = min(laws[clock].support()[1] for clock in clocks)
    mesh = law_mesh([laws[clock] for clock in clocks], end, rate)
    # The last weights peak near the age last/Λ, which may lie far out in the laws' tails.
    while mesh.reach and mesh.end < 2 * last / rate:
        mesh = mesh.extended(1)
    integral = integrate(panel_sums, mesh)
    notes.integrated(integral.error)

    weights = integral.value.reshape(len(clocks) + 1, -1)
    for row, clock in enumerate(clocks, 1):
        if not laws[clock].has_density:
            mean = np.array(rate * laws[clock].expectation())
            weights[row] += survival_at_firing(laws, clocks, clock) * poisson_weights(mean, first, last)
    return weights


class _Sum:
    """A sum of sparse matrices that merges its terms only now and then, since each merge reads all of it."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._parts = [Entries(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
        """The merged entries, and then those of each term that has come since."""
        self._unmerged_size = 0

    @property
    def merged_size(self) -> int:
        """The number of entries at the last merge."""
        return len(self._parts[0].values)

    def add(self, term: Sparse, weight: float) -> None:
        """Add a multiple of a matrix."""
        if weight:
            rows = np.repeat(np.arange(term.shape[0], dtype=np.int32), np.diff(term.indptr))
            self._parts.append(Entries(rows, term.indices, term.data * weight))
            self._unmerged_size += term.nnz
        if self._unmerged_size > _LEAST_MERGE + self.merged_size:
            self.merged()

    def merged(self) -> Entries:
        """Add up the entries that share a place, and return the sum."""
        rows = np.concatenate([part.rows for part in self._parts])
        columns = np.concatenate([part.columns for part in self._parts])
        values = np.concatenate([part.values for part in self._parts])
        total = csr_array((values, (rows, columns)), self._shape).tocoo()
        self._parts = [Entries(total.row, total.col, total.data)]
        self._unmerged_size = 0
        return self._parts[0]


class _DenseSum(_Sum):
    """Such a sum in a full matrix."""

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(shape)
        self._total = np.zeros(shape)

    def add(self, term: Sparse, weight: float) -> None:
        if weight:
            row_starts = np.repeat(np.arange(term.shape[0]) * term.shape[1], np.diff(term.indptr))
            self._total.reshape(-1)[row_starts + term.indices] += term.data * weight

    def merged(self) -> Entries:
        rows, columns = np.nonzero(self._total)
        return Entries(rows, columns, self._total[rows, columns])
