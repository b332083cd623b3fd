"""What a process may have beyond constant rates between states.

Whatever solves, simulates or derives from a process lists the features that it knows, and declines a process with any
other. So a new kind of model needs a new member here, and is then ignored by nothing.
"""

from enum import StrEnum

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import KERNEL


class Feature(StrEnum):
    """Each value is the feature's name in messages."""

    CLOCKS = "clocks"
    HELD_CLOCKS = "held clocks"
    MINIMAL_REPAIR = "minimal repair"
    KERNELS = "kernels"
    INITIAL_DISTRIBUTION = "an initial distribution"
    COINCIDENT_TRANSITIONS = "several transitions at one instant"


CLOCK_FEATURES = frozenset({Feature.CLOCKS, Feature.HELD_CLOCKS, Feature.MINIMAL_REPAIR})
"""Clocks that run, are held, or keep their age when they fire."""

SEMI_MARKOV_FEATURES = CLOCK_FEATURES | {
    Feature.KERNELS,
    Feature.INITIAL_DISTRIBUTION,
    Feature.COINCIDENT_TRANSITIONS,
}
"""Those of a generalised semi-Markov process: time is continuous, and no law depends on the date or on another draw.

They are listed one by one, so that a new feature joins only by a decision.
"""


def features_of(process: Process) -> frozenset[Feature]:
    """Return the features that a process has. A Markov chain with one initial state has none."""
    layout = process.layout
    has_clocks = len(layout.running) > 0
    is_present = {
        Feature.CLOCKS: has_clocks,
        Feature.HELD_CLOCKS: has_clocks and len(layout.held) > 0,
        Feature.MINIMAL_REPAIR: len(layout.minimal_repairs) > 0,
        Feature.KERNELS: KERNEL in layout.trigger,
        Feature.INITIAL_DISTRIBUTION: layout.starts_at_once,
        Feature.COINCIDENT_TRANSITIONS: process.passed is not None,
    }
    return frozenset(feature for feature in Feature if is_present[feature])
