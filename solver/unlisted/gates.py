"""The parts of a rough formula for the chance that a condition comes to hold, given the present state."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from functools import reduce
from operator import or_

import numpy as np

from regenpoint.numerics.arrays import Array

NEVER = 1e-60
"""The chance of what seems impossible. It is not zero, since the formula may be wrong, and is divided by."""

# Limits on the search for minimal cuts. The likeliest are kept.
_MOST_CUTS = 200
_MOST_COMPARISONS = 5_000_000


class Kind(Enum):
    """How a gate's value follows from those of its inputs."""

    LEAF = auto()
    """It is looked up by the value of a variable."""
    ANY = auto()
    """Their sum, but at most 1."""
    ALL = auto()
    """Their product."""
    THRESHOLD = auto()
    """Their product times the gate's `factor`, but at most 1."""
    LINE = auto()
    """The gate's `constant`, plus their sum times its `factor`."""


class Gate:
    """A node of the formula. `prior` is its value in the initial state."""

    def __init__(self, kind: Kind, inputs: Sequence["Gate"] = (), factor: float = 1, constant: float = 0) -> None:
        self.kind = kind
        self.inputs = tuple(inputs)
        self.factor = factor
        self.constant = constant
        self.depth: int = 1 + max((gate.depth for gate in inputs), default=0)
        self.variables: int = reduce(or_, (gate.variables for gate in inputs), 0)
        """It has a bit for each variable that the gate reads."""
        combine = math.fsum if self.is_sum else math.prod
        self.prior: float = constant + factor * combine([gate.prior for gate in inputs])
        if kind is not Kind.LINE:
            self.prior = min(self.prior, 1)

    @property
    def is_sum(self) -> bool:
        """Whether it adds its inputs, rather than multiplying them."""
        return self.kind in (Kind.ANY, Kind.LINE)


class Leaf(Gate):
    """A table with an entry for each value of a variable, from its lowest on. `start` is the initial one's place."""

    def __init__(self, variable: int, table: Array, start: int) -> None:
        super().__init__(Kind.LEAF)
        self.variable = variable
        self.table = np.maximum(table, NEVER)
        self.depth = 0
        self.variables = 1 << variable
        self.prior = float(self.table[start])


def fixed(chance: float) -> Gate:
    """Return a gate whose value is the same in all states."""
    return Gate(Kind.LINE, constant=max(chance, NEVER))


def any_of(gates: Sequence[Gate]) -> Gate:
    """Return the gate for one of several conditions."""
    if not gates:
        return fixed(NEVER)
    return gates[0] if len(gates) == 1 else Gate(Kind.ANY, gates)


def all_of(gates: Sequence[Gate]) -> Gate:
    """Return the gate for all of several conditions.

    A product would count twice a failure that two of them share, so such conditions are written as minimal cuts.
    """
    if len(gates) == 1:
        return gates[0]
    product = Gate(Kind.ALL, gates)
    if not share_variables(gates):
        return product
    try:
        cuts = _Cuts().of(product)
    except _TooManyCuts:
        return product
    return any_of([Gate(Kind.ALL, cut) for cut in cuts])


def share_variables(gates: Sequence[Gate]) -> bool:
    """Tell whether two of some gates read one variable."""
    together = reduce(or_, (gate.variables for gate in gates), 0)
    return together.bit_count() < sum(gate.variables.bit_count() for gate in gates)


class _TooManyCuts(Exception):
    """The search for cuts has reached its limit of work."""


class _Cuts:
    """Finds the likeliest minimal cuts of a gate. A cut is a set of the gates below `any` and `all`, by number."""

    def __init__(self) -> None:
        self._basic: list[Gate] = []
        self._known: dict[Gate, list[frozenset[int]]] = {}
        self._comparisons = 0

    def of(self, gate: Gate) -> list[list[Gate]]:
        """Return a gate's cuts as lists of gates."""
        return [[self._basic[number] for number in sorted(cut)] for cut in self._cuts(gate)]

    def _cuts(self, gate: Gate) -> list[frozenset[int]]:
        """Return a gate's cuts, which are worked out once."""
        if gate in self._known:
            return self._known[gate]
        if gate.kind is Kind.ANY:
            cuts = self._minimal([cut for part in gate.inputs for cut in self._cuts(part)])
        elif gate.kind is Kind.ALL:
            cuts = [frozenset()]
            for part in gate.inputs:
                cuts = self._minimal([cut | other for other in self._cuts(part) for cut in cuts])
        else:
            cuts = [frozenset([len(self._basic)])]
            self._basic.append(gate)
        self._known[gate] = cuts
        return cuts

    def _minimal(self, cuts: list[frozenset[int]]) -> list[frozenset[int]]:
        """Return the likeliest of those cuts that contain no other."""
        self._comparisons += len(cuts)
        kept: list[frozenset[int]] = []
        for cut in sorted(dict.fromkeys(cuts), key=self._rank):
            self._comparisons += len(kept)
            if self._comparisons > _MOST_COMPARISONS:
                raise _TooManyCuts
            if not any(other <= cut for other in kept):
                kept.append(cut)
            if len(kept) == _MOST_CUTS:
                break
        return kept

    def _rank(self, cut: frozenset[int]) -> tuple[float, int]:
        """Return a key by which a cut comes before all that contain it."""
        return -math.prod(self._basic[number].prior for number in sorted(cut)), len(cut)
