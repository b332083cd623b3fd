"""Bounds on an expression in `t` over stretches of time, by interval arithmetic.

Each operation takes the least and the greatest value of its operands, and gives bounds on its own result. They may be
wider than the true range, and close in on it as the stretch gets short. Where nothing is known they are infinite.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.values.arithmetic import FUNCTIONS, Floats, inexact
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters, Interpreter, Result
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.numerics.arrays import Array

_LOWEST_GAMMA_AT = 1.4616321449683623  # For positive numbers, Γ falls up to here and rises from here on.


class Bounds(NamedTuple):
    """The ends of an interval, for each stretch of time."""

    low: Floats
    high: Floats


class Bounding(Interpreter):
    """Adds `t` as the stretches from `starts` to `ends`. What does not depend on it is left to the parent.

    `is_timed` remembers which nodes do, and may be shared by the interpreters of one expression.
    """

    provides = Needs.TIME

    def __init__(self, parent: Numeric, starts: Array, ends: Array, is_timed: dict[Expr, bool]) -> None:
        super().__init__(parent.scope, parent)
        self._numbers = parent
        self._time = Bounds(starts, ends)
        self._is_timed = is_timed

    def value(self, expr: Expr, counters: Counters = NO_COUNTERS) -> Bounds:
        with np.errstate(all="ignore"):
            bounds: Bounds = super().value(expr, counters)
        return bounds

    def evaluate(self, node: Expr, counters: Counters) -> Bounds:
        if node not in self._is_timed:
            self._is_timed[node] = Needs.TIME in self.scope.needs_at(node, counters)
        if self._is_timed[node] or node.op == Op.INVERT:  # A divisor has no value apart from its product.
            return _widened_where_undefined(super().evaluate(node, counters))
        return _widened_where_undefined(_point(self._numbers.evaluate(node, counters)))

    def time(self) -> Bounds:
        return self._time

    def whole(self, expr: Expr, counters: Counters) -> int:
        return self._numbers.whole(expr, counters)

    def member(self, node: Expr, counters: Counters) -> Bounds:
        """Return the hull of the members that the index may pick."""
        index = self.evaluate(node.args[0], counters)
        low: Floats = np.inf
        high: Floats = -np.inf
        for name in self.scope.program.members[node.name]:
            own_index = int(name.removeprefix(f"{node.name}[").removesuffix("]"))
            may_be_picked = (index.low <= own_index) & (own_index <= index.high)
            if np.any(may_be_picked):
                value = self.definition(name)
                bounds = value if isinstance(value, Bounds) else _point(value)
                low = np.where(may_be_picked, np.minimum(low, bounds.low), low)
                high = np.where(may_be_picked, np.maximum(high, bounds.high), high)
        return Bounds(low, high)

    def choose(self, node: Expr, counters: Counters) -> Bounds:
        """Return the bounds of the branch that is taken, or the hull of both where either may be."""
        test, if_true, if_false = node.args
        condition = _truth(self.evaluate(test, counters))
        first = self._evaluate_where(np.asarray(condition.high > 0), if_true, counters)
        second = self._evaluate_where(np.asarray(condition.low < 1), if_false, counters)
        return Bounds(np.minimum(first.low, second.low), np.maximum(first.high, second.high))

    def operate(self, op: Op, node: Expr, operands: Iterator[Result]) -> Bounds:
        values: list[Bounds] = list(operands)
        if op in COMPARISONS:
            return _compared(op, *values)
        if op == Op.AND:
            return reduce(_product, map(_truth, values), _point(1))
        if op == Op.OR:
            return _negation(reduce(_product, map(_negation, values), _point(1)))
        if op == Op.ADD:
            return Bounds(sum(term.low for term in values), sum(term.high for term in values))
        if op == Op.MULTIPLY:
            return reduce(_product, values)
        return _OPERATORS[op](*values)

    def call(self, node: Expr, counters: Counters) -> Bounds:
        if node.name == "lst":
            return Bounds(0.0, 1.0)
        arguments = [self.evaluate(argument, counters) for argument in node.args]
        if node.name in _NOT_RISING:
            return _NOT_RISING[node.name](*arguments)
        if node.name in ("log", "sqrt"):
            arguments = [Bounds(np.maximum(arguments[0].low, 0), arguments[0].high)]
        rising = FUNCTIONS[node.name]
        lows = [np.atleast_1d(argument.low) for argument in arguments]
        highs = [np.atleast_1d(argument.high) for argument in arguments]
        return Bounds(inexact(rising(*lows)), inexact(rising(*highs)))

    def _evaluate_where(self, is_possible: Array, branch: Expr, counters: Counters) -> Bounds:
        """Return a branch's bounds where it may be taken, and an empty interval elsewhere."""
        if not np.any(is_possible):
            return Bounds(np.inf, -np.inf)
        self._numbers.conditions.append(is_possible)
        bounds = self.evaluate(branch, counters)
        self._numbers.conditions.pop()
        return Bounds(np.where(is_possible, bounds.low, np.inf), np.where(is_possible, bounds.high, -np.inf))


def _point(value: Result) -> Bounds:
    """Return the interval that holds just one value."""
    number = inexact(value)
    return Bounds(number, number)


def _widened_where_undefined(bounds: Bounds) -> Bounds:
    """Make infinite the ends that came to NaN, as inf − inf does."""
    low = np.where(np.isnan(bounds.low), -np.inf, bounds.low)
    high = np.where(np.isnan(bounds.high), np.inf, bounds.high)
    return Bounds(low, high)


