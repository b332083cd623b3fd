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
from regenpoint.studies.inference.change_points import ChangePoint, Scan, change_points
from regenpoint.studies.inference.climbing import Peak, climb, loose_coordinates
from regenpoint.studies.inference.likelihood import Likelihood
from regenpoint.studies.inference.scales import FAR, as_start, declared_point
from regenpoint.studies.inference.starts import starts_from_data

# At a true edge the height levels off, and over this last step, in units, changes by far less than this rise.
_LAST_STEP = 1e-8
_MOST_LAST_RISE = 0.01

_SAME_HEIGHT = 1e-6  # Climbs that end so close in height have found the same peak.
_POWER_TOLERANCE = 1e-9  # Two slopes of a rate's logarithm are the same if they differ by rounding only.

# Without a failure, the likelihood is scanned at these distances from the start, which span every usual unit of time.
_SCANNED_DISTANCES = np.arange(-200, 200, 0.05)
_ALMOST_CERTAIN = -1e-6  # The log-likelihood must come so close to 0 somewhere.

# The density of these laws is 0 or infinite at t = 0, whatever the data would say of their arguments.
_LAWS_WITHOUT_ZERO = ("gamma", "erlang", "weibull", "rayleigh", "lognormal", "inverse_gaussian", "hypoexponential")

_SIMPLIFY = "hold one with `--fix`, choose a law with fewer arguments, or give more data"


class Fit(NamedTuple):
    """The estimate of some unknowns, all on the free scale. Each array has an element or a row for each."""

    free: Array
    axes: Array
    """Independent directions of one standard error, as a Peak has them. An unbounded unknown's leads one unit back."""
    edges: Array
    """1 or −1 if the likelihood ends just above or below the unknown, else 0."""
    unbounded: Array
    """Likewise 1 or −1 for an unknown whose columns have no completed duration, so that it runs off that way."""
    is_doubtful: Array
    """Whether the likelihood falls all around, but the climb found no smooth top."""
    rivals: tuple["Fit", ...] = ()
    """The fits with a change point at other places."""

    @classmethod
    def regular(cls, free: Array, axes: Array) -> Self:
        """Return a fit at a smooth maximum."""
        count = len(free)
        return cls(free, axes, edges=np.zeros(count), unbounded=np.zeros(count), is_doubtful=np.zeros(count, bool))

    @property
    def covariance(self) -> Array:
        """The inverse of the observed information; at an edge, the square of the distance over which it falls by 1."""
        return np.asarray(self.axes.T @ self.axes)

    @property
    def standard_errors(self) -> Array:
        """The standard error of each free coordinate."""
        return np.asarray(np.linalg.norm(self.axes, axis=0))

    @property
    def is_change_point(self) -> Array:
        """Whether the likelihood jumps as the unknown moves, so that it has no axis."""
        return np.asarray(~self.axes.any(axis=1))

    def including(self, positions: list[int], part: "Fit") -> "Fit":
        """Return this fit with that of one block, whose unknowns have these positions here."""

        def merged(whole: Array, own: Array) -> Array:
            """Return a copy of a vector or a square matrix, with the block's own elements in their places."""
            copy = whole.copy()
            copy[np.ix_(*[positions] * whole.ndim)] = own
            return copy

        rivals = [rival.including(positions, part._replace(rivals=())) for rival in self.rivals]
        rivals += [self._replace(rivals=()).including(positions, rival) for rival in part.rivals]
        return Fit(
            free=merged(self.free, part.free),
            axes=merged(self.axes, part.axes),
            edges=merged(self.edges, part.edges),
            unbounded=merged(self.unbounded, part.unbounded),
            is_doubtful=merged(self.is_doubtful, part.is_doubtful),
            rivals=tuple(rivals),
        )


def fit(likelihood: Likelihood, near: Fit | None = None) -> Fit:
    """Return the maximum of the likelihood, or raise Unfittable.

    From a smooth maximum that is known to be `near`, such as that of similar data, no other starts are tried.
    """
    start = as_start(declared_point(likelihood.unknowns.all)) if near is None else near.free
    whole = Fit.regular(start, np.eye(len(start)))
    for block in blocks_of(likelihood, start):
        known_axes = None if near is None else near.axes[np.ix_(block.positions, block.positions)]
        whole = whole.including(block.positions, _fit_block(block, known_axes))
    return whole


def _fit_block(block: Block, known_axes: Array | None) -> Fit:
    """Fit one block in the simplest way that applies. If its start is close to the maximum, the axes are known."""
    if not any(column.ended for column in block.columns):
        return _without_failures(block)
    closed_form = _constant_rate(block)
    if closed_form is not None:
        return closed_form

    _check_laws(block)
    if known_axes is not None:
        return _best_maximum(block, [_climbed(block, block.start, known_axes)])
    sample = block.thinned()
    starts = [block.start, *starts_from_data(sample)]
    points = change_points(block)
    if points:
        return _with_change_points(block, points, starts)

    peaks = _distinct([_climbed(sample, start) for start in starts])
    if sample is not block:
        peaks = _distinct([_climbed(block, peak.point) for peak in _candidates(block, peaks)])
    return _best_maximum(block, peaks)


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
    error = 1 / math.sqrt(column.ended) / abs(power)
    return Fit.regular(np.array([free]), np.array([[error]]))


