"""Deterministic clocks that are a known time apart, written into the states.

Deterministic clocks that start together, or one when another fires, are a known time apart. Such clocks form a
*convoy*, and the time that each has left can be made part of the state. One clock, to the convoy's next *tick*, then
stands for them all, and starts afresh at each tick. A repair of 8 hours after a yearly test becomes a wait of 8 hours
and one of 8,752; two calendars become the waits between their tests, around their common period. What is left often
shares one age, and at any rate has no fixed offsets, which the densities of the ages could not represent.

A random clock that starts with a tick and cannot last until the next is noted too, since that tick then never comes.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature, features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE, Layout
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.numerics.arrays import Array, distinct
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.accuracy import TooLarge
from regenpoint.stdlib.shaped_laws import Deterministic

IMPOSSIBLE = 1e-60
"""A clock is taken to have fired once its survival is below this, which is far below any value that is reported."""

ORDERED_FEATURES = SEMI_MARKOV_FEATURES | {Feature.VIRTUAL_AGE}
"""What a process may have, for its convoys to be written into its states."""

_TimesLeft = tuple[tuple[int, Fraction], ...]
"""Clocks in rising order, each with the time until it is due."""


class _Convoy(NamedTuple):
    """Deterministic clocks that are a known time apart."""

    left: _TimesLeft
    """Its clocks, each with the time that it had left at the last tick."""
    wait: Fraction
    """The time from the last tick to the next."""
    timer: int
    """The number of the new clock that times the wait."""
    blockers: frozenset[int]
    """The random clocks that will have fired by the next tick."""

    def has_any(self, clocks: frozenset[int]) -> bool:
        """Tell whether one of these clocks belongs to the convoy."""
        return any(clock in clocks for clock, _ in self.left)


class _Place(NamedTuple):
    """A state of the new process."""

    state: int
    convoys: frozenset[_Convoy]
    waiting: _TimesLeft
    """The held clocks whose time left is known."""


class _Path(NamedTuple):
    """Transitions that are taken at one instant, and the state to which they lead."""

    transitions: tuple[int, ...]
    weight: float
    state: int
    kept: frozenset[int]
    """The clocks that have kept their ages all the way."""
    known: dict[int, Fraction]
    """The time left of each deterministic clock that is in step with this instant."""


class _Move(NamedTuple):
    """A transition of the new process."""

    trigger: int
    path: _Path
    source: _Place
    target: _Place


class Ordered(NamedTuple):
    """A process with one clock for each convoy."""

    process: Process
    matters: bool
    """Whether some convoy has several clocks or a blocker. If none has, nothing was gained."""


def fixed_times(process: Process) -> dict[int, Fraction]:
    """Return the duration of each deterministic clock, as the fraction that the user most likely meant."""
    irregular = irregular_clocks(process)
    fixed = [clock for clock, law in process.laws.items() if not law.has_density and clock not in irregular]
    return {clock: as_written(process.laws[clock].expectation()) for clock in fixed}


def irregular_clocks(process: Process) -> set[int]:
    """Return the clocks whose durations are not fixed times or draws from the density of their one law.

    They are made younger, have a discrete law, or depend on the state or on another clock.
    """
    layout = process.layout
    discrete = {clock for clock in layout.running_clocks if process.laws[clock].is_discrete}
    return discrete | layout.dependent_clocks | set(layout.key_clocks(layout.rejuvenated).tolist())


def in_convoys(process: Process, most_states: int) -> Ordered:
    """Write the convoys of a process with one set of values into its states, or raise TooLarge."""
    if not features_of(process) <= ORDERED_FEATURES:
        raise TooLarge
    if any(not process.laws[clock].has_density for clock in irregular_clocks(process)):
        raise TooLarge
    return _Ordering(process).explore(most_states)


class _Ordering:
    """A search through the places that a process can reach."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._layout = process.layout
        self._durations = fixed_times(process)
        self._fixed = frozenset(self._durations)
        self._irregular = irregular_clocks(process)
        self._timers: dict[tuple[Fraction, int], int] = {}
        """The new clocks, by their wait and by which copy they are, since two convoys may have equal waits."""
        self._matters = False

    def explore(self, most_states: int) -> Ordered:
        """Visit the places breadth first, and assemble the new process from the moves between them."""
        start = self._fresh_start(self._layout.initial)
        places = [self._arrival(start, convoys=frozenset())]
        number_of = {places[0]: 0}
        moves = []
        for place in places:
            for move in self._moves(place):
                moves.append(move)
                if move.target not in number_of:
                    number_of[move.target] = len(places)
                    places.append(move.target)
            if len(places) > most_states:
                raise TooLarge(f"the fixed clocks take more than {most_states:,} states to repeat their pattern")
        return Ordered(self._assembled(number_of, moves), self._matters)

    def _present(self, state: int) -> frozenset[int]:
        """Return the clocks that run or are held in a state of the old process."""
        return frozenset(self._layout.clocks_of(self._layout.present, state))

    def _held(self, state: int) -> frozenset[int]:
        """Return the clocks that are held in a state of the old process."""
        return frozenset(self._layout.clocks_of(self._layout.held, state))

    def _fresh_start(self, state: int) -> _Path:
        """Return the empty path after which every clock of a state is new."""
        known = {clock: self._durations[clock] for clock in self._present(state) & self._fixed}
        return _Path(transitions=(), weight=1, state=state, kept=frozenset(), known=known)

    def _moves(self, place: _Place) -> Iterator[_Move]:
        """Yield the moves out of a place: those at a random moment, and then the ticks."""
        layout = self._layout
        state = place.state
        here = _Path(transitions=(), weight=1, state=state, kept=self._present(state), known=dict(place.waiting))
        for transition in layout.leaving(state):
            trigger = int(layout.trigger[transition])
            if trigger in self._fixed:
                continue
            for path in self._settled(self._extended(here, transition)):
                yield _Move(trigger, path, place, self._arrival(path, place.convoys))

        for convoy in sorted(place.convoys):
            if not convoy.has_any(self._held(state)):
                yield from self._ticks(place, convoy, here)

    def _ticks(self, place: _Place, convoy: _Convoy, here: _Path) -> Iterator[_Move]:
        """Yield the moves at a running convoy's next tick."""
        if convoy.blockers:
            # The timer must run for its age to count, so it needs a transition, which never happens.
            never = self._fresh_start(place.state)
            yield _Move(convoy.timer, never, place, self._arrival(never, convoys=frozenset()))
            return

        left_at_tick = {clock: left - convoy.wait for clock, left in convoy.left}
        for path in self._settled(here._replace(known=here.known | left_at_tick)):
            yield _Move(convoy.timer, path, place, self._arrival(path, place.convoys - {convoy}))

    def _extended(self, path: _Path, transition: int) -> _Path:
        """Return a path with one more transition at its end."""
        layout = self._layout
        target = int(layout.target[transition])
        kept = frozenset(layout.clocks_of(layout.kept, transition))
        known = {clock: left for clock, left in path.known.items() if clock in kept}
        for clock in (self._present(target) - kept) & self._fixed:
            known[clock] = self._durations[clock]
        weight = path.weight * self._process.weight[0, transition]
        return _Path((*path.transitions, transition), weight, target, path.kept & kept, known)

    def _settled(self, path: _Path) -> Iterator[_Path]:
        """Yield each way to go on until every clock that is due has fired, the one declared first before the others."""
        due = [clock for clock, left in path.known.items() if left == 0 and clock not in self._held(path.state)]
        if not due:
            yield path
            return
        for transition in self._layout.leaving(path.state):
            if self._layout.trigger[transition] == min(due):
                yield from self._settled(self._extended(path, transition))

    def _arrival(self, path: _Path, convoys: frozenset[_Convoy]) -> _Place:
        """Return the place at the end of a path, given the convoys that are between two ticks."""
        held = self._held(path.state)
        after = [self._remainder(convoy, path.kept, held) for convoy in convoys if convoy.has_any(path.kept)]

        known = sorted(path.known.items())
        running = tuple((clock, left) for clock, left in known if clock not in held)
        waiting = tuple((clock, left) for clock, left in known if clock in held)
        if running:
            wait = min(left for _, left in running)
            started = self._present(path.state) - path.kept - held - self._fixed
            blockers = frozenset(clock for clock in started if self._cannot_last(clock, wait))
            after.append(_Convoy(running, wait, self._free_timer(wait, convoys), blockers))
            if len(running) > 1 or blockers:
                self._matters = True
        return _Place(path.state, frozenset(after), waiting)

    @staticmethod
    def _remainder(convoy: _Convoy, kept: frozenset[int], held: frozenset[int]) -> _Convoy:
        """Return what is left of a convoy after a move that is not its own tick."""
        left = tuple((clock, time) for clock, time in convoy.left if clock in kept)
        if len({clock in held for clock, _ in left}) > 1:
            raise TooLarge("of two fixed clocks that keep in step, one is held at a random moment")
        return convoy._replace(left=left, blockers=(convoy.blockers & kept) - held)

    def _free_timer(self, wait: Fraction, convoys: frozenset[_Convoy]) -> int:
        """Return a new clock of this duration that none of the convoys is using."""
        in_use = {convoy.timer for convoy in convoys}
        copy = 0
        while self._timers.get((wait, copy)) in in_use:
            copy += 1
        return self._timers.setdefault((wait, copy), self._layout.clocks + len(self._timers))

    def _cannot_last(self, clock: int, wait: Fraction) -> bool:
        """Tell whether a new random clock is sure to end within the wait. Minimal repair does not end it."""
        if clock in self._layout.trigger[self._layout.minimal_repairs] or clock in self._irregular:
            return False
        with np.errstate(all="ignore"):
            return bool(self._process.laws[clock].sf(np.array(float(wait))) < IMPOSSIBLE)

    def _assembled(self, number_of: dict[_Place, int], moves: list[_Move]) -> Process:
        """Return the new process. Its states and transitions remember the model's own, for which they stand."""
        old = self._process
        states = np.array([place.state for place in number_of])
        clocks = self._layout.clocks + len(self._timers)
        age_factors = {
            clock: np.array([factors[list(move.path.transitions)].prod() for move in moves])
            for clock, factors in old.age_factors.items()
        }
        scaled = [[clock for clock in age_factors if age_factors[clock][number] != 1] for number in range(len(moves))]
        layout = Layout(
            status=self._layout.status[states],
            initial=0,
            source=np.array([number_of[move.source] for move in moves], np.int32),
            target=np.array([number_of[move.target] for move in moves], np.int32),
            trigger=np.array([move.trigger for move in moves], np.int32),
            clocks=clocks,
            held=_keys(map(self._held_in, number_of), clocks),
            resets=_keys(map(self._renewed_by, moves), clocks),
            connected=True,
            keeps=_keys(map(_minimally_repaired_by, moves), clocks),
            scaled=_keys(scaled, clocks),
        )
        weight = np.array([[move.path.weight for move in moves]], float)
        timer_laws = {timer: Deterministic(np.float64(wait)) for (wait, _), timer in self._timers.items()}

        longest_path = max((len(move.path.transitions) for move in moves), default=0)
        origins = np.full((len(moves), longest_path + 1), -1)
        for row, move in zip(origins, moves, strict=True):
            row[: len(move.path.transitions)] = [old.origin(transition) for transition in move.path.transitions]
        return Process(
            layout,
            weight,
            old.laws | timer_laws,
            old.kernels,
            states=states if old.states is None else old.states[states],
            transitions=origins[:, 0],
            passed=origins[:, 1:],
            age_factors=age_factors,
        )

    def _held_in(self, place: _Place) -> frozenset[int]:
        """Return the clocks of the new process that a place holds."""
        held = self._held(place.state)
        return (held - self._fixed) | {convoy.timer for convoy in place.convoys if convoy.has_any(held)}

    def _renewed_by(self, move: _Move) -> frozenset[int]:
        """Return the clocks of the new process that a move starts afresh."""
        kept = move.path.kept
        going_on = {convoy.timer for convoy in move.source.convoys if convoy.has_any(kept)} - {move.trigger}
        timers = {convoy.timer for convoy in move.target.convoys} - going_on
        return (self._present(move.target.state) - kept - self._fixed) | timers


