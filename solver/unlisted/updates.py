"""The new value of each variable, as one term of the state and of the rule that fires.

The rules of a crew change every place of its queue, and differ only in a number. Written out, the work of an event
would grow with the square of the number of parts. So values of one *shape* become one term, which looks its numbers up
by the rule.
"""

from collections.abc import Hashable

from regenpoint.solver.unlisted.terms import Do, Range, Term, Terms

_DEEPEST_SHAPE = 100
"""A deeper term has a shape of its own, so that no chain of `let`s is too long for the recursion."""


class Updates:
    """Merges the values that several rules give a variable."""

    def __init__(self, terms: Terms, rules: int) -> None:
        self._terms = terms
        self._rules = rules
        self._shapes: dict[Term, int] = {}
        self._shape_numbers: dict[Hashable, int] = {}

    def new_value(self, variable: Term, value_by_rule: dict[int, Term]) -> Term:
        """Return a variable's value after an event, from what each of the rules that set it gives."""
        alike: dict[int, dict[int, Term]] = {}
        for rule, value in value_by_rule.items():
            alike.setdefault(self._shape(value), {})[rule] = value
        new_value = variable
        for values in alike.values():
            rules = list(values)
            merged = self._merged(rules, list(values.values()))
            new_value = self._terms.choice(self._is_among(rules), merged, new_value)
        return new_value

    def _shape(self, term: Term) -> int:
        """Return a number that is equal for terms which differ in their constants alone."""
        if term not in self._shapes:
            value = None if term.is_constant else term.value
            key: Hashable = term
            if term.depth <= _DEEPEST_SHAPE:
                key = (term.do, value, term.is_whole, *map(self._shape, term.operands))
            self._shapes[term] = self._shape_numbers.setdefault(key, len(self._shape_numbers))
        return self._shapes[term]

    def _merged(self, rules: list[int], values: list[Term]) -> Term:
        """Return the term that equals each of some values of one shape, when its rule fires."""
        first = values[0]
        if all(value is first for value in values):
            return first
        if first.is_constant:
            return self._looked_up(rules, [value.value for value in values], first.value)
        columns = zip(*(value.operands for value in values), strict=True)
        operands = [self._merged(rules, list(column)) for column in columns]
        low = min(value.low for value in values)
        high = max(value.high for value in values)
        return self._terms.make(first.do, operands, first.value, Range(low, high, first.is_whole))

    def _is_among(self, rules: list[int]) -> Term:
        """Return the condition that one of some rules fires."""
        if len(rules) <= 2:  # Comparing is quicker than looking up.
            return self._terms.any_of(self._terms.make(Do.IS_RULE, value=rule) for rule in rules)
        return self._looked_up(rules, [1.0] * len(rules), 0.0)

    def _looked_up(self, rules: list[int], numbers: list[float], otherwise: float) -> Term:
        """Return the term that has these numbers for these rules, and another for all the rest."""
        table = [otherwise] * self._rules
        for rule, number in zip(rules, numbers, strict=True):
            table[rule] = number
        return self._terms.by_rule(table)
