"""The cells on offer to the states, the distances between them, and tables of how straight links between them meet."""

import itertools
import math
from functools import cached_property

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import gap_to_box, length, side
from regenpoint.render.diagram.layout.sketch import PAGE, Sketch

SHORTEST_ARROW = np.array([46.0, 38.0])
"""Between neighbours in a row, and in a column."""
BESIDE_LABEL = np.array([20.0, 22.0])
"""What an arrow is longer than its label, in a row and in a column."""
SQUEEZE = SHORTEST_ARROW / 5
"""By how much arrows may be shorter still, to fit the page."""

_USUAL_PERCENTILE = 70  # The board allows for states and labels up to this size. Larger ones get what room is left.
_BESIDE_GRID = np.array([34.0, 30.0])  # For the arrow to the initial state, and the labels of the outermost arrows.
_CELLS_PER_STATE = 1.45  # With fewer, the states have no room to get out of each other's way.
_CELLS_AROUND_PINS = 90  # A rough work limit, since the tables grow with the cube of the number of cells.
_CLEARANCE = 5
_SQUARENESS = 1.1  # A state is taken for an ellipse so much larger, since boxes and hexagons have corners.
_ROUNDING = 0.01
_PAGE_GROWTH = 1.05  # The steps in which a page is enlarged until it holds the states.

# See `Board.shadows`. The centre is irregular, so that no row or diagonal of the grid runs through it.
_WARP = 1e-4
_WARP_CENTRE = np.array([0.371, 0.293])


def usual_step(sketch: Sketch) -> Array:
    """Return the distances between columns and between rows that leave room for most of the states and labels."""
    state = 2 * np.percentile(sketch.halves, _USUAL_PERCENTILE, axis=0)
    if not sketch.edges:
        return np.asarray(state + SHORTEST_ARROW)
    label = 2 * np.percentile(sketch.label_halves, _USUAL_PERCENTILE, axis=0)
    return np.asarray(state + np.maximum(SHORTEST_ARROW, label + BESIDE_LABEL))


def room_for_centres(sketch: Sketch) -> Array:
    """Return the width and the height within which the centres of the states must stand to fit the page."""
    return np.asarray(np.maximum(PAGE - _BESIDE_GRID - 2 * sketch.halves.max(axis=0), SHORTEST_ARROW))


def grid_shape(sketch: Sketch, *, squeezed: bool = False) -> tuple[int, int]:
    """Return the columns and rows that fit the page; or those of the least larger page that holds the states."""
    steps = room_for_centres(sketch) / (usual_step(sketch) - (SQUEEZE if squeezed else 0))
    while np.prod(np.floor(steps) + 1) < _CELLS_PER_STATE * sketch.size:
        steps *= _PAGE_GROWTH
    useful = 3 + sketch.size // 2  # A few states cannot make use of a whole page.
    columns, rows = np.floor(steps).astype(int) + 1
    return min(columns, max(useful, max(sketch.depths) + 1)), min(rows, useful)


def cells_on_offer(sketch: Sketch) -> Array:
    """Return the cells of the grid, shaped (cell, 2). With pins these are theirs, and then the nearest free ones."""
    columns, rows = grid_shape(sketch)
    if not sketch.pins:
        return np.array(list(itertools.product(range(columns), range(rows))), float)

    pins = np.array(list(sketch.pins.values()), float)
    reach = math.ceil(math.sqrt(sketch.size)) + 1
    offsets = np.array(list(itertools.product(range(-reach, reach + 1), repeat=2)))
    nearby = np.unique((np.round(pins)[:, None] + offsets).reshape(-1, 2), axis=0)
    distances = gap_to_box(nearby[:, None], pins, np.zeros(2)).min(axis=1)
    remoteness = distances + 2 * steps_outside(nearby, pins, columns)
    order = np.argsort(remoteness, kind="stable")
    free = nearby[order[distances[order] >= 1]]

    unpinned = sketch.size - len(pins)
    wanted = max(2 * unpinned, min(_CELLS_AROUND_PINS - len(pins), 40 + 3 * unpinned))
    return np.vstack([pins, free[:wanted]])


def steps_outside(cells: Array, pins: Array, columns: int) -> Array:
    """Return how far each cell lies left of the pins, or right of both them and a page of so many columns."""
    left = np.floor(pins[:, 0].min())
    right = max(np.ceil(pins[:, 0].max()), left + columns - 1)
    return np.asarray(np.maximum(left - cells[:, 0], 0) + np.maximum(cells[:, 0] - right, 0))


class Board:
    """Cells, known by their numbers, and what a search must look up about them."""

    def __init__(self, sketch: Sketch, cells: Array) -> None:
        self.cells = cells
        self.step = usual_step(sketch)
        self._state_half = (np.percentile(sketch.halves, _USUAL_PERCENTILE, axis=0) + _CLEARANCE) / self.step

    @cached_property
    def moves(self) -> Array:
        """The columns and rows from one cell to another, shaped (from, to, 2)."""
        return np.asarray(self.cells[None] - self.cells[:, None])

    @cached_property
    def blocks(self) -> Array:
        """Whether a state is in the way of a straight link, as 0 or 1, shaped (tail, head, the state's cell)."""
        moves = self.moves.astype(np.float32)
        across = moves[..., ::-1] * np.array([1, -1], np.float32)
        to_state = moves.transpose(0, 2, 1)
        reach = np.hypot(*(np.abs(across) * self._state_half.astype(np.float32)).transpose(2, 0, 1))
        is_near = np.abs(across @ to_state) < _SQUARENESS * reach[..., None]
        along = moves @ to_state
        is_between = (along > _ROUNDING) & (along < length(moves)[..., None] ** 2 - _ROUNDING)
        return np.asarray(is_near & is_between).view(np.uint8)

    @cached_property
    def blocked_heads(self) -> Array:
        """The same, shaped (tail, the state's cell, head)."""
        return np.ascontiguousarray(self.blocks.transpose(0, 2, 1))

    @cached_property
    def _left_of(self) -> Array:
        """The cells to the left of the line from one cell to another, as packed bits, shaped (tail, head, byte)."""
        centred = self.cells - np.floor(self.cells.mean(axis=0)) - _WARP_CENTRE
        warped = centred * (1 + _WARP * centred[:, ::-1] ** 2)
        is_left = side(warped[:, None, None], warped[None, :, None], warped) > 0
        return np.packbits(is_left, axis=-1)

    def shadows(self, eyes: Array, tails: Array, heads: Array) -> Array:
        """Return 1 for each cell that the link from tail to head hides from the eye, so that a link there would cross.

        The arguments are cells, and broadcast. The shadow is where three half planes meet. The grid is taken as very
        slightly warped, like a pincushion: a link then passes the states in its way on the outer side, as its arc
        will, and cannot dodge a crossing by running through them.
        """
        left_of = self._left_of
        eye_bit = left_of[tails, heads, eyes >> 3] & (128 >> (eyes & 7))
        first = np.where(eye_bit, tails, heads)
        second = tails + heads - first
        table = left_of.reshape(-1, left_of.shape[-1])
        count = len(self.cells)
        beyond = table.take(second * count + first, axis=0)
        between = table.take(eyes * count + first, axis=0) & table.take(second * count + eyes, axis=0)
        hidden = beyond & between
        return np.unpackbits(hidden.reshape(-1)).reshape(*hidden.shape[:-1], -1)
