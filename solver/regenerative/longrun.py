"""Long-run averages and totals up to the first failure, from the chain embedded at the regeneration points.

With πᵢ that chain's stationary vector, mᵢ the mean length of a period from i, and aᵢ its expected amount of a slot,

    the slot's long-run rate = Σ πᵢ aᵢ / Σ πᵢ mᵢ,        its total until failure = Σ (expected periods from i) · aᵢ.

For the theory, see Pyke, Markov renewal processes with finitely many states, Ann. Math. Statist. 32 (1961) 1243–1259.
All results have a row for each set of values.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Subject, complement
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.regenerative.embedded import Embedded


class _Amounts(ABC):
    """How much there is of each slot, and so of any subject."""

    def __init__(self, process: Process, notes: Notes) -> None:
        self.process = process
        self._notes = notes
        self._embedded = Embedded(process, notes)
        self._fates = self._embedded.chain.fates(process.layout.initial)

    @abstractmethod
    def _find_slots(self) -> Array:
        """Return the amount of each slot."""

    @cached_property
    def _slots(self) -> Array:
        """The amount of each slot, found on first use."""
        return self._find_slots()

    def of(self, subject: Subject, is_rest: bool = False) -> Array:
        """Return the amount of a subject; or, for one about states, of all the rest."""
        if subject.of_transitions:
            return self._of_transitions(self.process.of_transitions(subject.mask))
        weights = self.process.of_states(subject.mask)
        if is_rest:
            weights = complement(weights)
        # States that do not count are left out rather than multiplied by 0, since their amounts may be infinite.
        counted = np.flatnonzero(weights)
        return np.asarray((self._slots[:, counted] * weights[counted]).sum(axis=1))

    def _of_transitions(self, weights: Array) -> Array:
        """Return the sum of the transitions' flows, each times its weight."""
        counted = np.flatnonzero(weights)
        slots = self._embedded.partition.slot_of[counted]
        flows = self._slots[:, slots] * self._embedded.factors[:, counted]
        return np.asarray((flows * weights[counted]).sum(axis=1))


class LongRun(_Amounts):
    """Time averages from the initial state: a mixture over the closed classes, each weighted by its chance."""

    def __init__(self, process: Process, notes: Notes) -> None:
        super().__init__(process, notes)
        self.shares = self._slots[:, : process.layout.size]
        """The share of time in each state of the process."""

    def _find_slots(self) -> Array:
        embedded = self._embedded
        chances = self._class_chances()
        self._warn_of_lost_exit()

        periods = np.zeros_like(embedded.duration)
        endless = np.zeros((len(periods), embedded.partition.slot_count))
        for members, chance in zip(self._fates.closed, chances.T, strict=True):
            durations = embedded.duration[:, members]
            if not np.isfinite(durations).all():
                endless[:, embedded.endless_state(members)] = chance
                continue
            visits = embedded.chain.stationary(members, self._notes)
            time_of_visits = (visits * durations).sum(axis=1)
            periods[:, members] = visits * (chance / time_of_visits)[:, None]
        return np.asarray(endless + embedded.gathered(periods))

    def _class_chances(self) -> Array:
        """Return the chance of ending in each closed class."""
        transient, closed = self._fates
        if len(closed) == 1:
            return np.ones((1, 1))
        return self._embedded.chain.passage(self.process.layout.initial, transient, closed, self._notes).chances

    def _warn_of_lost_exit(self) -> None:
        """Warn if a class is closed only because the chance of leaving it has underflowed."""
        partition = self._embedded.partition
        first_members = [members[0] for members in self._fates.closed]
        if not partition.is_markov and partition.must_leave[first_members].any():
            self._notes.warn("the system has a way out with a chance below 1e-300, which the long-run values leave out")


class Variance(NamedTuple):
    """The variance of the time to failure, with the second moment, which its error is relative to."""

    value: Array
    second_moment: Array


class UntilFailure(_Amounts):
    """Expected totals for a process whose down states are final. In a closed class that works, they are infinite."""

    def __init__(self, process: Process, notes: Notes) -> None:
        super().__init__(process, notes)
        is_down = process.layout.status == DOWN
        self._working_classes = [members for members in self._fates.closed if not is_down[members[0]]]
        if is_down.any() and len(self._working_classes) == len(self._fates.closed):
            notes.warn("MTSF is infinite, or past 1e280: the clocks give failure no chance that a number can hold")

    def mtsf(self) -> Array:
        """Return the mean time to failure."""
        if self._working_classes:
            return np.full(len(self.process.weight), np.inf)
        return np.asarray(self._times().sum(axis=1))

    def variance(self) -> Variance:
        """Return the variance of the time to failure, for constant rates only.

        With τ the expected times in the states, E[T²] = 2∫ t R(t) dt = 2 Σ τᵢ · (MTSF from i). That sum is the MTSF
        from the distribution τ/Στ, times Στ, so it takes one more solution of the same kind.
        """
        mean = self.mtsf()
        if not np.isfinite(mean).all() or not mean.any():
            return Variance(mean, mean)
        start = self._times()[:, self._fates.transient] / mean[:, None]
        second_moment = 2 * mean * self._visits_from(start).sum(axis=1)
        return Variance(second_moment - mean**2, second_moment)

    def _times(self) -> Array:
        """Return the expected time in each state before the failure."""
        layout = self.process.layout
        return np.asarray(self._slots[:, : layout.size] * ~layout.is_instant)

    def _visits_from(self, start: int | Array) -> Array:
        """Return the expected number of periods from each transient state, given a first state or their chances."""
        all_closed = [np.concatenate(self._fates.closed)]
        return self._embedded.chain.passage(start, self._fates.transient, all_closed, self._notes).times

    def _find_slots(self) -> Array:
        periods = np.zeros_like(self._embedded.duration)
        if len(self._fates.transient):
            visits = self._visits_from(self.process.layout.initial)
            periods[:, self._fates.transient] = np.nan_to_num(visits, nan=np.inf, posinf=np.inf)

        floor = self._notes.floor
        if periods.max() * floor > 1:
            self._notes.warn(f"failure takes more than {1 / floor:.0e} steps, so MTSF shows only that it is huge")
        for members in self._working_classes:
            periods[:, members] = np.inf
        return self._embedded.gathered(periods)
