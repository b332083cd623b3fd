"""The curves of a module in which only one life ever ends, which are that law's own survival and distribution function.

Most parts of a large plant are such: those that are never repaired, and any single unit as far as its first failure.
The renewal equations would give the same, but take a hundred times as long.
"""

import numpy as np

from regenpoint.compiler.processes.features import Feature
from regenpoint.compiler.processes.process import Process
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.quadrature import Mesh, integrate, panel_sums
from regenpoint.solver.accuracy import ROUNDING, Notes
from regenpoint.solver.question import Answers, Curves, Method, QuestionKind
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.meshing import law_mesh, resolving

_HALVINGS_AT_ZERO = 30
"""A distribution function may have a cusp at 0. So the first panel ends at a billionth of the earliest time."""


class SingleLife(Method):
    """Reads the curves off the law."""

    name = "the law itself"
    kinds = (QuestionKind.CURVES,)
    knows = frozenset({Feature.CLOCKS})

    def is_suited(self) -> bool:
        layout = self.layout
        if len(layout.source) != 1 or layout.size != 2 or not layout.running_clocks:
            return False
        [law] = self.process.running_laws()
        # Such a law has a table, with errors of its own.
        return law.has_density and not law.takes_formula()

    def answers(self, notes: Notes) -> Answers:
        return self.question.over_time(_curves, notes)


def _curves(process: Process, curves: Curves, notes: Notes) -> tuple[Array, Array]:
    """Return the curves and their errors, each shaped (time, reward)."""
    [law] = process.running_laws()
    states = [process.layout.initial, int(process.layout.target[0])]
    chances = _alive_and_failed(law, curves.times)
    times_spent, errors_of_times = _times_spent(law, curves.times)

    values = []
    errors = []
    for reward in curves.rewards:
        if reward.of_transitions:
            values.append(reward.mask[0] * chances[:, 1])
            errors.append(ROUNDING * values[-1])
        elif reward.cumulative:
            values.append(times_spent @ reward.mask[states])
            errors.append(errors_of_times @ reward.mask[states] + ROUNDING * values[-1])
        else:
            values.append(chances @ reward.mask[states])
            errors.append(ROUNDING * values[-1])
    return np.array(values).T, np.array(errors).T


def _alive_and_failed(law: Law, times: Array) -> Array:
    """Return the chances that the life has not ended and that it has, along a new last axis."""
    with np.errstate(all="ignore"):
        chances = np.stack([law.sf(times), law.cdf(times)], axis=-1)
    return np.where(times[..., None] > 0, chances, [1.0, 0.0])


def _times_spent(law: Law, times: Array) -> tuple[Array, Array]:
    """Return the integrals of those two chances up to rising times, and their errors, each shaped (time, 2)."""
    later = times[times > 0]
    if not len(later):
        return np.zeros((len(times), 2)), np.zeros((len(times), 2))

    def sums(mesh: Mesh) -> Array:
        """Apply the quadrature rules to both chances."""
        return panel_sums(_alive_and_failed(law, mesh.times), mesh)

    near_zero = later[0] * 0.5 ** np.arange(1, _HALVINGS_AT_ZERO + 1)
    first_mesh = resolving([law], law_mesh([law], float(later[-1]), 0.0)).cut_at(np.append(near_zero, later[:-1]))
    mesh = integrate(sums, first_mesh).mesh
    by_panel = sums(mesh)
    # A panel counts for the times that lie past its middle, since every time is an edge.
    panels_before = np.searchsorted(mesh.starts + mesh.widths / 2, times)
    integrals = np.cumsum(np.vstack([np.zeros(2), by_panel[:, 0]]), axis=0)
    errors = np.cumsum(np.vstack([np.zeros(2), np.abs(by_panel[:, 1:]).sum(axis=1)]), axis=0)
    return integrals[panels_before], errors[panels_before]
