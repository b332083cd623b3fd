"""What one whole step can do, in symbols. solver/discrete/unfolding.py has the order of events, and does it in numbers.

The result is a process in which every transition is a whole step. Its states are *nodes*: a state of the model, with
the progress of each clock that is *counted*. A geometric clock needs no count, and so just becomes a chance.

The other clocks are *aged*: they keep their laws, and no state may have two. A step out of a state with such a clock
has two sets of outcomes. Those for a step in which the clock is due have it as their trigger, and sum to one. Those for
any other step are plain chances.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from regenpoint.algebra.sympy_types import ONE, ZERO, as_expr
from regenpoint.compiler.processes.phases import NO_TRANSITION
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import DOWN, NO_KEYS, RATE, Layout
from regenpoint.dsl import limits
from regenpoint.stdlib.composed import ShiftedSteps
from regenpoint.stdlib.discrete_laws import NegativeBinomial
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.shaped_laws import Deterministic

_MOST_OUTCOMES = 20 * limits.SYMBOLIC_STATES  # Of all nodes together. It bounds the time that a derivation takes.


class NotDerivable(Exception):
    """This choice of aged clocks gives no kernels. The text says why."""


class Count(NamedTuple):
    """A duration as a wait of `delay` steps, and then for so many successes, each of which has a chance."""

    delay: int
    successes: int
    chance: Expr

    @property
    def last(self) -> int:
        """The count from which a success makes the clock fire."""
        return self.delay + self.successes - 1


def count_of(law: Law) -> Count | None:
    """Return a law as a count, or None unless it is one of a known length."""
    if isinstance(law, Deterministic):
        steps = as_expr(law.value)
        return Count(int(steps) - 1, 1, ONE) if steps.is_Integer else None
    delay = as_expr(law.shift) if isinstance(law, ShiftedSteps) else ZERO
    plain = law.law if isinstance(law, ShiftedSteps) else law
    if isinstance(plain, NegativeBinomial) and as_expr(plain.r).is_Integer and delay.is_Integer:
        return Count(int(delay), int(plain.r), plain.p)
    return None


class Node(NamedTuple):
    """A state, with the counts that are not zero, and the clocks that are yet to be settled for a step."""

    state: int
    counts: tuple[tuple[int, int], ...] = ()
    pending: tuple[int, ...] = ()

    def with_count(self, clock: int, count: int) -> "Node":
        """Return the node in which a clock has been settled, and has this count."""
        counts = dict(self.counts) | {clock: count}
        pending = tuple(other for other in self.pending if other != clock)
        return Node(self.state, tuple(sorted(entry for entry in counts.items() if entry[1])), pending)


class _Way(NamedTuple):
    """How far a step has got."""

    node: Node
    chance: Expr
    transitions: tuple[int, ...] = ()
    keeps_age: bool = True
    """Whether the aged clock with which the step began has kept its age so far."""


class _Outcome(NamedTuple):
    """A whole step from a node."""

    source: Node
    trigger: int
    way: _Way


class Steps(NamedTuple):
    """A process whose transitions are whole steps."""

    process: Process
    nodes: list[Node]
    """What each of its states stands for."""
    staying: list[Expr]
    """For each of those, the chance that nothing happens in a step in which no aged clock is due."""
    passed_down: list[tuple[int, ...]]
    """For each transition, the down states that it enters and leaves again within its step."""


def whole_steps(process: Process, counted: dict[int, Count], until_failure: bool = False) -> Steps:
    """Return the whole steps of a process. With `until_failure`, a step ends as soon as it enters a down state."""
    return _Stepping(process, counted, until_failure).steps()


class _Stepping:
    """Lists the nodes of one process, and the outcomes of a step from each."""

    def __init__(self, process: Process, counted: dict[int, Count], until_failure: bool) -> None:
        self._process = process
        self._layout = process.layout
        self._counted = counted
        self._until_failure = until_failure
        self._way_count = 0

    def steps(self) -> Steps:
        """Search the nodes from the initial one."""
        nodes = [Node(self._layout.initial)]
        outcomes = []
        staying = {}
        for node in nodes:  # The list grows as it is read.
            staying[node] = ZERO
            for outcome in self._outcomes(node):
                if outcome.way.node == node and not outcome.way.transitions:
                    staying[node] += outcome.way.chance
                    continue
                outcomes.append(outcome)
                if outcome.way.node not in nodes:
                    nodes.append(outcome.way.node)
            if len(nodes) > limits.SYMBOLIC_STATES:
                raise NotDerivable(f"counting the clocks' steps takes more than {limits.SYMBOLIC_STATES} states")

        nodes.sort()
        passed_down = [self._passed_down(outcome.way) for outcome in outcomes]
        return Steps(self._assembled(nodes, outcomes), nodes, [staying[node] for node in nodes], passed_down)

    def _outcomes(self, node: Node) -> Iterator[_Outcome]:
        """Yield every outcome of a step from a node."""
        if self._has_failed(node.state):
            yield _Outcome(node, RATE, _Way(node, ONE))
            return
        running = self._running(node.state)
        counted = [clock for clock in running if clock in self._counted]
        aged = [clock for clock in running if clock not in self._counted]
        yield from (_Outcome(node, RATE, way) for way in self._step(node, counted))
        for clock in aged:
            yield from (_Outcome(node, clock, way) for way in self._step(node, [*counted, clock]))

    def _step(self, node: Node, pending: list[int]) -> Iterator[_Way]:
        """Yield the ways of a step in which these clocks may fire."""
        begun = _Way(node._replace(pending=tuple(sorted({*node.pending, *pending}))), ONE)
        steps = self._transitions_on(node.state, RATE)
        for transition in steps:
            yield from self._settled(self._crossed(begun, transition))
        if not self._layout.is_instant[node.state]:
            rest = 1 - sympy.Add(*self._process.weight[0, steps])
            yield from self._settled(begun._replace(chance=rest))

    def _settled(self, way: _Way) -> Iterator[_Way]:
        """Yield the ways in which the pending clocks that run can be settled, in the order declared."""
        if way.chance == 0:
            return
        node = way.node
        waiting = [clock for clock in node.pending if clock in self._running(node.state)]
        if not waiting:
            self._way_count += 1
            if self._way_count > _MOST_OUTCOMES:
                raise NotDerivable(f"the steps have more than {_MOST_OUTCOMES:,} outcomes")
            yield way
            return

        clock = waiting[0]
        duration = self._counted.get(clock, Count(0, 1, ONE))  # An aged clock is pending only if it is due.
        count = dict(node.counts).get(clock, 0)
        success = ONE if count < duration.delay else duration.chance
        advanced = node.with_count(clock, min(count + 1, duration.last))
        succeeded = way._replace(node=advanced, chance=way.chance * success)
        if count < duration.last:
            yield from self._settled(succeeded)
        else:
            for transition in self._transitions_on(node.state, clock):
                yield from self._settled(self._crossed(succeeded, transition))
        yield from self._settled(way._replace(node=node.with_count(clock, count), chance=way.chance * (1 - success)))

    def _crossed(self, way: _Way, transition: int) -> _Way:
        """Return a way after one more transition."""
        target = int(self._layout.target[transition])
        kept = () if self._has_failed(target) else self._layout.clocks_of(self._layout.kept, transition)
        counts = tuple((clock, count) for clock, count in way.node.counts if clock in kept)
        pending = tuple(clock for clock in way.node.pending if clock in kept)
        return _Way(
            node=Node(target, counts, pending),
            chance=way.chance * self._process.weight[0, transition],
            transitions=(*way.transitions, transition),
            keeps_age=way.keeps_age and any(clock not in self._counted for clock in kept),
        )

    def _has_failed(self, state: int) -> bool:
        """Tell whether nothing more is to happen in a state."""
        return self._until_failure and self._layout.status[state] == DOWN

    def _running(self, state: int) -> tuple[int, ...]:
        """Return the clocks that run in a state."""
        return self._layout.clocks_of(self._layout.running, state)

    def _transitions_on(self, state: int, trigger: int) -> list[int]:
        """Return the transitions out of a state that have one trigger."""
        return [transition for transition in self._layout.leaving(state) if self._layout.trigger[transition] == trigger]

    def _passed_down(self, way: _Way) -> tuple[int, ...]:
        """Return the down states that a step passes through."""
        passed = self._layout.target[list(way.transitions[:-1])].tolist()
        return tuple(state for state in passed if self._layout.status[state] == DOWN)

    def _assembled(self, nodes: list[Node], outcomes: list[_Outcome]) -> Process:
        """Return the process with these nodes as its states, and with these outcomes as its transitions."""
        old = self._layout
        number = {node: position for position, node in enumerate(nodes)}
        states = np.array([node.state for node in nodes])
        resets = []
        for row, outcome in enumerate(outcomes):
            if not outcome.way.keeps_age:
                resets += [row * old.clocks + clock for clock in self._running(outcome.way.node.state)]
        layout = Layout(
            status=old.status[states],
            initial=number[Node(old.initial)],
            source=np.array([number[outcome.source] for outcome in outcomes], np.int32),
            target=np.array([number[outcome.way.node] for outcome in outcomes], np.int32),
            trigger=np.array([outcome.trigger for outcome in outcomes], np.int32),
            clocks=old.clocks,
            held=NO_KEYS,
            resets=np.array(resets, np.int64),
            connected=True,
            starts_at_once=old.starts_at_once,
            in_steps=True,
        )

        most_transitions = max((len(outcome.way.transitions) for outcome in outcomes), default=0)
        taken = np.full((len(outcomes), most_transitions + 1), NO_TRANSITION)
        weight = np.zeros((1, len(outcomes)), object)
        for row, outcome in enumerate(outcomes):
            origins = [self._process.origin(transition) for transition in outcome.way.transitions]
            taken[row, : len(origins)] = origins
            weight[0, row] = outcome.way.chance
        own_states = states if self._process.states is None else self._process.states[states]
        return Process(layout, weight, self._process.laws, {}, own_states, taken[:, 0], taken[:, 1:])
