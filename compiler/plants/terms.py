"""Writing rules from Python: expressions with the usual operators, and a sheet that collects the statements."""

from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar, cast

from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import Span
from regenpoint.dsl.syntax import DefinitionKind, Expr, MarkingKind, Op, TriggerKind

AnySyntax = TypeVar("AnySyntax")


class Term:
    """An expression of the language. `&`, `|` and `~` are its `and`, `or` and `not`.

    Adding zero and multiplying by one leave a term as it is, so that a rate prints as its author would write it.
    """

    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    @classmethod
    def number(cls, value: int, span: Span) -> "Term":
        """Return a whole number. Messages about it point at the span."""
        return cls(Expr(Op.NUMBER, span, value=Fraction(value)))

    @classmethod
    def named(cls, name: str, span: Span, *indices: int) -> "Term":
        """Return a reference to a variable, a `let`, a clock, a tag or a count."""
        arguments = tuple(cls.number(index, span).expr for index in indices)
        return cls(Expr(Op.INDEX if indices else Op.NAME, span, arguments, name))

    def is_number(self, value: int) -> bool:
        """Tell whether the term is just this number."""
        return self.expr.op == Op.NUMBER and self.expr.value == value

    def __add__(self, other: "Term | int") -> "Term":
        other = self._lifted(other)
        if other.is_number(0):
            return self
        if self.is_number(0):
            return other
        return self._joined(Op.ADD, other)

    def __sub__(self, other: "Term | int") -> "Term":
        other = self._lifted(other)
        if other.is_number(0):
            return self
        return self._joined(Op.ADD, other._joined(Op.NEGATE))

    def __rsub__(self, other: int) -> "Term":
        return self._lifted(other) - self

    def __mul__(self, other: "Term") -> "Term":
        if self.is_number(1):
            return other
        if other.is_number(1):
            return self
        return other._joined(Op.MULTIPLY, self, is_last=True)

    def __lt__(self, other: "Term | int") -> "Term":
        return self._joined(Op.LESS, other)

    def __gt__(self, other: "Term | int") -> "Term":
        return self._joined(Op.GREATER, other)

    def __ge__(self, other: "Term | int") -> "Term":
        return self._joined(Op.AT_LEAST, other)

    def __and__(self, other: "Term") -> "Term":
        if other.is_number(1):
            return self
        return self._joined(Op.AND, other)

    def __or__(self, other: "Term") -> "Term":
        if self.is_number(0):
            return other
        if other.is_number(0):
            return self
        return self._joined(Op.OR, other)

    def __invert__(self) -> "Term":
        if self.is_number(0):
            return self._lifted(1)
        return self._joined(Op.NOT)

    def equals(self, other: "Term | int") -> "Term":
        """Return the condition that the two are equal."""
        return self._joined(Op.EQUAL, other)

    def picks(self, if_true: "Term | int", if_false: "Term | int") -> "Term":
        """Return `if self then if_true else if_false`."""
        return self._joined(Op.IF, if_true, if_false)

    def at_most(self, *others: "Term | int") -> "Term":
        """Return the least of this term and the others."""
        return self._joined(Op.CALL, *others, name="min")

    def at_least(self, other: "Term | int") -> "Term":
        """Return the greater of the two."""
        return self._joined(Op.CALL, other, name="max")

    def _lifted(self, operand: "Term | int") -> "Term":
        """Return an operand as a term."""
        if isinstance(operand, Term):
            return operand
        return Term.number(operand, self.expr.span)

    def _joined(self, op: Op, *others: "Term | int", name: str = "", is_last: bool = False) -> "Term":
        """Apply an operator to this term and others, in this order unless it `is_last`. The result has its span."""
        operands = [self._lifted(other).expr for other in others]
        operands.insert(len(operands) if is_last else 0, self.expr)
        return Term(Expr(op, self.expr.span, tuple(operands), name))


def joined(op: Op, terms: list[Term], span: Span) -> Term:
    """Return the sum, the conjunction or the disjunction of any number of terms, as one flat node."""
    if len(terms) == 1:
        return terms[0]
    if not terms:
        return Term.number(1 if op == Op.AND else 0, span)
    return Term(Expr(op, span, tuple(term.expr for term in terms)))


