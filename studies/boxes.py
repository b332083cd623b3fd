"""The box of parameter values in which an optimum is sought, and the grid on which it is scanned."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import wrong_call
from regenpoint.numerics.arrays import Array
from regenpoint.studies.scans import least, scan_axis

Ranges = dict[str, tuple[float, float]]
"""The lowest and the highest value of each parameter that is varied."""

Cost = Callable[[Array], float]
"""What a search makes small, as a function of a point of the box."""

# The evenly spaced values on each axis, by the number of free parameters. These keep a scan to some hundred points.
_VALUES_PER_AXIS = {1: 65, 2: 13, 3: 6}
_FEWEST_VALUES_PER_AXIS = 3
_MOST_POINTS = limits.GRID_POINTS / 10  # A rough limit, which leaves room for the geometric values of each axis.


class Box:
    """The ranges of some parameters. A point is an array with a value for each.

    A parameter that counts something is scanned at every whole number. The others are *free*: the search goes on to
    move them between their scanned values.
    """

    def __init__(self, compiled: Compiled, ranges: Ranges) -> None:
        self.names = list(ranges)
        self.lows = np.array([low for low, _ in ranges.values()])
        self.highs = np.array([high for _, high in ranges.values()])
        self.is_free = np.array([not compiled.is_whole(name) for name in ranges])
        self.free_count = int(self.is_free.sum())
        self.axes = self._scanned_axes()
        self.points = np.array(list(itertools.product(*self.axes)))
        """The grid, shaped (point, parameter)."""
        self.shape = tuple(len(axis) for axis in self.axes)

    def _scanned_axes(self) -> list[Array]:
        """Return the rising values at which each parameter is scanned."""
        count = _VALUES_PER_AXIS.get(self.free_count, _FEWEST_VALUES_PER_AXIS)
        whole_numbers = np.floor(self.highs) - np.ceil(self.lows) + 1
        sizes = np.where(self.is_free, count, whole_numbers)
        if not 0 < sizes.prod() <= _MOST_POINTS:
            if sizes.min() < 1:
                raise wrong_call("the ranges hold no whole number")
            raise wrong_call("the ranges are too wide to search")

        axes = []
        for low, high, size, is_free in zip(self.lows, self.highs, sizes, self.is_free, strict=True):
            if is_free:
                axes.append(scan_axis(low, high, count))
            else:
                axes.append(math.ceil(low) + np.arange(size))
        return axes

    def grid_point(self, index: tuple[int, ...]) -> Array:
        """Return the point that has these positions on the axes."""
        return np.array([axis[position] for axis, position in zip(self.axes, index, strict=True)])

    def placed(self, start: Array, free_values: ArrayLike) -> Array:
        """Return the point `start` with other values for the free parameters."""
        point = start.copy()
        point[self.is_free] = free_values
        return point

    def of_free_values(self, cost: Cost, start: Array) -> Cost:
        """Return a cost as a function of the free parameters alone, with the others as they are in `start`."""
        return lambda free_values: cost(self.placed(start, free_values))

    def free_ends(self) -> tuple[Array, Array]:
        """Return the lowest and the highest value of each free parameter."""
        return self.lows[self.is_free], self.highs[self.is_free]

    def cell_around(self, point: Array) -> tuple[Array, Array]:
        """Return the next scanned value below the point, and the next above it, for each free parameter."""
        below = []
        above = []
        for axis, value in zip(self.axes, point, strict=True):
            below.append(axis[axis < value].max(initial=axis[0]))
            above.append(axis[axis > value].min(initial=axis[-1]))
        return np.array(below)[self.is_free], np.array(above)[self.is_free]

    def least_along(self, cost: Cost, start: Array, low: float, high: float) -> Array:
        """Return the point of least cost as the only free parameter moves between two values."""
        best_value = least(lambda value: cost(self.placed(start, value)), low, high)
        return self.placed(start, best_value)


def moved(point: Array, parameter: int, value: float) -> Array:
    """Return the point with another value for one parameter."""
    other = point.copy()
    other[parameter] = value
    return other
