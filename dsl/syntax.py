"""The syntax tree: one class for each kind of statement, and `Expr` for expressions.

Every node has a `span`, which messages point at. That of a declaration is the span of its name.
"""

from collections.abc import Iterator
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from regenpoint.dsl.diagnostics import Span


class Status(StrEnum):
    """How well the system works in a state, from best to worst."""

    UP = "up"
    DEGRADED = "degraded"
    PAUSED = "paused"
    DOWN = "down"


STATUSES = tuple(status.value for status in Status)
"""The statuses as plain text. Arrays over states hold positions in this tuple."""


class Op(StrEnum):
    """What a node of an expression does. Unless a member says otherwise, its `args` are its operands."""

    NUMBER = "number"
    """The number `value`."""
    NAME = "name"
    """Whatever is called `name`."""
    INDEX = "index"
    """The member of `name` whose index is the one argument."""
    CALL = "call"
    """The function or measure `name` of the arguments."""
    ADD = "add"
    """The sum of any number of terms. One that is subtracted is wrapped in NEGATE."""
    MULTIPLY = "multiply"
    """The product of any number of factors. A divisor is wrapped in INVERT."""
    NEGATE = "negate"
    INVERT = "invert"
    POWER = "power"
    LESS = "<"
    AT_MOST = "<="
    GREATER = ">"
    AT_LEAST = ">="
    EQUAL = "=="
    UNEQUAL = "!="
    AND = "and"
    OR = "or"
    NOT = "not"
    IF = "if"
    """The condition, the value if it holds, and the value if not."""
    SUM = "sum"
    """Over a range: `name` is the counter, and the arguments are the body and the two ends. So for ALL and ANY."""
    ALL = "all"
    ANY = "any"


COMPARISONS = (Op.LESS, Op.AT_MOST, Op.GREATER, Op.AT_LEAST, Op.EQUAL, Op.UNEQUAL)
REDUCTIONS = (Op.SUM, Op.ALL, Op.ANY)


class Expr:
    """A node of an expression; `Op` says which fields it uses. Nodes compare by identity, so they can key a cache."""

    __slots__ = ("args", "name", "op", "span", "value")

    def __init__(
        self, op: Op, span: Span, args: tuple["Expr", ...] = (), name: str = "", value: Fraction = Fraction(0)
    ) -> None:
        self.op = op
        self.span = span
        self.args = args
        self.name = name
        self.value = value

    def walk(self) -> Iterator["Expr"]:
        """Yield this node and every node below it, in the order of the text."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.args))


def sound_name(part: str) -> str:
    """Return the name that `sound(PART)` has in a tree. No file can declare it."""
    return f"sound({part})"


class Loop(NamedTuple):
    """`for COUNTER in LOW..HIGH:` before a statement."""

    counter: str
    low: Expr
    high: Expr


class Title(NamedTuple):
    """`model "TEXT"`."""

    span: Span
    text: str


class DefinitionKind(StrEnum):
    """The keyword with which a name is given a value."""

    PARAM = "param"
    LET = "let"
    MEASURE = "measure"


class Definition(NamedTuple):
    """A `param`, `let` or `measure`. Only a parameter may be without a value."""

    span: Span
    kind: DefinitionKind
    name: str
    value: Expr | None
    description: str = ""


class Row(NamedTuple):
    """A `param` or `let` for each index from `low` to `high`. It has one value for each, one for all, or none."""

    span: Span
    kind: DefinitionKind
    name: str
    loops: tuple[Loop, ...]
    low: Expr
    high: Expr
    values: tuple[Expr, ...]
    description: str


class LawArgument(NamedTuple):
    """One argument of a law. It has no name if it is given by position."""

    name: str | None
    value: Expr


class LawCall(NamedTuple):
    """A law with its arguments, such as `gamma(2, rate = 1)`."""

    span: Span
    name: str
    arguments: tuple[LawArgument, ...]


class Clock(NamedTuple):
    """`clock REFERENCE ~ LAW as SYMBOL`. The symbol is empty if none is given."""

    span: Span
    loops: tuple[Loop, ...]
    reference: Expr
    law: LawCall
    symbol: str


class StateFlag(StrEnum):
    """A word that may follow a state's status."""

    INITIAL = "initial"
    REGENERATIVE = "regenerative"
    NONREGENERATIVE = "nonregenerative"


class State(NamedTuple):
    """`state NAME "LABEL" STATUS …`. Each of its flags comes with the place where it is written."""

    span: Span
    name: str
    label: str
    status: Status
    flags: dict[StateFlag, Span]
    holds: tuple[Expr, ...]
    tags: tuple[Expr, ...]


class TriggerKind(StrEnum):
    """The keyword that says what causes a transition."""

    RATE = "rate"
    STEP = "step"
    ON = "on"
    KERNEL = "kernel"
    INSTANTLY = "instantly"


class Scaling(NamedTuple):
    """`keep CLOCK by FACTOR`. With `since last`, only the age gained since the last scaling is multiplied."""

    clock: Expr
    factor: Expr
    of_gain: bool


class Trigger(NamedTuple):
    """What takes a transition, and what it does to clocks and counts.

    `weight` is the rate, the probability or the kernel, as `kind` says. In `rate R prob P` it is their product, and
    `chance` is P.
    """

    kind: TriggerKind
    clock: Expr | None
    weight: Expr
    chance: Expr | None
    restarts: tuple[Expr, ...]
    counts: tuple[Expr, ...]
    keeps: tuple[Expr, ...]
    """The clocks after a `keep` that has no `by`."""
    scalings: tuple[Scaling, ...] = ()


