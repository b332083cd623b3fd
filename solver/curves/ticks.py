"""Curves of random clocks that start at a tick of a calendar, and may run on over later ticks.

Such a clock keeps its age while the calendar starts afresh, so the two do not share one age. But its age at a tick is
known: it is the sum of the fixed times since the clock began. That age a is made part of the state, and at the tick the
clock is replaced by a new one with the law of the time that it has left,

    P(left > u) = S(a + u) / S(a).

Every tick is then a regeneration, and the curves follow by recursion from tick to tick. Only the ages that can occur
before the last time, with a chance of more than 1e-40, are listed. Nothing else is approximated.

Imperfect maintenance at a tick fits in too, since a known age stays known when it is multiplied.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import Feature
from regenpoint.compiler.processes.process import Process, ScaledAge
from regenpoint.compiler.states.layout import NO_KEYS, Layout
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.numerics.arrays import distinct
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.ages.scaling import VIRTUAL_AGE_FEATURES
from regenpoint.solver.question import Answers, Method, QuestionKind
from regenpoint.solver.regenerative.methods import FixedPeriods, RegenerativePoints
from regenpoint.stdlib.law import Law, Operand

_MOST_STATES = 4000
"""A rough limit on the work: each age is a period of its own, with its own quadrature."""

_NEGLIGIBLE = 1e-40
"""The chance of reaching an age that is not listed. A million starts of the clock leave a value of 1e-25 its digits."""

_PAST_THE_HORIZON = 1 + 1e-9
"""A tick at the last time itself counts, however that time was rounded."""


class AgesAtTicks(Method):
    """Makes the ages at the ticks part of the states, and solves the process that results by its regenerations."""

    name = "ages counted in ticks"
    kinds = (QuestionKind.CURVES,)
    knows = VIRTUAL_AGE_FEATURES | {Feature.CLOCKS, Feature.HELD_CLOCKS, Feature.COINCIDENT_TRANSITIONS}
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        if self.layout.size > _MOST_STATES or all(law.has_density for law in self.process.running_laws()):
            return False
        return len(self.process.obstacles()) > 0 and self._method is not None

    def answers(self, notes: Notes) -> Answers:
        assert self._method is not None
        notes.used(self._method.name)
        return self._method.answers(notes)

    @cached_property
    def _method(self) -> Method | None:
        """The method for the process with ages in its states, if there is such a process and such a method."""
        horizon = max(max(quantity.times) for quantity in self.question.quantities)
        try:
            process = _Unfolding(self.process, horizon).process()
        except TooLarge:
            return None
        question = self.question.about(process)
        methods = (FixedPeriods(question), RegenerativePoints(question))
        return next((method for method in methods if method.applies()), None)


class _TimeLeft(Law):
    """The law of the time that a clock has left at a given age."""

    name = "time left"

    def __init__(self, law: Law, age: Fraction) -> None:
        self._law = law
        self._age = age
        self._survival = _survival(law, age)

    def pdf(self, t: Operand) -> Operand:
        return self._law.pdf(float(self._age) + t) / self._survival

    def sf(self, t: Operand) -> Operand:
        return self._law.sf(float(self._age) + t) / self._survival

    def support(self) -> tuple[Operand, Operand]:
        shortest, longest = self._law.support()
        return max(self._until(shortest), 0), self._until(longest)

    def breaks(self) -> list[float]:
        return [left for left in map(self._until, self._law.breaks()) if left > 0]

    def _until(self, age: float) -> float:
        """Return the time until another age. It is subtracted as written, so that it keeps its unit with the ticks."""
        if math.isinf(age):
            return age
        return float(as_written(float(age)) - self._age)


def _survival(law: Law, age: Fraction) -> float:
    """Return the chance that a clock reaches an age."""
    with np.errstate(all="ignore"):
        return float(law.sf(np.array(float(age))))


class _Age(NamedTuple):
    """What is known of a clock's past."""

    real: Fraction = Fraction(0)
    """How long it has run."""
    virtual: Fraction = Fraction(0)
    """The age that its hazard goes by, which is the real one but for imperfect repair."""
    base: Fraction = Fraction(0)
    """That age just after the last imperfect repair."""

    def after(self, time: Fraction) -> "_Age":
        """Return the age after running for a time."""
        return _Age(self.real + time, self.virtual + time, self.base)

    def scaled(self, scaling: ScaledAge) -> "_Age":
        """Return the age after an imperfect repair. It is rounded, so that the fractions stay short."""
        kept_whole = self.base if scaling.of_gain else 0
        virtual = as_written(float(kept_whole + as_written(scaling.factor) * (self.virtual - kept_whole)))
        return _Age(self.real, virtual, virtual)


_Ages = frozenset[tuple[int, _Age]]
"""Clocks that have run, each with its age."""


class _Place(NamedTuple):
    """A state of the new process."""

    state: int
    ages: _Ages
    """Those of the clocks that are present: when the period began, or for a held clock, now."""
    period: _Ages
    """Those with which the period began. Each kind of period thus has states of its own, and its block stays small."""


