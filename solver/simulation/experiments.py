"""The ways of running a walk. Each gives sums by independent group, of which every quantity is a ratio."""

import copy
import operator
import time
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.quantities import Quantity, Subject
from regenpoint.numerics.arrays import Array, in_ranges
from regenpoint.solver.simulation.walk import Walk

GROUPS = 128
_LANES = 8192
_PLENTY_OF_HITS = 1000
_FEW_KINDS = 64  # Of moves that count alike. With more, the table of sums is longer than the row of lanes.
_PILOT_LANES = 256
_PILOT_STEPS = 400


class Sums(NamedTuple):
    """`above` and `below` are shaped (group, quantity, time). `hits` counts the events that each ratio rests on."""

    above: Array
    below: Array
    hits: Array
    visited: Array
    steps: int
    drawn: Array
    samples: tuple[Array, ...] = ()
    """Of an experiment that keeps each run's own result."""

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.add, self, other))


def marks(walk: Walk, subject: Subject | None) -> tuple[Array, Array, Array]:
    """For each move: how much the wait before it counts, how much it counts itself, and whether it is a hit."""
    nothing = np.zeros(len(walk.source), bool)
    if subject is None:
        return nothing, walk.fails, walk.fails
    if subject.of_transitions:
        counted = walk.of_transitions(walk.process.of_transitions(subject.mask))
        return nothing, counted, counted > 0
    inside = walk.process.of_states(subject.mask)
    return inside[walk.source], nothing, inside[walk.source] != inside[walk.target]


class Cycles:
    """Whole regeneration cycles from an anchor state. They are independent, so there is no warm-up and no bias.

    A long-run rate is the expected amount in a cycle over the cycle's expected length; see Vlasiou, Regenerative
    processes, arXiv:1404.5603.
    """

    technique = "regeneration cycles"
    is_weighted = False

    def __init__(self, walk: Walk, anchor: int, quantities: list[Quantity]) -> None:
        self.walk, self.anchor, self.quantities = walk, anchor, quantities
        self._ends = walk.regenerative & (walk.target == anchor)
        self._kind = np.zeros(len(walk.source), np.intp)
        masks = [mask for quantity in quantities for mask in marks(walk, quantity.subject)]
        for mask in masks:
            levels, level = np.unique(mask, return_inverse=True)
            self._kind = np.unique(len(levels) * self._kind + level, return_inverse=True)[1]
        examples = np.unique(self._kind, return_index=True)[1]
        self._masks = np.array([mask[examples] for mask in masks], float).reshape(len(quantities), 3, -1)

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        """Each lane takes a fixed number of steps, then finishes its cycle. Cut short, the sums would be biased."""
        walk, kinds = self.walk, self._masks.shape[2]
        lanes, offset = walk.start(self.anchor, _LANES, random), np.arange(_LANES) % GROUPS * kinds
        waits, counts = np.zeros((2, GROUPS * kinds))
        visited, step = np.zeros(walk.layout.size, bool), 0
        while len(offset):
            if time.monotonic() > deadline:
                return None
            visited[lanes.state] = True
            wait, move = walk.step(lanes, random)
            place = offset + self._kind.take(move)
            if kinds <= _FEW_KINDS:
                waits += np.bincount(place, wait, len(waits))
                counts += np.bincount(place, None, len(counts))
            else:
                np.add.at(waits, place, wait)
                np.add.at(counts, place, 1.0)
            if (step := step + 1) >= 32 * effort:
                going = np.flatnonzero(~self._ends.take(move))
                lanes.keep(going)
                offset = offset[going]
        waits, counts = waits.reshape(GROUPS, kinds), counts.reshape(GROUPS, kinds)
        above = waits @ self._masks[:, 0].T + counts @ self._masks[:, 1].T
        below = np.broadcast_to(waits.sum(axis=1, keepdims=True), above.shape)
        hits = self._masks[:, 2] @ counts.sum(axis=0)
        return Sums(above[..., None], below[..., None], hits[:, None], visited, int(counts.sum()), lanes.drawn)


class Runs:
    """Independent runs from the initial state, observed at given times."""

    technique = "independent runs"
    is_weighted = False
    lanes = _LANES

    def __init__(self, walk: Walk, quantities: list[Quantity], times: Array) -> None:
        self.walk, self.quantities, self.times = walk, quantities, times
        self._marks = [marks(walk, quantity.subject) for quantity in quantities]
        self._counts = [counted.any() for _, counted, _ in self._marks]

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        return self._observe(random, np.ones(self.lanes), deadline)

    def _observe(self, random: np.random.Generator, stretch: Array, deadline: float) -> Sums | None:
        """Step all lanes together until each has passed the last time.

        A step is a wait in one state and then a move. A lane's value at a time within the wait is read off before the
        move is counted. A lane looks at the times multiplied by its stretch, and divides its totals by that.
        """
        walk, count = self.walk, len(self.times)
        lanes = walk.start(walk.layout.initial, self.lanes, random)
        logs = _Logs(self.times, stretch, len(self.quantities))
        above, hits = np.zeros((GROUPS, len(self.quantities), count)), np.zeros((len(self.quantities), count + 1))
        visited, steps = np.zeros(walk.layout.size, bool), 0
        while len(logs.now):
            if time.monotonic() > deadline:
                return None
            if len(visited) > len(logs.now) or not visited.all():
                visited[lanes.state] = True
            wait, move = walk.step(lanes, random)
            steps += len(wait)
            if has_looked := len((looks := logs.looks_within(wait))[0]):
                self._record(above, logs, move, *looks)
            for at, (timed, counted, hit) in enumerate(self._marks):
                logs.totals[at] += counted.take(move) if self._counts[at] else timed.take(move) * wait
                if hits[at, 0] < _PLENTY_OF_HITS:
                    hits[at] += np.bincount(logs.seen[hit.take(move)], None, count + 1)
            logs.now = logs.now + wait
            if has_looked and len(going := np.flatnonzero(logs.seen < count)) <= 0.9 * len(wait):
                lanes.keep(going)
                logs.keep(going)
        hits = np.cumsum(hits, axis=1)[:, :count]
        return Sums(above, np.full_like(above, self.lanes / GROUPS), hits, visited, steps, lanes.drawn)

    def _record(self, above: Array, logs: "_Logs", move: Array, lane: Array, which: Array) -> None:
        """Add to its group's sums what each lane shows at the time numbered `which`."""
        stretch, count = logs.stretch[lane], len(self.times)
        elapsed = np.maximum(self.times[which] * stretch - logs.now[lane], 0)
        for at, (quantity, (timed, _, _)) in enumerate(zip(self.quantities, self._marks, strict=True)):
            inside, so_far = timed[move[lane]], logs.totals[at, lane]
            value = {"point": inside, "reliability": so_far == 0, "unreliability": so_far > 0}.get(quantity.kind)
            value = (so_far + inside * elapsed) / stretch if value is None else value
            above[:, at] += np.bincount(logs.group[lane] * count + which, value, GROUPS * count).reshape(GROUPS, -1)


