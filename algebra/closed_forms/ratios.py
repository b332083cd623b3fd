"""The solution of balance equations: each state's long-run share as a multiple of one state's."""

from typing import NamedTuple

import sympy

from regenpoint.algebra.closed_forms.polynomials import Field, TooLarge, reduced
from regenpoint.algebra.closed_forms.readable import Readable
from regenpoint.algebra.closed_forms.systems import ByState, Visits, counting_each_state, eliminate
from regenpoint.algebra.kernels.notation import Notation, Role, pair
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import ONE, Definitions

Rates = dict[int, ByState]
"""The rate from each state to each other that it leads to."""

_PRINTABLE_TERMS = 12
"""The most terms in one factor of a ratio. With longer factors, the nested form reads better."""

_MOST_TERMS = 300 * _PRINTABLE_TERMS
"""Where the search for short factors is given up. It trades time against missing a product of many of them."""


class Ratios(NamedTuple):
    """Each state's share over that of the first, and the definitions of the names in these."""

    of_state: ByState
    definitions: Definitions


def ratios_to(first: int, rates: Rates, labels: list[str], notation: Notation) -> Ratios:
    """Return the ratios for states that all reach one another. Each is a name L_i, unless it is a single symbol."""
    short = _by_detailed_balance(first, rates) or _factored(first, rates, labels)
    ratios = Ratios(short, {}) if short else _nested(first, rates, labels, notation)

    of_state = dict(ratios.of_state)
    definitions: Definitions = {}
    for state in sorted(of_state):
        if of_state[state].args:
            name = notation.named(Role.RATIO, labels[state])
            definitions[name] = of_state[state]
            of_state[state] = name
    return Ratios(of_state, definitions | ratios.definitions)


def _by_detailed_balance(first: int, rates: Rates) -> ByState | None:
    """Return each ratio as a product along any path, or None unless the flows between every two states are equal."""
    ratios = {first: ONE}
    reached = [first]
    for state in reached:  # The list grows as it is read.
        for target, rate in rates[state].items():
            if state not in rates[target]:
                return None
            ratio = ratios[state] * rate / rates[target][state]
            if target not in ratios:
                ratios[target] = ratio
                reached.append(target)
            elif ratios[target] != ratio:
                return None
    return ratios


def _factored(first: int, rates: Rates, labels: list[str]) -> ByState | None:
    """Return the ratios as factored polynomials in the rates, or None unless every factor is short.

    With the rates as the chances of moving, and 1 − Σ rates as that of staying, the visits obey the balance equations.
    """
    moves = {state: row | {state: 1 - sympy.Add(*row.values())} for state, row in rates.items()}
    visits = counting_each_state(first, moves, labels)
    ring = Field(visits.expressions(), _MOST_TERMS)
    try:
        counts = dict(zip(rates, eliminate(visits, ring).numerators, strict=True))
        ratios = {state: ring.factored(reduced(count, counts[first])) for state, count in counts.items()}
    except TooLarge:
        return None
    for ratio in ratios.values():
        if any(len(factor.polynomial) > _PRINTABLE_TERMS for factor in ratio.factors):
            return None
    return {state: ratio.expression() for state, ratio in ratios.items()}


def _nested(first: int, rates: Rates, labels: list[str], notation: Notation) -> Ratios:
    """Return the ratios in nested form: a share is the visits of the chain of jumps, over the rate of leaving."""
    leaving = {state: sympy.Add(*row.values()) for state, row in rates.items()}
    chances: Definitions = {}
    moves: dict[int, ByState] = {}
    for source, row in rates.items():
        moves[source] = dict.fromkeys(row, ONE)
        if len(row) == 1:
            continue
        for target, rate in row.items():
            name = notation.named(Role.JUMP, pair(labels, source, target))
            chances[name] = tidy(rate / leaving[source])
            moves[source][target] = name

    readable = Readable(notation, visits_role=Role.JUMPS, step_role=Role.JUMP_STEP)
    visits = readable.solved(Visits(first, moves, labels, is_closed=True)).visits
    ratios = {state: visits[state] * leaving[first] / (visits[first] * leaving[state]) for state in rates}

    used = sympy.Tuple(*readable.definitions.values(), *ratios.values()).free_symbols
    used_chances = {name: chance for name, chance in chances.items() if name in used}
    return Ratios(ratios, readable.definitions | used_chances)
