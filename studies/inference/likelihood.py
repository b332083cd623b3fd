"""The log-likelihood of the data, at many values of the unknowns at once.

With the density f and the cumulative hazard H, a complete duration t adds log f(t); one known to lie in (a, b) adds
−H(a) + log(1 − exp(H(a) − H(b))), which is −H(a) if it is still running; and an entry at the age e adds H(e). Nothing
leaves the logarithms, so an outlier or a poor start costs no digits.
"""

from collections.abc import Sequence

import numpy as np

from regenpoint.data.durations import Column
from regenpoint.dsl.diagnostics import RelError
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import PROBABILITY, REAL, Law, Operand
from regenpoint.studies.inference.sources import Source
from regenpoint.studies.inference.unknowns import Unknowns

_MOST_TERMS = 2_000_000  # Points times observations in one array: a rough limit on the memory.
_JUST_AFTER_ZERO = 1e-300  # Laws are written for positive times only.


def log_likelihood(law: Law, column: Column) -> Array:
    """Return the log-likelihood of a column under a law; for a law whose arguments are columns, one for each row."""
    if not law.has_density:
        is_possible = ((column.low <= law.value) & (law.value <= column.high)).all(axis=-1)
        return np.where(is_possible, 0.0, -np.inf)

    is_complete = column.is_complete
    total = law.log_pdf(column.low[is_complete]) @ column.copies[is_complete]

    has_survived = ~is_complete & (column.low > 0)
    if has_survived.any():
        total = total - law.cumulative_hazard(column.low[has_survived]) @ column.copies[has_survived]

    is_between = column.is_between
    if is_between.any():
        before = law.cumulative_hazard(np.maximum(column.low[is_between], _JUST_AFTER_ZERO))
        after = law.cumulative_hazard(column.high[is_between])
        total = total + np.log(-np.expm1(before - after)) @ column.copies[is_between]

    is_late = column.is_late
    if is_late.any():
        total = total + law.cumulative_hazard(column.entry[is_late]) @ column.copies[is_late]
    return np.asarray(total)


class Likelihood:
    """The log-likelihood as a function of points shaped (point, unknown). It is −inf where a law is not valid.

    There is one of the `columns` for each source of the unknowns, in their order.
    """

    def __init__(self, unknowns: Unknowns, columns: Sequence[Column]) -> None:
        self.unknowns = unknowns
        self.columns = columns

    def __call__(self, free: Array, sources: Sequence[int] | None = None) -> Array:
        """Return the log-likelihood of the columns with these numbers, or of all."""
        if sources is None:
            sources = range(len(self.columns))
        total = np.zeros(len(free))
        with np.errstate(invalid="ignore"):
            for number in sources:
                total += self.of_source(number, free)
        return np.where(np.isnan(total), -np.inf, total)

    def at(self, free: Array) -> float:
        """Return the log-likelihood of all the columns at a single point."""
        return float(self(free[None])[0])

    def of_source(self, number: int, free: Array) -> Array:
        """Return the log-likelihood of one column."""
        source = self.unknowns.sources[number]
        column = self.columns[number]
        count = len(free)
        if count > 1 and (source.is_formula or count * len(column.low) > _MOST_TERMS):
            return np.concatenate([self.of_source(number, half) for half in np.array_split(free, 2)])

        with np.errstate(all="ignore"):
            try:
                values = self.unknowns.arguments(number, self.unknowns.given(free if count > 1 else free[0]))
                if source.is_formula and source.unshifted_law(values).objection():
                    return np.full(count, -np.inf)
                heights = log_likelihood(source.law(values), column)
            except RelError:
                return np.full(count, -np.inf)
            is_valid = _are_within_domains(source, values, count)
        return np.where(is_valid & ~np.isnan(heights), heights, -np.inf)


def _are_within_domains(source: Source, values: list[Operand], count: int) -> Array:
    """Tell for each of so many points whether no argument is negative, nor a probability above 1.

    The free scales ensure that of an unknown itself, but not of an argument such as `1 - a`.
    """
    is_valid = np.ones((count, 1), bool)
    for argument, value in zip(source.arguments, values, strict=True):
        is_number = isinstance(value, np.ndarray | float)
        if is_number and argument.domain is not REAL:
            is_valid &= value >= 0
        if is_number and argument.domain is PROBABILITY:
            is_valid &= value <= 1
    return is_valid[:, 0]
