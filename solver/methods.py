"""The list of exact methods, and the choice among them. What none of them answers is simulated."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from regenpoint.compiler.processes.features import CLOCK_FEATURES, SEMI_MARKOV_FEATURES, features_of
from regenpoint.compiler.quantities import Quantity
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.ages.method import Ages
from regenpoint.solver.chains.chain import MixedPatterns
from regenpoint.solver.correlation import CountedPhases
from regenpoint.solver.curves.ticks import AgesAtTicks
from regenpoint.solver.discrete.method import DiscreteTime
from regenpoint.solver.fixed_order import FixedOrder
from regenpoint.solver.parts import IndependentParts
from regenpoint.solver.phases import Phases
from regenpoint.solver.question import Answers, Method, Question
from regenpoint.solver.regenerative.methods import FixedPeriods, MarkovChain, RegenerativePoints
from regenpoint.solver.restated.discounting import Killing, KillingOverTime
from regenpoint.solver.restated.intervals import Backwards, Calendar
from regenpoint.solver.restated.quantiles import Bracketing
from regenpoint.solver.restated.starts import InitialStates
from regenpoint.solver.restated.variance import Marking
from regenpoint.solver.state_laws import LawsByStart
from regenpoint.solver.suspended import SuspendedAgeing
from regenpoint.solver.timed.method import BetweenTicks, ForwardEquations

METHODS: tuple[type[Method], ...] = (
    LawsByStart,
    CountedPhases,
    DiscreteTime,
    MarkovChain,
    InitialStates,
    FixedPeriods,
    RegenerativePoints,
    SuspendedAgeing,
    IndependentParts,
    Phases,
    FixedOrder,
    AgesAtTicks,
    ForwardEquations,
    Ages,
    Killing,
    BetweenTicks,
    KillingOverTime,
    Marking,
    Bracketing,
    Backwards,
    Calendar,
)
"""A question goes to the first that applies, so the cheaper and more accurate come first."""


@dataclass
class Replies:
    """What the methods made of one question."""

    answers: Answers = field(default_factory=dict)
    method_of: dict[Quantity, str] = field(default_factory=dict)
    """The name of the method that gave each answer."""
    reasons: list[Diagnostic] = field(default_factory=list)
    """Why methods were passed over."""


def ask(question: Question, methods: Sequence[type[Method]], notes: Notes) -> Replies:
    """Ask the methods in order, each for the quantities that those before it have left open."""
    replies = Replies()
    is_meant_for_some = False
    for method_class in methods:
        method = method_class(question, _ask_others)
        if not method.is_meant_for_question():
            continue
        is_meant_for_some = True
        objections = method.objections()
        if objections:
            replies.reasons += objections
            continue

        try:
            answers = _answers_of(method, notes)
        except TooLarge as limit:
            if str(limit):
                replies.reasons.append(Diagnostic(str(limit)))
            continue
        replies.answers.update(answers)
        replies.method_of.update(dict.fromkeys(answers, method.name))

        still_open = [quantity for quantity in question.quantities if quantity not in answers]
        if not still_open:
            break
        reason = f"the {method.name} gave no accurate value, as happens at a jump or for an impossible event"
        replies.reasons.append(Diagnostic(reason))
        question = replace(question, quantities=still_open)

    is_unexplained = not replies.reasons and not features_of(question.process) <= SEMI_MARKOV_FEATURES
    if not replies.answers and (is_unexplained or not is_meant_for_some):
        replies.reasons.append(_no_method(question))
    return replies


def _no_method(question: Question) -> Diagnostic:
    """Return the reason why no method has taken a question up: what the process has beyond plain clocks."""
    features = features_of(question.process)
    described = " together with ".join(sorted(features - CLOCK_FEATURES or features)) or "constant rates"
    return Diagnostic(f"no exact method finds this measure in a model with {described}")


def _answers_of(method: Method, notes: Notes) -> Answers:
    """Run a method that applies. What it notes is kept only if it answers something."""
    is_batch = len(method.process.weight) > 1
    if is_batch and not method.takes_batches:
        raise MixedPatterns
    own_notes = Notes(techniques=[method.name])
    answers = method.answers(own_notes)
    if answers:
        notes.include(own_notes)
    return answers


def _ask_others(question: Question, notes: Notes) -> Answers:
    """Answer the simpler question that a method has made of its own, or raise TooLarge with the last reason."""
    replies = ask(question, METHODS, notes)
    if replies.answers:
        return replies.answers
    if replies.reasons:
        raise TooLarge(replies.reasons[-1].message)
    raise TooLarge
