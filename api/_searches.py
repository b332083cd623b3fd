"""What takes many solutions to give a few numbers: break-even points, optima and sensitivities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from regenpoint._arguments import as_list, grid_axis, one_measure
from regenpoint._results import Result
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import listed, wrong_call
from regenpoint.render.document import Block, Grid, Paragraph, supported
from regenpoint.render.text import cell_text
from regenpoint.solver.accuracy import Notes

if TYPE_CHECKING:
    from regenpoint.studies.boxes import Range
    from regenpoint.studies.optima import Effort

Ranges = Mapping[str, tuple[float, float] | range]
"""For some parameters the lowest and the highest value, or the whole numbers that they may take."""

_MOST_IN_A_ROW = 6  # More parameters than this are shown one below another.
_OPTIMUM_DIGITS = 6  # A measure is flat at its optimum, so the place is known to about half the digits of a float.
_DERIVATIVE_DIGITS = 7  # Derivatives are promised to a relative 1e-6.


def _checked_ranges(compiled: Compiled, vary: Ranges) -> dict[str, "Range"]:
    """Check the ranges of a search, and return them under the parameters' names as the model spells them."""
    from regenpoint.studies.boxes import Range

    ranges = {}
    for name, given in vary.items():
        parameter = compiled.program.parameter(name)
        if isinstance(given, range):
            if given.step != 1 or given.start >= given.stop:
                raise wrong_call(
                    f"the whole numbers of `{name}` must rise in steps of 1", "write range(1, 9) for 1 to 8"
                )
            ranges[parameter] = Range(given.start, given.stop - 1, is_whole=True)
            continue
        ends = grid_axis(name, given)
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise wrong_call(f"the range of `{name}` must be a low and a higher number")
        ranges[parameter] = Range(float(ends[0]), float(ends[1]), compiled.is_whole(parameter))
    if not ranges or len(ranges) != len(vary):
        raise wrong_call("name each parameter to vary once")
    return ranges


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BreakEven(Result):
    """The result of `Model.breakeven`.

    Attributes
    ----------
    roots : list of float
        The values of the parameter at which the measure is zero, in rising order. There may be none. Among whole
        numbers, they are those at which it is zero, or has another sign than at the number before.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    roots: Sequence[float]
    _errors: Sequence[float]
    _parameter: str
    _remark: str

    def _grid(self) -> Grid:
        return Grid([self._parameter], [(root,) for root in self.roots])

    def _blocks(self) -> list[Block]:
        rows = []
        for root, error in zip(self.roots, self._errors, strict=True):
            rows.append([root if root == 0 else supported(root, error)])
        blocks: list[Block] = [Paragraph(self._remark)]
        if rows:
            blocks.append(Grid([self._parameter], rows))
        return blocks


def break_even(compiled: Compiled, measure: str, vary: Ranges) -> BreakEven:
    """Find every value of one parameter, within its range, at which the measure is zero."""
    from regenpoint.studies.roots import crossings

    ranges = _checked_ranges(compiled, vary)
    if len(ranges) > 1:
        raise wrong_call("a break-even point is found along one parameter")
    [parameter] = ranges
    low, high, is_whole = ranges[parameter]
    if is_whole:
        return _break_even_among_whole_numbers(compiled, measure, parameter, low, high)

    notes = Notes()
    error_of_root = crossings(compiled, one_measure(compiled, measure), parameter, low, high, notes)
    outcome = "is zero at:" if error_of_root else "does not reach zero."
    return BreakEven(
        roots=list(error_of_root),
        warnings=tuple(notes.warnings),
        _errors=list(error_of_root.values()),
        _parameter=parameter,
        _remark=f"For {parameter} from {low:g} to {high:g}, `{measure}` {outcome}",
    )


def _break_even_among_whole_numbers(
    compiled: Compiled, measure: str, parameter: str, low: float, high: float
) -> BreakEven:
    """Find every whole number of a range at which the measure has reached or passed zero."""
    from regenpoint.studies.roots import whole_crossings

    notes = Notes()
    sign_at = whole_crossings(compiled, one_measure(compiled, measure), parameter, low, high, notes)
    words = {-1: "turns negative", 0: "is zero", 1: "turns positive"}
    changes = [f"{words[sign]} at {number:.15g}" for number, sign in sign_at.items()]
    outcome = ", and ".join(changes) or "does not change its sign"
    return BreakEven(
        roots=list(sign_at),
        warnings=tuple(notes.warnings),
        _errors=[0.0] * len(sign_at),
        _parameter=parameter,
        _remark=f"For whole numbers {parameter} from {low:g} to {high:g}, `{measure}` {outcome}.",
    )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Optimum(Result):
    """The result of `Model.optimize`.

    Attributes
    ----------
    at : dict
        The best value of each parameter that was varied.
    value : float
        The measure there.
    on_boundary : list of str
        The parameters that are at an end of their range there.
    binding : list of str
        The constraints that keep the measure from being better.
    starts, starts_agreeing : int
        From how many points the search set out, and how many of those led to the best value.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    at: dict[str, float]
    value: float
    on_boundary: Sequence[str]
    binding: Sequence[str] = ()
    starts: int = 1
    starts_agreeing: int = 1
    _ends: dict[str, str]
    """For each parameter on the boundary, "lower" or "upper"."""
    _how: str
    """The sentences that say how thoroughly the ranges were searched."""
    _error: float
    _margins: dict[str, float]
    """How far each parameter can move before the measure changes by more than its error."""
    _measure: str

    def _grid(self) -> Grid:
        return Grid([*self.at, self._measure], [[*self.at.values(), self.value]])

    def _blocks(self) -> list[Block]:
        row = []
        for name, best in self.at.items():
            # However flat the optimum is, one digit of its place is shown.
            margin = min(self._margins.get(name, 0), abs(best) / 10)
            row.append(supported(best, margin, _OPTIMUM_DIGITS))
        row.append(supported(self.value, self._error))

        header = self._grid().header
        table = Grid(header, [row])
        if len(self.at) > _MOST_IN_A_ROW:
            table = Grid(["", "best value"], list(zip(header, row, strict=True)))
        blocks: list[Block] = [table, Paragraph(self._whereabouts())]
        if self.binding:
            blocks.append(Paragraph(f"It is held back by {listed(self.binding)}."))
        blocks.append(Paragraph(self._how))
        return blocks

    def _whereabouts(self) -> str:
        """Say whether the best point is at an end of a range."""
        if not self.on_boundary:
            return "The best point is inside the range."
        names = ", ".join(f"{name} (at its {end} end)" for name, end in self._ends.items())
        return f"The best point is on the boundary for {names}: the optimum lies at or beyond that end of the range."


