"""Clocks that leave a process without an ordinary long run: they age for ever, or have an infinite mean."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import Layout
from regenpoint.compiler.states.structure import Structure
from regenpoint.numerics.arrays import Array, among, matches
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.stdlib.law import Law

_AGES = np.array([1e-2, 1, 1e4, 1e8])
"""The ages, in mean durations, up to which hazards are averaged. The last two stand for a very old clock."""
_STEADY = 0.02
"""A hazard has settled if those last two averages differ by less than this share. One that goes as t^0.003 has not."""


class Fate(Enum):
    """What becomes of a clock's hazard at great ages. Each value ends a sentence about the clock."""

    CONSTANT = "its hazard is constant"
    SETTLES = "its hazard reaches its last level only slowly"
    DIES_AWAY = "its hazard dies away, so that it fires ever more seldom"
    GROWS = "its hazard grows for ever, so that it fires ever sooner"
    UNKNOWN = "it ages beyond the range in which its hazard can be computed"


class AgeingClock(NamedTuple):
    """A clock that goes on firing under minimal or imperfect repair, and that nothing renews."""

    clock: int
    fate: Fate

    def described(self, structure: Structure) -> str:
        """Return a clause that names the clock and its fate."""
        return f"nothing renews `{structure.clock_names([self.clock])[0]}`, and {self.fate.value}"


def ageing_clocks(process: Process) -> list[AgeingClock]:
    """Return the clocks that fire but never start afresh in some closed class. All transitions must be possible."""
    layout = process.layout
    if not len(layout.minimal_repairs):
        return []
    class_of = _class_of_transitions(layout)
    repairs = layout.minimal_repairs[class_of[layout.minimal_repairs] >= 0]
    starting, started = layout.pairs(layout.fresh)
    repaired = set(zip(class_of[repairs].tolist(), layout.trigger[repairs].tolist(), strict=True))
    renewed = set(zip(class_of[starting].tolist(), started.tolist(), strict=True))
    unrenewed = repaired - renewed
    clocks = sorted({clock for number, clock in unrenewed if not _is_kept_young(process, clock, class_of == number)})
    return [AgeingClock(clock, fate_of(process.laws[clock])) for clock in clocks]


def _is_kept_young(process: Process, clock: int, is_recurring: Array) -> bool:
    """Tell whether imperfect repair keeps a clock's age from growing for ever, within one closed class.

    A repair of the age gained since the last one never takes back what that has left. A repair of the whole age takes
    off the hazard H(a) − H(Qa), and a life adds 1 on average. So it fails only under a tail as long as a power law's.
    """
    layout = process.layout
    scalings = {
        transition: scaling
        for (transition, scaled_clock), scaling in process.scaled_ages().items()
        if scaled_clock == clock and is_recurring[transition]
    }
    if scalings and all(scaling.factor == 0 for scaling in scalings.values()):
        return True

    law = process.laws[clock]
    very_old = _AGES[-1] * _typical_duration(law)
    for transition, (factor, of_gain) in scalings.items():
        if of_gain or factor == 1:
            continue
        with np.errstate(all="ignore"):
            before, after = law.cumulative_hazard(np.array([very_old, factor * very_old]))
        if layout.trigger[transition] != clock or before == math.inf or before - after > 1:
            return True
    return False


def _typical_duration(law: Law) -> float:
    """Return a law's mean, or 1 if that is infinite."""
    mean = float(law.expectation())
    return mean if mean < math.inf else 1.0


def fate_of(law: Law) -> Fate:
    """Judge a hazard by its averages H(t)/t up to ever greater ages, which smooth out one that oscillates."""
    ages = _AGES * _typical_duration(law)
    with np.errstate(all="ignore"):
        averages = law.cumulative_hazard(ages) / ages
    old, very_old = averages[-2:]
    if not np.isfinite(very_old):
        return Fate.UNKNOWN
    if very_old < (1 - _STEADY) * old:
        return Fate.DIES_AWAY
    if very_old > (1 + _STEADY) * old:
        return Fate.GROWS
    if np.allclose(averages, very_old, rtol=1e-9, atol=0):
        return Fate.CONSTANT
    return Fate.SETTLES


def endless_clocks(process: Process) -> list[int]:
    """Return the clocks with an infinite mean that recur, and that nothing but their own firing ends."""
    layout = process.layout
    candidates = [clock for clock in layout.running_clocks if math.isinf(process.laws[clock].expectation())]
    if not candidates:
        return []
    recurring = np.flatnonzero(_class_of_transitions(layout) >= 0)
    states, clocks = layout.pairs(layout.present)
    which, pairs = matches(layout.source[recurring], states)
    transitions = recurring[which]
    clocks = clocks[pairs]
    is_cut_short = (layout.trigger[transitions] != clocks) & ~among(layout.keys(transitions, clocks), layout.kept)
    return [clock for clock in candidates if clock in layout.trigger[recurring] and clock not in clocks[is_cut_short]]


def _class_of_transitions(layout: Layout) -> Array:
    """Return for each transition the closed class that it lies in, or −1."""
    return np.asarray(closed_classes(adjacency(layout.source, layout.target, layout.size))[layout.source])
