"""Checking weights: that each is a rate or a probability, and that the probabilities of alternatives add up."""

from collections.abc import Sequence

import numpy as np

from regenpoint.compiler.states.checks import MOST_EXAMINED
from regenpoint.compiler.states.elimination import run_starts
from regenpoint.compiler.states.layout import INSTANT, KERNEL, RATE
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.numeric import shown
from regenpoint.dsl.diagnostics import Diagnostic, Report, fault, listed
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.numerics.arrays import Array

SUM_TOLERANCE = 1e-9
"""By how much probabilities may miss the sum of one. It is the accuracy to which kernels are integrated."""

_TERMS_SHOWN = 12  # Of a sum that is not one.


def check_range(structure: Structure, expr: Expr, weight: Array, transitions: Sequence[int], is_rate: bool) -> None:
    """Raise at the first value that no rate, or no probability, can have."""
    is_low_enough = weight < np.inf if is_rate else weight <= 1 + SUM_TOLERANCE
    is_valid = (weight >= 0) & is_low_enough
    if is_valid.all():
        return
    row, column = np.argwhere(~np.atleast_2d(is_valid))[0]
    value = np.atleast_2d(weight)[row, column]
    kind = "rate" if is_rate else "probability"
    wanted = "finite and 0 or more" if is_rate else "between 0 and 1"
    message = f"the {kind} of {structure.arrow(transitions[column])} is {shown(value)}"
    raise fault(message, expr.span, f"a {kind} must be {wanted}")


def check_sums(structure: Structure, weight: Array, report: Report, times: Array | None = None) -> None:
    """Report where a state's kernels, its instant choices or the ways of one of its clocks do not sum to one.

    Its steps may sum to less. The rows of `weight` are sets of values or, if they are given, the `times`.
    """
    layout = structure.layout
    ways = np.flatnonzero((layout.trigger != RATE) | layout.in_steps)
    if not len(ways):
        return
    # Sort by source and trigger, so that the alternatives stand together. INSTANT is the lowest trigger.
    trigger_count = layout.clocks - INSTANT
    keys = layout.source[ways].astype(np.int64) * trigger_count + (layout.trigger[ways] - INSTANT)
    order = np.argsort(keys, kind="stable")
    ways = ways[order]
    starts = run_starts(keys[order])
    ends = np.append(starts[1:], len(ways))
    excess = np.add.reduceat(weight[:, ways], starts, axis=1) - 1
    are_steps = layout.trigger[ways[starts]] == RATE
    is_wrong = (excess > SUM_TOLERANCE) | ((excess < -SUM_TOLERANCE) & ~are_steps)

    faults = np.argwhere(is_wrong)
    if times is not None:  # The time at which a sum is furthest off shows the fault best.
        faults = faults[np.argsort(-np.abs(excess[is_wrong]), kind="stable")]

    reported = set()
    for row, run in faults[:MOST_EXAMINED]:
        alternatives = ways[starts[run] : ends[run]]
        groups = [structure.group(transition) for transition in alternatives]
        is_reported_mixture = are_steps[run] and not all(group.is_step for group in groups)
        if groups[0].span in reported or is_reported_mixture:
            continue
        reported.add(groups[0].span)
        is_timed = times is not None and any(group.is_timed for group in groups)
        when = f" at t = {times[row]:.4g}" if times is not None and is_timed else ""
        report.add(_wrong_sum(structure, alternatives, weight[row], when))


def _wrong_sum(structure: Structure, alternatives: Array, weight: Array, when: str) -> Diagnostic:
    """Return the error for transitions whose weights do not have the sum that they should."""
    terms = []
    for transition in alternatives[:_TERMS_SHOWN]:
        expr = structure.group(transition).weight
        amount = shown(weight[transition])
        terms.append(amount if expr.op == Op.NUMBER else f"{amount} (`{expr.span.text}`)")

    first = structure.group(alternatives[0])
    wrong = "not 1"
    hint = "give each way a `prob`, and write the last as one minus the others"
    if first.trigger == KERNEL:
        summed = "the masses of the kernels"
        hint = "every way out needs its kernel, with the survival of the others"
    elif first.trigger == INSTANT:
        summed = "the probabilities of `instantly`"
    elif first.trigger == RATE:
        summed = "the chances of a `step`"
        wrong = "more than 1"
        hint = "at most one transition is taken in a step; where two things may happen, give both together a line"
    else:
        summed = f"the probabilities on {listed(structure.clock_names([first.trigger]))}"
    state = structure.name(structure.layout.source[alternatives[0]])
    total = shown(weight[alternatives].sum())
    message = f"in state `{state}`{when}, {summed} sum to {total}, {wrong}: {' + '.join(terms)}"
    return Diagnostic(message, first.span, hint)
