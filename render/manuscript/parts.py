"""The section on the structure of a model of parts: the table of its parts, and its block diagram or fault tree."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby

from regenpoint.compiler.names.inventory import PartEntry
from regenpoint.dsl import syntax
from regenpoint.dsl.diagnostics import RelError
from regenpoint.dsl.syntax import Expr
from regenpoint.render.diagram import PRINT_SCALE, cautions_about, image_of, picture_for
from regenpoint.render.diagram.kinds import Kind, kind_for_parts
from regenpoint.render.document import Block, Caption, Cell, Figure, Grid, Paragraph, Reference, Words, prose
from regenpoint.render.manuscript.laws import law_in_a_table, value_in_print
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import cautions, joined, left_out, without_empty_columns
from regenpoint.render.names import part_in_words, time_in_words

_MOST_ROWS = 32  # About a page.
_GAP = "⋮"


def part_blocks(paper: Paper) -> list[Block]:
    """Return the section, which a model of one part does not need."""
    inventory = paper.program.inventory
    if inventory is None or len(inventory.parts) < 2:
        return []
    lead = prose("{} lists the parts.", Reference("parts"))
    table: list[Block] = [Caption("The parts of the system.", "parts"), _table(paper, list(inventory.parts.values()))]

    kind = kind_for_parts(paper.compiled)
    try:
        picture = picture_for(paper.compiled, kind)
    except RelError as error:
        return [lead, *table, left_out("No block diagram is shown", error)]
    if kind is Kind.BLOCKS:
        caption = "Reliability block diagram."
        reading = "The system works while some path of available blocks leads through {} from end to end."
    else:
        caption = "Fault tree."
        reading = "{} shows which failures make the system fail. Each circle stands for the failure of what it names."
    figure = Figure("structure", caption, partial(image_of, picture), PRINT_SCALE)
    return [joined([lead, prose(reading, Reference("structure"))]), *table, figure, *cautions(cautions_about(picture))]


def _table(paper: Paper, parts: Sequence[PartEntry]) -> Grid:
    """Return the table of the parts. Neighbours that are alike share a row, and a long table leaves out its middle."""
    header = ["Part", "Units", "Needed", "Spares", "Failure", "Repair time", "Crew"]
    rows: list[list[Cell]] = []
    has_several_units = any(part.units > 1 for part in parts)
    for cells, alike in groupby(parts, partial(_cells, paper, has_several_units)):
        names = [Words(part_in_words(part.name)) for part in alike]
        if len(names) > 2:
            rows.append([prose("{} to {}", names[0], names[-1]), *cells])
        else:
            rows += [[name, *cells] for name in names]
    if len(rows) > _MOST_ROWS:
        rows = [*rows[: _MOST_ROWS - 2], [_GAP, *[""] * (len(header) - 1)], rows[-1]]
    if all(isinstance(part.declaration.kind, syntax.Equipment) for part in parts):
        header[header.index("Failure")] = "Lifetime"
    return without_empty_columns(Grid(header, rows))


def _cells(paper: Paper, has_several_units: bool, part: PartEntry) -> list[Cell]:
    """Return a part's row, without its name."""
    kind = part.declaration.kind
    if isinstance(kind, syntax.Chance):
        return ["", "", "", prose("probability {}", value_in_print(paper, kind.chance)), "", ""]
    if isinstance(kind, syntax.Copy):
        return ["", "", "", _copy_in_words(paper, kind), "", ""]

    needed = str(part.needs) if paper.uses_needs_of(part) else ""
    counts = [str(part.units), needed] if has_several_units else ["", ""]
    spares: Cell = ""
    if kind.has_spares and part.units > part.needs:
        spares = law_in_a_table(paper, kind.standby) if kind.standby else "cold"
    repair = law_in_a_table(paper, kind.repair) if kind.repair else ""
    crew = Words(part_in_words(part.crew)) if part.crew else ""
    return [*counts, spares, law_in_a_table(paper, kind.life), repair, crew]


def _copy_in_words(paper: Paper, copy: syntax.Copy) -> Paragraph:
    """Return the title of a copied model, with what is changed in it."""
    changes: list[Cell] = []
    for reference, value in copy.changes:
        if isinstance(value, Expr):
            printed = value_in_print(paper, value)
            changes.append(prose("its {} set to {}", paper.symbol(reference.span.text), printed))
        else:
            changes.append(prose("its {} {}", time_in_words(reference.span.text), law_in_a_table(paper, value)))
    title = prose("“{}”", Words(paper.title_of_copy(copy)))
    return prose("{}, with {}", title, joined(changes, ", ")) if changes else title
