"""Derivatives by Richardson extrapolation of differences.

A difference quotient with the step h is f′ + a·hᵏ + b·h²ᵏ + …, with k = 2 if it is central and 1 if one-sided. Halving
h and combining the quotients removes one term after another, and the changes in that table estimate the error.

The series holds only for steps well within the scale on which f bends, which can be anything: at a coverage of 1 it is
about the ratio of the failure and repair rates. So each result is checked against one plain quotient at the smallest
step that the error of f allows, and where they disagree the table starts again from much smaller steps.

At a jump no table converges, until the steps are lost in rounding and give a slope of 0. A jump is therefore sought
by itself: it is a change of f that does not shrink with the step, and that no slope at smaller steps accounts for.

A function here has several values, such as those of a curve at its times. Arrays have an entry for each.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from regenpoint.compiler.values.arithmetic import Computed, Number, add, difference, exact, inexact
from regenpoint.dsl.diagnostics import RelError
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TOLERANCE, Notes

# The first step as a share of the parameter, and at 0. A longer one suffers less from noise, and needs more halvings.
_FIRST_STEP = 0.04
_FIRST_STEP_AT_ZERO = 1e-3
# A table has this many steps at most, and stops early if it stands still to this relative error.
_LEVELS = 9
_CONVERGED = 1e-9
# Each table starts about where the one before it ended. Together they reach down to 1e-33 of the first step.
_SHRINK = 256
_MOST_TABLES = 14
# After this many tables have passed their check, smaller steps are not expected to do better.
_MOST_CHECKED_TABLES = 3
# The check is a plain quotient. It is asked to agree to this share, and its step is chosen so that it can.
_CHECK_ACCURACY = 1e-3
_SHORTEST_CHECK = 1e-12  # As a share of the table's step.
# The relative error of a value that states none: a few roundings.
_ROUNDING = 1e-15
# A change by less than this share of the value is never taken for a jump.
_LEAST_JUMP = 1e-12
# A jump is sought at this share of the first step, and at some times that. That is 1e-8 of the parameter: close enough
# to call it the same value, and far enough that no solver takes the two for one moment.
_JUMP_STEP = 2.5e-7
_JUMP_STEP_RATIO = 16
# A change is the function's own if it is this many times the stated error, which is only an estimate.
_CLEAR_OF_NOISE = 10
# The same for an error of the slope times the parameter, which is some hundred times the change over a step.
_FAR_ABOVE_NOISE = 1e3
# The gap between the slopes from the left and the right changes by a factor as the step is halved: by 1/2 if f is
# smooth, by 1 at a kink, and by 2 at a jump. It stays if the factor is this close to 1, and grows from this one on.
_STAYING = 0.2
_GROWING = 1.5
# Slopes from the left and right that differ by less than this share are not worth a warning.
_LEAST_KINK = 1e-4
# The relative step of a single central difference: shorter ones suffer from rounding, and longer ones from the bend.
_SINGLE_STEP_RANGE = (2e-5, 3e-4)

_CENTRAL = (1, -1)
_FORWARD = (1,)
_BACKWARD = (-1,)
_Sides = tuple[int, ...]


class Known(Protocol):
    """A single number with its absolute error."""

    @property
    def value(self) -> Computed:
        """The number, which may have more digits than a float."""

    @property
    def error(self) -> Computed:
        """Its absolute error."""


Function = Callable[[Number], Sequence[Known]]
"""It raises RelError where its argument makes the model invalid."""


class Slope(NamedTuple):
    """The derivatives of a function's values, with their absolute errors."""

    value: Array
    error: Array
    kinks: Array
    """Where the slopes from the left and the right differ, so that the value is their mean."""
    jumps: Array
    """Where the function jumps, so that the value means nothing."""

    @property
    def has_kink(self) -> bool:
        """Whether any of the values has a kink."""
        return bool(self.kinks.any())

    def with_entries_of(self, other: "Slope", chosen: Array) -> "Slope":
        """Return this slope with the chosen entries taken from one that smaller steps gave."""
        return self._replace(
            value=np.where(chosen, other.value, self.value),
            error=np.where(chosen, other.error, self.error),
            kinks=np.where(chosen, other.kinks, self.kinks),
        )


