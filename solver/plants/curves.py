"""The expected worth of a tree: at some times, in the long run, and integrated over time.

At any one time the modules are independent, so their chances multiply. In the long run that holds for their averages
too, unless some of them keep time together, as units that are tested on the same dates do. The product is then averaged
over their common period, once the start has been forgotten.
"""

from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature, features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import QuantityKind
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import ROUNDING, TOLERANCE, TooLarge
from regenpoint.solver.parts.integration import time_spent
from regenpoint.solver.parts.product import Values
from regenpoint.solver.plants.blocks import Leaf, Tree, chances_of, edges_in, leaves_of
from regenpoint.solver.plants.modules import Solvers
from regenpoint.solver.timing.offsets import common_multiple
from regenpoint.solver.timing.timekeeping import as_it_runs, in_step_groups, lasting_rhythms

_PERIODS_TO_FORGET = (1, 8, 64, 512)
"""After how many common periods the start is tried as forgotten."""
_FORGOTTEN = TOLERANCE / 100
"""By how much the shares of one period may then differ from those of the long run, in the relative sense."""

_EDGES_PER_PRODUCT = 20
"""So many edges of a diagram cost about as much as one state does in the limit on the work of an integration."""


def worth_of_classes(tree: Tree, with_rest: bool) -> Array:
    """Return the value of each class as a row; and `with_rest`, for a condition, a second row for its negation."""
    values = np.array([inexact(value) for value in tree.values])
    return np.array([values, 1 - values] if with_rest else [values])


def expected(tree: Tree, worth: Array, of_modules: Mapping[int, Values]) -> Values:
    """Return the expectation of each row of worths, shaped (row, time), from the chances of the leaves.

    It rises with every chance, so adding all their errors bounds its own.
    """
    both = {module: np.hstack([values, values + errors]) for module, (values, errors) in of_modules.items()}
    chances = chances_of(tree, both)
    is_possible = chances.any(axis=1)
    if not np.isfinite(worth[:, is_possible]).all():
        raise TooLarge("the expression has no finite value in some state")
    values, highest = np.hsplit(worth[:, is_possible] @ chances[is_possible], 2)
    return Values(values, highest - values + ROUNDING * values)


def at_times(tree: Tree, worth: Array, solvers: Solvers, times: tuple[float, ...]) -> Values:
    """Return the expectations at some times. Without any, return the product of the modules' long runs."""
    return expected(tree, worth, {leaf.module: solvers.chances(leaf, times) for leaf in leaves_of(tree)})


def integrated(
    tree: Tree, worth: Array, solvers: Solvers, times: Array, discount: float = 0.0, first_panel: float | None = None
) -> Values:
    """Return the expectations, integrated up to some times and discounted at a rate, as `time_spent` does."""
    factors = _Factors(tree, worth, solvers, [leaf.module for leaf in leaves_of(tree)])
    if any(Feature.DISCRETE_LAWS in features_of(process) for process in factors.processes):
        raise TooLarge("the curves of parts with whole-numbered durations jump too often to be multiplied and summed")
    if factors.processes:
        return time_spent(factors, times, discount, first_panel)
    constant = at_times(tree, worth, solvers, ())
    lengths = -np.expm1(-discount * times) / discount if discount else times
    return Values(constant.values * lengths, constant.errors * lengths)


def in_step(modules: Iterable[int], solvers: Solvers) -> list[list[int]]:
    """Return the groups of some modules that keep time together. Raise TooLarge if that cannot be told."""
    timed: dict[int, Process] = {}
    for module in modules:
        if not solvers.is_drawn(module) and _may_keep_time(solvers[module].instance.process):
            timed[module] = solvers[module].process
    if len(timed) < 2:
        return []
    for process in timed.values():
        unknown = sorted(features_of(process) - SEMI_MARKOV_FEATURES)
        if unknown:
            raise TooLarge(f"a part with {unknown[0]} may keep time with another, so their long runs do not multiply")
    timekeepers = list(timed)
    return [[timekeepers[number] for number in group] for group in in_step_groups(list(timed.values()))]


