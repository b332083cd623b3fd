"""Checking and converting what a caller passes."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.program import Program
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import fault, wrong_call
from regenpoint.dsl.parser import parse_expression, parse_law
from regenpoint.dsl.syntax import DefinitionKind, Expr
from regenpoint.numerics.arrays import Array

File = str | os.PathLike[str]

Values = Mapping[str, float | str]
"""For some parameters, a number or the text of an expression."""

Clocks = Mapping[str, str]
"""For some clocks, the text of a law."""

Names = str | Sequence[str]
"""One name, or several."""

Measures = str | Sequence[str]
"""The text of one measure, or of several."""

Variations = Mapping[str, Iterable[float] | Iterable[str]]
"""For some parameters a list of values, and for some clocks a list of laws."""

_USUAL_CURVES = ("reliability(t)", "availability(t)")
_USUAL_MEASURES = ("mtsf", "availability", "unavailability", "failure_frequency", "mut", "mdt")
_MISTAKEN_FOR_CURVES = ("availability", "unavailability")


def as_list(texts: str | Iterable[str]) -> list[str]:
    """Return a list, for an argument that takes one text or several."""
    if isinstance(texts, str):
        return [texts]
    return list(texts)


def overridden(program: Program, values: Values | None, clocks: Clocks | None) -> Program:
    """Return the program with other values for some parameters, and other laws for some clocks."""
    expressions = {}
    for name, value in (values or {}).items():
        expressions[name] = parse_expression(_as_text(name, value), f"--set {name}")
    laws = {}
    for name, law in (clocks or {}).items():
        laws[name] = parse_law(law, f"--clock {name}")
    return program.overridden(expressions, laws)


def _as_text(name: str, value: object) -> str:
    """Write a parameter's value as the language would. A fraction stays exact."""
    if isinstance(value, str | numbers.Rational):
        return str(value)
    if not isinstance(value, numbers.Real) or math.isnan(value):
        raise wrong_call(f"the value for `{name}` must be a number, or an expression as text")
    return repr(float(value))


def parsed_measures(
    compiled: Compiled, measures: Measures | None, curves: bool = False, option: str = "--measure"
) -> dict[str, Expr]:
    """Parse and check measures, and return them by their text as typed.

    Without any, they are the usual ones and the model's own. Only with `curves` may they depend on `t`.
    """
    if not measures:
        return _default_measures(compiled, curves)
    parsed = {text: compiled.measure(text, option) for text in as_list(measures)}
    for text, measure in parsed.items():
        if compiled.is_curve(measure) and not curves:
            hint = "give a time in its place, or use `rel transient`"
            raise fault(f"`{text}` is a curve, since it mentions `t`", measure.span, hint)
        name = text.strip()
        if curves and name in _MISTAKEN_FOR_CURVES and name not in compiled.program.definitions:
            raise fault(f"`{text}` is the long-run value, not a curve", measure.span, f"write `{text}(t)`")
    return parsed


def one_measure(compiled: Compiled, measure: str, option: str = "--measure") -> Expr:
    """Parse and check one measure that is not a curve."""
    return parsed_measures(compiled, [measure], option=option)[measure]


def _default_measures(compiled: Compiled, curves: bool) -> dict[str, Expr]:
    """Return the built-in measures that every model has, and then those that this one defines."""
    measures = {}
    if curves:
        for text in _USUAL_CURVES:
            measures[text] = compiled.measure(text)
    else:
        for name in _USUAL_MEASURES:
            measures[name] = _built_in(compiled, name)
        texts = [f"busy({tag})" for tag in compiled.tags]
        texts += [f"frequency({count})" for count in compiled.usual_counts]
        for text in texts:
            measures[text] = compiled.measure(text)

    for name in compiled.program.named(DefinitionKind.MEASURE):
        measure = compiled.measure(name)
        if compiled.is_curve(measure) == curves:
            measures[name] = measure
    return measures


def _built_in(compiled: Compiled, name: str) -> Expr:
    """Return a built-in measure, even if the model uses its name for something else, such as a parameter `mut`."""
    measure = compiled.measure(f"{name}()")
    # Messages quote the measure without the brackets.
    measure.span = measure.span._replace(end=len(name))
    return measure


def grid_axis(name: str, values: Iterable[object] | float) -> Array:
    """Return one number or several as an array, after checking that they can be the values of `name` in a grid."""
    try:
        numbers_given = list(values) if isinstance(values, Iterable) else [values]
        axis = np.array(numbers_given, float)
    except (TypeError, ValueError):
        raise wrong_call(f"the values of `{name}` must be numbers") from None
    if axis.ndim != 1 or not 0 < len(axis) <= limits.GRID_POINTS or not np.isfinite(axis).all():
        raise wrong_call(f"`{name}` needs a list of 1 to {limits.GRID_POINTS:,} finite numbers")
    return axis


def time_axis(times: Iterable[object]) -> Array:
    """Return the times of a curve as an array, after checking them."""
    axis = grid_axis("t", times)
    if axis.min() < 0:
        raise wrong_call("the times must be 0 or more")
    return axis
