"""The chain embedded at the regeneration points, with what each period holds."""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array, matches, scatter
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.chains.chain import Chain, MixedPatterns
from regenpoint.solver.regenerative.blocks import DENSE_BLOCK, SMALL_BLOCK, Batch, Partition
from regenpoint.solver.regenerative.periods import ClockPeriod, KernelPeriod

# So many matrix entries are integrated together, which keeps the tables at all of a mesh's nodes small.
_ENTRIES_AT_ONCE = 5000
_LAYERED_ENTRIES_AT_ONCE = 300


class EndlessStays(Exception):
    """The stays in several states of one closed class have infinite means, so that their shares never settle."""


class Totals(NamedTuple):
    """A sparse table of how much of each slot a period is expected to hold."""

    entry: Array
    """The state in which the period began."""
    slot: Array
    amount: Array
    """It has a row for each set of values."""


class Embedded:
    """The chain of regeneration points.

    A state that only constant rates leave keeps its rates and counts one unit of time. That gives the same shares, and
    spares a division.

    Attributes
    ----------
    totals : Totals
        What the periods hold.
    duration : Array
        The mean length of a period from each state, with a row for each set of values.
    factors : Array
        What turns each transition's slot into its flow.
    chain : Chain
        It leads from the state in which one period begins to that in which the next does.
    """

    def __init__(self, process: Process, notes: Notes) -> None:
        self.process = process
        self.partition = Partition.of(process.layout)
        self.factors = self.partition.factors(process)
        self.totals = _totals(process, self.partition, notes)
        size = process.layout.size
        is_time = self.totals.slot < size
        self.duration = scatter(self.totals.entry[is_time], self.totals.amount[:, is_time], size)
        self.chain = self._chain()

    def _chain(self) -> Chain:
        """Join each total with the transitions that its slot drives and that end the period."""
        layout = self.process.layout
        if self.partition.is_markov:
            return Chain(layout.source, layout.target, self.process.weight, layout.size)

        slot_of = self.partition.slot_of
        endings = np.flatnonzero(layout.regenerative)
        endings = endings[np.argsort(slot_of[endings], kind="stable")]
        total, position = matches(self.totals.slot, slot_of[endings])
        ending = endings[position]
        chances = self.totals.amount[:, total] * self.factors[:, ending]
        return Chain(self.totals.entry[total], layout.target[ending], chances, layout.size)

    def gathered(self, periods: Array) -> Array:
        """Return the amount of each slot in so many periods from each state. Both have a row for each set of values."""
        counts = periods[:, self.totals.entry]
        amounts = self.totals.amount
        # Either may be infinite, and yet none of it is nothing.
        with np.errstate(over="ignore", invalid="ignore"):
            products = np.where((counts > 0) & (amounts > 0), counts * amounts, 0)
        return scatter(self.totals.slot, products, self.partition.slot_count)

    def endless_state(self, members: Array) -> int:
        """Return the state of a closed class whose stays have an infinite mean. In the long run it takes all time."""
        if len(self.totals.amount) > 1:
            raise MixedPatterns
        is_endless = np.isin(self.totals.entry, members) & ~np.isfinite(self.totals.amount[0])
        states = np.unique(self.totals.slot[is_endless])
        if len(states) != 1:
            raise EndlessStays
        return int(states[0])


def _totals(process: Process, partition: Partition, notes: Notes) -> Totals:
    """Return the totals of all the periods: those of plain states, of kernels, and of blocks with clocks."""
    sets_of_values = len(process.weight)
    plain = np.flatnonzero(partition.plain)
    parts = [Totals(plain, plain, np.ones((sets_of_values, len(plain))))]

    for state, transitions in partition.kernel_states.items():
        amounts = KernelPeriod([process.kernel(transition) for transition in transitions]).totals()
        slots = np.append(state, partition.slot_of[transitions])
        parts.append(Totals(np.full(len(slots), state), slots, np.tile(amounts, (sets_of_values, 1))))

    for batch in partition.batches:
        parts += _batch_totals(batch, process, notes)
    return Totals(
        entry=np.concatenate([part.entry for part in parts]),
        slot=np.concatenate([part.slot for part in parts]),
        amount=np.hstack([part.amount for part in parts]),
    )


def _batch_totals(batch: Batch, process: Process, notes: Notes) -> list[Totals]:
    """Return the totals of blocks with clocks, by dense matrices or by the sparse series, as their size suggests."""
    shape = batch.shape
    if not shape.is_layered and shape.size > SMALL_BLOCK:
        try:
            return _sparse_totals(batch, process, notes)
        except TooLarge:
            if shape.size > DENSE_BLOCK:
                raise
    return [_dense_totals(batch, process, notes)]


def _dense_totals(batch: Batch, process: Process, notes: Notes) -> Totals:
    """Integrate over the periods of small blocks. Those with equal rates are integrated once."""
    shape = batch.shape
    moves, exits = batch.rates(process)
    rates = np.hstack([moves, exits])
    distinct_row_of = np.zeros(1, int)
    if len(rates) > 1:
        rates, distinct_row_of = np.unique(rates, axis=0, return_inverse=True)

    entries_at_once = _LAYERED_ENTRIES_AT_ONCE if shape.is_layered else _ENTRIES_AT_ONCE
    rows_at_once = max(1, entries_at_once // (shape.size + 1) ** 2)
    amounts = []
    for start in range(0, len(rates), rows_at_once):
        some_moves, some_exits = np.hsplit(rates[start : start + rows_at_once], [moves.shape[1]])
        amounts.append(ClockPeriod(shape, some_moves, some_exits, process.laws).totals(notes))

    # Both are shaped (block, entry, slot), as the amounts of one set of values are.
    entry, slot = np.broadcast_arrays(batch.states[:, shape.entries, None], batch.slots[:, None, :])
    amount = np.concatenate(amounts)[distinct_row_of]
    return Totals(entry.ravel(), slot.ravel(), amount.reshape(len(process.weight), -1))


def _sparse_totals(batch: Batch, process: Process, notes: Notes) -> list[Totals]:
    """Sum the series for each of some large blocks."""
    from regenpoint.solver.regenerative.uniformisation import sparse_totals

    if len(process.weight) > 1:
        raise MixedPatterns
    rates = batch.rates(process)
    parts = []
    for block, states in enumerate(batch.states):
        entry, slot, amount = sparse_totals(batch.shape, rates.moves[block], rates.exits[block], process.laws, notes)
        parts.append(Totals(states[batch.shape.entries[entry]], batch.slots[block, slot], amount[None]))
    return parts
