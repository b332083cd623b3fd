"""Measures of a model, each by the best method that applies to it: with its states listed, or module by module."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from regenpoint.compiler.driver import Instance, System
from regenpoint.compiler.measures import Measuring, Resolver, Resolving, quantities_of
from regenpoint.compiler.plants.listing import states_in_words
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.plants.resolving import NeedsStates, PlantResolver
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.values.arithmetic import Computed, Value, inexact
from regenpoint.dsl.diagnostics import Diagnostic, fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import FINE, LONG_RUN_TOLERANCE, TOLERANCE, Notes, Outside
from regenpoint.solver.derivatives import NEEDS_EXACT_VALUES, Differentiating
from regenpoint.solver.measuring import Measured, measured
from regenpoint.solver.methods import METHODS
from regenpoint.solver.question import SHARES
from regenpoint.solver.settings import Approach, Settings

if TYPE_CHECKING:
    from regenpoint.solver.plants.findings import PlantFindings
    from regenpoint.solver.simulation.targets import Interval, Target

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
    model: Instance | System,
    measures: list[Expr],
    settings: Settings,
    t: Array | None = None,
    with_states: bool = False,
) -> Evaluation:
    """Return the measures: exactly where some method can, and else by simulation, as far as the settings allow each.

    With the times `t` they are curves. `with_states` adds every state's long-run share of time.
    """
    notes = Notes()
    outcomes: dict[int, Outcome] = {}  # By the position of the measure.
    states = None
    routes = []
    for route in _routes(model, settings, t, notes):
        routes.append(route)
        still_open = {position: expr for position, expr in enumerate(measures) if position not in outcomes}
        outcomes |= route.solve_exactly(still_open, with_states and states is None)
        states = states or route.exact_shares()
        if len(outcomes) == len(measures) and (states or not with_states):
            replaces_simulation = any(route.replaces_simulation for route in routes)
            return Evaluation(
                [outcomes[position] for position in sorted(outcomes)], states, notes, [], 0, replaces_simulation
            )

    # Of the two forms of a model, the listed one has the better reasons and the quicker simulation.
    route = next((route for route in routes if route.is_listed), routes[0])
    open_positions = [position for position in range(len(measures)) if position not in outcomes]
    simulated = route.simulate(open_positions, with_states and states is None)
    outcomes.update(zip(open_positions, simulated.measures, strict=True))
    return Evaluation(
        measures=[outcomes[position] for position in sorted(outcomes)],
        states=states or simulated.states,
        notes=notes,
        why_simulated=[reason.message for reason in route.findings.reasons],
        events=simulated.events,
        replaces_simulation=any(route.replaces_simulation for route in routes),
    )


def _routes(model: Instance | System, settings: Settings, t: Array | None, notes: Notes) -> Iterator["_Route"]:
    """Yield the forms in which a model can be solved, the better one first. The second is made only if it is needed."""
    if isinstance(model, Instance):
        yield _Listed(model, settings, t, notes)
        return
    plant = model.modular() if model.prefers_modules else None
    if plant:
        yield _Modular(model, plant, settings, t, notes)
    instance = model.listed()
    if instance:
        yield _Listed(instance, settings, t, notes)
    if not model.prefers_modules and settings.method != Approach.SIMULATE:
        plant = model.modular()
        if plant:
            yield _Modular(model, plant, settings, t, notes)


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


class _Route(ABC):
    """The steps of an evaluation in one form of the model, and the findings that they share."""

    is_listed: ClassVar[bool]
    findings: "Differentiating | PlantFindings"

    def __init__(self, resolver: Resolving, settings: Settings, t: Array | None, notes: Notes) -> None:
        self.notes = notes
        self._resolver = resolver
        self._settings = settings
        self._t = t
        self._wanted: dict[int, _Wanted] = {}
        """The measures that have been asked for, by their positions."""
        self._refusals: list[Diagnostic] = []
        """Why some measures have no meaning in this form."""

    @property
    @abstractmethod
    def replaces_simulation(self) -> bool:
        """Whether some answer comes from a method for models that used to be simulated."""

    @abstractmethod
    def _run(self, targets: "list[Target]", known: dict[Quantity, Array]) -> "tuple[list[Interval], int]":
        """Simulate, and return the estimate of each target and the number of events."""

    @abstractmethod
    def _share_of_each_state(self) -> list[Quantity]:
        """Return a quantity for the long-run share of each state, or refuse if there are too many to simulate."""

    def solve_exactly(self, measures: dict[int, Expr], with_states: bool) -> dict[int, Outcome]:
        """Return those of the measures that the exact methods answer, if the settings let them be asked."""
        self._resolve(measures)
        if self._settings.method == Approach.SIMULATE:
            return {}
        quantities = [quantity for measure in self._wanted.values() for quantity in measure.needs]
        if with_states and self.is_listed:
            quantities.append(SHARES)
        answers = self.findings.find(quantities, self._settings.goal).answers

        is_answered = {
            position: all(map(answers.__contains__, wanted.needs)) for position, wanted in self._wanted.items()
        }
        exact = {position: wanted for position, wanted in self._wanted.items() if is_answered[position]}
        outcomes = self._exact_outcomes(list(exact.values()))
        return {position: outcomes[wanted] for position, wanted in exact.items()}

    def _resolve(self, measures: dict[int, Expr]) -> None:
        """Find the quantities of the measures, and note what is odd about those that the caller wrote."""
        for position, expr in measures.items():
            try:
                self._wanted[position] = _Wanted(expr, quantities_of(self._resolver, [expr], self._t))
            except NeedsStates as refusal:
                self._refusals += refusal.diagnostics
        for warning in self._resolver.warnings:
            # The warnings about the file's own text were given when it was read.
            if warning.span and warning.span.source.from_call:
                self.notes.warn(warning.message)

    def _exact_outcomes(self, wanted: list[_Wanted]) -> dict[_Wanted, Outcome]:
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

    def simulate(self, positions: list[int], with_states: bool) -> _Simulated:
        """Estimate measures, and maybe the states' shares. Quantities that have an exact answer keep it."""
        from regenpoint.solver.simulation.sequential import OutOfTime
        from regenpoint.solver.simulation.targets import Target, itself

        wanted = self._to_simulate(positions)
        if self._settings.method == Approach.EXACT and self.findings.reasons:
            raise Outside(*self.findings.reasons)
        shares = self._share_of_each_state() if with_states else []
        targets = [
            Target(measure.expr.span.text, measure.needs, partial(self._value_in_floats, measure.expr))
            for measure in wanted
        ]
        targets += [itself(share, binding=False) for share in shares]
        known = {quantity: np.ravel(inexact(answer.number())) for quantity, answer in self.findings.answers.items()}

        try:
            estimates, events = self._run(targets, known)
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
        return _Simulated(measures, states, events)

    def _to_simulate(self, positions: list[int]) -> list[_Wanted]:
        """Return the measures at some positions, or raise if one of them cannot be simulated."""
        if any(position not in self._wanted for position in positions):
            raise Outside(*self._refusals)
        wanted = [self._wanted[position] for position in positions]
        open_quantities = {quantity for measure in wanted for quantity in measure.needs} - set(self.findings.answers)
        if any(quantity.kind == QuantityKind.DERIVATIVE for quantity in open_quantities):
            raise Outside(*self.findings.reasons, NEEDS_EXACT_VALUES)
        return wanted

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


