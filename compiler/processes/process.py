"""A layout with weights and laws: what the solvers read. Also the changes to it that keep its behaviour.

Weights are floats, a row for each set of values, or one row of sympy expressions. Every change serves both.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.states.layout import DOWN, RATE, Layout
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Diagnostic, listed
from regenpoint.numerics.arrays import Array, among, distinct
from regenpoint.stdlib.law import Law, Phases

_MOST_EXPANDED = 2_000_000


class Obstacle(NamedTuple):
    """A transition after which the clocks no longer share one age. Without `fresh`, its target holds the `kept`,
    or it is a minimal repair."""

    transition: int
    kept: tuple[int, ...]
    fresh: tuple[int, ...]
    is_minimal: bool


@dataclass(frozen=True, eq=False)
class Process:
    layout: Layout
    weight: Array
    """Shaped (set of values, transition): the rate, the probability, or the kernel's mass."""
    laws: dict[int, Law]
    kernels: dict[int, Any] = field(default_factory=dict)
    """By the model's own number of the transition."""
    states: Array | None = None
    """The model's own number of each state. None where they are the same, as for `transitions`."""
    transitions: Array | None = None
    """The model's own number of each transition, or −1 for a move between phases."""
    passed: Array | None = None
    """Where a transition stands for several at one instant: the model's numbers of the others, padded with −1."""

    def of_states(self, column: Array) -> Array:
        """A column over the model's own states, for the states of this process."""
        return column if self.states is None else column[self.states]

    def of_transitions(self, column: Array) -> Array:
        """Likewise for transitions. For one that stands for several, it is their sum."""
        if self.transitions is None:
            return column
        padded = np.append(column, np.zeros(1, column.dtype))
        return (
            padded[self.transitions]
            if self.passed is None
            else padded[self.transitions] + padded[self.passed].sum(axis=1)
        )

    def running_laws(self) -> list[Law]:
        """Return the laws of the clocks that run in some state."""
        return [self.laws[clock] for clock in self.layout.running_clocks]

    def origin(self, transition: int) -> int:
        return transition if self.transitions is None else int(self.transitions[transition])

    def kernel(self, transition: int) -> Any:
        return self.kernels[self.origin(transition)]

    def derived(self, layout: Layout, weight: Array, states: Array, transitions: Array) -> "Process":
        """A process whose states and transitions stand for those of this one with the given numbers."""
        passed = None if self.passed is None else np.pad(self.passed, ((0, 1), (0, 0)), constant_values=-1)[transitions]
        if self.transitions is not None:
            transitions = np.append(self.transitions, -1)[transitions]
        states = states if self.states is None else self.states[states]
        return Process(layout, weight, self.laws, self.kernels, states, transitions, passed)

    def pruned(self, until_failure: bool = False) -> "Process":
        """Without transitions of weight zero and the states that only they lead to. Down states may become final."""
        layout, allowed = self.layout, np.asarray((self.weight != 0).any(axis=0), bool)
        if layout.connected and not until_failure and allowed.all():
            return self
        key = "pruned", until_failure, np.packbits(allowed).tobytes()
        if key not in layout.memo:
            if until_failure:
                allowed &= (layout.status != DOWN)[layout.source]
                layout = replace(layout, held=layout.held[layout.status[layout.pairs(layout.held)[0]] != DOWN])
            part, states, transitions = layout.restricted(allowed)
            self.layout.memo[key] = part.without_idle_holds(), states, transitions
        part, states, transitions = self.layout.memo[key]
        return self.derived(part, self.weight[:, transitions], states, transitions)

    def memoryless(self) -> "Process":
        """With every exponential clock written as rates, since its age never matters."""
        layout = self.layout
        rates = {clock: law.values[0] for clock, law in self.laws.items() if law.name == "exponential"}
        fired = np.isin(layout.trigger, list(rates)) if rates else None
        if fired is None or not fired.any():
            return self
        key = "memoryless", tuple(rates)
        if key not in layout.memo:
            held = layout.held[~np.isin(layout.pairs(layout.held)[1], list(rates))]
            layout.memo[key] = replace(layout, trigger=np.where(fired, RATE, layout.trigger), held=held)
        weight, by_clock = self.weight.copy(), np.array([rates.get(at, 0) for at in range(layout.clocks)])
        weight[:, fired] *= by_clock.astype(weight.dtype)[layout.trigger[fired]]
        return replace(self, layout=layout.memo[key], weight=weight)

    def counting_clocks(self) -> list[int]:
        """The clocks whose every firing is a minimal repair that changes nothing. They only count, at their hazard."""
        layout, repairs = self.layout, self.layout.minimal_repairs
        if not len(repairs):
            return []
        idle = np.isin(np.arange(len(layout.source)), repairs) & (layout.source == layout.target)
        idle[layout.pairs(layout.fresh)[0]] = False
        return sorted(set(layout.trigger[repairs].tolist()) - set(layout.trigger[~idle].tolist()))

    def obstacles(self) -> Array:
        """The transitions that put the process outside the class in which clocks share one age."""
        layout = self.layout
        if "obstacles" not in layout.memo:
            keeping, clocks = layout.pairs(layout.kept)
            paused = among(layout.keys(layout.target[keeping], clocks), layout.held)
            repairs = layout.minimal_repairs
            mixed = keeping[paused | among(keeping, layout.pairs(layout.fresh)[0])]
            layout.memo["obstacles"] = distinct(
                np.append(mixed, repairs[~np.isin(layout.trigger[repairs], self.counting_clocks())])
            )
        return np.asarray(layout.memo["obstacles"])

    def obstacle(self, transition: int) -> Obstacle:
        layout = self.layout
        kept = layout.clocks_of(layout.kept, transition)
        held = tuple(set(kept) & set(layout.clocks_of(layout.held, int(layout.target[transition]))))
        fresh = () if held else layout.clocks_of(layout.fresh, transition)
        return Obstacle(self.origin(transition), held or kept, fresh, transition in layout.minimal_repairs)

    def phases_of(self, clock: int) -> Phases | None:
        """None also for a clock under minimal repair, whose hazard after a firing is that of no one phase."""
        return None if clock in self.layout.trigger[self.layout.minimal_repairs] else self.laws[clock].as_phases()

    def phased(self) -> "Process | None":
        """With clocks replaced by their phases until no obstacle is left; None where that cannot be done."""
        process = self
        while len(process.obstacles()):
            obstacle = process.obstacle(int(process.obstacles()[0]))
            phases = {clock: process.phases_of(clock) for clock in obstacle.kept + obstacle.fresh}
            lengths = {clock: len(found) for clock, found in phases.items() if found}
            if not lengths or process.layout.size * min(lengths.values()) > _MOST_EXPANDED:
                return None
            process = process.expanded(min(lengths, key=lengths.__getitem__)).pruned()
        return process

    def in_phases(self, most_states: int = _MOST_EXPANDED) -> "Process":
        """With every clock that has phases replaced by them, as far as the size allows."""
        process = self
        for clock in self.laws:
            phases = process.phases_of(clock) if clock in process.layout.trigger else None
            if phases and process.layout.size * len(phases) <= most_states:
                process = process.expanded(clock).pruned()
        return process

    def expanded(self, clock: int) -> "Process":
        """With a copy of each state for each phase of the clock, which then fires at constant rates."""
        layout = self.layout
        ending, onward = np.array(self.laws[clock].as_phases(), self.weight.dtype).T
        everyone, all_transitions = np.arange(layout.size), np.arange(len(layout.source))
        copies = np.where(among(layout.keys(everyone, clock), layout.present), len(ending), 1)
        first, states = np.cumsum(copies) - copies, np.repeat(everyone, copies)
        phase_of = np.arange(len(states)) - first[states]

        repeats = copies[layout.source]
        old = np.repeat(all_transitions, repeats)
        phase = np.arange(len(old)) - (np.cumsum(repeats) - repeats)[old]
        keeps, fired = among(layout.keys(old, clock), layout.kept), layout.trigger[old] == clock
        moving = np.flatnonzero(among(layout.keys(states, clock), layout.running) & (phase_of < len(ending) - 1))

        held = layout.carried(layout.held, states)
        phased = Layout(
            layout.status[states],
            int(first[layout.initial]),
            np.append(first[layout.source[old]] + phase, moving),
            np.append(first[layout.target[old]] + phase * keeps, moving + 1),
            np.append(np.where(fired, RATE, layout.trigger[old]), np.full(len(moving), RATE)),
            layout.clocks,
            held[layout.pairs(held)[1] != clock],
            layout.carried(layout.resets, old),
            keeps=layout.carried(layout.keeps, old),
            starts_at_once=layout.starts_at_once,
        )
        moves = np.broadcast_to(onward[phase_of[moving]], (len(self.weight), len(moving)))
        weight = np.hstack([self.weight[:, old] * np.where(fired, ending[phase * fired], 1), moves])
        return self.derived(phased, weight, states, np.append(old, np.full(len(moving), -1)))


def reasons_outside(structure: Structure, process: Process) -> list[Diagnostic]:
    """Each transition that keeps the clocks from sharing one age, first those that phases cannot mend."""
    obstacles = [process.obstacle(transition) for transition in process.obstacles()[:1000].tolist()]
    obstacles.sort(key=lambda each: any(process.phases_of(clock) for clock in each.kept + each.fresh))
    found: dict[object, Diagnostic] = {}
    for transition, kept, fresh, is_minimal in obstacles:
        arrow, aged, new = structure.arrow(transition), *(listed(structure.clock_names(each)) for each in (kept, fresh))
        keep, are = ("keeps its age", "is") if len(kept) == 1 else ("keep their ages", "are")
        start = "starts" if len(fresh) == 1 else "start"
        reason = f"{aged} {keep} while {new} {start} afresh" if fresh else f"{aged} {are} held part-way"
        reason = "a clock fires and keeps its age" if is_minimal else reason
        hint = "with an Erlang, hypo- or hyperexponential law, or `restart`, they would" * (not is_minimal)
        span = structure.group(transition).span
        found.setdefault(span, Diagnostic(f"the clocks do not share one age: in {arrow}, {reason}", span, hint))
    return list(found.values())[:10]
