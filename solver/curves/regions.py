"""The part of a large chain that holds its probability, for stepping.py."""

import numpy as np
from scipy.sparse import csr_array

from regenpoint.numerics.arrays import Array, distinct
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.curves.uniformised import Task

# Building a region costs some steps, so it grows by much at a time, and is not used where it would save little.
_ALWAYS_WHOLE = 10_000
_NEARLY_WHOLE = 0.6
_LEAST_GROWTH = 3000
_GROWTH_FRACTION = 3


class Region:
    """Some states of a chain, and after them its *rim*: the states one step outside, which absorb what reaches them."""

    def __init__(self, task: Task, is_inside: Array) -> None:
        self._task = task
        self._is_inside = is_inside
        self.states = np.flatnonzero(is_inside)
        """The chain's own numbers of the states."""
        self.rim = slice(len(self.states), None)

        rows = task.step
        if not is_inside.all():
            rows = task.step[self.states]
            rim_states = distinct(rows.indices[~is_inside[rows.indices]])
            self.states = np.append(self.states, rim_states)
            rows = _with_absorbing_rim(rows, self.states)
        self.matrix = _with_short_indices(rows).T.tocsr()
        """It turns the chances of the states into those a step later."""

        is_rim = ~is_inside[self.states]
        self.earning = np.vstack([task.rewards[self.states].T * ~is_rim, is_rim]).copy("C")
        """Shaped (reward, state). The lost probability is a last reward, and the only one on the rim."""
        is_absorbing = np.diff(task.step.indptr)[self.states] == 1
        self.is_live = ~is_rim & ~is_absorbing
        """For each state, whether it can be left."""

    @classmethod
    def around(cls, task: Task, states: Array) -> "Region":
        """Return a first region that holds these states."""
        return cls(task, _grown(task.step, np.zeros(task.size, bool), states))

    def widened(self, states: Array) -> "Region":
        """Return a larger region that also holds these states."""
        return Region(self._task, _grown(self._task.step, self._is_inside, states))


def _grown(step: Sparse, is_inside: Array, new_states: Array) -> Array:
    """Return a set of states with some new ones, and with what follows them until it is a third larger."""
    size = len(is_inside)
    if size <= _ALWAYS_WHOLE:
        return np.ones(size, bool)

    is_inside = is_inside.copy()
    wanted = max(_LEAST_GROWTH, int(is_inside.sum()) // _GROWTH_FRACTION)
    while len(new_states) and wanted > 0:
        is_inside[new_states] = True
        wanted -= len(new_states)
        following = distinct(step[new_states].indices)
        new_states = following[~is_inside[following]]

    if is_inside.sum() > _NEARLY_WHOLE * size:
        is_inside[:] = True
    return is_inside


def _with_absorbing_rim(rows: Sparse, states: Array) -> Sparse:
    """Return the square matrix over the states, of which the first have these rows and the others stay put."""
    inside_count, chain_size = rows.shape
    place = np.zeros(chain_size, rows.indices.dtype)
    place[states] = np.arange(len(states))
    rim = np.arange(inside_count, len(states), dtype=np.int32)

    chances = np.append(rows.data, np.ones(len(rim)))
    columns = np.append(place[rows.indices], rim)
    row_starts = np.append(rows.indptr, rows.nnz + 1 + np.arange(len(rim)))
    return csr_array((chances, columns, row_starts), (len(states), len(states)))


def _with_short_indices(matrix: Sparse) -> Sparse:
    """Return the matrix with indices of 32 bits, so that a step reads less memory."""
    return csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape)
