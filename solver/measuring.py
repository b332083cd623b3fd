"""From the answers for quantities to the values of measures, with their errors.

A measure m of quantities q₁, q₂, … with the errors e₁, e₂, … gets the error Σ |m(…, qᵢ + eᵢ, …) − m(…, qᵢ, …)|. That is
the first-order bound, and it shows the digits that a difference of two results loses.

The rounding in the measure's own expression is added to that. A single number keeps many digits and knows its
rounding error. An array is in floats, so its expression is worked out again with every intermediate result shaken by
some hundred times its rounding. Scaled back, the change is the rounding error. Shaking only the inputs would
not do, because 1 − (1 − u)^n stays 0 however a tiny u is shaken. The entries that have lost digits are worked out
again as single numbers: here for the times of a curve, and by the caller for the points of a sweep.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.measures import Measuring, Resolving
from regenpoint.compiler.quantities import Quantity
from regenpoint.compiler.values.arithmetic import (
    Computed,
    Value,
    difference,
    exact,
    inexact,
    is_array,
    rounding_error,
    unrounded,
)
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, SMALLEST, TOLERANCE
from regenpoint.solver.question import Answers

Numbers = dict[Quantity, Value]

_FLOAT_ROUNDING = 2.0**-52
# Large enough that rounding does not swallow it, and small enough that a measure answers in proportion.
_SHAKE = 1e-13
# A time of a curve is worked out again if its value has lost four digits or more.
_CURVE_ROUNDING = 1e4 * _FLOAT_ROUNDING
# A point of a sweep must be solved anew, which costs more. That is put off until half of the promised error is used.
_SWEEP_ROUNDING = LONG_RUN_TOLERANCE / 2
# Where good quantities merely cancel, a warning is due once fewer than three digits are left.
_CANCELLED = 1e-3


class Measured(NamedTuple):
    """A measure with its absolute error. All fields are single numbers, or arrays of one shape.

    A single `value` may be a fraction or a wide number, which keep more digits than a float.
    """

    value: Computed
    error: Computed
    from_misses: Computed
    """The part of the error that comes from quantities which missed their own accuracy."""
    from_rounding: Computed = 0.0
    """The part of the error that comes from rounding in the measure's own expression."""

    @property
    def shortfall(self) -> Computed:
        """How many times the error, or the rounding in an array, is larger than it should be."""
        size = np.abs(inexact(self.value))
        with np.errstate(all="ignore"):
            excess = self.error / (TOLERANCE * np.maximum(size, SMALLEST))
            if is_array(self.from_rounding):
                excess = np.fmax(excess, self.from_rounding / (_SWEEP_ROUNDING * size))
                excess = np.where(np.isinf(self.from_rounding), np.inf, excess)
        return np.nan_to_num(excess)

    @property
    def is_doubtful(self) -> Computed:
        """Whether to warn. Where good quantities merely cancel, as a profit does near zero, more must be lost."""
        size = np.abs(inexact(self.value))
        if is_array(size):
            largest = size[np.isfinite(size)].max(initial=SMALLEST)
            size = np.maximum(size, SMALLEST)
        else:
            size = size or SMALLEST
            largest = size
        is_missed = self.from_misses + self.from_rounding > TOLERANCE * size
        return is_missed | (self.error > _CANCELLED * largest)


def measured(resolver: Resolving, measure: Expr, answers: Answers, t: Array | None = None) -> Measured:
    """Return a measure from the answers for its own quantities. With the times `t`, it is a curve."""
    formula = _Formula(resolver, measure, t)
    result = _with_errors(formula, answers)
    if t is None or not is_array(result.value):
        return result

    columns = np.array([np.ravel(column) + np.zeros_like(t) for column in result])
    curve = Measured(*columns)
    is_sure = np.isfinite(curve.from_rounding) & (curve.from_rounding <= _CURVE_ROUNDING * np.abs(curve.value))
    for position in np.flatnonzero(~is_sure).tolist():
        alone = _at_one_time(formula, answers, t, position)
        columns[:, position] = [inexact(field) for field in alone]
    return curve


def measured_apart(resolver: Resolving, measure: Expr, answers: Answers, t: Array | None) -> list[Measured]:
    """Return the measure at each time as a single number, so that differences of it keep their digits."""
    formula = _Formula(resolver, measure, t)
    if t is None:
        return [_with_errors(formula, answers)]
    return [_at_one_time(formula, answers, t, position) for position in range(len(t))]


