"""Expressions of the state with their parameters filled in, as a graph in which equal parts are one node."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import StrEnum
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

_LARGEST_WHOLE = 2**53
"""A term that may be larger is held in floats."""


class Do(StrEnum):
    """What a term does with its operands."""

    CONSTANT = "constant"
    VARIABLE = "variable"
    """The variable whose number is the term's `value`."""
    BY_RULE = "by rule"
    """The entry of `value` for the rule that fires."""
    IS_RULE = "is rule"
    """Whether the rule numbered `value` fires."""
    ADD = "add"
    MULTIPLY = "multiply"
    MIN = "min"
    MAX = "max"
    AND = "and"
    OR = "or"
    NOT = "not"
    LESS = "less"
    EQUAL = "equal"
    IF = "if"
    ROUND = "round"
    """The nearest whole number, kept within the two ends in `value`."""
    FUNCTION = "function"
    """The function of floats that `value` names."""
    CHECKED = "checked"
    """The first operand. Where the second is true it has no value, as with an index out of range."""


class Range(NamedTuple):
    """What is known of a term's values."""

    low: float = -math.inf
    high: float = math.inf
    is_whole: bool = False


_TRUTH = Range(0, 1, is_whole=True)


class Term:
    """A node of the graph. Terms of one `Terms` are equal only if they are the same object."""

    __slots__ = ("depth", "do", "high", "is_checked", "is_whole", "low", "operands", "value", "variables")

    def __init__(self, do: Do, operands: tuple["Term", ...], value: Any, known: Range) -> None:
        self.do = do
        self.operands = operands
        self.value = value
        self.low = known.low
        self.high = known.high
        self.is_whole = known.is_whole and max(-known.low, known.high) < _LARGEST_WHOLE
        self.depth: int = 1 + max((operand.depth for operand in operands), default=0)
        self.is_checked: bool = do is Do.CHECKED or any(operand.is_checked for operand in operands)
        """Whether it may have no value in some state."""
        own_variables = 1 << value if do is Do.VARIABLE else 0
        self.variables: int = reduce(or_, (operand.variables for operand in operands), own_variables)
        """It has a bit for each variable that the term reads."""

    @property
    def is_constant(self) -> bool:
        """Whether it is just the number `value`."""
        return self.do is Do.CONSTANT

    @property
    def is_condition(self) -> bool:
        """Whether it is always 0 or 1."""
        return self.is_whole and self.low >= 0 and self.high <= 1


