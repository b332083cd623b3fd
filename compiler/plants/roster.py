"""The `part`, `crew` and `common cause` lines with their loops and ranges written out, and their numbers checked."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.names.inventory import Activity, CrewEntry, PartEntry
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.names.uses import Use
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.plants.equipment import rate_of
from regenpoint.compiler.plants.terms import mapped
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters, SymbolicOnly
from regenpoint.compiler.values.numeric import shown
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import RelError, Report, Span, fault, listed, suggestion, wrong_call
from regenpoint.dsl.syntax import Expr, Op, sound_name

_MOST_CAUSES = 8
"""Of one part. Its failure rate has a case for each set of causes that can strike."""


class Cause(NamedTuple):
    """A common cause: of one part's units, or of those of a group."""

    span: Span
    beta: Expr
    parts: list[str]


class Roster:
    """A model's parts, crews and common causes at one set of values. Making it reports their faults."""

    def __init__(self, values: Parameters, report: Report) -> None:
        self.values = values
        self.parts: dict[str, PartEntry] = {}
        self.crews: dict[str, CrewEntry] = {}
        self.causes: list[Cause] = []
        self.sizing: list[Expr] = []
        """The expressions whose values decide which rules are written."""
        self._program = values.scope.program
        self._report = report
        self._part_names = {part.named.name for part in self._program.parts.values()}
        self._part_names |= set(map(sound_name, self._part_names))
        self._used_laws: set[str] = set()

        for crew in self._program.crews.values():
            with report.collecting():
                self._add_crews(crew)
        for part in self._program.parts.values():
            with report.collecting():
                self._add_parts(part)
        report.raise_errors()
        self._add_causes()
        self._check_whole_model()
        report.raise_errors()

    def check_constant(self, expr: Expr, counters: Counters = NO_COUNTERS) -> None:
        """Raise unless an expression depends on nothing but parameters."""
        scope = self.values.scope
        for node in scope.parts_of([expr]):
            is_reference = node.op in (Op.NAME, Op.INDEX) and node.name not in counters
            if is_reference and node.name in self._part_names:
                raise fault(
                    f"`{node.span.text}` changes with time, so it cannot stand here", node.span, "use a `param`"
                )
        needs = scope.check(Use(expr, Needs.NOTHING, frozenset(counters)), self._report)
        if Needs.MENDING in needs:
            raise RelError

    def _whole(self, expr: Expr, counters: Counters = NO_COUNTERS) -> int:
        """Evaluate a count or an index."""
        if expr.op != Op.NUMBER:
            self.check_constant(expr, counters)
            self.sizing.append(expr)
        return self.values.whole(expr, counters)

    def _count(self, expr: Expr | None, what: str) -> int:
        """Evaluate a number of units or of repairmen, which is 1 if it is left out."""
        if expr is None:
            return 1
        count = self._whole(expr)
        if count < 1:
            raise fault(f"the number of {what} is {count}", expr.span, "it must be 1 or more")
        return count

    def _indices(self, named: syntax.Named, counters: Counters) -> list[tuple[int, ...]]:
        """Return the index of each thing that a name with a range stands for."""
        if not named.indices:
            return [()]
        low, high = named.indices
        self._whole(low, counters)
        self._whole(high, counters)
        return [(index,) for index in self.values.members(low, high, counters)]

    def _repetitions(self, loops: tuple[syntax.Loop, ...], counters: Counters = NO_COUNTERS) -> Iterator[Counters]:
        """Yield the counters' values in each repetition of a line, checking the ends of the loops on the way."""
        if not loops:
            yield counters
            return
        self._whole(loops[0].low, counters)
        self._whole(loops[0].high, counters)
        for inner in self.values.repeated(loops[:1], counters):
            yield from self._repetitions(loops[1:], inner)

    def _declared(self, line: syntax.Part | syntax.Crew) -> Iterator[tuple[str, tuple[int, ...], Counters]]:
        """Yield the full name, the index and the counters of each part or crew that a line declares."""
        named = line.named
        if line.loops and not named.indices:
            hint = f"write `{named.name}[{line.loops[0].counter}]`"
            raise fault(f"after `for`, `{named.name}` needs an index", named.span, hint)
        for counters in self._repetitions(line.loops):
            for indices in self._indices(named, counters):
                yield _full_name(named.name, indices), indices, counters

    def _add_crews(self, line: syntax.Crew) -> None:
        """Add the crews of one line. They replace inherited ones."""
        for name, indices, counters in self._declared(line):
            earlier = self.crews.get(name)
            if earlier and earlier.declaration.span.source is line.span.source:
                raise fault(f"the crew `{name}` is declared twice", line.span, "give each its own index")
            size = self._count(with_counters(line.size, counters), "repairmen")
            self.crews[name] = CrewEntry(name, indices, line, size, line.discipline)

    def _add_parts(self, line: syntax.Part) -> None:
        """Add the parts of one line. They replace inherited ones."""
        self._check_name(line)
        for name, indices, counters in self._declared(line):
            earlier = self.parts.get(name)
            if earlier and earlier.declaration.span.source is line.span.source:
                raise fault(f"the part `{name}` is declared twice", line.span, "give each its own index")
            kind = mapped(line.kind, partial(with_counters, counters=counters)) if counters else line.kind
            sound = _full_name(sound_name(line.named.name), indices)
            part = PartEntry(name, indices, sound, line._replace(loops=(), kind=kind))
            if isinstance(kind, syntax.Equipment):
                part = self._with_equipment(part, kind)
            elif isinstance(kind, syntax.Chance):
                self._check_share(kind.chance, f"the chance that `{name}` is out")
            self.parts[name] = part
            if len(self.parts) > limits.RANGE:
                raise fault(f"there are more parts than the limit of {limits.RANGE:,}", line.span)

    def _check_name(self, line: syntax.Part) -> None:
        """Raise if a part's name means something else as well."""
        program = self._program
        name = line.named.name
        if name in program.definitions or name in program.rows:
            raise fault(f"`{name}` names both a part and a number", line.span, "rename one")
        if any(crew.named.name == name for crew in program.crews.values()):
            raise fault(f"`{name}` names both a part and a crew", line.span, "rename one")

    def _with_equipment(self, part: PartEntry, equipment: syntax.Equipment) -> PartEntry:
        """Return a part with its numbers, its crew, and any laws that the call gives it."""
        units = self._count(equipment.units, "units")
        needs = self._count(equipment.needs, "units that are needed")
        if equipment.needs and needs > units:
            message = f"`{part.name}` needs {needs} units, but has only {units}"
            raise fault(message, equipment.needs.span, f"give it `units {needs}` or more, or lower `needs`")

        life = self._law(part, Activity.RUNNING, equipment.life)
        standby = equipment.standby and self._law(part, Activity.STANDING_BY, equipment.standby)
        repair = equipment.repair and self._law(part, Activity.UNDER_REPAIR, equipment.repair)
        equipment = equipment._replace(life=life, standby=standby, repair=repair)
        crew = self._crew(equipment.crew) if equipment.crew else None
        return part._replace(declaration=part.declaration._replace(kind=equipment), units=units, needs=needs, crew=crew)

    def _law(self, part: PartEntry, activity: Activity, declared: syntax.LawCall) -> syntax.LawCall:
        """Return the law of one of a part's activities, and check its form and, if it is exponential, its rate."""
        family = activity.clock_of(part.declaration.named.name)
        law = declared
        for name in (family, _full_name(family, part.indices)):
            if name in self._program.part_laws:
                law = self._program.part_laws[name]
                self._used_laws.add(name)
        law_arguments(law)
        rate = rate_of(law)
        value = self._number(rate.expr) if rate else None
        if rate and value is not None and not 0 <= value < float("inf"):
            message = f"the argument `rate` of `exponential` is {shown(value)}"
            raise fault(message, rate.expr.span, "it must be finite and 0 or more")
        return law

    def _crew(self, reference: Expr) -> str:
        """Return the full name of the crew that follows `by`."""
        name = _full_name(reference.name, tuple(map(self._whole, reference.args)))
        if name in self.crews:
            return name
        if not self._program.complete:
            raise RelError  # The line that may declare it has been reported.
        hint = suggestion(name, self.crews, f"declare it: `crew {name} = 1`")
        raise fault(f"there is no crew `{name}`", reference.span, hint)

    def _number(self, expr: Expr) -> float | None:
        """Return the value of an expression in the parameters. Any other is left to the checks of the rules."""
        if self.values.scope.needs_of(expr):
            return None
        with suppress(SymbolicOnly):
            return float(self.values.value(expr))
        return None

    def _check_share(self, expr: Expr, described: str) -> None:
        """Raise unless a chance or a β factor is a constant from 0 to 1."""
        if expr.op != Op.NUMBER:
            self.check_constant(expr)
        value = self._number(expr)
        if value is not None and not 0 <= value <= 1:
            raise fault(f"{described} is {shown(value)}", expr.span, "it must be between 0 and 1; write 0.05 for 5%")

    def _add_causes(self) -> None:
        """Add the common causes of single parts and of groups."""
        for part in self.parts.values():
            equipment = part.declaration.kind
            if isinstance(equipment, syntax.Equipment) and equipment.beta:
                with self._report.collecting():
                    self._add_cause(Cause(equipment.beta.span, equipment.beta, [part.name]))
        for line in self._program.common_causes:
            with self._report.collecting():
                self._add_cause(Cause(line.span, line.beta, self._group(line)))

    def _group(self, line: syntax.CommonCause) -> list[str]:
        """Return the parts that a `common cause` line names, in the order of their declaration."""
        wanted = set()
        for named in line.parts:
            for indices in self._indices(named, NO_COUNTERS):
                name = _full_name(named.name, indices)
                if name not in self.parts:
                    hint = suggestion(name, self.parts, f"the parts are {listed(self.parts)}")
                    raise fault(f"there is no part `{name}`", named.span, hint)
                wanted.add(name)
        return [name for name in self.parts if name in wanted]

    def _add_cause(self, cause: Cause) -> None:
        """Check that a common cause's parts have one constant failure rate, and add it."""
        self._check_share(cause.beta, "the β factor")
        rates = {}
        for name in cause.parts:
            equipment = self.parts[name].declaration.kind
            rate = rate_of(equipment.life) if isinstance(equipment, syntax.Equipment) else None
            if rate is None:
                message = f"a β factor is a share of a constant failure rate, and `{name}` has none"
                raise fault(message, cause.span, "make the common cause a part of its own, in series with the others")
            value = self._number(rate.expr)
            rates[rate.expr.span.text if value is None else shown(value)] = rate.expr
            if sum(name in earlier.parts for earlier in self.causes) >= _MOST_CAUSES:
                raise fault(f"`{name}` has more common causes than the limit of {_MOST_CAUSES}", cause.span)
        if len(rates) > 1:
            message = f"a β factor is a share of one failure rate, but these parts have {listed(rates)}"
            raise fault(message, cause.span, "make the common cause a part of its own, in series with the others")
        self._note_rates_that_must_stay_equal(cause)
        if cause.parts:
            self.causes.append(cause)

    def _note_rates_that_must_stay_equal(self, cause: Cause) -> None:
        """Have a group checked again whenever a parameter changes that only some of its rates depend on."""
        scope = self.values.scope
        laws = [self.parts[name].declaration.kind for name in cause.parts]
        rates = [law_arguments(kind.life)[0] for kind in laws if isinstance(kind, syntax.Equipment)]
        forms = {(rate.span.text, frozenset(scope.mentions([rate]))) for rate in rates}
        if len(forms) > 1:
            self.sizing += rates

    def _check_whole_model(self) -> None:
        """Report what is wrong only beside the other lines."""
        program = self._program
        unused_laws = set(program.part_laws) - self._used_laws
        if unused_laws:
            raise wrong_call(f"the model has no clock {listed(sorted(unused_laws))}", "check the index")

        hired = {part.crew for part in self.parts.values()}
        for crew in self.crews.values():
            if crew.name not in hired and crew.declaration.span.source is program.source:
                hint = f"end a part with `repair LAW by {crew.name}`, or delete the crew"
                self._report.warn(f"the crew `{crew.name}` repairs nothing", crew.declaration.span, hint)

        has_index: dict[str, bool] = {}
        for part in self.parts.values():
            line = part.declaration
            if has_index.setdefault(line.named.name, bool(part.indices)) != bool(part.indices):
                self._report.error(
                    f"`{line.named.name}` is declared with an index and without", line.span, "rename one"
                )
            if program.shutdown and isinstance(line.kind, syntax.Copy):
                message = f"`assume shutdown` cannot stop `{part.name}`, which is a model of its own"
                hint = "nothing says which of its transitions are ageing; write it with `~` and its laws"
                self._report.error(message, program.shutdown.span, hint)


def _full_name(name: str, indices: tuple[int, ...]) -> str:
    """Return a name with its indices, such as `pump[2]`."""
    return name + "".join(f"[{index}]" for index in indices)
