"""The model's own measures, such as a profit, as equations in the symbols of the report: P = C_0·A_0 − C_1·B_0."""

from fractions import Fraction
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import Role, TrailingSymbol, compose, t, trailing
from regenpoint.algebra.paper.symbols import Measure, MeasureKind, PaperNotation
from regenpoint.algebra.sympy_types import as_expr, branches_of, function_named, terms_of
from regenpoint.compiler.names.vocabulary import BUILTINS, Needs, Takes
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import DefinitionKind, Op

_OVER_TIME = {"availability": Role.AVAILABILITY, "reliability": Role.RELIABILITY}
_COMPLEMENTS = {"unavailability": "availability", "unreliability": "reliability"}


class Mention(NamedTuple):
    """A built-in measure that has no symbol of its own in a paper."""

    name: str
    arguments: tuple["sympy.Basic | str", ...]
    """A tag, a state or a count by its name, `tsf` as an empty string, and anything else as mathematics."""


class Price(NamedTuple):
    """One term of a weighted sum of the usual measures."""

    coefficient: Expr
    """Without its sign."""
    is_cost: bool
    measure: Measure


class OwnMeasure(NamedTuple):
    """A `measure` line, or a measure that the author has asked for."""

    key: str
    """Its name or its text, as a solution has it."""
    symbol: Expr
    value: Expr
    description: str = ""
    prices: tuple[Price, ...] = ()
    """The terms that are a constant times a usual measure."""
    is_profit: bool = False


