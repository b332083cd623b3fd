"""What a closed form needs in order to hold: conditions on the parameters, and remarks in words."""

from collections.abc import Iterable

import sympy
from sympy import Expr

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.state_laws import STARTING_STATE
from regenpoint.algebra.kernels.transforms import PlainMoment
from regenpoint.algebra.sympy_types import Condition, factors_of, terms_of
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import listed
from regenpoint.stdlib.composed import Shifted

_POWER_TAILS = ("lomax", "loglogistic")
"""The laws whose survival falls as t^(−shape)."""

_UNKNOWN_TAILS = ("general", "density", "hazard")
"""The laws of which it is not known here whether their moments are finite."""

_MOMENT_NAMES = {1: "mean", 2: "variance"}


def distinct_rates(gaps: Iterable[Expr]) -> list[Condition]:
    """Return the conditions under which no difference of rates is zero. Sums of rates are taken to be positive."""
    conditions: set[Condition] = set()
    for gap in gaps:
        for factor in factors_of(gap):
            difference, _ = factor.as_base_exp()
            subtracted = sympy.Add(*(-term for term in terms_of(difference) if term.could_extract_minus_sign()))
            added = difference + subtracted
            if added != 0 and subtracted != 0 and difference.free_symbols:
                left, right = sorted([added, subtracted], key=str)
                conditions.add(sympy.Ne(left, right, evaluate=False))
    return sorted(conditions, key=str)


def finite_moments(values: Symbolic, moments: list[PlainMoment]) -> list[Condition]:
    """Return the conditions under which some moments are finite: for a power tail, only those below its power are."""
    conditions = []
    for clock, power in moments:
        law = values.transforms.law(clock)
        if isinstance(law, Shifted):
            law = law.law
        if law.name in _POWER_TAILS:
            conditions.append(law.shape > power)
    return [condition for condition in conditions if condition.free_symbols]


def remarks_on_moments(values: Symbolic, moments: list[PlainMoment], general: bool) -> list[str]:
    """Return the remarks that name the clocks whose mean or variance must be finite, where no condition can say so."""
    unknown = {moment for moment in moments if general or values.transforms.law(moment.clock).name in _UNKNOWN_TAILS}
    remarks = []
    for order, what in _MOMENT_NAMES.items():
        clocks = sorted(values.structure.clocks[clock].name for clock, power in unknown if power == order)
        if clocks:
            remarks.append(f"It needs a finite {what} of {listed(clocks)}.")
    return remarks


def remarks_on_laws_of_states(values: Symbolic) -> list[str]:
    """Return the remark that tells apart the laws which a clock has in different states."""
    meanings = {
        values.notation.as_subscript(clock.number): clock.name
        for clock in values.structure.clocks
        if STARTING_STATE in clock.counters
    }
    if not meanings:
        return []
    entries = [f"{symbol} for {meanings[symbol]}" for symbol in sorted(meanings, key=lambda name: (len(name), name))]
    return [f"The laws are {'; '.join(entries)}."]


def remarks_on_states(structure: Structure) -> list[str]:
    """Return the remarks on the parameters that decide which states and transitions there are."""
    set_by_user = structure.scope.program.fixed
    replaced = sorted(structure.frozen - set_by_user)
    bounded = sorted(structure.shaping - structure.frozen - set_by_user)
    remarks = []
    if replaced:
        remarks.append(f"The states depend on {listed(replaced)}, taken at the model's values.")
    if bounded:
        remarks.append(f"It holds for those values of {listed(bounded)} that give the same states and transitions.")
    return remarks
