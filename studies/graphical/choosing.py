"""Which parameter of a model is its failure rate, and which its repair rate.

A transition *harms* if it leads nearer to a down state, and *mends* if it leads further away. The failure parameter is
the one that sets the pace of most harming transitions, and the repair parameter that of most mending ones. The author's
own words for a parameter or its clock come first, where they say "failure" or "repair"; and one that acts only in down
states comes late, as it cannot move the MTSF. Where the rates are plain numbers, a factor on all the harming ones, or
on all the mending ones, serves instead.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from regenpoint.compiler.driver import Compiled, compile_program
from regenpoint.compiler.names.inventory import Activity
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.states.layout import DOWN, RATE, Layout
from regenpoint.compiler.states.structure import Group
from regenpoint.dsl.diagnostics import Report, Span
from regenpoint.dsl.syntax import Definition, DefinitionKind, Expr, Op, Rule, Transition
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.laws import LAWS
from regenpoint.studies.graphical import parts

_OF_FAILURE = re.compile("fail|life|break|wear|shock", re.IGNORECASE)
_OF_REPAIR = re.compile("repair|mend|restor|recover", re.IGNORECASE)
_PACE_ARGUMENTS = ("rate", "scale", "value", "mean", "theta", "rate1", "high", "mu", "sigma", "p", "q")
"""The arguments that make a law slower or quicker. Of those that a law has, the first is taken."""

_Statement = TypeVar("_Statement", Transition, Rule)


class Pace(NamedTuple):
    """What sets the pace of some transitions. It has the fields of one of four kinds."""

    parameter: str = ""
    clock: int = -1
    argument: str = ""
    """An argument of that clock's law, which is a number."""
    statements: frozenset[Span] = frozenset()
    """Transitions or rules whose rates are numbers, which get a common factor."""
    activity: Activity | None = None
    """The failures or the repairs of all parts, which get a common factor."""


class Leading(NamedTuple):
    """The candidates for the two parameters of a study, the best first."""

    failure: list[Pace]
    repair: list[Pace]


def leading_paces(compiled: Compiled) -> Leading:
    """Return what sets the pace of a model's failures, and of its repairs."""
    if compiled.program.inventory:
        failure = _paces_of_parts(compiled, Activity.RUNNING, _OF_FAILURE)
        repair = _paces_of_parts(compiled, Activity.UNDER_REPAIR, _OF_REPAIR)
        return Leading(failure, [pace for pace in repair if pace not in failure[:1]])
    if not compiled.is_listed:
        return Leading(_paces_by_words(compiled, _OF_FAILURE), _paces_by_words(compiled, _OF_REPAIR))
    return _paces_of_transitions(compiled)


def _paces_of_parts(compiled: Compiled, activity: Activity, named: re.Pattern[str]) -> list[Pace]:
    """Return what sets the pace of the parts' failures or repairs. What a copy is given comes last, unless named so."""
    arguments = [argument for argument, inner_name in parts.pace_arguments(compiled, activity) if not inner_name]
    for_copies = [argument for argument, inner_name in parts.pace_arguments(compiled, activity) if inner_name]
    paces = [Pace(name) for name in parts.parameters_by_use(compiled, arguments)]
    given_to_copies = parts.parameters_by_use(compiled, for_copies)
    paces += [pace for pace in _paces_by_words(compiled, named) if pace.parameter in given_to_copies]
    if parts.takes_a_factor(compiled.program, activity):
        paces.append(Pace(activity=activity))
    if activity is Activity.RUNNING:
        paces += map(Pace, given_to_copies)
    return paces


def _paces_by_words(compiled: Compiled, named: re.Pattern[str]) -> list[Pace]:
    """Return the parameters whose names or descriptions have some words."""
    definitions = compiled.program.definitions
    names = compiled.program.named(DefinitionKind.PARAM)
    matching = [name for name in names if named.search(f"{name} {definitions[name].description}")]
    return [Pace(name) for name in matching if not compiled.is_whole(name)]


