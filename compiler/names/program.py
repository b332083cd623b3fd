"""A file and those it extends, merged into one set of declarations."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from regenpoint.compiler.names.inventory import Inventory, clock_families
from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import RelError, Report, Source, Span, fault, listed, suggestion, wrong_call
from regenpoint.dsl.names import find_name, normal
from regenpoint.dsl.parser import parse_expression, parse_model
from regenpoint.dsl.source import read_source
from regenpoint.dsl.syntax import DefinitionKind, Expr, Op, StateFlag
from regenpoint.stdlib.library import library_paths


@dataclass
class Program:
    """The declarations of a model, by their names and in their order."""

    source: Source
    """The file itself, rather than those that it extends."""
    title: str = ""
    definitions: dict[str, syntax.Definition] = field(default_factory=dict)
    rows: dict[str, list[syntax.Row]] = field(default_factory=dict)
    """The indexed `param` and `let` lines. values/rows.py makes a definition, such as `x[2]`, of each member."""
    members: dict[str, list[str]] = field(default_factory=dict)
    """For each row, the names of those definitions."""
    sizes: frozenset[str] = frozenset()
    """The parameters that decide which members there are, or that pick one."""
    set_members: dict[str, Expr] = field(default_factory=dict)
    """The call's values for a member, or for a whole row."""
    clocks: dict[str, syntax.Clock] = field(default_factory=dict)
    states: dict[str, syntax.State] = field(default_factory=dict)
    variables: dict[str, syntax.Variable] = field(default_factory=dict)
    claims: dict[str, syntax.Claim] = field(default_factory=dict)
    priors: dict[str, syntax.Prior] = field(default_factory=dict)
    places: dict[str, syntax.Place] = field(default_factory=dict)
    variations: dict[str, syntax.Variation] = field(default_factory=dict)
    stated_assumptions: list[str] = field(default_factory=list)
    transitions: list[syntax.Transition] = field(default_factory=list)
    markings: list[syntax.Marking] = field(default_factory=list)
    rules: list[syntax.Rule] = field(default_factory=list)
    correlations: dict[str, syntax.Correlation] = field(default_factory=dict)
    """By the two clocks, as they are written."""
    parts: dict[str, syntax.Part] = field(default_factory=dict)
    crews: dict[str, syntax.Crew] = field(default_factory=dict)
    common_causes: list[syntax.CommonCause] = field(default_factory=list)
    shutdown: syntax.Shutdown | None = None
    copied: dict[Span, "Program"] = field(default_factory=dict)
    """The models that parts copy, by the place where each is named."""
    part_laws: dict[str, syntax.LawCall] = field(default_factory=dict)
    """The call's laws for the clocks of parts, under names such as `pump_repair` or `pump_repair[2]`."""
    inventory: Inventory | None = None
    """Once plants/lowering.py has written the parts as rules: what it added, and what that stands for."""
    initial: str | None = None
    """The state that is flagged `initial`, if one is."""
    is_regenerative: bool = False
    """Whether every entry is assumed to restart every clock."""
    numbering: syntax.Numbering | None = None
    """The line that has the states numbered from the initial one outward, if there is one."""
    fixed: frozenset[str] = frozenset()
    """The parameters that the call has set, which symbolic work replaces by their values."""
    unparsed_words: set[str] = field(default_factory=set)
    """Names that may be declared on a line with a syntax error, and so are not reported as unknown."""
    complete: bool = True
    """False if a line with a syntax error is missing."""

    @property
    def start(self) -> Span:
        """The start of the file, for messages about the model as a whole."""
        return Span(self.source, 0, 0)

    @property
    def triggers(self) -> list[syntax.Trigger]:
        """The triggers of all the transitions and rules."""
        return [transition.trigger for transition in self.transitions] + [rule.trigger for rule in self.rules]

    def named(self, kind: DefinitionKind) -> list[str]:
        """Return the names of the definitions of one kind."""
        return [name for name, definition in self.definitions.items() if definition.kind == kind]

    def kinds_of(self, name: str) -> set[DefinitionKind]:
        """Return the keywords with which a name is defined. A row has several lines, and an unknown name has none."""
        if name in self.definitions:
            return {self.definitions[name].kind}
        if name in self.members and name not in self.rows:  # Parts with an index.
            return {DefinitionKind.LET}
        return {row.kind for row in self.rows.get(name, ())}

    def values_of(self, names: Iterable[str]) -> list[Expr]:
        """Return the expressions of those of the names that are defined with a value."""
        definitions = [self.definitions[name] for name in names if name in self.definitions]
        return [definition.value for definition in definitions if definition.value]

    def parameter(self, wanted: str) -> str:
        """Return the parameter that a call means by this name, or raise a CallError."""
        parameters = self.named(DefinitionKind.PARAM)
        name = find_name(wanted, parameters)
        if name:
            return name
        row = find_name(wanted, list(self.members))
        if row and self.members[row]:
            raise wrong_call(f"`{row}` has a value for each index", f"name one, as `{self.members[row][0]}`")
        other = find_name(wanted, list(self.definitions))
        if other:
            kind = self.definitions[other].kind
            raise wrong_call(f"`{other}` is a `{kind}`, not a parameter", "declare it with `param` to give it values")
        hint = suggestion(wanted, parameters, f"the parameters are {listed(parameters)}")
        raise wrong_call(f"the model has no parameter `{wanted}`", hint)

    def overridden(self, values: Mapping[str, Expr], laws: Mapping[str, syntax.LawCall]) -> "Program":
        """Return this program with other values for some parameters, and other laws for some clocks."""
        program = replace(
            self,
            definitions=dict(self.definitions),
            clocks=dict(self.clocks),
            set_members=dict(self.set_members),
            part_laws=dict(self.part_laws),
        )
        for wanted, value in values.items():
            program._set_value(wanted, value)
        for wanted, law in laws.items():
            program._set_law(wanted, law)
        return program

    def _set_value(self, wanted: str, value: Expr) -> None:
        """Give a value to a parameter, to one member of a row, or to a whole row."""
        stem, bracket, index = wanted.partition("[")
        row = find_name(stem, list(self.rows))
        if not row:
            name = self.parameter(wanted)
            self.definitions[name] = self.definitions[name]._replace(value=value)
            self.fixed |= {name}
        elif bracket:
            self.set_members[f"{row}[{index.replace(' ', '')}"] = value
        else:
            earlier_members = [name for name in self.set_members if name.startswith(f"{row}[")]
            for name in earlier_members:
                del self.set_members[name]
            self.set_members[row] = value

    def _set_law(self, wanted: str, law: syntax.LawCall) -> None:
        """Give a law to one clock of a family, or to all the clocks of a name."""
        families = [clock.reference.name for clock in self.clocks.values()]
        if self.parts:
            families = clock_families(self.parts.values())
        reference = parse_expression(wanted, "--clock")
        family = find_name(reference.name, families)
        if family is None or reference.op not in (Op.NAME, Op.INDEX):
            hint = suggestion(wanted, families, f"the clocks are {listed(families)}")
            raise wrong_call(f"the model has no clock `{wanted}`", hint)
        if self.parts:
            indices = "".join(f"[{index.span.text}]" for index in reference.args)
            self.part_laws[family + indices] = law
            return
        if reference.op == Op.INDEX:
            key = _line_key(reference.name, reference.args)
            self.clocks[key] = syntax.Clock(reference.span, (), reference, law, "")
            return
        for key, clock in self.clocks.items():
            if clock.reference.name == family:
                self.clocks[key] = clock._replace(law=law)


