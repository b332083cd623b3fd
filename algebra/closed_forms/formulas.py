"""Closed forms: readable, in the p_ij and sojourn times with a "where" list, or fully substituted."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from regenpoint.algebra.closed_forms.conditions import (
    distinct_rates,
    finite_moments,
    remarks_on_laws_of_states,
    remarks_on_moments,
    remarks_on_states,
)
from regenpoint.algebra.closed_forms.measures import Measured, Slope
from regenpoint.algebra.closed_forms.outline import Outline
from regenpoint.algebra.closed_forms.polynomials import Factored
from regenpoint.algebra.closed_forms.readable import Readable
from regenpoint.algebra.closed_forms.substitution import substituted_form
from regenpoint.algebra.kernels.correlation import WITH_FACTORS
from regenpoint.algebra.kernels.derivation import symbolic_values, with_names
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.forms import derivations
from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.kernels.transforms import PlainMoment
from regenpoint.algebra.sympy_types import (
    INFINITY,
    Condition,
    Definitions,
    Equation,
    derivative,
    equal,
    is_unevaluated,
    names_in,
    replaced,
)
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.quantities import UNTIL_FAILURE, QuantityKind
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import RelError, fault, listed
from regenpoint.dsl.syntax import DefinitionKind

_MEANS = (QuantityKind.AVERAGE, QuantityKind.MTSF, QuantityKind.BEFORE)
"""The quantities that depend only on the paths and on the mean times."""


class ClosedForm(NamedTuple):
    """The formula of one measure, with all that is needed to read it."""

    value: Expr | Factored
    """A substituted formula is `Factored`, since it may have more terms than sympy can handle."""
    where: list[Equation]
    """The definitions of the names in the value, each after the lines that use it."""
    variable: Symbol | None
    """The Laplace variable, if this is the transform of a curve."""
    conditions: list[Condition]
    """What the parameters must satisfy."""
    remarks: list[str]
    """What else the formula rests on, as sentences."""
    states: dict[str, str]
    """The state for each subscript."""
    in_steps: bool
    """Whether time is discrete, so that a transform is a generating function."""

    def expression(self) -> Expr:
        """Return the value in sympy, even if it is factored."""
        return self.value.expression() if isinstance(self.value, Factored) else self.value


class _Outlined(NamedTuple):
    """A measure's value in the placeholders of an outline."""

    expr: Expr
    outline: Outline


def closed_form(structure: Structure, measure: syntax.Expr, general: bool, substituted: bool) -> ClosedForm:
    """Return the formula of a measure; for one in t, that of its Laplace transform.

    With `general` the laws stay symbols such as g*(λ). With `substituted` it is one ratio, and else N/D with names.
    """

    def derive(values: Symbolic) -> ClosedForm:
        return Formulas(values, general).of(measure, substituted)

    if substituted:
        return derive(symbolic_values(structure))
    return with_names(structure, derive)


def with_fixed(structure: Structure, parameters: Iterable[str]) -> Structure:
    """Return the structure in which just these parameters are replaced by their values, as if `--set` had set them."""
    scope = copy.copy(structure.scope)
    scope.program = replace(scope.program, fixed=frozenset(parameters))
    return replace(structure, scope=scope)


