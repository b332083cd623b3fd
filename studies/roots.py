"""Break-even points: every value of one parameter, within a range, at which a measure is zero.

The range is scanned first. Each change of sign between neighbouring points is then narrowed down by Brent's method, and
checked for being a jump or a pole. A dip towards zero is searched too, since it may touch zero or hide two crossings.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import wrong_call
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.scans import Function, is_costly, least, margin_of, scan, scan_axis

_SCANNED_POINTS = 201  # Steps of half a percent of the range.
_COARSE_POINTS = 26  # Steps of 4%, for a model that is costly to solve.

# A dip is searched if its distance from zero is less than so many times its own depth. This is a safety margin.
_DIP_REACH = 3
# The bottom of a dip is known to about this share of its bracket, plus this share of its own size.
_DIP_SHARE_OF_BRACKET = 1e-6
_DIP_SHARE_OF_SIZE = 1e-7

_ROOT_TOLERANCE = 1e-14  # Relative, and close to the least that Brent's method accepts.
_TINY = 1e-300  # In place of 0 as the absolute tolerance, so that a root of any size gets its digits.
_HUGE = 1e300  # In place of an infinite value.

# Two relative distances from a supposed root, across which the function's change is compared.
_NEAR = 1e-13
_FAR = 1e-9
_GAP_MARGIN = 10  # A safety factor in that comparison, on both the far change and the error.


class _Bracket(NamedTuple):
    """A stretch of the parameter's range."""

    left: float
    right: float

    @property
    def width(self) -> float:
        """The distance between the ends."""
        return self.right - self.left


def crossings(
    compiled: Compiled, measure: Expr, name: str, low: float, high: float, notes: Notes
) -> dict[float, float]:
    """Return the values of the parameter `name` at which the measure is zero, in rising order, each with its error."""
    is_coarse = is_costly(compiled, [measure], [name], np.array([(low + high) / 2]))
    x = scan_axis(low, high, _COARSE_POINTS if is_coarse else _SCANNED_POINTS)
    y = scan(compiled, measure, [name], x[:, None], notes)
    function = Function(compiled, measure, [name], notes)
    for end in (0, -1):
        # At an end of the range no change of sign can show a root, so one that the error allows is taken.
        if _is_nearest_zero_nearby(y, end) and abs(y[end]) <= function.error(x[end]):
            y[end] = 0

    roots = _scanned_zeros(x, y, notes)
    brackets = _changes_of_sign(x, y)
    for around, sign in _dips(x, y):
        dip = _Dip(function, around, sign)
        if dip.touches_zero():
            roots.append(dip.bottom)
        elif dip.height < 0:
            brackets += [_Bracket(around.left, dip.bottom), _Bracket(dip.bottom, around.right)]
    for bracket in brackets:
        root = _root_within(function, bracket, name, notes)
        if root is not None:
            roots.append(root)

    in_order = sorted(set(map(float, roots)))
    return {root: margin_of(function, root, function.error(root), high - low) for root in in_order}


def whole_crossings(
    compiled: Compiled, measure: Expr, name: str, low: float, high: float, notes: Notes
) -> dict[float, int]:
    """Return the whole numbers at which the measure is zero, or has another sign than just before, with its sign there.

    A wide range is scanned, and each change of sign is then bisected.
    """
    first = math.ceil(low)
    last = math.floor(high)
    if first > last:
        raise wrong_call("the range holds no whole number")
    x = np.unique(scan_axis(first, last, min(last - first + 1, _SCANNED_POINTS)).round())
    y = scan(compiled, measure, [name], x[:, None], notes)
    function = Function(compiled, measure, [name], notes)

    def sign_at(number: float) -> float:
        """Return the measure's sign, which is 0 where its error allows."""
        return 0 if abs(function(number)) <= function.error(number) else float(np.sign(function(number)))

    signs = dict.fromkeys(_scanned_zeros(x, y, notes), 0)
    for left, right in _changes_of_sign(x, y):
        first_sign = sign_at(left)
        if first_sign == 0:
            right = left
        while right - left > 1:
            middle = (left + right) // 2
            if sign_at(middle) == first_sign:
                left = middle
            else:
                right = middle
        if not math.isnan(sign_at(right)):
            signs[right] = int(sign_at(right))
    return {float(number): signs[number] for number in sorted(signs)}


def _is_nearest_zero_nearby(y: Array, end: int) -> bool:
    """Tell whether the scan is closer to zero at one end than beside it, as it must be if that end is a root."""
    neighbour = 1 if end == 0 else -2
    return bool(abs(y[end]) < abs(y[neighbour]) / 2)


