"""Cells of a grid for the states that are not pinned, around those that are.

Each state in turn takes the free cell where its arrows cost least: by their length, the states that they would run
through, and the arrows that they would cross. That is repeated, with swaps, until nothing moves. Lengths are in steps
of the grid.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.content import Pins

# The costs are matters of taste. An arrow that is one step long costs 1.
_LENGTH_POWER = 1.5  # Above 1, so that one long arrow costs more than two of half its length.
_THROUGH_STATE = 2.5
_CROSSING = 1.5
_COLUMN_OUTSIDE = 3 * 0.6  # For each column left of the pins, or right of what the page holds.
_ROW_ABOVE = 0.3  # For each row above the pins.
_FAR_FROM_CORNER = 1e-3  # For each step from the top left, which only decides between cells that are otherwise equal.

_STATE_RADIUS = 0.3  # An arrow that comes nearer to a state's centre runs through it.
_ROUNDING = 1e-9

# Rough work limits.
_MOST_PASSES = 6
_MOST_STATES_FOR_MORE_PASSES = 60
_MOST_STATES_FOR_SWAPS = 25


def placed(size: int, pins: Pins, source: Array, target: Array, columns: int) -> Array:
    """Return the column and the row of each state, shaped (state, 2).

    Cells beyond that many columns, or beyond the pins' own width if that is more, cost extra.
    """
    ends = np.stack([source, target], axis=1)[source != target]
    links = np.unique(np.sort(ends, axis=1), axis=0)
    return _search(size, tuple(pins.items()), tuple(links.ravel().tolist()), columns).copy()


@lru_cache(maxsize=16)  # Most edits in the workbench leave the arrows as they were.
def _search(
    size: int, pins: tuple[tuple[int, tuple[float, float]], ...], link_ends: tuple[int, ...], columns: int
) -> Array:
    """Do the work of `placed`, for arguments that have been made hashable."""
    board = _Board(size, dict(pins), np.array(link_ends, int).reshape(-1, 2), columns)
    board.fill()
    passes = _MOST_PASSES if size <= _MOST_STATES_FOR_MORE_PASSES else 1
    for _ in range(passes):
        before = dict(board.cell_of)
        board.move_to_better_cells()
        if size <= _MOST_STATES_FOR_SWAPS:
            board.swap_where_better()
        if board.cell_of == before:
            break
    return board.points


class _Board:
    """The cells on offer, and the states that stand on them so far.

    The `links` are the pairs of different states that have an arrow between them, shaped (link, 2).
    """

    def __init__(self, size: int, pins: Pins, links: Array, columns: int) -> None:
        pinned_points = np.array(list(pins.values()))
        self.points = np.full((size, 2), np.nan)
        """Where each state stands, or NaN if it has no place yet."""
        self.points[list(pins)] = pinned_points
        self.cell_of: dict[int, int] = {}
        """The cell of each state that has been placed and is not pinned."""
        self._links = links
        self._cells = _cells_around(pinned_points, reach=math.ceil(math.sqrt(size) / 2) + 1)
        self._cell_costs = _cell_costs(self._cells, pinned_points, columns)

    def fill(self) -> None:
        """Place all states, always taking next the one with the most links to those that have a place."""
        is_placed = ~np.isnan(self.points[:, 0])
        while not is_placed.all():
            is_other_end_placed = is_placed[self._links[:, ::-1]]
            ties = np.bincount(self._links.ravel(), is_other_end_placed.ravel(), len(self.points))
            state = int(np.where(is_placed, -1, ties).argmax())
            self._take_cheapest(state, self._free_cells())
            is_placed[state] = True

    def move_to_better_cells(self) -> None:
        """Move each state in turn to the cheapest free cell, if that is cheaper than its own."""
        for state, cell in self.cell_of.items():
            self._take_cheapest(state, np.append(cell, self._free_cells()))

    def swap_where_better(self) -> None:
        """Try a swap of every two states, and keep those swaps that lower the sum of the two states' costs."""
        known_costs: dict[int, float] = {}
        for first, second in itertools.combinations(self.cell_of, 2):
            for state in (first, second):
                if state not in known_costs:
                    known_costs[state] = self._present_cost(state)
            to_beat = known_costs[first] + known_costs[second] - _ROUNDING

            self._swap(first, second)
            left_for_second = to_beat - self._present_cost(first)
            if left_for_second > 0 and self._present_cost(second) < left_for_second:
                known_costs.clear()
            else:
                self._swap(first, second)

    def _free_cells(self) -> Array:
        """Return the numbers of the cells on which no state stands."""
        return np.setdiff1d(np.arange(len(self._cells)), list(self.cell_of.values()))

    def _take_cheapest(self, state: int, choices: Array) -> None:
        """Put a state on the cheapest of these cells, or on the first of those that are equally cheap."""
        cell = int(choices[self._costs(state, choices).argmin()])
        self.cell_of[state] = cell
        self.points[state] = self._cells[cell]

    def _swap(self, first: int, second: int) -> None:
        """Let two states change places."""
        self.cell_of[first], self.cell_of[second] = self.cell_of[second], self.cell_of[first]
        self.points[[first, second]] = self.points[[second, first]]

    def _present_cost(self, state: int) -> float:
        """Return what a state costs where it stands."""
        return float(self._costs(state, np.array([self.cell_of[state]]))[0])

    def _costs(self, state: int, choices: Array) -> Array:
        """Return what a state would cost on each of these cells, among the other states that have a place."""
        is_placed = ~np.isnan(self.points[:, 0])
        is_placed[state] = False
        linked = self._links[(self._links == state).any(axis=1)].sum(axis=1) - state
        neighbours = self.points[linked[is_placed[linked]]]
        other_links = self._links[is_placed[self._links].all(axis=1)]
        tails = self.points[other_links[:, 0]]
        heads = self.points[other_links[:, 1]]

        cells = self._cells[choices][:, None]
        costs = _THROUGH_STATE * _runs_through(tails, heads, cells).sum(axis=1)
        costs += (np.linalg.norm(cells - neighbours, axis=2) ** _LENGTH_POWER).sum(axis=1)

        # From here on the axes are: the cell, the state's own link, and the other state or link.
        starts = cells[:, None]
        ends = neighbours[:, None]
        costs += _THROUGH_STATE * _runs_through(starts, ends, self.points[is_placed]).sum(axis=(1, 2))
        crosses = _separates(starts, ends, tails, heads) & _separates(tails, heads, starts, ends)
        costs += _CROSSING * crosses.sum(axis=(1, 2))
        return np.asarray(costs + self._cell_costs[choices])


