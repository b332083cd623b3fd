"""Results that write themselves to files: as tables, and as plots."""

import os
import warnings
from pathlib import Path

from regenpoint._results import RelWarning, Result
from regenpoint.render.files import IMAGE_FORMATS, csv_text, format_of, write_file, xlsx_bytes


class Tabular(Result):
    """A result that can be written as a table."""

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table to `path` as CSV in UTF-8, with every number at full precision."""
        grid = self._grid()
        write_file(Path(path), csv_text(grid.header, grid.rows))

    def to_xlsx(self, path: str | os.PathLike[str]) -> None:
        """Write the table to `path` as a workbook. Use this for Excel, which misreads Greek letters in a CSV file."""
        grid = self._grid()
        write_file(Path(path), xlsx_bytes(grid.header, grid.rows))

    def latex(self) -> str:
        """Return the table as a whole LaTeX document, which pdflatex compiles."""
        from regenpoint.render.latex import as_latex

        return as_latex(self._blocks())


class Plottable(Result):
    """A result that can be drawn as a plot."""

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Write a plot to `path`, whose ending chooses the format: .svg, .png or .pdf."""
        for message in self._write_plot(Path(path)):
            warnings.warn(message, RelWarning, stacklevel=2)

    def _write_plot(self, path: Path) -> list[str]:
        """Write the plot, and return its warnings for the caller to show."""
        image, cautions = self._plotted(format_of(path, IMAGE_FORMATS))
        write_file(path, image)
        return cautions

    def _plotted(self, image_format: str) -> tuple[bytes, list[str]]:
        """Return the plot as an image of this format, and the warnings about it."""
        raise NotImplementedError
