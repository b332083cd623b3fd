"""Simulating weights that depend on the time, by thinning (Lewis and Shedler, Naval Res. Logist. Q. 26, 1979).

A lane looks a *window* ahead, and bounds the total rate of its state there. It waits for an event at that constant
rate, and takes a transition with the chance of its true rate over the bound. Else it takes an *empty move*, which
changes nothing, as it does when the window ends first. The bounds come from interval arithmetic, so no peak is missed
and nothing is approximated. The width of the window only decides how many moves are empty.
"""

from dataclasses import replace

import numpy as np

from regenpoint.compiler.processes.phases import NO_TRANSITION
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.processes.timetable import CONSTANT
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array, distinct, in_ranges
from regenpoint.solver.simulation.lanes import Lanes

_NOW = ("now", 0)
_WINDOW = ("window", 0)
_WINDOW_ENDS = -1.0

# A window grows when it passes without an event, and shrinks when an event is turned down.
_GROWTH = 4
_SHRINKAGE = 0.7
_WIDEST = 1e30
_EARLIEST = 1e-300  # A rate such as 1/sqrt(t) has no bound at 0. It is bounded from here on.
_ROUNDING = 1 + 1e-12  # The bounds are not rounded outward, and are raised by this factor instead.
_TYPICAL_TIMES = 2.0 ** np.arange(-10, 30, 1 / 4)


def with_empty_moves(process: Process) -> Process:
    """Give a loop that changes nothing to each state that has a rate in t."""
    layout = process.layout
    timed_rates = layout.timed[layout.trigger[layout.timed] == RATE]
    looping = distinct(layout.source[timed_rates])
    states = np.arange(layout.size)
    origins = np.append(np.arange(len(layout.source)), np.full(len(looping), NO_TRANSITION))
    looped = layout.copied(
        states,
        origins,
        source=np.append(layout.source, looping),
        target=np.append(layout.target, looping),
        trigger=np.append(layout.trigger, np.full(len(looping), RATE)),
    )
    return process.derived(looped, np.pad(process.weight, ((0, 0), (0, len(looping)))), states, origins)


def with_typical_weights(process: Process) -> Process:
    """Return the process with a middling value for each timed weight. It sizes the runs, and gives no result."""
    weight = process.weight.copy()
    latest = min(formula.checked_times[-1] for formula in process.timetable.formulas) if process.timetable else 0
    samples = process.weights_at(_TYPICAL_TIMES[max(latest, _TYPICAL_TIMES[0]) >= _TYPICAL_TIMES])
    for transition in process.layout.timed.tolist():
        positive = samples[:, transition][(samples[:, transition] > 0) & (samples[:, transition] < np.inf)]
        if len(positive):
            weight[0, transition] = np.median(positive)

    # An empty move is made as likely as all the others of its state, so that it is not taken for a rare cause.
    layout = process.layout
    totals = np.bincount(layout.source, weight[0] * (layout.trigger == RATE), layout.size)
    is_empty = process.weight[0] == 0
    weight[0, is_empty] = totals[layout.source[is_empty]]
    return replace(process, weight=weight)


