"""Terms of the PRISM language, and the operations that build them.

PRISM and Storm compute in floats, where 3 * 0.1 > 0.3. So a term is also kept as a whole number over a constant, and
comparisons and roundings are written in those whole numbers.

An operation is written by a `pattern`, in whose braces its operands stand with a `separator` between them.
"""

import math
import re
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from regenpoint.compiler.values.arithmetic import Number, exact, inexact

INT_LIMIT = 2**31
"""PRISM's integers have 32 bits, so their size stays below this."""

_MOST_TEXT = 1_000_000  # In characters. A `let` is written out at each use, so nested ones can grow without bound.
_MOST_WHOLE = 10**9  # Of a constant: times a variable, it stays exact in a float.
_FOREIGN_CHARACTER = re.compile("[^A-Za-z0-9_]")


class Untranslatable(Exception):
    """PRISM has no way to say this, so the states are listed one by one."""


class Type(Enum):
    """The types of PRISM's expressions."""

    BOOL = auto()
    INT = auto()
    DOUBLE = auto()


class Ratio(NamedTuple):
    """A term whose values are whole numbers, over a constant."""

    numerator: "Term"
    denominator: int


class Term(NamedTuple):
    """An expression in PRISM, which can stand as an operand without further brackets."""

    text: str
    type: Type
    ratio: Ratio | None = None
    """The same value without rounding, where it can be written so."""


Operand: TypeAlias = Term | Number
"""A term, or a number where the value does not depend on the state."""


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """Return a different PRISM name for each name. Those that are valid already stay as they are."""
    valid_first = sorted(names, key=lambda name: bool(_FOREIGN_CHARACTER.search(name)))
    chosen: dict[str, str] = {}
    taken = set()
    for name in valid_first:
        without_brackets = name.replace("[", "__").replace("]", "").replace(".", "_")
        identifier = _FOREIGN_CHARACTER.sub(lambda char: f"_u{ord(char[0]):x}_", without_brackets)
        while identifier in taken:
            identifier += "_"
        chosen[name] = identifier
        taken.add(identifier)
    return chosen


def number(operand: Operand) -> Term:
    """Return an operand as a numeric term. A condition counts as 1 or 0."""
    if not isinstance(operand, Term):
        return _constant(operand)
    if operand.type is Type.BOOL:
        return Term(f"({operand.text} ? 1 : 0)", Type.INT)
    return operand


def _constant(value: Number) -> Term:
    """Return a finite number as a term, in brackets if it is negative."""
    if not math.isfinite(inexact(value)):
        raise Untranslatable
    value = exact(value)
    pattern = "({})" if value < 0 else "{}"
    if isinstance(value, int) and abs(value) < INT_LIMIT:
        return Term(pattern.format(value), Type.INT)

    ratio = None
    if isinstance(value, Fraction) and max(abs(value.numerator), value.denominator) <= _MOST_WHOLE:
        ratio = Ratio(_constant(value.numerator), value.denominator)
    return Term(pattern.format(repr(float(value))), Type.DOUBLE, ratio)


def truth(operand: Operand) -> str:
    """Return an operand as a condition. A number holds where it is not 0."""
    if not isinstance(operand, Term):
        return "true" if operand else "false"
    if operand.type is Type.BOOL:
        return operand.text
    tested = operand.ratio.numerator if operand.ratio else operand
    return f"({tested.text} != 0)"


def whole(operand: Operand) -> str:
    """Return an operand whose values are whole numbers as an expression of PRISM's integer type."""
    term = number(operand)
    return term.text if term.type is Type.INT else f"floor({term.text} + 0.5)"


def joined(pattern: str, separator: str, terms: Sequence[Term], result_type: Type | None = None) -> Term:
    """Return an operation on some terms. Unless its type is given, it is an integer if they all are, else a double."""
    text = pattern.format(separator.join(term.text for term in terms))
    if len(text) > _MOST_TEXT:
        raise Untranslatable
    if result_type is None:
        result_type = Type.INT if all(term.type is Type.INT for term in terms) else Type.DOUBLE
    return Term(text, result_type)


def linear(pattern: str, separator: str, terms: Sequence[Term]) -> Term:
    """Return an operation that commutes with scaling: a sum, a negation, a choice, a least or a greatest."""
    result = joined(pattern, separator, terms)
    scaled = over_one_denominator(terms)
    if scaled is None:
        return result
    numerator = joined(pattern, separator, scaled.numerators)
    return result._replace(ratio=Ratio(numerator, scaled.denominator))


def product(factors: Sequence[Operand], divisors: Sequence[Operand] = ()) -> Term:
    """Return the product of some factors, divided by that of the divisors."""
    constant_divisors = [divisor for divisor in divisors if not isinstance(divisor, Term)]
    if 0 in constant_divisors:
        raise Untranslatable

    terms = [number(factor) for factor in factors]
    result = joined("({})", " * ", terms)
    if divisors:
        divisor = joined("({})", " * ", [number(divisor) for divisor in divisors])
        result = Term(f"(1.0 * {result.text} / {divisor.text})", Type.DOUBLE)

    divides_by_state = len(constant_divisors) < len(divisors)
    if result.type is Type.INT or divides_by_state:
        return result
    reciprocals = [number(1 / Fraction(exact(divisor))) for divisor in constant_divisors]
    return result._replace(ratio=_ratio_of_product(terms + reciprocals))


def _ratio_of_product(terms: Sequence[Term]) -> Ratio | None:
    """Return the product of some terms as a ratio, if they all have one and its denominator is small enough."""
    ratios = _ratios(terms)
    if ratios is None:
        return None
    denominator = math.prod(ratio.denominator for ratio in ratios)
    if denominator > _MOST_WHOLE:
        return None
    numerator = joined("(1.0 * {})", " * ", [ratio.numerator for ratio in ratios], Type.DOUBLE)
    return Ratio(numerator, denominator)


class Scaled(NamedTuple):
    """Several terms as whole numbers over one constant."""

    numerators: list[Term]
    denominator: int


def over_one_denominator(terms: Sequence[Term]) -> Scaled | None:
    """Return some terms over their least common denominator, if they all have a ratio and that is small enough."""
    ratios = _ratios(terms)
    if ratios is None:
        return None
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    if common > _MOST_WHOLE:
        return None

    numerators = []
    for numerator, denominator in ratios:
        if denominator == common:
            numerators.append(numerator)
        else:  # As a double, since an integer could overflow.
            numerators.append(Term(f"({common // denominator}.0 * {numerator.text})", Type.DOUBLE))
    return Scaled(numerators, common)


def _ratios(terms: Sequence[Term]) -> list[Ratio] | None:
    """Return each term as a ratio, or None if some term has none."""
    ratios = []
    for term in terms:
        if term.type is Type.INT:
            ratios.append(Ratio(term, 1))
        elif term.ratio:
            ratios.append(term.ratio)
        else:
            return None
    return ratios
