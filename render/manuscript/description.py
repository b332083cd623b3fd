"""The sections that describe the model: its notation, its states and its diagram."""

from functools import partial

import numpy as np
import sympy

from regenpoint.algebra.kernels.notation import Role, t
from regenpoint.compiler.states.layout import RATE, Layout
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import STATUSES, Definition, DefinitionKind, Status
from regenpoint.render.diagram import PRINT_SCALE, check_drawable, diagram, diagram_cautions
from regenpoint.render.document import Block, Caption, Cell, Figure, Grid, Paragraph, Reference, Setting, Words, prose
from regenpoint.render.manuscript.assumptions import STATUS_WORDS
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.profit import price_in_words
from regenpoint.render.manuscript.words import joined, left_out, listed, number_word
from regenpoint.render.names import name_in_words, time_in_words

_WITH_FORMULAS = {"kernels", "sojourn", "reliability", "availability", "busy", "counts", "systems", "formulas"}


def notation_blocks(paper: Paper) -> list[Block]:
    """Return the tables of the model's parameters and of the other symbols."""
    parameters = _parameter_rows(paper)
    symbols: list[list[Cell]] = [[Words(symbol), Words(meaning)] for symbol, meaning in paper.glossary.values()]
    symbols += _law_rows(paper)
    if _WITH_FORMULAS.intersection(paper.sections) and not paper.refusal:
        symbols += _technique_rows(paper)

    sentences = []
    tables: list[Block] = []
    if parameters:
        sentences.append(
            prose("{} lists the parameters, with the values that are used below.", Reference("parameters"))
        )
        grid = _without_empty_columns(Grid(["Symbol", "Meaning", "Value"], parameters))
        tables += [Caption("The parameters of the model.", "parameters"), grid]
    if symbols:
        sentences.append(prose(f"{{}} explains the {'other ' if parameters else ''}symbols.", Reference("symbols")))
        tables += [Caption("Notation.", "symbols"), Grid(["Symbol", "Meaning"], symbols)]
    return [joined(sentences), *tables] if tables else []


def _parameter_rows(paper: Paper) -> list[list[Cell]]:
    """Return a row for each parameter, and for each `let` that depends on parameters alone."""
    scope = paper.structure.scope
    values = Parameters(scope)
    rows = []
    for name, definition in paper.program.definitions.items():
        if definition.kind != DefinitionKind.MEASURE and not scope.needs.get(name):
            rows.append([paper.symbol(name), _meaning(paper, definition), _value(paper, values, name)])
    return rows


def _meaning(paper: Paper, definition: Definition) -> Cell:
    """Return what a parameter or a `let` is, with the formula that it is given by, if any."""
    symbol = paper.symbol(definition.name)
    words: Cell = Words(paper.meaning(definition.name))
    if words == Words(""):
        words = _from_its_use(paper, definition.name)
    formula = paper.writer.value(definition.value) if definition.value else sympy.S.Zero
    if not formula.free_symbols:
        return words
    return prose("{}, {}", words, Setting(symbol, formula)) if words else Setting(symbol, formula)


def _from_its_use(paper: Paper, name: str) -> str:
    """Return what a parameter without a description is, where its use shows it."""
    for measure in paper.own_measures:
        for price in measure.prices:
            if measure.is_profit and price.coefficient == paper.symbol(name):
                return price_in_words(price)
    is_a_rate = any(group.trigger == RATE and group.weight.name == name for group in paper.structure.groups)
    return "constant transition rate" if is_a_rate else ""


def _value(paper: Paper, values: Parameters, name: str) -> Cell:
    """Return the value of a parameter or a `let`, or an empty cell if it has none."""
    try:
        return paper.number(float(inexact(values.definition(name))))
    except RelError:
        return ""


def _law_rows(paper: Paper) -> list[list[Cell]]:
    """Return a row for the functions of each law."""
    rows: list[list[Cell]] = []
    for law in paper.laws:
        functions = joined(paper.notation.functions(law.clock.number), ", ")
        time = time_in_words(law.clock.name)
        rows.append([functions, prose("density, distribution function and survival function of the {}", time)])
    return rows


def _technique_rows(paper: Paper) -> list[list[Cell]]:
    """Return the rows for the symbols of the regenerative point technique."""
    notation = paper.notation
    i, j = sympy.symbols("i j")
    rows: list[list[Cell]] = [
        [notation.symbol("E"), "set of the regenerative states"],
        [
            notation.function(Role.KERNEL, "ij", "", t),
            prose("density of the time from a regeneration in state {} to the next one, in state {}", i, j),
        ],
        [notation.named(Role.PROBABILITY, "ij"), prose("probability of a transition from state {} to state {}", i, j)],
        [notation.named(Role.SOJOURN, "i"), prose("mean sojourn time in state {}", i)],
        [
            notation.named(Role.DELAY, "ij"),
            prose("contribution of the transition to state {} to the mean time in {}", j, i),
        ],
        [Paragraph("©"), "symbol for a convolution"],
        [
            sympy.Symbol("∗"),
            prose("symbol for a Laplace transform in {}; a prime on it marks its derivative", notation.s),
        ],
    ]
    return rows