class _Formula(NamedTuple):
    """A measure as a function of the numbers for its quantities.

    The quantities are those at the times `t`. Elsewhere in the measure, `t` stands for the `clock`, if there is one.
    """

    resolver: Resolving
    measure: Expr
    t: Array | None
    clock: Value | None = None

    def value(self, numbers: Numbers) -> Computed:
        """Return the measure for these numbers."""
        return Measuring(self.resolver, numbers.__getitem__, self.t, self.clock).value(self.measure)

    def rounding(self, numbers: Numbers, value: Value) -> Computed:
        """Return the error that rounding gives the value. It is infinite where shaking makes a number of no number."""
        if not is_array(value):
            return rounding_error(value)
        plain = inexact(value)
        largest_change = np.zeros(plain.shape)
        # Opposite shakes tip a comparison either way. A second pattern is there in case the first cancels by chance.
        for shakes in (_shakes(_SHAKE, 1), _shakes(-_SHAKE, 1), _shakes(_SHAKE, 2)):
            shaken = inexact(_Shaking(self.resolver, numbers.__getitem__, self.t, shakes).value(self.measure))
            is_same = (shaken == plain) | (np.isnan(shaken) & np.isnan(plain))
            change = np.nan_to_num(np.abs(difference(shaken, plain)), nan=np.inf, posinf=np.inf)
            largest_change = np.maximum(largest_change, np.where(is_same, 0.0, change))
        return largest_change * (_FLOAT_ROUNDING / _SHAKE)


class _Shaking(Measuring):
    """Works out a measure with each array of floats moved by the next of the relative `shakes`, as if rounded so."""

    def __init__(
        self, resolver: Resolving, answer: Callable[[Quantity], Value], t: Array | None, shakes: Iterator[float]
    ) -> None:
        # With a clock, the times of the quantities are worked out apart, and so are not shaken.
        clock = np.ones(1) if t is None else t
        super().__init__(resolver, answer, t, clock)
        self._shakes = shakes

    def evaluate(self, node: Expr, counters: Counters) -> Computed:
        value = super().evaluate(node, counters)
        if not is_array(value) or value.dtype.kind != "f" or node.op == "negate":
            return value
        return inexact(value) * (1 + next(self._shakes))


def _shakes(largest: float, pattern: int) -> Iterator[float]:
    """Yield amounts of either sign, from half of the largest to all of it, that are the same in every run.

    The cosines of the squares are irregular, so the shakes of two terms do not cancel as the terms do.
    """
    for count in itertools.count():
        share = math.cos(pattern * count**2)
        yield largest * math.copysign((1 + abs(share)) / 2, share)


def _at_one_time(formula: _Formula, answers: Answers, t: Array, position: int) -> Measured:
    """Return a curve's value at one of its times, worked out in single numbers."""
    alone = {}
    for quantity, answer in answers.items():
        column = position if len(quantity.times) > 1 else 0
        alone[quantity] = answer.at(column)
    return _with_errors(formula._replace(clock=exact(t[position])), alone)


def _with_errors(formula: _Formula, answers: Answers) -> Measured:
    """Return the formula's value, and add up how far each quantity's error and the rounding may move it."""
    # A quantity that stands twice has the same error both times, which may cancel, as in mut / (mut + mdt).
    numbers = {quantity: unrounded(answer.number()) for quantity, answer in answers.items()}
    value = formula.value(numbers)
    is_a_quantity = any(value is number for number in numbers.values())
    rounding = 0.0 if is_a_quantity else formula.rounding(numbers, value)

    error = rounding
    from_misses: Computed = 0.0
    for quantity, answer in answers.items():
        if not answer.error.any():
            continue
        change = difference(formula.value(numbers | {quantity: unrounded(answer.number(1))}), value)
        if np.any(np.isnan(change) & np.isfinite(inexact(value))):
            # That side is outside the measure's domain, as with the root of a difference that is nearly zero.
            other_side = difference(formula.value(numbers | {quantity: unrounded(answer.number(-1))}), value)
            change = np.where(np.isnan(change), other_side, change)
        change = np.nan_to_num(np.abs(change), posinf=np.inf)

        is_missed = answer.falls_short if is_array(value) else answer.falls_short.any()
        error = error + change
        from_misses = from_misses + np.where(is_missed, change, 0)
    return Measured(value, error, from_misses, rounding)
