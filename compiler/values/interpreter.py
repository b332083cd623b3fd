"""Walking a checked expression. Subclasses say what the operations mean: numbers, arrays over states, or sympy."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.vocabulary import CONSTANTS, PLAIN_MEASURES, Needs
from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import Diagnostic, RelError, fault, suggestion
from regenpoint.dsl.syntax import Expr, Op
from regenpoint.stdlib.law import Law

Result: TypeAlias = Any
"""What an expression comes to. The interpreter decides: a number, an array, a sympy expression, a range or text."""

Counters = Mapping[str, int]
"""The values of the loop counters, by name. Under the key REPETITIONS stands how often the loops repeat in all."""
NO_COUNTERS: Counters = {}
REPETITIONS = ""

_OPERATOR_OF_REDUCTION = {Op.SUM: Op.ADD, Op.ALL: Op.AND, Op.ANY: Op.OR}


class SymbolicOnly(RelError):
    """Numbers were wanted of a parameter without a value, or of a `general` law."""


class ClockInstance(NamedTuple):
    """One clock. A `clock` line in a loop declares several, each with its own values of the counters."""

    name: str
    """With its indices, as in `life[2]`."""
    declaration: syntax.Clock
    counters: Counters
    number: int


class Interpreter:
    """Evaluates expressions, each definition at most once.

    An interpreter made with a `parent` adds what `provides` names, such as the time or a state, and leaves to its
    parent every definition that does not need that. The one without a parent is the `root`, and keeps the laws.
    """

    provides = Needs.NOTHING

    def __init__(self, scope: Scope, parent: "Interpreter | None" = None) -> None:
        self.scope = scope
        self.parent = parent
        self.root: Interpreter = parent.root if parent else self
        self.known: dict[str, Result] = {}
        """The value of each definition that has been evaluated here, or the RelError that it gave."""
        self._laws: dict[str, Law] = {}
        # A faulty definition can be "evaluated" anywhere: that gives its error.
        inherited = parent._provided if parent else Needs.MENDING
        self._provided: Needs = self.provides | inherited

    def value(self, expr: Expr, counters: Counters = NO_COUNTERS) -> Result:
        """Evaluate a whole expression. One in which the check of names has found a fault raises an empty RelError."""
        if expr in self.scope.faulty:
            raise RelError
        return self.evaluate(expr, counters)

    def evaluate(self, node: Expr, counters: Counters) -> Result:
        """Evaluate a part of an expression, by the method for its kind."""
        op = node.op
        if op == Op.NAME:
            if node.name in counters:
                return self.constant(counters[node.name])
            return self._name(node)
        if op == Op.NUMBER:
            return self.constant(node.value)
        if op == Op.INDEX:
            if node.name in self.scope.program.members:
                return self.member(node, counters)
            return self.variable(node, counters)
        if op == Op.CALL:
            if node.name == "fuzzy":
                return self.evaluate(middle_of_core(node), counters)
            return self.call(node, counters)
        if op == Op.IF:
            return self.choose(node, counters)
        if op in _OPERATOR_OF_REDUCTION:
            body, low, high = node.args
            repetitions = self.repeated((syntax.Loop(node.name, low, high),), counters)
            return self.operate(_OPERATOR_OF_REDUCTION[op], node, (self.evaluate(body, inner) for inner in repetitions))
        return self.operate(op, node, (self.evaluate(operand, counters) for operand in node.args))

    # What a subclass must say, as far as its expressions need it.

    def constant(self, value: Result) -> Result:
        """Return a number in this interpreter's own form. It comes as an int or a fraction; inf and pi as floats."""
        raise NotImplementedError

    def operate(self, op: Op, node: Expr, operands: Iterator[Result]) -> Result:
        """Apply an operator. The operands are evaluated only as they are drawn."""
        raise NotImplementedError

    def choose(self, node: Expr, counters: Counters) -> Result:
        """Evaluate `if … then … else …`."""
        raise NotImplementedError

    def call(self, node: Expr, counters: Counters) -> Result:
        """Evaluate a built-in function or measure. One such as `mtsf` may come as a plain name."""
        raise NotImplementedError

    def whole(self, expr: Expr, counters: Counters) -> int:
        """Return the value of an index or of the end of a range."""
        raise NotImplementedError

    def build_law(self, clock: ClockInstance, arguments: list[Expr]) -> Law:
        """Make a clock's law from its arguments, which are in the law's own order. Only the root is asked."""
        raise NotImplementedError

    def integral(self, where: "Interpreter", integrand: Expr, counters: Counters) -> Result:
        """Integrate over all time an expression whose names have their values in `where`. Only the root is asked."""
        raise NotImplementedError

    # Names.

    def variable(self, node: Expr, counters: Counters) -> Result:
        """Return the value of a variable; or of a tag, a state or a status, as 0 or 1."""
        if self.parent is None:  # The check of names lets a variable stand in a law, which has no state of its own.
            hint = "a model with a variable in a law's arguments can be solved, swept and simulated"
            raise fault(f"`{node.span.text}` depends on the state, and one value is needed here", node.span, hint)
        return self.parent.variable(node, counters)

    def time(self) -> Result:
        """Return the value of `t`."""
        assert self.parent, "the check of names lets t stand only where there is a time"
        return self.parent.time()

    def member(self, node: Expr, counters: Counters) -> Result:
        """Return the value of the member of a row that a node such as `x[i]` picks."""
        return self.member_at(node, self.whole(node.args[0], counters))

    def member_at(self, node: Expr, index: object, place: str = "") -> Result:
        """Return the value of the member whose index prints as `index`. If it has none, `place` ends the message."""
        name = f"{node.name}[{index}]"
        if name in self.scope.program.definitions:
            return self.definition(name)
        members = self.scope.program.members[node.name]
        hint = f"`{node.name}` has the members {members[0]} to {members[-1]}" if members else "its range is empty"
        raise fault(f"there is no `{name}`{place}", node.span, hint)

    def definition(self, name: str) -> Result:
        """Return the value of a `param`, `let` or `measure`, which is worked out the first time only."""
        owner = self._owner(name)
        if name not in owner.known:
            self._define_in_order(name)
        value = owner.known[name]
        if isinstance(value, RelError):
            raise value.with_traceback(None)
        return value

    def define(self, definition: syntax.Definition) -> Result:
        """Work out the value of a definition."""
        if definition.value is None:
            hint = f"give it one in the file, or with `--set {definition.name}=…`"
            raise SymbolicOnly(Diagnostic(f"the parameter `{definition.name}` has no value", definition.span, hint))
        return self.value(definition.value)

    def _name(self, node: Expr) -> Result:
        """Evaluate a name that is no loop counter. The model's own names come before the built-in ones."""
        program = self.scope.program
        name = node.name
        if name in program.variables:
            return self.variable(node, NO_COUNTERS)
        if name == "t":
            return self.time()
        if name in program.definitions:
            return self.definition(name)
        if name in PLAIN_MEASURES:
            return self.call(node, NO_COUNTERS)
        if name in CONSTANTS:
            return self.constant(CONSTANTS[name])
        return self.variable(node, NO_COUNTERS)  # A tag, a state or a status.

    def _owner(self, name: str) -> "Interpreter":
        """Return the interpreter that keeps a definition's value: the nearest that provides something it needs."""
        needs = self.scope.needs.get(name, Needs.NOTHING)
        if self.parent is None or needs & self.provides:
            return self
        return self.parent._owner(name)

    def _define_in_order(self, wanted: str) -> None:
        """Evaluate what a definition refers to before it, so that a long chain of them needs no deep recursion.

        An error is kept in the place of the value. It is raised only if the value is really used.
        """
        definitions = self.scope.program.definitions
        pending = [wanted]
        opened = set()
        while pending:
            name = pending[-1]
            owner = self._owner(name)
            if name in owner.known:
                pending.pop()
            elif name not in opened:
                opened.add(name)
                pending += [key for key in self.scope.refers[name] if key in definitions and self._can_define(key)]
            else:
                try:
                    owner.known[name] = owner.define(definitions[name])
                except RelError as error:
                    owner.known[name] = error

    def _can_define(self, name: str) -> bool:
        """Tell whether this interpreter and its parents provide all that a definition needs."""
        return not self.scope.needs.get(name, Needs.NOTHING) & ~self._provided

    # Loops.

    def repeated(self, loops: tuple[syntax.Loop, ...], counters: Counters = NO_COUNTERS) -> Iterator[Counters]:
        """Yield the counters' values in each repetition of nested loops."""
        if not loops:
            yield counters
            return
        outermost = loops[0]
        values = self.members(outermost.low, outermost.high, counters)
        repetitions = counters.get(REPETITIONS, 1) * len(values)
        if repetitions > limits.EXPANDED_TERMS:
            message = f"the nested ranges repeat more than the limit of {limits.EXPANDED_TERMS:,} times"
            raise fault(message, outermost.low.span.to(outermost.high.span))
        for value in values:
            yield from self.repeated(loops[1:], {**counters, outermost.counter: value, REPETITIONS: repetitions})

    def members(self, low: Expr, high: Expr, counters: Counters = NO_COUNTERS) -> range:
        """Return the whole numbers of the range `low..high`, which includes both ends."""
        first = self.whole(low, counters)
        last = self.whole(high, counters)
        count = last - first + 1
        if count > limits.RANGE:
            message = f"the range has {count:,} members, more than the limit of {limits.RANGE:,}"
            hint = "count identical units in one variable, as `var failed : 0..n`"
            raise fault(message, low.span.to(high.span), hint)
        return range(first, last + 1)

    def reference(self, node: Expr, counters: Counters) -> str:
        """Return the full name of a clock, tag or count, such as `life[2]`."""
        return node.name + "".join(f"[{self.whole(index, counters)}]" for index in node.args)

    # Clocks.

    @cached_property
    def clocks(self) -> dict[str, ClockInstance]:
        """Every clock in the order of declaration. One that replaces an inherited clock takes its number."""
        if self.root is not self:
            return self.root.clocks
        clocks: dict[str, ClockInstance] = {}
        for declaration in self.scope.program.clocks.values():
            for counters in self.repeated(declaration.loops):
                name = self.reference(declaration.reference, counters)
                earlier = clocks.get(name)
                if earlier and earlier.declaration.span.source is declaration.span.source:
                    hint = f"give each its own index, as in `{declaration.reference.name}[i]`"
                    raise fault(f"the clock `{name}` is declared twice", declaration.span, hint)
                number = earlier.number if earlier else len(clocks)
                clocks[name] = ClockInstance(name, declaration, counters, number)
        return clocks

    def clock(self, node: Expr, counters: Counters) -> ClockInstance:
        """Return the clock that a node such as `life[i]` names."""
        name = self.reference(node, counters)
        if name in self.clocks:
            return self.clocks[name]
        if node.name in self.scope.program.unparsed_words:
            raise RelError  # The line that declares it has been reported.
        if node.name in self.scope.program.definitions:
            raise fault(f"`{name}` is a number, not a clock", node.span, f"for a constant rate, write `rate {name}`")
        hint = suggestion(name, self.clocks, f"declare it: `clock {name} ~ exponential(rate = …)`")
        raise fault(f"there is no clock `{name}`", node.span, hint)

    def law(self, clock: ClockInstance) -> Law:
        """Return a clock's law, which is built the first time only."""
        laws = self.root._laws
        if clock.name not in laws:
            if self.scope.depends_on_state(clock.declaration):
                message = f"the law of `{clock.name}` depends on the state, and one law is needed here"
                hint = "a model with a variable in a law's arguments can be solved, swept and simulated"
                raise fault(message, clock.declaration.law.span, hint)
            laws[clock.name] = self.root.build_law(clock, law_arguments(clock.declaration.law))
        return laws[clock.name]


def middle_of_core(fuzzy: Expr) -> Expr:
    """Return what stands for a call of `fuzzy` wherever one number is needed."""
    core = fuzzy.args[1:-1]
    if len(core) == 1:
        return core[0]
    half = Expr(Op.NUMBER, fuzzy.span, value=Fraction(1, 2))
    return Expr(Op.MULTIPLY, fuzzy.span, (half, Expr(Op.ADD, fuzzy.span, core)))
