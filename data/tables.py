"""A file as rows of cells, before anything is said about what they mean."""

from typing import NamedTuple

from regenpoint.dsl.diagnostics import Source, Span

Content = str | float
"""What a cell holds. Only a workbook has numbers; its dates are ISO text. An empty cell holds the empty text."""

_QUOTED_LENGTH = 40  # A message shows so many characters of a cell.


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


class Position(NamedTuple):
    """Where a cell stands, counted from 0."""

    row: int
    column: int


class Merge(NamedTuple):
    """A cell of a worksheet that spans several rows. Its content stands in the first."""

    rows: range
    column: int


class Markup(NamedTuple):
    """What a worksheet says about its cells, other than their values. A text file has none."""

    merges: tuple[Merge, ...] = ()
    hidden_rows: frozenset[int] = frozenset()
    hidden_columns: frozenset[int] = frozenset()
    totals: frozenset[Position] = frozenset()
    """The formulas that sum up their own column, as a total or an average does."""
    digests: frozenset[Position] = frozenset()
    """The formulas that sum up rows of other columns."""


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
    markup: Markup = Markup()

    def cell(self, row: int, column: int) -> Cell:
        """Return a cell, which is empty if it lies beyond the end of its row."""
        contents = self.rows[row]
        return Cell(row, column, contents[column] if column < len(contents) else "")

    def column(self, column: int, first_row: int) -> list[Content]:
        """Return what a column holds in each row from `first_row` on."""
        return [contents[column] if column < len(contents) else "" for contents in self.rows[first_row:]]

    def replace(self, position: Position, content: Content) -> None:
        """Put something else in a cell. Messages still quote the row as it was."""
        contents = self.rows[position.row]
        contents += [""] * (position.column + 1 - len(contents))
        contents[position.column] = content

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


class Header(NamedTuple):
    """The row of headings in a sheet, and so the table below it."""

    sheet: Sheet
    row: int

    @property
    def contents(self) -> list[Content]:
        """The headings as they are written."""
        return self.sheet.rows[self.row]

    @property
    def body(self) -> range:
        """The rows below the headings."""
        return range(self.row + 1, len(self.sheet.rows))

    def text(self, column: int) -> str:
        """Return one heading as it is written."""
        return self.sheet.cell(self.row, column).text

    def span(self, column: int) -> Span:
        """Return where one heading stands."""
        return self.sheet.span(self.row, column)

    def below(self, column: int) -> list[Content]:
        """Return what a column holds in each row of the body."""
        return self.sheet.column(column, self.row + 1)

    def filled_cells(self, column: int) -> list[Cell]:
        """Return the cells under a heading that are not empty."""
        contents = enumerate(self.below(column), self.row + 1)
        return [Cell(row, column, content) for row, content in contents if content != ""]


def complaint(cell: Cell, predicate: str) -> str:
    """Return a message that has a cell as its subject."""
    subject = "an empty cell" if cell.is_empty else f"`{cell.text[:_QUOTED_LENGTH]}`"
    return f"{subject} {predicate}"


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, as in `1 row` and `2 rows`."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
