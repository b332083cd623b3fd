"""Where the durations of a column come from: the law of a clock, or the exponential wait at a constant rate."""

from collections.abc import Mapping
from typing import NamedTuple

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.values.arithmetic import Floats, exact, inexact
from regenpoint.compiler.values.interpreter import ClockInstance, Counters
from regenpoint.compiler.values.of_time import OfTime
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import Span, fault
from regenpoint.dsl.syntax import Expr, LawArgument, LawCall, Op
from regenpoint.solver.accuracy import Notes
from regenpoint.stdlib.composed import shifted
from regenpoint.stdlib.law import FORMULA, NOT_NEGATIVE, Domain, Law, Operand
from regenpoint.stdlib.laws import LAWS
from regenpoint.stdlib.phase_laws import Exponential
from regenpoint.studies.inference.parts import part_laws
from regenpoint.studies.inference.rates import rate_of
from regenpoint.studies.inference.refusals import Reason, reason_against_clock, reason_against_part_law


class Argument(NamedTuple):
    """One argument of a source's law, as the model writes it."""

    label: str
    """The column's name and the argument's, as in `life.shape`."""
    domain: Domain
    expr: Expr
    counters: Counters


class Source(NamedTuple):
    """The law of one column's durations, with its arguments still as expressions."""

    name: str
    span: Span | None
    """Where the column's heading stands."""
    definition: type[Law]
    arguments: list[Argument]
    """Those of the definition, and then the shift if there is one."""
    clock: ClockInstance | None = None
    """None for a constant rate, and for the law of a part."""
    part_law: LawCall | None = None

    @property
    def is_rate(self) -> bool:
        """Whether the durations are the waits of a constant rate, and not of a law that the model names."""
        return not self.clock and not self.part_law

    @property
    def is_shifted(self) -> bool:
        """Whether the last argument is a time before which no duration ends."""
        return len(self.arguments) > len(self.definition.arguments)

    @property
    def is_formula(self) -> bool:
        """Whether the user has written the law as a function of t. Such a law takes one point at a time."""
        return self.definition.takes_formula()

    def values(self, scope: Scope, given: Mapping[str, Floats]) -> list[Operand]:
        """Return the values of the arguments, where the unknowns have the `given` numbers or columns of numbers."""
        parameters = Parameters(scope)
        parameters.known.update(parameters_among(scope, given))
        values: list[Operand] = []
        for argument in self.arguments:
            if argument.label in given:
                values.append(given[argument.label])
            elif argument.domain is FORMULA:
                values.append(argument.expr)
            else:
                values.append(inexact(parameters.value(argument.expr, argument.counters)))
        if self.is_formula:
            formula = self.arguments[0]
            ends = values[1 : len(self.definition.arguments)]
            values[0] = OfTime(parameters, formula.expr, formula.counters, *ends)
        return values

    def written_with(self, given: Mapping[str, Floats]) -> LawCall:
        """Return a part's law as it would be written, with numbers for the arguments that are among the `given`."""
        assert self.part_law, "only a part's law is written anew"
        arguments = []
        for argument in self.arguments:
            expr = argument.expr
            if argument.label in given:
                expr = Expr(Op.NUMBER, expr.span, value=exact(given[argument.label]))
            keyword = argument.label.rpartition(".")[2]
            arguments.append(LawArgument(keyword, expr))
        return self.part_law._replace(arguments=tuple(arguments))

    def unshifted_law(self, values: list[Operand]) -> Law:
        """Return the law with these values of the arguments, leaving out any shift."""
        return self.definition(*values[: len(self.definition.arguments)])

    def law(self, values: list[Operand]) -> Law:
        """Return the law with these values of the arguments."""
        law = self.unshifted_law(values)
        return shifted(law, values[-1]) if self.is_shifted else law


def parameters_among(scope: Scope, given: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return those of the given values that are of the model's parameters, and not of a law's arguments."""
    return {name: value for name, value in given.items() if name in scope.program.definitions}


def source_of(compiled: Compiled, name: str, span: Span | None, notes: Notes) -> Source:
    """Return the source of the column with this name, whose heading stands at `span`."""

    def argument(keyword: str, domain: Domain, expr: Expr, counters: Counters) -> Argument:
        """Return an argument with the member of a row that it means, so that the others are no unknowns of it."""
        resolved = with_counters(expr, counters, compiled.program.definitions)
        return Argument(f"{name}.{keyword}", domain, resolved, counters)

    def arguments_of(call: LawCall, counters: Counters, reason: Reason | None) -> list[Argument]:
        """Return the arguments of a law, or raise if there is a reason why it cannot be fitted."""
        if call.name == "general":
            hint = f"choose one, as with `--clock '{name}=weibull(1, 1)'`; its arguments are then fitted"
            raise fault("the law `general` cannot be fitted", span, hint)
        if reason:
            raise reason.refusal(name, span)
        arguments = []
        for (keyword, domain), expr in zip(LAWS[call.name].arguments.items(), law_arguments(call), strict=True):
            arguments.append(argument(keyword, domain, expr, counters))
        shift = shift_of(call)
        if shift:
            arguments.append(argument("shift", NOT_NEGATIVE, shift, counters))
        return arguments

    of_part = part_laws(compiled).get(name)
    if of_part:
        arguments = arguments_of(of_part.call, {}, reason_against_part_law(compiled, of_part))
        return Source(name, span, LAWS[of_part.call.name], arguments, part_law=of_part.call)

    clock = Parameters(compiled.scope).clocks.get(name)
    if clock:
        call = clock.declaration.law
        arguments = arguments_of(call, clock.counters, reason_against_clock(compiled, clock))
        return Source(name, span, LAWS[call.name], arguments, clock)

    rate, counters = rate_of(compiled, name, span, notes)
    return Source(name, span, Exponential, [argument("rate", NOT_NEGATIVE, rate, counters)])
