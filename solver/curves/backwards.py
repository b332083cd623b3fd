"""The chance of no failure within a time, from every state of a process with constant rates only.

It is uniformisation as in markov.py, applied from the right: with down states made final, exp(Qx)·r is the sum of
Poisson(k; Λx)·Pᵏr. The columns r are the working states and the down ones, so both chances keep their digits.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.progress import progress
from regenpoint.numerics.sparse import Sparse
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.chains.chain import Chain
from regenpoint.solver.curves.uniformised import (
    DENSE_SPEEDUP,
    MOST_DENSE_STATES,
    MOST_WORK,
    SERIES_ERROR,
    STEP_OVERHEAD,
    Uniformised,
    fewest_steps,
    most_steps,
)
from regenpoint.solver.regenerative.propagator import squared
from regenpoint.solver.regenerative.uniformisation import poisson_weights

_STEP_ROUNDING = 2e-15
"""The relative error that is allowed for each step of a series."""

_SERIES_WORK = 200
"""The series that comes before the squaring takes about as long as this many products with a full matrix."""


class Survival(NamedTuple):
    """For each state, the chances of no failure within some time and of one."""

    no_failure: Array
    failure: Array
    error: float
    """Their relative error."""


def survival_from_each_state(process: Process, lengths: list[float]) -> Iterator[Survival]:
    """Yield the chances for each of the rising lengths of time."""
    layout = process.layout
    is_down = layout.status == DOWN
    is_final = is_down | layout.is_instant
    weight = np.where(is_final[layout.source], 0, process.weight)
    step, rate = Uniformised.of(Chain(layout.source, layout.target, weight, layout.size).matrix)

    columns = np.stack([~is_down, is_down], axis=1).astype(float)
    error = 0.0
    for mean in rate * np.diff(lengths, prepend=0):
        columns, added_error = _carried_back(step, columns, mean)
        error += added_error
        yield Survival(columns[:, 0], columns[:, 1], error)


def _carried_back(step: Sparse, columns: Array, mean: float) -> tuple[Array, float]:
    """Return exp(Qx) times the columns, by the way that takes less work, and the relative error that this adds."""
    size = len(columns)
    stepping_work = most_steps(mean) * (step.nnz + STEP_OVERHEAD)
    squaring_work = math.log2(mean + 2) * size**3 / DENSE_SPEEDUP + _SERIES_WORK * step.nnz * size
    if size <= MOST_DENSE_STATES and squaring_work < stepping_work:
        return _exponential(step, mean) @ columns, SERIES_ERROR
    if stepping_work > MOST_WORK:
        raise TooLarge(f"following {size:,} states through that interval takes too many steps")
    if not mean:
        return columns, 0.0
    return _series(step, columns, mean), SERIES_ERROR + _STEP_ROUNDING * mean


def _exponential(step: Sparse, mean: float) -> Array:
    """Return exp(Qx) as a dense matrix, by squaring that for a mean of at most one step."""
    halvings = math.ceil(math.log2(max(mean, 1)))
    matrix = _series(step, np.eye(step.shape[0]), mean / 2**halvings)
    for _ in range(halvings):
        matrix = squared(matrix)
    return matrix


def _series(step: Sparse, columns: Array, mean: float) -> Array:
    """Return the sum of Poisson(k; mean)·Pᵏ times the columns."""
    first = fewest_steps(mean)
    last = most_steps(mean)
    weights = poisson_weights(np.array(mean), first, last)
    weights = np.append(np.zeros(first), weights / weights.sum())

    total = np.zeros_like(columns)
    for count, weight in enumerate(weights.tolist()):
        if weight:
            total += weight * columns
        columns = step @ columns
        progress("following the interval", count / last)
    return total
