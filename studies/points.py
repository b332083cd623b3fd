"""Measures at one or many points of the parameter space. Every study gets its numbers from here.

A point that is solved alone is evaluated in fractions, so that 1 − availability or a rate of 1 − c keeps its digits.
A batch is much faster, but is in floats, in which such a difference may cancel. So each batch is evaluated a second
time with its inputs nudged. Where that moves a result too far, digits were lost, and the point is solved again alone.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from regenpoint.compiler.driver import Compiled, Instance, System
from regenpoint.compiler.measures import Measuring, Resolver, quantities_of
from regenpoint.compiler.processes.binding import bind
from regenpoint.compiler.quantities import Quantity
from regenpoint.compiler.values.arithmetic import Floats, Number, inexact
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import Diagnostic, RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import listener, progress
from regenpoint.solver.accuracy import FINE, Notes, Outside
from regenpoint.solver.chains.chain import MixedPatterns
from regenpoint.solver.evaluation import Evaluation, Outcome, evaluate
from regenpoint.solver.findings import Findings
from regenpoint.solver.measuring import measured
from regenpoint.solver.settings import Settings
from regenpoint.studies.batches import batch_size, in_batches, single_valued

# Workers get the batches in at most so many parcels: enough to share the work evenly, and few enough to send cheaply.
_MOST_TASKS = 32

# The relative change of an input that shows cancellation: well above rounding, and well below any promised accuracy.
_NUDGE = 1e-13
# A result that moves so many times as much as its inputs has under ten of a float's sixteen digits left.
_MOST_AMPLIFICATION = 3e5

_VALUE, _ERROR, _LOW, _HIGH = range(4)


class Points(NamedTuple):
    """The measures at several points. It is made empty, and filled as the points are solved."""

    numbers: Array
    """Shaped (point, measure, 4): the value, its error, and the two ends of its interval if it has one."""
    faults: dict[int, Diagnostic]
    """For each point that has no result, the reason."""
    notes: Notes
    methods: list[set[str]]
    """For each measure, the methods that were used."""
    simulated: Array
    """For each point, whether anything was simulated there."""

    @classmethod
    def empty(cls, points: int, measures: int) -> Self:
        """Return room for so many points and measures, with every number undefined."""
        return cls(
            numbers=np.full((points, measures, 4), np.nan),
            faults={},
            notes=Notes(),
            methods=[set() for _ in range(measures)],
            simulated=np.zeros(points, bool),
        )

    @property
    def values(self) -> Array:
        """The values alone, shaped (point, measure)."""
        return self.numbers[..., _VALUE]

    def fill(self, rows: slice, evaluation: Evaluation) -> None:
        """Enter one solution of the model: in one row, or for a curve in a row for each time."""
        for measure, outcome in enumerate(evaluation.measures):
            numbers = self.numbers[rows, measure]
            numbers[:, _VALUE] = np.ravel(inexact(outcome.value))
            numbers[:, _ERROR] = np.ravel(inexact(outcome.error))
            if evaluation.has_intervals:
                low, high = outcome.ends
                numbers[:, _LOW] = np.ravel(inexact(low))
                numbers[:, _HIGH] = np.ravel(inexact(high))
            self.methods[measure].add(outcome.method)
        self.simulated[rows] = evaluation.method != "exact"
        self.notes.include(evaluation.notes)

    def include(self, rows: Array, part: "Points") -> None:
        """Enter the results for some of the points, whose row numbers here are `rows`."""
        self.numbers[rows] = part.numbers
        self.simulated[rows] = part.simulated
        for row_in_part, fault in part.faults.items():
            self.faults[int(rows[row_in_part])] = fault
        self.notes.include(part.notes)
        for methods, used in zip(self.methods, part.methods, strict=True):
            methods.update(used)


def exact_outcomes(
    compiled: Compiled, measures: list[Expr], given: Mapping[str, Number], notes: Notes
) -> list[Outcome]:
    """Solve the model with the given values of some parameters, as `exact_outcomes_of` does."""
    return exact_outcomes_of(compiled.as_system(given), measures, notes)


def exact_outcomes_of(model: Instance | System, measures: list[Expr], notes: Notes) -> list[Outcome]:
    """Return the measures at one point, as finely as is cheap, and as fractions where that keeps more digits.

    Raise Outside if they would have to be simulated, since the noise would mislead a search or a difference.
    """
    try:
        evaluation = evaluate(model, measures, Settings("exact", goal=FINE, judges=False))
    except Outside as outside:
        hint = "`rel sweep` shows how a simulated measure depends on a parameter"
        needs_exact = Diagnostic("this needs exact values, not simulated ones", None, hint)
        raise Outside(*outside.diagnostics, needs_exact) from None
    notes.include(evaluation.notes)
    return evaluation.measures


def evaluate_points(
    compiled: Compiled, names: list[str], points: Array, measures: list[Expr], settings: Settings
) -> Points:
    """Return the measures at points shaped (point, parameter), whose columns are the parameters in `names`.

    A fault at one point is noted, and leaves that point's numbers undefined.
    """
    single = single_valued(compiled, measures)
    shared_columns = [column for column, name in enumerate(names) if name in single]
    batches = in_batches(points[:, shared_columns], batch_size(compiled, measures, settings))
    tasks = _in_tasks(batches, settings)
    job = _Job(compiled, names, single, measures, replace(settings, executor=None))
    calls = (([points[rows] for rows in task],) for task in tasks)

    result = Points.empty(len(points), len(measures))
    done = 0
    for task, parts in zip(tasks, settings.map(job.run, calls), strict=True):
        for rows, part in zip(task, parts, strict=True):
            result.include(rows, part)
            done += len(rows)
        progress(f"{done:,} of {len(points):,} points", done / len(points))
    return result


def evaluate_curves(
    compiled: Compiled, names: list[str], points: Array, measures: list[Expr], settings: Settings, times: Array
) -> Points:
    """Do as `evaluate_points` does, with a row for each time at each point. The faults are still numbered by point."""
    result = Points.empty(len(points) * len(times), len(measures))
    for number, point in enumerate(points):
        given = dict(zip(names, point, strict=True))
        try:
            evaluation = evaluate(compiled.as_system(given), measures, settings, times)
        except RelError as error:
            result.faults[number] = error.diagnostics[0]
        else:
            first_row = number * len(times)
            result.fill(slice(first_row, first_row + len(times)), evaluation)
    return result


@contextmanager
def without_progress() -> Iterator[None]:
    """Keep the steps within the block from reporting their progress, where the caller reports that of the whole."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)


