"""The compiled model: everything that does not change with the rates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.layout import INSTANT, KERNEL, NO_KEYS, RATE, Layout
from regenpoint.compiler.states.passage import Passage
from regenpoint.compiler.values.interpreter import ClockInstance, Counters
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.variables import InStates, Space
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import Span, fault
from regenpoint.dsl.syntax import TriggerKind
from regenpoint.numerics.arrays import Array, distinct

_TRIGGER_CODES = {
    TriggerKind.RATE: RATE,
    TriggerKind.STEP: RATE,
    TriggerKind.KERNEL: KERNEL,
    TriggerKind.INSTANTLY: INSTANT,
}


class AgeScaling(NamedTuple):
    """A clock whose age a transition multiplies by a factor: all of it, or just what it has gained since last time."""

    clock: int
    factor: syntax.Expr
    of_gain: bool


class Pairing(NamedTuple):
    """The clocks of a `correlate` line, in one repetition of its loops."""

    span: Span
    first: int
    second: int
    value: syntax.Expr
    counters: Counters


class Group(NamedTuple):
    """The transitions that come from one statement, in one repetition of its loops."""

    span: Span
    trigger: int
    """RATE, KERNEL, INSTANT, or the number of the clock that fires."""
    weight: syntax.Expr
    """The rate, the probability or the kernel."""
    chance: syntax.Expr | None
    """The factor P of `rate R prob P`."""
    counters: Counters
    restarts: tuple[int, ...]
    """The clocks that start afresh, whatever their age."""
    counts: tuple[str, ...]
    """The events that each of the transitions counts as."""
    keeps: bool
    """Whether the clock that fires keeps its age, or a share of it."""
    scalings: tuple[AgeScaling, ...] = ()
    is_step: bool = False
    """Whether the weight is a chance in each step of discrete time. The trigger is then RATE."""
    is_timed: bool = False
    """Whether the weight depends on the time since the start."""

    @property
    def is_rate(self) -> bool:
        """Whether the weight is a rate, and neither a probability nor a kernel."""
        return self.trigger == RATE and not self.is_step


def group_of(span: Span, trigger: syntax.Trigger, values: Numeric, counters: Counters) -> Group:
    """Look up the clocks and counts that a trigger names, and check its `keep`."""
    cause = values.clock(trigger.clock, counters).number if trigger.clock else _TRIGGER_CODES[trigger.kind]
    restarts = tuple(values.clock(reference, counters).number for reference in trigger.restarts)
    counts = dict.fromkeys(values.reference(reference, counters) for reference in trigger.counts)
    for reference in trigger.keeps:
        clock = values.clock(reference, counters)
        if clock.number != cause:
            message = f"`keep` is for the clock that fires, and `{clock.name}` does not fire here"
            hint = f"it needs `on {clock.name}`; any other keeps its age without `keep`, and a share of it with `by`"
            raise fault(message, reference.span, hint)
        if cause in restarts:
            raise fault(f"`{clock.name}` cannot both keep its age and restart", reference.span, "remove one of the two")
    scalings = _scalings(trigger, values, counters)
    is_timed = cause != KERNEL and Needs.TIME in values.scope.needs_at(trigger.weight, counters)
    return Group(
        span=span,
        trigger=cause,
        weight=trigger.weight,
        chance=trigger.chance,
        counters=counters,
        restarts=restarts,
        counts=tuple(counts),
        keeps=bool(trigger.keeps) or any(scaling.clock == cause for scaling in scalings),
        scalings=scalings,
        is_step=trigger.kind == TriggerKind.STEP,
        is_timed=is_timed,
    )


def _scalings(trigger: syntax.Trigger, values: Numeric, counters: Counters) -> tuple[AgeScaling, ...]:
    """Look up the clocks of a trigger's `keep … by`, and check that nothing else is said of their ages."""
    if not trigger.scalings:
        return ()
    settled = {values.clock(reference, counters).number for reference in trigger.restarts + trigger.keeps}
    scalings = []
    for reference, factor, of_gain in trigger.scalings:
        clock = values.clock(reference, counters)
        if trigger.kind == TriggerKind.INSTANTLY:
            hint = "put it on the transition that leads into the choice, which may be split by `prob`"
            raise fault("an instant transition cannot have `keep … by`", reference.span, hint)
        if clock.number in settled:
            message = f"the age of `{clock.name}` is set twice in this transition"
            raise fault(message, reference.span, "name it once, after `keep` or after `restart`")
        settled.add(clock.number)
        scalings.append(AgeScaling(clock.number, factor, of_gain))
    return tuple(scalings)


