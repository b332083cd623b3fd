"""Sorts the quantities of an instance into questions, and keeps what the exact methods answer."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import PATH_KINDS, UNTIL_FAILURE, Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import Layout
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.accuracy import Goal, Notes
from regenpoint.solver.ages.scaling import without_trivial_scalings
from regenpoint.solver.chains.chain import require_one_pattern
from regenpoint.solver.methods import METHODS, ask
from regenpoint.solver.question import Answers, Method, Question, QuestionKind
from regenpoint.solver.regenerative.paths import stopped
from regenpoint.solver.timing.feasibility import can_fire
from regenpoint.solver.timing.memory import memory_of

_QUESTION_FOR = {
    QuantityKind.AVERAGE: QuestionKind.LONG_RUN,
    QuantityKind.SHARES: QuestionKind.LONG_RUN,
    QuantityKind.P: QuestionKind.LONG_RUN,
    QuantityKind.P_NEXT: QuestionKind.LONG_RUN,
    QuantityKind.MTSF: QuestionKind.MTSF,
    QuantityKind.BEFORE: QuestionKind.MTSF,
    QuantityKind.SOJOURN: QuestionKind.MTSF,
    QuantityKind.PERIOD: QuestionKind.MTSF,
    QuantityKind.POINT: QuestionKind.CURVES,
    QuantityKind.TOTAL: QuestionKind.CURVES,
    QuantityKind.RELIABILITY: QuestionKind.CURVES,
    QuantityKind.UNRELIABILITY: QuestionKind.CURVES,
    QuantityKind.DISCOUNTED: QuestionKind.DISCOUNTED,
    QuantityKind.DISCOUNTED_TOTAL: QuestionKind.DISCOUNTED_CURVES,
    QuantityKind.VARIANCE: QuestionKind.VARIANCE,
    QuantityKind.QUANTILE: QuestionKind.QUANTILE,
    QuantityKind.INTERVAL: QuestionKind.INTERVAL,
}

_PERIODS_OF_A_LIFETIME = 10_000
"""A long run that takes more periods than this to set in is warned of. With weekly services that is two centuries."""
_MOST_EXAMINED_TRANSITIONS = 500
"""A rough limit on the work for that warning, which does not bear on whether the values are right."""


class Findings:
    """What the exact methods make of the quantities of one instance."""

    def __init__(self, instance: Instance, notes: Notes, methods: Sequence[type[Method]] = METHODS) -> None:
        self.instance = instance
        self.notes = notes
        self.answers: Answers = {}
        self.method_of: dict[Quantity, str] = {}
        self.warned_of: set[Quantity] = set()
        """The quantities whose method has warned already."""
        self._methods = methods
        self._reasons: dict[Quantity, list[Diagnostic]] = {}

    def find(self, quantities: Sequence[Quantity], goal: Goal) -> Self:
        """Solve for these quantities. A new answer replaces an earlier one, which stays if there is none."""
        for group in _in_groups(quantities):
            self._find_together(group, goal)
        return self

    @property
    def reasons(self) -> list[Diagnostic]:
        """Why some quantities have no answer: what every method had against them."""
        every_reason = [reason for reasons in self._reasons.values() for reason in reasons]
        return list(dict.fromkeys(every_reason))

    def _find_together(self, group: list[Quantity], goal: Goal) -> None:
        """Ask the one question that stands for a group of quantities, and keep the replies."""
        question = self._question(group, goal)
        notes = Notes()
        replies = ask(question, self._methods, notes)
        self.notes.include(notes)
        if notes.warnings:
            self.warned_of.update(group)
        if replies.answers and group[0].kind in (QuantityKind.AVERAGE, QuantityKind.SHARES):
            self._warn_of_slow_start(question.process)
        if replies.answers and group[0].kind in PATH_KINDS and len(question.process.layout.timed):
            self.notes.warn(f"with rates in `t`, `{group[0].kind}` is given for a stay that begins at t = 0")

        for quantity, stand_in in zip(group, question.quantities, strict=True):
            if stand_in in replies.answers:
                self.answers[quantity] = replies.answers[stand_in]
                self.method_of[quantity] = replies.method_of[stand_in]
            elif quantity not in self.answers:
                self._reasons[quantity] = replies.reasons

    def _warn_of_slow_start(self, process: Process) -> None:
        """Warn if the long-run values, though right, are far from what the system shows within any lifetime."""
        is_small = len(process.weight) == 1 and len(process.layout.source) <= _MOST_EXAMINED_TRANSITIONS
        if not is_small or not len(process.obstacles()):
            return
        memory = memory_of(process, _PERIODS_OF_A_LIFETIME)
        if memory:
            cause = memory.described(self.instance.structure)
            self.notes.warn(f"{cause}; until then, averages such as `downtime(T) / T` may differ from it")

    def _question(self, group: list[Quantity], goal: Goal) -> Question:
        """Return the question whose quantities stand for those of the group, one for one."""
        process = self.instance.process
        first = group[0]
        kind = _QUESTION_FOR[first.kind]
        if first.kind in PATH_KINDS:
            process = stopped(process, first)
            stand_ins = [_end_of_path(kind, process.layout)]
            process = _simplified(process, until_failure=True)
        else:
            stand_ins = [_in_lasting_states(quantity, process.layout) for quantity in group]
            if kind is QuestionKind.LONG_RUN:
                process = _without_forgotten_start(process)
            process = _simplified(process, until_failure=first.kind in UNTIL_FAILURE)
        question = Question(kind, group, process, self.instance.structure, goal)
        return question.other(kind, stand_ins)


def _in_groups(quantities: Sequence[Quantity]) -> list[list[Quantity]]:
    """Sort the distinct quantities into groups that one solution of one process gives together."""
    groups: dict[Hashable, list[Quantity]] = {}
    for quantity in dict.fromkeys(quantities):
        key: Hashable
        if quantity.kind in PATH_KINDS:
            key = quantity
        elif quantity.kind in (QuantityKind.DISCOUNTED, QuantityKind.DISCOUNTED_TOTAL):
            key = (quantity.kind, quantity.argument)
        else:
            key = (_QUESTION_FOR[quantity.kind], quantity.kind in UNTIL_FAILURE)
        groups.setdefault(key, []).append(quantity)
    return list(groups.values())


def _end_of_path(kind: QuestionKind, layout: Layout) -> Quantity:
    """Return what a path's quantity is in its stopped process: the time to stop, or the chance of the last state."""
    if kind is QuestionKind.MTSF:
        return Quantity(QuantityKind.MTSF)
    is_last = np.arange(layout.size) == layout.size - 1
    return Quantity(QuantityKind.AVERAGE, Subject("", is_last))


