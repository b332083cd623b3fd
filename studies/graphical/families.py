"""The curves of a graphical study: their ranges, their values, and where they cross zero or one another."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.variations import Varied
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Goal, Notes
from regenpoint.solver.settings import Settings
from regenpoint.studies.graphical.trends import Bounded, changes_of_sign
from regenpoint.studies.points import evaluate_points, exact_outcomes

# Multiples of a parameter's own value. The first at which the model is valid are taken.
_RANGES = ((0.5, 2.5), (1, 3), (0.2, 1), (0.9, 1.1))
_LEVELS = ((0.5, 1, 2), (1, 1.5, 2), (0.5, 0.75, 1), (0.9, 1, 1.1))
_ROUND_DIGITS = 3

_WIDENINGS = 6  # A profit's range is doubled up to so many times to reach its break-even points.
_ROOT_TOLERANCE = 1e-10  # Relative, and finer than any report prints.


class Effort(NamedTuple):
    """How finely a study is made."""

    points: int
    """On each curve. With 4·k + 1 of them, the model's own value is among them."""
    settings: Settings
    searches: bool
    """Whether ranges are widened and crossings are narrowed down, which takes many more solutions."""


FULL = Effort(17, Settings(budget=2, judges=False), searches=True)
SPARING = Effort(5, Settings(precision=0.02, budget=6, goal=Goal(aim=1e-4), judges=False), searches=False)
"""For a model that takes seconds to solve, or is simulated."""


class Crossing(NamedTuple):
    """Where a curve changes its sign: between two of its points and, if that was searched for, at a value."""

    left: float
    right: float
    value: float | None = None
    error: float = 0.0


class Line(NamedTuple):
    """One curve of a family."""

    level: float | None
    """The value of the second parameter, if there is one."""
    points: Bounded
    crossings: Sequence[Crossing] = ()


class Family(NamedTuple):
    """One measure against one parameter, with a curve for each value of another."""

    measure: str
    across: str
    x: Array
    other: str
    lines: list[Line]
    is_simulated: bool
    warnings: Sequence[str] = ()


def usual_variation(compiled: Compiled, across: str, other: str) -> Varied | None:
    """Return a range around one parameter's value and three values of another, or None if no range is valid."""
    ends = _valid_multiples(compiled, across, _RANGES)
    if not ends:
        return None
    levels = _valid_multiples(compiled, other, _LEVELS) if other else []
    return Varied(across, ends[0], ends[1], other if levels else "", levels)


def _valid_multiples(compiled: Compiled, name: str, choices: Sequence[Sequence[float]]) -> list[float]:
    """Return the first round multiples of a parameter's value at which the model is valid, or none."""
    value = float(inexact(compiled.values().definition(name)))
    if not 0 < value < np.inf:
        return []
    for factors in choices:
        multiples = [value if factor == 1 else _round(factor * value) for factor in factors]
        with suppress(RelError):
            for multiple in (multiples[0], multiples[-1]):
                compiled.as_system({name: multiple})
            return multiples
    return []


def _round(value: float) -> float:
    """Return a value with few digits."""
    return float(f"{value:.{_ROUND_DIGITS}g}")


