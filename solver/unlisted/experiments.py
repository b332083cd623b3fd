"""What the experiments on rules share."""

from abc import ABC, abstractmethod

import numpy as np

from regenpoint.compiler.plants.subjects import Described
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.solver.simulation.estimates import GROUPS, Estimate
from regenpoint.solver.simulation.experiments import Sums
from regenpoint.solver.unlisted.walk import Walk

STEPS_PER_EFFORT = 250_000
"""A batch of the least effort takes about a quarter of a second."""

_UNSEEN_RUNS = 3.7
"""So many runs of another kind may be due, and yet none be seen, at the edge of a 95% interval."""
_MOST_LANES = 8192
"""With more lanes than this, an array operation is no quicker for each."""
_BYTES_OF_A_STEP = 50_000_000


class Experiment(ABC):
    """One way to estimate some quantities. It is sent to workers, so a batch must leave it unchanged.

    In its sums, `drawn` counts how often each rule has fired.
    """

    def __init__(self, walk: Walk, quantities: list[Quantity]) -> None:
        self.walk = walk
        self.quantities = quantities

    @property
    @abstractmethod
    def technique(self) -> str:
        """Its name in results."""

    @abstractmethod
    def run(self, random: np.random.Generator, effort: int, deadline: float) -> Sums | None:
        """Run one batch, whose size grows with `effort`. Return None if `time.monotonic()` passes the deadline."""

    @abstractmethod
    def estimate(self, quantity: Quantity, sums: Sums) -> Estimate:
        """Estimate one of the quantities from the sums of the batches."""


def usual_width(walk: Walk) -> int:
    """Return how many lanes to step at once."""
    return int(np.clip(_BYTES_OF_A_STEP // walk.machine.bytes_of_a_lane, GROUPS, _MOST_LANES))


def whole_groups(runs: float) -> int:
    """Return a number of runs that the groups share equally."""
    return GROUPS * max(round(runs / GROUPS), 1)


def without_ceiling(quantity: Quantity) -> Quantity:
    """Return a quantity that `estimate_ratio` treats as a count, which can be of any size."""
    return Quantity(QuantityKind.TOTAL if quantity.times else QuantityKind.AVERAGE, Described(""), quantity.times)


def with_unseen_runs(estimate: Estimate, runs: float) -> Estimate:
    """Widen the interval of a mean by what a few runs could change that have none of the usual amount.

    Where fixed times make nearly all runs alike, their spread alone would give an interval of no width. A shift of one
    replica adds about twice as much to the half-width.
    """
    replicas = estimate.replicas.copy()
    replicas[1] *= 1 + _UNSEEN_RUNS / runs / 2
    return estimate._replace(replicas=replicas)
