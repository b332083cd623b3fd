"""From what flows into a state to the density of the ages in it.

A state holds a tensor x with an axis for each clock that is present, stored as (terms…, cells…, shift). Its balance is

    (s + r − A₁ ⊕ A₂ ⊕ …) x = inflow,

where s is a shift of the Laplace transform, r the state's total constant rate, and each running clock's A acts on its
own axis; a held clock has none. In the eigenvectors of every cell that is a division, and a box of cells needs only
what leaves the boxes before it along each axis. So the boxes are solved one diagonal after another, all of a diagonal
at once, in time linear in the size of x. Eigenvectors of the whole axis would be simpler, and hopelessly
ill-conditioned.

States that constant rates join in a circle, with all ages kept, are solved together, since those rates may be very
fast. The division is then by a small matrix.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.ages.axis import Axis, Modes
from regenpoint.solver.ages.tensors import Step, applied, shape_of


class Inflow(NamedTuple):
    """A flow into one of the states of a stay."""

    member: int
    """The state's place among those of the stay."""
    keeps_age: tuple[bool, ...]
    """For each axis of the stay, whether the clock brings its age along. The others start afresh."""
    tensor: Array
    """The flow, over the axes that keep their ages."""


class _Diagonal(NamedTuple):
    """The boxes whose cell numbers have the same sum, over the axes along which the ages move."""

    boxes: Array
    """Their numbers, as in the flattened cells of a tensor."""
    cells: Array
    """Shaped (axis, box): the cell of each box along each axis."""
    successors: list[Array]
    """For each axis, where each box's successor stands in the next diagonal; one past the end if it has none."""
    next_size: int
    """The number of boxes in the next diagonal, which is zero after the last."""


@cache
def _diagonals(cell_counts: tuple[int, ...], is_moving: tuple[bool, ...]) -> list[_Diagonal]:
    """Return the diagonals of a grid of boxes, in the order in which the ages pass through them."""
    cells = np.indices(cell_counts).reshape(len(cell_counts), math.prod(cell_counts))
    levels = cells[list(is_moving)].sum(axis=0)
    boxes_by_level = [np.flatnonzero(levels == level) for level in range(levels.max() + 2)]

    diagonals = []
    for boxes, next_boxes in pairwise(boxes_by_level):
        successors = []
        for axis, count in enumerate(cell_counts):
            stride = math.prod(cell_counts[axis + 1 :])
            has_successor = cells[axis, boxes] + 1 < count
            successors.append(np.where(has_successor, np.searchsorted(next_boxes, boxes + stride), len(next_boxes)))
        diagonals.append(_Diagonal(boxes, cells[:, boxes], successors, len(next_boxes)))
    return diagonals


class _Stage(NamedTuple):
    """A diagonal, with what it takes to solve it."""

    diagonal: _Diagonal
    inverse: Array
    """What the inflow is multiplied by: a number for each entry or, for several states, a matrix over them."""
    traces: dict[int, Array]
    """For each moving axis, what each mode of each box gives its successor. The last diagonal has none."""


