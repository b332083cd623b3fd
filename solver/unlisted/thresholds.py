"""A rough chance that a sum of independent terms reaches a bound, as a product with a factor for each term.

By Chernoff's bound, P(S ≥ K) is about exp(−θK) · Π Mᵢ(θ), with Mᵢ(θ) = E[exp(θXᵢ)] given the present state, and with
the θ at which the tilted sum has the mean K. So a failure multiplies the chance by a factor that fits its own size and
its own rarity. The factors are then raised to one power, chosen so that the product starts at the saddlepoint
approximation and comes to 1 in a typical state that reaches the bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.gates import NEVER, Gate, Kind, Leaf, fixed

# The ends of the search for θ, times the largest rise of one step. At the upper one, even NEVER is tilted to 1.
_LEAST_TILT = 0.05
_MOST_TILT = 200
_LARGEST_LOG = 600
"""Keeps an exponential within the floats."""


class VariableTerm(NamedTuple):
    """A function of one variable. All arrays run over its values, from the lowest on."""

    variable: int
    amounts: Array
    start: int
    """The place of its initial value."""
    explored: Array
    """The places of the values between which `reach` has the chances."""
    reach: Array

    def log_moments(self, tilt: float) -> Array:
        """Return log M(θ) from each value. Only moves that raise the amount count, as if nothing were repaired."""
        amounts = self.amounts[self.explored]
        counts = (amounts[None, :] > amounts[:, None]) | np.eye(len(amounts), dtype=bool)
        logs = tilt * self.amounts
        logs[self.explored] = logsumexp(np.log(self.reach * counts) + tilt * amounts, axis=1)
        return np.asarray(logs)

    def outcomes(self) -> tuple[Array, Array]:
        """Return the places of the values that count from the initial one, which comes first, and their chances."""
        rows = np.flatnonzero(self.explored == self.start)
        chances = self.reach[rows[0]] if len(rows) else np.zeros(len(self.explored))
        rises = (self.amounts[self.explored] > self.amounts[self.start]) & (chances > 0)
        return np.append(self.start, self.explored[rises]), np.append(1, chances[rises])


class GateTerm(NamedTuple):
    """A positive amount that counts where a condition holds."""

    gate: Gate
    amount: float


class _Tilted:
    """The terms' outcomes from the initial state, in one list: each one's term, rise and log chance."""

    def __init__(self, variables: list[VariableTerm], gates: list[GateTerm]) -> None:
        rises = []
        chances = []
        for term in variables:
            places, own_chances = term.outcomes()
            rises.append(term.amounts[places] - term.amounts[term.start])
            chances.append(own_chances)
        for gate, amount in gates:
            rises.append(np.array([0, amount]))
            chances.append(np.array([max(1 - gate.prior, NEVER), gate.prior]))
        sizes = [len(own) for own in rises]
        self.term = np.repeat(np.arange(len(sizes)), sizes)
        self.first = np.cumsum(sizes) - sizes
        self.rises = np.concatenate(rises)
        self.log_chances = np.log(np.concatenate(chances))
        self.steps = np.array([own[own > 0].min() for own in rises if own.max() > 0])
        """The least rise of each term that can rise."""

    def log_moments(self, tilt: float) -> Array:
        """Return each term's log M(θ)."""
        return np.asarray(np.logaddexp.reduceat(self.log_chances + tilt * self.rises, self.first))

    def shares(self, tilt: float) -> Array:
        """Return the tilted chance of each outcome."""
        return np.asarray(np.exp(self.log_chances + tilt * self.rises - self.log_moments(tilt)[self.term]))

    def tilt_for(self, mean: float) -> float:
        """Return the θ at which the sum rises by so much on average, or the nearer end of the search."""
        least = _LEAST_TILT / self.steps.max()
        most = _MOST_TILT / self.steps.min()

        def excess(tilt: float) -> float:
            """Return by how much the tilted mean is too high."""
            return float(self.shares(tilt) @ self.rises - mean)

        if excess(least) >= 0:
            return float(least)
        if excess(most) <= 0:
            return float(most)
        return float(brentq(excess, least, most, xtol=least / 100))

    def log_chance(self, tilt: float, needed: float) -> float:
        """Return the logarithm of the saddlepoint approximation to the chance of so large a rise."""
        shares = self.shares(tilt)
        means = np.bincount(self.term, shares * self.rises)
        variance = max(shares @ self.rises**2 - means @ means, 0)
        step = self.steps.min()
        narrowing = 1 + 2 * np.pi * variance * (np.expm1(-tilt * step) / step) ** 2
        return float(min(self.log_moments(tilt).sum() - tilt * needed - np.log(narrowing) / 2, 0))


def threshold(variables: list[VariableTerm], gates: list[GateTerm], bound: float) -> Gate:
    """Return the gate for the condition that the terms add up to the bound, or more."""
    tilted = _Tilted(variables, gates)
    needed = bound - sum(term.amounts[term.start] for term in variables)
    if needed <= 0 or not len(tilted.steps):
        return fixed(1 if needed <= 0 else NEVER)

    # If every term must rise, no finite θ gives that mean. So half a step less is aimed at.
    aim = max(needed - tilted.steps.min() / 2, tilted.steps.min() / 2)
    needed = aim + tilted.steps.min() / 2
    tilt = tilted.tilt_for(aim)
    log_prior = max(tilted.log_chance(tilt, needed), -_LARGEST_LOG)

    # For each term: the logarithm of its factor in each of its outcomes, and for a variable at each of its values.
    tables = [term.log_moments(tilt) for term in variables]
    tables = [table - table[term.start] for table, term in zip(tables, variables, strict=True)]
    of_gates = tilt * np.array([term.amount for term in gates]) - tilted.log_moments(tilt)[len(variables) :]
    of_outcomes = [table[term.outcomes()[0]] for table, term in zip(tables, variables, strict=True)]
    of_outcomes += [np.array([0, log_factor]) for log_factor in of_gates]
    typical = tilted.shares(tilt) @ np.concatenate(of_outcomes) * needed / aim
    power = -log_prior / typical if typical > 0 else 1

    factors: list[Gate] = []
    for term, table in zip(variables, tables, strict=True):
        factors.append(Leaf(term.variable, np.exp(np.minimum(power * table, _LARGEST_LOG)), term.start))
    for gate_term, log_factor in zip(gates, of_gates, strict=True):
        slope = float(np.expm1(np.clip(power * log_factor, 0, _LARGEST_LOG)))
        at_start = 1 + slope * gate_term.gate.prior
        factors.append(Gate(Kind.LINE, [gate_term.gate], factor=slope / at_start, constant=1 / at_start))
    return Gate(Kind.THRESHOLD, factors, factor=float(np.exp(log_prior)))
