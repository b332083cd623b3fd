"""A short run, from which the experiments are chosen and sized."""

import time
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.quantities import Quantity, complement
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.rough import RoughChain, rough_paces
from regenpoint.solver.simulation.walk import Marks, Walk

MOST_PROLONGED = 32
"""How many times longer than the pilot runs are made at once. One batch then has about 5e7 events."""

_LANES = 256
_STEPS = 400
"""With the lanes, this gives 1e5 events, so the pilot sees some thirty of the rarest that plain runs can measure."""
_WARM_UP_STEPS = _STEPS // 4
_SETTLINGS_IN_A_RUN = 8
"""A long run is first looked at after an eighth of its length, by when the pilot's slowest lane had settled."""
_MEANS_IN_A_RUN = 40
"""The warm-up is a quarter of a run, and so ten times the longest mean. That leaves e⁻¹⁰ of an exponential wait."""


class RareSide(NamedTuple):
    """The marks of a quantity or, if most of the time counts for that, of its complement."""

    marks: Marks
    is_complement: bool


class Pilot(NamedTuple):
    """What a short run has shown after its warm-up."""

    walk: Walk
    moves: Array
    """Shaped (step, lane)."""
    time_by_move: Array
    horizon: float
    """A time by which the start seems forgotten."""
    shows_long_run: bool = True
    """False where the model is known to change its ways long after the run, which may then no longer return."""
    has_rare_cause: bool = False
    """Whether some constant rate is so small that the horizon does not cover the wait for it."""

    @property
    def home(self) -> int:
        """The state that was visited most often."""
        return int(np.bincount(self.walk.source[self.moves].ravel()).argmax())

    @property
    def time_by_state(self) -> Array:
        """The time that all lanes together spent in each state."""
        return np.bincount(self.walk.source, self.time_by_move, self.walk.layout.size)

    @property
    def steps_in_a_run(self) -> float:
        """About how many steps a run takes to reach the horizon."""
        return float(self.horizon * self.moves.size / self.time_by_move.sum())

    def clocks_beyond_reach(self) -> list[int]:
        """Return the clocks that have an age, and a mean so long that runs which outlast it cannot be made at once."""
        longest_affordable = self.horizon * MOST_PROLONGED * _STEPS / self.steps_in_a_run / _MEANS_IN_A_RUN
        laws = {clock: self.walk.process.laws[clock] for clock in self.walk.layout.running_clocks}
        ageing = [clock for clock, law in laws.items() if not law.is_memoryless]
        return [clock for clock in ageing if longest_affordable < laws[clock].expectation() < np.inf]

    def anchor(self) -> int | None:
        """Return a regeneration state to which every lane keeps returning, or None."""
        walk = self.walk
        if not self.shows_long_run or walk.recurrent_class.max() != 0:
            return None
        entered = np.where(walk.regenerative[self.moves], walk.target[self.moves], -1)
        commonest = int(np.bincount(entered[entered >= 0], minlength=1).argmax())
        has_returned = (entered == commonest).any(axis=0)
        return commonest if has_returned.all() else None

    def share_of_hits(self, quantity: Quantity) -> float:
        """Return the share of the steps that were hits for a quantity."""
        return float(self.walk.marks(quantity.subject).is_hit[self.moves].mean())

    def share_of_time(self, timed: Array) -> float:
        """Return the share of the time that counted, given how much the wait before each move does."""
        return float(self.time_by_move @ timed / self.time_by_move.sum())

    def rare_side(self, quantity: Quantity) -> RareSide:
        """Return the marks of the quantity or of its complement, whichever counted for less of the time."""
        marks = self.walk.marks(quantity.subject)
        if self.share_of_time(marks.timed) > 1 / 2:
            return RareSide(marks._replace(timed=complement(marks.timed)), is_complement=True)
        return RareSide(marks, is_complement=False)


def run_pilot(walk: Walk, random: np.random.Generator, deadline: float, settles: bool) -> Pilot | None:
    """Run a pilot, or return None at the deadline. If it `settles`, it begins once every lane is in a closed class."""
    lanes = walk.start(walk.layout.initial, _LANES, random)
    time_to_settle = np.zeros(_LANES)
    while settles:
        is_unsettled = walk.recurrent_class[lanes.state] < 0
        if not is_unsettled.any():
            break
        if time.monotonic() > deadline:
            return None
        wait, _ = walk.step(lanes, random)
        time_to_settle += wait * is_unsettled

    waits = np.empty((_STEPS, _LANES))
    moves = np.empty((_STEPS, _LANES), np.intp)
    for step in range(_STEPS):
        waits[step], moves[step] = walk.step(lanes, random)

    length = max(float(np.median(waits.sum(axis=0))), _SETTLINGS_IN_A_RUN * time_to_settle.max())
    time_by_move = np.bincount(moves[_WARM_UP_STEPS:].ravel(), waits[_WARM_UP_STEPS:].ravel(), len(walk.source))
    pilot = Pilot(walk, moves[_WARM_UP_STEPS:], time_by_move, length)

    memory = walk.longest_mean
    if _MEANS_IN_A_RUN * memory > MOST_PROLONGED * length:
        memory = min(memory, _memory_despite_rare_causes(pilot))
    horizon = max(length, _MEANS_IN_A_RUN * memory)
    return pilot._replace(horizon=horizon, has_rare_cause=horizon < walk.longest_mean)


def _memory_despite_rare_causes(pilot: Pilot) -> float:
    """Return a time within which the start is forgotten, which may be far less than the wait for a rare cause.

    A constant rate has no age to forget. So runs need not outlast the wait for it, but only the way back from where it
    leads: with a failure at the rate λ and a repair at the rate μ, the start fades like exp(−(λ + μ)t).
    """
    walk = pilot.walk
    if not walk.until_failure and walk.recurrent_class.max() > 0:
        return np.inf  # One home says nothing of the other closed classes.
    means = [clock.law.expectation() for clock in walk.clocks if not clock.law.is_memoryless]
    longest_return = RoughChain(walk, rough_paces(walk), pilot.home).longest_return()
    return float(max([longest_return, *means]))
