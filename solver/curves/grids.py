"""Curves from the renewal equations: choosing grids, and halving them until the estimated error is small enough.

The error of a value is taken as its change from the grid before, which is about thirty times the truth where the
curve is smooth. To that are added what no affordable grid can show: rhythms, from settling.py, and nearby jumps.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TOLERANCE, Notes, TooLarge
from regenpoint.solver.curves.alignment import BLURRED_CELLS, Alignment, Jumps, time_since
from regenpoint.solver.curves.galerkin import solve_on_grid
from regenpoint.solver.curves.renewal import NEGLECTED, RenewalSystem, span_too_large
from regenpoint.solver.curves.settling import Ladder
from regenpoint.solver.question import Curves
from regenpoint.solver.windows import Estimates, Window, solve_in_windows

_WINDOW_RATIO = 8
"""Times within this ratio share their grids. A larger one would mean fewer grids, but finer ones."""
_RETRY_RATIO = 2
"""A time that falls short gets a second try only where a much shorter window allows a much finer grid."""

_FIRST_CELLS = 12
"""The first grid has at least so many cells. Fewer would be wasted, and more might not be needed."""
_FEW_UNITS = 128
"""If the horizon holds no more units than this, even the first grid has an edge at every break."""
_HEAD_START = 4
"""The first grid is at most this many times coarser than the detail needs, so that the third shows it."""

_EASY_CELLS = 4096
"""Past this, a grid is halved only for the promised accuracy, and only while that helps."""
_PROMISE = TOLERANCE / 4
"""The promised accuracy, with a margin for the estimate."""
_LEAST_GAIN = 4
_ROUNDING_NOISE = 1e-12
"""Halving no longer helps if two halvings gain less than that factor, and the errors are as small as this."""

_MOST_GAIN = 100
"""A halving should gain a factor of 32. If two grids agree by much more than that, it is taken to be by chance."""
_MOMENT_ERROR = 2e-10
"""What all grids share: up to 1.6e-10 was seen against 90-digit matrix exponentials."""
_CELL_ROUNDING = 1e-15
"""The relative error that each cell adds."""
_NEGLECTED_IN_ALL = 1e15 * NEGLECTED
"""What the neglected ends of very many periods may add up to."""

_THIN_LAYER = 20
"""A cell that is this many times the shortest duration shows no sign of a layer that thin after a break."""
_FADED_LAYER = 3e-7
"""The share of such a layer that no longer counts: under a third of the promised accuracy."""


def renewal_curves(process: Process, curves: Curves, notes: Notes) -> tuple[Array, Array]:
    """Return the curves of a process whose clocks share one age and their errors, each shaped (time, reward)."""
    notes.used("Markov renewal equations on a refined grid")
    system = RenewalSystem(process, curves.rewards, float(curves.times[-1]))
    at_start = system.at_start()[system.start]
    grids = _Grids(system, curves)
    # Within a few of the shortest durations, finer grids serve only to give tiny values their digits.
    one_window_up_to = _WINDOW_RATIO * grids.shortest_duration if curves.floor else 0.0
    return solve_in_windows(
        curves,
        at_start,
        grids.solve,
        window_ratio=_WINDOW_RATIO,
        retry_ratio=_RETRY_RATIO,
        one_window_up_to=one_window_up_to,
    )


class _Grid(NamedTuple):
    """The curves on one grid at the times of a window. The arrays are shaped (side, time, reward)."""

    width: float
    times: Array
    sides: Array
    """The limits from the left, and from the right."""
    change: Array
    """How far they are from those on the grid before. It is infinite on a first grid."""
    earlier_change: Array
    """The `change` of the grid before."""

    @property
    def horizon(self) -> float:
        """The last of the times."""
        return float(self.times.max())

    @property
    def cells(self) -> float:
        """The number of cells up to the horizon."""
        return self.horizon / self.width


class _Convergence:
    """The best values that a row of ever finer grids has given, and whether they are good enough."""

    def __init__(self, curves: Curves, first: _Grid, unresolved: Array) -> None:
        self._curves = curves
        self._unresolved = unresolved
        """For each reward, the error from detail that no grid shows. Refining far below it would gain nothing."""
        self.best = Estimates(first.sides[0], np.full_like(first.sides[0], np.inf))
        self.relative_errors: list[float] = []
        """The largest after each grid."""

    def take(self, new: Estimates) -> None:
        """Take the values of a finer grid, except where a tiny value that had settled drowns in its rounding errors."""
        values, errors = self.best
        aim = self._curves.aim
        had_settled = errors <= aim * self._curves.sizes(values)
        is_drowned = (errors < new.errors) & (np.abs(new.values - values) <= new.errors)
        stays = had_settled & is_drowned
        self.best = Estimates(np.where(stays, values, new.values), np.where(stays, errors, new.errors))

        sizes = np.maximum(self._curves.sizes(self.best.values), 2 * self._unresolved / aim)
        self.relative_errors.append(float((self.best.errors / sizes).max()))

    def is_enough(self, cells: float) -> bool:
        """Tell whether to stop after a grid with so many cells."""
        error = self.relative_errors[-1]
        if cells < _EASY_CELLS:
            return error <= self._curves.aim
        return error <= max(self._curves.aim, _PROMISE) or self._is_stuck()

    def _is_stuck(self) -> bool:
        """Tell whether only rounding errors are left, which finer grids do not lessen."""
        # The error after the first halving is infinite, and so no mark of progress.
        earlier = self.relative_errors[1:-2]
        if not earlier or self.relative_errors[-1] <= earlier[-1] / _LEAST_GAIN:
            return False
        values, errors = self.best
        return bool((errors / np.maximum(1, np.abs(values))).max() <= _ROUNDING_NOISE)


class _Grids:
    """Solves the windows of one system."""

    def __init__(self, system: RenewalSystem, curves: Curves) -> None:
        self._system = system
        self._curves = curves
        self._alignment = Alignment(system)
        self._ladder = Ladder(system, self._alignment)
        self.shortest_duration = self._alignment.shortest

    def solve(self, window: Window) -> Estimates:
        """Return the values at the times of one window, and their estimated errors."""
        horizon = float(window.times.max())
        grid = self._first_grid(self._coarsest_width(horizon), window.times)
        scales = self._curves.sizes(grid.sides[0]).max(axis=0)
        needed_width, unresolved = self._ladder.verdict(horizon, scales)
        if grid.width > _HEAD_START * needed_width:
            grid = self._first_grid(self._width_before(needed_width, horizon), window.times)

        convergence = _Convergence(self._curves, grid, unresolved * scales)
        last_width = self._refine(grid, convergence)
        values, errors = convergence.best
        if not np.isfinite(errors).all():
            raise span_too_large()

        stopped_before_the_rhythm = last_width > 2 * needed_width and convergence.relative_errors[-1] > 0
        unseen = scales if stopped_before_the_rhythm else unresolved * scales
        largest_possible = np.where(self._system.is_cumulative, np.inf, 1)
        return Estimates(values, np.maximum(errors, np.minimum(unseen, largest_possible)))

    def _coarsest_width(self, horizon: float) -> float:
        """Return the width to start with, while nothing is known of the curves."""
        width = self._alignment.width(horizon / _FIRST_CELLS, horizon)
        unit = self._alignment.unit(horizon)
        if unit and horizon / unit <= _FEW_UNITS:
            return min(width, unit)
        return width

    def _width_before(self, needed_width: float, horizon: float) -> float:
        """Return the width to start with, so that two halvings are affordable and come close to the needed one."""
        width = self._alignment.width(_HEAD_START * needed_width, horizon)
        if horizon / width * _HEAD_START > self._alignment.most_cells:
            return 2 * width
        return width

    def _refine(self, grid: _Grid, convergence: _Convergence) -> float:
        """Halve a grid until that is enough or cannot be done. Return the last width that was considered."""
        width = grid.width / 2
        with suppress(TooLarge, LinAlgError):
            while grid.horizon / width <= self._alignment.most_cells:
                sides = self._both_sides(width, grid.times)
                grid = _Grid(width, grid.times, sides, np.abs(sides - grid.sides), grid.change)
                convergence.take(self._judged(grid))
                if convergence.is_enough(grid.cells):
                    break
                width /= 2
        return width

    def _first_grid(self, width: float, times: Array) -> _Grid:
        """Return a grid that has none before it."""
        sides = self._both_sides(width, times)
        unknown = np.full_like(sides, np.inf)
        return _Grid(width, times, sides, unknown, unknown)

    def _both_sides(self, width: float, times: Array) -> Array:
        """Return the limits from the left and from the right, shaped (side, time, reward)."""
        solution = solve_on_grid(self._system, width, float(times.max())).of_node(self._system.start)
        return np.array([solution.from_left(times), solution.from_right(times)])

    def _judged(self, grid: _Grid) -> Estimates:
        """Return a grid's values and their errors, from whichever side is better known.

        What happens at a time has happened by then, so the value is the limit from the right. But a cusp often starts
        there, and then the limit from the left plus the jump is better.
        """
        blur = np.maximum(self._jumps.blurred_near(grid.times, grid.width), self._hidden_layers(grid))
        left_errors, right_errors = np.maximum(self._errors_from_changes(grid), blur)
        left, right = grid.sides
        is_left_better = left_errors <= right_errors
        values = np.where(is_left_better, left + self._jumps.at(grid.times), right)
        return Estimates(values, np.where(is_left_better, left_errors, right_errors))

    def _errors_from_changes(self, grid: _Grid) -> Array:
        """Return the errors of both sides, as far as coarser grids and rounding tell.

        Two grids can agree by chance, so the pair before them must be close too. Just after a break the curve may have
        a cusp, at which the error falls slowly and erratically.
        """
        unit = self._alignment.unit(grid.horizon)
        since_break = time_since(grid.times, unit)
        follows_break = (since_break < BLURRED_CELLS * grid.width) & (grid.times >= unit) & (unit > 0)
        may_have_cusp = np.array([follows_break & (since_break > 0), follows_break])
        gains = np.where(may_have_cusp, 1, _MOST_GAIN)[..., None]

        errors = np.maximum(grid.change, grid.earlier_change / gains)
        rounding = (_MOMENT_ERROR + _CELL_ROUNDING * grid.cells) * np.abs(grid.sides)
        return np.asarray(errors + rounding + np.where(grid.sides != 0, _NEGLECTED_IN_ALL, 0))

    def _hidden_layers(self, grid: _Grid) -> Array:
        """Return for both sides how much of a chance may lie in a layer after a break that looks like none at all."""
        unit = self._alignment.unit(grid.horizon)
        shortest = self._alignment.shortest
        if not _THIN_LAYER * shortest < grid.width <= unit:
            return np.zeros_like(grid.sides)

        since_break = time_since(grid.times, unit)
        since_break_from_left = np.where(since_break > 0, since_break, np.inf)
        shares = np.exp(-np.array([since_break_from_left, since_break]) / shortest)
        shares[shares <= _FADED_LAYER] = 0
        heights = np.where(self._system.is_cumulative, 0, np.abs(grid.sides).max(axis=(0, 1)))
        return np.asarray(shares[..., None] * heights)

    @cached_property
    def _jumps(self) -> Jumps:
        """The jumps of the curves. They are listed only if some grid is judged."""
        return Jumps(self._system)
