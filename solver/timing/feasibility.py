"""Which transitions can happen, given the shortest and the longest duration of each clock.

A transition that stands in the graph may never fire: a life of at least 500 hours cannot end if the unit is renewed
every 400. The graph then joins states that the process keeps apart, and the long run is not what the graph suggests.

The ages that are possible in a state are enclosed in a *zone*: a bound on each age, and on each difference of two ages.
Zones are the difference-bound matrices of timed automata. Each state has a single one, which grows until it holds all
that the transitions bring in. It may hold too much, so a transition that is called impossible is so, but one that is
called possible need not be.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array, among, distinct
from regenpoint.numerics.graphs import reached
from regenpoint.solver.timing.convoys import IMPOSSIBLE, irregular_clocks

_MARGIN = 1e-11
"""A strict inequality must hold by this share of the longest duration. Rounding leaves a hundredth of it at most."""
_ROUNDING = 0.01
"""That hundredth: a bound that moves by a smaller share of the margin has not grown."""
_CONTRADICTION = 0.25
"""Bounds that cross by this share of the margin contradict each other. It lies between rounding and a whole margin."""
_WIDEST_RANGE = 1e8
"""If durations differ by more than this factor, the margin would hide the shortest."""
_PATIENCE = 8
"""A bound that still grows after a state's zone has grown so often is given up, so that the search ends."""
_MOST_STEPS = 20_000
"""A rough limit on work: following so many transitions takes about a second."""


class Span(NamedTuple):
    """The least and the greatest value of a duration or an age."""

    low: float
    high: float


class Zone(NamedTuple):
    """The ages that some clocks may have together."""

    clocks: tuple[int, ...]
    bounds: Array
    """Entry (i, j) bounds age i minus age j from above. Index 0 stands for the constant zero, and the clocks follow."""

    def row(self, clock: int) -> int:
        """Return a clock's row and column in `bounds`."""
        return 1 + self.clocks.index(clock)

    def span(self, clock: int) -> Span:
        """Return the youngest and the oldest that a clock can be."""
        row = self.row(clock)
        return Span(-self.bounds[0, row], self.bounds[row, 0])


Firings = dict[tuple[int, int], Zone]
"""For each state and trigger that can happen, the ages at that moment."""


def spans_of(process: Process) -> dict[int, Span]:
    """Return the range of each running clock's durations.

    A law without a longest duration is given one if it has no chance to outlast some deterministic clock. Nothing is
    assumed of an irregular clock.
    """
    layout = process.layout
    laws = {clock: process.laws[clock] for clock in layout.running_clocks}
    irregular = irregular_clocks(process)
    regular_laws = [law for clock, law in laws.items() if clock not in irregular]
    fixed_times = np.array([law.expectation() for law in regular_laws if not law.has_density], float)
    spans = {}
    for clock, law in laws.items():
        low, high = map(float, law.support())
        if clock in irregular:
            low = 0.0
            high = math.inf
        elif clock in layout.trigger[layout.minimal_repairs]:
            high = math.inf
        elif law.has_density and len(fixed_times):
            with np.errstate(all="ignore"):
                high = fixed_times[law.sf(fixed_times) < IMPOSSIBLE].min(initial=high)
        spans[clock] = Span(low, high)
    return spans


def firings_of(process: Process) -> Firings | None:
    """Return what can fire in each state and at what ages, or None if that is too hard to find."""
    has_ties = any(not process.laws[clock].has_density for clock in irregular_clocks(process))
    if process.layout.in_steps or has_ties:
        return None
    spans = spans_of(process)
    ends = [end for span in spans.values() for end in span if 0 < end < math.inf]
    if not ends or max(ends) > _WIDEST_RANGE * min(ends):
        return None
    return _Search(process, spans, _MARGIN * max(ends)).firings()


def can_fire(process: Process) -> Array:
    """Tell for each transition whether it may happen. In doubt, it may."""
    layout = process.layout
    spans = spans_of(process)
    bounded = [clock for clock, span in spans.items() if span.high < math.inf]
    delayed = [clock for clock, span in spans.items() if span.low > 0]
    may_be_forestalled = any(first != second for first in bounded for second in delayed)
    firings = firings_of(process) if may_be_forestalled else None
    if firings is None:
        return np.ones(len(layout.source), bool)
    causes = zip(layout.source.tolist(), layout.trigger.tolist(), strict=True)
    return np.array([cause in firings for cause in causes], bool)


def without_impossible(process: Process) -> Process:
    """Return the process without the transitions that cannot happen, or the process itself if none is known.

    A clock runs only in states that it can leave. So where it cannot fire yet, but its age matters later, it keeps a
    transition that leads back to the same state and stands for none of the model's.
    """
    is_possible = can_fire(process)
    if is_possible.all():
        return process

    layout = process.layout
    possible = np.flatnonzero(is_possible)
    by_clock = possible[layout.trigger[possible] >= 0]
    firing = distinct(layout.keys(layout.source[by_clock], layout.trigger[by_clock]))
    needed = _ages_that_matter(layout, is_possible, firing)
    only_ageing = needed[among(needed, layout.running) & ~among(needed, firing)]
    loop_states, loop_clocks = layout.pairs(only_ageing)

    transitions = np.append(possible, np.full(len(only_ageing), -1))
    feasible = layout.copied(
        np.arange(layout.size),
        transitions,
        source=np.append(layout.source[possible], loop_states),
        target=np.append(layout.target[possible], loop_states),
        trigger=np.append(layout.trigger[possible], loop_clocks),
        held=layout.held[among(layout.held, needed)],
    )
    weight = np.hstack([process.weight[:, possible], np.ones((len(process.weight), len(only_ageing)))])
    return process.derived(feasible, weight, np.arange(layout.size), transitions).pruned()


