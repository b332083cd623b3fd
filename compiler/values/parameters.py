"""The root of every numerical evaluation: the parameters, and the laws that they give the clocks."""

from collections.abc import Mapping

import numpy as np

from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.values import arithmetic
from regenpoint.compiler.values.arithmetic import Value, inexact, is_array
from regenpoint.compiler.values.interpreter import NO_COUNTERS, ClockInstance, Counters, Interpreter, SymbolicOnly
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.compiler.values.of_time import OfTime
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, fault, suggestion
from regenpoint.dsl.syntax import DefinitionKind, Expr, LawCall, Prior
from regenpoint.stdlib.composed import General, shifted
from regenpoint.stdlib.law import FORMULA, NOT_NEGATIVE, Domain, Law
from regenpoint.stdlib.laws import LAWS
from regenpoint.stdlib.priors import PRIORS

# A law is refused if most of its durations are too short to compute with, or more than a few are too long. The bounds
# are loose: they are to catch a slip in the arguments, and let heavy tails pass.
_SHORTEST_DURATION = 1 / limits.DURATION**4
_MOST_TOO_SHORT = 0.5
_MOST_TOO_LONG = 1e-4


class Parameters(Numeric):
    """Evaluates what depends on the parameters alone, and builds the laws."""

    @classmethod
    def given(cls, scope: Scope, values: Mapping[str, Value], laws: Mapping[str, Law]) -> "Parameters":
        """Return the parameters at their declared values, except those given as numbers or as columns of numbers."""
        parameters = cls(scope)
        parameters.known.update({name: arithmetic.exact(value) for name, value in values.items()})
        parameters._laws.update(laws)
        return parameters

    def integral(self, where: Interpreter, integrand: Expr, counters: Counters) -> float:
        return OfTime(where, integrand, counters).integral()

    def build_law(self, clock: ClockInstance, arguments: list[Expr]) -> Law:
        return self.law_in(self, clock)

    def law_in(self, where: Numeric, clock: ClockInstance) -> Law:
        """Make and check a clock's law, whose arguments have their values in `where`, unless the call has given one."""
        if clock.name in self._laws:
            return self._laws[clock.name]
        call = clock.declaration.law
        arguments = law_arguments(call)
        family = LAWS[call.name]
        if family is General:
            hint = f"for numbers give it a law, as with `--clock '{clock.name}=exponential(rate = 1)'`"
            raise SymbolicOnly(Diagnostic(f"the clock `{clock.name}` has the law `general`", call.span, hint))

        numbers = _numbers(where, call, family, arguments, clock.counters)
        if family.takes_formula():  # It comes first. Any numbers after it are the ends of its span.
            law = family(OfTime(where, arguments[0], clock.counters, *numbers), *numbers)
        else:
            law = family(*numbers)
        _check_valid(law, f"the law of `{clock.name}`", call)

        shift = shift_of(call)
        if shift:
            law = shifted(law, _argument(where, call, "shift", NOT_NEGATIVE, shift, clock.counters))
        _check_durations(law, clock)
        return law

    def prior(self, prior: Prior) -> Law:
        """Check a `prior` line, and return its law."""
        parameters = self.scope.program.named(DefinitionKind.PARAM)
        if prior.name not in parameters:
            hint = suggestion(prior.name, parameters, "declare it with `param`")
            raise fault(f"a prior is for a parameter, and `{prior.name}` is none", prior.span, hint)
        call = prior.law
        shift = shift_of(call)
        if shift:
            raise fault("a prior takes no `shift`", shift.span, "give the prior to a parameter for the part above it")

        arguments = law_arguments(call, PRIORS)
        family = PRIORS[call.name]
        law = family(*_numbers(self, call, family, arguments, NO_COUNTERS))
        _check_valid(law, f"the prior of `{prior.name}`", call)
        return law


def _numbers(
    where: Numeric, call: LawCall, family: type[Law], arguments: list[Expr], counters: Counters
) -> list[float]:
    """Evaluate and check the arguments of a law, leaving out a formula."""
    numbers = []
    for (name, domain), expr in zip(family.arguments.items(), arguments, strict=True):
        if domain != FORMULA:
            numbers.append(_argument(where, call, name, domain, expr, counters))
    return numbers


def _argument(where: Numeric, call: LawCall, name: str, domain: Domain, expr: Expr, counters: Counters) -> float:
    """Evaluate one argument of a law, and check that it lies in its domain."""
    digits = where.value(expr, counters)
    value: float = inexact(digits)
    if domain.keeps_digits and not is_array(digits):
        value = arithmetic.exact(digits)
    if domain.contains(value):
        return value
    hint = f"it must be {domain.wording}"
    if value == np.inf:
        hint += "; for a clock that never fires, give it the law `exponential(0)`"
    raise fault(f"the argument `{name}` of `{call.name}` is {shown(value)}", expr.span, hint)


def _check_valid(law: Law, described: str, call: LawCall) -> None:
    """Raise if a law's arguments, though each is valid, do not make a distribution together."""
    objection = law.objection()
    if objection:
        raise fault(f"{described} is not valid: {objection}", call.span, "check its arguments")


def _check_durations(law: Law, clock: ClockInstance) -> None:
    """Raise if a clock's durations lie outside what quadrature can follow. An exponential one needs none."""
    call = clock.declaration.law
    if call.name == "exponential":
        return
    with np.errstate(over="ignore"):
        outlasts_shortest, outlasts_longest = law.sf(np.array([_SHORTEST_DURATION, limits.DURATION]))
    if 1 - outlasts_shortest > _MOST_TOO_SHORT or outlasts_longest > _MOST_TOO_LONG:
        bounds = f"{_SHORTEST_DURATION:.0e} to {limits.DURATION:.0e}"
        message = f"the durations of `{clock.name}` are past the limits of {bounds}"
        raise fault(message, call.span, "check the law's arguments, and what they stand for")