class Formulas:
    """Closed forms of one model. A name has one meaning in them all."""

    def __init__(self, values: Symbolic, general: bool) -> None:
        self._values = values
        self._general = general
        self._transforms = values.transforms
        self._readable = Readable(values.notation)
        self._closed_integrals: Definitions = {}

    def of(self, measure: syntax.Expr, substituted: bool = False) -> ClosedForm:
        """Return the formula of a measure. One with a derivative in it is always substituted."""
        structure = self._values.structure
        measured = Measured(self._values)
        expr: Expr = measured.value(measure)

        slopes = {name: _slope(structure, slope, self._general) for name, slope in measured.slopes.items()}
        if slopes and Needs.TIME in structure.scope.needs_of(measure):
            if expr not in slopes:
                hint = "ask for the parts one by one"
                raise fault("the transform of a derivative is given by itself only", measure.span, hint)
            return slopes[expr]
        expr = replaced(expr, {name: slope.expression() for name, slope in slopes.items()})
        substituted = substituted or bool(slopes)

        is_curve = expr.has(t) or bool(measured.curves)
        outlined = self._outlined(measured, measured.transformed(expr, measure), substituted)
        outline = outlined.outline
        value = self._solved(outlined, substituted)
        where = self._where(value, outline)
        conditions = self._conditions(outline)
        for slope in slopes.values():
            conditions += slope.conditions
        return ClosedForm(
            value=value,
            where=where,
            variable=self._values.notation.s if is_curve else None,
            conditions=list(dict.fromkeys(conditions)),
            remarks=self._remarks(outline),
            states=outline.derivation.states,
            in_steps=self._values.notation.in_steps,
        )

    def _outlined(self, measured: Measured, expr: Expr, substituted: bool) -> _Outlined:
        """Outline a measure by the first derivation that leaves neither integrals nor roots; else the first of all.

        A derivation is passed over if it has a cycle whose eigenvalues are not closed.
        """
        fallback = None
        cycle: list[str] = []
        for outline in self._outlines_for(measured, substituted):
            quantities = {placeholder: outline.of(quantity) for quantity, placeholder in measured.quantities.items()}
            if outline.unclosed_cycle():
                cycle = outline.unclosed_cycle()
                continue
            outlined = _Outlined(replaced(expr, quantities), outline)
            if self._general or self._is_elementary(outline):
                return outlined
            fallback = fallback or outlined
        if fallback is None:
            raise _unclosed_cycle(cycle)
        return fallback

    def _outlines_for(self, measured: Measured, substituted: bool) -> Iterable[Outline]:
        """Return an outline for each derivation that may be used. Each is made only when it is needed."""
        candidates = derivations(
            self._values,
            until_failure=all(quantity.kind in UNTIL_FAILURE for quantity in measured.quantities),
            keep_clocks=self._general or not substituted,
            general=self._general,
            only_means=all(quantity.kind in _MEANS for quantity in measured.quantities),
        )
        return map(Outline, candidates)

    def _is_elementary(self, outline: Outline) -> bool:
        """Tell whether an outline comes to a formula without square roots of eigenvalues and without integrals."""
        return not outline.has_roots and all(self._is_closed(name) for name in self._integrals_in(outline))

    def _solved(self, outlined: _Outlined, substituted: bool) -> Expr | Factored:
        """Return the value of an outlined measure. One that is infinite or undefined needs no solving."""
        expr, outline = outlined
        if expr.has(sympy.nan):
            return sympy.nan
        if expr.has(sympy.zoo):
            return INFINITY
        if expr.has(sympy.oo, -sympy.oo):
            return expr
        if substituted:
            return substituted_form(expr, outline, self._in_parameters)
        return self._readable.of(expr, outline.quotients)

    def _meaning(self, name: Expr) -> Expr:
        """Return what a named integral stands for: in g and G̅ if the laws stay general, and else in the parameters."""
        if self._general:
            return self._transforms.meanings[name]
        if name not in self._closed_integrals:
            self._closed_integrals[name] = self._in_parameters(self._transforms.closed(name))
        return self._closed_integrals[name]

    def _is_closed(self, name: Expr) -> bool:
        """Tell whether a name is that of an integral which can be worked out."""
        return name in self._transforms.meanings and not is_unevaluated(self._meaning(name))

    def _in_parameters(self, expr: Expr) -> Expr:
        """Return the expression with the named integrals worked out, as far as they can be."""
        return replaced(expr, {name: self._meaning(name) for name in names_in(expr) if self._is_closed(name)})

    def _without_races(self, expr: Expr) -> Expr:
        """Return the expression with the races that have closed forms worked out, since their names say nothing."""
        races = [name for name in names_in(expr) if self._transforms.is_race(name)]
        closed = {race: self._meaning(race) for race in races if self._is_closed(race)}
        if self._general or not closed:
            return expr
        return tidy(replaced(expr, closed))

    def _integrals_in(self, outline: Outline) -> list[Expr]:
        """Return the named integrals that an outline's definitions use, each once."""
        names: list[Expr] = []
        for value in outline.definitions.values():
            names += names_in(value)
        return [name for name in dict.fromkeys(names) if name in self._transforms.meanings]

    def _moments_in(self, outline: Outline) -> list[PlainMoment]:
        """Return the means and higher moments of single clocks that an outline's definitions use."""
        moments = map(self._transforms.plain_moment, self._integrals_in(outline))
        return [moment for moment in moments if moment]

    def _where(self, value: Expr | Factored, outline: Outline) -> list[Equation]:
        """Return the definitions that a value needs: the formula's own names, the integrals, and the user's names."""
        transforms = self._transforms
        definitions = self._readable.definitions
        for name, meaning in outline.definitions.items():
            definitions[name] = self._without_races(meaning)
        needed = self._needed_by(value, self._values.lets | definitions)

        integrals = sorted((name for name in needed if name in transforms.meanings), key=str)
        races = []
        if self._general and any(map(transforms.is_starred, integrals)):
            # A star explains itself, once the density that it stands on is known.
            integrals = [name for name in integrals if not transforms.is_starred(name)]
            races = transforms.race_densities()
        names = [*definitions, *integrals, *self._values.lets]
        return [equal(name, needed[name]) for name in names if name in needed] + races

    def _needed_by(self, value: Expr | Factored, definitions: Definitions) -> Definitions:
        """Return the named integrals and those of the definitions that a value uses, directly or through others."""
        needed: Definitions = {}
        pending = value.used() if isinstance(value, Factored) else [value]
        while pending:
            for name in names_in(pending.pop()):
                if name in needed:
                    continue
                if name in self._transforms.meanings:
                    needed[name] = self._meaning(name)
                elif name in definitions:
                    needed[name] = definitions[name]
                else:
                    continue
                pending.append(needed[name])
        return needed

    def _conditions(self, outline: Outline) -> list[Condition]:
        """Return what the parameters must satisfy for an outline's formulas to hold."""
        conditions: list[Condition] = [*outline.derivation.assumptions(), *distinct_rates(outline.gaps)]
        if not self._general:
            conditions += finite_moments(self._values, self._moments_in(outline))
        return conditions

    def _remarks(self, outline: Outline) -> list[str]:
        """Return what else an outline's formulas rest on, as sentences."""
        remarks = []
        if outline.derivation.remark:
            remarks.append(outline.derivation.remark)
        if self._values.structure.layout.correlated and not outline.derivation.process.layout.correlated:
            remarks.append(WITH_FACTORS)
        remarks += remarks_on_states(self._values.structure)
        remarks += remarks_on_laws_of_states(self._values)
        if outline.has_roots:
            remarks.append("The square roots may be imaginary; evaluate with complex numbers, and the result is real.")
        return remarks + remarks_on_moments(self._values, self._moments_in(outline), self._general)


