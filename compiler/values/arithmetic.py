"""The operators and functions of the language, on single numbers and on arrays.

Each works in the first of these ways that its operands allow:

- In exact fractions. They make `1 - 0.7 - 0.3` exactly zero and keep every digit of `1 - 0.999999999999`.
- In the wide numbers of wide.py, for single numbers that are irrational or too long as fractions.
- In floats, for arrays and for what is infinite or undefined. anchored.py keeps the complements of arrays near 1.

Floats follow IEEE rules: whoever uses a value checks that it is finite.
"""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from regenpoint.compiler.values import anchored, wide
from regenpoint.compiler.values.wide import MOST_BITS, Wide
from regenpoint.numerics.arrays import Array

Exact: TypeAlias = int | Fraction
"""A single number that has not been rounded to a float."""
Number: TypeAlias = Exact | float
"""A single number. numpy's float64 is a float too."""
Value: TypeAlias = Number | Array
"""A single number, or an array of them: over the states, the points of a sweep or the times of a curve."""
Floats: TypeAlias = float | Array
"""A value in floating point, as `inexact` returns it."""
Computed: TypeAlias = Any
"""A Value whose kind follows from those of the operands. Callers know which they get, and a union would hide that."""

# A little more than the spacing of floats at 1. A sum that is this small beside its terms is only their rounding.
_ROUNDING_OF_A_SUM = 2.3e-16
# A float is taken for a fraction with at most this denominator, if the two agree but for a few roundings.
_SIMPLE_DENOMINATOR = 10**6
_FEW_ROUNDINGS = 1e-15

_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def is_array(value: object) -> TypeGuard[Array]:
    """Tell whether a value is an array, and not a single number."""
    return isinstance(value, np.ndarray)


def exact(value: Value) -> Computed:
    """Return a float as the decimal that it prints as, so that 0.1 from Python equals 0.1 from a file.

    A wide number gives all its digits, unless it may be that decimal. An array, and a float that is not finite, stay
    as they are.
    """
    if isinstance(value, float | np.floating):
        if not math.isfinite(value):
            return float(value)
        printed = Fraction(repr(float(value)))
        if isinstance(value, Wide) and abs(value.digits - printed) > value.error:
            return _tidy(value.digits)
        return _tidy(printed)
    if isinstance(value, np.integer):
        return int(value)
    if isinstance(value, Exact):
        return _tidy(value)
    return value


def as_written(value: float) -> Fraction:
    """Return the fraction that a float most likely stands for, so that three times 1/3 meets 1."""
    simple = Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)
    if math.isclose(simple, value, rel_tol=_FEW_ROUNDINGS):
        return simple
    return Fraction(repr(float(value)))


def one_minus(small: float) -> Fraction:
    """Return 1 − small without rounding, so that the small part survives a later subtraction."""
    return 1 - Fraction(small)


def inexact(value: Value) -> Computed:
    """Return a value as one of numpy's floats, or as a plain array of them. What is too large becomes infinite."""
    if isinstance(value, np.ndarray):
        return np.asarray(value, float)
    try:
        return np.float64(float(value))
    except OverflowError:
        return np.float64(math.inf if value > 0 else -math.inf)


def unrounded(value: Value) -> Value:
    """Return a single float as a number without a rounding error, for a caller who accounts for its error itself."""
    if isinstance(value, float) and math.isfinite(value):
        return Wide(Fraction(value))
    return value


def rounding_error(value: Value) -> float:
    """Return a bound on what rounding has added to a single number on its way through these functions."""
    return value.error if isinstance(value, Wide) else 0.0


def difference(value: Value, reference: Value) -> Computed:
    """Return value − reference in floats, from all the digits of single numbers.

    Unlike `add`, it keeps a difference that is smaller than the rounding errors. It is for two results of one
    expression, whose errors are mostly the same.
    """
    numbers = _widened([value, reference])
    if numbers is None:
        with np.errstate(invalid="ignore"):
            return inexact(value) - inexact(reference)
    return inexact(numbers[0].digits - numbers[1].digits)


def add(terms: list[Value]) -> Computed:
    """Return the sum of any number of terms."""
    if _all_exact(terms):
        return reduce(_add_two, terms) if terms else 0
    numbers = _widened(terms)
    if numbers is not None:
        return wide.add(*numbers)

    total = sum(map(inexact, terms))
    if not is_array(total) or len(terms) == 1 or not any(map(_is_rounded, terms)):
        return total
    # What is left of 1 − p − q after rounding is not a tiny probability: it is zero.
    size = sum(np.abs(inexact(term)) for term in terms)
    is_rounding = (np.abs(total) <= _ROUNDING_OF_A_SUM * size) & np.isfinite(size)
    return anchored.add(np.where(is_rounding, 0.0, total), terms)


def multiply(factors: list[Value]) -> Computed:
    """Return the product of one or more factors."""
    return reduce(_multiply_two, factors)


def divide(numerator: Value, denominator: Value) -> Computed:
    """Return the quotient. A denominator of zero makes it infinite or undefined."""
    if isinstance(numerator, Exact) and isinstance(denominator, Exact) and denominator:
        return _tidy(Fraction(numerator) / denominator)
    return _DIVIDE(numerator, denominator)


def negate(value: Value) -> Computed:
    """Return minus the value. An array of truth values counts as zeros and ones."""
    if isinstance(value, Exact):
        return -value
    if not isinstance(value, np.ndarray):
        number = wide.widened(value)
        return -value if number is None else -number
    if value.dtype.kind in "bi":
        return -value.astype(np.int64)
    return anchored.negate(-np.asarray(value), value)


