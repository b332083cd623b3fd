"""The visits to each state as short nested formulas, in which every bracket that recurs has a name.

Eliminating the state k gives the move from i to j the chance pᵢⱼ + pᵢₖ·pₖⱼ/(1 − pₖₖ). Going back, the visits are
Uₖ = Σᵢ Uᵢ·pᵢₖ/(1 − pₖₖ) over the states that were left then. Nothing is multiplied out, so the length depends only on
the order. That starts as the one of least fill, and is improved by moving one state at a time while the count of
symbols falls.

Hundreds of orders are tried, which would be slow in sympy. So a formula is a *term*: a number in a table of operations.
"""

import itertools
from collections.abc import Callable
from enum import IntEnum, auto
from functools import cache
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.closed_forms.systems import ByState, Visits, cheapest_first
from regenpoint.algebra.sympy_types import ONE, ZERO, as_expr

# These two trade the time of the search against the length of the formula.
_SEARCHED_STATES = 25
"""With more states, the order of least fill is taken as it is."""
_MOST_ORDERS = 250
"""The orders that are tried."""

_LONGEST = 12
"""Symbols in a bracket that is used once. A longer one would not fit a line together with its context."""

_COST_OF_A_NAME = 2
"""Symbols that a name adds to a product that recurs: one where it is defined, and one for its first use."""

UNIT = 0
"""The term that is the number 1. It is the first in every table."""


class Counts(NamedTuple):
    """The solution of a system: the expected visits to a state are its entry in `visits` over the `divisor`."""

    visits: ByState
    divisor: Expr
    """If the states are never left it has no meaning, and only the ratios of the visits do."""


class _Kind(IntEnum):
    """What an operation does with its parts."""

    LEAF = auto()
    """It has none, and is an expression."""
    SUM = auto()
    PRODUCT = auto()
    COMPLEMENT = auto()
    """1 − x."""
    NEGATIVE = auto()
    """−x."""
    RECIPROCAL = auto()
    """1/x."""


class _Operation(NamedTuple):
    """How a term is made of earlier terms."""

    kind: _Kind
    parts: tuple[int, ...] = ()
    leaf: Expr = ONE

    def value(self, values: dict[int, Expr]) -> Expr:
        """Return the term in sympy, given the values of its parts."""
        parts = [values[part] for part in self.parts]
        if self.kind is _Kind.SUM:
            return sympy.Add(*parts)
        if self.kind is _Kind.PRODUCT:
            return sympy.Mul(*parts)
        if self.kind is _Kind.COMPLEMENT:
            return as_expr(1 - parts[0])
        if self.kind is _Kind.NEGATIVE:
            return -parts[0]
        if self.kind is _Kind.RECIPROCAL:
            return as_expr(1 / parts[0])
        return self.leaf


class Table:
    """Makes terms. One that is made twice gets the same number, which is how a bracket is seen to recur."""

    def __init__(self) -> None:
        self._terms = {_Operation(_Kind.LEAF, leaf=ONE): UNIT}

    def operations(self) -> list[_Operation]:
        """Return the operation of each term."""
        return list(self._terms)

    def leaf(self, expr: Expr) -> int:
        """Return the term that is an expression."""
        return self._term(_Operation(_Kind.LEAF, (), expr))

    def sum(self, *terms: int) -> int:
        """Return a sum of one term or more."""
        if len(terms) == 1:
            return terms[0]
        return self._term(_Operation(_Kind.SUM, terms))

    def product(self, first: int, second: int) -> int:
        """Return a product of two terms."""
        if first == UNIT:
            return second
        if second == UNIT:
            return first
        return self._term(_Operation(_Kind.PRODUCT, (first, second)))

    def complement(self, term: int) -> int:
        """Return 1 − x."""
        return self._term(_Operation(_Kind.COMPLEMENT, (term,)))

    def difference(self, first: int, second: int) -> int:
        """Return the first term less the second."""
        return self.sum(first, self._term(_Operation(_Kind.NEGATIVE, (second,))))

    def reciprocal(self, term: int) -> int:
        """Return 1/x."""
        return self._term(_Operation(_Kind.RECIPROCAL, (term,)))

    def _term(self, operation: _Operation) -> int:
        """Return the number of an operation, which is added if it is new."""
        return self._terms.setdefault(operation, len(self._terms))


class _Eliminated(NamedTuple):
    """What is kept of an eliminated state, to find its visits on the way back."""

    state: int
    entering: dict[int, int]
    """The term pᵢₖ for each state i that was left then."""
    repeats: int
    """The term 1/(1 − pₖₖ)."""


