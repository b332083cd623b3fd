"""The search of a box for its best point, from several starts.

The box is scanned first, so that the search does not stop in the nearest valley. For one choice of the whole numbers,
the best valleys are then refined: along one free parameter as lines.py describes, and for several as descents.py does.
The choices are refined in the order of their scans while one could still win. From the best of them, the search moves
on to neighbouring choices until none is better.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.studies import lines
from regenpoint.studies.boxes import Box
from regenpoint.studies.descents import Descent, Landscape, Shortfall
from regenpoint.studies.scans import WORST
from regenpoint.studies.valleys import valleys

_STARTS = 4  # A rough limit on the work.
_ALWAYS_REFINED_CHOICES = 8
_GAIN_MARGIN = 2  # A choice could still win if it gained so many times as much over its scan as any other has.
_ROOMS_NEAR_EDGE = 4  # So many of the smallest scanned rooms give a constraint its scale.
_MISSED = 1e100  # The merit of a point that misses the limits is this times its shortfall, and so worse than any cost.
_LEAST_SHORTFALL = 1e-20


class Plan(NamedTuple):
    """Which points are scanned."""

    choices: Array
    point_count: int
    """About so many points are scanned for each choice."""
    is_coarse: bool
    """Whether they are few, because the model is costly to solve."""

    def points(self, box: Box, choices: Array | None = None) -> Array:
        """Return the scanned points of some choices, or of all those that are planned."""
        choices = self.choices if choices is None else choices
        return np.vstack([box.scanned(choice, self.point_count, is_coarse=self.is_coarse) for choice in choices])


class End(NamedTuple):
    """Where one start has led."""

    point: Array
    merit: float
    """The cost there; or if the point misses the limits, a number above any cost that grows with the shortfall."""

    @property
    def holds(self) -> bool:
        """Whether the point meets the limits."""
        return self.merit < _MISSED * _LEAST_SHORTFALL


def _merit_of(end: End) -> float:
    """Return the number by which ends are ranked."""
    return end.merit


class Explorer:
    """A search that scans one landscape, and refines on another with the same heights, but `fine` ones."""

    def __init__(self, box: Box, plan: Plan, rough: Landscape, fine: Landscape) -> None:
        self._box = box
        self._plan = plan
        self._rough = rough
        self._fine = fine if box.free_count else rough
        rooms = rough.heights(plan.points(box))[:, 1:]
        self._scales = np.array([_usual_room(column) for column in rooms.T])
        self._ends: dict[bytes, End] = {}
        """For each choice that has been refined, where its best start led."""
        self._ends_of_starts: dict[bytes, End] = {}

    def ends(self) -> list[End]:
        """Search the box, and return where each start has led, the best first."""
        box = self._box
        choices = self._plan.choices
        scanned = [self._merits(self._rough, self._plan.points(box, choice[None])).min() for choice in choices]
        order = np.argsort(scanned, kind="stable")
        if len(choices) < box.choice_count:
            ends = [self._climbed(choice) for choice in choices[order[:_STARTS]]]
        else:
            ends = [self._best_of_all(choices[order], np.take(scanned, order))]
        ends.sort(key=_merit_of)

        own_ends = self._from_several_starts(box.choice_of(ends[0].point))
        if len(ends) == 1:
            return own_ends
        return [own_ends[0], *ends[1:]]

    def _best_of_all(self, choices: Array, scanned: Array) -> End:
        """Refine the choices, which come in the order of their scanned merits, until the rest cannot win."""
        if self._box.free_count == 0:
            return self._refined(choices[0])
        ends: list[End] = []
        largest_gain = 0.0
        for choice, merit in zip(choices, scanned, strict=True):
            best = min(ends, key=_merit_of, default=None)
            # Under constraints a scan says little, since the best point is often where they leave no room.
            is_hopeless = best and not self._rough.limits and merit - _GAIN_MARGIN * largest_gain > best.merit
            if is_hopeless and len(ends) >= _ALWAYS_REFINED_CHOICES:
                break
            ends.append(self._refined(choice))
            if ends[-1].holds:
                largest_gain = max(largest_gain, merit - ends[-1].merit)
        return self._climbed(self._box.choice_of(min(ends, key=_merit_of).point))

    def _climbed(self, choice: Array) -> End:
        """Move from a choice to the best of its neighbours, for as long as one is better."""
        best = self._refined(choice)
        while True:
            choice = self._box.choice_of(best.point)
            better = self._best_among(self._box.steps_from(choice), best)
            if better is best:
                better = self._best_among(self._box.exchanges_from(choice), best)
            if better is best:
                return best
            best = better

    def _best_among(self, choices: Array, rival: End) -> End:
        """Return the best end of some choices, unless the rival is as good."""
        return min([rival, *map(self._refined, choices)], key=_merit_of)

    def _refined(self, choice: Array) -> End:
        """Return where the best scanned point of a choice leads."""
        key = choice.tobytes()
        if key not in self._ends:
            if self._box.choice_count > 1:
                progress(f"refining the choices of whole numbers: {len(self._ends):,} so far")
            points = self._plan.points(self._box, choice[None])
            self._ends[key] = self._end_of(points[self._merits(self._rough, points).argmin()], points)
        return self._ends[key]

    def _from_several_starts(self, choice: Array) -> list[End]:
        """Return where the best valleys of a choice lead, the best first."""
        points = self._plan.points(self._box, choice[None])
        starts = self._starts(points)
        ends = []
        for done, start in enumerate(starts):
            progress(f"start {done + 1} of {len(starts)}", done / len(starts))
            ends.append(self._end_of(start, points))
        return sorted(ends, key=_merit_of)

    def _starts(self, points: Array) -> list[Array]:
        """Return the scanned points to start from. With several free parameters, distant ones fill up the number."""
        cube = self._box.cube_of(points[0])
        merits = self._merits(self._rough, points)
        if cube.size <= 1:
            return lines.along(points, merits, _STARTS)

        starts = valleys(cube, points, lambda probes: self._merits(self._rough, probes), _STARTS)
        valid = points[np.argsort(merits, kind="stable")[: max(_STARTS, len(points) // 2)]]
        while len(starts) < _STARTS:
            distances = np.linalg.norm(cube.places(valid)[:, None] - cube.places(np.array(starts)), axis=2)
            starts.append(valid[distances.min(axis=1).argmax()])
        return [start for number, start in enumerate(starts) if number == 0 or self._rough.cost(start) < WORST]

    def _end_of(self, start: Array, scanned: Array) -> End:
        """Refine one of the scanned points of a choice. If it misses the limits, they are met first if they can be."""
        key = start.tobytes()
        if key not in self._ends_of_starts:
            fine = self._fine
            point = start
            if self._box.free_count > 1 or fine.holds(point):
                point = self._bottom(fine, point, scanned)
            if not fine.holds(point):
                point = self._bottom(Shortfall(fine, self._scales), start, scanned)
                if fine.holds(point):
                    point = self._bottom(fine, point, scanned)
            self._ends_of_starts[key] = End(point, float(self._merits(fine, point[None])[0]))
        return self._ends_of_starts[key]

    def _bottom(self, landscape: Landscape, start: Array, scanned: Array) -> Array:
        """Return the local minimum that a point leads to."""
        cube = self._box.cube_of(start)
        if cube.size == 0:
            return start
        landscape.cost(start)  # The noise is judged by the points that have been solved.
        noise = landscape.surface.noise()
        if cube.size > 1:
            return Descent(landscape, cube, noise).settled(start)
        parameter = int(cube.is_free.argmax())
        # Near a minimum the cost changes with the square of the step, so the noise hides any finer one than its root.
        resolution = math.sqrt(noise) if self._plan.is_coarse else 0
        return lines.Line(landscape, start, parameter).bottom(scanned[:, parameter], resolution)

    def _merits(self, landscape: Landscape, points: Array) -> Array:
        """Return the merit of each point, as `End` defines it."""
        costs = np.minimum(landscape.costs(points), _MISSED * _LEAST_SHORTFALL / 2)
        if not landscape.limits:
            return costs
        shortfalls = np.maximum(Shortfall(landscape, self._scales).costs(points), _LEAST_SHORTFALL)
        return np.where(landscape.met(points).all(axis=1), costs, _MISSED * shortfalls)


def _usual_room(rooms: Array) -> float:
    """Return the scale by which a constraint is judged: the size of its scanned room where that is closest to 0."""
    sizes = np.abs(rooms[(np.abs(rooms) < WORST) & (rooms != 0)])
    if not len(sizes):
        return 1.0
    return float(np.sort(sizes)[:_ROOMS_NEAR_EDGE].mean())
