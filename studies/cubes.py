"""A box of parameter values as a unit cube, in which a step means about as much along every axis."""

import numpy as np

from regenpoint.numerics.arrays import Array

# A range that starts at 0 is logarithmic down to this share of its upper end, and even below that.
_EVEN_SHARE = 1e-3
_AT_WALL = 1e-11  # A coordinate so close to 0 or 1 differs from it by the optimiser's rounding alone.
_SEED = 1  # Of the scattered points, so that a search gives the same result every time.


class Cube:
    """The ranges of some parameters. A *point* has a value for each, and a *place* a coordinate for each free one.

    A parameter is free unless its range is a single value. Its coordinate runs from 0 to 1, in step with its logarithm
    unless its range has negative values: rates act by their ratios, and span orders of magnitude.
    """

    def __init__(self, lows: Array, highs: Array) -> None:
        self.lows = lows
        self.highs = highs
        self.is_free = lows < highs
        self.size = int(self.is_free.sum())
        """The number of free parameters."""

        self._lows = lows[self.is_free]
        self._highs = highs[self.is_free]
        self._is_logarithmic = self._lows >= 0
        self._shifts = np.where(self._lows == 0, _EVEN_SHARE * self._highs, 0)
        self._origin = self._stretched(self._lows)
        self._widths = self._stretched(self._highs) - self._origin

    def points(self, places: Array) -> Array:
        """Return the points at places shaped (…, free parameter). A wall of the cube gives the very end of a range."""
        values = self._origin + places * self._widths
        values[..., self._is_logarithmic] = np.exp(values[..., self._is_logarithmic])
        values = np.clip(values - self._shifts, self._lows, self._highs)
        values = np.where(places < _AT_WALL, self._lows, values)
        values = np.where(places > 1 - _AT_WALL, self._highs, values)

        points = np.zeros((*places.shape[:-1], 1)) + self.lows
        points[..., self.is_free] = values
        return points

    def places(self, points: Array) -> Array:
        """Return the places of points shaped (…, parameter)."""
        places: Array = (self._stretched(points[..., self.is_free]) - self._origin) / self._widths
        return np.clip(places, 0, 1)

    def holds(self, points: Array) -> Array:
        """Tell for each point whether it lies within the ranges."""
        return np.asarray(((self.lows <= points) & (points <= self.highs)).all(axis=-1))

    def corners(self) -> Array:
        """Return the points at which every parameter is at an end of its range."""
        bits = np.arange(2**self.size)[:, None] >> np.arange(self.size)
        return self.points((bits % 2).astype(float))

    def scattered(self, count: int) -> Array:
        """Return points of a Latin hypercube: along each axis, they take `count` evenly spaced coordinates."""
        coordinates = (np.arange(count) + 0.5) / count
        columns = np.tile(coordinates[:, None], self.size)
        return self.points(np.random.default_rng(_SEED).permuted(columns, axis=0))

    def _stretched(self, values: Array) -> Array:
        """Return the free parameters' values on the scales along which their coordinates are even."""
        stretched = values + self._shifts
        stretched[..., self._is_logarithmic] = np.log(stretched[..., self._is_logarithmic])
        return np.asarray(stretched)
