"""From Lark's tree of a statement to its syntax node."""

from collections.abc import Sequence
from fractions import Fraction

from lark import ParseTree, Token

from regenpoint.dsl import syntax
from regenpoint.dsl.building import unquoted
from regenpoint.dsl.diagnostics import fault, suggestion
from regenpoint.dsl.expression_builder import joined, name_of, subtrees, tokens
from regenpoint.dsl.near_misses import hint_for_opening
from regenpoint.dsl.part_builder import PartBuilder
from regenpoint.dsl.syntax import DefinitionKind, Expr, MarkingKind, Op, StateFlag, Status, TriggerKind


class StatementBuilder(PartBuilder):
    """Builds one statement of any kind."""

    def _on_title(self, text: Token) -> syntax.Title:
        """Build `model "Title"`."""
        return syntax.Title(self._span, unquoted(text))

    def _on_param(
        self, loops: ParseTree, name: Token, value: ParseTree | None, text: Token | None
    ) -> syntax.Definition:
        """Build `param x = 1 "text"`."""
        self._refuse_loops(loops, name)
        return self._definition(DefinitionKind.PARAM, name, value, text)

    def _on_let(self, loops: ParseTree, name: Token, value: ParseTree, text: Token | None) -> syntax.Definition:
        """Build `let x = 1 "text"`."""
        self._refuse_loops(loops, name)
        return self._definition(DefinitionKind.LET, name, value, text)

    def _on_measure(self, name: Token, value: ParseTree, text: Token | None) -> syntax.Definition:
        """Build `measure x = mtsf "text"`."""
        return self._definition(DefinitionKind.MEASURE, name, value, text)

    def _on_param_row(
        self, loops: ParseTree, name: Token, indices: ParseTree, values: ParseTree | None, text: Token | None
    ) -> syntax.Row:
        """Build `param x[1..2] = 3, 4 "text"`."""
        return self._row(DefinitionKind.PARAM, loops, name, indices, values, text)

    def _on_let_row(
        self, loops: ParseTree, name: Token, indices: ParseTree, values: ParseTree, text: Token | None
    ) -> syntax.Row:
        """Build `for i in 1..n: let x[i] = i "text"`."""
        return self._row(DefinitionKind.LET, loops, name, indices, values, text)

    def _on_claim(self, label: Token, left: ParseTree, _: Token, right: ParseTree) -> syntax.Claim:
        """Build `claim "label" a == b`."""
        return syntax.Claim(self._span_of(label), unquoted(label), self._expr(left), self._expr(right))

    def _on_extends(self, target: Token) -> syntax.Extends:
        """Build `extends cold_standby` or `extends "other.rel"`."""
        if target.type == "STRING":
            return syntax.Extends(self._span_of(target), unquoted(target), is_path=True)
        return syntax.Extends(self._span_of(target), str(target), is_path=False)

    def _on_assumption(self, word: Token, _: Token) -> syntax.Assumption:
        """Build `assume regenerative`."""
        self._require(word, "assume", f"write `assume regenerative`, or `state {word} up regenerative`")
        return syntax.Assumption(self._span)

    def _on_stated_assumption(self, word: Token, text: Token) -> syntax.StatedAssumption:
        """Build `assume "text"`."""
        general_hint = "a title follows `model`, and an assumption in words follows `assume`"
        self._require(word, "assume", suggestion(word, ["model", "assume", "extends"], general_hint))
        return syntax.StatedAssumption(self._span, unquoted(text))

    def _on_variation(
        self,
        word: Token,
        named: ParseTree,
        low: ParseTree,
        high: ParseTree,
        curves: ParseTree | None,
        shown: ParseTree | None,
    ) -> syntax.Variation:
        """Build `vary x from 1 to 2 for y = 1, 2 showing mtsf`."""
        self._require(word, "vary", "write it as in `vary lambda from 0.01 to 0.1`")
        other = ""
        levels: tuple[Expr, ...] = ()
        if curves:
            other_reference, values = subtrees(curves.children)
            other = _parameter_name(self._expr(other_reference))
            levels = self._exprs(values.children)
        measures = self._exprs(subtrees(shown.children)[0].children) if shown else ()
        name = self._parameter(named)
        return syntax.Variation(self._span, name, self._expr(low), self._expr(high), other, levels, measures)

    def _on_place(self, word: Token, state: Token, x: ParseTree, y: ParseTree) -> syntax.Place:
        """Build `place S0 at 1, 2`."""
        self._require(word, "place", f"write `place {state} at 1, 2`")
        return syntax.Place(self._span_of(state), name_of(state), self._expr(x), self._expr(y))

    def _on_numbering(self, word: Token, what: Token) -> syntax.Numbering:
        """Build `number states outward`."""
        hint = "write `number states outward`"
        self._require(word, "number", hint)
        if what != "states":
            raise fault(f"only `states` can be numbered, not `{what}`", self._span_of(what), hint)
        return syntax.Numbering(self._span)

    def _on_remove(self, source: Token, target: Token) -> syntax.Remove:
        """Build `remove A -> B`."""
        return syntax.Remove(self._span, name_of(source), name_of(target))

    def _on_state(self, name: Token, label: Token | None, status: Token, *options: ParseTree) -> syntax.State:
        """Build `state A "label" up initial holds C tags X`."""
        flags = {}
        for option in options:
            [keyword] = tokens(option.children)
            is_flag = len(option.children) == 1
            if is_flag:
                flags[StateFlag(keyword)] = self._span_of(keyword)
        holds = self._listed_after("holds", options)
        tags = self._listed_after("tags", options)
        return syntax.State(self._span_of(name), name_of(name), unquoted(label), Status(status), flags, holds, tags)

    def _on_transition(self, source: Token, target: Token, trigger: ParseTree) -> syntax.Transition:
        """Build `A -> B rate x`."""
        source_name = self._expressions.name(source)
        target_name = self._expressions.name(target)
        return syntax.Transition(self._span, source_name, target_name, self._trigger(trigger))

    def _on_variable(
        self, name: Token, indices: ParseTree | None, bounds: ParseTree, start: ParseTree | None
    ) -> syntax.Variable:
        """Build `var x[1..n] : 0..2 = 1`. Without a start, a variable starts at its lower bound."""
        low, high = self._exprs(bounds.children)
        index_range = self._exprs(indices.children) if indices else ()
        first_value = self._expr(start) if start else low
        return syntax.Variable(self._span_of(name), name_of(name), index_range, low, high, first_value)

    def _on_clock(self, loops: ParseTree, reference: ParseTree, law: ParseTree, symbol: Token | None) -> syntax.Clock:
        """Build `clock C ~ gamma(2, 1) as G`."""
        clock = self._expr(reference)
        printed_as = name_of(symbol) if symbol else ""
        return syntax.Clock(clock.span, self._loops(loops), clock, self.law(law), printed_as)

    def _on_correlation(self, word: Token, first: ParseTree, second: ParseTree, value: ParseTree) -> syntax.Correlation:
        """Build `correlate life, repair by r`."""
        self._require(word, "correlate", hint_for_opening(word))
        return syntax.Correlation(self._span, (), self._one_clock(first), self._one_clock(second), self._expr(value))

    def _on_status_marking(self, loops: ParseTree, status: Token, condition: ParseTree) -> syntax.Marking:
        """Build `down when x > 1`."""
        return syntax.Marking(self._span, self._loops(loops), MarkingKind(status), (), self._expr(condition))

    def _on_marking(self, loops: ParseTree, kind: Token, names: ParseTree, condition: ParseTree) -> syntax.Marking:
        """Build `tag X when x > 1` or `hold C when x > 1`."""
        subjects = self._exprs(names.children)
        return syntax.Marking(self._span, self._loops(loops), MarkingKind(kind), subjects, self._expr(condition))

    def _on_rule(self, loops: ParseTree, guard: ParseTree, changes: ParseTree, trigger: ParseTree) -> syntax.Rule:
        """Build `when x < 2 -> x = x + 1, y = 0 rate r`."""
        assignments = []
        for change in subtrees(changes.children):
            variable, value = self._exprs(change.children)
            assignments.append(syntax.Assignment(variable, value))
        return syntax.Rule(
            self._span, self._loops(loops), self._expr(guard), tuple(assignments), self._trigger(trigger)
        )

    def _refuse_loops(self, loops: ParseTree, name: Token) -> None:
        """Refuse `for` before a definition without an index, which would define one name several times."""
        if loops.children:
            outermost = subtrees(loops.children)[0]
            [counter] = tokens(outermost.children)
            raise fault(f"after `for`, `{name}` needs an index", self._span_of(name), f"write `{name}[{counter}]`")

    def _definition(
        self, kind: DefinitionKind, name: Token, value: ParseTree | None, text: Token | None
    ) -> syntax.Definition:
        """Build a `param`, `let` or `measure` without an index."""
        expression = self._expr(value) if value else None
        return syntax.Definition(self._span_of(name), kind, name_of(name), expression, unquoted(text))

    def _row(
        self,
        kind: DefinitionKind,
        loops: ParseTree,
        name: Token,
        indices: ParseTree,
        values: ParseTree | None,
        text: Token | None,
    ) -> syntax.Row:
        """Build a `param` or `let` with a range of indices. A single index is both ends of its range."""
        ends = subtrees(indices.children)
        low = self._expr(ends[0])
        high = self._expr(ends[-1])
        given = self._exprs(values.children) if values else ()
        return syntax.Row(
            self._span_of(name), kind, name_of(name), self._loops(loops), low, high, given, unquoted(text)
        )

    def _trigger(self, tree: ParseTree) -> syntax.Trigger:
        """Build all that follows the target of a transition, or the assignments of a rule."""
        cause, *endings = subtrees(tree.children)
        [keyword] = tokens(cause.children)
        kind = TriggerKind(keyword)
        operands = list(self._exprs(cause.children))

        clock = operands.pop(0) if kind is TriggerKind.ON else None
        chance = None
        if not operands:  # `prob` is left out.
            weight = Expr(Op.NUMBER, self._span, value=Fraction(1))
        elif len(operands) == 1:
            weight = operands[0]
        else:  # `rate R prob P`
            weight = joined(Op.MULTIPLY, operands)
            chance = operands[1]

        lists = [ending for ending in endings if ending.data != "scaling"]
        restarts = self._listed_after("restart", lists)
        counts = self._listed_after("count", lists)
        keeps = self._listed_after("keep", lists)
        return syntax.Trigger(kind, clock, weight, chance, restarts, counts, keeps, self._scalings(endings))

    def _scalings(self, endings: Sequence[ParseTree]) -> tuple[syntax.Scaling, ...]:
        """Build the endings such as `keep A, B by q since last`, as one scaling for each clock."""
        scalings = []
        for ending in endings:
            if ending.data == "scaling":
                references, factor = subtrees(ending.children)
                of_gain = "since" in tokens(ending.children)
                for clock in self._exprs(references.children):
                    scalings.append(syntax.Scaling(clock, self._expr(factor), of_gain))
        return tuple(scalings)

    def _one_clock(self, tree: ParseTree) -> Expr:
        """Build the reference to a clock, where the grammar would also take a range of indices."""
        named = self._named(tree)
        if not named.indices:
            return Expr(Op.NAME, named.span, name=named.name)
        first, last = named.indices
        if first is not last:
            raise fault("one clock is needed here, not a range", named.span, "start the line with `for i in 1..n:`")
        return Expr(Op.INDEX, named.span, (first,), named.name)

    def _listed_after(self, keyword: str, clauses: Sequence[ParseTree]) -> tuple[Expr, ...]:
        """Return the names in all those clauses that start with a keyword, such as `tags A, B`."""
        names: list[Expr] = []
        for clause in clauses:
            if clause.children[0] == keyword:
                [references] = subtrees(clause.children)
                names += self._exprs(references.children)
        return tuple(names)


def _parameter_name(reference: Expr) -> str:
    """Return the name of a parameter, with its index if it is a member of a row."""
    return reference.name + "".join(f"[{index.span.text}]" for index in reference.args)
