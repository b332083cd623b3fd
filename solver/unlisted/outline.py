"""What a model shows of itself before any run is made: how its variables move, and how long it remembers its start."""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.solver.unlisted.chains import Chain, Move, moves_of_variables, speeds_of_rules
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.rules import Rules
from regenpoint.solver.unlisted.starts import usual_start
from regenpoint.solver.unlisted.terms import Term
from regenpoint.stdlib.law import Law

_FORGOTTEN = 1e-3
"""A warm-up leaves this share of the start. The average over the rest of the run has far less."""
_FEWEST_MEANS = 4
"""A warm-up has so many durations of any clock, in which the ages of units that started together drift apart."""
_MULTIPLES_OF_MEAN = 2.0 ** np.arange(0, 40, 1 / 8)


class Memory(NamedTuple):
    """The warm-up that runs need, and what it is that needs it."""

    warm_up: float = 0
    cause: str = ""


class Outline:
    """A model's rules in both their forms, and the moves of each of its variables."""

    def __init__(self, rulebook: Rulebook, random: np.random.Generator) -> None:
        self.rules = Rules(rulebook)
        self.machine = Machine(self.rules)
        self._usual = usual_start(self.machine, random)
        self.moves = moves_of_variables(self.rules, self.machine, self._usual)
        self._memories: dict[bool, Memory] = {}

    def chains(self, span: float, until_failure: bool = False) -> list[Chain]:
        """Return each variable's chain, in runs of some length that may end at a failure."""
        speeds = speeds_of_rules(self.machine, span)
        chains = []
        for moves, usual in zip(self.moves, self._usual.tolist(), strict=True):
            taken = [move for move in moves if not (until_failure and move.fails)]
            chains.append(Chain(taken, usual, self.machine, speeds, span))
        return chains

    def memory(self, until_failure: bool) -> Memory:
        """Return the longest memory of any clock or variable."""
        if until_failure not in self._memories:
            machine = self.machine
            memories = [Memory()]
            for name, law in zip(machine.clock_names, machine.laws, strict=True):
                memories.append(Memory(_warm_up_of(law), f"the durations of `{name}`"))
            for digit, chain in zip(machine.rulebook.space.digits, self.chains(np.inf, until_failure), strict=True):
                memories.append(Memory(-np.log(_FORGOTTEN) * chain.relaxation(), f"the changes of `{digit.name}`"))
            self._memories[until_failure] = max(memories)
        return self._memories[until_failure]

    def blind_rules(self, rewards: list[Term]) -> list[int]:
        """Return the rules that may fire early on, by chance, and set nothing which `down` or some rewards read."""
        read = self.rules.reader.is_down.variables
        for reward in rewards:
            read |= reward.variables
        early = {move.rule for moves in self.moves for move in moves if self._is_by_chance(move)}
        rules = self.rules.all
        return [rule for rule in sorted(early) if not any(read >> variable & 1 for variable in rules[rule].values)]

    def _is_by_chance(self, move: Move) -> bool:
        """Tell whether a move can happen, but may be missed: it has a rate, or is one of a choice."""
        return move.weight > 0 and (move.rule < self.machine.rate_rules or move.weight < 1)


def _warm_up_of(law: Law) -> float:
    """Return the age t that a clock in the long run passes with the chance `_FORGOTTEN`, which is ∫ₜ S / mean."""
    mean = float(law.expectation())
    if mean == np.inf:
        return mean
    times = mean * _MULTIPLES_OF_MEAN
    beyond = np.cumsum((np.nan_to_num(law.sf(times[:-1])) * np.diff(times))[::-1])[::-1]
    return float(max(times[np.count_nonzero(beyond > _FORGOTTEN * mean)], _FEWEST_MEANS * mean))
