"""What is wrong with a drawing, as a reader would count it."""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import crosses, gap_to_box, length
from regenpoint.render.diagram.layout.labelling import Obstacles, gaps_between
from regenpoint.render.diagram.layout.sketch import PAGE, Drawing

# What each flaw weighs, on the scale of the costs of a placing.
_CROSSING = 10.0
_NOT_PLANAR = 20.0  # For having any crossing at all.
_THROUGH = 45.0
_STRUCK = 25.0
_DOUBTFUL = 1.5
_BURIED_START = 3.0
_DETOUR = 0.04  # For each point.
_OVERSIZE = 150.0  # For a picture of twice the page.
_TOO_SMALL = 10.0  # For exceeding the page at all.

_AT_THE_EDGE = 20  # In points.


class Flaws(NamedTuple):
    """The flaws of a drawing."""

    crossings: int
    """The pairs of arrows that cross."""
    through: int
    """The arrows that run through a state."""
    struck: int
    """The labels that touch an arrow, a state or another label."""
    doubtful: int
    """The labels that could be taken for another arrow's."""
    is_start_buried: bool
    """Whether the dot lies inside the picture, and not at its left or upper edge."""
    detour: float
    """By how much the arrows between states are longer than straight ones, in points."""
    oversize: float
    """The share by which it is wider or taller than the page."""

    @property
    def weight(self) -> float:
        """How bad they are together."""
        lines = _CROSSING * self.crossings + _NOT_PLANAR * (self.crossings > 0) + _THROUGH * self.through
        labels = _STRUCK * self.struck + _DOUBTFUL * self.doubtful
        looks = _DETOUR * self.detour + _BURIED_START * self.is_start_buried
        size = _TOO_SMALL + _OVERSIZE * self.oversize if self.oversize else 0
        return lines + labels + looks + size

    @property
    def weight_without_crossings(self) -> float:
        """How bad the flaws of the labels and the size are, with the arrows that run through states."""
        return self._replace(crossings=0, detour=0, is_start_buried=False).weight

    @property
    def is_clean(self) -> bool:
        """Whether nothing crosses or touches anything else."""
        return not (self.crossings or self.through or self.struck)

    @property
    def is_cramped(self) -> bool:
        """Whether more room between the states might help."""
        return bool(self.through or self.struck or self.doubtful)


def flaws_of(drawing: Drawing, obstacles: Obstacles) -> Flaws:
    """Return the flaws of a drawing, given its own obstacles."""
    gaps = obstacles.gaps(drawing.labels[:, None])
    least = np.minimum(gaps.least[:, 0], gaps_between(drawing.labels, drawing.sketch.label_halves))
    struck = int((least < 0).sum())
    doubtful = int(gaps.is_doubtful.sum())
    is_start_buried = bool((drawing.arrows[-1].controls[0] - drawing.frame[0]).min() > _AT_THE_EDGE)
    oversize = max(0, float((drawing.extent / PAGE).max()) - 1)
    return Flaws(
        _crossings(drawing),
        _arrows_through_states(drawing),
        struck,
        doubtful,
        is_start_buried,
        _detour(drawing),
        oversize,
    )


def _crossings(drawing: Drawing) -> int:
    """Count the pairs of arrows that cross."""
    most = max(len(arrow.corners) for arrow in drawing.arrows)
    corners = np.array([_padded(arrow.corners, most) for arrow in drawing.arrows])
    low = corners.min(axis=1)
    high = corners.max(axis=1)
    boxes_meet = ((low[:, None] <= high) & (high[:, None] >= low)).all(axis=2)
    firsts, seconds = np.nonzero(np.triu(boxes_meet, 1))
    one = corners[firsts, :, None].astype(np.float32)
    other = corners[seconds, None].astype(np.float32)
    return int(crosses(one[:, :-1], one[:, 1:], other[:, :, :-1], other[:, :, 1:]).any(axis=(1, 2)).sum())


def _detour(drawing: Drawing) -> float:
    """Return by how much the links are longer than their chords."""
    polylines = [drawing.arrows[link.edges[0]].corners for link in drawing.sketch.links]
    return float(sum(length(np.diff(line, axis=0)).sum() - length(line[-1] - line[0]) for line in polylines))


def _padded(corners: Array, count: int) -> Array:
    """Return a polyline with its last corner repeated until it has so many."""
    return np.asarray(corners[np.minimum(np.arange(count), len(corners) - 1)])


def _arrows_through_states(drawing: Drawing) -> int:
    """Count the arrows that run through a state, or graze one, between their ends."""
    sketch = drawing.sketch
    inner = [arrow.trace[2:-2] for arrow in drawing.arrows]
    owners = np.repeat(np.arange(len(inner)), [len(points) for points in inner])
    traces = np.vstack(inner)
    points, states = np.nonzero(gap_to_box(traces[:, None], drawing.centres, sketch.halves) < 0)
    gauges = sketch.gauge(states, (traces[points] - drawing.centres[states])[:, None])
    return len(np.unique(owners[points[gauges[:, 0] < 1]]))
