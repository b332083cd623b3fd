"""Points from which to climb a likelihood, whatever values the model declares.

Each law guesses its own arguments from the data. The unknowns need not be those arguments, so they are then moved until
the laws come as close to the guesses as they can.
"""

import numpy as np

from regenpoint.data.durations import Column
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import WHOLE
from regenpoint.studies.inference.blocks import Block
from regenpoint.studies.inference.leverage import stretched
from regenpoint.studies.inference.scales import Scale
from regenpoint.studies.inference.sources import Source

_Guess = tuple[float, ...]
"""A value for each argument of a source."""

_SHIFT_SHARES = (0.3, 0.9, 0.999)  # A shift is guessed at these shares of the shortest duration, which it cannot pass.

# A start need not be exact. The match ends after so many steps, or at one that lessens the squared misses so little.
_MOST_MATCHING_STEPS = 30
_LEAST_MATCHING_GAIN = 1e-9
_STEP_SHARES = 0.5 ** np.arange(40)  # The best of these shares of each step is taken.
_LEAST_SINGULAR_VALUE = 1e-8  # Relative. A smaller one is the error of the slopes.
_WORST_MISS = 1e3  # For an argument that is not valid: more than the logarithm of any float.

# The scatter trades time against the chance of finding another peak. A formula is evaluated one point at a time.
_SCATTERED_POINTS = 400
_SCATTERED_POINTS_OF_FORMULA = 40
_NARROWEST_SCATTER = 0.2
_WIDEST_SCATTER = 8


def starts_from_data(block: Block) -> list[Array]:
    """Return the points that come closest to the laws' own guesses, and the best of a wide scatter around the first."""
    members = zip(block.sources, block.columns, strict=True)
    guesses = [(source, _guesses(source, column)) for source, column in members if not source.is_formula]

    # Every guess gets a turn. A law with fewer guesses than another repeats its own.
    starts = []
    for turn in range(max((len(own) for _, own in guesses), default=0)):
        wanted = []
        for source, own in guesses:
            wanted += _wanted_arguments(source, own[turn % len(own)] if own else None)
        starts += [_closest_to(block, np.array(wanted), start) for start in _either_sign(block)]
    centre = starts[0] if starts else block.start
    return [*starts, _best_of_scatter(block, centre)]


def _either_sign(block: Block) -> list[Array]:
    """Return the block's start; and its mirror, if it has coefficients, since n in (c/S)^n cannot pass through 0."""
    is_plain = np.array([unknown.scale is Scale.PLAIN for unknown in block.unknowns])
    if len(block.sources) == 1 or not is_plain.any():
        return [block.start]
    return [block.start, np.where(is_plain, -block.start, block.start)]


def _guesses(source: Source, column: Column) -> list[_Guess]:
    """Return the arguments that a law guesses from a column."""
    times = np.sort(column.rough_times())
    times = times[times > 0]
    if not times.size:
        return []
    shortest = times[0]
    # The total time over the number that ended allows for censoring, and is exact for an exponential law.
    mean = float(np.maximum(column.low, shortest) @ column.copies / max(1, column.ended))
    if not source.is_shifted:
        return source.definition.starts(times, mean)

    guesses = []
    for share in _SHIFT_SHARES:
        shift = shortest * share
        for guess in source.definition.starts(times - shift, mean - shift):
            guesses.append((*guess, shift))
    return guesses


def _wanted_arguments(source: Source, guess: _Guess | None) -> list[float]:
    """Return a guess on the stretched scales. An argument about which it says nothing is undefined."""
    if guess is None:
        return [np.nan] * len(source.arguments)
    with np.errstate(all="ignore"):
        pairs = zip(source.arguments, stretched(source, guess), strict=True)
    return [np.nan if argument.domain is WHOLE else float(value) for argument, value in pairs]


def _closest_to(block: Block, wanted: Array, start: Array) -> Array:
    """Return the point at which the stretched arguments are closest to these, by the Gauss–Newton method."""
    is_wanted = np.isfinite(wanted)

    def misses(points: Array) -> Array:
        """Return how far each argument is from its guess, shaped (point, argument)."""
        distances = block.leverage.arguments(points)[:, is_wanted] - wanted[is_wanted]
        return np.asarray(np.nan_to_num(distances, nan=_WORST_MISS, posinf=_WORST_MISS, neginf=-_WORST_MISS))

    point = start
    [miss] = misses(point[None])
    for _ in range(_MOST_MATCHING_STEPS):
        units = block.leverage.units(point)
        slopes = block.leverage.slopes(point, units)[is_wanted]
        move = units * np.linalg.lstsq(slopes, -miss, rcond=_LEAST_SINGULAR_VALUE)[0]
        tried = point + _STEP_SHARES[:, None] * move
        tried_misses = misses(tried)
        squares = (tried_misses**2).sum(axis=1)
        best = squares.argmin()
        if squares[best] > miss @ miss - _LEAST_MATCHING_GAIN:
            break
        point = tried[best]
        miss = tried_misses[best]
    return point


def _best_of_scatter(block: Block, centre: Array) -> Array:
    """Return the highest of some random points, near to the centre and far from it. They are the same in every run."""
    has_formula = any(source.is_formula for source in block.sources)
    count = _SCATTERED_POINTS_OF_FORMULA if has_formula else _SCATTERED_POINTS
    spreads = np.outer(np.geomspace(_NARROWEST_SCATTER, _WIDEST_SCATTER, count), block.leverage.units(centre))
    points = centre + np.random.default_rng(0).normal(size=spreads.shape) * spreads
    return np.asarray(points[block.height(points).argmax()])
