"""The equations for the states' probabilities: forward, in balance, and with the age as a supplementary variable.

Where clocks are present in a state, its probability is a density P_i(x, t) in their common age x. With Λ_i the sum of
its rates and of its clocks' hazards η(x),

    ∂P_i/∂t + ∂P_i/∂x = (the flows in that keep the age) − Λ_i·P_i,    P_i(0, t) = ∫ (the flows in that renew it) dx.

With constant rates alone there is no x, and these are Kolmogorov's forward equations. The rates may depend on t.

In discrete time, with the chances P_ij of a whole step, they are P_j(t + 1) = Σ P_i(t)·P_ij.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import networkx
import numpy as np
import sympy
from sympy import Expr

from regenpoint.algebra.closed_forms.ratios import Rates, ratios_to
from regenpoint.algebra.kernels.chains import weight_in
from regenpoint.algebra.kernels.derivation import KNOWN_FEATURES, Derivation, require_features, with_names
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.forms import derivations
from regenpoint.algebra.kernels.notation import Notation, Role, t
from regenpoint.algebra.kernels.renewal import names_for
from regenpoint.algebra.kernels.subjects import usual_subjects
from regenpoint.algebra.steps.derivation import markov_derivation
from regenpoint.algebra.sympy_types import (
    ONE,
    ZERO,
    Definitions,
    Equation,
    as_expr,
    derivative,
    equal,
    equations_from,
    replaced,
)
from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.compiler.processes.process import reasons_outside
from regenpoint.compiler.quantities import Subject
from regenpoint.compiler.states.layout import KERNEL, RATE, Layout
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault, listed


class StateForm(StrEnum):
    """Which equations are written. Each value is the word for `--form`."""

    KOLMOGOROV = "kolmogorov"
    """The forward equations, for constant rates."""
    BALANCE = "balance"
    """Those of the long run, for constant rates, with their solution."""
    SUPPLEMENTARY = "supplementary"
    """The forward equations with the clocks' age as a second variable."""


FORMS = tuple(form.value for form in StateForm)

_SUPPLEMENTARY_FEATURES = SEMI_MARKOV_FEATURES - {Feature.KERNELS} | {Feature.TIMED_WEIGHTS}
"""What a process may have for the supplementary form. The other two take it from `derivations`, which has its list."""


class StateSet(NamedTuple):
    """The equations of one form. The parts that a form does not have are empty."""

    form: StateForm
    states: dict[str, str]
    """The state for each subscript."""
    remark: str
    """How the process differs from the model as it is written. Empty if it does not."""
    where: list[Equation]
    """The sums of probabilities that must be one, and the definitions of the hazards or of the solution's names."""
    equations: list[Equation]
    """One for each state. In balance, also that the shares add up to one."""
    boundary: list[Equation]
    """P_i(0, t) = …, for the states in which a clock runs."""
    initial: list[Equation]
    """The probabilities at t = 0."""
    solution: list[Equation]
    """Of the balance equations."""
    measures: list[Equation]
    """The availability, and each tag's and each count's measure, in the probabilities."""
    lets: Definitions
    """The meanings of the user's names that the equations keep."""
    in_steps: bool
    """Whether time is discrete."""


def derive_state_equations(structure: Structure, form: str, notation: Notation | None = None) -> StateSet:
    """Return a model's equations in one of the `FORMS`."""
    return with_names(structure, lambda values: _state_equations(values, StateForm(form)), notation)


def _state_equations(values: Symbolic, form: StateForm) -> StateSet:
    """Return the equations of one form, from the process that suits it."""
    if values.notation.in_steps:
        return _in_steps(values, form)
    if form is StateForm.SUPPLEMENTARY:
        return _Writer(_with_one_age(values), form).over_time()
    writer = _Writer(_with_constant_rates(values, form), form)
    return writer.in_balance() if form is StateForm.BALANCE else writer.over_time()


