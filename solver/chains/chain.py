"""A Markov chain given by its rates: where it settles, and how it is spread there."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from regenpoint.numerics.arrays import Array, scatter
from regenpoint.numerics.graphs import closed_classes
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.chains.elimination import eliminate_batch, eliminate_dense, eliminate_sparse

BATCHED_STATES = 64
"""Up to this size, the chains for many sets of values are eliminated together, as one array."""

_DENSE_STATES = 2500  # The matrix then takes 50 MB, and its elimination under a second.
_THINNED_STATES = 500  # A larger chain is thinned out down to this size, for as long as that is cheap.
_SWEPT_STATES = 10_000  # Above this, sweeps that succeed take less time than elimination alone.


class MixedPatterns(Exception):
    """The sets of values cannot be solved together. `like_first` marks those that allow the first one's moves."""

    def __init__(self, like_first: Array | None = None) -> None:
        self.like_first = like_first


def require_one_pattern(possible: Array) -> None:
    """Raise MixedPatterns unless all sets of values allow the same moves. The flags have a row for each set."""
    if len(possible) == 1:
        return
    like_first = (possible == possible[0]).all(axis=1)
    if not like_first.all():
        raise MixedPatterns(like_first)


class Fates(NamedTuple):
    """What a chain can reach from its initial state."""

    transient: Array
    """The states that it leaves for good."""
    closed: list[Array]
    """The states of each closed class."""


class Passage(NamedTuple):
    """A chain's way through its transient states. Both arrays have a row for each set of values."""

    times: Array
    """The expected time in each transient state."""
    chances: Array
    """The chance of ending in each closed class."""


class Chain:
    """A chain with rates shaped (set of values, edge). Edges may repeat; loops and zeros are dropped."""

    def __init__(self, source: Array, target: Array, rates: Array, size: int) -> None:
        possible = (rates > 0) & (source != target)
        require_one_pattern(possible)
        # A slice spares copying a large chain.
        kept = slice(None) if possible[0].all() else possible[0]
        self.source = source[kept]
        self.target = target[kept]
        self.rates = rates[:, kept]
        self.size = size

    @cached_property
    def matrix(self) -> Sparse:
        """The rates of the first set of values, from the state of the row to that of the column."""
        return csr_array((self.rates[0], (self.source, self.target)), shape=(self.size, self.size))

    def fates(self, initial: int) -> Fates:
        """Sort the states that can be reached from the initial one into transient ones and closed classes."""
        class_of = closed_classes(self.matrix)
        if class_of[initial] >= 0:
            return Fates(np.zeros(0, int), [np.flatnonzero(class_of == class_of[initial])])

        reachable = np.sort(breadth_first_order(self.matrix, initial, return_predecessors=False))
        by_class = reachable[np.argsort(class_of[reachable], kind="stable")]
        class_starts = np.flatnonzero(np.diff(class_of[by_class])) + 1
        # Transient states have the class −1, so they come first.
        transient, *closed = np.split(by_class, class_starts)
        return Fates(transient, closed)

    def stationary(self, members: Array, notes: Notes) -> Array:
        """Return the stationary vector on a closed class, shaped (set of values, member) and not normalised."""
        if len(members) == 1:
            return np.ones((len(self.rates), 1))
        if len(members) < self.size:
            return self._within(members).stationary(np.arange(len(members)), notes)
        if self.size <= BATCHED_STATES:
            dense = scatter(self.source * self.size + self.target, self.rates, self.size**2)
            return eliminate_batch(dense.reshape(-1, self.size, self.size))
        if len(self.rates) > 1:
            raise MixedPatterns
        return _solve_sparse(self.matrix, notes)[None]

    def passage(self, initial: int | Array, transient: Array, closed: list[Array], notes: Notes) -> Passage:
        """Follow the chain until it enters one of the closed classes.

        The start is a state; or, if there is one class, chances shaped (set of values, transient state).

        Let each class be one state, which leads back to the start at the rate 1. Each round then spends one unit of
        time in the classes. So the stationary vector of that chain, divided by the classes' share, holds the times and
        the chances of one round, and it is found without subtraction.
        """
        renewed = self._renewed(initial, transient, closed)
        shares = renewed.stationary(np.arange(renewed.size), notes)
        share_of_classes = shares[:, len(transient) :].sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            per_round = shares / share_of_classes
        return Passage(per_round[:, : len(transient)], per_round[:, len(transient) :])

    def _numbered(self, states: Array) -> Array:
        """Return each state's position among the given ones, or −1."""
        position = np.full(self.size, -1, np.int32)
        position[states] = np.arange(len(states))
        return position

    def _within(self, members: Array) -> "Chain":
        """Return the chain on a closed class, with the states numbered in the order of the members."""
        number = self._numbered(members)
        inside = number[self.source] >= 0
        return Chain(number[self.source[inside]], number[self.target[inside]], self.rates[:, inside], len(members))

    def _renewed(self, initial: int | Array, transient: Array, closed: list[Array]) -> "Chain":
        """Return the chain of the transient states, followed by one state for each class that leads to the start."""
        number = self._numbered(transient)
        leaves_transient = number[self.source] >= 0
        size = len(transient) + len(closed)
        class_states = np.arange(len(transient), size, dtype=np.int32)
        for class_state, members in zip(class_states, closed, strict=True):
            number[members] = class_state

        if isinstance(initial, np.ndarray):
            back_from = np.repeat(class_states, len(transient))
            back_to = number[transient]
            back_rates = initial
        else:
            back_from = class_states
            back_to = np.full(len(closed), number[initial], np.int32)
            back_rates = np.ones((len(self.rates), len(closed)))

        source = np.append(number[self.source[leaves_transient]], back_from)
        target = np.append(number[self.target[leaves_transient]], back_to)
        rates = np.hstack([self.rates[:, leaves_transient], back_rates])
        return Chain(source, target, rates, size)


def _solve_sparse(rates: Sparse, notes: Notes) -> Array:
    """Return the stationary vector of one irreducible chain, by whichever way suits its size and shape.

    The iterations are imported only when needed, since loading pyamg takes longer than solving a small model.
    """
    size = rates.shape[0]
    if size <= _DENSE_STATES:
        return eliminate_dense(rates.toarray())

    solve_between_groups = partial(_solve_sparse, notes=notes)
    tries_sweeps = size > _SWEPT_STATES
    if tries_sweeps:
        from regenpoint.solver.chains.iteration import by_sweeps

        shares = by_sweeps(rates, solve_between_groups, notes)
        if shares is not None:
            return shares

    def solve_rest(rest: Sparse) -> Array:
        """Solve what is left after the states that are cheap to remove have gone."""
        if rest.shape[0] <= _DENSE_STATES:
            return eliminate_dense(rest.toarray())
        from regenpoint.solver.chains.iteration import iterate

        is_unchanged = rest.shape[0] == size
        return iterate(rest, solve_between_groups, notes, was_swept=tries_sweeps and is_unchanged)

    return eliminate_sparse(rates, _THINNED_STATES, solve_rest)
