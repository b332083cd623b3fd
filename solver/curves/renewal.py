"""The Markov renewal equations of a process whose clocks share one age.

A *node* is a state in which the process can start afresh. For a reward, with Yᵢ(t) its expected value at or up to t
after a start in the node i,

    Yᵢ(t) = Lᵢ(t) + Σⱼ ∫₀ᵗ Kᵢⱼ(du) Yⱼ(t − u),

where Lᵢ is what the first period earns, and the kernel Kᵢⱼ(du) is the chance that it ends at the age u by entering j.
Both are sums of the slots' densities, which periods.py gives. Deterministic clocks put atoms into K. For the theory,
see Pyke, Markov renewal processes with finitely many states, Ann. Math. Statist. 32 (1961) 1243–1259.
"""

import heapq
import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import Layout
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.numerics.arrays import Array, scatter
from regenpoint.numerics.quadrature import ORDER, Mesh, integrate, panel_sums
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.question import Reward
from regenpoint.solver.regenerative.blocks import Partition
from regenpoint.solver.regenerative.periods import ClockPeriod, KernelPeriod, Period

SAME_TIME = 1e-12
"""Times that agree to this share are one instant: it is 1e4 roundings, and less than anyone writes on purpose."""
NEGLECTED = 1e-100
"""Periods and runs of atoms are followed until they are this unlikely."""

# Limits on the memory, in floats.
MOST_SAMPLES = 6e7
_MOST_MASSES = 2e7

_DENSE_NODES = 100
"""Up to this many nodes, a product with a dense matrix is quicker than one with a sparse matrix."""


def span_too_large() -> TooLarge:
    """Return the refusal of equations that would take too much memory or work."""
    return TooLarge("the model is too large for exact measures over that span of time")


class PeriodGroup(NamedTuple):
    """Periods that are sampled together."""

    period: Period
    nodes: Array
    """The nodes that start them, shaped (row, entry)."""
    slots: Array
    """The numbers of their slots, shaped (row, slot)."""

    def resolved(self, mesh: Mesh) -> Mesh:
        """Return the mesh, refined until it integrates the density of every slot."""
        return integrate(self._panel_sums, self.period.showing_peaks(mesh)).mesh

    def _panel_sums(self, mesh: Mesh) -> Array:
        """Apply the rules of the quadrature to the density of every slot."""
        panels = len(mesh.starts)
        if panels * ORDER * self.nodes.size * self.slots.shape[1] > MOST_SAMPLES:
            raise span_too_large()
        density, _ = self.period.sample(mesh)
        return panel_sums(density.reshape(panels, ORDER, -1), mesh)


class Instants(NamedTuple):
    """The atoms of the renewal measure: the times that unbroken runs of deterministic clocks reach."""

    times: Array
    masses: Array
    """The chance that a period starts exactly then, shaped (time, node)."""
    complete_until: float
    """The time before which none is missing."""


