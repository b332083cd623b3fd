"""The constant rate whose waits a column holds, from the column's name.

A column headed `lambda` holds waits at the rate `lambda`, and one headed by a mean time `m` those at the rate `1 / m`.
A factor in the model, as in `3 * lambda`, is taken for a number of units that each fail at that rate. But in
`1e-6 * lambda` it converts a unit, and the waits may well be those of the whole product. Then the user must say.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.layout import KERNEL, RATE
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.interpreter import Counters, SymbolicOnly
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.data.headings import Names
from regenpoint.dsl.diagnostics import RelError, Span, fault, listed
from regenpoint.dsl.syntax import DefinitionKind, Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.studies.inference.parts import listed_structure, other_clocks, part_laws, written_laws
from regenpoint.studies.inference.refusals import Reason, reason_against_group, unfittable_rates

# A whole factor up to this is taken for a number of units. The least that converts a unit of time in practice is 24.
_MOST_UNITS = 20
_WHOLE_TOLERANCE = 1e-9
_LARGEST_WHOLE = 1e15  # Not far beyond this, every float is a whole number.

# A factor is measured as a slope, by lowering the name to this share of its value.
_LOWERED = 0.999
_LEAST_SHARE_OF_TOTAL = 1e-9  # A smaller part of a state's total rate may be the rounding of that difference.
_FACTOR_DIGITS = 6  # What the difference leaves.
_MOST_FACTORS = 10_000  # A rough limit on the work of rounding them.


class _Factor(NamedTuple):
    """A part of a rate, with the power 1 if it multiplies that rate and −1 if it divides it."""

    expr: Expr
    power: int


def column_names(compiled: Compiled, renamed: dict[str, str]) -> Names:
    """Return what a column of durations can be headed by in this model."""
    program = compiled.program
    released = [*part_laws(compiled), *other_clocks(compiled), *program.named(DefinitionKind.PARAM)]
    newer = counted_rates(compiled)
    powers = _powers(compiled)
    newer += [
        name for name in program.named(DefinitionKind.LET) if name in powers and not compiled.scope.needs.get(name)
    ]
    return Names(list(dict.fromkeys(released)), list(dict.fromkeys(newer)), renamed)


def counted_rates(compiled: Compiled) -> list[str]:
    """Return the events that are counted on transitions with rates, other than a part's repairs and a crew's visits."""
    structure = listed_structure(compiled)
    inventory = compiled.program.inventory
    generated = [*inventory.parts, *inventory.crews] if inventory else []
    events: list[str] = []
    for group in structure.groups if structure else ():
        if group.trigger == RATE:
            events += [event for event in group.counts if event not in generated]
    return events


def plain_rates(compiled: Compiled) -> list[str]:
    """Return the parameters that are beyond doubt a rate or the mean of one.

    Left out are those that a clock's law uses, and those that are defined by others.
    """
    scope = compiled.scope
    in_clocks: set[str] = set()
    for call in written_laws(compiled):
        in_clocks |= scope.parameters(value for _, value in call.arguments)

    powers = _powers(compiled)
    names = []
    for name in compiled.program.named(DefinitionKind.PARAM):
        if name in in_clocks or scope.refers[name] or name not in powers or compiled.is_whole(name):
            continue
        factors = _factors(compiled, name, powers[name])
        if len(factors) and _doubtful_factor(factors) is None:
            names.append(name)
    return names


def rate_of(compiled: Compiled, name: str, span: Span | None, notes: Notes) -> tuple[Expr, Counters]:
    """Return the rate that a column's name means, with the values of the loop counters in it.

    The name is a parameter or a `let` that is a rate or the mean of one, a counted event, or a rate written out.
    """
    program = compiled.program
    structure = listed_structure(compiled)
    if structure and name in structure.counts and name not in program.named(DefinitionKind.PARAM):
        return _counted_rate(compiled, name, span)
    if name in program.definitions:
        return _named_rate(compiled, name, span, notes), {}

    expr = compiled.measure(name, "--column")
    if compiled.scope.needs_of(expr) or not compiled.scope.parameters([expr]):
        raise fault(f"`{name}` is not a rate made of parameters", expr.span, "name a clock, a rate or a counted event")
    return expr, {}


def _counted_rate(compiled: Compiled, event: str, span: Span | None) -> tuple[Expr, Counters]:
    """Return the rate of the transitions that count an event, which must be the same for all."""
    groups = [group for group in compiled.structure.groups if event in group.counts]
    texts = set()
    counter_values: set[int] = set()
    is_constant = True
    for group in groups:
        reason = reason_against_group(group)
        if reason:
            raise reason.refusal(event, span)
        texts.add(group.weight.span.text)
        counter_values.update(group.counters[node.name] for node in group.weight.walk() if node.name in group.counters)
        if group.trigger != RATE or Needs.STATE in compiled.scope.needs_of(group.weight):
            is_constant = False
    if not is_constant or len(texts) > 1 or len(counter_values) > 1:
        hint = "head the column with the parameter or the clock of one unit"
        raise fault(f"`{event}` is not counted at one constant rate, but at {listed(sorted(texts))}", span, hint)
    return groups[0].weight, groups[0].counters


def _named_rate(compiled: Compiled, name: str, span: Span | None, notes: Notes) -> Expr:
    """Return a parameter or a `let` as a rate, or its inverse if it is a mean time. A doubtful factor is reported."""
    reason = _reasons_against(compiled).get(name)
    if reason:
        raise reason.refusal(name, span)
    power = _powers(compiled).get(name)
    if not listed_structure(compiled):
        return _rate_of_a_part(compiled, name, span)
    if power is None or compiled.is_whole(name):
        hint = "durations estimate a constant rate, or a clock: head the column with the clock's name"
        raise fault(f"the parameter `{name}` is not a rate in this model", span, hint)

    factor = _doubtful_factor(_factors(compiled, name, power))
    if factor is not None:
        operator = "*" if power > 0 else "/"
        written = f"{factor:.6g} {operator} {name}"
        plain = f"1 {operator} {name}"
        message = (
            f"the model's rate is `{written}`, so the column `{name}` could hold the waits of that or of `{plain}`"
        )
        hint = f"say which, as with `--column '{written}={name}'`; or `count` the transition, and head the column so"
        if not 1 / _MOST_UNITS <= factor <= _MOST_UNITS:
            raise fault(message, span, hint)
        notes.warn(f"{message}. The second is assumed; {hint}")
    return compiled.measure(name if power > 0 else f"1 / {name}", "--column")


def _rate_of_a_part(compiled: Compiled, name: str, span: Span | None) -> Expr:
    """Return the rate that a name means in a model that is not listed: it must be a part's whole rate, or its mean."""
    inverse = f"1/{name}"
    for law in part_laws(compiled).values():
        if law.call.name == "exponential":
            [rate] = law_arguments(law.call)
            if rate.span.text.replace(" ", "") in (name, inverse):
                return rate
    hint = f"head the column with a part's law, as `pump_life`; or give its rate, as in `--column '1 * {name}={name}'`"
    raise fault(f"the model's states are not listed, so it is not known of which rate `{name}` is a factor", span, hint)


