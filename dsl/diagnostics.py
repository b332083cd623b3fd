"""Faults as data, and the one place that turns them into text."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import NamedTuple

from regenpoint.dsl import limits
from regenpoint.dsl.console import for_console, printable

_SHOWN_COLUMNS = 140  # Of a longer line, a message shows the part around the fault.
_COMPARED_CHARACTERS = 80  # difflib's work grows with the square of the length, and no real name is longer.


class Source(NamedTuple):
    """A text with the name that messages call it by. `from_call` marks an option or argument, not a file."""

    name: str
    text: str
    from_call: bool = False


class Span(NamedTuple):
    """The characters of a source from `start` up to, but not including, `end`."""

    source: Source
    start: int
    end: int

    def __repr__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    @property
    def text(self) -> str:
        """The characters, on one line and with single spaces."""
        words = self.source.text[self.start : self.end].split()
        return " ".join(words)

    @property
    def line(self) -> int:
        """The line of the first character, counting from 1."""
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        """The column of the first character, counting from 1."""
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def to(self, other: "Span") -> "Span":
        """Return the span from the start of this one to the end of another."""
        return Span(self.source, self.start, other.end)

    def part(self, start: int, end: int) -> "Span":
        """Return the span between two offsets, which count from the start of this one."""
        return Span(self.source, self.start + start, self.start + end)


class Severity(StrEnum):
    """An error stops the work, and a warning does not."""

    ERROR = "error"
    WARNING = "warning"


class Diagnostic(NamedTuple):
    """One error or warning. `str()` gives the place, the message, the source line, a caret and the hint."""

    message: str
    span: Span | None = None
    hint: str = ""
    severity: Severity = Severity.ERROR

    @property
    def file(self) -> str | None:
        """The name of the file or option that is at fault, if there is one."""
        return self.span.source.name if self.span else None

    @property
    def line(self) -> int | None:
        """The line of the fault, counting from 1, if it has a place."""
        return self.span.line if self.span else None

    @property
    def column(self) -> int | None:
        """The column of the fault, counting from 1, if it has a place."""
        return self.span.column if self.span else None

    def __str__(self) -> str:
        headline = f"{self.severity}: {self.message}"
        lines = [headline]
        if self.span:
            lines = [f"{self.span!r}: {headline}", *_excerpt(self.span)]
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return for_console("\n".join(map(printable, lines)))


def _excerpt(span: Span) -> list[str]:
    """Return the source line in which a span starts, and a line of carets under the span."""
    line_start = span.start - span.column + 1
    first_shown = max(line_start, span.start - _SHOWN_COLUMNS // 2)
    shown = span.source.text[first_shown : first_shown + _SHOWN_COLUMNS]
    shown = shown.partition("\n")[0]

    indent = span.start - first_shown
    width = min(span.end - span.start, len(shown) - indent)
    carets = " " * indent + "^" * max(1, width)
    margin = f"{span.line:>4} | "
    return [margin + shown, "| ".rjust(len(margin)) + carets]


class RelError(Exception):
    """A fault in a model, in data or in a request. `diagnostics` holds every fault found."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


class CallError(RelError):
    """The request is wrong, rather than the model."""


def fault(message: str, span: Span | None = None, hint: str = "") -> RelError:
    """Return the error for one fault in a model or in data, for the caller to raise."""
    return RelError(Diagnostic(message, span, hint))


def wrong_call(message: str, hint: str = "") -> CallError:
    """Return the error for a wrong option or argument, for the caller to raise."""
    return CallError(Diagnostic(message, None, hint))


class Report:
    """Collects diagnostics, so that one run reports every fault, and each only once."""

    def __init__(self) -> None:
        self._diagnostics: dict[Diagnostic, None] = {}  # A set that keeps its order.
        self._error_count = 0

    def add(self, diagnostic: Diagnostic) -> None:
        """Note a diagnostic. Once the errors reach their limit, raise them all."""
        if diagnostic in self._diagnostics:
            return
        self._diagnostics[diagnostic] = None
        if diagnostic.severity == Severity.ERROR:
            self._error_count += 1
        if self._is_full:
            last_word = Diagnostic(f"stopped after {self._error_count} errors")
            raise RelError(*self._in_order(Severity.ERROR), last_word)

    def error(self, message: str, span: Span | None, hint: str = "") -> None:
        """Note an error, which `raise_errors` will raise."""
        self.add(Diagnostic(message, span, hint))

    def warn(self, message: str, span: Span | None, hint: str = "") -> None:
        """Note a warning, which `warnings` will list."""
        self.add(Diagnostic(message, span, hint, Severity.WARNING))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note a fault raised in the block, and carry on after it."""
        try:
            yield
        except RelError as error:
            if self._is_full:
                raise
            for diagnostic in error.diagnostics:
                self.add(diagnostic)

    def raise_errors(self) -> None:
        """Raise the errors noted so far as one RelError, if there are any."""
        if self._error_count:
            raise RelError(*self._in_order(Severity.ERROR))

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """The warnings in the order of the text. Those past the limit are only counted."""
        warnings = self._in_order(Severity.WARNING)
        shown = warnings[: limits.DIAGNOSTICS]
        left_out = len(warnings) - len(shown)
        if left_out:
            shown.append(Diagnostic(f"{left_out} more warnings are not shown", severity=Severity.WARNING))
        return tuple(shown)

    @property
    def _is_full(self) -> bool:
        """Whether the errors have reached their limit."""
        return self._error_count >= limits.DIAGNOSTICS

    def _in_order(self, severity: Severity) -> list[Diagnostic]:
        """Return the diagnostics of one severity by file and position, with those that have no place first."""
        chosen = [diagnostic for diagnostic in self._diagnostics if diagnostic.severity == severity]
        return sorted(chosen, key=_position)


def _position(diagnostic: Diagnostic) -> tuple[str, int]:
    """Return the file and the offset by which a diagnostic is sorted."""
    if diagnostic.span is None:
        return "", 0
    return diagnostic.span.source.name, diagnostic.span.start


def suggestion(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """Return a hint that names the closest known name, or `otherwise` if none is close.

    >>> suggestion("lamda", ["mu", "lambda"])
    'did you mean `lambda`?'
    """
    spelling_of = {candidate.casefold(): candidate for candidate in known}
    closest = difflib.get_close_matches(name.casefold()[:_COMPARED_CHARACTERS], spelling_of, n=1)
    if not closest:
        return otherwise
    return f"did you mean `{spelling_of[closest[0]]}`?"


def listed(names: Iterable[str], most: int = 12) -> str:
    """List names for a message, with an ellipsis for those after the first `most`.

    >>> listed(["a", "b", "c"], most=2), listed([])
    ('`a`, `b`, …', 'none')
    """
    quoted = [f"`{name}`" for name in names]
    if len(quoted) > most:
        quoted = [*quoted[:most], "…"]
    return ", ".join(quoted) or "none"