def _without_failures(block: Block) -> Fit:
    """Return the fit of columns in which no duration has ended.

    The log-likelihood then rises for ever towards 0. The fit is put FAR units beyond where it has fallen by 1.
    """
    if len(block.positions) > 1:
        hint = f"with all but one of {listed(block.labels)} held by `--fix`, there is a one-sided bound"
        raise block.refusal("there is no completed duration", hint)
    [unit] = block.leverage.units(block.start)
    points = block.start + unit * _SCANNED_DISTANCES[:, None]
    heights = block.height(points)
    fallen = np.flatnonzero(np.isfinite(heights) & (heights < -1))
    if not len(fallen) or heights.max() < _ALMOST_CERTAIN:
        raise block.refusal("there is no completed duration, and no time that bounds the estimate", "give more data")

    side = 1 if heights.argmax() > fallen[0] else -1
    last_fallen = fallen[-1] if side > 0 else fallen[0]
    inward = np.array([[-side * unit]])
    return Fit.regular(points[last_fallen] + side * FAR * unit, inward)._replace(unbounded=np.array([side]))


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


def _climbed(block: Block, start: Array, axes: Array | None = None) -> Peak:
    """Return the peak of a block's likelihood above a start."""
    return climb(block.height, start, block.leverage.units(start), axes)


def _distinct(peaks: list[Peak]) -> list[Peak]:
    """Return the different peaks, the highest first. Of several climbs to one, that which found it level counts."""
    distinct: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.height):
        if not distinct or peak.height < distinct[-1].height - _SAME_HEIGHT:
            distinct.append(peak)
        elif peak.is_level and not distinct[-1].is_level:
            distinct[-1] = peak
    return distinct


def _candidates(block: Block, peaks: list[Peak]) -> list[Peak]:
    """Return those of the sorted peaks that could be the estimate.

    That is the highest. But with a shift the likelihood may soar at an edge, and the best inner maximum then counts.
    """
    may_soar = any(source.is_shifted for source in block.sources) or peaks[0].height == math.inf
    return peaks if may_soar else peaks[:1]


def _best_maximum(block: Block, peaks: list[Peak]) -> Fit:
    """Return the fit at the first candidate among the sorted peaks that is a true maximum, or raise why none is."""
    refusals = []
    for peak in _candidates(block, peaks):
        try:
            return _checked(block, peak, block.leverage.units(peak.point))
        except Unfittable as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _with_change_points(block: Block, points: list[ChangePoint], starts: list[Array]) -> Fit:
    """Return the fit with the change points at their best places, and those at the other places as its rivals."""
    for point in points:
        if not len(point.places):
            label = block.labels[point.position]
            raise block.refusal(f"there are too few failures to place `{label}` among them", "hold it with `--fix`")
    scan = Scan(block, points)
    best, *others = scan.peaks(starts)
    rivals = [_fit_at(peak) for peak in others if np.isfinite(peak.height) and np.isfinite(peak.axes).all()]
    return _checked(block, best, scan.units(best.point))._replace(rivals=tuple(rivals))


def _fit_at(peak: Peak) -> Fit:
    """Return a peak as a fit."""
    is_doubtful = np.full(len(peak.point), not peak.is_level)
    return Fit.regular(peak.point, peak.axes)._replace(edges=peak.edges, is_doubtful=is_doubtful)


def _checked(block: Block, peak: Peak, units: Array) -> Fit:
    """Return the fit at a peak, or raise Unfittable if it is no true maximum."""
    if peak.height == -math.inf:
        raise block.refusal("some duration is impossible at every value tried", "check the law's range and the units")
    reason = _why_soaring(block, peak, units) or _why_flat(block, peak, units)
    is_one_value = all(len(np.unique(column.low)) == 1 for column in block.columns)
    if is_one_value and (reason or not peak.is_level):
        reason = "the durations are all equal"
    if reason:
        raise block.refusal(reason, _SIMPLIFY)
    return _fit_at(peak)


def _why_soaring(block: Block, peak: Peak, units: Array) -> str:
    """Return the reason for a refusal if the likelihood grows without bound at a peak, and else an empty text."""
    is_soaring = not np.isfinite(peak.axes).all()
    if peak.edges.any():
        just_inside = block.height(peak.point - _LAST_STEP * np.diag(peak.edges * units))
        is_soaring |= bool((peak.height - just_inside).max() > _MOST_LAST_RISE)
    return "the likelihood has no highest point, as with a shape below 1 beside a shift" if is_soaring else ""


def _why_flat(block: Block, peak: Peak, units: Array) -> str:
    """Return the reason for a refusal if the likelihood is level in some direction, and else an empty text."""
    loose = [block.labels[position] for position in np.flatnonzero(loose_coordinates(block.height, peak, units))]
    if not loose:
        return ""
    movement = "move together" if len(loose) > 1 else "moves towards an end of its range"
    without_failure = [column.name for column in block.columns if not column.ended]
    cause = f"since {listed(without_failure)} has no failure" if without_failure else "so a simpler law fits as well"
    return f"the likelihood does not fall as {listed(loose)} {movement}, {cause}"
