"""What a block diagram or a fault tree shows: the condition for the system to work, with every `not` at a leaf."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias


@dataclass(frozen=True)
class Leaf:
    """A part, one of its units, or a condition that involves no part."""

    name: str
    part: str = ""
    remark: str = ""
    is_negated: bool = False
    """Whether the system is helped by its being out."""

    @property
    def parts(self) -> frozenset[str]:
        """The part that it shows, if any."""
        return frozenset([self.part] if self.part else [])


@dataclass(frozen=True, eq=False)
class Gate:
    """Members of which so many are needed. One gate may be a member of many, so gates compare by identity."""

    members: tuple["Element", ...]
    needed: int
    total: int
    """How many members there are, with any that are left out."""
    name: str = ""
    condition: str = ""
    """What the members must meet together, such as "capacity ≥ load", if that is more than a count."""
    failure: str = ""
    """The opposite of that condition."""
    as_leaf: Leaf | None = None
    """If the members are the units of one part: that part in a single box."""

    @cached_property
    def parts(self) -> frozenset[str]:
        """The parts that it shows."""
        return frozenset().union(*(member.parts for member in self.members))


@dataclass(frozen=True)
class Folded:
    """A gate that is not shown in detail, or some members of one that are left out."""

    name: str
    remark: str = ""
    is_omission: bool = False
    parts: frozenset[str] = frozenset()
    """It shows none."""


Element: TypeAlias = Leaf | Gate | Folded


def leaves_of(element: Element) -> list[Leaf | Folded]:
    """Return all that is no gate, from left to right."""
    if not isinstance(element, Gate):
        return [element]
    return [leaf for member in element.members for leaf in leaves_of(member)]
