"""The states of a model of parts, as papers label them: N_o, N_s for a unit that operates and one that stands by."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.inventory import Inventory, PartEntry
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.render.names import part_in_words


class Condition(Enum):
    """What a unit is doing: the subscript that says so, and the same in words."""

    OPERATING = ("o", "operating")
    IDLE = ("i", "idle")
    STANDBY = ("s", "in standby")
    UNDER_REPAIR = ("r", "under repair")
    WAITING = ("w", "waiting for repair")
    FAILED = ("f", "failed")

    def __init__(self, subscript: str, words: str) -> None:
        self.subscript = subscript
        self.words = words


_SOUND = (Condition.OPERATING, Condition.IDLE, Condition.STANDBY)


class Meaning(NamedTuple):
    """A symbol of the labels, in the notation of `render/labels.py`, and what it stands for."""

    symbol: str
    words: str


class UnitLabels:
    """The labels of all the states of a written structure, and the meanings of their symbols.

    With one part, a sound unit is N and a failed one F. With several, each part has a letter of its own.
    """

    def __init__(self, structure: Structure, inventory: Inventory) -> None:
        self._structure = structure
        self._parts = list(inventory.parts.values())
        self._letters = _letters_of(self._parts)
        self._lasting = np.flatnonzero(~structure.layout.is_instant)
        self._in_states = structure.in_states(Parameters(structure.scope), np.arange(structure.layout.size))
        self._counts = [self._counts_of(part) for part in self._parts]

    def label(self, state: int) -> str:
        """Return a state's label, such as `2P_{o}, P_{r}`."""
        symbols = []
        for letter, counts in zip(self._letters, self._counts, strict=True):
            for condition, count in counts.items():
                if count[state]:
                    factor = f"{count[state]}\u200a" if count[state] > 1 else ""
                    symbols.append(factor + _symbol(letter, condition))
        return ", ".join(symbols)

    def meanings(self) -> list[list[Meaning]]:
        """Return the meanings of the symbols that some label has: of the parts' letters, and of the subscripts."""
        used = {
            condition for counts in self._counts for condition, count in counts.items() if count[self._lasting].any()
        }
        conditions = [condition for condition in Condition if condition in used]
        if len(self._parts) == 1:
            return [[Meaning(_symbol("", condition), f"unit {condition.words}") for condition in conditions]]
        meanings = []
        for letter, part in zip(self._letters, self._parts, strict=True):
            if letter != part.name:
                meanings.append(Meaning(f"${letter}$" if len(letter) == 1 else letter, part_in_words(part.name)))
        return [meanings, [Meaning(condition.subscript, condition.words) for condition in conditions]]

    @property
    def are_distinct(self) -> bool:
        """Whether the labels tell all states apart. They do not show the order of a queue, or the inside of a copy."""
        return len({self.label(state) for state in self._lasting.tolist()}) == len(self._lasting)

    def _counts_of(self, part: PartEntry) -> dict[Condition, Array]:
        """Return how many of a part's units are in each condition, in every state."""
        kind = part.declaration.kind
        if part.counts is None or not isinstance(kind, syntax.Equipment):
            is_available = self._column(Expr(Op.NAME, part.declaration.span, name=part.name))
            return {Condition.OPERATING: is_available, Condition.FAILED: 1 - is_available}

        running = self._column(part.counts.operating)
        is_stopped = (self._structure.layout.status == DOWN) & bool(self._structure.scope.program.shutdown)
        return {
            Condition.OPERATING: running * ~is_stopped,
            Condition.IDLE: running * is_stopped,
            Condition.STANDBY: self._column(part.counts.standby),
            Condition.UNDER_REPAIR: self._column(part.counts.under_repair),
            Condition.WAITING if kind.repair else Condition.FAILED: self._column(part.counts.waiting),
        }

    def _column(self, count: Expr) -> Array:
        """Return a count in every state."""
        values = np.asarray(self._in_states.value(count), float)
        return np.broadcast_to(values, self._structure.layout.size).astype(int)


def _symbol(letter: str, condition: Condition) -> str:
    """Return the symbol of a unit of the part with this letter, or of the only part."""
    letter = letter or ("N" if condition in _SOUND else "F")
    return f"{letter}_{{{condition.subscript}}}"


def _initial(name: str) -> str:
    """Return the first letter of a name's last word, as P for `feed_pump[2]`."""
    words = re.findall(r"[^\W\d_]{2,}", name)
    return (words[-1] if words else name.lstrip("_") or "P")[0].upper()


def _letters_of(parts: Sequence[PartEntry]) -> list[str]:
    """Return a short name for each part: its own if that is one letter, else its initial, else a letter in turn."""
    if len(parts) == 1:
        return [""]
    names = [part.name for part in parts]
    initials = [name if len(name) == 1 else _initial(name) for name in names]
    if max(Counter([*initials, "S"]).values()) == 1:  # The states themselves are S.
        return initials
    if len(parts) <= ascii_uppercase.index("S"):
        return list(ascii_uppercase[: len(parts)])
    return [f"P{number}" for number in range(1, len(parts) + 1)]
