"""Whether a process keeps time, and so whether its long run remembers how it started.

offsets.py finds the rhythms of a graph. Here the values decide which graph that is: transitions that can never fire are
left out (feasibility.py), and clocks that are a known time apart are taken as one (convoys.py).
"""

import math
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.timing.convoys import fixed_times, in_convoys
from regenpoint.solver.timing.feasibility import can_fire, spans_of, without_impossible
from regenpoint.solver.timing.offsets import Rhythms, common_multiple, common_unit, rhythms_of

_MOST_ORDERED_STATES = 2000
"""A rough limit on work. Past it, clocks that are a known time apart are examined as if they were not."""
_NO_COMMON_UNIT = 1e-5
"""A unit below this share of the shortest fixed time counts as none. An offset then takes values so close together
that their average differs from that over all values by about the square of this share."""
_HARMONICS = 30
"""How many harmonics of two rhythms are compared. The weight of a pair of them falls as the product of their orders."""
_LONGEST_RESOLVED_BEAT = 1000
"""In periods. With a slower beat, the stationary equations are too close to having many solutions."""


def in_step_groups(processes: Sequence[Process]) -> list[list[int]]:
    """Return the numbers of those independent processes whose long run must be solved together, in groups.

    The long-run average of a product is the product of the averages, unless two factors stay periodic with a common
    frequency. Two groups whose periods have no common unit have none. Three can be in resonance although no two of them
    are, so they are not kept apart.
    """
    rhythms = _rhythms_of_timekeepers(processes)
    if len(rhythms) < 2:
        return []
    everyone = list(rhythms)
    if any(in_class.offsets for own in rhythms.values() for in_class in own):
        return [everyone]

    periods = {number: common_multiple(in_class.period for in_class in own) for number, own in rhythms.items()}
    least_unit = _NO_COMMON_UNIT * min(_shortest_fixed_time(processes[number]) for number in everyone)
    groups = _commensurate_groups(periods, least_unit)
    joint_periods = [common_multiple(periods[number] for number in group) for group in groups]
    if len(groups) > 2 or common_unit(joint_periods) >= least_unit:
        return [everyone]
    return [group for group in groups if len(group) > 1]


def _rhythms_of_timekeepers(processes: Sequence[Process]) -> dict[int, list[Rhythms]]:
    """Return the rhythms that keep time with the calendar, by the number of each process that has any."""
    timekeepers = {}
    for number, process in enumerate(processes):
        if not recurring_clocks(process.layout, fixed_times(process)):
            continue
        periodic = [rhythms for rhythms in lasting_rhythms(as_it_runs(process)) if rhythms.period]
        if periodic:
            timekeepers[number] = periodic
    return timekeepers


def _commensurate_groups(periods: dict[int, Fraction], least_unit: float) -> list[list[int]]:
    """Sort the keys into groups, in which each period has at least this unit in common with the first."""
    groups: list[list[int]] = []
    for number, period in periods.items():
        fitting = [group for group in groups if common_unit([periods[group[0]], period]) >= least_unit]
        if fitting:
            fitting[0].append(number)
        else:
            groups.append([number])
    return groups


def may_keep_offset(process: Process) -> bool:
    """Tell whether the stationary equations may have several solutions, because two rhythms keep their offset.

    The process must have no convoys left. An offset between periods without a common unit passes through all its values
    evenly, and does not count unless it does so very slowly.
    """
    durations = fixed_times(process)
    if len(recurring_clocks(process.layout, durations)) < 2:
        return False

    is_possible = can_fire(process)
    shortest = _shortest_fixed_time(process)
    for periods in _offsets(process, is_possible):
        has_unit = common_unit(periods) >= _NO_COMMON_UNIT * shortest
        if has_unit or max(beats(*periods), default=0) > _LONGEST_RESOLVED_BEAT * max(periods):
            return True

    # What shifts an offset may need one rhythm to tick within a short window of the other, as when two services want
    # one crew. If the periods have a unit that is longer than the window, some offsets avoid that for ever.
    for window, collides in _collisions(process):
        if any(common_unit(periods) > window for periods in _offsets(process, is_possible & ~collides)):
            return True
    return False


def has_offset_along(process: Process, happens: Array) -> bool:
    """Tell whether two rhythms with a common unit would keep their offset if only the marked transitions happened."""
    if len(recurring_clocks(process.layout, fixed_times(process))) < 2:
        return False
    least_unit = _NO_COMMON_UNIT * _shortest_fixed_time(process)
    return any(common_unit(periods) >= least_unit for periods in _offsets(process, happens))


def as_it_runs(process: Process) -> Process:
    """Return the process without impossible transitions and, if that is affordable, with one clock for each convoy."""
    feasible = without_impossible(process)
    if feasible.passed is not None:
        return feasible
    try:
        ordered = in_convoys(feasible, _MOST_ORDERED_STATES)
    except TooLarge:
        return feasible
    return ordered.process if ordered.matters else feasible


def lasting_rhythms(process: Process) -> list[Rhythms]:
    """Return the rhythms of each closed class of the transitions that can fire."""
    return rhythms_of(process.layout, fixed_times(process), can_fire(process))


def recurring_clocks(layout: Layout, clocks: Collection[int]) -> list[int]:
    """Return those of the clocks that lie on a circle in which each starts when the one before it fires.

    A rhythm needs such a circle, so this is a quick way to rule one out.
    """
    transitions, started = layout.pairs(layout.fresh)
    fired = layout.trigger[transitions]
    is_link = np.isin(fired, list(clocks)) & np.isin(started, list(clocks))
    if not is_link.any():
        return []
    fired = fired[is_link]
    started = started[is_link]
    circle = connected_components(adjacency(fired, started, layout.clocks), connection="strong")[1]
    return sorted(set(fired[circle[fired] == circle[started]].tolist()))


def beats(first: Fraction, second: Fraction, harmonics: int = _HARMONICS) -> list[float]:
    """Return for the first harmonics of the shorter period the time to gain a turn on the nearest one of the longer.

    That is infinite where the two have the same frequency.
    """
    shorter, longer = sorted([first, second])
    if not shorter:
        return []
    orders = range(1, harmonics + 1)
    differences = [abs(order / shorter - round(order * longer / shorter) / longer) for order in orders]
    return [float(1 / difference) if difference else math.inf for difference in differences]


def _offsets(process: Process, happens: Array) -> list[tuple[Fraction, Fraction]]:
    """Return the two periods of every offset that lasts if only the marked transitions happen."""
    by_class = rhythms_of(process.layout, fixed_times(process), happens)
    return [periods for rhythms in by_class for periods in rhythms.offsets]


def _shortest_fixed_time(process: Process) -> float:
    """Return the shortest duration of the deterministic clocks that run."""
    durations = fixed_times(process)
    return float(min(durations[clock] for clock in process.layout.running_clocks if clock in durations))


def _collisions(process: Process) -> Iterator[tuple[float, Array]]:
    """Yield each clock's longest duration, and the transitions in which a longer fixed clock fires within one such."""
    layout = process.layout
    durations = fixed_times(process)
    longest_of = {clock: span.high for clock, span in spans_of(process).items()}
    states, running = layout.pairs(layout.running)
    for window in sorted(set(longest_of.values())):
        short_clocks = [clock for clock, longest in longest_of.items() if longest <= window]
        long_clocks = [clock for clock in longest_of if clock in durations and clock not in short_clocks]
        in_window = np.isin(layout.source, states[np.isin(running, short_clocks)])
        collides = in_window & np.isin(layout.trigger, long_clocks)
        if collides.any():
            yield window, collides
