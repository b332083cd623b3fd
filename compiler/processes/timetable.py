"""Rates and probabilities that depend on the time since the start.

The weight of such a transition is a constant factor, which the process holds as it does any weight, times a column of
the timetable. So whatever multiplies or copies weights needs to know nothing of the time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regenpoint.compiler.processes.sums import SUM_TOLERANCE, check_sums
from regenpoint.compiler.states.checks import endless_choices
from regenpoint.compiler.states.passage import Endless, Passage
from regenpoint.compiler.states.structure import Group, Structure
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.at_time import AtTime, Watching
from regenpoint.compiler.values.bounds import Bounding
from regenpoint.compiler.values.interpreter import Counters
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.compiler.values.variables import InStates
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Report, fault
from regenpoint.dsl.syntax import Expr
from regenpoint.numerics.arrays import Array
from regenpoint.numerics.landmarks import Landmarks, Parts, find_landmarks

CONSTANT = -1
"""Stands for the column of a transition whose weight does not depend on the time."""

MakeTime = Callable[[Numeric, Array], AtTime]
"""From the parameters and the times, it makes the interpreter that adds `t`."""

# A formula is checked at 64 times in each doubling from 1e-9 to 1e12, which meet a periodic one in all its phases, and
# at its first landmarks. Every later evaluation checks its own times too.
_SAMPLED_TIMES = 2.0 ** np.arange(-30, 40, 1 / 64)
_BREAKS_CHECKED = 64
_STATES_SEARCHED = 4  # Landmarks for the check are taken from so many of a formula's states.
_MOST_VALUES = 4_000_000  # Of one check. It bounds the memory.
_OVERFLOWING_EXPONENT = 690  # From here on, a quotient of two exponentials may come to inf/inf.


@dataclass(frozen=True, eq=False)
class TimedFormula:
    """The weight of one group of transitions, in each class of its source states that agree in what it reads."""

    structure: Structure
    group: Group
    values: Numeric
    """The parameters."""
    transitions: Array
    """For each class, its first transition."""
    classes: Array
    """For each transition of the group, its class."""

    @classmethod
    def of(cls, structure: Structure, values: Numeric, group_number: int) -> "TimedFormula":
        """Return the formula of a group in a written structure."""
        group = structure.groups[group_number]
        transitions = np.array(structure.transitions_of(group_number))
        probe = structure.in_states(AtTime(values, np.zeros((1, 1))), structure.layout.source[transitions])
        probe.value(group.weight, group.counters)
        examples, classes = probe.alike()
        return cls(structure, group, values, transitions[examples], classes)

    @property
    def expr(self) -> Expr:
        """The rate or probability, as it is written."""
        return self.group.weight

    @property
    def counters(self) -> Counters:
        """The values of the loop counters."""
        return self.group.counters

    @cached_property
    def sources(self) -> InStates:
        """An interpreter for the variables, with one source state of each class."""
        return self.structure.in_states(self.values, self.structure.layout.source[self.transitions])

    def in_state(self, position: int) -> Numeric:
        """Return an interpreter in which the variables are the single numbers of one class."""
        return self.sources.one(position)

    def at(self, times: Array, make: MakeTime = AtTime) -> Array:
        """Return the values shaped (time, class), or raise if one is not valid."""
        return self.values_at(times[:, None], np.arange(len(self.transitions)), make)

    def values_at(self, times: Array, classes: Array, make: MakeTime = AtTime) -> Array:
        """Return and check the values in some classes. `times` has two axes, and its last is broadcast with those."""
        if self.group.chance:
            chances = self._evaluated(self.group.chance, times, classes, make)
            self._refuse_invalid(self.group.chance, chances, times, classes)
        values = self._evaluated(self.expr, times, classes, make)
        self._refuse_invalid(self.expr, values, times, classes)
        return values

    def highest(self, starts: Array, ends: Array) -> Array:
        """Return upper bounds shaped (stretch, class), for the stretches of time in two columns."""
        bounds = Bounding(self.sources, starts, ends, self._is_timed).value(self.expr, self.counters)
        return np.broadcast_to(np.maximum(bounds.high, 0), (len(starts), len(self.transitions)))

    def is_ever_positive(self) -> Array:
        """Tell for each transition of the group whether its weight may be more than zero at some time."""
        highest = self.highest(np.zeros((1, 1)), np.full((1, 1), np.inf))
        return np.asarray(highest[0, self.classes] > 0)

    def landmarks(self, position: int, until: float, most: int) -> Landmarks:
        """Return where the formula jumps, kinks or turns in one class, as far as the first `most` breaks."""
        return find_landmarks(lambda times: self._parts(position, times), np.zeros(0), (0, until), most)

    def check(self) -> None:
        """Raise if the weight is not valid at one of the `checked_times`."""
        times = self.checked_times
        for some in np.array_split(times, 1 + len(times) * len(self.transitions) // _MOST_VALUES):
            self.at(some)

    @cached_property
    def checked_times(self) -> Array:
        """Times of every size, and those around the first breaks, up to where the formula's parts overflow."""
        times = [np.zeros(1), _SAMPLED_TIMES]
        for position in range(min(len(self.transitions), _STATES_SEARCHED)):
            breaks, edges, _ = self.landmarks(position, _SAMPLED_TIMES[-1], _BREAKS_CHECKED)
            ends = np.array([0, *breaks])
            times += [ends, (ends[1:] + ends[:-1]) / 2, edges]
        joined = np.concatenate(times)
        if self.structure.layout.in_steps:
            joined = np.floor(joined)
        joined = np.unique(joined)
        overflows = (self._parts(0, joined).exponents > _OVERFLOWING_EXPONENT).any(axis=0) & (joined > 0)
        return np.asarray(joined[~overflows])

    @cached_property
    def _is_timed(self) -> dict[Expr, bool]:
        """For the parts of the formula that have been bounded, whether they depend on the time."""
        return {}

    def _parts(self, position: int, times: Array) -> Parts:
        """Return the formula's Parts in one class."""
        return Watching(self.in_state(position), times).parts(self.expr, self.counters)

    def _evaluated(self, expr: Expr, times: Array, classes: Array, make: MakeTime) -> Array:
        """Return an expression's values at the times, in the classes."""
        sources = self.structure.layout.source[self.transitions[classes]]
        value = self.structure.in_states(make(self.values, times), sources).value(expr, self.counters)
        return np.broadcast_to(inexact(value), np.broadcast_shapes(times.shape, classes.shape))

    def _refuse_invalid(self, expr: Expr, values: Array, times: Array, classes: Array) -> None:
        """Raise at the earliest value that the weight cannot have. A rate may be infinite, as 1/sqrt(t) is at 0."""
        is_rate = self.group.is_rate and expr is self.expr
        is_valid = (values >= 0) & (is_rate | (values <= 1 + SUM_TOLERANCE))
        if is_valid.all():
            return
        wrong_times = np.where(is_valid, np.inf, times)
        row, column = np.unravel_index(wrong_times.argmin(), values.shape)
        kind = "rate" if is_rate else "probability"
        arrow = self.structure.arrow(self.transitions[classes[column]])
        value = values[row, column]
        described = "undefined" if np.isnan(value) else f"{value:.3g}"
        if not is_rate and value > 1:
            described = shown(value)
        message = f"the {kind} of {arrow} is {described} at t = {wrong_times[row, column]:.4g}"
        hint = "a rate must be 0 or more at every time; `max(0, …)` keeps it so"
        if not is_rate:
            hint = "a probability must be between 0 and 1 at every time; `min` and `max` keep it so"
        raise fault(message, expr.span, hint)