class Study:
    """Computes the families of one model over one pair of parameters."""

    def __init__(self, compiled: Compiled, variation: Varied, effort: Effort) -> None:
        self._compiled = compiled
        self.variation = variation
        self._effort = effort

    def families(self, measures: Mapping[str, Expr]) -> list[Family]:
        """Return a family for each measure, over the whole range."""
        return self._at(np.linspace(self.variation.low, self.variation.high, self._effort.points), measures)

    def widened(self, family: Family, measure: Expr) -> Family:
        """Return a profit's family over the least of some wider ranges in which most of its curves break even."""
        if not self._effort.searches or _curves_that_cross(family) == len(family.lines):
            return family
        low = self.variation.low
        high = self.variation.high
        doublings = 2.0 ** np.arange(_WIDENINGS + 1)
        [probe] = self._at(np.concatenate([low / doublings[::-1], high * doublings]), {family.measure: measure})

        best = family
        for extra in range(1, _WIDENINGS + 1):
            upwards = slice(_WIDENINGS, _WIDENINGS + 2 + extra)
            downwards = slice(_WIDENINGS - extra, _WIDENINGS + 2)
            for stretch in (upwards, downwards):
                lines = [line._replace(points=line.points.at(stretch)) for line in probe.lines]
                candidate = probe._replace(x=probe.x[stretch], lines=lines)
                if _curves_that_cross(candidate) > _curves_that_cross(best):
                    best = candidate
        if best is family:
            return family
        [wider] = self._at(np.linspace(best.x[0], best.x[-1], 2 * self._effort.points), {family.measure: measure})
        return wider

    def with_break_even(self, family: Family, measure: Expr) -> Family:
        """Return a family with the points at which its curves cross zero."""
        lines = []
        for line in family.lines:
            function = partial(self.value_at, measure, line.level)
            lines.append(line._replace(crossings=self.crossings(family, line.points, function)))
        return family._replace(lines=lines)

    def crossings(self, family: Family, curve: Bounded, function: Callable[[float], float]) -> list[Crossing]:
        """Return where a curve changes its sign. `function` gives its value anywhere, unless it is simulated."""
        crossings = []
        for left, right in changes_of_sign(curve):
            crossing = Crossing(float(family.x[left]), float(family.x[right]))
            if self._effort.searches and not family.is_simulated:
                with suppress(RelError, ValueError):  # Then it stays known only by its two points.
                    crossing = _narrowed(crossing, curve.at(np.array([left, right])), function)
            crossings.append(crossing)
        return crossings

    def value_at(self, measure: Expr, level: float | None, x: float) -> float:
        """Return a measure at one value of each parameter, without simulating."""
        given = {self.variation.name: x}
        if level is not None:
            given[self.variation.other] = level
        [outcome] = exact_outcomes(self._compiled, [measure], given, Notes())
        return float(inexact(outcome.value))

    def _at(self, x: Array, measures: Mapping[str, Expr]) -> list[Family]:
        """Return a family for each measure, at these values of the first parameter."""
        across, _, _, other, levels = self.variation
        names = [other, across] if other else [across]
        grid = np.array(list(itertools.product(levels, x))) if other else x[:, None]
        points = evaluate_points(self._compiled, names, grid, list(measures.values()), self._effort.settings)
        warnings = list(points.notes.warnings)
        if points.faults:
            warnings.append(f"some points have no value, since {next(iter(points.faults.values())).message}")

        families = []
        labels: list[float | None] = [*levels] if other else [None]
        for column, measure in enumerate(measures):
            by_level = points.numbers[:, column].reshape(len(labels), len(x), -1)
            lines = [Line(level, Bounded.of(*numbers.T)) for level, numbers in zip(labels, by_level, strict=True)]
            families.append(Family(measure, across, x, other, lines, bool(points.simulated.any()), warnings))
        return families


def _curves_that_cross(family: Family) -> int:
    """Return how many of a family's curves change their sign, or 0 if some point has no value."""
    if not all(line.points.is_finite for line in family.lines):
        return 0
    return sum(1 for line in family.lines if changes_of_sign(line.points))


def _narrowed(crossing: Crossing, ends: Bounded, function: Callable[[float], float]) -> Crossing:
    """Return a crossing with its value, by Brent's method. Its error is that of the curve, over the curve's slope."""
    from scipy.optimize import brentq

    width = crossing.right - crossing.left
    tolerance = _ROOT_TOLERANCE * width
    value = float(brentq(function, crossing.left, crossing.right, xtol=tolerance, rtol=_ROOT_TOLERANCE))
    slope = abs(ends.values[1] - ends.values[0]) / width
    return crossing._replace(value=value, error=float(ends.errors.max() / slope + tolerance))


class Comparison(NamedTuple):
    """One measure of several models against one parameter."""

    families: list[Family]
    """One for each model, with a single curve."""
    crossings: list[list[Crossing]]
    """For each model after the first, where its curve crosses that of the first."""


def compared(studies: Sequence[Study], measures: Sequence[Mapping[str, Expr]]) -> list[Comparison]:
    """Compare models over one range. `measures` has the same names for each model, in its own expressions."""
    by_model = [study.families(own) for study, own in zip(studies, measures, strict=True)]
    comparisons = []
    for first, *others in zip(*by_model, strict=True):
        of_first = partial(studies[0].value_at, measures[0][first.measure], None)
        crossings = []
        for study, own, other in zip(studies[1:], measures[1:], others, strict=True):
            of_other = partial(study.value_at, own[first.measure], None)
            gap = first.lines[0].points.less(other.lines[0].points)
            crossings.append(study.crossings(first, gap, partial(_difference, of_first, of_other)))
        comparisons.append(Comparison([first, *others], crossings))
    return comparisons


def _difference(first: Callable[[float], float], second: Callable[[float], float], x: float) -> float:
    """Return one function less another, at x."""
    return first(x) - second(x)