def _doubtful_factor(factors: Array) -> float | None:
    """Return the factor that is closest to 1, or None if the factors are plainly numbers of units.

    >>> _doubtful_factor(np.array([2.0, 3.0])), _doubtful_factor(np.array([24.0, 48.0]))
    (None, 24.0)
    """
    if not len(factors) or np.isclose(factors, 1).any():
        return None
    rounded = np.round(factors)
    is_whole = np.isclose(factors, rounded, rtol=_WHOLE_TOLERANCE, atol=0) & (factors < _LARGEST_WHOLE)
    if is_whole.any() and math.gcd(*map(int, rounded[is_whole])) <= _MOST_UNITS:
        return None
    return float(factors[np.abs(np.log(factors)).argmin()])


def _factors(compiled: Compiled, name: str, power: int) -> Array:
    """Return the distinct factors with which a name, raised to its power, enters the states' total rates.

    There are none if the model is not valid at its own values, or is not listed.
    """
    if not listed_structure(compiled):
        return np.zeros(0)
    declared = Parameters(compiled.scope)
    stand_ins = {}
    for other in [*compiled.program.named(DefinitionKind.PARAM), name]:
        try:
            declared.definition(other)
        except SymbolicOnly:
            stand_ins[other] = 1.0
    value = stand_ins.get(name) or float(inexact(declared.definition(name))) or 1.0
    lowered = _LOWERED * value
    try:
        totals = _total_rates(compiled, stand_ins | {name: value})
        lowered_totals = _total_rates(compiled, stand_ins | {name: lowered})
        slopes = (totals - lowered_totals) / (value**power - lowered**power)
    except (RelError, ValueError):  # The latter if the lowered value gives other states.
        return np.zeros(0)

    clear_slopes = np.unique(slopes[slopes > _LEAST_SHARE_OF_TOTAL * totals / value**power])
    return np.unique([float(f"{slope:.{_FACTOR_DIGITS}g}") for slope in clear_slopes[:_MOST_FACTORS].tolist()])