class Instants(NamedTuple):
    """The layout and the offsets as they were written, and the way from them to a structure's own."""

    layout: Layout
    offsets: Array
    passage: Passage


@dataclass(frozen=True, eq=False)
class Structure:
    """A layout with its names and expressions, whether it was written with `state` lines or with rules."""

    scope: Scope
    layout: Layout
    clocks: list[ClockInstance]
    groups: list[Group]
    offsets: Array
    """Group g has the transitions from offsets[g] up to offsets[g + 1]."""
    tags: dict[str, Array]
    """For each tag, the numbers of its states."""
    space: Space | None = None
    """With rules: how the values of the variables make up a state's code."""
    codes: Array | None = None
    """With rules: the code of each state, in rising order."""
    shaping: frozenset[str] = frozenset()
    """The parameters on whose values the states and transitions may depend."""
    frozen: frozenset[str] = frozenset()
    """Those of them that algebra replaces by their values. `Compiled.for_algebra` fills it in."""
    touches: tuple[frozenset[int], ...] = ()
    """With rules: for each group, the digits of the state's code that it reads or sets."""
    complete: bool = True
    """False where a fault left transitions out, so that checks of the whole graph would mislead."""
    instants: Instants | None = None
    """Where some states are left at once. The layout and the offsets above then pass through those."""
    correlations: tuple[Pairing, ...] = ()

    @cached_property
    def written(self) -> "Structure":
        """The structure with its instant states and their transitions, for diagrams and for checking probabilities."""
        if not self.instants:
            return self
        return replace(self, layout=self.instants.layout, offsets=self.instants.offsets, instants=None)

    def passing_through(self) -> "Structure":
        """Return the structure in which a transition into an instant state leads straight on to where that ends."""
        if not self.layout.is_instant.any():
            return self
        passage = Passage(self.layout)
        return replace(
            self,
            layout=passage.layout,
            offsets=np.searchsorted(passage.first, self.offsets),
            instants=Instants(self.layout, self.offsets, passage),
        )

    @cached_property
    def declared(self) -> list[syntax.State]:
        """The `state` lines, in the order of the states' numbers. A model with rules has none."""
        return list(self.scope.program.states.values())

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The number of each declared state, by its name."""
        return {state.name: number for number, state in enumerate(self.declared)}

    @cached_property
    def counts(self) -> dict[str, Array]:
        """The transitions that count as each event."""
        parts_of: dict[str, list[Array]] = {}
        for number, group in enumerate(self.groups):
            for name in group.counts:
                transitions = np.arange(self.offsets[number], self.offsets[number + 1])
                parts_of.setdefault(name, []).append(transitions)
        return {name: np.concatenate(parts) for name, parts in parts_of.items()}

    @property
    def single_valued(self) -> list[syntax.Expr]:
        """The expressions beside the laws that are bound for one set of values only, which a batch must share."""
        exprs = [pairing.value for pairing in self.correlations]
        for group in self.groups:
            exprs += [scaling.factor for scaling in group.scalings]
            if group.is_timed:
                exprs.append(group.weight)
        return exprs

    def in_states(self, values: Numeric, states: Array) -> InStates:
        """Return an interpreter that adds the variables of some states. A model without rules has none."""
        if self.space is None or self.codes is None:
            return InStates(values, Space(values), states)
        return InStates(values, self.space, self.codes[states])

    def name(self, state: int) -> str:
        """Return a state's declared name or, with rules, the values of its variables."""
        if self.space and self.codes is not None:
            return self.space.name(int(self.codes[state]))
        return self.declared[state].name

    def label(self, state: int) -> str:
        """Return the text in quotes on a state's line, which may be empty."""
        if self.space:
            return ""
        return self.declared[state].label

    def state_span(self, state: int) -> Span:
        """Return where a message about a state points: at its line or, with rules, at the first variable."""
        if self.space:
            first_variable = next(iter(self.scope.program.variables.values()))
            return first_variable.span
        return self.declared[state].span

    def group(self, transition: int) -> Group:
        """Return the group to which a transition belongs."""
        return self.groups[self._group_number(transition)]

    def _group_number(self, transition: int) -> int:
        """Return the number of that group."""
        return int(np.searchsorted(self.offsets, transition, "right")) - 1

    def group_around(self, transition: int) -> slice:
        """Return all the transitions of the group to which one belongs."""
        number = self._group_number(transition)
        return slice(self.offsets[number], self.offsets[number + 1])

    def transitions_of(self, group_number: int) -> range:
        """Return the numbers of a group's transitions."""
        return range(self.offsets[group_number], self.offsets[group_number + 1])

    def arrow(self, transition: int) -> str:
        """Write a transition for a message, as `A -> B` or, with rules, as `[k=0] -> [k=1]`."""
        source = self.name(int(self.layout.source[transition]))
        target = self.name(int(self.layout.target[transition]))
        if self.space:
            return f"[{source}] -> [{target}]"
        return f"{source} -> {target}"

    def clock_names(self, numbers: Iterable[int]) -> list[str]:
        """Return the names of some clocks. A solver may add its own, for the time until a fixed clock is due."""
        return [self.clocks[number].name if number < len(self.clocks) else "a fixed time" for number in numbers]


