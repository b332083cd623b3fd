"""Single numbers that are not exact, but keep far more digits than a float and know their own rounding error.

A root, a logarithm or a power such as A^1000 is no fraction of a sensible size. As a float it would lose just what a
reliability study is after: if A is 1 − 5e-17, then 1 − A^1000 comes to 0. So such a result is a fraction with 50
correct digits. If it is close to 1, those are digits of its distance from 1, however small that is. Sums, products
and quotients of these fractions add no rounding that matters.

Each result also has a bound on its error, which follows from those of the operands by the derivatives of the
operation (running error analysis; Higham, Accuracy and Stability of Numerical Algorithms, section 3.3). A difference
that is smaller than its error counts as zero, so that sqrt(2)^2 equals 2 and floor(log(1000) / log(10)) is 3.

The exponential and the logarithm come from `decimal`, which rounds them correctly and is loaded anyway.
"""

import decimal
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Self

import numpy as np

MOST_BITS = 3000
"""The size of a fraction's numerator and denominator together, beyond which working with it gets slow."""

# A longer fraction is cut to this many bits. That still holds 1 − x for every float x, down to 1e-308.
_KEPT_BITS = 1400
# Differences that cancel 25 digits, the depth to which curves are promised, still have 25 digits left.
_DIGITS = 50
_ROUNDING = 10.0**-_DIGITS
# More digits are worked with, because exp(x) magnifies the rounding of x up to 2,000 times.
_GUARD_DIGITS = 5
_FLOAT_ROUNDING = 2.0**-53
# Outside these arguments exp(x) is taken as 0, being below 1e-868, or as infinite, being past the largest float.
_LEAST_EXPONENT = -2000
_MOST_EXPONENT = 710
# The gamma function is past the largest float from here on.
_MOST_GAMMA_ARGUMENT = 172
# The functions remember this many results, since a density's constants are worked out again for each mesh.
_REMEMBERED = 256
_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097")


class Wide(np.float64):
    """A float that also holds the fraction which it was rounded from, and a bound on that fraction's absolute error.

    To all code but the arithmetic it is an ordinary float, and Python's own operators give ordinary floats.
    """

    digits: Fraction
    error: float

    def __new__(cls, digits: Fraction, error: float = 0.0) -> Self:
        digits = _shortened(digits)
        number = super().__new__(cls, _nearest_float(digits))
        number.digits = digits
        number.error = error
        return number

    def __neg__(self) -> "Wide":
        return Wide(-self.digits, self.error)

    def __reduce__(self) -> tuple[type["Wide"], tuple[Fraction, float]]:
        return Wide, (self.digits, self.error)

    def __repr__(self) -> str:
        return repr(float(self))


def widened(number: int | Fraction | float) -> Wide | None:
    """Return a single number as a Wide, or None if it is undefined or past the largest float.

    A plain float is taken to have been rounded once, and the float nearest to π to stand for π.
    """
    if isinstance(number, Wide):
        result = number
    elif isinstance(number, int | Fraction):
        result = Wide(Fraction(number))
    elif not math.isfinite(number):
        return None
    elif number == math.pi:
        result = Wide(_PI, _ROUNDING)
    else:
        result = Wide(Fraction(float(number)), abs(float(number)) * _FLOAT_ROUNDING)
    return result if math.isfinite(result) else None


def bits(fraction: int | Fraction) -> int:
    """Return the length of a fraction's numerator and denominator together."""
    return fraction.numerator.bit_length() + fraction.denominator.bit_length()


def add(*terms: Wide) -> Wide:
    """Return the sum, which is zero if rounding can account for all of it."""
    digits = terms[0].digits
    for term in terms[1:]:
        digits = _shortened(digits + term.digits)
    total = Wide(digits, sum(term.error for term in terms))
    if _magnitude(total) < total.error:
        return Wide(Fraction(0), total.error + _magnitude(total))
    return total


def multiply(left: Wide, right: Wide) -> Wide:
    """Return the product."""
    error = _magnitude(left) * right.error + _magnitude(right) * left.error + left.error * right.error
    return Wide(left.digits * right.digits, error)


def divide(numerator: Wide, denominator: Wide) -> Wide | None:
    """Return the quotient, or None if the denominator is zero."""
    if not denominator.digits:
        return None
    quotient = Wide(numerator.digits / denominator.digits)
    if denominator:
        quotient.error = (numerator.error + _magnitude(quotient) * denominator.error) / _magnitude(denominator)
    return quotient