class _Neighbourhood:
    """A function around one point. Each step from there is solved once.

    Steps are added and values subtracted with all their digits, so the slope of 1 − 1e-18·x is still seen.
    """

    def __init__(self, function: Function, point: Number) -> None:
        self._function = function
        self._point = exact(point)
        self._centre = function(point)
        self._solved: dict[float, Sequence[Known]] = {}
        self.x = float(inexact(point))
        self.size = np.array([abs(inexact(known.value)) for known in self._centre])
        self.error = _errors(self._centre)
        self.noise = np.where(self.error == 0, _ROUNDING * self.size, self.error)

    def at(self, step: float) -> Sequence[Known]:
        """Return the function's values a step away."""
        if step not in self._solved:
            self._solved[step] = self._function(add([self._point, exact(step)]))
        return self._solved[step]

    def change(self, step: float) -> Array:
        """Return f(x + step) − f(x)."""
        pairs = zip(self.at(step), self._centre, strict=True)
        return np.array([difference(there.value, here.value) for there, here in pairs])

    def quotient(self, step: float, sides: _Sides) -> Array:
        """Return the difference quotient, as the mean over the sides."""
        return np.asarray(sum(self.change(side * step) / (side * step) for side in sides) / len(sides))

    def gap(self, step: float) -> Array:
        """Return how far the quotients from the left and the right are apart."""
        return np.asarray(np.abs(self.change(step) + self.change(-step)) / step)


def slope(function: Function, x: Number, first_step: float) -> Slope | None:
    """Return the slope: central where the function is valid on both sides, else one-sided, else None."""
    return _best_of_tables(_Neighbourhood(function, x), first_step)


def derivative(function: Function, point: Number, name: str, notes: Notes, is_costly: bool = False) -> Slope | None:
    """Return the slope by the named parameter, with errors that allow for the function's own.

    Where there is none, the value is undefined, or the whole result is None, and the notes say why. For a function
    that `is_costly`, a single central difference is tried first.
    """
    near = _Neighbourhood(function, point)
    result = _one_central_difference(near) if is_costly and near.x else None
    if result is None and np.isfinite(near.x) and np.isfinite(near.size).any():
        result = _best_of_tables(near, _FIRST_STEP * abs(near.x) or _FIRST_STEP_AT_ZERO)
    if result is None or not (np.isfinite(result.value) | result.jumps).any():
        notes.warn(f"`{name}` cannot change alone and leave the model valid, so it has no derivative")
        return None

    jumps = result.jumps | _diverges(near, result)
    result = _allowing_for_noise(near, result)
    if jumps.any():
        notes.warn(f"the measure jumps at this value of `{name}`, or is too steep there, so it has no derivative")
    if (result.kinks & ~jumps).any():
        notes.warn(f"the measure has a kink at this value of `{name}`: the derivative is the mean of two slopes")
    return Slope(np.where(jumps, np.nan, result.value), np.where(jumps, 0, result.error), result.kinks, jumps)


def _best_of_tables(near: _Neighbourhood, first_step: float) -> Slope | None:
    """Extrapolate from ever smaller steps until each entry has settled, and return the most accurate for each."""
    best = None
    is_settled = ~np.isfinite(near.size)
    checked_tables = 0
    for count in range(_MOST_TABLES):
        step = first_step / _SHRINK**count
        table = _checked_table(near, step)
        if table is None:
            continue

        is_accurate = table.error <= TOLERANCE / 10 * np.abs(table.value)
        # Smaller steps cannot help once the error of the function itself is the larger part.
        is_noise = table.error * step <= _SHRINK * near.noise
        if best is None:
            is_suspect = ~(is_accurate | is_noise | is_settled) | _stands_out(near, step)
            best = table._replace(jumps=_jumps(near, is_suspect, _JUMP_STEP * first_step))
        else:
            best = best.with_entries_of(table, ~is_settled & (table.error < best.error))
        is_settled |= is_accurate | is_noise | best.jumps

        if np.isfinite(table.error[~is_settled]).all():
            checked_tables += 1
        if is_settled.all() or checked_tables == _MOST_CHECKED_TABLES:
            break
    return best


