"""A part that is a copy of another model: that model as rules, with the part's name before each of its own names."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

from regenpoint.compiler.names.inventory import PartEntry
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.vocabulary import CONSTANTS, Needs
from regenpoint.compiler.plants.roster import Roster
from regenpoint.compiler.plants.terms import AnySyntax, Event, Sheet, Term, mapped, where_any_holds
from regenpoint.compiler.values.arithmetic import exact
from regenpoint.compiler.values.fuzzy import is_fuzzy
from regenpoint.compiler.values.interpreter import SymbolicOnly, middle_of_core
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import CallError, fault
from regenpoint.dsl.syntax import REDUCTIONS, DefinitionKind, Expr, MarkingKind, Op, StateFlag, TriggerKind

_UNAVAILABLE = (MarkingKind.PAUSED, MarkingKind.DOWN)
_Repeatable = TypeVar("_Repeatable", syntax.Clock, syntax.Marking, syntax.Rule, syntax.Correlation)


class Changes:
    """What follows `with`.

    The copied model cannot evaluate the outer one's expressions, but may need their values, as for its number of units.
    So it is first given plain numbers. Once its names have been changed, the expressions take the places of those.
    """

    def __init__(self, roster: Roster, copy: syntax.Copy) -> None:
        self._roster = roster
        self._changes = copy.changes
        self.meaning: dict[Expr, Expr] = {}
        """For each of those numbers, the outer expression that it stands for."""

    def applied_to(self, model: Program) -> Program:
        """Return the model with the numbers for its parameters, and with the new laws."""
        for reference, value in self._changes:
            indices = "".join(f"[{self._roster.values.whole(index, {})}]" for index in reference.args)
            name = reference.name + indices
            try:
                if isinstance(value, Expr):
                    self._roster.check_constant(value)
                    model = model.overridden({name: self._number_for(value)}, {})
                else:
                    model = model.overridden({}, {name: mapped(value, self._number_for)})
            except CallError as error:
                [diagnostic] = error.diagnostics
                raise fault(diagnostic.message, reference.span, diagnostic.hint) from None
        return model

    def note_sizes(self, lowered: Program) -> None:
        """Tell the roster which outer expressions have decided the copy's rows and rules. They must have values."""
        for value in lowered.values_of(lowered.sizes):
            if value in self.meaning:
                self._roster.values.value(self.meaning[value])
                self._roster.sizing.append(self.meaning[value])

    def _number_for(self, expr: Expr) -> Expr:
        """Return the stand-in for an outer expression: its value, or 1 if it has none."""
        values = self._roster.values
        number = Fraction(1)
        if not values.scope.needs_of(expr):
            with suppress(SymbolicOnly):
                number = exact(values.value(expr))
        stand_in = Expr(Op.NUMBER, expr.span, value=number)
        self.meaning[stand_in] = expr
        return stand_in


def write_copy(sheet: Sheet, part: PartEntry, scope: Scope, changes: Changes) -> Term:
    """Write a checked model under a part's name, and return the condition that it is available."""
    model = _as_rules(scope)
    if any(rule.trigger.kind == TriggerKind.STEP for rule in model.rules):
        message = f"`{part.name}` is a model in steps, and parts run in continuous time"
        raise fault(message, part.declaration.span, "write the whole model with rules and `step`")
    rename = _Renaming(part.name, model, changes.meaning)

    _copy_definitions(sheet, scope, rename)
    _copy_variables_and_clocks(sheet, model, rename)
    _copy_rules(sheet, model, rename)

    markings = [rename.repeated(marking) for marking in model.markings]
    sheet.markings += [marking for marking in markings if marking.kind == MarkingKind.HOLD]
    outages = [marking for marking in markings if marking.kind in _UNAVAILABLE]
    return ~where_any_holds(outages, part.declaration.span)


def _copy_definitions(sheet: Sheet, scope: Scope, rename: "_Renaming") -> None:
    """Write a model's parameters and `let`s as `let`s, which no call can set. Its own measures are left out."""
    for name, definition in scope.program.definitions.items():
        needs = scope.needs.get(name, Needs.NOTHING)
        if needs & (Needs.SOLUTION | Needs.MARKS):
            continue
        if definition.value and is_fuzzy(definition):
            definition = definition._replace(value=middle_of_core(definition.value))
        new_name = rename.name(name)
        sheet.definitions[new_name] = rename.within(definition)._replace(kind=DefinitionKind.LET, name=new_name)
    for row, members in scope.program.members.items():
        sheet.members[rename.name(row)] = [rename.name(member) for member in members]


