"""The symbols of a model of parts: one for each part in the place of the rules behind it, and what parameters mean."""

import sympy

from regenpoint.algebra.paper.own_measures import MeasureWriter, Mention
from regenpoint.algebra.paper.symbols import PaperNotation
from regenpoint.compiler.names.inventory import Inventory
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.render.names import name_in_words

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


def meaning_in_parts(program: Program, name: str) -> str:
    """Return what a parameter is that stands by itself as a rate or a count in `part` lines, or nothing."""
    parts = program.parts.values()
    uses = [
        (words, part.named.name)
        for part in parts
        for words, expr in _plain_roles(part).items()
        if expr and expr.op == Op.NAME and expr.name == name
    ]
    if len({words for words, _ in uses}) != 1:
        return ""
    words, owner = uses[0]
    return f"{words} of “{name_in_words(owner)}”" if len(uses) == 1 < len(parts) else words


def _plain_roles(part: syntax.Part) -> dict[str, Expr | None]:
    """Return the counts, the constant rates and the shares of a `part` line, by what a paper calls them."""
    kind = part.kind
    if not isinstance(kind, syntax.Equipment):
        return {"probability of failure": kind.chance} if isinstance(kind, syntax.Chance) else {}
    roles = {"number of units": kind.units, "number of needed units": kind.needs, "common-cause share": kind.beta}
    laws = {"failure rate": kind.life, "failure rate in standby": kind.standby, "repair rate": kind.repair}
    for words, law in laws.items():
        if law and law.name == "exponential":
            roles[words] = law_arguments(law)[0]
    return roles
