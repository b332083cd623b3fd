"""A rate known only by a formula in t, and its integral from 0: what a `hazard` law is made of.

The integral H grows without end, so no total can say which panels matter. Each panel is instead halved until the last
Legendre coefficients of the rate are negligible against H at that panel's end. H is then accurate relative to itself
at every time, and so are both exp(−H) and 1 − exp(−H).
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import FARTHEST, NODES, RULES, WEIGHTS, Mesh, graded_mesh, integrate, panel_sums
from regenpoint.stdlib.hazards import MOST_HAZARD

# Values of H.
OVER = 80.0
"""The H from which a duration counts as over: exp(−80) is 2e-35, ten orders below any value that is promised."""
_UNDERFLOW = 750.0  # exp(−H) is 0 from here on.
_ROUNDED_AWAY = 1e-17  # exp(−H) is 1 up to here.
_MOST_AT_ONCE = 1e-20  # The first panel is not resolved, so it may hold no more.

_FIRST_WIDTH = 2.0**-800  # So narrow that only a rate nearly as large as 1/t adds anything in it.
_PANEL_TOLERANCE = 1e-11  # Relative to H: a hundredth of what long-run results promise.
_NEGLIGIBLE_ERROR = 1e-200  # Where H is still zero.
_ERROR_AT_A_POLE = 1e-9  # An error that halving does not bring below this shows a pole.
_MOST_GROWTH = 20  # A work limit: the factor by which the number of panels may grow.
_JUST_PAST = 1.000001  # So that a break at the start of the last panel counts, however it is rounded.


class _Panels:
    """The rate on one mesh, and what it adds up to. Each array has an entry or a row for each panel."""

    def __init__(self, function: Callable[[Array], Array], mesh: Mesh) -> None:
        self.mesh = mesh
        with np.errstate(all="ignore"):
            self.rates = np.broadcast_to(function(mesh.times), mesh.times.shape)
            defined_rates = np.where(np.isfinite(self.rates), self.rates, np.inf)
            sums = defined_rates @ RULES.T * mesh.widths[:, None]
            self.at_ends = np.cumsum(np.nan_to_num(sums[:, 0], nan=np.inf))
            self.errors = np.abs(sums[:, 1:]).sum(axis=1)
            is_accurate = self.errors <= _PANEL_TOLERANCE * self.at_ends + _NEGLIGIBLE_ERROR
        self.at_starts = np.append(0, self.at_ends[:-1])
        self.is_rough = ~is_accurate & (self.at_starts < MOST_HAZARD) & mesh.divisible & (mesh.starts > 0)

    def count_below(self, level: float) -> int:
        """Return how many panels start before H has reached a level."""
        has_reached = np.append(self.at_starts, np.inf) >= level
        return int(np.argmax(has_reached))


def _resolved(function: Callable[[Array], Array], mesh: Mesh) -> _Panels:
    """Halve the rough panels until none is left, or the work limit is met."""
    most_panels = _MOST_GROWTH * len(mesh.starts)
    panels = _Panels(function, mesh)
    while panels.is_rough.any() and len(panels.mesh.starts) <= most_panels:
        panels = _Panels(function, panels.mesh.split(panels.is_rough))
    return panels


def _objection(panels: _Panels, total: float) -> str:
    """Say why a rate is not the hazard of a duration, or nothing. What it does once that is over does not matter."""
    count = panels.count_below(OVER)
    times = panels.mesh.times[:count]
    rates = panels.rates[:count]
    if (rates < 0).any():
        return f"the hazard is negative at t = {times[rates < 0][0]:.6g}"
    if not np.isfinite(rates).all():
        return f"the hazard has no finite value at t = {times[~np.isfinite(rates)][0]:.6g}"
    if panels.at_ends[0] > _MOST_AT_ONCE:
        return "the hazard is so large near t = 0 that the duration is no time at all"
    if panels.is_rough[:count].any() or (panels.errors[:count] > _ERROR_AT_A_POLE).any():
        return "the hazard is too rough to integrate, or unbounded after t = 0"
    if total < OVER:
        return f"the hazard dies away, which leaves a chance of {math.exp(-total):.3g} of no end"
    return ""


class Accumulated:
    """The integral H of a rate, as a table. Past the table's end, H is infinite.

    The rate is smooth between the `breaks`, which are complete up to the `horizon`. The `edges` show where it may have
    narrow peaks.
    """

    def __init__(self, function: Callable[[Array], Array], breaks: list[float], edges: Array, horizon: float) -> None:
        self._function = function
        first_mesh = graded_mesh([], min(horizon, FARTHEST), _FIRST_WIDTH).cut_at(np.append(breaks, edges))
        panels = _resolved(function, first_mesh)

        count = panels.count_below(MOST_HAZARD)
        self._mesh = Mesh(panels.mesh.starts[:count], panels.mesh.widths[:count])
        self._at_starts = panels.at_starts[:count]
        self.total = float(panels.at_ends[count - 1])
        """H at the end of the table."""
        self.objection = _objection(panels, self.total)
        """Why the rate is no hazard, if it is none."""

        last_start_alive = self._mesh.starts[self._at_starts < _UNDERFLOW][-1]
        self.breaks = [time for time in breaks if time < last_start_alive * _JUST_PAST]
        """Those that a duration can reach."""

    def rate(self, t: Array | float) -> Array:
        """Return the rate. Where its formula has no value, it is infinite."""
        t = np.asarray(t, float)
        with np.errstate(all="ignore"):
            rates = np.broadcast_to(self._function(t), t.shape)
        return np.asarray(np.nan_to_num(rates, nan=np.inf, posinf=np.inf))

    def until(self, t: Array | float) -> Array:
        """Return H: its value at the start of each time's panel, plus a Gauss rule over the rest of the way."""
        within = np.clip(t, 0, self._mesh.end)
        panel = np.searchsorted(self._mesh.starts, within, "right") - 1
        start = np.asarray(self._mesh.starts[panel])
        width = np.asarray(within - start)
        with np.errstate(invalid="ignore", over="ignore"):
            in_panel = self.rate(start[..., None] + width[..., None] * NODES) @ WEIGHTS * width
        hazards = self._at_starts[panel] + np.where(width > 0, in_panel, 0)
        return np.where(t > self._mesh.end, np.inf, hazards)

    @cached_property
    def mean(self) -> float:
        """The mean duration, ∫ exp(−H). If the survival outlasts the table, it is taken to fall as a power of time."""
        starts = self._mesh.starts
        underflows = np.searchsorted(self._at_starts, _UNDERFLOW)
        last_time = starts[underflows] if underflows < len(starts) else self._mesh.end
        begins_to_fall = int(np.searchsorted(self._at_starts, _ROUNDED_AWAY)) - 1
        first_time = starts[max(1, begins_to_fall)]
        end = math.inf if last_time >= FARTHEST else last_time

        def sums(mesh: Mesh) -> Array:
            """Apply the quadrature rules to the survival."""
            survival = np.exp(-self.until(np.minimum(mesh.times, last_time)))
            return panel_sums(survival[..., None], mesh)

        mesh = graded_mesh([], end, first_time, first_time).cut_at(starts[starts > first_time])
        return float(integrate(sums, mesh).value[0])
