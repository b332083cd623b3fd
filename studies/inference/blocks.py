"""The parts of a fit that are independent: columns that share no unknown are fitted apart."""

from typing import NamedTuple

import numpy as np

from regenpoint.dsl.diagnostics import Diagnostic, RelError, listed
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import Operand
from regenpoint.studies.inference.likelihood import Likelihood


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
        self.labels = [self._unknowns.labels[position] for position in positions]
        self.sources = [self._unknowns.sources[number] for number in numbers]
        self.columns = [likelihood.columns[number] for number in numbers]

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