def _total_rates(compiled: Compiled, given: dict[str, float]) -> Array:
    """Return the sum of the constant rates out of each state, those of exponential clocks included."""
    process = compiled.instance(given).process.memoryless()
    layout = process.layout
    is_rate = layout.trigger == RATE
    return np.bincount(layout.source[is_rate], process.weight[0, is_rate], layout.size)


def _reasons_against(compiled: Compiled) -> dict[str, Reason]:
    """Return the names that are factors of a rate whose waits cannot be fitted, each with the reason."""
    reasons = {}
    for rate, reason in dict(unfittable_rates(compiled)).items():
        reasons.update(dict.fromkeys(_powers_in(compiled, {rate}), reason))
    return reasons


def _powers(compiled: Compiled) -> dict[str, int]:
    """Return 1 for each name that is a factor of some rate, and −1 for any other that divides one, as a mean does."""
    return _powers_in(compiled, _written_rates(compiled))


def _powers_in(compiled: Compiled, rates: set[Expr]) -> dict[str, int]:
    """Return those powers for some of the rates."""
    definitions = compiled.program.definitions
    pending = [_Factor(rate, 1) for rate in rates]
    seen: set[tuple[str, int]] = set()
    while pending:
        factor = pending.pop()
        pending += _parts(factor)
        for name in _names_meant(compiled, factor.expr):
            if name not in definitions or (name, factor.power) in seen:
                continue
            seen.add((name, factor.power))
            value = definitions[name].value
            if value:
                pending.append(_Factor(value, factor.power))
    return {name: 1 if (name, 1) in seen else -1 for name, _ in seen}


def _written_rates(compiled: Compiled) -> set[Expr]:
    """Return the rates and kernels of the transitions, and the rates of the exponential clocks."""
    structure = listed_structure(compiled)
    groups = structure.groups if structure else ()
    rates = {group.weight for group in groups if group.trigger in (RATE, KERNEL)}
    for call in written_laws(compiled):
        if call.name == "exponential":
            rates.add(law_arguments(call)[0])
    return rates


def _names_meant(compiled: Compiled, node: Expr) -> list[str]:
    """Return the name that a node is, or the members of a row that it can be."""
    if node.op == Op.NAME:
        return [node.name]
    if node.op == Op.INDEX and node.name in compiled.program.members:
        return list(compiled.scope.members_meant(node))
    return []


def _parts(factor: _Factor) -> list[_Factor]:
    """Return the operands that are factors of a rate in their turn. Rates add up, but the terms of a divisor do not."""
    node, power = factor
    if node.op == Op.MULTIPLY or (node.op == Op.ADD and power > 0):
        return [_Factor(operand, power) for operand in node.args]
    if node.op == Op.INVERT:
        return [_Factor(operand, -power) for operand in node.args]
    if node.op == Op.IF:
        return [_Factor(branch, power) for branch in node.args[1:]]
    return []
