"""Plain runs up to the first failure, for systems that fail after few events."""

import time

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import ENOUGH_HITS, GROUPS, Estimate, Ratio, certain, estimate_ratio
from regenpoint.solver.simulation.experiments import Sums
from regenpoint.solver.simulation.lives import estimate_quantile, estimate_variance
from regenpoint.solver.unlisted.experiments import (
    STEPS_PER_EFFORT,
    Experiment,
    usual_width,
    whole_groups,
    with_unseen_runs,
    without_ceiling,
)
from regenpoint.solver.unlisted.walk import Walk
from regenpoint.solver.unlisted.watch import Watch

_WIDTHS_AT_ONCE = 4
"""Lives end one by one, so more of them than usual are started together."""
_SPARE_DEVIATIONS = 6
"""A life is cut short once it outlasts the quantile by so many standard deviations of its rank, and by ENOUGH_HITS."""


class Lives(Experiment):
    """Keeps each life's total of each quantity's subject. That of the MTSF, a variance or a quantile is the time."""

    def __init__(self, walk: Walk, watch: Watch, quantities: list[Quantity], steps_of_a_life: float) -> None:
        super().__init__(walk, quantities)
        self._watch = watch
        self._steps_of_a_life = steps_of_a_life
        shares = [quantity.argument if quantity.kind == QuantityKind.QUANTILE else 1 for quantity in quantities]
        self._needed_share = float(max(shares))
        """Of the lives, the shortest first, that must be followed to their end."""

    @property
    def technique(self) -> str:
        return "independent times to failure without listing the states"

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        walk = self.walk
        machine = walk.machine
        runs = whole_groups(min(STEPS_PER_EFFORT * effort / self._steps_of_a_life, _WIDTHS_AT_ONCE * usual_width(walk)))
        needed = runs * self._needed_share
        last_rank = int(needed + _SPARE_DEVIATIONS * needed**0.5 + ENOUGH_HITS)
        long_enough = np.inf
        totals = np.zeros((len(self.quantities), runs))
        failed_at = np.full(runs, np.inf)
        fired = np.zeros(machine.renewal + 1, int)

        lanes = walk.start(runs)
        while len(lanes.now):
            if time.monotonic() > deadline:
                return None
            race = walk.race(lanes, random)
            has_failed = race.sight.is_down & race.is_lasting
            race = race.cut_off(has_failed, 0, machine.no_rule)
            race = race.cut_off(lanes.now > long_enough, np.inf, machine.no_rule)
            fired += np.bincount(race.rule, minlength=len(fired))
            for total, earned in zip(totals, self._watch.earnings(lanes, race), strict=True):
                total[lanes.run] += earned.in_all(race.wait)

            if last_rank < runs and has_failed.any():
                failed_at[lanes.run[has_failed]] = lanes.now[has_failed]
                long_enough = np.partition(failed_at, last_rank)[last_rank]
            going = np.flatnonzero(~has_failed & (race.wait < np.inf))
            lanes = walk.moved(lanes, race, going, race.wait[going], race.rule[going])

        nothing = np.zeros(0)
        return Sums(nothing, nothing, nothing, int(fired.sum()), fired, samples=(totals,))

    def estimate(self, quantity: Quantity, sums: Sums) -> Estimate:
        row = self.quantities.index(quantity)
        totals = np.concatenate([sample[row] for sample in sums.samples]).reshape(-1, GROUPS)
        if quantity.kind == QuantityKind.QUANTILE:
            return estimate_quantile(totals, float(quantity.argument))
        if np.isinf(totals).any():
            return certain(np.full(1, np.inf))
        if quantity.kind == QuantityKind.VARIANCE:
            return estimate_variance(totals)
        return _mean(quantity, totals)


def _mean(quantity: Quantity, totals: Array) -> Estimate:
    """Estimate the mean of totals shaped (run, group)."""
    amount = totals.sum(axis=0)[:, None]
    hits = np.array([np.count_nonzero(totals)])
    ratio = Ratio(amount, np.full_like(amount, len(totals)), hits)
    return with_unseen_runs(estimate_ratio(without_ceiling(quantity), ratio, is_weighted=True), totals.size)
