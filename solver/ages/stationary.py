"""The long run and MTSF, through the Markov chain that has the same shares and flows.

In the long run each transition has a flow, and each state a share of the time. A chain with the rates flow/share has
those too, so once these *effective rates* are known, the methods for Markov chains give every measure, with their
relative accuracy. For the states that are left for good, the rates come from the process started again whenever it
leaves them; they then give the right expected times and the right chances of each ending.

The flows z that lead back in a sweep T obey z = Tz. With w·z their total and z₀ an estimate, GMRES solves
(1 − T + z₀w)z = z₀. Each flow is scaled by its own size, so that a state of probability 1e-20 counts like any other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import KERNEL, NO_KEYS, RATE, Layout
from regenpoint.numerics.arrays import Array, distinct
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.numerics.krylov import gmres_together
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.ages.axis import Axis
from regenpoint.solver.ages.network import LEAST_SIZE, Network, Unsettled
from regenpoint.solver.chains.chain import Chain

_RESIDUAL = 1e-11
"""The goal of GMRES, for flows that are each scaled to the length one."""
_SETTLED_FLOWS = 1e-8
"""The iteration ends when a sweep changes no flow by more than this share of its size, and the shares have settled."""
_SETTLED_SHARES = 1e-6
"""They have if the chain corrects no state's share by more than this part of it."""
_LEAST_CORRECTION = 1e-7
"""If all of the chain's corrections are below this, they are taken for noise and not applied."""
_MOST_ROUNDS = 8
"""Each round finds the sizes of the flows anew, and runs GMRES with them."""
_BASIS_ENTRIES = 5e7
"""The most entries that GMRES may store, which take 400 MB."""
_FEWEST_STEPS = 5
"""GMRES is not begun if the limits allow it fewer steps than this."""
_LEAST_MASS = 1e-300
"""Stands for a probability or a flow of zero, so that every transition has a rate."""
_LEAST_TRUSTED_MASS = 1e-200
"""A state with a smaller probability is too near that floor to say whether the iteration has settled."""


class EffectiveRates(NamedTuple):
    """The long run of one recurrent part, on one mesh."""

    rates: Array
    """For each transition, its flow over its source's share of the time."""
    flows: Array
    """For each transition, how often it happens in a unit of time. It is zero throughout if no clock runs."""
    loss: float
    """The share of the flow that a sweep loses, because a clock outlives its mesh."""


def recurrent_parts(process: Process, *, with_start: bool) -> list[Process]:
    """Return processes that never end, whose transitions keep their numbers in this one.

    There is one for each closed class that is more than a final state. The states before those get one too if they
    decide among several classes, if there is no other, or `with_start`.
    """
    weight = _with_kernels_as_rates(process)
    trigger = np.where(process.layout.trigger >= 0, process.layout.trigger, RATE)
    layout = replace(process.layout, trigger=trigger, connected=False, starts_at_once=False)
    class_of = closed_classes(adjacency(layout.source, layout.target, layout.size))

    layouts = []
    for number in distinct(class_of[layout.source]):
        if number >= 0:
            members = np.flatnonzero(class_of == number)
            start = members[layout.regeneration_states[members].argmax()]
            layouts.append(replace(layout, initial=int(start)))

    start_matters = with_start or class_of.max() > 0 or not layouts
    if class_of[layout.initial] < 0 and start_matters:
        layouts.append(_started_again(layout, is_closed=class_of >= 0))
    return [Process(own, weight, process.laws, age_factors=process.age_factors).pruned() for own in layouts]


def _with_kernels_as_rates(process: Process) -> Array:
    """Return the weights with rates in place of the kernels, since only a kernel state's mean stay counts."""
    layout = process.layout
    weight = process.weight.copy()
    for transition in np.flatnonzero(layout.trigger == KERNEL).tolist():
        rivals = layout.leaving(int(layout.source[transition]))
        weight[:, transition] /= sum(process.kernel(rival).first_moment() for rival in rivals)
    return weight


def _started_again(layout: Layout, is_closed: Array) -> Layout:
    """Return the layout in which entering a closed class leads to the initial state instead, with all clocks new."""
    entering = np.flatnonzero(~is_closed[layout.source] & is_closed[layout.target])
    target = layout.target.copy()
    target[entering] = layout.initial
    restarts = layout.keys(entering[:, None], np.arange(layout.clocks)).ravel()
    return replace(layout, target=target, resets=distinct(np.append(layout.resets, restarts)))


def as_chain(process: Process, parts: list[Process], rates: list[Array]) -> Process:
    """Return the Markov chain with the parts' effective rates. The way into a single closed class may take any time."""
    weight = np.ones_like(process.weight)
    for part, own_rates in zip(parts, rates, strict=True):
        weight[0, part.transitions] = own_rates
    layout = replace(process.layout, trigger=np.full_like(process.layout.trigger, RATE), held=NO_KEYS)
    return replace(process, layout=layout, weight=weight)


