"""examples/independent_pair.rel written plainly in SimPy: a process for each unit, a timeout for each event."""

import random
from collections.abc import Callable, Iterator

import simpy


def simulate(until: float) -> tuple[int, float]:
    """The number of events, and the unavailability."""
    draw, world = random.Random(1), simpy.Environment()
    failed, events, since, downtime = 0, 0, 0.0, 0.0

    def unit(life: Callable[[], float], repair: Callable[[], float]) -> Iterator[simpy.Timeout]:
        nonlocal failed, events, since, downtime
        while True:
            yield world.timeout(life())
            failed, since = failed + 1, world.now
            yield world.timeout(repair())
            if failed == 2:
                downtime += world.now - since
            failed, events = failed - 1, events + 2

    world.process(unit(lambda: draw.weibullvariate(10, 2), lambda: draw.lognormvariate(1, 0.5)))
    world.process(unit(lambda: draw.weibullvariate(8, 1.5), lambda: draw.uniform(1, 5)))
    world.run(until)
    return events, downtime / until