def read_program(source: Source, folder: Path, report: Report) -> Program:
    """Parse a source and whatever it extends. Paths after `extends` start from `folder`."""
    program = Program(source)
    _Reader(program, report, {}).read(source, folder, [Path(source.name).resolve()])
    return program


class _Reader:
    """Reads files into one program, each after those that it extends, and none twice."""

    def __init__(self, program: Program, report: Report, copies: dict[Path, Program]) -> None:
        self._program = program
        self._report = report
        self._read_paths: set[Path] = set()
        self._copies = copies
        """The models that have been read as parts, here or by the readers of those."""

    def read(self, source: Source, folder: Path, chain: list[Path]) -> None:
        """Add a file to the program. `chain` has the files that extend it, and last its own path."""
        statements = parse_model(source, self._report)
        for statement in statements:
            if isinstance(statement, syntax.Extends):
                self._read_parent(statement, folder, chain)
        self._remove([statement for statement in statements if isinstance(statement, syntax.Remove)])
        merger = _Merger(self._program, self._report)
        for statement in statements:
            merger.add(statement)
            if isinstance(statement, syntax.Part) and isinstance(statement.kind, syntax.Copy):
                with self._report.collecting():
                    self._read_copy(statement.kind.model, folder, chain)

    def _read_copy(self, model: syntax.Extends, folder: Path, chain: list[Path]) -> None:
        """Read the model that a part copies, as a program of its own."""
        path = _locate(model, folder, chain, _CONTAINING)
        real_path = path.resolve()
        if real_path not in self._copies:
            source = read_source(path, model.span)
            copy = Program(source)
            _Reader(copy, self._report, self._copies).read(source, path.parent, [*chain, real_path])
            self._copies[real_path] = copy
        self._program.copied[model.span] = self._copies[real_path]

    def _read_parent(self, parent: syntax.Extends, folder: Path, chain: list[Path]) -> None:
        """Add the file that an `extends` names. If that fails, stop: its names would all be reported as unknown."""
        try:
            path = _locate(parent, folder, chain, _EXTENDING)
            real_path = path.resolve()
            if real_path not in self._read_paths:
                self._read_paths.add(real_path)
                self.read(read_source(path, parent.span), path.parent, [*chain, real_path])
        except RelError as error:
            for diagnostic in error.diagnostics:
                self._report.add(diagnostic)
            self._report.raise_errors()

    def _remove(self, removals: list[syntax.Remove]) -> None:
        """Drop the inherited transitions that `remove` lines name."""
        program = self._program
        inherited = set(map(_ends, program.transitions))
        for span, source, target in removals:
            if (source, target) not in inherited and program.complete:
                others = listed(sorted(end for start, end in inherited if start == source))
                message = f"there is no inherited transition from `{source}` to `{target}`"
                self._report.error(message, span, f"those from `{source}` lead to {others}")
        removed = {(removal.source, removal.target) for removal in removals}
        program.transitions = [transition for transition in program.transitions if _ends(transition) not in removed]


