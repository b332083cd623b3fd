"""Cutting a process into blocks: the sets of states that one regeneration period can move within.

What happens in a period is counted in *slots*. Slot i, for a state i, is the time spent there. Later slots are the
firings of one clock in one state, or the uses of one kernel. A transition's flow is its slot times its weight.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import KERNEL, RATE, Layout
from regenpoint.numerics.arrays import Array, scatter
from regenpoint.numerics.graphs import adjacency, closed_classes

# The work on a block with dense matrices grows with the cube of its states.
SMALL_BLOCK = 48
"""The most states of a block for which dense matrices are preferred to the sparse series."""
DENSE_BLOCK = 200
"""The most states for which they are possible."""
LAYERED_BLOCK = 100
"""The same for a layered block, which needs a matrix for each pair of a panel's nodes."""


class Shape(NamedTuple):
    """A block in its own numbering, without its rates. Its slots are its states, then each state's clocks in turn."""

    running: tuple[tuple[int, ...], ...]
    """For each state, the clocks that run there."""
    entries: Array
    """The states in which a period can start."""
    source: Array
    """With `target` and `trigger`, the inner moves: the transitions that do not end the period."""
    target: Array
    trigger: Array

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.running)

    @property
    def slots(self) -> list[tuple[int, int]]:
        """The state and the clock of each slot; RATE stands for the time in the state."""
        slots = [(state, RATE) for state in range(self.size)]
        for state, clocks in enumerate(self.running):
            slots += [(state, clock) for clock in clocks]
        return slots

    @property
    def is_layered(self) -> bool:
        """Whether some clock can fire or be dropped while another runs on."""
        return len(set(self.running)) > 1

    def key(self) -> Hashable:
        """Return what is equal for equal shapes, and can be the key of a dict."""
        arrays = (self.entries, self.source, self.target, self.trigger)
        return self.running, tuple(array.tobytes() for array in arrays)


class BlockRates(NamedTuple):
    """The numbers that go with a shape. Both arrays have a row for each set of values and block."""

    moves: Array
    """The weight of each inner move."""
    exits: Array
    """Each state's constant rate of ending the period."""


class Batch(NamedTuple):
    """Blocks of one shape, a row for each, with the process's numbers of their states, inner moves and slots."""

    shape: Shape
    states: Array
    moves: Array
    slots: Array

    def rates(self, process: Process) -> BlockRates:
        """Pick the blocks' weights from a process."""
        layout = process.layout
        ending = np.flatnonzero(layout.regenerative & (layout.trigger == RATE))
        exit_rates = scatter(layout.source[ending], process.weight[:, ending], layout.size)
        rows = len(process.weight) * len(self.states)
        moves = process.weight[:, self.moves].reshape(rows, self.moves.shape[1])
        exits = exit_rates[:, self.states].reshape(rows, -1)
        return BlockRates(moves, exits)