def _hull(*values: Floats) -> Bounds:
    """Return the least and the greatest of some values."""
    return Bounds(reduce(np.minimum, values), reduce(np.maximum, values))


def _holds_zero(x: Bounds) -> Array:
    """Tell where an interval includes zero."""
    return np.asarray((x.low <= 0) & (x.high >= 0))


def _truth(x: Bounds) -> Bounds:
    """Return the bounds on a value as a condition, which is 0 or 1."""
    is_zero = np.asarray((x.low == 0) & (x.high == 0))
    return Bounds(np.where(_holds_zero(x), 0.0, 1.0), np.where(is_zero, 0.0, 1.0))


def _negation(x: Bounds) -> Bounds:
    """Return the bounds on `not x`."""
    truth = _truth(x)
    return Bounds(1 - truth.high, 1 - truth.low)


def _compared(op: Op, left: Bounds, right: Bounds) -> Bounds:
    """Return 1 as the lower bound where a comparison surely holds, and as the upper one where it may."""
    if op == Op.GREATER:
        return _compared(Op.LESS, right, left)
    if op == Op.AT_LEAST:
        return _compared(Op.AT_MOST, right, left)
    if op in (Op.EQUAL, Op.UNEQUAL):
        differs = _truth(Bounds(left.low - right.high, left.high - right.low))
        return differs if op == Op.UNEQUAL else _negation(differs)
    holds = np.less if op == Op.LESS else np.less_equal
    is_sure = holds(left.high, right.low)
    is_possible = holds(left.low, right.high)
    return Bounds(np.where(is_sure, 1.0, 0.0), np.where(is_possible, 1.0, 0.0))


def _product(left: Bounds, right: Bounds) -> Bounds:
    """Return the bounds on a product. An infinite end is never reached, so zero times it is zero."""
    corners = [np.where((first == 0) | (second == 0), 0.0, first * second) for first in left for second in right]
    return _hull(*corners)


def _reciprocal(x: Bounds) -> Bounds:
    """Return the bounds on 1/x."""
    changes_sign = (x.low < 0) & (x.high > 0)
    low = np.where(changes_sign | (x.high == 0), -np.inf, np.divide(1, x.high))
    high = np.where(changes_sign | (x.low == 0), np.inf, np.divide(1, x.low))
    return Bounds(low, high)


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    """Return the bounds on a power. A negative base has powers only for a whole exponent."""
    is_whole = (exponent.low == exponent.high) & (exponent.low == np.floor(exponent.low))
    lowest_base = np.where(is_whole, base.low, np.maximum(base.low, 0))
    nearest_zero = np.clip(0, lowest_base, base.high)
    bounds = _hull(*(np.power(end, power) for end in (lowest_base, nearest_zero, base.high) for power in exponent))
    is_unbounded_below = is_whole & (exponent.low < 0) & (base.low < 0) & (base.high >= 0)
    return Bounds(np.where(is_unbounded_below, -np.inf, bounds.low), bounds.high)


def _absolute(x: Bounds) -> Bounds:
    """Return the bounds on |x|."""
    ends = _hull(np.abs(x.low), np.abs(x.high))
    return Bounds(np.where(_holds_zero(x), 0.0, ends.low), ends.high)


def _cosine(x: Bounds) -> Bounds:
    """Return the bounds on cos(x): its values at the ends, unless a peak or a trough lies between."""
    ends = _hull(np.cos(x.low), np.cos(x.high))
    first_turns = x.low / (2 * np.pi)
    last_turns = x.high / (2 * np.pi)
    has_peak = np.ceil(first_turns) <= last_turns
    has_trough = np.ceil(first_turns - 1 / 2) <= last_turns - 1 / 2
    return Bounds(np.where(has_trough, -1.0, ends.low), np.where(has_peak, 1.0, ends.high))


def _sine(x: Bounds) -> Bounds:
    """Return the bounds on sin(x)."""
    return _cosine(Bounds(x.low - np.pi / 2, x.high - np.pi / 2))


def _remainder(x: Bounds, period: Bounds) -> Bounds:
    """Return the bounds on mod(x, period): those of x, moved, unless it may pass the end of a period."""
    is_in_one_period = (period.low == period.high) & (np.floor(x.low / period.low) == np.floor(x.high / period.low))
    low = np.where(is_in_one_period, np.mod(x.low, period.low), np.minimum(period.low, 0))
    high = np.where(is_in_one_period, np.mod(x.high, period.low), np.maximum(period.high, 0))
    return Bounds(low, high)


def _gamma(x: Bounds) -> Bounds:
    """Return the bounds on Γ(x), which are infinite unless x is positive."""
    places = [x.low, np.clip(_LOWEST_GAMMA_AT, x.low, x.high), x.high]
    bounds = _hull(*(inexact(FUNCTIONS["gamma"](np.atleast_1d(place))) for place in places))
    return Bounds(np.where(x.low > 0, bounds.low, -np.inf), np.where(x.low > 0, bounds.high, np.inf))


_OPERATORS: dict[Op, Callable[..., Bounds]] = {
    Op.NEGATE: lambda x: Bounds(-x.high, -x.low),
    Op.INVERT: _reciprocal,
    Op.POWER: _power,
    Op.NOT: _negation,
}
_NOT_RISING: dict[str, Callable[..., Bounds]] = {
    "abs": _absolute,
    "sin": _sine,
    "cos": _cosine,
    "mod": _remainder,
    "gamma": _gamma,
}
