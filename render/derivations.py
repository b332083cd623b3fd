"""Equation systems and closed forms as blocks of a document, each complete in itself.

A report, whose sections share their symbols, is composed in `manuscript/`.
"""

from collections.abc import Sequence

import sympy

from regenpoint.algebra.closed_forms.formulas import ClosedForm
from regenpoint.algebra.kernels.renewal import EquationSet
from regenpoint.algebra.state_equations import StateSet
from regenpoint.render.document import SLOT, Block, Equation, Grid, Heading, Maths, Paragraph

_MARKS = (
    "A star marks a Laplace transform, and © a convolution. A superscript (6,1) names the states passed without "
    "regeneration, in order; [0,2] stands for all paths within those states. "
)
_MARKS_IN_STEPS = (
    "Time is counted in whole steps. A kernel is the chance that the next regeneration comes with step t = 1, 2, …. "
    "A star marks a generating function, which is the sum over t of the function times the variable to the power t. "
    "The convolution f © g is the sum of f(u)·g(t − u) over u = 0, …, t. "
    "A superscript (6,1) names the states passed without regeneration, in order. "
)
_SYSTEM_TITLES = {
    "mtsf": "Reliability and MTSF",
    "availability": "Availability",
    "busy": "Busy period: {}",
    "frequency": "Events: {}",
}
_STATE_EQUATION_LEADS = {
    "kolmogorov": f"With {SLOT} the probability of the state i at the time t, the forward equations are",
    "balance": f"In the long run as much flows out of each state as into it, and the shares {SLOT} add up to one:",
    "supplementary": (
        f"Where a clock runs, {SLOT} is the density of being in the state i at the time t with the age x. "
        "For any other state it is the probability, and has no x. They obey"
    ),
}
_LEADS_IN_STEPS = _STATE_EQUATION_LEADS | {
    "kolmogorov": f"With {SLOT} the probability of the state i after t steps, the forward equations are",
}


def introduced(lead: Heading | Paragraph, equations: Sequence[Equation]) -> list[Block]:
    """Return some equations after the block that leads into them, or nothing if there are none."""
    return [lead, Maths(equations)] if equations else []


def subscript_table(states: dict[str, str]) -> list[Block]:
    """Return the table of the state for each subscript, or nothing if the states' names end in their subscripts."""
    if all(name.endswith(subscript) and "=" not in name for subscript, name in states.items()):
        return []
    return [Paragraph("The subscripts stand for these states."), Grid(["subscript", "state"], list(states.items()))]


def measure_symbol(measure: str) -> sympy.Symbol:
    """Return a symbol that prints as a measure's text. In a symbol's name, a `^` would begin a superscript."""
    return sympy.Symbol(measure.replace("^", "**"))


def notation_blocks(equations: EquationSet) -> list[Block]:
    """Return what a reader needs to know of the symbols in the renewal equations."""
    marks = _MARKS_IN_STEPS if equations.in_steps else _MARKS
    blocks = [Paragraph(marks + equations.remark), *subscript_table(equations.states)]
    if equations.clocks:
        rows = [(name, *functions) for name, functions in equations.clocks.items()]
        density = "mass" if equations.in_steps else "density"
        blocks.append(Grid(["clock", density, "distribution", "survival"], rows))
    return blocks


def kernel_blocks(equations: EquationSet) -> list[Block]:
    """Return the kernels, their transforms, the transition probabilities and the mean sojourn times."""
    stays = "The mean stay in each regeneration state; then, where it differs, the mean time to the next regeneration."
    transforms = "Generating functions" if equations.in_steps else "Transforms"
    return [
        *introduced(Heading("Kernels"), equations.kernels),
        *introduced(Paragraph("Here and in what follows,"), [*equations.lets.items(), *equations.where]),
        *introduced(Heading(f"{transforms} of the kernels"), equations.kernel_transforms),
        *introduced(Heading("Transition probabilities"), equations.probabilities),
        *introduced(Heading("Row sums", level=2), equations.row_sums),
        Heading("Mean sojourn times"),
        Paragraph(stays),
        Maths(equations.sojourn_times),
    ]


