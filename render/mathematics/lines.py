"""Breaking long equations into lines of LaTeX.

An expression is first cut into *pieces*, between which a line may end, and lines are then filled with those. Widths are
in letters, and are estimated from the LaTeX: nothing is typeset here.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from regenpoint.algebra.closed_forms.polynomials import Factored
from regenpoint.render.document import Equation
from regenpoint.render.mathematics.latex import latex
from regenpoint.render.mathematics.terms import ordered_terms, relation_of, sign_before, signed_terms

_Pieces: TypeAlias = list[str]

_PAGE = 76  # A line of 10 points, without its number.
_GAP = 5  # Between two equations that share a line.
_INDENT = 4  # Of each line of an equation after its first.
_SHORTEST_LINE = 14  # A line that holds no more than this takes the next piece too, however wide that is.
_MOST_FOR_LEFT_SIDE = 12  # The right side is cut as if the left one took no more of its room than this.

# Rough work limits. Printing a large expression whole, only to find it too wide, is slow.
_MANY_ARGUMENTS = 40
_MANY_TERMS = 60

_CONVOLUTION = r"\circledast"
_CASES = r"\begin{cases}"
_OPEN = r"\bigl("
_CLOSE = r"\bigr)"
_SLASH = r"\big/"
_RELATIONS = {"==": "=", "!=": r"\ne", ">": ">", "<": "<", ">=": r"\ge", "<=": r"\le"}

# Estimates of the widths of TeX's tokens. An operator has space on both sides.
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_INVISIBLE = [r"\right", r"\bigl", r"\bigr", r"\,", r"\limits", r"\bar"]
_FONTS = [r"\mathrm", r"\text", r"\operatorname"]
_OPERATORS = ["+", "-", "=", r"\circledast", r"\int", r"\sum"]
_TOKEN_WIDTHS = dict.fromkeys(_INVISIBLE + _FONTS, 0.0) | dict.fromkeys(_OPERATORS, 2.3) | dict.fromkeys("()", 0.75)
_TOKEN_WIDTHS[r"\left"] = 0.6  # TeX puts a thin space on each side of such brackets.
_OTHER_TOKEN_WIDTH = 1.15
_AROUND_FRACTION = 0.5
_SCRIPT_SCALE = 0.62


def width(text: str) -> float:
    """Return about how many letters wide some LaTeX is set."""
    tokens = iter(_TOKEN.findall(text))
    return sum(_item_width(token, tokens) for token in tokens)


def _item_width(first: str, tokens: Iterator[str]) -> float:
    """Return the width of the item that begins with a token, and take the rest of that item from `tokens`."""
    if first == "{":
        widths = []
        for token in tokens:
            if token == "}":
                break
            widths.append(_item_width(token, tokens))
        return sum(widths)
    if first == r"\frac":
        above = _item_width(next(tokens), tokens)
        below = _item_width(next(tokens), tokens)
        return max(above, below) + _AROUND_FRACTION
    if first in ("^", "_"):
        return _SCRIPT_SCALE * _item_width(next(tokens), tokens)
    return _TOKEN_WIDTHS.get(first, _OTHER_TOKEN_WIDTH)


def numbered_lines(equations: Iterable[Equation], room: float = _PAGE) -> list[list[str]]:
    """Return the lines that belong to each equation number.

    Short equations of one family share a line and its number, as they do in print. Recursions do not.
    """
    numbered: list[list[str]] = []
    last_family = ""
    last_width = math.inf  # Where the last number's line cannot be shared.
    for equation in equations:
        lefts, sign, right = _sides(equation)
        lines = _lines(lefts, sign, right, room)
        family = _family(lefts[0])
        stands_alone = len(lines) > 1 or _CONVOLUTION in lines[0] or _CASES in lines[0]
        own_width = math.inf if stands_alone else width(lines[0])
        shared_width = last_width + _GAP + own_width
        if family == last_family and shared_width <= room:
            numbered[-1][0] += rf",\qquad {lines[0]}"
            last_width = shared_width
        else:
            numbered.append(lines)
            last_family = family
            last_width = own_width
    return numbered


def _sides(equation: Equation) -> tuple[Sequence[sympy.Basic], str, sympy.Basic | Factored]:
    """Return all sides of an equation but the last, the LaTeX of its relation, and its last side."""
    if isinstance(equation, tuple):
        return equation[:-1], "=", equation[-1]
    return [equation.lhs], _RELATIONS[relation_of(equation)], equation.rhs


def _family(left: sympy.Basic) -> str:
    """Return the first letter of a left side such as p_01 or q_01(t), or of a sum of such. Others have none."""
    if isinstance(left, sympy.Add):
        return _family(left.args[0])
    if isinstance(left, sympy.Symbol | AppliedUndef):
        return str(left.name[0]) if "_" in left.name or isinstance(left, AppliedUndef) else ""
    return ""


def _lines(lefts: Sequence[sympy.Basic], sign: str, right: sympy.Basic | Factored, room: float) -> list[str]:
    """Return the lines of one equation, each filled with as many pieces as fit."""
    left_pieces = _pieces(lefts[0], room)
    for side in lefts[1:]:
        left_pieces += [sign, *_pieces(side, room)]
    right_pieces = _pieces(right, room - min(_MOST_FOR_LEFT_SIDE, width(left_pieces[-1])))

    lines = [""]
    used = 0.0
    for piece in [*left_pieces, sign, *right_pieces]:
        piece_width = width(piece)
        if used + piece_width > room and used > _SHORTEST_LINE:
            lines.append(_start_of_line(lines[-1], piece))
            used = _INDENT
        lines[-1] += piece + " "
        used += piece_width
    return [line.strip() for line in lines]


def _start_of_line(previous_line: str, first_piece: str) -> str:
    """Return the indent of a further line, with a multiplication sign if the break falls between two factors."""
    indent = r"\qquad {}"
    if first_piece.startswith(("+", "-", "=", _SLASH, _CLOSE)) or previous_line.endswith("= "):
        return indent
    return indent + r"\times "


def _pieces(expr: sympy.Basic | Factored, room: float) -> _Pieces:
    """Return an expression as pieces between which a line may end. One that fits on a line stays whole."""
    if isinstance(expr, Factored):
        if expr.terms >= _MANY_TERMS:
            return _factored_pieces(expr)
        return _pieces(expr.expression(), room)

    if len(expr.args) < _MANY_ARGUMENTS:
        whole = latex(expr)
        if width(whole) <= room - _INDENT:
            return [whole]

    match expr:
        case sympy.Add():
            return _sum_pieces(expr, room)
        case sympy.Mul():
            return _product_pieces(expr, room)
        case sympy.Pow() if expr.exp.is_negative:
            return _product_pieces(expr, room)
        case sympy.Pow():
            return _bracketed(_pieces(expr.base, room), after=f"^{{{latex(expr.exp)}}}")
        case sympy.Integral():
            return _integral_pieces(expr, room)
        case sympy.exp() | sympy.log():
            return _bracketed(_pieces(expr.args[0], room), before="\\" + expr.func.__name__)
    return [latex(expr)]


def _sum_pieces(total: sympy.Add, room: float) -> _Pieces:
    """Return the pieces of a sum, with each term's sign at the start of its first piece."""
    pieces: _Pieces = []
    for term in ordered_terms(total):
        is_negative = term.could_extract_minus_sign()
        first, *rest = _pieces(-term if is_negative else term, room)
        pieces += [sign_before(is_negative=is_negative, is_first=not pieces) + first, *rest]
    return pieces


