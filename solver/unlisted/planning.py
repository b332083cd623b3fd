"""Choosing the experiments that estimate some quantities."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.quantities import UNTIL_FAILURE, Quantity, QuantityKind
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import ENOUGH_HITS, ceiling_of
from regenpoint.solver.simulation.targets import Target, itself
from regenpoint.solver.unlisted import restating
from regenpoint.solver.unlisted.experiments import Experiment
from regenpoint.solver.unlisted.guidance import Guidance
from regenpoint.solver.unlisted.lives import Lives
from regenpoint.solver.unlisted.outline import Memory, Outline
from regenpoint.solver.unlisted.pilots import Pilot, Survey
from regenpoint.solver.unlisted.rules import not_simulated
from regenpoint.solver.unlisted.runs import (
    LOOKS_AT_LONG_RUN,
    WARM_UP,
    AtFailure,
    IntervalRuns,
    LongRuns,
    Runs,
    Wanted,
    discount_of,
    times_of,
)
from regenpoint.solver.unlisted.starts import likeliest_starts
from regenpoint.solver.unlisted.terms import Term
from regenpoint.solver.unlisted.walk import Walk
from regenpoint.solver.unlisted.watch import Watch, Watched, watched

_MEANS_OF_LIVES = (QuantityKind.MTSF, QuantityKind.BEFORE)
_OF_LIVES = (*_MEANS_OF_LIVES, QuantityKind.VARIANCE, QuantityKind.QUANTILE)
_MOMENTS = (QuantityKind.MTSF, QuantityKind.VARIANCE)
_OVER_TIME = (
    QuantityKind.POINT,
    QuantityKind.TOTAL,
    QuantityKind.DISCOUNTED,
    QuantityKind.DISCOUNTED_TOTAL,
    QuantityKind.RELIABILITY,
    QuantityKind.UNRELIABILITY,
)
_CHANCES_OF_SURVIVAL = (QuantityKind.RELIABILITY, QuantityKind.INTERVAL)
_MOST_INTERVALS = 16
"""Each interval needs runs of its own."""

_FEWEST_STEPS = 48
"""Of a long run."""
MOST_STEPS = 12_000
"""Of a long run. Each costs about a millisecond, however few the lanes."""
# Queues take longer to fill than any single variable shows. So a run is made several times longer if that is cheap.
_SPARE_LENGTH = 4
_CHEAP_STEPS = 500
_LONGEST = 1e100
"""Of a run that soon comes to an end, and so costs no more for being long."""
_SHORTEST = 1e-30
"""Of a survey for the time 0, so that its shares of time have a value."""

_RARE_HITS = 0.01
"""With fewer hits for each step, splitting is quicker than plain runs."""
_RARE_SHARE = 0.1
"""A condition that holds for more of the time is not rare, however seldom it changes."""
_OUTLYING_REWARD = 30
"""Where a reward can be so many times its mean, the states in which it is are sought out."""

_SHORT_LIFE = 100
"""Lives of fewer steps are followed to their end."""
_LONG_SURVEY = 2000
_NEGLIGIBLE_STARTS = 0.05
"""The chance of the starts that are left out of an MTSF, as a share of the precision."""


class Planned(NamedTuple):
    """An experiment, with what is needed to judge it."""

    experiment: Experiment
    blind_rules: Sequence[int]
    """The rules that fire by chance, and whose effect on the quantities is not known."""
    memory: Memory = Memory()


class _Setting(NamedTuple):
    """What the runs for some quantities have in common."""

    walk: Walk
    at_failure: AtFailure
    times: Array
    kind_of_runs: type[Runs] = Runs
    memory: Memory = Memory()


class _Aim(NamedTuple):
    """How one quantity is to be observed."""

    wanted: Wanted
    subject: Watched
    sought: Term | None
    """The rare condition towards which the runs are split, if they are."""


class Planner:
    """Lays out the experiments. A quantity that is not estimated itself is `restated` by some that are."""

    def __init__(self, rulebook: Rulebook, pilot: Pilot, precision: float) -> None:
        self._outline = Outline(rulebook, pilot.random)
        self._rules = self._outline.rules
        self._terms = self._rules.terms
        self._machine = self._outline.machine
        self._walk = Walk(self._machine, self._machine.initial)
        self._pilot = pilot
        self._precision = precision
        self.planned: list[Planned] = []
        self._restated: dict[Quantity, Target] = {}
        self.starts_left_out = 0.0
        """The chance of those starts that the totals up to the first failure leave out."""

    def restated(self, quantity: Quantity) -> Target:
        """Return a quantity as a function of those that the experiments estimate."""
        return self._restated.get(quantity) or itself(quantity)

    def plan(self, quantities: list[Quantity]) -> None:
        """Choose the experiments for some quantities, or refuse one by name."""
        for quantity in quantities:
            if quantity.kind not in (QuantityKind.AVERAGE, QuantityKind.INTERVAL, *_OF_LIVES, *_OVER_TIME):
                raise not_simulated(f"`{quantity.kind}`")

        over_time: dict[Hashable, list[Quantity]] = {}
        for quantity in quantities:
            if quantity.kind == QuantityKind.INTERVAL:
                self._plan_intervals(quantity)
            elif quantity.kind in _OVER_TIME:
                key = (quantity.kind in UNTIL_FAILURE, discount_of(quantity), max(quantity.times, default=None))
                over_time.setdefault(key, []).append(quantity)
        for alike in over_time.values():
            at_failure = AtFailure.ENDS if alike[0].kind in UNTIL_FAILURE else AtFailure.GOES_ON
            self._plan_runs(_Setting(self._walk, at_failure, times_of(alike)), alike)

        averages = [quantity for quantity in quantities if quantity.kind == QuantityKind.AVERAGE]
        if averages:
            pace = self._pace(self._walk, AtFailure.GOES_ON)
            self._plan_runs(self._long_run(self._walk, AtFailure.GOES_ON, pace), averages)
        of_lives = [quantity for quantity in quantities if quantity.kind in _OF_LIVES]
        if of_lives:
            self._plan_lives(of_lives)

    def _watch(self, subjects: list[Watched]) -> Watch:
        """Return the watch for some subjects."""
        return Watch(self._rules, self._machine, subjects)

    def _add(self, experiment: Experiment, subjects: list[Watched], memory: Memory, overlooked: int = 0) -> None:
        """Add an experiment to those that are planned. `overlooked` has a bit for each variable that it may miss."""
        read = self._rules.reader.is_down.variables
        for subject in subjects:
            read |= subject.reward.variables if subject.reward else 0
        self.planned.append(Planned(experiment, self._outline.blind_rules(read & ~overlooked), memory))

    # The long run.

    def _pace(self, walk: Walk, at_failure: AtFailure) -> Survey:
        """Survey how quickly events and failures follow one another."""
        return self._pilot.survey(walk, self._watch([Watched()]), at_failure, np.inf)

    def _long_run(self, walk: Walk, at_failure: AtFailure, pace: Survey) -> _Setting:
        """Return the setting of runs that are as long as the model's memory asks, if that can be afforded."""
        memory = self._outline.memory(until_failure=at_failure is AtFailure.STARTS_AGAIN)
        needed = memory.warm_up / WARM_UP
        if pace.mean_wait < np.inf:
            steps = needed / pace.mean_wait
            steps = max(steps, min(_SPARE_LENGTH * steps, _CHEAP_STEPS), _FEWEST_STEPS)
            horizon = min(steps, MOST_STEPS) * pace.mean_wait
        else:
            horizon = min(max(needed, pace.duration / LOOKS_AT_LONG_RUN[0]), _LONGEST) or 1
        return _Setting(walk, at_failure, horizon * LOOKS_AT_LONG_RUN, LongRuns, memory)

    # Up to the first failure.

    def _plan_lives(self, quantities: list[Quantity]) -> None:
        """Follow whole lives if they are short. Otherwise a mean comes from the rate of failures that start anew."""
        pace = self._pace(self._walk, AtFailure.STARTS_AGAIN)
        are_all_means = all(quantity.kind in _MEANS_OF_LIVES for quantity in quantities)
        if are_all_means:
            self._plan_by_start(quantities, pace)
            return
        if not pace.hits[0] and not pace.has_stuck:
            pace = self._long_survey(self._walk)
        if not pace.hits[0] and not pace.has_stuck:
            raise not_simulated("the variance or a quantile of a time to failure that takes so many events")
        self._add_lives(self._walk, quantities, pace)

    def _plan_by_start(self, means: list[Quantity], pace: Survey) -> None:
        """Estimate means up to the first failure for each start apart, since each may fail at a rate of its own."""
        starts = likeliest_starts(self._machine, _NEGLIGIBLE_STARTS * self._precision)
        left_out = 1 - sum(start.chance for start in starts)
        if len(starts) != 1 and self._are_lives_short(self._walk, pace):
            self._add_lives(self._walk, means, pace)
            return
        if not starts:
            raise not_simulated("the time to a rare failure after so many choices at the start")

        self.starts_left_out = left_out
        parts: dict[Quantity, list[Target]] = {quantity: [] for quantity in means}
        for number, start in enumerate(starts):
            walk = Walk(self._machine, start.state)
            is_initial = np.array_equal(start.state, self._machine.initial)
            from_start = [quantity._replace(path=(number,)) for quantity in means]
            self._plan_means(walk, from_start, pace if is_initial else self._pace(walk, AtFailure.STARTS_AGAIN))
            for quantity, own in zip(means, from_start, strict=True):
                parts[quantity].append(self.restated(own))
        for quantity in means:
            self._restated[quantity] = restating.weighted_sum(parts[quantity], [start.chance for start in starts])

    def _plan_means(self, walk: Walk, means: list[Quantity], pace: Survey) -> None:
        """Plan means up to the first failure from one start. A total is its long-run rate times the MTSF."""
        if self._machine.look(walk.initial[:, None]).is_down[0]:
            self._restated |= {quantity: restating.constant(np.zeros(1)) for quantity in means}
            return
        if self._are_lives_short(walk, pace):
            self._add_lives(walk, means, pace)
            return

        mtsf = Quantity(QuantityKind.MTSF, path=means[0].path)
        totals = [quantity for quantity in means if quantity != mtsf]
        rates = [quantity._replace(kind=QuantityKind.RATE) for quantity in totals]
        self._plan_runs(self._long_run(walk, AtFailure.STARTS_AGAIN, pace), [mtsf, *rates])
        for total, rate in zip(totals, rates, strict=True):
            self._restated[total] = restating.product(self.restated(rate), self.restated(mtsf))

    def _long_survey(self, walk: Walk) -> Survey:
        """Look for failures in longer runs."""
        return self._pilot.survey(walk, self._watch([Watched()]), AtFailure.STARTS_AGAIN, np.inf, _LONG_SURVEY)

    def _are_lives_short(self, walk: Walk, pace: Survey) -> bool:
        """Tell whether a life takes few steps, or fewer than a run needs to forget its start."""
        if pace.has_stuck or pace.steps < _SHORT_LIFE * pace.hits[0]:
            return True
        needed = self._outline.memory(until_failure=True).warm_up / WARM_UP / pace.mean_wait
        if needed > _LONG_SURVEY and pace.hits[0] < ENOUGH_HITS:
            pace = self._long_survey(walk)
        return bool(pace.has_stuck or (pace.hits[0] >= ENOUGH_HITS and pace.steps < needed * pace.hits[0]))

    def _add_lives(self, walk: Walk, quantities: list[Quantity], pace: Survey) -> None:
        """Add the experiment that follows whole lives. One that never ends makes their moments infinite."""
        if pace.has_stuck:
            endless = [quantity for quantity in quantities if quantity.kind in _MOMENTS]
            self._restated |= dict.fromkeys(endless, restating.constant(np.full(1, np.inf)))
            quantities = [quantity for quantity in quantities if quantity not in endless]
        if not quantities:
            return
        the_time = Watched(self._terms.true)
        subjects = [watched(self._rules, quantity.subject) if quantity.subject else the_time for quantity in quantities]
        lives_seen = pace.runs if pace.has_stuck else 1
        steps_of_a_life = pace.steps / max(pace.hits[0], lives_seen)
        self._add(Lives(walk, self._watch(subjects), quantities, steps_of_a_life), subjects, Memory())

    # Runs that are observed at given times.

    def _plan_intervals(self, quantity: Quantity) -> None:
        """Plan runs for each interval of an interval reliability."""
        if len(quantity.times) > _MOST_INTERVALS:
            raise not_simulated(f"a curve of interval reliability with more than {_MOST_INTERVALS} times")
        pairs = zip(quantity.times, quantity.argument, strict=True)
        singles = [quantity._replace(times=(start,), argument=(length,)) for start, length in pairs]
        for single in dict.fromkeys(singles):
            self._plan_runs(_Setting(self._walk, AtFailure.GOES_ON, times_of([single]), IntervalRuns), [single])
        if len(singles) > 1:
            self._restated[quantity] = restating.curve(singles)

    def _plan_runs(self, setting: _Setting, quantities: list[Quantity]) -> None:
        """Plan runs for quantities with one setting: plain ones, and split ones for each rare condition."""
        subject_of = {}
        for quantity in quantities:
            subject = self._subject(quantity, setting)
            value = self._certain_value(quantity, subject)
            if value is None:
                subject_of[quantity] = subject
            else:
                self._restated[quantity] = restating.constant(value)
        if not subject_of:
            return

        discount = discount_of(quantities[0])
        end = min(setting.times[-1], 1 / discount) if discount else setting.times[-1]
        end = max(end, _SHORTEST)
        survey = self._pilot.survey(setting.walk, self._watch(list(subject_of.values())), setting.at_failure, end)
        guidance = Guidance(self._outline, end, survey)
        alike: dict[tuple[Term | None, bool], list[_Aim]] = {}
        for row, (quantity, subject) in enumerate(subject_of.items()):
            aim = self._aim(quantity, subject, survey, row, guidance)
            is_focused = aim.sought is not None and quantity.kind == QuantityKind.POINT
            alike.setdefault((aim.sought, is_focused), []).append(aim)

        for (sought, is_focused), aims in alike.items():
            subjects = [aim.subject for aim in aims]
            wanted = [aim.wanted for aim in aims]
            runs = setting.kind_of_runs(setting.walk, self._watch(subjects), wanted, setting.at_failure, setting.times)
            runs.steps_of_a_run = survey.steps_until(end)
            if sought:
                runs.splitting = guidance.splitting(sought, setting.walk)
                self._pilot.calibrate(runs, survey)
                if is_focused:
                    runs.focus_on(guidance.windows(sought, setting.times))
            self._add(runs, subjects, setting.memory, guidance.overlooked(sought) if sought else 0)

    def _subject(self, quantity: Quantity, setting: _Setting) -> Watched:
        """Return what to look out for. Where a failure starts the system again, no time is spent down."""
        reader = self._rules.reader
        if quantity.kind == QuantityKind.INTERVAL:
            return Watched(reader.is_unavailable)
        subject = watched(self._rules, quantity.subject)
        if setting.at_failure is AtFailure.STARTS_AGAIN and subject.reward is reader.is_down:
            return Watched(self._terms.false)
        if setting.at_failure is AtFailure.STARTS_AGAIN and subject.reward is self._terms.negation(reader.is_down):
            return Watched(self._terms.true)
        return subject

    def _certain_value(self, quantity: Quantity, subject: Watched) -> Array | None:
        """Return the value of a quantity whose subject is the same in all states, or None."""
        ones = np.ones(len(quantity.times) or 1)
        if subject.is_failure and self._rules.reader.is_down is self._terms.false:
            never = {QuantityKind.MTSF: np.inf, QuantityKind.RELIABILITY: 1}
            return ones * never.get(quantity.kind, 0)
        if subject.counted == ():
            return ones * 0
        if subject.reward and subject.reward.is_constant and quantity.kind != QuantityKind.INTERVAL:
            return np.asarray(ones * subject.reward.value * ceiling_of(quantity))
        return None

    def _aim(self, quantity: Quantity, subject: Watched, survey: Survey, row: int, guidance: Guidance) -> _Aim:
        """Decide from a row of a survey which side of a quantity is tallied, and whether its runs are split."""
        is_complement = quantity.kind in _CHANCES_OF_SURVIVAL
        mean = survey.means[row]
        if subject.reward and subject.is_condition and mean > 1 / 2 and not is_complement:
            subject = subject._replace(reward=self._terms.negation(subject.reward))
            mean = 1 - mean
            is_complement = True

        hits = survey.hits[row]
        if quantity.kind == QuantityKind.POINT and subject.is_condition:
            hits = mean * survey.runs
        sought, is_rare = self._sought(subject, mean, hits / survey.steps)
        is_bounded = subject.is_condition or quantity.kind in (QuantityKind.RELIABILITY, QuantityKind.UNRELIABILITY)
        wanted = Wanted(quantity, is_complement, is_bounded)
        return _Aim(wanted, subject, sought if guidance.is_worth_splitting(sought, is_rare) else None)

    def _sought(self, subject: Watched, mean: float, hits_per_step: float) -> tuple[Term, bool]:
        """Return the condition under which a subject earns most, and whether plain runs would seldom meet that."""
        terms = self._terms
        is_seldom_hit = hits_per_step < _RARE_HITS
        if subject.is_failure:
            return self._rules.reader.is_down, is_seldom_hit
        if subject.reward is None:
            counted = [self._rules.applies(self._rules.all[rule]) for rule in subject.counted or ()]
            return terms.any_of(counted), is_seldom_hit
        if subject.is_condition:
            return subject.reward, is_seldom_hit and mean < _RARE_SHARE
        outlying = terms.less(terms.constant(_OUTLYING_REWARD * mean), subject.reward)
        return outlying, True
