"""Long-run averages and totals up to the first failure, from the chain embedded at the regeneration points.

With πᵢ that chain's stationary vector, mᵢ the mean length of a period from i, and aᵢ its expected amount of a slot,

    the slot's long-run rate = Σ πᵢ aᵢ / Σ πᵢ mᵢ,        its total until failure = Σ (expected periods from i) · aᵢ.

For the theory, see Pyke, Markov renewal processes with finitely many states, Ann. Math. Statist. 32 (1961) 1243–1259.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Subject, complement
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array, matches, scatter
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.chains.chain import Chain, MixedPatterns
from regenpoint.solver.regenerative.blocks import DENSE_BLOCK, SMALL_BLOCK, Batch, Partition
from regenpoint.solver.regenerative.periods import ClockPeriod, KernelPeriod

# For each total: the state in which the period began, the slot, and the amount for each set of values.
Totals = tuple[Array, Array, Array]


class EndlessStays(Exception):
    """The stays in several states of one closed class have infinite means, so that their shares never settle."""


class Embedded:
    """The chain of regeneration points. A state that only constant rates leave keeps its rates and counts one unit
    of time, which gives the same shares and spares a division."""

    def __init__(self, process: Process, notes: Notes) -> None:
        self.process, self.partition, layout = process, Partition.of(process.layout), process.layout
        self.factors = self.partition.factors(process)
        self.entry, self.slot, self.amount = (
            np.concatenate(part, -1) for part in zip(*self._totals(notes), strict=True)
        )
        in_state = self.slot < layout.size
        self.duration = scatter(self.entry[in_state], self.amount[:, in_state], layout.size)
        if self.partition.is_markov:
            self.chain = Chain(layout.source, layout.target, process.weight, layout.size)
            return
        ending = np.flatnonzero(layout.regenerative)
        ending = ending[np.argsort(self.partition.slot_of[ending], kind="stable")]
        total, at = matches(self.slot, self.partition.slot_of[ending])
        rates = self.amount[:, total] * self.factors[:, ending[at]]
        self.chain = Chain(self.entry[total], layout.target[ending[at]], rates, layout.size)

    def endless_state(self, members: Array) -> int:
        """The state of a closed class whose stays have an infinite mean. In the long run it takes all the time."""
        if len(self.amount) > 1:
            raise MixedPatterns
        states = set(self.slot[np.isin(self.entry, members) & ~np.isfinite(self.amount[0])].tolist())
        if len(states) != 1:
            raise EndlessStays
        return int(states.pop())

    def _totals(self, notes: Notes) -> Iterator[Totals]:
        process, partition, rows = self.process, self.partition, len(self.process.weight)
        plain = np.flatnonzero(partition.plain)
        yield plain, plain, np.ones((rows, len(plain)))
        for state, transitions in partition.kernel_states.items():
            amounts = KernelPeriod([process.kernel(each) for each in transitions]).totals()
            yield (
                np.full(len(amounts), state),
                np.append(state, partition.slot_of[transitions]),
                np.tile(amounts, (rows, 1)),
            )
        for batch in partition.batches:
            if batch.shape.is_layered or batch.shape.size <= SMALL_BLOCK:
                yield _dense_totals(batch, process, notes)
                continue
            try:
                yield from list(_sparse_totals(batch, process, notes))
            except TooLarge:
                if batch.shape.size > DENSE_BLOCK:
                    raise
                yield _dense_totals(batch, process, notes)


def _dense_totals(batch: Batch, process: Process, notes: Notes) -> Totals:
    shape, (moves, exits) = batch.shape, batch.rates(process)
    rates, back = np.hstack([moves, exits]), np.zeros(1, int)
    if len(rates) > 1:
        rates, back = np.unique(rates, axis=0, return_inverse=True)
    chunk, count = max(1, (300 if shape.is_layered else 5000) // (shape.size + 1) ** 2), moves.shape[1]
    parts = [rates[start : start + chunk] for start in range(0, len(rates), chunk)]
    totals = [ClockPeriod(shape, part[:, :count], part[:, count:], process.laws).totals(notes) for part in parts]
    entry, slot = np.broadcast_arrays(batch.states[:, shape.entries, None], batch.slots[:, None, :])
    return entry.ravel(), slot.ravel(), np.concatenate(totals)[back].reshape(len(process.weight), -1)


def _sparse_totals(batch: Batch, process: Process, notes: Notes) -> Iterator[Totals]:
    from regenpoint.solver.regenerative.uniformisation import sparse_totals

    if len(process.weight) > 1:
        raise MixedPatterns
    for states, slots, moves, exits in zip(batch.states, batch.slots, *batch.rates(process), strict=True):
        entry, slot, amount = sparse_totals(batch.shape, moves, exits, process.laws, notes)
        yield states[batch.shape.entries[entry]], slots[slot], amount[None]


class _Amounts:
    """How much there is of each slot, and so of any subject."""

    _slots: Array

    def __init__(self, process: Process, notes: Notes) -> None:
        self.process, self._embedded = process, Embedded(process, notes)

    def of(self, subject: Subject, is_rest: bool = False) -> Array:
        embedded = self._embedded
        if not subject.of_transitions:
            mask = self.process.of_states(subject.mask)
            counted = np.flatnonzero(mask := complement(mask) if is_rest else mask)
            return np.asarray((self._slots[:, counted] * mask[counted]).sum(axis=1))
        counted = np.flatnonzero(times := self.process.of_transitions(subject.mask))
        flows = self._slots[:, embedded.partition.slot_of[counted]] * embedded.factors[:, counted]
        return np.asarray((flows * times[counted]).sum(axis=1))

    def _gathered(self, starts: Array) -> Array:
        """The slots, from how many periods start in each state."""
        embedded, begun = self._embedded, starts[:, self._embedded.entry]
        with np.errstate(over="ignore", invalid="ignore"):
            amounts = np.where((begun > 0) & (embedded.amount > 0), begun * embedded.amount, 0)
        return scatter(embedded.slot, amounts, embedded.partition.slot_count)


class LongRun(_Amounts):
    """Time averages from the initial state: a mixture over the closed classes, each weighted by its chance."""

    def __init__(self, process: Process, notes: Notes) -> None:
        super().__init__(process, notes)
        embedded, initial = self._embedded, process.layout.initial
        transient, closed = embedded.chain.fates(initial)
        chances = embedded.chain.passage(initial, transient, closed, notes)[1] if len(closed) > 1 else np.ones((1, 1))
        if not embedded.partition.is_markov and embedded.partition.must_leave[[members[0] for members in closed]].any():
            notes.warn("the system has a way out with a chance below 1e-300, which the long-run values leave out")
        starts = np.zeros_like(embedded.duration)
        self._slots = np.zeros((len(starts), embedded.partition.slot_count))
        for members, chance in zip(closed, chances.T, strict=True):
            if np.isfinite(embedded.duration[:, members]).all():
                visits = embedded.chain.stationary(members, notes)
                starts[:, members] = visits * (chance / (visits * embedded.duration[:, members]).sum(axis=1))[:, None]
            else:
                self._slots[:, embedded.endless_state(members)] = chance
        self._slots += self._gathered(starts)

    @property
    def shares(self) -> Array:
        """The share of time in each state of the process."""
        return self._slots[:, : self.process.layout.size]


class UntilFailure(_Amounts):
    """Expected totals for a process whose down states are final. In a closed class that works, they are infinite."""

    def __init__(self, process: Process, notes: Notes) -> None:
        super().__init__(process, notes)
        layout, self._notes = process.layout, notes
        self._transient, self._closed = self._embedded.chain.fates(layout.initial)
        self._working = [members for members in self._closed if layout.status[members[0]] != DOWN]
        if (layout.status == DOWN).any() and len(self._working) == len(self._closed):
            notes.warn("MTSF is infinite, or past 1e280: the clocks give failure no chance that a number can hold")

    def mtsf(self) -> Array:
        return np.full(len(self.process.weight), np.inf) if self._working else self._lasting.sum(axis=1)

    def variance(self) -> tuple[Array, Array]:
        """For constant rates only; with the second moment, which its error is relative to.

        With τ the expected times in the states, E[T²] = 2∫ t R(t) dt = 2 Σ τᵢ · (MTSF from i). That sum is the MTSF
        from the distribution τ/Στ, times Στ, so it takes one more solution of the same kind.
        """
        if not np.isfinite(mean := self.mtsf()).all() or not mean.any():
            return mean, mean
        start = self._lasting[:, self._transient] / mean[:, None]
        chain, closed = self._embedded.chain, [np.concatenate(self._closed)]
        second = 2 * mean * chain.passage(start, self._transient, closed, self._notes)[0].sum(axis=1)
        return second - mean**2, second

    @property
    def _lasting(self) -> Array:
        layout = self.process.layout
        return np.asarray(self._slots[:, : layout.size] * ~layout.is_instant)

    @cached_property
    def _slots(self) -> Array:  # type: ignore[override]
        embedded, notes = self._embedded, self._notes
        starts = np.zeros_like(embedded.duration)
        if len(self._transient):
            closed = [np.concatenate(self._closed)]
            visits = embedded.chain.passage(self.process.layout.initial, self._transient, closed, notes)[0]
            starts[:, self._transient] = np.nan_to_num(visits, nan=np.inf, posinf=np.inf)
        if starts.max() * notes.floor > 1:
            notes.warn(f"failure takes more than {1 / notes.floor:.0e} steps, so MTSF shows only that it is huge")
        for members in self._working:
            starts[:, members] = np.inf
        return self._gathered(starts)
