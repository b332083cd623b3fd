"""What the runs look out for: the subjects of quantities, as terms and as masks over the rules."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.plants.subjects import Described
from regenpoint.compiler.quantities import Subject
from regenpoint.dsl.diagnostics import Span, fault
from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.programs import Program
from regenpoint.solver.unlisted.rules import Rules
from regenpoint.solver.unlisted.terms import Term
from regenpoint.solver.unlisted.walk import Lanes, Race


class Watched(NamedTuple):
    """A reward for the time in a state, the firings of some rules, or else the entries into `down`."""

    reward: Term | None = None
    counted: tuple[int, ...] | None = None
    span: Span | None = None

    @property
    def is_failure(self) -> bool:
        """Whether it is the entries into `down`."""
        return self.reward is None and self.counted is None

    @property
    def is_condition(self) -> bool:
        """Whether it is a reward that is always 0 or 1."""
        return self.reward is not None and self.reward.is_condition


def watched(rules: Rules, subject: Subject | None) -> Watched:
    """Return what to look out for, for a subject. Without one, that is the failures."""
    if subject is None:
        return Watched()
    assert isinstance(subject, Described), "without a list of the states, no subject has a mask"
    if subject.expr is not None:
        terms = rules.terms
        reward = rules.reader.term(subject.expr)
        if subject.is_condition:
            reward = terms.truth(reward)
        return Watched(terms.choice(terms.fault_of(reward), terms.constant(np.inf), reward), span=subject.expr.span)
    if not subject.count:
        return Watched()
    counted = [number for number, rule in enumerate(rules.all) if subject.count in rule.repetition.group.counts]
    return Watched(counted=tuple(counted))


class Earnings(NamedTuple):
    """What one subject earns in each lane in one step. It is None where that is nothing."""

    on_arrival: Array | None = None
    per_time: Array | None = None
    on_firing: Array | None = None

    @property
    def is_reward(self) -> bool:
        """Whether it is earned by being in a state, rather than by events."""
        return self.on_arrival is None and self.on_firing is None

    def in_all(self, wait: Array) -> Array:
        """Return the sum over a step, whose wait may be endless."""
        total = np.zeros(len(wait))
        if self.per_time is not None:
            total += np.where(self.per_time > 0, self.per_time * wait, 0)
        for amounts in (self.on_arrival, self.on_firing):
            if amounts is not None:
                total += amounts
        return total


class Watch:
    """Evaluates several subjects. A count earns its expected value, so a rule need not fire to be seen."""

    def __init__(self, rules: Rules, machine: Machine, subjects: list[Watched]) -> None:
        self._machine = machine
        self._counted = [None if subject.counted is None else np.array(subject.counted, int) for subject in subjects]
        self._is_failure = [subject.is_failure for subject in subjects]
        self._spans = [subject.span for subject in subjects]
        rewards = [[subject.reward] if subject.reward else [] for subject in subjects]
        self._rewards = Program(rules.reader.variables, rewards)

    def __len__(self) -> int:
        return len(self._spans)

    def earnings(self, lanes: Lanes, race: Race) -> Iterator[Earnings]:
        """Yield what each subject earns."""
        rewards = self._rewards.run(lanes.state)
        for number, counted in enumerate(self._counted):
            if self._is_failure[number]:
                yield Earnings(on_arrival=race.sight.is_down & race.is_lasting & ~lanes.was_down)
            elif counted is not None:
                yield self._of_count(counted, race)
            else:
                reward = np.where(race.is_lasting, rewards[number][0], 0)
                if reward.dtype.kind == "f" and not np.isfinite(reward).all():
                    state = self._machine.listed(lanes.state[:, np.isfinite(reward).argmin()]).name(0)
                    hint = "give that state a value of its own, with `if … then … else …`"
                    raise fault(f"this has no finite value in the state `{state}`", self._spans[number], hint)
                yield Earnings(per_time=reward)

    def _of_count(self, counted: Array, race: Race) -> Earnings:
        """Return the rates of the counted rules, and the probabilities of those whose cause fires."""
        machine = self._machine
        rates = race.sight.rates[counted[counted < machine.rate_rules]].sum(axis=0)
        others = counted[counted >= machine.rate_rules]
        chances = race.sight.odds[others - machine.rate_rules] * machine.scale[others, None]
        fired = np.where(race.cause == machine.cause[others, None], chances, 0).sum(axis=0)
        return Earnings(per_time=np.where(race.is_lasting, rates, 0), on_firing=fired)
