"""The chances of sets of states of the whole process on panels of time, from the curves of its parts.

Nodes can miss a narrow window that no break announces, such as one between two sharply peaked laws, and so can the
nodes of a refined mesh. But each part's own solver gives the time in each of its states without any such nodes. The
quadrature is therefore tried on those chances too, and what it misses of them is reported.
"""

from typing import NamedTuple, Protocol

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import ORDER, TO_LEGENDRE, WEIGHTS
from regenpoint.solver.accuracy import ROUNDING, SMALLEST, TOLERANCE
from regenpoint.solver.parts.panels import Panels
from regenpoint.solver.parts.product import Values

_LAST_TERMS = 3
_TAIL_SHARE = 0.1
"""The error of an integral is taken as this share of the last terms of its series, which mostly cancel within it."""

_ROUNDING_OF_TOTALS = 10 * ROUNDING
"""The time within a panel is the difference of two totals, and is not known better than to this share of them."""


class Factors(Protocol):
    """Independent processes, and some sums of products of their chances, which are to be integrated over time."""

    @property
    def processes(self) -> list[Process]:
        """The processes, whose laws tell where the curves break."""

    @property
    def aim(self) -> float:
        """The relative error that is wanted of the integrals."""

    @property
    def count(self) -> int:
        """The number of integrands."""

    @property
    def cost(self) -> int:
        """About how many products are formed for one time."""

    def solve(self, factor: int, nodes: tuple[float, ...], edges: tuple[float, ...]) -> list[Values]:
        """Return the chances of one process's states at the nodes, and the times spent in them up to the edges."""

    def integrands(self, chances: list[Values]) -> list[Values]:
        """Return each sum of products, from the chances of every process, which are shaped (state, time)."""


class Samples(NamedTuple):
    """The discounted integrands on some panels. The first axis of each array is that of the panels."""

    series: Array
    """The Legendre series of each integrand, shaped (panel, integrand, term)."""
    roughness: Array
    """The error that a finer mesh would remove, shaped (panel, integrand)."""
    carried: Array
    """The error that the parts' own errors make, in the same shape."""
    spent: Array
    """The time in each state of each part, shaped (panel, state)."""
    missed: Array
    """What the quadrature misses of that time, beyond the errors of the parts."""

    def chosen(self, which: Array) -> "Samples":
        """Return the samples on some of the panels."""
        return Samples(*(array[which] for array in self))

    @classmethod
    def joined(cls, groups: list["Samples"]) -> "Samples":
        """Return the samples of all groups, one group after another."""
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


class _PartCurves(NamedTuple):
    """What is known of one part's states on some panels."""

    chances: Values
    """At all the nodes, shaped (state, node)."""
    spent: Values
    """The time within each panel, shaped (state, panel)."""

    def missed(self, panels: Panels) -> Array:
        """Return how far the quadrature of the chances is from the time spent, beyond the errors of both."""
        integrals = _integrals(self.chances.values, panels)
        explained = _integrals(self.chances.errors, panels) + self.spent.errors
        return np.asarray(np.maximum(np.abs(self.spent.values - integrals) - explained, 0))


class Integrands:
    """The integrands of some factors, discounted at a rate that may be zero."""

    def __init__(self, factors: Factors, discount: float) -> None:
        self._factors = factors
        self._discount = discount

    def sample(self, panels: Panels) -> Samples:
        """Solve the parts on the panels, and multiply their curves."""
        curves = [self._solve(factor, panels) for factor in range(len(self._factors.processes))]
        integrands = self._factors.integrands([part_curves.chances for part_curves in curves])
        discounts = np.exp(-self._discount * panels.nodes)

        series = np.empty((panels.size, len(integrands), ORDER))
        carried = np.empty((panels.size, len(integrands)))
        for column, (values, errors) in enumerate(integrands):
            series[:, column] = (values.reshape(-1, ORDER) * discounts) @ TO_LEGENDRE.T
            carried[:, column] = _integrals(errors * discounts.ravel(), panels)
        roughness = _TAIL_SHARE * np.abs(series[..., -_LAST_TERMS:]).sum(axis=-1) * panels.widths[:, None]

        first_discounts = discounts[:, :1]
        spent = np.concatenate([part_curves.spent.values for part_curves in curves]).T
        missed = np.concatenate([part_curves.missed(panels) for part_curves in curves]).T
        return Samples(series, roughness, carried, np.abs(spent) * first_discounts, missed * first_discounts)

    def _solve(self, factor: int, panels: Panels) -> _PartCurves:
        """Return the curves of one part."""
        nodes = tuple(panels.nodes.ravel().tolist())
        edges = tuple(np.append(panels.starts, panels.ends).tolist())
        chances, totals = self._factors.solve(factor, nodes, edges)
        at_starts, at_ends = np.hsplit(totals.values, 2)
        errors = sum(np.hsplit(totals.errors, 2)) + _ROUNDING_OF_TOTALS * at_ends + TOLERANCE * SMALLEST
        return _PartCurves(chances, Values(at_ends - at_starts, errors))


def _integrals(at_nodes: Array, panels: Panels) -> Array:
    """Return the integral over each panel of values whose last axis runs through all the nodes."""
    by_panel = at_nodes.reshape(*at_nodes.shape[:-1], panels.size, ORDER)
    return np.asarray(by_panel @ WEIGHTS * panels.widths)
