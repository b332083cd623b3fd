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
from regenpoint.render.diagram.content import has_memory
from regenpoint.render.diagram.kinds import has_telling_states
from regenpoint.render.diagram.units import UnitLabels
from regenpoint.render.document import Block, Caption, Cell, Figure, Grid, Paragraph, Reference, Setting, Words, prose
from regenpoint.render.manuscript.assumptions import STATUS_WORDS
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.profit import price_in_words
from regenpoint.render.manuscript.words import IN_STEPS, joined, left_out, listed, without_empty_columns
from regenpoint.render.names import name_in_words, time_in_words
from regenpoint.stdlib.laws import LAWS

_WITH_FORMULAS = {"kernels", "sojourn", "reliability", "availability", "busy", "counts", "systems", "formulas"}


def notation_blocks(paper: Paper) -> list[Block]:
    """Return the tables of the model's parameters and of the other symbols."""
    parameters = _parameter_rows(paper)
    symbols: list[list[Cell]] = [[Words(symbol), Words(meaning)] for symbol, meaning in paper.glossary.values()]
    if paper.unit_labels and _shows_states(paper):
        symbols += _unit_rows(paper.unit_labels)
    if _shows_states(paper):
        symbols += _law_rows(paper)
    if _WITH_FORMULAS.intersection(paper.sections) and not paper.refusal:
        symbols += _technique_rows(paper)

    sentences = []
    tables: list[Block] = []
    if parameters:
        sentences.append(
            prose("{} lists the parameters, with the values that are used below.", Reference("parameters"))
        )
        grid = without_empty_columns(Grid(["Symbol", "Meaning", "Value"], parameters))
        tables += [Caption("The parameters of the model.", "parameters"), grid]
    if symbols:
        sentences.append(prose(f"{{}} explains the {'other ' if parameters else ''}symbols.", Reference("symbols")))
        tables += [Caption("Notation.", "symbols"), Grid(["Symbol", "Meaning"], symbols)]
    return [joined(sentences), *tables] if tables else []


def _shows_states(paper: Paper) -> bool:
    """Tell whether the report goes into the states. That of parts does so only where they are few."""
    return paper.program.inventory is None or has_telling_states(paper.compiled)


def _unit_rows(labels: UnitLabels) -> list[list[Cell]]:
    """Return the rows for the symbols with which the states of parts are labelled."""
    *letters, subscripts = labels.meanings()
    if not letters:
        return [[Words(symbol), words] for symbol, words in subscripts]
    rows: list[list[Cell]] = []
    for letter, name in letters[0]:
        rows.append([Words(letter.strip("$") + "_{x}"), prose("a unit of “{}” in the condition x", Words(name))])
    conditions = listed([f"{subscript} ({words})" for subscript, words in subscripts], "or")
    return [*rows, ["x", prose("the condition of a unit: {}", conditions)]]


def _parameter_rows(paper: Paper) -> list[list[Cell]]:
    """Return a row for each parameter, and for each `let` that depends on parameters alone."""
    scope = paper.structure.scope
    values = Parameters(scope)
    generated = paper.program.inventory.added if paper.program.inventory else frozenset()
    rows = []
    for name, definition in paper.program.definitions.items():
        if definition.kind != DefinitionKind.MEASURE and not scope.needs.get(name) and name not in generated:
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
                return price_in_words(paper, price)
    for group in paper.structure.groups:
        if group.trigger == RATE and group.weight.name == name:
            return "transition probability per step" if group.is_step else "constant transition rate"
        if any(scaling.factor.name == name for scaling in group.scalings):
            return "share of the age that is left"
    is_a_correlation = any(pairing.value.name == name for pairing in paper.structure.correlations)
    return "correlation coefficient" if is_a_correlation else ""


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
        density = IN_STEPS.density if LAWS[law.name].is_discrete else paper.wording.density
        rows.append([functions, prose("{}, distribution function and survival function of the {}", density, time)])
    return rows


def _technique_rows(paper: Paper) -> list[list[Cell]]:
    """Return the rows for the symbols of the regenerative point technique."""
    notation = paper.notation
    i, j = sympy.symbols("i j")
    rows: list[list[Cell]] = [
        [notation.symbol("E"), "set of the regenerative states"],
        [
            notation.function(Role.KERNEL, "ij", "", t),
            prose(paper.wording.kernel, i, j),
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
            prose("symbol for a {} in {}; a prime on it marks its derivative", paper.wording.transform, notation.s),
        ],
    ]
    return rows


