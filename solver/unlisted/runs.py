"""Independent runs from the start, with or without splitting, for what is wanted over time or in the long run."""

import copy
import math
import time
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.branching import Particles
from regenpoint.solver.simulation.estimates import GROUPS, TINY, Estimate, Ratio, ceiling_of, estimate_ratio
from regenpoint.solver.simulation.experiments import Sums
from regenpoint.solver.simulation.runs import just_after
from regenpoint.solver.simulation.tally import Tally
from regenpoint.solver.unlisted.experiments import (
    STEPS_PER_EFFORT,
    Experiment,
    usual_width,
    whole_groups,
    with_unseen_runs,
    without_ceiling,
)
from regenpoint.solver.unlisted.splitting import Flux, Splitting
from regenpoint.solver.unlisted.walk import Lanes, Race, Walk
from regenpoint.solver.unlisted.watch import Earnings, Watch

_CHANCES = (QuantityKind.POINT, QuantityKind.RELIABILITY, QuantityKind.UNRELIABILITY, QuantityKind.INTERVAL)
_STEPS_IN_A_WINDOW = 30
"""A rough guess, with those of the copies."""
_DISCOUNTS_FOLLOWED = 50
"""An endless discounted total stops where the discount is exp(−50)."""
_ROUNDINGS = np.finfo(float).eps * np.array([[1], [-1]] * 4)
"""Added to some replicas of a complement, these widen its interval by what rounding can hide in all the others."""

WARM_UP = 1 / 4
"""As a share of a long run."""
LOOKS_AT_LONG_RUN = np.array([WARM_UP / 2, WARM_UP, 1])
"""The second half of the warm-up shows whether it is long enough."""
_STRETCHES = (0.5, 1.5)
"""Long runs differ in length by these factors, so that they end at every phase of a rhythm."""
_SIGNIFICANT_DRIFT = 2.5
"""In standard errors. A needless restart costs less than a warm-up that is too short."""
_HARMLESS_DRIFT = 0.5
"""As a share of the precision. What is left of it after the warm-up is several times smaller."""


class AtFailure(Enum):
    """What a run does when the system goes down."""

    GOES_ON = auto()
    ENDS = auto()
    STARTS_AGAIN = auto()


class Wanted(NamedTuple):
    """A quantity, and how it follows from what is tallied."""

    quantity: Quantity
    is_complement: bool
    """Whether its rarer opposite is tallied."""
    is_bounded: bool
    """Whether it is a chance or a share of time, rather than a reward or a count."""


