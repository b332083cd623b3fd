"""The range of each parameter, from the ways in which the model uses it.

A law's argument, a rate and a probability each have a range, and pass a demand down to their operands. A factor of
something positive is positive. But a term of a sum, an exponent and whatever stands in `exp` may have either sign, as
b0 and b1 do in exp(b0 + b1/T). Where a parameter has several uses, the narrowest range holds.
"""

from collections.abc import Iterator
from typing import NamedTuple

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.states.layout import KERNEL, RATE
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.stdlib.law import FORMULA, PROBABILITY, REAL, Domain
from regenpoint.stdlib.laws import LAWS
from regenpoint.studies.inference.parts import listed_structure, written_laws
from regenpoint.studies.inference.scales import Scale

_WIDEST_FIRST = (Scale.PLAIN, Scale.LOG, Scale.LOGIT)
_OF_ANY_NUMBER = ("exp", "sin", "cos")
_OF_LIKE_NUMBERS = ("min", "max")


class _Demand(NamedTuple):
    """An expression, with the scale that covers the values that it may have."""

    expr: Expr
    scale: Scale
    is_for_all_times: bool = False
    """Whether it is in a function of t. The terms of a positive sum are then positive, as each rules at some time."""


def scale_of(domain: Domain) -> Scale:
    """Return the scale that covers the valid values of an argument."""
    if domain is REAL:
        return Scale.PLAIN
    return Scale.LOGIT if domain is PROBABILITY else Scale.LOG


def scales_by_use(compiled: Compiled) -> dict[str, Scale]:
    """Return the scale of each parameter and `let` that a law, a rate or a probability depends on."""
    program = compiled.program
    scales: dict[str, Scale] = {}
    seen = set()
    pending = list(_demands_of_model(compiled))
    while pending:
        demand = pending.pop()
        if demand in seen:
            continue
        seen.add(demand)
        node = demand.expr
        if node.op not in (Op.NAME, Op.INDEX):
            pending += _demands_on_operands(demand)
            continue

        is_member = node.op == Op.INDEX and node.name in program.members
        for name in compiled.scope.members_meant(node) if is_member else [node.name]:
            definition = program.definitions.get(name)
            if definition:
                scales[name] = max(scales.get(name, Scale.PLAIN), demand.scale, key=_WIDEST_FIRST.index)
            if definition and definition.value:
                pending.append(demand._replace(expr=definition.value))
    return scales


def _demands_of_model(compiled: Compiled) -> Iterator[_Demand]:
    """Yield the arguments of all the laws, the chances of parts, and the weights of the listed transitions."""
    for call in written_laws(compiled):
        domains = LAWS[call.name].arguments.values()
        for domain, expr in zip(domains, law_arguments(call), strict=True):
            yield _Demand(expr, scale_of(domain), is_for_all_times=domain is FORMULA)
        shift = shift_of(call)
        if shift:
            yield _Demand(shift, Scale.LOG)

    inventory = compiled.program.inventory
    for chance in inventory.draws.values() if inventory else ():
        yield _Demand(chance, Scale.LOGIT)

    structure = listed_structure(compiled)
    for group in structure.groups if structure else ():
        is_probability = group.trigger not in (RATE, KERNEL)
        yield _Demand(group.weight, Scale.LOGIT if is_probability else Scale.LOG, group.trigger == KERNEL)
        if group.chance:
            yield _Demand(group.chance, Scale.LOGIT)


def _demands_on_operands(demand: _Demand) -> list[_Demand]:
    """Return what a demand on an operation asks of each operand."""
    node = demand.expr
    pairs = zip(node.args, _scales_of_operands(demand), strict=True)
    return [demand._replace(expr=operand, scale=scale) for operand, scale in pairs]


def _scales_of_operands(demand: _Demand) -> list[Scale]:
    """Return the scale of each operand. Unless the operation shows otherwise, it is taken as positive."""
    node = demand.expr
    count = len(node.args)
    same_sign = Scale.PLAIN if demand.scale is Scale.PLAIN else Scale.LOG
    if node.op == Op.POWER:
        return [Scale.LOG, Scale.PLAIN]
    if node.op == Op.IF:
        return [Scale.PLAIN, demand.scale, demand.scale]
    if node.op == Op.ADD and not demand.is_for_all_times:
        return [Scale.PLAIN] * count
    if node.op in COMPARISONS and not demand.is_for_all_times:
        return [Scale.PLAIN] * count
    if node.op == Op.CALL and node.name in _OF_ANY_NUMBER:
        return [Scale.PLAIN] * count

    keeps_sign = node.op in (Op.ADD, Op.MULTIPLY, Op.NEGATE, Op.SUM)
    if keeps_sign or (node.op == Op.CALL and node.name in _OF_LIKE_NUMBERS):
        return [same_sign] * count
    return [Scale.LOG] * count  # A divisor cannot pass through 0, and a root or a logarithm needs a positive number.
