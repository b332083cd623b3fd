"""A rulebook's rules as terms, and the refusal of what cannot be simulated without the states."""

from typing import NamedTuple

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.layout import INSTANT, KERNEL, RATE
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.steps import Repetition
from regenpoint.dsl.diagnostics import RelError, Span, fault
from regenpoint.dsl.syntax import Assignment, MarkingKind
from regenpoint.solver.unlisted.reading import Reader
from regenpoint.solver.unlisted.terms import Do, Range, Term
from regenpoint.stdlib.law import Law


class Rule(NamedTuple):
    """One rule. An exponential clock has become a rate."""

    repetition: Repetition
    trigger: int
    """RATE, INSTANT or the number of a clock."""
    guard: Term
    """Where its condition holds and its clock is not held."""
    weight: Term
    """Its rate or its probability, whether or not it applies."""
    values: dict[int, Term]
    """The new value of each variable that it sets. That lies outside the variable's range if it is not valid."""
    is_faulty: Term
    """Where it has a weight below zero, an index out of range or the like."""


class Rules:
    """The rules in the order of their causes: the rates, then each clock, then each turn of the instant ones."""

    def __init__(self, rulebook: Rulebook) -> None:
        _refuse_families(rulebook)
        self.rulebook = rulebook
        self.reader = Reader(rulebook)
        self.terms = self.reader.terms
        self.clocks = list(rulebook.values.clocks.values())
        self.holds = self._holds()
        """For each clock that a line holds, the condition under which it is held."""
        rules = [self._rule(repetition) for repetition in rulebook.repetitions]
        possible = [rule for rule in rules if self.applies(rule) is not self.terms.false]
        self.all = sorted(possible, key=_place)
        self.is_faulty = self.terms.any_of([rule.is_faulty for rule in rules])

    def law(self, clock: int) -> Law:
        """Return the law of a clock."""
        return self.rulebook.values.law(self.clocks[clock])

    def applies(self, rule: Rule) -> Term:
        """Return the condition under which a rule can fire, unless an instant one comes first."""
        return self.terms.all_of([rule.guard, self.terms.truth(self.scaled(rule.weight)[1])])

    def scaled(self, weight: Term) -> tuple[float, Term]:
        """Split a weight into a positive constant factor and the rest, which is often a small whole number."""
        if weight.is_constant and weight.value > 0:
            return weight.value, self.terms.true
        if weight.do is Do.MULTIPLY and weight.operands[-1].is_constant and weight.operands[-1].value > 0:
            factor, rest = self.scaled(self.terms.multiply(weight.operands[:-1]))
            return factor * weight.operands[-1].value, rest
        return 1.0, weight

    def _holds(self) -> dict[int, Term]:
        """Read the `hold` lines."""
        conditions: dict[int, list[Term]] = {}
        for marking, counters in self.rulebook.marks:
            if marking.kind == MarkingKind.HOLD:
                for reference in marking.subjects:
                    clock = self.rulebook.values.clock(reference, counters).number
                    conditions.setdefault(clock, []).append(self.reader.condition(marking.condition, counters))
        return {clock: self.terms.any_of(own) for clock, own in conditions.items()}

    def _rule(self, repetition: Repetition) -> Rule:
        """Read one rule."""
        terms = self.terms
        group = repetition.group
        trigger = group.trigger
        is_held = self.holds.get(trigger, terms.false)
        guard = terms.all_of([self.reader.condition(repetition.rule.guard, group.counters), terms.negation(is_held)])
        if guard is terms.false:
            return Rule(repetition, trigger, guard, terms.false, {}, terms.false)

        weight = self.reader.term(group.weight, group.counters)
        if trigger >= 0 and self.law(trigger).is_memoryless:
            weight = terms.multiply([weight, terms.constant(float(self.law(trigger).rate))])
            trigger = RATE
        values: dict[int, Term] = {}
        faults = self._faults_of_assignments(repetition, values)
        has_faulty_change = terms.all_of([terms.truth(weight), terms.any_of(faults)])
        is_faulty = terms.all_of([guard, terms.any_of([self._is_no_weight(weight), has_faulty_change])])
        return Rule(repetition, trigger, guard, weight, values, terms.any_of([terms.fault_of(guard), is_faulty]))

    def _is_no_weight(self, weight: Term) -> Term:
        """Return the condition that a weight is negative, infinite or undefined."""
        terms = self.terms
        if weight.low >= 0 and weight.high < float("inf"):
            return terms.fault_of(weight)
        is_finite = terms.less(weight, terms.constant(float("inf")))
        return terms.any_of([terms.fault_of(weight), terms.less(weight, terms.false), terms.negation(is_finite)])

    def _faults_of_assignments(self, repetition: Repetition, values: dict[int, Term]) -> list[Term]:
        """Fill in a rule's new values. Return the conditions under which one is missing, or is set twice."""
        terms = self.terms
        counters = repetition.group.counters
        faults = []
        is_set: dict[int, Term] = {}
        for assignment in repetition.rule.assignments:
            value = self._whole(assignment, self.reader.term(assignment.value, counters))
            picked = self.reader.picked(assignment.variable, counters)
            faults += [terms.fault_of(value), terms.negation(terms.any_of(picked.values()))]
            for number, is_picked in picked.items():
                was_set = is_set.get(number, terms.false)
                faults += [terms.all_of([was_set, is_picked]), terms.fault_of(is_picked)]
                is_set[number] = terms.any_of([was_set, is_picked])
                values[number] = terms.choice(is_picked, value, values.get(number, self.reader.variables[number]))
        return faults

    def _whole(self, assignment: Assignment, value: Term) -> Term:
        """Return a new value as a whole number, which lies below the variable's range if the value is not whole."""
        if value.is_whole:
            return value
        terms = self.terms
        digit = self.rulebook.space.first_digit(assignment.variable.name)
        rounded = terms.make(Do.ROUND, [value], (digit.low, digit.high), Range(digit.low, digit.high, is_whole=True))
        return terms.choice(terms.equal(value, rounded), rounded, terms.constant(digit.low - 1))


