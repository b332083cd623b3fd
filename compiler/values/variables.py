"""State variables: each state is one integer, and expressions are evaluated on whole arrays of states.

A state's *code* is a number in a mixed radix. Each variable is one of its digits, and the first is the lowest.
"""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.values.arithmetic import Floats, Value, inexact
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters, Interpreter, Result
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, Severity, fault
from regenpoint.dsl.syntax import COMPARISONS, Definition, Expr, Op, Variable
from regenpoint.numerics.arrays import Array

_CONDITIONS = (*COMPARISONS, Op.AND, Op.OR, Op.NOT, Op.ALL, Op.ANY)
_TIPPED_BY_ROUNDING = {*COMPARISONS, Op.ADD, "floor", "ceil", "mod"}
_NEAR = 1e-7  # Rounding errors of 1e-16, even after some cancellation, stay far below this.

_MOST_SHORT_CODES = 2**62  # The sum of two such codes still fits into 64 bits.
_SMALL_BOUND = 64  # Within this bound, a variable's values and their differences fit into 8 bits.


class Digit(NamedTuple):
    """One variable, as a digit of the state's code."""

    name: str
    low: int
    high: int
    stride: int
    """By how much the code grows when the variable does by one."""

    @property
    def size(self) -> int:
        """The number of its values."""
        return self.high - self.low + 1

    def column(self, codes: Array) -> Array:
        """Return its value in each of some states. This is the inner loop of exploration, so it avoids the slow `%`."""
        size = self.size
        shifted = codes // self.stride
        is_power_of_two = size & (size - 1) == 0
        offsets = shifted & (size - 1) if is_power_of_two else shifted - shifted // size * size
        integer = np.int8 if max(abs(self.low), abs(self.high)) < _SMALL_BOUND else np.int64
        return np.asarray(offsets.astype(integer) + integer(self.low))


class DigitRow(NamedTuple):
    """The digits of one `var` line."""

    first: int
    indices: range | None
    """None for a variable without an index."""

    @property
    def numbers(self) -> range:
        """The positions of its digits among all."""
        length = 1 if self.indices is None else len(self.indices)
        return range(self.first, self.first + length)


