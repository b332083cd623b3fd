"""The kinds of diagram, and which of them suits a model."""

from enum import StrEnum

from regenpoint.compiler.driver import Compiled
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import listed, suggestion, wrong_call
from regenpoint.dsl.syntax import MarkingKind, Op

_MOST_STATES_OF_PARTS = 30  # More would not fit a page with their labels, which list every part.


class Kind(StrEnum):
    """What a diagram shows."""

    STATES = "states"
    BLOCKS = "blocks"
    TREE = "tree"


def kind_of(compiled: Compiled, wanted: str | None = None) -> Kind:
    """Return the wanted kind; or else the states, unless the model has parts that are better shown themselves."""
    names = [kind.value for kind in Kind]
    if wanted in names:
        return Kind(wanted)
    if wanted is not None:
        hint = suggestion(str(wanted), names, f"the kinds are {listed(names)}")
        raise wrong_call(f"there is no diagram of the kind `{wanted}`", hint)
    return Kind.STATES if has_telling_states(compiled) else kind_for_parts(compiled)


def has_telling_states(compiled: Compiled) -> bool:
    """Tell whether a model's states are worth a diagram. Those of parts are if they are few, and change with time."""
    inventory = compiled.program.inventory
    if inventory is None:
        return True
    if all(isinstance(part.declaration.kind, syntax.Chance) for part in inventory.parts.values()):
        return False
    return compiled.is_listed and compiled.structure.written.layout.size <= _MOST_STATES_OF_PARTS


def kind_for_parts(compiled: Compiled) -> Kind:
    """Return the fault tree for a model that says when it is down, and the blocks for one that says when it works."""
    down_lines = [marking for marking in compiled.program.markings if marking.kind == MarkingKind.DOWN]
    says_when_it_works = all(line.condition.op == Op.NOT for line in down_lines)
    return Kind.BLOCKS if says_when_it_works else Kind.TREE