class Stay:
    """The balance of one state, or of several joined by rates, in which the same clocks are present.

    `modes` has None for a clock that none of the states runs. `runs` is shaped (state, axis). `rates` holds the
    constant rates between the states, and on its diagonal the negative of each state's total rate.
    """

    def __init__(self, axes: list[Axis], modes: list[Modes | None], runs: Array, rates: Array, shifts: Array) -> None:
        self._axes = axes
        self._modes = modes
        self._runs = runs
        self._rates = rates
        self._shifts = shifts
        self._moving = {axis: own_modes for axis, own_modes in enumerate(modes) if own_modes is not None}
        self._terms = tuple(axis.terms for axis in axes)
        self._shape = (len(rates), *shape_of(axes), len(shifts))

        cell_counts = tuple(axis.cells for axis in axes)
        is_moving = tuple(own_modes is not None for own_modes in modes)
        self._stages = [
            _Stage(diagonal, self._inverse_on(diagonal), self._traces_on(diagonal))
            for diagonal in _diagonals(cell_counts, is_moving)
        ]

    def solve(self, inflows: Iterable[Inflow]) -> Array:
        """Return the tensor of each state, stacked along a first axis. It is in the modes; see `in_modes`."""
        tensors = np.zeros(self._shape, complex)
        for inflow in inflows:
            self._add(inflow, tensors)

        # This view is overwritten diagonal by diagonal, so that the solution takes the inflow's place.
        by_box = tensors.reshape(len(self._rates), *self._terms, -1, len(self._shifts))
        faces: list[Array] = []
        for diagonal, inverse, traces in self._stages:
            arriving = by_box.take(diagonal.boxes, axis=-2)
            for face in faces:
                arriving += face
            solved = _times_inverse(arriving, inverse)
            by_box[..., diagonal.boxes, :] = solved
            faces = [self._face(solved, diagonal, axis, trace) for axis, trace in traces.items()]
        return tensors

    def in_modes(self, steps: Sequence[Step]) -> list[Step]:
        """Return the steps that do to a solution what the given ones do to plain coefficients."""
        converted: list[Step] = []
        for step, modes in zip(steps, self._modes, strict=True):
            if modes is None:
                converted.append(step)
            elif step is None:
                converted.append(modes.back)
            else:
                converted.append(np.einsum("...ic,ijc->...jc", step, modes.back))
        return converted

    def _inverse_on(self, diagonal: _Diagonal) -> Array:
        """Return the inverse of s + r − A₁ ⊕ A₂ ⊕ … for each mode of each box of a diagonal."""
        states = len(self._rates)
        boxes = len(diagonal.boxes)
        decay = np.zeros((states, *self._terms, boxes, 1), complex) + self._shifts
        for axis, modes in self._moving.items():
            later_axes = (1,) * (len(self._axes) - axis - 1)
            eigenvalues = modes.rates[:, diagonal.cells[axis]]
            decay[self._runs[:, axis]] -= eigenvalues.reshape(-1, *later_axes, boxes, 1)

        if states == 1:
            return np.asarray(1 / (decay - self._rates[0, 0]))
        diagonal_matrices = np.moveaxis(decay, 0, -1)[..., None] * np.eye(states)
        return np.linalg.inv(diagonal_matrices - self._rates.T)

    def _traces_on(self, diagonal: _Diagonal) -> dict[int, Array]:
        """Return for each moving axis the traces of a diagonal's cells, shaped (term, box)."""
        if not diagonal.next_size:
            return {}
        return {axis: modes.trace[:, diagonal.cells[axis]] for axis, modes in self._moving.items()}

    def _add(self, inflow: Inflow, tensors: Array) -> None:
        """Add an inflow to its state's tensor, in the modes.

        A clock that starts afresh feeds its first cell only: each mode by 1, or with `Axis.start` if it is held.
        """
        count = len(self._axes)
        kept = [axis for axis in range(count) if inflow.keeps_age[axis]]
        fresh = [axis for axis in range(count) if not inflow.keeps_age[axis]]

        into_modes = [self._moving[axis].into if axis in self._moving else None for axis in kept]
        tensor = applied(inflow.tensor, into_modes)
        tensor = np.expand_dims(tensor, fresh + [count + axis for axis in fresh])
        for axis in fresh:
            if axis not in self._moving:
                later_axes = (1,) * (2 * count - axis)
                tensor = tensor * self._axes[axis].start[:, 0].reshape(-1, *later_axes)

        all_terms = (slice(None),) * count
        fed_cells = [slice(None) if is_kept else slice(1) for is_kept in inflow.keeps_age]
        tensors[(inflow.member, *all_terms, *fed_cells)] += tensor

    def _face(self, solved: Array, diagonal: _Diagonal, axis: int, trace: Array) -> Array:
        """Return what the boxes of a diagonal send along an axis, placed for the boxes of the next.

        `solved` is shaped (state, terms…, box, shift). The result has a single term on that axis, since what arrives
        feeds every mode alike.
        """
        before = solved.shape[: axis + 1]
        after = solved.shape[axis + 2 : -2]
        boxes, shifts = solved.shape[-2:]
        isolated = solved.reshape(math.prod(before), len(trace), -1, boxes, shifts)
        leaving = np.einsum("aibks,ik->abks", isolated, trace).reshape(*before, 1, *after, boxes, shifts)

        # A spare box at the end takes what leaves the mesh.
        face = np.zeros((*before, 1, *after, diagonal.next_size + 1, shifts), complex)
        face[..., diagonal.successors[axis], :] = leaving
        if len(solved) > 1:
            face[~self._runs[:, axis]] = 0
        return face[..., :-1, :]


def _times_inverse(arriving: Array, inverse: Array) -> Array:
    """Multiply what arrives, shaped (state, …), by a number for each entry or by a matrix over the states."""
    if len(arriving) == 1:
        return np.asarray(arriving * inverse)
    return np.asarray(np.einsum("...ij,j...->i...", inverse, arriving))
