"""Curves where only deterministic clocks end the periods, so that the renewal equation is a finite sum.

Periods then start at isolated instants τ, in the node j with the chance mⱼ(τ), and

    Y(t) = Σ over τ ≤ t and j of  mⱼ(τ) · Lⱼ(t − τ),

where Lⱼ(a) is what a period from j earns by the age a, and what the final states that it falls into earn. All terms are
positive and no grid is involved, so tiny values, jumps and thousands of periods cost no accuracy.

profiles.py interpolates L on panels. They are halved until the last Legendre coefficients are small against every L in
use.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array, in_ranges, scatter
from regenpoint.numerics.quadrature import Mesh
from regenpoint.solver.accuracy import ROUNDING, Notes, TooLarge
from regenpoint.solver.curves.profiles import Profile
from regenpoint.solver.curves.renewal import SAME_TIME, Instants, PeriodGroup, RenewalSystem
from regenpoint.solver.question import Curves
from regenpoint.solver.windows import AS_GOOD_AS_ZERO, Estimates

# Limits on the work, and on the memory in floats.
_MOST_INSTANTS = 400_000
_MOST_HALVINGS = 30
_MOST_TERMS = 5e6

_TRIAL_INSTANTS = 2000
_TRIAL_MARGIN = 2
"""A few instants are listed first. If their pace would pass twice the limit, the others are not listed at all."""

_TERM_TOLERANCE = 1e-11
_NEGLIGIBLE_ERROR = 1e-60
"""A panel is halved if it gives some term both a larger relative error and a larger absolute one than these."""

_PERIOD_ROUNDING = 1e-15
"""The relative error that each period adds to the chances of those after it."""
_TIME_ROUNDING = 4e-16
"""An age is the difference of two rounded times, and may be off by this share of the later."""


def fixed_period_curves(process: Process, curves: Curves, notes: Notes) -> tuple[Array, Array]:
    """Return the curves of a process with fixed periods and their errors, each shaped (time, reward)."""
    horizon = max(float(curves.times[-1]), AS_GOOD_AS_ZERO)
    system = RenewalSystem(process, curves.rewards, horizon)
    instants = _all_instants(system)

    values = np.zeros((len(curves.times), len(curves.rewards)))
    errors = np.zeros_like(values)
    for group, mesh in zip(system.groups, system.meshes, strict=True):
        earned = _earned(system, group, mesh, _Starts.of(group, instants), curves.times)
        values += earned.values
        errors += earned.errors
    rounding = ROUNDING + _PERIOD_ROUNDING * len(instants.times)
    return values, errors + rounding * np.abs(values)


def _all_instants(system: RenewalSystem) -> Instants:
    """Return every instant up to the horizon, or raise TooLarge."""
    instants = system.instants(_TRIAL_INSTANTS)
    likely_reach = instants.complete_until * _MOST_INSTANTS / _TRIAL_INSTANTS
    if system.horizon <= _TRIAL_MARGIN * likely_reach < np.inf:
        instants = system.instants(_MOST_INSTANTS)
    if instants.complete_until < np.inf:
        raise TooLarge(f"that span of time holds more than {_MOST_INSTANTS:,} fixed periods")
    return instants


class _Starts(NamedTuple):
    """The instants at which the periods of one group start."""

    times: Array
    masses: Array
    """Their chances, shaped (time, node)."""

    @classmethod
    def of(cls, group: PeriodGroup, instants: Instants) -> "_Starts":
        """Return those of all the instants that matter to a group."""
        masses = instants.masses[:, group.nodes.ravel()]
        is_used = masses.any(axis=1)
        return cls(instants.times[is_used], masses[is_used])

    def count_by(self, times: Array, least_age: float) -> Array:
        """Return for each time how many starts lie at least some age before it."""
        return np.searchsorted(self.times, times * (1 + SAME_TIME) - least_age, "right")


class _Running(NamedTuple):
    """A term of the sum for each wanted time and each period that may be running then."""

    rows: Array
    """The number of the wanted time."""
    times: Array
    ages: Array
    masses: Array
    """The chances of the period's start, shaped (term, node)."""

    def weighed(self, by_node: Array) -> Array:
        """Return the sums over the nodes, each with its chance, of values shaped (term, node, reward)."""
        return np.asarray(np.einsum("an,anr->ar", self.masses, by_node))

    def summed(self, terms: Array, time_count: int) -> Array:
        """Return for each wanted time the sum of its terms."""
        return np.asarray(scatter(self.rows, terms.T, time_count).T, float)


