"""Modules: groups of variables, rules and clocks that share nothing with the rest of a model.

Two things belong to one module if a rule reads or sets both, or if they are tied through a clock. That is decided from
the text alone, so no state of the whole is ever built. Modules run independently of one another, whatever the status
lines make of their states.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.plants.lowering import DRAWN_AVAILABLE, DRAWN_OUT
from regenpoint.compiler.plants.shapes import shape_of
from regenpoint.compiler.plants.ties import Ties
from regenpoint.compiler.processes.binding import bind
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.building import checked
from regenpoint.compiler.states.explore import TooManyStates
from regenpoint.compiler.states.layout import KERNEL
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.rules import explored
from regenpoint.compiler.states.steps import Mark, Repetition
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.variables import Digit, Space
from regenpoint.dsl.diagnostics import Diagnostic, Report
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency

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
    ties = Ties(rulebook)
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
