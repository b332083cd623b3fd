"""The nodes of a process in discrete time: a state, with each clock's counter and whether the clock is pending.

A step begins in a node that *lasts*. Every clock that runs there becomes *pending*, and at most one `step` transition
is taken. Then the pending clocks that still run are settled one by one, in the order declared: each fires or does not.
The nodes on that way take no time. A pending clock that is held stays pending, and is settled when it runs again; one
that is restarted or dropped is forgotten. Settling the clocks one by one spares listing every set that can be due.

A node is coded as one number. Each state has a range of codes, within which each clock that is present is a digit.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import RATE, Layout
from regenpoint.numerics.arrays import Array, distinct, matches
from regenpoint.numerics.graphs import reached
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.discrete.timers import Timer, what_is_left

NO_TRANSITION = -1

_MOST_NODES = 2_000_000  # Their moves then take about half a gigabyte.
_MOST_CODES = 2.0**62  # What a 64-bit integer holds, with room for rounding.
_MOST_TABLE_ENTRIES = 50_000_000  # Transitions times clocks.
# A search takes a round for each step of the longest duration. So up to this many codes, all are listed at once.
_LISTED_AT_ONCE = 1_000_000
_MOST_ROUNDS = 50_000  # About ten seconds.


class Unfolded(NamedTuple):
    """The nodes that can be reached, and the moves between them."""

    state: Array
    """For each node, the state of the process."""
    lasts: Array
    """For each node, whether no clock waits to be settled there."""
    initial: int
    source: Array
    target: Array
    chance: Array
    transition: Array
    """For each move, the transition of the process, or NO_TRANSITION."""
    reaches_cut: bool
    """Whether some clock can get to the age at which it is cut."""


class _Nodes(NamedTuple):
    """Nodes as columns. The last two have a column for each clock that runs anywhere."""

    state: Array
    counters: Array
    pending: Array

    def picked(self, rows: Array) -> "_Nodes":
        """Return copies of some of the nodes."""
        return _Nodes(self.state[rows], self.counters[rows], self.pending[rows])


class _Moves(NamedTuple):
    """Moves between nodes, which are given by their codes."""

    source: Array
    target: Array
    chance: Array
    transition: Array


def unfold(process: Process, timers: dict[int, Timer], nudge: float) -> Unfolded:
    """Return the nodes and moves of a process with one set of values. `nudge` is as for `what_is_left`."""
    return _Unfolding(process, timers, nudge).unfolded()


class _Unfolding:
    """The codes of one process's nodes, and the moves from any of them."""

    def __init__(self, process: Process, timers: dict[int, Timer], nudge: float) -> None:
        layout = process.layout
        self._layout = layout
        self._weight = process.weight[0]
        self._clocks = np.array(list(timers), int)
        self._timers = list(timers.values())
        if max(len(layout.source), layout.size) * len(timers) > _MOST_TABLE_ENTRIES:
            raise TooLarge(f"{layout.size:,} states with {len(timers):,} clocks are too many to follow step by step")
        self._runs = self._table(layout.running, layout.size)
        self._is_kept = self._table(layout.kept, len(layout.source))

        digit_sizes = np.array([2.0 * (timer.last + 1) for timer in self._timers])
        sizes = np.where(self._table(layout.present, layout.size), digit_sizes, 1)
        with np.errstate(over="ignore"):
            if not sizes.prod(axis=1).sum() < _MOST_CODES:
                raise _too_many_nodes()
        self._digit_sizes = sizes.astype(np.int64)
        self._place_values = np.cumprod(self._digit_sizes, axis=1) // self._digit_sizes
        self._first_code = np.append(0, np.cumsum(self._digit_sizes.prod(axis=1)))

        keys = self._way_keys(layout.source, layout.trigger)
        self._ways = np.argsort(keys, kind="stable")
        self._keys_of_ways = keys[self._ways]
        self._staying = _chances_of_staying(layout, self._weight, nudge)

    def unfolded(self) -> Unfolded:
        """Find the nodes that can be reached, and number them in the order of their codes."""
        initial = self._first_code[self._layout.initial]
        if self._first_code[-1] <= max(_LISTED_AT_ONCE, self._layout.size):
            moves = self._among_all_codes(initial)
        else:
            moves = self._by_search(initial)

        codes = distinct(np.append(moves.source, initial))
        nodes = self._decoded(codes)
        cuts = np.array([timer.last if timer.is_cut else -1 for timer in self._timers], int)
        return Unfolded(
            state=nodes.state,
            lasts=np.asarray(~self._waiting(nodes).any(axis=1)),
            initial=int(np.searchsorted(codes, initial)),
            source=np.searchsorted(codes, moves.source),
            target=np.searchsorted(codes, moves.target),
            chance=moves.chance,
            transition=moves.transition,
            reaches_cut=bool((nodes.counters == cuts).any()),
        )

    def _among_all_codes(self, initial: int) -> _Moves:
        """Return the moves from the nodes that can be reached, which are picked from those of all codes."""
        code_count = int(self._first_code[-1])
        moves = self._moves_from(np.arange(code_count))
        is_reached = reached(moves.source, moves.target, code_count, np.array([initial]))
        return _Moves(*(column[is_reached[moves.source]] for column in moves))

    def _by_search(self, initial: int) -> _Moves:
        """Return the moves from the nodes that can be reached, which are found breadth first."""
        seen = {int(initial)}
        frontier = np.array([initial])
        rounds: list[_Moves] = []
        while len(frontier):
            progress(f"following the clocks step by step: {len(seen):,} combinations")
            rounds.append(self._moves_from(frontier))
            new = set(rounds[-1].target.tolist()) - seen
            seen |= new
            if len(seen) > _MOST_NODES:
                raise _too_many_nodes()
            if len(rounds) > _MOST_ROUNDS:
                raise TooLarge("a clock runs for too many steps to follow them one by one")
            frontier = np.fromiter(new, np.int64, len(new))
        return _joined(rounds)

    def _moves_from(self, codes: Array) -> _Moves:
        """Return every move out of some nodes."""
        nodes = self._decoded(codes)
        waiting = self._waiting(nodes)
        lasts = np.asarray(~waiting.any(axis=1))
        moves = self._steps(codes[lasts], nodes.picked(lasts))
        if not lasts.all():
            first_waiting = np.where(lasts, -1, waiting.argmax(axis=1))
            for column in distinct(first_waiting[~lasts]).tolist():
                is_its_turn = first_waiting == column
                moves += self._settlements(codes[is_its_turn], nodes.picked(is_its_turn), column)
        every_move = _joined(moves)
        return _Moves(*(column[every_move.chance > 0] for column in every_move))

    def _steps(self, codes: Array, nodes: _Nodes) -> list[_Moves]:
        """Return the moves with which a step begins: by a `step` transition, or by none."""
        nodes = nodes._replace(pending=nodes.pending | self._runs[nodes.state])
        by_transition = self._transitions(codes, nodes, RATE, np.ones(len(codes)))
        return [by_transition, self._within_state(codes, nodes, self._staying[nodes.state])]

    def _settlements(self, codes: Array, nodes: _Nodes, column: int) -> list[_Moves]:
        """Return the moves by which one clock is settled. If it fires and is kept, it has aged by the step too."""
        timer = self._timers[column]
        chances = timer.chances(nodes.counters[:, column])
        nodes.pending[:, column] = False
        staying = self._within_state(codes, nodes, chances.stays)

        nodes.counters[:, column] = np.minimum(nodes.counters[:, column] + 1, timer.last)
        advancing = self._within_state(codes, nodes, chances.advances)
        firing = self._transitions(codes, nodes, int(self._clocks[column]), chances.fires)
        return [staying, advancing, firing]

    def _within_state(self, codes: Array, after: _Nodes, chance: Array) -> _Moves:
        """Return moves that take no transition."""
        return _Moves(codes, self._encoded(after), chance, np.full(len(codes), NO_TRANSITION))

    def _transitions(self, codes: Array, nodes: _Nodes, trigger: int, chance: Array) -> _Moves:
        """Return the moves by the transitions on one trigger, which acts in each node with the given chance."""
        rows, positions = matches(self._way_keys(nodes.state, trigger), self._keys_of_ways)
        transitions = self._ways[positions]
        is_kept = self._is_kept[transitions]
        after = _Nodes(self._layout.target[transitions], nodes.counters[rows] * is_kept, nodes.pending[rows] & is_kept)
        return _Moves(codes[rows], self._encoded(after), chance[rows] * self._weight[transitions], transitions)

    def _waiting(self, nodes: _Nodes) -> Array:
        """Tell for each node and clock whether the clock is to be settled before the next step."""
        return np.asarray(nodes.pending & self._runs[nodes.state])

    def _encoded(self, nodes: _Nodes) -> Array:
        """Return the code of each node."""
        digits = 2 * nodes.counters + nodes.pending
        return np.asarray(self._first_code[nodes.state] + (digits * self._place_values[nodes.state]).sum(axis=1))

    def _decoded(self, codes: Array) -> _Nodes:
        """Return the node for each code."""
        state = np.searchsorted(self._first_code, codes, "right") - 1
        within_state = codes - self._first_code[state]
        digits = within_state[:, None] // self._place_values[state] % self._digit_sizes[state]
        return _Nodes(state, digits // 2, digits % 2 == 1)

    def _way_keys(self, states: Array, triggers: Array | int) -> Array:
        """Return a number for each pair of a state and a trigger."""
        return np.asarray(states.astype(np.int64) * (self._layout.clocks + 1) + (triggers - RATE))

    def _table(self, keys: Array, row_count: int) -> Array:
        """Return a set of the layout's keys as a table of truth values, with a column for each clock that runs."""
        rows, clocks = self._layout.pairs(keys)
        runs_somewhere = np.isin(clocks, self._clocks)
        table = np.zeros((row_count, len(self._clocks)), bool)
        table[rows[runs_somewhere], np.searchsorted(self._clocks, clocks[runs_somewhere])] = True
        return table


def chances_of_a_step(layout: Layout, weight: Array) -> Array:
    """Return for each state the chance that some `step` transition is taken."""
    is_step = layout.trigger == RATE
    return np.bincount(layout.source[is_step], weight[is_step], layout.size)


def _chances_of_staying(layout: Layout, weight: Array, nudge: float) -> Array:
    """Return for each state the chance that no `step` transition is taken. The start of a distribution has none."""
    return np.where(layout.is_instant, 0, what_is_left(chances_of_a_step(layout, weight), nudge))


def _joined(parts: list[_Moves]) -> _Moves:
    """Return several sets of moves as one."""
    return _Moves(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _too_many_nodes() -> TooLarge:
    """Return the exception for a chain that is too large to list."""
    return TooLarge(f"the states and the ages of the clocks have more than {_MOST_NODES:,} combinations")
