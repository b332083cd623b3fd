"""A quick surface for the long-run measures and the MTSF of a Markov chain, whose slopes cost about one solution.

Both come from one sparse linear system in the generator Q. With the initial state's weight held at 1, the other
states' weights x solve x·(−Q₁₁) = Q₀₁, where the index 1 stands for those states. The times spent in the working
states before a failure solve x·(−Q₁₁) = e₀ among those. At a neighbouring point, x moves by the imbalance of its flows
under the new rates, times the inverse of the old matrix. That is right to the first order, as a slope needs, and takes
no new factorisation, however many parameters there are.

An LU factorisation subtracts, so it may lose the digits of a stiff chain that the solver keeps. This surface therefore
only guides a search, and is checked against the solver's own values.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.measures import Measuring, Resolver, quantities_of
from regenpoint.compiler.processes.binding import bind
from regenpoint.compiler.processes.features import features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import DOWN
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.arithmetic import Floats, inexact
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import FINE, ROUNDING, Notes
from regenpoint.studies.batches import single_valued
from regenpoint.studies.surfaces import Key, Solved, Surface

_MOST_STATES = 10_000  # The factors of a larger chain may fill the memory.


class _Unsuited(Exception):
    """At some point the model is not such a chain, or its system is singular."""


class ChainSurface(Surface):
    """It solves a Markov chain itself, and leaves any other point to the solver. `is_whole` marks those parameters."""

    has_cheap_slopes = True

    def __init__(self, compiled: Compiled, names: list[str], measures: list[Expr], is_whole: Array) -> None:
        super().__init__(compiled, names, measures, Notes(), FINE)
        self._is_whole = is_whole
        self._structures: dict[Key, Structure] = {}
        """By the values of the whole parameters."""

    def is_suited(self, point: Array) -> bool:
        """Tell whether the model is such a chain at a point, and the real parameters change only its rates."""
        real_names = {name for name, is_whole in zip(self.names, self._is_whole, strict=True) if not is_whole}
        try:
            if real_names & single_valued(self.compiled, self.measures):
                return False
            self._near_first(point[None])
        except (RelError, _Unsuited):
            return False
        return True

    def around(self, point: Array, neighbours: Array) -> Array:
        try:
            return self._near_first(np.vstack([point, neighbours]))
        except (RelError, _Unsuited):
            return super().around(point, neighbours)

    def _solve(self, keys: list[Key]) -> None:
        for key in keys:
            try:
                self._near_first(np.array([key]))
            except (RelError, _Unsuited):
                super()._solve([key])

    def _near_first(self, points: Array) -> Array:
        """Return the measures at the first of some points, which are kept, and to the first order at the others."""
        structure = self._structure_at(points[0])
        if len(points) == 1:
            # A column is evaluated in floats, which is much quicker than one number in fractions.
            return self._near_first(np.vstack([points, points]))[:1]
        given: dict[str, Floats] = {}
        for name, is_whole, column in zip(self.names, self._is_whole, points.T, strict=True):
            given[name] = column[0] if is_whole else column[:, None]
        values = Parameters.given(structure.scope, given, {})
        process = bind(structure, values, len(points)).memoryless()
        if features_of(process):
            raise _Unsuited

        resolver = Resolver(structure, values)
        chain = _Chain(process)
        answers = {quantity: chain.answer(quantity) for quantity in quantities_of(resolver, self.measures)}
        measuring = Measuring(resolver, answers.__getitem__)
        results = np.empty((len(points), len(self.measures)))
        for number, measure in enumerate(self.measures):
            results[:, number] = np.ravel(inexact(measuring.value(measure)))
        errors = np.where(np.isfinite(results[0]), ROUNDING * np.abs(results[0]), 0)
        self._known.setdefault(tuple(points[0].tolist()), Solved(results[0], errors))
        return results

    def _structure_at(self, point: Array) -> Structure:
        """Return the structure for a point's whole numbers, which is built only once."""
        key = tuple(point[self._is_whole].tolist())
        if key not in self._structures:
            self._structures[key] = self.compiled.instance(dict(zip(self.names, point, strict=True))).structure
        if self._structures[key].layout.size > _MOST_STATES:
            raise _Unsuited
        return self._structures[key]


