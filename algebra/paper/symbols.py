"""The letters of a report, where they differ from those of `rel equations`, and the measures that they name."""

from enum import Enum, auto
from typing import NamedTuple

from sympy import Symbol

from regenpoint.algebra.kernels.notation import LETTERS, Notation, Role, compose, usual_counts
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.names import split_name

_ARGUMENT_LETTERS = {
    "shape": "k",
    "phases": "k",
    "rate": "beta",
    "scale": "eta",
    "low": "a",
    "high": "b",
    "value": "d",
    "mean": "theta",
    "sd": "sigma",
    "p": "w",
    "rate1": "alpha",
    "rate2": "beta",
    "shift": "c",
}
"""The usual letter for each argument of a law. The others, such as `sigma`, are letters themselves."""


class MeasureKind(Enum):
    """The measures that have a system of their own."""

    MTSF = auto()
    AVAILABILITY = auto()
    BUSY = auto()
    COUNT = auto()


class Measure(NamedTuple):
    """One of the measures that have a system of their own."""

    kind: MeasureKind
    key: str
    """What a solution and a set of equations call it, such as `busy(repairman)`."""
    symbol: Symbol
    subject: str = ""
    """The tag or the count that it is about."""


class PaperNotation(Notation):
    """The symbols of a report. Counts are V, as visits are in print, and m is kept for the m_ij and the laws' means."""

    _preferred_letters = LETTERS | {
        Role.VISITS: "UXΠ",
        Role.EVENTS: "VKΞ",
        Role.COUNTED: "YJΣ",
        Role.JUMPS: "XTΥ",
    }

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self._tag_marks = _marks(list(structure.tags))
        self._count_marks = _marks(usual_counts(structure))

    def of_definition(self, name: str) -> Symbol:
        """Return the symbol of a name. In one such as `fail_rate`, what follows the underscore is a subscript."""
        stem, subscript = split_name(name)
        if "_" not in stem + subscript:
            return Symbol(name)
        first, *others = [word for word in f"{stem}_{subscript}".split("_") if word] or ["x"]
        return Symbol(f"{first}_{{{','.join(others) or '′'}}}")

    def of_subject(self, name: str, is_count: bool) -> str:
        return self._count_marks[name] if is_count else self._tag_marks[name]

    def named(self, role: Role, subscript: str = "", superscript: str = "") -> Symbol:
        """Return the symbol of a role. The mean time to the next regeneration is μ′_i, and the parts of it are m_ij."""
        if role is Role.PERIOD:
            return super().named(Role.SOJOURN, subscript, "'")
        return super().named(Role.PERIOD if role is Role.DELAY else role, subscript, superscript)

    def argument_name(self, clock: int, argument: str) -> str:
        """Return a free name for an argument of a clock's law, such as `beta_G` for the rate of G."""
        return self.free_name(compose(_ARGUMENT_LETTERS.get(argument, argument), self.as_subscript(clock)))

    def free_name(self, name: str) -> str:
        """Return a name, with zeros after it if the model has one that prints alike."""
        taken = set(map(split_name, [*self._users_names, *self.structure.scope.program.variables]))
        while split_name(name) in taken:
            name += "0"
        return name

    def measures(self) -> list[Measure]:
        """Return the MTSF, the availability, the busy period of each tag and the frequency of each count."""
        measures = [
            Measure(MeasureKind.MTSF, "mtsf", Symbol("MTSF")),
            Measure(MeasureKind.AVAILABILITY, "availability", self.named(Role.AVAILABILITY, "0")),
        ]
        for tag, mark in self._tag_marks.items():
            measures.append(Measure(MeasureKind.BUSY, f"busy({tag})", self.named(Role.BUSY, "0", mark), tag))
        for count, mark in self._count_marks.items():
            measures.append(
                Measure(MeasureKind.COUNT, f"frequency({count})", self.named(Role.EVENTS, "0", mark), count)
            )
        return measures


def _marks(names: list[str]) -> dict[str, str]:
    """Return the superscript that tells each name from the others: none, its initial, or else its number."""
    if len(names) == 1:
        return {names[0]: ""}
    initials = [name[0].upper() for name in names]
    if len(set(initials)) == len(names) and all("A" <= initial <= "Z" for initial in initials):
        return dict(zip(names, initials, strict=True))
    return {name: f"({number})" for number, name in enumerate(names, 1)}
