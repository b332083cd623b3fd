"""The shape of a function around a point, in coordinates that it conditions well. Nothing here knows of models.

Differences along the given coordinates fail when these are of very different sizes, or strongly correlated, as A and E
are in A·exp(E/kT). So they are taken along *axes* that are adapted to the function. With the Hessian VΛV′ along some
axes B, one in each row, the next axes are |Λ|^(−1/2)·V′·B. Along these the curvature is ±1 and there are no mixed
terms, so every difference keeps the same number of digits. At the maximum of a log-likelihood each axis is one
standard error long, and the covariance is B′B.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array

Height = Callable[[Array], Array]
"""A function of points shaped (point, coordinate). It is −inf where it is not valid."""

# A difference steps so far along an axis, which leaves a gradient good to about 1e-7. It steps further if the second
# difference would be less than this share of the height, so that rounding leaves it five digits.
_SHORTEST_STEP = 1e-3
_LEAST_SECOND_DIFFERENCE = 1e-10

# Where there is a slope and no curvature, an axis grows only until a step changes the height by this share.
_MOST_FIRST_DIFFERENCE = 1e-3

_SUITABLE_RATIO = 10  # Axes that are this close to their right length give differences that can be trusted.
_MOST_GROWTH = 30  # In one pass. A curvature that is lost in rounding says only that the axis is too short.
_MOST_SHRINKING = 1e-3  # Likewise one from a step that was far too long, or that left the valid points.
_MOST_PASSES = 8


class Shape(NamedTuple):
    """A function near a point: along the axis i, it is about `height` + `slopes[i]`·z + `bends[i]`·z²/2."""

    height: float
    axes: Array
    """One in each row."""
    slopes: Array
    bends: Array
    """−1 or 1, or closer to 0 where the function is too straight to tell."""
    is_cramped: bool = False
    """Whether the function ends so close by that the axes are shorter than they should be."""


class _Derivatives(NamedTuple):
    """A function's derivatives along some axes."""

    gradient: Array
    hessian: Array


def height_at(height: Height, point: Array) -> float:
    """Return the height of a single point."""
    return float(height(point[None])[0])


def shape_at(height: Height, point: Array, axes: Array) -> Shape | None:
    """Return the shape of a function within the span of some axes, which need only be a first guess.

    There is none if the function ends at the point itself.
    """
    level = height_at(height, point)
    if not math.isfinite(level):
        return None
    size = max(1.0, abs(level))
    step = max(_SHORTEST_STEP, math.sqrt(_LEAST_SECOND_DIFFERENCE * size))

    shape = None
    for _ in range(_MOST_PASSES):
        gradient, hessian = _derivatives(height, point, level, axes, step)
        if not np.isfinite(hessian).all():
            if shape:
                return shape._replace(is_cramped=True)
            is_too_long = ~np.isfinite(hessian.diagonal())
            axes = np.where(is_too_long[:, None] | ~is_too_long.any(), _MOST_SHRINKING * axes, axes)
            continue

        bends, turns = _principal_bends(hessian)
        slopes = turns @ gradient
        steepness = np.maximum(np.sqrt(np.abs(bends)), np.abs(slopes) * step / (_MOST_FIRST_DIFFERENCE * size))
        factors = 1 / np.clip(steepness, 1 / _MOST_GROWTH, 1 / _MOST_SHRINKING)
        axes = factors[:, None] * (turns @ axes)
        shape = Shape(level, axes, factors * slopes, factors**2 * bends)
        if np.abs(np.log(factors)).max() < math.log(_SUITABLE_RATIO):
            break
    return shape


def _principal_bends(hessian: Array) -> tuple[Array, Array]:
    """Return a Hessian's eigenvalues, and its eigenvectors as rows.

    If its diagonal is very uneven, the small mixed terms are mere rounding, and would turn long axes into short ones.
    The axes then keep their directions, until their lengths have been evened out.
    """
    sizes = np.abs(hessian.diagonal())
    if sizes.max() > sizes.min() / _MOST_SHRINKING**2:
        return hessian.diagonal(), np.eye(len(hessian))
    bends, vectors = np.linalg.eigh(hessian)
    return bends, vectors.T


def _derivatives(height: Height, point: Array, level: float, axes: Array, step: float) -> _Derivatives:
    """Return the derivatives from central differences, with one call of the function, whose value here is `level`.

    With D(v) = f(x + v) + f(x − v) − 2f(x) and the steps hᵢ, the Hessian has D(hᵢ)/h² on its diagonal, and
    [D(hᵢ + hⱼ) − D(hᵢ) − D(hⱼ)]/2h² elsewhere.
    """
    count = len(axes)
    first, second = np.triu_indices(count, 1)
    moves = step * np.vstack([axes, axes[first] + axes[second]])
    ahead, behind = np.split(height(np.vstack([point + moves, point - moves])), 2)

    with np.errstate(all="ignore"):
        gradient = (ahead - behind)[:count] / (2 * step)
        along_axes, along_pairs = np.split((ahead + behind - 2 * level) / step**2, [count])
        hessian = np.diag(along_axes)
        hessian[first, second] = (along_pairs - along_axes[first] - along_axes[second]) / 2
    hessian[second, first] = hessian[first, second]
    return _Derivatives(gradient, hessian)
