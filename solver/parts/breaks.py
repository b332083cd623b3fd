"""The times at which the curves of a process jump or bend, with every recurrence of them.

A curve can jump only at a *tick*: a time that an unbroken run of deterministic clocks reaches from the start. The ticks
are found by following the clocks whose time left is known, while the random transitions may do whatever they can. A
clock that is held or let run at a tick stays known. One that is started, held or let run at a random moment does not.

A law with a break, such as a bounded or shifted one, bends the curves that long after each tick. Sums of several such
breaks bend them less and less, and are left to the refinement of the mesh.

Times are whole numbers of one small unit, so that they add up without drift and a short window keeps its exact length.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.solver.accuracy import TooLarge
from regenpoint.stdlib.meshing import onset

_MOST_VISITS = 2_000_000
_MOST_SITUATIONS = 50_000
"""Rough limits on the work, of some seconds each."""

_LONG_RATIO = 20
"""A period this many times its random part is blurred only after some hundreds of recurrences."""


class WholeTimes:
    """A unit of time of which the breaks of some processes' laws, and some other times, are whole multiples."""

    def __init__(self, processes: Iterable[Process], other_times: Iterable[float] = ()) -> None:
        times = list(other_times)
        for process in processes:
            for clock in process.layout.running_clocks:
                times += process.laws[clock].breaks()
        self._units_in_one = math.lcm(*(as_written(float(time)).denominator for time in times))

    def whole(self, time: float) -> int:
        """Return one of the given times in units."""
        return int(as_written(float(time)) * self._units_in_one)

    def real(self, units: int) -> float:
        """Return the time that a number of units makes, correctly rounded."""
        return units / self._units_in_one


class _Situation(NamedTuple):
    """A state, and the deterministic clocks whose time left is known, each with that time."""

    state: int
    left: frozenset[tuple[int, int]]


def breaks_of(process: Process, unit: WholeTimes, horizon: int, most: int) -> set[int]:
    """Return the ticks before the horizon, and the breaks that follow each. Raise TooLarge for more than `most`."""
    schedule = _Schedule(process, unit)
    ticks = schedule.ticks(horizon, most)
    delays = {0}
    for clock in process.layout.running_clocks:
        law = process.laws[clock]
        if law.has_density or clock in schedule.lost_clocks:
            delays.update(map(unit.whole, law.breaks()))

    if len(ticks) * len(delays) > most:
        raise too_many_breaks(most)
    return {tick + delay for tick in ticks for delay in delays if tick + delay < horizon}


def has_drifting_windows(process: Process) -> bool:
    """Tell whether a long deterministic clock starts when something much shorter ends at a random moment.

    Its short windows then recur for very many periods, at times that no list of breaks can give.
    """
    layout = process.layout
    transitions, clocks = layout.pairs(layout.fresh)
    for transition, clock in zip(transitions.tolist(), clocks.tolist(), strict=True):
        law = process.laws[clock]
        if not law.has_density and law.expectation() > _LONG_RATIO * _random_wait(process, transition):
            return True
    return False


def _random_wait(process: Process, transition: int) -> float:
    """Return about how long a transition takes to happen; infinity if that time is not random."""
    trigger = int(process.layout.trigger[transition])
    if trigger == RATE:
        rate = float(process.weight[:, transition].max())
        return 1 / rate if rate else math.inf
    law = process.laws[trigger]
    return onset(law) if law.has_density else math.inf


def too_many_breaks(most: int) -> TooLarge:
    """Return the refusal of a span of time that holds too many breaks."""
    return TooLarge(f"the parts' curves jump or bend more than {most:,} times, too often to integrate their product")


class _Schedule:
    """The ticks of one process."""

    def __init__(self, process: Process, unit: WholeTimes) -> None:
        self._layout = process.layout
        self._durations = {
            clock: unit.whole(process.laws[clock].expectation())
            for clock in self._layout.running_clocks
            if not process.laws[clock].has_density
        }
        self._following: dict[_Situation, set[tuple[int, _Situation]]] = {}
        self.lost_clocks: set[int] = set()
        """The deterministic clocks that have been seen to run with an unknown time left."""

    def ticks(self, horizon: int, most: int) -> set[int]:
        """Return 0 and the ticks before the horizon."""
        layout = self._layout
        present = layout.clocks_of(layout.present, layout.initial)
        due = {0: {_Situation(layout.initial, self._started(present))}}
        pending = [0]
        ticks = set()
        visits = 0
        while pending:
            now = heapq.heappop(pending)
            ticks.add(now)
            for wait, situation in self._next_of_all(due.pop(now)):
                visits += 1
                if now + wait >= horizon:
                    continue
                if now + wait not in due:
                    heapq.heappush(pending, now + wait)
                due.setdefault(now + wait, set()).add(situation)
            if len(ticks) > most or visits > _MOST_VISITS or len(self._following) > _MOST_SITUATIONS:
                raise too_many_breaks(len(ticks) - 1)
        return ticks

    def _next_of_all(self, situations: set[_Situation]) -> set[tuple[int, _Situation]]:
        """Return each wait after which a known clock may fire, with the situation that it leaves."""
        following = set()
        for situation in situations:
            if situation not in self._following:
                reachable = self._reachable(situation)
                self._following[situation] = {step for start in reachable for step in self._firings(start)}
            following |= self._following[situation]
        return following

    def _reachable(self, start: _Situation) -> set[_Situation]:
        """Return the situations to which transitions at random moments may lead. Times left count from the start."""
        layout = self._layout
        seen = {start}
        pending = [start]
        while pending:
            state, left = pending.pop()
            known = dict(left)
            self.lost_clocks |= set(self._running(state)) & self._durations.keys() - known.keys()
            for transition in layout.leaving(state):
                if layout.trigger[transition] in known:
                    continue
                target = int(layout.target[transition])
                held_or_let_run = set(self._running(state)) ^ set(self._running(target))
                still_known = set(layout.clocks_of(layout.kept, transition)) - held_or_let_run
                situation = _Situation(target, frozenset(pair for pair in left if pair[0] in still_known))
                if situation not in seen:
                    seen.add(situation)
                    pending.append(situation)
        return seen

    def _firings(self, situation: _Situation) -> Iterator[tuple[int, _Situation]]:
        """Yield the wait until the first known clock fires, with each situation that this can leave."""
        layout = self._layout
        running = self._running(situation.state)
        counting_down = [(left, clock) for clock, left in situation.left if clock in running]
        if not counting_down:
            return
        wait, first = min(counting_down)
        left_then = dict(situation.left) | {clock: left - wait for left, clock in counting_down}

        for transition in layout.leaving(situation.state):
            if layout.trigger[transition] == first:
                kept = set(layout.clocks_of(layout.kept, transition)) - {first}
                going_on = frozenset(pair for pair in left_then.items() if pair[0] in kept)
                started = self._started(layout.clocks_of(layout.fresh, transition))
                yield wait, _Situation(int(layout.target[transition]), going_on | started)

    def _started(self, clocks: Iterable[int]) -> frozenset[tuple[int, int]]:
        """Return the deterministic ones of these clocks, each with its whole duration."""
        return frozenset((clock, self._durations[clock]) for clock in clocks if clock in self._durations)

    def _running(self, state: int) -> tuple[int, ...]:
        """Return the clocks that run in a state."""
        return self._layout.clocks_of(self._layout.running, state)
