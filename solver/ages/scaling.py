"""Imperfect repair: a transition that makes a clock younger, as a linear map on its axis.

The coefficients of a density p on an axis are its moments xⱼ = ∫ p φⱼ. If every age a becomes Q·a, which is Kijima's
second model, the new moments are ∫ p(a) φⱼ(Qa) da. That is a matrix, whose integrals `Axis.shrinking` works out.

In his first model only the age that was gained since the last such repair is multiplied. So the clock has a second
axis, for its *base* b: the age just after that repair. The base is like a held clock. A repair moves both to

    w = b + Q·(a − b).

Each box of the two axes is replaced by masses at its Gauss points, which have the same moments, and those are moved.
The new density lies on the line b = a, and is no polynomial. But the moments of it are right, and a measure is the
integral of the density against what is still to be expected from (b, a), which is smooth.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from regenpoint.compiler.processes.features import Feature
from regenpoint.compiler.processes.process import Process, ScaledAge
from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array, distinct
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.ages.axis import Axis
from regenpoint.stdlib.hazards import HazardTable
from regenpoint.stdlib.law import Law

VIRTUAL_AGE_FEATURES = frozenset({Feature.VIRTUAL_AGE, Feature.VIRTUAL_AGE_OF_GAINS})
"""Imperfect repair in either of Kijima's models."""

_MATRICES_KEPT = 4
"""The states of a model, and the terms of a series, mostly share one or two. Each takes some megabytes."""
_HAZARDS = 2.0 ** np.arange(0, 20, 1 / 16)
"""The cumulative hazards among which that of a usual firing is sought."""


class UsualFiring(NamedTuple):
    """The firing of a clock that has been repaired many times, and whose cumulative hazard has grown by 1 since."""

    hazard: float
    """The cumulative hazard at that age."""
    scale: float
    """The time since the repair, as a share of the time in which a new clock gains that much."""


def usual_firing(law: Law, scaling: ScaledAge, time: float = math.inf) -> UsualFiring:
    """Return the usual firing of a clock that is repaired whenever it fires. The time matters only if it has a base."""
    table = HazardTable(law)
    ages = table.age(_HAZARDS)
    ages_after_repair = scaling.factor * (np.minimum(ages, time) if scaling.of_gain else ages)
    is_old_enough = _HAZARDS - table.at(ages_after_repair) >= 1
    usual = is_old_enough.argmax() if is_old_enough.any() else -1
    return UsualFiring(float(_HAZARDS[usual]), float((ages[usual] - ages_after_repair[usual]) / ages[0]) or 1.0)


def without_trivial_scalings(process: Process) -> Process:
    """Write a factor of 1 as a plain `keep`, and one of 0 as a fresh start, for which there are better methods.

    A clock with a base is left alone unless all its factors are the same, since each of them moves the base.
    """
    layout = process.layout
    if not len(layout.rejuvenated):
        return process
    scalings = process.scaled_ages()
    factors = np.array([scaling.factor for scaling in scalings.values()])
    clocks = layout.key_clocks(layout.rejuvenated)
    is_trivial = (factors == 0) | (factors == 1)
    for clock in _clocks_with_base(process):
        is_trivial[clocks == clock] &= np.ptp(factors[clocks == clock]) == 0
    if not is_trivial.any():
        return process

    scaled = layout.rejuvenated[~is_trivial]
    simpler = replace(
        layout,
        resets=distinct(np.append(layout.resets, layout.rejuvenated[is_trivial & (factors == 0)])),
        scaled=scaled,
        scaled_gains=np.intersect1d(layout.scaled_gains, scaled),
    )
    return replace(process, layout=simpler)


def _clocks_with_base(process: Process) -> list[int]:
    """Return the clocks to which Kijima's first model applies somewhere."""
    return sorted({clock for (_, clock), scaling in process.scaled_ages().items() if scaling.of_gain})


class Bases(NamedTuple):
    """A layout with one more clock for the base of each clock that has one."""

    layout: Layout
    of_clock: dict[int, int]
    """The number of each such clock's base, which is higher than that of every clock."""


def with_bases(process: Process) -> Bases:
    """Add the bases. Each is held wherever its clock is present, and starts afresh whenever that does."""
    layout = process.layout
    clocks = _clocks_with_base(process)
    if not clocks:
        return Bases(layout, {})

    base_of = {clock: layout.clocks + position for position, clock in enumerate(clocks)}
    wider = layout.with_more_clocks(len(clocks))
    states, present = layout.pairs(layout.present)
    transitions, started = layout.pairs(layout.fresh)
    held = [wider.keys(states[present == clock], base) for clock, base in base_of.items()]
    resets = [wider.keys(transitions[started == clock], base) for clock, base in base_of.items()]
    wider = replace(
        wider,
        held=distinct(np.concatenate([wider.held, *held])),
        resets=distinct(np.concatenate([wider.resets, *resets])),
    )
    return Bases(wider, base_of)


class Rebasing(NamedTuple):
    """What a repair does to a tensor that has the axes of a clock and of its base."""

    base_axis: int
    age_axis: int
    matrix: Sparse
    """From masses at the Gauss points to coefficients. Both are in the order (base's term, age's term, their cells)."""

    def __call__(self, masses: Array) -> Array:
        """Return the coefficients after the repair, given a tensor in which both axes hold masses at Gauss points."""
        count = masses.ndim // 2
        own_axes = (self.base_axis, self.age_axis, count + self.base_axis, count + self.age_axis)
        in_front = np.moveaxis(masses, own_axes, range(4))
        moved = self.matrix @ in_front.reshape(self.matrix.shape[1], -1)
        return np.moveaxis(moved.reshape(in_front.shape), range(4), own_axes)


@lru_cache(maxsize=_MATRICES_KEPT)
def rebasing_matrix(axis: Axis, scaling: ScaledAge) -> Sparse:
    """Return the matrix of a `Rebasing`, for a clock that has the same axis as its base."""
    terms = axis.terms
    cells = axis.cells
    shape = (terms, terms, cells, cells)
    base_term, age_term, base_cell, age_cell = np.indices(shape).reshape(4, -1)

    # No base is older than its clock.
    points = np.flatnonzero(base_cell <= age_cell)
    bases = axis.gauss.ages[base_term[points], base_cell[points]]
    ages = axis.gauss.ages[age_term[points], age_cell[points]]
    kept_whole = bases if scaling.of_gain else 0.0
    new_cells, basis = axis.basis_at(kept_whole + scaling.factor * (ages - kept_whole))

    values = basis[:, :, None] * basis[:, None, :]
    term_pairs = np.arange(terms * terms).reshape(terms, terms)
    rows = term_pairs * cells**2 + (new_cells * (cells + 1))[:, None, None]
    columns = np.broadcast_to(points[:, None, None], rows.shape)
    size = (terms * cells) ** 2
    return csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
