"""Writing a model of parts as one of variables and rules.

Each part becomes a `let` that is true while it is available, and another for `sound(PART)`. The names of the added
variables have a dot in them, so that no file can use them. Which rules are written depends on numbers such as `units`;
the parameters behind those join the program's `sizes`, and the work is done again when one of them changes.
"""

from dataclasses import replace

from regenpoint.compiler.names.inventory import Activity, Inventory, PartEntry, UnitCounts, clock_families
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.plants.copies import Changes, write_copy
from regenpoint.compiler.plants.crews import workshop_of
from regenpoint.compiler.plants.equipment import CommonCause, Service, Units, rate_of
from regenpoint.compiler.plants.roster import Roster
from regenpoint.compiler.plants.terms import Event, Sheet, Term, joined, trigger, where_any_holds
from regenpoint.compiler.states.building import build_structure
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.compiler.values.rows import written_out
from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import RelError, Report, fault
from regenpoint.dsl.syntax import MarkingKind, Op, TriggerKind, sound_name

# The values of the variable of a `prob` part. It starts at 0, and is drawn at once.
DRAWN_AVAILABLE = 1
DRAWN_OUT = 2


def lowered(program: Program, report: Report) -> Program:
    """Return a program with its rows written out, and its parts written as rules.

    It may be called again on its own result, after the values have changed.
    """
    if not program.parts:
        _refuse_lines_for_parts(program)
        return written_out(program, report)

    program = _as_in_the_file(program)
    _refuse_other_ways_of_writing(program)
    # Until the parts have their `let`s, their names are passed over like those of a line that could not be read.
    pending = program.unparsed_words | _names_to_come(program)
    sized = written_out(replace(program, unparsed_words=pending), report)
    roster = Roster(Parameters(_scope_without_faults(sized)), report)
    writer = _Writer(roster, sized)
    writer.write_all(report)
    return replace(writer.program(), unparsed_words=program.unparsed_words)


def _refuse_lines_for_parts(program: Program) -> None:
    """Raise if a model without parts has a line that is about parts."""
    lines = [*program.crews.values(), *program.common_causes, program.shutdown]
    for line in lines:
        if line and program.complete:
            hint = "declare some with `part`, or delete this line; states and rules say such things themselves"
            raise fault("this line is about parts, and the model has none", line.span, hint)


def _refuse_other_ways_of_writing(program: Program) -> None:
    """Raise if a model of parts has states, rules or clocks of its own."""
    holds = [marking for marking in program.markings if marking.kind == MarkingKind.HOLD]
    lines: dict[str, list[syntax.Statement]] = {
        "states": [*program.states.values(), *program.transitions],
        "rules": [*program.variables.values(), *program.rules],
        "clocks of its own": [*program.clocks.values(), *holds, *program.correlations.values()],
    }
    for kind, of_this_kind in lines.items():
        if of_this_kind:
            hint = 'put these lines in a file of their own, and make it a part with `part NAME = "file.rel"`'
            raise fault(f"a model of parts cannot also have {kind}", of_this_kind[0].span, hint)


def _as_in_the_file(program: Program) -> Program:
    """Return a program without what an earlier lowering has added."""
    inventory = program.inventory
    if inventory is None:
        return program
    return replace(
        program,
        definitions={name: line for name, line in program.definitions.items() if name not in inventory.added},
        members={name: members for name, members in program.members.items() if name not in inventory.added},
        variables={},
        clocks={},
        correlations={},
        rules=[],
        markings=inventory.own_markings,
        sizes=frozenset(),
        inventory=None,
    )


def _names_to_come(program: Program) -> set[str]:
    """Return the names that the parts and crews will declare."""
    parts = {part.named.name for part in program.parts.values()}
    crews = {crew.named.name for crew in program.crews.values()}
    return {*parts, *map(sound_name, parts), *crews, *clock_families(program.parts.values())}


def _scope_without_faults(program: Program) -> Scope:
    """Return a scope in which the parameters can be evaluated. Its faults are found again once the parts exist."""
    return Scope(replace(program, markings=[]), Report())


