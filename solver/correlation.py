"""The method for correlated durations: it counts their phases up to ever higher caps, until the answer stands still.

What a cap M in downton.py leaves out falls like R^M, or faster. With caps in equal strides, the changes of the answer
fall by a steady ratio q, and what is left after the last change d is d·q/(1 − q). The stated error is 3·d·q, with the q
that the last two changes show, but no less than R to the power of the stride.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import CARRIED_FEATURES, Feature, features_of
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, Answer, Notes, TooLarge
from regenpoint.solver.downton import Counting
from regenpoint.solver.question import Answers, Method, QuestionKind

_LEAST_LEVELS = 3  # Two changes show their ratio.
_MOST_LEVELS = 14  # The last ones serve rare failures, which come from the longest durations.
_SAFETY = 3
_LARGEST_RATIO = 3  # Changes that grow by more than this are only the noise of the other methods.
_WORST_USEFUL = 1e-3  # With a larger relative error, a simulation does as well.

# Where three levels would take too many states, the stride is cut by this factor, down to so many decades.
_CUT = 0.9
_LEAST_DECADES = 0.5

_WITHOUT_TIMES = (QuestionKind.LONG_RUN, QuestionKind.MTSF, QuestionKind.DISCOUNTED, QuestionKind.VARIANCE)


class _Effort(NamedTuple):
    """By how many powers of ten R^M should fall at each level, and the most states that a level may take."""

    decades: float
    most_states: int


# Each limit is what takes some tens of seconds. Beside other clocks, the work grows as the square of the states.
_IN_A_CHAIN = _Effort(3, 600_000)
_BESIDE_CLOCKS = _Effort(1, 3000)
_BESIDE_CLOCKS_OVER_TIME = _Effort(1, 800)


class _Family(NamedTuple):
    """A first clock, those that follow it, and their correlation with it."""

    first: int
    seconds: list[int]
    correlation: float

    def stride(self, decades: float) -> int:
        """Return by how much the cap must rise for R^M to fall by so many powers of ten."""
        return math.ceil(decades * math.log(10) / -math.log(self.correlation))


class CountedPhases(Method):
    """Writes the correlated clocks as constant rates between copies of the states, and asks the other methods."""

    name = "correlation as counted phases"
    kinds = tuple(QuestionKind)
    knows = CARRIED_FEATURES - {Feature.LAWS_OF_STATES}

    def is_suited(self) -> bool:
        return Feature.CORRELATION in features_of(self.process)

    def objections(self) -> list[Diagnostic]:
        if self._decades is None:
            most = self._effort.most_states
            return [Diagnostic(f"counting the phases of the correlated clocks would take more than {most:,} states")]
        return []

    def answers(self, notes: Notes) -> Answers:
        if not self._families:
            return self._at_level(1, notes)

        levels: list[Answers] = []
        best: Answers = {}
        best_notes = Notes()
        for level in range(1, _MOST_LEVELS + 1):
            level_notes = Notes()
            try:
                levels.append(self._at_level(level, level_notes))
            except TooLarge:
                if not best:
                    raise
                break
            if level < _LEAST_LEVELS:
                continue
            latest, has_settled = self._judged(levels[-_LEAST_LEVELS:])
            best |= latest
            best_notes = level_notes
            if has_settled:
                break

        useful = {quantity: answer for quantity, answer in best.items() if answer.is_within(_WORST_USEFUL)}
        if not useful:
            raise TooLarge("the correlation is so strong that too few of its phases can be counted")
        notes.include(best_notes)
        return useful

    @cached_property
    def _families(self) -> list[_Family]:
        """The clocks that run, and have a correlation other than 0."""
        running = self.layout.running_clocks
        families: dict[int, _Family] = {}
        for first, second in self.layout.correlated:
            correlation = self.process.correlations[second]
            if first in running and second in running and correlation:
                families.setdefault(first, _Family(first, [], correlation)).seconds.append(second)
        return list(families.values())

    @cached_property
    def _effort(self) -> _Effort:
        """How far to count, which depends on what the other methods will have to solve."""
        other_clocks = set(self.layout.running_clocks) - self.layout.dependent_clocks
        if all(self.process.phases_of(clock) for clock in other_clocks) and not len(self.layout.timed):
            return _IN_A_CHAIN
        return _BESIDE_CLOCKS if self.question.kind in _WITHOUT_TIMES else _BESIDE_CLOCKS_OVER_TIME

    @cached_property
    def _decades(self) -> float | None:
        """By how many powers of ten R^M falls at each level, or None if too few levels are affordable."""
        decades = self._effort.decades
        while not self._is_affordable(_LEAST_LEVELS, decades):
            decades *= _CUT
            if decades < _LEAST_DECADES:
                return None
        return decades

    def _is_affordable(self, level: int, decades: float) -> bool:
        """Tell whether the copies of the states at a level stay within the limit."""
        copies = np.ones(self.layout.size)
        for family in self._families:
            cap = 1 + level * family.stride(decades)
            copies *= Counting(self.process, family.first, family.seconds, cap).copies_of_states
        return not self._families or bool(copies.sum() <= self._effort.most_states)

    def _at_level(self, level: int, notes: Notes) -> Answers:
        """Answer the question with the caps of one level."""
        assert self._decades, "there is no objection"
        if not self._is_affordable(level, self._decades):
            raise TooLarge
        process = self.process
        for family in self._families:
            cap = 1 + level * family.stride(self._decades)
            process = Counting(process, family.first, family.seconds, cap).process().pruned()
        process = replace(process, layout=replace(process.layout, correlated=()), correlations={}).memoryless().pruned()
        if self._effort is _IN_A_CHAIN:
            process = process.in_phases()
        return self.others(replace(self.question, process=process, is_of_a_part=True), notes)

    def _judged(self, levels: list[Answers]) -> tuple[Answers, bool]:
        """Return the last of three levels with the error of its cap, and whether all those errors are small enough."""
        assert self._decades, "there is no objection"
        least_ratio = max(family.correlation ** family.stride(self._decades) for family in self._families)
        aim = self.question.goal.aim
        if self.question.kind in _WITHOUT_TIMES:
            aim = min(aim, LONG_RUN_TOLERANCE / 2)

        judged = {}
        has_settled = True
        coarse, middle, fine = levels
        for quantity, answer in fine.items():
            if quantity not in coarse or quantity not in middle:
                continue
            change = _change(middle[quantity], answer)
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = np.nan_to_num(change / _change(coarse[quantity], middle[quantity]))
            error_of_cap = _SAFETY * change * np.clip(ratio, least_ratio, _LARGEST_RATIO)
            has_settled &= answer._replace(error=error_of_cap).is_within(aim)
            judged[quantity] = answer._replace(error=answer.error + error_of_cap)
        return judged, has_settled


def _change(coarser: Answer, finer: Answer) -> Array:
    """Return by how much two answers differ beyond their own errors, on the side that keeps the more digits."""
    with np.errstate(invalid="ignore"):
        difference = np.where(finer.value == coarser.value, 0, np.abs(finer.value - coarser.value))
    if finer.rest is not None and coarser.rest is not None:
        difference = np.where(finer.rest < finer.value, np.abs(finer.rest - coarser.rest), difference)
    return np.asarray(np.maximum(difference - finer.error - coarser.error, 0))
