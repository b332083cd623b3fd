"""Modules: groups of variables, rules and clocks that share nothing with the rest of a model.

Two things belong to one module if a rule reads or sets both, or if they are tied through a clock. That is decided from
the text alone, so no state of the whole is ever built. Modules run independently of one another, whatever the status
lines make of their states.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.plants.lowering import DRAWN_AVAILABLE, DRAWN_OUT
from regenpoint.compiler.plants.shapes import shape_of
from regenpoint.compiler.processes.binding import bind
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.building import checked
from regenpoint.compiler.states.explore import TooManyStates
from regenpoint.compiler.states.layout import KERNEL
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.rules import explored
from regenpoint.compiler.states.steps import Mark, Repetition
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.interpreter import ClockInstance, Counters, Interpreter, Result
from regenpoint.compiler.values.variables import Digit, Space
from regenpoint.dsl.diagnostics import Diagnostic, Report
from regenpoint.dsl.syntax import Expr, MarkingKind, Op
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency

Digits = frozenset[int]
"""Variables, by their positions among the digits of the whole model."""

_NONE: Digits = frozenset()

_MOST_WITH_CLOCKS = 100_000
"""Parts with clocks are not listed beyond so many states, where the exact methods for clocks have long given out."""


class Module:
    """Some of a model's variables, with all the rules and holds about them. Its states are listed on demand."""

    def __init__(self, whole: Rulebook, most_states: int, explored_shapes: dict[Hashable, Structure]) -> None:
        """All the modules of a model share `explored_shapes`, which has a structure for each shape met so far."""
        self._explored_shapes = explored_shapes
        self.digits: list[int] = []
        self.repetitions: list[Repetition] = []
        self.holds: list[Mark] = []
        self._whole = whole
        self._most_states = most_states
        self._program = whole.values.scope.program

    @classmethod
    def joining(cls, modules: list["Module"]) -> "Module":
        """Return the module that several make together."""
        joint = cls(modules[0]._whole, modules[0]._most_states, modules[0]._explored_shapes)
        for module in modules:
            joint.digits += module.digits
            joint.repetitions += module.repetitions
            joint.holds += module.holds
        return joint

    @cached_property
    def chance(self) -> Expr | None:
        """For a `prob` part, the chance that it is out. It then has two states, of which that is the second."""
        inventory = self._program.inventory
        if inventory is None or len(self.digits) != 1:
            return None
        return inventory.draws.get(self._whole.space.digits[self.digits[0]].name)

    @property
    def has_clocks(self) -> bool:
        """Whether some transition has a clock, and so maybe no constant rate."""
        return any(repetition.rule.trigger.clock for repetition in self.repetitions)

    @property
    def has_kernels(self) -> bool:
        """Whether some transition is a kernel, which can run beside no other."""
        return any(repetition.group.trigger == KERNEL for repetition in self.repetitions)

    @property
    def most_listed(self) -> int:
        """The states beyond which the module is not listed."""
        if self._program.parts and self.has_clocks:
            return min(self._most_states, _MOST_WITH_CLOCKS)
        return self._most_states

    @cached_property
    def refusal(self) -> TooManyStates | None:
        """Why the states cannot be listed, if that is known without trying. Whoever tries and fails may set it."""
        inventory = self._program.inventory
        if inventory is None:
            return None
        digits = self._whole.space.digits
        expected = math.prod(inventory.spreads.get(digits[digit].name, 1) for digit in self.digits)
        if expected <= self.most_listed:
            return None
        message = f"the parts that depend on one another have more than {self.most_listed:,} states"
        return TooManyStates(Diagnostic(message, self.repetitions[0].rule.span))

    @cached_property
    def structure(self) -> Structure:
        """The module's own states and transitions, all of which are `up`. It raises TooManyStates past the limit."""
        if self.refusal:
            raise self.refusal
        values = self._whole.values
        rulebook = Rulebook(values, Space(values, self._variables()), self.repetitions, self.holds)
        shape = shape_of(rulebook)
        if shape in self._explored_shapes:
            groups = [repetition.group for repetition in self.repetitions]
            return replace(self._explored_shapes[shape], space=rulebook.space, groups=groups)

        # What is a dead end here is none of the whole, so the warnings are dropped.
        report = Report()
        try:
            structure = checked(explored(rulebook, self.most_listed, report), report)
        except TooManyStates as refusal:
            self.refusal = refusal
            raise
        report.raise_errors()
        if shape is not None:
            self._explored_shapes[shape] = structure
        return structure

    @cached_property
    def process(self) -> Process:
        """The structure with its numbers."""
        return bind(self.structure, self._whole.values)

    @cached_property
    def size(self) -> int | None:
        """The number of its states that take time, or None if they cannot be listed."""
        if self.chance:
            return 2
        try:
            return int(np.count_nonzero(~self.structure.written.layout.is_instant))
        except TooManyStates:
            return None

    def column(self, digit: int) -> Array:
        """Return a variable's value in each state. A state that takes no time shows that of one that does."""
        if self.chance:
            return np.array([DRAWN_AVAILABLE, DRAWN_OUT])
        structure = self.structure
        assert structure.codes is not None
        is_instant = structure.written.layout.is_instant
        codes = np.where(is_instant, structure.codes[is_instant.argmin()], structure.codes)
        return self._own_digits[self._whole.space.digits[digit].name].column(codes)

    @cached_property
    def _own_digits(self) -> dict[str, Digit]:
        """The digits of the module's own codes, by name."""
        assert self.structure.space
        return {digit.name: digit for digit in self.structure.space.digits}

    def _variables(self) -> dict[str, range | None]:
        """Return the names of its variables, each with the least range of indices that covers those of a row."""
        space = self._whole.space
        variables: dict[str, range | None] = {}
        for digit in sorted(self.digits):
            name = _row_name(space, digit)
            first, indices = space.rows[name]
            if indices is None:
                variables[name] = None
                continue
            index = indices[digit - first]
            so_far = variables.get(name) or range(index, index)
            variables[name] = range(so_far.start, index + 1)
        return variables


