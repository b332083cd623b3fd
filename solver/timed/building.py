"""A process as a system of forward equations.

A deterministic clock that nothing disturbs is a *calendar*: its age is known from the time, and it costs nothing. Any
other clock is *aged*. A state has a point for each combination of the points of its aged clocks.
"""

from functools import reduce

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.processes.timetable import CONSTANT
from regenpoint.numerics.arrays import Array, among
from regenpoint.solver.question import Reward
from regenpoint.solver.timed.points import AgePoints
from regenpoint.solver.timed.system import Calendar, Earnings, Moves, System

_AGEING = -1
"""Stands for the transition of a move in which only time passes."""


def calendars_of(process: Process) -> list[int]:
    """Return the deterministic clocks that run from the start until the process ends, and that only firing renews."""
    layout = process.layout
    can_be_left = np.bincount(layout.source, minlength=layout.size) > 0
    lasting = np.flatnonzero(can_be_left & ~layout.is_instant)
    going_on = np.flatnonzero(can_be_left[layout.target] & ~layout.is_instant[layout.source])

    calendars = []
    for clock in layout.running_clocks:
        if process.laws[clock].has_density or clock in layout.key_clocks(layout.rejuvenated):
            continue
        always_runs = among(layout.keys(lasting, clock), layout.running).all()
        keeps_age = among(layout.keys(going_on, clock), layout.kept)
        if always_runs and np.array_equal(keeps_age, layout.trigger[going_on] != clock):
            calendars.append(clock)
    return calendars


def aged_clocks(process: Process) -> list[int]:
    """Return the clocks that are present somewhere and are no calendars."""
    layout = process.layout
    return sorted(set(layout.key_clocks(layout.present).tolist()) - set(calendars_of(process)))


def point_counts(process: Process, count_of: dict[int, int]) -> Array:
    """Return each state's number of points, given that of each aged clock."""
    layout = process.layout
    states, clocks = layout.pairs(layout.present)
    counts = np.ones(layout.size)
    np.multiply.at(counts, states, [count_of.get(clock, 1) for clock in clocks.tolist()])
    return counts


def system_of(process: Process, ages: dict[int, AgePoints], totals: list[Reward]) -> System:
    """Return the equations of a process with one set of values, which sum up these rewards."""
    return _Builder(process, ages, totals).build()


