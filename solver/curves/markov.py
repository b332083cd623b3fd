"""Measures over time for a process with constant rates only, by uniformisation.

With Λ a little above every state's total rate, P = 1 + Q/Λ is a matrix of probabilities, and

    p(t) = Σₖ Poisson(k; Λt) · p(0) Pᵏ,        ∫₀ᵗ p = Σₖ Poisson(more than k; Λt) · p(0) Pᵏ / Λ.

Nothing is subtracted, so each probability keeps its relative accuracy. This module chooses how the sums are formed:
squaring.py serves small chains, and stepping.py and implicit.py serve large ones.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import Layout
from regenpoint.numerics.arrays import Array, scatter
from regenpoint.solver.accuracy import Notes, TooLarge
from regenpoint.solver.chains.chain import Chain
from regenpoint.solver.curves.implicit import by_strides, striding_work
from regenpoint.solver.curves.squaring import ALWAYS_SQUARED, FULLY_REACHED, by_squaring, squaring_work
from regenpoint.solver.curves.stepping import LEAST_ALLOWANCE, LongRunShares, by_stepping
from regenpoint.solver.curves.uniformised import (
    AIM,
    CUT,
    MOST_DENSE_STATES,
    MOST_WORK,
    STEP_OVERHEAD,
    Sums,
    Task,
    Uniformised,
    most_steps,
)
from regenpoint.solver.question import Curves, Reward
from regenpoint.solver.regenerative.longrun import LongRun

_NEAR_UNDERFLOW = 1e-290
"""All that a series which reaches every state can miss."""

_WORTH_STRIDING = 1e9
"""Where stepping takes less work than this, the work of strides is not even predicted."""
_TRIAL_FRACTION = 3
"""Stepping may end early, so it is first tried with a third of the work that the best other way would take."""

_FIRST_ALLOWANCE = 1e-18
"""The probability that may be lost at the first try. It is enough for values down to 1e-10."""
_LEAST_TIGHTENING = 100
"""Every further try repeats all the work, so it allows at most a hundredth of the loss."""
_LOSS_MARGIN = 0.1
"""A further try aims this far below the loss that the values so far could bear."""

_Attempt = Callable[[float], Sums | None]
"""Given the probability that it may lose, it returns the sums; or None, if they take too much work."""


class _Candidate(NamedTuple):
    """A way to form the sums, with its predicted work."""

    work: float
    attempt: _Attempt


class _Beginning(NamedTuple):
    """A process just after the time 0, when any choice among initial states has been made."""

    chances: Array
    weight: Array
    """The rates of the transitions, without those of that choice."""
    counted: Array
    """For each reward, what that choice has earned."""


def markov_curves(process: Process, curves: Curves, notes: Notes) -> tuple[Array, Array]:
    """Return the curves of a process with constant rates and their errors, each shaped (time, reward)."""
    layout = process.layout
    beginning = _beginning(process, curves.rewards)
    step, rate = Uniformised.of(Chain(layout.source, layout.target, beginning.weight, layout.size).matrix)
    rewards = np.array([_by_state(reward, layout, beginning.weight) for reward in curves.rewards], float).T

    @cache
    def long_run() -> tuple[Array, float]:
        """Return the long-run shares and their relative error."""
        return LongRun(process, notes).shares[0], notes.error

    sums = _sums(Task(step, beginning.chances, rewards, rate * curves.times), long_run)
    is_cumulative = np.array([reward.cumulative for reward in curves.rewards])
    values = np.where(is_cumulative, sums.integrals / rate + beginning.counted, sums.points)

    cut_off = CUT if layout.size > FULLY_REACHED else _NEAR_UNDERFLOW
    missing = np.where(values > 0, cut_off + np.reshape(sums.lost, (-1, 1)), 0)
    durations = np.where(is_cumulative, curves.times[:, None], 1)
    return values, sums.error * values + missing * rewards.max(axis=0) * durations


def _beginning(process: Process, rewards: list[Reward]) -> _Beginning:
    """Return where a process starts, and what it earns in getting there."""
    layout = process.layout
    counted = np.zeros(len(rewards))
    if not layout.starts_at_once:
        return _Beginning(np.eye(1, layout.size, layout.initial)[0], process.weight, counted)

    choices = np.where(layout.source == layout.initial, process.weight[0], 0)
    for column, reward in enumerate(rewards):
        if reward.of_transitions:
            counted[column] = choices @ reward.mask
    return _Beginning(np.bincount(layout.target, choices, layout.size), process.weight - choices, counted)


def _by_state(reward: Reward, layout: Layout, weight: Array) -> Array:
    """Return what each state earns per unit time."""
    if not reward.of_transitions:
        return reward.mask
    return np.asarray(scatter(layout.source, weight * reward.mask, layout.size)[0])


def _sums(task: Task, long_run: LongRunShares) -> Sums:
    """Return the sums by the way with the least predicted work."""
    if task.size <= ALWAYS_SQUARED:
        return by_squaring(task)
    for attempt in _attempts(task, long_run):
        sums = _losing_little(attempt, task)
        if sums is not None:
            return sums
    steps = most_steps(task.means.max())
    raise TooLarge(f"following {task.size:,} states to that time takes {steps:,} steps, which is too many")


def _attempts(task: Task, long_run: LongRunShares) -> list[_Attempt]:
    """Return the ways to try, in order. Stepping comes first, and again last if its first try was cut short."""
    quicker = _quicker_than_stepping(task)
    trial_work = MOST_WORK
    if quicker:
        trial_work = min(MOST_WORK, quicker[0].work / _TRIAL_FRACTION)

    attempts: list[_Attempt] = [partial(by_stepping, task, trial_work, long_run)]
    attempts += [candidate.attempt for candidate in quicker]
    if trial_work < MOST_WORK:
        attempts.append(partial(by_stepping, task, MOST_WORK, long_run))
    return attempts


def _quicker_than_stepping(task: Task) -> list[_Candidate]:
    """Return the ways that should take less work than all the steps would, the quickest first."""
    stepping = most_steps(task.means.max()) * (task.step.nnz + STEP_OVERHEAD)
    candidates = []
    if task.size <= MOST_DENSE_STATES:
        candidates.append(_Candidate(squaring_work(task), lambda _allowance: by_squaring(task)))
    if stepping > _WORTH_STRIDING:
        candidates.append(_Candidate(striding_work(task), partial(by_strides, task, MOST_WORK)))
    quicker = [candidate for candidate in candidates if candidate.work < stepping]
    return sorted(quicker, key=lambda candidate: candidate.work)


def _losing_little(attempt: _Attempt, task: Task) -> Sums | None:
    """Allow an attempt to lose some probability; and less, if the values turn out to be too small for that."""
    allowance = _FIRST_ALLOWANCE
    while True:
        sums = attempt(allowance)
        if sums is None:
            return None
        smallest = _smallest_chances(sums, task)
        loses_too_much = sums.lost > AIM * smallest
        if not loses_too_much.any() or allowance <= LEAST_ALLOWANCE:
            return sums
        bearable = _LOSS_MARGIN * AIM * smallest[loses_too_much].min()
        allowance = max(LEAST_ALLOWANCE, min(allowance / _LEAST_TIGHTENING, bearable))


def _smallest_chances(sums: Sums, task: Task) -> Array:
    """Return for each time the smallest of the values and their averages so far, each over its largest reward."""
    with np.errstate(invalid="ignore", divide="ignore"):
        averages = sums.integrals / task.means[:, None]
        chances = np.fmin(sums.points, averages) / task.rewards.max(axis=0)
    return np.asarray(np.fmin.reduce(chances, axis=1, initial=1))
