"""Text to syntax tree: drives the Lark grammar, one statement at a time."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from lark import Lark, ParseTree, Token, UnexpectedCharacters, UnexpectedToken
from lark.lark import PostLex

from regenpoint.dsl import limits, lines, near_misses, syntax
from regenpoint.dsl.diagnostics import RelError, Report, Source, Span, fault
from regenpoint.dsl.expression_builder import ExpressionBuilder
from regenpoint.dsl.names import normal
from regenpoint.dsl.statement_builder import StatementBuilder

_QUOTED_CHARACTERS = 60  # A message quotes no more of an unexpected word.
_USUAL_NAMES = {"beta", "repair"}  # They are options of a part, but far more often a parameter and a clock.


class _WholeWords(PostLex):
    """Lets a name match anywhere, so that `rate2` is never read as `rate` and `2`."""

    always_accept = ("NAME",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        """Pass the tokens on unchanged. Lark takes `always_accept` only from such a class."""
        return stream


@cache
def _lark() -> Lark:
    """Build the parser, once."""
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=["statement", "expr", "law"], postlex=_WholeWords())


def _keyword_of_terminal() -> dict[str, str]:
    """Return the grammar's keywords, by the names of their terminals."""
    patterns = {terminal.name: terminal.pattern.value for terminal in _lark().terminals}
    return {name: pattern for name, pattern in patterns.items() if pattern.isalpha()}


def keywords() -> list[str]:
    """List the words that an editor should highlight."""
    words = {*near_misses.FREE_WORDS, *_keyword_of_terminal().values()}
    return sorted(words - _USUAL_NAMES)


def parse_model(source: Source, report: Report) -> list[syntax.Statement]:
    """Parse a file into its statements. One that does not parse is reported, and stands as Unparsed."""
    mended = lines.mend(source.text)
    return [_parse_statement(text, mended, report) for text in lines.statements(source, mended)]


def parse_expression(text: str, name: str) -> syntax.Expr:
    """Parse an expression that is given in a call. `name` stands for it in messages."""
    span = _span_of_option(text, name)
    tree = _parse(span, lines.mend(text), start="expr")
    return ExpressionBuilder(span).build(tree)


def parse_law(text: str, name: str) -> syntax.LawCall:
    """Parse a law that is given in a call. `name` stands for it in messages."""
    span = _span_of_option(text, name)
    tree = _parse(span, lines.mend(text), start="law")
    return StatementBuilder(span).law(tree)


def _span_of_option(text: str, name: str) -> Span:
    """Return the span of the whole text of an option or argument."""
    return Span(Source(name, text, from_call=True), 0, len(text))


def _parse_statement(text: lines.StatementText, mended: str, report: Report) -> syntax.Statement:
    """Parse one statement, or report its fault and keep its words."""
    with report.collecting():
        if text.unclosed_bracket:
            raise fault("this bracket is never closed", text.unclosed_bracket, "add the closing bracket")
        tree = _parse(text.span, mended, start="statement")
        return StatementBuilder(text.span).build(tree)
    words = re.findall(r"\w+", normal(text.span.text))
    return syntax.Unparsed(text.span, set(words))


def _parse(span: Span, mended: str, start: str) -> ParseTree:
    """Parse a span of the mended text by the grammar's rule `start`, or raise an error that explains why not."""
    text = mended[span.start : span.end]
    if len(text) > limits.STATEMENT:
        message = f"the statement is longer than the limit of {limits.STATEMENT:,} characters"
        raise fault(message, span, "name its parts with `let`")
    try:
        return _lark().parse(text, start=start)
    except (UnexpectedToken, UnexpectedCharacters) as error:
        raise RelError(near_misses.explain(_stumble(span, text, error))) from None


def _stumble(span: Span, text: str, error: UnexpectedToken | UnexpectedCharacters) -> near_misses.Stumble:
    """Say in one way where and why Lark's lexer or parser stopped."""
    if isinstance(error, UnexpectedCharacters):
        unexpected = error.char
        terminals = error.allowed or set()
    else:
        unexpected = str(error.token)  # The token that marks the end is empty.
        terminals = error.expected
    offset = error.pos_in_stream if unexpected else len(text)
    assert offset is not None

    keyword_of = _keyword_of_terminal()
    expected = {keyword_of.get(terminal, terminal) for terminal in terminals}
    return near_misses.Stumble(span, text, offset, unexpected[:_QUOTED_CHARACTERS], expected)
