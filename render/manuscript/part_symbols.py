"""Measures of a model of parts in symbols: a part has a symbol of its own, in the place of the rules behind it."""

import sympy

from regenpoint.algebra.paper.own_measures import MeasureWriter, Mention
from regenpoint.algebra.paper.symbols import PaperNotation
from regenpoint.compiler.names.inventory import Inventory
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.dsl import syntax

_MOST_PARTS_WRITTEN_OUT = 12  # With more, a `let` that depends on parts keeps its name.


class PartMeasureWriter(MeasureWriter):
    """Writes the number of sound units of the third part as n_3, and whether it is available as x_3."""

    def __init__(self, notation: PaperNotation, inventory: Inventory) -> None:
        super().__init__(notation)
        self._free_name = notation.free_name
        self._keeps_names = len(inventory.parts) > _MOST_PARTS_WRITTEN_OUT
        self._meanings: dict[str, tuple[str, Mention]] = {}
        """For the two `let`s of each part, the name of the symbol and what it stands for."""
        for number, part in enumerate(inventory.parts.values(), 1):
            self._meanings[part.name] = (f"x_{number}", Mention("available", (part.name,)))
            self._meanings[part.sound] = (f"n_{number}", Mention("sound", (part.name,)))

    def define(self, definition: syntax.Definition) -> sympy.Expr:
        if definition.name in self._meanings:
            name, mention = self._meanings[definition.name]
            symbol = sympy.Symbol(self._free_name(name))
            self.mentions[symbol] = mention
            return symbol
        depends_on_parts = self.scope.needs.get(definition.name) == Needs.STATE
        if depends_on_parts and self._keeps_names:
            return self.notation.of_definition(definition.name)
        return super().define(definition)
