"""A layout with weights and laws: what the solvers read. Also the changes to it that keep its behaviour.

Weights are floats, a row for each set of values, or one row of sympy expressions. Every change serves both.

The clocks of a process *share one age* if all that are present have started at the same instant, and have run ever
since. Regenerative points and the algebra need that, and a transition that spoils it is an *obstacle*.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from regenpoint.compiler.processes.phases import NO_TRANSITION, expand
from regenpoint.compiler.processes.timetable import CONSTANT, Timetable
from regenpoint.compiler.states.checks import MOST_EXAMINED
from regenpoint.compiler.states.layout import DOWN, RATE, Layout, Restriction
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Diagnostic, Span, listed
from regenpoint.numerics.arrays import Array, among, distinct
from regenpoint.stdlib.law import Law, Phases

Kernel: TypeAlias = Any
"""A transition's density: an OfTime beside weights that are floats, and a sympy expression beside symbolic ones."""

_MOST_EXPANDED = 2_000_000  # The states that phases may give. It bounds the memory.
_REASONS_SHOWN = 10


class Obstacle(NamedTuple):
    """A transition after which the clocks no longer share one age."""

    transition: int
    """The model's own number of it."""
    kept: tuple[int, ...]
    """The clocks that keep their ages. If the target holds some of them, just those."""
    fresh: tuple[int, ...]
    """The clocks that start afresh; none if the target holds the kept ones."""
    is_minimal: bool
    """Whether it is a minimal repair."""


class ScaledAge(NamedTuple):
    """What a transition does to a clock's age: it multiplies all of it, or its gain since the last such transition."""

    factor: float
    of_gain: bool


class StateLaws(NamedTuple):
    """The laws of a clock that takes its arguments from the state in which it starts to run."""

    laws: list[Law]
    choice: Array
    """For each state, the position of its law, or −1 where the clock never starts."""


