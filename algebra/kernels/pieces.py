"""Functions of time, sorted by the clocks whose laws they involve.

Every probability and density within a period is a sum of pieces. Kept apart like this, a piece whose factor is a sum of
exponentials has a Laplace transform in terms of the laws' own transforms.
"""

from typing import NamedTuple

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from regenpoint.algebra.kernels.exponentials import ExpPoly
from regenpoint.algebra.kernels.notation import Notation, t
from regenpoint.algebra.kernels.tidying import gathered
from regenpoint.algebra.sympy_types import derivative, replaced
from regenpoint.compiler.states.layout import RATE

Clocks = tuple[int, ...]
"""The numbers of some clocks, in rising order."""

Factor = ExpPoly | Expr
"""A function of t: an exponential polynomial where it is one, else any expression."""


class Piece(NamedTuple):
    """A function of time: a factor, times the density of the clock that fires and the survival of the others."""

    factor: Factor
    clocks: Clocks = ()
    firing: int = RATE
    """One of the `clocks`, or RATE if they all survive."""

    def scaled(self, by: Expr | int, power: int = 0) -> "Piece":
        """Return this times a constant and a power of t."""
        if isinstance(self.factor, ExpPoly):
            return self._replace(factor=self.factor.scaled(by, power))
        return self._replace(factor=self.factor * by * t**power)


class _LawFunction(NamedTuple):
    """The density or the survival function of a clock."""

    clock: int
    is_density: bool


def written(factor: Factor) -> Expr:
    """Return a factor as a plain expression in t."""
    return factor.expression() if isinstance(factor, ExpPoly) else factor


def product_of_laws(notation: Notation, clocks: Clocks, firing: int) -> Expr:
    """Return the density of the clock that fires, times the survival functions of the others."""
    functions = [notation.density(clock) if clock == firing else notation.survival(clock) for clock in clocks]
    return sympy.Mul(*(function(t) for function in functions))


def merged(pieces: list[Piece]) -> list[Piece]:
    """Return the same sum, with the exponential polynomials that stand before the same laws added up."""
    totals: dict[tuple[Clocks, int], ExpPoly] = {}
    others = []
    for piece in pieces:
        if isinstance(piece.factor, ExpPoly):
            laws = (piece.clocks, piece.firing)
            totals[laws] = totals.get(laws, ExpPoly()) + piece.factor
        else:
            others.append(piece)
    return [Piece(total, clocks, firing) for (clocks, firing), total in totals.items()] + others


def joined(notation: Notation, pieces: list[Piece]) -> Expr:
    """Return the sum of the pieces as one expression in t."""
    return gathered(
        written(piece.factor) * product_of_laws(notation, piece.clocks, piece.firing) for piece in merged(pieces)
    )


def split(notation: Notation, expr: Expr) -> list[Piece]:
    """Return an expression in t as pieces, by the densities and survival functions in each of its terms."""
    meanings: dict[Expr, _LawFunction] = {}
    by_survival = {}
    for clock in range(len(notation.structure.clocks)):
        density, distribution, survival = notation.functions(clock)
        meanings[density] = _LawFunction(clock, is_density=True)
        meanings[survival] = _LawFunction(clock, is_density=False)
        by_survival[distribution] = 1 - survival
    expr = replaced(expr, by_survival)
    if expr == 0:
        return []

    functions: list[Expr] = [function for function in expr.atoms(AppliedUndef) if function in meanings]
    functions.sort(key=meanings.__getitem__)
    if not functions or not expr.is_polynomial(*functions):
        closed = ExpPoly.parse(expr)
        return [Piece(expr if closed is None else closed)]

    pieces = []
    for powers, coefficient in _coefficients(expr, functions).items():
        used = []
        for function, power in zip(functions, powers, strict=True):
            used += [meanings[function]] * power
        closed = ExpPoly.parse(coefficient)
        if closed is None or not _is_race(used):
            pieces.append(Piece(coefficient * sympy.Mul(*map(sympy.Pow, functions, powers))))
        elif len(closed):
            firing = next((law.clock for law in used if law.is_density), RATE)
            pieces.append(Piece(closed, tuple(law.clock for law in used), firing))
    return pieces


def _is_race(functions: list[_LawFunction]) -> bool:
    """Tell whether a product has each clock only once, and at most one density."""
    clocks = {function.clock for function in functions}
    densities = [function for function in functions if function.is_density]
    return len(clocks) == len(functions) and len(densities) <= 1


def _coefficients(expr: Expr, functions: list[Expr]) -> dict[tuple[int, ...], Expr]:
    """Return the coefficients of a polynomial in the functions, by their powers.

    They are found by differentiating rather than by multiplying out, so that they stay as they are written.
    """
    if not functions:
        return {(): expr} if expr != 0 else {}
    variable = sympy.Dummy()
    remaining = replaced(expr, {functions[0]: variable})
    coefficients = {}
    power = 0
    while remaining != 0:
        for other_powers, coefficient in _coefficients(remaining.subs(variable, 0), functions[1:]).items():
            coefficients[power, *other_powers] = coefficient
        power += 1
        remaining = derivative(remaining, variable) / power
    return coefficients
