"""A formula in `t` as a function that stays accurate down to t = 0, where a density or a hazard may be unbounded.

Floats fail there in two ways, and each is looked for once, at a row of tiny times:

- A difference cancels. The formula is then evaluated by its changes from t = 0, as changes.py does.
- A part such as t⁸ underflows, so that t⁷·(1 − exp(−t⁸))^(−0.9) comes to 0·∞. Just above those times such a formula is
  a pure power c·tᵅ to all its digits, as its further terms are smaller by that same tiny part. If the values there show
  that, the power stands in for the formula below.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.at_time import AtTime
from regenpoint.compiler.values.changes import FromZero, plain
from regenpoint.compiler.values.interpreter import Counters, Interpreter
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array

# The probes rise from 1e-260, below any node of the quadrature, to 2e-3. They are no powers of two, because those pass
# through cancellation and underflow without rounding.
_PROBE_RATIO = 3.0
_PROBES = _PROBE_RATIO ** np.arange(-545, -5)

_SAME = 1e-12  # Two values that are this close differ by rounding only. It is a thousandth of what results promise.
_STRAIGHT_STEPS = 4  # A formula counts as a power if it grows by the same factor over so many probes in a row.
_MOST_UNDERFLOW_ERROR = 10  # Just before it underflows, a float has one bit left. A few such give at most this factor.


class Power(NamedTuple):
    """The function that has a `value` at the time `end`, and goes as a power of the time before that."""

    end: float
    value: float
    exponent: float

    def __call__(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.value * (t / self.end) ** self.exponent)


class Formula:
    """An expression in t, whose other names have their values in `values`. It is needed from the time `low` on."""

    def __init__(self, values: Interpreter, expr: Expr, counters: Counters, low: float) -> None:
        self._values = values
        self._expr = expr
        self._counters = counters
        self._interpreter = AtTime
        self._first_power: Power | None = None
        if low > _PROBES[-1]:
            return
        in_floats = self._evaluated(AtTime, _PROBES)
        by_changes = self._evaluated(FromZero, _PROBES)
        if not np.allclose(in_floats, by_changes, rtol=_SAME, atol=0, equal_nan=True):
            self._interpreter = FromZero
        self._first_power = _power_after_underflow(by_changes)

    def __call__(self, t: Array) -> Array:
        """Return the values at some times."""
        values = self._evaluated(self._interpreter, t)
        power = self._first_power
        if power is None:
            return values
        return np.where((t >= 0) & (t < power.end), power(t), values)

    def _evaluated(self, interpreter: type[AtTime], t: Array) -> Array:
        """Evaluate the expression in one of the two ways. It gives a value for each time, even if it is constant."""
        times = np.atleast_1d(t)
        value = interpreter(self._values, times).value(self._expr, self._counters)
        return np.reshape(inexact(plain(value)) + 0 * times, t.shape)


def _power_after_underflow(values: Array) -> Power | None:
    """Return the power that a formula follows as soon as it has values, from those at the probes.

    Return None if it has a value from the first probe on, or follows no power.
    """
    is_usable = np.isfinite(values) & (values != 0)
    if np.isfinite(values[0]) or not is_usable[-1]:
        return None
    first_usable = int(np.flatnonzero(~is_usable)[-1]) + 1
    times = _PROBES[first_usable:]
    values = values[first_usable:]
    with np.errstate(all="ignore"):
        factors = values[1:] / values[:-1]

    for first in range(len(factors) - _STRAIGHT_STEPS + 1):
        steps = factors[first : first + _STRAIGHT_STEPS]
        factor = steps[-1]
        if np.abs(steps - factor).max() < _SAME * factor:
            last = first + _STRAIGHT_STEPS
            power = Power(times[last], values[last], math.log(factor, _PROBE_RATIO))
            errors = power(times[:first]) / values[:first]
            explains_all = ((errors < _MOST_UNDERFLOW_ERROR) & (errors > 1 / _MOST_UNDERFLOW_ERROR)).all()
            return power if explains_all else None
    return None
