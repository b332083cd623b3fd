"""Applying rules to whole arrays of states: where each applies, and where it leads."""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.states.layout import INSTANT
from regenpoint.compiler.states.structure import Group
from regenpoint.compiler.states.support import EVERYWHERE, Support
from regenpoint.compiler.values.arithmetic import Value
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.compiler.values.numeric import shown
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.numerics.arrays import Array

_LAST_TURN = np.iinfo(np.int64).max


class Mark(NamedTuple):
    """A status, `tag` or `hold` line, in one repetition of its loops."""

    marking: syntax.Marking
    counters: Counters

    def holds_in(self, states: InStates) -> Array:
        """Tell for each state whether the line's condition is true."""
        return states.where(self.marking.condition, self.counters)


class Repetition(NamedTuple):
    """A rule, in one repetition of its loops."""

    rule: syntax.Rule
    group: Group
    support: Support
    """Where its weight is not zero."""
    holds: list[Mark]
    """The lines that hold its clock. Where they do, the clock cannot fire."""

    @property
    def turn(self) -> int:
        """Its place among the rules that apply in one state. Those that take time come last."""
        return self.rule.turn if self.group.trigger == INSTANT else _LAST_TURN


class Steps(NamedTuple):
    """Transitions out of an array of states: the position of each one's source, and the code of its target."""

    rows: Array
    targets: Array


class Stepper:
    """Applies a model's rules to some states. Where an instant rule applies, none of a later turn does."""

    def __init__(self, repetitions: list[Repetition], states: InStates) -> None:
        self._repetitions = repetitions
        self._states = states
        # For each state, the turn of the rules that apply; None if no rule is instant.
        self._turns: Array | None = None
        choices = [repetition for repetition in repetitions if repetition.group.trigger == INSTANT]
        if choices:
            turns = np.full(len(states.codes), _LAST_TURN)
            for choice in choices:
                rows = self._rows_where_applies(choice)
                turns[rows] = np.minimum(turns[rows], choice.turn)
            self._turns = turns

    def all_steps(self) -> Steps:
        """Return the transitions of all the rules."""
        steps = [self.steps(repetition) for repetition in self._repetitions]
        if not steps:
            return Steps(np.zeros(0, np.int64), self._states.codes[:0])
        return Steps(np.concatenate([step.rows for step in steps]), np.concatenate([step.targets for step in steps]))

    def steps(self, repetition: Repetition) -> Steps:
        """Return the transitions of one rule."""
        rows = self._rows_where_applies(repetition)
        if not len(rows):
            return Steps(rows, self._states.codes[:0])
        update = _Update(self._states.subset(rows), repetition.group.counters)
        for assignment in repetition.rule.assignments:
            update.assign(assignment)
        if update.is_valid.all():
            return Steps(rows, update.codes)
        return Steps(rows[update.is_valid], update.codes[update.is_valid])

    def _rows_where_applies(self, repetition: Repetition) -> Array:
        """Return the positions of the states where a rule's guard holds, its clock runs and its weight is not 0."""
        states = self._states
        counters = repetition.group.counters
        applies = states.where(repetition.rule.guard, counters)
        if self._turns is not None:
            applies = applies & (self._turns == repetition.turn)
        for hold in repetition.holds:
            applies = applies & ~hold.holds_in(states)
        rows = np.flatnonzero(applies)
        if repetition.support is not EVERYWHERE and len(rows):
            has_weight = repetition.support.holds_in(states.subset(rows), counters)
            rows = rows[np.broadcast_to(has_weight, rows.shape)]
        return rows


class _Update:
    """The codes of some states, as one rule's assignments change them. Every assignment reads the old values.

    An assignment that is not valid is an error in states that are known to be reached. In states that are only
    guessed, it just clears `is_valid`.
    """

    def __init__(self, before: InStates, counters: Counters) -> None:
        self._before = before
        self._counters = counters
        self._assigned: list[int | Array] = []
        self.codes = before.codes
        self.is_valid = np.ones(len(before.codes), bool)

    def assign(self, assignment: syntax.Assignment) -> None:
        """Set one variable in all the states."""
        before = self._before
        space = before.space
        variable = assignment.variable
        digits = before.digits(variable, self._counters)
        new_value = before.whole_numbers(assignment.value, self._counters)

        bounds = space.first_digit(variable.name)
        is_in_range = (new_value >= bounds.low) & (new_value <= bounds.high) & (new_value == np.floor(new_value))
        is_repeated = self._is_assigned(digits)
        self._assigned.append(digits)
        if not is_in_range.all() or is_repeated.any():
            if before.strict:
                raise self._fault(assignment, digits, new_value, is_in_range)
            self.is_valid = self.is_valid & is_in_range & ~is_repeated
            new_value = np.where(is_in_range, new_value, bounds.low)

        change = np.asarray(new_value).astype(np.int64) - before.variable(variable, self._counters)
        self.codes = self.codes + change.astype(space.dtype, copy=False) * space.strides(digits)

    def _is_assigned(self, digits: int | Array) -> Array | np.bool_:
        """Tell for each state, or for all at once, whether an earlier assignment has set the same digit."""
        is_assigned: Array | np.bool_ = np.False_
        for earlier in self._assigned:
            is_assigned = np.logical_or(is_assigned, digits == earlier)
        return is_assigned

    def _fault(
        self, assignment: syntax.Assignment, digits: int | Array, new_value: Value, is_in_range: Array
    ) -> RelError:
        """Return the error for an assignment that leaves the variable's range, or else sets it a second time."""
        variable = assignment.variable
        if np.all(is_in_range):
            return fault(f"this rule sets `{variable.span.text}` twice", variable.span, "keep one of the assignments")
        row = int(np.argmin(is_in_range))
        digit = self._before.space.digits[np.broadcast_to(digits, self.codes.shape)[row]]
        value = np.broadcast_to(np.asarray(new_value), self.codes.shape)[row]
        return fault(
            f"in the state {self._before.name(row)} this rule sets `{digit.name}` to {shown(value)}, "
            f"outside its range {digit.low}..{digit.high}",
            variable.span.to(assignment.value.span),
            "tighten the rule's condition, or widen the range",
        )