class Transitions(NamedTuple):
    """A model's transitions, group by group: those of group g are from offsets[g] up to offsets[g + 1]."""

    source: Array
    target: Array
    groups: list[Group]
    offsets: Array


def layout_of(
    transitions: Transitions, *, status: Array, initial: int, clocks: int, held: Array, is_regenerative: bool
) -> Layout:
    """Put the columns of a layout together. `held` has keys (state, clock), in any order.

    Where the model `is_regenerative` by assumption, no clock keeps its age.
    """
    groups = transitions.groups
    offsets = transitions.offsets
    group_sizes = np.diff(offsets)
    trigger = np.repeat(np.array([group.trigger for group in groups], np.int32), group_sizes)
    layout = Layout(
        status=status,
        initial=initial,
        source=transitions.source,
        target=transitions.target,
        trigger=trigger,
        clocks=clocks,
        held=distinct(held),
        resets=NO_KEYS,
    ).with_passing_holds()

    keeping = np.flatnonzero(np.repeat([group.keeps for group in groups], group_sizes))
    layout = replace(
        layout,
        keeps=layout.keys(keeping, trigger[keeping]),
        in_steps=any(group.is_step for group in groups),
        scaled=_scaled_keys(layout, transitions, only_gains=False),
        scaled_gains=_scaled_keys(layout, transitions, only_gains=True),
        timed=np.flatnonzero(np.repeat([group.is_timed for group in groups], group_sizes)),
    )
    if is_regenerative:
        return replace(layout, resets=layout.surviving)

    resets = [NO_KEYS]
    for number, group in enumerate(groups):
        for clock in group.restarts:
            resets.append(layout.keys(np.arange(offsets[number], offsets[number + 1]), clock))
    return replace(layout, resets=distinct(np.concatenate(resets)))


def _scaled_keys(layout: Layout, transitions: Transitions, only_gains: bool) -> Array:
    """Return the keys (transition, clock) of every `keep … by`, or just of those with `since last`."""
    offsets = transitions.offsets
    keys = [NO_KEYS]
    for number, group in enumerate(transitions.groups):
        for scaling in group.scalings:
            if scaling.of_gain or not only_gains:
                keys.append(layout.keys(np.arange(offsets[number], offsets[number + 1]), scaling.clock))
    return distinct(np.concatenate(keys))
