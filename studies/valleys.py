"""Which of some scanned points lie in valleys of their own, and so are worth a descent each.

A point is passed over if one of its nearest neighbours is better. Among scattered points, many are left that merely
have no neighbour downhill. So the way to the nearest better point is probed as well: a valley has a ridge there.
"""

from collections.abc import Callable

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.studies.cubes import Cube

_NEIGHBOURS_PER_AXIS = 2  # A point is compared with as many others as it would have beside it in a grid.
_PROBED_SHARES = np.array([[0.1], [0.5]])  # Of the way: the first finds the rim of a corner, and the second a ridge.
_PROBED_PER_VALLEY = 4  # A rough limit on the work.


def valleys(cube: Cube, points: Array, costs_at: Callable[[Array], Array], most: int) -> list[Array]:
    """Return up to `most` of the points, the best first, of which no two seem to share a valley."""
    costs = costs_at(points)
    order = np.argsort(costs, kind="stable")
    places = cube.places(points[order])

    ranks = [0]
    probes_left = _PROBED_PER_VALLEY * most
    for rank in range(1, len(points)):
        if len(ranks) == most or not probes_left:
            break
        distances = np.linalg.norm(places - places[rank], axis=1)
        nearest_better = int(distances[:rank].argmin())
        closer_count = (distances < distances[nearest_better]).sum() - 1
        if closer_count < _NEIGHBOURS_PER_AXIS * cube.size:
            continue
        probes_left -= 1
        way = places[nearest_better] - places[rank]
        probed_costs = costs_at(cube.points(places[rank] + _PROBED_SHARES * way))
        if probed_costs.max() > costs[order[rank]]:
            ranks.append(rank)
    return list(points[order[ranks]])
