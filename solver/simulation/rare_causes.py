"""Whether plain runs have missed a rare cause that matters.

A cause that is rare but takes long to mend may bring much of a quantity, and yet occur in none of the runs. They then
agree well with each other, and their interval is narrow and wrong. So the rough chain is solved with and without the
unlikely moves that the runs took only a few times, and the difference is held against the interval.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind, complement
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import ENOUGH_HITS, TINY, Estimate, ceiling_of, half_width
from regenpoint.solver.simulation.rough import UNLIKELY, RoughChain, rough_paces
from regenpoint.solver.simulation.walk import Walk

_HARMLESS = 1 / 4
"""As a share of the interval's half-width. That is half a standard error, and leaves it covering 92% or more."""
_SUMMED_KINDS = (
    QuantityKind.AVERAGE,
    QuantityKind.MTSF,
    QuantityKind.RATE,
    QuantityKind.TOTAL,
    QuantityKind.DISCOUNTED,
    QuantityKind.DISCOUNTED_TOTAL,
)
"""The kinds to which one occurrence of a cause can add much. To a chance, a run adds no more than any other hit."""


def missed_causes(walk: Walk, home: int, steps: int, estimates: dict[Quantity, Estimate]) -> dict[Quantity, int]:
    """Return the quantities whose estimates from so many plain steps cannot be trusted, each with a move to blame.

    Weak estimates are left out, since they are warned of anyway.
    """
    paces = rough_paces(walk)

    @cache
    def chain(time_span: float, rarity: int | None) -> RoughChain:
        """Return the rough chain, without the moves of some rarity."""
        return RoughChain(walk, paces, home, time_span, None if rarity is None else rarities == rarity)

    # The moves whose chances lie in one decade are judged together, as one cause has a move in each of many states.
    rarities = np.floor(-np.log10(paces.chance + TINY)).astype(int)
    unlikely = np.unique(rarities[paces.chance < UNLIKELY]).tolist()

    missed = {}
    for quantity, estimate in _worth_examining(estimates):
        time_span = _time_span(quantity)
        for rarity in unlikely:
            occurrences = steps * chain(time_span, None).share_of_steps(rarities == rarity)
            if not 0 < occurrences < ENOUGH_HITS:
                continue
            effect = _effect(walk, quantity, estimate, chain(time_span, None), chain(time_span, rarity))
            # A cause that occurs n times is off by about 1/√n of its effect, and one that does not by all of it.
            if effect / np.sqrt(max(occurrences, 1)) > _HARMLESS * half_width(estimate.replicas)[_latest(quantity)]:
                missed[quantity] = _nearest_home(walk, home, rarities == rarity)
    return missed


def _worth_examining(estimates: dict[Quantity, Estimate]) -> Iterator[tuple[Quantity, Estimate]]:
    """Yield the quantities, with their estimates, behind whose intervals a rare cause could hide."""
    for quantity, estimate in estimates.items():
        has_enough_hits = (estimate.low == estimate.high)[_latest(quantity)]
        if quantity.kind in _SUMMED_KINDS and has_enough_hits and _time_span(quantity) > 0:
            yield quantity, estimate


def _latest(quantity: Quantity) -> int:
    """Return the position of a quantity's latest time, at which a rare cause has had the most time to act."""
    return int(np.argmax(quantity.times or [0]))


def _time_span(quantity: Quantity) -> float:
    """Return about how long a quantity goes on collecting."""
    if quantity.kind == QuantityKind.DISCOUNTED:
        return float(1 / quantity.argument)
    return float(max(quantity.times, default=np.inf))


def _effect(walk: Walk, quantity: Quantity, estimate: Estimate, whole: RoughChain, reduced: RoughChain) -> float:
    """Return by about how much an estimate would change if the reduced chain became the whole one."""
    marks = walk.marks(quantity.subject)
    value = estimate.value[_latest(quantity)]
    ceiling = np.max(ceiling_of(quantity))
    if value > ceiling / 2:
        marks = marks._replace(timed=complement(marks.timed))
        value = ceiling - value
    usual = reduced.average(marks)
    return float(value * abs(whole.average(marks) - usual) / max(usual, TINY))


def _nearest_home(walk: Walk, home: int, moves: Array) -> int:
    """Return one of the masked moves as an example: one that leaves the home state, if there is any."""
    from_home = moves & (walk.source == home)
    return int(from_home.argmax() if from_home.any() else moves.argmax())
