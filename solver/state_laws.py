"""A clock whose law depends on the state in which it starts, as one plain clock for each of its laws.

Each state gets a copy for every law under which the clock can be running or held there. A transition that keeps the
clock's age keeps its law, and one that starts the clock takes the law of its target. Nothing is approximated. Where the
variables of the law do not change while the clock runs, as in a geometric process, no state is copied at all.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from regenpoint.compiler.processes.features import CARRIED_FEATURES, Feature, features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array, among, distinct, matches
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.question import Answers, Method, QuestionKind

_NOT_STARTED = -1
"""Stands for the position of the law, where the clock is absent or is held while it is new."""
_MOST_COPIES = 2_000_000  # It bounds the memory.

_Item = TypeVar("_Item")


class LawsByStart(Method):
    """Gives each law of such a clock a clock of its own, and asks the other methods."""

    name = "a clock for each law"
    kinds = tuple(QuestionKind)
    knows = CARRIED_FEATURES

    def is_suited(self) -> bool:
        return Feature.LAWS_OF_STATES in features_of(self.process)

    def answers(self, notes: Notes) -> Answers:
        process = self.process
        structure = self.question.structure
        named_clocks = list(structure.clocks)
        for clock in sorted(self.layout.by_state, reverse=True):  # So the numbers of those still to come stay.
            law_count = len(process.state_laws[clock].laws)
            named_clocks[clock : clock + 1] = named_clocks[clock : clock + 1] * law_count
            process = _Splitting(process, clock).process().pruned()
        process = process.memoryless().pruned()
        structure = replace(structure, clocks=named_clocks)
        return self.others(replace(self.question, process=process, structure=structure, is_of_a_part=True), notes)


class _Splitting:
    """Replaces one clock by as many as it has laws. They take its place in the order, which decides ties.

    A copy of a state has the code state · width + position of the law + 1.
    """

    def __init__(self, process: Process, clock: int) -> None:
        layout = process.layout
        self._process = process
        self._layout = layout
        self._clock = clock
        self._laws, self._choice = process.state_laws[clock]
        self._width = len(self._laws) + 1
        self._runs = among(layout.keys(np.arange(layout.size), clock), layout.running)
        self._is_kept = among(layout.keys(np.arange(len(layout.source)), clock), layout.kept)
        self._by_source = np.argsort(layout.source, kind="stable")

    def process(self) -> Process:
        """Return the process with the new clocks."""
        codes = self._codes()
        states, positions = self._decoded(codes)
        source, transitions, target_codes = self._leaving(codes)
        layout = self._layout
        copy = layout.copied(
            states,
            transitions,
            status=layout.status[states],
            initial=int(np.searchsorted(codes, self._entered_new(np.array([layout.initial]))[0])),
            source=source.astype(np.int32),
            target=np.searchsorted(codes, target_codes).astype(np.int32),
            trigger=layout.trigger[transitions],
        )
        derived = self._process.derived(copy, self._process.weight[:, transitions], states, transitions)

        own_numbers = range(self._clock, self._clock + len(self._laws))
        age_factors = self._renumbered(derived.age_factors)
        if self._clock in derived.age_factors:
            age_factors |= dict.fromkeys(own_numbers, derived.age_factors[self._clock])
        laws = self._renumbered(derived.laws) | dict(zip(own_numbers, self._laws, strict=True))
        return replace(
            derived,
            layout=self._with_new_clocks(copy, positions),
            laws=dict(sorted(laws.items())),
            age_factors=age_factors,
            correlations=self._renumbered(derived.correlations),
            state_laws=self._renumbered(derived.state_laws),
        )

    def _codes(self) -> Array:
        """Return the sorted codes of the copies: of each state as it is entered new, and of where those lead."""
        codes = self._entered_new(np.arange(self._layout.size))
        frontier = codes
        while len(frontier):
            entered = distinct(self._leaving(frontier)[2])
            frontier = entered[~among(entered, codes)]
            codes = distinct(np.append(codes, frontier))
            if len(codes) > _MOST_COPIES:
                raise TooLarge(f"a copy of each state for each of a clock's laws gives more than {_MOST_COPIES:,}")
        return codes

    def _entered_new(self, states: Array) -> Array:
        """Return the codes of the copies in which the clock has no age yet."""
        positions = np.where(self._runs[states], self._choice[states], _NOT_STARTED)
        return np.asarray(states.astype(np.int64) * self._width + positions + 1)

    def _decoded(self, codes: Array) -> tuple[Array, Array]:
        """Return the state and the position of the law for each copy."""
        states, rests = np.divmod(codes, self._width)
        return states, rests - 1

    def _leaving(self, codes: Array) -> tuple[Array, Array, Array]:
        """Return for each way out of some copies: the place of its copy, its transition, and its target's code."""
        layout = self._layout
        states, positions = self._decoded(codes)
        source, places = matches(states, layout.source[self._by_source])
        transitions = self._by_source[places]
        targets = layout.target[transitions].astype(np.int64)
        keeps_law = self._is_kept[transitions] & (positions[source] != _NOT_STARTED)
        target_codes = np.where(keeps_law, targets * self._width + positions[source] + 1, self._entered_new(targets))
        return source, transitions, target_codes

    def _with_new_clocks(self, copy: Layout, positions: Array) -> Layout:
        """Return the layout of the copies, in which the clock has the number of the law that it has in each."""
        count = copy.clocks + len(self._laws) - 1
        at_source = positions[copy.source]

        def renumbered_keys(keys: Array, position_of_row: Array) -> Array:
            """Return the same pairs in the new numbers, but for those of the clock where it has not started."""
            rows, clocks = copy.pairs(keys)
            own_positions = position_of_row[rows]
            has_meaning = (clocks != self._clock) | (own_positions != _NOT_STARTED)
            return np.asarray((rows * count + self._numbers(clocks, own_positions))[has_meaning])

        return replace(
            copy,
            clocks=count,
            trigger=self._numbers(copy.trigger, at_source).astype(np.int32),
            held=renumbered_keys(copy.held, positions),
            resets=renumbered_keys(copy.resets, at_source),
            keeps=renumbered_keys(copy.keeps, at_source),
            scaled=renumbered_keys(copy.scaled, at_source),
            scaled_gains=renumbered_keys(copy.scaled_gains, at_source),
            correlated=tuple((self._number(first), self._number(second)) for first, second in copy.correlated),
            by_state=tuple(self._number(clock) for clock in copy.by_state if clock != self._clock),
        )

    def _numbers(self, clocks: Array, positions: Array) -> Array:
        """Return the new numbers of some clocks or triggers, given the position of the law beside each."""
        shifted = np.where(clocks > self._clock, clocks + len(self._laws) - 1, clocks)
        return np.where(clocks == self._clock, clocks + np.maximum(positions, 0), shifted)

    def _number(self, clock: int) -> int:
        """Return the new number of another clock."""
        return clock + len(self._laws) - 1 if clock > self._clock else clock

    def _renumbered(self, by_clock: dict[int, _Item]) -> dict[int, _Item]:
        """Return what the other clocks have, under their new numbers."""
        return {self._number(clock): item for clock, item in by_clock.items() if clock != self._clock}
