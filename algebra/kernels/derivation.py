"""A model as a paper's author derives it: in which form, under which assumptions, and with which names.

A process has kernels only if its clocks share one age. Where they do not as written, they may once exponential clocks
are written as rates, or laws as phases. `derivations` offers these forms in turn.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from sympy import Expr

from regenpoint.algebra.kernels.chains import Chain
from regenpoint.algebra.kernels.correlation import with_factors
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import Notation, state_labels
from regenpoint.algebra.kernels.state_laws import with_plain_clocks
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import ZERO, Equation, equal
from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature, features_of
from regenpoint.compiler.processes.process import Process, reasons_outside
from regenpoint.compiler.states.layout import INSTANT
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.interpreter import ClockInstance
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault

KNOWN_FEATURES = SEMI_MARKOV_FEATURES - {Feature.MINIMAL_REPAIR}
"""What a process may have for its kernels to be derived. They take each clock to fire at most once in a period."""

_WHY_NOT = {
    Feature.TIMED_WEIGHTS: "the future then depends on the date, so no entry is a regeneration",
    Feature.VIRTUAL_AGE: "the age that a repair leaves can have any value, so no repair is a regeneration",
    Feature.CORRELATION: "a duration then depends on an earlier one, so its start is no regeneration",
}

AS_RATES = "Exponential clocks are written as constant rates."
IN_PHASES = "Laws are expanded into exponential phases: state i.k is the k-th phase combination of state i."
AS_CHANCES = "Geometric clocks are written as chances in each step."
IN_COUNTS = "Clocks are counted step by step: state i.k is the k-th combination of counts in state i."

CUT_SHORT = "°"
"""The superscript of what belongs to periods that end at the first failure."""

_Result = TypeVar("_Result")


class Derivation:
    """One form of a model's process, with labels for its states. `remark` tells how it differs from what is written."""

    def __init__(self, process: Process, values: Symbolic, remark: str = "") -> None:
        self.process = process
        self.values = values
        self.remark = remark
        structure = values.structure
        origins = process.of_states(np.arange(structure.layout.size)).tolist()
        self.labels = _labels_of_copies(state_labels(structure), origins)
        """The subscript of each state of the process."""
        self.states = {label: structure.name(origin) for label, origin in zip(self.labels, origins, strict=True)}
        """For each label, the name of the model's state."""

    @cached_property
    def whole(self) -> Chain:
        """The chain of the process as it goes on for ever."""
        return Chain(self.process, self.labels, self.values)

    @cached_property
    def until_failure(self) -> Chain:
        """The chain in which down states are never left.

        Its states keep their labels, so a kernel that has the same name in both chains is the same function.
        """
        # The labels go by this process's numbers of the states, and the masks of measures by the model's.
        shortened = replace(self.process, states=None).pruned(until_failure=True)
        labels = shortened.of_states(np.array(self.labels)).tolist()
        if self.process.states is not None:
            shortened = replace(shortened, states=shortened.of_states(self.process.states))
        return Chain(shortened, labels, self.values, CUT_SHORT)

    def assumptions(self) -> list[Equation]:
        """Return the sums of probabilities that are one only at some values of the parameters, as equations."""
        process = self.values.as_written_process() if self.values.structure.instants else self.process
        layout = process.layout
        sums: dict[tuple[int, int], Expr] = {}
        for transition in np.flatnonzero((layout.trigger >= 0) | (layout.trigger == INSTANT)):
            choice = (layout.source[transition], layout.trigger[transition])
            sums[choice] = sums.get(choice, ZERO) + process.weight[0, transition]

        doubtful = [total for total in sums.values() if tidy(self.values.written_out(total) - 1).free_symbols]
        return [equal(total, 1) for total in dict.fromkeys(doubtful)]


