"""Curves for clocks of different ages, from their Laplace transforms.

One solution of the network with the shift s gives every reward's transform F(s). With s_k = σ + 2πik/P,

    f(t) = (2/P) Re Σ′ w_k F(s_k) exp(s_k t) − Σ over j ≥ 1 of exp(−σjP) f(t + jP),

where the first term of Σ′ is halved. That is the Fourier series of the damped curve; see Abate and Whitt, INFORMS J.
Comput. 18 (2006) 408–421. The weights w fall from 1 to 0 as an error function. That makes the series converge
geometrically wherever f is smooth, and one set of F serves a whole window of times.

The error is estimated from the sum with fewer terms. σ differs from mesh to mesh, so comparing those shows the last
term. At a jump the series settles on the midpoint, unnoticed; jumps.py says where that can be.
"""

import math

import numpy as np
from scipy.special import erfc

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.krylov import gmres_together
from regenpoint.numerics.progress import progress
from regenpoint.solver.ages.meshes import Level
from regenpoint.solver.ages.network import LEAST_SIZE, Network, Unsettled
from regenpoint.solver.question import Reward
from regenpoint.solver.windows import Estimates

PERIOD = 3
"""P, in units of the last time. A longer one needs more terms, and a shorter one magnifies their rounding more."""
_FIRST_DAMPING = 24
"""σP on the first mesh, so that what comes a period later shows with the weight 4e-11."""
_DAMPING_STEP = 0.5
"""What each further mesh adds to that."""
_FEWER_TERMS = 0.8
"""The share of the terms in the shorter sum, from which the error is estimated."""
_STEEPEST = 11
"""With this steepness the weights at the two ends differ from 1 and 0 by erfc(5.5)/2, which is only rounding."""

_RESIDUAL = 1e-13
"""The goal of GMRES, relative to the right-hand side. Undoing the damping magnifies it by thousands."""
_TOLERATED_MISS = 1e4
"""Rounding can keep GMRES from its goal. It has failed only if it misses that by more than this factor."""
_ROUNDING = 1e-15
"""The relative rounding of a sweep, which grows with the ratio of the solution to the sizes that were expected."""
_MOST_STEPS = 400
"""Of GMRES. The work to keep its basis orthogonal grows as their square."""
_BASIS_ENTRIES = 2.5e7
"""The most complex entries that GMRES may store, which take 400 MB."""
_ENTRIES_AT_ONCE = 300_000
"""Of all tensors, for as many shifts as are solved together. More would save Python's overhead, and cost memory."""
_MOST_SIZING_SWEEPS = 30
"""A limit on the work of finding the flows' orders of size, which only serve as a scale."""
_SIZE_KNOWN_WITHIN = 4
"""A flow has shown its order of size once another sweep multiplies it by no more than this."""


def at_time_zero(process: Process, rewards: list[Reward]) -> Array:
    """Return each reward's value at the start."""
    initial = process.layout.initial
    return np.array([0 if reward.cumulative else reward.mask[initial] for reward in rewards], float)


