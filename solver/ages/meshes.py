"""The sequence of ever finer meshes for a process's clocks, what each costs, and the error that is left."""

import math
from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.process import Process, ScaledAge
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array, distinct
from regenpoint.solver.ages.axis import Axis
from regenpoint.solver.ages.cells import LAST_HAZARD, NO_TIMES, Clock, Resolution, TimeRange
from regenpoint.solver.ages.scaling import usual_firing, with_bases
from regenpoint.stdlib.hazards import HazardTable
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.meshing import onset

_MOST_TERMS = {1: 7, 2: 7, 3: 6, 4: 5}
"""By the number of clocks in a state. A cell's eigenvectors lose about half a digit for each term and each axis; these
leave nine digits or more."""
MOST_CLOCKS = max(_MOST_TERMS)
LEVELS = 10
"""The length of the sequence. The limits on work mostly end it sooner."""
FEWEST_LEVELS = 3
"""An estimate of the error takes two changes from mesh to mesh."""
_FIRST_TERMS = 3
"""The first mesh has a parabola in each cell."""
_DENSITY_GROWTH = 1.4
"""With two clocks, the number of boxes then doubles from mesh to mesh."""
_OVERHEAD = 20_000
"""The tensor entries that take as long as Python's work for one state."""
_LEAST_RENEWING_SHARE = 1e-3
"""A smaller θ is taken as zero, since the weight S^θ would stretch the mesh too far into the law's tail."""
_UNREACHED_HAZARD = 30
"""A clock hardly ever gains so much cumulative hazard in one life: the chance is 1e-13."""

# Each mesh gains a factor of five to twenty, and the estimate of the error allows for somewhat less and somewhat more.
_LEAST_STEADY_GAIN = 4
_MOST_CREDIBLE_GAIN = 50


class Meshes:
    """The meshes of all the clocks of a process with one set of values.

    `oldest` is the age to which a clock is followed if only other clocks and rates renew it.
    """

    def __init__(self, process: Process, oldest: float, times: TimeRange = NO_TIMES) -> None:
        self.layout, self.base_of = with_bases(process)
        thetas = _renewing_shares(process)
        onsets = [onset(process.laws[clock]) for clock in thetas]
        shortest = min(times.first, _shortest_stay(process), *onsets)
        self.clocks = {
            clock: Clock(process.laws[clock], shortest, theta, oldest, times) for clock, theta in thetas.items()
        }

    def level(self, number: int) -> "Level":
        """Return a mesh of the sequence, from 0. The degree rises as far as rounding allows; then the cells shrink."""
        states = self.layout.pairs(self.layout.present)[0]
        most_axes = int(np.bincount(states).max(initial=1))
        wanted_terms = _FIRST_TERMS + number
        terms = min(wanted_terms, _MOST_TERMS[most_axes])
        density = _DENSITY_GROWTH ** (wanted_terms - terms)
        return Level(self, Resolution(terms, density, depth=number))

    def coarsest_axes(self, terms: int) -> dict[int, Axis]:
        """Return each clock's axis with the cells of the first mesh, and so many terms in each."""
        return Level(self, Resolution(terms, density=1, depth=0)).axes


class Level:
    """One mesh for each clock. Its cost can be found without building the axes."""

    def __init__(self, meshes: Meshes, resolution: Resolution) -> None:
        self.number = resolution.depth
        self._clocks = meshes.clocks
        self._layout = meshes.layout
        self._base_of = meshes.base_of
        self._resolution = resolution

    @cached_property
    def axes(self) -> dict[int, Axis]:
        """Each clock's axis."""
        return {number: Axis(clock, self._resolution) for number, clock in self._clocks.items()}

    def length_of(self, clock: int) -> int:
        """Return the number of coefficients on a clock's axis."""
        cells = len(self._clocks[clock].edges(self._resolution)) - 1
        return self._resolution.terms * cells

    @cached_property
    def entries(self) -> float:
        """The number of entries in all the states' tensors."""
        length_of = {clock: self.length_of(clock) for clock in self._clocks}
        length_of |= {base: length_of[clock] for clock, base in self._base_of.items()}
        # A state's entries are the product of its axes' lengths, formed as a sum of logarithms.
        states, clocks = self._layout.pairs(self._layout.present)
        logarithms = np.log([length_of[clock] for clock in clocks.tolist()])
        return float(np.exp(np.bincount(states, logarithms)).sum())

    @property
    def cost(self) -> float:
        """The work of one sweep, in entries."""
        states = distinct(self._layout.pairs(self._layout.present)[0])
        return self.entries + _OVERHEAD * len(states)