def _ages_that_matter(layout: Layout, is_possible: Array, firing: Array) -> Array:
    """Return the keys (state, clock) from which a clock can keep its age until one of the keys in `firing`."""
    transitions, clocks = layout.pairs(layout.kept[is_possible[layout.pairs(layout.kept)[0]]])
    before = np.searchsorted(layout.present, layout.keys(layout.source[transitions], clocks))
    after = np.searchsorted(layout.present, layout.keys(layout.target[transitions], clocks))
    matters = reached(after, before, len(layout.present), np.searchsorted(layout.present, firing))
    return np.asarray(layout.present[matters])


class _Search:
    """Lets the zones of the states grow until no transition brings in anything new."""

    def __init__(self, process: Process, spans: dict[int, Span], margin: float) -> None:
        self._layout = process.layout
        self._spans = spans
        self._margin = margin
        self._fixed = {clock for clock in spans if not process.laws[clock].has_density}
        self._on_entry: dict[int, Zone] = {}
        self._growths: dict[int, int] = {}
        self._waiting: deque[int] = deque()

    def firings(self) -> Firings | None:
        """Run the search, and return None if it takes too long."""
        layout = self._layout
        firings: Firings = {}
        self._enter(layout.initial, Zone((), np.zeros((1, 1))), kept=())
        steps = 0
        while self._waiting:
            state = self._waiting.popleft()
            leaving = layout.leaving(state)
            for trigger in set(layout.trigger[leaving].tolist()):
                zone = self._at_firing(state, trigger)
                if zone is not None:
                    firings[state, trigger] = zone
            for transition in leaving:
                zone = firings.get((state, int(layout.trigger[transition])))
                if zone is not None:
                    self._enter(int(layout.target[transition]), zone, layout.clocks_of(layout.kept, transition))

            steps += len(leaving)
            if steps > _MOST_STEPS:
                return None
        return firings

    def _at_firing(self, state: int, trigger: int) -> Zone | None:
        """Return the ages at which a trigger can end a stay in a state, or None if there are none."""
        zone = self._on_entry[state]
        running = self._layout.clocks_of(self._layout.running, state)
        bounds = zone.bounds.copy()

        # As time passes, the running clocks gain on zero and on the held ones, but not on each other.
        is_running = np.array([False] + [clock in running for clock in zone.clocks])
        bounds[np.ix_(is_running, ~is_running)] = np.inf
        for clock in running:
            bounds[zone.row(clock), 0] = self._oldest(clock, trigger)
        if trigger in running:
            youngest = self._spans[trigger].low
            if trigger not in self._fixed:
                youngest += self._margin
            bounds[0, zone.row(trigger)] = min(bounds[0, zone.row(trigger)], -youngest)

        # Floyd and Warshall's closure: the bounds contradict each other if some circle of them is negative.
        for middle in range(len(bounds)):
            bounds = np.minimum(bounds, bounds[:, middle, None] + bounds[middle])
        if bounds.diagonal().min() < -_CONTRADICTION * self._margin:
            return None
        np.fill_diagonal(bounds, 0)
        return Zone(zone.clocks, bounds)

    def _oldest(self, clock: int, trigger: int) -> float:
        """Return the greatest age of a running clock at which the trigger still comes first.

        A tie has a chance only between two deterministic clocks, and the one declared first wins it.
        """
        high = self._spans[clock].high
        loses_tie = clock in self._fixed and trigger in self._fixed and trigger < clock
        if clock == trigger or loses_tie:
            return high
        return high - self._margin

    def _enter(self, state: int, before: Zone, kept: tuple[int, ...]) -> None:
        """Add to a state's zone the ages that a transition brings. The clocks that are not kept have the age zero."""
        clocks = self._layout.clocks_of(self._layout.present, state)
        origins = [0] + [before.row(clock) if clock in kept else 0 for clock in clocks]
        bounds = before.bounds[np.ix_(origins, origins)]

        if state in self._on_entry:
            so_far = self._on_entry[state].bounds
            grows = bounds > so_far + _ROUNDING * self._margin
            if not grows.any():
                return
            self._growths[state] = self._growths.get(state, 0) + 1
            bounds = np.maximum(bounds, so_far)
            if self._growths[state] > _PATIENCE:
                bounds[grows] = np.inf
                bounds[0] = np.minimum(bounds[0], 0)  # No age is negative.

        self._on_entry[state] = Zone(clocks, bounds)
        if state not in self._waiting:
            self._waiting.append(state)