def state_blocks(paper: Paper) -> list[Block]:
    """Return the table of the states as they were written, and the set of those that are regenerative."""
    layout = paper.structure.written.layout
    noun = "states" if layout.size > 1 else "state"
    size = f"{number_word(layout.size)} {noun}"
    if not paper.lists_states:
        counts = f"The system has {size} and {len(layout.source):,} transitions, which are too many to list."
        return [Paragraph(counts), _regenerative_states(paper)]

    lead = prose(f"The system has {size}, as listed in {{}}.", Reference("states"))
    header: list[Cell] = ["State", sympy.Symbol("i"), "Description", "Condition", "Regenerative", "Busy"]
    table = Grid(header, [_state_row(paper, state) for state in range(layout.size)])
    caption = Caption("The states of the system.", "states")
    return [lead, caption, _without_empty_columns(table), _regenerative_states(paper)]


def _state_row(paper: Paper, state: int) -> list[Cell]:
    """Return a state's row of the table. Its subscript in the equations is given only if its name does not show it."""
    structure = paper.structure.written
    layout = structure.layout
    shows_subscripts = structure.space or all(
        structure.name(other).endswith(subscript) for other, subscript in enumerate(paper.subscripts)
    )
    subscript = "" if shows_subscripts or paper.refusal else paper.subscripts[state]
    if structure.space:
        description: Cell = structure.name(state).replace("_", " ").replace("=", " = ")
    else:
        description = Words(structure.label(state)) if structure.label(state) else ""

    if layout.is_instant[state]:
        condition = "left at once"
        regenerative = ""
    else:
        condition = STATUS_WORDS[Status(STATUSES[layout.status[state]])]
        regenerative = _how_regenerative(paper.structure.layout, state)
    tags = ", ".join(name_in_words(tag) for tag, states in structure.tags.items() if state in states)
    return [prose("{}", paper.state(state)), subscript, description, condition, regenerative, tags]


def _how_regenerative(layout: Layout, state: int) -> str:
    """Say whether all, some or none of the entries into a state are regenerative."""
    is_regenerative = layout.regenerative[layout.target == state]
    if is_regenerative.all():
        return "yes"
    if is_regenerative.any():
        return "on some entries"
    return "at the start only" if state == layout.initial else "no"


def _regenerative_states(paper: Paper) -> Paragraph:
    """Return the paragraph on the set E."""
    layout = paper.structure.layout
    is_lasting = ~paper.structure.written.layout.is_instant & layout.reachable
    members = np.flatnonzero(layout.regeneration_states & is_lasting).tolist()
    sentences = [
        Paragraph("An entry into a state is a regeneration point if no time already in progress runs on across it.")
    ]
    if layout.regenerative.all():
        sentences = [Paragraph("Every entry into a state is a regeneration point.")]
    if not paper.lists_states:
        return joined([*sentences, prose("The set of regenerative states has {} members.", f"{len(members):,}")])

    names = joined([paper.state(state) for state in members], ", ")
    sentences.append(prose("The set of regenerative states is {} = {{}}.", paper.notation.symbol("E"), names))
    entered_afresh = set(layout.target[layout.regenerative].tolist())
    entered_otherwise = sorted(entered_afresh.intersection(layout.target[~layout.regenerative].tolist()))
    if entered_otherwise:
        template = "Some of the entries into {} are not regeneration points."
        sentences.append(prose(template, listed([paper.state(state) for state in entered_otherwise])))
    return joined(sentences)


def _without_empty_columns(table: Grid) -> Grid:
    """Return a table without the columns that have nothing below their header."""
    kept = [column for column in range(len(table.header)) if any(row[column] != "" for row in table.rows)]
    header = [table.header[column] for column in kept]
    return Grid(header, [[row[column] for column in kept] for row in table.rows])


def diagram_blocks(paper: Paper) -> list[Block]:
    """Return the state diagram as a figure. One that is too large is refused now, and not when it is drawn."""
    try:
        check_drawable(paper.structure.written)
    except RelError as error:
        return [left_out("No diagram is shown", error)]
    carried = "its rate"
    if (paper.structure.layout.trigger != RATE).any():
        carried = "its rate, or the density of the time that ends with it"
    lead = prose(f"{{}} shows the transitions between the states. Each arrow carries {carried}.", Reference("diagram"))
    image = partial(diagram, paper.structure)
    cautions = partial(diagram_cautions, paper.structure)
    return [lead, Figure("diagram", "State transition diagram.", image, PRINT_SCALE, cautions)]
