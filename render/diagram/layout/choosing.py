"""Trying several layouts of a sketch, the likeliest first, and keeping the best."""

from functools import lru_cache

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.annealing import Effort, Placing, Search, Start
from regenpoint.render.diagram.layout.board import Board, cells_on_offer, grid_shape
from regenpoint.render.diagram.layout.costs import Costs
from regenpoint.render.diagram.layout.flaws import CROSSING, flaws_of
from regenpoint.render.diagram.layout.labelling import Obstacles
from regenpoint.render.diagram.layout.patterns import folded, guiding_grid, line_cells, variable_cells
from regenpoint.render.diagram.layout.planar import planar_positions, relaxed
from regenpoint.render.diagram.layout.ranked import ranked_drawing
from regenpoint.render.diagram.layout.sketch import Drawing, Sketch
from regenpoint.render.diagram.layout.spacing import Judged, drawing_on, plain_drawing_on
from regenpoint.render.diagram.layout.starts import by_depths, by_distances, facing_right, fitted, nearest_cells

# Rough work limits.
_MOST_STATES = 48
_MOST_LINKS = 100
_MOST_EDGES = 170
_MOST_CELLS = 130
_DRAWN_PLACINGS = 3
_DRAWN_EDGES = 110  # In all the placings of one search that are drawn, though the first always is.
_OUTER_FACES = 3
_MOST_SWEEPS = 30
_PLACINGS = (16, 48)  # The fewest and the most in a search.
_STATES_PER_SWEEP = 600  # In all of them together.
_MOVES = 520  # Of one state in every placing of a search.

_GOOD_ENOUGH = 2.0  # The weight of flaws at which nothing else is tried.
_GRID_CROSSINGS = 1.5  # A model that is not planar keeps the grid of its variables with so many times the crossings.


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
    return _Contest(sketch, cells).winner()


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
    if grid:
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
        return Placing(cells.astype(float), flow=0, cost=0)
    if is_chain or is_long_strip:
        columns = most[0] if is_chain else most[0] - 1  # The outer links of a strip need room at each bend.
        return Placing(folded(cells, max(2, columns)).astype(float), flow=0, cost=0)
    return Placing(cells[:, ::-1].astype(float), flow=1, cost=0)


class _Contest:
    """The best drawing of a sketch so far, and the ways to find a better one."""

    def __init__(self, sketch: Sketch, cells: Array) -> None:
        self._sketch = sketch
        self._cells = cells
        self._best: Judged | None = None
        self._score = np.inf

    def winner(self) -> Drawing:
        """Return the best drawing that any of the ways gives. Later ways are tried only while flaws are left."""
        sketch = self._sketch
        natural = _natural_placing(sketch)
        on_grid = drawing_on(sketch, natural.cells, natural.flow) if natural else None
        if on_grid and on_grid.flaws.weight < _GOOD_ENOUGH:
            return on_grid.drawing

        search = Search(Costs(sketch, Board(sketch, self._cells)))
        effort = Effort(
            placings=int(np.clip(_STATES_PER_SWEEP // sketch.size, *_PLACINGS)),
            sweeps=min(_MOST_SWEEPS, _MOVES // sketch.size),
            hottest=1.5,
            crossing=(3, 12),
            shared_cell=2.2,
        )
        best = self._enter_placings(search.run(self._starts(), effort))
        if not sketch.pins and best.flaws.crossings:
            best = self._enter_planar(search, effort) or best
        if not sketch.pins and (best.flaws.through or best.flaws.struck):
            for flow in (0, 1):
                drawing = ranked_drawing(sketch, flow)
                flaws = flaws_of(drawing, Obstacles(sketch, drawing.centres, drawing.arrows))
                best = self._enter(Judged(drawing, flaws), CROSSING)

        if on_grid:
            is_needlessly_crossed = on_grid.flaws.crossings and not best.flaws.crossings
            if not is_needlessly_crossed and on_grid.flaws.weight <= _GRID_CROSSINGS * best.flaws.weight + CROSSING:
                return on_grid.drawing
        return best.drawing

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

    def _enter_placings(self, placings: list[Placing]) -> Judged:
        """Draw the cheapest placings, as long as one could still win, and return the best drawing so far."""
        best = self._enter_placing(placings[0], handicap=0)
        most = min(_DRAWN_PLACINGS, _DRAWN_EDGES // max(1, len(self._sketch.edges)))
        for placing in placings[1:most]:
            handicap = placing.cost - placings[0].cost
            if best.flaws.weight_without_crossings > max(_GOOD_ENOUGH, handicap):
                best = self._enter_placing(placing, handicap)
        return best

    def _enter_placing(self, placing: Placing, handicap: float) -> Judged:
        """Draw a placing, and return the best drawing so far."""
        cells = placing.cells if self._sketch.pins else _upright(self._sketch, placing)
        return self._enter(drawing_on(self._sketch, cells, placing.flow), handicap)

    def _enter_planar(self, search: Search, effort: Effort) -> Judged | None:
        """Try positions from a planar embedding: moved onto the grid, or else as they are. Without one, return None."""
        sketch = self._sketch
        positions = planar_positions(sketch, _OUTER_FACES)
        if not positions:
            return None
        # Ranks in place of positions open up the crowded parts. This search is strict, so as to stay planar.
        ranks = [points.argsort(axis=0).argsort(axis=0).astype(float) for points in positions]
        starts = [self._start_at(points, flow) for points in ranks for flow in (0, 1)]
        strict = Effort(effort.placings, 2 * effort.sweeps // 3, hottest=2, crossing=(20, 40), shared_cell=30)
        best = self._enter_placings(search.run(starts, strict, built_share=0))
        if best.flaws.crossings:
            points = relaxed(sketch, positions[0], room=np.ptp(self._cells, axis=0))
            best = self._enter(drawing_on(sketch, (points - points.min(axis=0)).round(2), flow=0), handicap=0)
        return best

    def _enter(self, judged: Judged, handicap: float) -> Judged:
        """Keep a drawing if its flaws and its handicap are less than the best's, and return the best."""
        score = judged.flaws.weight + handicap
        if self._best is None or score < self._score:
            self._best = judged
            self._score = score
        return self._best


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
