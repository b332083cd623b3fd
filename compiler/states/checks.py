"""Checks of the whole graph, however it was written."""

import numpy as np

from regenpoint.compiler.states.layout import DOWN, INSTANT, KERNEL, RATE, Layout
from regenpoint.compiler.states.structure import Group, Structure
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, Report, Severity, Span, fault
from regenpoint.dsl.syntax import Rule
from regenpoint.numerics.arrays import Array, among, distinct
from regenpoint.numerics.graphs import reached

MOST_EXAMINED = 1000
"""One rule can repeat its fault in a million transitions. Messages are made from so many of them, as a work limit."""

_DEAD_ENDS_OF_RULES = 3  # They all point at the same line, so a few examples are enough.


class LongRunWarning(Diagnostic):
    """A warning that has no bearing on the MTSF or on measures over time."""

    __slots__ = ()


def check_graph(structure: Structure, report: Report) -> None:
    """Report what no solver could accept and, if no transition is missing, warn of what looks like a slip.

    The rules for parts are not the user's, and so have no slips.
    """
    _check_kind_of_time(structure, report)
    _check_kernel_states(structure, report)
    _check_timed_choices(structure, report)
    _check_instant_states(structure, report)
    if structure.complete and not structure.scope.program.parts:
        _warn_of_unreachable_states(structure, report)
        _warn_of_dead_ends(structure, report)
        _warn_of_failures_that_take_no_time(structure, report)
        _warn_of_twins(structure, report)
        _warn_of_idle_statements(structure, report)


def _check_kind_of_time(structure: Structure, report: Report) -> None:
    """Report steps among rates or kernels. The error stands at the first line of the kind that has fewer."""
    steps = [group for group in structure.groups if group.is_step]
    others = [group for group in structure.groups if group.trigger in (RATE, KERNEL) and not group.is_step]
    if not steps or not others:
        return
    fewer, more = sorted([others, steps], key=len)
    message = f"`step` does not mix with rates or kernels, and line {more[0].span.line} has the other kind"
    report.error(message, fewer[0].span, "in discrete time, write every transition with `step` and its chance")


def _check_timed_choices(structure: Structure, report: Report) -> None:
    """Report what cannot be passed through instant choices whose chances depend on the time."""
    choices = [group for group in structure.groups if group.trigger == INSTANT]
    if not any(group.is_timed for group in choices):
        return
    hint = "give the chances to the transitions that lead into the choice, with `prob`"
    for group in structure.groups:
        if group.trigger == KERNEL:
            report.error("a model with kernels cannot have instant choices that depend on `t`", group.span, hint)
            return
        if group.trigger == INSTANT and group.counts:
            report.error("where instant choices depend on `t`, none of them can have a `count`", group.span, hint)
            return


def _check_kernel_states(structure: Structure, report: Report) -> None:
    """Report states that have kernels together with other transitions or with held clocks."""
    layout = structure.layout
    has_kernels = np.zeros(layout.size, bool)
    has_kernels[layout.source[layout.trigger == KERNEL]] = True
    if not has_kernels.any():
        return
    intruders = np.flatnonzero(has_kernels[layout.source] & (layout.trigger != KERNEL))
    for transition in intruders[: limits.DIAGNOSTICS]:
        message = f"`{structure.name(layout.source[transition])}` has kernel transitions, so it can have no other kind"
        report.error(message, structure.group(transition).span, "write this one as a kernel too")
    holding = distinct(layout.key_rows(layout.held))
    for state in holding[has_kernels[holding]][: limits.DIAGNOSTICS]:
        message = f"`{structure.name(state)}` has kernel transitions, so it cannot hold a clock"
        report.error(message, structure.state_span(state), "a kernel state is entered and left regeneratively")


def _check_instant_states(structure: Structure, report: Report) -> None:
    """Report instant states that have other transitions too, or that lead to no state that takes time."""
    layout = structure.layout
    if not layout.is_instant.any():
        return
    is_choice = layout.trigger == INSTANT
    never_taken = np.flatnonzero(layout.is_instant[layout.source] & ~is_choice)
    for transition in never_taken[: limits.DIAGNOSTICS]:
        message = f"`{structure.name(layout.source[transition])}` is left at once, so this transition is never taken"
        report.error(message, structure.group(transition).span, "write it with `instantly` too, or move it elsewhere")

    # Go backwards along the choices, from the states that take time.
    lasting = np.flatnonzero(~layout.is_instant)
    can_end = reached(layout.target[is_choice], layout.source[is_choice], layout.size, lasting)
    if structure.complete and not can_end.all():
        raise endless_choices(structure, int(can_end.argmin()))


