"""What the builders of all statements share: laws, loops, names and strings."""

import re
from typing import cast

from lark import ParseTree, Token

from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import Span, fault
from regenpoint.dsl.expression_builder import ExpressionBuilder, name_of, subtrees, tokens
from regenpoint.dsl.near_misses import FORMS


class Builder:
    """Builds one statement.

    The method `_on_RULE` serves the rule of that name in grammar.lark, and takes the rule's children as its arguments.
    A part in square brackets there is None where it is left out.
    """

    def __init__(self, span: Span) -> None:
        self._span = span
        self._expressions = ExpressionBuilder(span)
        self._expr = self._expressions.build
        self._exprs = self._expressions.build_all
        self._span_of = self._expressions.span_of

    def build(self, tree: ParseTree) -> syntax.Statement:
        """Return the node for the statement."""
        on_rule = getattr(self, f"_on_{tree.data}")
        return cast(syntax.Statement, on_rule(*tree.children))

    def law(self, tree: ParseTree) -> syntax.LawCall:
        """Return the node for a law, with or without arguments."""
        name_and_brackets = tokens(tree.children)
        name = name_and_brackets[0]
        arguments = []
        for argument in subtrees(tree.children):
            keywords = tokens(argument.children)
            keyword = name_of(keywords[0]) if keywords else None
            [value] = self._exprs(argument.children)
            arguments.append(syntax.LawArgument(keyword, value))
        return syntax.LawCall(self._span_of(name, name_and_brackets[-1]), name_of(name), tuple(arguments))

    def _require(self, word: Token, opening: str, hint: str) -> None:
        """Check the opening word of a statement for which the grammar accepts any name."""
        if word != opening:
            message = f"this is no `{word}` statement" if word in FORMS else f"no statement starts with `{word}`"
            raise fault(message, self._span_of(word), hint)

    def _loops(self, tree: ParseTree) -> tuple[syntax.Loop, ...]:
        """Build the `for` clauses before a statement, the outermost first."""
        if len(tree.children) > limits.NESTING:
            raise fault(f"the loops are nested deeper than the limit of {limits.NESTING}", self._span)
        loops = []
        for loop in subtrees(tree.children):
            [counter] = tokens(loop.children)
            [ends] = subtrees(loop.children)
            low, high = self._exprs(ends.children)
            loops.append(syntax.Loop(name_of(counter), low, high))
        return tuple(loops)

    def _named(self, tree: ParseTree) -> syntax.Named:
        """Build a name with an index, a range of indices, or neither. A single index is both ends of its range."""
        [name] = tokens(tree.children)
        brackets = subtrees(tree.children)
        if not brackets:
            return syntax.Named(self._span_of(name), name_of(name), ())
        ends = self._exprs(brackets[0].children)
        [closing] = tokens(brackets[0].children)
        return syntax.Named(self._span_of(name, closing), name_of(name), (ends[0], ends[-1]))

    def _parameter(self, tree: ParseTree) -> str:
        """Return the name of one parameter, with its index if it is a member of a row."""
        named = self._named(tree)
        if not named.indices:
            return named.name
        first, last = named.indices
        member = f"{named.name}[{first.span.text}]"
        if first is not last:
            raise fault("one parameter is needed here, not a range", named.span, f"name one, as in `{member}`")
        return member


def unquoted(string: Token | None) -> str:
    """Return the text between a string's quotes, with its escapes undone. A string that is left out is empty."""
    if string is None:
        return ""
    return re.sub(r'\\(["\\])', r"\1", string[1:-1])
