"""Evaluating an expression in `t` as its value at t = 0 plus its change since then.

A law's formula often has a difference that vanishes at t = 0, such as 1 − 2^(−t), 1 − b/(b + t) or 1 − sf(C). In floats
it is noise below t = 1e-16. If it is a divisor, as in a density that is unbounded at 0, much of the mass may lie there.

anchored.py mends that for values near a whole number, in any array. Here the time gives every part of an expression
a reference of its own: its start. Starts are single numbers, so they cancel exactly. Changes follow from those of the
operands without subtracting:

    (a + d)(b + e)  − ab     = d·(b + e) + a·e
    (a + d)/(b + e) − a/b    = (d − e·a/b)/(b + e)
    (a + d)^(b + e) − a^b    = a^b · expm1((b + e)·log1p(d/a) + e·log a)
    exp(a + d)      − exp(a) = exp(a) · expm1(d)
    log(a + d)      − log(a) = log1p(d/a)
    sin(a + d)      − sin(a) = 2·cos(a + d/2)·sin(d/2), and likewise for the cosine
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.vocabulary import OF_AGE
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import Floats, Number, Value, inexact, truth
from regenpoint.compiler.values.at_time import AtTime
from regenpoint.compiler.values.interpreter import ClockInstance, Counters, Result
from regenpoint.compiler.values.numeric import DIVIDE
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array

# Far from t = 0 the formulas above may cancel in their turn. So a change is used only where it gives the plain value
# to within this share of the start, which allows for the rounding of a long expression.
_AGREEMENT = 1e-12
_ROUNDING = 2e-15  # A sum that is this small beside its terms is what a few roundings leave of zero.


class Moving(NamedTuple):
    """A value that is start + change. One that has no finite value at t = 0 has the start 0."""

    start: Number
    change: Floats
    value: Value


def plain(operand: Moving | Value) -> Value:
    """Return just the value."""
    return operand.value if isinstance(operand, Moving) else operand


class FromZero(AtTime):
    """Evaluates whatever depends on the time as a Moving, and the rest as usual."""

    def time(self) -> Moving:
        return Moving(0, self.t, self.t)

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Result]) -> Result:
        value = super().apply(op, node, counters, [plain(operand) for operand in values])
        if not _any_moves(values):
            return value
        operands = [_as_moving(operand) for operand in values]
        try:
            start = super().apply(op, node, counters, [operand.start for operand in operands])
        except RelError:  # A power that overflows at t = 0.
            return value
        if not math.isfinite(inexact(start)):
            return value
        if op == Op.ADD:
            return _sum(start, operands, value)
        if op == "log":
            return _logarithm(start, operands[0], value)
        return _checked(start, _change(op, inexact(start), operands), value)

    def operate(self, op: Op, node: Expr, operands: Iterator[Result]) -> Result:
        if op in (Op.AND, Op.OR):
            operands = map(plain, operands)
        return super().operate(op, node, operands)

    def choose(self, node: Expr, counters: Counters) -> Result:
        """Evaluate a choice, which takes the start of the branch that holds at the earliest time."""
        test, *branches = node.args
        condition = truth(plain(self.evaluate(test, counters)))
        if not isinstance(condition, np.ndarray):
            return self.evaluate(branches[0 if condition else 1], counters)
        results = [self.evaluate(branch, counters) for branch in branches]
        if_true, if_false = map(_as_moving, results)
        value = np.asarray(np.where(condition, inexact(if_true.value), inexact(if_false.value)))
        if not _any_moves(results):
            return value
        is_earliest = self.t == self.t.min(initial=math.inf)
        start = if_true.start if (condition & is_earliest).any() else if_false.start
        change = np.where(condition, _change_from(start, if_true), _change_from(start, if_false))
        return _checked(start, change, value)

    def member(self, node: Expr, counters: Counters) -> Result:
        assert self.parent
        return AtTime(self.parent, self.t).member(node, counters)

    def call(self, node: Expr, counters: Counters) -> Result:
        if node.name in arithmetic.FUNCTIONS or node.name in OF_AGE:
            return super().call(node, counters)
        assert self.parent
        return AtTime(self.parent, self.t).call(node, counters)

    def _of_age(self, function: str, clock: ClockInstance) -> Result:
        value = super()._of_age(function, clock)
        if function != "sf":
            return _as_moving(value)
        return _checked(1, -super()._of_age("cdf", clock), value)

    def _product(self, factors: list[Result]) -> Result:
        return reduce(_multiplied, factors)


def _any_moves(operands: list[Moving | Value]) -> bool:
    """Tell whether any of the operands is a Moving."""
    return any(isinstance(operand, Moving) for operand in operands)


def _as_moving(operand: Moving | Value) -> Moving:
    """Return any operand as a Moving. A number has no change, and an array of which no more is known is all change."""
    if isinstance(operand, Moving):
        return operand
    if isinstance(operand, np.ndarray) and operand.size == 1:  # The variables of a kernel's one state come so.
        operand = operand.item()
    if isinstance(operand, np.ndarray) or not math.isfinite(inexact(operand)):
        return Moving(0, inexact(operand), operand)
    return Moving(operand, 0.0, operand)


def _checked(start: Number, change: Floats, value: Value) -> Moving:
    """Return a Moving with this change where it agrees with the value, and with the plain difference elsewhere."""
    difference = inexact(value) - inexact(start)
    agrees = np.abs(change - difference) <= _AGREEMENT * abs(inexact(start))
    return Moving(start, np.where(agrees, change, difference), value)


def _change_from(start: Number, moving: Moving) -> Floats:
    """Return by how much a value differs from another start than its own."""
    gap: float = inexact(arithmetic.add([moving.start, arithmetic.negate(start)]))
    return gap + moving.change


def _sum(start: Number, terms: list[Moving], total: Array) -> Moving:
    """Return a sum. Its value comes from the start and the changes wherever they are smaller than the terms."""
    change = sum(term.change for term in terms)
    size_of_changes = abs(inexact(start)) + sum(np.abs(term.change) for term in terms)
    size_of_terms = sum(np.abs(inexact(term.value)) for term in terms)
    by_changes = inexact(start) + change
    by_changes = np.where(np.abs(by_changes) <= _ROUNDING * size_of_changes, 0, by_changes)
    return _checked(start, change, np.where(size_of_changes < size_of_terms / 2, by_changes, total))


def _logarithm(start: Number, operand: Moving, logarithm: Array) -> Moving:
    """Return a logarithm. Its value comes from the change while that is under half of the operand's start."""
    ratio = operand.change / inexact(operand.start)
    change = np.log1p(ratio)
    return _checked(start, change, np.where(np.abs(ratio) < 0.5, inexact(start) + change, logarithm))