def _in_steps(values: Symbolic, form: StateForm) -> StateSet:
    """Return the equations of one form in discrete time. The long run has the same balance as if chances were rates."""
    if form is StateForm.SUPPLEMENTARY:
        message = "the supplementary form has an age that flows, and this model is in discrete time"
        raise fault(message, None, "`--form kolmogorov` counts the clocks' steps instead; or use the renewal form")
    derivation = markov_derivation(values, form)
    writer = _Writer(derivation, form)
    return writer.in_balance() if form is StateForm.BALANCE else writer.step_by_step(derivation.steps.staying)


def _with_constant_rates(values: Symbolic, form: StateForm) -> Derivation:
    """Return the model as a Markov chain, with the laws that have phases expanded; or raise an error."""
    process = values.process().memoryless()
    known = KNOWN_FEATURES | {Feature.TIMED_WEIGHTS} if form is StateForm.KOLMOGOROV else KNOWN_FEATURES
    require_features(process.pruned(), known | {Feature.MINIMAL_REPAIR}, f"the equations of the {form} form")
    if not process.pruned().counting_clocks():  # A clock under minimal repair has no phases.
        for derivation in derivations(values, until_failure=False, keep_clocks=False, general=False, known=known):
            if (derivation.process.layout.trigger == RATE).all():
                return derivation
    first = int(np.argmax(process.layout.trigger != RATE))
    raise fault(
        f"the {form} form needs constant rates, and this transition has none",
        values.structure.group(first).span,
        "use `--form supplementary` or the renewal form; or give the clock an exponential or Erlang law with `--clock`",
    )


def _with_one_age(values: Symbolic) -> Derivation:
    """Return the model with its exponential clocks as rates, or raise an error unless the others share one age."""
    structure = values.structure
    process = values.process().pruned().memoryless().pruned()
    kernels = np.flatnonzero(process.layout.trigger == KERNEL)
    if len(kernels):
        span = structure.group(process.origin(int(kernels[0]))).span
        raise fault("the supplementary form needs clocks, and a kernel has no hazard", span, "use the renewal form")
    require_features(process, _SUPPLEMENTARY_FEATURES, "the supplementary equations")
    if _has_several_ages(process.layout):
        conclusion = Diagnostic("so one supplementary variable is not enough", None, "`rel solve` gives the numbers")
        raise RelError(*reasons_outside(structure, process), conclusion)
    return Derivation(process, values)


def _has_several_ages(layout: Layout) -> bool:
    """Tell whether a transition keeps one clock and starts another, or a state holds one clock while another runs."""
    keeping, _ = layout.pairs(layout.kept)
    starting, _ = layout.pairs(layout.fresh)
    holding, _ = layout.pairs(layout.held)
    running, _ = layout.pairs(layout.running)
    return bool(np.isin(keeping, starting).any() or np.isin(holding, running).any())


