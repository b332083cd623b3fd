"""Interval reliability: the chance of being available at T, and of no failure in the next x."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject, available
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Answer, Notes, TooLarge
from regenpoint.solver.ages.scaling import VIRTUAL_AGE_FEATURES
from regenpoint.solver.question import Answers, Method, Question, QuestionKind
from regenpoint.solver.restated.building import NEW, Arrows, copied, fixed_time, rebuilt, without_kernels

# The absolute error that is allowed for the terms which the series of the survival leaves out.
_LEFT_OUT = 1e-40
# An interval is checked for a missed rhythm if it starts after more than this many of the shortest mean duration.
_FEW_DURATIONS = 3


class _Interval(NamedTuple):
    """The stretch of time from `start` to `start` + `length`."""

    start: float
    length: float


class _Chances(NamedTuple):
    """The chances of getting through an interval and of not doing so, each computed by itself, and their errors."""

    kept: float
    kept_error: float
    lost: float
    lost_error: float

    def relative_distance(self, reference: "_Chances") -> float:
        """Return by what share the smaller of the reference's chances is missed, beyond the errors of both."""
        if reference.kept < reference.lost:
            size = reference.kept
            miss = abs(self.kept - size) - self.kept_error - reference.kept_error
        else:
            size = reference.lost
            miss = abs(self.lost - size) - self.lost_error - reference.lost_error
        return max(miss, 0) / (size or 1)

    def with_more_error(self, relative: float) -> "_Chances":
        """Return these chances with a share of the smaller one added to both errors."""
        more = relative * min(self.kept, self.lost)
        return self._replace(kept_error=self.kept_error + more, lost_error=self.lost_error + more)


class Backwards(Method):
    """With constant rates the state at T is all that matters, so this is Σᵢ pᵢ(T)·Rᵢ(x) over the available states.

    Rᵢ(x) and 1 − Rᵢ(x) are each found by itself, from every state at once, and then serve as rewards at T.
    """

    name = "reliability from every state"
    kinds = (QuestionKind.INTERVAL,)
    knows = frozenset({Feature.INITIAL_DISTRIBUTION, Feature.COINCIDENT_TRANSITIONS})
    takes_batches = False

    def answers(self, notes: Notes) -> Answers:
        from regenpoint.solver.curves.backwards import survival_from_each_state

        intervals = _all_intervals(self.question)
        lengths = sorted({interval.length for interval in intervals})
        survivals = survival_from_each_state(self.process, lengths)

        chances: dict[_Interval, _Chances] = {}
        for length, (survival, failure, relative_error) in zip(lengths, survivals, strict=True):
            alike = [interval for interval in intervals if interval.length == length]
            starts = tuple(interval.start for interval in alike)
            curve = self._curve(starts, survival, failure, relative_error, notes)
            chances.update(zip(alike, curve, strict=True))
        return _gathered(self.question, chances)

    def _curve(
        self, starts: tuple[float, ...], survival: Array, failure: Array, relative_error: float, notes: Notes
    ) -> list[_Chances]:
        """Return the chances for intervals of one length, given those of getting through it from each state."""
        is_available = available(self.layout).mask
        rewards = [np.where(is_available, survival, 0), np.where(is_available, failure, 1)]
        asked = [Quantity(QuantityKind.POINT, Subject("", np.minimum(reward, 1)), starts) for reward in rewards]
        question = self.question.other(QuestionKind.CURVES, asked, replace(self.process, states=None))
        answers = self.others(question, notes)

        columns = []
        for quantity in asked:
            value = answers[quantity].value[0]
            from_survival = relative_error * value + np.where(value > 0, _LEFT_OUT, 0)
            columns += [value, answers[quantity].error[0] + from_survival]
        return [_Chances(*row) for row in zip(*columns, strict=True)]


