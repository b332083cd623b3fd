"""A model as independent modules, whose joint states are never listed."""

import math
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property

from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.plants.composing import OverVariables, of_column
from regenpoint.compiler.plants.logic import Logic
from regenpoint.compiler.plants.lowering import lowered
from regenpoint.compiler.plants.modules import Module, modules_of
from regenpoint.compiler.plants.terms import Term, joined
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import Report, fault, listed, suggestion
from regenpoint.dsl.syntax import STATUSES, Expr, MarkingKind, Op, Status


class Marks:
    """The tags and statuses of a model with rules, each as one condition on the variables."""

    def __init__(self, rulebook: Rulebook) -> None:
        values = rulebook.values
        self._span = values.scope.program.start
        of_tags: dict[str, list[Term]] = {}
        of_statuses: dict[str, list[Term]] = {status: [] for status in STATUSES}
        for marking, counters in rulebook.marks:
            condition = Term(with_counters(marking.condition, counters) if counters else marking.condition)
            if marking.kind == MarkingKind.TAG:
                for tag in marking.subjects:
                    of_tags.setdefault(values.reference(tag, counters), []).append(condition)
            elif marking.kind != MarkingKind.HOLD:
                of_statuses[marking.kind].append(condition)

        self.tags = {tag: self._any(conditions).expr for tag, conditions in of_tags.items()}
        down = self._any(of_statuses[Status.DOWN])
        unavailable = down | self._any(of_statuses[Status.PAUSED])
        impaired = unavailable | self._any(of_statuses[Status.DEGRADED])
        self.unavailable = unavailable.expr
        self.available = (~unavailable).expr
        self.statuses = {
            Status.UP.value: (~impaired).expr,
            Status.DEGRADED.value: (impaired & ~unavailable).expr,
            Status.PAUSED.value: (unavailable & ~down).expr,
            Status.DOWN.value: down.expr,
        }

    @property
    def down(self) -> Expr:
        """The condition that the system is down."""
        return self.statuses[Status.DOWN]

    def condition(self, name: str, node: Expr) -> Expr:
        """Return the condition of the tag with a name, or else of the status. A fault points at the node."""
        if name in self.tags:
            return self.tags[name]
        if name in self.statuses:
            return self.statuses[name]
        hint = suggestion(name, [*self.tags, *self.statuses], f"the tags are {listed(self.tags)}")
        raise fault(f"there is no tag, state or status `{name}`", node.span, hint)

    def _any(self, conditions: list[Term]) -> Term:
        """Return the condition, as 0 or 1, that one of some lines holds."""
        if len(conditions) == 1:
            return ~conditions[0].equals(0)
        return joined(Op.OR, conditions, self._span)


class Plant:
    """The modules of a model with rules, at one set of values."""

    def __init__(self, values: Parameters, most_states: int, values_in: Callable[[Scope], Parameters]) -> None:
        """`values_in` gives the same values for a variant of the model."""
        self.values = values
        self._values_in = values_in
        self.rulebook = Rulebook.of(values)
        self.marks = Marks(self.rulebook)
        self.modules = modules_of(self.rulebook, most_states)
        self._most_states = most_states

    @cached_property
    def size(self) -> int | None:
        """The number of states that take time, or None if some module cannot be listed."""
        sizes = [module.size for module in self.modules]
        if None in sizes:
            return None
        return math.prod(size for size in sizes if size)

    @property
    def counts(self) -> list[str]:
        """The names of the counted events."""
        names = [name for repetition in self.rulebook.repetitions for name in repetition.group.counts]
        return list(dict.fromkeys(names))

    def logic_of(self, expr: Expr) -> Logic:
        """Return an expression of the state as a function of the modules. Those that it uses must be listable."""
        return self._composer.value(expr)

    def merged(self, groups: Iterable[Iterable[int]]) -> "Plant":
        """Return the same model with each of some groups of modules taken as one."""
        modules = dict(enumerate(self.modules))
        for first, *others in map(sorted, groups):
            if others:
                modules[first] = Module.joining([modules[first], *map(modules.pop, others)])
        coarser = copy(self)
        coarser.modules = list(modules.values())
        vars(coarser).pop("_composer", None)
        vars(coarser).pop("_module_of_digit", None)
        return coarser

    @cached_property
    def before_failure(self) -> "Plant":
        """The model as far as its first failure. Until then a shutdown ties no parts together."""
        program = self.values.scope.program
        if not program.shutdown:
            return self
        scope = Scope(lowered(replace(program, shutdown=None), Report()), Report())
        return Plant(self._values_in(scope), self._most_states, self._values_in)

    @cached_property
    def _composer(self) -> OverVariables:
        """The interpreter that keeps the node of each `let`."""
        return OverVariables(self.rulebook, self._of_digit, self.marks.condition)

    @cached_property
    def _module_of_digit(self) -> dict[int, int]:
        """The number of the module that each variable belongs to."""
        return {digit: number for number, module in enumerate(self.modules) for digit in module.digits}

    def _of_digit(self, digit: int) -> Logic:
        """Return a variable as a function of its module."""
        number = self._module_of_digit[digit]
        return of_column(number, self.modules[number].column(digit))
