"""Simulating in rounds until every measure is precise enough, or the time is up.

The rounds, their batches and each batch's seed follow from the seed alone, so the number of workers changes nothing.
"""

import time
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.quantities import PATH_KINDS, UNTIL_FAILURE, Quantity
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault, listed
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings
from regenpoint.solver.simulation.design import Experiment, long_run_experiments, split_runs, times_of
from regenpoint.solver.simulation.estimates import Estimate, certain, estimate, half_width, known_from_structure
from regenpoint.solver.simulation.experiments import LongRuns, Pilot, Runs, Sums, pilot_run
from regenpoint.solver.simulation.lives import Discounted, Intervals, Lives
from regenpoint.solver.simulation.tails import tail_warnings
from regenpoint.solver.simulation.targets import Target, as_rates, in_bands
from regenpoint.solver.simulation.walk import Walk
from regenpoint.solver.simulation.warm_up import WarmUp, lives_differ_for_good, warm_up_for

_RARE_RUNS = 0.002
"""Below this share of runs with a hit, a curve's quantity is estimated by splitting."""
_MOST_PROLONGED = 32
"""How many times longer than the pilot's horizon runs are made at once. One batch then has about 5e7 events."""


class OutOfTime(RelError):
    """Not even one batch was finished."""


class Interval(NamedTuple):
    value: Array
    low: Array
    high: Array

    def excess(self, precision: float) -> float:
        """How many times wider it is than asked. A curve is judged against its largest value."""
        if (self.low == self.high).all() or np.isnan(self.low).all():
            return 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.fmax.reduce(self.high - self.low) / 2 / np.fmax.reduce(np.abs(self.value)) / precision
        return float(np.nan_to_num(ratio, nan=np.inf, posinf=np.inf))


