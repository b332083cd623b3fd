"""Minimal cut sets: the sets of parts whose outage makes the system unavailable, and of which none can be spared.

They are held in a zero-suppressed decision diagram, so millions can be counted without being listed. If a part's
failure never helps, the function is f = x·f₁ + f₀ with f₀ ≤ f₁ for each part x. Its minimal cuts are those of f₀, and x
with each minimal cut of f₁ that is not one of f₀ (Rauzy, 1993).
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDFunction, ZBDDManager

from regenpoint.compiler.names.inventory import PartEntry
from regenpoint.compiler.plants.logic import Fold, Local, Node
from regenpoint.compiler.plants.over_parts import over_outages, parts_of
from regenpoint.compiler.plants.plant import Plant
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.plants.census import Group
from regenpoint.solver.plants.deciding import Functions, within_memory
from regenpoint.solver.plants.exported import Nodes
from regenpoint.solver.plants.orders import from_below, orders_of

_ROOM_PER_NODE = 32
"""The differences of sets leave garbage, so the cuts get this many nodes for each one of the function."""
_LEAST_ROOM = 2**16

# Limits on the work of finding the chances of each part's cuts, of some seconds each.
_MOST_STEPS = 4_000_000
_ROOM_FOR_UNIONS = 2**22
_MOST_COLLECTIONS = 6

_LEAST_CHANCE = 1e-300
"""A part that is never out is ranked as if it had this chance, so that it has a logarithm."""


class NoCuts(RelError):
    """The system has no minimal cut sets, as when the failure of a part can bring it back up."""


class CutSets:
    """The minimal cut sets of a model of parts. Parts that are in one of the `groups` stay together in the diagram."""

    def __init__(self, plant: Plant, groups: list[Group]) -> None:
        self._all_parts = parts_of(plant)
        self._groups = groups
        self._group_of = {part.name: number for number, group in enumerate(groups) for part in group.parts}
        condition = over_outages(plant)
        if not isinstance(condition, Node):
            state = "unavailable" if condition else "available"
            message = f"the system is {state} whatever its parts do, so it has no cuts"
            raise NoCuts(Diagnostic(message, None, "check `works when`"))
        self._condition = condition
        orders = [self._in_groups(order) for order in orders_of(condition)]
        self.parts, function = within_memory(orders, self._function)
        """The parts that matter, in the order of the diagram's variables."""
        self._nodes = _minimal_solutions(function, len(self.parts))

    @cached_property
    def orders(self) -> dict[int, int]:
        """How many cuts there are of each size."""
        nodes = self._nodes
        sizes: list[Counter[int]] = []
        for variable, if_out, if_not, is_cut in zip(*self._columns(), nodes.is_true.tolist(), strict=True):
            if variable < 0:
                sizes.append(Counter({0: 1} if is_cut else {}))
                continue
            with_part = Counter({size + 1: number for size, number in sizes[if_out].items()})
            sizes.append(with_part + sizes[if_not])
        return dict(sorted(sizes[nodes.roots[0]].items()))

    def likeliest(self, chance_of: dict[str, float]) -> Iterator[list[PartEntry]]:
        """Yield the cuts by the product of their parts' chances, the greatest first.

        Each node knows the best that its own cuts can give. So every path that is taken from the heap leads straight to
        the next cut, and leaves the branches beside it on the heap.
        """
        variables, if_out, if_not = self._columns()
        logs = [math.log(max(chance_of[part.name], _LEAST_CHANCE)) for part in self.parts]
        best: list[float] = []
        for node, is_cut in enumerate(self._nodes.is_true.tolist()):
            if variables[node] < 0:
                best.append(0.0 if is_cut else -math.inf)
            else:
                best.append(max(logs[variables[node]] + best[if_out[node]], best[if_not[node]]))

        arrival = count()  # It settles ties.
        root = int(self._nodes.roots[0])
        heap: list[tuple[float, int, int, float, tuple[int, ...]]] = [(-best[root], next(arrival), root, 0.0, ())]
        while heap:
            _, _, node, so_far, taken = heapq.heappop(heap)
            while variables[node] >= 0:
                with_part = (if_out[node], so_far + logs[variables[node]], (*taken, variables[node]))
                without_it = (if_not[node], so_far, taken)
                better, worse = sorted([with_part, without_it], key=lambda way: -way[1] - best[way[0]])
                if best[worse[0]] > -math.inf:
                    heapq.heappush(heap, (-worse[1] - best[worse[0]], next(arrival), *worse))
                node, so_far, taken = better
            names = {self.parts[variable].name for variable in taken}
            yield [part for part in self._all_parts if part.name in names]

    def chances_of_own_cuts(self) -> dict[str, float]:
        """Return for each part the chance that some minimal cut with it is out. Raise TooLarge past a limit."""
        variables = self._nodes.variable
        if (len(self.parts) - variables[variables >= 0]).sum() > _MOST_STEPS:
            raise TooLarge
        try:
            unions = Nodes.of(self._unions_of_own_cuts())
        except DDMemoryError:
            raise TooLarge from None

        numbers = list(dict.fromkeys(self._group_of[part.name] for part in self.parts))
        truths = []
        for number in numbers:
            group = self._groups[number]
            columns = {part.name: column for column, part in enumerate(group.parts)}
            truths.append(group.is_out.T[[columns[part.name] for part in self.parts if part.name in columns]])
        diagram, roots = unions.over_classes(truths, unions.is_true.astype(np.int64), 2)
        chances = diagram.expected([self._groups[number].chances for number in numbers], np.array([0.0, 1.0]))
        return dict(zip((part.name for part in self.parts), chances[roots].tolist(), strict=True))

    def _columns(self) -> tuple[list[int], list[int], list[int]]:
        """Return each node's variable, its cuts with that part, and its cuts without."""
        return self._nodes.variable.tolist(), self._nodes.if_true.tolist(), self._nodes.if_false.tolist()

    def _in_groups(self, order: list[Local]) -> list[Local]:
        """Return an order in which the parts of each group follow its first."""
        names = [self._all_parts[node.module].name for node in order]
        groups = [self._group_of.get(name, name) for name in names]
        place_of = {group: place for place, group in enumerate(dict.fromkeys(groups))}
        places = {node: place_of[group] for node, group in zip(order, groups, strict=True)}
        return sorted(order, key=places.__getitem__)

    def _function(self, functions: Functions) -> tuple[list[PartEntry], Nodes]:
        """Build the condition with one order of the parts, and check that no failure helps."""
        atoms = functions.atoms
        function = functions.of_condition(self._condition)
        parts = [self._all_parts[module] for module in atoms.masks]
        suspects = _may_help(self._condition)
        for variable, module in enumerate(atoms.masks):
            if module in suspects and _can_help(function, functions.manager.var(variable)):
                raise _not_coherent(self._all_parts[module])
        return parts, Nodes.of([function])

    def _unions_of_own_cuts(self) -> list[BDDFunction]:
        """Return for each part the condition that some minimal cut with it is out."""
        manager = BDDManager(_ROOM_FOR_UNIONS, _ROOM_FOR_UNIONS // 2, 1)
        is_out = [manager.var(variable) for variable in manager.add_vars(len(self.parts))]
        variables, if_out, if_not = self._columns()
        never = manager.false()

        some_cut: list[BDDFunction] = []
        for node, is_cut in enumerate(self._nodes.is_true.tolist()):
            if variables[node] < 0:
                some_cut.append(manager.true() if is_cut else never)
            else:
                some_cut.append((is_out[variables[node]] & some_cut[if_out[node]]) | some_cut[if_not[node]])

        unions = []
        for own in range(len(self.parts)):
            progress("joining the cuts of each part", own / len(self.parts))
            own_cut: dict[int, BDDFunction] = {}  # Below the part's level, no cut has it.
            for node in np.flatnonzero((self._nodes.variable >= 0) & (self._nodes.variable <= own)).tolist():
                if variables[node] == own:
                    own_cut[node] = is_out[own] & some_cut[if_out[node]]
                    continue
                with_part = is_out[variables[node]] & own_cut.get(if_out[node], never)
                own_cut[node] = with_part | own_cut.get(if_not[node], never)
            unions.append(own_cut.get(int(self._nodes.roots[0]), never))
            if manager.gc_count() > _MOST_COLLECTIONS:
                raise TooLarge
        return unions


def _may_help(condition: Node) -> set[int]:
    """Return the parts that stand in a condition in another way than by being out, under gates."""
    nodes = from_below(condition, lambda node: node.inputs)
    has_folds = any(isinstance(node, Fold) for node in nodes)
    return {node.module for node in nodes if isinstance(node, Local) and (has_folds or node.holds[0])}


def _can_help(function: BDDFunction, is_out: BDDFunction) -> bool:
    """Tell whether the outage of one part can make a function false."""
    while_available = (function & ~is_out).exists(is_out)
    while_out = (function & is_out).exists(is_out)
    return not while_available.imp(while_out).valid()


def _not_coherent(part: PartEntry) -> NoCuts:
    """Return the refusal of cuts for a system that the failure of a part can mend."""
    message = f"the failure of `{part.name}` can make the system work, so it has no minimal cut sets"
    hint = "look for a `not` too many; the measures and `rel importance` do not need cuts"
    return NoCuts(Diagnostic(message, part.declaration.span, hint))


def _minimal_solutions(function: Nodes, variables: int) -> Nodes:
    """Return the minimal cuts of a function that no failure makes false."""
    room = min(limits.DIAGRAM_NODES, max(_LEAST_ROOM, _ROOM_PER_NODE * len(function.variable)))
    manager = ZBDDManager(room, room // 2, 1)
    singletons = [manager.singleton(variable) for variable in manager.add_vars(variables)]
    cuts: list[ZBDDFunction] = []
    columns: list[Array] = [function.variable, function.if_true, function.if_false, function.is_true]
    try:
        for variable, if_out, if_not, is_true in zip(*(column.tolist() for column in columns), strict=True):
            if variable < 0:
                cuts.append(manager.base() if is_true else manager.empty())
            else:
                cuts.append(singletons[variable].make_node(cuts[if_out] - cuts[if_not], cuts[if_not]))
    except DDMemoryError:
        raise TooLarge(f"the diagram of the cuts has more than {room:,} nodes") from None
    return Nodes.of([cuts[function.roots[0]]])
