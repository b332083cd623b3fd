"""Cutting a text into statements, and mending what word processors do to it.

Every replacement is one character for one, so that an offset into the mended text is one into the source too.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Source, Span, fault

_STRING_OR_COMMENT = re.compile(
    r"""
    (?P<string>
        "(?:[^"\\\n]|\\.)*"                 # In straight quotes, with escapes.
      | "[^"“”\n]*[“”]                      # Opened straight, and closed curly.
      | ".*                                 # Never closed. It takes its line, so that no text is searched twice.
      | [“”„«][^“”„«»"\n]*[“”»"]            # In curly quotes or guillemets.
      | [‘'][^‘’'"\n]*[’']                  # In single quotes.
    )
    | (?P<comment>\#.*)
    """,
    re.VERBOSE,
)
_CLOSING_QUOTES = ('"', "“", "”", "»", "’", "'")
_LOOK_ALIKES_OF = {
    "-": "−–—‐‑﹣－",
    "*": "×·⋅∙∗",
    "/": "÷⁄∕",
    "~": "∼˜～",
    " ": "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad",  # Invisible marks, joiners and the soft hyphen.
    "(": "（",
    ")": "）",
    ",": "，",
    ":": "：",
    "=": "＝",
    "+": "＋",
    "^": "ˆ",
}
_PLAIN_SIGNS = {ord(alike): sign for sign, alikes in _LOOK_ALIKES_OF.items() for alike in alikes}

# Strings are matched only so that the brackets in them are passed over.
_STRING_BRACKET_OR_LINE_END = re.compile(r'"(?:[^"\\\n]|\\.)*"?|[()\[\]\n]')
_OPENS_STATEMENT = re.compile(r"[ \t]*(?:(?:param|let|clock|state|measure|claim|var|when)\s+\w|\w+\s*->)")


class StatementText(NamedTuple):
    """Where a statement stands, and the last bracket that it leaves open, if any."""

    span: Span
    unclosed_bracket: Span | None


def mend(text: str) -> str:
    """Blank the comments, straighten the quotes and, outside strings, replace look-alike signs.

    >>> mend("a × “b × c” # d")
    'a * "b × c"    '
    """
    pieces = []
    position = 0
    for match in _STRING_OR_COMMENT.finditer(text):
        code = text[position : match.start()]
        pieces.append(code.translate(_PLAIN_SIGNS))
        if match["comment"]:
            pieces.append(" " * len(match["comment"]))
        else:
            pieces.append(_with_straight_quotes(match["string"]))
        position = match.end()
    pieces.append(text[position:].translate(_PLAIN_SIGNS))
    return "".join(pieces)


def _with_straight_quotes(string: str) -> str:
    """Put a string into straight double quotes, unless it is never closed."""
    is_closed = string[1:].endswith(_CLOSING_QUOTES)
    return f'"{string[1:-1]}"' if is_closed else string


def statements(source: Source, mended: str) -> Iterator[StatementText]:
    """Cut a mended text into statements. One goes on past the end of its line while a bracket is open."""
    start = 0
    open_brackets: list[Span] = []
    for mark in _STRING_BRACKET_OR_LINE_END.finditer(mended + "\n"):
        if mark[0] in ("(", "["):
            open_brackets.append(Span(source, mark.start(), mark.end()))
            _check_nesting(open_brackets)
        elif mark[0] in (")", "]") and open_brackets:
            open_brackets.pop()
        elif mark[0] == "\n":
            if open_brackets and _goes_on(mended, mark.start()):
                continue
            span = _trimmed(Span(source, start, mark.start()), mended)
            unclosed = open_brackets[-1] if open_brackets else None
            if span:
                yield StatementText(span, unclosed)
            start = mark.end()
            open_brackets = []


def _check_nesting(open_brackets: list[Span]) -> None:
    """Refuse the last bracket if it is one too many."""
    if len(open_brackets) > limits.NESTING:
        message = f"brackets are nested deeper than the limit of {limits.NESTING}"
        raise fault(message, open_brackets[-1], "name the inner parts with `let`")


def _goes_on(mended: str, line_end: int) -> bool:
    """Tell whether a next line can continue a statement. One that plainly starts its own shows a forgotten bracket."""
    return line_end < len(mended) and not _OPENS_STATEMENT.match(mended, line_end + 1)


def _trimmed(span: Span, mended: str) -> Span | None:
    """Return a span without the blanks and comments at its ends, or None if nothing else is in it."""
    text = mended[span.start : span.end]
    if not text.strip():
        return None
    indent = len(text) - len(text.lstrip())
    return span.part(indent, len(text.rstrip()))
