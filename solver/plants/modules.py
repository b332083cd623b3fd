"""Solving each module of a plant by the ordinary methods, for the classes of states that a tree needs."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.plants.modules import Module
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.subjects import Subjects
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.numeric import shown
from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Answer, Goal, Notes, TooLarge
from regenpoint.solver.chains.chain import BATCHED_STATES, MixedPatterns
from regenpoint.solver.findings import Findings
from regenpoint.solver.methods import METHODS
from regenpoint.solver.parts.product import Values
from regenpoint.solver.plants.blocks import Leaf
from regenpoint.solver.plants.diagrams import NO_FLOWS, Flows
from regenpoint.solver.plants.single_lives import SingleLife

_MARGIN = 8
"""The errors of the modules in a cut add up, so each is asked to be this much more accurate than the whole."""
_MARGIN_IN_SERIES = 2
"""In a series, each cut is one module. Half of the error is left to the values below the floor."""

_MOST_ENTRIES = 200_000_000
"""A limit on the memory: a module's states or transitions, times the sets of them that are asked about."""


class Solver:
    """One module. Quantities can be wished for in advance, so that one solution gives them all."""

    def __init__(self, instance: Instance, goal: Goal, notes: Notes) -> None:
        self.instance = instance
        self._goal = goal
        self._notes = notes
        self._findings = Findings(instance, notes, (SingleLife, *METHODS))
        self._wished: list[Quantity] = []

    @cached_property
    def process(self) -> Process:
        """The module's process, with its exponential clocks as rates and without what cannot happen."""
        return self.instance.process.memoryless().pruned()

    def wish(self, quantities: list[Quantity]) -> None:
        """Note quantities that will be asked for."""
        self._wished += quantities

    def answers(self, quantities: list[Quantity]) -> list[Answer]:
        """Return the answers, or raise TooLarge if some exact method does not give them."""
        findings = self._findings
        missing = [quantity for quantity in [*self._wished, *quantities] if quantity not in findings.answers]
        self._wished.clear()
        if missing:
            findings.find(missing, self._goal)
        if any(quantity not in findings.answers for quantity in quantities):
            reasons = [reason.message for reason in findings.reasons]
            raise TooLarge(reasons[0] if reasons else "one of the independent parts has no exact solution")
        return [findings.answers[quantity] for quantity in quantities]

    @property
    def likeness(self) -> Hashable | None:
        """A value that small modules share if they differ only in rates, and wish for the same long-run values."""
        layout = self.instance.process.layout
        is_long_run = all(quantity.kind == QuantityKind.AVERAGE for quantity in self._wished)
        if not self._wished or not is_long_run or len(layout.running) or layout.size > BATCHED_STATES:
            return None
        return layout, frozenset(self._wished)

    def solve_with(self, others: list["Solver"]) -> None:
        """Fulfil the wishes of this module and of others of the same likeness, as the rows of one batch."""
        solvers = [self, *others]
        weights = np.vstack([solver.instance.process.weight for solver in solvers])
        batch = self.instance._replace(process=replace(self.instance.process, weight=weights))
        with suppress(MixedPatterns):
            for quantity, answer in Findings(batch, self._notes).find(self._wished, self._goal).answers.items():
                for row, solver in enumerate(solvers):
                    rest = None if answer.rest is None else answer.rest[[row]]
                    solver._findings.answers[quantity] = Answer(answer.value[[row]], answer.error[[row]], rest)

    def values(self, quantities: list[Quantity]) -> Values:
        """Return the answers for quantities that have the same times, shaped (quantity, time)."""
        answers = self.answers(quantities)
        values = [np.ravel(arithmetic.inexact(answer.number())) for answer in answers]
        return Values(np.array(values), np.array([answer.error[0] for answer in answers]))

    def of_classes(self, leaf: Leaf, kind: QuantityKind, times: tuple[float, ...] = ()) -> list[Quantity]:
        """Return a quantity of one kind for each class of a leaf."""
        _check_size(len(leaf.classes), len(leaf.values))
        takes_time = ~self.instance.structure.written.layout.is_instant
        masks = [(leaf.classes == number) & takes_time for number in range(len(leaf.values))]
        return [Quantity(kind, Subject("", mask), times) for mask in masks]

    def possible_changes(self, leaf: Leaf) -> Flows:
        """Return each change of class that some transition makes, with the amount 1."""
        layout = self.instance.structure.layout
        can_happen = (self.instance.process.weight[0] > 0) & ~layout.is_instant[layout.source]
        changes = Flows(leaf.classes[layout.source], leaf.classes[layout.target], can_happen.astype(float)).merged()
        return changes._replace(amount=np.ones(len(changes.amount)))

    def of_changes(self, leaf: Leaf) -> list[Quantity]:
        """Return a quantity for the long-run frequency of each possible change."""
        layout = self.instance.structure.layout
        changes = self.possible_changes(leaf)
        _check_size(len(layout.source), len(changes.amount))
        quantities = []
        for before, after in zip(changes.before.tolist(), changes.after.tolist(), strict=True):
            makes_change = (leaf.classes[layout.source] == before) & (leaf.classes[layout.target] == after)
            quantities.append(Quantity(QuantityKind.AVERAGE, Subject("", makes_change, of_transitions=True)))
        return quantities

    def counted(self, name: str) -> Subject:
        """Return the transitions that count as an event."""
        return Subjects(self.instance.structure, self.instance.values).event(name)

    def loosened(self, floor: float) -> "Solver":
        """Return the same module for a series, where no errors multiply and none counts that is below a floor's."""
        goal = self._goal._replace(aim=self._goal.aim * _MARGIN / _MARGIN_IN_SERIES, floor=floor)
        return Solver(self.instance, goal, self._notes)

    def until(self, is_down: Array) -> "Solver":
        """Return the module as far as its first entry into some states, which it then never leaves."""
        structure = self.instance.structure
        status = np.where(is_down & ~structure.written.layout.is_instant, DOWN, 0).astype(np.int8)
        layout = replace(structure.layout, status=status)
        process = replace(self.instance.process, layout=layout).pruned(until_failure=True)
        # The failure stops every rule, so no method may take some variables for independent of the others any more.
        every_digit = frozenset().union(*structure.touches)
        stopped = replace(structure, layout=layout, touches=(every_digit,) * len(structure.groups))
        return Solver(Instance(stopped, self.instance.values, process), self._goal, self._notes)


