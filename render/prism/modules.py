"""A model as the parts of a PRISM module: from its rules, or else from the list of its states and transitions."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.quantities import available
from regenpoint.compiler.states.layout import DOWN, RATE
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.compiler.states.structure import Group
from regenpoint.compiler.subjects import Subjects
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import Expr, Marking, MarkingKind, Rule
from regenpoint.render.prism.terms import INT_LIMIT, Term, Untranslatable, identifiers, number, product, truth, whole
from regenpoint.render.prism.translator import Translator

MOST_LISTED = 1_000_000  # A rough limit on the size of the file, where each transition takes a line.

Counts: TypeAlias = tuple[tuple[str, float], ...]
"""The events that a transition counts as, each with how often it does."""


class Command(NamedTuple):
    """One line of a module: where its guard holds, the updates of its branches happen."""

    guard: str
    branches: list[tuple[str, str]]
    """Each has its rate, or in discrete time its chance, and its update."""
    counts: Counts


class Reward(NamedTuple):
    """One line of a reward structure: where its guard holds, this amount is earned per unit of time."""

    guard: str
    amount: str


class Module(NamedTuple):
    """A model in PRISM's words. `down`, `available` and the values of `tags` are conditions on the state."""

    declarations: list[str]
    commands: list[Command]
    down: str
    available: str
    tags: dict[str, str]
    rewards: Callable[[Expr], list[Reward]]
    """Translates an expression of the state."""
    events_per_step: dict[str, list[Reward]] | None = None
    """Only in discrete time: for each event, how often a step from each state is expected to have it."""


def from_graph(instance: Instance) -> Module:
    """Return a module with one variable, which is the number of the state, and a command for each transition."""
    structure = instance.structure
    layout = structure.layout
    if len(layout.source) > MOST_LISTED:
        raise fault("the rules use what PRISM cannot say, and there are too many transitions to list")

    initial = layout.initial
    if layout.starts_at_once:  # Then there is only one way out, or the model would have been refused.
        initial = layout.target[layout.leaving(initial)[0]]
    declarations = [f"// s={state}: {structure.name(state)}" for state in range(layout.size)]
    declarations.append(f"s : [0..{max(1, layout.size - 1)}] init {initial};")

    subjects = Subjects(structure, instance.values)
    return Module(
        declarations=declarations,
        commands=_listed_commands(instance, subjects),
        down=among(np.flatnonzero(layout.status == DOWN)),
        available=among(np.flatnonzero(available(layout).mask)),
        tags={name: among(states) for name, states in structure.tags.items()},
        rewards=partial(_listed_rewards, subjects),
    )


def among(states: Iterable[int]) -> str:
    """Return the condition that the state is one of these."""
    return " | ".join(f"s={state}" for state in states) or "false"


def _listed_commands(instance: Instance, subjects: Subjects) -> list[Command]:
    """Return a command for each transition that has a rate above 0."""
    layout = instance.structure.layout
    rates = instance.process.memoryless().weight[0]
    # A mask holds truth values, or mean counts where instant states have been passed. Times 1, both are numbers.
    events = {name: (1 * subjects.event(name).mask).tolist() for name in instance.structure.counts}

    commands = []
    for transition in np.flatnonzero((rates != 0) & ~layout.is_instant[layout.source]).tolist():
        command = Command(
            guard=f"s={layout.source[transition]}",
            branches=[(repr(float(rates[transition])), f"(s'={layout.target[transition]})")],
            counts=tuple((name, times[transition]) for name, times in events.items() if times[transition]),
        )
        commands.append(command)
    return commands


def _listed_rewards(subjects: Subjects, expr: Expr) -> list[Reward]:
    """Return the value of an expression in each state where it is not 0."""
    amounts = sum(float(factor) * subject.mask for factor, subject in subjects.rewards(expr, {}))
    by_state = enumerate(np.asarray(amounts).tolist())
    return [Reward(f"s={state}", repr(amount)) for state, amount in by_state if amount]


