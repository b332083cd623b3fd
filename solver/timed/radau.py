"""One step of x′ = x·G(t), by collocation at Radau's nodes (Radau IIA; Hairer and Wanner, Solving ODEs II, IV.5).

The masses are a polynomial in time that starts at x and obeys the equation at s nodes, the last of which ends the step.
With the matrix D that differentiates at the nodes, a step of the width h has for each point j the equation

    (D + h·qⱼ) Yⱼ − Σᵢ h·gᵢⱼ Yᵢ = D·1 xⱼ,

where Yⱼ holds its masses at the nodes, and the rates gᵢⱼ and their totals qⱼ are diagonal matrices over the nodes. The
order is 2s − 1, and whatever is far faster than the step is damped. So repairs of hours do not shorten the steps of a
season.

The points are eliminated one by one, and never exchanged for one another. So the equation of an unlikely state is never
mixed with that of a likely one, and its chance keeps its relative accuracy.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csc_array, csr_array

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.sparse import factorised
from regenpoint.solver.timed.system import NEGLIGIBLE, System

_MOST_FACTORED = 3000
"""For more states, even finding out how far the factors would fill up may take long."""
_FILL_LIKE_ITERATING = 30
"""Factors are used unless their work, for one node, is so many times the moves. It was found by trial."""
_SMALL_MOVES = 1000
"""The moves that take as long as Python's overhead for a sweep."""

_MOST_SWEEPS = 200
_SWEEPS_A_TEST = 5
_SETTLED = 1e-15
"""The relative change at which the iteration ends."""
_COST_OF_A_SPARSE_PRODUCT = 2
_SWEEPS_LIKE_SETTING_UP = 40


class Rule:
    """Radau's nodes on (0, 1], with the weights that integrate and the matrix D that differentiates."""

    def __init__(self, stages: int) -> None:
        self.stages = stages
        # The nodes are the roots of the difference of two successive Legendre polynomials.
        roots = np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real)
        roots[-1] = 1.0
        self.nodes: Array = (roots + 1) / 2

        lagrange = np.linalg.inv(legendre.legvander(roots, stages - 1))
        integrals = legendre.legvander(roots, stages) @ legendre.legint(lagrange, lbnd=-1) / 2
        self.weights: Array = integrals[-1]
        self.slopes: Array = np.linalg.inv(integrals)
        self.inflow: Array = self.slopes.sum(axis=1)


def small_steps(system: System, rule: Rule, widths: Array, factors: Array) -> tuple[Array, Array]:
    """Take many steps at once, from every point. `factors` is shaped (step, node, column).

    Returns the masses at the end, shaped (step, start, point), and the totals, shaped (step, start, reward).
    """
    size = system.size
    stages = rule.stages
    count = len(widths)
    moves = system.moves
    rates = np.zeros((size, size, count, stages))
    np.add.at(rates, (moves.target, moves.source), np.moveaxis(moves.weights(factors), -1, 0) * widths[:, None])

    # Each point has a band of rows for what flows into it. A last band holds D, which is what each band of columns
    # sums to. The right-hand sides are further columns.
    unknowns = size * stages
    flows = np.zeros((count, size + 1, stages, size, stages))
    for node in range(stages):
        flows[:, :size, node, :, node] = np.moveaxis(rates[..., node], -1, 0)
    flows[:, size] = rule.slopes[:, None, :]
    right_sides = np.zeros((count, unknowns + stages, size))
    right_sides[:, :unknowns] = np.kron(np.eye(size), rule.inflow[:, None])
    table = np.concatenate([flows.reshape(count, unknowns + stages, unknowns), right_sides], axis=2)

    at_nodes = _eliminated(table, size, stages).reshape(count, size, stages, size).transpose(0, 3, 2, 1)
    earned = system.earnings.of(at_nodes, factors[:, None])
    return _conserved(at_nodes[:, :, -1], 1.0), widths[:, None, None] * (rule.weights @ earned)


def _eliminated(table: Array, size: int, stages: int) -> Array:
    """Solve the equations in the manner of Grassmann, Taksar and Heyman, with matrices over the nodes for numbers.

    A point's pivot is not found by subtracting, but as the sum of what leaves it. So no rate is too fast.
    """
    unknowns = size * stages
    for first in range(0, unknowns, stages):
        own = slice(first, first + stages)
        later = slice(first + stages, None)
        leaving = table[:, later, own]
        pivot = leaving.reshape(len(table), -1, stages, stages).sum(axis=1)
        table[:, own, later] = np.linalg.inv(pivot) @ table[:, own, later]
        table[:, later, later] += leaving @ table[:, own, later]

    solution = table[:, :unknowns, unknowns:]
    for first in reversed(range(0, unknowns - stages, stages)):
        own = slice(first, first + stages)
        later = slice(first + stages, unknowns)
        solution[:, own] += table[:, own, later] @ solution[:, later]
    return solution


