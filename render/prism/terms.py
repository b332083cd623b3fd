"""A model's expressions as PRISM text that means the same.

PRISM and Storm compute in floats, where 3 * 0.1 > 0.3. So a term is also kept as a whole number over a constant, and
comparisons and roundings are written in those whole numbers.
"""

import math
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.values.arithmetic import exact, inexact
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.dsl.syntax import COMPARISONS, Expr

_MOST_TEXT = 1_000_000
_MOST_CHOICES = 50  # Each nests one level deeper in PRISM's parser.
_MOST_WHOLE = 10**9  # Of a constant: times a variable, it stays exact in a float.


class Untranslatable(Exception):
    """PRISM has no way to say this, so the states are listed one by one."""


class Term(NamedTuple):
    """`kind` is `bool`, `int` or `double`. With `ratio`, a double is that whole-valued term over that number."""

    text: str
    kind: str
    ratio: "tuple[Term, int] | None" = None


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """A different PRISM name for each. Those that are valid already stay as they are."""
    found: dict[str, str] = {}
    taken = set()
    for name in sorted(names, key=lambda each: not re.fullmatch("[A-Za-z0-9_]+", each)):
        text = re.sub("[^A-Za-z0-9_]", lambda char: f"_u{ord(char[0]):x}_", name.replace("[", "__").replace("]", ""))
        while text in taken:
            text += "_"
        taken.add(found.setdefault(name, text))
    return found


def number(value: Any) -> Term:
    if isinstance(value, Term):
        return Term(f"({value.text} ? 1 : 0)", "int") if value.kind == "bool" else value
    if not np.isfinite(inexact(value)):
        raise Untranslatable
    value = exact(value)
    sign = "({})" if value < 0 else "{}"
    if isinstance(value, int) and abs(value) < 2**31:
        return Term(sign.format(value), "int")
    is_short = isinstance(value, Fraction) and max(abs(value.numerator), value.denominator) <= _MOST_WHOLE
    return Term(
        sign.format(repr(float(value))), "double", (number(value.numerator), value.denominator) if is_short else None
    )


def truth(value: Any) -> str:
    if not isinstance(value, Term):
        return "true" if value else "false"
    return value.text if value.kind == "bool" else f"({(value.ratio or [value])[0].text} != 0)"


def whole(value: Any) -> str:
    term = number(value)
    return term.text if term.kind == "int" else f"floor({term.text} + 0.5)"


def _joined(pattern: str, separator: str, terms: list[Term], kind: str | None = None) -> Term:
    text = pattern.format(separator.join(term.text for term in terms))
    if len(text) > _MOST_TEXT:
        raise Untranslatable
    return Term(text, kind or ("int" if all(term.kind == "int" for term in terms) else "double"))


def _ratios(terms: list[Term]) -> list[tuple[Term, int]] | None:
    ratios = [(term, 1) if term.kind == "int" else term.ratio for term in terms]
    return [each for each in ratios if each] if all(ratios) else None


def _over_one_denominator(terms: list[Term]) -> tuple[list[Term], int] | None:
    ratios = _ratios(terms)
    if not ratios or (common := math.lcm(*(below for _, below in ratios))) > _MOST_WHOLE:
        return None
    # As doubles, since PRISM's integers have 32 bits.
    scaled = [
        above if below == common else Term(f"({common // below}.0 * {above.text})", "double") for above, below in ratios
    ]
    return scaled, common


def _linear(pattern: str, separator: str, terms: list[Term]) -> Term:
    """An operation that commutes with scaling: a sum, a choice, a least or a greatest."""
    plain, common = _joined(pattern, separator, terms), _over_one_denominator(terms)
    return plain._replace(ratio=(_joined(pattern, separator, common[0]), common[1])) if common else plain