@dataclass(frozen=True, eq=False)
class Process:
    """A model's own process, or one that is derived from it and knows what its states and transitions stand for."""

    layout: Layout
    weight: Array
    """Shaped (set of values, transition): the rate, the probability, or the kernel's mass."""
    laws: dict[int, Law]
    """By the number of the clock."""
    kernels: dict[int, Kernel] = field(default_factory=dict)
    """By the model's own number of the transition."""
    states: Array | None = None
    """The model's own number of each state. None where they are the same, as for `transitions`."""
    transitions: Array | None = None
    """The model's own number of each transition, or −1 for a move between phases."""
    passed: Array | None = None
    """Where a transition stands for several at one instant: the model's numbers of the others, padded with −1."""
    age_factors: dict[int, Array] = field(default_factory=dict)
    """For each clock whose age is scaled: the factor at each transition, which is 1 at most of them."""
    timetable: Timetable | None = None
    """The factors by which the weights of `layout.timed` vary with the time. `weights_at` applies them."""
    timed_columns: Array | None = None
    """For each transition, its column in the timetable, or CONSTANT."""
    correlations: dict[int, float] = field(default_factory=dict)
    """For the second clock of each pair in `layout.correlated`, its correlation with the first."""
    state_laws: dict[int, StateLaws] = field(default_factory=dict)
    """For the clocks in `layout.by_state`. Their entry in `laws` is just one of these."""

    def of_states(self, column: Array) -> Array:
        """Turn a column over the model's own states into one over the states of this process."""
        if self.states is None:
            return column
        return np.asarray(column[self.states])

    def of_transitions(self, column: Array) -> Array:
        """Do likewise for transitions. One that stands for several gets their sum, and a move between phases 0."""
        if self.transitions is None:
            return column
        padded = np.append(column, np.zeros(1, column.dtype))  # The position −1 is now the zero.
        values: Array = padded[self.transitions]
        if self.passed is not None:
            values = values + padded[self.passed].sum(axis=1)
        return values

    def origin(self, transition: int) -> int:
        """Return the model's own number of a transition."""
        if self.transitions is None:
            return transition
        return int(self.transitions[transition])

    def kernel(self, transition: int) -> Kernel:
        """Return the density of a kernel transition."""
        return self.kernels[self.origin(transition)]

    def running_laws(self) -> list[Law]:
        """Return the laws of the clocks that run in some state."""
        return [self.laws[clock] for clock in self.layout.running_clocks]

    def weights_at(self, times: Array) -> Array:
        """Return the weights at some times, shaped (time, transition), for a process with one set of values."""
        weights = np.tile(self.weight[0], (len(times), 1))
        if self.timetable and self.timed_columns is not None:
            timed = self.layout.timed
            weights[:, timed] *= self.timetable.factors_at(times)[:, self.timed_columns[timed]]
        return weights

    def scaled_ages(self) -> dict[tuple[int, int], ScaledAge]:
        """Return the scalings of the ages that are kept, by the transition and the clock."""
        layout = self.layout
        transitions, clocks = layout.pairs(layout.rejuvenated)
        are_of_gain = among(layout.rejuvenated, layout.scaled_gains)
        scalings = {}
        for transition, clock, of_gain in zip(transitions.tolist(), clocks.tolist(), are_of_gain.tolist(), strict=True):
            scalings[transition, clock] = ScaledAge(float(self.age_factors[clock][transition]), of_gain)
        return scalings

    def derived(self, layout: Layout, weight: Array, states: Array, transitions: Array) -> "Process":
        """Return a process whose states and transitions stand for those of this one with the given numbers."""
        # A last entry is added for the position −1, so that what stands for no transition goes on doing so.
        age_factors = {clock: np.append(factors, 1.0)[transitions] for clock, factors in self.age_factors.items()}
        timed_columns = None
        if self.timed_columns is not None:
            timed_columns = np.append(self.timed_columns, CONSTANT)[transitions]
        state_laws = {}
        for clock, (laws, choice) in self.state_laws.items():
            state_laws[clock] = StateLaws(laws, np.append(choice, -1)[states])

        passed = None
        if self.passed is not None:
            passed = np.pad(self.passed, ((0, 1), (0, 0)), constant_values=NO_TRANSITION)[transitions]
        if self.transitions is not None:
            transitions = np.append(self.transitions, NO_TRANSITION)[transitions]
        if self.states is not None:
            states = self.states[states]
        return replace(
            self,
            layout=layout,
            weight=weight,
            states=states,
            transitions=transitions,
            passed=passed,
            age_factors=age_factors,
            timed_columns=timed_columns,
            state_laws=state_laws,
        )

    def pruned(self, until_failure: bool = False) -> "Process":
        """Drop the transitions of weight zero, and the states that only they lead to.

        With `until_failure`, down states are never left.
        """
        layout = self.layout
        has_weight = np.asarray((self.weight != 0).any(axis=0), bool)
        if layout.connected and not until_failure and has_weight.all():
            return self
        key = ("pruned", until_failure, np.packbits(has_weight).tobytes())
        if key not in layout.memo:
            layout.memo[key] = _reachable_part(layout, has_weight, until_failure)
        part: Restriction = layout.memo[key]
        return self.derived(part.layout, self.weight[:, part.transitions], part.states, part.transitions)

    def memoryless(self) -> "Process":
        """Write every exponential clock that depends on nothing as rates, since its age never matters."""
        layout = self.layout
        independent = {clock: law for clock, law in self.laws.items() if clock not in layout.dependent_clocks}
        rates = {clock: law.values[0] for clock, law in independent.items() if law.is_memoryless}
        if not rates:
            return self
        is_firing = np.isin(layout.trigger, list(rates))
        if not is_firing.any():
            return self

        key = ("memoryless", tuple(rates))
        if key not in layout.memo:
            held = layout.held[~np.isin(layout.key_clocks(layout.held), list(rates))]
            layout.memo[key] = replace(layout, trigger=np.where(is_firing, RATE, layout.trigger), held=held)
        weight = self.weight.copy()
        rate_of_clock = np.array([rates.get(clock, 0) for clock in range(layout.clocks)]).astype(weight.dtype)
        weight[:, is_firing] *= rate_of_clock[layout.trigger[is_firing]]
        return replace(self, layout=layout.memo[key], weight=weight)

    # Obstacles.

    def counting_clocks(self) -> list[int]:
        """Return the clocks whose every firing is a minimal repair that changes nothing. They only count."""
        layout = self.layout
        repairs = layout.minimal_repairs
        if not len(repairs):
            return []
        changes_nothing = np.zeros(len(layout.source), bool)
        changes_nothing[repairs] = layout.source[repairs] == layout.target[repairs]
        changes_nothing[layout.key_rows(layout.fresh)] = False
        repaired = set(layout.trigger[repairs].tolist())
        return sorted(repaired - set(layout.trigger[~changes_nothing].tolist()))

    def obstacles(self) -> Array:
        """Return the transitions after which the clocks no longer share one age.

        They keep an age while another clock starts, lead to where an aged clock is held, or are minimal repairs.
        """
        layout = self.layout
        if "obstacles" not in layout.memo:
            keeping, kept_clocks = layout.pairs(layout.kept)
            is_held_next = among(layout.keys(layout.target[keeping], kept_clocks), layout.held)
            starts_another = among(keeping, layout.key_rows(layout.fresh))
            repairs = layout.minimal_repairs
            only_counts = np.isin(layout.trigger[repairs], self.counting_clocks())
            obstacles = np.append(keeping[is_held_next | starts_another], repairs[~only_counts])
            layout.memo["obstacles"] = distinct(obstacles)
        return np.asarray(layout.memo["obstacles"])

    def obstacle(self, transition: int) -> Obstacle:
        """Return what the clocks do across one of the obstacles."""
        layout = self.layout
        is_minimal = transition in layout.minimal_repairs
        kept = layout.clocks_of(layout.kept, transition)
        held = set(kept) & set(layout.clocks_of(layout.held, int(layout.target[transition])))
        if held:
            return Obstacle(self.origin(transition), tuple(held), (), is_minimal)
        return Obstacle(self.origin(transition), kept, layout.clocks_of(layout.fresh, transition), is_minimal)

    # Phases.

    def phases_of(self, clock: int) -> Phases | None:
        """Return a clock's phases, or None. After a minimal or imperfect repair, its hazard is that of no one phase."""
        layout = self.layout
        if clock in layout.trigger[layout.minimal_repairs] or clock in layout.key_clocks(layout.rejuvenated):
            return None
        if clock in layout.dependent_clocks:
            return None
        return self.laws[clock].as_phases()

    def phase_counts(self, obstacle: Obstacle) -> dict[int, int]:
        """Return the number of phases of each clock that has some, among those that make an obstacle."""
        counts = {}
        for clock in obstacle.kept + obstacle.fresh:
            phases = self.phases_of(clock)
            if phases:
                counts[clock] = len(phases)
        return counts

    def phased(self) -> "Process | None":
        """Replace clocks by their phases, the fewest first, until no obstacle is left. Return None if that fails."""
        process = self
        while len(process.obstacles()):
            counts = process.phase_counts(process.obstacle(int(process.obstacles()[0])))
            if not counts:
                return None
            clock = min(counts, key=counts.__getitem__)
            if process.layout.size * counts[clock] > _MOST_EXPANDED:
                return None
            process = process.expanded(clock).pruned()
        return process

    def in_phases(self, most_states: int = _MOST_EXPANDED) -> "Process":
        """Replace every clock that has phases by them, as far as the number of states allows."""
        process = self
        for clock in self.laws:
            if clock not in process.layout.trigger:
                continue
            phases = process.phases_of(clock)
            if phases and process.layout.size * len(phases) <= most_states:
                process = process.expanded(clock).pruned()
        return process

    def expanded(self, clock: int) -> "Process":
        """Replace one clock by its phases, so that it fires at constant rates."""
        phases = self.laws[clock].as_phases()
        assert phases, "only a clock with phases is expanded"
        return self.derived(*expand(self.layout, self.weight, clock, phases))