class FactoredSteps:
    """Takes one step at a time from given masses, by sparse factors. `place` puts the points in a good order."""

    def __init__(self, system: System, rule: Rule, place: Array) -> None:
        self._system = system
        self._rule = rule
        moves = system.moves
        self._place = place
        nodes = np.arange(rule.stages)
        sources = (self._place[moves.source] * rule.stages + nodes[:, None]).ravel()
        targets = (self._place[moves.target] * rule.stages + nodes[:, None]).ravel()
        firsts = np.arange(system.size)[:, None] * rule.stages
        slope_rows = (firsts + np.repeat(nodes, rule.stages)).ravel()
        slope_columns = (firsts + np.tile(nodes, rule.stages)).ravel()

        self._slopes = np.tile(rule.slopes.ravel(), system.size)
        unknowns = system.size * rule.stages
        rows = np.concatenate([slope_rows, sources, targets])
        columns = np.concatenate([slope_columns, sources, sources])
        places, self._entry_of_term = np.unique(columns * unknowns + rows, return_inverse=True)
        column_starts = np.searchsorted(places, np.arange(unknowns + 1) * unknowns)
        self._matrix = csc_array((np.ones(len(places)), places % unknowns, column_starts), shape=(unknowns, unknowns))
        self.work = 0.0
        """The multiplications so far, roughly."""

    def step(self, masses: Array, width: float, factors: Array) -> tuple[Array, Array]:
        """Return masses shaped (row, point) after a step, and what they earn. `factors` is shaped (node, column)."""
        system = self._system
        rule = self._rule
        unknowns = system.size * rule.stages
        rates = width * system.moves.weights(factors).ravel()
        self._matrix.data[:] = np.bincount(self._entry_of_term, np.concatenate([self._slopes, rates, -rates]))
        solver = factorised(self._matrix, is_ordered=True)
        self.work += solver.nnz * (solver.nnz / unknowns + len(masses))

        right_sides = np.empty((len(masses), system.size, rule.stages))
        right_sides[:, self._place] = masses[..., None] * rule.inflow
        solution = solver.solve(right_sides.reshape(len(masses), unknowns).T).T
        at_nodes = solution.reshape(right_sides.shape)[:, self._place].swapaxes(1, 2)
        earned = width * (rule.weights @ system.earnings.of(at_nodes, factors))
        return _conserved(at_nodes[:, -1], masses.sum(axis=1, keepdims=True)), earned


class IteratedSteps:
    """Takes one step at a time by Jacobi's iteration, for a system whose factors would fill up.

    Each sweep solves every point for what flows into it, and so follows the process for one more transition. The work
    grows with the transitions that happen, not with the fastest rate. A step that holds too many gives no number.
    """

    def __init__(self, system: System, rule: Rule) -> None:
        self._system = system
        self._rule = rule
        nodes = np.arange(rule.stages)
        self._sources = (system.moves.source * rule.stages + nodes[:, None]).ravel()
        self._targets = (system.moves.target * rule.stages + nodes[:, None]).ravel()
        self.work = 0.0
        """The multiplications so far, roughly."""

    def step(self, masses: Array, width: float, factors: Array) -> tuple[Array, Array]:
        """Return masses shaped (row, point) after a step, and what they earn. `factors` is shaped (node, column)."""
        system = self._system
        rule = self._rule
        unknowns = system.size * rule.stages
        rates = width * system.moves.weights(factors).ravel()
        inflows = csr_array((rates, (self._targets, self._sources)), shape=(unknowns, unknowns))
        leaving = np.bincount(self._sources, rates, unknowns).reshape(system.size, rule.stages)
        inverses = np.linalg.inv(rule.slopes + leaving[..., None] * np.eye(rule.stages))
        self.work += _SWEEPS_LIKE_SETTING_UP * (len(rates) + inverses.size)

        # The arrays are shaped (point, node, row).
        change = inverses @ (rule.inflow[:, None] * masses.T[:, None])
        solution = change.copy()
        for sweep in range(1, _MOST_SWEEPS + 1):
            change = inverses @ (inflows @ change.reshape(unknowns, -1)).reshape(change.shape)
            solution += change
            self.work += _COST_OF_A_SPARSE_PRODUCT * (len(rates) + inverses.size) * len(masses)
            if sweep % _SWEEPS_A_TEST == 0 and _has_converged(solution, change):
                break
        else:
            solution[:] = np.nan

        at_nodes = solution.T
        earned = width * (rule.weights @ system.earnings.of(at_nodes, factors))
        return _conserved(at_nodes[:, -1], masses.sum(axis=1, keepdims=True)), earned


def _has_converged(solution: Array, change: Array) -> bool:
    """Tell whether a sweep has changed no point's masses, each judged by their own size."""
    return bool((np.abs(change).max(axis=1) <= _SETTLED * (np.abs(solution).max(axis=1) + NEGLIGIBLE)).all())


def large_steps(system: System, rule: Rule) -> "FactoredSteps | IteratedSteps":
    """Return the quicker way to take steps of a large system. Rates between ages are too fast to be iterated."""
    moves = system.moves
    has_ages = (np.diff(system.state_of) == 0).any()
    if not has_ages and system.size > _MOST_FACTORED:
        return IteratedSteps(system, rule)

    points = np.arange(system.size)
    entries = np.append(np.full(len(moves.source), -1.0), np.full(system.size, len(moves.source) + 1.0))
    places = (np.append(moves.target, points), np.append(moves.source, points))
    pattern = factorised(csc_array((entries, places), shape=(system.size, system.size)))
    if not has_ages and pattern.nnz**2 / system.size > _FILL_LIKE_ITERATING * (len(moves.source) + _SMALL_MOVES):
        return IteratedSteps(system, rule)
    return FactoredSteps(system, rule, np.asarray(pattern.perm_c, np.int64))


def _conserved(masses: Array, total: Array | float) -> Array:
    """Return the masses with the sum that they had before the step, which rounding has moved."""
    return np.asarray(masses * (total / masses.sum(axis=-1, keepdims=True)))
