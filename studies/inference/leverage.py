"""How the arguments of the laws move with the unknowns, whatever the data are.

An argument is *stretched* so that a step of 1 changes it much, at any size: to its logarithm, or if it may have either
sign, to its inverse hyperbolic sine.
"""

from collections.abc import Sequence

import numpy as np

from regenpoint.compiler.names.scope import Scope
from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.law import REAL, Operand
from regenpoint.studies.inference.scales import Scale, Unknown, values_by_label
from regenpoint.studies.inference.sources import Source

_TRIED_UNITS = 10.0 ** np.arange(-20, 20.5, 0.5)  # A coefficient's unit is sought among these.
_STEP = 1e-5  # Of the central differences, in units. Their error is then about 1e-10.


class Leverage:
    """The stretched arguments of some sources, as functions of the unknowns. A written formula has none."""

    def __init__(self, scope: Scope, sources: Sequence[Source], unknowns: Sequence[Unknown]) -> None:
        self._scope = scope
        self._sources = [source for source in sources if not source.is_formula]
        self._unknowns = unknowns

    def arguments(self, points: Array) -> Array:
        """Return the stretched arguments at points shaped (point, unknown), as an array (point, argument)."""
        columns = [np.zeros((len(points), 0))]
        with np.errstate(all="ignore"):
            given = values_by_label(self._unknowns, points)
            for source in self._sources:
                for value in stretched(source, source.values(self._scope, given)):
                    columns.append(np.broadcast_to(value, (len(points), 1)))
        return np.hstack(columns)

    def units(self, point: Array) -> Array:
        """Return for each unknown a step on its free scale that changes a law much, but not beyond recognition.

        That is 1 for a logarithm or a logit. A plain coefficient, such as b in exp(b/T), has units of its own.
        """
        units = np.ones(len(point))
        for position, unknown in enumerate(self._unknowns):
            if unknown.scale is Scale.PLAIN:
                units[position] = self._plain_unit(point, position)
        return units

    def slopes(self, point: Array, units: Array) -> Array:
        """Return how far each argument moves for a unit of each unknown, shaped (argument, unknown)."""
        steps = _STEP * np.diag(units)
        ahead, behind = np.split(self.arguments(np.vstack([point + steps, point - steps])), 2)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num((ahead - behind).T / (2 * _STEP), posinf=0, neginf=0))

    def _plain_unit(self, point: Array, position: int) -> float:
        """Return the longest step that moves no argument by more than 1; or the value itself, if none moves."""
        steps = np.outer(_TRIED_UNITS, np.eye(len(point))[position])
        arguments = self.arguments(np.vstack([point, point + steps]))
        is_defined = np.isfinite(arguments[0])
        with np.errstate(invalid="ignore"):
            is_short = (np.abs(arguments[1:] - arguments[0])[:, is_defined] <= 1).all(axis=1)
        if is_short.all():
            return float(abs(point[position])) or 1.0
        return float(_TRIED_UNITS[max(0, int(is_short.argmin()) - 1)])


def stretched(source: Source, values: Sequence[Operand]) -> list[Operand]:
    """Return the values of a source's arguments on their stretched scales."""
    pairs = zip(source.arguments, values, strict=True)
    return [np.arcsinh(value) if argument.domain is REAL else np.log(value) for argument, value in pairs]
