"""The labels of states and arrows, in Graphviz's HTML-like markup. An arrow's formula can be had in LaTeX too."""

import html
import re
from collections.abc import Callable, Sequence

import sympy
from sympy.printing.precedence import PRECEDENCE

from regenpoint.algebra.kernels.notation import BAR, decompose, t
from regenpoint.dsl.console import printable
from regenpoint.dsl.names import pretty_name, split_name
from regenpoint.render.diagram.content import State, Transition
from regenpoint.render.mathematics.text import PlainPrinter

SMALL_FONT_SIZE = 11

# Characters from Unicode's private area stand for the tags until the text has been escaped.
_SUB, _END_SUB = "\ue001", "\ue002"
_OVERLINE, _END_OVERLINE = "\ue003", "\ue004"
_SUP, _END_SUP = "\ue005", "\ue006"
_TAGS = str.maketrans(
    {_SUB: "<SUB>", _END_SUB: "</SUB>", _OVERLINE: "<O>", _END_OVERLINE: "</O>", _SUP: "<SUP>", _END_SUP: "</SUP>"}
)
_SUBSCRIPT = re.compile(f"{_SUB}(.*?){_END_SUB}")
# A number that needs no dot after it, as in 2λ: not an exponent, and not the end of a name.
_COEFFICIENT = re.compile(rf"(?<![\w^.{_SUP}])(?<!e[+-])([\d.]+)·(?=\D)")

_DIGITS = 12  # The most that a decimal in a label shows.
_MOST_DECIMAL_PLACES = 30  # A fraction whose decimals have not ended by then stays a fraction.
_TRAILING_ZEROS = re.compile(r"(\.\d*?[1-9])0+(?!\d)|\.0+(?!\d)")


def state_label(state: State) -> str:
    """Return the whole label of a state: its name, with any subscript lowered, above its remarks."""
    stem, subscript = split_name(state.name)
    name = escaped(stem)
    if subscript:
        name += f"<SUB>{escaped(subscript)}</SUB>"
    return table_of_lines([name], small=[escaped(remark) for remark in state.remarks])


def transition_label(transition: Transition) -> str:
    """Return the whole label of an arrow: its formula above its remarks."""
    formula = transition_formula(transition, markup, times="·")
    return table_of_lines([formula], small=[escaped(remark) for remark in transition.remarks])


def transition_formula(transition: Transition, show: Callable[[sympy.Expr], str], times: str) -> str:
    """Return the weight times the density, each printed by `show`, with the sign `times` between them."""
    weight = _TRAILING_ZEROS.sub(r"\1", show(_with_decimals(transition.weight)))
    if transition.density is None:
        return weight

    density = show(transition.density)
    if transition.weight == 1:
        return density
    if transition.weight.is_Add:
        weight = f"({weight})"
    return weight + times + density


def _with_decimals(weight: sympy.Expr) -> sympy.Expr:
    """Return a weight with 0.1 as it was written, rather than as 1/10. A kernel, which holds t, keeps its fractions."""
    if weight.has(t):
        return weight
    decimals = {}
    for number in weight.atoms(sympy.Rational):
        if number.q > 1 and 10**_MOST_DECIMAL_PLACES % number.q == 0:
            decimals[number] = sympy.Float(number, _DIGITS)
    rewritten: sympy.Expr = weight.xreplace(decimals)
    return rewritten


def escaped(text: str) -> str:
    """Return markup that shows a user's text as it is.

    Backslashes are doubled, because Graphviz expands \\N and its kin even in HTML-like labels.
    """
    return html.escape(printable(text)).replace("\\", "\\\\")


def table_of_lines(main: Sequence[str] = (), *, small: Sequence[str], align: str = "CENTER") -> str:
    """Return a label with the main lines of markup above the small ones.

    It is a table, whose padding keeps subscripts clear of the line below.
    """
    small_cells = [f'<FONT POINT-SIZE="{SMALL_FONT_SIZE}">{line}</FONT>' for line in small if line.strip()]
    rows = "".join(f'<TR><TD ALIGN="{align}">{cell}</TD></TR>' for cell in [*main, *small_cells])
    return f'<<TABLE BORDER="0" CELLSPACING="0" CELLPADDING="2">{rows}</TABLE>>'


def markup(expr: sympy.Expr) -> str:
    """Return an expression with Graphviz's tags for its subscripts, powers and overbars."""
    return _MarkupPrinter().doprint(expr)


class _MarkupPrinter(PlainPrinter):
    """Prints as plain text does, but lowers subscripts, raises powers and draws overbars."""

    def doprint(self, expr: sympy.Basic) -> str:
        text = _COEFFICIENT.sub(r"\1", super().doprint(expr))
        text = text.replace("-", "−")
        return html.escape(text).translate(_TAGS)

    def name(self, name: str) -> str:
        text, subscript, _ = decompose(name)
        if text.endswith(BAR):
            text = _OVERLINE + text.removesuffix(BAR) + _END_OVERLINE
        if subscript:
            text += _SUB + subscript + _END_SUB
        return text

    def _print_Pow(self, expr: sympy.Pow, rational: bool = False) -> str:
        """Print a power with its exponent raised, unless it is a reciprocal or a square root."""
        if expr.exp in (-1, sympy.S.Half, -sympy.S.Half):
            return str(super()._print_Pow(expr, rational))
        base = self.parenthesize(expr.base, PRECEDENCE["Pow"], strict=False)
        exponent = _SUBSCRIPT.sub(_lowered_without_tags, self._print(expr.exp))
        return f"{base}{_SUP}{exponent}{_END_SUP}"


def _lowered_without_tags(subscript: re.Match[str]) -> str:
    """Return a subscript in Unicode's lowered digits, since Graphviz cannot lower within what it has raised."""
    return pretty_name(f"x_{subscript[1]}").removeprefix("x")