class _Listed(_Route):
    """A model whose states are listed."""

    is_listed = True

    def __init__(self, instance: Instance, settings: Settings, t: Array | None, notes: Notes) -> None:
        super().__init__(Resolver(instance.structure, instance.values), settings, t, notes)
        self.findings = Differentiating(instance, notes)
        self._instance = instance

    @property
    def replaces_simulation(self) -> bool:
        used = {
            self.findings.method_of.get(quantity) for measure in self._wanted.values() for quantity in measure.needs
        }
        return any(method.replaces_simulation and method.name in used for method in METHODS)

    def _run(self, targets: "list[Target]", known: dict[Quantity, Array]) -> "tuple[list[Interval], int]":
        from regenpoint.solver.simulation.sequential import Simulation

        simulation = Simulation(self._instance, targets, known, self._settings, self.notes)
        return simulation.run(), simulation.steps

    def _share_of_each_state(self) -> list[Quantity]:
        size = self._instance.structure.layout.size
        if size > _MOST_SIMULATED_SHARES:
            raise fault(f"the shares of more than {_MOST_SIMULATED_SHARES} states are not simulated", None, "use tags")
        return [Quantity(QuantityKind.AVERAGE, Subject("", np.arange(size) == state)) for state in range(size)]


class _Modular(_Route):
    """A model as modules, whose joint states are not listed."""

    is_listed = False

    def __init__(self, system: System, plant: Plant, settings: Settings, t: Array | None, notes: Notes) -> None:
        from regenpoint.solver.plants.findings import PlantFindings

        super().__init__(PlantResolver(plant), settings, t, notes)
        self.findings = PlantFindings(system, plant, notes)
        self._plant = plant

    @property
    def replaces_simulation(self) -> bool:
        program = self._plant.values.scope.program
        return bool(self.findings.answers and program.clocks and not program.parts)

    def _run(self, targets: "list[Target]", known: dict[Quantity, Array]) -> "tuple[list[Interval], int]":
        from regenpoint.solver.unlisted.sequential import simulate

        return simulate(self._plant.rulebook, targets, known, self._settings, self.notes)

    def _share_of_each_state(self) -> list[Quantity]:
        message = f"the share of each state needs a list of them, and the model has {states_in_words(self._plant)}"
        raise fault(message, None, "ask for `busy(CONDITION)`")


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