class Solvers:
    """The modules of a plant, each with its solver. A `prob` part needs none, since it never changes."""

    def __init__(self, plant: Plant, goal: Goal, notes: Notes) -> None:
        self.plant = plant
        self.goal = goal
        self.notes = notes
        self._solvers: dict[Module, Solver] = {}

    def for_plant(self, plant: Plant) -> "Solvers":
        """Return the solvers of a variant of the plant. The modules that the two share are solved once."""
        solvers = Solvers(plant, self.goal, self.notes)
        solvers._solvers = dict(self._solvers)
        return solvers

    def is_drawn(self, number: int) -> bool:
        """Tell whether a module is a `prob` part."""
        return self.plant.modules[number].chance is not None

    def __getitem__(self, number: int) -> Solver:
        module = self.plant.modules[number]
        if module not in self._solvers:
            own_goal = self.goal._replace(aim=self.goal.aim / _MARGIN, sharp=True)
            instance = Instance(module.structure, self.plant.values, module.process)
            self._solvers[module] = Solver(instance, own_goal, self.notes)
        return self._solvers[module]

    def __setitem__(self, number: int, solver: Solver) -> None:
        self._solvers[self.plant.modules[number]] = solver

    def wish_chances(self, leaf: Leaf, times: tuple[float, ...]) -> None:
        """Note that `chances` will be asked for."""
        if not self.is_drawn(leaf.module):
            solver = self[leaf.module]
            solver.wish(solver.of_classes(leaf, _kind_of_chance(times), times))

    def solve_alike(self) -> None:
        """Solve together the modules that are alike, which costs little more than solving one."""
        alike: dict[Hashable, list[Solver]] = {}
        for solver in self._solvers.values():
            alike.setdefault(solver.likeness, []).append(solver)
        for likeness, (first, *others) in alike.items():
            if likeness is not None and others:
                first.solve_with(others)

    def chances(self, leaf: Leaf, times: tuple[float, ...] = ()) -> Values:
        """Return the chances of a leaf's classes at some times, or else in the long run; shaped (class, time)."""
        if not self.is_drawn(leaf.module):
            solver = self[leaf.module]
            return solver.values(solver.of_classes(leaf, _kind_of_chance(times), times))
        of_classes = np.bincount(leaf.classes, self._drawn_chances(leaf.module), len(leaf.values))
        values = np.repeat(of_classes[:, None], len(times) or 1, axis=1)
        return Values(values, np.zeros_like(values))

    def possible_changes(self, leaf: Leaf) -> Flows:
        """Return each change of class that can happen, with the amount 1."""
        return NO_FLOWS if self.is_drawn(leaf.module) else self[leaf.module].possible_changes(leaf)

    def _drawn_chances(self, number: int) -> list[float]:
        """Return the chances that a `prob` part is available and that it is out, each with all its digits."""
        expr = self.plant.modules[number].chance
        assert expr
        chance = self.plant.values.value(expr)
        if not 0 <= chance <= 1:
            raise fault(f"the chance is {shown(chance)}", expr.span, "it must be between 0 and 1")
        return [float(arithmetic.add([1, arithmetic.negate(chance)])), float(chance)]


def _kind_of_chance(times: tuple[float, ...]) -> QuantityKind:
    """Return the kind of a chance at some times or, without any, in the long run."""
    return QuantityKind.POINT if times else QuantityKind.AVERAGE


def _check_size(entries: int, sets: int) -> None:
    """Raise TooLarge if so many masks of one length would take too much memory."""
    if entries * sets > _MOST_ENTRIES:
        raise TooLarge("one of the independent parts matters to the others in too many different ways")