class Calendar(Method):
    """For any laws, the two moments become events of the process.

    It runs in a first copy of its states until a fixed clock fires at T, and goes on in a second copy, with all its
    ages, until another fires at T + x. A failure in the second copy ends it the other way. The chances of the two
    endings are a long run, which the other methods find.

    These follow a fixed clock's age on a mesh that could step over a rhythm. So where T is many durations long, the
    same is done for x = 0, and its distance from the availability at T, found as a curve, is added to the error.
    """

    name = "the interval's ends as events"
    kinds = (QuestionKind.INTERVAL,)
    knows = SEMI_MARKOV_FEATURES | VIRTUAL_AGE_FEATURES
    takes_batches = False

    def answers(self, notes: Notes) -> Answers:
        question = without_kernels(self.question)
        intervals = _all_intervals(question)
        shortest_mean = min((law.expectation() for law in question.process.running_laws()), default=math.inf)
        late = _FEW_DURATIONS * shortest_mean
        checked_starts = {interval.start for interval in intervals if interval.start > late or not interval.length}
        availability = self._availability(sorted(checked_starts), notes)

        chances = {}
        for done, interval in enumerate(intervals):
            progress("solving each interval", done / len(intervals))
            if not interval.length:
                chances[interval] = availability[interval.start]
                continue
            chances[interval] = self._by_events(question, interval, notes)
            if interval.start in availability:
                at_start = self._by_events(question, interval._replace(length=0), Notes())
                miss = at_start.relative_distance(availability[interval.start])
                chances[interval] = chances[interval].with_more_error(miss)
        return _gathered(self.question, chances)

    def _availability(self, times: list[float], notes: Notes) -> dict[float, _Chances]:
        """Return the availability at each of some times, found as a curve."""
        if not times:
            return {}
        quantity = Quantity(QuantityKind.POINT, available(self.layout), tuple(times))
        question = self.question.other(QuestionKind.CURVES, [quantity], replace(self.process, states=None))
        curve = self.others(question, notes).get(quantity)
        if curve is None or curve.rest is None:
            raise TooLarge
        rows = zip(times, curve.value[0], curve.rest[0], curve.error[0], strict=True)
        return {time: _Chances(value, error, rest, error) for time, value, rest, error in rows}

    def _by_events(self, question: Question, interval: _Interval, notes: Notes) -> _Chances:
        """Return the chances for one interval, as the long-run shares of the two endings."""
        process = _with_endings(question.process, interval)
        states = np.arange(process.layout.size)
        asked = [Quantity(QuantityKind.AVERAGE, Subject("", states == ending)) for ending in states[-2:]]
        answers = self.others(question.other(QuestionKind.LONG_RUN, asked, process.pruned()), notes)
        if len(answers) < len(asked):
            raise TooLarge
        kept, lost = (answers[quantity] for quantity in asked)
        return _Chances(kept.value.item(), kept.error.item(), lost.value.item(), lost.error.item())


def _with_endings(process: Process, interval: _Interval) -> Process:
    """Return the process that `Calendar` describes.

    Its states are the copy for before the interval, the copy for within it, and the endings "kept" and "lost".
    """
    layout = process.layout
    size = layout.size
    kept = 2 * size
    lost = kept + 1
    start_clock = layout.clocks
    end_clock = start_clock + 1
    lasting = np.flatnonzero(~layout.is_instant)

    # Where each state leads when the interval starts.
    if_available = size + np.arange(size) if interval.length else kept
    entry = np.where(available(layout).mask, if_available, lost)

    arrows = []
    initial = layout.initial
    if interval.start:
        arrows.append(copied(process))
        arrows.append(Arrows(lasting, entry[lasting], start_clock, 1))
    elif layout.starts_at_once:
        into_interval = copied(process)._replace(target=entry[layout.target])
        arrows.append(into_interval.only(layout.source == layout.initial))
    else:
        initial = int(entry[layout.initial])

    if interval.length:
        targets = np.where(layout.status[layout.target] == DOWN, lost, layout.target + size)
        arrows.append(copied(process, size)._replace(target=targets))
        arrows.append(Arrows(size + lasting, kept, end_clock, 1))

    states = np.concatenate([np.arange(size), np.arange(size), [NEW, NEW]])
    # A clock for a time of 0 never runs, but must have some law.
    laws = [fixed_time(interval.start or 1), fixed_time(interval.length or 1)]
    both = rebuilt(process, states, np.zeros_like(states), arrows, laws)
    return replace(both, layout=replace(both.layout, initial=initial))


def _intervals_of(quantity: Quantity) -> list[_Interval]:
    """Return a quantity's intervals, in its own order."""
    return [_Interval(start, length) for start, length in zip(quantity.times, quantity.argument, strict=True)]


def _all_intervals(question: Question) -> list[_Interval]:
    """Return the distinct intervals of a question, the earliest first."""
    intervals: set[_Interval] = set()
    for quantity in question.quantities:
        intervals.update(_intervals_of(quantity))
    return sorted(intervals)


def _gathered(question: Question, chances: dict[_Interval, _Chances]) -> Answers:
    """Return each quantity's answer from the chances for its intervals."""
    answers = {}
    for quantity in question.quantities:
        rows = np.array([chances[interval] for interval in _intervals_of(quantity)])
        kept, kept_error, lost, lost_error = rows.T[:, None]
        answers[quantity] = Answer.of_both(kept, kept_error, lost, lost_error)
    return answers
