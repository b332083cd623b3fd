"""Each measure as N_k/D_k: first its Laplace transform, and then its limit. A name has one meaning in them all."""

from collections import Counter
from typing import NamedTuple

import sympy
from sympy import Expr

from regenpoint.algebra.closed_forms.cofactors import cofactors
from regenpoint.algebra.closed_forms.nesting import Counts, Nested, shortest
from regenpoint.algebra.closed_forms.outline import Outline, Quotient
from regenpoint.algebra.closed_forms.systems import ByState, Visits
from regenpoint.algebra.kernels.derivation import Derivation
from regenpoint.algebra.kernels.notation import Role, t, trailing
from regenpoint.algebra.sympy_types import Definitions, Equation, equal, factors_of, names_in, replaced, terms_of
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject

_FACTOR_ROLES = (Role.KERNEL, Role.PROBABILITY, Role.VISITS, Role.JUMPS, Role.STEP, Role.JUMP_STEP)
"""These stand first in a product, and then what a visit adds to the measure."""

_LONGEST_COFACTORS = 600
"""In symbols, about two pages. Beyond that, ratios are written instead if they take less than half as many."""


class Solved(NamedTuple):
    """A measure, or its transform, as a ratio of names."""

    value: Expr
    """N_k/D_k; or a sum of products of such ratios, where the process can end in several sets of states."""
    totals: list[Equation]
    """The N and the D."""
    weights: list[Equation]
    """The U_i that those use, and after them the brackets that recur in the U_i."""
    amounts: list[Equation]
    """The p_ij, the mean times and their kin that all these use. A transform has none, since a star explains itself."""


class _Weights(NamedTuple):
    """The solution of one system, with the names in it."""

    counts: Counts
    definitions: Definitions


class Solver:
    """Solves the systems of one derivation. Without a subject, a method solves that of the reliability."""

    def __init__(self, derivation: Derivation) -> None:
        self.outline = Outline(derivation)
        self._notation = derivation.values.notation
        self._weights: dict[Visits, _Weights] = {}
        self._systems: Counter[tuple[Role, str]] = Counter()
        self._steps: Counter[str] = Counter()
        self._denominators: Definitions = {}

    def transform(self, subject: Subject | None, number: int) -> Solved:
        """Return the Laplace transform for the initial state, in which the argument s of each factor is left out."""
        kind = QuantityKind.POINT if subject else QuantityKind.RELIABILITY
        return self._solved(Quantity(kind, subject, times=(t,)), number)

    def limit(self, subject: Subject | None, number: int) -> Solved:
        """Return the long-run value, or the MTSF."""
        kind = QuantityKind.AVERAGE if subject else QuantityKind.MTSF
        return self._solved(Quantity(kind, subject), number)

    def _solved(self, quantity: Quantity, number: int) -> Solved:
        """Return a quantity with this number on its N, and on its D unless an earlier one has the same."""
        expr = self.outline.of(quantity)
        quotients = {name: quotient for name, quotient in self.outline.quotients.items() if expr.has(name)}
        totals: Definitions = {}
        weights: Definitions = {}
        used: set[Expr] = set()
        for part, (placeholder, quotient) in enumerate(quotients.items(), 1):
            solution = self._weights_of(quotient.visits, quantity)
            numerator, denominator = _sums(quotient, solution.counts)
            used.update(names_in(numerator), names_in(denominator), *map(names_in, solution.definitions.values()))
            superscript = f"({part})" if len(quotients) > 1 else ""
            above = self._total_name(Role.NUMERATOR, number, superscript, quantity)
            below = self._total_name(Role.DENOMINATOR, number, superscript, quantity)
            numerator = self._as_printed(numerator, quantity)
            denominator = self._as_printed(denominator, quantity)
            below = self._denominators.setdefault(denominator, below)

            expr = replaced(expr, {placeholder: above / below})
            totals |= {above: numerator, below: denominator}
            weights |= {name: self._as_printed(value, quantity) for name, value in solution.definitions.items()}

        if quantity.subject is None:
            self._write_out_single_uses(totals, weights)
        if quantity.times:
            used.clear()
        amounts = {name: value for name, value in self.outline.definitions.items() if name in used}
        return Solved(expr, _equations(totals), _equations(weights), _equations(amounts))

    def _write_out_single_uses(self, totals: Definitions, weights: Definitions) -> None:
        """Put each weight that stands only once in its place. No later measure needs those of the reliability."""
        for name in [name for name in weights if str(name).startswith(self._notation.letter[Role.JUMPS])]:
            lines = [(group, left) for group in (totals, weights) for left, right in group.items() if right.has(name)]
            if sum(group[left].count(name) for group, left in lines) == 1:
                [(group, left)] = lines
                group[left] = _collected(replaced(group[left], {name: weights.pop(name)}))

    def _total_name(self, role: Role, number: int, superscript: str, quantity: Quantity) -> Expr:
        """Return N_k or D_k, which for a transform is a function of s."""
        if quantity.times:
            return self._notation.function(role, str(number), superscript, self._notation.s)
        return self._notation.named(role, str(number), superscript)

    def _as_printed(self, expr: Expr, quantity: Quantity) -> Expr:
        """Return a sum with shared factors in front, and with the transforms in it written without their argument.

        An outline gives the transform of a count's intensity, which has the factor s that the count's own lacks.
        """
        factors = tuple(self._notation.letter[role] + "_" for role in _FACTOR_ROLES)
        printed: Definitions = {}
        for name in names_in(expr):
            printed[name] = sympy.Symbol(name.name) if name.name.startswith(factors) else trailing(name.name)
        if quantity.times:
            printed[self._notation.s] = self._notation.time.neutral
        expr = replaced(expr, printed)
        return _collected(expr)

    def _weights_of(self, visits: Visits, quantity: Quantity) -> _Weights:
        """Return the solution of a system, which is found and named when it is first needed."""
        if visits in self._weights:
            return self._weights[visits]
        goes_on_for_ever = visits.is_closed or quantity.kind == QuantityKind.POINT
        role = Role.VISITS if goes_on_for_ever else Role.JUMPS
        star = "*" if quantity.times else ""
        self._systems[role, star] += 1
        mark = f"({self._systems[role, star]})" if self._systems[role, star] > 1 else ""

        of_states: dict[int, tuple[Expr, Expr]] = {}
        of_steps: Definitions = {}

        def name_visits(state: int, value: Expr) -> Expr:
            name = self._notation.named(role, visits.labels[state], mark + star)
            of_states[state] = (name, value)
            return name

        def name_step(value: Expr) -> Expr:
            self._steps[star] += 1
            # Those of a transform get a letter of their own, since c_1* would be taken for the transform of c_1.
            name = self._notation.named(Role.JUMP_STEP if star else Role.STEP, str(self._steps[star]), star)
            of_steps[name] = value
            return name

        counts = _best_form(visits).written(name_step, name_visits)
        definitions = dict(of_states[state] for state in sorted(of_states)) | of_steps
        self._weights[visits] = _Weights(counts, definitions)
        return self._weights[visits]


