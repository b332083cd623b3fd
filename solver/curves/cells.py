"""Polynomials on the cells of a uniform grid, and what a delay does to them.

A place within a cell is a number x from 0 to 1, and the φₐ(x) are the orthonormal Legendre polynomials on that range.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import NODES, WEIGHTS
from regenpoint.solver.curves.renewal import SAME_TIME

DEGREES = 5
"""The coefficients in a cell. More would allow wider cells, at a cost that grows as their square."""
MOMENTS = 2 * DEGREES
"""The entries of `Delays.within` are polynomials with this many coefficients."""


class Polynomials(NamedTuple):
    """The curves from each node on a grid."""

    width: float
    coefficients: Array
    """Shaped (cell, node, degree, reward)."""

    @property
    def end(self) -> float:
        """The end of the last cell."""
        return self.width * len(self.coefficients)

    def of_node(self, node: int) -> "Polynomials":
        """Return the curves from one node, without the axis of the nodes."""
        return Polynomials(self.width, self.coefficients[:, node])

    def from_left(self, times: Array) -> Array:
        """Return the limits from the left, shaped (time, node, reward)."""
        return self._at(times, nudge=1 - SAME_TIME)

    def from_right(self, times: Array) -> Array:
        """Return the limits from the right, in the same shape."""
        return self._at(times, nudge=1 + SAME_TIME)

    def _at(self, times: Array, nudge: float) -> Array:
        """Return the values at the times, each from the cell in which it lies when multiplied by the nudge."""
        places = times / self.width
        cells = np.clip(np.floor(places * nudge), 0, len(self.coefficients) - 1).astype(int)
        return np.asarray(np.einsum("ta,t...ar->t...r", basis(places - cells), self.coefficients[cells]))


def basis(places: Array, count: int = DEGREES) -> Array:
    """Return the first φₐ at the places, along a new last axis."""
    values = legendre.legvander(2 * places - 1, count - 1) * _norms(count)
    return np.asarray(values.reshape(*places.shape, count))


class Delays(NamedTuple):
    """A delay by the share x of a cell moves a polynomial partly within its cell, and partly into the next:

        within(x)ₐᵦ = ∫ₓ¹ φₐ(y) φᵦ(y − x) dy,        beyond(x)ₐᵦ = ∫₀ˣ φₐ(y) φᵦ(y − x + 1) dy.

    The fields are coefficients in the φ_d(x), shaped (d, a, b).
    """

    within: Array
    beyond: Array
    """Those of beyond(x)/x."""
    slope: Array
    """Those of within′(x)."""


@cache
def delays() -> Delays:
    """Return the coefficients. Gauss quadrature in x and y is exact for them."""
    x, y = np.meshgrid(NODES, NODES, indexing="ij")
    within = _expanded(x + (1 - x) * y, (1 - x) * y, (1 - x) * WEIGHTS, MOMENTS)
    beyond = _expanded(x * y, x * y + 1 - x, np.broadcast_to(WEIGHTS, x.shape), MOMENTS - 1)

    norms = _norms(MOMENTS)[:, None, None]
    slope = np.zeros_like(within)
    slope[:-1] = 2 * legendre.legder(within * norms) / norms[:-1]
    return Delays(within, beyond, slope)


def _expanded(arrivals: Array, origins: Array, weights: Array, count: int) -> Array:
    """Return the first coefficients in x of Σ over y of weight·φₐ(arrival)·φᵦ(origin), given at the nodes (x, y)."""
    values = np.einsum("xy,xya,xyb->xab", weights, basis(arrivals), basis(origins))
    return np.asarray(np.einsum("x,xd,xab->dab", WEIGHTS, basis(NODES, count), values))


def _norms(count: int) -> Array:
    """Return the factors that make the first Legendre polynomials orthonormal."""
    return np.sqrt(2 * np.arange(count) + 1)
