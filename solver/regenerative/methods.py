"""The methods for processes whose clocks, if there are any, share one age."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.compiler.processes.process import reasons_outside
from regenpoint.compiler.quantities import Quantity
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault, listed
from regenpoint.numerics.graphs import reached
from regenpoint.solver.accuracy import Answer, Notes
from regenpoint.solver.question import BASIC_KINDS, Answers, CurveSolver, Method, QuestionKind
from regenpoint.solver.regenerative.blocks import DENSE_BLOCK, LAYERED_BLOCK, SMALL_BLOCK, Partition
from regenpoint.solver.regenerative.longrun import EndlessStays, LongRun, UntilFailure
from regenpoint.stdlib.hazards import Intensity

_MOST_NODES = 2000


class _Embedding(Method):
    """Takes the long run and MTSF from the chain of regeneration points."""

    def answers(self, notes: Notes) -> Answers:
        counting = {clock: Intensity(self.process.laws[clock]) for clock in self.process.counting_clocks()}
        process = replace(self.process, laws=self.process.laws | counting)
        question = self.question.about(process)
        if question.kind in (QuestionKind.CURVES, QuestionKind.MIXED_CURVES):
            return question.over_time(self._curve_solver(), notes)
        if question.kind is QuestionKind.LONG_RUN:
            try:
                long_run = LongRun(process, notes)
            except EndlessStays:
                raise self._no_long_run() from None
            return {each: self._average(long_run, each, notes) for each in question.quantities}
        totals, found = UntilFailure(process, notes), Answers()
        for each in question.quantities:
            if each.kind == "variance":
                value, second = totals.variance()
                size = 4 * second
            else:
                value = size = totals.of(each.subject) if each.subject else totals.mtsf()
            found[each] = Answer(value[:, None], np.where(size < np.inf, size * notes.error, 0)[:, None])
        return found

    def _no_long_run(self) -> RelError:
        """Return the error for a process that has several endless stays, with the clocks to blame."""
        clocks = [clock for clock in self.layout.running_clocks if math.isinf(self.process.laws[clock].expectation())]
        message = "the stays in several states have infinite means, so they cannot be weighed"
        if clocks:
            message += f"; that comes from {listed(self.question.structure.clock_names(clocks))}"
        hint = "`mtsf` and measures over time still exist; for the long run, choose laws with finite means"
        return fault(message, None, hint)

    def _curve_solver(self) -> CurveSolver:
        raise NotImplementedError

    def _average(self, long_run: LongRun, quantity: Quantity, notes: Notes) -> Answer:
        if quantity.subject is None:
            states, shares = self.process.states, long_run.shares[0]
            shares = shares if states is None else np.bincount(states, shares, self.question.structure.layout.size)
            return Answer(shares[None], shares[None] * notes.error)
        values = long_run.of(quantity.subject)[:, None]
        if ((values > 0) & (values < notes.floor)).any():
            notes.warn(f"values below {notes.floor:.0e} are right only in being that small")
        errors = np.where((values > 0) & (values < notes.floor), notes.floor, values * notes.error)
        if quantity.subject.of_transitions:
            return Answer(values, errors)
        rest = long_run.of(quantity.subject, is_rest=True)[:, None]
        return Answer.of_both(values, errors, rest, rest * notes.error)


class MarkovChain(_Embedding):
    name = "Markov chain"
    kinds = (*BASIC_KINDS, QuestionKind.MIXED_CURVES, QuestionKind.VARIANCE)
    knows = frozenset({Feature.INITIAL_DISTRIBUTION, Feature.COINCIDENT_TRANSITIONS})

    def _curve_solver(self) -> CurveSolver:
        from regenpoint.solver.curves.markov import markov_curves

        return markov_curves


class RegenerativePoints(_Embedding):
    name = "regenerative points"
    kinds = BASIC_KINDS
    knows = SEMI_MARKOV_FEATURES

    def is_suited(self) -> bool:
        return not Partition.of(self.layout).is_markov

    def objections(self) -> list[Diagnostic]:
        return reasons_outside(self.question.structure, self.process) or list(map(Diagnostic, self._sizes_passed))

    @cached_property
    def _sizes_passed(self) -> list[str]:
        shapes, found = [batch.shape for batch in Partition.of(self.layout).batches], []
        if any(shape.is_layered and shape.size > LAYERED_BLOCK for shape in shapes):
            found.append(f"clocks that end one after another run over more than {LAYERED_BLOCK} states")
        counting, layout = self.process.counting_clocks(), self.layout
        if counting and any(shape.size > SMALL_BLOCK for shape in shapes):
            found.append(f"minimal repair goes on over more than {SMALL_BLOCK} states")
        if counting and self.question.kind is not QuestionKind.CURVES:
            ends = np.append(
                layout.source[layout.regenerative],
                np.flatnonzero(np.bincount(layout.source, minlength=layout.size) == 0),
            )
            if not reached(layout.target, layout.source, layout.size, ends).all():
                found.append("minimal repair goes on for ever, with no renewal")
        if self.question.kind is QuestionKind.CURVES and (
            self.layout.regeneration_states.sum() > _MOST_NODES or any(shape.size > DENSE_BLOCK for shape in shapes)
        ):
            found.append(
                f"exact measures over time need a smaller model than these {self.layout.size:,} states with clocks"
            )
        return found

    def _curve_solver(self) -> CurveSolver:
        from regenpoint.solver.curves.grids import renewal_curves

        return renewal_curves


class FixedPeriods(RegenerativePoints):
    """Curves where only deterministic clocks end the periods, as under a calendar of tests."""

    name = "sum over fixed periods"
    kinds = (QuestionKind.CURVES,)

    def is_suited(self) -> bool:
        layout = self.layout
        fixed = [clock for clock, law in self.process.laws.items() if not law.has_density]
        is_final = np.bincount(layout.source, minlength=layout.size) == 0
        if not np.isin(layout.trigger[layout.regenerative & ~is_final[layout.target]], fixed).all():
            return False
        return super().is_suited() and not self.objections()

    def _curve_solver(self) -> CurveSolver:
        from regenpoint.solver.curves.fixed import fixed_period_curves

        return fixed_period_curves