def _earned(system: RenewalSystem, group: PeriodGroup, mesh: Mesh, starts: _Starts, times: Array) -> Estimates:
    """Return the part of the sum for one group's nodes, shaped (time, reward).

    Periods that have ended by a time are summed all at once, and the others one by one.
    """
    ended = starts.count_by(times, least_age=mesh.end)
    running_counts = starts.count_by(times, least_age=0) - ended
    if running_counts.sum() * group.nodes.size * len(system.rewards) > _MOST_TERMS:
        raise TooLarge("too many fixed periods overlap at those times")
    rows, periods = in_ranges(ended, running_counts)
    ages = _ages(times[rows], starts.times[periods], group.period.breaks)
    running = _Running(rows, times[rows], ages, starts.masses[periods])

    profile, by_node = _resolved_profile(system, group, mesh, running)
    values = running.summed(running.weighed(by_node.values), len(times))
    values += _of_ended_periods(profile, starts, ended, times)

    a_little_later = np.where(ages > 0, ages + _TIME_ROUNDING * running.times, 0)
    from_rounding = np.abs(profile.at(a_little_later).values - by_node.values)
    return Estimates(values, running.summed(running.weighed(by_node.errors + from_rounding), len(times)))


def _ages(times: Array, starts: Array, breaks: list[float]) -> Array:
    """Return the times since the starts. One that is the same instant as 0 or a break is made exactly that."""
    ages = times - starts
    marks = np.array([0, *breaks])
    nearest = marks[np.abs(ages[:, None] - marks).argmin(axis=1)]
    return np.where(np.abs(ages - nearest) <= SAME_TIME * times, nearest, ages)


def _resolved_profile(
    system: RenewalSystem, group: PeriodGroup, mesh: Mesh, running: _Running
) -> tuple[Profile, Estimates]:
    """Return a profile that is accurate at the ages of the running periods, and its values there."""
    for _ in range(_MOST_HALVINGS):
        profile = Profile(system, group, mesh)
        by_node = profile.at(running.ages)
        allowed = _TERM_TOLERANCE * running.weighed(by_node.values) + _NEGLIGIBLE_ERROR
        is_rough = (running.weighed(by_node.errors) > allowed).any(axis=1)

        is_halved = np.zeros(len(mesh.starts), bool)
        is_halved[profile.panels_of(running.ages[is_rough])] = True
        is_halved &= mesh.divisible
        if not is_halved.any():
            break
        mesh = mesh.split(is_halved)
    return profile, by_node


def _of_ended_periods(profile: Profile, starts: _Starts, ended: Array, times: Array) -> Array:
    """Return what the first `ended` periods have earned by each time. Their final states go on at a steady speed."""

    def sums_of_ended(by_start: Array) -> Array:
        """Return for each time the sum over the periods that have ended."""
        return np.asarray(np.cumsum(np.pad(by_start, ((1, 0), (0, 0))), axis=0)[ended])

    masses = sums_of_ended(starts.masses)
    timed_masses = sums_of_ended(starts.masses * starts.times[:, None])
    time_since_ends = np.maximum((times - profile.mesh.end)[:, None] * masses - timed_masses, 0)
    return np.asarray(masses @ profile.earned[-1] + time_since_ends @ profile.speed[-1])
