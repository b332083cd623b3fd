"""The time that the whole process spends in sets of states, by Gauss quadrature of the product of its parts' curves.

The mesh starts with an edge at every break of every part. A panel is then cut while the last terms of its Legendre
series are large, or while its nodes miss some of what the parts themselves are known to do there.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.curves.renewal import SAME_TIME
from regenpoint.solver.parts.integrands import Factors, Integrands, Samples
from regenpoint.solver.parts.panels import MOST_PANELS, Panels
from regenpoint.solver.parts.product import Values

_MOST_ROUNDS = 10
"""Each round solves the parts again. Ten narrow a panel a million times."""

_PANELS_AT_ONCE = 5000
"""So many panels are sampled by one solution of the parts, which limits the memory."""

_MOST_PRODUCTS = 1e8
"""A rough limit on the work: the number of panels times the states of the whole."""

_FINEST_AIM = 1e-8
"""The parts' curves are seldom more accurate than this, so a finer quadrature would chase their noise."""

_WORSE_THAN_SIMULATION = 0.005
"""The relative precision of a simulation."""


def time_spent(factors: Factors, times: Array, discount: float = 0.0, first_panel: float | None = None) -> Values:
    """Return the integrals up to the times, discounted at a rate; shaped (integrand, time).

    A caller who needs only a late time may give the width of the `first_panel`, which is else very fine.
    """
    is_positive = times > 0
    if not is_positive.any():
        return Values.zeros(factors.count, len(times))
    panels = Panels.between_breaks(factors.processes, times[is_positive], first_panel)
    integral = _refined(factors, Integrands(factors, discount), panels, times[is_positive])
    values, errors = Values.zeros(factors.count, len(times))
    values[:, is_positive] = integral.values.T
    errors[:, is_positive] = integral.errors.T
    if (errors.max(axis=1) > _WORSE_THAN_SIMULATION * values.max(axis=1)).any():
        raise TooLarge("the parts' curves change too abruptly for their product to be integrated")
    return Values(values, errors)


def _refined(factors: Factors, integrands: Integrands, panels: Panels, times: Array) -> Values:
    """Return the integrals up to positive times, shaped (time, integrand), on a mesh refined as far as needed."""
    most_panels = min(MOST_PANELS, _MOST_PRODUCTS / factors.cost)
    if panels.size > most_panels:
        raise TooLarge("the parts' curves jump or bend too often for the product of so many states to be integrated")

    quadrature = _Quadrature(panels, _sampled(integrands, panels), times)
    for _ in range(_MOST_ROUNDS):
        is_rough = quadrature.rough_panels(max(factors.aim, _FINEST_AIM))
        pieces = quadrature.panels.chosen(is_rough).pieces()
        if not pieces.size or quadrature.panels.size + pieces.size > most_panels:
            break
        quadrature = quadrature.replacing(is_rough, pieces, _sampled(integrands, pieces))
    return quadrature.integrals()


def _sampled(integrands: Integrands, panels: Panels) -> Samples:
    """Return the samples on any number of panels."""
    groups = []
    for first in range(0, panels.size, _PANELS_AT_ONCE):
        progress("multiplying the parts' curves", first / panels.size)
        last = min(first + _PANELS_AT_ONCE, panels.size)
        groups.append(integrands.sample(panels.chosen(np.arange(first, last))))
    return Samples.joined(groups)


class _Quadrature(NamedTuple):
    """Panels in their order with the samples on them, and the times up to which they are to be summed."""

    panels: Panels
    samples: Samples
    times: Array

    def integrals(self) -> Values:
        """Return the integrals up to the times, shaped (time, integrand)."""
        panels, samples, times = self
        last = self._last_panels()
        is_whole = times >= panels.ends[last] * (1 - SAME_TIME)
        share = np.where(is_whole, 1, (times - panels.starts[last]) / panels.widths[last])
        antiderivatives = legendre.legint(samples.series[last].T, lbnd=-1) / 2
        partial = legendre.legval(2 * share - 1, antiderivatives, tensor=False).T * panels.widths[last, None]

        through = np.cumsum(self._gains(), axis=0)
        before = np.vstack([np.zeros_like(through[0]), through])[last]
        values = np.maximum(np.where(is_whole[:, None], through[last], before + partial), 0)

        # If the nodes have missed a share of a part's curve, they may have missed that share of the product.
        missed_share = self._missed_shares().max(axis=1, keepdims=True)
        if (missed_share > _WORSE_THAN_SIMULATION).any():
            raise TooLarge("a part's curves have windows that are too narrow for their product to be integrated")
        return Values(values, self._summed(samples.roughness + samples.carried) + missed_share * values)

    def rough_panels(self, aim: float) -> Array:
        """Tell for each panel whether it has more than its share of an error that misses the relative aim."""
        samples = self.samples
        # Last terms that the parts' errors explain are noise, which no finer panel would remove.
        roughness = np.where(samples.roughness > samples.carried, samples.roughness, 0)
        errors = np.hstack([roughness, samples.missed])
        allowed = aim * self._summed(np.hstack([np.abs(self._gains()), samples.spent]))

        # Where a time misses the aim, the panels before it share its allowance evenly. A panel obeys its least share.
        last = self._last_panels()
        shares = np.where(self._summed(errors) > allowed, allowed / (last[:, None] + 1), np.inf)
        limits = np.full(errors.shape, np.inf)
        np.minimum.at(limits, last, shares)
        limits = np.minimum.accumulate(limits[::-1], axis=0)[::-1]
        return np.asarray((errors > limits).any(axis=1) & self.panels.is_divisible)

    def replacing(self, is_replaced: Array, pieces: Panels, samples: Samples) -> "_Quadrature":
        """Return the quadrature with some panels replaced by their pieces."""
        panels = self.panels.chosen(~is_replaced).joined(pieces)
        samples = Samples.joined([self.samples.chosen(~is_replaced), samples])
        order = np.lexsort((panels.ends, panels.starts))
        return _Quadrature(panels.chosen(order), samples.chosen(order), self.times)

    def _gains(self) -> Array:
        """Return each integral over each panel."""
        return np.asarray(self.samples.series[..., 0] * self.panels.widths[:, None])

    def _missed_shares(self) -> Array:
        """Return the share of the time in each of the parts' states that has been missed by each time."""
        missed = self._summed(self.samples.missed)
        spent = np.maximum(self._summed(self.samples.spent), missed)
        return np.asarray(np.divide(missed, spent, out=np.zeros_like(missed), where=missed > 0))

    def _summed(self, by_panel: Array) -> Array:
        """Return the sums over the panels that begin before each time."""
        return np.cumsum(by_panel, axis=0)[self._last_panels()]

    def _last_panels(self) -> Array:
        """Return the panel in which each time lies, or at whose end."""
        return np.searchsorted(self.panels.ends, self.times * (1 - SAME_TIME))
