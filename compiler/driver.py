"""The compiler from end to end: `compile_program` runs the stages, and its result gives the model at any values."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.measures import Resolver, quantities_of
from regenpoint.compiler.names.checking import time_arguments
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.uses import IN_MEASURE, Use
from regenpoint.compiler.names.vocabulary import LONG_RUN, Needs
from regenpoint.compiler.plants.lowering import lowered
from regenpoint.compiler.processes.binding import bind, check_values
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.building import build_structure
from regenpoint.compiler.states.places import pinned
from regenpoint.compiler.states.shaping import Shaping
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.arithmetic import Value, exact
from regenpoint.compiler.values.interpreter import SymbolicOnly
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.compiler.values.variations import check_variations
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError, Report, fault
from regenpoint.dsl.parser import parse_expression
from regenpoint.dsl.syntax import DefinitionKind, Expr, Op
from regenpoint.stdlib.law import Law


class Instance(NamedTuple):
    """A model at one set of values, or at several that share the structure and the laws."""

    structure: Structure
    values: Numeric
    process: Process
    moved: "Callable[[str, Value], Instance] | None" = None
    """For derivatives: it gives the instance with another value of one parameter, unless that `is_whole`."""
    is_whole: Callable[[str], bool] | None = None
    """It tells whether a parameter counts something."""


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model that has passed every check."""

    structure: Structure
    """At the declared values."""
    most_states: int
    warnings: tuple[Diagnostic, ...]
    declared: Instance | None
    """The model at its own values, unless it serves symbolic work only."""

    @property
    def scope(self) -> Scope:
        """What the model's names refer to and depend on."""
        return self.structure.scope

    @property
    def program(self) -> Program:
        """The model's declarations."""
        return self.structure.scope.program

    @property
    def tags(self) -> list[str]:
        """The names of the tags, with their indices."""
        return list(self.structure.tags)

    @property
    def usual_counts(self) -> list[str]:
        """The counted events that are given without being asked for: all but the repairs of each part."""
        inventory = self.program.inventory
        return [name for name in self.structure.counts if not inventory or name not in inventory.parts]

    def instance(
        self, given: Mapping[str, Value] | None = None, laws: Mapping[str, Law] | None = None, rows: int = 1
    ) -> Instance:
        """Return the model with other values and laws. The structure is rebuilt only if those values shape it.

        A value may be a column of `rows` numbers, for the points of a sweep.
        """
        given = given or {}
        laws = laws or {}
        moved = partial(self._moved, given, laws)
        if not given and not laws and self.declared:
            return self.declared._replace(moved=moved, is_whole=self.is_whole)
        values = Parameters.given(self._scope_for(given), given, laws)
        structure = self.structure
        if not structure.shaping.isdisjoint(given):
            structure = self._rebuilt(values)
        return Instance(structure, values, bind(structure, values, rows), moved, self.is_whole)

    def measure(self, text: str, name: str = "--measure") -> Expr:
        """Parse and check a measure that a call gives as text. Messages call the text by `name`."""
        expr = parse_expression(text, name)
        report = Report()
        self.scope.check(Use(expr, IN_MEASURE), report)
        report.raise_errors()
        return expr

    def is_curve(self, measure: Expr) -> bool:
        """Tell whether a measure depends on `t`."""
        return Needs.TIME in self.scope.needs_of(measure)

    def needs_long_run(self, measures: list[Expr]) -> bool:
        """Tell whether any of the measures uses an average over all time."""
        return any(map(self._is_long_run, self.scope.parts_of(measures)))

    def is_whole(self, parameter: str) -> bool:
        """Tell whether a parameter counts something, such as units or phases, and so cannot change by a little."""
        return self._shaping.is_whole(parameter)

    def for_algebra(self) -> Structure:
        """Return the structure, knowing which parameters cannot stay symbols.

        Finding out means rebuilding it. If it is too large to derive from or to draw, all that may shape it are taken.
        """
        structure = self.structure
        is_small = structure.layout.size <= max(limits.SYMBOLIC_STATES, limits.DRAWN_STATES)
        frozen = self._shaping.frozen() if is_small else structure.shaping
        return replace(structure, frozen=frozen)

    def __getstate__(self) -> dict[str, object]:
        """Leave the cached Shaping out of a pickle."""
        return {name: value for name, value in vars(self).items() if name != "_shaping"}

    @cached_property
    def _shaping(self) -> Shaping:
        """What is known of how the parameters shape the structure."""
        return Shaping(self.structure, self._rebuilt)

    def _is_long_run(self, node: Expr) -> bool:
        """Tell whether a node is a built-in measure that is, without a time, an average over all time."""
        if node.name not in LONG_RUN:
            return False
        if node.op == Op.CALL:
            return not time_arguments(node)
        return node.op == Op.NAME and node.name not in self.program.definitions

    def _moved(self, given: Mapping[str, Value], laws: Mapping[str, Law], name: str, value: Value) -> Instance:
        """Return the instance at the given values, but with another for one parameter."""
        return self.instance({**given, name: value}, laws)

    def _scope_for(self, given: Mapping[str, Value]) -> Scope:
        """Return the scope at other values. The rows are written out again if those decide their members."""
        program = self.program
        sizes = {}
        for name, value in given.items():
            if name in program.sizes:
                sizes[name] = Expr(Op.NUMBER, program.start, value=exact(value))
        if not sizes:
            return self.scope
        return Scope(lowered(program.overridden(sizes, {}), Report()), Report())

    def _rebuilt(self, values: Parameters) -> Structure:
        """Build the structure at other values, or raise with its faults."""
        report = Report()
        structure = build_structure(values, self.most_states, report)
        report.raise_errors()
        return structure