class Terms:
    """Makes terms. What is constant is worked out at once, and the same term is never made twice."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Term] = {}
        self._faults: dict[Term, Term] = {}
        self.false = self.constant(0)
        self.true = self.constant(1)

    def make(self, do: Do, operands: Sequence[Term] = (), value: Hashable = None, known: Range = _TRUTH) -> Term:
        """Return the term with these parts, without trying to simplify it."""
        key = (do, value, *operands)
        if key not in self._made:
            self._made[key] = Term(do, tuple(operands), value, known)
        return self._made[key]

    def constant(self, number: float) -> Term:
        """Return a number as a term."""
        number = float(number)
        return self.make(Do.CONSTANT, value=number, known=Range(number, number, number.is_integer()))

    def by_rule(self, numbers: Sequence[float]) -> Term:
        """Return the term that has one of these numbers for each rule that may fire."""
        is_whole = all(float(number).is_integer() for number in numbers)
        return self.make(Do.BY_RULE, value=tuple(numbers), known=Range(min(numbers), max(numbers), is_whole))

    def function(self, name: str, *operands: Term) -> Term:
        """Return a function of floats, of whose values nothing is known."""
        return self.make(Do.FUNCTION, operands, name, Range())

    # Arithmetic.

    def add(self, operands: Iterable[Term]) -> Term:
        """Return a sum."""
        terms = self._with_one_constant(operands, math.fsum, neutral=0)
        if len(terms) == 1:
            return terms[0]
        low = sum(term.low for term in terms)
        high = sum(term.high for term in terms)
        return self.make(Do.ADD, terms, known=Range(low, high, _are_whole(terms)))

    def multiply(self, operands: Iterable[Term]) -> Term:
        """Return a product. Its constant factor, if it has one, comes last."""
        factors = self._with_one_constant(operands, math.prod, neutral=1)
        if len(factors) == 1 or factors[-1] is self.false:
            return factors[-1]
        ends = [1.0]
        for factor in factors:
            products = [end * other if end and other else 0.0 for end in ends for other in (factor.low, factor.high)]
            ends = [min(products), max(products)]
        return self.make(Do.MULTIPLY, factors, known=Range(ends[0], ends[1], _are_whole(factors)))

    def negative(self, term: Term) -> Term:
        """Return minus a term."""
        return self.multiply([term, self.constant(-1)])

    def extreme(self, do: Do, operands: Sequence[Term]) -> Term:
        """Return the least or the greatest of some terms."""
        if len(operands) == 1:
            return operands[0]
        pick = min if do is Do.MIN else max
        low = pick(operand.low for operand in operands)
        high = pick(operand.high for operand in operands)
        return self.make(do, operands, known=Range(low, high, _are_whole(operands)))

    def _with_one_constant(
        self, operands: Iterable[Term], combine: Callable[[list[float]], float], neutral: float
    ) -> list[Term]:
        """Return the operands with their constants combined into a last one, which is left out if it is neutral."""
        operands = list(operands)
        varying = [operand for operand in operands if not operand.is_constant]
        number = combine([operand.value for operand in operands if operand.is_constant])
        if varying and number == neutral:
            return varying
        return [*varying, self.constant(number)]

    # Logic.

    def less(self, left: Term, right: Term) -> Term:
        """Return the condition left < right."""
        if left.high < right.low and _are_whole([left, right]):
            return self.true
        if left.low >= right.high:
            return self.false
        if left is self.false and right.is_condition:
            return right
        return self.make(Do.LESS, (left, right))

    def equal(self, left: Term, right: Term) -> Term:
        """Return the condition that two terms are equal."""
        if left.is_constant and right.is_constant:
            return self.constant(left is right)
        if _are_whole([left, right]) and (left.high < right.low or right.high < left.low):
            return self.false
        if left.is_condition and right is self.true:
            return left
        if left.is_condition and right is self.false:
            return self.negation(left)
        return self.make(Do.EQUAL, (left, right))

    def truth(self, term: Term) -> Term:
        """Return the condition that a term is not zero."""
        if term.is_condition:
            return term
        return self.negation(self.equal(term, self.false))

    def negation(self, condition: Term) -> Term:
        """Return the opposite of a condition."""
        if condition.is_constant:
            return self.constant(not condition.value)
        if condition.do is Do.NOT:
            return condition.operands[0]
        return self.make(Do.NOT, (condition,))

    def all_of(self, conditions: Iterable[Term]) -> Term:
        """Return the condition that all of some hold."""
        return self._joined(Do.AND, conditions, neutral=self.true)

    def any_of(self, conditions: Iterable[Term]) -> Term:
        """Return the condition that one of some holds."""
        return self._joined(Do.OR, conditions, neutral=self.false)

    def _joined(self, do: Do, conditions: Iterable[Term], neutral: Term) -> Term:
        """Join conditions. None is drawn after a constant that decides the whole."""
        varying: dict[Term, None] = {}  # A set that keeps its order.
        for condition in conditions:
            if not condition.is_constant:
                varying[condition] = None
            elif condition is not neutral:
                return condition
        if len(varying) < 2:
            return next(iter(varying), neutral)
        return self.make(do, list(varying))

    def choice(self, condition: Term, if_true: Term, if_false: Term) -> Term:
        """Return `if condition then if_true else if_false`."""
        if condition.is_constant or if_true is if_false:
            return if_true if condition is self.true else if_false
        if if_true.is_condition and if_false is self.false:
            return self.all_of([condition, if_true])
        low = min(if_true.low, if_false.low)
        high = max(if_true.high, if_false.high)
        known = Range(low, high, _are_whole([if_true, if_false]))
        return self.make(Do.IF, (condition, if_true, if_false), known=known)

    # Terms without a value.

    def checked(self, term: Term, is_wrong: Term) -> Term:
        """Return a term that has no value where a condition holds."""
        if is_wrong is self.false:
            return term
        return self.make(Do.CHECKED, (term, is_wrong), known=Range(term.low, term.high, term.is_whole))

    def fault_of(self, term: Term) -> Term:
        """Return the condition under which a term has no value. An operand counts only where it is needed."""
        if not term.is_checked:
            return self.false
        if term not in self._faults:
            self._faults[term] = self.any_of(self._faults_within(term))
        return self._faults[term]

    def _faults_within(self, term: Term) -> list[Term]:
        """Return the conditions under which each operand of a term leaves it without a value."""
        faults = [term.operands[1]] if term.do is Do.CHECKED else []
        for position, operand in enumerate(term.operands):
            if operand.is_checked:
                faults.append(self.all_of([self._is_needed(term, position), self.fault_of(operand)]))
        return faults

    def _is_needed(self, term: Term, position: int) -> Term:
        """Return the condition under which the operand at a position matters."""
        earlier = term.operands[:position]
        if term.do is Do.AND:
            return self.all_of(earlier)
        if term.do is Do.OR:
            return self.negation(self.any_of(earlier))
        if term.do is Do.IF and position:
            return earlier[0] if position == 1 else self.negation(earlier[0])
        return self.true


def _are_whole(terms: Iterable[Term]) -> bool:
    """Tell whether all of some terms are whole numbers."""
    return all(term.is_whole for term in terms)