def _best_form(visits: Visits) -> Nested:
    """Return the solution of a system: in cofactors, unless those fill several pages and ratios would not."""
    fraction_free = cofactors(visits)
    if fraction_free and fraction_free.length <= _LONGEST_COFACTORS:
        return fraction_free
    ratios = shortest(visits)
    if fraction_free and fraction_free.length <= 2 * ratios.length:
        return fraction_free
    return ratios


def _sums(quotient: Quotient, counts: Counts) -> tuple[Expr, Expr]:
    """Return the numerator and the denominator of a quotient."""

    def weighted(amounts: ByState) -> Expr:
        return sympy.Add(*(counts.visits[state] * amount for state, amount in amounts.items()))

    visits, above, below = quotient
    denominator = counts.divisor if below is None else weighted(visits.columns[below])
    return weighted(visits.columns[above]), denominator


def _collected(total: Expr) -> Expr:
    """Return a sum with the factor that most of its terms share taken out in front, and so on for what is left."""
    terms = sorted(terms_of(total), key=str)
    uses = Counter(factor for term in terms for factor in factors_of(term) if not factor.is_Number)
    if not uses or max(uses.values()) == 1:
        return total
    [(shared, _)] = uses.most_common(1)
    inside = sympy.Add(*(term / shared for term in terms if shared in factors_of(term)))
    outside = sympy.Add(*(term for term in terms if shared not in factors_of(term)))
    sign = -1 if all(term.could_extract_minus_sign() for term in terms_of(inside)) else 1
    return sympy.Add(sympy.Mul(sign, shared, _collected(sign * inside)), _collected(outside))


def _equations(definitions: Definitions) -> list[Equation]:
    """Return an equation for each definition."""
    return [equal(name, value) for name, value in definitions.items()]
