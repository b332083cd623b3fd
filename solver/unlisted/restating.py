"""Quantities as functions of others that are estimated."""

import numpy as np

from regenpoint.compiler.quantities import Quantity
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.targets import Known, Target


def constant(value: Array) -> Target:
    """Return a target that needs no quantity."""
    return Target("", [], lambda known: value)


def product(first: Target, second: Target) -> Target:
    """Return the product of two targets, in which nothing times infinity is nothing."""

    def multiplied(known: Known) -> Array:
        """Multiply the two."""
        return np.where(first.of(known) == 0, 0, first.of(known) * second.of(known))

    return Target("", [*first.quantities, *second.quantities], multiplied)


def weighted_sum(targets: list[Target], weights: list[float]) -> Target:
    """Return a weighted sum of targets."""

    def total(known: Known) -> Array:
        """Add up the targets."""
        return np.asarray(sum(weight * target.of(known) for weight, target in zip(weights, targets, strict=True)))

    return Target("", [quantity for target in targets for quantity in target.quantities], total)


def curve(points: list[Quantity]) -> Target:
    """Return the curve that has one of some quantities at each of its times."""
    return Target("", points, lambda known: np.concatenate([known(point) for point in points], axis=-1))
