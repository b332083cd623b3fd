"""Measures of an instance, each by the best method that applies to it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.measures import Measuring, Resolver, quantities_of
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import FINE, LONG_RUN_TOLERANCE, TOLERANCE, Goal, Notes, Outside
from regenpoint.solver.derivatives import NEEDS_EXACT_VALUES, Differentiating
from regenpoint.solver.findings import Findings
from regenpoint.solver.measuring import Measured, measured
from regenpoint.solver.methods import METHODS
from regenpoint.solver.question import SHARES
from regenpoint.solver.settings import Settings

SIMULATION = "simulation"
_MOST_SIMULATED_SHARES = 500


class Outcome(NamedTuple):
    """One measure. Its `error` is absolute; where it was simulated, that is half of the 95% `interval`."""

    value: Any
    error: Any
    method: str
    interval: tuple[Any, Any] | None = None

    @property
    def ends(self) -> tuple[Any, Any]:
        """The interval; for an exact value, its error or its promised accuracy to either side."""
        if self.interval:
            return self.interval
        value = inexact(self.value)
        margin = np.where(np.isfinite(value), np.maximum(self.error, LONG_RUN_TOLERANCE * np.abs(value)), 0)
        return value - margin, value + margin


class Evaluation(NamedTuple):
    measures: list[Outcome]
    states: Outcome | None
    """Arrays over the model's states, if their shares were asked for."""
    notes: Notes
    why_simulated: list[str]
    events: int

    @property
    def method(self) -> str:
        return SIMULATION if any(each and each.interval for each in [*self.measures, self.states]) else "exact"

    @property
    def has_intervals(self) -> bool:
        newer = [each.name for each in METHODS if each.replaces_simulation]
        return self.method == SIMULATION or any(name in each.method for name in newer for each in self.measures)


def evaluate(
    instance: Instance,
    measures: list[Expr],
    settings: Settings,
    t: Array | None = None,
    with_states: bool = False,
) -> Evaluation:
    resolver, notes = Resolver(instance.structure, instance.values), Notes()
    needs, findings = [quantities_of(resolver, [each], t) for each in measures], Differentiating(instance, notes)
    for warning in resolver.warnings:
        if warning.span and warning.span.source.from_call:  # Those in the file were given when it was read.
            notes.warn(warning.message)
    if settings.method != "simulate":
        findings.find([quantity for each in needs for quantity in each] + [SHARES] * with_states, settings.goal)
    elif any(quantity.kind == "derivative" for each in needs for quantity in each):
        raise Outside(NEEDS_EXACT_VALUES)
    if findings.reasons and settings.method == "exact":
        raise Outside(*findings.reasons)

    outcomes: dict[int, Outcome] = {}
    is_exact = [settings.method != "simulate" and set(each) <= set(findings.answers) for each in needs]
    chosen = {at: (measures[at], needs[at]) for at in np.flatnonzero(is_exact).tolist()}
    for at, found in _exact(resolver, chosen, findings, settings.goal, t).items():
        is_missed = np.any(found.from_misses) and (settings.goal.aim < TOLERANCE or np.any(found.error > 1e-3))
        if (settings.judges or is_missed) and not findings.warned_of & set(needs[at]):
            _warn_if_doubtful(measures[at], found, t, notes)
        method = ", ".join(dict.fromkeys(findings.method_of[each] for each in needs[at])) or "arithmetic"
        outcomes[at] = Outcome(found.value, found.error, method)
    shares = findings.answers.get(SHARES)
    states = shares and Outcome(shares.value[0], shares.error[0], findings.method_of[SHARES])

    rest, events = [at for at in range(len(measures)) if at not in outcomes], 0
    if rest or (with_states and not states):
        wanted = [(measures[at], needs[at]) for at in rest]
        simulated, by_state, events = _simulated(resolver, wanted, findings, settings, t, with_states and not states)
        outcomes, states = outcomes | dict(zip(rest, simulated, strict=True)), states or by_state
    reasons = [each.message for each in findings.reasons]
    return Evaluation([outcomes[at] for at in range(len(measures))], states, notes, reasons, events)


