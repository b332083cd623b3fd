"""Tensors over the ages of several clocks, and linear maps that act on one clock at a time.

A tensor is shaped (terms…, cells…, shift). Each clock has two of numpy's axes there, one among the terms and one among
the cells, and the two together are called its *axis*.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.ages.axis import Axis

Step = Array | None
"""What happens to an axis. None leaves it, a vector (term, cell) sums it away, a matrix (term, term, cell) maps it
cell by cell, and a matrix (term, cell, term, cell) maps it as a whole."""


def shape_of(axes: Sequence[Axis]) -> tuple[int, ...]:
    """Return the shape of a tensor over these axes, for one shift."""
    terms = [axis.terms for axis in axes]
    cells = [axis.cells for axis in axes]
    return (*terms, *cells)


def applied(tensor: Array, steps: Iterable[Step]) -> Array:
    """Return the tensor after a step on each axis. The sums are done first, since they make it smaller."""
    remaining = list(steps)
    for axis in reversed(range(len(remaining))):
        step = remaining[axis]
        if step is not None and step.ndim == 2:
            tensor = _summed(tensor, axis, step)
            del remaining[axis]
    for axis, step in enumerate(remaining):
        if step is not None and step.ndim == 3:
            tensor = _mapped(tensor, axis, step)
        elif step is not None:
            tensor = _mapped_across_cells(tensor, axis, step)
    return tensor


def _summed(tensor: Array, axis: int, vector: Array) -> Array:
    """Sum one axis away, weighted by a vector."""
    shape = tensor.shape
    cell_axis = tensor.ndim // 2 + axis
    other_sizes = shape[:axis] + shape[axis + 1 : cell_axis] + shape[cell_axis + 1 :]
    return np.asarray(np.einsum("aibcd,ic->abd", _isolated(tensor, axis), vector).reshape(other_sizes))


def _mapped(tensor: Array, axis: int, matrices: Array) -> Array:
    """Multiply the terms in each cell of one axis by that cell's matrix."""
    return np.asarray(np.einsum("aibcd,jic->ajbcd", _isolated(tensor, axis), matrices).reshape(tensor.shape))


def _mapped_across_cells(tensor: Array, axis: int, matrix: Array) -> Array:
    """Multiply all the coefficients along one axis by a matrix."""
    product = np.tensordot(matrix, _isolated(tensor, axis), axes=([2, 3], [1, 3]))
    return product.transpose(2, 0, 3, 1, 4).reshape(tensor.shape)


def _isolated(tensor: Array, axis: int) -> Array:
    """Reshape a tensor to (all before, the axis's term, all between, its cell, all after)."""
    shape = tensor.shape
    cell_axis = tensor.ndim // 2 + axis
    before = math.prod(shape[:axis])
    between = math.prod(shape[axis + 1 : cell_axis])
    after = math.prod(shape[cell_axis + 1 :])
    return tensor.reshape(before, shape[axis], between, shape[cell_axis], after)
