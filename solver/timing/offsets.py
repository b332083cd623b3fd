"""The rhythms of a process: circles of fixed durations that no random event ever shifts.

Give each clock in each state a whole number k, and call Σ k · age the *phase*. It grows at a steady speed v if

    in every state, the k of the running clocks sum to v;
    a clock that keeps its age across a transition keeps its k;
    a clock that ends at an age which is not known beforehand has k = 0.

A deterministic clock of duration T that fires takes k · T off the phase. So around any circle of states the phase less
v · t changes by multiples of one *unit*, and modulo that unit it is never forgotten. A solution with v = 1 is a rhythm
that keeps time with the calendar. One with v = 0 is an *offset* between two rhythms. These may both stand still now and
then, as counters of operating hours do. Where there is an offset, the stationary equations have a solution for each of
its values, and the start decides among them.

The conditions are linear. They are solved exactly, in each closed class of the transitions that are taken to happen.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array, among, distinct, matches
from regenpoint.numerics.graphs import adjacency, closed_classes

_SPEED = 0
"""The number of the unknown v. The strands are numbered from 1."""

_Combination = dict[int, Fraction]
"""The coefficient, or the value, of each unknown for which that is not zero."""


class Rhythms(NamedTuple):
    """What one closed class never forgets."""

    period: Fraction
    """The unit of a rhythm that keeps time with the calendar, or zero if there is none."""
    offsets: list[tuple[Fraction, Fraction]]
    """For each two rhythms that keep their offset, their periods."""


def rhythms_of(
    layout: Layout, durations: Mapping[int, Fraction], happens: Array, brief_states: Collection[int] = ()
) -> list[Rhythms]:
    """Return the rhythms of each closed class of the transitions marked in `happens`, if a fixed clock fires there.

    `durations` has the clocks that are taken as deterministic, and the stays in `brief_states` as taking no time.
    """
    classes = closed_classes(adjacency(layout.source[happens], layout.target[happens], layout.size))
    class_of = np.where(happens, classes[layout.source], -1)
    ticking_classes = distinct(class_of[np.isin(layout.trigger, list(durations))])
    return [
        _ClosedClass(layout, durations, class_of == number).rhythms(brief_states)
        for number in ticking_classes[ticking_classes >= 0]
    ]


def common_unit(times: Iterable[Fraction]) -> Fraction:
    """Return the longest time of which all these are whole multiples; zero if they are all zero."""
    unit = Fraction(0)
    for time in times:
        numerator = math.gcd(unit.numerator * time.denominator, time.numerator * unit.denominator)
        unit = Fraction(numerator, unit.denominator * time.denominator)
    return unit


def common_multiple(times: Iterable[Fraction]) -> Fraction:
    """Return the shortest time that is a whole multiple of all these, none of which may be zero."""
    return 1 / common_unit(1 / time for time in times)


class _ClosedClass:
    """The conditions on the phase within one closed class.

    A *strand* is a set of (state, clock) pairs that transitions join by keeping the clock's age, so that they share k.
    """

    def __init__(self, layout: Layout, durations: Mapping[int, Fraction], is_inside: Array) -> None:
        self._layout = layout
        self._durations = durations
        self._transitions = np.flatnonzero(is_inside)

        keeping, clocks = layout.pairs(layout.kept[is_inside[layout.pairs(layout.kept)[0]]])
        before = np.searchsorted(layout.present, layout.keys(layout.source[keeping], clocks))
        after = np.searchsorted(layout.present, layout.keys(layout.target[keeping], clocks))
        links = adjacency(before, after, len(layout.present))
        self._strands: Array = 1 + connected_components(links, directed=False)[1]
        """For each key in `layout.present`, the number of its strand."""

    def rhythms(self, brief_states: Collection[int]) -> Rhythms:
        """Solve the conditions, and find the unit of each solution."""
        period = Fraction(0)
        leading_periods = []
        trailing_periods = set()
        for solution in _null_space(self._speed_conditions(brief_states)):
            speed = solution.pop(_SPEED, 0)
            if speed:
                period = self._unit(solution)
            else:
                leading_periods.append(self._unit({strand: k for strand, k in solution.items() if k > 0}))
                trailing_periods.add(self._unit({strand: k for strand, k in solution.items() if k < 0}))
        # The basis measures each further rhythm against a common one, but any two of them have an offset.
        return Rhythms(period, list(combinations([*leading_periods, *sorted(trailing_periods)], 2)))

    def _strands_of(self, keys: Array) -> Array:
        """Return the strand of each key (state, clock)."""
        return np.asarray(self._strands[np.searchsorted(self._layout.present, keys)])

    def _steady_strands(self) -> set[int]:
        """Return the strands whose k need not be zero: those that end only by firing after a fixed duration."""
        layout = self._layout
        states, clocks = layout.pairs(layout.present)
        which, pairs = matches(layout.source[self._transitions], states)
        transitions = self._transitions[which]
        is_kept = among(layout.keys(transitions, clocks[pairs]), layout.kept)
        fires = layout.trigger[transitions] == clocks[pairs]
        is_due = fires & ~is_kept & np.isin(clocks[pairs], list(self._durations))
        strands = self._strands[pairs]
        return set(strands[is_due].tolist()) - set(strands[~is_kept & ~is_due].tolist())

    def _speed_conditions(self, brief_states: Collection[int]) -> Iterator[_Combination]:
        """Yield Σ k − v, which must be zero, once for each set of steady strands that run together."""
        layout = self._layout
        steady = self._steady_strands()
        lasting_states = set(layout.source[self._transitions].tolist()) - set(brief_states)
        running_in: dict[int, list[int]] = {state: [] for state in sorted(lasting_states)}
        states = layout.pairs(layout.running)[0].tolist()
        for state, strand in zip(states, self._strands_of(layout.running).tolist(), strict=True):
            if state in running_in and strand in steady:
                running_in[state].append(strand)

        for strands in dict.fromkeys(map(tuple, running_in.values())):
            yield dict.fromkeys(strands, Fraction(1)) | {_SPEED: Fraction(-1)}

    def _unit(self, k_of: _Combination) -> Fraction:
        """Return the common unit of what the firings take off a phase, around all circles of states.

        Each state gets the sum along one path to it. Any other transition then closes a circle.
        """
        layout = self._layout
        is_inside = set(self._transitions.tolist())
        states = [int(layout.source[self._transitions[0]])]
        sum_until = {states[0]: Fraction(0)}
        circles = set()
        for state in states:
            for transition in is_inside.intersection(layout.leaving(state)):
                target = int(layout.target[transition])
                total = sum_until[state] + self._drop(state, int(layout.trigger[transition]), k_of)
                if target in sum_until:
                    circles.add(total - sum_until[target])
                else:
                    sum_until[target] = total
                    states.append(target)
        return common_unit(circles)

    def _drop(self, state: int, trigger: int, k_of: _Combination) -> Fraction:
        """Return what a firing takes off a phase."""
        if trigger not in self._durations:
            return Fraction(0)
        strand = int(self._strands_of(self._layout.keys(state, trigger)))
        return k_of.get(strand, 0) * self._durations[trigger]


def _null_space(equations: Iterable[_Combination]) -> list[_Combination]:
    """Return a basis of the solutions of sparse homogeneous equations, by Gaussian elimination in fractions.

    Each equation is solved for its highest unknown. So unknown 0 is not zero in at most one solution, and is 1 there.
    """
    unknowns: set[int] = set()
    in_lower_terms: dict[int, _Combination] = {}
    for equation in equations:
        unknowns.update(equation)
        reduced = _substituted(equation, in_lower_terms)
        if reduced:
            highest = max(reduced)
            pivot = reduced.pop(highest)
            in_lower_terms[highest] = {unknown: -factor / pivot for unknown, factor in reduced.items()}

    basis = []
    for free in sorted(unknowns - set(in_lower_terms)):
        solution = {free: Fraction(1)}
        for unknown, terms in sorted(in_lower_terms.items()):
            value = sum(factor * solution.get(lower, 0) for lower, factor in terms.items())
            if value:
                solution[unknown] = Fraction(value)
        basis.append(solution)
    return basis


def _substituted(equation: _Combination, in_lower_terms: dict[int, _Combination]) -> _Combination:
    """Return an equation without the unknowns that have been eliminated."""
    terms = dict(equation)
    while True:
        eliminated = [unknown for unknown in terms if unknown in in_lower_terms]
        if not eliminated:
            return {unknown: factor for unknown, factor in terms.items() if factor}
        highest = max(eliminated)
        multiple = terms.pop(highest)
        for unknown, factor in in_lower_terms[highest].items():
            terms[unknown] = terms.get(unknown, 0) + multiple * factor
