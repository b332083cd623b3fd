"""How often a plant goes down: each change of a module's class, times the chance that the others make it critical."""

import math

import numpy as np

from regenpoint.compiler.plants.logic import Node
from regenpoint.solver.accuracy import ROUNDING, Answer, TooLarge
from regenpoint.solver.plants.blocks import Leaf, Motion, Tree, leaves_of, motion_of, tree_of
from regenpoint.solver.plants.curves import in_step
from regenpoint.solver.plants.diagrams import NO_FLOWS
from regenpoint.solver.plants.modules import Solvers

MOST_STATES_IN_STEP = 5000
"""Modules that keep time together may change at one instant, so they are solved as one, up to this size."""


def wish_changes(tree: Tree, solvers: Solvers) -> None:
    """Note what `failure_frequency` will ask of the modules."""
    for leaf in leaves_of(tree):
        solvers.wish_chances(leaf, ())
        if not solvers.is_drawn(leaf.module):
            solvers[leaf.module].wish(solvers[leaf.module].of_changes(leaf))


def failure_frequency(tree: Tree, solvers: Solvers) -> Answer:
    """Return the long-run frequency with which the tree of the condition `down` comes to hold."""
    groups = in_step((leaf.module for leaf in leaves_of(tree)), solvers)
    if groups:
        plant = solvers.plant
        if any(
            math.prod(plant.modules[module].size or 0 for module in group) > MOST_STATES_IN_STEP for group in groups
        ):
            raise TooLarge("too many parts keep time together for the frequency of their failures to be found")
        solvers = solvers.for_plant(plant.merged(groups))
        down = solvers.plant.logic_of(plant.marks.down)
        if not isinstance(down, Node):
            return Answer.single(0.0)
        tree = tree_of(down)

    motions = {leaf.module: _motions(leaf, solvers) for leaf in leaves_of(tree)}
    value = _into_down(tree, {module: estimate for module, (estimate, _) in motions.items()})
    highest = _into_down(tree, {module: bound for module, (_, bound) in motions.items()})
    return Answer.single(value, highest - value + ROUNDING * value)


def can_recover(tree: Tree, solvers: Solvers) -> bool:
    """Tell whether some transition may make a condition false again, if any classes of the modules can go together."""
    motions = {}
    for leaf in leaves_of(tree):
        motions[leaf.module] = Motion(np.ones(len(leaf.values)), solvers.possible_changes(leaf))
    # The amounts count combinations here, and only whether there are any matters.
    with np.errstate(over="ignore", invalid="ignore"):
        flows = motion_of(tree, motions).flows
    return any(tree.values[before] for before in flows.before.tolist())


def _motions(leaf: Leaf, solvers: Solvers) -> tuple[Motion, Motion]:
    """Return a module's motion, and the same with its errors added."""
    chances, errors = (side[:, 0] for side in solvers.chances(leaf))
    changes = solvers.possible_changes(leaf)
    if not len(changes.amount):
        return Motion(chances, NO_FLOWS), Motion(chances + errors, NO_FLOWS)
    solver = solvers[leaf.module]
    amounts, errors_of_amounts = (side[:, 0] for side in solver.values(solver.of_changes(leaf)))
    estimate = Motion(chances, changes._replace(amount=amounts))
    return estimate, Motion(chances + errors, changes._replace(amount=amounts + errors_of_amounts))


def _into_down(tree: Tree, of_modules: dict[int, Motion]) -> float:
    """Return the flow into the class in which the condition holds."""
    flows = motion_of(tree, of_modules).flows
    is_failure = np.array(tree.values, bool)[flows.after]
    return float(flows.amount[is_failure].sum())