def derivations(
    values: Symbolic,
    *,
    until_failure: bool,
    keep_clocks: bool,
    general: bool,
    known: frozenset[Feature] = KNOWN_FEATURES,
    only_means: bool = False,
) -> Iterator[Derivation]:
    """Yield the ways to derive the model, the closest to how it is written first.

    With `keep_clocks`, the first treats exponential clocks like any other. Unless `general`, laws may be expanded into
    phases: first those that keep the clocks from sharing one age, and then all. A process with a feature that is
    not `known` is refused. Correlated durations may be served if `only_means` are wanted: long-run averages, and
    totals up to the failure.
    """
    if values.notation.in_steps:
        from regenpoint.algebra.steps.derivation import step_derivation  # It builds on this module.

        yield step_derivation(values, until_failure=until_failure, general=general)
        return

    written = values.process().pruned(until_failure)
    if only_means and Feature.CORRELATION in features_of(written):
        require_features(written, known | {Feature.MINIMAL_REPAIR, Feature.CORRELATION}, "formulas")
        written = with_factors(written, values)
    require_features(written, known | {Feature.MINIMAL_REPAIR}, "kernels and formulas")
    with_rates = written.memoryless().pruned()
    remark = ""
    if keep_clocks and with_rates.layout is not written.layout:
        remark = AS_RATES
        if _has_one_age(written) and features_of(written) <= known:
            yield Derivation(written, values)

    phased = with_rates if general else with_rates.phased()
    if phased is None or not _has_one_age(phased):
        raise _without_kernels(values.structure, with_rates, general)
    require_features(with_rates, known, "kernels and formulas")
    if _is_small(phased):
        yield Derivation(phased, values, remark if phased is with_rates else IN_PHASES)

    if not general and len(phased.layout.running):
        # The limit is on the states before those that cannot be reached are dropped, so it leaves some room.
        markov = phased.in_phases(2 * limits.SYMBOLIC_STATES)
        if not len(markov.layout.running) and _is_small(markov):
            yield Derivation(markov, values, IN_PHASES)
    if not _is_small(phased):
        raise _without_kernels(values.structure, with_rates, general)


def require_features(process: Process, known: Collection[Feature], what: str) -> None:
    """Refuse a process that has a feature other than the `known`. `what` names the results that were asked for."""
    unknown = sorted(features_of(process).difference(known))
    if not unknown:
        return
    message = f"{what} are not derived for a model with {' or '.join(unknown)}"
    reasons = [_WHY_NOT[feature] for feature in unknown if feature in _WHY_NOT]
    hint = "`rel solve` gives its numbers"
    if reasons:
        message += f": {reasons[0]}"
    if unknown == [Feature.TIMED_WEIGHTS] and not process.layout.in_steps:
        hint += ", and `rel equations --form kolmogorov` its forward equations"
    if unknown == [Feature.CORRELATION]:
        hint += ", and `rel formula` may give the MTSF and the long-run measures"
    raise fault(message, None, hint)


def symbolic_values(structure: Structure, keeps_lets: bool = False, notation: Notation | None = None) -> Symbolic:
    """Return the interpreter for a derivation, unless the model has too many states for one."""
    size = structure.layout.size
    if size > limits.SYMBOLIC_STATES:
        message = f"the model has {size:,} states, more than the limit of {limits.SYMBOLIC_STATES} for symbolic work"
        raise fault(message, None, "make it smaller with `--set`; `rel solve` gives the numbers at any size")
    if structure.layout.by_state and notation:
        raise fault(f"a report has no formulas for {Feature.LAWS_OF_STATES}", None, "`rel formula` gives them")
    return Symbolic(with_one_law_each(structure), keeps_lets=keeps_lets, notation=notation)


def with_one_law_each(structure: Structure) -> Structure:
    """Return a structure in which no clock's law depends on the state, since each such law has a clock of its own."""
    if not structure.layout.by_state:
        return structure
    values = Symbolic(structure)

    def arguments_in(clock: ClockInstance, state: int) -> tuple[Expr, ...]:
        """Return the arguments of a clock's law in a state."""
        in_state = values.in_state(state, {})
        return tuple(in_state.value(argument.value, clock.counters) for argument in clock.declaration.law.arguments)

    return with_plain_clocks(structure, arguments_in)


def with_names(
    structure: Structure, derive: Callable[[Symbolic], _Result], notation: Notation | None = None
) -> _Result:
    """Derive with the user's `let` names as symbols; or again without, where they hid that two rates are equal."""
    values = symbolic_values(structure, keeps_lets=True, notation=notation)
    result = derive(values)
    if values.lets and any(tidy(values.written_out(gap)) == 0 for gap in values.transforms.gaps):
        return derive(symbolic_values(structure, notation=notation))
    return result


def _labels_of_copies(labels: list[str], origins: list[int]) -> list[str]:
    """Return a label for each state from that of its origin in the model. The copies of state 3 are 3.1, 3.2, …"""
    copies = Counter(origins)
    seen: Counter[int] = Counter()
    result = []
    for origin in origins:
        seen[origin] += 1
        result.append(f"{labels[origin]}.{seen[origin]}" if copies[origin] > 1 else labels[origin])
    return result


def _has_one_age(process: Process) -> bool:
    """Tell whether all clocks that are present together have the same age."""
    return len(process.obstacles()) == 0


def _is_small(process: Process) -> bool:
    """Tell whether a process has few enough states for symbolic work."""
    return process.layout.size <= limits.SYMBOLIC_STATES


def _without_kernels(structure: Structure, process: Process, general: bool) -> RelError:
    """Return the error that says why no form of the process has kernels."""
    hint = "`rel solve` gives its numbers"
    if general:
        hint += "; try without `--general`"
    return RelError(*reasons_outside(structure, process), Diagnostic("so it has no kernels to derive", None, hint))
