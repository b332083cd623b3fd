"""Anderson's acceleration of a fixed-point iteration x → G(x), one step at a time.

With the residuals f = G(x) − x, it finds the combination of the last few differences of f that is closest to the newest
f, and takes the same combination off G(x). For a linear G this resembles GMRES (Walker and Ni, SIAM J. Numer. Anal. 49
(2011) 1715–1735). scipy's `anderson` owns the loop and keeps its vectors in lists, which suits neither millions of
unknowns nor a caller that must judge each step.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array

_DEPTH = 5  # The differences that are remembered. Each costs two vectors.
_TINY = 1e-30  # Guards divisions by zero. Its inverse is still a single-precision number.
_RANK_CUTOFF = 1e-6  # Ten times the rounding of single precision: a direction that weak is noise.


class _Step(NamedTuple):
    """A residual, and the correction that was given for it."""

    residual: Array
    correction: Array


class Anderson:
    """The memory of one iteration over `size` unknowns. No correction is larger than `most`.

    The differences are kept in single precision: they only steer, and the caller checks where they lead.
    """

    def __init__(self, size: int, most: float = 1 / _TINY) -> None:
        self._most = most
        self._residual_changes = np.zeros((_DEPTH, size), np.float32)
        self._image_changes = np.zeros((_DEPTH, size), np.float32)
        """The differences of G(x) that go with those of the residual."""
        self._products = np.zeros((_DEPTH, _DEPTH))
        """The inner products of the residual's differences."""
        self._differences = 0
        self._last_step: _Step | None = None

    def correction(self, residual: Array) -> Array:
        """Return what to add to G(x), given G(x) − x. The next x must be that sum."""
        residual = residual.astype(np.float32)
        if self._last_step is None:
            correction = np.zeros_like(residual)
        else:
            self._remember(residual, self._last_step)
            weights = self._closest_combination(residual).astype(np.float32)
            correction = _dots(self._image_changes[: len(weights)].T, -weights)
            correction = np.clip(correction, -self._most, self._most)
        self._last_step = _Step(residual, correction)
        return correction.astype(float)

    @property
    def _rows_in_use(self) -> int:
        """The number of differences that are remembered now."""
        return min(self._differences, _DEPTH)

    def _remember(self, residual: Array, last_step: _Step) -> None:
        """Store the newest differences, scaled to the size one, in place of the oldest."""
        row = self._differences % _DEPTH
        self._differences += 1
        change = residual - last_step.residual
        scale = 1 / max(float(np.abs(change).max()), _TINY)
        self._residual_changes[row] = scale * change
        self._image_changes[row] = scale * (residual + last_step.correction)

        used = self._rows_in_use
        products = _dots(self._residual_changes[:used], self._residual_changes[row])
        self._products[row, :used] = products
        self._products[:used, row] = products

    def _closest_combination(self, residual: Array) -> Array:
        """Return the weights of the differences that come closest to a residual, by the scaled normal equations."""
        used = self._rows_in_use
        lengths = np.sqrt(self._products.diagonal()[:used]) + _TINY
        cosines = self._products[:used, :used] / np.outer(lengths, lengths)
        projections = _dots(self._residual_changes[:used], residual) / lengths
        scaled_weights = np.linalg.lstsq(cosines, projections, rcond=_RANK_CUTOFF)[0]
        return np.asarray(scaled_weights / lengths)


def _dots(rows: Array, vector: Array) -> Array:
    """Multiply a matrix by a vector without BLAS, whose threads would spin between sweeps and double the CPU time."""
    return np.asarray(np.einsum("ij,j->i", rows, vector))
