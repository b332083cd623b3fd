"""A model's rules in the form in which they are run: programs and arrays, with no syntax left to walk."""

from collections.abc import Hashable
from typing import NamedTuple, NoReturn

import numpy as np

from regenpoint.compiler.states.layout import INSTANT, RATE
from regenpoint.compiler.states.steps import Stepper
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.numeric import shown
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.programs import Program
from regenpoint.solver.unlisted.rules import Rule, Rules
from regenpoint.solver.unlisted.terms import Term
from regenpoint.solver.unlisted.updates import Updates
from regenpoint.stdlib.law import Law


class Sight(NamedTuple):
    """What the rules say of some states. The last axis of each array is the lanes."""

    rates: Array
    """Of each rule that has a rate."""
    odds: Array
    """For each of the other rules, its probability over its scale."""
    can_fire: Array
    """For each cause, whether it has a rule that applies."""
    is_held: Array
    """For each clock."""
    is_down: Array


class Machine:
    """The rules, numbered as in `Rules.all`. Two more numbers follow: `no_rule`, and the `renewal` of the system.

    Each rule without a rate has a *cause*: one of the clocks that are not exponential, or after those a turn.
    """

    def __init__(self, rules: Rules) -> None:
        self.rulebook = rules.rulebook
        self.repetitions = [rule.repetition for rule in rules.all]
        self.no_rule = len(rules.all)
        self.renewal = self.no_rule + 1
        self.rate_rules = sum(rule.trigger == RATE for rule in rules.all)
        """The number of rules with a rate."""
        self.scale = np.array([rules.scaled(rule.weight)[0] for rule in rules.all])

        of_cause: dict[Hashable, list[Rule]] = {}
        for rule in rules.all[self.rate_rules :]:
            of_cause.setdefault((rule.trigger, rule.repetition.turn), []).append(rule)
        self.rules_of_cause = np.array([len(own) for own in of_cause.values()], int)
        self.first_of_cause = self.rate_rules + np.cumsum(self.rules_of_cause) - self.rules_of_cause
        self.cause = np.repeat(np.arange(-1, len(of_cause)), [self.rate_rules, *self.rules_of_cause])
        """For each rule. It is −1 for a rate."""

        clocks = [own[0].trigger for own in of_cause.values() if own[0].trigger != INSTANT]
        self.clock_names = [rules.clocks[clock].name for clock in clocks]
        self.laws: list[Law] = [rules.law(clock) for clock in clocks]
        self.restarts = self._restarts(clocks)
        """Shaped (clock, rule)."""
        self.keeps = np.array([*(repetition.group.keeps for repetition in self.repetitions), False, False])

        digits = rules.rulebook.space.digits
        largest = max(max(-digit.low, digit.high) for digit in digits)
        whole_type = np.min_scalar_type(-largest - 1)
        self.low = np.array([digit.low for digit in digits], whole_type)[:, None]
        self.high = np.array([digit.high for digit in digits], whole_type)[:, None]
        self.initial = np.array(list(rules.rulebook.space.decoded(rules.rulebook.space.start).values()), whole_type)
        self._look = _looking(rules, self.rate_rules, list(of_cause.values()), clocks)
        self._update = _updating(rules)

    @property
    def bytes_of_a_lane(self) -> int:
        """Roughly the memory that a step takes for each lane."""
        floats = self.rate_rules + 4 * len(self.laws)
        return self._look.bytes_of_a_lane + self._update.bytes_of_a_lane + 8 * floats

    def look(self, state: Array, is_strict: bool = True) -> Sight:
        """Evaluate the rules in states shaped (variable, lane). Unless `is_strict`, their faults pass."""
        rates, odds, can_fire, is_held, (is_down, is_faulty) = self._look.run(state)
        if is_strict and is_faulty.any():
            self.raise_fault(state[:, is_faulty.argmax()])
        rates = rates * self.scale[: self.rate_rules, None]
        return Sight(rates, odds, can_fire != 0, is_held != 0, is_down != 0)

    def weights(self, sight: Sight, rule: Array, lane: Array) -> Array:
        """Return the rate or the probability of each of some rules, in its own lane."""
        weights = np.zeros(len(rule))
        has_rate = rule < self.rate_rules
        weights[has_rate] = sight.rates[rule[has_rate], lane[has_rate]]
        others = rule[~has_rate]
        weights[~has_rate] = sight.odds[others - self.rate_rules, lane[~has_rate]] * self.scale[others]
        return weights

    def attempt(self, state: Array, rule: Array) -> tuple[Array, Array]:
        """Return the states after each lane's rule has fired, and whether each lies within the ranges."""
        [after] = self._update.run(state, rule.astype(np.min_scalar_type(self.renewal)))
        is_valid = ((after >= self.low) & (after <= self.high)).all(axis=0)
        return after.astype(state.dtype, copy=False), np.asarray(is_valid)

    def fire(self, state: Array, rule: Array) -> Array:
        """Return the states after each lane's rule has fired."""
        after, is_valid = self.attempt(state, rule)
        if not is_valid.all():
            self.raise_fault(state[:, is_valid.argmin()])
        return after

    def listed(self, variables: Array) -> InStates:
        """Return the compiler's interpreter for one state, with which faults are worded."""
        space = self.rulebook.space
        pairs = zip(variables.tolist(), space.digits, strict=True)
        code = sum((value - digit.low) * digit.stride for value, digit in pairs)
        return InStates(self.rulebook.values, space, np.array([code], space.dtype))

    def raise_fault(self, variables: Array) -> NoReturn:
        """Raise the error for what the rules do wrong in one state."""
        state = self.listed(variables)
        stepper = Stepper(self.rulebook.repetitions, state)
        for mark in self.rulebook.marks:
            mark.holds_in(state)
        for repetition in self.rulebook.repetitions:
            group = repetition.group
            if len(stepper.steps(repetition).rows):
                weight = np.ravel(inexact(state.value(group.weight, group.counters)))[0]
                if not 0 <= weight < np.inf:
                    what = "rate" if group.is_rate else "probability"
                    message = f"in the state {state.name(0)} this {what} is {shown(weight)}"
                    raise fault(message, group.weight.span, "it must be finite, and 0 or more")
        raise fault(f"the rules have no value in the state {state.name(0)}", None, "check their indices and ranges")

    def _restarts(self, clocks: list[int]) -> Array:
        """Tell for each clock and rule whether the clock starts afresh, also because it has fired."""
        restarts = np.zeros((len(clocks), self.renewal + 1), bool)
        restarts[:, self.renewal] = True
        restarts[:, : self.no_rule] = self.rulebook.values.scope.program.is_regenerative
        row_of = {clock: row for row, clock in enumerate(clocks)}
        for number, repetition in enumerate(self.repetitions):
            group = repetition.group
            spent = [*group.restarts] if group.keeps else [*group.restarts, group.trigger]
            restarts[[row_of[clock] for clock in spent if clock in row_of], number] = True
        return restarts