def power(base: Value, exponent: Value) -> Computed:
    """Return base^exponent, which is exact for a whole exponent unless the fraction would be too long."""
    if isinstance(base, Exact) and isinstance(exponent, int) and base and abs(exponent) * wide.bits(base) <= MOST_BITS:
        return _tidy(Fraction(base) ** exponent)
    return _POWER(base, exponent)


def compare(op: str, left: Value, right: Value) -> Computed:
    """Return 0 or 1 for single numbers, which are equal if only rounding parts them; else an array of truth values."""
    holds = _COMPARISONS[op]
    if is_array(left) or is_array(right):
        return holds(_comparable(left), _comparable(right))
    numbers = None if _all_exact([left, right]) else _widened([left, right])
    if numbers is None:
        return int(holds(left, right))
    return int(holds(wide.add(numbers[0], -numbers[1]).digits, 0))


def truth(value: Value) -> Computed:
    """Return whether a value is other than zero: one truth value, or an array of them."""
    if isinstance(value, np.ndarray):
        return np.asarray(value, bool)
    return bool(value)


@dataclass(frozen=True)
class _Operation:
    """An operator or a function, with what it does in each way of working."""

    on_floats: Callable[..., Floats]
    on_wide: Callable[..., Number | None]
    """It returns None where the result is infinite or undefined. The floats then say which."""
    on_fractions: Callable[..., Number] | None = None
    on_anchored: Callable[..., Array] | None = None
    """It takes the result in floats and then the operands, and improves on that result."""

    def __call__(self, *operands: Value) -> Computed:
        if self.on_fractions and _all_exact(operands):
            return self.on_fractions(*operands)

        numbers = _widened(operands)
        if numbers is not None:
            single = self.on_wide(*numbers)
            if single is not None:
                return single

        result = self.on_floats(*map(inexact, operands))
        if self.on_anchored and is_array(result):
            return self.on_anchored(result, *operands)
        return result


def _gamma_of_floats(x: Floats) -> Computed:
    """Return Γ(x). scipy.special is loaded only if a model needs it."""
    from scipy.special import gamma

    return gamma(x)


def _mod_of_fractions(x: Exact, period: Exact) -> Number:
    """Return what is left of x after whole periods, which is undefined for a period of zero."""
    return x % period if period else math.nan


_MULTIPLY = _Operation(operator.mul, wide.multiply, on_anchored=anchored.multiply)
_DIVIDE = _Operation(operator.truediv, wide.divide, on_anchored=anchored.divide)
_POWER = _Operation(operator.pow, wide.power, on_anchored=anchored.power)

FUNCTIONS: dict[str, Callable[..., Computed]] = {
    "exp": _Operation(np.exp, wide.exp, on_anchored=anchored.exp),
    "log": _Operation(np.log, wide.log, on_anchored=anchored.log),
    "sqrt": _Operation(np.sqrt, wide.sqrt, on_anchored=lambda root, x: anchored.power(root, x, 0.5)),
    "gamma": _Operation(_gamma_of_floats, wide.gamma),
    "sin": _Operation(np.sin, wide.sin),
    "cos": _Operation(np.cos, wide.cos),
    "abs": _Operation(np.abs, wide.absolute, on_fractions=abs),
    "floor": _Operation(np.floor, wide.floor, on_fractions=math.floor),
    "ceil": _Operation(np.ceil, wide.ceil, on_fractions=math.ceil),
    "mod": _Operation(np.mod, wide.mod, on_fractions=_mod_of_fractions),
    "min": _Operation(lambda *values: reduce(np.minimum, values), wide.least, on_fractions=min),
    "max": _Operation(lambda *values: reduce(np.maximum, values), wide.greatest, on_fractions=max),
}
"""The functions of numbers that a model may call, by name."""


def _add_two(total: Value, term: Value) -> Value:
    """Return the next partial sum of exact terms. Once it has grown too long, it goes on as a wide number."""
    if isinstance(total, Exact) and isinstance(term, Exact):
        return _tidy(total + term)
    longer_total: Value = add([total, term])
    return longer_total


def _multiply_two(left: Value, right: Value) -> Value:
    """Return the product of two factors."""
    if isinstance(left, Exact) and isinstance(right, Exact):
        return _tidy(left * right)
    product: Value = _MULTIPLY(left, right)
    return product


def _comparable(value: Value) -> Value:
    """Return a value in a form that numpy compares with an array. Whole numbers stay whole."""
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    if isinstance(value, int):
        return value
    return float(inexact(value))


def _widened(values: Iterable[Value]) -> list[Wide] | None:
    """Return the values as wide numbers, or None if one of them is an array or is not finite."""
    values = list(values)
    singles = [value for value in values if not isinstance(value, np.ndarray)]
    if len(singles) < len(values):
        return None
    numbers = []
    for single in singles:
        number = wide.widened(single)
        if number is None:
            return None
        numbers.append(number)
    return numbers


def _all_exact(values: Iterable[Value]) -> bool:
    """Tell whether the values are all whole numbers or fractions."""
    return all(isinstance(value, Exact) for value in values)


def _is_rounded(value: Value) -> bool:
    """Tell whether a value may have been rounded when it was turned into floats."""
    if isinstance(value, np.ndarray):
        return bool(value.dtype.kind == "f")
    return not isinstance(value, int)


def _tidy(value: Exact) -> Number:
    """Return a fraction as an int if it is whole, and as a wide number if it has grown too long."""
    if wide.bits(value) > MOST_BITS:
        return Wide(Fraction(value))
    return value.numerator if value.denominator == 1 else value
