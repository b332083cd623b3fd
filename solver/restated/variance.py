"""The variance of the time to failure T, for any process whose totals up to the failure can be found.

Let a mark arrive at the constant rate ε and change nothing else. The expected time that is lived with the mark is

    E[T − (1 − exp(−εT))/ε] = ε·E[T²]/2 − ε²·E[T³]/6 + ….

That is a total over the second of two copies of the states. The methods find it by itself, with a relative error, so
ε can be as small as 1e-20/MTSF, and the later terms vanish. Only a tail that falls as a power of time keeps them alive;
then a second ε shows how much they matter, or that E[T²] is infinite.
"""

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN, RATE
from regenpoint.solver.accuracy import Answer, Notes, TooLarge
from regenpoint.solver.question import Answers, Method, Question, QuestionKind
from regenpoint.solver.restated.building import Arrows, copied, rebuilt, without_kernels

_SELDOM = 1e-20


class Marking(Method):
    name = "second moment by marking"
    kinds = (QuestionKind.VARIANCE,)
    knows = SEMI_MARKOV_FEATURES
    takes_batches = False

    def answers(self, notes: Notes) -> Answers:
        question, [quantity] = without_kernels(self.question), self.question.quantities
        mean, mean_error = self._time_in(question, None, notes)
        if not 0 < mean < np.inf:
            return {quantity: Answer(np.full((1, 1), mean), np.zeros((1, 1)))}
        second, error = self._second_moment(question, _SELDOM / mean, notes)
        laws = [question.process.laws[clock] for clock in question.process.layout.running_clocks]
        with np.errstate(all="ignore"):
            is_heavy = any(law.sf(np.array(1e8 * mean)) > 1e-50 for law in laws)
        if is_heavy:
            error += abs(change := second - self._second_moment(question, 1e4 * _SELDOM / mean, notes)[0])
            if change > 0.05 * second and any(law.has_infinite_variance() for law in laws):
                return {quantity: Answer(np.full((1, 1), np.inf), np.zeros((1, 1)))}
        value, error = second - mean**2, error + 2 * mean * mean_error
        if abs(value) <= error <= 1e-11 * second:  # Only fixed times come before the failure.
            value = 0.0
        return {quantity: Answer(np.full((1, 1), value), np.full((1, 1), error if value else 0))}

    def _second_moment(self, question: Question, rate: float, notes: Notes) -> tuple[float, float]:
        value, error = self._time_in(question, rate, notes)
        return 2 * value / rate, 2 * error / rate

    def _time_in(self, question: Question, rate: float | None, notes: Notes) -> tuple[float, float]:
        """The expected time with the mark, and its error; without a rate, the whole time."""
        process, layout = question.process, question.process.layout
        states, arrows, counted = np.arange(layout.size), [copied(process)], ~layout.is_instant
        if rate:
            marking = np.flatnonzero(counted & (layout.status != DOWN))
            arrows += [copied(process, layout.size), Arrows(marking, marking + layout.size, RATE, rate)]
            states, counted = np.tile(states, 2), np.append(0 * counted, counted)
        quantity = Quantity(QuantityKind.BEFORE, Subject("", counted))
        marked = rebuilt(process, states, layout.status[states], arrows).pruned()
        if not (found := self.others(question.other(QuestionKind.MTSF, [quantity], marked), notes).get(quantity)):
            raise TooLarge
        return float(found.value[0, 0]), float(found.error[0, 0])
