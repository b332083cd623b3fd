"""Derivatives by Richardson extrapolation of differences.

A difference quotient with the step h is f′ + a·hᵏ + b·h²ᵏ + …, with k = 2 if it is central and 1 if one-sided. Halving
h and combining the quotients removes one term after another, and the changes in that table estimate the error.

The series holds only for steps well within the scale on which f bends, which can be anything: at a coverage of 1 it is
about the ratio of the failure and repair rates. So each result is checked against one plain quotient at the smallest
step that the error of f allows, and where they disagree the table starts again from much smaller steps.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from regenpoint.compiler.values.arithmetic import add, difference, exact, inexact
from regenpoint.dsl.diagnostics import RelError
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TOLERANCE, Notes

_SHRINK, _TRIES = 256, 14  # Down to 1e-33 of the first step.


class Known(Protocol):
    @property
    def value(self) -> Any: ...

    @property
    def error(self) -> Any: ...


class Slope(NamedTuple):
    """One entry for each of the function's values."""

    value: Array
    error: Array
    has_kink: bool = False


def slope(function: Callable[[Any], Sequence[Known]], x: Any, first_step: float) -> Slope | None:
    """Central where the function is valid on both sides, else one-sided; None where it is valid on neither.

    Steps are added and values subtracted as fractions, so the slope of 1 − 1e-18·x is still seen.
    """
    centre = function(x)
    noise = np.array([each.error or 1e-15 * abs(inexact(each.value)) for each in centre], float)

    @cache
    def change(step: float) -> Array:
        there = function(add([exact(x), exact(step)]))
        with np.errstate(invalid="ignore"):
            return np.array([difference(a.value, b.value) for a, b in zip(there, centre, strict=True)])

    found, step = list[Slope](), first_step
    for _ in range(_TRIES):
        if result := _checked(change, step, noise):
            found.append(result)
            # Smaller steps cannot help once the error of the function itself is the larger part.
            is_noise = result.error * step <= _SHRINK * noise
            if ((result.error <= 0.1 * TOLERANCE * np.abs(result.value)) | is_noise).all():
                break
        step /= _SHRINK
        if sum(np.isfinite(each.error).all() for each in found) > 2:
            break
    return min(found, key=lambda each: np.nan_to_num(each.error, nan=np.inf, posinf=np.inf).max(), default=None)


def _checked(change: Callable[[float], Array], step: float, noise: Array) -> Slope | None:
    """The extrapolated slope. Where the check contradicts it, its error is infinite."""
    for sides in ((1, -1), (1,), (-1,)):
        try:
            first = [change(side * step / 2) for side in sides]
            if len(sides) == 1 and not np.isfinite(first[0]).any():
                continue
            found = _extrapolated(change, step, sides)
            with np.errstate(all="ignore"):
                tiny = float(np.nanmax(np.fmin(1e3 * noise / np.abs(found.value), step / 1000), initial=step * 1e-12))
                check = sum(change(side * tiny) / (side * tiny) for side in sides) / len(sides)
                bend = np.abs(first[0] / (sides[0] * step / 2) - found.value) * tiny / step
                miss = np.abs(check - found.value)
                allowed = found.error + 1e-3 * np.abs(found.value) + 10 * bend + 4 * noise / tiny
        except RelError:
            continue
        if np.isfinite(found.value).any() or sides == (-1,):
            return found._replace(error=np.where(miss > allowed, np.inf, found.error))
    return None


def _extrapolated(change: Callable[[float], Array], step: float, sides: tuple[int, ...]) -> Slope:
    table: list[Array] = []
    best, error = np.array(np.nan), np.array(np.inf)
    for level in range(9):
        step /= 2
        row = [np.asarray(sum(change(side * step) / (side * step) for side in sides) / len(sides))]
        for order, coarser in enumerate(table, 1):
            row.append(row[-1] + (row[-1] - coarser) / (2.0 ** (order * len(sides)) - 1))
            doubt = np.maximum(np.abs(row[-1] - row[-2]), np.abs(row[-1] - coarser))
            best, error = np.where(doubt < error, row[-1], best), np.fmin(doubt, error)
        table = row
        if level >= 2 and (error <= 1e-9 * np.abs(best)).all():
            break
    if len(sides) == 1:
        return Slope(best, error)
    # The gap between the slopes from the left and right shrinks with the step, unless there is a kink.
    fine, coarse = (np.abs(change(each) + change(-each)) / each for each in (step, 2 * step))
    return Slope(
        best, error, bool(((fine > 0.8 * coarse) & (fine < 1.2 * coarse) & (fine > 1e-4 * np.abs(best))).any())
    )


