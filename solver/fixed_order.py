"""Fixed times that decide the order of events, as in proof tests.

Deterministic clocks that start together, or one when another fires, are a known time apart. Such clocks form a
*convoy*, and the time that each has left can be made part of the state. One clock, to the convoy's next *tick*, then
stands for them all, and starts afresh at each tick. A repair of 8 hours after a yearly test becomes a wait of 8 hours
and one of 8,752; two calendars become the waits between their tests, around their common period. What is left often
shares one age, and at any rate has no fixed offsets, which the densities of the ages could not represent.

A random clock that starts with a tick and cannot last until the next is noted too, since that tick then never comes.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import NO_KEYS, RATE, Layout
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array, distinct
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.question import BASIC_KINDS, Answers, Method, QuestionKind
from regenpoint.stdlib.shaped_laws import Deterministic

_MOST_STATES = 30_000
_IMPOSSIBLE = 1e-60
Left = tuple[tuple[int, Fraction], ...]


class _Convoy(NamedTuple):
    left: Left
    """Its clocks, each with the time that it had left at the last tick."""
    wait: Fraction
    """From the last tick to the next."""
    number: int
    """Of the clock that times the wait."""
    blockers: frozenset[int]
    """The random clocks that will have fired by then."""


class _Place(NamedTuple):
    """A state of the new process. `waiting` has the held clocks whose time left is known."""

    state: int
    convoys: frozenset[_Convoy]
    waiting: Left


class _Path(NamedTuple):
    """Transitions that are taken at one instant. `known` has the time left of each fixed clock that is in step now."""

    transitions: tuple[int, ...]
    weight: float
    state: int
    kept: frozenset[int]
    known: dict[int, Fraction]


class FixedOrder(Method):
    name = "fixed times in the states"
    kinds = BASIC_KINDS
    knows = SEMI_MARKOV_FEATURES - {Feature.COINCIDENT_TRANSITIONS}
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        if all(self.process.laws[clock].has_density for clock in self.layout.running_clocks):
            return False
        if self.layout.size > _MOST_STATES or self.question.kind is not QuestionKind.LONG_RUN:
            return True
        # Clocks that are in step at first only are not, in the long run.
        return keeps_fixed_offsets(self.process, True) or not keeps_fixed_offsets(self.process, False)

    def objections(self) -> list[Diagnostic]:
        if self.layout.size > _MOST_STATES:
            return [Diagnostic(f"fixed clocks are not ordered in more than {_MOST_STATES:,} states")]
        return []

    def answers(self, notes: Notes) -> Answers:
        ordering = _Ordering(self.process)
        process = ordering.process()
        if not ordering.matters:
            raise TooLarge
        return self.others(self.question.about(process), notes)


class _Ordering:
    """`process()` gives the process with convoys; `matters` says whether any had more than one clock."""

    def __init__(self, process: Process) -> None:
        self._process, self._layout = process, process.layout
        self._values = {
            clock: as_written(law.expectation()) for clock, law in process.laws.items() if not law.has_density
        }
        self._numbers: dict[tuple[Fraction, int], int] = {}
        self.matters = False

    def process(self) -> Process:
        layout = self._layout
        known = {clock: self._values[clock] for clock in self._present(layout.initial) & set(self._values)}
        places = [
            self._arrival(
                _Place(layout.initial, frozenset(), ()), _Path((), 1, layout.initial, frozenset(), known), None
            )
        ]
        numbers, rows = {places[0]: 0}, []
        for source, place in enumerate(places):
            for trigger, path, target in self._moves(place):
                if numbers.setdefault(target, len(places)) == len(places):
                    places.append(target)
                going_on = {each.number for each in place.convoys if path.kept & dict(each.left).keys()} - {trigger}
                renewed = self._present(target.state) - path.kept - set(self._values)
                renewed |= {each.number for each in target.convoys} - going_on
                rows.append((source, numbers[target], trigger, path, renewed))
            if len(places) > _MOST_STATES:
                raise TooLarge(f"the fixed clocks take more than {_MOST_STATES:,} states to repeat their pattern")
        return self._assembled(places, rows)

    def _present(self, state: int) -> frozenset[int]:
        return frozenset(self._layout.clocks_of(self._layout.present, state))

    def _held(self, state: int) -> frozenset[int]:
        return frozenset(self._layout.clocks_of(self._layout.held, state))

    def _moves(self, place: _Place) -> Iterator[tuple[int, _Path, _Place]]:
        layout, here = self._layout, _Path((), 1, place.state, self._present(place.state), dict(place.waiting))
        for transition in layout.leaving(place.state):
            if (trigger := int(layout.trigger[transition])) not in self._values:
                for path in self._settled(self._taken(here, transition)):
                    yield trigger, path, self._arrival(place, path, None)
        for convoy in sorted(place.convoys):
            if convoy.left[0][0] in self._held(place.state):
                continue
            if (
                convoy.blockers
            ):  # The clock must run for its age to count, so it needs a transition, which never happens.
                known = {clock: self._values[clock] for clock in here.kept & set(self._values)}
                never = here._replace(kept=frozenset(), known=known)
                yield convoy.number, never, self._arrival(place._replace(convoys=frozenset()), never, None)
                continue
            ticked = here._replace(known=here.known | {clock: left - convoy.wait for clock, left in convoy.left})
            for path in self._settled(ticked):
                yield convoy.number, path, self._arrival(place, path, convoy)

    def _taken(self, path: _Path, transition: int) -> _Path:
        layout = self._layout
        kept, target = frozenset(layout.clocks_of(layout.kept, transition)), int(layout.target[transition])
        known = {clock: left for clock, left in path.known.items() if clock in kept}
        known |= {clock: self._values[clock] for clock in (self._present(target) - kept) & set(self._values)}
        weight = path.weight * self._process.weight[0, transition]
        return _Path((*path.transitions, transition), weight, target, path.kept & kept, known)

    def _settled(self, path: _Path) -> Iterator[_Path]:
        """After every clock that is due has fired, the one declared first before the others."""
        due = [clock for clock, left in path.known.items() if not left and clock not in self._held(path.state)]
        if not due:
            yield path
        for transition in self._layout.leaving(path.state) if due else ():
            if self._layout.trigger[transition] == min(due):
                yield from self._settled(self._taken(path, transition))

    def _arrival(self, place: _Place, path: _Path, ticked: _Convoy | None) -> _Place:
        held, convoys = self._held(path.state), []
        for convoy in (each for each in place.convoys if each != ticked):
            if left := tuple(each for each in convoy.left if each[0] in path.kept):
                if len({clock in held for clock, _ in left}) > 1:
                    raise TooLarge("of two fixed clocks that keep in step, one is held at a random moment")
                convoys.append(convoy._replace(left=left, blockers=(convoy.blockers & path.kept) - held))
        if left := tuple(sorted(each for each in path.known.items() if each[0] not in held)):
            wait, used = min(time for _, time in left), {each.number for each in place.convoys if each != ticked}
            copies = (
                self._numbers.setdefault((wait, copy), self._layout.clocks + len(self._numbers))
                for copy in range(len(used) + 1)
            )
            started = self._present(path.state) - path.kept - held - set(self._values)
            blockers = frozenset(clock for clock in started if self._cannot_last(clock, wait))
            convoys.append(_Convoy(left, wait, next(each for each in copies if each not in used), blockers))
            self.matters |= len(left) > 1 or bool(blockers)
        return _Place(
            path.state, frozenset(convoys), tuple(sorted(each for each in path.known.items() if each[0] in held))
        )

    def _cannot_last(self, clock: int, wait: Fraction) -> bool:
        is_renewed = clock not in self._layout.trigger[self._layout.minimal_repairs]
        with np.errstate(all="ignore"):
            return is_renewed and bool(self._process.laws[clock].sf(np.array(float(wait))) < _IMPOSSIBLE)

    def _assembled(self, places: list[_Place], rows: list[tuple[int, int, int, _Path, frozenset[int]]]) -> Process:
        old, clocks = self._layout, self._layout.clocks + len(self._numbers)
        source, target, trigger = (np.array([row[at] for row in rows], np.int32) for at in range(3))
        paths, states = [row[3] for row in rows], np.array([place.state for place in places])
        held = [
            at * clocks + clock
            for at, place in enumerate(places)
            for clock in (self._held(place.state) - set(self._values))
            | {each.number for each in place.convoys if each.left[0][0] in self._held(place.state)}
        ]
        resets = [at * clocks + clock for at, row in enumerate(rows) for clock in row[4]]
        keeps = [at * clocks + row[2] for at, row in enumerate(rows) if row[2] != RATE and row[2] in row[3].kept]
        held, resets, keeps = (distinct(np.append(NO_KEYS, np.array(each, np.int64))) for each in (held, resets, keeps))  # type: ignore[assignment]
        layout = Layout(old.status[states], 0, source, target, trigger, clocks, held, resets, True, keeps)  # type: ignore[arg-type]
        origins = np.full((len(paths), max(len(path.transitions) for path in paths) + 1), -1)
        for at, path in enumerate(paths):
            origins[at, : len(path.transitions)] = list(map(self._process.origin, path.transitions))
        laws = self._process.laws | {
            number: Deterministic(np.float64(wait)) for (wait, _), number in self._numbers.items()
        }
        weight = np.array([[path.weight for path in paths]], float)
        own_states = states if self._process.states is None else self._process.states[states]
        return Process(layout, weight, laws, self._process.kernels, own_states, origins[:, 0], origins[:, 1:])


def keeps_fixed_offsets(process: Process, in_the_long_run: bool) -> bool:
    """Whether two deterministic clocks can be in one convoy; with `in_the_long_run`, whether that recurs.

    It follows only which clocks are in step, not how far apart, so it takes any of a convoy to be able to fire first.
    """
    layout = process.layout
    fixed = {clock for clock in layout.running_clocks if not process.laws[clock].has_density}
    if len(fixed) < 2:
        return False
    first = frozenset(fixed.intersection(layout.clocks_of(layout.present, layout.initial)))
    places = [(layout.initial, frozenset([first] * bool(first)))]
    numbers, edges = {places[0]: 0}, []
    for source, (state, convoys) in enumerate(places):
        for transition in layout.leaving(state):
            kept, fresh = (set(layout.clocks_of(keys, transition)) for keys in (layout.kept, layout.fresh))
            ticking = next((each for each in convoys if layout.trigger[transition] in each), frozenset[int]())
            after = [each & kept for each in convoys - {ticking}] + [(ticking & kept) | (fixed & fresh)]
            place = int(layout.target[transition]), frozenset(filter(None, after))
            if numbers.setdefault(place, len(places)) == len(places):
                places.append(place)
            edges.append((source, numbers[place]))
    in_step: Array = np.array([any(len(each) > 1 for each in convoys) for _, convoys in places])
    if in_the_long_run and edges:
        recurs = closed_classes(adjacency(*np.array(edges).T, len(places)))  # type: ignore[call-arg]
        if recurs.max() == 0:  # With several endings, what comes before them decides which.
            in_step &= recurs >= 0
    return bool(in_step.any())