def _product_pieces(product: sympy.Expr, room: float) -> _Pieces:
    """Return the pieces of a product or a fraction."""
    numerator, denominator = sympy.fraction(product)
    return _quotient(_factors(numerator, room), _factors(denominator, room))


def _factors(product: sympy.Expr, room: float) -> list[_Pieces]:
    """Return the pieces of each factor other than 1, in brackets where it is a sum or is negative."""
    factors = []
    for factor in sympy.Mul.make_args(product):
        if factor == 1:
            continue
        pieces = _pieces(factor, room)
        factors.append(_bracketed(pieces) if factor.is_Add or factor.is_negative else pieces)
    return factors


def _integral_pieces(integral: sympy.Integral, room: float) -> _Pieces:
    """Return the pieces of a definite integral over one or more variables."""
    pieces = _bracketed(_pieces(integral.function, room))
    for variable, low, high in integral.limits:
        pieces[0] = rf"\int_{{{latex(low)}}}^{{{latex(high)}}}" + pieces[0]
        pieces[-1] += rf"\,d{latex(variable)}"
    return pieces


def _factored_pieces(value: Factored) -> _Pieces:
    """Return a product of powers of polynomials with a piece for each term, without the slow detour through sympy."""
    names = [latex(variable) for variable in value.variables]
    numerator, denominator = value.constant.as_integer_ratio()
    above = [] if numerator == 1 else [[str(numerator)]]
    below = [] if denominator == 1 else [[str(denominator)]]

    for polynomial, exponent in value.factors:
        terms = signed_terms(polynomial, names, " ", _raised)
        power = abs(exponent)
        if len(terms) > 1:
            factor = _bracketed(terms, after=f"^{{{power}}}" if power > 1 else "")
        else:
            factor = [_raised(terms[0], power)] if power > 1 else terms
        side = below if exponent < 0 else above
        side.append(factor)
    return _quotient(above, below)


def _raised(base: str, power: int) -> str:
    """Return a power, with brackets round a base that has a superscript already."""
    if "^" in base:
        base = rf"\left({base}\right)"
    return f"{base}^{{{power}}}"


def _quotient(above: list[_Pieces], below: list[_Pieces]) -> _Pieces:
    """Return the pieces of some factors divided by others. It has a slash, since a fraction's bar cannot be broken."""
    numerator = [piece for factor in above for piece in factor] or ["1"]
    denominator = [piece for factor in below for piece in factor]
    if len(below) > 1:
        denominator = _bracketed(denominator)
    if denominator:
        denominator[0] = f"{_SLASH} {denominator[0]}"
    return numerator + denominator


def _bracketed(pieces: _Pieces, *, before: str = "", after: str = "") -> _Pieces:
    """Return pieces within brackets of a fixed size, which unlike growing ones may close on a later line."""
    bracketed = list(pieces)
    bracketed[0] = before + _OPEN + bracketed[0]
    bracketed[-1] += _CLOSE + after
    return bracketed
