"""From Lark's tree of an expression to `Expr` nodes."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import cast

from lark import ParseTree, Token

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Span, fault
from regenpoint.dsl.names import normal
from regenpoint.dsl.syntax import REDUCTIONS, Expr, Op, sound_name

Branch = ParseTree | Token
"""A child in Lark's tree."""

_PASTED_COMPARISONS = {"≤": Op.AT_MOST, "≥": Op.AT_LEAST, "≠": Op.UNEQUAL}
_OP_OF_PREFIX = {"-": Op.NEGATE, "/": Op.INVERT, "not": Op.NOT}
_SMALLEST_NUMBER = Fraction(1, 10**limits.EXPONENT)
_LARGEST_NUMBER = 10**limits.EXPONENT


def subtrees(branches: Iterable[Branch | None]) -> list[ParseTree]:
    """Return the children of a rule that are rules themselves, without its tokens and what was left out."""
    return [branch for branch in branches if branch is not None and not isinstance(branch, Token)]


def tokens(branches: Iterable[Branch | None]) -> list[Token]:
    """Return the children of a rule that are tokens."""
    return [branch for branch in branches if isinstance(branch, Token)]


def name_of(token: Token) -> str:
    """Return a name as plain text, in the form in which names are compared."""
    return normal(str(token))


def joined(op: Op, operands: Sequence[Expr]) -> Expr:
    """Return the node that applies an operator to its operands, and spans them all."""
    return Expr(op, operands[0].span.to(operands[-1].span), tuple(operands))