class RenewalSystem:
    """The equations for some rewards, up to a horizon. Matrices with a row for each slot say what it feeds."""

    def __init__(self, process: Process, rewards: list[Reward], horizon: float) -> None:
        layout = process.layout
        partition = Partition.of(layout)
        process = partition.normalised(process)
        self.rewards = rewards
        self.is_cumulative = np.array([reward.cumulative for reward in rewards])
        self.horizon = horizon

        node_of_state = np.cumsum(layout.regeneration_states) - 1
        self.states = np.flatnonzero(layout.regeneration_states)
        """The state of each node. That is also the slot for the time in it."""
        self.node_count = len(self.states)
        self.start = int(node_of_state[layout.initial])
        self.is_final = np.bincount(layout.source, minlength=layout.size)[self.states] == 0
        self.groups = _period_groups(process, partition, node_of_state)

        factors = partition.factors(process)[0]
        endings = layout.regenerative
        places = (partition.slot_of[endings], node_of_state[layout.target[endings]])
        self.kernels: Sparse = csr_array((factors[endings], places), shape=(partition.slot_count, self.node_count))
        """What a slot adds to K, shaped (slot, node)."""
        self.is_survival = np.arange(partition.slot_count) < layout.size
        """For each slot, whether it is the time in a state. Their densities add up to the period's survival."""

        by_slot = [_by_slot(reward, layout, partition, factors) for reward in rewards]
        self.earnings = np.column_stack([column.earnings for column in by_slot])
        """What a slot adds to L, shaped (slot, reward)."""
        self.jumps = np.column_stack([column.jumps for column in by_slot])
        """By how much a curve jumps at an atom of a slot, in the same shape."""

    def at_start(self) -> Array:
        """Return Y(0), shaped (node, reward)."""
        return np.where(self.is_cumulative, 0.0, self.earnings[self.states])

    @cached_property
    def meshes(self) -> list[Mesh]:
        """For each group, a mesh that resolves its periods until they have ended, or to well past the horizon."""
        return [self._mesh_of(group) for group in self.groups]

    @cached_property
    def atoms(self) -> dict[float, Sparse]:
        """For each age at which deterministic clocks fire, the masses by node and slot."""
        shape = (self.node_count, len(self.is_survival))
        by_age: dict[float, Sparse] = {}
        for group, mesh in zip(self.groups, self.meshes, strict=True):
            rows, columns = np.broadcast_arrays(group.nodes[:, :, None], group.slots[:, None, :])
            _, atoms = group.period.sample(mesh)
            for age, mass in atoms:
                is_used = mass > 0
                masses = csr_array((mass[is_used], (rows[is_used], columns[is_used])), shape)
                by_age[age] = by_age[age] + masses if age in by_age else masses
        return by_age

    def instants(self, most: int) -> Instants:
        """Return the earliest instants, apart from entries into final states.

        Times are added as whole numbers of one small unit, and so without drift.
        """
        units_in_one = math.lcm(*(as_written(age).denominator for age in self.atoms))
        leaps = [(int(as_written(age) * units_in_one), self._onward(atom)) for age, atom in self.atoms.items()]
        last = math.floor(Fraction(self.horizon * (1 + SAME_TIME)) * units_in_one)

        arriving = {0: np.eye(1, self.node_count, self.start)[0]}
        pending = [0]
        times: list[float] = []
        masses = []
        while pending and len(times) < min(most, _MOST_MASSES / self.node_count):
            now = heapq.heappop(pending)
            starting = arriving.pop(now)
            times.append(now / units_in_one)
            masses.append(starting)
            for age, onward in leaps:
                then = now + age
                if then > last:
                    continue
                mass = onward @ starting
                if mass.max() <= NEGLECTED:
                    continue
                if then in arriving:
                    arriving[then] += mass
                else:
                    arriving[then] = mass
                    heapq.heappush(pending, then)

        complete_until = pending[0] / units_in_one if pending else math.inf
        return Instants(np.array(times), np.array(masses), complete_until)

    def _mesh_of(self, group: PeriodGroup) -> Mesh:
        """Return the mesh for one group. It stops one panel after the periods have become too unlikely to last."""
        period = group.period
        mesh = group.resolved(period.first_mesh(min(period.end, 2 * self.horizon)))
        density, _ = period.sample(mesh)
        lasting = density[..., self.is_survival[group.slots[0]]].reshape(len(mesh.starts), -1)
        panels = np.count_nonzero(lasting.max(axis=1) > NEGLECTED) + 1
        return Mesh(mesh.starts[:panels], mesh.widths[:panels])

    def _onward(self, atom: Sparse) -> "Array | Sparse":
        """Return the matrix that turns the chances of starts in the nodes into those of new starts at an atom's age."""
        matrix = ((atom @ self.kernels) * ~self.is_final).T
        if self.node_count <= _DENSE_NODES:
            return np.asarray(matrix.toarray())
        return csr_array(matrix)


def _period_groups(process: Process, partition: Partition, node_of_state: Array) -> list[PeriodGroup]:
    """Return a group for each batch of blocks, and one for each state that is left by kernels."""
    groups = []
    for batch in [*partition.batches, partition.plain_batch]:
        if len(batch.states):
            period = ClockPeriod(batch.shape, *batch.rates(process), process.laws)
            groups.append(PeriodGroup(period, node_of_state[batch.states[:, batch.shape.entries]], batch.slots))

    for state, transitions in partition.kernel_states.items():
        kernels = [process.kernel(transition) for transition in transitions]
        slots = np.append(state, partition.slot_of[transitions])
        groups.append(PeriodGroup(KernelPeriod(kernels), node_of_state[[[state]]], slots[None]))
    return groups


class _BySlot(NamedTuple):
    """One reward's column of `RenewalSystem.earnings` and of `RenewalSystem.jumps`."""

    earnings: Array
    jumps: Array


def _by_slot(reward: Reward, layout: Layout, partition: Partition, factors: Array) -> _BySlot:
    """Return what each slot means for a reward. `factors` turn the amount of a slot into its transitions' numbers."""

    def summed(by_transition: Array) -> Array:
        """Return what the transitions of each slot gain together."""
        return np.asarray(scatter(partition.slot_of, (factors * by_transition)[None], partition.slot_count)[0])

    mask = reward.mask.astype(float)
    if reward.of_transitions:
        counted = summed(mask)
        return _BySlot(earnings=counted, jumps=counted)

    earnings = np.pad(mask, (0, partition.slot_count - layout.size))
    if reward.cumulative:
        return _BySlot(earnings, jumps=np.zeros_like(earnings))
    return _BySlot(earnings, jumps=summed(mask[layout.target] - mask[layout.source]))
