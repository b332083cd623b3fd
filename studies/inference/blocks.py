"""The parts of a fit that are independent: columns that share no unknown are fitted apart."""

from typing import NamedTuple

import numpy as np

from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import Diagnostic, RelError, listed
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import Operand
from regenpoint.studies.inference.leverage import Leverage
from regenpoint.studies.inference.likelihood import Likelihood

_SAMPLED_OF_A_KIND = 500  # So many observations show where the peaks are, and cost hardly more than a few do.


class Unfittable(RelError):
    """The likelihood of some columns has no maximum that could serve as an estimate."""

    reason: str
    """The message without the names of the columns."""


class _Group(NamedTuple):
    """Some sources by their numbers, and the positions of all their unknowns."""

    numbers: list[int]
    positions: set[int]


class Block:
    """Columns that are linked by shared unknowns. A point of the block has a coordinate for each of these alone.

    `numbers` are those of its sources, and `positions` those of its unknowns. The other unknowns stay as in `start`.
    """

    def __init__(self, likelihood: Likelihood, numbers: list[int], positions: list[int], start: Array) -> None:
        self._likelihood = likelihood
        self._unknowns = likelihood.unknowns
        self._numbers = numbers
        self._whole_start = start
        self.positions = positions
        self.start = start[positions]
        self.unknowns = [self._unknowns.all[position] for position in positions]
        self.labels = [unknown.label for unknown in self.unknowns]
        self.sources = [self._unknowns.sources[number] for number in numbers]
        self.columns = [likelihood.columns[number] for number in numbers]
        self.leverage = Leverage(self._unknowns.compiled.scope, self.sources, self.unknowns)

    def thinned(self) -> "Block":
        """Return a block whose likelihood is close to this one's, and quick. With few observations it is this one."""
        if all(len(column.low) <= 2 * _SAMPLED_OF_A_KIND for column in self.columns):
            return self
        likelihood = Likelihood(self._unknowns, [_thinned(column) for column in self._likelihood.columns])
        return Block(likelihood, self._numbers, self.positions, self._whole_start)

    def height(self, points: Array) -> Array:
        """Return the log-likelihood of the block's columns at points shaped (point, coordinate)."""
        return self._likelihood(self._placed(points), self._numbers)

    def arguments(self, member: int, points: Array) -> list[Operand]:
        """Return the arguments of `sources[member]`: numbers at one point, and columns at several."""
        given = self._unknowns.given(self._placed(points))
        return self._unknowns.arguments(self._numbers[member], given)

    def refusal(self, reason: str, hint: str) -> Unfittable:
        """Return the error that says why the block cannot be fitted."""
        names = listed(column.name for column in self.columns)
        error = Unfittable(Diagnostic(f"{names} cannot be fitted: {reason}", self.columns[0].span, hint))
        error.reason = reason
        return error

    def _placed(self, points: Array) -> Array:
        """Return one or several points of the block as points of all the unknowns."""
        free = np.tile(self._whole_start, (*points.shape[:-1], 1))
        free[..., self.positions] = points
        return free


def _thinned(column: Column) -> Column:
    """Return evenly spaced observations of each kind, with the extremes. Each counts for those nearest to it."""
    copies = np.zeros(len(column.copies))
    for is_of_kind in (column.is_complete, column.is_between, ~column.has_ended):
        rows = np.flatnonzero(is_of_kind)
        rows = rows[column.low[rows].argsort()]
        spacing = max(1, (len(rows) - 1) / _SAMPLED_OF_A_KIND)
        nearest = np.round(np.round(np.arange(len(rows)) / spacing) * spacing).astype(int)
        copies += np.bincount(rows[nearest], column.copies[rows], len(copies))
    return column.with_copies(copies)


def blocks_of(likelihood: Likelihood, start: Array) -> list[Block]:
    """Split a likelihood into its blocks, leaving out the columns that have no unknown."""
    groups: list[_Group] = []
    for number, positions in enumerate(likelihood.unknowns.of_source):
        joined = _Group([], set(positions))
        apart = []
        for group in groups:
            if group.positions.isdisjoint(positions):
                apart.append(group)
            else:
                joined.numbers.extend(group.numbers)
                joined.positions.update(group.positions)
        joined.numbers.append(number)
        groups = [*apart, joined]
    return [Block(likelihood, group.numbers, sorted(group.positions), start) for group in groups if group.positions]