def compile_program(program: Program, most_states: int, report: Report) -> Compiled:
    """Check everything that can be checked, and raise with every fault found."""
    values = Parameters(Scope(lowered(program, report), report))
    _check_constants(values, report)
    structure = None
    with report.collecting():
        structure = build_structure(values, most_states, report)
    if structure is None:
        report.raise_errors()
        raise AssertionError("a build that fails reports why")

    process = check_values(structure, values, report, rows=1, excuse_symbols=True)
    pinned(structure, values, report)
    check_variations(values, report)
    _check_measures(structure, values, report)
    report.raise_errors()

    has_all_numbers = len(process.laws) == len(structure.clocks) and not np.isnan(process.weight).any()
    declared = Instance(structure, values, process) if has_all_numbers else None
    return Compiled(structure, most_states, report.warnings, declared)


def _check_constants(values: Parameters, report: Report) -> None:
    """Evaluate the priors, and the definitions that depend on parameters alone."""
    program = values.scope.program
    for name in program.definitions:
        if not values.scope.needs.get(name):
            with report.collecting(), suppress(SymbolicOnly):
                _check_defined(values, name)
    for prior in program.priors.values():
        with report.collecting(), suppress(SymbolicOnly):
            values.prior(prior)


def _check_defined(values: Numeric, name: str) -> None:
    """Raise if a definition comes to NaN. Whatever uses it later then fails without a further message."""
    value = values.definition(name)
    expr = values.scope.program.definitions[name].value
    if expr and value != value:
        values.known[name] = RelError()
        hint = "look for 0/0, or for the root or logarithm of a negative number"
        raise fault(f"`{expr.span.text}` has no value", expr.span, hint)


def _check_measures(structure: Structure, values: Numeric, report: Report) -> None:
    """Look up the states, tags and counts that the model's own measures and claims name."""
    program = structure.scope.program
    exprs = program.values_of(program.named(DefinitionKind.MEASURE))
    for claim in program.claims.values():
        exprs += [claim.left, claim.right]
    for variation in program.variations.values():
        exprs += variation.measures
    resolver = Resolver(structure, values)
    for expr in exprs:
        with report.collecting(), suppress(SymbolicOnly):
            quantities_of(resolver, [expr])
    for warning in resolver.warnings:
        report.add(warning)