def _slope(structure: Structure, slope: Slope, general: bool) -> ClosedForm:
    """Return the derivative of a measure's substituted formula.

    A parameter that `--set` has fixed is a symbol until the differentiation is done. The parameters that are defined
    by it are written out, so that they change with it.
    """
    measure, name = slope
    if name in structure.frozen:
        hint = "`rel sweep` shows its effect"
        raise fault(f"`{name}` decides the states, so it has no derivative", measure.span, hint)
    scope = structure.scope
    followers = {other for other in scope.program.named(DefinitionKind.PARAM) if name in scope.closure([other])}
    fixed = (scope.program.fixed | followers) - {name}
    form = closed_form(with_fixed(structure, fixed), measure, general, substituted=True)

    value = form.expression()
    if form.where or value.atoms(AppliedUndef):
        hint = "`rel solve` gives the number; for a formula, choose laws with closed transforms"
        raise fault("the measure's formula names integrals, so its derivative is not written out", measure.span, hint)
    symbol = Symbol(name)
    given: Expr = symbolic_values(structure).definition(name)
    return form._replace(value=derivative(value, symbol).subs(symbol, given))


def _unclosed_cycle(states: list[str]) -> RelError:
    """Return the error for states whose probabilities within a period have no closed form."""
    return fault(
        f"the states {listed(states)} cycle while one clock runs, "
        "and the eigenvalues of their rates have no closed form",
        None,
        "`rel equations` shows the system and `rel solve` gives the numbers; "
        "a closed form needs the clock's law to be exponential or Erlang, without `--general`",
    )
