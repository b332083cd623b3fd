"""Checking names: that each is declared, none is circular, and each stands where it can have a value."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from regenpoint.compiler.program import Program
from regenpoint.compiler.vocabulary import BUILTINS, CONSTANTS, Needs
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import Report, Span, fault, listed, suggestion
from regenpoint.dsl.names import find_name, split_name
from regenpoint.dsl.syntax import Expr
from regenpoint.stdlib.laws import LAWS

_OF_TIME = Needs.TIME | Needs.DENSITY
IN_MEASURE = Needs.SOLUTION | Needs.TIME
_IN_LET = IN_MEASURE | Needs.STATE | Needs.DENSITY
_MISPLACED = {
    Needs.STATE: ("depends on the state variables", "they have values in rules, and in `busy(CONDITION)`"),
    Needs.SOLUTION: ("is a result of the model", "results belong in a `measure` or a `claim`"),
    Needs.DENSITY: ("is a function of a clock's age", "it belongs in a `kernel`, or inside `integral(…)`"),
    Needs.TIME: ("depends on the time `t`", "for a rate that changes with age, declare a clock and write `on CLOCK`"),
}
_OTHER_WORDS = {"ln": "log", "e": "exp(1)", "mttf": "mtsf", "mttr": "mdt", "mtbf": "mut + mdt"}


class Use(NamedTuple):
    """An expression, with what it may need where it stands, and the loop counters in force there."""

    expr: Expr
    allowed: Needs
    counters: frozenset[str] = frozenset()


def clock_key(name: str) -> str:
    """How a clock is told from a definition of the same name in the graph of dependencies."""
    return f"clock {name}"


def law_arguments(call: syntax.LawCall) -> list[Expr]:
    """The arguments of a law in the law's own order."""
    if call.name not in LAWS:
        raise fault(f"there is no law `{call.name}`", call.span, suggestion(call.name, LAWS, f"use {listed(LAWS, 20)}"))
    names = list(LAWS[call.name].arguments)
    usage = f"write `{call.name}({', '.join(f'{name} = …' for name in names)})`" if names else "write `general` alone"
    given: dict[str, Expr] = {}
    for (named, before), (name, value) in pairwise(call.arguments):
        is_glued = not name and value.op == "number" and before.span.end + 1 == value.span.start
        if is_glued and before.span.text[-1].isdigit() and (named or len(call.arguments) > len(names)):
            joined = before.span.to(value.span)
            raise fault(f"`{joined.text}` has a decimal comma", joined, f"write `{joined.text.replace(',', '.')}`")
    for position, (name, value) in enumerate(call.arguments):
        if name is None and (position >= len(names) or names[position] in given):
            raise fault(f"`{call.name}` has no place for this argument", value.span, usage)
        name = name or names[position]
        if name not in names:
            raise fault(f"`{call.name}` has no argument `{name}`", value.span, suggestion(name, names, usage))
        if name in given:
            raise fault(f"the argument `{name}` is given twice", value.span, usage)
        given[name] = value
    if missing := [name for name in names if name not in given]:
        raise fault(f"`{call.name}` needs {listed(missing)}", call.span, usage)
    return [given[name] for name in names]


