"""The sections of equations that a report has only on request."""

from functools import partial

import sympy

from regenpoint.algebra.closed_forms.inverses import inverted
from regenpoint.algebra.kernels.notation import Role, t
from regenpoint.algebra.state_equations import derive_state_equations
from regenpoint.algebra.sympy_types import equal, replaced
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.render.derivations import state_blocks
from regenpoint.render.document import Block, Grid, Maths, Paragraph, prose
from regenpoint.render.manuscript.measures import MeasureAnalysis
from regenpoint.render.manuscript.paper import MOST_STATES, Paper
from regenpoint.render.manuscript.words import in_readers_words, left_out


def transform_blocks(paper: Paper) -> list[Block]:
    """Return the section with the Laplace transforms of the kernels and of each system."""
    equations = paper.analysis.equations
    kernels = "probabilities" if paper.notation.in_steps else "densities"
    blocks = paper.show(Paragraph(f"The transforms of the transition {kernels} are"), equations.kernel_transforms)
    blocks += paper.define_names_in(equations.kernel_transforms)
    for measure in paper.measures:
        system = equations.systems[measure.key]
        blocks.append(MeasureAnalysis(paper, measure).heading())
        blocks += paper.show(Paragraph("Transformed, the recursive relations are"), system.laplace)
        blocks += paper.show(Paragraph("with"), system.term_transforms)
        blocks += paper.define_names_in(system.term_transforms)
    return blocks


def state_equation_blocks(paper: Paper, form: str) -> list[Block]:
    """Return the equations for the states' probabilities in one of their forms."""
    _require_few_states(paper)
    system = derive_state_equations(paper.structure, form, paper.notation)
    symbols = {sympy.Symbol(measure.key): measure.symbol for measure in paper.measures}
    measures = [equal(replaced(line.lhs, symbols), line.rhs) for line in system.measures]
    blocks: list[Block] = []
    for block in state_blocks(system._replace(measures=measures)):
        match block:
            case Paragraph(text, slots):
                blocks.append(Paragraph(in_readers_words(text), slots))
            case Grid(header, rows):
                blocks.append(Grid(header, [[in_readers_words(str(cell)) for cell in row] for row in rows]))
            case _:
                blocks.append(block)
    return blocks


def exponential_blocks(paper: Paper) -> list[Block]:
    """Return the section with R(t) and A(t) as sums of exponentials, at the values of the parameters."""
    _require_few_states(paper)
    blocks: list[Block] = []
    for curve in (Role.RELIABILITY, Role.AVAILABILITY):
        try:
            form = inverted(paper.structure, paper.compiled.measure(f"{curve}(t)"), in_numbers=True)
        except RelError as error:
            blocks.append(left_out(f"The {curve} is not given as a sum of exponentials", error))
            continue
        blocks.append(Paragraph(f"Inverting its transform gives the {curve} as"))
        blocks.append(Maths([(paper.notation.function(curve, "0", "", t), form.value)]))
        blocks += map(partial(prose, "{}"), map(in_readers_words, form.remarks))
    return blocks


def _require_few_states(paper: Paper) -> None:
    """Raise an error if a model has too many states for its equations to be printed."""
    if not paper.is_listed or paper.structure.layout.size > MOST_STATES:
        raise fault(f"the equations for {paper.size_in_words} are too long to print")