def where_any_holds(markings: list[syntax.Marking], span: Span) -> Term:
    """Return the condition that one of some status lines holds, in any repetition of its loops."""
    conditions = []
    for marking in markings:
        condition = marking.condition
        for loop in reversed(marking.loops):
            condition = Expr(Op.ANY, condition.span, (condition, loop.low, loop.high), loop.counter)
        conditions.append(Term(condition))
    return joined(Op.OR, conditions, span)


def mapped(item: AnySyntax, change: Callable[[Expr], Expr]) -> AnySyntax:
    """Return a statement, or a piece of one, with each of its whole expressions changed."""
    if isinstance(item, Expr):
        return cast(AnySyntax, change(item))
    if not isinstance(item, tuple) or isinstance(item, Span):
        return item
    fields = [mapped(field, change) for field in item]
    is_plain_tuple = type(item) is tuple
    return cast(AnySyntax, tuple(fields) if is_plain_tuple else type(item)(*fields))


class Event:
    """What one rule changes. It is put together step by step, and each step sees what the earlier ones have set."""

    def __init__(self) -> None:
        self._values: dict[Term, Term] = {}

    def now(self, variable: Term) -> Term:
        """Return a variable's value after the steps so far, in terms of the values before the event."""
        return self._values.get(variable, variable)

    def set(self, variable: Term, value: Term | int) -> None:
        """Give a variable a value."""
        self._values[variable] = value if isinstance(value, Term) else Term.number(value, variable.expr.span)

    def add(self, variable: Term, amount: Term | int) -> None:
        """Raise a variable by an amount."""
        self.set(variable, self.now(variable) + amount)

    @property
    def assignments(self) -> tuple[syntax.Assignment, ...]:
        """The changes, as a rule holds them."""
        return tuple(syntax.Assignment(variable.expr, value.expr) for variable, value in self._values.items())


BEFORE = Event()
"""The event in which nothing has changed yet."""


def trigger(kind: TriggerKind, weight: Term, clock: Term | None = None) -> syntax.Trigger:
    """Return a trigger that neither counts nor restarts anything."""
    return syntax.Trigger(kind, clock.expr if clock else None, weight.expr, None, (), (), ())


class Sheet:
    """The statements that are written for a model's parts."""

    def __init__(self) -> None:
        self.definitions: dict[str, syntax.Definition] = {}
        self.members: dict[str, list[str]] = {}
        self.variables: dict[str, syntax.Variable] = {}
        self.clocks: dict[str, syntax.Clock] = {}
        self.correlations: dict[str, syntax.Correlation] = {}
        self.markings: list[syntax.Marking] = []
        self.rules: list[syntax.Rule] = []
        self.draws: dict[str, Expr] = {}
        self.spreads: dict[str, int] = {}
        self.turns = 0
        """How many turns the instant rules have taken so far."""

    def let(self, name: str, value: Term) -> Term:
        """Name a term, so that it is evaluated once for all that use it."""
        span = value.expr.span
        self.definitions[name] = syntax.Definition(span, DefinitionKind.LET, name, value.expr)
        return Term.named(name, span)

    def variable(self, name: str, span: Span, highest: int, start: int = 0) -> Term:
        """Declare a variable that runs from zero."""
        bounds = [Term.number(bound, span).expr for bound in (0, highest, start)]
        self.variables[name] = syntax.Variable(span, name, (), *bounds)
        return Term.named(name, span)

    def row(self, name: str, span: Span, highest: int, length: int) -> list[Term]:
        """Declare a row of variables that all start at zero, and return its members."""
        self.variable(name, span, highest)
        indices = (Term.number(1, span).expr, Term.number(length, span).expr)
        self.variables[name] = self.variables[name]._replace(indices=indices)
        return [Term.named(name, span, index) for index in range(1, length + 1)]

    def clock(self, name: str, indices: tuple[int, ...], law: syntax.LawCall) -> Term:
        """Declare a clock."""
        reference = Term.named(name, law.span, *indices)
        self.clocks[f"{name}{list(indices)}"] = syntax.Clock(law.span, (), reference.expr, law, "")
        return reference

    def mark(self, kind: MarkingKind, subject: Term, condition: Term) -> None:
        """Add a line that tags the states, or holds a clock, where a condition holds."""
        self.markings.append(syntax.Marking(subject.expr.span, (), kind, (subject.expr,), condition.expr))

    def rule(self, span: Span, guard: Term, event: Event, cause: syntax.Trigger) -> None:
        """Add a rule. If it is an instant one, it has the present turn."""
        self.rules.append(syntax.Rule(span, (), guard.expr, event.assignments, cause, self.turns))
