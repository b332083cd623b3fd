"""What a placing of the states on a board costs, for many placings at once.

A placing is the number of each state's cell, so several are shaped (placing, state). Each has its own *flow*, the axis
along which failure should progress: 0 is to the right, and 1 downwards. A link that is half a step longer than it need
be costs about 0.6.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.board import BESIDE_LABEL, Board, grid_shape, steps_outside
from regenpoint.render.diagram.layout.geometry import length
from regenpoint.render.diagram.layout.patterns import guiding_grid, mirrors
from regenpoint.render.diagram.layout.sketch import Link, Sketch

_LENGTH_POWER = 1.25  # Above 1, so that one long link costs more than two of half its length.
_SLANT = 0.22  # For each step of a link that follows neither a row, a column nor a diagonal.
_IN_THE_WAY = 1.4  # For each state around which a link must bend.
_SIDEWAYS = 0.55  # For a link to a later state that makes no progress.
_BESIDE_START = 0.15  # More, if that link leaves the initial state.
_BACKWARDS = 1.3  # For each step by which it loses ground.
_UNEVEN = 0.25  # For a link between states of the same depth that are not abreast.
_RETURN_SHARE = 0.45  # A link that skips a depth may be long, and so its length counts only this much.
_OFF_GRID = 1.8  # For a link that does not move as its variables do.
_LABEL_TOO_WIDE = 0.03  # For each point by which a link's label would push two columns apart.
_UNMIRRORED = 1.25
_LATE_START = 1.6  # For each step by which the initial state is not first.
_DOWNWARDS = 0.25  # For each state, in the flow that takes more of a page. Close calls would flip as a model is edited.
_OFF_LINE = 0.03  # For each step between a state and the line of the initial state, which keeps the picture compact.
_OUTSIDE_PAGE = 1.8  # For each column left of the pins, or right of what the page holds.
_ABOVE_PINS = 0.3  # For each row.


class _LinkKind(NamedTuple):
    """All that decides what a link costs between two cells."""

    progress: int
    """By how much its far state is deeper, or 2 for any more than 1."""
    leaves_start: bool
    grid_move: tuple[int, int] | None
    """How it moves on the grid of the variables, if it does."""
    excess_width: float
    """By how much it needs more than the usual step, if it runs along a row."""


class Surroundings(NamedTuple):
    """The other states and links that matter to where one state stands."""

    state: int
    others: Array
    neighbours: Array
    link_tables: Array
    """For each neighbour, which table has the costs from its cell to the state's."""
    other_links: Array
    """Those that do not touch the state, shaped (link, 2)."""
    pairs: Array
    """Each neighbour with the ends of each link that touches neither it nor the state, shaped (3, pair)."""
    pair_weights: Array
    """How many pairs of arrows would cross, if those two links did."""
    mirrors: Array
    """The two other states of each mirror that the state is part of, shaped (mirror, 2)."""
    mirror_weights: Array
    """How much each of those two counts towards the position that the state should have across the flow."""