class Translator(Numeric):
    """Whatever does not depend on the state is worked out; the rest becomes text.

    Where `strict`, a comparison that cannot be put in whole numbers is untranslatable.
    """

    provides = Needs.STATE

    def __init__(self, parent: Numeric, variables: dict[str, str], strict: bool) -> None:
        super().__init__(parent.scope, parent)
        self._variables, self._strict = variables, strict
        self.marks: dict[str, str] = {}
        """The condition of each tag and status."""

    def variable(self, node: Expr, counters: Counters) -> Term:
        indices = [self.evaluate(index, counters) for index in node.args]
        if any(isinstance(index, Term) for index in indices):
            raise Untranslatable
        if (name := node.name + "".join(f"[{int(index)}]" for index in indices)) not in self._variables:
            if name in self.marks:
                return Term(self.marks[name], "bool")
            raise Untranslatable
        return Term(self._variables[name], "int")

    def member(self, node: Expr, counters: Counters) -> Any:
        """An index that depends on the state becomes a chain of choices."""
        if not isinstance(index := self.evaluate(node.args[0], counters), Term):
            return self.member_at(node, index)
        *others, last = self.scope.program.members[node.name]
        if len(others) > _MOST_CHOICES:
            raise Untranslatable
        found = number(self.definition(last))
        for name in others:
            condition = f"{whole(index)} = {name[len(node.name) + 1 : -1]}"
            found = _linear(f"({condition} ? {{}})", " : ", [number(self.definition(name)), found])
        return found

    def evaluate(self, node: Expr, counters: Counters) -> Any:
        if node.op != "multiply" or Needs.STATE not in self.scope.needs_of(node):
            return super().evaluate(node, counters)
        above = [self.evaluate(each, counters) for each in node.args if each.op != "invert"]
        below = [self.evaluate(each.args[0], counters) for each in node.args if each.op == "invert"]
        return self.product(above, below)

    def product(self, above: list[Any], below: list[Any]) -> Term:
        if any(not isinstance(each, Term) and each == 0 for each in below):
            raise Untranslatable
        plain = _joined("({})", " * ", list(map(number, above)))
        if below:
            plain = Term(f"(1.0 * {plain.text} / {_joined('({})', ' * ', list(map(number, below))).text})", "double")
        if plain.kind == "int" or any(isinstance(each, Term) for each in below):
            return plain
        ratios = _ratios([number(each) for each in above + [1 / Fraction(exact(each)) for each in below]])
        if not ratios or (common := math.prod(under for _, under in ratios)) > _MOST_WHOLE:
            return plain
        return plain._replace(ratio=(_joined("(1.0 * {})", " * ", [over for over, _ in ratios], "double"), common))

    def operate(self, op: str, node: Expr, operands: Iterator[Any]) -> Any:
        if op not in ("and", "or"):
            return super().operate(op, node, operands)
        texts = []
        for operand in operands:
            if isinstance(operand, Term):
                texts.append(truth(operand))
            elif bool(operand) == (op == "or"):
                return int(op == "or")
        return Term(f"({(' & ' if op == 'and' else ' | ').join(texts)})", "bool") if texts else int(op == "and")

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Any]) -> Any:
        if not any(isinstance(value, Term) for value in values):
            return super().apply(op, node, counters, values)
        if op == "not":
            return Term(f"(!{truth(values[0])})", "bool")
        terms = list(map(number, values))
        if op in (*COMPARISONS, "floor", "ceil"):
            if not (common := _over_one_denominator(terms)) and self._strict:
                raise Untranslatable
            terms, below = common or (terms, 1)
            if op in COMPARISONS:
                return _joined("({})", f" {op.replace('==', '=')} ", terms, "bool")
            return _joined(f"{op}({{}} / {below}.0)", "", terms, "int")
        if op == "power":
            return _joined("pow(1.0 * {})", ", ", terms, "double")
        if op not in ("add", "negate", "min", "max"):
            raise Untranslatable
        return _linear({"add": "({})", "negate": "(-{})"}.get(op, op + "({})"), " + " if op == "add" else ", ", terms)

    def choose(self, node: Expr, counters: Counters) -> Any:
        condition = self.evaluate(node.args[0], counters)
        if not isinstance(condition, Term):
            return self.evaluate(node.args[1 if condition else 2], counters)
        branches = [number(self.evaluate(each, counters)) for each in node.args[1:]]
        return _linear(f"({truth(condition)} ? {{}})", " : ", branches)

    def call(self, node: Expr, counters: Counters) -> Any:
        if node.name == "lst" and Needs.STATE in self.scope.needs_of(node):
            raise Untranslatable
        return super().call(node, counters)