def in_the_long_run(tree: Tree, worth: Array, solvers: Solvers) -> Values:
    """Return the expectations, averaged over all time."""
    groups = in_step((leaf.module for leaf in leaves_of(tree)), solvers)
    timekeepers = [module for group in groups for module in group]
    if not timekeepers:
        return at_times(tree, worth, solvers, ())

    period = float(_common_period([solvers[module].process for module in timekeepers]))
    factors = _Factors(tree, worth, solvers, timekeepers)
    for periods in _PERIODS_TO_FORGET:
        edges = period * np.array([periods, periods + 1, periods + 2])
        if not all(_has_forgotten_start(leaf, solvers, edges) for leaf in factors.changing):
            continue
        totals = time_spent(factors, edges)
        earlier, later = np.diff(totals.values).T / period
        errors = totals.errors[:, 1:].sum(axis=1) / period + np.abs(later - earlier)
        solvers.notes.used("average over a common period")
        return Values(later[:, None], errors[:, None])
    raise TooLarge("the parts that keep time together take too many periods to forget their start")


def _may_keep_time(process: Process) -> bool:
    """Tell whether a process has a rate that follows the calendar, or a duration without a density."""
    if Feature.TIMED_WEIGHTS in features_of(process):
        return True
    laws = process.running_laws()
    for of_states in process.state_laws.values():
        laws += of_states.laws
    return any(not law.has_density or law.is_discrete for law in laws)


def _common_period(processes: list[Process]) -> Fraction:
    """Return the time after which the rhythms of all the processes repeat."""
    rhythms = [rhythm for process in processes for rhythm in lasting_rhythms(as_it_runs(process))]
    return common_multiple(rhythm.period for rhythm in rhythms if rhythm.period)


def _has_forgotten_start(leaf: Leaf, solvers: Solvers, edges: Array) -> bool:
    """Tell whether a module spends its long-run share of each period between the edges in each of its classes."""
    solver = solvers[leaf.module]
    shares = solvers.chances(leaf)
    totals = solver.values(solver.of_classes(leaf, QuantityKind.TOTAL, tuple(edges.tolist())))
    lengths = np.diff(edges)
    distance = np.abs(np.diff(totals.values) / lengths - shares.values)
    explained = shares.errors + (totals.errors[:, 1:] + totals.errors[:, :-1]) / lengths
    return bool((distance <= _FORGOTTEN * shares.values + explained + ROUNDING * shares.values).all())


class _Factors:
    """A tree as the factors that parts/integration.py takes. Modules not `followed` are in their long run."""

    def __init__(self, tree: Tree, worth: Array, solvers: Solvers, followed: Collection[int]) -> None:
        self._tree = tree
        self._worth = worth
        self._solvers = solvers
        followed = {module for module in followed if not solvers.is_drawn(module)}
        self.changing = [leaf for leaf in leaves_of(tree) if leaf.module in followed]
        self._steady = [leaf for leaf in leaves_of(tree) if leaf.module not in followed]
        self.processes = [solvers[leaf.module].process for leaf in self.changing]
        self.aim = solvers.goal.aim
        self.count = len(worth)
        self.cost = 1 + edges_in(tree) // _EDGES_PER_PRODUCT

    def solve(self, factor: int, nodes: tuple[float, ...], edges: tuple[float, ...]) -> list[Values]:
        """Return the chances of one module's classes at the nodes, and the times spent in them up to the edges."""
        leaf = self.changing[factor]
        solver = self._solvers[leaf.module]
        totals = solver.of_classes(leaf, QuantityKind.TOTAL, edges)
        solver.wish(totals)
        return [self._solvers.chances(leaf, nodes), solver.values(totals)]

    def integrands(self, chances: list[Values]) -> list[Values]:
        """Return the expectation of each row of worths."""
        of_modules = {leaf.module: of_leaf for leaf, of_leaf in zip(self.changing, chances, strict=True)}
        times = chances[0].values.shape[1]
        for leaf in self._steady:
            of_modules[leaf.module] = Values(*(np.repeat(side, times, axis=1) for side in self._solvers.chances(leaf)))
        expectations = expected(self._tree, self._worth, of_modules)
        return [expectations.rows(row) for row in range(self.count)]
