"""Parameters that no data could tell apart, as a and b in the rate `a * b`.

The data show only the arguments of the laws. So take the matrix of the arguments' relative slopes by the unknowns: any
direction in its null space moves the unknowns without changing a law.
"""

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.scope import Scope
from regenpoint.dsl.diagnostics import fault, listed
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.inference.leverage import Leverage
from regenpoint.studies.inference.rates import counted_rates
from regenpoint.studies.inference.scales import as_start, declared_point
from regenpoint.studies.inference.selection import Selection, Selector
from regenpoint.studies.inference.sources import Source

_OFFSET = 0.01  # The slopes are taken so many units off the declared values, where a 0 could hide a dependence.
_LEAST_SLOPE = 1e-7  # A singular value below this counts as 0. The slopes' own error is about 1e-10.
_LEAST_PART = 1e-3  # An unknown with a larger part in a null direction moves along it.


def tangled_arguments(
    compiled: Compiled, sources: list[Source], selector: Selector, selection: Selection, notes: Notes
) -> set[str]:
    """Return the labels of the arguments that must be fitted whole, since their parameters cannot be told apart.

    That is warned of. A rate that is neither a clock's nor counted has no place in the model for such a fit, and is
    refused.
    """
    names = _tangled_unknowns(compiled.scope, sources, selection)
    if not names:
        return set()

    labels = set()
    for source in sources:
        own = {argument.label for argument in source.arguments if set(selector.roots(argument.expr)) & set(names)}
        if own and source.is_rate and source.name not in counted_rates(compiled):
            message = f"the column `{source.name}` shows only a combination of {listed(names)}"
            raise fault(message, source.span, "hold all but one with `--fix`")
        labels |= own
    notes.warn(
        f"the data cannot tell {listed(names)} apart, so {listed(sorted(labels))} is fitted as a whole and "
        "they keep their declared values elsewhere; to estimate one, hold the others with `--fix`"
    )
    return labels


def _tangled_unknowns(scope: Scope, sources: list[Source], selection: Selection) -> list[str]:
    """Return the labels of the unknowns that can move without changing any law. A written formula is not examined."""
    in_laws = sorted(set().union(*selection.of_source))
    if not in_laws or any(source.is_formula for source in sources):
        return []
    leverage = Leverage(scope, sources, selection.unknowns)
    declared = as_start(declared_point(selection.unknowns), near_end=1)
    centre = declared + _OFFSET * leverage.units(declared)
    slopes = leverage.slopes(centre, leverage.units(centre))[:, in_laws]
    _, singular_values, directions = np.linalg.svd(slopes)
    rank = np.count_nonzero(singular_values > _LEAST_SLOPE)
    is_tangled = np.abs(directions[rank:]).max(axis=0, initial=0) > _LEAST_PART
    return [selection.unknowns[in_laws[column]].label for column in np.flatnonzero(is_tangled)]
