"""Unknowns that say when a written hazard or density jumps, as tau does in `if t < tau then a else b`.

The likelihood jumps whenever such a *change point* passes a failure, so neither its slope nor its curvature says
anything. The change point is instead put just before and just after the failures, and the other unknowns are fitted at
each place. Close to the first or the last failure the likelihood has no bound, so some must stay on either side.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from regenpoint.dsl.diagnostics import RelError
from regenpoint.numerics.arrays import Array
from regenpoint.studies.inference.blocks import Block
from regenpoint.studies.inference.climbing import Peak, climb

_FEWEST_ON_A_SIDE = 2  # One failure alone could be given any hazard, by a change just before it.
_BESIDE = 1e-9  # Relative: this is just before or after a time, yet far from its rounding.
_LEAST_JUMP = 1e-6  # Of the density's logarithm over that distance. A kink changes it by far less.
_NUDGE = 1e-3  # In units. It is enough to move a jump clearly, and to part two values that were declared equal.

# The scan trades time against the chance of a higher peak between its places. A fit costs about 40 single heights.
_FITTED_PLACES = 32
_COMPARED_PLACES = 400
_MOST_ROUNDS = 4
_PROMISING_FALL = 6  # Places this far below the best are looked at closely: twice the fall of a 95% interval.


class ChangePoint(NamedTuple):
    """An unknown that moves a jump."""

    position: int
    """Among the unknowns of its block."""
    places: Array
    """The free coordinates that put the jump beside a failure, in rising order."""


def change_points(block: Block) -> list[ChangePoint]:
    """Return the unknowns of a block that move a jump of a law past complete durations."""
    members = [member for member, source in enumerate(block.sources) if source.is_formula]
    if not members:
        return []
    nudges = _NUDGE * np.diag(block.leverage.units(block.start))
    centre = block.start + np.linspace(1, 2, len(nudges)) @ nudges

    points = []
    for position, nudge in enumerate(nudges):
        places = [_places(block, member, position, centre, centre + nudge) for member in members]
        moved = [own for own in places if own is not None]
        if moved:
            points.append(ChangePoint(position, np.unique(np.concatenate(moved))))
    return points


def _places(block: Block, member: int, position: int, centre: Array, nudged: Array) -> Array | None:
    """Return the places of an unknown beside one member's failures, or None if it moves no jump of that law.

    The time of the jump is taken to be a straight line over the unknown's value, as `tau` and `24 * tau + 5` are.
    """
    column = block.columns[member]
    failures = np.unique(column.low[column.is_complete])
    scale = block.unknowns[position].scale
    for before, after in zip(_jumps(block, member, centre), _jumps(block, member, nudged), strict=False):
        if len(failures) and abs(after - before) > _BESIDE * before:
            value = scale.to_value(centre[position])
            value_per_time = (scale.to_value(nudged[position]) - value) / (after - before)
            values = value + (_times_beside(failures) - before) * value_per_time
            places = np.array([scale.to_free(place) for place in values])
            return np.asarray(places[np.isfinite(places)])
    return None


def _times_beside(failures: Array) -> Array:
    """Return the times just before and after some sorted failures, that leave enough of them on either side."""
    last_before = failures[_FEWEST_ON_A_SIDE - 1 : -_FEWEST_ON_A_SIDE]
    first_after = failures[_FEWEST_ON_A_SIDE : _FEWEST_ON_A_SIDE + len(last_before)]
    return np.concatenate([last_before * (1 + _BESIDE), first_after * (1 - _BESIDE)])


def _jumps(block: Block, member: int, point: Array) -> list[float]:
    """Return the times at which a member's density jumps. Where it starts or ends, that is an edge and no jump."""
    with np.errstate(all="ignore"), suppress(RelError):
        law = block.sources[member].law(block.arguments(member, point))
        breaks = np.sort(law.breaks())
        sizes = np.abs(law.log_pdf(breaks * (1 + _BESIDE)) - law.log_pdf(breaks * (1 - _BESIDE)))
        return [float(time) for time in breaks[np.isfinite(sizes) & (sizes > _LEAST_JUMP)]]
    return []


