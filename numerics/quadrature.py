"""Adaptive Gauss–Legendre quadrature over the time axis, accurate relative to each integral however small.

Panels come from halving and doubling, so they share few widths. The solvers rely on that to reuse matrix
exponentials. All weights are positive, so a positive integrand never suffers cancellation.
"""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from regenpoint.numerics.arrays import Array

ORDER = 20
"""The nodes in a panel."""

_ROOTS, _WEIGHTS_OF_ROOTS = legendre.leggauss(ORDER)
NODES: Array = (_ROOTS + 1) / 2
"""The nodes of the panel (0, 1)."""
WEIGHTS: Array = _WEIGHTS_OF_ROOTS / 2

_INVERSE_SQUARED_NORMS = 2 * np.arange(ORDER) + 1
TO_LEGENDRE: Array = (legendre.legvander(_ROOTS, ORDER - 1) * WEIGHTS[:, None] * _INVERSE_SQUARED_NORMS).T
"""Row k turns values at the nodes into the coefficient of the k-th Legendre polynomial."""

RULES = np.vstack([WEIGHTS, TO_LEGENDRE[-2:]])
"""The integral, then the last two coefficients, whose size bounds the error of interpolating on the panel."""

TOLERANCE = 5e-11
"""The error allowed to one panel, relative to the whole integral: a twentieth of what long-run results promise."""
NARROWEST = 1e-250
"""No panel is split below this width, which leaves room for its nodes and their products above underflow."""
FARTHEST = 2.0**200
"""How far an endless axis is followed. What comes later is extrapolated."""

_NARROWEST_RELATIVE = 2e-13  # Of the start of a panel: about a thousand floats, so that its nodes stay apart.
_FINEST_AFTER_BREAK = 1e-12  # Likewise, for the first panel after a break.
_GRADING_AT_ZERO = 1024  # A rough panel at zero is cut down by this factor at once.
_NEGLIGIBLE = 1e-285  # A smaller integral is not resolved, since its panels' errors would underflow.
_LOST_IN_ROUNDING = 1e-17  # The share of an integral that a panel can add without changing it.
_SLOWEST_DECAY = 1 - 1e-12  # A tail that falls by less with each doubling of time counts as divergent.

# Work limits, in new panels. A finite axis is allowed more, since it may hold many steps or peaks.
_MOST_PANELS_IF_ENDLESS = 3000
_MOST_PANELS_IF_FINITE = 30_000
_MOST_DOUBLINGS_AT_ONCE = 100

# Where the last three doublings start, as shares of `reach` back from the end.
_LAST_DOUBLINGS = np.array([7, 6, 4]) / 8


class Mesh(NamedTuple):
    """Adjacent panels in order. `reach` is 0, or the width of the next panel where the axis goes on for ever."""

    starts: Array
    widths: Array
    reach: float = 0.0

    @property
    def times(self) -> Array:
        """The nodes, shaped (panel, node)."""
        return np.asarray(self.starts[:, None] + self.widths[:, None] * NODES)

    @property
    def end(self) -> float:
        """The end of the last panel."""
        return float(self.starts[-1] + self.widths[-1])

    @property
    def divisible(self) -> Array:
        """For each panel, whether it is wide enough to be halved."""
        return np.asarray(self.widths > np.maximum(NARROWEST, self.starts * _NARROWEST_RELATIVE))

    def split(self, chosen: Array) -> "Mesh":
        """Halve the chosen panels. One at zero, where densities may be unbounded, is halved many times over."""
        pieces = np.where(chosen, 2, 1)
        starts = np.repeat(self.starts, pieces)
        widths = np.repeat(self.widths / pieces, pieces)
        second_halves = np.cumsum(pieces)[chosen] - 1
        starts[second_halves] += widths[second_halves]

        if chosen[0] and starts[0] == 0:
            first_starts, first_widths = graded(widths[0], widths[0] / _GRADING_AT_ZERO)
            starts = np.concatenate([first_starts, starts[1:]])
            widths = np.concatenate([first_widths, widths[1:]])
        return Mesh(starts, widths, self.reach)

    def cut_at(self, times: Array) -> "Mesh":
        """Add edges at these times. The widths then differ from panel to panel."""
        old_edges = np.append(self.starts, self.end)
        edges = np.union1d(old_edges, times[times < self.end])
        return Mesh(edges[:-1], np.diff(edges), self.reach)

    def last_doublings(self, parts: Array) -> Array:
        """Sum values by panel over each of the last three doublings of time, however those have been split."""
        middles = self.starts + self.widths / 2
        first_panels = np.searchsorted(middles, self.end - self.reach * _LAST_DOUBLINGS)
        return np.asarray(np.add.reduceat(parts, first_panels))

    def extended(self, panels: int) -> "Mesh":
        """Follow an endless axis for some more panels, each twice as wide as the one before."""
        widths = self.reach * 2.0 ** np.arange(panels)
        starts = self.end + (widths - self.reach)
        return Mesh(np.append(self.starts, starts), np.append(self.widths, widths), 2 * widths[-1])


