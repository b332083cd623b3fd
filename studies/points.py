"""Measures at many points of the parameter space, solved in batches that share the structure and the laws."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled, Instance
from regenpoint.compiler.measures import Measuring, Resolver, quantities_of
from regenpoint.compiler.names.checking import arguments, clock_key
from regenpoint.compiler.states.layout import INSTANT, KERNEL
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.dsl.diagnostics import Diagnostic, RelError
from regenpoint.dsl.syntax import COMPARISONS, Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import listener, progress
from regenpoint.solver.accuracy import FINE, Notes, Outside
from regenpoint.solver.chains.chain import BATCHED_STATES, MixedPatterns
from regenpoint.solver.evaluation import Evaluation, Outcome, evaluate
from regenpoint.solver.findings import Findings
from regenpoint.solver.measuring import measured
from regenpoint.solver.settings import Settings

_TASKS = 32
_NUDGE = 1e-13


class Points(NamedTuple):
    """`numbers` is shaped (point, measure, 4): the value, its error, and the ends of its interval if it
    has one. `methods` has those that were used for each measure."""

    numbers: Array
    faults: dict[int, Diagnostic]
    notes: Notes
    methods: list[set[str]]
    simulated: Array

    @classmethod
    def empty(cls, points: int, measures: int) -> "Points":
        return cls(
            np.full((points, measures, 4), np.nan),
            {},
            Notes(),
            [set() for _ in range(measures)],
            np.zeros(points, bool),
        )

    @property
    def values(self) -> Array:
        return self.numbers[..., 0]

    def fill(self, rows: slice, found: Evaluation) -> None:
        for at, outcome in enumerate(found.measures):
            ends = outcome.ends if found.has_intervals else (np.nan, np.nan)
            for column, values in enumerate((outcome.value, outcome.error, *ends)):
                self.numbers[rows, at, column] = np.ravel(inexact(values))
            self.methods[at].add(outcome.method)
        self.simulated[rows] = found.method != "exact"
        self.notes.include(found.notes)


def exact_outcomes(compiled: Compiled, measures: list[Expr], given: Mapping[str, Any], notes: Notes) -> list[Outcome]:
    return exact_outcomes_of(compiled.instance(given), measures, notes)


def exact_outcomes_of(instance: Instance, measures: list[Expr], notes: Notes) -> list[Outcome]:
    """The measures at one point, as finely as is cheap, and as fractions where that keeps more digits."""
    try:
        found = evaluate(instance, measures, Settings("exact", goal=FINE, judges=False))
    except Outside as outside:
        hint = "`rel sweep` shows how a simulated measure depends on a parameter"
        raise Outside(
            *outside.diagnostics, Diagnostic("this needs exact values, not simulated ones", None, hint)
        ) from None
    notes.include(found.notes)
    return found.measures


def evaluate_points(
    compiled: Compiled, names: list[str], points: Array, measures: list[Expr], settings: Settings
) -> Points:
    """A fault at one point is noted, and leaves that point's numbers undefined."""
    single = _single_valued(compiled, measures)
    shared = [at for at, name in enumerate(names) if name in single]
    group_of = np.unique(points[:, shared], axis=0, return_inverse=True)[1].ravel()
    size, order = compiled.structure.layout.size, np.argsort(group_of, kind="stable")
    alone = size > BATCHED_STATES or settings.method == "simulate" or _is_over_time(compiled, measures)
    most = 1 if alone else min(2500, 2_000_000 // size**2)
    groups = np.split(order, np.flatnonzero(np.diff(group_of[order])) + 1)
    batches = [group[at : at + most] for group in groups for at in range(0, len(group), most)]
    per_task = -(-len(batches) // _TASKS) if settings.executor else 1
    tasks = [batches[at : at + per_task] for at in range(0, len(batches), per_task)]
    job = _Job(compiled, names, single, measures, replace(settings, executor=None))

    result, done = Points.empty(len(points), len(measures)), 0
    for task, parts in zip(
        tasks, settings.map(job.run, (([points[rows] for rows in task],) for task in tasks)), strict=True
    ):
        for rows, part in zip(task, parts, strict=True):
            result.numbers[rows], result.simulated[rows] = part.numbers, part.simulated
            result.faults.update({int(rows[at]): fault for at, fault in part.faults.items()})
            result.notes.include(part.notes)
            for known, used in zip(result.methods, part.methods, strict=True):
                known |= used
            done += len(rows)
        progress(f"{done:,} of {len(points):,} points", done / len(points))
    return result


def evaluate_curves(
    compiled: Compiled, names: list[str], points: Array, measures: list[Expr], settings: Settings, times: Array
) -> Points:
    """As `evaluate_points`, with a row for each time at each point. The faults are by point."""
    result = Points.empty(len(points) * len(times), len(measures))
    for at, point in enumerate(points):
        try:
            found = evaluate(compiled.instance(dict(zip(names, point, strict=True))), measures, settings, times)
        except RelError as error:
            result.faults[at] = error.diagnostics[0]
        else:
            result.fill(slice(at * len(times), (at + 1) * len(times)), found)
    return result


def _is_over_time(compiled: Compiled, measures: list[Expr]) -> bool:
    """Or of another kind that is solved for one set of values at a time."""
    scope = compiled.scope
    calls = [node for node in scope.parts_of(measures) if node.op == "call" and scope.measure_of(node)]
    times = [each for node in calls for each in arguments(node, "tT") if not scope.is_tsf(each)]
    return bool(times) or any(node.name in ("derivative", "quantile") for node in calls)


def _single_valued(compiled: Compiled, measures: list[Expr]) -> set[str]:
    """The parameters that must be one number in a batch: those in laws, kernels, times, indices and the structure,
    and those in a comparison or a rounding, which floats could tip the wrong way."""
    scope, structure = compiled.scope, compiled.structure
    fixed = [group.weight for group in structure.groups if group.trigger == KERNEL]
    instant = [group for group in structure.groups if group.trigger == INSTANT]
    if fixed or any(group.counts for group in instant):
        fixed += [group.weight for group in instant]
    for node in compiled.scope.parts_of([*measures, *(group.weight for group in structure.groups)]):
        is_special = node.op == "call" and (node.name in ("integral", "floor", "ceil", "mod") or scope.measure_of(node))
        fixed += [node] * bool(is_special or node.op in ("index", *COMPARISONS))
        fixed += node.args[1:] if node.op in ("sum", "all", "any") else ()
    return scope.parameters(fixed) | scope.closure(map(clock_key, scope.families)) | structure.shaping


class _Job(NamedTuple):
    compiled: Compiled
    names: list[str]
    single: set[str]
    measures: list[Expr]
    settings: Settings

    def run(self, batches: list[Array]) -> list[Points]:
        heard = listener.set(None)
        try:
            results = [Points.empty(len(points), len(self.measures)) for points in batches]
            for points, result in zip(batches, results, strict=True):
                self._fill(points, np.arange(len(points)), result)
            return results
        finally:
            listener.reset(heard)

    def _fill(self, points: Array, rows: Array, result: Points) -> None:
        """Solve the rows together if they can be, else in two parts."""
        if len(rows) == 1:
            self._fill_one(points[rows[0]], int(rows[0]), result)
            return
        try:
            numbers, unsure = self._together(points[rows], result)
        except (RelError, MixedPatterns) as obstacle:
            alike = obstacle.like_first if isinstance(obstacle, MixedPatterns) else None
            for part in np.array_split(rows, 2) if alike is None else (rows[alike], rows[~alike]):
                self._fill(points, part, result)
            return
        result.numbers[rows, :, :2] = numbers
        for row in rows[unsure].tolist():
            self._fill_one(points[row], row, result)

    def _together(self, points: Array, result: Points) -> tuple[Array, Array]:
        """The measures and their errors at all the points, and the points where floats lose too many digits.

        A batch is in floats, in which 1 − availability or a rate of 1 − c may cancel; a point alone is in fractions.
        Nudging the inputs shows where that matters.
        """
        given = {
            name: x[0] if name in self.single else x[:, None] for name, x in zip(self.names, points.T, strict=True)
        }
        moved = {name: given[name] * (1 - _NUDGE * at) for at, name in enumerate(sorted(set(given) - self.single), 1)}
        instance, nudged = (self.compiled.instance(given | each, rows=len(points)) for each in ({}, moved))
        resolver, findings = Resolver(instance.structure, instance.values), Findings(instance, Notes())
        needs = [quantities_of(resolver, [each]) for each in self.measures]
        if findings.find([quantity for each in needs for quantity in each], self.settings.goal).reasons:
            raise MixedPatterns
        result.notes.include(findings.notes)
        if resolver.warnings:
            raise MixedPatterns
        shaken = {quantity: answer.number() * (1 - _NUDGE / 2) for quantity, answer in findings.answers.items()}
        nearby = Measuring(Resolver(nudged.structure, nudged.values), shaken.__getitem__)
        numbers, column = np.empty((len(points), len(self.measures), 2)), np.zeros((len(points), 1))
        unsure = _differ(instance.process.weight, nudged.process.weight)
        for at, (measure, quantities) in enumerate(zip(self.measures, needs, strict=True)):
            found = measured(resolver, measure, {each: findings.answers[each] for each in quantities})
            numbers[:, at] = np.hstack([inexact(found.value) + column, found.error + column])
            unsure |= _differ(numbers[:, at, :1], inexact(nearby.value(measure))) | np.ravel(
                found.shortfall + column > 1
            )
            result.methods[at] |= {findings.method_of[each] for each in quantities}
        return numbers, unsure

    def _fill_one(self, point: Array, row: int, result: Points) -> None:
        try:
            found = evaluate(
                self.compiled.instance(dict(zip(self.names, point, strict=True))), self.measures, self.settings
            )
        except RelError as error:
            result.faults[row] = error.diagnostics[0]
            return
        result.fill(slice(row, row + 1), found)


def _differ(values: Array, nudged: Array) -> Array:
    """The rows in which a nudge of the inputs has moved a value 3e5 times as much, which leaves it under ten digits."""
    with np.errstate(invalid="ignore"):
        return np.asarray((np.abs(values - nudged) > 3e5 * _NUDGE * np.abs(values)).any(axis=1))