def endless_choices(structure: Structure, state: int) -> RelError:
    """Return the error for instant choices that never come to rest after this state."""
    first_choice = structure.layout.leaving(state)[0]
    message = f"the instant choices from `{structure.name(state)}` go round in a loop that never ends"
    return fault(message, structure.group(first_choice).span, "give them a way to a state that takes time")


def _warn_of_unreachable_states(structure: Structure, report: Report) -> None:
    """Warn of states that no transitions lead to from the initial one."""
    layout = structure.layout
    for state in np.flatnonzero(~layout.reachable).tolist():
        message = f"`{structure.name(state)}` cannot be reached from `{structure.name(layout.initial)}`"
        report.warn(message, structure.state_span(state), "add a transition into it, or delete it")


def _warn_of_dead_ends(structure: Structure, report: Report) -> None:
    """Warn of reachable states that are never left."""
    layout = structure.layout
    # A state that works and returns to itself is a renewal process. A down one is never repaired all the same.
    moves_on = (layout.source != layout.target) | (layout.status[layout.source] != DOWN)
    is_dead_end = layout.reachable.copy()
    is_dead_end[layout.source[moves_on]] = False
    dead_ends = np.flatnonzero(is_dead_end)
    if structure.space:
        dead_ends = dead_ends[:_DEAD_ENDS_OF_RULES]
    for state in dead_ends.tolist():
        message = f"`{structure.name(state)}` is a dead end"
        span = structure.state_span(state)
        if layout.status[state] == DOWN:
            hint = "the system stays there for ever, as if never repaired"
            report.add(LongRunWarning(message, span, hint, Severity.WARNING))
        else:
            report.warn(message, span, "the system stays there for ever")


def _warn_of_failures_that_take_no_time(structure: Structure, report: Report) -> None:
    """Warn of down states that the system can pass through at once, between two states that are not down.

    No measure sees such a failure. Where the state before or after it is down as well, none is lost.
    """
    layout = structure.layout
    is_down = layout.status == DOWN
    if not (is_down & layout.is_instant).any():
        return
    is_working = ~is_down & ~layout.is_instant & layout.reachable
    choices = np.flatnonzero(layout.trigger == INSTANT)
    sources = layout.source[choices]
    targets = layout.target[choices]
    follows_working = reached(sources, targets, layout.size, distinct(layout.target[is_working[layout.source]]))
    leads_to_working = reached(targets, sources, layout.size, np.flatnonzero(is_working))
    hides_failure = is_down[sources] & follows_working[sources] & leads_to_working[targets]

    warned: set[Span] = set()
    for choice in choices[hides_failure][:MOST_EXAMINED].tolist():
        state = int(layout.source[choice])
        span = structure.group(choice).span if structure.space else structure.state_span(state)
        if span in warned:
            continue
        warned.add(span)
        message = (
            f"`{structure.name(state)}` is down but is left at once, so passing through it is no failure: "
            "it ends neither `mtsf` nor `reliability`"
        )
        hint = "if it is a failure, leave it by a rate or a clock; if it is not, do not call it down"
        report.warn(message, span, hint)


def warn_of_fired_holds(structure: Structure, idle: Array, report: Report) -> None:
    """Warn where a clock fires into a state that holds it, since minimal repair was probably meant.

    `idle` has the keys (state, clock) of holds that have no age to hold.
    """
    layout = structure.layout
    idle = idle[~layout.is_instant[layout.key_rows(idle)]]
    if not len(idle):
        return
    firings = np.flatnonzero(layout.trigger >= 0)
    enters_idle_hold = among(layout.keys(layout.target[firings], layout.trigger[firings]), idle)
    warned: set[Span] = set()
    for transition in firings[enters_idle_hold][:MOST_EXAMINED].tolist():
        group = structure.group(transition)
        if group.span in warned or group.trigger in group.restarts:
            continue
        warned.add(group.span)
        name = structure.clocks[group.trigger].name
        message = f"`{name}` has just fired in {structure.arrow(transition)}, so there is no age to hold"
        report.warn(message, group.span, f"it starts afresh; for minimal repair, end the transition with `keep {name}`")


