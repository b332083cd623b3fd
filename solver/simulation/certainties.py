"""The quantities that need no runs, since no run could give another value."""

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind
from regenpoint.compiler.states.layout import DOWN
from regenpoint.solver.simulation.estimates import Estimate, ceiling_of, certain
from regenpoint.solver.simulation.walk import Walk


def known_from_structure(walk: Walk, quantity: Quantity) -> Estimate | None:
    """Return a value that the graph alone settles, such as the time down of a system that cannot fail, or None."""
    if quantity.kind in (QuantityKind.VARIANCE, QuantityKind.QUANTILE, QuantityKind.INTERVAL):
        return None
    if quantity.subject is not None:
        return _known_reward(walk, quantity)
    if quantity.kind == QuantityKind.RATE:
        return None
    value = _known_of_first_failure(walk, quantity.kind)
    if value is None:
        return None
    return certain(np.full(len(quantity.times) or 1, value))


def _known_of_first_failure(walk: Walk, kind: QuantityKind) -> float | None:
    """Return the MTSF, reliability or unreliability of a system that starts down or may never fail, or None."""
    is_down = walk.layout.status == DOWN
    if is_down[walk.layout.initial]:
        return 1.0 if kind == QuantityKind.UNRELIABILITY else 0.0
    if kind == QuantityKind.MTSF:
        return np.inf if walk.is_safe.any() else None
    if is_down.any():
        return None
    return 1.0 if kind == QuantityKind.RELIABILITY else 0.0


def _known_reward(walk: Walk, quantity: Quantity) -> Estimate | None:
    """Return a quantity for which no transition counts and all states count alike, or None."""
    # A rate that dies away can keep the system in a state that the graph would leave.
    if quantity.kind == QuantityKind.AVERAGE and not len(walk.layout.timed):
        is_relevant = walk.recurrent_class[walk.source] >= 0
    elif quantity.kind == QuantityKind.RATE:
        is_relevant = walk.layout.status[walk.source] != DOWN
    else:
        is_relevant = np.ones(len(walk.source), bool)

    marks = walk.marks(quantity.subject)
    shares = marks.timed[is_relevant & ~walk.layout.is_instant[walk.source]]
    if marks.counted[is_relevant].any() or (shares != shares[:1]).any():
        return None
    values = np.zeros(len(quantity.times) or 1)
    if shares.any():
        values += ceiling_of(quantity) * shares[0]
    return certain(values)
