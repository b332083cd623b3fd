"""Checking that PRISM can hold a model, and writing its file: one module, its labels, and its reward structures."""

from regenpoint.compiler.driver import Instance
from regenpoint.compiler.processes.features import Feature, features_of
from regenpoint.compiler.states.layout import KERNEL
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.console import printable
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import DefinitionKind, Expr, Op
from regenpoint.render.prism.modules import Counts, Module, from_graph, from_rules
from regenpoint.render.prism.steps import from_steps
from regenpoint.render.prism.terms import Untranslatable, identifiers
from regenpoint.solver.discrete.method import DISCRETE_FEATURES

_KNOWN_FEATURES = frozenset(
    {
        # If all laws are exponential. A clock is then a rate, which is 0 while it is held, and its age is moot.
        Feature.CLOCKS,
        Feature.HELD_CLOCKS,
        Feature.MINIMAL_REPAIR,
        # If it leads to one state only.
        Feature.INITIAL_DISTRIBUTION,
        # The states are then listed, and each transition counts as all the events that it passes.
        Feature.COINCIDENT_TRANSITIONS,
        # They are refused one by one, at their lines.
        Feature.KERNELS,
        # These make the model a discrete-time chain.
        *DISCRETE_FEATURES,
    }
)


def as_prism(instance: Instance) -> str:
    """Return a model as the text of a PRISM file, or refuse it if it is not a Markov chain with one initial state."""
    _refuse_unknown_features(instance)
    if features_of(instance.process) & DISCRETE_FEATURES:
        _refuse_several_starts(instance.structure)
        return _file_text(instance.structure, from_steps(instance))

    _refuse_other_laws(instance)
    _refuse_several_starts(instance.structure)
    try:
        return _file_text(instance.structure, from_rules(instance))
    except Untranslatable:
        return _file_text(instance.structure, from_graph(instance))


def _refuse_other_laws(instance: Instance) -> None:
    """Refuse the first transition that has a kernel, or a clock whose law is not exponential."""
    for group in instance.structure.groups:
        is_on_a_clock = group.trigger >= 0
        if group.trigger == KERNEL or (is_on_a_clock and not instance.process.laws[group.trigger].is_memoryless):
            hint = "give every clock an exponential law with `--clock`, or export GraphML or JSON"
            raise fault("PRISM takes constant rates only, and this transition has none", group.span, hint)


def _refuse_several_starts(structure: Structure) -> None:
    """Refuse a model that begins with an instant choice among several states."""
    layout = structure.layout
    if not layout.starts_at_once:
        return
    choices = layout.leaving(layout.initial)
    if len(choices) > 1:
        hint = "export each start by itself, by making that state the initial one; or export GraphML or JSON"
        raise fault("PRISM has no initial distribution", structure.group(choices[0]).span, hint)


def _refuse_unknown_features(instance: Instance) -> None:
    """Refuse a model with any feature that the export would otherwise leave out without a word."""
    unknown = features_of(instance.process) - _KNOWN_FEATURES
    if unknown:
        names = " and ".join(sorted(unknown))
        message = f"a model with {names} cannot be exported to PRISM, whose rates are constant and have no memory"
        raise fault(message, None, "export GraphML or JSON")