def derivative(
    function: Callable[[Any], Sequence[Known]], at: Any, name: str, notes: Notes, is_costly: bool = False
) -> Slope | None:
    """The slope by the named parameter, with errors that allow for the function's own. Where it has none, the value is
    undefined, or the whole result None, and the notes say why."""
    x, centre = float(inexact(at)), function(at)
    size, noise = (
        np.array([abs(inexact(each)) for each in column])
        for column in zip(*((each.value, each.error) for each in centre), strict=True)
    )
    result = _from_neighbours(function, at, centre) if is_costly and x else None
    result = result or (
        slope(function, at, 0.04 * abs(x) or 1e-3) if np.isfinite(x) and np.isfinite(size).any() else None
    )
    if result is None or not np.isfinite(result.value).any():
        notes.warn(f"`{name}` cannot change alone and leave the model valid, so it has no derivative")
        return None
    value, error = np.broadcast_arrays(result.value, result.error, size)[:2]
    with np.errstate(all="ignore"):
        jumps = (error >= np.abs(value)) & (value != 0) & (error * abs(x) > 1e3 * np.maximum(noise, 1e-12 * size))
        if x:
            error = np.where(noise > TOLERANCE * size, np.maximum(error, noise / (0.01 * abs(x))), error)
        # Nothing but the solver's own error: the measure does not depend on this.
        is_noise = (np.maximum(np.abs(value), error) * abs(x) < 10 * noise) & (10 * noise < TOLERANCE * size)
        is_noise &= (error > 0.01 * np.abs(value)) & bool(x)
        error = np.maximum(error, np.abs(value) * np.nan_to_num(noise / size, posinf=0))
    if jumps.any():
        notes.warn(f"the measure jumps at this value of `{name}`, or is too steep there, so it has no derivative")
    elif result.has_kink and not is_noise.all():
        notes.warn(f"the measure has a kink at this value of `{name}`: the derivative is the mean of two slopes")
    return Slope(
        np.where(jumps, np.nan, value * ~is_noise + 0.0), np.where(jumps | is_noise, 0, error), result.has_kink
    )


def _from_neighbours(function: Callable[[Any], Sequence[Known]], at: Any, centre: Sequence[Known]) -> Slope | None:
    """One central difference, where each value is a large solution; None unless that is good enough.

    Its relative error is h²·x²f‴/6f′ for the relative step h. The third derivative is not seen, and is taken as that of
    the power law with the same k = x·f″/f′, twice over: x²f‴/f′ is at most (1 + |k|)(2 + |k|).
    """
    x, doubt = float(inexact(at)), max(each.error / (abs(inexact(each.value)) or 1) for each in centre)
    # The cube root balances the function's error against the truncation.
    step = float(f"{np.clip(doubt ** (1 / 3) / 2, 2e-5, 3e-4):.1g}")
    try:
        sides = [function(add([exact(at), exact(side * step * x)])) for side in (-1, 1)]
    except RelError:
        return None
    below, above = (
        np.array([difference(a.value, b.value) for a, b in zip(each, centre, strict=True)]) for each in sides
    )
    noise = sum(np.array([each.error for each in side], float) for side in sides)
    with np.errstate(all="ignore"):
        value, bend = (
            (above - below) / (2 * step * x),
            np.nan_to_num(np.abs(2 * (above + below) / (above - below)) / step),
        )
        error = np.abs(value) * step**2 * (1 + bend) * (2 + bend) / 3 + noise / abs(2 * step * x)
    return Slope(value, error) if (error <= TOLERANCE * np.abs(value)).all() else None
