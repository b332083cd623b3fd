"""Trying several layouts of a sketch, the likeliest first, and keeping the best."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.annealing import Effort, Manner, Placing, Search, Start
from regenpoint.render.diagram.layout.board import Board, cells_on_offer, grid_shape
from regenpoint.render.diagram.layout.costs import Costs
from regenpoint.render.diagram.layout.flaws import flaws_of
from regenpoint.render.diagram.layout.geometry import length
from regenpoint.render.diagram.layout.labelling import Obstacles
from regenpoint.render.diagram.layout.patterns import folded, guiding_grid, line_cells, variable_cells
from regenpoint.render.diagram.layout.planar import planar_positions, relaxed
from regenpoint.render.diagram.layout.ranked import ranked_drawing
from regenpoint.render.diagram.layout.sketch import Drawing, Sketch
from regenpoint.render.diagram.layout.spacing import Judged, drawing_on, plain_drawing_on
from regenpoint.render.diagram.layout.starts import by_depths, by_distances, facing_right, fitted, nearest_cells

# Rough work limits.
_MOST_STATES = 48
_MOST_LINKS = 84  # As many as a planar graph of 30 states can have.
_MOST_EDGES = 150
_MOST_CELLS = 130
_DRAWN_PLACINGS = 2
_DRAWN_EDGES = 90  # In all the placings of one search that are drawn, though the first always is.
_OUTER_FACES = 3
_MOST_SWEEPS = 28
_PLACINGS = (16, 64)  # The fewest and the most in a search.
_STATES_PER_SWEEP = 600  # In all of them together.
_MOVES = 520  # Of one state in every placing of a search.
_MOST_STATES_FOR_LENIENCE = 14

_USUAL = Manner(patience=1, hottest=1.5, crossing=(3, 12), shared_cell=2.2)
_LENIENT = Manner(patience=0.5, hottest=1.2, crossing=(2, 2.5), shared_cell=2.2)  # It leaves crossings to the arcs.
_STRICT = Manner(patience=0.7, hottest=2, crossing=(20, 40), shared_cell=30)  # It keeps a planar start planar.

_SHORT_LINK = 1.5  # In steps. A large graph keeps the grid of its variables if its links are so short on average.
_GOOD_ENOUGH = 1.0  # A placing is drawn only if it could lower the score by this much.
_RELAXED_LINK = 2.2  # What a link costs on average, at most, in a placing that has no long ways round.
_OFF_GRID = 5.0
_GRID_FLAWS = 5.0  # The grid of the variables is kept with flaws of up to this weight,
_GRID_PREFERENCE = 1.5  # and if crossings cannot be avoided, with so many times those of the best other drawing.


class _Entry(NamedTuple):
    """A drawing, and what the places of its states cost."""

    judged: Judged
    cost: float

    @property
    def score(self) -> float:
        """The less, the better."""
        return self.judged.flaws.weight + self.cost


@lru_cache(maxsize=16)  # Most edits in the workbench leave the sketch as it was.
def laid_out(sketch: Sketch) -> Drawing:
    """Return a position for every state, arrow and label."""
    if len(sketch.pins) == sketch.size or sketch.size == 1:
        return _on_cells(sketch, np.array([node.pin or (0, 0) for node in sketch.nodes], float))
    if _is_large(sketch):
        return _large_drawing(sketch)
    cells = cells_on_offer(sketch)
    if len(cells) > _MOST_CELLS:
        return _large_drawing(sketch)

    natural = _natural_placing(sketch)
    if natural is None:
        return _Contest(sketch, cells).winner().drawing
    on_grid = drawing_on(sketch, natural.cells, natural.flow)
    if not on_grid.flaws.crossings and on_grid.flaws.weight_without_crossings < _GRID_FLAWS:
        return on_grid.drawing
    searched = _Contest(sketch, cells).winner()
    is_needlessly_crossed = on_grid.flaws.crossings and not searched.flaws.crossings
    if is_needlessly_crossed or on_grid.flaws.weight > _GRID_PREFERENCE * searched.flaws.weight + _GRID_FLAWS:
        return searched.drawing
    return on_grid.drawing


def _is_large(sketch: Sketch) -> bool:
    """Tell whether a search would take too long."""
    return sketch.size > _MOST_STATES or len(sketch.links) > _MOST_LINKS or len(sketch.edges) > _MOST_EDGES


def _on_cells(sketch: Sketch, cells: Array) -> Drawing:
    """Return the drawing with the states in these cells."""
    if len(sketch.edges) > _MOST_EDGES:
        return plain_drawing_on(sketch, cells)
    return drawing_on(sketch, cells, flow=0).drawing


def _large_drawing(sketch: Sketch) -> Drawing:
    """Return a drawing without a search: around the pins, on the grid of the variables, or else by `dot`."""
    if sketch.pins:
        cells = cells_on_offer(sketch)
        return _on_cells(sketch, cells[nearest_cells(sketch, by_distances(sketch, seed=0), cells)])
    grid = _natural_placing(sketch)
    if grid and length(np.diff(grid.cells[sketch.ends], axis=1)).sum() <= _SHORT_LINK * len(sketch.links):
        return _on_cells(sketch, grid.cells)
    depths = np.bincount(sketch.depths)
    return ranked_drawing(sketch, flow=int(len(depths) > depths.max()))


def _natural_placing(sketch: Sketch) -> Placing | None:
    """Return the grid of two variables if that gives each state its own cell, or the row of a chain, or else None.

    One that is too wide for the page is turned downwards, or if it is a strip, folded.
    """
    cells = variable_cells(sketch)
    if cells is None:
        cells = line_cells(sketch)
    if sketch.pins or cells is None or len(np.unique(cells, axis=0)) < sketch.size:
        return None

    shape = cells.max(axis=0) + 1
    most = np.array(grid_shape(sketch, squeezed=True))
    is_chain = shape[1] == 1 and len(sketch.links) < sketch.size
    is_long_strip = shape[0] > most[1] and 2 * shape[1] <= most[0]
    if shape[0] <= most[0]:
        return Placing(cells.astype(float), flow=0)
    if is_chain or is_long_strip:
        columns = most[0] if is_chain else most[0] - 1  # The outer links of a strip need room at each bend.
        return Placing(folded(cells, max(2, columns)).astype(float), flow=0)
    return Placing(cells[:, ::-1].astype(float), flow=1)


class _Contest:
    """The best drawing of a sketch so far, and the ways to find a better one.

    A drawing's score is the weight of its flaws, plus what the places of its states cost.
    """

    def __init__(self, sketch: Sketch, cells: Array) -> None:
        self._sketch = sketch
        self._cells = cells
        self._entries: list[_Entry] = []

    @property
    def _best(self) -> _Entry:
        """The entry with the least score."""
        return min(self._entries, key=lambda entry: entry.score)

    def winner(self) -> Judged:
        """Return the best drawing that any of the ways gives. Later ways are tried only while flaws are left."""
        sketch = self._sketch
        search = Search(Costs(sketch, Board(sketch, self._cells)))
        starts = self._starts()
        self._enter_placings(search.run(starts, _effort(sketch, _USUAL)))
        if sketch.size <= _MOST_STATES_FOR_LENIENCE and self._is_strained():
            self._enter_placings(search.run(starts, _effort(sketch, _LENIENT)))
        if sketch.pins:
            return self._best.judged

        if not self._best.judged.flaws.is_clean:
            self._enter_planar(search)
        flaws = self._best.judged.flaws
        if flaws.through or (flaws.struck and len(sketch.edges) <= _DRAWN_EDGES / 2):
            for flow in (0, 1):
                drawing = ranked_drawing(sketch, flow)
                self._enter_off_grid(
                    Judged(drawing, flaws_of(drawing, Obstacles(sketch, drawing.centres, drawing.arrows)))
                )
        return self._best.judged

    def _is_strained(self) -> bool:
        """Tell whether the best drawing has a crossing, or has long links in order to have none."""
        best = self._best
        return bool(best.judged.flaws.crossings) or best.cost > _RELAXED_LINK * len(self._sketch.links)

    def _starts(self) -> list[Start]:
        """Return the placings from which the search sets out."""
        sketch = self._sketch
        guesses = [by_distances(sketch, seed) for seed in range(3)]
        if sketch.pins:
            return [Start(nearest_cells(sketch, points, self._cells), flow=0) for points in guesses]
        guesses = [by_depths(sketch), *(facing_right(sketch, points) for points in guesses)]
        grid = variable_cells(sketch)
        if grid is not None:
            guesses.insert(0, grid + 0.5 * guesses[1])
        return [self._start_at(points, flow) for points in guesses for flow in (0, 1)]

    def _start_at(self, points: Array, flow: int) -> Start:
        """Return the placing that is nearest to some positions, which flow to the right."""
        return Start(nearest_cells(self._sketch, fitted(points, self._cells, flow), self._cells), flow)

    def _enter_placings(self, placings: list[Placing]) -> None:
        """Draw those of the first few placings that could win by a clear margin."""
        sketch = self._sketch
        most = np.clip(_DRAWN_EDGES // max(1, len(sketch.edges)), 1, _DRAWN_PLACINGS)
        for placing in placings[:most]:
            if not self._entries or placing.cost + _GOOD_ENOUGH < self._best.score:
                cells = placing.cells if sketch.pins else _upright(sketch, placing)
                self._entries.append(_Entry(drawing_on(sketch, cells, placing.flow), placing.cost))

    def _enter_planar(self, search: Search) -> None:
        """Try positions from a planar embedding, if there is one: moved onto the grid, or else as they are."""
        sketch = self._sketch
        positions = planar_positions(sketch, _OUTER_FACES)
        if not positions:
            return
        # Ranks in place of positions open up the crowded parts.
        ranks = [points.argsort(axis=0).argsort(axis=0).astype(float) for points in positions]
        starts = [self._start_at(points, flow) for points in ranks for flow in (0, 1)]
        self._enter_placings(search.run(starts, _effort(sketch, _STRICT), built_share=0))
        if not self._best.judged.flaws.is_clean:
            points = relaxed(sketch, positions[0], room=np.ptp(self._cells, axis=0))
            self._enter_off_grid(drawing_on(sketch, (points - points.min(axis=0)).round(2), flow=0))

    def _enter_off_grid(self, judged: Judged) -> None:
        """Enter a drawing whose states are in no cells. They count as a little worse placed than the best so far."""
        self._entries.append(_Entry(judged, self._best.cost + _OFF_GRID))


def _effort(sketch: Sketch, manner: Manner) -> Effort:
    """Return the effort for a search, which keeps its time about the same for any number of states."""
    placings = int(np.clip(_STATES_PER_SWEEP // sketch.size, *_PLACINGS))
    sweeps = manner.patience * min(_MOST_SWEEPS, _MOVES / sketch.size)
    return Effort(placings, round(sweeps), manner)


def _upright(sketch: Sketch, placing: Placing) -> Array:
    """Return a placing's cells from column and row 0, and of it and its mirror image always the same one.

    Where branches lie on both sides of the initial state's line, the earliest is above or to the left. Where all lie on
    one side, that is below or to the right. A grid of variables has its own direction.
    """
    cells = placing.cells.copy()
    axis = 1 - placing.flow
    offsets = cells[:, axis] - cells[sketch.initial, axis]
    off_line = offsets[offsets != 0]
    if len(off_line) and guiding_grid(sketch) is None:
        is_one_sided = off_line.min() * off_line.max() > 0
        if (off_line[0] < 0) == is_one_sided:
            cells[:, axis] *= -1
    return np.asarray(cells - cells.min(axis=0))
