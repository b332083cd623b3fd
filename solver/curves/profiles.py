"""What a period has earned by each age, for fixed.py. With the final states that the period falls into, that is

    L(a) = f₀(a) + ∫₀ᵃ f₁(u) du + ∫₀ᵃ (a − u) f₂(u) du.

A probability has f₀ from its states and f₁ from the flow into its final states; a total has them as f₁ and f₂. The f
are interpolated on panels. At the distance d past the start of a panel,

    L = (L without f₀, at the start) + d · (its slope from f₂ there) + m₀ + d·m₁ + d²·m₂,

where m₀ is f₀, and m₁ and m₂ are the means over that distance of f₁ and of (1 − u/d)·f₂. With the powers of d taken
out, a value just past the start keeps its digits.
"""

import numpy as np
from numpy.polynomial import legendre

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import NODES, ORDER, TO_LEGENDRE, WEIGHTS, Mesh
from regenpoint.solver.curves.renewal import PeriodGroup, RenewalSystem
from regenpoint.solver.regenerative.periods import Atom
from regenpoint.solver.windows import Estimates

_SERIES_ROUNDING = 1e-15
"""The error of a series' value, as a share of the largest value on its panel."""
_ON_THE_EDGE = 1 + 1e-14
"""An age that rounding has put just before the edge of a panel belongs after it."""

_FALLING_WEIGHTS = WEIGHTS * (1 - NODES)
_AT_SHARES_OF_NODES = legendre.legvander(2 * NODES[:, None] * NODES - 1, ORDER - 1)
_TO_MEANS = np.array(
    [
        np.eye(ORDER),
        TO_LEGENDRE @ (WEIGHTS @ _AT_SHARES_OF_NODES),
        TO_LEGENDRE @ (_FALLING_WEIGHTS @ _AT_SHARES_OF_NODES),
    ]
)
"""These turn the Legendre series of f₀, f₁ and f₂ into those of m₀, m₁ and m₂. Gauss quadrature is exact for that."""


class Profile:
    """L for each node of a group of periods, as a function of the age. The last axes are always (node, reward)."""

    def __init__(self, system: RenewalSystem, group: PeriodGroup, mesh: Mesh) -> None:
        self.mesh = mesh
        self._at_start = system.at_start()[group.nodes.ravel()]
        self._feeds = _feeds(system, group)

        density, atoms = group.period.sample(mesh)
        values = np.einsum("pqbes,fbsr->fpqber", density, self._feeds).reshape(3, -1, ORDER, *self._at_start.shape)
        series = np.einsum("kq,fpqnr->fpknr", TO_LEGENDRE, values)
        self._means = np.einsum("fjk,fpknr->pfjnr", _TO_MEANS, series)
        self._errors = np.abs(series[:, :, -2:]).sum(axis=2) + _SERIES_ROUNDING * np.abs(values).max(axis=2)

        self.earned, self.speed = self._at_edges(values, atoms)
        """At each edge, after any atom there: the two integrals together, and their slope from f₂."""

    def panels_of(self, ages: Array) -> Array:
        """Return the panel in which each age lies."""
        return np.searchsorted(self.mesh.starts, ages * _ON_THE_EDGE, "right") - 1

    def at(self, ages: Array) -> Estimates:
        """Return L and its error, each shaped (age, node, reward)."""
        values = np.empty((len(ages), *self._at_start.shape))
        errors = np.empty_like(values)
        panels = self.panels_of(ages)
        distances = np.maximum(ages - self.mesh.starts[panels], 0)

        for panel in np.unique(panels):
            rows = np.flatnonzero(panels == panel)
            powers = distances[rows, None] ** np.arange(3)
            basis = legendre.legvander(2 * distances[rows] / self.mesh.widths[panel] - 1, ORDER - 1)
            within = np.tensordot(powers[:, :, None] * basis[:, None, :], self._means[panel], 2)
            values[rows] = within + (self.earned[panel] + distances[rows, None, None] * self.speed[panel])
            errors[rows] = np.tensordot(powers, self._errors[:, panel], 1)

        values[ages == 0] = self._at_start
        errors[ages == 0] = 0
        return Estimates(values, errors)

    def _at_edges(self, values: Array, atoms: list[Atom]) -> tuple[Array, Array]:
        """Return `earned` and `speed`, from the values of the f at the nodes of the panels and from the atoms."""
        edges = np.append(self.mesh.starts, self.mesh.end)
        widths = self.mesh.widths[:, None, None]
        gains = np.zeros((len(edges), *self._at_start.shape))
        speed_gains = np.zeros_like(gains)
        gains[1:] = widths * np.tensordot(WEIGHTS, values[1], (0, 1))
        gains[1:] += widths**2 * np.tensordot(_FALLING_WEIGHTS, values[2], (0, 1))
        speed_gains[1:] = widths * np.tensordot(WEIGHTS, values[2], (0, 1))

        for age, mass in atoms:
            edge = np.abs(edges - age).argmin()
            _, of_first, of_second = np.einsum("bes,fbsr->fber", mass, self._feeds).reshape(3, *self._at_start.shape)
            gains[edge] += of_first
            speed_gains[edge] += of_second

        speed = np.cumsum(speed_gains, axis=0)
        gains[1:] += widths * speed[:-1]
        return np.cumsum(gains, axis=0), speed


def _feeds(system: RenewalSystem, group: PeriodGroup) -> Array:
    """Return what each slot of a group adds to f₀, f₁ and f₂, shaped (f, row, slot, reward)."""
    own = system.earnings
    of_final_nodes = np.where(system.is_final[:, None], own[system.states], 0)
    onward = system.kernels @ of_final_nodes

    nothing = np.zeros_like(own[group.slots])
    of_a_chance = np.stack([own[group.slots], onward[group.slots], nothing])
    of_a_total = np.stack([nothing, own[group.slots], onward[group.slots]])
    return np.where(system.is_cumulative, of_a_total, of_a_chance)
