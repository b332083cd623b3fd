"""Points from which to climb a likelihood, whatever values the model declares.

Each law guesses its own arguments from the data. The unknowns need not be those arguments, so they are then moved until
the laws come as close to the guesses as they can.
"""

import numpy as np
from scipy.optimize import least_squares

from regenpoint.data.durations import Column
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import REAL, WHOLE
from regenpoint.studies.inference.blocks import Block
from regenpoint.studies.inference.sources import Source

_Guess = tuple[float, ...]
"""A value for each argument of a source."""

_SHIFT_SHARES = (0.3, 0.9, 0.999)  # A shift is guessed at these shares of the shortest duration, which it cannot pass.

_MATCHING_EVALUATIONS = 30  # A start need not be exact.
_WORST_MISS = 1e3  # For an argument that is not valid: more than the logarithm of any float.

# The scatter trades time against the chance of finding another peak. A formula is evaluated one point at a time.
_SCATTERED_POINTS = 400
_SCATTERED_POINTS_OF_FORMULA = 40
_NARROWEST_SCATTER = 0.2
_WIDEST_SCATTER = 8


def starts_from_data(block: Block) -> list[Array]:
    """Return the points that come closest to the laws' own guesses, and the best of a wide scatter around the first."""
    guesses_by_member = {}
    for member, (source, column) in enumerate(zip(block.sources, block.columns, strict=True)):
        guesses = _guesses(source, column)
        if guesses:
            guesses_by_member[member] = guesses

    # Every guess gets a turn. A law with fewer guesses than another repeats its own.
    starts = []
    for turn in range(max(map(len, guesses_by_member.values()), default=0)):
        wanted = {member: guesses[turn % len(guesses)] for member, guesses in guesses_by_member.items()}
        starts.append(_closest_to(block, wanted))
    centre = starts[0] if starts else block.start
    return [*starts, _best_of_scatter(block, centre)]


def _guesses(source: Source, column: Column) -> list[_Guess]:
    """Return the arguments that a law guesses from a column."""
    times = np.sort(column.rough_times())
    times = times[times > 0]
    if not times.size or source.is_formula:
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


def _closest_to(block: Block, guesses: dict[int, _Guess]) -> Array:
    """Return the point at which the arguments of the block's members are closest to these, by least squares."""

    def misses(point: Array) -> Array:
        """Return how far each argument is from its guess: relatively, unless it may have either sign."""
        distances = []
        for member, guess in guesses.items():
            values = block.arguments(member, point)
            for argument, value, wanted in zip(block.sources[member].arguments, values, guess, strict=True):
                if argument.domain is REAL:
                    distances.append(value - wanted)
                elif argument.domain is not WHOLE:
                    distances.append(np.log(value / wanted))
        return np.asarray(np.nan_to_num(distances, nan=_WORST_MISS, posinf=_WORST_MISS, neginf=-_WORST_MISS))

    with np.errstate(all="ignore"):
        return least_squares(misses, block.start, max_nfev=_MATCHING_EVALUATIONS).x


def _best_of_scatter(block: Block, centre: Array) -> Array:
    """Return the highest of some random points, near to the centre and far from it. They are the same in every run."""
    has_formula = any(source.is_formula for source in block.sources)
    count = _SCATTERED_POINTS_OF_FORMULA if has_formula else _SCATTERED_POINTS
    spreads = np.geomspace(_NARROWEST_SCATTER, _WIDEST_SCATTER, count)
    points = centre + np.random.default_rng(0).normal(size=(count, len(centre))) * spreads[:, None]
    return np.asarray(points[block.height(points).argmax()])
