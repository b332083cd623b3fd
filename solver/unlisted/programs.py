"""Evaluating terms in many states at once.

Each state is a column, called a *lane*, and each term a row. Terms of one depth that do the same thing are evaluated
together, so the number of array operations hardly grows with the size of the model. Whole numbers are held in the
narrowest type that fits them all, which is mostly one byte.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import IntEnum
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.values.arithmetic import FUNCTIONS
from regenpoint.compiler.values.numeric import DIVIDE
from regenpoint.dsl.syntax import Op
from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.terms import Do, Term

_ROUNDING = 1e-13
"""Floats that differ by a smaller share are taken as equal, so that 3 * 0.1 is no more than 0.3."""
_NO_RULES = np.zeros(0, int)

_REDUCERS: dict[Do, np.ufunc] = {
    Do.ADD: np.add,
    Do.MULTIPLY: np.multiply,
    Do.MIN: np.minimum,
    Do.MAX: np.maximum,
    Do.AND: np.bitwise_and,
    Do.OR: np.bitwise_or,
}


class _Store(IntEnum):
    """Where the values of a term are found."""

    WHOLE = 0
    REAL = 1
    CONSTANT = 2


class _Operands(NamedTuple):
    """Some operands of each term of a step, all from one store."""

    store: _Store
    places: Array
    """Shaped (operand, term): the rows. Constants have their values, with a last axis for the lanes."""


class _Step(NamedTuple):
    """Terms that are evaluated together, into neighbouring rows."""

    do: Do
    value: Any
    store: _Store
    rows: slice
    operands: list[_Operands]
    is_in_floats: bool


class _Output(NamedTuple):
    """A list of terms that is wanted as one array."""

    size: int
    positions: list[Array]
    """For each of the `parts`, its places in that list."""
    parts: list[_Operands]
    is_whole: bool


class Program:
    """Evaluates some lists of terms. It keeps no term, and so can be sent to a worker."""

    def __init__(self, variables: Sequence[Term], outputs: Sequence[Sequence[Term]]) -> None:
        needed = _with_operands([*variables, *(term for output in outputs for term in output)])
        largest = max(max(-term.low, term.high) for term in needed if term.is_whole)
        self._whole_type = np.min_scalar_type(-int(largest) - 1)
        self._row = {variable: number for number, variable in enumerate(variables)}
        self._sizes = [len(variables), 0]

        alike: dict[Hashable, list[Term]] = {}
        for term in sorted(needed, key=lambda term: term.depth):
            if term.do not in (Do.CONSTANT, Do.VARIABLE):
                alike.setdefault(_kind_of(term), []).append(term)
        self._steps = [self._step(terms) for terms in alike.values()]
        self._outputs = [self._output(terms) for terms in outputs]
        self._row = {}

    @property
    def bytes_of_a_lane(self) -> int:
        """The memory that one lane takes while the program runs."""
        return int(self._sizes[_Store.WHOLE] * self._whole_type.itemsize + self._sizes[_Store.REAL] * 8)

    def run(self, state: Array, rule: Array = _NO_RULES) -> list[Array]:
        """Return each output, shaped (term, lane), from the variables and, for an update, the rules that fire."""
        lanes = state.shape[1]
        whole = np.empty((self._sizes[_Store.WHOLE], lanes), self._whole_type)
        whole[: len(state)] = state
        stores = (whole, np.empty((self._sizes[_Store.REAL], lanes)))
        for step in self._steps:
            stores[step.store][step.rows] = _evaluated(step, stores, rule)
        return [_gathered(output, stores) for output in self._outputs]

    def _step(self, terms: list[Term]) -> _Step:
        """Give rows to terms of one kind, and return the step that fills them."""
        first = terms[0]
        store = _store_of(first)
        start = self._sizes[store]
        self._sizes[store] += len(terms)
        self._row.update(zip(terms, range(start, self._sizes[store]), strict=True))

        value = first.value
        if first.do in (Do.BY_RULE, Do.IS_RULE):
            dtype = self._whole_type if first.is_whole and first.do is Do.BY_RULE else None
            value = np.array([term.value for term in terms], dtype).T.copy()
        is_in_floats = not all(term.is_whole for term in (first, *first.operands))
        columns = zip(*map(_in_order, terms), strict=True)
        runs = groupby(columns, key=lambda column: _store_of(column[0]))
        operands = [self._operands(own_store, list(run), is_in_floats) for own_store, run in runs]
        return _Step(first.do, value, store, slice(start, self._sizes[store]), operands, is_in_floats)

    def _operands(self, store: _Store, columns: Sequence[Sequence[Term]], is_in_floats: bool) -> _Operands:
        """Return where some terms of one store are found."""
        if store is not _Store.CONSTANT:
            return _Operands(store, np.array([[self._row[term] for term in column] for column in columns]))
        numbers = np.array([[term.value for term in column] for column in columns])
        return _Operands(store, numbers.astype(float if is_in_floats else self._whole_type)[..., None])

    def _output(self, terms: Sequence[Term]) -> _Output:
        """Return how to gather a list of terms."""
        is_whole = all(term.is_whole for term in terms)
        positions = []
        parts = []
        for store in _Store:
            own = [position for position, term in enumerate(terms) if _store_of(term) is store]
            if own:
                positions.append(np.array(own))
                parts.append(self._operands(store, [[terms[position] for position in own]], not is_whole))
        return _Output(len(terms), positions, parts, is_whole)


def _with_operands(terms: Iterable[Term]) -> list[Term]:
    """Return these terms and all that they are made of, each once, in an order that every run repeats."""
    found = dict.fromkeys(terms)
    pending = list(found)
    while pending:
        for operand in pending.pop().operands:
            if operand not in found:
                found[operand] = None
                pending.append(operand)
    return list(found)


def _store_of(term: Term) -> _Store:
    """Return the store of a term."""
    if term.is_constant:
        return _Store.CONSTANT
    return _Store.WHOLE if term.is_whole else _Store.REAL


def _in_order(term: Term) -> Sequence[Term]:
    """Return a term's operands; if their order does not matter, those of one store together."""
    return sorted(term.operands, key=_store_of) if term.do in _REDUCERS else term.operands


