"""Reading a model's condition for working as gates, under the names that its `let` lines give them."""

import math
import re
from dataclasses import replace

from regenpoint.compiler.names.inventory import Inventory, PartEntry
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.plants.terms import where_any_holds
from regenpoint.compiler.values.interpreter import NO_COUNTERS, Counters
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import fault
from regenpoint.dsl.syntax import COMPARISONS, REDUCTIONS, Expr, MarkingKind, Op
from regenpoint.render.diagram.logic.elements import Element, Gate, Leaf
from regenpoint.render.names import formula_in_words, part_in_words

_MOST_UNITS_SHOWN = 4  # A part with more is one box.
_DEEPEST = 120  # Of nested conditions. Python's stack has room for a few calls at each level.
_LONGEST_CONDITION = 48  # In letters. A longer one would make its box wider than half of a page.

_OPPOSITES = {
    Op.LESS: Op.AT_LEAST,
    Op.AT_MOST: Op.GREATER,
    Op.GREATER: Op.AT_MOST,
    Op.AT_LEAST: Op.LESS,
    Op.EQUAL: Op.UNEQUAL,
    Op.UNEQUAL: Op.EQUAL,
}

_Read = Element | bool
"""A condition, which is a truth value if the parameters decide it."""


def condition_for_working(scope: Scope) -> Element:
    """Return the condition under which a model of parts is not down. Raise if there is none to draw."""
    program = scope.program
    if program.inventory is None:
        hint = "declare parts with `part`, or draw the states"
        raise fault("only a model of parts has a block diagram or a fault tree", None, hint)
    down_lines = [marking for marking in program.markings if marking.kind == MarkingKind.DOWN]
    is_down = where_any_holds(down_lines, program.start).expr
    top = _Reader(scope, program.inventory).read(is_down, NO_COUNTERS, holds=False, depth=0)
    if isinstance(top, bool):
        raise fault("whether the system works does not depend on its parts", down_lines[0].span)
    return top


class _Reader:
    """Reads conditions. Each method is told whether it helps the system if its condition `holds`."""

    def __init__(self, scope: Scope, inventory: Inventory) -> None:
        self._scope = scope
        self._parts = inventory.parts
        self._part_of_name = {name: part for part in inventory.parts.values() for name in (part.name, part.sound)}
        self._values = Parameters(scope)
        self._named: dict[tuple[str, bool], _Read] = {}

    def read(self, node: Expr, counters: Counters, holds: bool, depth: int) -> _Read:
        """Return a condition."""
        if depth > _DEEPEST:
            raise fault(f"the condition has more than {_DEEPEST} levels, which are too many to draw", node.span)
        if node.op == Op.NOT:
            return self.read(node.args[0], counters, not holds, depth + 1)
        if node.op in (Op.AND, Op.ALL, Op.OR, Op.ANY):
            operands = self._operands(node, counters)
            needed = len(operands) if node.op in (Op.AND, Op.ALL) else 1
            return self._at_least(needed, operands, holds, depth)
        if not self._varies(node, counters):
            return bool(self._values.evaluate(node, counters)) == holds
        if _is_truth_of(node):
            return self.read(node.args[0], counters, holds, depth + 1)

        name = self._name_in(node, counters)
        if name:
            return self._definition(name, holds, depth)
        threshold = self._threshold(node, counters, holds, depth)
        return self._other_condition(node, counters, holds) if threshold is None else threshold

    def _varies(self, node: Expr, counters: Counters) -> bool:
        """Tell whether an expression depends on the parts."""
        return Needs.STATE in self._scope.needs_at(node, counters)

    def _name_in(self, node: Expr, counters: Counters) -> str:
        """Return the name of the part or the `let` that an expression refers to, if it does no more than that."""
        if node.op not in (Op.NAME, Op.INDEX) or any(self._varies(index, counters) for index in node.args):
            return ""
        name = self._values.reference(node, counters)
        return name if name in self._scope.program.definitions else ""

    def _operands(self, node: Expr, counters: Counters) -> list[tuple[Expr, Counters]]:
        """Return the operands of a node or, if it has a range, its body with each value of the counter."""
        if node.op not in REDUCTIONS:
            return [(operand, counters) for operand in node.args]
        body, low, high = node.args
        return [(body, inner) for inner in self._values.repeated((syntax.Loop(node.name, low, high),), counters)]

    def _at_least(self, least: int, operands: list[tuple[Expr, Counters]], holds: bool, depth: int) -> _Read:
        """Return the condition that at least so many of some conditions hold."""
        needed = least if holds else len(operands) - least + 1
        members = []
        for operand, counters in operands:
            member = self.read(operand, counters, holds, depth + 1)
            if isinstance(member, bool):
                needed -= member
            else:
                members.append(member)
        if not 0 < needed <= len(members):
            return needed <= 0
        return members[0] if len(members) == 1 else _flat_gate(members, needed)

    def _definition(self, name: str, holds: bool, depth: int) -> _Read:
        """Return a part, or the condition of a `let` under its name."""
        if name in self._parts:
            return _part(self._parts[name], holds)
        if (name, holds) not in self._named:
            value = self._scope.program.definitions[name].value
            assert value, "only a parameter can lack a value"
            if name in self._part_of_name:
                return self._counted(self._part_of_name[name], 1, holds)
            read = self.read(value, NO_COUNTERS, holds, depth + 1)
            if isinstance(read, Gate) and not read.as_leaf:
                negation = "not " if (name, not holds) in self._named else ""
                read = replace(read, name=negation + part_in_words(name))
            self._named[name, holds] = read
        return self._named[name, holds]

    def _threshold(self, node: Expr, counters: Counters, holds: bool, depth: int) -> _Read | None:
        """Return a condition that compares a count of conditions or of sound units with a number, or else None."""
        if node.op not in (Op.AT_LEAST, Op.GREATER, Op.LESS, Op.AT_MOST) or self._varies(node.args[1], counters):
            return None
        count, bound = node.args
        limit = self._values.evaluate(bound, counters)
        if not math.isfinite(limit):
            return None
        least = math.ceil(limit) if node.op in (Op.AT_LEAST, Op.LESS) else math.floor(limit) + 1
        reaching_helps = holds == (node.op in (Op.AT_LEAST, Op.GREATER))

        name = self._name_in(count, counters)
        if name in self._part_of_name and name not in self._parts:
            return self._counted(self._part_of_name[name], least, reaching_helps)
        operands = self._operands(count, counters) if count.op in (Op.ADD, Op.SUM) else []
        if not operands or not all(self._is_zero_or_one(*operand) for operand in operands):
            return None
        return self._at_least(least, operands, reaching_helps, depth)

    def _counted(self, part: PartEntry, least: int, holds: bool) -> _Read:
        """Return the condition that at least so many of a part's units are sound."""
        if not 0 < least <= part.units:
            return (least <= 0) == holds
        return _part(part._replace(needs=least), holds)

    def _is_zero_or_one(self, node: Expr, counters: Counters) -> bool:
        """Tell whether an expression is a truth value by its form."""
        is_logical = node.op in (*COMPARISONS, Op.NOT, Op.AND, Op.OR, Op.ALL, Op.ANY)
        return is_logical or self._name_in(node, counters) in self._parts

    def _other_condition(self, node: Expr, counters: Counters, holds: bool) -> Element:
        """Return any other condition, as its text over the parts that it involves."""
        met, unmet = _texts_of(node, counters)
        if not holds:
            met, unmet = unmet, met
        used = self._scope.closure(self._names_used(node, counters))
        members = [_whole_part(part) for part in self._parts.values() if part.name in used or part.sound in used]
        if not members:
            return Leaf(met)
        return Gate(tuple(members), needed=1, total=len(members), condition=met, failure=unmet)

    def _names_used(self, node: Expr, counters: Counters) -> set[str]:
        """Return the definitions that an expression names at these values of its counters."""
        name = "" if node.name in counters else self._name_in(node, counters)
        if name:
            return {name}
        if node.op == Op.INDEX:
            return self._scope.mentions([node])
        return set().union(*(self._names_used(*operand) for operand in self._operands(node, counters)))


