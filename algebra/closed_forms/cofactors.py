"""The visits to each state as cofactors of I − P: sums of products, with no fraction inside.

By Cramer's rule the visits from the start are Uᵢ/D, where D is the determinant of I − P and Uᵢ a cofactor. Where the
states are never left, D is zero, and the Uᵢ are the principal minors.

Few of them need to be written as determinants. A *cut* is a set of states that every cycle meets. The others can be
eliminated without a division, which leaves a small chain on the cut with the same determinant, and their own cofactors
then follow one after another from Uₖ = Σᵢ Uᵢ·pᵢₖ. Several cuts are tried, and the shortest result is kept.
"""

import itertools
import math
import random
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce

import networkx

from regenpoint.algebra.closed_forms.nesting import UNIT, Nested, Table
from regenpoint.algebra.closed_forms.polynomials import TooLarge
from regenpoint.algebra.closed_forms.systems import Visits
from regenpoint.algebra.sympy_types import ZERO

# These trade the time of the search against the length of the formula.
_ORDERS = 30
"""The orders in which states are offered to be left out of the cut."""
_MOST_CUTS = 12
_MOST_MINORS = 1500
"""The partial determinants for one cut. Their number can double with each state."""
_MOST_CHOICES = 1000
"""The ways to choose one move out of each state of the cut, among which the trees are looked for."""

_States = frozenset[int]
_Move = tuple[int, int]
_Rows = dict[int, dict[int, int]]
"""The term for the move from each state to each other."""


def cofactors(visits: Visits) -> Nested | None:
    """Return the shortest fraction-free solution that is found, or None if all are too large."""
    graph = _graph_of({state: dict.fromkeys(row, UNIT) for state, row in visits.moves.items()})
    candidates = []
    for cut in _cuts(graph, visits):
        others = list(networkx.topological_sort(graph.subgraph(set(graph) - cut)))
        with suppress(TooLarge):
            candidates.append(_CutChain(visits, cut, others).by_minors())
        if visits.is_closed:
            with suppress(TooLarge):
                candidates.append(_CutChain(visits, cut, others).by_trees())
    return min(candidates, key=lambda candidate: candidate.length, default=None)


def _graph_of(rows: _Rows) -> "networkx.DiGraph[int]":
    """Return the graph of some moves."""
    graph: networkx.DiGraph[int] = networkx.DiGraph()
    graph.add_nodes_from(rows)
    for state, row in rows.items():
        graph.add_edges_from((state, target) for target in row)
    return graph


def _cuts(graph: "networkx.DiGraph[int]", visits: Visits) -> list[_States]:
    """Return some cuts with no state to spare, the smallest first. Unless it is closed, each holds the start."""
    optional = [state for state in graph if visits.is_closed or state != visits.start]
    shuffler = random.Random(0)
    cuts = []
    for _ in range(_ORDERS):
        left_out: set[int] = set()
        for state in optional:
            if not _closes_a_cycle(visits, state, left_out):
                left_out.add(state)
        cuts.append(frozenset(graph) - left_out)
        shuffler.shuffle(optional)
    return sorted(dict.fromkeys(cuts), key=len)[:_MOST_CUTS]


def _closes_a_cycle(visits: Visits, state: int, through: set[int]) -> bool:
    """Tell whether some way leads from a state back to itself by way of these others only."""
    reached = set(visits.moves[state])
    pending = list(reached & through)
    while pending:
        new = set(visits.moves[pending.pop()]) - reached
        reached |= new
        pending += new & through
    return state in reached


