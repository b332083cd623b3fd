"""The numbers that a model gives its clocks beside one law each: factors on ages, correlations, and laws by state."""

import numpy as np

from regenpoint.compiler.processes.process import Process, StateLaws
from regenpoint.compiler.states.layout import Layout
from regenpoint.compiler.states.structure import Group, Structure
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.at_time import AtTime
from regenpoint.compiler.values.interpreter import ClockInstance
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import RelError, Report, fault
from regenpoint.numerics.arrays import Array, among
from regenpoint.numerics.graphs import reached
from regenpoint.stdlib.law import Law


def age_factors(structure: Structure, values: Numeric) -> dict[int, Array]:
    """Evaluate and check every `keep … by` of a written structure. Return each clock's factors, by transition."""
    layout = structure.layout
    factors: dict[int, Array] = {}
    for number, group in enumerate(structure.groups):
        if not group.scalings or not structure.transitions_of(number):
            continue
        transitions = np.array(structure.transitions_of(number))
        sources = structure.in_states(values, layout.source[transitions])
        for clock, expr, _ in group.scalings:
            factor = np.broadcast_to(inexact(sources.value(expr, group.counters)), transitions.shape)
            is_valid = (factor >= 0) & (factor <= 1)
            if not is_valid.all():
                wrong = int(is_valid.argmin())
                arrow = structure.arrow(transitions[wrong])
                message = f"the share of the age that {arrow} keeps is {shown(factor[wrong])}"
                raise fault(message, expr.span, "it must be between 0, for as good as new, and 1, for as bad as old")
            factors.setdefault(clock, np.ones(len(layout.source)))[transitions] = factor
    return factors


def correlations_of(structure: Structure, values: Numeric) -> dict[int, float]:
    """Evaluate and check the correlations. Return that of each second clock."""
    correlations = {}
    of_first: dict[int, float] = {}
    for pairing in structure.correlations:
        correlation = float(inexact(values.value(pairing.value, pairing.counters)))
        if not 0 <= correlation < 1:
            hint = "in Downton's law it must be 0 or more, and less than 1"
            raise fault(f"the correlation is {shown(correlation)}", pairing.value.span, hint)
        earlier = of_first.setdefault(pairing.first, correlation)
        if correlation != earlier:
            name = structure.clocks[pairing.first].name
            message = f"`{name}` has the correlation {shown(earlier)} with one clock, and {shown(correlation)} here"
            raise fault(message, pairing.value.span, "clocks that follow the same clock need the same correlation")
        correlations[pairing.second] = correlation
    return correlations


def state_laws_of(structure: Structure, values: Numeric, clock: ClockInstance) -> StateLaws:
    """Build a clock's law for every state in which it can start. States that agree in its variables share one."""
    parameters = values.root
    assert isinstance(parameters, Parameters), "only numbers are bound"
    starts = starting_states(structure.layout, clock.number)
    states = structure.in_states(values, starts)
    for argument in clock.declaration.law.arguments:  # This finds the variables that they read.
        AtTime(states, np.ones(1)).value(argument.value, clock.counters)
    examples, classes = states.alike()
    if len(examples) > limits.LAWS_OF_A_CLOCK:
        message = f"the variables give `{clock.name}` more laws than the limit of {limits.LAWS_OF_A_CLOCK:,}"
        raise fault(message, clock.declaration.law.span, "let its arguments depend on one variable that counts")

    laws: list[Law] = []
    position_of_values: dict[tuple[object, ...], int] = {}
    positions = []
    for row in examples.tolist():
        try:
            law = parameters.law_in(states.one(row), clock)
        except RelError as error:
            raise _in_state(error, states.name(row)) from None
        position = position_of_values.setdefault(_identity(law), len(laws))
        if position == len(laws):
            laws.append(law)
        positions.append(position)

    choice = np.full(structure.layout.size, -1)
    choice[starts] = np.array(positions)[classes]
    return StateLaws(laws, choice)


def starting_states(layout: Layout, clock: int) -> Array:
    """Return the states in which a clock can begin to run."""
    runs = among(layout.keys(np.arange(layout.size), clock), layout.running)
    return np.flatnonzero(is_entered_new(layout, clock) & runs)


def is_entered_new(layout: Layout, clock: int) -> Array:
    """Tell for each state whether a clock can enter it without having run. One that is held while new stays so."""
    runs = among(layout.keys(np.arange(layout.size), clock), layout.running)
    in_transitions = layout.keys(np.arange(len(layout.source)), clock)
    entered_new = np.append(layout.target[among(in_transitions, layout.fresh)], layout.initial)
    stays_new = among(in_transitions, layout.kept) & ~runs[layout.source]
    return reached(layout.source[stays_new], layout.target[stays_new], layout.size, entered_new)


def check_uses_of_laws(structure: Structure, process: Process, report: Report) -> None:
    """Report each transition that asks of a clock what its law does not allow."""
    for number, group in enumerate(structure.groups):
        with report.collecting():
            if group.trigger >= 0:
                _check_firing(structure, process, group, structure.transitions_of(number))
            for scaling in group.scalings:
                is_discrete = any(law.is_discrete for law in _laws_of(process, scaling.clock))
                if is_discrete or structure.layout.in_steps:
                    hint = "count the age in a variable, and let the chance of a `step` depend on that"
                    raise fault("an age in whole steps cannot be multiplied by `keep … by`", group.span, hint)


def _check_firing(structure: Structure, process: Process, group: Group, transitions: range) -> None:
    """Raise if a group's clock cannot serve in discrete time, or cannot go on from the age that it keeps."""
    name = structure.clocks[group.trigger].name
    for law in _laws_of(process, group.trigger):
        if structure.layout.in_steps and not law.is_whole():
            message = f"`step` makes the time discrete, but the durations of `{name}` are not whole numbers"
            hint = "give it the law `geometric`, `negative_binomial` or `discrete_weibull`, or a whole `deterministic`"
            raise fault(message, group.span, hint)
        if group.keeps and law.support()[1] < np.inf and not _sheds_age(process, group, transitions):
            message = f"`keep` needs a law without a longest duration, and `{law.name}` has one"
            raise fault(message, group.span, "at that age the clock would fire again and again, in no time")


def _sheds_age(process: Process, group: Group, transitions: range) -> bool:
    """Tell whether the clock that fires in a group always loses a share of its whole age."""
    if not any(scaling.clock == group.trigger and not scaling.of_gain for scaling in group.scalings):
        return False
    factors = process.age_factors.get(group.trigger)
    return factors is None or bool((factors[transitions.start : transitions.stop] < 1).all())


def _laws_of(process: Process, clock: int) -> list[Law]:
    """Return every law that a clock can have. There is none where a fault or a symbol has kept it from being built."""
    if clock in process.state_laws:
        return process.state_laws[clock].laws
    return [process.laws[clock]] if clock in process.laws else []


def _identity(law: Law) -> tuple[object, ...]:
    """Return a key that two laws of one clock share only if they are the same."""
    values = getattr(law, "values", ())
    if values and all(isinstance(value, float) for value in values):
        return (type(law), *values, law.support())
    return (law,)


def _in_state(error: RelError, state: str) -> RelError:
    """Return the error of a law's arguments, with the state in which they were evaluated."""
    named = [
        diagnostic._replace(message=f"in the state {state}, {diagnostic.message}") for diagnostic in error.diagnostics
    ]
    return type(error)(*named)
