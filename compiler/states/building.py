"""Building a model's structure in whichever way it is written, and checking it."""

from collections.abc import Iterator
from dataclasses import replace

from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.uses import references_of
from regenpoint.compiler.states.checks import check_graph
from regenpoint.compiler.states.explicit import build_explicit
from regenpoint.compiler.states.rules import build_from_rules
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import RelError, Report, fault


def build_structure(values: Numeric, most_states: int, report: Report) -> Structure:
    """Return the structure at these values. Faults are reported, and raised only if the work cannot go on."""
    program = values.scope.program
    _check_way_of_writing(program)
    if program.variables:
        report.raise_errors()  # Rules cannot be explored with some of them left out.
        structure = build_from_rules(values, most_states, report)
    else:
        structure = build_explicit(values, report)
    shaping = structure.shaping | program.sizes | values.scope.parameters(indices_and_loop_ends(program))
    return replace(checked(structure, report), shaping=shaping)


def checked(structure: Structure, report: Report) -> Structure:
    """Check the graph of a structure as it is written, and return the one that passes through its instant states."""
    check_graph(structure, report)
    if not structure.layout.is_instant.any():
        return structure
    report.raise_errors()
    return structure.passing_through()


def _check_way_of_writing(program: Program) -> None:
    """Raise unless the model has either `state` lines or variables, and nothing that belongs to the other way."""
    of_rules: list[syntax.Variable | syntax.Rule | syntax.Marking]
    of_rules = [*program.variables.values(), *program.rules, *program.markings]
    if of_rules and (program.states or program.transitions):
        hint = "write the model with `state` lines and `A -> B`, or with `var` lines and rules"
        raise fault("a model cannot have both states and rules", of_rules[0].span, hint)
    if program.states or program.variables:
        return
    if not program.complete:
        raise RelError  # The lines that may declare them have been reported.
    hint = "declare one, as in `state Working up`; `rel library` lists models to start from"
    raise fault("the model has no states", of_rules[0].span if of_rules else program.start, hint)


def indices_and_loop_ends(program: Program) -> Iterator[syntax.Expr]:
    """Yield the indices of clocks, tags and counts, and the ends of `for` loops."""
    references = [clock.reference for clock in program.clocks.values()]
    for state in program.states.values():
        references += state.holds + state.tags
    for marking in program.markings:
        references += marking.subjects
    for trigger in program.triggers:
        references += references_of(trigger)
    for correlation in program.correlations.values():
        references += [correlation.first, correlation.second]
    for reference in references:
        yield from reference.args

    repeated: list[syntax.Clock | syntax.Marking | syntax.Rule | syntax.Correlation]
    repeated = [*program.clocks.values(), *program.markings, *program.rules, *program.correlations.values()]
    for statement in repeated:
        for loop in statement.loops:
            yield loop.low
            yield loop.high
