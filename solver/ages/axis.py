"""One clock's age as a small linear system.

The density p(a) of a running clock's age obeys ∂p/∂t + ∂p/∂a = −h(a)·p, with the hazard h. Writing p = S(a)·v(a) with
the survival S leaves ∂v/∂t + ∂v/∂a = 0, and v is smooth even where S is not. So v is taken as a polynomial in each cell
of a mesh, in a basis φ that is orthonormal with the weight S. The upwind Galerkin method then gives, for a cell's
coefficients x and the value v⁻ that arrives at its left end l,

    x′ = A x + S(l) φ(l) v⁻,        Aᵢⱼ = −∫ S φᵢ φⱼ′ − S(l) φᵢ(l) φⱼ(l).

The chance of being in the cell is ∫ S φ · x, and the rate of firing is ∫ f φ · x with the density f. The law enters by
such integrals only, so an unbounded density or a tiny hazard costs no accuracy, and the mean is exact at any degree.
Each clock has its own mesh, and so its own scale of time.

Under minimal repair, p falls only by the share θ of the firings that renew the clock. The weight is then S^θ; the other
firings are taken out by the matrix H = ∫ S^θ h φφᵀ, and put back at the same age.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import WEIGHTS, Mesh, integrate, panel_sums
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.ages.cells import Clock, Resolution
from regenpoint.stdlib.meshing import law_mesh, panel_density

_PANELS_IN_A_CELL = 4
"""The quadrature has at least so many, since it adapts to the law and not to the polynomials that multiply it."""


class Modes(NamedTuple):
    """A in each cell's eigenvectors, scaled so that an arriving value feeds each by 1. The last axis is the cell."""

    rates: Array
    """The eigenvalues."""
    into: Array
    """The matrices that take coefficients to modes."""
    back: Array
    """Their inverses."""
    trace: Array
    """What each mode gives the next cell."""


class GaussPoints(NamedTuple):
    """In each cell, as many ages as it has terms. Masses at them can have the moments of any density."""

    ages: Array
    """Shaped (point, cell)."""
    masses: Array
    """The matrices that take coefficients to masses, shaped (point, term, cell)."""


class _Nodes(NamedTuple):
    """A quadrature rule over a clock's ages."""

    ages: Array
    surviving: Array
    """The weights for integrals against S^θ."""
    firing: Array
    """The weights for integrals against S^θ·h."""

    def between(self, low: float, high: float) -> "_Nodes":
        """Return the rule for one cell."""
        is_inside = (self.ages > low) & (self.ages < high)
        return _Nodes(self.ages[is_inside], self.surviving[is_inside], self.firing[is_inside])


class _Cell(NamedTuple):
    """The vectors and matrices of one cell, in its orthonormal basis φ."""

    matrix: Array
    """A."""
    inflow: Array
    """S(l) φ(l), at the left end."""
    trace: Array
    """φ at the right end."""
    mass: Array
    """∫ S φ."""
    firing: Array
    """∫ f φ."""
    hazard: Array
    """H."""
    age: Array
    """∫ S a φφᵀ."""
    basis: Array
    """Each column is one φ, in Legendre's polynomials."""