def _place(rule: Rule) -> tuple[int, int]:
    """Return the key by which the rules are sorted."""
    if rule.trigger == INSTANT:
        return 2, rule.repetition.turn
    return (0, 0) if rule.trigger == RATE else (1, rule.trigger)


def not_simulated(what: str, span: Span | None = None) -> RelError:
    """Return the error for something that needs the list of states."""
    message = f"{what} cannot be simulated without listing the states, and this model has too many"
    return fault(message, span, "make the model smaller, as by counting identical units together")


def _refuse_families(rulebook: Rulebook) -> None:
    """Raise if the model has something that the walk does not know."""
    values = rulebook.values
    for pairing in values.scope.program.correlations.values():
        raise not_simulated("correlated clocks", pairing.span)
    clocks = list(values.clocks.values())
    for repetition in rulebook.repetitions:
        group = repetition.group
        if group.trigger == KERNEL:
            raise not_simulated("a `kernel`", group.span)
        if group.is_step:
            raise not_simulated("a `step` of discrete time", group.span)
        if group.scalings:
            raise not_simulated("`keep … by`", group.span)
        if Needs.TIME in values.scope.needs_at(group.weight, group.counters):
            raise not_simulated("a rate or a probability with `t`", group.span)
        if group.trigger < 0:
            continue
        declaration = clocks[group.trigger].declaration
        if values.scope.depends_on_state(declaration):
            raise not_simulated("a law with a variable among its arguments", declaration.span)
        law = values.law(clocks[group.trigger])
        if group.keeps and (not law.has_density or law.support()[1] < float("inf")):
            raise not_simulated(f"`keep` for a `{law.name}` clock", group.span)