def _reachable_part(layout: Layout, allowed: Array, until_failure: bool) -> Restriction:
    """Return what the allowed transitions reach. With `until_failure`, down states are not left and hold nothing."""
    if until_failure:
        is_working = layout.status != DOWN
        allowed = allowed & is_working[layout.source]
        layout = replace(layout, held=layout.held[is_working[layout.key_rows(layout.held)]])
    part = layout.restricted(allowed)
    return part._replace(layout=part.layout.without_idle_holds())


def reasons_outside(structure: Structure, process: Process) -> list[Diagnostic]:
    """Say which statements keep the clocks from sharing one age, first those that phases cannot mend."""
    obstacles = [process.obstacle(transition) for transition in process.obstacles()[:MOST_EXAMINED].tolist()]
    if any(not 0 <= obstacle.transition < len(structure.layout.source) for obstacle in obstacles):
        return [Diagnostic("the clocks do not share one age")]  # A method has made transitions of its own.
    obstacles.sort(key=lambda obstacle: bool(process.phase_counts(obstacle)))
    first_at: dict[Span, Obstacle] = {}
    for obstacle in obstacles:
        first_at.setdefault(structure.group(obstacle.transition).span, obstacle)

    reasons = []
    for span, obstacle in list(first_at.items())[:_REASONS_SHOWN]:
        arrow = structure.arrow(obstacle.transition)
        message = f"the clocks do not share one age: in {arrow}, {_what_clocks_do(structure, obstacle)}"
        hint = "" if obstacle.is_minimal else "with an Erlang, hypo- or hyperexponential law, or `restart`, they would"
        reasons.append(Diagnostic(message, span, hint))
    return reasons


def _what_clocks_do(structure: Structure, obstacle: Obstacle) -> str:
    """Say what makes a transition an obstacle."""
    if obstacle.is_minimal:
        return "a clock fires and keeps its age"
    kept = listed(structure.clock_names(obstacle.kept))
    is_one_kept = len(obstacle.kept) == 1
    if not obstacle.fresh:
        are = "is" if is_one_kept else "are"
        return f"{kept} {are} held part-way"
    keep_ages = "keeps its age" if is_one_kept else "keep their ages"
    start = "starts" if len(obstacle.fresh) == 1 else "start"
    return f"{kept} {keep_ages} while {listed(structure.clock_names(obstacle.fresh))} {start} afresh"