def state_blocks(paper: Paper) -> list[Block]:
    """Return the table of the states as they were written, and the set of those that are regenerative."""
    layout = paper.structure.written.layout
    size = paper.size_in_words
    if paper.program.inventory and not _shows_states(paper):
        return []
    if not paper.is_listed:
        return [Paragraph(f"The system has {size}, which are too many to list.")]
    if not paper.lists_states:
        counts = f"The system has {size} and {len(layout.source):,} transitions, which are too many to list."
        return [Paragraph(counts), _regenerative_states(paper)]

    lead = prose(f"The system has {size}, as listed in {{}}.", Reference("states"))
    header: list[Cell] = ["State", sympy.Symbol("i"), "Description", "Condition", "Regenerative", "Busy"]
    table = Grid(header, [_state_row(paper, state) for state in range(layout.size)])
    caption = Caption("The states of the system.", "states")
    if paper.unit_labels and not paper.unit_labels.are_distinct:
        lead = joined([lead, "States with the same description differ in their history, such as the order of a queue."])
    return [lead, caption, without_empty_columns(table), _regenerative_states(paper)]


def _state_row(paper: Paper, state: int) -> list[Cell]:
    """Return a state's row of the table. Its subscript in the equations is given only if its name does not show it."""
    structure = paper.structure.written
    layout = structure.layout
    shows_subscripts = structure.space or all(
        structure.name(other).endswith(subscript) for other, subscript in enumerate(paper.subscripts)
    )
    subscript = "" if shows_subscripts or paper.refusal else paper.subscripts[state]
    description: Cell
    if paper.unit_labels:
        description = "" if layout.is_instant[state] else Words(paper.unit_labels.label(state))
    elif structure.space:
        description = structure.name(state).replace("_", " ").replace("=", " = ")
    else:
        description = Words(structure.label(state)) if structure.label(state) else ""

    if layout.is_instant[state]:
        condition = "left at once"
        regenerative = ""
    else:
        condition = STATUS_WORDS[Status(STATUSES[layout.status[state]])]
        regenerative = "" if has_memory(structure) else _how_regenerative(paper.structure.layout, state)
    tags = ", ".join(name_in_words(tag) for tag, states in structure.tags.items() if state in states)
    return [prose("{}", paper.state_name(state)), subscript, description, condition, regenerative, tags]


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
    if len(layout.timed):
        return Paragraph("Since the transitions depend on the time since the start, no state is regenerative.")
    if paper.structure.correlations:
        return Paragraph("Since some times are correlated, the future can depend on the past even where none runs on.")
    is_lasting = ~paper.structure.written.layout.is_instant & layout.reachable
    members = np.flatnonzero(layout.regeneration_states & is_lasting).tolist()
    sentences = [
        Paragraph("An entry into a state is a regeneration point if no time already in progress runs on across it.")
    ]
    if layout.regenerative.all():
        sentences = [Paragraph("Every entry into a state is a regeneration point.")]
    if not paper.lists_states:
        return joined([*sentences, prose("The set of regenerative states has {} members.", f"{len(members):,}")])

    names = joined([paper.state_name(state) for state in members], ", ")
    sentences.append(prose("The set of regenerative states is {} = {{}}.", paper.notation.symbol("E"), names))
    entered_afresh = set(layout.target[layout.regenerative].tolist())
    entered_otherwise = sorted(entered_afresh.intersection(layout.target[~layout.regenerative].tolist()))
    if entered_otherwise:
        template = "Some of the entries into {} are not regeneration points."
        sentences.append(prose(template, listed([paper.state(state) for state in entered_otherwise])))
    return joined(sentences)


def diagram_blocks(paper: Paper) -> list[Block]:
    """Return the state diagram as a figure. One that is too large is refused now, and not when it is drawn."""
    if not paper.is_listed or not _shows_states(paper):
        return []
    try:
        check_drawable(paper.structure.written)
    except RelError as error:
        return [left_out("No diagram is shown", error)]
    layout = paper.structure.layout
    weights = ["its probability per step" if layout.in_steps else "its rate"] if RATE in layout.trigger else []
    if (layout.trigger != RATE).any():
        weights.append(f"the {paper.wording.density} of the time that ends with it")
    carried = ", or ".join(weights) or "its rate"
    lead = prose(f"{{}} shows the transitions between the states. Each arrow carries {carried}.", Reference("diagram"))
    image = partial(diagram, paper.structure)
    cautions = partial(diagram_cautions, paper.structure)
    return [lead, Figure("diagram", "State transition diagram.", image, PRINT_SCALE, cautions)]
