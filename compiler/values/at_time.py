"""Evaluating an expression in `t` at an array of times."""

from functools import reduce
from itertools import combinations

import numpy as np

from regenpoint.compiler.names.vocabulary import OF_AGE, Needs
from regenpoint.compiler.values.anchored import with_complement
from regenpoint.compiler.values.arithmetic import Floats, inexact, is_array
from regenpoint.compiler.values.interpreter import ClockInstance, Counters, Interpreter, Result
from regenpoint.compiler.values.numeric import DIVIDE, Numeric, shown
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.landmarks import Parts

_LARGEST = 1e300  # Sizes are kept between this and its reciprocal, so that their logarithms are finite.


class AtTime(Numeric):
    """Adds `t`, `pdf`, `cdf` and `sf`, at an array of times."""

    provides = Needs.TIME | Needs.DENSITY

    def __init__(self, parent: Interpreter, t: Array) -> None:
        super().__init__(parent.scope, parent)
        self.t = t
        self.mentioned: dict[str, ClockInstance] = {}
        """The clocks whose functions have been evaluated."""

    def time(self) -> Result:
        return self.t

    def call(self, node: Expr, counters: Counters) -> Result:
        if node.name not in OF_AGE:
            return super().call(node, counters)
        clock = self.clock(node.args[0], counters)
        if self.law(clock).is_discrete:
            message = f"`{clock.name}` has a discrete law, so `{node.name}` of it cannot be integrated over time"
            raise fault(message, node.span, f"write the transition with `on {clock.name}`; `mean` and `lst` serve too")
        self.mentioned[clock.name] = clock
        return self._of_age(node.name, clock)

    def member(self, node: Expr, counters: Counters) -> Result:
        """Return the value of the member that each time picks, as in `monthly[floor(mod(t, 12))]`."""
        indices = self.evaluate(node.args[0], counters)
        if not is_array(indices):
            return super().member(node, counters)
        values: Array = np.zeros(indices.shape)
        for index in np.unique(indices).tolist():
            is_picked = indices == index
            if reduce(np.logical_and, self.conditions, is_picked).any():
                value = self.member_at(node, shown(index), ", which is needed at some time")
                values = np.where(is_picked, inexact(value), values)
        return values

    def _of_age(self, function: str, clock: ClockInstance) -> Result:
        """Return a clock's `pdf`, `cdf` or `sf`. Far out in the tail, `1 - cdf` is as accurate as `sf`."""
        law = self.law(clock)
        values = np.asarray(getattr(law, function)(self.t), float)
        if function == "cdf":
            return with_complement(values, np.asarray(law.sf(self.t), float))
        return values


class AtFiring(AtTime):
    """Evaluates at the instant when a deterministic clock is due, with the number `impulse` for its `pdf`.

    Of the clocks that are due together, those that are declared earlier have fired, and the later ones have not.
    """

    def __init__(self, parent: Interpreter, firing: ClockInstance, impulse: int) -> None:
        super().__init__(parent, np.array([parent.law(firing).expectation()]))
        self._firing = firing
        self._impulse = impulse

    def _of_age(self, function: str, clock: ClockInstance) -> Result:
        law = self.law(clock)
        if law.has_density or law.expectation() != self.t[0]:
            return super()._of_age(function, clock)
        if function == "pdf":
            return self._impulse if clock is self._firing else 0
        survival = int(clock.number > self._firing.number)
        return survival if function == "sf" else 1 - survival


class Watching(AtTime):
    """Also notes the Parts of the expression that depend on the time, from which its landmarks are found."""

    def __init__(self, parent: Interpreter, t: Array) -> None:
        super().__init__(parent, t)
        self._branches: list[Floats] = []
        self._exponents: list[Floats] = []
        self._gaps: list[Floats] = []

    def parts(self, expr: Expr, counters: Counters) -> Parts:
        """Evaluate an expression, and return what was noted on the way."""
        self.value(expr, counters)
        return Parts(self._stacked(self._branches), self._stacked(self._exponents), self._stacked(self._gaps))

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Result]) -> Result:
        if any(map(is_array, values)):
            self._note(op, [inexact(value) for value in values])
        return super().apply(op, node, counters, values)

    def _note(self, op: str, operands: list[Floats]) -> None:
        """Note which branch an operation takes, or the logarithm of what may rise and fall steeply in it."""
        if op in (*COMPARISONS, "min", "max"):
            for first, second in combinations(operands, 2):
                self._note_comparison(first, second)
        elif op == "abs":
            self._note_comparison(operands[0], 0)
        elif op in ("floor", "ceil"):
            self._branches.append(np.floor(operands[0]))
        elif op == "mod":
            self._branches.append(np.floor(operands[0] / operands[1]))
        elif op == "sin":  # Between two extremes it only rises or falls, so a comparison can hide no window there.
            self._branches.append(np.floor(operands[0] / np.pi + 1 / 2))
        elif op == "cos":
            self._branches.append(np.floor(operands[0] / np.pi))
        elif op == "exp":
            self._exponents.append(operands[0])
        elif op == Op.POWER:
            self._exponents.append(operands[1] * _log_of_size(operands[0]))
        elif op == DIVIDE:
            self._exponents.append(_log_of_size(operands[1]))

    def _note_comparison(self, first: Floats, second: Floats) -> None:
        """Note which of two values is greater, and how close they are."""
        self._branches.append(first > second)
        self._gaps.append(_log_of_size(first - second))

    def _stacked(self, rows: list[Floats]) -> Array:
        """Return what was noted as floats, shaped (row, time)."""
        return np.array([row + 0 * self.t for row in rows]).reshape(-1, len(self.t))


def _log_of_size(value: Floats) -> Array:
    """Return log |value|, kept finite."""
    return np.asarray(np.log(np.clip(np.abs(value), 1 / _LARGEST, _LARGEST)))
