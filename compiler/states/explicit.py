"""The structure of a model written with `state` lines."""

from dataclasses import replace

import numpy as np

from regenpoint.compiler.states.checks import warn_of_fired_holds
from regenpoint.compiler.states.dependence import with_dependent_clocks
from regenpoint.compiler.states.layout import Layout
from regenpoint.compiler.states.structure import Structure, Transitions, group_of, layout_of
from regenpoint.compiler.values.interpreter import NO_COUNTERS
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.dsl.diagnostics import RelError, Report, fault, listed, suggestion
from regenpoint.dsl.syntax import STATUSES, Expr, StateFlag
from regenpoint.numerics.arrays import Array, among, distinct


def build_explicit(values: Numeric, report: Report) -> Structure:
    """Build and check the structure. A transition with a fault is reported and left out, so that checks can go on."""
    numbering = values.scope.program.numbering
    if numbering:
        hint = "states that are declared keep their names and their order; delete this line, or rename them"
        report.error("only states that come from rules can be numbered", numbering.span, hint)
    written = _as_declared(values, report)
    _check_holds(written, report)
    structure = replace(written, layout=_restarted_by_flags(written, report).without_idle_holds())
    if structure.complete and not values.scope.program.is_regenerative:
        held = written.layout.held
        idle = held[~among(held, written.layout.without_idle_holds().held)]
        warn_of_fired_holds(structure, idle, report)
        _check_nonregenerative(structure, report)
    return with_dependent_clocks(structure, values, report)


def _as_declared(values: Numeric, report: Report) -> Structure:
    """Return the structure just as the lines give it, before the states' flags are heeded."""
    program = values.scope.program
    clocks = list(values.clocks.values())
    numbers = {name: number for number, name in enumerate(program.states)}
    transitions = _transitions(values, numbers, report)
    tags, held = _tags_and_holds(values, report)
    layout = layout_of(
        transitions,
        status=np.array([STATUSES.index(state.status) for state in program.states.values()], np.int8),
        initial=numbers.get(program.initial or "", 0),
        clocks=len(clocks),
        held=held,
        is_regenerative=program.is_regenerative,
    )
    complete = program.complete and len(transitions.groups) == len(program.transitions)
    return Structure(values.scope, layout, clocks, transitions.groups, transitions.offsets, tags, complete=complete)


def _transitions(values: Numeric, numbers: dict[str, int], report: Report) -> Transitions:
    """Return the transitions that have no fault, each as a group of its own. `numbers` has those of the states."""
    groups = []
    sources = []
    targets = []
    for transition in values.scope.program.transitions:
        source = None
        target = None
        with report.collecting():
            source = _state_number(values, numbers, transition.source)
        with report.collecting():
            target = _state_number(values, numbers, transition.target)
        with report.collecting():
            group = group_of(transition.span, transition.trigger, values, NO_COUNTERS)
            if source is not None and target is not None:
                groups.append(group)
                sources.append(source)
                targets.append(target)
    offsets = np.arange(len(groups) + 1)
    return Transitions(np.array(sources, np.int32), np.array(targets, np.int32), groups, offsets)


def _state_number(values: Numeric, numbers: dict[str, int], state: Expr) -> int:
    """Return the number of the state at one end of a transition."""
    if state.name in numbers:
        return numbers[state.name]
    if state.name in values.scope.program.unparsed_words:
        raise RelError  # The line that declares it has been reported.
    hint = suggestion(state.name, numbers, f"declare it: `state {state.name} up` or `state {state.name} down`")
    raise fault(f"there is no state `{state.name}`", state.span, hint)


def _tags_and_holds(values: Numeric, report: Report) -> tuple[dict[str, Array], Array]:
    """Return the states of each tag, and the keys (state, clock) of the held clocks."""
    tagged: dict[str, list[int]] = {}
    held = []
    for number, state in enumerate(values.scope.program.states.values()):
        with report.collecting():
            for tag in state.tags:
                tagged.setdefault(values.reference(tag, NO_COUNTERS), []).append(number)
            clocks = [values.clock(reference, NO_COUNTERS) for reference in state.holds]
            held += [number * len(values.clocks) + clock.number for clock in clocks]
    tags = {name: distinct(np.array(states)) for name, states in tagged.items()}
    return tags, np.array(held, np.int64)


def _check_holds(structure: Structure, report: Report) -> None:
    """Report each clock that a state both holds and runs."""
    layout = structure.layout
    states, clocks = layout.pairs(layout.held[among(layout.held, layout.running)])
    for state, clock in zip(states, clocks, strict=True):
        message = f"`{structure.name(state)}` holds `{structure.clocks[clock].name}`, but also has a transition on it"
        report.error(message, structure.state_span(state), "a held clock does not run: remove one of the two")


def _restarted_by_flags(structure: Structure, report: Report) -> Layout:
    """Let every entry into a state flagged `regenerative` restart every clock, and warn where that cuts one short."""
    layout = structure.layout.without_idle_holds()
    is_flagged = np.array([StateFlag.REGENERATIVE in state.flags for state in structure.declared])
    entered = layout.target[layout.key_rows(layout.kept)]
    cut_short = layout.kept[is_flagged[entered]]
    for transition in distinct(layout.key_rows(cut_short)).tolist():
        state = structure.declared[layout.target[transition]]
        clocks = structure.clock_names(layout.clocks_of(cut_short, transition))
        report.warn(
            f"`{state.name}` is flagged regenerative, so {structure.arrow(transition)} "
            f"cuts short the running clock {listed(clocks)}",
            state.flags[StateFlag.REGENERATIVE],
            "remove the flag to let it run on; to confirm the restart, end the transition with `restart` and the clock",
        )
    return replace(layout, resets=distinct(np.append(layout.resets, cut_short)))


def _check_nonregenerative(structure: Structure, report: Report) -> None:
    """Report each state that is flagged `nonregenerative`, though the process can start afresh in it."""
    layout = structure.layout
    for number, state in enumerate(structure.declared):
        flag = state.flags.get(StateFlag.NONREGENERATIVE)
        if not flag:
            continue
        if StateFlag.REGENERATIVE in state.flags:
            report.error(f"`{state.name}` is flagged both regenerative and nonregenerative", flag, "remove one flag")
        elif layout.regeneration_states[number]:
            entries = np.flatnonzero((layout.target == number) & layout.regenerative)
            reason = f"no clock keeps its age in {structure.arrow(entries[0])}" if len(entries) else "it is initial"
            message = f"`{state.name}` is flagged nonregenerative, but has a regenerative entry: {reason}"
            report.error(message, flag, "remove the flag, or let a clock run in both states")