class Scan:
    """The fits of a block's other unknowns, with its change points at one set of places after another."""

    def __init__(self, block: Block, points: list[ChangePoint]) -> None:
        self._block = block
        self._points = points
        self._peaks: dict[bytes, Peak] = {}
        self.positions = [point.position for point in points]

    def units(self, point: Array) -> Array:
        """Return the units for a climb that holds the change points."""
        units = self._block.leverage.units(point)
        units[self.positions] = 0
        return units

    def peaks(self, starts: list[Array]) -> list[Peak]:
        """Return the fit at each set of places that was tried, the highest first. Each change point moves in turn."""
        best = self._first_peak(starts)
        for _ in range(_MOST_ROUNDS):
            previous = best
            for point in self._points:
                best = self._moved(best, point)
            if best is previous:
                break
        return sorted(self._peaks.values(), key=lambda peak: -peak.height)

    def _first_peak(self, starts: list[Array]) -> Peak:
        """Return the best fit with the change points spread evenly over the failures, in their declared order."""
        declared = self._block.start[self.positions]
        shares = (1 + declared.argsort().argsort()) / (1 + len(declared))
        places = [
            point.places[int(share * len(point.places))] for point, share in zip(self._points, shares, strict=True)
        ]
        peaks = []
        for start in starts:
            placed = start.copy()
            placed[self.positions] = places
            peaks.append(climb(self._block.height, placed, self.units(placed)))
        best = max(peaks, key=lambda peak: peak.height)
        self._peaks[best.point[self.positions].tobytes()] = best
        return best

    def _moved(self, start: Peak, point: ChangePoint) -> Peak:
        """Return the best fit along one change point. With many places, those that promise most are chosen."""
        coarse = _spread(np.arange(len(point.places)), _FITTED_PLACES)
        peaks = self._fits(start, point.position, point.places[coarse])
        best = max([start, *peaks], key=lambda peak: peak.height)
        if len(coarse) == len(point.places):
            return best

        # Between these, the heights with the other unknowns held show where a fit is worth its cost.
        heights = np.array([peak.height for peak in peaks])
        promising = np.flatnonzero(heights >= heights.max() - _PROMISING_FALL)
        first = coarse[max(promising[0] - 1, 0)]
        last = coarse[min(promising[-1] + 1, len(coarse) - 1)]
        nearest = np.searchsorted(point.places, best.point[point.position])
        around_best = np.clip(nearest + np.arange(-_COMPARED_PLACES // 4, _COMPARED_PLACES // 4), first, last)
        places = point.places[np.union1d(_spread(np.arange(first, last + 1), _COMPARED_PLACES), around_best)]
        tried = np.tile(best.point, (len(places), 1))
        tried[:, point.position] = places
        heights = self._block.height(tried)

        likely = _spread(np.flatnonzero(heights >= heights.max() - _PROMISING_FALL), _FITTED_PLACES // 2)
        highest = heights.argsort()[-_FITTED_PLACES // 4 :]
        peaks = self._fits(best, point.position, places[np.union1d(likely, highest)])
        return max([best, *peaks], key=lambda peak: peak.height)

    def _fits(self, start: Peak, position: int, places: Iterable[float]) -> list[Peak]:
        """Return the fit with one change point at each of these places. None is made twice."""
        peaks = []
        near = start
        for place in places:
            placed = near.point.copy()
            placed[position] = place
            key = placed[self.positions].tobytes()
            if key not in self._peaks:
                axes = near.axes if near.is_level and not near.edges.any() else None
                self._peaks[key] = climb(self._block.height, placed, self.units(placed), axes)
            peak = self._peaks[key]
            peaks.append(peak)
            near = peak if peak.is_level else start
        return peaks


def _spread(indices: Array, most: int) -> Array:
    """Return so many of some indices at most, evenly spread and with the first and the last."""
    chosen = np.linspace(0, len(indices) - 1, min(most, len(indices)))
    return np.asarray(indices[np.round(chosen).astype(int)])
