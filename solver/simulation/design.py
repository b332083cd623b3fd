"""Choosing the experiments that estimate some quantities."""

from collections.abc import Callable

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.solver.simulation.cycles import Cycles, Discounted
from regenpoint.solver.simulation.experiments import Experiment, Sums
from regenpoint.solver.simulation.lives import Lives
from regenpoint.solver.simulation.pilot import Pilot
from regenpoint.solver.simulation.rare import SplitLongRuns, SplitRuns
from regenpoint.solver.simulation.runs import DiscountedRuns, Intervals, LongRuns, Runs
from regenpoint.solver.simulation.walk import Walk

LONG_RUN_KINDS = (QuantityKind.AVERAGE, QuantityKind.MTSF, QuantityKind.RATE)
"""The kinds that come from a long-run average, and whose experiments are chosen after a pilot."""

_CURVE_KINDS = (QuantityKind.POINT, QuantityKind.TOTAL, QuantityKind.RELIABILITY, QuantityKind.UNRELIABILITY)
_RARE_STEPS = 3e-4
"""Below this share of hits a long run is split: ±0.5% takes 150,000, and the default budget allows about 5e8 events."""
_RARE_STEPS_BESIDE_RARE_CAUSE = 3e-3
"""The same where a rare cause adds a few large amounts to many small ones, so that plain runs need far more hits."""
_SLOW_RETURN = 1600
"""If the way back from a rare cause needs runs of more steps than this, one occurrence outweighs dozens of hits."""
_RARE_RUNS = 0.002
"""Below this number of hits in a run, a curve is split."""
_MOST_TIME_IN_PART = 0.01
"""A quantity has a rare side only if the states that count in part hold no more than this share of the time."""


def experiments_from_start(walk: Walk, quantities: list[Quantity]) -> list[Experiment]:
    """Return the experiments for those of the quantities that are not of the long run."""

    def of_kinds(*kinds: QuantityKind) -> list[Quantity]:
        """Return the quantities of these kinds."""
        return [quantity for quantity in quantities if quantity.kind in kinds]

    experiments: list[Experiment] = []
    of_lives = of_kinds(QuantityKind.VARIANCE, QuantityKind.QUANTILE)
    if of_lives:
        experiments.append(Lives(walk, of_lives))
    for quantity in of_kinds(QuantityKind.INTERVAL):
        experiments.append(Intervals(walk, quantity))
    for at_one_rate in _grouped(of_kinds(QuantityKind.DISCOUNTED), lambda quantity: quantity.argument):
        experiments.append(Discounted(walk, at_one_rate))
    for at_one_rate in _grouped(of_kinds(QuantityKind.DISCOUNTED_TOTAL), lambda quantity: quantity.argument):
        experiments.append(DiscountedRuns(walk, at_one_rate))
    curves = of_kinds(*_CURVE_KINDS)
    if curves:
        experiments.append(Runs(walk, curves))
    return experiments


def long_run_experiments(pilot: Pilot, quantities: list[Quantity], may_split: bool) -> list[Experiment]:
    """Return splitting for what the pilot hardly saw, and for the rest cycles if there are any, or else long runs."""
    walk = pilot.walk
    split: list[Experiment] = []
    if may_split:
        least = _least_share_of_hits(pilot)
        rare = [quantity for quantity in quantities if pilot.share_of_hits(quantity) < least]
        split = split_experiments(pilot, rare)

    plain = [quantity for quantity in quantities if not any(quantity in other.quantities for other in split)]
    if not plain:
        return split
    anchor = walk.layout.initial if walk.until_failure else pilot.anchor()
    if anchor is None:
        return [LongRuns(walk, plain, pilot.horizon), *split]
    return [Cycles(walk, plain, anchor), *split]


def split_experiments(pilot: Pilot, quantities: list[Quantity]) -> list[Experiment]:
    """Return importance splitting for those of some curves, or of some long-run quantities, that have a rare side.

    Quantities that need the same rare states to be entered, such as unavailability and the frequency of failures,
    share an experiment.
    """
    one_sided = [quantity for quantity in quantities if _has_rare_side(pilot, quantity)]
    experiments: list[Experiment] = []
    for alike in _grouped(one_sided, lambda quantity: _entries(pilot, quantity)):
        if alike[0].kind in LONG_RUN_KINDS:
            experiments.append(SplitLongRuns(pilot, alike))
        else:
            experiments.append(SplitRuns(pilot, alike))
    return experiments


def hardly_seen_curves(experiment: Experiment, sums: Sums) -> list[Quantity]:
    """Return the curves, if the experiment has any, that its first batches have hit too seldom."""
    if experiment.quantities[0].kind not in _CURVE_KINDS:
        return []
    runs = sums.exposure[:, 0, 0].sum()
    hits_by_last_time = zip(experiment.quantities, sums.hits[:, -1], strict=True)
    return [quantity for quantity, hits in hits_by_last_time if hits < _RARE_RUNS * runs]


def _least_share_of_hits(pilot: Pilot) -> float:
    """Return the share of the steps that must be hits for plain runs to be the better choice."""
    if not pilot.has_rare_cause:
        return _RARE_STEPS
    if pilot.steps_in_a_run > _SLOW_RETURN:
        return np.inf
    return _RARE_STEPS_BESIDE_RARE_CAUSE


def _has_rare_side(pilot: Pilot, quantity: Quantity) -> bool:
    """Tell whether the usual states count wholly or not at all. If they count in part, nothing rare can be forced."""
    share = pilot.walk.marks(quantity.subject).timed
    return pilot.share_of_time((share > 0) & (share < 1)) <= _MOST_TIME_IN_PART


def _entries(pilot: Pilot, quantity: Quantity) -> bytes:
    """Return a fingerprint of the moves that enter a quantity's rare states or are its rare events."""
    walk = pilot.walk
    marks = pilot.rare_side(quantity).marks
    is_rare = np.zeros(walk.layout.size, bool)
    is_rare[walk.source[marks.timed > 0]] = True
    enters = (marks.counted > 0) | (is_rare[walk.target] & ~is_rare[walk.source])
    return bytes(enters.tobytes())


def _grouped(quantities: list[Quantity], key: Callable[[Quantity], object]) -> list[list[Quantity]]:
    """Sort quantities into groups with equal keys, in the order in which they first appear."""
    groups: dict[object, list[Quantity]] = {}
    for quantity in quantities:
        groups.setdefault(key(quantity), []).append(quantity)
    return list(groups.values())