def _scanned_zeros(x: Array, y: Array, notes: Notes) -> list[float]:
    """Return the scanned points at which the measure is exactly zero; of a whole stretch, only the two ends."""
    is_zero = y == 0
    follows_zero = np.append(False, is_zero[:-1])
    precedes_zero = np.append(is_zero[1:], False)
    if (is_zero & follows_zero).any():
        notes.warn("the measure is zero over a whole stretch, of which only the scanned ends are given")
    is_within_stretch = follows_zero & precedes_zero
    return list(x[is_zero & ~is_within_stretch])


def _changes_of_sign(x: Array, y: Array) -> list[_Bracket]:
    """Return the neighbouring points of the scan between which the measure changes its sign."""
    signs = np.sign(y)
    changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    return [_Bracket(x[before], x[before + 1]) for before in changes]


def _dips(x: Array, y: Array) -> list[tuple[_Bracket, float]]:
    """Return the places where the scan comes close to zero and turns back, each with the measure's sign there."""
    signs = np.sign(y)
    size = np.abs(y)
    size_before = np.append(np.inf, size[:-1])
    size_after = np.append(size[1:], np.inf)
    is_closest = (size <= size_before) & (size < size_after) & (y != 0)

    dips = []
    for closest in np.flatnonzero(is_closest):
        near = slice(max(0, closest - 1), closest + 2)
        keeps_sign = (signs[near] == signs[closest]).all()
        if keeps_sign and size[closest] < _DIP_REACH * np.ptp(y[near]):
            dips.append((_Bracket(x[near][0], x[near][-1]), signs[closest]))
    return dips


class _Dip:
    """The point within a bracket at which the measure has moved furthest from its `sign`, towards zero or beyond."""

    def __init__(self, function: Function, around: _Bracket, sign: float) -> None:
        self._function = function
        self._around = around
        self._sign = sign
        self.bottom = least(self._height_at, around.left, around.right)
        self.height = self._height_at(self.bottom)
        """The distance from zero at the bottom. It is negative if the measure has crossed zero."""

    def touches_zero(self) -> bool:
        """Tell whether the bottom is zero, to within the error of the measure and of the bottom's own place."""
        step = _DIP_SHARE_OF_BRACKET * self._around.width + _DIP_SHARE_OF_SIZE * abs(self.bottom)
        before = self.bottom - step
        after = self.bottom + step
        rise = min(self._height_at(before) - self.height, self._height_at(after) - self.height)
        is_inside = self._around.left < before and after < self._around.right
        return is_inside and abs(self.height) <= self._function.error(self.bottom) + rise

    def _height_at(self, x: float) -> float:
        """Return the measure, turned so that it is positive at the ends of the bracket."""
        return self._sign * self._function(x)


def _root_within(function: Function, bracket: _Bracket, name: str, notes: Notes) -> float | None:
    """Narrow a change of sign down to a root. If it turns out to be a jump, warn and return None."""
    at_ends = np.array([function(bracket.left), function(bracket.right)])
    if not at_ends.prod() < 0:
        # Solved alone, a point that is zero to rounding can have the other sign than in the scan.
        return bracket[int(np.abs(at_ends).argmin())]

    def finite(x: float) -> float:
        """Return the measure as a finite number, which Brent's method needs."""
        return float(np.clip(np.nan_to_num(function(x)), -_HUGE, _HUGE))

    root = brentq(finite, bracket.left, bracket.right, xtol=_TINY, rtol=_ROOT_TOLERANCE, disp=False)
    if _is_root(function, root, bracket):
        return root
    notes.warn(f"at {name} = {root:.8g} the measure jumps across zero without taking that value")
    return None


def _is_root(function: Function, x: float, bracket: _Bracket) -> bool:
    """Tell a root from a jump or a pole.

    Across a root the function changes in step with the distance, so the gap across the near distance is far smaller
    than that across the far one. Across a jump or a pole the gap never closes.
    """
    error = function.error(x)
    if abs(function(x)) <= error:
        return True

    def gap(relative_step: float) -> float:
        """Return the change of the function from just below x to just above it."""
        step = max(abs(x), _FAR * bracket.width) * relative_step
        return abs(function(x + step) - function(x - step))

    return bool(gap(_NEAR) <= gap(_FAR) / _GAP_MARGIN + _GAP_MARGIN * error)
