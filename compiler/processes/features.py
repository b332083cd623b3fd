"""What a process may have beyond constant rates between states.

Whatever solves, simulates or derives from a process lists the features that it knows, and declines a process with any
other. So a new kind of model needs a new member here, and is then ignored by nothing.
"""

from enum import StrEnum

from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import KERNEL, Layout
from regenpoint.numerics.arrays import among


class Feature(StrEnum):
    """Each value is the feature's name in messages."""

    CLOCKS = "clocks"
    HELD_CLOCKS = "held clocks"
    MINIMAL_REPAIR = "minimal repair"
    KERNELS = "kernels"
    INITIAL_DISTRIBUTION = "an initial distribution"
    COINCIDENT_TRANSITIONS = "several transitions at one instant"
    STEPS = "discrete time"
    DISCRETE_LAWS = "discrete laws"
    VIRTUAL_AGE = "imperfect repair"
    VIRTUAL_AGE_OF_GAINS = "imperfect repair of the age since the last one"
    TIMED_WEIGHTS = "rates or chances that depend on the time"
    CORRELATION = "correlated durations"
    LAWS_OF_STATES = "laws that depend on the state"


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

CARRIED_FEATURES = SEMI_MARKOV_FEATURES | {
    Feature.STEPS,
    Feature.DISCRETE_LAWS,
    Feature.VIRTUAL_AGE,
    Feature.VIRTUAL_AGE_OF_GAINS,
    Feature.TIMED_WEIGHTS,
    Feature.CORRELATION,
    Feature.LAWS_OF_STATES,
}
"""Those that `Layout.copied` and `Process.derived` hand on, so that a method which only copies states knows them."""


def features_of(process: Process) -> frozenset[Feature]:
    """Return the features that a process has. A Markov chain with one initial state has none."""
    features = set(layout_features(process.layout))
    if process.passed is not None:
        features.add(Feature.COINCIDENT_TRANSITIONS)
    running = process.layout.running_clocks
    if any(law.is_discrete for clock, law in process.laws.items() if clock in running):
        features.add(Feature.DISCRETE_LAWS)
    return frozenset(features)


def layout_features(layout: Layout) -> frozenset[Feature]:
    """Return the features that show in a layout, without any numbers or laws."""
    running = set(layout.running_clocks)
    has_clocks = bool(running)
    is_present = {
        Feature.CLOCKS: has_clocks,
        Feature.HELD_CLOCKS: has_clocks and len(layout.held) > 0,
        Feature.MINIMAL_REPAIR: len(layout.minimal_repairs) > 0,
        Feature.KERNELS: KERNEL in layout.trigger,
        Feature.INITIAL_DISTRIBUTION: layout.starts_at_once,
        Feature.STEPS: layout.in_steps,
        Feature.VIRTUAL_AGE: len(layout.rejuvenated) > 0,
        Feature.VIRTUAL_AGE_OF_GAINS: among(layout.scaled_gains, layout.rejuvenated).any(),
        Feature.TIMED_WEIGHTS: len(layout.timed) > 0,
        Feature.CORRELATION: any(running.issuperset(pair) for pair in layout.correlated),
        Feature.LAWS_OF_STATES: not running.isdisjoint(layout.by_state),
    }
    return frozenset(feature for feature, is_there in is_present.items() if is_there)
