"""The diagram of a gate or a fold whose inputs are independent.

Its nodes at each level are the distinct partial results so far. For a sum that is a convolution, such as the capacity
outage table of power engineers, and its size grows with the number of distinct totals, not with that of the states.
"""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.plants.logic import Recipe
from regenpoint.compiler.values.arithmetic import Number
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.plants.diagrams import Diagram

Outcomes = Sequence[Number]
"""The value of each class of an input."""

# Limits on the edges of a diagram, of some seconds each: where arrays make them, and where Python does one by one.
_MOST_EDGES = 60_000_000
_MOST_EDGES_ONE_BY_ONE = 2_000_000

_LARGEST_WHOLE_SUM = 2**62


class Convolution(NamedTuple):
    """A diagram, and the value of each of its terminals."""

    diagram: Diagram
    values: list[Number]


def of_gate(least: int, inputs: Sequence[Outcomes]) -> Convolution:
    """Return the diagram of a gate. A count that has decided it is followed no further."""
    tables = []
    counts = np.zeros(1, np.int64)
    for level, values in enumerate(inputs):
        still_to_come = len(inputs) - level - 1
        hopeless = least - still_to_come - 1
        following = np.clip(counts[:, None] + np.array(values, np.int64), hopeless, least)
        counts, table = np.unique(following, return_inverse=True)
        tables.append(table.reshape(following.shape))
    return _finished(tables, [int(count == least) for count in counts.tolist()])


def of_fold(recipe: Recipe, inputs: Sequence[Outcomes]) -> Convolution:
    """Return the diagram of a fold."""
    unit = _common_unit(inputs) if recipe.adds else None
    if unit is None:
        tables, partials = _one_by_one(recipe, inputs)
    else:
        tables, multiples = _whole_sums([[int(value / unit) for value in values] for values in inputs])
        step = int(unit) if unit.denominator == 1 else unit
        partials = [recipe.step(recipe.start, multiple * step) for multiple in multiples]
    with np.errstate(all="ignore"):
        return _finished(tables, [recipe.finish(partial) for partial in partials])


def _common_unit(inputs: Sequence[Outcomes]) -> Fraction | None:
    """Return a unit of which all the values are whole multiples, if their sums then fit into 64 bits."""
    every_value = [value for values in inputs for value in values]
    exact_values = [value for value in every_value if isinstance(value, int | Fraction)]
    if len(exact_values) < len(every_value):
        return None
    unit = Fraction(1, math.lcm(*(value.denominator for value in exact_values)))
    bound_on_sums = sum(abs(Fraction(value)) for value in exact_values)
    return unit if bound_on_sums / unit < _LARGEST_WHOLE_SUM else None


def _whole_sums(inputs: list[list[int]]) -> tuple[list[Array], list[int]]:
    """Return the tables and the totals of a sum of whole numbers. A table has positions within the next level."""
    tables = []
    edges = 0
    sums = np.zeros(1, np.int64)
    for values in inputs:
        edges += len(sums) * len(values)
        if edges > _MOST_EDGES:
            raise _too_many_results()
        following = sums[:, None] + np.array(values)
        sums, table = np.unique(following, return_inverse=True)
        tables.append(table.reshape(following.shape))
    return tables, sums.tolist()


def _one_by_one(recipe: Recipe, inputs: Sequence[Outcomes]) -> tuple[list[Array], list[Hashable]]:
    """Return the tables and the last partial results of any fold."""
    tables = []
    edges = 0
    partials = [recipe.start]
    for values in inputs:
        edges += len(partials) * len(values)
        if edges > _MOST_EDGES_ONE_BY_ONE:
            raise _too_many_results()
        positions: dict[Hashable, int] = {}
        rows = []
        for partial in partials:
            rows.append([positions.setdefault(recipe.step(partial, value), len(positions)) for value in values])
        tables.append(np.array(rows))
        partials = list(positions)
    return tables, partials


def _finished(tables: list[Array], results: list[Number]) -> Convolution:
    """Return the diagram with one terminal for each distinct result, and with its nodes numbered throughout."""
    terminals: dict[Number, int] = {}
    terminal_of = np.array([terminals.setdefault(result, len(terminals)) for result in results])
    tables[-1] = terminal_of[tables[-1]]
    first_of_next = 0
    for table in tables:
        first_of_next += len(table)
        table += first_of_next
    return Convolution(Diagram(tables, len(terminals)), list(terminals))


def _too_many_results() -> TooLarge:
    """Return the refusal of a fold with too many partial results."""
    return TooLarge("a sum or another function of the parts takes too many values; rounder numbers give fewer")
