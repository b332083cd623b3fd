"""Expressions in `t`: kernels, densities, hazards and integrands."""

import math
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.names.vocabulary import OF_AGE, Needs
from regenpoint.compiler.values.arithmetic import Floats, inexact, is_array
from regenpoint.compiler.values.interpreter import ClockInstance, Counters, Interpreter, Result
from regenpoint.compiler.values.numeric import DIVIDE, Numeric
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import COMPARISONS, Expr, Op
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.landmarks import Parts, find_landmarks
from regenpoint.stdlib.accumulated import OVER, Accumulated
from regenpoint.stdlib.meshing import law_mesh
from regenpoint.stdlib.tabulated import Tabulated

# `floor` and `mod` step for ever, so a table takes in more and more steps. Few are quicker, and mostly enough.
_STEP_COUNTS = (limits.STEPS // 256, limits.STEPS // 16, limits.STEPS)

_INTEGRAL_TOLERANCE = 1e-9  # What results promise.
_ROUNDING = 1e-15  # A share that makes no difference to a float.
_LAST_TRY_TOLERANCE = 1e-10  # The share of the mass that the longest table may miss: a tenth of what is promised.

# The mass past a table is estimated from a sample of times, evenly spaced in their logarithm.
_SAMPLED_DOUBLINGS = 60
_SAMPLES_PER_DOUBLING = 1000

_LARGEST = 1e300  # Sizes are kept between this and its reciprocal, so that their logarithms are finite.


class Atom(NamedTuple):
    """A mass at one instant."""

    time: float
    mass: float


class _AtTime(Numeric):
    """Adds `t`, `pdf`, `cdf` and `sf`, at an array of times."""

    provides = Needs.TIME | Needs.DENSITY

    def __init__(self, parent: Interpreter, t: Array) -> None:
        super().__init__(parent.scope, parent)
        self.t = t
        self.mentioned: dict[str, ClockInstance] = {}
        """The clocks whose functions have been evaluated."""

    def time(self) -> Array:
        return self.t

    def call(self, node: Expr, counters: Counters) -> Result:
        if node.name not in OF_AGE:
            return super().call(node, counters)
        clock = self.clock(node.args[0], counters)
        self.mentioned[clock.name] = clock
        return self._of_age(node.name, clock)

    def _of_age(self, function: str, clock: ClockInstance) -> Result:
        """Return a clock's `pdf`, `cdf` or `sf`."""
        return np.asarray(getattr(self.law(clock), function)(self.t), float)


class _AtFiring(_AtTime):
    """Evaluates at the instant when a deterministic clock is due, with the number `impulse` for its `pdf`.

    Of the clocks that are due together, those that are declared earlier have fired, and the later ones have not.
    """

    def __init__(self, parent: Interpreter, firing: ClockInstance, impulse: int) -> None:
        super().__init__(parent, np.array([parent.law(firing).expectation()]))
        self._firing = firing
        self._impulse = impulse

    def _of_age(self, function: str, clock: ClockInstance) -> Result:
        law = self.law(clock)
        if law.has_density or law.expectation() != self.t[0]:
            return super()._of_age(function, clock)
        if function == "pdf":
            return self._impulse if clock is self._firing else 0
        survival = int(clock.number > self._firing.number)
        return survival if function == "sf" else 1 - survival


class _Watching(_AtTime):
    """Also notes the Parts of the expression that depend on the time, from which its landmarks are found."""

    def __init__(self, parent: Interpreter, t: Array) -> None:
        super().__init__(parent, t)
        self._branches: list[Floats] = []
        self._exponents: list[Floats] = []
        self._gaps: list[Floats] = []

    def parts(self, expr: Expr, counters: Counters) -> Parts:
        """Evaluate an expression, and return what was noted on the way."""
        self.value(expr, counters)
        return Parts(self._stacked(self._branches), self._stacked(self._exponents), self._stacked(self._gaps))

    def apply(self, op: str, node: Expr, counters: Counters, values: list[Result]) -> Result:
        if any(map(is_array, values)):
            self._note(op, [inexact(value) for value in values])
        return super().apply(op, node, counters, values)

    def _note(self, op: str, operands: list[Floats]) -> None:
        """Note which branch an operation takes, or the logarithm of what may rise and fall steeply in it."""
        if op in (*COMPARISONS, "min", "max"):
            for first, second in combinations(operands, 2):
                self._note_comparison(first, second)
        elif op == "abs":
            self._note_comparison(operands[0], 0)
        elif op in ("floor", "ceil"):
            self._branches.append(np.floor(operands[0]))
        elif op == "mod":
            self._branches.append(np.floor(operands[0] / operands[1]))
        elif op == "exp":
            self._exponents.append(operands[0])
        elif op == Op.POWER:
            self._exponents.append(operands[1] * _log_of_size(operands[0]))
        elif op == DIVIDE:
            self._exponents.append(_log_of_size(operands[1]))

    def _note_comparison(self, first: Floats, second: Floats) -> None:
        """Note which of two values is greater, and how close they are."""
        self._branches.append(first > second)
        self._gaps.append(_log_of_size(first - second))

    def _stacked(self, rows: list[Floats]) -> Array:
        """Return what was noted as floats, shaped (row, time)."""
        return np.array([row + 0 * self.t for row in rows]).reshape(-1, len(self.t))


def _log_of_size(value: Floats) -> Array:
    """Return log |value|, kept finite."""
    return np.asarray(np.log(np.clip(np.abs(value), 1 / _LARGEST, _LARGEST)))


class OfTime:
    """An expression in t as a measure on the time axis: a density, plus atoms from `pdf` of deterministic clocks.

    It is needed from `low` to `high` only.
    """

    def __init__(
        self, values: Interpreter, expr: Expr, counters: Counters, low: float = 0, high: float = math.inf
    ) -> None:
        self.expr = expr
        self._values = values
        self._counters = counters
        self._low = low
        self._high = high
        probe = _AtTime(values, np.ones(1))
        probe.value(expr, counters)
        self._clocks = list(probe.mentioned.values())
        self.laws = [values.law(clock) for clock in self._clocks]
        """The laws of the clocks that it mentions."""

    def __call__(self, t: Array) -> Array:
        """Return the density at some times."""
        value = _AtTime(self._values, np.asarray(t)).value(self.expr, self._counters)
        return np.asarray(inexact(value) + 0 * t)

    def scaled(self, factor: float) -> "OfTime":
        """Return the expression times a factor. One that is not finite comes from a fault, and is passed over."""
        if factor == 1 or not math.isfinite(factor):
            return self
        span = self.expr.span
        product = Expr(Op.MULTIPLY, span, (Expr(Op.NUMBER, span, value=Fraction(factor)), self.expr))
        return OfTime(self._values, product, self._counters, self._low, self._high)

    def integral(self) -> float:
        """Return the whole mass, or raise if it cannot be found accurately."""
        table = self.table
        if table.error > _INTEGRAL_TOLERANCE or table.is_undefined:
            reason = table.objection or "is too rough or too slow to fall"
            raise fault(f"this cannot be integrated to 1e-9: it {reason}", self.expr.span)
        return table.mass + sum(atom.mass for atom in self.atoms)

    def first_moment(self) -> float:
        """Return the integral of t times the expression."""
        return self.table.first_moment + sum(atom.time * atom.mass for atom in self.atoms)

    @cached_property
    def atoms(self) -> list[Atom]:
        """The masses at the instants when deterministic clocks are due."""
        atoms = []
        for clock, law in zip(self._clocks, self.laws, strict=True):
            mass = 0 if law.has_density else self._factor_of_pdf(clock)
            if mass != 0:
                atoms.append(Atom(float(law.expectation()), mass))
        return atoms

    @cached_property
    def table(self) -> Tabulated:
        """The integrals of the density. It takes in more and more steps, until the rest holds no mass."""
        breaks_of_laws = [time for time in self._breaks_of_laws() if self._low < time < self._high]
        seeds = np.zeros(0)
        has_branches = len(self._parts(np.ones(1)).branches) > 0
        if has_branches and self.laws:  # A comparison with a law's function may hold only within its narrow peak.
            seeds = law_mesh(self.laws, self._high, 0).starts

        for step_count in _STEP_COUNTS:
            breaks, edges, horizon = find_landmarks(self._parts, seeds, (self._low, self._high), step_count)
            if horizon <= self._low:
                continue
            table = Tabulated(self, sorted({*breaks, *breaks_of_laws}), edges, (self._low, horizon), self.laws)
            if horizon == self._high or self._has_died_away(table, horizon, is_last_try=step_count == limits.STEPS):
                return table
        hint = "look at what `floor`, `ceil` and `mod` divide by, or give the integral an end with `if t < …`"
        raise fault(f"this has more than the limit of {limits.STEPS:,} steps before it dies away", self.expr.span, hint)

    @cached_property
    def accumulated(self) -> Accumulated:
        """Its integral as a hazard. It takes in more and more steps, until the duration is over before the last."""
        for step_count in _STEP_COUNTS:
            breaks, edges, horizon = find_landmarks(self._parts, np.zeros(0), (self._low, self._high), step_count)
            if horizon <= 0:
                continue
            table = Accumulated(self, sorted({*breaks, *self._breaks_of_laws()}), edges, horizon)
            if horizon == math.inf or table.total >= OVER:
                return table
        hint = "look at what `floor`, `ceil` and `mod` divide by; for seasons, a state for each is quicker"
        raise fault(f"this has more than the limit of {limits.STEPS:,} steps within a duration", self.expr.span, hint)

    def _factor_of_pdf(self, clock: ClockInstance) -> float:
        """Return what multiplies a deterministic clock's `pdf` when it is due. Three values show that it is linear."""
        values = []
        for impulse in (0, 1, 2):
            value = _AtFiring(self._values, clock, impulse).value(self.expr, self._counters)
            values.append(np.sum(inexact(value)))
        without, once, twice = values
        factor = once - without
        if not math.isclose(twice - once, factor, rel_tol=_INTEGRAL_TOLERANCE, abs_tol=_ROUNDING * abs(without)):
            raise fault(f"`pdf({clock.name})` of a deterministic law can only be a factor of a term", self.expr.span)
        return float(factor)

    def _breaks_of_laws(self) -> list[float]:
        """Return the times at which a law that it mentions is not smooth."""
        breaks = []
        for law in self.laws:
            breaks += law.breaks()
        return breaks

    def _parts(self, t: Array) -> Parts:
        """Return its Parts at some times."""
        return _Watching(self._values, t).parts(self.expr, self._counters)

    def _has_died_away(self, table: Tabulated, horizon: float, is_last_try: bool) -> bool:
        """Tell whether no mass is left past the horizon.

        That is judged by a dense sample beyond it. While a longer table can still be tried, the second half of this
        one must be empty too, and the laws that the expression mentions must be over.
        """
        times = horizon * 2.0 ** np.arange(0, _SAMPLED_DOUBLINGS, 1 / _SAMPLES_PER_DOUBLING)
        times = times[times < self._high]
        # ∫ f dt = ∫ f·t d(log t)
        sampled_mass = float(np.abs(table.density(times)) @ times) * math.log(2) / _SAMPLES_PER_DOUBLING
        if is_last_try:
            return sampled_mass <= _LAST_TRY_TOLERANCE * abs(table.mass)
        if table.mass == 0:
            return False
        late_mass = max(abs(float(table.beyond(horizon / 2))), sampled_mass)
        is_negligible = late_mass / abs(table.mass) <= _ROUNDING
        return is_negligible and all(law.sf(np.array(horizon)) <= _ROUNDING for law in self.laws)
