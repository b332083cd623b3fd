"""Closed forms as an author prints them: N/D, in the visits to each state, the p_ij and the sojourn times."""

from functools import partial

import sympy
from sympy import Expr

from regenpoint.algebra.closed_forms.nesting import Counts, Nested, shortest, symbol_count
from regenpoint.algebra.closed_forms.outline import Quotient
from regenpoint.algebra.closed_forms.polynomials import Field, Ratio, TooLarge, as_sympy, value_at
from regenpoint.algebra.closed_forms.systems import ByState, Visits, counting_each_state, eliminate
from regenpoint.algebra.kernels.notation import Notation, Role
from regenpoint.algebra.sympy_types import ZERO, Definitions, names_in, replaced
from regenpoint.dsl.diagnostics import fault

_SHORT = 45
"""Up to this many symbols, the visits are multiplied out if that is hardly longer, since it leaves no fractions."""

# "Hardly longer" is this many times as long, and this many symbols more. They trade length against fractions.
_LONGER_BY_FACTOR = 1.3
_LONGER_BY_SYMBOLS = 2

_MOST_TERMS = 10 * _SHORT
"""Multiplying out is given up at this many terms, far beyond what could be chosen."""

_MOST_STEPS = 5000
"""The named brackets in all formulas together."""


class Readable:
    """Writes sums over visits in short formulas. It may write several measures; a name has one meaning in them all.

    The two roles give the letters of the names other than N and D.
    """

    def __init__(self, notation: Notation, visits_role: Role = Role.VISITS, step_role: Role = Role.STEP) -> None:
        self._notation = notation
        self._visits_role = visits_role
        self._step_role = step_role
        self._names_of_totals: dict[Role, dict[Expr, Expr]] = {Role.NUMERATOR: {}, Role.DENOMINATOR: {}}
        self._visits_and_steps: Definitions = {}
        self._step_count = 0
        self._solved: dict[Visits, Counts] = {}
        self._superscripts: dict[Visits, str] = {}

    @property
    def definitions(self) -> Definitions:
        """The names given so far, each after the lines that use it: the N, the D, and then the visits and brackets."""
        totals: Definitions = {}
        for names in self._names_of_totals.values():
            totals |= {name: total for total, name in names.items()}
        return totals | self._visits_and_steps

    def of(self, expr: Expr, quotients: dict[Expr, Quotient]) -> Expr:
        """Return the expression with a ratio of two names, N/D, for the placeholder of each quotient."""
        used = [placeholder for placeholder in quotients if expr.has(placeholder)]
        is_numbered = len(used) > 1
        ratios = {}
        for placeholder in used:
            visits, above, below = quotients[placeholder]
            counts = self.solved(visits)
            numerator = _weighted_sum(counts, visits.columns[above])
            denominator = counts.divisor if below is None else _weighted_sum(counts, visits.columns[below])
            numerator_name = self._name_total(Role.NUMERATOR, numerator, is_numbered)
            denominator_name = self._name_total(Role.DENOMINATOR, denominator, is_numbered)
            ratios[placeholder] = numerator_name / denominator_name
        return replaced(expr, ratios)

    def solved(self, visits: Visits) -> Counts:
        """Return the visits to each state, in whichever form reads best. The names in them join `definitions`."""
        if visits not in self._solved:
            nested = shortest(visits)
            plain = _multiplied_out(visits) if nested.length <= _SHORT else None
            if plain and _length(plain) <= _LONGER_BY_FACTOR * nested.length + _LONGER_BY_SYMBOLS:
                self._solved[visits] = self._with_sums_named(visits, plain)
            else:
                self._solved[visits] = self._with_brackets_named(visits, nested)
        return self._solved[visits]

    def _with_sums_named(self, visits: Visits, plain: Counts) -> Counts:
        """Return visits that are multiplied out, with a name for each that is more than a product."""
        named = dict(plain.visits)
        for state, count in plain.visits.items():
            if count.has(sympy.Add):
                named[state] = self._name_visits(self._visits_and_steps, visits, state, count)
        return Counts(named, plain.divisor)

    def _with_brackets_named(self, visits: Visits, nested: Nested) -> Counts:
        """Return nested visits with their names.

        The innermost bracket is named first and printed last, so the numbers count down and the list is reversed.
        """
        if self._step_count + nested.steps > _MOST_STEPS:
            raise fault(f"the formula needs more than the limit of {_MOST_STEPS:,} steps", None, "use a smaller model")
        self._step_count += nested.steps
        numbers = iter(range(self._step_count, 0, -1))
        definitions: Definitions = {}

        def name_step(value: Expr) -> Expr:
            name = self._notation.named(self._step_role, str(next(numbers)))
            definitions[name] = value
            return name

        counts = nested.written(name_step, partial(self._name_visits, definitions, visits))
        self._visits_and_steps.update(reversed(definitions.items()))
        return counts

    def _name_visits(self, definitions: Definitions, visits: Visits, state: int, count: Expr) -> Expr:
        """Define U_i and return it. From the second system on, the system's number is its superscript."""
        if visits not in self._superscripts:
            number = len(self._superscripts) + 1
            self._superscripts[visits] = f"({number})" if number > 1 else ""
        name = self._notation.named(self._visits_role, visits.labels[state], self._superscripts[visits])
        definitions[name] = count
        return name

    def _name_total(self, role: Role, total: Expr, is_numbered: bool) -> Expr:
        """Return the name of a numerator or a denominator. Equal ones share a name, and a number needs none."""
        if total.is_Number:
            return total
        names = self._names_of_totals[role]
        if total not in names:
            subscript = str(len(names) + 1) if is_numbered else ""
            names[total] = self._notation.named(role, subscript)
        return names[total]


