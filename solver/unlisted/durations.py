"""The laws of many clocks at once: their durations, their cumulative hazards H, and the inverse of H.

A plant has a law for each part, and a call for each law would cost more than all the rest of a step. So the commonest
families are worked out here for all their clocks together.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.hazards import HazardTable
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.normal_laws import Lognormal
from regenpoint.stdlib.shaped_laws import Weibull


class _Family(NamedTuple):
    """H and its inverse, as functions of their argument and of a law's two values."""

    hazard: Callable[[Array, Array, Array], Array]
    age: Callable[[Array, Array, Array], Array]


_FAMILIES: dict[type[Law], _Family] = {
    Weibull: _Family(
        hazard=lambda age, shape, scale: (age / scale) ** shape,
        age=lambda hazard, shape, scale: scale * hazard ** (1 / shape),
    ),
    Lognormal: _Family(
        hazard=lambda age, mu, sigma: -log_ndtr((mu - np.log(age)) / sigma),
        age=lambda hazard, mu, sigma: np.exp(mu - sigma * ndtri_exp(-hazard)),
    ),
}


class Durations:
    """Each method takes the numbers of some clocks, and arrays with a value or a row of values for each."""

    def __init__(self, laws: list[Law]) -> None:
        self._laws = laws
        first_alike: dict[Hashable, int] = {}
        self._group = np.array([first_alike.setdefault(_likeness(law), row) for row, law in enumerate(laws)], int)
        """For each clock, the first of those that are worked out together with it."""
        self._values = np.array([law.values if type(law) in _FAMILIES else (0, 0) for law in laws], float).T
        self._tables: dict[int, HazardTable] = {}

    def drawn(self, clocks: Array, random: np.random.Generator) -> Array:
        """Return a new duration for each."""
        durations = np.empty(len(clocks))
        for first, own in self._groups(clocks):
            family = _FAMILIES.get(type(self._laws[first]))
            if family:
                durations[own] = family.age(random.standard_exponential(len(own)), *self._values[:, clocks[own]])
            else:
                durations[own] = self._laws[first].sample(random, len(own))
        return durations

    def gained(self, clocks: Array, ages: Array, wait: Array) -> Array:
        """Return by how much H grows in each lane's wait, from ages shaped (clock, lane)."""
        gains = np.empty(ages.shape)
        for first, own in self._groups(clocks):
            law = self._laws[first]
            family = _FAMILIES.get(type(law))
            before = ages[own]
            if family:
                values = self._values[:, clocks[own], None]
                gains[own] = family.hazard(before + wait, *values) - family.hazard(before, *values)
            else:
                gains[own] = law.cumulative_hazard(before + wait) - law.cumulative_hazard(before)
        return gains

    def due(self, clocks: Array, ages: Array, random: np.random.Generator) -> Array:
        """Return the age at which each fires, given its present one."""
        hazards = self._hazards(clocks, ages) + random.standard_exponential(len(ages))
        return np.asarray(np.maximum(self._ages(clocks, hazards), ages))

    def within(self, clocks: Array, ages: Array, wait: Array, shares: Array) -> Array:
        """Return the time in which H grows by a share of what it does in the whole wait."""
        before = self._hazards(clocks, ages)
        reached = before + shares * (self._hazards(clocks, ages + wait) - before)
        return np.asarray(np.clip(self._ages(clocks, reached) - ages, 0, wait))

    def _hazards(self, clocks: Array, ages: Array) -> Array:
        """Return H, such that `_ages` undoes it."""
        hazards = np.empty(len(clocks))
        for first, own in self._groups(clocks):
            family = _FAMILIES.get(type(self._laws[first]))
            if family:
                hazards[own] = family.hazard(ages[own], *self._values[:, clocks[own]])
            else:
                hazards[own] = self._table(first).at(ages[own])
        return hazards

    def _ages(self, clocks: Array, hazards: Array) -> Array:
        """Return the ages at which H has these values."""
        ages = np.empty(len(clocks))
        for first, own in self._groups(clocks):
            family = _FAMILIES.get(type(self._laws[first]))
            if family:
                ages[own] = family.age(hazards[own], *self._values[:, clocks[own]])
            else:
                ages[own] = self._table(first).age(hazards[own])
        return ages

    def _table(self, clock: int) -> HazardTable:
        """Return the table of a clock's H, which is built when it is first needed."""
        if clock not in self._tables:
            self._tables[clock] = HazardTable(self._laws[clock])
        return self._tables[clock]

    def _groups(self, clocks: Array) -> Iterator[tuple[int, Array]]:
        """Yield the first clock of each group that has some of these clocks, with their positions."""
        if not len(clocks):
            return
        groups = self._group[clocks]
        order = groups.argsort(kind="stable")
        counts = np.bincount(groups)
        ends = counts.cumsum()
        for first in counts.nonzero()[0].tolist():
            yield first, order[ends[first] - counts[first] : ends[first]]


def _likeness(law: Law) -> Hashable:
    """Return what is equal for laws that one call can serve."""
    if type(law) in _FAMILIES:
        return law.name
    values = getattr(law, "values", ())
    if values and all(isinstance(value, float) for value in values):
        return law.name, values
    return id(law)
