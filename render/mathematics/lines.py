"""Breaking long equations into lines of LaTeX."""

import math
import re
from collections.abc import Iterable
from typing import Any

import sympy

from regenpoint.algebra.closed_forms.polynomials import Factored
from regenpoint.render.mathematics.latex import latex
from regenpoint.render.mathematics.terms import ordered_terms, signed_terms

_PAGE, _GAP = 76, 5  # In letters: a line of 10 points without its number, and the space between two equations.
_OPEN, _CLOSE = r"\bigl(", r"\bigr)"
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_INVISIBLE = {
    r"\left",
    r"\right",
    r"\bigl",
    r"\bigr",
    r"\mathrm",
    r"\text",
    r"\bar",
    r"\limits",
    r"\,",
    r"\operatorname",
}


def width(text: str) -> float:
    """About how many letters wide some LaTeX is set."""
    tokens = iter(_TOKEN.findall(text))

    def item(token: str) -> float:
        if token == "{":
            return sum(map(item, iter(lambda: next(tokens, "}"), "}")))
        if token == r"\frac":
            return max(item(next(tokens)), item(next(tokens))) + 0.5
        if token in ("^", "_"):
            return 0.62 * item(next(tokens))
        return (
            0
            if token in _INVISIBLE
            else 2.3
            if token in ("+", "-", "=", r"\circledast", r"\int")
            else 0.75
            if token in "()"
            else 1.15
        )

    return sum(map(item, tokens))


def numbered_lines(equations: Iterable[Any], room: float = _PAGE) -> list[list[str]]:
    """For each equation number, its rows. Short equations of one family share a row, as they do in print."""
    found: list[list[str]] = []
    family, used = "", math.inf
    for equation in equations:
        rows, own = _rows(equation, room), _family(equation)
        size = width(rows[0]) if len(rows) == 1 else math.inf
        if own == family and used + _GAP + size <= room:
            found[-1][0], used = rf"{found[-1][0]},\qquad {rows[0]}", used + _GAP + size
        else:
            found.append(rows)
            family, used = own, size
    return found


def _family(equation: Any) -> str:
    left = equation[0] if isinstance(equation, tuple) else equation.args[0]
    name = getattr(left, "name", "")
    return name[0] if "_" in name else ""


def _rows(line: Any, room: float) -> list[str]:
    left, right = line if isinstance(line, tuple) else line.args
    sign = {"!=": r"\ne", ">": ">", "<": "<"}.get(getattr(line, "rel_op", ""), "=")
    before, rows, used = _pieces(left, room), [""], 0.0
    for piece in [*before, sign, *_pieces(right, room - min(12, width(before[-1])))]:
        size = width(piece)
        if used + size > room and used > 14:
            is_factor = not piece.startswith(("+", "-", "=", r"\big/", _CLOSE)) and not rows[-1].endswith("= ")
            rows.append(r"\qquad {}" + r"\times " * is_factor)
            used = 4
        rows[-1], used = rows[-1] + piece + " ", used + size
    return [row.strip() for row in rows]


def _bracketed(pieces: list[str], after: str = "", before: str = "") -> list[str]:
    pieces = [before + _OPEN + pieces[0], *pieces[1:]]
    return [*pieces[:-1], pieces[-1] + _CLOSE + after]


def _quotient(above: list[list[str]], below: list[list[str]]) -> list[str]:
    top, bottom = ([piece for factor in side for piece in factor] for side in (above, below))
    if bottom:
        bottom = _bracketed(bottom) if len(below) > 1 else bottom
        bottom[0] = r"\big/ " + bottom[0]
    return (top or ["1"]) + bottom


def _pieces(expr: Any, room: float) -> list[str]:
    """The expression as pieces between which a line may end."""
    if isinstance(expr, Factored):
        return _pieces(expr.expression(), room) if expr.terms < 60 else _factored_pieces(expr)
    if len(expr.args) < 40 and (width(text := latex(expr)) <= room - 4 or not expr.args):
        return [text]
    if expr.is_Add:
        pieces: list[str] = []
        for term in ordered_terms(expr):
            negative = term.could_extract_minus_sign()
            first, *rest = _pieces(-term if negative else term, room)
            pieces += [("- " if negative else "+ " if pieces else "") + first, *rest]
        return pieces
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_negative):
        sides = [[each for each in sympy.Mul.make_args(side) if each != 1] for side in sympy.fraction(expr)]
        above, below = (
            [_bracketed(_pieces(x, room)) if x.is_Add or x.is_negative else _pieces(x, room) for x in side]
            for side in sides
        )
        return _quotient(above, below)
    if expr.is_Pow:
        return _bracketed(_pieces(expr.base, room), f"^{{{latex(expr.exp)}}}")
    if isinstance(expr, sympy.Integral):
        pieces = _bracketed(_pieces(expr.function, room))
        for variable, low, high in expr.limits:
            pieces[0] = rf"\int_{{{latex(low)}}}^{{{latex(high)}}}" + pieces[0]
            pieces[-1] += rf"\,d{latex(variable)}"
        return pieces
    if isinstance(expr, sympy.exp | sympy.log):
        return _bracketed(_pieces(expr.args[0], room), before="\\" + expr.func.__name__)
    return [latex(expr)]


def _factored_pieces(value: Factored) -> list[str]:
    names = [latex(each) for each in value.variables]

    def raised(name: str, power: int) -> str:
        return (rf"\left({name}\right)" if "^" in name else name) + f"^{{{power}}}"

    sides = [[[str(part)]] * (part != 1) for part in value.constant.as_integer_ratio()]
    for polynomial, exponent in value.factors:
        terms, power = signed_terms(polynomial, names, " ", raised), abs(exponent)
        if len(terms) == 1:
            sides[exponent < 0].append([raised(terms[0], power) if power > 1 else terms[0]])
        else:
            sides[exponent < 0].append(_bracketed(terms, f"^{{{power}}}" * (power > 1)))
    return _quotient(*sides)
