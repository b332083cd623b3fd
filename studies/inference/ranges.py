"""The values that a measure can take whatever the estimates are, by interval arithmetic."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.uses import IN_MEASURE, OF_STATE
from regenpoint.compiler.values.arithmetic import FUNCTIONS, Number, inexact
from regenpoint.compiler.values.interpreter import Counters, Interpreter
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.syntax import Definition, Expr, Op


class Range(NamedTuple):
    """The least and the greatest value that something can have. Either may be infinite."""

    low: float
    high: float


ANY = Range(-math.inf, math.inf)
POSITIVE = Range(0, math.inf)
SHARE = Range(0, 1)
"""Of a probability, a share of time or a truth value."""

_SHARES = ("availability", "unavailability", "reliability", "unreliability", "busy", "p", "p_next", "lst")
_PARTS_OF_A_TIME = ("uptime", "downtime", "busy_time")
_RISING_FUNCTIONS = ("exp", "log", "sqrt", "min", "max")


class Ranges(Interpreter):
    """Gives each expression a range that holds all its values. `estimated` has those of the parameters that vary."""

    provides = IN_MEASURE | OF_STATE

    def __init__(self, scope: Scope, estimated: dict[str, Range]) -> None:
        super().__init__(scope)
        self.known.update(estimated)
        self._numbers = Parameters(scope)

    def define(self, definition: Definition) -> Range:
        return self.value(definition.value) if definition.value else ANY

    def constant(self, value: Number) -> Range:
        return Range(float(value), float(value))

    def whole(self, expr: Expr, counters: Counters) -> int:
        return self._numbers.whole(expr, counters)

    def time(self) -> Range:
        return POSITIVE

    def variable(self, node: Expr, counters: Counters) -> Range:
        """Return the declared range of a variable. A tag, a state or a status is a truth value."""
        variable = self.scope.program.variables.get(node.name)
        if variable is None:
            return SHARE
        return Range(self.whole(variable.low, {}), self.whole(variable.high, {}))

    def member(self, node: Expr, counters: Counters) -> Range:
        """Return the range of a row's member; where the index depends on the state, that of all it could mean."""
        if self.scope.needs_of(node.args[0]):
            return _hull(map(self.definition, self.scope.members_meant(node)))
        member: Range = super().member(node, counters)
        return member

    def choose(self, node: Expr, counters: Counters) -> Range:
        """Return the range of both branches together."""
        return _hull(self.evaluate(branch, counters) for branch in node.args[1:])

    def operate(self, op: str, node: Expr, operands: Iterator[Range]) -> Range:
        if op == Op.ADD:
            terms = list(operands)
            return Range(sum(term.low for term in terms), sum(term.high for term in terms))
        if op == Op.MULTIPLY:
            return reduce(_product, operands)
        if op == Op.NEGATE:
            [term] = operands
            return Range(-term.high, -term.low)
        if op == Op.INVERT:
            [divisor] = operands
            return _power(divisor, Range(-1, -1))
        if op == Op.POWER:
            base, exponent = operands
            return _power(base, exponent)
        return SHARE  # The other operators give truth values.

    def call(self, node: Expr, counters: Counters) -> Range:
        name = node.name
        if name in _SHARES:
            return SHARE
        if name == "average":
            averaged: Range = self.evaluate(node.args[0], counters)
            return averaged
        if name in ("accumulated", "discounted"):  # What is discounted is a total, which only grows.
            return _product(self.evaluate(node.args[0], counters), POSITIVE)
        if name in _PARTS_OF_A_TIME and not self.scope.is_tsf(node.args[-1]):
            return Range(0, self.evaluate(node.args[-1], counters).high)
        if self.scope.measure_of(node) not in ("", "derivative") or name in ("mean", "abs"):
            return POSITIVE
        if name in _RISING_FUNCTIONS:
            return _rising(name, [self.evaluate(argument, counters) for argument in node.args])
        return ANY


def _hull(ranges: Iterable[Range]) -> Range:
    """Return the least range that holds all of these."""
    lows, highs = zip(*ranges, strict=True)
    return Range(min(lows), max(highs))


def _product(first: Range, second: Range) -> Range:
    """Return the range of a product. An infinite end is never reached, so 0 times it is 0.

    >>> _product(Range(-1, 0), POSITIVE)
    Range(low=-inf, high=0)
    """
    corners = [a * b if a and b else 0 for a, b in itertools.product(first, second)]
    return Range(min(corners), max(corners))


def _power(base: Range, exponent: Range) -> Range:
    """Return the range of a power. Nothing is said if the base can be negative."""
    if base.low < 0:
        return ANY
    with np.errstate(all="ignore"):
        corners = np.power.outer(np.array(base, float), exponent)
    return Range(float(corners.min()), float(corners.max()))


def _rising(name: str, arguments: list[Range]) -> Range:
    """Return the range of a function that never falls as an argument rises; ANY if it has no value at an end."""
    function = FUNCTIONS[name]
    low = float(inexact(function(*(np.float64(argument.low) for argument in arguments))))
    high = float(inexact(function(*(np.float64(argument.high) for argument in arguments))))
    return Range(low, high) if low <= high else ANY
