"""From the solvers' answers to results: single solutions, curves and sweeps."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from regenpoint._arguments import Measures, Variations, grid_axis, parsed_measures, time_axis
from regenpoint._curves import Table
from regenpoint._results import Interval, Solution
from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.plants.naming import state_names
from regenpoint.compiler.values.arithmetic import Computed, inexact
from regenpoint.dsl.diagnostics import listed, wrong_call
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE
from regenpoint.solver.evaluation import Evaluation, Outcome, as_number, evaluate
from regenpoint.solver.settings import Settings

if TYPE_CHECKING:
    from regenpoint.studies.sweeps import Swept, Variant

_ASSUMED = "Assumed: every entry restarts every clock."

_NEED_FAILURES = ("mut", "mdt")
"""Usual measures that are 0/0 where the system never fails in the long run. Unless asked for, they are left out."""


def solution(compiled: Compiled, measures: Measures | None, settings: Settings, with_states: bool) -> Solution:
    """Solve a model for measures that are single numbers, and if asked for each state's share of time."""
    wanted = parsed_measures(compiled, measures)
    evaluation = evaluate(compiled.as_system(), list(wanted.values()), settings, with_states=with_states)
    all_outcomes = dict(zip(wanted, evaluation.measures, strict=True))

    outcomes = {}
    for name, outcome in all_outcomes.items():
        is_undefined = math.isnan(as_number(outcome.value))
        if is_undefined and not measures and name in _NEED_FAILURES:
            continue
        # A simulation that never got going has given its own warning.
        was_computed = evaluation.events > 0 or not outcome.interval
        if is_undefined and was_computed:
            evaluation.notes.warn(f"`{name}` has no value: it comes to 0/0, or the like")
        outcomes[name] = outcome

    intervals = {}
    if evaluation.has_intervals:
        intervals = {name: _ends_as_numbers(outcome) for name, outcome in outcomes.items()}
    shares = _Shares(compiled, evaluation.states)
    return Solution(
        method=evaluation.method,
        methods={name: outcome.method for name, outcome in outcomes.items()},
        errors={name: as_number(outcome.error) for name, outcome in outcomes.items()},
        intervals=intervals,
        states=shares.values,
        warnings=tuple(evaluation.notes.warnings),
        _items={name: as_number(outcome.value) for name, outcome in outcomes.items()},
        _how=_how_solved(evaluation, all_outcomes, compiled, settings),
        _state_errors=shares.errors,
        _state_intervals=shares.intervals,
    )


def _ends_as_numbers(outcome: Outcome) -> Interval:
    """Return the interval of a measure that is a single number."""
    low, high = outcome.ends
    return as_number(low), as_number(high)


class _Shares:
    """The states' shares of time, by the states' names. All is empty if they were not asked for."""

    def __init__(self, compiled: Compiled, outcome: Outcome | None) -> None:
        self.values: dict[str, float] = {}
        self.errors: list[float] = []
        self.intervals: dict[str, Interval] = {}
        if outcome is None:
            return

        names = state_names(compiled.structure)
        self.values = dict(zip(names, np.ravel(outcome.value).tolist(), strict=True))
        self.errors = np.ravel(outcome.error).tolist()
        if outcome.interval:
            lows, highs = outcome.interval
            for name, low, high in zip(names, np.ravel(lows), np.ravel(highs), strict=True):
                self.intervals[name] = (low, high)


def curves(compiled: Compiled, at: Iterable[float], measures: Measures | None, settings: Settings) -> Table:
    """Solve a model for measures in `t`, at the given times."""
    times = time_axis(at)
    wanted = parsed_measures(compiled, measures, curves=True)
    evaluation = evaluate(compiled.as_system(), list(wanted.values()), settings, times)
    outcomes = dict(zip(wanted, evaluation.measures, strict=True))

    def as_column(values: Computed) -> Array:
        """Return a value for each time, also of a measure that does not depend on the time."""
        return np.asarray(np.ravel(inexact(values)) + np.zeros_like(times))

    columns = {"t": times}
    intervals = {}
    for name, outcome in outcomes.items():
        columns[name] = as_column(outcome.value)
        undefined_times = times[np.isnan(columns[name])]
        if len(undefined_times):
            evaluation.notes.warn(f"`{name}` has no value at t = {undefined_times[0]:g}")
        if evaluation.has_intervals:
            low, high = outcome.ends
            intervals[name] = (as_column(low), as_column(high))

    return Table(
        method=evaluation.method,
        methods={name: outcome.method for name, outcome in outcomes.items()},
        errors={name: as_column(outcome.error) for name, outcome in outcomes.items()},
        intervals=intervals,
        warnings=tuple(evaluation.notes.warnings),
        _items=columns,
        _varied=["t"],
        _how=_how_solved(evaluation, outcomes, compiled, settings),
    )