class _Writer:
    """Writes the statements for a roster."""

    def __init__(self, roster: Roster, program: Program) -> None:
        self._roster = roster
        self._program = program
        self._sheet = Sheet()
        self._parts = dict(roster.parts)
        self._units_of: dict[str, list[Units]] = {}
        self._checked_models: set[int] = set()
        self._status_lines = list(program.markings)
        if not any(marking.kind == MarkingKind.DOWN for marking in program.markings):
            self._status_lines.append(self._every_part_is_needed())

    def write_all(self, report: Report) -> None:
        """Write every part, and then what ties parts together. Raise with the faults of all."""
        for line in self._program.parts.values():
            if line.named.indices:
                self._sheet.members[line.named.name] = []
                self._sheet.members[sound_name(line.named.name)] = []
        for part in self._roster.parts.values():
            with report.collecting():
                self._write_part(part)
        report.raise_errors()

        self._hire_crews()
        causes = self._common_causes()
        all_units = [units for of_part in self._units_of.values() for units in of_part]
        for units in all_units:
            units.declare_clocks()
        is_frozen = self._is_frozen()
        for units in all_units:
            units.write_rules(is_frozen)
        for cause in causes:
            cause.write_rules(self._sheet, is_frozen)

    def program(self) -> Program:
        """Return the program with all that has been written."""
        program = self._program
        sheet = self._sheet
        for name, units in self._units_of.items():
            self._parts[name] = self._parts[name]._replace(counts=_counts(units))
        added = frozenset({*sheet.definitions, *sheet.members})
        return replace(
            program,
            definitions=program.definitions | sheet.definitions,
            members=program.members | sheet.members,
            variables=sheet.variables,
            clocks=sheet.clocks,
            correlations=sheet.correlations,
            rules=sheet.rules,
            markings=self._status_lines + sheet.markings,
            sizes=program.sizes | self._roster.values.scope.parameters(self._roster.sizing),
            inventory=Inventory(self._parts, self._roster.crews, added, program.markings, sheet.draws, self._spreads()),
        )

    def _spreads(self) -> dict[str, int]:
        """Return by how much each variable multiplies the states. Under a shutdown, only spare units surely do."""
        has_shutdown = self._program.shutdown is not None
        spreads = {} if has_shutdown else dict(self._sheet.spreads)
        for of_part in self._units_of.values():
            for units in of_part:
                most_failed = max(0, units.total - units.part.needs) if has_shutdown else units.total
                spreads[units.failed.expr.name] = most_failed + 1
        return spreads

    def _every_part_is_needed(self) -> syntax.Marking:
        """Return the line that holds where the file does not say when the system works."""
        span = next(iter(self._program.parts.values())).span
        if not self._parts:
            raise fault("the model has no parts, since this range is empty", span, "check its ends")
        works = joined(Op.AND, [Term.named(name, span) for name in self._parts], span)
        return syntax.Marking(span, (), MarkingKind.DOWN, (), (~works).expr)

    def _write_part(self, part: PartEntry) -> None:
        """Declare a part's variables, and the two `let`s by which expressions refer to it."""
        sheet = self._sheet
        line = part.declaration
        if isinstance(line.kind, syntax.Equipment):
            self._units_of[part.name] = self._units(part, line.kind)
            failed = joined(Op.ADD, [units.failed for units in self._units_of[part.name]], line.span)
            sound = part.units - failed
        elif isinstance(line.kind, syntax.Chance):
            sound = self._write_draw(part, line.kind)
        else:
            sound = self._write_copy(part, line.kind)

        named_sound = Term.named(part.sound, line.span)
        sheet.let(part.sound, sound)
        sheet.let(part.name, named_sound >= part.needs)
        if part.indices:
            sheet.members[line.named.name].append(part.name)
            sheet.members[sound_name(line.named.name)].append(part.sound)

    def _units(self, part: PartEntry, equipment: syntax.Equipment) -> list[Units]:
        """Return a part's units as one group; or singly, if each has a clock and none depends on another."""
        has_clocks = not rate_of(equipment.life) or (equipment.repair and not rate_of(equipment.repair))
        has_cause = any(part.name in cause.parts for cause in self._roster.causes)
        are_independent = not equipment.has_spares and not part.crew and not has_cause
        if part.units == 1 or not has_clocks or not are_independent:
            return [Units(self._sheet, part)]
        if part.units > limits.RANGE:
            message = f"{part.units:,} units would need a clock each, more than the limit of {limits.RANGE:,}"
            raise fault(message, part.declaration.span, "with exponential laws they are only counted")
        return [Units(self._sheet, part, unit) for unit in range(1, part.units + 1)]

    def _write_draw(self, part: PartEntry, kind: syntax.Chance) -> Term:
        """Write the choice at the start for a `prob` part, and return the condition that it is available."""
        sheet = self._sheet
        span = part.declaration.span
        name = f"{part.name}.drawn"
        drawn = sheet.variable(name, span, DRAWN_OUT)
        chance = Term(kind.chance)
        for outcome, weight in ((DRAWN_AVAILABLE, 1 - chance), (DRAWN_OUT, chance)):
            event = Event()
            event.set(drawn, outcome)
            sheet.rule(span, drawn.equals(0), event, trigger(TriggerKind.INSTANTLY, weight))
        sheet.turns += 1
        sheet.draws[name] = kind.chance
        return drawn < DRAWN_OUT

    def _write_copy(self, part: PartEntry, copy: syntax.Copy) -> Term:
        """Write a copy of another model, and return the condition that it is available."""
        original = self._program.copied.get(copy.model.span)
        if original is None or not original.complete:
            raise RelError  # Its faults have been reported.
        changes = Changes(self._roster, copy)
        # The model's warnings are for whoever runs it by itself.
        own_report = Report()
        scope = Scope(lowered(changes.applied_to(original), own_report), own_report)
        if id(original) not in self._checked_models and not scope.program.variables:
            with own_report.collecting():
                build_structure(Parameters(scope), limits.STATES, own_report)
        own_report.raise_errors()
        self._checked_models.add(id(original))
        changes.note_sizes(scope.program)
        available = write_copy(self._sheet, part, scope, changes)
        if len(self._sheet.variables) > limits.RANGE:
            raise fault(f"the copies have more variables than the limit of {limits.RANGE:,}", part.declaration.span)
        return available

    def _hire_crews(self) -> None:
        """Give each crew's parts their service, and tag the states in which the crew has work."""
        clients_of: dict[str, list[Units]] = {}
        for name, of_part in self._units_of.items():
            crew_name = self._parts[name].crew
            if crew_name:
                clients_of.setdefault(crew_name, []).extend(of_part)

        for crew in self._roster.crews.values():
            span = crew.declaration.span
            reference = Term.named(crew.declaration.named.name, span, *crew.indices)
            clients = clients_of.get(crew.name)
            if not clients:
                self._sheet.mark(MarkingKind.TAG, reference, Term.number(0, span))
                continue
            workshop = workshop_of(self._sheet, crew, span, [units.as_client() for units in clients])
            self._sheet.mark(MarkingKind.TAG, reference, workshop.has_work)
            for number, units in enumerate(clients):
                units.service = Service(workshop, number, clients, reference)

    def _common_causes(self) -> list[CommonCause]:
        """Return the common causes, and tell their units of them."""
        causes = []
        for span, beta, parts in self._roster.causes:
            members = [units for name in parts for units in self._units_of[name]]
            cause = CommonCause(span, Term(beta), members)
            for units in members:
                units.causes.append(cause)
            causes.append(cause)
        return causes

    def _is_frozen(self) -> Term:
        """Return the condition under which no unit ages."""
        shutdown = self._program.shutdown
        if shutdown is None:
            return Term.number(0, self._program.start)
        down_lines = [marking for marking in self._status_lines if marking.kind == MarkingKind.DOWN]
        return self._sheet.let("system.down", where_any_holds(down_lines, shutdown.span))


def _counts(all_units: list[Units]) -> UnitCounts:
    """Return how many of a part's units are in each condition."""
    span = all_units[0].span
    operating = joined(Op.ADD, [units.count(Activity.RUNNING) for units in all_units], span)
    standby = joined(Op.ADD, [units.count(Activity.STANDING_BY) for units in all_units], span)
    under_repair = joined(Op.ADD, [units.attended for units in all_units], span)
    failed = joined(Op.ADD, [units.failed for units in all_units], span)
    return UnitCounts(operating.expr, standby.expr, under_repair.expr, (failed - under_repair).expr)