def _paces_of_transitions(compiled: Compiled) -> Leading:
    """Return what sets the pace of the transitions that harm, and of those that mend."""
    structure = compiled.structure
    distance = _distances_to_failure(structure.layout)
    before = distance[structure.layout.source]
    after = distance[structure.layout.target]
    is_before_failure = structure.layout.status[structure.layout.source] != DOWN
    moves_mtsf: set[Pace] = set()
    harms: Counter[Pace] = Counter()
    mends: Counter[Pace] = Counter()
    words: dict[Pace, set[str]] = {}
    harm_of_numbers: Counter[Span] = Counter()
    for number, group in enumerate(structure.groups):
        own = slice(structure.offsets[number], structure.offsets[number + 1])
        harming = int((after[own] < before[own]).sum())
        mending = int((after[own] > before[own]).sum())
        paces = list(_paces_of(compiled, group))
        for pace, wording in paces:
            harms[pace] += harming
            mends[pace] += mending
            words.setdefault(pace, set()).add(wording)
            if is_before_failure[own].any():
                moves_mtsf.add(pace)
        if group.trigger == RATE and not paces:
            harm_of_numbers[group.span] += harming - mending

    for counts, statements in ((harms, +harm_of_numbers), (mends, -harm_of_numbers)):
        counts[Pace(statements=frozenset(statements))] = statements.total()

    def ranked(lead: Counter[Pace], named: re.Pattern[str]) -> list[Pace]:
        is_named = {pace: any(map(named.search, words.get(pace, ()))) for pace in lead}
        return sorted(
            lead, key=lambda pace: (not is_named[pace], not pace.parameter, pace not in moves_mtsf, -lead[pace])
        )

    # In discrete time, the chance r of a repair also stands in the failures, as 1 − r.
    tied_repairs = Counter({pace: 1 for pace in +mends if mends[pace] == harms[pace] and structure.layout.in_steps})
    return Leading(ranked(harms - mends, _OF_FAILURE), ranked((mends - harms) + tied_repairs, _OF_REPAIR))


def with_parameter(compiled: Compiled, pace: Pace, name: str) -> Compiled:
    """Return the model in which a pace that is no parameter has become one, under a name that is free."""
    program = compiled.program
    reference = Expr(Op.NAME, program.start, name=name)
    if pace.activity:
        value = Expr(Op.NUMBER, program.start, value=Fraction(1))
        program = parts.with_factor(program, pace.activity, reference)
    elif pace.statements:
        value = Expr(Op.NUMBER, program.start, value=Fraction(1))
        transitions = [_scaled(line, reference, pace) for line in program.transitions]
        program = replace(
            program, transitions=transitions, rules=[_scaled(line, reference, pace) for line in program.rules]
        )
    else:
        clock = compiled.structure.clocks[pace.clock]
        call = clock.declaration.law
        value = _arguments_by_name(compiled, pace.clock)[pace.argument]
        arguments = [given._replace(value=reference) if given.value is value else given for given in call.arguments]
        program = program.overridden({}, {clock.name: call._replace(arguments=tuple(arguments))})

    definitions = program.definitions | {name: Definition(program.start, DefinitionKind.PARAM, name, value)}
    return compile_program(replace(program, definitions=definitions), compiled.most_states, Report())


def _scaled(statement: _Statement, factor: Expr, pace: Pace) -> _Statement:
    """Return a transition or a rule, with a factor on its rate if it is one of those of the pace."""
    if statement.span not in pace.statements:
        return statement
    rate = statement.trigger.weight
    scaled = Expr(Op.MULTIPLY, rate.span, (factor, rate))
    return statement._replace(trigger=statement.trigger._replace(weight=scaled))


def _distances_to_failure(layout: Layout) -> Array:
    """Return the fewest transitions from each state to a down one; for a down one, less those back out of them."""
    is_down = layout.status == DOWN
    backwards = csr_array((np.ones(len(layout.source)), (layout.target, layout.source)), (layout.size, layout.size))

    def steps_to(wanted: Array) -> Array:
        if not wanted.any():
            return np.zeros(layout.size)
        steps = dijkstra(backwards, indices=np.flatnonzero(wanted), unweighted=True, min_only=True)
        return np.asarray(np.minimum(steps, layout.size))

    return np.asarray(steps_to(is_down) - steps_to(~is_down))


def _paces_of(compiled: Compiled, group: Group) -> Iterator[tuple[Pace, str]]:
    """Yield what sets the pace of a group of transitions, each with the author's words for it."""
    scope = compiled.scope
    clock_name = ""
    if group.trigger < 0:
        names = scope.parameters([group.weight]) - scope.parameters([group.chance] if group.chance else [])
    else:
        clock = compiled.structure.clocks[group.trigger]
        clock_name = clock.name
        arguments = _arguments_by_name(compiled, group.trigger)
        argument = next((name for name in _PACE_ARGUMENTS if name in arguments), "")
        names = scope.parameters([arguments[argument]] if argument else arguments.values())
        is_fixed = not LAWS[clock.declaration.law.name].takes_formula() and not scope.depends_on_state(
            clock.declaration
        )
        is_one_number = argument and not names and is_fixed
        if is_one_number and not clock.declaration.reference.args:
            yield Pace(clock=group.trigger, argument=argument), clock_name

    for name, definition in scope.program.definitions.items():
        if name in names and not compiled.is_whole(name):
            yield Pace(name), f"{name} {definition.description or clock_name}"


def _arguments_by_name(compiled: Compiled, clock: int) -> dict[str, Expr]:
    """Return the arguments of a clock's law."""
    call = compiled.structure.clocks[clock].declaration.law
    return dict(zip(LAWS[call.name].arguments, law_arguments(call), strict=True))