class Thinning:
    """Chooses the moves of a walk whose process has empty moves.

    `transition` has the process's number of each move, and `choice` its state and cause, as `Choices` numbers them.
    """

    def __init__(self, process: Process, transition: Array, choice: Array, causes: int) -> None:
        assert process.timetable and process.timed_columns is not None
        self._timetable = process.timetable
        self._in_steps = process.layout.in_steps
        self._causes = causes
        self._constant = np.append(process.weight[0], 0)[transition]
        self._column = np.append(process.timed_columns, CONSTANT)[transition]

        size = process.layout.size * causes
        self._counts = np.bincount(choice, minlength=size)
        self._first = np.cumsum(self._counts) - self._counts
        self._is_timed = np.bincount(choice, self._column != CONSTANT, size) > 0

    def start(self, lanes: Lanes) -> None:
        """Set new lanes to the time 0."""
        lanes.notes[_NOW] = np.zeros(len(lanes.state))
        lanes.notes[_WINDOW] = np.ones(len(lanes.state))

    def propose(self, lanes: Lanes, wait: Array, random: np.random.Generator) -> Array:
        """Replace the wait for the constant rates where a rate depends on the time.

        Return each lane's bound on its total rate, or _WINDOW_ENDS where the wait is just the end of the window.
        """
        bounds = np.full(len(wait), np.nan)
        chosen = np.flatnonzero(self._is_timed[lanes.state * self._causes])
        if not len(chosen):
            return bounds
        now = lanes.notes[_NOW][chosen]
        window = np.ceil(lanes.notes[_WINDOW][chosen]) if self._in_steps else lanes.notes[_WINDOW][chosen]
        starts = now if self._in_steps else np.maximum(now, _EARLIEST)
        highest = self._timetable.highest_factors(starts, starts + window)
        owner, weights = self._weights(lanes.state[chosen] * self._causes, highest)
        bound = _ROUNDING * np.bincount(owner, weights, len(chosen))

        with np.errstate(divide="ignore"):
            if self._in_steps:
                bound = np.minimum(bound, 1)
                waits = np.floor(random.standard_exponential(len(chosen)) / -np.log1p(-bound)) + 1
            else:
                waits = random.standard_exponential(len(chosen)) / bound
        has_passed = ~(waits <= window)
        wait[chosen] = np.where(has_passed, window, waits)
        bounds[chosen] = np.where(has_passed, _WINDOW_ENDS, bound)
        return bounds

    def decide(
        self, lanes: Lanes, wait: Array, choice: Array, bounds: Array, move: Array, random: np.random.Generator
    ) -> None:
        """Choose the move anew in the lanes where the weights depend on the time at the end of the wait."""
        is_by_rate = choice % self._causes == 0
        has_passed = is_by_rate & (bounds == _WINDOW_ENDS)
        move[has_passed] = self._last_moves(choice[has_passed])
        window = lanes.notes[_WINDOW]
        window[has_passed] = np.minimum(window[has_passed] * _GROWTH, _WIDEST)

        chosen = np.flatnonzero(self._is_timed[choice] & ~has_passed)
        if not len(chosen):
            return
        times = lanes.notes[_NOW][chosen] + wait[chosen]
        if self._in_steps:  # A step has the chances of the time at which it begins.
            times -= is_by_rate[chosen]
        owner, weights = self._weights(choice[chosen], self._timetable.factors_at(times))
        totals = np.where(is_by_rate[chosen], bounds[chosen], np.bincount(owner, weights))
        move[chosen] = self._drawn(choice[chosen], owner, weights / totals[owner], random)

        is_turned_down = is_by_rate[chosen] & (move[chosen] == self._last_moves(choice[chosen]))
        window[chosen[is_turned_down]] *= _SHRINKAGE

    def advance(self, lanes: Lanes, wait: Array, starts_again: Array) -> None:
        """Move each lane's time on by its wait, or back to 0 where the system starts again."""
        lanes.notes[_NOW] = np.where(starts_again, 0, lanes.notes[_NOW] + wait)
        lanes.notes[_WINDOW][starts_again] = 1

    def _weights(self, choices: Array, factors: Array) -> tuple[Array, Array]:
        """Return for each move of some choices the place of its choice, and its weight.

        `factors` is shaped (choice, column of the timetable).
        """
        owner, moves = in_ranges(self._first[choices], self._counts[choices])
        columns = self._column[moves]
        return owner, self._constant[moves] * np.where(columns == CONSTANT, 1, factors[owner, columns])

    def _last_moves(self, choices: Array) -> Array:
        """Return the last move of each choice. Among rates that depend on the time, that is the empty one."""
        return np.asarray(self._first[choices] + self._counts[choices] - 1)

    def _drawn(self, choices: Array, owner: Array, chances: Array, random: np.random.Generator) -> Array:
        """Draw a move for each choice by the chances of its moves. What they leave of one goes to the last."""
        counts = self._counts[choices]
        chances = np.nan_to_num(chances)
        running_sum = np.cumsum(chances)
        before_owner = (running_sum - chances)[np.cumsum(counts) - counts]
        is_passed = running_sum - before_owner[owner] <= random.random(len(choices))[owner]
        passed = np.bincount(owner, is_passed, len(choices)).astype(np.intp)
        return np.asarray(self._first[choices] + np.minimum(passed, counts - 1))
