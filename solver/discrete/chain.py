"""What one whole step does: the chain between the nodes that last, and the transitions that it takes on the way.

Within a step each clock is settled at most once, so the nodes that take no time form no cycle. With M the moves and V
those into such nodes, the expected visits within a step are I + V + V² + …, a finite sum, and the step's matrix is
that times M. Only chances are added and multiplied, so the tiniest keeps its digits.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.discrete.unfolding import Unfolded
from regenpoint.solver.question import Reward

_MOST_ENTRIES = 30_000_000  # Of the visits within a step. They then take about half a gigabyte.


class Survival(NamedTuple):
    """A step from each node: the chances of getting to each other without a failure, and the chance of a failure."""

    moves: Sparse
    failing: Array


class StepChain:
    """The chain of a process's lasting nodes.

    Attributes
    ----------
    state : Array
        For each node, the state of the process.
    initial : int
        The first node. If the process starts from a distribution, its "step" only draws from that, and takes no time.
    moves : Sparse
        The chance that a step leads from the node of the row to that of the column.
    """

    def __init__(self, process: Process, unfolded: Unfolded) -> None:
        self.process = process
        self._unfolded = unfolded
        self._lasting = np.flatnonzero(unfolded.lasts)
        self.size = len(self._lasting)
        self.state = unfolded.state[self._lasting]
        self.initial = int(np.searchsorted(self._lasting, unfolded.initial))
        self._visits, self.moves = self._whole_steps(unfolded.chance)

    @cached_property
    def start(self) -> Array:
        """The chance of each node at the time 0."""
        first = np.zeros(self.size)
        first[self.initial] = 1
        return np.asarray(first @ self.moves) if self.process.layout.starts_at_once else first

    def per_step(self, reward: Reward) -> Array:
        """Return what a step from each node is expected to add to a reward."""
        if not reward.of_transitions:
            return np.asarray(reward.mask[self.state], float)
        # The zero at the end is for the moves that take no transition.
        worth = np.append(reward.mask, 0).astype(float)[self._unfolded.transition]
        return np.asarray(self._visits @ self._by_source(self._unfolded.chance * worth))

    def at_start(self, reward: Reward) -> float:
        """Return what the choice of the initial state adds to a reward."""
        if reward.of_transitions and self.process.layout.starts_at_once:
            return float(self.per_step(reward)[self.initial])
        return 0.0

    def survival(self) -> Survival:
        """Return the steps without a failure. Passing through a down state within a step is one too."""
        unfolded = self._unfolded
        fails = self.process.layout.status[unfolded.state[unfolded.target]] == DOWN
        visits, moves = self._whole_steps(unfolded.chance * ~fails)
        return Survival(moves, visits @ self._by_source(unfolded.chance * fails))

    def _by_source(self, amounts: Array) -> Array:
        """Sum an amount for each move over the moves out of each node, whether that lasts or not."""
        return np.bincount(self._unfolded.source, amounts, len(self._unfolded.state))

    def _whole_steps(self, chance: Array) -> tuple[Sparse, Sparse]:
        """Return the expected visits to all nodes within a step from each lasting one, and the step's matrix."""
        unfolded = self._unfolded
        node_count = len(unfolded.state)
        ends_step = unfolded.lasts[unfolded.target]

        def matrix(is_chosen: Array) -> Sparse:
            """Return some of the moves as a matrix."""
            places = (unfolded.source[is_chosen], unfolded.target[is_chosen])
            return csr_array((chance[is_chosen], places), shape=(node_count, node_count))

        onward = matrix(~ends_step)
        latest = csr_array((np.ones(self.size), (np.arange(self.size), self._lasting)), shape=(self.size, node_count))
        visits = latest
        while latest.nnz:
            latest = latest @ onward
            visits = visits + latest
            if visits.nnz > _MOST_ENTRIES:
                raise TooLarge("too many clocks can fire in one step to list all that a step can do")
        return visits, (visits @ matrix(ends_step))[:, self._lasting]
