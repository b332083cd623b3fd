"""The laws of a model's parts, as what a column of durations can be about.

Such a law holds for all the units of its part, however many clocks those have been given, and whether or not the
model's states can be listed. It goes by the name that `--clock` takes: `pump_life`, `pump_repair` or `pump_standby`.
"""

from typing import NamedTuple

from regenpoint.compiler.driver import Compiled, compile_program
from regenpoint.compiler.names.inventory import Activity
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Report
from regenpoint.dsl.syntax import Equipment, LawCall


class PartLaw(NamedTuple):
    """The law of one activity of a part, or of a whole row of like parts."""

    call: LawCall
    family: str
    """The name without an index."""


def part_laws(compiled: Compiled) -> dict[str, PartLaw]:
    """Return the parts' laws by name. A row whose members all have one law comes first, before those members."""
    inventory = compiled.program.inventory
    members_of: dict[str, dict[str, LawCall]] = {}
    for part in inventory.parts.values() if inventory else ():
        equipment = part.declaration.kind
        if not isinstance(equipment, Equipment):
            continue
        for activity in Activity:
            call = activity.law_of(equipment)
            if call:
                family = activity.clock_of(part.declaration.named.name)
                name = family + "".join(f"[{index}]" for index in part.indices)
                members_of.setdefault(family, {})[name] = call

    laws = {}
    for family, members in members_of.items():
        if len(set(map(_fingerprint, members.values()))) == 1:
            laws[family] = PartLaw(next(iter(members.values())), family)
        laws |= {name: PartLaw(call, family) for name, call in members.items()}
    return laws


def distinct_part_laws(compiled: Compiled) -> dict[str, PartLaw]:
    """Return those laws without the members of a row that has one for all."""
    laws = part_laws(compiled)
    return {name: law for name, law in laws.items() if name == law.family or law.family not in laws}


def _fingerprint(call: LawCall) -> tuple[object, ...]:
    """Return what is equal for two laws that are written alike, once numbers stand for the loop counters."""
    nodes = [node for argument in call.arguments for node in argument.value.walk()]
    keywords = [argument.name for argument in call.arguments]
    return (call.name, *keywords, *((node.op, node.name, node.value) for node in nodes))


def written_laws(compiled: Compiled) -> list[LawCall]:
    """Return the laws of all the clocks and parts."""
    of_clocks = [clock.law for clock in compiled.program.clocks.values()]
    return of_clocks + [law.call for law in part_laws(compiled).values()]


def listed_structure(compiled: Compiled) -> Structure | None:
    """Return the model's states and transitions, unless they are too many or its parts are solved apart."""
    if compiled.is_modular and (compiled.program.inventory or not compiled.is_listed):
        return None
    return compiled.structure


def other_clocks(compiled: Compiled) -> list[str]:
    """Return the names of the clocks that are not those of a part's units, as far as the model is listed."""
    structure = listed_structure(compiled)
    families = {law.family for law in part_laws(compiled).values()}
    clocks = structure.clocks if structure else ()
    return [clock.name for clock in clocks if clock.declaration.reference.name not in families]


def with_part_laws(compiled: Compiled, laws: dict[str, LawCall]) -> Compiled:
    """Return the model with other laws for some parts."""
    if not laws:
        return compiled
    return compile_program(compiled.program.overridden({}, laws), compiled.most_states, Report())