class MeasureWriter(Symbolic):
    """Evaluates measures to their symbols. `mentions` has the meaning of each symbol that had to be made up."""

    def __init__(self, notation: PaperNotation) -> None:
        super().__init__(notation.structure, as_written=True, notation=notation)
        self.mentions: dict[Expr, Mention] = {}
        self._usual = {measure.key: measure for measure in notation.measures()}

    def own_measures(self) -> list[OwnMeasure]:
        """Return the model's own measures. The first that is a profit has the letter P."""
        program = self.scope.program
        measures: list[OwnMeasure] = []
        for name in program.named(DefinitionKind.MEASURE):
            value = self.definition(name)
            description = program.definitions[name].description
            prices = self._prices(value)
            symbol: Expr = self.notation.of_definition(name)
            is_profit = False
            if Needs.TIME in self.scope.needs[name]:
                symbol = function_named(str(symbol))(t)
            elif not any(measure.is_profit for measure in measures):
                is_profit = "profit" in name.lower() or _is_revenue_less_costs(prices)
            if is_profit and len(name) > 1:
                symbol = self.notation.named(Role.OCCUPANCY)
            measures.append(OwnMeasure(name, symbol, value, description, prices, is_profit))
        return measures

    def constant(self, value: Fraction | float) -> Expr:
        """Return a number. One that was typed with a decimal point keeps it."""
        number = super().constant(value)
        return number if number.is_Integer or not number.is_Rational else sympy.Float(number)

    def variable(self, node: syntax.Expr, counters: Counters) -> Expr:
        return self.notation.of_definition(self._name_of(node, counters))

    def member(self, node: syntax.Expr, counters: Counters) -> Expr:
        """Return a member of a row. One whose index depends on the state is written as a function of that."""
        index = node.args[0]
        if Needs.STATE not in self.scope.needs_of(index):
            return as_expr(super().member(node, counters))
        return function_named(str(self.notation.of_definition(node.name)))(self.expression(index, counters))

    def call(self, node: syntax.Expr, counters: Counters) -> Expr:
        name = self.scope.measure_of(node)
        if not name:
            return super().call(node, counters)
        arguments = () if name == "mtsf" else self._arguments(name, node, counters)
        symbol = self._usual_symbol(name, arguments)
        if symbol is not None:
            return symbol

        mention = Mention(name, arguments)
        for made_up, meaning in self.mentions.items():
            if meaning == mention:
                return made_up
        made_up = trailing(self.notation.named(Role.RATIO, str(len(self.mentions) + 1)).name)
        self.mentions[made_up] = mention
        return made_up

    def _usual_symbol(self, name: str, arguments: tuple[sympy.Basic | str, ...]) -> Expr | None:
        """Return a built-in measure in the functions that the report derives, or None if it cannot be written so."""
        match name, arguments:
            case _ if name in _COMPLEMENTS:
                opposite = self._usual_symbol(_COMPLEMENTS[name], arguments)
                return None if opposite is None else as_expr(1 - opposite)
            case "mtsf" | "availability", ():
                return trailing(self._usual[name].symbol.name)
            case "busy" | "frequency", (str(subject),) if f"{name}({subject})" in self._usual:
                return trailing(self._usual[f"{name}({subject})"].symbol.name)
            case "availability" | "reliability", (Expr() as time,):
                return function_named(compose(self.notation.letter[_OVER_TIME[name]], "0"))(time)
            case "uptime", (Expr() as time,):
                return self._total_of("availability", time)
            case "downtime", (Expr() as time,):
                return as_expr(time - self._total_of("availability", time))
            case "busy", (str(tag), Expr() as time) if f"busy({tag})" in self._usual:
                return function_named(self._usual[f"busy({tag})"].symbol.name)(time)
            case "busy_time", (str(tag), Expr() as time) if f"busy({tag})" in self._usual:
                return self._total_of(f"busy({tag})", time)
            case "events", (str(count), Expr() as time) if f"frequency({count})" in self._usual:
                return function_named(self._usual[f"frequency({count})"].symbol.name)(time)
        return None

    def _total_of(self, key: str, time: Expr) -> Expr:
        """Return the integral of a usual measure's curve from 0 to a time."""
        earlier = self.notation.symbol("u")
        return sympy.Integral(function_named(self._usual[key].symbol.name)(earlier), (earlier, 0, time))

    def _arguments(self, name: str, node: syntax.Expr, counters: Counters) -> tuple[sympy.Basic | str, ...]:
        """Return the arguments of a built-in measure, as a `Mention` holds them."""
        arguments: list[sympy.Basic | str] = []
        for takes, argument in zip(BUILTINS[name].signature(len(node.args)) or (), node.args, strict=True):
            names_states = takes is Takes.STATES and not self.scope.is_condition(argument)
            if takes is Takes.TSF or (takes is Takes.TIME_OR_TSF and self.scope.is_tsf(argument)):
                arguments.append("")
            elif takes in (Takes.COUNT, Takes.STATE) or names_states:
                arguments.append(self._name_of(argument, counters))
            else:
                arguments.append(as_condition(self.expression(argument, counters)))
        return tuple(arguments)

    def _name_of(self, node: syntax.Expr, counters: Counters) -> str:
        """Return the name of a tag, a count, a state or a variable, with its index."""
        if node.op != Op.INDEX:
            return node.name
        return f"{node.name}[{self.expression(node.args[0], counters)}]"

    def _prices(self, value: Expr) -> tuple[Price, ...]:
        """Return the terms of a sum that are a constant times one of the usual measures, in the order of those."""
        prices = []
        for measure in self._usual.values():
            symbol = trailing(measure.symbol.name)
            for term in terms_of(value):
                coefficient, rest = term.as_independent(TrailingSymbol, as_Add=False)
                if rest == symbol:
                    is_cost = coefficient.could_extract_minus_sign()
                    prices.append(Price(-coefficient if is_cost else coefficient, is_cost, measure))
        return tuple(prices)


def _is_revenue_less_costs(prices: tuple[Price, ...]) -> bool:
    """Tell whether some terms earn while the system is up, and cost for all else."""
    is_revenue = [price.measure.kind is MeasureKind.AVAILABILITY for price in prices]
    return len(set(is_revenue)) == 2 and is_revenue == [not price.is_cost for price in prices]


def as_condition(value: Expr) -> sympy.Basic:
    """Return the condition that an indicator was made of, and any other value as it is."""
    if isinstance(value, sympy.Piecewise) and [outcome for outcome, _ in branches_of(value)] == [1, 0]:
        return branches_of(value)[0][1]
    return value
