"""The experiments that cut a run into cycles between regenerations, which are independent and need no warm-up."""

import time

import numpy as np

from regenpoint.compiler.quantities import Quantity
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import GROUPS
from regenpoint.solver.simulation.experiments import Experiment, Sums
from regenpoint.solver.simulation.walk import Marks, Walk

_STEPS_PER_EFFORT = 32
"""A lane takes so many steps for each unit of effort, and then finishes its cycle. Fewer leave more lanes idle."""
_FEW_KINDS = 64
"""With more kinds of move, the table of sums is longer than the row of lanes, and is better added to in place."""
_FORGOTTEN = 40
"""Discounting leaves exp(−40) = 4e-18 of what comes after that many times 1/δ."""
_STILL_A_HIT = 5
"""An event after more than so many times 1/δ counts for less than 1%, and so is no hit."""


class Cycles(Experiment):
    """Whole regeneration cycles from an anchor state. They are independent, so there is no warm-up and no bias.

    A long-run rate is the expected amount in a cycle over the cycle's expected length; see Vlasiou, Regenerative
    processes, arXiv:1404.5603. Moves that count alike for all quantities are of one *kind*, and are summed together.
    """

    technique = "regeneration cycles"
    lanes = 64 * GROUPS

    def __init__(self, walk: Walk, quantities: list[Quantity], anchor: int) -> None:
        super().__init__(walk, quantities)
        self._anchor = anchor
        self._ends_cycle = walk.regenerative & (walk.target == anchor)
        marks = [walk.marks(quantity.subject) for quantity in quantities]
        self._kind = _kinds_of_moves(marks)
        _, examples = np.unique(self._kind, return_index=True)
        self._marks = _stacked(marks, examples)

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        walk = self.walk
        lanes = walk.start(self._anchor, self.lanes, random)
        kinds = self._marks.timed.shape[1]
        group_offset = np.arange(self.lanes) % GROUPS * kinds
        waits = np.zeros(GROUPS * kinds)
        counts = np.zeros(GROUPS * kinds)
        visited = np.zeros(walk.layout.size, bool)

        step = 0
        while len(group_offset):
            if time.monotonic() > deadline:
                return None
            visited[lanes.state] = True
            wait, move = walk.step(lanes, random)
            place = group_offset + self._kind.take(move)
            if kinds <= _FEW_KINDS:
                waits += np.bincount(place, wait, len(waits))
                counts += np.bincount(place, None, len(counts))
            else:
                np.add.at(waits, place, wait)
                np.add.at(counts, place, 1.0)

            step += 1
            if step >= _STEPS_PER_EFFORT * effort:
                going = np.flatnonzero(~self._ends_cycle.take(move))
                lanes.keep(going)
                group_offset = group_offset[going]
        return self._sums(waits.reshape(GROUPS, kinds), counts.reshape(GROUPS, kinds), lanes.drawn, visited)

    def _sums(self, waits: Array, counts: Array, drawn: Array, visited: Array) -> Sums:
        """Turn the time and the number of moves, each shaped (group, kind), into sums for the quantities."""
        amount = waits @ self._marks.timed.T + counts @ self._marks.counted.T
        exposure = np.broadcast_to(waits.sum(axis=1, keepdims=True), amount.shape)
        hits = self._marks.is_hit @ counts.sum(axis=0)
        return Sums(amount[..., None], exposure[..., None], hits[:, None], int(counts.sum()), drawn, visited)


class Discounted(Experiment):
    """Cycles from the initial state back to it, for totals that are all discounted at one rate δ.

    With A the discounted amount in a cycle of the length X, the whole is D = E[A] + E[exp(−δX)]·D. So D is a ratio of
    two means, and a tiny δ needs no long runs. A run that does not come back is followed until it no longer counts.
    """

    technique = "discounted cycles"
    lanes = 32 * GROUPS

    def __init__(self, walk: Walk, quantities: list[Quantity]) -> None:
        super().__init__(walk, quantities)
        self._rate = quantities[0].argument
        self._ends_cycle = walk.regenerative & (walk.target == walk.layout.initial)
        marks = [walk.marks(quantity.subject) for quantity in quantities]
        self._marks = _stacked(marks, np.arange(len(walk.source)))

    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        walk = self.walk
        rate = self._rate
        lanes = walk.start(walk.layout.initial, self.lanes, random)
        group = np.arange(self.lanes) % GROUPS
        now = np.zeros(self.lanes)  # Since the start of the lane's cycle.
        amount = np.zeros((GROUPS, len(self.quantities)))
        exposure = np.zeros(GROUPS)
        hits = np.zeros(len(self.quantities))

        steps = 0
        steps_of_a_lane = 0
        while len(now):
            if time.monotonic() > deadline:
                return None
            wait, move = walk.step(lanes, random)
            wait[walk.transition[move] < 0] = np.inf  # A final state is never left.
            steps += len(now)
            steps_of_a_lane += 1

            # What the discount factor loses during the wait. Over a cycle this adds up to 1 − exp(−δX).
            lost = np.exp(-rate * now) * -np.expm1(-rate * wait)
            now = now + wait
            gains = self._marks.timed[:, move] * lost / rate + self._marks.counted[:, move] * np.exp(-rate * now)
            for column, gain in enumerate(gains):
                amount[:, column] += np.bincount(group, gain, GROUPS)
            exposure += np.bincount(group, lost, GROUPS)
            hits += self._marks.is_hit[:, move] @ (rate * now < _STILL_A_HIT)

            has_ended = rate * now > _FORGOTTEN
            is_back = self._ends_cycle[move]
            now[is_back] = 0
            if steps_of_a_lane >= _STEPS_PER_EFFORT * effort:
                has_ended |= is_back
            if has_ended.any():
                going = np.flatnonzero(~has_ended)
                lanes.keep(going)
                group = group[going]
                now = now[going]

        exposures = np.broadcast_to(exposure[:, None, None], (*amount.shape, 1))
        return Sums(amount[..., None], exposures, hits[:, None], steps, lanes.drawn)


def _kinds_of_moves(marks: list[Marks]) -> Array:
    """Number the moves so that two have the same number just if all their marks are the same."""
    kind = np.zeros(len(marks[0].timed), np.intp)
    for of_quantity in marks:
        for column in of_quantity:
            values, value_number = np.unique(column, return_inverse=True)
            _, kind = np.unique(len(values) * kind + value_number, return_inverse=True)
    return kind


def _stacked(marks: list[Marks], moves: Array) -> Marks:
    """Return the marks of several quantities at some moves, as floats shaped (quantity, move)."""
    return Marks(
        timed=np.array([of_quantity.timed[moves] for of_quantity in marks], float),
        counted=np.array([of_quantity.counted[moves] for of_quantity in marks], float),
        is_hit=np.array([of_quantity.is_hit[moves] for of_quantity in marks], float),
    )