class Axis:
    """A clock on one mesh. Vectors are shaped (term, cell), and matrices (term, term, cell).

    The products of `mass` and `firing` with the coefficients give the probability and the rate of firing. `hazard` is
    H, and `start` holds the coefficients of a clock that starts afresh.
    """

    def __init__(self, clock: Clock, resolution: Resolution) -> None:
        edges = clock.edges(resolution)
        self._clock = clock
        self._edges = edges
        self.theta = clock.theta
        self.terms = resolution.terms
        self.cells = len(edges) - 1

        # Far in a law's tail its hazard overflows. `_cell` refuses a mesh that reaches there.
        with np.errstate(over="ignore", invalid="ignore"):
            nodes = _quadrature(clock, edges, more_cuts=np.zeros(0))
            weights = _weights_at(clock, edges)
        cells = [
            _cell(nodes.between(low, high), low, high, weight_at_left, self.terms)
            for (low, high), weight_at_left in zip(pairwise(edges), weights[:-1], strict=True)
        ]
        self._matrix = np.stack([cell.matrix for cell in cells], axis=-1)
        self._inflow = np.stack([cell.inflow for cell in cells], axis=-1)
        self._trace = np.stack([cell.trace for cell in cells], axis=-1)
        self.mass = np.stack([cell.mass for cell in cells], axis=-1)
        self.firing = np.stack([cell.firing for cell in cells], axis=-1)
        self.hazard = np.stack([cell.hazard for cell in cells], axis=-1)
        self._age = np.stack([cell.age for cell in cells])
        self._basis = np.stack([cell.basis for cell in cells])

        self.start = np.zeros_like(self.mass)
        self.start[:, 0] = cells[0].inflow
        # What reaches the end fires there: all of it, for a deterministic clock.
        self._firing_at_end = weights[-1] * cells[-1].trace if clock.theta else np.zeros(self.terms)
        self.firing[:, -1] += self._firing_at_end
        self._known_modes: dict[float, Modes] = {}
        self._known_shrinkings: dict[tuple[float, bool], Array] = {}

    def modes(self, taken_out: float = 0.0) -> Modes:
        """Return the modes of A − taken_out · H, where that share of the firings leaves as minimal repairs."""
        if taken_out not in self._known_modes:
            self._known_modes[taken_out] = self._modes_of(self._matrix - taken_out * self.hazard)
        return self._known_modes[taken_out]

    def transform(self, s: complex) -> complex:
        """Return E[exp(−sX)], as this system has it for a clock that is renewed at every firing."""
        modes = self.modes()
        arriving = 1 + 0j
        fired = 0j
        for cell in range(self.cells):
            in_modes = arriving / (s - modes.rates[:, cell])
            fired += complex(self.firing[:, cell] @ modes.back[..., cell] @ in_modes)
            arriving = complex(modes.trace[:, cell] @ in_modes)
        return fired

    def generator(self) -> Array:
        """Return the whole matrix of a running clock, shaped (term, cell, term, cell), with every firing taken out."""
        whole = np.zeros((self.terms, self.cells, self.terms, self.cells))
        for cell in range(self.cells):
            whole[:, cell, :, cell] = self._matrix[..., cell] - (1 - self.theta) * self.hazard[..., cell]
            if cell:
                whole[:, cell, :, cell - 1] = np.outer(self._inflow[:, cell], self._trace[:, cell - 1])
        return whole

    def basis_at(self, ages: Array) -> tuple[Array, Array]:
        """Return the cell of each age, and the values there of that cell's φ, shaped (age, term)."""
        cells = np.searchsorted(self._edges[1:-1], ages)
        low = self._edges[cells]
        width = self._edges[cells + 1] - low
        polynomials = legendre.legvander(2 * (ages - low) / width - 1, self.terms - 1)
        return cells, np.einsum("ak,akj->aj", polynomials, self._basis[cells])

    @cached_property
    def gauss(self) -> GaussPoints:
        """The points of Gauss's rule for the weight S^θ, by the eigenvalues of ∫ S a φφᵀ (Golub and Welsch)."""
        ages, vectors = np.linalg.eigh(self._age)
        shares = np.einsum("ic,cip->pc", self.mass, vectors)
        return GaussPoints(ages.T, np.einsum("pc,cip->pic", shares, vectors))

    def shrinking(self, factor: float, is_firing: bool) -> Array:
        """Return the map, shaped (term, cell, term, cell), that multiplies every age by a factor.

        If the clock `is_firing`, it takes the density to the flow of firings, at the ages that they leave.
        """
        if (factor, is_firing) not in self._known_shrinkings:
            self._known_shrinkings[factor, is_firing] = self._shrinking(factor, is_firing)
        return self._known_shrinkings[factor, is_firing]

    def _shrinking(self, factor: float, is_firing: bool) -> Array:
        """Work out ∫ S(a) φᵢ(a) φⱼ(Qa) da, or the same with the hazard, by a rule that is cut where Qa changes cell."""
        crossings = self._edges / factor if factor else self._edges
        with np.errstate(over="ignore", invalid="ignore"):
            nodes = _quadrature(self._clock, self._edges, crossings)
        weights = nodes.firing if is_firing else nodes.surviving
        old_cells, old_values = self.basis_at(nodes.ages)
        new_cells, new_values = self.basis_at(factor * nodes.ages)

        by_cells = np.zeros((self.cells, self.cells, self.terms, self.terms))
        products = (weights[:, None] * new_values)[:, :, None] * old_values[:, None, :]
        np.add.at(by_cells, (new_cells, old_cells), products)
        matrix = by_cells.transpose(2, 0, 3, 1)
        if is_firing:
            # What reaches the end fires there.
            last_cells, last_values = self.basis_at(factor * self._edges[-1:])
            matrix[:, last_cells[0], :, -1] += np.outer(last_values[0], self._firing_at_end)
        return matrix

    def _modes_of(self, matrices: Array) -> Modes:
        """Diagonalise each cell's matrix. numpy wants the cell as the first axis."""
        rates, vectors = np.linalg.eig(np.moveaxis(matrices, -1, 0))
        inflow_in_modes = np.linalg.solve(vectors, self._inflow.T[..., None])
        vectors = vectors * inflow_in_modes.swapaxes(1, 2)
        return Modes(
            rates=rates.T,
            into=np.moveaxis(np.linalg.inv(vectors), 0, -1),
            back=np.moveaxis(vectors, 0, -1),
            trace=np.einsum("ic,cij->jc", self._trace, vectors),
        )