def _row_name(space: Space, digit: int) -> str:
    """Return the declared name to which a digit belongs."""
    name = space.digits[digit].name
    return name if name in space.rows else name.rpartition("[")[0]


def modules_of(rulebook: Rulebook, most_states: int) -> list[Module]:
    """Return a model's modules, in the order of their first variables."""
    digit_count = len(rulebook.space.digits)
    ties = _Ties(rulebook)
    groups = ties.groups()
    links = [(group[0], member) for group in groups for member in group[1:]]
    tails, heads = np.array(links, int).reshape(-1, 2).T
    graph = adjacency(tails, heads, digit_count + len(rulebook.values.clocks))
    component = connected_components(graph, directed=False)[1].tolist()

    modules: dict[int, Module] = {}
    explored_shapes: dict[Hashable, Structure] = {}
    for digit in range(digit_count):
        if component[digit] not in modules:
            modules[component[digit]] = Module(rulebook, most_states, explored_shapes)
        modules[component[digit]].digits.append(digit)
    for repetition, members in zip(rulebook.repetitions, ties.of_rules, strict=True):
        if members:
            modules[component[members[0]]].repetitions.append(repetition)
    for hold, members in ties.of_holds:
        if component[members[0]] in modules:
            modules[component[members[0]]].holds.append(hold)
    return list(modules.values())


