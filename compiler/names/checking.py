"""What one expression depends on, and whether each of its parts may stand where it does."""

from regenpoint.compiler.names.declared import REFERENCES, Names, is_name
from regenpoint.compiler.names.totals import part_that_is_no_total
from regenpoint.compiler.names.uses import IN_LET, IN_MEASURE, NO_NAMES, OF_STATE, OF_TIME
from regenpoint.compiler.names.vocabulary import BUILTINS, CONSTANTS, PLAIN_MEASURES, TOTALS, Needs, Signature, Takes
from regenpoint.dsl.diagnostics import Report, listed, suggestion
from regenpoint.dsl.names import find_name
from regenpoint.dsl.syntax import REDUCTIONS, DefinitionKind, Expr, Op, sound_name

# Why something with each need cannot stand everywhere, and a hint. Of several needs, the first is reported.
_MISPLACED = {
    Needs.MARKS: (
        "is or uses a tag, a state or a status",
        "they count as 0 or 1 in `average`, `accumulated` and `busy`",
    ),
    Needs.STATE: (
        "depends on the state variables",
        "they have values in rules, a clock's law, `busy(CONDITION)` and `average(…)`",
    ),
    Needs.SOLUTION: ("is a result of the model", "results belong in a `measure` or a `claim`"),
    Needs.DENSITY: ("is a function of a clock's age", "it belongs in a `kernel`, or inside `integral(…)`"),
    Needs.TIME: (
        "depends on the time `t`",
        "`t` may stand in a rate, a `prob` or a measure; for what changes with age, declare a clock",
    ),
}

# The arguments that are plain numbers, with the most that each may need. The call's own place may allow less.
_MOST_NEEDS = {
    Takes.NUMBER: IN_LET,
    Takes.CONSTANT: Needs.NOTHING,
    Takes.MEASURE: IN_MEASURE,
    Takes.TIME: Needs.TIME,
    Takes.TIME_OR_TSF: Needs.TIME,
}

# What users may know by another word.
_OTHER_WORDS = {"ln": "log", "e": "exp(1)", "mttf": "mtsf", "mttr": "mdt", "mtbf": "mut + mdt"}

# The parser writes these functions as other expressions, unless their arguments are wrong.
_USAGE_OF_SHORTHAND = {
    "sound": "write `sound(PART)`",
    "atleast": "write `atleast(2, a, b, c)` or `atleast(2, x[i] for i in 1..n)`",
}

# An unknown name that is no longer than this, such as `p`, is taken for a parameter rather than for a built-in.
_LENGTH_OF_SYMBOL = 2

_SOUND = sound_name("").removesuffix(")")  # How the name for `sound(PART)` starts.

CLOCK_PREFIX = "clock "


def clock_key(name: str) -> str:
    """Return a clock's key in the graph of dependencies, which tells it from a definition of the same name."""
    return CLOCK_PREFIX + name


def time_arguments(node: Expr) -> list[Expr]:
    """Return the arguments of a built-in that are times, or `tsf` in the place of a time."""
    signature = BUILTINS[node.name].signature(len(node.args)) or ()
    pairs = zip(signature, node.args, strict=False)
    return [argument for kind, argument in pairs if kind in (Takes.TIME, Takes.TIME_OR_TSF)]


