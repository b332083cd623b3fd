"""Writing a clock whose law is a chain of exponential phases as constant rates between copies of the states.

Each state in which the clock is present gets a copy for each phase. From phase k the clock fires at one rate, and
moves on to phase k + 1 at another. A transition that keeps the clock's age keeps its phase; any other enters phase 0.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.states.layout import RATE, Layout
from regenpoint.numerics.arrays import Array, among, in_ranges
from regenpoint.stdlib.law import Phases

NO_TRANSITION = -1
"""Stands for the number of the original, where a transition has none."""


class Expansion(NamedTuple):
    """A layout and its weights after a clock has been replaced by its phases."""

    layout: Layout
    weight: Array
    states: Array
    """For each state, the one of which it is a copy."""
    transitions: Array
    """For each transition, the one of which it is a copy, or NO_TRANSITION for a move between phases."""


def expand(layout: Layout, weight: Array, clock: int, phases: Phases) -> Expansion:
    """Replace one clock by its phases. `weight` is shaped (set of values, transition)."""
    firing_rates, onward_rates = np.array(phases, weight.dtype).T

    has_clock = among(layout.keys(np.arange(layout.size), clock), layout.present)
    copy_counts = np.where(has_clock, len(phases), 1)
    first_copy = np.cumsum(copy_counts) - copy_counts
    states, phase_of_state = _copies(copy_counts)

    # Each transition leaves every copy of its source.
    copied, phase = _copies(copy_counts[layout.source])
    keeps_age = among(layout.keys(copied, clock), layout.kept)
    is_firing = layout.trigger[copied] == clock
    source = first_copy[layout.source[copied]] + phase
    target = first_copy[layout.target[copied]] + np.where(keeps_age, phase, 0)
    trigger = np.where(is_firing, RATE, layout.trigger[copied])
    copied_weight = weight[:, copied] * np.where(is_firing, firing_rates[phase], 1)

    # Where the clock runs, each phase but the last moves on to the next.
    is_running = among(layout.keys(states, clock), layout.running)
    moving = np.flatnonzero(is_running & (phase_of_state < len(phases) - 1))
    moving_weight = np.broadcast_to(onward_rates[phase_of_state[moving]], (len(weight), len(moving)))

    held = layout.carried(layout.held, states)
    transitions = np.append(copied, np.full(len(moving), NO_TRANSITION))
    expanded = layout.copied(
        states,
        transitions,
        status=layout.status[states],
        initial=int(first_copy[layout.initial]),
        source=np.append(source, moving),
        target=np.append(target, moving + 1),
        trigger=np.append(trigger, np.full(len(moving), RATE)),
        held=held[layout.key_clocks(held) != clock],
    )
    return Expansion(expanded, np.hstack([copied_weight, moving_weight]), states, transitions)


def _copies(counts: Array) -> tuple[Array, Array]:
    """Return, for so many copies of each thing, the number of each copy's original and its position among them."""
    return in_ranges(np.zeros_like(counts), counts)
