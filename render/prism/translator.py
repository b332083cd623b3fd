"""A model's expressions as PRISM terms that mean the same."""

from collections.abc import Iterator

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.render.prism.terms import (
    Operand,
    Scaled,
    Term,
    Type,
    Untranslatable,
    joined,
    linear,
    number,
    over_one_denominator,
    product,
    truth,
    whole,
)

_MOST_CHOICES = 50  # Each nests one level deeper in PRISM's parser.
# The pattern and the separator of each operation that commutes with scaling.
_LINEAR = {Op.ADD: ("({})", " + "), Op.NEGATE: ("(-{})", ""), "min": ("min({})", ", "), "max": ("max({})", ", ")}


class Translator(Numeric):
    """Works out whatever does not depend on the state, and turns the rest into terms.

    `variables` has the PRISM name of each variable. Where `strict`, a comparison or a rounding that cannot be put in
    whole numbers is untranslatable.
    """

    provides = Needs.STATE

    def __init__(self, parent: Numeric, variables: dict[str, str], *, strict: bool) -> None:
        super().__init__(parent.scope, parent)
        self._variables = variables
        self._strict = strict
        self.marks: dict[str, str] = {}
        """The condition of each tag and status, once it is known."""

    def variable(self, node: Expr, counters: Counters) -> Term:
        """Return the term for a variable, a tag or a status. PRISM has no arrays, so an index must be constant."""
        name = node.name
        for argument in node.args:
            index = self.evaluate(argument, counters)
            if isinstance(index, Term):
                raise Untranslatable
            name += f"[{int(index)}]"

        if name in self._variables:
            return Term(self._variables[name], Type.INT)
        if name in self.marks:
            return Term(self.marks[name], Type.BOOL)
        raise Untranslatable

    def member(self, node: Expr, counters: Counters) -> Operand:
        """Return a member of a row. An index that depends on the state becomes a chain of choices."""
        index = self.evaluate(node.args[0], counters)
        if not isinstance(index, Term):
            member: Operand = self.member_at(node, index)
            return member

        *others, last = self.scope.program.members[node.name]
        if len(others) > _MOST_CHOICES:
            raise Untranslatable
        chain = number(self.definition(last))
        for name in others:
            own_index = name.removeprefix(f"{node.name}[").removesuffix("]")
            chain = _choice(f"{whole(index)} = {own_index}", self.definition(name), chain)
        return chain

    def evaluate(self, node: Expr, counters: Counters) -> Operand:
        if node.op != Op.MULTIPLY or Needs.STATE not in self.scope.needs_of(node):
            value: Operand = super().evaluate(node, counters)
            return value
        factors = [self.evaluate(child, counters) for child in node.args if child.op != Op.INVERT]
        divisors = [self.evaluate(child.args[0], counters) for child in node.args if child.op == Op.INVERT]
        return product(factors, divisors)

    def operate(self, op: Op, node: Expr, operands: Iterator[Operand]) -> Operand:
        if op in (Op.AND, Op.OR):
            return _connected(operands, needs_all=op == Op.AND)
        value: Operand = super().operate(op, node, operands)
        return value

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Operand]) -> Operand:
        if not any(isinstance(value, Term) for value in values):
            constant: Operand = super().apply(op, node, counters, values)
            return constant
        if op == Op.NOT:
            return Term(f"(!{truth(values[0])})", Type.BOOL)

        terms = [number(value) for value in values]
        if op in COMPARISONS:
            sign = "=" if op == Op.EQUAL else op
            return joined("({})", f" {sign} ", self._in_whole_numbers(terms).numerators, Type.BOOL)
        if op in ("floor", "ceil"):
            scaled = self._in_whole_numbers(terms)
            return joined(f"{op}({{}} / {scaled.denominator}.0)", "", scaled.numerators, Type.INT)
        if op == Op.POWER:
            return joined("pow(1.0 * {})", ", ", terms, Type.DOUBLE)
        if op in _LINEAR:
            return linear(*_LINEAR[op], terms)
        raise Untranslatable

    def choose(self, node: Expr, counters: Counters) -> Operand:
        test, if_true, if_false = node.args
        condition = self.evaluate(test, counters)
        if not isinstance(condition, Term):
            return self.evaluate(if_true if condition else if_false, counters)
        return _choice(truth(condition), self.evaluate(if_true, counters), self.evaluate(if_false, counters))

    def call(self, node: Expr, counters: Counters) -> Operand:
        if node.name == "lst" and Needs.STATE in self.scope.needs_of(node):
            raise Untranslatable
        value: Operand = super().call(node, counters)
        return value

    def _in_whole_numbers(self, terms: list[Term]) -> Scaled:
        """Return the operands of a comparison or a rounding in whole numbers, or as they are if that must do."""
        scaled = over_one_denominator(terms)
        if scaled is not None:
            return scaled
        if self._strict:
            raise Untranslatable
        return Scaled(terms, 1)


def _choice(condition: str, if_true: Operand, if_false: Operand) -> Term:
    """Return the term that has one of two values, as a condition holds or not."""
    return linear(f"({condition} ? {{}})", " : ", [number(if_true), number(if_false)])


def _connected(operands: Iterator[Operand], *, needs_all: bool) -> Operand:
    """Return the `and` or the `or` of some operands. It stops at a constant that settles it."""
    conditions = []
    for operand in operands:
        if isinstance(operand, Term):
            conditions.append(truth(operand))
        elif bool(operand) != needs_all:
            return int(not needs_all)
    if not conditions:
        return int(needs_all)
    separator = " & " if needs_all else " | "
    return Term(f"({separator.join(conditions)})", Type.BOOL)