def power(base: Wide, exponent: Wide) -> Wide | None:
    """Return base^exponent, as exp(exponent · log(base)) unless it is a short fraction; None if it has no value."""
    if not base.digits:
        if exponent.digits <= 0:
            return None
        return Wide(Fraction(0), min(base.error, 1.0) ** float(exponent))

    whole = nearby_whole(exponent)
    if whole is not None and abs(whole) * bits(base.digits) <= MOST_BITS:
        result = Wide(base.digits**whole)
        result.error = _magnitude(result) * abs(whole) * _relative_error(base)
        return result
    if base.digits < 0 and whole is None:
        return None

    magnitude = exp(multiply(exponent, _log_of_positive(absolute(base))))
    is_negative = base.digits < 0 and whole is not None and whole % 2 == 1
    if magnitude is not None and is_negative:
        return -magnitude
    return magnitude


def sqrt(x: Wide) -> Wide | None:
    """Return the square root, or None for a negative number."""
    return power(x, Wide(Fraction(1, 2)))


def exp(x: Wide) -> Wide | None:
    """Return e^x, or None if it overflows."""
    if x > _MOST_EXPONENT:
        return None
    if x < _LEAST_EXPONENT:
        return Wide(Fraction(0))
    result = Wide(_exp_digits(x.digits))
    result.error = _magnitude(result) * (x.error + _ROUNDING * min(_magnitude(x), 1.0))
    return result


def log(x: Wide) -> Wide | None:
    """Return the natural logarithm, or None unless x is positive."""
    if x.digits <= 0:
        return None
    return _log_of_positive(x)


def gamma(x: Wide) -> Wide | None:
    """Return Γ(x), or None at a pole or where it overflows."""
    whole = nearby_whole(x)
    if _magnitude(x) >= _MOST_GAMMA_ARGUMENT or (whole is not None and whole <= 0):
        return None
    digits, relative_error, steepness = _gamma_digits(x.digits)
    result = Wide(digits)
    result.error = _magnitude(result) * (relative_error + steepness * x.error)
    return result


def sin(x: Wide) -> Wide:
    """Return the sine, which is zero at a multiple of π."""
    if not x.digits:
        return x
    return _circular("sin", x)


def cos(x: Wide) -> Wide:
    """Return the cosine, which is zero midway between two multiples of π."""
    if not x.digits:
        return Wide(Fraction(1), x.error**2)
    return _circular("cos", x)


def absolute(x: Wide) -> Wide:
    """Return the absolute value."""
    return -x if x.digits < 0 else x


def floor(x: Wide) -> int:
    """Return the whole number below x, or the one that x may be."""
    whole = nearby_whole(x)
    return math.floor(x.digits) if whole is None else whole


def ceil(x: Wide) -> int:
    """Return the whole number above x, or the one that x may be."""
    return -floor(-x)


def mod(x: Wide, period: Wide) -> Wide | None:
    """Return what is left of x after whole periods, or None if the period is zero."""
    periods = divide(x, period)
    if periods is None:
        return None
    return add(x, multiply(Wide(Fraction(-floor(periods))), period))


def least(*numbers: Wide) -> Wide:
    """Return the smallest of some numbers."""
    return _among_ties(min(numbers, key=lambda number: number.digits), numbers)


def greatest(*numbers: Wide) -> Wide:
    """Return the largest of some numbers."""
    return _among_ties(max(numbers, key=lambda number: number.digits), numbers)


def nearby_whole(x: Wide) -> int | None:
    """Return the whole number from which x differs by no more than its error, if there is one."""
    whole = round(x.digits)
    return whole if abs(x.digits - whole) <= x.error else None


def _among_ties(chosen: Wide, numbers: Sequence[Wide]) -> Wide:
    """Return the chosen number with the largest error of those from which it cannot be told apart."""
    errors = [number.error for number in numbers if not add(number, -chosen).digits]
    return Wide(chosen.digits, max(errors))


def _circular(function: str, x: Wide) -> Wide:
    """Return `sin` or `cos` of x. The slope of neither exceeds 1, nor does that of the cosine exceed |x|."""
    digits, error = _circular_digits(function, x.digits)
    slope = min(_magnitude(x), 1.0) if function == "cos" else 1.0
    return add(Wide(digits, error + slope * x.error))


