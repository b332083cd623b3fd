"""Oscillations that last, which a Fourier series would miss without notice if they lay beyond its last term.

A series that stops short of a rhythm gives its average, and looks converged. A rhythm needs a circle of clocks, each
started when the one before fires or a wait at constant rates later. With P its mean length and φ the characteristic
function of that length, the harmonic at ω = 2πk/P is left with the amplitude |φ(ω)|^(t/P). Branches, holds and restarts
only blur it more, so leaving them out errs on the safe side.

A clock that is repaired imperfectly when it fires keeps a rhythm too. Its durations are shorter than a new clock's, and
spread by about the same share, so they are taken as those of its law on a smaller scale.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from regenpoint.compiler.processes.process import Process, ScaledAge
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import distinct
from regenpoint.solver.ages.axis import Axis
from regenpoint.solver.ages.cells import NO_TIMES, Clock, Resolution
from regenpoint.solver.ages.scaling import usual_firing

_FAINT = 1e-8
"""A harmonic with less than this amplitude has died away: it is a hundredth of the promised accuracy."""
_HARMONICS = 3
"""If these are resolved and more are left, the series visibly fails to converge."""
_MOST_PATHS = 3000
"""A rough limit on work in the search for circles."""


_Waits = dict[int, dict[int, float]]
"""For each clock, those that can start after it fires, each with the least mean wait at constant rates in between."""


class _Path(NamedTuple):
    """Clocks that follow one another, and the mean waits between them. In a circle, a last wait leads to the first."""

    clocks: list[int]
    waits: list[float]


class _Duration(NamedTuple):
    """The time from one start of a clock to its firing: a law's, times a scale."""

    axis: Axis
    scale: float = 1.0


def lasting_frequency(process: Process, axes: dict[int, Axis], time: float) -> float:
    """Return the highest ω among the first harmonics that may not have died away by the time, or else zero."""
    highest = 0.0
    durations = {clock: _Duration(axis) for clock, axis in axes.items()}
    for clock, scaling in _imperfect_repairs(process).items():
        law = process.laws[clock]
        renewed = Clock(law, math.inf, theta=1.0, oldest=math.inf, times=NO_TIMES)
        axis = Axis(renewed, Resolution(axes[clock].terms, density=1, depth=0))
        durations[clock] = _Duration(axis, usual_firing(law, scaling, time).scale)

    for circle in _circles(_waits(process)):
        means = [process.laws[clock].expectation() * durations[clock].scale for clock in circle.clocks]
        period = float(sum(means)) + sum(circle.waits)
        if period >= time:
            continue
        for harmonic in range(1, _HARMONICS + 1):
            frequency = 2 * math.pi / period * harmonic
            if _share_left_by_a_round(circle, durations, frequency) ** (time / period) > _FAINT:
                highest = max(highest, frequency)
    return highest


def _imperfect_repairs(process: Process) -> dict[int, ScaledAge]:
    """Return for each clock that is made younger when it fires the most thorough such repair."""
    repairs: dict[int, ScaledAge] = {}
    for (transition, clock), scaling in process.scaled_ages().items():
        if process.layout.trigger[transition] == clock:
            repairs[clock] = min(scaling, repairs.get(clock, scaling))
    return repairs


def _share_left_by_a_round(circle: _Path, durations: dict[int, _Duration], frequency: float) -> float:
    """Return |φ(ω)| for the length of a circle. A clock under minimal repair is taken not to blur it."""
    renewed = [durations[clock] for clock in circle.clocks if durations[clock].axis.theta == 1]
    share = math.prod(abs(axis.transform(1j * frequency * scale)) for axis, scale in renewed)
    share /= math.prod(math.hypot(1, frequency * wait) for wait in circle.waits)
    return min(share, 1)


def _waits(process: Process) -> _Waits:
    """Find which clocks can start after each one fires, along the quickest ways through constant rates."""
    layout = process.layout
    by_rate = layout.trigger == RATE
    with np.errstate(divide="ignore"):
        mean_stays = 1 / np.bincount(layout.source[by_rate], process.weight[0, by_rate], layout.size)
    sources, targets = np.unique([layout.source[by_rate], layout.target[by_rate]], axis=1)
    graph = csr_array((mean_stays[sources], (sources, targets)), (layout.size, layout.size))

    scaling, scaled = layout.pairs(layout.rejuvenated)
    repaired = layout.rejuvenated[layout.trigger[scaling] == scaled]
    starting, started = layout.pairs(np.append(layout.fresh, repaired))
    waits: _Waits = {}
    for clock in layout.running_clocks:
        starts_at_firing = layout.trigger[starting] == clock
        if clock in layout.trigger[layout.minimal_repairs] and clock not in started[starts_at_firing]:
            continue  # Its firings do not renew it, so they follow its hazard and keep no rhythm.

        states_after = distinct(layout.target[layout.trigger == clock])
        time_to_leave = dijkstra(graph, indices=states_after, min_only=True) + mean_stays
        delays = np.where(by_rate[starting], time_to_leave[layout.source[starting]], np.inf)
        delays[starts_at_firing] = 0
        followers = distinct(started[delays < np.inf]).tolist()
        waits[clock] = {follower: delays[started == follower].min() for follower in followers}
    return waits


def _circles(waits: _Waits) -> Iterator[_Path]:
    """Yield each circle once, from its lowest clock, and the short ones first."""
    paths = [_Path([clock], []) for clock in waits]
    for path in paths:
        first = path.clocks[0]
        for follower, wait in waits.get(path.clocks[-1], {}).items():
            if follower == first:
                yield _Path(path.clocks, [*path.waits, wait])
            elif follower > first and follower not in path.clocks and len(paths) < _MOST_PATHS:
                paths.append(_Path([*path.clocks, follower], [*path.waits, wait]))