def _cell(nodes: _Nodes, low: float, high: float, weight_at_left: float, terms: int) -> _Cell:
    """Make a cell's basis orthonormal, starting from Legendre's polynomials, and work out its integrals."""
    if not np.isfinite(nodes.firing).all() or np.count_nonzero(nodes.surviving) < terms:
        raise TooLarge("a clock under minimal repair gets too far into the tail of its law")
    width = high - low
    polynomials = legendre.legvander(2 * (nodes.ages - low) / width - 1, terms - 1)
    triangle = np.linalg.qr(np.sqrt(nodes.surviving)[:, None] * polynomials, "r")
    to_basis = np.linalg.inv(triangle)

    values = polynomials @ to_basis
    slopes = polynomials[:, :-1] @ legendre.legder(to_basis) * 2 / width
    left, right = legendre.legvander(np.array([-1.0, 1.0]), terms - 1) @ to_basis
    return _Cell(
        matrix=-(values.T * nodes.surviving) @ slopes - weight_at_left * np.outer(left, left),
        inflow=weight_at_left * left,
        trace=right,
        mass=nodes.surviving @ values,
        firing=nodes.firing @ values,
        hazard=(values.T * nodes.firing) @ values,
        age=(values.T * nodes.surviving * nodes.ages) @ values,
        basis=to_basis,
    )


def _weights_at(clock: Clock, edges: Array) -> Array:
    """Return S^θ at the edges. For a deterministic clock it is 1 up to and including the last."""
    if not clock.law.has_density:
        return np.ones(len(edges))
    weights = np.exp(-clock.theta * clock.law.cumulative_hazard(edges))
    weights[0] = 1
    return np.asarray(weights)


def _quadrature(clock: Clock, edges: Array, more_cuts: Array) -> _Nodes:
    """Return a rule that is adapted to the law, and none of whose panels crosses an edge or one of more cuts."""

    def integrals(mesh: Mesh) -> Array:
        """Return each panel's share of both densities."""
        return panel_sums(np.nan_to_num(_densities(clock, mesh), posinf=0), mesh)

    cuts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(_PANELS_IN_A_CELL) / _PANELS_IN_A_CELL
    mesh = law_mesh([clock.law], edges[-1], _PANELS_IN_A_CELL / edges[1]).cut_at(np.append(cuts, more_cuts))
    mesh = integrate(integrals, mesh).mesh
    weights = _densities(clock, mesh) * (mesh.widths[:, None] * WEIGHTS)[..., None]
    return _Nodes(mesh.times.ravel(), weights[..., 0].ravel(), weights[..., 1].ravel())


def _densities(clock: Clock, mesh: Mesh) -> Array:
    """Return S^θ and S^θ·h at the nodes of a mesh, stacked along a last axis."""
    law = clock.law
    with np.errstate(all="ignore"):
        if clock.theta == 1:
            surviving = np.maximum(law.sf(mesh.times), 0.0)
            firing = panel_density(law, mesh)
        else:
            surviving = np.exp(-clock.theta * law.cumulative_hazard(mesh.times))
            firing = surviving * law.hazard(mesh.times)
    return np.stack([surviving, firing], axis=-1)