class _Merger:
    """Adds one file's statements to a program. A declaration replaces an inherited one, but none of the same file."""

    def __init__(self, program: Program, report: Report) -> None:
        self._program = program
        self._report = report
        self._first_spans: dict[tuple[str, str], Span] = {}
        self._row_names: set[str] = set()

    def add(self, statement: syntax.Statement) -> None:
        """Add one statement. `extends` and `remove` have been dealt with."""
        program = self._program
        match statement:
            case syntax.Title():
                self._declare("title", "", statement.span)
                program.title = statement.text
            case syntax.Definition() | syntax.Row() | syntax.Variable():
                self._add_name(statement)
            case syntax.Clock():
                key = _line_key(statement.reference.name, statement.reference.args, statement.loops)
                if self._declare("clock", key, statement.span):
                    program.clocks[key] = statement
            case syntax.Part() | syntax.Crew():
                self._add_part_or_crew(statement)
            case syntax.CommonCause():
                program.common_causes.append(statement)
            case syntax.Shutdown():
                program.shutdown = statement
            case syntax.Correlation():
                clocks = [statement.first, statement.second]
                key = ", ".join(_line_key(clock.name, clock.args, statement.loops) for clock in clocks)
                if self._declare("correlation of", key, statement.span):
                    program.correlations[key] = statement
            case syntax.Prior():
                if self._declare("prior for", statement.name, statement.span):
                    program.priors[statement.name] = statement
            case syntax.Place():
                if self._declare("place of", statement.state, statement.span):
                    program.places[statement.state] = statement
            case syntax.Variation():
                if self._declare("range of", statement.name, statement.span):
                    program.variations[statement.name] = statement
            case syntax.StatedAssumption():
                program.stated_assumptions.append(statement.text)
            case syntax.Claim():
                if self._declare("claim", statement.label, statement.span):
                    program.claims[statement.label] = statement
            case syntax.State():
                self._add_state(statement)
            case syntax.Assumption():
                program.is_regenerative = True
            case syntax.Numbering():
                program.numbering = statement
            case syntax.Transition():
                program.transitions.append(statement)
            case syntax.Marking():
                program.markings.append(statement)
            case syntax.Rule():
                program.rules.append(statement)
            case syntax.Unparsed():
                self._add_unparsed(statement)

    def _declare(self, kind: str, name: str, span: Span) -> bool:
        """Tell whether a declaration is the file's first of its kind and name, and report it if not."""
        first = self._first_spans.get((kind, name))
        if first is None:
            self._first_spans[kind, name] = span
            return True
        message = f"the {kind} `{name}` is declared twice" if name else f"the {kind} is given twice"
        self._report.error(message, span, f"the first is on line {first.line}; rename or delete one")
        return False

    def _add_name(self, statement: syntax.Definition | syntax.Row | syntax.Variable) -> None:
        """Add a definition, a line of a row or a variable. They share their names, so each replaces the other two."""
        program = self._program
        name = statement.name
        if isinstance(statement, syntax.Row):
            if name not in self._row_names:  # A row may take several lines.
                self._declare("name", name, statement.span)
            self._row_names.add(name)
            program.rows.setdefault(name, []).append(statement)
        elif self._declare("name", name, statement.span):
            if isinstance(statement, syntax.Definition):
                program.definitions[name] = statement
            else:
                program.variables[name] = statement

        if not isinstance(statement, syntax.Definition):
            program.definitions.pop(name, None)
        if not isinstance(statement, syntax.Row):
            program.rows.pop(name, None)
        if not isinstance(statement, syntax.Variable):
            program.variables.pop(name, None)

    def _add_part_or_crew(self, statement: syntax.Part | syntax.Crew) -> None:
        """Add a line that declares parts or crews."""
        key = _line_key(statement.named.name, tuple(dict.fromkeys(statement.named.indices)), statement.loops)
        if isinstance(statement, syntax.Crew):
            if self._declare("crew", key, statement.span):
                self._program.crews[key] = statement
        elif self._declare("part", key, statement.span):
            self._program.parts[key] = statement

    def _add_state(self, state: syntax.State) -> None:
        """Add a state, and note if it is the initial one."""
        if self._declare("state", state.name, state.span):
            self._program.states[state.name] = state
        if StateFlag.INITIAL in state.flags:
            self._declare("initial state", "", state.span)
            self._program.initial = state.name

    def _add_unparsed(self, statement: syntax.Unparsed) -> None:
        """Note a line with a syntax error. If it may be an `extends`, stop, as after one that fails."""
        self._program.unparsed_words |= statement.words
        self._program.complete = False
        if any(word.lower() == "extends" for word in statement.words):
            self._report.raise_errors()


