"""The experiments that look at independent runs from the initial state at given times."""

import copy
import time
from typing import NamedTuple, Self

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind, available
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array, in_ranges
from regenpoint.solver.simulation.estimates import GROUPS
from regenpoint.solver.simulation.experiments import Experiment, Sums
from regenpoint.solver.simulation.lanes import SAME_INSTANT
from regenpoint.solver.simulation.walk import Walk

_PLENTY_OF_HITS = 1000
"""A batch stops counting hits here, far above what any decision needs."""
_WORTH_COMPACTING = 0.9
"""Finished lanes are dropped once no more than this share still runs, since dropping copies every array."""

_LOOKS_AT_LONG_RUN = np.array([1 / 8, 1 / 4, 1])
"""In shares of a long run: where its early part starts, and where its late part starts and ends."""
_STRETCHES = (0.7, 1.3)
"""The lengths of long runs vary by such factors, so that they cannot all stop at one point of a periodic pattern."""
_SIGNIFICANT_DRIFT = 4
"""In standard errors. Chance alone then lengthens runs once in some ten thousand tests."""
_HARMLESS_DRIFT = 1 / 4
"""As a share of the wanted precision."""


def just_after(times: Array) -> Array:
    """Return times that are a little later, so that what happens exactly at a time has happened by then."""
    return times * (1 + SAME_INSTANT)


class Runs(Experiment):
    """Independent runs from the initial state, observed at the quantities' times unless others are given."""

    technique = "independent runs"
    lanes = 64 * GROUPS

    def __init__(self, walk: Walk, quantities: list[Quantity], times: Array | None = None) -> None:
        super().__init__(walk, quantities)
        if times is None:
            times = np.unique(np.concatenate([quantity.times for quantity in quantities]))
        self.times = times
        self._marks = [walk.marks(quantity.subject) for quantity in quantities]
        self._counts_moves = [marks.counted.any() for marks in self._marks]

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        return self._observe(random, np.ones(self.lanes), deadline)

    def _columns(self, quantity: Quantity) -> Array:
        if not quantity.times:
            return super()._columns(quantity)
        return np.searchsorted(self.times, quantity.times)

    def _observe(self, random: np.random.Generator, stretch: Array, deadline: float) -> Sums | None:
        """Step all lanes together until each has passed the last time.

        A step is a wait in one state and then a move. A lane's value at a time within the wait is read off before the
        move is counted. A lane looks at the times multiplied by its stretch, and divides its totals by that.
        """
        walk = self.walk
        lanes = walk.start(walk.layout.initial, self.lanes, random)
        logs = _Logs(self.times, stretch, len(self.quantities))
        amount = np.zeros((GROUPS, len(self.quantities), len(self.times)))
        new_hits = np.zeros((len(self.quantities), len(self.times) + 1))
        visited = np.zeros(walk.layout.size, bool)

        steps = 0
        while len(logs.now):
            if time.monotonic() > deadline:
                return None
            # With few states, checking that all were visited is quicker than marking them again.
            if len(visited) > len(logs.now) or not visited.all():
                visited[lanes.state] = True
            wait, move = walk.step(lanes, random)
            steps += len(wait)

            looks = logs.looks_within(wait)
            if looks:
                self._record(amount, logs, move, looks)
            self._collect(new_hits, logs, wait, move)
            if looks:
                going = np.flatnonzero(logs.seen < len(self.times))
                if len(going) <= _WORTH_COMPACTING * len(wait):
                    lanes.keep(going)
                    logs.keep(going)

        hits = np.cumsum(new_hits, axis=1)[:, :-1]
        runs_of_group = np.full_like(amount, self.lanes / GROUPS)
        return Sums(amount, runs_of_group, hits, steps, lanes.drawn, visited)

    def _collect(self, new_hits: Array, logs: "_Logs", wait: Array, move: Array) -> None:
        """Add one step to each lane's totals and time. A hit is counted at the first of the times that follows it."""
        for row, marks in enumerate(self._marks):
            if self._counts_moves[row]:
                logs.totals[row] += self._worth_of_events(marks.counted.take(move), logs.now, wait)
            else:
                logs.totals[row] += marks.timed.take(move) * self._worth_of_time(logs.now, wait)
            if new_hits[row, 0] < _PLENTY_OF_HITS:
                new_hits[row] += np.bincount(logs.seen[marks.is_hit.take(move)], None, new_hits.shape[1])
        logs.now = logs.now + wait

    def _worth_of_events(self, counts: Array, now: Array, wait: Array) -> Array:
        """Return what some events at the end of a wait add to a total."""
        return counts

    def _worth_of_time(self, now: Array, wait: Array) -> Array:
        """Return what a wait adds to a total, if all of it counts."""
        return wait

    def _record(self, amount: Array, logs: "_Logs", move: Array, looks: "_Looks") -> None:
        """Add to its group's sums what the lane shows at each look."""
        stretch = logs.stretch[looks.lane]
        waited = np.maximum(self.times[looks.moment] * stretch - logs.now[looks.lane], 0)
        waited = self._worth_of_time(logs.now[looks.lane], waited)
        place = logs.group[looks.lane] * len(self.times) + looks.moment
        for row, quantity in enumerate(self.quantities):
            share = self._marks[row].timed[move[looks.lane]]
            so_far = logs.totals[row, looks.lane]
            if quantity.kind == QuantityKind.POINT:
                value = share
            elif quantity.kind == QuantityKind.RELIABILITY:
                value = so_far == 0
            elif quantity.kind == QuantityKind.UNRELIABILITY:
                value = so_far > 0
            else:
                value = (so_far + share * waited) / stretch
            amount[:, row] += np.bincount(place, value, GROUPS * len(self.times)).reshape(GROUPS, -1)