class _Ties:
    """What ties variables and clocks together. A clock's number here is its own plus the number of digits."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._reading = _Reading(rulebook)
        self._first_clock = len(rulebook.space.digits)
        self._clocks = list(rulebook.values.clocks.values())
        self.of_rules = [self._of_rule(repetition) for repetition in rulebook.repetitions]
        holds = [mark for mark in rulebook.marks if mark.marking.kind == MarkingKind.HOLD]
        self.of_holds = [(mark, self._of_hold(mark)) for mark in holds]

    def groups(self) -> list[list[int]]:
        """Return every group whose members must share a module."""
        if self._is_all_one():
            return [list(range(self._first_clock + len(self._clocks)))]
        of_laws = [self._of_law(clock) for clock in self._clocks]
        return [*self.of_rules, *(members for _, members in self.of_holds), *of_laws, *self._correlated()]

    def _is_all_one(self) -> bool:
        """Tell whether every transition bears on all others: it restarts their clocks, or uses up their step."""
        has_steps = any(repetition.group.is_step for repetition in self._rulebook.repetitions)
        return has_steps or self._rulebook.values.scope.program.is_regenerative

    def _correlated(self) -> list[list[int]]:
        """Return the pairs of clocks whose durations are correlated."""
        values = self._rulebook.values
        pairs = []
        for line in values.scope.program.correlations.values():
            for counters in values.repeated(line.loops):
                clocks = [values.clock(reference, counters) for reference in (line.first, line.second)]
                pairs.append([self._first_clock + clock.number for clock in clocks])
        return pairs

    def _of_rule(self, repetition: Repetition) -> list[int]:
        """Return the variables that a rule reads or sets, and then the clocks that it names."""
        rule = repetition.rule
        group = repetition.group
        exprs = [rule.guard, group.weight, *(scaling.factor for scaling in group.scalings)]
        for assignment in rule.assignments:
            exprs += assignment
        clocks = [clock for clock in (group.trigger, *group.restarts) if clock >= 0]
        clocks += [scaling.clock for scaling in group.scalings]
        digits = self._reading.of_all(exprs, group.counters)
        return [*digits, *(self._first_clock + clock for clock in clocks)] if digits else []

    def _of_hold(self, mark: Mark) -> list[int]:
        """Return the clocks that a line holds, and the variables of its condition."""
        clocks = [self._rulebook.values.clock(reference, mark.counters) for reference in mark.marking.subjects]
        digits = self._reading.of_all([mark.marking.condition], mark.counters)
        return [*(self._first_clock + clock.number for clock in clocks), *digits]

    def _of_law(self, clock: ClockInstance) -> list[int]:
        """Return a clock, and the variables in the arguments of its law."""
        arguments = [argument.value for argument in clock.declaration.law.arguments]
        return [self._first_clock + clock.number, *self._reading.of_all(arguments, clock.counters)]


class _Reading(Interpreter):
    """Evaluates an expression to the variables that it may read, in any state."""

    provides = Needs.STATE | Needs.TIME | Needs.DENSITY

    def __init__(self, rulebook: Rulebook) -> None:
        super().__init__(rulebook.values.scope, rulebook.values)
        self._values = rulebook.values
        self._rows = rulebook.space.rows

    def of_all(self, exprs: list[Expr], counters: Counters) -> Digits:
        """Return the variables that any of the expressions may read."""
        return _NONE.union(*(self.evaluate(expr, counters) for expr in exprs))

    def constant(self, value: Result) -> Digits:
        return _NONE

    def time(self) -> Digits:
        return _NONE

    def operate(self, op: Op, node: Expr, operands: Iterator[Digits]) -> Digits:
        return _NONE.union(*operands)

    def choose(self, node: Expr, counters: Counters) -> Digits:
        return self.of_all(list(node.args), counters)

    def call(self, node: Expr, counters: Counters) -> Digits:
        return self.of_all(list(node.args), counters)

    def whole(self, expr: Expr, counters: Counters) -> int:
        return self._values.whole(expr, counters)

    def definition(self, name: str) -> Digits:
        if Needs.STATE not in self.scope.needs.get(name, Needs.NOTHING):
            return _NONE
        digits: Digits = super().definition(name)
        return digits

    def member(self, node: Expr, counters: Counters) -> Digits:
        """Return what the member reads that an index picks; if that depends on the state, what any member reads."""
        in_index = self.evaluate(node.args[0], counters)
        if in_index:
            names = self.scope.program.members[node.name]
            return _NONE.union(in_index, *map(self.definition, names))
        return self.definition(f"{node.name}[{self.whole(node.args[0], counters)}]")

    def variable(self, node: Expr, counters: Counters) -> Digits:
        """Return the digit of a variable. An index out of range gives none: a guard may keep it from being read."""
        if node.name not in self._rows:  # The clock in a call such as `mean(repair)`.
            return _NONE
        row = self._rows[node.name]
        if row.indices is None:
            return frozenset([row.first])
        in_index = self.evaluate(node.args[0], counters)
        if in_index:
            return _NONE.union(in_index, row.numbers)
        index = self.whole(node.args[0], counters)
        return frozenset([row.numbers[row.indices.index(index)]]) if index in row.indices else _NONE