def _checked_table(near: _Neighbourhood, step: float) -> Slope | None:
    """Return the extrapolated slope from the first sides that are valid. Where its check fails, the error is inf."""
    for sides in (_CENTRAL, _FORWARD, _BACKWARD):
        try:
            with np.errstate(all="ignore"):
                first_quotient = near.quotient(step / 2, sides)
                if sides != _CENTRAL and not np.isfinite(first_quotient).any():
                    continue
                table = _extrapolated(near, step, sides)
                is_contradicted = _is_contradicted(near, table, step, sides)
        except RelError:
            continue
        if np.isfinite(table.value).any() or sides == _BACKWARD:
            return table._replace(error=np.where(is_contradicted, np.inf, table.error))
    return None


def _extrapolated(near: _Neighbourhood, step: float, sides: _Sides) -> Slope:
    """Fill Richardson's table from half the step down, and return the entries that differ least from their sources."""
    best = np.full(len(near.size), np.nan)
    error = np.full(len(near.size), np.inf)
    previous_row: list[Array] = []
    for level in range(_LEVELS):
        step /= 2
        row = [near.quotient(step, sides)]
        for order, coarser in enumerate(previous_row, 1):
            finer = row[-1]
            improved = finer + (finer - coarser) / (2.0 ** (order * len(sides)) - 1)
            doubt = np.maximum(np.abs(improved - finer), np.abs(improved - coarser))
            best = np.where(doubt < error, improved, best)
            error = np.fmin(doubt, error)
            row.append(improved)
        previous_row = row
        # The first two quotients alone may agree by chance.
        if level >= 2 and (error <= _CONVERGED * np.abs(best)).all():
            break

    result = _plain_slope(best, error)
    if sides != _CENTRAL:
        return result
    gap = near.gap(step)
    stays = np.abs(gap / near.gap(2 * step) - 1) < _STAYING
    return result._replace(kinks=stays & (gap > _LEAST_KINK * np.abs(best)))


def _is_contradicted(near: _Neighbourhood, table: Slope, step: float, sides: _Sides) -> Array:
    """Tell where a plain quotient at a tiny step differs from the table by more than their errors explain."""
    shortest_steps = np.fmin(near.noise / np.abs(table.value), step * _CHECK_ACCURACY**2) / _CHECK_ACCURACY
    tiny = float(np.nanmax(shortest_steps, initial=step * _SHORTEST_CHECK))
    miss = np.abs(near.quotient(tiny, sides) - table.value)

    # The plain quotient has errors from the bend of f, scaled down from the first step, and from its noise.
    from_bend = np.abs(near.quotient(step / 2, sides[:1]) - table.value) * tiny / step
    from_noise = near.noise / tiny
    allowed = table.error + _CHECK_ACCURACY * np.abs(table.value) + 10 * from_bend + 4 * from_noise
    return np.asarray(miss > allowed)


def _diverges(near: _Neighbourhood, result: Slope) -> Array:
    """Tell where even the best table has no correct digit, although the changes are far above the noise."""
    with np.errstate(all="ignore"):
        has_no_digit = (result.error >= np.abs(result.value)) & (result.value != 0)
        is_clear = result.error * abs(near.x) > _FAR_ABOVE_NOISE * np.maximum(near.error, _LEAST_JUMP * near.size)
    return np.asarray(has_no_digit & is_clear)


def _stands_out(near: _Neighbourhood, step: float) -> Array:
    """Tell where f(x) lies off the curve through its neighbours, which a central difference does not see.

    It looks at the second and third step of a table, which have always been solved.
    """
    try:
        with np.errstate(invalid="ignore"):
            gap = near.gap(step / 8)
            grows = gap > _GROWING * near.gap(step / 4)
            return np.asarray(grows & (gap * step > _CLEAR_OF_NOISE * near.noise))
    except RelError:
        return np.zeros(len(near.size), bool)


def _jumps(near: _Neighbourhood, is_suspect: Array, step: float) -> Array:
    """Tell which of the suspect entries jump within a tiny step to either side."""
    jumps = np.zeros_like(is_suspect)
    for side in _CENTRAL:
        if (is_suspect & ~jumps).any():
            with suppress(RelError):
                jumps |= _jumps_on_side(near, is_suspect & ~jumps, side * step)
    return jumps


