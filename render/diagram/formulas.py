"""The formula on an arrow, as a label that every format can set."""

import re

import sympy
from sympy.printing.precedence import PRECEDENCE

from regenpoint.algebra.kernels.notation import t
from regenpoint.render.labels import Label, Piece, Scripted, Text, joined, word_label
from regenpoint.render.mathematics.terms import name_parts
from regenpoint.render.mathematics.text import PlainPrinter

_DIGITS = 12  # The most that a decimal in a label shows.
_MOST_DECIMAL_PLACES = 30  # A fraction whose decimals have not ended by then stays a fraction.
_FIRST_MARK = 0xF0000  # From here on, Unicode's private characters stand for pieces while sympy joins the text.
_COEFFICIENT = re.compile(r"(?<![\w.])([\d.]+)·(?=\(|$)")  # A number, and a dot before a bracket or the next piece.


def transition_formula(weight: sympy.Expr, density: sympy.Expr | None = None, is_kernel: bool = False) -> Label:
    """Return the weight of a transition, times the density of the clock that fires if one does."""
    keeps_fractions = is_kernel and weight.has(t)
    factor = formula_label(weight if keeps_fractions else _with_decimals(weight))
    if density is None:
        return factor
    if weight == 1:
        return formula_label(density)
    if weight.is_Add:
        factor = (Text("("), *factor, Text(")"))
    return _without_needless_dots(joined([*factor, Text("·"), *formula_label(density)]))


def _with_decimals(weight: sympy.Expr) -> sympy.Expr:
    """Return a weight with 0.1 as it was written, rather than as 1/10."""
    decimals = {}
    for number in weight.atoms(sympy.Rational):
        if number.q > 1 and 10**_MOST_DECIMAL_PLACES % number.q == 0:
            decimals[number] = sympy.Float(number, _DIGITS)
    rewritten: sympy.Expr = weight.xreplace(decimals)
    return rewritten


def formula_label(expr: sympy.Expr) -> Label:
    """Return an expression on one line, with its subscripts lowered, its powers raised and its overbars drawn."""
    printer = _LabelPrinter()
    return printer.label(printer.doprint(expr))


def _without_needless_dots(label: Label) -> Label:
    """Return a label with no dot between a number and a symbol or a bracket, as in 2λ."""
    return tuple(Text(_COEFFICIENT.sub(r"\1", piece.text)) if isinstance(piece, Text) else piece for piece in label)


class _LabelPrinter(PlainPrinter):
    """Prints as plain text does, but with a mark for each piece that is not text. `label` puts the pieces back."""

    def __init__(self) -> None:
        super().__init__()
        self._pieces: dict[str, Piece] = {}

    def label(self, printed: str) -> Label:
        """Return the label for what this printer has printed."""
        text = printed.replace("*", "·").replace("-", "−")
        return _without_needless_dots(joined(self._pieces.get(character, Text(character)) for character in text))

    def _marked(self, label: Label) -> str:
        """Return the marks that stand for the pieces of a label."""
        marks = ""
        for piece in label:
            marks += chr(_FIRST_MARK + len(self._pieces))
            self._pieces[marks[-1]] = piece
        return marks

    def name(self, name: str) -> str:
        parts = name_parts(name)
        label = word_label(parts.stem)
        superscript = word_label(parts.superscript + parts.marks)
        if parts.subscript or superscript:
            label = (Scripted(label, word_label(parts.subscript), superscript),)
        return self._marked(label)

    def _print_LatticeOp(self, expr: sympy.Expr) -> str:
        """Print `min` and `max` in lower case."""
        printed = str(super()._print_LatticeOp(expr))
        return printed[0].lower() + printed[1:]

    def _print_Pi(self, _: sympy.Expr) -> str:
        """Print π as the letter."""
        return self._marked(word_label("π"))

    def _print_Float(self, expr: sympy.Float) -> str:
        """Print a decimal without trailing zeros, and a very small or large one with a power of ten."""
        digits, _, exponent = f"{float(expr):.{_DIGITS}g}".partition("e")
        if not exponent:
            return digits
        power = self._marked((Scripted((Text("10"),), superscript=self.label(str(int(exponent)))),))
        return power if digits == "1" else f"{digits}×{power}"

    def _print_Pow(self, expr: sympy.Pow, rational: bool = False) -> str:
        """Print a power with its exponent raised, unless it is a reciprocal or a square root."""
        if expr.exp in (-1, sympy.S.Half, -sympy.S.Half):
            return str(super()._print_Pow(expr, rational))
        base = self.label(self.parenthesize(expr.base, PRECEDENCE["Pow"], strict=False))
        exponent = self.label(self._print(expr.exp))
        match base:
            case (Scripted(stem, subscript, ()),):
                return self._marked((Scripted(stem, subscript, exponent),))
            case _:
                return self._marked((Scripted(base, superscript=exponent),))