def _warn_of_twins(structure: Structure, report: Report) -> None:
    """Warn of two rates between the same two states, once for each pair of statements.

    Rules that make different changes may well meet in some states, as a common cause meets the failure of the last
    unit. That looks like a slip only if the first of them does nothing else.
    """
    layout = structure.layout
    repeated = _repeated_pairs(layout)
    if not len(repeated):
        return
    sample = repeated[:: 1 + len(repeated) // MOST_EXAMINED]
    pairs = _rate_pairs(layout)
    first_of_pair: dict[int, int] = {}
    warned: set[tuple[Span, Span]] = set()
    change_at = {rule.span: _change_as_text(rule) for rule in structure.scope.program.rules}
    for transition in np.flatnonzero(among(pairs, sample)).tolist():
        earlier = first_of_pair.setdefault(pairs[transition], transition)
        earlier_span = structure.group(earlier).span
        span = structure.group(transition).span
        if earlier == transition or (earlier_span, span) in warned:
            continue
        warned.add((earlier_span, span))
        is_same_change = change_at.get(earlier_span) == change_at.get(span)
        if not is_same_change and not among(pairs[structure.group_around(earlier)], repeated).all():
            continue
        other = f"{earlier_span.source.name}:{earlier_span.line}"
        if earlier_span == span:
            other = "another repetition of this rule"
        weights = "chances" if layout.in_steps else "rates"
        message = f"{structure.arrow(transition)} is also given by {other}, so the two {weights} add"
        report.warn(message, span, f"if that is meant, write one transition with the sum of the {weights}")


def _change_as_text(rule: Rule) -> set[str]:
    """Return a rule's assignments, whatever their order and their spaces."""
    return {f"{variable.span.text}={value.span.text}".replace(" ", "") for variable, value in rule.assignments}


def _rate_pairs(layout: Layout) -> Array:
    """Return for each transition one number for its source and target, or −1 if it has no constant rate."""
    pairs = layout.source.astype(np.int64) * layout.size + layout.target
    pairs[layout.trigger != RATE] = -1
    return np.asarray(pairs)


def _repeated_pairs(layout: Layout) -> Array:
    """Return, sorted, the pairs of states that have more than one rate, as `_rate_pairs` numbers them."""
    pairs = _rate_pairs(layout)
    pairs.sort(kind="stable")  # Each rule has given a sorted run, and this kind merges runs.
    later = pairs[1:]
    return distinct(later[(later == pairs[:-1]) & (later >= 0)])


def _warn_of_idle_statements(structure: Structure, report: Report) -> None:
    """Warn of rules that never apply, and of a `keep` or `restart` that changes nothing."""
    program = structure.scope.program
    used = {group.span for number, group in enumerate(structure.groups) if structure.transitions_of(number)}
    for number, group in enumerate(structure.groups):
        if group.span not in used and group.span.source is program.source:
            report.warn("this rule applies in no reachable state", group.span, "check its condition")
        transitions = structure.transitions_of(number)
        if program.is_regenerative or not transitions:
            continue
        keeping = {scaling.clock for scaling in group.scalings}
        if group.keeps:
            keeping.add(group.trigger)
        for clock in sorted(keeping):
            _warn_of_idle_keep(structure, group, transitions, clock, report)
        if not structure.space:
            _warn_of_idle_restarts(structure, group, transitions, report)


def _warn_of_idle_keep(structure: Structure, group: Group, transitions: range, clock: int, report: Report) -> None:
    """Warn if none of a group's transitions keeps the age that its `keep` asks for."""
    layout = structure.layout
    if among(layout.keys(np.arange(transitions.start, transitions.stop), clock), layout.kept).any():
        return
    name = structure.clocks[clock].name
    if clock == group.trigger:
        message = f"`keep {name}` has no effect: the target starts it afresh"
        report.warn(message, group.span, "the clock must run in the target, or be held there with `holds`")
    else:
        message = f"`keep {name}` has no effect: the clock has no age that lasts through this transition"
        report.warn(message, group.span, "it must run on both sides, or be held there with `holds`")


def _warn_of_idle_restarts(structure: Structure, group: Group, transitions: range, report: Report) -> None:
    """Warn of each clock that a group restarts, though none of its targets has that clock or passes it on."""
    layout = structure.layout
    targets = layout.target[transitions.start : transitions.stop]
    for clock in group.restarts:
        matters = among(layout.keys(targets, clock), layout.present) | layout.is_instant[targets]
        if not matters.any():
            message = f"`restart {structure.clocks[clock].name}` has no effect: the clock does not run in the target"
            report.warn(message, group.span, "a clock runs in the states that have a transition `on` it")
