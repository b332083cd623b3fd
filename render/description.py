"""The sections of a report that describe the model: its notation, its states and its diagram."""

from collections.abc import Sequence
from functools import partial

import sympy

from regenpoint.algebra.kernels.notation import Notation
from regenpoint.compiler.states.layout import Layout
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, RelError
from regenpoint.dsl.syntax import STATUSES, Definition, DefinitionKind
from regenpoint.render.diagram import PRINT_SCALE, check_drawable, diagram
from regenpoint.render.document import Block, Caption, Cell, Figure, Grid, Paragraph


def notation_blocks(structure: Structure) -> list[Block]:
    """Return the tables of the model's parameters, clocks and own measures, as far as it has any."""
    tables = {
        "The parameters.": _parameter_table(structure),
        "The random durations.": _clock_table(structure),
        "The model's own measures.": _measure_table(structure),
    }
    blocks: list[Block] = []
    for caption, table in tables.items():
        if table.rows:
            blocks += [Caption(caption), table]
    if not blocks:
        return [Paragraph("The model has numbers only.")]
    return [Paragraph("The model is written in these symbols."), *blocks]


def _parameter_table(structure: Structure) -> Grid:
    """Return the table of the parameters, and of those `let`s that depend on parameters alone."""
    scope = structure.scope
    values = Parameters(scope)
    rows = []
    for name, definition in scope.program.definitions.items():
        if definition.kind == DefinitionKind.PARAM:
            meaning = definition.description
        elif definition.kind == DefinitionKind.LET and not scope.needs.get(name):
            meaning = ", ".join(filter(None, [definition.description, _as_written(definition)]))
        else:
            continue
        rows.append((sympy.Symbol(name), _value(values, name), meaning))
    return Grid(["symbol", "value", "meaning"], rows)


def _value(values: Parameters, name: str) -> Cell:
    """Return the value of a parameter or a `let`, or an empty cell if it has none."""
    try:
        return float(inexact(values.definition(name)))
    except RelError:
        return ""


def _as_written(definition: Definition) -> str:
    """Return the expression of a definition as the author wrote it, but on one line."""
    if not definition.value:
        return ""
    return " ".join(definition.value.span.text.split())


def _clock_table(structure: Structure) -> Grid:
    """Return the table of the clocks, with the symbols for their laws."""
    notation = Notation(structure)
    rows = [
        (clock.name, *notation.functions(clock.number), clock.declaration.law.span.text) for clock in structure.clocks
    ]
    return Grid(["clock", "density", "distribution", "survival", "law"], rows)


def _measure_table(structure: Structure) -> Grid:
    """Return the table of the measures that the model defines."""
    rows = [
        (name, _as_written(definition))
        for name, definition in structure.scope.program.definitions.items()
        if definition.kind == DefinitionKind.MEASURE
    ]
    return Grid(["measure", "definition"], rows)


def state_blocks(structure: Structure, warnings: Sequence[Diagnostic]) -> list[Block]:
    """Return the table of the states as they were written, and the compiler's warnings about the model."""
    size = structure.written.layout.size
    cautions = [Paragraph(f"Warning: {warning.message}.") for warning in warnings]
    if size > limits.DRAWN_STATES:
        return [Paragraph(f"Left out: the {size:,} states are too many to list."), *cautions]

    noun = "states" if size > 1 else "state"
    lead = Paragraph(f"The system has {size:,} {noun}. An entry is regenerative if no clock keeps its age.")
    header = ["state", "description", "status", "regenerative", "tags"]
    table = Grid(header, [_state_row(structure, state) for state in range(size)])
    return [lead, Caption("The states."), _without_empty_columns(table), *cautions]


def _state_row(structure: Structure, state: int) -> list[str]:
    """Return a state's row of the table. One that comes from rules is called by its number."""
    layout = structure.written.layout
    if structure.space:
        name = f"S{state}"
        description = structure.name(state)
    else:
        name = structure.name(state)
        description = structure.label(state)

    if layout.is_instant[state]:
        status = "left at once"
        regenerative = ""
    else:
        status = str(STATUSES[layout.status[state]])
        regenerative = _how_regenerative(layout, state)
    if state == layout.initial:
        status += ", initial"

    tags = ", ".join(tag for tag, states in structure.tags.items() if state in states)
    return [name, description, status, regenerative, tags]


def _how_regenerative(layout: Layout, state: int) -> str:
    """Say whether all, some or none of the entries into a state are regenerative. The start counts as one that is."""
    is_regenerative = layout.regenerative[layout.target == state]
    if not is_regenerative.any() and state != layout.initial:
        return "no"
    return "yes" if is_regenerative.all() else "on some entries"


def _without_empty_columns(table: Grid) -> Grid:
    """Return a table without the columns that have nothing below their header."""
    kept = [column for column in range(len(table.header)) if any(row[column] for row in table.rows)]
    header = [table.header[column] for column in kept]
    return Grid(header, [[row[column] for column in kept] for row in table.rows])


def diagram_blocks(structure: Structure) -> list[Block]:
    """Return the state diagram as a figure. One that is too large is refused now, and not when it is drawn."""
    check_drawable(structure.written)
    lead = Paragraph("Each arrow carries its rate, or the density of the duration that ends with it.")
    return [lead, Figure("diagram", "State transition diagram.", partial(diagram, structure), PRINT_SCALE)]
