"""Matrix exponentials at the quadrature nodes of panels, by scaling and squaring without subtraction.

For Λu ≤ 1/2, with Λ the largest total rate, exp(Qu) = Σₖ Poisson(k; Λu) (1 + Q/Λ)ᵏ has positive terms only. Longer
times come from squaring, which adds positive numbers too, so every entry is accurate relative to itself.
"""

import math
from collections import deque
from collections.abc import Container
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import NODES, ORDER, TO_LEGENDRE, WEIGHTS, Mesh

STOPS = np.append(NODES, 1.0)
"""The nodes of a panel, and then its end, as shares of its width."""

_SHORT = 0.5  # The largest Λu for which the series is summed.

# An entry's first term comes with the length of the shortest path to it, and the later ones fall like 0.5ᵏ/k!.
_LONGEST_PATH = 80  # The chance of more jumps within a short time is below 1e-140.
_FURTHER_TERMS = 16  # 0.5¹⁶/16! is 7e-19.

_NEARLY_SUBNORMAL = 1e-305  # Smaller entries are dropped, since arithmetic on subnormal numbers is slow.

# A sweep meets the same rates under one law after another, so small results are remembered. Sizes count floats.
_REMEMBERED_PROPAGATORS = 4
_LARGEST_REMEMBERED_RATES = 5000
_REMEMBERED_MARCHES = 3
_LARGEST_REMEMBERED_MARCH = 2e6


def poisson_terms(means: Array, count: int) -> Array:
    """Return the first Poisson probabilities along a new last axis, for means of order one."""
    ratios = means[..., None] / np.maximum(1, np.arange(count))
    ratios[..., 0] = np.exp(-means)
    return np.cumprod(ratios, axis=-1)


def squared(matrices: Array) -> Array:
    """Square stochastic matrices. Restoring the row sums keeps rounding errors from doubling each time."""
    product = matrices @ matrices
    product[product < _NEARLY_SUBNORMAL] = 0
    row_sums = product @ np.ones(product.shape[-1])
    return np.asarray(product / row_sums[..., None])


class March(NamedTuple):
    """The rows of exp(Qu) for some states, over a mesh."""

    at_nodes: Array
    """Shaped (panel, node, set of values, from, to)."""
    at_edges: Array
    """Shaped (edge, set of values, from, to)."""


class _Response(NamedTuple):
    """What an inflow has built up at each stop x of a panel, in two forms, each shaped (stop, node, …)."""

    to_own_nodes: Array
    """For an inflow that is known at the nodes of the stretch from 0 to x. Two halves of this form can be joined."""
    to_panel_nodes: Array
    """For an inflow that is known at the nodes of the whole panel."""