class Series:
    """The Fourier series of the rewards on one mesh, for times up to the horizon. It keeps the terms that it finds."""

    def __init__(self, process: Process, level: Level, rewards: list[Reward], horizon: float) -> None:
        self._process = process
        self._level = level
        self._rewards = rewards
        self._period = PERIOD * horizon
        self._damping = _FIRST_DAMPING + _DAMPING_STEP * level.number
        self._at_start = at_time_zero(process, rewards)
        self._transforms = np.zeros((0, len(rewards)), complex)
        """Shaped (term, reward)."""
        self._noise = _RESIDUAL
        """The relative error of the transforms."""

    def at(self, times: Array, terms: int) -> Estimates:
        """Return the sums of so many terms, with their errors from cutting the series short and from rounding."""
        shifts = (self._damping + 2j * np.pi * np.arange(terms)) / self._period
        transforms = self._transforms_at(shifts)
        # Without the jump at t = 0, the terms fall faster.
        without_jump = transforms - self._at_start / shifts[:, None]
        waves = 2 / self._period * np.exp(times[:, None] * shifts)
        waves[:, 0] /= 2

        full_sums = self._tapered_sums(waves, without_jump, terms, times.min())
        shorter_sums = self._tapered_sums(waves, without_jump, _FEWER_TERMS * terms, times.min())
        rounding = self._noise * np.abs(waves[:, :1]) * np.abs(transforms).max(axis=0)
        return Estimates(full_sums + self._at_start, np.abs(full_sums - shorter_sums) + rounding)

    def _tapered_sums(self, waves: Array, transforms: Array, count: float, earliest: float) -> Array:
        """Sum the series with weights that fall to zero over `count` terms.

        Steep weights are closer to 1 and 0 at their ends, but blur the curve's kink at t = 0 up to later times. The
        steepness balances the two for the earliest time.
        """
        steepness = min(_STEEPEST, math.sqrt(count * 2 * np.pi * earliest / self._period))
        weights = erfc(steepness * (np.arange(len(transforms)) / count - 0.5)) / 2
        return np.asarray(((waves * weights) @ transforms).real)

    def _transforms_at(self, shifts: Array) -> Array:
        """Return the transforms at the first shifts of the series, solving for those that are not yet known."""
        batch_size = max(1, int(_ENTRIES_AT_ONCE / self._level.entries))
        for first in range(len(self._transforms), len(shifts), batch_size):
            progress(f"following the ages over time, at {len(shifts)} frequencies", first / len(shifts))
            batch = self._solved(shifts[first : first + batch_size])
            self._transforms = np.vstack([self._transforms, batch])
        return self._transforms[: len(shifts)]

    def _solved(self, shifts: Array) -> Array:
        """Return each reward's transform at these shifts, shaped (shift, reward)."""
        network = Network(self._process, self._level.axes, shifts)
        observation = network.observe(self._returning_flows(network), is_started=True)
        columns = []
        for reward in self._rewards:
            amounts = observation.flows if reward.of_transitions else observation.masses
            transform = amounts @ reward.mask
            columns.append(transform / shifts if reward.cumulative else transform)
        return np.stack(columns, axis=1)

    def _returning_flows(self, network: Network) -> Array:
        """Solve z = Tz + z₁ for the flows z that lead back, where z₁ are those of one sweep from the start."""
        first_flows = network.first_flows()
        if not network.size:
            return first_flows
        scale = _orders_of_size(network, first_flows)

        def left_side(scaled: Array) -> Array:
            """Apply 1 − T, between the scaling and the preconditioner."""
            flows = network.hastened(scaled * scale)
            return np.asarray((flows - network.sweep(flows)) / scale)

        right_side = first_flows / scale
        goals = _RESIDUAL * np.linalg.norm(right_side, axis=1)
        most_steps = int(min(_MOST_STEPS, _BASIS_ENTRIES / first_flows.size))
        solution, residuals = gmres_together(left_side, right_side, goals, most_steps)
        if (residuals > _TOLERATED_MISS * goals).any():
            raise Unsettled
        self._noise = max(self._noise, _ROUNDING * np.abs(solution).max())
        return network.hastened(solution * scale)


def _orders_of_size(network: Network, first_flows: Array) -> Array:
    """Return a scale for each entry of the flows that lead back, so that a tiny flow counts like any other.

    It sums the sizes of z₁, Tz₁, T²z₁, …, since a flow may first be fed after as many sweeps as there are such flows.
    """
    flows = first_flows
    sizes = network.sizes(flows)
    for _ in range(min(len(network.returning_sources), _MOST_SIZING_SWEEPS)):
        flows = network.sweep(flows)
        previous_sizes = sizes
        sizes = sizes + network.sizes(flows)
        if np.all(sizes <= _SIZE_KNOWN_WITHIN * previous_sizes):
            break
    return network.spread(np.maximum(sizes, LEAST_SIZE))