def _log_of_positive(x: Wide) -> Wide:
    """Return the natural logarithm of a number that is known to be positive."""
    result = Wide(_log_digits(x.digits))
    result.error = _relative_error(x) + _ROUNDING * _magnitude(result)
    return result


@lru_cache(_REMEMBERED)
def _exp_digits(x: Fraction) -> Fraction:
    """Return e^x with enough digits that e^x − 1 has 50 of them too."""
    context = _context(_leading_zeros(x))
    return Fraction(context.exp(context.divide(x.numerator, x.denominator)))


@lru_cache(_REMEMBERED)
def _log_digits(x: Fraction) -> Fraction:
    """Return log(x) to 50 digits. Close to 1, that takes 50 digits of x − 1."""
    argument = _context(_leading_zeros(x - 1)).divide(x.numerator, x.denominator)
    return Fraction(_context(0).ln(argument))


@lru_cache(_REMEMBERED)
def _gamma_digits(x: Fraction) -> tuple[Fraction, float, float]:
    """Return Γ(x), the relative error of that, and |Γ′(x)/Γ(x)|.

    Γ is 1 at 1 and at 2, and has poles at the whole numbers below. Close to a whole number it thus needs more digits.
    """
    import flint

    with flint.ctx.workdps(_DIGITS + _GUARD_DIGITS + _leading_zeros(x - round(x))):
        argument = flint.arb(flint.fmpq(x.numerator, x.denominator))
        ball = argument.gamma()
        mantissa, exponent = ball.mid().man_exp()
        digits = int(mantissa) * Fraction(2) ** int(exponent)
        return digits, abs(float(ball.rad() / ball.mid())), abs(float(argument.digamma()))


@lru_cache(_REMEMBERED)
def _circular_digits(function: str, x: Fraction) -> tuple[Fraction, float]:
    """Return `sin` or `cos` of x, and the error of that. Close to 0 there are digits enough for 1 − cos(x)."""
    import flint

    more_digits = 2 * _leading_zeros(x) + _leading_zeros(1 / x)
    with flint.ctx.workdps(_DIGITS + _GUARD_DIGITS + more_digits):
        argument = flint.arb(flint.fmpq(x.numerator, x.denominator))
        ball = argument.sin() if function == "sin" else argument.cos()
        mantissa, exponent = ball.mid().man_exp()
        return int(mantissa) * Fraction(2) ** int(exponent), float(ball.rad())


def _context(more_digits: int) -> decimal.Context:
    """Return a context for decimal arithmetic that does not depend on the settings of the calling program."""
    return decimal.Context(
        prec=_DIGITS + _GUARD_DIGITS + more_digits,
        rounding=decimal.ROUND_HALF_EVEN,
        Emin=decimal.MIN_EMIN,
        Emax=decimal.MAX_EMAX,
        traps=[],
    )


def _leading_zeros(x: Fraction) -> int:
    """Return about how many zeros follow the decimal point of a small number; 0 for any other."""
    return max(0, math.ceil(-_binary_exponent(x) * math.log10(2)))


def _binary_exponent(x: Fraction) -> int:
    """Return log₂|x| to within 1."""
    return x.numerator.bit_length() - x.denominator.bit_length()


def _shortened(x: Fraction) -> Fraction:
    """Return a fraction that is short enough to work with, and differs from x by less than any float can show."""
    if bits(x) <= MOST_BITS:
        return x
    exponent = _binary_exponent(x)
    if exponent < -MOST_BITS:
        return Fraction(0)
    if exponent > MOST_BITS:
        return Fraction(2**MOST_BITS if x > 0 else -(2**MOST_BITS))
    last_place = Fraction(2) ** (exponent - _KEPT_BITS)
    return round(x / last_place) * last_place


def _nearest_float(x: Fraction) -> float:
    """Return x as a float, which may be infinite."""
    try:
        return x.numerator / x.denominator
    except OverflowError:
        return math.inf if x > 0 else -math.inf


def _magnitude(x: Wide) -> float:
    """Return |x| as Python's own float, whose products overflow without a warning."""
    return abs(float(x))


def _relative_error(x: Wide) -> float:
    """Return the error as a share of the number, or 0 if both are too small for a float."""
    return x.error / _magnitude(x) if x else 0.0
