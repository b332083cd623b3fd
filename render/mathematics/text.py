"""Sympy expressions as plain text and as Python.

A sympy printer has a method `_print_Name` for each class of expression, and calls the one for the nearest class.
"""

import keyword
from collections.abc import Callable
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from regenpoint.algebra.closed_forms.polynomials import Factored
from regenpoint.algebra.kernels.notation import Convolution
from regenpoint.dsl.diagnostics import fault
from regenpoint.render.mathematics.terms import exponent_of, name_parts, ordered_terms, relation_of, signed_terms

_STAR = "\ue000"  # From Unicode's private area. It stands for the star of a transform while `*` is still a product.
_FUNCTION_SIGNS = {"gamma": "Γ", "DiracDelta": "δ"}
_RELATION_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥", "<": "<", ">": ">"}

_PYTHON_FUNCTIONS = ("exp", "log", "Abs", "sin", "cos")
_PYTHON_GROUP = 50  # The most terms in one pair of brackets, with a wide margin to Python's limit on nesting.


def plain(expr: sympy.Basic | Factored) -> str:
    """Return an expression as one line of text for people, such as `p01·g*(λ)^2`."""
    show = PlainPrinter().doprint
    if isinstance(expr, Factored):
        return _factored_text(expr, _Spelling(show, times="·", power="^", join_terms=" ".join))
    return show(expr)


def python(expr: sympy.Basic | Factored) -> str:
    """Return an expression as Python that needs only the `math` module, or refuse it if there is none.

    A parameter whose name is a keyword, or that of a function which the formula may call, gets an underscore after it.
    """
    reserved = {"exp", "sqrt", "log"}
    if _calls_gamma(expr):
        reserved.add("gamma")
    show = _PythonPrinter(reserved).doprint
    if isinstance(expr, Factored):
        return _factored_text(expr, _Spelling(show, times="*", power="**", join_terms=_sum_in_groups))
    return str(show(expr))


def _calls_gamma(expr: sympy.Basic | Factored) -> bool:
    """Tell whether an expression has a gamma function that cannot be worked out to a number."""
    parts = expr.used() if isinstance(expr, Factored) else [expr]
    calls = [call for part in parts for call in part.atoms(sympy.gamma)]
    return any(call.free_symbols for call in calls)


def _sum_in_groups(terms: list[str]) -> str:
    """Join signed terms, with brackets that keep a long sum within the nesting that Python can compile."""
    while len(terms) > _PYTHON_GROUP:
        groups = [terms[first : first + _PYTHON_GROUP] for first in range(0, len(terms), _PYTHON_GROUP)]
        terms = [f"+ ({_sum_in_groups(group)})" for group in groups]
    return " ".join(terms).removeprefix("+ ")