class Space:
    """The coding of states. Codes are 64-bit integers, or Python's own where those are too short.

    `only` makes it that of some variables: it has their names, each with the indices that are wanted of a row.
    """

    def __init__(self, values: Numeric, only: Mapping[str, range | None] | None = None) -> None:
        self.digits: list[Digit] = []
        self.rows: dict[str, DigitRow] = {}
        """The digits of each declared name."""
        self.total = 1
        """The number of codes, whether or not their states are reached."""
        self.start = 0
        """The code of the initial state."""
        variables = values.scope.program.variables
        wanted = dict.fromkeys(variables) if only is None else only
        for name, indices in wanted.items():
            self._add(variables[name], indices, values)
        self.dtype: type = np.int64 if self.total < _MOST_SHORT_CODES else object
        self._strides = np.array([digit.stride for digit in self.digits], self.dtype)

    def _add(self, variable: Variable, indices: range | None, values: Numeric) -> None:
        """Add the digits of one `var` line: those with the given indices, or else all."""
        name = variable.name
        low = values.whole(variable.low, NO_COUNTERS)
        high = values.whole(variable.high, NO_COUNTERS)
        start = values.whole(variable.start, NO_COUNTERS)
        if not low <= start <= high:
            message = f"`{name}` starts at {start}, outside its range {low}..{high}"
            raise fault(message, variable.start.span, "change the range or the start")

        if variable.indices and indices is None:
            indices = values.members(variable.indices[0], variable.indices[1])
        self.rows[name] = DigitRow(len(self.digits), indices)
        full_names = [name] if indices is None else [f"{name}[{index}]" for index in indices]
        for full_name in full_names:
            digit = Digit(full_name, low, high, stride=self.total)
            self.digits.append(digit)
            self.start += (start - low) * digit.stride
            self.total *= digit.size
        if len(self.digits) > limits.RANGE:
            raise fault(f"there are more variables than the limit of {limits.RANGE:,}", variable.span)

    def first_digit(self, name: str) -> Digit:
        """Return the first digit of a declared name. All the others have the same bounds."""
        return self.digits[self.rows[name].first]

    def strides(self, digits: int | Array) -> int | Array:
        """Return the stride of the digit at one position, or of those at several."""
        if isinstance(digits, int):
            return self.digits[digits].stride
        return np.asarray(self._strides[digits])

    def decoded(self, code: int) -> dict[str, int]:
        """Return the value of each variable in a state, by its full name."""
        return {digit.name: code // digit.stride % digit.size + digit.low for digit in self.digits}

    def name(self, code: int) -> str:
        """Write a state as its variables, such as `failed=2, broken=(0,1,1)`."""
        values = list(self.decoded(code).values())
        parts = []
        for name, row in self.rows.items():
            text = ",".join(str(values[number]) for number in row.numbers)
            parts.append(f"{name}={text}" if row.indices is None else f"{name}=({text})")
        return ", ".join(parts)


class InStates(Numeric):
    """Adds the variables, as arrays over the states with the given codes. A *row* is a position among those codes.

    Unless `strict`, an index out of range passes, since the states may be mere guesses.
    """

    provides = Needs.STATE

    def __init__(self, parent: Interpreter, space: Space, codes: Array, strict: bool = True) -> None:
        super().__init__(parent.scope, parent)
        self.space = space
        self.codes = codes
        self.strict = strict
        self.read: set[int] = set()
        """The digits that have been asked for, here or in a subset; through a variable index, all of that name."""
        self._read_by_definition: dict[str, set[int]] = {}
        self._columns: dict[int, Array] = {}

    def subset(self, rows: Array) -> "InStates":
        """Return an interpreter for some of the states."""
        assert self.parent
        part = InStates(self.parent, self.space, self.codes[rows], self.strict)
        part.read = self.read
        return part

    def one(self, row: int) -> Numeric:
        """Return an interpreter for one of the states, in which the variables are single numbers."""
        return _InState(self, row)

    def alike(self) -> tuple[Array, Array]:
        """Sort the states into classes that agree in every digit read so far.

        Return the first row of each class, and the class of each row.
        """
        classes = np.zeros(len(self.codes), np.int64)
        for digit in sorted(self.read):
            values, positions = np.unique(self.column(digit), return_inverse=True)
            _, classes = np.unique(classes * len(values) + positions, return_inverse=True)
        _, examples = np.unique(classes, return_index=True)
        return examples, classes

    def name(self, row: int) -> str:
        """Write one of the states for a message."""
        return self.space.name(int(self.codes[row]))

    def where(self, condition: Expr, counters: Counters) -> Array:
        """Tell for each state whether a condition holds."""
        holds = np.asarray(self.value(condition, counters), bool)
        return np.broadcast_to(holds, self.codes.shape)

    def misread_as_condition(self, expr: Expr, counters: Counters) -> list[Diagnostic]:
        """Return a warning if what stands for a condition has values other than 0 and 1, and else an empty list."""
        if expr.op in _CONDITIONS:
            return []
        values = np.ravel(inexact(self.value(expr, counters)))
        others = values[(values != 0) & (values != 1)]
        if not len(others):
            return []
        text = expr.span.text
        message = f"`{text}` is a number, such as {shown(others[0])}, not a condition: all but 0 count as true"
        return [Diagnostic(message, expr.span, f"compare it with something, as in `{text} > 0`", Severity.WARNING)]

    # Variables and members.

    def define(self, definition: Definition) -> Result:
        """Work out the value of a definition, and note the digits that it reads."""
        read_outside = self.read
        self.read = set()
        try:
            return super().define(definition)
        finally:
            self._read_by_definition[definition.name] = self.read
            self.read = read_outside

    def definition(self, name: str) -> Result:
        """Return the value of a definition. Its digits count as read, also when the value is already known."""
        value = super().definition(name)
        self.read.update(self._read_by_definition.get(name, ()))
        return value

    def variable(self, node: Expr, counters: Counters) -> Result:
        digits = self.digits(node, counters)
        if isinstance(digits, int):
            return self.column(digits)
        self.read.update(self.space.rows[node.name].numbers)
        return sum(np.where(digits == digit, self.column(digit), 0) for digit in np.unique(digits).tolist())

    def column(self, digit: int) -> Array:
        """Return the value of one digit in each state."""
        self.read.add(digit)
        if digit not in self._columns:
            self._columns[digit] = self.space.digits[digit].column(self.codes)
        return self._columns[digit]

    def digits(self, node: Expr, counters: Counters) -> int | Array:
        """Return the digit that a reference means: one number, or one for each state if the index depends on it."""
        if node.name not in self.space.rows:
            raise RelError  # A `let` of another module, which is evaluated in passing and never used.
        first, indices = self.space.rows[node.name]
        if indices is None:
            return first
        index = self.whole_numbers(node.args[0], counters)
        is_valid = (index >= indices.start) & (index < indices.stop) & (index == np.floor(index))
        if not isinstance(index, np.ndarray):
            if not is_valid:
                raise _wrong_index(node, shown(index), indices)
            return first + int(index) - indices.start

        is_wrong = self._where_it_matters(np.broadcast_to(~is_valid, self.codes.shape))
        if not indices or (self.strict and is_wrong.any()):
            row = int(np.argmax(is_wrong)) % len(self.codes)
            wrong_index = np.broadcast_to(index, self.codes.shape)[row]
            raise _wrong_index(node, f"{shown(wrong_index)} in the state {self.name(row)}", indices)
        offsets = np.where(is_valid, index - indices.start, 0)
        return np.asarray(first + offsets, int)

    def member(self, node: Expr, counters: Counters) -> Result:
        """Return the value of the member that each state picks."""
        indices = self.whole_numbers(node.args[0], counters)
        if not isinstance(indices, np.ndarray):
            return self.member_at(node, shown(indices))
        values: Array = np.zeros(len(self.codes))
        for index in np.unique(indices).tolist():
            is_picked = indices == index
            is_needed = self._where_it_matters(is_picked)
            exists = f"{node.name}[{shown(index)}]" in self.scope.program.definitions
            if is_needed.any() and (exists or self.strict):
                row = int(is_needed.argmax()) % is_needed.shape[-1]
                value = self.member_at(node, shown(index), f", which the state {self.name(row)} needs")
                values = np.where(is_picked, inexact(value), values)
        return values

    def _where_it_matters(self, mask: Array) -> Array:
        """Narrow a mask to where the enclosing conditions hold. In a sweep, that may add an axis for its points."""
        return reduce(np.logical_and, self.conditions, mask)

    # Rounding. Arrays are in floats, but a result that rounding could tip is worked out again in fractions.

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Result]) -> Result:
        """Apply an operation so that rounding does not tip the result: 3 * 0.1 is not more than 0.3."""
        result = super().apply(op, node, counters, values)
        if op not in _TIPPED_BY_ROUNDING or all(map(_is_whole, values)) or np.ndim(result) != 1:
            return result
        operands = [inexact(value) for value in values]
        return self._in_fractions(node, counters, result, _may_tip(op, operands, result), operands)

    def whole_numbers(self, expr: Expr, counters: Counters) -> Result:
        """Return the value of an index or of an assignment in floats, so that x * 0.1 * 10 is a whole number."""
        result = self.value(expr, counters)
        value = inexact(result)
        if _is_whole(result) or np.ndim(value) != 1 or (value == np.rint(value)).all():
            return value
        with np.errstate(invalid="ignore"):
            is_doubtful = _is_nearly_whole(value)
        return self._in_fractions(expr, counters, value, is_doubtful, [value])

    def _in_fractions(
        self, node: Expr, counters: Counters, result: Array, is_doubtful: Array, operands: list[Floats]
    ) -> Array:
        """Return the result, worked out again in the doubtful states: once for each different set of operands."""
        rows = np.flatnonzero(is_doubtful)
        columns = np.array([np.broadcast_to(operand, is_doubtful.shape)[rows] for operand in operands])
        is_rounded = (columns != np.round(columns)).any(axis=0)
        if not is_rounded.any():
            return result
        rows = rows[is_rounded]
        _, examples, example_of_row = np.unique(columns[:, is_rounded], axis=1, return_index=True, return_inverse=True)

        exact_results = []
        for row in rows[examples].tolist():
            try:
                exact_result = inexact(_InState(self, row).value(node, counters))
            except RelError:  # Such as an index out of range, in a state where the value does not matter.
                exact_result = result[row]
            exact_results.append(np.ravel(exact_result)[0])
        mended = result.copy()
        mended[rows] = np.array(exact_results)[example_of_row.ravel()]
        return mended