def _in_tasks(batches: list[Array], settings: Settings) -> list[list[Array]]:
    """Parcel the batches for the workers. Without workers each is a task, so that progress is reported often."""
    per_task = math.ceil(len(batches) / _MOST_TASKS) if settings.executor else 1
    return [batches[first : first + per_task] for first in range(0, len(batches), per_task)]


class _Batch(NamedTuple):
    """The measures at points that were solved together, in floats."""

    values: Array
    """Shaped (point, measure), as are the errors."""
    errors: Array
    is_unsure: Array
    """For each point, whether floats lose too many digits there."""


class _Job(NamedTuple):
    """All that a worker needs in order to solve batches of points."""

    compiled: Compiled
    names: list[str]
    single: set[str]
    """The parameters that have one value in each batch."""
    measures: list[Expr]
    settings: Settings

    def run(self, batches: list[Array]) -> list[Points]:
        """Solve each batch of points, which is shaped (point, parameter)."""
        results = []
        with without_progress():
            for points in batches:
                result = Points.empty(len(points), len(self.measures))
                self._fill(points, np.arange(len(points)), result)
                results.append(result)
        return results

    def _fill(self, points: Array, rows: Array, result: Points) -> None:
        """Solve these rows of the points together if they can be, and else in two parts."""
        if len(rows) == 1:
            self._fill_one(points[rows[0]], int(rows[0]), result)
            return
        try:
            batch = self._together(points[rows], result)
        except (RelError, MixedPatterns) as obstacle:
            for part in _two_parts(rows, obstacle):
                self._fill(points, part, result)
            return
        result.numbers[rows, :, _VALUE] = batch.values
        result.numbers[rows, :, _ERROR] = batch.errors
        for row in rows[batch.is_unsure].tolist():
            self._fill_one(points[row], row, result)

    def _fill_one(self, point: Array, row: int, result: Points) -> None:
        """Solve one point alone, in fractions, and enter its numbers or its fault."""
        given = dict(zip(self.names, point, strict=True))
        try:
            evaluation = evaluate(self.compiled.as_system(given), self.measures, self.settings)
        except RelError as error:
            result.faults[row] = error.diagnostics[0]
            return
        result.fill(slice(row, row + 1), evaluation)

    def _together(self, points: Array, result: Points) -> _Batch:
        """Solve the points at once, and add the notes and methods to the result.

        Raise MixedPatterns if they need more care than a batch gets.
        """
        given = self._given(points)
        instance = self.compiled.instance(given, rows=len(points))
        # What shapes the structure is not nudged, so that need not be built again.
        nudged_values = Parameters.given(instance.structure.scope, self._nudged(given), {})
        nudged = Instance(instance.structure, nudged_values, bind(instance.structure, nudged_values, len(points)))
        resolver = Resolver(instance.structure, instance.values)
        needs = [quantities_of(resolver, [measure]) for measure in self.measures]
        findings = self._exact_findings(instance, needs)
        result.notes.include(findings.notes)
        if resolver.warnings:
            raise MixedPatterns

        nearby = _nudged_measuring(nudged, findings)
        values = np.empty((len(points), len(self.measures)))
        errors = np.empty_like(values)
        is_unsure = _has_lost_digits(instance.process.weight, nudged.process.weight)
        for column, (measure, quantities) in enumerate(zip(self.measures, needs, strict=True)):
            answers = {quantity: findings.answers[quantity] for quantity in quantities}
            outcome = measured(resolver, measure, answers)
            values[:, column] = np.ravel(inexact(outcome.value))
            errors[:, column] = np.ravel(outcome.error)
            is_unsure |= _has_lost_digits(values[:, [column]], inexact(nearby.value(measure)))
            is_unsure |= np.ravel(outcome.shortfall) > 1
            result.methods[column].update(findings.method_of[quantity] for quantity in quantities)
        return _Batch(values, errors, is_unsure)

    def _given(self, points: Array) -> dict[str, Floats]:
        """Return each parameter's value in a batch: one number, or a column shaped (point, 1)."""
        given = {}
        for name, values in zip(self.names, points.T, strict=True):
            given[name] = values[0] if name in self.single else values[:, None]
        return given

    def _nudged(self, given: dict[str, Floats]) -> dict[str, Floats]:
        """Lower each column a little, and each by a different share, so that a difference of two moves as well."""
        nudged = dict(given)
        for multiple, name in enumerate(sorted(set(given) - self.single), 1):
            nudged[name] = given[name] * (1 - _NUDGE * multiple)
        return nudged

    def _exact_findings(self, instance: Instance, needs: list[list[Quantity]]) -> Findings:
        """Solve for the quantities of all the measures, or raise MixedPatterns if no exact method takes the batch."""
        wanted = [quantity for quantities in needs for quantity in quantities]
        findings = Findings(instance, Notes()).find(wanted, self.settings.goal)
        if findings.reasons:
            raise MixedPatterns
        return findings


def _two_parts(rows: Array, obstacle: RelError | MixedPatterns) -> list[Array]:
    """Split rows that could not be solved together: where the solver says that they differ, or else in halves."""
    if isinstance(obstacle, MixedPatterns) and obstacle.like_first is not None:
        return [rows[obstacle.like_first], rows[~obstacle.like_first]]
    return np.array_split(rows, 2)


def _nudged_measuring(nudged: Instance, findings: Findings) -> Measuring:
    """Return what evaluates measures from the nudged parameters, and from the solver's answers with a nudge too."""
    numbers = {quantity: answer.number() * (1 - _NUDGE / 2) for quantity, answer in findings.answers.items()}
    return Measuring(Resolver(nudged.structure, nudged.values), numbers.__getitem__)


def _has_lost_digits(values: Array, nudged: Array) -> Array:
    """Tell for each row whether the nudge of the inputs has moved one of its values by too much."""
    with np.errstate(invalid="ignore"):
        has_moved = np.abs(values - nudged) > _MOST_AMPLIFICATION * _NUDGE * np.abs(values)
    return np.asarray(has_moved.any(axis=1))
