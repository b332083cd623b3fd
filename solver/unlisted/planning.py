"""Choosing the experiments that estimate some quantities."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.quantities import UNTIL_FAILURE, Quantity, QuantityKind
from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import ENOUGH_HITS, ceiling_of
from regenpoint.solver.simulation.targets import Known, Target, itself
from regenpoint.solver.unlisted.chains import Chain, Move, moves_of_variables, speeds_of_rules
from regenpoint.solver.unlisted.closeness import Closeness
from regenpoint.solver.unlisted.experiments import Experiment, usual_width
from regenpoint.solver.unlisted.guide import Guide
from regenpoint.solver.unlisted.horizons import Memory, memory_of
from regenpoint.solver.unlisted.lives import Lives
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.pilots import Pilot, Survey
from regenpoint.solver.unlisted.rules import Rules, not_simulated
from regenpoint.solver.unlisted.runs import (
    LOOKS_AT_LONG_RUN,
    AtFailure,
    IntervalRuns,
    LongRuns,
    Runs,
    Wanted,
    discount_of,
    times_of,
)
from regenpoint.solver.unlisted.splitting import Splitting
from regenpoint.solver.unlisted.starts import likeliest_starts, usual_start
from regenpoint.solver.unlisted.terms import Term
from regenpoint.solver.unlisted.walk import Walk
from regenpoint.solver.unlisted.watch import Watch, Watched, watched

_OF_LIVES = (QuantityKind.MTSF, QuantityKind.BEFORE, QuantityKind.VARIANCE, QuantityKind.QUANTILE)
_OVER_TIME = (
    QuantityKind.POINT,
    QuantityKind.TOTAL,
    QuantityKind.DISCOUNTED,
    QuantityKind.DISCOUNTED_TOTAL,
    QuantityKind.RELIABILITY,
    QuantityKind.UNRELIABILITY,
)
_CHANCES_OF_FAILURE = (QuantityKind.RELIABILITY, QuantityKind.UNRELIABILITY, QuantityKind.INTERVAL)
_MOST_INTERVALS = 16
"""Each interval needs runs of its own."""

_FEWEST_STEPS = 200
"""Of a long run. Queues take a while to fill, which no single variable shows."""
MOST_STEPS = 12_000
"""Of a long run. Each costs up to a millisecond, however few the lanes."""
_LONGEST = 1e100
"""Of a run that soon comes to an end, and so costs no more for being long."""
_RARE_HITS = 0.01
"""With fewer hits for each step, splitting is quicker than plain runs."""
_RARE_SHARE = 0.1
"""A condition that holds for more of the time is not rare, however seldom it changes."""
_RARE_VALUE = 0.01
"""A slow variable's value with a smaller chance is forced, since plain runs may miss it."""
_SLOW = 20
"""A slow variable keeps a value so many times longer than the quickest does."""
_OUTLYING_REWARD = 30
"""Where a reward can be so many times its mean, the states in which it is are sought out."""
_WIDTHS_OF_COPIES = 8
"""A limit on memory: no more lanes are made than so many times the usual number."""

_SHORT_LIFE = 100
"""Lives of fewer steps are followed to their end."""
_LONG_SURVEY = 2000
_NEGLIGIBLE_STARTS = 0.05
"""The chance of the starts that are left out of an MTSF, as a share of the precision."""


class Planned(NamedTuple):
    """An experiment, with what is needed to judge it."""

    experiment: Experiment
    blind_rules: Sequence[int]
    """The rules that can fire early on, and whose effect on the quantities is not known."""
    memory: Memory = Memory()


class _Setting(NamedTuple):
    """What the runs for some quantities have in common."""

    walk: Walk
    at_failure: AtFailure
    times: Array
    kind_of_runs: type[Runs] = Runs
    memory: Memory = Memory()


