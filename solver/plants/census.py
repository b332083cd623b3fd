"""The chances of how many units of each part are sound, for groups of parts that are independent of one another."""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.inventory import PartEntry
from regenpoint.compiler.plants import logic
from regenpoint.compiler.plants.logic import Gate, Local, Logic, Node
from regenpoint.compiler.plants.over_parts import parts_of
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.plants.terms import Term
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.parts.product import Values
from regenpoint.solver.plants import curves
from regenpoint.solver.plants.blocks import Leaf, tree_of
from regenpoint.solver.plants.frequencies import MOST_STATES_IN_STEP
from regenpoint.solver.plants.modules import Solvers


class Group(NamedTuple):
    """Parts that depend on one another: through a crew, a common cause or a shutdown, or by keeping time together."""

    parts: list[PartEntry]
    sound_units: Array
    """Shaped (case, part)."""
    chances: Array
    """For each case, as are the errors."""
    errors: Array

    @property
    def is_out(self) -> Array:
        """Whether each part is out in each case, shaped (case, part)."""
        return np.asarray(self.sound_units < [part.needs for part in self.parts])


def census(solvers: Solvers, times: tuple[float, ...]) -> list[Group]:
    """Return the groups at one time or, without any, in the long run. Raise TooLarge if they have no exact solution."""
    plant = solvers.plant
    parts = parts_of(plant)
    links = [] if times else curves.in_step(range(len(plant.modules)), solvers)
    members = _dependent(plant, parts, links)
    shared = [_modules_of(plant, group) for group in members if len(group) > 1]
    for modules in shared:
        if len(modules) > 1 and math.prod(plant.modules[module].size or 0 for module in modules) > MOST_STATES_IN_STEP:
            raise TooLarge("too many parts keep time together in the long run; ask for one time, with `--at`")
    solvers = solvers.for_plant(plant.merged(shared))
    return [_group(group, solvers, times) for group in members]


def _sound(plant: Plant, part: PartEntry) -> Logic:
    """Return the number of a part's sound units, as a function of the modules."""
    return plant.logic_of(Term.named(part.sound, part.declaration.span).expr)


def _modules_of(plant: Plant, parts: list[PartEntry]) -> list[int]:
    """Return the modules on which some parts depend."""
    nodes = [sound for sound in (_sound(plant, part) for part in parts) if isinstance(sound, Node)]
    return logic.modules_in(Gate(1, nodes).support)


def _dependent(plant: Plant, parts: list[PartEntry], links: list[list[int]]) -> list[list[PartEntry]]:
    """Sort the parts into groups that share no module, and no group of modules that are linked."""
    groups = []
    part_of: dict[Node, PartEntry] = {}
    for part in parts:
        sound = _sound(plant, part)
        if isinstance(sound, Node):
            part_of[Gate(1, [sound])] = part  # A node of its own, since two parts may have the same.
        else:
            groups.append([part])
    linking = [Gate(1, [Local(module, np.arange(2), (0, 1)) for module in modules]) for modules in links]
    for nodes in logic.independent_groups([*part_of, *linking]):
        groups.append([part_of[node] for node in nodes if node in part_of])
    return [group for group in groups if group]


def _group(parts: list[PartEntry], solvers: Solvers, times: tuple[float, ...]) -> Group:
    """Solve one group. If it has several parts, they are in one module."""
    counts = [_sound(solvers.plant, part) for part in parts]
    first = counts[0]
    if not isinstance(first, Node):
        return Group(parts, np.array([[first]]), np.ones(1), np.zeros(1))

    if len(parts) == 1:
        tree = tree_of(first)
        each_class = np.eye(len(tree.values))
        chances = (
            curves.at_times(tree, each_class, solvers, times)
            if times
            else curves.in_the_long_run(tree, each_class, solvers)
        )
        return _with_chances(parts, np.array(tree.values)[:, None], chances)

    locals_ = [count for count in counts if isinstance(count, Local)]
    classes, examples = logic.refined([count.classes for count in locals_])
    sound_units = np.array([np.array(count.values)[count.classes[examples]] for count in locals_]).T
    leaf = Leaf(locals_[0].module, classes, list(range(len(examples))))
    return _with_chances(parts, sound_units, solvers.chances(leaf, times))


def _with_chances(parts: list[PartEntry], sound_units: Array, chances: Values) -> Group:
    """Return a group with chances that are shaped (case, time), for a single time."""
    return Group(parts, sound_units.astype(np.int64), chances.values[:, 0], chances.errors[:, 0])