def effective_rates(part: Process, axes: dict[int, Axis], most_sweeps: int) -> EffectiveRates:
    """Solve one of the recurrent parts for the long run, or raise Unsettled."""
    if not len(part.layout.running):
        return EffectiveRates(part.weight[0], flows=np.zeros_like(part.weight[0]), loss=0.0)
    return _Iteration(part, axes, most_sweeps).solve()


class _Review(NamedTuple):
    """What one sweep shows of an estimate of the flows that lead back."""

    swept: Array
    """Those flows after the sweep."""
    sizes: Array
    """Their size for each returning link."""
    corrections: Array
    """For each state, the factor by which the chain with the effective rates would change its share."""
    is_trusted: Array
    """For each state, whether its share is large enough for that factor to mean something."""
    change: float
    """The most that the sweep changed a link's tensor, relative to its size."""
    result: EffectiveRates

    @property
    def is_settled(self) -> bool:
        """Whether neither another sweep nor the chain would change anything that matters."""
        largest_correction = np.abs(self.corrections[self.is_trusted] - 1).max()
        return bool(self.change < _SETTLED_FLOWS and largest_correction < _SETTLED_SHARES)


class _Iteration:
    """Alternates between the chain, which settles slow exchanges between groups of states at once, and GMRES."""

    def __init__(self, part: Process, axes: dict[int, Axis], most_sweeps: int) -> None:
        self._layout = part.layout
        self._network = Network(part, axes, shifts=np.zeros(1))
        self._totals = self._network.totals()
        self._most_sweeps = most_sweeps
        self._sweeps = 0

    def solve(self) -> EffectiveRates:
        """Improve the flows until they stand still."""
        self._count_sweep()
        flows = self._network.first_flows()
        for _ in range(_MOST_ROUNDS):
            review = self._reviewed(flows)
            if review.is_settled:
                return review.result
            flows = self._improved(self._rebalanced(review))
        raise Unsettled

    def _count_sweep(self) -> None:
        """Count a sweep that is about to begin, and show it."""
        self._sweeps += 1
        progress(f"following the ages in {self._layout.size:,} states: sweep {self._sweeps}")

    def _sweep(self, flows: Array) -> Array:
        """Return Tz."""
        self._count_sweep()
        return self._network.sweep(flows)

    def _reviewed(self, flows: Array) -> _Review:
        """Sweep once, and compare the outcome with the flows before and with the chain that it implies."""
        layout = self._layout
        self._count_sweep()
        observation = self._network.observe(flows, is_started=False)
        masses = np.maximum(np.abs(observation.masses[0].real), _LEAST_MASS)
        rates = np.maximum(np.abs(observation.flows[0].real), _LEAST_MASS) / masses[layout.source]

        chain = Chain(layout.source, layout.target, rates[None], layout.size)
        shares = chain.stationary(np.arange(layout.size), Notes())[0]
        likeliest = shares.argmax()
        corrections = shares / masses / (shares[likeliest] / masses[likeliest])

        swept = observation.returning
        retained = float(self._totals @ swept[0] / (self._totals @ flows[0]))
        sizes = np.maximum(self._network.sizes(swept)[0], LEAST_SIZE)
        changes = self._network.sizes(swept - retained * flows)[0] / sizes
        result = EffectiveRates(rates, flows=rates * shares[layout.source], loss=abs(retained - 1))
        return _Review(swept, sizes, corrections, masses > _LEAST_TRUSTED_MASS, changes.max(), result)

    def _rebalanced(self, review: _Review) -> _Review:
        """Return the review with each flow corrected as the chain would correct the state that it leaves."""
        if np.abs(np.log(review.corrections[review.is_trusted])).max() <= _LEAST_CORRECTION:
            return review
        factors = review.corrections[self._network.returning_sources]
        swept = review.swept * self._network.spread(factors)
        return review._replace(swept=swept, sizes=np.maximum(review.sizes * factors, LEAST_SIZE))

    def _improved(self, review: _Review) -> Array:
        """Return the solution of (1 − T + z₀w)z = z₀, as far as GMRES gets, with the swept flows as z₀."""
        network = self._network
        most_steps = min(self._most_sweeps - self._sweeps, int(_BASIS_ENTRIES / network.size))
        if most_steps < _FEWEST_STEPS:
            raise Unsettled
        total = float(self._totals @ review.swept[0])
        estimate = review.swept / total
        scale = network.spread(review.sizes / total)

        def left_side(scaled: Array) -> Array:
            """Apply the equation's matrix, between the scaling and the preconditioner."""
            flows = network.hastened(scaled * scale)
            return np.asarray((flows - self._sweep(flows) + estimate * (flows @ self._totals)) / scale)

        residual = (self._sweep(estimate) - estimate) / scale
        correction, _ = gmres_together(left_side, residual, np.array([_RESIDUAL]), most_steps)
        return np.asarray(estimate + network.hastened(correction * scale))