class Planner:
    """Lays out the experiments. A quantity that is not estimated itself is `restated` by some that are."""

    def __init__(self, rulebook: Rulebook, pilot: Pilot, precision: float) -> None:
        self._rules = Rules(rulebook)
        self._terms = self._rules.terms
        self._machine = Machine(self._rules)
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
                over_time.setdefault((quantity.kind in UNTIL_FAILURE, discount_of(quantity)), []).append(quantity)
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

    # What the model itself shows.

    @cached_property
    def _usual(self) -> Array:
        """A likely first state that takes time."""
        return usual_start(self._machine, self._pilot.random)

    @cached_property
    def _moves(self) -> list[list[Move]]:
        """Those of each variable."""
        return moves_of_variables(self._rules, self._machine, self._usual)

    def _chains(self, moves: list[list[Move]], span: float) -> list[Chain]:
        """Return each variable's chain, in runs of some length."""
        speeds = speeds_of_rules(self._machine, span)
        usual = self._usual.tolist()
        return [Chain(own, value, self._machine, speeds, span) for own, value in zip(moves, usual, strict=True)]

    def _blind_rules(self, subjects: list[Watched]) -> list[int]:
        """Return the rules with a rate or a choice that set nothing which `down` or these subjects read."""
        read = self._rules.reader.is_down.variables
        for subject in subjects:
            read |= subject.reward.variables if subject.reward else 0
        early = {move.rule for moves in self._moves for move in moves if move.weight and self._is_by_chance(move)}
        rules = self._rules.all
        return [rule for rule in sorted(early) if not any(read >> variable & 1 for variable in rules[rule].values)]

    def _is_by_chance(self, move: Move) -> bool:
        """Tell whether a move may be missed by chance: it has a rate, or is one of a choice."""
        return move.rule < self._machine.rate_rules or move.weight < 1

    # The long run.

    def _pace(self, walk: Walk, at_failure: AtFailure) -> Survey:
        """Survey how quickly events and failures follow one another."""
        return self._pilot.survey(walk, self._watch([Watched()]), at_failure, np.inf)

    def _long_run(self, walk: Walk, at_failure: AtFailure, pace: Survey) -> _Setting:
        """Return the setting of runs that are as long as the model's memory asks, if that can be afforded."""
        moves = self._moves
        if at_failure is AtFailure.STARTS_AGAIN:
            moves = [[move for move in own if not move.fails] for own in moves]
        memory = memory_of(self._machine, self._chains(moves, np.inf))
        if pace.mean_wait < np.inf:
            horizon = np.clip(memory.horizon, _FEWEST_STEPS * pace.mean_wait, MOST_STEPS * pace.mean_wait)
        else:
            horizon = min(max(memory.horizon, pace.duration / LOOKS_AT_LONG_RUN[0]), _LONGEST) or 1
        return _Setting(walk, at_failure, horizon * LOOKS_AT_LONG_RUN, LongRuns, memory)

    # Up to the first failure.

    def _plan_lives(self, quantities: list[Quantity]) -> None:
        """Follow whole lives if they are short. Otherwise a mean comes from the rate of failures that start anew."""
        means = [quantity for quantity in quantities if quantity.kind in (QuantityKind.MTSF, QuantityKind.BEFORE)]
        pace = self._pace(self._walk, AtFailure.STARTS_AGAIN)
        if len(means) == len(quantities) and not self._are_lives_short(self._walk, pace):
            self._plan_by_start(means)
            return
        if not pace.hits[0] and not pace.has_stuck:
            pace = self._long_survey(self._walk)
        if not pace.hits[0] and not pace.has_stuck:
            raise not_simulated("the variance or a quantile of a time to failure that takes so many events")
        self._add_lives(self._walk, quantities, pace)

    def _long_survey(self, walk: Walk) -> Survey:
        """Look for failures in longer runs."""
        return self._pilot.survey(walk, self._watch([Watched()]), AtFailure.STARTS_AGAIN, np.inf, _LONG_SURVEY)

    def _are_lives_short(self, walk: Walk, pace: Survey) -> bool:
        """Tell whether a life takes few steps, or fewer than a run needs to forget its start."""
        if pace.has_stuck or pace.steps < _SHORT_LIFE * pace.hits[0]:
            return True
        needed = self._long_run(walk, AtFailure.STARTS_AGAIN, pace).memory.horizon / pace.mean_wait
        if needed > _LONG_SURVEY and pace.hits[0] < ENOUGH_HITS:
            pace = self._long_survey(walk)
        return bool(pace.has_stuck or (pace.hits[0] >= ENOUGH_HITS and pace.steps < needed * pace.hits[0]))

    def _add_lives(self, walk: Walk, quantities: list[Quantity], pace: Survey) -> None:
        """Add the experiment that follows whole lives."""
        the_time = Watched(self._terms.true)
        subjects = [watched(self._rules, quantity.subject) if quantity.subject else the_time for quantity in quantities]
        steps_of_a_life = pace.steps / max(pace.hits[0], pace.runs if pace.has_stuck else 1)
        lives = Lives(walk, self._watch(subjects), quantities, steps_of_a_life)
        self.planned.append(Planned(lives, self._blind_rules(subjects)))

    def _plan_by_start(self, means: list[Quantity]) -> None:
        """Estimate means up to the first failure for each start apart, since each may fail at a rate of its own."""
        starts = likeliest_starts(self._machine, _NEGLIGIBLE_STARTS * self._precision)
        if not starts:
            raise not_simulated("the time to a rare failure after so many choices at the start")
        self.starts_left_out = 1 - sum(start.chance for start in starts)
        parts: dict[Quantity, list[Target]] = {quantity: [] for quantity in means}
        for number, start in enumerate(starts):
            from_start = [quantity._replace(path=(number,)) for quantity in means]
            self._plan_means(Walk(self._machine, start.state), from_start)
            for quantity, own in zip(means, from_start, strict=True):
                parts[quantity].append(self.restated(own))
        for quantity in means:
            self._restated[quantity] = _weighted_sum(parts[quantity], [start.chance for start in starts])

    def _plan_means(self, walk: Walk, means: list[Quantity]) -> None:
        """Plan means up to the first failure from one start. A total is its long-run rate times the MTSF."""
        pace = self._pace(walk, AtFailure.STARTS_AGAIN)
        if self._machine.look(walk.initial[:, None]).is_down[0]:
            self._restated |= {quantity: _constant(np.zeros(1)) for quantity in means}
            return
        if self._are_lives_short(walk, pace):
            self._add_lives(walk, means, pace)
            return

        mtsf = Quantity(QuantityKind.MTSF, path=means[0].path)
        rates = []
        for quantity in means:
            if quantity != mtsf:
                rates.append(quantity._replace(kind=QuantityKind.RATE))
        self._plan_runs(self._long_run(walk, AtFailure.STARTS_AGAIN, pace), [mtsf, *rates])
        for rate in rates:
            self._restated[rate._replace(kind=QuantityKind.BEFORE)] = _product(self.restated(rate), self.restated(mtsf))

    # Over time.

    def _plan_intervals(self, quantity: Quantity) -> None:
        """Plan runs for each interval of an interval reliability."""
        if len(quantity.times) > _MOST_INTERVALS:
            raise not_simulated(f"a curve of interval reliability with more than {_MOST_INTERVALS} times")
        pairs = zip(quantity.times, quantity.argument, strict=True)
        singles = [quantity._replace(times=(start,), argument=(length,)) for start, length in pairs]
        for single in dict.fromkeys(singles):
            self._plan_runs(_Setting(self._walk, AtFailure.GOES_ON, times_of([single]), IntervalRuns), [single])

        def side_by_side(known: Known) -> Array:
            """Join the single intervals into a curve."""
            return np.concatenate([known(single) for single in singles], axis=-1)

        if len(singles) > 1:
            self._restated[quantity] = Target("", singles, side_by_side)

    def _plan_runs(self, setting: _Setting, quantities: list[Quantity]) -> None:
        """Plan runs for quantities with one setting: plain ones, and split ones for each rare condition."""
        subject_of = {quantity: self._subject(quantity, setting) for quantity in quantities}
        for quantity in quantities:
            value = self._certain_value(quantity, subject_of[quantity])
            if value is not None:
                self._restated[quantity] = _constant(value)
                del subject_of[quantity]
        if not subject_of:
            return

        discount = discount_of(quantities[0])
        end = min(setting.times[-1], 1 / discount) if discount else setting.times[-1]
        survey = self._pilot.survey(setting.walk, self._watch(list(subject_of.values())), setting.at_failure, end)
        guides = _Guides(self._rules, self._machine, self._moves, self._chains(self._moves, end or 1), end or 1)

        groups: dict[Term | None, dict[Wanted, Watched]] = {}
        for row, (quantity, subject) in enumerate(subject_of.items()):
            mean = survey.means[row]
            is_complement = subject.is_condition and mean > 1 / 2 and quantity.kind not in _CHANCES_OF_FAILURE
            if is_complement and subject.reward:
                subject = subject._replace(reward=self._terms.negation(subject.reward))
                mean = 1 - mean
            hits = (
                mean * survey.runs if quantity.kind == QuantityKind.POINT and subject.is_condition else survey.hits[row]
            )
            condition, is_rare = self._sought(subject, mean, hits / survey.steps)
            is_split = guides.is_worth_splitting(condition, is_rare, survey)

            is_complement |= quantity.kind in (QuantityKind.RELIABILITY, QuantityKind.INTERVAL)
            wanted = Wanted(quantity, is_complement, subject.is_condition or quantity.kind in _CHANCES_OF_FAILURE)
            groups.setdefault(condition if is_split else None, {})[wanted] = subject

        for condition, group in groups.items():
            subjects = list(group.values())
            runs = setting.kind_of_runs(
                setting.walk, self._watch(subjects), list(group), setting.at_failure, setting.times
            )
            runs.steps_of_a_run = survey.steps_until(end)
            if condition:
                most_lanes = _WIDTHS_OF_COPIES * usual_width(setting.walk)
                guide = guides.guide(condition)
                runs.splitting = Splitting(setting.walk, guide, guides.slow_variables(guide, survey), most_lanes)
                self._pilot.calibrate(runs, survey)
            self.planned.append(Planned(runs, self._blind_rules(subjects), setting.memory))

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

    def _watch(self, subjects: list[Watched]) -> Watch:
        """Return the watch for some subjects."""
        return Watch(self._rules, self._machine, subjects)