def _multiplied(left: Moving | Value, right: Moving | Value) -> Moving | Value:
    """Return the product of two operands."""
    value: Value = arithmetic.multiply([plain(left), plain(right)])
    if not _any_moves([left, right]):
        return value
    first = _as_moving(left)
    second = _as_moving(right)
    change = first.change * inexact(second.value) + inexact(first.start) * second.change
    return _checked(arithmetic.multiply([first.start, second.start]), change, value)


def _change(op: str, start: float, operands: list[Moving]) -> Result:
    """Return the change of an operation's result from its start, or NaN if there is no formula for it."""
    first = operands[0]
    last = operands[-1]
    first_start = inexact(first.start)
    if op == Op.NEGATE:
        return -first.change
    if op == "abs":
        return np.sign(first_start) * first.change
    if op == "exp":
        return start * np.expm1(first.change)
    if op == "sin":
        return 2 * np.cos(first_start + first.change / 2) * np.sin(first.change / 2)
    if op == "cos":
        return -2 * np.sin(first_start + first.change / 2) * np.sin(first.change / 2)
    if op == DIVIDE:
        return (first.change - start * last.change) / inexact(last.value)
    if op == "sqrt":
        return start * np.expm1(np.log1p(first.change / first_start) / 2)
    if op == Op.POWER:
        through_base = inexact(last.value) * np.log1p(first.change / first_start)
        through_exponent = last.change * np.log(abs(first_start))
        return start * np.expm1(through_base + through_exponent)
    return math.nan
