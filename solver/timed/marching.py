"""Following the masses through time, in steps that are halved until each is accurate for every state.

The first steps end at the breaks of the formulas, at the ticks of the calendars and at the wanted times. Each *panel*
between two edges is crossed in two steps, and for comparison in one. It is split if the two differ in any state by more
than a share of that state's own chance. The solution by whole panels is carried along, and its distance from the
solution is the stated error: about a hundred times the true one, wherever the rates are smooth.

A *lenient* march does not follow a chance where it is far below its peak, such as that of a repair which is still going
on after weeks, nor how it is spread over the ages. That is much quicker, and the stated error shows if it has mattered.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress as show
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.timed.radau import Rule, large_steps, small_steps
from regenpoint.solver.timed.system import NEGLIGIBLE, Factors, Progress, System

SAME_TIME = 1e-13
"""Times that differ by less than this share are one, since a multiple of a period is rounded."""

_FINE_STAGES = 7
"""The order 13, for a tolerance near rounding. More stages would lose digits in D."""
_ROUGH_STAGES = 5
_FINE_BELOW = 1e-8
"""The tolerance below which the higher order takes less work."""

_INSIDE = 1e-14
"""The last node is moved back by this share of the time. Breaks are known to 15 digits, so it is then before them."""
_NARROWEST = 1e-9
"""As a share of the time. In a narrower panel the rounding of t would show in the rates."""
_EARLIEST = 1e-200
_TOWARDS_ZERO = 2.0 ** -np.arange(1, 11)
"""A rough panel at zero, where a rate may be unbounded, is cut at these shares at once."""

_SHARE_OF_PEAK = 0.1
"""A lenient march takes each chance and each total to be at least this share of the highest that it has seen."""

MOST_SMALL = 16
"""Up to so many points, dense steps from every point take less time than the overhead of a sparse one."""
_ENTRIES_AT_ONCE = 400_000
"""Of the tables of the panels that are tried together. With more, they would leave the processor's cache."""

# Work is counted in multiplications, of which about 1e9 take a second.
_MOST_WORK = 6e10
_AMPLE_SHARE = 0.75
_OVERHEAD_OF_A_POINT = 1e4
_OVERHEAD_OF_A_LARGE_STEP = 2e6
_OVERHEAD_OF_A_TRIAL = 1e6


class Care(NamedTuple):
    """How well each panel is crossed."""

    tolerance: float
    is_lenient: bool = False


class Budget:
    """The work that is left for all the marches that answer one question."""

    def __init__(self) -> None:
        self._left = _MOST_WORK

    def spend(self, work: float, time: float) -> None:
        """Note work that has been done to reach a time, and raise TooLarge if that was too much."""
        self._left -= work
        if self._left < 0:
            raise TooLarge(f"following the chances beyond t = {time:.3g} would take too long")

    @property
    def is_ample(self) -> bool:
        """Whether enough is left for a solution that takes some times as long as all before it."""
        return self._left > _AMPLE_SHARE * _MOST_WORK


class March(NamedTuple):
    """The progress at each wanted time, and the edges of the panels that led there."""

    progress: list[Progress]
    edges: Array


class Ticks(NamedTuple):
    """The times at which each calendar is due."""

    times: list[Array]

    def at(self, ends: Array) -> Array:
        """Tell for each calendar and each of some times whether it is due then."""
        return np.array([np.isin(ends, own_times) for own_times in self.times], bool).reshape(-1, len(ends))


class _Trial(NamedTuple):
    """Some adjacent panels, crossed. Each array has a first axis for the panel."""

    masses: Array
    totals: Array
    """These two are the progress at the end of each panel."""
    rival: Array
    """The solution's masses at the end of each panel, had just that one been crossed in a single step."""
    gains: Array
    """What the solution earns in each panel."""
    rival_gains: Array