class _Guides:
    """The guides to conditions, in runs of one length."""

    def __init__(
        self, rules: Rules, machine: Machine, moves: list[list[Move]], chains: list[Chain], span: float
    ) -> None:
        self._machine = machine
        self._moves = moves
        self._chains = chains
        self._span = span
        self._closeness = Closeness(rules, machine, moves, chains, speeds_of_rules(machine, span))
        self._guides: dict[Term, Guide] = {}

    def guide(self, condition: Term) -> Guide:
        """Return the guide to a condition."""
        if condition not in self._guides:
            self._guides[condition] = Guide(self._closeness.gate(condition), self._machine, self._moves)
        return self._guides[condition]

    def is_worth_splitting(self, condition: Term, is_rare: bool, survey: Survey) -> bool:
        """Tell whether some rule can be forced, and the condition is rare or has a rare cause that lasts."""
        guide = self.guide(condition)
        is_slow = np.isin(guide.variables, list(self.slow_variables(guide, survey)))
        has_rare_cause = (guide.priors_of_leaves[is_slow] < _RARE_VALUE).any()
        return bool(len(guide.rules) and (is_rare or has_rare_cause))

    def slow_variables(self, guide: Guide, survey: Survey) -> set[int]:
        """Return the variables of a guide that keep an unusual value far longer than others, and over some events."""
        longest = {variable: self._chains[variable].holds[1:].max(initial=0) for variable in guide.variables.tolist()}
        quickest = min([hold for hold in longest.values() if hold], default=0)
        least = max(_SLOW * quickest, min(survey.mean_wait, self._span) / _SLOW)
        return {variable for variable, hold in longest.items() if hold >= least}


def _constant(value: Array) -> Target:
    """Return a target that needs no quantity."""
    return Target("", [], lambda known: value)


def _product(first: Target, second: Target) -> Target:
    """Return the product of two targets, in which nothing times infinity is nothing."""

    def product(known: Known) -> Array:
        """Multiply the two."""
        return np.where(first.of(known) == 0, 0, first.of(known) * second.of(known))

    return Target("", [*first.quantities, *second.quantities], product)


def _weighted_sum(targets: list[Target], weights: list[float]) -> Target:
    """Return a weighted sum of targets."""

    def total(known: Known) -> Array:
        """Add up the targets."""
        return np.asarray(sum(weight * target.of(known) for weight, target in zip(weights, targets, strict=True)))

    return Target("", [quantity for target in targets for quantity in target.quantities], total)