def graded(length: float, finest: float) -> tuple[Array, Array]:
    """Return the offsets and widths of panels that fill a length, doubling from `finest` or less.

    >>> [part.tolist() for part in graded(8, 1.5)]
    [[0.0, 1.0, 2.0, 4.0], [1.0, 1.0, 2.0, 4.0]]
    """
    halvings = 0
    if finest < length:
        doublings = math.log2(length) - math.log2(max(finest, NARROWEST))
        halvings = max(0, math.ceil(doublings))
    inner_edges = length * 2.0 ** np.arange(-halvings, 0)
    first_width = length * 2.0**-halvings
    return np.append(0.0, inner_edges), np.append(first_width, inner_edges)


def graded_mesh(breaks: Iterable[float], end: float, finest: float, farthest: float = 1.0) -> Mesh:
    """Return panels over (0, end) that double in width from `finest`, after zero and after each break.

    Where `end` is infinite, they go past `farthest`.
    """
    edges = [0.0, *sorted({time for time in breaks if 0 < time < end})]
    lengths = [high - low for low, high in pairwise(edges)]
    if math.isfinite(end):
        reach = 0.0
        lengths.append(end - edges[-1])
    else:
        reach = 2.0 ** math.ceil(math.log2(max(farthest, edges[-1], finest)))
        lengths.append(reach)

    starts = []
    widths = []
    for edge, length in zip(edges, lengths, strict=True):
        offsets, piece_widths = graded(length, max(finest, edge * _FINEST_AFTER_BREAK))
        starts.append(edge + offsets)
        widths.append(piece_widths)
    return Mesh(np.concatenate(starts), np.concatenate(widths), reach)


def panel_sums(values: Array, mesh: Mesh) -> Array:
    """Apply RULES to values shaped (panel, node, integrand), which gives an array shaped (panel, rule, integrand)."""
    return np.asarray(RULES @ values * mesh.widths[:, None, None])


class Integral(NamedTuple):
    """The integrals, the largest of their estimated relative errors, and the mesh that gave them."""

    value: Array
    error: float
    mesh: Mesh


class _Panels:
    """What one mesh makes of the integrals."""

    def __init__(self, mesh: Mesh, sums: Array) -> None:
        self.mesh = mesh
        self._parts = sums[:, 0]
        self._sizes = np.abs(self._parts).sum(axis=0) + _NEGLIGIBLE
        last_coefficients = np.abs(sums[:, 1]) + np.abs(sums[:, 2])
        self._errors = (last_coefficients / self._sizes).max(axis=1)
        self._is_rough = (self._errors > TOLERANCE) & mesh.divisible
        last_panel_counts = (np.abs(self._parts[-1]) > _LOST_IN_ROUNDING * self._sizes).any()
        self._has_tail = bool(mesh.reach and last_panel_counts)

    def better_mesh(self) -> Mesh | None:
        """Return a mesh that is finer where it must be, and longer if it must be; None if there is no such mesh."""
        can_extend = self._has_tail and self.mesh.reach < FARTHEST
        if not can_extend and not self._is_rough.any():
            return None
        mesh = self.mesh.split(self._is_rough)
        if can_extend:
            # Growing by a quarter each time takes few rounds, and wastes few panels.
            mesh = mesh.extended(2 + min(len(self._parts) // 4, _MOST_DOUBLINGS_AT_ONCE))
        return mesh

    def integral(self) -> Integral:
        """Add up the panels and any tail. The error is that of the tail and of the panels that are still rough."""
        value = self._parts.sum(axis=0)
        error = float(self._errors[self._errors > TOLERANCE].sum())
        if not self._has_tail:
            return Integral(value, error, self.mesh)
        tail, tail_error = _power_tail(self.mesh.last_doublings(self._parts), self._sizes)
        return Integral(value + tail, error + tail_error, self.mesh)


def integrate(sums: Callable[[Mesh], Array], mesh: Mesh) -> Integral:
    """Refine the mesh until every integral is resolved. A divergent integral is infinite.

    `sums` gives an array shaped (panel, rule, integrand), as `panel_sums` does.
    """
    new_panels = _MOST_PANELS_IF_ENDLESS if mesh.reach else _MOST_PANELS_IF_FINITE
    most_panels = 2 * len(mesh.starts) + new_panels
    while True:
        panels = _Panels(mesh, sums(mesh))
        better_mesh = panels.better_mesh()
        if better_mesh is None or len(mesh.starts) > most_panels:
            return panels.integral()
        mesh = better_mesh


def _power_tail(doublings: Array, sizes: Array) -> tuple[Array, float]:
    """Sum what follows the last three doublings as a geometric series, as it is if the integrand is a power of time.

    Returns the sums, and their largest relative error: how far the two ratios of those doublings disagree on them.
    """
    last = doublings[-1]
    with np.errstate(all="ignore"):
        ratios = doublings[1:] / doublings[:-1]
        tails = np.where(ratios < _SLOWEST_DECAY, last * ratios / (1 - ratios), np.inf)
        tails[:, np.abs(last) <= _LOST_IN_ROUNDING * sizes] = 0
        by_earlier_ratio, by_later_ratio = tails
        disagreement = np.abs(by_later_ratio - by_earlier_ratio) / (sizes + np.abs(by_later_ratio))
    return by_later_ratio, float(np.nan_to_num(disagreement).max())