class Marcher:
    """Takes a system from one time to later ones."""

    def __init__(self, system: System, care: Care, budget: Budget) -> None:
        self.system = system
        self._budget = budget
        self._care = care
        rule = Rule(_FINE_STAGES if care.tolerance < _FINE_BELOW else _ROUGH_STAGES)
        self._stepper = _SmallStepper(system, rule) if system.size <= MOST_SMALL else _LargeStepper(system, rule)
        self._work_paid = 0.0

    def march(self, progress: Progress, factors: Factors, edges: Array, wanted: Array) -> March:
        """Return the progress at the wanted times, given that at the first edge. They rise, and the last ends it all.

        A tick at a wanted time has happened by then. The rates must be smooth between the edges.
        """
        ticks = _ticks_within(self.system, edges[0], wanted[-1])
        edges, stops, ticks = _merged(edges, wanted, ticks)
        reached = {float(edges[0]): progress}
        passed = [edges[:1]]
        judge = _Judge(self.system, self._care, progress)
        self._stepper.forget()
        while len(edges) > 1:
            self._check_work(edges)
            head = edges[: self._stepper.panels_at_once + 1]
            trial = self._stepper.tried(progress, factors, head, ticks)
            is_rough = judge.is_rough(trial, head)
            accepted = int(is_rough.argmax()) if is_rough.any() else len(is_rough)

            for panel in np.flatnonzero(np.isin(head[1 : accepted + 1], stops)).tolist():
                reached[float(head[panel + 1])] = Progress(trial.masses[panel].copy(), trial.totals[panel].copy())
            if accepted:
                progress = Progress(trial.masses[accepted - 1], trial.totals[accepted - 1])
                passed.append(head[1 : accepted + 1])
            refined = _split(head[accepted:], is_rough[accepted:], is_graded=self.system.size <= MOST_SMALL)
            edges = np.concatenate([refined, edges[len(head) :]])
        return March([reached[stop] for stop in stops.tolist()], np.concatenate(passed))

    def strides(self, factors: Factors, edges: Array, wanted: Array) -> list[Progress]:
        """Return the progress from each point up to the wanted times, over panels that a march has found good."""
        edges, stops, ticks = _merged(edges, wanted, _ticks_within(self.system, edges[0], wanted[-1]))
        progress = self.system.from_each_point()
        reached = {float(edges[0]): progress}
        for panel, end in enumerate(edges[1:].tolist()):
            self._check_work(edges[panel:])
            trial = self._stepper.tried(progress, factors, edges[panel : panel + 2], ticks, with_rival=False)
            progress = Progress(trial.masses[0], trial.totals[0])
            if end in stops:
                reached[end] = progress
        return [reached[stop] for stop in stops.tolist()]

    def _check_work(self, edges: Array) -> None:
        """Show how far the march has come, or raise TooLarge if it has taken too long."""
        show(f"following the rates over time: t = {edges[0]:.3g}", edges[0] / edges[-1])
        self._budget.spend(self._stepper.work - self._work_paid + _OVERHEAD_OF_A_TRIAL, edges[0])
        self._work_paid = self._stepper.work


class _Judge:
    """Says which panels of one march must be split."""

    def __init__(self, system: System, care: Care, start: Progress) -> None:
        self._system = system
        self._care = care
        self._highest_chances = system.sizes(start.masses[0])
        self._highest_totals = np.abs(start.totals[0])

    def is_rough(self, trial: _Trial, edges: Array) -> Array:
        """Tell for each panel whether it must be split, and can be."""
        system = self._system
        masses = trial.masses[:, 0]
        widths = np.diff(edges)
        chances = system.sizes(masses) + NEGLIGIBLE
        totals = np.abs(trial.totals[:, 0]) + NEGLIGIBLE * np.maximum(widths, 1)[:, None, None]
        differences = system.sizes(masses - trial.rival)
        if self._care.is_lenient:
            # A panel that is too wide still shows the order of what comes later.
            self._highest_chances = np.fmax(self._highest_chances, chances.max(axis=0))
            self._highest_totals = np.fmax(self._highest_totals, totals.max(axis=0))
            chances = np.maximum(chances, _SHARE_OF_PEAK * self._highest_chances)
            totals = np.maximum(totals, _SHARE_OF_PEAK * self._highest_totals)
            differences = np.abs(system.by_state(masses - trial.rival))

        masses_agree = (differences <= self._care.tolerance * chances).all(axis=(1, 2))
        gains_agree = (np.abs(trial.gains - trial.rival_gains) <= self._care.tolerance * totals).all(axis=(1, 2))
        is_divisible = widths > np.maximum(_NARROWEST * edges[:-1], _EARLIEST)
        return np.asarray(~(masses_agree & gains_agree) & is_divisible)


