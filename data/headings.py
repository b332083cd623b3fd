"""What one heading means: durations of a rate or a clock of the model, or something that qualifies such durations."""

import re
from collections.abc import Mapping
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from regenpoint.data.tables import Content
from regenpoint.data.units import unit_named
from regenpoint.dsl.names import find_name, normal

_WITH_UNIT = re.compile(r"(?P<text>.*?)\s*[(\[](?P<unit>[^\d()\[\]]*)[)\]]", re.DOTALL)  # A digit there is an index.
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

    @property
    def is_coded(self) -> bool:
        """Whether its cells are codes, and not numbers."""
        return self in (Qualifier.STATUS, Qualifier.CENSORED)

    @property
    def role(self) -> str:
        """What the user calls it, to say which column it is."""
        return self.name.lower()


class Certainty(IntEnum):
    """How sure it is that a heading means a qualifier. Of two columns of one kind, the surer one is read."""

    IF_CELLS_AGREE = auto()
    USUAL = auto()
    EXPLAINED = auto()
    """The user has said so."""


_QUALIFIER_HEADINGS = {
    Qualifier.STATUS: ("status", "event", "failed", "observed", "category"),
    Qualifier.CENSORED: ("censored", "cens", "suspended"),
    Qualifier.COUNT: ("count", "quantity", "n"),
    Qualifier.ENTRY: ("entry",),
}
# These are mostly the abbreviations of statistical packages and textbooks. They may well head something else, so they
# give way to every name of the model, and count only if the cells below them agree. They are compared when folded.
_POSSIBLE_HEADINGS = {
    Qualifier.STATUS: (
        *("delta", "δ", "d", "e", "ev", "evt", "evnt", "stat", "fustat", "state", "obs", "ind", "indicator"),
        *("fail", "failure", "dead", "death", "died", "uncensored", "f/s", "f/c", "fors", "statefors"),
        *("isfailed", "isfailure", "eventobserved", "eventflag", "eventindicator", "failureflag", "failureindicator"),
        *("ausfall", "ausgefallen", "défaillance", "panne", "statut", "fallo", "estado", "guasto", "stato"),
    ),
    Qualifier.CENSORED: (
        *("censor", "censoring", "cen", "cnsr", "csr", "iscensored", "rightcensored", "susp", "suspension"),
        *("zensiert", "censuré", "censurado", "censurato"),
    ),
    Qualifier.COUNT: ("qty", "freq", "counts", "numberinstate"),
}
_MACHINE_HEADINGS = ("unit", "machine", "system")

_ROLES = {qualifier.role: qualifier for qualifier in Qualifier}
_MACHINE_ROLE = "unit"


class Heading(NamedTuple):
    """What a heading means. It has a name or is a qualifier, or neither."""

    name: str | None
    """The rate or clock whose durations the column holds."""
    qualifier: Qualifier | None
    unit: str
    """What follows in brackets: in lower case, and by its usual name if it is a unit of time."""
    certainty: Certainty = Certainty.USUAL

    def overrules(self, other: "Heading") -> bool:
        """Tell whether this qualifier says the same kind of thing as another, and more surely."""
        if self.qualifier is None or other.qualifier is None:
            return False
        both_coded = self.qualifier.is_coded and other.qualifier.is_coded
        return (both_coded or self.qualifier is other.qualifier) and self.certainty > other.certainty


class Names(NamedTuple):
    """What a column of durations can be headed by."""

    released: list[str]
    """The clocks and the parameters. One called `n` or `status` wins over the qualifier."""
    newer: list[str]
    """Counted events and `let`s, which give way to a qualifier, so that no existing file changes its meaning."""
    renamed: Mapping[str, str]
    """The name for each heading that the user has explained. Such a name no longer heads a column itself.

    In place of a heading there may be END-START, and in place of a name the role of a column, such as `status`.
    """
    by_machine: bool = False
    """Whether the rows are the histories of machines, so that a column may say to which one each belongs."""

    def is_role(self, name: str) -> bool:
        """Tell whether a name among the renamed ones stands for a kind of column, and not for a rate or clock."""
        is_known = name in _ROLES or name == _MACHINE_ROLE
        return is_known and name not in self.released and name not in self.newer

    def is_explained(self, content: Content) -> bool:
        """Tell whether a cell is a heading that the user has explained."""
        return any(spells(content, heading) for heading in self.renamed)

    def heads_machines(self, content: Content) -> bool:
        """Tell whether a cell heads the column that names each row's machine."""
        for heading, name in self.renamed.items():
            if name == _MACHINE_ROLE and self.is_role(name):
                return spells(content, heading)
        text, _ = _text_and_unit(content)
        return self.by_machine and text.casefold() in _MACHINE_HEADINGS and not self.meaning(content).name

    def meaning(self, content: Content) -> Heading:
        """Return what a cell would mean as a heading."""
        text, unit = _text_and_unit(content)
        for heading, name in self.renamed.items():
            if spells(content, heading) and self.is_role(name):
                return Heading(None, _ROLES.get(name), unit, Certainty.EXPLAINED)
            if spells(content, heading):
                return Heading(name, None, unit)

        qualifier = _qualifier(text.casefold(), _QUALIFIER_HEADINGS)
        own_name = _matching_name(text, self.released)
        if not own_name and not qualifier:
            own_name = _matching_name(text, self.newer)
        if own_name and own_name not in self.renamed.values():
            return Heading(own_name, None, unit)
        if qualifier:
            return Heading(None, qualifier, unit)
        bare = _folded(text).rstrip(".?")
        possible = _qualifier(bare, _POSSIBLE_HEADINGS) or _qualifier(bare, _QUALIFIER_HEADINGS)
        return Heading(None, possible, unit, Certainty.IF_CELLS_AGREE)


def spells(content: Content, heading: str) -> bool:
    """Tell whether a cell is the heading that the user has typed, but for its case, its spacing and its unit."""
    text, _ = _text_and_unit(content)
    return _folded(heading) in (_folded(text), _folded(str(content)))


def _text_and_unit(content: Content) -> tuple[str, str]:
    """Split a heading from the unit that follows it in brackets.

    >>> _text_and_unit("Repair (Hours)"), _text_and_unit("life[2]")
    (('Repair', 'hours'), ('life[2]', ''))
    """
    text = normal(str(content)).strip(_DECORATION)
    parts = _WITH_UNIT.fullmatch(text)
    if not parts:
        return text, ""
    return parts["text"], unit_named(parts["unit"].strip().casefold())


def _qualifier(text: str, known: Mapping[Qualifier, tuple[str, ...]]) -> Qualifier | None:
    """Return the kind of qualifier among whose headings a text is, if any."""
    for qualifier, headings in known.items():
        if text in headings:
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