def _shortest_stay(process: Process) -> float:
    """Return the least mean wait for a constant rate to lead out of a state that has clocks."""
    layout = process.layout
    by_rate = (layout.trigger == RATE) & (layout.source != layout.target)
    total_rates = np.bincount(layout.source[by_rate], process.weight[0, by_rate], layout.size)
    fastest = float(total_rates[layout.pairs(layout.present)[0]].max(initial=0))
    return 1 / fastest if fastest else math.inf


def _renewing_shares(process: Process) -> dict[int, float]:
    """Return for each clock that is present its θ: the least chance, over the states, that its firing renews it."""
    layout = process.layout
    repairs = layout.minimal_repairs
    scalings = process.scaled_ages()
    shares = dict.fromkeys(distinct(layout.pairs(layout.present)[1]).tolist(), 1.0)
    for clock in distinct(layout.trigger[repairs]).tolist():
        own_repairs = repairs[layout.trigger[repairs] == clock]
        own_scalings = [scalings.get((transition, clock)) for transition in own_repairs.tolist()]
        worth = {scaling: _worth_of_renewal(process.laws[clock], scaling) for scaling in set(own_scalings)}
        keeping = process.weight[0, own_repairs] * [1 - worth[scaling] for scaling in own_scalings]
        share = 1 - np.bincount(layout.source[own_repairs], keeping).max()
        shares[clock] = share if share > _LEAST_RENEWING_SHARE else 0.0
    return shares


def _worth_of_renewal(law: Law, scaling: ScaledAge | None) -> float:
    """Return the θ that suits a clock which is repaired in this way at each firing.

    If it usually fires at the cumulative hazard H, it is about as old as one that is renewed once in H firings. But its
    mesh then ends at a fixed age, which no repaired clock may reach. Under a long tail one does, and θ is zero.
    """
    if law.support()[1] < math.inf:
        return 1.0
    if scaling is None or scaling.of_gain:
        return 0.0
    theta = 1 / usual_firing(law, scaling).hazard
    table = HazardTable(law)
    end = table.age(np.array(LAST_HAZARD / theta))
    return theta if table.at(end) - table.at(scaling.factor * end) > _UNREACHED_HAZARD else 0.0


def error_left(results: list[Array]) -> Array:
    """Estimate the error of the last of the results on successive meshes.

    While the meshes gain steadily, the last change is several times the error, and half of it is taken; otherwise twice
    it. But the error changes its sign now and then, and two meshes can then agree by chance. So the error is never
    taken to have fallen from the change before by more than is credible.
    """
    if len(results) < FEWEST_LEVELS:
        return np.full(np.shape(results[-1]), np.inf)
    with np.errstate(invalid="ignore"):  # Two infinite results agree.
        changes = np.nan_to_num(np.abs(np.diff(results, axis=0)))
    last_change = changes[-1]
    change_before = changes[-2]
    gains_steadily = last_change < change_before / _LEAST_STEADY_GAIN
    error = np.where(gains_steadily, last_change / 2, 2 * last_change)
    return np.asarray(np.maximum(error, change_before / _credible_gain(changes)))


def _credible_gain(changes: Array) -> Array | float:
    """Return by how much the error may be taken to have fallen from the last change but one.

    Under a steady gain g, half of the last change is the change before over 2g. So the gain that was seen one mesh
    earlier allows twice itself.
    """
    if len(changes) < FEWEST_LEVELS:
        return _MOST_CREDIBLE_GAIN
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        earlier_gain = np.nan_to_num(changes[-3] / changes[-2], nan=_MOST_CREDIBLE_GAIN)
        return np.asarray(np.clip(2 * earlier_gain, _LEAST_STEADY_GAIN, _MOST_CREDIBLE_GAIN))
