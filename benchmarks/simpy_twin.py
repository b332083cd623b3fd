"""examples/independent_pair.rel written plainly in SimPy: a process for each unit, a timeout for each event."""

import random
from collections.abc import Callable, Iterator
from typing import NamedTuple

import simpy

Draw = Callable[[], float]


class Outcome(NamedTuple):
    """What one long run has seen."""

    events: int
    unavailability: float


class Pair:
    """Two units in parallel, each with a repairman of its own."""

    def __init__(self) -> None:
        self.world = simpy.Environment()
        self.failed = 0
        self.last_failure = 0.0
        self.downtime = 0.0
        self.events = 0

    def unit(self, life: Draw, repair: Draw) -> Iterator[simpy.Timeout]:
        """Let one unit fail and be repaired for ever."""
        world = self.world
        while True:
            yield world.timeout(life())
            self.failed += 1
            self.last_failure = world.now

            yield world.timeout(repair())
            if self.failed == 2:
                self.downtime += world.now - self.last_failure
            self.failed -= 1
            self.events += 2


def simulate(until: float) -> Outcome:
    """Run the pair for so long."""
    draw = random.Random(1)
    pair = Pair()
    pair.world.process(pair.unit(lambda: draw.weibullvariate(10, 2), lambda: draw.lognormvariate(1, 0.5)))
    pair.world.process(pair.unit(lambda: draw.weibullvariate(8, 1.5), lambda: draw.uniform(1, 5)))
    pair.world.run(until)
    return Outcome(pair.events, pair.downtime / until)