def _exact(
    resolver: Resolver,
    measures: dict[int, tuple[Expr, list[Quantity]]],
    findings: Findings,
    goal: Goal,
    t: Array | None,
) -> dict[int, Measured]:
    """A measure such as 1 − reliability(T) needs more of its quantities than they do themselves: then try again."""

    def each_measure() -> dict[int, Measured]:
        return {
            at: measured(resolver, measure, {each: findings.answers[each] for each in needs}, t)
            for at, (measure, needs) in measures.items()
        }

    found = each_measure()
    short = [at for at, each in found.items() if np.any(each.shortfall > 1) and FINE.aim < goal.aim < TOLERANCE]
    for at in short[:]:
        if len(needs := measures[at][1]) == 1 and np.array_equal(found[at].value, findings.answers[needs[0]].number()):
            short.remove(at)  # It is the quantity itself, for which the method has done what it can.
    again = [each for at in short for each in measures[at][1] if findings.answers[each].is_rough]
    if not again:
        return found
    cancels = any(np.any(found[at].error > 2 * found[at].from_misses) for at in short)
    findings.find(again, FINE if cancels else goal._replace(sharp=True))
    return each_measure()


def _warn_if_doubtful(measure: Expr, found: Measured, t: Array | None, notes: Notes) -> None:
    if not np.any(doubtful := found.is_doubtful):
        return
    where = ""
    if t is not None and np.ndim(doubtful):
        times = t[doubtful]
        where = " at t = " + ", ".join(f"{time:.10g}" for time in times[:5])
        where += f" and {len(times) - 5} more" * (len(times) > 5)
    error = np.max(np.where(doubtful, found.error, 0))
    notes.warn(f"the accuracy of 1e-6 was not reached for `{measure.span.text}`{where}: the error may be {error:.0e}")


def _simulated(
    resolver: Resolver,
    measures: list[tuple[Expr, list[Quantity]]],
    findings: Findings,
    settings: Settings,
    t: Array | None,
    with_states: bool,
) -> tuple[list[Outcome], Outcome | None, int]:
    """The measures, the states' shares, and the number of events. Quantities that have an exact answer keep it."""
    from regenpoint.solver.simulation.sequential import OutOfTime, Simulation
    from regenpoint.solver.simulation.targets import Target, itself

    def value(measure: Expr, answer: Any) -> Any:
        return inexact(Measuring(resolver, answer, t).value(measure))

    def outcome(value: Array, low: Array, high: Array) -> Outcome:
        with np.errstate(invalid="ignore"):
            return Outcome(value, np.where(high == low, 0, (high - low) / 2), SIMULATION, (low, high))

    targets = [Target(measure.span.text, needs, partial(value, measure)) for measure, needs in measures]
    size = resolver.structure.layout.size
    if with_states and size > _MOST_SIMULATED_SHARES:
        raise fault(f"the shares of more than {_MOST_SIMULATED_SHARES} states are not simulated", None, "use tags")
    for state in range(size if with_states else 0):
        share = Quantity(QuantityKind.AVERAGE, Subject("", np.arange(size) == state))
        targets.append(itself(share, binding=False))
    known = {each: np.ravel(inexact(answer.number())) for each, answer in findings.answers.items()}
    try:
        simulation = Simulation(findings.instance, targets, known, settings, findings.notes)
        found = simulation.run()
    except OutOfTime as error:
        if not known:
            raise
        findings.notes.warn(f"{error.diagnostics[0].message}, so only the exact measures have values")
        return [outcome(*np.full((3, 1), np.nan))] * len(measures), None, 0
    states = outcome(*map(np.concatenate, zip(*found[len(measures) :], strict=True))) if with_states else None
    return [outcome(*each) for each in found[: len(measures)]], states, simulation.steps


def as_number(value: Any) -> float:
    return float(np.ravel(inexact(value))[0])
