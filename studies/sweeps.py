"""Measures over a grid of parameter values, of laws and of models.

A *case* is one model with one choice of laws. Every case is solved at the same points, and the rows of the result run
through the cases, within a case through the points, and within a point through the times, if there are any.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, wrong_call
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings
from regenpoint.studies.points import Points, evaluate_curves, evaluate_points

Variant = Callable[[Mapping[str, str]], Compiled]
"""It compiles one of the models with other laws for some clocks."""

_SHOWN_FAULTS = 10  # Further points without a result are only counted.


class Swept(NamedTuple):
    """The table that a sweep gives."""

    varied: dict[str, Array]
    """A column for the time and for the model, if those vary, and one for each clock and parameter."""
    numbers: dict[str, Array]
    """For each measure, a row for each point, with the four columns of `Points.numbers`."""
    methods: dict[str, str]
    """For each measure, the methods that were used."""
    notes: Notes
    simulated: int
    """The number of rows in which something was simulated."""
    is_assumed: bool
    """Whether all the models assume regeneration."""


class _Case(NamedTuple):
    """One model with one choice of laws."""

    compiled: Compiled
    title: str | None
    """The model's title, if there are several models."""
    laws: dict[str, str]


class _Grid:
    """The points, and the times if any, at which each case is solved."""

    def __init__(self, axes: Mapping[str, Array], times: Array | None) -> None:
        self.names = list(axes)
        self.points = np.array(list(itertools.product(*axes.values())))
        self.times = times
        self.rows_per_point = 1 if times is None else len(times)

    def solve(self, compiled: Compiled, measures: list[Expr], settings: Settings) -> Points:
        """Return the measures of one case over the whole grid."""
        parameters = [compiled.program.parameter(name) for name in self.names]
        if len(set(parameters)) < len(parameters):
            raise wrong_call("name each parameter to vary once")
        if self.times is None:
            return evaluate_points(compiled, parameters, self.points, measures, settings)
        return evaluate_curves(compiled, parameters, self.points, measures, settings, self.times)

    def place(self, case: _Case, point: int) -> str:
        """Name a point of a case, for a message."""
        words = [] if case.title is None else [case.title]
        words += case.laws.values()
        for name, value in zip(self.names, self.points[point], strict=True):
            words.append(f"{name} = {value:.10g}")
        return ", ".join(words)

    def varied(self, cases: list[_Case]) -> dict[str, Array]:
        """Return the columns that say which time, model, laws and values each row of the result is for."""
        by_point: dict[str, Array] = {}
        titles = [case.title for case in cases if case.title is not None]
        if titles:
            by_point["model"] = np.repeat(titles, len(self.points))
        for clock in cases[0].laws:
            by_point[clock] = np.repeat([case.laws[clock] for case in cases], len(self.points))
        for column, name in enumerate(self.names):
            by_point[name] = np.tile(self.points[:, column], len(cases))
        if self.times is None:
            return by_point

        by_time: dict[str, Array] = {"t": np.tile(self.times, len(cases) * len(self.points))}
        for name, values in by_point.items():
            by_time[name] = np.repeat(values, self.rows_per_point)
        return by_time


def sweep(
    models: list[tuple[str, Variant]],
    laws: Mapping[str, list[str]],
    axes: Mapping[str, Array],
    measures_of: Callable[[Compiled], dict[str, Expr]],
    settings: Settings,
    times: Array | None = None,
) -> Swept:
    """Solve each of the titled models with every combination of the clocks' `laws` and the parameters' `axes`.

    The result has the measures that all the models have. A point that is not valid is warned of and left undefined.
    """
    _check_size(len(models), laws, axes, times)
    grid = _Grid(axes, times)
    cases = _cases(models, laws)
    measures_by_case = [measures_of(case.compiled) for case in cases]
    shared = _shared_measures(measures_by_case, varied={*laws, *axes})

    notes = Notes()
    parts = []
    for case, measures in zip(cases, measures_by_case, strict=True):
        part = grid.solve(case.compiled, [measures[name] for name in shared], settings)
        notes.include(part.notes)
        _warn_of_undefined(grid, case, part, shared, notes)
        parts.append(part)
    _report_faults(grid, cases, parts, notes)

    numbers = np.concatenate([part.numbers for part in parts])
    return Swept(
        varied=grid.varied(cases),
        numbers={name: numbers[:, column] for column, name in enumerate(shared)},
        methods={name: _methods_used(parts, column) for column, name in enumerate(shared)},
        notes=notes,
        simulated=sum(int(part.simulated.sum()) for part in parts),
        is_assumed=all(case.compiled.program.is_regenerative for case in cases),
    )


def _check_size(models: int, laws: Mapping[str, list[str]], axes: Mapping[str, Array], times: Array | None) -> None:
    """Refuse a sweep with too many rows, before any memory is taken for them."""
    rows = models * math.prod(map(len, laws.values())) * math.prod(map(len, axes.values()))
    if times is not None:
        rows *= len(times)
    if rows > limits.GRID_POINTS:
        raise wrong_call(f"the grid has more points than the limit of {limits.GRID_POINTS:,}")


def _cases(models: list[tuple[str, Variant]], laws: Mapping[str, list[str]]) -> list[_Case]:
    """Compile each model with each combination of the laws."""
    cases = []
    for title, variant in models:
        shown_title = title if len(models) > 1 else None
        for combination in itertools.product(*laws.values()):
            chosen = dict(zip(laws, combination, strict=True))
            cases.append(_Case(variant(chosen), shown_title, chosen))
    return cases


def _shared_measures(measures_by_case: list[dict[str, Expr]], varied: set[str]) -> list[str]:
    """Return the names of the measures that every case has, except those that have a column already."""
    shared = []
    for name in measures_by_case[0]:
        if name not in varied and all(name in measures for measures in measures_by_case):
            shared.append(name)
    if not shared:
        raise wrong_call("a sweep needs a measure besides what it varies")
    return shared


def _warn_of_undefined(grid: _Grid, case: _Case, part: Points, measures: list[str], notes: Notes) -> None:
    """Name, for each measure, the first point at which the model is valid but the measure has no value, as 0/0."""
    by_point = part.values.reshape(len(grid.points), grid.rows_per_point, -1)
    is_undefined = np.asarray(np.isnan(by_point).any(axis=1))
    is_undefined[list(part.faults)] = False
    for name, at_point in zip(measures, is_undefined.T, strict=True):
        if at_point.any():
            notes.warn(f"`{name}` has no value at {grid.place(case, at_point.argmax())}")


def _report_faults(grid: _Grid, cases: list[_Case], parts: list[Points], notes: Notes) -> None:
    """Warn of the points that have no result. If no point has one, raise the first fault."""
    faults: list[tuple[str, Diagnostic]] = []
    for case, part in zip(cases, parts, strict=True):
        for point, fault in sorted(part.faults.items()):
            faults.append((grid.place(case, point), fault))
    if len(faults) == len(cases) * len(grid.points):
        _, first_fault = faults[0]
        raise RelError(first_fault)

    for place, fault in faults[:_SHOWN_FAULTS]:
        message = f"no result at {place}: {fault.message}"
        if fault.span:
            message += f" ({fault.span!r})"
        notes.warn(message)
    if len(faults) > _SHOWN_FAULTS:
        notes.warn(f"{len(faults) - _SHOWN_FAULTS:,} more points have no result")


def _methods_used(parts: list[Points], measure: int) -> str:
    """List the methods that gave one measure in any of the cases."""
    methods: set[str] = set()
    for part in parts:
        methods.update(part.methods[measure])
    return ", ".join(sorted(methods))