def _file_text(structure: Structure, module: Module) -> str:
    """Return the whole file, with an empty line between its parts."""
    actions = _actions(module)
    parts = [
        [
            f"// {printable(structure.scope.program.title)}".rstrip(),
            "ctmc" if module.events_per_step is None else "dtmc",
        ],
        _module_lines(module, actions),
        _label_lines(module),
        _reward_structure("time", ["true : 1"]),
    ]
    event_names = identifiers(structure.counts)
    for event in structure.counts:
        if module.events_per_step is None:
            rewards = _event_rewards(event, actions)
        else:
            rewards = [f"{guard} : {amount}" for guard, amount in module.events_per_step[event]]
        parts.append(_reward_structure(f"count_{event_names[event]}", rewards))
    for name, call in _reward_calls(structure).items():
        remark = f"// {printable(call.span.text)}: {_property_for(structure, name, call)}"
        rewards = [f"{guard} : {amount}" for guard, amount in module.rewards(call.args[0])]
        parts.append([remark, *_reward_structure(name, rewards)])
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def _actions(module: Module) -> dict[Counts, str]:
    """Return the name of an action for each combination of events that some command counts as.

    PRISM rewards a transition by its action, of which it has only one.
    """
    combinations = dict.fromkeys(command.counts for command in module.commands)
    return {counts: f"counted{number}" for number, counts in enumerate(combinations) if counts}


def _module_lines(module: Module, actions: dict[Counts, str]) -> list[str]:
    """Return the lines that declare the variables and the commands."""
    lines = ["module system_model"]
    lines += [f"  {declaration}" for declaration in module.declarations]
    for command in module.commands:
        action = actions.get(command.counts, "")
        branches = " + ".join(f"{weight} : {update}" for weight, update in command.branches)
        lines.append(f"  [{action}] {command.guard} -> {branches};")
    lines.append("endmodule")
    return lines


def _label_lines(module: Module) -> list[str]:
    """Return the lines that name sets of states for use in properties."""
    conditions = {"down": module.down, "available": module.available}
    tag_names = identifiers(module.tags)
    for tag, condition in module.tags.items():
        conditions[f"tag_{tag_names[tag]}"] = condition
    return [f'label "{label}" = {condition};' for label, condition in conditions.items()]


def _reward_structure(name: str, rewards: list[str]) -> list[str]:
    """Return the lines of a reward structure. One with no rewards gets a reward of 0, so that it is not empty."""
    lines = [f"  {reward};" for reward in rewards or ["true : 0"]]
    return [f'rewards "{name}"', *lines, "endrewards"]


def _event_rewards(event: str, actions: dict[Counts, str]) -> list[str]:
    """Return a reward for each action that counts as an event, of the number of times that it does."""
    rewards = []
    for counts, action in actions.items():
        times = dict(counts).get(event)
        if times is not None:
            rewards.append(f"[{action}] true : {times!r}")
    return rewards


def _reward_calls(structure: Structure) -> dict[str, Expr]:
    """Return the uses of `average` and `accumulated` in the model's measures, by the names of their structures."""
    program = structure.scope.program
    named = {}
    for measure, identifier in identifiers(program.named(DefinitionKind.MEASURE)).items():
        value = program.definitions[measure].value
        calls = _reward_calls_in(structure, value) if value else []
        for number, call in enumerate(calls, 1):
            suffix = f"_{number}" if len(calls) > 1 else ""
            named[f"reward_{identifier}{suffix}"] = call
    return named


def _reward_calls_in(structure: Structure, measure: Expr) -> list[Expr]:
    """Return the uses of `average` and `accumulated` in one measure as they stand, apart from those within a loop."""
    nodes = sorted(structure.scope.parts_of([measure]), key=lambda node: node.span.start)
    looped: set[Expr] = set()
    for node in nodes:
        if node.op == Op.SUM:
            looped.update(node.walk())
    calls = [node for node in nodes if node.op == Op.CALL and node.name in ("average", "accumulated")]
    return [call for call in calls if call not in looped]


def _property_for(structure: Structure, name: str, call: Expr) -> str:
    """Return the property that asks PRISM for a use of `average` or `accumulated`, given its reward structure."""
    is_average = call.name == "average"
    if len(call.args) == 1:
        question = "S"
    elif not structure.scope.is_tsf(call.args[1]):
        question = "I=T" if is_average else "C<=T"
    elif is_average:
        return "PRISM has no property for this"
    else:
        question = 'F "down"'
    return f'R{{"{name}"}}=? [ {question} ]'
