"""What all printers of mathematics share: the order of terms, the parts of names, and the terms of polynomials."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from regenpoint.algebra.kernels.notation import Convolution, TrailingSymbol, decompose, t

if TYPE_CHECKING:
    from flint import fmpz_mpoly

_NEXT_STEP = t + 1
_LONG_SUM = 200  # A rough work limit: a sum of so many terms is not put into sympy's order, which is slow to find.
_SHORT_SUM = 3  # A sum of up to so many terms keeps sympy's order, whatever its subscripts.
_SUBSCRIPT_DIGITS = 4  # Numbers in subscripts are padded to so many digits, so that they sort as numbers.
# A transform's star, with the primes or the bracketed order of its derivative; or a prime alone.
_MARKS = re.compile(r"\*('*|\(\d+\))$|'$")


class NameParts(NamedTuple):
    """The parts of a symbol's name. Those that it lacks are empty."""

    stem: str
    subscript: str
    superscript: str
    marks: str
    """The star of a transform and the marks of a derivative, which follow the superscript."""


def name_parts(name: str) -> NameParts:
    """Split the name of a symbol or a function into the parts that are printed in different places."""
    stem, subscript, superscript = decompose(name)
    marks = _MARKS.search(superscript)
    if not marks:
        return NameParts(stem, subscript, superscript, "")
    return NameParts(stem, subscript, superscript[: marks.start()], marks[0])


def ordered_terms(total: sympy.Expr) -> list[sympy.Expr]:
    """Return the terms of a sum in the order in which a paper would write them.

    Positive terms come first, as in 1 − p. Among those, numbers and s lead, and a renewal equation's own term stands
    before the others. Where all terms have subscripts, those decide the rest. The next step is t + 1.
    """
    if total == _NEXT_STEP:
        return [t, sympy.S.One]
    is_long = len(total.args) >= _LONG_SUM
    terms = list(sympy.Add.make_args(total)) if is_long else total.as_ordered_terms()
    if not is_long and total.has(TrailingSymbol):
        terms = sorted(terms, key=_coefficient_names)
    elif _SHORT_SUM < len(terms) < _LONG_SUM:
        names = {term: _subscripted_names(term) for term in terms}
        if all(names.values()):
            terms = sorted(terms, key=lambda term: names[term])
    return sorted(terms, key=_rank)


def _rank(term: sympy.Expr) -> tuple[bool, bool, bool]:
    """Return the key by which the terms of a sum are sorted. False comes before True."""
    leads = term.is_Number or (isinstance(term, sympy.Symbol) and term.name == "s")
    is_lone_function = isinstance(term, AppliedUndef) and term.func != Convolution
    return term.could_extract_minus_sign(), not leads, not is_lone_function


def _coefficient_names(term: sympy.Expr) -> list[str]:
    """Return the key for a term of a weighted sum: the names in its weight, outside any brackets."""
    factors = sympy.Mul.make_args(term)
    return _subscripted_names(sympy.Mul(*(factor for factor in factors if not factor.has(TrailingSymbol))))


def _subscripted_names(term: sympy.Expr) -> list[str]:
    """Return the names with a subscript in a term, with their numbers padded so that P_9 sorts before P_10."""
    named_parts: list[sympy.Symbol | AppliedUndef] = [*term.atoms(sympy.Symbol), *term.atoms(AppliedUndef)]
    names = sorted(part.name for part in named_parts if "_" in part.name)
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(_SUBSCRIPT_DIGITS), name) for name in names]


def exponent_of(exponential: sympy.exp) -> sympy.Expr:
    """Return the argument of exp, as −(α + λ)·t rather than the t·(−α − λ) that sympy makes of it."""
    argument: sympy.Expr = exponential.exp
    factors = sympy.Mul.make_args(argument)
    negative_sums = [factor for factor in factors if _is_sum_of_negatives(factor)]
    if len(negative_sums) != 1:
        return argument
    negative_sum = negative_sums[0]
    others = [factor for factor in factors if factor != negative_sum]
    return sympy.Mul(sympy.S.NegativeOne, -negative_sum, *others)


def _is_sum_of_negatives(expr: sympy.Expr) -> bool:
    """Tell whether an expression is a sum whose every term has a minus sign."""
    return isinstance(expr, sympy.Add) and all(term.could_extract_minus_sign() for term in expr.args)


def relation_of(relation: Relational) -> str:
    """Return the sign of a relation as Python writes it, such as `<=`."""
    return str(relation.rel_op)  # type: ignore[attr-defined]  # Only its subclasses declare that.


def sign_before(*, is_negative: bool, is_first: bool) -> str:
    """Return what stands before a term of a sum: its sign and a space, or nothing for a leading positive term."""
    if is_negative:
        return "- "
    return "" if is_first else "+ "


def signed_terms(
    polynomial: "fmpz_mpoly", names: list[str], times: str, raised: Callable[[str, int], str]
) -> list[str]:
    """Return the terms of a polynomial as text with their signs, the positive ones first.

    `names` has the text of each variable, `times` stands between factors, and `raised` writes a power.
    """
    terms: list[str] = []
    for powers, coefficient in sorted(polynomial.terms(), key=lambda term: term[1] < 0):
        factors = []
        for name, power in zip(names, powers, strict=False):
            if power:
                factors.append(name if power == 1 else raised(name, power))
        if abs(coefficient) != 1 or not factors:
            factors.insert(0, str(abs(coefficient)))
        terms.append(sign_before(is_negative=coefficient < 0, is_first=not terms) + times.join(factors))
    return terms
