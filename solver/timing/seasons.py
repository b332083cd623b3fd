"""Which parts of a formula in `t` repeat, and with what periods, read from the formula itself.

Samples cannot show that a formula repeats: a window may open just once. So each part is given a *course*. That is
either slope·t plus something periodic, as for t/24, floor(t/24) or mod(t, 24), or it is unknown. A part with the slope
zero is a *season*. All that depends on the time in another way is the formula's *trend*.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import Number, as_written, inexact
from regenpoint.compiler.values.at_time import Watching
from regenpoint.compiler.values.interpreter import Counters, Interpreter, Result
from regenpoint.compiler.values.numeric import DIVIDE, Numeric
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.landmarks import Parts

_SAME_PERIOD = 1e-13
"""A ratio of periods is taken for a fraction if it is this close to one. Writing π leaves a few roundings."""


class _Course(NamedTuple):
    """slope·t plus something that repeats with all the periods. The slope is None for any other course."""

    slope: Number | None
    periods: frozenset[float] = frozenset()


_UNKNOWN = _Course(None)


class Seasons(NamedTuple):
    """The parts of a formula that repeat."""

    nodes: frozenset[Expr]
    periods: frozenset[float]
    has_trend: bool


def seasons_of(values: Interpreter, expr: Expr, counters: Counters) -> Seasons:
    """Find the seasons of a formula, whose variables must be single numbers."""
    reader = _Reading(values)
    course = _as_course(reader.value(expr, counters))
    nodes = frozenset(reader.periods_of.keys() - reader.others)
    periods = frozenset(period for node in nodes for period in reader.periods_of[node])
    return Seasons(nodes, periods, has_trend=course.slope != 0)


def common_period(periods: Collection[float], most_multiples: int) -> Fraction | None:
    """Return the least common multiple of some periods, or None if that is more than so many of the shortest."""
    shortest = min(periods)
    multiples = 1
    for period in periods:
        ratio = Fraction(period / shortest).limit_denominator(most_multiples)
        if not math.isclose(ratio, period / shortest, rel_tol=_SAME_PERIOD):
            return None
        multiples = math.lcm(multiples, ratio.numerator)
    if multiples > most_multiples:
        return None
    return multiples * as_written(shortest)


class _Reading(Numeric):
    """Evaluates whatever depends on the time as a _Course, and notes the nodes that are seasons."""

    provides = Needs.TIME | Needs.DENSITY

    def __init__(self, parent: Interpreter) -> None:
        super().__init__(parent.scope, parent)
        self.periods_of: dict[Expr, frozenset[float]] = {}
        self.others: set[Expr] = set()
        """The nodes that have a trend. Within a loop, a node may be a season for some counters only."""

    def time(self) -> _Course:
        return _Course(1)

    def evaluate(self, node: Expr, counters: Counters) -> Result:
        result = super().evaluate(node, counters)
        if isinstance(result, _Course) and result.slope == 0:
            self.periods_of[node] = self.periods_of.get(node, frozenset()) | result.periods
        elif isinstance(result, _Course):
            self.others.add(node)
        return result

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Result]) -> Result:
        if not _any_course(values):
            return super().apply(op, node, counters, values)
        first = _as_course(values[0])
        slopes = [_as_course(value).slope for value in values]
        known_slopes = [slope for slope in slopes if slope is not None]
        if len(known_slopes) < len(slopes) or not any(slopes):
            return _function_of(values)

        periods = _periods_in(values)
        slope = known_slopes[0]
        if op == Op.ADD:
            return _Course(arithmetic.add(list(known_slopes)), periods)
        if op == Op.NEGATE:
            return _Course(arithmetic.negate(slope), periods)
        if op in ("floor", "ceil"):
            return _Course(slope, periods | {_time_to_gain(1, slope)})
        if op in ("sin", "cos"):
            return _Course(0, periods | {_time_to_gain(2 * math.pi, slope)})
        if op in (DIVIDE, "mod") and not _any_course(values[1:]) and 0 < abs(values[1]) < math.inf:
            if op == DIVIDE:
                return first._replace(slope=arithmetic.divide(slope, values[1]))
            return _Course(0, periods | {_time_to_gain(values[1], slope)})
        return _UNKNOWN

    def operate(self, op: Op, node: Expr, operands: Iterator[Result]) -> Result:
        values = list(operands)
        if op in (Op.AND, Op.OR) and _any_course(values):
            return _function_of(values)
        return super().operate(op, node, iter(values))

    def choose(self, node: Expr, counters: Counters) -> Result:
        test, if_true, if_false = node.args
        condition = self.evaluate(test, counters)
        if not isinstance(condition, _Course):
            return self.evaluate(if_true if condition else if_false, counters)
        return _function_of([condition, self.evaluate(if_true, counters), self.evaluate(if_false, counters)])

    def call(self, node: Expr, counters: Counters) -> Result:
        if node.name == "lst":
            argument = self.evaluate(node.args[1], counters)
            if isinstance(argument, _Course):
                return _function_of([argument])
        return super().call(node, counters)

    def member(self, node: Expr, counters: Counters) -> Result:
        index = self.evaluate(node.args[0], counters)
        if not isinstance(index, _Course):
            return super().member(node, counters)
        program = self.scope.program
        timed = [name for name in self.scope.members_meant(node) if Needs.TIME in self.scope.needs[name]]
        return _function_of([index, *(self.definition(name) for name in timed if name in program.definitions)])

    def _product(self, factors: list[Result]) -> Result:
        courses = [factor for factor in factors if isinstance(factor, _Course)]
        if not courses:
            return super()._product(factors)
        if len(courses) > 1 or not courses[0].slope:
            return _function_of(factors)
        numbers = [factor for factor in factors if not isinstance(factor, _Course)]
        return courses[0]._replace(slope=arithmetic.multiply([courses[0].slope, *numbers]))


def _any_course(values: Iterable[Result]) -> bool:
    """Tell whether one of some values depends on the time."""
    return any(isinstance(value, _Course) for value in values)


def _as_course(value: Result) -> _Course:
    """Return any value as a course. A number repeats with every period."""
    return value if isinstance(value, _Course) else _Course(0)


def _periods_in(values: list[Result]) -> frozenset[float]:
    """Return the periods of all the values."""
    return frozenset(period for value in values for period in _as_course(value).periods)


def _function_of(values: list[Result]) -> _Course:
    """Return the course of any function of some values. It repeats if they all do."""
    if all(_as_course(value).slope == 0 for value in values):
        return _Course(0, _periods_in(values))
    return _UNKNOWN


def _time_to_gain(amount: Number, slope: Number) -> float:
    """Return the time in which a slope gains or loses an amount."""
    return abs(float(inexact(arithmetic.divide(amount, slope))))


class TwoTimes(Watching):
    """Evaluates the seasons at one time, the `phase`, and the trend at another. The two have one shape."""

    def __init__(self, parent: Interpreter, t: Array, phase: Array, seasons: Seasons) -> None:
        super().__init__(parent, t)
        self._seasons = seasons.nodes
        self._in_phase = Watching(parent, phase)
        self._in_phase.conditions = self.conditions

    def evaluate(self, node: Expr, counters: Counters) -> Result:
        if node in self._seasons:
            return self._in_phase.evaluate(node, counters)
        return super().evaluate(node, counters)

    def parts(self, expr: Expr, counters: Counters) -> Parts:
        """Evaluate an expression, and return what was noted in both the trend and the seasons."""
        of_trend = super().parts(expr, counters)
        of_seasons = self._in_phase.parts(Expr(Op.NUMBER, expr.span), counters)
        return joined_parts([of_trend, of_seasons])


def joined_parts(parts: list[Parts]) -> Parts:
    """Return the parts of several formulas at the same times as those of one."""
    return Parts(*(np.vstack(rows) for rows in zip(*parts, strict=True)))
