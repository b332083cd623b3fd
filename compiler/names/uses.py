"""Where a program's expressions stand, and so what each may depend on."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import Report
from regenpoint.dsl.syntax import DefinitionKind, Expr, TriggerKind
from regenpoint.stdlib.law import FORMULA
from regenpoint.stdlib.laws import LAWS

OF_TIME = Needs.TIME | Needs.DENSITY
OF_STATE = Needs.STATE | Needs.MARKS
IN_MEASURE = Needs.SOLUTION | Needs.TIME
IN_LET = IN_MEASURE | OF_STATE | Needs.DENSITY
"""A `let` may need anything. That is checked where it is used."""

NO_NAMES: frozenset[str] = frozenset()

_ALLOWED_IN = {DefinitionKind.PARAM: Needs.NOTHING, DefinitionKind.LET: IN_LET, DefinitionKind.MEASURE: IN_MEASURE}


class Use(NamedTuple):
    """An expression, with what it may need where it stands, and the loop counters in force there."""

    expr: Expr
    allowed: Needs
    counters: frozenset[str] = NO_NAMES


def definition_uses(definition: syntax.Definition) -> list[Use]:
    """Return the value of a `param`, `let` or `measure`, if it has one."""
    if definition.value is None:
        return []
    return [Use(definition.value, _ALLOWED_IN[definition.kind])]


def clock_uses(clock: syntax.Clock, report: Report) -> list[Use]:
    """Return the expressions of a `clock` line. Arguments that do not fit its law are reported, and left out."""
    counters = _counters(clock.loops)
    uses = _loop_uses(clock.loops) + _index_uses([clock.reference], counters)
    with report.collecting():
        values = law_arguments(clock.law)
        for domain, value in zip(LAWS[clock.law.name].arguments.values(), values, strict=True):
            allowed = Needs.STATE | OF_TIME if domain is FORMULA else Needs.STATE
            uses.append(Use(value, allowed, counters))
    shift = shift_of(clock.law)
    if shift:
        uses.append(Use(shift, Needs.STATE, counters))
    return uses


def range_uses(row: syntax.Row) -> list[Use]:
    """Return the expressions that decide which members a row has."""
    return _loop_uses(row.loops) + _constants([row.low, row.high], _counters(row.loops))


def structure_uses(program: Program) -> Iterator[Use]:
    """Yield the expressions of every statement but the definitions and the clocks."""
    for claim in program.claims.values():
        yield Use(claim.left, Needs.SOLUTION)
        yield Use(claim.right, Needs.SOLUTION)
    for prior in program.priors.values():
        yield from _constants(argument.value for argument in prior.law.arguments)
    for place in program.places.values():
        yield from _constants([place.x, place.y])
    for variation in program.variations.values():
        yield from _constants([variation.low, variation.high, *variation.levels])
        yield from (Use(measure, Needs.SOLUTION) for measure in variation.measures)
    for variable in program.variables.values():
        yield from _constants([*variable.indices, variable.low, variable.high, variable.start])
    for state in program.states.values():
        yield from _index_uses(state.holds + state.tags, NO_NAMES)
    for transition in program.transitions:
        yield from _trigger_uses(transition.trigger, Needs.NOTHING, NO_NAMES)
    for correlation in program.correlations.values():
        yield from _correlation_uses(correlation)
    for marking in program.markings:
        yield from _marking_uses(marking)
    for rule in program.rules:
        yield from _rule_uses(rule)


def references_of(trigger: syntax.Trigger) -> list[Expr]:
    """Return the clocks and counts that a trigger names."""
    references = [*trigger.restarts, *trigger.counts, *trigger.keeps]
    references += [scaling.clock for scaling in trigger.scalings]
    if trigger.clock:
        return [trigger.clock, *references]
    return references


def _correlation_uses(correlation: syntax.Correlation) -> Iterator[Use]:
    """Yield the expressions of a `correlate` line."""
    counters = _counters(correlation.loops)
    yield from _loop_uses(correlation.loops)
    yield from _index_uses([correlation.first, correlation.second], counters)
    yield Use(correlation.value, Needs.NOTHING, counters)


def _marking_uses(marking: syntax.Marking) -> Iterator[Use]:
    """Yield the expressions of a status, `tag` or `hold` line."""
    counters = _counters(marking.loops)
    yield from _loop_uses(marking.loops)
    yield from _index_uses(marking.subjects, counters)
    yield Use(marking.condition, Needs.STATE, counters)


def _rule_uses(rule: syntax.Rule) -> Iterator[Use]:
    """Yield the expressions of a rule."""
    counters = _counters(rule.loops)
    yield from _loop_uses(rule.loops)
    yield Use(rule.guard, Needs.STATE, counters)
    yield from _trigger_uses(rule.trigger, Needs.STATE, counters)
    for assignment in rule.assignments:
        yield Use(assignment.variable, Needs.STATE, counters)
        yield Use(assignment.value, Needs.STATE, counters)


def _trigger_uses(trigger: syntax.Trigger, allowed: Needs, counters: frozenset[str]) -> Iterator[Use]:
    """Yield a trigger's numbers and indices. The numbers may need what is `allowed`, and the weight also the time."""
    of_time = OF_TIME if trigger.kind == TriggerKind.KERNEL else Needs.TIME
    yield Use(trigger.weight, allowed | of_time, counters)
    for scaling in trigger.scalings:
        yield Use(scaling.factor, allowed, counters)
    yield from _index_uses(references_of(trigger), counters)


def _counters(loops: tuple[syntax.Loop, ...]) -> frozenset[str]:
    """Return the names of the loops' counters."""
    return frozenset(loop.counter for loop in loops)


def _loop_uses(loops: tuple[syntax.Loop, ...]) -> list[Use]:
    """Return the ends of nested loops. Each may use the counters of the loops around it."""
    uses = []
    for depth, loop in enumerate(loops):
        uses += _constants([loop.low, loop.high], _counters(loops[:depth]))
    return uses


def _index_uses(references: Iterable[Expr], counters: frozenset[str]) -> list[Use]:
    """Return the indices of some clocks, tags or counts."""
    uses = []
    for reference in references:
        uses += _constants(reference.args, counters)
    return uses


def _constants(exprs: Iterable[Expr], counters: frozenset[str] = NO_NAMES) -> list[Use]:
    """Return uses of expressions that may depend on parameters and counters only."""
    return [Use(expr, Needs.NOTHING, counters) for expr in exprs]
