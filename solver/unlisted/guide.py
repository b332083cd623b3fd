"""Evaluating gates in many states at once, with what each rule would add to the result.

The result is nearly linear in each leaf. So one backward pass, which gives the share of the result that passes through
each leaf, tells for all rules together by how much they would raise it.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.chains import Move
from regenpoint.solver.unlisted.gates import Gate, Kind, Leaf
from regenpoint.solver.unlisted.machine import Machine

_LEAST = 1e-290
"""No gate's value is smaller, so that it can be divided by."""


class _Layer(NamedTuple):
    """Gates of one depth and kind, with one number of inputs."""

    kind: Kind
    rows: slice
    inputs: Array
    """Shaped (input, gate): their rows."""
    factors: Array
    constants: Array
    different_inputs: Array
    backward: csr_array
    """Shaped (different input, gate): how often the gate has that input."""


class Guide:
    """Guesses the chance that a rare condition comes to hold, which is called a state's *closeness*."""

    def __init__(self, root: Gate, machine: Machine, moves: list[list[Move]]) -> None:
        every_gate = _with_inputs(root)
        leaves = [gate for gate in every_gate if isinstance(gate, Leaf)]
        self.prior = root.prior
        self.variables = np.array([leaf.variable for leaf in leaves], int)
        """For each leaf."""
        self.priors_of_leaves = np.array([leaf.prior for leaf in leaves])
        self._low = machine.low[self.variables].astype(int)
        self._tables, self._starts = _joined([leaf.table for leaf in leaves])

        row: dict[Gate, int] = {leaf: number for number, leaf in enumerate(leaves)}
        alike: dict[Hashable, list[Gate]] = {}
        for gate in sorted(every_gate, key=lambda gate: gate.depth):
            if not isinstance(gate, Leaf):
                alike.setdefault((gate.depth, gate.kind, len(gate.inputs)), []).append(gate)
        self._layers = [_layer(own, row) for own in alike.values()]
        self.size = len(row)
        """The number of gates."""
        self._root = row[root]

        rises = _rises(leaves, moves, self._low)
        self.rules = np.array(sorted(rises), int)
        """The rules that can bring the condition closer."""
        self.raised: list[set[int]] = [{leaves[leaf].variable for leaf in rises[rule]} for rule in sorted(rises)]
        """For each of them, the variables by which it does."""
        self._read_rises([rises[rule] for rule in sorted(rises)])

    def values(self, state: Array, frozen: Array | None = None) -> Array:
        """Return the value of every gate, shaped (gate, lane). Some leaves may be `frozen` at their priors."""
        values = np.empty((self.size, state.shape[1]))
        values[: len(self.variables)] = self._tables.take(state[self.variables] + (self._starts - self._low))
        if frozen is not None:
            values[frozen] = self.priors_of_leaves[frozen, None]
        for layer in self._layers:
            inputs = values.take(layer.inputs, axis=0)
            if layer.kind is Kind.LINE:
                values[layer.rows] = layer.constants + layer.factors * inputs.sum(axis=0)
            else:
                combined = inputs.sum(axis=0) if layer.kind is Kind.ANY else layer.factors * inputs.prod(axis=0)
                np.clip(combined, _LEAST, 1, out=values[layer.rows])
        return values

    def closeness(self, values: Array) -> Array:
        """Return each lane's closeness, from the values of the gates."""
        return np.asarray(values[self._root])

    def gains(self, state: Array, values: Array) -> Array:
        """Return by how much each effect would raise the closeness. `effect` has that of each of the `rules`."""
        shares = np.zeros_like(values)
        shares[self._root] = values[self._root]
        for layer in reversed(self._layers):
            own = shares[layer.rows]
            if layer.kind is not Kind.LINE:
                own = own * (values[layer.rows] < 1)
            if layer.kind in (Kind.ANY, Kind.LINE):
                passed = layer.backward @ (own * layer.factors / values[layer.rows])
                shares[layer.different_inputs] += passed * values[layer.different_inputs]
            else:
                shares[layer.different_inputs] += layer.backward @ own
        places = state[self.variables[self._risen]] + (self._rise_starts - self._low[self._risen])
        return np.asarray(self._rises_of_effects @ (shares[self._risen] * self._rise_tables.take(places)))

    def _read_rises(self, rises: list[dict[int, Array]]) -> None:
        """Keep each different rise of a leaf once, and each different set of them: an *effect*."""
        numbers: dict[tuple[int, bytes], int] = {}
        tables: list[Array] = []
        effects: dict[tuple[int, ...], int] = {}
        effect_of_rule = []
        for by_leaf in rises:
            own = []
            for leaf, table in by_leaf.items():
                own.append(numbers.setdefault((leaf, table.tobytes()), len(numbers)))
                if len(tables) < len(numbers):
                    tables.append(table)
            effect_of_rule.append(effects.setdefault(tuple(own), len(effects)))

        self.effect = np.array(effect_of_rule, int)
        self._risen = np.array([leaf for leaf, _ in numbers], int)
        self._rise_tables, self._rise_starts = _joined(tables)
        rows = np.repeat(np.arange(len(effects)), [len(effect) for effect in effects])
        columns = np.array([number for effect in effects for number in effect], int)
        self._rises_of_effects = csr_array((np.ones(len(rows)), (rows, columns)), (len(effects), len(tables)))


def _with_inputs(root: Gate) -> list[Gate]:
    """Return a gate and all below it, each once."""
    found = {root: None}
    pending = [root]
    while pending:
        for gate in pending.pop().inputs:
            if gate not in found:
                found[gate] = None
                pending.append(gate)
    return list(found)


def _joined(tables: list[Array]) -> tuple[Array, Array]:
    """Return some tables as one, and a column with the place at which each starts."""
    sizes = np.array([len(table) for table in tables], int)
    return np.concatenate([np.zeros(0), *tables]), (np.cumsum(sizes) - sizes)[:, None]


def _layer(gates: list[Gate], row: dict[Gate, int]) -> _Layer:
    """Give the next rows to gates that are alike, and return their layer."""
    rows = slice(len(row), len(row) + len(gates))
    row.update(zip(gates, range(rows.start, rows.stop), strict=True))
    inputs = np.array([[row[part] for part in gate.inputs] for gate in gates], int).T
    different, positions = np.unique(inputs.ravel(), return_inverse=True)
    owners = np.tile(np.arange(len(gates)), len(inputs))
    return _Layer(
        kind=gates[0].kind,
        rows=rows,
        inputs=inputs,
        factors=np.array([gate.factor for gate in gates])[:, None],
        constants=np.array([gate.constant for gate in gates])[:, None],
        different_inputs=different,
        backward=csr_array((np.ones(len(owners)), (positions, owners)), (len(different), len(gates))),
    )


def _rises(leaves: list[Leaf], moves: list[list[Move]], lows: Array) -> dict[int, dict[int, Array]]:
    """Return for each rule, and each leaf that it can raise, the share by which it does from each value."""
    rises: dict[int, dict[int, Array]] = {}
    for number, leaf in enumerate(leaves):
        low = int(lows[number, 0])
        for move in moves[leaf.variable]:
            rise = leaf.table[move.target - low] / leaf.table[move.source - low] - 1
            if rise > 0:
                table = rises.setdefault(move.rule, {}).setdefault(number, np.zeros(len(leaf.table)))
                table[move.source - low] = rise
    return rises
