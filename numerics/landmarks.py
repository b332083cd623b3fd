"""Where a formula in t jumps, kinks or changes fast, found from its parts rather than from its values.

A peak or a window can hide between any samples of a formula, but not the parts that it is made of. Under
exp(−(t − 730)²/8) lies (t − 730)², whose dip shows from afar, and under `mod(t, 730) < 2` lies floor(t/730), which
counts the steps between any two times. So a geometric grid is refined until every part is tame on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array

_FIRST_GRID = 2.0 ** np.arange(-60, 60, 1 / 8)  # Eight times in each doubling, from 1e-18 to 1e18.
_EIGHTHS = np.arange(1, 8) / 8

# Work limits. A formula that needs more is reported as not followed.
_MOST_PASSES = 300
_POINTS_PER_BREAK = 100
_SPARE_POINTS = 10_000

# These widths are relative to the time.
_NEIGHBOURING_FLOATS = 4e-16
_NARROWEST_PEAK = 1e-12
_JUST_OUTSIDE = 1e-9

# On the scale asinh(log x), which shows a change of sign and a change of magnitude alike:
_STEEP = 1.0  # No exponent may change by more than this between neighbours,
_SHARP = 0.01  # and no part may turn while it changes by more than this.
_HUGE = 1e300  # Stands for infinity there.


class Parts(NamedTuple):
    """The parts of a formula at some times, each shaped (part, time)."""

    branches: Array
    """Whole numbers that say which smooth piece applies, such as the result of `floor` or of a comparison."""
    exponents: Array
    """The logarithms of the exponentials, powers and divisors."""
    gaps: Array
    """The logarithms of the distances between the sides of comparisons. A dip may hide a window."""


class Landmarks(NamedTuple):
    """The times that a mesh must have as edges, to integrate a formula."""

    breaks: list[float]
    """The times at which a branch changes."""
    edges: Array
    """More times, between which no part changes fast."""
    horizon: float
    """How far the lists are complete."""


def find_landmarks(parts_at: Callable[[Array], Parts], seeds: Array, span: tuple[float, float], most: int) -> Landmarks:
    """Find the landmarks within a span, as far as the first `most` breaks. The seeds join the first grid.

    Each pass does the first of these that is needed: part the breaks that share an interval, pin down each break, and
    refine where a part is wild.
    """
    start, horizon = span
    grid = np.union1d(_FIRST_GRID, [*seeds, *span])
    grid = grid[(grid > 0) & (grid >= start) & (grid <= horizon) & np.isfinite(grid)]
    edges = np.zeros(0)
    for _ in range(_MOST_PASSES):
        parts = parts_at(grid)
        steps = _steps_between(parts.branches)
        if steps.sum() > most or len(grid) > _POINTS_PER_BREAK * most + _SPARE_POINTS:
            grid = _cut_short(grid, steps, most)
            horizon = float(grid[-1])
            continue

        new_times = _towards_breaks(parts_at, grid, steps)
        if not len(new_times):
            is_wild = _wild_intervals(parts, grid, is_smooth=steps == 0)
            if not is_wild.any():
                return Landmarks(_breaks(grid, steps), np.unique(edges[edges < horizon]), horizon)
            new_times = _eighths(grid, is_wild)
            edges = np.concatenate([edges, new_times, grid[:-1][is_wild], grid[1:][is_wild]])
        is_inside = (new_times > grid[0]) & (new_times < grid[-1])
        grid = np.union1d(grid, new_times[is_inside])
    return Landmarks([], np.zeros(0), start)


def _steps_between(branches: Array) -> Array:
    """Return for each interval of the grid the most steps that any branch takes in it."""
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(branches))
    return np.asarray(np.nan_to_num(steps, posinf=0).max(axis=0, initial=0))


def _cut_short(grid: Array, steps: Array, most: int) -> Array:
    """Return the start of a grid, with no more than `most` breaks and the points that those are allowed."""
    intervals = int(np.searchsorted(np.cumsum(steps), most, "right"))
    return grid[: min(intervals + 1, _POINTS_PER_BREAK * most)]


def _breaks(grid: Array, steps: Array) -> list[float]:
    """Return the breaks of a finished grid. They are rounded to 15 digits, so that 729.9999999999999 is 730."""
    times = grid[1:][steps > 0].tolist()
    return sorted({float(f"{time:.15g}") for time in times})


def _towards_breaks(parts_at: Callable[[Array], Parts], grid: Array, steps: Array) -> Array:
    """Return new times that close in on the breaks; none, once each lies between neighbouring floats."""
    is_divisible = np.diff(grid) > _NEIGHBOURING_FLOATS * grid[1:]
    has_several = is_divisible & (steps > 1)
    if has_several.any():
        return _eighths(grid, has_several)
    has_one = is_divisible & (steps > 0)
    if has_one.any():
        return _bisected(parts_at, grid[:-1][has_one], grid[1:][has_one])
    return np.zeros(0)


def _eighths(grid: Array, chosen: Array) -> Array:
    """Return the times that divide each chosen interval into eight."""
    starts = grid[:-1][chosen, None]
    widths = np.diff(grid)[chosen, None]
    return np.ravel(starts + widths * _EIGHTHS)


def _bisected(parts_at: Callable[[Array], Parts], low: Array, high: Array) -> Array:
    """Return the neighbouring floats on both sides of the change of branch in each interval.

    A time just outside each comes too. It shows the slopes there, and so a turn between this break and the next.
    """
    branches_before = parts_at(low).branches
    while (high - low > _NEIGHBOURING_FLOATS * high).any():
        middle = (low + high) / 2
        with np.errstate(invalid="ignore"):
            steps = np.abs(parts_at(middle).branches - branches_before)
        is_past_break = (steps > 0).any(axis=0)
        low = np.where(is_past_break, low, middle)
        high = np.where(is_past_break, middle, high)
    return np.concatenate([low * (1 - _JUST_OUTSIDE), low, high, high * (1 + _JUST_OUTSIDE)])


def _wild_intervals(parts: Parts, grid: Array, is_smooth: Array) -> Array:
    """Tell for each interval without a break whether an exponent is steep in it, or a part turns sharply beside it."""
    widths = np.diff(grid)
    logarithms = np.clip(np.vstack([parts.exponents, parts.gaps]), -_HUGE, _HUGE)
    with np.errstate(invalid="ignore"):
        rises = np.where(is_smooth, np.diff(np.arcsinh(logarithms)), 0)
        is_steep = (np.abs(rises[: len(parts.exponents)]) > _STEEP).any(axis=0)
        turns = _sharp_turns(rises, widths) & is_smooth[:-1] & is_smooth[1:]
    ends_in_turn = np.append(turns, False)
    starts_in_turn = np.append(False, turns)
    is_divisible = widths > _NARROWEST_PEAK * grid[1:]
    return np.asarray((is_steep | ends_in_turn | starts_in_turn) & is_divisible)


def _sharp_turns(rises: Array, widths: Array) -> Array:
    """Tell for each inner point of the grid whether some part turns sharply there. `rises` is (part, interval)."""
    slopes = rises / widths
    left = slopes[:, :-1]
    right = slopes[:, 1:]
    turns = np.sign(left) * np.sign(right) <= 0
    steeper_slope = np.maximum(np.abs(left), np.abs(right))
    wider_side = np.maximum(widths[:-1], widths[1:])
    return np.asarray((turns & (steeper_slope * wider_side > _SHARP)).any(axis=0))
