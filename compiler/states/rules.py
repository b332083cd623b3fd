"""The structure of a model written with `var` lines and rules.

The reachable states are found first. Then each rule is applied once more to all of them, which gives its transitions
together and in order, and reports what it does wrong in a state that is really reached.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.checks import warn_of_fired_holds
from regenpoint.compiler.states.dependence import with_dependent_clocks
from regenpoint.compiler.states.explore import explore
from regenpoint.compiler.states.layout import KERNEL, NO_KEYS, Layout
from regenpoint.compiler.states.numbering import numbered_outward
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.steps import Mark, Repetition, Stepper, Steps
from regenpoint.compiler.states.structure import Group, Structure, Transitions, layout_of
from regenpoint.compiler.values.at_time import AtTime
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.variables import InStates, Space
from regenpoint.dsl.diagnostics import RelError, Report
from regenpoint.dsl.syntax import STATUSES, Expr, MarkingKind
from regenpoint.numerics.arrays import Array, distinct


class _Marked(NamedTuple):
    """What the status, `tag` and `hold` lines give the states."""

    status: Array
    tags: dict[str, Array]
    held: Array
    """Keys (state, clock), in any order."""


def build_from_rules(values: Numeric, most_states: int, report: Report) -> Structure:
    """Explore the model's states, up to `most_states` of them, and build its structure."""
    rulebook = Rulebook.of(values, report)
    structure = explored(rulebook, most_states, report)
    shaping = values.scope.parameters(shaping_expressions(rulebook))
    return replace(structure, shaping=frozenset(shaping))


def explored(rulebook: Rulebook, most_states: int, report: Report) -> Structure:
    """Return the structure that some rules give: all those of a model, or those of one of its modules."""
    values, space, repetitions, marks = rulebook
    program = values.scope.program
    states = _reachable_states(values, space, repetitions, most_states)
    transitions, touches = _transitions(repetitions, states, report)
    if program.numbering or program.parts:
        order, transitions = numbered_outward(transitions, len(states.codes), _initial(states))
        states = InStates(values, space, states.codes[order])
    marked = _marked(states, marks)
    written = layout_of(
        transitions,
        status=marked.status,
        initial=_initial(states),
        clocks=len(values.clocks),
        held=marked.held,
        is_regenerative=program.is_regenerative,
    )
    structure = Structure(
        scope=values.scope,
        layout=replace(written, connected=True).without_idle_holds(),
        clocks=list(values.clocks.values()),
        groups=transitions.groups,
        offsets=transitions.offsets,
        tags=marked.tags,
        space=space,
        codes=states.codes,
        touches=touches,
    )
    if not program.is_regenerative and not program.parts:
        warn_of_fired_holds(structure, _holds_without_any_age(written, structure.layout), report)
    _warn_of_misread_conditions(states, repetitions, marks, report)
    return with_dependent_clocks(structure, values, report)


def _initial(states: InStates) -> int:
    """Return the number of the state in which every variable has its starting value."""
    return int(np.argmax(states.codes == states.space.start))


def _reachable_states(values: Numeric, space: Space, repetitions: list[Repetition], most_states: int) -> InStates:
    """Return the states that the rules lead to from the start, in the order of their codes."""

    def successors(codes: Array) -> Steps:
        """Return the transitions out of states that may be mere guesses."""
        return Stepper(repetitions, InStates(values, space, codes, strict=False)).all_steps()

    first_variable = values.scope.program.variables[next(iter(space.rows))]
    return InStates(values, space, explore(space, successors, most_states, first_variable.span))


