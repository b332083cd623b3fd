"""Conditions on an optimum, such as `availability >= 0.99`: where they hold, and the best point on their edge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import RelError, fault, listed
from regenpoint.dsl.syntax import DefinitionKind, Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.boxes import Box, Cost, moved
from regenpoint.studies.scans import Function, capped, place_of, scan

_ROOMS_NEAR_EDGE = 4  # So many of the smallest scanned rooms give a constraint its scale.
_NEAREST_MISSES = 3  # From so many points a region is sought that lies between those of the scan.
_PROBE = 1e-5  # The relative step to the neighbours that show which constraints bind.

# The bisection for an edge stops at this share of the way, or when a step is lost in the rounding of the point.
_EDGE_TOLERANCE = 1e-11
_FLOAT_ERROR = 1e-15
_CLOSE_SHARES = 10.0 ** np.arange(-12, 0)  # The shares of the way back that are tried first from a point near an edge.

_SLSQP_RUNS = 3  # Each run forgets the curvature that the one before has guessed.
_SLSQP_TOLERANCE = 1e-13  # Of the scaled cost, and close to its rounding.
_SLSQP_STEPS = 60  # A rough limit on the work of one run.
_SLSQP_DIFFERENCE = 1e-5  # About the cube root of the rounding error, which suits central differences.
_SLSQP_LARGEST = 1e6  # Scaled costs and rooms are cut off here, so that an invalid point does not wreck its slopes.
_VALID_CHANGE = 1e100  # A larger change of the cost comes from a point where the model is not valid.


class Constraint(NamedTuple):
    """It holds where its `room`, the greater side less the smaller, is above 0; or is 0, unless it `is_strict`."""

    text: str
    room: Expr
    is_strict: bool

    def is_met_by(self, rooms: Array) -> Array:
        """Tell for each value of the room whether the constraint holds."""
        return rooms > 0 if self.is_strict else rooms >= 0


def constraints_in(compiled: Compiled, expr: Expr) -> Iterator[Constraint]:
    """Yield the comparisons that a condition joins with `and`, also through the name of a `let` or a measure."""
    definition = compiled.program.definitions.get(expr.name) if expr.op == Op.NAME else None
    if definition and definition.value and definition.kind != DefinitionKind.PARAM:
        yield from constraints_in(compiled, definition.value)
    elif expr.op == Op.AND:
        for part in expr.args:
            yield from constraints_in(compiled, part)
    else:
        yield _comparison(expr)


def _comparison(expr: Expr) -> Constraint:
    """Return the constraint that one inequality states, and refuse any other expression."""
    if expr.op in (Op.LESS, Op.AT_MOST):
        smaller, greater = expr.args
    elif expr.op in (Op.GREATER, Op.AT_LEAST):
        greater, smaller = expr.args
    else:
        hint = "write it as in `availability >= 0.99`"
        if expr.op == Op.EQUAL:
            hint = "`rel breakeven` finds where two are equal"
        raise fault("a constraint compares two measures with `<`, `<=`, `>` or `>=`", expr.span, hint)
    room = Expr(Op.ADD, expr.span, (greater, Expr(Op.NEGATE, smaller.span, (smaller,))))
    return Constraint(expr.span.text, room, is_strict=expr.op in (Op.LESS, Op.GREATER))


class Feasible:
    """The part of a box in which all the constraints hold. Making it scans each constraint over the box's grid."""

    def __init__(self, compiled: Compiled, constraints: list[Constraint], box: Box, notes: Notes) -> None:
        self._constraints = constraints
        self._box = box
        self._functions = [Function(compiled, constraint.room, box.names, notes) for constraint in constraints]

        scans = [scan(compiled, constraint.room, box.names, box.points, notes) for constraint in constraints]
        scanned = np.reshape(scans, (-1, len(box.points)))
        self._scanned = np.nan_to_num(scanned, nan=-np.inf, neginf=-np.inf)
        """The rooms, shaped (constraint, point). Where the model is not valid, there is none."""
        self._scales = np.array([_usual_room(rooms) for rooms in self._scanned])

    def on_grid(self) -> Array:
        """Tell for each point of the grid whether it meets the constraints. The result has the shape of the box."""
        holds = np.ones(len(self._box.points), bool)
        for constraint, rooms in zip(self._constraints, self._scanned, strict=True):
            holds &= constraint.is_met_by(rooms)
        return holds.reshape(self._box.shape)

    def holds(self, point: Array) -> bool:
        """Tell whether a point meets every constraint."""
        pairs = zip(self._constraints, self._rooms(point), strict=True)
        return all(constraint.is_met_by(room) for constraint, room in pairs)

    def point_off_grid(self) -> Array:
        """Find a point that holds where none of the scan does, starting from the nearest misses; or raise."""
        least_rooms = (self._scanned / self._scales[:, None]).min(axis=0)
        nearest_first = np.argsort(-least_rooms)
        for start in self._box.points[nearest_first[:_NEAREST_MISSES]]:
            point = self._roomiest_near(start)
            if self.holds(point):
                return point
        raise self._nothing_holds(nearest=int(least_rooms.argmax()))

    def polished(self, cost: Cost, start: Array) -> Array:
        """Return the best point that holds near `start`, which holds too."""
        if self._box.free_count == 0:
            return start
        if self._box.free_count == 1:
            return self._best_between_edges(cost, start)
        best = start
        for _ in range(_SLSQP_RUNS):
            # SLSQP may end a hair outside.
            proposed = self._edge(start, self._by_slopes(cost, best), is_close=True)
            best = min(best, proposed, key=cost)
        return best

    def binding(self, best: Array, cost: Cost) -> list[str]:
        """Return the texts of the constraints that a better point close by breaks."""
        if not self._constraints:
            return []
        is_broken = np.zeros(len(self._constraints), bool)
        for neighbour in self._neighbours(best):
            if cost(neighbour) < cost(best):
                is_broken |= self._rooms(neighbour) <= 0
        return [self._constraints[number].text for number in np.flatnonzero(is_broken)]

    def _rooms(self, point: Array) -> Array:
        """Return each constraint's room at a point, in units of its scale. An undefined room counts as the worst."""
        shortfalls = capped([-function(*point) for function in self._functions])
        return np.asarray(-shortfalls / self._scales)

    def _neighbours(self, point: Array) -> Iterator[Array]:
        """Yield the points of the box a small step to either side along each axis, or one whole number away."""
        for parameter, axis in enumerate(self._box.axes):
            value = point[parameter]
            step = 1.0
            if self._box.is_free[parameter]:
                step = _PROBE * (abs(value) or np.ptp(axis))
            for nearby in (value - step, value + step):
                yield moved(point, parameter, np.clip(nearby, axis[0], axis[-1]))

    def _nothing_holds(self, nearest: int) -> RelError:
        """Return the error that names the scanned point which comes nearest, and what it misses."""
        place = place_of(self._box.names, self._box.points[nearest])
        missed = [self._constraints[number].text for number in np.flatnonzero(self._scanned[:, nearest] <= 0)]
        message = f"no point within the ranges meets the constraints: the nearest, {place}, misses {listed(missed)}"
        return fault(message, None, "widen the ranges, or ask for less")

    def _roomiest_near(self, start: Array) -> Array:
        """Return the point, as far as the next scanned values, at which the tightest constraint has the most room."""
        box = self._box

        def shortfall(point: Array) -> float:
            """Return by how much the tightest constraint is missed."""
            return float(-self._rooms(point).min())

        below, above = box.cell_around(start)
        if box.free_count == 0:
            return start
        if box.free_count == 1:
            return box.least_along(shortfall, start, below[0], above[0])
        result = minimize(
            box.of_free_values(shortfall, start), start[box.is_free], method="Nelder-Mead", bounds=Bounds(below, above)
        )
        return box.placed(start, result.x)

    def _best_between_edges(self, cost: Cost, start: Array) -> Array:
        """Along the only free parameter, find how far the constraints hold to either side, and the best in between."""
        box = self._box
        below, above = box.cell_around(start)
        lower_edge = self._edge(start, box.placed(start, below))
        upper_edge = self._edge(start, box.placed(start, above))
        inner = box.least_along(cost, start, lower_edge[box.is_free][0], upper_edge[box.is_free][0])

        candidates = [start, lower_edge, upper_edge]
        if self.holds(inner):
            candidates.append(inner)
        return min(candidates, key=cost)

    def _edge(self, inside: Array, target: Array, *, is_close: bool = False) -> Array:
        """Return the target if it holds, and else the last point that does on the straight way from `inside`.

        The bisection is in shares of that way. `is_close` says that the target misses only narrowly.
        """
        if self.holds(target):
            return target
        way = target - inside
        held = self._share_close_to(target, inside) if is_close else 0.0
        missed = 1.0
        rounding = _FLOAT_ERROR * np.abs(target).min()
        while missed - held > _EDGE_TOLERANCE and np.abs((missed - held) * way).max() > rounding:
            middle = (held + missed) / 2
            if self.holds(inside + middle * way):
                held = middle
            else:
                missed = middle
        return np.asarray(inside + held * way)

    def _share_close_to(self, target: Array, inside: Array) -> float:
        """Return a share of the way to the target at which the constraints hold, as close to 1 as one is found.

        Where the edge curves, the straight way may leave the region and come back, so a bisection from `inside` could
        stop at the wrong crossing.
        """
        for share_back in _CLOSE_SHARES:
            if self.holds(target + share_back * (inside - target)):
                return float(1 - share_back)
        return 0.0

    def _by_slopes(self, cost: Cost, start: Array) -> Array:
        """Improve a point by sequential quadratic programming (SLSQP).

        That method needs numbers near 1. So it moves in units of the scan's spacing, and sees the cost in units of its
        change across that.
        """
        box = self._box
        below, above = box.cell_around(start)
        lows, highs = box.free_ends()
        origin = start[box.is_free]
        unit = (above - below) / 2
        cost_unit = _cost_unit(cost, start, corners=[box.placed(start, below), box.placed(start, above)])

        def point(steps: Array) -> Array:
            """Return the point that lies so many units from the start."""
            return box.placed(start, np.clip(origin + steps * unit, lows, highs))

        def scaled_cost(steps: Array) -> float:
            """Return the rise of the cost from the start."""
            return min((cost(point(steps)) - cost(start)) / cost_unit, _SLSQP_LARGEST)

        def scaled_rooms(steps: Array) -> Array:
            """Return the rooms, which SLSQP keeps from becoming negative."""
            return np.clip(self._rooms(point(steps)), -_SLSQP_LARGEST, _SLSQP_LARGEST)

        # The stubs do not know that a constraint's function may give a vector.
        result = minimize(  # type: ignore[call-overload]
            scaled_cost,
            np.zeros(box.free_count),
            method="SLSQP",
            jac="3-point",
            bounds=Bounds((lows - origin) / unit, (highs - origin) / unit),
            constraints={"type": "ineq", "fun": scaled_rooms},
            options={"ftol": _SLSQP_TOLERANCE, "maxiter": _SLSQP_STEPS, "finite_diff_rel_step": _SLSQP_DIFFERENCE},
        )
        return point(result.x)


def _usual_room(rooms: Array) -> float:
    """Return the scale by which a constraint is judged: the size of its scanned room where that is closest to 0."""
    sizes = np.abs(rooms[np.isfinite(rooms) & (rooms != 0)])
    if not len(sizes):
        return 1.0
    return float(np.sort(sizes)[:_ROOMS_NEAR_EDGE].mean())


def _cost_unit(cost: Cost, start: Array, corners: list[Array]) -> float:
    """Return the cost's largest change from the start to a valid corner; failing that its own size, or 1."""
    changes = [abs(cost(corner) - cost(start)) for corner in corners]
    valid_changes = [change for change in changes if change < _VALID_CHANGE]
    return max(valid_changes, default=0) or abs(cost(start)) or 1
