"""The panels of time on which a product of the parts' curves is integrated."""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import NODES, graded
from regenpoint.solver.curves.renewal import SAME_TIME
from regenpoint.solver.parts.breaks import WholeTimes, breaks_of, too_many_breaks
from regenpoint.stdlib.meshing import onset

MOST_PANELS = 60_000
"""A rough limit on the work: each panel takes some twenty values of every part's curves."""

_APART = 4 * SAME_TIME
"""The solvers of curves take times that nearly agree as one instant. This share keeps a time clear of a jump."""

_NARROWEST_PIECE = 100 * _APART
"""As a share of its end. The outermost nodes of a narrower piece would have to be moved far from their places."""

_FIRST_PANEL = 1 / 16
"""The width of the first panel, as a share of the shortest duration or of the earliest time that is wanted."""

_EVEN_CUTS = np.array([0, 1 / 4, 1 / 2, 3 / 4])
_GRADED_CUTS = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4])
"""Where a rough panel is cut. Every round solves the parts again, so it is cut into more than two."""


class Panels(NamedTuple):
    """Stretches of time that hold no break. Each array has an entry for each."""

    starts: Array
    widths: Array
    """They are found apart from the ends, so that a narrow window late in time has all its digits."""
    ends: Array
    follows_break: Array

    @classmethod
    def between_breaks(cls, processes: list[Process], times: Array, first_panel: float | None = None) -> "Panels":
        """Return panels from 0 to the last of these positive times, with an edge at every break of every part.

        Their widths double from the start, so that early times are served as well as late ones.
        """
        onsets = [onset(process.laws[clock]) for process in processes for clock in process.layout.running_clocks]
        horizon = float(times.max())
        doublings = graded(horizon, first_panel or min([*onsets, times.min()]) * _FIRST_PANEL)[0].tolist()

        unit = WholeTimes(processes, [horizon, *doublings])
        end = unit.whole(horizon)
        breaks = {0}
        for process in processes:
            if process.layout.running_clocks:
                breaks |= breaks_of(process, unit, end, MOST_PANELS)
        if len(breaks) > MOST_PANELS:
            raise too_many_breaks(MOST_PANELS)

        edges = np.array(sorted({*breaks, *map(unit.whole, doublings), end}), object)
        real_edges = np.array([unit.real(edge) for edge in edges])
        widths = np.array([unit.real(width) for width in np.diff(edges)])
        return cls(real_edges[:-1], widths, real_edges[1:], np.array([edge in breaks for edge in edges[:-1]]))

    @property
    def size(self) -> int:
        """The number of panels."""
        return len(self.starts)

    @property
    def is_divisible(self) -> Array:
        """For each panel, whether its pieces would still be told apart from an instant."""
        return np.asarray(self.widths * _GRADED_CUTS[1] > _NARROWEST_PIECE * self.ends)

    @property
    def nodes(self) -> Array:
        """The Gauss nodes, shaped (panel, node). In a very narrow panel they are moved clear of its edges."""
        nodes = self.starts[:, None] + self.widths[:, None] * NODES
        margins = np.minimum(_APART * self.ends, self.widths / 2)
        latest = self.ends - margins
        earliest = np.minimum(self.starts + margins, latest)
        return np.asarray(np.clip(nodes, earliest[:, None], latest[:, None]))

    def chosen(self, which: Array) -> "Panels":
        """Return some of the panels."""
        return Panels(*(column[which] for column in self))

    def pieces(self) -> "Panels":
        """Return the pieces of all panels. They are finest just after a break, where a curve changes most quickly."""
        graded_pieces = self.chosen(self.follows_break)._cut(_GRADED_CUTS)
        even_pieces = self.chosen(~self.follows_break)._cut(_EVEN_CUTS)
        return graded_pieces.joined(even_pieces)

    def joined(self, other: "Panels") -> "Panels":
        """Return these panels, followed by others."""
        return Panels(*map(np.append, self, other))

    def _cut(self, shares: Array) -> "Panels":
        """Return the pieces that start at these shares of each panel."""
        starts = self.starts[:, None] + self.widths[:, None] * shares
        widths = self.widths[:, None] * np.diff(shares, append=1)
        ends = np.column_stack([starts[:, 1:], self.ends])
        follows_break = self.follows_break[:, None] & (shares == 0)
        return Panels(starts.ravel(), widths.ravel(), ends.ravel(), follows_break.ravel())
