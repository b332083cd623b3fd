"""What a model shows of itself before any run is made: how its variables move, and how long it remembers its start."""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.states.rulebook import Rulebook
from regenpoint.solver.unlisted.chains import Chain, moves_of_variables, speeds_of_rules
from regenpoint.solver.unlisted.machine import Machine
from regenpoint.solver.unlisted.rules import Rules
from regenpoint.solver.unlisted.starts import usual_start
from regenpoint.stdlib.law import Law

_FORGOTTEN = 1e-3
"""A warm-up leaves this share of the start. The average over the rest of the run has far less."""
_FEWEST_MEANS = 2
"""A warm-up has at least so many durations of any clock."""
_DRAWS = 1000
_FIXED = 1e-9
"""A duration with less variation is fixed. Its swings never fade, and the runs' different lengths average them."""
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

    def blind_rules(self, variables: int) -> list[int]:
        """Return the rules that fire by chance and change something, but none of the variables that have a bit set."""
        seen: set[int] = set()
        for variable, moves in enumerate(self.moves):
            if variables >> variable & 1:
                seen.update(move.rule for move in moves)
        blind = []
        for number, rule in enumerate(self.rules.all):
            is_by_chance = number < self.machine.rate_rules or rule.weight is not self.rules.terms.true
            has_effect = rule.values or rule.repetition.group.restarts
            if is_by_chance and has_effect and number not in seen:
                blind.append(number)
        return blind


def _warm_up_of(law: Law) -> float:
    """Return the time in which clocks of one law that start together come to their usual ages.

    In the long run an age passes t with the chance ∫ₜ S / mean. And the swings of their rate of firing fade as
    exp(−2π²c²·t / mean), with c the coefficient of variation; what is left of them averages out, but for its square.
    """
    mean = float(law.expectation())
    if mean == np.inf:
        return mean
    times = mean * _MULTIPLES_OF_MEAN
    beyond = np.cumsum((np.nan_to_num(law.sf(times[:-1])) * np.diff(times))[::-1])[::-1]
    for_ages = times[np.count_nonzero(beyond > _FORGOTTEN * mean)]

    variation = law.sample(np.random.default_rng(0), _DRAWS).std() / mean
    swings = -np.log(_FORGOTTEN) / (4 * np.pi**2 * variation**2) if variation > _FIXED else _FEWEST_MEANS
    return float(max(for_ages, mean * max(swings, _FEWEST_MEANS)))
