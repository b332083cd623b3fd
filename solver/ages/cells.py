"""Where the cells of one clock's age begin and end.

The edges are steps of equal normal score through the law, so that its body gets narrow cells whatever its scale. They
include the law's breaks, and no cell has its ends in more than a certain ratio. The constants here were found by trial.
Each trades the number of cells against the error of the first meshes; whatever error they leave shows in the
differences between the meshes.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.hazards import HazardTable
from regenpoint.stdlib.law import Law

_WIDEST_RATIO = 5
"""Between the two ends of a cell of the first mesh."""
_NEAR_POWER = 0.4
"""That ratio is raised to this power for the cells near a curve's times."""
LAST_HAZARD = 66.0
"""The mesh ends at this cumulative hazard, where the survival is 2e-29."""
_LAST_STEP_HAZARD = 0.7 * LAST_HAZARD
"""A step beyond this cumulative hazard would leave only a sliver for the last cell."""
_FIRST_HAZARD = 0.02
"""The first cell of the first mesh holds at most this share of the law. Each further mesh divides it by three."""
_OLDEST_GROWTH = 1.2
"""The oldest age grows by this factor from mesh to mesh, so that their differences show what it cuts off."""

# Cells widen with the age, so one may be far narrower than the next, but not than the one before.
_LEAST_SHARE_OF_PREVIOUS = 0.15
_LEAST_SHARE_OF_NEXT = 0.002


class Resolution(NamedTuple):
    """How fine a mesh is."""

    terms: int
    """The number of coefficients in a cell."""
    density: float
    """How many times closer the edges lie than on the first mesh."""
    depth: int
    """How many more cells reach towards the age zero."""


class TimeRange(NamedTuple):
    """The first and the last time at which curves are wanted."""

    first: float
    last: float

    def is_near(self, low: float, high: float) -> bool:
        """Tell whether some age of a cell lies between half the first time and three times the last."""
        return high > self.first / 2 and low < 3 * self.last


NO_TIMES = TimeRange(math.inf, math.inf)
"""For the long run and MTSF."""


class Clock:
    """A law, with what its meshes depend on.

    `shortest` is the shortest time that matters in the process. `theta` is the least share θ of the clock's firings
    that renew it, and for θ = 0 it is followed up to the `oldest` age. A curve depends on the hazard at its own
    `times`, not on an average, so the cells around those are narrower.
    """

    def __init__(self, law: Law, shortest: float, theta: float, oldest: float, times: TimeRange) -> None:
        self.law = law
        self.theta = theta
        self._shortest = shortest
        self._oldest = oldest
        self._times = times
        self._table = HazardTable(law) if law.has_density else None

    def edges(self, resolution: Resolution) -> Array:
        """Return the edges of the cells, rising from the age zero."""
        ratio = _WIDEST_RATIO ** (1 / resolution.density)
        first_edge = self._shortest / 2 ** (1 + resolution.depth)
        if self._table is None:
            # A deterministic clock has two equal cells on the first mesh.
            marks = np.linspace(0, self.law.expectation(), 1 + math.ceil(2 * resolution.density))[1:]
        else:
            end = self._end(self._table, resolution.depth)
            early_age = float(self._table.age(np.array(_FIRST_HAZARD / 3**resolution.depth)))
            first_edge = min(first_edge, early_age, end / ratio)
            steps = self._steps_through_law(self._table, resolution.density)
            steps = steps[(steps > first_edge) & (steps < end)]
            marks = _without_slivers(steps, fixed=np.array([*self.law.breaks(), end]))

        edges = [min(first_edge, marks[0] / 2)]
        for mark in marks.tolist():
            edges += _geometric_edges(edges[-1], mark, ratio)
        return np.array([0.0, *self._narrowed_near_times(edges, ratio**_NEAR_POWER)])

    def _end(self, table: HazardTable, depth: int) -> float:
        """Return the age at which the mesh ends."""
        if self.theta:
            end = float(table.age(np.array([LAST_HAZARD / self.theta]))[0])
        else:
            end = self._oldest * _OLDEST_GROWTH**depth
        longest_duration = float(self.law.support()[1])
        return longest_duration if longest_duration < math.inf else end

    def _steps_through_law(self, table: HazardTable, density: float) -> Array:
        """Return the ages at about equal steps of the normal score, both of the survival S and of the weight S^θ."""
        # The scores start near −6 and lie about 2 apart. The steps grow in the tails, which hold little of the law.
        scores = 6 * np.sinh(np.arange(-0.2 - 2 / 3, 1.4, 1 / 3 / density))
        hazards = -log_ndtr(-scores)
        hazards = np.append(hazards[hazards < _LAST_STEP_HAZARD], LAST_HAZARD)
        return table.age(np.concatenate([hazards, hazards / (self.theta or 1)]))

    def _narrowed_near_times(self, edges: list[float], ratio: float) -> list[float]:
        """Return the edges with the cells near the wanted times cut down to this ratio."""
        narrowed = [edges[0]]
        for low, high in pairwise(edges):
            if self._times.is_near(low, high):
                narrowed += _geometric_edges(low, high, ratio)
            else:
                narrowed.append(high)
        return narrowed


def _geometric_edges(low: float, high: float, ratio: float) -> list[float]:
    """Return the right ends of the fewest cells from low to high whose ends are all within the ratio."""
    cells = math.ceil(math.log(high / low, ratio))
    edges: list[float] = np.geomspace(low, high, 1 + cells).tolist()
    return edges[1:]


def _without_slivers(marks: Array, fixed: Array) -> Array:
    """Return the fixed edges, and those marks that would not make a cell much narrower than its neighbour."""
    edges = np.union1d(marks, fixed)
    while len(edges) > 2:
        widths = np.diff(edges)
        before = widths[:-1]
        after = widths[1:]
        borders_sliver = (after < _LEAST_SHARE_OF_PREVIOUS * before) | (before < _LEAST_SHARE_OF_NEXT * after)
        is_dropped = borders_sliver & ~np.isin(edges[1:-1], fixed)
        if not is_dropped.any():
            break
        edges = np.delete(edges, 1 + is_dropped.argmax())
    return edges