class Scope:
    """What every name of a program refers to and depends on."""

    def __init__(self, program: Program, report: Report) -> None:
        self.program = program
        self.families = {clock.reference.name for clock in program.clocks.values()}
        self.needs: dict[str, Needs] = {}
        self.faulty: set[Expr] = set()
        declared: dict[str, list[Use]] = {}
        spans: dict[str, Span] = {}
        for name, each in program.definitions.items():
            allowed = {"param": Needs.NOTHING, "let": _IN_LET, "measure": IN_MEASURE}[each.kind]
            declared[name], spans[name] = [Use(each.value, allowed)] if each.value else [], each.span
        for clock in program.clocks.values():
            key = clock_key(clock.reference.name)
            spans[key] = clock.span
            declared.setdefault(key, []).extend(self._clock_uses(clock, report))
        self.refers = {key: self.mentions(use.expr for use in uses) for key, uses in declared.items()}
        for key in self._in_order(spans, report):
            for use in declared[key]:
                self.needs[key] = self.needs.get(key, Needs.NOTHING) | self.check(use, report)
        uses = list(self._structure_uses(report))
        for use in uses:
            self.check(use, report)
        self._check_declarations(self.mentions(use.expr for use in uses), spans, report)

    def check(self, use: Use, report: Report) -> Needs:
        needs = self._visit(*use, report)
        if Needs.MENDING in needs:
            self.faulty.add(use.expr)
        return needs

    def needs_of(self, expr: Expr) -> Needs:
        """What a checked expression depends on."""
        return self._visit(expr, _IN_LET, frozenset(), None)

    def mentions(self, exprs: Iterable[Expr]) -> set[str]:
        """The definitions and clocks that the expressions name."""
        found: set[str] = set()
        pending = [(expr, frozenset[str]()) for expr in exprs]
        while pending:
            node, counters = pending.pop()
            if node.op == "name" and node.name in self.program.definitions and node.name not in counters:
                found.add(node.name)
            form = BUILTINS[node.name].form(len(node.args)) if node.op == "call" and node.name in BUILTINS else None
            for at, argument in enumerate(node.args):
                if form and form[at] in "csna" and argument.op in ("name", "index"):
                    found |= {clock_key(argument.name)} if form[at] == "c" and argument.name in self.families else set()
                    pending += [(index, counters) for index in argument.args]
                else:
                    binds = at == 0 and node.op in ("sum", "all", "any")
                    pending.append((argument, counters | {node.name} if binds else counters))
        return found

    def closure(self, keys: Iterable[str]) -> set[str]:
        """These definitions and clocks, and all that they depend on."""
        found, pending = set(), list(keys)
        while pending:
            if (key := pending.pop()) not in found:
                found.add(key)
                pending += self.refers.get(key, ())
        return found

    def parameters(self, exprs: Iterable[Expr]) -> set[str]:
        return self.closure(self.mentions(exprs)) & set(self.program.named("param"))

    def _in_order(self, spans: dict[str, Span], report: Report) -> list[str]:
        while True:
            try:
                return list(TopologicalSorter(self.refers).static_order())
            except CycleError as error:
                circle = error.args[1][::-1]
                shown = " → ".join(circle if len(circle) < 12 else [*circle[:6], "…", circle[-1]])
                report.error(f"circular definition: {shown}", spans[circle[0]], "give one of them a value of its own")
                for key in circle:
                    self.needs[key], self.refers[key] = Needs.MENDING, set()

    def _clock_uses(self, clock: syntax.Clock, report: Report) -> list[Use]:
        uses, counters = _loop_uses(clock.loops)
        uses += [Use(index, Needs.NOTHING, counters) for index in clock.reference.args]
        with report.collecting():
            values = law_arguments(clock.law)
            for name, value in zip(LAWS[clock.law.name].arguments, values, strict=True):
                uses.append(Use(value, _OF_TIME if name == "pdf" else Needs.NOTHING, counters))
        return uses

    def _structure_uses(self, report: Report) -> Iterator[Use]:
        program = self.program
        for claim in program.claims.values():
            yield from (Use(side, Needs.SOLUTION) for side in (claim.left, claim.right))
        for variable in program.variables.values():
            yield from (Use(each, Needs.NOTHING) for each in (*variable.indices, *variable[-3:]))
        for state in program.states.values():
            yield from _index_uses(state.holds + state.tags, frozenset())
        for transition in program.transitions:
            yield from _trigger_uses(transition.trigger, Needs.NOTHING, frozenset())
        for marking in program.markings:
            uses, counters = _loop_uses(marking.loops)
            yield from (*uses, *_index_uses(marking.subjects, counters), Use(marking.condition, Needs.STATE, counters))
        for rule in program.rules:
            uses, counters = _loop_uses(rule.loops)
            yield from (*uses, Use(rule.guard, Needs.STATE, counters))
            yield from _trigger_uses(rule.trigger, Needs.STATE, counters)
            for target, value in rule.assignments:
                if target.name in program.definitions or target.name in counters:
                    report.error(f"`{target.name}` is not a variable", target.span, "rules change what `var` declares")
                    self.faulty.add(target)
                yield from (Use(target, Needs.STATE, counters), Use(value, Needs.STATE, counters))

    def _check_declarations(self, mentioned: set[str], spans: dict[str, Span], report: Report) -> None:
        program = self.program
        triggers = [each.trigger for each in program.transitions] + [each.trigger for each in program.rules]
        run = {clock_key(trigger.clock.name) for trigger in triggers if trigger.clock}
        used = self.closure(mentioned | run | set(program.named("measure")))
        printed: dict[tuple[str, str], str] = {}
        for key, span in (spans | {name: each.span for name, each in program.variables.items()}).items():
            if key == "t":
                report.error("`t` is the time, so it cannot be declared", span, "use another name, such as `T`")
            elif key in BUILTINS and "" in BUILTINS[key].forms:
                report.warn(f"`{key}` hides the built-in measure of that name", span, "use another name")
            elif key in spans and key not in used and span.source is program.source and program.complete:
                name = key.removeprefix(clock_key(""))
                report.warn(f"{'the clock ' * (name != key)}`{name}` is never used", span, "use it or delete it")
            if (twin := printed.setdefault(split_name(key), key)) != key:
                report.warn(f"`{key}` and `{twin}` are two names, but print alike", span, "rename one")

    def _visit(self, node: Expr, allowed: Needs, counters: frozenset[str], report: Report | None) -> Needs:
        def error(message: str, hint: str = "", where: Expr = node) -> Needs:
            if report and where.name not in self.program.unparsed_words:
                report.error(message, where.span, hint)
            return Needs.MENDING

        own, inner = Needs.NOTHING, Needs.NOTHING
        if node.op in ("name", "index") and not (node.op == "name" and node.name in counters):
            found = self._name(node)
            own = found if isinstance(found, Needs) else error(*found)
        if node.op != "call":
            for at, child in enumerate(node.args):
                if node.op in ("sum", "all", "any"):
                    context = (Needs.NOTHING, counters) if at else (allowed, counters | {node.name})
                else:
                    context = (allowed, counters)
                inner |= self._visit(child, *context, report)
        elif node.name not in BUILTINS:
            if node.name in self.program.definitions or node.name in counters:
                return error(f"`*` is missing after `{node.name}`", f"write `{node.name} * (…)`")
            return error(f"there is no function `{node.name}`", _nearest(node.name, list(BUILTINS)))
        elif (form := BUILTINS[node.name].form(len(node.args))) is None:
            if node.name in self.program.definitions and len(node.args) == 1:
                return error(f"`*` is missing after `{node.name}`", f"write `{node.name} * (…)`")
            return error(f"`{node.name}` has the wrong number of arguments", f"write `{BUILTINS[node.name].usage}`")
        elif node.name == "gamma" and "gamma" in self.program.definitions:
            return error("`gamma` is a name of this model, and also the gamma function", "write `gamma * (…)`")
        else:
            own = BUILTINS[node.name].needs
            for kind, child in zip(form, node.args, strict=True):
                if kind == "x":
                    limit = Needs.TIME if own is Needs.SOLUTION else _IN_LET
                    inner |= self._visit(child, allowed & limit, counters, report)
                elif kind == "f":
                    inner |= self._visit(child, _OF_TIME, counters, report) & ~_OF_TIME
                elif kind == "s" and child.op not in ("name", "index"):
                    inner |= self._visit(child, Needs.STATE, counters, report) & ~Needs.STATE
                elif child.op not in ("name", "index"):
                    inner |= error("a name is needed here", f"write `{BUILTINS[node.name].usage}`", child)
                elif kind == "c" and child.name not in self.families:
                    inner |= error(f"there is no clock `{child.name}`", suggestion(child.name, self.families), child)
                else:
                    inner |= self.needs.get(clock_key(child.name), inner) & Needs.MENDING if kind == "c" else inner
                    for index in child.args:
                        inner |= self._visit(index, Needs.NOTHING, counters, report)
        for need, (reason, hint) in _MISPLACED.items() if own else ():
            if need in own and need not in allowed:
                return error(f"`{node.span.text}` {reason}, so it cannot stand here", hint)
        return own | inner

    def _name(self, node: Expr) -> Needs | tuple[str, str]:
        """What a name needs, or the message and hint for why it has no value."""
        program, name = self.program, node.name
        if variable := program.variables.get(name):
            if bool(variable.indices) == (node.op == "index"):
                return Needs.STATE
            if variable.indices:
                return f"`{name}` is a row of variables", f"pick one, as in `{name}[1]`"
        if node.op == "index" and (name in program.variables or name in program.definitions):
            return f"`{name}` takes no index", f"to multiply, write `{name} * (…)`"
        if name in program.definitions:
            return self.needs.get(name, Needs.NOTHING)
        if node.op == "name" and (name == "t" or name in CONSTANTS):
            return Needs.TIME if name == "t" else Needs.NOTHING
        if node.op == "name" and name in BUILTINS and "" in BUILTINS[name].forms:
            return Needs.SOLUTION
        if name in self.families:
            return f"`{name}` is a clock, not a number", f"write `on {name}` in a transition, or `mean({name})`"
        if name in BUILTINS and BUILTINS[name].needs and len(name) > 2:
            return f"`{name}` needs arguments", f"write `{BUILTINS[name].usage}`"
        known = [*program.definitions, *program.variables, *(each for each in BUILTINS if "" in BUILTINS[each].forms)]
        return f"unknown name `{name}`", _nearest(name, known) or f"declare it: `param {name} = …`"


def _nearest(name: str, known: list[str]) -> str:
    meant = find_name(name, known) or _OTHER_WORDS.get(name.lower())
    return f"did you mean `{meant}`?" if meant else suggestion(name, known)


def _loop_uses(loops: tuple[syntax.Loop, ...]) -> tuple[list[Use], frozenset[str]]:
    uses, counters = [], frozenset[str]()
    for loop in loops:
        uses += [Use(loop.low, Needs.NOTHING, counters), Use(loop.high, Needs.NOTHING, counters)]
        counters |= {loop.counter}
    return uses, counters


def _index_uses(references: tuple[Expr, ...], counters: frozenset[str]) -> Iterator[Use]:
    return (Use(index, Needs.NOTHING, counters) for reference in references for index in reference.args)


def _trigger_uses(trigger: syntax.Trigger, allowed: Needs, counters: frozenset[str]) -> Iterator[Use]:
    yield Use(trigger.weight, allowed | _OF_TIME if trigger.kind == "kernel" else allowed, counters)
    yield from _index_uses(((trigger.clock,) if trigger.clock else ()) + trigger.restarts + trigger.counts, counters)
