"""The assumptions of a model that goes beyond independent times with fixed laws, in its literature's words."""

from collections.abc import Iterator

import sympy

from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.sympy_types import function_named
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.states.structure import Pairing
from regenpoint.compiler.values.fuzzy import fuzzy_numbers
from regenpoint.dsl.diagnostics import RelError
from regenpoint.render.as_written import AsWritten
from regenpoint.render.document import Block, Inline, Maths, Paragraph, Reference, Setting, prose
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import joined, listed
from regenpoint.render.names import time_in_words

_MOST_LISTED = 6  # Of formulas or pairs, in one sentence or one list.


def on_steps(paper: Paper) -> Iterator[Paragraph]:
    """Yield that time is discrete, and in which order things happen within a step."""
    structure = paper.structure.written
    has_steps = structure.layout.in_steps
    if not paper.notation.in_steps or any(group.is_rate for group in structure.groups):
        return
    sentences = [prose("Time passes in whole steps, {} = 0, 1, 2, …, and a step is the unit of time.", t)]
    if has_steps:
        sentences.append(
            Paragraph(
                "In each step, chance picks at most one of the transitions that have a probability per step; "
                "with the remaining probability, none of them occurs."
            )
        )
    times = [time_in_words(name) for name in structure.clock_names(structure.layout.running_clocks)]
    if has_steps and times:
        sentences.append(Paragraph("A time that ends in the same step takes effect after that transition."))
    if 1 < len(times) <= _MOST_LISTED:
        order = joined([f"the {time}" for time in times], ", then ")
        sentences.append(prose("Times that end in the same step take effect in this order: {}.", order))
    yield joined(sentences)


def on_the_date(paper: Paper) -> Iterator[Paragraph]:
    """Yield which rates and probabilities vary with the time since the start."""
    structure = paper.structure.written
    groups = [group for group in structure.groups if group.is_timed]
    if not groups:
        return
    nouns = sorted({"rates" if group.is_rate else "probabilities" for group in groups}, reverse=True)
    functions = AsWritten(structure, paper.notation).functions_of_time()
    formulas: list[Inline] = [Setting(function, _in_decimals(formula)) for function, formula in functions]
    if not formulas and paper.program.inventory is None:
        formulas = list(dict.fromkeys(paper.writer.value(group.weight, group.counters) for group in groups))
    through = prose(", through {}", listed(formulas)) if 0 < len(formulas) <= _MOST_LISTED else Paragraph("")
    yield prose(
        "Some {} vary with the time {} since the start{}. A long-run measure is therefore an average over time.",
        *(listed(nouns), t, through),
    )


def _in_decimals(formula: sympy.Expr) -> sympy.Expr:
    """Return a formula with decimals in the place of the fractions that are exactly such."""
    fractions = [number for number in formula.atoms(sympy.Rational) if number.q > 1 and 10**15 % number.q == 0]
    rewritten: sympy.Expr = formula.xreplace({number: sympy.Float(number) for number in fractions})
    return rewritten


def on_correlations(paper: Paper) -> Iterator[Paragraph]:
    """Yield which times are correlated."""
    structure = paper.structure.written
    pairings = structure.correlations
    for number, pairing in enumerate(pairings[:_MOST_LISTED], 1):
        first, second = map(time_in_words, structure.clock_names([pairing.first, pairing.second]))
        yield prose(
            "Each {} is correlated with the last {} that was completed before it began. "
            "The two have Downton’s bivariate exponential distribution{}, with the correlation coefficient {}.",
            *(second, first, prose(" {}", Reference(f"downton-{number}")), _correlation(paper, pairing)),
        )
    if len(pairings) > _MOST_LISTED:
        yield prose("{} further pairs of times are correlated in the same way.", str(len(pairings) - _MOST_LISTED))


def _correlation(paper: Paper, pairing: Pairing) -> sympy.Expr:
    """Return the correlation coefficient of two times."""
    correlation: sympy.Expr = paper.writer.value(pairing.value, pairing.counters)
    return correlation


def joint_density_blocks(paper: Paper) -> list[Block]:
    """Return the joint density of each pair of correlated times (Downton 1970), in their marginal rates."""
    structure = paper.structure.written
    x, y = (sympy.Symbol(paper.notation.free_name(name)) for name in "xy")
    bessel = function_named("I_0")
    blocks: list[Block] = []
    for number, pairing in enumerate(structure.correlations[:_MOST_LISTED], 1):
        clocks = [structure.clocks[pairing.first], structure.clocks[pairing.second]]
        first, second = (
            paper.writer.value(law_arguments(clock.declaration.law)[0], clock.counters) for clock in clocks
        )
        rho = _correlation(paper, pairing)
        of_x = first / (1 - rho)
        of_y = second / (1 - rho)
        if of_x.is_polynomial() and of_y.is_polynomial():  # The rates were written with the factor 1 − ρ.
            argument = 2 * sympy.sqrt(rho * of_x * of_y * x * y)
        else:
            argument = 2 * sympy.sqrt(rho * first * second * x * y) / (1 - rho)
        density = first * of_y * sympy.exp(-of_x * x - of_y * y) * bessel(argument)
        subscript = ",".join(paper.notation.as_subscript(clock.number) for clock in clocks)
        times = [time_in_words(clock.name) for clock in clocks]
        blocks.append(prose("The joint density of the {} {} and the {} {} is", times[0], x, times[1], y))
        blocks.append(Maths([(function_named(f"f_{{{subscript}}}")(x, y), density)], f"downton-{number}"))
    if blocks:
        template = "where {} is the modified Bessel function of the first kind and order zero."
        blocks.append(prose(template, sympy.Symbol("I_0")))
    return blocks


def on_vague_parameters(paper: Paper) -> Iterator[Paragraph]:
    """Yield which parameters are fuzzy, and which have a distribution."""
    try:
        fuzzy = [paper.symbol(name) for name in fuzzy_numbers(paper.structure.scope)]
    except RelError:  # Their corners have no values.
        fuzzy = []
    if fuzzy:
        subject = "parameters {} are fuzzy numbers" if len(fuzzy) > 1 else "parameter {} is a fuzzy number"
        template = f"The {subject}. Where a single value is needed, the middle of the core is taken."
        yield prose(template, listed(fuzzy))
    uncertain = [paper.symbol(name) for name in paper.priors]
    if uncertain:
        subject = "values of {} are" if len(uncertain) > 1 else "value of {} is"
        template = f"The {subject} uncertain, but constant over time. The effect of that is studied separately."
        yield prose(template, listed(uncertain))
