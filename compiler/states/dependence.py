"""Clocks whose durations depend on something: on another clock's, by `correlate`, or on the state, by a variable."""

from dataclasses import replace

from regenpoint.compiler.states.structure import Pairing, Structure
from regenpoint.compiler.values.interpreter import ClockInstance, Counters
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import Report, fault


def with_dependent_clocks(structure: Structure, values: Numeric, report: Report) -> Structure:
    """Return a written structure that knows its correlated clocks, and those whose law is by the state."""
    by_state = _clocks_by_state(structure, report)
    pairings = _pairings(structure, values, report)
    if not by_state and not pairings:
        return structure
    correlated = tuple((pairing.first, pairing.second) for pairing in pairings)
    layout = replace(structure.layout, by_state=by_state, correlated=correlated)
    return replace(structure, layout=layout, correlations=tuple(pairings))


def _clocks_by_state(structure: Structure, report: Report) -> tuple[int, ...]:
    """Return the running clocks with a variable in their law, and warn of the exponential ones."""
    clocks = [clock for clock in structure.clocks if structure.scope.depends_on_state(clock.declaration)]
    clocks = [clock for clock in clocks if clock.number in structure.layout.running_clocks]
    for clock in clocks:
        law = clock.declaration.law
        if law.name == "exponential":
            name = clock.declaration.reference.name
            message = f"the rate of `{name}` is fixed when the clock starts, and does not follow the state after that"
            report.warn(message, law.span, f"for a rate that does, write `rate …` in place of `on {name}`")
    return tuple(clock.number for clock in clocks)


def _pairings(structure: Structure, values: Numeric, report: Report) -> list[Pairing]:
    """Write out and check the `correlate` lines. A pair in which a clock never runs is left out."""
    program = structure.scope.program
    pairings: list[Pairing] = []
    for line in program.correlations.values():
        with report.collecting():
            for counters in values.repeated(line.loops):
                pairing = _pairing(line, values, counters)
                _check_beside_others(structure, pairing, pairings)
                _check_kept_ages(structure, pairing)
                idle = sorted({pairing.first, pairing.second}.difference(structure.layout.running_clocks))
                if not idle:
                    pairings.append(pairing)
                elif structure.complete and not program.parts:
                    message = f"this has no effect: `{structure.clocks[idle[0]].name}` runs in no state"
                    report.warn(message, line.span, "a clock runs in the states that have a transition `on` it")
    return pairings


def _pairing(line: syntax.Correlation, values: Numeric, counters: Counters) -> Pairing:
    """Look up the two clocks of a `correlate` line, and check their laws."""
    first = _exponential_clock(line.first, values, counters)
    second = _exponential_clock(line.second, values, counters)
    if first.number == second.number:
        message = f"`{first.name}` cannot be correlated with itself"
        raise fault(message, line.second.span, "name two clocks, as in `correlate life, repair by 0.5`")
    if values.scope.program.is_regenerative:
        message = "`correlate` does not go with `assume regenerative`, under which every entry forgets the past"
        raise fault(message, line.span, "remove one of the two; `restart` starts a clock afresh where that is meant")
    return Pairing(line.span, first.number, second.number, line.value, counters)


def _exponential_clock(reference: syntax.Expr, values: Numeric, counters: Counters) -> ClockInstance:
    """Return the clock that a `correlate` line names, or raise unless it has one plain exponential law."""
    clock = values.clock(reference, counters)
    law = clock.declaration.law
    hint = "Downton's law joins two plain exponential durations, such as `exponential(0.1)`"
    if law.name != "exponential" or len(law.arguments) > 1:
        message = f"`correlate` needs exponential clocks, and `{clock.name}` has the law `{law.span.text}`"
        raise fault(message, reference.span, hint)
    if values.scope.depends_on_state(clock.declaration):
        raise fault(f"the law of `{clock.name}` depends on the state, so it cannot be correlated", reference.span, hint)
    return clock


def _check_beside_others(structure: Structure, pairing: Pairing, earlier: list[Pairing]) -> None:
    """Raise if a clock would follow two others, or would both follow one and lead another."""
    for other in earlier:
        if pairing.second in (other.first, other.second):
            shared = pairing.second
        elif pairing.first == other.second:
            shared = pairing.first
        else:
            continue
        message = f"`{structure.clocks[shared].name}` is already correlated, on line {other.span.line}"
        raise fault(message, pairing.span, "only the first clock of a `correlate` line may stand in another, as first")


def _check_kept_ages(structure: Structure, pairing: Pairing) -> None:
    """Raise at a `keep` for which Downton's law says nothing: any with `by`, and one of the second clock."""
    for group in structure.groups:
        scaled = [scaling.clock for scaling in group.scalings if scaling.clock in (pairing.first, pairing.second)]
        if scaled:
            message = f"`{structure.clocks[scaled[0]].name}` is correlated, so its age cannot be scaled"
            raise fault(message, group.span, f"remove `keep … by`, or the `correlate` on line {pairing.span.line}")
        if group.keeps and group.trigger == pairing.second:
            name = structure.clocks[pairing.second].name
            message = f"`{name}` follows another clock, so it cannot fire and keep its age"
            raise fault(message, group.span, f"remove `keep {name}`: each of its durations is then correlated anew")