def _effort_in_words(effort: "Effort") -> str:
    """Say which whole numbers were tried, and whether the starts agreed."""
    sentences = []
    if not effort.is_exhaustive:
        sentences.append(
            f"The {effort.choices:,} choices of whole numbers are too many to try, so each start moved on to better "
            "neighbours, and a better choice may exist."
        )
    elif effort.choices > 1 or not effort.free:
        sentences.append(f"Every choice of whole numbers was tried, {effort.choices:,} in all.")

    if effort.starts == 1:
        if effort.free:
            sentences.append("A scan of the range shows no other optimum.")
    elif effort.agreeing == effort.starts:
        sentences.append(f"All {effort.starts} starts of the search reached this value.")
    else:
        others = "missed the constraints"
        if effort.runner_up is not None:
            others = f"ended at other local optima, the best with {effort.runner_up:.{_OPTIMUM_DIGITS}g}"
        sentences.append(f"Of {effort.starts} starts, {effort.agreeing} reached this value; the rest {others}.")
    return " ".join(sentences)


def optimum(
    compiled: Compiled, vary: Ranges, measure: str, subject_to: str | Sequence[str], *, maximise: bool
) -> Optimum:
    """Find the point within the ranges at which the measure is best, among those that meet the constraints."""
    from regenpoint.studies import optima
    from regenpoint.studies.constraints import Constraint, constraints_in

    constraints: list[Constraint] = []
    for text in as_list(subject_to):
        constraints += constraints_in(compiled, one_measure(compiled, text, "--subject-to"))
    ranges = _checked_ranges(compiled, vary)

    notes = Notes()
    best = optima.optimum(compiled, one_measure(compiled, measure), ranges, maximise, constraints, notes)
    return Optimum(
        at=best.at,
        value=best.value,
        on_boundary=list(best.at_ends),
        binding=best.binding,
        starts=best.effort.starts,
        starts_agreeing=best.effort.agreeing,
        warnings=tuple(notes.warnings),
        _ends=best.at_ends,
        _how=_effort_in_words(best.effort),
        _error=best.error,
        _margins=best.margins,
        _measure=measure,
    )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity(Result):
    """The result of `Model.sensitivity`. The parameter with the largest elasticity comes first.

    Attributes
    ----------
    value : float
        The measure itself.
    derivatives : dict
        Its derivative by each parameter.
    elasticities : dict
        Its change in % when each parameter grows by 1%.
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    value: float
    derivatives: dict[str, float]
    elasticities: dict[str, float]
    _measure: str
    _parameter_values: dict[str, float]
    _error: float
    _derivative_errors: dict[str, float]

    def _grid(self) -> Grid:
        rows = []
        for name, value in self._parameter_values.items():
            rows.append((name, value, self.derivatives[name], self.elasticities[name]))
        return Grid(["parameter", "value", "derivative", "elasticity"], rows)

    def _blocks(self) -> list[Block]:
        rows = []
        for name, value in self._parameter_values.items():
            error = self._derivative_errors[name]
            to_elasticity = abs(value / self.value) if self.value else 0
            derivative = supported(self.derivatives[name], error, _DERIVATIVE_DIGITS)
            elasticity = supported(self.elasticities[name], error * to_elasticity, _DERIVATIVE_DIGITS)
            rows.append((name, value, derivative, elasticity))

        shown_value = cell_text(supported(self.value, self._error))
        remark = f"`{self._measure}` is {shown_value}. An elasticity is its change in % when the parameter grows by 1%."
        return [Grid(self._grid().header, rows), Paragraph(remark)]


def sensitivity(compiled: Compiled, measure: str) -> Sensitivity:
    """Find the derivative and the elasticity of a measure by each parameter."""
    from regenpoint.studies.derivatives import sensitivities

    notes = Notes()
    outcome, effects = sensitivities(compiled, one_measure(compiled, measure), notes)
    return Sensitivity(
        value=float(outcome.value),
        derivatives={name: effect.derivative for name, effect in effects.items()},
        elasticities={name: effect.elasticity for name, effect in effects.items()},
        warnings=tuple(notes.warnings),
        _measure=measure,
        _parameter_values={name: effect.at for name, effect in effects.items()},
        _error=float(outcome.error),
        _derivative_errors={name: effect.error for name, effect in effects.items()},
    )
