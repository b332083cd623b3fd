"""GMRES for several systems at once. scipy's takes one system, and then most of the time goes to Python's overhead.

Each system's Krylov basis V is kept orthonormal by two rounds of Gram–Schmidt, so that A·V_k = V_(k+1)·H with a
Hessenberg matrix H. The best solution in that space has the residual |b| / |u|, for the vector u with uᵀH = 0 and
u₀ = 1. A short recurrence gives u at each step, so the least-squares problem itself is solved only at the end.
"""

from collections.abc import Callable

import numpy as np

from regenpoint.numerics.arrays import Array

_FIRST_CAPACITY = 32  # Most systems need fewer basis vectors, so room for more is made only when it is wanted.
_SHORTEST = 1e-150  # Stands for the length zero, once a basis spans the solution. Its square is still a float.
_RANK_CUTOFF = 1e-15  # A few roundings.


def gmres_together(apply: Callable[[Array], Array], given: Array, goals: Array, most: int) -> tuple[Array, Array]:
    """Solve apply(x) = given, where row i of the result depends on row i of x alone.

    Returns x, and the length of each row's residual. It stops when every residual is within its goal, or after `most`
    steps.
    """
    spaces = _KrylovSpaces(given, most)
    is_open = spaces.residuals() > goals
    while is_open.any() and not spaces.is_full:
        spaces.extend(apply, is_open)
        is_open = spaces.residuals() > goals

    solution = np.zeros_like(given)
    for system in range(len(given)):
        solution[system] = spaces.best_solution(system)
    return solution, spaces.residuals()


class _KrylovSpaces:
    """The growing bases of all the systems. The first axis of each array is the system."""

    def __init__(self, given: Array, most_steps: int) -> None:
        systems, size = given.shape
        self._most_steps = min(most_steps, size)
        self._given_lengths = np.linalg.norm(given, axis=1)
        capacity = min(self._most_steps, _FIRST_CAPACITY) + 1
        self._basis = np.zeros((systems, capacity, size), given.dtype)
        self._basis[:, 0] = given / np.where(self._given_lengths > 0, self._given_lengths, 1)[:, None]
        self._columns: list[Array] = []
        """Those of the Hessenberg matrices, without their zeros."""
        self._null_vector = np.ones((systems, 1), given.dtype)
        self._dimensions = np.zeros(systems, int)

    @property
    def is_full(self) -> bool:
        """Whether all the steps that are allowed have been taken."""
        return len(self._columns) >= self._most_steps

    def residuals(self) -> Array:
        """Return the length of the least residual that each space allows."""
        with np.errstate(over="ignore"):  # A length that overflows gives the residual 0, which is right to rounding.
            return np.asarray(self._given_lengths / np.linalg.norm(self._null_vector, axis=1))

    def extend(self, apply: Callable[[Array], Array], is_open: Array) -> None:
        """Add a vector to the basis of each system that is still open, and zeros to the others."""
        step = len(self._columns)
        if step + 1 == self._basis.shape[1]:
            more_room = np.zeros_like(self._basis[:, : min(step, self._most_steps - step)])
            self._basis = np.concatenate([self._basis, more_room], axis=1)

        vector, overlaps = _orthogonalised(apply(self._basis[:, step]), self._basis[:, : step + 1])
        length = np.maximum(np.linalg.norm(vector, axis=1), _SHORTEST)
        self._basis[:, step + 1] = vector / length[:, None]
        self._basis[~is_open, step + 1] = 0
        self._columns.append(np.column_stack([overlaps, length]))

        next_entry = np.zeros(len(length), overlaps.dtype)
        next_entry[is_open] = -(self._null_vector * overlaps).sum(axis=1)[is_open] / length[is_open]
        self._null_vector = np.column_stack([self._null_vector, next_entry])
        self._dimensions[is_open] += 1

    def best_solution(self, system: int) -> Array:
        """Return the x in one system's space that has the least residual."""
        dimension = self._dimensions[system]
        if not dimension:
            return np.zeros(self._basis.shape[-1], self._basis.dtype)
        hessenberg = np.zeros((dimension + 1, dimension), self._basis.dtype)
        for step in range(dimension):
            hessenberg[: step + 2, step] = self._columns[step][system]
        rotation, triangle = np.linalg.qr(hessenberg)
        rotated_given = rotation[0].conj() * self._given_lengths[system]
        coordinates = np.linalg.lstsq(triangle, rotated_given, rcond=_RANK_CUTOFF)[0]
        return np.asarray(coordinates @ self._basis[system, :dimension])


def _orthogonalised(vector: Array, basis: Array) -> tuple[Array, Array]:
    """Take off each system's vector its parts along that system's basis. Returns the rest, and the sizes of the parts.

    The second round removes what rounding has left of the first.
    """
    overlaps = np.zeros(basis.shape[:2], basis.dtype)
    for _ in range(2):
        parts = (basis @ vector.conj()[..., None])[..., 0].conj()
        vector = vector - (parts[:, None] @ basis)[:, 0]
        overlaps += parts
    return vector, overlaps
