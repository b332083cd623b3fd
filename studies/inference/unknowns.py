"""What the data are about: the law of each column, and the whole model, as functions of the unknowns."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from regenpoint.compiler.driver import Compiled, Instance, System
from regenpoint.compiler.processes.binding import bind, passed_through
from regenpoint.compiler.values.arithmetic import Floats, Value, inexact
from regenpoint.compiler.values.of_time import OfTime
from regenpoint.dsl.diagnostics import Span, listed, suggestion, wrong_call
from regenpoint.dsl.names import find_name
from regenpoint.dsl.syntax import DefinitionKind
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.stdlib.law import Law, Operand
from regenpoint.studies.inference.leverage import Leverage
from regenpoint.studies.inference.parts import with_part_laws
from regenpoint.studies.inference.scales import values_by_label
from regenpoint.studies.inference.selection import Selector
from regenpoint.studies.inference.sources import Source, parameters_among, source_of
from regenpoint.studies.inference.tangles import tangled_arguments


class Unknowns:
    """The unknowns of the columns with these `names`, each of which comes with the place of its heading.

    The parameters and arguments in `fix` are held. `with_priors` adds the parameters that have a prior. A point is an
    array called `free`, with a coordinate on the free scale for each unknown.
    """

    def __init__(
        self,
        compiled: Compiled,
        names: Mapping[str, Span | None],
        fix: Iterable[str],
        notes: Notes,
        with_priors: bool = False,
    ) -> None:
        self.compiled = compiled
        self.sources = [source_of(compiled, name, span, notes) for name, span in names.items()]
        held = {_held_label(name, compiled, self.sources) for name in fix}
        selector = Selector(compiled, self.sources, held, with_priors=with_priors)
        selection = selector.select()
        tangled = tangled_arguments(compiled, self.sources, selector, selection, notes)
        if tangled:
            selection = selector.select(fitted_whole=tangled)

        self.all = selection.unknowns
        self.labels = [unknown.label for unknown in self.all]
        self.of_source = selection.of_source
        """For each source, the positions of the unknowns that its law depends on."""
        self.remarks = selection.remarks
        """A sentence for each argument that is held though the user has not asked for that."""
        self.leverage = Leverage(compiled.scope, self.sources, self.all)

        for source, positions in zip(self.sources, self.of_source, strict=True):
            if not positions:
                hint = "`--set` and `--fix` hold a parameter at its value"
                notes.warn(f"the column `{source.name}` estimates nothing, since all of its law is held; {hint}")
        if not self.all:
            raise wrong_call("there is nothing left to estimate", "leave out a `--set` or a `--fix`")

    @property
    def are_parameters(self) -> bool:
        """Whether all are parameters of the model, so that it can be solved at many points as in a sweep."""
        return all(unknown.is_parameter for unknown in self.all)

    @property
    def are_of_rates(self) -> bool:
        """Whether every column holds the waits of a constant rate, and none those of a clock."""
        return all(source.is_rate for source in self.sources)

    def given(self, free: Array) -> dict[str, Floats]:
        """Return the value of each unknown by its label; for points shaped (point, unknown), a column of values."""
        return values_by_label(self.all, free)

    def arguments(self, source: int, given: Mapping[str, Floats]) -> list[Operand]:
        """Return the values of the arguments of the source with this number."""
        return self.sources[source].values(self.compiled.scope, given)

    def law(self, source: int, arguments: list[Operand]) -> Law:
        """Return the law of the source with this number."""
        return self.sources[source].law(arguments)

    def laws(self, free: Array) -> list[Law]:
        """Return the law of each source at one point."""
        given = self.given(free)
        return [source.law(source.values(self.compiled.scope, given)) for source in self.sources]

    def model(self, free: Array) -> Instance | System:
        """Return the model at one point."""
        given = self.given(free)
        has_counted_rates = any(source.is_rate for source in self._fitted_whole(given))
        return self._system(given) if self.compiled.is_modular and not has_counted_rates else self._instance(given)

    def _fitted_whole(self, given: dict[str, Floats]) -> list[Source]:
        """Return the sources with an argument that is an unknown of its own, and so no function of the parameters."""
        return [source for source in self.sources if any(argument.label in given for argument in source.arguments)]

    def _with_laws(self, given: dict[str, Floats]) -> tuple[Compiled, dict[str, Law]]:
        """Return the model with the fitted laws of its parts, and the fitted laws of its clocks."""
        part_laws = {}
        clock_laws = {}
        for source in self._fitted_whole(given):
            if source.clock:
                clock_laws[source.name] = source.law(source.values(self.compiled.scope, given))
            elif source.part_law:
                part_laws[source.name] = source.written_with(given)
        return with_part_laws(self.compiled, part_laws), clock_laws

    def _system(self, given: dict[str, Floats]) -> System:
        """Return the model, of any size, with these values of parameters and of arguments."""
        compiled, clock_laws = self._with_laws(given)

        def moved(name: str, value: Value) -> System:
            """Return the same fitted model with another value of one parameter, for a derivative."""
            return self._system(given | {name: inexact(value)})

        return compiled.as_system(parameters_among(compiled.scope, given), clock_laws)._replace(moved=moved)

    def _instance(self, given: dict[str, Floats]) -> Instance:
        """Return the listed model with such values, among which may be the rates of counted events."""
        compiled, clock_laws = self._with_laws(given)
        instance = compiled.instance(parameters_among(compiled.scope, given), clock_laws)
        counted_rates = {}
        for source in self._fitted_whole(given):
            if source.is_rate:
                [counted_rates[source.name]] = source.values(compiled.scope, given)
        if counted_rates:
            instance = _with_counted_rates(instance, counted_rates)

        def moved(name: str, value: Value) -> Instance:
            """Return the same fitted model with another value of one parameter, for a derivative."""
            return self._instance(given | {name: inexact(value)})

        return instance._replace(moved=moved)


def _with_counted_rates(instance: Instance, rates: Mapping[str, Floats]) -> Instance:
    """Return the model with other rates for the transitions that count these events.

    The rates are set on the transitions as they were written, and the instant states are then passed through anew.
    """
    structure = instance.structure
    process = bind(structure.written, instance.values) if structure.instants else instance.process
    weight = process.weight.copy()
    for event, rate in rates.items():
        weight[:, structure.written.counts[event]] = rate
    return instance._replace(process=passed_through(structure, replace(process, weight=weight), OfTime.scaled))


def _held_label(name: str, compiled: Compiled, sources: list[Source]) -> str:
    """Return the parameter or the label of an argument that a name given to `--fix` means."""
    labels: list[str] = []
    for source in sources:
        labels += [argument.label for argument in source.arguments]
    known = [*compiled.program.named(DefinitionKind.PARAM), *labels]
    label = find_name(name, known)
    if not label:
        hint = suggestion(name, known, f"the arguments are {listed(labels)}")
        raise wrong_call(f"`{name}` is no parameter, nor an argument of a law that has data", hint)
    return label
