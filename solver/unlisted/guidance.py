"""Deciding whether and how the runs for a rare condition are split."""

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.closeness import Closeness
from regenpoint.solver.unlisted.experiments import usual_width
from regenpoint.solver.unlisted.gates import Gate, fixed
from regenpoint.solver.unlisted.guide import Guide
from regenpoint.solver.unlisted.outline import Outline
from regenpoint.solver.unlisted.pilots import Survey
from regenpoint.solver.unlisted.splitting import Splitting
from regenpoint.solver.unlisted.terms import Term
from regenpoint.solver.unlisted.walk import Walk

_RARE_VALUE = 0.01
"""A slow variable's value with a smaller chance is forced, since plain runs may miss it."""
_SLOW = 20
"""A slow variable keeps a value so many times longer than the quickest does."""
_WIDTHS_OF_COPIES = 8
"""A limit on memory: no more lanes are made than so many times the usual number."""
_HOLDS_IN_A_WINDOW = 8
"""A window before a time is so many repairs long. What begins earlier is mostly over by then."""
_JUST_PAST = 1 + 1e-9


class Guidance:
    """The guides to conditions, for runs that last for a `span` and of which a survey has been made."""

    def __init__(self, outline: Outline, span: float, survey: Survey) -> None:
        self._outline = outline
        self._span = span
        self._survey = survey
        self._chains = outline.chains(span)
        self._closeness = Closeness(outline, self._chains, span)
        self._guides: dict[Term, Guide] = {}

    def is_worth_splitting(self, condition: Term, is_rare: bool) -> bool:
        """Tell whether some rule can be forced, and the condition is rare or has a rare cause that lasts."""
        guide = self._guide(condition)
        is_slow = np.isin(guide.variables, list(self._slow_variables(guide)))
        has_rare_cause = (guide.priors_of_leaves[is_slow] < _RARE_VALUE).any()
        return bool(len(guide.rules) and (is_rare or has_rare_cause))

    def splitting(self, condition: Term, walk: Walk) -> Splitting:
        """Return the splitting for a condition, whose densities are still to be set."""
        guide = self._guide(condition)
        return Splitting(walk, guide, self._slow_variables(guide), _WIDTHS_OF_COPIES * usual_width(walk))

    def overlooked(self, condition: Term) -> int:
        """Return a bit for each variable that a condition reads, and its guide does not."""
        return condition.variables & ~self._gate(condition).variables

    def windows(self, condition: Term, times: Array) -> Array:
        """Return the starts and ends of short windows before some times, or none if those would run together."""
        guide = self._guide(condition)
        slow = self._slow_variables(guide)
        longest = max(hold for variable, hold in self._longest_holds(guide).items() if variable not in slow)
        times = times[times > 0]
        edges = np.column_stack([times - _HOLDS_IN_A_WINDOW * longest, times * _JUST_PAST]).ravel()
        return edges if (np.diff(edges, prepend=0) > 0).all() else edges[:0]

    def _guide(self, condition: Term) -> Guide:
        """Return the guide to a condition."""
        if condition not in self._guides:
            outline = self._outline
            self._guides[condition] = Guide(self._gate(condition), outline.machine, outline.moves)
        return self._guides[condition]

    def _gate(self, condition: Term) -> Gate:
        """Return the gate for a condition; a blank one if its `let`s are nested too deeply to follow."""
        try:
            return self._closeness.gate(condition)
        except RecursionError:
            return fixed(1)

    def _longest_holds(self, guide: Guide) -> dict[int, float]:
        """Return for each variable of a guide the longest time for which it keeps an unusual value."""
        return {variable: self._chains[variable].holds[1:].max(initial=0) for variable in guide.variables.tolist()}

    def _slow_variables(self, guide: Guide) -> set[int]:
        """Return the variables of a guide that keep an unusual value far longer than others, and over some events."""
        longest = self._longest_holds(guide)
        quickest = min([hold for hold in longest.values() if hold], default=np.inf)
        least = max(_SLOW * quickest, min(self._survey.mean_wait, self._span) / _SLOW)
        return {variable for variable, hold in longest.items() if hold >= least}