def _ends(transition: syntax.Transition) -> tuple[str, str]:
    """Return the names of a transition's source and target."""
    return transition.source.name, transition.target.name


def _line_key(name: str, indices: tuple[Expr, ...], loops: tuple[syntax.Loop, ...] = ()) -> str:
    """Return the text by which a line of clocks, parts or crews replaces an inherited one."""
    index_texts = "".join(f"[{normal(index.span.text)}]" for index in indices)
    ranges = "".join(f" for {loop.low.span.text}..{loop.high.span.text}" for loop in loops)
    return name + index_texts + ranges


class _Inclusion(NamedTuple):
    """The words for one way in which a file brings in another."""

    keyword: str
    verb: str


_EXTENDING = _Inclusion("extends", "extend")
_CONTAINING = _Inclusion("part", "contain")


def _locate(parent: syntax.Extends, folder: Path, chain: list[Path], inclusion: _Inclusion) -> Path:
    """Return the path of a model that a file names. Raise if it is no plain file, or is in the `chain` to here."""
    if len(chain) > limits.EXTENDS_DEPTH:
        raise fault(f"`{inclusion.keyword}` goes deeper than the limit of {limits.EXTENDS_DEPTH} files", parent.span)
    if not parent.is_path:
        return _library_path(parent)

    path = folder / parent.target.replace("\\", "/")
    try:
        real_path = path.resolve()
        is_special = path.exists() and not path.is_file()
    except (OSError, ValueError, RuntimeError):
        is_special = True
    if is_special:
        raise fault(f"{parent.target} is not a file", parent.span)
    if real_path in chain:
        circle = [*chain[chain.index(real_path) :], path]
        shown = " → ".join(link.name for link in circle)
        raise fault(f"a file cannot {inclusion.verb} itself: {shown}", parent.span, f"remove one `{inclusion.keyword}`")
    return path


def _library_path(parent: syntax.Extends) -> Path:
    """Return the path of the library model that an `extends` names."""
    library = library_paths()
    if parent.target not in library:
        hint = suggestion(parent.target, library, "`rel library` lists them; a file of your own goes in quotes")
        raise fault(f"the library has no model `{parent.target}`", parent.span, hint)
    return library[parent.target]
