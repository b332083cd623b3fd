"""What is known of a model's parts and crews once they have been written as rules."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import Expr


class Activity(StrEnum):
    """What a unit can be doing that ends by a law. Each value ends the name of a clock, as in `pump_life`."""

    RUNNING = "life"
    STANDING_BY = "standby"
    UNDER_REPAIR = "repair"

    def clock_of(self, part: str) -> str:
        """Return the name of this activity's clocks, for a part's name without its index."""
        return f"{part}_{self}"

    def law_of(self, equipment: syntax.Equipment) -> syntax.LawCall | None:
        """Return the law that ends this activity, if one does."""
        if self is Activity.RUNNING:
            return equipment.life
        if self is Activity.STANDING_BY:
            return equipment.standby
        return equipment.repair


class UnitCounts(NamedTuple):
    """How many of a part's units are in each condition, as expressions of the state."""

    operating: Expr
    standby: Expr
    under_repair: Expr
    waiting: Expr
    """They have failed, and wait for their crew; for ever, if the part has no repair."""


class PartEntry(NamedTuple):
    """One part. A `part` line with a range declares several."""

    name: str
    """With its index, as in `pump[2]`. The `let` of this name is true while the part is available."""
    indices: tuple[int, ...]
    """That index, or nothing."""
    sound: str
    """The name of the `let` that counts its sound units."""
    declaration: syntax.Part
    """With numbers for the loop counters, and with the call's laws."""
    units: int = 1
    needs: int = 1
    crew: str | None = None
    counts: UnitCounts | None = None
    """None for a `prob` part and for a copy of a model."""


class CrewEntry(NamedTuple):
    """One crew."""

    name: str
    indices: tuple[int, ...]
    declaration: syntax.Crew
    size: int
    discipline: syntax.Discipline


class Inventory(NamedTuple):
    """A program's parts and crews in the order of declaration, and what was added to the program for them."""

    parts: dict[str, PartEntry]
    crews: dict[str, CrewEntry]
    added: frozenset[str]
    """The names of the definitions and the rows that stand on no line of the file."""
    own_markings: list[syntax.Marking]
    """The status and `tag` lines of the file."""
    draws: dict[str, Expr]
    """For the variable of each `prob` part, also within copies, the chance that the part is out."""
    spreads: dict[str, int]
    """For some variables, about how many times as many states there are for them. It spares listing too many."""


def clock_families(parts: Iterable[syntax.Part]) -> list[str]:
    """Return the names by which a call can give other laws to parts."""
    names = []
    for part in parts:
        if isinstance(part.kind, syntax.Equipment):
            names += [activity.clock_of(part.named.name) for activity in Activity if activity.law_of(part.kind)]
    return names
