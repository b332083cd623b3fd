"""The likely values of the unknowns: those at which the log-likelihood is within χ²/2 of its maximum.

χ² has one degree of freedom. Twice the fall at an edge has two, so these are then used; and for a change point too,
where that is only rough. A column without failures bounds its unknown on one side, where its likelihood is 1 − level;
its fall is scaled so that this lies on the same contour.
"""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import chdtri

from regenpoint.numerics.arrays import Array
from regenpoint.studies.inference.curvature import shape_at
from regenpoint.studies.inference.fitting import Fit
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.scales import FAR, Scale

LEAST_ROOM = -1e6
"""The room is cut off here, so that an invalid point does not wreck its slopes."""

# An unknown that can move by FAR units and by so many standard errors is taken to have no bound.
_FAR_IN_ERRORS = 30
_FARTHEST_LOGARITHM = 300  # Its products with others must not overflow.
_AT_BOUND = 0.99  # An unknown that has gone this share of the way is taken to be there.
_FOLLOWING = 0.3  # And one that has gone this share moves on with it, as a law's scale may with its shape.

_FIRST_DISTANCE = 3.0  # In standard errors: just outside a usual contour.
_CONTOUR_TOLERANCE = 1e-11


class Region:
    """The likely points around the `best` fit; or with its change points held elsewhere, around a `rival` of it."""

    def __init__(self, likelihood: Likelihood, best: Fit, level: float, rival: Fit | None = None) -> None:
        self._likelihood = likelihood
        self._fit = fit = rival or best
        self.centre = fit.free
        self.axes = fit.axes[~fit.is_change_point]
        """Directions of one standard error. Those at an edge, or far out, point inward."""

        # For each column: its log-likelihood at the fit, and the fall that alone would reach the contour.
        self._tops = [likelihood.of_source(number, best.free[None])[0] for number in range(len(likelihood.columns))]
        freedom = 2 if best.edges.any() or best.is_change_point.any() else 1
        self.fall = float(chdtri(freedom, 1 - level) / 2)
        one_sided_fall = -np.log1p(-level)
        self._falls = [
            one_sided_fall if best.unbounded[positions].any() else self.fall
            for positions in likelihood.unknowns.of_source
        ]

        # No unknown moves past its edge. An unbounded one was put FAR out already, and only moves back.
        self._units = likelihood.unknowns.leverage.units(fit.free)
        self._reach = self._reaches()
        self.lows = np.where((fit.edges < 0) | (fit.unbounded < 0), fit.free, fit.free - self._reach)
        self.highs = np.where((fit.edges > 0) | (fit.unbounded > 0), fit.free, fit.free + self._reach)

    def rooms(self, points: Array) -> Array:
        """Return for each point how much of the allowed fall is left: 1 at the fit, and 0 on the contour."""
        used = np.zeros(len(points))
        for number, (top, fall) in enumerate(zip(self._tops, self._falls, strict=True)):
            used += (top - self._likelihood.of_source(number, points)) / fall
        return np.asarray(np.maximum(1 - used, LEAST_ROOM))

    def room(self, point: Array) -> float:
        """Return the room at a single point."""
        return float(self.rooms(point[None])[0])

    def within_bounds(self, points: Array) -> Array:
        """Return the points with each coordinate cut off at its bounds."""
        return np.asarray(np.clip(points, self.lows, self.highs))

    def landmarks(self) -> Array:
        """Return the centre, and the contour to either side along each axis and towards each unknown's extremes."""
        directions = self.axes
        if len(directions) > 1:
            is_moving = ~self._fit.is_change_point
            to_extremes = self._fit.covariance[is_moving] / self._fit.standard_errors[is_moving, None]
            directions = np.unique(np.vstack([directions, to_extremes]), axis=0)
        return np.vstack([self.centre, self.on_contour(np.vstack([directions, -directions]))])

    def on_contour(self, directions: Array) -> Array:
        """Return where the ray from the centre along each direction meets the contour, or else the bounds."""

        def excess(distances: Array, rays: Array) -> Array:
            """Return the root of the share of the fall that is used, less 1. It is close to a straight line."""
            points = self.within_bounds(self.centre + distances[:, None] * directions[rays.astype(int)])
            return np.asarray(np.sqrt(np.maximum(1 - self.rooms(points), 0)) - 1)

        rays = np.arange(len(directions))
        with np.errstate(divide="ignore"):
            to_bounds = (self._reach / np.abs(directions)).min(axis=1)
        inside = np.zeros(len(rays))
        outside = np.minimum(_FIRST_DISTANCE, to_bounds)
        is_open = excess(outside, rays) < 0
        while (is_open & (outside < to_bounds)).any():
            inside = np.where(is_open, outside, inside)
            outside = np.where(is_open, np.minimum(2 * outside, to_bounds), outside)
            is_open[is_open] = excess(outside[is_open], rays[is_open]) < 0

        distances = outside
        if not is_open.all():
            bracket = (inside[~is_open], outside[~is_open])
            root = find_root(
                excess,
                bracket,
                args=(rays[~is_open],),
                tolerances={"xrtol": _CONTOUR_TOLERANCE, "fatol": _CONTOUR_TOLERANCE},
            )
            # Where the likelihood ends before it has fallen, only the inner end of the last bracket is valid.
            distances[~is_open] = np.where(root.f_x <= _CONTOUR_TOLERANCE, root.x, root.bracket[0])
        return self.within_bounds(self.centre + distances[:, None] * directions)

    def axes_at(self, point: Array) -> Array:
        """Return axes that suit the likelihood at a point. Along a curved ridge they differ much from the fit's."""
        fit = self._fit
        is_smooth = ((fit.edges == 0) & (fit.unbounded == 0))[~fit.is_change_point]
        axes = self.axes.copy()
        shape = shape_at(self._likelihood, point, axes[is_smooth]) if is_smooth.any() else None
        if shape:
            # Where the likelihood is straight, an axis would reach far beyond the region.
            shares_of_reach = (np.abs(shape.axes) / self._reach).max(axis=1, keepdims=True)
            axes[is_smooth] = shape.axes / np.maximum(1, _FIRST_DISTANCE * shares_of_reach)
        return axes

    def open_direction(self, point: Array) -> Array:
        """Return the direction, about a unit long, in which the region goes on for ever from a point; or zeros."""
        fit = self._fit
        move = point - self.centre
        shares = np.abs(move) / self._reach
        # An unbounded unknown starts FAR out, and stands for its limit until it has come halfway back.
        is_still_far_out = np.abs(move) < FAR / 2 * fit.standard_errors
        direction = np.where(is_still_far_out, fit.unbounded * fit.standard_errors, 0)

        is_bounded = fit.unbounded == 0
        if (shares[is_bounded] > _AT_BOUND).any():
            onward = np.where(is_bounded & (shares > _FOLLOWING), move, 0)
            direction = direction + onward / np.abs(onward / self._units).max()
        return direction

    def _reaches(self) -> Array:
        """Return how far each unknown may move from the centre."""
        fit = self._fit
        scales = [unknown.scale for unknown in self._likelihood.unknowns.all]
        reach = np.maximum(FAR * self._units, _FAR_IN_ERRORS * fit.standard_errors)
        reach = np.where([scale is Scale.LOG for scale in scales], np.minimum(reach, _FARTHEST_LOGARITHM), reach)
        reach = np.where([scale is Scale.LOGIT for scale in scales], FAR, reach)
        return np.where(fit.unbounded, 2 * FAR * fit.standard_errors, reach)
