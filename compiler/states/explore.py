"""Finding the reachable states of a rule model, a whole frontier at a time.

Each round applies every rule to the array of the states that are new. That is fast while the frontier is wide. A long
queue has a frontier of a few states only, and would take a round for each place in it; so where the frontier stays
thin, a *leap* guesses many rounds ahead and checks the guesses together.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from regenpoint.compiler.states.steps import Steps
from regenpoint.compiler.values.variables import Space
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, Span
from regenpoint.numerics.arrays import Array, among, distinct
from regenpoint.numerics.graphs import reached
from regenpoint.numerics.progress import progress

Successors = Callable[[Array], Steps]
"""Gives the transitions out of the states with some codes."""

# These steer speed and memory only, and all are rough.
_THIN = 64  # With no more states than this, a round costs little but its overhead.
_PATTERN = 12  # A leap repeats so many rounds, which suits patterns of 1, 2, 3, 4, 6 or 12.
_FIRST_REPEATS = 256  # How often the first leap repeats the pattern.
_REPEATS_GROWTH = 4  # After a leap that paid off, the next is so many times as long,
_MOST_REPEATS = 1 << 15  # up to this.
_CHUNK = 100_000  # The rules are applied to so many states at a time, which bounds their temporary arrays.
_MOST_GUESSES = 4 * _CHUNK
_DIGITS_AS_LARGE_AS_A_CODE = 30  # The columns of so many variables count as much as one code, towards a chunk.
_MERGE_RATIO = 4  # A sorted run is merged into the one before it, unless that is over so many times as long.

# A code of Python's own integers costs as much memory and time as ten 64-bit ones, and one more for every 20 bits.
_COST_OF_LONG_CODE = 10
_BITS_PER_FURTHER_COST = 20

# The limits on transitions and rounds grow with that on states. These keep them sensible when it is low.
_FEWEST_STATES_ALLOWED_FOR = 10_000
_ROUNDS_ALWAYS_ALLOWED = 1000

_SHOWN_CHARACTERS = 200  # Of a state's name in a message.


class TooManyStates(RelError):
    """The states, or their transitions, are more than may be listed."""


def explore(space: Space, successors: Successors, most: int, span: Span) -> Array:
    """Return the sorted codes of the states reachable from the start. Past `most` states, raise a fault at `span`."""
    return _Exploration(space, successors, most, span).run()


class _Seen:
    """A set of codes as a few sorted runs, merged whenever two are of like size."""

    def __init__(self) -> None:
        self._runs: list[Array] = []
        self.count = 0

    def add(self, codes: Array) -> Array:
        """Add the codes, and return those that are new."""
        runs = self._runs
        new = distinct(codes, in_runs=True)
        for run in reversed(runs):
            new = new[~among(new, run)]
        self.count += len(new)
        runs.append(new)
        while len(runs) > 1 and len(runs[-2]) <= _MERGE_RATIO * len(runs[-1]):
            runs[-2:] = [np.sort(np.concatenate(runs[-2:]), kind="stable")]
        return new

    def in_order(self) -> Array:
        """Return all the codes, sorted."""
        return np.sort(np.concatenate(self._runs), kind="stable")


class _Exploration:
    """A breadth-first search in progress."""

    def __init__(self, space: Space, successors: Successors, most: int, span: Span) -> None:
        self._space = space
        self._successors = successors
        self._most = most
        self._span = span
        self._cost = 1  # Of one state, where a 64-bit code costs 1.
        if space.dtype is not np.int64:
            self._cost = _COST_OF_LONG_CODE + space.total.bit_length() // _BITS_PER_FURTHER_COST

        self._seen = _Seen()
        self._rounds = 0
        self._transitions = 0
        self._thin_frontiers: deque[Array] = deque(maxlen=_PATTERN + 1)
        self._repeats = _FIRST_REPEATS
        self._earliest_leap = 0  # A round.

    def run(self) -> Array:
        """Search until no state is new, and return all the codes."""
        frontier = self._seen.add(np.array([self._space.start], self._space.dtype))
        while len(frontier):
            self._rounds += 1
            if len(frontier) > _THIN:
                self._thin_frontiers.clear()
            else:
                self._thin_frontiers.append(frontier)
            may_leap = len(self._thin_frontiers) > _PATTERN and self._rounds >= self._earliest_leap
            next_frontier = self._leap() if may_leap else self._step(frontier)
            self._check_limits(frontier)
            frontier = next_frontier
            progress(f"exploring: {self._seen.count:,} states")
        return self._seen.in_order()

    def _step(self, frontier: Array) -> Array:
        """Apply the rules to the frontier, a chunk at a time, and return the states that are new."""
        chunk = _CHUNK // (self._cost + len(self._space.digits) // _DIGITS_AS_LARGE_AS_A_CODE)
        new = []
        for start in range(0, len(frontier), chunk):
            targets = self._successors(frontier[start : start + chunk]).targets
            self._transitions += len(targets)
            new.append(self._seen.add(targets))
            if self._has_too_many_states:
                break
        return np.concatenate(new)

    def _leap(self) -> Array:
        """Take many thin steps at once, and return the new frontier.

        It applies the rules to all the guessed states together, and keeps those that the frontier really leads to. A
        wrong guess costs only time.
        """
        count_before = self._seen.count
        frontier = self._thin_frontiers[-1]
        guesses = distinct(np.append(frontier, self._guesses()))
        rows, targets = self._successors(guesses)
        stays_inside = among(targets, guesses)
        entered = np.searchsorted(guesses, targets[stays_inside])
        is_real = reached(rows[stays_inside], entered, len(guesses), np.searchsorted(guesses, frontier))
        self._seen.add(guesses[is_real])
        new_frontier = self._seen.add(targets[is_real[rows] & ~stays_inside])
        self._plan_next_leap(gain=self._seen.count - count_before)
        return new_frontier

    def _guesses(self) -> Array:
        """Return the codes that would follow if the last rounds went on repeating, each time shifted by as much."""
        oldest, *frontiers = self._thin_frontiers
        pattern = np.concatenate(frontiers)
        shift = int(frontiers[-1].min()) - int(oldest.min())
        repeats = min(
            self._repeats // self._cost + 1,
            self._space.total // max(1, abs(shift)),
            _MOST_GUESSES // len(pattern),
        )
        shifts: Array = np.arange(1, repeats + 1).astype(self._space.dtype) * shift
        guesses = (pattern + shifts[:, None]).ravel()
        return np.asarray(guesses[(guesses >= 0) & (guesses < self._space.total)])

    def _plan_next_leap(self, gain: int) -> None:
        """Leap further after one that gained a state for each repeat. Otherwise wait as many rounds as have passed."""
        self._thin_frontiers.clear()
        if gain > self._repeats // self._cost:
            self._repeats = min(_REPEATS_GROWTH * self._repeats, _MOST_REPEATS)
        else:
            self._repeats = _FIRST_REPEATS
            self._earliest_leap = 2 * self._rounds

    @property
    def _has_too_many_states(self) -> bool:
        """Whether the states seen so far cost more than the limit allows."""
        return self._seen.count * self._cost > self._most

    def _check_limits(self, frontier: Array) -> None:
        """Raise if the round that started from this frontier has passed a limit."""
        most = self._most
        if self._has_too_many_states:
            excess = f"more states than the limit of {most // self._cost:,}"
            if self._cost > 1:
                excess += f" (for states with this many variables; {most:,} otherwise)"
            raise self._runaway(excess, frontier)
        if self._transitions > limits.TRANSITIONS_PER_STATE * max(most, _FEWEST_STATES_ALLOWED_FOR):
            excess = f"more transitions than the limit of {limits.TRANSITIONS_PER_STATE * most:,}"
            raise self._runaway(excess, frontier)
        if self._rounds > _ROUNDS_ALWAYS_ALLOWED + most * limits.EXPLORATION_ROUNDS_PER_STATE:
            excess = f"states more than the limit of {self._rounds - 1:,} irregular steps from the start"
            raise self._runaway(excess, frontier)

    def _runaway(self, excess: str, frontier: Array) -> RelError:
        """Return the error for a model that is too large. A runaway variable stands out in the state that it shows."""
        latest = self._space.name(int(frontier[-1]))[:_SHOWN_CHARACTERS]
        hint = f"it had got as far as {latest}. Bound the variables, or raise the limit with `--max-states`"
        return TooManyStates(Diagnostic(f"the model has {excess}", self._span, hint))
