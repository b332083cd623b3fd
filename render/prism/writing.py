"""A model with constant rates only, in the PRISM language, which Storm reads too.

Rules stay rules, so a million states take a few lines. Parameters are written as their values.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.quantities import available
from regenpoint.compiler.states.layout import DOWN, KERNEL, RATE
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.subjects import Subjects
from regenpoint.dsl.diagnostics import fault, printable
from regenpoint.dsl.syntax import Expr
from regenpoint.render.prism.terms import Term, Translator, Untranslatable, identifiers, number, truth, whole

_MOST_LISTED = 1_000_000
Counts = tuple[tuple[str, float], ...]


class _Module(NamedTuple):
    """A command is its guard, rate, update, and how often it counts as each event; a label is a condition.

    `rewards` turns an expression of the state into the lines of a reward structure.
    """

    variables: list[str]
    commands: list[tuple[str, str, str, Counts]]
    down: str
    available: str
    tags: dict[str, str]
    rewards: Callable[[Expr], list[str]]


def as_prism(instance: Instance) -> str:
    structure = instance.structure
    for group in structure.groups:
        if group.trigger == KERNEL or (
            group.trigger >= 0 and instance.process.laws[group.trigger].name != "exponential"
        ):
            hint = "give every clock an exponential law with `--clock`, or export GraphML or JSON"
            raise fault("PRISM takes constant rates only, and this transition has none", group.span, hint)
    if structure.layout.starts_at_once and len(first := structure.layout.leaving(structure.layout.initial)) > 1:
        hint = "export each start by itself, by making that state the initial one; or export GraphML or JSON"
        raise fault("PRISM has no initial distribution", structure.group(first[0]).span, hint)
    try:
        return _text(instance, _from_rules(instance))
    except Untranslatable:
        return _text(instance, _from_graph(instance))


def _text(instance: Instance, module: _Module) -> str:
    structure = instance.structure
    actions = {
        counts: f"counted{at}" for at, counts in enumerate(dict.fromkeys(each[3] for each in module.commands)) if counts
    }
    tags, counted = identifiers(module.tags), identifiers(structure.counts)
    lines = [f"// {printable(structure.scope.program.title)}".rstrip(), "ctmc", "", "module system_model"]
    lines += [f"  {each}" for each in module.variables]
    lines += [
        f"  [{actions.get(counts, '')}] {guard} -> {rate} : {update};"
        for guard, rate, update, counts in module.commands
    ]
    lines += ["endmodule", "", f'label "down" = {module.down};', f'label "available" = {module.available};']
    lines += [f'label "tag_{tags[name]}" = {condition};' for name, condition in module.tags.items()]
    lines += ["", 'rewards "time"', "  true : 1;", "endrewards"]
    for name in structure.counts:
        earning = [
            f"  [{action}] true : {times!r};"
            for counts, action in actions.items()
            for each, times in counts
            if each == name
        ]
        lines += ["", f'rewards "count_{counted[name]}"', *(earning or ["  true : 0;"]), "endrewards"]
    for name, node in _rewarded(structure).items():
        remark = f"// {printable(node.span.text)}: {_property(structure, name, node)}"
        lines += ["", remark, f'rewards "{name}"', *(module.rewards(node.args[0]) or ["  true : 0;"]), "endrewards"]
    return "\n".join(lines) + "\n"


def _rewarded(structure: Structure) -> dict[str, Expr]:
    """The uses of `average` and `accumulated` in the model's measures, apart from those within a loop."""
    program, found = structure.scope.program, dict[str, Expr]()
    for measure, name in identifiers(program.named("measure")).items():
        value = program.definitions[measure].value
        parts = sorted(structure.scope.parts_of([value] if value else []), key=lambda node: node.span.start)
        looped = {node for each in parts if each.op == "sum" for node in each.walk()}
        calls = [
            node
            for node in parts
            if node.op == "call" and node.name in ("average", "accumulated") and node not in looped
        ]
        found |= {f"reward_{name}" + f"_{at}" * (len(calls) > 1): node for at, node in enumerate(calls, 1)}
    return found


def _property(structure: Structure, name: str, node: Expr) -> str:
    if len(node.args) == 1:
        return f'R{{"{name}"}}=? [ S ]'
    if structure.scope.is_tsf(node.args[1]):
        return f'R{{"{name}"}}=? [ F "down" ]' if node.name == "accumulated" else "PRISM has no property for this"
    return f'R{{"{name}"}}=? [ {"I=" if node.name == "average" else "C<="}T ]'


