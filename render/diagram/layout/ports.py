"""Where the arrows meet each state's outline: in the order of their links, and far enough apart for their heads."""

from functools import lru_cache

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import length
from regenpoint.render.diagram.layout.sketch import Node, Pair, Shape

_SPACING = 8.0  # The least distance along an outline between the ends of two arrows, where it is long enough for all.

_ANGLES = np.linspace(-np.pi, np.pi, 73)
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


def spread_ports(node: Node, ports: Array, bearings: Array, lanes: Array, stiffness: Array) -> Array:
    """Return the ends of a state's arrows, moved along its outline as little as it takes to part them.

    The `ports` are those ends, and the `bearings` the points at which their links' spines leave the state, all measured
    from its centre. The arrows of one link are in the clockwise order of their `lanes`. The stiffer an arrow, the
    less its end moves.
    """
    half = np.array(node.half)
    outline, travelled = _outline(node.shape, node.half)
    perimeter = travelled[-1]

    def around(points: Array) -> Array:
        """Return how far along the outline each point lies."""
        return np.asarray(np.interp(np.arctan2(points[:, 1] / half[1], points[:, 0] / half[0]), _ANGLES, travelled))

    # The outline is cut open in the widest gap between two links.
    links = around(bearings)
    in_order = np.sort(links)
    cut = in_order[np.diff(in_order, prepend=in_order[-1] - perimeter).argmax()]
    links = (links - cut) % perimeter + cut
    wanted = links + (around(ports) - links + perimeter / 2) % perimeter - perimeter / 2

    order = np.lexsort((lanes, links.round(3)))
    if np.diff(wanted[order], append=wanted[order[0]] + perimeter).min() >= _SPACING:
        return ports
    positions = np.empty(len(ports))
    positions[order] = _parted(wanted[order], stiffness[order], perimeter)
    moved = np.stack([np.interp(positions % perimeter, travelled, outline[:, axis]) for axis in (0, 1)], axis=1)
    return np.where(np.abs(positions - wanted)[:, None] > 0.1, moved, ports)


@lru_cache(maxsize=64)
def _outline(shape: Shape, half: Pair) -> tuple[Array, Array]:
    """Return points around an outline at the `_ANGLES`, and how far along it each lies."""
    outline = half * _DIRECTIONS / shape.gauge(_DIRECTIONS)[:, None]
    return outline, np.append(0, length(np.diff(outline, axis=0)).cumsum())


def _parted(wanted: Array, weights: Array, perimeter: float) -> Array:
    """Return positions around a ring, in this order and evenly parted, that are nearest to those wanted.

    Less their share of the spacing they need only rise, which is isotonic regression: each is the greatest, over the
    starts of runs that hold it, of the least weighted mean of such a run.
    """
    count = len(wanted)
    spacing = min(_SPACING, perimeter / (count + 1))
    spaces = spacing * np.arange(count)
    sums = np.append(0, (weights * (wanted - spaces)).cumsum())
    totals = np.append(0, weights.cumsum())
    firsts, lasts = np.indices((count, count))
    means = (sums[lasts + 1] - sums[firsts]) / np.maximum(totals[lasts + 1] - totals[firsts], weights.min())
    least_from_here = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    rising = np.where(firsts <= lasts, least_from_here, -np.inf).max(axis=0)

    slack = perimeter - spacing * count
    middle = (rising[0] + rising[-1]) / 2
    return np.asarray(rising.clip(middle - slack / 2, middle + slack / 2) + spaces)
