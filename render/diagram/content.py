"""What a state diagram shows, whatever its format and wherever its parts come to stand."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import t
from regenpoint.compiler.states.layout import KERNEL
from regenpoint.compiler.states.places import pinned
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import Report
from regenpoint.dsl.syntax import STATUSES, Status
from regenpoint.render.as_written import AsWritten
from regenpoint.render.diagram.formulas import formula_label, transition_formula
from regenpoint.render.diagram.units import UnitLabels
from regenpoint.render.labels import Label, Text, joined, label_length, label_text, name_label, parse_label
from regenpoint.render.names import clock_in_words

# The letters on one line. Longer lines would push the columns apart.
_DESCRIPTION_LETTERS = 11
_WHOLE_CLAUSE = 3  # So many more, to keep the words between two commas together.
_FORMULA_LETTERS = 20
_VALUES_LETTERS = 15
_LETTERS_PER_LINE_SQUARED = 4.5  # A long description gets lines of √(this × its length), and so a compact shape.
_SPACED_VALUES = 3  # The values of more variables stand with no spaces between them.


class State(NamedTuple):
    """A state, with the smaller lines of text below its name."""

    name: str
    remarks: list[Label]
    status: Status | None
    """None for an instant state, which is drawn as a point where arrows branch."""
    pin: tuple[float, float] | None
    """The column and the row that a `place` line gives it. Rows are counted downwards."""
    variables: tuple[int, ...]
    """Their values, in a model that is written with rules."""


class Transition(NamedTuple):
    """An arrow, labelled with the lines of its formula, and below those with the smaller lines of its remarks."""

    source: int
    target: int
    is_regenerative: bool
    formula: list[Label]
    remarks: list[Label]


class Content(NamedTuple):
    """All that a diagram shows. States and transitions are in the order of the layout."""

    states: list[State]
    transitions: list[Transition]
    initial: int
    notes: list[list[Label]]
    """What the legend says in words, in groups: what the states list, the clock of each density, what is unusual."""
    has_memory: bool
    """Whether the future depends on the past even where no time runs on."""

    @property
    def statuses(self) -> list[Status]:
        """The statuses that some state has, from best to worst."""
        used = {state.status for state in self.states}
        return [status for status in Status if status in used]

    @property
    def has_instant_states(self) -> bool:
        """Whether the diagram has a point where arrows branch."""
        return any(state.status is None for state in self.states)

    @property
    def kinds_of_entry(self) -> list[bool]:
        """Whether each kind of arrow that needs a key is regenerative. If all arrows are, none needs one."""
        kinds = {transition.is_regenerative for transition in self.transitions}
        return [] if all(kinds) else sorted(kinds, reverse=True)


def content_of(structure: Structure) -> Content:
    """Return the content of the diagram of a written structure, with the rates as the author wrote them."""
    values = AsWritten(structure)
    layout = structure.layout
    pins = pinned(structure, values.numeric, Report())
    inventory = structure.scope.program.inventory
    units = UnitLabels(structure, inventory) if inventory else None
    clock_notes = _clock_notes(structure, values)
    notes = [*_unit_notes(units), clock_notes] if units else [_variable_notes(structure) + clock_notes]
    return Content(
        states=[_state(structure, units, state, pins.get(state)) for state in range(layout.size)],
        transitions=[_transition(structure, values, transition) for transition in range(len(layout.source))],
        initial=int(layout.initial),
        notes=[*notes, _family_notes(structure, values)],
        has_memory=has_memory(structure),
    )


def has_memory(structure: Structure) -> bool:
    """Tell whether a model remembers the date or an earlier duration, so that a fresh start is no regeneration."""
    return bool(len(structure.layout.timed) or structure.correlations)


def _variables(structure: Structure, state: int) -> dict[str, int]:
    """Return the value of each variable in a state. Without rules there are none."""
    if structure.space is None or structure.codes is None:
        return {}
    return structure.space.decoded(int(structure.codes[state]))


def _state(structure: Structure, units: UnitLabels | None, state: int, pin: tuple[float, float] | None) -> State:
    """Describe one state. One that comes from rules is called by its number, and lists the values of its variables."""
    layout = structure.layout
    variables = _variables(structure, state)
    values = tuple(variables.values())
    if layout.is_instant[state]:
        return State(f"S{state}" if units else structure.name(state), [], None, pin, values)

    status = Status(STATUSES[layout.status[state]])
    if units:
        return State(f"S{state}", _description_lines(parse_label(units.label(state))), status, pin, values)
    if not variables:
        return State(structure.name(state), _description_lines(parse_label(structure.label(state))), status, pin, ())
    comma = ", " if len(values) <= _SPACED_VALUES else ","
    listed = comma.join(map(str, values)).replace("-", "−")
    return State(f"S{state}", _filled(_cut((Text(f"({listed})"),), "(?<=,)"), _VALUES_LETTERS), status, pin, values)


def _transition(structure: Structure, values: Symbolic, transition: int) -> Transition:
    """Describe one transition. Its remarks name the clocks that it keeps or restarts."""
    layout = structure.layout
    group = structure.group(transition)
    remarks = []
    if group.keeps and all(scaling.clock != group.trigger for scaling in group.scalings):
        remarks += [f"keep {clock_in_words(name)}" for name in structure.clock_names([group.trigger])]
    remarks += [f"restart {clock_in_words(name)}" for name in structure.clock_names(_restarted(structure, transition))]

    is_on_a_clock = group.trigger >= 0
    density = values.notation.density(group.trigger)(t) if is_on_a_clock else None
    formula = transition_formula(values.weight(transition), density, is_kernel=group.trigger == KERNEL)
    return Transition(
        source=int(layout.source[transition]),
        target=int(layout.target[transition]),
        is_regenerative=bool(layout.regenerative[transition]),
        formula=_formula_lines(formula),
        remarks=[(Text(remark),) for remark in remarks] + _scaling_remarks(structure, values, transition),
    )


def _restarted(structure: Structure, transition: int) -> Sequence[int]:
    """Return the clocks that a transition restarts. Of the many that parts name, only those that would else run on."""
    restarts = structure.group(transition).restarts
    if not structure.scope.program.inventory:
        return restarts
    surviving = structure.layout.clocks_of(structure.layout.surviving, transition)
    return [clock for clock in restarts if clock in surviving]


def _scaling_remarks(structure: Structure, values: Symbolic, transition: int) -> list[Label]:
    """Return a line for each clock whose age a transition multiplies, with the factor in its source state."""
    group = structure.group(transition)
    remarks = []
    for clock, factor, of_gain in group.scalings:
        in_source = values.in_state(int(structure.layout.source[transition]), {})
        share = in_source.value(factor, group.counters)
        label = transition_formula(share)
        if share.is_Add:
            label = (Text("("), *label, Text(")"))
        whose = f" of {clock_in_words(structure.clocks[clock].name)}" if len(structure.clocks) > 1 else ""
        remarks.append(joined([Text(f"{'added age' if of_gain else 'age'}{whose} × "), *label]))
    return remarks


def _unit_notes(units: UnitLabels) -> list[list[Label]]:
    """Return the notes on the symbols that the states of parts are labelled with."""
    notes = [[parse_label(f"{symbol}: {words}") for symbol, words in group] for group in units.meanings()]
    if not units.are_distinct:
        notes.append([(Text("states that read alike differ in their history"),)])
    return notes


def _variable_notes(structure: Structure) -> list[Label]:
    """Return the note that says which variables the states list, if they list any."""
    names = [name_label(name) for name in _variables(structure, 0)]
    if not names:
        return []
    listed = [piece for name in names for piece in (Text(", "), *name)][1:]
    return [joined([Text("states as ("), *listed, Text(")")])]


def _clock_notes(structure: Structure, values: Symbolic) -> list[Label]:
    """Return a note for each clock whose density stands on some arrow."""
    firing = set(structure.layout.trigger.tolist())
    notes = []
    for clock in structure.clocks:
        if clock.number in firing:
            density = formula_label(values.notation.density(clock.number)(t))
            by_state = ", by the state at its start" if clock.number in structure.layout.by_state else ""
            notes.append(joined([*density, Text(f": {clock_in_words(clock.name)}{by_state}")]))
    return notes


def _family_notes(structure: Structure, values: AsWritten) -> list[Label]:
    """Return the notes without which the arrows would be misread: on steps, on the time, and on correlations."""
    notes: list[Label] = []
    if structure.layout.in_steps:
        notes.append((Text("probabilities per step; otherwise the state stays"),))
    if len(structure.layout.timed):
        for function, formula in values.functions_of_time():
            notes.append(joined([*formula_label(function), Text(" = "), *transition_formula(formula)]))
        place = " in a rate or a chance" if structure.clocks else ""
        notes.append(joined([*formula_label(t), Text(f"{place}: time since the start")]))
    for pairing in structure.correlations:
        first, second = map(clock_in_words, structure.clock_names([pairing.first, pairing.second]))
        correlation = transition_formula(values.value(pairing.value, pairing.counters))
        notes.append(joined([*correlation, Text(f": correlation of {first} and {second}")]))
    return notes


def _description_lines(description: Label) -> list[Label]:
    """Return a description in lines, which end at commas where they can, and else at spaces."""
    letters = max(_DESCRIPTION_LETTERS, round(math.sqrt(_LETTERS_PER_LINE_SQUARED * label_length(description))))
    clauses = _cut(description, r"(?<=[,;] )")
    longest = letters + _WHOLE_CLAUSE
    if all(label_length(clause) <= longest for clause in clauses):
        return _filled(clauses, letters)
    return [line for clause in clauses for line in _filled(_cut(clause, r"(?<= )"), longest)]


def _formula_lines(formula: Label) -> list[Label]:
    """Return a formula in lines, which end before a plus or a minus; within brackets only if those are very long."""
    terms: list[Label] = []
    for part in _cut(formula, r"(?<= )(?=[+−] |else |then )"):
        so_far = label_text(terms[-1]) if terms else ""
        if so_far.count("(") > so_far.count(")") and len(so_far) < _FORMULA_LETTERS:
            terms[-1] += part
        else:
            terms.append(part)
    return _filled(terms, _FORMULA_LETTERS)


def _cut(label: Label, boundary: str) -> list[Label]:
    """Return the parts of a label between the places in its text that match a pattern of no width."""
    parts: list[Label] = [()]
    for piece in label:
        if isinstance(piece, Text):
            first, *others = re.split(boundary, piece.text)
            parts[-1] += (Text(first),)
            parts += [(Text(text),) for text in others]
        else:
            parts[-1] += (piece,)
    return [joined(part) for part in parts]


def _filled(parts: list[Label], letters: int) -> list[Label]:
    """Return lines that each hold as many of the parts as fit in so many letters, with no spaces at their ends."""
    lines: list[Label] = []
    for part in parts:
        if lines and label_length(_stripped(lines[-1] + part)) <= letters:
            lines[-1] += part
        else:
            lines.append(part)
    return [line for line in map(_stripped, lines) if line]


def _stripped(label: Label) -> Label:
    """Return a label without spaces at either end."""
    pieces = list(joined(label))
    if pieces and isinstance(pieces[0], Text):
        pieces[0] = Text(pieces[0].text.lstrip())
    if pieces and isinstance(pieces[-1], Text):
        pieces[-1] = Text(pieces[-1].text.rstrip())
    return joined(pieces)
