"""The maximum of the likelihood, and what kind of maximum it is.

Each block of columns is fitted by itself. One constant rate has a closed form, and data without a failure only bound
their unknown. Otherwise the likelihood is climbed from several starts: the declared values, and guesses from the data.
The highest peak is then checked for being a true maximum.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from regenpoint.dsl.diagnostics import listed
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.phase_laws import Exponential
from regenpoint.studies.inference.blocks import Block, Unfittable, blocks_of
from regenpoint.studies.inference.climbing import Curvature, climb, curvature, height_at
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.scales import FAR, as_start, declared_point
from regenpoint.studies.inference.starts import starts_from_data

LEAST_INFORMATION = 1e-3
"""With less in some direction, the standard error there is about FAR: the data say nothing."""

_MOST_CONDITION = 1e9  # Beside an eigenvalue so many times larger, one from second differences has no digit left.
_LOOSE_PART = 0.2  # An unknown with a larger part in a flat direction is named as moving along it.

# At a true edge the height levels off, and over this last step changes by far less than this rise.
_LAST_STEP = 1e-8
_MOST_LAST_RISE = 0.01

_POWER_TOLERANCE = 1e-9  # Two slopes of a rate's logarithm are the same if they differ by rounding only.

# Without a failure, the likelihood is scanned at these distances from the start, which span every usual unit of time.
_SCANNED_DISTANCES = np.arange(-200, 200, 0.05)
_ALMOST_CERTAIN = -1e-6  # The log-likelihood must come so close to 0 somewhere.

# The density of these laws is 0 or infinite at t = 0, whatever the data would say of their arguments.
_LAWS_WITHOUT_ZERO = ("gamma", "erlang", "weibull", "rayleigh", "lognormal", "inverse_gaussian", "hypoexponential")

_SIMPLIFY = "hold one with `--fix`, choose a law with fewer arguments, or give more data"


class Fit(NamedTuple):
    """The estimate of some unknowns, all on the free scale."""

    free: Array
    covariance: Array
    """The inverse of the observed information; at an edge, the square of the distance over which it falls by 1."""
    edges: Array
    """For each unknown 1 or −1 if the likelihood ends just above or below it, else 0."""
    unbounded: Array
    """Likewise 1 or −1 for an unknown whose columns have no completed duration, so that it runs off that way."""

    @classmethod
    def regular(cls, free: Array, covariance: Array) -> Self:
        """Return a fit at which no unknown is at an edge or unbounded."""
        return cls(free, covariance, edges=np.zeros(len(free)), unbounded=np.zeros(len(free)))

    @property
    def standard_errors(self) -> Array:
        """The standard error of each free coordinate."""
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    def include(self, positions: list[int], part: "Fit") -> None:
        """Enter the fit of one block, whose unknowns have these positions here."""
        self.free[positions] = part.free
        self.covariance[np.ix_(positions, positions)] = part.covariance
        self.edges[positions] = part.edges
        self.unbounded[positions] = part.unbounded


def fit(likelihood: Likelihood, start: Array | None = None) -> Fit:
    """Return the maximum of the likelihood, or raise Unfittable.

    From a `start` that is known to be close, such as the fit to similar data, no others are tried.
    """
    first = as_start(declared_point(likelihood.unknowns.all)) if start is None else start
    whole = Fit.regular(first.copy(), np.eye(len(first)))
    for block in blocks_of(likelihood, first):
        whole.include(block.positions, _fit_block(block, is_start_close=start is not None))
    return whole


def _fit_block(block: Block, *, is_start_close: bool) -> Fit:
    """Fit one block in the simplest way that applies."""
    if not any(column.ended for column in block.columns):
        return _without_failures(block)
    closed_form = _constant_rate(block)
    if closed_form is not None:
        return closed_form

    _check_laws(block)
    starts = [block.start]
    if not is_start_close:
        starts += starts_from_data(block)
    return _best_maximum(block, [climb(block.height, start) for start in starts])


def _constant_rate(block: Block) -> Fit | None:
    """Return the fit of one exponential column whose rate is c·xᵏ in its one unknown x; or None for any other block.

    The estimate of the rate is the number n of failures over the time watched, and its logarithm has the variance 1/n.
    """
    if len(block.sources) > 1 or len(block.positions) > 1:
        return None
    source = block.sources[0]
    column = block.columns[0]
    time_watched = (column.low - column.entry) @ column.copies
    if source.definition is not Exponential or source.is_shifted or column.is_between.any() or not time_watched:
        return None

    # Such a rate's logarithm is a straight line over the free coordinate, which three points show.
    with np.errstate(all="ignore"):
        [rates] = block.arguments(0, np.array([[0.0], [1.0], [2.0]]))
        at_zero, at_one, at_two = np.log(np.broadcast_to(rates, (3, 1))[:, 0])
    power = at_one - at_zero
    if not power or not math.isclose(power, at_two - at_one, rel_tol=_POWER_TOLERANCE):
        return None
    free = (math.log(column.ended / time_watched) - at_zero) / power
    variance = 1 / column.ended / power**2
    return Fit.regular(np.array([free]), np.array([[variance]]))


def _without_failures(block: Block) -> Fit:
    """Return the fit of columns in which no duration has ended.

    The log-likelihood then rises for ever towards 0. The fit is put FAR beyond the point at which it has fallen by 1.
    """
    if len(block.positions) > 1:
        hint = f"with all but one of {listed(block.labels)} held by `--fix`, there is a one-sided bound"
        raise block.refusal("there is no completed duration", hint)
    points = block.start + _SCANNED_DISTANCES[:, None]
    heights = block.height(points)
    fallen = np.flatnonzero(np.isfinite(heights) & (heights < -1))
    if not len(fallen) or heights.max() < _ALMOST_CERTAIN:
        raise block.refusal("there is no completed duration, and no time that bounds the estimate", "give more data")

    side = 1 if heights.argmax() > fallen[0] else -1
    last_fallen = fallen[-1] if side > 0 else fallen[0]
    return Fit(points[last_fallen] + side * FAR, np.eye(1), edges=np.zeros(1), unbounded=np.array([side]))


def _check_laws(block: Block) -> None:
    """Refuse a law that no values of its arguments could fit to its column."""
    for source, column in zip(block.sources, block.columns, strict=True):
        law = source.definition
        if not law.has_density:
            hint = "give its value with `--set`, or choose a law such as `gamma`"
            raise block.refusal("a `deterministic` law has no spread to give an interval", hint)
        if law.name in _LAWS_WITHOUT_ZERO and (column.high == 0).any():
            hint = "give the time more precisely, as in 0..0.5"
            raise block.refusal(f"a duration of 0 cannot be fitted by `{law.name}`", hint)


def _best_maximum(block: Block, peaks: list[Array]) -> Fit:
    """Return the fit at the highest peak, or raise why that is no true maximum.

    With a shift the likelihood may soar at an edge, and the best inner maximum is then the estimate.
    """
    peaks = sorted(peaks, key=lambda peak: -height_at(block.height, peak))
    may_soar = any(source.is_shifted for source in block.sources) or height_at(block.height, peaks[0]) == math.inf
    candidates = peaks if may_soar else peaks[:1]
    refusals = []
    for peak in candidates:
        try:
            return _fit_at(block, peak)
        except Unfittable as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _fit_at(block: Block, peak: Array) -> Fit:
    """Return the fit at a peak, or raise Unfittable if it is no true maximum."""
    top = height_at(block.height, peak)
    if top == -math.inf:
        raise block.refusal("some duration is impossible at every value tried", "check the law's range and the units")

    shape = curvature(block.height, peak)
    reason = _why_soaring(block, peak, top, shape) or _why_flat(block, shape)
    if reason:
        if all(len(np.unique(column.low)) == 1 for column in block.columns):
            reason = "the durations are all equal"
        raise block.refusal(reason, _SIMPLIFY)
    return Fit(peak, np.linalg.inv(shape.information), shape.edges, unbounded=np.zeros(len(peak)))


def _why_soaring(block: Block, peak: Array, top: float, shape: Curvature) -> str:
    """Return the reason for a refusal if the likelihood grows without bound at a peak, and else an empty text."""
    just_inside = block.height(peak - _LAST_STEP * np.diag(shape.edges))
    if not np.isfinite(shape.information).all() or (top - just_inside).max() > _MOST_LAST_RISE:
        return "the likelihood has no highest point, as with a shape below 1 beside a shift"
    return ""


def _why_flat(block: Block, shape: Curvature) -> str:
    """Return the reason for a refusal if the likelihood is level in some direction, and else an empty text."""
    eigenvalues, directions = np.linalg.eigh(shape.information)
    least = eigenvalues[0]
    is_lost = eigenvalues[-1] > _MOST_CONDITION * least and not shape.edges.any()
    if least >= LEAST_INFORMATION and not is_lost:
        return ""

    flattest = directions[:, 0]
    loose = [label for label, part in zip(block.labels, flattest, strict=True) if abs(part) > _LOOSE_PART]
    movement = "move together" if len(loose) > 1 else "moves towards an end of its range"
    return f"the likelihood does not fall as {listed(loose)} {movement}, so a simpler law fits as well"
