"""The way of each link between states that have their places: a cubic curve from centre to centre, called its spine.

A link is straight if it meets nothing. Otherwise it takes the arc, of a few with more and more bend, that best avoids
the states and the other links. Short links choose first, so that arcs nest.
"""

import itertools

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import (
    crosses,
    distance_to_segment,
    gap_to_box,
    length,
    polyline,
    turned_left,
    unit,
)
from regenpoint.render.diagram.layout.sketch import PAGE, Sketch

_HEIGHTS = (12, 24, 38, 54, 74, 100, 135, 185)  # Of an arc above its chord.
# How far along the chord an arc's inner control points stand, less for a fuller arc; and their shares of its height.
_FORMS = ((0.3, 1, 1), (0.12, 1, 1), (-0.08, 1, 1), (0.25, 1.6, 0.4), (0.25, 0.4, 1.6), (0, 1.5, 0.5), (0, 0.5, 1.5))
_SEGMENTS = 10
_FINE_SEGMENTS = 24  # For testing against states, which a longer segment could jump over.
_SHORTLIST = 28  # A rough work limit: so many arcs that avoid the states are tested against the other links.
_PASSES = 2

_STATE_CLEARANCE = 7
_ROOMY = 18  # From a state. An arc that has room keeps so far away.
_LINK_CLEARANCE = 17
_LANE_WIDTH = 5  # What each further arrow adds to a link, on either side.

_THROUGH_STATE = 40.0
_CROSSING = 10.0
_TIGHT = 0.08  # For each point by which an arc is not roomy.
_CROWDED = 2.2  # For each corner of the polyline that lies on another link.
_BEND = 0.016  # For each point of height.
_STEEPNESS = 2.0  # For a height as great as the chord.
_FULLNESS = 1.0
_LEAN = 0.7
_OFF_PAGE = 0.6  # For each point by which an arc makes the picture too large.
_INWARDS = 0.15  # For an arc that bends towards the middle of the picture.


_ARCS = np.array(
    [
        (0, 1 / 3, 1, 1),
        *((sign * height, *form) for height, sign, form in itertools.product(_HEIGHTS, (1, -1), _FORMS)),
    ]
)
"""The height and the form of each arc. The first is straight."""


def straight_spines(sketch: Sketch, centres: Array) -> Array:
    """Return a straight spine for each link, shaped (link, 4, 2)."""
    near, far = centres[sketch.ends.T]
    return np.asarray(near[:, None] + np.linspace(0, 1, 4)[:, None] * (far - near)[:, None])


def spines_of(sketch: Sketch, centres: Array, most_searches: int) -> Array:
    """Return the spine of each link, shaped (link, 4, 2), after searching so many times at most for a better arc."""
    router = _Router(sketch, centres)
    order = np.argsort(length(router.spines[:, 3] - router.spines[:, 0]), kind="stable")
    blocked = order[router.blocked()[order]]
    router.is_drawn[blocked] = False
    for link in blocked[:most_searches]:
        router.reroute(link)

    searches = len(blocked)
    for _ in range(_PASSES):
        is_crossed = router.crossed()
        if not is_crossed.any():
            break
        before = router.spines.copy()
        for link in order[is_crossed[order]][::-1]:
            if searches < most_searches and router.is_crossed(link):
                router.reroute(link)
                searches += 1
        if np.array_equal(before, router.spines):
            break
    return router.spines