class DiscountedRuns(Runs):
    """Independent runs for totals up to given times, which are all discounted at one rate."""

    def __init__(self, walk: Walk, quantities: list[Quantity]) -> None:
        super().__init__(walk, quantities)
        self._rate = quantities[0].argument

    def _worth_of_events(self, counts: Array, now: Array, wait: Array) -> Array:
        return np.asarray(counts * np.exp(-self._rate * (now + wait)))

    def _worth_of_time(self, now: Array, wait: Array) -> Array:
        return np.asarray(np.exp(-self._rate * now) * -np.expm1(-self._rate * wait) / self._rate)


class _Looks(NamedTuple):
    """Pairs of a lane and the number of a time at which it is looked at."""

    lane: Array
    moment: Array


class _Logs:
    """For each lane: its time, how many of the times it has `seen`, and each quantity's total so far."""

    def __init__(self, times: Array, stretch: Array, quantities: int) -> None:
        count = len(stretch)
        self.stretch = stretch
        self.group = np.arange(count) % GROUPS
        self.now = np.zeros(count)
        self.seen = np.zeros(count, np.intp)
        self.totals = np.zeros((quantities, count))
        self._times = np.append(just_after(times), np.inf)
        self._next_look = self._times[0] * stretch

    def looks_within(self, wait: Array) -> _Looks | None:
        """Return the looks that fall within each lane's wait, if there are any. Their times then count as seen."""
        then = self.now + wait
        looking = np.flatnonzero(then > self._next_look)
        if not len(looking):
            return None
        seen_before = self.seen[looking]
        stretch = self.stretch[looking]
        seen_after = np.maximum(np.searchsorted(self._times, then[looking] / stretch), seen_before + 1)
        self.seen[looking] = seen_after
        self._next_look[looking] = self._times[seen_after] * stretch
        owner, moment = in_ranges(seen_before, seen_after - seen_before)
        return _Looks(looking[owner], moment)

    def keep(self, chosen: Array) -> None:
        """Drop all lanes but those at these positions."""
        self.stretch = self.stretch[chosen]
        self.group = self.group[chosen]
        self.now = self.now[chosen]
        self.seen = self.seen[chosen]
        self.totals = self.totals[:, chosen]
        self._next_look = self._next_look[chosen]