def _how_solved(evaluation: Evaluation, outcomes: Mapping[str, Outcome], compiled: Compiled, settings: Settings) -> str:
    """Say how the numbers of one solution were obtained, and how good they are."""
    exact = {name: outcome for name, outcome in outcomes.items() if not outcome.interval}
    is_simulated = evaluation.method != "exact"

    method = "exact and simulation" if is_simulated and exact else evaluation.method
    if evaluation.notes.techniques:
        method += f" ({', '.join(evaluation.notes.techniques)})"
    sentences = [f"Method: {method}, {compiled.states_in_words}."]

    error = max(map(_largest_relative_error, exact.values()), default=0)
    if error > LONG_RUN_TOLERANCE:
        sentences.append(f"Estimated relative error: at most {error:.0e}.")
    if is_simulated:
        sentences.append(f"{evaluation.events:,} events, seed {settings.seed}; low to high is a 95% interval.")
    if is_simulated and exact:
        sentences.append(f"Not simulated: {listed(exact)}.")
    if compiled.program.is_regenerative:
        sentences.append(_ASSUMED)
    if evaluation.why_simulated:
        sentences.append(f"Simulated because {_in_brief(evaluation.why_simulated)}.")
    return " ".join(sentences)


def _largest_relative_error(outcome: Outcome) -> float:
    """Return the largest relative error of a measure. Values that are lost in their error show it themselves."""
    with np.errstate(all="ignore"):
        relative = np.ravel(outcome.error / np.abs(inexact(outcome.value)))
    return float(relative[relative < 1].max(initial=0))


def _in_brief(reasons: list[str]) -> str:
    """Give every kind of reason with the first place that it applies to. `--method exact` lists the others.

    A reason that applies to a place has the form `kind: place`.
    """
    places_by_kind: dict[str, list[str]] = {}
    for reason in reasons:
        kind, _, place = reason.partition(": ")
        places_by_kind.setdefault(kind, []).append(place)

    clauses = []
    for kind, (first_place, *other_places) in places_by_kind.items():
        clause = f"{kind}: {first_place}" if first_place else kind
        if other_places:
            clause += f" (and {len(other_places)} more like it)"
        clauses.append(clause)
    return "; and ".join(clauses)


def sweep(
    models: list[tuple[str, "Variant"]],
    vary: Variations,
    measures: Measures | None,
    settings: Settings,
    at: Iterable[float] | None = None,
) -> Table:
    """Solve each of the titled models over a grid of values and laws. With times, the result is a family of curves."""
    from regenpoint.studies import sweeps

    laws, axes = _laws_and_axes(vary)
    if not vary and len(models) == 1:
        raise wrong_call("there is nothing to vary", "name a parameter and its values, as in `--vary lambda=0.1:0.5:9`")
    times = None if at is None else time_axis(at)

    def measures_of(compiled: Compiled) -> dict[str, Expr]:
        """Parse the measures for one of the models."""
        return parsed_measures(compiled, measures, curves=times is not None)

    swept = sweeps.sweep(models, laws, axes, measures_of, settings, times)
    # The time and the model come first, and then what the caller varies, in the caller's order.
    varied = [name for name in swept.varied if name not in vary] + list(vary)
    return _table_of(swept, varied)


def _laws_and_axes(vary: Variations) -> tuple[dict[str, list[str]], dict[str, Array]]:
    """Sort what varies into clocks with their laws, and parameters with their values."""
    laws = {}
    axes = {}
    for name, given in vary.items():
        choices: list[object] = [given] if isinstance(given, str | float | int) else list(given)
        texts = [choice for choice in choices if isinstance(choice, str)]
        if texts and len(texts) == len(choices):
            laws[name] = texts
        else:
            axes[name] = grid_axis(name, choices)
    return laws, axes


def _table_of(swept: "Swept", varied: list[str]) -> Table:
    """Turn a sweep's arrays into a Table whose first columns are the `varied` ones."""
    columns = {name: swept.varied[name] for name in varied}
    errors = {}
    intervals = {}
    for name, numbers in swept.numbers.items():
        value, error, low, high = numbers.T
        columns[name] = value
        errors[name] = error
        intervals[name] = (low, high)
    has_intervals = any(not np.isnan(low).all() for low, _ in intervals.values())

    how = "Method: exact."
    if swept.simulated:
        rows = len(columns[varied[0]])
        how = f"Method: simulation at {swept.simulated:,} of {rows:,} points; low to high is a 95% interval."
    if swept.is_assumed:
        how += f" {_ASSUMED}"
    return Table(
        method="simulation" if swept.simulated else "exact",
        methods=swept.methods,
        errors=errors,
        intervals=intervals if has_intervals else {},
        warnings=tuple(swept.notes.warnings),
        _items=columns,
        _varied=varied,
        _how=how,
        _is_plain=not swept.simulated and not swept.is_assumed,
    )