def _looking(rules: Rules, rate_rules: int, causes: list[list[Rule]], clocks: list[int]) -> Program:
    """Return the program that gives a `Sight`."""
    terms = rules.terms
    weights = [terms.choice(rule.guard, rules.scaled(rule.weight)[1], terms.false) for rule in rules.all]
    can_fire = [terms.any_of(rules.applies(rule) for rule in own) for own in causes]
    is_held = [rules.holds.get(clock, terms.false) for clock in clocks]
    is_down = rules.reader.is_down

    is_instant = terms.any_of(can_fire[len(clocks) :])
    instant_faults = [rule.is_faulty for rule in rules.all if rule.trigger == INSTANT]
    lasting_faults = terms.any_of([rules.is_faulty, terms.fault_of(is_down), *map(terms.fault_of, is_held)])
    is_faulty = terms.any_of([*instant_faults, terms.all_of([terms.negation(is_instant), lasting_faults])])
    outputs = [weights[:rate_rules], weights[rate_rules:], can_fire, is_held, [is_down, is_faulty]]
    return Program(rules.reader.variables, outputs)


def _updating(rules: Rules) -> Program:
    """Return the program that gives the state after an event."""
    variables = rules.reader.variables
    by_variable: list[dict[int, Term]] = [{} for _ in variables]
    for number, rule in enumerate(rules.all):
        for variable, value in rule.values.items():
            by_variable[variable][number] = value
    updates = Updates(rules.terms, len(rules.all) + 2)
    new_values = [updates.new_value(variable, values) for variable, values in zip(variables, by_variable, strict=True)]
    return Program(variables, [new_values])