def _ticks_within(system: System, start: float, end: float) -> Ticks:
    """Return the ticks after one time, up to and including another."""
    times = []
    for calendar in system.calendars:
        first = math.floor(start * (1 + SAME_TIME) / calendar.period) + 1
        last = math.floor(end * (1 + SAME_TIME) / calendar.period)
        times.append(calendar.period * np.arange(first, last + 1))
    return Ticks(times)


def _merged(edges: Array, wanted: Array, ticks: Ticks) -> tuple[Array, Array, Ticks]:
    """Return all these times as edges, and the wanted ones and the ticks as they stand among them."""
    every_time = np.unique(np.concatenate([edges[edges < wanted[-1]], edges[:1], wanted, *ticks.times]))
    is_new = np.append(True, np.diff(every_time) > SAME_TIME * every_time[1:])
    merged = every_time[is_new]

    def snapped(times: Array) -> Array:
        """Return the edge that stands for each time."""
        return np.asarray(merged[np.searchsorted(merged, times, "right") - 1])

    return merged, snapped(wanted), Ticks([snapped(times) for times in ticks.times])


def _split(edges: Array, is_rough: Array, is_graded: bool) -> Array:
    """Return the edges with each rough panel halved. If `is_graded`, one at zero is halved many times over."""
    middles = (edges[:-1] + np.diff(edges) / 2)[is_rough]
    if is_graded and edges[0] == 0 and is_rough[:1].any():
        middles = np.append(middles, edges[1] * _TOWARDS_ZERO)
    return np.union1d(edges, middles)


