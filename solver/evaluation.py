"""Measures of an instance, each by the best method that applies to it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.measures import Measuring, Resolver, quantities_of
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.values.arithmetic import Computed, Value, inexact
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import FINE, LONG_RUN_TOLERANCE, TOLERANCE, Notes, Outside
from regenpoint.solver.derivatives import NEEDS_EXACT_VALUES, Differentiating
from regenpoint.solver.measuring import Measured, measured
from regenpoint.solver.methods import METHODS
from regenpoint.solver.question import SHARES
from regenpoint.solver.settings import Approach, Settings

EXACT = "exact"
SIMULATION = "simulation"

# Each state's share is a target of its own in a simulation, so the work grows with the square of their number.
_MOST_SIMULATED_SHARES = 500
# A caller who asks for rough values only is still told of an absolute error above this.
_GROSS_ERROR = 1e-3
# So many of the times at which a curve misses its accuracy are named in the warning.
_TIMES_NAMED = 5


class Outcome(NamedTuple):
    """One measure. Its `error` is absolute; where it was simulated, that is half of the 95% `interval`."""

    value: Computed
    error: Computed
    method: str
    """The names of the methods that gave its quantities, for people to read."""
    interval: tuple[Array, Array] | None = None

    @classmethod
    def simulated(cls, value: Array, low: Array, high: Array) -> "Outcome":
        """Return the outcome for an estimate with its interval, both ends of which may be infinite."""
        with np.errstate(invalid="ignore"):
            half_width = np.where(high == low, 0, (high - low) / 2)
        return cls(value, half_width, SIMULATION, (low, high))

    @property
    def ends(self) -> tuple[Array, Array]:
        """The interval; for an exact value, its error or its promised accuracy to either side."""
        if self.interval:
            return self.interval
        value = inexact(self.value)
        margin = np.maximum(self.error, LONG_RUN_TOLERANCE * np.abs(value))
        margin = np.where(np.isfinite(value), margin, 0)
        return value - margin, value + margin


class Evaluation(NamedTuple):
    """The outcomes of some measures, in the order in which they were asked for."""

    measures: list[Outcome]
    states: Outcome | None
    """Arrays over the model's states, if their shares were asked for."""
    notes: Notes
    why_simulated: list[str]
    events: int
    """How many events were simulated."""
    replaces_simulation: bool
    """Whether some measure comes from an exact method for models that release 0.1 simulated."""

    @property
    def is_simulated(self) -> bool:
        """Whether any measure, or the states' shares, were simulated."""
        outcomes = [*self.measures, self.states] if self.states else self.measures
        return any(outcome.interval for outcome in outcomes)

    @property
    def method(self) -> str:
        """The one word with which a result says how it was found."""
        return SIMULATION if self.is_simulated else EXACT

    @property
    def has_intervals(self) -> bool:
        """Whether the result lists the ends of every measure."""
        return self.is_simulated or self.replaces_simulation


def evaluate(
    instance: Instance,
    measures: list[Expr],
    settings: Settings,
    t: Array | None = None,
    with_states: bool = False,
) -> Evaluation:
    """Return the measures: exactly where some method can, and else by simulation, as far as the settings allow each.

    With the times `t` they are curves. `with_states` adds every state's long-run share of time.
    """
    evaluator = _Evaluator(instance, settings, t)
    wanted = evaluator.resolve(measures)
    evaluator.ask_exact_methods(wanted, with_states)

    outcomes = evaluator.exact_outcomes([measure for measure in wanted if evaluator.is_exact(measure)])
    states = evaluator.exact_shares()
    events = 0

    still_open = [measure for measure in wanted if measure not in outcomes]
    lacks_states = with_states and states is None
    if still_open or lacks_states:
        simulated = evaluator.simulate(still_open, lacks_states)
        outcomes.update(zip(still_open, simulated.measures, strict=True))
        states = states or simulated.states
        events = simulated.events

    return Evaluation(
        measures=[outcomes[measure] for measure in wanted],
        states=states,
        notes=evaluator.notes,
        why_simulated=[reason.message for reason in evaluator.findings.reasons],
        events=events,
        replaces_simulation=any(evaluator.replaces_simulation(measure) for measure in wanted),
    )


