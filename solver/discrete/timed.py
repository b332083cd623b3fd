"""Curves of steps whose chances depend on the time, taken one step after another.

The step from k to k + 1 has the chances of the time k, at which it begins. Nothing is approximated, and nothing is
subtracted but the chances of a step from one.
"""

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import ROUNDING, Notes, TooLarge
from regenpoint.solver.discrete.finite import whole_steps
from regenpoint.solver.discrete.timers import ROUNDING_OF_ONE, what_is_left
from regenpoint.solver.question import Curves

_MOST_WORK = 2e9  # Steps times transitions, which take some ten seconds.
_WORK_OF_A_STEP = 4000  # What Python and numpy add to each step, in transitions.
_WEIGHTS_AT_ONCE = 200_000


def timed_curves(process: Process, curves: Curves, notes: Notes) -> tuple[Array, Array]:
    """Return the curves of a process without clocks, and their errors, each shaped (time, reward)."""
    steps = whole_steps(curves.times)
    if steps[-1] * (len(process.layout.source) + _WORK_OF_A_STEP) > _MOST_WORK:
        raise TooLarge(f"chances that depend on the time are taken one by one, and {steps[-1]:.3g} steps are too many")

    history = _History(process)
    values = np.zeros((len(steps), len(curves.rewards)))
    for row, wanted in enumerate(steps.astype(np.int64).tolist()):
        history.advance_to(wanted)
        for column, (mask, of_transitions, cumulative) in enumerate(curves.rewards):
            if of_transitions:
                values[row, column] = history.counts @ mask
            elif cumulative:
                values[row, column] = (history.visits + (curves.times[row] - wanted) * history.chances) @ mask
            else:
                values[row, column] = history.chances @ mask
    return values, values * (ROUNDING + steps[:, None] * ROUNDING_OF_ONE)


class _History:
    """The chances of the states after some steps, their sums over the earlier ones, and the transitions so far."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._layout = process.layout
        self._taken = 0
        self.chances = np.zeros(self._layout.size)
        self.chances[self._layout.initial] = 1
        self.visits = np.zeros(self._layout.size)
        self.counts = np.zeros(len(self._layout.source))
        if self._layout.starts_at_once:
            self._step(process.weights_at(np.zeros(1))[0])

    def advance_to(self, steps: int) -> None:
        """Go on until so many steps have been taken."""
        block = 1 + _WEIGHTS_AT_ONCE // (1 + len(self.counts))
        for first in range(self._taken, steps, block):
            progress("taking the steps", first / steps)
            for weights in self._process.weights_at(np.arange(first, min(first + block, steps), dtype=float)):
                self.visits += self.chances
                self._step(weights)
        self._taken = steps

    def _step(self, weights: Array) -> None:
        """Take one step with these chances of the transitions."""
        layout = self._layout
        flows = self.chances[layout.source] * weights
        staying = what_is_left(np.bincount(layout.source, weights, layout.size), nudge=0)
        self.chances = self.chances * staying + np.bincount(layout.target, flows, layout.size)
        self.counts += flows
