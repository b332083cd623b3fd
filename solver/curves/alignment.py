"""Grids on which the breaks of the laws lie, and what a grid does to the jumps that lie off it."""

import math
from fractions import Fraction

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.curves.renewal import SAME_TIME, RenewalSystem

# The cells of one grid. Within these bounds, their number is limited by the memory for their polynomials.
_MOST_POLYNOMIALS = 2**22
_FEWEST_REWARDS = 4
_CELLS_ALWAYS_ALLOWED = 512
_CELLS_NEVER_PASSED = 2**18

_ROOM_TO_HALVE = 4
"""A unit must leave room to halve its grid twice, since an error is estimated from three grids."""
_SAME_RATIO = 1e-13
"""A ratio of two breaks is taken to be a fraction if it is this close to it: some hundreds of roundings."""
_WHOLE_HALVINGS = 1e-9
"""Added to a number of halvings before it is rounded down, lest rounding cost one more."""

_MOST_INSTANTS = 70_000
"""A limit on the work of listing the jumps."""
_LAST_JUMPS = 100
"""Past the end of that list, a jump is taken to be as large as the largest of so many at its end."""
BLURRED_CELLS = 2
"""A jump or a cusp spoils the polynomials this many cells away."""


def time_since(times: Array, unit: float) -> Array:
    """Return the time since the last multiple of a unit. It is 0 throughout if the unit is."""
    if not unit:
        return np.zeros_like(times)
    places = times / unit
    is_multiple = np.abs(places - np.round(places)) <= SAME_TIME * places
    return np.where(is_multiple, 0, places % 1 * unit)


class Alignment:
    """The widths of cells that suit a system."""

    def __init__(self, system: RenewalSystem) -> None:
        breaks = {float(age) for group in system.groups for age in group.period.breaks}
        self._breaks = sorted(breaks, reverse=True)
        self.shortest = min(group.period.shortest for group in system.groups)
        """About the shortest of the durations."""
        affordable = _MOST_POLYNOMIALS / system.node_count / max(_FEWEST_REWARDS, len(system.rewards))
        self.most_cells = int(np.clip(affordable, _CELLS_ALWAYS_ALLOWED, _CELLS_NEVER_PASSED))

    def unit(self, horizon: float) -> float:
        """Return the longest step of which the breaks up to a horizon are multiples, or 0 if there are none.

        A break that would make the step too short is left out.
        """
        breaks = [age for age in self._breaks if age <= horizon * (1 + SAME_TIME)]
        if not breaks:
            return 0.0
        unit = breaks[0]
        for age in breaks[1:]:
            ratio = Fraction(age / unit).limit_denominator(self.most_cells)
            finer = unit / ratio.denominator
            is_affordable = horizon / finer <= self.most_cells / _ROOM_TO_HALVE
            if is_affordable and math.isclose(ratio, age / unit, rel_tol=_SAME_RATIO):
                unit = finer
        return unit

    def width(self, widest: float, horizon: float) -> float:
        """Return a width up to the widest that is the unit times a power of two. Halving keeps or makes it aligned."""
        unit = self.unit(horizon)
        if not unit:
            return widest
        return unit * 2.0 ** math.floor(math.log2(widest / unit) + _WHOLE_HALVINGS)


class Jumps:
    """The times and sizes of the jumps of a system's curves. Results are shaped (time, reward)."""

    def __init__(self, system: RenewalSystem) -> None:
        instants = system.instants(_MOST_INSTANTS)
        times = [np.zeros(0)]
        sizes = [np.zeros((0, len(system.rewards)))]
        for age, atom in system.atoms.items():
            times.append(instants.times + age)
            sizes.append(instants.masses @ (atom @ system.jumps))

        all_times = np.concatenate(times)
        order = np.argsort(all_times, kind="stable")
        self._times = all_times[order]
        self._sizes = np.concatenate(sizes)[order]
        self._complete_until = instants.complete_until

    def at(self, times: Array) -> Array:
        """Return the jump at each time."""
        return self._summed(self._sizes, times * (1 - SAME_TIME), times * (1 + SAME_TIME))

    def blurred_near(self, times: Array, width: float) -> Array:
        """Return the size of the jumps near each time that lie off a grid, and so are blurred on it."""
        is_off_grid = time_since(self._times, width) > 0
        sizes = np.where(is_off_grid[:, None], np.abs(self._sizes), 0)
        blur = self._summed(sizes, times - BLURRED_CELLS * width, times + BLURRED_CELLS * width)
        blur[times > self._complete_until] += np.abs(self._sizes[-_LAST_JUMPS:]).max(axis=0, initial=0)
        return blur

    def _summed(self, sizes: Array, earliest: Array, latest: Array) -> Array:
        """Return the sums of the sizes between pairs of times. None is a difference, so tiny ones keep their digits."""
        bounds = np.searchsorted(self._times, np.stack([earliest, latest], axis=1))
        sums = np.add.reduceat(np.pad(sizes, ((0, 1), (0, 0))), bounds.ravel())[::2]
        has_jumps = bounds[:, :1] < bounds[:, 1:]
        return np.where(has_jumps, sums, 0)