class Nested:
    """The outcome of one order of elimination. `length` is the number of symbols that it takes to write."""

    def __init__(self, operations: list[_Operation], visits: dict[int, int], divisor: int) -> None:
        """`visits` has the term of each state. `divisor` is that of the chance of not coming back to the start."""
        self._operations = operations
        self._visits = visits
        self._divisor = divisor
        self._named: set[int] = set()
        self.length = 0
        self._choose_names()

    @property
    def steps(self) -> int:
        """The number of named brackets, other than the visits themselves."""
        return len(self._named.difference(self._visits.values()))

    def written(self, name_step: Callable[[Expr], Expr], name_visits: Callable[[int, Expr], Expr]) -> Counts:
        """Return the solution in sympy, with the names that the two functions give. Inner brackets are named first."""
        states = {term: state for state, term in self._visits.items()}
        values: dict[int, Expr] = {}
        for term in sorted(self._uses([*self._visits.values(), self._divisor])):
            value = self._operations[term].value(values)
            if term in self._named:
                value = name_visits(states[term], value) if term in states else name_step(value)
            values[term] = value
        return Counts({state: values[term] for state, term in self._visits.items()}, values[self._divisor])

    def _uses(self, roots: list[int]) -> dict[int, int]:
        """Return how often each term is used in some formulas, if every term is written out once."""
        uses: dict[int, int] = {}
        pending = list(roots)
        while pending:
            term = pending.pop()
            uses[term] = uses.get(term, 0) + 1
            operation = self._operations[term]
            # Each use of a reciprocal is one of its divisor, which is what gets the name.
            if uses[term] == 1 or operation.kind is _Kind.RECIPROCAL:
                pending += operation.parts
        return uses

    def _choose_names(self) -> None:
        """Decide which terms get a name, from the inside out, and count the symbols in all."""
        # The visits stand twice: in a numerator and in a denominator.
        roots = [*self._visits.values(), *self._visits.values(), self._divisor]
        uses = self._uses(roots)
        sizes: dict[int, int] = {}
        bracketed: set[int] = set()
        for term in sorted(uses):
            kind, parts, leaf = self._operations[term]
            if kind is _Kind.LEAF:
                size = symbol_count(leaf)
                has_bracket = leaf.is_Add
            else:
                size = sum(sizes[part] for part in parts)
                has_bracket = kind in (_Kind.SUM, _Kind.COMPLEMENT) or not bracketed.isdisjoint(parts)

            if self._deserves_name(term, size, uses[term], has_bracket):
                self._named.add(term)
                self.length += 1 + size
                size = 1
            elif has_bracket:
                bracketed.add(term)
            sizes[term] = size
        self.length += sum(sizes[root] for root in roots)

    def _deserves_name(self, term: int, size: int, uses: int, has_bracket: bool) -> bool:
        """Tell whether a term of `size` symbols is better written once, under a name."""
        if size <= 1:
            return False
        if uses > 1 and self._operations[term].kind is not _Kind.RECIPROCAL:
            saved = (size - 1) * (uses - 1)
            if has_bracket or saved > _COST_OF_A_NAME:
                return True
        if not has_bracket:
            return False
        is_too_long = size > _LONGEST and term != self._divisor
        return is_too_long or term in self._visits.values()


@cache
def symbol_count(expr: Expr) -> int:
    """Return how many symbols an expression has. A function counts as one, whatever its argument."""
    if isinstance(expr, sympy.Add | sympy.Mul | sympy.Pow):
        return sum(map(symbol_count, expr.args))
    return 0 if expr.is_number else 1


def shortest(visits: Visits) -> Nested:
    """Return the solution in the best order that a local search finds.

    The start is never eliminated. No divisor is then zero at any values for which the start comes again.
    """
    order = _order_of_least_fill(visits)
    best = _nested(visits, order)
    if len(visits.moves) > _SEARCHED_STATES:
        return best

    # Moving a state one place forward is the same as moving its neighbour one place back.
    shifts = [(old, new) for old, new in itertools.permutations(range(len(order)), 2) if new != old - 1]
    tries_left = _MOST_ORDERS
    has_improved = True
    while has_improved:
        has_improved = False
        for old, new in shifts[:tries_left]:
            tries_left -= 1
            other_order = order.copy()
            other_order.insert(new, other_order.pop(old))
            candidate = _nested(visits, other_order)
            if candidate.length < best.length:
                best = candidate
                order = other_order
                has_improved = True
    return best


def _order_of_least_fill(visits: Visits) -> list[int]:
    """Return the states but the start, each time the one whose elimination makes the fewest new moves."""
    rows: dict[int, dict[int, None]] = {state: dict.fromkeys(row) for state, row in visits.moves.items()}
    order = []
    for state, sources in cheapest_first(rows, visits.start, size=lambda _: 1):
        order.append(state)
        onward = rows.pop(state)
        for source in sources:
            rows[source] |= onward
            del rows[source][state]
    return order


def _nested(visits: Visits, order: list[int]) -> Nested:
    """Return the solution for one order of elimination."""
    table = Table()
    rows = {}
    for state, row in visits.moves.items():
        rows[state] = {target: table.leaf(chance) for target, chance in row.items()}
    eliminated = [_eliminate(table, rows, state) for state in order]

    start = visits.start
    counts = {start: UNIT}
    for state, entering, repeats in reversed(eliminated):
        ways = [table.product(counts[source], chance) for source, chance in entering.items()]
        counts[state] = table.product(table.sum(*ways), repeats) if ways else table.leaf(ZERO)

    divisor = UNIT
    if start in rows[start] and not visits.is_closed:
        divisor = table.complement(rows[start][start])
    return Nested(table.operations(), counts, divisor)


def _eliminate(table: Table, rows: dict[int, dict[int, int]], state: int) -> _Eliminated:
    """Take a state out of `rows`, and add the ways through it to the moves between the others."""
    onward = rows.pop(state)
    repeats = UNIT
    if state in onward:
        repeats = table.reciprocal(table.complement(onward.pop(state)))
    entering = {source: row.pop(state) for source, row in rows.items() if state in row}

    for source, chance_in in entering.items():
        row = rows[source]
        for target, chance_out in onward.items():
            # The divisor goes with the side that has fewer moves, so that it is written less often.
            if len(entering) <= len(onward):
                way = table.product(table.product(chance_in, repeats), chance_out)
            else:
                way = table.product(chance_in, table.product(chance_out, repeats))
            row[target] = table.sum(row[target], way) if target in row else way
    return _Eliminated(state, entering, repeats)