class _Chain:
    """A Markov chain with several rows of rates. Its answers are exact for the first row, and linear in the others."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._layout = process.layout
        self._rates = process.weight

    def answer(self, quantity: Quantity) -> Array:
        """Return a quantity for each row, shaped (row, 1)."""
        subject = quantity.subject
        if quantity.kind == QuantityKind.MTSF:
            totals = self._times_before_failure.sum(axis=1)
        elif quantity.kind != QuantityKind.AVERAGE or subject is None:
            raise _Unsuited
        elif subject.of_transitions:
            flows = self._shares[:, self._layout.source] * self._rates
            totals = flows @ self._process.of_transitions(subject.mask)
        else:
            totals = self._shares @ self._process.of_states(subject.mask)
        return np.asarray(totals)[:, None]

    @cached_property
    def _shares(self) -> Array:
        """The long-run shares of time, shaped (row, state)."""
        is_initial = np.arange(self._layout.size) == self._layout.initial
        nothing = np.zeros(self._layout.size)
        weights = self._balanced(~is_initial, held=is_initial.astype(float), supplied=nothing)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    @cached_property
    def _times_before_failure(self) -> Array:
        """The mean time in each state before the first failure, shaped (row, state)."""
        is_initial = np.arange(self._layout.size) == self._layout.initial
        nothing = np.zeros(self._layout.size)
        return self._balanced(self._layout.status != DOWN, held=nothing, supplied=is_initial.astype(float))

    def _balanced(self, is_unknown: Array, held: Array, supplied: Array) -> Array:
        """Return weights of the states at which each unknown one's inflow, with what is `supplied`, equals its outflow.

        The other states have the weights in `held`.
        """
        solve = self._solver(is_unknown)
        first = held.copy()
        first[is_unknown] = solve((self._net_inflows(held, self._rates[:1]) + supplied)[:, is_unknown])[0]
        if not np.isfinite(first).all() or (first < 0).any():
            raise _Unsuited
        weights = np.tile(first, (len(self._rates), 1))
        imbalances = self._net_inflows(first, self._rates - self._rates[0])
        weights[:, is_unknown] += solve(imbalances[:, is_unknown])
        return weights

    def _net_inflows(self, weights: Array, rates: Array) -> Array:
        """Return what flows into each state less what flows out of it, for each row of the rates."""
        layout = self._layout
        net_inflows = []
        for flows in weights[layout.source] * rates:
            inflows = np.bincount(layout.target, flows, layout.size)
            net_inflows.append(inflows - np.bincount(layout.source, flows, layout.size))
        return np.array(net_inflows)

    def _solver(self, is_unknown: Array) -> Callable[[Array], Array]:
        """Factorise −Q among the unknown states at the first row of rates, and return what solves for rows of sides."""
        layout = self._layout
        if not is_unknown.any():
            raise _Unsuited
        numbers = np.cumsum(is_unknown) - 1
        leaves = is_unknown[layout.source] & (layout.source != layout.target)
        stays_within = leaves & is_unknown[layout.target]
        entries = np.append(self._rates[0, leaves], -self._rates[0, stays_within])
        rows = numbers[np.append(layout.source[leaves], layout.target[stays_within])]
        columns = numbers[np.append(layout.source[leaves], layout.source[stays_within])]
        size = int(is_unknown.sum())
        matrix = coo_array((entries, (rows, columns)), shape=(size, size)).tocsc()
        try:
            # Each column's diagonal outweighs its other entries, so no pivoting is needed.
            factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:
            raise _Unsuited from None
        return lambda sides: np.asarray(factors.solve(sides.T).T)
