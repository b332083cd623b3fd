"""From Lark's tree to the statements of a model of parts, and to `prior`, which has the same form as a part.

Released files may use `part`, `crew`, `works` and `common` as names. So the grammar takes any name for the opening
word, and it is checked here.
"""

from lark import ParseTree, Token

from regenpoint.dsl import syntax
from regenpoint.dsl.building import Builder, unquoted
from regenpoint.dsl.diagnostics import fault, suggestion
from regenpoint.dsl.expression_builder import name_of, subtrees, tokens
from regenpoint.dsl.near_misses import FORMS, hint_for_opening
from regenpoint.dsl.syntax import Discipline, Expr, MarkingKind, Op


class PartBuilder(Builder):
    """Builds `part`, `crew`, `works when`, `common cause`, `assume shutdown` and `prior`."""

    def _on_repeated(self, loops: ParseTree, inner: ParseTree) -> syntax.Statement:
        """Build `for i in 1..n: part …`, and likewise a crew, a condition or a correlation."""
        statement = self.build(inner)
        if not isinstance(statement, syntax.Part | syntax.Crew | syntax.Marking | syntax.Correlation):
            raise fault("a prior cannot follow `for`", statement.span, "write a line for each member, as `prior x[1]`")
        return statement._replace(loops=self._loops(loops))

    def _on_with_law(self, word: Token, name: ParseTree, law: ParseTree, *options: ParseTree) -> syntax.Statement:
        """Build `part pump ~ exponential(0.1) units 2`, or `prior x ~ gamma(2, 1)`."""
        named = self._named(name)
        if word == "prior" and not options:
            return syntax.Prior(named.span, self._parameter(name), self.law(law))
        general_hint = "a clock starts with `clock`, a part with `part`, and a parameter's prior with `prior`"
        meant = ["part"] if options else ["clock", "part", "prior"]
        self._require(word, "part", suggestion(word, meant, general_hint))

        equipment = syntax.Equipment(self.law(law))
        given = set()
        for option in options:
            [keyword] = tokens(option.children)
            if keyword in given:
                raise fault(f"`{keyword}` is given twice", self._span_of(keyword), "delete one")
            given.add(keyword)
            equipment = self._with_option(equipment, keyword, subtrees(option.children))
        return syntax.Part(named.span, (), named, equipment)

    def _with_option(self, equipment: syntax.Equipment, keyword: Token, operands: list[ParseTree]) -> syntax.Equipment:
        """Return the equipment with what one of its options says."""
        if keyword == "units":
            return equipment._replace(units=self._expr(operands[0]))
        if keyword == "needs":
            return equipment._replace(needs=self._expr(operands[0]))
        if keyword == "beta":
            return equipment._replace(beta=self._expr(operands[0]))

        law = self.law(operands[0])
        if keyword == "repair":
            crew = self._expr(operands[1]) if len(operands) > 1 else None
            return equipment._replace(repair=law, crew=crew)
        if law.name in ("warm", "hot"):
            hint = "write `standby cold`, or the law by which a spare fails; without `standby`, every unit runs"
            raise fault(f"`{law.name}` is no law", law.span, hint)
        is_cold = law.name == "cold" and not law.arguments
        return equipment._replace(has_spares=True, standby=None if is_cold else law)

    def _on_chance_part(self, word: Token, name: ParseTree, chance: ParseTree) -> syntax.Part:
        """Build `part valve prob 0.01`."""
        self._require(word, "part", hint_for_opening(word))
        named = self._named(name)
        return syntax.Part(named.span, (), named, syntax.Chance(self._expr(chance)))

    def _on_with_value(
        self, word: Token, name: ParseTree, value: ParseTree, discipline: Token | None, changes: ParseTree | None
    ) -> syntax.Statement:
        """Build `crew fitter = 1 priority`, or `part pumps = cold_standby with n = 2`."""
        named = self._named(name)
        expr = self._expr(value)
        if word == "part":
            if expr.op != Op.NAME or discipline:
                hint = 'name a library model or a "file.rel"; a life follows `~`, as in `part pump ~ exponential(0.1)`'
                raise fault("after `=`, a part needs a model to copy", expr.span, hint)
            model = syntax.Extends(expr.span, expr.span.text, is_path=False)
            return syntax.Part(named.span, (), named, syntax.Copy(model, self._changes(changes)))

        self._require(word, "crew", hint_for_opening(word))
        if changes:
            raise fault("a crew takes no `with`", self._span, f"write it as in `{FORMS['crew']}`")
        return syntax.Crew(named.span, (), named, expr, Discipline(discipline or Discipline.QUEUE))

    def _on_copied_file(self, word: Token, name: ParseTree, path: Token, changes: ParseTree | None) -> syntax.Part:
        """Build `part pumps = "pumps.rel" with n = 2`."""
        self._require(word, "part", hint_for_opening(word))
        named = self._named(name)
        model = syntax.Extends(self._span_of(path), unquoted(path), is_path=True)
        return syntax.Part(named.span, (), named, syntax.Copy(model, self._changes(changes)))

    def _changes(self, tree: ParseTree | None) -> tuple[syntax.Change, ...]:
        """Build what follows `with`."""
        if tree is None:
            return ()
        changes = []
        for change in subtrees(tree.children):
            reference, given = subtrees(change.children)
            value = self.law(given) if given.data == "law" else self._expr(given)
            changes.append(syntax.Change(self._expr(reference), value))
        return tuple(changes)

    def _on_works(self, word: Token, condition: ParseTree) -> syntax.Marking:
        """Build `works when a or b`, which is `down when not (a or b)`."""
        self._require(word, "works", hint_for_opening(word))
        works = self._expr(condition)
        return syntax.Marking(self._span, (), MarkingKind.DOWN, (), Expr(Op.NOT, works.span, (works,)))

    def _on_common_cause(self, word: Token, second: Token, *children: ParseTree) -> syntax.CommonCause:
        """Build `common cause of a, b beta 0.1`."""
        hint = f"write it as in `{FORMS['common']}`"
        self._require(word, "common", hint)
        if second != "cause":
            raise fault(f"`common` is followed by `cause`, not by `{second}`", self._span_of(second), hint)
        *parts, beta = children
        return syntax.CommonCause(self._span, tuple(map(self._named, parts)), self._expr(beta))

    def _on_shutdown(self, word: Token, assumed: Token) -> syntax.Shutdown:
        """Build `assume shutdown`. Any other line of two names comes here too."""
        if word != "assume" and word in FORMS:
            raise fault("the statement ends too early", self._span, f"write it as in `{FORMS[word]}`")
        self._require(word, "assume", hint_for_opening(word))
        if assumed != "shutdown":
            general_hint = "`regenerative` and `shutdown` can be; an assumption in words goes in quotes"
            hint = suggestion(assumed, ["regenerative", "shutdown"], general_hint)
            raise fault(f"`{name_of(assumed)}` cannot be assumed", self._span_of(assumed), hint)
        return syntax.Shutdown(self._span)
