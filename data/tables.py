"""A file as rows of cells, before anything is said about what they mean."""

from collections.abc import Iterator
from typing import NamedTuple

from regenpoint.dsl.diagnostics import Source, Span

Content = str | float
"""What a cell holds. Only a workbook has numbers; an empty cell holds the empty text."""


class Cell(NamedTuple):
    """A cell with its position, counted from 0."""

    row: int
    column: int
    content: Content

    @property
    def text(self) -> str:
        """The content, with a number written out."""
        return str(self.content)

    @property
    def is_empty(self) -> bool:
        """Whether the cell holds nothing. The number 0 is something."""
        return self.content == ""


class Sheet(NamedTuple):
    """One way to see a file as rows: a worksheet, or the text cut at one separator. Rows may differ in length."""

    source: Source
    """The text that messages quote."""
    rows: list[list[Content]]
    lines: list[int]
    """For each row, the line of the source on which it starts."""
    separator: str = ""
    """Empty for a worksheet."""
    title: str = ""
    """Empty for a text file."""

    def cell(self, row: int, column: int) -> Cell:
        """Return a cell, which is empty if it lies beyond the end of its row."""
        contents = self.rows[row]
        return Cell(row, column, contents[column] if column < len(contents) else "")

    def filled_cells(self, first_row: int) -> Iterator[Cell]:
        """Yield the cells that are not empty, row by row from `first_row` on."""
        for row in range(first_row, len(self.rows)):
            for column, content in enumerate(self.rows[row]):
                if content != "":
                    yield Cell(row, column, content)

    def span(self, row: int, column: int) -> Span:
        """Return where a cell stands, for a message. Beyond the end of a row, that is its last cell."""
        lines = self.source.text.split("\n")
        line = lines[self.lines[row]]
        line_start = sum(len(earlier) + 1 for earlier in lines[: self.lines[row]])

        # The cells are sought one after the other, since several may have the same text.
        start = 0
        end = 0
        for content in self.rows[row][: column + 1]:
            text = str(content)
            start = max(start, line.find(text, end))
            end = start + len(text)
        return Span(self.source, line_start + start, line_start + end)

    def span_of(self, cell: Cell) -> Span:
        """Return where a cell stands, as `span` does."""
        return self.span(cell.row, cell.column)
