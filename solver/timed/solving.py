"""Each kind of question, put to the forward equations."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind, available, complement
from regenpoint.compiler.states.layout import DOWN, NO_KEYS
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import adjacency, closed_classes
from regenpoint.solver.accuracy import SMALLEST, TOLERANCE, Answer, Notes, TooLarge
from regenpoint.solver.ages.jumps import refuse_jumps
from regenpoint.solver.question import Answers, Curves, Others, Question, Reward
from regenpoint.solver.timed.averages import averages
from regenpoint.solver.timed.building import aged_clocks, calendars_of
from regenpoint.solver.timed.following import Follower, Rates
from regenpoint.solver.timed.lifetimes import totals_until_end
from regenpoint.solver.timed.refining import Refinement
from regenpoint.solver.timed.system import Progress
from regenpoint.solver.timing.feasibility import can_fire
from regenpoint.solver.timing.outlook import Fate, Outlook
from regenpoint.solver.windows import Estimates

_VANISHED = 1e-12
"""Under rates that have grown to 1e40, a value below this that still falls has the limit zero, and likewise ∞."""


def solve_curves(process: Process, curves: Curves, notes: Notes) -> Estimates:
    """Return the rewards at the wanted times."""
    _refuse_blurred_jumps(process, curves)
    totals = [reward for reward in curves.rewards if reward.cumulative]
    chances = [reward.mask for reward in curves.rewards if not reward.cumulative]
    masks = np.array(chances, float).reshape(len(chances), process.layout.size).T
    is_total = np.array([reward.cumulative for reward in curves.rewards])

    def solution(follower: Follower) -> Array:
        """Return the values shaped (version, time, reward)."""
        by_point = masks[follower.system.state_of]
        values = np.zeros((2, len(curves.times), len(curves.rewards)))
        for moment, progress in enumerate(follower.at(curves.times)):
            values[:, moment, is_total] = progress.totals[:, 0]
            values[:, moment, ~is_total] = progress.masses[:, 0] @ by_point
        return values

    return Refinement(process, totals, curves.aim, curves.times).solved(solution)


def _refuse_blurred_jumps(process: Process, curves: Curves) -> None:
    """Raise TooLarge where a deterministic clock that is no calendar makes a curve jump, since a mesh blurs that."""
    layout = process.layout
    fixed_clocks = {clock for clock in aged_clocks(process) if not process.laws[clock].has_density}
    first_states = layout.target[layout.leaving(layout.initial)].tolist() if layout.starts_at_once else [layout.initial]
    if any(fixed_clocks.intersection(layout.clocks_of(layout.running, state)) for state in first_states):
        raise TooLarge("curves are not solved beside a deterministic clock that runs at first, and is later disturbed")
    if fixed_clocks:
        refuse_jumps(process, curves, exempt=calendars_of(process))


def solve_lifetimes(question: Question) -> Answers:
    """Answer a question about totals up to the first failure."""
    layout = question.process.layout
    is_live = layout.status != DOWN
    rewards = []
    for quantity in question.quantities:
        reward = question.reward(quantity)
        mask = reward.mask if reward.of_transitions else reward.mask * is_live
        rewards.append(Reward(mask, reward.of_transitions, cumulative=True))

    def solution(follower: Follower) -> Array:
        """Return the totals shaped (version, reward)."""
        return totals_until_end(follower, is_live[follower.system.state_of])

    values, errors = Refinement(question.process, rewards, question.goal.aim).solved(solution)
    return dict(zip(question.quantities, map(Answer.single, values, errors), strict=True))


def solve_intervals(question: Question) -> Answers:
    """Answer a question about being available at a time, and not failing for a while after it."""
    process = question.process
    is_available = available(process.layout).mask
    is_down = process.layout.status == DOWN

    def solution(quantity: Quantity, follower: Follower) -> Array:
        """Return the chances of getting through each interval and of not doing so, shaped (version, 2, interval)."""
        state_of = follower.system.state_of
        stopped = follower.system.stopped_at(is_down[state_of])
        stopping = Follower(stopped, follower.rates, follower.care, follower.budget)
        starts, position_of = np.unique(quantity.times, return_inverse=True)
        at_starts = follower.at(starts)
        chances = np.zeros((2, 2, len(quantity.times)))
        for number, (position, length) in enumerate(zip(position_of, quantity.argument, strict=True)):
            masses, totals = at_starts[position]
            start = starts[position]
            at_end = Progress(masses * is_available[state_of], totals)
            if at_end.masses.any():
                [at_end] = stopping.marched(at_end, start, np.array([start + length]))
            chances[:, 0, number] = at_end.masses[:, 0] @ ~is_down[state_of]
            chances[:, 1, number] = at_end.masses[:, 0] @ is_down[state_of] + masses[:, 0] @ ~is_available[state_of]
        return chances

    answers = {}
    for quantity in question.quantities:
        times = np.union1d(quantity.times, np.add(quantity.times, quantity.argument))
        chances = [Reward(mask, of_transitions=False, cumulative=False) for mask in (is_available, is_down)]
        _refuse_blurred_jumps(process, Curves(chances, times, question.goal.aim, np.arange(len(chances))))
        values, errors = Refinement(process, [], question.goal.aim, times).solved(partial(solution, quantity))
        answers[quantity] = Answer.of_both(values[:1], errors[:1], values[1:], errors[1:])
    return answers


def solve_long_run(question: Question, others: Others, notes: Notes) -> Answers:
    """Answer a question about the averages over all time, and warn if they are only the limit of a lasting trend."""
    rates = Rates(question.process.timetable)
    outlook = rates.outlook
    erratic = outlook.with_fate(Fate.UNKNOWN)
    if erratic:
        raise TooLarge(f"{erratic[0].described()}, so there may be no long run")

    answers = _in_limit(question, rates, others, notes, is_earlier=False)
    if outlook.settled == math.inf:
        earlier = _in_limit(question, rates, others, Notes(), is_earlier=True)
        answers = {
            quantity: _limit(earlier[quantity], answers[quantity]) for quantity in answers if quantity in earlier
        }
        _warn_of_trend(outlook, notes)
    return answers


def _warn_of_trend(outlook: Outlook, notes: Notes) -> None:
    """Say that the long run is not what any lifetime shows."""
    trend = (outlook.with_fate(Fate.GROWS) or outlook.with_fate(Fate.CREEPS))[0]
    notes.warn(
        f"{trend.described()}, so the system has no steady state: long-run values are only limits as t grows without "
        "end. Ask for a time, as in `availability(T)` or `downtime(T) / T`"
    )


def _in_limit(question: Question, rates: Rates, others: Others, notes: Notes, is_earlier: bool) -> Answers:
    """Answer the question for the limit of the rates. If that is constant and forgets the start, any method can."""
    process = question.process
    if not rates.outlook.periods:
        assert process.timed_columns is not None
        weight = process.weight * rates.in_limit(np.ones(1), is_earlier)[0, process.timed_columns]
        layout = replace(process.layout, timed=NO_KEYS)
        constant = replace(process, layout=layout, weight=weight, timetable=None, timed_columns=None)
        if _forgets_start(constant):
            return others(question.about(constant.pruned()), notes)

    rewards_of = {quantity: _rewards_for(question, quantity) for quantity in question.quantities}
    rewards = [reward for own_rewards in rewards_of.values() for reward in own_rewards]
    values, errors = Refinement(process, rewards, question.goal.aim).solved(partial(averages, is_earlier=is_earlier))

    answers = {}
    first = 0
    for quantity, own_rewards in rewards_of.items():
        own = slice(first, first + len(own_rewards))
        answers[quantity] = _average(quantity, np.maximum(values[None, own], 0), errors[None, own])
        first = own.stop
    return answers


def _forgets_start(process: Process) -> bool:
    """Tell whether a process with constant weights ends in the same way from each of its states, whatever the ages."""
    layout = process.layout
    if sum(not law.has_density for law in process.running_laws()) > 1 or not can_fire(process).all():
        return False
    happens = process.weight[0] > 0
    return bool(closed_classes(adjacency(layout.source[happens], layout.target[happens], layout.size)).max() == 0)


def _rewards_for(question: Question, quantity: Quantity) -> list[Reward]:
    """Return what a long-run quantity counts: its subject and any complement, or each of the model's states."""
    if quantity.kind == QuantityKind.SHARES:
        own_states = np.arange(question.structure.layout.size)
        state_of = question.process.of_states(own_states)
        return [Reward(state_of == state, of_transitions=False, cumulative=True) for state in own_states]
    reward = question.reward(quantity)._replace(cumulative=True)
    if reward.of_transitions:
        return [reward]
    return [reward, reward._replace(mask=complement(reward.mask))]


