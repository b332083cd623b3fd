"""The variance of the time to failure T, for any process whose totals up to the failure can be found.

Let a mark arrive at the constant rate ε and change nothing else. The expected time that is lived with the mark is

    E[T − (1 − exp(−εT))/ε] = ε·E[T²]/2 − ε²·E[T³]/6 + ….

That is a total over the second of two copies of the states. The methods find it by itself, with a relative error, so
ε can be as small as 1e-20/MTSF, and the later terms vanish. Times 2/ε it is m(ε), which rises to E[T²] as ε falls, and
in effect counts the lives up to 1/ε.

A long tail needs a smaller ε still, but the laws are followed only so far. If P(T > t) falls as t^−α, then

    m(ε) = E[T²] − c·ε^(α − 2) + ….

So the gains of m from one ε to the next, a fixed factor smaller, form a geometric series. If they fall, its sum is what
is left of E[T²] (Aitken's extrapolation). If they keep their ratio and do not fall, α ≤ 2 and the variance is infinite.
A lognormal tail may gain for long, but at an ever lower ratio, and so is never taken for that.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN, RATE
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import FARTHEST
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, Answer, Notes, TooLarge
from regenpoint.solver.question import Answers, Method, Question, QuestionKind
from regenpoint.solver.restated.building import COPIED_FEATURES, Arrows, copied, rebuilt, without_kernels
from regenpoint.stdlib.law import Law

# The rate of the mark times the MTSF, and a second one that shows whether the first is small enough.
_SELDOM = 1e-20
_LESS_SELDOM = 1e-16
# The tail may be long if a law has more than this chance of lasting so many MTSFs. A power above 6 has less.
_FAR_CHANCE = 1e-50
_FAR_MEANS = 1e8
# It may also be long if E[T²] is this many times the squared mean, as when a rare path takes very long.
_WIDE_SPREAD = 1e3

# Far out, m(ε) is found at four rates, which give two ratios of gains to compare. Each is smaller than the last by this
# factor, or by this power of the range of times if that is less. Wider steps suffer less from rounding, and more from
# the later terms of the series.
_FAR_RATES = 4
_RATE_RATIO = 100
_SHARE_OF_DECADES = 0.05
# The longest mean wait for a mark is this share of the time to which the laws are followed, so their end is unseen.
_SHARE_OF_HORIZON = 1e-6
# The series describes m(ε) only if the mark comes in less than about this share of the lives.
_MOST_MARKED = 1e-3
# The ratio of gains is steady if it falls by less than this factor. Under a lognormal law it falls by exp(−21/σ²).
_STEADY = 0.99
# The gains surely fall if their ratio is below 1 by this many times its error.
_MARGIN = 10
# A ratio that cannot be told from 1, and is known this well, is taken for 1. The power α is then within 1e-4 of 2.
_SHARP_RATIO = 2e-5
# A law is taken to be cut off if it ends after more than this many of its means. Short tails underflow far sooner.
_LONG_REACH = 1e6
# What is cut off does not matter if its part of E[T²] is about this small.
_NEGLIGIBLE = 1e-10
_PROBED_TIMES = FARTHEST / 2.0 ** np.arange(400, -1, -1)


class _Moment(NamedTuple):
    """A moment of the time to failure, with its absolute error."""

    value: float
    error: float


class Marking(Method):
    """Finds the second moment from the time that is lived after a very rare mark."""

    name = "second moment by marking"
    kinds = (QuestionKind.VARIANCE,)
    knows = COPIED_FEATURES
    takes_batches = False

    def answers(self, notes: Notes) -> Answers:
        [quantity] = self.question.quantities
        lives = _Lives(self, without_kernels(self.question), notes)
        return {quantity: lives.variance()}


class _Lives:
    """The times to failure of a process without kernels. Making it finds their mean."""

    def __init__(self, method: Method, question: Question, notes: Notes) -> None:
        self._others = method.others
        self._question = question
        self._process = question.process
        self._layout = question.process.layout
        self._laws = question.process.running_laws()
        self._notes = notes

        states = np.arange(self._layout.size)
        unmarked = rebuilt(self._process, states, self._layout.status, [copied(self._process)])
        self._mean = self._time_in(unmarked, ~self._layout.is_instant)

    def variance(self) -> Answer:
        """Return E[T²] less the squared mean."""
        mean = self._mean
        if not 0 < mean.value < math.inf:
            return Answer.single(mean.value)
        second = self._second_moment()
        if second.value == math.inf:
            return Answer.single(math.inf)

        value = second.value - mean.value**2
        error = second.error + 2 * mean.value * mean.error
        if error == math.inf:
            self._notes.warn("the time to failure has a tail too long to follow, so its variance may be far larger")
        elif abs(value) <= error and not self._has_random_times():
            return Answer.single(0.0)
        return Answer.single(max(value, 0.0), error)

    def _second_moment(self) -> _Moment:
        """Return E[T²], from no more solutions than its tail needs."""
        horizon = min((_horizon(law, self._mean.value) for law in self._laws), default=FARTHEST)
        first = self._marked_moment(_SELDOM / self._mean.value)
        if horizon == FARTHEST:
            if not self._may_have_long_tail(first):
                return first
            rougher = self._marked_moment(_LESS_SELDOM / self._mean.value)
            gain = abs(first.value - rougher.value)
            if gain <= LONG_RUN_TOLERANCE * first.value + first.error + rougher.error:
                return _Moment(first.value, first.error + gain)

        rate_ratio = min(_RATE_RATIO, (horizon / self._mean.value) ** _SHARE_OF_DECADES)
        rates = rate_ratio ** np.arange(_FAR_RATES - 1.0, -1, -1) / (_SHARE_OF_HORIZON * horizon)
        if rates.max() * self._mean.value > _MOST_MARKED:
            return _Moment(first.value, math.inf)
        moments = [self._marked_moment(rate) for rate in rates.tolist()]
        return _limit(moments, self._may_be_infinite())

    def _may_have_long_tail(self, second: _Moment) -> bool:
        """Tell whether lives of 1e16 MTSFs and more could matter."""
        mean = self._mean.value
        if self._can_lengthen_tails() or second.value / mean > _WIDE_SPREAD * mean:
            return True
        with np.errstate(all="ignore"):
            return any(law.sf(np.array(_FAR_MEANS * mean)) > _FAR_CHANCE for law in self._laws)

    def _may_be_infinite(self) -> bool:
        """Tell whether the laws allow an infinite variance, or may come to do so."""
        return self._can_lengthen_tails() or any(law.has_infinite_variance() for law in self._laws)

    def _can_lengthen_tails(self) -> bool:
        """Tell whether there is minimal repair or a rate in `t`. Either can give any law a long tail."""
        return len(self._layout.minimal_repairs) > 0 or len(self._layout.timed) > 0

    def _has_random_times(self) -> bool:
        """Tell whether anything but fixed times comes before the failure."""
        is_timed_by_rate = (self._layout.trigger == RATE) & ~self._layout.is_instant[self._layout.source]
        return bool(is_timed_by_rate.any()) or any(law.has_density for law in self._laws)

    def _marked_moment(self, rate: float) -> _Moment:
        """Return m(ε) for a mark of this rate."""
        layout = self._layout
        is_lasting = ~layout.is_instant
        markable = np.flatnonzero(is_lasting & (layout.status != DOWN))
        arrows = [
            copied(self._process),
            copied(self._process, layout.size),
            Arrows(markable, markable + layout.size, RATE, rate),
        ]
        states = np.tile(np.arange(layout.size), 2)
        both_copies = rebuilt(self._process, states, layout.status[states], arrows)
        marked_time = self._time_in(both_copies, np.append(np.zeros_like(is_lasting), is_lasting))
        return _Moment(2 * marked_time.value / rate, 2 * marked_time.error / rate)

    def _time_in(self, process: Process, counted: Array) -> _Moment:
        """Return the expected time that a process spends in some of its states before it fails."""
        quantity = Quantity(QuantityKind.BEFORE, Subject("", counted))
        question = self._question.other(QuestionKind.MTSF, [quantity], process.pruned())
        answer = self._others(question, self._notes).get(quantity)
        if answer is None:
            raise TooLarge
        return _Moment(answer.value.item(), answer.error.item())


def _horizon(law: Law, mtsf: float) -> float:
    """Return the time up to which a law's tail is known, where that matters for E[T²]; else FARTHEST.

    A density that the user writes is tabulated only until its mass and its mean stand still. A life holds at most
    about MTSF/mean of the law's durations, each of which loses about t²·S(t) of its second moment at the cut.
    """
    with np.errstate(all="ignore"):
        survived = _PROBED_TIMES[law.sf(_PROBED_TIMES) > 0]
    end = float(survived.max(initial=0))
    mean = law.expectation()
    is_true_end = any(end <= time <= 2 * end for time in law.breaks())
    if is_true_end or not _LONG_REACH * mean < end < FARTHEST:
        return FARTHEST

    # Close to the cut, the survival lacks the mass beyond it.
    before_end = end / 16
    lost = before_end**2 * float(law.sf(np.array(before_end)))
    return end if lost > _NEGLIGIBLE * mean * mtsf else FARTHEST


def _limit(moments: list[_Moment], may_be_infinite: bool) -> _Moment:
    """Return the limit of m(ε) from its values at four falling rates. If they do not show it, the error is infinite."""
    values = [moment.value for moment in moments]
    last = moments[-1]
    noise = 2 * max(moment.error for moment in moments)
    first_gain, middle_gain, last_gain = np.diff(values).tolist()
    if abs(last_gain) <= noise and abs(middle_gain) <= _RATE_RATIO * noise:
        return _Moment(last.value, last.error + abs(middle_gain) + abs(last_gain))
    if not min(first_gain, middle_gain) > 0:
        return _Moment(last.value, math.inf)

    earlier_ratio = middle_gain / first_gain
    ratio = last_gain / middle_gain
    ratio_error = abs(ratio - earlier_ratio) + 2 * noise / middle_gain
    if ratio + _MARGIN * ratio_error < 1:
        # The gains still to come are last_gain·(ratio + ratio² + …).
        rest = last_gain * ratio / (1 - ratio)
        largest_rest = abs(last_gain) * (ratio + ratio_error) / (1 - ratio - ratio_error)
        # A ratio that drifts goes on drifting, over about 1/(1 − ratio) more gains.
        return _Moment(last.value + rest, last.error + abs(largest_rest - rest) / (1 - ratio))

    is_steady = ratio >= _STEADY * earlier_ratio
    does_not_fall = min(ratio, earlier_ratio) > 1 or ratio_error < _SHARP_RATIO
    if may_be_infinite and is_steady and does_not_fall:
        return _Moment(math.inf, 0.0)
    return _Moment(last.value, math.inf)
