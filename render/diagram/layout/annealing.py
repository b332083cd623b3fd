"""The search for cheap placings: simulated annealing of a whole population at once.

Each state in turn draws a new cell, with a chance that falls exponentially with its cost over the temperature. While it
is hot two states may share a cell, which lets them pass each other. From time to time the dearest placings give way to
copies of the cheapest. The random numbers are seeded, and the effort depends only on the size of the graph.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.costs import Costs, Surroundings

_COLDEST = 0.08
_SHARED_IN_TOTAL = 8.0  # What a shared cell counts when placings are compared.
_SHARING_POWER = 0.7  # How steeply the cost of sharing grows as the temperature falls.
_FORBIDDEN = 1000.0
_SWEEPS_PER_CULL = 5
_CULLED_SHARE = 0.3
_COLD_SWEEPS = 2
_NOISE_ROWS = 512  # Random numbers are drawn once, and each draw of a cell uses another window of them.


class Manner(NamedTuple):
    """How boldly to search."""

    patience: float
    """The share of the usual sweeps that it makes."""
    hottest: float
    crossing: tuple[float, float]
    """What a crossing costs at first, and in the end."""
    shared_cell: float
    """What sharing a cell costs at the temperature 1. It grows as that falls."""


class Effort(NamedTuple):
    """How many placings to improve, in how many sweeps over the states, and how boldly."""

    placings: int
    sweeps: int
    manner: Manner


class Placing(NamedTuple):
    """The cell of each state, shaped (state, 2), and the axis along which failure progresses."""

    cells: Array
    flow: int
    cost: float = 0.0
    """What it costs, but for its crossings. Arcs may yet avoid those."""


class Start(NamedTuple):
    """The number of each state's cell, and the flow, from which a search sets out."""

    cells: Array
    flow: int


class Search:
    """A population of placings, and the means to improve them."""

    def __init__(self, costs: Costs) -> None:
        self._costs = costs
        sketch = costs.sketch
        order = [*sketch.pins, *(state for state in sketch.parents if state not in sketch.pins)]
        self._among_earlier = [costs.surroundings(state, order[:turn]) for turn, state in enumerate(order)]
        self._among_all = [
            costs.surroundings(state, [other for other in order if other != state])
            for state in order[len(sketch.pins) :]
        ]
        self._random = np.random.default_rng(0)
        self._noise = self._random.gumbel(size=(_NOISE_ROWS, len(costs.board.cells))).astype(np.float32)
        self._placings = np.zeros((0, sketch.size), int)
        self._flows = np.zeros(0, int)
        self._crossing = 0.0

    def run(self, starts: list[Start], effort: Effort, *, built_share: float = 0.4) -> list[Placing]:
        """Return the different placings in which the search ends, the cheapest first.

        That share of the population is built up state by state, and the rest are copies of the starts.
        """
        built = round(built_share * effort.placings) if starts else effort.placings
        manner = effort.manner
        self._crossing = manner.crossing[1]
        self._build(built)
        if starts:
            copies = [starts[turn % len(starts)] for turn in range(effort.placings - built)]
            self._placings = np.vstack([self._placings, *(start.cells for start in copies)])
            self._flows = np.append(self._flows, [start.flow for start in copies])

        temperatures = np.geomspace(manner.hottest, _COLDEST, effort.sweeps)
        crossings = np.geomspace(*manner.crossing, effort.sweeps)
        for sweep, (temperature, crossing) in enumerate(zip(temperatures, crossings, strict=True), start=1):
            self._crossing = crossing
            self._sweep(temperature, manner.shared_cell / temperature**_SHARING_POWER)
            if sweep % _SWEEPS_PER_CULL == 0 and 3 * sweep > effort.sweeps:
                self._cull()
        for _ in range(_COLD_SWEEPS):
            self._sweep(0, _FORBIDDEN)
        return self._results()

    def _build(self, count: int) -> None:
        """Begin a population of so many placings, in which each state took a good cell beside the earlier ones."""
        sketch = self._costs.sketch
        self._placings = np.zeros((count, sketch.size), int)
        self._placings[:, list(sketch.pins)] = np.arange(len(sketch.pins))
        self._flows = np.arange(count) % 2
        if count:
            for around in self._among_earlier[len(sketch.pins) :]:
                self._move(around, 2 * _COLDEST, _FORBIDDEN)

    def _sweep(self, temperature: float, shared_cell: float) -> None:
        """Let each state that is not pinned draw a new cell."""
        for around in self._among_all:
            self._move(around, temperature, shared_cell)

    def _move(self, around: Surroundings, temperature: float, shared_cell: float) -> None:
        """Draw a cell for one state in every placing. Gumbel's noise makes the cheapest cell a Boltzmann sample."""
        placings = self._placings
        costs = self._costs.of_each_cell(around, placings, self._flows, self._crossing)
        costs[np.arange(len(placings))[:, None], placings[:, around.others]] += shared_cell
        costs[:, : len(self._costs.sketch.pins)] = np.inf
        first = self._random.integers(_NOISE_ROWS - len(placings))
        costs -= np.float32(temperature) * self._noise[first : first + len(placings)]
        placings[:, around.state] = costs.argmin(axis=1)

    def _totals(self, crossing: float) -> Array:
        """Return the cost of each placing, as the sum of what each state adds to the earlier ones."""
        placings = self._placings
        totals = np.zeros(len(placings))
        rows = np.arange(len(placings))
        for around in self._among_earlier:
            cells = placings[:, around.state]
            totals += self._costs.of_each_cell(around, placings, self._flows, crossing)[rows, cells]
            totals += _SHARED_IN_TOTAL * (placings[:, around.others] == cells[:, None]).sum(axis=1)
        return totals

    def _cull(self) -> None:
        """Replace the dearest placings by copies of the cheapest."""
        order = np.argsort(self._totals(self._crossing), kind="stable")
        count = int(_CULLED_SHARE * len(order))
        order[len(order) - count :] = order[:count]
        self._placings = self._placings[order]
        self._flows = self._flows[order]

    def _results(self) -> list[Placing]:
        """Return one placing for each different cost, the cheapest first. Mirror images are thus left out."""
        _, firsts = np.unique(self._totals(self._crossing).round(2), return_index=True)
        costs = self._totals(crossing=0)
        cells = self._costs.board.cells
        return [Placing(cells[self._placings[first]], int(self._flows[first]), costs[first]) for first in firsts]
