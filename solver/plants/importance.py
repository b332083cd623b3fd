"""How much each part matters to the unavailability U.

Let U₁ be the unavailability if a part counts as out, and U₀ if it counts as available, while all the other parts are as
they would have been. For independent parts these are the usual conditional chances. Then

    Birnbaum = U₁ − U₀        criticality = (U − U₀)/U        RAW = U₁/U        RRW = U/U₀

All parts get theirs from one pass down the tree of blocks. The two differences are formed within each node of the
diagrams, so a part that hardly matters still gets its digits.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.plants.logic import Node
from regenpoint.compiler.plants.over_parts import over_sound_units
from regenpoint.compiler.plants.plant import Plant
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.parts.product import Values
from regenpoint.solver.plants.blocks import Leaf, Tree, chances_of, leaves_of, tree_of
from regenpoint.solver.plants.census import Group
from regenpoint.solver.plants.curves import expected, worth_of_classes
from regenpoint.solver.plants.diagrams import Diagram

_MOST_ENTRIES = 100_000_000
"""A limit on the memory: the cases of a group, with each part forced either way, times its parts."""


class Effect(NamedTuple):
    """What one part does to the unavailability."""

    chance: float
    """That the part is out."""
    if_out: float
    if_available: float
    birnbaum: float
    avoidable: float
    """U − U₀."""


class Effects(NamedTuple):
    """The unavailability with its error, and the effect of each part by its name."""

    unavailability: float
    error: float
    of_parts: dict[str, Effect]


class _Forced:
    """A group's cases, followed by those that arise when one part is forced to be out or to be available."""

    def __init__(self, group: Group) -> None:
        cases, parts = group.sound_units.shape
        if cases * (2 * parts + 1) * parts > _MOST_ENTRIES:
            raise TooLarge(f"{parts:,} parts depend on one another in too many ways to be ranked")
        variants = [group.sound_units]
        for column, part in enumerate(group.parts):
            for low, high in ((0, part.needs - 1), (part.needs, part.units)):
                forced = group.sound_units.copy()
                forced[:, column] = np.clip(forced[:, column], low, high)
                variants.append(forced)
        self.sound_units, states = np.unique(np.vstack(variants), axis=0, return_inverse=True)
        """The distinct cases, which are the states of the group's module."""

        states = states.reshape(len(variants), cases)
        self.own = states[0]
        """The state of each of the group's own cases; and below, for each part, what forcing makes of it."""
        self.out = states[1::2]
        self.available = states[2::2]


def effects(plant: Plant, groups: list[Group]) -> Effects:
    """Return the effect of every part, from the chances of the groups."""
    forced = [_Forced(group) for group in groups]
    condition = over_sound_units(
        plant, [(group.parts, own.sound_units) for group, own in zip(groups, forced, strict=True)]
    )
    if not isinstance(condition, Node):
        unavailability = float(condition)
        return Effects(unavailability, 0.0, dict(_without_effect(groups, unavailability)))

    tree = tree_of(condition)
    leaves = {leaf.module: leaf for leaf in leaves_of(tree)}
    of_leaves = {module: _of_classes(leaf, groups[module], forced[module]) for module, leaf in leaves.items()}
    worth = worth_of_classes(tree, with_rest=False)
    unavailability, error = (side.item() for side in expected(tree, worth, of_leaves))

    chances = {module: values for module, (values, _) in of_leaves.items()}
    given = dict(_passed_down(tree, worth[0], chances, Diagram.given_each_class))
    gains = dict(_passed_down(tree, worth[0], chances, Diagram.gain_of_each_class))
    of_parts = dict(_without_effect(groups, unavailability))
    for module, leaf in leaves.items():
        of_parts |= _of_group(groups[module], forced[module], given[module][leaf.classes], gains[module][leaf.classes])
    return Effects(unavailability, error, of_parts)


def _without_effect(groups: list[Group], unavailability: float) -> Iterator[tuple[str, Effect]]:
    """Yield for each part what it would have if the system did not depend on it."""
    for group in groups:
        for part, chance in zip(group.parts, (group.chances @ group.is_out).tolist(), strict=True):
            yield part.name, Effect(chance, unavailability, unavailability, 0.0, 0.0)


def _of_classes(leaf: Leaf, group: Group, forced: _Forced) -> Values:
    """Return the chances of a leaf's classes, shaped (class, time), for a single time."""
    classes = leaf.classes[forced.own]
    return Values(*(np.bincount(classes, side, len(leaf.values))[:, None] for side in (group.chances, group.errors)))


def _passed_down(
    tree: Tree,
    worth: Array,
    chances: Mapping[int, Array],
    of_inputs: Callable[[Diagram, Sequence[Array], Array], list[Array]],
) -> Iterator[tuple[int, Array]]:
    """Yield each module with the worth of its leaf's classes, from that of the tree's. `of_inputs` serves one block."""
    if isinstance(tree, Leaf):
        yield tree.module, worth
        return
    chances_of_inputs = [chances_of(other, chances)[:, 0] for other in tree.inputs]
    for other, own_worth in zip(tree.inputs, of_inputs(tree.diagram, chances_of_inputs, worth), strict=True):
        yield from _passed_down(other, own_worth, chances, of_inputs)


def _of_group(group: Group, forced: _Forced, given: Array, gain: Array) -> dict[str, Effect]:
    """Return the effects of a group's parts, from the unavailability in each state and the same less a constant."""
    of_parts = {}
    for part, is_out, out, available in zip(group.parts, group.is_out.T, forced.out, forced.available, strict=True):
        of_parts[part.name] = Effect(
            chance=float(group.chances @ is_out),
            if_out=float(group.chances @ given[out]),
            if_available=float(group.chances @ given[available]),
            birnbaum=float(group.chances @ (gain[out] - gain[available])),
            avoidable=float(group.chances @ (gain[forced.own] - gain[available])),
        )
    return of_parts
