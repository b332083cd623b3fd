"""What a user must be told of an experiment on rules, besides too few hits and too little time."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from regenpoint.compiler.quantities import QuantityKind
from regenpoint.solver.simulation.estimates import ENOUGH_HITS
from regenpoint.solver.simulation.experiments import Sums
from regenpoint.solver.simulation.tails import MOST_UNSEEN, unseen_share
from regenpoint.solver.unlisted.planning import Planned
from regenpoint.solver.unlisted.runs import WARM_UP, LongRuns, Runs

_HARDLY_SHORT = 1.5
"""A warm-up that falls short by less than this factor still leaves only a hundredth of the start."""
_HARMLESS_STARTS = 0.1
"""As a share of the precision. A start that is left out mostly has a shorter life than the others."""
_FEWEST_DRAWS = 100
"""Fewer draws would leave much of any law unseen, so they say nothing about its tail."""


def of_start(planned: Planned, sums: Sums, precision: float) -> Iterator[str]:
    """Warn where long runs are shorter than the model's memory, or still drift."""
    experiment = planned.experiment
    if not isinstance(experiment, LongRuns):
        return
    horizon = experiment.times[-1]
    consequence = f"the results rest on runs up to a time of about {horizon:.3g}, and may not hold in the long run"
    if planned.memory.warm_up > horizon * WARM_UP * _HARDLY_SHORT:
        yield f"{planned.memory.cause} are too slow beside the other events: {consequence}"
    elif experiment.drifts(sums, precision):
        yield f"the averages had not settled: {consequence}"


def of_tails(planned: Planned, sums: Sums) -> Iterator[str]:
    """Warn of the first duration whose tail is too long for the draws that were made of all laws of its family.

    A rare failure needs several events within one repair, so with splitting the fourth moment of that is what counts,
    as it is for a variance. Plain runs up to a fixed time cut every tail off.
    """
    experiment = planned.experiment
    machine = experiment.walk.machine
    splitting = experiment.splitting if isinstance(experiment, Runs) else None
    if isinstance(experiment, Runs) and not isinstance(experiment, LongRuns) and not splitting:
        return
    moments = np.full(len(machine.laws), 2)
    if splitting:
        moments[splitting.unforced_clocks] = 4
    if any(quantity.kind == QuantityKind.VARIANCE for quantity in experiment.quantities):
        moments[:] = 4

    firings = np.bincount(machine.cause + 1, sums.drawn[: machine.no_rule])[1:]
    draws: Counter[str] = Counter()
    for law, count in zip(machine.laws, firings.tolist(), strict=False):
        draws[law.name] += int(count)
    for name, law, moment in zip(machine.clock_names, machine.laws, moments.tolist(), strict=True):
        count = draws[law.name]
        if count < _FEWEST_DRAWS:
            continue
        if law.has_infinite_variance():
            yield f"the law of `{name}` has no finite variance, so the intervals may be too narrow"
            return
        if unseen_share(law.sf, count, moment) > MOST_UNSEEN:
            yield f"`{name}` has a tail too long for {count:,} draws to show, so the intervals may be too narrow"
            return


def of_missed_rules(planned: Planned, sums: Sums) -> Iterator[str]:
    """Warn of a rule that has hardly fired, and of which the rare condition does not show whether it matters."""
    missed = [rule for rule in planned.blind_rules if sums.drawn[rule] < ENOUGH_HITS]
    if missed:
        span = planned.experiment.walk.machine.repetitions[missed[0]].group.span
        yield (
            f"the runs hardly ever took the rule on line {span.line}, and its effect on failures could not be told "
            "from the `down` condition: if it has one, the true value may lie outside the interval"
        )


def of_starts(left_out: float, precision: float) -> Iterator[str]:
    """Warn if the starts that a mean up to the first failure leaves out may matter."""
    if left_out > precision * _HARMLESS_STARTS:
        yield f"the means up to the first failure leave out unlikely starts with the chance {left_out:.2g} in all"
