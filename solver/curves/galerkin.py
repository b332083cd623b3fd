"""The renewal equations of renewal.py on one uniform grid, by the discontinuous Galerkin method.

Time is cut into cells of the width h. In the cell n, Y is Σₐ yₙₐ φₐ(t/h − n) with the orthonormal Legendre polynomials
φₐ on (0, 1), and it is free to jump at the edges. Asking the equation to hold against every φₐ in every cell gives

    yₙ = gₙ + Σₘ Kₘ yₙ₋ₘ,    Kₘ = ∫ cell m: within(x) K(du) + ∫ cell m − 1: beyond(x) K(du),

where gₙ is the projection of L, and x is the age u's place in its cell. cells.py has the two matrices. They are
polynomials in x, so only moments of K and L over the cells enter. Those are integrated adaptively, which is why fast
rates and unbounded densities do not limit h: only Y must be smooth on that scale. The error then falls as h⁵.

The *moments* of a measure over a cell are its integrals of the φ_d(x), and after them those of the x·φ_d(x). The second
set follows from the first, but not to full relative accuracy where the mass lies close to x = 0.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import NODES, ORDER, WEIGHTS, Mesh, graded
from regenpoint.solver.curves.cells import DEGREES, MOMENTS, Polynomials, basis, delays
from regenpoint.solver.curves.marching import Link, Recurrence
from regenpoint.solver.curves.renewal import MOST_SAMPLES, SAME_TIME, PeriodGroup, RenewalSystem, span_too_large
from regenpoint.solver.regenerative.periods import Period

_MEAN_STAYS_IN_A_PANEL = 4
"""The first panel after a break spans this many mean stays at the fastest rate, which it integrates to rounding."""
_NO_RATE = 1e-300
"""Stands in for the fastest rate of a period that has none."""
_SAME_WIDTH = 1e-10
"""A panel that is a cell to this share gets exactly its width, so that all of them share one matrix exponential."""


class Discretised(NamedTuple):
    """The equations on one grid."""

    recurrence: Recurrence
    """It has the Kₘ."""
    given: Array
    """The gₙ, shaped (cell, node, degree, reward)."""


class _FirstPeriod(NamedTuple):
    """The period that starts in one node."""

    node: int
    slots: Array
    moments: Array
    """Those of each slot's measure over the cells that the period reaches, shaped (cell, moment, slot)."""
    targets: Array
    """The nodes that its slots feed."""
    feeds: Array
    """What each slot adds to the kernel into each of those, shaped (slot, target)."""


def solve_on_grid(system: RenewalSystem, width: float, span: float) -> Polynomials:
    """Solve the equations from 0 to just past the span, on cells of a width."""
    cells = math.floor(span / width * (1 + 2 * SAME_TIME)) + 1
    recurrence, given = discretised(system, width, cells)
    return Polynomials(width, recurrence.solve(given))


def discretised(system: RenewalSystem, width: float, cells: int) -> Discretised:
    """Return the equations on some cells of a width.

    Where a cell spans a million million periods, 1 − ΣⱼK₀ᵢⱼ is of the order 1e-12 and cannot be had by subtraction.
    Integrating by parts gives it from the period's survival S instead, as the *leak* −∫₀¹ within′(x) S(hx) dx.
    """
    given = np.zeros((cells, system.node_count, DEGREES, len(system.rewards)))
    leaks = np.empty((system.node_count, DEGREES, DEGREES))
    links = []
    size = 0
    for node, slots, moments, targets, feeds in _first_periods(system, width, cells):
        given[:, node] = _projected(moments @ system.earnings[slots], system.is_cumulative, width, cells)
        survival = moments[0, :MOMENTS] @ system.is_survival[slots]
        leaks[node] = -np.tensordot(survival, delays().slope, 1) / width

        is_entered = (moments[:, 0] @ feeds).any(axis=0)
        size += len(moments) * int(is_entered.sum()) * DEGREES**2
        if size > MOST_SAMPLES:
            raise span_too_large()
        kernels = _kernels(moments @ feeds[:, is_entered])
        for target, kernel in zip(targets[is_entered].tolist(), kernels, strict=True):
            links.append(Link(node, target, kernel[:cells]))
    return Discretised(Recurrence(links, leaks), given)


def _first_periods(system: RenewalSystem, width: float, cells: int) -> Iterator[_FirstPeriod]:
    """Yield the period of each node."""
    for group, mesh in zip(system.groups, system.meshes, strict=True):
        moments = _moments(group, width, cells, mesh.end)
        for row, slots in enumerate(group.slots):
            kernels = system.kernels[slots]
            targets = np.unique(kernels.indices)
            feeds = kernels[:, targets].toarray()
            for entry, node in enumerate(group.nodes[row].tolist()):
                yield _FirstPeriod(node, slots, moments[:, :, row, entry], targets, feeds)


