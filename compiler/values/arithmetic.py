"""Arithmetic on exact fractions where possible, and on floats and arrays otherwise.

Fractions make `1 - 0.7 - 0.3` exactly zero and keep every digit of `1 - 0.999999999999`. Floats follow IEEE rules:
whoever uses a value checks that it is finite.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from regenpoint.numerics.arrays import Array

Exact: TypeAlias = int | Fraction
"""A single number that has not been rounded to a float."""
Number: TypeAlias = Exact | float
"""A single number. numpy's float64 is a float too."""
Value: TypeAlias = Number | Array
"""A single number, or an array of them: over the states, the points of a sweep or the times of a curve."""
Floats: TypeAlias = float | Array
"""A value in floating point, as `inexact` returns it."""

_MOST_BITS = 3000
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray)


def exact(value: Any) -> Any:
    """A number as the decimal that it prints as, so that 0.1 from Python equals 0.1 from a file."""
    if isinstance(value, float | np.floating):
        return _tidy(Fraction(repr(float(value)))) if math.isfinite(value) else float(value)
    return int(value) if isinstance(value, np.integer) else _tidy(value)


def as_written(value: float) -> Fraction:
    """The fraction that a float most likely stands for, so that three times 1/3 meets 1."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if math.isclose(simple, value, rel_tol=1e-15) else Fraction(repr(float(value)))


def one_minus(small: float) -> Any:
    """1 − small without rounding, so that the small part survives a later subtraction."""
    return 1 - Fraction(small)


def inexact(value: Any) -> Any:
    if is_array(value):
        return value.astype(float, copy=False)
    try:
        return np.float64(value)
    except OverflowError:
        return np.float64(math.inf if value > 0 else -math.inf)


def add(terms: list[Any]) -> Any:
    if _all_exact(terms):
        return reduce(
            lambda total, term: _tidy(total + term) if _all_exact([total]) else total + inexact(term), terms, 0
        )
    total = sum(map(inexact, terms))
    if is_array(total) and len(terms) > 1 and any(_is_rounded(term) for term in terms):
        # What is left of 1 − p − q after rounding is not a tiny probability: it is zero.
        size = sum(np.abs(inexact(term)) for term in terms)
        return np.where((np.abs(total) <= 2.3e-16 * size) & np.isfinite(size), 0.0, total)
    return total


def multiply(factors: list[Any]) -> Any:
    return reduce(lambda a, b: _tidy(a * b) if _all_exact([a, b]) else inexact(a) * inexact(b), factors)


def divide(numerator: Any, denominator: Any) -> Any:
    if _all_exact([numerator, denominator]) and denominator:
        return _tidy(Fraction(numerator) / denominator)
    return inexact(numerator) / inexact(denominator)


def negate(value: Any) -> Any:
    if is_array(value) and value.dtype.kind in "bi":
        return -value.astype(np.int64)
    return -value


def power(base: Any, exponent: Any) -> Any:
    if _all_exact([base]) and isinstance(exponent, int) and base and abs(exponent) * _bits(base) <= _MOST_BITS:
        return _tidy(Fraction(base) ** exponent)
    return inexact(base) ** inexact(exponent)


def compare(op: str, left: Any, right: Any) -> Any:
    if is_array(left) or is_array(right):
        left, right = (side if is_array(side) or isinstance(side, int) else inexact(side) for side in (left, right))
        return _COMPARISONS[op](left, right)
    return int(_COMPARISONS[op](left, right))


def truth(value: Any) -> Any:
    return value.astype(bool, copy=False) if is_array(value) else bool(value)


def _exp(x: Any) -> Any:
    near_one = not is_array(x) and abs(x) < 1e-3
    return one_minus(-math.expm1(x)) if near_one else np.exp(inexact(x))


def _log(x: Any) -> Any:
    near_one = not is_array(x) and abs(x - 1) < 0.5
    return np.log1p(inexact(x - 1)) if near_one else np.log(inexact(x))


def _gamma(x: Any) -> Any:
    from scipy.special import gamma

    return gamma(inexact(x))


def _either(on_fractions: Callable[..., Any], on_floats: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: on_fractions(*args) if _all_exact(args) else on_floats(*map(inexact, args))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": _exp,
    "log": _log,
    "sqrt": lambda x: np.sqrt(inexact(x)),
    "gamma": _gamma,
    "abs": _either(abs, np.abs),
    "floor": _either(math.floor, np.floor),
    "ceil": _either(math.ceil, np.ceil),
    "mod": _either(lambda a, b: a % b if b else math.nan, np.mod),
    "min": _either(min, lambda *args: reduce(np.minimum, args)),
    "max": _either(max, lambda *args: reduce(np.maximum, args)),
}


def _all_exact(values: Any) -> bool:
    return all(isinstance(value, int | Fraction) for value in values)


def _is_rounded(value: Any) -> bool:
    return bool(value.dtype.kind == "f") if is_array(value) else not isinstance(value, int)


def _bits(value: int | Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def _tidy(value: Any) -> Any:
    if not isinstance(value, int | Fraction):
        return value
    if _bits(value) > _MOST_BITS:
        return inexact(value)
    return value.numerator if value.denominator == 1 else value
