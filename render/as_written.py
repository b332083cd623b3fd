"""Weights as a paper prints them: a `let` that varies with the time is a function, such as λ(t)."""

import sympy

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import Notation, t
from regenpoint.algebra.sympy_types import function_named
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl import syntax


class AsWritten(Symbolic):
    """Evaluates to sympy with the author's own names."""

    def __init__(self, structure: Structure, notation: Notation | None = None) -> None:
        super().__init__(structure, as_written=True, notation=notation)
        scope = structure.scope
        inventory = scope.program.inventory
        used = scope.closure(scope.mentions(group.weight for group in structure.groups if group.is_timed))
        own_names = used - inventory.added if inventory else used
        of_time = {name for name in own_names if scope.needs.get(name) == Needs.TIME}
        self._timed = [name for name in scope.program.definitions if name in of_time]

    def define(self, definition: syntax.Definition) -> sympy.Expr:
        if definition.name not in self._timed:
            return super().define(definition)
        return function_named(str(self.notation.of_definition(definition.name)))(t)

    def functions_of_time(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Return each function of the time that some weight uses, with its formula."""
        formulas = self.scope.program.values_of(self._timed)
        return [
            (self.definition(name), self.value(formula)) for name, formula in zip(self._timed, formulas, strict=True)
        ]
