"""What a method is asked, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import Feature, features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, complement
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import SMALLEST, Answer, Goal, Notes, TooLarge

Answers = dict[Quantity, Answer]

SHARES = Quantity(QuantityKind.SHARES)
"""Every state's long-run share of time. Its Answer has a column for each of the model's states."""


class QuestionKind(Enum):
    """What one solution of a process is for."""

    LONG_RUN = auto()
    MTSF = auto()
    """Any total up to the first failure."""
    CURVES = auto()
    MIXED_CURVES = auto()
    """Curves that start from a distribution over the states."""
    DISCOUNTED = auto()
    DISCOUNTED_CURVES = auto()
    """Totals up to some times, all discounted at one rate."""
    VARIANCE = auto()
    QUANTILE = auto()
    INTERVAL = auto()


BASIC_KINDS: tuple[QuestionKind, ...] = (QuestionKind.LONG_RUN, QuestionKind.MTSF, QuestionKind.CURVES)
"""The kinds in terms of which all others can be restated."""


class Reward(NamedTuple):
    """A mask over the process's states or transitions, wanted at a time or summed up to it."""

    mask: Array
    of_transitions: bool
    cumulative: bool


class Curves(NamedTuple):
    """Rewards wanted at rising times, each to `aim` times the larger of itself and the reward that is its `partner`."""

    rewards: list[Reward]
    times: Array
    aim: float
    partner: Array
    floor: float = 0.0
    """As in a goal."""

    def sizes(self, values: Array) -> Array:
        """Return what the errors of values shaped (time, reward) are relative to."""
        own_sizes = np.abs(values)
        larger = np.maximum(own_sizes, own_sizes[:, self.partner])
        return np.maximum(larger, max(SMALLEST, self.floor))


CurveSolver = Callable[[Process, Curves, Notes], tuple[Array, Array]]
"""From a process with one set of values, it gives the values and their errors, each shaped (time, reward)."""


@dataclass(frozen=True, eq=False)
class Question:
    """Quantities that one solution of one process gives together.

    The process has constant rates in place of its exponential clocks. For what is about the first failure, its down
    states are final. The structure is there to name states and clocks in messages.
    """

    kind: QuestionKind
    quantities: list[Quantity]
    process: Process
    structure: Structure
    goal: Goal
    is_of_a_part: bool = False
    """Whether the process has its own numbers for states, as one of the model's independent parts has."""

    def about(self, process: Process) -> "Question":
        """Return the same question about a process that behaves alike."""
        return replace(self, process=process)

    def other(self, kind: QuestionKind, quantities: list[Quantity], process: Process | None = None) -> "Question":
        """Return another question. With a process that has no `states`, the subjects are in its own numbers."""
        process = process or self.process
        if kind is QuestionKind.CURVES and process.layout.starts_at_once:
            kind = QuestionKind.MIXED_CURVES
        is_of_a_part = self.is_of_a_part or process is not self.process
        return replace(self, kind=kind, quantities=quantities, process=process, is_of_a_part=is_of_a_part)

    def reward(self, quantity: Quantity) -> Reward:
        """Return what a quantity counts, in the process's own numbers for states or transitions."""
        layout = self.process.layout
        subject = quantity.subject
        if subject is None:
            is_down = layout.status == DOWN
            counted = is_down if quantity.kind == QuantityKind.UNRELIABILITY else ~is_down
            return Reward(counted, of_transitions=False, cumulative=False)

        if subject.of_transitions:
            mask = self.process.of_transitions(subject.mask)
        else:
            mask = self.process.of_states(subject.mask)
            if layout.starts_at_once:
                # The state that stands for the initial distribution takes no time.
                mask = mask.copy()
                mask[layout.initial] = 0
        return Reward(mask, subject.of_transitions, cumulative=quantity.kind == QuantityKind.TOTAL)

    def over_time(self, solver: CurveSolver, notes: Notes) -> Answers:
        """Let the solver find each curve, and the complement of each that is about states."""
        plan = _CurvePlan(self)
        values = []
        errors = []
        for weights in self.process.weight:
            one_set = replace(self.process, weight=weights[None])
            set_values, set_errors = solver(one_set, plan.curves, notes)
            values.append(np.maximum(set_values, 0))
            errors.append(set_errors)
        return plan.answers(np.array(values), np.array(errors))