class _InState(Numeric):
    """Adds the variables of one of some states, as whole numbers, so that arithmetic on them is exact."""

    provides = Needs.STATE

    def __init__(self, states: InStates, row: int) -> None:
        super().__init__(states.scope, states.parent)
        self._state = states.subset(np.array([row]))

    def variable(self, node: Expr, counters: Counters) -> int:
        return int(self._state.variable(node, counters)[0])


def _wrong_index(node: Expr, described: str, indices: range) -> RelError:
    """Return the error for an index that a row of variables does not have."""
    hint = f"`{node.name}` has the indices {indices.start}..{indices.stop - 1}"
    return fault(f"the index is {described}", node.span, hint)


def _may_tip(op: str, operands: list[Floats], result: Array) -> Array:
    """Tell for each state whether a sum nearly cancels, two sides are nearly equal, or a step is nearly reached."""
    if op == Op.ADD:
        size = sum(map(np.abs, operands))
        return np.asarray(np.abs(result) <= _NEAR * size)
    if op in COMPARISONS:
        return _is_near(operands[0], operands[1])
    if op == "mod":
        return _is_nearly_whole(operands[0] / operands[1])
    return _is_nearly_whole(operands[0])


def _is_nearly_whole(value: Floats) -> Array:
    """Tell where rounding may be all that keeps a value from being a whole number."""
    return _is_near(value, np.asarray(np.rint(value)))


def _is_near(value: Floats, other: Floats) -> Array:
    """Tell where two values differ by so little that rounding may be the cause."""
    return np.asarray(np.abs(value - other) <= _NEAR * np.abs(value))


def _is_whole(value: Value) -> bool:
    """Tell whether a value is held as integers or truth values, which are not rounded."""
    if isinstance(value, np.ndarray):
        return bool(value.dtype.kind != "f")
    return isinstance(value, int)