class Propagator:
    """exp(Q·time) for generators Q given as rates shaped (set of values, from, to). The last state takes all exits."""

    def __init__(self, rates: Array) -> None:
        size = rates.shape[-1]
        total_rates = rates.sum(axis=-1)
        self.fastest = float(total_rates.max())

        uniform_rate = self.fastest or 1
        step = rates / uniform_rate
        diagonal = np.arange(size)
        step[:, diagonal, diagonal] = 1 - total_rates / uniform_rate
        powers = [np.broadcast_to(np.eye(size), rates.shape)]
        for _ in range(min(size, _LONGEST_PATH) + _FURTHER_TERMS):
            powers.append(powers[-1] @ step)
        self._powers = np.array(powers)

        self._tables: dict[float, Array] = {}
        self._responses: dict[float, _Response] = {}
        self._recent_marches: deque[tuple[bytes, March]] = deque(maxlen=_REMEMBERED_MARCHES)

    def table(self, width: float) -> Array:
        """Return the exponentials at a panel's STOPS, shaped (stop, set of values, from, to), less the last state."""
        for missing in self._missing_widths(width, self._tables):
            if self._is_short(missing):
                self._tables[missing] = self._series(missing * STOPS)
            else:
                self._tables[missing] = squared(self._tables[missing / 2])
        return self._tables[width][..., :-1, :-1]

    def march(self, entries: Array, mesh: Mesh) -> March:
        """Carry the rows for the entries over a mesh, panel by panel."""
        key = entries.tobytes() + mesh.widths.tobytes()
        for known_key, known_march in self._recent_marches:
            if known_key == key:
                return known_march

        start = self._powers[0][:, entries, :-1]
        at_nodes = np.empty((len(mesh.widths), ORDER, *start.shape))
        at_edges = np.empty((len(mesh.widths) + 1, *start.shape))
        at_edges[0] = start
        for panel, width in enumerate(mesh.widths.tolist()):
            at_stops = at_edges[panel] @ self.table(width)
            at_nodes[panel] = at_stops[:-1]
            at_edges[panel + 1] = at_stops[-1]

        march = March(at_nodes, at_edges)
        if at_nodes.size < _LARGEST_REMEMBERED_MARCH:
            self._recent_marches.appendleft((key, march))
        return march

    def response(self, width: float) -> Array:
        """Return ∫₀ˣ ℓ(u) exp(Q(x − u)) du for each stop x and each node's Lagrange polynomial ℓ of a panel.

        It turns an inflow known at the nodes into what has built up at the stops, however stiff Q is.
        """
        for missing in self._missing_widths(width, self._responses):
            own = self._short_response(missing) if self._is_short(missing) else self._doubled_response(missing / 2)
            self._responses[missing] = _Response(own, _recombined(_interpolations().from_panel, own))
        return self._responses[width].to_panel_nodes

    def _short_response(self, width: float) -> Array:
        """Integrate by Gauss's rule from 0 to each stop. Over a short panel, exp(Qu) is as smooth as a polynomial."""
        lengths = width * STOPS[:, None]
        from_node_to_stop = self._series(lengths * (1 - NODES))[..., :-1, :-1]
        return np.asarray(from_node_to_stop * (lengths * WEIGHTS)[..., None, None, None])

    def _doubled_response(self, half_width: float) -> Array:
        """Join two halves: what the first builds up is carried on through the second, which adds its own."""
        half = self._responses[half_width].to_own_nodes
        carried = half @ self.table(half_width)[:, None]
        interpolations = _interpolations()
        return np.asarray(
            _recombined(interpolations.first_half, carried) + _recombined(interpolations.second_half, half)
        )

    def _is_short(self, width: float) -> bool:
        """Tell whether the series serves for a panel of this width."""
        return width * self.fastest <= _SHORT

    def _missing_widths(self, width: float, known: Container[float]) -> list[float]:
        """Halve a width until it is known or short, and return the widths to compute, the narrowest first."""
        missing = []
        while width not in known:
            missing.append(width)
            if self._is_short(width):
                break
            width /= 2
        return missing[::-1]

    def _series(self, times: Array) -> Array:
        """Return the exponentials at short times."""
        weights = poisson_terms(times * self.fastest, len(self._powers))
        return np.tensordot(weights, self._powers, 1)


def propagator_for(rates: Array) -> Propagator:
    """Return the propagator of some rates; if they are few and were met lately, the same one again."""
    if rates.size > _LARGEST_REMEMBERED_RATES:
        return Propagator(rates)
    return _remembered(rates.tobytes(), rates.shape)


@lru_cache(maxsize=_REMEMBERED_PROPAGATORS)
def _remembered(data: bytes, shape: tuple[int, ...]) -> Propagator:
    """Make a propagator from rates in a form that can be a key."""
    return Propagator(np.frombuffer(data).reshape(shape))


def _recombined(interpolation: Array, response: Array) -> Array:
    """Turn a response to one set of nodes into that to another, from which the first are interpolated."""
    flat = response.reshape(len(STOPS), ORDER, math.prod(response.shape[2:]))
    return np.asarray((interpolation @ flat).reshape(response.shape))


class _Interpolations(NamedTuple):
    """The Lagrange polynomials of a stretch's nodes (rows), evaluated at the nodes of a part of it (columns)."""

    first_half: Array
    second_half: Array
    from_panel: Array
    """For each stop, with the part that ends there."""


@cache
def _interpolations() -> _Interpolations:
    """Return the interpolations, which depend only on the quadrature rule."""

    def lagrange_at(points: Array) -> Array:
        """Evaluate the polynomials at points between 0 and 1."""
        by_point = legendre.legvander(2 * points - 1, ORDER - 1) @ TO_LEGENDRE
        return np.swapaxes(by_point, -1, -2)

    return _Interpolations(lagrange_at(NODES / 2), lagrange_at((1 + NODES) / 2), lagrange_at(STOPS[:, None] * NODES))