def _kind_of(term: Term) -> Hashable:
    """Return what the terms of one step have in common."""
    setting = term.value if term.do in (Do.FUNCTION, Do.ROUND) else None
    operands = tuple((operand.is_constant, operand.is_whole) for operand in _in_order(term))
    return term.depth, term.do, setting, term.is_whole, operands


def _fetched(operands: _Operands, stores: Sequence[Array]) -> Array:
    """Return the values of some operands, shaped (operand, term, lane)."""
    if operands.store is _Store.CONSTANT:
        return operands.places
    return np.asarray(stores[operands.store].take(operands.places, axis=0))


def _gathered(output: _Output, stores: Sequence[Array]) -> Array:
    """Return the values of an output, shaped (term, lane)."""
    parts = output.parts
    if len(parts) == 1 and parts[0].store is not _Store.CONSTANT:
        return np.asarray(_fetched(parts[0], stores)[0])
    like = stores[_Store.WHOLE if output.is_whole else _Store.REAL]
    values = np.empty((output.size, like.shape[1]), like.dtype)
    for positions, part in zip(output.positions, parts, strict=True):
        values[positions] = _fetched(part, stores)[0]
    return values


def _evaluated(step: _Step, stores: Sequence[Array], rule: Array) -> Array:
    """Return the values of one step's terms."""
    if step.do is Do.BY_RULE:
        return np.asarray(step.value.take(rule, axis=0).T)
    if step.do is Do.IS_RULE:
        return np.asarray(step.value.astype(rule.dtype)[:, None] == rule).view(np.int8)

    blocks = [_fetched(operands, stores) for operands in step.operands]
    if step.is_in_floats:
        blocks = [block.astype(float, copy=False) for block in blocks]
    if step.do in _REDUCERS:
        return _reduced(step, blocks)
    operands = [operand for block in blocks for operand in block]
    if step.is_in_floats:
        return _in_floats(step, operands)
    return _in_whole_numbers(step, operands)


def _reduced(step: _Step, blocks: list[Array]) -> Array:
    """Return a sum, a product or the like, of any number of operands."""
    reducer = _REDUCERS[step.do]
    parts = [block[0] if len(block) == 1 else reducer.reduce(block, axis=0, dtype=block.dtype) for block in blocks]
    result: Array = reduce(reducer, parts)
    if step.do is Do.ADD and step.is_in_floats:
        size = sum(np.abs(block).sum(axis=0) for block in blocks)
        result = np.where(np.abs(result) < np.finfo(float).eps * size, 0, result)  # As of 1 − 0.7 − 0.3.
    return result


def _in_whole_numbers(step: _Step, operands: list[Array]) -> Array:
    """Apply an operation to whole numbers. A choice is made by arithmetic, which is far quicker than `np.where`."""
    first = operands[0]
    if step.do is Do.NOT:
        return np.asarray(first ^ 1)
    if step.do is Do.LESS:
        return np.asarray(first < operands[1]).view(np.int8)
    if step.do is Do.EQUAL:
        return np.asarray(first == operands[1]).view(np.int8)
    if step.do is Do.IF:
        return np.asarray(operands[2] + first * (operands[1] - operands[2]))
    if step.do is Do.ROUND:
        return np.asarray(np.clip(first, *step.value))
    return first


def _in_floats(step: _Step, operands: list[Array]) -> Array:
    """Apply an operation to floats."""
    first = operands[0]
    if step.do is Do.LESS:
        return np.asarray((first < operands[1]) & ~_are_close(first, operands[1]))
    if step.do is Do.EQUAL:
        return _are_close(first, operands[1])
    if step.do is Do.IF:
        return np.where(first, operands[1], operands[2])
    if step.do is Do.ROUND:
        return np.asarray(np.clip(np.nan_to_num(np.rint(first)), *step.value))
    if step.do is Do.FUNCTION:
        function = _OWN_FUNCTIONS.get(step.value) or FUNCTIONS[step.value]
        return np.asarray(function(*operands))
    return first


def _are_close(left: Array, right: Array) -> Array:
    """Tell where two floats differ by rounding alone."""
    return np.asarray((left == right) | (np.abs(left - right) < _ROUNDING * np.abs(left)))


def _snapped(number: Array) -> Array:
    """Return floats, of which those that only rounding keeps from being whole are made whole."""
    nearest = np.rint(number)
    return np.where(_are_close(number, nearest), nearest, number)


_OWN_FUNCTIONS: dict[str, Callable[..., Array]] = {
    DIVIDE: np.divide,
    Op.POWER: np.power,
    "floor": lambda number: np.floor(_snapped(number)),
    "ceil": lambda number: np.ceil(_snapped(number)),
    "mod": lambda number, period: np.where(_snapped(number / period) % 1 == 0, 0, np.mod(number, period)),
}
