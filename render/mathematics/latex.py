"""Sympy expressions as LaTeX, for use in maths mode. Browsers and Word get their equations from this too."""

import re
from functools import lru_cache

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from regenpoint.algebra.kernels.notation import BAR, Convolution
from regenpoint.dsl.names import GREEK
from regenpoint.render.escaping import SIGNS, latex_text
from regenpoint.render.mathematics.terms import exponent_of, name_parts, ordered_terms

# What maths mode sets well by itself: a letter, the indices ij, a state such as S12, or numbers with brackets.
_ITALIC = re.compile(r"[A-Za-z]|ij|[A-Z][0-9]+|[0-9,.()\[\]]*")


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
        text = f"e^{{{self._print(exponent_of(expr))}}}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        sign = r"\partial " if len(expr.expr.args) > 1 else "d"
        function = self._print(expr.expr)
        variable = self._print(expr.variables[0])
        return rf"\frac{{{sign}{function}}}{{{sign}{variable}}}"

    def _print_Limit(self, expr: sympy.Limit) -> str:
        """Print a limit, which in our equations is always one at 0."""
        function, variable = expr.args[:2]
        return rf"\lim_{{{self._print(variable)} \to 0}} {self._print(function)}"
