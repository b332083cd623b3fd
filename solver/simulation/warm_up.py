"""What the model itself says of how long its runs must be, where their early and late parts would not show it."""

from typing import NamedTuple

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import listed
from regenpoint.solver.timing import outlook
from regenpoint.solver.timing.ageing import Fate, ageing_clocks, endless_clocks
from regenpoint.solver.timing.feasibility import can_fire, without_impossible
from regenpoint.solver.timing.memory import memory_of
from regenpoint.solver.timing.timekeeping import as_it_runs, has_offset_along

_PERIODS_SEEN = 32
"""A plain run lasts for about a hundred periods, and so shows by itself any drift that is quicker than this."""
_MEMORIES_IN_A_RUN = 12
"""The warm-up is a quarter of a run, which then leaves at most e⁻³ of the start, and the average far less."""
_MOST_TRANSITIONS = 50_000
"""A rough limit on work: rhythms are not looked for in a larger process."""
_SEASONS_IN_A_RUN = 16
"""The part of a period at the ends of a run then counts little, and the varied lengths of the runs average it out."""
_SETTLINGS_IN_A_RUN = 6
"""The warm-up of the shortest run then outlasts the time in which the rates settle."""


class WarmUp(NamedTuple):
    """What stands between a run of some length and the long run. The causes are clauses that name the clocks."""

    horizon: float = 0.0
    """How long runs must be at least, because of the `slow_cause`."""
    slow_cause: str = ""
    lasting_causes: tuple[str, ...] = ()
    """Why runs of any length may fall short."""
    settles: bool = True
    """Whether longer runs would come to a steady value."""

    @property
    def causes(self) -> list[str]:
        """The causes of both kinds."""
        return [cause for cause in (*self.lasting_causes, self.slow_cause) if cause]

    def warnings(self, horizon: float) -> list[str]:
        """Return what the user must know of averages from runs of this length."""
        causes = self.causes if horizon < self.horizon else self.lasting_causes
        consequence = f"the simulated averages are those up to a time of about {horizon:.3g}, not of the long run"
        return [f"{cause}: {consequence}" for cause in causes]


def warm_up_for(process: Process, structure: Structure, quantities: list[Quantity]) -> WarmUp:
    """Examine a process of which these long-run averages are wanted."""
    warm_up = _warm_up_of_clocks(process.memoryless(), structure, quantities)
    if not len(process.layout.timed):
        return warm_up
    return _with_rates_in_time(warm_up, outlook.Outlook(process.timetable))


def _with_rates_in_time(warm_up: WarmUp, rates: outlook.Outlook) -> WarmUp:
    """Add what the rates in t need: runs that outlast their seasons and their settling, if they settle at all."""
    unsteady = rates.with_fate(outlook.Fate.GROWS) + rates.with_fate(outlook.Fate.UNKNOWN)
    unsettled = unsteady + rates.with_fate(outlook.Fate.CREEPS)
    if unsettled:
        causes = (*warm_up.lasting_causes, unsettled[0].described())
        warm_up = warm_up._replace(lasting_causes=causes, settles=warm_up.settles and not unsteady)

    settled = max((trend.settled for trend in rates.with_fate(outlook.Fate.SETTLES)), default=0)
    horizon = max(_SEASONS_IN_A_RUN * float(max(rates.periods, default=0)), _SETTLINGS_IN_A_RUN * settled)
    if horizon > warm_up.horizon:
        return warm_up._replace(horizon=horizon, slow_cause="the rates in `t` take long to repeat or to settle")
    return warm_up


def _warm_up_of_clocks(process: Process, structure: Structure, quantities: list[Quantity]) -> WarmUp:
    """Look for clocks that age for ever, have an infinite mean, or forget their start only slowly."""
    feasible = without_impossible(process)
    unseen = [clock for clock in feasible.counting_clocks() if not _is_counted(feasible, clock, quantities)]
    ageing = [clock for clock in ageing_clocks(feasible) if clock.fate is not Fate.CONSTANT]
    ageing = [clock for clock in ageing if clock.clock not in unseen]
    endless = endless_clocks(feasible)

    causes = [clock.described(structure) for clock in ageing]
    if endless:
        causes.append(f"with the infinite mean of {listed(structure.clock_names(endless))}, no average settles")
    settles = not endless and all(clock.fate is Fate.SETTLES for clock in ageing)
    warm_up = WarmUp(lasting_causes=tuple(causes), settles=settles)

    if len(process.obstacles()) and len(process.layout.source) <= _MOST_TRANSITIONS:
        memory = memory_of(process, _PERIODS_SEEN)
        if memory:
            return warm_up._replace(horizon=_MEMORIES_IN_A_RUN * memory.time, slow_cause=memory.described(structure))
    return warm_up


def lives_differ_for_good(process: Process) -> bool:
    """Tell whether each life keeps a random offset between two rhythms until it fails.

    Lives then fail at different rates, and the reciprocal of their average rate is not their mean length.
    """
    process = process.memoryless()
    if not len(process.obstacles()) or len(process.layout.source) > _MOST_TRANSITIONS:
        return False
    process = as_it_runs(process)
    survives = process.layout.status[process.layout.target] != DOWN
    return has_offset_along(process, can_fire(process) & survives)


def _is_counted(process: Process, clock: int, quantities: list[Quantity]) -> bool:
    """Tell whether some quantity counts the firings of a clock."""
    fires = process.layout.trigger == clock
    masks = [quantity.subject.mask for quantity in quantities if quantity.subject and quantity.subject.of_transitions]
    return any(process.of_transitions(mask)[fires].any() for mask in masks)
