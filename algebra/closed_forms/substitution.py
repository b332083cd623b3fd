"""A formula with everything put in: one factored ratio of polynomials in the parameters and the laws' transforms."""

from collections.abc import Callable
from functools import cache

import sympy
from sympy import Expr

from regenpoint.algebra.closed_forms.outline import Outline
from regenpoint.algebra.closed_forms.polynomials import Factored, Field, TooLarge, reduced
from regenpoint.algebra.closed_forms.systems import eliminate
from regenpoint.algebra.sympy_types import replaced
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault


def substituted_form(expr: Expr, outline: Outline, in_parameters: Callable[[Expr], Expr]) -> Factored:
    """Return an expression in an outline's placeholders as one ratio. `in_parameters` closes the named integrals."""
    try:
        return _as_one_ratio(expr, outline, in_parameters)
    except TooLarge:
        message = f"the substituted formula is larger than the limit of {limits.FORMULA_TERMS:,} terms"
        raise fault(message, None, "fix some parameters with `--set`, or use the readable form") from None
    except ZeroDivisionError:
        raise fault("the formula divides by zero", None, "look at the parameters that `--set` fixes") from None


def _as_one_ratio(expr: Expr, outline: Outline, in_parameters: Callable[[Expr], Expr]) -> Factored:
    """Solve each of the outline's systems over polynomials, and put the quotients into the expression."""

    @cache
    def written_out(part: Expr) -> Expr:
        return in_parameters(replaced(part, outline.definitions))

    expr = written_out(expr)
    systems = {visits: visits.mapped(written_out) for visits in outline.systems}
    entries: list[Expr] = []
    for system in systems.values():
        entries += system.expressions()
    if any(entry.has(sympy.oo) for entry in entries):
        raise fault("a mean sojourn time is infinite, so the formula has no value")

    ring = Field([expr, *entries], limits.FORMULA_TERMS)
    sums = {visits: eliminate(system, ring) for visits, system in systems.items()}
    for placeholder, (visits, above, below) in outline.quotients.items():
        numerators, denominator = sums[visits]
        if below is not None:
            denominator = numerators[below]
        ring.define(placeholder, reduced(numerators[above], denominator))

    # A function of a measure, such as exp(−1/mtsf), is a variable of its own, and is filled in afterwards.
    functions = [variable for variable in ring.variables if not variable.is_Symbol]
    inside = sympy.Tuple(*functions).free_symbols
    values = {
        placeholder: ring.factored(ring.ratio(placeholder)).expression()
        for placeholder in outline.quotients
        if placeholder in inside
    }
    variables = [replaced(variable, values) for variable in ring.variables]
    return ring.factored(ring.ratio(expr))._replace(variables=variables)
