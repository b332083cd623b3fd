"""A model in discrete time as a paper's author derives it: which clocks keep their laws, and which are counted."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from regenpoint.algebra.kernels.chains import Chain
from regenpoint.algebra.kernels.derivation import AS_CHANCES, CUT_SHORT, IN_COUNTS, Derivation, require_features
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import state_labels
from regenpoint.algebra.steps.outcomes import Count, NotDerivable, Steps, count_of, whole_steps
from regenpoint.algebra.steps.periods import StepPeriods
from regenpoint.algebra.sympy_types import Equation
from regenpoint.compiler.processes.features import CLOCK_FEATURES, Feature
from regenpoint.compiler.processes.process import Process
from regenpoint.dsl.diagnostics import fault, listed
from regenpoint.solver.discrete.method import DISCRETE_FEATURES, not_whole

_KNOWN_FEATURES = CLOCK_FEATURES | DISCRETE_FEATURES | {Feature.INITIAL_DISTRIBUTION}


class StepDerivation(Derivation):
    """One form of a model in discrete time. Its `process` has whole steps as its transitions."""

    def __init__(self, written: Process, counted: dict[int, Count], values: Symbolic) -> None:
        self.steps = whole_steps(written, counted)
        super().__init__(self.steps.process, values, _remark_on(counted))
        self._written = written
        self._counted = counted
        self._plain_labels = written.of_states(np.array(state_labels(values.structure))).tolist()

    @cached_property
    def whole(self) -> Chain:
        return self._chain(self.steps, self.labels, "")

    @cached_property
    def until_failure(self) -> Chain:
        """A step that fails ends there, so it is listed anew. A down state is then one node, whatever the counts."""
        steps = whole_steps(self._written, self._counted, until_failure=True)
        label_of = dict(zip(self.steps.nodes, self.labels, strict=True))
        labels = [label_of.get(node, self._plain_labels[node.state]) for node in steps.nodes]
        return self._chain(steps, labels, CUT_SHORT)

    def assumptions(self) -> list[Equation]:
        return Derivation(self._written, self.values).assumptions()

    def _chain(self, steps: Steps, labels: list[str], mark: str) -> Chain:
        """Return the chain of the regeneration states of some steps."""
        periods = StepPeriods(steps, labels, self._plain_labels, self.values)
        return Chain(steps.process, labels, self.values, mark, periods)


def step_derivation(values: Symbolic, *, until_failure: bool, general: bool) -> StepDerivation:
    """Return the derivation in which the most clocks keep their laws, or raise the reason why there is none.

    Geometric clocks become chances, unless the laws are to stay `general`. Then no other clock is counted.
    """
    written = _checked_process(values, until_failure)
    reason = ""
    for counted in _choices(written, general):
        try:
            _require_one_age(written, counted, values)
            derivation = StepDerivation(written, counted, values)
            if derivation.whole.nodes and derivation.until_failure.nodes:  # Making the chains shows their faults.
                return derivation
        except NotDerivable as obstacle:
            reason = str(obstacle)

    hint = "`rel solve` gives its numbers; "
    if general:
        hint += "try without `--general`"
    else:
        hint += "a fixed or negative binomial duration is counted step by step, once `--set` gives it a short length"
    raise fault(f"the model has no kernels in discrete time: {reason}", None, hint)


def markov_derivation(values: Symbolic, form: str) -> StepDerivation:
    """Return the model as a Markov chain, in which every clock is counted. `form` names what that is wanted for."""
    written = _checked_process(values, until_failure=False)
    counted = _countable(written)
    others = [clock for clock in written.layout.running_clocks if clock not in counted]
    if others:
        names = listed(values.structure.clock_names(others))
        message = f"in discrete time the {form} form counts each clock's steps, and those of {names} have no known end"
        hint = "use the renewal form; or give such a clock a geometric law, or a length with `--set`"
        raise fault(message, values.structure.clocks[others[0]].declaration.law.span, hint)
    try:
        return StepDerivation(written, counted, values)
    except NotDerivable as obstacle:
        raise fault(f"the {form} form is not written: {obstacle}", None, "use the renewal form") from None


def _checked_process(values: Symbolic, until_failure: bool) -> Process:
    """Return the model's process, or refuse it unless everything in it happens at whole times."""
    process = values.process().pruned(until_failure)
    require_features(process, _KNOWN_FEATURES, "equations and formulas in discrete time")
    others = not_whole(process, values.structure)
    if others:
        message = f"equations and formulas are not derived where laws of whole steps are mixed with {others}"
        raise fault(message, None, "write rates as `step`s, and give every clock whole steps; or use `rel solve`")
    return process


def _countable(process: Process) -> dict[int, Count]:
    """Return the clocks that can be counted. Under minimal repair, only one success can stand for the age."""
    layout = process.layout
    kept = layout.trigger[layout.minimal_repairs]
    counts = {clock: count_of(process.laws[clock]) for clock in layout.running_clocks}
    return {clock: count for clock, count in counts.items() if count and (count.successes == 1 or clock not in kept)}


def _choices(process: Process, general: bool) -> Iterator[dict[int, Count]]:
    """Yield sets of clocks to count, from few to all. Those that would take the most counts keep their laws longest."""
    if general:
        yield {}
    countable = _countable(process)
    geometric = {clock: count for clock, count in countable.items() if count.last == 0}
    yield geometric
    if general:
        return
    others = sorted(set(countable) - set(geometric), key=lambda clock: -countable[clock].last)
    if len(others) > 1:
        for aged in others:
            yield {clock: count for clock, count in countable.items() if clock != aged}
    if others:
        yield countable


def _require_one_age(process: Process, counted: dict[int, Count], values: Symbolic) -> None:
    """Raise NotDerivable unless each clock that is not counted runs by itself, from its start to its end."""
    layout = process.layout
    names = values.structure.clock_names
    for state in range(layout.size):
        aged = [clock for clock in layout.clocks_of(layout.running, state) if clock not in counted]
        if len(aged) > 1:
            raise NotDerivable(f"the clocks {listed(names(aged))} run together")
    for clock in layout.running_clocks:
        if clock not in counted and clock in layout.key_clocks(layout.held):
            raise NotDerivable(f"the clock {listed(names([clock]))} is held part-way")
        if clock not in counted and clock in layout.trigger[layout.minimal_repairs]:
            raise NotDerivable(f"the clock {listed(names([clock]))} fires and keeps its age")


def _remark_on(counted: dict[int, Count]) -> str:
    """Return how a process in which these clocks are counted differs from the model as it is written."""
    if any(count.last for count in counted.values()):
        return IN_COUNTS
    return AS_CHANCES if counted else ""