def _from_graph(instance: Instance) -> _Module:
    structure, layout, rates = instance.structure, instance.structure.layout, instance.process.memoryless().weight[0]
    if len(rates) > _MOST_LISTED:
        raise fault("the rules use what PRISM cannot say, and there are too many transitions to list")

    def among(states: Any) -> str:
        return " | ".join(f"s={state}" for state in states) or "false"

    def rewards(expr: Expr) -> list[str]:
        amounts = sum(float(factor) * each.mask for factor, each in subjects.rewards(expr, {}))
        return [f"  s={state} : {amount!r};" for state, amount in enumerate(np.asarray(amounts).tolist()) if amount]

    subjects = Subjects(structure, instance.values)
    events = {name: (1 * subjects.event(name).mask).tolist() for name in structure.counts}
    commands = [
        (
            f"s={layout.source[at]}",
            repr(float(rates[at])),
            f"(s'={layout.target[at]})",
            tuple((name, times[at]) for name, times in events.items() if times[at]),
        )
        for at in np.flatnonzero(rates * ~layout.is_instant[layout.source]).tolist()
    ]
    initial = layout.target[layout.leaving(layout.initial)[0]] if layout.starts_at_once else layout.initial
    variables = [f"// s={state}: {structure.name(state)}" for state in range(layout.size)]
    variables.append(f"s : [0..{max(1, layout.size - 1)}] init {initial};")
    tags = {name: among(states) for name, states in structure.tags.items()}
    return _Module(
        variables,
        commands,
        among(np.flatnonzero(layout.status == DOWN)),
        among(np.flatnonzero(available(layout).mask)),
        tags,
        rewards,
    )


def _from_rules(instance: Instance) -> _Module:
    space, program = instance.structure.space, instance.structure.scope.program
    if (
        space is None
        or instance.structure.instants
        or any(max(-digit.low, digit.high) >= 2**31 or digit.low == digit.high for digit in space.digits)
    ):
        raise Untranslatable
    names = {name: f"v_{text}" for name, text in identifiers(digit.name for digit in space.digits).items()}
    terms = Translator(instance.values, names, strict=len(instance.structure.layout.source) <= _MOST_LISTED)
    marked: dict[tuple[str, str], list[str]] = {}
    for marking in program.markings:
        for counters in terms.repeated(marking.loops):
            for subject in [terms.reference(each, counters) for each in marking.subjects] or [""]:
                marked.setdefault((marking.kind, subject), []).append(truth(terms.value(marking.condition, counters)))
    where = {key: f"({' | '.join(conditions)})" for key, conditions in marked.items()}
    rules, commands = {rule.span: rule for rule in program.rules}, []
    for group, count in zip(instance.structure.groups, np.diff(instance.structure.offsets), strict=True):
        if not count:
            continue
        rule, rate = rules[group.span], terms.value(group.weight, group.counters)
        guard = [truth(terms.value(rule.guard, group.counters))]
        if group.trigger != RATE:
            rate = terms.product([rate, instance.process.laws[group.trigger].values[0]], [])
            guard += (
                [f"!{held}"] if (held := where.get(("hold", instance.structure.clocks[group.trigger].name))) else []
            )
        guard += [truth(rate)] if isinstance(rate, Term) else []
        updates = [
            f"({terms.variable(name, group.counters).text}'={whole(terms.value(new, group.counters))})"
            for name, new in rule.assignments
        ]
        counts: Counts = tuple((name, 1) for name in group.counts)
        commands += [(" & ".join(guard), number(rate).text, " & ".join(updates), counts)] if rate != 0 else []
    start = space.decoded(space.start)
    variables = [f"{names[name]} : [{low}..{high}] init {start[name]};" for name, low, high, _ in space.digits]
    down, paused = (where.get((status, ""), "false") for status in ("down", "paused"))
    tags = {name: condition for (kind, name), condition in where.items() if kind == "tag"}
    degraded, usable = where.get(("degraded", ""), "false"), f"!{down} & !{paused}"
    statuses = {
        "down": down,
        "paused": f"({paused} & !{down})",
        "degraded": f"({degraded} & {usable})",
        "up": f"(!{degraded} & {usable})",
    }
    terms.marks = statuses | tags
    return _Module(
        variables, commands, down, usable, tags, lambda expr: [f"  true : {number(terms.value(expr)).text};"]
    )