def _transitions(
    repetitions: list[Repetition], states: InStates, report: Report
) -> tuple[Transitions, tuple[frozenset[int], ...]]:
    """Return the transitions between the states, and for each group the digits that it reads or sets."""
    stepper = Stepper(repetitions, states)
    is_every_code_used = len(states.codes) == states.space.total  # A state's code is then its number.
    # The empty first parts give the offsets their leading 0.
    sources = [np.zeros(0, np.int32)]
    targets = [np.zeros(0, np.int32)]
    touches = []
    for repetition in repetitions:
        with report.collecting():
            states.read.clear()
            steps = stepper.steps(repetition)
            touches.append(_touched(repetition.group, states, steps.rows))
            entered = steps.targets if is_every_code_used else np.searchsorted(states.codes, steps.targets)
            sources.append(steps.rows.astype(np.int32))
            targets.append(entered.astype(np.int32))
    report.raise_errors()

    groups = [repetition.group for repetition in repetitions]
    offsets = np.cumsum([len(part) for part in sources])
    return Transitions(np.concatenate(sources), np.concatenate(targets), groups, offsets), tuple(touches)


def _touched(group: Group, states: InStates, rows: Array) -> frozenset[int]:
    """Return the digits that a group's step from `rows` has just read, and those that its weight reads."""
    if len(rows) and Needs.STATE in states.scope.needs_of(group.weight):
        one_state = states.subset(rows[:1])
        where = AtTime(one_state, np.ones(1)) if group.trigger == KERNEL or group.is_timed else one_state
        try:
            where.value(group.weight, group.counters)
        except RelError:  # Binding reports it, or it has no number. Then it may depend on anything.
            return frozenset(range(len(states.space.digits)))
    return frozenset(states.read)


def _marked(states: InStates, marks: list[Mark]) -> _Marked:
    """Apply the status, `tag` and `hold` lines. A state with several statuses has the worst of them."""
    status = np.zeros(len(states.codes), np.int8)
    tagged: dict[str, list[Array]] = {}
    held = [NO_KEYS]
    for mark in marks:
        rows = np.flatnonzero(mark.holds_in(states))
        if mark.marking.kind == MarkingKind.TAG:
            for tag in mark.marking.subjects:
                tagged.setdefault(states.reference(tag, mark.counters), []).append(rows)
        elif mark.marking.kind == MarkingKind.HOLD:
            for reference in mark.marking.subjects:
                held.append(rows * len(states.clocks) + states.clock(reference, mark.counters).number)
        else:
            status[rows] = np.maximum(status[rows], STATUSES.index(mark.marking.kind))
    tags = {name: distinct(np.concatenate(parts)) for name, parts in tagged.items()}
    return _Marked(status, tags, np.concatenate(held))


def _holds_without_any_age(written: Layout, without_idle_holds: Layout) -> Array:
    """Return the keys (state, clock) of the holds of clocks that never have an age where they are held.

    A `hold` line also covers states in which its clock has no age, so only one that never holds an age is suspect.
    """
    clocks_with_age = without_idle_holds.key_clocks(without_idle_holds.held)
    return np.asarray(written.held[~np.isin(written.key_clocks(written.held), clocks_with_age)])


def _warn_of_misread_conditions(
    states: InStates, repetitions: list[Repetition], marks: list[Mark], report: Report
) -> None:
    """Warn of each condition that is really a number, with values other than 0 and 1."""
    conditions = [(repetition.rule.guard, repetition.group.counters) for repetition in repetitions]
    conditions += [(mark.marking.condition, mark.counters) for mark in marks]
    for condition, counters in conditions:
        for warning in states.misread_as_condition(condition, counters):
            report.add(warning)


def shaping_expressions(rulebook: Rulebook) -> Iterator[Expr]:
    """Yield the expressions that decide which states and transitions there are."""
    program = rulebook.values.scope.program
    for variable in program.variables.values():
        yield from (*variable.indices, variable.low, variable.high, variable.start)
    for marking in program.markings:
        yield marking.condition
    for rule in program.rules:
        yield rule.guard
        for assignment in rule.assignments:
            yield from (assignment.variable, assignment.value)
    # All the repetitions of a rule share one support.
    supports = {id(repetition.support): repetition.support for repetition in rulebook.repetitions}
    for support in supports.values():
        yield from support.expressions()
