"""The compiler from end to end: `compile_program` runs the stages, and its result gives the model at any values."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.measures import Resolver, Resolving, quantities_of
from regenpoint.compiler.names.checking import time_arguments
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.uses import IN_MEASURE, Use
from regenpoint.compiler.names.vocabulary import LONG_RUN, Needs
from regenpoint.compiler.plants.listing import (
    check_numbers,
    is_count,
    is_worth_listing,
    require_listable,
    states_in_words,
    structure_or_plant,
)
from regenpoint.compiler.plants.lowering import lowered
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.plants.resolving import NeedsStates, PlantResolver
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


class _Listing(NamedTuple):
    """A model's states, and its instance at the declared values if it has all its numbers."""

    structure: Structure
    declared: Instance | None


class System(NamedTuple):
    """A model of any size at one set of values, in the two forms in which it can be solved. Each is made on demand."""

    values: Parameters
    listed: Callable[[], Instance | None]
    """It gives the model with its states listed, unless they are too many."""
    modular: Callable[[], Plant | None]
    """It gives the model as modules, unless it is listed and has only one."""
    prefers_modules: bool
    moved: "Callable[[str, Value], System]"
    """For derivatives, as in an instance."""
    is_whole: Callable[[str], bool]


class Compiled:
    """A model that has passed every check."""

    def __init__(
        self, scope: Scope, most_states: int, warnings: tuple[Diagnostic, ...], form: _Listing | Plant
    ) -> None:
        self.scope = scope
        """What the model's names refer to and depend on."""
        self.most_states = most_states
        self.warnings = warnings
        self.is_modular = isinstance(form, Plant)
        """Whether it is solved module by module. Its states are then listed only for a command that needs them."""
        if isinstance(form, Plant):
            self.plant = form
        else:
            self.structure, self.declared = form

    @property
    def program(self) -> Program:
        """The model's declarations."""
        return self.scope.program

    @cached_property
    def structure(self) -> Structure:
        """The states and transitions at the declared values. It raises TooManyStates if they cannot be listed."""
        require_listable(self.plant, self.most_states)
        return self._rebuilt(self.plant.values)

    @cached_property
    def declared(self) -> Instance | None:
        """The listed model at its own values, unless it serves symbolic work only."""
        return _instance_if_numeric(self.structure, Parameters(self.scope), Report())

    @cached_property
    def plant(self) -> Plant:
        """The modules at the declared values, of a model that is written with rules or parts."""
        return Plant(Parameters(self.scope), self.most_states, Parameters)

    @property
    def is_listed(self) -> bool:
        """Whether `structure` can be had at little cost."""
        return not self.is_modular or is_worth_listing(self.plant, self.most_states)

    @property
    def states_in_words(self) -> str:
        """The number of states for a message, such as `3 states` or `about 1e30 states`. It lists none."""
        if self.is_modular:
            return states_in_words(self.plant)
        size = self.structure.layout.size
        return "1 state" if size == 1 else f"{size:,} states"

    @property
    def tags(self) -> list[str]:
        """The names of the tags, with their indices."""
        return list(self.plant.marks.tags if self.is_modular else self.structure.tags)

    @property
    def usual_counts(self) -> list[str]:
        """The counted events that are given without being asked for: all but the repairs of each part."""
        inventory = self.program.inventory
        counts = self.plant.counts if self.is_modular else self.structure.counts
        return [name for name in counts if not inventory or name not in inventory.parts]

    def values(self, given: Mapping[str, Value] | None = None, laws: Mapping[str, Law] | None = None) -> Parameters:
        """Return the parameters and laws, with the given ones in the place of those declared."""
        given = given or {}
        return Parameters.given(self._scope_for(given), given, laws or {})

    def instance(
        self, given: Mapping[str, Value] | None = None, laws: Mapping[str, Law] | None = None, rows: int = 1
    ) -> Instance:
        """Return the listed model with other values and laws. The structure is rebuilt only if those values shape it.

        A value may be a column of `rows` numbers, for the points of a sweep.
        """
        given = given or {}
        laws = laws or {}
        moved = partial(self._moved, given, laws)
        if not given and not laws and self.declared:
            return self.declared._replace(moved=moved, is_whole=self.is_whole)
        values = self.values(given, laws)
        structure = self.structure
        if not structure.shaping.isdisjoint(given):
            structure = self._rebuilt(values)
        return Instance(structure, values, bind(structure, values, rows), moved, self.is_whole)

    def as_system(self, given: Mapping[str, Value] | None = None, laws: Mapping[str, Law] | None = None) -> System:
        """Return the model with other values and laws, whatever its size is there."""
        given = given or {}
        laws = laws or {}
        if not self.is_modular and self.structure.shaping.isdisjoint(given):
            return self._listed_system(self.instance(given, laws), given, laws)
        if self.is_modular and not given and not laws:
            return self._modular_system(self.plant, given, laws)

        values = self.values(given, laws)
        report = Report()
        form = structure_or_plant(values, self.most_states, partial(Parameters.given, values=given, laws=laws), report)
        report.raise_errors()
        if isinstance(form, Plant):
            return self._modular_system(form, given, laws)
        instance = Instance(form, values, bind(form, values), partial(self._moved, given, laws), self.is_whole)
        return self._listed_system(instance, given, laws)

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
        if self.is_modular:
            return is_count(self.plant, parameter)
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
        """Leave the cached Shaping and the modules out of a pickle."""
        return {name: value for name, value in vars(self).items() if name not in ("_shaping", "plant")}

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

    def _moved_system(self, given: Mapping[str, Value], laws: Mapping[str, Law], name: str, value: Value) -> System:
        """Do so for a system."""
        return self.as_system({**given, name: value}, laws)

    def _listed_system(self, instance: Instance, given: Mapping[str, Value], laws: Mapping[str, Law]) -> System:
        """Return the system of a model that is listed. Its modules are sought only if the exact methods fail."""
        values_in = partial(Parameters.given, values=given, laws=laws)
        values = values_in(instance.structure.scope)

        def modular() -> Plant | None:
            """Return the modules, if there are several."""
            if not instance.structure.space:
                return None
            plant = Plant(values, self.most_states, values_in)
            return plant if len(plant.before_failure.modules) > 1 else None

        return System(values, lambda: instance, modular, False, partial(self._moved_system, given, laws), self.is_whole)

    def _modular_system(self, plant: Plant, given: Mapping[str, Value], laws: Mapping[str, Law]) -> System:
        """Return the system of a model that is kept as modules. It is listed only if those fail."""

        def listed() -> Instance | None:
            """Return the whole, if it is small enough."""
            if not is_worth_listing(plant, self.most_states):
                return None
            structure = self._rebuilt(plant.values) if given else self.structure
            moved = partial(self._moved, given, laws)
            return Instance(structure, plant.values, bind(structure, plant.values), moved, self.is_whole)

        return System(
            plant.values, listed, lambda: plant, True, partial(self._moved_system, given, laws), self.is_whole
        )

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
    form = None
    with report.collecting():
        form = structure_or_plant(values, most_states, Parameters, report)
    if form is None:
        report.raise_errors()
        raise AssertionError("a build that fails reports why")

    checked: _Listing | Plant
    if isinstance(form, Structure):
        checked = _Listing(form, _instance_if_numeric(form, values, report))
        pinned(form, values, report)
        _check_measures(Resolver(form, values), report)
    else:
        checked = form
        check_numbers(form, report)
        _check_measures(PlantResolver(form), report)
    check_variations(values, report)
    report.raise_errors()
    return Compiled(values.scope, most_states, report.warnings, checked)


def _instance_if_numeric(structure: Structure, values: Parameters, report: Report) -> Instance | None:
    """Check a structure's numbers, and return its instance unless some parameter or law is left open."""
    process = check_values(structure, values, report, rows=1, excuse_symbols=True)
    has_all_numbers = len(process.laws) == len(structure.clocks) and not np.isnan(process.weight).any()
    return Instance(structure, values, process) if has_all_numbers else None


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


def _check_measures(resolver: Resolving, report: Report) -> None:
    """Look up the states, tags and counts that the model's own measures and claims name."""
    program = resolver.values.scope.program
    exprs = program.values_of(program.named(DefinitionKind.MEASURE))
    for claim in program.claims.values():
        exprs += [claim.left, claim.right]
    for variation in program.variations.values():
        exprs += variation.measures
    for expr in exprs:
        with report.collecting(), suppress(SymbolicOnly, NeedsStates):
            quantities_of(resolver, [expr])
    for warning in resolver.warnings:
        report.add(warning)
