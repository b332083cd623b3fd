"""A model's expressions in sympy, built node by node: no text is ever handed to sympy's parser."""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from regenpoint.algebra.kernels.laws import symbolic_law
from regenpoint.algebra.kernels.moments import Moment
from regenpoint.algebra.kernels.notation import Notation, t
from regenpoint.algebra.kernels.pieces import Piece, split
from regenpoint.algebra.kernels.state_laws import STARTING_STATE
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.kernels.transforms import Transforms
from regenpoint.algebra.steps.sums import Sums
from regenpoint.algebra.sympy_types import INFINITY, ONE, ZERO, Definitions, as_expr, branches_of, factors_of, replaced
from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.processes.binding import passed_through
from regenpoint.compiler.processes.process import Process
from regenpoint.compiler.states.layout import KERNEL
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.interpreter import ClockInstance, Counters, Interpreter
from regenpoint.compiler.values.numeric import Numeric
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import COMPARISONS, DefinitionKind, Op
from regenpoint.stdlib.composed import shifted
from regenpoint.stdlib.law import Law

_MOST_NODES = 20_000
"""The size of a definition when it is written out. A chain of `let`s can double it at every step."""

_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "abs": sympy.Abs,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "gamma": sympy.gamma,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "mod": sympy.Mod,
    "min": sympy.Min,
    "max": sympy.Max,
}


