"""Which parameter of a model is its failure rate, and which its repair rate.

A transition *harms* if it leads nearer to a down state, and *mends* if it leads further away. The failure parameter is
the one that sets the pace of most harming transitions, and the repair parameter that of most mending ones. The author's
own words for a parameter or its clock come first, where they say "failure" or "repair".
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from regenpoint.compiler.driver import Compiled, compile_program
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.states.layout import DOWN, Layout
from regenpoint.compiler.states.structure import Group
from regenpoint.dsl.diagnostics import Report
from regenpoint.dsl.syntax import Definition, DefinitionKind, Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.laws import LAWS

_OF_FAILURE = re.compile("fail|life|break|wear|shock", re.IGNORECASE)
_OF_REPAIR = re.compile("repair|mend|restor|recover", re.IGNORECASE)
_PACE_ARGUMENTS = ("rate", "scale", "value", "mean", "theta", "rate1", "high", "mu", "sigma")
"""The arguments that make a law slower or quicker. Of those that a law has, the first is taken."""


class Pace(NamedTuple):
    """What sets the pace of some transitions: a parameter, or else a number among the arguments of a clock's law."""

    parameter: str = ""
    clock: int = -1
    argument: str = ""


class Leading(NamedTuple):
    """The candidates for the two parameters of a study, the best first."""

    failure: list[Pace]
    repair: list[Pace]


def leading_paces(compiled: Compiled) -> Leading:
    """Return what sets the pace of a model's failures, and of its repairs."""
    structure = compiled.structure
    distance = _distances_to_failure(structure.layout)
    before = distance[structure.layout.source]
    after = distance[structure.layout.target]
    harms: Counter[Pace] = Counter()
    mends: Counter[Pace] = Counter()
    words: dict[Pace, set[str]] = {}
    for number, group in enumerate(structure.groups):
        own = slice(structure.offsets[number], structure.offsets[number + 1])
        for pace, wording in _paces_of(compiled, group):
            harms[pace] += int((after[own] < before[own]).sum())
            mends[pace] += int((after[own] > before[own]).sum())
            words.setdefault(pace, set()).add(wording)

    def ranked(lead: Counter[Pace], named: re.Pattern[str]) -> list[Pace]:
        return sorted(lead, key=lambda pace: (not any(map(named.search, words[pace])), not pace.parameter, -lead[pace]))

    return Leading(ranked(harms - mends, _OF_FAILURE), ranked(mends - harms, _OF_REPAIR))


def with_parameter(compiled: Compiled, pace: Pace, name_for: Callable[[int, str], str]) -> tuple[Compiled, str]:
    """Return a model in which a pace is a parameter, and that parameter's name, which `name_for` gives if it is new."""
    if pace.parameter:
        return compiled, pace.parameter
    clock = compiled.structure.clocks[pace.clock]
    call = clock.declaration.law
    number = _arguments_by_name(compiled, pace.clock)[pace.argument]
    name = name_for(pace.clock, pace.argument)
    reference = Expr(Op.NAME, number.span, name=name)
    arguments = [given._replace(value=reference) if given.value is number else given for given in call.arguments]

    program = compiled.program.overridden({}, {clock.name: call._replace(arguments=tuple(arguments))})
    definitions = program.definitions | {name: Definition(number.span, DefinitionKind.PARAM, name, number)}
    return compile_program(replace(program, definitions=definitions), compiled.most_states, Report()), name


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
        is_one_number = argument and not names and not LAWS[clock.declaration.law.name].takes_formula()
        if is_one_number and not clock.declaration.reference.args:
            yield Pace(clock=group.trigger, argument=argument), clock_name

    for name, definition in scope.program.definitions.items():
        if name in names and not compiled.is_whole(name):
            yield Pace(name), f"{name} {definition.description or clock_name}"


def _arguments_by_name(compiled: Compiled, clock: int) -> dict[str, Expr]:
    """Return the arguments of a clock's law."""
    call = compiled.structure.clocks[clock].declaration.law
    return dict(zip(LAWS[call.name].arguments, law_arguments(call), strict=True))
