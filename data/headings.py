"""What one heading means: durations of a rate or a clock of the model, or something that qualifies such durations."""

import re
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from regenpoint.data.tables import Content
from regenpoint.dsl.names import find_name, normal

_WITH_UNIT = re.compile(r"(?P<text>.*?)\s*[(\[](?P<unit>[^\d()\[\]]*)[)\]]")  # A digit in the brackets is an index.
_DECORATION = "'\"#“” "
_SPACING = re.compile(r"[\s_-]")


class Qualifier(Enum):
    """A kind of column that says more about the durations beside it."""

    STATUS = auto()
    """Whether the duration ended."""
    CENSORED = auto()
    """Whether it was still running."""
    COUNT = auto()
    """How often it was observed."""
    ENTRY = auto()
    """The age from which it was watched."""


_QUALIFIER_HEADINGS = {
    Qualifier.STATUS: ("status", "event", "failed", "observed", "category"),
    Qualifier.CENSORED: ("censored", "cens", "suspended"),
    Qualifier.COUNT: ("count", "quantity", "n"),
    Qualifier.ENTRY: ("entry",),
}
_MACHINE_HEADINGS = ("unit", "machine", "system")


class Heading(NamedTuple):
    """What a heading means. It has a name or is a qualifier, or neither."""

    name: str | None
    """The rate or clock whose durations the column holds."""
    qualifier: Qualifier | None
    unit: str
    """What follows in brackets, in lower case."""


class Names(NamedTuple):
    """What a column of durations can be headed by."""

    released: list[str]
    """The clocks and the parameters. One called `n` or `status` wins over the qualifier."""
    newer: list[str]
    """Counted events and `let`s, which give way to a qualifier, so that no existing file changes its meaning."""
    renamed: Mapping[str, str]
    """The name for each heading that the user has explained. Such a name no longer heads a column itself."""
    by_machine: bool = False
    """Whether the rows are the histories of machines, so that a column may say to which one each belongs."""

    def heads_machines(self, content: Content) -> bool:
        """Tell whether a cell heads the column that names each row's machine."""
        text, _ = _text_and_unit(content)
        return self.by_machine and text.casefold() in _MACHINE_HEADINGS and not self.meaning(content).name

    def meaning(self, content: Content) -> Heading:
        """Return what a cell would mean as a heading."""
        text, unit = _text_and_unit(content)
        spellings = (_folded(text), _folded(normal(str(content))))
        for heading, name in self.renamed.items():
            if _folded(heading) in spellings:
                return Heading(name, None, unit)

        qualifier = _qualifier(text)
        own_name = _matching_name(text, self.released)
        if not own_name and not qualifier:
            own_name = _matching_name(text, self.newer)
        if own_name and own_name not in self.renamed.values():
            return Heading(own_name, None, unit)
        return Heading(None, qualifier, unit)


def _text_and_unit(content: Content) -> tuple[str, str]:
    """Split a heading from the unit that follows it in brackets.

    >>> _text_and_unit("Repair (Hours)"), _text_and_unit("life[2]")
    (('Repair', 'hours'), ('life[2]', ''))
    """
    text = normal(str(content)).strip(_DECORATION)
    parts = _WITH_UNIT.fullmatch(text)
    if not parts:
        return text, ""
    return parts["text"], parts["unit"].strip().casefold()


def _qualifier(text: str) -> Qualifier | None:
    """Return the kind of qualifier that a heading names, if any."""
    for qualifier, headings in _QUALIFIER_HEADINGS.items():
        if text.casefold() in headings:
            return qualifier
    return None


def _matching_name(text: str, names: list[str]) -> str | None:
    """Return the name that a heading spells; failing that, the only one that differs just in case and spacing."""
    exact = find_name(text, names)
    if exact:
        return exact
    loose = find_name(_folded(text), list(set(map(_folded, names))))
    alike = [name for name in names if _folded(name) == loose]
    return alike[0] if len(alike) == 1 else None


def _folded(text: str) -> str:
    """Return a text without its case, spaces, underscores and hyphens."""
    return _SPACING.sub("", normal(text)).casefold()
