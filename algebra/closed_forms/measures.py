"""A measure as an expression in placeholders, one for each quantity that has to be derived."""

from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.subjects import SymbolicResolver
from regenpoint.algebra.sympy_types import ZERO, as_expr, derivative, replaced
from regenpoint.compiler.measures import Form
from regenpoint.compiler.names.checking import time_arguments
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.quantities import PATH_KINDS, Quantity, QuantityKind
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import fault


class Slope(NamedTuple):
    """The derivative of a measure by a parameter."""

    measure: syntax.Expr
    parameter: str


class Measured(Symbolic):
    """Adds the built-in measures. Each quantity and each derivative in them evaluates to a placeholder.

    The argument of `discounted` is evaluated by an interpreter of its own, with a `discount` rate, which shares the
    placeholders of the `outer` one. There each total stands for its discounted value, and t for 1/rate.
    """

    provides = Needs.SOLUTION

    def __init__(self, parent: Symbolic, outer: "Measured | None" = None, discount: Expr | None = None) -> None:
        super().__init__(parent.structure, parent)
        self._values = parent
        self._discount = discount
        self._resolver: SymbolicResolver = outer._resolver if outer else SymbolicResolver(parent)
        self.quantities: dict[Quantity, Expr] = outer.quantities if outer else {}
        """The placeholder of each quantity."""
        self.slopes: dict[Expr, Slope] = outer.slopes if outer else {}
        """What each placeholder of a derivative stands for."""

    @property
    def curves(self) -> list[Expr]:
        """The placeholders of the quantities that are functions of t."""
        return [placeholder for quantity, placeholder in self.quantities.items() if quantity.times]

    def time(self) -> Expr:
        return t if self._discount is None else 1 / self._discount

    def definition(self, name: str) -> Expr:
        """Return the value of a name. Under a discount, one that depends on t is evaluated afresh."""
        if self._discount is not None and Needs.TIME in self.scope.needs.get(name, Needs.NOTHING):
            return self.define(self.scope.program.definitions[name])
        value: Expr = super().definition(name)
        return value

    def call(self, node: syntax.Expr, counters: Counters) -> Expr:
        name = self.scope.measure_of(node)
        if not name:
            return super().call(node, counters)
        _refuse_without_formula(name, node)
        if name == QuantityKind.DISCOUNTED:
            total, rate = node.args
            discounting = Measured(self._values, outer=self, discount=self._discount_rate(rate, counters))
            return discounting.expression(total, counters)
        if name == QuantityKind.DERIVATIVE:
            placeholder = sympy.Dummy()
            self.slopes[placeholder] = Slope(*self._resolver.derivative(node, counters))
            return placeholder

        form = self._form_of(node, counters)
        terms = [factor * self._placeholder(quantity) for factor, quantity in form.terms]
        value = sympy.Add(form.constant, *terms)
        if form.divisor:
            value /= self._placeholder(form.divisor)
        return value

    def transformed(self, expr: Expr, measure: syntax.Expr) -> Expr:
        """Return the Laplace transform of a measure's value, in which the curves' placeholders stand for transforms.

        A value that does not depend on t is returned as it is.
        """
        functions = [*self.curves, t]
        if not expr.has(*functions):
            return expr
        factors = {function: derivative(expr, function) for function in functions}
        if any(factor.has(*functions) for factor in factors.values()):
            message = "only a sum of measures over time, each times a constant, has its transform here"
            raise fault(message, measure.span, "ask for the parts one by one")
        s = self.notation.s
        constant = replaced(expr, dict.fromkeys(functions, ZERO))
        of_curves = sympy.Add(*(curve * factors[curve] for curve in self.curves))
        of_one = 1 / self.notation.time.difference(s)
        return as_expr(constant * of_one + factors[t] * self.notation.time.elapsed(s) * of_one + of_curves)

    def _discount_rate(self, node: syntax.Expr, counters: Counters) -> Expr:
        """Return the rate in a call of `discounted`. One that is a number must be positive."""
        rate = self.expression(node, counters)
        if rate.is_number and not rate.is_positive:
            raise fault("the discount rate must be more than 0", node.span, "write 0.05 for 5% a unit of time")
        return rate

    def _form_of(self, node: syntax.Expr, counters: Counters) -> Form:
        """Return the quantities that a measure is made of. Those over time are at t, or else discounted."""
        form = self._resolver.measure(node, counters)
        times = time_arguments(node)
        if not times or self._resolver.is_until_failure(node, counters):
            return form
        if self.evaluate(times[0], counters) != self.time():
            hint = f"write `t` for its {self.notation.time.transform_name}; `rel solve` gives the number"
            raise fault("there is no closed form at a fixed time", times[0].span, hint)
        if self._discount is None:
            return form.replaced(times=(t,))
        return form.replaced(kind=QuantityKind.DISCOUNTED, argument=self._discount)

    def _placeholder(self, quantity: Quantity) -> Expr:
        """Return what stands for a quantity. Equal quantities share a placeholder."""
        if quantity.kind == QuantityKind.UNRELIABILITY:
            return as_expr(1 - self._placeholder(quantity._replace(kind=QuantityKind.RELIABILITY)))
        return self.quantities.setdefault(quantity, sympy.Dummy())


def _refuse_without_formula(name: str, node: syntax.Expr) -> None:
    """Raise an error if a built-in measure is of a kind that has no closed form."""
    if name in PATH_KINDS:
        raise fault(f"`{name}` has no formula of its own here", node.span, "`rel equations` lists them all")
    hint = "`rel solve` gives the number"
    if name == QuantityKind.QUANTILE:
        raise fault("a quantile is the root of an equation, and has no closed form", node.span, hint)
    if name == QuantityKind.DISCOUNTED and len(node.args) > 2:
        hint += "; without the last argument it has one"
        raise fault("`discounted` up to a fixed time has no closed form", node.span, hint)
    if len(time_arguments(node)) > 1:
        raise fault("this depends on two times, and has no closed form", node.span, hint)
