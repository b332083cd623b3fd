"""The methods for processes whose clocks, if there are any, share one age."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.compiler.processes.process import Process, reasons_outside
from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import Layout
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault, listed
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.graphs import reached
from regenpoint.solver.accuracy import Answer, Notes
from regenpoint.solver.question import BASIC_KINDS, Answers, CurveSolver, Method, QuestionKind
from regenpoint.solver.regenerative.blocks import DENSE_BLOCK, LAYERED_BLOCK, SMALL_BLOCK, Partition
from regenpoint.solver.regenerative.embedded import EndlessStays
from regenpoint.solver.regenerative.longrun import LongRun, UntilFailure
from regenpoint.stdlib.hazards import Intensity

_MOST_NODES = 2000  # Curves need a renewal equation for each state in which a period can start.

# E[T²] is a product of two solutions, and so is the square of the mean that is taken from it.
_SOLUTIONS_IN_A_VARIANCE = 4


class _Embedding(Method):
    """Takes the long run and the MTSF from the chain of regeneration points, and leaves curves to a solver."""

    @abstractmethod
    def _curve_solver(self) -> CurveSolver:
        """Import and return the solver for curves."""

    def answers(self, notes: Notes) -> Answers:
        process = _with_intensities(self.process)
        if self.question.kind in (QuestionKind.CURVES, QuestionKind.MIXED_CURVES):
            return self.question.about(process).over_time(self._curve_solver(), notes)
        if self.question.kind is QuestionKind.LONG_RUN:
            return self._averages(process, notes)
        totals = UntilFailure(process, notes)
        return {quantity: _total(totals, quantity, notes) for quantity in self.question.quantities}

    def _averages(self, process: Process, notes: Notes) -> Answers:
        """Answer a question about the long run."""
        try:
            long_run = LongRun(process, notes)
        except EndlessStays:
            raise self._no_long_run() from None
        answers = {}
        for quantity in self.question.quantities:
            if quantity.subject is None:
                answers[quantity] = self._shares(long_run, notes)
            else:
                answers[quantity] = _average(long_run, quantity.subject, notes)
        return answers

    def _shares(self, long_run: LongRun, notes: Notes) -> Answer:
        """Return the share of time in each of the model's states, of which the process may have made several."""
        shares = long_run.shares[0]
        if self.process.states is not None:
            shares = np.bincount(self.process.states, shares, self.question.structure.layout.size)
        return Answer(shares[None], shares[None] * notes.error)

    def _no_long_run(self) -> RelError:
        """Return the error for a process that has several endless stays, with the clocks to blame."""
        clocks = [clock for clock in self.layout.running_clocks if math.isinf(self.process.laws[clock].expectation())]
        message = "the stays in several states have infinite means, so they cannot be weighed"
        if clocks:
            message += f"; that comes from {listed(self.question.structure.clock_names(clocks))}"
        hint = "`mtsf` and measures over time still exist; for the long run, choose laws with finite means"
        return fault(message, None, hint)


def _with_intensities(process: Process) -> Process:
    """Let each clock that only counts minimal repairs fire at its hazard for ever, without ending a period."""
    intensities = {clock: Intensity(process.laws[clock]) for clock in process.counting_clocks()}
    return replace(process, laws=process.laws | intensities)


def _average(long_run: LongRun, subject: Subject, notes: Notes) -> Answer:
    """Return a subject's long-run average; for one about states, with its complement."""
    values = long_run.of(subject)[:, None]
    is_below_floor = (values > 0) & (values < notes.floor)
    if is_below_floor.any():
        notes.warn(f"values below {notes.floor:.0e} are right only in being that small")
    errors = np.where(is_below_floor, notes.floor, values * notes.error)
    if subject.of_transitions:
        return Answer(values, errors)
    rest = long_run.of(subject, is_rest=True)[:, None]
    return Answer.of_both(values, errors, rest, rest * notes.error)


