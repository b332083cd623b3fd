"""Measures in terms of the few quantities that solvers compute."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.names.checking import arguments
from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.names.vocabulary import TOTALS, Needs
from regenpoint.compiler.quantities import PATH_KINDS, UNTIL_FAILURE, Quantity, QuantityKind, Subject, available
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.subjects import Subjects
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.interpreter import Counters, Interpreter
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array

_AVAILABLE = {"availability": True, "uptime": True, "unavailability": False, "downtime": False}


class Form(NamedTuple):
    """A built-in measure is the constant plus each factor times its quantity, over the divisor if there is one."""

    terms: list[tuple[Any, Quantity]]
    constant: Any = 0
    divisor: Quantity | None = None

    def replaced(self, **fields: Any) -> "Form":
        return self._replace(terms=[(factor, each._replace(**fields)) for factor, each in self.terms])


class Resolver(Subjects):
    """Says which quantities a built-in measure is made of."""

    def __init__(self, structure: Structure, values: Numeric) -> None:
        super().__init__(structure, values)
        self._known: dict[object, Form] = {}
        self._derivatives: dict[object, tuple[Expr, str]] = {}

    def measure(self, node: Expr, counters: Counters) -> Form:
        """Without its times and its other numbers, which the caller fills in."""
        if (key := (node, *counters.items())) not in self._known:
            self._known[key] = self._resolved(node, counters)
        return self._known[key]

    def derivative(self, node: Expr, counters: Counters) -> tuple[Expr, str]:
        """The measure, with numbers for the counters, and the parameter. It is the same object each time."""
        if (key := (node, *counters.items())) not in self._derivatives:
            measure = with_counters(node.args[0], counters)
            quantities_of(self, [measure])  # For its faults.
            self.values.value(node.args[1], counters)
            self._derivatives[key] = measure, self.values.reference(node.args[1], counters)
        return self._derivatives[key]

    def is_until_failure(self, node: Expr, counters: Counters) -> bool:
        return "tsf" not in counters and any(map(self.structure.scope.is_tsf, arguments(node, "T")))

    def _resolved(self, node: Expr, counters: Counters) -> Form:
        name, layout = self.structure.scope.measure_of(node), self.structure.layout
        down = layout.status == DOWN
        if len(arguments(node, "t")) == 2:
            is_kept = name == "reliability"
            return Form([(1 if is_kept else -1, Quantity(QuantityKind.INTERVAL))], int(not is_kept))
        if name in UNTIL_FAILURE or name in PATH_KINDS:
            return Form([(1, Quantity(name, path=tuple(map(self.state, arguments(node, "a")))))])
        if name in ("failure_frequency", "mut", "mdt"):
            failures = Quantity(
                QuantityKind.AVERAGE, Subject("system failure", down[layout.target] & ~down[layout.source], True)
            )
            share = Quantity(QuantityKind.AVERAGE, Subject("system down", down) if name == "mdt" else available(layout))
            return Form([(1, failures)]) if name == "failure_frequency" else Form([(1, share)], divisor=failures)
        if name in _AVAILABLE:
            parts = [(1, available(layout, _AVAILABLE[name]))]
        elif name in ("average", "accumulated"):
            parts = self.rewards(node.args[0], counters)
        else:
            parts = [(1, (self.counted if name in ("frequency", "events") else self.states)(node.args[0], counters))]
        if self.is_until_failure(node, counters):
            return self._at_failure(parts) if name not in TOTALS else _of("before", parts)
        return _of("total" if name in TOTALS else "point" if arguments(node, "T") else "average", parts)

    def _at_failure(self, parts: list[tuple[Any, Subject]]) -> Form:
        """What the first down state is worth, as a count of the transition into it."""
        layout = self.structure.layout
        if layout.status[layout.initial] == DOWN:
            return Form([], sum(factor * (1 * subject.mask[[layout.initial]]).tolist()[0] for factor, subject in parts))
        fails = (layout.status == DOWN)[layout.target]
        return _of("before", [(x, Subject(each.name, each.mask[layout.target] * fails, True)) for x, each in parts])


def _of(kind: str, parts: list[tuple[Any, Subject]]) -> Form:
    return Form([(factor, Quantity(kind, subject)) for factor, subject in parts])


class Measuring(Numeric):
    """Adds the measures, whose quantities `answer` gives. `t` holds the times of a curve.

    With a `clock`, the quantities are still those at `t`, but anywhere else `t` has the clock's value.
    """

    provides = Needs.SOLUTION | Needs.TIME

    def __init__(
        self, resolver: Resolver, answer: Callable[[Quantity], Any], t: Array | None = None, clock: Any = None
    ) -> None:
        parent: Interpreter = resolver.values
        super().__init__(parent.scope, parent)
        self._resolver, self._answer, self._t = resolver, answer, np.ones(1) if t is None else t
        self._clock = clock
        self._times = self if clock is None else Measuring(resolver, answer, t)

    def time(self) -> Any:
        return self._t if self._clock is None else self._clock

    def call(self, node: Expr, counters: Counters) -> Any:
        if not (name := self.scope.measure_of(node)):
            return super().call(node, counters)
        if name == "discounted":
            rate = self._within(node.args[1], counters, np.inf, "the discount rate", "write 0.05 for 5% a unit of time")
            return _Discounting(self._resolver, self._answer, rate).evaluate(node.args[0], counters)
        if name == "derivative":
            times = tuple(self._t.tolist()) if Needs.TIME in self.scope.needs_of(node) else ()
            return self._answer(Quantity(name, times=times, argument=self._resolver.derivative(node, counters)))
        terms, constant, divisor = self._form(node, counters)
        values = [
            self._answer(each) if factor == 1 else arithmetic.multiply([factor, self._answer(each)])
            for factor, each in terms
        ]
        value = values[0] if len(values) == 1 and not constant else arithmetic.add([constant, *values])
        return arithmetic.divide(value, self._answer(divisor)) if divisor else value

    def _form(self, node: Expr, counters: Counters) -> Form:
        form = self._resolver.measure(node, counters)
        if node.name == "quantile":
            share = self._within(node.args[1], counters, 1, "the share", "write 0.1 for the time by which 10% fail")
            return form.replaced(argument=share)
        if self._resolver.is_until_failure(node, counters) or not (given := arguments(node, "tT")):
            return form
        columns = np.broadcast_arrays(*(self._checked_times(each, counters) for each in given))
        times, *lengths = (tuple(each.tolist()) for each in columns)
        return form.replaced(times=times, argument=lengths[0] if lengths else None)

    def _checked_times(self, expr: Expr, counters: Counters) -> Array:
        times = np.ravel(inexact(self._times.evaluate(expr, counters)))
        if not (valid := (times >= 0) & (times < np.inf)).all():
            hint = "a time must be finite and 0 or more; for the long run, leave it out"
            raise fault(f"the time is {shown(times[valid.argmin()])}", expr.span, hint)
        return times

    def _within(self, expr: Expr, counters: Counters, most: float, what: str, hint: str) -> Any:
        if not 0 < (value := self.evaluate(expr, counters)) < most:
            wanted = "more than 0" + " and less than 1" * (most == 1)
            raise fault(f"{what} is {shown(value)}, but must be {wanted}", expr.span, hint)
        return value


class _Discounting(Measuring):
    """Discounting is linear, so in a weighted sum each total stands for its discounted value, and t for 1/rate."""

    def __init__(self, resolver: Resolver, answer: Callable[[Quantity], Any], rate: Any) -> None:
        super().__init__(resolver, answer)
        self._rate = rate

    def time(self) -> Any:
        return arithmetic.divide(1, self._rate)

    def _form(self, node: Expr, counters: Counters) -> Form:
        if Needs.TIME not in self.scope.needs_of(node):
            return super()._form(node, counters)
        return self._resolver.measure(node, counters).replaced(kind="discounted", argument=float(self._rate))


def quantities_of(resolver: Resolver, measures: Iterable[Expr], t: Array | None = None) -> list[Quantity]:
    """Every quantity that the measures may need."""
    found: dict[Quantity, None] = {}

    def note(quantity: Quantity) -> Array:
        found[quantity] = None
        return np.full((1, 1), np.nan)  # As an array, it makes `if` evaluate both of its branches.

    measuring = Measuring(resolver, note, t)
    for measure in measures:
        measuring.value(measure)
    return list(found)