def _average(quantity: Quantity, values: Array, errors: Array) -> Answer:
    """Return the answer for a quantity from the averages of its rewards, shaped (1, reward)."""
    if quantity.subject is None or quantity.subject.of_transitions:
        return Answer(values, errors)
    return Answer.of_both(values[:, :1], errors[:, :1], values[:, 1:], errors[:, 1:])


def _limit(earlier: Answer, last: Answer) -> Answer:
    """Return the limit of a value from two far times. It is undefined if they show none."""
    value = _limit_of_side(earlier.value, last.value)
    if last.rest is None or earlier.rest is None:
        change = np.abs(last.value - earlier.value)
        return Answer(value, np.where(value == last.value, last.error + change, 0))
    rest = _limit_of_side(earlier.rest, last.rest)
    change = np.minimum(np.abs(last.value - earlier.value), np.abs(last.rest - earlier.rest))
    value = np.where(np.isnan(rest), np.nan, value)
    rest = np.where(np.isnan(value), np.nan, rest)
    return Answer(value, np.where(np.minimum(value, rest) > 0, last.error + change, 0), rest)


def _limit_of_side(earlier: Array, last: Array) -> Array:
    """Return the limit of some values from two far times."""
    stands_still = np.abs(last - earlier) <= TOLERANCE * np.maximum(last, 0)
    vanishes = (last < SMALLEST) | ((last < _VANISHED) & (last < earlier))
    diverges = (last > 1 / _VANISHED) & (last > earlier)
    return np.select([stands_still, vanishes, diverges], [last, 0.0, math.inf], default=np.nan)
