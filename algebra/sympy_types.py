"""Names for the sympy objects that pass between modules, and typed forms of the calls that sympy leaves untyped."""

from collections.abc import Callable, Mapping
from typing import TypeVar, cast

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

Equation = sympy.Equality
"""An equation as it is written: sympy has neither decided nor rearranged it."""

Condition = Relational
"""An equation or inequality in the parameters, under which a result holds."""

Name = sympy.Symbol | AppliedUndef
"""A symbol such as p_12, or the value of a named function such as g*(λ)."""

Definitions = dict[Expr, Expr]
"""For each name, what it stands for."""

Function = Callable[..., Expr]
"""A function that is known by its name alone, such as the density g, before it is applied."""

ZERO: Expr = sympy.S.Zero
ONE: Expr = sympy.S.One
INFINITY: Expr = sympy.oo

_Part = TypeVar("_Part", bound=sympy.Basic)


def as_expr(value: Expr | float) -> Expr:
    """Return a value as a sympy expression, which it may already be.

    Arrays and laws mix expressions with plain numbers. And to the type checker, sympy's arithmetic gives `Any`.
    """
    expr: Expr = value if isinstance(value, Expr) else ONE * value
    return expr


def function_named(name: str) -> Function:
    """Return the function of this name, of which nothing else is known."""
    return cast(Function, sympy.Function(name))  # Called with a name, `Function` makes a class and not an instance.


def equal(left: Expr, right: Expr | int) -> Equation:
    """Return the equation left = right, even where sympy could tell whether it holds."""
    return sympy.Eq(left, right, evaluate=False)


def equations_from(definitions: Definitions) -> list[Equation]:
    """Return an equation for each definition, with the name on the left."""
    return [equal(name, meaning) for name, meaning in definitions.items()]


def replaced(expr: Expr, replacements: Mapping[_Part, Expr]) -> Expr:
    """Return the expression with whole subexpressions exchanged, all at once and with no matching of patterns."""
    result: Expr = expr.xreplace(replacements)
    return result


def replaced_calls(expr: Expr, function: Function, by: Function) -> Expr:
    """Return the expression with every call of one function made a call of another."""
    return cast(Expr, expr.replace(function, by))  # sympy promises only a `Basic`.


def derivative(expr: Expr, variable: Expr, order: int = 1) -> Expr:
    """Return a derivative. That of a function known only by name stays written as a derivative."""
    result: Expr = expr.diff(variable, order)
    return result


def is_unevaluated(expr: Expr) -> bool:
    """Tell whether an expression holds an integral or a sum that has not been worked out."""
    return bool(expr.has(sympy.Integral, sympy.Sum))


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    """Return the terms of a sum. Anything else is its own one term."""
    return tuple(sympy.Add.make_args(expr))


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    """Return the factors of a product. Anything else is its own one factor."""
    return tuple(sympy.Mul.make_args(expr))


def branches_of(expr: sympy.Piecewise) -> list[tuple[Expr, Boolean]]:
    """Return each value of a piecewise expression with its condition."""
    return [cast(tuple[Expr, Boolean], branch.args) for branch in expr.args]  # sympy promises only `Basic`s.


def names_in(expr: Expr) -> list[Name]:
    """Return the symbols and the values of named functions in an expression, in alphabetical order."""
    names: list[Name] = [*expr.atoms(sympy.Symbol), *expr.atoms(AppliedUndef)]
    return sorted(names, key=str)