class Transition(NamedTuple):
    """`SOURCE -> TARGET TRIGGER`."""

    span: Span
    source: Expr
    target: Expr
    trigger: Trigger


class Correlation(NamedTuple):
    """`correlate FIRST, SECOND by VALUE`."""

    span: Span
    loops: tuple[Loop, ...]
    first: Expr
    second: Expr
    value: Expr


class Claim(NamedTuple):
    """`claim "LABEL" LEFT == RIGHT`."""

    span: Span
    label: str
    left: Expr
    right: Expr


class Extends(NamedTuple):
    """`extends TARGET`, which names a library model or, in quotes, a file."""

    span: Span
    target: str
    is_path: bool


class Assumption(NamedTuple):
    """`assume regenerative`."""

    span: Span


class StatedAssumption(NamedTuple):
    """`assume "TEXT"`, an assumption in the author's words, for the report."""

    span: Span
    text: str


class Variation(NamedTuple):
    """`vary NAME from LOW to HIGH for OTHER = LEVELS showing MEASURES`, a graphical study for the report.

    Without `for`, `other` and `levels` are empty. Without `showing`, `measures` is.
    """

    span: Span
    name: str
    low: Expr
    high: Expr
    other: str
    levels: tuple[Expr, ...]
    measures: tuple[Expr, ...]


class Numbering(NamedTuple):
    """`number states outward`."""

    span: Span


class Prior(NamedTuple):
    """`prior NAME ~ LAW`."""

    span: Span
    name: str
    law: LawCall


class Place(NamedTuple):
    """`place STATE at X, Y`."""

    span: Span
    state: str
    x: Expr
    y: Expr


class Remove(NamedTuple):
    """`remove SOURCE -> TARGET`."""

    span: Span
    source: str
    target: str


class Variable(NamedTuple):
    """`var NAME : LOW..HIGH = START`. `indices` is empty, or holds the two ends of the range in `NAME[1..n]`."""

    span: Span
    name: str
    indices: tuple[Expr, ...]
    low: Expr
    high: Expr
    start: Expr


class MarkingKind(StrEnum):
    """What a marking gives to the states in which its condition holds: a status, tags, or held clocks."""

    UP = "up"
    DEGRADED = "degraded"
    PAUSED = "paused"
    DOWN = "down"
    TAG = "tag"
    HOLD = "hold"


class Marking(NamedTuple):
    """`STATUS when CONDITION`, `tag SUBJECTS when CONDITION` or `hold SUBJECTS when CONDITION`."""

    span: Span
    loops: tuple[Loop, ...]
    kind: MarkingKind
    subjects: tuple[Expr, ...]
    condition: Expr


class Assignment(NamedTuple):
    """`VARIABLE = VALUE` in a rule."""

    variable: Expr
    value: Expr


class Rule(NamedTuple):
    """`when GUARD -> ASSIGNMENTS TRIGGER`."""

    span: Span
    loops: tuple[Loop, ...]
    guard: Expr
    assignments: tuple[Assignment, ...]
    trigger: Trigger
    turn: int = 0
    """Of the instant rules that apply in a state, only those with the lowest turn do. Parts choose one at a time."""


class Named(NamedTuple):
    """`NAME`, `NAME[i]` or `NAME[1..n]`. `indices` is empty, or holds the first and the last index."""

    span: Span
    name: str
    indices: tuple[Expr, ...]


class Equipment(NamedTuple):
    """`~ LIFE units N needs K standby LAW repair LAW by CREW beta B`. What is left out is None."""

    life: LawCall
    units: Expr | None = None
    needs: Expr | None = None
    has_spares: bool = False
    """Whether `standby` is given. Without a law, the spares are cold."""
    standby: LawCall | None = None
    repair: LawCall | None = None
    crew: Expr | None = None
    beta: Expr | None = None


class Chance(NamedTuple):
    """`prob P`, the chance that a part is out for ever."""

    chance: Expr


class Change(NamedTuple):
    """`NAME = EXPR` or `CLOCK ~ LAW`, after `with`."""

    reference: Expr
    value: Expr | LawCall


class Copy(NamedTuple):
    """`= MODEL with CHANGES`. The model is named as after `extends`."""

    model: Extends
    changes: tuple[Change, ...]


class Part(NamedTuple):
    """`part NAME …`. Its `span` is that of the name."""

    span: Span
    loops: tuple[Loop, ...]
    named: Named
    kind: Equipment | Chance | Copy


class Discipline(StrEnum):
    """The order in which a crew takes failed units."""

    QUEUE = "in the order of failure"
    PRIORITY = "priority"
    PREEMPTIVE = "preemptive"


class Crew(NamedTuple):
    """`crew NAME = SIZE DISCIPLINE`."""

    span: Span
    loops: tuple[Loop, ...]
    named: Named
    size: Expr
    discipline: Discipline


class CommonCause(NamedTuple):
    """`common cause of PARTS beta B`."""

    span: Span
    parts: tuple[Named, ...]
    beta: Expr


class Shutdown(NamedTuple):
    """`assume shutdown`."""

    span: Span


class Unparsed(NamedTuple):
    """A statement with a syntax error. Any of its words may have been meant as a declaration."""

    span: Span
    words: set[str]


Declaration = Title | Definition | Row | Clock | State | Variable | Claim | Prior | Place | Variation | Part | Crew
"""A statement that replaces an inherited one of the same name."""

Setting = Assumption | Shutdown | Numbering | StatedAssumption
"""A statement about the model as a whole."""

Statement = (
    Declaration | Setting | Transition | Extends | Remove | Marking | Rule | CommonCause | Correlation | Unparsed
)