def _in_lasting_states(quantity: Quantity, layout: Layout) -> Quantity:
    """Leave the start of an initial distribution out of a total, since methods may give it any length of time."""
    if not layout.starts_at_once or quantity.kind not in (QuantityKind.MTSF, QuantityKind.BEFORE):
        return quantity
    subject = quantity.subject or Subject("", np.ones(layout.size, bool))
    if subject.of_transitions:
        return quantity
    return Quantity(QuantityKind.BEFORE, Subject(subject.name, subject.mask * ~layout.is_instant))


def _without_forgotten_start(process: Process) -> Process:
    """Drop an initial distribution that the long run forgets, so that independent parts can be told apart."""
    layout = process.layout
    if not layout.starts_at_once or not len(layout.running) or len(process.weight) > 1:
        return process
    if not features_of(process) <= SEMI_MARKOV_FEATURES:
        return process

    pruned = process.pruned()
    graph = adjacency(pruned.layout.source, pruned.layout.target, pruned.layout.size)
    starts = pruned.layout.target[pruned.layout.leaving(pruned.layout.initial)]
    if (closed_classes(graph)[starts] != 0).any():
        return process

    # The start may decide how far apart two calendars run.
    fixed_clocks = [clock for clock in layout.running_clocks if not process.laws[clock].has_density]
    if len(fixed_clocks) > 1:
        return process

    # The starts may be joined only by transitions that never fire.
    if not can_fire(pruned).all():
        return process

    own_numbers = pruned.of_states(np.arange(layout.size))
    initial = int(own_numbers[starts[0]])
    return replace(process, layout=replace(layout, initial=initial, starts_at_once=False))


def _simplified(process: Process, until_failure: bool) -> Process:
    """Write exponential clocks as rates and trivial scalings as what they are, and drop what cannot happen."""
    process = without_trivial_scalings(process.memoryless())
    require_one_pattern(process.weight != 0)
    return process.pruned(until_failure)