class Symbolic(Interpreter):
    """Evaluates to sympy. Parameters are symbols, except those that the call has set or that shape the graph.

    With `as_written`, for labels, only the latter are replaced, and `let` names stay too. With `keeps_lets`, those
    stay that stand for an expression in symbols, and `lets` has their meanings. An interpreter with a `parent` shares
    the parent's notation, transforms and names.
    """

    provides = Needs.TIME | Needs.DENSITY

    as_written: bool
    numeric: Numeric
    notation: Notation
    transforms: Transforms
    lets: Definitions
    _sizes: dict[sympy.Basic, int]

    def __init__(
        self,
        structure: Structure,
        parent: "Symbolic | None" = None,
        as_written: bool = False,
        keeps_lets: bool = False,
        notation: Notation | None = None,
    ) -> None:
        super().__init__(structure.scope, parent)
        self.structure = structure
        self._keeps_lets = keeps_lets
        if parent:
            self.as_written = parent.as_written
            self.numeric = parent.numeric
            self.notation = parent.notation
            self.transforms = parent.transforms
            self.lets = parent.lets
            self._sizes = parent._sizes
        else:
            self.as_written = as_written
            self.numeric = Parameters(structure.scope)
            self.notation = notation or Notation(structure)
            if self.notation.in_steps:
                self.transforms = Sums(self.notation, self._law_by_number, self.shortest)
            else:
                self.transforms = Transforms(self.notation, self._law_by_number)
            self.lets = {}
            self._sizes = {}

    def constant(self, value: Fraction | float) -> Expr:
        """Return a number exactly. The language's only constants that are no fractions are `inf` and `pi`."""
        if isinstance(value, int | Fraction):
            return as_expr(sympy.Rational(value.numerator, value.denominator))
        return INFINITY if value == np.inf else sympy.pi

    def time(self) -> Expr:
        return t

    def whole(self, expr: syntax.Expr, counters: Counters) -> int:
        return self.numeric.whole(expr, counters)

    def define(self, definition: syntax.Definition) -> Expr:
        """Return the value of a `param`, `let` or `measure`, or its own symbol where that is to stay."""
        symbol = self.notation.of_definition(definition.name)
        if self._stays_a_symbol(definition):
            return symbol
        value: Expr = super().define(definition)
        size = self._size(value)
        if size > _MOST_NODES:
            message = f"written out, `{definition.name}` is longer than the limit of {_MOST_NODES:,} symbols"
            raise fault(message, definition.span)
        if not self._is_kept_let(definition, value):
            return value
        self.lets[symbol] = value
        self._sizes[symbol] = size
        return symbol

    def operate(self, op: Op, node: syntax.Expr, operands: Iterator[Expr]) -> Expr:
        if op == Op.AND:
            return _indicator(sympy.And(*_conditions_until(sympy.false, operands)))
        if op == Op.OR:
            return _indicator(sympy.Or(*_conditions_until(sympy.true, operands)))
        values = list(operands)
        if op in COMPARISONS:
            return _indicator(sympy.Rel(values[0], values[1], op))
        if op == Op.NOT:
            return _indicator(sympy.Not(_condition(values[0])))
        if op == Op.ADD:
            return sympy.Add(*values)
        if op == Op.MULTIPLY:
            return sympy.Mul(*values)
        if op == Op.NEGATE:
            return -values[0]
        if op == Op.INVERT:
            return as_expr(1 / values[0])
        base, exponent = values
        if exponent.is_number and abs(exponent) > limits.SYMBOLIC_POWER:
            raise fault(f"in symbolic work an exponent can be at most {limits.SYMBOLIC_POWER}", node.span)
        return base**exponent

    def choose(self, node: syntax.Expr, counters: Counters) -> Expr:
        """Return the value of an `if`. Where the condition is decided, the other branch is not evaluated."""
        test, chosen, otherwise = node.args
        condition = _condition(self.expression(test, counters))
        if condition == sympy.true:
            return self.expression(chosen, counters)
        if condition == sympy.false:
            return self.expression(otherwise, counters)
        return sympy.Piecewise(
            (self.expression(chosen, counters), condition), (self.expression(otherwise, counters), True)
        )

    def call(self, node: syntax.Expr, counters: Counters) -> Expr:
        """Return the value of a built-in function. Those of a clock are written in its general symbols."""
        if node.name in _FUNCTIONS:
            arguments = [self.expression(argument, counters) for argument in node.args]
            return _FUNCTIONS[node.name](*arguments)
        if node.name == "integral":
            integrand = self.expression(node.args[0], counters)
            return self.transforms.laplace(split(self.notation, integrand), ZERO)

        clock = self.clock(node.args[0], counters).number
        if node.name == "mean":
            return self.transforms.value_of(Moment((clock,), clock, power=1, rate=ZERO))
        if node.name == "lst":
            rate = tidy(self.expression(node.args[1], counters))
            return self.transforms.value_of(Moment((clock,), clock, power=0, rate=rate))
        density, _, survival = self.notation.functions(clock)
        return as_expr({"pdf": density, "sf": survival, "cdf": 1 - survival}[node.name])

    def build_law(self, clock: ClockInstance, arguments: list[syntax.Expr]) -> Law:
        values = [self.written_out(self.argument(argument, clock)) for argument in arguments]
        law = symbolic_law(clock.declaration.law.name, values)
        shift = shift_of(clock.declaration.law)
        return shifted(law, self.argument(shift, clock) if shift else 0)

    def law(self, clock: ClockInstance) -> Law:
        """Return a clock's law. One that stands for a law of the state takes that of its own starting state."""
        if STARTING_STATE in clock.counters:
            return self.build_law(clock, law_arguments(clock.declaration.law))
        return super().law(clock)

    def argument(self, node: syntax.Expr, clock: ClockInstance) -> Expr:
        """Return the value of an argument of a clock's law."""
        state = clock.counters.get(STARTING_STATE)
        values = self if state is None else self.in_state(state, {})
        value: Expr = values.value(node, clock.counters)
        return value

    def expression(self, node: syntax.Expr, counters: Counters) -> Expr:
        """Return the value of a node. This is `evaluate`, with the type that it has here."""
        value: Expr = self.evaluate(node, counters)
        return value

    def written_out(self, expr: Expr) -> Expr:
        """Return the expression with the meanings of its `let` names put in."""
        while not expr.free_symbols.isdisjoint(self.lets):
            expr = replaced(expr, self.lets)
        return expr

    def shortest(self, expr: Expr) -> Expr:
        """Return an expression in its shortest form, in which a factor that a `let` names may have that name.

        So with `let q = 1 - p`, what 2pq and p² leave of one is q². What comes to a number is written as that number.
        """
        names = {tidy(self.written_out(name)): name for name in self.lets}
        factors = []
        for factor in factors_of(tidy(self.written_out(expr))):
            base, exponent = factor.as_base_exp()
            factors.append(names.get(base, base) ** exponent)
        refactored = sympy.Mul(*factors)
        if refactored.is_Atom:
            return refactored
        return min(expr, refactored, tidy(expr), key=sympy.count_ops)

    def in_state(self, state: int, marks: Mapping[str, int]) -> "Symbolic":
        """Return an interpreter that also knows a state's variables, and the tags and names in `marks`."""
        structure = self.structure
        variables = dict(marks)
        if structure.space and structure.codes is not None:
            variables |= structure.space.decoded(int(structure.codes[state]))
        return _InState(self, variables)

    def weight(self, transition: int) -> Expr:
        """Return the rate, probability or kernel of a written transition, in its source state."""
        written = self.structure.written
        group = written.group(transition)
        values = self.in_state(written.layout.source[transition], {}) if written.space else self
        weight: Expr = values.value(group.weight, group.counters)
        return weight

    def process(self) -> Process:
        """Return the process with sympy weights, passed through its instant states. A kernel is a list of pieces."""
        process = passed_through(self.structure, self.as_written_process(), _scaled_kernel)
        if self.structure.instants:
            weights = process.weight[0]
            for transition, trigger in enumerate(process.layout.trigger):
                if trigger != KERNEL:
                    weights[transition] = tidy(as_expr(weights[transition]))
                else:  # Its chance is in its pieces.
                    weights[transition] = ZERO if weights[transition] == 0 else ONE
        return process

    def as_written_process(self) -> Process:
        """Return the process with its instant states. A kernel has the weight 1, unless it is zero."""
        layout = self.structure.written.layout
        laws = {clock: self._law_by_number(clock) for clock in layout.running_clocks}
        process = Process(layout, np.zeros((1, len(layout.source)), object), laws)
        for transition, trigger in enumerate(layout.trigger.tolist()):
            weight = self.weight(transition)
            if trigger == KERNEL:
                pieces = split(self.notation, weight)
                process.kernels[transition] = pieces
                weight = ONE if pieces else ZERO
            is_zero = tidy(self.written_out(weight)) == 0
            process.weight[0, transition] = ZERO if is_zero else weight
        return process

    def _law_by_number(self, number: int) -> Law:
        """Return the law of the clock with this number."""
        return self.law(self.structure.clocks[number])

    def _stays_a_symbol(self, definition: syntax.Definition) -> bool:
        """Tell whether a name stands for itself, so that its value is never looked at."""
        name = definition.name
        if definition.kind != DefinitionKind.PARAM:
            return self.as_written and not self.scope.needs.get(name) and not self._is_generated(name)
        if name in self.structure.frozen:
            return False
        return self.as_written or name not in self.scope.program.fixed

    def _is_kept_let(self, definition: syntax.Definition, value: Expr) -> bool:
        """Tell whether a definition is a `let` whose name is worth keeping: a plain expression in the parameters."""
        if not self._keeps_lets or definition.kind != DefinitionKind.LET or self.scope.needs.get(definition.name):
            return False
        if self._is_generated(definition.name):
            return False
        return bool(value.free_symbols) and not value.is_Symbol and not value.has(sympy.Piecewise, AppliedUndef)

    def _is_generated(self, name: str) -> bool:
        """Tell whether a name was made up for a model's parts, so that no reader knows it."""
        inventory = self.scope.program.inventory
        return inventory is not None and name in inventory.added

    def _size(self, expr: sympy.Basic) -> int:
        """Return the number of nodes that an expression has when written out. A fraction counts by its bits."""
        if expr not in self._sizes:
            if isinstance(expr, sympy.Rational):
                self._sizes[expr] = expr.p.bit_length() + expr.q.bit_length()
            else:
                self._sizes[expr] = 1 + sum(map(self._size, expr.args))
        return self._sizes[expr]