class Runs(Experiment):
    """Runs that are observed at their quantities' times. A discount is made by ending each at an exponential time."""

    def __init__(self, walk: Walk, watch: Watch, wanted: list[Wanted], at_failure: AtFailure, times: Array) -> None:
        super().__init__(walk, [quantity for quantity, _, _ in wanted])
        self._watch = watch
        self._wanted = wanted
        self._at_failure = at_failure
        self.times = times
        self.splitting: Splitting | None = None
        self.steps_of_a_run = 1.0
        """Roughly, and without those of its copies."""
        self.lanes_of_a_run = 1.0
        """On average, with its copies."""

    @property
    def technique(self) -> str:
        return f"{'importance splitting' if self.splitting else 'independent runs'} without listing the states"

    def focus_on(self, windows: Array) -> None:
        """Let the splitting make more copies within some windows, each of which costs steps."""
        assert self.splitting
        self.splitting.windows = windows
        self.steps_of_a_run += _STEPS_IN_A_WINDOW * len(windows) / 2

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        wanted = STEPS_PER_EFFORT * effort / (self.steps_of_a_run * self.lanes_of_a_run)
        at_once = whole_groups(min(wanted, usual_width(self.walk) / self.lanes_of_a_run))
        total = None
        for _ in range(max(round(wanted / at_once), 1)):
            sums = self.observe(at_once, random, deadline)
            if sums is None:
                return None
            total = total.plus(sums) if total else sums
        return total

    def observe(
        self, runs: int, random: np.random.Generator, deadline: float, until: float = np.inf, flux: Flux | None = None
    ) -> Sums | None:
        """Make some runs at once. A pilot may end them early, and note their `flux` through the levels."""
        walk = self.walk
        stretch = self._stretches(runs, random)
        ends = np.minimum(self._ends(runs, random), until) * stretch + TINY
        tallies = [Tally(self.times, stretch) for _ in self._wanted]
        fired = np.zeros(walk.machine.renewal + 1, int)
        lanes = walk.start(runs)
        if self.splitting:
            lanes = self.splitting.start(lanes, random, flux)

        while len(lanes.now):
            if time.monotonic() > deadline:
                return None
            race, is_over = self._race(lanes, ends[lanes.run], random)
            fired += np.bincount(race.rule, minlength=len(fired))
            going = np.flatnonzero(~is_over)
            if self.splitting:
                standing = self.splitting.standing(lanes)
                self._collect(tallies, lanes, race, lanes.factor / standing.density)
                lanes = self.splitting.step(lanes, race, standing, going, random, flux)
            else:
                self._collect(tallies, lanes, race, lanes.factor)
                lanes = walk.moved(lanes, race, going, race.wait[going], race.rule[going])

        amount = np.stack([tally.totals() for tally in tallies], axis=1)
        hits = np.where(amount.sum(axis=0) > 0, [[tally.effective_hits()] for tally in tallies], 0)
        return Sums(amount, np.full_like(amount, runs / GROUPS), hits, int(fired.sum()), fired)

    def estimate(self, quantity: Quantity, sums: Sums) -> Estimate:
        row = self.quantities.index(quantity)
        wanted = self._wanted[row]
        is_chance = wanted.is_bounded and quantity.kind in _CHANCES
        is_plain_chance = is_chance and not self.splitting
        is_sized = wanted.is_bounded or quantity.kind == QuantityKind.MTSF
        estimated = quantity if is_sized else without_ceiling(quantity)
        estimate = estimate_ratio(estimated, self._ratio(row, sums), is_weighted=not is_plain_chance)
        if not is_chance and not isinstance(self, LongRuns):
            estimate = with_unseen_runs(estimate, sums.exposure[:, row, 0].sum())
        return _complement(estimate, ceiling_of(quantity)) if wanted.is_complement else estimate

    def _ratio(self, row: int, sums: Sums) -> Ratio:
        """Return the sums of one quantity at its own times."""
        columns = np.searchsorted(self.times, self.quantities[row].times or self.times[-1:])
        return Ratio(sums.amount[:, row, columns], sums.exposure[:, row, columns], sums.hits[row, columns])

    def _stretches(self, runs: int, random: np.random.Generator) -> Array:
        """Return the factor by which each run's times are longer than `times`."""
        return np.ones(runs)

    def _ends(self, runs: int, random: np.random.Generator) -> Array:
        """Return the time at which each run ends, before it is stretched."""
        ends = np.full(runs, just_after(self.times[-1]))
        discount = discount_of(self.quantities[0])
        return np.minimum(ends, random.standard_exponential(runs) / discount) if discount else ends

    def _race(self, lanes: Lanes, ends: Array, random: np.random.Generator) -> tuple[Race, Array]:
        """Return each lane's next step, cut off at its end, and whether the lane is over after that."""
        machine = self.walk.machine
        race = self.walk.race(lanes, random)
        if self.splitting and len(self.splitting.windows):
            until_edge = self.splitting.next_edge(lanes.now) - lanes.now
            race = race.cut_off(race.wait > until_edge, until_edge, machine.no_rule)
        has_failed = race.sight.is_down & race.is_lasting
        if self._at_failure is AtFailure.ENDS:
            ends = np.where(has_failed, lanes.now, ends)
        elif self._at_failure is AtFailure.STARTS_AGAIN:
            race = race.cut_off(has_failed, 0, machine.renewal)
        is_over = race.wait > ends - lanes.now
        if self._at_failure is AtFailure.ENDS:
            is_over |= has_failed
        return race.cut_off(is_over, np.maximum(ends - lanes.now, 0), machine.no_rule), is_over

    def _collect(self, tallies: list[Tally], lanes: Lanes, race: Race, weight: Array) -> None:
        """Add to the tallies what the lanes earn in a step."""
        earnings = self._watch.earnings(lanes, race)
        for quantity, tally, earned in zip(self.quantities, tallies, earnings, strict=True):
            _add(tally, earned, lanes, race.wait, weight, is_point=quantity.kind == QuantityKind.POINT)


class LongRuns(Runs):
    """Long-run averages: those over the last three quarters of each run."""

    def _stretches(self, runs: int, random: np.random.Generator) -> Array:
        return random.uniform(*_STRETCHES, runs)

    def _ratio(self, row: int, sums: Sums) -> Ratio:
        return Ratio(self._averages(sums)[:, row, 1:], sums.exposure[:, row, -1:], sums.hits[row, -1:])

    def _averages(self, sums: Sums) -> Array:
        """Return the sums for each unit of time, late in the warm-up and after it, shaped (group, quantity, 2)."""
        return np.asarray(np.maximum(np.diff(sums.amount), 0) / np.diff(self.times))

    def lengthened(self, factor: float) -> Self:
        """Return the same experiment with longer runs."""
        longer = copy.copy(self)
        longer.times = self.times * factor
        longer.steps_of_a_run = self.steps_of_a_run * factor
        return longer

    def drifts(self, sums: Sums, precision: float) -> bool:
        """Tell whether the early and late parts of the runs differ, by more than chance and by enough to matter."""
        early, late = self._averages(sums).transpose(2, 0, 1)
        # Of few hits, the early part may have none and so no spread. Its window is six times shorter.
        least_spread = late.std(axis=0) * math.sqrt(np.diff(self.times)[1] / np.diff(self.times)[0])
        standard_error = np.maximum((late - early).std(axis=0), least_spread / 2) / math.sqrt(GROUPS)
        is_complement = np.array([wanted.is_complement for wanted in self._wanted])
        size = np.where(is_complement, sums.exposure[0, :, 0] - late.mean(axis=0), late.mean(axis=0))
        allowed = np.maximum(_SIGNIFICANT_DRIFT * standard_error, _HARMLESS_DRIFT * precision * size)
        return bool((np.abs((late - early).mean(axis=0)) > allowed).any())


