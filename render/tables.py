"""How much room a table needs on paper. LaTeX and Word both lay their tables out by this."""

from regenpoint.render.document import Cell, Grid, number_text
from regenpoint.render.escaping import latex_text
from regenpoint.render.mathematics.latex import latex
from regenpoint.render.mathematics.lines import width

LONG_TABLE_ROWS = 30
"""A table with more rows may break across pages."""

WIDEST_COLUMN = 45
"""In letters: half a page. Longer text is wrapped, so that it leaves room for the other columns."""

_LETTERS_FOR_A_CODE = 10  # The extra room for a character that LaTeX shows as, say, [U+4E2D].
_LETTERS_FOR_A_POWER = 3  # The extra room for a power of ten, which is written out.


def column_letters(grid: Grid) -> list[float]:
    """Return about how many letters wide the widest cell of each column is."""
    return [max(map(_letters_in, column)) for column in grid.columns()]


def _letters_in(cell: Cell) -> float:
    """Return about how many letters wide a cell is set."""
    if isinstance(cell, str):
        return len(cell) + _LETTERS_FOR_A_CODE * latex_text(cell).count("U+")
    if isinstance(cell, int | float):
        text = number_text(cell)
        return len(text) + _LETTERS_FOR_A_POWER if "e" in text else len(text)
    return width(latex(cell))