def _is_truth_of(node: Expr) -> bool:
    """Tell whether a node says no more than that its first operand is not zero."""
    return node.op == Op.UNEQUAL and node.args[1].op == Op.NUMBER and node.args[1].value == 0


def _flat_gate(members: list[Element], needed: int) -> Gate:
    """Return a gate, into which a nameless series within a series is merged, and so for parallel ones."""
    is_series = needed == len(members)
    if not is_series and needed > 1:
        return Gate(tuple(members), needed, len(members))
    flat: list[Element] = []
    for member in members:
        is_plain = isinstance(member, Gate) and not (member.name or member.condition or member.as_leaf)
        if isinstance(member, Gate) and is_plain and member.needed == (member.total if is_series else 1):
            flat += member.members
        else:
            flat.append(member)
    return Gate(tuple(flat), len(flat) if is_series else 1, len(flat))


def _part(part: PartEntry, holds: bool) -> Element:
    """Return the condition that a part is available, with a leaf for each unit if they are few."""
    name = part_in_words(part.name)
    if part.units == 1:
        return Leaf(name, part.name, is_negated=not holds)
    as_leaf = Leaf(name, part.name, f"needs {part.needs} of {part.units}", is_negated=not holds)
    if part.units > _MOST_UNITS_SHOWN or not holds:
        return as_leaf

    kind = part.declaration.kind
    has_spares = isinstance(kind, syntax.Equipment) and kind.has_spares
    running = part.needs if has_spares else part.units
    remarks = _numbered("unit", running) + _numbered("spare", part.units - running)
    units = tuple(Leaf(name, part.name, remark) for remark in remarks)
    return Gate(units, part.needs, part.units, as_leaf=as_leaf)


def _numbered(word: str, count: int) -> list[str]:
    """Return so many names, which have numbers if there are several."""
    return [word] if count == 1 else [f"{word} {number}" for number in range(1, count + 1)]


def _whole_part(part: PartEntry) -> Leaf:
    """Return a part whose units all count."""
    return Leaf(part_in_words(part.name), part.name, f"{part.units} units" if part.units > 1 else "")


def _texts_of(node: Expr, counters: Counters) -> tuple[str, str]:
    """Return a condition and its opposite as texts."""
    if node.op in _OPPOSITES:
        left, right = (formula_in_words(_with_numbers(side.span.text, counters)) for side in node.args)
        met = f"{left} {formula_in_words(node.op)} {right}"
        if len(met) <= _LONGEST_CONDITION:
            return met, f"{left} {formula_in_words(_OPPOSITES[node.op])} {right}"
    return f"condition of line {node.span.line} met", f"condition of line {node.span.line} not met"


def _with_numbers(text: str, counters: Counters) -> str:
    """Return the text of an expression with the values of its loop counters."""
    return re.sub(r"[^\W\d]\w*", lambda word: str(counters.get(word[0], word[0])), text)
