"""What all the ways of running a walk share. Each gives sums by independent group, from which it makes estimates."""

import operator
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from regenpoint.compiler.quantities import Quantity
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import Estimate, Ratio, estimate_ratio
from regenpoint.solver.simulation.walk import Walk


class Sums(NamedTuple):
    """What some batches of an experiment have collected. A quantity is its `amount` over its `exposure`."""

    amount: Array
    """Shaped (group, quantity, time)."""
    exposure: Array
    """Shaped likewise: the time, or the number of runs, in which the amount was collected."""
    hits: Array
    """Shaped (quantity, time): the number of events that each ratio rests on."""
    steps: int
    drawn: Array
    """The number of draws of each clock, then of each kernel."""
    visited: Array = np.zeros(0, bool)
    """A mask over the states, if the experiment keeps one."""
    samples: tuple[Array, ...] = ()
    """Each run's own result, if the experiment keeps them."""

    def plus(self, other: "Sums") -> "Sums":
        """Return the sums of both. Adding joins the masks and the samples too."""
        return Sums(*map(operator.add, self, other))


class Experiment(ABC):
    """One way to estimate some quantities. It is sent to workers, so a batch must leave it unchanged."""

    technique: ClassVar[str]
    """Its name in results."""
    is_weighted: ClassVar[bool] = False
    """Whether unlikely events are forced, and count with a weight."""

    def __init__(self, walk: Walk, quantities: list[Quantity]) -> None:
        self.walk = walk
        self.quantities = quantities

    @abstractmethod
    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        """Run one batch, whose size may grow with `effort`.

        Return None if `time.monotonic()` passes the deadline, since the sums of a batch that is cut short are biased.
        """

    def estimate(self, quantity: Quantity, sums: Sums) -> Estimate:
        """Estimate one of the experiment's quantities from the sums of its batches."""
        row = self.quantities.index(quantity)
        columns = self._columns(quantity)
        ratio = Ratio(sums.amount[:, row, columns], sums.exposure[:, row, columns], sums.hits[row, columns])
        return estimate_ratio(quantity, ratio, self.is_weighted)

    def _columns(self, quantity: Quantity) -> Array:
        """Return where the sums hold each of a quantity's times."""
        return np.arange(len(quantity.times) or 1)
