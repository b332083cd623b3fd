"""The fuzzy number that a measure is when some parameters are fuzzy, by Zadeh's extension principle.

At the level α each fuzzy parameter has an interval, its α-cut, and together these make a box. The measure's own α-cut
runs from its least to its greatest value in that box. Those need not lie at corners, so each is searched for: the box
is scanned, and a descent starts from each of the best valleys. A box holds those of all higher levels, and every value
that is seen counts for each box that holds its point. So the cuts are nested, and each end is a value that is taken.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.values.fuzzy import FuzzyNumber, fuzzy_numbers
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.cubes import Cube
from regenpoint.studies.descents import Descent, Landscape
from regenpoint.studies.scans import is_costly, place_of
from regenpoint.studies.surfaces import Surface
from regenpoint.studies.valleys import valleys

# Rough limits on the work.
_SCATTERED_POINTS = 64  # In the widest box; a narrower one takes those that it holds, and a few of its own.
_COARSE_POINTS = 16  # In their place, for a model that is costly to solve.
_OWN_POINTS_PER_AXIS = 2
_MOST_AXES_FOR_CORNERS = 6  # With more, only the corner to which the slopes point is tried.
_REFINED_VALLEYS = 3


class Extremes(NamedTuple):
    """One end of the measures' cuts."""

    values: Array
    """Shaped (measure, level), as are the errors."""
    errors: Array
    points: Array
    """Where those values are taken, shaped (measure, level, parameter)."""


class Cuts(NamedTuple):
    """The fuzzy parameters, and the cuts of the measures."""

    parameters: dict[str, FuzzyNumber]
    low: Extremes
    high: Extremes


def alpha_cuts(compiled: Compiled, measures: list[Expr], levels: Array, notes: Notes) -> Cuts:
    """Return the least and the greatest value of each measure over the parameters' cuts, at each level."""
    parameters = _fuzzy_parameters(compiled)
    surface = Surface(compiled, list(parameters), measures, notes)
    cubes = [_cube_at(parameters, level) for level in levels.tolist()]

    searches = []
    for column in range(len(measures)):
        searches += [_Search(Landscape(surface, column, sign)) for sign in (1, -1)]
    widest_first = np.argsort(levels).tolist()
    widest = cubes[widest_first[0]]
    is_coarse = is_costly(compiled, measures, surface.names, (widest.lows + widest.highs) / 2)
    scattered = widest.scattered(_COARSE_POINTS if is_coarse else _SCATTERED_POINTS)
    for done, number in enumerate(widest_first):
        progress(f"the level {levels[number]:g}", done / len(levels))
        cube = cubes[number]
        points = np.vstack([scattered[cube.holds(scattered)], _own_points(cube)])
        surface.values(points)
        _check_valid(surface, levels[number])
        noise = surface.noise()
        for search in searches:
            search.explore(cube, points, noise)
        _check_valid(surface, levels[number])

    _warn_of_undefined(surface, notes)
    return Cuts(parameters, low=_extremes(surface, cubes, sign=1), high=_extremes(surface, cubes, sign=-1))


def _fuzzy_parameters(compiled: Compiled) -> dict[str, FuzzyNumber]:
    """Return the model's fuzzy parameters, and refuse a model that has none, or one that counts something."""
    parameters = fuzzy_numbers(compiled.scope)
    if not parameters:
        raise fault("the model has no fuzzy parameter", None, "write one as `param lambda = fuzzy(0.01, 0.02, 0.04)`")
    for name in parameters:
        if compiled.is_whole(name):
            span = compiled.program.definitions[name].span
            hint = f"`rel sweep` with `--vary {name}=1..5` shows each whole number"
            raise fault(f"`{name}` takes whole numbers only, so it cannot be fuzzy", span, hint)
    return parameters


def _cube_at(parameters: dict[str, FuzzyNumber], level: float) -> Cube:
    """Return the box of the parameters' cuts at one level."""
    lows, highs = np.array([number.cut(level) for number in parameters.values()]).T
    return Cube(lows, highs)


def _own_points(cube: Cube) -> Array:
    """Return the points that are scanned for one box alone: its centre, a few more, and its corners if they are few."""
    points = [cube.points(np.full((1, cube.size), 0.5)), cube.scattered(_OWN_POINTS_PER_AXIS * cube.size)]
    if cube.size <= _MOST_AXES_FOR_CORNERS:
        points.append(cube.corners())
    return np.vstack(points)


class _Search:
    """The search for one end of one measure's cuts, from the widest box inwards."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._bottoms: list[Array] = []
        """The local minima in the box before."""

    def explore(self, cube: Cube, scanned: Array, noise: float) -> None:
        """Descend from the best valleys among the scanned points, and those that the wider box suggests."""
        landscape = self._landscape
        descent = Descent(landscape, cube, noise)
        suggested = [np.clip(bottom, cube.lows, cube.highs) for bottom in self._bottoms]
        if cube.size > _MOST_AXES_FOR_CORNERS:
            falls = descent.slopes(np.full(cube.size, 0.5))[0] < 0
            suggested.append(cube.points(falls.astype(float)))

        points = np.unique(np.vstack([scanned, *suggested]), axis=0)
        self._bottoms = [descent.settled(start) for start in valleys(cube, points, landscape.costs, _REFINED_VALLEYS)]


def _check_valid(surface: Surface, level: float) -> None:
    """Raise if the model is not valid at some point of the cuts, since the extremes would then mean nothing."""
    for point, diagnostic in surface.faults.items():
        message = f"{diagnostic.message}, at {place_of(surface.names, point)} within the cuts at the level {level:g}"
        raise fault(message, diagnostic.span, "narrow the fuzzy numbers, or ask for higher levels")


def _warn_of_undefined(surface: Surface, notes: Notes) -> None:
    """Name, for each measure, a point at which it has no value, as 0/0."""
    points = surface.points
    for measure, is_undefined in zip(surface.measures, np.isnan(surface.values(points)).T, strict=True):
        if is_undefined.any():
            place = place_of(surface.names, points[is_undefined.argmax()])
            notes.warn(f"`{measure.span.text}` has no value at {place}, and such points are left out")


def _extremes(surface: Surface, cubes: list[Cube], sign: int) -> Extremes:
    """Return each measure's least value among all the solved points of each box; with the sign −1, its greatest."""
    points = surface.points
    values = surface.values(points)
    rows_by_level = []
    for cube in cubes:
        inside = np.flatnonzero(cube.holds(points))
        # Sorting puts undefined values last.
        rows_by_level.append(inside[np.argsort(sign * values[inside], axis=0)[0]])
    rows = np.transpose(rows_by_level)
    columns = np.arange(len(surface.measures))[:, None]
    return Extremes(values[rows, columns], surface.errors(points)[rows, columns], points[rows])
