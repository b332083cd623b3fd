"""The condition that a system is unavailable, as a function of its parts and not of their variables."""

import numpy as np

from regenpoint.compiler.names.inventory import Inventory, PartEntry
from regenpoint.compiler.plants import logic
from regenpoint.compiler.plants.composing import Composer, Entangled, entangled, of_column
from regenpoint.compiler.plants.logic import Logic
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.dsl.diagnostics import Diagnostic, RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array


class _OverParts(Composer):
    """Composes from the `let`s of the parts, whose nodes are put in beforehand."""

    def variable(self, node: Expr, counters: Counters) -> Logic:
        raise entangled(node)


def parts_of(plant: Plant) -> list[PartEntry]:
    """Return the parts of a model that has some, in the order of their declaration."""
    inventory: Inventory | None = plant.values.scope.program.inventory
    assert inventory, "only models of parts are asked"
    return list(inventory.parts.values())


def over_outages(plant: Plant) -> Logic:
    """Return the condition with each part as a module, which is available in its state 0 and out in its state 1.

    It raises Entangled if the condition counts the sound units of a part, since it then depends on more than that.
    """
    composer = _OverParts(plant.values)
    for module, part in enumerate(parts_of(plant)):
        is_available = logic.Local(module, np.arange(2), (1, 0))
        composer.known[part.name] = is_available
        composer.known[part.sound] = is_available if part.units == 1 else _counts_units(part)
    return composer.value(plant.marks.unavailable)


def over_sound_units(plant: Plant, groups: list[tuple[list[PartEntry], Array]]) -> Logic:
    """Return the condition with each group of parts as a module.

    With each group comes the number of sound units that each of its parts has in each state, shaped (state, part).
    """
    composer = _OverParts(plant.values)
    for module, (parts, sound_units) in enumerate(groups):
        for part, column in zip(parts, sound_units.T, strict=True):
            composer.known[part.sound] = of_column(module, column)
    return composer.value(plant.marks.unavailable)


def _counts_units(part: PartEntry) -> RelError:
    """Return the refusal of cuts for a condition that uses the number of a part's sound units."""
    message = f"the system depends on how many units of `{part.name}` are sound, and not only on which parts are out"
    hint = "for cuts, declare each unit as a part, as in `part unit[1..n]`"
    return Entangled(Diagnostic(message, part.declaration.span, hint))
