"""The method for clocks of different ages: when it applies, and which of its answers are worth giving."""

from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import KERNEL
from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.solver.accuracy import Answer, Notes
from regenpoint.solver.ages.curves import are_curves_affordable, solve_curves
from regenpoint.solver.ages.limits import SIMULATION_PRECISION
from regenpoint.solver.ages.long_run import is_long_run_affordable, solve_long_run
from regenpoint.solver.ages.meshes import MOST_CLOCKS
from regenpoint.solver.ages.scaling import VIRTUAL_AGE_FEATURES, with_bases
from regenpoint.solver.question import BASIC_KINDS, Answers, Method, QuestionKind
from regenpoint.solver.timing.ageing import ageing_clocks
from regenpoint.solver.timing.convoys import keeps_fixed_offsets
from regenpoint.solver.timing.feasibility import without_impossible
from regenpoint.solver.timing.timekeeping import may_keep_offset

_MOST_STATES = 2000
"""A sweep visits the states one by one in Python, and so many take a second or two."""
_TINY = 1e-4
"""A simulation seldom sees an event with a smaller chance than this."""
_USEFUL_FOR_TINY = 0.1
"""So for such a value, even this relative error is worth giving."""


class Ages(Method):
    """Follows the joint density of the clocks' ages in each state, on finer and finer meshes."""

    name = "densities of the ages"
    kinds = BASIC_KINDS
    knows = SEMI_MARKOV_FEATURES | VIRTUAL_AGE_FEATURES
    takes_batches = False
    replaces_simulation = True

    def is_suited(self) -> bool:
        return len(self.layout.running) > 0

    def objections(self) -> list[Diagnostic]:
        reasons = self._limits_passed() + self._ages_without_density()
        # This takes longer to find out, so it comes last.
        if not reasons and self.question.kind is QuestionKind.LONG_RUN and may_keep_offset(self._feasible):
            reasons.append("two rhythms may keep their offset for ever, so the long run depends on how they start")
        return [Diagnostic(reason) for reason in reasons]

    def answers(self, notes: Notes) -> Answers:
        if self.question.kind is QuestionKind.CURVES:
            answers = self.question.over_time(solve_curves, notes)
        else:
            answers = solve_long_run(self.question.about(self._feasible), notes)
        return {quantity: answer for quantity, answer in answers.items() if is_worth_giving(answer)}

    @cached_property
    def _feasible(self) -> Process:
        """The process without the transitions that cannot fire, which would seem to join states that stay apart."""
        return without_impossible(self.process)

    def _limits_passed(self) -> list[str]:
        """Return the reasons why the process is too large."""
        layout = with_bases(self.process).layout
        clocks = np.bincount(layout.pairs(layout.present)[0]).max()
        reasons = []
        if clocks > MOST_CLOCKS:
            reasons.append(f"{clocks} clocks have an age in one state, and more than {MOST_CLOCKS} cannot be followed")
        if layout.size > _MOST_STATES:
            reasons.append(f"the ages of clocks cannot be followed in more than {_MOST_STATES:,} states")
        if not reasons and not self._is_affordable():
            reasons.append(f"following the ages of up to {clocks} clocks in {layout.size:,} states would take too long")
        return reasons

    def _is_affordable(self) -> bool:
        """Tell whether the first meshes stay within the limits on work."""
        if self.question.kind is not QuestionKind.CURVES:
            return is_long_run_affordable(self.process)
        times = [time for quantity in self.question.quantities for time in quantity.times]
        return are_curves_affordable(self.process, times)

    def _ages_without_density(self) -> list[str]:
        """Return the reasons why the ages have no joint density of the kind that the question needs."""
        kind = self.question.kind
        process = self.process if kind is QuestionKind.CURVES else self._feasible
        reasons = []
        if kind is QuestionKind.CURVES and (self.layout.trigger == KERNEL).any():
            reasons.append("curves are not solved where kernels meet clocks of different ages")
        in_the_long_run = kind is QuestionKind.LONG_RUN
        if self.layout.size <= _MOST_STATES and keeps_fixed_offsets(process, in_the_long_run=in_the_long_run):
            reasons.append("fixed clocks keep in step, in more ways than can be listed")
        scaled_clocks = sorted({clock for _, clock in process.scaled_ages()})
        for name in self.question.structure.clock_names(
            [clock for clock in scaled_clocks if not process.laws[clock].has_density]
        ):
            reasons.append(f"the age of `{name}`, a deterministic clock, is multiplied by a factor")
        if kind is not QuestionKind.CURVES:
            reasons += [clock.described(self.question.structure) for clock in ageing_clocks(process)]
        return reasons


def is_worth_giving(answer: Answer) -> bool:
    """Tell whether an answer is better than a simulation would be, which it may not be close to a jump."""
    sizes = np.abs(answer.value)
    if sizes.size > 1:
        return bool((answer.error <= SIMULATION_PRECISION * sizes.max()).all())
    precision = _USEFUL_FOR_TINY if sizes.item() < _TINY else SIMULATION_PRECISION
    return bool((answer.error <= precision * sizes).all())
