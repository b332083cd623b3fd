"""The section on particular cases: the model's own laws, and any others that the author has asked for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from regenpoint.algebra.paper.laws import Argument, ParticularLaw, under_laws
from regenpoint.algebra.sympy_types import Equation
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import RelError
from regenpoint.render.document import (
    Block,
    Caption,
    Cell,
    Grid,
    Heading,
    Inline,
    Maths,
    Paragraph,
    Reference,
    Setting,
    prose,
)
from regenpoint.render.manuscript.paper import Paper, laws_to_show
from regenpoint.render.manuscript.results import Numbers, how_obtained, measure_cells, shown_interval, shown_value
from regenpoint.render.manuscript.words import (
    argument_in_words,
    cautions,
    joined,
    law_in_words,
    left_out,
    listed,
    with_article,
)
from regenpoint.render.names import time_in_words


class Case(NamedTuple):
    """A model with particular laws, and what solves it."""

    compiled: Compiled
    solve: Callable[[], Numbers]


def case_blocks(paper: Paper, own: Case, others: Sequence[Case]) -> list[Block]:
    """Return each case's laws and what the results come to under them; and for several cases, their numbers."""
    has_own_laws = any(law.name != "general" for law in paper.laws)
    if paper.program.inventory and paper.refusal and not others:
        return []  # The assumptions or the table of the parts have named the laws.
    cases = [own, *others] if has_own_laws else list(others)
    blocks: list[Block] = []
    for number, case in enumerate(cases, 1):
        if len(cases) > 1:
            blocks.append(Heading(f"Case {number}", level=2))
        blocks += _one_case(paper, case.compiled, is_own=case is own)
    if not others:
        return blocks

    solvable = {f"Case {number}": case for number, case in enumerate(cases, 1) if _has_numbers(case.compiled)}
    try:
        solutions = {heading: case.solve() for heading, case in solvable.items()}
    except RelError as error:
        return [*blocks, left_out("The cases are not compared in numbers", error)]
    return blocks + side_by_side(paper, solutions, Caption("The measures in each case.", "cases"))


def _has_numbers(compiled: Compiled) -> bool:
    """Tell whether a model can be solved, as far as that is known beforehand."""
    return not compiled.is_listed or compiled.declared is not None


def _one_case(paper: Paper, compiled: Compiled, is_own: bool) -> list[Block]:
    """Return one case: its laws in words and as densities, and the results that change under them."""
    laws = paper.laws_of(compiled)
    named = [law for law in laws_to_show(laws) if law.name != "general"]
    sentences = [_law_in_words(paper, law) for law in named]
    functions = [function for law in named for function in law.functions()]
    blocks: list[Block] = [joined([*sentences, "Then"]), Maths(functions)] if functions else [joined(sentences)]

    # A derivation with a remark rests on the model's own laws.
    if paper.refusal or (paper.analysis.equations.remark and not is_own):
        return blocks
    changed = under_laws(_general_results(paper), paper.analysis.values.transforms, laws)
    if changed:
        places = prose(" {} and {}", Reference("probabilities"), Reference("sojourn"))
        blocks += [prose("The general results{} then hold with", places), Maths(changed)]
    return blocks


def _general_results(paper: Paper) -> list[Equation]:
    """Return all that the measures are written in: the p_ij, the mean times, and what each state adds to a measure."""
    analysis = paper.analysis
    results = [*analysis.equations.probabilities, *analysis.equations.sojourn_times]
    for measure in paper.measures:
        results += analysis.limit(measure).amounts
    return list({result.lhs: result for result in results}.values())


def _law_in_words(paper: Paper, law: ParticularLaw) -> Paragraph:
    """Return the sentence that gives a clock its law."""
    time = time_in_words(law.clock.name)
    if not law.arguments:
        return prose("Let the {} have the density that is given below.", time)
    if law.name == "deterministic" and len(law.arguments) == 1:
        return prose("Let the {} be constant, with the value {}.", time, _with_value(paper, law.arguments[0]))
    arguments = [_argument_phrase(paper, law, given) for given in law.arguments]
    return prose(
        "Let the {} follow {} distribution with {}.", time, with_article(law_in_words(law.name)), listed(arguments)
    )


def _argument_phrase(paper: Paper, law: ParticularLaw, argument: Argument) -> Paragraph:
    """Return a law's argument with its name, as "rate β" or "k = 2 phases"."""
    if argument.name == "phases":
        return prose("{} {}", _with_value(paper, argument), "phase" if argument.value == 1 else "phases")
    return prose("{} {}", argument_in_words(argument.name, law.name), _with_value(paper, argument))


def _with_value(paper: Paper, argument: Argument) -> Inline:
    """Return the symbol of a law's argument, with its value unless it is a parameter."""
    if argument.symbol == argument.value:
        return argument.symbol
    if isinstance(argument.value, sympy.Rational | sympy.Float):
        return Setting(argument.symbol, float(paper.number(float(argument.value))))
    return Setting(argument.symbol, argument.value)


def side_by_side(paper: Paper, solutions: dict[str, Numbers], caption: Caption) -> list[Block]:
    """Return the table with a column for each solution, and a row for each measure that they all have."""
    if not solutions:
        return []
    first, *others = solutions.values()
    shared = [key for key in first.values if all(key in other.values for other in others)]
    rows = []
    for key in shared:
        rows.append([*measure_cells(paper, key), *(_entry(paper, numbers, key) for numbers in solutions.values())])
    lead = joined([prose("{} sets the measures side by side.", Reference(caption.key)), how_obtained([first, *others])])
    warnings = [warning for numbers in solutions.values() for warning in numbers.warnings]
    return [lead, caption, Grid(["Measure", "Symbol", *solutions], rows), *cautions(warnings)]


def _entry(paper: Paper, numbers: Numbers, key: str) -> Cell:
    """Return a value, with its confidence interval if it was simulated."""
    value = shown_value(paper, numbers, key)
    return prose("{} ({})", value, shown_interval(numbers, key)) if key in numbers.intervals else value