class Checker:
    """Walks an expression and reports what is wrong with its names. Without a report, it only finds what is needed."""

    def __init__(self, names: Names, report: Report | None) -> None:
        self._names = names
        self._program = names.program
        self._report = report

    def visit(self, node: Expr, allowed: Needs, counters: frozenset[str]) -> Needs:
        """Return what a node needs, and report any need that is not `allowed`. `counters` names the loop counters."""
        if node.op == Op.NUMBER:
            return Needs.NOTHING
        if node.op == Op.CALL:
            return self._call(node, allowed, counters)
        if node.op in REDUCTIONS:
            body, low, high = node.args
            needs = self.visit(body, allowed, counters | {node.name})
            return needs | self.visit(low, Needs.NOTHING, counters) | self.visit(high, Needs.NOTHING, counters)

        own = Needs.NOTHING
        if node.op == Op.INDEX or (node.op == Op.NAME and node.name not in counters):
            own = self._reference(node, allowed)
        if node.op == Op.INDEX and node.name in self._program.variables:
            allowed &= ~Needs.TIME
        inner = Needs.NOTHING
        for operand in node.args:
            inner |= self.visit(operand, allowed, counters)
        return self._placed(node, own, inner, allowed)

    def _placed(self, node: Expr, own: Needs, inner: Needs, allowed: Needs) -> Needs:
        """Return the needs of a node and of its operands together, unless its `own` go beyond what is allowed."""
        if not own:
            return inner
        if own in allowed:
            return own | inner
        for need, (reason, hint) in _MISPLACED.items():
            if need in own and need not in allowed:
                return self._error(node, f"`{node.span.text}` {reason}, so it cannot stand here", hint)
        return own | inner

    def _error(self, node: Expr, message: str, hint: str = "") -> Needs:
        """Report a fault, unless a line with a syntax error may declare the node's name."""
        if self._report and node.name not in self._program.unparsed_words:
            self._report.error(message, node.span, hint)
        return Needs.MENDING

    def _needs_anywhere(self, node: Expr, counters: frozenset[str] = NO_NAMES) -> Needs:
        """Return what a node would need where everything is allowed, and report nothing."""
        return Checker(self._names, None).visit(node, IN_LET, counters)

    # Calls.

    def _call(self, node: Expr, allowed: Needs, counters: frozenset[str]) -> Needs:
        """Check a call and its arguments."""
        signature = self._signature(node, counters)
        if signature is None:
            return Needs.MENDING
        if node.name == "fuzzy" and node not in self._names.parameter_values:
            hint = f"write `param NAME = {node.span.text}`, and use that name here"
            return self._error(node, "a fuzzy number can only be the whole value of a parameter", hint)
        if self._names.measure_of(node) == "mtsf":  # The argument of `mean(tsf)` is no clock.
            return self._placed(node, Needs.SOLUTION, Needs.NOTHING, allowed)
        inner = Needs.NOTHING
        for kind, argument in zip(signature, node.args, strict=True):
            inner |= self._argument(node, kind, argument, allowed, counters)
        return self._placed(node, BUILTINS[node.name].needs, inner, allowed)

    def _signature(self, call: Expr, counters: frozenset[str]) -> Signature | None:
        """Return the kinds of a call's arguments, or None after reporting why it is no call."""
        name = call.name
        is_defined = name in self._program.definitions
        builtin = BUILTINS.get(name)
        signature = builtin.signature(len(call.args)) if builtin else None
        if signature is not None and not (name == "gamma" and is_defined):
            return signature

        may_be_product = (is_defined or name in counters) and (builtin is None or len(call.args) == 1)
        if signature is not None:
            self._error(call, "`gamma` is a name of this model, and also the gamma function", "write `gamma * (…)`")
        elif may_be_product:
            self._error(call, f"`*` is missing after `{name}`", f"write `{name} * (…)`")
        elif name in _USAGE_OF_SHORTHAND:
            self._error(call, f"`{name}` has the wrong arguments", _USAGE_OF_SHORTHAND[name])
        elif builtin is None:
            self._error(call, f"there is no function `{name}`", _nearest(name, list(BUILTINS)))
        else:
            self._error(call, f"`{name}` has the wrong number of arguments", builtin.usage)
        return None

    def _argument(self, call: Expr, kind: Takes, node: Expr, allowed: Needs, counters: frozenset[str]) -> Needs:
        """Check one argument, and return the needs that it passes on to the call."""
        if kind is Takes.TIME_OR_TSF and self._names.is_tsf(node) and "tsf" not in counters:
            return Needs.NOTHING
        if kind in _MOST_NEEDS:
            return self.visit(node, allowed & _MOST_NEEDS[kind], counters)
        if kind is Takes.TOTALS:
            return self._totals(node, counters)
        if kind is Takes.INTEGRAND:
            return self._integrand(node, counters)
        if kind is Takes.REWARD or (kind is Takes.STATES and self._names.is_condition(node)):
            return self.visit(node, OF_STATE, counters) & ~OF_STATE
        return self._named_argument(call, kind, node, counters)

    def _totals(self, node: Expr, counters: frozenset[str]) -> Needs:
        """Check what `discounted` takes."""
        needs = self.visit(node, IN_MEASURE, counters)
        if self._report and Needs.MENDING not in needs:
            part = part_that_is_no_total(node, self._names, lambda part: Needs.TIME in self._needs_anywhere(part))
            if part:
                hint = f"it takes a weighted sum of {listed(TOTALS)} up to `t`, and of `t`"
                return self._error(part, f"`{part.span.text}` is no total up to `t`, so it cannot be discounted", hint)
        return needs & ~Needs.TIME

    def _integrand(self, node: Expr, counters: frozenset[str]) -> Needs:
        """Check what `integral` takes."""
        if self._report and Needs.SOLUTION in self._needs_anywhere(node, counters):
            hint = (
                "an integrand is made of `t`, the parameters and the clocks' laws; "
                "`mtsf`, `uptime(T)` and `busy_time(X, T)` are integrals of results"
            )
            return self._error(node, "`integral` cannot take a result of the model", hint)
        return self.visit(node, OF_TIME, counters) & ~OF_TIME

    def _named_argument(self, call: Expr, kind: Takes, node: Expr, counters: frozenset[str]) -> Needs:
        """Check an argument that names something. States, tags and counts are looked up later, in the structure."""
        usage = BUILTINS[call.name].usage
        if kind is Takes.TSF and not is_name(node, "tsf"):
            return self._error(node, f"`{call.name}` is for the time to failure only", usage)
        if node.op not in REFERENCES:
            return self._error(node, "a name is needed here", usage)
        if kind is Takes.PARAMETER:
            return self._parameter(node, counters)

        needs = Needs.NOTHING
        if kind is Takes.CLOCK:
            families = self._names.families
            if node.name not in families:
                return self._error(node, f"there is no clock `{node.name}`", suggestion(node.name, families))
            needs = self._names.needs.get(clock_key(node.name), Needs.NOTHING)
            if Needs.STATE in needs:
                message = f"the law of `{node.name}` depends on the state, so it has no one `{call.name}`"
                return self._error(node, message, "write the formula out, with the variables")
            needs &= Needs.MENDING
        for index in node.args:
            needs |= self.visit(index, Needs.NOTHING, counters)
        return needs

    def _parameter(self, node: Expr, counters: frozenset[str]) -> Needs:
        """Check an argument that must name a parameter."""
        kinds = self._program.kinds_of(node.name)
        if kinds == {DefinitionKind.PARAM}:
            return self.visit(node, Needs.NOTHING, counters)
        hint = "" if kinds else _nearest(node.name, self._program.named(DefinitionKind.PARAM))
        return self._error(node, f"`{node.span.text}` is not a parameter", hint or "declare it with `param`")

    # Names.

    def _reference(self, node: Expr, allowed: Needs) -> Needs:
        """Return what a name needs, leaving aside its index. The model's own names come before the built-in ones."""
        program = self._program
        name = node.name
        if name in program.variables:
            return self._variable(node)
        if name in program.members:
            return self._member(node)
        if name in program.definitions:
            if node.op == Op.INDEX:
                return self._needless_index(node)
            return self._names.needs.get(name, Needs.NOTHING)

        if node.op == Op.NAME:
            if name == "t":
                return Needs.TIME
            if name in CONSTANTS:
                return Needs.NOTHING
            if name in PLAIN_MEASURES:
                return Needs.SOLUTION
        # Where no tag can stand, a name that is both a tag and a clock more likely means the clock.
        if name in self._names.marks and (Needs.MARKS in allowed or name not in self._names.families):
            return OF_STATE
        return self._no_value(node)

    def _variable(self, node: Expr) -> Needs:
        """Check that a variable has an index just if it was declared with one."""
        name = node.name
        is_row = bool(self._program.variables[name].indices)
        if is_row and node.op == Op.NAME:
            return self._error(node, f"`{name}` is a row of variables", f"pick one, as in `{name}[1]`")
        if not is_row and node.op == Op.INDEX:
            return self._needless_index(node)
        return Needs.STATE

    def _member(self, node: Expr) -> Needs:
        """Return the needs of every member of a row that a reference may pick."""
        if node.op == Op.NAME:
            return self._error(node, f"`{node.name}` has a value for each index", f"pick one, as in `{node.name}[1]`")
        needs = Needs.NOTHING
        for member in self._names.members_meant(node):
            needs |= self._names.needs.get(member, Needs.NOTHING)
        return needs

    def _needless_index(self, node: Expr) -> Needs:
        """Report an index on a name that is no row."""
        return self._error(node, f"`{node.name}` takes no index", f"to multiply, write `{node.name} * (…)`")

    def _no_value(self, node: Expr) -> Needs:
        """Report a name that stands for no number, with the likeliest reason."""
        program = self._program
        name = node.name
        if self._report is None or name in program.unparsed_words:
            return Needs.MENDING  # No message is due, and the search for a hint is slow.
        if name == "tsf":
            message = "`tsf` is a random time, so it cannot stand here"
            hint = "it can be the time of `busy`, `average` or a total; see also `variance(tsf)`, `quantile(tsf, p)`"
        elif name.startswith(_SOUND):
            part = name.removeprefix(_SOUND).removesuffix(")")
            message = f"there is no part `{part}`"
            hint = _nearest(part, [line.named.name for line in program.parts.values()]) or "`sound` takes a part"
        elif name in self._names.families:
            message = f"`{name}` is a clock, not a number"
            hint = f"write `on {name}` in a transition, or `mean({name})`"
        elif name in BUILTINS and BUILTINS[name].needs and len(name) > _LENGTH_OF_SYMBOL:
            message = f"`{name}` needs arguments"
            hint = BUILTINS[name].usage
        else:
            known = [*program.members, *program.definitions, *program.variables, *PLAIN_MEASURES]
            message = f"unknown name `{name}`"
            hint = _nearest(name, known) or f"declare it: `param {name} = …`"
            if program.parts and not _nearest(name, known):
                hint += f", or `part {name} ~ …`"
        return self._error(node, message, hint)


def _nearest(name: str, known: list[str]) -> str:
    """Return a hint with the name that was probably meant, or "" if none is close."""
    meant = find_name(name, known) or _OTHER_WORDS.get(name.lower())
    if meant:
        return f"did you mean `{meant}`?"
    return suggestion(name, known)
