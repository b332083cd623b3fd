"""Simulating a model's rules in rounds, until every measure is precise enough or the time is up.

The rounds, their batches and each batch's seed follow from the seed alone, so the number of workers changes nothing.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regenpoint.compiler.quantities import Quantity
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings
from regenpoint.solver.simulation.cautions import of_budget, of_few_hits
from regenpoint.solver.simulation.estimates import Estimate, certain
from regenpoint.solver.simulation.experiments import Sums
from regenpoint.solver.simulation.sequential import OutOfTime
from regenpoint.solver.simulation.targets import Interval, Target
from regenpoint.solver.unlisted import cautions
from regenpoint.solver.unlisted.experiments import Experiment
from regenpoint.solver.unlisted.pilots import Pilot, TimeIsUp
from regenpoint.solver.unlisted.planning import MOST_STEPS, Planned, Planner
from regenpoint.solver.unlisted.runs import LongRuns

_MOST_EFFORT = 8
_MOST_BATCHES = 8
"""Of one trial in a round."""
_MOST_GROWTH = 4
"""A round makes a trial's work at most so many times larger, since its first intervals are rough."""
_SPARE_WORK = 1.1
"""A round aims past the precision by this factor, so that it is mostly the last."""
_LENGTHENING = 4
"""Runs that still drift are made so many times longer. Their new warm-up is then all of their old length."""


@dataclass(eq=False)
class _Trial:
    """An experiment, and what has come of it so far."""

    number: int
    """It is part of each batch's seed."""
    planned: Planned
    sums: Sums | None = None
    effort: int = 0
    """That of all its batches."""
    longer: "_Trial | None" = None
    """The same with longer runs, which takes over once it has finished a batch."""


def simulate(
    rulebook: Rulebook, targets: list[Target], known: dict[Quantity, Array], settings: Settings, notes: Notes
) -> tuple[list[Interval], int]:
    """Return each target's interval, and the number of events. The quantities that are `known` keep their values."""
    with np.errstate(all="ignore"):  # Where nothing was seen, 0/0 and infinite ends are the honest results.
        try:
            simulation = _Simulation(rulebook, targets, known, settings)
            simulation.refine()
        except TimeIsUp:
            message = f"the simulation did not finish one batch of runs in {settings.budget:g} s"
            hint = "the times may be too long to simulate; raise `--budget`"
            raise OutOfTime(Diagnostic(message, None, hint)) from None

        for technique in simulation.techniques:
            notes.used(technique)
        for message in simulation.warnings():
            notes.warn(message)
        return simulation.intervals(), simulation.steps


