"""Which points of a sweep can be solved together.

The solver takes several sets of weights at once, as the rows of one array, provided that they share the structure and
the laws. Such a *batch* costs little more than one point does.
"""

from collections.abc import Iterator

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.checking import clock_key, time_arguments
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.layout import INSTANT, KERNEL
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.syntax import COMPARISONS, REDUCTIONS, DefinitionKind, Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.solver.chains.chain import BATCHED_STATES
from regenpoint.solver.settings import Settings

# Rough limits on the memory of one batch, in which each point has a dense matrix over the states.
_MOST_POINTS = 2500
_MOST_MATRIX_ENTRIES = 2_000_000

_FUNCTIONS_OF_SINGLE_VALUES = ("integral", "floor", "ceil", "mod")
_OF_FIXED_INDEX = Needs.MENDING  # Out of its loop, a counter looks like an unknown name.


def single_valued(compiled: Compiled, measures: list[Expr]) -> set[str]:
    """Return the parameters that must have the same value at all the points of a batch.

    These are the ones in laws, kernels, times, indices and the structure, and the ones in a comparison or a rounding,
    which floats could tip the wrong way.
    """
    scope = compiled.scope
    if compiled.is_modular:
        return set(compiled.program.named(DefinitionKind.PARAM))
    structure = compiled.structure
    weights = [group.weight for group in structure.groups]
    exprs = [
        *structure.single_valued,
        *_single_valued_weights(structure),
        *_single_valued_parts(scope, measures + weights),
    ]
    in_laws = scope.closure(map(clock_key, scope.families))
    return scope.parameters(exprs) | in_laws | structure.shaping


def _single_valued_weights(structure: Structure) -> list[Expr]:
    """Return the kernels, and the chances of instant transitions where those are merged with kernels or counts."""
    kernels = [group.weight for group in structure.groups if group.trigger == KERNEL]
    instant = [group for group in structure.groups if group.trigger == INSTANT]
    if kernels or any(group.counts for group in instant):
        return kernels + [group.weight for group in instant]
    return []


def _single_valued_parts(scope: Scope, exprs: list[Expr]) -> Iterator[Expr]:
    """Yield the parts of the expressions that cannot be evaluated for a whole column of values."""
    for node in scope.parts_of(exprs):
        if node.op == Op.CALL:
            if node.name in _FUNCTIONS_OF_SINGLE_VALUES or scope.measure_of(node):
                yield node
        elif node.op == Op.INDEX and scope.needs_of(node.args[0]) in _OF_FIXED_INDEX:
            yield node.args[0]  # The member that a fixed index picks may be a column.
        elif node.op == Op.INDEX or node.op in COMPARISONS:
            yield node
        elif node.op in REDUCTIONS:
            ends_of_range = node.args[1:]
            yield from ends_of_range


def batch_size(compiled: Compiled, measures: list[Expr], settings: Settings) -> int:
    """Return the most points that may be solved together."""
    if compiled.is_modular:
        return 1
    states = compiled.structure.layout.size
    if states > BATCHED_STATES or settings.method == "simulate" or _is_solved_singly(compiled.scope, measures):
        return 1
    return min(_MOST_POINTS, _MOST_MATRIX_ENTRIES // states**2)


def _is_solved_singly(scope: Scope, measures: list[Expr]) -> bool:
    """Tell whether a measure is over time, or of another kind that is solved for one set of values at a time."""
    for node in scope.parts_of(measures):
        if node.op != Op.CALL or not scope.measure_of(node):
            continue
        if node.name in ("derivative", "quantile"):
            return True
        if not all(scope.is_tsf(time) for time in time_arguments(node)):
            return True
    return False


def in_batches(shared_values: Array, size: int) -> list[Array]:
    """Sort the points into batches of at most `size`, and return the row numbers of each.

    `shared_values` is shaped (point, parameter), and has the parameters in which the points of a batch must agree.

    >>> [rows.tolist() for rows in in_batches(np.array([[5], [7], [5], [5]]), size=2)]
    [[0, 2], [3], [1]]
    """
    _, group_of = np.unique(shared_values, axis=0, return_inverse=True)
    group_of = group_of.ravel()
    order = np.argsort(group_of, kind="stable")
    group_starts = np.flatnonzero(np.diff(group_of[order])) + 1

    batches = []
    for group in np.split(order, group_starts):
        for first in range(0, len(group), size):
            batches.append(group[first : first + size])
    return batches
