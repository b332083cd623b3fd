"""The forms of a model's process that have kernels.

A process has kernels only if its clocks share one age. Where they do not as written, they may once exponential clocks
are written as rates, or laws as phases. `derivations` offers these forms in turn.
"""

from collections.abc import Iterator

from regenpoint.algebra.kernels.correlation import with_factors
from regenpoint.algebra.kernels.derivation import AS_RATES, IN_PHASES, KNOWN_FEATURES, Derivation, require_features
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.steps.derivation import step_derivation
from regenpoint.compiler.processes.features import Feature, features_of
from regenpoint.compiler.processes.process import Process, reasons_outside
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError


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
