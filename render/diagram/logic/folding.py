"""Views of a large condition that leave out the units of parts, deep gates, and most members of wide ones."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from regenpoint.render.diagram.logic.elements import Element, Folded, Gate, Leaf

_MOST_LEAVES = 160  # No page has room for more.
_DEPTHS = (12, 8, 6, 5, 4, 3, 2, 1)
_WIDTHS = (_MOST_LEAVES, 80, 60, 48, 40, 32, 24, 20, 16, 12, 9, 7, 5, 4, 3)


class _Detail(NamedTuple):
    """How much a view shows."""

    has_units: bool
    depth: int
    """The most gates on a way from the top."""
    width: int
    """The most members of one gate."""


class _TooManyLeaves(Exception):
    """A view would not fit any page."""


def views_of(top: Element, repeats_gates: bool) -> list[Element]:
    """Return the views that might fit a page, those that show most parts first. The last is the smallest.

    Unless it `repeats_gates`, a view shows a named gate in detail only where that first occurs.
    """
    ranked: dict[tuple[int, ...], Element] = {}
    for detail in itertools.starmap(_Detail, itertools.product((True, False), _DEPTHS, _WIDTHS)):
        folder = _Folder(detail, repeats_gates)
        try:
            view = folder.view(top, detail.depth)
        except _TooManyLeaves:
            continue
        ranked.setdefault((len(view.parts), folder.leaves), view)
    return [ranked[rank] for rank in sorted(ranked, reverse=True)]


class _Folder:
    """Makes one view."""

    def __init__(self, detail: _Detail, repeats_gates: bool) -> None:
        self._detail = detail
        self._repeats_gates = repeats_gates
        self._shown: set[Gate] = set()
        self.leaves = 0

    def view(self, element: Element, depth: int) -> Element:
        """Return an element with at most so many levels of gates."""
        if not isinstance(element, Gate):
            return self._counted(element)
        if element.as_leaf and not (self._detail.has_units and depth):
            return self._counted(element.as_leaf)
        is_repeated = element.name and element in self._shown and not self._repeats_gates
        if is_repeated or not depth:
            return self._counted(_folded(element))

        self._shown.add(element)
        members = self._narrowed(element.members)
        return replace(element, members=tuple(self.view(member, depth - 1) for member in members))

    def _narrowed(self, members: tuple[Element, ...]) -> tuple[Element, ...]:
        """Return the members or, if they are too many, the first few, a note on the next, and the last."""
        if len(members) <= self._detail.width:
            return members
        first = members[: self._detail.width - 2]
        omission = Folded(f"{len(members) - len(first) - 1:,} more", is_omission=True)
        return (*first, omission, members[-1])

    def _counted(self, leaf: Leaf | Folded) -> Leaf | Folded:
        """Return a leaf, unless it is one too many."""
        self.leaves += 1
        if self.leaves > _MOST_LEAVES:
            raise _TooManyLeaves
        return leaf


def _folded(gate: Gate) -> Folded:
    """Return what stands for a gate that is not shown in detail."""
    count = len(gate.parts)
    size = "1 part" if count == 1 else f"{count:,} parts"
    return Folded(gate.name, size) if gate.name else Folded(size)
