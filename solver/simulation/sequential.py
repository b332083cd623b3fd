"""Simulating in rounds until every measure is precise enough, or the time is up.

The rounds, their batches and each batch's seed follow from the seed alone, so the number of workers changes nothing.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.quantities import PATH_KINDS, UNTIL_FAILURE, Quantity, QuantityKind
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings
from regenpoint.solver.simulation import cautions, design
from regenpoint.solver.simulation.certainties import known_from_structure
from regenpoint.solver.simulation.estimates import certain
from regenpoint.solver.simulation.experiments import Experiment, Sums
from regenpoint.solver.simulation.pilot import MOST_PROLONGED, Pilot, run_pilot
from regenpoint.solver.simulation.rare_causes import missed_causes
from regenpoint.solver.simulation.runs import LongRuns, Runs
from regenpoint.solver.simulation.targets import Interval, Target, as_rates, in_bands
from regenpoint.solver.simulation.walk import Walk
from regenpoint.solver.simulation.warm_up import WarmUp, warm_up_for

# Both double from round to round, up to these. Larger rounds cost less to start, and overshoot the precision by more.
_MOST_BATCHES = 8
_MOST_EFFORT = 16
_LENGTHENING = 4
"""Runs that still drift are made so many times longer. Their new warm-up is then all of their old length."""


class OutOfTime(RelError):
    """Not even one batch was finished."""


@dataclass(eq=False)
class _Trial:
    """An experiment, and what has come of it so far."""

    number: int
    """It is part of each batch's seed."""
    experiment: Experiment
    pilot: Pilot | None = None
    """That from which a long-run experiment was chosen."""
    sums: Sums | None = None
    missed: dict[Quantity, int] = field(default_factory=dict)
    """The quantities for which its runs have missed a rare cause, each with a move of that cause."""


