"""The exact answers for the quantities of a plant."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Self

import numpy as np

from regenpoint.compiler.driver import System
from regenpoint.compiler.measures import quantities_of
from regenpoint.compiler.plants.composing import Entangled
from regenpoint.compiler.plants.logic import Fold, Logic, Node
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.plants.resolving import PlantResolver
from regenpoint.compiler.plants.subjects import Described
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.explore import TooManyStates
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver import derivatives
from regenpoint.solver.accuracy import FINE, Answer, Goal, Notes, TooLarge
from regenpoint.solver.measuring import Measured, measured_apart
from regenpoint.solver.parts.method import DISCOUNT_HORIZON
from regenpoint.solver.parts.product import Values
from regenpoint.solver.plants import curves
from regenpoint.solver.plants.blocks import Leaf, Tree, leaves_of, tree_of
from regenpoint.solver.plants.frequencies import failure_frequency, wish_changes
from regenpoint.solver.plants.modules import Solvers
from regenpoint.solver.plants.survival import Survival
from regenpoint.solver.question import Answers

METHOD_NAME = "independent modules"

_CHANCES = (QuantityKind.AVERAGE, QuantityKind.POINT)
_INTEGRALS = (QuantityKind.TOTAL, QuantityKind.DISCOUNTED, QuantityKind.DISCOUNTED_TOTAL)
_OF_SURVIVAL = (QuantityKind.MTSF, QuantityKind.RELIABILITY, QuantityKind.UNRELIABILITY, QuantityKind.QUANTILE)

_MEASURE_OF_KIND = {
    QuantityKind.BEFORE: "a total up to `tsf`",
    QuantityKind.VARIANCE: "`variance(tsf)`",
    QuantityKind.INTERVAL: "`reliability(T, x)`",
}

_Step = Callable[[], Answer]
"""What remains to be done for a quantity, once the modules know what they will be asked."""


class PlantFindings:
    """What the modules of a plant make of its quantities. It offers what `Findings` does for a listed model."""

    def __init__(self, system: System, plant: Plant, notes: Notes) -> None:
        self.system = system
        self.plant = plant
        self.notes = notes
        self.answers: Answers = {}
        self.method_of: dict[Quantity, str] = {}
        self.warned_of: set[Quantity] = set()
        self._reasons: dict[Quantity, Diagnostic] = {}
        self._trees: dict[Node, Tree] = {}

    @property
    def reasons(self) -> list[Diagnostic]:
        """Why some quantities have no answer."""
        return list(dict.fromkeys(self._reasons.values()))

    def find(self, quantities: Sequence[Quantity], goal: Goal) -> Self:
        """Solve for these quantities. A new answer replaces an earlier one, which stays if there is none."""
        notes = Notes(techniques=[METHOD_NAME])
        solvers = Solvers(self.plant, goal, notes)
        work = _Work(solvers, self._trees)
        steps = {}
        for quantity in dict.fromkeys(quantities):
            with self._noting_refusal(quantity):
                if quantity.kind != QuantityKind.DERIVATIVE:
                    steps[quantity] = work.prepare(quantity)
                elif quantity not in self.answers:
                    steps[quantity] = partial(derivatives.differentiate, self.system, _solved, quantity, notes, False)

        solvers.solve_alike()

        answered = []
        for done, (quantity, step) in enumerate(steps.items()):
            progress("solving the modules", done / len(steps))
            with self._noting_refusal(quantity):
                self.answers[quantity] = step()
                is_derivative = quantity.kind == QuantityKind.DERIVATIVE
                self.method_of[quantity] = derivatives.METHOD_NAME if is_derivative else METHOD_NAME
                answered.append(quantity)
        if answered:
            self.notes.include(notes)
        return self

    @contextmanager
    def _noting_refusal(self, quantity: Quantity) -> Iterator[None]:
        """Keep the reason if the block finds that a quantity does not factor, and carry on."""
        try:
            yield
        except TooLarge as refusal:
            self._refuse(quantity, str(refusal) or "one of the independent parts has no exact solution")
        except (TooManyStates, Entangled) as refusal:
            self._refuse(quantity, refusal.diagnostics[0].message)

    def _refuse(self, quantity: Quantity, reason: str) -> None:
        """Note why a quantity has no answer, unless an earlier one stays."""
        if quantity not in self.answers:
            self._reasons[quantity] = Diagnostic(reason)


def _solved(system: System, measure: Expr, t: Array | None, notes: Notes) -> list[Measured]:
    """Return a measure at each time from the modules, for a derivative. Raise TooLarge if it does not factor."""
    plant = system.modular()
    if plant is None:
        raise TooLarge
    resolver = PlantResolver(plant)
    findings = PlantFindings(system, plant, notes).find(quantities_of(resolver, [measure], t), FINE)
    if findings.reasons:
        raise TooLarge(findings.reasons[0].message)
    return measured_apart(resolver, measure, findings.answers, t)


class _Work:
    """The solutions for one goal."""

    def __init__(self, solvers: Solvers, trees: dict[Node, Tree]) -> None:
        self._solvers = solvers
        self._plant = solvers.plant
        self._trees = trees

    def prepare(self, quantity: Quantity) -> _Step:
        """Tell the modules what a quantity needs of them, and return the step that then answers it."""
        if quantity.kind in _OF_SURVIVAL:
            return partial(self._of_survival, quantity)
        subject = quantity.subject
        if not isinstance(subject, Described) or quantity.kind not in (*_CHANCES, *_INTEGRALS):
            measure = _MEASURE_OF_KIND.get(quantity.kind, f"`{quantity.kind}`")
            raise TooLarge(f"{measure} is not put together from independent parts")
        if subject.count:
            return self._prepare_count(quantity, subject.count)
        if subject.expr is None:
            return self._prepare_failures()

        value = self._plant.logic_of(subject.expr)
        if subject.is_condition and isinstance(value, Node):
            self._wish(self._tree(value), quantity)
            return partial(self._of_condition, self._tree(value), quantity)
        terms = _terms_of(value)
        for term in terms:
            if isinstance(term, Node):
                self._wish(self._tree(term), quantity)
        return partial(self._of_sum, terms, quantity)

    def _tree(self, node: Node) -> Tree:
        """Return the blocks of a node, which are built once."""
        if node not in self._trees:
            self._trees[node] = tree_of(node)
        return self._trees[node]

    def _wish(self, tree: Tree, quantity: Quantity) -> None:
        """Tell the modules which chances will be needed, where that is known in advance."""
        if quantity.kind in _CHANCES:
            for leaf in leaves_of(tree):
                self._solvers.wish_chances(leaf, quantity.times)

    # States.

    def _of_condition(self, tree: Tree, quantity: Quantity) -> Answer:
        """Answer a quantity about a condition, together with that about its negation."""
        values, errors = self._expectations(tree, curves.worth_of_classes(tree, with_rest=True), quantity)
        return Answer.of_both(values[:1], errors[:1], values[1:], errors[1:], _whole(quantity))

    def _of_sum(self, terms: list[Logic], quantity: Quantity) -> Answer:
        """Answer a quantity about a reward, term by term. Expectations add, even of terms that are dependent."""
        total = Values.zeros(1, len(quantity.times) or 1)
        for term in terms:
            if isinstance(term, Node):
                tree = self._tree(term)
                total = total.plus(self._expectations(tree, curves.worth_of_classes(tree, with_rest=False), quantity))
            else:
                total = total._replace(values=total.values + inexact(term) * _whole(quantity))
        return Answer(total.values, total.errors)

    def _expectations(self, tree: Tree, worth: Array, quantity: Quantity) -> Values:
        """Return what a quantity makes of each row of worths, shaped (row, time)."""
        solvers = self._solvers
        if quantity.kind == QuantityKind.AVERAGE:
            return curves.in_the_long_run(tree, worth, solvers)
        if quantity.kind == QuantityKind.POINT:
            return curves.at_times(tree, worth, solvers, quantity.times)
        if isinstance(tree, Leaf) and not solvers.is_drawn(tree.module):
            solver = solvers[tree.module]
            classes = [of_class.subject for of_class in solver.of_classes(tree, quantity.kind)]
            totals = solver.values([quantity._replace(subject=subject) for subject in classes])
            return curves.expected(tree, worth, {tree.module: totals})

        discount = quantity.argument or 0.0
        ends = np.array(quantity.times or [np.inf])
        if discount:
            ends = np.minimum(ends, DISCOUNT_HORIZON / discount)
        return curves.integrated(tree, worth, solvers, ends, discount)

    # Transitions.

    def _prepare_count(self, quantity: Quantity, name: str) -> _Step:
        """Prepare a quantity about a counted event. What a rule counts depends on its own module alone."""
        asked = []
        for number, module in enumerate(self._plant.modules):
            if any(name in repetition.group.counts for repetition in module.repetitions):
                solver = self._solvers[number]
                asked.append((solver, quantity._replace(subject=solver.counted(name))))
                solver.wish([asked[-1][1]])

        def add_up() -> Answer:
            """Return the sum over the modules."""
            total = Values.zeros(1, len(quantity.times) or 1)
            for solver, own_quantity in asked:
                total = total.plus(solver.values([own_quantity]))
            return Answer(total.values, total.errors)

        return add_up

    def _prepare_failures(self) -> _Step:
        """Prepare the long-run frequency of failure."""
        down = self._plant.logic_of(self._plant.marks.down)
        if not isinstance(down, Node):
            return partial(Answer.single, 0.0)
        wish_changes(self._tree(down), self._solvers)
        return partial(failure_frequency, self._tree(down), self._solvers)

    # The first failure.

    @cached_property
    def _survival(self) -> Survival:
        """The stages of the plant."""
        return Survival(self._solvers)

    def _of_survival(self, quantity: Quantity) -> Answer:
        """Answer the MTSF, a quantile, the reliability or the unreliability."""
        if quantity.kind == QuantityKind.MTSF:
            return self._survival.mtsf()
        if quantity.kind == QuantityKind.QUANTILE:
            return self._survival.quantile(float(quantity.argument))
        reliability = self._survival.at(quantity.times)
        if quantity.kind == QuantityKind.RELIABILITY:
            return reliability
        assert reliability.rest is not None
        return Answer(reliability.rest, reliability.error, reliability.value)


def _terms_of(value: Logic) -> list[Logic]:
    """Return the terms of a sum, if none is negative so that nothing cancels; otherwise the value alone."""
    if isinstance(value, Fold) and value.is_sum:
        start = value.recipe.start
        if start >= 0 and all(term.bounds.low >= 0 for term in value.inputs):
            return [start, *value.inputs]
    return [value]


def _whole(quantity: Quantity) -> Array | float:
    """Return what a quantity would be for a condition that always holds."""
    if quantity.kind in _CHANCES:
        return 1.0
    ends = np.array(quantity.times or [np.inf])
    if not quantity.argument:
        return ends
    return np.asarray(-np.expm1(-quantity.argument * ends) / quantity.argument)
