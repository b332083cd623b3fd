"""From cells to a whole drawing, with the states as close together as their arrows and labels allow."""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.arrows import arrows_of
from regenpoint.render.diagram.layout.board import BESIDE_LABEL, SHORTEST_ARROW, SQUEEZE, room_for_centres
from regenpoint.render.diagram.layout.flaws import Flaws, flaws_of
from regenpoint.render.diagram.layout.labelling import Obstacles, label_centres, middle_spots
from regenpoint.render.diagram.layout.routing import spines_of
from regenpoint.render.diagram.layout.sketch import PAGE, Drawing, Sketch

_BETWEEN_STATES = 18  # The least gap between any two.
_AT_EASE = np.array([10, 6])  # What the step has beyond need, if the page has room.
_GROWTHS = np.array([[1.22, 1], [1.12, 1.2], [1.2, 1.2]])  # The factors by which a cramped drawing grows in turn.
_SMALLEST_GROWTH = 1.03
_MOST_SQUEEZED = 0.8
_SURE_TO_FIT = 0.97  # Only the distances change with the step, and not the states and labels at the edges.
_LARGER = 0.4  # What each growth must gain, in the weight of the flaws.
_MOST_SEARCHES = 40  # A rough work limit on the arcs.
_LONG_TRACE = 40  # Another: among arrows with so many points on average, labels look for no free spot.


class Judged(NamedTuple):
    """A drawing and its flaws."""

    drawing: Drawing
    flaws: Flaws


def drawing_on(sketch: Sketch, cells: Array, flow: int) -> Judged:
    """Return the best drawing with the states in these cells. Its columns are evenly spaced, and so are its rows."""
    step = _least_step(sketch, cells)
    spines = spines_of(sketch, cells * step, _MOST_SEARCHES) / step
    best = latest = _drawn(sketch, cells, spines, step, flow)
    if best.flaws.oversize:
        step = _parted(sketch, cells, step * (_SURE_TO_FIT * PAGE / best.drawing.extent).clip(_MOST_SQUEEZED, 1))
        latest = _drawn(sketch, cells, spines, step, flow)
        best = min(best, latest, key=lambda judged: judged.flaws.weight)

    for growth in _GROWTHS:
        if not latest.flaws.is_cramped:
            break
        factors = (_SURE_TO_FIT * PAGE / latest.drawing.extent).clip(1, growth)
        if factors.max() < _SMALLEST_GROWTH:
            if not latest.flaws.struck and not latest.flaws.through:
                continue
            factors = growth
        step = step * factors
        latest = _drawn(sketch, cells, spines, step, flow)
        if latest.flaws.weight < best.flaws.weight - _LARGER:
            best = latest
    return best


def plain_drawing_on(sketch: Sketch, cells: Array) -> Drawing:
    """Return a drawing with the states in these cells, at the first try. It is for graphs too large to judge."""
    centres = cells * _least_step(sketch, cells)
    arrows = arrows_of(sketch, centres, spines_of(sketch, centres, _MOST_SEARCHES), flow=0)
    if np.mean([len(arrow.trace) for arrow in arrows]) > _LONG_TRACE:
        labels = middle_spots(sketch, arrows)
    else:
        labels = label_centres(sketch, Obstacles(sketch, centres, arrows), arrows)
    return Drawing(sketch, centres, arrows, labels, cells)


def _drawn(sketch: Sketch, cells: Array, spines: Array, step: Array, flow: int) -> Judged:
    """Return the drawing with this step between columns and between rows. The spines are given in steps."""
    centres = cells * step
    arrows = arrows_of(sketch, centres, spines * step, flow)
    obstacles = Obstacles(sketch, centres, arrows)
    drawing = Drawing(sketch, centres, arrows, label_centres(sketch, obstacles, arrows), cells)
    return Judged(drawing, flaws_of(drawing, obstacles))


def _least_step(sketch: Sketch, cells: Array) -> Array:
    """Return the step at which each link along a row or a column has room for its label, and no two states touch."""
    step = 2 * np.percentile(sketch.halves, 70, axis=0) + SHORTEST_ARROW
    for link in sketch.links:
        move = np.abs(cells[link.far] - cells[link.near])
        if move.min() == 0 and move.max() >= 1:
            axis = move.argmax()
            label = 2 * sketch.label_halves[link.edges, axis].max()
            arrow = max(SHORTEST_ARROW[axis], label + BESIDE_LABEL[axis])
            step[axis] = max(step[axis], (sketch.halves[[link.near, link.far], axis].sum() + arrow) / move[axis])

    # A drawing that is a little too large is better squeezed than shrunk.
    fitting = room_for_centres(sketch) / np.maximum(np.ptp(cells, axis=0), 1)
    step = np.maximum(np.minimum(step + _AT_EASE, fitting), step - SQUEEZE)
    return _parted(sketch, cells, step)


def _parted(sketch: Sketch, cells: Array, step: Array) -> Array:
    """Return a step, enlarged as far as it takes for no two states to touch."""
    firsts, seconds = np.triu_indices(sketch.size, 1)
    needed = sketch.halves[firsts] + sketch.halves[seconds] + _BETWEEN_STATES
    shares = np.abs(cells[firsts] - cells[seconds]) * step / needed
    least_shares = [shares[shares.argmax(axis=1) == axis, axis].min(initial=1) for axis in (0, 1)]
    return np.asarray(step / least_shares)