class Costs:
    """The costs of one sketch on one board."""

    def __init__(self, sketch: Sketch, board: Board) -> None:
        self.sketch = sketch
        self.board = board
        self._grid = guiding_grid(sketch)
        self._mirrors = mirrors(sketch) if self._grid is None else []
        self._arrows = np.zeros((sketch.size, sketch.size), np.uint8)
        for near, far, edges in sketch.links:
            self._arrows[[near, far], [far, near]] = min(2, len(edges))

        kinds = [self._kind(link) for link in sketch.links]
        distinct = list(dict.fromkeys(kinds))
        outward = [np.stack([self._link_costs(kind, flow) for flow in (0, 1)]) for kind in distinct]
        tables = [table for costs in outward for table in (costs, costs.transpose(0, 2, 1))]
        count = len(board.cells)
        self._tables = np.array(tables, np.float32).reshape(-1, 2, count, count)
        self._table_of: dict[tuple[int, int], int] = {}
        for link, kind in zip(sketch.links, kinds, strict=True):
            self._table_of[link.near, link.far] = 2 * distinct.index(kind)
            self._table_of[link.far, link.near] = 2 * distinct.index(kind) + 1

        self._along = board.cells.T.astype(np.float32)
        self._across = self._along[::-1]
        self._cell_costs = self._costs_around_pins() if sketch.pins else None

    def _kind(self, link: Link) -> _LinkKind:
        """Return the kind of a link."""
        sketch = self.sketch
        grid_move = None
        if self._grid is not None:
            columns, rows = (self._grid[link.far] - self._grid[link.near]).tolist()
            if columns or rows:
                grid_move = (columns, rows)
        label_width = 2 * sketch.label_halves[link.edges, 0].max()
        needed = sketch.halves[[link.near, link.far], 0].sum() + label_width + BESIDE_LABEL[0]
        excess = max(0, round(needed - self.board.step[0], -1))
        progress = min(2, sketch.depths[link.far] - sketch.depths[link.near])
        return _LinkKind(progress, link.near == sketch.initial, grid_move, excess)

    def _link_costs(self, kind: _LinkKind, flow: int) -> Array:
        """Return what a link costs by its length and direction, shaped (the near state's cell, the far state's)."""
        moves = self.board.moves
        columns = np.abs(moves[..., 0])
        rows = np.abs(moves[..., 1])
        costs = length(moves) ** _LENGTH_POWER
        if kind.progress > 1:
            costs *= _RETURN_SHARE
        costs += _SLANT * np.maximum(columns, rows) * ((columns > 0) & (rows > 0) & (columns != rows))
        costs += _LABEL_TOO_WIDE * kind.excess_width * ((columns == 1) & (rows == 0))

        advance = moves[..., flow]
        if kind.grid_move:
            wanted = kind.grid_move[::-1] if flow else kind.grid_move
            costs += _OFF_GRID * (np.sign(moves) != np.sign(wanted)).sum(axis=-1)
        elif self._grid is not None:
            costs += _UNEVEN * (advance < 0)
        elif kind.progress == 0:
            costs += _UNEVEN * (advance != 0)
        else:
            sideways = _SIDEWAYS + _BESIDE_START if kind.leaves_start else _SIDEWAYS
            costs += sideways * (advance == 0) + _BACKWARDS * np.maximum(-advance, 0)
        return np.asarray(costs)

    def _costs_around_pins(self) -> Array:
        """Return what each cell costs by its position, so that a pinned diagram grows downwards and fits the page."""
        cells = self.board.cells
        pins = np.array(list(self.sketch.pins.values()))
        rows_above = np.maximum(np.floor(pins[:, 1].min()) - cells[:, 1], 0)
        outside = steps_outside(cells, pins, grid_shape(self.sketch)[0])
        return np.asarray(_OUTSIDE_PAGE * outside + _ABOVE_PINS * rows_above, np.float32)

    def surroundings(self, state: int, others: list[int]) -> Surroundings:
        """Return what matters to a state while only these others are on the board."""
        sketch = self.sketch
        is_present = np.zeros(sketch.size, bool)
        is_present[others] = True
        neighbours = np.array([other for other in sketch.neighbours[state] if is_present[other]], int)
        other_links = sketch.ends[is_present[sketch.ends].all(axis=1)]
        own, foreign = np.nonzero((neighbours[:, None, None] != other_links).all(axis=2))

        pair_weights = self._arrows[state, neighbours[own]] * self._arrows[*other_links[foreign].T]
        if pair_weights.sum() > np.iinfo(np.uint8).max:  # Bytes add up fastest, where their sum cannot overflow.
            pair_weights = pair_weights.astype(np.uint16)

        partners = []
        weights = []
        for first, second, axis in self._mirrors:
            if state == axis:
                partners.append((first, second))
                weights.append((0.5, 0.5))
            elif state in (first, second):
                partners.append((first + second - state, axis))
                weights.append((-1, 2))
        mirrors = np.array(partners, int).reshape(-1, 2)
        is_complete = is_present[mirrors].all(axis=1)
        return Surroundings(
            state=state,
            others=np.array(others, int),
            neighbours=neighbours,
            link_tables=np.array([self._table_of[other, state] for other in neighbours.tolist()], int),
            other_links=other_links,
            pairs=np.vstack([neighbours[own], other_links[foreign].T]),
            pair_weights=pair_weights,
            mirrors=mirrors[is_complete],
            mirror_weights=np.array(weights, np.float32).reshape(-1, 2)[is_complete],
        )

    def of_each_cell(self, around: Surroundings, placings: Array, flows: Array, crossing: float) -> Array:
        """Return what a state would add in each cell, shaped (placing, cell), if a crossing costs so much."""
        neighbours = placings[:, around.neighbours]
        costs = self._tables[around.link_tables, flows[:, None], neighbours].sum(axis=1)
        costs += np.float32(_IN_THE_WAY) * self._obstacles(around, placings)
        if around.pairs.size:
            eyes, tails, heads = placings.T[around.pairs]
            crossings = np.einsum("p,pkc->kc", around.pair_weights, self.board.shadows(eyes, tails, heads))
            costs += np.float32(crossing) * crossings[:, : costs.shape[1]]
        if len(around.mirrors):
            costs += np.float32(_UNMIRRORED) * self._broken_mirrors(around, placings, flows)
        return np.asarray(costs + self._by_position(around, placings, flows))

    def _obstacles(self, around: Surroundings, placings: Array) -> Array:
        """Count the links that the state would be in the way of, and the states in the way of its own links."""
        count = len(self.board.cells)
        by_state = placings.T
        others_links = by_state[around.other_links[:, 0]] * count + by_state[around.other_links[:, 1]]
        own_links = by_state[around.neighbours, None] * count + by_state[around.others]
        blocking = self.board.blocks.reshape(-1, count).take(others_links, axis=0)
        blocked = self.board.blocked_heads.reshape(-1, count).take(own_links.reshape(-1, len(placings)), axis=0)
        return np.asarray(blocking.sum(axis=0, dtype=np.uint8) + blocked.sum(axis=0, dtype=np.uint8))

    def _broken_mirrors(self, around: Surroundings, placings: Array, flows: Array) -> Array:
        """Count the state's mirrors that would not hold."""
        partners = placings[:, around.mirrors]
        along = self._along[flows[:, None, None], partners]
        across = self._across[flows[:, None, None], partners]
        wanted_across = (across * around.mirror_weights).sum(axis=2)
        is_opposite = self._across[flows][:, None] == wanted_across[..., None]

        is_axis = around.mirror_weights[:, 0] > 0
        twin = np.where(is_axis[:, None], along[..., 1:], self._along[flows][:, None])
        is_abreast = twin == along[..., :1]
        return np.asarray((~(is_opposite & is_abreast)).sum(axis=1, dtype=np.uint8))

    def _by_position(self, around: Surroundings, placings: Array, flows: Array) -> Array:
        """Return what the state's cell costs by where it is on the page."""
        if self._cell_costs is not None:
            return self._cell_costs
        across = self._across[flows]
        if around.state != self.sketch.initial:
            line = self._across[flows, placings[:, self.sketch.initial]]
            return np.asarray(_OFF_LINE * np.abs(across - line[:, None]))
        lines = self._across[flows[:, None], placings[:, around.others]]
        off_line = np.abs(across[:, None] - lines[..., None]).sum(axis=1)
        return np.asarray(
            _OFF_LINE * off_line + _LATE_START * self._along[flows] + _DOWNWARDS * self.sketch.size * flows[:, None]
        )
