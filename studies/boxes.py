"""The box of parameter values in which an optimum is sought, and the points at which it is scanned."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from regenpoint.dsl.diagnostics import wrong_call
from regenpoint.numerics.arrays import Array
from regenpoint.studies.cubes import Cube
from regenpoint.studies.scans import scan_axis

_MOST_AXES_FOR_CORNERS = 3


class Range(NamedTuple):
    """The lowest and the highest value of a parameter that is varied, and whether it takes whole numbers only."""

    low: float
    high: float
    is_whole: bool


class Box:
    """The ranges of some parameters. A point is an array with a value for each.

    A *choice* gives a number to each whole parameter, and is written as a point whose other values are at their lowest.
    The other parameters are *free*: a search moves them by any amount.
    """

    def __init__(self, ranges: dict[str, Range]) -> None:
        self.names = list(ranges)
        self.is_whole = np.array([own.is_whole for own in ranges.values()])
        self.free_count = int((~self.is_whole).sum())
        lows = np.array([own.low for own in ranges.values()], float)
        highs = np.array([own.high for own in ranges.values()], float)
        self.lows = np.where(self.is_whole, np.ceil(lows), lows)
        self.highs = np.where(self.is_whole, np.floor(highs), highs)
        if (self.lows > self.highs).any():
            raise wrong_call("the ranges hold no whole number")
        self._sizes = np.where(self.is_whole, self.highs - self.lows + 1, 1)
        self.choice_count = math.prod(map(int, self._sizes))

    @property
    def middle(self) -> Array:
        """A point in the middle of the box."""
        choice = np.floor((self.lows + self.highs) / 2)
        return self.cube_of(choice).points(np.full(self.free_count, 0.5))

    def choices(self, most: int) -> Array:
        """Return all the choices; or if there are more than `most`, about so many scattered ones and the extremes."""
        if self.choice_count <= most:
            steps = np.array(list(itertools.product(*(range(int(size)) for size in self._sizes))))
            return np.asarray(self.lows + steps)
        cube = Cube(self.lows, np.where(self.is_whole, self.highs, self.lows))
        scattered = np.vstack([cube.scattered(most), cube.lows, cube.highs])
        return np.unique(np.where(self.is_whole, scattered.round(), scattered), axis=0)

    def ends_reached(self, point: Array) -> dict[str, str]:
        """Return "lower" or "upper" for each parameter that is at that end of a range of more than one value."""
        ends = {}
        for name, value, low, high in zip(self.names, point, self.lows, self.highs, strict=True):
            if low < high and value in (low, high):
                ends[name] = "lower" if value == low else "upper"
        return ends

    def choice_of(self, point: Array) -> Array:
        """Return the choice that a point belongs to."""
        return np.where(self.is_whole, point, self.lows)

    def cube_of(self, point: Array) -> Cube:
        """Return the part of the box that has a point's whole numbers."""
        return Cube(np.where(self.is_whole, point, self.lows), np.where(self.is_whole, point, self.highs))

    def scanned(self, choice: Array, count: int, *, is_coarse: bool = False) -> Array:
        """Return about `count` points of one choice; along a single free parameter, in rising order.

        Some are spread evenly and the others by their logarithms, which alone serve for a scan that `is_coarse`.
        """
        cube = self.cube_of(choice)
        if cube.size == 0:
            return choice[None]
        if cube.size == 1 and is_coarse:
            return cube.points(np.linspace(0, 1, count)[:, None])
        if cube.size == 1:
            [low] = cube.lows[cube.is_free]
            [high] = cube.highs[cube.is_free]
            return np.where(cube.is_free, scan_axis(low, high, 2 * count // 3)[:, None], choice)

        points = [cube.points(np.full((1, cube.size), 0.5))]
        if cube.size <= _MOST_AXES_FOR_CORNERS:
            points.append(cube.corners())
        if is_coarse:
            return np.vstack([*points, cube.scattered(count)])
        by_logarithms = cube.scattered(count // 2)
        evenly = cube.lows + (cube.highs - cube.lows) * _on_all_axes(cube, 1 - cube.places(by_logarithms))
        return np.vstack([*points, by_logarithms, evenly])

    def steps_from(self, choice: Array) -> Array:
        """Return the choices that differ in one whole number: by 1, or in a wide range by any power of two."""
        steps = []
        for axis, size in zip(np.eye(len(choice)), self._sizes, strict=True):
            for power in range(max(1, math.floor(math.log2(size)) - 2)):
                steps += [2**power * axis, -(2**power) * axis]
        return self._within(choice + np.array(steps))

    def exchanges_from(self, choice: Array) -> Array:
        """Return the choices with one whole number higher by 1 and another lower by 1, as a budget would ask."""
        axes = np.eye(len(choice))[self.is_whole]
        exchanges = [more - less for more, less in itertools.permutations(axes, 2)]
        return self._within(choice + np.reshape(exchanges, (-1, len(choice))))

    def _within(self, choices: Array) -> Array:
        """Return those of some points that are choices of this box."""
        highs = np.where(self.is_whole, self.highs, self.lows)
        return np.asarray(choices[((self.lows <= choices) & (choices <= highs)).all(axis=1)])


def _on_all_axes(cube: Cube, places: Array) -> Array:
    """Return places with a coordinate of 0 for each parameter that is not free."""
    coordinates = np.zeros((len(places), len(cube.lows)))
    coordinates[:, cube.is_free] = places
    return coordinates


def moved(point: Array, parameter: int, value: float) -> Array:
    """Return the point with another value for one parameter."""
    other = point.copy()
    other[parameter] = value
    return other
