"""Measures in terms of quantities, for a model whose states are not listed."""

import numpy as np

from regenpoint.compiler.measures import Form, Resolving
from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.plants import logic
from regenpoint.compiler.plants.composing import Entangled, OverVariables, of_column
from regenpoint.compiler.plants.logic import Bounds, Logic
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.plants.subjects import Described
from regenpoint.compiler.plants.terms import Term
from regenpoint.compiler.quantities import Subject
from regenpoint.compiler.subjects import WeightedSubjects, name_of
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault, suggestion
from regenpoint.dsl.syntax import Expr, Op, Status

_MOST_VALUES = 10_000
"""The sign of a reward is found by trying every value of its variables, unless one has more than this."""


class NeedsStates(RelError):
    """A measure can be found only where the states are listed."""


class PlantResolver(Resolving):
    """Gives each subject as an expression of the state, or as the name of a count."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant.values)
        self.plant = plant
        self._marks = plant.marks
        self._over_ranges = OverVariables(plant.rulebook, self._any_value, plant.marks.condition)

    def available(self, wanted: bool) -> Subject:
        if wanted:
            return Described("", self._marks.available)
        return Described("not up", self._marks.unavailable)

    def down(self) -> Subject:
        return Described("system down", self._marks.statuses[Status.DOWN])

    def failures(self) -> Subject:
        return Described("system failure")

    def state(self, node: Expr) -> int:
        raise fault(f"there is no state `{node.name}`", node.span, "name a state that a `state` line declares")

    def states(self, node: Expr, counters: Counters) -> Subject:
        if not self.values.scope.is_condition(node):
            name = self.values.reference(node, counters)
            return Described(name, self._marks.condition(name, node))
        condition = with_counters(node, counters)
        self._bounds(condition)  # This raises for an unknown tag or member.
        return Described(name_of(node, counters), (~Term(condition).equals(0)).expr)

    def rewards(self, node: Expr, counters: Counters) -> WeightedSubjects:
        return self._gains_and_losses(with_counters(node, counters), name_of(node, counters))

    def counted(self, node: Expr, counters: Counters) -> Subject:
        name = self.values.reference(node, counters)
        counts = self.plant.counts
        if name not in counts:
            hint = suggestion(name, counts, f"end a transition with `count {name}`")
            raise fault(f"there is no counted event `{name}`", node.span, hint)
        return Described(name, count=name)

    def at_failure(self, subjects: WeightedSubjects) -> Form:
        message = "what the state is worth at `tsf` is found only where the states are listed, and these are too many"
        raise NeedsStates(Diagnostic(message, None, "`rel importance` shows which parts the failures come from"))

    def _gains_and_losses(self, reward: Expr, name: str) -> WeightedSubjects:
        """Split a reward into subjects that are never negative: a sum by its terms, which keeps each of them simple."""
        low, high = self._bounds(reward)
        if low >= 0:
            return [(1, Described(name, reward, is_condition=False))]
        negated = Term(Expr(Op.NEGATE, reward.span, (reward,)))
        if high <= 0:
            return [(-1, Described(name, negated.expr, is_condition=False))]

        definition = self.values.scope.program.definitions.get(reward.name) if reward.op == Op.NAME else None
        if definition and definition.value:
            return self._gains_and_losses(definition.value, name)
        if reward.op == Op.ADD:
            return [subject for term in reward.args for subject in self._gains_and_losses(term, name)]
        gains = Described(name, Term(reward).at_least(0).expr, is_condition=False)
        losses = Described(name, negated.at_least(0).expr, is_condition=False)
        return [(1, gains), (-1, losses)]

    def _bounds(self, expr: Expr) -> Bounds:
        """Return bounds on an expression, over all the values of its variables, whether or not they occur together."""
        try:
            return logic.bounds_of(self._over_ranges.value(expr))
        except Entangled:
            return Bounds()

    def _any_value(self, digit: int) -> Logic:
        """Return a variable as a module of its own, whose states are its values."""
        variable = self.plant.rulebook.space.digits[digit]
        if variable.size > _MOST_VALUES:
            raise Entangled
        return of_column(digit, np.arange(variable.low, variable.high + 1))