class _Simulation:
    """The trials for some targets, with their present estimates."""

    def __init__(
        self, rulebook: Rulebook, targets: list[Target], known: dict[Quantity, Array], settings: Settings
    ) -> None:
        self._settings = settings
        self._deadline = time.monotonic() + settings.budget
        progress("simulating: laying out the runs", 0)
        planner = Planner(rulebook, Pilot(np.random.default_rng(settings.seed), self._deadline), settings.precision)
        needed = dict.fromkeys(quantity for target in targets for quantity in target.quantities)
        planner.plan([quantity for quantity in needed if quantity not in known])

        self._targets = [target.through(planner.restated, known) for target in targets]
        self._known = known
        self._estimates = {quantity: certain(value) for quantity, value in known.items()}
        self._trials = [_Trial(number, planned) for number, planned in enumerate(planner.planned)]
        self._starts_left_out = planner.starts_left_out
        self._rounds = 0

    @property
    def steps(self) -> int:
        """The number of events that the results rest on."""
        return sum(trial.sums.steps for trial in self._trials if trial.sums)

    @property
    def techniques(self) -> list[str]:
        """Those of the experiments."""
        return [trial.planned.experiment.technique for trial in self._trials]

    def intervals(self) -> list[Interval]:
        """Return each target's interval, from the present estimates."""
        return [target.interval(self._estimates) for target in self._targets]

    def refine(self) -> None:
        """Run rounds until all targets are precise, or the time is up."""
        efforts = dict.fromkeys(self._trials, 1)
        while efforts and self._run_round(efforts):
            efforts = self._lengthen_drifting() or self._still_needed()
        if not all(trial.sums for trial in self._trials):
            raise TimeIsUp

    def warnings(self) -> Iterator[str]:
        """Yield every reason to doubt the results."""
        precision = self._settings.precision
        for target in self._targets:
            yield from of_few_hits(target, [self._estimates[quantity] for quantity in target.quantities])
        yield from of_budget([target for target in self._targets if self._excess(target) > 1], self._settings)
        yield from cautions.of_starts(self._starts_left_out, precision)
        for trial in self._trials:
            assert trial.sums, "every trial has finished a batch"
            yield from cautions.of_start(trial.planned, trial.sums, precision)
            yield from cautions.of_tails(trial.planned, trial.sums)
            yield from cautions.of_missed_rules(trial.planned, trial.sums)

    def _run_round(self, efforts: dict[_Trial, int]) -> bool:
        """Run batches with so much effort for each trial, update the estimates, and tell whether all ended in time."""
        batches = []
        for batch in range(_MOST_BATCHES):
            for trial, effort in efforts.items():
                own_effort = min(effort - batch * _MOST_EFFORT, _MOST_EFFORT)
                if own_effort > 0:
                    batches.append((trial, [self._settings.seed, trial.number, self._rounds, batch], own_effort))
        self._rounds += 1

        # The calls are made lazily, so that each is told the time that is left when it starts.
        calls = (
            (trial.planned.experiment, seed, effort, self._deadline - time.monotonic())
            for trial, seed, effort in batches
        )
        results = list(self._settings.map(_run_batch, calls, self._deadline))
        for (trial, _, effort), sums in zip(batches, results, strict=False):
            if sums:
                trial.sums = trial.sums.plus(sums) if trial.sums else sums
                trial.effort += effort

        self._trials = [trial.longer if trial.longer and trial.longer.sums else trial for trial in self._trials]
        for trial in efforts:
            experiment = trial.planned.experiment
            for quantity in experiment.quantities:
                if trial.sums and quantity not in self._known:
                    self._estimates[quantity] = experiment.estimate(quantity, trial.sums)
        return len(results) == len(batches) and all(results)

    def _lengthen_drifting(self) -> dict[_Trial, int]:
        """Begin longer runs where the early and late parts still differ, and return their first efforts."""
        efforts = {}
        for trial in self._trials:
            experiment = trial.planned.experiment
            if not isinstance(experiment, LongRuns) or experiment.steps_of_a_run * _LENGTHENING > 2 * MOST_STEPS:
                continue
            if trial.sums and experiment.drifts(trial.sums, self._settings.precision):
                longer = trial.planned._replace(experiment=experiment.lengthened(_LENGTHENING))
                trial.longer = _Trial(trial.number, longer)
                efforts[trial.longer] = min(trial.effort, _MOST_EFFORT)
        return efforts

    def _still_needed(self) -> dict[_Trial, int]:
        """Show the progress, and return the next efforts of the trials that keep some target from being precise."""
        efforts: dict[_Trial, int] = {}
        worst = 1.0
        for target in self._targets:
            excess = self._excess(target)
            worst = max(worst, excess)
            if excess <= 1:
                continue
            # An interval narrows with the square root of the work.
            growth = min(_SPARE_WORK * excess**2, _MOST_GROWTH)
            for trial in self._most_to_blame(target):
                efforts[trial] = max(efforts.get(trial, 0), math.ceil(trial.effort * (growth - 1)))

        share_of_budget = 1 - (self._deadline - time.monotonic()) / self._settings.budget
        progress(f"simulating: {self.steps:,} events", max(share_of_budget, worst**-2))
        return efforts

    def _excess(self, target: Target, estimates: dict[Quantity, Estimate] | None = None) -> float:
        """Return how many times wider than asked a target's interval is, or 0 if it is not binding."""
        return target.interval(estimates or self._estimates).excess(self._settings.precision) if target.binding else 0

    def _most_to_blame(self, target: Target) -> list[_Trial]:
        """Return the trials in which more work would narrow a target's interval most, or at least half as much."""
        needed = set(target.quantities)
        trials = [trial for trial in self._trials if not needed.isdisjoint(trial.planned.experiment.quantities)]
        if len(trials) < 2:
            return trials
        without_error = {quantity: certain(self._estimates[quantity].value) for quantity in needed}
        gains = []
        for trial in trials:
            own = {quantity: self._estimates[quantity] for quantity in trial.planned.experiment.quantities}
            gains.append(self._excess(target, without_error | own) ** 2 / trial.effort)
        return [trial for trial, gain in zip(trials, gains, strict=True) if gain >= max(gains) / 2]


def _run_batch(experiment: Experiment, seed: list[int], effort: int, seconds: float) -> Sums | None:
    """Run one batch. It is given the time left rather than the deadline, since another machine's clock may differ."""
    random = np.random.Generator(np.random.SFC64(seed))
    with np.errstate(all="ignore"):
        return experiment.run(random, effort, time.monotonic() + seconds)
