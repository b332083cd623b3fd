"""Some measures as functions of some parameters, for the studies that come back to the same points again and again."""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import Diagnostic, RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import ROUNDING, Goal, Notes, Outside
from regenpoint.solver.settings import Settings
from regenpoint.studies.points import evaluate_points, exact_outcomes, without_progress

_FLOAT_ERROR = 1e-15  # A few roundings, which even an exact value has once it is a float.

Key = tuple[float, ...]
"""A point, as a dict takes it."""


class Solved(NamedTuple):
    """The measures at one point, with the solver's estimates of their absolute errors."""

    values: Array
    errors: Array


class Surface:
    """The measures at points shaped (point, parameter). They are undefined where the model is not valid.

    Each point is solved only once, however often it is asked for, and new points are solved together where they can be.
    """

    has_cheap_slopes = False
    """Whether a point's close neighbours cost next to nothing beside the point itself."""

    def __init__(
        self, compiled: Compiled, names: list[str], measures: list[Expr], notes: Notes, goal: Goal | None = None
    ) -> None:
        self.compiled = compiled
        self.names = names
        self.measures = measures
        self.faults: dict[Key, Diagnostic] = {}
        """For each point at which the model is not valid, the reason."""
        self._notes = notes
        self._settings = Settings("exact", goal=goal or Goal(), judges=False)
        self._known: dict[Key, Solved] = {}

    def values(self, points: Array) -> Array:
        """Return the measures, shaped (point, measure)."""
        return np.array([solved.values for solved in self._solved(points)])

    def errors(self, points: Array) -> Array:
        """Return their absolute errors, which are 0 for values that are not finite."""
        return np.array([solved.errors for solved in self._solved(points)])

    def around(self, point: Array, neighbours: Array) -> Array:
        """Return the measures at a point and then at its close neighbours, for taking differences."""
        return self.values(np.vstack([point, neighbours]))

    @property
    def points(self) -> Array:
        """All the points that have been solved so far."""
        return np.array(list(self._known))

    def noise(self) -> float:
        """Return the usual relative error of the roughest measure, at the points solved so far."""
        points = self.points
        sizes = np.abs(self.values(points))
        noise = ROUNDING
        for size, error in zip(sizes.T, self.errors(points).T, strict=True):
            is_telling = np.isfinite(size) & (size > 0)
            if is_telling.any():
                noise = max(noise, float(np.median(error[is_telling] / size[is_telling])))
        return noise

    def _solved(self, points: Array) -> list[Solved]:
        """Look the points up, after solving those that are new."""
        keys = [tuple(point) for point in points.tolist()]
        new_keys = [key for key in dict.fromkeys(keys) if key not in self._known]
        if new_keys:
            self._solve(new_keys)
        return [self._known[key] for key in keys]

    def _solve(self, keys: list[Key]) -> None:
        """Solve the model at new points, and keep the results."""
        with without_progress():
            result = evaluate_points(self.compiled, self.names, np.array(keys), self.measures, self._settings)
        self._notes.include(result.notes)
        if result.faults and not self.faults:
            refuse_if_simulated(self.compiled, self.measures, self.names, np.array(keys[min(result.faults)]))
        for row, diagnostic in result.faults.items():
            self.faults[keys[row]] = diagnostic

        values = result.values
        errors = np.where(np.isfinite(values), result.numbers[..., 1] + _FLOAT_ERROR * np.abs(values), 0)
        for row, key in enumerate(keys):
            self._known[key] = Solved(values[row], errors[row])


def refuse_if_simulated(compiled: Compiled, measures: list[Expr], names: list[str], point: Array) -> None:
    """Raise if a point has no result only because no exact method applies there.

    A batch keeps only the first diagnostic of a fault. Solving the point again gives the whole error.
    """
    try:
        exact_outcomes(compiled, measures, dict(zip(names, point, strict=True)), Notes())
    except Outside:
        raise
    except RelError:
        return