class _CurvePlan:
    """The curves that a question needs, and which column of their solution holds what."""

    def __init__(self, question: Question) -> None:
        self._quantities = question.quantities
        timeless = dict.fromkeys(quantity._replace(times=()) for quantity in question.quantities)
        self._column_of = {quantity: column for column, quantity in enumerate(timeless)}
        own_rewards = [question.reward(quantity) for quantity in timeless]

        rewards = list(own_rewards)
        self._complement_of: dict[int, int] = {}
        for column, reward in enumerate(own_rewards):
            if not reward.of_transitions:
                self._complement_of[column] = len(rewards)
                rewards.append(reward._replace(mask=complement(reward.mask)))

        # Unless the goal is sharp, a complement need be no more accurate than its reward.
        partner = np.arange(len(rewards))
        if not question.goal.sharp:
            for column, complement_column in self._complement_of.items():
                partner[complement_column] = column

        times = np.unique(np.concatenate([quantity.times for quantity in question.quantities]))
        self.curves = Curves(rewards, times, question.goal.aim, partner, question.goal.floor)

    def answers(self, values: Array, errors: Array) -> Answers:
        """Pick each quantity's answer from a solution shaped (set of values, time, reward)."""
        return {quantity: self._answer(quantity, values, errors) for quantity in self._quantities}

    def _answer(self, quantity: Quantity, values: Array, errors: Array) -> Answer:
        """Pick one quantity's answer, with its complement if it has one."""
        column = self._column_of[quantity._replace(times=())]
        moments = np.searchsorted(self.curves.times, quantity.times)
        value = values[:, moments, column]
        error = errors[:, moments, column]
        if column not in self._complement_of:
            return Answer(value, error)

        rest = values[:, moments, self._complement_of[column]]
        rest_error = errors[:, moments, self._complement_of[column]]
        whole = self.curves.times[moments] if self.curves.rewards[column].cumulative else 1.0
        return Answer.of_both(value, error, rest, rest_error, whole)


Others = Callable[[Question, Notes], Answers]
"""It answers a question about a simpler process by the first method that can, or raises TooLarge."""


def _no_others(question: Question, notes: Notes) -> Answers:
    """Stand in for the other methods, where a method must manage alone."""
    raise TooLarge("no other method may be asked")


class Method(ABC):
    """One way to answer a question. It is made for the question, so that its steps can share their work.

    It answers only if the question is of its `kinds`, the process has no feature but those that it `knows`, it
    `is_suited`, and it has no `objections`. The first two have no default: what a method does not list, it declines.
    """

    name: ClassVar[str]
    kinds: ClassVar[Collection[QuestionKind]]
    knows: ClassVar[frozenset[Feature]]
    takes_batches: ClassVar[bool] = True
    """Whether it solves several sets of values at once."""
    replaces_simulation: ClassVar[bool] = False
    """Whether release 0.1 simulated its models. Programs written for those read intervals, so they are still given."""

    def __init__(self, question: Question, others: Others = _no_others) -> None:
        self.question = question
        self.process = question.process
        self.layout = question.process.layout
        self.others = others

    def is_meant_for_question(self) -> bool:
        """Tell whether the question is the method's business. If not, a user need not hear of the method."""
        if self.question.kind not in self.kinds:
            return False
        return features_of(self.process) <= self.knows and self.is_suited()

    def applies(self) -> bool:
        """Tell whether the method may be asked for its answers."""
        return self.is_meant_for_question() and not self.objections()

    def is_suited(self) -> bool:
        """Tell whether the process has what the method builds on, such as independent parts or a fixed clock."""
        return True

    def objections(self) -> list[Diagnostic]:
        """Return every reason why the method cannot answer a question that it is meant for, such as a size limit."""
        return []

    @abstractmethod
    def answers(self, notes: Notes) -> Answers:
        """Solve the question. Leave out what is not right, and raise TooLarge where the work passes a limit."""