class Simulation:
    def __init__(
        self, instance: Instance, targets: list[Target], known: dict[Quantity, Array], settings: Settings, notes: Notes
    ) -> None:
        self.instance, self.settings, self.notes = instance, settings, notes
        walk = cache(partial(Walk, instance.process))
        targets = [
            each.through(in_bands, known).through(partial(as_rates, partial(walk, True)), known) for each in targets
        ]
        self.targets = targets
        self.deadline = time.monotonic() + settings.budget
        self.estimates: dict[Quantity, Estimate] = {each: certain(value) for each, value in known.items()}
        self.experiments: list[Experiment] = []
        self.sums: dict[int, Sums] = {}
        self._warm_up = WarmUp()
        self._owner: dict[Quantity, int] = {}
        """The number of the experiment that estimates each quantity."""
        quantities = list(dict.fromkeys(each for target in targets for each in target.quantities if each not in known))
        if any(each.kind in PATH_KINDS for each in quantities):
            raise fault("`p`, `p_next`, `sojourn` and `period` are only computed exactly")
        for until_failure in (False, True):
            if chosen := [
                each for each in quantities if each.kind != "rate" and (each.kind in UNTIL_FAILURE) == until_failure
            ]:
                self._plan(walk(until_failure), chosen)
        if rates := [each for each in quantities if each.kind == "rate"]:
            self._plan(walk(True).ending_where_it_settles(), rates)

    @property
    def steps(self) -> int:
        return sum(sums.steps for sums in self.sums.values())

    def run(self) -> list[Interval]:
        with np.errstate(all="ignore"):  # Where nothing was seen, 0/0 and infinite ends are the honest results.
            return self._run()

    def _run(self) -> list[Interval]:
        wanted, round_number, in_time = set(range(len(self.experiments))), 0, True
        while True:
            in_time = self._round(sorted(wanted), round_number)
            if len(self.sums) < len(self.experiments) and not in_time:
                raise self._out_of_time()
            round_number += 1
            if round_number == 1 and in_time and (added := self._split_rare_curves()):
                wanted = added
                continue
            if restarted := {at for at in wanted if in_time and self._lengthen(at)}:
                wanted = restarted
                continue
            intervals = [self._interval(target) for target in self.targets]
            excess = [each.excess(self.settings.precision) for each in intervals]
            short = [target for target, ratio in zip(self.targets, excess, strict=True) if ratio > 1 and target.binding]
            needed = {quantity for target in short for quantity in target.quantities}
            wanted = {self._owner[each] for each in needed if each in self._owner}
            by_time = 1 - (self.deadline - time.monotonic()) / self.settings.budget
            progress(f"simulating: {self.steps:,} events", max(by_time, max([1.0, *excess]) ** -2))
            if not wanted or not in_time:
                self._comment(short)
                return intervals

    def _plan(self, walk: Walk, quantities: list[Quantity]) -> None:
        for quantity in quantities:
            if known := known_from_structure(walk, quantity):
                self.estimates[quantity] = known
        unknown = [each for each in quantities if each not in self.estimates]
        lives, discounted, intervals = (
            [each for each in unknown if each.kind in kinds]
            for kinds in (("variance", "quantile"), ("discounted",), ("interval",))
        )
        self._add([Lives(walk, lives)] if lives else [])
        self._add([Intervals(walk, [each]) for each in intervals])
        for rate in dict.fromkeys(each.argument for each in discounted):
            self._add([Discounted(walk, [each for each in discounted if each.argument == rate])])
        unknown = [each for each in unknown if each not in self._owner]
        if timed := [each for each in unknown if each.times]:
            self._add([Runs(walk, timed, times_of(timed))])
        if untimed := [each for each in unknown if not each.times]:
            pilot = self._pilot(walk, settles=False) if walk.until_failure else self._long_run_pilot(walk, untimed)
            self._add(long_run_experiments(walk, untimed, pilot, self._may_split(walk)))

    def _add(self, experiments: list[Experiment]) -> set[int]:
        first = len(self.experiments)
        self.experiments += experiments
        self._owner |= {each: at for at, experiment in enumerate(experiments, first) for each in experiment.quantities}
        return set(range(first, len(self.experiments)))

    def _pilot(self, walk: Walk, settles: bool) -> Pilot:
        if found := pilot_run(walk, np.random.default_rng(self.settings.seed), self.deadline, settles):
            return found
        raise self._out_of_time()

    def _long_run_pilot(self, walk: Walk, quantities: list[Quantity]) -> Pilot:
        """Run the pilot, and prolong its horizon to what the model's rhythms need, if that is affordable."""
        self._warm_up = warm_up_for(walk.process, self.instance.structure, quantities)
        pilot = self._pilot(walk, settles=True)
        if self._warm_up.horizon <= pilot.horizon:
            return pilot
        if self._warm_up.horizon <= _MOST_PROLONGED * pilot.horizon:
            pilot = pilot._replace(horizon=self._warm_up.horizon)
        return pilot._replace(shows_long_run=False)

    def _may_split(self, walk: Walk) -> bool:
        """Not with kernels, which have no ages; nor for a second opinion on clocks of one age, which stays plain."""
        is_second_opinion = self.settings.method == "simulate" and not len(walk.process.memoryless().obstacles())
        return not walk.kernels and not is_second_opinion

    def _split_rare_curves(self) -> set[int]:
        """After the first round: new experiments for the quantities over time that it has hardly seen."""
        added: set[int] = set()
        for at, experiment in enumerate(self.experiments[:]):
            if isinstance(experiment, Runs) and experiment.quantities[0].times and self._may_split(experiment.walk):
                least = _RARE_RUNS * self.sums[at].below[:, 0, 0].sum()
                rare = [
                    each
                    for each, hits in zip(experiment.quantities, self.sums[at].hits[:, -1], strict=True)
                    if hits < least
                ]
                added |= self._add(
                    split_runs(experiment.walk, rare, self._pilot(experiment.walk, False)) if rare else []
                )
        return added

    def _round(self, wanted: list[int], number: int) -> bool:
        """Run one round's batches, and say whether all ended in time."""
        batches = [(at, batch) for batch in range(min(1 << number, 8)) for at in wanted]
        calls = (
            (
                self.experiments[at],
                [self.settings.seed, at, number, batch],
                min(1 << number, 16),
                self.deadline - time.monotonic(),
            )
            for at, batch in batches
        )
        results = list(self.settings.map(_run_batch, calls, self.deadline))
        results += [None] * (len(batches) - len(results))
        for (at, _), sums in zip(batches, results, strict=True):
            if sums:
                self.sums[at] = self.sums[at].plus(sums) if at in self.sums else sums
        for at in set(wanted) & set(self.sums):
            experiment = self.experiments[at]
            for which, quantity in enumerate(experiment.quantities):
                columns = np.arange(len(quantity.times) or 1)
                if isinstance(experiment, Runs) and quantity.times:
                    columns = np.searchsorted(experiment.times, quantity.times)
                if isinstance(experiment, Lives):
                    self.estimates[quantity] = experiment.estimate(quantity, self.sums[at])
                elif self._owner[quantity] == at:
                    self.estimates[quantity] = estimate(quantity, self.sums[at], which, columns, experiment.is_weighted)
        return all(results)

    def _lengthen(self, at: int) -> bool:
        """Start long runs again, four times as long, if their early and late parts still differ."""
        experiment, sums = self.experiments[at], self.sums[at]
        if not isinstance(experiment, LongRuns):
            return False
        if not experiment.walk.until_failure and not self._may_settle(experiment):
            return False
        late, early = (sums.above / sums.below).transpose(2, 0, 1)
        drift, noise = np.abs((late - early).mean(axis=0)), (late - early).std(axis=0) / np.sqrt(len(late))
        if not (drift > np.maximum(4 * noise, self.settings.precision / 4 * late.mean(axis=0))).any():
            return False
        self.experiments[at] = experiment.lengthened(4)
        del self.sums[at]
        return True

    def _may_settle(self, experiment: LongRuns) -> bool:
        """Tell whether longer runs could reach the long run, as far as the model itself shows."""
        return self._warm_up.settles and self._warm_up.horizon <= experiment.times[-1]

    def _warn_of_start(self, experiment: Experiment) -> None:
        """Warn where the runs of an experiment still show how they started."""
        if not isinstance(experiment, LongRuns):
            return
        if not experiment.walk.until_failure:
            for message in self._warm_up.warnings(float(experiment.times[-1])):
                self.notes.warn(message)
        elif lives_differ_for_good(experiment.walk.process):
            self.notes.warn(
                "two rhythms keep a random offset until the failure, so the simulated totals up to it, "
                "which come from the average rate of failures, may be too low"
            )

    def _interval(self, target: Target) -> Interval:
        replicas = np.atleast_2d(target.of(lambda quantity: self.estimates[quantity].replicas))
        value = replicas[0]
        low, high = (value + side * (half_width(replicas) if len(replicas) > 1 else 0) for side in (-1, 1))
        for weak in (each for each in target.quantities if np.isfinite(self.estimates[each].fewest_hits)):
            for end in self.estimates[weak][1:3]:
                at_end = {each: self.estimates[each].replicas[0] for each in target.quantities} | {weak: end}
                moved = target.of(at_end.__getitem__)
                low, high = np.fmin(low, moved), np.fmax(high, moved)
        return Interval(value, low, high)

    def _comment(self, short: list[Target]) -> None:
        notes, structure = self.notes, self.instance.structure
        for target in self.targets:
            estimates = [self.estimates[each] for each in target.quantities]
            hits = min((each.fewest_hits for each in estimates), default=np.inf)
            times = sorted({time for each in estimates for time in each.weak_times})
            when = f" at {len(times)} of the times, from {times[0]:g} to {times[-1]:g}" if len(times) > 1 else ""
            if hits < np.inf and target.binding:
                seen = f"as few as {hits:.0f}" if hits else "none"
                notes.warn(f"too few failures or events ({seen}) for `{target.label}`{when}: trust only the interval")
        if short:
            labels = listed(each.label for each in short)
            notes.warn(
                f"the budget of {self.settings.budget:g} s ran out before {labels} "
                f"reached ±{self.settings.precision:.2%}; the intervals hold, but the seed alone will not repeat them"
            )
        for at, experiment in enumerate(self.experiments):
            notes.used(experiment.technique)
            self._warn_of_start(experiment)
            walk = experiment.walk
            kinds = {each.kind for each in experiment.quantities}
            if kinds & {"average", "mtsf", "rate", "variance"} or experiment.is_weighted:
                needs_more = experiment.is_weighted or "variance" in kinds
                for message in tail_warnings(walk, self.sums[at].drawn, structure, needs_more):
                    notes.warn(message)
            if "average" not in kinds or any(each.is_weighted for each in self.experiments):
                continue
            if len(missed := np.flatnonzero(~self.sums[at].visited & (walk.recurrent_class >= 0))):
                name = structure.name(int(walk.process.of_states(np.arange(structure.layout.size))[missed[0]]))
                notes.warn(
                    f"{len(missed):,} states, such as `{name}`, were never visited, so the results leave them out"
                )

    def _out_of_time(self) -> Exception:
        message = f"the simulation did not finish one batch of runs in {self.settings.budget:g} s"
        if self._warm_up.causes:
            message += f" ({'; '.join(self._warm_up.causes)})"
        return OutOfTime(Diagnostic(message, None, "the times may be too long to simulate; raise `--budget`"))


def _run_batch(experiment: Experiment, seed: list[int], effort: int, seconds: float) -> Sums | None:
    """It is given the time left rather than the deadline, since another machine's clock may differ from ours."""
    return experiment.run(np.random.Generator(np.random.SFC64(seed)), effort, time.monotonic() + seconds)
