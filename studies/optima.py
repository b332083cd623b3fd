"""The point within some ranges at which a measure is least or greatest.

The whole box is scanned first, so that the search does not stop in the nearest valley. The few best valleys are then
refined: by Brent's method along one free parameter, and by the simplex method for several. With constraints, each
valley is also refined along their edge, as constraints.py describes.
"""

from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.boxes import Box, Cost, Ranges, moved
from regenpoint.studies.constraints import Constraint, Feasible
from regenpoint.studies.scans import WORST, Function, capped, margin_of, scan

_REFINED_VALLEYS = 4  # A rough limit on the work.
_NEARLY_CONSTANT = 1e-5  # A measure that varies by less than this share is searched as its difference from one value.

# An optimum is called flat if a parameter can move by more than both of these shares without a visible change.
_FLAT_SHARE_OF_VALUE = 0.02
_FLAT_SHARE_OF_RANGE = 1e-3

_ANGLE_TOLERANCE = 1e-8  # Near a minimum the cost changes with the square of the step, so floats show no finer one.
_EVALUATIONS_PER_PARAMETER = 400  # A rough limit on the work of the simplex method.


class Best(NamedTuple):
    """The best point that a search has found."""

    at: dict[str, float]
    value: float
    on_boundary: list[str]
    """The parameters that are at an end of their range."""
    error: float
    """The absolute error of the value."""
    margins: dict[str, float]
    """How far each of the other free parameters can move before the measure changes by more than that error."""
    binding: list[str]
    """The constraints that hold the best point back."""


def optimum(
    compiled: Compiled, measure: Expr, ranges: Ranges, maximise: bool, constraints: list[Constraint], notes: Notes
) -> Best:
    """Return the point within the ranges at which the measure is best, among those that meet the constraints."""
    box = Box(compiled, ranges)
    objective = _Objective(compiled, measure, box, notes, maximise=maximise)
    if np.ptp(objective.scanned) == 0:
        notes.warn("the measure is the same at every point tried, so any point is as good as this one")
    feasible = Feasible(compiled, constraints, box, notes)

    best = min(_candidates(objective, box, feasible, is_constrained=bool(constraints)), key=objective.cost)
    best = _moved_to_ends(objective, box, feasible, best)
    on_boundary = [
        name for name, value, axis in zip(box.names, best, box.axes, strict=True) if value in (axis[0], axis[-1])
    ]
    margins = _margins(objective, box, best, on_boundary)
    binding = feasible.binding(best, objective.cost)
    point = dict(zip(box.names, best.tolist(), strict=True))
    if not binding:
        _warn_if_flat(point, margins, ranges, notes)

    function = Function(compiled, measure, box.names, notes)
    return Best(point, function(*best), on_boundary, function.error(*best), margins, binding)


class _Objective:
    """A measure as a cost to make small. Making it scans the measure over the box's grid."""

    def __init__(self, compiled: Compiled, measure: Expr, box: Box, notes: Notes, *, maximise: bool) -> None:
        values = scan(compiled, measure, box.names, box.points, notes)
        finite = values[np.isfinite(values)]
        if len(finite) and np.ptp(finite) < _NEARLY_CONSTANT * abs(finite[0]):
            # As floats, availabilities of 0.999999… would all be alike. The difference is taken in fractions.
            offset = Expr(Op.NUMBER, measure.span, value=-Fraction(finite[0]))
            measure = Expr(Op.ADD, measure.span, (measure, offset))
            values = scan(compiled, measure, box.names, box.points, Notes())

        self._function = Function(compiled, measure, box.names, notes)
        self._sign = -1 if maximise else 1
        self.scanned = capped(self._sign * values).reshape(box.shape)
        """The cost at each point of the grid."""

    def cost(self, point: Array) -> float:
        """Return the cost at a point. It is WORST where the model is not valid."""
        return float(capped(self._sign * self._function(*point)))

    def error(self, point: Array) -> float:
        """Return the absolute error of the cost at a point."""
        return self._function.error(*point)

    def along(self, point: Array, parameter: int, value: float) -> float:
        """Return the measure, less any offset, at the point with another value for one parameter."""
        return self._function(*moved(point, parameter, value))


def _candidates(objective: _Objective, box: Box, feasible: Feasible, *, is_constrained: bool) -> list[Array]:
    """Refine the best valleys of the scan, and return the resulting points that meet the constraints."""
    costs = np.where(feasible.on_grid(), objective.scanned, WORST)
    valleys = _valleys(costs)
    if is_constrained:
        valleys = [index for index in valleys if costs[index] < WORST]
    starts = [box.grid_point(index) for index in valleys[:_REFINED_VALLEYS]]

    candidates = []
    for start in starts:
        bottom = _bottom_of_valley(objective.cost, box, start)
        if feasible.holds(bottom):
            candidates.append(bottom)
    if is_constrained:
        for start in starts or [feasible.point_off_grid()]:
            candidates.append(feasible.polished(objective.cost, start))
    return candidates


