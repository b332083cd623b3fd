"""A question in discrete time, solved on ever longer chains until the cut of the ages no longer shows.

The chain is exact unless a clock counts its age and can reach its cut. Then the cut is moved on until two solutions
agree. Beyond a cut the hazard is frozen, so whatever depends on those ages differs between two cuts, however rare it
is. Each cut leaves far less than the one before, so the last difference is a generous estimate of the error.
"""

import math

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind, available
from regenpoint.solver.accuracy import LONG_RUN_TOLERANCE, TOLERANCE, Answer, Notes, TooLarge
from regenpoint.solver.chains.chain import MixedPatterns
from regenpoint.solver.discrete import finite, lasting
from regenpoint.solver.discrete.chain import StepChain
from regenpoint.solver.discrete.timed import timed_curves
from regenpoint.solver.discrete.timers import DEEPER, ROUNDING_OF_ONE, Timer, timer_of
from regenpoint.solver.discrete.unfolding import chances_of_a_step, unfold
from regenpoint.solver.question import Answers, Others, Question, QuestionKind
from regenpoint.stdlib.composed import ShiftedSteps
from regenpoint.stdlib.discrete_laws import NegativeBinomial

# The cumulative hazard at the first cut. It is outlasted with the chance 1e-12, so that one more cut usually does.
_FIRST_DEPTH = 27.0
# If that takes more ages than this, the cuts start earlier, so that some can be compared before the chain is too large.
_MANY_AGES = 20_000
_LEAST_DEPTH = 8.0
_MOST_CUTS = 25
# A chance of staying that is smaller than this may owe more than 1e-10 of itself to rounding.
_SMALL_REST = 1e-5


def solve(question: Question, others: Others, notes: Notes) -> Answers:
    """Answer a question about a process in which everything happens at whole times."""
    process = question.process
    if len(process.layout.timed):
        return question.over_time(timed_curves, notes)
    if question.kind in lasting.LASTING_KINDS and not len(process.layout.running):
        return lasting.of_plain_steps(question, others, notes)
    if len(process.weight) > 1:
        raise MixedPatterns
    return _Solving(question, others, notes).answers()


