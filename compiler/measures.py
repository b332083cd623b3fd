"""Measures in terms of the few quantities that solvers compute."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.checking import time_arguments
from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.names.vocabulary import TOTALS, Needs
from regenpoint.compiler.quantities import PATH_KINDS, UNTIL_FAILURE, Quantity, QuantityKind, Subject, available
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.subjects import Subjects, WeightedSubjects
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import Number, Value, inexact
from regenpoint.compiler.values.interpreter import Counters, Result
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.dsl.diagnostics import Diagnostic, fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array

Answers = Callable[[Quantity], Value]
"""Gives the value of a quantity."""


class Term(NamedTuple):
    """A factor times a quantity."""

    factor: Number
    quantity: Quantity


class Form(NamedTuple):
    """A built-in measure: the constant plus the terms, over the divisor if there is one."""

    terms: list[Term]
    constant: Result = 0
    """A number or, in algebra, a sympy expression."""
    divisor: Quantity | None = None

    def replaced(
        self, *, kind: QuantityKind | None = None, times: tuple[Result, ...] = (), argument: object = None
    ) -> "Form":
        """Return the form with these times and this argument in the quantity of each term, and maybe another kind."""
        terms = []
        for factor, quantity in self.terms:
            filled = quantity._replace(kind=kind or quantity.kind, times=times, argument=argument)
            terms.append(Term(factor, filled))
        return self._replace(terms=terms)

    def value(self, answer: Answers) -> Result:
        """Put the measure together. A quantity that stands alone comes back untouched, with all its digits."""
        summands = []
        for factor, quantity in self.terms:
            amount = answer(quantity)
            summands.append(amount if factor == 1 else arithmetic.multiply([factor, amount]))
        stands_alone = len(summands) == 1 and not self.constant
        total = summands[0] if stands_alone else arithmetic.add([self.constant, *summands])
        if self.divisor is None:
            return total
        return arithmetic.divide(total, answer(self.divisor))


def _alone(quantity: Quantity) -> Form:
    """Return the form of a measure that is just one quantity."""
    return Form([Term(1, quantity)])


def _sum_of(kind: QuantityKind, subjects: WeightedSubjects) -> Form:
    """Return the form that has a quantity of one kind for each subject."""
    return Form([Term(factor, Quantity(kind, subject)) for factor, subject in subjects])


class Resolving(ABC):
    """Says which quantities a built-in measure is made of. Subclasses say what the subjects of those are."""

    def __init__(self, values: Numeric) -> None:
        self.values = values
        self.warnings: list[Diagnostic] = []
        """About the arguments that have been looked up so far."""
        self._forms: dict[Hashable, Form] = {}
        self._derivatives: dict[Hashable, tuple[Expr, str]] = {}

    def measure(self, node: Expr, counters: Counters) -> Form:
        """Return the form of a built-in measure, without its times and its other numbers. The caller fills those in."""
        key = (node, *counters.items())
        if key not in self._forms:
            self._forms[key] = self._resolved(node, counters)
        return self._forms[key]

    def derivative(self, node: Expr, counters: Counters) -> tuple[Expr, str]:
        """Return the measure in a call of `derivative`, with numbers for the counters, and the parameter's name.

        The measure is the same object each time, so that quantities with it are equal.
        """
        key = (node, *counters.items())
        if key not in self._derivatives:
            measure = with_counters(node.args[0], counters)
            parameter = node.args[1]
            # These two raise any fault that the arguments have.
            quantities_of(self, [measure])
            self.values.value(parameter, counters)
            self._derivatives[key] = (measure, self.values.reference(parameter, counters))
        return self._derivatives[key]

    def is_until_failure(self, node: Expr, counters: Counters) -> bool:
        """Tell whether the time of a built-in measure is `tsf`."""
        return "tsf" not in counters and any(map(self.values.scope.is_tsf, time_arguments(node)))

    def _resolved(self, node: Expr, counters: Counters) -> Form:
        """Work out the form of a built-in measure."""
        name = self.values.scope.measure_of(node)
        times = time_arguments(node)
        if len(times) == 2:  # Over an interval, from a time and for a length.
            survives = Quantity(QuantityKind.INTERVAL)
            return _alone(survives) if name == "reliability" else Form([Term(-1, survives)], constant=1)
        if name in PATH_KINDS:
            return _alone(Quantity(QuantityKind(name), path=tuple(map(self.state, node.args))))
        if name in UNTIL_FAILURE:
            return _alone(Quantity(QuantityKind(name)))
        if name in ("failure_frequency", "mut", "mdt"):
            return self._of_failures(name)

        subjects = self._subjects(name, node, counters)
        is_until_failure = self.is_until_failure(node, counters)
        if name in TOTALS:
            kind = QuantityKind.BEFORE if is_until_failure else QuantityKind.TOTAL
            return _sum_of(kind, subjects)
        if is_until_failure:
            return self.at_failure(subjects)
        kind = QuantityKind.POINT if times else QuantityKind.AVERAGE
        return _sum_of(kind, subjects)

    def _of_failures(self, name: str) -> Form:
        """Return the form of `failure_frequency`, or of `mut` or `mdt`, which are shares of time divided by it."""
        frequency = Quantity(QuantityKind.AVERAGE, self.failures())
        if name == "failure_frequency":
            return _alone(frequency)
        states = self.down() if name == "mdt" else self.available(wanted=True)
        return Form([Term(1, Quantity(QuantityKind.AVERAGE, states))], divisor=frequency)

    def _subjects(self, name: str, node: Expr, counters: Counters) -> WeightedSubjects:
        """Return the states or transitions that a share, a count or a reward is about."""
        if name in ("availability", "uptime"):
            return [(1, self.available(wanted=True))]
        if name in ("unavailability", "downtime"):
            return [(1, self.available(wanted=False))]
        if name in ("average", "accumulated"):
            return self.rewards(node.args[0], counters)
        if name in ("frequency", "events"):
            return [(1, self.counted(node.args[0], counters))]
        return [(1, self.states(node.args[0], counters))]

    @abstractmethod
    def available(self, wanted: bool) -> Subject:
        """Return the states that count as available, or those that do not."""

    @abstractmethod
    def down(self) -> Subject:
        """Return the down states."""

    @abstractmethod
    def failures(self) -> Subject:
        """Return the entries into the down states."""

    @abstractmethod
    def state(self, node: Expr) -> int:
        """Return the number of the state that an argument of `p` or its kin names."""

    @abstractmethod
    def states(self, node: Expr, counters: Counters) -> Subject:
        """Return the states that the argument of `busy` means."""

    @abstractmethod
    def rewards(self, node: Expr, counters: Counters) -> WeightedSubjects:
        """Split an expression of the state into its gains and its losses."""

    @abstractmethod
    def counted(self, node: Expr, counters: Counters) -> Subject:
        """Return the transitions that the argument of `frequency` or `events` means."""

    @abstractmethod
    def at_failure(self, subjects: WeightedSubjects) -> Form:
        """Return what the first down state is worth."""


class Resolver(Subjects, Resolving):
    """Resolves measures in a structure, where each subject is a mask over its states or transitions."""

    def __init__(self, structure: Structure, values: Numeric) -> None:
        Resolving.__init__(self, values)
        Subjects.__init__(self, structure, values)

    def available(self, wanted: bool) -> Subject:
        return available(self.structure.layout, wanted)

    def down(self) -> Subject:
        return Subject("system down", self.structure.layout.status == DOWN)

    def failures(self) -> Subject:
        layout = self.structure.layout
        is_down = layout.status == DOWN
        return Subject("system failure", is_down[layout.target] & ~is_down[layout.source], of_transitions=True)

    def at_failure(self, subjects: WeightedSubjects) -> Form:
        """Return what the first down state is worth, as a count of the transition into it."""
        layout = self.structure.layout
        is_down = layout.status == DOWN
        if is_down[layout.initial]:
            worth = sum(factor * subject.mask.item(layout.initial) for factor, subject in subjects)
            return Form([], constant=worth)
        entries = []
        for factor, subject in subjects:
            worth_of_entry = subject.mask[layout.target]
            worth_of_entry[~is_down[layout.target]] = 0  # No product: sympy does not multiply by a truth value.
            entries.append((factor, Subject(subject.name, worth_of_entry, of_transitions=True)))
        return _sum_of(QuantityKind.BEFORE, entries)


class Measuring(Numeric):
    """Adds the measures, whose quantities `answer` gives. `t` holds the times of a curve.

    With a `clock`, the quantities are still those at `t`, but anywhere else `t` has the clock's value.
    """

    provides = Needs.SOLUTION | Needs.TIME

    def __init__(
        self, resolver: Resolving, answer: Answers, t: Array | None = None, clock: Value | None = None
    ) -> None:
        super().__init__(resolver.values.scope, resolver.values)
        self._resolver = resolver
        self._answer = answer
        self._t = np.ones(1) if t is None else t
        self._clock = clock
        self._for_times = self if clock is None else Measuring(resolver, answer, t)

    def time(self) -> Result:
        return self._t if self._clock is None else self._clock

    def call(self, node: Expr, counters: Counters) -> Result:
        name = self.scope.measure_of(node)
        if not name:
            return super().call(node, counters)
        if name == "discounted":
            return self._discounting(node, counters).evaluate(node.args[0], counters)
        if name == "derivative":
            is_curve = Needs.TIME in self.scope.needs_of(node)
            times = tuple(self._t.tolist()) if is_curve else ()
            measure_and_parameter = self._resolver.derivative(node, counters)
            return self._answer(Quantity(QuantityKind.DERIVATIVE, times=times, argument=measure_and_parameter))
        return self._form(node, counters).value(self._answer)

    def _form(self, node: Expr, counters: Counters) -> Form:
        """Return the form of a built-in measure, with its times and its other numbers filled in."""
        form = self._resolver.measure(node, counters)
        if node.name == "quantile":
            return form.replaced(argument=self._share(node.args[1], counters))
        arguments = time_arguments(node)
        if not arguments or self._resolver.is_until_failure(node, counters):
            return form

        columns = np.broadcast_arrays(*(self._times(argument, counters) for argument in arguments))
        times = tuple(columns[0].tolist())
        lengths = tuple(columns[1].tolist()) if len(columns) > 1 else None
        return form.replaced(times=times, argument=lengths)

    def _times(self, expr: Expr, counters: Counters) -> Array:
        """Evaluate and check a time, or the times of a curve."""
        times = np.ravel(inexact(self._for_times.evaluate(expr, counters)))
        is_valid = (times >= 0) & (times < np.inf)
        if not is_valid.all():
            hint = "a time must be finite and 0 or more; for the long run, leave it out"
            raise fault(f"the time is {shown(times[is_valid.argmin()])}", expr.span, hint)
        return times

    def _discounting(self, call: Expr, counters: Counters) -> "_Discounting":
        """Return the interpreter for the first argument of `discounted`, after checking the others."""
        rate: Number = self.evaluate(call.args[1], counters)
        has_end = len(call.args) > 2
        if not (0 < rate < np.inf or (has_end and rate == 0)):
            wanted = "0 or more" if has_end else "more than 0"
            message = f"the discount rate is {shown(rate)}, but must be {wanted}"
            raise fault(message, call.args[1].span, "write 0.05 for 5% a unit of time")
        if not has_end:
            return _Discounting(self._resolver, self._answer, rate, (), arithmetic.divide(1, rate))

        ends = tuple(self._times(call.args[2], counters).tolist())
        discounted_time = _discounted_time(rate, self.evaluate(call.args[2], counters))
        return _Discounting(self._resolver, self._answer, rate, ends, discounted_time)

    def _share(self, expr: Expr, counters: Counters) -> Number:
        """Evaluate and check the second argument of `quantile`."""
        share: Number = self.evaluate(expr, counters)
        if not 0 < share < 1:
            message = f"the share is {shown(share)}, but must be more than 0 and less than 1"
            raise fault(message, expr.span, "write 0.1 for the time by which 10% fail")
        return share


class _Discounting(Measuring):
    """Discounting is linear, so in a weighted sum each total stands for its discounted value, and so does t.

    The totals run up to each of the `ends`, or for ever if there are none.
    """

    def __init__(
        self, resolver: Resolving, answer: Answers, rate: Number, ends: tuple[float, ...], discounted_time: Value
    ) -> None:
        super().__init__(resolver, answer)
        self._rate = rate
        self._ends = ends
        self._discounted_time = discounted_time

    def time(self) -> Result:
        return self._discounted_time

    def _form(self, node: Expr, counters: Counters) -> Form:
        if Needs.TIME not in self.scope.needs_of(node):
            return super()._form(node, counters)
        total = self._resolver.measure(node, counters)
        if not self._ends:
            return total.replaced(kind=QuantityKind.DISCOUNTED, argument=float(self._rate))
        if not self._rate:
            return total.replaced(times=self._ends)
        return total.replaced(kind=QuantityKind.DISCOUNTED_TOTAL, times=self._ends, argument=float(self._rate))


def _discounted_time(rate: Number, end: Value) -> Result:
    """Return the integral of exp(−rate·t) from 0 to the end. The arithmetic keeps the digits of a small exponent."""
    if not rate:
        return end
    factor_at_end = arithmetic.FUNCTIONS["exp"](arithmetic.negate(arithmetic.multiply([rate, end])))
    return arithmetic.divide(arithmetic.add([1, arithmetic.negate(factor_at_end)]), rate)


def quantities_of(resolver: Resolving, measures: Iterable[Expr], t: Array | None = None) -> list[Quantity]:
    """Return every quantity that the measures may need, each once. They are found by evaluating the measures."""
    needed: dict[Quantity, None] = {}  # A set that keeps its order.

    def note(quantity: Quantity) -> Array:
        """Note a quantity, and stand in for its value. An array makes `if` evaluate both of its branches."""
        needed[quantity] = None
        return np.full((1, 1), np.nan)

    measuring = Measuring(resolver, note, t)
    for measure in measures:
        measuring.value(measure)
    return list(needed)
