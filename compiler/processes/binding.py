"""Giving a structure its numbers, and checking them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.processes.process import Kernel, Process
from regenpoint.compiler.states.checks import MOST_EXAMINED, endless_choices
from regenpoint.compiler.states.elimination import run_starts
from regenpoint.compiler.states.layout import INSTANT, KERNEL, RATE
from regenpoint.compiler.states.passage import Endless
from regenpoint.compiler.states.structure import Group, Structure
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.interpreter import Result, SymbolicOnly
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.compiler.values.of_time import OfTime
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl.diagnostics import Diagnostic, Report, fault, listed
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array

SUM_TOLERANCE = 1e-9
"""By how much probabilities may miss the sum of one. It is the accuracy to which kernels are integrated."""

_TERMS_SHOWN = 12  # Of a sum that is not one.


def bind(structure: Structure, values: Numeric, rows: int = 1) -> Process:
    """Return the process at so many sets of values. Raise with every rate, probability and law that is not valid."""
    report = Report()
    process = check_values(structure, values, report, rows, excuse_symbols=False)
    report.raise_errors()
    return process


def check_values(structure: Structure, values: Numeric, report: Report, rows: int, excuse_symbols: bool) -> Process:
    """Report every rate, probability and law that is not valid, and return the process with NaN for such weights.

    With `excuse_symbols`, what cannot be checked for want of a value is passed over, and idle clocks are checked too.
    """
    written = structure.written
    binder = _Binder(written, values, rows)
    laws = binder.process.laws
    triggers = {group.trigger for group in written.groups}
    for clock in written.clocks:
        if excuse_symbols or clock.number in triggers:
            with _collecting(report, excuse_symbols):
                laws[clock.number] = values.law(clock)

    for number, group in enumerate(written.groups):
        with _collecting(report, excuse_symbols):
            binder.bind_group(number)
        law = laws.get(group.trigger)
        if group.keeps and law and law.support()[1] < np.inf:
            message = f"`keep` needs a law without a longest duration, and `{law.name}` has one"
            report.error(message, group.span, "at that age the clock would fire again and again, in no time")
    if written.complete:
        _check_sums(written, binder.process.weight, report)
    return passed_through(structure, binder.process, OfTime.scaled)


def passed_through(structure: Structure, process: Process, scaled: Callable[[Kernel, Result], Kernel]) -> Process:
    """Return the structure's process, from that of its written form. `scaled` multiplies a kernel by a chance."""
    if not structure.instants:
        return process
    passage = structure.instants.passage
    try:
        chances = passage.chances(process.weight)
    except Endless as endless:
        raise endless_choices(structure.written, endless.state) from None

    kernels = {}
    for transition in np.flatnonzero(structure.layout.trigger == KERNEL).tolist():
        first = int(passage.first[transition])
        if first in process.kernels:  # One with a fault is missing.
            kernels[transition] = scaled(process.kernels[first], chances[0, transition])
    return Process(structure.layout, process.weight[:, passage.first] * chances, process.laws, kernels)


def instant_chances(structure: Structure, values: Numeric) -> Array:
    """Return for each written transition its probability if it is an instant one, and else 0."""
    binder = _Binder(structure.written, values, rows=1)
    weight = binder.process.weight
    weight[:] = 0
    for number, group in enumerate(structure.written.groups):
        if group.trigger == INSTANT:
            binder.bind_group(number)
    return np.asarray(weight[0])


@contextmanager
def _collecting(report: Report, excuse_symbols: bool) -> Iterator[None]:
    """Note a fault raised in the block and carry on. With `excuse_symbols`, the lack of a value is no fault."""
    with report.collecting():
        try:
            yield
        except SymbolicOnly:
            if not excuse_symbols:
                raise


