"""Arrays that carry a chance with its complement.

A rate such as 1 − (1 − p)^n or 1 − exp(−λ·t) is an array if it depends on the state, the time or a swept parameter. In
floats it loses as many digits as p or λ·t has leading zeros. So an array whose entries lie close to one whole number,
its anchor, also holds their offsets from that number. Each operation finds the offsets of its result from those of
its operands, without subtracting:

    exp(x)           = 1 + expm1(x)
    (1 + d)^y        = 1 + expm1(y · log1p(d))
    (a + d)(b + e)   = ab + (a·e + b·d + d·e)
    (a + d)/(1 + e)  = a + (d − a·e)/(1 + e)

In a sum the anchors cancel exactly, and the offsets are left with all their digits.

Each function here takes the plain result in floats, and returns it as it is where it knows no better.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.values.wide import widened
from regenpoint.numerics.arrays import Array

Operand = int | Fraction | float | Array

# Farther than this from its anchor, a plain float loses at most three digits when the anchor is subtracted.
_NEAR = 1e-3
# Whole numbers up to this are exact as floats.
_LARGEST_ANCHOR = 2**53
# An offset has been through a few operations, each of which rounds it by 1e-16. This is a margin for them.
_OFFSET_ROUNDING = 2e-15


class Parts(NamedTuple):
    """A value as anchor + offset. The offset is NaN in the entries that are not near the anchor."""

    anchor: int
    offset: float | Array


class Anchored(np.ndarray[tuple[int, ...], np.dtype[np.float64]]):
    """An array of floats that also knows its `parts`. A slice of it, or what numpy makes of it, does not."""

    parts: Parts | None = None


def with_complement(chance: Array, complement: Array) -> Array:
    """Return a chance that knows its complement, so that subtracting it from 1 loses no digits."""
    return _anchored(chance, 1, -complement)


def add(total: Array, terms: list[Operand]) -> Array:
    """Return the sum of some terms, taken apart in the entries where one of them is near its anchor."""
    if not any(_is_anchored(term) for term in terms):
        return _with_small_terms(total, terms)

    anchors: int | Array = 0
    offsets: float | Array = 0.0
    size: float | Array = 0.0
    for term in terms:
        parts = _parts_of(term) or Parts(0, np.nan)
        is_near = ~np.isnan(parts.offset)
        offset = np.where(is_near, parts.offset, _as_floats(term))
        anchors = anchors + np.where(is_near, parts.anchor, 0)
        offsets = offsets + offset
        size = size + np.abs(offset)

    accurate = np.asarray(anchors + offsets)
    is_rounding = (np.abs(accurate) <= _OFFSET_ROUNDING * size) & np.isfinite(size)
    return _anchored(np.where(is_rounding, 0.0, accurate), 1, np.where(anchors == 1, offsets, np.nan))


def negate(negative: Array, value: Array) -> Array:
    """Return minus the value."""
    parts = _parts_of(value)
    if parts is None:
        return negative
    return _anchored(negative, -parts.anchor, -parts.offset)


def multiply(product: Array, left: Operand, right: Operand) -> Array:
    """Return the product, which has an anchor if both factors have one."""
    if not (_is_anchored(left) or _is_anchored(right)):
        return product
    first = _parts_of(left)
    second = _parts_of(right)
    if first is None or second is None:
        return product
    offset = first.anchor * second.offset + second.anchor * first.offset + first.offset * second.offset
    return _anchored(product, first.anchor * second.anchor, offset)


def divide(quotient: Array, numerator: Operand, denominator: Operand) -> Array:
    """Return the quotient, which has an anchor if the numerator has one and the denominator is near 1."""
    if not (_is_anchored(numerator) or _is_anchored(denominator)):
        return quotient
    above = _parts_of(numerator)
    below = _parts_of(denominator)
    if above is None or below is None or below.anchor != 1:
        return quotient
    return _anchored(quotient, above.anchor, (above.offset - above.anchor * below.offset) / (1 + below.offset))


def power(result: Array, base: Operand, exponent: Operand) -> Array:
    """Return base^exponent. A base near 1 needs its offset even for a result far from 1, if the exponent is huge."""
    parts = _parts_of(base)
    if parts is None or parts.anchor != 1:
        return result
    logarithm = _as_floats(exponent) * np.log1p(parts.offset)
    accurate = np.where(np.isnan(logarithm), result, np.exp(logarithm))
    return _anchored(accurate, 1, np.expm1(logarithm))


def exp(result: Array, x: Array) -> Array:
    """Return e^x, anchored at 1."""
    return _anchored(result, 1, np.expm1(_as_floats(x)))


def log(result: Array, x: Array) -> Array:
    """Return the natural logarithm, from the offset where x is near 1."""
    parts = _parts_of(x)
    if parts is None or parts.anchor != 1:
        return result
    return np.where(np.isnan(parts.offset), result, np.log1p(parts.offset))


def _with_small_terms(total: Array, terms: list[Operand]) -> Array:
    """Return a sum such as 1 − p with the anchor 1, if one term is 1 and the others are not all whole numbers."""
    ones = [position for position, term in enumerate(terms) if isinstance(term, int) and term == 1]
    has_floats = any(isinstance(term, np.ndarray) and term.dtype.kind == "f" for term in terms)
    if not ones or not has_floats:
        return total
    others = [_as_floats(term) for position, term in enumerate(terms) if position != ones[0]]
    return _anchored(total, 1, sum(others[1:], others[0]))


def _anchored(values: Array, anchor: int, offset: float | Array) -> Array:
    """Return the values with their parts, or plain if no entry would gain by that."""
    is_near = np.abs(offset) < _NEAR * abs(anchor)
    if abs(anchor) > _LARGEST_ANCHOR or not np.any(offset, where=is_near):
        return values
    result = values.view(Anchored)
    result.parts = Parts(anchor, np.where(is_near, offset, np.nan))
    return result


def _is_anchored(value: Operand) -> bool:
    """Tell whether a value is an array that knows its parts."""
    return isinstance(value, Anchored) and value.parts is not None


def _parts_of(value: Operand) -> Parts | None:
    """Return the parts of an anchored array, or of a single number that is near a whole number other than 0."""
    if isinstance(value, np.ndarray):
        return value.parts if isinstance(value, Anchored) else None
    number = widened(value)
    if number is None or abs(number) > _LARGEST_ANCHOR:
        return None
    anchor = round(float(number))
    if abs(number - anchor) >= _NEAR * abs(anchor):
        return None
    return Parts(anchor, float(number.digits - anchor))


def _as_floats(value: Operand) -> Array:
    """Return a value as a plain array of floats, which has no dimensions for a single number."""
    if isinstance(value, int | Fraction) and widened(value) is None:
        return np.asarray(np.inf if value > 0 else -np.inf)
    return np.asarray(value, float)