class _Writer:
    """Writes the equations of one form for one process."""

    def __init__(self, derivation: Derivation, form: StateForm) -> None:
        layout = derivation.process.layout
        self._derivation = derivation
        self._form = form
        self._layout = layout
        self._weights = derivation.process.weight[0]
        self._notation = derivation.values.notation
        self._x = self._notation.symbol("x")
        self._states: list[int] = np.flatnonzero(~layout.is_instant).tolist()
        self._is_aged = np.isin(np.arange(layout.size), layout.pairs(layout.present)[0])

    def over_time(self) -> StateSet:
        """Return the forward equations, with their boundary and initial conditions."""
        x = self._x
        equations = []
        boundary = []
        initial = []
        for state in self._states:
            chance = self._chance(state)
            renewed, carried = self._inflows(state)
            change = carried - self._leaving_rate(state) * chance
            at_start = self._at_start(state)
            if not self._is_aged[state]:
                equations.append(equal(derivative(chance, t), renewed + change))
            elif self._running(state):
                equations.append(equal(derivative(chance, t) + derivative(chance, x), change))
                boundary.append(equal(chance.subs(x, 0), renewed))
            else:  # The clocks are held, so the age stands still.
                equations.append(equal(derivative(chance, t), change + renewed * sympy.DiracDelta(x)))
            if self._is_aged[state]:
                at_start *= sympy.DiracDelta(x)
            initial.append(equal(chance.subs(t, 0), at_start))

        hazards = {
            self._hazard(clock): self._notation.density(clock)(x) / self._notation.survival(clock)(x)
            for clock in self._layout.running_clocks
        }
        return self._state_set(equations, hazards, boundary=boundary, initial=initial)

    def step_by_step(self, staying: list[Expr]) -> StateSet:
        """Return the forward equations of discrete time, given each state's chance that a step does nothing."""
        layout = self._layout
        equations = []
        initial = []
        for state in self._states:
            chances = {state: staying[state]}
            for transition in np.flatnonzero((layout.target == state) & ~layout.is_instant[layout.source]).tolist():
                source = int(layout.source[transition])
                chances[source] = chances.get(source, ZERO) + self._weights[transition]
            shortest = self._derivation.values.shortest
            inflows = [shortest(chance) * self._chance(source) for source, chance in chances.items()]
            equations.append(equal(self._chance(state).subs(t, t + 1), sympy.Add(*inflows)))
            initial.append(equal(self._chance(state).subs(t, 0), self._at_start(state)))
        return self._state_set(equations, {}, initial=initial)

    def in_balance(self) -> StateSet:
        """Return the balance equations, solved for each share as a multiple of one state's."""
        rates = self._rates()
        recurrent = self._recurrent_states(rates)
        shares = {state: self._chance(state) for state in self._states}

        equations = []
        for state, share in shares.items():
            outflow = self._leaving_rate(state) * share
            inflow = sympy.Add(*map(self._flow, self._entering(state)))
            if outflow != inflow:
                equations.append(equal(outflow, inflow))
        equations.append(equal(sympy.Add(*shares.values()), 1))

        first = self._layout.initial if self._layout.initial in recurrent else recurrent[0]
        recurrent_rates = {state: rates[state] for state in recurrent}
        ratios, definitions = ratios_to(first, recurrent_rates, self._derivation.labels, self._notation)
        others = [state for state in self._states if state != first]
        solution = [equal(shares[state], ratios.get(state, ZERO) * shares[first]) for state in others]
        solution.append(equal(shares[first], 1 / sympy.Add(*ratios.values())))
        return self._state_set(equations, definitions, solution=solution)

    def _state_set(
        self,
        equations: list[Equation],
        definitions: Definitions,
        boundary: Sequence[Equation] = (),
        initial: Sequence[Equation] = (),
        solution: Sequence[Equation] = (),
    ) -> StateSet:
        """Return these equations together with what every form has."""
        derivation = self._derivation
        labels = [derivation.labels[state] for state in self._states]
        measures = [self._measure(name, subject) for name, subject in usual_subjects(derivation.values).items()]
        return StateSet(
            form=self._form,
            states={label: derivation.states[label] for label in labels},
            remark=derivation.remark,
            where=derivation.assumptions() + equations_from(definitions),
            equations=equations,
            boundary=list(boundary),
            initial=list(initial),
            solution=list(solution),
            measures=measures,
            lets=derivation.values.lets,
            in_steps=self._notation.in_steps,
        )

    def _rates(self) -> Rates:
        """Return the total rate from each state to each other."""
        rates: Rates = {state: {} for state in self._states}
        moves = zip(self._layout.source.tolist(), self._layout.target.tolist(), self._weights, strict=True)
        for source, target, rate in moves:
            if source != target and source in rates:
                rates[source][target] = rates[source].get(target, ZERO) + rate
        return rates

    def _recurrent_states(self, rates: Rates) -> list[int]:
        """Return the states in which the system settles, or raise an error if it can settle in several ways."""
        graph: networkx.DiGraph[int] = networkx.DiGraph()
        graph.add_nodes_from(rates)
        for source, row in rates.items():
            graph.add_edges_from((source, target) for target in row)
        classes = sorted(sorted(members) for members in networkx.attracting_components(graph))
        if len(classes) > 1:
            names = listed(self._derivation.states[self._derivation.labels[members[0]]] for members in classes)
            message = f"the system can settle in several ways, such as in {names}, so the balance has no one solution"
            raise fault(message, None, "use `--form kolmogorov`, or `rel formula` for a measure")
        return classes[0]

    def _chance(self, state: int) -> Expr:
        """Return a state's unknown: P_i in the long run, P_i(x, t) where clocks are present, and else P_i(t)."""
        label = self._derivation.labels[state]
        if self._form is StateForm.BALANCE:
            return self._notation.named(Role.OCCUPANCY, label)
        if self._is_aged[state]:
            return self._notation.function(Role.OCCUPANCY, label, "", self._x, t)
        return self._notation.function(Role.OCCUPANCY, label, "", t)

    def _running(self, state: int) -> tuple[int, ...]:
        """Return the clocks that run in a state."""
        return self._layout.clocks_of(self._layout.running, state)

    def _hazard(self, clock: int) -> Expr:
        """Return a clock's hazard η(x)."""
        return self._notation.hazard(clock)(self._x)

    def _is_idle(self, transition: int) -> bool:
        """Tell whether a transition is a constant rate that changes neither the state nor the age."""
        layout = self._layout
        source = layout.source[transition]
        is_loop = source == layout.target[transition] and layout.trigger[transition] == RATE
        resets_age = layout.regenerative[transition] and self._is_aged[source]
        return bool(is_loop and not resets_age)

    def _entering(self, state: int) -> list[int]:
        """Return the transitions into a state, other than those of the initial distribution and the idle ones."""
        layout = self._layout
        transitions = np.flatnonzero((layout.target == state) & ~layout.is_instant[layout.source]).tolist()
        return [transition for transition in transitions if not self._is_idle(transition)]

    def _inflows(self, state: int) -> tuple[Expr, Expr]:
        """Return the flow into a state that renews the age, over all ages; and the flow that keeps the age x."""
        renewed = []
        carried = []
        for transition in self._entering(state):
            if self._layout.regenerative[transition]:
                renewed.append(self._over_all_ages(self._flow(transition)))
            else:
                carried.append(self._flow(transition))
        return sympy.Add(*renewed), sympy.Add(*carried)

    def _leaving_rate(self, state: int) -> Expr:
        """Return the sum of a state's constant rates and of its clocks' hazards."""
        rates = [self._hazard(clock) for clock in self._running(state)]
        for transition in self._layout.leaving(state):
            if self._layout.trigger[transition] == RATE and not self._is_idle(transition):
                rates.append(self._weights[transition])
        return sympy.Add(*rates)

    def _flow(self, transition: int) -> Expr:
        """Return how often a transition is taken per unit time; where its source has an age, as a density in that."""
        trigger = int(self._layout.trigger[transition])
        hazard = ONE if trigger == RATE else self._hazard(trigger)
        source = int(self._layout.source[transition])
        return sympy.Mul(self._weights[transition], hazard, self._chance(source))

    def _over_all_ages(self, density: Expr) -> Expr:
        """Return the integral of a density over the age. What has no age is returned as it is."""
        if not density.has(self._x):
            return density
        factor, function = density.as_independent(self._x, as_Add=False)
        return as_expr(factor * sympy.Integral(function, (self._x, 0, sympy.oo)))

    def _at_start(self, state: int) -> Expr:
        """Return the probability of a state at time 0."""
        layout = self._layout
        if not layout.starts_at_once:
            return ONE if state == layout.initial else ZERO
        chance = sympy.Add(*self._weights[(layout.source == layout.initial) & (layout.target == state)])
        return replaced(chance, {t: ZERO})

    def _measure(self, name: str, subject: Subject) -> Equation:
        """Return a measure as a sum of the states' probabilities, or of the flows along its transitions."""
        process = self._derivation.process
        if subject.of_transitions:
            counts = process.of_transitions(subject.mask)
            transitions = np.flatnonzero(~self._layout.is_instant[self._layout.source]).tolist()
            parts = [weight_in(counts, transition) * self._flow(transition) for transition in transitions]
        else:
            is_counted = process.of_states(subject.mask)
            parts = [self._chance(state) for state in self._states if is_counted[state]]
        total = sympy.Add(*map(self._over_all_ages, parts))

        if self._form is StateForm.BALANCE:
            return equal(sympy.Symbol(name), total)
        names = names_for(subject, self._notation)
        role = Role.INTENSITY if subject.of_transitions else names.unknown
        return equal(self._notation.function(role, "", names.superscript, t), total)