def system_blocks(equations: EquationSet) -> list[Block]:
    """Return a section for each measure, with its renewal system over time and in Laplace form."""
    blocks: list[Block] = []
    for measure, system in equations.systems.items():
        blocks += [
            Heading(_system_title(measure)),
            Maths([*system.convolution, *system.terms]),
            Paragraph("In generating functions:" if equations.in_steps else "In Laplace form:"),
            Maths([*system.laplace, *system.term_transforms, system.result]),
        ]
    return blocks


def _system_title(measure: str) -> str:
    """Return the heading for the system of `mtsf`, `availability`, `busy(TAG)` or `frequency(COUNT)`."""
    function, _, subject = measure.removesuffix(")").partition("(")
    return _SYSTEM_TITLES[function].format(subject)


def formula_blocks(measure: str, form: ClosedForm) -> list[Block]:
    """Return a measure's closed form, with the definitions of its symbols and the conditions under which it holds."""
    blocks: list[Block] = []
    if form.variable is None:
        blocks.append(Maths([(measure_symbol(measure), form.value)]))
    else:
        transform = "generating function" if form.in_steps else "Laplace transform"
        blocks.append(Paragraph(f"The {transform} of `{measure}`, in {form.variable}:"))
        blocks.append(Maths([(sympy.Symbol("transform"), form.value)]))
    blocks += introduced(Paragraph("where"), form.where)

    proviso = "provided that"
    if any(isinstance(condition, sympy.Ne) for condition in form.conditions):
        proviso += f" (for equal {'chances' if form.in_steps else 'rates'}, use `--set` to make one the other)"
    blocks += introduced(Paragraph(proviso), form.conditions)
    blocks += map(Paragraph, form.remarks)

    defined = [definition.lhs for definition in form.where]
    if any(isinstance(symbol, sympy.Symbol) and "_" in symbol.name for symbol in defined):
        blocks += subscript_table(form.states)
    return blocks


def state_blocks(system: StateSet) -> list[Block]:
    """Return the equations for the probabilities of the states, with their conditions and the measures they give."""
    leads = _LEADS_IN_STEPS if system.in_steps else _STATE_EQUATION_LEADS
    lead = f"{system.remark} {leads[system.form]}".strip()
    initial_lead = "and the initial conditions" if system.boundary else "with the initial conditions"
    blocks = [
        *subscript_table(system.states),
        *introduced(Paragraph(lead, [_general_unknown(system)]), list(map(_with_primes, system.equations))),
        *introduced(Paragraph("with the boundary conditions"), system.boundary),
        *introduced(Paragraph(initial_lead), system.initial),
        *introduced(Paragraph("Their solution is"), system.solution),
        *introduced(Paragraph("where"), [*system.where, *system.lets.items()]),
        *introduced(Paragraph("The measures follow as"), system.measures),
    ]
    if system.initial and not system.in_steps:
        blocks.append(Paragraph("For the reliability, leave out every transition out of a down state."))
    return blocks


def _general_unknown(system: StateSet) -> sympy.Expr:
    """Return the unknown for the state i, in the system's own letter: P_i, P_i(t) or P_i(x, t)."""
    some_unknown = (system.solution or system.initial)[0].lhs
    name = str(some_unknown)[0] + "_i"
    if system.solution:
        return sympy.Symbol(name)
    arguments = ["x", "t"] if system.boundary else ["t"]
    unknown: sympy.Expr = sympy.Function(name)(*map(sympy.Symbol, arguments))
    return unknown


def _with_primes(equation: sympy.Eq) -> Equation:
    """Return an equation with P′(t) for each derivative of a function of one variable."""
    primed = {}
    for derivative in equation.atoms(sympy.Derivative):
        function = derivative.expr
        if len(function.args) == 1:
            primed[derivative] = sympy.Function(f"{function.name}^'")(*function.args)
    return equation.lhs.xreplace(primed), equation.rhs.xreplace(primed)