def from_rules(instance: Instance) -> Module:
    """Return a module with the model's own variables, and a command for each repetition of each rule.

    Raise `Untranslatable` if the model has no rules, or if PRISM cannot say what they do.
    """
    structure = instance.structure
    space = structure.space
    if space is None or structure.instants:
        raise Untranslatable
    if not all(-INT_LIMIT < digit.low < digit.high < INT_LIMIT for digit in space.digits):
        raise Untranslatable

    # The prefix keeps the names apart from PRISM's keywords.
    names = {name: f"v_{text}" for name, text in identifiers(digit.name for digit in space.digits).items()}
    start = space.decoded(space.start)
    declarations = [
        f"{names[digit.name]} : [{digit.low}..{digit.high}] init {start[digit.name]};" for digit in space.digits
    ]

    # Floats must do for comparisons where the transitions are too many to list instead.
    translator = Translator(instance.values, names, strict=len(structure.layout.source) <= MOST_LISTED)
    marks = _Marks(translator, structure.scope.program.markings)
    commands = _rule_commands(instance, translator, marks)
    translator.marks = marks.statuses() | marks.tags()
    return Module(
        declarations=declarations,
        commands=commands,
        down=marks.down(),
        available=marks.available(),
        tags=marks.tags(),
        rewards=lambda expr: [Reward("true", number(translator.value(expr)).text)],
    )


class _Marks:
    """The conditions of a model's `down`, `paused`, `degraded`, `tag` and `hold` lines."""

    def __init__(self, translator: Translator, markings: Iterable[Marking]) -> None:
        alternatives = defaultdict(list)
        for marking in markings:
            for counters in translator.repeated(marking.loops):
                subjects = [translator.reference(subject, counters) for subject in marking.subjects]
                condition = truth(translator.value(marking.condition, counters))
                for subject in subjects or [""]:
                    alternatives[marking.kind, subject].append(condition)
        self._conditions: dict[tuple[MarkingKind, str], str] = {
            key: f"({' | '.join(conditions)})" for key, conditions in alternatives.items()
        }
        """By the kind of line and the tag or the clock that it names. A status names none."""

    def held(self, clock: str) -> str | None:
        """Return the condition under which a clock is held, if it ever is."""
        return self._conditions.get((MarkingKind.HOLD, clock))

    def tags(self) -> dict[str, str]:
        """Return the condition of each tag."""
        return {name: condition for (kind, name), condition in self._conditions.items() if kind == MarkingKind.TAG}

    def down(self) -> str:
        """Return the condition that the system is down."""
        return self._as_written(MarkingKind.DOWN)

    def available(self) -> str:
        """Return the condition that the system is neither down nor paused."""
        return f"!{self.down()} & !{self._as_written(MarkingKind.PAUSED)}"

    def statuses(self) -> dict[str, str]:
        """Return the condition of each status. Where the lines for several hold, the worst one counts."""
        paused = self._as_written(MarkingKind.PAUSED)
        degraded = self._as_written(MarkingKind.DEGRADED)
        return {
            "down": self.down(),
            "paused": f"({paused} & !{self.down()})",
            "degraded": f"({degraded} & {self.available()})",
            "up": f"(!{degraded} & {self.available()})",
        }

    def _as_written(self, status: MarkingKind) -> str:
        """Return the condition under which some line for a status holds."""
        return self._conditions.get((status, ""), "false")


def _rule_commands(instance: Instance, translator: Translator, marks: _Marks) -> list[Command]:
    """Return a command for each repetition of a rule that has transitions, unless its rate is always 0."""
    structure = instance.structure
    # A line does not tell its rule, since one `part` line makes several.
    repetitions = Rulebook.of(instance.values).repetitions
    if [repetition.group.weight for repetition in repetitions] != [group.weight for group in structure.groups]:
        raise Untranslatable
    commands = []
    for repetition, transition_count in zip(repetitions, np.diff(structure.offsets), strict=True):
        if not transition_count:
            continue
        rule = repetition.rule
        group = repetition.group
        rate = translator.value(group.weight, group.counters)
        guards = [truth(translator.value(rule.guard, group.counters))]
        if group.trigger != RATE:
            clock_rate = instance.process.laws[group.trigger].values[0]
            rate = product([rate, clock_rate])
            held = marks.held(structure.clocks[group.trigger].name)
            if held:
                guards.append(f"!{held}")
        if isinstance(rate, Term):
            guards.append(truth(rate))  # Where the rate is 0 the model has no transition, and may have no target.

        update = _update(translator, rule, group)
        if rate != 0:
            counts = tuple((name, 1) for name in group.counts)
            commands.append(Command(" & ".join(guards), [(number(rate).text, update)], counts))
    return commands


def _update(translator: Translator, rule: Rule, group: Group) -> str:
    """Return the assignments of one repetition of a rule."""
    assignments = []
    for target, value in rule.assignments:
        variable = translator.variable(target, group.counters).text
        assignments.append(f"({variable}'={whole(translator.value(value, group.counters))})")
    return " & ".join(assignments)