def as_number(value: Value) -> float:
    """Return a single number, or an array that holds only one, as a plain float."""
    return float(np.ravel(inexact(value))[0])


class _Wanted:
    """A measure with the quantities that it needs. Each is itself only, even if another has the same expression."""

    def __init__(self, expr: Expr, needs: list[Quantity]) -> None:
        self.expr = expr
        self.needs = needs


class _Simulated(NamedTuple):
    """What one simulation gave."""

    measures: list[Outcome]
    states: Outcome | None
    events: int


class _Evaluator:
    """The steps of one evaluation, and the findings that they share."""

    def __init__(self, instance: Instance, settings: Settings, t: Array | None) -> None:
        self.notes = Notes()
        self.findings = Differentiating(instance, self.notes)
        self._resolver = Resolver(instance.structure, instance.values)
        self._settings = settings
        self._t = t

    def resolve(self, measures: list[Expr]) -> list[_Wanted]:
        """Return the measures with their quantities, and note what is odd about those that the caller wrote."""
        wanted = [_Wanted(expr, quantities_of(self._resolver, [expr], self._t)) for expr in measures]
        for warning in self._resolver.warnings:
            # The warnings about the file's own text were given when it was read.
            if warning.span and warning.span.source.from_call:
                self.notes.warn(warning.message)
        return wanted

    def ask_exact_methods(self, wanted: list[_Wanted], with_states: bool) -> None:
        """Let the exact methods answer what they can. Raise Outside if the rest may not be simulated."""
        quantities = [quantity for measure in wanted for quantity in measure.needs]
        if self._settings.method == Approach.SIMULATE:
            if any(quantity.kind == QuantityKind.DERIVATIVE for quantity in quantities):
                raise Outside(NEEDS_EXACT_VALUES)
            return

        if with_states:
            quantities.append(SHARES)
        self.findings.find(quantities, self._settings.goal)
        if self.findings.reasons and self._settings.method == Approach.EXACT:
            raise Outside(*self.findings.reasons)

    def is_exact(self, measure: _Wanted) -> bool:
        """Tell whether the exact methods were asked, and have answered all that a measure needs."""
        if self._settings.method == Approach.SIMULATE:
            return False
        return all(quantity in self.findings.answers for quantity in measure.needs)

    def replaces_simulation(self, measure: _Wanted) -> bool:
        """Tell whether a quantity of the measure comes from a method for models that used to be simulated."""
        used = {self.findings.method_of.get(quantity) for quantity in measure.needs}
        return any(method.replaces_simulation and method.name in used for method in METHODS)

    def exact_outcomes(self, wanted: list[_Wanted]) -> dict[_Wanted, Outcome]:
        """Work out measures whose quantities are all answered, and warn of those that miss their accuracy."""
        results = {measure: self._measured(measure) for measure in wanted}
        if self._refine(results):
            results = {measure: self._measured(measure) for measure in wanted}

        outcomes = {}
        for measure, result in results.items():
            if self._should_judge(measure, result):
                _warn_if_doubtful(measure.expr, result, self._t, self.notes)
            names = dict.fromkeys(self.findings.method_of[quantity] for quantity in measure.needs)
            outcomes[measure] = Outcome(result.value, result.error, ", ".join(names) or "arithmetic")
        return outcomes

    def exact_shares(self) -> Outcome | None:
        """Return the states' shares, if an exact method has given them."""
        shares = self.findings.answers.get(SHARES)
        if shares is None:
            return None
        return Outcome(shares.value[0], shares.error[0], self.findings.method_of[SHARES])

    def simulate(self, wanted: list[_Wanted], with_states: bool) -> _Simulated:
        """Estimate measures, and maybe the states' shares. Quantities that have an exact answer keep it."""
        from regenpoint.solver.simulation.sequential import OutOfTime, Simulation
        from regenpoint.solver.simulation.targets import Target, itself

        targets = [
            Target(measure.expr.span.text, measure.needs, partial(self._value_in_floats, measure.expr))
            for measure in wanted
        ]
        if with_states:
            targets += [itself(share, binding=False) for share in self._share_of_each_state()]
        known = {quantity: np.ravel(inexact(answer.number())) for quantity, answer in self.findings.answers.items()}

        try:
            simulation = Simulation(self.findings.instance, targets, known, self._settings, self.notes)
            estimates = simulation.run()
        except OutOfTime as error:
            if not known:
                raise
            self.notes.warn(f"{error.diagnostics[0].message}, so only the exact measures have values")
            undefined = np.full(1, np.nan)
            return _Simulated([Outcome.simulated(undefined, undefined, undefined) for _ in wanted], None, 0)

        measures = [Outcome.simulated(*estimate) for estimate in estimates[: len(wanted)]]
        states = None
        if with_states:
            values, lows, highs = zip(*estimates[len(wanted) :], strict=True)
            states = Outcome.simulated(np.concatenate(values), np.concatenate(lows), np.concatenate(highs))
        return _Simulated(measures, states, simulation.steps)

    def _measured(self, measure: _Wanted) -> Measured:
        """Return a measure and its error from the answers so far."""
        answers = {quantity: self.findings.answers[quantity] for quantity in measure.needs}
        return measured(self._resolver, measure.expr, answers, self._t)

    def _refine(self, results: dict[_Wanted, Measured]) -> bool:
        """Solve again, more finely, the quantities of measures that fall short. Tell whether there were any.

        A measure such as 1 − reliability(T) needs more of its quantities than they do themselves.
        """
        goal = self._settings.goal
        if not FINE.aim < goal.aim < TOLERANCE:
            return False

        rough = []
        cancels = False
        for measure, result in results.items():
            if not np.any(result.shortfall > 1) or self._is_a_bare_quantity(measure, result):
                continue
            rough += [quantity for quantity in measure.needs if self.findings.answers[quantity].is_rough]
            # If most of the error comes from quantities that met their aim, a sharper complement will not mend it.
            cancels |= bool(np.any(result.error > 2 * result.from_misses))

        if rough:
            finer_goal = FINE if cancels else goal._replace(sharp=True)
            self.findings.find(rough, finer_goal)
        return bool(rough)

    def _is_a_bare_quantity(self, measure: _Wanted, result: Measured) -> bool:
        """Tell whether a measure is just one quantity, for which its method has already done what it can."""
        if len(measure.needs) != 1:
            return False
        return np.array_equal(result.value, self.findings.answers[measure.needs[0]].number())

    def _should_judge(self, measure: _Wanted, result: Measured) -> bool:
        """Tell whether the user is to hear if this measure is doubtful, and has not heard so from a method."""
        if self.findings.warned_of.intersection(measure.needs):
            return False
        if self._settings.judges:
            return True
        if not np.any(result.from_misses):
            return False
        return self._settings.goal.aim < TOLERANCE or bool(np.any(result.error > _GROSS_ERROR))

    def _value_in_floats(self, measure: Expr, estimate_of: Callable[[Quantity], Value]) -> Computed:
        """Return a measure from a simulation's estimates of its quantities."""
        return inexact(Measuring(self._resolver, estimate_of, self._t).value(measure))

    def _share_of_each_state(self) -> list[Quantity]:
        """Return a quantity for the long-run share of each state, or refuse if there are too many to simulate."""
        size = self._resolver.structure.layout.size
        if size > _MOST_SIMULATED_SHARES:
            raise fault(f"the shares of more than {_MOST_SIMULATED_SHARES} states are not simulated", None, "use tags")
        return [Quantity(QuantityKind.AVERAGE, Subject("", np.arange(size) == state)) for state in range(size)]


def _warn_if_doubtful(measure: Expr, result: Measured, t: Array | None, notes: Notes) -> None:
    """Warn if a measure misses its accuracy, with the times at which it does and the largest error among them."""
    is_doubtful = result.is_doubtful
    if not np.any(is_doubtful):
        return

    what = f"`{measure.span.text}`"
    if t is not None and np.ndim(is_doubtful):
        times = t[is_doubtful]
        what += " at t = " + ", ".join(f"{time:.10g}" for time in times[:_TIMES_NAMED])
        if len(times) > _TIMES_NAMED:
            what += f" and {len(times) - _TIMES_NAMED} more"
    error = np.max(np.where(is_doubtful, result.error, 0))
    notes.warn(f"the accuracy of 1e-6 was not reached for {what}: the error may be {error:.0e}", ("accuracy", what))
