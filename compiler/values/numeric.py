"""Expressions as numbers: one value, or a column of values when parameters are swept."""

import math
from collections.abc import Iterator

import numpy as np

from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import Number, Value, inexact, is_array, truth
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters, Interpreter, Result
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.meshing import transform_and_complement

DIVIDE = "divide"
"""The operation that `apply` gets for a product with divisors. The syntax tree has none of its own."""

_NEED_ALL_OPERANDS = {*COMPARISONS, Op.ADD, Op.NEGATE, Op.NOT, Op.POWER}


def shown(value: Value) -> str:
    """Write a single number for a message."""
    if value != value:
        return "undefined"
    return f"{inexact(value):.10g}"


class Numeric(Interpreter):
    """Evaluates expressions with the operations of arithmetic.py."""

    def __init__(self, scope: Scope, parent: Interpreter | None = None) -> None:
        super().__init__(scope, parent)
        self.conditions: list[Array] = []
        """The conditions of the enclosing `if`, `and` and `or`: where one is false, the value does not matter."""

    def value(self, expr: Expr, counters: Counters = NO_COUNTERS) -> Result:
        """Evaluate a whole expression. An overflow or 0/0 passes in silence: whoever uses the value checks it."""
        with np.errstate(all="ignore"):
            return super().value(expr, counters)

    def constant(self, value: Number) -> Result:
        if isinstance(value, float):
            return value
        if value.denominator == 1:  # By far the commonest in rules, where it is asked for in every round.
            return int(value.numerator)
        return arithmetic.exact(value)

    def evaluate(self, node: Expr, counters: Counters) -> Result:
        if node.op in _NEED_ALL_OPERANDS:
            operands = [self.evaluate(operand, counters) for operand in node.args]
            return self.apply(node.op, node, counters, operands)
        if node.op == Op.MULTIPLY:
            return self._quotient(node, counters)
        return super().evaluate(node, counters)

    def operate(self, op: Op, node: Expr, operands: Iterator[Result]) -> Result:
        if op == Op.AND:
            return self._all_are(True, operands)
        if op == Op.OR:
            return _negation(self._all_are(False, operands))
        return self.apply(op, node, NO_COUNTERS, list(operands))

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Result]) -> Result:
        """Apply an operation to operands that have their values. `op` is an Op, DIVIDE, or a function's name."""
        if op in COMPARISONS:
            return arithmetic.compare(op, *values)
        if op in arithmetic.FUNCTIONS:
            return arithmetic.FUNCTIONS[op](*values)
        if op == Op.ADD:
            return arithmetic.add(values)
        if op == DIVIDE:
            return arithmetic.divide(*values)
        if op == Op.NEGATE:
            return arithmetic.negate(values[0])
        if op == Op.NOT:
            return _negation(values[0])
        return _checked_power(node, *values)

    def choose(self, node: Expr, counters: Counters) -> Result:
        """Evaluate the branch that is taken; or both, if the condition is an array."""
        test, if_true, if_false = node.args
        condition = truth(self.evaluate(test, counters))
        if not is_array(condition):
            return self.evaluate(if_true if condition else if_false, counters)
        where_true = self._evaluate_where(condition, if_true, counters)
        where_false = self._evaluate_where(~condition, if_false, counters)
        return np.where(condition, inexact(where_true), inexact(where_false))

    def call(self, node: Expr, counters: Counters) -> Result:
        if node.name in arithmetic.FUNCTIONS:
            arguments = [self.evaluate(argument, counters) for argument in node.args]
            return self.apply(node.name, node, counters, arguments)
        if node.name == "integral":
            return self.root.integral(self, node.args[0], counters)
        law = self.law(self.clock(node.args[0], counters))
        if node.name == "mean":
            return arithmetic.exact(law.expectation())
        return _transforms(law, self.evaluate(node.args[1], counters), node)

    def whole(self, expr: Expr, counters: Counters) -> int:
        value = self.value(expr, counters)
        if not abs(value) <= limits.VARIABLE_BOUND or value != int(value):
            wanted = f"a whole number of size at most {limits.VARIABLE_BOUND:.0e}"
            raise fault(f"`{expr.span.text}` is {shown(value)}, but must be {wanted}", expr.span)
        return int(value)

    def _quotient(self, node: Expr, counters: Counters) -> Result:
        """Evaluate a product. Dividing once, rather than multiplying by reciprocals, keeps 49 * x / 49 whole."""
        factors = [self.evaluate(factor, counters) for factor in node.args if factor.op != Op.INVERT]
        divisors = [self.evaluate(factor.args[0], counters) for factor in node.args if factor.op == Op.INVERT]
        product = self._product(factors)
        if not divisors:
            return product
        return self.apply(DIVIDE, node, counters, [product, self._product(divisors)])

    def _product(self, factors: list[Result]) -> Result:
        """Multiply one or more values."""
        return arithmetic.multiply(factors)

    def _evaluate_where(self, condition: Array, node: Expr, counters: Counters) -> Result:
        """Evaluate a node whose value matters only where a condition holds."""
        self.conditions.append(condition)
        value = self.evaluate(node, counters)
        self.conditions.pop()
        return value

    def _all_are(self, wanted: bool, operands: Iterator[Result]) -> Result:
        """Tell whether, or where, every operand has the wanted truth value.

        It stops at a single number that has not. Each operand matters only where all the earlier ones have it.
        """
        depth = len(self.conditions)
        so_far: Array | None = None  # Not True, since `True & array` is 20 times as slow as `array & array`.
        for operand in map(truth, operands):
            if is_array(operand):
                agrees = operand if wanted else ~operand
                so_far = agrees if so_far is None else so_far & agrees
                self.conditions[depth:] = [so_far]
            elif operand != wanted:
                del self.conditions[depth:]
                return 0
        del self.conditions[depth:]
        return 1 if so_far is None else so_far


def _negation(value: Value) -> Value:
    """Return `not value`: 0 or 1, or an array of truth values."""
    if isinstance(value, np.ndarray):
        return ~np.asarray(value, bool)
    return int(not value)


def _checked_power(node: Expr, base: Value, exponent: Value) -> Result:
    """Return a power, but raise if that of a single finite base other than 0 overflows."""
    result = arithmetic.power(base, exponent)
    is_infinite = isinstance(result, float) and math.isinf(result)
    if is_infinite and base and math.isfinite(inexact(base)):
        raise fault(f"`{node.span.text}` is past the limit of 1e{limits.EXPONENT}", node.span, "check the exponent")
    return result


def _transforms(law: Law, x: Value, call: Expr) -> Value:
    """Evaluate `lst` at a number, or once for each different number of an array."""
    if not isinstance(x, np.ndarray):
        return _transform(law, inexact(x), call)
    different, positions = np.unique(inexact(x), return_inverse=True)
    transforms = np.array([inexact(_transform(law, number, call)) for number in different])
    return np.asarray(transforms[positions].reshape(x.shape))


def _transform(law: Law, x: float, call: Expr) -> Number:
    """Return E[exp(−xX)]. Where that is nearer to 1 than to 0, it keeps all the digits of its complement."""
    if not 0 <= x < math.inf:
        raise fault(f"the second argument of `lst` is {shown(x)}", call.args[1].span, "it must be 0 or more")
    transform, complement = transform_and_complement(law, x) if x else (1, 0)
    if complement < 0.5:
        near_one: Number = arithmetic.one_minus(complement)
        return near_one
    return transform