class _Builder:
    """Lists the moves between the points, each with the transition that it is a part of."""

    def __init__(self, process: Process, ages: dict[int, AgePoints], totals: list[Reward]) -> None:
        self._process = process
        self._layout = process.layout
        self._ages = ages
        self._factors = {key: scaling.factor for key, scaling in process.scaled_ages().items()}
        self._counts = point_counts(process, {clock: points.count for clock, points in ages.items()}).astype(int)
        self._first_point = np.cumsum(self._counts) - self._counts
        self._state_of = np.repeat(np.arange(self._layout.size), self._counts)

        # A last entry serves the moves of ageing.
        self._columns = np.full(len(self._layout.source) + 1, CONSTANT)
        if process.timed_columns is not None:
            self._columns[:-1] = process.timed_columns
        self._by_state = np.zeros((self._layout.size, len(totals)))
        self._by_transition = np.zeros((len(self._layout.source), len(totals)))
        for number, reward in enumerate(totals):
            amounts = self._by_transition if reward.of_transitions else self._by_state
            amounts[:, number] = reward.mask

    def build(self) -> System:
        """Put the system together."""
        layout = self._layout
        calendars = calendars_of(self._process)
        is_at_start = layout.is_instant[layout.source]
        flows, counted = self._moves_of(np.flatnonzero(~is_at_start & ~np.isin(layout.trigger, calendars)))
        moves = _joined([flows, *self._ageing()])

        points = np.flatnonzero(self._by_state[self._state_of].any(axis=1))
        earnings = Earnings(
            np.append(points, counted.point),
            np.append(np.full(len(points), CONSTANT), counted.column),
            np.vstack([self._by_state[self._state_of[points]], counted.amounts]),
        )
        start, earned_at_start = self._start()
        return System(
            state_of=self._state_of,
            start=start,
            earned_at_start=earned_at_start,
            moves=moves.only(moves.source != moves.target),
            earnings=earnings,
            calendars=[self._calendar(clock) for clock in calendars],
        )

    def _start(self) -> tuple[Array, Array]:
        """Return the masses at the time zero, and what the choice of an initial state counts."""
        layout = self._layout
        states = [layout.initial]
        chances = np.ones(1)
        earned = np.zeros(self._by_state.shape[1])
        if layout.starts_at_once:
            choices = layout.leaving(layout.initial)
            states = layout.target[choices].tolist()
            chances = self._process.weight[0, choices]
            earned = chances @ self._by_transition[choices]

        masses = np.zeros(len(self._state_of))
        for state, chance in zip(states, chances, strict=True):
            fresh = _product([self._ages[clock].start[None] for clock in self._aged_in(state)])
            masses[self._state_of == state] += chance * fresh[0]
        return masses, earned

    def _calendar(self, clock: int) -> Calendar:
        """Return what a calendar's ticks do. A state in which it does not run stays as it is."""
        moves, counted = self._moves_of(np.flatnonzero(self._layout.trigger == clock))
        idle = np.setdiff1d(np.arange(len(self._state_of)), moves.source)
        staying = Moves(idle, idle, np.ones(len(idle)), np.full(len(idle), CONSTANT))
        return Calendar(float(self._process.laws[clock].expectation()), _joined([moves, staying]), counted)

    def _moves_of(self, transitions: Array) -> tuple[Moves, Earnings]:
        """Return the moves that make up some transitions, and the terms that count them."""
        layout = self._layout
        weight = self._process.weight[0]
        is_plain = (self._counts[layout.source[transitions]] == 1) & (self._counts[layout.target[transitions]] == 1)
        plain = transitions[is_plain]
        sources = self._first_point[layout.source[plain]]
        moves = [Moves(sources, self._first_point[layout.target[plain]], weight[plain], self._columns[plain])]

        # For each transition and each point of its source, the whole weight.
        owners = [plain]
        points = [sources]
        wholes = [weight[plain]]
        for transition in transitions[~is_plain].tolist():
            source = int(layout.source[transition])
            matrix = weight[transition] * self._matrix_of(transition)
            moves.append(self._as_moves(matrix, source, int(layout.target[transition]), transition))
            owners.append(np.full(len(matrix), transition))
            points.append(self._first_point[source] + np.arange(len(matrix)))
            wholes.append(matrix.sum(axis=1))

        owner = np.concatenate(owners)
        amounts = np.concatenate(wholes)[:, None] * self._by_transition[owner]
        counts = amounts.any(axis=1)
        return _joined(moves), Earnings(np.concatenate(points)[counts], self._columns[owner[counts]], amounts[counts])

    def _matrix_of(self, transition: int) -> Array:
        """Return what a transition of the weight 1 does to the points, as a product over the clocks."""
        layout = self._layout
        before = self._aged_in(int(layout.source[transition]))
        after = self._aged_in(int(layout.target[transition]))
        kept = layout.clocks_of(layout.kept, transition)

        matrices = []
        for clock in sorted({*before, *after}):
            points = self._ages[clock]
            is_firing = clock == layout.trigger[transition]
            if clock in kept:
                matrices.append(points.kept(self._factors.get((transition, clock), 1.0), is_firing))
                continue
            count_before = points.count if clock in before else 1
            leaving = points.firing if is_firing else np.ones(count_before)
            arriving = points.start if clock in after else np.ones(1)
            matrices.append(np.outer(leaving, arriving))
        return _product(matrices)

    def _ageing(self) -> list[Moves]:
        """Return the moves by which each running clock grows older in each state."""
        layout = self._layout
        ageing_of = {clock: points.ageing() for clock, points in self._ages.items()}
        moves = []
        for state, running in zip(*(column.tolist() for column in layout.pairs(layout.running)), strict=True):
            if running in self._ages:
                clocks = self._aged_in(state)
                matrices = [
                    ageing_of[clock] if clock == running else np.eye(self._ages[clock].count) for clock in clocks
                ]
                moves.append(self._as_moves(_product(matrices), state, state, _AGEING))
        return moves

    def _aged_in(self, state: int) -> list[int]:
        """Return the aged clocks that are present in a state."""
        return [clock for clock in self._layout.clocks_of(self._layout.present, state) if clock in self._ages]

    def _as_moves(self, matrix: Array, source: int, target: int, transition: int) -> Moves:
        """Return the entries of a matrix from the points of one state to those of another."""
        rows, columns = np.nonzero(matrix)
        column = np.full(len(rows), self._columns[transition])
        return Moves(
            self._first_point[source] + rows, self._first_point[target] + columns, matrix[rows, columns], column
        )


def _product(matrices: list[Array]) -> Array:
    """Return the Kronecker product of any number of matrices."""
    return reduce(np.kron, matrices, np.ones((1, 1)))


def _joined(moves: list[Moves]) -> Moves:
    """Return several lists of moves as one."""
    return Moves(*(np.concatenate(columns) for columns in zip(*moves, strict=True)))