class Partition:
    """A layout's blocks and slots.

    Attributes
    ----------
    by_kernel : Array
        The transitions that kernels drive. Their slots come last.
    is_markov : bool
        Whether there are only constant rates, so that the slots are just the states.
    plain : Array
        For each state, whether only constant rates leave it.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.by_kernel = np.flatnonzero(layout.trigger == KERNEL)
        self.slot_count = layout.size + len(layout.running) + len(self.by_kernel)
        self.is_markov = self.slot_count == layout.size
        self.plain = np.ones(layout.size, bool)
        self.plain[layout.key_rows(layout.running)] = False
        self.plain[layout.source[self.by_kernel]] = False

    @classmethod
    def of(cls, layout: Layout) -> "Partition":
        """Return the layout's partition, which is made once and kept with it."""
        if "partition" not in layout.memo:
            layout.memo["partition"] = cls(layout)
        partition: Partition = layout.memo["partition"]
        return partition

    @cached_property
    def slot_of(self) -> Array:
        """For each transition, the slot that drives it."""
        layout = self.layout
        if self.is_markov:
            return layout.source
        firing_slots = layout.size + np.searchsorted(layout.running, layout.keys(layout.source, layout.trigger))
        slots = np.where(layout.trigger == RATE, layout.source, firing_slots)
        first_kernel_slot = self.slot_count - len(self.by_kernel)
        slots[self.by_kernel] = np.arange(first_kernel_slot, self.slot_count)
        return slots

    def factors(self, process: Process) -> Array:
        """Return what turns each transition's slot into its flow. A kernel's slot already holds its mass."""
        if not len(self.by_kernel):
            return process.weight
        return np.where(self.layout.trigger == KERNEL, 1.0, process.weight)

    def normalised(self, process: Process) -> Process:
        """Make each clock's probabilities sum to one: the 1e-9 that is allowed would add up over the periods."""
        sums = scatter(self.slot_of, process.weight, self.slot_count)[:, self.slot_of]
        is_by_clock = self.layout.trigger >= 0
        return replace(process, weight=process.weight / np.where(is_by_clock, sums, 1))

    @cached_property
    def must_leave(self) -> Array:
        """For each state, whether it is surely left for good. Where clocks race, one may never fire, so none is."""
        layout = self.layout
        # The keys are sorted, so a state with two running clocks stands twice in a row.
        has_race = (np.diff(layout.key_rows(layout.running)) == 0).any()
        if has_race:
            return np.zeros(layout.size, bool)
        return closed_classes(adjacency(layout.source, layout.target, layout.size)) < 0

    @cached_property
    def kernel_states(self) -> dict[int, list[int]]:
        """For each state that kernels leave, their transitions."""
        transitions: dict[int, list[int]] = {}
        for transition in self.by_kernel.tolist():
            state = int(self.layout.source[transition])
            transitions.setdefault(state, []).append(transition)
        return transitions

    @cached_property
    def plain_batch(self) -> Batch:
        """The states that only constant rates leave, each as a block of its own."""
        no_moves = np.zeros(0, int)
        shape = Shape(running=((),), entries=np.zeros(1, int), source=no_moves, target=no_moves, trigger=no_moves)
        states = np.flatnonzero(self.plain)[:, None]
        return Batch(shape, states, moves=np.zeros((len(states), 0), int), slots=states)

    @cached_property
    def batches(self) -> list[Batch]:
        """The blocks in which clocks run, gathered by their shapes."""
        if not len(self.layout.running):
            return []
        blocks_by_shape: dict[Hashable, list[_Block]] = {}
        for block in _BlockFinder(self.layout).blocks():
            blocks_by_shape.setdefault(block.shape.key(), []).append(block)
        return [_batch_of(blocks) for blocks in blocks_by_shape.values()]


class _Block(NamedTuple):
    """One block, with the process's numbers of its states, inner moves and slots."""

    shape: Shape
    states: list[int]
    moves: Array
    slots: list[int]


def _batch_of(blocks: list[_Block]) -> Batch:
    """Stack blocks of one shape."""
    return Batch(
        shape=blocks[0].shape,
        states=np.array([block.states for block in blocks]),
        moves=np.array([block.moves for block in blocks]),
        slots=np.array([block.slots for block in blocks]),
    )


class _BlockFinder:
    """Finds the blocks with clocks: the sets of states that inner moves connect."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        moves = np.flatnonzero(~layout.regenerative & (layout.source != layout.target))
        graph = adjacency(layout.source[moves], layout.target[moves], layout.size)
        _, self._block_of = connected_components(graph, directed=False)

        # Sorted by block, so that one block's moves are a slice.
        self._moves = moves[np.argsort(self._block_of[layout.source[moves]], kind="stable")]
        self._block_of_move = self._block_of[layout.source[self._moves]]

        self._clocks_in: dict[int, list[int]] = {}
        self._firing_slots_of: dict[int, list[int]] = {}
        states, clocks = layout.pairs(layout.running)
        for slot, (state, clock) in enumerate(zip(states.tolist(), clocks.tolist(), strict=True), layout.size):
            self._clocks_in.setdefault(state, []).append(clock)
            self._firing_slots_of.setdefault(state, []).append(slot)

    def blocks(self) -> list[_Block]:
        """Return the blocks, in the order of their first states."""
        members: dict[int, list[int]] = {}
        for state in self._clocks_in:
            members.setdefault(self._block_of[state], []).append(state)
        return [self._block(number, states) for number, states in members.items()]

    def _block(self, number: int, states: list[int]) -> _Block:
        """Describe the block with the given number and states."""
        layout = self._layout
        first, end = np.searchsorted(self._block_of_move, [number, number + 1])
        moves = self._moves[first:end]
        shape = Shape(
            running=tuple(tuple(self._clocks_in[state]) for state in states),
            entries=np.flatnonzero(layout.regeneration_states[states]),
            source=np.searchsorted(states, layout.source[moves]),
            target=np.searchsorted(states, layout.target[moves]),
            trigger=layout.trigger[moves],
        )
        slots = list(states)
        for state in states:
            slots += self._firing_slots_of[state]
        return _Block(shape, states, moves, slots)
