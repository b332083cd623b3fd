"""Cutting a text into statements, and mending what word processors do to it.

Every replacement is one character for one, so that an offset into the mended text is one into the source too.
"""

import re
from collections.abc import Iterator

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Source, Span, fault

# A straight quote that is never closed takes the rest of its line, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|"[^"“”\n]*[“”]|".*|[“”„«][^“”„«»"\n]*[“”»"]|[‘'][^‘’'"\n]*[’'])|(\#.*)"""
)
_STRUCTURE = re.compile(r'"(?:[^"\\\n]|\\.)*"?|[()\[\]\n]')
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑﹣－", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("∼˜～", "~")
    | dict.fromkeys("\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad", " ")
    | dict(zip("（），：＝＋ˆ", "(),:=+^", strict=True))
)
_OPENS_STATEMENT = re.compile(r"[ \t]*(?:(?:param|let|clock|state|measure|claim|var|when)\s+\w|\w+\s*->)")


def mend(text: str) -> str:
    """Blank the comments, straighten the quotes and, outside strings, replace look-alike signs."""
    pieces = _STRING_OR_COMMENT.split(text)
    for at in range(0, len(pieces), 3):
        pieces[at] = pieces[at].translate(_LOOK_ALIKES)
    for at in range(1, len(pieces), 3):
        string, comment = pieces[at : at + 2]
        if string and string[1:].endswith(tuple("\"“”»’'")):
            string = f'"{string[1:-1]}"'
        pieces[at : at + 2] = (string, "") if string else ("", " " * len(comment))
    return "".join(pieces)


def statements(source: Source, mended: str) -> Iterator[tuple[Span, Span | None]]:
    """The span of each statement, which goes on inside an open bracket, and of any bracket left open."""
    start = 0
    opened: list[int] = []
    for mark in _STRUCTURE.finditer(mended + "\n"):
        if mark[0] in "([":
            opened.append(mark.start())
            if len(opened) > limits.NESTING:
                raise fault(
                    f"brackets are nested deeper than the limit of {limits.NESTING}",
                    Span(source, *mark.span()),
                    "name the inner parts with `let`",
                )
        elif mark[0] in ")]":
            del opened[-1:]
        elif mark[0] == "\n":
            if opened and mark.start() < len(mended) and not _OPENS_STATEMENT.match(mended, mark.end()):
                continue
            text = mended[start : mark.start()]
            if text.strip():
                unclosed = Span(source, opened[-1], opened[-1] + 1) if opened else None
                yield Span(source, mark.start() - len(text.lstrip()), start + len(text.rstrip())), unclosed
            start, opened = mark.end(), []