class _Binder:
    """Fills in the weights and kernels of a written structure's process, a group at a time."""

    def __init__(self, structure: Structure, values: Numeric, rows: int) -> None:
        self._structure = structure
        self._values = values
        layout = structure.layout
        self.process = Process(layout, np.full((rows, len(layout.source)), np.nan), {})

    def bind_group(self, number: int) -> None:
        """Evaluate and check the weights of one group."""
        group = self._structure.groups[number]
        transitions = self._structure.transitions_of(number)
        if not transitions:
            return
        if group.trigger == KERNEL:
            self._bind_kernels(group, transitions)
        else:
            self._bind_weights(group, transitions)

    def _bind_weights(self, group: Group, transitions: range) -> None:
        """Fill in a group's rates or probabilities."""
        sources = self._in_sources(group, transitions)
        if group.chance:
            chance = inexact(sources.value(group.chance, group.counters))
            self._check_range(group.chance, chance, transitions, is_rate=False)
        weight = inexact(sources.value(group.weight, group.counters))
        self._check_range(group.weight, weight, transitions, is_rate=group.trigger == RATE)
        self.process.weight[:, transitions.start : transitions.stop] = weight

    def _check_range(self, expr: Expr, weight: Array, transitions: range, is_rate: bool) -> None:
        """Raise at the first value that no rate, or no probability, can have."""
        is_low_enough = weight < np.inf if is_rate else weight <= 1 + SUM_TOLERANCE
        is_valid = (weight >= 0) & is_low_enough
        if is_valid.all():
            return
        row, column = np.argwhere(~np.atleast_2d(is_valid))[0]
        value = np.atleast_2d(weight)[row, column]
        kind = "rate" if is_rate else "probability"
        wanted = "finite and 0 or more" if is_rate else "between 0 and 1"
        message = f"the {kind} of {self._structure.arrow(transitions[column])} is {shown(value)}"
        raise fault(message, expr.span, f"a {kind} must be {wanted}")

    def _bind_kernels(self, group: Group, transitions: range) -> None:
        """Fill in a group's kernels and their masses. One serves them all, unless it depends on the state."""
        kernel = None
        for transition in transitions:
            source = self._in_sources(group, range(transition, transition + 1))
            if kernel is None or source is not self._values:
                kernel = OfTime(source, group.weight, group.counters)
                self._check_kernel(kernel, transition)
            self.process.weight[:, transition] = kernel.integral()
            self.process.kernels[transition] = kernel

    def _check_kernel(self, kernel: OfTime, transition: int) -> None:
        """Raise if a kernel is negative or undefined somewhere."""
        has_valid_atoms = all(atom.mass >= 0 for atom in kernel.atoms)
        objection = kernel.table.objection
        if not objection and not has_valid_atoms:
            objection = "is negative where a deterministic clock fires"
        if objection:
            message = f"the kernel of {self._structure.arrow(transition)} {objection}"
            raise fault(message, kernel.expr.span, "a kernel is a density: it must be 0 or more at every time")

    def _in_sources(self, group: Group, transitions: range) -> Numeric:
        """Return where to evaluate a group's weight: in the source states, if it depends on them."""
        structure = self._structure
        values = self._values
        if structure.space is None or structure.codes is None or Needs.STATE not in values.scope.needs_of(group.weight):
            return values
        sources = structure.layout.source[transitions.start : transitions.stop]
        return InStates(values, structure.space, structure.codes[sources])


def _check_sums(structure: Structure, weight: Array, report: Report) -> None:
    """Report where a state's kernels, its instant choices or the ways of one of its clocks do not sum to one."""
    layout = structure.layout
    ways = np.flatnonzero(layout.trigger != RATE)
    if not len(ways):
        return
    # Sort by source and trigger, so that the alternatives stand together. INSTANT is the lowest trigger.
    trigger_count = layout.clocks - INSTANT
    keys = layout.source[ways].astype(np.int64) * trigger_count + (layout.trigger[ways] - INSTANT)
    order = np.argsort(keys, kind="stable")
    ways = ways[order]
    starts = run_starts(keys[order])
    ends = np.append(starts[1:], len(ways))
    sums = np.add.reduceat(weight[:, ways], starts, axis=1)

    reported = set()
    for row, run in np.argwhere(np.abs(sums - 1) > SUM_TOLERANCE)[:MOST_EXAMINED]:
        alternatives = ways[starts[run] : ends[run]]
        span = structure.group(alternatives[0]).span
        if span not in reported:
            reported.add(span)
            report.add(_wrong_sum(structure, alternatives, weight[row]))


def _wrong_sum(structure: Structure, alternatives: Array, weight: Array) -> Diagnostic:
    """Return the error for transitions whose weights should sum to one, and do not."""
    terms = []
    for transition in alternatives[:_TERMS_SHOWN]:
        expr = structure.group(transition).weight
        amount = shown(weight[transition])
        terms.append(amount if expr.op == Op.NUMBER else f"{amount} (`{expr.span.text}`)")

    first = structure.group(alternatives[0])
    hint = "give each way a `prob`, and write the last as one minus the others"
    if first.trigger == KERNEL:
        summed = "the masses of the kernels"
        hint = "every way out needs its kernel, with the survival of the others"
    elif first.trigger == INSTANT:
        summed = "the probabilities of `instantly`"
    else:
        summed = f"the probabilities on {listed(structure.clock_names([first.trigger]))}"
    state = structure.name(structure.layout.source[alternatives[0]])
    total = shown(weight[alternatives].sum())
    return Diagnostic(f"in state `{state}`, {summed} sum to {total}, not 1: {' + '.join(terms)}", first.span, hint)
