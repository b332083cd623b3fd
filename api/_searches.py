"""What takes many solutions to give a few numbers: break-even points, optima and sensitivities."""

from collections.abc import Sequence
from dataclasses import dataclass

from regenpoint._arguments import Ranges, as_list, one_measure, parameter_ranges
from regenpoint._results import Result
from regenpoint.compiler.driver import Compiled
from regenpoint.dsl.diagnostics import listed, wrong_call
from regenpoint.render.document import Block, Grid, Paragraph, supported
from regenpoint.render.text import cell_text
from regenpoint.solver.accuracy import Notes

_OPTIMUM_DIGITS = 6  # A measure is flat at its optimum, so the place is known to about half the digits of a float.
_DERIVATIVE_DIGITS = 7  # Derivatives are promised to a relative 1e-6.


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BreakEven(Result):
    """The result of `Model.breakeven`.

    Attributes
    ----------
    roots : list of float
        The values of the parameter at which the measure is zero, in rising order. There may be none.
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

    ranges = parameter_ranges(compiled.program, vary)
    if len(ranges) > 1:
        raise wrong_call("a break-even point is found along one parameter")
    [parameter] = ranges
    low, high = ranges[parameter]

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
    warnings : tuple of str
        The text of each RelWarning that was issued.
    """

    at: dict[str, float]
    value: float
    on_boundary: Sequence[str]
    binding: Sequence[str] = ()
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

        blocks: list[Block] = [Grid(self._grid().header, [row]), Paragraph(self._whereabouts())]
        if self.binding:
            blocks.append(Paragraph(f"It is held back by {listed(self.binding)}."))
        return blocks

    def _whereabouts(self) -> str:
        """Say whether the best point is at an end of a range."""
        if not self.on_boundary:
            return "The best point is inside the range."
        names = ", ".join(self.on_boundary)
        return f"The best point is on the boundary for {names}: the optimum lies at or beyond that end of the range."


def optimum(
    compiled: Compiled, vary: Ranges, measure: str, subject_to: str | Sequence[str], *, maximise: bool
) -> Optimum:
    """Find the point within the ranges at which the measure is best, among those that meet the constraints."""
    from regenpoint.studies import optima
    from regenpoint.studies.constraints import Constraint, constraints_in

    constraints: list[Constraint] = []
    for text in as_list(subject_to):
        constraints += constraints_in(compiled, one_measure(compiled, text, "--subject-to"))
    ranges = parameter_ranges(compiled.program, vary)

    notes = Notes()
    best = optima.optimum(compiled, one_measure(compiled, measure), ranges, maximise, constraints, notes)
    return Optimum(
        at=best.at,
        value=best.value,
        on_boundary=best.on_boundary,
        binding=best.binding,
        warnings=tuple(notes.warnings),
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
