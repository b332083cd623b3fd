"""Distributions known only by a formula for their density: `density` laws and kernels.

The formula is integrated once, panel by panel. The mass before or beyond any time is then a sum of whole panels plus
one Gauss rule over part of a panel. The two are summed from opposite ends, so each keeps its digits where it is tiny.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import NODES, WEIGHTS, Mesh, graded_mesh, integrate, panel_sums
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.meshing import resolving

# The first mesh spans 1e-15 to 1e15, and goes well past the last landmark. The quadrature goes further if it must.
_FIRST_WIDTH = 2.0**-50
_FIRST_REACH = 2.0**50
_PAST_LANDMARKS = 16

_MOST_VARIATION = (
    1e3  # Twenty nodes integrate a function that varies by this factor, as exp(−7x) on (0, 1), to rounding.
)
_NEGLIGIBLE_SHARE = 1e-14  # Of a tail's mass, or of the whole.
_NEAR_UNDERFLOW = 1e-290
_ROUNDING = 1e-13  # A density that is negative by this share of its peak is taken to be zero.

# Quantiles are interpolated between times this close: far finer than a simulation can tell.
_QUANTILE_MASS_STEP = 5e-5
_QUANTILE_TIME_STEP = 0.01

# Work limits.
_MOST_NEW_PANELS = 3000
_MOST_HALVINGS = 60


class _Masses(NamedTuple):
    """For each panel, the mass of all that comes before it, and after it."""

    before: Array
    after: Array


class Tabulated:
    """The integrals of a function over a span of time. It need not integrate to one.

    It is smooth between the `breaks`, and the `edges` and `laws` show where it may have narrow peaks.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        breaks: list[float],
        edges: Array,
        span: tuple[float, float],
        laws: list[Law],
    ) -> None:
        self._function = function
        self._low, self._high = span
        self.breaks = breaks
        self.objection = ""
        """Why the function is no density, if it is none."""
        self.is_undefined = False
        """Whether that is because it has no value somewhere, so that even its integral means nothing."""

        landmarks = np.concatenate([breaks, edges, [self._low]])
        reach = max(_FIRST_REACH, _PAST_LANDMARKS * landmarks.max())
        first_mesh = graded_mesh([self._low], self._high, _FIRST_WIDTH, reach).cut_at(landmarks)
        with np.errstate(all="ignore"):
            integral = integrate(self._checked_sums, resolving(laws, first_mesh))
        self._mesh_of_integral = integral.mesh
        self.error = integral.error
        self.mass = float(integral.value[0])
        self.first_moment = float(integral.value[1])

    def density(self, t: Array) -> Array:
        """Return the function, with zero where it has no finite value."""
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(self._within_span(t), posinf=0, neginf=0))

    def before(self, t: Array | float) -> Array:
        """Return the mass up to each time."""
        within, panel = self._located(t)
        start = self.mesh.starts[panel]
        return np.asarray(self._masses.before[panel] + self._mass_over(start, within - start))

    def beyond(self, t: Array | float) -> Array:
        """Return the mass after each time."""
        within, panel = self._located(t)
        end = self.mesh.starts[panel] + self.mesh.widths[panel]
        mass = self._masses.after[panel] + self._mass_over(within, end - within)
        return np.where(t > self.mesh.end, 0, mass)

    def onset(self) -> float:
        """Return about the time by which a fifth of the mass has come."""
        panel = np.searchsorted(self._masses.before, self.mass / 5, "right") - 1
        return float(self.mesh.starts[panel] + self.mesh.widths[panel])

    def quantile(self, shares: Array) -> Array:
        """Return the times by which these shares of the mass have come, accurately enough to draw samples."""
        known_shares, known_times = self._quantile_table
        return np.asarray(np.interp(shares, known_shares, known_times))

    @cached_property
    def mesh(self) -> Mesh:
        """A mesh on which each panel is accurate by itself, so that the far tails keep their digits."""
        mesh = self._mesh_of_integral
        most_panels = 2 * len(mesh.starts) + _MOST_NEW_PANELS
        while len(mesh.starts) < most_panels:
            is_steep = self._is_steep(mesh) & mesh.divisible & (mesh.starts > 0)
            if not is_steep.any():
                break
            mesh = mesh.split(is_steep)
        return mesh

    def _is_steep(self, mesh: Mesh) -> Array:
        """Tell for each panel whether the function varies too much in it, while it matters to the nearer tail."""
        values = np.abs(self.density(mesh.times))
        masses = values @ WEIGHTS * mesh.widths
        nearer_tail = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
        matters = masses > _NEGLIGIBLE_SHARE * nearer_tail + _NEAR_UNDERFLOW
        return np.asarray(matters & (values.max(axis=1) > _MOST_VARIATION * values.min(axis=1)))

    def _within_span(self, t: Array) -> Array:
        """Return the function inside its span, and zero outside."""
        is_outside = (t < self._low) | (t > self._high)
        return np.where(is_outside, 0, self._function(t))

    def _checked_sums(self, mesh: Mesh) -> Array:
        """Apply the quadrature rules to the function and to t times it, and note any value that no density has."""
        times = mesh.times
        values = self._within_span(times).astype(float)
        is_undefined = _truly_undefined(values)
        values[~np.isfinite(values)] = 0
        moments = values * times
        is_negative = moments < -_ROUNDING * np.abs(moments).max()

        if is_undefined.any():
            self.objection = f"has no value at t = {times[is_undefined][0]:.6g}"
            self.is_undefined = True
        elif is_negative.any():
            lowest = values[is_negative].argmin()
            self.objection = f"is negative at t = {times[is_negative][lowest]:.6g}"
            self.is_undefined = False
        return panel_sums(np.stack([values, moments], axis=-1), mesh)

    def _mass_over(self, starts: Array, widths: Array) -> Array:
        """Integrate the function over intervals, of which each lies within one panel."""
        nodes = np.asarray(starts)[..., None] + np.asarray(widths)[..., None] * NODES
        return np.asarray(self.density(nodes) @ WEIGHTS * widths)

    def _located(self, t: Array | float) -> tuple[Array, Array]:
        """Return the times, moved into the mesh where they lie outside, and the panel of each."""
        within = np.asarray(np.clip(t, 0, self.mesh.end))
        return within, np.asarray(np.searchsorted(self.mesh.starts, within, "right") - 1)

    @cached_property
    def _masses(self) -> _Masses:
        """The masses around each panel. Past an endless mesh, they go on falling as in its last two doublings."""
        masses = self._mass_over(self.mesh.starts, self.mesh.widths)
        past_mesh = 0.0
        if self.mesh.reach:
            _, last_but_one, last = self.mesh.last_doublings(masses)
            if 0 < last < last_but_one:
                past_mesh = last * last / (last_but_one - last)
        of_later_panels = np.append(np.cumsum(masses[:0:-1])[::-1], 0)
        return _Masses(before=np.cumsum(masses) - masses, after=of_later_panels + past_mesh)

    @cached_property
    def _quantile_table(self) -> tuple[Array, Array]:
        """The share of the mass before each edge of a fine mesh, and those edges."""
        mesh = self.mesh
        for _ in range(_MOST_HALVINGS):
            masses = self._mass_over(mesh.starts, mesh.widths)
            is_heavy = masses > _QUANTILE_MASS_STEP * self.mass
            is_wide = (masses > _NEGLIGIBLE_SHARE * self.mass) & (mesh.widths > _QUANTILE_TIME_STEP * mesh.starts)
            is_coarse = (is_heavy | is_wide) & mesh.divisible
            if not is_coarse.any():
                break
            mesh = mesh.split(is_coarse)
        masses = self._mass_over(mesh.starts, mesh.widths)
        shares = np.append(0, np.cumsum(masses)) / masses.sum()
        return shares, np.append(mesh.starts, mesh.end)


def _truly_undefined(values: Array) -> Array:
    """Tell which of a function's values, in the order of time, are not finite for a reason that matters.

    Far out or very near zero, t^n · exp(−t) and its kin overflow to inf · 0 after they have died away. Those do not.
    """
    in_order = values.ravel()
    is_undefined = ~np.isfinite(in_order)
    defined = np.flatnonzero(~is_undefined)
    if len(defined) and in_order[defined[0]] == 0:
        is_undefined[: defined[0]] = False
    if len(defined) and in_order[defined[-1]] == 0:
        is_undefined[defined[-1] :] = False
    return is_undefined.reshape(values.shape)
