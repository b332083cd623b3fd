"""What a program's names stand for, where one word could mean several things."""

from regenpoint.compiler.names.indices import member_name
from regenpoint.compiler.names.program import Program
from regenpoint.compiler.names.vocabulary import BUILTINS, Needs
from regenpoint.dsl.syntax import STATUSES, DefinitionKind, Expr, MarkingKind, Op

REFERENCES = (Op.NAME, Op.INDEX)
"""The nodes that refer to something by its name, as `x` and `x[i]` do."""


def is_name(node: Expr, name: str) -> bool:
    """Tell whether a node is just this name."""
    return node.op == Op.NAME and node.name == name


class Names:
    """The names that a program declares."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.families = {clock.reference.name for clock in program.clocks.values()}
        """The names of the clocks, without their indices."""
        self.marks = {*STATUSES, *program.states, *_tag_names(program)}
        """The names that stand for a set of states."""
        self.parameter_values = set(program.values_of(program.named(DefinitionKind.PARAM)))
        """The whole expressions that give the parameters their values."""
        self.needs: dict[str, Needs] = {}
        """What each definition and clock depends on. Scope fills it in, each after those that it refers to."""

    def is_condition(self, argument: Expr) -> bool:
        """Tell whether the argument of `busy` is a condition. A tag, state or status of the same name comes first."""
        if argument.op not in REFERENCES:
            return True
        if argument.name in self.marks:
            return False
        return argument.name in self.program.variables or DefinitionKind.LET in self.program.kinds_of(argument.name)

    def is_tsf(self, node: Expr) -> bool:
        """Tell whether a time is the time to failure. A name that the model declares comes first."""
        is_declared = "tsf" in self.program.definitions or "tsf" in self.program.variables
        return is_name(node, "tsf") and not is_declared

    def measure_of(self, node: Expr) -> str:
        """Return the built-in measure that a call or a built-in name is, or "" if it is none.

        `mean(tsf)` is `mtsf`, unless the model has a clock called `tsf`.
        """
        if node.name == "mean" and len(node.args) == 1 and is_name(node.args[0], "tsf"):
            return "" if "tsf" in self.families else "mtsf"
        if node.name in BUILTINS and BUILTINS[node.name].needs is Needs.SOLUTION:
            return node.name
        return ""

    def members_meant(self, node: Expr) -> list[str]:
        """Return the members of a row that an index may pick: all of them, unless it is made of numbers alone."""
        name = member_name(node)
        if name is None:
            return self.program.members[node.name]
        return [name] if name in self.program.definitions else []


def _tag_names(program: Program) -> set[str]:
    """Return the names of the tags, without their indices."""
    tags: list[Expr] = []
    for state in program.states.values():
        tags += state.tags
    for marking in program.markings:
        if marking.kind == MarkingKind.TAG:
            tags += marking.subjects
    return {tag.name for tag in tags}
