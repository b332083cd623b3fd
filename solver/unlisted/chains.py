"""How each variable moves by itself: a small chain over its values, found by firing only the rules that set it.

The chains are rough, since they leave out what the other variables do. They say how far off a failure is and how long
runs must be. No estimate rests on their numbers.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.rules import Rules

_MOST_VALUES = 128
"""No more of a variable's values are explored."""
_STATES_AT_ONCE = 64
"""A limit on memory: each of these states is tried with every rule that sets its variable."""
_LIKELIEST = 0.9
"""No move counts as certain, so that each step towards a failure shows."""


class Move(NamedTuple):
    """What one rule makes of one value of a variable."""

    rule: int
    source: int
    target: int
    weight: float
    """The rule's rate or probability there. It is 0 if the rule waits for something else to happen."""
    fails: bool
    """Whether the system is down afterwards."""


class _Witness(NamedTuple):
    """A state near the usual one, in which a variable has a value that is still to be explored."""

    variable: int
    state: Array


class _Trial(NamedTuple):
    """A rule that has been tried on a witness, whether or not it applies there."""

    move: Move
    after: _Witness
    is_valid: bool
    """Whether all the variables stay within their ranges."""


def moves_of_variables(rules: Rules, machine: Machine, usual: Array) -> list[list[Move]]:
    """Return each variable's moves, from its initial value, its usual one, and all that they lead to.

    When the rules that apply lead no further, those that wait for something else are followed too.
    """
    setting: list[list[int]] = [[] for _ in usual]
    for number, rule in enumerate(rules.all):
        for variable in rule.values:
            setting[variable].append(number)

    moves: list[list[Move]] = [[] for _ in usual]
    seen = [{int(first), int(later)} for first, later in zip(machine.initial, usual, strict=True)]
    pending = [_Witness(variable, usual) for variable in range(len(usual))]
    pending += [_Witness(variable, machine.initial) for variable in np.flatnonzero(usual != machine.initial).tolist()]
    has_applied = set()
    waiting: list[_Trial] = []

    def follow(trial: _Trial) -> None:
        """Explore the value to which a trial has led, if that is new."""
        own = seen[trial.after.variable]
        if trial.move.target not in own and len(own) < _MOST_VALUES:
            own.add(trial.move.target)
            pending.append(trial.after)

    while pending:
        witnesses = pending[:_STATES_AT_ONCE]
        del pending[:_STATES_AT_ONCE]
        for trial in _tried(machine, witnesses, setting):
            moves[trial.after.variable].append(trial.move)
            if trial.move.weight:
                has_applied.add(trial.move.rule)
                follow(trial)
            elif trial.is_valid:
                waiting.append(trial)
        while waiting and not pending:
            trial = waiting.pop()
            if trial.move.rule not in has_applied:
                follow(trial)
    return moves


def _tried(machine: Machine, witnesses: list[_Witness], setting: list[list[int]]) -> list[_Trial]:
    """Fire every rule that sets each witness's variable. Return the trials that change it."""
    states = np.stack([witness.state for witness in witnesses], axis=1)
    variables = np.array([witness.variable for witness in witnesses])
    rule = np.array([number for variable in variables for number in setting[variable]], int)
    lane = np.repeat(np.arange(len(witnesses)), [len(setting[variable]) for variable in variables])
    variable = variables[lane]

    after, is_valid = machine.attempt(states.take(lane, axis=1), rule)
    weights = machine.weights(machine.look(states, is_strict=False), rule, lane)
    weights = np.where(is_valid & (weights > 0) & (weights < np.inf), weights, 0)
    source = states[variable, lane]
    target = after[variable, np.arange(len(lane))]
    is_in_range = (target >= machine.low[variable, 0]) & (target <= machine.high[variable, 0])
    changing = np.flatnonzero(is_in_range & (target != source))
    fails = machine.look(after.take(changing, axis=1), is_strict=False).is_down

    tried = []
    for position, is_down in zip(changing.tolist(), fails.tolist(), strict=True):
        move = Move(int(rule[position]), int(source[position]), int(target[position]), weights[position], is_down)
        tried.append(_Trial(move, _Witness(int(variable[position]), after[:, position]), is_valid[position]))
    return tried