def _cells_around(pinned_points: Array, reach: int) -> Array:
    """Return the cells within `reach` steps of some pin and at least one step from every pin, shaped (cell, 2)."""
    offsets = list(itertools.product(range(-reach, reach + 1), repeat=2))
    nearby: set[tuple[float, float]] = set()
    for x, y in np.round(pinned_points).tolist():
        nearby.update((x + right, y + down) for right, down in offsets)
    free = [cell for cell in nearby if np.abs(pinned_points - cell).max(axis=1).min() >= 1]
    return np.array(sorted(free)).reshape(-1, 2)


def _cell_costs(cells: Array, pinned_points: Array, columns: int) -> Array:
    """Return what each cell costs by its position alone, so that the diagram grows downwards and fits the page."""
    corner = np.floor(pinned_points.min(axis=0))
    left, top = corner
    right = max(np.ceil(pinned_points[:, 0].max()), left + columns - 1)
    x, y = cells.T
    columns_outside = np.maximum(left - x, 0) + np.maximum(x - right, 0)
    rows_above = np.maximum(top - y, 0)
    from_corner = np.abs(cells - corner).sum(axis=1)
    return np.asarray(_COLUMN_OUTSIDE * columns_outside + _ROW_ABOVE * rows_above + _FAR_FROM_CORNER * from_corner)


def _side(tail: Array, head: Array, point: Array) -> Array:
    """Return a point's signed distance from the line through tail and head, times the distance of tail from head."""
    line = head - tail
    to_point = point - tail
    return np.asarray(line[..., 0] * to_point[..., 1] - line[..., 1] * to_point[..., 0])


def _separates(tail: Array, head: Array, first: Array, second: Array) -> Array:
    """Tell whether two points lie on opposite sides of the line through tail and head."""
    return _side(tail, head, first) * _side(tail, head, second) < 0


def _runs_through(tail: Array, head: Array, point: Array) -> Array:
    """Tell whether a straight arrow from tail to head runs through a state at the point."""
    line = head - tail
    to_point = point - tail
    length = np.hypot(line[..., 0], line[..., 1])
    along = to_point[..., 0] * line[..., 0] + to_point[..., 1] * line[..., 1]
    is_between_ends = (along > _ROUNDING) & (along < length**2 - _ROUNDING)
    is_near = np.abs(_side(tail, head, point)) < _STATE_RADIUS * length
    return np.asarray(is_between_ends & is_near)
