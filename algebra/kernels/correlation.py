"""Downton's law as constant rates, where each first duration is spent in a single stay.

Given that X took the time x, Y is 1 + K phases at the rate μ/(1 − R), where K is Poisson with the mean x·λR/(1 − R).
If X ends a stay that is left at the total rate Λ, then x is exponential at that rate. So 1 + K is geometric, and Y is
exponential with its marginal rate μ times the *factor*

    Λ / ((1 − R)·Λ + R·λ).

A chain with such rates takes the right paths with the right mean times. It has lost only the tie between the lengths
of two stays, so it serves the long run and the totals up to the failure, but neither curves nor variances.
"""

from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import ONE, ZERO, as_expr
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import RelError, fault, listed

WITH_FACTORS = (
    "By Downton's law, a duration that follows one of the rate λ, which ended a stay with the total rate Λ, is "
    "exponential with its own rate times Λ/((1 − R)·Λ + R·λ)."
)

_USED = ZERO  # In place of the factor of a completed duration that another has followed already.
_MOST_FACTORS = 8  # Where a factor depends on the one before, they have no end, and each is longer than the last.


class _Node(NamedTuple):
    """A state, with a factor for each correlated clock: for a first one, that which it has left for its follower."""

    state: int
    factors: tuple[Expr | None, ...]
    """None for a first clock that has left none, and for a second one that has not begun."""


class _Move(NamedTuple):
    """A transition between two nodes, with its weight."""

    source: _Node
    target: _Node
    transition: int
    weight: Expr


def with_factors(process: Process, values: Symbolic) -> Process:
    """Return a process without correlations that has the same mean values, or raise the reason why there is none."""
    chain = _Factors(process, values)
    chain.moves(used=_USED)  # This finds a duration that two others follow. Without one, the mark is not needed.
    return chain.assembled(chain.moves(used=None))


class _Factors:
    """Follows the factors of one process's correlated clocks through its states."""

    def __init__(self, process: Process, values: Symbolic) -> None:
        self._process = process.memoryless()
        self._layout = self._process.layout
        self._structure = values.structure
        pairings = values.structure.correlations
        self._first_of = {pairing.second: pairing.first for pairing in pairings}
        self._correlation = {pairing.first: values.value(pairing.value, pairing.counters) for pairing in pairings}
        self._clocks = sorted({*self._first_of, *self._correlation})
        self._check_single_stays()

    def moves(self, used: Expr | None) -> list[_Move]:
        """List the moves from the initial node on. `used` replaces a factor once a clock has begun with it."""
        nodes = [self._entered(self._layout.initial, dict.fromkeys(self._clocks), used)]
        moves = []
        factors: set[Expr | None] = set()
        for node in nodes:  # The list grows as it is read.
            for move in self._moves_from(node, used):
                moves.append(move)
                factors.update(move.target.factors)
                if move.target not in nodes:
                    nodes.append(move.target)
            if len(nodes) > limits.SYMBOLIC_STATES or len(factors) > _MOST_FACTORS * len(self._clocks):
                raise _refusal("each duration passes its effect on to the next")
        return moves

    def assembled(self, moves: list[_Move]) -> Process:
        """Return the process with these moves, in which the correlated clocks are rates."""
        met = dict.fromkeys(node for move in moves for node in (move.source, move.target))
        nodes = sorted(met, key=lambda node: node.state)
        number = {node: position for position, node in enumerate(nodes)}
        states = np.array([node.state for node in nodes])
        transitions = np.array([move.transition for move in moves])
        old = self._layout
        triggers = old.trigger[transitions]
        held = old.carried(old.held, states)
        layout = old.copied(
            states,
            transitions,
            status=old.status[states],
            initial=number[moves[0].source],
            source=np.array([number[move.source] for move in moves], np.int32),
            target=np.array([number[move.target] for move in moves], np.int32),
            trigger=np.where(np.isin(triggers, self._clocks), RATE, triggers),
            held=held[~np.isin(old.key_clocks(held), self._clocks)],
            correlated=(),
        )
        return self._process.derived(layout, np.array([[move.weight for move in moves]], object), states, transitions)

    def _moves_from(self, node: _Node, used: Expr | None) -> list[_Move]:
        """Return the moves out of a node."""
        layout = self._layout
        factors = dict(zip(self._clocks, node.factors, strict=True))
        weights = {transition: self._weight(transition, factors) for transition in layout.leaving(node.state)}
        moves = []
        for transition, weight in weights.items():
            kept = layout.clocks_of(layout.kept, transition)
            after = factors | {clock: None for clock in self._first_of if clock not in kept}
            fired = int(layout.trigger[transition])
            if fired in self._correlation:
                total = sympy.Add(*weights.values())
                correlation = self._correlation[fired]
                after[fired] = tidy(total / ((1 - correlation) * total + correlation * self._marginal_rate(fired)))
            moves.append(_Move(node, self._entered(int(layout.target[transition]), after, used), transition, weight))
        return moves

    def _entered(self, state: int, factors: dict[int, Expr | None], used: Expr | None) -> _Node:
        """Return the node in which each second clock that begins to run in a state has taken its factor."""
        factors = dict(factors)
        for clock in self._layout.clocks_of(self._layout.running, state):
            if clock in self._first_of and factors[clock] is None:
                first = self._first_of[clock]
                if factors[first] == _USED:
                    raise _refusal(f"two durations can follow the same one of {self._named(first)}")
                if factors[first] is None:  # With no earlier duration, it has its marginal law.
                    factors[clock] = ONE
                else:
                    factors[clock] = factors[first]
                    factors[first] = used
        return _Node(state, tuple(factors.values()))

    def _weight(self, transition: int, factors: dict[int, Expr | None]) -> Expr:
        """Return a transition's weight, as a rate if its clock is a correlated one."""
        clock = int(self._layout.trigger[transition])
        weight = as_expr(self._process.weight[0, transition])
        if clock not in self._clocks:
            return weight
        factor = factors[clock] if clock in self._first_of else ONE
        return as_expr(weight * self._marginal_rate(clock) * factor)

    def _marginal_rate(self, clock: int) -> Expr:
        """Return the rate of an exponential clock."""
        return as_expr(self._process.laws[clock].values[0])

    def _check_single_stays(self) -> None:
        """Refuse the process unless each first duration is one stay, which only constant rates can end."""
        layout = self._layout
        kept = set(layout.key_clocks(layout.kept).tolist())
        for clock in self._correlation:
            if clock in self._first_of or clock in kept:
                raise _refusal(f"{self._named(clock)} keeps its age from one state to the next, or follows a clock")
            states = layout.source[layout.trigger == clock]
            rivals = layout.trigger[np.isin(layout.source, states)]
            if not np.isin(rivals, [RATE, *self._clocks]).all():
                raise _refusal(f"{self._named(clock)} races a clock that is not exponential")
        if np.isin(layout.trigger[layout.minimal_repairs], self._clocks).any():
            raise _refusal("one of them fires and keeps its age")

    def _named(self, clock: int) -> str:
        """Return a clock's name for a message."""
        return listed(self._structure.clock_names([clock]))


def _refusal(reason: str) -> RelError:
    """Return the error for correlated durations that have no closed form."""
    message = f"correlated durations have no closed form here, since {reason}"
    return fault(message, None, "`rel solve` gives the numbers")
