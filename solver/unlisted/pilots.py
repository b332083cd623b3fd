"""Short runs from which the experiments are laid out. Nothing of them enters an estimate."""

import time
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import GROUPS
from regenpoint.solver.unlisted.experiments import usual_width, whole_groups
from regenpoint.solver.unlisted.runs import AtFailure, Runs
from regenpoint.solver.unlisted.splitting import LEVELS, Flux
from regenpoint.solver.unlisted.walk import Walk
from regenpoint.solver.unlisted.watch import Watch

_SURVEYED_RUNS = 512
_SURVEYED_STEPS = 48

_CALIBRATED_STEPS = 32
"""The most steps of each run in a calibration, without those of its copies."""
_STEPS_PER_LIFE = 4
"""So many are added for each life that ages, in which most units come to their usual ages."""
_MOST_CALIBRATED_STEPS = 400
_STEPS_OF_A_CALIBRATION = 8000
"""Short runs are made in such numbers that they have so many steps together."""
_MOST_CALIBRATIONS = 12
_MOST_COPIES = 16
"""For each run of a calibration, at a time."""
_SETTLED = 3
"""A calibration is the last if it changes no density by more than this factor."""
_CLIMBS_PER_STEP = 1.2
"""The lanes that climb through each level, for each step of the runs themselves. Of 0.5, 1.2 and 3 it did best."""
_MOST_LANES_ABOVE = 2
"""At a time, for each run, at or above any level. Where lanes stay long, more would only cost work."""


class TimeIsUp(Exception):
    """The budget ran out in a pilot."""


class Survey(NamedTuple):
    """What some plain runs have shown."""

    runs: int
    steps: int
    duration: float
    """That of the longest run."""
    mean_wait: float
    """In the later steps. It is infinite if most runs had come to an end."""
    has_stuck: bool
    """Whether some run came to a state that it can never leave."""
    means: Array
    """What each subject earned for each unit of time."""
    hits: Array
    """For each subject, its events; for a reward, the number of its spells."""

    def steps_until(self, end: float) -> float:
        """Return roughly how many steps a run takes up to a time."""
        return max(self.steps / self.runs, end / self.mean_wait)


class Pilot(NamedTuple):
    """The random numbers and the deadline of the pilot runs."""

    random: np.random.Generator
    deadline: float

    def survey(
        self, walk: Walk, watch: Watch, at_failure: AtFailure, end: float, steps: int = _SURVEYED_STEPS
    ) -> Survey:
        """Make plain runs up to a time, but for no more than some steps. Longer ones are fewer."""
        machine = walk.machine
        runs = max(min(_SURVEYED_RUNS * _SURVEYED_STEPS // steps, usual_width(walk)), GROUPS)
        lanes = walk.start(runs)
        totals = np.zeros(len(watch))
        hits = np.zeros(len(watch))
        was_earning = np.zeros((len(watch), runs), bool)
        has_stuck = False
        duration = 0.0
        times = []
        counts = []
        for step in range(steps + len(machine.first_of_cause) - walk.clocks):
            if time.monotonic() > self.deadline:
                raise TimeIsUp
            race = walk.race(lanes, self.random)
            has_failed = race.sight.is_down & race.is_lasting & (at_failure is not AtFailure.GOES_ON)
            race = race.cut_off(has_failed, 0, machine.renewal)
            is_stuck = race.wait == np.inf
            has_stuck |= bool(is_stuck.any())
            is_over = is_stuck | (race.wait > end - lanes.now)
            time_left = end - lanes.now if end < np.inf else 0
            race = race.cut_off(is_over, time_left, machine.no_rule)
            times.append(race.wait.sum())
            counts.append(len(race.wait))
            duration = max(duration, lanes.now.max())

            for row, earned in enumerate(watch.earnings(lanes, race)):
                amounts = earned.in_all(race.wait)
                totals[row] += amounts.sum()
                if not earned.is_reward:
                    hits[row] += amounts.sum()
                elif step:
                    hits[row] += np.count_nonzero((amounts > 0) != was_earning[row, lanes.run]) / 2
                was_earning[row, lanes.run] = amounts > 0

            going = np.flatnonzero(~is_over & ~(has_failed & (at_failure is AtFailure.ENDS)))
            lanes = walk.moved(lanes, race, going, race.wait[going], race.rule[going])
            if not len(going):
                break

        later = len(times) // 2
        mean_wait = sum(times[later:]) / sum(counts[later:]) if len(lanes.now) > runs / 2 else np.inf
        return Survey(runs, sum(counts), duration, mean_wait, has_stuck, np.nan_to_num(totals / sum(times)), hits)

    def calibrate(self, experiment: Runs, survey: Survey) -> None:
        """Set the densities of an experiment's splitting, from runs that are split by the densities so far."""
        splitting = experiment.splitting
        assert splitting
        most_steps = min(_CALIBRATED_STEPS + _STEPS_PER_LIFE * splitting.ageing_lives, _MOST_CALIBRATED_STEPS)
        until = most_steps * survey.mean_wait
        steps_of_a_run = min(experiment.steps_of_a_run, most_steps)
        runs = whole_groups(min(_STEPS_OF_A_CALIBRATION / steps_of_a_run, usual_width(experiment.walk)))
        most_lanes = splitting.most_lanes
        splitting.most_lanes = min(_MOST_COPIES * runs, most_lanes)
        plain_steps = 0
        for _ in range(_MOST_CALIBRATIONS):
            flux = Flux()
            sums = experiment.observe(runs, self.random, self.deadline, until, flux)
            if sums is None:
                raise TimeIsUp
            plain_steps = plain_steps or sums.steps
            experiment.lanes_of_a_run = max(sums.steps / plain_steps, 1)

            through = flux.through_levels()
            densities = _densities(through, flux.time, _CLIMBS_PER_STEP * plain_steps)
            change = np.abs(np.log(densities / splitting.densities))[through > 0].max(initial=0)
            splitting.densities = densities
            if change < np.log(_SETTLED):
                break
        splitting.most_lanes = most_lanes
        splitting.focused_densities = np.maximum(densities, _densities(through, flux.time, np.inf))


def _densities(through: Array, time_in: Array, climbs: float) -> Array:
    """Return the densities with which so many lanes would climb through each level above the usual one."""
    time_from = np.cumsum(time_in[::-1])[::-1]
    usual = int(np.flatnonzero(time_from >= time_from[0] / 2)[-1])
    densities = np.where(through > 0, climbs / through, 1)
    densities = np.fmin(densities, _MOST_LANES_ABOVE * time_from[0] / time_from)
    densities[np.isinf(densities)] = 1
    densities[: usual + 1] = 1
    densities = np.maximum.accumulate(densities)

    # Beyond what has been seen, the guide is half believed: too many copies cost more than another calibration.
    highest = int(np.flatnonzero(through).max(initial=0))
    densities[highest:] = densities[highest] * 2.0 ** (np.arange(LEVELS - highest) / 2)
    return np.asarray(np.minimum(densities, np.finfo(float).max))
