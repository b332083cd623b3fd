"""Which of the parameters that the graph mentions really shape it.

The `h` of a guard `h > 0` and the `a` of a rate `1 - a * n` stand where they could decide the graph, but a small change
leaves it as it is. Such a parameter has derivatives, is searched over all numbers, and stays a symbol in formulas.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from fractions import Fraction

import numpy as np

from regenpoint.compiler.names.checking import clock_key
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.arithmetic import Number, add, multiply
from regenpoint.compiler.values.interpreter import SymbolicOnly
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.numerics.arrays import Array

# The relative size of a small change. It is far above rounding, and crosses no threshold that the value is not on.
_NUDGE = Fraction(1, 10**9)


class _Effect(Enum):
    """What a small change of a parameter does to the graph."""

    NONE = auto()
    CHANGES_IT = auto()
    BREAKS_IT = auto()
    """The model no longer compiles, as when a range ends at a fraction."""


class Shaping:
    """Tests parameters by building the structure again. `rebuilt` gives it for other values."""

    def __init__(self, structure: Structure, rebuilt: Callable[[Parameters], Structure]) -> None:
        self._structure = structure
        self._scope = structure.scope
        self._rebuilt = rebuilt
        self._weights = list({group.weight for group in structure.groups})
        self._known_effects: dict[str, set[_Effect]] = {}

    def is_whole(self, name: str) -> bool:
        """Tell whether a parameter counts something, such as units or phases, and so cannot change by a little."""
        value = self._value(name)
        if name in self._phase_counts() or name in self._scope.program.sizes:
            return value is None or isinstance(value, int)
        if name not in self._structure.shaping or not isinstance(value, int):
            return False
        if not self._enters_weights_or_laws(name):
            return True  # It acts through the graph alone, in steps.
        effects = self._effects(name)
        if effects == {_Effect.BREAKS_IT}:
            return True
        if effects == {_Effect.NONE}:
            return False
        return self._is_count_on_threshold(name, value)

    def frozen(self) -> frozenset[str]:
        """Return the parameters that algebra must replace by their values."""
        deciding = self._beside_variables(self._weights, (*COMPARISONS, Op.INDEX)) | self._scope.program.sizes
        with_values = [name for name in self._structure.shaping if self._value(name) is not None]
        return frozenset(name for name in with_values if name in deciding or self._effects(name) != {_Effect.NONE})

    def _value(self, name: str) -> Number | None:
        """Return a parameter's declared value, if it has one."""
        try:
            value: Number = Parameters(self._scope).definition(name)
        except SymbolicOnly:
            return None
        return value

    def _phase_counts(self) -> set[str]:
        """Return the parameters on which the number of phases of an Erlang law depends."""
        laws = [clock.law for clock in self._scope.program.clocks.values()]
        return self._scope.parameters(law_arguments(law)[0] for law in laws if law.name == "erlang")

    def _enters_weights_or_laws(self, name: str) -> bool:
        """Tell whether a rate, a probability, a kernel or a clock's law depends on a parameter."""
        scope = self._scope
        return name in scope.parameters(self._weights) or name in scope.closure(map(clock_key, scope.families))

    def _is_count_on_threshold(self, name: str, value: int) -> bool:
        """Tell whether a parameter at whose whole value the graph changes is set against a variable, as a count is."""
        program = self._scope.program
        conditions = [rule.guard for rule in program.rules] + [marking.condition for marking in program.markings]
        if name in self._beside_variables(conditions, COMPARISONS):
            return True
        # In a rate such as 1 - c * n, a value of 0 or 1 is a probability rather than a count.
        return value > 1 and name in self._beside_variables(self._weights, (Op.ADD, *COMPARISONS))

    def _beside_variables(self, exprs: Iterable[Expr], operators: tuple[Op, ...]) -> set[str]:
        """Return the parameters in those of these operations, within the expressions, that also take a variable."""
        scope = self._scope
        operations = [node for node in scope.parts_of(list(exprs)) if node.op in operators]
        # Of `x[i]` only the index counts, and not the member that it picks.
        operations = [node.args[0] if node.op == Op.INDEX else node for node in operations]
        return scope.parameters(node for node in operations if Needs.STATE in scope.needs_of(node))

    def _effects(self, name: str) -> set[_Effect]:
        """Return what becomes of the graph a little below a parameter's value, and a little above."""
        if name not in self._known_effects:
            self._known_effects[name] = {self._effect(name, -_NUDGE), self._effect(name, _NUDGE)}
        return self._known_effects[name]

    def _effect(self, name: str, relative_change: Fraction) -> _Effect:
        """Build the structure with one parameter changed, and compare."""
        value = self._value(name)
        assert value is not None, "only parameters with values are nudged"
        scale: Number = max(value, -value) or 1
        moved = add([value, multiply([relative_change, scale])])
        try:
            other = self._rebuilt(Parameters.given(self._scope, {name: moved}, {}))
        except RelError:
            return _Effect.BREAKS_IT
        return _Effect.NONE if _have_same_graph(other, self._structure) else _Effect.CHANGES_IT


def _have_same_graph(first: Structure, second: Structure) -> bool:
    """Tell whether two structures of one program have the same states, transitions, statuses, holds and tags."""
    if first.tags.keys() != second.tags.keys() or first.layout.initial != second.layout.initial:
        return False
    return all(map(np.array_equal, _columns(first), _columns(second)))


def _columns(structure: Structure) -> list[Array]:
    """Return the arrays that describe a structure's graph."""
    layout = structure.written.layout
    columns = [layout.status, layout.source, layout.target, layout.trigger, layout.held, structure.offsets]
    if structure.codes is not None:
        columns.append(structure.codes)
    return [*columns, *structure.tags.values()]