class _Solving:
    """The solutions of one question, for one set of values."""

    def __init__(self, question: Question, others: Others, notes: Notes) -> None:
        self._question = question
        self._process = question.process
        self._others = others
        self._notes = notes
        self._horizon = max(map(_last_time, question.quantities))

    def answers(self) -> Answers:
        """Return the answers, with what the cut and the rounding of the chances add to their errors."""
        depth = self._first_depth()
        answers, is_cut = self._solved(depth)
        if is_cut:
            answers, depth = self._with_later_cuts(answers, depth)
        if self._has_small_rest():
            nudged, _ = self._solved(depth, nudge=ROUNDING_OF_ONE)
            answers = {quantity: _with_distance(answer, nudged[quantity]) for quantity, answer in answers.items()}
        return answers

    def _with_later_cuts(self, first: Answers, depth: float) -> tuple[Answers, float]:
        """Move the cuts on until the answers settle or the chain is too large. Return the last, and their depth."""
        previous = first
        compared: Answers = {}
        for _ in range(_MOST_CUTS):
            try:
                latest, is_cut = self._solved(depth * DEEPER)
            except TooLarge:
                if not compared:
                    raise
                break
            depth *= DEEPER
            if not is_cut:
                return latest, depth
            compared = {quantity: _with_distance(answer, previous[quantity]) for quantity, answer in latest.items()}
            if all(_has_settled(latest[quantity], answer) for quantity, answer in compared.items()):
                self._notes.used("ages cut where they no longer matter")
                return compared, depth
            previous = latest

        # A difference that has not become small says little of all the differences still to come.
        accurate = {quantity: answer for quantity, answer in compared.items() if answer.is_within(TOLERANCE)}
        if not accurate:
            raise TooLarge("the values depend on ages of a clock that are too great to follow step by step")
        return accurate, depth

    def _first_depth(self) -> float:
        """Return the cumulative hazard at which the ages are cut first."""
        depth = _FIRST_DEPTH
        while depth / DEEPER >= _LEAST_DEPTH:
            if all(timer.last <= _MANY_AGES or not timer.is_cut for timer in self._timers(depth, 0).values()):
                break
            depth /= DEEPER
        return depth

    def _timers(self, depth: float, nudge: float) -> dict[int, Timer]:
        """Return the counter of each clock that runs."""
        layout = self._process.layout
        kept = layout.trigger[layout.minimal_repairs]
        return {
            clock: timer_of(self._process.laws[clock], clock in kept, depth, self._horizon, nudge)
            for clock in layout.running_clocks
        }

    def _has_small_rest(self) -> bool:
        """Tell whether a step, or a success of a clock, is so nearly certain that the rest has lost digits."""
        chances = chances_of_a_step(self._process.layout, self._process.weight[0]).tolist()
        for law in self._process.running_laws():
            plain = law.law if isinstance(law, ShiftedSteps) else law
            if isinstance(plain, NegativeBinomial):
                chances.append(plain.p)
        rests = 1 - np.array(chances)
        return bool(((rests > ROUNDING_OF_ONE) & (rests < _SMALL_REST)).any())

    def _solved(self, depth: float, nudge: float = 0) -> tuple[Answers, bool]:
        """Return the answers with the ages cut at a depth, and whether any cut can be reached."""
        unfolded = unfold(self._process, self._timers(depth, nudge), nudge)
        return self._from_chain(StepChain(self._process, unfolded)), unfolded.reaches_cut

    def _from_chain(self, chain: StepChain) -> Answers:
        """Answer the question from the chain of its process."""
        question = self._question
        if question.kind in lasting.LASTING_KINDS:
            return lasting.of_chain(question, chain, self._others, self._notes)
        if question.kind in (QuestionKind.CURVES, QuestionKind.MIXED_CURVES):
            return question.over_time(lambda _, curves, __: finite.curves_of(chain, curves), self._notes)
        return {quantity: self._finite_answer(chain, quantity) for quantity in question.quantities}

    def _finite_answer(self, chain: StepChain, quantity: Quantity) -> Answer:
        """Return a quantile, an interval's reliability, or a total that is discounted up to some time."""
        if quantity.kind == QuantityKind.QUANTILE:
            return finite.quantile(chain, float(quantity.argument), float(1 - quantity.argument))
        if quantity.kind == QuantityKind.INTERVAL:
            return finite.interval(chain, quantity, available(self._process.layout).mask)
        if quantity.kind == QuantityKind.DISCOUNTED_TOTAL:
            reward = self._question.reward(quantity)
            return finite.discounted_total(chain, reward, np.array(quantity.times), quantity.argument)
        raise TooLarge(f"`{quantity.kind}` is not found in discrete time")


def _last_time(quantity: Quantity) -> float:
    """Return a number of steps after which nothing bears on a quantity."""
    if not quantity.times:
        return math.inf
    longest = max(quantity.argument) if quantity.kind == QuantityKind.INTERVAL else 0
    return float(math.ceil(max(quantity.times) + longest))


def _with_distance(answer: Answer, other: Answer) -> Answer:
    """Return an answer whose error includes its distance from another solution."""
    own = answer.value
    theirs = other.value
    if answer.rest is not None and other.rest is not None:
        is_rest_smaller = answer.rest < answer.value
        own = np.where(is_rest_smaller, answer.rest, own)
        theirs = np.where(is_rest_smaller, other.rest, theirs)
    with np.errstate(invalid="ignore"):
        distance = np.where(own == theirs, 0, np.abs(own - theirs))
    return answer._replace(error=answer.error + distance)


def _has_settled(answer: Answer, compared: Answer) -> bool:
    """Tell whether a comparison has added no more to an answer's error than the errors of both solutions explain."""
    if not np.isfinite(compared.error).all():
        return False
    smaller = answer.value if answer.rest is None else np.minimum(answer.value, answer.rest)
    return bool((compared.error <= 3 * answer.error + LONG_RUN_TOLERANCE * smaller).all())