def _valleys(costs: Array) -> list[tuple[int, ...]]:
    """Return the indices of the points that no neighbour along an axis beats, the best first.

    >>> np.ravel(_valleys(np.array([2.0, 3.0, 1.0, 4.0]))).tolist()
    [2, 0]
    """
    is_lowest = np.ones(costs.shape, bool)
    for axis in range(costs.ndim):
        rises = np.diff(costs, axis=axis, prepend=np.inf, append=np.inf)
        from_previous = np.delete(rises, -1, axis)
        to_next = np.delete(rises, 0, axis)
        is_lowest &= (from_previous <= 0) & (to_next >= 0)
    indices = [tuple(index) for index in np.argwhere(is_lowest)]
    return sorted(indices, key=lambda index: costs[index])


def _bottom_of_valley(cost: Cost, box: Box, start: Array) -> Array:
    """Return the local minimum near a point of the grid, whatever the constraints say."""
    if box.free_count == 0:
        return start
    if box.free_count == 1:
        below, above = box.cell_around(start)
        refined = box.least_along(cost, start, below[0], above[0])
    else:
        refined = _by_simplex(cost, box, start)
    return min(start, refined, key=cost)


def _by_simplex(cost: Cost, box: Box, start: Array) -> Array:
    """Run the Nelder–Mead method on angles θ, with x = low + (high − low)·(1 + sin θ)/2 for each free parameter.

    Through the sine the box has no walls for the simplex to flatten against.
    """
    lows, highs = box.free_ends()
    widths = highs - lows

    def point(angles: Array) -> Array:
        """Return the point of the box that the angles stand for."""
        return box.placed(start, lows + widths * (1 + np.sin(angles)) / 2)

    def cost_at(angles: Array) -> float:
        """Return the cost of that point."""
        return cost(point(angles))

    first_angles = np.arcsin(2 * (start[box.is_free] - lows) / widths - 1)
    below, above = box.cell_around(start)
    # At a wall, x moves with the square of the angle. The root gives a first step that stays within the cell there.
    first_steps = np.sqrt((above - below) / widths) / 4
    result = minimize(
        cost_at,
        first_angles,
        method="Nelder-Mead",
        options={
            "initial_simplex": np.vstack([first_angles, first_angles + np.diag(first_steps)]),
            "xatol": _ANGLE_TOLERANCE,
            "fatol": np.inf,
            "maxfev": _EVALUATIONS_PER_PARAMETER * box.free_count,
        },
    )
    return point(result.x)


def _moved_to_ends(objective: _Objective, box: Box, feasible: Feasible, best: Array) -> Array:
    """Move each free parameter to an end of its range that is as good, within the errors; the nearer end first.

    Where the measure flattens out towards an end, rounding makes valleys that are not there.
    """
    for parameter in np.flatnonzero(box.is_free).tolist():
        ends = [box.lows[parameter], box.highs[parameter]]
        if abs(ends[1] - best[parameter]) < abs(ends[0] - best[parameter]):
            ends.reverse()
        for end in ends:
            at_end = moved(best, parameter, end)
            as_good = objective.cost(best) + objective.error(best) + objective.error(at_end)
            if objective.cost(at_end) <= as_good and feasible.holds(at_end):
                best = at_end
                break
    return best


def _margins(objective: _Objective, box: Box, best: Array, on_boundary: list[str]) -> dict[str, float]:
    """Return how well the optimum determines each free parameter that is not on the boundary."""
    margins = {}
    for parameter, name in enumerate(box.names):
        if box.is_free[parameter] and name not in on_boundary:
            function = partial(objective.along, best, parameter)
            width = box.highs[parameter] - box.lows[parameter]
            margins[name] = margin_of(function, best[parameter], objective.error(best), width)
    return margins


def _warn_if_flat(point: dict[str, float], margins: dict[str, float], ranges: Ranges, notes: Notes) -> None:
    """Warn of each parameter whose best value is hardly determined."""
    for name, margin in margins.items():
        low, high = ranges[name]
        if margin > _FLAT_SHARE_OF_VALUE * abs(point[name]) and margin > _FLAT_SHARE_OF_RANGE * (high - low):
            notes.warn(f"the measure is flat around the best point: other values of `{name}` do as well")