class IntervalRuns(Runs):
    """Runs for one interval reliability. The subject is `unavailable`, and a run counts once it has let users down."""

    def _race(self, lanes: Lanes, ends: Array, random: np.random.Generator) -> tuple[Race, Array]:
        race, is_over = super()._race(lanes, ends, random)
        is_missed, has_failed = self._lapses(lanes, race)
        wait = np.where(is_missed, self._start - lanes.now, 0)
        has_lapsed = is_missed | has_failed
        return race.cut_off(has_lapsed, wait, self.walk.machine.no_rule), is_over | has_lapsed

    def _collect(self, tallies: list[Tally], lanes: Lanes, race: Race, weight: Array) -> None:
        has_lapsed = np.logical_or(*self._lapses(lanes, race))
        _add(tallies[0], Earnings(on_arrival=has_lapsed), lanes, race.wait, weight, is_point=False)

    def _ratio(self, row: int, sums: Sums) -> Ratio:
        return Ratio(sums.amount[:, row], sums.exposure[:, row], sums.hits[row])

    @property
    def _start(self) -> float:
        """The time at which the interval starts."""
        return float(just_after(np.array(self.quantities[0].times))[0]) + TINY

    def _lapses(self, lanes: Lanes, race: Race) -> tuple[Array, Array]:
        """Tell where the system is unavailable as the interval starts, and where it is down within it."""
        [earned] = self._watch.earnings(lanes, race)
        assert earned.per_time is not None
        is_before = lanes.now < self._start
        is_missed = (earned.per_time > 0) & is_before & (race.wait >= self._start - lanes.now)
        return is_missed, race.sight.is_down & race.is_lasting & ~is_before


def discount_of(quantity: Quantity) -> float:
    """Return the rate at which a quantity is discounted, or 0."""
    is_discounted = quantity.kind in (QuantityKind.DISCOUNTED, QuantityKind.DISCOUNTED_TOTAL)
    return float(quantity.argument) if is_discounted else 0


def times_of(quantities: list[Quantity]) -> Array:
    """Return the times at which runs for some quantities are observed, in order."""
    times = [time for quantity in quantities for time in quantity.times]
    if quantities[0].kind == QuantityKind.INTERVAL:
        return np.asarray(np.add(times, quantities[0].argument))
    if any(quantity.kind == QuantityKind.DISCOUNTED for quantity in quantities):
        times.append(max([_DISCOUNTS_FOLLOWED / discount_of(quantities[0]), *times]))
    return np.unique(times)


def _add(tally: Tally, earned: Earnings, lanes: Lanes, wait: Array, weight: Array, is_point: bool) -> None:
    """Add one subject's weighted earnings to its tally."""

    def earners(amounts: Array, now: Array) -> tuple[Particles, Array]:
        """Return the lanes that earn something, as the tally takes them, and their positions."""
        chosen = np.flatnonzero(amounts)
        unused = chosen[:0]
        return Particles(
            unused, unused, weight[chosen] * amounts[chosen], now[chosen], unused, lanes.run[chosen]
        ), chosen

    if earned.on_arrival is not None:
        tally.add_events(earners(earned.on_arrival, lanes.now)[0])
    if earned.on_firing is not None:
        tally.add_events(earners(earned.on_firing, lanes.now + wait)[0])
    if earned.per_time is not None:
        particles, chosen = earners(earned.per_time, lanes.now)
        add = tally.add_presence if is_point else tally.add_stays
        add(particles, wait[chosen])


def _complement(estimate: Estimate, whole: Array | float) -> Estimate:
    """Return the estimate of what is left of a whole. Its interval shows what rounding takes from a tiny part."""
    replicas = whole - estimate.replicas
    replicas[1 : 1 + len(_ROUNDINGS)] += _ROUNDINGS * whole * (estimate.value > 0)
    return estimate._replace(replicas=replicas, low=whole - estimate.high, high=whole - estimate.low)
