"""A clock's age as masses at the Gauss points of the cells of an axis. See ages/axis.py for its equations.

This is only a change of basis. It gives the equations the form of a Markov chain, in which the masses sum to one, and
a chance is a plain sum. Every matrix here is shaped (from, to).
"""

import numpy as np
from scipy.linalg import block_diag

from regenpoint.numerics.arrays import Array
from regenpoint.solver.ages.axis import Axis


class AgePoints:
    """What time and the transitions do to the masses of one clock. The points are numbered cell by cell."""

    def __init__(self, axis: Axis) -> None:
        self._axis = axis
        self.count = axis.terms * axis.cells
        by_cell = np.moveaxis(axis.gauss.masses, -1, 0)
        self._to_masses = block_diag(*by_cell)
        self._to_coefficients = block_diag(*np.linalg.inv(by_cell))

        self.start: Array = self._to_masses @ axis.start.T.ravel()
        """The masses of a clock that starts afresh."""
        self.firing: Array = axis.firing.T.ravel() @ self._to_coefficients
        """The rate at which each point fires."""

    def ageing(self) -> Array:
        """Return the rates between the points of a running clock. Each row lacks just its rate of firing."""
        return self._completed(self._between_points(self._axis.generator()), row_sums=-self.firing)

    def kept(self, factor: float, is_firing: bool) -> Array:
        """Return the chances, or the rates if it `is_firing`, of a transition that multiplies the age by a factor."""
        if factor == 1 and not is_firing:
            return np.eye(self.count)
        matrix = self._between_points(self._axis.shrinking(factor, is_firing))
        return self._completed(matrix, row_sums=self.firing) if is_firing else matrix

    def _between_points(self, matrix: Array) -> Array:
        """Convert a map of coefficients that is shaped (term, cell, term, cell)."""
        flat = matrix.transpose(1, 0, 3, 2).reshape(self.count, self.count)
        return np.asarray((self._to_masses @ flat @ self._to_coefficients).T)

    def _completed(self, matrix: Array, row_sums: Array) -> Array:
        """Let the trace of mass that passes the end of the mesh start afresh, so that the rows have these sums."""
        last_cell = slice(-self._axis.terms, None)
        lacking = row_sums[last_cell] - matrix[last_cell].sum(axis=1)
        matrix[last_cell] += np.outer(lacking, self.start)
        return matrix
