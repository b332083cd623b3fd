"""The results that are mathematics, as sympy objects."""

from collections.abc import Mapping
from functools import cached_property

import sympy
from sympy.core.function import AppliedUndef

from regenpoint._results import Shown
from regenpoint.algebra.closed_forms.formulas import ClosedForm
from regenpoint.algebra.closed_forms.polynomials import Factored
from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.renewal import EquationSet, System
from regenpoint.algebra.state_equations import StateSet
from regenpoint.algebra.sympy_types import equal
from regenpoint.dsl.diagnostics import fault
from regenpoint.render import derivations, mathematics
from regenpoint.render.document import Block, Heading
from regenpoint.render.latex import as_latex


class _Mathematics(Shown):
    """A result that can be typeset."""

    def latex(self) -> str:
        """Return a whole document for pdflatex, with long lines broken."""
        return as_latex(self._blocks())


def _without_lets(equations: list[sympy.Eq], lets: Mapping[sympy.Expr, sympy.Expr]) -> list[sympy.Eq]:
    """Write equations in the parameters alone, which is what a program has values for."""
    # One `let` may use another, so it can take as many rounds as there are of them.
    for _ in lets:
        equations = [equal(equation.lhs.xreplace(lets), equation.rhs.xreplace(lets)) for equation in equations]
    return equations


class Equations(_Mathematics):
    """The result of `Model.equations`: what an author derives by hand.

    The lists hold sympy equations in the parameters alone. Only the printed form keeps the names of `let` lines.

    Attributes
    ----------
    states : dict
        The name of the state that each subscript stands for.
    kernels, kernel_transforms : list
        The densities q_ij(t) of the transitions between regeneration points, and their Laplace transforms.
    probabilities, row_sums : list
        The transition probabilities p_ij, and that those of each state sum to one.
    sojourn_times : list
        The mean stays in the states, and the mean times to the next regeneration.
    where : list
        The definitions of further symbols that the other lists use.
    systems : dict
        For each measure, the renewal equations as a `convolution` with its `terms`, in `laplace` form with its
        `term_transforms`, the `unknown` of the initial state, and the `result` as a limit.
    """

    def __init__(self, title: str, derived: EquationSet) -> None:
        self._title = title
        self._derived = derived
        lets = derived.lets
        self.states: dict[str, str] = derived.states
        self.where = _without_lets(derived.where, lets)
        self.kernels = _without_lets(derived.kernels, lets)
        self.kernel_transforms = _without_lets(derived.kernel_transforms, lets)
        self.probabilities = _without_lets(derived.probabilities, lets)
        self.row_sums: list[sympy.Eq] = derived.row_sums
        self.sojourn_times = _without_lets(derived.sojourn_times, lets)
        self.systems: dict[str, System] = {}
        for measure, system in derived.systems.items():
            self.systems[measure] = system._replace(
                terms=_without_lets(system.terms, lets),
                term_transforms=_without_lets(system.term_transforms, lets),
            )

    def _blocks(self) -> list[Block]:
        return [
            Heading(self._title, 0),
            *derivations.notation_blocks(self._derived),
            *derivations.kernel_blocks(self._derived),
            *derivations.system_blocks(self._derived),
        ]


class StateEquations(_Mathematics):
    """The result of `Model.equations` with a `form`: the equations for the states' probabilities.

    The lists hold sympy equations in the parameters alone. Those that a form does not have are empty.

    Attributes
    ----------
    states : dict
        The name of the state that each subscript stands for.
    equations, boundary, initial : list
        The equations themselves, their conditions at age 0, and their conditions at time 0.
    solution : list
        Each long-run probability as a multiple of one of them.
    measures : list
        The measures in terms of the probabilities.
    where : list
        The definitions of further symbols that the other lists use.
    """

    def __init__(self, title: str, derived: StateSet) -> None:
        self._title = title
        self._derived = derived
        lets = derived.lets
        self.states: dict[str, str] = derived.states
        self.equations = _without_lets(derived.equations, lets)
        self.boundary = _without_lets(derived.boundary, lets)
        self.initial = _without_lets(derived.initial, lets)
        self.solution = _without_lets(derived.solution, lets)
        self.measures = _without_lets(derived.measures, lets)
        self.where = _without_lets(derived.where, lets)

    def _blocks(self) -> list[Block]:
        return [Heading(self._title, 0), *derivations.state_blocks(self._derived)]


class Formula(_Mathematics):
    """The result of `Model.formula`: a closed form.

    Attributes
    ----------
    expression : sympy.Expr
        The measure; for a measure in `t`, its Laplace transform.
    where : list
        Sympy equations that define the symbols in the expression.
    conditions : list
        The sympy relations under which it holds.
    variable : sympy.Symbol or None
        The variable of a transform or a curve.
    remarks : list of str
        What else a reader must know.
    """

    def __init__(self, name: str, closed_form: ClosedForm) -> None:
        self._name = name
        self._closed_form = closed_form
        self.where = closed_form.where
        self.conditions = closed_form.conditions
        self.variable = closed_form.variable
        self.remarks = closed_form.remarks

    @cached_property
    def expression(self) -> sympy.Expr:
        """The closed form as a sympy expression. A long one takes time to build, so that waits until it is used."""
        value = self._closed_form.value
        if isinstance(value, Factored):
            return value.expression()
        return value

    def python(self) -> str:
        """Return a substituted formula as one Python expression in the parameters and the functions of `math`.

        A parameter whose name Python reserves gets an underscore, as `lambda_` does.

        Raises
        ------
        RelError
            If the formula names integrals over the clocks' laws.
        """
        value = self._closed_form.value
        if not isinstance(value, Factored) and value.has(t):
            # It is a sum of exponentials, and `where` only names its roots.
            roots = {definition.lhs: definition.rhs for definition in self.where}
            return mathematics.python(value.xreplace(roots))

        ingredients = value.used() if isinstance(value, Factored) else [value]
        has_unknown_function = any(ingredient.atoms(AppliedUndef) for ingredient in ingredients)
        if self.where or has_unknown_function:
            message = "the formula is not one expression in the parameters: it names integrals over the clocks' laws"
            raise fault(message, None, "the text and LaTeX formats show them; or choose laws with closed transforms")
        return mathematics.python(value)

    def _blocks(self) -> list[Block]:
        return derivations.formula_blocks(self._name, self._closed_form)