class PlainPrinter(StrPrinter):
    """Prints for people: `·` for a product, `^` for a power, and `*` only as the star of a transform."""

    def doprint(self, expr: sympy.Basic) -> str:
        """Return the text of a whole expression."""
        text = str(super().doprint(expr))
        return text.replace("**", "^").replace("*", "·").replace(_STAR, "*")

    def name(self, name: str) -> str:
        """Return the text of a symbol's or a function's name."""
        parts = name_parts(name)
        text = parts.stem
        if parts.subscript and not parts.subscript[0].isdigit():
            text += "_"
        text += parts.subscript
        if parts.superscript:
            text += "^" + parts.superscript
        return (text + parts.marks).replace("*", _STAR)

    def _as_ordered_terms(self, expr: sympy.Expr, order: str | None = None) -> list[sympy.Expr]:
        return ordered_terms(expr)

    def _print_Symbol(self, expr: sympy.Symbol) -> str:
        return self.name(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Function(self, expr: sympy.Function) -> str:
        if expr.func == Convolution:
            return str(self.stringify(expr.args, " © "))
        name = expr.func.__name__
        shown = self.name(name) if isinstance(expr, AppliedUndef) else _FUNCTION_SIGNS.get(name, name)
        return f"{shown}({self.stringify(expr.args, ', ')})"

    def _print_exp(self, expr: sympy.exp) -> str:
        """Print an exponential with the minus sign of its argument in front."""
        return f"exp({self._print(exponent_of(expr))})"

    def _print_Relational(self, expr: Relational) -> str:
        sign = _RELATION_SIGNS[relation_of(expr)]
        return f"{self._print(expr.lhs)} {sign} {self._print(expr.rhs)}"

    def _print_Integral(self, expr: sympy.Integral) -> str:
        text = str(self.parenthesize(expr.function, PRECEDENCE["Add"]))
        for variable, low, high in expr.limits:
            text = f"∫[{self._print(low)}, {self._print(high)}] {text} d{self._print(variable)}"
        return text

    def _print_Limit(self, expr: sympy.Limit) -> str:
        """Print a limit, without the side from which it is taken."""
        function, variable, point = expr.args[:3]
        return f"lim[{self._print(variable)} → {self._print(point)}] {self._print(function)}"

    def _print_Sum(self, expr: sympy.Sum) -> str:
        [(variable, low, high)] = expr.limits
        summand = self.parenthesize(expr.function, PRECEDENCE["Add"])
        return f"Σ[{self._print(variable)} = {self._print(low)}, {self._print(high)}] {summand}"

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        function = self._print(expr.expr)
        variable = self._print(expr.variables[0])
        if len(expr.expr.args) > 1:
            return f"∂{function}/∂{variable}"
        return f"d/d{variable} {function}"

    def _print_Piecewise(self, expr: sympy.Piecewise) -> str:
        """Print a choice as the model's language writes it."""
        return _choice_text(expr, self._print, "if {condition} then {value} else ")

    def _print_Infinity(self, expr: sympy.Expr) -> str:
        return "∞"

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"


class _PythonPrinter(StrPrinter):
    """Prints Python, in which the `reserved` names belong to functions and so cannot be those of parameters."""

    def __init__(self, reserved: set[str]) -> None:
        super().__init__()
        self._reserved = reserved

    def _print_Symbol(self, expr: sympy.Symbol) -> str:
        name, bracket, index = str(expr.name).partition("[")
        if keyword.iskeyword(name) or name in self._reserved:
            name += "_"
        return name + bracket + index

    def _print_Function(self, expr: sympy.Expr) -> str:
        """Print a call of one of Python's functions. Any other is worked out if it is a constant, or else refused."""
        name = expr.func.__name__
        if name in _PYTHON_FUNCTIONS:
            return f"{name.lower()}({self._print(expr.args[0])})"
        if expr.is_number:
            return repr(float(expr))
        if expr.func == sympy.gamma:
            return f"gamma({self._print(expr.args[0])})"
        hint = "the text and LaTeX formats show it; `--set` may fix its arguments"
        raise fault(f"the formula holds `{plain(expr)}`, which is not a function of Python's `math`", None, hint)

    _print_Pi = _print_Function
    _print_Integral = _print_Function
    _print_Sum = _print_Function

    def _print_Min(self, expr: sympy.Expr) -> str:
        """Print a least or a greatest value by Python's own function."""
        return f"{expr.func.__name__.lower()}({self.stringify(expr.args, ', ')})"

    _print_Max = _print_Min

    def _print_Piecewise(self, expr: sympy.Piecewise) -> str:
        """Print a choice as a conditional expression."""
        return _choice_text(expr, self._print, "{value} if {condition} else ")

    def _print_Relational(self, expr: Relational) -> str:
        return f"({self._print(expr.lhs)} {relation_of(expr)} {self._print(expr.rhs)})"

    def _print_Not(self, expr: sympy.Not) -> str:
        return f"(not ({self._print(expr.args[0])}))"

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Infinity(self, expr: sympy.Expr) -> str:
        """Print a number that Python reads as infinity, so that no name is needed."""
        return "1e999"

    def _print_NegativeInfinity(self, expr: sympy.Expr) -> str:
        return "-1e999"

    def _print_NaN(self, expr: sympy.Expr) -> str:
        """Refuse a formula that has no value."""
        raise fault("the measure has no value: it is 0/0")


def _choice_text(choice: sympy.Piecewise, show: Callable[[sympy.Basic], str], pattern: str) -> str:
    """Return a choice in brackets: the pattern for each `value` and `condition`, and then the value for all else."""
    *cases, (otherwise, _) = [case.args for case in choice.args]
    texts = [pattern.format(value=show(value), condition=show(condition)) for value, condition in cases]
    return f"({''.join(texts)}{show(otherwise)})"


class _Spelling(NamedTuple):
    """How a language writes the variables of polynomials, their products and powers, and a sum of signed terms."""

    show: Callable[[sympy.Basic], str]
    times: str
    power: str
    join_terms: Callable[[list[str]], str]

    def raised(self, base: str, exponent: int) -> str:
        """Return the text of a power."""
        return f"{base}{self.power}{exponent}"

    def variable(self, variable: sympy.Expr) -> str:
        """Return the text of a variable, in brackets if it is itself written as a power."""
        if isinstance(variable, sympy.Pow) and variable.exp != sympy.S.Half:
            return f"({self.show(variable)})"
        return self.show(variable)


def _factored_text(value: Factored, spelling: _Spelling) -> str:
    """Return a product of powers of polynomials as one fraction, without the slow detour through sympy."""
    # A variable that is not used is not printed either, since the printer might refuse it.
    used = set(value.used())
    names = [spelling.variable(variable) if variable in used else "" for variable in value.variables]

    numerator, denominator = abs(value.constant).as_integer_ratio()
    above = [] if numerator == 1 else [str(numerator)]
    below = [] if denominator == 1 else [str(denominator)]
    for polynomial, exponent in value.factors:
        factor = spelling.join_terms(signed_terms(polynomial, names, spelling.times, spelling.raised))
        if len(polynomial) > 1:
            factor = f"({factor})"
        if abs(exponent) != 1:
            factor = spelling.raised(factor, abs(exponent))
        side = below if exponent < 0 else above
        side.append(factor)

    text = spelling.times.join(above) or "1"
    if value.constant < 0:
        text = "-" + text
    if len(below) > 1:
        return f"{text} / ({spelling.times.join(below)})"
    return " / ".join([text, *below])
