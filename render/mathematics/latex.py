"""Sympy expressions as LaTeX, for use in maths mode. Browsers and Word get their equations from this too."""

import re
from functools import lru_cache

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.printing.latex import LatexPrinter

from regenpoint.algebra.kernels.notation import BAR, Convolution, t
from regenpoint.dsl.names import GREEK
from regenpoint.render.escaping import SIGNS, latex_text
from regenpoint.render.mathematics.terms import exponent_of, name_parts, ordered_terms

# What maths mode sets well by itself: a letter, the indices ij, a state such as S12, or numbers with brackets.
_ITALIC = re.compile(r"[A-Za-z]|ij|[A-Z][0-9]+|[0-9,.()\[\]]*")
_TIMES = (t, sympy.Symbol("u"))


@lru_cache(maxsize=4096)  # Breaking an equation into lines asks for the same parts many times.
def latex(expr: sympy.Basic) -> str:
    """Return an expression as LaTeX on one line, with a thin space between factors."""
    return str(_Printer({"mul_symbol": r"\,"}).doprint(expr))


def latex_name(name: str) -> str:
    """Return the name of a symbol, a function or a state as LaTeX, with its subscript and superscript in place."""
    parts = name_parts(name)
    text = f"{{{_word(parts.stem)}}}"
    if parts.subscript:
        text += f"_{{{_word(parts.subscript)}}}"
    above = _word(parts.superscript) + parts.marks.replace("'", r"\prime ")
    if above:
        text += f"^{{{above}}}"
    return text


def _word(text: str) -> str:
    """Return one part of a name as LaTeX: a Greek letter by its command, a single letter italic, a word upright."""
    if text in GREEK or text in SIGNS:
        return SIGNS[GREEK.get(text, text)] + " "
    if _ITALIC.fullmatch(text):
        return text.replace(",", "{,}")  # TeX would put a space after a bare comma.
    if text.endswith(BAR):
        return rf"\bar{{{_word(text[:-1])}}}"
    if text.endswith("°"):
        return _word(text[:-1]) + r"\circ "
    if text.endswith("′"):
        return _word(text[:-1]) + r"{}^{\prime}"
    if text.isascii() and text.isalnum():
        return rf"\mathrm{{{text}}}"
    return rf"\text{{{latex_text(text)}}}"


class _Printer(LatexPrinter):
    """Prints our names and our order of terms. Where a method is given `exp`, it must raise its result to that."""

    def _as_ordered_terms(self, expr: sympy.Expr, order: str | None = None) -> list[sympy.Expr]:
        return ordered_terms(expr)

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return latex_name(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Function(self, expr: sympy.Function, exp: str | None = None) -> str:
        if expr.func == Convolution:
            return r" \circledast ".join(map(self._print, expr.args))
        if not isinstance(expr, AppliedUndef):
            return str(super()._print_Function(expr, exp))
        arguments = ", ".join(map(self._print, expr.args))
        text = f"{latex_name(expr.name)}({arguments})"
        return f"[{text}]^{{{exp}}}" if exp else text

    def _print_ExpBase(self, expr: sympy.exp, exp: str | None = None) -> str:
        exponent = self._exponent(exponent_of(expr))
        is_too_tall = r"\frac" in exponent or r"\sqrt" in exponent
        text = rf"\exp\left({exponent}\right)" if is_too_tall else f"e^{{{exponent}}}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text

    def _exponent(self, exponent: sympy.Expr) -> str:
        """Print the argument of exp, with the time after a sum of rates, as in −(α + λ)·t."""
        factors = list(sympy.Mul.make_args(exponent))
        sums = [factor for factor in factors if factor.is_Add]
        times = [factor for factor in factors if factor in _TIMES]
        if len(sums) != 1 or len(times) != 1 or set(factors) != {sympy.S.NegativeOne, *times, *sums}:
            return str(self._print(exponent))
        return rf"- \left({self._print(sums[0])}\right)\,{self._print(times[0])}"

    def _print_Integral(self, expr: sympy.Integral) -> str:
        """Print an integral with its limits beside the sign."""
        return str(super()._print_Integral(expr)).replace(r"\int\limits", r"\int")

    def _print_Relational(self, expr: Relational) -> str:
        """Print a relation. One that bounds the time has that on its left."""
        return str(super()._print_Relational(expr.reversed if expr.rhs == t else expr))

    def _print_And(self, expr: sympy.And) -> str:
        """Print conditions that must all hold, with a word between them."""
        return r" \text{ and } ".join(
            rf"({self._print(part)})" if isinstance(part, sympy.Or) else self._print(part) for part in expr.args
        )

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        sign = r"\partial " if len(expr.expr.args) > 1 else "d"
        function = self._print(expr.expr)
        variable = self._print(expr.variables[0])
        return rf"\frac{{{sign}{function}}}{{{sign}{variable}}}"

    def _print_Limit(self, expr: sympy.Limit) -> str:
        """Print a limit, without the side from which it is taken."""
        function, variable, point = expr.args[:3]
        return rf"\lim_{{{self._print(variable)} \to {self._print(point)}}} {self._print(function)}"