class Simulation:
    """Estimates some targets. The quantities that are `known` already keep their exact values."""

    def __init__(
        self, instance: Instance, targets: list[Target], known: dict[Quantity, Array], settings: Settings, notes: Notes
    ) -> None:
        self._structure = instance.structure
        self._settings = settings
        self._notes = notes
        self._walk = cache(partial(Walk, instance.process))
        in_rates = partial(as_rates, partial(self._walk, until_failure=True))
        self._targets = [target.through(in_bands, known).through(in_rates, known) for target in targets]

        self._deadline = time.monotonic() + settings.budget
        self._estimates = {quantity: certain(value) for quantity, value in known.items()}
        self._trials: list[_Trial] = []
        self._owner: dict[Quantity, _Trial] = {}
        """The trial that estimates each quantity: the latest that has it."""
        self._rounds = 0
        self._warm_up = WarmUp()
        self._plan([quantity for quantity in _quantities_of(self._targets) if quantity not in known])

    @property
    def steps(self) -> int:
        """The number of events that the results rest on."""
        return sum(trial.sums.steps for trial in self._trials if trial.sums)

    def run(self) -> list[Interval]:
        """Simulate, add the techniques and warnings to the notes, and return each target's interval."""
        with np.errstate(all="ignore"):  # Where nothing was seen, 0/0 and infinite ends are the honest results.
            in_time = self._refine(self._trials)
            if not all(trial.sums for trial in self._trials):
                raise self._out_of_time()
            self._find_missed_causes()
            if in_time:
                self._force_missed_causes()

            for trial in self._trials:
                self._notes.used(trial.experiment.technique)
            intervals = self._intervals()
            for message in self._warnings(intervals):
                self._notes.warn(message)
            return intervals

    # Choosing the experiments.

    def _plan(self, quantities: list[Quantity]) -> None:
        """Choose the experiments for all quantities, on each of the walks that they need."""
        if any(quantity.kind in PATH_KINDS for quantity in quantities):
            raise fault("`p`, `p_next`, `sojourn` and `period` are only computed exactly")
        rates = [quantity for quantity in quantities if quantity.kind == QuantityKind.RATE]
        of_first_failure = [quantity for quantity in quantities if quantity.kind in UNTIL_FAILURE]
        others = [quantity for quantity in quantities if quantity.kind not in (QuantityKind.RATE, *UNTIL_FAILURE)]
        if others:
            self._plan_on(self._walk(until_failure=False), others)
        if of_first_failure:
            self._plan_on(self._walk(until_failure=True), of_first_failure)
        if rates:
            self._plan_on(self._walk(until_failure=True).ending_where_it_settles(), rates)

    def _plan_on(self, walk: Walk, quantities: list[Quantity]) -> None:
        """Choose the experiments on one walk, for the quantities that its structure does not settle."""
        unknown = []
        for quantity in quantities:
            estimate = known_from_structure(walk, quantity)
            if estimate:
                self._estimates[quantity] = estimate
            else:
                unknown.append(quantity)

        self._add(design.experiments_from_start(walk, unknown))
        of_long_run = [quantity for quantity in unknown if quantity.kind in design.LONG_RUN_KINDS]
        if of_long_run:
            pilot = self._pilot(walk) if walk.until_failure else self._long_run_pilot(walk, of_long_run)
            self._add(design.long_run_experiments(pilot, of_long_run, self._may_split(walk)), pilot)

    def _add(self, experiments: list[Experiment], pilot: Pilot | None = None) -> list[_Trial]:
        """Make a trial of each experiment, which takes over its quantities, and return the new trials."""
        added = [_Trial(number, experiment, pilot) for number, experiment in enumerate(experiments, len(self._trials))]
        self._trials = self._trials + added
        for trial in added:
            self._owner.update(dict.fromkeys(trial.experiment.quantities, trial))
        return added

    def _pilot(self, walk: Walk, settles: bool = False) -> Pilot:
        """Run a pilot, or raise if the time is up before it has settled."""
        pilot = run_pilot(walk, np.random.default_rng(self._settings.seed), self._deadline, settles)
        if pilot is None:
            raise self._out_of_time()
        return pilot

    def _long_run_pilot(self, walk: Walk, quantities: list[Quantity]) -> Pilot:
        """Run the pilot, and prolong its horizon to what the model's rhythms need, if that is affordable."""
        self._warm_up = warm_up_for(walk.process, self._structure, quantities)
        pilot = self._pilot(walk, settles=True)
        if self._warm_up.horizon <= pilot.horizon:
            return pilot
        if self._warm_up.horizon <= MOST_PROLONGED * pilot.horizon:
            pilot = pilot._replace(horizon=self._warm_up.horizon)
        return pilot._replace(shows_long_run=False)

    def _may_split(self, walk: Walk) -> bool:
        """Tell whether splitting may be used. Kernels have no ages, and a second opinion on one age stays plain."""
        if not walk.features <= SEMI_MARKOV_FEATURES:
            return False
        is_second_opinion = self._settings.method == "simulate" and not len(walk.process.memoryless().obstacles())
        return not walk.kernels and not is_second_opinion

    # Running them.

    def _refine(self, wanted: list[_Trial]) -> bool:
        """Run rounds, beginning with these trials, until all targets are precise. Tell whether that was in time."""
        size = 1
        while wanted:
            if not self._run_round(wanted, size):
                return False
            size *= 2
            added = self._split_rare_curves() if self._rounds == 1 else []
            wanted = added or self._lengthen_drifting(wanted) or self._still_needed()
        return True

    def _run_round(self, trials: list[_Trial], size: int) -> bool:
        """Run one round's batches of each trial, update the estimates, and tell whether all ended in time."""
        batches = []
        for batch in range(min(size, _MOST_BATCHES)):
            for trial in trials:
                batches.append((trial, [self._settings.seed, trial.number, self._rounds, batch]))
        self._rounds += 1

        # The calls are made lazily, so that each is told the time that is left when it starts.
        effort = min(size, _MOST_EFFORT)
        calls = ((trial.experiment, seed, effort, self._deadline - time.monotonic()) for trial, seed in batches)
        results = list(self._settings.map(_run_batch, calls, self._deadline))
        for (trial, _), sums in zip(batches, results, strict=False):
            if sums:
                trial.sums = trial.sums.plus(sums) if trial.sums else sums

        for trial in trials:
            if trial.sums:
                for quantity in self._owned_by(trial):
                    self._estimates[quantity] = trial.experiment.estimate(quantity, trial.sums)
        return len(results) == len(batches) and all(results)

    def _owned_by(self, trial: _Trial) -> list[Quantity]:
        """Return the quantities of a trial that no later one has taken over."""
        return [quantity for quantity in trial.experiment.quantities if self._owner[quantity] is trial]

    def _split_rare_curves(self) -> list[_Trial]:
        """Add and return trials that split the curves which the plain runs have hardly seen."""
        experiments = []
        for trial in self._trials:
            walk = trial.experiment.walk
            rare = design.hardly_seen_curves(trial.experiment, trial.sums) if trial.sums else []
            if rare and self._may_split(walk):
                experiments += design.split_experiments(self._pilot(walk), rare)
        return self._add(experiments)

    def _lengthen_drifting(self, trials: list[_Trial]) -> list[_Trial]:
        """Start the long runs again, longer, whose early and late parts still differ. Return their trials."""
        lengthened = []
        for trial in trials:
            experiment = trial.experiment
            if not isinstance(experiment, LongRuns) or not self._may_settle(experiment):
                continue
            if trial.sums and experiment.drifts(trial.sums, self._settings.precision):
                trial.experiment = experiment.lengthened(_LENGTHENING)
                trial.sums = None
                lengthened.append(trial)
        return lengthened

    def _may_settle(self, experiment: LongRuns) -> bool:
        """Tell whether longer runs could reach the long run, as far as the model itself shows."""
        if experiment.walk.until_failure:
            return True
        return self._warm_up.settles and self._warm_up.horizon <= experiment.horizon

    def _still_needed(self) -> list[_Trial]:
        """Show the progress, and return the trials on which some target rests that is not yet precise."""
        intervals = self._intervals()
        worst = max([1.0, *(interval.excess(self._settings.precision) for interval in intervals)])
        share_of_budget = 1 - (self._deadline - time.monotonic()) / self._settings.budget
        # An interval narrows with the square root of the work.
        progress(f"simulating: {self.steps:,} events", max(share_of_budget, worst**-2))

        needed = {self._owner.get(quantity) for quantity in _quantities_of(self._short_targets(intervals))}
        return [trial for trial in self._trials if trial in needed]

    # Rare causes that plain runs have missed.

    def _find_missed_causes(self) -> None:
        """Note in each plain trial the quantities for which it has sampled too little of a rare cause."""
        for trial in self._trials:
            if trial.experiment.is_weighted or not trial.sums:
                continue
            walk = trial.experiment.walk
            home = trial.pilot.home if trial.pilot else walk.layout.initial
            estimates = {quantity: self._estimates[quantity] for quantity in self._owned_by(trial)}
            trial.missed = missed_causes(walk, home, trial.sums.steps, estimates)

    def _force_missed_causes(self) -> None:
        """Estimate those quantities again by splitting. If that takes too long, the plain estimates stay."""
        plain_trials = self._trials
        plain_owner = dict(self._owner)
        plain_estimates = dict(self._estimates)
        added = []
        for trial in plain_trials:
            walk = trial.experiment.walk
            has_split_form = trial.pilot is not None or type(trial.experiment) is Runs
            if trial.missed and has_split_form and self._may_split(walk):
                pilot = trial.pilot or self._pilot(walk)
                added += self._add(design.split_experiments(pilot, list(trial.missed)), trial.pilot)

        self._refine(added)
        if not all(trial.sums for trial in added):
            self._trials = plain_trials
            self._owner = plain_owner
            self._estimates = plain_estimates

    # Reporting.

    def _intervals(self) -> list[Interval]:
        """Return each target's interval, from the present estimates."""
        return [target.interval(self._estimates) for target in self._targets]

    def _short_targets(self, intervals: list[Interval]) -> list[Target]:
        """Return the binding targets whose intervals are wider than asked."""
        pairs = zip(self._targets, intervals, strict=True)
        precision = self._settings.precision
        return [target for target, interval in pairs if target.binding and interval.excess(precision) > 1]

    def _warnings(self, intervals: list[Interval]) -> Iterator[str]:
        """Yield every reason to doubt the results."""
        for target in self._targets:
            yield from cautions.of_few_hits(target, [self._estimates[quantity] for quantity in target.quantities])
        yield from cautions.of_budget(self._short_targets(intervals), self._settings)

        is_all_plain = not any(trial.experiment.is_weighted for trial in self._trials)
        for trial in self._trials:
            assert trial.sums, "every trial has finished a batch"
            experiment = trial.experiment
            yield from cautions.of_start(experiment, self._warm_up)
            yield from cautions.of_tails(experiment, trial.sums, self._structure)
            if is_all_plain:
                yield from cautions.of_unvisited_states(experiment, trial.sums, self._structure)

            missed = [quantity for quantity in self._owned_by(trial) if quantity in trial.missed]
            if missed:
                affected = [target for target in self._targets if set(missed).intersection(target.quantities)]
                yield from cautions.of_missed_cause(affected, experiment.walk, trial.missed[missed[0]], self._structure)

    def _out_of_time(self) -> OutOfTime:
        """Return the error for a budget that was too small, with the causes that the model shows."""
        message = f"the simulation did not finish one batch of runs in {self._settings.budget:g} s"
        causes = self._warm_up.causes
        for trial in self._trials:
            if trial.pilot and not trial.sums and isinstance(trial.experiment, LongRuns) and not causes:
                causes = list(cautions.of_slow_clocks(trial.pilot, self._structure))
        if causes:
            message += f" ({'; '.join(causes)})"
        return OutOfTime(Diagnostic(message, None, "the times may be too long to simulate; raise `--budget`"))


def _quantities_of(targets: list[Target]) -> list[Quantity]:
    """Return the distinct quantities of some targets, in order."""
    quantities = []
    for target in targets:
        quantities += target.quantities
    return list(dict.fromkeys(quantities))


def _run_batch(experiment: Experiment, seed: list[int], effort: int, seconds: float) -> Sums | None:
    """Run one batch. It is given the time left rather than the deadline, since another machine's clock may differ."""
    random = np.random.Generator(np.random.SFC64(seed))
    return experiment.run(random, effort, time.monotonic() + seconds)