class LongRuns(Runs):
    """Long-run averages without regeneration: the last three quarters of independent runs.

    The second entry along the time axis is the average over the eighth before those, to test the warm-up against.
    """

    technique = "independent runs after a warm-up"
    lanes = 32 * GROUPS

    def __init__(self, walk: Walk, quantities: list[Quantity], horizon: float) -> None:
        super().__init__(walk, quantities, horizon * _LOOKS_AT_LONG_RUN)

    @property
    def horizon(self) -> float:
        """The mean length of a run."""
        return float(self.times[-1])

    def lengthened(self, factor: float) -> Self:
        """Return the same experiment with longer runs."""
        longer = copy.copy(self)
        longer.times = self.times * factor
        return longer

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        totals = self._observe(random, random.uniform(*_STRETCHES, self.lanes), deadline)
        if totals is None:
            return None
        early_and_late = np.diff(totals.amount) / np.diff(self.times)
        return totals._replace(
            amount=early_and_late[..., ::-1],
            exposure=totals.exposure[..., 1:],
            hits=totals.hits[:, [-1, -1]],
        )

    def drifts(self, sums: Sums, precision: float) -> bool:
        """Tell whether the early and late parts of the runs differ, by more than chance and by enough to matter."""
        late, early = (sums.amount / sums.exposure).transpose(2, 0, 1)
        drift = np.abs((late - early).mean(axis=0))
        standard_error = (late - early).std(axis=0) / np.sqrt(GROUPS)
        allowed = np.maximum(_SIGNIFICANT_DRIFT * standard_error, _HARMLESS_DRIFT * precision * late.mean(axis=0))
        return bool((drift > allowed).any())


class Intervals(Experiment):
    """Independent runs for one interval reliability, each of which is looked at in every interval."""

    technique = "independent runs"
    lanes = 32 * GROUPS

    def __init__(self, walk: Walk, quantity: Quantity) -> None:
        super().__init__(walk, [quantity])
        starts = np.array(quantity.times)[:, None]
        lengths = np.array(quantity.argument)[:, None]
        self._starts = just_after(starts)
        self._ends = just_after(starts + lengths)
        self._leaves_available = available(walk.layout).mask[walk.source]
        self._enters_down = walk.layout.status[walk.target] == DOWN

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        walk = self.walk
        lanes = walk.start(walk.layout.initial, self.lanes, random)
        run = np.arange(self.lanes)
        now = np.zeros(self.lanes)
        succeeds = np.zeros((len(self._starts), self.lanes), bool)

        steps = 0
        while len(run):
            if time.monotonic() > deadline:
                return None
            wait, move = walk.step(lanes, random)
            steps += len(run)
            then = now + wait
            late = np.flatnonzero(then > self._starts.min())
            self._judge(succeeds, run[late], now[late], then[late], move[late])

            now = then
            has_ended = now > self._ends.max()
            if has_ended.any():
                going = np.flatnonzero(~has_ended)
                lanes.keep(going)
                run = run[going]
                now = now[going]

        by_group = succeeds.reshape(len(self._starts), -1, GROUPS).sum(axis=1)
        amount = by_group.T[:, None].astype(float)
        runs_of_group = np.full_like(amount, self.lanes / GROUPS)
        # The hits of a chance follow from its amount, so none are counted here.
        return Sums(amount, runs_of_group, np.zeros_like(amount[0]), steps, lanes.drawn)

    def _judge(self, succeeds: Array, run: Array, before: Array, after: Array, move: Array) -> None:
        """Note for a step of some runs whether it finds them available at an interval's start, or fails within it."""
        is_past_start = after > self._starts
        succeeds[:, run] |= (before <= self._starts) & is_past_start & self._leaves_available[move]
        succeeds[:, run] &= ~(is_past_start & (after <= self._ends) & self._enters_down[move])
