"""How long a process takes to forget the offset between two rhythms, where that is far longer than their periods.

Units that start in step may drift apart in three slow ways: their periods differ slightly; a duration varies a little;
or a seldom event shifts one of them. The long run is then well defined, but says little of a system's first ages, and a
simulation that stops early sees a steady value that is not the long run's.

An offset lasts for the time τ if it is kept for ever (offsets.py) once all that takes longer than τ to matter is left
out. That is any transition at a rate below 1/τ, and any spread σ of a duration with 2π²σ²τ < P³, since each period P
takes the share 2π²σ²/P² off the first harmonic of the offset's distribution. The rates are rough upper bounds, so the
result gives the order of size, and is too short where several seldom events must meet.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.arithmetic import as_written
from regenpoint.dsl.diagnostics import listed
from regenpoint.numerics.arrays import Array, among
from regenpoint.numerics.graphs import adjacency
from regenpoint.solver.timing.convoys import irregular_clocks
from regenpoint.solver.timing.feasibility import Zone, firings_of, without_impossible
from regenpoint.solver.timing.offsets import rhythms_of
from regenpoint.solver.timing.timekeeping import as_it_runs, beats, lasting_rhythms
from regenpoint.stdlib.law import Law

_NARROW = 0.02
"""A law with a spread of more than this share of its mean blurs a rhythm within about a hundred periods."""
_DOUBLINGS = 50
"""How often the time is doubled at most, in the search for one that an offset does not outlast."""
_HARMONICS = 4
"""Those of a blurred rhythm that count. A higher one fades sooner, by the square of its order."""


class Memory(NamedTuple):
    """The time for which the start still shows, and the clocks of the rhythms."""

    time: float
    clocks: list[int]

    def described(self, structure: Structure) -> str:
        """Return a clause that names the clocks and the time."""
        names = listed(structure.clock_names(self.clocks))
        return (
            f"the rhythms of {names} drift apart so slowly that the long run sets in only after a time "
            f"of about {self.time:.0e} or more"
        )


def memory_of(process: Process, least_periods: float) -> Memory | None:
    """Return how long a process with one set of values remembers an offset, if that is at least so many periods.

    An offset that is kept for ever is part of the long run, and does not count.
    """
    means = means_of_narrow_clocks(process)
    if len(means) < 2 or process.layout.in_steps:
        return None

    running = as_it_runs(process)
    rates = _rough_rates(running)
    period = _period_of_offset(means)
    fading = _Fading(running, period, happens_within=lambda time: rates > 1 / time)
    time = max(_beat_time(process), fading.time(least_periods * period))
    if time < least_periods * period:
        return None
    return Memory(time, list(means))


def periods_remembered(process: Process, flows: Array, least_periods: float) -> float:
    """Return for about how many periods an offset lasts, or zero if that is less than `least_periods`.

    The process must have one closed class and no convoys. Its long-run `flows` tell far better than rough rates which
    transitions are seldom, as a failure is that needs two faults at once.
    """
    means = means_of_narrow_clocks(process)
    if len(means) < 2:
        return 0.0
    layout = process.layout

    def happens_within(time: float) -> Array:
        """Mark the transitions that lie on a circle of frequent ones. A flow may split into several seldom ones."""
        is_frequent = flows > 1 / time
        graph = adjacency(layout.source[is_frequent], layout.target[is_frequent], layout.size)
        circle_of = connected_components(graph, connection="strong")[1]
        return np.asarray(is_frequent & (circle_of[layout.source] == circle_of[layout.target]))

    period = _period_of_offset(means)
    return _Fading(process, period, happens_within).time(least_periods * period) / period


def means_of_narrow_clocks(process: Process) -> dict[int, float]:
    """Return the mean of each running clock that is regular enough to be part of a lasting rhythm."""
    means = {}
    for clock in sorted(set(process.layout.running_clocks) - irregular_clocks(process)):
        mean = float(process.laws[clock].expectation())
        if spread_of(process.laws[clock]) < _NARROW * mean:
            means[clock] = mean
    return means


def _period_of_offset(means: dict[int, float]) -> float:
    """Return the second longest mean, since an offset lies between two rhythms and counts modulo the shorter."""
    return sorted(means.values())[-2]


def spread_of(law: Law) -> float:
    """Return about the standard deviation of a law, from its mean absolute deviation 2 ∫ S(t) dt beyond the mean.

    The ratio of the two is taken from the normal law. Unlike the second moment, this keeps a tiny spread's digits.
    """
    mean = float(law.expectation())
    if not law.has_density:
        return 0.0
    if math.isinf(mean):
        return math.inf
    # The integral is a sum over distances from the mean that rise by the factor √2, from rounding to the far tail.
    distances = mean * 2.0 ** np.arange(-45, 10, 0.5)
    with np.errstate(all="ignore"):
        survivals = np.nan_to_num(law.sf(mean + distances))
    deviation = 2 * (survivals @ distances) * math.log(2) / 2
    return float(math.sqrt(math.pi / 2) * deviation)


def _beat_time(process: Process) -> float:
    """Return the slowest beat between any two rhythms that last for ever."""
    offsets = [periods for rhythms in lasting_rhythms(without_impossible(process)) for periods in rhythms.offsets]
    return max((beat for periods in offsets for beat in beats(*periods) if beat < math.inf), default=0.0)


class _Fading:
    """The offsets that last for a given time, in a process without convoys whose rhythms have about this period.

    `happens_within(time)` marks the transitions that are frequent enough to matter within a time.
    """

    def __init__(self, process: Process, period: float, happens_within: Callable[[float], Array]) -> None:
        self._layout = process.layout
        self._laws = process.laws
        self._period = period
        self._happens_within = happens_within
        regular = sorted(set(process.layout.running_clocks) - irregular_clocks(process))
        self._spreads = {clock: spread_of(process.laws[clock]) for clock in regular}
        self._stay_spreads = _stay_spreads(process)

    def time(self, shortest: float) -> float:
        """Return the time by which all offsets that ever fade have done so, or zero if that is before `shortest`."""
        for_ever = self._lasting_offsets(math.inf)
        if self._lasting_offsets(shortest) <= for_ever:
            return 0.0
        times = [shortest * 2.0**doublings for doublings in range(1, _DOUBLINGS + 1)]
        first_faded = bisect_left(times[:-1], True, key=lambda time: self._lasting_offsets(time) <= for_ever)
        return times[first_faded]

    def _lasting_offsets(self, time: float) -> int:
        """Count the pairs of rhythms that stay in step for this time, in the closed class that has most."""
        harmless_spread = self._period * math.sqrt(self._period / time / 2) / math.pi
        durations: dict[int, Fraction] = {
            clock: as_written(self._laws[clock].expectation())
            for clock, spread in self._spreads.items()
            if spread <= harmless_spread
        }
        brief_states = np.flatnonzero(self._stay_spreads <= harmless_spread).tolist()
        most = 0
        for rhythms in rhythms_of(self._layout, durations, self._happens_within(time), brief_states):
            slowest_beats = [max(beats(*periods, _HARMONICS), default=0) for periods in rhythms.offsets]
            most = max(most, sum(beat >= time for beat in slowest_beats))
        return most


def _rough_rates(process: Process) -> Array:
    """Return for each transition about how often it would happen in a unit of time, if its source always held."""
    layout = process.layout
    firings = firings_of(process)
    causes = list(zip(layout.source.tolist(), layout.trigger.tolist(), strict=True))
    rate_of = {}
    for state, trigger in set(causes):
        if firings is None:
            rate_of[state, trigger] = _rough_rate(process, trigger, zone=None)
        elif (state, trigger) in firings:
            rate_of[state, trigger] = _rough_rate(process, trigger, firings[state, trigger])
    return np.asarray(process.weight[0] * [rate_of.get(cause, 0.0) for cause in causes])


def _rough_rate(process: Process, trigger: int, zone: Zone | None) -> float:
    """Return what a transition's weight is multiplied by to give its rough rate, given the ages at which it can fire.

    A clock fires once in its mean duration, but only if it ends young enough and the other clocks last long enough.
    """
    if trigger < 0:
        return 1.0
    law = process.laws[trigger]
    if zone is None:
        return 1 / float(law.expectation())

    chance = 1.0
    oldest = zone.span(trigger).high
    repaired = process.layout.trigger[process.layout.minimal_repairs]
    with np.errstate(all="ignore"):
        if law.has_density and oldest < math.inf:
            chance *= float(law.cdf(np.array(oldest)))
        for rival in zone.clocks:
            youngest = zone.span(rival).low
            if rival != trigger and process.laws[rival].has_density and youngest > 0 and rival not in repaired:
                chance *= float(process.laws[rival].sf(np.array(youngest)))
    # The floor keeps a transition that can fire apart from one that cannot.
    return max(chance / min(oldest, float(law.expectation())), np.finfo(float).tiny)


def _stay_spreads(process: Process) -> Array:
    """Return for each state the spread of its wait for a constant rate that sets a clock going, or infinity."""
    layout = process.layout
    transitions, clocks = layout.pairs(layout.entering)
    runs_after = among(layout.keys(layout.target[transitions], clocks), layout.running)
    ran_before = among(layout.keys(layout.source[transitions], clocks), layout.running)
    starting = np.unique(transitions[runs_after & ~ran_before])
    starting = starting[layout.trigger[starting] == RATE]
    with np.errstate(divide="ignore"):
        return 1 / np.bincount(layout.source[starting], process.weight[0, starting], layout.size)
