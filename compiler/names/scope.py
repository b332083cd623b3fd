"""Checking names: that each is declared, none is circular, and each stands where it can have a value.

Definitions and clocks refer to one another, and so form a graph. A node's *key* in it is the definition's name, or the
`clock_key` of a clock's name.
"""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

from regenpoint.compiler.names.checking import CLOCK_PREFIX, Checker, clock_key
from regenpoint.compiler.names.declared import REFERENCES, Names
from regenpoint.compiler.names.inventory import Inventory
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.uses import IN_LET, NO_NAMES, Use, clock_uses, definition_uses, structure_uses
from regenpoint.compiler.names.vocabulary import BUILTINS, PLAIN_MEASURES, Needs, Takes
from regenpoint.dsl.diagnostics import Report, Span
from regenpoint.dsl.names import split_name
from regenpoint.dsl.syntax import REDUCTIONS, Clock, DefinitionKind, Expr, Op

# A message shows a circle of definitions whole up to this length, and else only its first few names.
_LONGEST_CIRCLE_SHOWN = 11
_FIRST_NAMES_SHOWN = 6

_LABELS = (Takes.CLOCK, Takes.COUNT, Takes.STATE, Takes.STATES, Takes.TSF)  # Arguments that name no number.


class Scope(Names):
    """What every name of a program refers to and depends on. Making one reports every fault in the use of names."""

    def __init__(self, program: Program, report: Report) -> None:
        super().__init__(program)
        self.faulty: set[Expr] = set()
        """The whole expressions in which a fault has been reported, or that use a name with one."""
        uses_of = _uses_by_key(program, report)
        self.refers = {key: self.mentions(use.expr for use in uses) for key, uses in uses_of.items()}
        """For each key, those that its declaration names."""

        spans = _spans_by_key(program)
        for key in self._in_order(spans, report):
            for use in uses_of[key]:
                self.needs[key] = self.needs.get(key, Needs.NOTHING) | self.check(use, report)
        other_uses = list(structure_uses(program))
        for use in other_uses:
            self.check(use, report)
        self._check_assignments(report)
        self._check_declarations(spans, self._used_keys(other_uses), report)

    def check(self, use: Use, report: Report) -> Needs:
        """Report the faults of an expression where it stands, and return what it needs."""
        needs = Checker(self, report).visit(use.expr, use.allowed, use.counters)
        if Needs.MENDING in needs:
            self.faulty.add(use.expr)
        return needs

    def needs_of(self, expr: Expr) -> Needs:
        """Return what a checked expression depends on."""
        return Checker(self, None).visit(expr, IN_LET, NO_NAMES)

    def depends_on_state(self, clock: Clock) -> bool:
        """Tell whether the arguments of a clock's law use a variable."""
        if Needs.STATE not in self.needs.get(clock_key(clock.reference.name), Needs.NOTHING):
            return False
        uses = clock_uses(clock, Report())
        return any(Needs.STATE in self.needs_at(use.expr, use.counters) for use in uses)

    def needs_at(self, expr: Expr, counters: Iterable[str]) -> Needs:
        """Return what a checked expression depends on, where these loop counters hide definitions of their names."""
        return Checker(self, None).visit(expr, IN_LET, frozenset(counters))

    def mentions(self, exprs: Iterable[Expr]) -> set[str]:
        """Return the keys of the definitions and clocks that the expressions name."""
        keys: set[str] = set()
        for expr in exprs:
            self._add_mentions(expr, NO_NAMES, keys)
        return keys

    def closure(self, keys: Iterable[str]) -> set[str]:
        """Return these keys, and those of all that they depend on."""
        reached = set()
        pending = list(keys)
        while pending:
            key = pending.pop()
            if key not in reached:
                reached.add(key)
                pending += self.refers.get(key, ())
        return reached

    def parameters(self, exprs: Iterable[Expr]) -> set[str]:
        """Return the parameters on which the expressions depend, also through definitions and clocks."""
        return self.closure(self.mentions(exprs)) & set(self.program.named(DefinitionKind.PARAM))

    def parts_of(self, exprs: list[Expr]) -> Iterator[Expr]:
        """Yield every node of the expressions and of the definitions that they use."""
        used = self.closure(self.mentions(exprs))
        for expr in {*exprs, *self.program.values_of(used)}:
            yield from expr.walk()

    def _add_mentions(self, node: Expr, counters: frozenset[str], keys: set[str]) -> None:
        """Add to `keys` what a node and its operands name. A loop counter hides a definition of its name."""
        program = self.program
        if node.op == Op.NAME and node.name in program.definitions and node.name not in counters:
            keys.add(node.name)
        if node.op == Op.INDEX and node.name in program.members:
            keys.update(self.members_meant(node))

        operands = list(node.args)
        if node.op in REDUCTIONS:
            body = operands.pop(0)
            self._add_mentions(body, counters | {node.name}, keys)
        elif node.op == Op.CALL:
            operands = self._numeric_arguments(node, keys)
        for operand in operands:
            self._add_mentions(operand, counters, keys)

    def _numeric_arguments(self, call: Expr, keys: set[str]) -> list[Expr]:
        """Return the arguments of a call that are numbers, and the indices of the others. Add its clocks to `keys`."""
        signature = BUILTINS[call.name].signature(len(call.args)) if call.name in BUILTINS else None
        if signature is None:
            return list(call.args)
        numeric = []
        for kind, argument in zip(signature, call.args, strict=True):
            is_label = kind in _LABELS and argument.op in REFERENCES
            if not is_label or (kind is Takes.STATES and self.is_condition(argument)):
                numeric.append(argument)
                continue
            numeric += argument.args
            if kind is Takes.CLOCK and argument.name in self.families:
                keys.add(clock_key(argument.name))
        return numeric

    def _in_order(self, spans: dict[str, Span], report: Report) -> list[str]:
        """Return the keys, each after those that it refers to. A circle is reported, and cut open."""
        while True:
            try:
                return list(TopologicalSorter(self.refers).static_order())
            except CycleError as error:
                circle = error.args[1][::-1]
            shown = circle
            if len(circle) > _LONGEST_CIRCLE_SHOWN:
                shown = [*circle[:_FIRST_NAMES_SHOWN], "…", circle[-1]]
            message = f"circular definition: {' → '.join(shown)}"
            report.error(message, spans[circle[0]], "give one of them a value of its own")
            for key in circle:
                self.needs[key] = Needs.MENDING
                self.refers[key] = set()

    def _check_assignments(self, report: Report) -> None:
        """Report rules that assign to something other than a variable."""
        for rule in self.program.rules:
            for target, _ in rule.assignments:
                if target.name not in self.program.variables and target not in self.faulty:
                    report.error(f"`{target.name}` is not a variable", target.span, "rules change what `var` declares")

    def _used_keys(self, uses: list[Use]) -> set[str]:
        """Return the keys that matter to these uses, to a transition or to a measure. A row counts as a whole."""
        program = self.program
        running = {clock_key(trigger.clock.name) for trigger in program.triggers if trigger.clock}
        measures = set(program.named(DefinitionKind.MEASURE))
        used = self.closure(self.mentions(use.expr for use in uses) | running | measures | program.sizes)
        for members in program.members.values():
            if not used.isdisjoint(members):
                used.update(members)
        if program.inventory:
            used |= _made_for_parts(program.inventory, used)
        return used

    def _check_declarations(self, spans: dict[str, Span], used: set[str], report: Report) -> None:
        """Report declarations whose names are taken, are never used, or print like another."""
        program = self.program
        declared = dict(spans)
        if "t" in program.rows:
            declared["t"] = program.rows["t"][0].span
        declared.update({name: variable.span for name, variable in program.variables.items()})

        first_printed_as: dict[tuple[str, str], str] = {}
        for key, span in declared.items():
            if key == "t":
                report.error("`t` is the time, so it cannot be declared", span, "use another name, such as `T`")
            elif key in PLAIN_MEASURES:
                report.warn(f"`{key}` hides the built-in measure of that name", span, "use another name")
            elif key in spans and key not in used and span.source is program.source and program.complete:
                report.warn(f"{_described(key)} is never used", span, "use it or delete it")
            if program.inventory and key not in program.inventory.parts and _is_added(key, program):
                continue
            twin = first_printed_as.setdefault(split_name(key), key)
            if twin != key:
                report.warn(f"`{key}` and `{twin}` are two names, but print alike", span, "rename one")


