"""What the searches share: a scan of the whole range, and a measure as a function to refine the scan with."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.processes.features import Feature, layout_features
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Goal, Notes, Outside
from regenpoint.solver.evaluation import as_number
from regenpoint.solver.settings import Settings
from regenpoint.studies.points import evaluate_points, exact_outcomes

WORST = 1e150
"""What an infinite or undefined cost counts as. An optimiser can still square it without overflow."""

ROUGH = Goal(aim=1e-2)
"""It stops a costly method at its first mesh, which mostly does far better."""

_MOST_QUICK_STATES = 2000
_MOST_QUICK_MODULES = 10
_COSTLY_FEATURES = {Feature.CORRELATION, Feature.TIMED_WEIGHTS, Feature.VIRTUAL_AGE}

_WIDE_RATIO = 20  # Where the ends of a range differ by this factor, even steps pass too quickly over its lower part.
_LEAST_SHARE = 1e-6  # The geometric steps of a range from 0 start at this share of its upper end.
_FLOAT_ERROR = 1e-15  # A few roundings, which even an exact value has once it is a float.
_SEARCH_DIGITS = 10  # Along one parameter, no finer step is tried than this many digits allow.
_FAINT_CHANGE = 1e-3  # A change of this share of the error is so far from enough that a power of ten can be skipped.


def is_costly(compiled: Compiled, measures: list[Expr], names: list[str], point: Array) -> bool:
    """Tell whether a solution takes a tenth of a second or more, so that a scan must be coarse.

    That is judged by the kind of model and by the method at one point, not by a clock, so that results can be repeated.
    """
    if compiled.is_modular:
        return len(compiled.plant.modules) > _MOST_QUICK_MODULES
    layout = compiled.structure.layout
    if layout.size > _MOST_QUICK_STATES or layout_features(layout) & _COSTLY_FEATURES:
        return True
    settings = Settings("exact", goal=ROUGH, judges=False)
    [numbers] = evaluate_points(compiled, names, point[None], measures, settings).numbers
    _, _, lows, _ = numbers.T
    # Of the exact methods, only those for clocks of different ages give intervals.
    return not np.isnan(lows).all()


def scan_axis(low: float, high: float, count: int) -> Array:
    """Return `count` evenly spaced values and, since rates span orders of magnitude, half as many geometric ones.

    The geometric ones are left out where the range is narrow or holds negative values.
    """
    even = np.linspace(low, high, count)
    if low < 0 or high < _WIDE_RATIO * low:
        return even
    geometric = np.geomspace(low or high * _LEAST_SHARE, high, count // 2 + 2)
    return np.unique(np.append(even, geometric[1:-1]))


def scan(compiled: Compiled, measure: Expr, names: list[str], points: Array, notes: Notes) -> Array:
    """Return the measure at points shaped (point, parameter). Where the model is not valid, it is undefined.

    That is only warned of, unless no point is valid or the measure would have to be simulated.
    """
    scanned = evaluate_points(compiled, names, points, [measure], Settings("exact", judges=False))
    notes.include(scanned.notes)
    faults = scanned.faults
    if faults:
        first = min(faults)
        # A scan keeps only the first diagnostic of a fault. Solving the point again gives the whole error.
        try:
            exact_outcomes(compiled, [measure], dict(zip(names, points[first], strict=True)), notes)
        except RelError as error:
            if isinstance(error, Outside) or len(faults) == len(points):
                raise
        place = place_of(names, points[first])
        notes.warn(f"{len(faults)} of {len(points)} points were left out, such as {place}: {faults[first].message}")
    return scanned.values[:, 0]


def place_of(names: list[str], point: Iterable[float]) -> str:
    """Name a point for a message.

    >>> place_of(["a", "b"], [0.5, 1 / 3])
    'a = 0.5, b = 0.333333'
    """
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, point, strict=True))


class _Solved(NamedTuple):
    """A measure at one point, with the solver's estimate of its absolute error."""

    value: float
    error: float


class Function:
    """A measure as a function of some parameters. It is undefined where the model is not valid.

    Each point is solved only once, however often it is asked for.
    """

    def __init__(self, compiled: Compiled, measure: Expr, names: list[str], notes: Notes) -> None:
        self._compiled = compiled
        self._measure = measure
        self._names = names
        self._notes = notes
        self._known: dict[tuple[float, ...], _Solved] = {}

    def __call__(self, *point: float) -> float:
        return self._solved(point).value

    def error(self, *point: float) -> float:
        """Return the absolute error of the value at a point, or 0 if that value is not finite."""
        value, error = self._solved(point)
        if not np.isfinite(value):
            return 0
        return error + _FLOAT_ERROR * abs(value)

    def _solved(self, point: tuple[float, ...]) -> _Solved:
        """Look a point up, or solve the model there."""
        if point not in self._known:
            given = dict(zip(self._names, point, strict=True))
            try:
                [outcome] = exact_outcomes(self._compiled, [self._measure], given, self._notes)
            except RelError:
                self._known[point] = _Solved(np.nan, np.nan)
            else:
                self._known[point] = _Solved(as_number(outcome.value), as_number(outcome.error))
        return self._known[point]


def margin_of(function: Callable[[float], float], x: float, error: float, widest: float) -> float:
    """Return the least power of ten by which x must move, to either side, to change the function by twice its error.

    That is how well a root or an optimum at x is determined. The result is at most `widest`.
    """
    step = 10.0 ** np.floor(np.log10(abs(x) or widest) - _SEARCH_DIGITS)
    while step < widest:
        changes = [abs(function(neighbour) - function(x)) for neighbour in (x - step, x + step)]
        change = np.nan_to_num(changes, nan=np.inf).min()
        if change > 2 * error or not error:
            break
        step *= 10 if change > _FAINT_CHANGE * error else 100
    return float(min(step, widest))


def least(function: Callable[[float], float], left: float, right: float) -> float:
    """Return where a function has a local minimum between two ends, by Brent's method. The ends are not tried."""

    def finite(x: float) -> float:
        """Return the function as a finite number."""
        return float(capped(function(x)))

    tolerance = 10.0**-_SEARCH_DIGITS * (right - left)
    result = minimize_scalar(finite, bounds=(left, right), method="bounded", options={"xatol": tolerance})
    return float(result.x)


def capped(costs: ArrayLike) -> Array:
    """Return the costs within ±WORST, with an undefined one as the worst."""
    within: Array = np.clip(np.nan_to_num(costs, nan=np.inf), -WORST, WORST)
    return within
