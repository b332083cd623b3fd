"""How the age at which a clock fires is drawn, where one independent draw from one law is not enough."""

from functools import cached_property

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.lanes import Lanes
from regenpoint.stdlib.hazards import HazardTable
from regenpoint.stdlib.law import Law

_LONGEST_WAIT = 2.0**52  # Floats hold every whole number of steps up to here.


class Durations:
    """Draws for one clock, in the lanes at the `chosen` positions. Subclasses keep what they need in `lanes.notes`."""

    def start(self, lanes: Lanes) -> None:
        """Prepare new lanes."""

    def forget(self, lanes: Lanes, chosen: Array) -> None:
        """Note that the whole system starts again."""

    def complete(self, lanes: Lanes, chosen: Array) -> None:
        """Note that the clock has just fired."""

    def new(self, lanes: Lanes, chosen: Array, random: np.random.Generator) -> Array:
        """Draw the durations of a clock that begins to run in each lane's present state."""
        raise NotImplementedError

    def beyond(self, lanes: Lanes, chosen: Array, ages: Array, random: np.random.Generator) -> Array:
        """Draw the ages at which the clock fires, given that it has reached these."""
        raise NotImplementedError


class OfLaw(Durations):
    """Independent draws from one law."""

    def __init__(self, law: Law) -> None:
        self._law = law

    def new(self, lanes: Lanes, chosen: Array, random: np.random.Generator) -> Array:
        return self._law.sample(random, len(chosen))

    def beyond(self, lanes: Lanes, chosen: Array, ages: Array, random: np.random.Generator) -> Array:
        """Return the ages at which the cumulative hazard has grown by a standard exponential number."""
        law = self._law
        if not law.has_density and not law.is_discrete:
            return law.sample(random, len(chosen))
        rises = random.standard_exponential(len(chosen))
        if law.is_discrete:
            return _first_step_at(law, ages, law.cumulative_hazard(ages) + rises)
        hazards = self._table.at(ages) + rises
        self._table.require(hazards)
        return np.maximum(self._table.age(hazards), ages)

    @cached_property
    def _table(self) -> HazardTable:
        """The law's cumulative hazard."""
        return HazardTable(self._law)


class ByState(Durations):
    """Draws from the law of the state in which the clock began. `choice` has the position of each state's law."""

    def __init__(self, clock: int, laws: list[Law], choice: Array) -> None:
        self._key = ("law", clock)
        self._of_laws = [OfLaw(law) for law in laws]
        self._choice = choice

    def start(self, lanes: Lanes) -> None:
        lanes.notes[self._key] = np.zeros(len(lanes.state), np.intp)

    def new(self, lanes: Lanes, chosen: Array, random: np.random.Generator) -> Array:
        positions = self._choice[lanes.state[chosen]]
        lanes.notes[self._key][chosen] = positions
        durations = np.empty(len(chosen))
        for position in np.unique(positions).tolist():
            has_law = positions == position
            durations[has_law] = self._of_laws[position].new(lanes, chosen[has_law], random)
        return durations

    def beyond(self, lanes: Lanes, chosen: Array, ages: Array, random: np.random.Generator) -> Array:
        positions = lanes.notes[self._key][chosen]
        due = np.empty(len(chosen))
        for position in np.unique(positions).tolist():
            has_law = positions == position
            due[has_law] = self._of_laws[position].beyond(lanes, chosen[has_law], ages[has_law], random)
        return due


class Leading(Durations):
    """The first clock of Downton's law: a geometric number of phases, and then their sum."""

    def __init__(self, clock: int, rate: float, correlation: float) -> None:
        self._running = ("phases", clock)
        self._completed = completed_phases(clock)
        self._correlation = correlation
        self._mean_phase = (1 - correlation) / rate

    def start(self, lanes: Lanes) -> None:
        lanes.notes[self._running] = np.zeros(len(lanes.state))
        lanes.notes[self._completed] = np.zeros(len(lanes.state))

    def forget(self, lanes: Lanes, chosen: Array) -> None:
        lanes.notes[self._completed][chosen] = 0

    def complete(self, lanes: Lanes, chosen: Array) -> None:
        lanes.notes[self._completed][chosen] = lanes.notes[self._running][chosen]

    def new(self, lanes: Lanes, chosen: Array, random: np.random.Generator) -> Array:
        phases = random.geometric(1 - self._correlation, len(chosen))
        lanes.notes[self._running][chosen] = phases
        return np.asarray(random.gamma(phases, self._mean_phase))

    def beyond(self, lanes: Lanes, chosen: Array, ages: Array, random: np.random.Generator) -> Array:
        """Go on after a minimal repair. The phase in which the clock fired is then not over, and has no memory."""
        finished = lanes.notes[self._running][chosen] - 1
        further = self.new(lanes, chosen, random)
        lanes.notes[self._running][chosen] += finished
        return np.asarray(ages + further)


class Following(Durations):
    """The second clock of Downton's law: as many phases as the first clock had when it last fired."""

    def __init__(self, first: int, rate: float, correlation: float) -> None:
        self._completed = completed_phases(first)
        self._correlation = correlation
        self._mean_phase = (1 - correlation) / rate

    def new(self, lanes: Lanes, chosen: Array, random: np.random.Generator) -> Array:
        phases = lanes.notes[self._completed][chosen]
        is_first = phases == 0
        phases[is_first] = random.geometric(1 - self._correlation, int(is_first.sum()))
        return np.asarray(random.gamma(phases, self._mean_phase))


def completed_phases(clock: int) -> tuple[str, int]:
    """Return the key in `Lanes.notes` of the phases in a clock's last whole duration, which are 0 before the first."""
    return ("completed", clock)


def _first_step_at(law: Law, ages: Array, hazards: Array) -> Array:
    """Return the first whole ages after the given ones at which a discrete law's cumulative hazard reaches these."""
    too_early = ages.copy()
    late_enough = ages + 1
    is_short = law.cumulative_hazard(late_enough) < hazards
    while is_short.any():
        too_early[is_short] = late_enough[is_short]
        late_enough[is_short] += late_enough[is_short] - ages[is_short]
        is_short = (law.cumulative_hazard(late_enough) < hazards) & (late_enough < _LONGEST_WAIT)

    while (late_enough - too_early > 1).any():
        middle = too_early + np.ceil((late_enough - too_early) / 2)
        is_reached = (law.cumulative_hazard(middle) >= hazards) | (middle == late_enough)
        too_early = np.where(is_reached, too_early, middle)
        late_enough = np.where(is_reached, middle, late_enough)
    return np.asarray(late_enough)
