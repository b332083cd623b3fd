"""How much room a table needs on paper. LaTeX and Word both lay their tables out by this."""

from regenpoint.render.document import Cell, Code, Grid, Reference, number_text
from regenpoint.render.escaping import latex_text
from regenpoint.render.mathematics.lines import width
from regenpoint.render.typesetting import Formula, Piece, pieces

LONG_TABLE_ROWS = 30
"""A table with more rows may break across pages."""

LONG_TEXT = 30
"""In letters. A column that is wider is taken to hold words, which may be wrapped."""

_MOST_COLUMNS = 8  # So many numbers of six digits fit across a page. Word itself allows no more than 63 columns.
_SHORT_TEXT = 24  # Once some column must be wrapped, any that is wider than this shares the loss.
_NARROWEST_TEXT = 14  # Wrapped words are given at least so many letters a line.
_LETTERS_FOR_A_CODE = 10  # The extra room for a character that LaTeX shows as, say, [U+4E2D].
_LETTERS_FOR_A_POWER = 3  # The extra room for a power of ten, which is written out.
_LETTERS_FOR_A_REFERENCE = 9


def in_parts(grid: Grid) -> list[Grid]:
    """Return a table, or if it has too many columns for a page, parts of it that each repeat its first column."""
    if len(grid.header) <= _MOST_COLUMNS:
        return [grid]
    parts = []
    for start in range(1, len(grid.header), _MOST_COLUMNS - 1):
        columns = slice(start, start + _MOST_COLUMNS - 1)
        header, *rows = [[row[0], *row[columns]] for row in [grid.header, *grid.rows]]
        parts.append(Grid(header, rows))
    return parts


def column_letters(grid: Grid) -> list[float]:
    """Return about how many letters wide the widest cell of each column is."""
    return [max(map(_letters_in, column)) for column in grid.columns()]


def squeezed(widths: list[float], room: float) -> list[float]:
    """Return the widths of columns with those of words made narrower, as far as they can be, to fit the room."""
    excess = sum(widths) - room
    if excess <= 0 or max(widths) <= LONG_TEXT:
        return widths
    scale = 1 - excess / sum(letters for letters in widths if letters > _SHORT_TEXT)
    return [max(_NARROWEST_TEXT, scale * letters) if letters > _SHORT_TEXT else letters for letters in widths]


def _letters_in(cell: Cell) -> float:
    """Return about how many letters wide a cell is set."""
    return sum(map(_letters_of_piece, pieces(cell)))


def _letters_of_piece(piece: Piece) -> float:
    """Return about how many letters wide a piece of text is set."""
    match piece:
        case str(text) | Code(text):
            return len(text) + _LETTERS_FOR_A_CODE * latex_text(text).count("U+")
        case Formula(latex):
            return width(latex)
        case Reference():
            return _LETTERS_FOR_A_REFERENCE
    text = number_text(piece)
    return len(text) + _LETTERS_FOR_A_POWER if "e" in text else len(text)
