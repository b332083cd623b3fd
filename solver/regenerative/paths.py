"""The p_ij and mean sojourn times, each as the outcome of a small process that stops after one period."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import DOWN, Layout
from regenpoint.numerics.arrays import Array


class _Excerpt(NamedTuple):
    """Copies of some states and transitions. Two more states follow the copies: "missed", and then "taken"."""

    states: Array
    """For each copy of a state, the original."""
    transitions: Array
    """For each copy of a transition, the original."""
    initial: int
    source: Array
    target: Array


def stopped(process: Process, quantity: Quantity) -> Process:
    """Return a process with two more states, both down and final: the last is reached when the path is taken.

    For a probability, take the chance of ending in the last state. For a mean time, take the time to failure.
    """
    layout = process.layout
    if quantity.kind in (QuantityKind.P, QuantityKind.SOJOURN):
        excerpt = _along_path(layout, quantity.path)
    else:
        excerpt = _until_regeneration(layout, quantity.path)

    stopping = layout.copied(
        excerpt.states,
        excerpt.transitions,
        status=np.append(np.zeros(len(excerpt.states), np.int8), [DOWN, DOWN]),
        initial=excerpt.initial,
        source=excerpt.source,
        target=excerpt.target,
        trigger=layout.trigger[excerpt.transitions],
        starts_at_once=False,
    )
    states = np.append(excerpt.states, [-1, -1])
    derived = process.derived(stopping, process.weight[:, excerpt.transitions], states, excerpt.transitions)
    return replace(derived, states=None)


def _along_path(layout: Layout, path: tuple[int, ...]) -> _Excerpt:
    """Copy a state for each step of a path. A step is missed by going elsewhere, or by regenerating before the last."""
    # A sojourn has a path of one state, and ends wherever its one step leads.
    step_starts = np.array(path[:-1] or path)
    step_ends = np.array(path[1:] or path)
    missed = len(step_starts)
    taken = missed + 1

    leaving = [np.array(layout.leaving(state), int) for state in step_starts]
    transitions = np.concatenate(leaving)
    step = np.repeat(np.arange(len(step_starts)), [len(some) for some in leaving])

    follows_path = layout.target[transitions] == step_ends[step]
    is_last_step = step == len(step_starts) - 1
    target = np.full(len(transitions), missed)
    goes_on = follows_path & ~is_last_step & ~layout.regenerative[transitions]
    target[goes_on] = step[goes_on] + 1
    target[follows_path & is_last_step] = taken
    return _Excerpt(step_starts, transitions, initial=0, source=step, target=target)


def _until_regeneration(layout: Layout, path: tuple[int, ...]) -> _Excerpt:
    """Copy the whole layout, and stop at the first regeneration. The path is taken if that is in its last state."""
    missed = layout.size
    taken = missed + 1
    outcome = np.where(layout.target == path[-1], taken, missed)
    target = np.where(layout.regenerative, outcome, layout.target)
    return _Excerpt(np.arange(layout.size), np.arange(len(layout.source)), path[0], layout.source, target)