def _weighted_sum(counts: Counts, amounts: ByState) -> Expr:
    """Return Σᵢ Uᵢ·aᵢ."""
    return sympy.Add(*(counts.visits[state] * amount for state, amount in amounts.items()))


def _length(counts: Counts) -> int:
    """Return the symbols that visits take, counted as `Nested.length` is: each is used twice, by its name if any."""
    length = symbol_count(counts.divisor)
    for count in counts.visits.values():
        if count.has(sympy.Add):
            length += symbol_count(count) + 3  # The name stands in the definition and in both uses.
        else:
            length += 2 * symbol_count(count)
    return length


def _multiplied_out(visits: Visits) -> Counts | None:
    """Return the visits as factored polynomials, or None if these are large."""
    moves, sums = _with_sums_hidden(visits.moves)
    system = counting_each_state(visits.start, moves, visits.labels)
    ring = Field(system.expressions(), _MOST_TERMS)
    try:
        numerators, denominator = eliminate(system, ring)
    except TooLarge:
        return None
    polynomials = dict(zip(moves, numerators, strict=True))

    # Signs are chosen to be positive where every chance is zero, which gives 1 − p11 and not p11 − 1.
    variables = [sums.get(variable, variable) for variable in ring.variables]
    at_zero = [int(replaced(variable, dict.fromkeys(names_in(variable), ZERO))) for variable in variables]
    sign = 1 if value_at(polynomials[visits.start], at_zero) > 0 else -1

    counts = {}
    for state, polynomial in polynomials.items():
        factored = ring.factored(Ratio(sign * polynomial, ring.one), at_zero)
        counts[state] = factored._replace(variables=variables).expression()
    divisor = ZERO if visits.is_closed else as_sympy(sign * denominator, variables)
    return Counts(counts, divisor)


def _with_sums_hidden(moves: dict[int, ByState]) -> tuple[dict[int, ByState], Definitions]:
    """Return the moves with a placeholder for each sum, and the placeholders' meanings.

    So a sum such as p52 + p52^(6,1), or 1 − p11, stays in one piece when the visits are multiplied out.
    """
    placeholders: dict[Expr, Expr] = {}

    def hidden(expr: Expr) -> Expr:
        return placeholders.setdefault(expr, sympy.Dummy()) if expr.is_Add else expr

    result: dict[int, ByState] = {state: {} for state in moves}
    for state, row in moves.items():
        for target, chance in row.items():
            result[state][target] = 1 - hidden(1 - chance) if target == state else hidden(chance)
    return result, {placeholder: total for total, placeholder in placeholders.items()}