class _Router:
    """The spines so far."""

    def __init__(self, sketch: Sketch, centres: Array) -> None:
        self._sketch = sketch
        self._centres = centres
        self._arrows = np.array([len(link.edges) for link in sketch.links])
        self._widths = _LANE_WIDTH * (self._arrows - 1)
        self._frame = np.array([(centres - sketch.halves).min(axis=0), (centres + sketch.halves).max(axis=0)])
        self.spines = straight_spines(sketch, centres)
        self.is_drawn = np.ones(len(sketch.links), bool)
        self._is_bent = np.zeros(len(sketch.links), bool)

    def blocked(self) -> Array:
        """Tell for each link whether it comes too near to a state."""
        ends = self._sketch.ends
        tails, heads = self._centres[ends.T]
        reach = self._sketch.halves.max(axis=1) * 1.5 + self._widths[:, None] + _STATE_CLEARANCE
        is_near = distance_to_segment(self._centres, tails[:, None], heads[:, None]) < reach
        is_near[np.arange(len(ends))[:, None], ends] = False
        is_blocked = is_near.any(axis=1)
        for link in np.flatnonzero(is_blocked).tolist():
            is_blocked[link] = self._gaps_to_states(link, self.spines[link, None])[0] < _STATE_CLEARANCE / 2
        return np.asarray(is_blocked)

    def crossed(self) -> Array:
        """Tell for each link whether it crosses another."""
        tails, heads, owners = self._segments(self.is_drawn)
        inset = 0.001 * (heads - tails)  # Links that share a centre do not cross there.
        tails = tails + inset
        heads = heads - inset
        is_crossing = crosses(tails[:, None], heads[:, None], tails, heads) & (owners[:, None] != owners)
        return np.isin(np.arange(len(self.spines)), owners[is_crossing.any(axis=1)])

    def is_crossed(self, link: int) -> bool:
        """Tell whether a link crosses another."""
        return bool(self._crossings(link, polyline(self.spines[link, None], _SEGMENTS))[0])

    def reroute(self, link: int) -> None:
        """Give a link the cheapest of its arcs."""
        arcs = self._arcs(link)
        costs = self._costs_alone(link, arcs)
        shortlist = np.argsort(costs, kind="stable")[:_SHORTLIST]
        corners = polyline(arcs[shortlist], _SEGMENTS)
        costs = costs[shortlist] + _CROSSING * self._crossings(link, corners) + _CROWDED * self._crowding(link, corners)
        best = shortlist[costs.argmin()]
        self.spines[link] = arcs[best]
        self.is_drawn[link] = True
        self._is_bent[link] = best > 0
        taken = np.vstack([self._frame, polyline(arcs[best], 4)])
        self._frame = np.array([taken.min(axis=0), taken.max(axis=0)])

    def _arcs(self, link: int) -> Array:
        """Return the candidates for a link's spine, shaped (arc, 4, 2)."""
        near, far = self._centres[self._sketch.ends[link]]
        heights, shoulders, near_leans, far_leans = _ARCS.T[..., None]
        lift = 4 / 3 * heights * turned_left(unit(far - near))  # A cubic curve rises to 3/4 of its control points.
        second = near + shoulders * (far - near) + near_leans * lift
        third = far - shoulders * (far - near) + far_leans * lift
        return np.stack(np.broadcast_arrays(near, second, third, far), axis=1)

    def _costs_alone(self, link: int, arcs: Array) -> Array:
        """Return what each arc costs by its own shape, the states and the page."""
        heights, shoulders, leans, _ = _ARCS.T
        chord = length(arcs[0, 3] - arcs[0, 0])
        costs = np.abs(heights) * (_BEND + _STEEPNESS / chord) + _FULLNESS * (1 / 3 - shoulders) + _LEAN * (leans != 1)

        gaps = self._gaps_to_states(link, arcs)
        costs += _THROUGH_STATE * (1 - gaps / _STATE_CLEARANCE).clip(0, 2) + _TIGHT * np.maximum(_ROOMY - gaps, 0)

        corners = polyline(arcs, 4)
        extent = np.maximum(corners.max(axis=1), self._frame[1]) - np.minimum(corners.min(axis=1), self._frame[0])
        allowed = np.maximum(PAGE - 2 * _ROOMY, self._frame[1] - self._frame[0])
        costs += _OFF_PAGE * np.maximum(extent - allowed, 0).sum(axis=1)
        from_middle = length(corners[:, 2] - self._centres.mean(axis=0))
        return np.asarray(costs + _INWARDS * (from_middle < from_middle[0]))

    def _gaps_to_states(self, link: int, arcs: Array) -> Array:
        """Return how near each arc comes to a state that is not one of its ends."""
        points = polyline(arcs, _FINE_SEGMENTS)
        low = points.min(axis=(0, 1))
        high = points.max(axis=(0, 1))
        is_near = gap_to_box(self._centres, (low + high) / 2, (high - low) / 2 + self._sketch.halves) < _ROOMY
        is_near[self._sketch.ends[link]] = False
        states = np.flatnonzero(is_near)
        gauges = self._sketch.gauge(states, points.reshape(-1, 2) - self._centres[states, None])
        nearest = gauges.reshape(len(states), *points.shape[:2]).min(axis=2)
        gaps = ((nearest - 1) * self._sketch.halves[states].min(axis=1, keepdims=True)).min(axis=0, initial=2 * _ROOMY)
        return np.asarray(gaps - self._widths[link])

    def _other_segments(self, link: int) -> tuple[Array, Array, Array]:
        """Return the `_segments` of all other links that are drawn."""
        return self._segments(self.is_drawn & (np.arange(len(self.spines)) != link))

    def _segments(self, is_wanted: Array) -> tuple[Array, Array, Array]:
        """Return the tails, the heads and the links of the segments of some links. A straight one has just one."""
        straight = np.flatnonzero(is_wanted & ~self._is_bent)
        bent = np.flatnonzero(is_wanted & self._is_bent)
        corners = polyline(self.spines[bent], _SEGMENTS)
        tails = np.vstack([self.spines[straight, 0], corners[:, :-1].reshape(-1, 2)])
        heads = np.vstack([self.spines[straight, 3], corners[:, 1:].reshape(-1, 2)])
        return tails, heads, np.append(straight, np.repeat(bent, _SEGMENTS))

    def _crossings(self, link: int, corners: Array) -> Array:
        """Count the crossings of arrows on each polyline. Its ends are drawn in, as links share their centres."""
        tails, heads, owners = self._other_segments(link)
        corners = corners.copy()
        corners[:, 0] = (corners[:, 0] + corners[:, 1]) / 2
        corners[:, -1] = (corners[:, -1] + corners[:, -2]) / 2
        crossed = crosses(corners[:, :-1, None], corners[:, 1:, None], tails, heads).sum(axis=1)
        return np.asarray(crossed @ self._arrows[owners] * self._arrows[link])

    def _crowding(self, link: int, corners: Array) -> Array:
        """Return how much each polyline runs close to other links, outside the states at its ends."""
        tails, heads, owners = self._other_segments(link)
        distances = distance_to_segment(corners[:, 1:-1, None], tails, heads) - self._widths[owners]
        nearest = distances.min(axis=2, initial=np.inf) - self._widths[link]
        crowding = (1 - nearest / _LINK_CLEARANCE).clip(0, 1) ** 2
        for state in self._sketch.ends[link]:
            crowding *= gap_to_box(corners[:, 1:-1], self._centres[state], self._sketch.halves[state]) > -4
        return np.asarray(crowding.sum(axis=1))
