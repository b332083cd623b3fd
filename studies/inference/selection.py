"""Which numbers the data estimate, and on what scale.

The unknowns are the model's own parameters wherever a law mentions any, so one that several laws share is one estimate.
A literal argument is an unknown of its own, such as `life.shape`.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import DefinitionKind, Expr, Op
from regenpoint.stdlib.law import WHOLE, Law
from regenpoint.studies.inference.scales import Scale, Unknown
from regenpoint.studies.inference.signs import scale_of, scales_by_use
from regenpoint.studies.inference.sources import Argument, Source

_STAND_IN = 0.5  # For an unknown that has no value in the model. It is valid on every scale.

_MEAN_TOLERANCE = 1e-6  # A parameter that is relatively so close to a law's mean is taken to be meant as that.
_PROBE_FACTOR = 1.1  # An argument is moved by this factor to see whether the mean depends on it.


class Selection(NamedTuple):
    """The unknowns of some sources."""

    unknowns: list[Unknown]
    of_source: list[list[int]]
    """For each source, the positions of the unknowns that its law depends on."""
    remarks: list[str]
    """A sentence for each literal argument that is held though the user has not asked for that."""


class Selector:
    """Chooses the unknowns, other than the parameters and arguments that are `held`.

    `with_priors` makes every parameter that has a prior an unknown, even if no data bear on it.
    """

    def __init__(self, compiled: Compiled, sources: list[Source], held: set[str], *, with_priors: bool) -> None:
        self._compiled = compiled
        self._scope = compiled.scope
        self._sources = sources
        self._held = held
        self._with_priors = with_priors
        self._declared = Parameters(compiled.scope)
        self._scales = scales_by_use(compiled)

    def select(self, fitted_whole: Collection[str] = ()) -> Selection:
        """Return the unknowns. The arguments labelled in `fitted_whole` are unknowns in place of their parameters."""
        by_label: dict[str, Unknown] = {}
        labels_by_source = []
        remarks: list[str] = []
        for source in self._sources:
            labels = set()
            for argument in source.arguments:
                for unknown in self._of_argument(source, argument, fitted_whole, remarks):
                    by_label.setdefault(unknown.label, unknown)
                    labels.add(unknown.label)
            labels_by_source.append(labels)
        if self._with_priors:
            by_label.update(self._of_priors(by_label))

        order = list(by_label)
        of_source = [sorted(map(order.index, labels)) for labels in labels_by_source]
        return Selection(list(by_label.values()), of_source, remarks)

    def roots(self, expr: Expr) -> list[str]:
        """Return the parameters to estimate for an expression. One that is defined by a single other stands for that.

        So with `param lambda = 1 / m`, the data estimate m.
        """
        definitions = self._compiled.program.definitions
        mentioned = self._scope.mentions([expr])
        pending = [name for name in definitions if name in mentioned]
        roots = []
        for name in pending:  # The list grows on the way.
            if name in self._held:
                continue
            definition = definitions[name]
            inner = self._scope.parameters([definition.value]) - self._held if definition.value else set()
            if definition.kind == DefinitionKind.PARAM and len(inner) != 1:
                roots.append(name)
            else:
                referred = self._scope.refers[name] & set(definitions)
                pending += sorted(referred - set(pending))
        return roots

    def _of_argument(
        self, source: Source, argument: Argument, fitted_whole: Collection[str], remarks: list[str]
    ) -> list[Unknown]:
        """Return the unknowns in one argument of a law. If it is held for a reason of its own, add a remark."""
        if argument.domain is WHOLE or argument.label in self._held:
            return []
        if argument.label in fitted_whole:
            return [self._as_a_whole(argument)]
        if self._scope.parameters([argument.expr]):
            return self._parameters_in(argument)

        is_shift = source.is_shifted and argument is source.arguments[-1]
        if source.is_formula and not is_shift:
            return []  # The formula is a law only between the ends that were written for it.
        reason = self._why_presupposed(source, argument)
        if reason:
            remarks.append(f"`{argument.label}` is held at {argument.expr.span.text}, since {reason}.")
            return []
        return [self._as_a_whole(argument)]

    def _as_a_whole(self, argument: Argument) -> Unknown:
        """Return an argument as an unknown of its own."""
        try:
            declared = self._declared_argument(argument)
        except RelError:
            declared = _STAND_IN
        return Unknown(argument.label, scale_of(argument.domain), declared, is_parameter=False)

    def _parameters_in(self, argument: Argument) -> list[Unknown]:
        """Return the parameters of an argument as unknowns. Whole ones are not estimated."""
        return [self._parameter(name) for name in self.roots(argument.expr) if not self._compiled.is_whole(name)]

    def _parameter(self, name: str) -> Unknown:
        """Return a parameter as an unknown, with the range that its uses give it.

        A negative value shows that those were misjudged, as they are for two negative factors.
        """
        scale = self._scales.get(name, Scale.LOG)
        stand_in = 0 if scale is Scale.PLAIN else _STAND_IN  # A coefficient of 0 cannot overflow an exponent.
        declared = self._declared_parameter(name, otherwise=stand_in)
        if declared < 0:
            scale = Scale.PLAIN
        return Unknown(name, scale, declared, is_parameter=True)

    def _of_priors(self, from_data: dict[str, Unknown]) -> dict[str, Unknown]:
        """Return the parameters that have a prior as unknowns, some of which may be among those `from_data`."""
        unknowns = {}
        for name, prior in self._compiled.program.priors.items():
            if name not in self._held:
                law = self._declared.prior(prior)
                declared = self._declared_parameter(name, otherwise=law.expectation())
                unknowns[name] = Unknown(name, _scale_under(law, from_data.get(name)), declared, is_parameter=True)
        return unknowns

    def _why_presupposed(self, source: Source, literal: Argument) -> str:
        """Return why a literal argument must keep its value, or an empty text if it may be fitted.

        In `gamma(2, 2 / m)`, m is the mean only while the shape is 2.
        """
        for other in source.arguments:
            parameters = self._scope.parameters([other.expr])
            if other.expr.op == Op.NAME or not parameters:
                continue
            if self._is_repeated(literal.expr, other.expr):
                return f"`{other.expr.span.text}` repeats it"
            mean = self._mean_that_needs(source, literal)
            if mean is None:
                continue
            for name in sorted(parameters):
                if np.isclose(self._declared_parameter(name, otherwise=0), mean, rtol=_MEAN_TOLERANCE, atol=0):
                    return f"`{name}` is the mean only then"
        return ""

    def _is_repeated(self, literal: Expr, other: Expr) -> bool:
        """Tell whether a number stands again in another expression. A 1 does not count, as it is in every `1 / m`."""
        if literal.op != Op.NUMBER or literal.value == 1:
            return False
        return any(node.op == Op.NUMBER and node.value == literal.value for node in self._scope.parts_of([other]))

    def _mean_that_needs(self, source: Source, literal: Argument) -> float | None:
        """Return the declared law's mean if it would change with this argument; None if not, or if there is none."""
        try:
            values = [self._declared_argument(argument) for argument in source.arguments]
            moved = list(values)
            moved[source.arguments.index(literal)] *= _PROBE_FACTOR
            mean = source.law(values).expectation()
            moved_mean = source.law(moved).expectation()
        except RelError:
            return None
        return None if np.isclose(mean, moved_mean, atol=0) else float(mean)

    def _declared_argument(self, argument: Argument) -> float:
        """Return an argument's value in the model."""
        return float(inexact(self._declared.value(argument.expr, argument.counters)))

    def _declared_parameter(self, name: str, otherwise: float) -> float:
        """Return a parameter's value in the model, or `otherwise` if it has none."""
        try:
            return float(inexact(self._declared.definition(name)))
        except RelError:
            return otherwise


def _scale_under(prior: Law, from_data: Unknown | None) -> Scale:
    """Return the scale of a parameter with this prior. It is `from_data` as well, if it stands in a column's law."""
    low, high = prior.support()
    if (low, high) == (0, 1):
        return Scale.LOGIT
    if from_data and from_data.scale is not Scale.PLAIN:
        return from_data.scale
    return Scale.PLAIN if low < 0 else Scale.LOG