class _Logs:
    """For each lane: its time, how many of the times it has `seen`, and each quantity's total so far."""

    def __init__(self, times: Array, stretch: Array, quantities: int) -> None:
        self._times = np.append(times * (1 + 1e-11), np.inf)  # What happens exactly at a time has happened by then.
        self.stretch, self.group = stretch, np.arange(len(stretch)) % GROUPS
        self.now, self.seen = np.zeros(len(stretch)), np.zeros(len(stretch), np.intp)
        self.totals, self._next = np.zeros((quantities, len(stretch))), self._times[0] * stretch

    def looks_within(self, wait: Array) -> tuple[Array, Array]:
        """Every pair of a lane and the number of a time that falls within its wait. These then count as seen."""
        then = self.now + wait
        if not len(looking := np.flatnonzero(then > self._next)):
            return looking, looking
        upto = np.maximum(np.searchsorted(self._times, then[looking] / self.stretch[looking]), self.seen[looking] + 1)
        which, looks = in_ranges(self.seen[looking], upto - self.seen[looking])
        self.seen[looking], self._next[looking] = upto, self._times[upto] * self.stretch[looking]
        return looking[which], looks

    def keep(self, chosen: Array) -> None:
        self.now, self.seen, self._next = self.now[chosen], self.seen[chosen], self._next[chosen]
        self.group, self.stretch, self.totals = self.group[chosen], self.stretch[chosen], self.totals[:, chosen]


class LongRuns(Runs):
    """Long-run averages without regeneration: the last three quarters of independent runs.

    The second entry along the time axis is the average over the eighth before those, to test the warm-up against.
    """

    technique = "independent runs after a warm-up"
    lanes = 4096

    def __init__(self, walk: Walk, quantities: list[Quantity], horizon: float) -> None:
        super().__init__(walk, quantities, horizon * np.array([1 / 8, 1 / 4, 1]))

    def lengthened(self, factor: float) -> "LongRuns":
        longer = copy.copy(self)
        longer.times = self.times * factor
        return longer

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        # Runs of different lengths cannot all stop at the same point of a periodic pattern.
        sums = self._observe(random, random.uniform(0.7, 1.3, self.lanes), deadline)
        if sums is None:
            return None
        above = (np.diff(sums.above) / np.diff(self.times))[..., ::-1]
        return sums._replace(above=above, below=sums.below[..., 1:], hits=sums.hits[:, [2, 2]])


class Pilot(NamedTuple):
    """What a short run has shown."""

    moves: Array
    """Shaped (step, lane)."""
    time_by_move: Array
    horizon: float
    """A time by which the start seems forgotten."""
    shows_long_run: bool = True
    """False where the model is known to change its ways long after the run, which may then no longer return."""

    def anchor(self, walk: Walk) -> int | None:
        """A regeneration state to which every lane keeps returning."""
        if not self.shows_long_run:
            return None
        entered = np.where(walk.regenerative[self.moves], walk.target[self.moves], -1)
        state = int(np.bincount(entered[entered >= 0], minlength=1).argmax())
        return state if walk.recurrent_class.max() == 0 and (entered == state).any(axis=0).all() else None


def pilot_run(walk: Walk, random: np.random.Generator, deadline: float, settles: bool) -> Pilot | None:
    """If it `settles`, it begins once every lane has reached a closed class."""
    lanes, elapsed = walk.start(walk.layout.initial, _PILOT_LANES, random), np.zeros(_PILOT_LANES)
    while settles and (unsettled := walk.recurrent_class[lanes.state] < 0).any():
        if time.monotonic() > deadline:
            return None
        elapsed += walk.step(lanes, random)[0] * unsettled
    waits, moves = map(np.array, zip(*(walk.step(lanes, random) for _ in range(_PILOT_STEPS)), strict=True))
    horizon = max(float(np.median(waits.sum(axis=0))), 8 * elapsed.max(), 40 * walk.longest_mean)
    waits, moves = waits[_PILOT_STEPS // 4 :], moves[_PILOT_STEPS // 4 :]
    return Pilot(moves, np.bincount(moves.ravel(), waits.ravel(), len(walk.source)), horizon)
