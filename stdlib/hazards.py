"""A law's cumulative hazard H(t) = −log P(X > t) as a table that can be read both ways.

A clock of age a next fires at the age at which H has grown by a standard exponential number. That serves minimal
repair, and any draw that must take the age into account.
"""

import math

import numpy as np

from regenpoint.dsl.diagnostics import fault
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import Law, Operand

LEAST_HAZARD = 1e-100
"""The table starts here: no draw is ever so small."""
MOST_HAZARD = 1e12
"""The table ends here. H counts the minimal repairs so far, and no simulation has that many."""

_FIRST_AGES = 2.0 ** np.arange(-800, 700)  # Nearly the whole range of floats.
_TINY = 1e-300  # Keeps a logarithm finite.
_DISTINCT_FROM_START = 1 + 1e-12  # An age closer to the start of the support has lost most of its digits.

_BEND = 1e-7  # The most by which log H may leave the straight line between two entries.
_USUAL_LOG_HAZARDS = 10  # Draws seldom reach larger values of ±log H, so the bend may grow there.

# Work limits.
_MOST_HALVINGS = 45
_MOST_ENTRIES = 200_000
_NARROWEST_STEP = 1e-11


class HazardTable:
    """log H against the logarithm of the time since the support begins, which is a straight line for a Weibull law."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self._shortest, self._longest = law.support()
        log_ages, log_hazards = self._refined(self._first_log_ages())
        is_inside = (log_hazards > math.log(LEAST_HAZARD)) & (log_hazards < math.log(MOST_HAZARD))
        self._log_ages = log_ages[is_inside]
        self._log_hazards = np.maximum.accumulate(log_hazards[is_inside])

    def at(self, ages: Array) -> Array:
        """Return H at these ages."""
        with np.errstate(divide="ignore"):
            log_ages = np.log(np.maximum(ages - self._shortest, 0))
        return np.asarray(np.exp(np.interp(log_ages, self._log_ages, self._log_hazards, left=-np.inf)))

    def age(self, hazards: Array) -> Array:
        """Return the ages at which H has these values; past the table, its last age."""
        with np.errstate(divide="ignore"):
            log_ages = np.interp(np.log(hazards), self._log_hazards, self._log_ages)
        return np.asarray(self._shortest + np.exp(log_ages))

    def require(self, hazards: Array) -> None:
        """Refuse values of H past the table's end, unless the law itself ends there."""
        most = math.exp(self._log_hazards[-1])
        if self._longest == math.inf and hazards.max(initial=0) > most:
            message = f"one `{self._law.name}` clock is minimally repaired more than {most:.0f} times"
            raise fault(message, None, "that is too far in the tail of its law; let some transition `restart` it")

    def _first_log_ages(self) -> Array:
        """Return the first entries: the powers of two and the law's breaks, within its support."""
        break_ages = np.array(self._law.breaks()) - self._shortest + _TINY
        log_ages = np.unique(np.log(np.concatenate([_FIRST_AGES, break_ages])))
        log_ages = log_ages[log_ages <= math.log(self._longest - self._shortest + _TINY)]
        times = self._shortest + np.exp(log_ages)
        return np.asarray(log_ages[times > self._shortest * _DISTINCT_FROM_START])

    def _refined(self, log_ages: Array) -> tuple[Array, Array]:
        """Add entries midway wherever the curve bends between two. Returns all the log ages, and log H at them."""
        log_hazards = self._log_hazards_at(log_ages)
        for _ in range(_MOST_HALVINGS):
            middles = (log_ages[1:] + log_ages[:-1]) / 2
            on_curve = self._log_hazards_at(middles)
            on_chord = (log_hazards[1:] + log_hazards[:-1]) / 2
            allowed = _BEND * np.maximum(1, (log_hazards[1:] / _USUAL_LOG_HAZARDS) ** 4)
            is_bent = (np.abs(on_curve - on_chord) > allowed) & (np.diff(log_ages) > _NARROWEST_STEP)
            if not is_bent.any() or len(log_ages) > _MOST_ENTRIES:
                break
            places = np.flatnonzero(is_bent) + 1
            log_ages = np.insert(log_ages, places, middles[is_bent])
            log_hazards = np.insert(log_hazards, places, on_curve[is_bent])
        return log_ages, log_hazards

    def _log_hazards_at(self, log_ages: Array) -> Array:
        """Return log H from the law itself, kept within the table's range."""
        with np.errstate(all="ignore"):
            hazards = self._law.cumulative_hazard(self._shortest + np.exp(log_ages))
        return np.asarray(np.log(np.clip(np.nan_to_num(hazards), LEAST_HAZARD, MOST_HAZARD)))


class Intensity(Law):
    """Stands in for the law of a clock that only counts: it never ends, and fires at the law's hazard.

    So its `pdf` is the rate of firing, and its `cdf` the expected number of firings, which may pass 1.
    """

    name = "intensity"

    def __init__(self, law: Law) -> None:
        self.law = law

    def pdf(self, t: Operand) -> Operand:
        return np.nan_to_num(self.law.hazard(t), posinf=0)

    def sf(self, t: Operand) -> Operand:
        return np.ones_like(t, float)

    def cdf(self, t: Operand) -> Operand:
        return self.law.cumulative_hazard(t)

    def breaks(self) -> list[float]:
        return self.law.breaks()
