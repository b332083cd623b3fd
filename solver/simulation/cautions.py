"""What a user must be told beside the results of a simulation."""

from collections.abc import Iterator

import numpy as np

from regenpoint.compiler.quantities import QuantityKind
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import listed
from regenpoint.solver.settings import Settings
from regenpoint.solver.simulation.design import LONG_RUN_KINDS
from regenpoint.solver.simulation.estimates import Estimate
from regenpoint.solver.simulation.experiments import Experiment, Sums
from regenpoint.solver.simulation.pilot import Pilot
from regenpoint.solver.simulation.runs import LongRuns
from regenpoint.solver.simulation.tails import tail_warnings
from regenpoint.solver.simulation.targets import Target
from regenpoint.solver.simulation.walk import Walk
from regenpoint.solver.simulation.warm_up import WarmUp, lives_differ_for_good


def of_few_hits(target: Target, estimates: list[Estimate]) -> Iterator[str]:
    """Warn if some of the estimates that a target needs are weak."""
    weak = [estimate for estimate in estimates if estimate.is_weak]
    if not weak or not target.binding:
        return
    hits = min(estimate.fewest_hits for estimate in weak)
    seen = f"as few as {hits:.0f}" if hits else "none"
    times = sorted(set().union(*(estimate.weak_times for estimate in weak)))
    when = f" at {len(times)} of the times, from {times[0]:g} to {times[-1]:g}" if len(times) > 1 else ""
    yield f"too few failures or events ({seen}) for `{target.label}`{when}: trust only the interval"


def of_budget(short: list[Target], settings: Settings) -> Iterator[str]:
    """Warn if some targets fall short of the precision."""
    if short:
        yield (
            f"the budget of {settings.budget:g} s ran out before {listed(target.label for target in short)} "
            f"reached ±{settings.precision:.2%}; the intervals hold, but the seed alone will not repeat them"
        )


def of_start(experiment: Experiment, warm_up: WarmUp) -> Iterator[str]:
    """Warn where long runs still show how they started."""
    if not isinstance(experiment, LongRuns):
        return
    if not experiment.walk.until_failure:
        yield from warm_up.warnings(experiment.horizon)
    elif lives_differ_for_good(experiment.walk.process):
        yield (
            "two rhythms keep a random offset until the failure, so the simulated totals up to it, "
            "which come from the average rate of failures, may be too low"
        )


def of_tails(experiment: Experiment, sums: Sums, structure: Structure) -> Iterator[str]:
    """Warn of durations whose tails are too long for the draws that were made.

    A rare failure needs several events within one duration, so for weighted runs the fourth moment is what counts,
    as it is for a variance.
    """
    kinds = {quantity.kind for quantity in experiment.quantities}
    if experiment.is_weighted or QuantityKind.VARIANCE in kinds:
        yield from tail_warnings(experiment.walk, sums.drawn, structure, moment=4)
    elif kinds.intersection(LONG_RUN_KINDS):
        yield from tail_warnings(experiment.walk, sums.drawn, structure, moment=2)


def of_unvisited_states(experiment: Experiment, sums: Sums, structure: Structure) -> Iterator[str]:
    """Warn if long-run averages have left out states to which the system keeps returning."""
    if not any(quantity.kind == QuantityKind.AVERAGE for quantity in experiment.quantities):
        return
    walk = experiment.walk
    unvisited = np.flatnonzero(~sums.visited & (walk.recurrent_class >= 0))
    if len(unvisited):
        own_numbers = walk.process.of_states(np.arange(structure.layout.size))
        name = structure.name(int(own_numbers[unvisited[0]]))
        yield f"{len(unvisited):,} states, such as `{name}`, were never visited, so the results leave them out"


def of_slow_clocks(pilot: Pilot, structure: Structure) -> Iterator[str]:
    """Say which clocks make the runs too long, as a clause for the error that the time is up."""
    clocks = pilot.clocks_beyond_reach()
    if clocks:
        names = listed(structure.clock_names(clocks))
        yield f"each run must outlast the ageing of {names}; a constant rate would not need that"


def of_missed_cause(affected: list[Target], walk: Walk, move: int, structure: Structure) -> Iterator[str]:
    """Warn that a rare cause matters to some targets, and that the runs have hardly sampled it."""
    labels = [target.label for target in affected if target.binding]
    if labels:
        arrow = structure.arrow(walk.process.origin(int(walk.transition[move])))
        yield (
            f"the runs hardly ever took rare transitions such as {arrow}, which matter to {listed(labels)}: "
            "the true value may lie outside the interval"
        )