def _total(totals: UntilFailure, quantity: Quantity, notes: Notes) -> Answer:
    """Return the MTSF, its variance, or a subject's total before the first failure."""
    if quantity.kind is QuantityKind.VARIANCE:
        value, second_moment = totals.variance()
        magnitude = _SOLUTIONS_IN_A_VARIANCE * second_moment
    else:
        value = totals.mtsf() if quantity.subject is None else totals.of(quantity.subject)
        magnitude = value
    error = np.where(magnitude < np.inf, magnitude * notes.error, 0)
    return Answer(value[:, None], error[:, None])


def _is_final(layout: Layout) -> Array:
    """Tell for each state whether no transition leaves it."""
    return np.asarray(np.bincount(layout.source, minlength=layout.size) == 0)


class MarkovChain(_Embedding):
    """Processes with constant rates only."""

    name = "Markov chain"
    kinds = (*BASIC_KINDS, QuestionKind.MIXED_CURVES, QuestionKind.VARIANCE)
    knows = frozenset({Feature.INITIAL_DISTRIBUTION, Feature.COINCIDENT_TRANSITIONS})

    def _curve_solver(self) -> CurveSolver:
        from regenpoint.solver.curves.markov import markov_curves

        return markov_curves


class RegenerativePoints(_Embedding):
    """Processes in which all the clocks that run at any moment have started together."""

    name = "regenerative points"
    kinds = BASIC_KINDS
    knows = SEMI_MARKOV_FEATURES

    def is_suited(self) -> bool:
        return not Partition.of(self.layout).is_markov

    def objections(self) -> list[Diagnostic]:
        outside = reasons_outside(self.question.structure, self.process)
        return outside or [Diagnostic(message) for message in self._limits_passed()]

    def _limits_passed(self) -> list[str]:
        """Say which of the method's limits the process passes."""
        shapes = [batch.shape for batch in Partition.of(self.layout).batches]
        largest_block = max((shape.size for shape in shapes), default=0)
        has_minimal_repair = bool(self.process.counting_clocks())
        wants_curves = self.question.kind is QuestionKind.CURVES

        messages = []
        if any(shape.is_layered and shape.size > LAYERED_BLOCK for shape in shapes):
            messages.append(f"clocks that end one after another run over more than {LAYERED_BLOCK} states")
        if has_minimal_repair and largest_block > SMALL_BLOCK:
            messages.append(f"minimal repair goes on over more than {SMALL_BLOCK} states")
        if has_minimal_repair and not wants_curves and not self._every_period_can_end():
            messages.append("minimal repair goes on for ever, with no renewal")
        if wants_curves and (self.layout.regeneration_states.sum() > _MOST_NODES or largest_block > DENSE_BLOCK):
            size = self.layout.size
            messages.append(f"exact measures over time need a smaller model than these {size:,} states with clocks")
        return messages

    def _every_period_can_end(self) -> bool:
        """Tell whether every state leads to a regeneration, or to a final state."""
        layout = self.layout
        ends = np.append(layout.source[layout.regenerative], np.flatnonzero(_is_final(layout)))
        leads_to_an_end = reached(layout.target, layout.source, layout.size, ends)
        return bool(leads_to_an_end.all())

    def _curve_solver(self) -> CurveSolver:
        from regenpoint.solver.curves.grids import renewal_curves

        return renewal_curves


class FixedPeriods(RegenerativePoints):
    """Curves where only deterministic clocks end the periods, as under a calendar of tests."""

    name = "sum over fixed periods"
    kinds = (QuestionKind.CURVES,)

    def is_suited(self) -> bool:
        layout = self.layout
        fixed_clocks = [clock for clock, law in self.process.laws.items() if not law.has_density]
        starts_a_period = layout.regenerative & ~_is_final(layout)[layout.target]
        if not np.isin(layout.trigger[starts_a_period], fixed_clocks).all():
            return False
        # Objections are left for the general method to state, so that a user reads them once.
        return super().is_suited() and not self.objections()

    def _curve_solver(self) -> CurveSolver:
        from regenpoint.solver.curves.fixed import fixed_period_curves

        return fixed_period_curves
