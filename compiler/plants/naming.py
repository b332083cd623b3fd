"""The states of a model of parts in words, for those who never see its variables."""

import numpy as np

from regenpoint.compiler.names.inventory import PartEntry
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import Expr, Op


def state_names(structure: Structure) -> list[str]:
    """Return a name for each state. With parts, it is its number and what has failed, as in `S1: pump out`."""
    size = structure.layout.size
    inventory = structure.scope.program.inventory
    if inventory is None:
        return [structure.name(state) for state in range(size)]

    states = structure.in_states(Parameters(structure.scope), np.arange(size))
    by_part = [_failures(part, states) for part in inventory.parts.values()]
    names = []
    for state, is_instant in enumerate(structure.written.layout.is_instant.tolist()):
        failures = ", ".join(words for of_part in by_part for words in of_part[state])
        described = "a choice" if is_instant else failures or "all available"
        names.append(f"S{state}: {described}")
    return names


def _failures(part: PartEntry, states: InStates) -> list[list[str]]:
    """Word for each state which of a part's units have failed, as in `2 of pump waiting`."""
    equipment = part.declaration.kind
    if part.counts is None or not isinstance(equipment, syntax.Equipment):
        is_available = states.where(Expr(Op.NAME, part.declaration.span, name=part.name), {})
        return [[] if available else [f"{part.name} out"] for available in is_available.tolist()]

    words: list[list[str]] = [[] for _ in states.codes]
    counts = {
        "under repair": part.counts.under_repair,
        "waiting" if equipment.repair else "failed": part.counts.waiting,
    }
    for condition, expr in counts.items():
        column = np.broadcast_to(states.value(expr), states.codes.shape)
        for state in np.flatnonzero(column).tolist():
            units = part.name if part.units == 1 else f"{int(column[state])} of {part.name}"
            words[state].append(f"{units} {condition}")
    return words
