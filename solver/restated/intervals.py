"""Interval reliability: the chance of being available at T, and of no failure in the next x."""

import math
from dataclasses import replace

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject, available
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Answer, Notes, TooLarge
from regenpoint.solver.question import Answers, Method, Question, QuestionKind
from regenpoint.solver.restated.building import Arrows, copied, rebuilt, without_kernels
from regenpoint.stdlib.shaped_laws import Deterministic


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

        question, usable = self.question, available(self.layout).mask
        pairs = sorted({pair for each in question.quantities for pair in zip(each.argument, each.times, strict=True)})
        lengths, found = sorted({length for length, _ in pairs}), dict[tuple[float, float], Array]()
        for length, (kept, lost, error) in zip(lengths, survival_from_each_state(self.process, lengths), strict=True):
            times = tuple(time for own, time in pairs if own == length)
            masks = np.where(usable, kept, 0), np.where(usable, lost, 1)
            asked = [Quantity(QuantityKind.POINT, Subject("", np.minimum(each, 1)), times) for each in masks]
            answers = self.others(question.other(QuestionKind.CURVES, asked, replace(self.process, states=None)), notes)
            sides = np.array([answers[each][:2] for each in asked])[:, :, 0]
            sides[:, 1] += error * sides[:, 0] + 1e-40 * (sides[:, 0] > 0)
            found |= {(time, length): sides[..., at].ravel() for at, time in enumerate(times)}
        return _gathered(question, found)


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
    knows = SEMI_MARKOV_FEATURES
    takes_batches = False

    def answers(self, notes: Notes) -> Answers:
        question = without_kernels(self.question)
        pairs = sorted({pair for each in question.quantities for pair in zip(each.times, each.argument, strict=True)})
        laws = [question.process.laws[clock] for clock in question.process.layout.running_clocks]
        shortest = min((law.expectation() for law in laws), default=math.inf)
        checked = sorted({time for time, length in pairs if time > 3 * shortest or not length})
        curve = self._availability(checked, notes) if checked else {}
        found = {}
        for at, (time, length) in enumerate(pairs):
            progress("solving each interval", at / len(pairs))
            found[time, length] = sides = self._sides(question, time, length, notes) if length else curve[time]
            if length and time in curve:
                own, known = self._sides(question, time, 0, Notes()), curve[time]
                smaller = 0 if known[0] < known[2] else 2
                miss = abs(own[smaller] - known[smaller]) - own[smaller + 1] - known[smaller + 1]
                sides[[1, 3]] += min(sides[0], sides[2]) * max(miss, 0) / (known[smaller] or 1)
        return _gathered(self.question, found)

    def _availability(self, times: list[float], notes: Notes) -> dict[float, Array]:
        quantity = Quantity(QuantityKind.POINT, available(self.layout), tuple(times))
        question = self.question.other(QuestionKind.CURVES, [quantity], replace(self.process, states=None))
        if not (found := self.others(question, notes).get(quantity)):
            raise TooLarge
        return dict(
            zip(times, np.vstack([found.value, found.error, np.asarray(found.rest), found.error]).T, strict=True)
        )

    def _sides(self, question: Question, time: float, length: float, notes: Notes) -> Array:
        """The chance and its error, then its complement and the error of that."""
        process, layout, size = question.process, question.process.layout, question.process.layout.size
        kept, lost, usable = 2 * size, 2 * size + 1, available(layout).mask
        lasting, arrows = np.flatnonzero(~layout.is_instant), list[Arrows]()
        entry = np.where(usable, size + np.arange(size) if length else kept, lost)
        first, second = copied(process), copied(process, size)
        if time:
            arrows += [first, Arrows(lasting, entry[lasting], layout.clocks, 1)]
        elif layout.starts_at_once:
            arrows.append(
                Arrows(
                    *(
                        each[..., layout.source == layout.initial]
                        for each in first._replace(target=entry[layout.target])
                    )
                )
            )
        if length:
            second = second._replace(target=np.where(layout.status[layout.target] == DOWN, lost, second.target))
            arrows += [second, Arrows(size + lasting, kept, layout.clocks + 1, 1)]
        states, laws = np.append(np.tile(np.arange(size), 2), [-1, -1]), (time or 1, length or 1)
        both = rebuilt(process, states, 0 * states, arrows, tuple(Deterministic(np.float64(each)) for each in laws))
        if not time and not layout.starts_at_once:
            both = replace(both, layout=replace(both.layout, initial=int(entry[layout.initial])))
        asked = [Quantity(QuantityKind.AVERAGE, Subject("", np.arange(len(states)) == end)) for end in (kept, lost)]
        found = self.others(question.other(QuestionKind.LONG_RUN, asked, both.pruned()), notes)
        if len(found) < 2:
            raise TooLarge
        return np.ravel([found[each][:2] for each in asked])


def _gathered(question: Question, sides: dict[tuple[float, float], Array]) -> Answers:
    def answer(quantity: Quantity) -> Answer:
        columns = np.array([sides[pair] for pair in zip(quantity.times, quantity.argument, strict=True)]).T[:, None]
        return Answer.of_both(*columns)

    return {each: answer(each) for each in question.quantities}
