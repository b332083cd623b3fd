"""New processes whose states and transitions are copies of those of a given one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import INSTANT, KERNEL
from regenpoint.compiler.states.passage import Passage
from regenpoint.numerics.arrays import Array
from regenpoint.solver.ages.scaling import VIRTUAL_AGE_FEATURES
from regenpoint.solver.question import Question
from regenpoint.stdlib.composed import Scaled
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.shaped_laws import Deterministic

NEW = -1
"""The origin of a state or a transition that copies none."""

COPIED_FEATURES = SEMI_MARKOV_FEATURES | VIRTUAL_AGE_FEATURES | {Feature.TIMED_WEIGHTS}
"""Those that keep their meaning in copies of the states, beside new transitions at constant rates."""


class Arrows(NamedTuple):
    """Transitions, as columns. In all but the `source`, one number may stand for the whole column."""

    source: Array
    target: Array | int
    trigger: Array | int
    weight: Array | float
    origin: Array | int = NEW
    """The transition that each copies. It does the same to the clocks, and counts as that one does."""

    def only(self, chosen: Array) -> "Arrows":
        """Return the transitions that a mask chooses."""
        shape = self.source.shape
        weight = np.atleast_2d(self.weight)
        return Arrows(
            self.source[chosen],
            np.broadcast_to(self.target, shape)[chosen],
            np.broadcast_to(self.trigger, shape)[chosen],
            np.broadcast_to(weight, (len(weight), *shape))[:, chosen],
            np.broadcast_to(self.origin, shape)[chosen],
        )


def copied(process: Process, offset: int = 0) -> Arrows:
    """Return all transitions of a process, between the states whose numbers are higher by the offset."""
    layout = process.layout
    origin = np.arange(len(layout.source))
    return Arrows(layout.source + offset, layout.target + offset, layout.trigger, process.weight, origin)


def rebuilt(process: Process, states: Array, status: Array, arrows: list[Arrows], laws: Sequence[Law] = ()) -> Process:
    """Return a process with these states and transitions, which has its own numbers for the states.

    `states` holds the state that each one copies, or NEW. The `laws` are for more clocks, numbered on from the others.
    """
    old = process.layout.with_more_clocks(len(laws))
    source = _joined(arrows, [group.source for group in arrows])
    target = _joined(arrows, [group.target for group in arrows])
    trigger = _joined(arrows, [group.trigger for group in arrows])
    origin = _joined(arrows, [group.origin for group in arrows])
    sets_of_values = len(process.weight)
    weights = [np.broadcast_to(group.weight, (sets_of_values, len(group.source))) for group in arrows]

    layout = old.copied(states, origin, status=status, source=source, target=target, trigger=trigger)
    derived = process.derived(layout, np.hstack(weights).astype(float), states, origin)
    more_laws = dict(enumerate(laws, process.layout.clocks))
    return replace(derived, states=None, laws=process.laws | more_laws)


def fixed_time(duration: float) -> Law:
    """Return the law of a clock that fires after just this long."""
    return Deterministic(np.float64(duration))


def without_kernels(question: Question) -> Question:
    """Return the question about a process that has clocks in place of its kernels.

    A kernel state can have no other way out. So it becomes an instant choice among its kernels' smooth parts and
    atoms, each of which leads to a state of its own, where a clock with that law runs.
    """
    process = question.process
    layout = process.layout
    if KERNEL not in layout.trigger:
        return question

    parts = _kernel_parts(process)
    origins = np.array([part.transition for part in parts])
    waiting_states = layout.size + np.arange(len(parts))
    clocks = layout.clocks + np.arange(len(parts))
    arrows = [
        copied(process).only(layout.trigger != KERNEL),
        Arrows(layout.source[origins], waiting_states, INSTANT, np.array([part.mass for part in parts])),
        Arrows(waiting_states, layout.target[origins], clocks, 1, origins),
    ]
    states = np.append(np.arange(layout.size), layout.source[origins])
    with_choices = rebuilt(process, states, layout.status[states], arrows, [part.law for part in parts])

    # The choices are folded into the transitions that lead to them.
    passage = Passage(with_choices.layout)
    weight = with_choices.weight[:, passage.first] * passage.chances(with_choices.weight)
    folded = with_choices.derived(passage.layout, weight, states, passage.first)
    own_states = states if process.states is None else process.states[states]
    return question.about(replace(folded, states=own_states).pruned())


class _KernelPart(NamedTuple):
    """An atom of a transition's kernel, or its smooth part: the chance of it, and the law of its duration."""

    transition: int
    mass: float
    law: Law


def _kernel_parts(process: Process) -> list[_KernelPart]:
    """Return the parts of all kernels."""
    parts = []
    for transition in np.flatnonzero(process.layout.trigger == KERNEL).tolist():
        kernel = process.kernel(transition)
        for time, mass in kernel.atoms:
            parts.append(_KernelPart(transition, mass, fixed_time(time)))
        if kernel.table.mass > 0:
            parts.append(_KernelPart(transition, kernel.table.mass, Scaled(kernel.table)))
    return parts


def _joined(arrows: list[Arrows], columns: list[Array | int]) -> Array:
    """Join one column of whole numbers from each group of transitions."""
    filled = [np.broadcast_to(column, len(group.source)) for group, column in zip(arrows, columns, strict=True)]
    return np.concatenate(filled).astype(np.int32)
