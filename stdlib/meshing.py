"""Meshes that resolve given laws, and the Laplace–Stieltjes transform of any law."""

import math
from collections.abc import Sequence

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import FARTHEST, NARROWEST, WEIGHTS, Mesh, graded_mesh, integrate, panel_sums
from regenpoint.stdlib.discrete_laws import DiscreteLaw, NegativeBinomial
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.phase_laws import Exponential

_PROBES = 2.0 ** np.arange(-200, 201)  # The times at which a law's scale is looked for: as far as FARTHEST, both ways.

# Levels of the survival.
_HARDLY_BEGUN = 0.99
_UNDER_WAY = 0.8
_OVER = 1e-22  # What is left changes no integral in double precision.

_MEAN_STAYS_IN_A_PANEL = 4  # One panel integrates exp(−x) to rounding over this many, with room to spare.

# A panel may miss the mass that it should hold by the sum of these. The quadrature then refines it further.
_MISS_OF_SURVIVAL = 1e-12  # The mass is a difference of survivals, and has their rounding.
_MISS_OF_MASS = 1e-7
_MISS_ABSOLUTE = 1e-40  # Far below any value that is promised.
_MOST_NEW_PANELS = 50_000  # A work limit, for each law.

_SUMMED_STEPS = 200_000  # Of a discrete law. The error of taking the rest as an integral falls as the square of this.


def law_mesh(laws: Sequence[Law], end: float, fastest_rate: float) -> Mesh:
    """Return a first mesh over (0, end) for integrands made of these laws and of exponentials up to a rate."""
    finest = _MEAN_STAYS_IN_A_PANEL / fastest_rate if fastest_rate else math.inf
    farthest = 0.0
    breaks = []
    for law in laws:
        survival = _survival_at_probes(law)
        if law.has_density:
            finest = min(finest, _last_probe_above(_HARDLY_BEGUN, survival))
        is_over = survival < _OVER
        longest = _PROBES[np.argmax(is_over)] if is_over[-1] else FARTHEST
        farthest = max(farthest, longest)
        breaks += law.breaks()
    finest = min(finest, end, farthest or end)
    return resolving(laws, graded_mesh(breaks, end, finest, 2 * farthest))


def onset(law: Law) -> float:
    """Return about the time by which a law has fired in one case of five: within a factor of two, and not later."""
    return _last_probe_above(_UNDER_WAY, _survival_at_probes(law))


def _survival_at_probes(law: Law) -> Array:
    """Return a law's survival at every probe. Most formulas overflow harmlessly at the outer ones."""
    with np.errstate(all="ignore"):
        return np.asarray(law.sf(_PROBES))


def _last_probe_above(level: float, survival: Array) -> float:
    """Return the last probe before the survival falls below a level."""
    first_below = int(np.argmax(survival < level))
    return float(_PROBES[max(0, first_below - 1)])


def resolving(laws: Sequence[Law], mesh: Mesh) -> Mesh:
    """Split panels until each holds the mass that it should, so that no narrow peak hides between nodes."""
    for law in laws:
        most_panels = len(mesh.starts) + _MOST_NEW_PANELS
        while law.has_density and len(mesh.starts) < most_panels:
            is_rough = _misses_mass(law, mesh) & mesh.divisible
            if not is_rough.any():
                break
            mesh = mesh.split(is_rough)
    return mesh


def _misses_mass(law: Law, mesh: Mesh) -> Array:
    """Tell for each panel whether the quadrature of the density differs from the fall of the survival."""
    with np.errstate(all="ignore"):
        survival = np.append(1.0, law.sf(mesh.starts + mesh.widths))
        masses = -np.diff(survival)
        integrals = panel_density(law, mesh) @ WEIGHTS * mesh.widths
        misses = np.abs(integrals - masses)
    allowed = _MISS_OF_SURVIVAL * survival[:-1] + _MISS_OF_MASS * masses + _MISS_ABSOLUTE
    return np.asarray(misses > allowed)


def panel_density(law: Law, mesh: Mesh) -> Array:
    """Return the density at the nodes. Mass that lies too near zero to resolve is spread over the first panel."""
    first_width = mesh.widths[0]
    with np.errstate(all="ignore"):
        values = np.array(law.pdf(mesh.times), float)
        if first_width <= NARROWEST:
            values[0] = law.cdf(first_width) / first_width
    return values


def transform_and_complement(law: Law, x: float) -> tuple[float, float]:
    """Return E[exp(−xX)] and one minus it, for x > 0.

    Each has full relative accuracy, since the second is found by itself as x·∫ exp(−xt)·P(X > t) dt.
    """
    if law.is_discrete:
        return _of_whole_steps(law, x)
    if not law.has_density:
        return _of_exponent(-x * law.expectation())

    def sums(mesh: Mesh) -> Array:
        """Apply the quadrature rules to both integrands."""
        with np.errstate(all="ignore"):
            decay = np.exp(-x * mesh.times)
            integrands = [decay * panel_density(law, mesh), x * decay * law.sf(mesh.times)]
        return panel_sums(np.stack(integrands, axis=-1), mesh)

    longest = law.support()[1]
    transform, complement = integrate(sums, law_mesh([law], longest, x)).value
    return float(transform), float(complement)


def _of_exponent(exponent: float) -> tuple[float, float]:
    """Return exp(exponent) and one minus it."""
    return math.exp(exponent), -math.expm1(exponent)


def _of_whole_steps(law: Law, x: float) -> tuple[float, float]:
    """Return E[exp(−xX)] and one minus it, for a random number of steps.

    Each of the r successes of a negative binomial law gives the factor p/(p + eˣ − 1). A discrete Weibull duration is
    a continuous one rounded up. Its first terms are summed; beyond them, where both the hazard and x are tiny or
    nothing is left, the rounding adds a time that is uniform between 0 and 1.
    """
    if not isinstance(law, DiscreteLaw):  # It has a shift.
        transform, complement = _of_whole_steps(law.law, x)
        delayed, lost = _of_exponent(-x * law.shift)
        return delayed * transform, lost + delayed * complement
    if isinstance(law, NegativeBinomial):
        with np.errstate(over="ignore"):
            return _of_exponent(-law.r * np.log1p(np.expm1(x) / law.p))

    steps = np.arange(1.0, _SUMMED_STEPS + 1)
    masses = law.pdf(steps)
    transform = float(masses @ np.exp(-x * steps))
    complement = float(masses @ -np.expm1(-x * steps))
    left = float(law.sf(steps[-1]))
    if not left * math.exp(-x * _SUMMED_STEPS):
        return transform, complement + left

    hazard_so_far = float(law.cumulative_hazard(steps[-1]))

    def sums(mesh: Mesh) -> Array:
        """Integrate over the further cumulative hazard, which is exponential with the mean 1."""
        with np.errstate(over="ignore"):
            ages = _SUMMED_STEPS * (1 + mesh.times / hazard_so_far) ** (1 / law.shape)
        exponent = -x * (ages + 1 / 2) + x**2 / 24
        weight = np.exp(-mesh.times)
        return panel_sums(np.stack([weight * np.exp(exponent), weight * -np.expm1(exponent)], axis=-1), mesh)

    tail, tail_complement = integrate(sums, law_mesh([Exponential(1.0)], math.inf, 1 / min(hazard_so_far, 1))).value
    return transform + left * float(tail), complement + left * float(tail_complement)