def _kernels(moments: Array) -> Array:
    """Return the Kₘ shaped (target, m, degree, degree), from the moments of K shaped (cell, moment, target)."""
    by_target = moments.transpose(2, 0, 1)
    kernels = np.zeros((len(by_target), len(moments) + 1, DEGREES, DEGREES))
    kernels[:, :-1] = np.tensordot(by_target[..., :MOMENTS], delays().within, 1)
    kernels[:, 1:] += np.tensordot(by_target[..., MOMENTS:], delays().beyond, 1)
    return kernels


def _projected(moments: Array, is_cumulative: Array, width: float, cells: int) -> Array:
    """Return L on each cell, shaped (cell, degree, reward), from the moments of what a period earns at each age.

    A total is the convolution of its density with 1, which is φ₀ in every cell.
    """
    reached = len(moments)
    projected = np.zeros((cells, DEGREES, len(is_cumulative)))
    projected[:reached, :, ~is_cumulative] = moments[:, :DEGREES, ~is_cumulative] / width
    if is_cumulative.any():
        gains = np.zeros((cells + 1, DEGREES, is_cumulative.sum()))
        gains[:reached] = delays().within[..., 0].T @ moments[:, :MOMENTS, is_cumulative]
        gains[1 : reached + 1] += delays().beyond[..., 0].T @ moments[:, MOMENTS:, is_cumulative]
        projected[..., is_cumulative] = np.cumsum(gains[:cells], axis=0)
    return projected


def _moments(group: PeriodGroup, width: float, cells: int, end: float) -> Array:
    """Return the moments of each slot's measure up to the age `end`, shaped (cell, moment, row, entry, slot)."""
    mesh = group.resolved(_mesh(group.period, width, min(end, cells * width)))
    density, atoms = group.period.sample(mesh)
    middles = mesh.starts + mesh.widths / 2
    cell_of_panel = np.minimum(middles // width, cells - 1).astype(int)
    places = (mesh.starts / width - cell_of_panel)[:, None] + mesh.widths[:, None] / width * NODES
    rules = _moment_weights(places) * (mesh.widths[:, None] * WEIGHTS)[..., None]
    by_panel = rules.swapaxes(1, 2) @ density.reshape(len(middles), ORDER, -1)

    # An atom at the very end of the mesh may belong to one more cell.
    reached = cell_of_panel[-1] + 1
    moments = np.zeros((min(reached + 1, cells), *by_panel.shape[1:]))
    first_panels = np.flatnonzero(np.diff(cell_of_panel, prepend=-1))
    moments[:reached] = np.add.reduceat(by_panel, first_panels)

    for age, mass in atoms:
        cell = int(age / width * (1 + SAME_TIME))
        place = age / width - cell
        if place <= SAME_TIME * cell:
            place = 0.0
        if cell < len(moments):
            moments[cell] += np.outer(_moment_weights(np.array(place)), mass)
    return moments.reshape(*moments.shape[:2], *density.shape[2:])


def _moment_weights(places: Array) -> Array:
    """Return the φ_d(x) and then the x·φ_d(x), along a new last axis."""
    polynomials = basis(places, MOMENTS)
    return np.concatenate([polynomials, polynomials[..., :-1] * places[..., None]], axis=-1)


def _mesh(period: Period, width: float, end: float) -> Mesh:
    """Return panels that straddle neither a break nor an edge of a cell, and that are graded after each break."""
    breaks = np.unique([0.0, *(age for age in period.breaks if age < end * (1 - SAME_TIME))])
    edges = _edges(breaks, width, end)
    lengths = np.diff(edges)
    lengths[np.isclose(lengths, width, rtol=_SAME_WIDTH, atol=0)] = width

    after_breaks = np.searchsorted(edges, breaks)
    starts = [np.delete(edges[:-1], after_breaks)]
    widths = [np.delete(lengths, after_breaks)]
    finest = _MEAN_STAYS_IN_A_PANEL / (period.fastest + _NO_RATE)
    for panel in after_breaks:
        offsets, graded_widths = graded(lengths[panel], max(finest, edges[panel] * SAME_TIME))
        starts.append(edges[panel] + offsets)
        widths.append(graded_widths)

    all_starts = np.concatenate(starts)
    order = np.argsort(all_starts, kind="stable")
    return Mesh(all_starts[order], np.concatenate(widths)[order])


def _edges(breaks: Array, width: float, end: float) -> Array:
    """Return the breaks, the edges of the cells and the end, in order. A break replaces an edge at the same instant."""
    grid = np.arange(math.ceil(end / width * (1 - SAME_TIME))) * width
    nearest = np.round(breaks / width).astype(int)
    is_on_grid = (np.abs(nearest * width - breaks) <= SAME_TIME * breaks) & (nearest < len(grid))
    return np.sort(np.concatenate([np.delete(grid, nearest[is_on_grid]), breaks, [end]]))