def _factors_in(factors: Factors, rule: Rule, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return for the first halves of panels, the second halves and the wholes, the widths and the nodes' factors."""
    middles = starts + (ends - starts) / 2
    step_starts = np.array([starts, middles, starts])
    step_ends = np.array([middles, ends, ends])
    widths = step_ends - step_starts
    times = step_starts[..., None] + widths[..., None] * rule.nodes
    times = np.minimum(times, (ends * (1 - _INSIDE))[:, None])
    return widths, factors(times.ravel()).reshape(*times.shape, -1)


class _SmallStepper:
    """Works out the strides over many panels together, and keeps them while those panels are tried again."""

    def __init__(self, system: System, rule: Rule) -> None:
        self._system = system
        self._rule = rule
        unknowns = system.size * rule.stages
        self.panels_at_once = max(1, _ENTRIES_AT_ONCE // (3 * (unknowns + rule.stages) ** 2))
        self._work_of_a_panel = 3 * (unknowns**3 + system.size * _OVERHEAD_OF_A_POINT)
        self.work = 0.0
        self._known: dict[tuple[float, float], Progress] = {}

    def forget(self) -> None:
        """Drop the strides that are known, since the factors may change."""
        self._known.clear()

    def tried(
        self, progress: Progress, factors: Factors, edges: Array, ticks: Ticks, with_rival: bool = True
    ) -> _Trial:
        """Cross the panels between some edges. The rival costs next to nothing, and is always there."""
        strides = self._strides(factors, edges, ticks)
        before = np.empty((len(edges), *progress.masses.shape))
        before[0] = progress.masses
        for panel, moves in enumerate(strides.masses):
            np.matmul(before[panel], moves, out=before[panel + 1])

        gains = before[:-1] @ strides.totals
        totals = progress.totals + np.cumsum(gains, axis=0)
        solution = before[:-1, 0]
        return _Trial(before[1:], totals, solution @ strides.masses[:, 1], gains[:, 0], solution @ strides.totals[:, 1])

    def _strides(self, factors: Factors, edges: Array, ticks: Ticks) -> Progress:
        """Return the stride over each panel, along a new first axis."""
        panels = list(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True))
        self._known = {panel: stride for panel, stride in self._known.items() if panel[0] >= panels[0][0]}
        new_panels = [panel for panel in panels if panel not in self._known]
        if new_panels:
            starts, ends = np.array(new_panels).T
            new = self._new_strides(factors, starts, ends, ticks)
            self._known.update(zip(new_panels, map(Progress, new.masses, new.totals), strict=True))
        strides = [self._known[panel] for panel in panels]
        return Progress(
            np.array([stride.masses for stride in strides]), np.array([stride.totals for stride in strides])
        )

    def _new_strides(self, factors: Factors, starts: Array, ends: Array, ticks: Ticks) -> Progress:
        """Work out the strides over some panels, with the ticks at their ends."""
        system = self._system
        self.work += len(starts) * self._work_of_a_panel
        widths, at_nodes = _factors_in(factors, self._rule, starts, ends)
        masses, totals = small_steps(system, self._rule, widths.ravel(), np.concatenate(at_nodes))
        first, second, whole = map(Progress, np.split(masses, 3), np.split(totals, 3))
        halves = first.then(second)
        strides = Progress(np.stack([halves.masses, whole.masses], 1), np.stack([halves.totals, whole.totals], 1))

        for calendar, is_due in zip(system.calendars, ticks.at(ends), strict=True):
            if is_due.any():
                due = Progress(strides.masses[is_due], strides.totals[is_due])
                strides.masses[is_due], strides.totals[is_due] = calendar.ticked(due, factors(ends[is_due]))
        return strides


class _LargeStepper:
    """Crosses one panel at a time, from the masses that are there."""

    panels_at_once = 1

    def __init__(self, system: System, rule: Rule) -> None:
        self._system = system
        self._rule = rule
        self._steps = large_steps(system, rule)
        self._panels = 0

    @property
    def work(self) -> float:
        """The work so far."""
        return self._steps.work + 3 * self._panels * _OVERHEAD_OF_A_LARGE_STEP

    def forget(self) -> None:
        """Do nothing, since nothing is kept."""

    def tried(
        self, progress: Progress, factors: Factors, edges: Array, ticks: Ticks, with_rival: bool = True
    ) -> _Trial:
        """Cross the panel between two edges. Unless `with_rival`, the second version stands in for that."""
        self._panels += 1
        widths, at_nodes = _factors_in(factors, self._rule, edges[:1], edges[1:])
        solution, rougher = progress.masses
        midway, first_gains = self._steps.step(solution, widths[0, 0], at_nodes[0, 0])
        at_end, second_gains = self._steps.step(midway, widths[1, 0], at_nodes[1, 0])
        starts = [rougher, solution] if with_rival else [rougher]
        wholes, whole_gains = self._steps.step(np.vstack(starts), widths[2, 0], at_nodes[2, 0])

        # The versions are the solution, the one by whole panels, and the rival.
        masses = np.array([at_end, *np.split(wholes, len(starts))])
        gains = np.array([first_gains + second_gains, *np.split(whole_gains, len(starts))])
        crossed = Progress(masses[None], gains[None])
        for calendar, is_due in zip(self._system.calendars, ticks.at(edges[1:]), strict=True):
            if is_due.any():
                crossed = calendar.ticked(crossed, factors(edges[1:]))
        masses, gains = crossed
        return _Trial(masses[:, :2], progress.totals + gains[:, :2], masses[:, -1], gains[:, 0], gains[:, -1])
