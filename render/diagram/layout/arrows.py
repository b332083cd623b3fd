"""The arrows themselves: side by side along each link's spine, as loops, and from the dot to the initial state."""

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import gap_to_box, length, part_of_curve, polyline, turned_left, unit
from regenpoint.render.diagram.layout.ports import spread_ports
from regenpoint.render.diagram.layout.sketch import Arrow, Link, Shape, Sketch

HEAD_LENGTH = 8.0
"""That of Graphviz's arrowhead at the size 0.66, with its outline."""

_LANE_GAP = 9.0  # Between two arrows of a link that have no label between them.
_AROUND_LABEL = 13.0  # What two arrows with a label between them are farther apart than its size.
_LANES_IN_STATE = 0.55  # The share of a state's half size within which the arrows of a link end.
_TRIMMING_SEGMENTS = 96
_UPRIGHT_STIFFNESS = 100  # An arrow along a row or a column would look askew if its end moved at all.

# The directions that are tried, the preferred ones first, in degrees clockwise from the right.
_LOOP_DIRECTIONS = np.radians([270, 90, 0, 180, 315, 225, 45, 135, 292, 248, 68, 112, 338, 22, 202, 158])
_DOT_DIRECTIONS = np.radians([[180, 270, 225, 135, 90, 315, 45, 0], [270, 180, 225, 315, 0, 135, 45, 90]])  # By flow.
_LATER_DIRECTION = 0.4  # The cost of each step down those lists, where a point that is in the way costs 1.
_DOT_DISTANCE = 26
_LOOP_REACH = 44  # From the state's outline to a loop's inner control points.
_LOOP_HALF_WIDTH = 27  # The same, sideways.
_LOOP_HEIGHT = 24  # What that makes of the loop itself.
_CLEARANCE = 9


def arrows_of(sketch: Sketch, centres: Array, spines: Array, flow: int) -> list[Arrow]:
    """Return the arrow of each edge, and last the one to the initial state."""
    curves = np.zeros((len(sketch.edges) + 1, 4, 2))
    for link, spine in zip(sketch.links, spines, strict=True):
        curves[link.edges] = _lanes(sketch, link, spine)

    surroundings = _Surroundings(sketch, centres, curves[[number for link in sketch.links for number in link.edges]])
    curves[-1] = surroundings.from_dot(flow)
    for number, edge in enumerate(sketch.edges):
        if edge.source == edge.target:
            curves[number] = surroundings.loop(edge.source, sketch.label_halves[number])

    ends = np.array([*(edge[:2] for edge in sketch.edges), (sketch.initial, sketch.initial)])
    curves = _between_outlines(sketch, centres, curves, ends)
    _spread_ends(sketch, centres, curves, ends, _between_outlines(sketch, centres, spines, sketch.ends))
    return _with_heads(curves)


def _lanes(sketch: Sketch, link: Link, spine: Array) -> Array:
    """Return a curve for each edge of a link, from its source to its target, shaped (edge, 4, 2).

    Two arrows run parallel. More bulge outwards, so that each has room for its label on its outer side.
    """
    count = len(link.edges)
    if count == 1:
        lanes = spine[None].copy()
    else:
        normal = turned_left(unit(spine[3] - spine[0]))
        gaps = 2 * sketch.label_halves[link.edges] @ np.abs(normal) + _AROUND_LABEL
        middle = count // 2
        gaps = np.concatenate([gaps[1:middle], [_LANE_GAP], gaps[middle:-1]])
        bulges = -np.append(0, gaps.cumsum())
        bulges -= bulges[middle] if count % 2 and gaps.max() < 3 * _LANE_GAP else bulges[[0, -1]].mean()

        even = np.linspace(1, -1, count)
        room = _LANES_IN_STATE * sketch.halves[[link.near, link.far]].min(axis=1)
        at_near, at_far = even * np.minimum(room, _LANE_GAP * (count - 1) / 2)[:, None]
        inner = (4 * bulges - (at_near + at_far) / 2) / 3
        offsets = np.stack([at_near, inner, inner, at_far], axis=1)
        normals = turned_left(unit(spine[[1, 2, 3, 3]] - spine[[0, 0, 1, 2]]))
        lanes = spine + offsets[..., None] * normals

    leads_back = [sketch.edges[number].source == link.far for number in link.edges]
    lanes[leads_back] = lanes[leads_back, ::-1]
    return lanes


