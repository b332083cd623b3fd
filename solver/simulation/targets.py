"""Measures as functions of the quantities that the experiments estimate, and the intervals that follow for them."""

from collections.abc import Callable, Container, Mapping
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.quantities import Quantity, QuantityKind, Subject
from regenpoint.compiler.states.layout import DOWN
from regenpoint.numerics.arrays import Array
from regenpoint.solver.simulation.estimates import Estimate, half_width
from regenpoint.solver.simulation.walk import Walk

_BAND = 100
"""The factor by which a reward may vary within one band."""
_MOST_BANDS = 9
"""The last band takes all that is left, which is below the rounding error of the first."""

Known = Callable[[Quantity], Array]
"""Gives each quantity's values, with its times along the last axis."""


class Interval(NamedTuple):
    """A measure at each of its times, with the ends of its 95% interval."""

    value: Array
    low: Array
    high: Array

    def excess(self, precision: float) -> float:
        """Return how many times wider it is than asked. A curve is judged against its largest value."""
        if (self.low == self.high).all() or np.isnan(self.low).all():
            return 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            widest = np.fmax.reduce(self.high - self.low)
            ratio = widest / 2 / np.fmax.reduce(np.abs(self.value)) / precision
        return float(np.nan_to_num(ratio, nan=np.inf, posinf=np.inf))


class Target(NamedTuple):
    """A function `of` some quantities. One that is not `binding` is reported as far as the others' runs take it."""

    label: str
    quantities: list[Quantity]
    of: Callable[[Known], Array]
    binding: bool = True

    def through(self, restated: Callable[[Quantity], "Target"], solved: Container[Quantity]) -> "Target":
        """Return the same target, with each quantity that is not solved already as a function of others."""
        parts = {}
        needed = []
        for quantity in self.quantities:
            parts[quantity] = itself(quantity) if quantity in solved else restated(quantity)
            needed += parts[quantity].quantities

        def of_parts(known: Known) -> Array:
            """Evaluate the target from the quantities that its own are functions of."""
            return self.of(lambda quantity: parts[quantity].of(known))

        return self._replace(quantities=list(dict.fromkeys(needed)), of=of_parts)

    def interval(self, estimates: Mapping[Quantity, Estimate]) -> Interval:
        """Return the jackknife interval, widened to the target's value at either bound of each weak estimate."""
        replicas = np.atleast_2d(self.of(lambda quantity: estimates[quantity].replicas))
        value = replicas[0]
        margin = half_width(replicas) if len(replicas) > 1 else 0
        low = value - margin
        high = value + margin

        values = {quantity: estimates[quantity].value for quantity in self.quantities}
        for quantity in self.quantities:
            estimate = estimates[quantity]
            if not estimate.is_weak:
                continue
            for bound in (estimate.low, estimate.high):
                with_bound = values | {quantity: bound}
                moved = self.of(with_bound.__getitem__)
                low = np.fmin(low, moved)
                high = np.fmax(high, moved)
        return Interval(value, low, high)


def itself(quantity: Quantity, binding: bool = True) -> Target:
    """Return the target that is just one quantity."""
    return Target("", [quantity], lambda known: known(quantity), binding)


def in_bands(quantity: Quantity) -> Target:
    """Restate a reward as a sum of parts, within each of which it varies by a limited factor.

    A huge reward in a rare state then has its own count of hits, and cannot hide behind the common ones.
    """
    subject = quantity.subject
    if subject is None or subject.mask.dtype == bool or subject.of_transitions:
        return itself(quantity)

    bands: list[Quantity] = []
    scales: list[float] = []
    rest = subject.mask
    while rest.max() > 0:
        largest = rest.max()
        is_last = len(bands) == _MOST_BANDS - 1
        is_inside = rest > (0 if is_last else largest / _BAND)
        bands.append(quantity._replace(subject=Subject(subject.name, np.where(is_inside, rest / largest, 0))))
        scales.append(largest)
        rest = np.where(is_inside, 0, rest)

    def total(known: Known) -> Array:
        """Add up the bands, each at its scale."""
        return np.asarray(sum(scale * known(band) for scale, band in zip(scales, bands, strict=True)))

    return Target("", bands, total)


def as_rates(walk_until_failure: Callable[[], Walk], quantity: Quantity) -> Target:
    """Restate a total until failure as its long-run rate over that of failures, if each starts the system again.

    The walk is built only if it is needed.
    """
    if quantity.kind != QuantityKind.BEFORE:
        return itself(quantity)
    walk = walk_until_failure()
    marks = walk.marks(quantity.subject)
    earns = np.logical_or(marks.timed, marks.counted) & (walk.layout.status[walk.source] != DOWN)
    if not earns.any():
        return _constant(0.0)
    if earns[walk.recurrent_class[walk.source] >= 0].any():
        return _constant(np.inf)

    rate = quantity._replace(kind=QuantityKind.RATE)
    failures = Quantity(QuantityKind.RATE)
    return Target("", [rate, failures], lambda known: known(rate) / known(failures))


def _constant(value: float) -> Target:
    """Return a target that needs no quantity."""
    return Target("", [], lambda known: np.array(value))
