"""The observed durations of one rate or clock, as the fitting takes them. records.py reads them from a file."""

import math
from typing import NamedTuple, Self

import numpy as np

from regenpoint.dsl.diagnostics import Span
from regenpoint.numerics.arrays import Array


class Column(NamedTuple):
    """The observations of one rate or clock, as arrays with an element for each.

    So many `copies` of a duration lie between `low` and `high`, and were watched from the age `entry` on.
    """

    name: str
    span: Span | None
    """Where its heading stands."""
    low: Array
    high: Array
    entry: Array
    copies: Array
    in_hours: bool = False
    """Whether some were written as h:mm."""
    machines: Array | None = None
    """For each observation, the name of its machine, if a column gives that. The order is that of the file's rows."""

    @classmethod
    def of_complete(cls, name: str, durations: Array) -> Self:
        """Return a column of durations that were each watched from start to end."""
        count = len(durations)
        return cls(name, None, low=durations, high=durations, entry=np.zeros(count), copies=np.ones(count))

    @property
    def is_complete(self) -> Array:
        """For each observation, whether its duration is known exactly."""
        return np.asarray(self.low == self.high)

    @property
    def has_ended(self) -> Array:
        """For each observation, whether it ended, at a known time or between two. The others are censored."""
        return self.high < math.inf

    @property
    def is_between(self) -> Array:
        """For each observation, whether it is only known to have ended between two times."""
        return (self.low < self.high) & self.has_ended

    @property
    def is_late(self) -> Array:
        """For each observation, whether its start was not watched."""
        return self.entry > 0

    @property
    def ended(self) -> int:
        """The number of durations that ended."""
        return int(self.copies[self.has_ended].sum())

    def rough_times(self) -> Array:
        """Return one time for each observation: the midpoint of its bounds, or how long it has run."""
        return np.where(self.has_ended, (self.low + self.high) / 2, self.low)

    def merged(self) -> Self:
        """Return the column with equal observations counted together, in rising order."""
        observations = np.stack([self.low, self.high, self.entry])
        (low, high, entry), positions = np.unique(observations, axis=1, return_inverse=True)
        copies = np.bincount(positions.ravel(), self.copies)
        return self._replace(low=low, high=high, entry=entry, copies=copies, machines=None)

    def with_copies(self, copies: Array) -> Self:
        """Return the same observations with other counts, leaving out those that have none."""
        kept = copies > 0
        return self._replace(low=self.low[kept], high=self.high[kept], entry=self.entry[kept], copies=copies[kept])

    def summary(self) -> str:
        """Say how many were read of each kind, as in `life 17 (3 censored)`."""
        kinds = {"censored": ~self.has_ended, "between two bounds": self.is_between, "with a late entry": self.is_late}
        details = [f"{self.copies[chosen].sum():.0f} {kind}" for kind, chosen in kinds.items() if chosen.any()]
        if self.in_hours:
            details.append("h:mm read as hours")
        total = f"{self.name} {self.copies.sum():.0f}"
        return f"{total} ({', '.join(details)})" if details else total
