"""A model as a paper's author derives it: under which assumptions, and with which names."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from sympy import Expr

from regenpoint.algebra.kernels.chains import Chain
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import Notation, state_labels
from regenpoint.algebra.kernels.state_laws import with_plain_clocks
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.sympy_types import ZERO, Equation, equal
from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature, features_of
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import INSTANT
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.interpreter import ClockInstance
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault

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
