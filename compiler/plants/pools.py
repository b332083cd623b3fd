"""The clocks of those units of a part that are doing the same thing, where their law is not exponential.

Each unit then has an age of its own. It takes one of the pool's *slots*, which has a clock, and keeps it until that
clock fires or the unit is called away. A variable for each slot is 0 while it is free. Otherwise it is 1 or, where the
order of arrival matters, the unit's rank in that order. A pool of one slot needs no variable.
"""

from collections.abc import Callable

from regenpoint.compiler.plants.terms import BEFORE, Event, Sheet, Term

Headcount = Callable[[Event], Term]
"""Gives the number of units in a pool after an event."""


class Pool:
    """Slots for the units that run, that stand by, or that are being repaired."""

    def __init__(
        self, sheet: Sheet, name: str, clocks: list[Term], headcount: Headcount, *, filled: bool, is_ordered: bool
    ) -> None:
        """Declare the variables. If the pool starts `filled` every slot is taken, and otherwise none is."""
        self.clocks = clocks
        self._headcount = headcount
        self._is_ordered = is_ordered
        self._slots: list[Term] = []
        self._free_before: list[Term] = []
        """For each slot, how many of the earlier ones are free."""
        if len(clocks) == 1:
            return

        span = clocks[0].expr.span
        free = Term.number(0, span)
        for number in range(1, len(clocks) + 1):
            taken = number if is_ordered else 1
            highest = len(clocks) if is_ordered else 1
            slot = sheet.variable(f"{name}{number}", span, highest, taken if filled else 0)
            self._slots.append(slot)
            self._free_before.append(free)
            free = sheet.let(f"{name}{number}.free", free + slot.equals(0))

    def is_taken(self, slot: int) -> Term:
        """Return the condition that a unit is in a slot."""
        if not self._slots:
            return self._headcount(BEFORE) > 0
        return self._slots[slot] > 0

    def is_beyond(self, slot: int, count: Term) -> Term:
        """Return the condition that the unit in a slot is not among the first `count` to have arrived."""
        if not self._slots:
            return count.equals(0)
        return self._slots[slot] > count

    def follow(self, event: Event, fired: int | None = None) -> None:
        """Add to an event what becomes of the slots, once it has changed the counts. A slot may have `fired`."""
        if not self._slots:
            return
        before = self._headcount(BEFORE)
        after = self._headcount(event)
        if fired is None:
            self._admit_or_dismiss(event, before, after - before)
        else:
            self._release(event, fired, after, is_refilled=after >= before)

    def _release(self, event: Event, fired: int, after: Term, is_refilled: Term) -> None:
        """Take the unit out of the slot whose clock has fired. A unit that arrives at once takes that slot."""
        own_slot = self._slots[fired]
        if not self._is_ordered:
            event.set(own_slot, is_refilled)
            return
        for slot in self._slots:
            event.set(slot, slot - (slot > own_slot))
        event.set(own_slot, is_refilled.picks(after, 0))

    def _admit_or_dismiss(self, event: Event, before: Term, growth: Term) -> None:
        """Put new units into the first free slots. If an ordered pool shrinks, the earliest arrivals leave."""
        for slot, free_before in zip(self._slots, self._free_before, strict=True):
            gets_unit = free_before < growth
            if not self._is_ordered:
                event.set(slot, slot.at_least(gets_unit))
                continue
            moved_up = (slot + growth.at_most(0)).at_least(0)
            new_rank = gets_unit.picks(before + free_before + 1, 0)
            event.set(slot, (slot > 0).picks(moved_up, new_rank))