def _copy_variables_and_clocks(sheet: Sheet, model: Program, rename: "_Renaming") -> None:
    """Write what makes up a model's state, and what is known of the variables if they come from parts."""
    for name, variable in model.variables.items():
        sheet.variables[rename.name(name)] = rename.within(variable)._replace(name=rename.name(name))
    for key, clock in model.clocks.items():
        sheet.clocks[rename.name(key)] = rename.repeated(clock)._replace(symbol="")
    for key, correlation in model.correlations.items():
        sheet.correlations[rename.name(key)] = rename.repeated(correlation)
    if model.inventory:
        sheet.draws |= {rename.name(name): rename.expr(chance) for name, chance in model.inventory.draws.items()}
        sheet.spreads |= {rename.name(name): spread for name, spread in model.inventory.spreads.items()}


def _copy_rules(sheet: Sheet, model: Program, rename: "_Renaming") -> None:
    """Write a model's rules without their counts. Its instant choices take their turns after those of earlier parts."""
    for rule in model.rules:
        uncounted = rule._replace(trigger=rule.trigger._replace(counts=()), turn=sheet.turns + rule.turn)
        sheet.rules.append(rename.repeated(uncounted))
    sheet.turns += 1 + max((rule.turn for rule in model.rules), default=0)


def _as_rules(scope: Scope) -> Program:
    """Return a model as rules that say everything themselves: one variable for its states, and every restart."""
    model = scope.program
    every_clock = tuple(Expr(Op.NAME, model.start, name=name) for name in Parameters(scope).clocks)
    if model.states:
        model = _with_state_variable(model, every_clock)
    if model.is_regenerative:
        rules = [rule._replace(trigger=_restarting(rule.trigger, every_clock)) for rule in model.rules]
        model = replace(model, rules=rules)
    return model


def _with_state_variable(model: Program, every_clock: tuple[Expr, ...]) -> Program:
    """Return a model of `state` lines with a variable that holds the number of its state."""
    sheet = Sheet()
    numbers = {name: number for number, name in enumerate(model.states)}
    span = next(iter(model.states.values())).span
    state = sheet.variable("state", span, len(numbers) - 1, numbers.get(model.initial or "", 0))

    for name, line in model.states.items():
        is_here = state.equals(numbers[name])
        sheet.markings.append(syntax.Marking(line.span, (), MarkingKind(line.status), (), is_here.expr))
        for clock in line.holds:
            sheet.mark(MarkingKind.HOLD, Term(clock), is_here)
    for transition in model.transitions:
        event = Event()
        event.set(state, numbers[transition.target.name])
        cause = transition.trigger
        if StateFlag.REGENERATIVE in model.states[transition.target.name].flags:
            cause = _restarting(cause, every_clock)
        sheet.rule(transition.span, state.equals(numbers[transition.source.name]), event, cause)
    return replace(model, variables=sheet.variables, markings=sheet.markings, rules=sheet.rules)


def _restarting(cause: syntax.Trigger, clocks: tuple[Expr, ...]) -> syntax.Trigger:
    """Return a trigger after which no clock keeps its age."""
    if cause.kind == TriggerKind.KERNEL:
        return cause
    return cause._replace(restarts=clocks, keeps=(), scalings=())


class _Renaming:
    """Puts a part's name before the names of a model, so that they meet no others."""

    def __init__(self, part: str, model: Program, meaning: dict[Expr, Expr]) -> None:
        self._part = part
        self._meaning = meaning
        own_names = {*model.definitions, *model.variables, *model.members}
        own_names |= {clock.reference.name for clock in model.clocks.values()}
        self._built_in = {"t", *CONSTANTS} - own_names

    def name(self, name: str) -> str:
        """Return the new form of a name."""
        if name in self._built_in:
            return name
        return f"{self._part}.{name}"

    def expr(self, node: Expr) -> Expr:
        """Return an expression with the new names, and with the outer expressions for their stand-ins."""
        if node in self._meaning:
            return self._meaning[node]
        has_own_name = node.op in (Op.NAME, Op.INDEX, *REDUCTIONS)
        name = self.name(node.name) if has_own_name else node.name
        return Expr(node.op, node.span, tuple(map(self.expr, node.args)), name, node.value)

    def within(self, statement: AnySyntax) -> AnySyntax:
        """Return a statement with the new names in its expressions."""
        return mapped(statement, self.expr)

    def repeated(self, statement: _Repeatable) -> _Repeatable:
        """Do so for a statement that may follow `for`, whose counters get new names too."""
        renamed = self.within(statement)
        loops = tuple(loop._replace(counter=self.name(loop.counter)) for loop in renamed.loops)
        return renamed._replace(loops=loops)
