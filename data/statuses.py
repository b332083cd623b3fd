"""What the cells of a status column say: whether each duration ended, or was still running."""

import re
import unicodedata
from collections.abc import Iterable

from regenpoint.data.headings import Qualifier
from regenpoint.data.tables import Content

_ZEROS_AFTER_CODE = re.compile(r"(?<=^[01])([.,]0*)?(e\+?0+)?$")  # As in 1.0, or 0.00E+00.
_SPACING = re.compile(r"[\s_-]+")


def code(content: Content) -> str:
    """Return a status cell in the form in which codes are compared: without case or accents.

    >>> code("Failed"), code(1.0), code("'0,00"), code("1.00E+00"), code("NÃO")
    ('failed', '1', '0', '1', 'nao')
    """
    letters = unicodedata.normalize("NFKD", str(content).upper().casefold().lstrip("'"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _ZEROS_AFTER_CODE.sub("", _SPACING.sub("", plain))


def _codes(*lists: str) -> frozenset[str]:
    """Return the codes in some lists of words."""
    return frozenset(map(code, " ".join(lists).split()))


# Answers to the question in the heading: a workbook's booleans in the languages of Europe, and then yes and no.
_YES = _codes(
    "1 true wahr vrai verdadero vero verdadeiro waar prawda pravda sant sann sand tosi igaz doğru истина αληθές",
    "yes y ja j oui sí sim tak ano igen kyllä evet da да ναι",
)
_NO = _codes(
    "0 false falsch faux falso onwaar fałsz nepravda falskt usann falsk epätosi hamis yanlış ложь ψευδές",
    "no n nein non não nee nie ne nej nei nem ei hayır nu нет όχι",
)
# These say the same under any heading.
_ENDED = _codes("f failed fail failure exact complete dead died")
_RUNNING = _codes("c s censored right-censored suspended suspension running survived alive in-service")

# The initials of true and false, and of yes and no, that mean something only as a pair. Alone, F is failed and S is
# suspended.
_PAIRED_INITIALS = (("t", "f"), ("v", "f"), ("w", "f"), ("s", "n"), ("o", "n"), ("t", "n"))


def is_code(content: Content) -> bool:
    """Tell whether a cell could be a status."""
    written = code(content)
    is_initial = any(written in pair for pair in _PAIRED_INITIALS)
    return is_initial or any(written in codes for codes in (_YES, _NO, _ENDED, _RUNNING))


class Legend:
    """What the cells of one column of the kind STATUS or CENSORED mean."""

    def __init__(self, qualifier: Qualifier, contents: Iterable[Content]) -> None:
        self._yes_is_running = qualifier is Qualifier.CENSORED
        codes = {content: code(content) for content in dict.fromkeys(contents)}
        self._initials = _paired_initials(set(codes.values()) - {""})
        self.is_running = {content: self._meaning(written) for content, written in codes.items()}
        """For each cell's content, whether the duration was still running; or None if it is no code."""

    def _meaning(self, written: str) -> bool | None:
        """Tell whether a code says that the duration was still running."""
        if written in self._initials:
            is_yes = written == self._initials[0]
            return is_yes == self._yes_is_running
        if written in _YES or written in _NO:
            return (written in _YES) == self._yes_is_running
        if written in _ENDED or written in _RUNNING:
            return written in _RUNNING
        if not written and self._yes_is_running:
            return False  # Such a column is often marked only where it applies.
        return None

    @property
    def has_doubtful_initials(self) -> bool:
        """Whether an F or an S is read as the opposite of failed or suspended."""
        return not self._yes_is_running and not (_ENDED | _RUNNING).isdisjoint(self._initials)

    @property
    def hint(self) -> str:
        """What to write in such a column."""
        if self._yes_is_running:
            return "write `0`, `no`, `false` or nothing if complete, and `1`, `yes` or `true` if still running"
        return "write `1`, `yes`, `true` or `failed` if complete, and `0`, `no`, `false` or `censored` if still running"

    def running_codes(self) -> list[str]:
        """Return the cells of the column that mean that a duration was still running, as they are written."""
        return [str(content) for content, is_running in self.is_running.items() if is_running]


def _paired_initials(codes: set[str]) -> tuple[str, ...]:
    """Return the letters for yes and for no, if a column has such a pair and nothing else."""
    for pair in _PAIRED_INITIALS:
        if codes <= set(pair) and not codes <= _ENDED | _RUNNING:
            return pair
    return ()