class _CutChain:
    """The chain on a cut. `others` has the remaining states, each before all those of them that it leads to."""

    def __init__(self, visits: Visits, cut: _States, others: list[int]) -> None:
        self._visits = visits
        self._cut = cut
        self._others = others
        self._table = Table()
        self._moves: _Rows = {}
        for state, row in visits.moves.items():
            self._moves[state] = {target: self._table.leaf(chance) for target, chance in row.items()}
        self._rows = self._moves_within_cut()

    def by_minors(self) -> Nested:
        """Return the solution in which the cofactors of the cut are expanded along its paths and cycles."""
        root = self._visits.start if self._visits.start in self._cut else min(self._cut)
        rest = self._cut - {root}
        minors = _Minors(self._table, self._rows)
        counts = {root: minors.determinant(rest)}
        for state in sorted(rest):
            ways = minors.ways(root, state, rest - {state})
            counts[state] = self._table.leaf(ZERO) if ways is None else ways
        return self._completed(counts)

    def by_trees(self) -> Nested:
        """Return the solution by the Markov chain tree theorem, which holds only if each row sums to one.

        Uᵢ is then the sum, over the trees of moves that lead from all other states to i, of their chances' product.
        """
        return self._completed({root: self._sum_of_products(list(self._trees(root))) for root in sorted(self._cut)})

    def _moves_within_cut(self) -> _Rows:
        """Return the chance of each next state of the cut, over all the ways through the other states."""
        table = self._table
        onward: _Rows = {}
        for state in [*reversed(self._others), *sorted(self._cut)]:
            ways: dict[int, list[int]] = {}
            for step, chance in self._moves[state].items():
                ends = {step: UNIT} if step in self._cut else onward[step]
                for end, rest in ends.items():
                    ways.setdefault(end, []).append(table.product(chance, rest))
            onward[state] = {end: table.sum(*terms) for end, terms in ways.items()}
        return {state: onward[state] for state in sorted(self._cut)}

    def _completed(self, counts: dict[int, int]) -> Nested:
        """Return the solution from the cofactors of the cut. The determinant is U₀ less the flow back to the start."""
        table = self._table
        for state in self._others:
            inflow = self._inflow(counts, state)
            counts[state] = table.sum(*inflow) if inflow else table.leaf(ZERO)

        divisor = UNIT
        if not self._visits.is_closed:
            divisor = counts[self._visits.start]
            returns = self._inflow(counts, self._visits.start)
            if returns:
                divisor = table.difference(divisor, table.sum(*returns))
        return Nested(table.operations(), dict(sorted(counts.items())), divisor)

    def _inflow(self, counts: dict[int, int], state: int) -> list[int]:
        """Return the terms Uᵢ·pᵢₖ of the moves into a state."""
        return [self._table.product(counts[source], row[state]) for source, row in self._moves.items() if state in row]

    def _trees(self, root: int) -> Iterator[frozenset[_Move]]:
        """Yield each choice of one move out of every other state of the cut by which they all lead to the root."""
        sources = sorted(self._cut - {root})
        choices = [[target for target in self._rows[source] if target != source] for source in sources]
        if math.prod(map(len, choices)) > _MOST_CHOICES:
            raise TooLarge
        for targets in itertools.product(*choices):
            following = dict(zip(sources, targets, strict=True))
            if _has_no_cycle(following):
                yield frozenset(following.items())

    def _sum_of_products(self, products: list[frozenset[_Move]]) -> int:
        """Return a sum of products of moves, with the commonest move taken out in front at each step."""
        table = self._table
        uses = Counter(move for product in products for move in sorted(product))
        if not uses:
            return UNIT
        [(move, _)] = uses.most_common(1)
        source, target = move
        cofactor = self._sum_of_products([product - {move} for product in products if move in product])
        with_move = table.product(self._rows[source][target], cofactor)
        without = [product for product in products if move not in product]
        return table.sum(with_move, self._sum_of_products(without)) if without else with_move


def _has_no_cycle(following: dict[int, int]) -> bool:
    """Tell whether going on from state to state always comes to an end."""
    states = set(following)
    for _ in following:
        states = {following[state] for state in states if state in following}
    return states.isdisjoint(following)


class _Minors:
    """Expands principal minors of I − P, each once. Δ(S) is the one for the states in S."""

    def __init__(self, table: Table, rows: _Rows) -> None:
        self._table = table
        self._rows = rows
        self._graph = _graph_of(rows)
        self._determinants: dict[_States, int] = {}
        self._ways: dict[tuple[int, int, _States], int | None] = {}

    def determinant(self, states: _States) -> int:
        """Return Δ(S), which is the product of those of the parts whose states all reach one another."""
        if states not in self._determinants:
            components = networkx.strongly_connected_components(self._graph.subgraph(states))
            parts = sorted(map(frozenset, components), key=min)
            if len(parts) == 1:
                self._determinants[states] = self._expanded(states)
            else:
                self._determinants[states] = reduce(self._table.product, map(self.determinant, parts), UNIT)
        return self._determinants[states]

    def ways(self, source: int, target: int, through: _States) -> int | None:
        """Return the sum over the paths through some states of their chance times Δ(states not passed), if any."""
        key = (source, target, through)
        if key not in self._ways:
            if len(self._ways) > _MOST_MINORS:
                raise TooLarge
            self._ways[key] = None  # It counts towards the limit while it is worked out.
            terms = self._indirect_ways(source, target, through)
            if target in self._rows[source]:
                terms.insert(0, self._table.product(self._rows[source][target], self.determinant(through)))
            self._ways[key] = self._table.sum(*terms) if terms else None
        return self._ways[key]

    def _indirect_ways(self, source: int, target: int, through: _States) -> list[int]:
        """Return the terms of `ways` for the paths that pass at least one state, by their first step."""
        terms = []
        for step, chance in self._rows[source].items():
            onward = self.ways(step, target, through - {step}) if step in through else None
            if onward is not None:
                terms.append(self._table.product(chance, onward))
        return terms

    def _expanded(self, states: _States) -> int:
        """Return Δ(S) = (1 − pᵥᵥ)·Δ(S − v) less the cycles through v, for the first state v."""
        table = self._table
        state = min(states)
        rest = states - {state}
        loop = self._rows[state].get(state)
        diagonal = UNIT if loop is None else table.complement(loop)
        without_cycles = table.product(diagonal, self.determinant(rest))
        cycles = self._indirect_ways(state, state, rest)
        return table.difference(without_cycles, table.sum(*cycles)) if cycles else without_cycles
