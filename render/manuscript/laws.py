"""A law as it stands on a line of the model, in words."""

from collections.abc import Mapping
from contextlib import suppress

from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import Expr, LawCall
from regenpoint.render.document import Cell, Paragraph, prose
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import argument_in_words, joined, law_in_words, listed, with_article
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.laws import LAWS


def value_in_print(paper: Paper, expr: Expr, counters: Counters = NO_COUNTERS) -> Cell:
    """Return an expression in its symbols or, if it has none but members of rows, as a number."""
    scope = paper.structure.scope
    has_no_symbol = all(name.endswith("]") for name in scope.mentions([expr]))
    if has_no_symbol and not scope.needs_at(expr, counters):
        with suppress(RelError):
            return paper.number(float(inexact(paper.writer.numeric.value(expr, counters))))
    value: Cell = paper.writer.value(expr, counters)
    return value


def law_with_arguments(
    paper: Paper, call: LawCall, counters: Counters = NO_COUNTERS, laws: Mapping[str, type[Law]] = LAWS
) -> Paragraph:
    """Return a phrase such as "a gamma distribution with shape 2 and rate β"."""
    if call.name == "general":
        return Paragraph("a general distribution")
    if laws[call.name].takes_formula():
        formula = paper.writer.value(law_arguments(call)[0], counters)
        return prose("a distribution with the {} {}", _function_in(call), formula)
    name = "normal" if call.name == "normal" and laws is not LAWS else law_in_words(call.name)
    return prose("{} distribution with {}", with_article(name), listed(_arguments(paper, call, counters, laws)))


def law_in_a_table(paper: Paper, call: LawCall) -> Paragraph:
    """Return a short phrase such as "gamma (shape 2, rate β)"."""
    if call.name == "general":
        return Paragraph("general")
    if LAWS[call.name].takes_formula():
        return prose("{} {}", _function_in(call), paper.writer.value(law_arguments(call)[0]))
    return prose("{} ({})", law_in_words(call.name), joined(_arguments(paper, call, NO_COUNTERS, LAWS), ", "))


def _function_in(call: LawCall) -> str:
    """Return what the formula of a law that is given by one stands for."""
    return "hazard rate" if call.name == "hazard" else "density"


def _arguments(paper: Paper, call: LawCall, counters: Counters, laws: Mapping[str, type[Law]]) -> list[Paragraph]:
    """Return a phrase for each argument of a law."""
    arguments = dict(zip(laws[call.name].arguments, law_arguments(call, laws), strict=True))
    shift = shift_of(call)
    if shift:
        arguments["shift"] = shift
    phrases = []
    for name, expr in arguments.items():
        value = value_in_print(paper, expr, counters)
        if name == "phases":
            phrases.append(prose("{} {}", value, "phase" if value == 1 else "phases"))
        else:
            phrases.append(prose("{} {}", argument_in_words(name, call.name), value))
    return phrases
