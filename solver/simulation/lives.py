"""The experiment that keeps whole times to failure, for their variance and their quantiles."""

import time

import numpy as np
from scipy.special import bdtrik

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import ENOUGH_HITS, GROUPS, TAIL, Estimate, certain
from regenpoint.solver.simulation.experiments import Experiment, Sums
from regenpoint.solver.simulation.walk import Walk

_LIVES_PER_EFFORT = 8 * GROUPS
_SPARE_DEVIATIONS = 6
"""A life is cut short once it outlasts the quantile by so many standard deviations of its rank, and by ENOUGH_HITS."""
_STEPS_BETWEEN_CUTS = 32
"""Finding the time at which to cut costs a partial sort, so it is not done at every step."""
_SAME_TIME = 1e-12
"""One fixed time, reached by different steps, differs by rounding alone."""
_NORMAL_HALF_WIDTH = 1.96
"""Half of a normal law's 95% interval, in standard deviations."""


class Lives(Experiment):
    """Independent times to failure. One that can no longer fail, or that is cut short, is infinite."""

    technique = "independent times to failure"

    def __init__(self, walk: Walk, quantities: list[Quantity]) -> None:
        super().__init__(walk, quantities)
        self._is_safe = walk.is_safe
        self._needed_share = max(_share_needed_for(quantity) for quantity in quantities)

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        walk = self.walk
        count = _LIVES_PER_EFFORT * effort
        lanes = walk.start(walk.layout.initial, count, random)
        if walk.layout.status[walk.layout.initial] == DOWN:
            return _sums_of(np.zeros(count), 0, lanes.drawn)

        needed = count * self._needed_share
        last_rank = int(needed + _SPARE_DEVIATIONS * needed**0.5 + ENOUGH_HITS)
        long_enough = np.inf
        lives = np.full(count, np.inf)
        run = np.arange(count)
        now = np.zeros(count)

        steps = 0
        steps_of_a_lane = 0
        while len(run):
            if time.monotonic() > deadline:
                return None
            wait, move = walk.step(lanes, random)
            steps += len(run)
            steps_of_a_lane += 1
            now = now + wait
            fails = walk.fails[move]
            lives[run[fails]] = now[fails]

            if last_rank < count and steps_of_a_lane % _STEPS_BETWEEN_CUTS == 0:
                long_enough = np.partition(lives, last_rank)[last_rank]
            has_ended = fails | self._is_safe[lanes.state] | (now > long_enough)
            if has_ended.any():
                going = np.flatnonzero(~has_ended)
                lanes.keep(going)
                run = run[going]
                now = now[going]
        return _sums_of(lives, steps, lanes.drawn)

    def estimate(self, quantity: Quantity, sums: Sums) -> Estimate:
        lives = np.concatenate(sums.samples).reshape(-1, GROUPS)
        if quantity.kind == QuantityKind.QUANTILE:
            return estimate_quantile(lives, float(quantity.argument))
        if self._is_safe.any():
            return certain(np.full(1, np.inf))
        if not _leaves_anything_to_chance(self.walk.process):
            return certain(np.zeros(1))
        return estimate_variance(lives)


def _leaves_anything_to_chance(process: Process) -> bool:
    """Tell whether two runs could differ: whether any transition is not the one outcome of a fixed time."""
    fixed_clocks = [clock for clock, law in process.laws.items() if not law.has_density and not law.is_discrete]
    is_certain = np.isin(process.layout.trigger, fixed_clocks) & (process.weight[0] == 1)
    return len(process.layout.timed) > 0 or not is_certain.all()


def _share_needed_for(quantity: Quantity) -> float:
    """Return the share of the lives, the shortest first, that must be followed to their end."""
    if quantity.kind == QuantityKind.VARIANCE:
        return 1.0
    return float(quantity.argument)


def _sums_of(lives: Array, steps: int, drawn: Array) -> Sums:
    """Return the result of a batch, which has samples in place of sums."""
    nothing = np.zeros(0)
    return Sums(nothing, nothing, nothing, steps, drawn, samples=(lives,))


def _replicas_of_mean(values: Array) -> Array:
    """Return the mean of values shaped (run, group), and then that without each group."""
    means = values.mean(axis=0)
    return np.append(means.mean(), (means.sum() - means) / (GROUPS - 1))


def estimate_variance(lives: Array) -> Estimate:
    """Estimate the variance of lives shaped (run, group). They are centred first, so that no digits cancel."""
    centred = lives - lives.mean()
    variances = _replicas_of_mean(centred**2) - _replicas_of_mean(centred) ** 2
    replicas = variances[:, None]

    # Where a fixed time ends nearly every life, the whole variance lies in the few that differ.
    is_usual = np.isclose(lives, np.median(lives), rtol=_SAME_TIME, atol=0)
    unusual_lives = int(np.count_nonzero(~is_usual))
    if unusual_lives < ENOUGH_HITS:
        return Estimate(replicas, np.zeros(1), np.full(1, np.inf), unusual_lives)
    return Estimate(replicas, replicas[0], replicas[0])


def estimate_quantile(lives: Array, share: float) -> Estimate:
    """Estimate a quantile of lives shaped (run, group).

    The count below a quantile is binomial, so two ranks hold it with 95% whatever the law is. Their distance gives the
    slope of the quantile in the share, with which each group's count becomes a replica.
    """
    count = lives.size
    low_rank = _binomial_quantile(TAIL, count, share)
    high_rank = _binomial_quantile(1 - TAIL, count, share) + 1
    ranks = np.clip(np.ceil([low_rank, count * share, high_rank]), 0, count + 1).astype(int)
    with_ends = np.concatenate([[0], lives.ravel(), [np.inf]])
    low, value, high = np.partition(with_ends, ranks)[ranks]

    hits = count * min(share, 1 - share)
    may_be_infinite = high == np.inf and low < np.inf
    if hits < ENOUGH_HITS or may_be_infinite:
        return Estimate(np.full((GROUPS + 1, 1), value), np.full(1, low), np.full(1, high), min(hits, ENOUGH_HITS))
    if low == high:
        return certain(np.full(1, value))

    # At the longest life, counting the ties as below would leave the groups no way to differ.
    is_longest = value == lives[lives < np.inf].max()
    share_below = _replicas_of_mean(lives < value if is_longest else lives <= value)
    standard_error = np.sqrt(GROUPS - 1) * share_below[1:].std()
    deviations = (share_below[0] - share_below) / standard_error
    replicas = value + deviations * max(high - value, value - low) / _NORMAL_HALF_WIDTH
    return Estimate(replicas[:, None], np.full(1, value), np.full(1, value))


def _binomial_quantile(level: float, count: int, chance: float) -> float:
    """Return the count, not rounded, at which the binomial distribution reaches a level, or −1 if it does at once."""
    if (1 - chance) ** count >= level:
        return -1
    return float(bdtrik(level, count, chance))
