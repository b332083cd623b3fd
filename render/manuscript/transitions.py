"""The sections on the transition probabilities and the mean sojourn times."""

import sympy

from regenpoint.algebra.kernels.derivation import AS_CHANCES, AS_RATES, IN_COUNTS, IN_PHASES
from regenpoint.algebra.kernels.notation import Role, t
from regenpoint.algebra.sympy_types import Equation
from regenpoint.render.document import Block, Paragraph, Reference, Setting, prose
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import joined, listed

_I, _J = sympy.symbols("i j")

_REMARKS = {
    AS_RATES: prose(
        "Since an exponential time has no memory, it is treated here as a constant rate, "
        "and an entry across which only such times run on counts as a regeneration point."
    ),
    AS_CHANCES: prose(
        "Since a geometric time has no memory, it is treated here as a constant probability per step, "
        "and an entry across which only such times run on counts as a regeneration point."
    ),
    IN_COUNTS: prose(
        "The times in progress are counted stage by stage, so that the index {}.{} "
        "stands for state {} in its {}-th combination of counts.",
        *(_I, sympy.Symbol("k"), _I, sympy.Symbol("k")),
    ),
    IN_PHASES: prose(
        "Distributions that consist of exponential phases are expanded into those phases, so that the index {}.{} "
        "stands for state {} in its {}-th combination of phases.",
        *(_I, sympy.Symbol("k"), _I, sympy.Symbol("k")),
    ),
}


def kernel_blocks(paper: Paper) -> list[Block]:
    """Return the section with the kernels, the transition probabilities and their sums."""
    equations = paper.analysis.equations
    notation = paper.notation
    kernel = notation.function(Role.KERNEL, "ij", "", t)
    if notation.in_steps:
        template = "Let {} be the probability that the next regeneration after one in state {} is in state {}, and {}."
        opening = prose(template, kernel, _I, _J, prose("comes {} steps later", t))
    else:
        template = (
            "Let {} be the density of the time from a regeneration in state {} to the next regeneration, "
            "when that is in state {}."
        )
        opening = prose(template, kernel, _I, _J)
    sentences = [opening, *_superscript_legend(equations.kernels)]
    if equations.remark:
        sentences.append(_REMARKS[equations.remark])
    nouns = "ones" if notation.in_steps else "densities"
    sentences.append(Paragraph(f"By probabilistic arguments, the non-zero {nouns} are"))
    blocks = paper.show(joined(sentences), equations.kernels, "kernels")
    blocks += paper.define_names_in(equations.kernels)

    definition = Setting(
        notation.named(Role.PROBABILITY, "ij"), notation.function(Role.KERNEL, "ij", "*", notation.time.origin)
    )
    lead = prose("The steady-state transition probabilities are their {}s, {}. Thus", paper.wording.total, definition)
    blocks += paper.show(lead, equations.probabilities, "probabilities")
    blocks += paper.define_names_in(equations.probabilities)
    blocks += paper.show(
        Paragraph("The probabilities of the outcomes satisfy"), paper.analysis.derivation.assumptions()
    )

    sums = [equation for equation in equations.row_sums if equation.lhs.is_Add]
    blocks += paper.show(prose("It can be verified from {} that", Reference("probabilities")), sums, "row-sums")
    if paper.analysis.conditions:
        template = "These expressions are written for {}; where two such {} are equal, their limits apply."
        nouns = "probabilities" if notation.in_steps else "rates"
        blocks.append(prose(template, listed(paper.analysis.conditions), nouns))
    return blocks


def _superscript_legend(kernels: list[Equation]) -> list[Paragraph]:
    """Return a sentence for each kind of superscript that some kernel has."""
    names = [kernel.lhs.name for kernel in kernels]
    sentences = []
    if any("^(" in name for name in names):
        sentences.append("A superscript in round brackets lists the states that are passed on the way, in order.")
    if any("^[" in name for name in names):
        sentences.append("A superscript in square brackets stands for all the ways within those states.")
    return list(map(Paragraph, sentences))


def sojourn_blocks(paper: Paper) -> list[Block]:
    """Return the section with the mean sojourn times, the m_ij and their sums."""
    analysis = paper.analysis
    notation = paper.notation
    chain = analysis.derivation.whole
    period_names = {notation.named(Role.PERIOD, chain.labels[node]) for node in chain.nodes}
    stays = [time for time in analysis.equations.sojourn_times if time.lhs not in period_names]
    periods = [time for time in analysis.equations.sojourn_times if time.lhs in period_names]

    template = (
        "The mean sojourn time {} is the expected time that the system spends in state {} "
        "before its next transition. For the regenerative states,"
    )
    blocks = paper.show(prose(template, notation.named(Role.SOJOURN, "i"), _I), stays, "sojourn")
    blocks += paper.define_names_in(stays)

    first_moment = notation.time.over_all_time(t * notation.function(Role.KERNEL, "ij", "", t))
    template = (
        "The unconditional mean time that the system takes from a regeneration in state {} to the next one, "
        "in state {}, is {}. Thus"
    )
    lead = prose(template, _I, _J, Setting(notation.named(Role.DELAY, "ij"), first_moment))
    blocks += paper.show(lead, analysis.delays, "delays")
    blocks += paper.define_names_in(analysis.delays)

    blocks += paper.show(Paragraph("Summed over the transitions out of each state, they give"), analysis.delay_sums)
    template = (
        "where {} is the mean time from a regeneration in state {} to the next one, which can exceed the sojourn time:"
    )
    blocks += paper.show(prose(template, notation.named(Role.PERIOD, "i"), _I), periods, "periods")
    return blocks + paper.define_names_in(periods)
