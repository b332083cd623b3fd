"""Linear systems over the regeneration states, and their elimination.

If each visit to the state i adds the amount aᵢ, the sum over all visits from i on obeys xᵢ = aᵢ + Σⱼ pᵢⱼ·xⱼ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from sympy import Expr

from regenpoint.algebra.closed_forms.polynomials import Field, Polynomial, reduced
from regenpoint.algebra.sympy_types import ONE, ZERO

ByState = dict[int, Expr]
"""An expression for each of some states. For the others it is zero."""

_Row = dict[int, Polynomial]
"""An equation times its denominator: the coefficients by state, and the right-hand sides under `_key_of_column`."""

_Entry = TypeVar("_Entry")


@dataclass(eq=False)
class Visits:
    """Sums over the visits to some states.

    The visits are counted from `start` until the states are left, or until `start` comes again.
    """

    start: int
    moves: dict[int, ByState]
    """The chance of going from each state to each other."""
    labels: list[str]
    is_closed: bool = False
    """Whether the states are never left, so that only the ratios of the visits matter."""
    columns: list[ByState] = field(default_factory=list)
    """For each sum, the amount for a visit to each state."""

    def column(self, amounts: ByState) -> int:
        """Return the number of the column with these amounts, which is added if it is new."""
        if amounts not in self.columns:
            self.columns.append(amounts)
        return self.columns.index(amounts)

    def expressions(self) -> Iterator[Expr]:
        """Yield every chance and every amount."""
        for row in [*self.moves.values(), *self.columns]:
            yield from row.values()

    def mapped(self, function: Callable[[Expr], Expr]) -> "Visits":
        """Return the same system with a function applied to every chance and every amount."""

        def of_row(row: ByState) -> ByState:
            return {state: function(entry) for state, entry in row.items()}

        moves = {state: of_row(row) for state, row in self.moves.items()}
        return Visits(self.start, moves, self.labels, self.is_closed, [of_row(column) for column in self.columns])


class Sums(NamedTuple):
    """The sum of each column, as polynomials over one denominator. That is zero if the start always comes again."""

    numerators: list[Polynomial]
    denominator: Polynomial


def counting_each_state(start: int, moves: dict[int, ByState], labels: list[str]) -> Visits:
    """Return the system whose sums are the visits to the states themselves, in the order of `moves`."""
    return Visits(start, moves, labels, columns=[{state: ONE} for state in moves])


def cheapest_first(
    rows: dict[int, dict[int, _Entry]], start: int, size: Callable[[_Entry], int]
) -> Iterator[tuple[int, list[int]]]:
    """Yield the states to eliminate, each with those that lead to it, in the order that makes the least fill.

    The caller must eliminate each state from `rows` before it asks for the next. The start is never yielded.
    """
    while len(rows) > 1:
        entering: dict[int, list[int]] = {state: [] for state in rows if state != start}
        for source, row in rows.items():
            for target in row:
                if target != source and target in entering:
                    entering[target].append(source)

        fill = {}
        for state, sources in entering.items():
            size_in = sum(size(rows[source][state]) for source in sources)
            size_out = sum(size(entry) for entry in rows[state].values())
            fill[state] = size_in * size_out
        cheapest = min(fill, key=fill.__getitem__)
        yield cheapest, entering[cheapest]


def eliminate(visits: Visits, ring: Field) -> Sums:
    """Return the sums from the start, by Gaussian elimination whose rows stay free of fractions and common factors."""
    rows = {state: _row_of(visits, state, ring) for state in visits.moves}
    for state, sources in cheapest_first(rows, visits.start, len):
        pivot_row = rows.pop(state)
        pivot = pivot_row.pop(state)
        for source in sources:
            multiple, scale = reduced(rows[source].pop(state), pivot)
            row = {key: ring.times(entry, scale) for key, entry in rows[source].items()}
            for key, entry in pivot_row.items():
                row[key] = row.get(key, ring.zero) - ring.times(multiple, entry)
            rows[source] = _primitive(row)

    last = rows[visits.start]
    numerators = [last.get(_key_of_column(number), ring.zero) for number in range(len(visits.columns))]
    return Sums(numerators, last.get(visits.start, ring.zero))


def _key_of_column(number: int) -> int:
    """Return where a row keeps the amount of a column. The keys are negative, so that none is a state."""
    return -1 - number


def _row_of(visits: Visits, state: int, ring: Field) -> _Row:
    """Return the equation xᵢ − Σⱼ pᵢⱼ·xⱼ = aᵢ of one state, with an aᵢ for each column."""
    entries = {target: -chance for target, chance in visits.moves[state].items()}
    entries[state] = 1 + entries.get(state, ZERO)
    for number, column in enumerate(visits.columns):
        if state in column:
            entries[_key_of_column(number)] = column[state]
    numerators, _ = ring.over_one_denominator([ring.ratio(entry) for entry in entries.values()])
    return _primitive(dict(zip(entries, numerators, strict=True)))


def _primitive(row: _Row) -> _Row:
    """Return a row without its zeros, and divided by the greatest factor that its entries share."""
    row = {key: entry for key, entry in row.items() if not entry.is_zero()}
    if not row:
        return row
    shared, *longer = sorted(row.values(), key=len)  # The short entries soonest show that nothing is shared.
    for entry in longer:
        if shared.is_one():
            break
        shared = shared.gcd(entry)
    if shared.is_one():
        return row
    return {key: entry / shared for key, entry in row.items()}
