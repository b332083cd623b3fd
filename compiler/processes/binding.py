"""Giving a structure its numbers, and checking them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.processes.clock_values import age_factors, check_uses_of_laws, correlations_of, state_laws_of
from regenpoint.compiler.processes.process import Kernel, Process
from regenpoint.compiler.processes.sums import check_range, check_sums
from regenpoint.compiler.processes.timetable import TimedFormula, Timetable
from regenpoint.compiler.states.checks import endless_choices
from regenpoint.compiler.states.layout import INSTANT, KERNEL
from regenpoint.compiler.states.passage import Endless
from regenpoint.compiler.states.structure import Group, Structure
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.fuzzy import check_fuzzy_numbers
from regenpoint.compiler.values.interpreter import Result, SymbolicOnly
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.of_time import OfTime
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl.diagnostics import Report, fault
from regenpoint.numerics.arrays import Array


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
    process = binder.process
    if excuse_symbols:
        check_fuzzy_numbers(values, report)

    triggers = {group.trigger for group in written.groups}
    for clock in written.clocks:
        with _collecting(report, excuse_symbols):
            if clock.number in written.layout.by_state:
                process.state_laws[clock.number] = state_laws_of(structure, values, clock)
                process.laws[clock.number] = process.state_laws[clock.number].laws[0]
            elif (excuse_symbols or clock.number in triggers) and not values.scope.depends_on_state(clock.declaration):
                process.laws[clock.number] = values.law(clock)

    for number in range(len(written.groups)):
        with _collecting(report, excuse_symbols):
            binder.bind_group(number)
    with _collecting(report, excuse_symbols, unbound=process.weight):
        process.age_factors.update(age_factors(written, values))
        process.correlations.update(correlations_of(written, values))
    check_uses_of_laws(written, process, report)

    if binder.formulas:
        timetable = Timetable(written, binder.formulas, process.weight)
        timetable.check_sums(report)
        process = replace(process, timetable=timetable, timed_columns=timetable.columns)
    elif written.complete:
        check_sums(written, process.weight, report)
    return passed_through(structure, process, OfTime.scaled)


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
    passed = replace(
        process,
        layout=structure.layout,
        weight=process.weight[:, passage.first] * chances,
        kernels=kernels,
        age_factors={clock: factors[passage.first] for clock, factors in process.age_factors.items()},
    )
    if process.timetable is None:
        return passed
    timetable = process.timetable.through(passage)
    weight = timetable.constant_factors(passed.weight)
    return replace(passed, weight=weight, timetable=timetable, timed_columns=timetable.columns)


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
def _collecting(report: Report, excuse_symbols: bool, unbound: Array | None = None) -> Iterator[None]:
    """Note a fault raised in the block and carry on.

    With `excuse_symbols`, the lack of a value is no fault. The weights `unbound` then show it, as NaN.
    """
    with report.collecting():
        try:
            yield
        except SymbolicOnly:
            if not excuse_symbols:
                raise
            if unbound is not None:
                unbound[:] = np.nan


class _Binder:
    """Fills in the weights and kernels of a written structure's process, a group at a time."""

    def __init__(self, structure: Structure, values: Numeric, rows: int) -> None:
        self._structure = structure
        self._values = values
        layout = structure.layout
        self.process = Process(layout, np.full((rows, len(layout.source)), np.nan), {})
        self.formulas: dict[int, TimedFormula] = {}
        """For each group whose weight depends on the time, by its number."""

    def bind_group(self, number: int) -> None:
        """Evaluate and check the weights of one group."""
        group = self._structure.groups[number]
        transitions = self._structure.transitions_of(number)
        if not transitions:
            return
        if group.trigger == KERNEL:
            self._bind_kernels(group, transitions)
        elif group.is_timed:
            formula = TimedFormula.of(self._structure, self._values, number)
            formula.check()
            self.formulas[number] = formula
            self.process.weight[:, transitions.start : transitions.stop] = formula.is_ever_positive()
        else:
            self._bind_weights(group, transitions)

    def _bind_weights(self, group: Group, transitions: range) -> None:
        """Fill in a group's rates or probabilities."""
        sources = self._in_sources(group, transitions)
        if group.chance:
            chance = inexact(sources.value(group.chance, group.counters))
            check_range(self._structure, group.chance, chance, transitions, is_rate=False)
        weight = inexact(sources.value(group.weight, group.counters))
        check_range(self._structure, group.weight, weight, transitions, is_rate=group.is_rate)
        self.process.weight[:, transitions.start : transitions.stop] = weight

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
