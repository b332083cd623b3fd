"""What ties a model's variables and clocks together, as far as its text tells: nothing here builds a state."""

from collections.abc import Iterator

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.steps import Mark, Repetition
from regenpoint.compiler.values.interpreter import ClockInstance, Counters, Interpreter, Result
from regenpoint.dsl.syntax import Expr, MarkingKind, Op

Digits = frozenset[int]
"""Variables, by their positions among the digits of the whole model."""

_NONE: Digits = frozenset()


class Ties:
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