def _minimally_repaired_by(move: _Move) -> list[int]:
    """Return the clock that fires in a move if it keeps its age, and else none."""
    if move.trigger != RATE and move.trigger in move.path.kept:
        return [move.trigger]
    return []


def _keys(clocks_by_row: Iterable[Iterable[int]], clock_count: int) -> Array:
    """Return the sorted keys with which a layout lists these clocks for each state or transition."""
    keys = [row * clock_count + clock for row, clocks in enumerate(clocks_by_row) for clock in clocks]
    return distinct(np.array(keys, np.int64))


_Grouping = frozenset[frozenset[int]]
"""The clocks of each convoy, without their times."""


def keeps_fixed_offsets(process: Process, *, in_the_long_run: bool) -> bool:
    """Tell whether two deterministic clocks can be in one convoy; with `in_the_long_run`, whether that recurs.

    It follows only which clocks are in step, not how far apart, so it takes any of a convoy to be able to fire first.
    """
    layout = process.layout
    fixed = frozenset(layout.running_clocks).intersection(fixed_times(process))
    if len(fixed) < 2:
        return False

    first_convoy = fixed.intersection(layout.clocks_of(layout.present, layout.initial))
    places = [(layout.initial, frozenset({first_convoy} - {frozenset()}))]
    number_of = {places[0]: 0}
    sources = []
    targets = []
    for source, (state, grouping) in enumerate(places):
        for transition in layout.leaving(state):
            place = (int(layout.target[transition]), _regrouped(layout, transition, grouping, fixed))
            if place not in number_of:
                number_of[place] = len(places)
                places.append(place)
            sources.append(source)
            targets.append(number_of[place])

    in_step = np.array([max(map(len, grouping), default=0) > 1 for _, grouping in places])
    if in_the_long_run and sources:
        classes = closed_classes(adjacency(np.array(sources), np.array(targets), len(places)))
        if classes.max() == 0:  # With several endings, what comes before them decides which.
            in_step &= classes >= 0
    return bool(in_step.any())


def _regrouped(layout: Layout, transition: int, grouping: _Grouping, fixed: frozenset[int]) -> _Grouping:
    """Return the convoys after a transition. The clocks that it starts join the convoy that ticks, if one does."""
    kept = frozenset(layout.clocks_of(layout.kept, transition))
    in_step_now = fixed.intersection(layout.clocks_of(layout.fresh, transition))
    after = set()
    for convoy in grouping:
        if layout.trigger[transition] in convoy:
            in_step_now |= convoy & kept
        else:
            after.add(convoy & kept)
    after.add(in_step_now)
    return frozenset(after - {frozenset()})