class _Surroundings:
    """What is drawn so far, among which the loops and the dot must find room."""

    def __init__(self, sketch: Sketch, centres: Array, curves: Array) -> None:
        self._sketch = sketch
        self._centres = centres
        self._points = polyline(curves, 32).reshape(-1, 2)

    def from_dot(self, flow: int) -> Array:
        """Return a straight curve from a dot to the centre of the initial state."""
        state = self._sketch.initial
        directions, rims = self._rims(state, _DOT_DIRECTIONS[flow])
        dots = rims + _DOT_DISTANCE * directions
        curves = dots[:, None] + np.linspace(0, 1, 4)[:, None] * (self._centres[state] - dots)[:, None]
        spots = np.stack([dots, (dots + rims) / 2], axis=1)
        return np.asarray(curves[self._take_freest(state, spots, np.full((2, 2), 4.0))])

    def loop(self, state: int, label_half: Array) -> Array:
        """Return a curve from inside a state back into it, on the side with most room for it and its label."""
        directions, rims = self._rims(state, _LOOP_DIRECTIONS)
        sideways = turned_left(directions)
        depth = min(10, self._sketch.halves[state].min())
        root = rims - depth * directions
        top = rims + _LOOP_REACH * directions
        wing = _LOOP_HALF_WIDTH * sideways
        curves = np.stack([root + depth / 4 * sideways, top + wing, top - wing, root - depth / 4 * sideways], axis=1)

        labels = rims + directions * (_LOOP_HEIGHT + 8 + np.abs(directions) @ label_half)[:, None]
        spots = np.stack([rims + directions * _LOOP_HEIGHT * 0.7, labels], axis=1)
        return np.asarray(curves[self._take_freest(state, spots, np.array([[9, 9], label_half]))])

    def _rims(self, state: int, angles: Array) -> tuple[Array, Array]:
        """Return the directions at these angles, and where they meet a state's outline."""
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        gauges = self._sketch.nodes[state].shape.gauge(directions / self._sketch.halves[state])
        return directions, self._centres[state] + directions / gauges[:, None]

    def _take_freest(self, state: int, spots: Array, halves: Array) -> int:
        """Return the direction in which some boxes, at spots shaped (direction, box, 2), meet least; and fill them."""
        nearby = self._points[length(self._points - self._centres[state]) < 200]
        gaps = gap_to_box(nearby[:, None, None], spots, halves)
        costs = ((1 - gaps / _CLEARANCE).clip(0, 2) ** 2).sum(axis=(0, 2))

        others = np.arange(self._sketch.size) != state
        gaps = gap_to_box(self._centres[others, None, None], spots, halves + self._sketch.halves[others, None, None])
        costs += 10 * (1 - gaps / _CLEARANCE).clip(0, 3).sum(axis=(0, 2))

        best = int(np.argmin(costs + _LATER_DIRECTION * np.arange(len(spots))))
        lattice = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
        filled = spots[best, :, None] + lattice * halves[:, None]
        self._points = np.vstack([self._points, filled.reshape(-1, 2)])
        return best


def _between_outlines(sketch: Sketch, centres: Array, curves: Array, ends: Array) -> Array:
    """Return the part of each curve that lies between the outlines of the two states at its ends."""
    sources, targets = ends.T
    points = polyline(curves, _TRIMMING_SEGMENTS)
    first = _first_reaching_one(sketch.gauge(sources, points - centres[sources, None]))
    last = 1 - _first_reaching_one(sketch.gauge(targets, points[:, ::-1] - centres[targets, None]))
    return part_of_curve(curves, first, last)


def _spread_ends(sketch: Sketch, centres: Array, curves: Array, ends: Array, spines: Array) -> None:
    """Move the ends of the curves apart where they crowd on an outline. A straight curve stays straight.

    The arrows of an instant state all point at its centre, as it is too small to part them.
    """
    ports = curves[:, [0, 3]]
    bearings = ports.copy()
    lanes = np.zeros(ends.shape)
    for link, spine in zip(sketch.links, spines, strict=True):
        is_at_near = ends[link.edges] == link.near
        bearings[link.edges] = np.where(is_at_near[..., None], spine[0], spine[3])
        lanes[link.edges] = np.where(is_at_near, 1, -1) * np.arange(len(link.edges))[:, None]

    is_upright = np.ptp(curves, axis=1).min(axis=1) < 0.5
    stiffness = np.where(is_upright, _UPRIGHT_STIFFNESS, 1)[:, None].repeat(2, axis=1)
    shifts = np.zeros(ports.shape)
    for state, (node, centre) in enumerate(zip(sketch.nodes, centres, strict=True)):
        is_here = ends == state
        is_here[-1, 0] = False  # That is the dot.
        if is_here.sum() > 1 and node.shape is not Shape.CIRCLE:
            before = ports[is_here] - centre
            after = spread_ports(node, before, bearings[is_here] - centre, lanes[is_here], stiffness[is_here])
            shifts[is_here] = after - before
    shifts[-1, 0] = shifts[-1, 1]
    curves += np.linspace([1, 0], [0, 1], 4) @ shifts


def _with_heads(curves: Array) -> list[Arrow]:
    """Return the arrow for each curve, whose last part gives way to the head."""
    tips = curves[:, 3]
    from_tip = length(polyline(curves, _TRIMMING_SEGMENTS)[:, ::-1] - tips[:, None])
    shafts = part_of_curve(curves, np.zeros(len(curves)), 1 - _first_reaching_one(from_tip / HEAD_LENGTH))
    return [Arrow(controls, tip) for controls, tip in zip(shafts, tips, strict=True)]


def _first_reaching_one(values: Array) -> Array:
    """Return the share of the way along each row at which its values first reach 1, by linear interpolation."""
    rows = np.arange(len(values))
    after = np.maximum((values >= 1).argmax(axis=1), 1)
    below = values[rows, after - 1]
    rise = np.maximum(values[rows, after] - below, 1e-9)
    share = np.where(below >= 1, 0, np.minimum((1 - below) / rise, 1))
    return np.asarray((after - 1 + share) / (values.shape[1] - 1))
