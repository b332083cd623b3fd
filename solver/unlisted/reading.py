"""Reading a model's expressions as terms. What depends on the parameters alone is worked out exactly, as ever."""

from collections.abc import Iterator

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters, Result
from regenpoint.compiler.values.numeric import DIVIDE, Numeric, shown
from regenpoint.dsl.diagnostics import fault, suggestion
from regenpoint.dsl.syntax import COMPARISONS, STATUSES, Expr, MarkingKind, Op
from regenpoint.solver.unlisted.terms import Do, Range, Term, Terms


class Reader(Numeric):
    """Adds the variables, tags and statuses. An expression that uses one comes to a Term, and any other to a number."""

    provides = Needs.STATE | Needs.MARKS

    def __init__(self, rulebook: Rulebook) -> None:
        super().__init__(rulebook.values.scope, rulebook.values)
        self.rulebook = rulebook
        self.terms = Terms()
        self.variables: list[Term] = []
        for number, digit in enumerate(rulebook.space.digits):
            known = Range(digit.low, digit.high, is_whole=True)
            self.variables.append(self.terms.make(Do.VARIABLE, value=number, known=known))
        self._without_counters: dict[Expr, Result] = {}
        self._marks: dict[str, Term] = {}
        self._read_marks()

    def term(self, expr: Expr, counters: Counters = NO_COUNTERS) -> Term:
        """Return a whole expression as a term."""
        return self._lifted(self.value(expr, counters))

    def condition(self, expr: Expr, counters: Counters = NO_COUNTERS) -> Term:
        """Return the condition that an expression is not zero."""
        return self.terms.truth(self.term(expr, counters))

    @property
    def is_down(self) -> Term:
        """The condition that the system is down."""
        return self._is_down

    @property
    def is_unavailable(self) -> Term:
        """The condition that the system is down or paused."""
        return self._is_unavailable

    def picked(self, node: Expr, counters: Counters) -> dict[int, Term]:
        """Return the variables that a reference may mean, by number, each with the condition under which it does."""
        first, indices = self.rulebook.space.rows[node.name]
        if indices is None:
            return {first: self.terms.true}
        index = self._lifted(self.evaluate(node.args[0], counters))
        if index.is_constant and index.value in indices:
            return {first + int(index.value) - indices.start: self.terms.true}
        picked = {}
        for offset, own_index in enumerate(indices):
            is_picked = self.terms.equal(index, self.terms.constant(own_index))
            if is_picked is not self.terms.false:
                picked[first + offset] = is_picked
        return picked

    # What an interpreter must say.

    def evaluate(self, node: Expr, counters: Counters) -> Result:
        """Evaluate a node, once only if no loop is around it: the rules for parts share most of their nodes."""
        if counters:
            return super().evaluate(node, counters)
        if node not in self._without_counters:
            self._without_counters[node] = super().evaluate(node, counters)
        return self._without_counters[node]

    def variable(self, node: Expr, counters: Counters) -> Result:
        if node.name not in self.rulebook.space.rows:
            return self._mark(node, counters)
        picked = self.picked(node, counters)
        return self._one_of([(is_picked, self.variables[number]) for number, is_picked in picked.items()])

    def member(self, node: Expr, counters: Counters) -> Result:
        index = self.evaluate(node.args[0], counters)
        if not isinstance(index, Term):
            return self.member_at(node, shown(index))
        cases = []
        for name in self.scope.program.members[node.name]:
            own_index = int(name.rpartition("[")[2].removesuffix("]"))
            is_picked = self.terms.equal(index, self.terms.constant(own_index))
            if is_picked is not self.terms.false:
                cases.append((is_picked, self._lifted(self.definition(name))))
        return self._one_of(cases)

    def operate(self, op: Op, node: Expr, operands: Iterator[Result]) -> Result:
        if op not in (Op.AND, Op.OR):
            return self.apply(op, node, NO_COUNTERS, list(operands))
        conditions = (self.terms.truth(self._lifted(operand)) for operand in operands)
        joined = self.terms.all_of(conditions) if op == Op.AND else self.terms.any_of(conditions)
        return _lowered(joined)

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Result]) -> Result:
        if not any(isinstance(value, Term) for value in values):
            return super().apply(op, node, counters, values)
        if op == Op.ADD:
            numbers = [value for value in values if not isinstance(value, Term)]
            values = [*(value for value in values if isinstance(value, Term)), arithmetic.add(numbers)]
        return _lowered(self._applied(op, [self._lifted(value) for value in values]))

    def choose(self, node: Expr, counters: Counters) -> Result:
        test, if_true, if_false = node.args
        condition = self.terms.truth(self._lifted(self.evaluate(test, counters)))
        if condition.is_constant:
            return self.evaluate(if_true if condition.value else if_false, counters)
        branches = [self._lifted(self.evaluate(branch, counters)) for branch in (if_true, if_false)]
        return _lowered(self.terms.choice(condition, *branches))

    def call(self, node: Expr, counters: Counters) -> Result:
        if node.name in ("integral", "lst") and Needs.STATE in self.scope.needs_at(node, counters):
            message = f"`{node.name}` of a variable is worked out only where the states are listed"
            raise fault(message, node.span, "put its values into a row of `let`s, with the variable as the index")
        if node.name == "integral":
            return self.rulebook.values.value(node, counters)
        return super().call(node, counters)

    def _product(self, factors: list[Result]) -> Result:
        terms = [factor for factor in factors if isinstance(factor, Term)]
        number = arithmetic.multiply([1, *(factor for factor in factors if not isinstance(factor, Term))])
        if not terms:
            return number
        return _lowered(self.terms.multiply([*terms, self._lifted(number)]))

    # Operations on terms.

    def _lifted(self, value: Result) -> Term:
        """Return a term or a number as a term."""
        if isinstance(value, Term):
            return value
        return self.terms.constant(arithmetic.inexact(value))

    def _applied(self, op: str, operands: list[Term]) -> Term:
        """Apply an operator or a function to terms."""
        terms = self.terms
        if op in COMPARISONS:
            return self._compared(op, *operands)
        if op == Op.ADD:
            return terms.add(operands)
        if op == Op.NEGATE:
            return terms.negative(operands[0])
        if op == Op.NOT:
            return terms.negation(terms.truth(operands[0]))
        if op in (Do.MIN, Do.MAX):
            return terms.extreme(Do(op), operands)
        if op == DIVIDE and operands[1].is_constant and operands[1].value:
            return terms.multiply([operands[0], terms.constant(1 / operands[1].value)])
        return terms.function(str(op), *operands)

    def _compared(self, op: str, left: Term, right: Term) -> Term:
        """Return a comparison in terms of `less` and `equal`."""
        terms = self.terms
        if op in (Op.EQUAL, Op.UNEQUAL):
            condition = terms.equal(left, right)
        elif op in (Op.LESS, Op.AT_LEAST):
            condition = terms.less(left, right)
        else:
            condition = terms.less(right, left)
        return condition if op in (Op.EQUAL, Op.LESS, Op.GREATER) else terms.negation(condition)

    def _one_of(self, cases: list[tuple[Term, Term]]) -> Term:
        """Return the value of that one of some exclusive cases whose condition holds. Without one, it has no value."""
        terms = self.terms
        value = terms.add(terms.choice(is_picked, term, terms.false) for is_picked, term in cases)
        is_none_picked = terms.negation(terms.any_of(is_picked for is_picked, _ in cases))
        return terms.checked(value, is_none_picked)

    # Tags and statuses.

    def _read_marks(self) -> None:
        """Work out the condition for each status, of which the worst wins, and for each tag."""
        terms = self.terms
        of_status: dict[str, list[Term]] = {status: [] for status in STATUSES}
        of_tag: dict[str, list[Term]] = {}
        for marking, counters in self.rulebook.marks:
            if marking.kind == MarkingKind.TAG:
                for tag in marking.subjects:
                    name = self.reference(tag, counters)
                    of_tag.setdefault(name, []).append(self.condition(marking.condition, counters))
            elif marking.kind != MarkingKind.HOLD:
                of_status[marking.kind].append(self.condition(marking.condition, counters))

        of_status[MarkingKind.UP] = [terms.true]
        is_worse = terms.false
        for status in reversed(STATUSES):
            applies = terms.any_of(of_status[status])
            self._marks[status] = terms.all_of([applies, terms.negation(is_worse)])
            is_worse = terms.any_of([is_worse, applies])
        self._is_down = self._marks[MarkingKind.DOWN]
        self._is_unavailable = terms.any_of([self._is_down, self._marks[MarkingKind.PAUSED]])
        self._marks |= {name: terms.any_of(conditions) for name, conditions in of_tag.items()}

    def _mark(self, node: Expr, counters: Counters) -> Result:
        """Return the condition for the tag or the status that a node names."""
        if any(isinstance(self.evaluate(index, counters), Term) for index in node.args):
            raise fault("the index of a tag cannot depend on the state", node.span, "use `sum(… for i in 1..n)`")
        name = self.reference(node, counters)
        if name not in self._marks:
            hint = suggestion(name, self._marks, "declare it with a `tag` line")
            raise fault(f"there is no tag or status `{name}`", node.span, hint)
        return _lowered(self._marks[name])


def _lowered(term: Term) -> Result:
    """Return a constant term as a plain number, so that it can serve as an index or as the end of a range."""
    if term.is_constant:
        return arithmetic.exact(term.value)
    return term