def speeds_of_rules(machine: Machine, span: float) -> Array:
    """Return the factor that makes each rule's weight a rate, in runs of some length. It is infinite if instant."""
    of_cause = np.full(len(machine.first_of_cause) + 1, np.inf)
    of_cause[-1] = 1
    for clock, law in enumerate(machine.laws):
        mean = float(law.expectation())
        of_cause[clock] = 1 / mean if mean <= span else float(law.cdf(np.array([span]))[0]) / span
    return np.asarray(of_cause[machine.cause])


class Chain:
    """One variable's values, with the rates between them, in runs that last for a `span`."""

    def __init__(self, moves: list[Move], usual: int, machine: Machine, speeds: Array, span: float) -> None:
        self.values = list(dict.fromkeys([usual, *(move.source for move in moves), *_targets(moves)]))
        """Those that it can take, in the order in which they were found."""
        self._position = {value: position for position, value in enumerate(self.values)}
        self._rates = np.zeros((len(self.values), len(self.values)))
        self._chances = np.zeros_like(self._rates)
        """Of the instant moves."""
        for move in moves:
            self._add(move, move.weight, speeds)
        self._add_ways_back(moves, machine, speeds)

        self.holds = 1 / (self._rates.sum(axis=1) + 1 / span)
        """How long each value lasts. One that is left at once has the time of those that it leads to."""
        is_instant = self._chances.any(axis=1)
        self.holds[is_instant] = 0
        shares = self._chances[is_instant] / self._chances[is_instant].sum(axis=1, keepdims=True)
        self.holds[is_instant] = np.nansum(shares * self.holds, axis=1)
        steps = np.where(self._rates > 0, self._rates * self.holds, 0) + self._chances
        self.reach = _likeliest_paths(np.minimum(steps, _LIKELIEST))
        """From each value, the chance that the variable is found at another: each move's rate times the time there."""

    def relaxation(self) -> float:
        """Return the longest time for which the variable remembers where it was. The span must be infinite."""
        lasting = self.holds[1:][np.isfinite(self.holds[1:])]
        returns = self._returns()
        escapes = self.reach[0, returns] @ self._rates[np.ix_(returns, ~returns)].sum(axis=1)
        until_escape = 1 / escapes if escapes else 0
        return float(max(lasting.max(initial=0), until_escape))

    def _add(self, move: Move, weight: float, speeds: Array) -> None:
        """Add a move, unless it leads to a value that was not explored."""
        if weight and move.target in self._position:
            place = (self._position[move.source], self._position[move.target])
            if np.isinf(speeds[move.rule]):
                self._chances[place] += weight
            else:
                self._rates[place] += weight * speeds[move.rule]

    def _returns(self) -> Array:
        """Tell for each value whether moves lead from it to the usual one."""
        is_move = (self._rates + self._chances > 0).astype(float)
        return np.asarray(_likeliest_paths(is_move)[:, 0] > 0)

    def _add_ways_back(self, moves: list[Move], machine: Machine, speeds: Array) -> None:
        """Where no move leads back, add those of rules that wait for something else, such as a repairman."""
        returns = self._returns()
        has_applied = {move.rule for move in moves if move.weight}
        for move in moves:
            source = self._position[move.source]
            is_back = self._position.get(move.target, source) < source
            if is_back and not returns[source] and move.rule not in has_applied:
                self._add(move, machine.scale[move.rule], speeds)


def _targets(moves: list[Move]) -> list[int]:
    """Return the values to which the moves that apply lead; none if those were too many to explore."""
    targets = [move.target for move in moves if move.weight]
    return targets if len(set(targets)) < _MOST_VALUES else []


def _likeliest_paths(steps: Array) -> Array:
    """Return the largest product of steps along a path between each pair of values, by Floyd's method."""
    paths = np.maximum(steps, np.eye(len(steps)))
    for middle in range(len(steps)):
        paths = np.maximum(paths, np.outer(paths[:, middle], paths[middle]))
    return np.asarray(paths)
