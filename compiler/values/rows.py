"""Indexed `param` and `let` lines, written out as one plain definition for each member, such as `x[2]`.

Every later stage then treats a member as it does any parameter: it can be set, swept, estimated, or be a symbol.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from regenpoint.compiler.names.indices import with_counters
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.uses import range_uses, structure_uses
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import RelError, Report, fault, listed, wrong_call
from regenpoint.dsl.syntax import Definition, DefinitionKind, Expr, Op, Row


def written_out(program: Program, report: Report) -> Program:
    """Return the program with a definition for each member of its rows.

    It may be called again on its own result, after the values have changed.
    """
    if not program.rows:
        return program
    plain = {name: definition for name, definition in program.definitions.items() if "[" not in name}
    program = replace(program, definitions=plain, members={name: [] for name in program.rows})
    scope = Scope(program, Report())  # Its faults are found again, once the members exist.
    range_ends = _checked_range_ends(scope, report)

    members = _Members(Parameters(scope))
    for rows in program.rows.values():
        for row in rows:
            with report.collecting():
                members.add_row(row)
    report.raise_errors()
    for wanted, value in program.set_members.items():
        members.set_value(wanted, value)

    program = replace(
        program, definitions=plain | members.definitions, members=members.names, fixed=program.fixed | members.fixed
    )
    return replace(program, sizes=frozenset(scope.parameters([*range_ends, *_picking_indices(program)])))


class _Members:
    """The members of a program's rows, as they are written out."""

    def __init__(self, values: Parameters) -> None:
        self._values = values
        self.definitions: dict[str, Definition] = {}
        self.names: dict[str, list[str]] = {name: [] for name in values.scope.program.rows}
        """For each row, the names of its members."""
        self.fixed: set[str] = set()
        """The members that the call has set."""

    def add_row(self, row: Row) -> None:
        """Add the members of one line. They replace inherited ones with the same index."""
        for member in self._members_of(row):
            earlier = self.definitions.get(member.name)
            if earlier is None:
                self.names[row.name].append(member.name)
            elif earlier.span.source is row.span.source:
                raise fault(f"`{member.name}` is declared twice", row.span, "give each index one value")
            self.definitions[member.name] = member
        if len(self.definitions) > limits.RANGE:
            raise fault(f"the rows have more members than the limit of {limits.RANGE:,}", row.span)

    def set_value(self, wanted: str, value: Expr) -> None:
        """Give the call's value to one member, as for `x[2]`, or to all of a row, as for `x`."""
        row_name, bracket, _ = wanted.partition("[")
        names = self.names[row_name]
        if bracket:
            if wanted not in names:
                raise wrong_call(f"the model has no parameter `{wanted}`", f"that row has {listed(names)}")
            names = [wanted]
        for name in names:
            if self.definitions[name].kind != DefinitionKind.PARAM:
                raise wrong_call(f"`{name}` is a `let`, not a parameter", "declare it with `param` to give it values")
            self.definitions[name] = self.definitions[name]._replace(value=value)
            self.fixed.add(name)

    def _members_of(self, row: Row) -> Iterator[Definition]:
        """Yield a definition for each index of a line. Where the call has cut the range, the first values serve."""
        scope = self._values.scope
        may_be_cut = bool(scope.parameters([row.low, row.high]) & scope.program.fixed)
        for counters in self._values.repeated(row.loops):
            indices = self._values.members(row.low, row.high, counters)
            surplus = len(row.values) - len(indices)
            has_one_for_each = len(row.values) > 1
            if has_one_for_each and (surplus < 0 or (surplus > 0 and not may_be_cut)):
                raise _wrong_count(row, len(indices))
            for position, index in enumerate(indices):
                value = None
                if row.values:
                    value = with_counters(row.values[position if has_one_for_each else 0], counters)
                yield Definition(row.span, row.kind, f"{row.name}[{index}]", value, row.description)


def _wrong_count(row: Row, index_count: int) -> RelError:
    """Return the error for a line that has neither one value for each index nor one for all."""
    span = row.values[0].span.to(row.values[-1].span)
    hint = "give one for each index, or one for all"
    if re.search(r"\d,\d", span.text):
        hint += "; a decimal mark is a point"
    noun = "index" if index_count == 1 else "indices"
    return fault(f"`{row.name}` has {index_count} {noun} but {len(row.values)} values", span, hint)


def _checked_range_ends(scope: Scope, report: Report) -> list[Expr]:
    """Return the expressions that decide which members there are, or raise with all their faults."""
    program = scope.program
    uses = []
    for rows in program.rows.values():
        for row in rows:
            uses += range_uses(row)
    for use in uses:
        scope.check(use, report)
        for node in scope.parts_of([use.expr]):
            if _picks_member(program, node):
                report.error("a row's range cannot depend on a member of a row", node.span, "use a plain `param`")
    report.raise_errors()
    return [use.expr for use in uses]


def _picking_indices(program: Program) -> Iterator[Expr]:
    """Yield the indices with which members are picked, anywhere in the program."""
    exprs = program.values_of(program.definitions)
    exprs += [use.expr for use in structure_uses(program)]
    for clock in program.clocks.values():
        exprs += [argument.value for argument in clock.law.arguments]
    for expr in exprs:
        for node in expr.walk():
            if _picks_member(program, node):
                yield node.args[0]


def _picks_member(program: Program, node: Expr) -> bool:
    """Tell whether a node is a row with an index."""
    return node.op == Op.INDEX and node.name in program.rows