def _jumps_on_side(near: _Neighbourhood, is_suspect: Array, step: float) -> Array:
    """Tell which of the suspect entries change about as much over a tiny step as over a far longer one.

    So does a steep function that levels off. But at some shorter step it changes in proportion, with a slope that
    accounts for the whole change. A jump has no such slope: it stays, until it is lost at once in rounding.
    """
    change = np.abs(near.change(step))
    is_clear = change > _CLEAR_OF_NOISE * np.maximum(near.error, _LEAST_JUMP * near.size)
    is_stuck = is_suspect & is_clear & (change >= np.abs(near.change(step * _JUMP_STEP_RATIO)) / 2)

    is_steep = np.zeros_like(is_stuck)
    is_open = is_stuck
    for count in range(1, _MOST_TABLES):
        if not is_open.any():
            break
        shorter_change = np.abs(near.change(step / _SHRINK**count))
        has_shrunk = is_open & (shorter_change < change / 2)
        is_steep |= has_shrunk & (shorter_change * _SHRINK**count >= change / 2)
        is_open = is_open & ~has_shrunk
    return np.asarray(is_stuck & ~is_steep)


def _allowing_for_noise(near: _Neighbourhood, result: Slope) -> Slope:
    """Return the slope with errors that allow for the function's own, and with 0 where it is nothing but those."""
    steepness = np.abs(result.value)
    error = result.error
    is_noise = np.zeros(len(near.size), bool)
    with np.errstate(all="ignore"):
        if near.x:
            # The error of a function that missed its accuracy may change wholly within the table's first steps.
            is_missed = near.error > TOLERANCE * near.size
            error = np.where(is_missed, np.maximum(error, near.error / (_FIRST_STEP / 4 * abs(near.x))), error)

            # An uncertain slope that would not move a good value by more than its error: there is no dependence.
            margin = _CLEAR_OF_NOISE * near.error
            has_no_effect = np.maximum(steepness, error) * abs(near.x) < margin
            is_noise = has_no_effect & (margin < TOLERANCE * near.size) & (error > steepness / 100)

        relative_error = np.nan_to_num(near.error / near.size, posinf=0)
        error = np.maximum(error, steepness * relative_error)
    return result._replace(
        value=np.where(is_noise, 0, result.value) + 0.0,  # Adding zero turns −0 into 0.
        error=np.where(is_noise, 0, error),
        kinks=result.kinks & ~is_noise,
    )


def _one_central_difference(near: _Neighbourhood) -> Slope | None:
    """Return the slope from just two neighbours, or None unless that is good enough.

    Its relative error is h²·x²f‴/6f′ for the relative step h. The third derivative is not seen, and is taken as that of
    the power law with the same k = x·f″/f′, twice over: x²f‴/f′ is at most (1 + |k|)(2 + |k|).
    """
    relative_error = np.max(near.error / np.where(near.size == 0, 1, near.size))
    # The cube root balances the function's error against the truncation. One digit keeps the neighbours short.
    relative_step = float(f"{np.clip(relative_error ** (1 / 3) / 2, *_SINGLE_STEP_RANGE):.1g}")
    step = relative_step * near.x
    try:
        below = near.change(-step)
        above = near.change(step)
    except RelError:
        return None

    noise = _errors(near.at(-step)) + _errors(near.at(step))
    with np.errstate(all="ignore"):
        value = (above - below) / (2 * step)
        bend = np.nan_to_num(np.abs(2 * (above + below) / (above - below)) / relative_step)
        truncation = np.abs(value) * relative_step**2 * (1 + bend) * (2 + bend) / 3
        error = truncation + noise / abs(2 * step)
    if not (error <= TOLERANCE * np.abs(value)).all():
        return None
    return _plain_slope(value, error)


def _plain_slope(value: Array, error: Array) -> Slope:
    """Return a slope about which nothing odd is known."""
    nowhere = np.zeros(len(value), bool)
    return Slope(value, error, kinks=nowhere, jumps=nowhere)


def _errors(values: Sequence[Known]) -> Array:
    """Return the errors of a function's values as an array."""
    return np.array([abs(inexact(known.error)) for known in values])