class _InState(Symbolic):
    """Adds the variables of one state. A tag, state or status that is not among them is 0."""

    provides = Needs.STATE

    def __init__(self, parent: Symbolic, variables: dict[str, int]) -> None:
        super().__init__(parent.structure, parent)
        self._variables = variables

    def member(self, node: syntax.Expr, counters: Counters) -> Expr:
        """Return a member of a row, whose index may depend on the state."""
        index = node.args[0]
        member: Expr
        if Needs.STATE not in self.scope.needs_of(index):
            member = super().member(node, counters)
        else:
            # An index must come to a number, even in a label that keeps its names.
            values = _InState(Symbolic(self.structure), self._variables) if self.as_written else self
            member = self.member_at(node, values.evaluate(index, counters))
        return as_expr(member)

    def variable(self, node: syntax.Expr, counters: Counters) -> Expr:
        name = node.name + "".join(f"[{self.evaluate(index, counters)}]" for index in node.args)
        if name in self._variables:
            return as_expr(sympy.Integer(self._variables[name]))
        if node.name in self.scope.marks and node.name not in self.scope.program.variables:
            return ZERO
        raise fault(f"`{name}` is not a variable", node.span, "for symbolic work, `--set` what the index depends on")


def _indicator(condition: Boolean) -> Expr:
    """Return 1 where a condition holds and 0 elsewhere: the language has numbers for truth values."""
    return sympy.Piecewise((1, condition), (0, True))


def _condition(value: Expr) -> Boolean:
    """Return the condition that a value is not 0. For an indicator, that is the one that it was made of."""
    if isinstance(value, sympy.Piecewise):
        outcomes, conditions = zip(*branches_of(value), strict=True)
        if outcomes == (1, 0):
            condition: Boolean = conditions[0]
            return condition
    return sympy.Ne(value, 0)


def _conditions_until(decisive: Boolean, operands: Iterator[Expr]) -> list[Boolean]:
    """Return the operands as conditions, up to the first that decides. Those after it are never evaluated."""
    conditions = []
    for operand in operands:
        conditions.append(_condition(operand))
        if conditions[-1] == decisive:
            break
    return conditions


def _scaled_kernel(pieces: list[Piece], chance: Expr) -> list[Piece]:
    """Return a kernel times a chance."""
    return [piece.scaled(chance) for piece in pieces]