class Timetable:
    """The factors of a model's timed transitions, at one set of values.

    `weight` has the constant weights of the written structure, and `formulas` the others by their group's number.
    With a `passage`, the columns are those of the transitions that pass through the instant states.
    """

    def __init__(
        self, structure: Structure, formulas: Mapping[int, TimedFormula], weight: Array, passage: Passage | None = None
    ) -> None:
        self._structure = structure
        self._formula_of_group = formulas
        self._weight = weight
        self._passage = passage
        self.formulas = list(formulas.values())

        self.written_columns = np.full(len(structure.layout.source), CONSTANT)
        """For each written transition, its place among the classes of all the formulas, or CONSTANT."""
        first_column = 0
        for number, formula in formulas.items():
            self.written_columns[structure.transitions_of(number)] = first_column + formula.classes
            first_column += len(formula.transitions)

        self.columns = self.written_columns
        """For each transition of the model's own process, its column in `factors_at`, or CONSTANT."""
        if passage:
            timed = passage.layout.timed
            self.columns = np.full(len(passage.first), CONSTANT)
            self.columns[timed] = np.arange(len(timed))

    def through(self, passage: Passage) -> "Timetable":
        """Return the timetable for the process that passes through the instant states."""
        return Timetable(self._structure, self._formula_of_group, self._weight, passage)

    def constant_factors(self, weight: Array) -> Array:
        """Mend the weights that a passage has given, which took every timed weight for 1."""
        assert self._passage
        layout = self._passage.layout
        weight = weight.copy()
        weight[:, layout.timed] = np.sign(weight[:, layout.timed])
        if layout.starts_at_once and not np.isnan(weight).any():
            starts = layout.leaving(layout.initial)
            at_start = self._formulas_at(np.zeros(1))
            for row, constants in enumerate(self._weight):
                weight[row, starts] = self._passed(self._written(at_start, constants))[0, starts]
        return weight

    def factors_at(self, times: Array) -> Array:
        """Return the factors shaped (time, column), or raise if a weight is not valid at one of the times."""
        return self.factors_from(self._formulas_at(np.asarray(times, float)))

    def factors_from(self, values: list[Array]) -> Array:
        """Return the factors that follow from each formula's values, shaped (time, class). Nothing is checked."""
        if self._passage is None:
            return np.hstack(values)
        return self._passed(self._written(values, self._weight[0]))[:, self._passage.layout.timed]

    def highest_factors(self, starts: Array, ends: Array) -> Array:
        """Return upper bounds on the factors from each start to its end, shaped (stretch, column)."""
        highest = [formula.highest(starts[:, None], ends[:, None]) for formula in self.formulas]
        if self._passage is None:
            return np.hstack(highest)
        passage = self._passage  # The chance of an ending is at most 1.
        return np.asarray(self._written(highest, self._weight[0])[:, passage.first[passage.layout.timed]])

    def breaks(self, until: float) -> list[float]:
        """Return the times before an end at which some weight jumps or kinks, or at which a wave turns."""
        breaks: set[float] = set()
        for formula in self.formulas:
            for position in range(len(formula.transitions)):
                landmarks = formula.landmarks(position, until, limits.STEPS)
                if landmarks.horizon < until:
                    message = f"this has more than the limit of {limits.STEPS:,} steps or turns before t = {until:g}"
                    raise fault(message, formula.expr.span, "ask for an earlier time")
                breaks.update(landmarks.breaks)
        return sorted(breaks)

    def check_sums(self, report: Report) -> None:
        """Report the probabilities that do not add up, at the times at which the formulas were checked."""
        structure = self._structure
        if not structure.complete:
            return
        constants = np.where(self.written_columns == CONSTANT, self._weight, np.nan)
        check_sums(structure, constants, report)
        chances = [formula for formula in self.formulas if not formula.group.is_rate]
        if not chances:
            return
        latest = min(formula.checked_times[-1] for formula in self.formulas)
        times = np.unique(np.concatenate([formula.checked_times for formula in chances]))
        times = times[times <= latest]
        times = times[:: 1 + len(times) * len(self.written_columns) // _MOST_VALUES]
        with report.collecting():
            check_sums(structure, self._written(self._formulas_at(times), self._weight[0]), report, times)

    def _formulas_at(self, times: Array) -> list[Array]:
        """Return the values of each formula, shaped (time, class)."""
        return [formula.at(times) for formula in self.formulas]

    def _written(self, values: list[Array], constants: Array) -> Array:
        """Return the weights of the written transitions, shaped (time, transition), from the formulas' values."""
        is_timed = self.written_columns != CONSTANT
        weights = np.tile(constants, (len(values[0]), 1))
        weights[:, is_timed] = np.hstack(values)[:, self.written_columns[is_timed]]
        return weights

    def _passed(self, written: Array) -> Array:
        """Return the weights of the transitions that pass through the instant states, from the written ones."""
        assert self._passage
        try:
            chances = self._passage.chances(written)
        except Endless as endless:
            raise endless_choices(self._structure, endless.state) from None
        with np.errstate(invalid="ignore"):  # A rate may be infinite at the start.
            return np.where(chances == 0, 0.0, written[:, self._passage.first] * chances)