class _Move(NamedTuple):
    """A transition of the new process."""

    origin: int
    """The transition that it copies."""
    source: _Place
    target: _Place
    started: set[int]
    """The clocks that start in the target, whether afresh or with the time that they have left."""


class _Unfolding:
    """Builds the process with ages in its states. It raises TooLarge if some age that matters is not known."""

    def __init__(self, process: Process, horizon: float) -> None:
        self._process = process
        self._layout = process.layout
        self._first_place = _Place(self._layout.initial, frozenset(), frozenset())
        self._scalings = process.scaled_ages()
        self._horizon = horizon * _PAST_THE_HORIZON
        self._durations = {
            clock: as_written(float(process.laws[clock].expectation()))
            for clock in self._layout.running_clocks
            if not process.laws[clock].has_density
        }

    def process(self) -> Process:
        """Return the process, whose clocks share one age."""
        places = [self._first_place]
        seen = set(places)
        moves = []
        for place in places:
            for transition in self._layout.leaving(place.state):
                move = self._move(place, transition)
                moves.append(move)
                if move.target not in seen:
                    seen.add(move.target)
                    places.append(move.target)
            if len(places) > _MOST_STATES:
                raise TooLarge(f"the ages at the ticks take more than {_MOST_STATES:,} states")
        return self._assembled(places, moves)

    def _move(self, place: _Place, transition: int) -> _Move:
        """Return where a transition leads from a place."""
        layout = self._layout
        target = int(layout.target[transition])
        kept = set(layout.clocks_of(layout.kept, transition))
        running_after = self._running(target)
        still_ageing = kept & self._running(place.state)
        going_on = still_ageing & running_after
        scalings = {clock: self._scalings[transition, clock] for clock in kept if (transition, clock) in self._scalings}
        is_new_period = going_on != running_after or not going_on or not going_on.isdisjoint(scalings)

        ages = {clock: age for clock, age in place.ages if clock in kept}
        interrupted = still_ageing if is_new_period else still_ageing - going_on
        for clock in interrupted:
            ages[clock] = ages.get(clock, _Age()).after(self._time_to_tick(clock, int(layout.trigger[transition])))
            if not self._can_occur(clock, ages[clock]):
                # The transition must stay, for its clock to run. Where it leads is of no account.
                return _Move(transition, place, self._first_place, self._running(layout.initial))
        for clock in scalings.keys() & ages.keys():
            ages[clock] = ages[clock].scaled(scalings[clock])

        new_ages = frozenset(ages.items())
        if is_new_period:
            return _Move(transition, place, _Place(target, new_ages, period=new_ages), started=running_after)
        return _Move(transition, place, _Place(target, new_ages, place.period), started=set())

    def _time_to_tick(self, clock: int, trigger: int) -> Fraction:
        """Return how long a clock has run in its period when the trigger fires."""
        if trigger not in self._durations:
            raise TooLarge("a clock is held, or another starts beside it, at a random moment")
        if clock in self._durations:
            raise TooLarge("fixed clocks that run a known time apart must be put in order first")
        return self._durations[trigger]

    def _can_occur(self, clock: int, age: _Age) -> bool:
        """Tell whether a clock reaches an age before the horizon with a chance that counts."""
        return age.real <= self._horizon and _survival(self._process.laws[clock], age.virtual) > _NEGLIGIBLE

    def _running(self, state: int) -> set[int]:
        """Return the clocks that run in a state."""
        return set(self._layout.clocks_of(self._layout.running, state))

    def _assembled(self, places: list[_Place], moves: list[_Move]) -> Process:
        """Return the process with these states and transitions, and with a new clock for each clock and age."""
        old = self._layout
        aged_clocks = sorted({aged for place in places for aged in place.ages})
        number_of_aged = {aged: number for number, aged in enumerate(aged_clocks, old.clocks)}
        number_of_place = {place: number for number, place in enumerate(places)}
        clock_count = old.clocks + len(aged_clocks)

        def stand_in(clock: int, place: _Place) -> int:
            """Return the new clock that stands for an old one in a place."""
            age = dict(place.ages).get(clock)
            return clock if age is None else number_of_aged[clock, age]

        resets = []
        for row, move in enumerate(moves):
            resets += [row * clock_count + stand_in(clock, move.target) for clock in move.started]

        states = np.array([place.state for place in places])
        origins = np.array([move.origin for move in moves])
        sources = np.array([number_of_place[move.source] for move in moves], np.int32)
        targets = np.array([number_of_place[move.target] for move in moves], np.int32)
        triggers = np.array([stand_in(int(old.trigger[move.origin]), move.source) for move in moves], np.int32)
        layout = Layout(
            status=old.status[states],
            initial=0,
            source=sources,
            target=targets,
            trigger=triggers,
            clocks=clock_count,
            held=NO_KEYS,
            resets=distinct(np.array(resets, np.int64)),
            connected=True,
        )
        laws = dict(self._process.laws)
        for (clock, age), number in number_of_aged.items():
            laws[number] = _TimeLeft(laws[clock], age.virtual)
        process = self._process.derived(layout, self._process.weight[:, origins], states, origins)
        return replace(process, laws=laws)
