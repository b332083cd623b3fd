"""The regularities that a picture should show: branches that mirror each other, a chain, a grid of variables."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.sketch import Sketch

_ROUNDS = 3  # States are alike if they cannot be told apart within so many links.


class Mirror(NamedTuple):
    """Two states that should stand opposite each other, across the line on which a third stands."""

    first: int
    second: int
    axis: int


def mirrors(sketch: Sketch) -> list[Mirror]:
    """Return the pairs of states that are alike, each with the state at which their branches part.

    Of several alike states the first is paired with the last, and so on inwards.
    """
    alike: dict[int, list[int]] = {}
    colours = _colours(sketch)
    for state in sketch.parents:
        alike.setdefault(colours[state], []).append(state)

    pairs = []
    for states in alike.values():
        for position in range(len(states) // 2):
            first = states[position]
            second = states[-1 - position]
            pairs.append(Mirror(first, second, _common_ancestor(sketch, first, second)))
    return pairs


def _colours(sketch: Sketch) -> list[int]:
    """Return a number for each state that is the same for alike states, by Weisfeiler and Leman's refinement."""
    colours = sketch.depths
    for _ in range(_ROUNDS):
        surroundings = [sorted(colours[other] for other in others) for others in sketch.neighbours]
        colours = _numbered([(colour, *around) for colour, around in zip(colours, surroundings, strict=True)])
    return colours


def _numbered(keys: list[tuple[object, ...]]) -> list[int]:
    """Return a number for each key, the same for equal keys."""
    numbers: dict[tuple[object, ...], int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


def _common_ancestor(sketch: Sketch, first: int, second: int) -> int:
    """Return the last state on the shortest ways to two states of the same depth."""
    while first != second:
        first = sketch.parents[first]
        second = sketch.parents[second]
    return first


def line_cells(sketch: Sketch) -> Array | None:
    """Return the states' cells along one row, if the model is a chain with one state at each depth, or else None."""
    is_chain = max(sketch.depths) == sketch.size - 1 and len(sketch.links) == sketch.size - 1
    return np.stack([sketch.depths, np.zeros(sketch.size, int)], axis=1) if is_chain else None


def folded(cells: Array, most_columns: int) -> Array:
    """Return the cells of a long strip in bands of equal length, each of which turns back below the one before."""
    columns, rows = cells.max(axis=0) + 1
    width = math.ceil(columns / math.ceil(columns / most_columns))
    band, column = np.divmod(cells[:, 0], width)
    within = np.stack([column, cells[:, 1]], axis=1)
    is_turned = band % 2 == 1
    within[is_turned] = [width - 1, rows - 1] - within[is_turned]
    within[:, 1] += rows * band
    return within


def guiding_grid(sketch: Sketch) -> Array | None:
    """Return the `variable_cells` that a search should follow, or None. Switches that are on or off make no grid."""
    cells = variable_cells(sketch)
    return cells if cells is not None and cells.max() > 1 else None


def variable_cells(sketch: Sketch) -> Array | None:
    """Return each state's cell on the grid of the two variables that tell most states apart, or None without rules.

    The one with more values gives the column. Each counts from the end that is nearer to its initial value. With more
    than two variables, several states may have the same cell.
    """
    if not sketch.nodes[0].variables:
        return None
    axes = [np.zeros(sketch.size, int)] * 2
    for values in zip(*(node.variables for node in sketch.nodes), strict=True):
        ranks = np.unique(values, return_inverse=True)[1]
        if 2 * ranks[sketch.initial] > ranks.max():
            ranks = ranks.max() - ranks
        axes.insert(-2, ranks)

    def cells_used(pair: tuple[Array, Array]) -> int:
        """Return how many different cells the states have on these two axes."""
        return len(np.unique(pair[0] * sketch.size + pair[1]))

    best = max(itertools.combinations(axes, 2), key=cells_used)
    return np.stack(sorted(best, key=lambda ranks: -ranks.max()), axis=1)