class ExpressionBuilder:
    """Builds the expressions of one statement.

    The method `_on_RULE` serves the rule of that name in grammar.lark, and takes the rule's children as its arguments.
    Lark's own Transformer works from the leaves up, so it could not refuse a deep tree before the stack overflows.
    """

    def __init__(self, statement: Span) -> None:
        self._statement = statement
        self._depth = 0

    def build(self, tree: ParseTree) -> Expr:
        """Return the node for one expression."""
        self._depth += 1
        if self._depth > limits.NESTING:
            message = f"the expression is nested deeper than the limit of {limits.NESTING}"
            raise fault(message, self._statement, "name the inner parts with `let`")
        on_rule = getattr(self, f"_on_{tree.data}")
        node = cast(Expr, on_rule(*tree.children))
        self._depth -= 1
        return node

    def build_all(self, branches: Iterable[Branch | None]) -> tuple[Expr, ...]:
        """Return the nodes for the expressions among a rule's children."""
        return tuple(map(self.build, subtrees(branches)))

    def name(self, token: Token) -> Expr:
        """Return the node for a plain name."""
        return Expr(Op.NAME, self.span_of(token), name=name_of(token))

    def span_of(self, first: Token, last: Token | None = None) -> Span:
        """Return the place in the source of a token, or of all from one token to another."""
        last = last or first
        assert first.start_pos is not None and last.end_pos is not None
        return self._statement.part(first.start_pos, last.end_pos)

    def _on_number(self, token: Token) -> Expr:
        """Build `0.5`."""
        return _number(str(token), self.span_of(token))

    def _on_name(self, token: Token) -> Expr:
        """Build `lambda`."""
        return self.name(token)

    def _on_index(self, name: Token, index: ParseTree, closing: Token) -> Expr:
        """Build `x[i]`."""
        return Expr(Op.INDEX, self.span_of(name, closing), (self.build(index),), name_of(name))

    def _on_call(self, *children: Branch) -> Expr:
        """Build `f(a, b)`."""
        name, _, closing = tokens(children)
        span = self.span_of(name, closing)
        arguments = self.build_all(children)
        if name == "sound" and len(arguments) == 1 and arguments[0].op in (Op.NAME, Op.INDEX):
            [part] = arguments
            return Expr(part.op, span, part.args, sound_name(part.name))
        if name == "atleast" and len(arguments) > 1:
            least, *conditions = arguments
            count = Expr(Op.ADD, span, tuple(map(_as_truth, conditions)))
            return Expr(Op.AT_LEAST, span, (count, least))
        return Expr(Op.CALL, span, arguments, name_of(name))

    def _on_threshold(
        self, name: Token, _: Token, least: ParseTree, body: ParseTree, counter: Token, ends: ParseTree, closing: Token
    ) -> Expr:
        """Build `atleast(2, x[i] for i in 1..n)`, which compares a sum."""
        if name != "atleast":
            message = f"`{name}` does not take a number and a range"
            raise fault(message, self.span_of(name), "`atleast` does; `sum`, `all` and `any` take a range alone")
        span = self.span_of(name, closing)
        arguments = (_as_truth(self.build(body)), *self.build_all(ends.children))
        count = Expr(Op.SUM, span, arguments, name_of(counter))
        return Expr(Op.AT_LEAST, span, (count, self.build(least)))

    def _on_reduction(
        self, name: Token, _: Token, body: ParseTree, counter: Token, ends: ParseTree, closing: Token
    ) -> Expr:
        """Build `sum(x[i] for i in 1..n)`."""
        if name not in REDUCTIONS:
            raise fault(f"`{name}` does not take a range", self.span_of(name), "`sum`, `all` and `any` do")
        arguments = self.build_all([body, *ends.children])
        return Expr(Op(name), self.span_of(name, closing), arguments, name_of(counter))

    def _on_group(self, opening: Token, inner: ParseTree, closing: Token) -> Expr:
        """Build `(a)`, which is the inner node with a wider span."""
        node = self.build(inner)
        node.span = self.span_of(opening, closing)
        return node

    def _on_unary(self, sign: Token, operand: ParseTree) -> Expr:
        """Build `-a`, `not a`, or a later operand of a sum or product with its sign. `+` and `*` change nothing."""
        node = self.build(operand)
        if sign not in _OP_OF_PREFIX:
            return node
        return Expr(_OP_OF_PREFIX[sign], self.span_of(sign).to(node.span), (node,))

    def _on_choice(self, keyword: Token, *parts: ParseTree) -> Expr:
        """Build `if c then a else b`."""
        nodes = self.build_all(parts)
        return Expr(Op.IF, self.span_of(keyword).to(nodes[-1].span), nodes)

    def _on_power(self, base: ParseTree, exponent: Branch) -> Expr:
        """Build `a^b` or `a²`."""
        if isinstance(exponent, Token):
            digits = normal(str(exponent)).replace("−", "-")
            raised = _number(digits, self.span_of(exponent))
        else:
            raised = self.build(exponent)
        return joined(Op.POWER, [self.build(base), raised])

    def _on_sum(self, *children: Branch) -> Expr:
        """Build `a + b - c`."""
        return joined(Op.ADD, self._signed_operands(children))

    def _on_product(self, *children: Branch) -> Expr:
        """Build `a * b / c`."""
        return joined(Op.MULTIPLY, self._signed_operands(children))

    def _signed_operands(self, children: Sequence[Branch]) -> list[Expr]:
        """Return the operands of a sum or product, each with the sign that stands before it."""
        first, *later = subtrees(children)
        operands = [self.build(first)]
        for sign, operand in zip(tokens(children), later, strict=True):
            operands.append(self._on_unary(sign, operand))
        return operands

    def _on_comparison(self, *children: Branch) -> Expr:
        """Build `a < b`, or `a < b <= c`, which is `a < b and b <= c`."""
        sides = self.build_all(children)
        links = []
        for sign, neighbours in zip(tokens(children), pairwise(sides), strict=True):
            op = _PASTED_COMPARISONS.get(sign) or Op(sign)
            links.append(joined(op, neighbours))
        return links[0] if len(links) == 1 else joined(Op.AND, links)

    def _on_conjunction(self, *operands: ParseTree) -> Expr:
        """Build `a and b`."""
        return joined(Op.AND, self.build_all(operands))

    def _on_disjunction(self, *operands: ParseTree) -> Expr:
        """Build `a or b`."""
        return joined(Op.OR, self.build_all(operands))


def _as_truth(node: Expr) -> Expr:
    """Return the node that is 1 where another is not zero, and 0 elsewhere."""
    return Expr(Op.UNEQUAL, node.span, (node, Expr(Op.NUMBER, node.span)))


def _number(text: str, span: Span) -> Expr:
    """Return the node for a decimal number, as an exact fraction."""
    if len(text) > limits.DIGITS:
        raise fault(f"the number has more than the limit of {limits.DIGITS} digits", span)

    # The exponent is checked first, since a fraction such as 1e999999999 would take all memory.
    exponent = text.lower().partition("e")[2] or "0"
    if abs(int(exponent)) <= 2 * limits.DIGITS:
        value = Fraction(text)
        if value == 0 or _SMALLEST_NUMBER <= abs(value) <= _LARGEST_NUMBER:
            return Expr(Op.NUMBER, span, value=value)
    message = f"the number is outside the limits of 1e-{limits.EXPONENT} to 1e{limits.EXPONENT}"
    raise fault(message, span, "choose another unit of time")
