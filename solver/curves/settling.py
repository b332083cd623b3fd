"""Evidence that a curve has no detail left which a grid is too coarse to show.

Cells longer than a rhythm give its average, and so do cells of half and a quarter that length: that such grids agree
proves nothing. But the detail W = Y − (Y smoothed over some scale) obeys the renewal equation itself, and once the
periods' own detail is past, Wᵢ(t) is an average of earlier values Wⱼ(t − u). So if over some stretch W is small
*from every node*, it stays so for ever, whatever the kernels are. The initial node alone would not do: a rhythm may
show only in states that are reached late.

This is tested on a ladder of scales, from the shortest duration upwards. On each rung, the solution on a fine grid is
compared with that on a grid eight times coarser, over the second half of a short span. The span is lengthened until
they agree. If they never do, the curve needs that fine grid all the way.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TOLERANCE, TooLarge
from regenpoint.solver.curves.alignment import Alignment
from regenpoint.solver.curves.cells import Polynomials
from regenpoint.solver.curves.galerkin import discretised, solve_on_grid
from regenpoint.solver.curves.renewal import RenewalSystem

_RUNG = 8
"""The ratio of the widths on two rungs. A smaller one would find the width more exactly, on more rungs."""
_CELLS = 128
"""The fine cells in a first span. The coarse grid then has eight in which to forget its start before it is compared."""
_CELLS_IN_A_RHYTHM = 4
"""On the lowest rung. The method itself then damps a rhythm by 2e-7 a cell, which no affordable span adds up."""

_LENGTHENING = 4
"""A span grows by this factor, and to no more than the horizon over this factor."""
_CHEAP_CELLS = 1024
"""A grid with no more cells than this up to the horizon costs less than longer spans would."""

_NEGLIGIBLE = TOLERANCE / 10
"""The relative size of detail that has died away."""
_WORTH_RESOLVING = 10
"""Detail needs its grid only if it is this many times larger than what finer rungs had to leave unresolved."""
_GROWTH_MARGIN = 100
"""The visits to a node are multiplied by this, since their rate may still grow as a power of time."""

_GOLDEN_STEPS = np.arange(64) * 0.6180339887 % 1
_PROBES = 1 - _GOLDEN_STEPS / 2
"""Where the grids are compared, as shares of the span. Steps of the golden ratio fall in with no rhythm."""


class Verdict(NamedTuple):
    """What grid the curves need up to some horizon."""

    width: float
    """The widest cells that show all the detail which can be afforded."""
    unresolved: Array
    """For each reward, the relative size of the detail which cannot."""


class _Stakes(NamedTuple):
    """What detail is measured against."""

    horizon: float
    sizes: Array
    """About the size of each reward at the horizon."""
    entry_rates: Array
    """For each node, a generous estimate of how often it is entered per unit time."""


class Ladder:
    """The test, for one system. It keeps its solutions, since a rung's coarse grid serves the next rung too."""

    def __init__(self, system: RenewalSystem, alignment: Alignment) -> None:
        self._system = system
        self._alignment = alignment
        self._solved: dict[float, Polynomials] = {}

    def verdict(self, horizon: float, sizes: Array) -> Verdict:
        """Return what is needed for rewards of about these sizes at the horizon."""
        width = self._alignment.shortest / _CELLS_IN_A_RHYTHM
        unresolved = np.zeros(len(sizes))
        stakes = None
        while horizon > 2 * _CELLS * width:
            stakes = stakes or _Stakes(horizon, sizes, self._entry_rates(horizon))
            detail = self._lasting_detail(width, stakes)
            matters = detail.max() > max(_NEGLIGIBLE, _WORTH_RESOLVING * unresolved.max())
            if matters and horizon / width <= self._alignment.most_cells:
                return Verdict(width, unresolved)
            unresolved = np.maximum(unresolved, np.where(detail > _NEGLIGIBLE, detail, 0))
            width *= _RUNG
        return Verdict(width * _RUNG / 2, unresolved)

    def _entry_rates(self, horizon: float) -> Array:
        """Return how often each node is entered, from its visits within one cell of twice the horizon."""
        recurrence = discretised(self._system, 2 * horizon, cells=1).recurrence
        return np.asarray(_GROWTH_MARGIN * recurrence.visits_from(self._system.start) / horizon)

    def _lasting_detail(self, width: float, stakes: _Stakes) -> Array:
        """Return the `_detail` on one rung, after a span that is long enough for it to die away, or the longest."""
        span = _CELLS * width
        detail = self._detail(width, span, stakes)
        if stakes.horizon / width <= _CHEAP_CELLS:
            return detail

        longest_span = min(stakes.horizon / _LENGTHENING, self._alignment.most_cells * width)
        while detail.max() > _NEGLIGIBLE and _LENGTHENING * span <= longest_span:
            span *= _LENGTHENING
            try:
                detail = self._detail(width, span, stakes)
            except TooLarge:
                break
        return detail

    def _detail(self, width: float, span: float, stakes: _Stakes) -> Array:
        """Return for each reward the relative error that the detail left at the span's end can make at the horizon.

        A node's detail counts with the chance of entering that node within one span. Or it counts relative to the
        node's own value: the equation is linear and positive, so that ratio never grows either.
        """
        fine = self._probed(width, span)
        coarse = self._probed(_RUNG * width, span)
        detail = np.abs(fine - coarse).max(axis=0)
        with np.errstate(all="ignore"):
            entry_chances = np.minimum(1, stakes.entry_rates * span)
            by_entries = detail * entry_chances[:, None] / stakes.sizes
            by_own_value = detail / np.abs(fine).min(axis=0)
            return np.asarray(np.fmin(by_entries, by_own_value).sum(axis=0))

    def _probed(self, width: float, span: float) -> Array:
        """Return Y over the second half of the span, shaped (time, node, reward)."""
        if width not in self._solved or self._solved[width].end < span:
            reach = min(max(span, _CELLS * width), self._system.horizon)
            self._solved[width] = solve_on_grid(self._system, self._alignment.width(width, reach), reach)
        return self._solved[width].from_left(span * _PROBES)