def _uses_by_key(program: Program, report: Report) -> dict[str, list[Use]]:
    """Return the expressions of each definition, and of all the `clock` lines of each name."""
    uses_of = {name: definition_uses(definition) for name, definition in program.definitions.items()}
    for clock in program.clocks.values():
        uses_of.setdefault(clock_key(clock.reference.name), []).extend(clock_uses(clock, report))
    return uses_of


def _is_added(key: str, program: Program) -> bool:
    """Tell whether a name in a model of parts stands on no line of the file, and so is never printed."""
    assert program.inventory
    return key in program.inventory.added or key in program.variables or key.startswith(CLOCK_PREFIX)


def _made_for_parts(inventory: Inventory, used: set[str]) -> set[str]:
    """Return the added definitions of which no warning is due: all but the parts that nothing depends on."""
    idle = set()
    for part in inventory.parts.values():
        if part.sound not in used and not part.crew:
            idle.add(part.name)
    return set(inventory.added) - idle


def _spans_by_key(program: Program) -> dict[str, Span]:
    """Return where each definition and clock is declared."""
    spans = {name: definition.span for name, definition in program.definitions.items()}
    for clock in program.clocks.values():
        spans[clock_key(clock.reference.name)] = clock.span
    return spans


def _described(key: str) -> str:
    """Return what a message calls the declaration with this key. A member goes by the name of its row."""
    if key.startswith(CLOCK_PREFIX):
        return f"the clock `{key.removeprefix(CLOCK_PREFIX)}`"
    row_name = key.partition("[")[0]
    return f"`{row_name}`"
