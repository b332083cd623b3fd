"""From a condition to the gates that guess its chance: how close a state is to, say, a failure of the system.

The guess is that of a fault tree. What has failed counts as 1, and anything else with its chance of being found failed.
"""

from itertools import combinations

import numpy as np

from regenpoint.solver.unlisted import gates
from regenpoint.solver.unlisted.chains import Chain, speeds_of_rules
from regenpoint.solver.unlisted.gates import Gate, Leaf
from regenpoint.solver.unlisted.outline import Outline
from regenpoint.solver.unlisted.programs import Program
from regenpoint.solver.unlisted.terms import Do, Term
from regenpoint.solver.unlisted.thresholds import GateTerm, VariableTerm, threshold

_MOST_TABULATED = 20_000
"""A variable with more values gets no table."""
_MOST_LEVELS = 16
"""A whole term with so few values is written as a sum of conditions."""
_MOST_VOTERS = 8
"""A vote among so few conditions is written out as its winning sets, if they share variables."""
_MOST_GUARDS_OPENED = 4
"""A value that only a waiting rule can give is traced back through the conditions of so many rules."""
_UNKNOWN = 0.5
"""The chance of a condition that cannot be taken apart, and the most for a waiting rule to fire once it may."""
_JUST_ABOVE = 1e-9
"""A sum of floats is taken to pass a bound when it does so by this share of the bound."""


class Closeness:
    """Builds gates for the conditions of one model, from the chains of its variables."""

    def __init__(self, outline: Outline, chains: list[Chain], span: float) -> None:
        self._rules = outline.rules
        self._terms = outline.rules.terms
        self._machine = outline.machine
        self._moves = outline.moves
        self._chains = chains
        self._speeds = speeds_of_rules(outline.machine, span)
        self._gates: dict[Term, Gate] = {}
        self._guards_open = 0

    def gate(self, condition: Term) -> Gate:
        """Return the gate for a condition."""
        if condition not in self._gates:
            self._gates[condition] = self._built(condition)
        return self._gates[condition]

    def _built(self, condition: Term) -> Gate:
        """Take a condition apart, moving any `not` inwards."""
        terms = self._terms
        if condition.is_constant:
            return gates.fixed(condition.value)
        if self._has_table(condition):
            return self._of_one_variable(condition)

        is_negated = condition.do is Do.NOT
        inner = condition.operands[0] if is_negated else condition
        if inner.do in (Do.AND, Do.OR):
            parts = [self.gate(terms.negation(part) if is_negated else part) for part in inner.operands]
            return gates.all_of(parts) if (inner.do is Do.AND) != is_negated else gates.any_of(parts)
        if inner.do is Do.LESS:
            left, right = inner.operands
            return self._at_least(left, right) if is_negated else self._above(right, left)
        if inner.do is Do.EQUAL:
            left, right = inner.operands
            if is_negated:
                return gates.any_of([self._above(left, right), self._above(right, left)])
            return gates.all_of([self._at_least(left, right), self._at_least(right, left)])
        return self._at_least(terms.false, inner) if is_negated else self._at_least(inner, terms.true)

    # One variable.

    def _has_table(self, term: Term) -> bool:
        """Tell whether a term reads just one variable, which has few enough values to try them all."""
        if term.variables.bit_count() != 1:
            return False
        return self._rules.rulebook.space.digits[_variable_of(term)].size <= _MOST_TABULATED

    def _tabulated(self, term: Term) -> VariableTerm:
        """Return a term of one variable at each of that variable's values."""
        number = _variable_of(term)
        digit = self._rules.rulebook.space.digits[number]
        program = Program([self._rules.reader.variables[number]], [[term]])
        [[amounts]] = program.run(np.arange(digit.low, digit.high + 1)[None])
        chain = self._chains[number]
        start = int(self._machine.initial[number]) - digit.low
        amounts = np.nan_to_num(amounts.astype(float), posinf=0, neginf=0)
        return VariableTerm(number, amounts, start, np.array(chain.values) - digit.low, chain.reach)

    def _of_one_variable(self, condition: Term) -> Gate:
        """Return the gate for a condition on one variable."""
        term = self._tabulated(condition)
        table = term.amounts.copy()
        table[term.explored] = (term.reach * term.amounts[term.explored]).max(axis=1)
        leaf = Leaf(term.variable, table, term.start)
        if table[term.start] or self._guards_open == _MOST_GUARDS_OPENED:
            return leaf

        low = int(self._machine.low[term.variable, 0])
        waiting = [move.rule for move in self._moves[term.variable] if term.amounts[move.target - low]]
        self._guards_open += 1
        ways = [self._of_waiting_rule(rule) for rule in dict.fromkeys(waiting)]
        self._guards_open -= 1
        return gates.any_of([leaf, *ways])

    def _of_waiting_rule(self, number: int) -> Gate:
        """Return the gate for a rule's coming to apply, and then firing before that is over."""
        applies = self._rules.applies(self._rules.all[number])
        lasts = min(chain.holds.min() or np.inf for chain in self._chains)
        speed = self._speeds[number]
        exposure = 1 if np.isinf(speed) else speed * lasts
        chance = self._machine.scale[number] * exposure
        return gates.all_of([self.gate(applies), gates.fixed(min(chance, _UNKNOWN))])

    # Sums.

    def _above(self, left: Term, right: Term) -> Gate:
        """Return the gate for left > right."""
        margin = 1 if left.is_whole and right.is_whole else _JUST_ABOVE
        return self._at_least(left, self._terms.add([right, self._terms.constant(margin)]))

    def _at_least(self, left: Term, right: Term) -> Gate:
        """Return the gate for left ≥ right."""
        weights: dict[Term, float] = {}
        self._add_terms(left, 1, weights)
        self._add_terms(right, -1, weights)
        bound = -weights.pop(self._terms.true, 0)
        weights = {term: weight for term, weight in weights.items() if weight}
        if not weights:
            return gates.fixed(bound <= 0)
        if len(weights) == 1:
            [(term, weight)] = weights.items()
            if term.do in (Do.MIN, Do.MAX, Do.IF) and not self._has_table(term):
                return self._of_cases(term, weight, bound)

        bound -= self._as_conditions(weights)
        if not weights:
            return gates.fixed(_UNKNOWN)
        return self._of_vote(weights, bound) or self._of_sum(weights, bound)

    def _add_terms(self, term: Term, weight: float, weights: dict[Term, float]) -> None:
        """Add the terms of a sum to some weights. Its constant is the weight of `true`."""
        terms = self._terms
        operands = term.operands
        if term.is_constant:
            weights[terms.true] = weights.get(terms.true, 0) + weight * term.value
        elif term.do in (Do.ADD, Do.CHECKED):
            for operand in operands if term.do is Do.ADD else operands[:1]:
                self._add_terms(operand, weight, weights)
        elif term.do is Do.MULTIPLY and operands[-1].is_constant:
            self._add_terms(terms.multiply(operands[:-1]), weight * operands[-1].value, weights)
        elif term.do is Do.MULTIPLY and all(operand.is_condition for operand in operands):
            self._add_terms(terms.all_of(operands), weight, weights)
        elif term.do is Do.IF and operands[1].is_constant and operands[2].is_constant:
            self._add_terms(operands[2], weight, weights)
            self._add_terms(operands[0], weight * (operands[1].value - operands[2].value), weights)
        else:
            weights[term] = weights.get(term, 0) + weight

    def _of_cases(self, term: Term, weight: float, bound: float) -> Gate:
        """Return the gate for weight · term ≥ bound, where the term picks one of its operands."""
        terms = self._terms
        values = term.operands[1:] if term.do is Do.IF else term.operands
        scaled = [terms.multiply([value, terms.constant(weight)]) for value in values]
        cases = [self._at_least(value, terms.constant(bound)) for value in scaled]
        if term.do is not Do.IF:
            return gates.any_of(cases) if (term.do is Do.MAX) == (weight > 0) else gates.all_of(cases)
        conditions = [self.gate(term.operands[0]), self.gate(terms.negation(term.operands[0]))]
        return gates.any_of([gates.all_of(pair) for pair in zip(conditions, cases, strict=True)])

    def _as_conditions(self, weights: dict[Term, float]) -> float:
        """Write the terms of several variables as conditions, or else drop them. Return the constant that is left."""
        terms = self._terms
        constant = 0.0
        for term, weight in list(weights.items()):
            is_plain_condition = term.is_condition and term.do in (Do.AND, Do.OR, Do.NOT, Do.LESS, Do.EQUAL)
            if self._has_table(term) or is_plain_condition:
                continue
            del weights[term]
            if term.do in (Do.MIN, Do.MAX, Do.IF) and term.is_whole and term.high - term.low <= _MOST_LEVELS:
                constant += weight * term.low
                for level in range(int(term.low), int(term.high)):
                    weights[terms.make(Do.LESS, (terms.constant(level), term))] = weight
            else:
                program = Program(self._rules.reader.variables, [[term]])
                constant += weight * float(program.run(self._machine.initial[:, None])[0][0, 0])
        return constant

    def _gate_term(self, condition: Term, weight: float) -> GateTerm:
        """Return a weighted condition with a positive amount: w·c is w + |w|·(not c)."""
        return GateTerm(self.gate(condition if weight > 0 else self._terms.negation(condition)), abs(weight))

    def _of_vote(self, weights: dict[Term, float], bound: float) -> Gate | None:
        """Write out a sum of a few conditions that are not independent, or return None."""
        if len(weights) > _MOST_VOTERS or not all(term.is_condition for term in weights):
            return None
        voters = [self._gate_term(term, weight) for term, weight in weights.items()]
        if len(voters) > 1 and not gates.share_variables([voter.gate for voter in voters]):
            return None
        needed = bound - sum(min(weight, 0) for weight in weights.values())
        if needed <= 0:
            return gates.fixed(1)
        winning = []
        for size in range(1, len(voters) + 1):
            for chosen in combinations(voters, size):
                amounts = [voter.amount for voter in chosen]
                if sum(amounts) - min(amounts) < needed <= sum(amounts):
                    winning.append(gates.all_of([voter.gate for voter in chosen]))
        return gates.any_of(winning)

    def _of_sum(self, weights: dict[Term, float], bound: float) -> Gate:
        """Return the gate for a sum of terms that are taken to be independent."""
        by_variable: dict[int, VariableTerm] = {}
        conditions = []
        for term, weight in weights.items():
            if not self._has_table(term):
                conditions.append(self._gate_term(term, weight))
                bound -= min(weight, 0)
                continue
            own = self._tabulated(term)
            earlier = by_variable[own.variable].amounts if own.variable in by_variable else 0
            by_variable[own.variable] = own._replace(amounts=earlier + weight * own.amounts)
        return threshold(list(by_variable.values()), conditions, bound)


def _variable_of(term: Term) -> int:
    """Return the number of the one variable that a term reads."""
    return term.variables.bit_length() - 1
